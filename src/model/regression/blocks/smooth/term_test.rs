//! Wood's (2013) test that a smooth term is 0: Wald's, on as many directions as the term has degrees of freedom.

use std::f64::consts::FRAC_PI_2;

use super::SmoothedTerm;
use crate::inference::reference::{chi_square_p, f_p};
use crate::inference::wald::Wald;
use crate::numeric::cholesky::semidefinite_root;
use crate::numeric::linalg::Spectrum;
use crate::numeric::{Matrix, Vector};

/// The tail of χ²(whole − 1) + a χ²(1) + b χ²(1) with a + b = 1 + `fraction`, which has the mean and the variance of a
/// chi-square of the fractional rank. It is a χ²(whole + 1) times a weight that depends only on the direction.
fn tail(statistic: f64, whole: f64, fraction: f64, residual_df: Option<f64>) -> Option<f64> {
    /// The midpoint rule then has three digits.
    const POINTS: usize = 24;
    let larger = 0.5 * (1.0 + fraction + (1.0 - fraction * fraction).sqrt());
    let smaller = 1.0 + fraction - larger;
    let df = whole + 1.0;
    let middles = || (0..POINTS).map(|point| (point as f64 + 0.5) / POINTS as f64);
    let mut sum = 0.0;
    for (angle, root) in middles().flat_map(|angle| middles().map(move |root| (angle * FRAC_PI_2, root))) {
        // The share of the first whole − 1 squares is a beta variable, which is a power of a uniform one, here root².
        let share = if whole > 1.0 { root.powf(4.0 / (whole - 1.0)) } else { 0.0 };
        let scaled =
            statistic / (share + (1.0 - share) * (larger * angle.cos().powi(2) + smaller * angle.sin().powi(2)));
        sum +=
            2.0 * root * residual_df.map_or_else(|| chi_square_p(scaled, df), |spare| f_p(scaled / df, df, spare))?;
    }
    Some((sum / (POINTS * POINTS) as f64).min(1.0))
}

/// `root` × its transpose is the covariance of the `estimates`.
pub(super) fn test(term: &SmoothedTerm, estimates: &Vector, root: &Matrix, residual_df: Option<f64>) -> Option<Wald> {
    /// A direction with a smaller share of the greatest variance has only rounding.
    const MIN_SHARE: f64 = 1e-14;
    // The directions are those of the curve's own values in the rows, so they do not depend on the basis.
    let to_values = semidefinite_root(&term.information).transpose();
    let moves = &to_values * root;
    let spectrum = Spectrum::plain(&(&moves * moves.transpose()));
    let parts = spectrum.directions.tr_mul(&(to_values * estimates));
    let usable =
        parts.iter().zip(&spectrum.values).rev().filter(|eigenpair| *eigenpair.1 > MIN_SHARE * spectrum.largest());
    let scores: Vec<f64> = usable.map(|(part, variance)| part / variance.sqrt()).collect();
    let rank = term.reference_df.max(1.0).min(scores.len() as f64);
    let whole = rank as usize;
    let fraction = rank.fract();
    let next = scores.get(whole).copied().unwrap_or(0.0);
    let square = scores[..whole].iter().map(|score| score * score).sum::<f64>() + fraction * next * next;
    // The sign of an eigenvector is arbitrary, so the p-values for both signs are averaged.
    let cross = (2.0 * fraction * (1.0 - fraction)).sqrt() * scores[whole.checked_sub(1)?] * next;
    let [first, second] = [cross, -cross].map(|cross| match (fraction > 0.0, residual_df) {
        (true, _) => tail(square + cross, whole as f64, fraction, residual_df),
        (false, Some(spare)) => f_p(square / rank, rank, spare),
        (false, None) => chi_square_p(square, rank),
    });
    let p_value = first.zip(second).map(|(first, second)| 0.5 * (first + second));
    Some(Wald { df_residual: None, statistic: if residual_df.is_some() { square / rank } else { square }, p_value })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::assert_close;

    #[test]
    fn the_tail_runs_between_those_of_the_two_whole_ranks() {
        for whole in [1.0, 2.0, 5.0] {
            assert_close(tail(9.0, whole, 1.0, None).unwrap(), chi_square_p(9.0, whole + 1.0).unwrap(), 1e-9);
            assert_close(tail(9.0, whole, 0.0, None).unwrap(), chi_square_p(9.0, whole).unwrap(), 5e-3);
            assert_close(tail(9.0, whole, 0.0, Some(20.0)).unwrap(), f_p(9.0 / whole, whole, 20.0).unwrap(), 5e-3);
        }
    }
}
