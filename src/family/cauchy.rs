//! Cauchy: f(x) = 1/(π scale (1 + z²)), with z = (x − location)/scale.

use std::f64::consts::PI;

use super::prelude::*;

pub(super) struct Cauchy;

impl Density<2> for Cauchy {
    const PARAMETERS: [(&'static str, Domain); 2] = [("location", Domain::Real), ("scale", Domain::Positive)];
    const SUPPORT: Support = Support::Real;
    const HAS_SEVERAL_PEAKS: bool = true;

    fn normaliser<T: Real>([_, scale]: [T; 2]) -> T {
        -(scale * PI).ln()
    }

    fn kernel<T: Real>(x: T, [location, scale]: [T; 2]) -> T {
        let z = (location - x) / scale;
        -(z * z).ln_1p()
    }

    fn tails<T: Real>(x: T, [location, scale]: [T; 2]) -> Tails<T> {
        Tails::cauchy((x - location) / scale)
    }

    fn mean<T: Real>(_: [T; 2]) -> Option<T> {
        None
    }

    /// With both parameters free there is one peak, but with a fixed scale there may be many.
    fn starts(sketch: &Sketch) -> Vec<[f64; 2]> {
        [0.5, 0.3, 0.7, 0.1, 0.9].map(|probability| [sketch.quantile(probability), sketch.half_spread()]).to_vec()
    }

    fn information([_, scale]: [f64; 2]) -> Option<[[f64; 2]; 2]> {
        Some([[0.5 / (scale * scale), 0.0], [0.0, 0.5 / (scale * scale)]])
    }

    fn quantile(probability: f64, [location, scale]: [f64; 2]) -> Option<f64> {
        let outward = 1.0 / (PI * probability.min(1.0 - probability)).tan();
        Some(location + scale * if probability == 0.5 { 0.0 } else { outward.copysign(probability - 0.5) })
    }
}
