//! Terms such as `ar1(time | id)`, which say how the errors or the effects of one subject are correlated.

use super::{Encoding, Formula, Grouping, Levels, Variable, evaluate_numbers};
use crate::message::{Result, named_enum, printable};
use crate::table::{Labels, Table};

named_enum! {
    /// The structures that a series' covariance can have.
    pub enum Correlation("correlation") {
        /// The correlation falls by one factor for each unit of time.
        Ar1 = "ar1",
        /// Any two of a subject's rows have the same correlation.
        Symmetry = "cs",
        /// Each visit has its own sd, and each pair of visits its own correlation.
        Unstructured = "unstructured",
    }
}

#[derive(Clone)]
pub(crate) struct Series {
    pub correlation: Correlation,
    /// Only compound symmetry can do without it.
    pub time: Option<Variable>,
    /// It has no factors where all the rows are one series.
    pub subject: Grouping,
}

/// The errors of a linear model, where they are not independent.
#[derive(Clone)]
pub(crate) struct CorrelatedErrors {
    /// The term, as the user wrote it.
    pub text: String,
    pub series: Series,
    /// Any formula for the logarithm of the errors' sd.
    pub spread: Option<Formula>,
}

impl Series {
    /// The time, where the correlation depends on its order.
    pub fn ordered_time(&self) -> Option<&Variable> {
        if self.correlation == Correlation::Ar1 { self.time.as_ref() } else { None }
    }

    /// Each row's place among the levels of the time, with those levels.
    pub fn visits(time: &Variable, table: &Table) -> Result<(Vec<f64>, Vec<String>)> {
        let mut factor = Variable {
            encoding: Encoding::Factor { levels: time.levels().unwrap_or_default().into() },
            ..time.clone()
        };
        factor.learn_constants(table, &mut Vec::new())?;
        factor.learn_levels(Levels::of(&factor.labels(table)?), table)?;
        let (codes, places) = factor.codes(table)?;
        Ok((
            codes.iter().map(|&code| places[code as usize].into()).collect(),
            factor.levels().unwrap_or_default().into(),
        ))
    }

    /// The order of the rows in which an autoregression reads them, so that a long one goes through memory in one direction. `None` if
    /// that is theirs already, or does not matter.
    pub fn order_in_time(&self, table: &Table) -> Result<Option<Vec<usize>>> {
        let Some(time) = self.ordered_time() else { return Ok(None) };
        let times = Self::times(time, table)?;
        Ok((!times.is_sorted()).then(|| {
            let mut rows = Vec::from_iter(times.into_iter().zip(0..));
            rows.sort_by(|a, b| a.0.total_cmp(&b.0));
            rows.into_iter().map(|(_, row)| row).collect()
        }))
    }

    /// Each row's time. A number or a date is taken as it is, and the levels of a factor are one step apart.
    pub fn times(time: &Variable, table: &Table) -> Result<Vec<f64>> {
        let column = time.column().and_then(|name| table.find(&name));
        let text = column.filter(|column| !column.is_numeric()).map(|column| column.labels());
        if time.levels().is_none() && text.as_ref().is_none_or(Labels::holds_dates) {
            return Ok(evaluate_numbers(&time.source, table, false)?.high.to_vec());
        }
        let (places, levels) = Self::visits(time, table)?;
        let labels = time.labels(table)?.without_unused_levels();
        if labels.has_order() || time.levels().is_some_and(|asked| asked.len() == levels.len()) {
            return Ok(places);
        }
        // Labels such as v1 to v12 are in the order of their numbers, and not in that of the alphabet.
        let stem = levels[0].trim_end_matches(|character: char| character.is_ascii_digit());
        let numbers =
            levels.iter().map(|level| level.strip_prefix(stem)?.parse::<u64>().ok()).collect::<Option<Vec<_>>>();
        let numbers = numbers.ok_or_else(|| {
            let cause = printable(&format!("only the alphabet orders the levels of {}, and a series needs their order in time", time.name));
            table.origin.error(cause).advising("give times as numbers or dates, or list the levels, as in factor(visit, levels = c('before', 'after'))")
        })?;
        let ranks =
            Vec::from_iter(numbers.iter().map(|number| numbers.iter().filter(|&other| other < number).count() as f64));
        Ok(places.into_iter().map(|place| ranks[place as usize]).collect())
    }
}
