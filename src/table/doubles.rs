//! The numbers of a column, which are ours or lent by the caller.

use std::ops::{Deref, Range};
use std::sync::OnceLock;

use crate::numeric::kernels::{TILE, range, sum};
use crate::numeric::parallel::{BLOCK_ROWS, pieces, reduce};

/// Numbers that stay in the caller's memory, in any layout. NaN is a missing value.
pub trait LentNumbers: Send + Sync + 'static {
    /// How many there are.
    fn rows(&self) -> usize;

    /// Fills `values` with those from the row `first` on.
    fn copy_to(&self, first: usize, values: &mut [f64]);

    /// All of them, if they lie side by side as doubles. Otherwise a regression reads its predictors piece by piece,
    /// and other columns are copied.
    fn as_slice(&self) -> Option<&[f64]> {
        None
    }
}

/// What one pass over a column shows.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Survey {
    /// These three leave out the missing values.
    pub count: usize,
    pub total: f64,
    pub range: (f64, f64),
}

impl Survey {
    pub fn of(values: &[f64]) -> Self {
        let total = sum(values);
        if total.is_nan() && values.iter().any(|value| value.is_nan()) {
            return Self::of(&values.iter().copied().filter(|value| !value.is_nan()).collect::<Vec<_>>());
        }
        Self { count: values.len(), total, range: range(values) }
    }

    pub fn merged(self, other: Self) -> Self {
        let range = (self.range.0.min(other.range.0), self.range.1.max(other.range.1));
        Self { count: self.count + other.count, total: self.total + other.total, range }
    }
}

#[derive(Default)]
pub(crate) struct Doubles {
    /// Empty if they are lent.
    own: Vec<f64>,
    lent: Option<Box<Lent>>,
    survey: OnceLock<Survey>,
}

struct Lent {
    source: Box<dyn LentNumbers>,
    /// Made once they are needed side by side, and are not.
    copy: OnceLock<Vec<f64>>,
}

impl Lent {
    fn at_hand(&self) -> Option<&[f64]> {
        self.copy.get().map(Vec::as_slice).or_else(|| self.source.as_slice())
    }

    #[cold]
    fn whole(&self) -> &[f64] {
        self.at_hand().unwrap_or_else(|| {
            self.copy.get_or_init(|| {
                let mut values = vec![0.0; self.source.rows()];
                self.source.copy_to(0, &mut values);
                values
            })
        })
    }
}

impl Doubles {
    pub fn lent(source: impl LentNumbers) -> Self {
        Self { lent: Some(Box::new(Lent { source: Box::new(source), copy: OnceLock::new() })), ..Self::default() }
    }

    /// The source, unless its numbers are at hand side by side.
    fn scattered(&self) -> Option<&dyn LentNumbers> {
        self.lent.as_ref().filter(|lent| lent.at_hand().is_none()).map(|lent| &*lent.source)
    }

    pub fn len(&self) -> usize {
        self.lent.as_ref().map_or(self.own.len(), |lent| lent.source.rows())
    }

    #[inline]
    pub fn as_slice(&self) -> &[f64] {
        self.lent.as_ref().map_or(&self.own, |lent| lent.whole())
    }

    /// One number, without a copy of all.
    #[inline]
    pub fn at(&self, row: usize) -> f64 {
        if self.lent.is_none() { self.own[row] } else { self.with_tile(row..row + 1, |values| values[0]) }
    }

    /// Calls `visit` with at most a tile of the numbers, without a copy of all.
    #[inline]
    pub fn with_tile<T>(&self, rows: Range<usize>, visit: impl FnOnce(&[f64]) -> T) -> T {
        let Some(source) = self.scattered() else { return visit(&self.as_slice()[rows]) };
        let (mut one, mut tile);
        let buffer: &mut [f64] = if rows.len() == 1 {
            one = [0.0];
            &mut one
        } else {
            tile = [0.0; TILE];
            &mut tile[..rows.len()]
        };
        source.copy_to(rows.start, buffer);
        visit(buffer)
    }

    /// The numbers in some rows, which are in rising order as a rule.
    pub fn gather(&self, rows: &[usize]) -> Self {
        let mut values = vec![0.0; rows.len()];
        match self.scattered() {
            None => values.iter_mut().zip(rows).for_each(|(value, &row)| *value = self[row]),
            Some(source) => {
                let mut left = values.as_mut_slice();
                for run in rows.chunk_by(|a, b| a + 1 == *b) {
                    source.copy_to(run[0], left.split_off_mut(..run.len()).unwrap_or_default());
                }
            }
        }
        values.into()
    }

    pub fn into_vec(self) -> Vec<f64> {
        self.lent.map_or(self.own, |lent| lent.whole().to_vec())
    }

    pub fn survey(&self) -> Survey {
        *self.survey.get_or_init(|| Self::survey_of(&[self])[0])
    }

    /// Surveys columns of one length together, which is one pass over a matrix that is stored by rows.
    pub fn survey_all(columns: &[&Self]) {
        columns.iter().zip(Self::survey_of(columns)).for_each(|(column, survey)| _ = column.survey.set(survey));
    }

    fn survey_of(columns: &[&Self]) -> Vec<Survey> {
        let size = if columns.iter().any(|column| column.scattered().is_some()) { TILE } else { 8 * TILE };
        let block = |rows: Range<usize>| {
            let mut surveys = vec![Survey::of(&[]); columns.len()];
            for tile in pieces(rows, size) {
                for (survey, column) in surveys.iter_mut().zip(columns) {
                    *survey = survey.merged(column.with_tile(tile.clone(), Survey::of));
                }
            }
            surveys
        };
        let merge = |a: Vec<Survey>, b: Vec<Survey>| a.into_iter().zip(b).map(|(a, b)| a.merged(b)).collect();
        reduce(0..columns.first().map_or(0, |column| column.len()), 8 * BLOCK_ROWS, &block, &merge)
    }
}

impl Deref for Doubles {
    type Target = [f64];

    #[inline]
    fn deref(&self) -> &[f64] {
        self.as_slice()
    }
}

impl From<Vec<f64>> for Doubles {
    fn from(own: Vec<f64>) -> Self {
        Self { own, ..Self::default() }
    }
}

impl FromIterator<f64> for Doubles {
    fn from_iter<I: IntoIterator<Item = f64>>(values: I) -> Self {
        Vec::from_iter(values).into()
    }
}

/// For `unzip`.
impl Extend<f64> for Doubles {
    fn extend<I: IntoIterator<Item = f64>>(&mut self, values: I) {
        debug_assert!(self.lent.is_none() && self.survey.get().is_none());
        self.own.extend(values);
    }
}

impl std::fmt::Debug for Doubles {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{} numbers", self.len())
    }
}
