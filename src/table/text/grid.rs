//! Finds the cells of a block: with vector comparisons where every line is a plain row, and
//! otherwise record by record, setting aside whatever is not data.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;
use wide::u8x16;

use super::blocks::{Block, PADDING, unclosed_quote};
use super::layout::{BYTE_ORDER_MARK, Layout};
use super::record::{Delimiter, Record, Records, UnclosedQuote, decode};
use super::remarks::{is_credit, is_footnote, is_spreadsheet_error, is_title, swallows_rows};
use super::tally::Tally;
use crate::message::{Result, count, quoted};
use crate::numeric::kernels::vectorised;
use crate::table::lines::{extend_runs, line_in_runs};
use crate::table::{Format, Kind, Origin};

/// So many of the last rows are looked at for labels such as Total or Mean.
pub(super) const FOOT_ROWS: usize = 8;

/// Buffers that a thread reuses from block to block.
#[derive(Default)]
pub(super) struct Scratch {
    starts: Vec<u32>,
    text: Vec<u8>,
}

/// Cell k, counted along the rows, is `bytes[starts[k]..starts[k + 1] - 1]`.
pub(super) struct Grid<'a> {
    /// Padded, so that a word can be read at any cell.
    pub bytes: &'a [u8],
    pub starts: &'a [u32],
    pub width: usize,
    pub rows: usize,
    /// Whether cells may still have their quotes, or a CR at the end of a row.
    pub untidy: bool,
    pub runs: Vec<(usize, u64)>,
}

impl<'a> Grid<'a> {
    pub fn new(
        block: &'a Block,
        scratch: &'a mut Scratch,
        layout: &Layout,
        format: &Format,
        tally: &mut Tally,
        origin: &Origin,
    ) -> Result<Self> {
        let width = layout.columns.len();
        let summary_rows = layout.summary_rows.as_deref().unwrap_or_default();
        let next_summary = summary_rows.get(summary_rows.partition_point(|row| row.0 < block.first_line));
        let has_summary = next_summary.is_some_and(|row| row.0 < block.first_line + block.lines);
        let grid = if !has_summary && index_plain_rows(block, &mut scratch.starts, layout) {
            let (rows, untidy) = (block.lines as usize, block.has_quotes || block.has_returns);
            let (starts, runs) = (&scratch.starts[..=rows * width], vec![(0, block.first_line)]);
            Self { bytes: block.padded(), starts, width, rows, untidy, runs }
        } else {
            let runs = copy_rows(block, scratch, layout, format, tally, origin)?;
            let rows = (scratch.starts.len() - 1) / width;
            Self { bytes: &scratch.text, starts: &scratch.starts, width, rows, untidy: false, runs }
        };
        let summary = |row: usize| {
            let cells = (0..width).map(|column| decode(grid.cell(row, column)));
            (grid.line(row), layout.summary_rows.is_none().then(|| format.summary_label(cells)).flatten())
        };
        tally.first_row = (grid.rows > 0).then(|| summary(0));
        tally.last_rows = (grid.rows.saturating_sub(FOOT_ROWS)..grid.rows).map(summary).collect();
        if layout.guessed_row_names {
            tally.row_names = (0..grid.rows).map(|row| FxBuildHasher.hash_one(grid.cell(row, 0))).collect();
        }
        Ok(grid)
    }

    /// Where the text of a cell starts and ends, given where it and the next cell start.
    #[inline(always)]
    pub fn span(&self, start: u32, next: u32) -> (usize, usize) {
        let (start, mut end) = (start as usize, next as usize - 1);
        if !self.untidy || start == end {
            return (start, end);
        }
        end -= usize::from(self.bytes[end - 1] == b'\r');
        if self.bytes[start] == b'"' { (start + 1, end - 1) } else { (start, end) }
    }

    /// Whether a column's first cell has quotes or a CR. Where it has not, any later cell that has will seem no number.
    #[cfg(target_arch = "x86_64")]
    pub fn is_untidy_in(&self, column: usize) -> bool {
        self.untidy && self.cell(0, column).len() + 1 != (self.starts[column + 1] - self.starts[column]) as usize
    }

    #[inline(always)]
    pub fn span_of(&self, row: usize, column: usize) -> (usize, usize) {
        let index = row * self.width + column;
        self.span(self.starts[index], self.starts[index + 1])
    }

    #[inline(always)]
    pub fn cell(&self, row: usize, column: usize) -> &'a [u8] {
        let (start, end) = self.span_of(row, column);
        &self.bytes[start..end]
    }

    /// Whether one of the first cells of a column is seen to be in quotes.
    pub fn has_quoted_cell_in(&self, column: usize) -> bool {
        self.untidy
            && (0..self.rows.min(FOOT_ROWS))
                .any(|row| self.bytes[self.starts[row * self.width + column] as usize] == b'"')
    }

    pub fn line(&self, row: usize) -> u64 {
        line_in_runs(&self.runs, row)
    }
}

vectorised! {
    /// Writes 0 and then the place after every delimiter and line feed; returns how many those are.
    fn index_separators(padded: &[u8], delimiter: u8, starts: &mut Vec<u32>) -> usize {
        let (delimiters, line_feeds) = (u8x16::splat(delimiter), u8x16::splat(b'\n'));
        let mut found = 0;
        for (index, chunk) in padded.as_chunks::<64>().0.iter().enumerate() {
            if starts.len() < found + 1 + 64 {
                starts.resize(2 * found + 4096, 0);
            }
            let mut mask = 0;
            for (quarter, bytes) in chunk.as_chunks::<16>().0.iter().enumerate() {
                let bytes = u8x16::from_array(*bytes);
                mask |=
                    u64::from((bytes.simd_eq(delimiters) | bytes.simd_eq(line_feeds)).to_bitmask()) << (16 * quarter);
            }
            let (base, slots) = (64 * index as u32 + 1, &mut starts[found + 1..found + 65]);
            found += mask.count_ones() as usize;
            // Writing eight at a time, needed or not, avoids a branch that cannot be predicted.
            for eight in slots.as_chunks_mut::<8>().0 {
                for slot in eight {
                    *slot = base + mask.trailing_zeros();
                    mask &= mask.wrapping_sub(1);
                }
                if mask == 0 {
                    break;
                }
            }
        }
        starts[0] = 0;
        found
    }
}

/// The fast path. It gives up, with false, on anything that needs a second look.
fn index_plain_rows(block: &Block, starts: &mut Vec<u32>, layout: &Layout) -> bool {
    let delimiter = match layout.syntax.delimiter {
        Delimiter::Byte(byte) => byte,
        Delimiter::None => b'\n',
        Delimiter::Spaces | Delimiter::WideSpaces => return false,
    };
    let (bytes, width, rows) = (block.padded(), layout.columns.len(), block.lines as usize);
    if block.has_plain_quotes || index_separators(bytes, delimiter, starts) != rows * width {
        return false;
    }
    let starts = &starts[..=rows * width];
    // A row this short after its first cell has nothing but delimiters there.
    let bare = (width - 1) as u32 + u32::from(block.has_returns);
    let (header, mut plain) = (layout.header_line.as_slice(), true);
    // The first bytes are compared as one word, so that few rows need a full comparison.
    let word = |bytes: &[u8]| bytes.iter().take(8).rev().fold(0, |word, &byte| word << 8 | u64::from(byte));
    let (header_word, mask) = (word(header), word(&vec![0xff; header.len()]));
    let mut like_header = Vec::new();
    let mut note_header = |start: u32| {
        if bytes[start as usize..].first_chunk().is_some_and(|first| u64::from_le_bytes(*first) & mask == header_word)
            && mask != 0
        {
            like_header.push(start as usize);
        }
    };
    if width == 1 {
        for &start in &starts[..rows] {
            let first = bytes[start as usize];
            plain &= (first > b'#' || first == b'"') & first.is_ascii();
            note_header(start);
        }
    } else {
        for row in starts.windows(width + 1).step_by(width) {
            let line = &bytes[row[0] as usize..row[width] as usize];
            let is_data_line = line[line.len() - 1] == b'\n' && line[0] != b'#' && line[0] != BYTE_ORDER_MARK[0];
            plain &= is_data_line && row[width] - row[1] > bare;
            note_header(row[0]);
        }
    }
    plain &= !like_header.into_iter().any(|start| bytes[start..].starts_with(header));
    if memchr::memchr(b':', block.bytes()).is_some() {
        plain &= !starts[..rows * width].iter().step_by(width).any(|&start| is_credit(&bytes[start as usize..]));
    }
    plain && (!block.has_quotes || quotes_only_wrap_cells(block.bytes(), starts))
}

fn quotes_only_wrap_cells(bytes: &[u8], starts: &[u32]) -> bool {
    let wrapped = |cell: &[u32]| {
        let cell = &bytes[cell[0] as usize..cell[1] as usize - 1];
        matches!(cell, [b'"', .., b'"'] | [b'"', .., b'"', b'\r'])
    };
    2 * starts.windows(2).filter(|cell| wrapped(cell)).count() == memchr::memchr_iter(b'"', bytes).count()
}

/// The general path: copies the cells of each data row, and returns the lines of those rows.
fn copy_rows(
    block: &Block,
    scratch: &mut Scratch,
    layout: &Layout,
    format: &Format,
    tally: &mut Tally,
    origin: &Origin,
) -> Result<Vec<(usize, u64)>> {
    let Scratch { starts, text } = scratch;
    text.clear();
    starts.clear();
    starts.push(0);
    let width = layout.columns.len();
    let (mut records, mut record, mut runs) =
        (Records::new(block.bytes(), block.first_line, layout.syntax), Record::default(), Vec::new());
    while records.read(&mut record).map_err(|UnclosedQuote(line)| unclosed_quote(origin, line))? {
        let (raw, line) = (&block.bytes()[record.raw.clone()], record.line);
        let is_empty = || !record.is_comment && record.cells().all(|cell| cell.is_empty()) && !raw.contains(&b'"');
        if records.line > line + 1 && format.quotes.is_none() && swallows_rows(raw, layout) {
            let cause = "a quote opens here and takes in lines that look like rows; give ⟦no_quotes⟧ if it is a ditto or inch mark, or ⟦quotes⟧ if the cell does hold line breaks";
            return Err(origin.error_on(line, cause));
        }
        if layout.summary_rows.as_ref().is_some_and(|rows| rows.binary_search_by_key(&line, |row| row.0).is_ok()) {
            continue;
        } else if record.is_comment {
            record = Records::single(raw, layout.syntax);
            if !layout.is_row_despite_hash(raw, &record, format) {
                tally.comments.note(line, raw);
                continue;
            }
            if !is_spreadsheet_error(&record.cell(0)) {
                tally.hashed_rows.note(line, raw);
            }
        } else if is_empty() {
            if !(format.keep_every_row && record.len() == width) {
                tally.note_empty(line);
                continue;
            }
        } else if layout.repeats_header(raw) {
            tally.repeated_headers.note(line, raw);
            continue;
        } else if format.keep_every_row && record.len() == width && !is_credit(raw) {
            // Every row gets an answer or an error, so one with the table's shape is never taken for a title.
        } else if is_credit(raw) || is_title(&record, layout) {
            // Where every row gets an answer, a skipped line would shift those after it, so it must end the file.
            if format.keep_every_row { &mut tally.footnotes } else { &mut tally.titles }.note(line, raw);
            continue;
        } else if record.filled_len() > width && layout.ends_in_remark(&record) {
            tally.remarks.note(line, raw);
        } else if record.filled_len() > width
            || record.len() < layout.named_width()
            || (record.filled_len() == 1 && width > 1)
        {
            let omits_text = layout.suits_columns(&record)
                && layout.columns.iter().skip(record.len()).all(|column| column.heading.kind != Kind::Numbers);
            if is_footnote(&record, layout) {
                tally.footnotes.note(line, raw);
                continue;
            } else if record.filled_len() > width
                || (record.len() < layout.named_width() && !format.fill && !omits_text)
            {
                return Err(origin.error_on(line, misfit(raw, record.len(), width)));
            } else if record.len() < layout.named_width() && !format.fill {
                tally.short_rows.note(line, raw);
            }
        }
        tally.trailing_empty = 0;
        extend_runs(&mut runs, (starts.len() - 1) / width, line);
        for column in 0..width {
            text.extend_from_slice(record.bytes(column));
            text.push(0);
            starts.push(text.len() as u32);
        }
    }
    text.resize(text.len() + PADDING, 0);
    Ok(runs)
}

fn misfit(raw: &[u8], cells: usize, width: usize) -> String {
    let advice = if cells > width {
        "put quotes around a cell that holds the delimiter, or set ⟦delimiter⟧"
    } else {
        "give ⟦fill⟧ if its last cells are the missing ones, add them, or set ⟦delimiter⟧"
    };
    let (row, own, wanted) = (quoted(&decode(raw)), count(cells, "cell"), count(width, "column"));
    format!("the row {row} has {own}, but the table has {wanted}; {advice}")
}
