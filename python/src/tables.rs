//! The long parts of a result as columns, which reach Python without the cost of JSON.

use mlefit::{Estimate, Fit, SurvivalCurves, SurvivalStep};
use numpy::{PyArray1, PyArray2, PyArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyDict;

/// A column's name, and what gives its value in a row.
type Column<Row> = (&'static str, fn(&Row) -> Option<f64>);

fn add_columns<'a, Row: 'a>(
    table: &Bound<PyDict>,
    rows: impl Iterator<Item = &'a Row> + Clone,
    columns: &[Column<Row>],
) -> PyResult<()> {
    columns.iter().try_for_each(|(name, value)| {
        table.set_item(name, PyArray1::from_iter(table.py(), rows.clone().map(|row| value(row).unwrap_or(f64::NAN))))
    })
}

pub fn estimates<'py>(py: Python<'py>, estimates: &[Estimate]) -> PyResult<Bound<'py, PyDict>> {
    let table = PyDict::new(py);
    table.set_item("name", Vec::from_iter(estimates.iter().map(Estimate::name)))?;
    let columns: [Column<Estimate>; 6] = [
        ("estimate", Estimate::estimate),
        ("std_error", Estimate::std_error),
        ("lower", Estimate::lower),
        ("upper", Estimate::upper),
        ("statistic", Estimate::statistic),
        ("p_value", Estimate::p_value),
    ];
    add_columns(&table, estimates.iter(), &columns)?;
    Ok(table)
}

/// The steps of all the curves in turn, with each curve's name and number of steps.
pub type Steps<'py> = (Bound<'py, PyDict>, Vec<(String, usize)>);

pub fn steps<'py>(py: Python<'py>, curves: &SurvivalCurves) -> PyResult<Steps<'py>> {
    let chance: Column<SurvivalStep> = if curves.cause().is_some() {
        ("incidence", SurvivalStep::incidence)
    } else {
        ("survival", SurvivalStep::survival)
    };
    let columns: [Column<SurvivalStep>; 7] = [
        ("time", |step| Some(step.time())),
        ("at_risk", |step| Some(step.at_risk())),
        ("events", |step| Some(step.events())),
        chance,
        ("std_error", SurvivalStep::std_error),
        ("lower", SurvivalStep::lower),
        ("upper", SurvivalStep::upper),
    ];
    let table = PyDict::new(py);
    add_columns(&table, curves.curves().iter().flat_map(|curve| curve.steps()), &columns)?;
    Ok((table, curves.curves().iter().map(|curve| (curve.name().into(), curve.steps().len())).collect()))
}

/// A row for each penalty of the path, and a column for each parameter.
pub fn path_estimates<'py>(py: Python<'py>, fit: &Fit) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let size = fit.parameters().len();
    let mut values = vec![0.0; fit.path_estimates().len() * size];
    for (row, entries) in values.chunks_mut(size.max(1)).zip(fit.path_estimates()) {
        entries.iter().for_each(|&(place, estimate)| row[place] = estimate);
    }
    PyArray1::from_vec(py, values).reshape([fit.path_estimates().len(), size])
}

/// The measures of a fit that are one number each.
pub fn measures<'py>(py: Python<'py>, fit: &Fit) -> PyResult<Bound<'py, PyDict>> {
    let measures = PyDict::new(py);
    let numbers: [Column<Fit>; 6] = [
        ("n", Fit::n),
        ("objective", Fit::objective),
        ("log_likelihood", Fit::log_likelihood),
        ("aic", Fit::aic),
        ("aicc", Fit::aicc),
        ("bic", Fit::bic),
    ];
    numbers.iter().try_for_each(|(name, value)| measures.set_item(name, value(fit).unwrap_or(f64::NAN)))?;
    measures.set_item("random_effects", fit.random_effects().len())?;
    measures.set_item("status", fit.status().name())?;
    Ok(measures)
}
