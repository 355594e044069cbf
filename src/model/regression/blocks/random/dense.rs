//! A dense positive definite matrix, of which the lower triangle is stored by columns.
//!
//! A small one is factored by inverting it, and a large one by Cholesky's method.

use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::{MatMut, MatRef, Par};

use crate::numeric::cholesky;
use crate::numeric::parallel::each_chunk;
use crate::supervision::checkpoint;

/// Up to this size, setting up faer's factorisation costs more than it saves, and there may be one for each of very many levels.
const MAX_SMALL: usize = 12;
/// An inverse is found so many columns at a time, whatever the threads.
const PANEL: usize = 96;

/// Inverts a whole symmetric matrix in place, and gives its log determinant; `None` unless it is positive definite.
#[inline(always)]
pub(super) fn invert_small(matrix: &mut [f64], size: usize) -> Option<f64> {
    let matrix = &mut matrix[..size * size];
    let mut log_determinant = 0.0;
    for k in 0..size {
        let pivot = std::mem::replace(&mut matrix[k * size + k], 1.0);
        (pivot > 0.0 && pivot.is_finite()).then_some(())?;
        log_determinant += pivot.ln();
        (0..size).for_each(|j| matrix[k * size + j] /= pivot);
        for i in (0..size).filter(|&i| i != k) {
            let share = std::mem::take(&mut matrix[i * size + k]);
            (0..size).for_each(|j| matrix[i * size + j] -= share * matrix[k * size + j]);
        }
    }
    Some(log_determinant)
}

/// Factors it in place, and gives its log determinant; `None` unless it is positive definite.
pub(super) fn factor(matrix: &mut [f64], size: usize) -> Option<f64> {
    if size <= MAX_SMALL {
        (0..size).for_each(|j| (0..j).for_each(|i| matrix[j * size + i] = matrix[i * size + j]));
        return invert_small(matrix, size);
    }
    cholesky::factorise(matrix, size)?;
    Some((0..size).map(|k| 2.0 * matrix[k * size + k].ln()).sum())
}

fn solve_with(root: MatRef<f64>, mut right: MatMut<f64>) {
    solve_lower_triangular_in_place(root, right.as_mut(), Par::Seq);
    solve_upper_triangular_in_place(root.transpose(), right, Par::Seq);
}

/// Replaces `vector` by the inverse of a `factored` matrix times it.
pub(super) fn solve(factored: &[f64], vector: &mut [f64]) {
    let size = vector.len();
    if size > MAX_SMALL {
        let root = MatRef::from_column_major_slice(factored, size, size);
        return solve_with(root, MatMut::from_column_major_slice_mut(vector, size, 1));
    }
    let mut product = [0.0; MAX_SMALL];
    (0..size).for_each(|i| product[i] = factored[i * size..].iter().zip(&*vector).map(|(a, b)| a * b).sum());
    vector.copy_from_slice(&product[..size]);
}

/// Writes the inverse of a `factored` matrix into zeros. From any column on, it depends only on the rest of the factor.
pub(super) fn invert(factored: &[f64], inverse: &mut [f64], size: usize) {
    if size <= MAX_SMALL {
        return inverse.copy_from_slice(factored);
    }
    let root = MatRef::from_column_major_slice(factored, size, size);
    each_chunk(inverse, PANEL * size, |panel, columns| {
        checkpoint();
        let first = panel * PANEL;
        let count = columns.len() / size;
        let rest = size - panel * PANEL;
        (0..count).for_each(|k| columns[k * size + first + k] = 1.0);
        let columns = MatMut::from_column_major_slice_mut(columns, size, count);
        solve_with(root.submatrix(first, first, rest, rest), columns.subrows_mut(first, rest));
    });
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::Matrix;

    #[test]
    fn small_and_large_matrices_are_inverted() {
        for size in [3, MAX_SMALL + 1, PANEL + 20] {
            let root = Matrix::from_fn(size, size, |i, j| ((i * size + j) as f64).powi(2).sin());
            let matrix = root.tr_mul(&root) + Matrix::identity(size, size);
            let mut factored = matrix.lower_triangle();
            let mut inverse = Matrix::zeros(size, size);
            let log_determinant = factor(factored.as_mut_slice(), size).unwrap();
            crate::numeric::assert_close(log_determinant, matrix.clone().cholesky().unwrap().ln_determinant(), 1e-12);
            invert(factored.as_slice(), inverse.as_mut_slice(), size);
            inverse.fill_upper_triangle_with_lower_triangle();
            assert!((inverse * &matrix).is_identity(1e-10));
            let mut column = matrix.column(1).into_owned();
            solve(factored.as_slice(), column.as_mut_slice());
            assert!((column[1] - 1.0).abs() < 1e-10 && column[0].abs() < 1e-10);
        }
    }
}
