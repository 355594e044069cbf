//! The distributions to which test statistics are referred.

use crate::numeric::finite;
use crate::numeric::incomplete::{beta_tails, gamma_tails, student_quantile, student_tails};
use crate::numeric::special::{normal_cdf, normal_quantile};
use crate::report::result::TermTest;

/// The half-width of a central interval, in standard errors: Student's t with `df`, or else the normal.
pub(crate) fn critical_value(level: f64, df: Option<f64>) -> f64 {
    let tail = 0.5 * (1.0 - level);
    -df.map_or_else(|| normal_quantile(tail), |df| if df > 0.0 { student_quantile(tail, df) } else { f64::NAN })
}

pub(crate) fn two_sided_p(statistic: f64, df: Option<f64>) -> Option<f64> {
    let statistic = -finite(statistic)?.abs();
    finite(2.0 * df.map_or_else(|| normal_cdf(statistic), |df| student_tails(statistic, df).lower.exp()))
}

/// How the root of twice the fall in a profile's log-likelihood is distributed at the true value.
#[derive(Clone, Copy)]
pub(crate) enum Cutoff {
    /// As Student's t with these degrees of freedom, or else as the normal.
    Plain(Option<f64>),
    /// Its square is n ln(1 + t²/df), as it is exactly for a coefficient of a normal model whose sd is profiled too.
    WithSpread { rows: f64, df: f64 },
}

impl Cutoff {
    pub fn critical(self, level: f64) -> f64 {
        match self {
            Self::Plain(df) => critical_value(level, df),
            Self::WithSpread { rows, df } => (rows * (critical_value(level, Some(df)).powi(2) / df).ln_1p()).sqrt(),
        }
    }

    /// The t or z statistic of a signed root, with its p-value.
    pub fn test(self, root: f64) -> Option<(f64, f64)> {
        match self {
            Self::Plain(df) => Some((root, two_sided_p(root, df)?)),
            Self::WithSpread { rows, df } => {
                let p_value = two_sided_p((df * (root * root / rows).exp_m1()).sqrt().min(f64::MAX), Some(df))?;
                Some((finite(normal_quantile(0.5 * p_value)).unwrap_or(root).copysign(root), p_value))
            }
        }
    }
}

/// Holm's adjustment of a family of p-values, which holds the chance of any false alarm at the level.
pub(crate) fn holm(p_values: &mut [f64]) {
    let mut order: Vec<usize> = (0..p_values.len()).collect();
    order.sort_by(|&a, &b| p_values[a].total_cmp(&p_values[b]));
    let mut greatest = 0f64;
    for (rank, &place) in order.iter().enumerate() {
        greatest = greatest.max(p_values[place] * (order.len() - rank) as f64);
        p_values[place] = greatest.min(1.0);
    }
}

pub(crate) fn chi_square_p(statistic: f64, df: f64) -> Option<f64> {
    finite(if finite(statistic)? > 0.0 { gamma_tails(0.5 * df, 0.5 * statistic).upper.exp() } else { 1.0 })
        .filter(|_| df > 0.0)
}

pub(crate) fn f_p(statistic: f64, numerator_df: f64, denominator_df: f64) -> Option<f64> {
    let (top, bottom) =
        (numerator_df * finite(statistic).filter(|_| numerator_df > 0.0 && denominator_df > 0.0)?, denominator_df);
    let tails = || beta_tails(0.5 * numerator_df, 0.5 * denominator_df, top / (top + bottom), bottom / (top + bottom));
    finite(if top > 0.0 { tails().upper.exp() } else { 1.0 })
}

impl TermTest {
    /// One whose statistic has the chi-square distribution.
    pub(crate) fn by_chi_square(name: &str, test: &str, statistic: Option<f64>, df: usize) -> Self {
        let p_value = statistic.and_then(|statistic| chi_square_p(statistic, df as f64));
        Self { name: name.into(), test: test.into(), df, df_residual: None, deviance: None, statistic, p_value }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::assert_close;

    #[test]
    fn tails_match_their_closed_forms() {
        assert_close(chi_square_p(100.0, 2.0).unwrap(), (-50f64).exp(), 1e-13);
        assert_close(two_sided_p(1.0, Some(1.0)).unwrap(), 0.5, 1e-14);
        assert_close(f_p(3.0, 2.0, 10.0).unwrap(), 1.6f64.powi(-5), 1e-13);
        assert_close(critical_value(0.5, Some(1.0)), 1.0, 1e-13);
    }
}
