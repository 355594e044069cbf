//! The negative binomial's size, found in turns with the coefficients, as `MASS::glm.nb` does. The
//! two are orthogonal, so few turns are needed.

use std::sync::Arc;

use crate::Result;
use crate::family::{Domain, Family, Limit, Observation, RowJet};
use crate::fitter::{self, Constraints};
use crate::model::regression::{Glm, RegressionFamily, Response};
use crate::model::{Model, Parameter, StartRequest, evaluation_of};
use crate::numeric::parallel::reduce;
use crate::numeric::real::Real;
use crate::optimize::{Evaluation, Order, Settings};
use crate::options::Options;
use crate::result::Status;

const MOST_TURNS: usize = 100;

pub(super) enum Theta {
    /// The family has none, or the coefficients' own search will say why there is no fit.
    Absent,
    Estimated {
        std_error: f64,
    },
    Failed(Status, String),
}

/// The likelihood of theta, with the means held.
struct GivenMeans<'a> {
    model: &'a Glm,
    means: Vec<f64>,
    parameters: [Parameter; 1],
}

impl Model for GivenMeans<'_> {
    fn parameters(&self) -> &[Parameter] {
        &self.parameters
    }

    fn evaluate(&self, at: &[f64], order: Order) -> Evaluation {
        let (rows, law) = (&self.model.rows, Family::NegativeBinomial.law());
        let row = |row: usize| {
            law.row(
                Observation::exact(rows.response[row].round()),
                &[at[0], self.means[row].max(f64::MIN_POSITIVE)],
                order,
            ) * rows.weight(row)
        };
        let sum = reduce(
            0..self.means.len(),
            4096,
            &|block| block.fold(RowJet::constant(0.0), |sum, index| sum + row(index)),
            &|a, b| a + b,
        );
        evaluation_of(&sum, -1.0 / rows.total_weight(), 1, order)
    }

    fn total(&self) -> Option<f64> {
        Some(self.model.rows.total_weight())
    }

    /// By the method of moments at first, and then from the last turn.
    fn starts(&self, _: StartRequest) -> Vec<Vec<f64>> {
        let (rows, means) = (&self.model.rows, &self.means);
        let squares = rows.sum(|row| rows.weight(row) * means[row] * means[row]);
        let excess = rows.sum(|row| rows.weight(row) * ((rows.response[row] - means[row]).powi(2) - means[row]));
        vec![vec![
            Some(self.model.response.theta)
                .filter(|theta| theta.is_finite())
                .unwrap_or(squares / excess.max(1e-3 * squares)),
        ]]
    }

    fn limit(&self, at: &[f64]) -> Option<Limit> {
        let message =
            "the counts vary no more than Poisson counts would, so theta runs to infinity; use --family poisson";
        (at[0] > 1e4 * self.model.rows.mean_response().max(1.0))
            .then(|| Limit { message: message.into(), kind: crate::family::LimitKind::Family })
    }
}

/// The model at its best theta, with that theta's fate and the coefficients.
fn alternate(mut model: Glm, constraints: &Constraints, mut at: Vec<f64>) -> (Glm, Theta, Vec<f64>) {
    for _ in 0..MOST_TURNS {
        let means = model.predictors(&at).into_iter().map(|predictor| model.response.link.mean(predictor)).collect();
        let given = GivenMeans { model: &model, means, parameters: [Parameter::new("theta", Domain::Positive)] };
        let solution = fitter::solve(&given, &Constraints::none(1), &Settings::default());
        if !solution.status.is_optimum() {
            return (model, Theta::Failed(solution.status, solution.message.unwrap_or_default()), at);
        }
        let theta = solution.at[0];
        if (theta / model.response.theta - 1.0).abs() < 1e-10 {
            let std_error =
                (given.evaluate(&[theta], Order::Hessian).curvature[0] * model.rows.total_weight()).sqrt().recip();
            return (model, Theta::Estimated { std_error }, at);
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
            "theta and the coefficients did not settle; try --family quasipoisson".into(),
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

pub(super) fn with_theta(model: Glm, options: &Options) -> Result<(Glm, Theta)> {
    if model.response.family != RegressionFamily::NegativeBinomial {
        return Ok((model, Theta::Absent));
    }
    let constraints = Constraints::new(model.parameters(), options)?.without_start();
    let poisson = model.with(Response::new(RegressionFamily::Poisson, model.response.link), |_| {});
    Ok(match coefficients(&poisson, &constraints, None) {
        Some(at) => {
            let (model, theta, _) = alternate(model, &constraints, at);
            (model, theta)
        }
        None => (model.with(Response { theta: 1.0, ..model.response }, |_| {}), Theta::Absent),
    })
}

/// A resample's coefficients, with its own theta; one without extra variation gets Poisson's.
pub(super) fn refit(model: &Glm, counts: Vec<f64>, constraints: &Constraints, start: &[f64]) -> Option<Vec<f64>> {
    let model = model.with(model.response, |rows| rows.weights = Some(Arc::new(rows.weights_times(counts))));
    let at = coefficients(&model, constraints, Some(start))?;
    match alternate(model, constraints, at) {
        (_, Theta::Estimated { .. }, at) => Some(at),
        (model, Theta::Failed(Status::NoOptimum, _), at) => coefficients(
            &model.with(Response::new(RegressionFamily::Poisson, model.response.link), |_| {}),
            constraints,
            Some(&at),
        ),
        _ => None,
    }
}
