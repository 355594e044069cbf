//! Fitting one distribution to one column.

mod job;
pub(crate) mod rank;

use std::sync::Arc;

use self::job::DistributionJob;
use super::job::{Job, Recipe, too_few_rows};
use crate::api::{Problem, Subject};
use crate::engine::family_rows;
use crate::estimator::Estimator;
use crate::family::{Family, Form, Observations, Summary, Support, Tally, Wrappers, Zero};
use crate::figures::Setting;
use crate::formula::{Observed, check_options};
use crate::inference::contradiction;
use crate::model::{Likelihood, Model, Sample};
use crate::numeric::Evaluation;
use crate::numeric::kernels::range;
use crate::numeric::parallel::spread_sample;
use crate::options::{Interval, Options};
use crate::result::Fit;
use crate::rows::{Answer, Ask, Bound, Elsewhere, Marks, Plan, Reading, Selection, Totals};
use crate::table::{Data, Incomplete, Need, Numbers, Origin, Reader, Remarks, Role, Table};
use crate::words::{count, number, printable};
use crate::{Error, Result};
pub(crate) use rank::rank;

/// Beyond these, the information overflows or underflows.
const USABLE_SIZES: std::ops::Range<f64> = 1e-130..1e130;

/// Of a streamed file, so many values are kept from each block, and at most about so many in all, to check quantiles by.
const WITNESSES: [usize; 2] = [128, 200_000];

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
    pub(crate) families: Vec<Family>,
    pub(crate) column: Option<String>,
    pub(crate) trials: Option<f64>,
    threshold: Option<f64>,
    years: Option<f64>,
    /// With the fewest components.
    wrappers: Wrappers,
    most_components: usize,
    pub(crate) estimator: Estimator,
}

impl Distribution {
    /// One family.
    pub fn new(family: Family) -> Self {
        Self::among([family])
    }

    /// Several families, for [`Problem::rank`].
    pub fn among(families: impl IntoIterator<Item = Family>) -> Self {
        Self {
            families: families.into_iter().collect(),
            column: None,
            trials: None,
            threshold: None,
            years: None,
            wrappers: Wrappers::default(),
            most_components: 1,
            estimator: Estimator::Mle,
        }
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

    /// The length of the record, which return levels over a threshold need.
    pub fn years(self, years: f64) -> Self {
        Self { years: Some(years), ..self }
    }

    /// Adds the parameter `shift`, the lower end of a family of positive values.
    pub fn shift(self, shift: bool) -> Self {
        Self { wrappers: Wrappers { shift, ..self.wrappers }, ..self }
    }

    /// Adds the parameter `zero`: the probability of an extra zero, or of any zero.
    pub fn zero(self, zero: Zero) -> Self {
        Self { wrappers: Wrappers { zero: Some(zero), ..self.wrappers }, ..self }
    }

    /// A mixture of this many components of the family, in the order of their medians.
    pub fn components(self, count: usize) -> Self {
        self.components_among(count..=count)
    }

    /// Several numbers of components, for [`Problem::rank`].
    pub fn components_among(self, counts: std::ops::RangeInclusive<usize>) -> Self {
        Self {
            wrappers: Wrappers { components: *counts.start(), ..self.wrappers },
            most_components: *counts.end(),
            ..self
        }
    }

    /// An estimator other than maximum likelihood. Its errors and intervals are from the bootstrap.
    pub fn estimator(self, estimator: Estimator) -> Self {
        Self { estimator, ..self }
    }

    /// The family with each number of components.
    pub(crate) fn forms(&self, family: Family) -> impl Iterator<Item = Form> {
        (self.wrappers.components..=self.most_components)
            .map(move |components| Form { family, wrappers: Wrappers { components, ..self.wrappers } })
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

    pub(crate) fn check_single(&self) -> Result<()> {
        if self.families.len() == 1 && self.most_components == self.wrappers.components {
            Ok(())
        } else {
            Err(Error::usage("a fit needs exactly one family and number of components; several are for ranking"))
        }
    }

    pub(crate) fn check(&self, data: &Data, options: &Options) -> Result<()> {
        check_options(&data.incomplete)?;
        self.families.iter().flat_map(|&family| self.forms(family)).try_for_each(|form| form.check())?;
        let has_binomial = self.families.iter().any(|family| family.takes_trials());
        let is_robust =
            options.sandwich.is_some() || options.interval == Interval::Profile || options.settings.textbook;
        let problems = [
            (
                !(self.wrappers.components..=16).contains(&self.most_components) || self.wrappers.components == 0,
                "⟦components⟧ must be from 1 to 16, the fewest first",
            ),
            (
                self.years.is_some() && self.threshold.is_none(),
                "⟦years⟧ goes with ⟦threshold⟧; otherwise each value is one year's",
            ),
            (self.years.is_some_and(|years| !(years > 0.0 && years.is_finite())), "⟦years⟧ must be positive"),
            (
                self.threshold.is_some() && self.years.is_none() && !options.return_periods.is_empty(),
                "return levels over a threshold need the length of the record, as in ⟦years=30⟧",
            ),
            (
                self.threshold.is_none() && options.return_periods.iter().any(|&period| period <= 1.0),
                "each of ⟦return_periods⟧ must be over 1 year",
            ),
            (
                self.threshold.is_some_and(|threshold| options.exceed.iter().any(|&value| value < threshold)),
                "the fit says nothing of values under its ⟦threshold⟧; give ⟦exceed⟧ one above it",
            ),
            (
                !self.estimator.is_mle() && is_robust,
                "⟦ci=profile⟧, ⟦se⟧ and ⟦textbook⟧ are for maximum likelihood; another ⟦estimator⟧ has bootstrap intervals",
            ),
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

    pub(crate) fn recipe(&self, data: &Data, reader: &Reader, others: &[&str]) -> Result<DistributionRecipe> {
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

pub(crate) struct DistributionRecipe {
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
        observed.observations = observed.observations.less(self.request.threshold.unwrap_or(0.0));
        Ok(observed)
    }

    pub fn tell_threshold(&self, before: usize, after: usize, remarks: &mut Remarks) {
        remarks.notes.extend(self.request.threshold.map(|threshold| {
            format!("kept the {after} of {} above the threshold {}", count(before, "row"), number(threshold))
        }));
    }

    fn trials(&self, form: Form) -> Option<f64> {
        self.request.trials.filter(|_| form.family.takes_trials())
    }

    fn form(&self) -> Form {
        Form { family: self.request.families[0], wrappers: self.request.wrappers }
    }

    fn checked(&self, form: Form, observed: &Observed) -> Result<Observations> {
        observed.check_support(form, |_| self.trials(form))?;
        self.request.estimator.check(form, &observed.observations)?;
        Ok(observed.observations.clone())
    }

    /// The values on both sides of any threshold, if they are to be plotted.
    pub fn all_values(&self, table: &Table, options: &Options) -> Option<Numbers> {
        (options.plots && self.request.threshold.is_some() && table.partitioned().is_none())
            .then(|| table.numbers(&self.name).ok())?
    }

    pub fn job_for(
        &self,
        form: Form,
        observed: &Observed,
        selection: &Selection,
        options: &Options,
    ) -> Result<DistributionJob> {
        let observations = self.checked(form, observed)?;
        if let Some(elsewhere) = Elsewhere::of(observed.table, || crate::rows::Likelihood::Distribution(form).into()) {
            let drawn = observed.table.partitioned().map_or(0, |all| all.drawn());
            let (rows, witnesses) = (elsewhere.size().rows, Some(observations.gather(0..drawn)));
            let is_tallied = form.is_count() && selection.cluster.is_none() && observations.is_complete();
            let has_summary = is_tallied || Sample::summarise(form, &observations).is_some();
            let answer = if has_summary { elsewhere.ask(Ask::Summary)? } else { Answer::default() };
            let sample = match answer.tally.filter(|_| is_tallied) {
                Some(tally) => Sample::new(form, self.trials(form), tally.into_observations(observations.window)),
                None => Sample::over(
                    form,
                    self.trials(form),
                    answer.summary.map(|summary| summary.1),
                    observations,
                    elsewhere,
                ),
            };
            return Ok(DistributionJob { witnesses, ..self.job_of(sample, rows, &observed.table.origin, options)? });
        }
        let repeats = || (observations.is_censored() || !form.is_plain()) && observations.is_repetitive();
        let is_tallied = selection.cluster.is_none() && (form.is_count() || repeats());
        let sample =
            Sample::new(form, self.trials(form), if is_tallied { observations.tallied() } else { observations });
        self.job_of(sample, observed.table.rows(), &observed.table.origin, options)
    }

    fn job_of(&self, sample: Sample, rows: usize, origin: &Origin, options: &Options) -> Result<DistributionJob> {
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
        if size.is_finite() && size != 0.0 && !USABLE_SIZES.contains(&size) && sample.form.family != Family::Lognormal {
            return Err(origin.error(format!(
                "the values reach {}, and the squares of such numbers cannot be computed; rescale the column",
                number(size)
            )));
        }
        let rate = self.request.years.zip(sample.total()).map_or(1.0, |(years, total)| total / years);
        if let Some(period) = options.return_periods.iter().find(|&&period| period * rate <= 1.0) {
            let (period, gap) = (number(*period), number(1.0 / rate));
            return Err(origin.error(format!("the threshold is passed once in {gap} years, so the level for {period} lies under it; lower ⟦threshold⟧")));
        }
        let setting =
            Setting { threshold: self.request.threshold, rate, periods: options.return_periods.clone(), all: None };
        Ok(DistributionJob {
            sample,
            estimator: self.request.estimator,
            column: self.name.clone(),
            label: self.label.clone(),
            setting,
            witnesses: None,
        })
    }
}

impl Recipe for DistributionRecipe {
    fn needs(&self) -> Vec<Need> {
        let role = if self.incomplete.is_marked { Role::Label } else { Role::Number };
        self.incomplete.interval.is_none().then(|| Need::new(&self.name, role).or_expression()).into_iter().collect()
    }

    fn streamed(
        &self,
        reader: &mut Reader,
        selection: &Selection,
        options: &Options,
    ) -> Result<Option<(Arc<dyn Job>, Reading)>> {
        let (form, mut rows, mut witnesses) = (self.form(), 0, Vec::new());
        let sufficient = form.law().sufficient().filter(|_| form.is_plain());
        let asks = !(options.quantiles.is_empty() && options.return_periods.is_empty() && options.exceed.is_empty());
        if self.incomplete != Incomplete::default()
            || !self.request.estimator.is_mle()
            || (sufficient.is_none() && form.law().support() != Support::Count)
        {
            return Ok(None);
        }
        let block = |mut table: Table| {
            let observations = self.checked(form, &self.observed(&mut table, selection)?)?;
            let kept =
                spread_sample(observations.rows(), WITNESSES[0]).filter(|_| asks && observations.counts.is_none());
            Ok((
                kept.map(|row| observations.values[row]).collect::<Vec<_>>(),
                observations.rows(),
                Sample::summarise(form, &observations),
                sufficient.is_none().then(|| observations.tallied()),
            ))
        };
        let (mut summary, mut tally) = (None::<Summary>, Tally::default());
        let mut reading = selection.fold(reader, block, |(kept, more_rows, part, counts)| {
            rows += more_rows;
            witnesses.extend(kept.into_iter().take(WITNESSES[1].saturating_sub(witnesses.len())));
            summary = summary
                .into_iter()
                .chain(part)
                .reduce(|first, second| sufficient.map_or(first, |sufficient| sufficient.merge(first, second)));
            counts.iter().for_each(|counts| tally.add(counts));
        })?;
        self.tell_threshold(reading.kept, rows, &mut reading.remarks);
        let sample = summary.map_or_else(
            || Sample::new(form, self.trials(form), tally.into_observations((f64::NEG_INFINITY, f64::INFINITY))),
            |summary| Sample::of_summary(form, summary),
        );
        let witnesses = (!witnesses.is_empty()).then(|| Observations::exact(Arc::new(witnesses.into()), None));
        Ok(Some((
            Arc::new(DistributionJob { witnesses, ..self.job_of(sample, rows, &reader.origin, options)? }),
            reading,
        )))
    }

    fn job(
        &self,
        mut table: Table,
        selection: &Selection,
        options: &Options,
        remarks: &mut Remarks,
    ) -> Result<Arc<dyn Job>> {
        let ((kept, trimmed), all) = (table.all_rows(), self.all_values(&table, options));
        let observed = self.observed(&mut table, selection)?;
        self.tell_threshold(kept + trimmed, observed.table.all_rows().0, remarks);
        let mut job = self.job_for(self.form(), &observed, selection, options)?;
        job.setting.all = all;
        Ok(Arc::new(job))
    }

    fn working_columns(&self) -> usize {
        if self.request.estimator.is_mle() { 2 } else { 6 }
    }

    fn needs_all_rows(&self) -> Option<&'static str> {
        (!self.request.estimator.is_mle()).then_some("another ⟦estimator⟧")
    }

    fn trim(&self, table: &mut Table, selection: &Selection) -> Result<()> {
        self.request.threshold.map_or(Ok(()), |_| self.observed(table, selection).map(drop))
    }

    fn marks(&self, partition: &Table, selection: &Selection) -> Result<Marks> {
        Ok(Marks::of_observations(&self.observed(&mut partition.clone(), selection)?.observations, None))
    }

    fn answer(&self, plan: &Plan, ask: &Ask, mut partition: Table, selection: &Selection) -> Result<Answer> {
        let form = if let crate::rows::Likelihood::Distribution(form) = plan.likelihood { form } else { self.form() };
        let (observed, trials) = (self.observed(&mut partition, selection)?, self.trials(form));
        let rows = self.checked(form, &observed)?;
        match ask {
            Ask::Summary => {
                let mut tally = form.is_count().then(Tally::default);
                tally.iter_mut().for_each(|tally| tally.add(&rows));
                Ok(Answer {
                    summary: Sample::summarise(form, &rows).map(|summary| (form.family, summary)),
                    tally,
                    ..Answer::default()
                })
            }
            Ask::Beyond { at, places } => {
                let counts = contradiction::counts(&*form.at(at, trials.unwrap_or(f64::NAN)), &rows, places);
                Ok(Answer::of_sum(Evaluation { gradient: counts.into(), ..Evaluation::of_value(0.0) }))
            }
            Ask::Anchored { anchor, point, order } => {
                Ok(Answer::of_sum(family_rows::anchored_sum(form, &rows, *anchor, point, *order)))
            }
            _ => Bound {
                table: observed.table,
                selection,
                sum: &|at, order| family_rows::sum(form, trials, &rows, at, order),
                totals: &|| Totals { censored: rows.censored(), ..Totals::default() },
                scores: &|at, _, visit| Sample::new(form, trials, rows.clone()).scores(at, visit),
            }
            .answer(ask),
        }
    }
}
