//! Tells from the first lines what separates the cells.

use super::record::{Delimiter, Record, Records, Syntax};
use crate::message::Result;
use crate::table::number::{self, Cell};
use crate::table::{DecimalMark, Format, Origin};

/// In order of preference: a comma or a space is the likeliest to be part of a cell.
const CANDIDATES: [Delimiter; 6] = [
    Delimiter::Byte(b'\t'),
    Delimiter::Byte(b';'),
    Delimiter::Byte(b'|'),
    Delimiter::Byte(b','),
    Delimiter::WideSpaces,
    Delimiter::Spaces,
];
const SAMPLE_RECORDS: usize = 200;

/// The first records that are neither comments nor blank lines.
fn sample(head: &[u8], syntax: Syntax) -> Vec<Record> {
    let (mut records, mut record, mut found) = (Records::new(head, 1, syntax), Record::default(), Vec::new());
    while found.len() < SAMPLE_RECORDS && records.read(&mut record).unwrap_or(false) {
        if record.filled_len() > 0 {
            found.push(record.clone());
        }
    }
    found
}

/// The commonest number of cells; of two equally common, the larger.
pub(super) fn usual_width<'a>(records: impl Iterator<Item = &'a Record>) -> usize {
    let mut counts = std::collections::BTreeMap::new();
    records.for_each(|record| *counts.entry(record.len()).or_insert(0) += 1);
    counts.into_iter().max_by_key(|&(_, count)| count).map_or(0, |(width, _)| width)
}

/// How well a delimiter explains the sample.
struct Reading {
    delimiter: Delimiter,
    width: usize,
    has_numbers: bool,
    has_header: bool,
    all_numbers: bool,
    every_line_fits: bool,
    numbers_rows: bool,
    /// Whether the first line of words has at least as many cells as the rows below it.
    has_header_above_numbers: bool,
    /// Whether some cell is several numbers with spaces between them.
    joins_numbers: bool,
}

impl Reading {
    fn of(head: &[u8], syntax: Syntax) -> Option<Self> {
        let records = sample(head, syntax);
        // Titles and notes come first, so the later records say more.
        let later = &records[records.len() / 2..];
        let width = usual_width(later.iter());
        let rows: Vec<&Record> = later.iter().filter(|record| record.len() == width).collect();
        if width < 2 || 2 * rows.len() < later.len() {
            return None;
        }
        let numbers_in = |record: &Record| record.cells().take(50).filter(|cell| number::is_number(cell)).count();
        let few = || rows.iter().take(20);
        let first_row = records.iter().position(|record| record.len() == width && numbers_in(record) > 0);
        let body = &records[first_row.unwrap_or(0)..];
        let is_joined =
            |cell: &str| cell.contains(' ') && !number::is_number(cell) && cell.split(' ').all(number::is_number);
        let counts_up = body.len() > 2 && (1..).zip(body.iter()).all(|(row, record)| record.cell(0) == row.to_string());
        Some(Self {
            delimiter: syntax.delimiter,
            width,
            has_numbers: few().any(|record| numbers_in(record) > 0),
            has_header: records[..first_row.unwrap_or(1)].iter().any(|record| record.len() == width),
            all_numbers: few().all(|record| record.cells().take(50).all(|cell| number::read(&cell) != Cell::Text)),
            has_header_above_numbers: records[..first_row.unwrap_or(0)].iter().any(|record| record.len() >= width),
            joins_numbers: records.iter().flat_map(Record::cells).any(|cell| is_joined(&cell)),
            every_line_fits: body.iter().all(|record| record.len() == width),
            numbers_rows: counts_up,
        })
    }
}

/// Two names over lines like `12,1`, and then only lines like `22`.
fn may_be_uneven_columns(lines: &[Record]) -> bool {
    let has_comma = |line: &Record| line.bytes(0).contains(&b',');
    let paired = lines.iter().take_while(|line| has_comma(line)).count();
    (2..lines.len()).contains(&paired)
        && !number::is_number(&lines[0].cell(0))
        && lines[1..].iter().all(|line| number::is_number(&line.cell(0)))
        && !lines[paired..].iter().any(has_comma)
}

/// Whether a line of several names stands over a row with as many numbers.
fn starts_uneven_columns(head: &[u8], syntax: Syntax) -> bool {
    let numbers = |record: &Record| record.cells().filter(|cell| number::is_number(cell)).count();
    let heads_numbers =
        |head: &Record, row: &Record| head.len() == row.len() && numbers(head) == 0 && numbers(row) == row.len();
    sample(head, syntax).windows(2).any(|pair| pair[0].filled_len() > 1 && heads_numbers(&pair[0], &pair[1]))
}

/// The delimiter, and a remark if the choice was close.
pub(super) fn detect(
    head: &[u8],
    syntax: Syntax,
    format: &Format,
    origin: &Origin,
) -> Result<(Delimiter, Option<String>)> {
    let present = |delimiter: &Delimiter| match delimiter {
        Delimiter::Byte(byte) => memchr::memchr(*byte, head).is_some(),
        _ => memchr::memchr(b' ', head).is_some(),
    };
    let delimiters = CANDIDATES.into_iter().filter(present);
    let readings = delimiters.filter_map(|delimiter| Reading::of(head, Syntax { delimiter, ..syntax }));
    let mut readings: Vec<Reading> = readings.collect();
    // Where single spaces split every line evenly too, they are delimiters like the wide gaps.
    if readings
        .iter()
        .any(|reading| reading.delimiter == Delimiter::Spaces && reading.has_header && reading.every_line_fits)
    {
        readings.retain(|reading| reading.delimiter != Delimiter::WideSpaces);
    }
    // A wide gap that leaves two numbers in one cell is padding, and the numbers are in columns of their own.
    if readings.iter().any(|reading| reading.delimiter == Delimiter::Spaces && reading.has_header_above_numbers) {
        readings.retain(|reading| reading.delimiter != Delimiter::WideSpaces || !reading.joins_numbers);
    }
    let from_the_last = readings.into_iter().rev();
    let best = from_the_last.max_by_key(|reading| (reading.has_numbers, reading.has_header || reading.all_numbers));

    let lines = sample(head, Syntax { delimiter: Delimiter::None, ..syntax });
    if format.decimal.is_none() && may_be_uneven_columns(&lines) {
        return Err(origin.error(
            "the lines with a comma all come first, so they may be columns of unequal length or one with decimal commas; say which with ⟦delimiter=,⟧ and ⟦fill⟧, or ⟦decimal=,⟧",
        ));
    }
    let later = &lines[lines.len() / 2..];
    let whole_numbers = later.iter().filter(|line| number::read(&line.cell(0)) != Cell::Text).count();
    let is_one_column = 4 * whole_numbers >= 3 * later.len();
    let Some(best) = best else {
        let in_first_line = |delimiter: &Delimiter| matches!(delimiter, Delimiter::Byte(byte) if lines.first().is_some_and(|line| line.bytes(0).contains(byte)));
        // A comma can be part of a number, but a tab, a semicolon or a pipe in a row cannot.
        let splits_a_row = |delimiter: &Delimiter| matches!(*delimiter, Delimiter::Byte(byte) if byte != b',' && lines.iter().filter(|line| line.bytes(0).contains(&byte)).count() > 1);
        let fallback = match CANDIDATES.into_iter().find(splits_a_row) {
            Some(delimiter) if is_one_column && starts_uneven_columns(head, Syntax { delimiter, ..syntax }) => {
                Some(delimiter)
            }
            _ => CANDIDATES.into_iter().find(in_first_line).filter(|_| !is_one_column),
        };
        return Ok((fallback.unwrap_or(Delimiter::None), None));
    };
    let has_title = lines.first().is_some_and(|line| number::read(&line.cell(0)) == Cell::Text);
    let names_columns = format.header == Some(true)
        && lines.first().is_some_and(|line| {
            Records::single(line.bytes(0), Syntax { delimiter: best.delimiter, ..syntax }).len() == best.width
        });
    if !is_one_column || best.has_header || names_columns {
        // Words with spaces and no numbers are more likely one column of text.
        let is_prose = !best.has_numbers && !best.every_line_fits && !matches!(best.delimiter, Delimiter::Byte(_));
        return Ok((if is_prose { Delimiter::None } else { best.delimiter }, None));
    }
    // Every line reads both as one number, like 12,5, and as two cells.
    match format.decimal {
        Some(DecimalMark::Comma) => Ok((Delimiter::None, None)),
        None if has_title && best.numbers_rows && best.delimiter == Delimiter::Byte(b',') => Err(origin.error(
            "a line such as 1,5 is ambiguous: one number with a decimal comma, or a row name and a value; say which with ⟦decimal=,⟧ or ⟦delimiter⟧ ,",
        )),
        _ if has_title || !best.every_line_fits => Ok((Delimiter::None, None)),
        _ => Ok((best.delimiter, (best.delimiter == Delimiter::Byte(b',')).then(|| "commas between cells (for decimal commas, give ⟦decimal=,⟧)".into()))),
    }
}
