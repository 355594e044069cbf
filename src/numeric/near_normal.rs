//! The Gamma distribution with shape 1/q², in forms that are smooth through q = 0, where it is the normal.

use super::incomplete::{Tails, gamma_tails};
use super::real::Real;
use super::special::{HALF_LN_TAU, polynomial, stirling_remainder};

/// Within this of 0, a series takes the place of a difference that cancels.
const NEAR: f64 = 0.1;

/// A power series with these coefficients, as one step of the chain rule.
fn series<T: Real>(x: T, coefficient: impl Fn(usize) -> f64) -> T {
    const TERMS: usize = 18;
    let at = x.value();
    let sum = |term: &dyn Fn(usize) -> f64| polynomial(at, &std::array::from_fn::<_, TERMS, _>(term));
    x.chain(sum(&coefficient), || {
        (sum(&|k| (k + 1) as f64 * coefficient(k + 1)), sum(&|k| ((k + 1) * (k + 2)) as f64 * coefficient(k + 2)))
    })
}

/// (u − ln(1 + u))/u².
pub(crate) fn log_gap_ratio<T: Real>(u: T) -> T {
    if u.value().abs() < NEAR { series(-u, |k| 1.0 / (k + 2) as f64) } else { (u - u.ln_1p()) / (u * u) }
}

/// (eᵛ − 1 − v)/v².
pub(crate) fn exp_gap_ratio<T: Real>(v: T) -> T {
    const INVERSE_FACTORIALS: [f64; 22] = {
        let (mut values, mut k) = ([1.0; 22], 1);
        while k < values.len() {
            values[k] = values[k - 1] / k as f64;
            k += 1;
        }
        values
    };
    if v.value().abs() < NEAR { series(v, |k| INVERSE_FACTORIALS[k + 2]) } else { (v.exp_m1() - v) / (v * v) }
}

/// −½ ln 2π less the remainder of Stirling's formula at 1/q².
pub(crate) fn signed_gamma_normaliser<T: Real>(q: T) -> T {
    let t = q * q;
    let near = || t * polynomial(t * t, &[1.0 / 12.0, -1.0 / 360.0, 1.0 / 1260.0, -1.0 / 1680.0]);
    -(if q.value().abs() < NEAR { near() } else { stirling_remainder(t.recip()) }) - HALF_LN_TAU
}

/// The tails at exp(`ln_ratio`) times the mean, swapped for a negative q. `root` is the signed root of the deviance.
pub(crate) fn signed_gamma_tails<T: Real>(q: T, root: T, ln_ratio: T) -> Tails<T> {
    let eta = q * root;
    if q.value().abs() < 0.01 && eta.value().abs() < NEAR {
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
    let tails = match ln_x.value() {
        ..-100.0 => Tails::from_lower(shape * ln_x - (shape + 1.0).lgamma()),
        _ => gamma_tails(shape, shape * ln_ratio.exp()),
    };
    if q.value() > 0.0 { tails } else { tails.swapped() }
}
