//! Eigenvalues of symmetric matrices, in forms that do not depend on the units of the variables.

use nalgebra::SymmetricEigen;

use super::{Matrix, Vector};

/// A pivot or eigenvalue this small, on a unit diagonal, is rounding error.
pub(crate) const SINGULAR: f64 = 1e-13;

/// The eigenvalues, in rising order, of a symmetric matrix whose variables are rescaled.
pub(crate) struct Spectrum {
    pub values: Vec<f64>,
    /// Column k is the k-th eigenvector in the original variables.
    pub directions: Matrix,
    /// The k-th eigenvector in the rescaled variables, of length 1.
    pub unit_directions: Matrix,
}

impl Spectrum {
    /// With the variables rescaled to give a diagonal of ±1, where it is not 0.
    pub fn equilibrated(matrix: &Matrix) -> Self {
        let scales = matrix.diagonal().map(|entry| if entry.abs() > 1e-290 { entry.abs().sqrt() } else { 1.0 });
        Self::scaled(matrix, &scales)
    }

    pub fn plain(matrix: &Matrix) -> Self {
        Self::scaled(matrix, &Vector::repeat(matrix.nrows(), 1.0))
    }

    /// With each variable multiplied by its entry of `scales`.
    pub fn scaled(matrix: &Matrix, scales: &Vector) -> Self {
        let size = matrix.nrows();
        let scaled = Matrix::from_fn(size, size, |i, j| matrix[(i, j)] / scales[i] / scales[j]);
        let usable = size > 0 && scaled.iter().all(|entry| entry.is_finite());
        let eigen = usable.then(|| SymmetricEigen::try_new(scaled, f64::EPSILON, 1000 * size)).flatten();
        let (values, vectors) = eigen
            .map_or_else(|| (Vector::zeros(size), Matrix::identity(size, size)), |e| (e.eigenvalues, e.eigenvectors));
        let mut order: Vec<usize> = (0..size).collect();
        order.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
        let unit_directions = vectors.select_columns(&order);
        let directions = Matrix::from_fn(size, size, |i, k| unit_directions[(i, k)] / scales[i]);
        Self { values: order.iter().map(|&k| values[k]).collect(), directions, unit_directions }
    }

    pub fn largest(&self) -> f64 {
        self.values.iter().fold(0.0, |largest, value| value.abs().max(largest))
    }

    /// The ratio of the largest eigenvalue to the smallest, if all are positive.
    pub fn condition(&self) -> Option<f64> {
        self.values.first().filter(|&&least| least > 0.0).map(|least| self.largest() / least)
    }

    /// Solves with every eigenvalue λ replaced by `replace(λ)`; an infinite one drops its direction.
    pub fn solve_with(&self, right: &Vector, replace: impl Fn(f64) -> f64) -> Vector {
        let mut parts = self.directions.tr_mul(right);
        parts.iter_mut().zip(&self.values).for_each(|(part, &value)| *part /= replace(value));
        &self.directions * parts
    }

    /// Solves with the pseudo-inverse.
    pub fn solve_shortest(&self, right: &Vector) -> Vector {
        let floor = SINGULAR * self.largest();
        self.solve_with(right, |value| if value.abs() > floor { value } else { f64::INFINITY })
    }
}

/// A Hessian from differences, in which each curvature that is within their error is made 0, so that a verdict sees a level
/// ridge. The eigenvalues are those on a unit diagonal.
pub(crate) fn without_eigenvalues_below(mut hessian: Matrix, least: f64) -> Matrix {
    let spectrum = Spectrum::equilibrated(&hessian);
    let diagonal = hessian.diagonal().abs();
    for (k, value) in spectrum.values.iter().enumerate().filter(|(_, value)| value.abs() < least) {
        let direction = spectrum.directions.column(k).component_mul(&diagonal);
        hessian.ger(-value, &direction, &direction, 1.0);
    }
    hessian
}

/// Orthonormal columns, of which the first span the given ones and the others their complement.
pub(crate) fn completed(columns: &Matrix) -> Matrix {
    let (size, given) = columns.shape();
    Matrix::from_fn(size, given + size, |i, j| if j < given { columns[(i, j)] } else { f64::from(i + given == j) })
        .qr()
        .q()
}

/// A square matrix whose first columns D have CᵀD = I, for the given columns C, and lie in their span. The others are an
/// orthonormal basis of its complement. `None` if the columns are dependent.
pub(crate) fn duals_and_complement(columns: &Matrix) -> Option<Matrix> {
    let (size, given) = columns.shape();
    let factors = faer::MatRef::from_column_major_slice(columns.as_slice(), size, given).qr();
    let mut basis = factors.compute_Q();
    // With C = QR the duals are Q R⁻ᵀ, so their transpose solves R X = Qᵀ.
    factors.thin_R().solve_upper_triangular_in_place(basis.subcols_mut(0, given).transpose_mut());
    basis.is_all_finite().then(|| Matrix::from_fn(size, size, |i, j| basis[(i, j)]))
}

/// The length of a vector whose squares may be out of range.
pub(crate) fn length(values: impl Iterator<Item = f64> + Clone) -> f64 {
    let largest =
        values.clone().fold(0.0, |largest: f64, value| if value.abs() <= largest { largest } else { value.abs() });
    if largest == 0.0 { 0.0 } else { largest * values.map(|value| (value / largest).powi(2)).sum::<f64>().sqrt() }
}
