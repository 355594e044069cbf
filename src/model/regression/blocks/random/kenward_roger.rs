//! Kenward and Roger's (1997) covariance of a linear model's coefficients, which allows for the error in the variances.
//!
//! With Φ = (XᵀV⁻¹X)⁻¹, it is Φ + 2Φ Σ(UᵀVU − PΦP) Φ, where U is the change in V⁻¹X with one of the independent errors behind the
//! variances, and P = XᵀU. That is the linear form, and does not depend on how the variances are written.

use super::MixedModel;
use crate::inference::Uncertainty;
use crate::inference::satterthwaite::Satterthwaite;
use crate::numeric::cholesky::correlation_root;
use crate::numeric::parallel::map;
use crate::numeric::skyline::Skyline;
use crate::numeric::{Matrix, Vector};
use crate::report::result::Status;

/// Each change is a central difference over this share of a standard error.
const STEP_SHARE: f64 = 1e-3;

impl MixedModel {
    /// V⁻¹[X y] in each chunk, with y less its prediction by the coefficients that are best at these variances.
    fn solved_columns(&self, at: &[f64]) -> Option<Vec<Matrix>> {
        let factor = &at[self.fixed..];
        let exact = self.exact.as_ref()?;
        let combination = exact.combination(&exact.profiled(&self.reduced(factor, false)?));
        let mut chunks = self.held.solved_columns(factor);
        for columns in &mut chunks {
            *columns /= at[self.fixed - 1].powi(2);
            columns.set_column(self.fixed - 1, &(&*columns * &combination));
        }
        Some(chunks)
    }

    /// The change in [`Self::solved_columns`] along a `direction` of the variances' parameters.
    fn change_along(&self, at: &[f64], direction: &[f64]) -> Option<Vec<Matrix>> {
        let [below, above] = [-STEP_SHARE, STEP_SHARE].map(|step| {
            let mut moved = at.to_vec();
            moved[self.fixed - 1..].iter_mut().zip(direction).for_each(|(value, by)| *value += step * by);
            self.solved_columns(&moved)
        });
        Some(above?.into_iter().zip(below?).map(|(above, below)| (above - below) / (2.0 * STEP_SHARE)).collect())
    }

    /// UᵀVU, for some columns U in each chunk.
    fn covariance_form(&self, at: &[f64], columns: &[Matrix]) -> Matrix {
        self.held.covariance_form(&at[self.fixed..], columns) * at[self.fixed - 1].powi(2)
    }

    /// From a `root` of the variances' covariance by the observed information, one by the expected information, as pbkrtest uses.
    /// Where V is linear in them, the two informations add up to uᵀVu, with u the change in V⁻¹ times the residuals.
    fn by_expected_information(&self, at: &[f64], root: &Matrix) -> Option<Matrix> {
        let of_residuals = |k: usize| {
            let changes = self.change_along(at, root.column(k).as_slice())?;
            Some(Vec::from_iter(changes.iter().map(|change| Vector::from(change.column(self.fixed - 1)))))
        };
        let changes = map(root.ncols(), of_residuals).into_iter().collect::<Option<Vec<_>>>()?;
        let in_chunk =
            |chunk: usize| Matrix::from_columns(&Vec::from_iter(changes.iter().map(|change| change[chunk].clone())));
        let both = self.covariance_form(at, &Vec::from_iter((0..self.effects.chunks.len()).map(in_chunk)));
        let expected = (both - Matrix::identity(root.ncols(), root.ncols())).cholesky()?;
        Some(expected.l().solve_lower_triangular(&root.transpose())?.transpose())
    }

    /// Gives the coefficients their adjusted covariance, and `uncertainty` what their degrees of freedom need.
    pub(super) fn adjust_by_kenward_roger(&self, uncertainty: &mut Uncertainty) -> Option<()> {
        let at = &uncertainty.solution.at;
        let size = self.fixed - 1;
        let mut whole = uncertainty.root.dense();
        let variances = whole.nrows() - size;
        let observed = correlation_root(&(whole.rows(size, variances) * whole.rows(size, variances).transpose()));
        // With correlated errors mmrm uses the observed information, and on a boundary the two do not add up.
        let is_linear = self.further_starts.is_empty() && uncertainty.solution.status() == Status::Converged;
        let root = is_linear.then(|| self.by_expected_information(at, &observed)).flatten().unwrap_or(observed);
        let plain = self.reduced(&at[self.fixed..], false)?.inverse * at[size].powi(2);
        let columns = self.held.all_columns();
        let along = |k: usize| {
            let changes = self.change_along(at, root.column(k).as_slice())?;
            let form = self.covariance_form(at, &changes).resize(size, size, 0.0);
            let products = columns.iter().zip(&changes).map(|(columns, change)| columns.transpose() * change);
            let slope = products.reduce(|a, b| a + b)?.resize(size, size, 0.0).symmetric_part();
            Some((form - &slope * &plain * &slope, slope))
        };
        let parts = map(root.ncols(), along).into_iter().collect::<Option<Vec<_>>>()?;
        let moved = self.coefficient_map() * &plain;
        let unadjusted = &moved * self.coefficient_map().transpose();
        let bias = parts.iter().fold(Matrix::zeros(size, size), |sum, (part, _)| sum + part);
        let changes = parts.iter().map(|(_, slope)| -(&moved * slope * moved.transpose())).collect();
        // The root is taken of the working coefficients, whose covariance has kept its digits.
        let adjusted = self.coefficient_map() * (&plain + 2.0 * &plain * bias * &plain).cholesky()?.l();
        whole.rows_mut(0, size).fill(0.0);
        let of_coefficients = Vec::from_iter((0..whole.ncols()).filter(|&k| whole.column(k).amax() == 0.0));
        (of_coefficients.len() == size).then_some(())?;
        of_coefficients
            .into_iter()
            .zip(adjusted.column_iter())
            .for_each(|(k, column)| whole.view_mut((0, k), (size, 1)).copy_from(&column));
        uncertainty.root = Skyline::from(&whole);
        uncertainty.satterthwaite = Some(Satterthwaite { changes, unadjusted: Some(unadjusted) });
        Some(())
    }
}
