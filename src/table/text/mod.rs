//! Delimited text: its layout is detected from the head, and the rest is read in parallel blocks.

mod blocks;
mod boundary;
mod convert;
mod delimiter;
mod digits;
mod grid;
mod header;
#[cfg(target_arch = "x86_64")]
mod lanes;
mod layout;
mod plain;
mod record;
mod remarks;
mod summary_labels;
mod summary_rows;
mod summary_search;
mod tally;
#[cfg(test)]
mod tests;
mod units;

use std::io::Read;
use std::sync::Arc;

use encoding_rs::Encoding;

use super::lines::Lines;
use super::needs::{Heading, Role};
use super::reader::Remarks;
use super::source::{Bytes, Stream, check_not_foreign, read_error};
use super::workbook::Stored;
use super::{Column, Format, Names, Origin, Table};
use crate::message::{Error, Result};
use blocks::{Block, Splitter};
use convert::Plan;
use grid::{Grid, Scratch};
use layout::Layout;
use tally::Tally;

pub(super) use convert::{check_typed_column, not_a_number};

pub(crate) use remarks::is_spreadsheet_error;

/// A block, with the index of its cells, fits in a core's second-level cache.
const BLOCK_BYTES: usize = 192 << 10;
const HEAD_BYTES: usize = 128 << 10;
const HEAD_LINES: usize = 60;
/// A head of so many bytes may have only the second number of lines, if they are all long and so are no preamble.
const WIDE_HEAD_BYTES: usize = 1 << 20;
const WIDE_HEAD_LINES: usize = 12;
const MAX_RECORD_BYTES: usize = 8 << 20;

pub(super) struct TextReader {
    origin: Arc<Origin>,
    source: Bytes,
    format: Format,
    layout: Layout,
    head: Head,
    /// In a workbook, the cells that need no reading.
    stored: Option<Stored>,
    /// What follows the head, until the first reading takes it.
    rest: Option<Stream>,
}

/// The start of the text, after any skipped lines.
struct Head {
    bytes: Vec<u8>,
    first_line: u64,
    is_everything: bool,
}

fn too_long(origin: &Origin, line: u64) -> Error {
    origin
        .error_on(line, "this line is longer than the limit of 8 MiB; check that the file is a table, with line breaks")
}

/// `bytes` start on `first_line`.
fn check_utf8(bytes: &[u8], first_line: u64, origin: &Origin) -> Result<()> {
    let valid = Encoding::utf8_valid_up_to(bytes);
    if valid == bytes.len() {
        return Ok(());
    }
    let error = origin.error_on(first_line + blocks::count_lines(&bytes[..valid]), "this text is not UTF-8");
    Err(error.advising("name its encoding, which for a Western European spreadsheet is ⟦encoding=windows-1252⟧"))
}

impl Head {
    fn read(stream: &mut Stream, skip: usize, origin: &Origin) -> Result<Self> {
        let mut head = Self { bytes: Vec::new(), first_line: 1, is_everything: false };
        loop {
            let wanted = HEAD_BYTES.max(head.bytes.len());
            let read =
                stream.take(wanted as u64).read_to_end(&mut head.bytes).map_err(|error| read_error(origin, &error))?;
            head.is_everything = read < wanted;
            if head.first_line == 1 {
                check_not_foreign(&head.bytes, origin)?;
            }
            let mut start = 0;
            while head.first_line <= skip as u64 && start < head.bytes.len() {
                let (_, next) = record::line_end(&head.bytes, start);
                if next == head.bytes.len() && !head.is_everything {
                    break;
                }
                (start, head.first_line) = (next, head.first_line + 1);
            }
            head.bytes.drain(..start);
            let sample = &head.bytes[..head.bytes.len().min(4096)];
            if sample.contains(&0)
                || 10 * sample.iter().filter(|&&byte| byte < b'\t' || (14..26).contains(&byte)).count() > sample.len()
            {
                return Err(
                    origin.error("this is a binary file, not a table; save it as CSV or xlsx, or name its ⟦encoding⟧")
                );
            }
            let lines = blocks::count_lines(&head.bytes) as usize;
            if head.bytes.len() > MAX_RECORD_BYTES && lines == 0 {
                return Err(too_long(origin, head.first_line));
            }
            let later_lines = || blocks::count_lines(&head.bytes[head.bytes.len() / 2..]) as usize;
            let is_wide = head.bytes.len() >= WIDE_HEAD_BYTES && lines >= WIDE_HEAD_LINES && 3 * later_lines() >= lines;
            let enough = lines >= HEAD_LINES || is_wide || head.bytes.len() > MAX_RECORD_BYTES;
            if head.is_everything || (enough && head.first_line > skip as u64) {
                return check_utf8(head.whole_lines(), head.first_line, origin).map(|()| head);
            }
        }
    }

    /// The head without any line that it cuts short.
    fn whole_lines(&self) -> &[u8] {
        let end = if self.is_everything { None } else { memchr::memrchr2(b'\n', b'\r', &self.bytes) };
        &self.bytes[..end.map_or(self.bytes.len(), |end| end + 1)]
    }
}

impl TextReader {
    pub fn open(
        mut source: Bytes,
        mut format: Format,
        origin: Arc<Origin>,
        expected: &[&str],
        guesses: Vec<String>,
        stored: Option<Stored>,
    ) -> Result<Self> {
        let mut stream = source.text(format.encoding.as_deref())?;
        let head = Head::read(&mut stream, format.skip, &origin)?;
        let detect = |format: &Format| Layout::detect(head.whole_lines(), head.first_line, format, expected, &origin);
        if !format.missing_lists.is_empty() {
            let mut trial = format.clone();
            trial.split_missing(false, |_| false);
            let has_commas = detect(&trial)?.has_decimal_commas();
            format.split_missing(has_commas, |text| memchr::memmem::find(&head.bytes, text.as_bytes()).is_some());
        }
        let mut layout = detect(&format)?;
        layout.guesses.splice(0..0, guesses);
        let mut reader = Self { origin, source, format, layout, head, stored, rest: Some(stream) };
        reader.find_summary_rows().map_err(|error| reader.explained(error))?;
        Ok(reader)
    }

    /// What follows the head.
    fn body(&mut self) -> Result<Stream> {
        if self.head.is_everything {
            return Ok(Box::new(std::io::empty()));
        }
        if let Some(rest) = self.rest.take() {
            return Ok(rest);
        }
        let mut stream = self.source.text(self.format.encoding.as_deref())?;
        Head::read(&mut stream, self.format.skip, &self.origin)?;
        Ok(stream)
    }

    pub fn headings(&self) -> Vec<Heading> {
        self.layout.columns.iter().map(|column| column.heading.clone()).collect()
    }

    /// Compressed input and pipes may hold any amount.
    pub fn may_exceed(&self, bytes: u64) -> bool {
        !self.head.is_everything && self.source.size().is_none_or(|size| size > bytes || self.source.is_compressed())
    }

    /// Judging by the head. It is 0 where the size is not known.
    pub fn expected_rows(&self) -> usize {
        let size = self.source.size().unwrap_or(0) as f64;
        (size * blocks::count_lines(&self.head.bytes) as f64 / self.head.bytes.len().max(1) as f64) as usize
    }

    pub fn explained(&self, error: Error) -> Error {
        if self.layout.guesses.is_empty() {
            error
        } else {
            error.with_remark(&format!("(read with {})", self.layout.guesses.join("; ")))
        }
    }

    /// Each column and each distinct label has a fixed cost in every block, so many of either call for larger blocks.
    fn block_bytes(&self, names: &Names, wanted: &[(usize, Role)]) -> usize {
        const LABELLED_BYTES: usize = 1 << 20;
        const BYTES_FOR_A_COLUMN: [usize; 2] = [200, 2560];
        let is_varied = |column: &Column| matches!(column, Column::Text(labels) if labels.levels.len() > 500);
        let has_many_labels = !self.head.is_everything
            && !self.plans(wanted).iter().all(Plan::gives_numbers)
            && self.preview(names, wanted).is_ok_and(|head| head.columns.iter().any(is_varied));
        let [least, ample] = BYTES_FOR_A_COLUMN.map(|bytes| bytes * self.layout.columns.len());
        let usual = if has_many_labels { LABELLED_BYTES } else { ample.clamp(BLOCK_BYTES, LABELLED_BYTES) };
        usual.max(least.min(MAX_RECORD_BYTES / 2))
    }

    fn splitter(&self, rest: Stream, size: usize) -> Splitter {
        let pending = self.head.bytes[self.layout.body_start..].to_vec();
        Splitter::new(rest, pending, self.layout.body_line, size, self.layout.syntax, self.origin.clone())
    }

    fn plans(&self, wanted: &[(usize, Role)]) -> Vec<Plan<'_>> {
        wanted
            .iter()
            .map(|&(index, role)| Plan::new(&self.layout, index, role, &self.format, self.stored.as_ref()))
            .collect()
    }

    fn parser(&self) -> Parser<'_> {
        Parser { layout: &self.layout, format: &self.format, origin: &self.origin }
    }

    pub fn preview(&self, names: &Names, wanted: &[(usize, Role)]) -> Result<Table> {
        let body = &self.head.bytes[self.layout.body_start..];
        let block = Block::of_whole_records(body, self.layout.body_line, self.layout.syntax);
        let parsed = self.parser().parse(&block, &mut Scratch::default(), names, &self.plans(wanted));
        parsed.map(|(table, _)| table).map_err(|error| self.explained(error))
    }

    pub fn fold<T: Send>(
        &mut self,
        names: &Names,
        wanted: &[(usize, Role)],
        map: &(impl Fn(Table) -> Result<T> + Sync),
        merge: &mut (impl FnMut(T) + Send),
    ) -> Result<Remarks> {
        let rest = self.body()?;
        let size = self.format.block_bytes.unwrap_or_else(|| self.block_bytes(names, wanted));
        let (splitter, plans) = (self.splitter(rest, size), self.plans(wanted));
        let parser = self.parser();
        let mut total = Tally::default();
        let work = |block: &Block, scratch: &mut Scratch| {
            let (table, tally) = parser.parse(block, scratch, names, &plans)?;
            Ok((if table.rows() == 0 { None } else { Some(map(table)?) }, tally))
        };
        let in_parallel = !self.head.is_everything || self.format.block_bytes.is_some();
        blocks::process(splitter, in_parallel, &work, &mut |(result, tally)| {
            total.merge(tally);
            result.into_iter().for_each(&mut *merge);
        })
        .and_then(|()| total.finish(&plans, &self.layout, &self.origin))
        .map_err(|error| self.explained(error))
    }
}

/// The part of a reader that threads share.
struct Parser<'a> {
    layout: &'a Layout,
    format: &'a Format,
    origin: &'a Arc<Origin>,
}

impl Parser<'_> {
    fn parse(&self, block: &Block, scratch: &mut Scratch, names: &Names, plans: &[Plan]) -> Result<(Table, Tally)> {
        check_utf8(block.bytes(), block.first_line, self.origin)?;
        let mut tally = Tally::default();
        let grid = Grid::new(block, scratch, self.layout, self.format, &mut tally, self.origin)?;
        let mut columns = Vec::with_capacity(plans.len());
        let mut earliest: Option<Error> = None;
        for plan in plans {
            match plan.convert(&grid, self.origin) {
                Ok((column, spellings)) => {
                    columns.push(column);
                    tally.columns.push(spellings);
                }
                Err(error) if earliest.as_ref().is_none_or(|known| error.line() < known.line()) => {
                    earliest = Some(error)
                }
                Err(_) => {}
            }
        }
        earliest.map_or(Ok(()), Err)?;
        let (origin, names, lines) = (self.origin.clone(), names.clone(), Lines::from_runs(grid.runs));
        let table = Table {
            has_lost_rows: false,
            lacks_a_fold: false,
            scope: super::Scope::Whole,
            origin,
            names,
            columns,
            rows: grid.rows,
            lines,
        };
        Ok((table, tally))
    }
}
