//! The distribution of a response given its predictors, which holds no rows and is saved with a fit.

use std::array::from_fn;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::Link;
use crate::family::{Domain, Family, Observation, Observations, Support, Zero};
use crate::model::engine::{Lane, RowLikelihood, Terms, pair};
use crate::numeric::jet::Jet;
use crate::numeric::real::Real;
use crate::numeric::special::ln_complement;
use crate::optimize::Order;
use crate::table::Numbers;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub(crate) enum Conditional {
    Family(Linked),
    /// The inputs are each later class's log odds against the first.
    Multinomial {
        classes: Vec<String>,
    },
    /// The inputs are the predictor and then the cuts: P(y ≤ class) = F(cut − predictor).
    Ordinal {
        classes: Vec<String>,
        link: Link,
    },
}

/// A family whose inputs are its parameters on their links' scales: the main one, the others, and `zero`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Linked {
    pub family: Family,
    /// Of the main parameter.
    pub link: Link,
    pub zero: Option<Zero>,
}

/// A function of at most four inputs.
pub(crate) type InputJet = Jet<4>;

/// A family at one row's inputs.
pub(crate) struct RowLaw {
    linked: Linked,
    natural: [InputJet; 3],
    values: [f64; 3],
    /// The log odds of a zero.
    zero: InputJet,
}

impl Linked {
    /// For each of the family's inputs, its place among [`Law::regressed`](crate::family::Law::regressed).
    pub fn places(&self) -> impl Iterator<Item = usize> + use<> {
        let (main, estimated) = (self.family.law().main(), self.family.law().estimated());
        [main].into_iter().chain((0..estimated).filter(move |&place| place != main))
    }

    pub fn inputs(&self) -> Vec<(&'static str, Domain)> {
        let zero = self.zero.map(|_| ("zero", Domain::Probability));
        self.places().map(|place| self.family.law().regressed()[place]).chain(zero).collect()
    }

    pub fn link_of(&self, place: usize) -> Link {
        if place == self.family.law().main() { self.link } else { Link::of(self.family.law().regressed()[place].1) }
    }

    fn regressed<T: Real>(&self, inputs: &[T], given: f64) -> [T; 3] {
        let mut regressed = [T::constant(given); 3];
        self.places().zip(inputs).for_each(|(place, &input)| regressed[place] = self.link_of(place).mean(input));
        regressed
    }

    /// `given` is the binomial's number of trials.
    pub fn at(&self, inputs: [f64; 4], given: f64, order: Order) -> RowLaw {
        let (law, variables) = (self.family.law(), Jet::variables(&inputs));
        let natural = match order {
            Order::Value => law.natural_values(self.regressed(&inputs, given)).map(Jet::constant),
            _ => law.natural(self.regressed(&variables, given)),
        };
        RowLaw { linked: *self, natural, values: natural.map(Jet::value), zero: variables[law.estimated()] }
    }
}

impl RowLaw {
    fn base(&self, observation: Observation, order: Order) -> InputJet {
        let jet = self.linked.family.law().row(observation, &self.values, order);
        match order {
            Order::Value => Jet::constant(jet.value),
            _ => jet.through(&self.natural, order != Order::Expected),
        }
    }

    /// The log-likelihood of one observation.
    pub fn log_likelihood(&self, observation: Observation, order: Order) -> InputJet {
        let Some(zero) = self.linked.zero else { return self.base(observation, order) };
        let exact_order = if order == Order::Expected { Order::Gradient } else { order };
        let is_count = self.linked.family.law().support() == Support::Count;
        let jet = zero.log_likelihood(observation, self.zero, is_count, |part| self.base(part, exact_order));
        if order == Order::Expected { jet.with_outer_product() } else { jet }
    }

    pub fn parameters(&self) -> &[f64] {
        &self.values
    }

    pub fn is_possible(&self) -> bool {
        self.linked.family.law().accepts(&self.values)
    }

    /// ln of the chance of a value that is not one of the extra zeros, over the family's own chance of it.
    fn ln_share(&self) -> InputJet {
        match self.linked.zero {
            None => Jet::constant(0.0),
            Some(Zero::Hurdle) if self.linked.family.law().support() == Support::Count => {
                -self.zero.softplus() - self.base(Observation::between(0.0, f64::INFINITY), Order::Gradient)
            }
            Some(_) => -self.zero.softplus(),
        }
    }

    pub fn mean(&self) -> Option<InputJet> {
        Some(self.linked.family.law().mean(&self.values)?.through(&self.natural, false) * self.ln_share().exp())
    }

    /// The quantile, with its slopes if it has any.
    pub fn quantile(&self, probability: f64) -> (InputJet, bool) {
        let law = self.linked.family.law();
        let ln_above = |x: f64| self.log_likelihood(Observation::between(x, f64::INFINITY), Order::Value).value;
        let ln_wanted = (-probability).ln_1p();
        // The family's own probability of the same value, on whichever side of the zeros it lies.
        let own = match self.linked.zero {
            None => Jet::constant(probability),
            Some(_) if ln_above(0.0) > ln_wanted => -(-self.ln_share() + ln_wanted).exp_m1(),
            Some(_) if ln_above(-f64::MIN_POSITIVE) > ln_wanted => return (Jet::constant(0.0), false),
            Some(_) => (-self.ln_share()).exp() * probability,
        };
        let quantile = law.quantile_jet(own.value, &self.values).through(&self.natural, false);
        if law.support() == Support::Count {
            return (quantile, false);
        }
        let density = law.log_density(quantile.value, &self.values).exp();
        (if self.linked.zero.is_some() { quantile + (own - own.value) / density } else { quantile }, true)
    }

    /// The log odds of exceeding `x`.
    pub fn odds_above(&self, x: f64) -> InputJet {
        let [upper, lower] = [(x, f64::INFINITY), (f64::NEG_INFINITY, x)]
            .map(|(from, to)| self.log_likelihood(Observation::between(from, to), Order::Gradient));
        upper - lower
    }
}

/// ln P(lower < latent ≤ upper), as a function of the two ends.
fn ln_between(link: Link, lower: Option<f64>, upper: Option<f64>) -> Jet<2> {
    let ends = Jet::<2>::variables(&[lower.unwrap_or(0.0), upper.unwrap_or(0.0)]);
    let [from, to] = ends.map(|end| link.tails(end));
    match (lower, upper) {
        (None, _) => to.lower,
        (_, None) => from.upper,
        _ if to.lower.value < from.upper.value => to.lower + ln_complement(from.lower - to.lower),
        _ => from.upper + ln_complement(to.upper - from.upper),
    }
}

/// Each class's probability, and the logarithm of the sum of their odds against the first.
fn softmax(odds: impl Iterator<Item = f64>, probabilities: &mut Vec<f64>) -> f64 {
    probabilities.clear();
    probabilities.extend([0.0].into_iter().chain(odds));
    let largest = probabilities.iter().copied().fold(0.0, f64::max);
    probabilities.iter_mut().for_each(|odds| *odds = (*odds - largest).exp());
    let total: f64 = probabilities.iter().sum();
    probabilities.iter_mut().for_each(|odds| *odds /= total);
    largest + total.ln()
}

impl Conditional {
    pub fn classes(&self) -> &[String] {
        match self {
            Self::Family(_) => &[],
            Self::Multinomial { classes } | Self::Ordinal { classes, .. } => classes,
        }
    }

    pub fn input_count(&self) -> usize {
        match self {
            Self::Family(linked) => linked.inputs().len(),
            Self::Multinomial { classes } => classes.len().saturating_sub(1),
            Self::Ordinal { classes, .. } => classes.len(),
        }
    }

    /// ln of a class's probability, with its slopes in the inputs. NaN for a family.
    pub fn ln_probability(&self, class: usize, inputs: &[f64]) -> (f64, Vec<f64>) {
        let mut slopes = vec![0.0; inputs.len()];
        match self {
            Self::Family(_) => (f64::NAN, slopes),
            Self::Multinomial { .. } => {
                let ln_total = softmax(inputs.iter().copied(), &mut slopes);
                let own = class.checked_sub(1).map_or(0.0, |input| inputs[input]);
                (own - ln_total, (1..=inputs.len()).map(|other| f64::from(other == class) - slopes[other]).collect())
            }
            Self::Ordinal { link, .. } => {
                let (cuts, jet) = ordinal_row(*link, class, inputs.len(), |input| inputs[input]);
                slopes[0] = -jet.gradient[0] - jet.gradient[1];
                (0..2).for_each(|end| cuts[end].into_iter().for_each(|cut| slopes[cut] = jet.gradient[end]));
                (jet.value, slopes)
            }
        }
    }
}

/// The inputs that are a class's lower and upper cuts, and its log probability in each less the predictor.
fn ordinal_row(link: Link, class: usize, classes: usize, input: impl Fn(usize) -> f64) -> ([Option<usize>; 2], Jet<2>) {
    let cuts = [(class > 0).then_some(class), (class + 1 < classes).then_some(class + 1)];
    let [lower, upper] = cuts.map(|cut| cut.map(|cut| input(cut) - input(0)));
    (cuts, ln_between(link, lower, upper))
}

/// A conditional distribution with its responses. A class is its place among the classes.
#[derive(Clone)]
pub(crate) struct Responses {
    pub conditional: Conditional,
    pub observations: Observations,
    /// The binomial's numbers of trials.
    pub trials: Option<Numbers>,
}

impl Responses {
    pub fn row_law(&self, linked: &Linked, row: usize, input: impl Fn(usize) -> Option<f64>, order: Order) -> RowLaw {
        linked.at(
            from_fn(|k| input(k).unwrap_or(0.0)),
            self.trials.as_ref().map_or(f64::NAN, |trials| trials[row]),
            order,
        )
    }

    fn multinomial_terms(&self, rows: Range<usize>, inputs: &[Lane], order: Order, terms: &mut Terms) {
        let mut probabilities = Vec::new();
        for (place, &class) in self.observations.values[rows].iter().enumerate() {
            let (class, ln_total) =
                (class as usize, softmax(inputs.iter().map(|input| input[place]), &mut probabilities));
            // From the other classes' probabilities, so that a nearly certain class keeps its digits.
            let others = |own: usize| {
                probabilities.iter().enumerate().filter(|other| other.0 != own).map(|other| other.1).sum::<f64>()
            };
            terms.values[place] = match others(class) {
                rest if rest < 0.5 => -(-rest).ln_1p(),
                _ => ln_total - class.checked_sub(1).map_or(0.0, |input| inputs[input][place]),
            };
            for k in (0..inputs.len()).filter(|_| order.has_gradient()) {
                let own = probabilities[k + 1];
                let rest = if own < 0.5 { 1.0 - own } else { others(k + 1) };
                terms.first[k][place] = if class == k + 1 { -rest } else { own };
                for l in (0..=k).filter(|_| order.has_curvature()) {
                    terms.second[pair(k, l)][place] = own * if l == k { rest } else { -probabilities[l + 1] };
                }
            }
        }
    }

    fn ordinal_terms(&self, link: Link, rows: Range<usize>, inputs: &[Lane], order: Order, terms: &mut Terms) {
        terms.first.iter_mut().chain(&mut terms.second).for_each(|lane| lane.fill(0.0));
        for (place, &class) in self.observations.values[rows].iter().enumerate() {
            let (cuts, jet) = ordinal_row(link, class as usize, inputs.len(), |input| inputs[input][place]);
            let jet = if order == Order::Expected { jet.with_outer_product() } else { jet };
            terms.values[place] = -jet.value;
            let ends = || (0..2).filter_map(|end| Some((end, cuts[end]?)));
            for (end, cut) in ends() {
                terms.first[0][place] += jet.gradient[end];
                terms.first[cut][place] = -jet.gradient[end];
                for (other_end, other) in ends().filter(|_| order.has_curvature()) {
                    let second = -jet.hessian[end][other_end];
                    terms.second[0][place] += second;
                    terms.second[pair(cut, 0)][place] -= second;
                    terms.second[pair(cut, other)][place] = second;
                }
            }
        }
    }
}

impl RowLikelihood for Responses {
    fn terms(&self, rows: Range<usize>, inputs: &[Lane], order: Order, terms: &mut Terms) {
        match &self.conditional {
            Conditional::Multinomial { .. } => self.multinomial_terms(rows, inputs, order, terms),
            Conditional::Ordinal { link, .. } => self.ordinal_terms(*link, rows, inputs, order, terms),
            Conditional::Family(linked) => {
                for (place, row) in rows.enumerate() {
                    let law = self.row_law(linked, row, |k| inputs.get(k).map(|input| input[place]), order);
                    terms.set(place, &law.log_likelihood(self.observations.get(row), order), order);
                }
            }
        }
    }
}
