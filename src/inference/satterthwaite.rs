//! Satterthwaite's degrees of freedom, for tests whose covariance is itself estimated from several variances.

use crate::numeric::linalg::Spectrum;
use crate::numeric::{Matrix, finite};

/// How the coefficients' covariance changes with each of the independent standard normal errors behind the variances.
pub(crate) struct Satterthwaite(pub Vec<Matrix>);

impl Satterthwaite {
    /// For functions with these rows of `gradients`, whose covariance is root × rootᵀ. Several are turned into independent
    /// ones, whose degrees of freedom are joined as by Fai and Cornelius (1996).
    pub fn df(&self, gradients: &Matrix, root: &Matrix) -> Option<f64> {
        let spectrum = Spectrum::plain(&(root * root.transpose()));
        let one = |(k, variance): (usize, &f64)| {
            let gradient = gradients.tr_mul(&spectrum.directions.column(k));
            2.0 / self.0.iter().map(|change| (gradient.dot(&(change * &gradient)) / variance).powi(2)).sum::<f64>()
        };
        let each: Vec<f64> = spectrum.values.iter().enumerate().map(one).collect();
        let least = each.iter().copied().fold(f64::INFINITY, f64::min);
        let expected: f64 = each.iter().map(|df| df / (df - 2.0)).sum();
        finite(if least <= 2.0 { least } else { 2.0 * expected / (expected - each.len() as f64) })
    }
}
