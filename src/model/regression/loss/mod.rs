//! The losses: minus the log-likelihood of a regression's rows, but for a constant, in their linear predictors.
//!
//! A loss knows nothing of coefficients. Most losses are sums over independent rows. A partial likelihood is none, and
//! couples its rows through their risk sets.

pub(crate) mod classes;
pub(crate) mod conditional;
pub(crate) mod cox;
pub(crate) mod dispersed_counts;
pub(crate) mod family_names;
pub(crate) mod far_rows;
pub(crate) mod firth;
pub(crate) mod gamma_shape;
pub(crate) mod glm;
pub(crate) mod held_out;
pub(crate) mod learning;
pub(crate) mod log_odds;
pub(crate) mod residuals;
pub(crate) mod responses;
pub(crate) mod theta;
mod tweedie_dispersion;

use std::ops::Range;
use std::sync::Arc;

use super::job::{Estimated, RegressionJob};
use super::objective::RegressionModel;
use crate::family::Observations;
use crate::family::likelihood::{Terms, Weighted, pair};
use crate::formula::design::Design;
use crate::inference::Residuals;
use crate::inference::job::Finished;
use crate::message::Cause;
use crate::numeric::kernels::{TILE, sum};
use crate::numeric::parallel::pieces;
use crate::numeric::{Matrix, Order};
use crate::report::result::Fit;

pub(crate) trait Loss: Send + Sync {
    /// The likelihood of each row by itself, which fast kernels sum a tile at a time. A loss that couples its rows has none.
    fn row_likelihood(&self) -> Option<Weighted<'_>>;

    /// `inputs` has a column for each input, in these `rows`. A loss that couples its rows takes them all.
    fn expand(&self, rows: Range<usize>, inputs: &[Vec<f64>], order: Order) -> Expansion<'_>;

    /// The loss of some of the rows, which may be repeated.
    fn gathered(&self, rows: &[usize]) -> Option<Arc<dyn Loss>>;
}

/// A loss about some inputs. Each column has an entry for each row, with the row's weight in it.
#[derive(Default)]
pub(crate) struct Expansion<'a> {
    /// The rows' parts of the loss. Where the rows are coupled, only their sum has a meaning.
    pub values: Vec<f64>,
    /// The derivatives in each input.
    pub first: Vec<Vec<f64>>,
    /// The second derivatives in each [`pair`] of inputs. Where the rows are coupled, they bound the Hessian from above.
    pub second: Vec<Vec<f64>>,
    pub coupling: Option<Box<dyn Coupling + 'a>>,
}

/// The whole Hessian H of a loss that has one input and couples its rows.
pub(crate) trait Coupling: Send + Sync {
    fn times(&self, column: &[f64]) -> Vec<f64>;

    /// XᵀHX, for the standardised columns X of a dense design.
    fn information(&self, design: &Design) -> Matrix;

    /// Each row's part of the score of each of those columns.
    fn scores(&self, design: &Design) -> Vec<Vec<f64>>;

    /// The slope of Σ wᵀHw in each row's input, over some columns w. Where those whiten an information, this is the slope of
    /// its log determinant.
    fn determinant_slopes(&self, columns: &mut dyn Iterator<Item = Vec<f64>>) -> Vec<f64>;
}

/// What a loss that couples its rows does in place of a distribution of each row.
pub(crate) trait CoupledLoss: Loss {
    /// The loss for other `observations`. They are of the same rows, or else of the `rows` that are listed.
    fn with_observations(&self, observations: &Observations, rows: Option<&[usize]>) -> Arc<dyn CoupledLoss>;

    /// A design with an intercept in dense columns, less whatever the loss does not depend on.
    fn prepared(&self, design: &Design) -> Design;

    /// Why a search failed at `at`, if the loss falls for ever along some direction.
    fn divergence(&self, model: &RegressionModel, at: &[f64]) -> Option<Cause>;

    fn residuals(&self, model: &RegressionModel, estimated: &Estimated) -> Option<Residuals>;

    /// Adds what is reported and saved of this loss alone.
    fn describe(&self, job: &RegressionJob, estimated: &Estimated, finished: &Finished, fit: &mut Fit);
}

impl Weighted<'_> {
    /// As [`Loss::expand`].
    pub fn expand(&self, rows: Range<usize>, inputs: &[Vec<f64>], order: Order) -> Expansion<'static> {
        let mut terms = Terms::new(inputs.len(), order);
        let mut lanes = vec![[0.0; TILE]; inputs.len()];
        let mut columns: Vec<Vec<f64>> = terms.lanes(order).iter().map(|_| Vec::with_capacity(rows.len())).collect();
        for tile in pieces(rows.clone(), TILE) {
            let count = tile.len();
            for (lane, input) in lanes.iter_mut().zip(inputs) {
                lane[..count].copy_from_slice(&input[tile.start - rows.start..][..count]);
            }
            self.terms(tile, &lanes, order, &mut terms);
            let pairs = columns.iter_mut().zip(terms.lanes(order));
            pairs.for_each(|(column, lane)| column.extend_from_slice(&lane[..count]));
        }
        let second = columns.split_off(columns.len().min(1 + inputs.len()));
        Expansion { first: columns.split_off(1), values: columns.swap_remove(0), second, coupling: None }
    }
}

impl Expansion<'_> {
    pub fn value(&self) -> f64 {
        sum(&self.values)
    }

    /// The Hessian times a column for each input.
    pub fn times(&self, columns: &[Vec<f64>]) -> Vec<Vec<f64>> {
        if let Some(coupling) = &self.coupling {
            return vec![coupling.times(&columns[0])];
        }
        let mut products = vec![vec![0.0; self.values.len()]; columns.len()];
        for (k, products) in products.iter_mut().enumerate() {
            for (l, column) in columns.iter().enumerate() {
                let factors = self.second[pair(k, l)].iter().zip(column);
                products.iter_mut().zip(factors).for_each(|(product, (second, entry))| *product += second * entry);
            }
        }
        products
    }
}
