//! Newton's method with fewer Hessians. Where one costs many gradients it serves several steps, with L-BFGS to correct
//! it, for as long as these gain fast. The point that they reach is judged by its own Hessian, as any other is.

use super::descent::Directions;
use super::lbfgs::History;
use super::local::Local;
use super::objective::{Objective, Shortcuts};
use super::search::{Search, checked};
use super::{Approach, Method, Settings};
use crate::numeric::{Evaluation, Order, Vector};

const MIN_COST: f64 = 3.0;

/// A trace, or a count of iterations that the user chose, is of Newton's own steps.
pub(super) fn allowed<'a>(objective: &'a dyn Objective, settings: &Settings) -> Option<&'a dyn Shortcuts> {
    let is_plain = settings.method == Method::Newton && settings.approach == Approach::LineSearch;
    let is_watched =
        settings.trace || settings.textbook || settings.max_iterations.is_some() || settings.line_search.is_some();
    objective.shortcuts().filter(|_| is_plain && !is_watched)
}

fn shortcuts<'a>(objective: &'a dyn Objective, settings: &Settings) -> Option<&'a dyn Shortcuts> {
    allowed(objective, settings).filter(|shortcuts| shortcuts.hessian_cost() >= MIN_COST)
}

/// Newton's step with Chebyshev's correction, and the Hessian there. From near the optimum it saves an iteration.
pub(super) fn corrected_step(search: &mut Search, local: &Local) -> Option<(Vector, Evaluation)> {
    let shortcuts = allowed(search.objective, search.settings).filter(|_| (1e-6..0.1).contains(&local.distance))?;
    let third_order = shortcuts.third_order_term(&search.point, &local.step)?;
    let correction = local.factor.as_ref()?.solve(third_order.clone());
    let is_small = third_order.dot(&correction) < 0.01 * local.decrement;
    let point = is_small.then(|| &search.point + &local.step - correction)?;
    let there = search.evaluate(&point, Order::Hessian);
    (there.value.is_finite() && there.value < search.here.value - 0.4 * local.decrement).then_some((point, there))
}

/// Where whole steps lead from `point`, with the number of gradients that they took. `None` if none helps.
fn descend(
    (objective, aim): (&dyn Objective, f64),
    (mut point, here): (Vector, &Evaluation),
    solve: &dyn Fn(Vector) -> Vector,
    is_exact: bool,
) -> Option<(Vector, usize)> {
    let (mut value, mut gradient, mut history) = (here.value, here.gradient.clone(), History::new(!is_exact));
    let (mut distances, mut steps) = (Vec::new(), 0);
    loop {
        let (step, unit) = (history.direction_by(&gradient, solve), objective.unit(value)?);
        let decrement = -step.dot(&gradient);
        let distance = (decrement / unit).sqrt();
        let is_slow = distances.iter().rev().nth(2).is_some_and(|earlier| distance > 0.1 * earlier);
        if distance.is_nan() || is_slow || objective.cautious_step(&step) < 1.0 {
            break;
        }
        // The step should gain as the last ones did. So short a one needs no check, and leaves room for error.
        let gain = |pair: &[f64]| pair[1] / pair[0];
        let rate = distances
            .last_chunk::<3>()
            .map_or(1.0, |&[a, b, c]| [a, b, c, distance].windows(2).map(gain).fold(0.0, f64::max));
        if distance * (3.0 * rate).min(1.0) < aim {
            return Some((point + step, distances.len()));
        }
        distances.push(distance);
        let next = &point + &step;
        let there = checked(objective, &next, Order::Gradient);
        let noise = 64.0 * f64::EPSILON * (value.abs() + unit);
        if !there.value.is_finite() || there.value > value - 1e-4 * decrement + noise {
            break;
        }
        let change = &there.gradient - &gradient;
        if step.dot(&change) > 0.0 {
            history.learn(step, change);
        }
        (point, value, gradient, steps) = (next, there.value, there.gradient, steps + 1);
    }
    (steps > 0).then_some((point, distances.len()))
}

/// A search that has taken its first iteration with the objective's rough Hessian, if there is one and it helps.
pub(super) fn begun<'a>(objective: &'a dyn Objective, start: &Vector, settings: &'a Settings) -> Option<Search<'a>> {
    let shortcuts = shortcuts(objective, settings).filter(|shortcuts| shortcuts.solve_roughly(start).is_some())?;
    let here = Some(checked(objective, start, Order::Gradient)).filter(|here| here.value.is_finite())?;
    let solve = |vector: Vector| shortcuts.solve_roughly(&vector).unwrap_or(vector);
    let (point, gradients) = descend((objective, settings.aim()), (start.clone(), &here), &solve, false)?;
    let mut search = Some(Search::new(objective, point, settings)).filter(|search| search.here.value.is_finite())?;
    (search.start, search.start_value, search.iterations) = (start.clone(), here.value, 1);
    search.count_evaluations(gradients + 1);
    Some(search)
}

/// Where the Hessian at the search's point leads, with the Hessian there.
pub(super) fn stride(search: &mut Search, local: &Local) -> Option<(Vector, Evaluation)> {
    let factor = shortcuts(search.objective, search.settings).and(local.factor.as_ref())?;
    let from = (search.point.clone(), &search.here);
    let (point, gradients) =
        descend((search.objective, search.settings.aim()), from, &|vector| factor.solve(vector), true)?;
    search.count_evaluations(gradients);
    let there = search.evaluate(&point, Order::Hessian);
    there.value.is_finite().then_some((point, there))
}
