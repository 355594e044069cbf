//! Student's t: f(x) ∝ (1 + z²/df)^(−(df + 1)/2) / scale, with z = (x − location)/scale.

use super::prelude::*;
use crate::numeric::incomplete::{student_ln_peak, student_quantile, student_tails};
use crate::numeric::special::trigamma;

pub(super) struct StudentT;

impl Density<3> for StudentT {
    const PARAMETERS: [(&'static str, Domain); 3] =
        [("location", Domain::Real), ("scale", Domain::Positive), ("df", Domain::Positive)];
    const SUPPORT: Support = Support::Real;
    const HAS_SEVERAL_PEAKS: bool = true;

    fn normaliser<T: Real>([_, scale, df]: [T; 3]) -> T {
        student_ln_peak(df) - scale.ln()
    }

    fn kernel<T: Real>(x: T, [location, scale, df]: [T; 3]) -> T {
        let z = (location - x) / scale;
        (df + 1.0) * (z * z / df).ln_1p() * -0.5
    }

    fn tails<T: Real>(x: T, [location, scale, df]: [T; 3]) -> Tails<T> {
        student_tails((x - location) / scale, df)
    }

    fn mean<T: Real>([location, _, df]: [T; 3]) -> Option<T> {
        (df.value() > 1.0).then_some(location)
    }

    fn starts(sketch: &Sketch) -> Vec<[f64; 3]> {
        let (median, spread) = (sketch.quantile(0.5), sketch.half_spread());
        vec![[median, spread / 0.74, 4.0], [sketch.mean(), sketch.sd(), 30.0], [median, 0.5 * spread, 1.0]]
    }

    fn information([_, scale, df]: [f64; 3]) -> Option<[[f64; 3]; 3]> {
        let cross = -2.0 / (scale * (df + 1.0) * (df + 3.0));
        // The exact form cancels for large df, where it tends to 7/(2 df⁴).
        let exact = 0.25 * (trigamma(0.5 * df) - trigamma(0.5 * (df + 1.0)))
            - (df + 5.0) / (2.0 * df * (df + 1.0) * (df + 3.0));
        let in_df = if df < 1e3 { exact } else { 3.5 / df.powi(4) };
        let precision = 1.0 / ((df + 3.0) * scale * scale);
        Some([[(df + 1.0) * precision, 0.0, 0.0], [0.0, 2.0 * df * precision, cross], [0.0, cross, in_df]])
    }

    fn quantile(probability: f64, [location, scale, df]: [f64; 3]) -> Option<f64> {
        Some(location + scale * student_quantile(probability, df))
    }

    fn draw([location, scale, df]: [f64; 3], generator: &mut Generator) -> Option<f64> {
        Some(location + scale * draw(rand_distr::StudentT::new(df), generator))
    }

    fn limit([_, _, df]: [f64; 3]) -> Option<Cause> {
        (df > 1e4).then(|| Cause::other_family("df", "the tails are no heavier than a normal's", "normal"))
    }
}
