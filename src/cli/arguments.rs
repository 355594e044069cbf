//! The commands and their own arguments.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueEnum};
use mlefit::{Contender, Family, Link, Penalty, Ties, Zero};

use super::after_fit::{Effects, Means, Predict, Score, Table};
use super::flags::{Incomplete, Input, Questions, Rows, Search, Uncertainty, Weights};
use super::values::{ResponseFamily, named};

/// The example is part of the template, so that it is never wrapped and can be pasted.
macro_rules! help {
    ($example:literal) => {
        concat!("Example: ", $example, "\n\n{about-with-newline}\n{usage-heading} {usage}\n\n{all-args}{after-help}")
    };
}

/// Maximum-likelihood fits of distributions, regressions and your own models
#[derive(Parser)]
#[command(
    name = "mlefit",
    version,
    args_override_self = true,
    disable_help_subcommand = true,
    help_template = help!("mlefit fit gamma data/rivers.csv"),
    after_help = "Exit codes: 0 a result; 1 unusable data; 2 a wrong command; 3 no optimum exists, or none was reached."
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    /// The form of the result on standard output
    #[arg(long, global = true, value_enum, default_value = "text", help_heading = "Output")]
    pub format: Format,
    /// How many threads to use; results do not depend on it [default: all cores]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024), help_heading = "Output")]
    pub threads: Option<u16>,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Format {
    Text,
    Json,
    Csv,
    Markdown,
    Html,
    Latex,
}

#[derive(Subcommand)]
pub enum Command {
    #[command(flatten)]
    Task(Task),
    /// Fit every family that suits a column, or a formula given before the file, best AIC first
    #[command(help_template = help!("mlefit rank data/rivers.csv"))]
    Rank(Box<Rank>),
    /// Run several methods on one problem from the same start
    #[command(
        help_template = help!("mlefit compare fit gamma data/rivers.csv --methods newton,bfgs,gd --report rivers.html")
    )]
    Compare(Compare),
    /// Kaplan-Meier curves by group, with medians, restricted means and the log-rank test
    #[command(help_template = help!("mlefit survival 'Surv(months, relapsed) ~ arm' data/relapse.csv --times 12,36"))]
    Survival(Box<Survival>),
    /// Predict for each row of a table from a saved fit
    #[command(help_template = help!("mlefit predict fit.json data/iris.csv"))]
    Predict(Box<Predict>),
    /// Average marginal effects of a saved fit over the rows of a table
    #[command(help_template = help!("mlefit effects fit.json data/births.csv --at age=20,30"))]
    Effects(Box<Effects>),
    /// The average prediction of a saved fit at each level of a column, with contrasts
    #[command(help_template = help!("mlefit means fit.json data/births.csv --of race --pairwise"))]
    Means(Box<Means>),
    /// Test equations in the parameters of a saved fit, all together, by Wald's test
    #[command(help_template = help!("mlefit test fit.json 'age = 0' 'weight = 0'"))]
    Test {
        /// The --format json output of fit, regress or mle
        fit: PathBuf,
        /// Such as 'a = 2*b'; a name with odd characters goes in `backticks`
        #[arg(required = true)]
        equations: Vec<String>,
    },
    /// Score a saved fit on rows that it has not seen
    #[command(help_template = help!("mlefit score fit.json data/births.csv --where 'age > 25'"))]
    Score(Box<Score>),
    /// Print saved fits side by side, as a paper does
    #[command(help_template = help!("mlefit table small.json large.json --format latex"))]
    Table(Table),
    /// Test nested saved fits against each other, by the likelihood ratio or F
    #[command(help_template = help!("mlefit anova small.json large.json"))]
    Anova {
        /// The --format json outputs of fits to the same rows
        #[arg(num_args = 2.., required = true)]
        fits: Vec<PathBuf>,
    },
    /// Print a completion script for a shell
    #[command(help_template = help!("mlefit completions bash"))]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Print the man page, or write one for each command into a folder
    #[command(help_template = help!("mlefit man ."))]
    Man {
        /// An existing folder
        folder: Option<PathBuf>,
    },
}

/// The commands that `compare` can be followed by.
#[derive(Subcommand)]
pub enum Task {
    /// Fit one distribution to a column
    #[command(help_template = help!("mlefit fit gamma data/rivers.csv --quantiles 0.99"))]
    Fit(Box<FitOne>),
    /// Fit a regression: linear, generalised linear, mixed, smooth, penalised, survival or Cox's
    #[command(
        help_template = help!("mlefit regress 'Petal.Length ~ Sepal.Length' data/iris.csv --where \"Species != 'setosa'\"")
    )]
    Regress(Box<Regress>),
    /// Fit a model that you write out: a family, a curve or a log density
    #[command(
        help_template = help!("mlefit mle 'time ~ weibull(shape = k, scale = exp(b0 + b1*age))' data/trial.csv --event status")
    )]
    Mle(Box<AnyModel>),
    /// Find the minimum of an expression
    #[command(help_template = help!("mlefit minimize '100*(y - x^2)^2 + (1 - x)^2' --start x=-1.2,y=1"))]
    Minimize(Box<Minimize>),
}

#[derive(Args)]
pub struct FitOne {
    /// The distribution
    #[arg(value_parser = named(Family::ALL, Family::name))]
    pub family: Family,
    #[command(flatten)]
    pub sample: Questions,
}

#[derive(Args)]
pub struct Rank {
    /// The families to rank [default: all that suit the data]
    #[arg(long, value_name = "A,B", value_delimiter = ',', value_parser = named(Family::ALL, Family::name), help_heading = "Model")]
    pub families: Vec<Family>,
    /// With a formula, the link of each family that has it [default: each family's own, as in regress]
    #[arg(long, value_parser = named(Link::ALL, Link::name), help_heading = "Model")]
    pub link: Option<Link>,
    #[command(flatten)]
    pub sample: Questions,
}

#[derive(Args)]
pub struct Regress {
    /// A formula as in R, such as 'y ~ x * group + log(z) + (1 | site)'; each further one, after a ;, is for the parameter
    /// that it names
    pub formula: String,
    /// The table: one or more files, a folder of them, or - for standard input
    #[arg(required = true)]
    pub file: Vec<PathBuf>,
    /// The distribution of the response [default: gaussian]
    #[arg(long, value_parser = ResponseFamily, help_heading = "Model")]
    pub family: Option<String>,
    /// The link [default: the family's own, as in R]
    #[arg(long, value_parser = named(Link::ALL, Link::name), help_heading = "Model")]
    pub link: Option<Link>,
    /// Use Firth's penalty, which gives finite estimates under separation
    #[arg(long, help_heading = "Model")]
    pub firth: bool,
    /// Add the parameter zero: the probability of an extra zero, or of any zero
    #[arg(long, value_name = "KIND", value_parser = named(Zero::ALL, Zero::name), help_heading = "Model")]
    pub zero: Option<Zero>,
    /// Add the parameter shift: the lower end of a family of positive values
    #[arg(long, help_heading = "Model")]
    pub shift: bool,
    /// Add the parameter cure: the chance of never failing
    #[arg(long, help_heading = "Model")]
    pub cure: bool,
    /// How Cox's model treats events at the same time [default: efron]
    #[arg(long, value_name = "METHOD", value_parser = named(Ties::ALL, Ties::name), help_heading = "Model")]
    pub ties: Option<Ties>,
    /// A mixture of K regressions
    #[arg(long, value_name = "K", help_heading = "Model")]
    pub components: Option<usize>,
    /// Tweedie's power [default: estimated between 1 and 2]
    #[arg(long, value_name = "P", help_heading = "Model")]
    pub power: Option<f64>,
    /// Fit a linear mixed model by maximum likelihood, and not by REML
    #[arg(long, help_heading = "Random effects")]
    pub ml: bool,
    /// Integrate the random effects of one grouping factor by adaptive quadrature, with N points
    #[arg(long, value_name = "N", help_heading = "Random effects")]
    pub quadrature: Option<usize>,
    /// Shrink the coefficients, and with the lasso choose among them
    #[arg(long, value_name = "KIND", value_parser = named(Penalty::ALL, Penalty::name), help_heading = "Penalty")]
    pub penalty: Option<Penalty>,
    /// The lasso's share of an elastic net [default: 0.5]
    #[arg(long, value_name = "A", allow_negative_numbers = true, help_heading = "Penalty")]
    pub l1_ratio: Option<f64>,
    /// The size of the penalty; min is the best of a path by --folds, and 1se the simplest within one standard error [default: min]
    #[arg(
        long,
        value_name = "L|min|1se",
        allow_negative_numbers = true,
        requires = "penalty",
        help_heading = "Penalty"
    )]
    pub lambda: Option<String>,
    /// Terms to leave without a penalty; may be repeated
    #[arg(long, value_name = "TERMS", help_heading = "Penalty")]
    pub free: Vec<String>,
    #[command(flatten)]
    pub rows: Rows,

    #[command(flatten)]
    pub incomplete: Incomplete,
    /// Test dropping each term, by F or the likelihood ratio
    #[arg(long, help_heading = "Uncertainty")]
    pub drop1: bool,
    /// Add the exponentiated coefficients: odds ratios or rate ratios
    #[arg(long, visible_alias = "exp", help_heading = "Uncertainty")]
    pub exponentiate: bool,
    #[command(flatten)]
    pub uncertainty: Uncertainty,
    #[command(flatten)]
    pub search: Search,
    #[command(flatten)]
    pub input: Input,
}

#[derive(Args)]
pub struct Survival {
    /// Such as 'Surv(time, status) ~ arm + strata(site)', or 'Surv(entry, time, status) ~ 1'
    pub formula: String,
    /// The table: one or more files, a folder of them, or - for standard input
    #[arg(required = true)]
    pub file: Vec<PathBuf>,
    /// Give the curves and the numbers at risk at these times [default: some round ones]
    #[arg(long, value_name = "T,U", value_delimiter = ',', help_heading = "Curves")]
    pub times: Vec<f64>,
    /// Take the restricted means up to this time [default: the last that every curve reaches]
    #[arg(long, value_name = "T", help_heading = "Curves")]
    pub restrict: Option<f64>,
    /// Quantiles beside the median, as in 0.25,0.75
    #[arg(long, value_name = "P,Q", value_delimiter = ',', help_heading = "Curves")]
    pub quantiles: Vec<f64>,
    /// The confidence level
    #[arg(long, default_value = "0.95", help_heading = "Curves")]
    pub level: f64,
    /// Keep the rows for which this is true
    #[arg(long = "where", value_name = "EXPR", allow_hyphen_values = true, help_heading = "Rows")]
    pub filter: Vec<String>,
    #[command(flatten)]
    pub weights: Weights,
    #[command(flatten)]
    pub incomplete: Incomplete,
    /// Also write a report with the plot: FILE.html, or FILE.md with an SVG file beside it
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub report: Option<PathBuf>,
    #[command(flatten)]
    pub input: Input,
}

#[derive(Args)]
pub struct AnyModel {
    /// 'y ~ family(parameter = EXPR, ...)', 'EXPR ~ EXPR' for least squares, or a row's log density.
    /// Any name that is not a column is a parameter
    #[arg(allow_hyphen_values = true)]
    pub model: String,
    /// The table: one or more files, a folder of them, or - for standard input
    #[arg(required = true)]
    pub file: Vec<PathBuf>,
    #[command(flatten)]
    pub rows: Rows,
    /// Parameters that vary between groups, as in 'Asym | tree' or 'a + b | g'; may be repeated
    #[arg(long, value_name = "TERM", help_heading = "Random effects")]
    pub random: Vec<String>,
    /// Fit by maximum likelihood, as mle always does
    #[arg(long, help_heading = "Random effects")]
    pub ml: bool,
    /// Integrate the random effects of one grouping factor by adaptive quadrature, with N points
    #[arg(long, value_name = "N", help_heading = "Random effects")]
    pub quadrature: Option<usize>,

    /// Each row's known standard deviation, so that least squares estimates no variance
    #[arg(long, value_name = "COL", help_heading = "Rows")]
    pub sigma: Option<String>,
    #[command(flatten)]
    pub incomplete: Incomplete,
    #[command(flatten)]
    pub uncertainty: Uncertainty,
    #[command(flatten)]
    pub search: Search,
    #[command(flatten)]
    pub input: Input,
}

#[derive(Args)]
pub struct Minimize {
    /// The function; every name in it is a variable, and needs a --start
    #[arg(allow_hyphen_values = true)]
    pub expression: String,
    #[command(flatten)]
    pub search: Search,
}

#[derive(Args)]
pub struct Compare {
    #[command(subcommand)]
    pub task: Task,
    /// The methods: each as newton, as newton:textbook, or as gd:0.001 for the textbook form with its
    /// own step [default: newton,fisher,bfgs,dfp,lbfgs,gd]
    #[arg(long, global = true, value_name = "A,B", value_delimiter = ',', help_heading = "Search")]
    pub methods: Vec<Contender>,
}
