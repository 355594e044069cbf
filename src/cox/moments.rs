//! The means and covariances of the columns within the risk sets.
//!
//! The means are made a run of rows at a time, and used while they are in the cache.

use std::ops::Range;

use super::columns::is_long;
use super::partial::Risks;
use crate::design::Design;
use crate::numeric::Matrix;
use crate::numeric::kernels::sum;
use crate::numeric::parallel::{map_if, reduce};
use crate::table::Numbers;

/// The risks at some coefficients, with the working columns.
pub(super) struct Moments<'a> {
    pub risks: Risks<'a>,
    pub columns: &'a [Numbers],
    /// For each column, its [`Risks::beyond`].
    beyond: Vec<Vec<Vec<f64>>>,
}

impl<'a> Moments<'a> {
    pub fn new(risks: Risks<'a>, columns: &'a [Numbers]) -> Self {
        let beyond = map_if(is_long(risks.partial.sets.rows()), columns.len(), |column| risks.beyond(&columns[column]));
        Self { risks, columns, beyond }
    }

    /// Each column's mean in each term of the run with this number.
    pub fn means_in(&self, run: usize) -> Vec<Vec<f64>> {
        let of_column = |column: usize| self.risks.means_in(run, &self.columns[column], &self.beyond[column]);
        map_if(is_long(self.risks.partial.sets.runs[run].rows.len()), self.columns.len(), of_column)
    }

    /// The sum over the terms of the columns' covariances, each with its entry of `weights`. `shared` is what
    /// [`Risks::shared`] makes of the same weights. With the terms' own weights, this is the information.
    pub fn covariance(&self, weights: &[f64], shared: &[f64]) -> Matrix {
        let (partial, runs) = (self.risks.partial, &self.risks.partial.sets.runs);
        let of_run = |run: Range<usize>| {
            let weights = &weights[partial.terms_in(&runs[run.start].times)];
            Design::of_columns(weights.len(), self.means_in(run.start).into_iter()).products(Some(weights))
        };
        let squares = Design::of_numbers(shared.len(), self.columns.iter().cloned()).products(Some(shared));
        squares - reduce(0..runs.len(), 1, &of_run, &|a, b| a + b)
    }

    /// Each row's part of a column's score, with its weight.
    pub fn score_residuals(&self, column: usize, expected: &[f64]) -> Vec<f64> {
        let (partial, values) = (self.risks.partial, &self.columns[column][..]);
        let means = self.risks.means(values);
        let mut residuals = self.risks.shared(|term| means[term]);
        residuals.iter_mut().zip(expected.iter().zip(values)).for_each(|(own, (a, b))| *own -= a * b);
        for time in (0..partial.sets.times()).filter(|&time| !partial.terms_at(time).is_empty()) {
            let mean = sum(&means[partial.terms_at(time)]) / partial.terms_at(time).len() as f64;
            partial.sets.events_at(time).for_each(|row| residuals[row] += partial.events[row] * (values[row] - mean));
        }
        residuals
    }
}
