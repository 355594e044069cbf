//! Preconditioned conjugate gradients, for a positive semidefinite matrix that is known only by its products.

use super::kernels::{add_multiple, dot};
use crate::supervision::checkpoint;

/// The method ends in as many rounds as there are unknowns, but for rounding.
const SPARE_ROUNDS: usize = 1000;
/// Along a direction with a smaller share of the preconditioner's curvature, only rounding is left. So it is with the
/// direction in which one factor's levels rise and another's fall.
const MIN_CURVATURE_SHARE: f64 = 1e-14;

/// Improves a `solution`, which leaves `residual` of the right side, until the preconditioned square of that is under `aim`.
pub(crate) fn solve(
    solution: &mut [f64],
    residual: &mut [f64],
    aim: f64,
    times: &mut dyn FnMut(&[f64]) -> Vec<f64>,
    precondition: &mut dyn FnMut(&[f64]) -> Vec<f64>,
) {
    let mut direction = precondition(residual);
    let mut square = dot(residual, &direction);
    let mut preconditioner_curvature = square;
    for _ in 0..solution.len() + SPARE_ROUNDS {
        if square <= aim || square.is_nan() {
            break;
        }
        checkpoint();
        let image = times(&direction);
        let curvature = dot(&direction, &image);
        if curvature <= MIN_CURVATURE_SHARE * preconditioner_curvature {
            break;
        }
        add_multiple(solution, square / curvature, &direction);
        add_multiple(residual, -square / curvature, &image);
        let steepest = precondition(residual);
        let ratio = dot(residual, &steepest) / square;
        square *= ratio;
        preconditioner_curvature = square + ratio * ratio * preconditioner_curvature;
        direction.iter_mut().zip(steepest).for_each(|(entry, steepest)| *entry = steepest + ratio * *entry);
    }
}
