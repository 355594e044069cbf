//! What a fitted regression makes of the responses in other rows.

use super::residuals::inputs_in;
use super::responses::Responses;
use crate::family::Observation;
use crate::formula::Response;
use crate::inference::scores::{Paired, ResponseKind, Tally};
use crate::message::Result;
use crate::model::regression::{Conditional, Glm};
use crate::numeric::Order;
use crate::table::Table;

/// A row's log-likelihood; NaN if the family or a count that is not whole has none.
fn log_likelihood(glm: Glm, responses: &Responses, row: usize, predictor: f64, dispersion: f64) -> f64 {
    let y = responses.values()[row];
    let own_dispersion = dispersion / responses.precision(row);
    let count = responses.observations.count(row);
    match glm.distribution() {
        _ if glm.has_dispersion
            && let Some(distribution) = glm.at(predictor, own_dispersion, 1.0, Order::Value) =>
        {
            if distribution.is_possible() {
                count * distribution.ln_chance(Observation::exact(y))
            } else {
                f64::NEG_INFINITY
            }
        }
        Some(_) if responses.fraction.is_none() => {
            let value = responses.saturated(glm, row) - glm.half_deviance(y, predictor);
            if value.is_nan() { f64::NEG_INFINITY } else { responses.weight(row) * value }
        }
        _ => f64::NAN,
    }
}

impl Conditional {
    pub fn response_kind(&self, response: &Response) -> ResponseKind {
        if self.has_classes() {
            ResponseKind::Classes
        } else {
            ResponseKind::of(self.takes_trials(), &response.censoring)
        }
    }

    /// `inputs` has a column for each input, for rows of weight 1. `dispersion` is that of a generalised linear model.
    pub fn tally(
        &self,
        response: &Response,
        table: &Table,
        mut inputs: Vec<Vec<f64>>,
        dispersion: f64,
    ) -> Result<Tally> {
        let responses = Responses::read(self, response, table)?;
        let mut tally = Tally::default();
        for (k, input) in inputs.iter_mut().enumerate() {
            if let Some((precisions, power)) = responses.precisions.as_ref().zip(self.precision_power(k)) {
                input.iter_mut().zip(precisions.iter()).for_each(|(input, precision)| *input += power * precision.ln());
            }
        }
        let kind = self.response_kind(response);
        for (row, &y) in responses.values().iter().enumerate() {
            let count = responses.observations.count(row);
            match self {
                &Self::Deviance(glm) => {
                    let predictor = inputs[0][row];
                    let weight = responses.weight(row);
                    let pair = Paired::new(glm.link.mean(predictor), y, weight);
                    tally.add(count, log_likelihood(glm, &responses, row, predictor, dispersion), Some(pair));
                    tally.add_deviance(2.0 * weight * glm.half_deviance(y, predictor));
                }
                Self::Family(linked) => {
                    let distribution = responses.distribution(linked, row, &inputs_in(&inputs, row));
                    tally.add_fitted(
                        kind,
                        &*distribution,
                        responses.observations.get(row),
                        responses.weight(row),
                        responses.size(row),
                    );
                }
                _ => {
                    let row_inputs = inputs_in(&inputs, row);
                    let chances: Vec<f64> =
                        (0..self.classes().len()).map(|class| self.ln_probability(class, &row_inputs).0).collect();
                    let is_likeliest = chances.iter().all(|&other| other <= chances[y as usize]);
                    let paired = Some(Paired::new(1.0, f64::from(is_likeliest), count));
                    tally.add(count, count * chances[y as usize], paired);
                }
            }
        }
        Ok(tally)
    }
}
