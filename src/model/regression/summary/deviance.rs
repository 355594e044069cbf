//! R's table for a generalised linear model: Pearson's dispersion, the deviances, R² and the likelihood as `glm` counts it.

use std::f64::consts::TAU;
use std::sync::Arc;

use super::overdispersion;
use crate::estimation::objective::Model;
use crate::estimation::partition::{Query, Totals};
use crate::estimation::search::{self, Constraints, Solution};
use crate::family::Family;
use crate::formula::Coding;
use crate::inference::job::{Finished, set_likelihood};
use crate::inference::reference::f_p;
use crate::model::regression::job::RegressionJob;
use crate::model::regression::loss::gamma_shape;
use crate::model::regression::loss::glm::{Glm, Variance};
use crate::model::regression::loss::theta::Theta;
use crate::model::regression::objective::RegressionModel;
use crate::model::regression::rows::{Input, InputColumns};
use crate::model::regression::starts::edge::or_on_edge;
use crate::numeric::{Order, finite};
use crate::optimize::Settings;
use crate::report::result::{Fit, LevelTreatment, RegressionSummary, Status};

/// A sum of squares below this share of the response's own is rounding; so is the spread of a response, below the second.
const EXACT_SHARE: f64 = 1e-26;
const CONSTANT_SHARE: f64 = 1e-30;

pub(crate) fn residual_df(model: &RegressionModel, free: usize) -> f64 {
    model.total() - model.properties.df(free)
}

/// Twice the summed loss at a solution, without any penalty or adjustment.
pub(crate) fn deviance(model: &RegressionModel, solution: &Solution) -> f64 {
    match model.rows.conditional().glm() {
        Some(_) if model.firth || model.rows.adjustment.is_some() => {
            2.0 * model.rows.joint_sum(&model.coefficients(&solution.at), Order::Value).value
        }
        Some(_) => 2.0 * (model.total() * solution.value - model.penalty(&solution.at)).max(0.0),
        None => 2.0 * model.total() * solution.value,
    }
}

/// The deviance that a likelihood ratio compares, which is that of the conditional likelihood where there is one.
pub(crate) fn likelihood_deviance(model: &RegressionModel, solution: &Solution) -> f64 {
    match model.rows.absorbed().and(model.rows.level_treatment()) {
        Some(LevelTreatment::Conditional) => 2.0 * (model.total() * solution.value - model.penalty(&solution.at)),
        _ => deviance(model, solution),
    }
}

/// The deviance at a model's own optimum or finite limit.
pub(crate) fn least_deviance(model: &RegressionModel) -> Option<f64> {
    let constraints = Constraints::none(model.parameters().len()).under(model.properties.ceiling);
    let solution = or_on_edge(model, &constraints, search::solve(model, &constraints, &Settings::default()));
    (solution.status().is_optimum() || solution.is_limit).then(|| finite(likelihood_deviance(model, &solution)))?
}

/// Pearson's estimate, where the family does not fix it at 1.
pub(crate) fn dispersion(model: &RegressionModel, solution: &Solution, df: f64) -> f64 {
    match model.rows.conditional().glm() {
        Some(glm) if glm.is_linear() => deviance(model, solution) / df,
        Some(glm) if glm.has_dispersion => {
            model.source.evaluate(&model.rows, Query::Pearson { coefficients: model.coefficients(&solution.at) }).value
                / df
        }
        _ => 1.0,
    }
}

/// Whether an intercept alone fits every row exactly.
pub(crate) fn has_constant_response(model: &RegressionModel) -> bool {
    let Input { columns, fit, offset, .. } = &model.rows.inputs[0];
    let values = model.rows.responses.values();
    columns.has_intercept()
        && match model.rows.is_quadratic() {
            true => fit.residual_squares + fit.explained_squares <= CONSTANT_SHARE * fit.response_squares,
            false => offset.is_none() && values.iter().all(|&y| y == values[0]),
        }
}

/// With no term but any offset, and one intercept if the model has any.
pub(crate) fn null_deviance(model: &RegressionModel, glm: Glm, totals: &Totals, has_intercept: bool) -> Option<f64> {
    let Input { columns, fit, offset, .. } = &model.rows.inputs[0];
    if model.rows.is_quadratic() {
        return Some(fit.residual_squares + fit.explained_squares);
    }
    if has_intercept && offset.is_some() {
        let coding = Coding { offsets: columns.coding.as_ref()?.offsets.clone(), ..Coding::constant() };
        return least_deviance(&model.with_columns(vec![InputColumns::of(Some(Arc::new(coding)))], None)?);
    }
    // The deviance about any one mean exceeds that about the mean response by the deviance between the two.
    let excess = 2.0 * totals.weight * glm.half_deviance(totals.response / totals.weight, model.rows.level?);
    finite(totals.level_deviance - if has_intercept { excess } else { 0.0 })
}

/// At its maximum in any dispersion. A row's precision divides its variance.
pub(crate) fn log_likelihood(model: &RegressionModel, glm: Glm, totals: &Totals, deviance: f64) -> Option<f64> {
    let total = model.total();
    let &Totals { log_weights, log_response, saturated, fraction: None, .. } = totals else { return None };
    Some(match glm.family()? {
        Family::Normal => 0.5 * (log_weights - total * ((TAU * deviance / total).ln() + 1.0)),
        Family::InverseGaussian => {
            0.5 * (log_weights - total * ((TAU * deviance / total).ln() + 1.0)) - 1.5 * log_response
        }
        Family::Gamma => gamma_shape::greatest_likelihood(model, deviance) - log_response,
        _ => saturated - 0.5 * deviance,
    })
}

/// For a fit that has a result. It says whether the fit is exact but for rounding.
pub(crate) fn add_table(job: &RegressionJob, glm: Glm, totals: &Totals, finished: &Finished, fit: &mut Fit) -> bool {
    let RegressionJob { model, theta, .. } = job;
    let Finished { solution, constraints, uncertainty, .. } = finished;
    let input = &model.rows.inputs[0];
    let free = constraints.free().count();
    let has_intercept = input.columns.has_intercept() || model.properties.absorbed > 0;
    let deviance = deviance(model, solution);
    let df_residual = residual_df(model, free);
    let null_deviance = null_deviance(model, glm, totals, has_intercept);
    let df_null = model.total() - f64::from(has_intercept);
    let dispersion =
        uncertainty.map_or_else(|| dispersion(model, solution, df_residual), |known| model.total() / known.precision);
    let mut summary = RegressionSummary { deviance, df_residual, null_deviance, ..RegressionSummary::default() };
    (summary.df_null, summary.dispersion) = (Some(df_null), finite(dispersion));
    summary.theta = (glm.variance == Variance::NegativeBinomial).then_some(glm.theta);
    summary.power = (glm.variance == Variance::Tweedie).then_some(glm.theta);
    let mut is_exact = false;
    if let Some(total) = null_deviance
        && glm.is_linear()
    {
        let is_free =
            solution.status() == Status::Converged && free == constraints.fixed.len() && model.ridge.is_none();
        // The sums from least squares keep the digits of a small R².
        let (explained, size) = match model.rows.is_quadratic() {
            true if is_free => (input.fit.explained_squares, input.fit.response_squares),
            true => (total - deviance, input.fit.response_squares),
            false => (total - deviance, total),
        };
        summary.sigma = finite(dispersion.sqrt());
        summary.r_squared = finite(explained / total);
        if model.properties.absorbed > 0 && free > 0 && model.ridge.is_none() {
            // The columns are centred within the levels, and the residuals are orthogonal to them.
            let within = input.design.times(&solution.at);
            let explained = model.rows.responses.weighted_sum(|row, _| within[row] * within[row]);
            summary.within_r_squared = is_free.then(|| finite(explained / (explained + deviance))).flatten();
        }
        summary.adjusted_r_squared = finite(1.0 - dispersion * df_null / total);
        summary.f_statistic = if is_free { finite(explained / (df_null - df_residual) / dispersion) } else { None };
        summary.f_p_value =
            summary.f_statistic.and_then(|statistic| f_p(statistic, df_null - df_residual, df_residual));
        if let Some(sandwich) = uncertainty
            && fit.standard_errors.is_some()
            && is_free
        {
            // Absorbed intercepts are among the terms that F tests, and have no covariance.
            let slopes: Vec<usize> = (usize::from(input.columns.has_intercept())..free).collect();
            let test = (model.properties.absorbed == 0)
                .then(|| sandwich.test_parameters(&slopes, fit.denominator(slopes.iter().copied())))
                .flatten();
            (summary.f_statistic, summary.f_p_value) =
                (test.map(|test| test.statistic), test.and_then(|test| test.p_value));
        }
        if deviance <= EXACT_SHARE * size {
            fit.warnings.push("the fit is exact but for rounding, so it has no tests and no likelihood".into());
            (summary.f_statistic, summary.f_p_value, is_exact) = (None, None, true);
        }
    }
    let mut likelihood = match model.rows.level_treatment() {
        None => log_likelihood(model, glm, totals, deviance),
        Some(_) => Some(-0.5 * likelihood_deviance(model, solution)),
    };
    match *theta {
        Theta::Estimated { std_error } => summary.theta_std_error = finite(std_error),
        Theta::Power { std_error, log_likelihood } => {
            (summary.power_std_error, likelihood) = (std_error, Some(log_likelihood))
        }
        Theta::Absent | Theta::Failed(..) => {}
    }
    let has_own_theta = matches!(theta, Theta::Estimated { .. } | Theta::Power { std_error: Some(_), .. });
    if has_own_theta && fit.standard_errors.is_some() {
        let name = if summary.power.is_some() { "the power" } else { "theta" };
        fit.notes
            .push(format!("the sandwich errors take {name} as known, and its own standard error trusts the model"));
    }
    if fit.standard_errors.is_none() && totals.fraction.is_none() {
        fit.warnings.extend(overdispersion::warning(model, &solution.at, df_residual));
    }
    let others = usize::from(glm.has_dispersion) + usize::from(has_own_theta);
    set_likelihood(fit, if is_exact { None } else { likelihood }, job.size(constraints) + others as f64);
    fit.regression = Some(Box::new(summary));
    is_exact
}
