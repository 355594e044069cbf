//! The negative binomial whose variance is in proportion to its mean: mu (1 + dispersion). Its size is mu/dispersion.

use super::negative_binomial::NegativeBinomial;
use super::prelude::*;

pub(super) struct NegativeBinomial1;

fn with_size<T: Real>([mu, dispersion]: [T; 2]) -> [T; 2] {
    [mu / dispersion, mu]
}

impl Density<2> for NegativeBinomial1 {
    const PARAMETERS: [(&'static str, Domain); 2] = [("mu", Domain::Positive), ("dispersion", Domain::Positive)];
    const SUPPORT: Support = Support::Count;

    fn kernel<T: Real>(x: T, parameters: [T; 2]) -> T {
        NegativeBinomial::kernel(x, with_size(parameters))
    }

    fn tails<T: Real>(x: T, parameters: [T; 2]) -> Tails<T> {
        NegativeBinomial::tails(x, with_size(parameters))
    }

    fn mean<T: Real>([mu, _]: [T; 2]) -> Option<T> {
        Some(mu)
    }

    fn starts(sketch: &Sketch) -> Vec<[f64; 2]> {
        NegativeBinomial::starts(sketch).into_iter().map(|[size, mu]| [mu, mu / size]).collect()
    }

    fn draw(parameters: [f64; 2], generator: &mut Generator) -> Option<f64> {
        NegativeBinomial::draw(with_size(parameters), generator)
    }

    fn limit([_, dispersion]: [f64; 2]) -> Option<Cause> {
        /// With a smaller dispersion, the variance is the mean to four digits.
        const MIN_DISPERSION: f64 = 1e-4;
        let cause = "the counts vary no more than their mean, so the likelihood keeps rising as dispersion runs to 0, where the limit is the poisson distribution; fit poisson instead";
        (dispersion < MIN_DISPERSION).then(|| Reason::FamilyLimit.told_as(cause))
    }
}
