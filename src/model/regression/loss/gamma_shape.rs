//! The likelihood of a Gamma regression at its best shape, which the fit of the means does not need.
//!
//! A row of precision w has the shape aw. With D the deviance, the log-likelihood is Σ g(aw) − aD/2 − Σ ln y, where
//! g(s) = s ln s − s − ln Γ(s).

use super::responses::Responses;
use crate::estimation::partition::Query;
use crate::model::regression::objective::RegressionModel;
use crate::numeric::roots::solve_increasing;
use crate::numeric::special::{HALF_LN_TAU, digamma, stirling_remainder};

/// Above this, ln s − ψ(s) would lose its digits, and two terms of its series have them all.
const LARGE_SHAPE: f64 = 1e4;

/// g(s), and its slope in ln s.
fn terms(shape: f64) -> [f64; 2] {
    let slope = if shape > LARGE_SHAPE { 0.5 + (12.0 * shape).recip() } else { shape * (shape.ln() - digamma(shape)) };
    [0.5 * shape.ln() - HALF_LN_TAU - stirling_remainder(shape), slope]
}

impl Responses {
    pub fn shape_terms(&self, shape: f64) -> [f64; 2] {
        let Some(precisions) = &self.precisions else {
            return terms(shape).map(|term| term * self.observations.total());
        };
        let of_row =
            |(row, precision): (usize, &f64)| terms(shape * precision).map(|term| term * self.observations.count(row));
        precisions.iter().enumerate().map(of_row).fold([0.0; 2], |sum, more| [sum[0] + more[0], sum[1] + more[1]])
    }
}

/// The best shape for rows of equal precision with this mean deviance.
pub(crate) fn shape_of(mean_deviance: f64) -> f64 {
    let excess = |ln_shape: f64| (0.5 * mean_deviance / terms(ln_shape.exp())[1]).ln() + ln_shape;
    solve_increasing(excess, -mean_deviance.ln(), 1.0).exp()
}

/// Without the term in ln y.
pub(crate) fn greatest_likelihood(model: &RegressionModel, deviance: f64) -> f64 {
    /// The shape is a fixed point of a map that shrinks distances at least fivefold, and the likelihood is level there.
    const SETTLED_SHARE: f64 = 1e-7;
    let mut shape = shape_of(deviance / model.total());
    loop {
        let sums = model.source.evaluate(&model.rows, Query::GammaShape { shape }).gradient;
        let next = 2.0 * sums[1] / deviance;
        let change = (next / shape - 1.0).abs();
        if change.is_nan() || change < SETTLED_SHARE {
            return sums[0] - 0.5 * shape * deviance;
        }
        shape = next;
    }
}
