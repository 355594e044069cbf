//! Counts that vary more than a Poisson or binomial model allows.

use crate::estimation::objective::Model;
use crate::estimation::partition::Query;
use crate::message::significant;
use crate::model::regression::blocks::random::variances::IncludedEffects;
use crate::model::regression::job::RegressionJob;
use crate::model::regression::loss::glm::{Glm, Variance};
use crate::model::regression::loss::responses::Responses;
use crate::model::regression::objective::RegressionModel;
use crate::numeric::parallel::spread_sample;

/// A lower dispersion widens the errors by under 12%, which changes few conclusions.
const MIN_DISPERSION: f64 = 1.25;
/// The excess must be so many standard errors, since every such fit is checked.
const MIN_Z: f64 = 3.0;
/// So many rows show a dispersion of 1.25 by over ten standard errors.
const CHECKED_ROWS: usize = 8192;

/// The model, if it fixes a variance that can be wrong.
pub(crate) fn fixed_variance(responses: &Responses) -> Option<Glm> {
    let glm = responses.conditional.glm()?;
    let is_binary = glm.is_binomial() && responses.is_plain && responses.trials.is_none();
    let is_of_counts = matches!(glm.variance, Variance::Poisson | Variance::Binomial);
    (is_of_counts && !(glm.has_dispersion || is_binary || responses.are_rates)).then_some(glm)
}

/// By Farrington's (1996) estimate of the dispersion, where the fit has `used` so many degrees of freedom. It is Pearson's less
/// a term with mean 0 that takes out the wild variance of rows with small means.
pub(crate) fn is_evident(responses: &Responses, glm: Glm, predictors: &[f64], used: f64) -> bool {
    let mut count = 0.0;
    let mut squares = 0.0;
    let mut variance = 0.0;
    for (row, (&y, &predictor)) in responses.values().iter().zip(predictors).enumerate() {
        let mean = glm.link.mean(predictor);
        let trials = if glm.is_binomial() { responses.size(row) } else { 1.0 };
        let (slope, share) = if glm.is_binomial() { (1.0 - 2.0 * mean, 1.0 - trials.recip()) } else { (1.0, 1.0) };
        let repeats = responses.weight(row) / trials;
        let unit_variance = glm.variance_at(mean);
        if share > 0.0 && unit_variance > 0.0 {
            count += repeats;
            squares += repeats * (y - mean) * (trials * (y - mean) - slope) / unit_variance;
            variance += repeats * 2.0 * share;
        }
    }

    let spare = count - used;
    let dispersion = squares / (count - used);
    // Wilson and Hilferty's cube root makes a chi-square over its degrees of freedom nearly normal.
    let spread = variance / (count * spare) / 9.0;
    spare >= 1.0 && dispersion > MIN_DISPERSION && (dispersion.cbrt() - 1.0 + spread) / spread.sqrt() > MIN_Z
}

pub(crate) fn warning(model: &RegressionModel, at: &[f64], df_residual: f64) -> Option<String> {
    let glm = fixed_variance(&model.rows.responses)?;
    let is_many = model.rows.len() > CHECKED_ROWS && model.rows.absorbed().is_none();
    let few = is_many.then(|| model.rows.gather(&spread_sample(model.rows.len(), CHECKED_ROWS).collect::<Vec<_>>()));
    let rows = few.as_ref().unwrap_or(&model.rows);
    let predictors = rows.input_columns(&model.coefficients(at)).swap_remove(0);
    let used = model.properties.df(at.len()) * rows.len() as f64 / model.rows.len() as f64;
    is_evident(&rows.responses, glm, &predictors, used).then_some(())?;
    let squares = model.source.evaluate(&model.rows, Query::Pearson { coefficients: model.coefficients(at) }).value;
    message(glm, squares / df_residual, if glm.is_binomial() { "quasibinomial" } else { "quasipoisson" })
}

/// The same where the rows have random effects, at the modes of those.
pub(crate) fn warning_at_modes(job: &RegressionJob, at: &[f64]) -> Option<String> {
    let responses = &job.model.rows.responses;
    let glm = fixed_variance(responses)?;
    let predictors = job.inputs(at, IncludedEffects::Modes)?.swap_remove(0);
    let used = job.model.properties.df(job.model.parameters().len());
    is_evident(responses, glm, &predictors, used).then_some(())?;
    let squares = responses.pearson(glm, &predictors);
    message(glm, squares / (job.model.total() - used), "a random intercept for each row")
}

/// For Pearson's dispersion, with a second cure.
fn message(glm: Glm, pearson: f64, other_cure: &str) -> Option<String> {
    let cure = if glm.is_binomial() { "⟦family=beta_binomial⟧" } else { "⟦family=negative_binomial⟧" };
    (pearson > 1.0).then(|| format!(
        "the counts are overdispersed: Pearson's dispersion is {}, and this family takes it to be 1, so the standard errors are about {} times too small; use {cure} or {other_cure}",
        significant(pearson, 3), significant(pearson.sqrt(), 2)
    ))
}
