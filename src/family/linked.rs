//! A family whose parameters come from predictors through links.

use std::array::from_fn;

use serde::{Deserialize, Serialize};

use super::zero::Zero;
use super::{Composed, Domain, Fitted, Form, Link, Traced, by_size, variable};
use crate::numeric::Order;
use crate::numeric::jet::Jet;
use crate::numeric::real::Real;
use crate::numeric::tape::Symbol;

/// Its inputs are on their links' scales: each component's main parameter and its others, then the weights without
/// the last, the shift, and `zero` or `cure`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Linked {
    pub form: Form,
    /// Of the main parameter.
    pub link: Link,
}

/// What one input is.
#[derive(Clone, Copy)]
pub(crate) struct InputName {
    pub name: &'static str,
    pub domain: Domain,
    /// `None` for one that the components share.
    pub component: Option<usize>,
}

impl Linked {
    /// For each of a component's inputs, its place among [`DynFamily::regressed`](crate::family::DynFamily::regressed).
    pub fn places(&self) -> impl Iterator<Item = usize> + use<> {
        let (main, estimated) = (self.form.law().main(), self.form.law().estimated());
        [main].into_iter().chain((0..estimated).filter(move |&place| place != main))
    }

    pub fn inputs(&self) -> Vec<InputName> {
        let (wrappers, named) = (self.form.wrappers, |(name, domain), component| InputName { name, domain, component });
        let own = |k: usize| self.places().map(move |place| named(self.form.law().regressed()[place], Some(k)));
        let weights = (0..wrappers.components - 1).map(|k| named(("weight", Domain::Probability), Some(k)));
        let shared = [
            wrappers.shift.then_some(("shift", Domain::Real)),
            wrappers.atom().map(|name| (name, Domain::Probability)),
        ];
        let shared = shared.into_iter().flatten().map(|input| named(input, None));
        (0..wrappers.components).flat_map(own).chain(weights).chain(shared).collect()
    }

    /// The number of inputs that are the components' own.
    pub fn own_inputs(&self) -> usize {
        self.form.wrappers.components * self.form.law().estimated()
    }

    /// Whether a zero may be an extra one or the family's own.
    pub fn is_inflated(&self) -> bool {
        self.form.wrappers.zero == Some(Zero::Inflated) && self.form.is_count()
    }

    pub fn link_of(&self, place: usize) -> Link {
        if place == self.form.law().main() { self.link } else { Link::of(self.form.law().regressed()[place].1) }
    }

    fn regressed<T: Real>(&self, inputs: &[T], given: T) -> [T; 3] {
        let mut regressed = [given; 3];
        self.places().zip(inputs).for_each(|(place, &input)| regressed[place] = self.link_of(place).mean(input));
        regressed
    }

    /// `given` is any number of trials.
    #[inline]
    pub fn composed<const N: usize>(&self, inputs: &[f64], given: f64, order: Order) -> Composed<N> {
        let (law, size) = (self.form.law(), self.form.law().estimated());
        let own = |k: usize| {
            let own = &inputs[k * size..(k + 1) * size];
            if order == Order::Value {
                return (law.natural_values(self.regressed(own, given)), None, k * size);
            }
            let variables = Jet::<4>::variables(&from_fn::<_, 4, _>(|index| own.get(index).copied().unwrap_or(0.0)));
            let natural = law.natural(self.regressed(&variables, Jet::constant(given)));
            (natural.map(Jet::value), Some(natural), k * size)
        };
        let input = |place: usize| variable(inputs[place], place);
        let weight = |k| Link::Logit.mean(input(self.own_inputs() + k));
        Composed::new(self.form, own, weight, inputs, || input(self.form.size() - 1))
    }

    /// As [`Self::composed`], on a tape.
    pub fn traced(&self, inputs: &[Symbol], given: Symbol) -> Traced {
        let (law, wrappers) = (self.form.law(), self.form.wrappers);
        let (own, weights) = inputs[..self.form.shift_place()].split_at(self.own_inputs());
        Traced {
            form: self.form,
            components: own.chunks(law.estimated()).map(|own| law.traced_natural(self.regressed(own, given))).collect(),
            weights: weights.iter().map(|&odds| Link::Logit.mean(odds)).collect(),
            shift: if wrappers.shift { inputs[self.form.shift_place()] } else { Symbol::ZERO },
            odds: inputs[inputs.len() - 1],
        }
    }

    pub fn at(&self, inputs: &[f64], given: f64, order: Order) -> Box<dyn Fitted> {
        by_size!(inputs.len() + 1, N => Box::new(self.composed::<N>(inputs, given, order)))
    }
}
