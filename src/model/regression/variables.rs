//! The variables of a regression's search: coefficients of standardised or orthogonal columns, in each input's own unit.

use super::rows::{Input, RegressionRows};
use crate::estimation::objective::{LinearMap, ROUNDING_SHARE, Variables};
use crate::formula::design::LeastSquares;
use crate::numeric::skyline::Skyline;
use crate::numeric::{Evaluation, Matrix, Order, Vector};

/// Above this variance inflation, the search runs on orthogonal columns.
const MAX_INFLATION: f64 = 1e7;
/// A Hessian that is a difference, of gradients or of sums over risk sets, has fewer digits and so can bear less.
const MAX_INFLATION_FOR_DIFFERENCES: f64 = 300.0;
/// Orthogonal columns are dense, and are made only if they take no more doubles than this.
const MAX_DENSE_ENTRIES: usize = 50_000_000;

/// From the blocks of an ordinal model's intercept and slopes, those of its slopes and cuts. Whatever the slopes would
/// add to the intercept is taken from every cut, so that a covariate far from 0 costs no digits.
fn with_cuts(forward: &Skyline, inverse: &Skyline, cuts: usize) -> (Skyline, Skyline) {
    let inverse = inverse.dense();
    let slopes = forward.ncols() - 1;
    let forward = forward.dense();
    let joined = |block: &Matrix, factor: f64| {
        Skyline::from(&Matrix::from_fn(slopes + cuts, slopes + cuts, |i, j| match (i < slopes, j < slopes) {
            (true, true) => block[(i + 1, j + 1)],
            (false, true) => factor * block[(0, j + 1)],
            _ => f64::from(i == j),
        }))
    };
    (joined(&forward, -1.0), joined(&inverse, -forward[(0, 0)]))
}

/// Also gives `rows` their working columns. They are measured from `origin`, or else from 0.
pub(crate) fn variables_of(rows: &mut RegressionRows, input_units: &[f64], origin: Option<&[f64]>) -> Variables {
    let mut matrix = Skyline::default();
    let mut inverse = Skyline::default();
    let mut units = Vec::new();
    let max_inflation = if rows.has_random_terms || rows.responses.coupled.is_some() {
        MAX_INFLATION_FOR_DIFFERENCES
    } else {
        MAX_INFLATION
    };
    let scale = rows.responses.total_weight().sqrt();
    let may_rotate = !rows.is_quadratic();
    let replaces_intercept = rows.skipped(0) > 0;
    for (Input { columns, design, fit, .. }, &unit) in rows.inputs.iter_mut().zip(input_units) {
        let rotates = may_rotate && fit.inflation > max_inflation && design.rows * design.width <= MAX_DENSE_ENTRIES;
        columns.rotation = rotates.then(|| fit.rotation(scale));
        let (forward, own_inverse) = if rotates { fit.roots(scale) } else { design.unstandardiser() };
        matrix.extend_diagonally(&forward.scaled(unit));
        inverse.extend_diagonally(&own_inverse.scaled(unit.recip()));
        units.resize(units.len() + design.width, unit);
        if replaces_intercept {
            (matrix, inverse) = with_cuts(&forward, &own_inverse, input_units.len() - 1);
            units = vec![1.0; matrix.ncols()];
            break;
        }
    }
    rows.update_predictors();
    let origin = origin.map_or_else(|| Vector::zeros(units.len()), Vector::from_column_slice);
    let units = Vector::from_vec(units);
    Variables { centre: (&inverse * &origin).component_mul(&units), map: LinearMap { origin, matrix, inverse }, units }
}

/// The linear model's objective RSS/(2n), in variables that are 0 at its minimum and have a round bowl about it.
pub(crate) struct Quadratic {
    pub map: LinearMap,
    least: f64,
    /// About the residuals' variance. It is a power of two, so that Newton's step is exact.
    pub variance: f64,
}

impl Quadratic {
    pub fn new(fit: &LeastSquares, total: f64) -> Self {
        let spread =
            ((fit.residual_squares + ROUNDING_SHARE * fit.response_squares) / total).sqrt().log2().round().exp2();
        let spread = if spread.is_normal() { spread } else { 1.0 };
        let (matrix, inverse) = fit.roots(spread * total.sqrt());
        let map = LinearMap { origin: Vector::from_column_slice(&fit.coefficients), matrix, inverse };
        Self { map, least: 0.5 * fit.residual_squares / total, variance: spread * spread }
    }

    pub fn evaluate(&self, point: &Vector, order: Order) -> Evaluation {
        let mut evaluation = Evaluation::zeros(point.len(), order);
        evaluation.gradient.iter_mut().zip(point).for_each(|(slope, u)| *slope = self.variance * u);
        evaluation.hessian.fill_diagonal(self.variance);
        evaluation.with_value(self.least + 0.5 * self.variance * point.norm_squared())
    }
}
