//! What Cox's model adds to a regression's fit: hazard ratios, tests, the concordance, and the baseline for predictions.

use std::sync::Arc;

use super::baseline;
use super::moments::Means;
use super::partial::{Partial, is_long};
use super::proportional::{self, Proportionality};
use crate::estimation::objective::{Model, Reparameterised, RowModel};
use crate::family::likelihood::Clusters;
use crate::inference::diagnostics;
use crate::inference::job::{Finished, set_likelihood};
use crate::inference::wald::Wald;
use crate::message::{list, printable};
use crate::model::regression::job::{Estimated, RegressionJob};
use crate::model::regression::objective::RegressionModel;
use crate::model::regression::rows::terms_of;
use crate::numeric::kernels::sum;
use crate::numeric::linalg::Spectrum;
use crate::numeric::parallel::join_if;
use crate::numeric::{Order, Vector};
use crate::report::result::{Fit, SavedModel, TermTest};

/// Along a direction in which the likelihood rises for ever, a search leaves less than this share of the first information,
/// and goes further than the second number, in log hazard ratios for a column's spread.
const MAX_RUNNING_INFORMATION: f64 = 1e-6;
const MIN_RUN: f64 = 3.0;
/// A coefficient runs too if it moves by this share of the one that moves most.
const RUNNING_SHARE: f64 = 0.01;

pub(super) fn divergence(model: &RegressionModel, at: &[f64]) -> Option<String> {
    let map = &model.variables.map;
    let point = (at.len() == model.parameters().len() && !at.is_empty()).then(|| model.point_of(at))?;
    let information = |point: &Vector| model.evaluate_at(point, Order::Hessian).hessian;
    let least = MAX_RUNNING_INFORMATION * information(&Vector::zeros(at.len())).diagonal().max();
    let run = Spectrum::plain(&information(&point))
        .solve_with(&point, |value| if value < least { 1.0 } else { f64::INFINITY });
    let moves = (run.amax() > MIN_RUN).then(|| &map.matrix * &run)?;
    let sizes = Vector::from_fn(at.len(), |place, _| moves[place].abs() * map.inverse.column_length(place));
    let columns = model.rows.kept_columns();
    let running = || (0..at.len()).filter(|&place| sizes[place] > RUNNING_SHARE * sizes.max());
    let way = |place: usize| {
        let end = if moves[place] > 0.0 { "infinity" } else { "minus infinity" };
        format!("{} runs to {}", columns[place].parameter.name, end)
    };
    Some(printable(&format!(
        "the partial likelihood has no maximum: by {}, every row that fails has the highest risk of those at risk, as when a level has no events, so {}; for finite estimates add ⟦firth⟧, or else merge levels or drop the term",
        list(terms_of(running().map(|place| &columns[place]))),
        list(running().map(way))
    )))
}

/// The test that every coefficient is 0: by the likelihood ratio, or with sandwich errors by Wald's.
fn overall_test(model: &RegressionModel, finished: &Finished, fit: &Fit) -> Option<TermTest> {
    let df = model.parameters().len();
    if fit.standard_errors.is_none() {
        let rise = model.evaluate(&vec![0.0; df], Order::Value).value - finished.solution.value;
        return Some(TermTest::by_chi_square("all", "LR", Some((2.0 * model.total() * rise).max(0.0)), df));
    }
    let Wald { statistic, p_value, df_residual } =
        finished.uncertainty?.test_parameters(&Vec::from_iter(0..df), fit.denominator(0..fit.parameters.len()))?;
    let test = if df_residual.is_some() { "F" } else { "Wald" };
    Some(TermTest { df_residual, p_value, ..TermTest::by_chi_square("all", test, Some(statistic), df) })
}

/// Adds the tests and plots of proportional hazards. Smooths and the effects of levels are taken as known, as in R.
fn check_proportionality(all: &Means, model: &RegressionModel, finished: &Finished, fit: &mut Fit) {
    let risks = all.risks;
    let partial = risks.partial;
    let rows = &model.rows;
    let mut columns = rows.kept_columns();
    columns.retain(|column| !column.parameter.is_internal);
    if columns.is_empty() {
        return;
    }
    let moments = all.first_columns(columns.len());
    let is_plain = !model.firth && finished.solution.at.len() == columns.len();
    let known = finished.solution.minimum.as_ref().and_then(|minimum| {
        let root = is_plain.then(|| minimum.inverse_root.dense().try_inverse())??;
        Some(root.tr_mul(&root) * model.total())
    });
    let information = known.unwrap_or_else(|| moments.information(&risks.shared(|_| 1.0)));
    let clusters = fit.standard_errors.as_ref().and_then(|_| match (&finished.reading.cluster[..], model.table()) {
        ([first, ..], Some(table)) => Clusters::of(table, std::slice::from_ref(first)).ok(),
        _ => Some(Clusters::of_single_rows(rows.len())),
    });
    let observations = &rows.responses.observations;
    let check = Proportionality { partial, observations, moments, information, map: &model.variables.map, columns };
    fit.proportional_hazards = check.tests(clusters.as_ref()).unwrap_or_default();
    fit.warnings.extend(proportional::warning(&fit.proportional_hazards, partial.competing.is_none()));
    if finished.options.plots {
        fit.figures.extend(check.schoenfeld_figures(&finished.solution.at));
    }
}

pub(super) fn describe(
    partial: &Partial,
    job: &RegressionJob,
    estimated: &Estimated,
    finished: &Finished,
    fit: &mut Fit,
) {
    let model = &job.model;
    let columns = model.rows.named_columns();
    let slopes = fit.parameters.iter().zip(&columns).filter(|(_, column)| !column.parameter.is_internal);
    fit.hazard_ratios = slopes.map(|(parameter, _)| parameter.exponentiated()).collect();
    // The events are what a partial likelihood's criteria count, as in R.
    if let Some((log_likelihood, aic)) = fit.log_likelihood.zip(fit.aic) {
        let rows = fit.n.replace(sum(&partial.events));
        set_likelihood(fit, Some(log_likelihood), 0.5 * aic + log_likelihood);
        fit.n = rows;
    }
    // Fine and Gray's is only a pseudo-likelihood, which no criterion can weigh.
    if partial.competing.is_some() {
        (fit.aic, fit.aicc, fit.bic) = (None, None, None);
    }
    let predictors = partial.sets.sorted(&estimated.inputs[0]);
    let Some(risks) = partial.at(&predictors) else { return };
    let describe_rest = || {
        let rows = &model.rows;
        let design = rows.predictors.parts[0].design.first_columns(estimated.at.map_or(0, <[_]>::len));
        let moments = Means::new(&risks, &rows.predictors.beyond_levels(design, &estimated.inputs, &rows.responses));
        let saved = baseline::saved(&moments, model, estimated, fit);
        if let Some(SavedModel::Regression(regression)) = &mut fit.model {
            regression.hazards = saved.map(Arc::new);
        }
        if finished.uncertainty.is_some() && !finished.constraints.restricts() && !model.parameters().is_empty() {
            if job.blocks.random.is_none() && job.blocks.smooth.is_none() {
                fit.overall_test = overall_test(model, finished, fit).map(Box::new);
            }
            check_proportionality(&moments, model, finished, fit);
        }
    };
    let ((), pairs) = join_if(is_long(predictors.len()), describe_rest, || partial.pairs(&predictors));
    fit.concordance = pairs.concordance();
    if finished.options.plots {
        fit.figures.splice(0..0, diagnostics::hazard_ratios(&fit.hazard_ratios));
    }
}
