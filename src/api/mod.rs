//! A model together with its data, and the four things that can be asked of it.

mod anova;
mod anova_by_wald;
mod called;
pub(crate) mod compare;
mod executor;
mod folds;
mod group_fits;
mod minimize;
mod rank;
pub mod request;
mod subjects;
mod survival;
#[cfg(test)]
mod tests;

use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use crate::estimation::capability::{Capability, Feature};
use crate::estimation::objective::{Custom, Differentiated, DynamicLikelihood, Fixed, Likelihood, LogDensity, Model};
use crate::estimation::partition::{Plan, Reading, Source, groups};
use crate::inference::job::{Brief, Job};
use crate::message::{Error, ErrorKind, Result, refuse_if};
use crate::model::distribution::{self, Distribution};
use crate::model::regression::{self, Regression};
use crate::model::written::{self, Mle};
use crate::options::{Folds, Interval, Options};
use crate::report::result::{Comparison, Fit, Groups, Ranking, WrittenGroups};
use crate::report::{Format, Report};
use crate::supervision::attempt;
use crate::table::{Data, Incomplete, Table, WeightKind};
use called::Calling;
use compare::Contender;

pub use executor::Executor;
pub use survival::Survival;

#[derive(Clone)]
pub(crate) enum Subject {
    Distribution(Distribution),
    Regression(Regression),
    Mle(Mle),
    Function(String),
    Custom(Arc<dyn Job>),
    Called(Calling),
}

impl Subject {
    /// Whether it is a function to minimise, and no likelihood.
    fn is_function(&self) -> bool {
        matches!(self, Self::Function(_) | Self::Called(Calling { is_likelihood: false, .. }))
    }
}

/// A model with its data, ready to be fitted.
///
/// Get one from [`Distribution::on`], [`Regression::on`] or [`Mle::on`], or from a function or a
/// model of your own.
///
/// ```
/// use mlefit::{Options, Problem};
///
/// let rosenbrock = Problem::minimize("100*(y - x^2)^2 + (1 - x)^2");
/// let fit = rosenbrock.fit(&Options::new().start("x", -1.2).start("y", 1.0))?;
/// assert!((fit.estimate("x").unwrap() - 1.0).abs() < 1e-9);
/// # Ok::<(), mlefit::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Problem {
    pub(crate) subject: Subject,
    pub(crate) data: Data,
}

impl std::fmt::Debug for Problem {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Problem").finish_non_exhaustive()
    }
}

impl Data {
    /// As [`Problem::check_report_path`].
    pub(crate) fn check_report_path(&self, path: impl AsRef<Path>) -> Result<()> {
        if self.is_read_from(&path) {
            return Err(Error::usage("the report would overwrite the data that it is about; give it another name"));
        }
        Report::check_path(path)
    }
}

struct CustomJob<M>(M);

impl<M: Model> Job for CustomJob<M> {
    fn model(&self) -> &dyn Model {
        &self.0
    }

    fn title(&self) -> String {
        "Maximum-likelihood fit".into()
    }
}

impl Problem {
    /// The minimum of an expression, in which every name is a variable. It needs a start.
    pub fn minimize(expression: impl Into<String>) -> Self {
        Self { subject: Subject::Function(expression.into()), data: Data::new() }
    }

    /// A model of your own, differentiated exactly.
    pub fn from_log_density<const N: usize>(model: impl LogDensity<N>) -> Self {
        Self::from_likelihood(Differentiated(model))
    }

    /// A model of your own, with its derivatives written by hand.
    pub fn from_likelihood<const N: usize>(model: impl Likelihood<N>) -> Self {
        Self::from_dynamic_likelihood(Fixed(model))
    }

    /// A model of your own, with its derivatives written by hand and any number of parameters.
    pub fn from_dynamic_likelihood(model: impl DynamicLikelihood) -> Self {
        Self { subject: Subject::Custom(Arc::new(CustomJob(Custom::new(model)))), data: Data::new() }
    }

    /// Checks that a report can be expected to be saved at `path`, and would not replace the data.
    ///
    /// # Errors
    /// If it is the data's own file, and as [`Report::check_path`].
    pub fn check_report_path(&self, path: impl AsRef<Path>) -> Result<()> {
        self.data.check_report_path(path)
    }

    /// Finds the optimum and its uncertainty.
    ///
    /// # Errors
    /// If the data or an option cannot be used, or there is no optimum; see [`ErrorKind`](crate::ErrorKind).
    pub fn fit(&self, options: &Options) -> Result<Fit> {
        let fit = attempt(|| {
            if options.folds.is_some() {
                let mut source = self.open(options, None, false)?;
                let ((table, mut reading), requirements) = (source.table(options)?, &source.worker.requirements);
                reading.remarks.extend(requirements.remarks.clone());
                return self.fit_of_table(Brief { requirements, options }, table, reading);
            }
            let (job, reading) = self.prepare(options)?;
            if self.subject.is_function() {
                minimize::fit(&*job, options)
            } else {
                self.fit_of_job(&*job, &reading, options)
            }
        })?;
        options.wording.of(if fit.status.has_result() { Ok(fit) } else { Err(Error::no_result(fit)) })
    }

    /// Fits each group of rows that share a value of `column`, in parallel. A group that fails does
    /// not stop the others.
    ///
    /// # Errors
    /// If the file or an option cannot be used.
    pub fn fit_by(&self, column: &str, options: &Options) -> Result<Groups> {
        group_fits::kept(self, column, options)
    }

    /// Writes what the report of [`fit_by`](Self::fit_by) would, without keeping the fits, so that any number of
    /// groups takes little memory. JSON is written as the groups are done.
    ///
    /// # Errors
    /// As [`fit_by`](Self::fit_by), or if `writer` or a temporary file fails.
    pub fn write_by(
        &self,
        column: &str,
        options: &Options,
        format: Format,
        mut writer: impl Write,
    ) -> Result<WrittenGroups> {
        group_fits::written(self, column, options, format, &mut writer)
    }

    /// Fits each family of a [`Distribution`] or a [`Regression`] that suits the data, best AIC first.
    ///
    /// # Errors
    /// If the problem has no families to choose among, none suits, or the file or an option cannot be used.
    pub fn rank(&self, options: &Options) -> Result<Ranking> {
        let mut source = self.open(options, None, true)?;
        options.wording.of(attempt(|| {
            let (table, reading) = source.table(options)?;
            self.ranking_of_table(Brief { requirements: &source.worker.requirements, options }, table, reading)
        }))
    }

    /// Ranks the families within each group, and lists each group's fits together, best first.
    ///
    /// # Errors
    /// As [`rank`](Self::rank).
    pub fn rank_by(&self, column: &str, options: &Options) -> Result<Ranking> {
        let source = self.open(options, Some(column), true)?;
        if source.executors.is_some() {
            return Err(Error::usage("ranking with ⟦by⟧ is not supported on a cluster; fit each family with ⟦by⟧"));
        }
        let requirements = &source.worker.requirements.clone();
        let work = |table, reading, options: &_| {
            attempt(|| self.ranking_of_table(Brief { requirements, options }, table, reading))
        };
        let (groups, remarks) = groups::collected(|sink| groups::each(source, column, options, &work, sink))?;
        options.wording.of(Ok(group_fits::joined_ranking(column, groups, remarks, options)))
    }

    /// Runs several methods from one start, by one stopping rule. With no `methods`, it runs Newton,
    /// Fisher scoring, the quasi-Newton methods and gradient descent.
    ///
    /// # Errors
    /// If the data or an option cannot be used.
    pub fn compare(&self, methods: &[Contender], options: &Options) -> Result<Comparison> {
        refuse_if(options.folds.is_some(), "⟦folds⟧ is for a fit, and not for a comparison of methods")?;
        let mut lenient = Options { is_comparison: true, ..options.clone() };
        lenient.settings.textbook |= methods.iter().any(Contender::is_textbook);
        let (job, reading) = attempt(|| self.prepare(&lenient))?;
        refuse_if(!job.estimator().is_mle(), "methods are compared on the likelihood; leave out ⟦estimator⟧")?;
        options.wording.of(attempt(|| compare::compare(&*job, &reading, methods, options)))
    }

    /// The regression, if it has a lasso, ridge or elastic net.
    fn penalised(&self) -> Option<&Regression> {
        if let Subject::Regression(regression) = &self.subject {
            regression.is_penalised().then_some(regression)
        } else {
            None
        }
    }

    /// Refuses what this kind of problem would otherwise ignore.
    fn check(&self, options: &Options) -> Result<()> {
        options.check()?;
        refuse_if(
            self.data.cluster.is_some()
                && options.folds.is_none()
                && self.penalised().is_some_and(|penalised| !penalised.penalisation.cross_validates()),
            "with ⟦penalty⟧, ⟦cluster⟧ only keeps rows together in folds, and with a given ⟦lambda⟧ there are none",
        )?;
        let (is_distribution, is_regression) =
            (matches!(self.subject, Subject::Distribution(_)), matches!(self.subject, Subject::Regression(_)));
        let has_sampling_weights = self.data.weight_kind == Some(WeightKind::Sampling);
        let is_robust = options.sandwich.is_some() || self.data.cluster.is_some() || has_sampling_weights;
        let is_curve = matches!(&self.subject, Subject::Mle(mle) if mle.is_least_squares()?);
        let weight_kind = self.data.weight_kind;
        let Data { sigma, weights, incomplete, .. } = &self.data;
        let advice = "⟦sigma⟧ is for least squares by mle; in regress, give 1/sigma^2 as ⟦weights⟧";
        refuse_if(!is_curve && sigma.is_some(), advice)?;
        let is_mle = !matches!(&self.subject, Subject::Distribution(distribution) if !distribution.estimator.is_mle());
        refuse_if(
            has_sampling_weights && (options.goodness_of_fit || !is_mle),
            "⟦gof⟧ and another ⟦estimator⟧ need a simple random sample, and do not go with ⟦weight_kind=sampling⟧",
        )?;
        let lacks_resampling =
            options.resamples.is_some() && is_mle && !options.interval.is_some_and(Interval::resamples);
        refuse_if(
            lacks_resampling && !options.goodness_of_fit,
            "nothing here uses ⟦resamples⟧; add ⟦ci=bootstrap⟧, bca or parametric, or for a distribution ⟦gof⟧",
        )?;
        refuse_if(sigma.is_some() && weights.is_some(), "give either ⟦sigma⟧ or ⟦weights⟧")?;
        refuse_if(weight_kind.is_some() && weights.is_none(), "⟦weight_kind⟧ needs ⟦weights⟧")?;
        refuse_if(!is_distribution && options.goodness_of_fit, "⟦gof⟧ is for fitting a distribution")?;
        let misuse = "⟦quantiles⟧, ⟦return_periods⟧ and ⟦exceed⟧ are for a distribution or a regression";
        refuse_if(!(is_distribution || is_regression) && options.has_questions(), misuse)?;
        let idle = "in a fit, ⟦at⟧ says where a regression's ⟦quantiles⟧, ⟦return_periods⟧ or ⟦exceed⟧ are taken";
        refuse_if(!(options.at.is_empty() || is_regression && options.has_questions()), idle)?;
        let has_instruments =
            matches!(&self.subject, Subject::Regression(regression) if regression.instruments.is_some());
        let needs_instruments = "⟦ci=anderson-rubin⟧ is for a regression with ⟦instruments⟧";
        refuse_if(options.interval == Some(Interval::AndersonRubin) && !has_instruments, needs_instruments)?;
        let asks_of_rows = options.given.is_some()
            || options.lacks_intervals
            || !options.incidence.is_empty()
            || !options.keep.is_empty()
            || options.parameter.is_some();
        let asks_of_predictions =
            options.asks_of_means() || options.within.is_some() || asks_of_rows || options.link_scale;
        refuse_if(
            asks_of_predictions || options.population || options.typical,
            "⟦keep⟧, ⟦given⟧, ⟦intervals⟧, ⟦incidence⟧, ⟦pairwise⟧, ⟦parameter⟧, ⟦link_scale⟧, ⟦population⟧, ⟦typical⟧ and averages within groups are for what is asked of a fit afterwards",
        )?;
        let is_about_terms = options.term_tests || options.exponentiate;
        refuse_if(!is_regression && is_about_terms, "⟦drop1⟧ and ⟦exponentiate⟧ are for regression")?;
        refuse_if(!is_regression && options.level_errors, "⟦level_errors⟧ is for a regression with random effects")?;
        let needs_family = "censoring and truncation need a family; write the model for mle as y ~ family(...)";
        refuse_if(is_curve && *incomplete != Incomplete::default(), needs_family)?;
        let has_errors = is_robust || options.interval.is_some_and(|kind| kind != Interval::Wald);
        let no_errors = "a function to minimise has no standard errors or intervals";
        refuse_if(self.subject.is_function() && has_errors, no_errors)?;
        match &self.subject {
            // The features of a regression are known once it is parsed.
            Subject::Regression(_) => Ok(()),
            Subject::Mle(mle) => self.check_features(mle.features()?, options),
            _ => self.check_features(
                vec![Feature::new("this model").lacking(&[Capability::Leverages, Capability::Precisions])],
                options,
            ),
        }
    }

    /// Refuses options that need what the `features` of the model lack.
    pub(crate) fn check_features(&self, mut features: Vec<Feature>, options: &Options) -> Result<()> {
        features.extend(Feature::of_options(options, &self.data, self.penalised().is_none()));
        Feature::check_all(&features)
    }

    /// What weights mean unless the user says. Neither their values nor the terms of a formula have a say in it.
    fn default_weight_kind(&self, is_ranking: bool) -> Result<WeightKind> {
        let are_precisions = match &self.subject {
            Subject::Regression(regression) => !is_ranking && regression.has_precision_weights(&self.data)?,
            Subject::Mle(mle) => mle.is_least_squares()?,
            _ => false,
        };
        Ok(if are_precisions { WeightKind::Precision } else { WeightKind::Counts })
    }

    /// Checks the request, and matches its names to the table's columns.
    fn open(&self, options: &Options, by: Option<&str>, is_ranking: bool) -> Result<Source> {
        self.check(options)?;
        let mut data = self.data.clone().with_default_weight_kind(self.default_weight_kind(is_ranking)?);
        if let Some(Folds::Column(column)) = &options.folds {
            data.folds = Some(column.clone());
        }
        let data = &data;
        if is_ranking {
            self.check_ranking(options)?;
        }
        match &self.subject {
            Subject::Distribution(distribution) => {
                if !is_ranking {
                    distribution.check_single()?;
                }
                distribution.check(data, options)?;
                Source::open(data, distribution.names(), false, by, |reader, others| {
                    distribution.requirements(data, reader, others)
                })
            }
            Subject::Regression(regression) => {
                let regression = regression.asked(options);
                let one_family = "a fit needs one family; several are for ranking";
                refuse_if(!is_ranking && !regression.families.is_empty(), one_family)?;
                let parsed = if is_ranking { regression.parse_for_ranking(data)? } else { regression.parse(data)? };
                self.check_features(parsed.features.clone(), &Options { is_ranking, ..options.clone() })?;
                let mut data = data.clone();
                data.incomplete = parsed.response.censoring.clone();
                let may_reread =
                    parsed.streams() && !is_ranking && !options.needs_rows() && by.is_none() && data.cluster.is_none();
                Source::open(&data, parsed.names(), may_reread, by, |reader, others| {
                    parsed.requirements(reader, others)
                })
            }
            Subject::Mle(mle) => {
                let written = mle.parse()?;
                let names = written.syntax.names(written.syntax.root()).into_iter().map(String::from).collect();
                Source::open(data, names, false, by, |reader, _| mle.requirements(data, reader, options))
            }
            Subject::Function(_) | Subject::Custom(_) | Subject::Called(_) => Err(no_table()),
        }
    }

    /// From rows that have no missing values.
    fn job(&self, brief: Brief, table: Table, reading: &mut Reading) -> Result<Arc<dyn Job>> {
        let brief = Brief { requirements: &*brief.requirements.with_unit_weights(&table, reading)?, ..brief };
        match &self.subject {
            Subject::Distribution(distribution) => distribution.job(brief, table, reading),
            Subject::Regression(regression) => regression.asked(brief.options).job(brief, table, reading),
            Subject::Mle(mle) => mle.job(brief, table, reading),
            Subject::Function(_) | Subject::Custom(_) | Subject::Called(_) => Err(no_table()),
        }
    }

    /// The fit of one group, whatever its status.
    fn fit_of_table(&self, brief: Brief, table: Table, mut reading: Reading) -> Result<Fit> {
        let options = brief.options;
        attempt(|| {
            // Folds that choose a penalty cannot also judge it.
            let are_taken = self.penalised().is_some_and(|own| own.penalisation.cross_validates());
            let folded = options.folds.as_ref().filter(|_| !are_taken).map(|folds| (folds, table.clone()));
            let mut fit = self.fit_of_job(&*self.job(brief, table, &mut reading)?, &reading, options)?;
            if let Some((folds, table)) = folded.filter(|_| fit.status.has_result()) {
                match self.cross_validate(brief, &table, &reading, folds) {
                    Ok(mut score) => {
                        fit.warnings
                            .extend(score.warnings.drain(..).map(|warning| format!("in cross-validation, {warning}")));
                        fit.cross_validation = Some(Box::new(score));
                    }
                    // The family keeps its place by AIC.
                    Err(error) if options.is_ranking && error.kind() == ErrorKind::NoResult => {
                        fit.warnings.push(error.into_message())
                    }
                    Err(error) => return Err(error),
                }
            }
            Ok(fit)
        })
    }

    fn fit_of_job(&self, job: &dyn Job, reading: &Reading, options: &Options) -> Result<Fit> {
        let mut fit = job.fit(reading, options)?;
        let has_effects = matches!(self.subject, Subject::Regression(_)) || fit.mixed.is_some();
        if options.plots
            && fit.penalty.is_none()
            && let Some(table) = job.table()
        {
            if has_effects {
                crate::model::prediction::add_effects(&mut fit, table);
            }
            crate::model::prediction::add_survival_plot(&mut fit, table, reading.store.is_some());
        }
        Ok(fit)
    }

    /// The plan that a job of this problem sent to another process.
    fn read_plan(&self, bytes: &[u8]) -> Result<Box<dyn Plan>> {
        match &self.subject {
            Subject::Distribution(_) => distribution::read_plan(bytes),
            Subject::Regression(_) => regression::read_plan(bytes),
            Subject::Mle(_) => written::read_plan(bytes),
            Subject::Function(_) | Subject::Custom(_) | Subject::Called(_) => Err(no_table()),
        }
    }

    pub(crate) fn prepare(&self, options: &Options) -> Result<(Arc<dyn Job>, Reading)> {
        let job = match &self.subject {
            Subject::Function(expression) => self.check(options).and_then(|()| minimize::job(expression, options))?,
            Subject::Called(calling) => return self.check(options).and_then(|()| calling.job(&self.data, options)),
            Subject::Custom(job) if job.model().total() == Some(0.0) => {
                return Err(Error::data("the model has no rows"));
            }
            Subject::Custom(job) => self.check(options).map(|()| job.clone())?,
            _ => {
                let source = self.open(options, None, false)?;
                let requirements = source.worker.requirements.clone();
                return source.build(options, |table, reading| {
                    reading.remarks.extend(requirements.remarks.clone());
                    self.job(Brief { requirements: &requirements, options }, table, reading)
                });
            }
        };
        Ok((job, Reading::default()))
    }
}

fn no_table() -> Error {
    Error::usage("this problem has no table whose rows could be grouped")
}
