//! An optimum at which a fitted probability is 0 or 1, or a fitted count is 0.
//!
//! Links such as the binomial's log reach such a mean at finite coefficients, and the likelihood may
//! peak there. Moving each response a little towards the mean puts up a logarithmic barrier at that
//! edge, and the optimum is followed as the barrier is taken away.

use std::sync::Arc;

use super::level_start;
use crate::estimation::objective::Model;
use crate::estimation::search::{Constraints, Solution, search};
use crate::family::{Link, Observations, Support};
use crate::message::count;
use crate::model::regression::objective::RegressionModel;
use crate::numeric::Order;
use crate::optimize::Settings;
use crate::report::result::Status;

/// The barrier shrinks tenfold so many times, and the optimum must be followed through at least the second number.
const STAGES: i32 = 10;
const MIN_STAGES: i32 = 8;
/// At the last stage, a fitted mean that is nearer than this share to its edge is on it.
const EDGE_SHARE: f64 = 1e-5;

fn optimum(model: &RegressionModel, constraints: &Constraints) -> Option<Solution> {
    let (glm, observations) = (model.rows.conditional().glm()?, &model.rows.responses.observations);
    let has_edge = matches!(glm.link, Link::Identity | Link::Sqrt) || (glm.link == Link::Log && glm.is_binomial());
    if !has_edge || model.source.is_sampled() || glm.support() != Support::NonNegative {
        return None;
    }
    let (mean, mut at) =
        (model.rows.responses.mean(), constraints.without_start().applied_to(level_start(&model.rows, glm)?));
    let (mut last, mut iterations, mut evaluations) = (None, 0, 0);
    for stage in 1..=STAGES {
        let values = Arc::new(observations.values.iter().map(|y| y + 0.1f64.powi(stage) * (mean - y)).collect());
        let moved = model.with_observations(Observations { values, ..observations.clone() })?;
        let solution = search(&moved, constraints, &at, &Settings::default());
        iterations += solution.iterations;
        evaluations += solution.evaluations;
        if !solution.status.is_optimum() {
            break;
        }
        at.clone_from(&solution.at);
        last = (stage >= MIN_STAGES).then_some(solution);
    }
    let is_on_edge = |fitted: &f64| *fitted < EDGE_SHARE * mean || (glm.is_binomial() && *fitted > 1.0 - EDGE_SHARE);
    let rows = model.input_columns(&at)[0].iter().map(|&predictor| glm.link.mean(predictor)).filter(is_on_edge).count();
    let edge = if glm.is_binomial() { "probability is 0 or 1" } else { "mean is 0" };
    let (link, place) = (glm.link, count(rows, "row"));
    let message = format!("the optimum is on the edge of what the {link} link allows: the fitted {edge} in {place}");
    let (value, last) = (model.evaluate(&at, Order::Value).value, last.filter(|_| rows > 0)?);
    Some(Solution { status: Status::Boundary, message: Some(message), value, iterations, evaluations, ..last })
}

/// `solution`, unless it is no optimum and there is one on the edge.
pub(crate) fn or_on_edge(model: &RegressionModel, constraints: &Constraints, solution: Solution) -> Solution {
    if solution.status.is_optimum() { solution } else { optimum(model, constraints).unwrap_or(solution) }
}
