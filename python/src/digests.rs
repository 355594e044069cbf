//! What shows that the caller has edited a table since it was fitted.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use mlefit::{Frame, FrameColumn};
use pyo3::prelude::*;

use crate::DataError;
use crate::frame::Table;

/// The means of two digests of one column differ by less than this, though they were summed in different orders.
const MAX_ROUNDING: f64 = 1e-13;

pub struct Digest {
    name: String,
    as_labels: bool,
    hash: u64,
    mean: f64,
}

impl Digest {
    pub fn of(name: String, as_labels: bool, column: &FrameColumn) -> Self {
        let (hash, mean) = column.digest();
        Self { name, as_labels, hash, mean }
    }
}

/// The digests of the columns that a fit read.
#[pyclass(frozen, module = "mlefit._native")]
#[derive(Default)]
pub struct Digests(Mutex<Vec<Digest>>);

impl Digests {
    pub fn list(&self) -> MutexGuard<'_, Vec<Digest>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[pymethods]
impl Digests {
    #[new]
    fn new() -> Self {
        Self::default()
    }

    fn __bool__(&self) -> bool {
        !self.list().is_empty()
    }

    /// Whether a column of a `mlefit._table.Table` differs from that which gave its digest.
    fn differ_from(&self, table: &Bound<PyAny>) -> PyResult<bool> {
        let table = Table::of(table)?.0;
        let places: HashMap<String, usize> = table.headings().into_iter().map(|(name, _)| name).zip(0..).collect();
        // Reading a column runs Python, whose other threads may want the lock meanwhile.
        let kept = |before: &Digest| Some((*places.get(&before.name)?, before.as_labels, before.hash, before.mean));
        let known = Vec::from_iter(self.list().iter().filter_map(kept));
        for (place, as_labels, hash, mean) in known {
            let now = table.column(place, as_labels).map_err(DataError::new_err)?.digest();
            if now.0 != hash || (now.1 - mean).abs() > MAX_ROUNDING {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
