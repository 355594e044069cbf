//! What is asked of a distribution once its parameters have values, whatever its wrappers.

use super::Window;
use super::density::Domain;
use super::{Form, Observation, Observations, Support};
use crate::message::{Cause, Reason};
use crate::numeric::random::{Generator, uniform};
use crate::numeric::roots::solve_increasing;
use crate::numeric::{Evaluation, Order};

/// Derivatives are in the variables that it was made from.
pub(crate) trait Fitted: Send + Sync {
    fn form(&self) -> Form;
    fn shift(&self) -> f64;

    /// The chance of never failing.
    fn cure(&self) -> f64;
    /// Each one's weight, and its parameters as a [`DynFamily`](super::DynFamily) takes them.
    fn components(&self) -> Vec<(f64, [f64; 3])>;
    fn log_likelihood(&self, seen: Observation, order: Order) -> Evaluation;
    /// The value of [`Self::log_likelihood`].
    fn ln_chance(&self, seen: Observation) -> f64;
    fn mean(&self, order: Order) -> Option<Evaluation>;
    fn quantile(&self, probability: f64) -> f64;
    /// `None` for a count or an extra zero, which has no gradient.
    fn smooth_quantile(&self, probability: f64, order: Order) -> Option<Evaluation>;
    /// The log odds that an observation is from each component of a mixture.
    fn membership_odds(&self, seen: Observation, order: Order) -> Vec<Evaluation>;
    fn draw(&self, generator: &mut Generator) -> f64;

    fn is_possible(&self) -> bool {
        self.components().iter().all(|(weight, values)| *weight > 0.0 && self.form().law().accepts(values))
    }

    fn density(&self, x: f64) -> f64 {
        self.ln_chance(Observation::exact(x)).exp()
    }

    /// ln P(lower < X ≤ upper).
    fn ln_between(&self, lower: f64, upper: f64) -> f64 {
        if lower < upper { self.ln_chance(Observation::between(lower, upper)) } else { f64::NEG_INFINITY }
    }

    /// ln P(X ≤ x) and ln P(X > x), given that X is within the truncation.
    fn tails_within(&self, (after, until): (f64, f64), x: f64) -> (f64, f64) {
        let whole = if after.is_finite() || until.is_finite() { self.ln_between(after, until) } else { 0.0 };
        (self.ln_between(after, x.min(until)) - whole, self.ln_between(x.max(after), until) - whole)
    }

    /// The log odds of exceeding `x`.
    fn odds_above(&self, x: f64, order: Order) -> Evaluation {
        let tail = |from, to| self.log_likelihood(Observation::between(from, to), order);
        tail(x, f64::INFINITY).plus(tail(f64::NEG_INFINITY, x).times(-1.0))
    }

    /// A quantile of the distribution cut down to (`after`, `until`].
    fn quantile_within(&self, probability: f64, (after, until): (f64, f64)) -> f64 {
        let [low, high] = [after, until].map(|end| self.ln_between(f64::NEG_INFINITY, end).exp());
        if high - low > 1e-4 {
            return self.quantile(low + probability * (high - low)).clamp(after, until);
        }
        // Far in a tail the probabilities have lost their digits, and their logarithms have not.
        let (whole, is_upper) = (self.ln_between(after, until), low > 0.5);
        let (near, side) = if is_upper { (after, 1.0) } else { (until, -1.0) };
        let gap = |distance: f64| {
            let x = (near + side * distance.exp()).clamp(after, until);
            let share = if is_upper { self.ln_between(after, x) } else { self.ln_between(x, until) };
            let wanted = if is_upper { probability } else { 1.0 - probability };
            (share - whole).exp() - wanted
        };
        let x = near + side * solve_increasing(gap, near.abs().max(1.0).ln(), 1.0).exp();
        // For counts the root is a step of the distribution function, found from either side.
        if self.form().is_count() { x.round() } else { x }.clamp(after, until)
    }

    fn draw_within(&self, window: Window, generator: &mut Generator) -> f64 {
        if window.0.is_finite() || window.1.is_finite() {
            self.quantile_within(uniform(generator), window)
        } else {
            self.draw(generator)
        }
    }
}

impl dyn Fitted + '_ {
    fn component_quantiles<const K: usize>(&self, probabilities: [f64; K]) -> Vec<[f64; K]> {
        let quantiles =
            |(_, values): &(f64, [f64; 3])| probabilities.map(|p| self.shift() + self.form().law().quantile(p, values));
        self.components().iter().map(quantiles).collect()
    }

    /// On the scale on which the family has no ends, so that a component is not narrow merely by lying near 0.
    fn unconstrained_quantiles<const K: usize>(&self, probabilities: [f64; K]) -> Vec<[f64; K]> {
        let law = self.form().law();
        let domain = if self.form().is_count() { Domain::Real } else { law.support().domain() };
        let quantiles = |values| probabilities.map(|p| domain.unconstrain(law.quantile(p, values)));
        self.components().iter().map(|(_, values)| quantiles(values)).collect()
    }

    /// The components in the order of their medians, if they are not so already.
    pub fn reordering(&self) -> Option<Vec<usize>> {
        let law = self.form().law();
        // The mean parts counts that have the same median.
        let key = |(_, values): &(f64, [f64; 3])| {
            (law.quantile(0.5, values), law.mean(values).map_or(0.0, |mean| mean.value))
        };
        let keys: Vec<(f64, f64)> = self.components().iter().map(key).collect();
        let mut order: Vec<usize> = (0..keys.len()).collect();
        order.sort_by(|&a, &b| keys[a].0.total_cmp(&keys[b].0).then(keys[a].1.total_cmp(&keys[b].1)));
        (!order.is_sorted()).then_some(order)
    }

    /// Whether a component of a mixture owes its peak to a few values that happen to lie close, or to ties.
    /// `ties` are the observations, if they all have this one distribution. A component has `size` parameters.
    pub fn is_collapsed(&self, total: f64, size: usize, ties: Option<&Observations>) -> bool {
        if self.form().wrappers.components == 1 || self.form().is_count() {
            return false;
        }
        const PROBABILITIES: [f64; 5] = [0.001, 0.25, 0.5, 0.75, 0.999];
        let (ranges, free_ranges) =
            (self.component_quantiles(PROBABILITIES), self.unconstrained_quantiles(PROBABILITIES));
        let size = size as f64;
        let is_collapsed = |(k, (weight, _)): (usize, &(f64, [f64; 3]))| {
            let (own, free) = (&ranges[k], &free_ranges[k]);
            let hides_in = |other: &[f64; 5]| {
                4.0 * (free[3] - free[1]) < other[3] - other[1] && (other[0]..other[4]).contains(&free[2])
            };
            let rests_on_ties = |rows: &Observations| {
                let (mut distinct, reach) = (Vec::new(), own[0]..=own[4]);
                let mut seen =
                    (0..rows.rows()).map(|row| rows.get(row)).filter(|row| row.upper >= own[0] && row.lower <= own[4]);
                !seen.any(|row| {
                    distinct.extend((!distinct.contains(&row.lower)).then_some(row.lower));
                    distinct.len() as f64 > size || !reach.contains(&row.lower) && row.upper <= own[4]
                })
            };
            weight * total < size + 0.5
                || (weight * total < 8.0 * size && free_ranges.iter().any(hides_in))
                || ties.is_some_and(rests_on_ties)
        };
        self.components().iter().enumerate().any(is_collapsed)
    }

    /// Why a search that failed here could not have succeeded. `least` is the least exact value, less the shift.
    pub fn limit(&self, least: Option<f64>) -> Option<Cause> {
        let (form, components) = (self.form(), self.components());
        let own = || components.iter().find_map(|component| form.law().limit(&component.1));
        if !form.wrappers.shift && components.len() == 1 {
            return own();
        }
        let widths = |quartiles: &[[f64; 2]]| crate::numeric::extent(quartiles.iter().map(|[low, high]| high - low));
        let (quartiles, free) = (self.component_quantiles([0.25, 0.75]), self.unconstrained_quantiles([0.25, 0.75]));
        let (widest, (free_narrowest, free_widest)) = (widths(&quartiles).1, widths(&free));
        let are_twins = |(k, a): (usize, &[f64; 2])| {
            free[..k].iter().any(|b| (a[0] - b[0]).abs() + (a[1] - b[1]).abs() <= 1e-3 * free_widest)
        };
        if !form.is_count() && free_narrowest < 1e-6 * free_widest {
            Some(Reason::Unbounded.told_as(COLLAPSE))
        } else if components.iter().any(|component| component.0 < 1e-4) || free.iter().enumerate().any(are_twins) {
            let message = "the data do not show so many components: a weight runs to 0, or two components become one; give fewer ⟦components⟧";
            Some(Reason::Unbounded.told_as(message))
        } else if form.wrappers.shift
            && form.law().support() == Support::Positive
            && least.is_some_and(|gap| gap < 1e-4 * widest)
        {
            Some(Reason::Degenerate.told_as(
                "the likelihood has no interior peak, and grows without bound as the shift closes on the smallest value; use ⟦estimator=spacing⟧",
            ))
        } else if form.wrappers.shift && quartiles[0][0] - self.shift() > 20.0 * widest {
            Some(Reason::FamilyLimit.told_as(format!(
                "the likelihood has no interior peak, and keeps rising as the shift falls without end, because the data are not skewed enough to the right for a {}; fit a family without a lower end, such as normal or gev, or try ⟦estimator=spacing⟧",
                form.family
            )))
        } else {
            own()
        }
    }
}

pub(crate) const COLLAPSE: &str =
    "every peak that was found has a component collapsed onto a few values or onto ties; give fewer ⟦components⟧";

/// How many observations are known to lie on one side of `x`, and how many are expected there at most.
fn beyond(law: &dyn Fitted, observations: &Observations, x: f64, is_above: bool) -> (f64, f64) {
    let (mut seen, mut expected, mut last) = (0.0, 0.0, ((f64::NAN, f64::NAN), 0.0));
    for (Observation { lower, upper, after, until }, count) in observations.each() {
        if last.0 != (after, until) {
            let (below, above) = law.tails_within((after, until), x);
            last = ((after, until), if is_above { above } else { below }.exp());
        }
        seen += count * f64::from(if is_above { lower > x } else { upper <= x });
        expected += count * last.1;
    }
    (seen, expected)
}

/// For each of `places` in turn, what [`beyond`] gives above it and below it. These add up over partitions.
pub(crate) fn tail_counts(law: &dyn Fitted, observations: &Observations, places: &[f64]) -> Vec<f64> {
    let sides = places.iter().flat_map(|&x| [true, false].map(|is_above| beyond(law, observations, x, is_above)));
    sides.flat_map(<[f64; 2]>::from).collect()
}
