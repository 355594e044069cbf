//! Gompertz: the hazard is rate × exp(shape x). With a negative shape, a share exp(rate/shape) never fails.

use super::prelude::*;
use crate::numeric::incomplete::gamma_tails;
use crate::numeric::near_normal::exp_gap_ratio;
use crate::numeric::special::ln_1p_ratio;

pub(super) struct Gompertz;

fn ln_cumulative_hazard<T: Real>(x: T, [shape, rate]: [T; 2]) -> T {
    let v = shape * x;
    // ln((eᵛ − 1)/v).
    let outside = || if_below(v, 0.0, || (v.exp_m1() / v).ln(), || v + (-(-v).exp_m1() / v).ln());
    let growth = if_below(v.abs(), 0.1, || (v * exp_gap_ratio(v)).ln_1p(), outside);
    rate.ln() + x.ln() + growth
}

impl Density<2> for Gompertz {
    const PARAMETERS: [(&'static str, Domain); 2] = [("shape", Domain::Real), ("rate", Domain::Positive)];
    const SUPPORT: Support = Support::Positive;
    const MAIN: usize = 1;

    fn normaliser<T: Real>([_, rate]: [T; 2]) -> T {
        rate.ln()
    }

    fn kernel<T: Real>(x: T, parameters: [T; 2]) -> T {
        parameters[0] * x - ln_cumulative_hazard(x, parameters).exp()
    }

    fn tails<T: Real>(x: T, parameters: [T; 2]) -> Tails<T> {
        Tails::from_log_hazard(ln_cumulative_hazard(x, parameters))
    }

    /// eʳ E₁(r)/shape with r = rate/shape, where E₁ is the upper incomplete gamma function at a shape of 0.
    fn mean<T: Real>([shape, rate]: [T; 2]) -> Option<T> {
        const NEARLY_ZERO: f64 = 1e-30;
        let ratio = shape / rate;
        (shape.value() >= 0.0).then(|| match ratio.value() {
            ..1e-4 => (-ratio + ratio * ratio * 2.0 + 1.0) / rate,
            _ => {
                (gamma_tails(T::constant(NEARLY_ZERO), ratio.recip()).upper - NEARLY_ZERO.ln() + ratio.recip()).exp()
                    / shape
            }
        })
    }

    /// A constant hazard and a rising one, each with the best rate for it.
    fn starts(sketch: &Sketch) -> Vec<[f64; 2]> {
        let start =
            |shape: f64| [shape, sketch.observed / sketch.average(|x| ln_cumulative_hazard(x, [shape, 1.0]).exp())];
        [0.0, (1.0 / sketch.sd()).min(300.0 / sketch.range.1)].map(start).to_vec()
    }

    fn unit(_: usize, [shape, rate]: [f64; 2]) -> f64 {
        shape.abs().max(rate)
    }

    fn quantile(probability: f64, [shape, rate]: [f64; 2]) -> Option<f64> {
        let constant = -(-probability).ln_1p() / rate;
        Some(if shape * constant > -1.0 { constant * ln_1p_ratio(shape * constant) } else { f64::INFINITY })
    }

    fn caution([shape, _]: [f64; 2]) -> Option<&'static str> {
        (shape < 0.0).then_some("the shape is negative, so a share exp(rate/shape) never fails, and the mean and high quantiles do not exist")
    }
}
