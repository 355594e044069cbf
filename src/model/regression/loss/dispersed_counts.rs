//! The negative binomial's likelihood in its size alone, with the means held.
//!
//! A row's loss is its loss at a mean equal to its count, which equal counts share, plus half its deviance. So the
//! gamma functions are needed only once for each distinct count.

use std::ops::Range;
use std::sync::Arc;

use super::responses::Responses;
use crate::family::likelihood::family_rows::FamilyRows;
use crate::family::likelihood::{Constants, Lane, RowLikelihood, Runs, Terms, Weighted};
use crate::family::{Family, Observations};
use crate::numeric::branch::if_below;
use crate::numeric::parallel::BLOCK_ROWS;
use crate::numeric::real::Real;
use crate::numeric::special::log_gap;
use crate::numeric::tape::{Operand, Places, Programs, Symbol};
use crate::numeric::{Evaluation, Order};

static PROGRAMS: Programs<()> = Programs::new();

/// The distinct counts, with their total weights.
pub(crate) struct Saturated(Observations);

struct HalfDeviance<'a> {
    counts: &'a [f64],
    means: &'a [f64],
}

impl Saturated {
    pub fn of(responses: &Responses) -> Self {
        let counts = responses.weights().map(|weights| Arc::new(weights.to_vec().into()));
        let distinct = Observations::exact(responses.observations.values.clone(), counts).tallied();
        let rounded = Arc::new(distinct.values.iter().map(|count| count.round()).collect());
        Self(Observations::exact(rounded, distinct.counts))
    }

    /// The loss of the `responses` that it was made of.
    pub fn sum(&self, responses: &Responses, means: &[f64], size: &[f64], order: Order) -> Evaluation {
        let sum = |likelihood, weights, rows| {
            Weighted { likelihood, weights }.sum(&Constants(Runs { rows, size: BLOCK_ROWS / 4 }), size, order)
        };
        let deviance = HalfDeviance { counts: responses.values(), means };
        sum(self, self.0.weights(), self.0.rows()).plus(sum(&deviance, responses.weights(), means.len()))
    }
}

impl RowLikelihood for Saturated {
    fn terms(&self, rows: Range<usize>, inputs: &[Lane], order: Order, terms: &mut Terms) {
        let means: Vec<f64> = self.0.values[rows.clone()].iter().map(|count| count.max(f64::MIN_POSITIVE)).collect();
        let family =
            FamilyRows { family: Family::NegativeBinomial, observations: &self.0, given: Operand::Each(&means) };
        family.terms(rows, inputs, order, terms);
    }
}

/// With its first two derivatives in the size. The value is a sum of two positive parts.
fn half_deviance<T: Real>(size: T, count: T, mean: T) -> [T; 3] {
    let ratio = (count + size) / (mean + size);
    let excess = (count - mean) / (mean + size);
    let gap = log_gap(ratio, excess);
    let for_positive = || count * log_gap(mean * ratio / count, -size * excess / count);
    [size * gap + if_below(count, 0.5, || mean * ratio, for_positive), gap, -excess * excess / (count + size)]
}

impl RowLikelihood for HalfDeviance<'_> {
    fn terms(&self, rows: Range<usize>, inputs: &[Lane], order: Order, terms: &mut Terms) {
        let size = inputs[0][0];
        let counts = &self.counts[rows.clone()];
        let means = &self.means[rows.clone()];
        let operands = [Operand::Same(size), Operand::Each(counts), Operand::Each(means)];
        let trace = |symbols: &[Symbol]| {
            let outputs = half_deviance(symbols[0], (symbols[1] + 0.5).floor(), symbols[2]);
            outputs.map(|output| output.expanded(&[])[0]).into()
        };
        match PROGRAMS.get((), &operands, trace) {
            Some(program) => program.run(&operands, Places::First(rows.len()), &mut terms.lanes(order), false),
            None => terms.leave(Places::First(rows.len())),
        }
        terms.redo(rows, order, |place, _, terms| {
            [terms.values[place], terms.first[0][place], terms.second[0][place]] =
                half_deviance(size, counts[place].round(), means[place]);
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::family::Observation;
    use crate::numeric::assert_close;

    #[test]
    fn the_two_parts_add_up_to_the_density() {
        let law = Family::NegativeBinomial.law();
        for (size, count, mean) in [(2.0, 0.0, 3.0), (0.3, 7.0, 0.2), (50.0, 4.0, 4.5), (1.5, 2e9, 3e8)] {
            let row = |mean: f64| law.row(Observation::exact(count), &[size, mean, f64::NAN], Order::Hessian);
            let of_count = row(count.max(f64::MIN_POSITIVE));
            let whole = row(mean);
            let want = [
                of_count.value - whole.value,
                of_count.gradient[0] - whole.gradient[0],
                of_count.hessian[0][0] - whole.hessian[0][0],
            ];
            half_deviance(size, count, mean)
                .into_iter()
                .zip(want)
                .for_each(|(got, want)| assert_close(got, want, 1e-9));
        }
    }
}
