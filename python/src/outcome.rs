//! A result of any kind, as the Python classes hold it.

use std::path::PathBuf;

use mlefit::{
    Anova, Comparison, Effects, Fit, FitTable, Groups, Hypothesis, Prediction, Ranking, Report, Residual, Score,
    SurvivalCurves,
};
use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::request::Request;
use crate::{DataError, UsageError, exception, interruptibly};

pub enum Kind {
    Fit(Box<Fit>),
    Groups(Groups),
    Ranking(Ranking),
    Comparison(Comparison),
    Anova(Anova),
    Effects(Effects),
    Hypothesis(Hypothesis),
    Score(Score),
    FitTable(FitTable),
    SurvivalCurves(Box<SurvivalCurves>),
}

#[pyclass(frozen, module = "mlefit._native")]
pub struct Outcome(pub Kind);

/// The six columns of numbers, the classes, and the notes and warnings.
type Predicted<'py> = ([Bound<'py, PyArray1<f64>>; 6], Vec<String>, Vec<String>, Vec<String>);

impl Outcome {
    pub fn report(&self) -> Report<'_> {
        match &self.0 {
            Kind::Fit(fit) => fit.report(),
            Kind::Groups(groups) => groups.report(),
            Kind::Ranking(ranking) => ranking.report(),
            Kind::Comparison(comparison) => comparison.report(),
            Kind::Anova(anova) => anova.report(),
            Kind::Effects(effects) => effects.report(),
            Kind::Hypothesis(hypothesis) => hypothesis.report(),
            Kind::Score(score) => score.report(),
            Kind::FitTable(table) => table.report(),
            Kind::SurvivalCurves(curves) => curves.report(),
        }
    }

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

            _ => Ok(Kind::Fit(Box::new(Fit::from_json(json).map_err(exception)?))),
        };
        read.map(Self).map_err(|error| DataError::new_err(format!("the saved result is damaged ({error})")))
    }

    #[staticmethod]
    fn anova(fits: Vec<PyRef<Self>>) -> PyResult<Self> {
        let fits = fits.iter().map(|outcome| outcome.fit().cloned()).collect::<PyResult<Vec<_>>>()?;
        Ok(Self(Kind::Anova(Anova::of(&fits).map_err(exception)?)))
    }

    #[staticmethod]
    fn table(fits: Vec<PyRef<Self>>, names: Option<Vec<String>>, intervals: bool, stars: bool) -> PyResult<Self> {
        let fits = fits.iter().map(|outcome| outcome.fit()).collect::<PyResult<Vec<_>>>()?;
        let table = FitTable::of(fits).and_then(|table| names.into_iter().try_fold(table, FitTable::names));
        Ok(Self(Kind::FitTable(table.map_err(exception)?.intervals(intervals).stars(stars))))
    }

    fn test(&self, equations: Vec<String>) -> PyResult<Self> {
        Ok(Self(Kind::Hypothesis(self.fit()?.test(equations).map_err(exception)?)))
    }

    /// Runs `effects`, `score`, or `means` of a column.
    fn on_rows(
        &self,
        py: Python,
        command: &str,
        column: &str,
        data: &Bound<PyAny>,
        keywords: &Bound<PyDict>,
    ) -> PyResult<Self> {
        let (fit, request) = (self.fit()?, Request::new(command, "", data, keywords)?);
        let (data, options) = (&request.data, &request.options);
        let run = || match command {
            "effects" => fit.effects(data, options).map(Kind::Effects),
            "means" => fit.means(data, column, options).map(Kind::Effects),
            _ => fit.score(data, options).map(Kind::Score),
        };
        interruptibly(py, request.threads(), run).map(Self)
    }

    /// As SVG.
    fn plot(&self, py: Python, column: &str, data: &Bound<PyAny>, keywords: &Bound<PyDict>) -> PyResult<String> {
        let (fit, request) = (self.fit()?, Request::new("plot", "", data, keywords)?);
        interruptibly(py, request.threads(), || fit.plot(&request.data, column, &request.options))
    }

    /// The lines, fitted values and residuals that the fit has kept, without the cost of the JSON.
    fn residuals<'py>(&self, py: Python<'py>) -> PyResult<[Bound<'py, PyArray1<f64>>; 3]> {
        let (rows, line) = (self.fit()?.residuals(), |row: &Residual| Some(row.line() as f64));
        let columns = [line, Residual::fitted, Residual::residual];
        Ok(columns.map(|column| PyArray1::from_iter(py, rows.iter().map(|row| column(row).unwrap_or(f64::NAN)))))
    }

    /// The notes and the warnings.
    fn remarks(&self) -> (&[String], &[String]) {
        match &self.0 {
            Kind::Fit(fit) => (fit.notes(), fit.warnings()),
            Kind::Groups(groups) => (groups.notes(), groups.warnings()),
            Kind::Ranking(ranking) => (ranking.notes(), ranking.warnings()),
            Kind::Comparison(comparison) => (comparison.notes(), comparison.warnings()),
            Kind::Anova(anova) => (&[], anova.warnings()),
            Kind::Effects(effects) => (effects.notes(), effects.warnings()),
            Kind::Hypothesis(hypothesis) => (&[], hypothesis.warnings()),
            Kind::Score(score) => (score.notes(), score.warnings()),
            Kind::FitTable(table) => (&[], table.warnings()),
            Kind::SurvivalCurves(curves) => (curves.notes(), curves.warnings()),
        }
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
        let (report, mut bytes) = (self.report(), Vec::new());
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
        interruptibly(py, 1, || self.report().save(path))
    }

    fn predict<'py>(&self, py: Python<'py>, data: &Bound<PyAny>, keywords: &Bound<PyDict>) -> PyResult<Predicted<'py>> {
        let (fit, request) = (self.fit()?, Request::new("predict", "", data, keywords)?);
        let predictions = interruptibly(py, request.threads(), || fit.predict(&request.data, &request.options))?;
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
