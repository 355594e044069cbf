//! Starts that are a leap from a peak, where no search would go by itself: a mixture's components swapped within one
//! level of a factor, a step in the chance of an extra zero, and a curve that is steep enough to meet an outlier.

use super::least_squares;
use crate::estimation::objective::Model;
use crate::family::{Link, Linked};
use crate::model::regression::loss::glm::{Glm, Variance};
use crate::model::regression::objective::RegressionModel;
use crate::model::regression::rows::Input;
use crate::numeric::{extent, finite};

/// Each start takes a search, so factors with more levels between them are left to the scattered starts.
const MAX_SWAPS: usize = 48;
/// The log odds of an extra zero on the two sides of a step.
const STEP_ODDS: f64 = 15.0;

impl RegressionModel {
    /// The parameters whose inputs are nearest to these in the rows that it holds.
    pub fn nearest_to(&self, columns: &[Vec<f64>]) -> Option<Vec<f64>> {
        let mut free = Vec::new();
        for (k, (input, column)) in self.rows.inputs.iter().zip(columns).enumerate() {
            let target = column.iter().enumerate().map(|(row, value)| value - input.offset_at(row)).collect();
            free.extend(
                least_squares(input, target, self.rows.responses.weights())?.into_iter().skip(self.rows.skipped(k)),
            );
        }
        let natural = self.parameters().iter().zip(free).map(|(parameter, free)| parameter.domain.constrain(free));
        Some(natural.collect::<Vec<_>>()).filter(|at| at.iter().all(|value| value.is_finite()))
    }

    pub(crate) fn swaps(&self, linked: &Linked, at: &[f64]) -> Vec<Vec<f64>> {
        let components = linked.form.wrappers.components;
        let size = linked.form.law().estimated();
        let pairs: Vec<(usize, usize)> = (0..components).flat_map(|k| (0..k).map(move |l| (k, l))).collect();
        let levels =
            if pairs.is_empty() { Vec::new() } else { self.rows.inputs[0].design.levels(MAX_SWAPS / pairs.len()) };
        let columns = if levels.is_empty() { Vec::new() } else { self.input_columns(at) };
        let swapped = |rows: &[usize], (k, l): (usize, usize)| {
            let mut other = columns.clone();
            // A parameter that has no formula is the same in every level, and stays with its component.
            for input in (0..size).filter(|&input| self.rows.inputs[input].columns.coding.is_some()) {
                let a = k * size + input;
                let b = l * size + input;
                rows.iter().for_each(|&row| (other[a][row], other[b][row]) = (columns[b][row], columns[a][row]));
            }
            self.nearest_to(&other)
        };
        levels.iter().flat_map(|rows| pairs.iter().filter_map(|&pair| swapped(rows, pair))).collect()
    }

    /// Under the log link a row's loss is bounded on one side: for a Gaussian below the response, and for an inverse Gaussian
    /// above it. So a curve may do best to give up on most rows and meet a great outlier. These are such curves for the worst
    /// row, if it has much of the deviance.
    pub(crate) fn spikes(&self, glm: Glm, at: &[f64]) -> Option<Vec<Vec<f64>>> {
        /// Below this share of the deviance, no row is worth all the others' loss.
        const MIN_SHARE: f64 = 0.05;
        /// How far the predictor moves from the outlier to the mean row.
        const FALLS: [f64; 4] = [3.0, 8.0, 20.0, 50.0];
        if glm.is_convex() || glm.link != Link::Log || self.rows.absorbed().is_some() {
            return None;
        }
        let Input { design, .. } = &self.rows.inputs[0];
        let responses = &self.rows.responses;
        let predictors = self.input_columns(at).swap_remove(0);
        let loss = |row: usize| responses.weight(row) * glm.half_deviance(responses.values()[row], predictors[row]);
        let rows = 0..predictors.len();
        let total = (0..predictors.len()).map(loss).sum::<f64>();
        let worst =
            rows.clone().max_by(|&a, &b| loss(a).total_cmp(&loss(b))).filter(|&row| loss(row) > MIN_SHARE * total)?;
        // The column of the hat matrix is the linear predictor that best tells this row from the others.
        let indicator_fit =
            least_squares(&self.rows.inputs[0], rows.map(|row| f64::from(row == worst)).collect(), None)?;
        let towards = design.times(&indicator_fit);
        let peak = responses.values()[worst].ln();
        let rise = towards[worst] - 1.0 / towards.len() as f64;
        let rise = if glm.variance == Variance::Gaussian { rise } else { -rise };
        let spike = |fall: &f64| {
            let steep = [towards.iter().map(|leverage| peak + fall * (leverage - towards[worst]) / rise).collect()];
            self.nearest_to(&steep)
        };
        Some(FALLS.iter().filter_map(spike).collect())
    }

    /// For each end of each column in the formula for zero that has only zeros, a step that cuts those off.
    pub(crate) fn steps(&self, linked: &Linked, at: &[f64]) -> Vec<Vec<f64>> {
        let zero = self.rows.inputs.len() - 1;
        let values = self.rows.responses.values();
        let design = &self.rows.inputs[zero].design;
        if !linked.is_inflated() || !design.has_intercept() || design.width > MAX_SWAPS {
            return Vec::new();
        }
        let step = |column: usize, x: &[f64], side: f64| {
            let along = |is_zero: bool| {
                (0..x.len()).filter(move |&row| (values[row] == 0.0) == is_zero).map(move |row| side * x[row])
            };
            let last_other = extent(along(false)).1;
            let first_zero = finite(extent(along(true).filter(|&x| x > last_other)).0)?;
            let slope = 2.0 * STEP_ODDS / (first_zero - last_other);
            let mut start = at.to_vec();
            let first = at.len() - design.width;
            start[first..].fill(0.0);
            (start[first], start[first + column]) = (-STEP_ODDS - slope * last_other, side * slope);
            Some(start)
        };
        let columns = design.dense();
        let covariates = columns.iter().enumerate().skip(1);
        covariates.flat_map(|(column, x)| [-1.0, 1.0].map(|side| step(column, x, side))).flatten().collect()
    }
}
