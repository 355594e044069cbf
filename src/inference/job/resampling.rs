//! Intervals from resampled rows, or from samples simulated from the fit.

use super::{Finished, Job};
use crate::estimation::objective::RowModel;
use crate::family::likelihood::Clusters;
use crate::inference::Quantity;
use crate::inference::bootstrap::{SummaryResampler, acceleration, corrected_percentiles, draw_counts, percentiles};
use crate::message::{Error, Result, number, refuse_if};
use crate::numeric::finite;
use crate::numeric::parallel::spread_sample;
use crate::numeric::random::{Generator, stream};
use crate::options::Interval;
use crate::report::result::{Bootstrap, Fit};

const DEFAULT_RESAMPLES: usize = 1999;
/// With fewer, percentile intervals cover too seldom; see docs/uncertainty.md.
const ROWS_FOR_BOOTSTRAP: f64 = 50.0;
/// The jackknife leaves out a sample of this many rows or clusters, if there are more.
const MAX_LEFT_OUT: usize = 500;

/// The estimates from one simulated sample.
pub(crate) type Simulator<'a> = Box<dyn Fn(&mut Generator) -> Option<Vec<f64>> + Sync + 'a>;

pub(crate) fn cannot_simulate(what: &str) -> Error {
    Error::usage(format!("⟦ci=parametric⟧ cannot simulate {what}; use ⟦ci=bca⟧"))
}

/// An interval's ends, where it has them.
pub(super) type Ends = [Option<f64>; 2];

/// Every quantity's value in each resample that has an optimum.
pub(crate) struct Resampled {
    values: Vec<Vec<f64>>,
    clusters: Option<Clusters>,
}

fn values(quantities: &[Quantity], at: &[f64]) -> Vec<f64> {
    quantities.iter().map(|quantity| quantity.value(at)).collect()
}

impl Resampled {
    /// Of the kind that `fit` says.
    pub fn new(job: &dyn Job, finished: &Finished, quantities: &[Quantity], fit: &mut Fit) -> Result<Self> {
        let Finished { reading, solution, constraints, options, .. } = finished;
        let is_plain = !constraints.restricts() && reading.cluster.is_empty() && job.estimator().is_mle();
        let quick = if is_plain { job.sample().and_then(|sample| SummaryResampler::new(sample.0)) } else { None };
        let rows = job.model().rows();
        refuse_if(rows.is_none() && fit.interval != Interval::Parametric, "this model has no rows to resample")?;
        let units = match rows {
            Some(rows) if fit.interval != Interval::Parametric => rows.units(&reading.cluster)?,
            _ => None,
        };
        let clusters = match (&reading.cluster[..], job.table()) {
            ([_, _, ..], _) => {
                return Err(Error::usage("a bootstrap draws the clusters of one column; with two, use ⟦ci=wald⟧"));
            }
            ([name], Some(table)) => {
                let clusters = Clusters::of(table, &reading.cluster)?;
                Clusters::check_count(clusters.count, name)?;
                Some(clusters)
            }
            // A row is drawn with its whole weight, as a cluster is.
            _ if reading.has_sampling_weights() => rows.map(|rows| Clusters::of_single_rows(rows.counts().0)),
            _ => units,
        };
        let simulator = (fit.interval == Interval::Parametric).then(|| job.simulator(finished)).transpose()?;
        let estimates = |index: usize| {
            let generator = || stream(options.settings.seed, index);
            if let Some(simulator) = &simulator {
                return simulator(&mut generator());
            }
            match quick.as_ref().and_then(|quick| quick.estimates(&mut generator())) {
                Some(at) => Some(at[..solution.at.len()].to_vec()),
                None => job.refit(draw_counts(rows?, clusters.as_ref(), &mut generator()), constraints, &solution.at),
            }
        };
        let resamples = options.resamples.unwrap_or(DEFAULT_RESAMPLES);
        let resampled =
            options.observer.map("resampling", resamples, |index| Some(values(quantities, &estimates(index)?)));
        let resampled: Vec<Vec<f64>> = resampled.into_iter().flatten().collect();
        let failed = resamples - resampled.len();
        fit.bootstrap = Some(Bootstrap { resamples, failed });
        if failed > 0 {
            fit.warnings.push(format!("{failed} of {resamples} resamples had no optimum; the intervals rest on the others, and may be too narrow"));
        }
        if let Some(rows) = job.model().total().filter(|&rows| rows < ROWS_FOR_BOOTSTRAP && simulator.is_none()) {
            let better = if job.estimator().is_mle() { "⟦ci=profile⟧" } else { "⟦ci=parametric⟧" };
            fit.warnings.push(format!(
                "with only {} rows, bootstrap intervals tend to be too narrow; {better} is more reliable",
                number(rows)
            ));
        }
        Ok(Self { values: resampled, clusters })
    }

    fn column(&self, index: usize) -> Vec<f64> {
        self.values.iter().map(|values| values[index]).collect()
    }

    pub fn covariance(&self, first: usize, second: usize) -> Option<f64> {
        let count = if self.values.len() > 1 { self.values.len() as f64 } else { return None };
        let [a, b] = [first, second].map(|index| self.column(index).iter().sum::<f64>() / count);
        finite(self.values.iter().map(|values| (values[first] - a) * (values[second] - b)).sum::<f64>() / (count - 1.0))
    }

    /// Each quantity's interval.
    pub fn ends(&self, job: &dyn Job, finished: &Finished, quantities: &[Quantity], kind: Interval) -> Vec<Ends> {
        let level = finished.options.level.0;
        let estimates = values(quantities, &finished.solution.at);
        let clusters = self.clusters.as_ref();
        let left_out = if kind == Interval::Bca { jackknife(job, finished, clusters, quantities) } else { Vec::new() };
        let ends = |(index, &estimate): (usize, &f64)| match kind {
            Interval::Bootstrap => percentiles(self.column(index), [0.5 * (1.0 - level), 0.5 * (1.0 + level)]),
            _ => {
                let influences: Vec<(f64, f64)> =
                    left_out.iter().map(|(weight, values)| (*weight, values[index])).collect();
                corrected_percentiles(self.column(index), estimate, acceleration(&influences), level)
            }
        };
        estimates.iter().enumerate().map(ends).map(|ends| ends.map_or([None; 2], |ends| ends.map(Some))).collect()
    }
}

/// The quantities without one observation or cluster, each with the number of those that it stands for.
fn jackknife(
    job: &dyn Job,
    finished: &Finished,
    clusters: Option<&Clusters>,
    quantities: &[Quantity],
) -> Vec<(f64, Vec<f64>)> {
    let (rows, counts) = job.model().rows().map_or((0, None), RowModel::counts);
    let count = |row: usize| counts.map_or(1.0, |counts| counts[row]);
    let units = clusters.map_or(rows, |clusters| clusters.count);
    let chosen: Vec<usize> = spread_sample(units, MAX_LEFT_OUT).collect();
    let without = |index: usize| {
        let unit = chosen[index];
        let left = |row: usize| match clusters {
            Some(clusters) => count(row) * f64::from(clusters.of_row[row] as usize != unit),
            None => (count(row) - f64::from(row == unit)).max(0.0),
        };
        let at = job.refit((0..rows).map(left).collect(), finished.constraints, &finished.solution.at)?;
        let stands_for = if clusters.is_some() { 1.0 } else { count(unit) } * units as f64 / chosen.len() as f64;
        Some((stands_for, values(quantities, &at)))
    };
    finished.options.observer.map("jackknife", chosen.len(), without).into_iter().flatten().collect()
}
