//! What the fit of a written model adds to it.

use std::sync::Arc;

use crate::Result;
use crate::estimation::objective::{ExpressionModel, Model, Outer, RowModel};
use crate::estimation::partition::Totals;
use crate::estimation::search;
use crate::estimation::search::Solution;
use crate::family::{Family, Form};
use crate::formula::Response;
use crate::inference::adequacy::{Ranks, ResidualSample};
use crate::inference::diagnostics;
use crate::inference::diagnostics::Curve;
use crate::inference::job::{
    Finished, Job, SampleSize, Scale, Simulator, Spread, add_tests, cannot_simulate, log_likelihood, set_likelihood,
};
use crate::inference::simulation::Scheme;
use crate::inference::{Residuals, Uncertainty};
use crate::message::printable;
use crate::numeric::finite;
use crate::numeric::random::Generator;
use crate::report::plot::Figure;
use crate::report::result::{Adequacy, Fit, RegressionSummary, SavedModel, SavedResponse};
use crate::table::{Column, Table};

/// The model, its text as the user wrote it, and its response.
pub(super) struct MleJob(pub ExpressionModel, pub String, pub Response);

impl MleJob {
    /// Adds the saved form, and what is known of the response.
    pub fn save(&self, fit: &mut Fit) {
        fit.model = Some(SavedModel::Mle { formula: self.0.syntax.source.clone() });
        fit.response = Some(SavedResponse::new(&self.2, None));
        let Totals { checksum, censored, .. } = self.0.totals();
        (fit.data.response, fit.censored) =
            (self.0.has_response().then_some(checksum), Some(censored).filter(|&count| count > 0.0));
    }

    /// The residual sum of squares and its degrees of freedom.
    fn squares(&self, solution: &Solution, free: usize) -> (f64, f64) {
        let total = self.0.total();
        (2.0 * total * solution.value, total - free as f64)
    }

    fn adequacy(&self, finished: &Finished) -> Option<Adequacy> {
        let (model, uncertainty) = (&self.0, finished.uncertainty_for_checks(&self.0)?);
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
        &self.0
    }

    fn title(&self) -> String {
        let method = if self.0.is_least_squares() { "Least-squares" } else { "Maximum-likelihood" };
        format!("{method} fit of {}", printable(&self.1))
    }

    fn scale(&self, solution: &Solution, free: usize) -> Scale {
        let (total, (squares, df)) = (self.0.total(), self.squares(solution, free));
        let df = self.0.estimates_variance().then_some(df);
        Scale { precision: total * df.map_or(1.0, |df| df / squares), wald_df: df, profile_df: df }
    }

    fn sample_size(&self) -> Option<SampleSize> {
        let size = match &self.0.outer {
            Outer::Family(family, observations) => SampleSize::of((*family).into(), observations.failures())?,
            Outer::Squares(_) => SampleSize { rows: self.0.total(), spread: Spread::Known },
            Outer::Density => SampleSize { rows: self.0.total(), spread: Spread::Profiled },
        };
        (!self.0.properties().is_costly).then_some(size)
    }

    fn has_tests(&self) -> bool {
        self.0.is_least_squares()
    }

    fn describe(&self, finished: &Finished, fit: &mut Fit) {
        let free = finished.constraints.free().count();
        set_likelihood(fit, log_likelihood(fit), free as f64 + f64::from(self.0.estimates_variance()));
        fit.adequacy = self.adequacy(finished);
        self.save(fit);
        if self.0.is_least_squares() && fit.status.has_result() {
            let (deviance, df_residual) = self.squares(finished.solution, free);
            let sigma = self.0.estimates_variance().then(|| finite((deviance / df_residual).sqrt())).flatten();
            fit.regression = Some(Box::new(RegressionSummary { deviance, df_residual, sigma, ..Default::default() }));
            add_tests(fit);
        }
    }

    fn simulator<'a>(&'a self, finished: &'a Finished) -> Result<Simulator<'a>> {
        let (model, at) = (&self.0, &finished.solution.at);
        if model.counts().1.is_some() {
            return Err(cannot_simulate("rows that are weighted by counts"));
        }
        let columns: Vec<Vec<f64>> = (0..model.parts.len()).map(|part| model.column(part, at)).collect();
        let refit =
            move |outer: Outer, table: Table| search::refit(&model.with_data(outer, table)?, finished.constraints, at);
        match (&model.outer, model.syntax.as_name(model.parts[0])) {
            (Outer::Family(family, observations), _) => {
                let scheme = Scheme::new(observations).ok_or_else(|| cannot_simulate("over twenty million values"))?;
                let draw = move |row: usize, window, generator: &mut Generator| {
                    let own: Vec<f64> = columns.iter().map(|column| column[row]).collect();
                    Form::from(*family).at(&own, own[own.len() - 1]).draw_within(window, generator)
                };
                Ok(Box::new(move |generator| {
                    refit(Outer::Family(*family, scheme.simulate(&draw, generator)), model.table.clone())
                }))
            }
            (Outer::Squares(precisions), Some(name)) if !model.syntax.names(model.parts[1]).contains(&name) => {
                let (squares, df) = self.squares(finished.solution, finished.constraints.free().count());
                let variance = if model.estimates_variance() { squares / df } else { 1.0 };
                Ok(Box::new(move |generator| {
                    let mut draw = |(row, &mean): (usize, &f64)| {
                        Family::Normal.law().draw(&[mean, (variance / precisions.at(row)).sqrt()], generator)
                    };
                    let mut table = model.table.clone();
                    table.remove(name);
                    table.add(name, Column::Numbers(Arc::new(columns[1].iter().enumerate().map(&mut draw).collect())));
                    refit(model.outer.clone(), table)
                }))
            }
            _ => Err(cannot_simulate("a model without a plain column or a family as its response")),
        }
    }

    fn residuals(&self, at: &[f64]) -> Option<Residuals> {
        Residuals::of_expression(&self.0, at)
    }

    fn data_figures(&self, curves: &[Curve]) -> Vec<Figure> {
        diagnostics::expression(&self.0, curves)
    }

    fn figures(&self, uncertainty: &Uncertainty, fit: &Fit) -> Vec<Figure> {
        diagnostics::expression_residuals(&self.0, uncertainty)
            .into_iter()
            .chain(diagnostics::likelihood(uncertainty, fit.level))
            .collect()
    }
}
