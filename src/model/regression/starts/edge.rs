//! An optimum at which a fitted probability is 0 or 1, or a fitted count is 0.
//!
//! Links such as the binomial's log reach such a mean at finite coefficients, and the likelihood may
//! peak there. Moving each response a little towards the mean puts up a logarithmic barrier at that
//! edge, and the optimum is followed as the barrier is taken away.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::level_start;
use crate::estimation::objective::Model;
use crate::estimation::partition::Query;
use crate::estimation::search::{Constraints, Solution, search};
use crate::family::{Link, Observations, Support};
use crate::message::{Reason, count};
use crate::model::regression::objective::RegressionModel;
use crate::model::regression::rows::RegressionRows;
use crate::numeric::Order;
use crate::optimize::Settings;

/// The barrier shrinks tenfold so many times, and the optimum must be followed through at least the second number.
const STAGES: i32 = 10;
const MIN_STAGES: i32 = 8;
/// At the last stage, a fitted mean that is nearer than this share to its edge is on it.
const EDGE_SHARE: f64 = 1e-5;

/// Each response is moved by this share of the way to the mean of them all.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Barrier {
    share: f64,
    mean: f64,
}

impl RegressionRows {
    pub fn behind(&self, barrier: Barrier) -> Self {
        let observations = &self.responses.observations;
        let values = Arc::new(observations.values.iter().map(|y| y + barrier.share * (barrier.mean - y)).collect());
        let responses = self.responses.with_observations(Observations { values, ..observations.clone() });
        Self { responses, barrier: Some(barrier), ..self.clone() }
    }
}

fn optimum(model: &RegressionModel, constraints: &Constraints) -> Option<Solution> {
    let glm = model.rows.conditional().glm()?;
    let has_edge = matches!(glm.link, Link::Identity | Link::Sqrt) || (glm.link == Link::Log && glm.is_binomial());
    if !has_edge || glm.support() != Support::NonNegative {
        return None;
    }
    let totals = model.totals();
    let mean = totals.response / totals.weight;
    let mut at = constraints.without_start().applied_to(level_start(&model.rows, glm)?);
    let mut last = None;
    let [mut iterations, mut evaluations] = [0; 2];
    for stage in 1..=STAGES {
        let moved = model.with_rows(model.rows.behind(Barrier { share: 0.1f64.powi(stage), mean }));
        let solution = search(&moved, constraints, &at, &Settings::default());
        iterations += solution.iterations;
        evaluations += solution.evaluations;
        if !solution.status().is_optimum() {
            break;
        }
        at.clone_from(&solution.at);
        last = (stage >= MIN_STAGES).then_some(solution);
    }
    let upper = glm.is_binomial().then_some(1.0 - EDGE_SHARE);
    let query = Query::MeansBeyond { coefficients: model.coefficients(&at), lower: EDGE_SHARE * mean, upper };
    let rows = model.source.evaluate(&model.rows, query).value as usize;
    let edge = if glm.is_binomial() { "probability is 0 or 1" } else { "mean is 0" };
    let link = glm.link;
    let place = count(rows, "row");
    let message = format!("the optimum is on the edge of what the {link} link allows: the fitted {edge} in {place}");
    let value = model.evaluate(&at, Order::Value).value;
    let last = if rows > 0 { last? } else { return None };
    Some(Solution { cause: Some(Reason::OnBound.told_as(message)), value, iterations, evaluations, ..last })
}

/// `solution`, unless it is no optimum and there is one on the edge.
pub(crate) fn or_on_edge(model: &RegressionModel, constraints: &Constraints, solution: Solution) -> Solution {
    if solution.status().is_optimum() { solution } else { optimum(model, constraints).unwrap_or(solution) }
}
