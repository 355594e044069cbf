//! What a column holds, and what a fit needs of it.

use rustc_hash::FxHashSet;

/// What a column seems to hold. For text files this comes from the first rows, and every later
/// row is checked against it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Numbers,
    Text,
    Unknown,
}

#[derive(Clone, Debug)]
pub(crate) struct Heading {
    /// Empty for row names and other unnamed columns.
    pub name: String,
    pub kind: Kind,
    /// Whether it has dates whose order only the whole column can show.
    pub needs_whole: bool,
    /// Whether it comes from the names of folders such as `region=north`, and is in no file.
    pub is_folder_key: bool,
}

impl Heading {
    pub(super) fn new(name: String, kind: Kind) -> Self {
        Self { name, kind, needs_whole: false, is_folder_key: false }
    }
}

/// What a fit will do with a column.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// Whatever the column holds.
    Any,
    Number,
    /// Numbers, with this sign of infinity for an open end.
    Limit(Sign),
    /// Categories, kept as written even if they look like numbers.
    Label,
    /// Categories, of which `NA` may be one.
    Verbatim,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sign {
    Minus,
    Plus,
}

impl Role {
    pub(super) fn is_label(self) -> bool {
        matches!(self, Self::Label | Self::Verbatim)
    }

    pub fn is_open_end(self, value: f64) -> bool {
        matches!(
            (self, value),
            (Self::Limit(Sign::Minus), f64::NEG_INFINITY) | (Self::Limit(Sign::Plus), f64::INFINITY)
        )
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Need {
    pub name: String,
    pub role: Role,
    /// An expression that asks whether the value is missing. A row without one is kept if that has a value.
    pub tested_in: Option<String>,
    /// Whether the name is an expression, where no column has it.
    pub may_be_expression: bool,
    /// Whether it is compared with numbers as people write them, so that a single-precision 0.1 must be 0.1.
    pub is_compared: bool,
    /// Whether it is a term as it stands, which is the only use of a matrix.
    pub may_be_matrix: bool,
}

impl Need {
    pub fn new(name: impl Into<String>, role: Role) -> Self {
        Self {
            name: name.into(),
            role,
            tested_in: None,
            may_be_expression: false,
            is_compared: false,
            may_be_matrix: false,
        }
    }

    pub fn or_expression(self) -> Self {
        Self { may_be_expression: true, ..self }
    }
}

/// The names that some of the `needs` have, among those that pass a `test`.
pub(super) fn names_where(needs: &[Need], test: impl Fn(&Need) -> bool) -> FxHashSet<&str> {
    needs.iter().filter(|need| test(need)).map(|need| need.name.as_str()).collect()
}

pub(super) fn compared_names(needs: &[Need]) -> FxHashSet<&str> {
    names_where(needs, |need| need.is_compared || need.role.is_label())
}
