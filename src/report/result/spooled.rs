//! Predictions that wait in a temporary file, so that a table of any length can be written out.

use std::io::{self, BufRead, BufReader, Read, Seek, Write};
use std::sync::{Mutex, PoisonError};

use tempfile::SpooledTempFile;

use super::{Prediction, Predictions};
use crate::numeric::finite;

const IN_MEMORY_BYTES: usize = 1 << 20;

/// The rows, as six doubles each, and then the length and bytes of each kept cell.
#[derive(Debug)]
pub(crate) struct Spool(SpooledTempFile);

impl Spool {
    pub fn new() -> Self {
        Self(SpooledTempFile::new(IN_MEMORY_BYTES))
    }

    pub fn add(&mut self, rows: &[Prediction], kept: &[String]) -> io::Result<()> {
        let mut bytes = Vec::new();
        let mut cells = kept.iter();
        for row in rows {
            bytes.extend(row.numbers().map(|number| number.unwrap_or(f64::NAN).to_le_bytes()).as_flattened());
            for cell in cells.by_ref().take(kept.len() / rows.len()) {
                bytes.extend(cell.len().to_le_bytes());
                bytes.extend(cell.as_bytes());
            }
        }
        self.0.write_all(&bytes)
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

    pub(crate) fn each(&self, visit: &mut dyn FnMut(&Prediction, &[String]) -> io::Result<()>) -> io::Result<()> {
        let file = &mut self.spool.lock().unwrap_or_else(PoisonError::into_inner).0;
        file.rewind()?;
        let mut reader = BufReader::with_capacity(1 << 16, file);
        let mut bytes = [[0; 8]; 6];
        let mut cells = self.heading.keep.clone();
        while !reader.fill_buf()?.is_empty() {
            reader.read_exact(bytes.as_flattened_mut())?;
            for cell in &mut cells {
                let mut length = [0; size_of::<usize>()];
                reader.read_exact(&mut length)?;
                cell.clear();
                reader.by_ref().take(usize::from_le_bytes(length) as u64).read_to_string(cell)?;
            }
            visit(&Prediction::of_numbers(bytes.map(|number| finite(f64::from_le_bytes(number)))), &cells)?;
        }
        Ok(())
    }
}
