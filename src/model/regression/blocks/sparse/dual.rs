//! A ridge with more columns than rows, whose step is found among the rows.
//!
//! With the Hessian AᵀA and the penalty's diagonal Λ, Woodbury's identity gives (AᵀA + Λ)⁻¹ = Λ⁻¹ − Λ⁻¹Aᵀ(I + AΛ⁻¹Aᵀ)⁻¹AΛ⁻¹.
//! The products between the rows, which are most of the work, serve every step and every penalty.

use super::columns::PathColumns;
use super::quadratic::Weight;
use crate::numeric::cholesky::Cholesky;
use crate::numeric::{Matrix, Vector};

/// With more rows, a factorisation for each step takes longer than conjugate gradients.
const MAX_ROWS: usize = 1000;
/// The identity loses digits as the Hessian outgrows the penalty. Up to this ratio, a few further steps make them good.
const MAX_CONDITION: f64 = 1e9;

/// The products between the rows in the penalised columns of the working set, each over its factor in one fit.
pub(super) struct RowProducts {
    pub matrix: Matrix,
    /// The size of that working set.
    pub working: usize,
}

impl RowProducts {
    /// `None` if the columns are not many enough, or are of several inputs.
    pub fn new(columns: &PathColumns, fit: usize) -> Option<Self> {
        let is_wide = columns.rows <= MAX_ROWS && columns.working > 2 * columns.rows && columns.inputs == 1;
        let scaled = |column: usize| (column, columns.standards[column].factors[fit].recip());
        let matrix =
            is_wide.then(|| columns.row_products(&Vec::from_iter((columns.free..columns.working).map(scaled))))?;
        Some(Self { matrix, working: columns.working })
    }

    /// The step of the penalised coefficients, from the `slopes` of the penalised model in them. `curvatures` are those of the
    /// rows, and each weight's square part is `ridge` times the square of its column's factor.
    pub fn step(
        &self,
        columns: &PathColumns,
        curvatures: &[f64],
        ridge: f64,
        weights: &[Weight],
        slopes: &[f64],
    ) -> Option<Vector> {
        let roots = Vector::from_iterator(columns.rows, curvatures.iter().map(|curvature| curvature.sqrt()));
        let mut free = Matrix::zeros(columns.rows, columns.free);
        for (column, target) in free.as_mut_slice().chunks_mut(columns.rows).enumerate() {
            columns.get(column).add_weighted(0..columns.rows, 1.0, roots.as_slice(), target);
        }
        let basis = if free.is_empty() { free } else { free.qr().q() };
        let mut system = whitened(&self.matrix, &roots, &basis) / ridge;
        (system.trace() < MAX_CONDITION).then_some(())?;
        system += Matrix::identity(columns.rows, columns.rows);
        let over_penalty = |slopes: &Matrix| {
            slopes.map_with_location(
                |index, _, slope| if weights[index].square > 0.0 { slope / weights[index].square } else { 0.0 },
            )
        };
        let beyond_free = |values: Vector| &values - &basis * basis.tr_mul(&values);
        let penalised = columns.free..columns.working;
        let slopes = Matrix::from_column_slice(slopes.len(), 1, slopes);
        let image = Vector::from_vec(columns.times(penalised.clone(), &over_penalty(&slopes)).swap_remove(0));
        let solved = Cholesky::new(&system)?.solve(beyond_free(image.component_mul(&roots)));
        let dual = beyond_free(solved).component_mul(&roots);
        let taken = columns.products(penalised, 1, |_, _, rows, target| target.copy_from_slice(&dual.as_slice()[rows]));
        Some(over_penalty(&(taken - slopes)).column(0).into())
    }
}

/// From XXᵀ, the same of X with its rows multiplied by `roots`, and less its part in an orthonormal `basis`.
pub(super) fn whitened(products: &Matrix, roots: &Vector, basis: &Matrix) -> Matrix {
    let mut whitened = products.map_with_location(|i, j, product| product * roots[i] * roots[j]);
    let across = &whitened * basis;
    let half = &across - basis * basis.tr_mul(&across) * 0.5;
    whitened -= &half * basis.transpose() + basis * half.transpose();
    whitened
}
