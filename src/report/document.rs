//! What a report says, apart from how it is marked up.

use crate::message::{printable, significant};

#[derive(Clone, Debug)]
pub(super) enum Cell {
    Text(String),
    /// A number, and how many digits of it people are shown.
    Number(Option<f64>, usize),
    /// Text that is aligned as a number.
    Written(String),
}

impl Cell {
    pub fn text(text: impl ToString) -> Self {
        Self::Text(text.to_string())
    }

    pub fn number(value: Option<f64>) -> Self {
        Self::Number(value, 6)
    }

    /// A log-likelihood or a criterion, of which differences matter, so it keeps its decimals.
    pub fn criterion(value: Option<f64>) -> Self {
        Self::Number(value, (value.map_or(0.0, |value| value.abs().log10()) as usize + 4).clamp(6, 16))
    }

    pub fn count(value: usize) -> Self {
        Self::Number(Some(value as f64), 16)
    }

    pub fn is_blank(&self) -> bool {
        matches!(self, Self::Number(None, _)) || matches!(self, Self::Text(text) if text.is_empty())
    }

    pub fn shown(&self) -> String {
        match self {
            Self::Text(text) | Self::Written(text) => text.clone(),
            Self::Number(value, digits) => value.map_or("-".into(), |value| significant(value, *digits)),
        }
    }

    pub fn into_shown(self) -> String {
        if let Self::Text(text) | Self::Written(text) = self { text } else { self.shown() }
    }

    /// For CSV.
    pub fn exact(&self) -> String {
        match *self {
            Self::Text(ref text)
                if text.starts_with(['=', '+', '-', '@', '\t', '\r']) && text.parse::<f64>().is_err() =>
            {
                format!("'{}", printable(text))
            }
            Self::Text(ref text) | Self::Written(ref text) => printable(text),
            Self::Number(Some(value), _) if value == 0.0 || (1e-5..1e16).contains(&value.abs()) => value.to_string(),
            Self::Number(value, _) => value.map_or(String::new(), |value| format!("{value:e}")),
        }
    }
}

pub(super) struct Grid {
    pub header: Vec<String>,
    pub rows: Vec<Vec<Cell>>,
}

impl Grid {
    pub fn new<S: ToString>(header: impl IntoIterator<Item = S>, rows: impl IntoIterator<Item = Vec<Cell>>) -> Self {
        Self { header: header.into_iter().map(|name| name.to_string()).collect(), rows: rows.into_iter().collect() }
    }

    /// Without the columns in which no row has anything.
    pub fn without_blanks(mut self) -> Self {
        for column in (0..self.header.len()).rev() {
            if self.rows.iter().all(|row| row[column].is_blank()) {
                self.header.remove(column);
                self.rows.iter_mut().for_each(|row| drop(row.remove(column)));
            }
        }
        self
    }

    pub fn is_numeric(&self, column: usize) -> bool {
        self.rows.iter().any(|row| !matches!(row[column], Cell::Text(_)))
    }
}

pub(super) enum Block {
    Heading(String),
    Paragraph(String),
    /// Labels with their values.
    Facts(Vec<(&'static str, String)>),
    Table(Grid),
}

const NOTE: &str = "Note: ";

/// With a capital and a full stop. A first word that is no ordinary one may be a name, and keeps its case.
pub(super) fn as_sentence(clause: &str) -> String {
    const OPENERS: [&str; 14] = [
        "the",
        "a",
        "an",
        "there",
        "these",
        "this",
        "with",
        "where",
        "for",
        "in",
        "no",
        "dropped",
        "read",
        "transforms",
    ];
    let is_ordinary = clause.split(' ').next().is_some_and(|word| OPENERS.contains(&word));
    let (first, rest) = clause.split_at(usize::from(is_ordinary));
    format!("{}{rest}.", first.to_uppercase())
}

pub(super) struct Document {
    pub title: String,
    pub blocks: Vec<Block>,
    /// The warnings and notes, which a terminal gets on standard error instead.
    pub remarks: Vec<String>,
    /// The model's own title, where the user has given another.
    pub subtitle: Option<String>,
    /// The sentences with which a saved report opens, and the facts with which it ends.
    pub finding: Vec<String>,
    pub source: Vec<(&'static str, String)>,
}

impl Document {
    pub fn new(title: &str, warnings: &[String], notes: &[String]) -> Self {
        let warnings = warnings.iter().map(|warning| format!("Warning: {warning}"));
        let remarks = warnings.chain(notes.iter().map(|note| format!("{NOTE}{note}"))).collect();
        Self {
            title: title.into(),
            blocks: Vec::new(),
            remarks,
            subtitle: None,
            finding: Vec::new(),
            source: Vec::new(),
        }
    }

    /// Leaves only the warnings at its top, and puts the notes at its end.
    pub fn move_notes_down(&mut self) {
        let notes = self.remarks.extract_if(.., |remark| remark.starts_with(NOTE));
        let notes = Vec::from_iter(notes.map(|note| Block::Paragraph(as_sentence(&note[NOTE.len()..]))));
        self.blocks.extend((!notes.is_empty()).then(|| Block::Heading("Notes".into())).into_iter().chain(notes));
    }

    /// Adds a table under a heading, unless it has no rows.
    pub fn section(&mut self, heading: impl Into<String>, grid: Grid) {
        if !grid.rows.is_empty() {
            self.blocks.extend([Block::Heading(heading.into()), Block::Table(grid.without_blanks())]);
        }
    }
}

/// Takes a table's header, and then each of its rows.
pub(super) type RowSink<'a> = &'a mut dyn FnMut(&[Cell]) -> std::io::Result<()>;

pub(super) fn send<S: ToString>(
    header: impl IntoIterator<Item = S>,
    rows: impl IntoIterator<Item = Vec<Cell>>,
    sink: RowSink,
) -> std::io::Result<()> {
    sink(&header.into_iter().map(Cell::text).collect::<Vec<_>>())?;
    rows.into_iter().try_for_each(|row| sink(&row))
}
