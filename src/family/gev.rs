//! Generalised extreme value: P(X ≤ x) = exp(−exp(−y)), with y = ln(1 + shape z)/shape and
//! z = (x − location)/scale. At shape 0, y = z and this is the Gumbel distribution.

use super::gpd::{irregular_shape, reduced, stretched, unbounded_shape};
use super::prelude::*;
use crate::numeric::special::{EULER, polynomial};

pub(super) struct Gev;

impl Density<3> for Gev {
    const PARAMETERS: [(&'static str, Domain); 3] =
        [("location", Domain::Real), ("scale", Domain::Positive), ("shape", Domain::Real)];
    const SUPPORT: Support = Support::Real;
    const HAS_SEVERAL_PEAKS: bool = true;
    const HAS_MOVING_END: bool = true;

    fn normaliser<T: Real>([_, scale, _]: [T; 3]) -> T {
        -scale.ln()
    }

    fn kernel<T: Real>(x: T, [location, scale, shape]: [T; 3]) -> T {
        reduced((x - location) / scale, shape)
            .map_or(T::constant(f64::NEG_INFINITY), |y| -(shape + 1.0) * y - (-y).exp())
    }

    fn tails<T: Real>(x: T, [location, scale, shape]: [T; 3]) -> Tails<T> {
        match reduced((x - location) / scale, shape) {
            Some(y) => Tails::from_log_hazard(-y).swapped(),
            None if shape.value() > 0.0 => Tails::below(),
            None => Tails::above(),
        }
    }

    fn mean<T: Real>([location, scale, shape]: [T; 3]) -> Option<T> {
        // (Γ(1 − shape) − 1)/shape, by its series near 0.
        let series = [EULER, 0.989_055_995_327_972_6, 0.907_479_076_080_886_3, 0.981_728_086_834_400_2];
        let is_small = shape.value().abs() < 1e-3;
        let standard = if is_small { polynomial(shape, &series) } else { (-shape + 1.0).lgamma().exp_m1() / shape };
        (shape.value() < 1.0).then(|| location + scale * standard)
    }

    /// Several shapes, each matched to the quartiles and widened until it covers all the data.
    fn starts(sketch: &Sketch) -> Vec<[f64; 3]> {
        // The Gumbel quantiles of 1/16, 1/2 and 2^(−1/4) are ln 4 apart, so the gaps give the shape.
        let [low, median, high] = [0.0625, 0.5, 0.840_896].map(|probability| sketch.quantile(probability));
        let estimate = Some(((high - median) / (median - low)).ln() / 4f64.ln()).filter(|shape| shape.is_finite());
        let start = |shape: f64| {
            let standard = |probability: f64| stretched(-(-probability.ln()).ln(), shape);
            let matched = 2.0 * sketch.half_spread() / (standard(0.75) - standard(0.25));
            let reach = if shape > 0.0 { median - sketch.range.0 } else { sketch.range.1 - median };
            let covering = 1.1 * reach * shape.abs() / (1.0 + shape * standard(0.5));
            let scale = matched.max(covering).max(if shape > 0.0 { 0.0 } else { (median - sketch.range.0) / 8.0 });
            [median - scale * standard(0.5), scale, shape]
        };
        let mut starts = [estimate.unwrap_or(0.1).clamp(-0.7, 4.0), 0.0, -0.4, 0.6].map(start).to_vec();
        if !sketch.is_complete {
            // A peak with a short tail is narrow, and has its upper end just above the greatest value.
            let end = sketch.range.1 + 0.01 * sketch.half_spread();
            let scale = 0.9 * (end - median) / std::f64::consts::LN_2.powf(0.9);
            starts.push([end - scale / 0.9, scale, -0.9]);
            // What was seen may be only the foot of a very long tail, which starts just below the least value.
            let reach =
                1.05 * (sketch.quantile(0.5 * sketch.observed.max(0.1)) - sketch.range.0).max(sketch.half_spread());
            let anchor = sketch.range.0 + reach / 1.05;
            starts.push(Self::unanchored(anchor, [-1.5, (4.0 * reach).ln(), 4.0]));
        }
        starts
    }

    fn quantile(probability: f64, [location, scale, shape]: [f64; 3]) -> Option<f64> {
        Some(location + scale * stretched(-(-probability.ln()).ln(), shape))
    }

    fn limit([_, _, shape]: [f64; 3]) -> Option<Cause> {
        let spike = "the likelihood grows without bound as the shape rises and the lower end closes on the smallest value, which few or tied values allow; fit gumbel, or fix the shape";
        unbounded_shape(shape).or_else(|| (shape > 3.0).then(|| Reason::Degenerate.told_as(spike)))
    }

    /// y at the anchor, and the logarithm of the scale there, which is scale × exp(shape y).
    fn anchored(anchor: f64, [location, scale, shape]: [f64; 3]) -> Option<[f64; 3]> {
        reduced((anchor - location) / scale, shape).map(|y| [y, scale.ln() + shape * y, shape])
    }

    fn unanchored<T: Real>(anchor: T, [y, ln_scale, shape]: [T; 3]) -> [T; 3] {
        let exponent = -shape * y;
        let series = [1.0, 0.5, 1.0 / 6.0, 1.0 / 24.0, 1.0 / 120.0, 1.0 / 720.0, 1.0 / 5040.0];
        let ratio = if_below(exponent.abs(), 0.01, || polynomial(exponent, &series), || exponent.exp_m1() / exponent);
        [-ln_scale.exp() * y * ratio + anchor, (ln_scale + exponent).exp(), shape]
    }

    fn caution([_, _, shape]: [f64; 3]) -> Option<&'static str> {
        irregular_shape(shape)
    }
}
