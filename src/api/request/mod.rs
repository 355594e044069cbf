//! A command with its options, as the command line and Python both ask it. The options themselves are in `keywords`.

mod keyword;
mod outcome;
mod value;

use std::path::PathBuf;
use std::sync::Arc;

use super::called::Calling;
use super::compare::Contender;
use super::{Executor, Problem, Subject, Survival};
use crate::message::{Error, Result, named_enum, refuse_if};
use crate::model::distribution::Distribution;
use crate::model::regression::Regression;
use crate::model::written::Mle;
use crate::options::{AnovaType, Options};
use crate::report::Captions;
use crate::report::result::{Anova, Fit, FitTable};
use crate::table::Data;

pub use crate::estimation::objective::Callback;
pub use keyword::Keyword;
pub use outcome::Outcome;
pub use value::{Arity, Misfit, Value};

named_enum! {
    /// The commands that have options.
    pub enum Command("command") {
        /// Fits one distribution.
        Fit = "fit",
        /// Fits a regression.
        Regress = "regress",
        /// Fits a model that is written out.
        Written = "mle",
        /// Minimises an expression.
        Minimize = "minimize",
        /// Ranks families.
        Rank = "rank",
        /// Runs several methods on one of the first four.
        Compare = "compare",
        /// Gives Kaplan-Meier curves.
        Curves = "survival",
        /// Predicts for each row.
        Predict = "predict",
        /// Gives average marginal effects.
        Effects = "effects",
        /// Gives the average prediction at each level.
        Means = "means",
        /// Draws the average prediction across a column.
        Plot = "plot",
        /// Scores a fit on other rows.
        Score = "score",
        /// Sets fits side by side.
        Table = "table",
        /// Tests the terms of a fit, or nested fits.
        Anova = "anova",
    }
}

#[derive(Debug)]
enum Asked {
    Distribution(Distribution),
    Regression(Regression),
    Written(Mle),
    Curves(Survival),
    /// The text of a function to minimise, which is empty where the command starts from saved fits.
    Function(String),
    Called(Calling),
}

/// The options that belong to the command itself, and to no builder.
#[derive(Clone, Debug, Default)]
pub struct Extras {
    /// The column whose groups are fitted apart.
    pub by: Option<String>,
    /// The methods, if this is a comparison.
    pub methods: Option<Vec<Contender>>,
    /// Where a report is to be saved.
    pub report: Option<PathBuf>,
    /// The title and labels of that report, or the labels of a table.
    pub captions: Captions,
    /// The size of the pool of threads.
    pub threads: Option<usize>,
    of: Option<String>,
    names: Option<Vec<String>>,
    terms: Option<Vec<String>>,
    intervals: bool,
    no_stars: bool,
    anova_type: Option<AnovaType>,
}

/// A command, with the options that have been given so far.
#[derive(Debug)]
pub struct Request {
    command: Command,
    model: Asked,
    /// The rows, and how they are read.
    pub data: Data,
    /// What the library is to work out.
    pub options: Options,
    /// What the command does beside that.
    pub extras: Extras,
}

impl Request {
    /// The `subject` is the family, formula or expression. A ranking has a formula or else an empty subject.
    ///
    /// # Errors
    /// If no family has that name.
    pub fn new(command: Command, subject: &str, data: Data, options: Options) -> Result<Self> {
        let model = match command {
            Command::Fit => Asked::Distribution(Distribution::new(subject.parse()?)),
            Command::Rank if subject.is_empty() => Asked::Distribution(Distribution::any()),
            Command::Rank | Command::Regress => Asked::Regression(Regression::new(subject)),
            Command::Written => Asked::Written(Mle::new(subject)),
            Command::Curves => Asked::Curves(Survival::new(subject)),
            _ => Asked::Function(subject.into()),
        };
        Ok(Self { command, model, data, options, extras: Extras::default() })
    }

    /// With a function of the caller's, which has this `name`, in the place of the expression of `mle` or `minimize`.
    ///
    /// # Errors
    /// If the command is another.
    pub fn calling(self, name: String, callback: impl Callback) -> Result<Self> {
        let takes_function = matches!(self.command, Command::Written | Command::Minimize);
        refuse_if(!takes_function, "only mle and minimize take a function")?;
        let calling = Calling { callback: Arc::new(callback), name, is_likelihood: self.command == Command::Written };
        Ok(Self { model: Asked::Called(calling), ..self })
    }

    /// Gives it one option.
    ///
    /// # Errors
    /// If the value is not of the option's kind, or the model has no use for the option.
    pub fn set(&mut self, keyword: &Keyword, value: &Value) -> std::result::Result<(), Misfit> {
        let is_about_search =
            keyword.commands.iter().any(|command| matches!(command, Command::Minimize | Command::Compare));
        let is_about_errors =
            (keyword.heading == "Uncertainty" && keyword.name != "folds") || keyword.name == "cluster";
        if matches!(self.model, Asked::Called(_)) && !(is_about_search || is_about_errors) {
            let refusal =
                format!("⟦{}⟧ is for a model that reads a table, and a function has its own data", keyword.name);
            return Err(Error::usage(refusal).into());
        }
        let is_taken = (keyword.apply)(self, value)?;
        let other = if matches!(self.model, Asked::Regression(_)) { "without" } else { "with" };
        self.options.plots |= self.extras.report.is_some();
        if is_taken {
            Ok(())
        } else {
            Err(Error::usage(format!("⟦{}⟧ is for ranking {other} a formula", keyword.name)).into())
        }
    }

    /// Whether it makes only one fit, and little of that, so that on few rows threads would gain nothing.
    pub fn is_one_search(&self) -> bool {
        let has_refits = match &self.model {
            // Such a function runs under its language's lock, and its steps follow from one call to the next.
            Asked::Called(_) => return true,
            Asked::Distribution(distribution) => !distribution.estimator.is_mle(),
            Asked::Regression(regression) => regression.is_penalised(),
            _ => false,
        };
        let has_many_fits = has_refits || self.command == Command::Rank || self.extras.by.is_some();
        !(has_many_fits || self.options.starts.is_some() || self.options.needs_rows())
    }

    /// The model with its data.
    pub fn problem(&self) -> Problem {
        let data = self.data.clone();
        match &self.model {
            Asked::Distribution(model) => model.clone().on(data),
            Asked::Regression(model) => model.clone().on(data),
            Asked::Written(model) => model.clone().on(data),
            Asked::Function(expression) => Problem::minimize(expression),
            Asked::Called(calling) => Problem { subject: Subject::Called(calling.clone()), data },
            Asked::Curves(_) => Problem::minimize(""),
        }
    }

    /// The end of this request that runs beside some of the rows, on a cluster.
    ///
    /// # Errors
    /// As [`Executor::new`].
    pub fn executor(&self) -> Result<Executor> {
        Executor::new(&self.problem(), &self.options, self.extras.by.as_deref(), self.command == Command::Rank)
    }

    /// Runs a command that starts from data.
    ///
    /// # Errors
    /// As the method of [`Problem`] that it comes to.
    pub fn run(&self) -> Result<Outcome> {
        let Self { data, options, extras, .. } = self;
        extras.report.iter().try_for_each(|path| data.check_report_path(path))?;
        refuse_if(
            extras.report.is_none() && extras.captions != Captions::default(),
            "⟦title⟧ and ⟦labels⟧ are for a ⟦report⟧",
        )?;
        if let Asked::Curves(survival) = &self.model {
            return survival.curves(data, options).map(Outcome::from);
        }
        let problem = self.problem();
        if let Some(methods) = &extras.methods {
            let refusal = "compare runs on one set of rows; choose a group with ⟦where⟧ instead of ⟦by⟧";
            refuse_if(extras.by.is_some(), refusal)?;
            return problem.compare(methods, options).map(Outcome::from);
        }
        match (self.command, &extras.by) {
            (Command::Rank, None) => problem.rank(options).map(Outcome::from),
            (Command::Rank, Some(by)) => problem.rank_by(by, options).map(Outcome::from),
            (_, None) => problem.fit(options).map(Outcome::from),
            (_, Some(by)) => problem.fit_by(by, options).map(Outcome::from),
        }
    }

    /// Runs a command that asks a fit about some rows.
    ///
    /// # Errors
    /// As the method of [`Fit`] that it comes to.
    pub fn ask(&self, fit: &Fit) -> Result<Outcome> {
        let Self { data, options, .. } = self;
        match (self.command, &self.extras.of) {
            (Command::Means, Some(column)) => fit.means(data, column, options).map(Outcome::from),
            (Command::Means, None) => Err(Error::usage("means needs ⟦of⟧, the column whose levels are compared")),
            (Command::Effects, _) => fit.effects(data, options).map(Outcome::from),
            (Command::Score, _) => fit.score(data, options).map(Outcome::from),
            _ => fit.predict_spooled(data, options).map(Outcome::from),
        }
    }

    /// Tests the terms of one fit, or several fits against each other.
    ///
    /// # Errors
    /// As [`Fit::anova`] and [`Anova::of`].
    pub fn anova(&self, fits: &[&Fit]) -> Result<Outcome> {
        if let [only] = fits {
            return only.anova(self.extras.anova_type.unwrap_or_default()).map(Outcome::from);
        }
        refuse_if(self.extras.anova_type.is_some(), "⟦type⟧ is for the terms of one fit")?;
        Anova::of(fits.iter().copied()).map(Outcome::from)
    }

    /// Sets some fits side by side.
    ///
    /// # Errors
    /// As [`FitTable::of`] and [`FitTable::names`].
    pub fn tabulate<'a>(&self, fits: impl IntoIterator<Item = &'a Fit>) -> Result<Outcome> {
        let table = FitTable::of(fits)?.intervals(self.extras.intervals).stars(!self.extras.no_stars);
        let table = self.extras.terms.iter().try_fold(table, FitTable::terms)?;
        let table = table.labels(self.extras.captions.labels.iter().map(|[name, label]| (name, label)))?;
        self.extras.names.iter().try_fold(table, FitTable::names).map(Outcome::from)
    }
}
