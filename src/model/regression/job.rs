//! What a regression adds to its fit: tests, residuals, simulated samples and the saved form.

use super::blocks::absorbed::sorting;
use super::blocks::smooth;
use super::blocks::smooth::Smoothing;
use super::causes::separation;
use super::loss::conditional::Conditional;
use super::loss::glm::Glm;
use super::loss::theta;
use super::loss::theta::Theta;
use super::objective::RegressionModel;
use super::rows::{Input, NamedColumn};
use super::starts::edge::or_on_edge;
use super::starts::level_start;
use super::summary::diagnostics::{fitted_curves, glm_diagnostics};
use super::summary::{aliases, checks, deviance, term_tests};
use crate::estimation::objective::Model;
use crate::estimation::partition::Totals;
use crate::estimation::search;
use crate::estimation::search::{Constraints, Solution, is_cut_short};
use crate::family::{Linked, Observations, Wrappers};
use crate::inference::diagnostics;
use crate::inference::diagnostics::Curve;
use crate::inference::job::{
    Finished, Job, SampleSize, Scale, Simulator, Spread, add_tests, cannot_simulate, log_likelihood, restore_aliased,
    set_likelihood, solve,
};
use crate::inference::simulation::Scheme;
use crate::inference::{Quantity, Residuals, Uncertainty};
use crate::message::Result;
use crate::message::printable;
use crate::numeric::random::{Generator, uniform};
use crate::numeric::{Matrix, Order};
use crate::optimize::Settings;
use crate::options::Options;
use crate::report::plot::Figure;
use crate::report::result::{
    Estimate, Fit, LevelTreatment, SavedBasis, SavedCoding, SavedLevels, SavedModel, SavedRegression, SavedResponse,
    Status,
};
use crate::table::Incomplete;

pub(crate) struct RegressionJob {
    /// These three are as the user wrote them.
    pub formula: String,
    pub family: &'static str,
    pub outcome: String,
    pub model: RegressionModel,
    pub theta: Theta,
    pub smoothing: Option<Smoothing>,
    pub absorbed_factors: Vec<sorting::AbsorbedFactor>,
}

/// One row's inputs, from a column for each.
pub(crate) fn inputs_in(columns: &[Vec<f64>], row: usize) -> Vec<f64> {
    columns.iter().map(|column| column[row]).collect()
}

impl RegressionJob {
    fn glm(&self) -> Option<Glm> {
        self.model.rows.conditional().glm()
    }

    /// The coefficients and any intercepts that are in the likelihood, as AIC counts them.
    pub fn size(&self, constraints: &Constraints) -> f64 {
        let conditioned_out = self.model.rows.adjustment.as_ref().map_or(0, |_| self.model.properties.absorbed);
        self.model.properties.df(constraints.free().count()) - conditioned_out as f64
            + self.smoothing.as_ref().map_or(0.0, |own| own.uncertain)
    }

    /// The mean, or the median if there is none; for classes, the probability of the one observed.
    pub fn fitted(&self, columns: &[Vec<f64>]) -> Vec<f64> {
        let responses = &self.model.rows.responses;
        let row = |row: usize| match &responses.conditional {
            Conditional::Deviance(glm) => glm.link.mean(columns[0][row]),
            Conditional::Family(linked) => {
                let own = responses.distribution(linked, row, &inputs_in(columns, row));
                own.mean(Order::Value).map_or_else(|| own.quantile(0.5), |mean| mean.value)
            }
            classes => classes.ln_probability(responses.values()[row] as usize, &inputs_in(columns, row)).0.exp(),
        };
        (0..self.model.rows.len()).map(row).collect()
    }

    /// From a column for each input.
    pub fn residuals_of(&self, columns: &[Vec<f64>]) -> Residuals {
        let responses = &self.model.rows.responses;
        let fitted = self.fitted(columns);
        if let Some(glm) = self.glm() {
            let residual = |(row, &y): (usize, &f64)| match glm.is_linear() {
                true => y - fitted[row],
                false => glm.deviance_residual(y, columns[0][row], responses.precision(row)),
            };
            let residuals = responses.values().iter().enumerate().map(residual).collect();
            return Residuals { fitted, residuals };
        }
        let between = |row: usize, lower: f64, upper: f64| match (&responses.conditional, inputs_in(columns, row)) {
            (Conditional::Family(linked), inputs) => {
                responses.distribution(linked, row, &inputs).ln_between(lower, upper)
            }
            (classes, inputs) => {
                let within =
                    (0..classes.classes().len()).filter(|&class| class as f64 > lower && class as f64 <= upper);
                within.map(|class| classes.ln_probability(class, &inputs).0.exp()).sum::<f64>().ln()
            }
        };
        Residuals::quantile(fitted, &responses.observations, between)
    }

    /// A new response for a row, within its window of truncation.
    pub fn draw(
        &self,
        columns: &[Vec<f64>],
        dispersion: f64,
        row: usize,
        window: (f64, f64),
        generator: &mut Generator,
    ) -> f64 {
        let responses = &self.model.rows.responses;
        match &responses.conditional {
            Conditional::Deviance(glm) => glm.draw(columns[0][row], dispersion, responses.precision(row), generator),
            Conditional::Family(linked) => {
                responses.distribution(linked, row, &inputs_in(columns, row)).draw_within(window, generator)
            }
            classes => {
                let (inputs, mut left) = (inputs_in(columns, row), uniform(generator));
                let is_drawn = |&class: &usize| {
                    left -= classes.ln_probability(class, &inputs).0.exp();
                    left < 0.0
                };
                (1..classes.classes().len()).find(is_drawn).unwrap_or(0) as f64
            }
        }
    }

    /// A test against 0 and a ratio mean nothing for a cut, a family's own parameter, or one function of a smooth.
    fn is_coefficient(&self, column: &NamedColumn) -> bool {
        self.model.rows.inputs[column.input].columns.coding.is_some() && !column.parameter.is_internal
    }

    pub fn add_ratios(&self, columns: &[NamedColumn], options: &Options, fit: &mut Fit) {
        let rows = &self.model.rows;
        for (parameter, column) in
            fit.parameters.iter().zip(columns).filter(|own| options.exponentiate && self.is_coefficient(own.1))
        {
            let ratio = rows.conditional().ratio_name(column.input, rows.response.censoring != Incomplete::default());
            let ratio = ratio.map(|ratio| if column.term.is_some() { ratio.into() } else { "baseline".into() });
            fit.exponentiated.push(Estimate { ratio, ..parameter.exponentiated() });
        }
        if fit.exponentiated.iter().any(|own| own.ratio.is_none()) {
            let link = rows.conditional().link();
            fit.notes.push(format!(
                "with the {link} link, an exponentiated coefficient is no ratio, unless the response is a logarithm"
            ));
        }
    }

    /// Adds the saved form, and what tells which rows were fitted.
    pub fn identify(&self, finished: &Finished, totals: &Totals, fit: &mut Fit) {
        let rows = &self.model.rows;
        fit.model = Some(SavedModel::Regression(Box::new(self.saved(finished))));
        fit.response = Some(SavedResponse::new(&rows.response, rows.table.as_ref()));
        fit.data.response = Some(totals.checksum);
        fit.censored = Some(totals.censored).filter(|&count| count > 0.0);
    }

    /// Adds the aliased columns, the coefficients' tests and ratios, and the saved form.
    pub fn finish(&self, finished: &Finished, totals: &Totals, fit: &mut Fit) {
        let (model, Finished { solution, options, .. }) = (&self.model, finished);
        let columns = model.rows.named_columns();
        restore_aliased(&columns.iter().map(|own| (own.parameter.name.as_str(), own.is_kept)).collect::<Vec<_>>(), fit);
        add_tests(fit);
        for (parameter, _) in fit.parameters.iter_mut().zip(&columns).filter(|own| !self.is_coefficient(own.1)) {
            (parameter.statistic, parameter.p_value) = (Some(None), Some(None));
        }
        self.add_ratios(&columns, options, fit);
        self.identify(finished, totals, fit);
        let basis = columns.iter().enumerate().filter(|own| own.1.parameter.is_internal).map(|own| own.0);
        fit.basis = model.rows.has_smooths().then(|| SavedBasis::at(basis.collect()));
        if let Some(linked) = model.rows.conditional().linked().filter(|_| fit.status.is_optimum()) {
            let own = model.first_row(linked, &solution.at).components()[0].1;
            fit.warnings.extend(linked.form.law().caution(&own).map(String::from));
            fit.warnings.extend(model.short_follow_up(linked, &solution.at));
        }
    }

    /// The estimates for other responses or counts, with their own theta.
    fn refit_on(&self, observations: Observations, constraints: &Constraints, start: &[f64]) -> Option<Vec<f64>> {
        let model = self.model.with_observations(observations)?;
        match self.theta {
            Theta::Estimated { .. } => theta::refit(model, constraints, start),
            _ => search::refit(&model, constraints, start),
        }
    }

    fn saved(&self, finished: &Finished) -> SavedRegression {
        /// Beyond this condition number, a prediction's variance would lose digits if it came from the covariance.
        const MAX_CONDITION: f64 = 1e3;
        let (rows, conditional) = (&self.model.rows, self.model.rows.conditional());
        let is_ill_conditioned = rows.formulas().any(|(_, Input { fit, .. }, _)| {
            let mut squares = fit.inverse_root.row_squares().into_iter().enumerate();
            squares.any(|(column, square)| square.sqrt() * fit.root.column_length(column) > MAX_CONDITION)
        });
        let root = finished.uncertainty.filter(|_| is_ill_conditioned).map_or(Matrix::default(), |uncertainty| {
            self.smoothing.iter().fold(uncertainty.root.dense(), |root, smoothing| smoothing.widened(root))
        });
        let mut codings = rows.inputs.iter().map(|input| input.columns.coding.as_deref().map(SavedCoding::from));
        let mut coding = codings.next().flatten().unwrap_or_default();
        coding.intercept &= !conditional.has_cuts();
        let intercepts = finished
            .solution
            .status
            .has_result()
            .then(|| sorting::intercepts(&self.model, &finished.solution.at))
            .flatten();
        let mut absorbed =
            self.absorbed_factors.iter().zip(intercepts.unwrap_or_default()).map(|(factor, intercepts)| SavedLevels {
                variable: (&factor.variable).into(),
                intercepts,
                sets: factor.sets.clone(),
                left_out: factor.left_out.clone(),
            });
        SavedRegression {
            formula: self.formula.clone(),
            family: conditional.family_name().into(),
            link: conditional.link(),
            full_likelihood: conditional.glm().is_none(),
            wrappers: conditional.linked().map_or(Wrappers::default(), |linked| linked.form.wrappers).into(),
            classes: conditional.classes().into(),
            coding,
            further_codings: codings.collect(),
            covariance_root: root.row_iter().map(|row| row.iter().copied().collect()).collect(),
            absorbed: absorbed.next(),
            further_absorbed: absorbed.collect(),
            level_treatment: rows.level_treatment(),
            aliases: aliases::saved(rows),
        }
    }
}

impl Job for RegressionJob {
    fn model(&self) -> &dyn Model {
        &self.model
    }

    fn title(&self) -> String {
        let (formula, conditional) = (printable(&self.formula), self.model.rows.conditional());
        let details = match conditional {
            Conditional::Deviance(glm) if glm.is_linear() => {
                return format!(
                    "{} model {formula}",
                    if self.model.rows.has_smooths() { "Additive" } else { "Linear" }
                );
            }
            Conditional::Multinomial { .. } => String::new(),
            Conditional::Family(Linked { form, link }) => format!(", {link} link{}", form.wrappers.description()),
            _ => format!(", {} link{}", conditional.link(), if self.model.firth { ", Firth's penalty" } else { "" }),
        };
        let levels = match self.model.rows.level_treatment() {
            Some(LevelTreatment::Conditional) => ", conditional on each level's total",
            Some(LevelTreatment::Adjusted) => ", adjusted for the absorbed levels",
            None => "",
        };
        format!("Regression {formula} ({}{details}{levels})", self.family)
    }

    fn solve(&self, constraints: &Constraints, options: &Options) -> Solution {
        let model = &self.model;
        if self.glm().is_some_and(|glm| glm.has_dispersion) && deviance::has_constant_response(model) {
            let message = format!(
                "all values of {} are equal, so there is nothing to explain and no variance to estimate; check the column",
                self.outcome
            );
            return Solution::failure(Status::NoOptimum, message);
        }
        if let Theta::Failed(status, message) = &self.theta {
            return Solution::failure(*status, message.clone());
        }
        let may_separate = !constraints.restricts() && !model.firth;
        if let Some(message) = may_separate.then(|| separation::of_one_level(model)).flatten() {
            return Solution::failure(Status::NoOptimum, message);
        }
        let is_unguided = options.settings == Settings::default()
            && options.starts.is_none()
            && options.named_parameters().next().is_none();
        let factor = self
            .absorbed_factors
            .first()
            .map(|factor| &factor.variable)
            .filter(|_| is_unguided && options.start_in_order.is_empty() && model.ridge.is_none());
        let proposed = factor.and_then(|factor| sorting::solve_as_factor(model, factor, constraints));
        let solution = proposed.unwrap_or_else(|| solve(model, constraints, options));
        if model.ridge.is_some() && self.smoothing.is_none() && solution.status.has_result() {
            return Solution::failure(Status::NotConverged, smooth::NOT_FOUND.into());
        } else if solution.status.is_optimum() || options.settings.textbook {
            return solution;
        }
        let was_cut_short = is_cut_short(&solution, &options.settings);
        match may_separate.then(|| separation::explain(model)).flatten() {
            // Rows that are not in the sample may stand in the way of what separates those that are.
            Some(_) if model.source.is_sampled() && solution.status != Status::NoOptimum => solution,
            Some(message) if model.source.is_sampled() => {
                Solution { message: Some(format!("in a sample of the rows, {message}")), ..solution }
            }
            Some(message) => Solution { status: Status::NoOptimum, message: Some(message), ..solution },
            None if was_cut_short => solution,
            None => match model.lack_of_atom(&solution.at) {
                Some(message) => Solution { status: Status::NoOptimum, message: Some(message), ..solution },
                None => or_on_edge(model, constraints, solution),
            },
        }
    }

    fn scale(&self, solution: &Solution, free: usize) -> Scale {
        let df = deviance::residual_df(&self.model, free);
        let (wald_df, is_linear) =
            (self.glm().filter(|glm| glm.has_dispersion).map(|_| df), self.glm().is_some_and(|glm| glm.is_linear()));
        let precision = self.model.total() / deviance::dispersion(&self.model, solution, df);
        Scale { precision, wald_df, profile_df: wald_df.filter(|_| is_linear) }
    }

    /// Most generalised linear models have no spread in their search, or else t, and Wald's interval holds its level.
    fn sample_size(&self) -> Option<SampleSize> {
        let model = &self.model;
        (!model.source.is_sampled() && model.ridge.is_none()).then_some(())?;
        let rows = || model.rows.responses.observations.failures() - model.properties.absorbed as f64;
        match (model.rows.conditional().linked(), &self.theta) {
            (Some(linked), _) => SampleSize::of(linked.form, rows()),
            (None, Theta::Estimated { .. }) => Some(SampleSize { rows: rows(), spread: Spread::Held }),
            _ => None,
        }
    }

    fn has_tests(&self) -> bool {
        true
    }

    fn quantities(&self, _: &[f64], options: &Options) -> Vec<Quantity<'_>> {
        self.model.rows.hazard_ratios(options.exponentiate)
    }

    fn refit(&self, counts: Vec<f64>, constraints: &Constraints, start: &[f64]) -> Option<Vec<f64>> {
        self.refit_on(self.model.rows.responses.observations.with_counts(counts), constraints, start)
    }

    fn simulator<'a>(&'a self, finished: &'a Finished) -> Result<Simulator<'a>> {
        let (responses, Finished { solution, constraints, .. }) = (&self.model.rows.responses, finished);
        let scheme = Scheme::new(&responses.observations).filter(|_| responses.observations.counts.is_none());
        let scheme = scheme.ok_or_else(|| cannot_simulate("rows that are weighted by counts"))?;
        if self.glm().map_or(responses.weights().is_some(), |glm| !glm.can_draw(responses.weights())) {
            return Err(cannot_simulate("this family with these weights, since it gives no whole distribution"));
        }
        let dispersion = self.model.total() / self.scale(solution, constraints.free().count()).precision;
        let columns = self.model.input_columns(&solution.at);
        let draw = move |row: usize, window, generator: &mut Generator| {
            self.draw(&columns, dispersion, row, window, generator)
        };
        Ok(Box::new(move |generator| self.refit_on(scheme.simulate(&draw, generator), constraints, &solution.at)))
    }

    fn describe(&self, finished: &Finished, fit: &mut Fit) {
        let (model, Finished { constraints, options, .. }) = (&self.model, finished);
        let (size, totals) = (self.size(constraints), model.totals());

        let mut is_exact = false;
        match self.glm() {
            Some(glm) if fit.status.has_result() => is_exact = deviance::add_table(self, glm, &totals, finished, fit),
            _ => {
                set_likelihood(fit, log_likelihood(fit).map(|value| value + model.penalty(&finished.solution.at)), size)
            }
        }
        if model.rows.is_adjusted() {
            set_likelihood(fit, None, size);
        }
        if let Some((smoothing, table)) = self.smoothing.as_ref().zip(self.table()) {
            smoothing.describe(finished, table, fit);
        }
        if options.term_tests && fit.status.has_result() && !is_exact {
            term_tests::add(self, finished, fit);
        }
        fit.adequacy = checks::adequacy(self, finished);
        self.finish(finished, &totals, fit);
        for parameter in fit.parameters.iter_mut().filter(|_| is_exact) {
            (parameter.statistic, parameter.p_value) = (Some(None), Some(None));
        }
    }

    fn residuals(&self, at: &[f64]) -> Option<Residuals> {
        Some(self.residuals_of(&self.model.input_columns(at)))
    }

    fn data_figures(&self, curves: &[Curve]) -> Vec<Figure> {
        let responses = &self.model.rows.responses;
        let against_fitted = || {
            // One fit of 0 and 1 has its calibration plot instead.
            let is_calibrated = responses.conditional.takes_trials() && responses.is_plain && curves.len() == 1;
            let has_values =
                !(responses.conditional.has_classes() || responses.observations.is_censored() || is_calibrated);
            let fitted = |curve: &Curve| self.fitted(&self.model.input_columns(curve.at));
            (has_values && !curves.is_empty())
                .then(|| diagnostics::observed_against_fitted(&self.outcome, responses.values(), curves, fitted))
        };
        fitted_curves(&self.model.rows, &self.outcome, curves).or_else(against_fitted).into_iter().collect()
    }

    fn figures(&self, uncertainty: &Uncertainty, fit: &Fit) -> Vec<Figure> {
        let diagnostics = match self.glm() {
            Some(glm) => glm_diagnostics(&self.model, glm, uncertainty),
            None => self
                .residuals(&uncertainty.solution.at)
                .map_or(Vec::new(), |rows| diagnostics::residuals(&rows, "quantile residual")),
        };
        diagnostics::coefficients(fit).into_iter().chain(diagnostics).collect()
    }

    fn far_start(&self) -> Option<Vec<f64>> {
        let (glm, zeros) = (self.glm()?, vec![0.0; self.model.parameters().len()]);
        if search::is_finite_at(&self.model, &zeros) { Some(zeros) } else { level_start(&self.model.rows, glm) }
    }
}
