//! A Python function as a likelihood, or as a function to minimise.

use std::sync::{Arc, Mutex, PoisonError};

use mlefit::request::Callback;
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;

/// The exception that ended a fit, which is to reach the caller as it was raised.
pub type Raised = Arc<Mutex<Option<PyErr>>>;

/// A `mlefit._functions.Function`.
pub struct Function {
    object: Py<PyAny>,
    parameters: Vec<String>,
    has_gradient: bool,
    raised: Raised,
}

impl Function {
    pub fn new(object: &Bound<PyAny>, raised: Raised) -> PyResult<Self> {
        let parameters = object.getattr("parameters")?.extract()?;
        let has_gradient = object.getattr("has_gradient")?.extract()?;
        Ok(Self { object: object.clone().unbind(), parameters, has_gradient, raised })
    }

    fn call(&self, method: &str, at: &[f64]) -> Option<Vec<f64>> {
        let numbers = Python::attach(|py| {
            let array: PyReadonlyArray1<f64> = self.object.bind(py).call_method1(method, (at,))?.extract()?;
            Ok(array.as_array().to_vec())
        });
        numbers
            .map_err(|error| _ = self.raised.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(error))
            .ok()
    }
}

impl Callback for Function {
    fn parameters(&self) -> Vec<String> {
        self.parameters.clone()
    }

    fn values(&self, at: &[f64]) -> Option<Vec<f64>> {
        self.call("values", at)
    }

    fn has_gradient(&self) -> bool {
        self.has_gradient
    }

    fn gradient(&self, at: &[f64]) -> Option<Vec<f64>> {
        self.call("gradient", at)
    }
}
