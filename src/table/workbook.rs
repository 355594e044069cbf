//! A sheet of a workbook. Its layout is found from an outline in text, with a line for each row, so that titles,
//! empty rows and numbers stored as text are handled as in any other file. Its numbers stay as they were stored.

use std::collections::BTreeSet;
use std::io::{Cursor, Read};

use calamine::{Data, Dimensions, Reader, SheetType, SheetVisible, Sheets};

use super::archive::{MAX_UNPACKED_BYTES, too_large};
use super::{Origin, dates};
use crate::message::{Error, Result, list, quoted, suggestion};

/// A row and a column, from 0.
type Place = (u32, u32);
type Workbook<'a> = Sheets<Cursor<&'a [u8]>>;

/// The error that stands in the outline for a formula without a result.
pub(super) const UNCALCULATED: &str = "#UNCALCULATED!";
/// As many cells as merged ranges may fill.
const MAX_MERGED_CELLS: u64 = 1 << 24;

/// The cells that were stored as numbers.
#[derive(Default)]
pub(super) struct Stored {
    /// In the order of their places.
    numbers: Vec<(Place, f64)>,
    durations: BTreeSet<usize>,
}

impl Stored {
    pub fn number(&self, line: u64, column: usize) -> Option<f64> {
        let place = (u32::try_from(line - 1).ok()?, column as u32);
        self.numbers.binary_search_by_key(&place, |cell| cell.0).ok().map(|index| self.numbers[index].1)
    }

    pub fn has_durations(&self, column: usize) -> bool {
        self.durations.contains(&column)
    }
}

#[derive(Default)]
pub(super) struct Sheet {
    pub outline: Vec<u8>,
    pub stored: Stored,
    pub guesses: Vec<String>,
}

fn damaged(origin: &Origin, error: impl std::fmt::Display) -> Error {
    origin.error(format!(
        "this is no readable xlsx, xls or ods workbook, or it has a password ({error}); save it again, or as CSV"
    ))
}

/// The sheet that is `wanted`, or else the first that has one of the `expected` names, or else numbers.
pub(super) fn sheet(bytes: &[u8], wanted: Option<&str>, expected: &[&str], origin: &Origin) -> Result<Sheet> {
    // calamine indexes into the records of a damaged binary workbook without a check.
    let read = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| chosen(bytes, wanted, expected, origin)));
    read.unwrap_or_else(|_| Err(damaged(origin, "its records are damaged")))
}

fn chosen(bytes: &[u8], wanted: Option<&str>, expected: &[&str], origin: &Origin) -> Result<Sheet> {
    let mut workbook =
        calamine::open_workbook_auto_from_rs(Cursor::new(bytes)).map_err(|error| damaged(origin, error))?;
    let (names, is_stale) = (workbook.sheet_names(), asks_for_calculation(bytes).unwrap_or(false));
    let mut read = |name: &str| cells(&mut workbook, name, is_stale).map_err(|error| damaged(origin, error));
    if let Some(wanted) = wanted {
        let by_name = names.iter().find(|name| *name == wanted);
        let by_name = by_name.or(names.iter().find(|name| name.to_lowercase() == wanted.to_lowercase()));
        let by_number = || names.get(wanted.parse::<usize>().ok()?.checked_sub(1)?);
        let name = by_name.or_else(by_number).ok_or_else(|| {
            let advice = suggestion(wanted, names.iter().map(String::as_str));
            origin.error(format!("there is no sheet {}; {advice}", quoted(wanted)))
        })?;
        return outlined(read(name)?, origin);
    }
    let mut best: Option<((bool, bool, bool), String, Cells)> = None;
    for sheet in workbook.sheets_metadata().to_vec() {
        if sheet.visible != SheetVisible::Visible || sheet.typ != SheetType::WorkSheet {
            continue;
        }
        let found = cells(&mut workbook, &sheet.name, is_stale).map_err(|error| damaged(origin, error))?;
        let values = || found.0.iter().map(|cell| &cell.1);
        let names = |value: &Data| {
            let text = value.to_string();
            expected.iter().any(|name| name.trim().to_lowercase() == text.trim().to_lowercase())
        };
        let has_numbers = values().any(|value| number(value).is_some() || super::number::is_number(&value.to_string()));
        let merit = (has_numbers, expected.is_empty() || values().take(100_000).any(names), !found.0.is_empty());
        if best.as_ref().is_none_or(|(best, ..)| merit > *best) {
            best = Some((merit, sheet.name, found));
        }
        if merit == (true, true, true) {
            break;
        }
    }
    let Some((_, name, found)) = best else { return Ok(Sheet::default()) };
    let mut sheet = outlined(found, origin)?;
    if names.len() > 1 {
        let all = list(names.iter().map(|name| quoted(name)));
        sheet.guesses.insert(0, format!("sheet {} of {all} (⟦sheet⟧ picks another)", quoted(&name)));
    }
    Ok(sheet)
}

/// Libraries that write formulas store 0 for each result, and ask the spreadsheet to work them out.
fn asks_for_calculation(bytes: &[u8]) -> Option<bool> {
    let mut text = String::new();
    zip::ZipArchive::new(Cursor::new(bytes)).ok()?.by_name("xl/workbook.xml").ok()?.read_to_string(&mut text).ok()?;
    Some(text.contains("fullCalcOnLoad=\"1\"") || text.contains("fullCalcOnLoad=\"true\""))
}

/// The filled cells, and the merged ranges.
type Cells = (Vec<(Place, Data)>, Vec<Dimensions>);

fn cells(workbook: &mut Workbook, name: &str, is_stale: bool) -> std::result::Result<Cells, calamine::Error> {
    let merged = match workbook {
        Sheets::Xlsx(workbook) => workbook.merge_cells_by_sheet_name(name)?,
        Sheets::Xls(workbook) => workbook.merge_cells_by_sheet_name(name)?,
        Sheets::Xlsb(workbook) => workbook.merge_cells_by_sheet_name(name)?,
        _ => Vec::new(),
    };
    let Sheets::Xlsx(workbook) = workbook else {
        let range = workbook.worksheet_range(name)?;
        let (top, left) = range.start().unwrap_or_default();
        let cells =
            range.used_cells().map(|(row, column, value)| ((top + row as u32, left + column as u32), value.clone()));
        return Ok((cells.collect(), merged));
    };
    // Cell by cell, because a range would be as large as its farthest cell.
    let (mut reader, mut cells, mut formulas) = (workbook.worksheet_cells_reader(name)?, Vec::new(), Vec::new());
    while let Some(cell) = reader.next_cell_with_formula()? {
        let value = Data::from(cell.value);
        formulas.extend(cell.formula.is_some().then_some(cells.len()));
        if value != Data::Empty || cell.formula.is_some() {
            cells.push((cell.pos, value));
        }
    }
    let lacks_result = |value: &Data| *value == Data::Empty || number(value) == Some(0.0);
    if formulas.iter().all(|&index| lacks_result(&cells[index].1) && (is_stale || cells[index].1 == Data::Empty)) {
        formulas.iter().for_each(|&index| cells[index].1 = Data::String(UNCALCULATED.into()));
    }
    cells.retain(|cell| cell.1 != Data::Empty);
    Ok((cells, merged))
}

fn number(value: &Data) -> Option<f64> {
    match value {
        Data::Int(value) => Some(*value as f64),
        Data::Float(value) => Some(*value).filter(|value| value.is_finite()),
        Data::DateTime(moment) => moment.is_duration().then(|| moment.as_f64()),
        _ => None,
    }
}

/// `is_clock` is for a column of times without dates.
fn written(value: &Data, is_clock: bool) -> String {
    match value {
        _ if let Some(number) = number(value) => number.to_string(),
        Data::Bool(truth) => if *truth { "TRUE" } else { "FALSE" }.into(),
        Data::DateTime(moment) if is_clock => dates::clock_text((moment.as_f64() * 86_400_000.0).round() as i64),
        Data::DateTime(moment) => match moment.to_ymd_hms_milli() {
            (year, month, day, 0, 0, 0, 0) => format!("{year:04}-{month:02}-{day:02}"),
            (year, month, day, hour, minute, second, millisecond) => {
                let seconds = 3600 * i64::from(hour) + 60 * i64::from(minute) + i64::from(second);
                format!("{year:04}-{month:02}-{day:02} {}", dates::clock_text(1000 * seconds + i64::from(millisecond)))
            }
        },
        Data::DurationIso(text) => text.trim_start_matches("PT").replace(['H', 'M'], ":").replace('S', ""),
        other => format!("\"{}\"", other.to_string().replace(['\n', '\r', '\t'], " ").replace('"', "\"\"")),
    }
}

/// Repeats each merged cell in the rows below it that have other cells. One that spans columns is a title.
fn fill_merged(cells: &mut Vec<(Place, Data)>, merged: &[Dimensions]) -> usize {
    let first_number = cells.iter().find(|cell| number(&cell.1).is_some()).map_or(0, |cell| cell.0.0);
    let mut more = Vec::new();
    for &Dimensions { start, end } in merged.iter().filter(|range| range.end.0 >= first_number) {
        let Ok(index) = cells.binary_search_by_key(&start, |cell| cell.0) else { continue };
        let has_cells =
            |row: &u32| cells.get(cells.partition_point(|cell| cell.0.0 < *row)).is_some_and(|cell| cell.0.0 == *row);
        more.extend((start.0 + 1..=end.0).filter(has_cells).map(|row| ((row, start.1), cells[index].1.clone())));
    }
    let filled = more.len();
    cells.extend(more);
    cells.sort_by_key(|cell| cell.0);
    cells.dedup_by_key(|cell| cell.0);
    filled
}

fn outlined((mut cells, merged): Cells, origin: &Origin) -> Result<Sheet> {
    let merged_rows = merged.iter().map(|range| u64::from(range.end.0.saturating_sub(range.start.0))).sum::<u64>();
    if merged_rows > MAX_MERGED_CELLS || cells.iter().any(|((row, column), _)| *row >= 1 << 20 || *column >= 1 << 14) {
        return Err(damaged(origin, "its cells are out of range"));
    }
    cells.sort_by_key(|cell| cell.0);
    let mut sheet = Sheet::default();
    if fill_merged(&mut cells, &merged) > 0 {
        sheet.guesses.push("merged cells repeated in each of their rows".into());
    }
    let columns = || cells.iter().map(|cell| cell.0.1);
    let (left, right) = (columns().min().unwrap_or(0), columns().max().unwrap_or(0));
    let is_time = |value: &Data| matches!(value, Data::DateTime(moment) if (0.0..1.0).contains(&moment.as_f64()) && moment.as_f64() > 0.0);
    let clocks: BTreeSet<u32> = cells.iter().filter(|cell| is_time(&cell.1)).map(|cell| cell.0.1).collect();
    let (text, mut line) = (&mut sheet.outline, 0);
    for row in cells.chunk_by(|a, b| a.0.0 == b.0.0) {
        text.resize(text.len() + (row[0].0.0 - line) as usize, b'\n');
        let mut reached = left;
        for &((row, column), ref value) in row {
            text.resize(text.len() + (column - reached) as usize, b'\t');
            text.extend_from_slice(written(value, clocks.contains(&column)).as_bytes());
            if let Some(number) = number(value) {
                sheet.stored.numbers.push(((row, column - left), number));
                sheet.stored.durations.extend(matches!(value, Data::DateTime(_)).then_some((column - left) as usize));
            }
            (line, reached) = (row, column);
        }
        text.resize(text.len() + (right - reached) as usize, b'\t');
        if text.len() as u64 > MAX_UNPACKED_BYTES {
            return Err(too_large(origin));
        }
    }
    text.push(b'\n');
    Ok(sheet)
}
