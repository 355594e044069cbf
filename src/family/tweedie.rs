//! Tweedie's distribution with a power between 1 and 2: a Poisson number of Gamma amounts, which may be none.
//!
//! Its variance is dispersion × meanᵖᵒʷᵉʳ. Each amount has the `shape` (2 − power)/(power − 1).

use std::cell::RefCell;
use std::ops::Range;

use super::prelude::*;
use crate::numeric::incomplete::gamma_tails;
use crate::numeric::special::{HALF_LN_TAU, digamma, log_gap_between, trigamma};
use crate::numeric::{extent, finite};

/// The power, as a formula of the parameters.
pub(crate) const POWER: &str = "(shape + 2)/(shape + 1)";
/// Counts are summed to so many standard deviations beyond the two that matter most.
const REACH: f64 = 9.0;
/// With so many amounts the saddlepoint is the density to seven digits, and the terms of the sum have lost as many.
const MIN_SADDLEPOINT_COUNT: f64 = 1e6;
/// On either side of the peak, the bell is summed in far fewer terms than this.
const MAX_TERMS: u32 = 100;

pub(super) struct Tweedie;

pub(crate) fn shape_of_power(power: f64) -> f64 {
    (2.0 - power) / (power - 1.0)
}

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

/// The mean number of amounts, and the scale of each.
fn amounts<T: Real>([mean, dispersion, shape]: [T; 3]) -> [T; 2] {
    let below_two = shape / (shape + 1.0);
    let rate = (below_two * mean.ln()).exp() / (dispersion * below_two);
    [rate, mean / (rate * shape)]
}

/// The likeliest number of amounts for a total of `x`.
fn likeliest_count<T: Real>(x: T, [_, dispersion, shape]: [T; 3]) -> f64 {
    amounts([x.value(), dispersion.value(), shape.value()])[0]
}

/// The log density, or at 0 the log probability. It is summed over the number of amounts (Dunn and Smyth, 2005).
pub(crate) fn log_density<T: Real>(y: T, parameters: [T; 3]) -> T {
    let [rate, scale] = amounts(parameters);
    if y.value() == 0.0 {
        return -rate;
    }
    let shape = parameters[2];
    let each = rate.ln() + shape * (y / scale).ln();
    let peak = likeliest_count(y, parameters).round().max(1.0);
    if peak * shape.value().min(1.0) > MIN_SADDLEPOINT_COUNT {
        let [mean, dispersion, _] = parameters;
        let power = (shape + 2.0) / (shape + 1.0);
        return -half_deviance(y, mean, power, f64::NAN) / dispersion
            - (dispersion.ln() + power * y.ln()) * 0.5
            - HALF_LN_TAU;
    }
    log_series(each, shape, peak) - rate - y / scale - y.ln()
}

/// What the term of a count has beside `each` × count, with its first two derivatives in the shape. The rows of a fit share
/// their shape, so the small counts' are kept.
fn count_factor(count: f64, shape: f64) -> [f64; 3] {
    const KEPT: usize = 256;
    thread_local!(static KNOWN: RefCell<[(f64, [f64; 3]); KEPT]> = const { RefCell::new([(f64::NAN, [0.0; 3]); KEPT]) });
    let total = shape * count;
    let factor = || {
        [-libm::lgamma(total) - libm::lgamma(count + 1.0), -count * digamma(total), -count * count * trigamma(total)]
    };
    KNOWN.with_borrow_mut(|known| match known.get_mut(count as usize) {
        Some(entry) if entry.0 == shape => entry.1,
        Some(entry) => {
            *entry = (shape, factor());
            entry.1
        }
        None => factor(),
    })
}

/// ln Σ exp(each × count)/(Γ(shape × count) count!), whose terms are largest near the count `peak`. Its first two derivatives are
/// the mean and the covariance of the terms' slopes.
fn log_series<T: Real>(each: T, shape: T, peak: f64) -> T {
    /// A term that is so far below the peak's in its logarithm changes no digit.
    const NEGLIGIBLE: f64 = -37.0;
    // The terms are a smooth bell, so every few of them give the sum to full precision.
    let stride = (0.5 * (peak / (1.0 + shape.value())).sqrt()).floor().max(1.0);
    let [at_peak, slope_at_peak, bend_at_peak] = count_factor(peak, shape.value());
    let mut sums = [1.0, 0.0, 0.0, 0.0, 0.0, bend_at_peak];
    for side in [stride, -stride] {
        for gap in (1..MAX_TERMS).map(|steps| f64::from(steps) * side).take_while(|gap| peak + gap >= 1.0) {
            let [factor, slope, bend] = count_factor(peak + gap, shape.value());
            let share = each.value() * gap + factor - at_peak;
            if share < NEGLIGIBLE || share.is_nan() {
                break;
            }
            let (weight, slope) = (share.exp(), slope - slope_at_peak);
            let moments = [1.0, gap, slope, gap * gap, gap * slope, slope * slope + bend];
            sums.iter_mut().zip(moments).for_each(|(sum, moment)| *sum += weight * moment);
        }
    }
    let [_, gap, slope, by_each, by_both, by_shape] = sums.map(|sum| sum / sums[0]);
    let [a, b] = [each - each.value(), shape - shape.value()];
    let second_order =
        a * a * (by_each - gap * gap) + a * b * (2.0 * (by_both - gap * slope)) + b * b * (by_shape - slope * slope);
    each * peak + a * gap + b * (slope + slope_at_peak) + second_order * 0.5 + (at_peak + (sums[0] * stride).ln())
}

impl Density<3> for Tweedie {
    const PARAMETERS: [(&'static str, Domain); 3] =
        [("mean", Domain::Positive), ("dispersion", Domain::Positive), ("shape", Domain::Positive)];
    const SUPPORT: Support = Support::NonNegative;
    const HAS_MASS_AT_ZERO: bool = true;

    fn kernel<T: Real>(x: T, parameters: [T; 3]) -> T {
        log_density(x, parameters)
    }

    /// Each tail is a sum over the number of amounts.
    fn tails<T: Real>(x: T, parameters: [T; 3]) -> Tails<T> {
        let [rate, scale] = amounts(parameters);
        if x.value() == 0.0 {
            return Tails::from_lower(-rate);
        }
        let shape = parameters[2];
        let (least, greatest) = extent([rate.value(), likeliest_count(x, parameters)]);
        // As in the density, the terms are a smooth bell wherever they are many.
        let stride =
            (0.25 * (least / (1.0 + shape.value())).sqrt()).floor().max(1.0).max(((greatest - least) / 1e4).floor());
        let first = (least - REACH * least.sqrt()).floor().max(1.0);
        let steps = finite((greatest + REACH * (greatest.sqrt() + 1.0) - first) / stride)
            .map_or(0, |steps| steps.min(1e5) as usize);
        let term = |step: usize| {
            let count = first + step as f64 * stride;
            let chance = rate.ln() * count - rate - libm::lgamma(count + 1.0) + stride.ln();
            let tails = gamma_tails(shape * count, x / scale);
            [chance + tails.upper, chance + tails.lower]
        };
        let ln_sum =
            |a: T, b: T| if a.value() > b.value() { a + (b - a).exp().ln_1p() } else { b + (a - b).exp().ln_1p() };
        let [above, below] =
            (1..=steps).map(term).fold(term(0), |sums, more| [0, 1].map(|side| ln_sum(sums[side], more[side])));
        let odds = above - ln_sum(below, -rate);
        Tails { lower: -odds.softplus(), upper: -(-odds).softplus() }
    }

    fn mean<T: Real>([mean, ..]: [T; 3]) -> Option<T> {
        Some(mean)
    }

    /// The power is 1.5, and the spread is taken for a standard deviation.
    fn starts(sketch: &Sketch) -> Vec<[f64; 3]> {
        let mean = sketch.mean().max(f64::MIN_POSITIVE);
        let spreads = [mean, sketch.half_spread()].into_iter().filter(|&sd| sd > 0.0);
        spreads.map(|sd| [mean, sd * sd / mean.powf(1.5), 1.0]).collect()
    }

    fn quantile(probability: f64, parameters: [f64; 3]) -> Option<f64> {
        (probability.ln() <= -amounts(parameters)[0]).then_some(0.0)
    }

    fn draw(parameters: [f64; 3], generator: &mut Generator) -> Option<f64> {
        let [rate, scale] = amounts(parameters);
        let count: f64 = draw(rand_distr::Poisson::new(rate), generator);
        Some(if count == 0.0 { 0.0 } else { draw(rand_distr::Gamma::new(count * parameters[2], scale), generator) })
    }

    fn limit([.., shape]: [f64; 3]) -> Option<Cause> {
        /// A shape outside these is that of a power within a thousandth of 2, or within a twentieth of 1.
        const USUAL_SHAPES: Range<f64> = 1e-3..19.0;
        match shape {
            _ if USUAL_SHAPES.contains(&shape) => None,
            ..1.0 => Some(
                Reason::FamilyLimit
                    .told_as("Tweedie's power runs to 2, where the limit is the gamma distribution; fit gamma instead"),
            ),
            _ => Some(
                Reason::Degenerate
                    .told_as("Tweedie's power runs to 1, as it does for whole numbers; fit a family for counts"),
            ),
        }
    }
}
