//! The general tokeniser: quotes, any line ending, and cells aligned with spaces.

use std::borrow::Cow;
use std::ops::Range;

use crate::table::number::trim;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Delimiter {
    Byte(u8),
    /// Any run of spaces and tabs.
    Spaces,
    /// Two or more spaces, or a tab, so that a cell may hold single spaces.
    WideSpaces,
    /// A line is one cell.
    None,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Syntax {
    pub delimiter: Delimiter,
    /// Whether a line that starts with # is set aside, whatever quotes it holds.
    pub comments: bool,
    /// Whether a quote at the start of a cell encloses it.
    pub quotes: bool,
}

/// A cell's text. Its block was checked to be UTF-8.
pub(super) fn decode(bytes: &[u8]) -> Cow<'_, str> {
    String::from_utf8_lossy(bytes)
}

/// Where the line that includes `from` ends, and where the next starts.
pub(super) fn line_end(bytes: &[u8], from: usize) -> (usize, usize) {
    match memchr::memchr2(b'\n', b'\r', &bytes[from..]).map(|offset| from + offset) {
        Some(end) => (end, end + if bytes[end..].starts_with(b"\r\n") { 2 } else { 1 }),
        None => (bytes.len(), bytes.len()),
    }
}

impl Delimiter {
    fn pads(self, byte: u8) -> bool {
        (byte == b' ' || byte == b'\t') && self != Self::Byte(byte)
    }

    fn starts_at(self, bytes: &[u8], at: usize) -> bool {
        match self {
            Self::Byte(byte) => bytes[at] == byte,
            Self::Spaces => self.pads(bytes[at]),
            Self::WideSpaces => {
                bytes[at] == b'\t' || (bytes[at] == b' ' && bytes.get(at + 1).is_some_and(|&next| self.pads(next)))
            }
            Self::None => false,
        }
    }

    /// Whether a cell begins at `at`, which is outside quotes.
    pub fn begins_cell(self, bytes: &[u8], at: usize) -> bool {
        let padding = bytes[..at].iter().rev().take_while(|&&byte| self.pads(byte)).count();
        let start = at - padding;
        start == 0
            || matches!(bytes[start - 1], b'\n' | b'\r')
            || (start - 1..at).any(|before| self.starts_at(bytes, before))
    }
}

/// One row's cells, unquoted, each followed by a byte of its own.
#[derive(Clone, Debug, Default)]
pub(super) struct Record {
    text: Vec<u8>,
    ends: Vec<usize>,
    pub line: u64,
    /// The record as written, without its line ending.
    pub raw: Range<usize>,
    pub is_comment: bool,
}

impl Record {
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn bytes(&self, index: usize) -> &[u8] {
        let start = if index == 0 { Some(0) } else { self.ends.get(index - 1).map(|end| end + 1) };
        start.zip(self.ends.get(index)).map_or(&[], |(start, &end)| &self.text[start..end])
    }

    /// The trimmed text of a cell; empty past the last one.
    pub fn cell(&self, index: usize) -> Cow<'_, str> {
        match decode(self.bytes(index)) {
            Cow::Borrowed(text) => Cow::Borrowed(trim(text)),
            Cow::Owned(text) => Cow::Owned(trim(&text).to_owned()),
        }
    }

    pub fn cells(&self) -> impl Iterator<Item = Cow<'_, str>> {
        (0..self.len()).map(|index| self.cell(index))
    }

    /// The cells up to the last one that is not empty.
    pub fn filled_len(&self) -> usize {
        (0..self.len()).rfind(|&index| !self.cell(index).is_empty()).map_or(0, |last| last + 1)
    }

    /// The cells of `cells`, at the place of `place` in the file.
    pub fn placed_like(cells: Self, place: &Self) -> Self {
        Self { line: place.line, raw: place.raw.clone(), ..cells }
    }

    fn end_cell(&mut self) {
        self.ends.push(self.text.len());
        self.text.push(0);
    }
}

/// A quote that opens on this line has no proper end.
#[derive(Debug)]
pub(super) struct UnclosedQuote(pub u64);

pub(super) struct Records<'a> {
    bytes: &'a [u8],
    syntax: Syntax,
    pub position: usize,
    pub line: u64,
}

impl<'a> Records<'a> {
    pub fn new(bytes: &'a [u8], first_line: u64, syntax: Syntax) -> Self {
        Self { bytes, syntax, position: 0, line: first_line }
    }

    /// Reads the next record into `record`; false at the end.
    pub fn read(&mut self, record: &mut Record) -> Result<bool, UnclosedQuote> {
        let (bytes, start, delimiter) = (self.bytes, self.position, self.syntax.delimiter);
        if start >= bytes.len() {
            return Ok(false);
        }
        record.text.clear();
        record.ends.clear();
        (record.line, record.is_comment) = (self.line, self.syntax.comments && bytes[start] == b'#');
        let ends_line = |at: usize| bytes.get(at).is_none_or(|&byte| byte == b'\n' || byte == b'\r');
        while !record.is_comment {
            self.position += bytes[self.position..].iter().take_while(|&&byte| delimiter.pads(byte)).count();
            if ends_line(self.position) && matches!(delimiter, Delimiter::Spaces | Delimiter::WideSpaces) {
                break;
            }
            let opened_on = self.line;
            if self.syntax.quotes && bytes.get(self.position) == Some(&b'"') {
                self.read_quoted(record)?;
            }
            let plain = self.position;
            while !ends_line(self.position) && !delimiter.starts_at(bytes, self.position) {
                self.position += 1;
            }
            // A lone quote pairs up with the opening quote of a later cell, and swallows the rows
            // between; text right after the "closing" quote gives that away.
            if self.line > opened_on && !bytes[plain..self.position].trim_ascii().is_empty() {
                return Err(UnclosedQuote(opened_on));
            }
            record.text.extend_from_slice(&bytes[plain..self.position]);
            record.end_cell();
            if ends_line(self.position) {
                break;
            }
            self.position += 1;
        }
        let (end, next) = line_end(bytes, self.position);
        record.raw = start..end;
        (self.position, self.line) = (next, self.line + 1);
        Ok(true)
    }

    fn read_quoted(&mut self, record: &mut Record) -> Result<(), UnclosedQuote> {
        let opened_on = self.line;
        loop {
            let rest = &self.bytes[self.position + 1..];
            let length = memchr::memchr(b'"', rest).ok_or(UnclosedQuote(opened_on))?;
            record.text.extend_from_slice(&rest[..length]);
            self.line += super::blocks::count_lines(&rest[..length]);
            self.position += length + 2;
            if self.bytes.get(self.position) != Some(&b'"') {
                return Ok(());
            }
            record.text.push(b'"');
        }
    }

    /// The cells of one line, even if it starts with #.
    pub fn single(line: &[u8], syntax: Syntax) -> Record {
        let mut record = Record::default();
        let read = Records::new(line, 1, Syntax { comments: false, ..syntax }).read(&mut record);
        if read.is_ok() { record } else { Record::default() }
    }
}
