//! Resamples of the rows, and intervals from their percentiles.

use crate::estimation::objective::{RowModel, Sample};
use crate::family::likelihood::Clusters;
use crate::family::{Sufficient, Summary};
use crate::numeric::random::{Generator, draw_rows, resample_counts};
use crate::numeric::special::{normal_cdf, normal_quantile};

/// How often each row is drawn. Whole clusters are drawn if there are any.
pub(crate) fn draw_counts(model: &dyn RowModel, clusters: Option<&Clusters>, generator: &mut Generator) -> Vec<f64> {
    let (rows, counts) = model.counts();
    let Some(clusters) = clusters else { return resample_counts(rows, counts, generator) };
    let drawn = resample_counts(clusters.count, None, generator);
    (0..rows).map(|row| drawn[clusters.of_row[row] as usize] * counts.map_or(1.0, |counts| counts[row])).collect()
}

/// A resample's sufficient statistics as sums of numbers worked out once for each row.
pub(crate) struct SummaryResampler {
    sufficient: &'static dyn Sufficient,
    summary: Summary,
    /// Each row's statistic less the mean, and its divergences from the mean.
    rows: Vec<[f64; 4]>,
}

impl SummaryResampler {
    /// Among fewer rows, a resample can be so unlike the sample that these sums cancel.
    const MIN_ROWS: usize = 50;

    pub fn new(sample: &Sample) -> Option<Self> {
        let (sufficient, summary) = sample.law().sufficient().zip(sample.summary)?;
        let observations =
            Some(&sample.observations).filter(|rows| rows.counts.is_none() && rows.rows() >= Self::MIN_ROWS)?;
        let row = |&value: &f64| {
            let [first, second] = sufficient.divergences(sufficient.statistic(value), summary.mean);
            [sufficient.statistic(value) - summary.mean, first, second, 0.0]
        };
        sufficient.maximum(&summary)?;
        Some(Self { sufficient, summary, rows: observations.values.iter().map(row).collect() })
    }

    /// The estimates from one resample; `None` if it must be fitted from its rows instead.
    pub fn estimates(&self, generator: &mut Generator) -> Option<[f64; 2]> {
        let mut sums = [0.0; 4];
        draw_rows(self.rows.len(), generator, |row| {
            sums.iter_mut().zip(self.rows[row]).for_each(|(sum, part)| *sum += part)
        });
        let [excess, first, second, _] = sums.map(|sum| sum / self.summary.total);
        let (mean, about_old) = (self.summary.mean + excess, [first, second]);
        let moved = self.sufficient.divergences(mean, self.summary.mean);
        let spreads = [0, 1].map(|k| about_old[k] - moved[k]);
        let keeps_digits =
            (0..2).all(|k| spreads[k] >= 1e-4 * about_old[k]) && mean.abs() >= 1e-4 * self.summary.mean.abs();
        keeps_digits.then(|| self.sufficient.maximum(&Summary { mean, spreads, ..self.summary }))?
    }
}

/// Efron's (1987) acceleration, from jackknife values with their weights.
pub(crate) fn acceleration(left_out: &[(f64, f64)]) -> f64 {
    let mean = left_out.iter().map(|(weight, value)| weight * value).sum::<f64>()
        / left_out.iter().map(|part| part.0).sum::<f64>();
    let moment = |power: i32| left_out.iter().map(|(weight, value)| weight * (mean - value).powi(power)).sum::<f64>();
    crate::numeric::finite(moment(3) / (6.0 * moment(2).powf(1.5))).unwrap_or(0.0)
}

/// The bias-corrected interval, with an acceleration.
pub(crate) fn corrected_percentiles(draws: Vec<f64>, estimate: f64, acceleration: f64, level: f64) -> Option<[f64; 2]> {
    let below: f64 = draws.iter().map(|&value| f64::from(value < estimate) + 0.5 * f64::from(value == estimate)).sum();
    let bias = normal_quantile((below + 0.5) / (draws.len() + 1) as f64);
    let corrected = |share: f64| {
        let z = bias + normal_quantile(share);
        normal_cdf(bias + z / (1.0 - acceleration * z).max(1e-3))
    };
    percentiles(draws, [0.5 * (1.0 - level), 0.5 * (1.0 + level)].map(corrected))
}

/// Two quantiles of a quantity's resampled values.
pub(crate) fn percentiles(mut values: Vec<f64>, shares: [f64; 2]) -> Option<[f64; 2]> {
    values.retain(|value| value.is_finite());
    values.sort_unstable_by(f64::total_cmp);
    let (count, last) = (values.len() as f64, values.len().checked_sub(1).filter(|&last| last > 0)?);
    // The (count + 1) p-th value in order, as R's `boot` takes it.
    let quantile = |probability: f64| {
        let place = ((count + 1.0) * probability - 1.0).clamp(0.0, last as f64);
        let (below, above) = (values[place.floor() as usize], values[place.ceil() as usize]);
        below + place.fract() * (above - below)
    };
    Some(shares.map(quantile))
}
