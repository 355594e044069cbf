//! From the cells of a block to a column.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::digits::short_decimal;
use super::grid::{Grid, is_spreadsheet_error};
use super::lanes::{self, BATCH, Batch};
use super::layout::{ColumnLayout, Layout};
use super::record::decode;
use super::tally::Spellings;
use crate::Result;
use crate::numeric::kernels::{sum_pairs, vectorised};
use crate::table::column::Dictionary;
use crate::table::number::{self, Cell};
use crate::table::{Column, DecimalMark, Format, Kind, Labels, MISSING_CODE, Origin, Role, Table};
use crate::words::quoted;

/// How one column is to be read.
pub(super) struct Plan<'a> {
    pub layout: &'a ColumnLayout,
    index: usize,
    pub role: Role,
    /// The mark for cells that could be read either way, while the column has not settled on one.
    pub assumed: DecimalMark,
    missing: &'a [String],
    missing_numbers: Vec<f64>,
}

impl Grid<'_> {
    fn short_decimal(&self, row: usize, column: usize, mark: u8) -> Option<f64> {
        let index = row * self.width + column;
        let (start, end) = self.span(self.starts[index], self.starts[index + 1]);
        short_decimal(self.bytes, start, end, mark)
    }
}

/// Reads every cell, with NaN for those that `read` declines, and says whether there were any. The
/// loop does nothing else, because it runs at half the speed once its values leave the registers.
#[inline(always)]
fn read_cells(grid: &Grid, column: usize, values: &mut [f64], read: impl Fn(usize, usize) -> Option<f64>) -> bool {
    let cells = values
        .iter_mut()
        .zip(grid.starts[column..].chunks(grid.width).zip(grid.starts[column + 1..].chunks(grid.width)));
    if grid.untidy {
        for (value, (start, next)) in cells {
            let (start, end) = grid.span(start[0], next[0]);
            *value = read(start, end).unwrap_or(f64::NAN);
        }
    } else {
        for (value, (start, next)) in cells {
            *value = read(start[0] as usize, next[0] as usize - 1).unwrap_or(f64::NAN);
        }
    }
    sum_pairs(values, values, |value, _| value).is_nan()
}

vectorised! {
    #[inline(never)]
    fn read_digits(grid: &Grid<'_>, column: usize, values: &mut [f64]) -> bool {
        let digit = |start: usize| grid.bytes[start].wrapping_sub(b'0');
        read_cells(grid, column, values, |start, end| (digit(start) < 10 && end == start + 1).then(|| digit(start).into()))
    }

    #[inline(never)]
    fn read_in_batches(grid: &Grid<'_>, column: usize, mark: u8, values: &mut [f64]) -> bool {
        let mut batch = Batch::new();
        for (index, values) in values.chunks_mut(BATCH).enumerate() {
            let (starts, width) = (&grid.starts[index * BATCH * grid.width + column..], grid.width);
            let (start, next) = (|lane: usize| starts[lane * width], |lane: usize| starts[lane * width + 1]);
            if grid.untidy {
                batch.load(grid.bytes, values.len(), #[inline(always)] |lane| grid.span(start(lane), next(lane)));
            } else {
                batch.load(grid.bytes, values.len(), |lane| (start(lane) as usize, next(lane) as usize - 1));
            }
            batch.read(mark, values);
        }
        // A batch declines the cells at the very start of a block.
        for (row, value) in values.iter_mut().enumerate().take_while(|(_, value)| value.is_nan()) {
            *value = grid.short_decimal(row, column, mark).unwrap_or(f64::NAN);
        }
        sum_pairs(values, values, |value, _| value).is_nan()
    }

    #[inline(never)]
    fn read_short_decimals(grid: &Grid<'_>, column: usize, mark: u8, values: &mut [f64]) -> bool {
        let bytes = grid.bytes;
        read_cells(grid, column, values, #[inline(always)] |start, end| short_decimal(bytes, start, end, mark))
    }
}

/// Fills in the plain numbers of a column, and returns the rows that hold something else. The first
/// cells show which shortcut is likely to serve.
fn read_plain_numbers(grid: &Grid, column: usize, mark: u8, values: &mut [f64]) -> Vec<u32> {
    let mut first = (0..values.len().min(12)).map(|row| grid.cell(row, column));
    let has_declined = if first.clone().all(|cell| cell.len() == 1) {
        read_digits(grid, column, values)
    } else if first.all(|cell| lanes::fits(cell, mark)) {
        read_in_batches(grid, column, mark, values)
    } else {
        read_short_decimals(grid, column, mark, values)
    };
    let mut others = Vec::new();
    for (row, value) in values.iter_mut().enumerate().take_while(|_| has_declined).filter(|(_, value)| value.is_nan()) {
        match grid.short_decimal(row, column, mark) {
            Some(number) => *value = number,
            None => others.push(row as u32),
        }
    }
    others
}

/// Each cell's code. Up to seven bytes and their count fit in one word, so that a cache in front of
/// `look_up` finds nearly every short label with one comparison.
#[inline(never)]
fn codes_of_cells<'a>(grid: &Grid<'a>, column: usize, look_up: &mut dyn FnMut(&'a [u8]) -> u32) -> Vec<u32> {
    let (mut codes, mut recent) = (vec![0; grid.rows], [(u64::MAX, 0); 1 << 12]);
    let cells = grid.starts.get(column..).unwrap_or_default().windows(2).step_by(grid.width);
    for (code, cell) in codes.iter_mut().zip(cells) {
        let (start, end) = grid.span(cell[0], cell[1]);
        let length = end - start;
        *code = match grid.bytes[start..].first_chunk().filter(|_| length < 8) {
            Some(word) => {
                let key = u64::from_le_bytes(*word) & ((1 << (8 * length)) - 1) | (length as u64) << 56;
                let slot = &mut recent[(key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 52) as usize];
                if slot.0 != key {
                    *slot = (key, look_up(&grid.bytes[start..end]));
                }
                slot.1
            }
            None => look_up(&grid.bytes[start..end]),
        };
    }
    codes
}

impl<'a> Plan<'a> {
    pub fn new(layout: &'a Layout, index: usize, role: Role, format: &'a Format) -> Self {
        let column = &layout.columns[index];
        let assumed = column.decimal.unwrap_or(layout.usual_decimal());
        let as_number = |spelling: &String| match number::read(spelling) {
            Cell::Number(number) => number.with(assumed).or(number.with(DecimalMark::Point)),
            _ => None,
        };
        Self {
            layout: column,
            index,
            role,
            assumed,
            missing: &format.missing,
            missing_numbers: format.missing.iter().filter_map(as_number).collect(),
        }
    }

    pub fn name(&self) -> &str {
        &self.layout.heading.name
    }

    pub fn convert(&self, grid: &Grid, origin: &Origin) -> Result<(Column, Spellings)> {
        let mut spellings = Spellings::default();
        let column =
            if self.role == Role::Number || (self.role == Role::Any && self.layout.heading.kind == Kind::Numbers) {
                Column::Numbers(Arc::new(self.numbers(grid, &mut spellings, origin)?))
            } else {
                let labels = self.labels(grid);
                if self.role == Role::Any {
                    spellings.count_labels(&labels, |row| grid.line(row));
                }
                Column::Text(labels)
            };
        Ok((column, spellings))
    }

    fn numbers(&self, grid: &Grid, spellings: &mut Spellings, origin: &Origin) -> Result<Vec<f64>> {
        let mut values = vec![f64::NAN; grid.rows];
        // Until the mark is settled, every cell with a fraction is looked at for what it shows.
        let mark = self.layout.decimal.map_or(0xff, |mark| if mark == DecimalMark::Point { b'.' } else { b',' });
        let others = if grid.rows == 0 { Vec::new() } else { read_plain_numbers(grid, self.index, mark, &mut values) };
        let mut unitless = grid.rows - others.len();
        for row in others.into_iter().map(|row| row as usize) {
            let bytes = grid.cell(row, self.index).trim_ascii();
            if let Some(value) = self.long_decimal(bytes) {
                (values[row], unitless) = (value, unitless + 1);
                continue;
            }
            let (text, line) = (decode(bytes), grid.line(row));
            if self.is_declared_missing(&text) {
                continue;
            }
            match number::read(&text) {
                Cell::Missing => {}
                Cell::Text => return Err(origin.error_in(line, self.name(), not_a_number(&text, self.role))),
                Cell::Number(number) => {
                    let mark = self.layout.decimal.or(number.evidence()).unwrap_or(self.assumed);
                    values[row] = number
                        .with(mark)
                        .ok_or_else(|| origin.error_in(line, self.name(), other_decimal_mark(&text, mark)))?;
                    unitless += usize::from(number.unit.is_empty());
                    spellings.note(&number, line, &text);
                }
            }
        }
        spellings.unitless = unitless;
        for missing in &self.missing_numbers {
            values.iter_mut().filter(|value| *value == missing).for_each(|value| *value = f64::NAN);
        }
        Ok(values)
    }

    /// Many digits, an exponent or padding, but nothing else unusual.
    fn long_decimal(&self, bytes: &[u8]) -> Option<f64> {
        let value = match self.layout.decimal? {
            DecimalMark::Point => fast_float2::parse(bytes).ok(),
            DecimalMark::Comma => {
                let mut buffer = [0; 40];
                let copy = buffer.get_mut(..bytes.len()).filter(|_| !bytes.contains(&b'.'))?;
                copy.iter_mut().zip(bytes).for_each(|(copy, &byte)| *copy = if byte == b',' { b'.' } else { byte });
                fast_float2::parse(copy).ok()
            }
        };
        value.filter(|value: &f64| value.is_finite())
    }

    fn is_declared_missing(&self, text: &str) -> bool {
        self.missing.iter().any(|spelling| spelling.trim() == number::trim(text))
    }

    fn labels(&self, grid: &Grid) -> Labels {
        let mut dictionary = Dictionary::default();
        let mut code_of = |bytes: &[u8]| {
            let text = decode(bytes);
            let text = number::trim(&text);
            if number::is_missing_text(text) || self.is_declared_missing(text) {
                MISSING_CODE
            } else {
                dictionary.code(text)
            }
        };
        let mut known = FxHashMap::<&[u8], u32>::default();
        let mut look_up = |bytes| *known.entry(bytes).or_insert_with(|| code_of(bytes));
        let codes = codes_of_cells(grid, self.index, &mut look_up);
        dictionary.into_labels(codes, self.assumed)
    }
}

pub(super) fn other_decimal_mark(cell: &str, expected: DecimalMark) -> String {
    let name = if expected == DecimalMark::Point { "point" } else { "comma" };
    format!(
        "{} does not fit the decimal {name} used elsewhere in the column; correct the cell, or set --decimal",
        quoted(cell)
    )
}

pub(super) fn not_a_number(cell: &str, role: Role) -> String {
    let (cell, shown) = (number::trim(cell), quoted(number::trim(cell)));
    let limit = cell.strip_prefix(['<', '>', '≤', '≥']).map(|rest| rest.trim_start_matches('='));
    if limit.is_some_and(number::is_number) {
        return format!(
            "{shown} is a censored value, not a number; put each value's lower and upper limits in two columns, and use --interval LEFT,RIGHT"
        );
    }
    let declare = format!("correct it, or declare it missing with --na {shown}");
    if cell.trim_start_matches('\u{2212}').parse::<f64>().is_ok() || cell.contains('∞') {
        format!("{shown} is not a finite number; {declare}")
    } else if is_spreadsheet_error(cell) {
        format!("{shown} is a spreadsheet's error, not a number; {declare}")
    } else if role == Role::Any {
        format!(
            "{shown} is not a number, though most of the column is; {declare}, or use factor() if these are categories"
        )
    } else {
        format!("{shown} is not a number; {declare}")
    }
}

/// Holds a column that came with its type to the rules that text columns meet as they are read.
pub(in crate::table) fn check_typed_column(table: &Table, name: &str, column: &Column, role: Role) -> Result<()> {
    match column {
        Column::Numbers(values) => match values.iter().position(|value| value.is_infinite()) {
            Some(row) => Err(table.error_in(
                row,
                name,
                format!("{} is not a finite number; correct it, or make it missing", values[row]),
            )),
            None => Ok(()),
        },
        Column::Text(labels) if role == Role::Any => {
            let mut spellings = Spellings::default();
            spellings.count_labels(labels, |row| table.line(row));
            spellings.check_not_mostly_numbers(name, &table.origin)
        }
        Column::Text(_) => Ok(()),
    }
}
