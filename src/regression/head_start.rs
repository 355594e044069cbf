//! A start for a large generalised linear model that is cheaper or nearer than least squares on all its rows.

use super::deviance::Response;
use super::glm::Glm;
use super::old_rows::Rows;
use crate::design::Cholesky;
use crate::fitter::{View, search_in};
use crate::numeric::kernels::TILE;
use crate::numeric::parallel::{fill, spread_sample};
use crate::optimize::Settings;
use crate::table::Numbers;

pub(super) const LEAST_ROWS: usize = 200_000;
const SHARE: usize = 16;
/// Rows are taken in runs, which are quicker to copy.
const RUN: usize = 16;

/// A factor whose coefficients are near the optimum, with any sample that was copied. `None` unless the share's columns
/// are clearly independent, which shows that those of all the rows are too.
pub(super) fn factor(rows: &Rows, response: Response) -> Option<(Cholesky, Option<Rows>)> {
    match of_long(rows, response) {
        Some((factor, sample)) => Some((factor, Some(sample))),
        None => Some((of_wide(rows, response).or_else(|| of_counts(rows, response))?, None)),
    }
}

fn least_squares(rows: &Rows, response: Response, weights: Option<&[f64]>) -> Option<Cholesky> {
    Cholesky::if_plain(&rows.design.with_column(Glm::rough_predictors(rows, response).into()).standardised(), weights)
}

/// Least squares on every fourth tile, which stands for four. Where X'WX costs as much as a dozen gradients, that saves
/// more than the few further steps that a rougher matrix needs.
fn of_wide(rows: &Rows, response: Response) -> Option<Cholesky> {
    let count = rows.design.rows;
    if rows.design.entries(0).count() < 150 || count < 64 * rows.design.width || response.is_linear() {
        return None;
    }
    let weight = |row: usize| if (row / TILE).is_multiple_of(4) { 4.0 * rows.weight(row) } else { 0.0 };
    least_squares(rows, response, Some(&(0..count).map(weight).collect::<Vec<_>>()))
}

/// For Poisson counts whose means are within a few times those of one common rate, μ. Least squares on 2(y − μ)/(y + μ)
/// with weights (y + μ)/2 gives each level's log ratio to third order, and a matrix halfway to the information.
fn of_counts(rows: &Rows, response: Response) -> Option<Cholesky> {
    let is_poisson = response.is_canonical_count() && !response.is_binomial();
    if !is_poisson || !rows.design.has_intercept() || rows.design.width < 100 {
        return None;
    }
    let (y, mean) = (rows.response.as_slice(), rows.mean_response());
    let exposure = |row: usize| rows.offset.as_ref().map_or(1.0, |offset| offset[row].exp());
    let rate = mean * rows.total_weight() / rows.sum(|row| rows.weight(row) * exposure(row));
    let (mut weights, mut target) = (vec![0.0; y.len()], vec![0.0; y.len()]);
    fill(&mut weights, |row| rate * exposure(row));
    let (common, level) = (&weights, rate.ln());
    // The variance of the means about μ, less μ².
    let excess = rows.sum(|row| rows.weight(row) * (y[row] * (y[row] - 1.0) - 2.0 * y[row] * common[row]));
    if excess >= 0.0 || !level.is_finite() {
        return None;
    }
    fill(&mut target, |row| level + 2.0 * (y[row] - common[row]) / (y[row] + common[row]));
    weights
        .iter_mut()
        .enumerate()
        .for_each(|(row, weight)| *weight = rows.weight(row) * (y[row] + *weight) * (0.5 / mean));
    Cholesky::if_plain(&rows.design.with_column(Numbers::new(target.into()).into()).standardised(), Some(&weights))
}

/// A few of Newton's steps on a sixteenth of the rows.
fn of_long(rows: &Rows, response: Response) -> Option<(Cholesky, Rows)> {
    // Beyond this, the matrices cost more than the rows, and are no smaller for a sample.
    let is_long = |&count: &usize| count >= LEAST_ROWS.max(4 * rows.design.width.pow(2));
    let runs = Some(rows.design.rows).filter(|count| is_long(count) && !response.is_linear())? / RUN;
    let sample =
        rows.gather(&spread_sample(runs, runs / SHARE).flat_map(|run| run * RUN..(run + 1) * RUN).collect::<Vec<_>>());
    let mut factor = least_squares(&sample, response, sample.weight_slice())?;
    let model = Glm::new(sample, response, &vec![String::new(); rows.design.width], &factor);
    // A few steps only, so that a level which is separated in the sample does not run far.
    let settings = Settings { max_iterations: Some(3), tolerance: Some(3e-3), ..Settings::default() };
    factor.coefficients = search_in(&model, View::Basis, &factor.coefficients, &settings).at;
    Some((factor, model.rows))
}
