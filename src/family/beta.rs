//! Beta: f(x) = xˢʰᵃᵖᵉ¹⁻¹ (1 − x)ˢʰᵃᵖᵉ²⁻¹ / B(shape1, shape2).

use super::prelude::*;
use super::summary::with_log_gap;
use crate::numeric::incomplete::beta_tails;
use crate::numeric::special::{ln_beta_kernel, log_gap, log_gap_between, trigamma};

pub(super) struct Beta;

impl Density<2> for Beta {
    const PARAMETERS: [(&'static str, Domain); 2] = [("shape1", Domain::Positive), ("shape2", Domain::Positive)];
    const SUPPORT: Support = Support::Unit;
    const REGRESSED: [(&'static str, Domain); 2] = [("mean", Domain::Probability), ("precision", Domain::Positive)];
    const SUFFICIENT: Option<&'static dyn Sufficient> = Some(&Self);

    fn kernel<T: Real>(x: T, [a, b]: [T; 2]) -> T {
        ln_beta_kernel(a, b, x, -x + 1.0) - (x * (-x + 1.0)).ln()
    }

    fn tails<T: Real>(x: T, [a, b]: [T; 2]) -> Tails<T> {
        beta_tails(a, b, x, -x + 1.0)
    }

    fn to_regressed([a, b]: [f64; 2]) -> [f64; 2] {
        [a / (a + b), a + b]
    }

    fn from_regressed<T: Real>([mean, precision]: [T; 2]) -> [T; 2] {
        [mean * precision, (-mean + 1.0) * precision]
    }

    fn mean<T: Real>([a, b]: [T; 2]) -> Option<T> {
        Some(a / (a + b))
    }

    fn information([a, b]: [f64; 2]) -> Option<[[f64; 2]; 2]> {
        let shared = trigamma(a + b);
        Some([[trigamma(a) - shared, -shared], [-shared, trigamma(b) - shared]])
    }

    fn draw([a, b]: [f64; 2], generator: &mut Generator) -> Option<f64> {
        Some(draw(rand_distr::Beta::new(a, b), generator).clamp(f64::MIN_POSITIVE, 1f64.next_down()))
    }
}

impl Sufficient for Beta {
    fn divergences(&self, x: f64, mean: f64) -> [f64; 2] {
        [log_gap_between(x, mean), log_gap((1.0 - x) / (1.0 - mean), (mean - x) / (1.0 - mean))]
    }

    fn summarise_directly(&self, values: &[f64]) -> Option<Summary> {
        let summary = with_log_gap(values)?;
        let of_complements = with_log_gap(&Vec::from_iter(values.iter().map(|value| 1.0 - value)))?;
        Some(Summary { spreads: [summary.spreads[0], of_complements.spreads[0]], ..summary })
    }

    fn mean_log_density(&self, summary: &Summary, parameters: &[f64]) -> Jet<2> {
        let [a, b] = Jet::variables(parameters);
        Self::kernel(Jet::constant(summary.mean), [a, b])
            - (a - 1.0) * summary.spreads[0]
            - (b - 1.0) * summary.spreads[1]
    }

    /// For large shapes, mean × spread₁ + (1 − mean) × spread₂ is about 1/(2(shape1 + shape2)).
    fn start(&self, summary: &Summary) -> [f64; 2] {
        let mean = summary.mean;
        let sum = 0.5 / (mean * summary.spread_or(0, 0.1) + (1.0 - mean) * summary.spread_or(1, 0.1));
        [mean * sum, (1.0 - mean) * sum]
    }

    fn maximum(&self, _: &Summary) -> Option<[f64; 2]> {
        None
    }
}
