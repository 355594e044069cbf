//! Blocks of rows in a temporary file. It has no name, so the system removes it however the process ends.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::{Gathering, Origin, Table};
use crate::message::printable;
use crate::{Error, Result};

pub(crate) struct Spill {
    file: File,
    length: AtomicU64,
    pub origin: Arc<Origin>,
}

/// Where a block is in the file.
pub(crate) type Extent = Range<u64>;

fn failure(error: io::Error) -> Error {
    let cause = if error.kind() == io::ErrorKind::StorageFull { "the disk is full".into() } else { error.to_string() };
    Error::data(format!(
        "the rows do not fit in memory, and cannot be kept in {} ({cause}); set TMPDIR to a folder with room, or raise ⟦memory⟧",
        printable(&std::env::temp_dir().display().to_string())
    ))
}

#[cfg(unix)]
use std::os::unix::fs::FileExt;

#[cfg(windows)]
trait FileExt: std::os::windows::fs::FileExt {
    fn write_all_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        (self.seek_write(bytes, offset)? == bytes.len()).then_some(()).ok_or(io::ErrorKind::StorageFull.into())
    }

    fn read_exact_at(&self, bytes: &mut [u8], offset: u64) -> io::Result<()> {
        (self.seek_read(bytes, offset)? == bytes.len()).then_some(()).ok_or(io::ErrorKind::UnexpectedEof.into())
    }
}

#[cfg(windows)]
impl FileExt for File {}

impl Spill {
    pub fn new(origin: Arc<Origin>) -> Result<Self> {
        Ok(Self { file: tempfile::tempfile().map_err(failure)?, length: 0.into(), origin })
    }

    /// Threads may write at once.
    pub fn write(&self, block: &Table) -> Result<Extent> {
        let bytes = block.packed();
        let start = self.length.fetch_add(bytes.len() as u64, Ordering::Relaxed);
        self.file.write_all_at(&bytes, start).map_err(failure)?;
        Ok(start..start + bytes.len() as u64)
    }

    /// Some blocks, as one partition; `None` if there are none.
    pub fn read(&self, blocks: &[Extent]) -> Result<Option<Table>> {
        let (mut rows, mut bytes) = (Gathering::default(), Vec::new());
        for block in blocks {
            bytes.resize((block.end - block.start) as usize, 0);
            self.file.read_exact_at(&mut bytes, block.start).map_err(failure)?;
            rows.push(Table::unpacked(&bytes, &self.origin)?);
        }
        Ok(rows.finish())
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;
    use crate::table::Column;

    #[test]
    fn a_full_disk_is_named() {
        let origin = Arc::new(Origin::new("rows".into(), "row"));
        let file = File::options().write(true).open("/dev/full").unwrap();
        let block = Table::of(origin.clone(), vec![("x".into(), Column::Numbers(Arc::new(vec![1.0].into())))]);
        let error = Spill { file, length: 0.into(), origin }.write(&block).unwrap_err();
        assert!(error.to_string().contains("the disk is full"), "{error}");
    }
}
