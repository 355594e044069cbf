//! A quadratic penalty on some of a model's parameters.

use super::LinearMap;
use crate::numeric::{Evaluation, Matrix, Vector};

/// ½ Σ weight × parameter², as a mean over the observations and in a model's own variables.
#[derive(Clone)]
pub(crate) struct Ridge {
    /// For each parameter, on the scale of the summed loss. Only one without a range can have any.
    pub weights: Vec<f64>,
    total: f64,
    hessian: Matrix,
}

impl Ridge {
    pub fn new(weights: &[f64], map: &LinearMap, total: f64) -> Self {
        let hessian = map.matrix.congruent(&Matrix::from_diagonal(&(Vector::from_column_slice(weights) / total)));
        Self { weights: weights.into(), total, hessian }
    }

    /// The summed penalty at the parameters `at`.
    pub fn sum(&self, at: &[f64]) -> f64 {
        let penalised = self.weights.iter().zip(at).filter(|(weight, _)| **weight > 0.0);
        0.5 * penalised.map(|(weight, value)| weight * value * value).sum::<f64>()
    }

    /// `mean` is the mean loss at `point`.
    pub fn added_to(&self, mut mean: Evaluation, map: &LinearMap, point: &Vector) -> Evaluation {
        let mut at = &map.origin + &map.matrix * point;
        mean.value += self.sum(at.as_slice()) / self.total;
        if !mean.gradient.is_empty() {
            at.iter_mut().zip(&self.weights).for_each(|(value, weight)| *value *= weight / self.total);
            mean.gradient += map.matrix.tr_mul(at.as_slice());
        }
        if !mean.hessian.is_empty() {
            mean.hessian += &self.hessian;
        }
        mean
    }
}
