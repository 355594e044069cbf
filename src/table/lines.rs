//! The line that each row came from, kept without a number for every row.

use std::borrow::Cow;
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

    pub fn runs(&self) -> Cow<'_, [(usize, u64)]> {
        let mut runs = Vec::new();
        let add = |(row, line)| extend_runs(&mut runs, row, line);
        match &*self.0 {
            Map::Runs(runs) => return Cow::Borrowed(runs),
            Map::Retained(all, keep) => {
                all.all(keep.len()).zip(keep).filter(|row| *row.1).map(|row| row.0).enumerate().for_each(add)
            }
            Map::Gathered(all, rows) => {
                let all = all.runs();
                rows.iter().map(|&row| line_in_runs(&all, row)).enumerate().for_each(add);
            }
        }
        Cow::Owned(runs)
    }

    /// The lines of the first `rows`.
    pub fn all(&self, rows: usize) -> impl Iterator<Item = u64> {
        let runs = self.runs();
        (0..runs.len()).flat_map(move |index| {
            let (row, line) = runs[index];
            line..line + runs.get(index + 1).map_or(rows, |next| next.0).saturating_sub(row) as u64
        })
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
