//! Inverse Gamma: 1/X is a Gamma with the same shape, and with `scale` as its rate.

use super::gamma::Gamma;
use super::prelude::*;
use crate::numeric::incomplete::gamma_tails;
use crate::numeric::special::log_gap_between;

pub(super) struct InverseGamma;

impl Density<2> for InverseGamma {
    const PARAMETERS: [(&'static str, Domain); 2] = [("shape", Domain::Positive), ("scale", Domain::Positive)];
    const SUPPORT: Support = Support::Positive;
    const MAIN: usize = 1;

    fn normaliser<T: Real>(parameters: [T; 2]) -> T {
        Gamma::normaliser(parameters)
    }

    fn kernel<T: Real>(x: T, [shape, scale]: [T; 2]) -> T {
        -shape * log_gap_between(scale / x, shape) - x.ln()
    }

    fn tails<T: Real>(x: T, [shape, scale]: [T; 2]) -> Tails<T> {
        gamma_tails(shape, scale / x).swapped()
    }

    fn mean<T: Real>([shape, scale]: [T; 2]) -> Option<T> {
        (shape.value() > 1.0).then(|| scale / (shape - 1.0))
    }

    fn starts(sketch: &Sketch) -> Vec<[f64; 2]> {
        vec![Gamma.start(&sketch.mapped(f64::recip).summary(&Gamma))]
    }

    fn information(parameters: [f64; 2]) -> Option<[[f64; 2]; 2]> {
        Gamma::information(parameters)
    }

    fn draw(parameters: [f64; 2], generator: &mut Generator) -> Option<f64> {
        Gamma::draw(parameters, generator).map(f64::recip)
    }
}
