//! A family as the likelihood of observations, with its own parameters as the inputs.

use std::ops::Range;

use super::lanes::{FamilyLanes, Given, MIN_ROWS};
use super::{Constants, Lane, RowLikelihood, Runs, Terms, Weighted};
use crate::family::{Composed, Family, Form, MIN_LN_WINDOW, Observations, by_size};
use crate::numeric::parallel::BLOCK_ROWS;
use crate::numeric::tape::Operand;
use crate::numeric::{Evaluation, Order};

const MIN_TRUNCATED_ROWS: usize = 1024;

pub(crate) struct FamilyRows<'a> {
    pub family: Family,
    pub observations: &'a Observations,
    /// A last parameter that is no input, or NaN. One that varies is for a single tile.
    pub given: Operand<'a>,
}

impl RowLikelihood for FamilyRows<'_> {
    fn terms(&self, rows: Range<usize>, inputs: &[Lane], order: Order, terms: &mut Terms) {
        let lanes = FamilyLanes { inputs: Given::Own(self.family.into()), observations: self.observations };
        lanes.terms(rows, (inputs, self.given), order, terms, |place, row, terms| {
            let parameters: [f64; 3] =
                std::array::from_fn(|k| inputs.get(k).map_or(self.given.at(place), |input| input[place]));
            terms.set(place, &self.family.law().row(self.observations.get(row), &parameters, order), order);
        });
    }

    fn sum_at_constants(&self, rows: Range<usize>, inputs: &[f64], order: Order) -> Option<Evaluation> {
        let Operand::Same(given) = self.given else { return None };
        let (law, parameters) = (self.family.law(), [0, 1, 2].map(|k| inputs.get(k).copied().unwrap_or(given)));
        // Row by row, a window is worked out once. Lanes leave a far one to be worked out again in every row.
        let is_short = rows.len() < if self.observations.is_truncated() { MIN_TRUNCATED_ROWS } else { MIN_ROWS };
        (is_short || order == Order::Expected || law.sums_tiles(self.observations))
            .then(|| law.sum(self.observations, rows, &parameters, order).evaluation(-1.0, inputs.len(), order))
    }
}

/// A family with wrappers, at parameters that are the same in every row.
struct WrappedRows<'a, const N: usize> {
    law: Composed<N>,
    lanes: FamilyLanes<'a>,
    given: f64,
}

impl<const N: usize> RowLikelihood for WrappedRows<'_, N> {
    fn terms(&self, rows: Range<usize>, inputs: &[Lane], order: Order, terms: &mut Terms) {
        self.lanes.terms(rows, (inputs, Operand::Same(self.given)), order, terms, |place, row, terms| {
            terms.set(place, &self.law.row(self.lanes.observations.get(row), order), order);
        });
    }
}

/// A plain family in its anchored variables, which are the same in every row.
struct AnchoredRows<'a> {
    form: Form,
    observations: &'a Observations,
    anchor: f64,
    point: &'a [f64],
}

impl RowLikelihood for AnchoredRows<'_> {
    fn terms(&self, rows: Range<usize>, inputs: &[Lane], order: Order, terms: &mut Terms) {
        let lanes = FamilyLanes { inputs: Given::Anchored(self.form), observations: self.observations };
        let mut one = None;
        lanes.terms(rows, (inputs, Operand::Same(self.anchor)), order, terms, |place, row, terms| {
            let one = one.get_or_insert_with(|| self.form.law().anchored_row(self.anchor, self.point, order));
            terms.set(place, &one(self.observations.get(row)), order);
        });
    }
}

fn sum_of(likelihood: &dyn RowLikelihood, observations: &Observations, at: &[f64], order: Order) -> Evaluation {
    // A censored row can cost ten times an exact one.
    let size = if observations.is_complete() { BLOCK_ROWS / 2 } else { BLOCK_ROWS / 4 };
    let weights = observations.weights();
    Weighted { likelihood, weights }.sum(&Constants(Runs { rows: observations.rows(), size }), at, order)
}

/// `sum` of the observations. Where all have one window of truncation, its probability is worked out once.
fn with_common_window(
    observations: &Observations,
    order: Order,
    sum: impl Fn(&Observations) -> Evaluation,
) -> Evaluation {
    // The outer product of a row's score needs its window too.
    let Some((untruncated, window)) = observations.apart_from_window().filter(|_| order != Order::Expected) else {
        return sum(observations);
    };
    match sum(&window) {
        window if -window.value > MIN_LN_WINDOW => sum(&untruncated).plus(window.times(-observations.total())),
        window => window.times(f64::NAN),
    }
}

/// The loss in a family's anchored variables.
pub(crate) fn anchored_sum(
    form: Form,
    observations: &Observations,
    anchor: f64,
    point: &[f64],
    order: Order,
) -> Evaluation {
    with_common_window(observations, order, |observations| {
        sum_of(&AnchoredRows { form, observations, anchor, point }, observations, point, order)
    })
}

/// The loss of all the observations.
pub(crate) fn sum(
    form: Form,
    trials: Option<f64>,
    observations: &Observations,
    at: &[f64],
    order: Order,
) -> Evaluation {
    with_common_window(observations, order, |observations| {
        let (given, lanes) = (trials.unwrap_or(f64::NAN), FamilyLanes { inputs: Given::Own(form), observations });
        let sum = |likelihood: &dyn RowLikelihood| sum_of(likelihood, observations, at, order);
        match form.is_plain() {
            true => sum(&FamilyRows { family: form.family, observations, given: Operand::Same(given) }),
            false => by_size!(at.len(), N => sum(&WrappedRows::<N> { law: form.composed(at, given), lanes, given })),
        }
    })
}
