//! What the runs of a comparison show, worked out from the runs.

use std::collections::BTreeSet;
use std::f64::consts::LN_10;

use crate::message::{Reason, count, list, significant};
use crate::numeric::Matrix;
use crate::numeric::linalg::length;
use crate::optimize::{Method, largest_stable_step};
use crate::report::result::{Run, Status};

const LINEAR_BELOW: f64 = 1.1;
/// No convergence has an order under 1. A lower figure comes from steps that pass from a steep direction to a flat one.
const MIN_ORDER: f64 = 0.9;

/// The order q in |next step| ≈ c |step|^q, by least squares on the logarithms of the later steps.
pub(super) fn observed_order(visits: &[(Vec<f64>, f64)]) -> Option<f64> {
    let size = length(visits.last()?.0.iter().copied());
    let steps = visits.windows(2).map(|pair| length(pair[0].0.iter().zip(&pair[1].0).map(|(a, b)| a - b)));
    let logs: Vec<f64> = steps.filter(|&step| step > 1e-13 * size).map(f64::ln).collect();
    let later = logs.get(logs.len().saturating_sub((logs.len() / 2).max(3))..).filter(|later| later.len() >= 3)?;
    // A few steps that do not shrink steadily show no order.
    if later.len() < 10 && later.windows(2).any(|pair| pair[1] > pair[0] - 0.1) {
        return None;
    }
    // The ratio of the spreads, unlike a slope, is not pulled towards 0 by steps that zigzag.
    let centre = |logs: &[f64]| logs.iter().sum::<f64>() / logs.len() as f64;
    let spread = |logs: &[f64]| length(logs.iter().map(|log| log - centre(logs)).collect::<Vec<_>>().into_iter());
    let (order, fall) = (spread(&later[1..]) / spread(&later[..later.len() - 1]), later[0] - later[later.len() - 1]);
    // A few steps that each gain over a digit may be superlinear, however even they look.
    let is_doubtful = order < LINEAR_BELOW && later.len() < 6 && fall > LN_10 * (later.len() - 1) as f64;
    (order.is_finite() && order > MIN_ORDER && fall > 1.0 && !is_doubtful).then_some(order)
}

/// How the runs ended. `has_reached` says of each whether that was at the optimum.
pub(super) fn of_outcomes(runs: &[Run], has_reached: &[bool]) -> Vec<String> {
    let mut findings = Vec::new();
    let reached: Vec<&Run> = runs.iter().zip(has_reached).filter(|pair| *pair.1).map(|pair| pair.0).collect();
    /// Runs with more counts of iterations than this are told of by the fewest and the most.
    const MAX_COUNTS: usize = 3;
    let mut counts = Vec::from_iter(BTreeSet::from_iter(reached.iter().map(|run| run.fit.iterations)));
    if counts.len() > MAX_COUNTS {
        counts.drain(1..counts.len() - 1);
    }
    let took = |(place, &iterations): (usize, &usize)| {
        let names = list(reached.iter().filter(|run| run.fit.iterations == iterations).map(|run| &run.name));
        format!("{names} took {}", if place == 0 { count(iterations, "iteration") } else { iterations.to_string() })
    };
    let mut clauses = Vec::from_iter(counts.iter().enumerate().map(took));
    if let [_, .., last] = &mut clauses[..] {
        last.insert_str(0, "and ");
    }
    let are_exact = reached.iter().all(|run| run.fit.status.is_optimum());
    let goal = if are_exact { "reached a verified optimum" } else { "came close to a verified optimum" };
    findings.push(match reached.len() {
        0 => "No method reached a verified optimum.".into(),
        some => format!("{some} of {} {goal}: {}.", count(runs.len(), "method"), clauses.join(", ")),
    });
    let fate = |run: &Run| match run.fit.reason {
        Some(Reason::Unstable) => "became unstable",
        Some(Reason::OutOfIterations) => "ran out of iterations",
        _ if run.fit.status.has_result() => "stopped short",
        _ => "found no optimum",
    };
    let missed = || runs.iter().zip(has_reached).filter(|(_, has_reached)| !**has_reached).map(|(run, _)| run);
    let fates = BTreeSet::from_iter(missed().map(fate)).into_iter().rev();
    let fates =
        Vec::from_iter(fates.map(|shared| {
            format!("{} {shared}", list(missed().filter(|run| fate(run) == shared).map(|run| &run.name)))
        }));
    findings.extend((!fates.is_empty()).then(|| format!("From this start, {}.", fates.join("; "))));
    let rates =
        runs.iter().filter_map(|run| Some(format!("{}% for {}", significant(100.0 * run.success_rate?, 3), run.name)));
    let rates = Vec::from_iter(rates);
    findings.extend(
        (!rates.is_empty())
            .then(|| format!("The share of the random starts that led to the best optimum is {}.", list(&rates))),
    );
    findings
}

/// How quickly the runs converged, and why any did not.
pub(super) fn of_details(runs: &[Run], has_reached: &[bool]) -> Vec<String> {
    let mut findings = Vec::new();
    let pace = |order: f64| match order {
        ..LINEAR_BELOW => "linear",
        ..1.8 => "superlinear",
        _ => "quadratic or better",
    };
    let orders: Vec<String> = runs
        .iter()
        .filter_map(|run| run.order.map(|order| format!("{order:.2} for {} ({})", run.name, pace(order))))
        .collect();
    findings.extend((!orders.is_empty()).then(|| format!("The observed order of convergence is {}.", list(orders))));
    let needs_a_reason = |(run, has_reached): &(&Run, &bool)| match run.fit.status {
        Status::Stopped => !**has_reached,
        status => status != Status::Converged,
    };
    // Runs that ended for one reason share a sentence.
    let mut reasons: Vec<(&String, Vec<String>)> = Vec::new();
    for (run, _) in runs.iter().zip(has_reached).filter(needs_a_reason) {
        let Some(reason) = run.fit.message.as_ref().or(run.fit.warnings.first()) else { continue };
        let ending = format!("{} of {}", count(run.fit.iterations, "iteration"), run.name);
        match reasons.iter_mut().find(|known| known.0 == reason) {
            Some(known) => known.1.push(ending),
            None => reasons.push((reason, vec![ending])),
        }
    }
    findings.extend(reasons.into_iter().map(|(reason, endings)| format!("After {}, {reason}.", list(endings))));
    findings
}

/// Which fixed steps gradient descent can take near the optimum, from the Hessian there.
pub(super) fn of_step_lengths(hessian: &Matrix) -> Option<String> {
    let limit = largest_stable_step(hessian)?;
    Some(format!(
        "The largest stable step (learning rate) for textbook gradient descent is {}, which is 2 over the Hessian's largest eigenvalue; a longer step diverges, and a much shorter one crawls.",
        significant(limit, 3)
    ))
}

/// What the condition number κ means for gradient descent, which at worst shrinks the gap by ((κ − 1)/(κ + 1))² a step.
pub(super) fn of_condition(condition: f64, variables: &str, runs: &[Run], textbook: bool) -> String {
    let stated =
        format!("In {variables}, the Hessian at the optimum has condition number {}", significant(condition, 3));
    let steps = LN_10 / (2.0 * (2.0 / (condition - 1.0)).ln_1p());
    let is_descent = |run: &&Run| run.fit.method == Method::GradientDescent && run.fit.textbook == textbook;
    // A run that diverged or was stopped early does not show how many iterations are needed.
    let descent = runs.iter().filter(is_descent).find(|run| run.fit.status.is_optimum());
    match descent {
        _ if steps < 1.5 => {
            format!("{stated}, so its contours are nearly round and gradient descent is at no great disadvantage.")
        }
        Some(run) => format!(
            "{stated}, so gradient descent can need {steps:.0} iterations for each digit of the objective, and {} ran for {}.",
            run.name, run.fit.iterations
        ),
        None => format!("{stated}; gradient descent could need {steps:.0} iterations for each digit of the objective."),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn known_sequences_show_their_order() {
        let order = |next: fn(f64) -> f64, steps: usize| {
            observed_order(
                &std::iter::successors(Some(0.5), |&x| Some(next(x)))
                    .take(steps)
                    .map(|x| (vec![x], 0.0))
                    .collect::<Vec<_>>(),
            )
        };
        assert!((order(|x| 0.9 * x, 100).unwrap() - 1.0).abs() < 1e-9);
        assert!((order(|x| x * x, 8).unwrap() - 2.0).abs() < 0.01);
        assert_eq!(order(|x| 1e-3 * x, 5), None);
    }
}
