//! What a regression adds to its fit: R's summary.

use std::f64::consts::TAU;

use super::absorb::Levels;
use super::deviance::Response;
use super::glm::Glm;
use super::linear::Linear;
use super::old_rows::Rows;
use super::theta::Theta;
use super::{Columns, Regression, RegressionFamily, edge, job, restore_aliased, separation, term_tests, theta};
use crate::family::{Family, Link};
use crate::figures::Curve;
use crate::fitter::{Constraints, Solution};
use crate::inference::reference::f_p;
use crate::inference::{Residuals, Uncertainty};
use crate::job::{Finished, Job, Scale, Simulator, set_likelihood};
use crate::mle::add_tests;
use crate::model::{Likelihood, Model};
use crate::numeric::finite;
use crate::optimize::Settings;
use crate::options::Options;
use crate::plot::Figure;
use crate::result::{Estimate, Fit, RegressionSummary, SavedModel, Status};
use crate::rows::{Elsewhere, Totals};
use crate::table::{Numbers, Table};
use crate::words::printable;
use crate::{figures, fitter};

#[expect(clippy::large_enum_variant, reason = "a job has only one, and is itself on the heap")]
pub(super) enum Kind {
    Linear { model: Linear, log_weights: f64 },
    General { model: Glm, theta: Theta, trials: Option<Numbers>, has_likelihood: bool },
}

pub(super) struct RegressionJob {
    pub request: Regression,
    /// The left side of the formula.
    pub outcome: String,
    pub kind: Kind,
    pub columns: Columns,
    pub table: Option<Table>,
    pub levels: Option<Levels>,
    /// Of the response and the weights.
    pub checksum: u32,
}

/// The deviance at the optimum of a model that has only some of the columns.
pub(super) fn least_deviance(model: &Glm, keep: &[bool]) -> Option<f64> {
    let smaller = model.on_columns(keep, model.response)?;
    let constraints = Constraints::none(smaller.parameters().len());
    let solution = fitter::solve(&smaller, &constraints, &Settings::default());
    let solution = if solution.status.is_optimum() { solution } else { edge::optimum(&smaller, &constraints)? };
    finite(smaller.deviance(&solution.at))
}

impl RegressionJob {
    fn total(&self) -> f64 {
        self.model().total().unwrap_or(f64::NAN)
    }

    pub fn response(&self) -> Response {
        if let Kind::General { model, .. } = &self.kind {
            model.response
        } else {
            Response::new(RegressionFamily::Gaussian, Link::Identity)
        }
    }

    pub fn rows(&self) -> Option<&Rows> {
        match &self.kind {
            Kind::Linear { model, .. } => model.rows.as_ref(),
            Kind::General { model, .. } => Some(&model.rows),
        }
    }

    pub fn refit_general(
        &self,
        model: &Glm,
        counts: Vec<f64>,
        constraints: &Constraints,
        start: &[f64],
    ) -> Option<Vec<f64>> {
        match &self.kind {
            Kind::General { theta: Theta::Estimated { .. }, .. } => theta::refit(model, counts, constraints, start),
            _ => fitter::refit(&*model.recounted(counts)?, constraints, start),
        }
    }

    pub fn predictors(&self, at: &[f64]) -> Vec<f64> {
        match &self.kind {
            Kind::General { model, .. } => model.predictors(at),
            Kind::Linear { model, .. } => {
                model.rows.iter().flat_map(|rows| (0..rows.design.rows).map(|row| rows.predictor(row, at))).collect()
            }
        }
    }

    fn deviance(&self, solution: &Solution) -> f64 {
        match &self.kind {
            Kind::General { model, .. } if model.firth => model.deviance(&solution.at),
            _ => 2.0 * self.total() * solution.value.max(0.0),
        }
    }

    /// Pearson's estimate, where the family does not fix it.
    fn dispersion(&self, solution: &Solution, df: f64) -> f64 {
        match &self.kind {
            Kind::Linear { .. } => self.deviance(solution) / df,
            Kind::General { model, .. } if model.response.family.has_dispersion() => {
                model.pearson_at(&model.coefficients(&solution.at)) / df
            }
            Kind::General { .. } => 1.0,
        }
    }

    fn null_deviance(&self) -> Option<f64> {
        let intercept = self.columns.coding.intercept;
        match &self.kind {
            Kind::General { model, .. } if model.absorbed.is_some() => finite(model.null_deviance()),
            Kind::Linear { model, .. } => Some(model.factor.residual_squares + model.factor.explained_squares),
            Kind::General { model, .. } if intercept && model.rows.offset.is_some() => {
                least_deviance(model, &(0..model.parameters().len()).map(|column| column == 0).collect::<Vec<_>>())
            }
            Kind::General { model: Glm { elsewhere: Some(elsewhere), response, .. }, .. } => {
                let (crate::rows::Likelihood::Deviance { level, .. }, totals) =
                    (&elsewhere.plan.likelihood, elsewhere.totals())
                else {
                    return None;
                };
                // Deviances about any one mean exceed those about the mean response by the deviance between the two.
                let excess = || 2.0 * totals.weight * response.half_deviance(totals.response / totals.weight, *level);
                finite(totals.level_deviance - if intercept { excess() } else { 0.0 })
            }
            Kind::General { model, .. } if intercept => finite(model.level_deviance(model.level_start()[0])),
            Kind::General { model, .. } => finite(model.level_deviance(0.0)),
        }
    }

    /// With R's conventions for the dispersion in it.
    fn log_likelihood(&self, deviance: f64) -> Option<f64> {
        let normal =
            |log_weights: f64| 0.5 * (log_weights - self.total() * ((TAU * deviance / self.total()).ln() + 1.0));
        let (model, trials) = match &self.kind {
            Kind::Linear { log_weights, .. } => return Some(normal(*log_weights)),
            Kind::General { theta: Theta::Power { log_likelihood, .. }, .. } => return Some(*log_likelihood),
            Kind::General { model, trials, has_likelihood, .. } => has_likelihood.then_some((model, trials))?,
        };
        let Totals { weight, log_weights, log_response, saturated, fraction: None, .. } = model.totals(trials.as_ref())
        else {
            return None;
        };
        Some(match model.response.family {
            RegressionFamily::QuasiBinomial | RegressionFamily::QuasiPoisson | RegressionFamily::Tweedie => {
                return None;
            }
            RegressionFamily::Gaussian => normal(log_weights),
            RegressionFamily::InverseGaussian => {
                -0.5 * weight * (1.0 + (TAU * deviance / weight).ln()) - 1.5 * log_response
            }
            // With a shape of weight/deviance, the rows' distances from their means take off half the weight.
            RegressionFamily::Gamma => {
                weight * (Family::Gamma.law().log_density(1.0, &[weight / deviance; 2]) - 0.5) - log_response
            }
            _ => saturated - 0.5 * deviance,
        })
    }

    fn summary(&self, finished: &Finished, warnings: &mut Vec<String>) -> RegressionSummary {
        let (solution, df_residual) =
            (finished.solution, self.total() - (finished.constraints.free().count() + self.model().absorbed()) as f64);
        let (deviance, null_deviance) = (self.deviance(solution), self.null_deviance());
        let df_null = self.total() - f64::from(self.columns.coding.intercept || self.levels.is_some());
        let dispersion = finished
            .uncertainty
            .map_or_else(|| self.dispersion(solution, df_residual), |uncertainty| self.total() / uncertainty.precision);
        let mut summary = RegressionSummary {
            deviance,
            df_residual,
            null_deviance,
            df_null: Some(df_null),
            dispersion: finite(dispersion),
            ..RegressionSummary::default()
        };
        match &self.kind {
            _ if self.response().is_linear() => {
                let is_free = solution.status == Status::Converged && !finished.constraints.fixed.contains(&true);
                let (explained, response_squares) = match &self.kind {
                    Kind::Linear { model: Linear { factor, .. }, .. } => (
                        factor.explained_squares - if is_free { 0.0 } else { deviance - factor.residual_squares },
                        factor.response_squares,
                    ),
                    Kind::General { .. } => {
                        (null_deviance.unwrap_or(f64::NAN) - deviance, null_deviance.unwrap_or(0.0))
                    }
                };
                summary.sigma = finite(dispersion.sqrt());
                summary.r_squared = null_deviance.and_then(|total| finite(explained / total));
                summary.adjusted_r_squared = null_deviance.and_then(|total| finite(1.0 - dispersion * df_null / total));
                summary.f_statistic = finite(explained / (df_null - df_residual) / dispersion).filter(|_| is_free);
                summary.f_p_value =
                    summary.f_statistic.and_then(|statistic| f_p(statistic, df_null - df_residual, df_residual));
                if deviance <= 1e-26 * response_squares {
                    warnings.push(
                        "the fit is exact but for rounding, so its standard errors, tests and likelihood mean nothing"
                            .into(),
                    );
                }
            }
            Kind::General { theta: Theta::Estimated { std_error }, model, .. } => {
                (summary.theta, summary.theta_std_error) = (Some(model.response.theta), finite(*std_error))
            }
            Kind::General { model, theta, .. } if model.response.family == RegressionFamily::Tweedie => {
                summary.power = Some(model.response.theta);
                summary.power_std_error = if let Theta::Power { std_error, .. } = theta { *std_error } else { None };
            }
            _ => {}
        }
        summary
    }

    fn is_constant(&self) -> bool {
        let has_spread = || match &self.kind {
            Kind::Linear { model, .. } => {
                model.factor.residual_squares + model.factor.explained_squares > 1e-30 * model.factor.response_squares
            }
            Kind::General { model, .. } => {
                model.rows.offset.is_some() || model.rows.response.iter().any(|&y| y != model.rows.response[0])
            }
        };
        self.columns.coding.intercept && self.request.family.has_dispersion() && !has_spread()
    }
}

impl Job for RegressionJob {
    fn model(&self) -> &dyn Model {
        match &self.kind {
            Kind::Linear { model, .. } => model,
            Kind::General { model, .. } => model,
        }
    }

    fn title(&self) -> String {
        let (Response { family, link, .. }, formula) = (self.response(), printable(&self.request.written));
        match self.response().is_linear() {
            true => format!("Linear model {formula}"),
            false => format!(
                "Regression {formula} ({family}, {link} link{})",
                if self.request.firth { ", Firth's penalty" } else { "" }
            ),
        }
    }

    fn table(&self) -> Option<&Table> {
        self.table.as_ref()
    }

    fn solve(&self, constraints: &Constraints, options: &Options) -> Solution {
        if self.is_constant() {
            return Solution::failure(
                Status::NoOptimum,
                format!(
                    "all values of {} are equal, so there is nothing to explain and no variance to estimate; check the column",
                    self.outcome
                ),
            );
        }
        let model = match &self.kind {
            Kind::General { theta: Theta::Failed(status, message), .. } => {
                return Solution::failure(*status, message.clone());
            }
            Kind::General { model, .. } if !options.settings.textbook => model,
            _ => return crate::job::solve(self.model(), constraints, options),
        };
        let solution = crate::job::solve(model, constraints, options);
        if solution.status.is_optimum() {
            return solution;
        }
        let may_separate = !constraints.restricts() && !model.firth && model.absorbed.is_none();
        match may_separate.then(|| separation::explain(&model.on_sample(), &self.columns)).flatten() {
            // Rows that are not in the sample may stand in the way of what separates those that are.
            Some(_) if model.elsewhere.is_some() && solution.status != Status::NoOptimum => solution,
            Some(message) if model.elsewhere.is_some() => {
                Solution { message: Some(format!("in a sample of the rows, {message}")), ..solution }
            }
            Some(message) => Solution { status: Status::NoOptimum, message: Some(message), ..solution },
            None if options.settings.max_iterations.is_some_and(|most| solution.iterations >= most) => solution,
            None => edge::optimum(model, constraints).unwrap_or(solution),
        }
    }

    fn scale(&self, solution: &Solution, free: usize) -> Scale {
        let df = self.total() - (free + self.model().absorbed()) as f64;
        let wald_df = self.request.family.has_dispersion().then_some(df);
        Scale {
            precision: self.total() / self.dispersion(solution, df),
            wald_df,
            profile_df: wald_df.filter(|_| self.response().is_linear()),
        }
    }

    fn refit(&self, counts: Vec<f64>, constraints: &Constraints, start: &[f64]) -> Option<Vec<f64>> {
        match &self.kind {
            Kind::General { model, .. } => self.refit_general(model, counts, constraints, start),
            Kind::Linear { model, .. } => fitter::refit(&*model.recounted(counts)?, constraints, start),
        }
    }

    fn simulator<'a>(&'a self, finished: &'a Finished) -> crate::Result<Simulator<'a>> {
        let df = self.total() - (finished.constraints.free().count() + self.model().absorbed()) as f64;
        super::simulation::simulator(self, finished, self.dispersion(finished.solution, df))
    }

    fn has_normal_residuals(&self) -> bool {
        self.response().is_linear() && self.rows().is_some_and(|rows| rows.weights.is_none())
    }

    fn describe(&self, finished: &Finished, fit: &mut Fit) {
        if fit.status.has_result() {
            let summary = self.summary(finished, &mut fit.warnings);
            let extras =
                [self.request.family.has_dispersion(), summary.theta.is_some(), summary.power_std_error.is_some()];
            set_likelihood(
                fit,
                self.log_likelihood(summary.deviance),
                finished.constraints.free().count()
                    + self.model().absorbed()
                    + extras.map(usize::from).iter().sum::<usize>(),
            );
            if finished.options.term_tests {
                fit.term_tests = term_tests::drop_each(self, finished, &summary, &mut fit.warnings);
            }
            fit.regression = Some(Box::new(summary));
        }
        restore_aliased(
            &self.columns.layout.names.iter().cloned().zip(self.columns.kept.iter().copied()).collect::<Vec<_>>(),
            fit,
        );
        let totals = self.model().elsewhere().map(Elsewhere::totals);
        fit.data.response = Some(totals.as_ref().map_or(self.checksum, |totals| totals.checksum));
        if let Kind::General { has_likelihood: true, .. } = self.kind {
            fit.warnings.extend(totals.and_then(|totals| totals.fraction));
        }
        add_tests(fit);
        fit.exponentiated =
            fit.parameters.iter().filter(|_| finished.options.exponentiate).map(Estimate::exponentiated).collect();
        let root = finished
            .uncertainty
            .filter(|_| self.columns.is_ill_conditioned)
            .into_iter()
            .flat_map(|uncertainty| (0..uncertainty.is_free.len()).map(|index| uncertainty.root.row(index)));
        let Response { family, link, .. } = self.response();
        let covariance_root = root.map(|row| row.iter().copied().collect()).collect();
        let absorbed = match (&self.levels, &self.kind, &self.table) {
            (Some(levels), Kind::General { model, .. }, Some(table)) if fit.status.has_result() => {
                let at = &finished.solution.at;
                levels.saved(model.intercepts(at), &self.columns, at, table, model.rows.weight_slice())
            }
            _ => None,
        };
        fit.model = Some(SavedModel::Regression {
            absorbed,
            formula: self.request.written.clone(),
            family,
            link,
            coding: Box::new(self.columns.coding.clone()),
            covariance_root,
        });
    }

    fn residuals(&self, at: &[f64]) -> Option<Residuals> {
        let (rows, response, predictors) = (self.rows()?, self.response(), self.predictors(at));
        let fitted: Vec<f64> = predictors.iter().map(|&predictor| response.link.mean(predictor)).collect();
        let residual = |row: usize| match rows.response[row] - fitted[row] {
            difference if response.is_linear() => difference,
            difference => {
                (2.0 * rows.weight(row) * response.half_deviance(rows.response[row], predictors[row]).max(0.0))
                    .sqrt()
                    .copysign(difference)
            }
        };
        Some(Residuals { residuals: (0..fitted.len()).map(residual).collect(), fitted })
    }

    fn data_figures(&self, curves: &[Curve]) -> Vec<Figure> {
        if let Some(rows) = self.rows().filter(|_| self.levels.is_some() && !curves.is_empty()) {
            let fitted = |curve: &Curve| self.residuals(curve.at).map_or(Vec::new(), |residuals| residuals.fitted);
            return vec![figures::observed_against_fitted(&self.outcome, &rows.response, curves, fitted)];
        }
        let view = |(rows, table)| super::figures::RegressionView {
            rows,
            table,
            response: self.response(),
            coding: &self.columns.coding,
            kept: &self.columns.kept,
            outcome: &self.outcome,
        };
        self.rows().zip(self.table.as_ref()).and_then(|parts| view(parts).fit(curves)).into_iter().collect()
    }

    fn figures(&self, uncertainty: &Uncertainty, fit: &Fit) -> Vec<Figure> {
        let diagnostics = self.rows().map(|rows| {
            super::figures::regression_residuals(
                rows,
                self.response(),
                self.predictors(&uncertainty.solution.at),
                uncertainty,
            )
        });
        figures::coefficients(fit).into_iter().chain(diagnostics.into_iter().flatten()).collect()
    }

    fn far_start(&self) -> Option<Vec<f64>> {
        let zeros = vec![0.0; self.model().parameters().len()];
        match &self.kind {
            Kind::General { model, .. } if !fitter::is_finite_at(model, &zeros) => Some(model.level_start()),
            _ => Some(zeros),
        }
    }
}
