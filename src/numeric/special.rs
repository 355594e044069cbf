//! Special functions, in forms that keep their digits where the obvious ones cancel.

use std::array::from_fn;
use std::f64::consts::{FRAC_1_SQRT_2, LN_2, PI, SQRT_2};

use super::branch::{if_below, on_tape};
use super::real::Real;
use super::tape;

pub(crate) const HALF_LN_TAU: f64 = 0.918_938_533_204_672_8;
pub(crate) const EULER: f64 = 0.577_215_664_901_532_9;

/// The Bernoulli numbers B₂ to B₁₆.
const BERNOULLI: [f64; 8] =
    [1.0 / 6.0, -1.0 / 30.0, 1.0 / 42.0, -1.0 / 30.0, 5.0 / 66.0, -691.0 / 2730.0, 7.0 / 6.0, -3617.0 / 510.0];
/// From here on Stirling's series is good to full precision.
pub(super) const ASYMPTOTIC_FROM: f64 = 12.0;
/// Within this of 1, t − 1 − ln t is a series with these coefficients.
pub(super) const LOG_GAP_NEAR: f64 = 0.25;
pub(super) const ODD_POWERS: [f64; 9] =
    [2.0 / 3.0, 2.0 / 5.0, 2.0 / 7.0, 2.0 / 9.0, 2.0 / 11.0, 2.0 / 13.0, 2.0 / 15.0, 2.0 / 17.0, 2.0 / 19.0];
pub(super) const INVERSE_FACTORIALS: [f64; 22] = {
    let (mut values, mut k) = ([1.0; 22], 1);
    while k < values.len() {
        values[k] = values[k - 1] / k as f64;
        k += 1;
    }
    values
};

/// Σ coefficients[k] xᵏ.
pub(crate) fn polynomial<T: Real>(x: T, coefficients: &[f64]) -> T {
    coefficients.iter().rev().fold(T::constant(0.0), |sum, &coefficient| sum * x + coefficient)
}

/// A power series with these coefficients, as one step of the chain rule. It is good to |x| = 0.1.
#[inline]
pub(super) fn series<T: Real>(x: T, coefficient: impl Fn(usize) -> f64) -> T {
    let values: [f64; 18] = from_fn(&coefficient);
    if let Some([sum]) = on_tape([x], |[x]| [x.polynomial(&values)]) {
        return sum;
    }
    let at = x.value();
    x.chain(polynomial(at, &values), || {
        let first: [f64; 18] = from_fn(|k| (k + 1) as f64 * coefficient(k + 1));
        let second: [f64; 18] = from_fn(|k| ((k + 1) * (k + 2)) as f64 * coefficient(k + 2));
        (polynomial(at, &first), polynomial(at, &second))
    })
}

/// Each B₂ₖ factor(2k).
#[inline]
fn bernoulli_terms(factor: impl Fn(f64) -> f64) -> [f64; 8] {
    from_fn(|k| BERNOULLI[k] * factor(2.0 * k as f64 + 2.0))
}

/// Σ B₂ₖ factor(2k) x^(2 − 2k).
#[inline]
fn bernoulli_series(x: f64, factor: impl Fn(f64) -> f64) -> f64 {
    polynomial(1.0 / (x * x), &bernoulli_terms(factor))
}

/// The coefficients of x r(x) in 1/x², for the remainder r of Stirling's formula.
#[inline]
pub(super) fn stirling_series() -> [f64; 8] {
    bernoulli_terms(|order| 1.0 / (order * (order - 1.0)))
}

pub(crate) fn digamma(x: f64) -> f64 {
    statrs::function::gamma::digamma(x)
}

pub(crate) fn trigamma(x: f64) -> f64 {
    if x > 0.0 {
        return (1.0 + 0.5 / x) / x + stirling_remainder_derivatives(x).1;
    }
    if x < 0.0 { (PI / (PI * x).sin()).powi(2) - trigamma(1.0 - x) } else { f64::NAN }
}

/// r(x) = ln Γ(x) − (x − ½) ln x + x − ½ ln 2π, which falls like 1/(12x).
pub(crate) fn stirling_remainder<T: Real>(x: T) -> T {
    if let Some([remainder]) = on_tape([x], |[x]| [tape::special::stirling_remainder(x)]) {
        return remainder;
    }
    let at = x.value();
    let value = if at < ASYMPTOTIC_FROM {
        libm::lgamma(at) - (at - 0.5) * at.ln() + at - HALF_LN_TAU
    } else {
        polynomial(1.0 / (at * at), &stirling_series()) / at
    };
    x.chain(value, || stirling_remainder_derivatives(at))
}

/// r′(x) = ψ(x) − ln x + 1/(2x) and r″(x) = ψ′(x) − 1/x − 1/(2x²), for x > 0.
pub(crate) fn stirling_remainder_derivatives(x: f64) -> (f64, f64) {
    if x.is_nan() || x <= 0.0 {
        return (f64::NAN, f64::NAN);
    }
    let (mut shifted, mut first, mut second) = (x, 0.0, 0.0);
    while shifted < ASYMPTOTIC_FROM {
        let inverse = 1.0 / shifted;
        first -= inverse;
        second += inverse * inverse;
        shifted += 1.0;
    }
    if shifted > x {
        first += (shifted / x).ln() + 0.5 / x - 0.5 / shifted;
        second += (1.0 + 0.5 / shifted) / shifted - (1.0 + 0.5 / x) / x;
    }
    let square = shifted * shifted;
    first -= bernoulli_series(shifted, |order| 1.0 / order) / square;
    second += bernoulli_series(shifted, |_| 1.0) / (square * shifted);
    (first, second)
}

/// t − 1 − ln t, given both t and t − 1 so that neither end of the range loses digits.
pub(crate) fn log_gap<T: Real>(ratio: T, excess: T) -> T {
    if let Some([gap]) = on_tape([ratio, excess], |[ratio, excess]| [tape::special::log_gap(ratio, excess)]) {
        return gap;
    }
    let d = excess.value();
    if d.abs() > LOG_GAP_NEAR {
        return excess - ratio.ln();
    }
    // With s = d/(2 + d): ln(1 + d) = 2(s + s³/3 + ...) and d − 2s = ds.
    let s = d / (2.0 + d);
    let value = s * (d - s * s * polynomial(s * s, &ODD_POWERS));
    excess.chain(value, || (d / (1.0 + d), 1.0 / ((1.0 + d) * (1.0 + d))))
}

/// [`log_gap`] of `numerator / denominator`.
pub(crate) fn log_gap_between<T: Real>(numerator: T, denominator: T) -> T {
    log_gap(numerator / denominator, (numerator - denominator) / denominator)
}

/// ln(1 + x)/x, which is smooth through 0.
pub(crate) fn ln_1p_ratio<T: Real>(x: T) -> T {
    if_below(x.abs(), 0.05, || series(-x, |k| 1.0 / (k + 1) as f64), || x.ln_1p() / x)
}

/// (eˣ − 1)/x, which is smooth through 0.
pub(crate) fn exp_m1_ratio(x: f64) -> f64 {
    if x == 0.0 { 1.0 } else { x.exp_m1() / x }
}

/// ln(1 − eˣ) for x ≤ 0: the other tail of a log probability.
pub(crate) fn ln_complement<T: Real>(x: T) -> T {
    if_below(x, -LN_2, || (-x.exp()).ln_1p(), || (-x.exp_m1()).ln())
}

/// a ln x + b ln y − ln B(a, b) for y = 1 − x, without cancellation at large a or b.
pub(crate) fn ln_beta_kernel<T: Real>(a: T, b: T, x: T, y: T) -> T {
    let sum = a + b;
    let shift = x * b - y * a;
    let normaliser = (a / sum * b).ln() * 0.5 - HALF_LN_TAU + stirling_remainder(sum);
    let normaliser = normaliser - stirling_remainder(a) - stirling_remainder(b);
    normaliser - a * log_gap(x * sum / a, shift / a) - b * log_gap(y * sum / b, -shift / b)
}

pub(crate) fn normal_pdf(z: f64) -> f64 {
    (-0.5 * z * z - HALF_LN_TAU).exp()
}

/// Through libm, because statrs keeps only ten digits in the tails.
pub(crate) fn normal_cdf(z: f64) -> f64 {
    0.5 * libm::erfc(-z * FRAC_1_SQRT_2)
}

pub(crate) fn normal_quantile(probability: f64) -> f64 {
    if probability > 0.5 {
        return -normal_quantile(1.0 - probability);
    }
    let z = -SQRT_2 * statrs::function::erf::erfc_inv(2.0 * probability);
    let correction = (normal_cdf(z) - probability) / normal_pdf(z);
    if correction.is_finite() { z - correction } else { z }
}

const FAR_NORMAL_TAIL: f64 = -10.0;

/// φ(z)/Φ(z) + z for z far below 0, from Laplace's continued fraction.
fn hazard_excess(z: f64) -> f64 {
    (1..=20).rev().fold(0.0, |rest, k| f64::from(k) / (rest - z))
}

pub(crate) fn ln_normal_cdf(z: f64) -> f64 {
    if z < FAR_NORMAL_TAIL {
        -0.5 * z * z - HALF_LN_TAU - (hazard_excess(z) - z).ln()
    } else if z > 0.0 {
        (-normal_cdf(-z)).ln_1p()
    } else {
        normal_cdf(z).ln()
    }
}

pub(crate) fn ln_normal_cdf_derivatives(z: f64) -> (f64, f64) {
    if z < FAR_NORMAL_TAIL {
        let excess = hazard_excess(z);
        return (excess - z, (z - excess) * excess);
    }
    let hazard = normal_pdf(z) / normal_cdf(z);
    (hazard, -hazard * (hazard + z))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::assert_close;

    #[test]
    fn trigamma_matches_closed_forms() {
        assert_close(trigamma(1.0), PI * PI / 6.0, 1e-15);
        assert_close(trigamma(0.5), PI * PI / 2.0, 1e-15);
        assert_close(trigamma(-0.5), PI * PI / 2.0 + 4.0, 1e-15);
    }

    #[test]
    fn stirling_remainder_matches_closed_forms() {
        assert_close(stirling_remainder(1.0), 1.0 - HALF_LN_TAU, 1e-14);
        assert_close(stirling_remainder_derivatives(1.0).0, 0.5 - EULER, 1e-14);
        assert_close(stirling_remainder(1e10), 1.0 / 12e10, 1e-15);
    }

    #[test]
    fn log_gap_keeps_its_digits_near_one() {
        let d = 1e-9;
        assert_close(log_gap(1.0 + d, d), d * d / 2.0 - d * d * d / 3.0, 1e-15);
        assert_close(log_gap(0.75, -0.25), -0.25 - 0.75f64.ln(), 1e-14);
    }

    #[test]
    fn normal_tails_match_r() {
        assert_close(ln_normal_cdf(-40.0), -804.608_442_013_753_8, 1e-15);
        assert_close(normal_cdf(-3.0), 0.001_349_898_031_630_094_6, 1e-14);
        assert_close(normal_quantile(0.975), 1.959_963_984_540_054, 1e-15);
    }
}
