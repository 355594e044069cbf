//! A zip file, which is a workbook or holds a table.

use std::io::{self, Cursor, Read};

use zip::ZipArchive;

use super::Origin;
use super::source::{Bytes, read_error};
use crate::message::{Error, Result, list, quoted};

pub(super) const MAX_UNPACKED_BYTES: u64 = 1 << 30;
const WORKBOOK_PARTS: [&str; 3] = ["[Content_Types].xml", "xl/workbook.xml", "content.xml"];
const TABLE_ENDINGS: [&str; 9] = [".csv", ".tsv", ".xlsx", ".xls", ".ods", ".parquet", ".arrow", ".gz", ".zst"];

pub(super) fn too_large(origin: &Origin) -> Error {
    origin.error("the workbook unpacks to more than the limit of 1 GiB; save the sheet as CSV, which has no limit")
}

fn damaged(origin: &Origin, error: impl std::fmt::Display) -> Error {
    origin.error(format!("this zip file or xlsx workbook cannot be read ({error}); fetch it again, or save it as CSV"))
}

/// Gives each entry the time stamp that the directory has for it. Some writers set the two apart, and
/// the zip crate refuses that.
fn reconcile_times(bytes: &mut [u8], mut entry: usize) -> Option<()> {
    loop {
        let header: [u8; 46] = *bytes.get(entry..)?.first_chunk().filter(|header| header.starts_with(b"PK\x01\x02"))?;
        let field = |at: usize| usize::from(header[at]) | usize::from(header[at + 1]) << 8;
        let local = bytes.get_mut(field(42) | field(44) << 16..).and_then(|local| local.first_chunk_mut::<14>());
        if let Some(local) = local.filter(|local| local.starts_with(b"PK\x03\x04")) {
            local[10..].copy_from_slice(&header[12..16]);
        }
        entry += 46 + field(28) + field(30) + field(32);
    }
}

pub(super) enum Content {
    Workbook(Vec<u8>),
    /// The table, and its name.
    Table(Bytes, String),
}

pub(super) fn open(source: &mut Bytes, origin: &Origin) -> Result<Content> {
    let mut bytes = source.bytes()?;
    let directory =
        ZipArchive::new(Cursor::new(&bytes)).map_err(|error| damaged(origin, error))?.central_directory_start();
    reconcile_times(&mut bytes, directory as usize);
    let mut archive = ZipArchive::new(Cursor::new(&bytes)).map_err(|error| damaged(origin, error))?;
    let mut names = Vec::new();
    for index in 0..archive.len() {
        let entry = archive.by_index_raw(index).map_err(|error| damaged(origin, error))?;
        names.push((index, String::from_utf8_lossy(entry.name_raw()).into_owned()));
    }
    if names.iter().any(|(_, name)| WORKBOOK_PARTS.contains(&name.as_str())) {
        // The unpacked bytes themselves are counted, because the sizes that an archive declares may be false.
        let mut left = MAX_UNPACKED_BYTES;
        for index in 0..archive.len() {
            let entry = archive.by_index(index).map_err(|error| damaged(origin, error))?;
            let size = io::copy(&mut entry.take(left + 1), &mut io::sink()).map_err(|error| damaged(origin, error))?;
            left = left.checked_sub(size).ok_or_else(|| too_large(origin))?;
        }
        return Ok(Content::Workbook(bytes));
    }
    let is_hidden = |name: &str| {
        let mut parts = name.split(['/', '\\']).filter(|part| !matches!(*part, "." | ".."));
        name.ends_with(['/', '\\']) || parts.any(|part| part.starts_with(['.', '_']))
    };
    names.retain(|(_, name)| !is_hidden(name));
    let is_table = |name: &str| TABLE_ENDINGS.iter().any(|ending| name.to_lowercase().ends_with(ending));
    if names.iter().any(|(_, name)| is_table(name)) {
        names.retain(|(_, name)| is_table(name));
    }
    let [(index, name)] = names.as_slice() else {
        let held = if names.is_empty() { "nothing".into() } else { list(names.iter().map(|name| quoted(&name.1))) };
        return Err(origin.error(format!("this zip file holds {held}, and one table is needed; unpack the one to use")));
    };
    let mut entry = archive.by_index(*index).map_err(|error| damaged(origin, error))?;
    Ok(Content::Table(source.copy_of(&mut entry).map_err(|error| read_error(origin, &error))?, name.clone()))
}
