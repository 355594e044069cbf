//! Pearson's type III: a Gamma with shape 4/skew², moved and scaled to its mean and sd, and mirrored for a negative
//! skew. At skew 0 it is the normal distribution.

use super::prelude::*;
use crate::numeric::near_normal::{log_gap_ratio, signed_gamma_normaliser, signed_gamma_tails};

pub(super) struct Pearson3;

impl Density<3> for Pearson3 {
    const PARAMETERS: [(&'static str, Domain); 3] =
        [("mean", Domain::Real), ("sd", Domain::Positive), ("skew", Domain::Real)];
    const SUPPORT: Support = Support::Real;
    const HAS_SEVERAL_PEAKS: bool = true;
    const HAS_MOVING_END: bool = true;

    fn normaliser<T: Real>([_, sd, skew]: [T; 3]) -> T {
        signed_gamma_normaliser(skew * 0.5) - sd.ln()
    }

    fn kernel<T: Real>(x: T, [mean, sd, skew]: [T; 3]) -> T {
        let z = (x - mean) / sd;
        let excess = skew * z * 0.5;
        if falls_to(excess, -1.0) {
            T::constant(f64::NEG_INFINITY)
        } else {
            -z * z * log_gap_ratio(excess) - excess.ln_1p()
        }
    }

    fn tails<T: Real>(x: T, [mean, sd, skew]: [T; 3]) -> Tails<T> {
        let z = (x - mean) / sd;
        let excess = skew * z * 0.5;
        match !falls_to(excess, -1.0) {
            true => signed_gamma_tails(skew * 0.5, z * (log_gap_ratio(excess) * 2.0).sqrt(), excess.ln_1p()),
            false if skew.value() > 0.0 => Tails::below(),
            false => Tails::above(),
        }
    }

    fn mean<T: Real>([mean, ..]: [T; 3]) -> Option<T> {
        Some(mean)
    }

    /// The moments, with each skew cut down until the distribution covers all the data.
    fn starts(sketch: &Sketch) -> Vec<[f64; 3]> {
        let (mean, sd) = (sketch.mean(), sketch.sd());
        let [least, most] = [mean - sketch.range.1, mean - sketch.range.0].map(|reach| 1.9 * sd / reach);
        let covering = |skew: f64| skew.min(most.abs()).max(-least.abs()).clamp(-1.9, 1.9);
        let own = [sketch.skew(), 0.0, 1.9f64.copysign(sketch.skew())].map(|skew| [mean, sd, covering(skew)]);
        // What is hidden may be a long tail on either side.
        let wide = [-1.5, 1.5].map(|skew: f64| [mean + 4.0 * skew.signum() * sd, 8.0 * sd, skew]);
        own.into_iter().chain(wide.into_iter().filter(|_| sketch.is_windowed)).collect()
    }

    fn limit([_, _, skew]: [f64; 3]) -> Option<Cause> {
        let spike = "the likelihood grows without bound as the skew passes 2 in size and the end of the distribution closes on the outermost value; use ⟦estimator=lmoments⟧ or spacing";
        (skew.abs() > 2.0).then(|| Reason::Degenerate.told_as(spike))
    }

    fn caution([_, _, skew]: [f64; 3]) -> Option<&'static str> {
        (skew.abs() > std::f64::consts::SQRT_2).then_some(
            "the skew is over 1.41 in size, where the likelihood is not regular, so standard errors and intervals are only rough",
        )
    }
}
