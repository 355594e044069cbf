//! The means and covariances of columns within the risk sets, which give the Hessian of the partial likelihood.
//!
//! The means are made a run of rows at a time, and used while they are in the cache.

use std::ops::Range;

use super::partial::{RiskColumn, Risks, is_long};
use crate::formula::design::Design;
use crate::inference::survival::Run;
use crate::model::regression::loss::Coupling;
use crate::numeric::Matrix;
use crate::numeric::kernels::sum;
use crate::numeric::parallel::{map_if, reduce};
use crate::table::Numbers;

/// The risks at some predictors, with some standardised columns in the order of the risk sets.
pub(super) struct Means<'a> {
    pub risks: &'a Risks<'a>,
    pub design: Design,
    columns: Vec<RiskColumn<Numbers>>,
}

impl<'a> Means<'a> {
    /// `design` is dense, and in the order of the table.
    pub fn new(risks: &'a Risks<'a>, design: &Design) -> Self {
        let sets = &risks.partial.sets;
        let design = if sets.is_in_order { design.clone() } else { design.gather(&sets.order) };
        let values = design.shared_columns();
        let standards = design.standards();
        let columns = map_if(is_long(sets.rows()), values.len(), |column| {
            risks.column(values[column].clone(), standards[column])
        });
        Self { risks, design, columns }
    }

    pub fn first_columns(&self, count: usize) -> Self {
        Self { risks: self.risks, design: self.design.first_columns(count), columns: self.columns[..count].to_vec() }
    }

    /// Each column's mean in each term of the run with this number.
    pub fn means_in(&self, run: usize) -> Vec<Vec<f64>> {
        let fours: Vec<_> = self.columns.chunks(4).collect();
        let is_long = is_long(self.risks.partial.sets.runs[run].rows.len());
        map_if(is_long, fours.len(), |index| self.risks.means_in(run, fours[index])).into_iter().flatten().collect()
    }

    /// For each of some lists of weights, the sum over the terms of the columns' covariances, each with its weight. Beside a list
    /// stands what [`Risks::shared`] makes of it. With the terms' own weights, this is the information.
    pub fn covariances<const N: usize>(&self, weights: [(&[f64], &[f64]); N]) -> [Matrix; N] {
        let partial = self.risks.partial;
        let of_run = |index: Range<usize>| {
            let Run { rows, times, .. } = &partial.sets.runs[index.start];
            let terms = partial.terms_in(times);
            let means = Design::of_columns(terms.len(), self.means_in(index.start).into_iter());
            // The means have just brought these rows into the cache.
            weights.map(|(of_terms, of_rows)| {
                self.design.products_in(rows.clone(), Some(of_rows)) - means.products(Some(&of_terms[terms.clone()]))
            })
        };
        let plus = |mut sums: [Matrix; N], more: [Matrix; N]| {
            sums.iter_mut().zip(more).for_each(|(sum, more)| *sum += more);
            sums
        };
        reduce(0..partial.sets.runs.len(), 1, &of_run, &plus)
    }

    pub fn information(&self, expected: &[f64]) -> Matrix {
        let [information] = self.covariances([(&self.risks.partial.term_weights, expected)]);
        information
    }

    /// Each row's part of the score of a column times a `factor` of each term, with its weight. `expected` is what
    /// [`Risks::shared`] makes of that factor.
    pub fn score_residuals(&self, column: usize, expected: &[f64], factor: impl Fn(usize) -> f64 + Sync) -> Vec<f64> {
        let partial = self.risks.partial;
        let values = self.design.standardised_column(column);
        let means = self.risks.means(&values);
        let mut residuals = self.risks.shared(|term| factor(term) * means[term]);
        residuals.iter_mut().zip(expected.iter().zip(&values)).for_each(|(residual, (a, b))| *residual -= a * b);
        for time in (0..partial.sets.times()).filter(|&time| !partial.terms_at(time).is_empty()) {
            let mean = sum(&means[partial.terms_at(time)]) / partial.terms_at(time).len() as f64;
            let factor = factor(partial.terms_at(time).start);
            let event_rows = partial.sets.events_at(time);
            event_rows.for_each(|row| residuals[row] += factor * partial.events[row] * (values[row] - mean));
        }
        self.risks.add_weight_scores(&values, &means, factor, &mut residuals);
        residuals
    }
}

/// The Hessian in the rows' predictors: each row's `expected` events on the diagonal, less an outer product for each term.
pub(super) struct RiskHessian<'a> {
    pub risks: Risks<'a>,
    pub expected: Vec<f64>,
}

impl Coupling for RiskHessian<'_> {
    fn times(&self, column: &[f64]) -> Vec<f64> {
        let sets = &self.risks.partial.sets;
        let column = sets.sorted(column);
        let means = self.risks.means(&column);
        let mut products = self.risks.shared(|term| -means[term]);
        products.iter_mut().zip(self.expected.iter().zip(&*column)).for_each(|(product, (a, b))| *product += a * b);
        sets.unsorted(products)
    }

    fn information(&self, design: &Design) -> Matrix {
        Means::new(&self.risks, design).information(&self.expected)
    }

    fn scores(&self, design: &Design) -> Vec<Vec<f64>> {
        let moments = Means::new(&self.risks, design);
        let of_column =
            |column| self.risks.partial.sets.unsorted(moments.score_residuals(column, &self.expected, |_| 1.0));
        map_if(is_long(design.rows), design.width, of_column)
    }

    /// A row's predictor moves the sum by its shares of |w − mean|², less that square's own mean in each term.
    fn determinant_slopes(&self, columns: &mut dyn Iterator<Item = Vec<f64>>) -> Vec<f64> {
        let Self { risks, expected } = self;
        let mut squares = vec![0.0; expected.len()];
        let mut slopes = vec![0.0; expected.len()];
        let mut mean_squares = vec![0.0; risks.partial.term_weights.len()];
        for column in columns {
            let column = risks.partial.sets.sorted(&column);
            let means = risks.means(&column);
            mean_squares.iter_mut().zip(&means).for_each(|(sum, mean)| *sum += mean * mean);
            for (row, shared) in risks.shared(|term| means[term]).into_iter().enumerate() {
                squares[row] += column[row] * column[row];
                slopes[row] -= 2.0 * column[row] * shared;
            }
        }
        let means = risks.means(&squares);
        for (row, shared) in risks.shared(|term| 2.0 * mean_squares[term] - means[term]).into_iter().enumerate() {
            slopes[row] += expected[row] * squares[row] + shared;
        }
        risks.partial.sets.unsorted(slopes)
    }
}
