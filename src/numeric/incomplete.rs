//! Logarithms of the incomplete gamma and beta functions, differentiable in every argument.

use super::branch::{all_if_below, falls_to, if_below, on_tape};
use super::real::Real;
use super::special::{
    EULER, HALF_LN_TAU, ln_beta_kernel, ln_complement, log_gap_between, polynomial, stirling_remainder,
};
use super::tape;

/// A fraction needs at most about the square root of its largest parameter.
const MAX_TERMS: usize = 100_000;

/// ln P(X ≤ x) and ln P(X > x).
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tails<T> {
    pub lower: T,
    pub upper: T,
}

impl<T: Real> Tails<T> {
    pub fn from_lower(lower: T) -> Self {
        Self { lower, upper: ln_complement(lower) }
    }

    pub fn from_upper(upper: T) -> Self {
        Self::from_lower(upper).swapped()
    }

    /// The tails at a point below the support.
    pub fn below() -> Self {
        Self { lower: T::constant(f64::NEG_INFINITY), upper: T::constant(0.0) }
    }

    /// The tails at a point above the support.
    pub fn above() -> Self {
        Self::below().swapped()
    }

    pub fn normal(z: T) -> Self {
        Self { lower: z.ln_pnorm(), upper: (-z).ln_pnorm() }
    }

    pub fn logistic(z: T) -> Self {
        Self { lower: -(-z).softplus(), upper: -z.softplus() }
    }

    pub fn cauchy(z: T) -> Self {
        use std::f64::consts::PI;
        let outside = || {
            let far = Self::from_lower((z.abs().recip().atan() / PI).ln());
            Self::if_below(z, 0.0, || far, || far.swapped())
        };
        Self::if_below(z.abs(), 1.0, || Self::from_lower((z.atan() / PI + 0.5).ln()), outside)
    }

    /// As [`if_below`].
    #[inline]
    pub fn if_below(x: T, bound: f64, below: impl FnOnce() -> Self, otherwise: impl FnOnce() -> Self) -> Self {
        let both = |tails: Self| [tails.lower, tails.upper];
        let [lower, upper] = all_if_below(x, bound, || both(below()), || both(otherwise()));
        Self { lower, upper }
    }

    /// The tails where P(X > x) = exp(−eᶻ).
    pub fn from_log_hazard(z: T) -> Self {
        let upper = -z.exp();
        let lower = if_below(z, -40.0, || z, || if_below(-z, -7.0, || T::constant(0.0), || ln_complement(upper)));
        Self { lower, upper }
    }

    pub fn swapped(self) -> Self {
        Self { lower: self.upper, upper: self.lower }
    }
}

/// 1/(first + a₁/(b₁ + a₂/(b₂ + ...))), summed as a series (Steed's method), so that the
/// increments of the derivatives fall away too and can be tested.
fn continued_fraction<T: Real>(first: T, term: impl Fn(f64) -> (T, T)) -> T {
    let mut ratio = first.recip();
    let (mut increment, mut sum) = (ratio, ratio);
    for index in 1..MAX_TERMS {
        let (a, b) = term(index as f64);
        let next = (b + a * ratio).recip();
        increment = -increment * a * ratio * next;
        ratio = next;
        sum = sum + increment;
        if increment.is_negligible_beside(&sum) {
            return sum;
        }
    }
    T::constant(f64::NAN)
}

/// ln(xᵃ e⁻ˣ / Γ(a)).
pub(crate) fn ln_gamma_kernel<T: Real>(a: T, x: T) -> T {
    a.ln() * 0.5 - HALF_LN_TAU - stirling_remainder(a) - a * log_gap_between(x, a)
}

/// The tails of a Gamma(a, 1) variable at x.
pub(crate) fn gamma_tails<T: Real>(a: T, x: T) -> Tails<T> {
    if let Some([lower, upper]) = on_tape([a, x], tape::special::gamma_tails) {
        return Tails { lower, upper };
    }
    if x.value() <= 0.0 {
        return Tails::below();
    }
    if x.value() == f64::INFINITY {
        return Tails::above();
    }
    if a.value() > 2e4 && (x.value() / a.value() - 1.0).abs() < 0.1 {
        return gamma_tails_uniform(a, x);
    }
    let kernel = ln_gamma_kernel(a, x);
    if x.value() >= a.value() + 1.0 {
        let fraction = continued_fraction(x - a + 1.0, |k| ((a - k) * k, x - a + (2.0 * k + 1.0)));
        return Tails::from_upper(kernel + fraction.ln());
    }
    if a.value() < 0.01 {
        return Tails::from_lower(gamma_lower_tail_of_small_shape(a, x));
    }
    let (mut term, mut sum) = (T::constant(1.0), T::constant(1.0));
    for index in 1..MAX_TERMS {
        term = term * x / (a + index as f64);
        sum = sum + term;
        if term.is_negligible_beside(&sum) {
            break;
        }
    }
    Tails::from_lower(kernel + (sum / a).ln())
}

/// a ln x − ln Γ(1 + a) + ln(1 + a Σ (−x)ᵏ/(k! (a + k))). Each term is of the size of a, so the upper
/// tail keeps its digits as a falls to 0.
fn gamma_lower_tail_of_small_shape<T: Real>(a: T, x: T) -> T {
    // ζ(2) to ζ(9).
    const ZETA: [f64; 8] = [
        1.644_934_066_848_226_4,
        1.202_056_903_159_594_2,
        1.082_323_233_711_138_1,
        1.036_927_755_143_37,
        1.017_343_061_984_449,
        1.008_349_277_381_923,
        1.004_077_356_197_944,
        1.002_008_392_826_082,
    ];
    let series: [f64; 8] = std::array::from_fn(|k| ZETA[k] / (k + 2) as f64);
    let ln_gamma = a * (a * polynomial(-a, &series) - EULER);
    let (mut power, mut sum) = (T::constant(1.0), T::constant(0.0));
    for k in (1..20).map(f64::from) {
        power = -power * x / k;
        sum = sum + power / (a + k);
    }
    a * x.ln() - ln_gamma + (a * sum).ln_1p()
}

/// Temme's uniform expansion, where the series would need some √a terms.
fn gamma_tails_uniform<T: Real>(a: T, x: T) -> Tails<T> {
    const FIRST: [f64; 8] = [
        -1.0 / 3.0,
        1.0 / 12.0,
        -2.0 / 135.0,
        1.0 / 864.0,
        1.0 / 2835.0,
        -139.0 / 777_600.0,
        1.0 / 25_515.0,
        -571.0 / 261_273_600.0,
    ];
    const SECOND: [f64; 5] = [-1.0 / 540.0, -1.0 / 288.0, 1.0 / 378.0, -77.0 / 77_760.0, 1.0 / 4860.0];
    let excess = (x - a) / a;
    let gap_series: [f64; 20] = std::array::from_fn(|k| 2.0 / (k as f64 + 2.0));
    let eta = excess * polynomial(-excess, &gap_series).sqrt();
    let z = eta * a.sqrt();
    let correction = (polynomial(eta, &FIRST) + polynomial(eta, &SECOND) / a) / a.sqrt();
    let corrected = |z: T, correction: T| {
        let tail = z.ln_pnorm();
        tail + ((z * z * -0.5 - HALF_LN_TAU - tail).exp() * correction).ln_1p()
    };
    if z.value() > 0.0 {
        Tails::from_upper(corrected(-z, correction))
    } else {
        Tails::from_lower(corrected(z, -correction))
    }
}

/// The tails of a Beta(a, b) variable at x, where y = 1 − x.
pub(crate) fn beta_tails<T: Real>(a: T, b: T, x: T, y: T) -> Tails<T> {
    if let Some([lower, upper]) = on_tape([a, b, x, y], tape::special::beta_tails) {
        return Tails { lower, upper };
    }
    if x.value() <= 0.0 {
        return Tails::below();
    }
    if y.value() <= 0.0 {
        return Tails::above();
    }
    if x.value() * (b.value() + 1.0) > y.value() * (a.value() + 1.0) {
        beta_tails_from_below(b, a, y, x).swapped()
    } else {
        beta_tails_from_below(a, b, x, y)
    }
}

fn beta_tails_from_below<T: Real>(a: T, b: T, x: T, y: T) -> Tails<T> {
    let lower = beta_lower_tail(a, b, x, y);
    if lower.value() < -1e-4 || lower.value().is_nan() {
        return Tails::from_lower(lower);
    }
    // With a tiny a, nearly all the mass is below even a small x, and the rest must be summed by itself: from
    // `edge` up by the other fraction, and from x to `edge` by the series of (1 − t)ᵇ⁻¹.
    let edge = 0.02 / (b.value() + 1.0);
    if x.value() >= edge {
        return Tails::from_upper(beta_lower_tail(b, a, y, x));
    }
    let (beyond, ln_ratio) = (beta_lower_tail(b, a, T::constant(1.0 - edge), T::constant(edge)), (x / edge).ln());
    let (mut term, mut sum) = (T::constant(1.0), T::constant(0.0));
    for k in (0..10).map(f64::from) {
        sum = sum - term * ((a + k) * ln_ratio).exp_m1() / (a + k);
        term = term * (-b + (k + 1.0)) * (edge / (k + 1.0));
    }
    let between = ln_beta_kernel(a, b, T::constant(edge), T::constant(1.0 - edge)) - b * (-edge).ln_1p() + sum.ln();
    Tails::from_upper(beyond + (between - beyond).softplus())
}

/// The even part of the usual continued fraction, with its denominators written in x and y so that
/// they do not cancel when a is huge.
fn beta_lower_tail<T: Real>(a: T, b: T, x: T, y: T) -> T {
    let base = a * y - b * x + 1.0;
    let fraction = continued_fraction(a / (a + 1.0) * base, |m| {
        let below = a + (2.0 * m - 1.0);
        let part = (b - m) * x * m / below;
        let numerator = (a + (m - 1.0)) / below * (a + b + (m - 1.0)) * x * part;
        (numerator, part + m + (a + m) / (below + 2.0) * (base + (y + 1.0) * m))
    });
    ln_beta_kernel(a, b, x, y) + fraction.ln()
}

/// The tails of Student's t.
pub(crate) fn student_tails<T: Real>(t: T, df: T) -> Tails<T> {
    if falls_to(t.abs(), 1e-6) {
        // The beta form is singular in t² here, and the distribution function is linear.
        let shift = student_ln_peak(df).exp() * t;
        return Tails { lower: (shift + 0.5).ln(), upper: (-shift + 0.5).ln() };
    }
    let total = df + t * t;
    let outside = beta_tails(df * 0.5, T::constant(0.5), df / total, t * t / total).lower;
    let tails = Tails::from_lower(outside - std::f64::consts::LN_2);
    Tails::if_below(t, 0.0, || tails, || tails.swapped())
}

/// The logarithm of a tail is concave in that of t, so Newton's method in those two converges from anywhere.
pub(crate) fn student_quantile(probability: f64, df: f64) -> f64 {
    const MAX_STEPS: usize = 60;
    /// What a step of this size leaves is about its square.
    const LAST_STEP: f64 = 1e-8;
    if probability == 0.5 {
        return 0.0;
    }
    let tail = probability.min(1.0 - probability);
    // The start is Cornish and Fisher's expansion.
    let z = -super::special::normal_quantile(tail);
    let square = z * z;
    let terms = [
        1.0,
        (square + 1.0) / 4.0,
        ((5.0 * square + 16.0) * square + 3.0) / 96.0,
        (((3.0 * square + 19.0) * square + 17.0) * square - 15.0) / 384.0,
    ];
    let mut t = z * terms.iter().rfold(0.0, |sum, term| term + sum / df.max(1.0));
    let ln_peak = student_ln_peak(df);
    for _ in 0..MAX_STEPS {
        let ln_tail = student_tails(t, df).upper;
        let ln_density = ln_peak - 0.5 * (df + 1.0) * (t * t / df).ln_1p();
        let step = (ln_tail - tail.ln()) * (ln_tail - ln_density - t.ln()).exp();
        t *= step.exp();
        if step.abs() < LAST_STEP || step.is_nan() {
            break;
        }
    }
    t.copysign(probability - 0.5)
}

/// The log density of Student's t at 0, which tends smoothly to the normal's.
pub(crate) fn student_ln_peak<T: Real>(df: T) -> T {
    let half = df * 0.5;
    stirling_remainder(half + 0.5)
        - stirling_remainder(half)
        - half * super::special::log_gap(df.recip() + 1.0, df.recip())
        - HALF_LN_TAU
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::assert_close;
    use crate::numeric::jet::Jet;

    #[test]
    fn students_quantiles_match_their_closed_forms_and_invert_the_tails() {
        for tail in [1e-100, 1e-9, 0.025, 0.3, 0.499] {
            assert_close(student_quantile(tail, 1.0), -(std::f64::consts::PI * tail).tan().recip(), 1e-12);
            assert_close(student_quantile(tail, 2.0), (2.0 * tail - 1.0) / (2.0 * tail * (1.0 - tail)).sqrt(), 1e-12);
            for df in [0.7, 3.5, 40.0, 1e9] {
                assert_close(student_tails(student_quantile(tail, df), df).lower, tail.ln(), 1e-13);
            }
        }
    }

    #[test]
    fn a_far_gamma_tail_matches_its_closed_form() {
        assert_close(gamma_tails(2.0, 800.0).upper, 801f64.ln() - 800.0, 1e-15);
    }

    #[test]
    fn the_gamma_median_of_a_huge_shape_matches_ramanujan() {
        // P(a, a) = 1/2 + 1/(3 √(2πa)) + O(a^(-3/2))
        let want = 0.5 + 1.0 / (3.0 * (std::f64::consts::TAU * 1e10).sqrt());
        assert_close(gamma_tails(1e10, 1e10).lower.exp(), want, 1e-14);
    }

    #[test]
    fn the_uniform_expansion_agrees_with_the_series() {
        for x in [18_500.0, 19_900.0, 20_300.0, 21_500.0] {
            assert_close(gamma_tails_uniform(2e4, x).lower, gamma_tails(2e4, x).lower, 1e-11);
        }
    }

    #[test]
    fn the_shape_derivative_survives_a_whole_shape() {
        let [a] = Jet::<1>::variables(&[2.0]);
        let difference = (gamma_tails(2.000_01, 4.0).upper - gamma_tails(1.999_99, 4.0).upper) / 2e-5;
        assert_close(gamma_tails(a, Jet::constant(4.0)).upper.gradient[0], difference, 1e-8);
    }

    #[test]
    fn beta_and_t_tails_match_closed_forms() {
        // I(x; 2, 3) = 6x² − 8x³ + 3x⁴, and t with 1 degree of freedom is Cauchy.
        assert_close(beta_tails(2.0, 3.0, 0.25, 0.75).lower.exp(), 0.261_718_75, 1e-14);
        assert_close(student_tails(3.0, 1.0).upper.exp(), (1.0f64 / 3.0).atan() / std::f64::consts::PI, 1e-14);
        assert_close(student_tails(-3.0, 1e14).lower.exp(), 0.001_349_898_031_630_094_6, 1e-11);
    }
}
