//! Geometric, as the failures before a success: P(X = x) = prob (1 − prob)ˣ.

use super::prelude::*;
use crate::numeric::random::uniform;

pub(super) struct Geometric;

impl Density<1> for Geometric {
    const PARAMETERS: [(&'static str, Domain); 1] = [("prob", Domain::Probability)];
    const SUPPORT: Support = Support::Count;
    const REGRESSED: [(&'static str, Domain); 1] = [("mean", Domain::Positive)];

    fn normaliser<T: Real>([prob]: [T; 1]) -> T {
        prob.ln()
    }

    fn kernel<T: Real>(x: T, [prob]: [T; 1]) -> T {
        (-prob).ln_1p() * x
    }

    fn tails<T: Real>(x: T, [prob]: [T; 1]) -> Tails<T> {
        Tails::from_upper((x + 1.0) * (-prob).ln_1p())
    }

    fn to_regressed([prob]: [f64; 1]) -> [f64; 1] {
        [(1.0 - prob) / prob]
    }

    fn from_regressed<T: Real>([mean]: [T; 1]) -> [T; 1] {
        [(mean + 1.0).recip()]
    }

    fn mean<T: Real>([prob]: [T; 1]) -> Option<T> {
        Some((-prob + 1.0) / prob)
    }

    fn starts(sketch: &Sketch) -> Vec<[f64; 1]> {
        vec![[1.0 / (1.0 + sketch.mean().max(1e-9))]]
    }

    fn information([prob]: [f64; 1]) -> Option<[[f64; 1]; 1]> {
        Some([[1.0 / (prob * prob * (1.0 - prob))]])
    }

    fn draw([prob]: [f64; 1], generator: &mut Generator) -> Option<f64> {
        Some((uniform(generator).ln() / (-prob).ln_1p()).floor())
    }
}
