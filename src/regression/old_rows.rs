//! A regression's data: its design, response, weights and offset.

use std::sync::Arc;

use crate::design::{Design, gathered};
use crate::engine::RowScore;
use crate::numeric::kernels::{TILE, dot, sum};
use crate::numeric::parallel::{BLOCK_ROWS, pieces, reduce};
use crate::table::Numbers;

#[derive(Clone, Debug)]
pub(crate) struct Rows {
    pub design: Design,
    /// For the binomial, the share of successes.
    pub response: Numbers,
    /// For the binomial, times the trials.
    pub weights: Option<Numbers>,
    pub offset: Option<Numbers>,
}

impl Rows {
    pub fn weight(&self, row: usize) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights[row])
    }

    pub fn weight_slice(&self) -> Option<&[f64]> {
        self.weights.as_ref().map(|weights| weights.as_slice())
    }

    pub fn total_weight(&self) -> f64 {
        self.weight_slice().map_or(self.design.rows as f64, sum)
    }

    pub fn mean_response(&self) -> f64 {
        self.weight_slice().map_or_else(|| sum(&self.response), |weights| dot(weights, &self.response))
            / self.total_weight()
    }

    pub fn offset_at(&self, row: usize) -> f64 {
        self.offset.as_ref().map_or(0.0, |offset| offset[row])
    }

    pub fn weights_times(&self, mut counts: Vec<f64>) -> Vec<f64> {
        counts.iter_mut().enumerate().for_each(|(row, count)| *count *= self.weight(row));
        counts
    }

    pub fn response_less_offset(&self) -> Numbers {
        self.offset.as_ref().map_or(self.response.clone(), |offset| {
            Arc::new(self.response.iter().zip(offset.iter()).map(|(y, offset)| y - offset).collect())
        })
    }

    pub fn predictor(&self, row: usize, coefficients: &[f64]) -> f64 {
        self.design.row_times(row, coefficients) + self.offset_at(row)
    }

    pub fn gather(&self, rows: &[usize]) -> Self {
        let [weights, offset] =
            [&self.weights, &self.offset].map(|column| column.as_ref().map(|column| gathered(column, rows)));
        Self { design: self.design.gather(rows), response: gathered(&self.response, rows), weights, offset }
    }

    /// Σ `term(row)`.
    pub fn sum(&self, term: impl Fn(usize) -> f64 + Sync) -> f64 {
        reduce(
            0..self.design.rows,
            BLOCK_ROWS,
            &|rows| pieces(rows, TILE).map(|tile| tile.map(&term).sum::<f64>()).sum(),
            &|a, b| a + b,
        )
    }

    /// `terms` gives a row's residual and weight from its predictor.
    pub(crate) fn visit_scores(
        &self,
        at: &[f64],
        visit: &mut dyn FnMut(RowScore),
        terms: impl Fn(usize, f64) -> (f64, f64),
    ) {
        let mut slopes = Vec::new();
        for row in 0..self.design.rows {
            slopes.clear();
            slopes.extend(self.design.entries(row));
            let (residual, weight) = terms(row, self.predictor(row, at));
            visit(RowScore { residual, weight: Some(weight), ..RowScore::of(row, &slopes) });
        }
    }
}
