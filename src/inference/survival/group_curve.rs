//! One group's curve, which is Kaplan and Meier's, or among competing risks one less the incidence of a cause.

use crate::family::Observations;
use crate::inference::survival::{Incidence, KaplanMeier, Step, first_time_below, just_after, numbers_at_risk};
use crate::message::{number, printable};
use crate::numeric::finite;
use crate::numeric::kernels::range;
use crate::report::result::{Estimate, SurvivalStep};

/// One group's rows, and their curve with its intervals.
pub(crate) struct GroupCurve {
    pub name: String,
    pub observations: Observations,
    curve: KaplanMeier,
    incidence: Option<Incidence>,
    pub steps: Vec<SurvivalStep>,
    /// How far the curve is known, which is for ever once every row has failed.
    pub end: f64,
}

impl GroupCurve {
    /// Among competing risks, `of_cause` has each observation's events of the cause.
    pub fn new(
        name: String,
        observations: Observations,
        of_cause: Option<&[f64]>,
        critical: f64,
        has_sampling_weights: bool,
    ) -> Self {
        let mut curve = KaplanMeier::new(&observations);
        if has_sampling_weights {
            curve = curve.of_survey(&observations);
        }
        let of_survival = |(step, variance): (&Step, f64)| {
            let survival = step.survival;
            let error = (survival > 0.0).then(|| variance.sqrt());
            let [lower, upper] = [-critical, critical].map(|reach| Some((survival * (reach * error?).exp()).min(1.0)));
            let std_error = error.map(|error| survival * error);
            SurvivalStep { std_error, lower, upper, ..step.without_errors() }
        };
        let of_incidence = |(step, variance): (Step, f64)| {
            let incidence = 1.0 - step.survival;
            let std_error = (variance > 0.0 && step.survival > 0.0).then(|| variance.sqrt());
            let end =
                |reach: f64| Some(1.0 - incidence.powf((reach * std_error? / (incidence * incidence.ln())).exp()));
            SurvivalStep { std_error, lower: end(critical), upper: end(-critical), ..step.without_errors() }
        };
        let incidence = of_cause.map(|counts| Incidence::new(&curve, counts));
        let steps = match &incidence {
            Some(incidence) => incidence.steps().into_iter().map(of_incidence).collect(),
            None => curve.steps.iter().zip(curve.log_variances()).map(of_survival).collect(),
        };
        let has_ended = curve.steps.last().is_some_and(|last| last.survival == 0.0);
        let end = if has_ended { f64::INFINITY } else { range(&observations.values).1 };
        Self { name, observations, curve, incidence, steps, end }
    }

    /// Some of its steps as they are reported, which among competing risks is by their incidence.
    pub fn reported(&self, steps: Vec<SurvivalStep>) -> Vec<SurvivalStep> {
        let turned = |step: SurvivalStep| {
            let [incidence, lower, upper] = [step.survival, step.upper, step.lower].map(|height| Some(1.0 - height?));
            SurvivalStep { survival: None, incidence, lower, upper, ..step }
        };
        if self.incidence.is_some() { steps.into_iter().map(turned).collect() } else { steps }
    }

    pub fn quantile(&self, name: String, probability: f64) -> Estimate {
        let crossing = |height: fn(&SurvivalStep) -> Option<f64>| {
            first_time_below(self.steps.iter().filter_map(|step| Some((step.time, height(step)?))), 1.0 - probability)
        };
        let [estimate, lower, upper] = [SurvivalStep::survival, SurvivalStep::lower, SurvivalStep::upper].map(crossing);
        Estimate { probability: Some(probability), estimate, lower, upper, ..Estimate::named(name) }
    }

    pub fn restricted_mean(&self, limit: f64, critical: f64) -> Estimate {
        let found = (limit <= self.end).then(|| {
            self.incidence
                .as_ref()
                .map_or_else(|| self.curve.restricted_mean(limit), |incidence| incidence.time_lost(limit))
        });
        let [estimate, lower, upper] = [0.0, -critical, critical].map(|reach| finite(found?.0 + reach * found?.1));
        Estimate {
            estimate,
            std_error: found.map(|(_, error)| error),
            lower,
            upper,
            ..Estimate::named("restricted mean")
        }
    }

    /// For times in rising order.
    pub fn at(&self, times: &[f64]) -> Vec<SurvivalStep> {
        let mut passed = 0;
        let step = |(&time, at_risk): (&f64, f64)| {
            let before =
                std::mem::replace(&mut passed, self.steps.partition_point(|step| step.time <= just_after(time)));
            let events = self.steps[before..passed].iter().fold(0.0, |sum, step| sum + step.events);
            let [survival, lower, upper, std_error] =
                [1.0, 1.0, 1.0, 0.0].map(|value| (time <= self.end).then_some(value));
            match self.steps[..passed].last() {
                Some(last) if time <= self.end => SurvivalStep { time, at_risk, events, ..*last },
                _ => SurvivalStep { time, at_risk, events, survival, incidence: None, std_error, lower, upper },
            }
        };
        times.iter().zip(numbers_at_risk(&self.observations, times)).map(step).collect()
    }

    /// A warning if all who were at risk failed before others had entered.
    pub fn early_end(&self) -> Option<String> {
        let end = self.curve.steps.iter().find(|step| step.survival == 0.0)?.time;
        (range(&self.observations.values).1 > end).then(|| {
            printable(&format!(
                "the curve of {} falls to 0 at {}, before other rows have entered, and says nothing of them; start it later with ⟦where⟧",
                self.name,
                number(end)
            ))
        })
    }
}
