//! The maximum product of spacings (Cheng and Amin, 1983), which is the likelihood of the intervals between the values.

use std::sync::Arc;

use crate::estimation::objective::{Model, Sample};
use crate::estimation::search::{self, Constraints, Solution};
use crate::family::{Censoring, Observations};
use crate::message::{Reason, assignments};
use crate::optimize::Settings;
use crate::report::result::Status;

/// A tie has the density in place of its empty spacing, and a censored value keeps its survival.
pub(super) fn model(sample: &Sample) -> Option<Sample> {
    let observations = &sample.observations;
    let (exact, censored): (Vec<_>, Vec<_>) = observations.each().partition(|row| row.0.is_exact());
    let mut values: Vec<(f64, f64)> = exact.into_iter().map(|(row, count)| (row.lower, count)).collect();
    values.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let (mut rows, mut below) = (Vec::new(), f64::NAN);
    for tied in values.chunk_by(|a, b| a.0 == b.0) {
        let (value, repeats) = (tied[0].0, tied.iter().map(|row| row.1).sum::<f64>() - 1.0);
        rows.push([std::mem::replace(&mut below, value), value, 1.0]);
        rows.extend((repeats > 0.0).then_some([value, value, repeats]));
    }
    rows.push([below, f64::NAN, 1.0]);
    rows.extend(censored.into_iter().map(|(row, count)| [row.lower, f64::NAN, count]));
    let [lowers, uppers, counts] = [0, 1, 2].map(|k| Arc::new(rows.iter().map(|row| row[k]).collect()));
    let (censoring, window) = (Censoring::Interval(uppers), observations.window);
    let spacings = Observations { censoring, window, ..Observations::exact(lowers, Some(counts)) };
    Some(sample.with_observations(spacings).without_corners())
}

pub(super) fn solve(sample: &Sample, constraints: &Constraints, settings: &Settings) -> Solution {
    let Some(model) = model(sample) else { return Solution::failure(Reason::NoStart.told_as("there are no rows")) };
    let mut solution = search::solve(&model, constraints, settings);
    // A family's own account of a limit is of the likelihood, and may advise this very estimator.
    if solution.status() == Status::NoOptimum && !solution.at.is_empty() {
        let place = assignments(model.parameters().iter().map(|parameter| &parameter.name), &solution.at);
        solution.cause = Some(Reason::Runaway.told_as(format!(
"the product of spacings has no maximum, and was still rising at {place}; fit another family, or hold a parameter with ⟦fix⟧"
)));
    }
    solution
}
