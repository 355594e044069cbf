//! The distribution of a response given its predictors, which holds no rows and is saved with a fit.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{Link, Linked};
use crate::family::{Fitted, Observations, by_size};
use crate::model::engine::{Lane, RowLikelihood, Terms, pair};
use crate::numeric::jet::Jet;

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
            Self::Family(linked) => linked.form.size(),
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
    fn given(&self, row: usize) -> f64 {
        self.trials.as_ref().map_or(f64::NAN, |trials| trials[row])
    }

    /// A row's distribution, without derivatives, from a column for each input.
    pub fn row_law(&self, linked: &Linked, row: usize, columns: &[impl AsRef<[f64]>]) -> Box<dyn Fitted> {
        linked.at(&columns.iter().map(|column| column.as_ref()[row]).collect::<Vec<_>>(), self.given(row), Order::Value)
    }

    fn family_terms<const N: usize>(
        &self,
        linked: &Linked,
        rows: Range<usize>,
        inputs: &[Lane],
        order: Order,
        terms: &mut Terms,
    ) {
        let mut values = [0.0; N];
        for (place, row) in rows.enumerate() {
            values.iter_mut().zip(inputs).for_each(|(value, input)| *value = input[place]);
            let law = linked.composed::<N>(&values, self.given(row), order);
            terms.set(place, &law.row(self.observations.get(row), order), order);
        }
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
                by_size!(inputs.len(), N => self.family_terms::<N>(linked, rows, inputs, order, terms))
            }
        }
    }
}
