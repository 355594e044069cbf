//! Compound symmetry, in which any two members of a series have the same correlation: C = (1 − ρ) I + ρ 11ᵀ.

use super::{Reported, Structure};
use crate::numeric::Matrix;

/// Beyond this size of the parameter, one eigenvalue of C is under a hundred-thousandth of the other.
const MAX_LOG_RATIO: f64 = 12.0;

/// The parameter is the logarithm of the ratio of the two eigenvalues of the longest series' C.
pub(crate) struct Symmetry {
    /// The members of the longest series, which is 2 or more.
    pub longest: usize,
}

impl Symmetry {
    /// 1 − ρ, and ρ.
    fn shares(&self, at: &[f64]) -> [f64; 2] {
        let total = self.longest as f64 + at[0].exp_m1();
        [self.longest as f64 / total, at[0].exp_m1() / total]
    }
}

impl Structure for Symmetry {
    fn starts(&self) -> Vec<Vec<f64>> {
        [0.3, 0.0, 0.8].map(|rho| vec![(self.longest as f64 * rho / (1.0 - rho)).ln_1p()]).into()
    }

    fn matrix(&self, at: &[f64], times: &[f64]) -> Matrix {
        let [_, rho] = self.shares(at);
        Matrix::from_fn(times.len(), times.len(), |i, j| if i == j { 1.0 } else { rho })
    }

    fn solve(&self, at: &[f64], times: &[f64], columns: &mut Matrix) -> f64 {
        let [within, rho] = self.shares(at);
        let size = times.len() as f64;
        let between = within + size * rho;
        for mut column in columns.column_iter_mut() {
            let mean = column.mean();
            column.apply(|entry| *entry = (*entry - mean) / within + mean / between);
        }
        (size - 1.0) * within.ln() + between.ln()
    }

    fn multiply(&self, at: &[f64], _: &[f64], columns: &mut Matrix) {
        let [within, rho] = self.shares(at);
        for mut column in columns.column_iter_mut() {
            let sum = column.sum();
            column.apply(|entry| *entry = within * *entry + rho * sum);
        }
    }

    fn reported(&self, names: &[String]) -> Reported {
        let rho = format!("expm1({0})/({1} + expm1({0}))", names[0], self.longest);
        Reported { correlations: vec![("rho".into(), rho)], ..Reported::default() }
    }

    fn limit(&self, at: &[f64]) -> Option<&'static str> {
        match at[0] {
            ratio if ratio < -MAX_LOG_RATIO => Some(
                "rho runs to the least value that it can have, at which a subject's members have a fixed sum; leave the correlation out",
            ),
            ratio if ratio > MAX_LOG_RATIO + (self.longest as f64).ln() => {
                Some("rho runs to 1, so a subject's members move as one; give each subject one effect, as in (1 | id)")
            }
            _ => None,
        }
    }
}
