//! The degrees of freedom of tests whose covariance is itself estimated from several variances: Satterthwaite's, or Kenward and
//! Roger's (1997).

use super::wald::Denominator;
use crate::numeric::linalg::Spectrum;
use crate::numeric::{Matrix, finite};

#[derive(Clone)]
pub(crate) struct Satterthwaite {
    /// How the coefficients' covariance changes with each of the independent standard normal errors behind the variances.
    pub changes: Vec<Matrix>,
    /// For Kenward and Roger's method, that covariance before their adjustment.
    pub unadjusted: Option<Matrix>,
}

impl Satterthwaite {
    /// For functions with these rows of `gradients`, whose covariance is root × rootᵀ. Several are turned into independent
    /// ones, whose degrees of freedom are joined as by Fai and Cornelius (1996).
    pub fn denominator(&self, gradients: &Matrix, root: &Matrix) -> Option<Denominator> {
        if let Some(unadjusted) = &self.unadjusted {
            return self.by_kenward_roger(gradients, unadjusted);
        }
        let spectrum = Spectrum::plain(&(root * root.transpose()));
        let one = |(k, variance): (usize, &f64)| {
            let gradient = gradients.tr_mul(&spectrum.directions.column(k));
            2.0 / self
                .changes
                .iter()
                .map(|change| (gradient.dot(&(change * &gradient)) / variance).powi(2))
                .sum::<f64>()
        };
        let each: Vec<f64> = spectrum.values.iter().enumerate().map(one).collect();
        let least = each.iter().copied().fold(f64::INFINITY, f64::min);
        let expected: f64 = each.iter().map(|df| df / (df - 2.0)).sum();
        let df = finite(if least <= 2.0 { least } else { 2.0 * expected / (expected - each.len() as f64) })?;
        Some(Some(df).into())
    }

    /// Wald's statistic is scaled so that its first two moments are those of an F. The letters are those of the paper.
    fn by_kenward_roger(&self, gradients: &Matrix, unadjusted: &Matrix) -> Option<Denominator> {
        let whitened =
            (gradients * unadjusted * gradients.transpose()).cholesky()?.l().solve_lower_triangular(gradients)?;
        let changes = self.changes.iter().map(|change| &whitened * change * whitened.transpose());
        let [a1, a2] =
            changes.fold([0.0; 2], |[a1, a2], change| [a1 + change.trace().powi(2), a2 + change.norm_squared()]);
        let q = gradients.nrows() as f64;
        // With changes that are the same for every function, F is exact, and the general formulas would give 0/0 at 2 or 4.
        if (a1 - q * a2).abs() <= 1e-9 * a1 {
            return Some(Some(finite(2.0 * q / a2)?).into());
        }
        let b = (a1 + 6.0 * a2) / (2.0 * q);
        let g = ((q + 1.0) * a1 - (q + 4.0) * a2) / ((q + 2.0) * a2);
        let [c1, c2, c3] = [g, q - g, q + 2.0 - g].map(|top| top / (3.0 * q + 2.0 * (1.0 - g)));
        let rho = ((1.0 - a2 / q) / (1.0 - c2 * b)).powi(2) * (1.0 + c1 * b) / (q * (1.0 - c3 * b));
        let df = finite(4.0 + (q + 2.0) / (q * rho - 1.0))?;
        let factor = finite(df * (1.0 - a2 / q) / (df - 2.0))?;
        (df > 0.0 && factor > 0.0).then(|| Denominator::scaling(df, factor))
    }
}
