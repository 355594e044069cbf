//! A design's columns in plain words, for a reader who does not know R's names for them.

use super::{Coding, Encoding, Part, Variable};

pub(crate) struct Description {
    /// As a table labels the column, such as `arm: treated vs control`.
    pub label: String,
    /// The change that its coefficient is the effect of, such as `where arm is treated instead of control`. A function of a basis
    /// has none, and nor has the difference between two effects.
    pub change: Option<String>,
    /// Whether that effect holds only at some values of other columns.
    pub is_conditional: bool,
}

impl Variable {
    /// A variable's column or expression, without the calls that only say how it is coded.
    fn plain_name(&self) -> &str {
        let source = self.source.strip_prefix("I(").and_then(|inner| inner.strip_suffix(')'));
        // The source of a transform has the constants that it learnt, which its name lacks.
        match (self.column(), source) {
            (Some(_), _) => self.source.trim_matches('`'),
            (None, Some(_)) => {
                self.name.strip_prefix("I(").and_then(|inner| inner.strip_suffix(')')).unwrap_or(&self.name)
            }
            (None, None) => &self.name,
        }
    }

    /// Where its columns are 0.
    fn at_origin(&self) -> String {
        let name = self.plain_name();
        match &self.encoding {
            Encoding::Factor { .. } if self.sums_to_zero => format!("{name} is averaged over"),
            Encoding::Factor { levels } => format!("{name} is {}", levels[0]),
            Encoding::Number => format!("{name} is 0"),
            _ => format!("the terms in {name} are 0"),
        }
    }
}

impl Coding {
    /// One variable's part in a column: as a label, and as a change unless it only selects a level.
    fn described_part(&self, part: Part, place: usize) -> (String, Option<String>) {
        let variable = &self.variables[part.variable];
        let name = variable.plain_name();
        let number = place + 1;
        match &variable.encoding {
            Encoding::Factor { levels } if part.all_levels => (format!("{name} is {}", levels[place]), None),
            Encoding::Factor { levels } if variable.sums_to_zero => {
                (format!("{name}: {} vs the mean", levels[place]), None)
            }
            Encoding::Factor { levels } => {
                let [level, first] = [&levels[number], &levels[0]];
                (format!("{name}: {level} vs {first}"), Some(format!("where {name} is {level} instead of {first}")))
            }
            Encoding::Number => (name.into(), Some(format!("for each unit of {name}"))),
            Encoding::Polynomial { .. } if variable.name.starts_with("scale(") => {
                (format!("{name}, in sds"), Some(format!("for each standard deviation of {name}")))
            }
            Encoding::Polynomial { .. } | Encoding::Powers { .. } => (format!("{name}, degree {number}"), None),
            Encoding::Spline(_) => (format!("{name}, spline {number}"), None),
            Encoding::Matrix { .. } => (format!("{name}, column {number}"), None),
        }
    }

    fn described_column(&self, term: usize, column: usize) -> Description {
        let parts = &self.terms[term];
        let selects = |part: &Part| part.all_levels;
        let described = parts
            .iter()
            .zip(self.places_in(parts, column))
            .map(|(part, place)| (part, self.described_part(*part, place)));
        let (selected, varied): (Vec<_>, Vec<_>) = described.partition(|(part, _)| selects(part));
        let containing =
            (0..self.terms.len()).filter(|&other| self.contains(other, term)).flat_map(|other| &self.terms[other]);
        let others =
            containing.map(|part| part.variable).filter(|variable| parts.iter().all(|part| part.variable != *variable));
        let mut conditions = Vec::from_iter(selected.into_iter().map(|(_, (label, _))| label));
        conditions.extend(
            std::collections::BTreeSet::from_iter(others).into_iter().map(|other| self.variables[other].at_origin()),
        );
        let labels = Vec::from_iter(varied.iter().map(|(_, (label, _))| label.as_str())).join(" × ");
        let condition = conditions.join(" and ");
        let label = match (labels.is_empty(), condition.is_empty()) {
            (true, _) => condition.clone(),
            (false, true) => labels,
            (false, false) => format!("{labels}, where {condition}"),
        };
        // A column that other terms read too, as x is read by I(x^2), cannot change alone.
        let is_alone = |part: &Part| {
            let column = self.variables[part.variable].column();
            let readers =
                self.variables.iter().filter(|variable| column.as_ref().is_some_and(|column| variable.reads(column)));
            readers.count() <= 1
        };
        let change = match &varied[..] {
            [(part, (_, Some(change)))] if is_alone(part) && condition.is_empty() => Some(change.clone()),
            [(part, (_, Some(change)))] if is_alone(part) => Some(format!("{change}, if {condition}")),
            _ => None,
        };
        Description { label, change, is_conditional: !condition.is_empty() }
    }

    /// Each column of the terms, after its name.
    pub fn descriptions(&self) -> Vec<(String, Description)> {
        let layout = self.layout();
        let terms = layout.terms.iter().take(self.terms.len()).enumerate();
        let columns = terms.flat_map(|(term, (_, columns))| {
            columns.clone().enumerate().map(move |(column, place)| (term, column, place))
        });
        columns
            .map(|(term, column, place)| (layout.names[place].clone(), self.described_column(term, column)))
            .collect()
    }

    /// Each term's name, and the same in plain words.
    pub fn term_labels(&self) -> Vec<(String, String)> {
        let label = |term: &Vec<Part>| {
            Vec::from_iter(term.iter().map(|part| self.variables[part.variable].plain_name())).join(" × ")
        };
        self.layout().terms.into_iter().zip(&self.terms).map(|((name, _), term)| (name, label(term))).collect()
    }
}
