//! Lomax: P(X > x) = (1 + x/scale)⁻ˢʰᵃᵖᵉ.

use super::prelude::*;

pub(super) struct Lomax;

impl Density<2> for Lomax {
    const PARAMETERS: [(&'static str, Domain); 2] = [("shape", Domain::Positive), ("scale", Domain::Positive)];
    const SUPPORT: Support = Support::NonNegative;
    const MAIN: usize = 1;
    const HAS_SEVERAL_PEAKS: bool = true;

    fn normaliser<T: Real>([shape, scale]: [T; 2]) -> T {
        (shape / scale).ln()
    }

    fn kernel<T: Real>(x: T, [shape, scale]: [T; 2]) -> T {
        -(shape + 1.0) * (x / scale).ln_1p()
    }

    fn tails<T: Real>(x: T, [shape, scale]: [T; 2]) -> Tails<T> {
        Tails::from_upper(-shape * (x / scale).ln_1p())
    }

    fn mean<T: Real>([shape, scale]: [T; 2]) -> Option<T> {
        (shape.value() > 1.0).then(|| scale / (shape - 1.0))
    }

    /// Scales around the bulk of the data, each with the best shape for it.
    fn starts(sketch: &Sketch) -> Vec<[f64; 2]> {
        let middle = Some(sketch.quantile(0.5)).filter(|&median| median > 0.0).unwrap_or_else(|| sketch.sd());
        [2.0 * middle, 0.05 * middle, 30.0 * middle]
            .map(|scale| [sketch.observed / sketch.average(|x| (x / scale).ln_1p()), scale])
            .to_vec()
    }

    fn information([shape, scale]: [f64; 2]) -> Option<[[f64; 2]; 2]> {
        let cross = -1.0 / (scale * (shape + 1.0));
        Some([[1.0 / (shape * shape), cross], [cross, shape / (scale * scale * (shape + 2.0))]])
    }

    fn quantile(probability: f64, [shape, scale]: [f64; 2]) -> Option<f64> {
        Some(scale * (-(-probability).ln_1p() / shape).exp_m1())
    }

    fn limit([shape, _]: [f64; 2]) -> Option<Cause> {
        (shape > 1e4)
            .then(|| Cause::other_family("shape", "the tail is no heavier than an exponential's", "exponential"))
    }
}
