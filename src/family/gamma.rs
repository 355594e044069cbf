//! Gamma: f(x) = rateˢʰᵃᵖᵉ xˢʰᵃᵖᵉ⁻¹ exp(−rate x) / Γ(shape).
//!
//! With a = shape, s = ln(mean) − mean(ln x), t = rate × mean / a and r the remainder of Stirling's
//! formula, the mean log-likelihood is ½ ln(a/2π) − r(a) − mean(ln x) − a (s + t − 1 − ln t). No
//! two terms of that cancel, however large the shape.

use super::prelude::*;
use super::summary::with_log_gap;
use crate::numeric::Order;
use crate::numeric::incomplete::gamma_tails;
use crate::numeric::special::{
    HALF_LN_TAU, log_gap, log_gap_between, stirling_remainder, stirling_remainder_derivatives, trigamma,
};

pub(super) struct Gamma;

impl Density<2> for Gamma {
    const PARAMETERS: [(&'static str, Domain); 2] = [("shape", Domain::Positive), ("rate", Domain::Positive)];
    const SUPPORT: Support = Support::Positive;
    const REGRESSED: [(&'static str, Domain); 2] = [("shape", Domain::Positive), ("mean", Domain::Positive)];
    const MAIN: usize = 1;
    const SUFFICIENT: Option<&'static dyn Sufficient> = Some(&Self);

    fn normaliser<T: Real>([shape, _]: [T; 2]) -> T {
        shape.ln() * 0.5 - HALF_LN_TAU - stirling_remainder(shape)
    }

    fn kernel<T: Real>(x: T, [shape, rate]: [T; 2]) -> T {
        -shape * log_gap_between(rate * x, shape) - x.ln()
    }

    fn tails<T: Real>(x: T, [shape, rate]: [T; 2]) -> Tails<T> {
        gamma_tails(shape, rate * x)
    }

    fn to_regressed([shape, rate]: [f64; 2]) -> [f64; 2] {
        [shape, shape / rate]
    }

    fn from_regressed<T: Real>([shape, mean]: [T; 2]) -> [T; 2] {
        [shape, shape / mean]
    }

    fn mean<T: Real>([shape, rate]: [T; 2]) -> Option<T> {
        Some(shape / rate)
    }

    fn information([shape, rate]: [f64; 2]) -> Option<[[f64; 2]; 2]> {
        Some([[trigamma(shape), -1.0 / rate], [-1.0 / rate, shape / rate / rate]])
    }

    fn draw([shape, rate]: [f64; 2], generator: &mut Generator) -> Option<f64> {
        Some(draw(rand_distr::Gamma::new(shape, 1.0 / rate), generator).max(f64::MIN_POSITIVE))
    }
}

/// `gap` is t − 1 − ln t.
fn value(summary: &Summary, shape: f64, gap: f64) -> f64 {
    let spread = summary.spreads[0];
    Gamma::normaliser([shape; 2]) - (summary.mean.ln() - spread) - shape * (spread + gap)
}

impl Sufficient for Gamma {
    fn divergences(&self, x: f64, mean: f64) -> [f64; 2] {
        [log_gap_between(x, mean), 0.0]
    }

    fn summarise_directly(&self, values: &[f64]) -> Option<Summary> {
        with_log_gap(values)
    }

    fn mean_log_density(&self, summary: &Summary, parameters: &[f64]) -> Jet<2> {
        let (shape, rate) = (parameters[0], parameters[1]);
        let excess = rate.mul_add(summary.mean, -shape) / shape;
        let gap = log_gap(rate * summary.mean / shape, excess);
        let ln_ratio = if excess.abs() < 0.5 { excess.ln_1p() } else { (rate * summary.mean / shape).ln() };
        let by_shape = 0.5 / shape - stirling_remainder_derivatives(shape).0 - summary.spreads[0] + ln_ratio;
        // The Hessian does not involve the data, so the observed and expected information are equal.
        let information = Self::information([shape, rate]).unwrap_or_default();
        let hessian = information.map(|row| row.map(|entry| -entry));
        Jet { value: value(summary, shape, gap), gradient: [by_shape, -shape / rate * excess], hessian }
    }

    /// Minka's approximation, which is within 1.5% of the maximum.
    fn start(&self, summary: &Summary) -> [f64; 2] {
        let s = summary.spread_or(0, 0.5);
        let shape = (3.0 - s + ((s - 3.0).powi(2) + 24.0 * s).sqrt()) / (12.0 * s);
        [shape, shape / summary.mean]
    }

    /// Newton's method on ln a − ψ(a) = s, in 1/a, in which it is nearly linear.
    fn maximum(&self, summary: &Summary) -> Option<[f64; 2]> {
        let mut shape = self.start(summary)[0];
        for _ in 0..20 {
            let (first, second) = stirling_remainder_derivatives(shape);
            let change = (0.5 / shape - first - summary.spreads[0]) / (0.5 / shape + shape * second);
            shape /= 1.0 - change;
            if change.abs() < 1e-6 {
                return Some([shape, shape / summary.mean]);
            }
        }
        None
    }

    /// ln shape, and ln of the mean over the sample's mean. These are orthogonal, whereas ln shape
    /// and ln rate have a correlation of nearly 1 when the shape is large.
    fn linear_map(&self, summary: &Summary) -> Option<([f64; 2], [[f64; 2]; 2])> {
        Some(([0.0, -summary.mean.ln()], [[1.0, 0.0], [1.0, -1.0]]))
    }

    fn in_variables(&self, summary: &Summary, point: &[f64], order: Order) -> Option<Jet<2>> {
        let (shape, ratio, excess) = (point[0].exp(), (-point[1]).exp(), (-point[1]).exp_m1());
        let gap = log_gap(ratio, excess);
        let (first, second) = stirling_remainder_derivatives(shape);
        let gradient = [0.5 - shape * (first + summary.spreads[0] + gap), shape * excess];
        let expected = 0.5 + shape * shape * second;
        let hessian = match order {
            Order::Expected => [[-expected, 0.0], [0.0, -shape]],
            _ => [[gradient[0] - expected, gradient[1]], [gradient[1], -shape * ratio]],
        };
        Some(Jet { value: value(summary, shape, gap), gradient, hessian })
    }
}
