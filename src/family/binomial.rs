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
        let x = x.value();
        match size.value() - x {
            ..0.0 => T::constant(f64::NEG_INFINITY),
            0.0 => prob.ln() * x,
            failures if x == 0.0 => (-prob).ln_1p() * failures,
            failures => {
                ln_beta_kernel(T::constant(x), T::constant(failures), prob, -prob + 1.0)
                    + (1.0 / x + 1.0 / failures).ln()
            }
        }
    }

    fn tails<T: Real>(x: T, [prob, size]: [T; 2]) -> Tails<T> {
        let failures = size.value() - x.value();
        if failures <= 0.0 { Tails::above() } else { beta_tails(T::constant(failures), x + 1.0, -prob + 1.0, prob) }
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
