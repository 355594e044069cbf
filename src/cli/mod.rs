//! Arguments in, exit code out.

mod after_fit;
mod arguments;
mod flags;
mod indented;
mod output;
mod progress;
mod values;

use std::ffi::OsString;
use std::path::Path;

use clap::{CommandFactory, Parser};
use mlefit::{Anova, Data, Distribution, Error, ErrorKind, Mle, Options, Problem, Regression, Survival};

use arguments::{Cli, Command, Compare, Task};
use flags::Optionally;
use output::{Failure, Output};
use progress::Bar;

/// A problem, with how it is to be fitted.
struct Request<'a> {
    problem: Problem,
    options: Options,
    by: Option<&'a str>,
    report: Option<&'a Path>,
}

impl Task {
    fn request(&self, bar: &Bar) -> Result<Request<'_>, Error> {
        let (problem, options, search, rows) = match self {
            Self::Fit(fit) => {
                let problem = fit.sample.distribution(Distribution::new(fit.family)).on(fit.sample.data(bar));
                (problem, fit.sample.options(), &fit.sample.search, Some(&fit.sample.rows))
            }
            Self::Regress(regress) => {
                let mut regression = Regression::new(&regress.formula);
                if let Some(name) = &regress.family {
                    regression = regression.family_named(name)?;
                }
                let regression = regression
                    .firth(regress.firth)
                    .shift(regress.shift)
                    .cure(regress.cure)
                    .with(regress.ties, Regression::ties)
                    .with(regress.components, Regression::components)
                    .with(regress.link, Regression::link)
                    .with(regress.zero, Regression::zero)
                    .with(regress.power, Regression::power)
                    .ml(regress.ml)
                    .with(regress.quadrature, Regression::quadrature)
                    .with(regress.penalty, Regression::penalty)
                    .with(regress.l1_ratio, Regression::l1_ratio)
                    .with(regress.free.iter().flat_map(|list| values::terms(list)), Regression::free);
                let regression = regress.lambda.iter().try_fold(regression, |own, lambda| own.lambda_named(lambda))?;
                let data = regress.incomplete.data(regress.rows.data(regress.input.data(&regress.file, bar)));
                let options =
                    regress.uncertainty.options().term_tests(regress.drop1).exponentiate(regress.exponentiate);
                let problem = regression.on(data);
                (problem, options, &regress.search, Some(&regress.rows))
            }
            Self::Mle(mle) => {
                let data = mle.incomplete.data(mle.rows.data(mle.input.data(&mle.file, bar)));
                let data = data.with(&mle.sigma, Data::sigma);
                (
                    Mle::new(&mle.model).with(&mle.random, Mle::random).with(mle.quadrature, Mle::quadrature).on(data),
                    mle.uncertainty.options(),
                    &mle.search,
                    Some(&mle.rows),
                )
            }
            Self::Minimize(minimize) => {
                (Problem::minimize(&minimize.expression), Options::new(), &minimize.search, None)
            }
        };
        let by = rows.and_then(|rows| rows.by.as_deref());
        Request { problem, options: search.options(options, bar), by, report: search.report.as_deref() }.checked()
    }
}

impl Command {
    /// The table that a report would be about.
    fn file(&self) -> Option<&Path> {
        match self {
            Self::Rank(rank) => rank.sample.formula_and_files().1.first().map(AsRef::as_ref),
            Self::Survival(survival) => survival.file.first().map(AsRef::as_ref),
            Self::Task(task) | Self::Compare(Compare { task, .. }) => match task {
                Task::Fit(fit) => fit.sample.file.first().map(AsRef::as_ref),
                Task::Regress(regress) => regress.file.first().map(AsRef::as_ref),
                Task::Mle(mle) => mle.file.first().map(AsRef::as_ref),
                Task::Minimize(_) => None,
            },
            _ => None,
        }
    }
}

impl Request<'_> {
    fn checked(self) -> Result<Self, Error> {
        self.report.map(|path| self.problem.check_report_path(path)).transpose()?;
        Ok(self)
    }
}

fn execute(command: &Command, bar: &Bar, output: &Output) -> Result<(), Failure> {
    match command {
        Command::Task(task) => {
            let Request { problem, options, by, report } = task.request(bar)?;
            match by {
                Some(by) if let (None, Some(format)) = (report, output.streamed()) => {
                    output.show_by(&problem, by, &options, format)
                }
                Some(by) => output.show(problem.fit_by(by, &options)?, report),
                None => output.show(problem.fit(&options).or_else(|error| error.fit().cloned().ok_or(error))?, report),
            }
        }
        Command::Rank(rank) => {
            let sample = &rank.sample;
            let (problem, options) =
                (sample.ranking(&rank.families, rank.link, bar)?, sample.search.options(sample.options(), bar));
            let Request { problem, options, by, report } =
                Request { problem, options, by: sample.rows.by.as_deref(), report: sample.search.report.as_deref() }
                    .checked()?;
            output.show(by.map_or_else(|| problem.rank(&options), |by| problem.rank_by(by, &options))?, report)
        }
        Command::Compare(compare) => match compare.task.request(bar)? {
            Request { by: Some(_), .. } => {
                Err(Failure::usage("compare runs on one set of rows; choose a group with --where instead of --by"))
            }
            Request { problem, options, report, .. } => match problem.compare(&compare.methods, &options) {
                Err(error) => output.show(error.fit().cloned().ok_or(error)?, report),
                Ok(comparison) => output.show(comparison, report),
            },
        },
        Command::Survival(own) => {
            let data = own.weights.data(own.input.data(&own.file, bar)).with(&own.filter, Data::filter);
            let (data, report) = (own.incomplete.data(data), own.report.as_deref());
            report.map(|path| data.check_report_path(path)).transpose()?;
            let options = Options::new().wording(flags::as_flag).level(own.level).quantiles(own.quantiles.as_slice());
            let survival =
                Survival::new(&own.formula).times(own.times.as_slice()).with(own.restrict, Survival::restrict);
            output.show(survival.curves(&data, &options.plots(report.is_some()))?, report)
        }
        Command::Predict(predict) => predict.run(output),
        Command::Effects(effects) => effects.run(output),
        Command::Means(means) => means.run(output),
        Command::Score(score) => score.run(output),
        Command::Table(table) => table.run(output),
        Command::Test { fit, equations } => output.show(after_fit::saved_fit(fit)?.test(equations)?, None),
        Command::Anova { fits } => output.show(Anova::of(&after_fit::saved_fits(fits)?)?, None),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut Cli::command(), "mlefit", &mut script);
            output::print(|out| out.write_all(&script))
        }
        Command::Man { folder: None } => output::print(|out| clap_mangen::Man::new(Cli::command()).render(out)),
        Command::Man { folder: Some(folder) } => clap_mangen::generate_to(Cli::command(), folder)
            .map_err(|error| Failure::data(format!("cannot write to {}: {}", folder.display(), error.kind()))),
    }
}

/// The exit code. The first argument is the program's name.
pub fn run(arguments: Vec<OsString>) -> u8 {
    let cli = Cli::parse_from(&arguments);
    let pool = cli.threads.map(|threads| rayon::ThreadPoolBuilder::new().num_threads(threads.into()).build_global());
    let bar = Bar::new();
    let outcome = match pool {
        Some(Err(error)) => Err(Failure::usage(format!("--threads: {error}"))),
        _ => execute(
            &cli.command,
            &bar,
            &Output { format: cli.format, bar: &bar, file: cli.command.file(), arguments: &arguments },
        ),
    };
    bar.clear();
    outcome.map_or_else(Failure::exit, |()| 0)
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let message = error.worded(flags::as_flag);
        match error.kind() {
            ErrorKind::Usage => Self::usage(message),
            ErrorKind::NoResult => Self::no_result(message),
            _ => Self::data(message),
        }
    }
}

/// The heading, keyword and help of each option of a command, for another front end's help.
pub fn options_of(command: &str) -> Vec<(String, String, String)> {
    let cli = Cli::command();
    let arguments =
        cli.find_subcommand(command).into_iter().flat_map(clap::Command::get_arguments).chain(cli.get_arguments());
    let option = |argument: &clap::Arg| {
        let (heading, help) = (argument.get_help_heading().unwrap_or("Options"), argument.get_help()?);
        let choices: Vec<String> =
            argument.get_possible_values().iter().map(|choice| choice.get_name().to_owned()).collect();
        let choices = if argument.get_action().takes_values() && !choices.is_empty() {
            format!(": {}", choices.join(", "))
        } else {
            String::new()
        };
        Some((heading.into(), argument.get_long()?.replace('-', "_"), format!("{help}{choices}")))
    };
    arguments.filter_map(option).collect()
}
