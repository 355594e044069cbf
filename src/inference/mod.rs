//! What can be said from an optimum: covariances, intervals, tests and fit statistics.

pub(crate) mod adequacy;
pub(crate) mod averaging;
pub(crate) mod bootstrap;
pub(crate) mod concordance;
pub(crate) mod contradiction;
pub(crate) mod diagnostics;
mod direct_end;
pub(crate) mod empirical;
mod few_clusters;
pub(crate) mod goodness;
pub(crate) mod job;
mod nesting;
mod profile;
mod quantity;
pub(crate) mod reference;
mod residuals;
mod rounding;
mod sandwich;
pub(crate) mod satterthwaite;
pub(crate) mod scores;
mod section;
pub(crate) mod simulation;
pub(crate) mod simultaneous;
pub(crate) mod survival;
pub(crate) mod wald;

pub(crate) use profile::{Limit, Profile};
pub(crate) use quantity::{Determined, List, Quantity};
pub(crate) use residuals::Residuals;
pub(crate) use sandwich::SandwichRequest;

use crate::estimation::objective::Model;
use crate::estimation::search::{Solution, Working};
use crate::family::Domain;
use crate::numeric::cholesky::Cholesky;
use crate::numeric::linalg::length;
use crate::numeric::skyline::Skyline;
use crate::numeric::{Matrix, Order, Vector, finite};
use crate::optimize::Objective;
use crate::report::result::Estimate;

/// How the estimates vary from sample to sample.
#[derive(Clone)]
pub(crate) struct Uncertainty<'a> {
    pub working: Working<'a>,
    pub solution: &'a Solution,
    /// Minus the log-likelihood is this many times the objective, but for a constant.
    pub precision: f64,
    /// R with R Rᵀ the covariance of the working variables.
    working_root: Skyline,
    /// R with R Rᵀ the covariance of the parameters.
    pub root: Skyline,
    /// Whether each parameter is neither fixed nor on a bound.
    pub is_free: Vec<bool>,
    /// Whether each has a standard error. One on a corner has none, nor one that a sandwich says nothing of.
    pub has_error: Vec<bool>,
    few_clusters: Option<std::sync::Arc<sandwich::FewClusters>>,
    /// What the degrees of freedom need, where the covariance has been adjusted.
    pub satterthwaite: Option<satterthwaite::Satterthwaite>,
}

impl<'a> Uncertainty<'a> {
    /// From the information at a verified optimum.
    pub fn new(model: &'a dyn Model, solution: &'a Solution, precision: f64) -> Option<Self> {
        let (working, minimum) = (solution.working(model), solution.minimum.as_ref()?);
        let inverse_root = match model.properties().uses_expected_information {
            false => minimum.inverse_root.clone(),
            true => {
                let mut information = working.evaluate(&solution.point, Order::Expected).hessian;
                if minimum.free.len() < solution.point.len() {
                    information = information.select_rows(&minimum.free).select_columns(&minimum.free);
                }
                Cholesky::new(&information)?.inverse_root()
            }
        };
        let unit = precision.sqrt().recip();
        let working_root = inverse_root.scaled_rows(|_| unit).spread(&minimum.free, solution.point.len());
        let mut is_free = vec![false; solution.at.len()];
        minimum.free.iter().for_each(|&variable| is_free[working.parameter_of(variable)] = true);
        let (root, mut has_error) = (working.parameter_moves(&solution.at, &working_root), is_free.clone());
        minimum.corner.iter().for_each(|&variable| has_error[working.parameter_of(variable)] = false);
        (!precision.is_nan()).then_some(())?;
        let (few_clusters, satterthwaite) = Default::default();
        Some(Self { working, solution, precision, working_root, root, is_free, has_error, few_clusters, satterthwaite })
    }

    pub fn covariance(&self) -> Matrix {
        self.root.outer()
    }

    /// How a quantity moves with each of the independent standard normal variables behind the estimates.
    fn moves(&self, quantity: &Quantity) -> Vector {
        match quantity.parameter {
            Some(index) => self.root.row(index),
            None => self.root.tr_mul(quantity.evaluate(&self.solution.at, Order::Gradient).gradient.as_slice()),
        }
    }

    /// By the delta method.
    pub fn std_error(&self, quantity: &Quantity) -> f64 {
        match quantity.parameter {
            Some(index) => self.root.row_length(index),
            None => length(self.moves(quantity).iter().copied()),
        }
    }

    /// The move of the working variables that raises a quantity by one standard error and is most likely.
    fn direction(&self, quantity: &Quantity) -> Vector {
        &self.working_root * &(self.moves(quantity) / self.std_error(quantity))
    }

    /// Whether a quantity moves with a parameter that is free and yet has no standard error.
    pub fn is_irregular(&self, quantity: &Quantity) -> bool {
        let is_irregular = |index: usize| self.is_free[index] && !self.has_error[index];
        match quantity.parameter {
            Some(index) => is_irregular(index),
            None if self.is_free == self.has_error => false,
            None => {
                let slopes = quantity.evaluate(&self.solution.at, Order::Gradient).gradient;
                slopes.iter().enumerate().any(|(index, &slope)| slope != 0.0 && is_irregular(index))
            }
        }
    }

    /// Fills in the standard error and the Wald interval, of `critical` standard errors each way.
    pub fn wald(&self, quantity: &Quantity, critical: f64, estimate: &mut Estimate) {
        if quantity.parameter.is_some_and(|index| !self.is_free[index]) || self.is_irregular(quantity) {
            return;
        }
        let (value, error) = (quantity.smooth_value(&self.solution.at), self.std_error(quantity));
        // A range that was only assumed bends the interval only where it would leave that range.
        let is_assumed = quantity.parameter.is_some_and(|index| self.working.model.parameters()[index].is_assumed);
        let stays_within = [-critical, critical].iter().all(|reach| quantity.domain.contains(value + reach * error));
        let keeps_domain = quantity.domain.contains(value) && !(is_assumed && stays_within);
        let domain = if keeps_domain { quantity.domain } else { Domain::Real };
        let end = |side: f64| match quantity.is_stepped() && error > 0.0 {
            true => quantity.value(
                &self.working.parameters_at(&(&self.solution.point + self.direction(quantity) * (side * critical))),
            ),
            false if quantity.is_stepped() => quantity.value(&self.solution.at),
            false => {
                let reach = side * critical * error / domain.derivatives(value).0;
                quantity.shift + domain.constrain(domain.unconstrain(value) + reach)
            }
        };
        (estimate.std_error, estimate.lower, estimate.upper) =
            (finite(error).filter(|_| !quantity.is_stepped()), finite(end(-1.0)), finite(end(1.0)));
    }
}
