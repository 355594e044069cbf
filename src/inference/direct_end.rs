//! A faster way to the end of a profile interval, by Newton's method on the end's own equations (Venzon and Moolgavkar, 1988).
//!
//! At an end, the objective has fallen to the cut-off and its gradient is a multiple μ of the quantity's. A handful of Hessians
//! solve that, where following the profile takes a search at each of several points. Whatever is irregular is left to that.

use super::Uncertainty;
use super::section::Gauge;
use crate::numeric::{Matrix, Order, Vector};
use crate::optimize::Objective;

const MAX_STEPS: usize = 12;
/// In standard errors. After a step this short, what is left is about its square.
const LAST_STEP: f64 = 1e-3;
/// A longer step shows a profile that is too far from a parabola.
const MAX_STEP: f64 = 3.0;

/// The point at which the root of twice the fall is `critical`, from the Wald interval's end along `direction`. `widths` are the
/// variables' standard errors.
pub(super) fn end(
    uncertainty: &Uncertainty,
    gauge: Gauge,
    direction: &Vector,
    widths: &Vector,
    critical: f64,
) -> Option<Vector> {
    let Uncertainty { working, solution, precision, .. } = uncertainty;
    let is_regular = working.bounds().is_none() && !working.has_corners() && solution.other_optima.is_empty();
    let mut point = is_regular.then(|| &solution.point + direction * critical)?;
    let size = point.len();
    for _ in 0..MAX_STEPS {
        let (here, quantity) = (working.evaluate(&point, Order::Hessian), gauge.evaluate(&point, Order::Hessian));
        let root = (2.0 * precision * (here.value - solution.value)).sqrt();
        (here.is_finite() && quantity.is_finite() && root > 0.0 && !working.is_hopeless(&point)).then_some(())?;
        // The equations are in standard errors, and in the log-likelihood.
        let (gradient, normal) =
            (here.gradient.component_mul(widths) * *precision, quantity.gradient.component_mul(widths));
        let multiplier = gradient.dot(&normal) / normal.norm_squared();
        let bend = |i: usize, j: usize| {
            (precision * here.hessian[(i, j)] - multiplier * quantity.hessian[(i, j)]) * widths[i] * widths[j]
        };
        let system = Matrix::from_fn(size + 1, size + 1, |i, j| match (i < size, j < size) {
            (true, true) => bend(i, j),
            (true, false) => -normal[i],
            (false, true) => gradient[j],
            (false, false) => 0.0,
        });
        let right = Vector::from_fn(size + 1, |i, _| gradient.get(i).map_or((critical - root) * root, |slope| -slope));
        let solved = system.lu().solve(&right)?;
        let length = Some(solved.rows(0, size).amax()).filter(|&length| length < MAX_STEP)?;
        point += solved.rows(0, size).component_mul(widths);
        if length < LAST_STEP {
            // The point must be a minimum across the quantity's level set, and on the side that was asked for.
            let across = Matrix::identity(size, size) - &normal * normal.transpose() / normal.norm_squared();
            let reduced = &across * Matrix::from_fn(size, size, bend) * &across + Matrix::identity(size, size) - across;
            let is_end = reduced.cholesky().is_some() && solved[size] * quantity.gradient.dot(direction) > 0.0;
            return is_end.then_some(point);
        }
    }
    None
}
