//! What the fit of a written model adds to it.

use std::sync::Arc;

use super::mixed::WrittenLoss;
use crate::estimation::objective::{ExpressionModel, Model, Outer, RowModel};
use crate::estimation::search::{self, Constraints, Solution};
use crate::family::{Family, Form};
use crate::formula::Response;
use crate::inference::adequacy::{Ranks, ResidualSample};
use crate::inference::diagnostics::{self, Curve};
use crate::inference::job::{
    Finished, Job, SampleSize, Scale, Simulator, Spread, add_tests, cannot_simulate, log_likelihood, set_likelihood,
    solve,
};
use crate::inference::simulation::Scheme;
use crate::inference::{Quantity, Residuals, Uncertainty};
use crate::message::{Result, printable};
use crate::model::regression::blocks::random::variances::IncludedEffects;
use crate::model::regression::blocks::random::{Joint, RandomFit};
use crate::numeric::finite;
use crate::numeric::random::Generator;
use crate::options::Options;
use crate::report::plot::Figure;
use crate::report::result::{Adequacy, Fit, RegressionSummary, SavedModel, SavedResponse};
use crate::table::Column;

pub(super) struct MleJob {
    pub model: ExpressionModel,
    /// The model as the user wrote it.
    pub text: String,
    pub response: Response,
    /// Any random effects on its parameters, with the loss that they are round.
    pub random: Option<(RandomFit, WrittenLoss)>,
}

impl MleJob {
    fn random_fit(&self) -> Option<&RandomFit> {
        self.random.as_ref().map(|(random, _)| random)
    }

    /// Adds the saved form, and what is known of the response.
    fn save(&self, fit: &mut Fit) {
        fit.model = Some(SavedModel::Mle { formula: self.model.syntax.source.clone() });
        fit.response = Some(SavedResponse::new(&self.response, None));
        let totals = self.model.totals();
        fit.data.response = self.model.has_response().then_some(totals.checksum);
        fit.censored = Some(totals.censored).filter(|&count| count > 0.0);
    }

    /// The residual sum of squares and its degrees of freedom.
    fn squares(&self, solution: &Solution, free: usize) -> (f64, f64) {
        let total = self.model.total();
        (2.0 * total * solution.value, total - free as f64)
    }

    /// The response of least squares, if it is a column that only the left side has.
    fn response_column(&self) -> Option<&str> {
        let ExpressionModel { syntax, parts, .. } = &self.model;
        syntax.as_name(parts[0]).filter(|name| self.model.is_least_squares() && !syntax.names(parts[1]).contains(name))
    }

    /// The model of responses that are drawn for a column of each inner expression. Least squares has this residual `sd`.
    fn simulated(&self, parts: &[Vec<f64>], sd: f64, generator: &mut Generator) -> Option<ExpressionModel> {
        let mut table = self.model.table.clone();
        let outer = match &self.model.outer {
            Outer::Family(family, observations) => {
                let draw = |row: usize, window, generator: &mut Generator| {
                    let parameters = Vec::from_iter(parts.iter().map(|part| part[row]));
                    Form::from(*family).at(&parameters, parameters[parts.len() - 1]).draw_within(window, generator)
                };
                Outer::Family(*family, Scheme::new(observations)?.simulate(draw, generator))
            }
            Outer::Squares(precisions) => {
                let draw = |(row, &mean): (usize, &f64)| {
                    Family::Normal.law().draw(&[mean, sd / precisions.at(row).sqrt()], generator)
                };
                let name = self.response_column()?;
                table.remove(name);
                table.add(name, Column::Numbers(Arc::new(parts[1].iter().enumerate().map(draw).collect())));
                self.model.outer.clone()
            }
            Outer::Density => return None,
        };
        self.model.with_data(outer, table)
    }

    fn adequacy(&self, finished: &Finished) -> Option<Adequacy> {
        let model = &self.model;
        let uncertainty = finished.uncertainty_for_checks(model)?;
        let Residuals { fitted, mut residuals } = self.residuals(&finished.solution.at)?;
        if let Outer::Squares(precisions) = &model.outer {
            let unit = (uncertainty.precision / model.total()).sqrt();
            residuals.iter_mut().enumerate().for_each(|(row, residual)| *residual *= unit * precisions.at(row).sqrt());
        }
        let size = uncertainty.root.ncols();
        let sample =
            ResidualSample::new(&residuals, size, Ranks::new("the fitted value", &fitted).into_iter().collect())?;
        let mut checks =
            sample.all(model.estimates_variance().then(|| model.total() - size as f64), |row| model.table.line(row));
        let has_no_spread = match &model.outer {
            Outer::Family(family, _) => family.law().estimated() == 1,
            _ => !model.estimates_variance(),
        };
        checks.extend(has_no_spread.then(|| sample.dispersion(size)).flatten());
        Some(Adequacy::Checks { checks, influence: None })
    }
}

impl Job for MleJob {
    fn model(&self) -> &dyn Model {
        self.random_fit().map_or(&self.model, |random| &random.model)
    }

    fn title(&self) -> String {
        let text = printable(&self.text);
        match self.random_fit() {
            Some(random) => format!("Mixed model {text} ({})", random.how()),
            None if self.model.is_least_squares() => format!("Least-squares fit of {text}"),
            None => format!("Maximum-likelihood fit of {text}"),
        }
    }

    fn solve(&self, constraints: &Constraints, options: &Options) -> Solution {
        self.random_fit()
            .map_or_else(|| solve(&self.model, constraints, options), |random| random.solve(constraints, options))
    }

    fn scale(&self, solution: &Solution, free: usize) -> Scale {
        let (squares, df) = self.squares(solution, free);
        let df = (self.model.estimates_variance() && self.random.is_none()).then_some(df);
        Scale { precision: self.model.total() * df.map_or(1.0, |df| df / squares), wald_df: df, profile_df: df }
    }

    fn sample_size(&self) -> Option<SampleSize> {
        let rows = self.model.total();
        match &self.model.outer {
            _ if self.random.is_some() => None,
            Outer::Family(family, observations) => SampleSize::of((*family).into(), observations.failures_among(rows)),
            Outer::Squares(_) => Some(SampleSize { rows, spread: Spread::Known }),
            Outer::Density => Some(SampleSize { rows, spread: Spread::Profiled }),
        }
    }

    fn quantities(&self, at: &[f64], _: &Options) -> Vec<Quantity<'_>> {
        self.random_fit().map_or(Vec::new(), |random| random.model.variance_quantities(at))
    }

    fn refit(&self, counts: Vec<f64>, constraints: &Constraints, start: &[f64]) -> Option<Vec<f64>> {
        let other = self.model().rows()?.recounted(counts)?;
        let plainly = || search::refit(&*other, constraints, start);
        self.random_fit().map_or_else(plainly, |random| random.refit(&*other, constraints, start))
    }

    fn has_tests(&self) -> bool {
        self.model.is_least_squares()
    }

    fn describe(&self, finished: &Finished, fit: &mut Fit) {
        if let Some(random) = self.random_fit() {
            let satterthwaite = random.add_inference(finished, fit);
            self.save(fit);
            if self.has_tests() {
                add_tests(fit);
            }
            return random.add_effects(satterthwaite, finished, fit);
        }
        let free = finished.constraints.free().count();
        set_likelihood(fit, log_likelihood(fit), free as f64 + f64::from(self.model.estimates_variance()));
        fit.adequacy = self.adequacy(finished);
        self.save(fit);
        if self.model.is_least_squares() && fit.status.has_result() {
            let (deviance, df_residual) = self.squares(finished.solution, free);
            let sigma = self.model.estimates_variance().then(|| finite((deviance / df_residual).sqrt())).flatten();
            fit.regression = Some(Box::new(RegressionSummary { deviance, df_residual, sigma, ..Default::default() }));
            add_tests(fit);
        }
    }

    fn simulator<'a>(&'a self, finished: &'a Finished) -> Result<Simulator<'a>> {
        let model = &self.model;
        let Finished { solution, constraints, .. } = finished;
        match &model.outer {
            _ if model.counts().1.is_some() => return Err(cannot_simulate("rows that are weighted by counts")),
            Outer::Family(_, observations) if Scheme::new(observations).is_none() => {
                return Err(cannot_simulate("over twenty million values"));
            }
            Outer::Squares(_) | Outer::Density if self.response_column().is_none() => {
                return Err(cannot_simulate("a model without a plain column or a family as its response"));
            }
            _ => {}
        }
        if let Some((random, loss)) = &self.random {
            let sd = if model.estimates_variance() { solution.at[model.parameters().len()] } else { 1.0 };
            return Ok(random.simulator(finished, move |inputs, generator| {
                let loss = Arc::new(loss.of_model(self.simulated(&loss.parts(inputs), sd, generator)?));
                Some(Joint { loss, ..random.model.held.joint.clone() })
            }));
        }
        let parts = Vec::from_iter((0..model.parts.len()).map(|part| model.column(part, &solution.at)));
        let sd = (model.total() / self.scale(solution, constraints.free().count()).precision).sqrt();
        Ok(Box::new(move |generator| search::refit(&self.simulated(&parts, sd, generator)?, constraints, &solution.at)))
    }

    fn residuals(&self, at: &[f64]) -> Option<Residuals> {
        match &self.random {
            Some((random, loss)) => {
                Residuals::of_parts(&self.model.outer, loss.parts(&random.model.inputs(at, IncludedEffects::Modes)?))
            }
            None => Residuals::of_expression(&self.model, at),
        }
    }

    fn data_figures(&self, curves: &[Curve]) -> Vec<Figure> {
        if self.random.is_some() { Vec::new() } else { diagnostics::expression(&self.model, curves) }
    }

    fn figures(&self, uncertainty: &Uncertainty, fit: &Fit) -> Vec<Figure> {
        if let Some(random) = self.random_fit() {
            let at = &uncertainty.solution.at;
            return self.residuals(at).map_or(Vec::new(), |rows| random.residual_figures(at, rows));
        }
        let of_residuals = diagnostics::expression_residuals(&self.model, uncertainty).into_iter();
        of_residuals.chain(diagnostics::likelihood(uncertainty, fit.level)).collect()
    }
}
