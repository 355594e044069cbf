//! The extension module. It turns keywords into the library's builders, and computes nothing itself.

mod cluster;
mod digests;
mod frame;
mod function;
mod outcome;
mod request;
mod tables;

use std::cell::RefCell;
use std::ffi::OsString;
use std::rc::Rc;
use std::sync::PoisonError;

use mlefit::request::Keyword;
use mlefit::{Error, ErrorKind, Setting};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use self::outcome::Outcome;
use self::request::Call;

#[global_allocator]
static ALLOCATOR: mlefit::cli::BySize = mlefit::cli::BySize;

pyo3::import_exception!(mlefit._errors, DataError);
pyo3::import_exception!(mlefit._errors, UsageError);
pyo3::import_exception!(mlefit._errors, NoResultError);

/// How messages name a setting here.
fn as_keyword(setting: Setting) -> String {
    let is_number = |value: &str| value.parse::<f64>().is_ok();
    match (setting.keyword(), setting.value()) {
        ("format", _) => "save()".into(),
        ("lambda", _) => "`lambda_=`".into(),
        (keyword, None) => format!("`{keyword}=`"),
        (keyword @ ("families" | "interval"), Some(values)) => format!("{keyword}=['{}']", values.replace(',', "', '")),
        (keyword, Some(value)) if value.starts_with('\'') || is_number(value) || value == "N" => {
            format!("{keyword}={value}")
        }
        (keyword, Some(value)) => format!("{keyword}='{value}'"),
    }
}

fn exception(error: Error) -> PyErr {
    let message = error.worded(as_keyword);
    match (error.kind(), error.fit()) {
        (ErrorKind::Usage, _) => UsageError::new_err(message),
        (_, Some(fit)) => NoResultError::new_err((message, fit.status().name(), fit.last_point().to_vec())),
        _ => DataError::new_err(message),
    }
}

/// Does `work` without the GIL, and stops it if a signal's handler raises, as that of Ctrl-C does.
fn interruptibly<T: Send>(py: Python, threads: usize, work: impl FnOnce() -> mlefit::Result<T> + Send) -> PyResult<T> {
    py.detach(|| {
        let raised = Rc::new(RefCell::new(None));
        let kept = raised.clone();
        let should_stop =
            move || Python::attach(|py| py.check_signals()).map_err(|error| kept.replace(Some(error))).is_err();
        match mlefit::supervised(threads, should_stop, work) {
            Some(outcome) => outcome.map_err(exception),
            None => Err(raised.take().unwrap_or_else(|| pyo3::exceptions::PyKeyboardInterrupt::new_err(()))),
        }
    })
}

/// Runs `command` on a path or a `Table`. `subject` is its family, formula or expression.
#[pyfunction]
fn run(py: Python, command: &str, subject: &str, data: &Bound<PyAny>, keywords: &Bound<PyDict>) -> PyResult<Outcome> {
    let call = Call::new(command, subject, data, keywords, None)?;
    interruptibly(py, call.threads, || call.run(|| format!("mlefit.{command}({subject:?}, ...)"))).map(Outcome)
}

/// Runs `mle` or `minimize` on a `mlefit._functions.Function`.
#[pyfunction]
fn run_function(
    command: &str,
    function: &Bound<PyAny>,
    data: &Bound<PyAny>,
    keywords: &Bound<PyDict>,
) -> PyResult<Outcome> {
    let name: String = function.getattr("name")?.extract()?;
    let raised = function::Raised::default();
    let callback = function::Function::new(function, raised.clone())?;
    let call = Call::with(command, "", data, keywords, None, |request| request.calling(name.clone(), callback))?;
    let outcome = interruptibly(function.py(), call.threads, || call.run(|| format!("mlefit.{command}({name}, ...)")));
    let raised = raised.lock().unwrap_or_else(PoisonError::into_inner).take();
    raised.map_or(outcome.map(Outcome), Err)
}

/// The command line's exit code.
#[pyfunction]
fn command_line(py: Python, arguments: Vec<OsString>) -> u8 {
    py.detach(|| mlefit::cli::run(arguments))
}

/// The heading, keyword and help of each option of a command.
#[pyfunction]
fn options_of(command: &str) -> PyResult<Vec<(&'static str, &'static str, String)>> {
    let described = |keyword: &Keyword| {
        let choices = (keyword.choices)().join(", ");
        (
            keyword.heading,
            keyword.name,
            if choices.is_empty() { keyword.help.into() } else { format!("{}: {choices}", keyword.help) },
        )
    };
    Ok(Keyword::all_of(command.parse().map_err(exception)?).map(described).collect())
}

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<Outcome>()?;
    module.add_class::<digests::Digests>()?;
    module.add_class::<cluster::Executor>()?;
    module.add_function(wrap_pyfunction!(run, module)?)?;
    module.add_function(wrap_pyfunction!(run_function, module)?)?;
    module.add_function(wrap_pyfunction!(options_of, module)?)?;
    module.add_function(wrap_pyfunction!(command_line, module)?)
}
