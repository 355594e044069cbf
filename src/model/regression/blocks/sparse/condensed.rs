//! A few weighted rows that stand for the many of a linear model.
//!
//! A sum of squares depends on the rows only through the weight, the means and the covariance of their columns and response. With
//! RRᵀ that covariance among m variables, the 2m points mean ± √m × (a column of R) have the same three. So each fold becomes 2m rows,
//! and a path on those has the same coefficients and held-out losses.

use std::sync::Arc;

use super::result::PathProblem;
use crate::formula::design::Design;
use crate::numeric::cholesky::correlation_root;
use crate::numeric::parallel::counting_sort;
use crate::numeric::{Matrix, Vector};
use crate::table::Numbers;

/// The rows are condensed only if that leaves at most one in so many.
const MIN_REDUCTION: usize = 4;
/// With more columns, their covariance takes longer than the few passes of a fit without folds.
const MAX_COLUMNS_FOR_ONE_FIT: usize = 200;
/// A point is rounded in the last digit of its mean, which may be at most so many standard deviations from 0.
const MAX_DISTANCE: f64 = 1e3;
/// A variance under this share of the mean square is the rounding of a constant's.
const MIN_VARIANCE_SHARE: f64 = 1e-13;

pub(super) struct Condensed {
    pub design: Design,
    pub responses: Numbers,
    pub weights: Numbers,
    pub folds: Option<Vec<usize>>,
}

/// The points for the rows of a standardised design, in its columns after the intercept, and the weight of each. `None` if they
/// would lose digits.
fn points_of(design: &Design, weights: Option<&[f64]>) -> Option<(Matrix, f64)> {
    let products = design.products(weights);
    let total = products[(0, 0)];
    let size = design.width - 1;
    let means = Vector::from_fn(size, |i, _| products[(i + 1, 0)] / total);
    let mut covariance = products.view((1, 1), (size, size)) / total - &means * means.transpose();
    covariance.iter().all(|entry| entry.is_finite()).then_some(())?;
    let standards = &design.standards()[1..];
    for (i, (centre, shrink)) in standards.iter().enumerate() {
        if covariance[(i, i)] <= MIN_VARIANCE_SHARE * products[(i + 1, i + 1)] / total {
            covariance[(i, i)] = 0.0;
        } else if (means[i] + centre * shrink).abs() > MAX_DISTANCE * covariance[(i, i)].sqrt() {
            return None;
        }
    }
    let root = correlation_root(&covariance) * (size as f64).sqrt();
    let value = |point: usize, i: usize| {
        let (centre, shrink) = standards[i];
        centre + (means[i] + [1.0, -1.0][point % 2] * root[(i, point / 2)]) / shrink
    };
    Some((Matrix::from_fn(2 * size, size, value), total / (2 * size) as f64))
}

impl Condensed {
    /// For the `problem` of a linear model. `None` if its rows are few, or sparse.
    pub fn new(problem: &PathProblem) -> Option<Self> {
        let given = &problem.designs[0];
        let count = problem.folds.iter().flatten().max().map_or(1, |last| last + 1);
        let is_long = given.rows >= MIN_REDUCTION * 2 * (given.width + 1) * count;
        (is_long && !given.is_sparse() && (count > 1 || given.width <= MAX_COLUMNS_FOR_ONE_FIT)).then_some(())?;
        let centred = if given.has_intercept() { given.clone() } else { given.with_intercept() };
        let design = centred.with_column(problem.responses.clone()?.into()).standardised();
        let parts = match &problem.folds {
            None => vec![points_of(&design, problem.weights)?],
            Some(folds) => {
                let order = counting_sort(&Vec::from_iter(folds.iter().map(|&fold| fold as u32)), count);
                let of_fold = |rows: &[usize]| {
                    let weights = problem.weights.map(|all| Vec::from_iter(rows.iter().map(|&row| all[row])));
                    points_of(&design.gather(rows), weights.as_deref())
                };
                order.chunk_by(|&a, &b| folds[a] == folds[b]).map(of_fold).collect::<Option<_>>()?
            }
        };
        let (each, size) = parts[0].0.shape();
        let column =
            |i: usize| Vec::from_iter(parts.iter().flat_map(|(points, _)| points.column(i).into_iter().copied()));
        let columns = Design::of_columns(each * parts.len(), (0..size - 1).map(column));
        Some(Self {
            responses: Arc::new(column(size - 1).into()),
            weights: Arc::new(parts.iter().flat_map(|&(_, weight)| std::iter::repeat_n(weight, each)).collect()),
            folds: problem.folds.as_ref().map(|_| (0..columns.rows).map(|row| row / each).collect()),
            design: if given.has_intercept() { columns.with_intercept() } else { columns },
        })
    }
}
