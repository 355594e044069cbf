//! Fitting one distribution to one column.

use std::sync::Arc;

use super::job::{Finished, Job, Recipe, set_likelihood, too_few_rows};
use super::observed::{Observed, check_options};
use super::problem::{Problem, Subject};
use super::selection::{Reading, Selection};
use crate::family::{Domain, Family, Observations, RowJet, Summary, Support, Tally};
use crate::figures::{self, Curve};
use crate::inference::{Quantity, goodness};
use crate::model::{Model, Sample, evaluation_of};
use crate::numeric::kernels::range;
use crate::numeric::real::Real;
use crate::options::Options;
use crate::plot::Figure;
use crate::result::{Fit, SavedModel};
use crate::table::{Data, Incomplete, Need, Origin, Reader, Remarks, Role, Table};
use crate::words::{count, number, printable};
use crate::{Error, Result};

/// Beyond these, the information overflows or underflows.
const USABLE_SIZES: std::ops::Range<f64> = 1e-130..1e130;

/// A distribution to fit to a column, or several to rank.
///
/// ```
/// use mlefit::{Data, Distribution, Family, Options};
///
/// let rivers = Data::file("data/rivers.csv");
/// let fit = Distribution::new(Family::Gamma).fit(&rivers)?;
/// assert!((fit.estimate("shape").unwrap() - 2.5787).abs() < 1e-4);
///
/// let ranking = Distribution::among([Family::Gamma, Family::Lognormal]).on(rivers).rank(&Options::new())?;
/// assert_eq!(ranking.fits().next().unwrap().family(), Some(Family::Lognormal));
/// # Ok::<(), mlefit::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Distribution {
    /// None means all that suit the data.
    pub(super) families: Vec<Family>,
    pub(super) column: Option<String>,
    pub(super) trials: Option<f64>,
    threshold: Option<f64>,
}

impl Distribution {
    /// One family.
    pub fn new(family: Family) -> Self {
        Self::among([family])
    }

    /// Several families, for [`Problem::rank`].
    pub fn among(families: impl IntoIterator<Item = Family>) -> Self {
        Self { families: families.into_iter().collect(), column: None, trials: None, threshold: None }
    }

    /// Every family that suits the data, for [`Problem::rank`].
    pub fn any() -> Self {
        Self::among([])
    }

    /// The column to fit, or an expression such as `log10(flow)`. It need not be named if it alone is numeric.
    pub fn column(self, name: impl Into<String>) -> Self {
        Self { column: Some(name.into()), ..self }
    }

    /// The binomial's number of trials.
    pub fn trials(self, trials: u64) -> Self {
        Self { trials: Some(trials as f64), ..self }
    }

    /// Fits the excesses of the values above `threshold`. Quantiles have it added back.
    pub fn threshold(self, threshold: f64) -> Self {
        Self { threshold: Some(threshold), ..self }
    }

    /// Joins it to data, for a fit with options, a ranking or a comparison.
    pub fn on(self, data: Data) -> Problem {
        Problem { subject: Subject::Distribution(self), data }
    }

    /// Fits it with the default options.
    ///
    /// # Errors
    /// As [`Problem::fit`].
    pub fn fit(&self, data: &Data) -> Result<Fit> {
        self.clone().on(data.clone()).fit(&Options::new())
    }

    pub(super) fn check_single(&self) -> Result<()> {
        if self.families.len() == 1 {
            Ok(())
        } else {
            Err(Error::usage("a fit needs exactly one family; several are for ranking"))
        }
    }

    pub(super) fn check(&self, data: &Data) -> Result<()> {
        check_options(&data.incomplete)?;
        let has_binomial = self.families.contains(&Family::Binomial);
        let problems = [
            (
                has_binomial && self.trials.is_none() || self.trials == Some(0.0),
                "the binomial needs its number of trials, as in ⟦trials=20⟧",
            ),
            (!has_binomial && !self.families.is_empty() && self.trials.is_some(), "⟦trials⟧ is for the binomial"),
            (self.threshold.is_some_and(|threshold| !threshold.is_finite()), "⟦threshold⟧ must be a finite number"),
            (
                self.column.is_some() && data.incomplete.interval.is_some(),
                "⟦interval⟧ names the columns to fit; leave out ⟦column⟧",
            ),
        ];
        problems.into_iter().find(|problem| problem.0).map_or(Ok(()), |problem| Err(Error::usage(problem.1)))
    }

    pub(super) fn recipe(&self, data: &Data, reader: &Reader, others: &[&str]) -> Result<DistributionRecipe> {
        let name = match (&data.incomplete.interval, &self.column) {
            (Some((left, _)), _) => left.clone(),
            (None, Some(name)) => name.clone(),
            (None, None) => reader.only_numeric_column(others)?,
        };
        let mut label =
            data.incomplete.interval.as_ref().map_or(name.clone(), |(left, right)| format!("{left} to {right}"));
        self.threshold
            .into_iter()
            .for_each(|threshold| label = format!("excess of {label} over {}", number(threshold)));
        Ok(DistributionRecipe {
            request: self.clone(),
            name,
            label: printable(&label).into(),
            incomplete: data.incomplete.clone(),
        })
    }
}

pub(super) struct DistributionRecipe {
    pub request: Distribution,
    name: String,
    pub label: Arc<str>,
    incomplete: Incomplete,
}

impl DistributionRecipe {
    /// Also drops from `table` the rows that do not exceed any threshold.
    pub fn observed<'a>(&'a self, table: &'a mut Table, selection: &Selection) -> Result<Observed<'a>> {
        fn all<'a>(recipe: &'a DistributionRecipe, table: &'a Table, selection: &Selection) -> Result<Observed<'a>> {
            Observed::new(
                table,
                &recipe.name,
                || table.numbers(&recipe.name),
                &recipe.incomplete,
                selection.weights_in(table)?,
            )
        }
        if let Some(threshold) = self.request.threshold {
            let keep = all(self, table, selection)?.exceeding(threshold)?;
            table.retain(keep);
        }
        let mut observed = all(self, table, selection)?;
        self.request.threshold.into_iter().for_each(|threshold| observed.shift(threshold));
        Ok(observed)
    }

    pub fn tell_threshold(&self, before: usize, after: usize, remarks: &mut Remarks) {
        remarks.notes.extend(self.request.threshold.map(|threshold| {
            format!("kept the {after} of {} above the threshold {}", count(before, "row"), number(threshold))
        }));
    }

    fn trials(&self, family: Family) -> Option<f64> {
        self.request.trials.filter(|_| family == Family::Binomial)
    }

    fn checked(&self, family: Family, observed: &Observed) -> Result<Observations> {
        observed.check_support(family, |_| self.trials(family))?;
        Ok(observed.observations.clone())
    }

    pub fn job_for(
        &self,
        family: Family,
        observed: &Observed,
        selection: &Selection,
        options: &Options,
    ) -> Result<Arc<dyn Job>> {
        let observations = self.checked(family, observed)?;
        let repeats = || observations.is_censored() && observations.is_repetitive();
        let is_tallied = selection.cluster.is_none() && (family.law().support() == Support::Count || repeats());
        self.job_of(
            Sample::new(family, self.trials(family), if is_tallied { observations.tallied() } else { observations }),
            observed.table.rows(),
            &observed.table.origin,
            options,
        )
    }

    fn job_of(&self, sample: Sample, rows: usize, origin: &Origin, options: &Options) -> Result<Arc<dyn Job>> {
        let free = sample.parameters().len().saturating_sub(options.fixed.len());
        let rows = sample.total().unwrap_or(0.0).max(rows as f64);
        if rows < free.max(1) as f64 {
            return Err(too_few_rows(origin, rows, free, free.max(1)));
        }
        let (least, greatest) = sample
            .summary
            .map(|summary| summary.range)
            .or_else(|| sample.observations.as_ref().map(|rows| range(&rows.values)))
            .unwrap_or_default();
        let size = least.abs().max(greatest.abs());
        if size.is_finite() && size != 0.0 && !USABLE_SIZES.contains(&size) && sample.family != Family::Lognormal {
            return Err(origin.error(format!(
                "the values reach {}, and the squares of such numbers cannot be computed; rescale the column",
                number(size)
            )));
        }
        Ok(Arc::new(DistributionJob { sample, label: self.label.clone(), threshold: self.request.threshold }))
    }
}

impl Recipe for DistributionRecipe {
    fn needs(&self) -> Vec<Need> {
        self.incomplete
            .interval
            .is_none()
            .then(|| Need::new(&self.name, Role::Number).or_expression())
            .into_iter()
            .collect()
    }

    fn streamed(
        &self,
        reader: &mut Reader,
        selection: &Selection,
        options: &Options,
    ) -> Result<Option<(Arc<dyn Job>, Reading)>> {
        let (family, mut rows) = (self.request.families[0], 0);
        let sufficient = family.law().sufficient();
        if self.incomplete != Incomplete::default()
            || (sufficient.is_none() && family.law().support() != Support::Count)
        {
            return Ok(None);
        }
        let block = |mut table: Table| {
            let observations = self.checked(family, &self.observed(&mut table, selection)?)?;
            Ok((
                observations.rows(),
                Sample::summarise(family, &observations),
                sufficient.is_none().then(|| observations.tallied()),
            ))
        };
        let (mut summary, mut tally) = (None::<Summary>, Tally::default());
        let mut reading = selection.fold(reader, block, |(more_rows, part, counts)| {
            rows += more_rows;
            summary = summary
                .into_iter()
                .chain(part)
                .reduce(|first, second| sufficient.map_or(first, |sufficient| sufficient.merge(first, second)));
            counts.iter().for_each(|counts| tally.add(counts));
        })?;
        self.tell_threshold(reading.kept, rows, &mut reading.remarks);
        let sample = summary.map_or_else(
            || Sample::new(family, self.trials(family), tally.into_observations((f64::NEG_INFINITY, f64::INFINITY))),
            |summary| Sample::of_summary(family, summary),
        );
        Ok(Some((self.job_of(sample, rows, &reader.origin, options)?, reading)))
    }

    fn job(
        &self,
        mut table: Table,
        selection: &Selection,
        options: &Options,
        remarks: &mut Remarks,
    ) -> Result<Arc<dyn Job>> {
        let before = table.rows();
        let observed = self.observed(&mut table, selection)?;
        self.tell_threshold(before, observed.table.rows(), remarks);
        self.job_for(self.request.families[0], &observed, selection, options)
    }
}

struct DistributionJob {
    sample: Sample,
    label: Arc<str>,
    threshold: Option<f64>,
}

impl Job for DistributionJob {
    fn model(&self) -> &dyn Model {
        &self.sample
    }

    fn sample(&self) -> Option<&Sample> {
        Some(&self.sample)
    }

    fn title(&self) -> String {
        ["Fit of the ", self.sample.family.name(), " distribution to ", &self.label].concat()
    }

    fn quantities(&self, at: &[f64], options: &Options) -> Vec<Quantity<'_>> {
        let scale =
            |at: &[f64], order| evaluation_of(&RowJet::variables(&[at[0], at[1], 0.0])[1].recip(), 1.0, 2, order);
        let scale = (self.sample.family == Family::Gamma).then(|| Quantity::new("scale", Domain::Positive, scale));
        scale
            .into_iter()
            .chain(
                options.quantiles.iter().map(|&probability| {
                    Quantity::quantile(&self.sample, probability, at, self.threshold.unwrap_or(0.0))
                }),
            )
            .collect()
    }

    fn describe(&self, finished: &Finished, fit: &mut Fit) {
        let Finished { solution, constraints, options, .. } = finished;
        set_likelihood(fit, fit.objective.zip(fit.n).map(|(objective, n)| -n * objective), constraints.free().count());
        (fit.family, fit.model) = (
            Some(self.sample.family),
            Some(SavedModel::Distribution { trials: self.sample.trials, threshold: self.threshold }),
        );
        if solution.status.is_optimum() {
            fit.warnings.extend(self.sample.law().caution(&self.sample.completed(&solution.at)).map(String::from));
            fit.goodness_of_fit = options
                .goodness_of_fit
                .then(|| goodness::test(&self.sample, &solution.at, constraints, options, fit))
                .flatten()
                .map(Box::new);
        }
    }

    fn data_figures(&self, curves: &[Curve]) -> Vec<Figure> {
        figures::distribution(&self.label, &curves.iter().map(|curve| (&self.sample, curve)).collect::<Vec<_>>())
    }
}
