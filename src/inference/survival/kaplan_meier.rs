//! Kaplan and Meier's estimate of a survival curve, and the area under it.

use super::{RiskSets, just_after};
use crate::family::Observations;
use crate::numeric::extent;
use crate::report::result::SurvivalStep;

/// Two heights of a curve that are closer than this differ only by rounding.
const SAME_HEIGHT: f64 = 1e-10;

/// A time at which a curve falls.
#[derive(Clone, Copy)]
pub(crate) struct Step {
    pub time: f64,
    pub at_risk: f64,
    pub events: f64,
    pub survival: f64,
}

impl Step {
    pub fn without_errors(self) -> SurvivalStep {
        let Self { time, at_risk, events, survival } = self;
        SurvivalStep {
            time,
            at_risk,
            events,
            survival: Some(survival),
            incidence: None,
            std_error: None,
            lower: None,
            upper: None,
        }
    }

    /// The rows that outlive it. Sums of weights that should cancel may leave a trace.
    fn survivors(&self) -> f64 {
        Some(self.at_risk - self.events).filter(|&left| left > SAME_HEIGHT * self.at_risk).unwrap_or(0.0)
    }

    /// Its term in Greenwood's variance of the logarithm of the curve.
    pub(super) fn greenwood(&self) -> f64 {
        if self.survivors() > 0.0 { self.events / self.at_risk / self.survivors() } else { 0.0 }
    }
}

pub(crate) struct KaplanMeier {
    pub steps: Vec<Step>,
    sets: RiskSets,
    /// Each row's sampling weight, if it has one. Variances then come from each row's influence.
    sampling_weights: Option<Vec<f64>>,
}

impl KaplanMeier {
    /// Has the variances take the counts of its `observations` for sampling weights.
    pub fn of_survey(self, observations: &Observations) -> Self {
        Self { sampling_weights: observations.weights().map(|weights| self.sets.sorted(weights).into_owned()), ..self }
    }

    pub fn new(observations: &Observations) -> Self {
        let sets = RiskSets::new(observations, None);
        let weight = |row: usize| observations.count(sets.order[row]);
        let mut survival = 1.0;
        let step = |(time, (at_risk, events)): (usize, (f64, f64))| {
            let time = observations.values[sets.order[sets.events_at(time).start]];
            let step = Step { time, at_risk, events, survival };
            survival *= step.survivors() / at_risk;
            Step { survival, ..step }
        };
        let counts = sets.over_risk_sets(weight).into_iter().zip(sets.over_events(weight));
        let steps = counts.enumerate().filter(|(_, counts)| counts.1 > 0.0).map(step).collect();
        Self { steps, sampling_weights: None, sets }
    }

    /// At each step, the sum of the `counts` of the observations that fail there.
    pub(super) fn events_among(&self, counts: &[f64]) -> Vec<f64> {
        self.sets.over_events(|row| counts[self.sets.order[row]])
    }

    /// Each row's influence on the sum over the steps of `factors` times the logarithm of their falls, but for its sign.
    fn influences(&self, weights: &[f64], factors: &[f64]) -> Vec<f64> {
        let amounts = self.steps.iter().zip(factors).map(|(step, factor)| factor * step.greenwood());
        let mut influences = self.sets.while_at_risk(amounts.collect());
        for (time, step) in self.steps.iter().enumerate().filter(|(_, step)| step.survivors() > 0.0) {
            influences[self.sets.events_at(time)].iter_mut().for_each(|own| *own -= factors[time] / step.survivors());
        }
        influences.iter().zip(weights).map(|(influence, weight)| influence * weight).collect()
    }

    /// The variance of the curve's logarithm at each step.
    pub fn log_variances(&self) -> Vec<f64> {
        let running = |sum: &mut f64, more: f64| {
            *sum += more;
            Some(*sum)
        };
        let greenwood: Vec<f64> = self.steps.iter().map(Step::greenwood).scan(0.0, running).collect();
        let (Some(weights), Some(stratum)) = (&self.sampling_weights, self.sets.strata.first()) else {
            return greenwood;
        };
        // A row that has left keeps its last influence. One that is still there has Greenwood's sum since its entry.
        let mut of_leavers = vec![0.0; greenwood.len() + 1];
        for (row, influence) in self.influences(weights, &vec![1.0; greenwood.len()]).into_iter().enumerate() {
            of_leavers[self.sets.span(stratum, row).end - usize::from(self.sets.is_event(row))] += influence.powi(2);
        }
        let at_entry = |row: usize| self.sets.span(stratum, row).start.checked_sub(1).map_or(0.0, |own| greenwood[own]);
        let [plain, first, second] = [0, 1, 2].map(|power| {
            let term = |row: usize| weights[row].powi(2) * at_entry(row).powi(power);
            let (all, failing) = (self.sets.over_risk_sets(term), self.sets.over_events(term));
            all.into_iter().zip(failing).map(|(all, failing)| all - failing).collect::<Vec<f64>>()
        });
        let of_stayers = |(time, sum): (usize, &f64)| sum * (sum * plain[time] - 2.0 * first[time]) + second[time];
        let stayers = greenwood.iter().enumerate().map(of_stayers);
        stayers.zip(of_leavers.into_iter().scan(0.0, running)).map(|(a, b)| a.max(0.0) + b).collect()
    }

    /// The area under the curve from 0 to `limit`, with its standard error.
    pub fn restricted_mean(&self, limit: f64) -> (f64, f64) {
        let (mut area, mut end, mut areas_after) = (0.0, limit, vec![0.0; self.steps.len()]);
        for (step, after) in self.steps.iter().zip(&mut areas_after).rev().filter(|(step, _)| step.time < limit) {
            area += step.survival * (end - step.time);
            (*after, end) = (area, step.time);
        }
        let variance: f64 = match &self.sampling_weights {
            Some(weights) => self.influences(weights, &areas_after).iter().map(|own| own * own).sum(),
            None => self.steps.iter().zip(areas_after).map(|(step, after)| after * after * step.greenwood()).sum(),
        };
        (area + end, variance.sqrt())
    }
}

/// When a curve of times and heights first falls to `level`. If it rests exactly there, it is the middle of that stretch.
pub(crate) fn first_time_below(mut curve: impl Iterator<Item = (f64, f64)>, level: f64) -> Option<f64> {
    let (time, height) = curve.find(|point| point.1 <= level + SAME_HEIGHT)?;
    let next = (height >= level - SAME_HEIGHT).then(|| curve.find(|point| point.1 < level - SAME_HEIGHT)).flatten();
    Some(next.map_or(time, |next| 0.5 * (time + next.0)))
}

/// How many observations are at risk at each of `times`. The first to enter count from the start.
pub(crate) fn numbers_at_risk(observations: &Observations, times: &[f64]) -> Vec<f64> {
    let first = extent(observations.each().map(|row| row.0.after)).0;
    let mut counts = vec![0.0; times.len()];
    for (row, count) in observations.each() {
        let last = just_after(row.lower);
        let entered = if row.after == first { row.after.next_down() } else { row.after };
        counts
            .iter_mut()
            .zip(times)
            .for_each(|(sum, &time)| *sum += f64::from((entered < time) & (time <= last)) * count);
    }
    counts
}
