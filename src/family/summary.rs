//! Sufficient statistics that merge block by block and do not cancel.
//!
//! Each spread is a mean Bregman divergence from the mean. Such divergences add up exactly:
//! Σ D(y, m) = Σ D(y, m₁) + n₁ D(m₁, m) within a block of mean m₁, as for the variance.

use crate::numeric::Order;
use crate::numeric::jet::Jet;
use crate::numeric::kernels::{range, sum_of_logs, sum_pairs, vectorised};

#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct Summary {
    /// The number of observations.
    pub total: f64,
    /// Of the family's statistic.
    pub mean: f64,
    pub spreads: [f64; 2],
    /// The least and greatest values.
    pub range: (f64, f64),
}

impl Summary {
    /// A spread to start from: `fallback` if all the values are equal.
    pub fn spread_or(&self, index: usize, fallback: f64) -> f64 {
        if self.spreads[index] > 0.0 { self.spreads[index] } else { fallback }
    }
}

/// The mean of `statistic`, measured from the least value so that an offset costs no digits.
#[inline(always)]
fn centre(values: &[f64], counts: Option<&[f64]>, statistic: impl Fn(f64) -> f64) -> Summary {
    let range = range(values);
    let (least, total) = (statistic(range.0), counts.map_or(values.len() as f64, crate::numeric::kernels::sum));
    let excess = match counts {
        Some(counts) => sum_pairs(values, counts, |value, count| count * (statistic(value) - least)),
        None => sum_pairs(values, values, |value, _| statistic(value) - least),
    };
    Summary { total, mean: least + excess / total, spreads: [0.0; 2], range }
}

vectorised! {
    fn plain_centre(values: &[f64]) -> Summary {
        centre(values, None, |value| value)
    }

    /// Puts before any spread that `centred` has the mean `divergence` of the values from their mean.
    pub(super) fn with_spread<D: Fn(f64, f64) -> f64>(values: &[f64], centred: Summary, divergence: D) -> Summary {
        let spread = sum_pairs(values, values, |value, _| divergence(value, centred.mean)) / centred.total;
        Summary { spreads: [spread, centred.spreads[0]], ..centred }
    }
}

/// With the variance as its first spread.
pub(super) fn with_variance(values: &[f64]) -> Summary {
    with_spread(values, plain_centre(values), |value, mean| (value - mean) * (value - mean))
}

/// With ln(mean) − mean(ln x) as its first spread, unless that difference would lose digits.
pub(super) fn with_log_gap(values: &[f64]) -> Option<Summary> {
    /// The values over their mean must be normal doubles.
    const MIN_RATIO: f64 = 1e-290;
    const MIN_GAP: f64 = 1e-3;
    let centred = plain_centre(values);
    (centred.range.0 > MIN_RATIO * centred.mean.max(1.0)).then_some(())?;
    let gap = -sum_of_logs(values, 1.0 / centred.mean) / centred.total;
    (gap > MIN_GAP).then_some(Summary { spreads: [gap, 0.0], ..centred })
}

/// A family of at most two parameters whose likelihood depends on exact data only through a [`Summary`].
pub(crate) trait Sufficient: Sync {
    fn statistic(&self, x: f64) -> f64 {
        x
    }

    fn divergences(&self, statistic: f64, mean: f64) -> [f64; 2];

    /// The mean log-likelihood, with its score and Hessian.
    fn mean_log_density(&self, summary: &Summary, parameters: &[f64]) -> Jet<2>;

    fn start(&self, summary: &Summary) -> [f64; 2];

    /// The maximum itself, where it can be had without the fitter. The bootstrap uses it.
    fn maximum(&self, summary: &Summary) -> Option<[f64; 2]> {
        Some(self.start(summary))
    }

    /// Better working variables u than the logarithms themselves, which are origin + matrix × u.
    fn linear_map(&self, _summary: &Summary) -> Option<([f64; 2], [[f64; 2]; 2])> {
        None
    }

    /// The mean log-likelihood in the variables of [`Self::linear_map`].
    fn in_variables(&self, _summary: &Summary, _point: &[f64], _order: Order) -> Option<Jet<2>> {
        None
    }

    /// The summary of values without counts by vector code, if the family has a way that keeps the digits of these.
    fn summarise_directly(&self, _values: &[f64]) -> Option<Summary> {
        None
    }

    fn summarise(&self, values: &[f64], counts: Option<&[f64]>) -> Summary {
        if counts.is_none()
            && let Some(summary) = self.summarise_directly(values)
        {
            return summary;
        }
        let mut summary = centre(values, counts, |value| self.statistic(value));
        for (row, &value) in values.iter().enumerate() {
            let (count, divergences) =
                (counts.map_or(1.0, |counts| counts[row]), self.divergences(self.statistic(value), summary.mean));
            summary.spreads = [0, 1].map(|k| summary.spreads[k] + count * divergences[k]);
        }
        Summary { spreads: summary.spreads.map(|spread| spread / summary.total), ..summary }
    }

    fn merge(&self, first: Summary, second: Summary) -> Summary {
        let total = first.total + second.total;
        let (low, high) = if first.mean <= second.mean { (first, second) } else { (second, first) };
        let mean = low.mean + (high.mean - low.mean) * (high.total / total);
        let about_mean =
            |part: Summary, k: usize| part.total / total * (part.spreads[k] + self.divergences(part.mean, mean)[k]);
        let range = (first.range.0.min(second.range.0), first.range.1.max(second.range.1));
        Summary { total, mean, spreads: [0, 1].map(|k| about_mean(first, k) + about_mean(second, k)), range }
    }
}
