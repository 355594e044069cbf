//! Skew-normal: f(x) = 2 φ(z) Φ(shape z)/scale, with z = (x − location)/scale.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_PI, LN_2, PI};

use super::prelude::*;
use crate::numeric::branch::on_tape;
use crate::numeric::special::{HALF_LN_TAU, ln_complement, ln_normal_cdf};
use crate::numeric::tape::special::skew_normal_tails;

pub(super) struct SkewNormal;

/// ln P(Z ≤ z) by Owen's integral, arranged so that nothing cancels in any tail.
fn ln_lower(z: f64, shape: f64) -> f64 {
    if z > 0.0 {
        return (ln_lower(-z, shape).exp() + libm::erf(z * FRAC_1_SQRT_2)).ln();
    }
    if shape < 0.0 {
        let twice = LN_2 + ln_normal_cdf(z);
        return twice + ln_complement(ln_lower(z, -shape) - twice);
    }
    // ∫ exp(−z² (1 + t²)/2)/(π (1 + t²)) dt from the shape up, with t = shape + width × exp(s − e⁻ˢ).
    const STEP: f64 = 0.125;
    let (width, mut sum) = (1.0 / (z * z * shape - z + 1.0 / (1.0 + shape)), 0.0);
    for s in (-30..400).map(|index| STEP * f64::from(index)) {
        let beyond = width * (s - (-s).exp()).exp();
        let fall = (-0.5 * z * z * beyond * (2.0 * shape + beyond)).exp();
        let term = fall * beyond * (1.0 + (-s).exp()) / (1.0 + (shape + beyond).powi(2));
        sum += term;
        if term < 1e-17 * sum {
            break;
        }
    }
    (sum * STEP / PI).ln() - 0.5 * z * z * (1.0 + shape * shape)
}

/// A log lower tail of this `value` as its Taylor polynomial, whose coefficients have closed forms.
fn expanded<T: Real>(value: T, z: T, shape: T) -> T {
    let (x, a) = (held(z), held(shape));
    let spread = a * a + 1.0;
    let by_z = ((a * x).ln_pnorm() - x * x * 0.5 - value + (LN_2 - HALF_LN_TAU)).exp();
    let joint = (x * x * spread * -0.5 - value).exp() / PI;
    let (dz, da) = (z - x, shape - a);
    let first = dz * by_z - da * (joint / spread);
    let second = dz * dz * (a * joint - x * by_z)
        + dz * da * (x * joint * 2.0)
        + da * da * (joint * a * (x * x + spread.recip() * 2.0) / spread);
    first + (second - first * first) * 0.5 + value
}

fn ln_lower_tail<T: Real>(z: T, shape: T) -> T {
    match ln_lower(z.value(), shape.value()) {
        value if value.is_finite() => expanded(T::constant(value), z, shape),
        value => T::constant(value),
    }
}

impl Density<3> for SkewNormal {
    const PARAMETERS: [(&'static str, Domain); 3] =
        [("location", Domain::Real), ("scale", Domain::Positive), ("shape", Domain::Real)];
    const SUPPORT: Support = Support::Real;
    const HAS_SEVERAL_PEAKS: bool = true;

    fn normaliser<T: Real>([_, scale, _]: [T; 3]) -> T {
        -scale.ln() + (LN_2 - HALF_LN_TAU)
    }

    fn kernel<T: Real>(x: T, [location, scale, shape]: [T; 3]) -> T {
        let z = (x - location) / scale;
        (shape * z).ln_pnorm() - z * z * 0.5
    }

    fn tails<T: Real>(x: T, [location, scale, shape]: [T; 3]) -> Tails<T> {
        let z = (x - location) / scale;
        if let Some([lower, upper]) = on_tape([z, shape], skew_normal_tails) {
            return Tails { lower: expanded(lower, z, shape), upper: expanded(upper, -z, -shape) };
        }
        match ln_lower_tail(z, shape) {
            lower if lower.value() < -LN_2 => Tails::from_lower(lower),
            _ => Tails::from_upper(ln_lower_tail(-z, -shape)),
        }
    }

    fn mean<T: Real>([location, scale, shape]: [T; 3]) -> Option<T> {
        Some(location + scale * shape / (shape * shape + 1.0).sqrt() * FRAC_2_PI.sqrt())
    }

    /// The mean and sd for several shapes, and the half-normal limit on the side of the skew. A shape of 0 is always
    /// a stationary point.
    fn starts(sketch: &Sketch) -> Vec<[f64; 3]> {
        let start = |shape: f64| {
            let standard = FRAC_2_PI.sqrt() * shape / shape.hypot(1.0);
            let scale = sketch.sd() / (1.0 - standard * standard).sqrt();
            [sketch.mean() - scale * standard, scale, shape]
        };
        let side = 1f64.copysign(sketch.skew());
        let half = |(end, side): (f64, f64)| {
            let end = end - 0.002 * side * sketch.sd();
            [end, sketch.sd().hypot(sketch.mean() - end), 2000.0 * side]
        };
        let own = (if side > 0.0 { sketch.range.0 } else { sketch.range.1 }, side);
        // Censored values may lie beyond the end, and hide the skew.
        let others = [(sketch.reach.0, 1.0), (sketch.reach.1, -1.0)].into_iter();
        let others = others.filter(|&other| !sketch.is_complete && other != own && other.0.is_finite());
        [start(3.0 * side), start(side), start(-2.0 * side), half(own)].into_iter().chain(others.map(half)).collect()
    }

    fn draw([location, scale, shape]: [f64; 3], generator: &mut Generator) -> Option<f64> {
        let [a, b] = [0; 2].map(|_| draw(rand_distr::Normal::new(0.0, 1.0), generator));
        Some(location + scale * (shape * a.abs() + b) / shape.hypot(1.0))
    }

    fn limit([_, _, shape]: [f64; 3]) -> Option<Cause> {
        let side = if shape > 0.0 { "infinity" } else { "minus infinity" };
        (shape.abs() > 300.0).then(|| Reason::FamilyLimit.told_as(format!("the values end too abruptly, so the likelihood keeps rising as the shape runs to {side}, where the limit is a half-normal; fix the shape, or use ⟦estimator=spacing⟧")))
    }
}
