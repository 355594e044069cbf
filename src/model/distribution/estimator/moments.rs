//! The first three moments or L-moments, of a sample and of a distribution: a centre, a spread and a skewness.

use std::f64::consts::FRAC_PI_2;

use crate::family::{Fitted, Observations};
use crate::options::Estimator;

/// Counts are summed up to this far above their first quantile.
const MAX_COUNTS: f64 = 1e6;

fn of_raw(centre: f64, [first, second, third]: [f64; 3]) -> [f64; 3] {
    let variance = second - first * first;
    [centre + first, variance.sqrt(), (third - 3.0 * first * second + 2.0 * first.powi(3)) / variance.powf(1.5)]
}

/// Of values with their weights.
fn of_masses(masses: &[(f64, f64)]) -> [f64; 3] {
    let total: f64 = masses.iter().map(|mass| mass.1).sum();
    let about =
        |centre: f64, power: i32| masses.iter().map(|(x, mass)| mass * (x - centre).powi(power)).sum::<f64>() / total;
    let mean = about(0.0, 1);
    of_raw(mean, [1, 2, 3].map(|power| about(mean, power)))
}

pub(super) fn of_sample(estimator: Estimator, observations: &Observations) -> [f64; 3] {
    let values = observations.sorted_counts();
    let moments = of_masses(&values);
    if estimator == Estimator::Moments {
        return moments;
    }
    // With i of n values below a gap, the unbiased λ₂ and λ₃ weigh it by i (n − i) and by i (n − i) (2i − n).
    let (n, mut below, mut second, mut third) = (observations.total(), 0.0, 0.0, 0.0);
    for pair in values.windows(2) {
        below += pair[0].1;
        let part = (pair[1].0 - pair[0].0) * below * (n - below) / (n * (n - 1.0));
        (second, third) = (second + part, third + part * (2.0 * below - n) / (n - 2.0));
    }
    [moments[0], second, third / second]
}

/// How far the distribution reaches on one side, where `ln_tail` is the tail beyond a distance.
fn reach(ln_tail: impl Fn(f64) -> f64, spread: f64) -> f64 {
    let (mut inside, mut outside) = (0.0, 1e4 * spread);
    if ln_tail(outside) > f64::NEG_INFINITY {
        return f64::INFINITY;
    }
    for _ in 0..60 {
        let middle = 0.5 * (inside + outside);
        *(if ln_tail(middle) > f64::NEG_INFINITY { &mut inside } else { &mut outside }) = middle;
    }
    inside
}

/// Each is an integral of the tails, taken outward from the median by a double-exponential rule. NaN for one
/// that does not exist.
pub(super) fn of_distribution(estimator: Estimator, law: &dyn Fitted) -> [f64; 3] {
    const STEP: f64 = 1.0 / 16.0;
    if law.form().is_count() {
        let [least, most] = [1e-16, 1.0 - 1e-15].map(|probability| law.quantile(probability));
        let counts = (0..=(2.0 * (most - least)).min(MAX_COUNTS) as u32).map(|above| least + f64::from(above));
        return if most - least < MAX_COUNTS {
            of_masses(&counts.map(|x| (x, law.density(x))).collect::<Vec<_>>())
        } else {
            [f64::NAN; 3]
        };
    }
    let [low, median, high] = [0.25, 0.5, 0.75].map(|probability| law.quantile(probability));
    let (spread, mut sums) = (high - low, [0.0; 3]);
    for side in [-1.0, 1.0] {
        let ln_tail = |distance: f64| match side < 0.0 {
            true => law.ln_between(f64::NEG_INFINITY, median - distance),
            false => law.ln_between(median + distance, f64::INFINITY),
        };
        let (end, mut last) = (reach(ln_tail, spread) / spread, [0.0; 3]);
        for t in (-62..=92).map(|index| STEP * f64::from(index)) {
            let free = (FRAC_PI_2 * t.sinh()).exp();
            let distance = 1.0 / (1.0 / end + 1.0 / free);
            let (ln_tail, width) =
                (ln_tail(spread * distance), STEP * FRAC_PI_2 * t.cosh() * distance * (distance / free));
            let (tail, times) = (ln_tail.exp(), |power: f64| (ln_tail + width.ln() + power * distance.ln()).exp());
            last = match estimator {
                Estimator::Moments => [side * times(0.0), 2.0 * times(1.0), 3.0 * side * times(2.0)],
                _ => [side, 1.0 - tail, side * (1.0 - tail) * (1.0 - 2.0 * tail)].map(|factor| factor * times(0.0)),
            };
            sums.iter_mut().zip(last).for_each(|(sum, term)| *sum += term);
            if t > 1.0 && last.iter().all(|term| term.abs() < 1e-18) {
                break;
            }
        }
        sums.iter_mut().zip(last).filter(|(_, term)| term.abs() > 1e-10).for_each(|(sum, _)| *sum = f64::NAN);
    }
    let standard =
        if estimator == Estimator::Moments { of_raw(0.0, sums) } else { [sums[0], sums[1], sums[2] / sums[1]] };
    [median + spread * standard[0], spread * standard[1], standard[2]]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::family::{Family, Form};
    use crate::numeric::assert_close;

    #[test]
    fn the_integrals_match_closed_forms() {
        let of =
            |estimator, family: Family, at: &[f64]| of_distribution(estimator, &*Form::from(family).at(at, f64::NAN));
        let pareto = |k: f64| [1.0 / (1.0 - k), 1.0 / ((1.0 - k) * (2.0 - k)), (1.0 + k) / (3.0 - k)];
        for (got, want) in [
            (of(Estimator::Moments, Family::Gamma, &[0.25, 2.0]), [0.125, 0.25, 4.0]),
            (of(Estimator::Moments, Family::Pearson3, &[7.0, 3.0, -0.4]), [7.0, 3.0, -0.4]),
            (of(Estimator::Moments, Family::Poisson, &[4.0]), [4.0, 2.0, 0.5]),
            (of(Estimator::LMoments, Family::Gpd, &[1.0, 0.7]), pareto(0.7)),
            (of(Estimator::LMoments, Family::Gpd, &[1.0, -1.5]), pareto(-1.5)),
        ] {
            got.into_iter().zip(want).for_each(|(got, want)| assert_close(got, want, 1e-9));
        }
        assert!(of(Estimator::Moments, Family::Gpd, &[1.0, 0.6])[1].is_nan());
    }
}
