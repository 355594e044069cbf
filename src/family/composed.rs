//! A [`Form`] at given values, with derivatives in whatever variables those depend on.

use std::array::from_fn;

use super::zero::ln_sum;
use super::{Fitted, Form, LogFunction, Observation, Zero};
use crate::numeric::jet::Jet;
use crate::numeric::random::{Generator, uniform};
use crate::numeric::real::Real;
use crate::numeric::roots::refine;
use crate::numeric::special::ln_complement;
use crate::numeric::{Evaluation, Matrix, Order, Vector, extent};

/// Runs `$body` with `$n` as a size of dual number that has at least `$size` variables.
macro_rules! by_size {
    ($size:expr, $n:ident => $body:expr) => {
        match $size {
            ..=4 => {
                const $n: usize = 4;
                $body
            }
            5..=6 => {
                const $n: usize = 6;
                $body
            }
            7..=12 => {
                const $n: usize = 12;
                $body
            }
            _ => {
                const $n: usize = 32;
                $body
            }
        }
    };
}
pub(crate) use by_size;

#[derive(Clone)]
pub(crate) struct Component<const N: usize> {
    /// The family's parameters, the given one too.
    pub values: [f64; 3],
    /// Those as functions of the component's variables, where they are not those variables themselves.
    pub chain: Option<[Jet<4>; 3]>,
    /// The place of its first variable.
    pub first: usize,
    pub ln_weight: Jet<N>,
}

#[derive(Clone)]
pub(crate) struct Composed<const N: usize> {
    form: Form,
    /// The number of a component's own variables.
    own_size: usize,
    first: Component<N>,
    others: Vec<Component<N>>,
    /// The shift, with its place among the variables if it is one.
    shift: (f64, Option<usize>),
    /// The log odds of `zero` or `cure`.
    odds: Jet<N>,
}

pub(crate) fn variable<const N: usize>(value: f64, place: usize) -> Jet<N> {
    Jet { gradient: from_fn(|i| f64::from(i == place)), ..Jet::constant(value) }
}

impl Form {
    /// As a function of its own parameters. `given` is any number of trials.
    pub fn composed<const N: usize>(&self, at: &[f64], given: f64) -> Composed<N> {
        let own = |k: usize| {
            let own = &at[self.own(k)];
            (from_fn(|index| own.get(index).copied().unwrap_or(given)), None, self.own(k).start)
        };
        let weight = |k: usize| variable(at[self.weight_place(k)], self.weight_place(k));
        let odds = || super::Domain::Probability.unconstrain(variable(at[self.size() - 1], self.size() - 1));
        Composed::new(*self, own, weight, at, odds)
    }

    pub fn at(&self, at: &[f64], given: f64) -> Box<dyn Fitted> {
        by_size!(self.size() + 1, N => Box::new(self.composed::<N>(at, given)))
    }
}

impl<const N: usize> Composed<N> {
    /// `own` gives a component's values, chain and first place. Any shift is at its usual place in `variables`.
    #[inline]
    pub fn new(
        form: Form,
        own: impl Fn(usize) -> ([f64; 3], Option<[Jet<4>; 3]>, usize),
        weight: impl Fn(usize) -> Jet<N>,
        variables: &[f64],
        odds: impl FnOnce() -> Jet<N>,
    ) -> Self {
        let (last, zero) = (form.wrappers.components - 1, Jet::constant(0.0));
        let component = |k: usize| {
            let ln_weight = match k {
                _ if last == 0 => zero,
                _ if k < last => weight(k).ln(),
                _ => (-(0..last).fold(zero, |sum, k| sum + weight(k))).ln_1p(),
            };
            let (values, chain, first) = own(k);
            Component { values, chain, first, ln_weight }
        };
        let place = form.wrappers.shift.then(|| form.shift_place());
        let (first, others) = (component(0), (1..=last).map(component).collect());
        let shift = (place.map_or(0.0, |place| variables[place]), place);
        let odds = if form.wrappers.atom().is_some() { odds() } else { zero };
        Self { form, own_size: form.law().estimated(), first, others, shift, odds }
    }

    fn all(&self) -> impl Iterator<Item = &Component<N>> {
        [&self.first].into_iter().chain(&self.others)
    }

    /// For each of a component's variables and the shift, its place among those four and among all.
    fn places(&self, component: &Component<N>) -> impl Iterator<Item = (usize, usize)> + Clone + use<N> {
        (0..self.own_size).zip(component.first..).chain(self.shift.1.map(|place| (3, place)))
    }

    /// A function of a component's three variables and the shift, as one of all the variables.
    #[inline]
    fn placed(&self, component: &Component<N>, local: Jet<4>) -> Jet<N> {
        let (pairs, mut jet) = (self.places(component), Jet::constant(local.value));
        for (k, i) in pairs.clone() {
            jet.gradient[i] = local.gradient[k];
            pairs.clone().for_each(|(l, j)| jet.hessian[i][j] = local.hessian[k][l]);
        }
        jet
    }

    /// A function of a component's parameters, as one of its variables.
    #[inline]
    fn chained(component: &Component<N>, jet: Jet<3>, order: Order) -> Jet<4> {
        component.chain.as_ref().map_or_else(|| jet.resized(), |chain| jet.through(chain, order != Order::Expected))
    }

    fn pulled(&self, component: &Component<N>, jet: Jet<3>, order: Order) -> Jet<N> {
        self.placed(component, Self::chained(component, jet, order))
    }

    /// With derivatives in x and then in the parameters.
    fn moving(&self, values: &[f64], seen: Observation) -> Jet<4> {
        let function = |function, x| self.form.law().function(function, x, values);
        if seen.is_exact() {
            return function(LogFunction::Density, seen.lower);
        }
        let (below, above) =
            (function(LogFunction::LowerTail, seen.upper), function(LogFunction::UpperTail, seen.lower));
        let (outer, inner) = match below.value < above.value {
            true => (below, function(LogFunction::LowerTail, seen.lower)),
            false => (above, function(LogFunction::UpperTail, seen.upper)),
        };
        if inner.value == f64::NEG_INFINITY { outer } else { outer + ln_complement(inner - outer) }
    }

    fn unshifted(&self, seen: Observation) -> Observation {
        Observation { lower: seen.lower - self.shift.0, upper: seen.upper - self.shift.0, ..seen }
    }

    /// One component's log-likelihood, in its own three variables and the shift.
    #[inline]
    fn part(&self, component: &Component<N>, seen: Observation, order: Order) -> Jet<4> {
        if self.shift.1.is_none() || order == Order::Value {
            let own = self.form.law().row(self.unshifted(seen), &component.values, order);
            return Self::chained(component, own, order);
        }
        let [a, b, c] = component.chain.unwrap_or_else(|| from_fn(|k| variable(0.0, k)));
        self.moving(&component.values, self.unshifted(seen)).through(&[-variable(0.0, 3), a, b, c], true)
    }

    /// The value of [`Self::mixed`].
    fn mixed_value(&self, seen: Observation) -> f64 {
        let term = |part: &Component<N>| {
            part.ln_weight.value + self.form.law().row(self.unshifted(seen), &part.values, Order::Value).value
        };
        self.others.iter().map(term).fold(term(&self.first), |sum, term| {
            if term.is_nan() || sum.is_nan() { f64::NAN } else { ln_sum(sum, term) }
        })
    }

    /// Without the extra zeros and any truncation. With each component's share r and score g, the score is the mean
    /// of g by r, and the Hessian is the mean of the components' own plus the covariance of g.
    fn mixed(&self, seen: Observation, order: Order) -> Jet<N> {
        if self.others.is_empty() {
            return self.placed(&self.first, self.part(&self.first, seen, order));
        }
        let (mut sum, mut largest, mut total) = (Jet::<N>::constant(0.0), f64::NEG_INFINITY, 0.0);
        for component in self.all() {
            let (local, weight) = (self.part(component, seen, order), &component.ln_weight);
            let term = weight.value + local.value;
            if term == f64::NEG_INFINITY {
                continue;
            } else if term > largest + 200.0 {
                // The sums are kept relative to a term near the largest.
                let factor = (largest - term).exp();
                (largest, total) = (term, total * factor);
                sum.gradient.iter_mut().chain(sum.hessian.as_flattened_mut()).for_each(|entry| *entry *= factor);
            }
            let (share, mut score) = ((term - largest).exp(), weight.gradient);
            total += share;
            for (k, i) in self.places(component).filter(|_| share > 0.0) {
                score[i] += local.gradient[k];
                self.places(component).for_each(|(l, j)| sum.hessian[i][j] += share * local.hessian[k][l]);
            }
            for (i, row) in sum.hessian.iter_mut().enumerate().filter(|row| score[row.0] != 0.0) {
                sum.gradient[i] += share * score[i];
                (0..N).for_each(|j| row[j] += share * (score[i] * score[j] + weight.hessian[i][j]));
            }
        }
        sum.value = largest + total.ln();
        if total > 0.0 {
            sum.gradient.iter_mut().for_each(|slope| *slope /= total);
            for (row, slope) in sum.hessian.iter_mut().zip(sum.gradient) {
                (0..N).for_each(|j| row[j] = row[j] / total - slope * sum.gradient[j]);
            }
        }
        sum
    }

    /// Adds the extra zeros or the cured, and any truncation to what is `mixed`.
    fn wrapped<T: Real>(&self, seen: Observation, odds: &T, mixed: impl Fn(Observation) -> T) -> T {
        let own = Observation::between(seen.lower, seen.upper);
        match self.form.wrappers.zero {
            Some(zero) => zero.log_likelihood(seen, *odds, self.form.is_count(), mixed),
            None if self.form.wrappers.cure => super::cure::log_likelihood(seen, *odds, mixed),
            None if seen.is_truncated() => mixed(own) - mixed(Observation::between(seen.after, seen.until)),
            None => mixed(own),
        }
    }

    /// The log-likelihood of one observation.
    #[inline]
    pub fn row(&self, seen: Observation, order: Order) -> Jet<N> {
        match order {
            Order::Value => Jet::constant(self.ln_chance(seen)),
            _ if self.form.is_plain() && self.shift.1.is_none() => {
                self.placed(&self.first, self.part(&self.first, seen, order))
            }
            Order::Expected => {
                self.wrapped(seen, &self.odds, |part| self.mixed(part, Order::Gradient)).with_outer_product()
            }
            _ => self.wrapped(seen, &self.odds, |part| self.mixed(part, order)),
        }
    }

    /// ln of the chance of a value that is not one of the extra zeros, over the family's own chance of it.
    fn ln_share(&self, order: Order) -> Jet<N> {
        match self.form.wrappers.zero {
            None => Jet::constant(0.0),
            Some(Zero::Hurdle) if self.form.is_count() => {
                -self.odds.softplus() - self.mixed(Observation::between(0.0, f64::INFINITY), order)
            }
            Some(_) => -self.odds.softplus(),
        }
    }

    /// It lies between those of the components.
    fn mixed_quantile(&self, probability: f64) -> f64 {
        let each = self.all().map(|component| self.shift.0 + self.form.law().quantile(probability, &component.values));
        if self.others.is_empty() {
            return each.sum();
        }
        let (mut low, mut high) = extent(each.map(|quantile| quantile.min(1e300)));
        let gap = |x: f64| match probability < 0.5 {
            true => self.mixed_value(Observation::between(f64::NEG_INFINITY, x)) - probability.ln(),
            false => (-probability).ln_1p() - self.mixed_value(Observation::between(x, f64::INFINITY)),
        };
        while self.form.is_count() && low < high && high < 1e15 {
            let middle = (0.5 * (low + high)).floor();
            (low, high) = if gap(middle) >= -1e-13 { (low, middle) } else { (middle + 1.0, high) };
        }
        if low < high { refine(gap, (low, gap(low)), (high, gap(high)), 1e-15) } else { low }
    }

    /// `None` for one that is an extra zero, or among the cured.
    fn quantile_beside_atom(&self, probability: f64) -> Option<f64> {
        if self.form.wrappers.cure {
            let among_uncured = probability * self.odds.value.softplus().exp();
            return (among_uncured < 1.0).then(|| self.mixed_quantile(among_uncured));
        }
        let (ln_wanted, ln_share) = ((-probability).ln_1p(), self.ln_share(Order::Value).value);
        // The family's own probability of the same value, on whichever side of the zeros it lies.
        Some(self.mixed_quantile(match self.form.wrappers.zero {
            None => probability,
            Some(_) if self.ln_between(0.0, f64::INFINITY) > ln_wanted => -(ln_wanted - ln_share).exp_m1(),
            Some(_) if self.ln_between(-f64::MIN_POSITIVE, f64::INFINITY) > ln_wanted => return None,
            Some(_) => probability * (-ln_share).exp(),
        }))
    }

    fn evaluation(&self, jet: Jet<N>, order: Order) -> Evaluation {
        jet.evaluation(1.0, self.form.size(), order)
    }
}

impl<const N: usize> Fitted for Composed<N> {
    fn form(&self) -> Form {
        self.form
    }

    fn shift(&self) -> f64 {
        self.shift.0
    }

    fn cure(&self) -> f64 {
        if self.form.wrappers.cure { (-(-self.odds.value).softplus()).exp() } else { 0.0 }
    }

    fn components(&self) -> Vec<(f64, [f64; 3])> {
        self.all().map(|component| (component.ln_weight.value.exp(), component.values)).collect()
    }

    fn log_likelihood(&self, seen: Observation, order: Order) -> Evaluation {
        self.evaluation(self.row(seen, order), order)
    }

    fn ln_chance(&self, seen: Observation) -> f64 {
        if self.form.is_plain() {
            self.mixed_value(seen)
        } else {
            self.wrapped(seen, &self.odds.value, |part| self.mixed_value(part))
        }
    }

    fn mean(&self, order: Order) -> Option<Evaluation> {
        if self.form.wrappers.cure {
            return None;
        }
        let shift = variable(self.shift.0, self.shift.1.unwrap_or(N));
        let sum = self.all().try_fold(shift, |sum, component| {
            let mean = self.form.law().mean(&component.values)?;
            Some(sum + component.ln_weight.exp() * self.pulled(component, mean, order))
        })?;
        Some(self.evaluation(sum * self.ln_share(order).exp(), order))
    }

    fn quantile(&self, probability: f64) -> f64 {
        self.quantile_beside_atom(probability).unwrap_or(if self.form.wrappers.cure { f64::INFINITY } else { 0.0 })
    }

    fn smooth_quantile(&self, probability: f64, order: Order) -> Option<Evaluation> {
        if self.form.is_count() {
            return None;
        }
        if self.form.is_plain() && order != Order::Value {
            let jet = self.form.law().quantile_jet(probability, &self.first.values);
            return Some(self.evaluation(self.pulled(&self.first, jet, order), order));
        }
        let (x, size) = (self.quantile_beside_atom(probability)?, self.form.size());
        if order == Order::Value {
            return Some(Evaluation::of_value(x));
        }
        // By implicit differentiation of a tail. Moving x up is shifting the distribution down.
        let s = self.shift.1.unwrap_or(size);
        let tail = if probability < 0.5 { (f64::NEG_INFINITY, x) } else { (x, f64::INFINITY) };
        let movable = Self { shift: (self.shift.0, Some(s)), ..self.clone() };
        let Jet { gradient: g, hessian: h, .. } = movable.row(Observation::between(tail.0, tail.1), Order::Hessian);
        let slope = |i: usize| g[i] / g[s];
        let second = |i: usize, j: usize| {
            (h[i][j] - h[s][i] * slope(j) - h[s][j] * slope(i) + h[s][s] * slope(i) * slope(j)) / g[s]
        };
        let rows = size * usize::from(order.has_hessian());
        let gradient = Vector::from_fn(size, |i, _| slope(i));
        Some(Evaluation { value: x, gradient, hessian: Matrix::from_fn(rows, rows, second) })
    }

    fn membership_odds(&self, seen: Observation, order: Order) -> Vec<Evaluation> {
        let terms: Vec<Jet<N>> = self
            .all()
            .map(|component| component.ln_weight + self.placed(component, self.part(component, seen, order)))
            .collect();
        let others =
            |own: usize| terms.iter().enumerate().filter(|term| term.0 != own).map(|term| *term.1).reduce(ln_sum);
        (0..terms.len()).filter_map(|own| Some(self.evaluation(terms[own] - others(own)?, order))).collect()
    }

    fn draw(&self, generator: &mut Generator) -> f64 {
        if self.form.wrappers.atom().is_some() {
            return self.quantile(uniform(generator));
        }
        let mut left = if self.others.is_empty() { 1.0 } else { uniform(generator) };
        let chosen = self.others.iter().find(|component| {
            left -= component.ln_weight.value.exp();
            left < 0.0
        });
        self.shift.0 + self.form.law().draw(&chosen.unwrap_or(&self.first).values, generator)
    }
}
