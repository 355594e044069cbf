//! Logistic: P(X ≤ x) = 1/(1 + exp(−z)), with z = (x − location)/scale.

use std::f64::consts::PI;

use super::prelude::*;

pub(super) struct Logistic;

impl Density<2> for Logistic {
    const PARAMETERS: [(&'static str, Domain); 2] = [("location", Domain::Real), ("scale", Domain::Positive)];
    const SUPPORT: Support = Support::Real;

    fn normaliser<T: Real>([_, scale]: [T; 2]) -> T {
        -scale.ln()
    }

    fn kernel<T: Real>(x: T, [location, scale]: [T; 2]) -> T {
        let z = -((location - x) / scale).abs();
        z - z.softplus() * 2.0
    }

    fn tails<T: Real>(x: T, [location, scale]: [T; 2]) -> Tails<T> {
        Tails::logistic((x - location) / scale)
    }

    fn mean<T: Real>([location, _]: [T; 2]) -> Option<T> {
        Some(location)
    }

    /// The mean absolute deviation is 2 ln 2 scales.
    fn starts(sketch: &Sketch) -> Vec<[f64; 2]> {
        let median = sketch.quantile(0.5);
        vec![[median, (sketch.average(|x| (x - median).abs()) / 4f64.ln()).max(0.01 * sketch.sd())]]
    }

    fn information([_, scale]: [f64; 2]) -> Option<[[f64; 2]; 2]> {
        Some([[1.0 / (3.0 * scale * scale), 0.0], [0.0, (3.0 + PI * PI) / (9.0 * scale * scale)]])
    }

    fn quantile(probability: f64, [location, scale]: [f64; 2]) -> Option<f64> {
        Some(location + scale * Domain::Probability.unconstrain(probability))
    }
}
