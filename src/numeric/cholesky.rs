//! Cholesky's factorisation, for an information of any size.
//!
//! The levels of one factor share no rows, so their block of an information is diagonal. The longest such block is
//! eliminated first, which leaves a dense factorisation of only the other variables.

use std::ops::Range;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::{llt, llt_pivoting};
use faer::{MatMut, MatRef, Par};
use nalgebra::DMatrixView;

use super::kernels::{add_multiple, dot};
use super::linalg::SINGULAR;
use super::skyline::Skyline;
use super::{Matrix, Vector};
use crate::supervision::checkpoint;

/// A shorter diagonal block saves less than finding it costs.
const MIN_BLOCK: usize = 24;

/// The factor of a matrix that is positive definite by more than rounding error.
#[derive(Clone)]
pub(crate) struct Cholesky {
    /// The variables of the diagonal block, and the roots of its entries.
    block: Range<usize>,
    roots: Vec<f64>,
    /// The factor's entries in the block's rows of the other variables' columns.
    border: Matrix,
    /// The lower factor of what is left of the other variables. Its upper triangle means nothing.
    lower: Matrix,
}

/// The longest run of variables with no entries between them, if it is worth having.
fn diagonal_block(matrix: DMatrixView<f64>) -> Range<usize> {
    let (mut start, mut longest) = (0, 0..0);
    for column in 0..if matrix.ncols() > 2 * MIN_BLOCK { matrix.ncols() } else { 0 } {
        let above = matrix.view_range(start..column, column);
        if dot(above.as_slice(), above.as_slice()) != 0.0 {
            start += above.as_slice().iter().rposition(|&entry| entry != 0.0).map_or(0, |last| last + 1);
        }
        longest = if column + 1 - start > longest.len() { start..column + 1 } else { longest };
    }
    if longest.len() > MIN_BLOCK { longest } else { 0..0 }
}

/// Replaces the lower triangle of a square matrix, stored by columns, by its factor.
pub(crate) fn factorise(matrix: &mut [f64], size: usize) -> Option<()> {
    checkpoint();
    let mut buffer = MemBuffer::new(llt::factor::cholesky_in_place_scratch::<f64>(size, Par::Seq, Default::default()));
    let view = MatMut::from_column_major_slice_mut(matrix, size, size);
    llt::factor::cholesky_in_place(view, Default::default(), Par::Seq, MemStack::new(&mut buffer), Default::default())
        .ok()
        .map(drop)
}

/// The plain factor of a matrix in its own order.
pub(crate) type DenseFactor = nalgebra::Cholesky<f64, nalgebra::Dyn>;

/// faer's blocked method is many times as fast as nalgebra's on a large matrix.
pub(crate) fn dense_factor(mut matrix: Matrix) -> Option<DenseFactor> {
    let size = matrix.nrows();
    factorise(matrix.as_mut_slice(), size)?;
    Some(DenseFactor::pack_dirty(matrix))
}

/// The inverse of the matrix that has this factor.
pub(crate) fn dense_inverse(factor: &DenseFactor) -> Matrix {
    let size = factor.l_dirty().nrows();
    let mut inverse = Matrix::zeros(size, size);
    let mut buffer = MemBuffer::new(llt::inverse::inverse_scratch::<f64>(size, Par::Seq));
    let target = MatMut::from_column_major_slice_mut(inverse.as_mut_slice(), size, size);
    let lower = MatRef::from_column_major_slice(factor.l_dirty().as_slice(), size, size);
    llt::inverse::inverse(target, lower, Par::Seq, MemStack::new(&mut buffer));
    inverse.fill_upper_triangle_with_lower_triangle();
    inverse
}

/// As [`semidefinite_root`], with a rank that does not depend on the variables' units.
pub(crate) fn correlation_root(covariance: &Matrix) -> Matrix {
    let errors = covariance.diagonal().map(f64::sqrt);
    let correlations =
        covariance.map_with_location(|i, j, entry| super::finite(entry / errors[i] / errors[j]).unwrap_or(0.0));
    let mut root = semidefinite_root(&correlations);
    for mut column in root.column_iter_mut() {
        let is_rounding = column.amax().powi(2) < SINGULAR;
        column.zip_apply(&errors, |entry, error| {
            *entry = if is_rounding || *entry == 0.0 { 0.0 } else { *entry * error }
        });
    }
    root
}

/// A square R with R Rᵀ equal to a matrix that may be singular. Its columns beyond the rank are 0.
pub(crate) fn semidefinite_root(matrix: &Matrix) -> Matrix {
    let size = matrix.nrows();
    let mut lower = matrix.clone();
    // Rounding can leave a diagonal entry just below 0.
    lower.set_diagonal(&matrix.diagonal().map(|entry| entry.max(0.0)));
    if lower.diagonal().amax() == 0.0 {
        return Matrix::zeros(size, size);
    }
    let [mut order, mut places] = [(); 2].map(|()| vec![0usize; size]);
    let scratch = llt_pivoting::factor::cholesky_in_place_scratch::<usize, f64>(size, Par::Seq, Default::default());
    let mut buffer = MemBuffer::new(scratch);
    let view = MatMut::from_column_major_slice_mut(lower.as_mut_slice(), size, size);
    let stack = MemStack::new(&mut buffer);
    let factored =
        llt_pivoting::factor::cholesky_in_place(view, &mut order, &mut places, Par::Seq, stack, Default::default());
    let rank = factored.map_or(0, |(found, _)| found.rank);
    Matrix::from_fn(size, size, |i, k| if k < rank && k <= places[i] { lower[(places[i], k)] } else { 0.0 })
}

impl Cholesky {
    /// Only the upper triangle is read.
    pub fn new<'a>(matrix: impl Into<DMatrixView<'a, f64>>) -> Option<Self> {
        let matrix = matrix.into();
        let block = diagonal_block(matrix);
        let (size, entry) = (matrix.ncols() - block.len(), |i: usize, j: usize| matrix[(i.min(j), i.max(j))]);
        let other = |k: usize| if k < block.start { k } else { k + block.len() };
        let roots: Vec<f64> = block.clone().map(|level| entry(level, level).sqrt()).collect();
        let border = Matrix::from_fn(block.len(), size, |level, k| entry(block.start + level, other(k)) / roots[level]);
        let mut lower = Matrix::from_fn(size, size, |i, j| entry(other(i), other(j)));
        if !block.is_empty() {
            lower.gemm(-1.0, &border.transpose(), &border, 1.0);
        }
        factorise(lower.as_mut_slice(), size)?;
        let is_sound = |pivot: f64, variable: usize| pivot.is_finite() && pivot > SINGULAR * entry(variable, variable);
        let sound = roots.iter().zip(block.clone()).all(|(root, level)| is_sound(root * root, level))
            && (0..size).all(|k| is_sound(lower[(k, k)].powi(2), other(k)));
        sound.then_some(Self { block, roots, border, lower })
    }

    /// From its diagonal down.
    fn column(&self, k: usize) -> &[f64] {
        let size = self.lower.nrows();
        &self.lower.as_slice()[k * size + k..(k + 1) * size]
    }

    /// Puts the block's variables first, or back from there.
    fn reorder(&self, vector: &mut [f64], is_forward: bool) {
        vector[..self.block.end].rotate_left(if is_forward { self.block.start } else { self.block.len() });
    }

    fn borders(&self) -> impl Iterator<Item = &[f64]> {
        self.border.as_slice().chunks(self.block.len().max(1))
    }

    /// Solves Lᵀ x = b in place, where b is 0 after the first `count` of the other variables.
    fn substitute_back(&self, vector: &mut [f64], count: usize) {
        let (levels, others) = vector.split_at_mut(self.block.len());
        for k in (0..count).rev() {
            others[k] = (others[k] - dot(&self.column(k)[1..], &others[k + 1..count])) / self.column(k)[0];
        }
        self.borders().zip(&others[..count]).for_each(|(border, other)| add_multiple(levels, -other, border));
        levels.iter_mut().zip(&self.roots).for_each(|(level, root)| *level /= root);
        self.reorder(vector, false);
    }

    pub fn solve(&self, mut right: Vector) -> Vector {
        self.reorder(right.as_mut_slice(), true);
        let (levels, others) = right.as_mut_slice().split_at_mut(self.block.len());
        levels.iter_mut().zip(&self.roots).for_each(|(level, root)| *level /= root);
        others.iter_mut().zip(self.borders()).for_each(|(other, border)| *other -= dot(border, levels));
        for k in 0..others.len() {
            others[k] /= self.column(k)[0];
            let solved = others[k];
            add_multiple(&mut others[k + 1..], -solved, &self.column(k)[1..]);
        }
        self.substitute_back(right.as_mut_slice(), self.lower.nrows());
        right
    }

    /// The curvature left in each variable once those before it have adjusted. The diagonal block's come first.
    pub fn pivots(&self) -> impl Iterator<Item = f64> {
        self.roots.iter().copied().chain((0..self.lower.nrows()).map(|k| self.lower[(k, k)])).map(|root| root * root)
    }

    /// A column for each variable: from its root for one of the block, and from `other` for the rest.
    fn by_columns(&self, level: impl Fn(f64) -> f64, other: impl Fn(usize, &mut [f64])) -> Skyline {
        let size = self.block.len() + self.lower.nrows();
        let (mut skyline, mut column) = (Skyline::new(size), vec![0.0; size]);
        for variable in 0..size {
            if self.block.contains(&variable) {
                skyline.push(variable, &[level(self.roots[variable - self.block.start])]);
            } else {
                column.fill(0.0);
                other(if variable < self.block.start { variable } else { variable - self.block.len() }, &mut column);
                skyline.push(0, &column);
            }
        }
        skyline
    }

    /// An R with Rᵀ R equal to the matrix.
    pub fn root(&self) -> Skyline {
        let other = |k: usize, column: &mut [f64]| {
            let entries = self.border.column(k).into_iter().chain(self.lower.view_range(k, ..k + 1));
            column.iter_mut().zip(entries).for_each(|(target, entry)| *target = *entry);
            self.reorder(column, false);
        };
        self.by_columns(|root| root, other)
    }

    /// The inverse of [`Self::root`], whose R Rᵀ is the inverse of the matrix.
    pub fn inverse_root(&self) -> Skyline {
        self.by_columns(f64::recip, |k, column| {
            crate::supervision::checkpoint();
            column[self.block.len() + k] = 1.0;
            self.substitute_back(column, k + 1);
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bad_units_are_not_taken_for_singularity() {
        let root = Cholesky::new(&Matrix::from_row_slice(2, 2, &[1e-30, 0.5, 0.5, 1e30])).unwrap().inverse_root();
        crate::numeric::assert_close(root.outer()[(0, 0)], 1e30 / 0.75, 1e-14);
        assert!(Cholesky::new(&Matrix::from_row_slice(2, 2, &[1e-30, 1.0, 1.0, 1e30])).is_none());
    }

    #[test]
    fn a_semidefinite_root_has_as_many_columns_as_the_rank() {
        for rank in [0, 3, 60, 130] {
            let half = Matrix::from_fn(130, rank, |i, j| {
                if i == 99 && rank < 130 {
                    0.0
                } else {
                    f64::from(i == j) + 0.02 * ((i * i + 1) as f64 * (j as f64 + 0.3)).sin()
                }
            });
            let root = semidefinite_root(&(&half * half.transpose()));
            assert!((&root * root.transpose() - &half * half.transpose()).amax() < 1e-11);
            assert!(root.column_iter().filter(|column| column.amax() > 1e-5).count() == rank);
        }
    }

    #[test]
    fn a_wide_matrix_is_inverted_with_or_without_a_diagonal_block() {
        for block in [0..0, 3..70, 0..170, 100..170] {
            let entry = |i: usize, j: usize| match block.contains(&i) && block.contains(&j) {
                _ if i == j => 30.0 + i as f64,
                true => 0.0,
                false => ((i * j + 1) as f64).sin(),
            };
            let (matrix, right) = (Matrix::from_fn(170, 170, entry), Vector::from_fn(170, |i, _| (i as f64).cos()));
            let factor = Cholesky::new(&matrix).unwrap();
            assert_eq!(factor.block, block);
            assert!((&matrix * factor.solve(right.clone()) - right).amax() < 1e-13);
            assert!((factor.root().dense().tr_mul(&factor.root().dense()) - &matrix).amax() < 1e-12);
            assert!((factor.inverse_root().outer() * matrix - Matrix::identity(170, 170)).amax() < 1e-13);
        }
    }
}
