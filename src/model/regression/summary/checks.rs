//! Which checks of its residuals suit a regression, for a report.

use std::sync::Arc;

use super::time_order::autocorrelation;
use crate::family::{Fitted, Observations};
use crate::formula::{Variable, evaluate_numbers};
use crate::inference::adequacy::{self, Ranks, ResidualSample};
use crate::inference::job::{Finished, Job};
use crate::inference::{Residuals, Uncertainty};
use crate::message::printable;
use crate::model::regression::blocks::random::model::MixedModel;
use crate::model::regression::blocks::random::variances::IncludedEffects;
use crate::model::regression::job::RegressionJob;
use crate::model::regression::loss::conditional::Conditional;
use crate::model::regression::loss::glm::Glm;
use crate::model::regression::loss::residuals::inputs_in;
use crate::model::regression::objective::RegressionModel;
use crate::model::regression::rows::RegressionRows;
use crate::numeric::{Order, finite};
use crate::report::result::{Adequacy, Check};
use crate::table::Table;

/// Each further column costs every check some power.
const MAX_AXES: usize = 12;
/// A leverage that is nearer to 1 than this is 1 but for rounding.
const MIN_SPARE_LEVERAGE: f64 = 1e-9;

/// Each row's leverage, which is 0 where the model defines none, and its Cook's distance by one step of Newton's method.
pub(crate) fn influences(model: &RegressionModel, uncertainty: &Uncertainty) -> Vec<[f64; 2]> {
    let at = &uncertainty.solution.at;
    let mut rows = Vec::with_capacity(model.rows.len());
    let coefficients = model.coefficients(at);
    let dispersion = model.total() / uncertainty.precision;
    let rank = model.properties.df(uncertainty.root.ncols());
    uncertainty.whitener().visit(&|visit| model.rows.scores(0..model.rows.len(), at, &coefficients, visit), |batch| {
        rows.extend(batch.scores.iter().enumerate().map(|(place, score)| {
            let leverage = finite(batch.leverage(place)).unwrap_or(0.0);
            let squares = score
                .weight
                .filter(|&weight| weight > 0.0)
                .map_or_else(|| batch.squares(place), |weight| leverage / weight);
            let spare = 1.0 - leverage;
            let distance = score.residual.powi(2) * squares / (dispersion * rank * spare * spare);
            [leverage, if spare.abs() < MIN_SPARE_LEVERAGE { f64::INFINITY } else { distance }]
        }));
    });
    rows
}

/// The numeric columns that the formulas use, and then the first predictor.
fn axes(rows: &RegressionRows, table: &Table, predictor: &[f64]) -> Vec<Ranks> {
    let variables =
        rows.formulas().flat_map(|(.., coding)| &coding.variables).filter(|variable| variable.levels().is_none());
    let ranks = |variable: &Variable| {
        Ranks::new(printable(&variable.source), &evaluate_numbers(&variable.source, table, false).ok()?.high)
    };
    variables.filter_map(ranks).take(MAX_AXES).chain(Ranks::new("the fitted value", predictor)).collect()
}

/// A row's distribution, which is made when it is needed, as those of all the rows would take a kilobyte each.
type RowDistribution<'a> = Box<dyn Fn(usize) -> Option<Box<dyn Fitted>> + Sync + 'a>;

/// The counts or values of a generalised linear model, with each one's distribution if it has any.
fn as_distribution<'a>(
    rows: &'a RegressionRows,
    glm: Glm,
    dispersion: f64,
    predictors: &'a [f64],
) -> Option<(Observations, RowDistribution<'a>)> {
    let responses = &rows.responses;
    (glm.family().is_some() && responses.fraction.is_none()).then_some(())?;
    // A weight on a count may be a frequency or an exposure, and on 0 and 1 it is no number of trials.
    let has_trials = glm.is_binomial() && (responses.trials.is_some() || !responses.is_plain);
    if responses.precisions.is_some() && !glm.has_dispersion && !has_trials {
        return None;
    }
    let trials = move |row: usize| if has_trials { responses.size(row).round() } else { 1.0 };
    let distribution =
        move |row: usize| glm.at(predictors[row], dispersion / responses.precision(row), trials(row), Order::Value);
    let value = |(row, y): (usize, &f64)| if glm.is_binomial() { (y * trials(row)).round() } else { *y };
    let values = Arc::new(responses.values().iter().enumerate().map(value).collect());
    (0..rows.len()).try_for_each(|row| distribution(row).map(drop))?;
    Some((Observations::exact(values, None), Box::new(distribution)))
}

/// The checks of what a family has no parameter for: its dispersion, and its zeros.
fn of_family(
    sample: &ResidualSample,
    size: usize,
    observations: &Observations,
    distribution: &RowDistribution,
) -> Vec<Check> {
    let Some(first) = distribution(0) else { return Vec::new() };
    let form = first.form();
    let mut checks = Vec::new();
    if form.law().estimated() == 1 && form.wrappers.components == 1 {
        checks.extend(sample.dispersion(size));
    }
    if form.is_count() && form.wrappers.zero.is_none() && observations.is_complete() {
        let chances = Vec::from_iter((0..observations.rows()).filter_map(|row| Some(distribution(row)?.density(0.0))));
        checks.extend(adequacy::zeros(observations.values.iter().filter(|&&y| y == 0.0).count(), &chances));
    }
    checks
}

/// There is none unless the rows are single, all in memory, and independent given any random effects.
pub(crate) fn adequacy(job: &RegressionJob, finished: &Finished) -> Option<Adequacy> {
    let model = &job.model;
    let at = &finished.solution.at;
    let rows = &model.rows;
    let responses = &model.rows.responses;
    let random = job.blocks.random.as_ref().map(|random| &random.model);
    (random.is_none_or(MixedModel::can_draw_effects) && responses.coupled.is_none()).then_some(())?;
    let uncertainty = finished.uncertainty_for_checks(job.model())?;
    let table = rows.table.as_ref()?;
    let columns = job.inputs(at, IncludedEffects::Drawn)?;
    let influences = if random.is_some() { vec![[0.0; 2]; rows.len()] } else { influences(model, &uncertainty) };
    let dispersion = model.total() / uncertainty.precision;
    let line = |row: usize| table.line(row);
    let size = model.properties.df(uncertainty.root.ncols()).round() as usize;
    let tested = |residuals: &[f64], test: &dyn Fn(&ResidualSample) -> Vec<Check>| {
        let sample = ResidualSample::new(residuals, size, axes(rows, table, &columns[0]));
        sample.map_or(Vec::new(), |sample| {
            test(&sample).into_iter().chain(autocorrelation(job, table, residuals)).collect()
        })
    };
    let curvature = |sample: &ResidualSample| sample.curvature().into_iter().collect();
    let distributions = match rows.conditional() {
        Conditional::Deviance(glm) if !glm.is_linear() => as_distribution(rows, *glm, dispersion, &columns[0]),
        Conditional::Family(linked) if responses.weights.is_none() => {
            let distribution = |row: usize| Some(responses.distribution(linked, row, &inputs_in(&columns, row)));
            Some((responses.observations.clone(), Box::new(distribution) as RowDistribution))
        }
        _ => None,
    };
    let checks = match (rows.conditional(), distributions) {
        (_, Some((observations, distribution))) => {
            let between =
                |row: usize, lower, upper| distribution(row).map_or(f64::NAN, |law| law.ln_between(lower, upper));
            let residuals = Residuals::quantile(columns[0].clone(), &observations, between).residuals;
            let is_binary = rows.conditional().takes_trials() && observations.values.iter().all(|&y| y <= 1.0);
            let all = |sample: &ResidualSample| {
                [sample.all(None, line), of_family(sample, size, &observations, &distribution)].concat()
            };
            tested(&residuals, if is_binary { &curvature } else { &all })
        }
        (Conditional::Deviance(glm), None) => {
            let standard = |(row, &y): (usize, &f64)| {
                let predictor = columns[0][row];
                let spare = 1.0 - influences[row][0];
                let square = responses.precision(row) * glm.pearson(y, predictor) / (dispersion * spare);
                if spare < MIN_SPARE_LEVERAGE { 0.0 } else { square.sqrt().copysign(y - glm.link.mean(predictor)) }
            };
            let residuals: Vec<f64> = responses.values().iter().enumerate().map(standard).collect();
            // Outside the linear model, Pearson's residuals have a mean of 0 and one variance, but no known shape.
            let all = |sample: &ResidualSample| sample.all(Some(model.total() - size as f64), line);
            tested(&residuals, if glm.is_linear() { &all } else { &curvature })
        }
        (Conditional::Ordinal { .. }, None) => tested(&job.residuals(at)?.residuals, &curvature),
        _ => Vec::new(),
    };
    // A level of one row has leverage 1 by design, and costs the other estimates nothing.
    let by_row = influences.iter().map(|row| row[1]).enumerate();
    let distances = by_row.filter(|row| model.properties.absorbed == 0 || row.1.is_finite());
    let greatest = distances.filter(|row| !row.1.is_nan()).max_by(|a, b| a.1.total_cmp(&b.1));
    Some(Adequacy::Checks { checks, influence: greatest.map(|(row, distance)| (line(row), distance)) })
}
