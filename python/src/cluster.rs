//! Both ends of a fit on Spark. `mlefit/_spark.py` carries the bytes between them.

use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::{PyDict, PyIterator};

use crate::frame::{Table, failure};
use crate::request::Call;
use crate::{exception, interruptibly};

/// A `mlefit._spark.Cluster`.
pub struct Cluster(pub Py<PyAny>);

impl Cluster {
    fn call(&self, method: &str, arguments: impl for<'py> pyo3::call::PyCallArgs<'py>) -> Result<Vec<u8>, String> {
        Python::attach(|py| {
            let reply = self
                .0
                .bind(py)
                .call_method1(method, arguments)
                .and_then(|reply| Ok(reply.extract::<&[u8]>()?.to_vec()));
            reply.map_err(|error| failure(py, &error))
        })
    }
}

impl mlefit::Executors for Cluster {
    fn store(&self, columns: &[usize], groups: &[usize]) -> Result<Vec<u8>, String> {
        self.call("store", (columns.to_vec(), groups.to_vec()))
    }

    fn answer(&self, query: &[u8]) -> Result<Vec<u8>, String> {
        self.call("answer", (query.to_vec(),))
    }

    fn fit_groups(&self, columns: &[usize], by: usize) -> Result<Vec<u8>, String> {
        self.call("fit_groups", (columns.to_vec(), by))
    }
}

/// Spark gives each task one core.
#[pyclass(frozen, module = "mlefit._native")]
pub struct Executor(mlefit::Executor);

#[pymethods]
impl Executor {
    #[new]
    fn new(command: &str, subject: &str, headings: &Bound<PyAny>, keywords: &Bound<PyDict>) -> PyResult<Self> {
        Call::new(command, subject, headings, keywords, None)?.request.executor().map(Self).map_err(exception)
    }

    fn store(&self, py: Python, table: &Bound<PyAny>, first_row: u64) -> PyResult<(Vec<Vec<u8>>, Vec<u8>)> {
        let table = Table::of(table)?.0;
        interruptibly(py, 1, || Ok(self.0.store(table, first_row)))
    }

    fn fit_groups(&self, py: Python, table: &Bound<PyAny>, first_row: u64) -> PyResult<Vec<u8>> {
        let table = Table::of(table)?.0;
        interruptibly(py, 1, || Ok(self.0.fit_groups(table, first_row)))
    }

    /// The blocks are taken one at a time, so that a partition need not fit in memory.
    fn answer(&self, py: Python, query: &[u8], blocks: Py<PyIterator>) -> PyResult<Vec<u8>> {
        let mut raised = None;
        let next = || {
            let block =
                Python::attach(|py| blocks.bind(py).clone().next().map(|block| Ok(block?.extract::<PyBackedBytes>()?)));
            block?.map_err(|error: PyErr| raised = Some(error)).ok()
        };
        let reply = interruptibly(py, 1, || Ok(self.0.answer(query, std::iter::from_fn(next))));
        raised.map_or(reply, Err)
    }

    #[staticmethod]
    fn merge(replies: Vec<PyBackedBytes>) -> Vec<u8> {
        mlefit::Executor::merge(replies)
    }
}
