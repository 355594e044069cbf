//! Writes groups without keeping their fits. JSON goes out as each is done. A table's columns depend on all its rows,
//! so these wait in a temporary file.

use std::cell::RefCell;
use std::io::{self, BufRead, BufReader, BufWriter, Seek, Write};

use tempfile::SpooledTempFile;

use super::document::{Cell, RowSink};
use super::groups::{Listing, TESTS_HEADING, record_width};
use super::{around_list, markdown, text, write_records};
use crate::result::{Fit, Groups, Status};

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

/// A group's part of each table, or its JSON.
pub(crate) struct Piece {
    /// With a bit for each column that has something in it.
    parts: [(Vec<u8>, u32); 2],
    title: String,
    is_regression: bool,
    is_usable: bool,
}

impl Piece {
    pub fn new(format: Format, fit: Fit) -> io::Result<Self> {
        let mut parts = [(Vec::with_capacity(1280), 0), (Vec::new(), 0)];
        if format == Format::Json {
            serde_json::to_writer(&mut parts[0].0, &fit)?;
        }
        for (listing, (bytes, filled)) in format.listings().iter().zip(&mut parts) {
            for row in listing.rows(&fit) {
                *filled |= row.iter().zip(0..).map(|(cell, column)| u32::from(!cell.is_blank()) << column).sum::<u32>();
                rmp_serde::encode::write(bytes, &row).map_err(io::Error::other)?;
            }
        }
        let is_usable = fit.status != Status::Unusable;
        Ok(Self { parts, is_regression: fit.has_tests(), is_usable, title: fit.title })
    }
}

struct Waiting {
    file: RefCell<BufWriter<SpooledTempFile>>,
    filled: u32,
}

impl Waiting {
    fn new() -> Self {
        Self { file: BufWriter::with_capacity(1 << 16, SpooledTempFile::new(IN_MEMORY_BYTES)).into(), filled: 0 }
    }

    fn read(&self, read: impl FnOnce(&mut dyn BufRead) -> io::Result<()>) -> io::Result<()> {
        let file = &mut *self.file.borrow_mut();
        file.rewind()?;
        read(&mut BufReader::with_capacity(1 << 16, file.get_mut()))
    }

    /// `shown` has a bit for each column.
    fn send(&self, header: &[&str], shown: u32, sink: RowSink) -> io::Result<()> {
        let mut send = |mut row: Vec<Cell>| {
            let mut columns = 0..;
            row.retain(|_| columns.next().is_some_and(|column| shown >> column & 1 == 1));
            sink(&row)
        };
        send(header.iter().map(Cell::text).collect())?;
        self.read(|reader| {
            while !reader.fill_buf()?.is_empty() {
                send(rmp_serde::from_read(&mut *reader).map_err(io::Error::other)?)?;
            }
            Ok(())
        })
    }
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
        self.title = self.title.take().or(Some(piece.title).filter(|title| !title.is_empty()));
        if self.format != Format::Json {
            return self.waiting.iter_mut().zip(piece.parts).try_for_each(|(waiting, (bytes, filled))| {
                waiting.filled |= filled;
                waiting.file.get_mut().write_all(&bytes)
            });
        }
        if piece.is_usable {
            self.begin_json()?;
        }
        let writer = if self.has_begun { &mut *self.writer } else { self.waiting[0].file.get_mut() };
        writer.write_all(if self.count > 1 { b"," } else { b"" })?;
        writer.write_all(&piece.parts[0].0)
    }

    /// `empty` has the notes and warnings.
    pub fn finish(mut self, empty: &Groups) -> io::Result<()> {
        let heading = empty.heading(self.title.as_deref());
        type WriteTable<H> = fn(H, &dyn Fn(RowSink) -> io::Result<()>, &mut dyn Write) -> io::Result<()>;
        let (heading, write_table): (_, WriteTable<_>) = match self.format {
            Format::Json => {
                self.begin_json()?;
                return self.writer.write_all(around_list(empty, "groups")?.1.as_bytes());
            }
            Format::Csv => {
                let (header, shown) = (Listing::Records.header(self.by), (1 << record_width(self.is_regression)) - 1);
                return write_records(&|sink| self.waiting[0].send(&header, shown, sink), self.writer);
            }
            Format::Text => (text::render(&heading), text::write_table),
            Format::Markdown => (markdown::render(&heading, &[]), markdown::write_table),
        };
        self.writer.write_all(heading.as_bytes())?;
        for ((listing, waiting), heading) in
            self.format.listings().iter().zip(&self.waiting).zip([None, Some(TESTS_HEADING)])
        {
            if waiting.filled != 0 {
                let header = listing.header(self.by);
                write_table(heading, &|sink| waiting.send(&header, waiting.filled, sink), self.writer)?;
            }
        }
        Ok(())
    }
}
