//! Exponential: f(x) = rate exp(−rate x).

use super::prelude::*;

pub(super) struct Exponential;

impl Density<1> for Exponential {
    const PARAMETERS: [(&'static str, Domain); 1] = [("rate", Domain::Positive)];
    const SUPPORT: Support = Support::NonNegative;
    const REGRESSED: [(&'static str, Domain); 1] = [("mean", Domain::Positive)];
    const SUFFICIENT: Option<&'static dyn Sufficient> = Some(&Self);

    fn normaliser<T: Real>([rate]: [T; 1]) -> T {
        rate.ln()
    }

    fn kernel<T: Real>(x: T, [rate]: [T; 1]) -> T {
        rate * -x
    }

    fn tails<T: Real>(x: T, [rate]: [T; 1]) -> Tails<T> {
        Tails::from_upper(-rate * x)
    }

    fn to_regressed([rate]: [f64; 1]) -> [f64; 1] {
        [1.0 / rate]
    }

    fn from_regressed<T: Real>([mean]: [T; 1]) -> [T; 1] {
        [mean.recip()]
    }

    fn mean<T: Real>([rate]: [T; 1]) -> Option<T> {
        Some(rate.recip())
    }

    fn information([rate]: [f64; 1]) -> Option<[[f64; 1]; 1]> {
        Some([[1.0 / (rate * rate)]])
    }

    fn quantile(probability: f64, [rate]: [f64; 1]) -> Option<f64> {
        Some(-(-probability).ln_1p() / rate)
    }
}

impl Sufficient for Exponential {
    fn divergences(&self, _: f64, _: f64) -> [f64; 2] {
        [0.0; 2]
    }

    fn mean_log_density(&self, summary: &Summary, parameters: &[f64]) -> Jet<2> {
        let rate = Jet::<1>::variables(parameters);
        (Self::normaliser(rate) + Self::kernel(Jet::constant(summary.mean), rate)).resized()
    }

    fn start(&self, summary: &Summary) -> [f64; 2] {
        [1.0 / summary.mean, 0.0]
    }
}
