//! Each iteration as a book prints it: a fixed step, and no rescaling, line search or safeguard.

use super::broyden::InverseHessian;
use super::descent::{Directions, Steepest};
use super::lbfgs::History;
use super::local::relative_size;
use super::search::{Halt, Search};
use super::verdict::{self, Finding};
use super::{Method, annealing, nelder_mead};
use crate::numeric::linalg::{SINGULAR, Spectrum};
use crate::numeric::{Evaluation, Matrix, Order, Vector};

pub(super) const TOLERANCE: f64 = 1e-5;
/// One or two steps uphill can be an overshoot from which Newton's method recovers; more in a row are divergence.
const RISES_TO_DIVERGE: usize = 3;

/// A step has crossed the minimum and gained nothing if it ends on a slope that rises this share as steeply as it fell.
const REVERSED_SHARE: f64 = 0.99;

/// Which quantity fell under the tolerance.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum StoppingRule {
    Gradient,
    ObjectiveChange,
    /// The objective did not change because a step went across the minimum, to a point as high.
    Oscillation,
    StepLength,
    SimplexSpread,
    /// Annealing has no tolerance, and ends with its cooling schedule.
    Schedule,
}

/// An iteration that moves away from the minimum, or for ever to and fro across it.
#[derive(Clone, Copy)]
pub(crate) struct Instability {
    /// Whether the objective grew to the end, rather than going up and down.
    pub is_growing: bool,
    /// For gradient descent, the limit on its step at the lowest point that it visited.
    pub stable_step: Option<f64>,
}

/// Gradient descent with a fixed step converges near a point only if the step is under 2/λ, for the Hessian's largest
/// eigenvalue λ.
pub(crate) fn largest_stable_step(hessian: &Matrix) -> Option<f64> {
    let largest = Spectrum::plain(hessian).values.iter().copied().reduce(f64::max)?;
    (largest > 0.0).then(|| 2.0 / largest)
}

/// The kind of a point at which the gradient vanishes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stationary {
    Minimum,
    Maximum,
    Saddle,
    /// The Hessian is singular; `falls` if there are lower points close by.
    Degenerate {
        falls: bool,
    },
}

/// Where a textbook's stopping rule fired.
#[derive(Clone)]
pub(crate) struct Stop {
    pub rule: StoppingRule,
    /// The stationary point to which Newton's iteration leads from there, if it leads to one.
    pub nearest: Option<(Stationary, Vector, f64)>,
    /// Whether that point is close, compared with the way that the run came.
    pub is_close: bool,
}

pub(super) fn run(search: &mut Search) -> Finding {
    let tolerance = search.settings.textbook_tolerance();
    let ended = match search.settings.method {
        _ if search.point.is_empty() => Ok(StoppingRule::Gradient),
        Method::Newton | Method::Fisher | Method::GradientDescent => iterate(search, tolerance, Steepest),
        Method::Bfgs | Method::Dfp | Method::Broyden => {
            iterate(search, tolerance, InverseHessian::new(search.settings))
        }
        Method::Lbfgs => iterate(search, tolerance, History::new(false)),
        Method::NelderMead => {
            let is_over = |search: &mut Search| {
                (search.is_out_of_iterations() || search.has_diverged()).then_some(Halt::OutOfIterations)
            };
            match nelder_mead::shrink_simplex(search, 0.1, tolerance, is_over) {
                Some(_) => Err(Finding::OutOfIterations),
                None => Ok(StoppingRule::SimplexSpread),
            }
        }
        Method::Annealing => match annealing::walk(search) {
            Some(()) if search.is_out_of_iterations() => Err(Finding::OutOfIterations),
            _ => Ok(StoppingRule::Schedule),
        },
    };
    let rule = match ended {
        Ok(rule) => rule,
        Err(failure) => return failure,
    };
    match verdict::exact_model(search) {
        Some(local) => {
            verdict::verify(search, &local).map_or_else(|| Finding::Stopped(classify(search, rule)), Finding::Minimum)
        }
        None => Finding::Stopped(Stop { rule, nearest: None, is_close: false }),
    }
}

/// How the objective has moved, by which a run that fails is known to have diverged.
struct Trend {
    lowest_point: Vector,
    lowest_value: f64,
    rises: usize,
    rises_in_a_row: usize,
}

impl Trend {
    fn record(&mut self, before: f64, point: &Vector, value: f64) {
        self.rises += usize::from(value > before);
        self.rises_in_a_row = if value > before { self.rises_in_a_row + 1 } else { 0 };
        if value < self.lowest_value {
            (self.lowest_point, self.lowest_value) = (point.clone(), value);
        }
    }

    /// `failure`, unless divergence is its cause.
    fn explain(&self, search: &Search, failure: Finding) -> Finding {
        let stable_step = if search.settings.method == Method::GradientDescent {
            let lowest = search.inspect(&self.lowest_point, Order::Hessian);
            lowest.value.is_finite().then(|| largest_stable_step(&lowest.hessian)).flatten()
        } else {
            None
        };
        let is_unstable = stable_step.is_some_and(|limit| search.settings.step.unwrap_or(1.0) >= limit);
        let is_growing =
            self.rises_in_a_row >= RISES_TO_DIVERGE || (is_unstable && matches!(failure, Finding::LeftDomain(_)));
        if is_growing || (is_unstable && self.rises >= RISES_TO_DIVERGE) {
            Finding::Unstable(Instability { is_growing, stable_step: stable_step.filter(|_| is_unstable) })
        } else {
            failure
        }
    }
}

/// Steps until a stopping rule fires, or returns what went wrong first.
fn iterate(search: &mut Search, tolerance: f64, mut directions: impl Directions) -> Result<StoppingRule, Finding> {
    let mut trend =
        Trend { lowest_point: search.point.clone(), lowest_value: search.here.value, rises: 0, rises_in_a_row: 0 };
    while search.here.gradient.norm() >= tolerance {
        if search.is_out_of_iterations() {
            return Err(trend.explain(search, Finding::OutOfIterations));
        }
        let direction = if search.order.has_hessian() {
            newton_direction(search).ok_or(Finding::SingularStep)?
        } else {
            directions.direction(&search.here.gradient)
        };
        let step = direction * search.settings.step.unwrap_or(1.0);
        let point = &search.point + &step;
        let there = search.evaluate(&point, search.order);
        if !there.value.is_finite() {
            return Err(trend.explain(search, Finding::LeftDomain(point)));
        }
        trend.record(search.here.value, &point, there.value);
        let fired = if (there.value - search.here.value).abs() < tolerance {
            let (before, after) = (step.dot(&search.here.gradient), step.dot(&there.gradient));
            let is_reversed = before < 0.0 && after >= -REVERSED_SHARE * before;
            Some(if is_reversed { StoppingRule::Oscillation } else { StoppingRule::ObjectiveChange })
        } else {
            (step.norm() < tolerance).then_some(StoppingRule::StepLength)
        };
        let change = &there.gradient - &search.here.gradient;
        if step.dot(&change) != 0.0 {
            directions.learn(step, change);
        }
        search.step_to(point, there);
        if let Some(rule) = fired {
            return Ok(rule);
        }
    }
    Ok(StoppingRule::Gradient)
}

fn newton_direction(search: &Search) -> Option<Vector> {
    let (mut hessian, downhill) = (search.here.hessian.clone(), -&search.here.gradient);
    (0..downhill.len()).for_each(|i| hessian[(i, i)] += search.settings.ridge);
    let spectrum = Spectrum::equilibrated(&hessian);
    if spectrum.values.iter().all(|value| value.abs() > 0.01 * SINGULAR * spectrum.largest()) {
        return hessian.lu().solve(&downhill);
    }
    search.settings.pseudo_inverse.then(|| Spectrum::plain(&hessian).solve_shortest(&downhill))
}

/// Follows Newton's iteration, which heads for a stationary point of any kind, and looks at that.
fn classify(search: &Search, rule: StoppingRule) -> Stop {
    let (mut point, mut here) = (search.point.clone(), search.here.clone());
    let mut last_size = f64::INFINITY;
    for _ in 0..100 {
        let step = Spectrum::equilibrated(&here.hessian).solve_shortest(&-&here.gradient);
        last_size = relative_size(&step, &point);
        let next = &point + step;
        let there = search.inspect(&next, Order::Hessian);
        if last_size < 1e-13 || !there.value.is_finite() {
            break;
        }
        (point, here) = (next, there);
    }
    let is_stationary = last_size < 1e-5
        && here.gradient.norm() <= (1e-3 * search.here.gradient.norm()).max(1e-9 * search.large_change());
    let (gap, travelled) = ((&point - &search.point).norm(), (&search.point - &search.start).norm());
    let is_close =
        is_stationary && (gap <= 0.02 * travelled || relative_size(&(&point - &search.point), &point) < 0.01);
    Stop { rule, nearest: is_stationary.then(|| (kind_of(search, &point, &here), point, here.value)), is_close }
}

fn kind_of(search: &Search, point: &Vector, here: &Evaluation) -> Stationary {
    let spectrum = Spectrum::plain(&here.hessian);
    let direction = |k: usize| spectrum.directions.column(k).into_owned();
    let beside = |k: usize, length: f64, order| {
        search.inspect(&(point + direction(k) * (length / relative_size(&direction(k), point))), order)
    };
    // A curvature that changes by half within so short a way has all but vanished.
    let vanishes = |k: usize| {
        let there = beside(k, 1e-5, Order::Hessian);
        let changed = there.value.is_finite()
            && (direction(k).dot(&(&there.hessian * direction(k))) - spectrum.values[k]).abs()
                >= 0.5 * spectrum.values[k].abs();
        changed || spectrum.values[k].abs() <= SINGULAR * spectrum.largest()
    };
    if (0..point.len()).any(vanishes) {
        let floor = here.value - 1e-12 * search.large_change();
        let falls = (0..point.len())
            .any(|k| [0.01, -0.01].into_iter().any(|length| beside(k, length, Order::Value).value < floor));
        return Stationary::Degenerate { falls };
    }
    match spectrum.values.iter().filter(|&&value| value > 0.0).count() {
        0 => Stationary::Maximum,
        rising if rising == point.len() => Stationary::Minimum,
        _ => Stationary::Saddle,
    }
}
