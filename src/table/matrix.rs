//! Several columns of numbers under one name, as a caller's dense or sparse matrix gives them.

use std::ops::Range;
use std::sync::Arc;

use super::{Doubles, LentNumbers, Numbers, Survey};

/// The entries of a column that are not 0, in the order of their rows.
#[derive(Clone, Debug, Default)]
pub(crate) struct Nonzeros {
    pub rows: Vec<u32>,
    pub values: Vec<f64>,
}

impl Nonzeros {
    pub fn iter(&self) -> impl Iterator<Item = (usize, f64)> {
        self.rows.iter().zip(&self.values).map(|(&row, &value)| (row as usize, value))
    }

    pub fn within(&self, rows: Range<usize>) -> impl Iterator<Item = (usize, f64)> {
        let is_whole = rows.start == 0 && self.rows.last().is_none_or(|&last| (last as usize) < rows.end);
        let place = |end: usize| self.rows.partition_point(|&row| (row as usize) < end);
        let [first, end] = if is_whole { [0, self.rows.len()] } else { [rows.start, rows.end].map(place) };
        self.rows[first..end].iter().zip(&self.values[first..end]).map(|(&row, &value)| (row as usize, value))
    }

    pub fn push(&mut self, row: usize, value: f64) {
        self.rows.push(row as u32);
        self.values.push(value);
    }
}

impl FromIterator<(usize, f64)> for Nonzeros {
    fn from_iter<I: IntoIterator<Item = (usize, f64)>>(entries: I) -> Self {
        let (rows, values) = entries.into_iter().map(|(row, value)| (row as u32, value)).unzip();
        Self { rows, values }
    }
}

/// A column of so many rows, most of which are 0.
pub(super) struct Sparse {
    pub len: usize,
    pub nonzeros: Nonzeros,
}

impl Sparse {
    pub fn survey(&self) -> Survey {
        let zeros = self.len - self.nonzeros.values.len();
        let survey = Survey::of(&self.nonzeros.values);
        if zeros == 0 { survey } else { survey.merged(Survey { count: zeros, total: 0.0, range: (0.0, 0.0) }) }
    }
}

impl LentNumbers for Sparse {
    fn rows(&self) -> usize {
        self.len
    }

    fn copy_to(&self, first: usize, values: &mut [f64]) {
        values.fill(0.0);
        self.nonzeros.within(first..first + values.len()).for_each(|(row, value)| values[row - first] = value);
    }
}

#[derive(Clone, Debug)]
pub(crate) struct MatrixColumns {
    pub rows: usize,
    pub columns: Arc<[Numbers]>,
    /// The rows that have a missing value in some column, in order.
    pub incomplete: Arc<[usize]>,
}

impl MatrixColumns {
    pub fn new(rows: usize, columns: Vec<Numbers>) -> Self {
        Doubles::survey_all(&Vec::from_iter(columns.iter().map(|column| &**column)));
        let mut incomplete = Vec::new();
        for column in columns.iter().filter(|column| column.has_missing()) {
            column.each_nonzero(|row, value| incomplete.extend(value.is_nan().then_some(row)));
        }
        incomplete.sort_unstable();
        incomplete.dedup();
        Self { rows, columns: columns.into(), incomplete: incomplete.into() }
    }

    pub fn part(&self, rows: Range<usize>) -> Self {
        let columns = self.columns.iter().map(|column| Doubles::part(column, rows.clone())).collect();
        let incomplete = self.incomplete.iter().filter(|row| rows.contains(row)).map(|row| row - rows.start).collect();
        Self { rows: rows.len(), columns, incomplete }
    }

    /// A copy of some rows. A sparse column stays sparse.
    pub fn gather(&self, rows: &[usize]) -> Self {
        let mut places = Vec::from_iter(rows.iter().copied().zip(0..));
        places.sort_unstable();
        let gathered = |column: &Numbers| {
            let Some(nonzeros) = column.nonzeros() else { return column.gather(rows) };
            let mut entries = Vec::new();
            for (row, value) in nonzeros.iter() {
                let copies = places[places.partition_point(|place| place.0 < row)..].iter();
                entries.extend(copies.take_while(|place| place.0 == row).map(|place| (place.1, value)));
            }
            entries.sort_unstable_by_key(|entry| entry.0);
            Doubles::sparse(rows.len(), entries.into_iter().collect())
        };
        Self::new(rows.len(), self.columns.iter().map(|column| Arc::new(gathered(column))).collect())
    }
}
