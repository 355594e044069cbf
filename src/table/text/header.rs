//! Finds the header and the first data row among titles, notes and units.

use rustc_hash::FxHashSet;

use super::delimiter::usual_width;
use super::layout::Census;
use super::record::{Delimiter, Record, Records, Syntax, decode};
use super::remarks::is_spreadsheet_error;
use super::units::is_known_unit;
use crate::message::{Result, count, quoted};
use crate::table::number::{self, Cell};
use crate::table::{Format, Kind, Origin};

const MAX_COLUMNS: usize = 100_000;
/// Types are told from this many cells, or from the first 60 rows if those have more.
const SAMPLE_CELLS: usize = 4000;
/// A header is looked for among this many records.
const PREAMBLE_RECORDS: usize = 100;

pub(super) struct Header {
    pub index: usize,
    record: Record,
}

/// The first records of the file, and what their later half shows about the table.
pub(super) struct FirstRecords<'a> {
    head: &'a [u8],
    syntax: Syntax,
    format: &'a Format,
    pub records: Vec<Record>,
    /// The place and the line just after the records.
    pub end: (usize, u64),
    pub width: usize,
    /// The most cells that any row has, which is more than `width` where most rows leave off their last.
    widest: usize,
    numeric: Vec<usize>,
}

impl<'a> FirstRecords<'a> {
    pub fn read(head: &'a [u8], first_line: u64, syntax: Syntax, format: &'a Format, origin: &Origin) -> Result<Self> {
        let (mut reader, mut record) = (Records::new(head, first_line, syntax), Record::default());
        let (mut records, mut cells, mut filled, mut end) = (Vec::new(), 0, 0, (0, first_line));
        while cells < SAMPLE_CELLS || filled < super::HEAD_LINES {
            match reader.read(&mut record) {
                Ok(true) => {}
                Err(unclosed) if filled == 0 => return Err(super::blocks::unclosed_quote(origin, unclosed.0)),
                _ => break,
            }
            if record.len() > MAX_COLUMNS {
                return Err(origin.error_on(record.line, "this row has more than the limit of 100,000 columns; each observation belongs on a line of its own"));
            }
            if record.is_comment {
                let as_row = Records::single(&head[record.raw.clone()], syntax);
                if is_spreadsheet_error(&as_row.cell(0)) {
                    record = Record::placed_like(as_row, &record);
                }
            }
            if record.filled_len() > 0 {
                (cells, filled) = (cells + record.len(), filled + 1);
            }
            records.push(record.clone());
            end = (reader.position, reader.line);
        }
        let filled: Vec<&Record> = records.iter().filter(|record| record.filled_len() > 0).collect();
        if filled.is_empty() {
            return Err(origin.error("the file is empty: it has no data rows"));
        }
        let later = &filled[filled.len() / 2..];
        let width = usual_width(later.iter().copied());
        let rows: Vec<&Record> =
            later.iter().copied().filter(|record| record.len() == width).take(super::HEAD_LINES).collect();
        let numeric = (0..width).filter(|&column| Census::of(&rows, column, format).kind() == Kind::Numbers).collect();
        let mut sample = Self { head, syntax, format, records, end, width, widest: width, numeric };
        let rows = sample.records.iter().filter(|record| sample.is_data(record));
        sample.widest = rows.map(Record::filled_len).fold(width, usize::max);
        Ok(sample)
    }

    fn is_word(&self, cell: &str) -> bool {
        number::read(cell) == Cell::Text && !self.format.missing.iter().any(|spelling| spelling == cell)
    }

    /// The cells of a record above the numeric columns; a record that is one short lacks the first.
    fn over_numbers<'r>(&self, record: &'r Record) -> impl Iterator<Item = std::borrow::Cow<'r, str>> {
        let shift = usize::from(record.len() + 1 == self.width);
        self.numeric.iter().filter_map(move |column| Some(record.cell(column.checked_sub(shift)?)))
    }

    fn is_data(&self, record: &Record) -> bool {
        let numbers = self.over_numbers(record).filter(|cell| number::is_number(cell)).count();
        record.len() >= self.width && numbers > self.over_numbers(record).filter(|cell| self.is_word(cell)).count()
    }

    /// How many names a record would give; 0 if it cannot be the header.
    fn names_offered(&self, record: &Record) -> usize {
        // A mistyped or censored number is not a name.
        let is_marked = |c: char| "<>#".contains(c) || (self.width <= 1 && c.is_ascii_digit());
        let is_name = |cell: &str| self.is_word(cell) && !cell.starts_with(is_marked);
        let names_numbers = self.numeric.is_empty() || self.over_numbers(record).any(|cell| is_name(&cell));
        let fits = record.len() + 1 >= self.width
            && (record.filled_len() <= self.widest || self.syntax.delimiter != Delimiter::Spaces);
        if names_numbers && fits { record.cells().take(self.width).filter(|cell| !cell.is_empty()).count() } else { 0 }
    }

    pub fn find_header(&mut self, expected: &[&str]) -> Option<Header> {
        let non_empty = (0..self.records.len()).filter(|&index| self.records[index].filled_len() > 0);
        let filled: Vec<usize> = non_empty.take(PREAMBLE_RECORDS).collect();
        let index = match self.format.header {
            Some(present) => present.then_some(filled[0]),
            None => self.header_with(expected, &filled).or_else(|| self.likeliest_header(&filled)),
        };
        let header = match index {
            Some(index) => Header { index, record: self.records[index].clone() },
            None if self.format.header.is_none() => self.commented_header(filled[0], expected)?,
            None => return None,
        };
        if header.record.filled_len() > self.width
            || self.records[header.index + 1..].iter().all(|record| record.filled_len() == 0)
        {
            self.width = header.record.filled_len();
        }
        Some(header)
    }

    /// The first record with a name that the command uses.
    fn header_with(&self, expected: &[&str], filled: &[usize]) -> Option<usize> {
        let expected: Vec<String> = expected.iter().map(|name| name.trim().to_lowercase()).collect();
        let names_one = |record: &Record| record.cells().any(|cell| expected.contains(&cell.to_lowercase()));
        let spans_table = |record: &Record| {
            record.len() + 1 >= self.width
                && record.cells().filter(|cell| !cell.is_empty()).count() >= self.width.div_ceil(2)
        };
        // The last name may be that of a column of remarks which none of the first rows has.
        let is_above_rows = |index: usize| {
            let below = self.records[index + 1..].iter().find(|record| !self.holds_units(record));
            below.is_some_and(|record| self.is_data(record))
        };
        let qualifies = |index: usize| {
            let record = &self.records[index];
            names_one(record)
                && (self.names_offered(record) > 0
                    || (record.filled_len() == self.width + 1 && self.width > 1 && is_above_rows(index))
                    || (index == filled[0] && (spans_table(record) && record.filled_len() > 1 || self.width == 1)))
        };
        filled.iter().copied().find(|&index| qualifies(index))
    }

    fn likeliest_header(&self, filled: &[usize]) -> Option<usize> {
        let record = |index: &usize| &self.records[*index];
        let first_data = filled.iter().position(|index| self.is_data(record(index))).unwrap_or(filled.len());
        // A logger may put "key,value" lines first, and an empty line between them and the header.
        let preamble = filled.iter().take_while(|index| record(index).filled_len() <= 2).take(12).count();
        let after_preamble = (first_data + 1..filled.len() / 2).take_while(|&place| place <= preamble).find(|&place| {
            let candidate = record(&filled[place]);
            self.width > 1
                && filled[place - 1] + 1 < filled[place]
                && candidate.cells().all(|cell| self.is_word(&cell))
                && self.names_offered(candidate) == self.width
        });
        if let Some(place) =
            after_preamble.filter(|&place| record(&filled[place]).cell(0) != record(&filled[0]).cell(0))
        {
            return Some(filled[place]);
        }
        let above = filled[..first_data].iter().filter(|index| self.names_offered(record(index)) > 0);
        let best = if self.numeric.is_empty() || (self.width > 1 && self.syntax.delimiter != Delimiter::Spaces) {
            // Of equals, the first that follows an empty line, or else the first of all.
            let follows_gap =
                |index: usize| !self.numeric.is_empty() && index > 0 && self.records[index - 1].filled_len() == 0;
            above.rev().max_by_key(|index| (self.names_offered(record(index)), follows_gap(**index)))
        } else {
            above.rev().find(|&&index| !self.holds_units(record(&index)) && !self.is_spoilt_value(index))
        };
        best.copied().or_else(|| filled.get(first_data).copied().filter(|index| self.has_numbers_for_names(*index)))
    }

    /// In a single column, a first value with a slip in it looks like a header under a title. It is
    /// taken for a value, and so refused, if it has a number in it or the line above is a bare name.
    fn is_spoilt_value(&self, index: usize) -> bool {
        let Some(above) = index.checked_sub(1).map(|above| &self.records[above]) else { return false };
        let is_number = |word: &str| word.parse::<f64>().is_ok() || word.starts_with(char::is_numeric);
        let is_bare_name = |cell: &str| cell.starts_with(char::is_lowercase) && !cell.contains([' ', ':']);
        let is_short_name = || self.names_offered(above) > 0 && above.cell(0).split(' ').count() <= 2;
        let is_telling = || self.records[index].cell(0).split(' ').any(is_number) || is_bare_name(&above.cell(0));
        self.width == 1 && above.filled_len() > 0 && is_short_name() && is_telling()
    }

    /// Years over columns of other numbers, or the 0, 1, 2 that pandas writes for no names.
    fn has_numbers_for_names(&self, index: usize) -> bool {
        let record = &self.records[index];
        let is_year = |cell: &str| cell.parse::<u32>().is_ok_and(|year| (1800..2200).contains(&year));
        let below = || self.records[index + 1..].iter().take(20).flat_map(|row| self.over_numbers(row));
        let years = self.width > 1
            && self.over_numbers(record).all(|cell| is_year(&cell))
            && below().all(|cell| !is_year(&cell));
        let named = record.cells().skip(usize::from(record.cell(0).is_empty()));
        let counted = named.enumerate().all(|(place, cell)| cell == place.to_string());
        years || (counted && self.width > 1 && (record.cell(0).is_empty() || below().any(|cell| cell.contains('.'))))
    }

    /// NumPy and gnuplot put the names in a comment just above the data, and buoys their units under those.
    fn commented_header(&self, first_row: usize, expected: &[&str]) -> Option<Header> {
        let header_at = |index: usize| {
            let line = &self.head[self.records[index].raw.clone()];
            let record = Records::single(&line[line.iter().take_while(|&&byte| byte == b'#').count()..], self.syntax);
            let is_a_name = self.width > 1 || !record.cell(0).contains(' ');
            let fits = self.records[index].is_comment && record.len() == self.width;
            (fits && is_a_name && self.names_offered(&record) > 0).then_some(Header { index, record })
        };
        let is_expected = |header: &Header| {
            header.record.cells().any(|cell| expected.iter().any(|name| name.eq_ignore_ascii_case(&cell)))
        };
        let has_units =
            |header: &Header| 2 * header.record.cells().filter(|cell| is_known_unit(cell)).count() > self.width;
        let headers = (0..first_row).rev().take(3).map_while(header_at).enumerate();
        headers
            .max_by_key(|(above, header)| (is_expected(header), !has_units(header), std::cmp::Reverse(*above)))
            .map(|best| best.1)
    }

    pub fn names(&self, header: Option<&Header>, guesses: &mut Vec<String>) -> Vec<String> {
        let Some(header) = header else {
            if self.format.header.is_none() {
                guesses.push("no header (the columns are V1, V2, ...; ⟦header⟧ overrides)".into());
            }
            return (1..=self.width).map(|column| format!("V{column}")).collect();
        };
        let names = header.record.cells().take(header.record.filled_len().max(self.width));
        names.map(|name| name.replace("\r\n", " ").replace('\n', " ")).collect()
    }

    /// A row like `(m), (kg)` under the names.
    fn holds_units(&self, record: &Record) -> bool {
        let bracketed = |cell: &str| matches!(cell.as_bytes(), [b'(' | b'[', .., b')' | b']']) && self.is_word(cell);
        let is_unit = |cell: &str| {
            self.is_word(cell) && !cell.starts_with(|c: char| c.is_ascii_digit() || "<>#".contains(c))
                || is_known_unit(cell)
        };
        let cells: Vec<_> = self.over_numbers(record).filter(|cell| !cell.is_empty()).collect();
        let stands_alone = self.width > 1 && record.cells().filter(|cell| !cell.is_empty()).count() == 1;
        // A lone word may be a first row with a slip in it, which must not vanish where every row gets an answer.
        let are_several = (cells.len() > 1 || stands_alone) && !self.format.keep_every_row;
        !cells.is_empty()
            && (cells.iter().all(|cell| bracketed(cell)) || (are_several && cells.iter().all(|cell| is_unit(cell))))
    }

    /// The index of the first record that belongs to the data.
    pub fn body_start(&self, header: Option<&Header>, guesses: &mut Vec<String>) -> usize {
        let could_be_row = |record: &Record| match self.format.header {
            Some(_) => record.filled_len() > 0,
            None => {
                let filled = record.filled_len();
                let has_numbers = || self.numeric.iter().all(|&column| !self.is_word(&record.cell(column)));
                let is_short_row = || filled > 1 && number::is_number(&record.cell(filled - 1)) && has_numbers();
                let is_title = || filled == 1 && self.width != 1 && self.is_word(&record.cell(0));
                filled > 0 && (record.len() >= self.width || is_short_row()) && !is_title()
            }
        };
        let top = header.map_or_else(|| self.records.iter().position(could_be_row).unwrap_or(0), |header| header.index);
        if top > 0 {
            let title = self.records[..top].iter().find(|record| record.filled_len() > 0);
            let example =
                title.map_or(String::new(), |title| format!(" ({})", quoted(&decode(&self.head[title.raw.clone()]))));
            guesses.push(format!("{} skipped above the table{example}", count(top, "line")));
        }
        let mut body = top + usize::from(header.is_some());
        let is_line = |cell: &str| cell.len() > 2 && cell.bytes().all(|byte| b"-=:+ ".contains(&byte));
        let is_rule = |record: &Record| record.cells().all(|cell| is_line(&cell) || cell.is_empty());
        // The USGS gives each column's width and type, as 10d.
        let is_format = |cell: &str| {
            cell.strip_suffix(['s', 'd', 'n', 'S', 'D', 'N']).is_some_and(|width| width.parse::<u16>().is_ok())
        };
        let has_known_units = |record: &Record| {
            let mut cells = self.over_numbers(record).filter(|cell| !cell.is_empty()).peekable();
            cells.peek().is_some() && cells.all(|cell| is_known_unit(&cell))
        };
        let describes = |record: &&Record| {
            let has_formats = || self.width > 1 && record.cells().all(|cell| is_format(&cell));
            let is_about_columns =
                || self.holds_units(record) || has_known_units(record) || is_rule(record) || has_formats();
            header.is_some() && record.filled_len() > 0 && is_about_columns()
        };
        for record in self.records[body..].iter().take(3).take_while(describes) {
            let line = decode(&self.head[record.raw.clone()]);
            guesses.push(format!("the line under the header skipped ({})", quoted(&line)));
            body += 1;
        }
        body
    }

    /// Where the rows have a cell more than the header, whether that is the first, as R writes row names, or the last.
    pub fn has_row_names(&self, header: Option<&Header>, body: usize, origin: &Origin) -> Result<Option<bool>> {
        let rows: Vec<&Record> = self.records[body..].iter().filter(|record| record.len() == self.width).collect();
        let full = rows.iter().filter(|row| row.filled_len() == self.width).count();
        let Some(header) = header.filter(|header| header.record.len() + 1 == self.width && full > 0) else {
            return Ok(None);
        };
        if let Some(given) = self.format.row_names {
            return Ok(Some(given));
        }
        let last = self.width - 1;
        let differ = rows.iter().map(|row| row.bytes(0)).collect::<FxHashSet<_>>().len() == rows.len();
        let is_quoted = |record: &Record| self.head[record.raw.clone()].starts_with(b"\"");
        let has_commas = self.syntax.delimiter == Delimiter::Byte(b',');
        let joins_up =
            |row: &Record, column: usize| number::is_number(&format!("{},{}", row.cell(column - 1), row.cell(column)));
        let may_be_split = has_commas && rows.iter().all(|row| (1..=last).any(|column| joins_up(row, column)));
        let ends_in_numbers = self.numeric.contains(&last);
        let names_first = ["id", "no", "nr", "row", "index", "name", "site", "date", "year"]
            .contains(&header.record.cell(0).to_lowercase().as_str());
        let is_r_like = full == rows.len() && !may_be_split && !names_first && (ends_in_numbers || !has_commas);
        if differ
            && (is_r_like
                || (is_quoted(&header.record)
                    && rows.iter().all(|row| is_quoted(row))
                    && (!may_be_split || full == rows.len())))
        {
            Ok(Some(true))
        } else if !ends_in_numbers && (2 * full <= rows.len() || !differ) {
            Ok(Some(false))
        } else {
            Err(origin.error_on(
                rows[0].line,
                format!(
                    "the rows have {} and the header {}; {ROW_NAMES_ADVICE}",
                    count(self.width, "cell"),
                    count(last, "name")
                ),
            ))
        }
    }
}

pub(super) const ROW_NAMES_ADVICE: &str = "give ⟦row_names⟧ if the first cell has no name, or ⟦no_row_names⟧ if the last has none; a number with a decimal comma, or commas between its thousands, needs quotes, or another delimiter";
