//! What the final point is, judged at the point itself, whatever the method believes.

use super::local::{Local, relative_size, restricted, widened};
use super::objective::Order;
use super::search::{Halt, Search};
use super::textbook::Stop;
use crate::numeric::linalg::Spectrum;
use crate::numeric::{Matrix, Vector};

/// A verified minimum.
#[derive(Clone)]
pub(crate) struct Minimum {
    /// The variables that are not on a bound.
    pub free: Vec<usize>,
    /// R with R Rᵀ the inverse of the Hessian in the free variables.
    pub inverse_root: Matrix,
}

#[derive(Clone)]
pub(crate) enum Finding {
    Minimum(Minimum),
    /// The objective falls for ever, or to a limit, as these variables (with signs) grow.
    Runaway {
        direction: Vector,
        is_unbounded: bool,
    },
    /// A stationary point at which the curvature vanishes in these variables.
    Flat {
        variables: Vec<usize>,
    },
    OutOfIterations,
    /// No step helps, yet the point is not stationary.
    Stalled,
    NotFiniteAtStart,
    /// A textbook step went to this point, where the objective does not exist.
    LeftDomain(Vector),
    /// A textbook Newton step met a Hessian that cannot be solved with.
    SingularStep,
    /// A textbook's stopping rule fired at a point that is no verified minimum.
    Stopped(Stop),
}

pub(super) enum Verdict {
    Final(Finding),
    /// The method stopped on a saddle or a plateau, and should go on from here.
    LowerAt(Vector),
}

pub(super) fn judge(search: &mut Search, halt: Halt) -> Verdict {
    if halt == Halt::Diverged {
        return Verdict::Final(runaway(search));
    }
    let Some(local) = exact_model(search) else { return Verdict::Final(Finding::Stalled) };
    if let Some(minimum) = verify(search, &local) {
        return Verdict::Final(Finding::Minimum(minimum));
    }
    if halt == Halt::OutOfIterations || search.is_out_of_iterations() {
        return Verdict::Final(Finding::OutOfIterations);
    }
    diagnose(search, &local)
}

/// For a search that has itself run off.
pub(super) fn runaway(search: &Search) -> Finding {
    let is_unbounded = search.here.value < search.start_value - 50.0 * (search.start_value.abs() + 1.0);
    Finding::Runaway { direction: &search.point - &search.start, is_unbounded }
}

/// Also leaves the exact Hessian in the search.
pub(super) fn exact_model(search: &mut Search) -> Option<Local> {
    search.exact.take().or_else(|| {
        search.here = Some(search.inspect(&search.point, Order::Hessian)).filter(|exact| exact.value.is_finite())?;
        Some(Local::at(search.objective, &search.point, &search.here))
    })
}

/// A minimum has a negligible decrement and a curvature that is definite, steady and not mere rounding.
pub(super) fn verify(search: &Search, local: &Local) -> Option<Minimum> {
    let factor = local.factor.as_ref()?;
    if local.distance > search.settings.acceptance() && local.decrement > search.noise() {
        return None;
    }
    if !search.is_steady && !is_steady(search, local) {
        return None;
    }
    let inverse_root = factor.inverse_root();
    if let Some(unit) = search.objective.unit(search.here.value) {
        let matters = |(row, &variable): (usize, &usize)| {
            (1.0 + search.point[variable].abs()).powi(2) > 1e-14 * unit * inverse_root.row(row).norm_squared()
        };
        if !local.free.iter().enumerate().all(matters) {
            return None;
        }
    }
    Some(Minimum { free: local.free.clone(), inverse_root })
}

fn is_steady(search: &Search, local: &Local) -> bool {
    let next = search.clamped(&search.point + &local.step);
    if next == search.point {
        return true;
    }
    let there = search.inspect(&next, Order::Hessian);
    there.value.is_finite() && local.has_curvature_of(&Local::over(local.free.clone(), search.objective, &next, &there))
}

/// Looks along the suspect directions for a lower point, or for the reason that there is no minimum.
fn diagnose(search: &Search, local: &Local) -> Verdict {
    const MOST_DIRECTIONS: usize = 12;
    let size = search.point.len();
    let spectrum = Spectrum::equilibrated(&restricted(&search.here.curvature, &local.free));
    let weak: Vec<usize> = (0..local.free.len()).filter(|&k| k == 0 || spectrum.values[k] < 1e-8).collect();
    let mut axes = local.free.clone();
    let stiffness = |&i: &usize| search.here.curvature[(i, i)].abs() * search.point[i].abs().max(1.0).powi(2);
    axes.sort_by(|a, b| stiffness(a).total_cmp(&stiffness(b)));

    let along_axes = axes.iter().take(MOST_DIRECTIONS).map(|&axis| Vector::from_fn(size, |i, _| f64::from(i == axis)));
    let along_weak = weak
        .iter()
        .take(MOST_DIRECTIONS)
        .map(|&k| widened(spectrum.directions.column(k).into_owned(), &local.free, size));
    let directions = along_axes.chain(along_weak).chain([local.step.clone()]);
    let directions: Vec<Vector> = directions
        .map(|direction| &direction / relative_size(&direction, &search.point))
        .filter(|direction| direction.iter().all(|entry| entry.is_finite()))
        .collect();

    let (value, large) = (search.here.value, search.large_change());
    let point_at = |direction: &Vector, length: f64| search.clamped(&search.point + direction * length);
    let value_at = |direction: &Vector, length: f64| search.inspect(&point_at(direction, length), Order::Value).value;
    let lower_than = value - (100.0 * search.noise()).max(1e-11 * search.objective.unit(value).unwrap_or(0.0));
    for direction in &directions {
        let lengths = [1e-6, 1e-4, 1e-2, 0.1, 0.5, 0.9].into_iter().flat_map(|length| [length, -length]);
        let (lowest, length) = lengths
            .map(|length| (value_at(direction, length), length))
            .fold((value, 0.0), |best, next| if next.0 < best.0 { next } else { best });
        let point = point_at(direction, length);
        if lowest < lower_than && search.inspect(&point, search.order).value < lower_than {
            return Verdict::LowerAt(point);
        }
    }
    for direction in directions.iter().flat_map(|direction| [direction.clone(), -direction]) {
        let is_open = point_at(&direction, 1.0) == &search.point + &direction;
        let stays_level = |length: f64| value_at(&direction, length) <= value + 1e-9 * large;
        let rises =
            |length: f64| (value + 1e-6 * large..f64::INFINITY).contains(&value_at(&direction, length)) && large > 0.0;
        if is_open
            && [0.01, 0.1, 0.3].into_iter().all(stays_level)
            && !rises(1.0)
            && [-0.5, -0.9, -0.999, -1.0, -2.0].into_iter().any(rises)
        {
            return Verdict::Final(Finding::Runaway { direction, is_unbounded: false });
        }
    }
    if search.has_gone_far() {
        return Verdict::Final(runaway(search));
    }
    let slope = search.here.gradient.iter().zip(&search.point).enumerate().filter(|(i, _)| local.free.contains(i));
    let is_sloped = slope.map(|(_, (slope, at))| slope.abs() * at.abs().max(1.0)).fold(0.0, f64::max) > 1e-4 * large;
    if is_sloped && local.decrement > 1e-8 * large {
        return Verdict::Final(Finding::Stalled);
    }
    let is_idle = |row: usize| stiffness(&local.free[row]) <= 1e-12 * large;
    let any_idle = (0..local.free.len()).any(is_idle);
    let is_tied = |row: usize| {
        weak.iter()
            .any(|&k| (spectrum.values[k] < 1e-8 || !any_idle) && spectrum.unit_directions[(row, k)].abs() > 1e-3)
    };
    Verdict::Final(Finding::Flat {
        variables: (0..local.free.len())
            .filter(|&row| is_idle(row) || is_tied(row))
            .map(|row| local.free[row])
            .collect(),
    })
}
