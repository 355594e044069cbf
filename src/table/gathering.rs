//! Blocks of rows, joined into one table.

use super::Table;
use super::column::Growing;
use super::lines::{Lines, extend_runs};

#[derive(Default)]
pub(crate) struct Gathering {
    /// A table that comes in one piece is used as it is, without a copy.
    first: Option<Table>,
    columns: Option<Vec<Growing>>,
    runs: Vec<(usize, u64)>,
    rows: usize,
}

impl Gathering {
    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn push(&mut self, block: Table) {
        block.lines.runs().iter().for_each(|&(row, line)| extend_runs(&mut self.runs, self.rows + row, line));
        self.rows += block.rows;
        let Some(first) = &mut self.first else { return self.first = Some(block) };
        let columns = self.columns.get_or_insert_with(|| first.columns.drain(..).map(Growing::new).collect());
        columns.iter_mut().zip(&block.columns).for_each(|(column, more)| column.append(more));
    }

    pub fn finish(self) -> Option<Table> {
        let Some(columns) = self.columns else { return self.first };
        let (columns, lines) = (columns.into_iter().map(Growing::finish).collect(), Lines::from_runs(self.runs));
        Some(Table { columns, rows: self.rows, lines, ..self.first? })
    }
}

impl Table {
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
