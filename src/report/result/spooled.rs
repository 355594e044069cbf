//! Predictions that wait in a temporary file, so that a table of any length can be written out.

use std::io::{self, BufReader, Read, Seek, Write};
use std::sync::{Mutex, PoisonError};

use tempfile::SpooledTempFile;

use super::{Prediction, Predictions};
use crate::numeric::finite;

const IN_MEMORY_BYTES: usize = 1 << 20;

/// The rows, as six doubles each.
#[derive(Debug)]
pub(crate) struct Spool(SpooledTempFile);

impl Spool {
    pub fn new() -> Self {
        Self(SpooledTempFile::new(IN_MEMORY_BYTES))
    }

    pub fn add(&mut self, rows: &[Prediction]) -> io::Result<()> {
        let numbers = rows.iter().flat_map(Prediction::numbers);
        self.0.write_all(&numbers.flat_map(|number| number.unwrap_or(f64::NAN).to_le_bytes()).collect::<Vec<_>>())
    }
}

/// [`Predictions`] that take no memory for their rows. They can only be written, by their [`report`](Self::report).
#[derive(Debug)]
pub struct SpooledPredictions {
    /// Without rows.
    pub(crate) heading: Predictions,
    pub(crate) spool: Mutex<Spool>,
}

impl SpooledPredictions {
    /// What may make the predictions misleading.
    pub fn warnings(&self) -> &[String] {
        self.heading.warnings()
    }

    /// How the data was read, and which rows have no prediction.
    pub fn notes(&self) -> &[String] {
        self.heading.notes()
    }

    pub(crate) fn each(&self, visit: &mut dyn FnMut(&Prediction) -> io::Result<()>) -> io::Result<()> {
        let file = &mut self.spool.lock().unwrap_or_else(PoisonError::into_inner).0;
        let length = file.seek(io::SeekFrom::End(0))?;
        file.rewind()?;
        let (mut reader, mut bytes) = (BufReader::with_capacity(1 << 16, file), [[0; 8]; 6]);
        for _ in 0..length / size_of_val(&bytes) as u64 {
            reader.read_exact(bytes.as_flattened_mut())?;
            let [estimate, std_error, lower, upper, prediction_lower, prediction_upper] =
                bytes.map(|number| finite(f64::from_le_bytes(number)));
            visit(&Prediction { estimate, std_error, lower, upper, prediction_lower, prediction_upper })?;
        }
        Ok(())
    }
}
