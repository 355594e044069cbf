//! Safeguarded Newton-Raphson and Fisher scoring: solve H d = −g, with H made positive definite if
//! it is not, and search along d (Nocedal and Wright, section 3.4). Variables on a bound stay out
//! of the system while the step would push them across it.

use super::line_search::{Line, Trial};
use super::local::{Local, is_held, relative_size};
use super::search::{Halt, Search};
use super::{LineSearch, hessian_reuse};
use crate::numeric::Order;

/// A search is on a slope if its step is to gain over the first share of a large change, and its gradient is over the
/// second. On a level ridge one of the two is far smaller.
const MIN_PROMISE: f64 = 1e-5;
const MIN_SLOPE: f64 = 1e-4;
/// On a slope, a step that gains under this share of its promise was cut short by a jump.
const MAX_BLOCKED_GAIN: f64 = 3e-3;
/// After so many such steps, the search would only creep along the jump.
const MAX_BLOCKED_STEPS: usize = 5;

pub(super) fn run(search: &mut Search) -> Halt {
    let mut local = Local::at(search.objective, &search.point, &search.here);
    // Without a unit, no distance is known to be small, so go on while the steps keep shrinking fast.
    let polishes = search.objective.unit(search.here.value).is_none() && search.settings.tolerance.is_none();
    let (mut previous_distance, last_iteration) = (f64::INFINITY, search.iterations + search.patience);
    let mut blocked_steps = 0;
    let halt = loop {
        let worth_polishing =
            polishes && local.distance > 0.0 && local.distance < 0.1 * previous_distance && moves(search, &local);
        if local.distance <= search.settings.aim() && !worth_polishing {
            break Halt::Reached;
        }
        if search.is_out_of_iterations() {
            break Halt::OutOfIterations;
        }
        if search.iterations >= last_iteration
            && (!polishes || search.objective.has_corners())
            && (local.distance > 100.0 * search.settings.acceptance() || search.is_far_out())
        {
            search.patience *= 2;
            search.crawled = [search.here.value, search.crawled[0]];
            break Halt::Crawling;
        }
        // Once a stride gains little, rounding or a missing optimum is in the way, and the line search knows those.
        let stride =
            (local.distance < 0.2 * previous_distance).then(|| hessian_reuse::stride(search, &local)).flatten();
        let stride = stride.or_else(|| hessian_reuse::corrected_step(search, &local));
        let stride = stride.map(|(point, there)| Trial { length: 1.0, point, there });
        let large = search.large_change();
        let may_be_blocked = search.objective.has_jumps()
            && local.decrement > MIN_PROMISE * large
            && search.here.gradient.amax() > MIN_SLOPE * large;
        let Some(trial) = stride.or_else(|| step(search, &local)) else {
            break if may_be_blocked { Halt::Blocked } else { Halt::Stalled };
        };
        let is_whole = trial.length == 1.0;
        let is_blocked =
            may_be_blocked && search.here.value - trial.there.value < MAX_BLOCKED_GAIN * local.decrement.min(large);
        blocked_steps = if is_blocked { blocked_steps + 1 } else { blocked_steps.max(1) - 1 };
        search.step_to(trial.point, trial.there);
        if search.has_diverged() {
            return Halt::Diverged;
        }
        if blocked_steps == MAX_BLOCKED_STEPS {
            return Halt::Blocked;
        }
        if search.order == Order::Expected
            && let Some(halt) = search.should_halt()
        {
            return halt;
        }
        let next = Local::at(search.objective, &search.point, &search.here);
        search.is_steady = search.order == Order::Hessian && is_whole && next.has_hessian_of(&local);
        (previous_distance, local) = (local.distance, next);
    };
    search.exact = (search.order == Order::Hessian).then_some(local);
    halt
}

fn moves(search: &Search, local: &Local) -> bool {
    local.step.iter().zip(&search.point).any(|(step, at)| step.abs() > 1e-14 * at.abs() && step.abs() > 1e-30)
}

fn step(search: &mut Search, local: &Local) -> Option<Trial> {
    let mut narrowed: Option<Local> = None;
    while search.objective.bounds().is_some() {
        let current = narrowed.as_ref().unwrap_or(local);
        let mut free = current.free.clone();
        free.retain(|&i| current.step[i] == 0.0 || !is_held(search.objective, &search.point, i, current.step[i]));
        if free.len() == current.free.len() {
            break;
        }
        narrowed = Some(Local::over(free, search.objective, &search.point, &search.here));
    }
    let local = narrowed.as_ref().unwrap_or(local);
    let line = Line::new(search, &local.step);
    if line.slope.is_nan() || line.slope >= 0.0 {
        return None;
    }
    let mut first = search.objective.cautious_step(&local.step).min(1.0);
    if local.factor.is_none() {
        first = first.min(1.0 / relative_size(&local.step, &search.point));
    }
    let is_exact = search.order == Order::Hessian;
    let is_close = first == 1.0 && local.decrement < 1e-6 * search.large_change();
    if !is_close && search.settings.line_search == Some(LineSearch::StrongWolfe) || is_close && !is_exact {
        return line.search(search, first, LineSearch::StrongWolfe, if is_exact { 0.9 } else { 0.1 });
    }
    let trial = line.try_at(search, first, search.order);
    let fall = search.here.value - trial.there.value;
    if line.is_sufficient(search, &trial) && fall > search.noise() {
        // A fall beyond what the quadratic promised means that the curvature is easing off.
        let promised = local.decrement * trial.length * (1.0 - 0.5 * trial.length);
        let has_more = local.factor.is_none() || fall > 1.2 * promised;
        return Some(if has_more { line.extend(search, trial) } else { trial });
    }
    // So close, the value is mostly rounding; trust a step that shrinks the gradient instead.
    if is_close && trial.there.value.is_finite() && fall > -1e-7 * search.large_change() {
        let next = Local::at(search.objective, &trial.point, &trial.there);
        if next.decrement < 0.25 * local.decrement {
            return Some(trial);
        }
    }
    let trial = line.backtrack(search, trial)?;
    (line.ends_on_bound(&trial) || trial.there.value < search.here.value - search.noise()).then_some(trial)
}
