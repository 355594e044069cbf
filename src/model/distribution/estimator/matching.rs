//! Parameters at which a distribution's first moments are the sample's.

use super::moments;
use crate::estimation::objective::{Model, Sample};
use crate::estimation::search::{Constraints, Solution};
use crate::family::Domain;
use crate::message::{Reason, count, list, number};
use crate::numeric::{Matrix, Vector, finite};
use crate::options::Estimator;

/// Broyden's method with halved steps, and a Jacobian by differences at first and whenever a step fails.
fn root(gaps: impl Fn(&Vector) -> Vector, size: usize) -> Option<(Vector, usize)> {
    const NUDGE: f64 = 1e-6;
    /// The gaps are closed below the first, and below the second if rounding allows no better.
    const AIM: f64 = 1e-13;
    const ACCEPTED: f64 = 1e-9;
    const MAX_HALVINGS: i32 = 12;
    /// Where so many steps have not taken a tenth off the gaps, the family only nears a limit that is not the sample.
    const PATIENCE: usize = 4;
    let mut point = Vector::zeros(size);
    let (mut here, mut jacobian, mut norms) = (gaps(&point), None::<Matrix>, Vec::new());
    for iteration in 0..200 {
        let is_stuck = norms.iter().rev().nth(PATIENCE).is_some_and(|before| here.norm() > 0.9 * before);
        if here.norm() < AIM || here.norm().is_nan() || is_stuck {
            return (here.norm() < ACCEPTED).then_some((point, iteration));
        }
        let is_fresh = jacobian.is_none();
        let column = |k| (gaps(&(&point + Vector::from_fn(size, |i, _| NUDGE * f64::from(i == k)))) - &here) / NUDGE;
        let slopes =
            jacobian.take().unwrap_or_else(|| Matrix::from_columns(&(0..size).map(column).collect::<Vec<_>>()));
        let full = -slopes.clone().lu().solve(&here)?;
        let steps = (0..if is_fresh { MAX_HALVINGS } else { 1 })
            .map(|halvings| &full * (0.5f64.powi(halvings) / full.amax().max(1.0)));
        match steps.map(|step| (gaps(&(&point + &step)), step)).find(|(there, _)| there.norm() < here.norm()) {
            Some((there, step)) => {
                jacobian = Some(&slopes + (&there - &here - &slopes * &step) * step.transpose() / step.norm_squared());
                norms.push(here.norm());
                (point, here) = (point + step, there);
            }
            None if is_fresh => return (here.norm() < ACCEPTED).then_some((point, iteration)),
            None => {}
        }
    }
    None
}

pub(super) fn solve(estimator: Estimator, sample: &Sample, constraints: &Constraints, starts: &[Vec<f64>]) -> Solution {
    let free: Vec<usize> = constraints.free().collect();
    let Some(rows) = (1..=3).contains(&free.len()).then_some(&sample.observations) else {
        let name = estimator.description();
        let problem = format!("{name} can be matched for one to three parameters; hold the others with ⟦fix⟧");
        return Solution::failure(Reason::Unidentified.told_as(problem));
    };
    let wanted = moments::of_sample(estimator, rows);
    // The mean says nothing of a lone scale or shape beside a fixed location, nor the skewness of a symmetric family.
    let has_location = sample.law().support().domain() == Domain::Real && constraints.fixed[0];
    let skipped = usize::from(has_location && free.len() < 3);
    // A shift moves the mean alone, so it follows from the others and is no part of the search.
    let shift = sample.form.wrappers.shift.then(|| sample.form.shift_place()).filter(|place| free.contains(place));
    let searched: Vec<usize> = free.iter().copied().filter(|&index| Some(index) != shift).collect();
    let gaps_at = |at: &[f64]| {
        let got = moments::of_distribution(estimator, &*sample.at(at));
        let gaps = [(got[0] - wanted[0]) / wanted[1], (got[1] / wanted[1]).ln(), got[2] - wanted[2]];
        Vector::from_column_slice(&gaps[skipped + usize::from(shift.is_some())..skipped + free.len()])
    };
    let from = |start: &Vec<f64>| {
        let scalings = sample.scalings(start);
        let at = |point: &Vector| {
            let mut at = start.clone();
            for (&index, step) in searched.iter().zip(point) {
                let domain = sample.parameters()[index].domain;
                at[index] = domain.constrain(domain.unconstrain(start[index]) + scalings[index].scale * step);
            }
            at
        };
        let (point, iterations) = root(|point| gaps_at(&at(point)), searched.len())?;
        let mut at = at(&point);
        if let Some(shift) = shift {
            at[shift] += finite(wanted[0] - moments::of_distribution(estimator, &*sample.at(&at))[0])?;
        }
        (constraints.without_start().applied_to(at.clone()) == at).then_some((at, iterations))
    };
    // A start may lie where the moments do not exist, and lighter tails give them.
    let lighter = |start: &Vec<f64>| {
        let is_shape = |index: usize| sample.parameters()[index].name.starts_with("shape") && !constraints.fixed[index];
        let light = |(index, &value): (usize, &f64)| match sample.parameters()[index].domain {
            Domain::Positive if is_shape(index) => value + 4.0,
            _ => value,
        };
        start.iter().enumerate().map(light).collect()
    };
    match starts.iter().cloned().chain(starts.iter().map(lighter)).find_map(|start| from(&start)) {
        Some((at, iterations)) => Solution { at, iterations, value: f64::NAN, ..Solution::default() },
        None => {
            let are_plain = estimator == Estimator::Moments;
            let names = if are_plain { ["mean", "sd", "skewness"] } else { ["mean", "L-scale", "L-skewness"] };
            let matched = names.iter().zip(wanted).skip(skipped).take(free.len());
            let values = list(matched.map(|(name, value)| format!("{name} {}", number(value))));
            let (family, kinds) =
                (sample.form.family, count(free.len(), estimator.description().trim_end_matches('s')));
            let problem = format!(
                "no {family} distribution was found with the sample's {kinds} ({values}); the family may have none such, so fit another, or leave out ⟦estimator⟧"
            );
            Solution::failure(Reason::NoMatch.told_as(problem))
        }
    }
}
