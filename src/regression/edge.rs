//! An optimum at which a fitted probability is 0 or 1, or a fitted count is 0.
//!
//! Links such as the binomial's log reach such a mean at finite coefficients, and the likelihood may
//! peak there. Moving each response a little towards the mean puts up a logarithmic barrier at that
//! edge, and the optimum is followed as the barrier is taken away.

use std::sync::Arc;

use super::glm::Glm;
use crate::family::{Link, Support};
use crate::fitter::{Constraints, Solution, search};
use crate::model::Model;
use crate::numeric::Order;
use crate::optimize::Settings;
use crate::result::Status;
use crate::words::count;

pub(super) fn optimum(model: &Glm, constraints: &Constraints) -> Option<Solution> {
    let response = model.response;
    let has_edge =
        matches!(response.link, Link::Identity | Link::Sqrt) || (response.link == Link::Log && response.is_binomial());
    if !has_edge || model.elsewhere.is_some() || response.family.support() != Support::NonNegative {
        return None;
    }
    let (mean, mut at) = (model.rows.mean_response(), constraints.without_start().applied_to(model.level_start()));
    let (mut last, mut iterations, mut evaluations) = (None, 0, 0);
    for share in (1..=10).map(|power| 0.1f64.powi(power)) {
        let moved = model.with(response, |rows| {
            rows.response = Arc::new(rows.response.iter().map(|y| y + share * (mean - y)).collect())
        });
        let solution = search(&moved, constraints, &at, &Settings::default());
        (iterations, evaluations) = (iterations + solution.iterations, evaluations + solution.evaluations);
        if !solution.status.is_optimum() {
            break;
        }
        at.clone_from(&solution.at);
        last = (share < 2e-8).then_some(solution);
    }
    let is_on_edge = |&predictor: &f64| {
        let fitted = response.link.mean(predictor);
        fitted < 1e-5 * mean || (response.is_binomial() && fitted > 1.0 - 1e-5)
    };
    let rows = model.predictors(&at).into_iter().filter(is_on_edge).count();
    let edge = if response.is_binomial() { "probability is 0 or 1" } else { "mean is 0" };
    let message = format!(
        "the optimum is on the edge of what the {} link allows: the fitted {edge} in {}",
        response.link,
        count(rows, "row")
    );
    Some(Solution {
        status: Status::Boundary,
        message: Some(message),
        value: model.evaluate(&at, Order::Value).value,
        iterations,
        evaluations,
        ..last.filter(|_| rows > 0)?
    })
}
