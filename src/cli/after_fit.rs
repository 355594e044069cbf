//! The commands that start from saved fits.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use clap::Args;
use mlefit::{Data, Fit, FitTable, Options};

use super::flags::{self, Input, Optionally};
use super::output::{Failure, Output};
use super::values::{self, List};

pub fn saved_fit(path: &Path) -> Result<Fit, Failure> {
    let name = path.display();
    let read = || {
        let file: Box<dyn Read> =
            if path == Path::new("-") { Box::new(std::io::stdin()) } else { Box::new(File::open(path)?) };
        // Windows PowerShell's > writes UTF-16, with a byte-order mark.
        std::io::read_to_string(encoding_rs_io::DecodeReaderBytes::new(file))
    };
    let json = read().map_err(|error| {
        Failure::data(format!("{name}: cannot be read as a saved fit ({}); save one with --format json", error.kind()))
    })?;
    Fit::from_json(&json).map_err(|error| Failure::data(format!("{name}: {}", error.worded(flags::as_flag))))
}

/// A saved fit, and the rows to ask it about.
#[derive(Args)]
pub struct FitAndRows {
    /// The --format json output of fit, regress or mle
    fit: PathBuf,
    /// The table: one or more files, a folder of them, or - for standard input
    #[arg(required = true)]
    file: Vec<PathBuf>,
    /// Keep the rows for which this is true
    #[arg(long = "where", value_name = "EXPR", allow_hyphen_values = true, help_heading = "Rows")]
    filter: Vec<String>,
    #[command(flatten)]
    input: Input,
}

impl FitAndRows {
    fn open(&self, output: &Output) -> Result<(Fit, Data), Failure> {
        Ok((saved_fit(&self.fit)?, self.input.data(&self.file, output.bar).with(&self.filter, Data::filter)))
    }
}

#[derive(Args)]
#[command(next_help_heading = "Prediction")]
pub struct Target {
    /// The confidence level [default: the fit's]
    #[arg(long)]
    level: Option<f64>,
    /// Predict these quantiles, instead of the mean
    #[arg(long, value_name = "P,Q", value_delimiter = ',')]
    quantile: Vec<f64>,
    /// Predict the chances of exceeding, or surviving past, these values
    #[arg(
        long,
        visible_alias = "survival",
        value_name = "X,Y",
        value_delimiter = ',',
        allow_hyphen_values = true,
        conflicts_with = "quantile"
    )]
    exceed: Vec<f64>,
    /// Predict one parameter of each row's distribution, such as sd or zero
    #[arg(long, value_name = "NAME")]
    parameter: Option<String>,
    /// Predict the linear predictor: that of the first formula, or of --parameter
    #[arg(long)]
    link_scale: bool,
    /// Average over the groups of a mixed model, as effects and means always do
    #[arg(long)]
    population: bool,
    /// Take every random effect as 0, which gives a typical group and not the average
    #[arg(long)]
    typical: bool,
}

impl Target {
    fn options(&self, fit: &Fit) -> Options {
        let options = Options::new().wording(flags::as_flag).level(self.level.unwrap_or(fit.level()));
        let options = options.quantiles(self.quantile.as_slice()).exceed(self.exceed.as_slice());
        options
            .with(&self.parameter, Options::parameter)
            .link_scale(self.link_scale)
            .population(self.population)
            .typical(self.typical)
    }
}

#[derive(Args)]
pub struct Predict {
    #[command(flatten)]
    rows: FitAndRows,
    #[command(flatten)]
    target: Target,
    /// Give each row's chance of being from each component of a mixture
    #[arg(long, help_heading = "Prediction")]
    membership: bool,
}

impl Predict {
    pub fn run(&self, output: &Output) -> Result<(), Failure> {
        let (fit, data) = self.rows.open(output)?;
        output.show(fit.predict_spooled(&data, &self.target.options(&fit).membership(self.membership))?, None)
    }
}

#[derive(Args)]
pub struct Effects {
    #[command(flatten)]
    rows: FitAndRows,
    #[command(flatten)]
    target: Target,
    /// Set a column to each of these values in every row, as in age=30,50; may be repeated
    #[arg(long, value_name = "COL=VALUES", value_parser = values::settings, help_heading = "Averages")]
    at: Vec<List<(String, Vec<String>)>>,
    /// Average within each group of rows
    #[arg(long, value_name = "COL", help_heading = "Averages")]
    by: Option<String>,
    #[command(flatten)]
    weights: flags::Weights,
}

impl Effects {
    fn open(&self, output: &Output) -> Result<(Fit, Data, Options), Failure> {
        let (fit, data) = self.rows.open(output)?;
        let options = self.target.options(&fit).with(&self.by, Options::within);
        let options = options
            .with(self.at.iter().flat_map(|list| &list.0), |options, (column, values)| options.at(column, values));
        Ok((fit, self.weights.data(data), options))
    }

    pub fn run(&self, output: &Output) -> Result<(), Failure> {
        let (fit, data, options) = self.open(output)?;
        output.show(fit.effects(&data, &options)?, None)
    }
}

#[derive(Args)]
pub struct Means {
    #[command(flatten)]
    averages: Effects,
    /// The column whose levels are compared; a numeric one takes its values from --at, unless they are few
    #[arg(long, value_name = "COL", help_heading = "Averages")]
    of: String,
    /// Add the difference of each pair, with p-values adjusted by Holm's method
    #[arg(long, help_heading = "Averages")]
    pairwise: bool,
}

impl Means {
    pub fn run(&self, output: &Output) -> Result<(), Failure> {
        let (fit, data, options) = self.averages.open(output)?;
        output.show(fit.means(&data, &self.of, &options.pairwise(self.pairwise))?, None)
    }
}

#[derive(Args)]
pub struct Score {
    #[command(flatten)]
    rows: FitAndRows,
    #[command(flatten)]
    weights: flags::Weights,
    /// Take every random effect as 0
    #[arg(long, help_heading = "Prediction")]
    population: bool,
    #[command(flatten)]
    incomplete: flags::Incomplete,
}

impl Score {
    pub fn run(&self, output: &Output) -> Result<(), Failure> {
        let (fit, data) = self.rows.open(output)?;
        let data = self.incomplete.data(self.weights.data(data));
        output.show(fit.score(&data, &Options::new().wording(flags::as_flag).population(self.population))?, None)
    }
}

#[derive(Args)]
pub struct Table {
    /// The --format json outputs of fit, regress or mle; one with --exponentiate shows its ratios
    #[arg(required = true)]
    fits: Vec<PathBuf>,
    /// The heading of each fit's column [default: (1), (2) and so on]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    names: Vec<String>,
    /// Show intervals in place of standard errors
    #[arg(long)]
    intervals: bool,
    /// Do not mark small p-values
    #[arg(long)]
    no_stars: bool,
}

pub fn saved_fits(paths: &[PathBuf]) -> Result<Vec<Fit>, Failure> {
    paths.iter().map(|path| saved_fit(path)).collect()
}

impl Table {
    pub fn run(&self, output: &Output) -> Result<(), Failure> {
        let table = FitTable::of(&saved_fits(&self.fits)?)?.intervals(self.intervals).stars(!self.no_stars);
        output.show(if self.names.is_empty() { table } else { table.names(&self.names)? }, None)
    }
}
