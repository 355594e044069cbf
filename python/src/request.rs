//! From keywords to the library's builders.

use std::path::PathBuf;
use std::str::FromStr;

use mlefit::{
    Contender, Data, DecimalMark, Distribution, Error, Interval, Mle, Options, Problem, Regression, Survival,
};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyString, PyTuple};

use crate::cluster::Cluster;
use crate::frame::{Table, Values};
use crate::outcome::{Kind, Outcome};
use crate::{UsageError, as_keyword, exception};

/// With fewer rows than this and one fit to make, more threads cost more than they gain.
const FEW_ROWS: usize = 10_000;

/// One keyword's value.
struct Value<'a, 'py>(&'a str, &'a Bound<'py, PyAny>);

impl<'py> Value<'_, 'py> {
    fn get<T: FromPyObjectOwned<'py>>(&self, wanted: &str) -> PyResult<T> {
        self.1
            .extract()
            .map_err(|_| UsageError::new_err(format!("{} must be {wanted}, and it is {:?}", self.0, self.1)))
    }

    fn number(&self) -> PyResult<f64> {
        self.get("a number")
    }

    fn count(&self) -> PyResult<usize> {
        self.get("a whole number, 0 or more")
    }

    fn text(&self) -> PyResult<String> {
        self.get("a string")
    }

    /// As Python prints it, but for a truth value, which is R's level.
    fn printed(&self) -> PyResult<String> {
        let text = self.1.str()?.to_string();
        Ok(if self.1.extract::<bool>().is_ok() { text.to_uppercase() } else { text })
    }

    fn switch(&self) -> PyResult<bool> {
        self.get("True or False")
    }

    fn named<T: FromStr<Err = Error>>(&self) -> PyResult<T> {
        self.text()?.parse().map_err(exception)
    }

    /// A list, or one item alone.
    fn each<T>(&self, read: impl Fn(&Value<'_, 'py>) -> PyResult<T>) -> PyResult<Vec<T>> {
        match self.1.try_iter().ok().filter(|_| !self.1.is_instance_of::<PyString>()) {
            Some(items) => items.map(|item| read(&Value(self.0, &item?))).collect(),
            None => Ok(vec![read(self)?]),
        }
    }

    fn by_name<T>(&self, read: impl Fn(&Value<'_, 'py>) -> PyResult<T>) -> PyResult<Vec<(String, T)>> {
        let items =
            self.1.call_method0("items").map_err(|_| UsageError::new_err(format!("{} must be a dict", self.0)))?;
        Value(self.0, &items).each(|item| {
            let (name, value): (String, Bound<PyAny>) = item.get("a dict with strings as keys")?;
            Ok((name, read(&Value(self.0, &value))?))
        })
    }

    fn range(&self) -> PyResult<(f64, f64)> {
        let [lower, upper]: [Option<f64>; 2] = self.get("a pair of numbers, with None for an open end")?;
        Ok((lower.unwrap_or(f64::NEG_INFINITY), upper.unwrap_or(f64::INFINITY)))
    }

    fn character(&self) -> PyResult<char> {
        match self.text()?.as_str() {
            "tab" => Ok('\t'),
            "space" => Ok(' '),
            _ => self.get("one character"),
        }
    }
}

fn with_data(data: Data, value: &Value) -> PyResult<Result<Data, Box<Data>>> {
    Ok(Ok(match value.0 {
        "where" => value.each(|item| item.text())?.into_iter().fold(data, Data::filter),
        "weights" => data.weights(value.text()?),
        "weight_kind" => data.weight_kind(value.named()?),
        "sigma" => data.sigma(value.text()?),
        "cluster" => data.cluster(value.text()?),
        "event" => data.event(value.text()?),
        "interval" => value.get::<[String; 2]>("a pair of columns").map(|[left, right]| data.interval(left, right))?,
        "censored" => data.censored(value.switch()?),
        "entry" => data.entry(value.text()?),
        "truncate" => value.range().map(|(lower, upper)| data.truncate(lower, upper))?,
        "delimiter" => data.delimiter(value.character()?),
        "decimal" => data.decimal(match value.character()? {
            '.' => DecimalMark::Point,
            ',' => DecimalMark::Comma,
            _ => return Err(UsageError::new_err("decimal must be '.' or ','")),
        }),
        "encoding" => data.encoding(value.text()?),
        "skip" => data.skip(value.count()?),
        "header" | "no_header" => data.header(value.switch()? == (value.0 == "header")),
        "row_names" | "no_row_names" => data.row_names(value.switch()? == (value.0 == "row_names")),
        "quotes" | "no_quotes" => data.quotes(value.switch()? == (value.0 == "quotes")),
        "na" => value.each(|item| item.printed())?.into_iter().fold(data, Data::missing),
        "keep_na" => data.keep_na(value.switch()?),
        "as_is" => data.as_is(value.switch()?),
        "last_year" => data.last_year(value.get::<u16>("a year")?.into()),
        "fill" => data.fill(value.switch()?),
        "dates" => data.dates(value.named()?),
        "memory" => data.memory(Data::parse_memory(&value.printed()?).map_err(exception)?),
        "sheet" => data.sheet(value.printed()?),
        _ => return Ok(Err(Box::new(data))),
    }))
}

fn with_option(options: Options, value: &Value) -> PyResult<Options> {
    let numbers = || value.each(|item| item.number());
    Ok(match value.0 {
        "ci" => options.interval(value.named()?),
        "level" => options.level(value.number()?),
        "resamples" => options.resamples(value.count()?),
        "se" => options.sandwich(value.named()?),
        "derive" => value
            .by_name(|item| item.text())?
            .into_iter()
            .fold(options, |options, (name, text)| options.derive(name, text)),
        "quantiles" | "quantile" => options.quantiles(numbers()?),
        "return_periods" => options.return_periods(numbers()?),
        "exceed" => options.exceed(numbers()?),
        "membership" => options.membership(value.switch()?),
        "parameter" => options.parameter(value.text()?),
        "population" => options.population(value.switch()?),
        "typical" => options.typical(value.switch()?),
        "link_scale" => options.link_scale(value.switch()?),
        "within" => options.within(value.text()?),
        "pairwise" => options.pairwise(value.switch()?),
        "at" => {
            let columns = value.by_name(|values| values.each(|item| item.printed()))?;
            columns.into_iter().fold(options, |options, (column, values)| options.at(column, values))
        }
        "folds" if value.1.is_instance_of::<PyString>() => options.folds_by(value.text()?),
        "folds" => options.folds(value.count()?),
        "gof" => options.goodness_of_fit(value.switch()?),
        "drop1" => options.term_tests(value.switch()?),
        "exponentiate" => options.exponentiate(value.switch()?),
        "residuals" => options.residuals(value.switch()?),
        "plots" => options.plots(value.switch()?),
        "method" => options.method(value.named()?),
        "start" if !value.1.hasattr("items")? => options.start_values(numbers()?),
        "start" => value
            .by_name(|item| item.number())?
            .into_iter()
            .fold(options, |options, (name, at)| options.start(name, at)),
        "fix" => {
            value.by_name(|item| item.number())?.into_iter().fold(options, |options, (name, at)| options.fix(name, at))
        }
        "bounds" => value
            .by_name(|item| item.range())?
            .into_iter()
            .fold(options, |options, (name, ends)| options.bound(name, ends.0, ends.1)),
        "box" => value
            .by_name(|item| item.range())?
            .into_iter()
            .fold(options, |options, (name, ends)| options.start_range(name, ends.0, ends.1)),
        "starts" => options.starts(value.count()?),
        "tol" => options.tolerance(value.number()?),
        "max_iter" => options.max_iterations(value.count()?),
        "line_search" => options.line_search(value.named()?),
        "phi" => options.phi(value.number()?),
        "seed" => options.seed(value.count()? as u64),
        "textbook" => options.textbook(value.switch()?),
        "step" => options.step(value.number()?),
        "ridge" => options.ridge(value.number()?),
        "pseudo_inverse" => options.pseudo_inverse(value.switch()?),
        "trace" => options.trace(value.switch()?),
        other => return Err(UsageError::new_err(format!("there is no keyword {other:?} here"))),
    })
}

enum Subject {
    Distribution(Distribution),
    Regression(Regression),
    Mle(Mle),
    Survival(Survival),
    Other,
}

impl Subject {
    /// Gives itself back unchanged, with false, if the keyword is not the model's.
    fn with(self, value: &Value) -> PyResult<(Self, bool)> {
        let (distribution, regression) = (Self::Distribution, Self::Regression);
        let subject = match (self, value.0) {
            (Self::Distribution(model), "column") => distribution(model.column(value.1.str()?.to_string())),
            (Self::Distribution(model), "threshold") => distribution(model.threshold(value.number()?)),
            (Self::Distribution(model), "years") => distribution(model.years(value.number()?)),
            (Self::Distribution(model), "trials") => distribution(model.trials(value.count()? as u64)),
            (Self::Distribution(model), "shift") => distribution(model.shift(value.switch()?)),
            (Self::Distribution(model), "cure") => distribution(model.cure(value.switch()?)),
            (Self::Distribution(model), "zero") => distribution(model.zero(value.named()?)),
            (Self::Distribution(model), "estimator") => distribution(model.estimator(value.named()?)),
            (Self::Distribution(model), "components") => {
                let counts = value.each(|item| item.count())?;
                distribution(
                    model.components_among(counts.first().copied().unwrap_or(0)..=counts.last().copied().unwrap_or(0)),
                )
            }
            (Self::Regression(model), "family") => regression(model.family_named(&value.text()?).map_err(exception)?),
            (Self::Regression(model), "link") => regression(model.link(value.named()?)),
            (Self::Regression(model), "firth") => regression(model.firth(value.switch()?)),
            (Self::Regression(model), "zero") => regression(model.zero(value.named()?)),
            (Self::Regression(model), "cure") => regression(model.cure(value.switch()?)),
            (Self::Regression(model), "ties") => regression(model.ties(value.named()?)),
            (Self::Regression(model), "shift") => regression(model.shift(value.switch()?)),
            (Self::Regression(model), "components") => regression(model.components(value.count()?)),
            (Self::Regression(model), "power") => regression(model.power(value.number()?)),
            (Self::Regression(model), "penalty") => regression(model.penalty(value.named()?)),
            (Self::Regression(model), "l1_ratio") => regression(model.l1_ratio(value.number()?)),
            (Self::Regression(model), "lambda_") => {
                let name = value.text().or_else(|_| value.number().map(|lambda| lambda.to_string()))?;
                regression(model.lambda_named(&name).map_err(exception)?)
            }
            (Self::Regression(model), "free") => {
                regression(value.each(|item| item.text())?.into_iter().fold(model, Regression::free))
            }
            (Self::Regression(model), "ml") => regression(model.ml(value.switch()?)),
            (Self::Regression(model), "quadrature") => regression(model.quadrature(value.count()?)),
            (Self::Mle(model), "random") => {
                Self::Mle(value.each(|item| item.text())?.into_iter().fold(model, Mle::random))
            }
            (Self::Mle(model), "quadrature") => Self::Mle(model.quadrature(value.count()?)),
            (Self::Mle(model), "ml") => value.switch().map(|_| Self::Mle(model))?,
            (Self::Survival(model), "times") => Self::Survival(model.times(value.each(|item| item.number())?)),
            (Self::Survival(model), "restrict") => Self::Survival(model.restrict(value.number()?)),
            (subject, _) => return Ok((subject, false)),
        };
        Ok((subject, true))
    }
}

fn is_on_spark(data: &Bound<PyAny>) -> bool {
    data.get_type().name().is_ok_and(|name| name == "Cluster")
}

/// With its number of rows, if that is known.
fn data_of(data: &Bound<PyAny>) -> PyResult<(Data, usize)> {
    if let Some((values, rows)) = Values::of(data) {
        return Ok((Data::frame(values), rows));
    }
    if let Ok(several) = data.cast::<PyTuple>() {
        let each = several.iter().map(|one| data_of(&one).map(|one| one.0));
        return Ok((Data::concat(each.collect::<PyResult<Vec<_>>>()?), usize::MAX));
    }
    if let Ok(path) = data.extract::<PathBuf>() {
        return Ok((Data::file(path), usize::MAX));
    }
    let (table, rows) = Table::of(data)?;
    let frame = Data::frame(table);
    Ok((if is_on_spark(data) { frame.on_executors(Cluster(data.clone().unbind())) } else { frame }, rows))
}

/// Everything that the keywords say.
pub struct Request {
    command: String,
    text: String,
    subject: Subject,
    pub data: Data,
    pub options: Options,
    by: Option<String>,
    /// Present in a comparison.
    methods: Option<Vec<Contender>>,
    report: Option<PathBuf>,
    /// The name of the data's file.
    source: String,
    threads: Option<usize>,
    is_small: bool,
    is_on_spark: bool,
}

impl Request {
    pub fn new(command: &str, text: &str, data: &Bound<PyAny>, keywords: &Bound<PyDict>) -> PyResult<Self> {
        let path = if data.is_instance_of::<numpy::PyUntypedArray>() { None } else { data.extract::<PathBuf>().ok() };
        let source = path.unwrap_or_default().file_name().unwrap_or_default().to_string_lossy().into();
        let (is_on_spark, (data, rows)) = (is_on_spark(data), data_of(data)?);
        let subject = match command {
            "fit" => Subject::Distribution(Distribution::new(text.parse().map_err(exception)?)),
            "rank" => {
                let families =
                    text.split(',').filter(|name| !name.is_empty()).map(|name| name.parse().map_err(exception));
                let families = families.collect::<PyResult<Vec<_>>>()?;
                match keywords.get_item("formula")?.filter(|formula| !formula.is_none()) {
                    Some(formula) => {
                        Subject::Regression(Regression::new(Value("formula", &formula).text()?).among(families))
                    }
                    None => Subject::Distribution(Distribution::among(families)),
                }
            }
            "regress" => Subject::Regression(Regression::new(text)),
            "mle" => Subject::Mle(Mle::new(text)),
            "survival" => Subject::Survival(Survival::new(text)),
            _ => Subject::Other,
        };
        let (options, is_small) = (Options::new().wording(as_keyword), rows < FEW_ROWS && command != "rank");
        let mut request = Self {
            command: command.into(),
            text: text.into(),
            subject,
            data,
            options,
            by: None,
            methods: None,
            report: None,
            source,
            threads: None,
            is_small,
            is_on_spark,
        };
        for (key, value) in keywords.iter().filter(|(_, value)| !value.is_none()) {
            let key = key.extract::<pyo3::pybacked::PyBackedStr>()?;
            // False is the default of every switch that has no None.
            let is_off = value.cast::<PyBool>().is_ok_and(|switch| !switch.is_true());
            if !is_off || ["header", "row_names", "quotes"].contains(&&*key) {
                request = request.with(&Value(&key, &value))?;
            }
        }
        Ok(request)
    }

    fn with(mut self, value: &Value) -> PyResult<Self> {
        self.is_small &= match value.0 {
            "ci" => [Interval::Wald, Interval::Profile].contains(&value.named()?),
            key => !["by", "gof", "starts", "estimator", "report", "plots", "folds", "penalty"].contains(&key),
        };
        match value.0 {
            "formula" => {}
            "by" => self.by = Some(value.text()?),
            "methods" => self.methods = Some(value.each(|item| item.named())?),
            "report" => self.report = Some(value.get("a path")?),
            "threads" => self.threads = Some(value.count()?.min(1024)),
            _ => {
                let is_taken;
                (self.subject, is_taken) = self.subject.with(value)?;
                if !is_taken {
                    (self.data, self.options) = match with_data(self.data, value)? {
                        Ok(data) => (data, self.options),
                        Err(data) => (*data, with_option(self.options, value)?),
                    };
                }
            }
        }
        Ok(self)
    }

    pub fn threads(&self) -> usize {
        // Spark is called from the thread that has its session and job group.
        if self.is_on_spark { 1 } else { self.threads.unwrap_or(usize::from(self.is_small)) }
    }

    fn problem(&self) -> Problem {
        let data = self.data.clone();
        match &self.subject {
            Subject::Distribution(model) => model.clone().on(data),
            Subject::Regression(model) => model.clone().on(data),
            Subject::Mle(model) => model.clone().on(data),
            Subject::Survival(_) | Subject::Other => Problem::minimize(&self.text),
        }
    }

    pub fn executor(&self) -> mlefit::Result<mlefit::Executor> {
        mlefit::Executor::new(&self.problem(), &self.options, self.by.as_deref(), self.command == "rank")
    }

    pub fn run(self) -> mlefit::Result<Outcome> {
        let problem = self.problem();
        self.report.as_ref().map(|path| self.data.check_report_path(path)).transpose()?;
        let options = if self.report.is_some() { self.options.plots(true) } else { self.options };
        let outcome = Outcome(match (&self.methods, &self.by, self.command == "rank") {
            _ if let Subject::Survival(survival) = &self.subject => {
                Kind::SurvivalCurves(Box::new(survival.curves(&self.data, &options)?))
            }
            (Some(methods), ..) => Kind::Comparison(problem.compare(methods, &options)?),
            (_, None, true) => Kind::Ranking(problem.rank(&options)?),
            (_, Some(by), true) => Kind::Ranking(problem.rank_by(by, &options)?),
            (_, Some(by), false) => Kind::Groups(problem.fit_by(by, &options)?),
            (_, None, false) => Kind::Fit(Box::new(problem.fit(&options)?)),
        });
        if let Some(path) = &self.report {
            let call = format!("mlefit.{}({:?}, ...)", self.command, self.text);
            outcome.report().made_by(&call, &self.source).save(path)?;
        }
        Ok(outcome)
    }
}
