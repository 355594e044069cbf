//! Rows that lie outside the data from which a fit was learnt: beyond a smooth's range, or in a level that it never saw.

use std::sync::atomic::{AtomicUsize, Ordering};

use super::predictor::Predictor;
use crate::formula::{Variable, evaluate_numbers};
use crate::message::{Result, count, number, printable, quoted};
use crate::table::Table;

/// Each variable of a smooth that is not cyclic, with its range and the rows so far that were outside it.
pub(super) struct Extrapolation<'a>(Vec<(&'a Variable, (f64, f64), AtomicUsize)>);

impl<'a> Extrapolation<'a> {
    pub fn of(predictor: &'a Predictor) -> Self {
        let mut all = Self(Vec::new());
        for coding in predictor.kind.codings() {
            for (place, range, _) in coding.smooths.iter().flat_map(|smooth| smooth.axes()).filter(|axis| !axis.2) {
                if all.0.iter().all(|known| known.0.name != coding.variables[place].name) {
                    all.0.push((&coding.variables[place], range, AtomicUsize::new(0)));
                }
            }
        }
        all
    }

    pub fn count(&self, table: &Table) -> Result<()> {
        for (variable, (low, high), rows) in &self.0 {
            let values = evaluate_numbers(&variable.source, table, false)?.high;
            rows.fetch_add(values.iter().filter(|value| !(low..=high).contains(value)).count(), Ordering::Relaxed);
        }
        Ok(())
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.0.iter().filter_map(|(variable, (low, high), rows)| {
            let rows = rows.load(Ordering::Relaxed);
            let name = &variable.name;
            let low = number(*low);
            let high = number(*high);
            let place = format!(
                "in {}, {name} is outside the {low} to {high} that its smooth was fitted on",
                count(rows, "prediction")
            );
            (rows > 0).then(|| {
                printable(&format!(
                    "{place}; the curve is only continued there, and its interval does not allow for that"
                ))
            })
        })
    }
}

/// Each factor of a penalised fit, with the rows so far whose level it never saw. The penalty would have left such a level's
/// coefficient at 0, so its rows are predicted as the reference level's are.
pub(super) struct UnseenLevels<'a>(Vec<(&'a Variable, AtomicUsize)>);

impl<'a> UnseenLevels<'a> {
    pub fn of(predictor: &'a Predictor) -> Self {
        let codings = predictor.kind.codings().take(usize::from(predictor.fit.penalty.is_some()));
        Self(codings.flat_map(|coding| coding.factors()).map(|factor| (factor, AtomicUsize::new(0))).collect())
    }

    pub fn replace(&self, table: &mut Table) -> Result<()> {
        for (factor, rows) in &self.0 {
            rows.fetch_add(factor.replace_unseen(table, 0)?.len(), Ordering::Relaxed);
        }
        Ok(())
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.0.iter().filter_map(|(factor, rows)| {
            let rows = Some(rows.load(Ordering::Relaxed)).filter(|&rows| rows > 0)?;
            let reference = quoted(factor.levels()?.first()?);
            let place = format!("in {}, {} has a level that the fit never saw", count(rows, "row"), factor.name);
            Some(printable(&format!("{place}; it is predicted as the reference level, {reference}")))
        })
    }
}
