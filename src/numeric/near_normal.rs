//! The Gamma distribution with shape 1/q², in forms that are smooth through q = 0, where it is the normal.

use super::branch::{falls_to, if_below};
use super::incomplete::{Tails, gamma_tails};
use super::real::Real;
use super::special::{HALF_LN_TAU, INVERSE_FACTORIALS, polynomial, series, stirling_remainder};

/// Within this of 0, a series takes the place of a difference that cancels.
const NEAR: f64 = 0.1;

/// (u − ln(1 + u))/u².
pub(crate) fn log_gap_ratio<T: Real>(u: T) -> T {
    if_below(u.abs(), NEAR, || series(-u, |k| 1.0 / (k + 2) as f64), || (u - u.ln_1p()) / (u * u))
}

/// (eᵛ − 1 − v)/v².
pub(crate) fn exp_gap_ratio<T: Real>(v: T) -> T {
    if_below(v.abs(), NEAR, || series(v, |k| INVERSE_FACTORIALS[k + 2]), || (v.exp_m1() - v) / (v * v))
}

/// −½ ln 2π less the remainder of Stirling's formula at 1/q².
pub(crate) fn signed_gamma_normaliser<T: Real>(q: T) -> T {
    let t = q * q;
    let near = || t * polynomial(t * t, &[1.0 / 12.0, -1.0 / 360.0, 1.0 / 1260.0, -1.0 / 1680.0]);
    -if_below(q.abs(), NEAR, near, || stirling_remainder(t.recip())) - HALF_LN_TAU
}

/// The tails at exp(`ln_ratio`) times the mean, swapped for a negative q. `root` is the signed root of the deviance.
pub(crate) fn signed_gamma_tails<T: Real>(q: T, root: T, ln_ratio: T) -> Tails<T> {
    let eta = q * root;
    if falls_to(q.abs(), 0.01) && eta.value().abs() < NEAR {
        // Temme's uniform expansion (DLMF 8.12).
        let first =
            [-1.0 / 3.0, 1.0 / 12.0, -2.0 / 135.0, 1.0 / 864.0, 1.0 / 2835.0, -139.0 / 777_600.0, 1.0 / 25_515.0];
        let second = [-1.0 / 540.0, -1.0 / 288.0, 1.0 / 378.0, -77.0 / 77_760.0];
        let correction = q * (polynomial(eta, &first) + q * q * (polynomial(eta, &second) + q * q * (25.0 / 6048.0)));
        let (side, near) = if root.value() < 0.0 { (-1.0, root.ln_pnorm()) } else { (1.0, (-root).ln_pnorm()) };
        let smaller =
            Tails::from_lower(near + (correction * (-root * root * 0.5 - HALF_LN_TAU - near).exp() * side).ln_1p());
        return if side < 0.0 { smaller } else { smaller.swapped() };
    }
    let shape = (q * q).recip();
    let ln_x = shape.ln() + ln_ratio;
    let tails = match falls_to(ln_x, -100.0) {
        true => Tails::from_lower(shape * ln_x - (shape + 1.0).lgamma()),
        false => gamma_tails(shape, shape * ln_ratio.exp()),
    };
    Tails::if_below(q, 0.0, || tails.swapped(), || tails)
}
