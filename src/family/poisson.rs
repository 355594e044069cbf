//! Poisson: P(X = x) = lambdaˣ exp(−lambda) / x!.

use super::prelude::*;
use crate::numeric::incomplete::gamma_tails;
use crate::numeric::special::{HALF_LN_TAU, log_gap_between, stirling_remainder};

pub(super) struct Poisson;

impl Density<1> for Poisson {
    const PARAMETERS: [(&'static str, Domain); 1] = [("lambda", Domain::Positive)];
    const SUPPORT: Support = Support::Count;

    /// Through Stirling's formula, so that large counts lose no digits.
    fn kernel<T: Real>(x: T, [lambda]: [T; 1]) -> T {
        let x = held(x);
        let positive = || -log_gap_between(lambda, x) * x - (stirling_remainder(x) + x.ln() * 0.5 + HALF_LN_TAU);
        if_below(x, 0.5, || -lambda, positive)
    }

    fn tails<T: Real>(x: T, [lambda]: [T; 1]) -> Tails<T> {
        gamma_tails(x + 1.0, lambda).swapped()
    }

    fn mean<T: Real>([lambda]: [T; 1]) -> Option<T> {
        Some(lambda)
    }

    fn starts(sketch: &Sketch) -> Vec<[f64; 1]> {
        vec![[sketch.mean().max(1e-9)]]
    }

    fn information([lambda]: [f64; 1]) -> Option<[[f64; 1]; 1]> {
        Some([[1.0 / lambda]])
    }

    fn draw([lambda]: [f64; 1], generator: &mut Generator) -> Option<f64> {
        Some(if lambda == 0.0 { 0.0 } else { draw(rand_distr::Poisson::new(lambda), generator) })
    }
}
