//! Pareto: P(X > x) = (scale/x)ˢʰᵃᵖᵉ from `scale` up.

use super::prelude::*;

pub(super) struct Pareto;

impl Density<2> for Pareto {
    const PARAMETERS: [(&'static str, Domain); 2] = [("shape", Domain::Positive), ("scale", Domain::Positive)];
    const SUPPORT: Support = Support::Positive;
    const HAS_MOVING_END: bool = true;
    const LEAST_VALUE: Option<usize> = Some(1);

    fn normaliser<T: Real>([shape, _]: [T; 2]) -> T {
        shape.ln()
    }

    fn kernel<T: Real>(x: T, [shape, scale]: [T; 2]) -> T {
        let is_outside = falls_to(x - scale, 0f64.next_down());
        if is_outside { T::constant(f64::NEG_INFINITY) } else { shape * (scale / x).ln() - x.ln() }
    }

    fn tails<T: Real>(x: T, [shape, scale]: [T; 2]) -> Tails<T> {
        if falls_to(x - scale, 0.0) { Tails::below() } else { Tails::from_upper(shape * (scale / x).ln()) }
    }

    fn mean<T: Real>([shape, scale]: [T; 2]) -> Option<T> {
        (shape.value() > 1.0).then(|| shape * scale / (shape - 1.0))
    }

    fn starts(sketch: &Sketch) -> Vec<[f64; 2]> {
        let least = if sketch.is_complete { sketch.range.0 } else { 0.999 * sketch.quantile(0.0) };
        let shape = sketch.observed / sketch.average(|x| (x / least).ln());
        vec![[if shape.is_normal() { shape } else { 1.0 }, least]]
    }

    fn quantile(probability: f64, [shape, scale]: [f64; 2]) -> Option<f64> {
        Some(scale * (-(-probability).ln_1p() / shape).exp())
    }
}
