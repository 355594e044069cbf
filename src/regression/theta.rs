//! The negative binomial's size or Tweedie's power, found in turns with the coefficients, as `MASS::glm.nb`
//! does. They are orthogonal to the coefficients, so few turns are needed.

use std::sync::Arc;

use super::deviance::Response;
use super::dispersed_counts::Saturated;
use super::glm::Glm;
use super::{RegressionFamily, tweedie};
use crate::engine::{Blocks, Constants, Lane, RowLikelihood, Terms, Weighted};
use crate::family::{Domain, Limit, LimitKind};
use crate::fitter::Constraints;
use crate::inference::Uncertainty;
use crate::model::{Model, Parameter, StartRequest};
use crate::numeric::jet::Jet;
use crate::numeric::parallel::fill;
use crate::numeric::{Evaluation, Order};
use crate::optimize::Settings;
use crate::options::Options;
use crate::result::Status;
use crate::rows::Ask;
use crate::{Result, fitter};

const MOST_TURNS: usize = 100;

pub(super) enum Theta {
    /// The family has none, or the coefficients' own search will say why there is no fit.
    Absent,
    Estimated {
        std_error: f64,
    },
    /// Tweedie's, with the likelihood at the best dispersion.
    Power {
        std_error: Option<f64>,
        log_likelihood: f64,
    },
    Failed(Status, String),
}

/// The likelihood of theta, with the means held.
struct GivenMeans<'a> {
    model: &'a Glm,
    coefficients: Vec<f64>,
    /// In the model's own rows.
    means: Vec<f64>,
    /// Only the negative binomial has them.
    counts: Option<Saturated>,
    /// The size; or the dispersion, and the power less 1 unless that is given.
    parameters: Vec<Parameter>,
}

pub(super) fn partial_sum(model: &Glm, coefficients: &[f64], at: &[f64], order: Order) -> Evaluation {
    GivenMeans::new(model, coefficients.into(), Vec::new()).sum(at, order)
}

impl<'a> GivenMeans<'a> {
    fn new(model: &'a Glm, coefficients: Vec<f64>, parameters: Vec<Parameter>) -> Self {
        let (predictors, link) = (model.predictors_at(&coefficients), model.response.link);
        let mut means = vec![0.0; predictors.len()];
        fill(&mut means, |row| link.mean(predictors[row]).max(f64::MIN_POSITIVE));
        let counts = (model.response.family != RegressionFamily::Tweedie).then(|| Saturated::of(&model.rows));
        Self { model, coefficients, means, counts, parameters }
    }

    fn sum(&self, at: &[f64], order: Order) -> Evaluation {
        if let Some(elsewhere) = &self.model.elsewhere {
            return elsewhere.evaluate(Ask::GivenMeans {
                coefficients: self.coefficients.clone(),
                at: at.into(),
                order,
            });
        }
        if let Some(counts) = &self.counts {
            return counts.sum(&self.model.rows, &self.means, at, order);
        }
        // Tweedie's weights divide its dispersion.
        let rows = Weighted { likelihood: self, weights: None };
        rows.sum(&Constants(Blocks { rows: self.means.len(), size: 4096 }), at, order)
    }

    fn is_tweedie(&self) -> bool {
        self.model.response.family == RegressionFamily::Tweedie
    }
}

/// Tweedie's.
impl RowLikelihood for GivenMeans<'_> {
    fn terms(&self, tile: std::ops::Range<usize>, inputs: &[Lane], order: Order, terms: &mut Terms) {
        let rows = &self.model.rows;
        let power = inputs.get(1).map_or(self.model.response.theta - 1.0, |input| input[0]);
        let [dispersion, excess] = Jet::<2>::variables(&[inputs[0][0], power]);
        for (place, row) in tile.enumerate() {
            let density =
                tweedie::log_density(rows.response[row], self.means[row], dispersion / rows.weight(row), excess + 1.0);
            terms.set(place, &density, order);
        }
    }
}

impl Model for GivenMeans<'_> {
    fn parameters(&self) -> &[Parameter] {
        &self.parameters
    }

    fn evaluate(&self, at: &[f64], order: Order) -> Evaluation {
        self.sum(at, order).times(1.0 / self.total().unwrap_or(1.0))
    }

    fn total(&self) -> Option<f64> {
        match &self.model.elsewhere {
            _ if self.is_tweedie() => self.model.total(),
            Some(elsewhere) => Some(elsewhere.size().weight),
            None => Some(self.model.rows.total_weight()),
        }
    }

    /// By the method of moments at first, and then from the last turn.
    fn starts(&self, _: StartRequest) -> Vec<Vec<f64>> {
        let (rows, means, response) = (&self.model.rows, &self.means, self.model.response);
        if self.is_tweedie() {
            let pearson = rows.sum(|row| {
                rows.weight(row) * (rows.response[row] - means[row]).powi(2) / response.variance(means[row])
            });
            return vec![[pearson / means.len() as f64, response.theta - 1.0][..self.parameters.len()].to_vec()];
        }
        if response.theta.is_finite() {
            return vec![vec![response.theta]];
        }
        let squares = rows.sum(|row| rows.weight(row) * means[row] * means[row]);
        let excess = rows.sum(|row| rows.weight(row) * ((rows.response[row] - means[row]).powi(2) - means[row]));
        vec![vec![squares / excess.max(1e-3 * squares)]]
    }

    fn limit(&self, at: &[f64]) -> Option<Limit> {
        let message = match *at {
            [_, excess] if excess > 0.999 => "Tweedie's power runs to 2; use ⟦family=gamma⟧, or give ⟦power⟧",
            [_, excess] if excess < 0.05 => {
                "Tweedie's power runs to 1, as it does for whole numbers; use ⟦family=quasipoisson⟧, or give ⟦power⟧"
            }
            [size] if !self.is_tweedie() && size > 1e4 * self.model.rows.mean_response().max(1.0) => {
                "the counts vary no more than Poisson counts would, so theta runs to infinity; use ⟦family=poisson⟧"
            }
            _ => return None,
        };
        Some(Limit { message: message.into(), kind: LimitKind::Family })
    }
}

/// The model at its best theta, with that theta's fate and the coefficients.
fn alternate(mut model: Glm, is_given: bool, constraints: &Constraints, mut at: Vec<f64>) -> (Glm, Theta, Vec<f64>) {
    for _ in 0..MOST_TURNS {
        let parameters = match model.response.family {
            RegressionFamily::Tweedie if is_given => vec![Parameter::new("dispersion", Domain::Positive)],
            RegressionFamily::Tweedie => {
                vec![Parameter::new("dispersion", Domain::Positive), Parameter::new("power", Domain::Probability)]
            }
            _ => vec![Parameter::new("theta", Domain::Positive)],
        };
        let (last, given) = (parameters.len() - 1, GivenMeans::new(&model, model.coefficients(&at), parameters));
        let solution = fitter::solve(&given, &Constraints::none(last + 1), &Settings::default());
        let total = given.total().unwrap_or(f64::NAN);
        let Some(uncertainty) = Uncertainty::new(&given, &solution, total) else {
            let theta = if is_given {
                Theta::Absent
            } else {
                Theta::Failed(solution.status, solution.message.unwrap_or_default())
            };
            return (model, theta, at);
        };
        let (theta, std_error) = (solution.at[last] + last as f64, uncertainty.root.row_length(last));
        if is_given || (theta / model.response.theta - 1.0).abs() < 1e-10 {
            let power =
                Theta::Power { std_error: (!is_given).then_some(std_error), log_likelihood: -total * solution.value };
            let found = if given.is_tweedie() { power } else { Theta::Estimated { std_error } };
            return (model, found, at);
        }
        model = model.with(Response { theta, ..model.response }, |_| {});
        match coefficients(&model, constraints, Some(&at)) {
            Some(next) => at = next,
            None => return (model, Theta::Absent, at),
        }
    }
    (
        model,
        Theta::Failed(
            Status::NotConverged,
            "theta and the coefficients did not settle; try ⟦family=quasipoisson⟧".into(),
        ),
        at,
    )
}

fn coefficients(model: &Glm, constraints: &Constraints, start: Option<&[f64]>) -> Option<Vec<f64>> {
    let solution = start.map_or_else(
        || fitter::solve(model, constraints, &Settings::default()),
        |start| fitter::search(model, constraints, start, &Settings::default()),
    );
    Some(solution)
        .filter(|solution| solution.status.is_optimum())
        .or_else(|| super::edge::optimum(model, constraints))
        .map(|solution| solution.at)
}

/// Only Tweedie's power can be given. Its likelihood is known only between 1 and 2.
pub(super) fn with_theta(model: Glm, is_given: bool, options: &Options) -> Result<(Glm, Theta)> {
    let Response { family, theta, .. } = model.response;
    if family == RegressionFamily::Tweedie && theta > 1.0 && theta < 2.0 {
        let constraints = Constraints::new(&model, options)?.without_start();
        let Some(at) = coefficients(&model, &constraints, None) else { return Ok((model, Theta::Absent)) };
        let (model, theta, _) = alternate(model, is_given, &constraints, at);
        return Ok((model, theta));
    }
    if family != RegressionFamily::NegativeBinomial {
        return Ok((model, Theta::Absent));
    }
    let constraints = Constraints::new(&model, options)?.without_start();
    let poisson = model.with(Response::new(RegressionFamily::Poisson, model.response.link), |_| {});
    Ok(match coefficients(&poisson, &constraints, None) {
        Some(at) => {
            let (model, theta, at) = alternate(model, false, &constraints, at);
            // With few rows, the steps in a trace are worth more than the passes that this saves.
            let is_long = model.rows.design.rows >= super::head_start::LEAST_ROWS || model.elsewhere.is_some();
            (if is_long && !options.is_comparison { model.starting_at(at) } else { model }, theta)
        }
        None => (model.with(Response { theta: 1.0, ..model.response }, |_| {}), Theta::Absent),
    })
}

/// A resample's coefficients, with its own theta; one without extra variation gets Poisson's.
pub(super) fn refit(model: &Glm, counts: Vec<f64>, constraints: &Constraints, start: &[f64]) -> Option<Vec<f64>> {
    let model = model.with(model.response, |rows| rows.weights = Some(Arc::new(rows.weights_times(counts).into())));
    let at = coefficients(&model, constraints, Some(start))?;
    match alternate(model, false, constraints, at) {
        (_, Theta::Estimated { .. }, at) => Some(at),
        (model, Theta::Failed(Status::NoOptimum, _), at) => coefficients(
            &model.with(Response::new(RegressionFamily::Poisson, model.response.link), |_| {}),
            constraints,
            Some(&at),
        ),
        _ => None,
    }
}
