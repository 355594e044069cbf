//! The one job of every regression: its search, and what it adds to the fit.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::Conditional;
use super::blocks::Blocks;
use super::blocks::random::variances::IncludedEffects;
use super::blocks::smooth::NOT_FOUND;
use super::causes::separation;
use super::instruments::Instrumented;
use super::loss::CoupledLoss;
use super::loss::glm::Glm;
use super::loss::theta::{self, Theta};
use super::objective::RegressionModel;
use super::scenarios::Scenario;
use super::starts::edge::or_on_edge;
use super::starts::level_start;
use super::summary::{checks, deviance, diagnostics, level_figures, overdispersion, term_tests};
use crate::estimation::objective::{Model, RowModel};
use crate::estimation::partition::{Reading, Totals};
use crate::estimation::search::{self, Constraints, Solution, is_cut_short};
use crate::family::{Family, Observations, tweedie};
use crate::formula::SUBJECT;
use crate::inference::diagnostics::{Curve, observed_against_fitted};
use crate::inference::job::{
    Finished, Job, LaterResiduals, SampleSize, Scale, Simulator, Spread, add_tests, cannot_simulate, log_likelihood,
    restore_aliased, set_likelihood, solve,
};
use crate::inference::simulation::Scheme;
use crate::inference::{Quantity, Residuals, Uncertainty};
use crate::message::{Reason, Result, printable};
use crate::numeric::random::Generator;
use crate::options::{InstrumentEstimator, Options};
use crate::report::plot::Figure;
use crate::report::result::{Fit, LevelTreatment, SavedBasis, Status};
use crate::table::{Table, WeightKind};

pub(crate) struct RegressionJob {
    /// These three are as the user wrote them.
    pub formula: String,
    pub family: &'static str,
    pub outcome: String,
    /// The loss in the coefficients. Any random block is round it, and any sparse block beyond it.
    pub model: RegressionModel,
    pub blocks: Blocks,
    pub theta: Theta,
    /// With these, the model is their second stage.
    pub instruments: Option<Instrumented>,
    /// Where quantiles and chances are asked for.
    pub scenarios: Vec<Scenario>,
}

/// Every input in every row at the estimates, with the effects of all the blocks in it.
pub(crate) struct Estimated<'a> {
    pub inputs: Vec<Vec<f64>>,
    /// The model's parameters, unless a sparse block has given it other coefficients.
    pub at: Option<&'a [f64]>,
}

impl RegressionJob {
    /// Of a model that is only a step towards another.
    pub fn of(model: RegressionModel) -> Self {
        let (formula, family, outcome, blocks, instruments, scenarios) = Default::default();
        Self { formula, family, outcome, model, blocks, theta: Theta::Absent, instruments, scenarios }
    }

    /// Counts each row of a split follow-up once, whatever its number of pieces.
    fn count_subjects(&self, fit: &mut Fit) -> Option<()> {
        let rows = &self.model.rows;
        let subjects = rows.response.periods().and(self.table()?.numbers(SUBJECT).ok())?;
        let mut seen = FxHashSet::default();
        let repeats = (0..rows.len()).filter(|&row| !seen.insert(subjects[row].to_bits()));
        let are_counts = rows.response.weight_kind == Some(WeightKind::Counts);
        let extra: f64 = repeats.map(|row| if are_counts { rows.responses.observations.count(row) } else { 1.0 }).sum();
        let share = 1.0 - extra / fit.n?;
        fit.objective = fit.objective.map(|mean| mean / share);
        fit.n = Some(if are_counts { fit.n? } else { rows.len() as f64 } - extra);
        let failures = if are_counts {
            rows.responses.observations.failures()
        } else {
            (0..rows.len()).filter(|&row| rows.responses.observations.get(row).is_exact()).count() as f64
        };
        fit.censored = Some(fit.n? - failures).filter(|&count| count > 0.0);
        set_likelihood(fit, fit.log_likelihood, 0.5 * fit.aic? + fit.log_likelihood?);
        Some(())
    }

    fn glm(&self) -> Option<Glm> {
        self.model.rows.conditional().glm()
    }

    /// The coefficients and any intercepts that are in the likelihood, as AIC counts them.
    pub fn size(&self, constraints: &Constraints) -> f64 {
        let conditioned_out = self.model.rows.adjustment.as_ref().map_or(0, |_| self.model.properties.absorbed);
        let uncertain = self.blocks.smooth.as_ref().map_or(0.0, |smoothing| smoothing.uncertain);
        self.model.properties.df(constraints.free().count()) - conditioned_out as f64 + uncertain
    }

    /// How the estimates are freed of the bias that absorbed intercepts give them.
    pub fn level_treatment(&self) -> Option<LevelTreatment> {
        let is_integrated = self.blocks.random.as_ref().is_some_and(|random| !random.model.plain.has_sigma)
            && !self.blocks.flat.is_empty();
        if is_integrated { Some(LevelTreatment::Adjusted) } else { self.model.rows.level_treatment() }
    }

    pub fn inputs(&self, at: &[f64], effects: IncludedEffects) -> Option<Vec<Vec<f64>>> {
        match &self.blocks.random {
            Some(random) => random.model.inputs(at, effects),
            None => Some(self.model.input_columns(at)),
        }
    }

    fn estimated<'a>(&self, at: &'a [f64]) -> Option<Estimated<'a>> {
        let inputs = self.inputs(at, IncludedEffects::Modes)?;
        Some(Estimated { inputs, at: Some(&at[..self.model.parameters().len()]) })
    }

    /// Whether a residual is the response less its mean, as in a linear mixed model.
    fn has_plain_residuals(&self) -> bool {
        self.blocks.random.as_ref().is_some_and(|random| random.model.plain.has_sigma)
    }

    pub fn residuals_of(&self, estimated: &Estimated) -> Option<Residuals> {
        let responses = &self.model.rows.responses;
        match &responses.coupled {
            Some(loss) => loss.residuals(&self.model, estimated),
            None => Some(responses.residuals(&estimated.inputs, self.has_plain_residuals())),
        }
    }

    /// Quantile residuals take about as long as a fit, so only the inputs are kept for them.
    pub fn later_residuals_of(&self, estimated: Estimated) -> Option<LaterResiduals> {
        let responses = self.model.rows.responses.clone();
        if responses.coupled.is_some() {
            return self.residuals_of(&estimated).map(|residuals| Box::new(|| residuals) as LaterResiduals);
        }
        let are_plain = self.has_plain_residuals();
        let inputs = estimated.inputs;
        Some(Box::new(move || responses.residuals(&inputs, are_plain)))
    }

    /// The estimates for other responses or counts, with their own theta.
    fn refit_on(&self, observations: Observations, constraints: &Constraints, start: &[f64]) -> Option<Vec<f64>> {
        let model = self.model.with_observations(observations)?;
        match self.theta {
            Theta::Estimated { .. } => theta::refit(model, constraints, start),
            _ => search::refit(&model, constraints, start),
        }
    }

    /// The optimum of the model that has no random effects, or why it has none.
    pub fn solve_plain(&self, constraints: &Constraints, options: &Options) -> Solution {
        let model = &self.model;
        if self.glm().is_some_and(|glm| glm.has_dispersion) && deviance::has_constant_response(model) {
            let finding = format!(
                "all values of {} are equal, so there is nothing to explain and no variance to estimate",
                self.outcome
            );
            return Solution::failure(Reason::NoVariation.told_as(finding + "; check the column"));
        } else if let Theta::Failed(cause) = &self.theta {
            return Solution::failure(cause.clone());
        }
        let may_separate = !constraints.restricts() && !model.firth;
        if may_separate && let Some(cause) = separation::of_one_level(model) {
            return Solution::failure(cause);
        }
        let solution = solve(model, constraints, options);
        if solution.status().is_optimum() || options.settings.textbook {
            return solution;
        }
        if may_separate && let Some(cause) = separation::explain(model) {
            let confirmed = model.source.by_held_rows(model.rows.len(), solution.status() == Status::NoOptimum, cause);
            return confirmed.into_iter().fold(solution, Solution::with_cause);
        } else if is_cut_short(&solution, &options.settings) {
            return solution;
        }
        let divergence = |loss: &Arc<dyn CoupledLoss>| may_separate.then(|| loss.divergence(model, &solution.at))?;
        match model.rows.responses.coupled.as_ref().and_then(divergence).or_else(|| model.lack_of_atom(&solution.at)) {
            Some(cause) => solution.with_cause(cause),
            None => or_on_edge(model, constraints, solution),
        }
    }

    /// Adds the likelihood, with R's table for a generalised linear model. It says whether the fit is exact but for rounding.
    fn add_likelihood(&self, totals: &Totals, finished: &Finished, fit: &mut Fit) -> bool {
        if let Some(glm) = self.glm()
            && fit.status.has_result()
        {
            return deviance::add_table(self, glm, totals, finished, fit);
        }
        let unpenalised = log_likelihood(fit).map(|value| value + self.model.penalty(&finished.solution.at));
        set_likelihood(fit, unpenalised, self.size(finished.constraints));
        false
    }

    /// Adds the aliased columns, and the coefficients' tests and ratios.
    fn add_coefficients(&self, is_exact: bool, options: &Options, fit: &mut Fit) {
        let columns = self.model.rows.named_columns();
        let kept_by_name =
            Vec::from_iter(columns.iter().map(|column| (column.parameter.name.as_str(), column.is_kept)));
        restore_aliased(&kept_by_name, fit);
        add_tests(fit);
        for (parameter, column) in fit.parameters.iter_mut().zip(&columns) {
            if is_exact || !self.model.rows.is_coefficient(column) {
                (parameter.statistic, parameter.p_value) = (Some(None), Some(None));
            }
        }
        self.model.rows.add_ratios(&columns, options, fit);
        let basis = (0..columns.len()).filter(|&place| columns[place].parameter.is_internal);
        fit.basis = self.model.rows.has_smooths().then(|| SavedBasis::at(basis.collect()));
    }
}

impl Job for RegressionJob {
    fn model(&self) -> &dyn Model {
        self.blocks.random.as_ref().map_or(&self.model, |random| &random.model)
    }

    fn title(&self) -> String {
        let formula = printable(&self.formula);
        let conditional = self.model.rows.conditional();
        let firth = if self.model.firth { ", Firth's penalty" } else { "" };
        let levels = match self.level_treatment() {
            Some(LevelTreatment::Conditional) => ", conditional on each level's total",
            Some(LevelTreatment::Adjusted) => ", adjusted for the absorbed levels",
            None => "",
        };
        let wrappers = conditional.linked().map_or(String::new(), |linked| linked.form.wrappers.description());
        let link = format!("{}, {} link{wrappers}{firth}{levels}", self.family, conditional.link());
        match (conditional, &self.blocks.random) {
            (_, random) if let Some(hazards) = conditional.hazards() => {
                let cause = self.model.rows.response.censoring.cause.as_ref();
                let formula =
                    cause.map_or(formula.clone(), |cause| format!("{formula}, for the cause {}", printable(cause)));
                hazards.title(&formula, &random.as_ref().map_or(firth.into(), |random| format!("; {}", random.how())))
            }
            (_, Some(random)) if random.model.plain.has_sigma => {
                let errors = random
                    .model
                    .held
                    .errors
                    .as_ref()
                    .map_or(String::new(), |errors| format!("errors {}; ", printable(&errors.text)));
                format!(
                    "Linear {}model {formula} ({errors}{})",
                    if random.has_effects() { "mixed " } else { "" },
                    random.how()
                )
            }
            (_, Some(random)) => format!("Mixed model {formula} ({link}; {})", random.how()),
            _ if let Some(instruments) = &self.instruments => match instruments.estimator {
                InstrumentEstimator::TwoStage => format!("Two-stage least squares {formula}"),
                InstrumentEstimator::Liml => format!("Limited-information maximum likelihood {formula}"),
            },
            (Conditional::Deviance(glm), _) if glm.is_linear() => {
                format!("{} model {formula}", if self.model.rows.has_smooths() { "Additive" } else { "Linear" })
            }
            (Conditional::Multinomial { .. }, _) => format!("Regression {formula} ({})", self.family),
            _ => format!("Regression {formula} ({link})"),
        }
    }

    fn table(&self) -> Option<&Table> {
        self.model.rows.table.as_ref()
    }

    fn fit_by_path(&self, reading: &Reading, options: &Options) -> Option<Result<Fit>> {
        Some(self.blocks.sparse.as_ref()?.fit(self, reading, options))
    }

    fn solve(&self, constraints: &Constraints, options: &Options) -> Solution {
        let solution = match &self.blocks.random {
            Some(random) => random.solve(constraints, options),
            None => self.solve_plain(constraints, options),
        };
        let lacks_smoothness =
            self.model.rows.has_smooths() && self.blocks.smooth.is_none() && solution.status().has_result();
        if lacks_smoothness { Solution::failure(Reason::Stalled.told_as(NOT_FOUND)) } else { solution }
    }

    fn scale(&self, solution: &Solution, free: usize) -> Scale {
        let df = deviance::residual_df(&self.model, free);
        let wald_df = self.glm().filter(|glm| glm.has_dispersion).map(|_| df);
        let profile_df = self.glm().filter(Glm::is_linear).and(wald_df);
        Scale { precision: self.model.total() / deviance::dispersion(&self.model, solution, df), wald_df, profile_df }
    }

    /// Most generalised linear models have no spread in their search, or else t, and Wald's interval holds its level.
    fn sample_size(&self) -> Option<SampleSize> {
        let model = &self.model;
        (model.ridge.is_none() && self.blocks.random.is_none()).then_some(())?;
        let rows =
            || model.rows.responses.observations.failures_among(model.total()) - model.properties.absorbed as f64;
        match (model.rows.conditional().linked(), &self.theta) {
            (Some(linked), _) => SampleSize::of(linked.form, rows()),
            (None, Theta::Estimated { .. }) => Some(SampleSize { rows: rows(), spread: Spread::Held }),
            _ => None,
        }
    }

    fn adjust(&self, constraints: &Constraints, uncertainty: &mut Uncertainty) -> Result<()> {
        self.instruments.iter().try_for_each(|instruments| instruments.adjust(self.model.total(), uncertainty))?;
        self.blocks.random.as_ref().map_or(Ok(()), |random| random.adjust(constraints, uncertainty))
    }

    fn has_tests(&self) -> bool {
        true
    }

    fn quantities(&self, at: &[f64], options: &Options) -> Vec<Quantity<'_>> {
        let names = || self.model().parameters().iter().map(|parameter| parameter.name.as_str());
        let is_tweedie =
            self.model.rows.conditional().linked().is_some_and(|linked| linked.form.family == Family::Tweedie);
        let power = is_tweedie.then(|| Quantity::of_formula("power", tweedie::POWER, names(), "").ok()).flatten();
        let others = match &self.blocks.random {
            Some(random) => random.model.variance_quantities(at),
            None => self.model.rows.hazard_ratios(options.exponentiate),
        };
        let answers = self.scenarios.iter().flat_map(|scenario| scenario.quantities(at, options));
        power.into_iter().chain(others).chain(answers).collect()
    }

    fn refit(&self, counts: Vec<f64>, constraints: &Constraints, start: &[f64]) -> Option<Vec<f64>> {
        match &self.blocks.random {
            Some(random) => random.refit(&*random.model.recounted(counts)?, constraints, start),
            None if let Some(instruments) = &self.instruments => instruments.refit(&counts),
            None => self.refit_on(self.model.rows.responses.observations.with_counts(counts), constraints, start),
        }
    }

    fn simulator<'a>(&'a self, finished: &'a Finished) -> Result<Simulator<'a>> {
        let rows = &self.model.rows;
        let responses = &rows.responses;
        let Finished { solution, constraints, .. } = finished;
        let scheme = responses.observations.counts.is_none().then(|| Scheme::new(&responses.observations)).flatten();
        let scheme = scheme.ok_or_else(|| cannot_simulate("rows that are weighted by counts"))?;
        if self.glm().map_or(responses.weights().is_some(), |glm| !glm.can_draw(responses.weights())) {
            return Err(cannot_simulate("this family with these weights, since it gives no whole distribution"));
        }
        let dispersion = self.model.total() / self.scale(solution, constraints.free().count()).precision;
        let simulate = move |inputs: &[Vec<f64>], generator: &mut Generator| {
            scheme.simulate(
                |row, window, generator: &mut Generator| responses.draw(inputs, dispersion, row, window, generator),
                generator,
            )
        };
        if let Some(random) = &self.blocks.random {
            return Ok(random.simulator(finished, move |inputs, generator| {
                let simulated = responses.with_observations(simulate(inputs, generator));
                Some(rows.joint(simulated, random.model.held.joint.units.clone()))
            }));
        }
        let inputs = self.model.input_columns(&solution.at);
        Ok(Box::new(move |generator| self.refit_on(simulate(&inputs, generator), constraints, &solution.at)))
    }

    fn describe(&self, finished: &Finished, fit: &mut Fit) {
        let Self { model, blocks, .. } = self;
        let Finished { solution, options, .. } = finished;
        let totals = model.totals();
        let (is_exact, satterthwaite) = match &blocks.random {
            Some(random) => (false, random.add_inference(finished, fit)),
            None => (self.add_likelihood(&totals, finished, fit), None),
        };
        if self.level_treatment() == Some(LevelTreatment::Adjusted) {
            set_likelihood(fit, None, 0.0);
        }
        if let Some((smoothing, table)) = blocks.smooth.as_ref().zip(self.table()) {
            smoothing.describe(finished, table, fit);
        }
        if options.term_tests && fit.status.has_result() && !is_exact {
            term_tests::add(self, finished, satterthwaite.as_ref(), fit);
        }
        // The residuals of endogenous terms are related to those terms by assumption.
        if self.instruments.is_none() {
            fit.adequacy = checks::adequacy(self, finished);
        }
        self.add_coefficients(is_exact, options, fit);
        self.save(finished, &totals, fit);
        self.count_subjects(fit);
        if let Some(instruments) = &self.instruments
            && fit.status.is_optimum()
        {
            instruments.describe(self, finished, fit);
        }
        if options.plots {
            fit.figures.splice(0..0, level_figures::all(self, finished));
        }
        if let Some(linked) = model.rows.conditional().linked()
            && fit.status.is_optimum()
        {
            let at = &solution.at[..model.parameters().len()];
            fit.warnings
                .extend(linked.form.law().caution(&model.first_row(linked, at).components()[0].1).map(String::from));
            fit.warnings.extend(model.short_follow_up(linked, at));
        }
        if let Some(loss) = &model.rows.responses.coupled
            && let Some(estimated) = fit.status.has_result().then(|| self.estimated(&solution.at)).flatten()
        {
            loss.describe(self, &estimated, finished, fit);
        }
        if let Some(random) = &blocks.random {
            if solution.status().is_optimum() && fit.standard_errors.is_none() {
                fit.warnings.extend(overdispersion::warning_at_modes(self, &solution.at));
            }
            random.add_effects(satterthwaite, finished, fit);
        }
    }

    fn residuals(&self, at: &[f64]) -> Option<Residuals> {
        self.residuals_of(&self.estimated(at)?)
    }

    fn later_residuals(&self, at: &[f64]) -> Option<LaterResiduals> {
        self.later_residuals_of(self.estimated(at)?)
    }

    fn data_figures(&self, curves: &[Curve]) -> Vec<Figure> {
        let responses = &self.model.rows.responses;
        if self.blocks.random.is_some() || responses.coupled.is_some() {
            return Vec::new();
        }
        let against_fitted = || {
            // One fit of 0 and 1 has its calibration plot instead.
            let is_calibrated = responses.conditional.takes_trials() && responses.is_plain && curves.len() == 1;
            let has_values =
                !(responses.conditional.has_classes() || responses.observations.is_censored() || is_calibrated);
            let fitted = |curve: &Curve| responses.fitted(&self.model.input_columns(curve.at));
            (has_values && !curves.is_empty())
                .then(|| observed_against_fitted(&self.outcome, responses.values(), curves, fitted))
        };
        let figure = diagnostics::fitted_curves(&self.model.rows, &self.outcome, curves).or_else(against_fitted);
        figure.into_iter().collect()
    }

    fn figures(&self, uncertainty: &Uncertainty, fit: &Fit) -> Vec<Figure> {
        let at = &uncertainty.solution.at;
        let checks = match (&self.blocks.random, self.glm()) {
            _ if self.model.rows.responses.coupled.is_some() => return Vec::new(),
            (Some(random), _) => {
                return self.residuals(at).map_or(Vec::new(), |rows| random.residual_figures(at, rows));
            }
            (None, Some(glm)) => diagnostics::glm_diagnostics(&self.model, glm, uncertainty),
            (None, None) => self
                .residuals(at)
                .map_or(Vec::new(), |rows| crate::inference::diagnostics::residuals(&rows, "quantile residual")),
        };
        crate::inference::diagnostics::coefficients(fit).into_iter().chain(checks).collect()
    }

    fn far_start(&self) -> Option<Vec<f64>> {
        let zeros = vec![0.0; self.model.parameters().len()];
        (self.blocks.random.is_none() && (self.glm().is_some() || self.model.rows.responses.coupled.is_some()))
            .then_some(())?;
        if search::is_finite_at(&self.model, &zeros) { Some(zeros) } else { level_start(&self.model.rows, self.glm()?) }
    }
}
