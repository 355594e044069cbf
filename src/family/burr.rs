//! Burr's type XII: P(X > x) = (1 + (x/scale)^shape2)^(−shape1).

use super::prelude::*;

pub(super) struct Burr;

impl Density<3> for Burr {
    const PARAMETERS: [(&'static str, Domain); 3] =
        [("shape1", Domain::Positive), ("shape2", Domain::Positive), ("scale", Domain::Positive)];
    const SUPPORT: Support = Support::Positive;
    const MAIN: usize = 2;
    const HAS_SEVERAL_PEAKS: bool = true;

    fn normaliser<T: Real>([shape1, shape2, _]: [T; 3]) -> T {
        (shape1 * shape2).ln()
    }

    fn kernel<T: Real>(x: T, [shape1, shape2, scale]: [T; 3]) -> T {
        let z = shape2 * (x / scale).ln();
        -(-z).softplus() - shape1 * z.softplus() - x.ln()
    }

    fn tails<T: Real>(x: T, [shape1, shape2, scale]: [T; 3]) -> Tails<T> {
        let z = shape2 * (x / scale).ln();
        Tails::from_log_hazard(shape1.ln() + if falls_to(z, -40.0) { z } else { z.softplus().ln() })
    }

    fn mean<T: Real>([shape1, shape2, scale]: [T; 3]) -> Option<T> {
        let power = shape2.recip();
        (shape1.value() > power.value())
            .then(|| scale * ((power + 1.0).lgamma() + (shape1 - power).lgamma() - shape1.lgamma()).exp())
    }

    /// The quartiles of the logarithms, for several shape1.
    fn starts(sketch: &Sketch) -> Vec<[f64; 3]> {
        let logs = sketch.logs();
        let start = |shape1: f64| {
            let standard = |probability: f64| (-(-probability).ln_1p() / shape1).exp_m1().ln();
            let shape2 = (standard(0.75) - standard(0.25)) / (2.0 * logs.half_spread());
            [shape1, shape2, (logs.quantile(0.5) - standard(0.5) / shape2).exp()]
        };
        [1.0, 0.2, 6.0].map(start).to_vec()
    }

    /// Nearly a Pareto that begins at the least value.
    fn boundary_starts(data: &dyn Fn() -> (Sketch, f64)) -> Vec<[f64; 3]> {
        let (sketch, least) = data();
        let shape2 = 1e6 / sketch.logs().half_spread();
        vec![[1e-6, shape2, least * (-10.0 / shape2).exp()]]
    }

    fn quantile(probability: f64, [shape1, shape2, scale]: [f64; 3]) -> Option<f64> {
        let hazard = -(-probability).ln_1p() / shape1;
        Some(scale * ((hazard + (-(-hazard).exp_m1()).ln()) / shape2).exp())
    }

    fn limit([shape1, ..]: [f64; 3]) -> Option<Cause> {
        match shape1 {
            1e4.. => Some(Cause::other_family("shape1", "the tail is no heavier than a Weibull's", "weibull")),
            ..1e-2 => Some(Cause::other_family("shape2", "the values begin abruptly", "pareto")),
            _ => None,
        }
    }
}
