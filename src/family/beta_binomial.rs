//! Beta-binomial: a binomial of a given `size`, whose probability is drawn from a beta distribution.

use super::beta::Beta;
use super::prelude::*;
use crate::numeric::special::stirling_remainder;

/// This floor keeps the second shape positive, and changes none that a mean below 1 gives.
const LEAST_SHAPE: f64 = 1e-60;

pub(super) struct BetaBinomial;

/// ln(a (a + 1) ... (a + n − 1)/totalⁿ), which keeps its digits however large a is.
fn ln_rising<T: Real>(a: T, n: T, total: T) -> T {
    let remainders = || stirling_remainder(a + n) - stirling_remainder(a);
    let positive = || (a - 0.5) * (n / a).ln_1p() + ((a + n) / total).ln() * n - n + remainders();
    if_below(n, f64::MIN_POSITIVE, || T::constant(0.0), positive)
}

impl BetaBinomial {
    /// ln of the probability of `first` or fewer.
    fn ln_up_to<T: Real>(first: f64, [a, b, size]: [T; 3]) -> T {
        let (mut term, mut sum, n) = (T::constant(1.0), T::constant(1.0), size.value());
        let mut ln_unit = Self::kernel(T::constant(first), [a, b, size]);
        for k in (0..first as u64).rev().map(|k| k as f64) {
            term = term * (b + (n - k - 1.0)) / (a + k) * ((k + 1.0) / (n - k));
            sum = sum + term;
            if sum.value() > 1e100 {
                (ln_unit, term, sum) = (ln_unit + sum.ln(), term / sum, T::constant(1.0));
            }
        }
        ln_unit + sum.ln()
    }
}

impl Density<3> for BetaBinomial {
    const PARAMETERS: [(&'static str, Domain); 3] =
        [("shape1", Domain::Positive), ("shape2", Domain::Positive), ("size", Domain::Positive)];
    const ESTIMATED: usize = 2;
    const SUPPORT: Support = Support::Count;
    const REGRESSED: [(&'static str, Domain); 3] = [Beta::REGRESSED[0], Beta::REGRESSED[1], Self::PARAMETERS[2]];

    fn to_regressed([a, b, size]: [f64; 3]) -> [f64; 3] {
        let [mean, precision] = Beta::to_regressed([a, b]);
        [mean, precision, size]
    }

    fn from_regressed<T: Real>([mean, precision, size]: [T; 3]) -> [T; 3] {
        // A mean that rounds to 1 still suits a row without failures, so its second shape must stay positive.
        let [a, b] = Beta::from_regressed([mean, precision]);
        [a, b + LEAST_SHAPE, size]
    }

    fn kernel<T: Real>(x: T, [a, b, size]: [T; 3]) -> T {
        let (x, n, total) = (held(x), held(size), a + b);
        if falls_to(n - x, -f64::MIN_POSITIVE) {
            return T::constant(f64::NEG_INFINITY);
        }
        let ln_choose = (n + 1.0).lgamma() - (x + 1.0).lgamma() - (n - x + 1.0).lgamma();
        ln_rising(a, x, total) + ln_rising(b, n - x, total) - ln_rising(total, n, total) + ln_choose
    }

    fn tails<T: Real>(x: T, [a, b, size]: [T; 3]) -> Tails<T> {
        let failures = size.value() - x.value();
        if failures <= 0.0 {
            return Tails::above();
        }
        match Self::ln_up_to(x.value(), [a, b, size]) {
            lower if lower.value() < -0.1 => Tails::from_lower(lower),
            _ => Tails::from_upper(Self::ln_up_to(failures - 1.0, [b, a, size])),
        }
    }

    fn mean<T: Real>([a, b, size]: [T; 3]) -> Option<T> {
        Some(a / (a + b) * size.value())
    }

    fn starts(sketch: &Sketch) -> Vec<[f64; 3]> {
        let (n, mean) = (sketch.given, (sketch.mean() / sketch.given).clamp(1e-9, 1.0 - 1e-9));
        let correlation = (sketch.sd().powi(2) / (n * mean * (1.0 - mean)) - 1.0) / (n - 1.0).max(1.0);
        let precision = 1.0 / correlation.clamp(0.05 / n, 0.9) - 1.0;
        vec![Self::from_regressed([mean, precision, n])]
    }

    fn draw([a, b, size]: [f64; 3], generator: &mut Generator) -> Option<f64> {
        let probability = draw(rand_distr::Beta::new(a, b), generator);
        Some(crate::numeric::random::binomial(size, probability, generator))
    }

    fn limit([a, b, size]: [f64; 3]) -> Option<Cause> {
        (a + b > 1e4 * size)
            .then(|| Cause::other_family("shape1 + shape2", "the counts vary no more than a binomial's", "binomial"))
    }
}
