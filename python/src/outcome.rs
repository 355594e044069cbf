//! A result of any kind, as the Python classes hold it.

use std::path::PathBuf;

use mlefit::request::{self, Outcome as Kind};
use mlefit::{Captions, Estimate, Fit};
use numpy::{PyArray1, PyArray2};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::request::Call;
use crate::{DataError, UsageError, exception, interruptibly, tables};

#[pyclass(frozen, module = "mlefit._native")]
pub struct Outcome(pub Kind);

/// The columns of numbers, the classes, each kept column's cells, and the notes and warnings.
type Predicted<'py> = (Vec<Bound<'py, PyArray1<f64>>>, Vec<String>, Vec<(String, Vec<String>)>, [Vec<String>; 2]);

impl Outcome {
    fn parts(&self) -> &[Fit] {
        if let Kind::Groups(groups) = &self.0 { groups.fits() } else { &[] }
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
        let column = |outcome: &PyRef<Self>| match &outcome.0 {
            Kind::Effects(effects) => Ok(effects.as_column()),
            _ => outcome.fit().cloned(),
        };
        let fits = fits.iter().map(column).collect::<PyResult<Vec<_>>>()?;
        let call = Call::new(request::Command::Table.name(), "", py.None().bind(py), keywords, None)?;
        call.request.tabulate(&fits).map(Self).map_err(exception)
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

    /// As JSON.
    fn plot(&self, py: Python, column: &str, data: &Bound<PyAny>, keywords: &Bound<PyDict>) -> PyResult<String> {
        let fit = self.fit()?;
        let Call { request, threads, .. } = Call::new("plot", "", data, keywords, Some(fit))?;
        interruptibly(py, threads, || fit.sketch(&request.data, column, &request.options))
    }

    /// The plots of its report, as JSON.
    fn plots(&self) -> String {
        self.0.report().sketches()
    }

    /// The rows' lines, fitted values and residuals, if the fit has kept them.
    fn row_values<'py>(&self, py: Python<'py>) -> PyResult<Option<[Bound<'py, PyArray1<f64>>; 3]>> {
        let fit = self.fit()?;
        let columns = interruptibly(py, 1, || Ok(fit.row_values()))?;
        Ok(columns.map(|columns| columns.map(|column| PyArray1::from_vec(py, column))))
    }

    /// The names of the groups, in order.
    fn groups(&self) -> Vec<&str> {
        self.parts().iter().filter_map(Fit::group).collect()
    }

    /// The fit of the group in this place.
    fn group(&self, place: usize) -> PyResult<Self> {
        let fit = self.parts().get(place).ok_or_else(|| UsageError::new_err("there is no such group"))?;
        Ok(Self(fit.clone().into()))
    }

    fn parameters<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        tables::estimates(py, self.fit()?.parameters())
    }

    /// With the group, term and level of each.
    fn random_effects<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyDict>, Vec<[&str; 3]>)> {
        let fit = self.fit()?;
        Ok((tables::estimates(py, fit.random_effects())?, fit.random_effect_labels()))
    }

    fn first_width(&self) -> PyResult<usize> {
        Ok(self.fit()?.first_width())
    }

    fn title(&self) -> PyResult<&str> {
        Ok(self.fit()?.title())
    }

    /// Whether two fits have the same estimates. Other results are not compared.
    fn has_estimates_of(&self, other: &Self) -> bool {
        let (Kind::Fit(ours), Kind::Fit(theirs)) = (&self.0, &other.0) else { return true };
        ours.parameters().iter().map(Estimate::estimate).eq(theirs.parameters().iter().map(Estimate::estimate))
    }

    fn measures<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        tables::measures(py, self.fit()?)
    }

    fn path_estimates<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray2<f64>>> {
        tables::path_estimates(py, self.fit()?)
    }

    fn steps<'py>(&self, py: Python<'py>) -> PyResult<tables::Steps<'py>> {
        let Kind::SurvivalCurves(curves) = &self.0 else { return Err(UsageError::new_err("this needs curves")) };
        tables::steps(py, curves)
    }

    /// The notes and the warnings.
    fn remarks(&self) -> (&[String], &[String]) {
        (self.0.notes(), self.0.warnings())
    }

    /// The message and the status, if it has no result at all.
    fn failure(&self) -> Option<(String, &str)> {
        self.0.failure().map(|(fit, message)| (message, fit.status().name()))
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

    fn save_report(
        &self,
        py: Python,
        path: PathBuf,
        title: Option<String>,
        labels: Vec<(String, String)>,
    ) -> PyResult<()> {
        let captions = title.into_iter().fold(Captions::default(), Captions::title);
        let captions = labels.into_iter().fold(captions, |captions, (name, label)| captions.label(name, label));
        interruptibly(py, 1, || self.0.report().captioned(&captions).save(path))
    }

    fn predict<'py>(&self, py: Python<'py>, data: &Bound<PyAny>, keywords: &Bound<PyDict>) -> PyResult<Predicted<'py>> {
        let fit = self.fit()?;
        let Call { request, threads, .. } = Call::new("predict", "", data, keywords, Some(fit))?;
        let (heading, columns) = interruptibly(py, threads, || fit.predict_columns(&request.data, &request.options))?;
        let cells = |place: usize| (0..columns[0].len()).map(|index| heading.kept(index)[place].clone()).collect();
        let kept = heading.keep().iter().enumerate().map(|(place, name)| (name.clone(), cells(place))).collect();
        let columns = columns.into_iter().map(|column| PyArray1::from_vec(py, column)).collect();
        Ok((columns, heading.classes().into(), kept, [heading.notes().into(), heading.warnings().into()]))
    }
}
