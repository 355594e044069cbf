//! Arguments in, exit code out.

mod allocator;
mod arguments;
mod output;
mod progress;

use std::ffi::OsString;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use clap::ArgMatches;
use mlefit::request::{Command, Outcome, Request};
use mlefit::{Data, Effects, Error, ErrorKind, Fit, Options};

pub use allocator::BySize;
use arguments::{Format, as_flag, paths_in, program, set_flags};
use output::{Failure, Output};
use progress::Bar;

/// With `takes_effects`, the JSON of effects or means is read as a column of a table.
fn saved_fit(path: &Path, takes_effects: bool) -> Result<Fit, Failure> {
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
    if takes_effects
        && let Ok(effects) = serde_json::from_str::<Effects>(&json)
        && !(effects.effects().is_empty() && effects.means().is_empty())
    {
        return Ok(effects.as_column());
    }
    Fit::from_json(&json).map_err(|error| Failure::data(format!("{name}: {}", error.worded(as_flag))))
}

fn data_in(files: &[&Path], bar: &Bar) -> Data {
    let one = |file: &&Path| if *file == Path::new("-") { Data::stdin() } else { Data::file(file) };
    let data = match files {
        [] => Data::new(),
        [only] => one(only),
        _ => Data::concat(files.iter().map(one)),
    };
    bar.observer().into_iter().fold(data, Data::on_progress)
}

/// The subjects of a command, and its files. In `rank`, a first argument that has a ~ and is no file is a formula.
fn subjects_and_files<'a>(name: &str, matches: &'a ArgMatches) -> Result<(Vec<&'a str>, Vec<&'a Path>), Failure> {
    let mut subjects = paths_in(matches, "subject");
    let mut files = paths_in(matches, "file");
    let is_formula =
        |first: &Path| first.to_str().and_then(|text| text.find('~')).is_some_and(|place| place > 0) && !first.exists();
    if name == Command::Rank.name() && is_formula(files[0]) {
        subjects.push(files.remove(0));
        if files.is_empty() {
            return Err(Failure::usage("give the table after the formula"));
        }
    }
    let subjects = subjects.into_iter().map(Path::to_str).collect::<Option<_>>();
    Ok((subjects.ok_or_else(|| Failure::usage("an argument is not valid UTF-8"))?, files))
}

fn execute(matches: &ArgMatches, bar: &Bar, arguments: &[OsString]) -> Result<(), Failure> {
    let Some((outer, outer_matches)) = matches.subcommand() else { return Ok(()) };
    let (name, matches) = outer_matches.subcommand().unwrap_or((outer, outer_matches));
    let (subjects, files) = subjects_and_files(name, matches)?;
    let fits = paths_in(matches, "fit")
        .into_iter()
        .map(|path| saved_fit(path, name == Command::Table.name()))
        .collect::<Result<Vec<_>, _>>()?;
    let format = matches.get_one("format").copied().unwrap_or(Format::Text);
    let output = Output { format, bar, file: files.first().copied(), arguments };
    let command = match name {
        "test" => return output.show(fits[0].test(subjects)?.into(), &Default::default()),
        "completions" | "man" => return print_documents(matches),
        _ => name.parse()?,
    };

    let mut options = bar.observer().into_iter().fold(Options::new().wording(as_flag), Options::on_progress);
    if let [fit] = &fits[..]
        && command != Command::Score
    {
        options = options.level(fit.level());
    }
    let mut request = Request::new(command, subjects.first().unwrap_or(&""), data_in(&files, bar), options)?;
    if outer == Command::Compare.name() {
        request.extras.methods = Some(Vec::new());
        set_flags(&mut request, Command::Compare, matches)?;
    }
    set_flags(&mut request, command, matches)?;
    if let Some(threads) = request.extras.threads {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build_global();
        pool.map_err(|error| Failure::usage(format!("--threads: {error}")))?;
        if threads == 1 {
            crate::supervision::work_alone();
        }
    }

    let report = request.extras.report.as_deref();
    let outcome = match &fits[..] {
        _ if command == Command::Table => request.tabulate(&fits),
        _ if command == Command::Anova => request.anova(&Vec::from_iter(&fits)),
        [fit] => request.ask(fit),
        _ if let (Some(by), Some(format)) = (&request.extras.by, output.streamed())
            && outer != Command::Compare.name()
            && command != Command::Rank
            && report.is_none()
            && request.extras.captions == Default::default() =>
        {
            return output.show_by(&request.problem(), by, &request.options, format);
        }
        _ => request.run().or_else(|error| error.fit().cloned().map(Outcome::from).ok_or(error)),
    };
    output.show(outcome?, &request.extras)
}

/// Prints the completions or the man pages.
fn print_documents(matches: &ArgMatches) -> Result<(), Failure> {
    if let Ok(Some(&shell)) = matches.try_get_one::<clap_complete::Shell>("shell") {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut program(), "mlefit", &mut script);
        return output::print(|out| out.write_all(&script));
    }
    match paths_in(matches, "folder")[..] {
        [folder] => clap_mangen::generate_to(program(), folder)
            .map_err(|error| Failure::data(format!("cannot write to {}: {}", folder.display(), error.kind()))),
        _ => output::print(|out| clap_mangen::Man::new(program()).render(out)),
    }
}

/// The exit code. The first argument is the program's name.
pub fn run(arguments: Vec<OsString>) -> u8 {
    let matches = program().get_matches_from(&arguments);
    let bar = Bar::new();
    let outcome = execute(&matches, &bar, &arguments);
    bar.clear();
    outcome.map_or_else(Failure::exit, |()| 0)
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let message = error.worded(as_flag);
        match error.kind() {
            ErrorKind::Usage => Self::usage(message),
            ErrorKind::NoResult => Self::no_result(message),
            _ => Self::data(message),
        }
    }
}
