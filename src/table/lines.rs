//! The line that each row came from, kept without a number for every row.

use std::sync::Arc;

#[derive(Clone, Debug)]
pub(super) struct Lines(Arc<Map>);

#[derive(Debug)]
enum Map {
    /// The first row and line of each stretch in which rows and lines advance together.
    Runs(Vec<(usize, u64)>),
    Retained(Lines, Vec<bool>),
    Gathered(Lines, Vec<usize>),
}

/// Notes that `row` is on `line`, unless the last run already says so.
pub(super) fn extend_runs(runs: &mut Vec<(usize, u64)>, row: usize, line: u64) {
    if runs.last().is_none_or(|&(first_row, first_line)| first_line + (row - first_row) as u64 != line) {
        runs.push((row, line));
    }
}

pub(super) fn line_in_runs(runs: &[(usize, u64)], row: usize) -> u64 {
    let before = &runs[..runs.partition_point(|&(first_row, _)| first_row <= row)];
    before.last().map_or(1, |&(first_row, line)| line + (row - first_row) as u64)
}

impl Lines {
    pub fn from_runs(runs: Vec<(usize, u64)>) -> Self {
        Self(Arc::new(Map::Runs(runs)))
    }

    pub fn retained(&self, keep: Vec<bool>) -> Self {
        Self(Arc::new(Map::Retained(self.clone(), keep)))
    }

    pub fn gathered(&self, rows: Vec<usize>) -> Self {
        Self(Arc::new(Map::Gathered(self.clone(), rows)))
    }

    /// The runs of a block that has just been read.
    pub fn runs(&self) -> &[(usize, u64)] {
        if let Map::Runs(runs) = &*self.0 { runs } else { &[] }
    }

    /// Takes time in proportion to the rows once some have been dropped; it is meant for messages.
    pub fn line(&self, row: usize) -> u64 {
        match &*self.0 {
            Map::Runs(runs) => line_in_runs(runs, row),
            Map::Retained(all, keep) => all.line((0..keep.len()).filter(|&index| keep[index]).nth(row).unwrap_or(0)),
            Map::Gathered(all, rows) => all.line(rows.get(row).copied().unwrap_or(0)),
        }
    }
}
