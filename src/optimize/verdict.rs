//! What the final point is, judged at the point itself, whatever the method believes.

use super::local::{Local, relative_size, restricted, widened};
use super::ridge::{Crest, MAX_SETTLED, Walker, measured_noise};
use super::search::{Halt, Search};
use super::textbook::Stop;
use super::{corner, hessian_reuse};
use crate::numeric::linalg::Spectrum;
use crate::numeric::skyline::Skyline;
use crate::numeric::{Order, Vector};

/// A verified minimum.
#[derive(Clone)]
pub(crate) struct Minimum {
    /// The variables that are not on a bound.
    pub free: Vec<usize>,
    /// R with R Rᵀ the inverse of the Hessian in the free variables.
    pub inverse_root: Skyline,
    /// The free variables in which the slope jumps. If there are any, the expected curvature stands for the Hessian.
    pub corner: Vec<usize>,
    /// False for a corner with a level floor, of which the point is the middle.
    pub is_unique: bool,
}

#[derive(Clone)]
pub(crate) enum Finding {
    Minimum(Minimum),
    /// The objective falls for ever, or to a limit, as these variables (with signs) grow.
    Divergent {
        direction: Vector,
        is_unbounded: bool,
        /// How steeply it still falls, in large changes for a unit of the variable that moves most.
        slope: f64,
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
    Unstable(super::Instability),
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
        return Verdict::Final(divergence(search));
    }
    if halt == Halt::Blocked {
        return Verdict::Final(Finding::Stalled);
    }
    let Some(local) = exact_model(search) else { return Verdict::Final(Finding::Stalled) };
    if let Some(minimum) = verify(search, &local) {
        polish_small_variables(search, &local);
        return Verdict::Final(Finding::Minimum(minimum));
    }
    if halt == Halt::OutOfIterations || search.is_out_of_iterations() {
        return Verdict::Final(Finding::OutOfIterations);
    }
    if search.objective.is_hopeless(&search.point) {
        return Verdict::Final(divergence(search));
    }
    if search.objective.has_corners() {
        let before = search.point.clone();
        match corner::seek(search) {
            Some(verdict) => return verdict,
            None if search.point == before => {}
            None => {
                return exact_model(search)
                    .map_or(Verdict::Final(Finding::Stalled), |local| diagnose(search, &local, halt));
            }
        }
    }
    diagnose(search, &local, halt)
}

/// Without a unit, a variable far below 1 is judged absolutely, and may have few right digits. Newton's
/// step mends that, unless it shows the variable to be 0.
fn polish_small_variables(search: &mut Search, local: &Local) {
    let lacks_digits = |(step, at): (&f64, &f64)| (1e-9..1e3).contains(&(step / (at + step)).abs());
    let has_own_rule = search.settings.tolerance.is_some() || search.objective.unit(search.here.value).is_some();
    if !has_own_rule && local.step.iter().zip(&search.point).any(lacks_digits) {
        let point = search.clamped(&search.point + &local.step);
        if search.inspect(&point, Order::Value).value <= search.here.value + search.noise() {
            search.jump_to(point);
        }
    }
}

/// For a search that has itself run off.
pub(super) fn divergence(search: &Search) -> Finding {
    divergence_along(search, &search.point - &search.start)
}

fn divergence_along(search: &Search, direction: Vector) -> Finding {
    let is_unbounded = search.here.value < search.start_value - 50.0 * (search.start_value.abs() + 1.0);
    let gradient = search.inspect(&search.point, Order::Gradient).gradient;
    let slope = if gradient.is_empty() || is_unbounded { f64::INFINITY } else { gradient.dot(&direction).abs() };
    Finding::Divergent { slope: slope / direction.amax() / search.large_change(), direction, is_unbounded }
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
        let squares = inverse_root.row_squares();
        let matters = |(row, &variable): (usize, &usize)| {
            (1.0 + search.point[variable].abs()).powi(2) > 1e-14 * unit * squares[row]
        };
        if !local.free.iter().enumerate().all(matters) || !holds_by_values(search, local, &inverse_root, unit) {
            return None;
        }
    }
    Some(Minimum { free: local.free.clone(), inverse_root, corner: Vec::new(), is_unique: true })
}

/// Where a minimum is very wide or far off, its derivatives may be rounding, and the values must bear it out.
fn holds_by_values(search: &Search, local: &Local, inverse_root: &Skyline, unit: f64) -> bool {
    /// A variable is suspect if a large change in the objective moves it further than this.
    const WIDE: f64 = 100.0;
    const FAR: f64 = 15.0;
    let travel = |row: usize| (search.point[local.free[row]] - search.start[local.free[row]]).abs();
    let squares = inverse_root.row_squares();
    let width = |row: usize| unit.sqrt() * squares[row].sqrt();
    let mut suspects: Vec<usize> =
        (0..local.free.len()).filter(|&row| width(row) > WIDE || travel(row) > FAR).collect();
    suspects.sort_by(|&a, &b| (width(b) / WIDE + travel(b) / FAR).total_cmp(&(width(a) / WIDE + travel(a) / FAR)));
    suspects.into_iter().take(2).all(|row| {
        let direction = inverse_root * &inverse_root.row(row) * (unit / width(row));
        Walker::new(search, local.free[row]).rises_both_ways(&widened(direction, &local.free, search.point.len()), unit)
    })
}

/// Follows the valley of each of the least determined variables.
fn follow_ridges(search: &Search, local: &Local, spectrum: &Spectrum) -> Option<Verdict> {
    let size = search.point.len();
    let mut root = spectrum.directions.clone();
    root.column_iter_mut()
        .zip(&spectrum.values)
        .for_each(|(mut column, value)| column /= value.abs().max(1e-16).sqrt());
    let mut pilots: Vec<usize> = (0..local.free.len()).collect();
    pilots.sort_by(|&a, &b| root.row(b).norm().total_cmp(&root.row(a).norm()));
    pilots.into_iter().take(if size <= MAX_SETTLED { 3 } else { 1 }).find_map(|row| {
        let direction = widened(&root * root.row(row).transpose(), &local.free, size);
        match Walker::new(search, local.free[row]).survey(&direction) {
            Crest::Lower(point) if search.inspect(&point, search.order).value < search.here.value => {
                Some(Verdict::LowerAt(point))
            }
            Crest::Divergent(direction) => Some(Verdict::Final(divergence_along(search, direction))),
            _ => None,
        }
    })
}

fn is_steady(search: &Search, local: &Local) -> bool {
    let next = search.clamped(&search.point + &local.step);
    if next == search.point
        || hessian_reuse::allowed(search.objective, search.settings)
            .is_some_and(|known| known.is_steady_over(&local.step))
    {
        return true;
    }
    let there = search.inspect(&next, Order::Hessian);
    there.value.is_finite() && local.has_hessian_of(&Local::over(local.free.clone(), search.objective, &next, &there))
}

/// Whether a search that crawls has gone so far, and gains so little, that it is nearing a limit.
fn is_on_far_plain(search: &Search) -> bool {
    /// Of a large change, over all the steps since it was last found crawling.
    const MAX_GAIN: f64 = 1e-6;
    let [now, before] = search.crawled;
    search.is_far_out() && before - now < MAX_GAIN * search.large_change()
}

/// Looks along the suspect directions for a lower point, or for the reason that there is no minimum.
fn diagnose(search: &Search, local: &Local, halt: Halt) -> Verdict {
    const MAX_DIRECTIONS: usize = 12;
    let size = search.point.len();
    let spectrum = Spectrum::equilibrated(&restricted(&search.here.hessian, &local.free));
    if search.settings.is_tentative && halt == Halt::Crawling {
        return Verdict::Final(Finding::Stalled);
    }
    let ridge = if search.settings.is_tentative { None } else { follow_ridges(search, local, &spectrum) };
    if halt == Halt::Crawling && !matches!(ridge, Some(Verdict::Final(_))) {
        let noise = measured_noise(search.objective, &search.point);
        return match ridge {
            _ if noise > 1e-9 * search.large_change() && (&search.point - &search.start).amax() > 8.0 => {
                Verdict::Final(divergence(search))
            }
            _ if is_on_far_plain(search) => Verdict::Final(divergence(search)),
            ridge => ridge.unwrap_or_else(|| Verdict::LowerAt(search.point.clone())),
        };
    }
    if let Some(verdict) = ridge {
        return verdict;
    }
    let weak: Vec<usize> = (0..local.free.len()).filter(|&k| k == 0 || spectrum.values[k] < 1e-8).collect();
    let mut axes = local.free.clone();
    let stiffness = |&i: &usize| search.here.hessian[(i, i)].abs() * search.point[i].abs().max(1.0).powi(2);
    axes.sort_by(|a, b| stiffness(a).total_cmp(&stiffness(b)));

    let along_axes = axes.iter().take(MAX_DIRECTIONS).map(|&axis| Vector::from_fn(size, |i, _| f64::from(i == axis)));
    let weakest = weak.iter().take(MAX_DIRECTIONS);
    let along_weak = weakest.map(|&k| widened(spectrum.directions.column(k).into_owned(), &local.free, size));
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
    if search.has_gone_far() || (search.crawled[0].is_finite() && search.is_far_out()) {
        return Verdict::Final(divergence(search));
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
    let rows = (0..local.free.len()).filter(|&row| is_idle(row) || is_tied(row));
    Verdict::Final(Finding::Flat { variables: rows.map(|row| local.free[row]).collect() })
}
