//! What the fit of one distribution adds to its model: other estimators, the answers asked for, and checks of the fit.

use std::sync::Arc;

use crate::estimation::objective::{Model, Sample};
use crate::estimation::partition::Query;
use crate::estimation::search::{self, Constraints, Solution};
use crate::family::{Domain, Family, Fitted, Observations, RowJet, cure, tail_counts};
use crate::formula::Response;
use crate::inference::contradiction::{self, Evidence};
use crate::inference::diagnostics::{self, Context, Curve};
use crate::inference::job::{Finished, Job, SampleSize, Simulator, cannot_simulate, log_likelihood, set_likelihood};
use crate::inference::reference::critical_value;
use crate::inference::simulation::Scheme;
use crate::inference::{Quantity, goodness};
use crate::message::{Result, number};
use crate::numeric::real::Real;
use crate::options::{Estimator, Options};
use crate::report::plot::Figure;
use crate::report::result::{Estimate, Fit, SavedModel, SavedResponse};

/// The simulated samples behind a report's word on whether the model fits.
const SAMPLES_FOR_REPORT: usize = 199;

pub(super) struct DistributionJob {
    pub sample: Sample,
    pub estimator: Estimator,
    pub response: Arc<Response>,
    pub label: Arc<str>,
    pub setting: Context,
    /// Rows drawn at random, where not all are in memory.
    pub drawn: Option<Observations>,
}

impl DistributionJob {
    /// What is plotted in place of rows that are not in memory.
    pub fn plotted(&self) -> Option<Sample> {
        self.drawn.clone().map(|rows| self.sample.with_observations(rows))
    }

    fn origin(&self) -> f64 {
        self.setting.threshold.unwrap_or(0.0)
    }

    /// The number of values over a threshold is itself uncertain, with a variance of 1/n in its logarithm.
    fn allow_for_rate(&self, law: &dyn Fitted, level: f64, estimate: &mut Estimate) {
        let Some((value, probability)) = estimate.estimate.zip(estimate.probability) else { return };
        let error = (1.0 - probability) / law.density(value - self.origin()) / self.sample.total().sqrt();
        let widened = |end: f64| value + (end - value).hypot(critical_value(level, None) * error).copysign(end - value);
        estimate.std_error = estimate.std_error.map(|own| own.hypot(error));
        (estimate.lower, estimate.upper) =
            (estimate.lower.map(|end| widened(end).max(self.origin())), estimate.upper.map(widened));
    }

    fn check_answers(&self, at: &[f64], options: &Options, fit: &mut Fit) {
        let probabilities: Vec<f64> =
            fit.quantiles.iter().chain(&fit.return_levels).filter_map(|answer| answer.probability).collect();
        if probabilities.is_empty() && options.exceed.is_empty() {
            return;
        }
        let law = self.sample.at(at);
        if self.setting.threshold.is_some() {
            fit.return_levels.iter_mut().for_each(|estimate| self.allow_for_rate(&*law, options.level.0, estimate));
            let scope = || "a chance of exceeding is among the values over the threshold".into();
            fit.notes.extend((!options.exceed.is_empty()).then(scope));
        }
        let chances = fit.exceedances.iter().filter_map(|chance| chance.estimate);
        if chances.clone().any(|chance| chance == 0.0 || chance == 1.0) {
            fit.warnings.push(
                "a chance of exactly 0 or 1 rests on the fitted distribution's own end, and has no standard error"
                    .into(),
            );
        }
        let probabilities: Vec<f64> =
            probabilities.into_iter().chain(chances.map(|chance| (1.0 - chance).clamp(1e-9, 1.0 - 1e-9))).collect();
        let (sample, source) = (&self.sample, &self.sample.source);
        let spots = match &self.drawn {
            _ if !source.rereads() => None,
            Some(spots) => Some(spots),
            None => return,
        };
        let counts = |places: &[f64]| match spots {
            Some(spots) => tail_counts(&*law, spots, places),
            None => {
                source.evaluate(sample, Query::TailCounts { at: at.into(), places: places.into() }).gradient.data.into()
            }
        };
        let total = spots.map_or(sample.total(), Observations::total);
        let (is_censored, is_sample) = (sample.observations.is_censored(), total < sample.total());
        let evidence = Evidence { total, is_censored, is_sample, counts: &counts };
        let advice = if options.is_ranking { "" } else { "; use rank to find a family that fits" };
        fit.warnings.extend(
            contradiction::warning(&*law, &evidence, &probabilities, self.origin()).map(|cause| cause + advice),
        );
    }

    fn test(&self, finished: &Finished, fit: &mut Fit) {
        let Finished { solution, constraints, options, .. } = finished;
        let test = |options: &Options, fit: &mut Fit| {
            goodness::test(&self.sample, self.estimator, &solution.at, constraints, options, fit)
        };
        fit.goodness_of_fit = options.goodness_of_fit.then(|| test(options, fit)).flatten().map(Box::new);
        if options.plots && finished.reading.store.is_none() {
            let resamples =
                (2e6 / self.sample.observations.rows() as f64).clamp(39.0, SAMPLES_FOR_REPORT as f64) as usize;
            let quick = || test(&Options::clone(options).resamples(resamples), &mut Fit::default());
            fit.adequacy = fit.goodness_of_fit.as_deref().cloned().or_else(quick).and_then(|test| test.adequacy());
        }
    }
}

impl Job for DistributionJob {
    fn model(&self) -> &dyn Model {
        &self.sample
    }

    fn sample(&self) -> Option<(&Sample, Estimator)> {
        Some((&self.sample, self.estimator))
    }

    fn sample_size(&self) -> Option<SampleSize> {
        SampleSize::of(self.sample.form, self.sample.observations.failures_among(self.sample.total()))
    }

    fn title(&self) -> String {
        let form = self.sample.form;
        let by = if self.estimator.is_mle() { ["", ""] } else { [", by ", self.estimator.description()] };
        let (family, wrappers) = (form.family.name(), form.wrappers.description());
        ["Fit of the ", family, " distribution to ", &self.label, &wrappers, by[0], by[1]].concat()
    }

    fn solve(&self, constraints: &Constraints, options: &Options) -> Solution {
        match self.estimator {
            Estimator::Mle => crate::inference::job::solve(&self.sample, constraints, options),
            other => other.solve(&self.sample, constraints, &options.settings),
        }
    }

    fn refit(&self, counts: Vec<f64>, constraints: &Constraints, start: &[f64]) -> Option<Vec<f64>> {
        let sample = self.sample.with_observations(self.sample.observations.recounted(counts));
        self.estimator.refit(&sample, constraints, start)
    }

    fn simulator<'a>(&'a self, finished: &'a Finished) -> Result<Simulator<'a>> {
        let scheme = Scheme::new(&self.sample.observations)
            .ok_or_else(|| cannot_simulate("weights that are not whole, or over twenty million values"))?;
        let (at, law) = (&finished.solution.at, self.sample.at(&finished.solution.at));
        Ok(Box::new(move |generator| {
            let rows = scheme.simulate(|_, window, generator| law.draw_within(window, generator), generator);
            let sample = self.sample.with_observations(if self.sample.form.is_count() { rows.tallied() } else { rows });
            self.estimator.refit(&sample, finished.constraints, at)
        }))
    }

    fn quantities(&self, at: &[f64], options: &Options) -> Vec<Quantity<'_>> {
        let (form, mut quantities) = (self.sample.form, Vec::new());
        for component in (0..form.wrappers.components).filter(|_| form.family == Family::Gamma) {
            let rate = form.own(component).start + 1;
            let inverse = |rate: f64| RowJet::variables(&[rate; 3])[0].recip();
            let name = form.wrappers.numbered("scale", component);
            quantities.push(Quantity::of_one(name, Domain::Positive, rate, inverse));
        }
        if form.wrappers.components > 1 {
            let (last, places) =
                (form.wrappers.components - 1, (0..form.wrappers.components - 1).map(|k| form.weight_place(k)));
            quantities.push(Quantity::remainder(form.wrappers.numbered("weight", last), places.collect()));
        }
        quantities.extend(Quantity::answers(&self.sample, at, (self.origin(), self.setting.rate), options));
        quantities
    }

    fn describe(&self, finished: &Finished, fit: &mut Fit) {
        let (Finished { solution, constraints, options, .. }, form) = (finished, self.sample.form);
        set_likelihood(fit, log_likelihood(fit), constraints.free().count() as f64);
        let column = (form.wrappers.components > 1).then(|| self.response.name().into());
        fit.response = Some(SavedResponse::new(&self.response, None));
        let (trials, threshold) = (self.sample.trials, self.setting.threshold);
        fit.model = Some(SavedModel::Distribution { trials, threshold, wrappers: form.wrappers.into(), column });
        (fit.family, fit.components) = (Some(form.family), Some(form.wrappers.components).filter(|&count| count > 1));
        let censored = self.sample.observations.is_censored().then(|| self.sample.source.totals(&self.sample).censored);
        fit.censored = censored.filter(|&count| count > 0.0);
        if !self.estimator.is_mle() {
            (fit.estimator, fit.aic, fit.aicc, fit.bic) = (self.estimator, None, None, None);
        }
        if !solution.status().is_optimum() {
            return;
        }
        if self.estimator.is_mle() {
            let caution = |own: usize| form.law().caution(&self.sample.completed(&solution.at[form.own(own)]));
            fit.warnings.extend((0..form.wrappers.components).find_map(caution).map(String::from));
        } else if fit.log_likelihood.is_none() {
            fit.warnings.push("some of the values lie beyond an end of the fitted distribution".into());
        }
        if form.wrappers.shift && self.estimator.is_mle() && form.capped().is_none() {
            let (law, least) = (self.sample.at(&solution.at), solution.at[form.shift_place()]);
            // Where the distribution function rises from its end as a power under 2, the information is infinite.
            let [near, far] = [1e-9, 1e-8].map(|probability| law.quantile(probability) - least);
            let power = 10f64.ln() / (far / near).ln();
            fit.warnings.extend((power < 2.0 && fit.interval == crate::Interval::Wald).then(|| format!(
                "the density rises from the shift as a power of {}, where the likelihood is not regular, so the standard errors are only rough; use ⟦ci=profile⟧",
                number(((power - 1.0) * 100.0).round() / 100.0)
            )));
        }
        if form.wrappers.cure {
            let end = crate::numeric::extent(self.sample.observations.values.iter().copied()).1;
            fit.warnings.extend(cure::short_follow_up([self.sample.at(&solution.at)].into_iter(), end));
            let is_among_cured = fit.quantiles.iter().chain(&fit.return_levels).any(|own| own.estimate.is_none());
            fit.warnings.extend(
                is_among_cured.then(|| "a quantile has no estimate, since fewer than that share ever fail".into()),
            );
        }
        self.check_answers(&solution.at, options, fit);
        self.test(finished, fit);
    }

    fn data_figures(&self, curves: &[Curve]) -> Vec<Figure> {
        let free = || Constraints::none(self.sample.parameters().len()).under(self.sample.properties.ceiling);
        let best = (!self.estimator.is_mle())
            .then(|| search::solve(&self.sample, &free(), &Default::default()))
            .filter(|best| best.status().is_optimum());
        let mut curves = curves.to_vec();
        if let Some(best) = &best {
            curves.iter_mut().for_each(|curve| curve.name = self.estimator.description());
            curves.push(Curve::new(Estimator::Mle.description(), 1, &best.at));
        }
        let drawn = self.plotted();
        let fits: Vec<_> = curves.iter().map(|curve| (drawn.as_ref().unwrap_or(&self.sample), curve)).collect();
        diagnostics::distribution(&self.label, &fits, &self.setting)
    }
}
