//! A [`Form`]'s log-likelihood, recorded for vector lanes. [`Composed`](super::Composed) is the same for one row.

use super::law::MIN_LN_WINDOW;
use super::{Domain, Form, Support, Zero};
use crate::numeric::branch::{all_if_below, if_below};
use crate::numeric::real::Real;
use crate::numeric::special::ln_complement;
use crate::numeric::tape::Symbol;

/// What is known of a value, given a lower and an upper end. Each has a formula of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Event {
    Exact,
    Above,
    Below,
    Between,
}

impl Event {
    pub const ALL: [Self; 4] = [Self::Exact, Self::Above, Self::Below, Self::Between];
}

/// A form's parameters.
pub(crate) struct Traced {
    pub form: Form,
    /// Each component's, with the given one.
    pub components: Vec<[Symbol; 3]>,
    /// Without the last.
    pub weights: Vec<Symbol>,
    pub shift: Symbol,
    /// The log odds of `zero` or `cure`.
    pub odds: Symbol,
}

impl Form {
    /// From its own parameters. `given` is any number of trials.
    pub fn traced(self, at: &[Symbol], given: Symbol) -> Traced {
        let own = |k: usize| {
            let own = if self.is_plain() { at } else { &at[self.own(k)] };
            std::array::from_fn(|index| own.get(index).copied().unwrap_or(given))
        };
        Traced {
            form: self,
            components: (0..self.wrappers.components).map(own).collect(),
            weights: (0..self.wrappers.components - 1).map(|k| at[self.weight_place(k)]).collect(),
            shift: if self.wrappers.shift { at[self.shift_place()] } else { Symbol::ZERO },
            odds: Domain::Probability.unconstrain(at[at.len() - 1]),
        }
    }

    /// An end at or beyond these says nothing, whatever the parameters.
    pub fn open_ends(self) -> (f64, f64) {
        match self.law().support() {
            Support::Count => (0f64.next_down(), f64::INFINITY),
            _ if self.wrappers.shift || self.wrappers.zero.is_some() => Domain::Real.ends(),
            support => support.domain().ends(),
        }
    }
}

impl Traced {
    fn component(&self, parameters: [Symbol; 3], event: Event, [lower, upper]: [Symbol; 2]) -> Symbol {
        let (law, lower, upper) = (self.form.law(), lower - self.shift, upper - self.shift);
        match event {
            Event::Exact => law.traced_density(lower, parameters),
            Event::Above => law.traced_tails(lower, parameters).upper,
            Event::Below => law.traced_tails(upper, parameters).lower,
            Event::Between => {
                let [from, to] = [lower, upper].map(|end| law.traced_tails(end, parameters));
                let [outer, inner] =
                    all_if_below(to.lower - from.upper, 0.0, || [to.lower, from.lower], || [from.upper, to.upper]);
                (outer - inner).require_above(1e-3);
                outer + ln_complement(inner - outer)
            }
        }
    }

    fn mixed(&self, event: Event, ends: [Symbol; 2]) -> Symbol {
        let last = (-self.weights.iter().fold(Symbol::ZERO, |sum, &weight| sum + weight)).ln_1p();
        let ln_weights = self.weights.iter().map(|weight| weight.ln()).chain([last]);
        let each = self.components.iter().zip(ln_weights);
        let terms: Vec<Symbol> = each.map(|(&own, weight)| weight + self.component(own, event, ends)).collect();
        ln_sum(&terms)
    }

    /// ln of the event's density or probability, without any truncation.
    pub fn ln_chance(&self, event: Event, ends: [Symbol; 2]) -> Symbol {
        if self.form.wrappers.cure {
            let own = self.mixed(event, ends);
            return if event == Event::Above { ln_sum(&[self.odds, own]) } else { own } - self.odds.softplus();
        }
        let Some(zero) = self.form.wrappers.zero else { return self.mixed(event, ends) };
        let is_hurdle = self.form.is_count() && zero == Zero::Hurdle;
        let others = || match is_hurdle {
            true => self.mixed(event, ends) - ln_complement(self.mixed(Event::Exact, [Symbol::ZERO; 2])),
            false => self.mixed(event, ends),
        };
        let at_zero = || match self.form.is_count() && !is_hurdle {
            true => ln_sum(&[self.odds, self.mixed(Event::Exact, [Symbol::ZERO; 2])]),
            false => self.odds,
        };
        let mass = match event {
            Event::Exact => if_below(ends[0].abs(), 0f64.next_up(), at_zero, others),
            Event::Below => Symbol::unserved(),
            Event::Above | Event::Between => {
                ends[0].require_above(0f64.next_down());
                others()
            }
        };
        mass - self.odds.softplus()
    }

    /// As [`Self::ln_chance`], for the event that let a row be seen.
    pub fn ln_window(&self, event: Event, ends: [Symbol; 2]) -> Symbol {
        let window = self.ln_chance(event, ends);
        window.require_above(MIN_LN_WINDOW);
        window
    }
}

/// ln Σ exp(term), measured from the largest.
fn ln_sum(terms: &[Symbol]) -> Symbol {
    if let [only] = terms {
        return *only;
    }
    let largest = terms.iter().fold(terms[0], |largest, &term| largest.select(term, term, largest)).held();
    terms.iter().fold(Symbol::ZERO, |sum, &term| sum + (term - largest).exp()).ln() + largest
}
