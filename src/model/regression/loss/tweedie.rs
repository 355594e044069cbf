//! The Tweedie distribution, whose variance is dispersion × meanᵖᵒʷᵉʳ.

use crate::numeric::branch::{falls_to, if_below};
use crate::numeric::extent;
use crate::numeric::incomplete::gamma_tails;
use crate::numeric::real::Real;
use crate::numeric::special::{ln_complement, log_gap_between};

/// Half the deviance of a row of weight 1. `plain` is the power's value, which matters only if it is 1 or 2.
pub(crate) fn half_deviance<T: Real>(y: T, mean: T, power: T, plain: f64) -> T {
    let second = -power + 2.0;
    let positive = || {
        // (rᵏ − 1)/k − ln r, which is of second order near r = 1, so the two parts do not cancel.
        let excess = |whole: f64| match -power + whole {
            _ if plain == whole => T::constant(0.0),
            k => log_gap_between(((mean / y).ln() * k).exp(), T::constant(1.0)) / k,
        };
        (excess(2.0) - excess(1.0)) * (y.ln() * second).exp()
    };
    let at_zero = || if falls_to(mean, 0.0) { T::constant(0.0) } else { (mean.ln() * second).exp() / second };
    if_below(y, 0f64.next_up(), at_zero, positive)
}

/// For a power between 1 and 2: a Poisson number of Gamma amounts, summed over that number (Dunn and Smyth, 2005).
pub(crate) fn log_density<T: Real>(y: f64, mean: f64, dispersion: T, power: T) -> T {
    let (above_one, below_two) = (power - 1.0, -power + 2.0);
    let rate = (below_two * mean.ln()).exp() / (dispersion * below_two);
    if y == 0.0 {
        return -rate;
    }
    let (shape, scale) = (below_two / above_one, dispersion * above_one * (above_one * mean.ln()).exp());
    let each = rate.ln() + shape * (T::constant(y) / scale).ln();
    let term = |count: f64| each * count - (shape * count).lgamma() - libm::lgamma(count + 1.0);
    let peak = (y.powf(below_two.value()) / (dispersion * below_two).value()).round().max(1.0);
    // The terms are a smooth bell, so every few of them give the sum to full precision.
    let stride = (0.5 * (peak / (1.0 + shape.value())).sqrt()).floor().max(1.0);
    let (highest, mut sum) = (term(peak), T::constant(1.0));
    for side in [stride, -stride] {
        let counts = (1..2000).map(|steps| peak + f64::from(steps) * side).take_while(|&count| count >= 1.0);
        for share in counts.map(|count| term(count) - highest).take_while(|share| share.value() > -37.0) {
            sum = sum + share.exp();
        }
    }
    highest + (sum * stride).ln() - rate - T::constant(y) / scale - y.ln()
}

/// The log odds of exceeding x ≥ 0, for a power between 1 and 2. Each tail is a sum over the number of Gamma amounts.
pub(crate) fn odds_above<T: Real>(x: f64, mean: T, dispersion: f64, power: f64) -> T {
    /// Counts are summed to so many standard deviations beyond the two that matter most.
    const REACH: f64 = 12.0;
    let rate = mean.powf(2.0 - power) / (dispersion * (2.0 - power));
    if x == 0.0 {
        return ln_complement(-rate) + rate;
    }
    let (shape, scale) = ((2.0 - power) / (power - 1.0), mean.powf(power - 1.0) * (dispersion * (power - 1.0)));
    // Those are the likeliest count overall, and the likeliest for a total of x.
    let (least, greatest) = extent([rate.value(), x.powf(2.0 - power) / (dispersion * (2.0 - power))]);
    // As in the density, the terms are a smooth bell wherever they are many.
    let stride = (0.25 * (least / (1.0 + shape)).sqrt()).floor().max(1.0).max(((greatest - least) / 1e4).floor());
    let first = (least - REACH * least.sqrt()).floor().max(1.0);
    let steps = ((greatest + REACH * (greatest.sqrt() + 1.0) - first) / stride) as usize;
    let term = |step: usize| {
        let count = first + step as f64 * stride;
        let (chance, tails) = (
            rate.ln() * count - rate - libm::lgamma(count + 1.0) + stride.ln(),
            gamma_tails(T::constant(shape * count), T::constant(x) / scale),
        );
        [chance + tails.upper, chance + tails.lower]
    };
    let ln_sum = |a: T, b: T| if a.value() > b.value() { a + (b - a).exp().ln_1p() } else { b + (a - b).exp().ln_1p() };
    let [above, below] =
        (1..=steps).map(term).fold(term(0), |sums, more| [0, 1].map(|side| ln_sum(sums[side], more[side])));
    above - ln_sum(below, -rate)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::assert_close;

    #[test]
    fn the_density_has_mass_one_and_the_right_moments() {
        for dispersion in [1.5, 0.01] {
            // The midpoint rule in √y, in which the density is smooth at 0.
            let points = (0..40_000).map(|k| (f64::from(k) + 0.5) / 4000.0);
            let moment = |order: i32| {
                points
                    .clone()
                    .map(|root| {
                        root.powi(2 * order + 1) * log_density(root * root, 2.0, dispersion, 1.5).exp() / 2000.0
                    })
                    .sum::<f64>()
            };
            assert_close(moment(0) + log_density(0.0, 2.0, dispersion, 1.5).exp(), 1.0, 1e-8);
            assert_close(moment(1), 2.0, 1e-8);
            let beyond = points
                .clone()
                .filter(|&root| root > 1.5)
                .map(|root| root * log_density(root * root, 2.0, dispersion, 1.5).exp() / 2000.0);
            assert_close(1.0 / (1.0 + (-odds_above(2.25, 2.0, dispersion, 1.5)).exp()), beyond.sum(), 1e-5);
            assert_close(moment(2), 4.0 + dispersion * 2f64.powf(1.5), 1e-8);
        }
    }
}
