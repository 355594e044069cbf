//! A start for a large generalised linear model that is cheaper or nearer than least squares on all its rows.

use std::sync::Arc;

use super::rough_predictors;
use crate::estimation::partition::RowSource;
use crate::estimation::search::{Reparameterisation, search_in};
use crate::formula::design::LeastSquares;
use crate::model::regression::least_squares::Factorised;
use crate::model::regression::loss::glm::Glm;
use crate::model::regression::objective::RegressionModel;
use crate::model::regression::rows::{Input, RegressionRows};
use crate::numeric::kernels::TILE;
use crate::numeric::parallel::{fill, spread_sample};
use crate::optimize::Settings;
use crate::table::Numbers;

/// A subsample's own optimum is further than this from that of all the rows.
const ROUGH_TOLERANCE: f64 = 3e-3;
/// From so many rows on, a few steps on a subsample save a step on them all.
pub(crate) const MIN_LONG_ROWS: usize = 200_000;
/// The subsample is one row in so many.
const SHARE: usize = 16;
/// Rows are taken in runs, which are quicker to copy.
const RUN: usize = 16;

/// A fit whose coefficients are near the optimum, with any subsample that was copied. There is none unless the columns
/// are clearly independent in the share of the rows that is used, which shows that they are so in all.
pub(crate) fn least_squares(rows: &RegressionRows, glm: Glm) -> (Option<LeastSquares>, Option<RegressionRows>) {
    match of_long(rows, glm) {
        Some((fit, subsample)) => (Some(fit), Some(subsample)),
        None => (of_wide(rows, glm).or_else(|| of_counts(rows, glm)), None),
    }
}

/// Least squares on every fourth tile, which stands for four. Where X'WX costs as much as a dozen gradients, that saves
/// more than the few further steps that a rougher matrix needs.
fn of_wide(rows: &RegressionRows, glm: Glm) -> Option<LeastSquares> {
    const MIN_ENTRIES: usize = 150;
    const MIN_ROWS_PER_COLUMN: usize = 64;
    let design = &rows.inputs[0].design;
    if design.entries(0).count() < MIN_ENTRIES || rows.len() < MIN_ROWS_PER_COLUMN * design.width {
        return None;
    }
    let weight = |row: usize| if (row / TILE).is_multiple_of(4) { 4.0 * rows.responses.weight(row) } else { 0.0 };
    let weights: Vec<f64> = (0..rows.len()).map(weight).collect();
    LeastSquares::if_independent(design, rough_predictors(rows, glm), Some(&weights))
}

/// For Poisson counts whose means are within a few times those of one common rate, μ. Least squares on 2(y − μ)/(y + μ)
/// with weights (y + μ)/2 gives each level's log ratio to third order, and a matrix halfway to the information.
fn of_counts(rows: &RegressionRows, glm: Glm) -> Option<LeastSquares> {
    /// With fewer columns, the step that this saves is cheap.
    const MIN_COLUMNS: usize = 100;
    let Input { design, offset, .. } = &rows.inputs[0];
    let responses = &rows.responses;
    if !glm.is_canonical_count() || glm.is_binomial() || !design.has_intercept() || design.width < MIN_COLUMNS {
        return None;
    }
    let y = responses.values();
    let mean = responses.mean();
    let exposure = |row: usize| offset.as_ref().map_or(1.0, |offset| offset[row].exp());
    let rate = mean * responses.total_weight() / responses.weighted_sum(|row, _| exposure(row));
    let mut weights = vec![0.0; y.len()];
    let mut target = vec![0.0; y.len()];
    fill(&mut weights, |row| rate * exposure(row));
    let common = &weights;
    let level = rate.ln();
    // This estimates the variance of the means about μ, less μ².
    if responses.weighted_sum(|row, y| y * (y - 1.0) - 2.0 * y * common[row]) >= 0.0 || !level.is_finite() {
        return None;
    }
    fill(&mut target, |row| level + 2.0 * (y[row] - common[row]) / (y[row] + common[row]));
    let each_row = weights.iter_mut().enumerate();
    each_row.for_each(|(row, weight)| *weight = responses.weight(row) * (y[row] + *weight) * (0.5 / mean));
    LeastSquares::if_independent(design, Numbers::new(target.into()), Some(&weights))
}

/// A few of Newton's steps on a subsample.
fn of_long(rows: &RegressionRows, glm: Glm) -> Option<(LeastSquares, RegressionRows)> {
    // In a wider design the matrices cost more than the rows, and are no smaller for a subsample.
    let runs = (rows.len() >= MIN_LONG_ROWS.max(4 * rows.inputs[0].design.width.pow(2))).then_some(rows.len() / RUN)?;
    let mut few =
        rows.gather(&spread_sample(runs, runs / SHARE).flat_map(|run| run * RUN..(run + 1) * RUN).collect::<Vec<_>>());
    let mut fit =
        LeastSquares::if_independent(&few.inputs[0].design, rough_predictors(&few, glm), few.responses.weights())?;
    few.inputs[0].fit = Arc::new(fit.clone());
    let model = RegressionModel::new(Factorised { rows: few, source: RowSource::default(), subsample: None }).ok()?;
    // A few rough steps only, so that a level which is separated in the subsample does not run far.
    let settings = Settings { max_iterations: Some(3), tolerance: Some(ROUGH_TOLERANCE), ..Settings::default() };
    fit.coefficients = search_in(&model, Reparameterisation::Own, &model.starts[0], &settings).at;
    Some((fit, model.rows))
}
