//! The Broyden class of quasi-Newton updates, from BFGS (φ = 0) to DFP (φ = 1), on the inverse
//! Hessian (Nocedal and Wright, section 6.3):
//!
//! H ← H + s sᵀ/sᵀy − H y yᵀ H/yᵀH y + (1 − φ)(yᵀH y) v vᵀ, where v = s/sᵀy − H y/yᵀH y.
//!
//! argmin has BFGS and DFP but nothing between them, and neither with bounds.

use super::descent::Directions;
use super::{LineSearch, Settings};
use crate::numeric::{Matrix, Vector};

pub(super) struct InverseHessian {
    phi: f64,
    /// Whether the identity is scaled by sᵀy/yᵀy before the first update.
    rescales: bool,
    /// Without an accurate search, DFP can hold on to a poor matrix for thousands of steps.
    restarts: bool,
    updates: usize,
    matrix: Option<Matrix>,
}

impl InverseHessian {
    pub fn new(settings: &Settings) -> Self {
        let phi = settings.dfp_weight();
        let restarts = !settings.textbook && phi > 0.75 && settings.line_search == Some(LineSearch::Backtracking);
        Self { phi, rescales: !settings.textbook, restarts, updates: 0, matrix: None }
    }
}

impl Directions for InverseHessian {
    /// DFP recovers slowly from a poor step, so it needs an accurate search.
    fn flatness(&self) -> f64 {
        if self.phi > 0.75 { 0.1 } else { 0.9 }
    }

    fn knows_scale(&self) -> bool {
        self.matrix.is_some()
    }

    fn direction(&self, gradient: &Vector) -> Vector {
        self.matrix.as_ref().map_or_else(|| -gradient, |matrix| -(matrix * gradient))
    }

    fn learn(&mut self, step: Vector, change: Vector) {
        self.updates += 1;
        if self.restarts && self.updates.is_multiple_of(10 * step.len()) {
            self.forget();
        }
        let along = step.dot(&change);
        let scale = if self.rescales { along / change.norm_squared() } else { 1.0 };
        let matrix = self.matrix.get_or_insert_with(|| Matrix::from_diagonal_element(step.len(), step.len(), scale));
        let mapped = &*matrix * &change;
        let across = change.dot(&mapped);
        let difference = &step / along - &mapped / across;
        matrix.ger(1.0 / along, &step, &step, 1.0);
        matrix.ger(-1.0 / across, &mapped, &mapped, 1.0);
        matrix.ger((1.0 - self.phi) * across, &difference, &difference, 1.0);
    }

    fn forget(&mut self) {
        self.matrix = None;
    }
}
