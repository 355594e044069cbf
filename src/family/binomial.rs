//! Binomial: P(X = x) = C(size, x) probˣ (1 − prob)ˢⁱᶻᵉ⁻ˣ, for a given `size`.

use super::prelude::*;
use crate::numeric::incomplete::beta_tails;
use crate::numeric::special::ln_beta_kernel;

pub(super) struct Binomial;

impl Density<2> for Binomial {
    const PARAMETERS: [(&'static str, Domain); 2] = [("prob", Domain::Probability), ("size", Domain::Positive)];
    const ESTIMATED: usize = 1;
    const SUPPORT: Support = Support::Count;

    fn kernel<T: Real>(x: T, [prob, size]: [T; 2]) -> T {
        let (x, failures) = (held(x), held(size - x));
        if falls_to(failures, -f64::MIN_POSITIVE) {
            return T::constant(f64::NEG_INFINITY);
        }
        let both = || ln_beta_kernel(x, failures, prob, -prob + 1.0) + (x.recip() + failures.recip()).ln();
        let with_failures = || if_below(x, 0.5, || (-prob).ln_1p() * failures, both);
        if_below(failures, f64::MIN_POSITIVE, || prob.ln() * x, with_failures)
    }

    fn tails<T: Real>(x: T, [prob, size]: [T; 2]) -> Tails<T> {
        let failures = held(size - x);
        if falls_to(failures, 0.0) { Tails::above() } else { beta_tails(failures, x + 1.0, -prob + 1.0, prob) }
    }

    fn mean<T: Real>([prob, size]: [T; 2]) -> Option<T> {
        Some(prob * size.value())
    }

    fn starts(sketch: &Sketch) -> Vec<[f64; 2]> {
        vec![[(sketch.mean() / sketch.given).clamp(1e-12, 1.0 - 1e-9), sketch.given]]
    }

    fn information([prob, size]: [f64; 2]) -> Option<[[f64; 2]; 2]> {
        Some([[size / (prob * (1.0 - prob)), 0.0], [0.0, 0.0]])
    }

    fn draw([prob, size]: [f64; 2], generator: &mut Generator) -> Option<f64> {
        Some(crate::numeric::random::binomial(size, prob, generator))
    }
}
