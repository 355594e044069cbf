//! A positive definite band matrix, whose work is in proportion to its size. It is the Hessian of a long series of effects.
//!
//! With `reach` diagonals below the main one, the entry in row i and column j ≤ i is at j × reach + i. faer has no band form.

/// The rows below the diagonal that a column has.
fn below(column: usize, size: usize, reach: usize) -> std::ops::Range<usize> {
    column + 1..size.min(column + reach + 1)
}

/// Replaces the matrix by its Cholesky factor, and gives its log determinant; `None` unless it is positive definite.
pub(super) fn factor(matrix: &mut [f64], size: usize, reach: usize) -> Option<f64> {
    let mut log_determinant = 0.0;
    for j in 0..size {
        let pivot = Some(matrix[j * reach + j]).filter(|pivot| *pivot > 0.0 && pivot.is_finite())?;
        let rows = below(j, size, reach);
        log_determinant += pivot.ln();
        (j..rows.end).for_each(|i| matrix[j * reach + i] /= pivot.sqrt());
        for k in rows.clone() {
            (k..rows.end).for_each(|i| matrix[k * reach + i] -= matrix[j * reach + i] * matrix[j * reach + k]);
        }
    }
    Some(log_determinant)
}

/// Replaces `vector` by the inverse of a `factored` matrix times it.
pub(super) fn solve(factored: &[f64], vector: &mut [f64], reach: usize) {
    let size = vector.len();
    for j in 0..size {
        vector[j] /= factored[j * reach + j];
        below(j, size, reach).for_each(|i| vector[i] -= factored[j * reach + i] * vector[j]);
    }
    for j in (0..size).rev() {
        let later: f64 = below(j, size, reach).map(|i| factored[j * reach + i] * vector[i]).sum();
        vector[j] = (vector[j] - later) / factored[j * reach + j];
    }
}

/// Writes the entries of the inverse of a `factored` matrix that lie within the band, by Takahashi's equations.
pub(super) fn invert(factored: &[f64], inverse: &mut [f64], size: usize, reach: usize) {
    for j in (0..size).rev() {
        let rows = below(j, size, reach);
        let root = factored[j * reach + j];
        for i in (j..rows.end).rev() {
            let later: f64 = rows.clone().map(|k| factored[j * reach + k] * inverse[i.min(k) * reach + i.max(k)]).sum();
            inverse[j * reach + i] = (f64::from(i == j) / root - later) / root;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::{Matrix, assert_close};

    #[test]
    fn a_band_gives_what_the_whole_matrix_gives() {
        let (size, reach) = (9, 2);
        let entry = |i: usize, j: usize| if i.abs_diff(j) > reach { 0.0 } else { ((i * j) as f64).sin() };
        let matrix = Matrix::from_fn(size, size, entry) + Matrix::identity(size, size) * 5.0;
        let places = || (0..size).flat_map(|j| (j..below(j, size, reach).end).map(move |i| (i, j)));
        let [mut factored, mut inverse] = [(); 2].map(|()| vec![0.0; size * (reach + 1)]);
        places().for_each(|(i, j)| factored[j * reach + i] = matrix[(i, j)]);
        assert_close(factor(&mut factored, size, reach).unwrap(), matrix.determinant().ln(), 1e-12);
        let mut column = matrix.column(4).into_owned();
        solve(&factored, column.as_mut_slice(), reach);
        assert!((column - Matrix::identity(size, size).column(4)).amax() < 1e-13);
        invert(&factored, &mut inverse, size, reach);
        let whole = matrix.try_inverse().unwrap();
        assert!(places().all(|(i, j)| (inverse[j * reach + i] - whole[(i, j)]).abs() < 1e-13));
    }
}
