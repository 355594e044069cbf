//! Measured one distribution to one column.

pub(crate) mod estimator;
mod job;
mod plan;
mod rank;

use std::sync::Arc;

use crate::estimation::partition::{Reading, Requirements};
use crate::family::{Family, Form, Wrappers, Zero};
use crate::formula::expr::Syntax;
use crate::formula::{Outcome, Response};
use crate::inference::job::{Brief, Job};
use crate::message::{Error, Result, refuse_if};
use crate::options::{Estimator, Interval, Options};
use crate::table::{Data, Incomplete, Need, Reader, Role, Table};
use plan::Measured;

pub(crate) use plan::read_plan;
pub(crate) use rank::{candidates, ranking, weighed};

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

    /// Several families, for [`Problem::rank`](crate::Problem::rank).
    pub fn among(families: impl IntoIterator<Item = Family>) -> Self {
        let (families, (column, trials, threshold, years, wrappers, estimator)) =
            (families.into_iter().collect(), Default::default());
        Self { families, column, trials, threshold, years, wrappers, most_components: 1, estimator }
    }

    /// Every family that suits the data, for [`Problem::rank`](crate::Problem::rank).
    pub fn any() -> Self {
        Self::among([])
    }

    setters! {
        /// The column to fit, or an expression such as `log10(flow)`. It need not be named if it alone is numeric.
        column(name: impl Into<String>) { column = Some(name.into()) }
        /// The binomial's number of trials.
        trials(trials: u64) { trials = Some(trials as f64) }
        /// Fits the excesses of the values above `threshold`. Quantiles have it added back.
        threshold(threshold: f64) { threshold = Some(threshold) }
        /// The length of the record, which return levels over a threshold need.
        years(years: f64) { years = Some(years) }
        /// Adds the parameter `shift`, the lower end of a family of positive values.
        shift(shift: bool) { wrappers.shift = shift }
        /// Adds the parameter `zero`: the probability of an extra zero, or of any zero.
        zero(zero: Zero) { wrappers.zero = Some(zero) }
        /// Adds the parameter `cure`, the chance of never failing, to a family of lifetimes.
        cure(cure: bool) { wrappers.cure = cure }
        /// An estimator other than maximum likelihood. Its errors and intervals are from the bootstrap.
        estimator(estimator: Estimator) { estimator = estimator }
    }

    /// A mixture of this many components of the family, in the order of their medians.
    pub fn components(self, count: usize) -> Self {
        self.components_among(count..=count)
    }

    /// Several numbers of components, for [`Problem::rank`](crate::Problem::rank).
    pub fn components_among(self, counts: std::ops::RangeInclusive<usize>) -> Self {
        let wrappers = Wrappers { components: *counts.start(), ..self.wrappers };
        Self { wrappers, most_components: *counts.end(), ..self }
    }

    /// The family with each number of components.
    pub(crate) fn forms(&self, family: Family) -> impl Iterator<Item = Form> {
        (self.wrappers.components..=self.most_components)
            .map(move |components| Form { family, wrappers: Wrappers { components, ..self.wrappers } })
    }

    pub(crate) fn check_single(&self) -> Result<()> {
        if self.families.len() == 1 && self.most_components == self.wrappers.components {
            Ok(())
        } else {
            Err(Error::usage("a fit needs exactly one family and number of components; several are for ranking"))
        }
    }

    pub(crate) fn check(&self, data: &Data, options: &Options) -> Result<()> {
        self.families.iter().flat_map(|&family| self.forms(family)).try_for_each(|form| form.check())?;
        self.wrappers.check_censoring(&data.incomplete)?;
        let has_binomial = self.families.iter().any(|family| family.takes_trials());
        let is_robust =
            options.sandwich.is_some() || options.interval == Some(Interval::Profile) || options.settings.textbook;
        let (Self { threshold, years, trials, .. }, periods) = (self, &options.return_periods);
        let are_in_order = (self.wrappers.components..=16).contains(&self.most_components);
        let limits = "⟦components⟧ must be from 1 to 16, the fewest first";
        refuse_if(!are_in_order || self.wrappers.components == 0, limits)?;
        refuse_if(years.is_some_and(|years| !(years > 0.0 && years.is_finite())), "⟦years⟧ must be positive")?;
        if let Some(threshold) = *threshold {
            refuse_if(!threshold.is_finite(), "⟦threshold⟧ must be a finite number")?;
            let needs_years = "return levels over a threshold need the length of the record, as in ⟦years=30⟧";
            refuse_if(years.is_none() && !periods.is_empty(), needs_years)?;
            let is_under = options.exceed.iter().any(|&value| value < threshold);
            refuse_if(is_under, "the fit says nothing of values under its ⟦threshold⟧; give ⟦exceed⟧ one above it")?;
        } else {
            refuse_if(years.is_some(), "⟦years⟧ goes with ⟦threshold⟧; otherwise each value is one year's")?;
            refuse_if(periods.iter().any(|&period| period <= 1.0), "each of ⟦return_periods⟧ must be over 1 year")?;
        }
        refuse_if(
            !self.estimator.is_mle() && is_robust,
            "⟦ci=profile⟧, ⟦se⟧ and ⟦textbook⟧ are for maximum likelihood; another ⟦estimator⟧ has bootstrap intervals",
        )?;
        let lacks_trials = has_binomial && trials.is_none() || *trials == Some(0.0);
        refuse_if(lacks_trials, "the binomial needs its number of trials, as in ⟦trials=20⟧")?;
        refuse_if(!has_binomial && !self.families.is_empty() && trials.is_some(), "⟦trials⟧ is for the binomial")?;
        let is_named_twice = self.column.is_some() && data.incomplete.interval.is_some();
        refuse_if(is_named_twice, "⟦interval⟧ names the columns to fit; leave out ⟦column⟧")
    }

    /// The columns that the header probably has.
    pub(crate) fn names(&self) -> Vec<String> {
        let within = self.column.as_deref().and_then(|column| Syntax::parse(column).ok());
        let within = within.iter().flat_map(|syntax| syntax.names(syntax.root())).map(String::from);
        self.column.iter().cloned().chain(within).collect()
    }

    /// `others` are the columns that options use.
    pub(crate) fn requirements(&self, data: &Data, reader: &Reader, others: &[&str]) -> Result<Requirements> {
        let name = match (&data.incomplete.interval, &self.column) {
            (Some((name, _)), _) | (None, Some(name)) => name.clone(),
            (None, None) => reader.only_numeric_column(others)?,
        };
        let role = if data.incomplete.is_marked { Role::Label } else { Role::Number };
        let needs = data.incomplete.interval.is_none().then(|| Need::new(&name, role).or_expression());
        let response = Response { threshold: self.threshold, ..Response::new(Outcome::Column(name), data)? };
        let is_summarised = |form: Form| form.is_count() || (form.is_plain() && form.law().sufficient().is_some());
        let is_mle = self.estimator.is_mle();
        Ok(Requirements {
            needs_all_rows: (!is_mle).then_some("another ⟦estimator⟧"),
            streams: is_mle && data.incomplete == Incomplete::default() && self.form().is_some_and(is_summarised),
            ..Requirements::new(needs.into_iter().collect(), response, if is_mle { 2 } else { 6 })
        })
    }

    fn form(&self) -> Option<Form> {
        Some(Form { family: *self.families.first()?, wrappers: self.wrappers })
    }

    pub(crate) fn job(&self, brief: Brief, table: Table, reading: &mut Reading) -> Result<Arc<dyn Job>> {
        let values = Measured::new(self, brief, table, reading)?;
        let form = self.form().ok_or_else(|| Error::usage("a fit needs a family"))?;
        let job = values.job(form, reading, brief.options)?;
        reading.remarks.notes.extend(values.threshold_note());
        Ok(Arc::new(job))
    }
}
