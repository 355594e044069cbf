//! From the cells of a block to a column.

use std::sync::Arc;

use super::grid::Grid;
use super::layout::{ColumnLayout, Layout};
use super::plain::{codes_of_cells, read_plain_numbers};
use super::record::decode;
use super::remarks::is_spreadsheet_error;
use super::tally::Spellings;
use crate::message::{Result, quoted};
use crate::table::column::Dictionary;
use crate::table::number::{self, Cell, Number};
use crate::table::workbook::{Stored, UNCALCULATED};
use crate::table::{Column, DecimalMark, Format, Kind, Labels, MISSING_CODE, Origin, Role, Table, Typing, dates};

/// Among these regions of sales, NA is North America.
const REGIONS: [&str; 6] = ["APAC", "EMEA", "LATAM", "MEA", "ROW", "ANZ"];

/// How one column is to be read.
pub(super) struct Plan<'a> {
    pub layout: &'a ColumnLayout,
    index: usize,
    pub role: Role,
    /// The mark for cells that could be read either way, while the column has not settled on one.
    pub assumed: DecimalMark,
    format: &'a Format,
    stored: Option<&'a Stored>,
    missing_numbers: Vec<f64>,
}

impl<'a> Plan<'a> {
    pub fn new(layout: &'a Layout, index: usize, role: Role, format: &'a Format, stored: Option<&'a Stored>) -> Self {
        let column = &layout.columns[index];
        let assumed = column.decimal.unwrap_or(layout.usual_decimal());
        let as_number = |spelling: &String| match number::read(spelling) {
            Cell::Number(number) => number.with(assumed).or(number.with(DecimalMark::Point)),
            _ => None,
        };
        let missing_numbers = format.missing.iter().filter_map(as_number).collect();
        Self { layout: column, index, role, assumed, format, stored, missing_numbers }
    }

    pub fn name(&self) -> &str {
        &self.layout.heading.name
    }

    pub fn gives_numbers(&self) -> bool {
        matches!(self.role, Role::Number | Role::Limit(_))
            || (self.role == Role::Any && self.layout.heading.kind == Kind::Numbers)
    }

    pub fn convert(&self, grid: &Grid, origin: &Origin) -> Result<(Column, Spellings)> {
        let mut spellings = Spellings::default();
        let column = if self.gives_numbers() {
            Column::Numbers(Arc::new(self.numbers(grid, &mut spellings, origin)?.into()))
        } else {
            let labels = self.labels(grid, &mut spellings);
            self.check_labels(&labels, grid, origin)?;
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
        let others = match self.stored {
            _ if grid.rows == 0 => Vec::new(),
            None => read_plain_numbers(grid, self.index, mark, &mut values),
            Some(stored) => {
                spellings.has_times = stored.has_durations(self.index);
                values =
                    (0..grid.rows).map(|row| stored.number(grid.line(row), self.index).unwrap_or(f64::NAN)).collect();
                (0..grid.rows as u32).filter(|&row| values[row as usize].is_nan()).collect()
            }
        };
        let mut unitless = grid.rows - others.len();
        for row in others.into_iter().map(|row| row as usize) {
            let bytes = grid.cell(row, self.index).trim_ascii();
            if let Some(value) = self.long_decimal(bytes) {
                (values[row], unitless) = (value, unitless + 1);
                continue;
            }
            let (text, line) = (decode(bytes), grid.line(row));
            if self.format.declares_missing(&text) {
                continue;
            }
            match number::read(&text) {
                Cell::Missing if number::trim(&text) == "-" => {
                    spellings.dashes.note(line, bytes);
                    // A spreadsheet's accounting format leaves room for two decimals after the dash.
                    spellings.is_accounting |= grid.cell(row, self.index).ends_with(b"-   ");
                }
                Cell::Missing => {}
                Cell::Text if let Some(days) = dates::duration(number::trim(&text)) => {
                    (values[row], spellings.has_times) = (days, true);
                    spellings.note(&Number::plain(days, number::TIME), line, &text);
                }
                Cell::Text if number::infinity(&text).is_some_and(|end| self.role.is_open_end(end)) => {}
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

    /// Refuses labels that stand for something that could not be read.
    fn check_labels(&self, labels: &Labels, grid: &Grid, origin: &Origin) -> Result<()> {
        let is_lost = |level: &String| {
            (self.format.encoding.is_some() && level.contains(char::REPLACEMENT_CHARACTER))
                || (self.stored.is_some() && level == UNCALCULATED)
        };
        let Some(code) = labels.levels.iter().position(is_lost) else { return Ok(()) };
        let (row, level) =
            (labels.codes.iter().position(|&other| other as usize == code).unwrap_or(0), &labels.levels[code]);
        let problem = match &self.format.encoding {
            Some(encoding) => {
                format!("{} has bytes that are not {}; give another ⟦encoding⟧", quoted(level), quoted(encoding))
            }
            None => not_a_number(level, self.role),
        };
        Err(origin.error_in(grid.line(row), self.name(), problem))
    }

    fn labels(&self, grid: &Grid, spellings: &mut Spellings) -> Labels {
        let (mut levels, mut is_respelt) = (Vec::new(), false);
        let keeps_na = self.format.keep_na || self.role == Role::Verbatim;
        // R puts quotes round its labels, and none round a missing value.
        let is_from_r = grid.has_quoted_cell_in(self.index) && memchr::memmem::find(grid.bytes, b"\"NA\"").is_none();
        let mut code_of = |bytes: &[u8]| {
            let text = decode(bytes);
            let text = number::trim(&text);
            if text.is_empty() || self.format.declares_missing(text) {
                MISSING_CODE
            } else if !keeps_na && number::is_missing_text(text) {
                spellings.has_na |= text == "NA" && !is_from_r;
                MISSING_CODE
            } else {
                let is_code = matches!(text.as_bytes(), [b'A'..=b'Z', b'A'..=b'Z']) || REGIONS.contains(&text);
                spellings.has_codes |= is_code;
                spellings.has_longer_labels |= !is_code;
                is_respelt |= text.len() != bytes.len() || !bytes.is_ascii();
                let order = self.format.dates.filter(|_| self.layout.has_compact_dates && self.role == Role::Any);
                let day = order.and_then(|order| dates::compact(text, order));
                levels.push(day.map_or_else(|| text.to_owned(), |day| day.to_string()));
                levels.len() as u32 - 1
            }
        };
        let codes = codes_of_cells(grid, self.index, &mut code_of);
        let mut labels = Labels::of_codes(codes.into(), levels);
        // Only then can two cells that differ be one level.
        if is_respelt {
            let (mut dictionary, mut codes) = (Dictionary::default(), Vec::new());
            dictionary.recode(&labels, &mut codes);
            labels = dictionary.into_labels(codes, self.assumed);
        }
        Labels { date_style: self.format.date_style(), decimal: self.assumed, ..labels }
    }
}

pub(super) fn other_decimal_mark(cell: &str, expected: DecimalMark) -> String {
    let name = if expected == DecimalMark::Point { "point" } else { "comma" };
    format!(
        "{} does not fit the decimal {name} used elsewhere in the column; correct the cell, or set ⟦decimal⟧",
        quoted(cell)
    )
}

/// Whether a number stands in it beside a unit or a flag, as in `12.3 p`. A slip such as `3o` has none.
fn holds_value(cell: &str) -> bool {
    let bare = cell.trim_matches(|c: char| !c.is_ascii_digit());
    cell.split_whitespace().any(number::is_number)
        || (number::is_number(bare)
            && (bare.contains(['.', ',']) || !cell.contains(char::is_alphabetic) || cell.len() > bare.len() + 1))
}

pub(in crate::table) fn not_a_number(cell: &str, role: Role) -> String {
    let (cell, shown) = (number::trim(cell), quoted(number::trim(cell)));
    let categories = if role == Role::Any { ", or use factor() if these are categories" } else { "" };
    if number::censored(cell).is_some() {
        return format!(
            "{shown} is a censored value, not a number; in the column that is fitted, give ⟦censored⟧, or put each value's limits in two columns and use ⟦interval=LEFT,RIGHT⟧{categories}"
        );
    } else if cell == UNCALCULATED {
        return "this formula was never calculated; open the workbook in a spreadsheet, and save it again".into();
    } else if dates::is_date(cell) {
        return format!("{shown} is a date, not a number; subtract another date from it, or use as.numeric()");
    } else if holds_value(cell) && cell.parse::<f64>().is_err() && !is_spreadsheet_error(cell) {
        return format!(
            "{shown} is not a number, but a value with a flag or a unit; move those to a column of their own{categories}"
        );
    }
    let declare = format!("correct it, or declare it missing with ⟦na={shown}⟧");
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
        Column::Numbers(values)
            if ![values.survey().range.0, -values.survey().range.1].contains(&f64::NEG_INFINITY) =>
        {
            Ok(())
        }
        Column::Numbers(values) => {
            match values.iter().position(|&value| value.is_infinite() && !role.is_open_end(value)) {
                Some(row) => {
                    let cause = format!("{} is not a finite number", values[row]);
                    Err(table.error_in(row, name, cause).advising("correct it, or make it missing"))
                }
                None => Ok(()),
            }
        }
        Column::Matrix(matrix) => matrix
            .columns
            .iter()
            .try_for_each(|values| check_typed_column(table, name, &Column::Numbers(values.clone()), role)),
        Column::Text(labels) if role == Role::Any && !labels.keeps_order() => {
            let mut spellings = Spellings::default();
            spellings.count_labels(labels, |row| table.line(row));
            spellings.check_not_mostly_numbers(name, labels.typing == Typing::Text, &table.origin)
        }
        Column::Text(_) => Ok(()),
    }
}
