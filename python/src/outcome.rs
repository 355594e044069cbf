//! A result of any kind, as the Python classes hold it.

use std::path::PathBuf;

use mlefit::request::{self, Outcome as Kind};
use mlefit::{Fit, Prediction, Residual};
use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::request::Call;
use crate::{DataError, UsageError, exception, interruptibly};

#[pyclass(frozen, module = "mlefit._native")]
pub struct Outcome(pub Kind);

/// The six columns of numbers, the classes, and the notes and warnings.
type Predicted<'py> = ([Bound<'py, PyArray1<f64>>; 6], Vec<String>, Vec<String>, Vec<String>);

impl Outcome {
    fn fit(&self) -> PyResult<&Fit> {
        if let Kind::Fit(fit) = &self.0 { Ok(fit) } else { Err(UsageError::new_err("this needs a single fit")) }
    }
}

#[pymethods]
impl Outcome {
    /// From the JSON of a result of the class `kind`.
    #[new]
    fn new(kind: &str, json: &str) -> PyResult<Self> {
        let read = match kind {
            "Groups" => serde_json::from_str(json).map(Kind::Groups),
            "Ranking" => serde_json::from_str(json).map(Kind::Ranking),
            "Comparison" => serde_json::from_str(json).map(Kind::Comparison),
            "Anova" => serde_json::from_str(json).map(Kind::Anova),
            "Effects" => serde_json::from_str(json).map(Kind::Effects),
            "Hypothesis" => serde_json::from_str(json).map(Kind::Hypothesis),
            "Score" => serde_json::from_str(json).map(Kind::Score),
            "FitTable" => serde_json::from_str(json).map(Kind::FitTable),
            "SurvivalCurves" => serde_json::from_str(json).map(Kind::SurvivalCurves),

            _ => Ok(Fit::from_json(json).map_err(exception)?.into()),
        };
        read.map(Self).map_err(|error| DataError::new_err(format!("the saved result is damaged ({error})")))
    }

    #[staticmethod]
    fn anova(py: Python, fits: Vec<PyRef<Self>>, keywords: &Bound<PyDict>) -> PyResult<Self> {
        let fits = fits.iter().map(|outcome| outcome.fit()).collect::<PyResult<Vec<_>>>()?;
        let call = Call::new(request::Command::Anova.name(), "", py.None().bind(py), keywords, None)?;
        call.request.anova(&fits).map(Self).map_err(exception)
    }

    #[staticmethod]
    fn table(py: Python, fits: Vec<PyRef<Self>>, keywords: &Bound<PyDict>) -> PyResult<Self> {
        let fits = fits.iter().map(|outcome| outcome.fit()).collect::<PyResult<Vec<_>>>()?;
        let call = Call::new(request::Command::Table.name(), "", py.None().bind(py), keywords, None)?;
        call.request.tabulate(fits).map(Self).map_err(exception)
    }

    fn test(&self, equations: Vec<String>) -> PyResult<Self> {
        Ok(Self(self.fit()?.test(equations).map_err(exception)?.into()))
    }

    /// Runs `effects`, `means` or `score`.
    fn on_rows(&self, py: Python, command: &str, data: &Bound<PyAny>, keywords: &Bound<PyDict>) -> PyResult<Self> {
        let fit = self.fit()?;
        let call = Call::new(command, "", data, keywords, Some(fit))?;
        interruptibly(py, call.threads, || call.request.ask(fit)).map(Self)
    }

    /// As SVG.
    fn plot(&self, py: Python, column: &str, data: &Bound<PyAny>, keywords: &Bound<PyDict>) -> PyResult<String> {
        let fit = self.fit()?;
        let Call { request, threads, .. } = Call::new("plot", "", data, keywords, Some(fit))?;
        interruptibly(py, threads, || fit.plot(&request.data, column, &request.options))
    }

    /// The lines, fitted values and residuals that the fit has kept, without the cost of the JSON.
    fn residuals<'py>(&self, py: Python<'py>) -> PyResult<[Bound<'py, PyArray1<f64>>; 3]> {
        let (rows, line) = (self.fit()?.residuals(), |row: &Residual| Some(row.line() as f64));
        let columns = [line, Residual::fitted, Residual::residual];
        Ok(columns.map(|column| PyArray1::from_iter(py, rows.iter().map(|row| column(row).unwrap_or(f64::NAN)))))
    }

    /// The notes and the warnings.
    fn remarks(&self) -> (&[String], &[String]) {
        (self.0.notes(), self.0.warnings())
    }

    /// The message and the status, if it has no result at all.
    fn failure(&self) -> Option<(String, &str)> {
        self.0.failure().map(|(fit, message)| (message, fit.status().name()))
    }

    /// Each parameter's estimate, without the cost of the JSON.
    fn estimates<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let estimates = PyDict::new(py);
        for parameter in self.fit()?.parameters() {
            estimates.set_item(parameter.name(), parameter.estimate().unwrap_or(f64::NAN))?;
        }
        Ok(estimates)
    }

    /// As `json`, `csv`, `markdown`, `html`, `latex` or `text`.
    fn written(&self, py: Python, format: &str) -> PyResult<String> {
        let (report, mut bytes) = (self.0.report(), Vec::new());
        let mut write = || match format {
            "json" => report.write_json(&mut bytes).map(|()| String::from_utf8_lossy(&bytes).into()),
            "csv" => report.write_csv(&mut bytes).map(|()| String::from_utf8_lossy(&bytes).into()),
            "markdown" => Ok(report.markdown()),
            "html" => Ok(report.html()),
            "latex" => Ok(report.latex()),
            _ => Ok(report.text()),
        };
        Ok(interruptibly(py, 1, || Ok(write()))??)
    }

    fn save_report(&self, py: Python, path: PathBuf) -> PyResult<()> {
        interruptibly(py, 1, || self.0.report().save(path))
    }

    fn predict<'py>(&self, py: Python<'py>, data: &Bound<PyAny>, keywords: &Bound<PyDict>) -> PyResult<Predicted<'py>> {
        let fit = self.fit()?;
        let Call { request, threads, .. } = Call::new("predict", "", data, keywords, Some(fit))?;
        let predictions = interruptibly(py, threads, || fit.predict(&request.data, &request.options))?;
        let columns = [
            Prediction::estimate,
            Prediction::std_error,
            Prediction::lower,
            Prediction::upper,
            Prediction::prediction_lower,
            Prediction::prediction_upper,
        ];
        let columns = columns.map(|column| {
            PyArray1::from_iter(py, predictions.rows().iter().map(|row| column(row).unwrap_or(f64::NAN)))
        });
        Ok((columns, predictions.classes().into(), predictions.notes().into(), predictions.warnings().into()))
    }
}
