//! A table of the caller's own, whose columns are asked for as a fit needs them.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use super::column::Dictionary;
use super::{Column, DecimalMark, Doubles, Labels, LentNumbers, MISSING_CODE, MatrixColumns, Nonzeros, Survey, Typing};
use crate::numeric::finite;
use crate::numeric::parallel::spread_sample;

/// A table that stays with the caller; see [`Data::frame`](crate::Data::frame).
pub trait Frame: Send + Sync + 'static {
    /// Each column's name, and whether it holds numbers.
    fn headings(&self) -> Vec<(String, bool)>;

    /// One column. If it is wanted `as_labels`, whole numbers are better given as text, which keeps all their digits.
    ///
    /// # Errors
    /// With the reason why the column cannot be used.
    fn column(&self, index: usize, as_labels: bool) -> Result<FrameColumn, String>;

    /// The folders between the one that the user named and the file that it was read from, if there is one.
    fn folders(&self) -> Vec<String> {
        Vec::new()
    }

    /// What messages call it.
    fn name(&self) -> String {
        "the data".into()
    }

    /// What messages call a row, which counts from 0.
    fn row_name(&self, row: usize) -> String {
        (row + 1).to_string()
    }
}

impl std::fmt::Debug for dyn Frame {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("Frame")
    }
}

/// A column of a [`Frame`].
#[derive(Clone, Debug)]
pub struct FrameColumn {
    column: Column,
    is_single_precision: bool,
}

impl FrameColumn {
    /// Numbers, used where they lie.
    pub fn numbers(numbers: impl LentNumbers) -> Self {
        let is_single_precision = numbers.is_single_precision();
        Self { is_single_precision, column: Column::Numbers(Arc::new(Doubles::lent(numbers))) }
    }

    /// A matrix of so many rows, from its columns.
    pub fn matrix(rows: usize, columns: impl IntoIterator<Item = impl LentNumbers>) -> Self {
        let columns = columns.into_iter().map(|column| Arc::new(Doubles::lent(column))).collect();
        Self { column: Column::Matrix(MatrixColumns::new(rows, columns)), is_single_precision: false }
    }

    /// A sparse matrix of so many rows. Each column is the rows of its entries, in rising order, and their values.
    pub fn sparse_matrix(rows: usize, columns: impl IntoIterator<Item = (Vec<u32>, Vec<f64>)>) -> Self {
        let column = |(places, values)| Arc::new(Doubles::sparse(rows, Nonzeros { rows: places, values }));
        let columns = columns.into_iter().map(column).collect();
        Self { column: Column::Matrix(MatrixColumns::new(rows, columns)), is_single_precision: false }
    }

    /// Text, as each row's place among `levels`. Any other place, and an empty level, is a missing value.
    pub fn labels(places: impl IntoIterator<Item = u32>, levels: &[String], typing: Typing) -> Self {
        Self { column: Column::Text(Labels { typing, ..labels(places, levels) }), is_single_precision: false }
    }

    /// What changes when the column is edited or reordered: a hash, and for numbers their mean over their greatest size.
    /// The hash has only a sample of the numbers, and the mean is one that a fit takes in any case, up to its rounding.
    pub fn digest(&self) -> (u64, f64) {
        const SAMPLED_ROWS: usize = 1024;
        let relative_mean =
            |Survey { count, total, range }| finite(total / count as f64 / range.1.max(-range.0)).unwrap_or(0.0);
        let mut hasher = rustc_hash::FxHasher::default();
        let hash_sample = |values: &Doubles, hasher: &mut rustc_hash::FxHasher| match values.scattered() {
            None if values.len() <= SAMPLED_ROWS => hasher.write(bytemuck::cast_slice(values)),
            _ => {
                let sample = values.gather(&Vec::from_iter(spread_sample(values.len(), SAMPLED_ROWS)));
                hasher.write(bytemuck::cast_slice(&sample))
            }
        };
        let mean = match &self.column {
            Column::Text(labels) => {
                (&labels.codes, &labels.levels).hash(&mut hasher);
                0.0
            }
            Column::Matrix(matrix) => {
                let surveys = matrix.columns.iter().map(|column| column.survey());
                surveys.clone().for_each(|Survey { range, .. }| [range.0, range.1].map(f64::to_bits).hash(&mut hasher));
                matrix.columns.iter().take(1).for_each(|first| hash_sample(first, &mut hasher));
                surveys.reduce(Survey::merged).map_or(0.0, relative_mean)
            }
            Column::Numbers(values) => {
                let Survey { count, range, .. } = values.survey();
                hash_sample(values, &mut hasher);
                (values.len(), count, [range.0, range.1].map(f64::to_bits)).hash(&mut hasher);
                relative_mean(values.survey())
            }
        };
        (hasher.finish(), mean)
    }

    pub(super) fn into_column(self, is_compared: bool) -> Column {
        match self.column {
            Column::Numbers(values) if self.is_single_precision && is_compared => {
                Column::Numbers(Arc::new(values.iter().map(|&value| as_written(value as f32)).collect()))
            }
            column => column,
        }
    }
}

/// The shortest decimal that gives this single-precision number, which is what a file would hold.
pub(super) fn as_written(value: f32) -> f64 {
    fast_float2::parse(zmij::Buffer::new().format(value)).unwrap_or(value.into())
}

pub(super) fn labels(places: impl IntoIterator<Item = u32>, levels: &[String]) -> Labels {
    let mut dictionary = Dictionary::default();
    let codes: Vec<u32> =
        levels.iter().map(|level| if level.is_empty() { MISSING_CODE } else { dictionary.code(level) }).collect();
    let codes = places.into_iter().map(|place| codes.get(place as usize).copied().unwrap_or(MISSING_CODE));
    dictionary.into_labels(codes.collect(), DecimalMark::Point)
}

/// A cluster, as its driver sees it. Each method has an `Executor` do the same on every partition, and gives the
/// replies merged in order by `Executor::merge`, or the reason why the cluster failed.
pub trait Executors: Send + Sync + 'static {
    /// Also keeps the stored blocks. Only these columns are needed. With `groups`, each frame holds whole groups by the
    /// one of those columns that has fewest values.
    fn store(&self, columns: &[usize], groups: &[usize]) -> std::result::Result<Vec<u8>, String>;

    /// On the stored blocks.
    fn answer(&self, query: &[u8]) -> std::result::Result<Vec<u8>, String>;

    /// On frames that each hold whole groups by the column `by`.
    fn fit_groups(&self, columns: &[usize], by: usize) -> std::result::Result<Vec<u8>, String>;
}

impl std::fmt::Debug for dyn Executors {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("Executors")
    }
}
