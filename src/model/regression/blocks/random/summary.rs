//! What a model with random effects adds to its fit.

use rand::Rng;
use rand_distr::StandardNormal;

use super::groups::{HeldGroups, Joint};
use super::model::{Integration, MixedModel};

use crate::estimation::objective::Model;
use crate::estimation::partition::Reading;
use crate::estimation::search;
use crate::estimation::search::{Constraints, Solution};
use crate::family::{Domain, Limit};
use crate::inference::diagnostics;
use crate::inference::job::term_tests::{self, Test};
use crate::inference::job::{Finished, Job, SampleSize, Simulator, log_likelihood, set_likelihood, solve};
use crate::inference::reference::critical_value;
use crate::inference::satterthwaite::Satterthwaite;
use crate::inference::{Quantity, Residuals, Uncertainty};
use crate::message::printable;
use crate::message::{Error, Result, refuse_if};
use crate::numeric::random::Generator;
use crate::numeric::{Matrix, Order, finite};
use crate::optimize::Settings;
use crate::options::{Interval, Options};
use crate::report::plot::Figure;
use crate::report::result::{Estimate, Fit, RegressionSummary, SavedMixed, SavedRandomTerm, Status};
use crate::table::Table;

/// With fewer degrees of freedom, the chi-square of a likelihood ratio rejects too often.
const MIN_RATIO_DF: f64 = 20.0;
/// With several factors, the squares that the effects explain are taken from the whole, and beyond this size of an effect,
/// relative to σ, too little is left for a Hessian.
const MAX_CROSSED_RATIO: f64 = 1e3;
/// With more coefficients, what Satterthwaite's method needs is too large to save with a fit.
const MAX_SAVED_COEFFICIENTS: usize = 200;

/// The model given its random effects, as only its own kind of fit knows it.
pub(crate) trait Conditioned: Send + Sync {
    fn title(&self, how: &str) -> String;
    fn table(&self) -> &Table;
    /// Why no optimum exists whatever the variances are, if that is known.
    fn obstacle(&self, constraints: &Constraints) -> Option<String>;
    fn limit(&self, at: &[f64]) -> Option<Limit>;
    /// That of the latent variable behind a response of classes.
    fn latent_variance(&self) -> Option<f64>;
    /// Whether its last parameter is a residual sd, which is reported as `sigma`.
    fn has_sigma(&self) -> bool;
    /// The terms that can be dropped, each with the places of its coefficients.
    fn terms(&self) -> Vec<(String, Vec<usize>)>;
    /// With new responses, for a column of each input.
    fn simulated(&self, joint: &Joint, inputs: &[Vec<f64>], generator: &mut Generator) -> Option<Joint>;
    fn can_simulate(&self) -> bool;
    fn residuals(&self, inputs: &[Vec<f64>]) -> Option<Residuals>;
    /// A warning if the counts vary more than the family and the effects allow. `inputs` gives them with the effects' modes.
    fn overdispersion(&self, _inputs: &dyn Fn() -> Option<Vec<Vec<f64>>>) -> Option<String> {
        None
    }
    /// Adds the tests of the coefficients, and the saved form.
    fn describe(&self, finished: &Finished, fit: &mut Fit);
}

/// Refuses what rests on independent rows.
pub(crate) fn check_options(reading: &Reading, options: &Options, quadrature: Option<usize>) -> Result<()> {
    refuse_if(
        reading.has_sampling_weights(),
        "⟦weight_kind=sampling⟧ does not go with random effects, which would need a weight for each group too; use ⟦cluster⟧",
    )?;
    refuse_if(
        options.sandwich.is_some() || !reading.cluster.is_empty(),
        "⟦se⟧ and ⟦cluster⟧ do not go with random effects, which model the clusters themselves",
    )?;
    refuse_if(
        matches!(options.interval, Some(Interval::Bootstrap | Interval::Bca)),
        "with random effects, rows cannot be resampled; use ⟦ci=parametric⟧ or profile",
    )?;
    refuse_if(quadrature.is_some_and(|points| !(1..=100).contains(&points)), "⟦quadrature⟧ must be from 1 to 100")
}

pub(crate) struct MixedJob {
    pub model: MixedModel,
    /// Where the choice of a rule has verified one, the optimum by that rule with the settings of its search.
    pub(super) settled: Option<(Settings, Solution)>,
}

impl MixedJob {
    fn how(&self) -> String {
        match self.model.integration {
            Integration::Exact { is_restricted: true } => "REML".into(),
            Integration::Exact { .. } => "maximum likelihood".into(),
            Integration::Laplace => "Laplace's approximation".into(),
            Integration::Quadrature(points) => format!("quadrature with {points} points"),
        }
    }

    /// A factor whose variance cannot be told from the family's own, or which leaves the family none.
    fn degenerate_factor(&self) -> Option<Solution> {
        let effects = self.model.held.joint.noisy_values.as_ref().map(|_| &self.model.effects)?;
        let is_intercept = |column: &super::RandomColumn| column.input == 0 && column.name == "(Intercept)";
        effects.terms.iter().filter(|placed| placed.term.columns.iter().any(is_intercept)).find_map(|placed| {
            let name = &effects.factors[placed.factor].0;
            if self.model.levels[placed.factor].len() as f64 >= self.model.total() {
                let cause = format!(
                    "every level of {name} has one row, so its variance cannot be told from that of the rows themselves; leave its term out"
                );
                return Some(Solution::failure(Status::Singular, printable(&cause)));
            }
            (!self.model.varies_within[placed.factor]).then(|| {
                let cause = format!(
                    "there is no maximum: the response is the same in all the rows of each level of {name}, so the levels explain it wholly; fit one row for each level, without that term"
                );
                Solution::failure(Status::NoOptimum, printable(&cause))
            })
        })
    }

    /// `None` if there is no head start, or it leads to no optimum.
    fn solve_from_head_start(&self, constraints: &Constraints, options: &Options) -> Option<Solution> {
        let is_plain = options.settings == Settings { seed: options.settings.seed, ..Settings::default() }
            && options.starts.is_none()
            && !options.is_comparison
            && !(constraints.restricts() || constraints.has_start());
        let quick = is_plain.then(|| self.model.with_head_start())??;
        let start = quick.known_start.as_ref()?;
        let search = || {
            Some(search::search(&quick, constraints, start, &options.settings))
                .filter(|found| found.status.is_optimum())
        };
        self.model.held.trying(search)
    }

    /// Says why a search failed in the user's terms, where the random effects are the cause.
    fn explain(&self, solution: &mut Solution, settings: &Settings) {
        let model = &self.model;
        solution.message = solution.message.take().map(|message| printable(&model.in_users_terms(message)));
        // REML is level in a variance whose levels have fixed effects too, and rounding can make a level likelihood seem to rise.
        let is_level =
            solution.status == Status::Singular || model.integration == Integration::Exact { is_restricted: true };
        if let Some(factor) = is_level.then(|| model.between().saturated).flatten() {
            solution.status = Status::Singular;
            solution.message = Some(printable(&format!(
                "the variance of {} cannot be identified, since its levels have fixed effects too; leave one of its two terms out",
                model.effects.factors[factor].0
            )));
        } else if model.exact.is_some()
            && model.effects.factors.len() > 1
            && solution.at.iter().skip(model.fixed).any(|entry| entry.abs() > MAX_CROSSED_RATIO)
        {
            solution.status = Status::NotConverged;
            solution.message = Some("the random effects are thousands of times the residual sd, which with several grouping factors leaves the likelihood too few digits; average the repeats in each level, and leave out that factor".into());
        } else if solution.status == Status::Singular && !solution.at.is_empty() {
            let advice = "; the rows cannot tell these apart, so leave a random term out";
            solution.message.iter_mut().for_each(|message| *message += advice);
        } else if solution.status == Status::NotConverged
            && model.properties.has_jumps
            && !search::is_cut_short(solution, settings)
        {
            let advice = "; outlying rows can give a level's effects two modes, between which Laplace's approximation jumps, so a family with longer tails may serve better";
            solution.message.iter_mut().for_each(|message| *message += advice);
        }
    }

    fn satterthwaite(&self, finished: &Finished) -> Option<Satterthwaite> {
        let (uncertainty, size) =
            (finished.uncertainty.filter(|_| !finished.constraints.restricts())?, self.model.fixed.checked_sub(1)?);
        let (slopes, root) = (self.model.covariance_slopes(&finished.solution.at)?, uncertainty.root.dense());
        let moves = (0..root.ncols())
            .map(|k| root.column(k).rows_range(size..).into_owned())
            .filter(|moves| moves.amax() > 0.0);
        Some(Satterthwaite(
            moves
                .map(|moves| {
                    slopes.iter().zip(&moves).fold(Matrix::zeros(size, size), |sum, (slope, &by)| sum + slope * by)
                })
                .collect(),
        ))
    }

    /// Gives t's degrees of freedom to the coefficients, and to what is derived from them: Satterthwaite's in a linear model, and
    /// otherwise the least of those between or within the groups.
    fn use_t(
        &self,
        satterthwaite: Option<&Satterthwaite>,
        uncertainty: &Uncertainty,
        options: &Options,
        fit: &mut Fit,
    ) {
        let (model, at) = (&self.model, &uncertainty.solution.at);
        let is_linear = model.exact.is_some();
        let between = (!is_linear).then(|| model.between());
        let size = model.fixed - usize::from(is_linear);
        let apply = |quantity: Quantity, estimate: &mut Estimate| {
            let gradient = quantity.evaluate(at, Order::Gradient).gradient;
            let (slopes, of_variances) = gradient.as_slice().split_at(size);
            let df = |error: f64| match (satterthwaite, &between) {
                _ if of_variances.iter().any(|&slope| slope != 0.0) => None,
                (Some(known), _) => known.df(&Matrix::from_row_slice(1, size, slopes), &Matrix::repeat(1, 1, error)),
                (None, Some(between)) => between
                    .parameter_df
                    .iter()
                    .zip(slopes)
                    .filter(|(_, slope)| **slope != 0.0)
                    .map(|(&df, _)| df)
                    .reduce(f64::min),
                _ => None,
            };
            estimate.df = estimate.std_error.and_then(df);
            if options.interval.unwrap_or_default() == Interval::Wald && estimate.df.is_some() {
                uncertainty.wald(&quantity, critical_value(options.level, estimate.df), estimate);
            }
        };
        (0..size)
            .zip(&mut fit.parameters)
            .for_each(|(index, estimate)| apply(Quantity::of_parameter(model, index), estimate));
        for ((name, source), estimate) in options.derived.iter().zip(&mut fit.derived) {
            let names = model.parameters().iter().map(|parameter| parameter.name.as_str());
            Quantity::of_formula(name, source, names, "").into_iter().for_each(|quantity| apply(quantity, estimate));
        }
    }

    /// By F with Satterthwaite's degrees of freedom in a linear model, and otherwise by the likelihood ratio, unless a term has
    /// few degrees of freedom.
    fn term_tests(&self, finished: &Finished, satterthwaite: Option<&Satterthwaite>, fit: &mut Fit) {
        let model = &self.model;
        let df = |uncertainty: &Uncertainty, places: &[usize]| {
            let gradients =
                Matrix::from_fn(places.len(), model.fixed - 1, |row, column| f64::from(places[row] == column));
            satterthwaite?.df(&gradients, &uncertainty.root.dense().select_rows(places))
        };
        let terms = model.conditioned.terms();
        let has_few_df = |(_, places): &(String, Vec<usize>)| {
            fit.denominator(places.iter().copied()).df.is_some_and(|df| df < MIN_RATIO_DF)
        };
        let test = match satterthwaite {
            Some(_) => Test::F(&df),
            // Smooths would change to make up for the term.
            None if model.has_smooths() || terms.iter().any(has_few_df) => Test::Wald,
            None => Test::LikelihoodRatio,
        };
        term_tests::add(model, finished, &terms, test, fit);
    }

    /// Takes each correlation back from (1 + r)/2, and gives what is on its boundary no Wald interval.
    fn finish_variances(fit: &mut Fit, are_correlations: impl Iterator<Item = bool>) {
        /// A correlation this near to 1 is 1 but for rounding.
        const EDGE: f64 = 1e-12;
        for (own, is_correlation) in fit.variance_components.iter_mut().zip(are_correlations) {
            let is_on_edge = own
                .estimate
                .is_none_or(|value| value == 0.0 || (is_correlation && !(EDGE..1.0 - EDGE).contains(&value)));
            own.std_error =
                own.std_error.filter(|_| !is_on_edge).map(|error| if is_correlation { 2.0 * error } else { error });
            // A profile is on the logit scale, on which a correlation of 1 is infinitely far from every other.
            let has_no_ends = fit.interval == Interval::Wald || (is_correlation && fit.interval == Interval::Profile);
            if is_on_edge && (has_no_ends || own.upper == own.lower) {
                (own.lower, own.upper) = (None, None);
            }
            for value in [&mut own.estimate, &mut own.lower, &mut own.upper].into_iter().flatten() {
                *value = if is_correlation { (2.0 * *value - 1.0).clamp(-1.0, 1.0) } else { value.max(0.0) };
            }
        }
        fit.derived.extend(fit.variance_components.pop_if(|last| last.name == "icc"));
    }

    /// Leaves among the parameters only the user's own. A trace keeps them all, since its points have them.
    fn hide_factor(&self, fit: &mut Fit, keeps_all: bool) {
        let shown =
            fit.parameters.len() - self.model.effects.entries.len() - usize::from(self.model.conditioned.has_sigma());
        if let Some(sigma) = fit.parameters.get(shown).filter(|_| self.model.conditioned.has_sigma()) {
            let mut sigma =
                Estimate { name: "sigma".into(), statistic: None, p_value: None, df: None, ..sigma.clone() };
            if fit.status == Status::Boundary && sigma.std_error.is_none() && sigma.estimate == self.model.least_sigma()
            {
                sigma.estimate = Some(0.0);
            }
            let size = fit.aic.zip(fit.log_likelihood).map_or(0.0, |(aic, value)| (0.5 * aic + value).round());
            let (deviance, df_residual) = (-2.0 * fit.log_likelihood.unwrap_or(0.0), self.model.total() - size);
            let dispersion = sigma.estimate.map(|sigma| sigma * sigma);
            fit.regression = Some(Box::new(RegressionSummary {
                deviance,
                df_residual,
                sigma: sigma.estimate,
                dispersion,
                ..Default::default()
            }));
            fit.variance_components.push(sigma);
        }
        if !keeps_all {
            fit.parameters.truncate(shown);
            fit.covariance = fit.covariance.among(&Vec::from_iter(0..shown));
            fit.optima.iter_mut().for_each(|optimum| optimum.parameters.truncate(shown));
        }
    }

    /// As [`SavedMixed::variance_covariances`].
    fn variance_covariances(&self, uncertainty: &Uncertainty) -> Vec<Vec<f64>> {
        let (model, at) = (&self.model, &uncertainty.solution.at);
        let moves = |quantity: &Quantity| {
            let factor = if quantity.domain == Domain::Probability { 2.0 } else { 1.0 };
            let gradient = quantity.evaluate(at, Order::Gradient).gradient;
            uncertainty.root.tr_mul(gradient.as_slice()).map(|slope| finite(factor * slope).unwrap_or(0.0))
        };
        let variances: Vec<_> =
            model.variance_quantities(at).iter().filter(|quantity| quantity.name != "icc").map(moves).collect();
        let parameters: Vec<_> = (0..model.fixed - usize::from(model.conditioned.has_sigma()))
            .map(|index| uncertainty.root.row(index))
            .collect();
        variances
            .iter()
            .map(|moves| parameters.iter().chain(&variances).map(|other| moves.dot(other)).collect())
            .collect()
    }

    fn saved(&self, satterthwaite: Option<Satterthwaite>, uncertainty: Option<&Uncertainty>) -> SavedMixed {
        let term = |placed: &super::terms::Placed| {
            let (term, levels) = (&placed.term, &self.model.levels[placed.factor]);
            SavedRandomTerm::new(
                &term.grouping,
                term.coding.as_ref(),
                term.columns.iter().map(|column| column.input).collect(),
                levels.to_vec(),
            )
        };
        let changes =
            satterthwaite.filter(|_| self.model.fixed <= MAX_SAVED_COEFFICIENTS).map_or(Vec::new(), |known| known.0);
        SavedMixed {
            method: self.how(),
            is_restricted: self.model.integration == Integration::Exact { is_restricted: true }
                && !self.model.has_smooths(),
            terms: self.model.effects.terms.iter().map(term).collect(),
            variance_covariances: uncertainty.map_or(Vec::new(), |uncertainty| self.variance_covariances(uncertainty)),
            covariance_changes: changes.iter().map(|change| change.as_slice().to_vec()).collect(),
        }
    }
}

impl Job for MixedJob {
    fn model(&self) -> &dyn Model {
        &self.model
    }

    fn title(&self) -> String {
        self.model.conditioned.title(&self.how())
    }

    fn table(&self) -> Option<&Table> {
        Some(self.model.conditioned.table())
    }

    fn solve(&self, constraints: &Constraints, options: &Options) -> Solution {
        if let Some((_, solution)) =
            self.settled.as_ref().filter(|(settings, _)| *settings == options.settings && !options.is_comparison)
        {
            return solution.clone();
        }
        if let Some(message) = self.model.conditioned.obstacle(constraints) {
            return Solution::failure(Status::NoOptimum, message);
        }
        if let Some(failure) = self.degenerate_factor().filter(|_| !constraints.restricts()) {
            return failure;
        }
        let mut solution = self
            .solve_from_head_start(constraints, options)
            .unwrap_or_else(|| solve(&self.model, constraints, options));
        if self.model.has_smooths() && self.model.smoothing.is_none() && solution.status.has_result() {
            return Solution::failure(Status::NotConverged, crate::model::regression::blocks::smooth::NOT_FOUND.into());
        }
        let is_free = !(constraints.restricts()
            || options.settings.textbook
            || search::is_cut_short(&solution, &options.settings));
        if is_free {
            solution = match solution.status.is_optimum() {
                true => self.model.highest_peak(constraints, solution, &options.settings),
                false => self.model.without_residuals(&solution).unwrap_or(solution),
            };
        }
        if !solution.status.has_result() {
            self.explain(&mut solution, &options.settings);
        }
        if let Some(message) =
            solution.status.is_optimum().then(|| self.model.settle_boundary(&mut solution.at)).flatten()
        {
            solution.point = solution.working(&self.model).point_of(&solution.at);
            solution.message =
                Some(printable(&solution.message.iter().chain([&message]).cloned().collect::<Vec<_>>().join("; ")));
            solution.status = Status::Boundary;
        }
        solution
    }

    fn sample_size(&self) -> Option<SampleSize> {
        None
    }

    fn quantities(&self, at: &[f64], _: &Options) -> Vec<Quantity<'_>> {
        self.model.variance_quantities(at)
    }

    fn simulator<'a>(&'a self, finished: &'a Finished) -> Result<Simulator<'a>> {
        let (model, at) = (&self.model, &finished.solution.at);
        if !model.conditioned.can_simulate() {
            return Err(Error::usage(
                "⟦ci=parametric⟧ cannot simulate these rows, since their weights or their model give no whole distribution; use ⟦ci=profile⟧",
            ));
        }
        Ok(Box::new(move |generator| {
            let drawn: Vec<Vec<f64>> = model
                .effects
                .chunks
                .iter()
                .map(|chunk| (0..chunk.size()).map(|_| generator.sample(StandardNormal)).collect())
                .collect();
            let joint = model.conditioned.simulated(&model.held.joint, &model.inputs(at, Some(&drawn))?, generator)?;
            let held = HeldGroups::new(joint, model.effects.clone(), model.held.origin.clone());
            let other = model.with(held, model.integration);
            let mut refitted = search::refit(&other, finished.constraints, at)?;
            model.settle_boundary(&mut refitted);
            Some(refitted)
        }))
    }

    fn describe(&self, finished: &Finished, fit: &mut Fit) {
        let (model, Finished { solution, options, .. }) = (&self.model, finished);
        let size = model.properties().df(finished.constraints.free().count())
            + model.smoothing.as_ref().map_or(0.0, |own| own.uncertain);
        set_likelihood(
            fit,
            log_likelihood(fit).map(|own| model.plain_log_likelihood(&solution.at).unwrap_or(own)),
            size,
        );
        model.smoothing.iter().for_each(|smoothing| smoothing.describe(finished, model.conditioned.table(), fit));
        let satterthwaite = self.satterthwaite(finished);
        if let Some(uncertainty) = finished.uncertainty {
            self.use_t(satterthwaite.as_ref(), uncertainty, options, fit);
        }
        if options.term_tests && fit.status.has_result() {
            self.term_tests(finished, satterthwaite.as_ref(), fit);
        }
        if solution.status.is_optimum() {
            fit.warnings.extend(self.settled.is_none().then(|| model.check_integration(solution)).flatten());
            let inputs = || (!model.source.is_sampled()).then(|| model.inputs(&solution.at, None))?;
            fit.warnings.extend(model.conditioned.overdispersion(&inputs));
        }
        let quantities = model.variance_quantities(&[]);
        Self::finish_variances(
            fit,
            quantities.iter().map(|own| own.domain == Domain::Probability && own.name != "icc"),
        );
        model.conditioned.describe(finished, fit);
        fit.mixed = Some(Box::new(self.saved(satterthwaite, finished.uncertainty)));
        let critical = critical_value(options.level, None);
        if let Some(modes) = fit.status.has_result().then(|| model.conditional_modes(&solution.at, critical)).flatten()
        {
            fit.random_effects = modes.into();
            self.hide_factor(fit, options.settings.trace || options.is_comparison);
        }
        if options.plots && !fit.random_effects.is_empty() {
            let mut first = 0;
            for placed in &model.effects.terms {
                let (levels, width) = (&model.levels[placed.factor], placed.effects.len());
                for (k, column) in placed.term.columns.iter().enumerate() {
                    let own = fit.random_effects[first + k..].iter().step_by(width);
                    fit.figures.extend(diagnostics::level_effects(
                        &printable(&placed.name(&column.name)),
                        levels.iter().map(String::as_str).zip(own).collect(),
                    ));
                }
                first += levels.len() * width;
            }
        }
    }

    fn residuals(&self, at: &[f64]) -> Option<Residuals> {
        // A sample of rows has only parts of its groups, which do not give their effects.
        (!self.model.source.is_sampled()).then(|| self.model.conditioned.residuals(&self.model.inputs(at, None)?))?
    }

    fn figures(&self, uncertainty: &Uncertainty, _: &Fit) -> Vec<Figure> {
        let (at, Some(mut rows)) = (&uncertainty.solution.at, self.residuals(&uncertainty.solution.at)) else {
            return Vec::new();
        };
        if !self.model.conditioned.has_sigma() {
            return diagnostics::residuals(&rows, "conditional residual");
        }
        rows.residuals.iter_mut().for_each(|residual| *residual /= at[self.model.fixed - 1]);
        diagnostics::residuals(&rows, "residual / sigma")
    }
}
