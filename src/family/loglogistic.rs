//! Log-logistic: P(X > x) = 1/(1 + (x/scale)ˢʰᵃᵖᵉ).

use std::f64::consts::PI;

use super::prelude::*;

pub(super) struct Loglogistic;

impl Density<2> for Loglogistic {
    const PARAMETERS: [(&'static str, Domain); 2] = [("shape", Domain::Positive), ("scale", Domain::Positive)];
    const SUPPORT: Support = Support::Positive;
    const MAIN: usize = 1;

    fn normaliser<T: Real>([shape, _]: [T; 2]) -> T {
        shape.ln()
    }

    fn kernel<T: Real>(x: T, [shape, scale]: [T; 2]) -> T {
        let z = -(shape * (scale / x).ln()).abs();
        z - z.softplus() * 2.0 - x.ln()
    }

    fn tails<T: Real>(x: T, [shape, scale]: [T; 2]) -> Tails<T> {
        Tails::logistic(shape * (x / scale).ln())
    }

    fn mean<T: Real>([shape, scale]: [T; 2]) -> Option<T> {
        let angle = shape.recip() * PI;
        (shape.value() > 1.0).then(|| scale * angle / angle.sin())
    }

    fn starts(sketch: &Sketch) -> Vec<[f64; 2]> {
        vec![[PI / (3f64.sqrt() * sketch.logs().sd()), sketch.quantile(0.5)]]
    }

    fn information([shape, scale]: [f64; 2]) -> Option<[[f64; 2]; 2]> {
        Some([[(3.0 + PI * PI) / (9.0 * shape * shape), 0.0], [0.0, (shape / scale).powi(2) / 3.0]])
    }

    fn quantile(probability: f64, [shape, scale]: [f64; 2]) -> Option<f64> {
        Some(scale * (probability / (1.0 - probability)).powf(1.0 / shape))
    }
}
