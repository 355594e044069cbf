//! A small sorted stand-in for the data, from which start values are worked out.

use super::density::Support;
use super::observation::Observations;
use super::summary::{Sufficient, Summary};
use crate::numeric::extent;
use crate::numeric::kernels::range;
use crate::numeric::parallel::spread_sample;

const MAX_POINTS: usize = 2048;

pub(crate) struct Sketch {
    values: Vec<f64>,
    /// They sum to 1.
    weights: Vec<f64>,
    /// The least and greatest of all the data, not only of the points kept.
    pub range: (f64, f64),
    /// How far down and up a distribution must reach, to cover the points kept. Censored ones may lie beyond.
    pub reach: (f64, f64),
    /// The share of the points that are not right-censored.
    pub observed: f64,
    /// Whether nothing is censored or truncated.
    pub is_complete: bool,
    /// Whether values are hidden on both sides.
    pub is_windowed: bool,
    /// The binomial's number of trials.
    pub given: f64,
}

impl Sketch {
    pub fn new(observations: &Observations, support: Support, given: f64) -> Self {
        let rows =
            spread_sample(observations.rows(), MAX_POINTS).map(|row| (observations.get(row), observations.count(row)));
        let (low, high) = support.domain().ends();
        let (mut points, mut observed, mut reach) = (Vec::new(), 0.0, (f64::INFINITY, f64::NEG_INFINITY));
        for (mut observation, count) in rows {
            let open_end = observation.lower;
            reach = (reach.0.min(observation.upper), reach.1.max(observation.lower));
            observed += if observation.upper.is_finite() { count } else { 0.0 };
            (observation.lower, observation.upper) = (observation.lower.max(low), observation.upper.min(high));
            let typical = if support == Support::Count && !observation.is_exact() {
                // The counts in the interval are those above its lower end.
                observation.lower = (open_end + 1.0).floor().max(0.0);
                observation.typical().floor()
            } else {
                observation.typical()
            };
            points.extend(support.contains(typical).then_some((typical, count)));
        }
        if points.is_empty() {
            points.push((if support == Support::Unit { 0.5 } else { 1.0 }, 1.0));
        }
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        let total: f64 = points.iter().map(|point| point.1).sum();
        let (values, weights): (Vec<f64>, _) = points.into_iter().map(|(value, count)| (value, count / total)).unzip();
        let (kept, all) = (range(&values), range(&observations.values));
        let (range, observed) = ((kept.0.min(all.0), kept.1.max(all.1)), (observed / total).clamp(1e-4, 1.0));
        let (after, until) = observations.window;
        let is_windowed = until.is_finite() && (after.is_finite() || observations.entry.is_some());
        Self { values, weights, range, reach, observed, is_complete: observations.is_complete(), is_windowed, given }
    }

    /// As if the values lay further to one side, by more than their range.
    pub fn moved(&self, side: f64, support: Support) -> Self {
        let domain = support.domain();
        let (low, high) = extent(self.values.iter().map(|&value| domain.unconstrain(value)));
        let shift = side * if high > low { 1.5 * (high - low) } else { 1.0 };
        let values: Vec<f64> =
            self.values.iter().map(|&value| domain.constrain(domain.unconstrain(value) + shift)).collect();
        let (least, greatest) = range(&values);
        let range = (least.min(self.range.0), greatest.max(self.range.1));
        Self { range, values, weights: self.weights.clone(), ..*self }
    }

    /// The sketch of the logarithms.
    pub fn logs(&self) -> Self {
        self.mapped(f64::ln)
    }

    /// The order of the values is kept only by a `function` that rises.
    pub fn mapped(&self, function: impl Fn(f64) -> f64) -> Self {
        let values: Vec<f64> = self.values.iter().map(|&value| function(value)).collect();
        Self { range: range(&values), values, weights: self.weights.clone(), ..*self }
    }

    /// The share of the weight below each value, with half of its own.
    fn shares(&self) -> impl Iterator<Item = f64> {
        self.weights.iter().scan(0.0, |below, weight| Some(std::mem::replace(below, *below + weight) + 0.5 * weight))
    }

    /// The values whose shares are `chosen`, and faintly the others, so that ties alone make no part.
    pub fn part(&self, chosen: impl Fn(f64) -> bool) -> Option<Self> {
        let weight = |(share, weight): (f64, &f64)| weight * if chosen(share) { 1.0 } else { 1e-4 };
        let weights: Vec<f64> = self.shares().zip(&self.weights).map(weight).collect();
        let total: f64 = weights.iter().sum();
        let weights = weights.iter().map(|weight| weight / total).collect();
        (total > 2e-4).then(|| Self { values: self.values.clone(), weights, ..*self })
    }

    /// The shares at which the values are farthest apart, favouring those away from the ends.
    pub fn widest_gaps(&self, count: usize) -> Vec<f64> {
        let gap = |((pair, share), weight): ((&[f64], f64), &f64)| {
            let share = share + 0.5 * weight;
            ((pair[1] - pair[0]) * share * (1.0 - share), share)
        };
        let mut gaps: Vec<(f64, f64)> = self.values.windows(2).zip(self.shares()).zip(&self.weights).map(gap).collect();
        gaps.sort_by(|a, b| b.0.total_cmp(&a.0));
        gaps.into_iter().take(count).map(|gap| gap.1).collect()
    }

    pub fn skew(&self) -> f64 {
        let (mean, sd) = (self.mean(), self.sd());
        self.average(|value| ((value - mean) / sd).powi(3))
    }

    pub fn average(&self, function: impl Fn(f64) -> f64) -> f64 {
        self.values.iter().zip(&self.weights).map(|(&value, weight)| weight * function(value)).sum()
    }

    pub fn mean(&self) -> f64 {
        self.values[0] + self.average(|value| value - self.values[0])
    }

    /// The standard deviation, or something positive of a fitting size if all values are equal.
    pub fn sd(&self) -> f64 {
        let mean = self.mean();
        let width = self.values[self.values.len() - 1] - self.values[0];
        let sd = width * self.average(|value| ((value - mean) / width).powi(2)).sqrt();
        let mut spreads = [sd, 0.1 * (self.range.1 - self.range.0), 0.5 * mean.abs()].into_iter();
        spreads.find(|spread| spread.is_normal()).unwrap_or(1.0)
    }

    pub fn quantile(&self, probability: f64) -> f64 {
        let mut left = probability;
        let reached = self.weights.iter().position(|weight| {
            left -= weight;
            left <= 0.0
        });
        self.values[reached.unwrap_or(self.values.len() - 1)]
    }

    /// Half the distance between the quartiles, which outliers do not move; always positive.
    pub fn half_spread(&self) -> f64 {
        Some(0.5 * (self.quantile(0.75) - self.quantile(0.25)))
            .filter(|&spread| spread > 0.0)
            .unwrap_or_else(|| 0.5 * self.sd())
    }

    /// ln of the mean of exp(rate × value), over the rate.
    pub fn soft_mean(&self, rate: f64) -> f64 {
        let edge = if rate > 0.0 { self.values[self.values.len() - 1] } else { self.values[0] };
        edge + self.average(|value| (rate * (value - edge)).exp()).ln() / rate
    }

    pub fn summary(&self, sufficient: &dyn Sufficient) -> Summary {
        sufficient.summarise(&self.values, Some(&self.weights))
    }
}
