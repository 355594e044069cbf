//! Coarsening the means of the risk sets before they are saved.
//!
//! Two exact means in a row differ by the patient who left between them, so they would give away every patient's columns.
//! The means serve only the standard errors of survival curves, which need few of their digits.

use crate::numeric::{Matrix, Vector};
use crate::report::result::SavedBaseline;

/// A saved mean is off by at most this share of the baseline's standard error, in the metric of the coefficients'
/// covariance. That changes no prediction's standard error by more than half as much.
const MAX_ERROR_SHARE: f64 = 0.05;

/// Keeps each mean for as many steps as the errors allow, and rounds each new one. `covariance` is of the columns that
/// have means.
pub(super) fn pool_means(baseline: &mut SavedBaseline, covariance: &Matrix) {
    let mut columns: Vec<&mut Vec<f64>> = baseline.means.iter_mut().filter(|means| !means.is_empty()).collect();
    if columns.len() != covariance.nrows() {
        return columns.into_iter().for_each(Vec::clear);
    }
    let distance = |first: &Vector, second: &Vector| (covariance * (first - second)).dot(&(first - second)).sqrt();
    let mut held: Option<Vector> = None;
    for (step, variance) in baseline.log_variances.iter().enumerate() {
        let exact = Vector::from_fn(columns.len(), |column, _| columns[column][step]);
        let allowed = MAX_ERROR_SHARE * variance.sqrt();
        let rounded = |halvings: i32| {
            let grid = |column: usize| allowed / covariance[(column, column)].sqrt() * 0.5f64.powi(halvings);
            let round = |column: usize| Some((exact[column] / grid(column)).round() * grid(column));
            Vector::from_fn(exact.len(), |column, _| round(column).filter(|mean| mean.is_finite()).unwrap_or(0.0))
        };
        let mut candidates = held.take().into_iter().chain((0..f64::MANTISSA_DIGITS as i32).map(rounded));
        let saved = candidates.find(|means| distance(means, &exact) <= allowed).unwrap_or_else(|| rounded(0));
        columns.iter_mut().zip(&saved).for_each(|(means, &mean)| means[step] = mean);
        held = Some(saved);
    }
}
