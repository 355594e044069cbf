//! The distribution of a response given its predictors, which holds no rows and is saved with a fit.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::classes::{multinomial_terms, ordinal_row, ordinal_terms};
use crate::engine::{FamilyLanes, Inputs, Lane, RowLikelihood, Terms};
use crate::family::{Fitted, Link, Linked, Observations, by_size};
use crate::numeric::Order;
use crate::numeric::tape::Operand;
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
        let lanes = FamilyLanes { inputs: Inputs::Linked(*linked), observations: &self.observations };
        let given = self.trials.as_ref().map_or(Operand::Same(f64::NAN), |trials| Operand::of(&trials[rows.clone()]));
        let mut values = [0.0; N];
        lanes.terms(rows, (inputs, given), order, terms, |place, row, terms| {
            values.iter_mut().zip(inputs).for_each(|(value, input)| *value = input[place]);
            let law = linked.composed::<N>(&values, self.given(row), order);
            terms.set(place, &law.row(self.observations.get(row), order), order);
        });
    }
}

impl RowLikelihood for Responses {
    fn terms(&self, rows: Range<usize>, inputs: &[Lane], order: Order, terms: &mut Terms) {
        match &self.conditional {
            Conditional::Multinomial { .. } => multinomial_terms(&self.observations.values[rows], inputs, order, terms),
            Conditional::Ordinal { link, .. } => {
                ordinal_terms(*link, &self.observations.values[rows], inputs, order, terms)
            }
            Conditional::Family(linked) => {
                by_size!(inputs.len(), N => self.family_terms::<N>(linked, rows, inputs, order, terms))
            }
        }
    }
}
