//! Blocks of rows, joined into one table.

use super::Table;
use super::column::Growing;
use super::lines::{Lines, extend_runs};
use super::pages::Pages;
use crate::numeric::parallel::threads;

/// The heap serves a table of fewer cells, which would not fill large pages.
const MIN_RESERVED: usize = 1 << 19;

/// Otherwise one thread would wait for each new page in turn, and the others for it.
fn touch_pages(columns: &mut [Growing], threads: usize) {
    let mut pages: Vec<&mut Pages> = columns.iter_mut().filter_map(Growing::pages).collect();
    if threads > 1 && pages.len() > 3 {
        let share = pages.len().div_ceil(threads.min(8));
        let touch = |pages: &mut [&mut Pages]| pages.iter_mut().for_each(|pages| pages.touch());
        let (own, others) = pages.split_at_mut(share);
        std::thread::scope(|scope| {
            others
                .chunks_mut(share)
                .for_each(|pages| _ = std::thread::Builder::new().spawn_scoped(scope, || touch(pages)));
            touch(own);
        });
    }
}

#[derive(Default)]
pub(crate) struct Gathering {
    /// A table that comes in one piece is used as it is, without a copy.
    first: Option<Table>,
    columns: Option<Vec<Growing>>,
    runs: Vec<(usize, u64)>,
    rows: usize,
    expected_rows: usize,
    /// Counted where it is made, since rows may be pushed by a thread that is to use no others.
    threads: usize,
}

impl Gathering {
    /// With room for about so many rows. More may come.
    pub fn expecting(rows: usize) -> Self {
        Self { expected_rows: rows, threads: if rows > 10_000 { threads() } else { 1 }, ..Self::default() }
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn push(&mut self, block: Table) {
        block.lines.runs().iter().for_each(|&(row, line)| extend_runs(&mut self.runs, self.rows + row, line));
        self.rows += block.rows;
        let Some(first) = &mut self.first else { return self.first = Some(block) };
        let columns = self.columns.get_or_insert_with(|| {
            let is_large = self.expected_rows * first.columns.len() >= MIN_RESERVED;
            let rows = if is_large { self.expected_rows } else { 0 };
            let mut columns: Vec<Growing> = first.columns.iter().map(|column| Growing::new(column, rows)).collect();
            touch_pages(&mut columns, self.threads);
            columns.iter_mut().zip(first.columns.drain(..)).for_each(|(column, first)| column.append(&first));
            columns
        });
        columns.iter_mut().zip(&block.columns).for_each(|(column, more)| column.append(more));
    }

    pub fn finish(self) -> Option<Table> {
        let Some(columns) = self.columns else { return self.first };
        let (columns, lines) = (columns.into_iter().map(Growing::finish).collect(), Lines::from_runs(self.runs));
        Some(Table { columns, rows: self.rows, lines, ..self.first? })
    }
}

impl Table {
    /// Surveys its numbers now, if that has not been done.
    pub fn survey(&self) {
        for column in &self.columns {
            if let super::Column::Numbers(values) = column {
                values.survey();
            }
        }
    }

    pub fn followed_by(self, more: impl IntoIterator<Item = Self>) -> Self {
        let mut all = Gathering::default();
        [self.clone()].into_iter().chain(more).for_each(|block| all.push(block));
        all.finish().unwrap_or(self)
    }

    /// As [`Self::gather`], keeping nothing of the other rows alive.
    pub fn extract(&self, rows: Vec<usize>) -> Self {
        let mut table = self.gather(rows);
        table.lines = Lines::from_runs(table.lines.runs().into_owned());
        table.columns.iter_mut().for_each(super::Column::drop_unused_levels);
        table
    }
}
