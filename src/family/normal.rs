//! Normal: f(x) = exp(−z²/2) / (sd √2π), with z = (x − mean)/sd.

use super::prelude::*;
use super::summary::with_variance;
use crate::numeric::special::{HALF_LN_TAU, normal_quantile};

pub(super) struct Normal;

impl Density<2> for Normal {
    const PARAMETERS: [(&'static str, Domain); 2] = [("mean", Domain::Real), ("sd", Domain::Positive)];
    const SUPPORT: Support = Support::Real;
    const SUFFICIENT: Option<&'static dyn Sufficient> = Some(&Self);

    fn normaliser<T: Real>([_, sd]: [T; 2]) -> T {
        -sd.ln() - HALF_LN_TAU
    }

    fn kernel<T: Real>(x: T, [mean, sd]: [T; 2]) -> T {
        let z = (mean - x) / sd;
        z * z * -0.5
    }

    fn tails<T: Real>(x: T, [mean, sd]: [T; 2]) -> Tails<T> {
        Tails::normal((x - mean) / sd)
    }

    fn mean<T: Real>([mean, _]: [T; 2]) -> Option<T> {
        Some(mean)
    }

    fn information([_, sd]: [f64; 2]) -> Option<[[f64; 2]; 2]> {
        Some([[1.0 / (sd * sd), 0.0], [0.0, 2.0 / (sd * sd)]])
    }

    fn quantile(probability: f64, [mean, sd]: [f64; 2]) -> Option<f64> {
        Some(mean + sd * normal_quantile(probability))
    }

    fn draw([mean, sd]: [f64; 2], generator: &mut Generator) -> Option<f64> {
        Some(draw(rand_distr::Normal::new(mean, sd), generator))
    }
}

impl Sufficient for Normal {
    fn divergences(&self, x: f64, mean: f64) -> [f64; 2] {
        [(x - mean) * (x - mean), 0.0]
    }

    fn summarise_directly(&self, values: &[f64]) -> Option<Summary> {
        Some(with_variance(values))
    }

    fn mean_log_density(&self, summary: &Summary, parameters: &[f64]) -> Jet<2> {
        let variables = Jet::variables(parameters);
        let spread = Jet::constant(summary.spreads[0].sqrt()) / variables[1];
        Self::normaliser(variables) + Self::kernel(Jet::constant(summary.mean), variables) - spread * spread * 0.5
    }

    fn start(&self, summary: &Summary) -> [f64; 2] {
        [summary.mean, summary.spread_or(0, 1.0).sqrt()]
    }
}
