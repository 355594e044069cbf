//! Generalised Pareto: P(X > x) = exp(−y), with y = ln(1 + shape x/scale)/shape. At shape 0,
//! y = x/scale and this is the exponential distribution.

use std::f64::consts::LN_2;

use super::prelude::*;
use crate::numeric::special::{exp_m1_ratio, ln_1p_ratio};

pub(super) struct Gpd;

/// ln(1 + shape z)/shape, smoothly through shape 0; `None` beyond the distribution's end.
pub(super) fn reduced<T: Real>(z: T, shape: T) -> Option<T> {
    let product = shape * z;
    (!falls_to(product, -1.0)).then(|| if_below(product, 1.0, || z * ln_1p_ratio(product), || product.ln_1p() / shape))
}

/// The inverse of [`reduced`].
pub(super) fn stretched(y: f64, shape: f64) -> f64 {
    y * exp_m1_ratio(shape * y)
}

pub(super) fn unbounded_shape(shape: f64) -> Option<Cause> {
    let message = "the data end too sharply: the shape runs to -1 and below, where the likelihood grows without bound as the upper end closes on the largest value; fix the shape above -1, or choose another family";
    (shape <= -0.999).then(|| Reason::Unbounded.told_as(message))
}

/// Smith (1985): the usual large-sample theory needs a shape above −½.
pub(super) fn irregular_shape(shape: f64) -> Option<&'static str> {
    (shape < -0.5).then_some("the shape is below -0.5, where the usual theory of standard errors and intervals does not hold; treat them as rough")
}

impl Density<2> for Gpd {
    const PARAMETERS: [(&'static str, Domain); 2] = [("scale", Domain::Positive), ("shape", Domain::Real)];
    const SUPPORT: Support = Support::NonNegative;
    const HAS_SEVERAL_PEAKS: bool = true;
    const HAS_MOVING_END: bool = true;

    fn normaliser<T: Real>([scale, _]: [T; 2]) -> T {
        -scale.ln()
    }

    fn kernel<T: Real>(x: T, [scale, shape]: [T; 2]) -> T {
        reduced(x / scale, shape).map_or(T::constant(f64::NEG_INFINITY), |y| -(shape + 1.0) * y)
    }

    fn tails<T: Real>(x: T, [scale, shape]: [T; 2]) -> Tails<T> {
        reduced(x / scale, shape).map_or_else(Tails::above, |y| Tails::from_upper(-y))
    }

    fn mean<T: Real>([scale, shape]: [T; 2]) -> Option<T> {
        (shape.value() < 1.0).then(|| scale / (-shape + 1.0))
    }

    /// Several shapes, each matched to the median and widened until it covers all the data.
    fn starts(sketch: &Sketch) -> Vec<[f64; 2]> {
        let median = Some(sketch.quantile(0.5)).filter(|&median| median > 0.0).unwrap_or_else(|| sketch.sd());
        [0.2, -0.4, 1.5]
            .map(|shape| [(median / stretched(LN_2, shape)).max(-1.1 * shape * sketch.range.1), shape])
            .to_vec()
    }

    fn information([scale, shape]: [f64; 2]) -> Option<[[f64; 2]; 2]> {
        let (first, second) = (1.0 + shape, 1.0 + 2.0 * shape);
        let cross = 1.0 / (scale * first * second);
        (shape > -0.45).then(|| [[1.0 / (scale * scale * second), cross], [cross, 2.0 / (first * second)]])
    }

    fn quantile(probability: f64, [scale, shape]: [f64; 2]) -> Option<f64> {
        Some(scale * stretched(-(-probability).ln_1p(), shape))
    }

    fn limit([_, shape]: [f64; 2]) -> Option<Cause> {
        unbounded_shape(shape)
    }

    fn caution([_, shape]: [f64; 2]) -> Option<&'static str> {
        irregular_shape(shape)
    }
}
