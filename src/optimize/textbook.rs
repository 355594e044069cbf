//! Each iteration as a book prints it: a fixed step, and no rescaling, line search or safeguard.

use super::broyden::InverseHessian;
use super::descent::{Directions, Steepest};
use super::lbfgs::History;
use super::local::relative_size;
use super::objective::{Evaluation, Order};
use super::search::{Halt, Search};
use super::verdict::{self, Finding};
use super::{Method, annealing, nelder_mead};
use crate::numeric::Vector;
use crate::numeric::linalg::{SINGULAR, Spectrum};

pub(crate) const TOLERANCE: f64 = 1e-5;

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
    /// The stationary point to which Newton's iteration leads from there, if it leads to one.
    pub nearest: Option<(Stationary, Vector, f64)>,
    /// Whether that point is close, compared with the way that the run came.
    pub is_close: bool,
}

pub(super) fn run(search: &mut Search) -> Finding {
    let tolerance = search.settings.tolerance.unwrap_or(TOLERANCE);
    let failure = match search.settings.method {
        _ if search.point.is_empty() => None,
        Method::Newton | Method::Fisher | Method::GradientDescent => iterate(search, tolerance, Steepest),
        Method::Bfgs | Method::Dfp | Method::Broyden => {
            iterate(search, tolerance, InverseHessian::new(search.settings))
        }
        Method::Lbfgs => iterate(search, tolerance, History::new(false)),
        Method::NelderMead => {
            let is_over = |search: &mut Search| {
                (search.is_out_of_iterations() || search.has_diverged()).then_some(Halt::OutOfIterations)
            };
            nelder_mead::shrink_simplex(search, 0.1, tolerance, is_over).map(|_| Finding::OutOfIterations)
        }
        Method::Annealing => {
            annealing::walk(search).and_then(|()| search.is_out_of_iterations().then_some(Finding::OutOfIterations))
        }
    };
    if let Some(failure) = failure {
        return failure;
    }
    match verdict::exact_model(search) {
        Some(local) => {
            verdict::verify(search, &local).map_or_else(|| Finding::Stopped(classify(search)), Finding::Minimum)
        }
        None => Finding::Stopped(Stop { nearest: None, is_close: false }),
    }
}

/// Steps until the stopping rule fires, or returns what went wrong first.
fn iterate(search: &mut Search, tolerance: f64, mut directions: impl Directions) -> Option<Finding> {
    while search.here.gradient.norm() >= tolerance {
        if search.is_out_of_iterations() {
            return Some(Finding::OutOfIterations);
        }
        let direction = if search.order.has_curvature() {
            newton_direction(search)
        } else {
            Some(directions.direction(&search.here.gradient))
        };
        let Some(direction) = direction else { return Some(Finding::SingularStep) };
        let step = direction * search.settings.step.unwrap_or(1.0);
        let point = &search.point + &step;
        let there = search.evaluate(&point, search.order);
        if !there.value.is_finite() {
            return Some(Finding::LeftDomain(point));
        }
        let has_settled = (there.value - search.here.value).abs() < tolerance || step.norm() < tolerance;
        let change = &there.gradient - &search.here.gradient;
        if step.dot(&change) != 0.0 {
            directions.learn(step, change);
        }
        search.step_to(point, there);
        if has_settled {
            break;
        }
    }
    None
}

fn newton_direction(search: &Search) -> Option<Vector> {
    let (mut hessian, downhill) = (search.here.curvature.clone(), -&search.here.gradient);
    (0..downhill.len()).for_each(|i| hessian[(i, i)] += search.settings.ridge);
    let spectrum = Spectrum::equilibrated(&hessian);
    if spectrum.values.iter().all(|value| value.abs() > 0.01 * SINGULAR * spectrum.largest()) {
        return hessian.lu().solve(&downhill);
    }
    search.settings.pseudo_inverse.then(|| Spectrum::plain(&hessian).solve_shortest(&downhill))
}

/// Follows Newton's iteration, which heads for a stationary point of any kind, and looks at that.
fn classify(search: &Search) -> Stop {
    let (mut point, mut here) = (search.point.clone(), search.here.clone());
    let mut last_size = f64::INFINITY;
    for _ in 0..100 {
        let step = Spectrum::equilibrated(&here.curvature).solve_shortest(&-&here.gradient);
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
    Stop { nearest: is_stationary.then(|| (kind_of(search, &point, &here), point, here.value)), is_close }
}

fn kind_of(search: &Search, point: &Vector, here: &Evaluation) -> Stationary {
    let spectrum = Spectrum::plain(&here.curvature);
    let direction = |k: usize| spectrum.directions.column(k).into_owned();
    let beside = |k: usize, length: f64, order| {
        search.inspect(&(point + direction(k) * (length / relative_size(&direction(k), point))), order)
    };
    // A curvature that changes by half within so short a way has all but vanished.
    let vanishes = |k: usize| {
        let there = beside(k, 1e-5, Order::Hessian);
        let changed = there.value.is_finite()
            && (direction(k).dot(&(&there.curvature * direction(k))) - spectrum.values[k]).abs()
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
