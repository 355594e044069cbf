//! Writes groups without keeping their fits. JSON goes out as each is done. A table's columns depend on all its rows,
//! so these wait in a temporary file.

use std::cell::RefCell;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};

use tempfile::SpooledTempFile;

use super::document::Cell;
use super::groups::{Listing, TESTS_HEADING, record_width};
use super::result::{Fit, Groups, Status};
use super::{around_list, markdown, text, write_record};
use crate::message::ordinary;
use crate::numeric::parallel::overlapped;

const IN_MEMORY_BYTES: usize = 8 << 20;

/// A form in which a result is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// As [`Report::write_text`](crate::Report::write_text).
    Text,
    /// As [`Report::write_json`](crate::Report::write_json).
    Json,
    /// As [`Report::write_csv`](crate::Report::write_csv).
    Csv,
    /// As [`Report::write_markdown`](crate::Report::write_markdown).
    Markdown,
}

impl Format {
    fn listings(self) -> &'static [Listing] {
        match self {
            Self::Text | Self::Markdown => &[Listing::Estimates, Listing::Tests],
            Self::Csv => &[Listing::Records],
            Self::Json => &[],
        }
    }
}

/// Bytes that UTF-8 never has end each cell and each row.
const CELL_END: u8 = 0xff;
const ROW_END: u8 = 0xfe;

#[derive(Clone, Copy, Default)]
struct Extent {
    width: usize,
    is_numeric: bool,
    is_filled: bool,
}

/// Some rows of a table, as they are shown.
#[derive(Default)]
struct Chunk {
    bytes: Vec<u8>,
    columns: Vec<Extent>,
}

fn widen(columns: &mut Vec<Extent>, more: impl Iterator<Item = Extent>) {
    for (place, more) in more.enumerate() {
        columns.resize(columns.len().max(place + 1), Extent::default());
        let own = &mut columns[place];
        own.width = own.width.max(more.width);
        own.is_numeric |= more.is_numeric;
        own.is_filled |= more.is_filled;
    }
}

impl Chunk {
    fn push(&mut self, format: Format, row: Vec<Cell>) {
        let written = |cell: Cell| {
            let (is_numeric, is_filled) = (matches!(cell, Cell::Number(..)), !cell.is_blank());
            let mut buffer = [0; 16];
            let digits = match cell {
                Cell::Number(Some(value), digits) if format != Format::Csv => ordinary(value, digits, &mut buffer),
                _ => None,
            };
            let (width, shown) = match (digits, format) {
                (Some(digits), _) => (digits.len(), String::new()),
                (_, Format::Csv) => (0, cell.exact()),
                (_, Format::Text) => text::measured(cell.into_shown()),
                _ => (0, cell.into_shown()),
            };
            self.bytes.extend_from_slice(digits.unwrap_or(shown.as_bytes()));
            self.bytes.push(CELL_END);
            Extent { width, is_numeric, is_filled }
        };
        widen(&mut self.columns, row.into_iter().map(written));
        self.bytes.push(ROW_END);
    }
}

/// A group's part of each table, or its JSON.
pub(crate) struct Piece {
    parts: [Chunk; 2],
    title: Option<String>,
    is_regression: bool,
    is_usable: bool,
}

impl Piece {
    pub fn new(format: Format, fit: Fit) -> io::Result<Self> {
        let mut parts = [Chunk { bytes: Vec::with_capacity(1280), columns: Vec::with_capacity(16) }, Chunk::default()];
        if format == Format::Json {
            serde_json::to_writer(&mut parts[0].bytes, &fit)?;
        }
        for (listing, part) in format.listings().iter().zip(&mut parts) {
            listing.rows(&fit).into_iter().for_each(|row| part.push(format, row));
        }
        let is_usable = fit.status != Status::Unusable;
        Ok(Self { parts, is_regression: fit.has_tests(), is_usable, title: fit.title_among_groups() })
    }
}

/// Whole rows as they wait, and which of their columns are shown.
struct Spooled<'a> {
    bytes: &'a [u8],
    shown: &'a [bool],
}

impl<'a> Spooled<'a> {
    fn each(self) -> impl Iterator<Item = impl Iterator<Item = &'a str>> {
        let mut start = 0;
        memchr::memchr_iter(ROW_END, self.bytes).map(move |end| {
            let row = &self.bytes[std::mem::replace(&mut start, end + 1)..end];
            let cells = row.split(|&byte| byte == CELL_END).zip(self.shown).filter(|cell| *cell.1);
            cells.map(|cell| str::from_utf8(cell.0).unwrap_or_default())
        })
    }
}

struct Waiting {
    file: RefCell<BufWriter<SpooledTempFile>>,
    columns: Vec<Extent>,
}

impl Waiting {
    fn new() -> Self {
        let file = BufWriter::with_capacity(1 << 16, SpooledTempFile::new(IN_MEMORY_BYTES)).into();
        Self { file, columns: Vec::new() }
    }

    fn read(&self, read: impl FnOnce(&mut dyn BufRead) -> io::Result<()>) -> io::Result<()> {
        let file = &mut *self.file.borrow_mut();
        file.rewind()?;
        read(&mut BufReader::with_capacity(1 << 16, file.get_mut()))
    }

    /// Writes what `lay_out` makes of each batch of rows, which have the cells of the columns that are `shown`.
    fn send(
        &self,
        shown: &[bool],
        lay_out: impl Fn(Spooled) -> io::Result<Vec<u8>> + Sync,
        writer: &mut dyn Write,
    ) -> io::Result<()> {
        /// So many batches of about so many bytes are held, and laid out in parallel.
        const BATCHES: usize = 16;
        const BATCH_BYTES: u64 = 1 << 15;
        self.read(|reader| {
            while !reader.fill_buf()?.is_empty() {
                let mut batches = vec![Vec::new(); BATCHES];
                for batch in &mut batches {
                    reader.take(BATCH_BYTES).read_to_end(batch)?;
                    reader.read_until(ROW_END, batch)?;
                }
                batches.retain(|batch| !batch.is_empty());
                overlapped(
                    batches.len(),
                    BATCHES,
                    |index| lay_out(Spooled { bytes: &batches[index], shown }),
                    |text| writer.write_all(&text?),
                )?;
            }
            Ok(())
        })
    }

    /// As text or Markdown, without the columns that are blank.
    fn write_table(&self, format: Format, title: Option<&str>, header: &[&str], out: &mut dyn Write) -> io::Result<()> {
        let shown: Vec<bool> = self.columns.iter().map(|column| column.is_filled).collect();
        let (header, columns): (Vec<&str>, Vec<Extent>) =
            header.iter().copied().zip(self.columns.iter().copied()).filter(|own| own.1.is_filled).unzip();
        if header.is_empty() {
            return Ok(());
        }
        if format == Format::Markdown {
            let top = markdown::table_top(title, &header, columns.iter().map(|column| column.is_numeric));
            out.write_all(top.as_bytes())?;
            let lay_out = |rows: Spooled| {
                Ok(rows.each().map(|cells| markdown::line(cells.map(String::from))).collect::<String>().into())
            };
            return self.send(&shown, lay_out, out);
        }
        let header: Vec<(usize, String)> = header.into_iter().map(|name| text::measured(name.into())).collect();
        let columns: Vec<_> =
            columns.iter().zip(&header).map(|(own, name)| (own.width.max(name.0), own.is_numeric)).collect();
        let mut line = format!("\n{}", title.map_or(String::new(), text::wrapped));
        text::push_row(&mut line, header, &columns);
        out.write_all(line.as_bytes())?;
        let lay_out = |rows: Spooled| {
            let mut lines = String::with_capacity(2 * rows.bytes.len());
            rows.each()
                .for_each(|cells| text::push_row(&mut lines, cells.map(|cell| (text::width(cell), cell)), &columns));
            Ok(lines.into())
        };
        self.send(&shown, lay_out, out)
    }
}

/// Some rows as CSV.
fn records<'a>(rows: impl IntoIterator<Item: Iterator<Item = &'a str>>) -> io::Result<Vec<u8>> {
    let mut records = csv::Writer::from_writer(Vec::new());
    rows.into_iter().try_for_each(|cells| write_record(&mut records, cells))?;
    records.into_inner().map_err(csv::IntoInnerError::into_error)
}

pub(crate) struct GroupWriter<'a> {
    format: Format,
    by: &'a str,
    writer: &'a mut dyn Write,
    waiting: [Waiting; 2],
    count: usize,
    /// Nothing is written while the whole fit may yet turn out to be an error.
    has_begun: bool,
    title: Option<String>,
    is_regression: bool,
}

impl<'a> GroupWriter<'a> {
    pub fn new(format: Format, by: &'a str, writer: &'a mut dyn Write) -> Self {
        let waiting = [Waiting::new(), Waiting::new()];
        Self { format, by, writer, waiting, count: 0, has_begun: false, title: None, is_regression: false }
    }

    fn begin_json(&mut self) -> io::Result<()> {
        if std::mem::replace(&mut self.has_begun, true) {
            return Ok(());
        }
        self.writer.write_all(around_list(&Groups::empty(self.by, Vec::new(), Vec::new()), "groups")?.0.as_bytes())?;
        self.waiting[0].read(|reader| io::copy(reader, self.writer).map(drop))
    }

    pub fn add(&mut self, piece: Piece) -> io::Result<()> {
        self.count += 1;
        self.is_regression |= piece.is_regression;
        self.title = self.title.take().or(piece.title);
        if self.format != Format::Json {
            return self.waiting.iter_mut().zip(piece.parts).try_for_each(|(waiting, Chunk { bytes, columns })| {
                widen(&mut waiting.columns, columns.into_iter());
                waiting.file.get_mut().write_all(&bytes)
            });
        }
        if piece.is_usable {
            self.begin_json()?;
        }
        let writer = if self.has_begun { &mut *self.writer } else { self.waiting[0].file.get_mut() };
        writer.write_all(if self.count > 1 { b"," } else { b"" })?;
        writer.write_all(&piece.parts[0].bytes)
    }

    /// `empty` has the notes and warnings.
    pub fn finish(mut self, empty: &Groups) -> io::Result<()> {
        let heading = empty.heading(self.title.as_deref());
        let heading = match self.format {
            Format::Json => {
                self.begin_json()?;
                return self.writer.write_all(around_list(empty, "groups")?.1.as_bytes());
            }
            Format::Csv => {
                let shown = vec![true; record_width(self.is_regression)];
                self.writer.write_all(&records([Listing::Records.header(self.by).into_iter().take(shown.len())])?)?;
                return self.waiting[0].send(&shown, |rows| records(rows.each()), self.writer);
            }
            Format::Text => text::render(&heading),
            Format::Markdown => markdown::render(&heading, &[]),
        };
        self.writer.write_all(heading.as_bytes())?;
        for ((listing, waiting), heading) in
            self.format.listings().iter().zip(&self.waiting).zip([None, Some(TESTS_HEADING)])
        {
            waiting.write_table(self.format, heading, &listing.header(self.by), self.writer)?;
        }
        Ok(())
    }
}
