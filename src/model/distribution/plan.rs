//! From a table's column to the model of one distribution, on all the rows or on a partition of them.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Distribution;
use super::job::DistributionJob;
use crate::estimation::objective::{Model, Sample};
use crate::estimation::partition::{Answer, Partition, Plan, Query, Reading, RowSource, Size};
use crate::family::{Family, Form, Observations};
use crate::formula::{Observed, Response};
use crate::inference::diagnostics::Context;
use crate::inference::job::{Brief, too_few_rows};
use crate::message::{Result, count, number, printable};
use crate::numeric::kernels::range;
use crate::options::Options;
use crate::table::{Numbers, Scope, Table, decoded, encoded};

/// Beyond these sizes, the information overflows or underflows.
const USABLE_SIZES: Range<f64> = 1e-130..1e130;
/// So many values from each block of a streamed file are enough to check a quantile by.
const SPOT_VALUES: usize = 128;

#[derive(Clone, Serialize, Deserialize)]
struct SamplePlan {
    form: Form,
    trials: Option<f64>,
    response: Arc<Response>,
}

pub(crate) fn read_plan(bytes: &[u8]) -> Result<Box<dyn Plan>> {
    Ok(Box::new(decoded::<SamplePlan>(bytes)?))
}

impl SamplePlan {
    fn checked(&self, observed: &Observed) -> Result<Observations> {
        observed.check_support(self.form, |_| self.trials).map(|()| observed.observations.clone())
    }
}

impl Plan for SamplePlan {
    fn bind(&self, table: Table) -> Result<Box<dyn Partition>> {
        let mut sample = Sample::of(self.form, self.trials, None, self.checked(&self.response.observe(&table)?)?);
        sample.table = Some(table);
        Ok(Box::new(sample))
    }

    fn encoded(&self) -> Vec<u8> {
        encoded(self)
    }
}

/// The column of a request, to which any number of families can be fitted.
pub(super) struct Measured<'a> {
    request: &'a Distribution,
    response: Arc<Response>,
    table: Table,
    held: Size,
    source: RowSource,
    pub observations: Observations,
    pub label: Arc<str>,
    /// The values on both sides of any threshold, if they are to be plotted.
    untrimmed: Option<Numbers>,
}

impl<'a> Measured<'a> {
    pub fn new(request: &'a Distribution, brief: Brief, mut table: Table, reading: &Reading) -> Result<Self> {
        let Brief { requirements, options } = brief;
        let response = Arc::new(requirements.response.clone());
        let shows_threshold = options.plots && response.threshold.is_some() && matches!(table.scope, Scope::Whole);
        let untrimmed = shows_threshold.then(|| table.numbers(response.name()).ok()).flatten();
        let held = requirements.trim(&mut table)?;
        let mut label = match &response.censoring.interval {
            Some((left, right)) => format!("{left} to {right}"),
            None => response.name().into(),
        };
        if let Some(threshold) = response.threshold {
            label = format!("excess of {label} over {}", number(threshold));
        }
        let observations = response.observe(&table)?.observations;
        let (label, source) = (printable(&label).into(), reading.source());
        Ok(Self { request, response, table, held, source, observations, label, untrimmed })
    }

    /// A streamed file's rows are counted only once a job has been made.
    pub fn threshold_note(&self) -> Option<String> {
        let (threshold, Size { rows, trimmed, .. }) = (self.response.threshold?, self.source.size(self.held));
        Some(format!("kept the {rows} of {} above the threshold {}", count(rows + trimmed, "row"), number(threshold)))
    }

    /// The model of all the rows, with any values that were picked from them on the way.
    fn sample(&self, plan: SamplePlan, reading: &Reading, spot_values: usize) -> Result<(Sample, Vec<f64>)> {
        let SamplePlan { form, trials, .. } = plan;
        let observations = self.observations.clone();
        let rows = plan.checked(&Observed { table: &self.table, name: self.response.name(), observations })?;
        self.request.estimator.check(form, &rows)?;
        let (source, may_tally) = (&self.source, reading.cluster.is_empty());
        if !source.has_costly_passes() {
            let repeats = || (rows.is_censored() || !form.is_plain()) && rows.is_repetitive();
            let is_tallied = may_tally && (form.is_count() || repeats());
            let mut sample = Sample::new(form, trials, if is_tallied { rows.tallied() } else { rows });
            sample.table = (!may_tally).then(|| self.table.clone());
            return Ok((sample, Vec::new()));
        }
        let plan = Arc::new(plan);
        let of_source =
            |summary| Sample::of(form, trials, summary, rows.clone()).of_source(source.anew(), plan.clone());
        let is_tallied = may_tally && form.is_count() && rows.is_complete();
        if !is_tallied && !Sample::has_summary(form, &rows) {
            return Ok((of_source(None), Vec::new()));
        }
        let Answer { summary, tally, values, .. } =
            source.fold(&of_source(None), Query::Summary { values: spot_values })?;
        Ok(match tally {
            Some(tally) if is_tallied => (Sample::new(form, trials, tally.into_observations(rows.window)), Vec::new()),
            _ => (of_source(summary.map(|summary| summary.1)), values),
        })
    }

    pub fn job(&self, form: Form, reading: &Reading, options: &Options) -> Result<DistributionJob> {
        let trials = self.request.trials.filter(|_| form.family.takes_trials());
        let checks_spots = options.has_questions() && self.source.rereads() && self.response.weights.is_none();
        let plan = SamplePlan { form, trials, response: self.response.clone() };
        let (sample, spots) = self.sample(plan, reading, if checks_spots { SPOT_VALUES } else { 0 })?;

        let (origin, free) = (&self.table.origin, sample.parameters().len().saturating_sub(options.fixed.len()));
        let rows = sample.total().max(self.source.size(self.held).rows as f64);
        if rows < free.max(1) as f64 {
            return Err(too_few_rows(origin, rows, free, free.max(1)));
        }
        let (least, greatest) =
            sample.summary.map_or_else(|| range(&sample.observations.values), |summary| summary.range);
        let size = least.abs().max(greatest.abs());
        if size.is_finite() && size != 0.0 && !USABLE_SIZES.contains(&size) && form.family != Family::Lognormal {
            let cause =
                format!("the values reach {}, and the squares of such numbers cannot be computed", number(size));
            return Err(origin.error(cause).advising("rescale the column"));
        }
        let rate = self.request.years.map_or(1.0, |years| sample.total() / years);
        if let Some(&period) = options.return_periods.iter().find(|&&period| period * rate <= 1.0) {
            let (period, gap) = (number(period), number(1.0 / rate));
            let cause = format!("the threshold is passed once in {gap} years, so the level for {period} lies under it");
            return Err(origin.error(cause).advising("lower ⟦threshold⟧"));
        }
        let (threshold, periods) = (self.response.threshold, options.return_periods.clone());
        let drawn = reading.store.as_ref().and_then(|store| store.drawn.get());
        Ok(DistributionJob {
            sample,
            estimator: self.request.estimator,
            response: self.response.clone(),
            label: self.label.clone(),
            setting: Context { threshold, rate, periods, all: self.untrimmed.clone() },
            drawn: match drawn {
                Some(&rows) => Some(self.observations.gather(0..rows)),
                None => (!spots.is_empty()).then(|| Observations::exact(Arc::new(spots.into()), None)),
            },
        })
    }
}
