//! From Python's data and keywords to the library's request.

use std::path::PathBuf;

use mlefit::request::{self, Arity, Command, Keyword, Misfit, Outcome, Value};
use mlefit::{Data, Fit, Options};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedStr;
use pyo3::types::{PyBytes, PyDict, PyTuple};

use crate::cluster::Cluster;
use crate::frame::{Table, Values};
use crate::{UsageError, as_keyword, exception};

/// With fewer rows than this and one fit to make, more threads cost more than they gain.
const FEW_ROWS: usize = 10_000;
/// A list of lists in a dict is the deepest value that an option has.
const MAX_DEPTH: usize = 3;

fn value_of(object: &Bound<PyAny>, depth: usize) -> PyResult<Value> {
    let inner = |item: &Bound<PyAny>| value_of(item, depth + 1);
    let named = || {
        let items = object.call_method0("items").and_then(|items| items.try_iter()).ok()?;
        items.map(|item| item?.extract::<(String, Bound<PyAny>)>()).collect::<PyResult<Vec<_>>>().ok()
    };
    Ok(if object.is_none() {
        Value::Open
    } else if let Ok(text) = object.extract() {
        Value::Text(text)
    } else if let Ok(is_on) = object.extract() {
        Value::Switch(is_on)
    } else if depth < MAX_DEPTH
        && !object.is_instance_of::<PyBytes>()
        && let Ok(items) = object.try_iter()
    {
        match named() {
            Some(named) => Value::Named(
                named.iter().map(|(name, item)| Ok((name.clone(), inner(item)?))).collect::<PyResult<_>>()?,
            ),
            None => Value::List(items.map(|item| inner(&item?)).collect::<PyResult<_>>()?),
        }
    } else if let Ok(number) = object.extract() {
        Value::Whole(number)
    } else if let Ok(number) = object.extract() {
        Value::Number(number)
    } else {
        object.extract().map_or_else(|_| Value::Other(object.to_string()), Value::Path)
    })
}

fn is_on_spark(data: &Bound<PyAny>) -> bool {
    data.get_type().name().is_ok_and(|name| name == "Cluster")
}

/// With its number of rows, if that is known. A command on saved fits has None.
fn data_of(data: &Bound<PyAny>) -> PyResult<(Data, usize)> {
    if data.is_none() {
        return Ok((Data::new(), 0));
    }
    if let Some((values, rows)) = Values::of(data) {
        return Ok((Data::frame(values), rows));
    }
    if let Ok(several) = data.cast::<PyTuple>() {
        let each = several.iter().map(|one| data_of(&one).map(|(data, _)| data));
        return Ok((Data::concat(each.collect::<PyResult<Vec<_>>>()?), usize::MAX));
    }
    if let Ok(path) = data.extract::<PathBuf>() {
        return Ok((Data::file(path), usize::MAX));
    }
    let (table, rows) = Table::of(data)?;
    let frame = Data::frame(table);
    Ok((if is_on_spark(data) { frame.on_executors(Cluster(data.clone().unbind())) } else { frame }, rows))
}

/// A command as Python calls it.
pub struct Call {
    pub request: request::Request,
    /// The size of its pool of threads, where 0 is all the cores.
    pub threads: usize,
    /// The name of the data's file, for a report.
    pub source: String,
}

impl Call {
    /// With a `fit`, the command asks it about the data.
    pub fn new(
        command: &str,
        subject: &str,
        data: &Bound<PyAny>,
        keywords: &Bound<PyDict>,
        fit: Option<&Fit>,
    ) -> PyResult<Self> {
        Self::with(command, subject, data, keywords, fit, Ok)
    }

    /// As [`Self::new`], with the request as `prepare` leaves it before it has any keywords.
    pub fn with(
        command: &str,
        subject: &str,
        data: &Bound<PyAny>,
        keywords: &Bound<PyDict>,
        fit: Option<&Fit>,
        prepare: impl FnOnce(request::Request) -> mlefit::Result<request::Request>,
    ) -> PyResult<Self> {
        let command: Command = command.parse().map_err(exception)?;
        let (rows, count) = data_of(data)?;
        let mut options =
            Options::new().wording(as_keyword).keep_row_values(matches!(command, Command::Regress | Command::Written));
        if let Some(fit) = fit
            && command != Command::Score
        {
            options = options.level(fit.level());
        }
        let mut request =
            request::Request::new(command, subject, rows, options).and_then(prepare).map_err(exception)?;
        for (name, object) in keywords.iter().filter(|(_, object)| !object.is_none()) {
            let name: PyBackedStr = name.extract()?;
            let mut known = Keyword::all_of(command).chain(Keyword::all_of(Command::Compare));
            let keyword = known.find(|keyword| keyword.name == name.trim_end_matches('_'));
            let keyword =
                keyword.ok_or_else(|| UsageError::new_err(format!("there is no keyword {:?} here", &*name)))?;
            let value = value_of(&object, 0)?;
            if matches!(value, Value::Switch(false)) && keyword.arity != Arity::Either {
                continue;
            }
            request.set(keyword, &value).map_err(|misfit| match misfit {
                Misfit::Wanted(kind) => UsageError::new_err(format!("{} must be {kind}, and it is {object:?}", &*name)),
                Misfit::Refused(error) => exception(error),
            })?;
        }
        // Spark is called from the thread that has its session and job group.
        let usual_threads = usize::from(count < FEW_ROWS && request.is_one_search());
        let threads = if is_on_spark(data) { 1 } else { request.extras.threads.unwrap_or(usual_threads) };
        let path = request.extras.report.as_ref().and_then(|_| data.extract::<PathBuf>().ok());
        let source = path.unwrap_or_default().file_name().unwrap_or_default().to_string_lossy().into();
        Ok(Self { request, threads, source })
    }

    /// Runs the command, and saves any report with the words of the `call`.
    pub fn run(&self, call: impl Fn() -> String) -> mlefit::Result<Outcome> {
        let outcome = self.request.run()?;
        if let Some(path) = &self.request.extras.report {
            outcome.report().made_by(&call(), &self.source).captioned(&self.request.extras.captions).save(path)?;
        }
        Ok(outcome)
    }
}
