//! A design in full, standardised, with the columns that are in use at the front.

use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use super::narrow;
use crate::formula::design::Design;
use crate::numeric::Matrix;
use crate::numeric::kernels::{add_multiple, dot, sum_pairs};
use crate::numeric::parallel::{each_chunk, map, reduce};

/// Rows times columns, which take 4 GB.
pub(crate) const MAX_CELLS: usize = 500_000_000;
/// A piece of work has about so many cells, and no fewer rows than the second number.
const BLOCK_CELLS: usize = 1 << 19;
const MIN_BLOCK_ROWS: usize = 512;
/// With no more columns on one side, packing for a blocked product takes as long as the product.
const MAX_NARROW: usize = 16;
/// A column whose spread is a smaller share of its size is constant but for rounding.
const MIN_SPREAD_SHARE: f64 = 1e-13;

/// What is known of one column.
#[derive(Clone)]
pub(super) struct Standard {
    /// Its place in the design.
    pub place: usize,
    pub centre: f64,
    pub spread: f64,
    /// For each fit, its spread in that fit's rows over that in all. It is infinite where it is constant, which keeps it out.
    pub factors: Vec<f64>,
}

pub(super) struct Columns {
    pub rows: usize,
    values: Vec<f64>,
    pub standards: Vec<Standard>,
    /// So many at the front have no penalty, and with those after them so many are in the working set.
    pub free: usize,
    pub working: usize,
}

fn view(matrix: &Matrix) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(matrix.as_slice(), matrix.nrows(), matrix.ncols())
}

pub(super) fn product(left: MatRef<f64>, right: MatRef<f64>) -> Matrix {
    let (rows, columns) = (left.nrows(), right.ncols());
    let mut product = Matrix::zeros(rows, columns);
    matmul(
        MatMut::from_column_major_slice_mut(product.as_mut_slice(), rows, columns),
        Accum::Replace,
        left,
        right,
        1.0,
        Par::Seq,
    );
    product
}

impl Columns {
    /// `places` are the design's columns to take, the `free` ones first. Each fit has its `weights`, which add up to 1.
    pub fn new(design: &Design, places: &[usize], free: usize, may_centre: bool, weights: &[Vec<f64>]) -> Self {
        let (rows, blocks) = (design.rows, design.blocks_by_column());
        let mut values = vec![0.0; rows * places.len()];
        let blank = |&place: &usize| Standard { place, centre: 0.0, spread: 1.0, factors: Vec::new() };
        let mut standards: Vec<Standard> = places.iter().map(blank).collect();
        let mut pairs: Vec<_> = values.chunks_mut(rows).zip(&mut standards).collect();
        each_chunk(&mut pairs, BLOCK_CELLS.div_ceil(8 * rows), |_, pairs| {
            for (column, standard) in pairs {
                design.write_column(standard.place, &blocks[standard.place], column);
                let (first, size) = (column[0], column.iter().fold(0.0, |size: f64, value| size.max(value.abs())));
                // Squares are taken of values that have been brought near 1, so that none overflows.
                let shrink = if size > 0.0 { size.recip() } else { 1.0 };
                let mean =
                    first * shrink + sum_pairs(&weights[0], column, |weight, value| weight * (value - first) * shrink);
                let spread =
                    sum_pairs(&weights[0], column, |weight, value| weight * (value * shrink - mean).powi(2)).sqrt();
                let is_constant = spread <= MIN_SPREAD_SHARE;
                if !is_constant {
                    (standard.centre, standard.spread) = (if may_centre { mean * size } else { 0.0 }, spread * size);
                }
                column.iter_mut().for_each(|value| *value = (*value - standard.centre) / standard.spread);
                let factor = |weights: &Vec<f64>| {
                    let mean = dot(weights, column);
                    let spread = sum_pairs(weights, column, |weight, value| weight * (value - mean).powi(2)).sqrt();
                    if is_constant || spread < MIN_SPREAD_SHARE.sqrt() { f64::INFINITY } else { spread }
                };
                standard.factors = weights.iter().map(factor).collect();
            }
        });
        Self { rows, values, standards, free, working: free }
    }

    pub fn count(&self) -> usize {
        self.standards.len()
    }

    pub fn get(&self, column: usize) -> &[f64] {
        &self.values[column * self.rows..][..self.rows]
    }

    /// Takes a column into the working set, by swapping it with the first that is outside.
    pub fn admit(&mut self, column: usize) {
        if column > self.working {
            let (front, back) = self.values.split_at_mut(column * self.rows);
            front[self.working * self.rows..][..self.rows].swap_with_slice(&mut back[..self.rows]);
            self.standards.swap(self.working, column);
        }
        self.working += 1;
    }

    pub fn block(&self, rows: Range<usize>, columns: Range<usize>) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.values, self.rows, self.count()).submatrix(
            rows.start,
            columns.start,
            rows.len(),
            columns.len(),
        )
    }

    fn parts(&self, rows: Range<usize>, columns: Range<usize>) -> Vec<&[f64]> {
        columns.map(|column| &self.get(column)[rows.clone()]).collect()
    }

    fn block_rows(columns: usize) -> usize {
        (BLOCK_CELLS / columns.max(1)).max(MIN_BLOCK_ROWS)
    }

    /// The working set times each column of `coefficients`.
    pub fn times(&self, coefficients: &Matrix) -> Vec<Vec<f64>> {
        let size = Self::block_rows(self.working);
        let of_block = |block: usize| {
            let rows = block * size..self.rows.min((block + 1) * size);
            match coefficients.ncols() {
                ..=MAX_NARROW => narrow::times(rows.len(), &self.parts(rows, 0..self.working), coefficients),
                _ => product(self.block(rows, 0..self.working), view(coefficients)),
            }
        };
        let blocks = map(self.rows.div_ceil(size), of_block);
        let whole = |fit: usize| {
            blocks
                .iter()
                .map(|block| &block.as_slice()[fit * block.nrows()..][..block.nrows()])
                .collect::<Vec<_>>()
                .concat()
        };
        (0..coefficients.ncols()).map(whole).collect()
    }

    /// The products of some columns with `count` others, which `write` gives for a block of rows.
    pub fn products(
        &self,
        columns: Range<usize>,
        count: usize,
        write: impl Fn(usize, Range<usize>, &mut [f64]) + Sync,
    ) -> Matrix {
        let of_block = |rows: Range<usize>| {
            let mut others = Matrix::zeros(rows.len(), count);
            others
                .as_mut_slice()
                .chunks_mut(rows.len())
                .enumerate()
                .for_each(|(index, own)| write(index, rows.clone(), own));
            match count {
                ..=MAX_NARROW => narrow::products(&self.parts(rows, columns.clone()), &others),
                _ => product(self.block(rows, columns.clone()).transpose(), view(&others)),
            }
        };
        let plus = |mut sums: Matrix, more: Matrix| {
            add_multiple(sums.as_mut_slice(), 1.0, more.as_slice());
            sums
        };
        reduce(0..self.rows, Self::block_rows(columns.len()).max(2 * count), &of_block, &plus)
    }
}
