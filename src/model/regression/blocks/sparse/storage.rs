//! The columns of a path as they are held: side by side in full, or as their entries that are not 0.

use std::ops::Range;

use crate::numeric::Matrix;
use crate::numeric::kernels::{dot, sum_pairs, vectorised};
use crate::numeric::parallel::{each_chunk, map};
use crate::table::Nonzeros;

/// Each thread takes the products of so many sparse columns at a time.
const PIECE_COLUMNS: usize = 256;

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

impl PathColumn<'_> {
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
            column.iter().for_each(|(row, value)| product[row] += factor * value);
        }
        product
    })
}

/// The product of each of `columns` with each column of `others`.
pub(super) fn sparse_products(columns: &[Nonzeros], others: &Matrix) -> Matrix {
    let count = others.ncols();
    // A row's values in all the others then share a line of the cache.
    let by_row = others.transpose();
    let mut products = Matrix::zeros(count, columns.len());
    let mut pairs = Vec::from_iter(products.as_mut_slice().chunks_mut(count.max(1)).zip(columns));
    each_chunk(&mut pairs, PIECE_COLUMNS, |_, pairs| {
        for (sums, column) in pairs {
            for (row, value) in column.iter() {
                sums.iter_mut().zip(&by_row.as_slice()[row * count..]).for_each(|(sum, other)| *sum += value * other);
            }
        }
    });
    products.transpose()
}

/// With A the `columns`, centred by the `weights` and multiplied by their roots, the smaller of AᵀA and AAᵀ.
pub(super) fn sparse_gram(columns: &[&Nonzeros], weights: &[f64]) -> Matrix {
    let rows = weights.len();
    let total: f64 = weights.iter().sum();
    if columns.len() <= rows {
        let sums = Vec::from_iter(columns.iter().map(|column| PathColumn::Sparse(column).dot(weights)));
        let products = map(columns.len(), |j| {
            let mut weighted = vec![0.0; rows];
            PathColumn::Sparse(columns[j]).add_weighted(0..rows, 1.0, weights, &mut weighted);
            Vec::from_iter((0..=j).map(|i| PathColumn::Sparse(columns[i]).dot(&weighted) - sums[i] * sums[j] / total))
        });
        return Matrix::from_fn(columns.len(), columns.len(), |i, j| products[i.max(j)][i.min(j)]);
    }
    let mut products = Matrix::zeros(rows, rows);
    for column in columns {
        column.iter().for_each(|(j, by)| column.iter().for_each(|(i, value)| products[(i, j)] += value * by));
    }
    let means = Vec::from_iter(products.as_slice().chunks(rows).map(|column| dot(column, weights) / total));
    let mean = dot(&means, weights) / total;
    Matrix::from_fn(rows, rows, |i, j| {
        (products[(i, j)] - means[i] - means[j] + mean) * (weights[i] * weights[j]).sqrt()
    })
}
