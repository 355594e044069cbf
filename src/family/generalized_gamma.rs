//! The generalised Gamma in Prentice's form: with w = (ln x − mu)/sigma, exp(q w)/q² is a Gamma with shape 1/q².
//! It is the lognormal at q = 0, the Weibull at q = 1, and the Gamma at q = sigma.

use super::prelude::*;
use crate::numeric::near_normal::{exp_gap_ratio, log_gap_ratio, signed_gamma_normaliser, signed_gamma_tails};
use crate::numeric::special::{digamma, ln_1p_ratio, trigamma};

pub(super) struct GeneralizedGamma;

impl Density<3> for GeneralizedGamma {
    const PARAMETERS: [(&'static str, Domain); 3] =
        [("mu", Domain::Real), ("sigma", Domain::Positive), ("q", Domain::Real)];
    const SUPPORT: Support = Support::Positive;
    const HAS_SEVERAL_PEAKS: bool = true;

    fn normaliser<T: Real>([_, sigma, q]: [T; 3]) -> T {
        signed_gamma_normaliser(q) - sigma.ln()
    }

    fn kernel<T: Real>(x: T, [mu, sigma, q]: [T; 3]) -> T {
        let w = (x.ln() - mu) / sigma;
        -w * w * exp_gap_ratio(q * w) - x.ln()
    }

    fn tails<T: Real>(x: T, [mu, sigma, q]: [T; 3]) -> Tails<T> {
        let w = (x.ln() - mu) / sigma;
        signed_gamma_tails(q, w * (exp_gap_ratio(q * w) * 2.0).sqrt(), q * w)
    }

    /// exp(mu) (q²)^(sigma/q) Γ((1 + sigma q)/q²)/Γ(1/q²), by Stirling's formula.
    fn mean<T: Real>([mu, sigma, q]: [T; 3]) -> Option<T> {
        let u = sigma * q;
        (u.value() > -1.0).then(|| {
            let remainders = signed_gamma_normaliser(q) - signed_gamma_normaliser(q / (u + 1.0).sqrt());
            (mu + sigma * sigma * (ln_1p_ratio(u) - log_gap_ratio(u)) - u.ln_1p() * 0.5 + remainders).exp()
        })
    }

    /// The mean and sd of the logarithms, for several q.
    fn starts(sketch: &Sketch) -> Vec<[f64; 3]> {
        let logs = sketch.logs();
        let start = |q: f64| {
            let shape = 1.0 / (q * q);
            let sigma = logs.sd() * q.abs() / trigamma(shape).sqrt();
            [logs.mean() - sigma * (digamma(shape) - shape.ln()) / q, sigma, q]
        };
        // Near the limits, which are power laws that end at the outermost value.
        let limit = |(end, q): (f64, f64)| {
            [end + 0.002 * q.signum() * logs.sd(), (end - logs.mean()).abs().max(0.1 * logs.sd()) / q.abs(), q]
        };
        let mut ends = vec![(sketch.range.1, 40.0), (sketch.range.0, -40.0), (sketch.reach.0, -40.0)];
        ends.dedup();
        let limits = ends.into_iter().map(|(end, q)| limit((end.ln(), q)));
        let usual = [[logs.mean(), logs.sd(), 0.0], start(1.0), start(-1.0)].into_iter();
        usual.chain(limits.filter(|start| start[0].is_finite())).collect()
    }

    fn limit([_, _, q]: [f64; 3]) -> Option<Cause> {
        let end = if q > 0.0 { "an abrupt upper end; fit weibull" } else { "an abrupt lower end; fit pareto" };
        let side = if q > 0.0 { "infinity" } else { "minus infinity" };
        let cause = format!("the likelihood keeps rising as q runs to {side}, where the limit is a power law");
        (q.abs() > 12.0).then(|| Reason::FamilyLimit.told_as(format!("{cause} with {end}, or fix q")))
    }
}
