//! Rows that lie outside the data from which a smooth was learnt.

use std::sync::atomic::{AtomicUsize, Ordering};

use super::predictor::Predictor;
use crate::formula::{Variable, evaluate_numbers};
use crate::message::{Result, count, number, printable};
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
