//! The pass over a text table that finds its rows of totals. It is made only where the head or the foot hints at one.

use std::io::{Read, Seek, SeekFrom};

use super::TextReader;
use super::blocks::{self, Block};
use super::grid::{FOOT_ROWS, Grid, Scratch};
use super::record::{Records, decode};
use super::summary_labels::{Certainty, SummaryLabel};
use super::summary_rows::SummaryRows;
use super::tally::Tally;
use crate::message::Result;
use crate::table::Format;
use crate::table::number::{self, Cell};

/// So much of the end of a file is looked at.
const FOOT_BYTES: u64 = 16 << 10;
/// A subtotal among the rows has one of these in its label.
const STEMS: [&str; 5] = ["otal", "OTAL", "Mean", "Sum", "summe"];

impl Format {
    /// The label of a row that may be a statistic. A label that the filter names is the user's to keep or leave out.
    pub(super) fn summary_label<S: AsRef<str>>(&self, cells: impl Iterator<Item = S>) -> Option<SummaryLabel> {
        let is_named = |label: &SummaryLabel| self.filter_texts.contains(&label.text);
        SummaryLabel::in_row(cells).filter(|label| !(self.as_is || self.keep_every_row || is_named(label)))
    }
}

fn lines(text: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    text.split(|&byte| byte == b'\n' || byte == b'\r').filter(|line| line.iter().any(u8::is_ascii_alphanumeric))
}

impl TextReader {
    /// The last lines; `None` if only reading the whole input would give them.
    fn foot(&mut self) -> Option<Vec<u8>> {
        if self.head.is_everything {
            return Some(self.head.bytes[self.layout.body_start..].to_vec());
        }
        let start = self.source.size().filter(|_| !self.source.is_compressed())?.saturating_sub(FOOT_BYTES);
        // The clone of a file shares its place with the stream that is open.
        self.rest = None;
        let (mut file, mut foot) = (self.source.seekable().ok()?, Vec::new());
        file.seek(SeekFrom::Start(start)).and_then(|_| file.read_to_end(&mut foot)).ok()?;
        Some(foot).filter(|foot| !foot.contains(&0))
    }

    fn hints_at_summary(&self, foot: &[u8]) -> bool {
        let body = &self.head.whole_lines()[self.layout.body_start.min(self.head.whole_lines().len())..];
        let label = |line: &[u8]| self.format.summary_label(Records::single(line, self.layout.syntax).cells());
        // A label that other rows have too is a category.
        let is_alone = |line: &[u8], text: &[u8]| {
            label(line).is_some_and(|label| {
                label.certainty > Certainty::Doubtful || memchr::memmem::find_iter(text, &label.text).count() == 1
            })
        };
        let is_subtotal = |stem: &&str| {
            let Some(place) = memchr::memmem::find(body, stem.as_bytes()) else { return false };
            let start = memchr::memrchr2(b'\n', b'\r', &body[..place]).map_or(0, |end| end + 1);
            lines(&body[start..]).next().and_then(label).is_some()
        };
        lines(body).take(1).any(|line| is_alone(line, body))
            || lines(foot).rev().take(FOOT_ROWS).any(|line| is_alone(line, foot))
            || STEMS.iter().any(is_subtotal)
    }

    /// Marks the rows that are statistics of the others, so that they are passed over.
    pub(super) fn find_summary_rows(&mut self) -> Result<()> {
        let foot = self.foot();
        let is_hinted = self.hints_at_summary(foot.as_deref().unwrap_or_default());
        self.layout.summary_rows = (is_hinted || foot.is_some()).then(Vec::new);
        if !is_hinted || (self.source.size().is_none() && !self.head.is_everything) {
            self.layout.summary_rows.take_if(|_| foot.is_none());
            return Ok(());
        }
        let rest = self.body()?;
        let (layout, format, origin, mut rows) = (&self.layout, &self.format, &self.origin, SummaryRows::default());
        let read = |block: &Block, scratch: &mut Scratch| {
            let grid = Grid::new(block, scratch, layout, format, &mut Tally::default(), origin)?;
            let row = |row: usize| {
                let cells = || (0..grid.width).map(|column| decode(grid.cell(row, column)));
                let value = |(cell, column): (std::borrow::Cow<str>, &super::layout::ColumnLayout)| {
                    let Cell::Number(number) = number::read(&cell) else { return f64::NAN };
                    let mark = column.decimal.or(number.evidence()).unwrap_or(layout.usual_decimal());
                    number.with(mark).filter(|_| !format.declares_missing(&cell)).unwrap_or(f64::NAN)
                };
                (grid.line(row), format.summary_label(cells()), cells().zip(&layout.columns).map(value).collect())
            };
            Ok((0..grid.rows).map(row).collect::<Vec<_>>())
        };
        let splitter = self.splitter(rest, super::BLOCK_BYTES);
        blocks::process(splitter, !self.head.is_everything, &read, &mut |block| {
            block.into_iter().for_each(|(line, label, values)| rows.push(line, label, values));
        })?;
        self.layout.summary_rows = Some(rows.found(origin)?);
        Ok(())
    }
}
