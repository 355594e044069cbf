//! Turns a sheet of an xlsx workbook into tab-separated text with a line for each row, so that
//! titles, empty rows and numbers stored as text are handled as in any other file.

use std::io::{self, BufReader, Read, Write};

use calamine::{DataRef, Reader, SheetVisible, Xlsx};

use super::Origin;
use super::source::Source;
use crate::words::{list, quoted, suggestion};
use crate::{Error, Result};

const MOST_UNPACKED_BYTES: u64 = 1 << 30;

fn too_large(origin: &Origin) -> Error {
    origin.error("the workbook unpacks to more than the limit of 1 GiB; save the sheet as CSV, which has no limit")
}

fn damaged(origin: &Origin, error: impl std::fmt::Display) -> Error {
    origin.error(format!(
        "this is a zip file but no readable xlsx workbook ({error}); unpack it, or save it again as .xlsx or CSV"
    ))
}

/// Counts the unpacked bytes themselves, because the sizes that an archive declares may be false.
fn check_size(source: &mut Source, origin: &Origin) -> Result<()> {
    let mut archive =
        zip::ZipArchive::new(BufReader::new(source.seekable()?)).map_err(|error| damaged(origin, error))?;
    if archive.decompressed_size().is_some_and(|size| size > u128::from(MOST_UNPACKED_BYTES)) {
        return Err(too_large(origin));
    }
    let mut left = MOST_UNPACKED_BYTES;
    for index in 0..archive.len() {
        let entry = archive.by_index(index).map_err(|error| damaged(origin, error))?;
        let size = io::copy(&mut entry.take(left + 1), &mut io::sink()).map_err(|error| damaged(origin, error))?;
        left = left.checked_sub(size).ok_or_else(|| too_large(origin))?;
    }
    Ok(())
}

/// The sheet's text, and a note if it was chosen from several.
pub(super) fn sheet_as_text(
    source: &mut Source,
    wanted: Option<&str>,
    origin: &Origin,
) -> Result<(Vec<u8>, Option<String>)> {
    check_size(source, origin)?;
    let mut workbook = Xlsx::new(BufReader::new(source.seekable()?)).map_err(|error| damaged(origin, error))?;
    let names = workbook.sheet_names();
    if let Some(wanted) = wanted {
        let by_name = names
            .iter()
            .find(|name| *name == wanted)
            .or(names.iter().find(|name| name.to_lowercase() == wanted.to_lowercase()));
        let by_number = || names.get(wanted.parse::<usize>().ok()?.checked_sub(1)?);
        let name = by_name.or_else(by_number).ok_or_else(|| {
            origin.error(format!(
                "there is no sheet {}; {}",
                quoted(wanted),
                suggestion(wanted, names.iter().map(String::as_str))
            ))
        })?;
        return Ok((write_sheet(&mut workbook, name, origin)?, None));
    }
    let sheets = workbook.sheets_metadata().to_vec();
    for sheet in sheets.iter().filter(|sheet| sheet.visible == SheetVisible::Visible) {
        let text = write_sheet(&mut workbook, &sheet.name, origin)?;
        if !text.trim_ascii().is_empty() {
            let all = list(names.iter().map(|name| quoted(name)));
            return Ok((
                text,
                (names.len() > 1).then(|| format!("sheet {} of {all} (⟦sheet⟧ picks another)", quoted(&sheet.name))),
            ));
        }
    }
    Ok((Vec::new(), None))
}

fn write_sheet<R: Read + io::Seek>(workbook: &mut Xlsx<R>, name: &str, origin: &Origin) -> Result<Vec<u8>> {
    let mut cells = workbook.worksheet_cells_reader(name).map_err(|error| damaged(origin, error))?;
    let (mut text, mut row, mut column) = (Vec::new(), 0, 0);
    // The columns that each row has reached, so that all can be filled to one width afterwards.
    let (mut reached, mut first_column) = (Vec::new(), u32::MAX);
    while let Some(cell) = cells.next_cell().map_err(|error| damaged(origin, error))? {
        if matches!(cell.get_value(), DataRef::Empty) {
            continue;
        }
        let (cell_row, cell_column) = cell.get_position();
        if (cell_row, cell_column) < (row, column) || cell_row >= 1 << 20 || cell_column >= 1 << 14 {
            return Err(damaged(origin, "its cells are out of order or out of range"));
        }
        while row < cell_row {
            reached.push(column);
            text.push(b'\n');
            (row, column) = (row + 1, 0);
        }
        text.resize(text.len() + (cell_column - column) as usize, b'\t');
        (column, first_column) = (cell_column, first_column.min(cell_column));
        write_cell(&mut text, cell.get_value()).map_err(|error| damaged(origin, error))?;
        if text.len() as u64 > MOST_UNPACKED_BYTES {
            return Err(too_large(origin));
        }
    }
    reached.push(column);
    let last_column = reached.iter().copied().max().unwrap_or(0);
    if u64::from(last_column) * reached.len() as u64 > MOST_UNPACKED_BYTES {
        return Err(too_large(origin));
    }
    let mut filled = Vec::with_capacity(text.len());
    for (line, reached) in text.split(|&byte| byte == b'\n').zip(reached) {
        if let Some(line) = line.get(first_column as usize..).filter(|line| !line.is_empty()) {
            filled.extend_from_slice(line);
            filled.resize(filled.len() + (last_column - reached) as usize, b'\t');
        }
        filled.push(b'\n');
    }
    Ok(filled)
}

fn write_cell(text: &mut Vec<u8>, value: &DataRef) -> io::Result<()> {
    let mut write_text =
        |words: &str| write!(text, "\"{}\"", words.replace(['\n', '\r', '\t'], " ").replace('"', "\"\""));
    match value {
        DataRef::SharedString(words) => write_text(words),
        DataRef::String(words) | DataRef::DateTimeIso(words) | DataRef::DurationIso(words) => write_text(words),
        DataRef::Error(error) => write_text(&error.to_string()),
        DataRef::Bool(truth) => write_text(if *truth { "TRUE" } else { "FALSE" }),
        DataRef::Int(value) => write!(text, "{value}"),
        // The exponent shows that the point of a value such as 1.234 is a decimal point.
        DataRef::Float(value)
            if value.abs() < 1000.0 && value.to_string().split_once('.').is_some_and(|(_, rest)| rest.len() == 3) =>
        {
            write!(text, "{value}e0")
        }
        DataRef::Float(value) => write!(text, "{value}"),
        DataRef::DateTime(moment) if moment.is_duration() => write!(text, "{:e}", moment.as_f64()),
        DataRef::DateTime(moment) => match moment.to_ymd_hms_milli() {
            (year, month, day, 0, 0, 0, 0) => write!(text, "{year:04}-{month:02}-{day:02}"),
            (year, month, day, hour, minute, second, _) => {
                write!(text, "{year:04}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}")
            }
        },
        DataRef::Empty => Ok(()),
    }
}
