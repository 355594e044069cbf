//! Special functions without a loop or a branch. They need serve only the usual arguments.

use super::{Operation, Symbol, Tape};
use crate::numeric::incomplete::ln_gamma_kernel;
use crate::numeric::real::Real;
use crate::numeric::special::{
    ASYMPTOTIC_FROM, HALF_LN_TAU, LOG_GAP_NEAR, ODD_POWERS, ln_beta_kernel, ln_complement, stirling_series,
};

/// (1 + w) Φ(−w)/φ(w) in t = (w − 4)/(w + 4), for w from 0 to 40: Chebyshev's interpolant, from mpmath's `chebyfit`.
const MILLS: [f64; 24] = [
    1.1832619145678034,
    -0.24239967052180747,
    0.03509188023475064,
    0.07169048120137224,
    -0.08070800967920795,
    0.0449591290790376,
    -0.012539103616821715,
    -0.0007159509325621522,
    0.001741848731514565,
    -0.000236701549953356,
    -0.00022021528335366392,
    5.326600090150718e-05,
    3.4157539695957065e-05,
    -8.603322924156032e-06,
    -6.549727556095674e-06,
    1.0140187706686375e-06,
    1.3839584329560111e-06,
    3.5715693557528808e-09,
    -2.786368776334384e-07,
    -4.990144912552989e-08,
    4.4522310009301745e-08,
    1.5711886238410786e-08,
    -3.951013888288792e-09,
    -2.0106650747048493e-09,
];

/// A tail that is one less the other keeps enough digits down to this.
const MIN_COMPLEMENT: f64 = 2e-3;

fn number(value: f64) -> Symbol {
    Symbol::number(value)
}

pub(super) fn ln_pnorm(z: Symbol) -> Symbol {
    let (at, w) = (z.held(), z.held().abs());
    let mills = w.select(number(40.0), ((w - 4.0) / (w + 4.0)).polynomial(&MILLS) / (w + 1.0), w.recip());
    let ln_density = w * w * -0.5 - HALF_LN_TAU;
    let density = ln_density.exp();
    let lower = w.select(number(40.0), ln_density + mills.ln(), number(f64::NAN));
    let hazard = at.select(Symbol::ZERO, mills.recip(), density / (-density * mills + 1.0));
    z.chained([at.select(Symbol::ZERO, lower, (-density * mills).ln_1p()), hazard, -hazard * (hazard + at)])
}

/// The angle is halved three times, and is then under 0.2.
pub(super) fn atan(x: Symbol) -> Symbol {
    let at = x.held();
    let small = (0..3).fold(at, |t, _| t / ((t * t + 1.0).sqrt() + 1.0));
    let series: [f64; 12] = std::array::from_fn(|k| 8.0 / (2 * k + 1) as f64);
    let slope = (at * at + 1.0).recip();
    at.abs().recip().require_above(1e-100);
    x.chained([small * (-small * small).polynomial(&series), slope, at * slope * slope * -2.0])
}

/// A small x is raised by 12, with Γ(x + 12) = x (x + 1)...(x + 11) Γ(x).
pub(in crate::numeric) fn stirling_remainder(x: Symbol) -> Symbol {
    let mut rising = vec![1.0];
    for k in 1..ASYMPTOTIC_FROM as usize {
        let lower = [0.0].into_iter().chain(rising.iter().copied());
        rising = lower.zip(rising.iter().chain(&[0.0])).map(|(lower, same)| lower + k as f64 * same).collect();
    }
    x.through(|x| {
        let (bound, raised) = (number(ASYMPTOTIC_FROM), x + ASYMPTOTIC_FROM);
        let inverse = x.select(bound, raised, x).recip();
        let ln_rising = x.polynomial(&rising).ln() - raised.ln() * (ASYMPTOTIC_FROM - 1.0);
        let steps = (x + 0.5) * (raised / x).ln() - ln_rising - ASYMPTOTIC_FROM;
        (inverse * inverse).polynomial(&stirling_series()) * inverse + x.select(bound, steps, Symbol::ZERO)
    })
}

pub(super) fn lgamma(x: Symbol) -> Symbol {
    x.through(|x| stirling_remainder(x) + (x - 0.5) * x.ln() - x + HALF_LN_TAU)
}

pub(in crate::numeric) fn log_gap(ratio: Symbol, excess: Symbol) -> Symbol {
    let (t, d) = (ratio.held(), excess.held());
    let (s, choose) = (d / (d + 2.0), |near, far| d.abs().select(number(LOG_GAP_NEAR), near, far));
    let value = choose(s * (d - s * s * (s * s).polynomial(&ODD_POWERS)), d - t.ln());
    choose(excess, ratio).chained([value, d * t.recip(), t.recip() * t.recip()])
}

/// The tails, where the lower is exp(`kernel`) S/a for a [`series`](super::series) S.
///
/// Both `kernel` and S have x held. The derivatives in x have closed forms: in its `logit`, or its logarithm, the
/// lower tail's logarithm has the slope a/S, and the kernel has the slope `drift`.
fn tails(a: Symbol, c: Option<Symbol>, x: Symbol, kernel: Symbol, logit: Symbol, drift: Symbol) -> [Symbol; 2] {
    let (operation, c) = (Operation::Series { is_beta: c.is_some() }, c.unwrap_or_default());
    let series = Tape::record(operation, &[a.held(), c.held(), x.held()]);
    let [sum, by_a, by_aa, by_c, by_cc, by_ac] = std::array::from_fn(|k| Tape::record(Operation::Part(k), &[series]));
    let (da, dc, step) = (a.change(), c.change(), logit.change());
    let sum = sum + da * (by_a + da * by_aa * 0.5 + dc * by_ac) + dc * (by_c + dc * by_cc * 0.5);
    let slope = a / sum;
    let lower = kernel - slope.ln() + step * (slope + step * (slope * (drift - slope)).held() * 0.5);
    let upper = ln_complement(lower);
    [lower, upper + lower.select(number(-MIN_COMPLEMENT), Symbol::ZERO, number(f64::NAN))]
}

pub(in crate::numeric) fn gamma_tails([a, x]: [Symbol; 2]) -> [Symbol; 2] {
    // Far above the mean the series is long.
    let near = x.select(a + a.sqrt() * 5.0 + 8.0, x, number(f64::NAN));
    tails(a, None, near, ln_gamma_kernel(a, x.held()), x.ln(), a - x)
}

/// From the end that is nearer, where the terms at last fall by half or more.
pub(in crate::numeric) fn beta_tails([a, b, x, y]: [Symbol; 4]) -> [Symbol; 2] {
    let ordered = |first: Symbol, second: Symbol| [x.select(y, first, second), x.select(y, second, first)];
    let (kernel, [a, b], [x, y]) = (ln_beta_kernel(a, b, x.held(), y.held()), ordered(a, b), ordered(x, y));
    let [near, far] = tails(a, Some(a + b), x, kernel, (x / y).ln(), a * y - b * x);
    ordered(near, far)
}

/// The positive nodes of the Gauss-Legendre rule of 24 points, with their weights.
const LEGENDRE: [(f64, f64); 12] = [
    (0.9951872199970213, 0.0123412297999872),
    (0.9747285559713095, 0.028531388628933663),
    (0.9382745520027328, 0.04427743881741981),
    (0.8864155270044011, 0.05929858491543678),
    (0.820001985973903, 0.0733464814110803),
    (0.7401241915785544, 0.08619016153195327),
    (0.6480936519369755, 0.09761865210411388),
    (0.5454214713888396, 0.10744427011596563),
    (0.4337935076260451, 0.1155056680537256),
    (0.3150426796961634, 0.12167047292780339),
    (0.1911188674736163, 0.1258374563468283),
    (0.06405689286260563, 0.12793819534675216),
];

/// The skew-normal's log tails, Φ(±z) ∓ 2 T(z, shape) with Owen's T, without their derivatives.
pub(crate) fn skew_normal_tails([z, shape]: [Symbol; 2]) -> [Symbol; 2] {
    let (z, shape) = (z.held(), shape.held());
    let (h, a, beyond) =
        (z.abs(), shape.abs(), |w: Symbol| (-w.select(number(39.0), w, number(39.0))).ln_pnorm().exp());
    let choose = |gentle, steep| a.select(number(1.0), gentle, steep);
    // For a above 1, T(h, a) + T(a h, 1/a) is known, and the second has the shorter integral.
    let (height, end) = (choose(h, a * h), choose(a, a.recip()));
    let term = |sum: Symbol, &(node, weight): &(f64, f64)| {
        let spread = end * end * (node * node) + 1.0;
        sum + (height * height * -0.5 * spread).exp() * weight / spread
    };
    let integral = LEGENDRE.iter().fold(Symbol::ZERO, term) * end / std::f64::consts::PI;
    let (own, other) = (beyond(h), beyond(a * h));
    let size = choose(integral, own + other - own * other * 2.0 - integral);
    let (twice, rest) = (shape.select(Symbol::ZERO, -size, size), -own + 1.0);
    [z.select(Symbol::ZERO, own, rest) - twice, z.select(Symbol::ZERO, rest, own) + twice]
        .map(|tail| tail.select(number(MIN_COMPLEMENT), number(f64::NAN), tail).ln())
}
