//! Gumbel, for maxima: P(X ≤ x) = exp(−exp(−z)), with z = (x − location)/scale.

use std::f64::consts::PI;

use super::prelude::*;
use crate::numeric::special::EULER;

pub(super) struct Gumbel;

impl Density<2> for Gumbel {
    const PARAMETERS: [(&'static str, Domain); 2] = [("location", Domain::Real), ("scale", Domain::Positive)];
    const SUPPORT: Support = Support::Real;

    fn normaliser<T: Real>([_, scale]: [T; 2]) -> T {
        -scale.ln()
    }

    fn kernel<T: Real>(x: T, [location, scale]: [T; 2]) -> T {
        let negated = (location - x) / scale;
        negated - negated.exp()
    }

    fn tails<T: Real>(x: T, [location, scale]: [T; 2]) -> Tails<T> {
        Tails::from_log_hazard((location - x) / scale).swapped()
    }

    fn mean<T: Real>([location, scale]: [T; 2]) -> Option<T> {
        Some(location + scale * EULER)
    }

    /// The scale from the spread, and then the best location for that scale. The scale is wide
    /// enough for the lowest value not to overflow.
    fn starts(sketch: &Sketch) -> Vec<[f64; 2]> {
        let scale = (sketch.sd() * 6f64.sqrt() / PI).max((sketch.mean() - sketch.range.0) / 20.0);
        vec![[sketch.soft_mean(-1.0 / scale), scale]]
    }

    fn information([_, scale]: [f64; 2]) -> Option<[[f64; 2]; 2]> {
        let standard = [[1.0, EULER - 1.0], [EULER - 1.0, (1.0 - EULER).powi(2) + PI * PI / 6.0]];
        Some(standard.map(|row| row.map(|entry| entry / (scale * scale))))
    }

    fn quantile(probability: f64, [location, scale]: [f64; 2]) -> Option<f64> {
        Some(location - scale * (-probability.ln()).ln())
    }
}
