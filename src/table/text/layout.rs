//! Tells from the head of a file where the table starts, what its columns are called, and what
//! they seem to hold.

use rustc_hash::FxHashSet;

use super::delimiter;
use super::header::FirstRecords;
use super::record::{Delimiter, Record, Syntax, line_end};
use super::remarks::is_spreadsheet_error;
use crate::message::{Error, Result, quoted};
use crate::table::needs::Heading;
use crate::table::number::{self, Cell};
use crate::table::{DecimalMark, Format, Kind, Origin, dates};

pub(super) const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

pub(super) struct Layout {
    pub syntax: Syntax,
    pub columns: Vec<ColumnLayout>,
    /// As written, to know it if it comes again; empty if there is none.
    pub header_line: Vec<u8>,
    /// Text seen in the first column, to tell a cut-off row from a title.
    pub first_cells: FxHashSet<String>,
    /// Whether the first cells were taken for row names, which must then all differ.
    pub guessed_row_names: bool,
    pub body_start: usize,
    pub body_line: u64,
    /// Whatever was assumed beyond plain CSV.
    pub guesses: Vec<String>,
    /// The lines and labels of the rows that are statistics of the others; `None` if the input could not be searched for them.
    pub summary_rows: Option<Vec<(u64, String)>>,
}

pub(super) struct ColumnLayout {
    pub heading: Heading,
    /// `None` while nothing has shown which mark is in use.
    pub decimal: Option<DecimalMark>,
    pub decimal_is_given: bool,
    /// Whether its cells are dates such as 20000101, in the order that the user gave.
    pub has_compact_dates: bool,
}

/// What the sampled cells of a column were.
#[derive(Clone, Default)]
pub(super) struct Census {
    numbers: usize,
    words: usize,
    unordered_dates: usize,
    compact_dates: usize,
    points: usize,
    commas: usize,
    either_with_point: usize,
    either_with_comma: usize,
}

impl Census {
    pub fn of(rows: &[&Record], column: usize, format: &Format) -> Self {
        let mut census = Self::default();
        for cell in rows
            .iter()
            .map(|row| row.cell(column))
            .filter(|cell| !format.missing.iter().any(|spelling| spelling == cell))
        {
            match number::read(&cell) {
                Cell::Missing => {}
                Cell::Text => {
                    census.words += 1;
                    let is_unordered = format.dates.is_none() && dates::date(&cell, Default::default()).is_none();
                    census.unordered_dates += usize::from(is_unordered && dates::is_date(&cell));
                }
                Cell::Number(number) => {
                    census.numbers += 1;
                    census.compact_dates +=
                        usize::from(format.dates.is_some_and(|order| dates::compact(&cell, order).is_some()));
                    census.points += usize::from(number.evidence() == Some(DecimalMark::Point));
                    census.commas += usize::from(number.evidence() == Some(DecimalMark::Comma));
                    census.either_with_point += usize::from(number.is_ambiguous() && cell.contains('.'));
                    census.either_with_comma += usize::from(number.is_ambiguous() && cell.contains(','));
                }
            }
        }
        census
    }

    pub fn kind(&self) -> Kind {
        match (self.numbers, self.words) {
            (0, 0) => Kind::Unknown,
            (numbers, words) if numbers > words => Kind::Numbers,
            _ => Kind::Text,
        }
    }

    fn shown_decimal(&self) -> Option<DecimalMark> {
        let likelier = if self.commas > self.points { DecimalMark::Comma } else { DecimalMark::Point };
        (self.points + self.commas > 0).then_some(likelier)
    }
}

fn delimiter_given(character: char) -> Result<Delimiter> {
    match u8::try_from(character) {
        Ok(b' ') => Ok(Delimiter::Spaces),
        Ok(byte)
            if byte == b'\t'
                || (byte.is_ascii_punctuation() && byte != b'"')
                || (1..9).contains(&byte)
                || (28..32).contains(&byte) =>
        {
            Ok(Delimiter::Byte(byte))
        }
        _ => Err(Error::usage(format!(
            "{} cannot be a delimiter; give a punctuation mark, tab or space",
            quoted(&character.to_string())
        ))),
    }
}

fn describe(delimiter: Delimiter) -> Option<String> {
    let name = match delimiter {
        Delimiter::None | Delimiter::Byte(b',') => return None,
        Delimiter::Byte(b'\t') => "tabs".into(),
        Delimiter::Byte(b';') => "semicolons".into(),
        Delimiter::Byte(byte) => quoted(&char::from(byte).to_string()),
        Delimiter::Spaces | Delimiter::WideSpaces => "spaces".into(),
    };
    Some(format!("{name} between cells"))
}

/// Excel's `sep=;` line or a Campbell logger's first, and where the text after it starts.
fn declared_delimiter(head: &[u8]) -> Option<(char, usize)> {
    let (end, next) = line_end(head, 0);
    let line = head[..end].strip_prefix(b"\"").unwrap_or(&head[..end]);
    if line.starts_with(b"TOA5\",") || line.starts_with(b"TOA5,") {
        return Some((',', next));
    }
    let (key, rest) = line.split_at_checked(4)?;
    let (&delimiter, padding) = rest.split_first()?;
    (key.eq_ignore_ascii_case(b"sep=") && !padding.iter().any(u8::is_ascii_alphanumeric))
        .then_some((char::from(delimiter), next))
}

/// False where most lines start with a # that is part of their first cell, as colours do.
fn hash_starts_comments(head: &[u8]) -> bool {
    let lines: Vec<&[u8]> =
        head.split(|&byte| byte == b'\n' || byte == b'\r').filter(|line| !line.is_empty()).take(400).collect();
    let later = &lines[lines.len() / 2..];
    2 * later.iter().filter(|line| matches!(line, [b'#', next, ..] if next.is_ascii_alphanumeric())).count()
        <= later.len()
}

/// Refuses an unquoted `$1,200` whose second part has slipped into a column that otherwise holds no numbers.
fn check_amounts_are_whole(rows: &[&Record], width: usize, origin: &Origin) -> Result<()> {
    for column in 1..width {
        let joined = |row: &Record| format!("{},{}", row.cell(column - 1), row.cell(column));
        let is_split = |row: &Record| {
            let amount = joined(row);
            matches!(number::read(&amount), Cell::Number(number) if !["", "%"].contains(&number.unit) && number.with(DecimalMark::Point).is_some())
        };
        let (numeric, others): (Vec<&Record>, Vec<&Record>) =
            rows.iter().partition(|row| number::is_number(&row.cell(column)));
        // A column of its own would not write 8.61 as 008.61.
        let is_suspect = !others.is_empty() || numeric.iter().any(|row| row.cell(column).starts_with('0'));
        if let Some(first) = numeric.first().filter(|_| is_suspect && numeric.iter().all(|row| is_split(row))) {
            let amount = quoted(&joined(first));
            return Err(origin.error_on(first.line, format!("{amount} is split into two cells at its thousands separator; put quotes around such amounts, or use another delimiter")));
        }
    }
    Ok(())
}

impl Layout {
    pub fn detect(
        whole_head: &[u8],
        first_line: u64,
        format: &Format,
        expected: &[&str],
        origin: &Origin,
    ) -> Result<Self> {
        let declared = declared_delimiter(whole_head);
        let (offset, first_line) = declared.map_or((0, first_line), |(_, next)| (next, first_line + 1));
        let head = &whole_head[offset..];
        let quotes = format.quotes != Some(false);
        let syntax = Syntax { delimiter: Delimiter::None, comments: hash_starts_comments(head), quotes };
        let (delimiter, mut guesses) = match format.delimiter.or(declared.map(|(delimiter, _)| delimiter)) {
            Some(given) => (delimiter_given(given)?, Vec::new()),
            None => {
                let (delimiter, doubt) = delimiter::detect(head, syntax, format, origin)?;
                (delimiter, describe(delimiter).into_iter().chain(doubt).collect())
            }
        };
        let syntax = Syntax { delimiter, ..syntax };
        let mut sample = FirstRecords::read(head, first_line, syntax, format, origin)?;
        let header = sample.find_header(expected);
        let mut names = sample.names(header.as_ref(), &mut guesses);
        let body = sample.body_start(header.as_ref(), &mut guesses);
        let has_row_names = sample.has_row_names(header.as_ref(), body, origin)?;
        match has_row_names {
            Some(true) => {
                names.insert(0, String::new());
                guesses.push("row names in the first column".into());
            }
            Some(false) => guesses.push("a last column that has no name".into()),
            None => {}
        }
        names.resize(names.len().max(sample.width), String::new());

        let rows: Vec<&Record> = sample.records[body..]
            .iter()
            .filter(|record| !record.is_comment && record.len() + 1 >= names.len().min(sample.width + 1))
            .collect();
        if delimiter == Delimiter::Byte(b',') {
            check_amounts_are_whole(&rows, names.len(), origin)?;
        }
        let censuses: Vec<Census> = (0..names.len()).map(|column| Census::of(&rows, column, format)).collect();
        let (body_start, body_line) =
            sample.records.get(body).map_or(sample.end, |record| (record.raw.start, record.line));
        let whole = rows
            .iter()
            .filter(|row| row.filled_len() > 1 && censuses[0].kind() == Kind::Text && row.len() == sample.width);
        let first_cells = whole.map(|row| row.cell(0).into_owned()).collect();
        let header_line = header.map_or(Vec::new(), |header| head[sample.records[header.index].raw.clone()].to_vec());
        let guessed_row_names = has_row_names == Some(true) && format.row_names.is_none();
        let (columns, body_start) = (Vec::new(), offset + body_start);
        let mut layout = Self {
            syntax,
            columns,
            header_line,
            first_cells,
            guessed_row_names,
            body_start,
            body_line,
            guesses,
            summary_rows: None,
        };
        layout.set_columns(names, &censuses, format);
        Ok(layout)
    }

    /// A column's own cells decide its decimal mark; failing that, the other columns if they agree.
    fn set_columns(&mut self, names: Vec<String>, censuses: &[Census], format: &Format) {
        let mut shown =
            censuses.iter().filter(|census| census.kind() == Kind::Numbers).filter_map(Census::shown_decimal);
        let agreed = shown.next().filter(|&first| shown.all(|mark| mark == first));
        let plain_points = self.usual_decimal() == DecimalMark::Point;
        let column = |(name, census): (String, &Census)| {
            let by_default = (plain_points && census.either_with_point > 0 && census.either_with_comma == 0)
                .then_some(DecimalMark::Point);
            let decimal = format.decimal.or(census.shown_decimal()).or(agreed).or(by_default);
            let has_compact_dates = census.kind() == Kind::Numbers && census.compact_dates == census.numbers;
            let kind = if has_compact_dates { Kind::Text } else { census.kind() };
            let heading = Heading { needs_whole: census.unordered_dates > 0, ..Heading::new(name, kind) };
            ColumnLayout { heading, has_compact_dates, decimal, decimal_is_given: format.decimal.is_some() }
        };
        self.columns = names.into_iter().zip(censuses).map(column).collect();
    }

    /// Semicolons separate cells where the comma is taken as the decimal mark.
    pub fn usual_decimal(&self) -> DecimalMark {
        if self.syntax.delimiter == Delimiter::Byte(b';') { DecimalMark::Comma } else { DecimalMark::Point }
    }

    pub fn has_decimal_commas(&self) -> bool {
        self.columns.iter().any(|column| column.decimal == Some(DecimalMark::Comma))
    }

    /// Whether a record has numbers in all the numeric columns that it reaches, and reaches some.
    pub fn suits_columns(&self, record: &Record) -> bool {
        let reached = self.columns.iter().zip(record.cells());
        let mut numeric = reached.filter(|(column, _)| column.heading.kind == Kind::Numbers).peekable();
        numeric.peek().is_some() && numeric.all(|(_, cell)| number::read(&cell) != Cell::Text)
    }

    /// Whether a line is the header again, as where files were joined, each with its byte-order mark.
    pub fn repeats_header(&self, raw: &[u8]) -> bool {
        raw.strip_prefix(BYTE_ORDER_MARK).unwrap_or(raw) == self.header_line
    }

    /// Whether a row aligned with spaces has all its cells, ending in a number, and then words under no name.
    pub fn ends_in_remark(&self, record: &Record) -> bool {
        let width = self.columns.len();
        let is_aligned = matches!(self.syntax.delimiter, Delimiter::Spaces | Delimiter::WideSpaces);
        is_aligned
            && self.columns[width - 1].heading.kind == Kind::Numbers
            && self.suits_columns(record)
            && record.cell(width).starts_with(|c: char| c.is_alphabetic() || "(#*".contains(c))
            && number::read(&record.cell(width)) == Cell::Text
    }

    /// The columns up to the last one that has a name or values.
    pub fn named_width(&self) -> usize {
        self.columns
            .iter()
            .rposition(|column| !column.heading.name.is_empty() || column.heading.kind != Kind::Unknown)
            .map_or(1, |last| last + 1)
    }

    /// Whether a line that starts with # is a row, such as `#N/A,3` or `#7 bus,3`.
    pub fn is_row_despite_hash(&self, raw: &[u8], record: &Record, format: &Format) -> bool {
        let is_set_apart = !format.keep_every_row && matches!(raw.get(1), Some(b' ' | b'#' | b'\t'));
        record.len() == self.columns.len()
            && (is_spreadsheet_error(&record.cell(0)) || (!is_set_apart && self.suits_columns(record)))
    }
}
