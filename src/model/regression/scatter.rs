//! A faster way to the meat of a sandwich without clusters or leverages, for a long regression with one input.
//!
//! Each row's score is a residual times its row of the design, so the meat is X'WX with the squared residuals as weights.

use std::ops::Range;

use super::rows::RegressionRows;
use crate::family::likelihood::{Lane, Meat, RowLikelihood, Scatter, Terms, Weighted};
use crate::numeric::Order;
use crate::numeric::parallel::BLOCK_ROWS;

/// With more columns most are levels of a factor, which the general way keeps sparse.
const MAX_COLUMNS: usize = 500;
/// The sum of the fourth powers of bounds on the leverages must be below this, so that none can be near 1.
const MAX_LEVERAGE_SUM: f64 = 0.5;

/// In place of each row's loss it has the fourth power of a bound on its leverage, and its squared residual as the curvature.
struct Squares<'a> {
    rows: &'a RegressionRows,
    /// No row's whitened columns have a greater sum of squares.
    reach: f64,
}

impl RowLikelihood for Squares<'_> {
    fn terms(&self, rows: Range<usize>, inputs: &[Lane], _: Order, terms: &mut Terms) {
        let responses = &self.rows.responses;
        let is_glm = self.rows.conditional().glm().is_some();
        responses.terms(rows.clone(), inputs, if is_glm { Order::Expected } else { Order::Hessian }, terms);
        for (place, row) in rows.enumerate() {
            let precision = responses.loss_precision(row);
            terms.values[place] = (precision * terms.second[0][place] * self.reach).powi(4);
            terms.second[0][place] = responses.observations.count(row) * (precision * terms.first[0][place]).powi(2);
        }
    }
}

impl RegressionRows {
    /// `None` where it does not apply, or some row may have a leverage of 1.
    pub(crate) fn plain_meat(&self, coefficients: &[f64], scatter: &Scatter) -> Option<Meat> {
        let [input] = &self.inputs[..] else { return None };
        let design = &input.design;
        let has_plain_columns =
            input.columns.coding.is_some() && input.columns.rotation.is_none() && self.absorbed().is_none();
        let is_plain = has_plain_columns && self.responses.coupled.is_none();
        let is_long = self.len() > BLOCK_ROWS && design.width <= MAX_COLUMNS;
        (is_plain && is_long && scatter.power == 0 && !scatter.has_sampling_weights && scatter.cluster.is_empty())
            .then_some(())?;
        let whitening = scatter.whitener.matrix() * design.unstandardiser().1.dense().transpose();
        let reach = whitening.row_iter().map(|row| design.reach(row.transpose().as_slice()).powi(2)).sum();
        let squares = Weighted { likelihood: &Squares { rows: self, reach }, weights: None };
        let sums = Some(self.predictors.sum_by_tiles(squares, coefficients, Order::Hessian))
            .filter(|sums| sums.value < MAX_LEVERAGE_SUM)?;
        Some(Meat::of_products(&whitening * sums.hessian * whitening.transpose()))
    }
}
