//! The commands with their positional arguments, and the flags that the table of options gives them.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::builder::{PossibleValue, TypedValueParser, ValueParser};
use clap::{Arg, ArgAction, ArgMatches, ValueEnum, value_parser};
use mlefit::request::{Arity, Command, Keyword, Misfit, Request, Value};
use mlefit::{Family, Setting};

use super::output::Failure;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Format {
    Text,
    Json,
    Csv,
    Markdown,
    Html,
    Latex,
}

fn flag_name(keyword: &str) -> String {
    keyword.replace('_', "-")
}

/// How messages name a setting here.
pub fn as_flag(setting: Setting) -> String {
    format!("--{}{}", flag_name(setting.keyword()), setting.value().map_or(String::new(), |value| format!(" {value}")))
}

/// Lists some choices in the help and in completions. The library reads the value, since it knows other spellings too.
#[derive(Clone)]
struct Suggesting(fn() -> Vec<&'static str>);

impl TypedValueParser for Suggesting {
    type Value = OsString;

    fn parse_ref(&self, _: &clap::Command, _: Option<&Arg>, value: &std::ffi::OsStr) -> Result<OsString, clap::Error> {
        Ok(value.into())
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue> + '_>> {
        let choices = self.0();
        (!choices.is_empty()).then(|| Box::new(choices.into_iter().map(PossibleValue::new)) as _)
    }
}

/// Whether a command line has a flag for this option in this command. An option of every command is a global flag instead.
fn has_flag(keyword: &Keyword) -> bool {
    keyword.arity != Arity::KeptInResult && keyword.commands != Command::ALL
}

fn flag(keyword: &'static Keyword) -> Arg {
    let flag = Arg::new(keyword.name)
        .long(flag_name(keyword.name))
        .visible_aliases(keyword.aliases)
        .help(keyword.help)
        .help_heading(keyword.heading);
    let action = match keyword.arity {
        Arity::Single => ArgAction::Set,
        Arity::Repeated => ArgAction::Append,
        _ => {
            return {
                let is_opposite = |other: &&Keyword| keyword.name.strip_prefix("no_") == Some(other.name);
                let opposite = Keyword::all_of(keyword.commands[0]).find(is_opposite);
                flag.action(ArgAction::SetTrue).conflicts_with_all(opposite.map(|opposite| opposite.name))
            };
        }
    };
    let placeholder =
        keyword.placeholder.first().map_or(keyword.name.to_uppercase(), |&placeholder| placeholder.into());
    let parser =
        if keyword.placeholder == ["FILE"] { ValueParser::path_buf() } else { Suggesting(keyword.choices).into() };
    flag.action(action).value_name(placeholder).allow_hyphen_values(keyword.is_signed).value_parser(parser)
}

/// Gives a request the flags of a command that were typed.
pub fn set_flags(request: &mut Request, command: Command, matches: &ArgMatches) -> Result<(), Failure> {
    for keyword in Keyword::all_of(command).filter(|keyword| keyword.arity != Arity::KeptInResult) {
        let typed = Vec::from_iter(matches.get_raw(keyword.name).into_iter().flatten());
        let as_value = |text: &&std::ffi::OsStr| {
            text.to_str().map_or_else(|| Value::Path(text.into()), |text| Value::Typed(text.into()))
        };
        let value = match (keyword.arity, typed.last()) {
            (_, None) => continue,
            (Arity::Single, Some(last)) => as_value(last),
            (Arity::Repeated, _) => Value::List(typed.iter().map(as_value).collect()),
            _ if matches.get_flag(keyword.name) => Value::Switch(true),
            _ => continue,
        };
        request.set(keyword, &value).map_err(|misfit| match misfit {
            Misfit::Refused(error) => error.into(),
            Misfit::Wanted(kind) => {
                let typed = Vec::from_iter(typed.iter().map(|text| text.to_string_lossy())).join(" ");
                Failure::usage(format!(
                    "--{} must be {kind}, and it is '{}'",
                    flag_name(keyword.name),
                    typed.escape_debug()
                ))
            }
        })?;
    }
    Ok(())
}

/// The example is part of the template, so that it is never wrapped and can be pasted.
fn command(name: &'static str, about: &'static str, example: &str) -> clap::Command {
    let template = format!(
        "Example: mlefit {example}\n\n{{about-with-newline}}\n{{usage-heading}} {{usage}}\n\n{{all-args}}{{after-help}}"
    );
    clap::Command::new(name).about(about).help_template(template)
}

fn with_flags(kind: Command, about: &'static str, example: &str) -> clap::Command {
    let flags = Keyword::all_of(kind)
        .filter(|keyword| has_flag(keyword))
        .map(|keyword| flag(keyword).global(kind == Command::Compare));
    command(kind.name(), about, &format!("{kind} {example}")).args(flags)
}

/// The family, formula or expression that a command is about.
fn subject(name: &'static str, help: &'static str) -> Arg {
    Arg::new("subject").value_name(name).required(true).help(help).value_parser(value_parser!(OsString))
}

fn paths(id: &'static str, help: &'static str) -> Arg {
    subject("", help).id(id).value_name(id.to_uppercase()).num_args(1..).value_parser(value_parser!(PathBuf))
}

pub fn paths_in<'a>(matches: &'a ArgMatches, id: &str) -> Vec<&'a Path> {
    matches.try_get_raw(id).ok().flatten().into_iter().flatten().map(Path::new).collect()
}

fn files() -> Arg {
    paths("file", "The table: one or more files, a folder of them, or - for standard input")
}

fn saved_fit() -> Arg {
    paths("fit", "The --format json output of fit, regress or mle").num_args(1)
}

/// The commands that `compare` can be followed by.
fn fitting_commands() -> [clap::Command; 4] {
    let families = Suggesting(|| Family::ALL.iter().map(|family| family.name()).collect());
    [
        with_flags(Command::Fit, "Fit one distribution to a column", "gamma data/rivers.csv --quantiles 0.99")
            .args([subject("FAMILY", "The distribution").value_parser(families), files()]),
        with_flags(
            Command::Regress,
            "Fit a regression: linear, generalised linear, mixed, smooth, penalised, survival or Cox's",
            "'Petal.Length ~ Sepal.Length' data/iris.csv --where \"Species != 'setosa'\"",
        )
        .args([
            subject("FORMULA", "A formula as in R, such as 'y ~ x * group + log(z) + (1 | site)'; each further one, after a ;, is for the parameter that it names"),
            files(),
        ]),
        with_flags(
            Command::Written,
            "Fit a model that you write out: a family, a curve or a log density",
            "'time ~ weibull(shape = k, scale = exp(b0 + b1*age))' data/trial.csv --event status",
        )
        .args([
            subject("MODEL", "'y ~ family(parameter = EXPR, ...)', 'EXPR ~ EXPR' for least squares, or a row's log density. Any name that is not a column is a parameter")
                .allow_hyphen_values(true),
            files(),
        ]),
        with_flags(Command::Minimize, "Find the minimum of an expression", "'100*(y - x^2)^2 + (1 - x)^2' --start x=-1.2,y=1")
            .arg(subject("EXPRESSION", "The function; every name in it is a variable, and needs a --start").allow_hyphen_values(true)),
    ]
}

pub fn program() -> clap::Command {
    let on_rows = |kind, about, example| with_flags(kind, about, example).args([saved_fit(), files()]);
    let commands = [
        with_flags(
            Command::Rank,
            "Fit every family that suits a column, or a formula given before the file, best AIC first",
            "data/rivers.csv",
        )
        .arg(files()),
        with_flags(
            Command::Compare,
            "Run several methods on one problem from the same start",
            "fit gamma data/rivers.csv --methods newton,bfgs,gd --report rivers.html",
        )
        .subcommand_required(true)
        .arg_required_else_help(true)
        .subcommands(fitting_commands()),
        with_flags(
            Command::Curves,
            "Kaplan-Meier curves by group, with medians, restricted means and the log-rank test",
            "'Surv(months, relapsed) ~ arm' data/relapse.csv --times 12,36",
        )
        .args([
            subject("FORMULA", "Such as 'Surv(time, status) ~ arm + strata(site)', or 'Surv(entry, time, status) ~ 1'"),
            files(),
        ]),
        on_rows(Command::Predict, "Predict for each row of a table from a saved fit", "fit.json data/iris.csv"),
        on_rows(
            Command::Effects,
            "Average marginal effects of a saved fit over the rows of a table",
            "fit.json data/births.csv --at age=20,30",
        ),
        on_rows(
            Command::Means,
            "The average prediction of a saved fit at each level of a column, with contrasts",
            "fit.json data/births.csv --of race --pairwise",
        ),
        command(
            "test",
            "Test equations in the parameters of a saved fit, all together, by Wald's test",
            "test fit.json 'age = 0' 'weight = 0'",
        )
        .args([
            saved_fit(),
            subject("EQUATIONS", "Such as 'a = 2*b'; a name with odd characters goes in `backticks`").num_args(1..),
        ]),
        on_rows(
            Command::Score,
            "Score a saved fit on rows that it has not seen",
            "fit.json data/births.csv --where 'age > 25'",
        ),
        with_flags(
            Command::Table,
            "Print saved fits side by side, as a paper does",
            "small.json large.json --format latex",
        )
        .arg(paths(
            "fit",
            "The --format json outputs of fit, regress or mle; one with --exponentiate shows its ratios",
        )),
        with_flags(
            Command::Anova,
            "Test each term of a saved fit, or nested fits against each other",
            "fit.json --type 3",
        )
        .arg(paths("fit", "The --format json output of a regression, or those of several fits to the same rows")),
        command("completions", "Print a completion script for a shell", "completions bash")
            .arg(subject("SHELL", "The shell").id("shell").value_parser(value_parser!(clap_complete::Shell))),
        command("man", "Print the man page, or write one for each command into a folder", "man .")
            .arg(paths("folder", "An existing folder").num_args(1).required(false)),
    ];
    let format = Arg::new("format")
        .long("format")
        .value_name("FORMAT")
        .default_value("text")
        .value_parser(value_parser!(Format));
    let everywhere = Keyword::all_of(Command::Fit).filter(|keyword| keyword.commands == Command::ALL).map(flag);
    command(
        "mlefit",
        "Maximum-likelihood fits of distributions, regressions and your own models",
        "fit gamma data/rivers.csv",
    )
    .version(env!("CARGO_PKG_VERSION"))
    .after_help("Exit codes: 0 a result; 1 unusable data; 2 a wrong command; 3 no optimum exists, or none was reached.")
    .args_override_self(true)
    .disable_help_subcommand(true)
    .subcommand_required(true)
    .arg_required_else_help(true)
    .subcommands(fitting_commands().into_iter().chain(commands))
    .args(
        [format.help("The form of the result on standard output").help_heading("Output")]
            .into_iter()
            .chain(everywhere)
            .map(|flag| flag.global(true)),
    )
}
