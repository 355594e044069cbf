//! The numbers of a column, which are ours or lent by the caller.

use std::ops::{Deref, Range};
use std::sync::{Arc, OnceLock};

use super::Numbers;
use super::matrix::{Nonzeros, Sparse};
use super::pages::Pages;
use crate::numeric::kernels::{TILE, sum_and_range};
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

    /// Whether they are stored in 32 bits.
    fn is_single_precision(&self) -> bool {
        false
    }
}

/// Moves the values to keep to the front, without a branch, and counts them.
fn compact<T: Copy>(values: &mut [T], keep: &[bool]) -> usize {
    (0..values.len()).zip(keep).fold(0, |kept, (row, &is_kept)| {
        values[kept] = values[row];
        kept + usize::from(is_kept)
    })
}

pub(super) fn retained<T: Copy>(mut values: Vec<T>, keep: &[bool]) -> Vec<T> {
    let kept = compact(&mut values, keep);
    values.truncate(kept);
    values.shrink_to_fit();
    values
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
        let (total, range) = sum_and_range(values);
        if total.is_nan() && values.iter().any(|value| value.is_nan()) {
            return Self::of(&values.iter().copied().filter(|value| !value.is_nan()).collect::<Vec<_>>());
        }
        Self { count: values.len(), total, range }
    }

    pub fn merged(self, other: Self) -> Self {
        let range = (self.range.0.min(other.range.0), self.range.1.max(other.range.1));
        Self { count: self.count + other.count, total: self.total + other.total, range }
    }
}

#[derive(Default)]
pub(crate) struct Doubles {
    store: Store,
    survey: OnceLock<Survey>,
}

enum Store {
    Heap(Vec<f64>),
    Pages(Pages),
    Lent(Box<Lent<dyn LentNumbers>>),
    Sparse(Box<Lent<Sparse>>),
    /// A run of the numbers of another column, which has them side by side.
    Part(Numbers, Range<usize>),
}

impl Default for Store {
    fn default() -> Self {
        Self::Heap(Vec::new())
    }
}

struct Lent<S: ?Sized> {
    /// Made once they are needed side by side, and are not.
    copy: OnceLock<Vec<f64>>,
    source: S,
}

impl Lent<dyn LentNumbers> {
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
        Self { store: Store::Lent(Box::new(Lent { source, copy: OnceLock::new() })), ..Self::default() }
    }

    /// So many numbers, which are 0 but for these.
    pub fn sparse(len: usize, nonzeros: Nonzeros) -> Self {
        let source = Sparse { len, nonzeros };
        Self { survey: source.survey().into(), store: Store::Sparse(Box::new(Lent { source, copy: OnceLock::new() })) }
    }

    pub fn part(whole: &Numbers, rows: Range<usize>) -> Numbers {
        Arc::new(match (whole.nonzeros(), whole.scattered()) {
            (Some(nonzeros), _) => Self::sparse(
                rows.len(),
                nonzeros.within(rows.clone()).map(|(row, value)| (row - rows.start, value)).collect(),
            ),
            (None, Some(source)) => {
                let mut values = vec![0.0; rows.len()];
                source.copy_to(rows.start, &mut values);
                values.into()
            }
            (None, None) => Self { store: Store::Part(whole.clone(), rows), ..Self::default() },
        })
    }

    fn as_lent(&self) -> Option<&Lent<dyn LentNumbers>> {
        match &self.store {
            Store::Lent(lent) => Some(lent),
            Store::Sparse(sparse) => Some(&**sparse),
            _ => None,
        }
    }

    /// The column's entries, if it is stored as a sparse column.
    pub fn nonzeros(&self) -> Option<&Nonzeros> {
        if let Store::Sparse(sparse) = &self.store { Some(&sparse.source.nonzeros) } else { None }
    }

    /// Visits the row and value of each number that is not 0.
    pub fn each_nonzero(&self, mut visit: impl FnMut(usize, f64)) {
        if let Some(nonzeros) = self.nonzeros() {
            return nonzeros.iter().for_each(|(row, value)| visit(row, value));
        }
        for tile in pieces(0..self.len(), TILE) {
            self.with_tile(tile.clone(), |values| {
                tile.zip(values).filter(|(_, value)| **value != 0.0).for_each(|(row, &value)| visit(row, value))
            });
        }
    }

    pub fn has_missing(&self) -> bool {
        let is_of_complete = matches!(&self.store, Store::Part(whole, _) if !whole.has_missing());
        !is_of_complete && self.survey().count < self.len()
    }

    /// None yet, with room for about so many. It is 0 where that is not known.
    pub(super) fn expecting(rows: usize) -> Self {
        /// A shorter column would leave much of its pages empty.
        const MIN_PAGED_ROWS: usize = 4096;
        let pages = (rows >= MIN_PAGED_ROWS).then(|| Pages::with_capacity(rows)).flatten();
        let on_heap = || Store::Heap(Vec::with_capacity(rows.min(MIN_PAGED_ROWS)));
        Self { store: pages.map_or_else(on_heap, Store::Pages), survey: Survey::of(&[]).into() }
    }

    /// The room that [`Self::expecting`] took.
    pub(super) fn pages(&mut self) -> Option<&mut Pages> {
        if let Store::Pages(pages) = &mut self.store { Some(pages) } else { None }
    }

    /// The survey is kept up, if that of `more` has been made.
    pub(super) fn append(&mut self, more: &Self) {
        let both = self.survey.take().zip(more.survey.get()).map(|(first, second)| first.merged(*second));
        let is_done = match &mut self.store {
            Store::Pages(pages) => pages.try_extend(more),
            _ => false,
        };
        if !is_done {
            let mut values = std::mem::take(self).into_vec();
            values.extend_from_slice(more);
            self.store = Store::Heap(values);
        }
        self.survey = both.map_or_else(OnceLock::new, OnceLock::from);
    }

    /// The source, unless its numbers are at hand side by side.
    pub fn scattered(&self) -> Option<&dyn LentNumbers> {
        self.as_lent().filter(|lent| lent.at_hand().is_none()).map(|lent| &lent.source)
    }

    pub fn len(&self) -> usize {
        self.as_lent().map_or_else(|| self.as_slice().len(), |lent| lent.source.rows())
    }

    #[inline]
    pub fn as_slice(&self) -> &[f64] {
        match &self.store {
            Store::Heap(values) => values,
            Store::Pages(pages) => pages.as_slice(),
            _ => self.borrowed(),
        }
    }

    /// The numbers that are not its own.
    fn borrowed(&self) -> &[f64] {
        match &self.store {
            Store::Part(whole, rows) => &whole[rows.clone()],
            _ => self.as_lent().map_or(&[], Lent::whole),
        }
    }

    /// One number, without a copy of all.
    #[inline]
    pub fn at(&self, row: usize) -> f64 {
        match self.store {
            Store::Lent(_) | Store::Sparse(_) => self.with_tile(row..row + 1, |values| values[0]),
            _ => self[row],
        }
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

    pub fn copy_to(&self, target: &mut [f64]) {
        match self.scattered() {
            Some(source) => source.copy_to(0, target),
            None => target.copy_from_slice(self),
        }
    }

    /// The numbers in some rows, which are in rising order as a rule.
    pub fn gather(&self, rows: &[usize]) -> Self {
        let Some(source) = self.scattered() else {
            let all = self.as_slice();
            return rows.iter().map(|&row| all[row]).collect();
        };
        let mut values = vec![0.0; rows.len()];
        let mut left = values.as_mut_slice();
        for run in rows.chunk_by(|a, b| a + 1 == *b) {
            source.copy_to(run[0], left.split_off_mut(..run.len()).unwrap_or_default());
        }
        values.into()
    }

    /// Those that are to be kept, in the same place if they are its own and most remain.
    pub(super) fn retained(self, keep: &[bool]) -> Self {
        let Store::Pages(mut pages) = self.store else { return retained(self.into_vec(), keep).into() };
        pages.shorten(|values| compact(values, keep));
        match pages.as_slice() {
            few if few.len() < keep.len() / 8 * 7 => few.to_vec().into(),
            _ => Self { store: Store::Pages(pages), ..Self::default() },
        }
    }

    pub fn into_vec(self) -> Vec<f64> {
        if let Store::Heap(values) = self.store { values } else { self.to_vec() }
    }

    pub fn survey(&self) -> Survey {
        *self.survey.get_or_init(|| match self.scattered() {
            None if self.len() <= 8 * TILE => Survey::of(self),
            _ => Self::survey_of(&[self])[0],
        })
    }

    /// Surveys columns of one length together, which is one pass over a matrix that is stored by rows.
    pub fn survey_all(columns: &[&Self]) {
        let columns = Vec::from_iter(columns.iter().copied().filter(|column| column.survey.get().is_none()));
        columns.iter().zip(Self::survey_of(&columns)).for_each(|(column, survey)| _ = column.survey.set(survey));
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
    fn from(values: Vec<f64>) -> Self {
        Self { store: Store::Heap(values), ..Self::default() }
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
        let mut all = std::mem::take(self).into_vec();
        all.extend(values);
        *self = all.into();
    }
}

impl std::fmt::Debug for Doubles {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{} numbers", self.len())
    }
}
