//! Results to standard output, and everything else to standard error.

use std::ffi::OsString;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::Path;

use mlefit::request::{Extras, Outcome};
use mlefit::{Options, Problem};

use super::arguments::Format;

use super::progress::Bar;

pub struct Failure {
    code: u8,
    message: String,
}

/// A closed standard error must not stop the work, nor panic as `eprintln!` would.
fn tell(label: &str, message: &str) {
    let _ = writeln!(io::stderr(), "{label}: {message}");
}

impl Failure {
    pub fn data(message: impl Into<String>) -> Self {
        Self { code: 1, message: message.into() }
    }

    pub fn usage(message: impl Into<String>) -> Self {
        Self { code: 2, message: message.into() }
    }

    pub fn no_result(message: impl Into<String>) -> Self {
        Self { code: 3, message: message.into() }
    }

    pub fn exit(self) -> u8 {
        tell("error", &self.message);
        self.code
    }
}

/// Where it can be had, without the search for line ends that the standard library makes in all that is written.
fn standard_output() -> Box<dyn Write> {
    #[cfg(unix)]
    if let Ok(descriptor) = std::os::fd::AsFd::as_fd(&io::stdout()).try_clone_to_owned() {
        return Box::new(std::fs::File::from(descriptor));
    }
    Box::new(io::stdout().lock())
}

/// A reader that has gone away, as `head` does, is no failure.
pub fn print(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<(), Failure> {
    let mut out = BufWriter::with_capacity(1 << 16, standard_output());
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Failure::data(format!("cannot write the result: {}", error.kind())))
        }
        _ => Ok(()),
    }
}

/// Standard output for a result that is written while it is worked out.
struct Live<'a> {
    out: &'a mut dyn Write,
    /// The bar would be drawn over what is written.
    bar: Option<&'a Bar>,
    error: Option<io::ErrorKind>,
}

impl Write for Live<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.bar.take().into_iter().for_each(Bar::clear);
        self.out.write_all(bytes).map(|()| bytes.len()).inspect_err(|error| self.error = Some(error.kind()))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush().inspect_err(|error| self.error = Some(error.kind()))
    }
}

pub struct Output<'a> {
    pub format: Format,
    pub bar: &'a Bar,
    pub file: Option<&'a Path>,
    pub arguments: &'a [OsString],
}

/// The command as it could be typed again in a shell. A report is passed on, so an absolute path loses its folders.
fn command_line(arguments: &[OsString]) -> String {
    let quoted = |argument: String| match argument.chars().all(|c| c.is_alphanumeric() || "-_.,/:=+".contains(c)) {
        true if !argument.is_empty() => argument,
        _ if !argument.contains('\'') => format!("'{argument}'"),
        _ => format!(
            "\"{}\"",
            ['\\', '"', '$', '`'].iter().fold(argument, |text, c| text.replace(*c, &format!("\\{c}")))
        ),
    };
    let without_folders = |argument: &OsString| {
        let argument = argument.to_string_lossy();
        let value_start = if argument.starts_with("--") { argument.find('=').map_or(0, |sign| sign + 1) } else { 0 };
        let (flag, value) = argument.split_at(value_start);
        let name = if Path::new(value).is_absolute() { Path::new(value).file_name() } else { None };
        format!("{flag}{}", name.map_or(value.into(), |name| name.to_string_lossy()))
    };
    let arguments = arguments.iter().skip(1).map(without_folders).map(quoted);
    ["mlefit".into()].into_iter().chain(arguments).collect::<Vec<_>>().join(" ")
}

impl Output<'_> {
    fn remark(&self, notes: &[String], warnings: &[String]) {
        self.bar.clear();
        notes.iter().for_each(|note| tell("note", note));
        warnings.iter().for_each(|warning| tell("warning", warning));
    }

    /// The format, if groups can be written in it as they are done.
    pub fn streamed(&self) -> Option<mlefit::Format> {
        match self.format {
            Format::Text => Some(mlefit::Format::Text),
            Format::Json => (!io::stdout().is_terminal()).then_some(mlefit::Format::Json),
            Format::Csv => Some(mlefit::Format::Csv),
            Format::Markdown => Some(mlefit::Format::Markdown),
            Format::Html | Format::Latex => None,
        }
    }

    /// Fits the groups and prints them, without keeping their fits.
    pub fn show_by(&self, problem: &Problem, by: &str, options: &Options, form: mlefit::Format) -> Result<(), Failure> {
        let mut outcome = None;
        print(|out| {
            let mut live = Live { out, bar: io::stdout().is_terminal().then_some(self.bar), error: None };
            let written = problem.write_by(by, options, form, &mut live);
            live.error.map_or(Ok(()), Err)?;
            let needs_line_end = outcome.insert(written).is_ok() && self.format == Format::Json;
            live.write_all(if needs_line_end { b"\n" } else { b"" })
        })?;
        let Some(written) = outcome.transpose()? else { return Ok(()) };
        self.remark(written.notes(), written.warnings());
        written.failure().map_or(Ok(()), |first| Err(Failure::no_result(Outcome::none_has_a_result("group", first))))
    }

    pub fn show(&self, outcome: Outcome, extras: &Extras) -> Result<(), Failure> {
        let report = outcome.report().captioned(&extras.captions);
        let report_path = extras.report.as_deref();
        let failure = outcome.failure().map(|(_, message)| message);
        let is_blank = matches!(&outcome, Outcome::Fit(fit) if !fit.status().has_result() && fit.trace().is_empty());
        // The result is printed even if its report cannot be saved.
        let name = self.file.and_then(Path::file_name).unwrap_or_default().to_string_lossy();
        let name = if name == "-" { "standard input" } else { &name };
        let saved = report_path.map(|path| report.made_by(&command_line(self.arguments), name).save(path)).transpose();
        self.remark(outcome.notes(), outcome.warnings());
        print(|out| match self.format {
            Format::Json if io::stdout().is_terminal() => {
                let mut json = Vec::new();
                report.write_json(&mut json)?;
                let mut indented = serde_json::Serializer::pretty(&mut *out);
                serde_transcode::transcode(&mut serde_json::Deserializer::from_slice(&json), &mut indented)?;
                writeln!(out)
            }
            Format::Json => report.write_json(&mut *out).and_then(|()| writeln!(out)),
            _ if is_blank => Ok(()),
            Format::Text => report.write_text(out),
            Format::Markdown => report.write_markdown(out),
            Format::Csv => report.write_csv(out),
            Format::Html => out.write_all(report.html().as_bytes()),
            Format::Latex => out.write_all(report.latex().as_bytes()),
        })?;
        // The process is about to end, and freeing thousands of fits one by one takes as long as making them.
        std::mem::forget(outcome);
        match (saved, failure) {
            (Err(error), Some(message)) => Err(Failure::no_result(format!("{message}\n{error}"))),
            (saved, None) => Ok(saved.map(drop)?),
            (_, Some(message)) => Err(Failure::no_result(message)),
        }
    }
}
