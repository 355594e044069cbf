//! The means and covariances of the columns within the risk sets.
//!
//! The means are made a run of rows at a time, and used while they are in the cache.

use std::ops::Range;

use super::columns::is_long;
use super::partial::Risks;
use crate::formula::design::Design;
use crate::inference::survival::Run;
use crate::numeric::Matrix;
use crate::numeric::kernels::sum;
use crate::numeric::parallel::{map_if, reduce};
use crate::table::Numbers;

/// The risks at some coefficients, with the working columns.
pub(super) struct Moments<'a> {
    pub risks: Risks<'a>,
    pub columns: &'a [Numbers],
    design: Design,
    /// For each column, its [`Risks::beyond`].
    beyond: Vec<Vec<Vec<f64>>>,
}

impl<'a> Moments<'a> {
    pub fn new(risks: Risks<'a>, columns: &'a [Numbers]) -> Self {
        let beyond = map_if(is_long(risks.partial.sets.rows()), columns.len(), |column| risks.beyond(&columns[column]));
        Self { design: Design::of_numbers(risks.partial.sets.rows(), columns.iter().cloned()), risks, columns, beyond }
    }

    /// Each column's mean in each term of the run with this number.
    pub fn means_in(&self, run: usize) -> Vec<Vec<f64>> {
        let columns: Vec<_> =
            self.columns.iter().zip(&self.beyond).map(|(column, beyond)| (&column[..], &beyond[..])).collect();
        let fours: Vec<_> = columns.chunks(4).collect();
        let of_four = |index: usize| self.risks.means_in(run, fours[index]);
        map_if(is_long(self.risks.partial.sets.runs[run].rows.len()), fours.len(), of_four)
            .into_iter()
            .flatten()
            .collect()
    }

    /// For each of some lists of weights, the sum over the terms of the columns' covariances, each with its weight. Beside a list
    /// stands what [`Risks::shared`] makes of it. With the terms' own weights, this is the information.
    pub fn covariances<const N: usize>(&self, weights: [(&[f64], &[f64]); N]) -> [Matrix; N] {
        let (partial, runs) = (self.risks.partial, &self.risks.partial.sets.runs);
        let of_run = |index: Range<usize>| {
            let Run { rows, times, .. } = &runs[index.start];
            let terms = partial.terms_in(times);
            let means = Design::of_columns(terms.len(), self.means_in(index.start).into_iter());
            // The means have just brought these rows into the cache.
            weights.map(|(own, shared)| {
                self.design.products_in(rows.clone(), Some(shared)) - means.products(Some(&own[terms.clone()]))
            })
        };
        let plus = |mut sums: [Matrix; N], more: [Matrix; N]| {
            sums.iter_mut().zip(more).for_each(|(sum, more)| *sum += more);
            sums
        };
        reduce(0..runs.len(), 1, &of_run, &plus)
    }

    pub fn information(&self, expected: &[f64]) -> Matrix {
        let [information] = self.covariances([(&self.risks.partial.term_weights, expected)]);
        information
    }

    /// Each row's part of the score of a column times a `factor` of each term, with its weight. `expected` is what
    /// [`Risks::shared`] makes of that factor.
    pub fn score_residuals(&self, column: usize, expected: &[f64], factor: impl Fn(usize) -> f64 + Sync) -> Vec<f64> {
        let (partial, values) = (self.risks.partial, &self.columns[column][..]);
        let means = self.risks.means(values);
        let mut residuals = self.risks.shared(|term| factor(term) * means[term]);
        residuals.iter_mut().zip(expected.iter().zip(values)).for_each(|(own, (a, b))| *own -= a * b);
        for time in (0..partial.sets.times()).filter(|&time| !partial.terms_at(time).is_empty()) {
            let mean = sum(&means[partial.terms_at(time)]) / partial.terms_at(time).len() as f64;
            let factor = factor(partial.terms_at(time).start);
            partial
                .sets
                .events_at(time)
                .for_each(|row| residuals[row] += factor * partial.events[row] * (values[row] - mean));
        }
        residuals
    }
}
