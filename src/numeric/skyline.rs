//! A matrix that keeps, of each column, only the stretch from its first entry to its last.
//!
//! The roots of an information and of its inverse have one entry in the column of each level of the largest factor,
//! so with thousands of levels they stay small.

use std::ops::{Mul, Range};

use super::kernels::{add_multiple, dot};
use super::linalg::length;
use super::parallel::each_chunk;
use super::{Matrix, Vector};

#[derive(Clone, Debug, Default)]
pub(crate) struct Skyline {
    rows: usize,
    /// Each column's first row, and its place among the values.
    columns: Vec<(usize, Range<usize>)>,
    values: Vec<f64>,
}

impl Skyline {
    /// With no columns yet, and room for a small matrix.
    pub fn new(rows: usize) -> Self {
        Self { rows, columns: Vec::with_capacity(rows), values: Vec::with_capacity(rows * rows.min(4)) }
    }

    /// Adds a column whose entries from row `first` on are `values`.
    pub fn push(&mut self, first: usize, values: &[f64]) {
        let end = values.iter().rposition(|&value| value != 0.0).map_or(0, |last| last + 1);
        let start = values[..end].iter().position(|&value| value != 0.0).unwrap_or(0);
        self.columns.push((first + start, self.values.len()..self.values.len() + end - start));
        self.values.extend_from_slice(&values[start..end]);
    }

    /// Adds another's columns, below and to the right of its own.
    pub fn extend_diagonally(&mut self, other: &Self) {
        let rows = self.rows;
        self.rows += other.rows;
        other.each().for_each(|(first, values)| self.push(rows + first, values));
    }

    pub fn ncols(&self) -> usize {
        self.columns.len()
    }

    pub fn nrows(&self) -> usize {
        self.rows
    }

    /// A column's first row, and its entries from there.
    pub fn get(&self, column: usize) -> (usize, &[f64]) {
        let (first, place) = &self.columns[column];
        (*first, &self.values[place.clone()])
    }

    fn each(&self) -> impl Iterator<Item = (usize, &[f64])> + Clone {
        (0..self.ncols()).map(|column| self.get(column))
    }

    pub fn dense(&self) -> Matrix {
        let mut matrix = Matrix::zeros(self.rows, self.ncols());
        for (column, (first, values)) in self.each().enumerate() {
            matrix.as_mut_slice()[column * self.rows + first..][..values.len()].copy_from_slice(values);
        }
        matrix
    }

    fn entries_of_row(&self, row: usize) -> impl Iterator<Item = Option<f64>> + Clone {
        self.each().map(move |(first, values)| values.get(row.wrapping_sub(first)).copied())
    }

    pub fn row(&self, row: usize) -> Vector {
        Vector::from_iterator(self.ncols(), self.entries_of_row(row).map(Option::unwrap_or_default))
    }

    pub fn row_times(&self, row: usize, vector: &Vector) -> f64 {
        self.entries_of_row(row).zip(vector.as_slice()).filter_map(|(entry, factor)| Some(entry? * factor)).sum()
    }

    /// It holds where the squares are out of range.
    pub fn row_length(&self, row: usize) -> f64 {
        match self.entries_of_row(row).flatten().map(|entry| entry * entry).sum::<f64>() {
            squares @ 1e-250..1e250 => squares.sqrt(),
            _ => length(self.entries_of_row(row).flatten()),
        }
    }

    pub fn row_squares(&self) -> Vec<f64> {
        let mut sums = vec![0.0; self.rows];
        for (first, values) in self.each() {
            sums[first..].iter_mut().zip(values).for_each(|(sum, value)| *sum += value * value);
        }
        sums
    }

    pub fn column_length(&self, column: usize) -> f64 {
        length(self.get(column).1.iter().copied())
    }

    pub fn scaled_rows(mut self, factor: impl Fn(usize) -> f64) -> Self {
        for (first, place) in &self.columns {
            self.values[place.clone()].iter_mut().zip(*first..).for_each(|(value, row)| *value *= factor(row));
        }
        self
    }

    pub fn scaled(&self, factor: f64) -> Self {
        self.clone().scaled_rows(|_| factor)
    }

    /// With its rows at `places`, which rise, among `rows` that are otherwise 0.
    pub fn spread(self, places: &[usize], rows: usize) -> Self {
        if places.len() == rows {
            return self;
        }
        let mut wider = Self::new(rows);
        for (first, values) in self.each() {
            let mut column = vec![0.0; rows];
            places[first..].iter().zip(values).for_each(|(&place, &value)| column[place] = value);
            wider.push(0, &column);
        }
        wider
    }

    /// Adds its product with a vector whose entries from place `from` on are `factors`.
    pub fn add_product(&self, sum: &mut [f64], from: usize, factors: &[f64]) {
        for (column, &factor) in (from..).zip(factors).filter(|pair| *pair.1 != 0.0) {
            let (first, values) = self.get(column);
            match values {
                [_, _, _, _, _, ..] => add_multiple(&mut sum[first..], factor, values),
                _ => sum[first..].iter_mut().zip(values).for_each(|(sum, value)| *sum += factor * value),
            }
        }
    }

    /// Its transpose times a vector.
    pub fn tr_mul(&self, vector: &[f64]) -> Vector {
        Vector::from_iterator(self.ncols(), self.each().map(|(first, values)| dot(values, &vector[first..])))
    }

    /// Sᵀ C S, for a symmetric C.
    pub fn congruent(&self, middle: &Matrix) -> Matrix {
        let half = |matrix: Matrix| {
            let mut product = Matrix::zeros(matrix.nrows(), self.ncols());
            for (mut column, (first, values)) in product.column_iter_mut().zip(self.each()) {
                for (other, &factor) in matrix.as_slice().chunks(matrix.nrows().max(1)).skip(first).zip(values) {
                    add_multiple(column.as_mut_slice(), factor, other);
                }
            }
            product
        };
        half(half(middle.clone()).transpose())
    }

    /// S Sᵀ.
    pub fn outer(&self) -> Matrix {
        const COLUMNS_AT_ONCE: usize = 128;
        let mut long = Self::new(self.rows);
        self.each().filter(|column| column.1.len() > 1).for_each(|(first, values)| long.push(first, values));
        let long = long.dense();
        let (across, mut product) =
            (long.transpose(), Matrix::from_vec(self.rows, self.rows, vec![0.0; self.rows.pow(2)]));
        each_chunk(product.as_mut_slice(), COLUMNS_AT_ONCE * self.rows.max(1), |index, entries| {
            let count = entries.len() / self.rows.max(1);
            let mut columns = nalgebra::DMatrixViewMut::from_slice(entries, self.rows, count);
            columns.gemm(1.0, &long, &across.columns(index * COLUMNS_AT_ONCE, count), 0.0);
        });
        for (row, values) in self.each() {
            if let [value] = values {
                product[(row, row)] += value * value;
            }
        }
        product
    }
}

impl From<&Matrix> for Skyline {
    fn from(matrix: &Matrix) -> Self {
        let (rows, mut skyline) = (matrix.nrows(), Self::new(matrix.nrows()));
        (0..matrix.ncols()).for_each(|column| skyline.push(0, &matrix.as_slice()[column * rows..][..rows]));
        skyline
    }
}

impl Mul<&Vector> for &Skyline {
    type Output = Vector;

    fn mul(self, vector: &Vector) -> Vector {
        let mut product = Vector::zeros(self.rows);
        self.add_product(product.as_mut_slice(), 0, vector.as_slice());
        product
    }
}

impl Skyline {
    /// The first row that any of `count` columns has, and one past the last.
    fn reach(&self, from: usize, count: usize) -> (usize, usize) {
        let widened = |(low, high): (usize, usize), (first, values): (usize, &[f64])| {
            (low.min(first), high.max(first + values.len()))
        };
        (from..from + count).map(|k| self.get(k)).fold((self.rows, 0), widened)
    }
}

impl Mul for &Skyline {
    type Output = Skyline;

    fn mul(self, other: Self) -> Skyline {
        let (mut product, mut column) = (Skyline::new(self.rows), vec![0.0; self.rows]);
        for (from, factors) in other.each() {
            let (low, high) = self.reach(from, factors.len());
            self.add_product(&mut column, from, factors);
            let filled = &mut column[low.min(high)..high];
            product.push(low.min(high), filled);
            filled.fill(0.0);
        }
        product
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_multiplies_as_a_dense_matrix_does() {
        let entry = |i: usize, j: usize| if j < 3 && i != j || j == 4 { 0.0 } else { ((3 * i + j) % 5) as f64 - 1.0 };
        let (dense, vector) = (Matrix::from_fn(7, 7, entry), Vector::from_fn(7, |i, _| i as f64 - 2.0));
        let (skyline, symmetric) = (Skyline::from(&dense), &dense + dense.transpose());
        assert_eq!(&skyline * &vector, &dense * &vector);
        assert_eq!(skyline.tr_mul(vector.as_slice()), dense.tr_mul(&vector));
        assert_eq!((&skyline * &skyline).dense(), &dense * &dense);
        assert_eq!(skyline.outer(), &dense * dense.transpose());
        assert_eq!(skyline.congruent(&symmetric), dense.transpose() * symmetric * &dense);
        assert_eq!(skyline.row_squares()[5], dense.row(5).norm_squared());
        assert_eq!(skyline.spread(&[0, 1, 2, 4, 5, 6, 7], 8).dense(), dense.insert_row(3, 0.0));
    }
}
