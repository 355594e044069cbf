//! The columns of a path as they are held: side by side in full, or as their entries that are not 0.

use std::array::from_fn;
use std::ops::Range;

use crate::numeric::Matrix;
use crate::numeric::kernels::{add_multiple, dot, sum_pairs, vectorised};
use crate::numeric::parallel::{each_chunk, map};
use crate::table::Nonzeros;

/// A sparse column meets so many others at once. Their sums do not wait on each other, and their rows stay in the cache.
const SIDE_BY_SIDE: usize = 2;

pub(super) enum Storage {
    Dense(Vec<f64>),
    Sparse(Vec<Nonzeros>),
}

#[derive(Clone, Copy)]
pub(super) enum PathColumn<'a> {
    Dense(&'a [f64]),
    Sparse(&'a Nonzeros),
}

vectorised! {
    fn add_weighted_multiple(sums: &mut [f64], factor: f64, values: &[f64], weights: &[f64]) {
        sums.iter_mut().zip(values).zip(weights).for_each(|((sum, value), weight)| *sum += factor * value * weight);
    }
}

impl<'a> PathColumn<'a> {
    /// A column without a 0 among its `rows`, such as an intercept, is dense however it is held.
    pub fn of(entries: &'a Nonzeros, rows: usize) -> Self {
        if entries.values.len() == rows { Self::Dense(&entries.values) } else { Self::Sparse(entries) }
    }

    pub fn dot(self, other: &[f64]) -> f64 {
        match self {
            Self::Dense(values) => dot(values, other),
            Self::Sparse(entries) => entries.iter().map(|(row, value)| value * other[row]).sum(),
        }
    }

    pub fn weighted_squares(self, weights: &[f64]) -> f64 {
        match self {
            Self::Dense(values) => sum_pairs(weights, values, |weight, value| weight * value * value),
            Self::Sparse(entries) => entries.iter().map(|(row, value)| weights[row] * value * value).sum(),
        }
    }

    /// Adds some `rows` of it to `sums`, each times its weight and a `factor`.
    pub fn add_weighted(self, rows: Range<usize>, factor: f64, weights: &[f64], sums: &mut [f64]) {
        match self {
            Self::Dense(values) => add_weighted_multiple(sums, factor, &values[rows.clone()], &weights[rows]),
            Self::Sparse(entries) => entries
                .within(rows.clone())
                .for_each(|(row, value)| sums[row - rows.start] += factor * value * weights[row]),
        }
    }
}

/// The `columns`, which have so many `rows`, times each column of `coefficients`.
pub(super) fn sparse_times(rows: usize, columns: &[Nonzeros], coefficients: &Matrix) -> Vec<Vec<f64>> {
    map(coefficients.ncols(), |fit| {
        let mut product = vec![0.0; rows];
        for (column, factor) in
            columns.iter().zip(coefficients.column(fit).iter()).filter(|(_, factor)| **factor != 0.0)
        {
            match PathColumn::of(column, rows) {
                PathColumn::Dense(values) => add_multiple(&mut product, *factor, values),
                PathColumn::Sparse(_) => column.iter().for_each(|(row, value)| product[row] += factor * value),
            }
        }
        product
    })
}

/// The product of each of `columns` with each column of `others`.
pub(super) fn sparse_products(columns: &[Nonzeros], others: &Matrix) -> Matrix {
    let (rows, count) = others.shape();
    let mut products = Matrix::zeros(columns.len(), count);
    each_chunk(products.as_mut_slice(), SIDE_BY_SIDE * columns.len().max(1), |group, products| {
        let last = products.len() / columns.len() - 1;
        let others: [&[f64]; SIDE_BY_SIDE] =
            from_fn(|k| &others.as_slice()[(SIDE_BY_SIDE * group + k.min(last)) * rows..][..rows]);
        for (place, column) in columns.iter().enumerate() {
            let sums = match PathColumn::of(column, rows) {
                PathColumn::Dense(values) => others.map(|other| dot(values, other)),
                PathColumn::Sparse(_) => column
                    .iter()
                    .fold([0.0; SIDE_BY_SIDE], |sums, (row, value)| from_fn(|k| sums[k] + value * others[k][row])),
            };
            products[place..].iter_mut().step_by(columns.len()).zip(sums).for_each(|(product, sum)| *product = sum);
        }
    });
    products
}

/// AᵀA, where A is the `columns`, centred by the `weights` and multiplied by their roots.
pub(super) fn sparse_gram(columns: &[&Nonzeros], weights: &[f64]) -> Matrix {
    let rows = weights.len();
    let total: f64 = weights.iter().sum();
    let sums = Vec::from_iter(columns.iter().map(|column| PathColumn::Sparse(column).dot(weights)));
    let products = map(columns.len(), |j| {
        let mut weighted = vec![0.0; rows];
        PathColumn::Sparse(columns[j]).add_weighted(0..rows, 1.0, weights, &mut weighted);
        Vec::from_iter((0..=j).map(|i| PathColumn::Sparse(columns[i]).dot(&weighted) - sums[i] * sums[j] / total))
    });
    Matrix::from_fn(columns.len(), columns.len(), |i, j| products[i.max(j)][i.min(j)])
}
