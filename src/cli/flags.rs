//! The groups of options that commands share, and what each means to the library.

use std::path::{Path, PathBuf};

use clap::Args;
use mlefit::{
    Data, DateOrder, DecimalMark, Distribution, Estimator, Family, Interval, LineSearch, Link, Method, Options,
    Problem, Regression, Sandwich, Setting, WeightKind, Zero,
};

use super::output::Failure;
use super::progress::Bar;
use super::values::{self, List, named};

/// How messages name a setting here.
pub fn as_flag(setting: Setting) -> String {
    let value = setting.value().map_or(String::new(), |value| format!(" {value}"));
    format!("--{}{value}", setting.keyword().replace('_', "-"))
}

/// Applies a builder's method if there is a value for it.
pub trait Optionally: Sized {
    fn with<T>(self, values: impl IntoIterator<Item = T>, apply: impl FnMut(Self, T) -> Self) -> Self {
        values.into_iter().fold(self, apply)
    }
}

impl<T> Optionally for T {}

#[derive(Args)]
#[command(next_help_heading = "Reading the file")]
pub struct Input {
    /// The character between cells, or tab or space
    #[arg(long, value_name = "CHAR", value_parser = values::delimiter)]
    delimiter: Option<char>,
    /// The decimal mark: . or ,
    #[arg(long, value_name = "MARK", value_parser = values::decimal_mark)]
    decimal: Option<DecimalMark>,
    /// The encoding of text that is not UTF-8, such as windows-1252 or utf-16le
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// Skip this many lines at the top
    #[arg(long, value_name = "N")]
    skip: Option<usize>,
    /// The first row holds data; the columns are V1, V2, ...
    #[arg(long, conflicts_with = "header")]
    no_header: bool,
    /// The first row holds names, even if they look like numbers
    #[arg(long)]
    header: bool,
    /// More spellings of a missing value, such as -999
    #[arg(long, value_name = "A,B", allow_hyphen_values = true)]
    na: Vec<String>,
    /// Among labels, NA and null are labels too
    #[arg(long)]
    keep_na: bool,
    /// Fit suspect values as they are: a row of totals, a code such as -999, the label .
    #[arg(long)]
    as_is: bool,
    /// The rows have one cell more than the header, and it is the first
    #[arg(long, conflicts_with = "no_row_names")]
    row_names: bool,
    /// The rows have one cell more than the header, and it is the last
    #[arg(long)]
    no_row_names: bool,
    /// A quote encloses a cell, however many lines that takes
    #[arg(long, conflicts_with = "no_quotes")]
    quotes: bool,
    /// A quote is a character like any other
    #[arg(long)]
    no_quotes: bool,
    /// The last cells of a short row are missing values
    #[arg(long)]
    fill: bool,
    /// The order of the numbers in dates
    #[arg(long, value_name = "ORDER", value_parser = named(DateOrder::ALL, DateOrder::name))]
    dates: Option<DateOrder>,
    /// The latest year that a year of two digits can be: with 2020, 55 is 1955
    #[arg(long, value_name = "YEAR", value_parser = clap::value_parser!(i32).range(100..=9999))]
    last_year: Option<i32>,
    /// The sheet of a workbook, by name or number
    #[arg(long)]
    sheet: Option<String>,
    /// The most memory that a fit holds, such as 256M or 4G; past it, rows go to a temporary file [default: three
    /// quarters of the machine's]
    #[arg(long, value_name = "SIZE", value_parser = Data::parse_memory)]
    memory: Option<u64>,
}

impl Input {
    pub fn data(&self, files: &[PathBuf], bar: &Bar) -> Data {
        let one = |file: &PathBuf| if file == Path::new("-") { Data::stdin() } else { Data::file(file) };
        if let [only] = files { one(only) } else { Data::concat(files.iter().map(one)) }
            .with(self.memory, Data::memory)
            .with(self.delimiter, Data::delimiter)
            .with(self.decimal, Data::decimal)
            .with(&self.encoding, Data::encoding)
            .with(self.skip, Data::skip)
            .with((self.header || self.no_header).then_some(self.header), Data::header)
            .with(&self.na, Data::missing_list)
            .with((self.row_names || self.no_row_names).then_some(self.row_names), Data::row_names)
            .with((self.quotes || self.no_quotes).then_some(self.quotes), Data::quotes)
            .with(self.dates, Data::dates)
            .with(self.last_year, Data::last_year)
            .as_is(self.as_is)
            .keep_na(self.keep_na)
            .fill(self.fill)
            .with(&self.sheet, Data::sheet)
            .with(bar.observer(), Data::on_progress)
    }
}

#[derive(Args)]
pub struct Weights {
    /// Weigh the rows by this column
    #[arg(long, value_name = "COL", help_heading = "Rows")]
    weights: Option<String>,
    /// What --weights mean [default: precision in least squares and in a generalised linear model, as in R; otherwise counts; after a fit, the fit's]
    #[arg(long, value_name = "KIND", value_parser = named(WeightKind::ALL, WeightKind::name), help_heading = "Rows")]
    weight_kind: Option<WeightKind>,
}

impl Weights {
    pub fn data(&self, data: Data) -> Data {
        data.with(&self.weights, Data::weights).with(self.weight_kind, Data::weight_kind)
    }
}

#[derive(Args)]
#[command(next_help_heading = "Rows")]
pub struct Rows {
    /// Keep the rows for which this is true, as in "age >= 18 & site != 'B'"
    #[arg(long = "where", value_name = "EXPR", allow_hyphen_values = true)]
    filter: Vec<String>,
    #[command(flatten)]
    weights: Weights,
    /// Fit each group of rows apart
    #[arg(long, value_name = "COL")]
    pub by: Option<String>,
    /// Rows with the same value here are not independent: cluster the errors and the bootstrap; A,B clusters two ways
    #[arg(long, value_name = "COL")]
    cluster: Option<String>,
}

impl Rows {
    pub fn data(&self, data: Data) -> Data {
        self.weights.data(data).with(&self.filter, Data::filter).with(&self.cluster, Data::cluster)
    }
}

#[derive(Args)]
#[command(next_help_heading = "Censoring and truncation")]
pub struct Incomplete {
    /// 1 where the value was observed, 0 where it is right-censored
    #[arg(long, value_name = "COL")]
    event: Option<String>,
    /// Each value lies between two columns; an empty cell is an open end, and equal ends are exact
    #[arg(long, value_name = "LEFT,RIGHT", value_parser = values::two_names)]
    interval: Option<(String, String)>,
    /// In the fitted column, <0.5 is left-censored, and >100 and 100+ are right-censored
    #[arg(long)]
    censored: bool,
    /// The value at which each row came under observation
    #[arg(long, value_name = "COL")]
    entry: Option<String>,
    /// Only values between these could be recorded; either may be empty
    #[arg(long, value_name = "LO,HI", allow_hyphen_values = true, value_parser = values::window)]
    truncate: Option<(f64, f64)>,
}

impl Incomplete {
    pub fn data(&self, data: Data) -> Data {
        data.censored(self.censored)
            .with(&self.event, Data::event)
            .with(&self.interval, |data, (left, right)| data.interval(left, right))
            .with(&self.entry, Data::entry)
            .with(self.truncate, |data, (lower, upper)| data.truncate(lower, upper))
    }
}

#[derive(Args)]
#[command(next_help_heading = "Uncertainty")]
pub struct Uncertainty {
    /// The kind of confidence interval [default: wald with many rows, and otherwise from the profile]
    #[arg(long, value_name = "KIND", value_parser = named(Interval::ALL, Interval::name))]
    ci: Option<Interval>,
    /// The confidence level
    #[arg(long, default_value = "0.95", allow_negative_numbers = true)]
    level: f64,
    /// Resamples for the bootstrap [default: 1999] and for --gof [default: up to 999]
    #[arg(long, value_name = "N")]
    resamples: Option<usize>,
    /// Sandwich standard errors, which do not trust the model's variance
    #[arg(long, value_name = "KIND", value_parser = named(Sandwich::ALL, Sandwich::name))]
    se: Option<Sandwich>,
    /// A function of the parameters with its interval, as in 'half_life = log(2)/k'; may be repeated
    #[arg(long, value_name = "NAME=EXPR", allow_hyphen_values = true, value_parser = values::definition)]
    derive: Vec<(String, String)>,
    /// Cross-validate in K random folds, or by the values of a column; a cluster's rows stay together
    #[arg(long, value_name = "K|COL")]
    folds: Option<String>,
}

impl Uncertainty {
    pub fn options(&self) -> Options {
        let options = Options::new().with(self.ci, Options::interval).level(self.level);
        let options = options.with(self.resamples, Options::resamples).with(self.se, Options::sandwich);
        let options = options.with(&self.folds, |options, folds| match folds.parse() {
            Ok(count) => options.folds(count),
            Err(_) => options.folds_by(folds),
        });
        options.with(&self.derive, |options, (name, expression)| options.derive(name, expression))
    }
}

#[derive(Args)]
#[command(next_help_heading = "Search")]
pub struct Search {
    /// The optimisation method
    #[arg(long, default_value = "newton", value_parser = named(Method::ALL, Method::name))]
    method: Method,
    /// Where to start: a=1,b=2 or 1,2
    #[arg(long, value_name = "VALUES", allow_hyphen_values = true, value_parser = values::start)]
    start: Vec<List<(Option<String>, f64)>>,
    /// Hold parameters at values: a=1,b=2
    #[arg(long, value_name = "VALUES", value_parser = values::assignments)]
    fix: Vec<List<(String, f64)>>,
    /// Keep parameters within ranges: a=0:1,b=0:
    #[arg(long, value_name = "RANGES", value_parser = values::ranges)]
    bounds: Vec<List<(String, f64, f64)>>,
    /// Try N seeded starts: list the distinct optima, or in compare each method's success rate
    #[arg(long, value_name = "N")]
    starts: Option<usize>,
    /// Where --starts are drawn: a=1:20,b=0:0.5
    #[arg(long = "box", value_name = "RANGES", value_parser = values::ranges)]
    start_box: Vec<List<(String, f64, f64)>>,
    /// Stop this near the optimum [default: 1e-10, and 1e-5 with --textbook]
    #[arg(long, value_name = "X", allow_hyphen_values = true)]
    tol: Option<f64>,
    /// The most iterations [default: 5000; 100000 for gd, nelder-mead and annealing]
    #[arg(long, value_name = "N")]
    max_iter: Option<usize>,
    /// How step lengths are chosen [default: backtracking for newton, fisher and gd, otherwise wolfe]
    #[arg(long, value_name = "KIND", value_parser = named(LineSearch::ALL, LineSearch::name))]
    line_search: Option<LineSearch>,
    /// The broyden method's mixture, from 0 (BFGS) to 1 (DFP) [default: 0.5]
    #[arg(long, value_name = "X", allow_negative_numbers = true)]
    phi: Option<f64>,
    /// The seed of everything random
    #[arg(long, value_name = "N", default_value = "1")]
    seed: u64,
    /// Iterate as a textbook prints it: no rescaling, line search or safeguard
    #[arg(long, help_heading = "Textbook form")]
    textbook: bool,
    /// The fixed step length [default: 1]
    #[arg(long, value_name = "A", allow_hyphen_values = true, help_heading = "Textbook form")]
    step: Option<f64>,
    /// Add this to the Hessian's diagonal
    #[arg(long, value_name = "E", allow_hyphen_values = true, help_heading = "Textbook form")]
    ridge: Option<f64>,
    /// Take the shortest step where the Hessian is singular
    #[arg(long, help_heading = "Textbook form")]
    pseudo_inverse: bool,
    /// Add every iteration to the output
    #[arg(long, help_heading = "Output")]
    trace: bool,
    /// Also write a report with plots: FILE.html, or FILE.md with SVG files beside it
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub report: Option<PathBuf>,
}

impl Search {
    pub fn options(&self, options: Options, bar: &Bar) -> Options {
        let starts = || self.start.iter().flat_map(|list| &list.0);
        options
            .method(self.method)
            .start_values(starts().filter(|start| start.0.is_none()).map(|start| start.1).collect::<Vec<_>>())
            .with(starts().filter_map(|(name, value)| Some((name.as_ref()?, *value))), |options, (name, value)| {
                options.start(name, value)
            })
            .with(self.fix.iter().flat_map(|list| &list.0), |options, (name, value)| options.fix(name, *value))
            .with(self.bounds.iter().flat_map(|list| &list.0), |options, (name, lower, upper)| {
                options.bound(name, *lower, *upper)
            })
            .with(self.start_box.iter().flat_map(|list| &list.0), |options, (name, lower, upper)| {
                options.start_range(name, *lower, *upper)
            })
            .with(self.starts, Options::starts)
            .with(self.tol, Options::tolerance)
            .with(self.max_iter, Options::max_iterations)
            .with(self.line_search, Options::line_search)
            .with(self.phi, Options::phi)
            .with(self.step, Options::step)
            .with(self.ridge, Options::ridge)
            .with(bar.observer(), Options::on_progress)
            .wording(as_flag)
            .seed(self.seed)
            .textbook(self.textbook)
            .pseudo_inverse(self.pseudo_inverse)
            .trace(self.trace)
            .plots(self.report.is_some())
    }
}

/// What `fit` and `rank` have in common.
#[derive(Args)]
pub struct Questions {
    /// The table: one or more files, a folder of them, or - for standard input
    #[arg(required = true)]
    pub file: Vec<PathBuf>,
    /// The column to fit, or an expression such as log10(flow); not needed if it alone is numeric
    #[arg(long, value_name = "NAME", help_heading = "Model")]
    column: Option<String>,
    /// Fit the excesses of the values above U
    #[arg(long, value_name = "U", allow_hyphen_values = true, help_heading = "Model")]
    threshold: Option<f64>,
    /// The length of the record, for return levels over a threshold
    #[arg(long, value_name = "N", help_heading = "Model")]
    years: Option<f64>,
    /// Add the parameter shift: the lower end of a family of positive values
    #[arg(long, help_heading = "Model")]
    shift: bool,
    /// Add the parameter zero: the probability of an extra zero, or of any zero
    #[arg(long, value_name = "KIND", value_parser = named(Zero::ALL, Zero::name), help_heading = "Model")]
    zero: Option<Zero>,
    /// Add the parameter cure: the chance of never failing
    #[arg(long, help_heading = "Model")]
    cure: bool,
    /// A mixture of K components; in rank, also a range such as 1:4
    #[arg(long, value_name = "K", value_parser = values::counts, help_heading = "Model")]
    components: Option<(usize, usize)>,
    /// How the parameters are estimated; all but mle have bootstrap intervals
    #[arg(long, default_value = "mle", value_parser = named(Estimator::ALL, Estimator::name), help_heading = "Model")]
    estimator: Estimator,
    /// The binomial's number of trials
    #[arg(long, value_name = "N", help_heading = "Model")]
    trials: Option<u64>,
    #[command(flatten)]
    pub rows: Rows,
    #[command(flatten)]
    incomplete: Incomplete,
    /// Quantiles with intervals, as in 0.5,0.99
    #[arg(long, value_name = "P,Q", value_delimiter = ',', help_heading = "Uncertainty")]
    quantiles: Vec<f64>,
    /// The levels passed once in these numbers of years, with intervals
    #[arg(long, value_name = "T,U", value_delimiter = ',', help_heading = "Uncertainty")]
    return_periods: Vec<f64>,
    /// The chances of exceeding these values, with intervals
    #[arg(long, value_name = "X,Y", value_delimiter = ',', allow_hyphen_values = true, help_heading = "Uncertainty")]
    exceed: Vec<f64>,
    /// Test the fit: Kolmogorov-Smirnov, Cramér-von Mises and Anderson-Darling, or chi-square for counts
    #[arg(long, help_heading = "Uncertainty")]
    gof: bool,
    #[command(flatten)]
    uncertainty: Uncertainty,
    #[command(flatten)]
    pub search: Search,
    #[command(flatten)]
    input: Input,
}

impl Questions {
    pub fn distribution(&self, families: Distribution) -> Distribution {
        families
            .with(&self.column, Distribution::column)
            .with(self.threshold, Distribution::threshold)
            .with(self.trials, Distribution::trials)
            .with(self.years, Distribution::years)
            .with(self.zero, Distribution::zero)
            .with(self.components, |families, (fewest, most)| families.components_among(fewest..=most))
            .shift(self.shift)
            .cure(self.cure)
            .estimator(self.estimator)
    }

    pub fn data(&self, bar: &Bar) -> Data {
        self.data_in(&self.file, bar)
    }

    fn data_in(&self, files: &[PathBuf], bar: &Bar) -> Data {
        self.incomplete.data(self.rows.data(self.input.data(files, bar)))
    }

    /// In `rank`, a first argument that has a ~ and is no file is a formula.
    pub fn formula_and_files(&self) -> (Option<&str>, &[PathBuf]) {
        match self.file[0].to_str() {
            Some(first) if first.find('~').is_some_and(|place| place > 0) && !self.file[0].exists() => {
                (Some(first), &self.file[1..])
            }
            _ => (None, &self.file),
        }
    }

    pub fn ranking(&self, families: &[Family], link: Option<Link>, bar: &Bar) -> Result<Problem, Failure> {
        let (families, (formula, files)) = (families.iter().copied(), self.formula_and_files());
        let is_for_column = self.column.is_some()
            || self.threshold.or(self.years).is_some()
            || self.trials.is_some()
            || self.estimator != Estimator::Mle
            || self.components.is_some_and(|(fewest, most)| fewest != most);
        match formula {
            None if link.is_some() => Err(Failure::usage("--link is for ranking with a formula")),
            None => Ok(self.distribution(Distribution::among(families)).on(self.data(bar))),
            Some(_) if files.is_empty() => Err(Failure::usage("give the table after the formula")),
            Some(_) if is_for_column => Err(Failure::usage(
                "--column, --threshold, --years, --trials, --estimator and a range of --components are for ranking without a formula",
            )),
            Some(formula) => {
                let regression = Regression::new(formula)
                    .among(families)
                    .shift(self.shift)
                    .cure(self.cure)
                    .with(link, Regression::link);
                let regression = regression
                    .with(self.zero, Regression::zero)
                    .with(self.components, |own, counts| own.components(counts.0));
                Ok(regression.on(self.data_in(files, bar)))
            }
        }
    }

    pub fn options(&self) -> Options {
        let options = self.uncertainty.options().goodness_of_fit(self.gof).exceed(self.exceed.as_slice());
        options.quantiles(self.quantiles.as_slice()).return_periods(self.return_periods.as_slice())
    }
}
