//! Minima at which the objective has a corner, as absolute values and broken lines give.
//!
//! BFGS with weak Wolfe steps converges to them (Lewis and Overton, 2013). A point is one when no
//! one-sided slope falls: when 0 is in the convex hull of the gradients all around it.

use super::local::{free_variables, restricted, widened};
use super::ridge::measured_noise;
use super::search::Search;
use super::verdict::{Finding, Minimum, Verdict};
use crate::numeric::cholesky::Cholesky;
use crate::numeric::hull::nearest_to_origin;
use crate::numeric::linalg::Spectrum;
use crate::numeric::skyline::Skyline;
use crate::numeric::{Matrix, Order, Vector};

/// How far from the point the gradients are taken.
const RADIUS: f64 = 1e-7;
/// A smaller slope is stationary, and a smaller jump in a slope is rounding.
const MIN_SLOPE: f64 = 1e-5;
const MIN_JUMP: f64 = 1e-9;

/// The objective around the search's point, in free variables of which a unit step is a large change.
struct Neighbourhood<'a> {
    search: &'a Search<'a>,
    free: Vec<usize>,
    root: Matrix,
    is_whitened: bool,
    unit: f64,
}

impl<'a> Neighbourhood<'a> {
    fn new(search: &'a Search<'a>) -> Option<Self> {
        let (there, unit) = (search.inspect(&search.point, Order::Expected), search.large_change());
        if !there.value.is_finite() || !unit.is_normal() {
            return None;
        }
        let free = free_variables(search.objective, &search.point, &there.gradient);
        let has_information = search.objective.unit(there.value).is_some();
        let factor = Cholesky::new(&restricted(&there.hessian, &free)).filter(|_| has_information);
        let sizes = search.point.select_rows(&free).map(|at| at.abs().max(1.0));
        let root =
            factor.as_ref().map_or(Matrix::from_diagonal(&sizes), |factor| factor.inverse_root().dense() * unit.sqrt());
        (!free.is_empty()).then_some(Self { search, free, root, is_whitened: factor.is_some(), unit })
    }

    fn point(&self, place: &Vector) -> Vector {
        self.search.clamped(&self.search.point + widened(&self.root * place, &self.free, self.search.point.len()))
    }

    /// The rise over the search's value, and its gradient.
    fn at(&self, place: &Vector) -> Option<(f64, Vector)> {
        let point = self.point(place);
        let mut there = self.search.inspect(&point, Order::Gradient);
        if !there.value.is_finite() {
            return None;
        }
        let free = free_variables(self.search.objective, &point, &there.gradient);
        there.gradient = widened(there.gradient.select_rows(&free), &free, point.len());
        let gradient = self.root.tr_mul(&there.gradient.select_rows(&self.free));
        Some(((there.value - self.search.here.value) / self.unit, gradient / self.unit))
    }

    fn noise(&self) -> f64 {
        self.search.noise() / self.unit
    }

    /// The lowest place that BFGS reaches from `place`, with its rise.
    fn descend(&self, mut place: Vector) -> Option<(f64, Vector)> {
        let size = place.len();
        let ((mut value, mut gradient), mut inverse) = (self.at(&place)?, Matrix::identity(size, size));
        for _ in 0..100 * (size + 1) {
            let direction = -(&inverse * &gradient);
            let (slope, mut short, mut long, mut length) = (direction.dot(&gradient), 0.0, f64::INFINITY, 1.0);
            let mut accepted = None;
            for _ in 0..40 {
                if -slope * length < 0.01 * self.noise() {
                    break;
                }
                match self.at(&(&place + &direction * length)) {
                    Some(there) if there.0 <= value + 1e-4 * length * slope => {
                        if there.1.dot(&direction) >= 0.5 * slope {
                            accepted = Some(there);
                            break;
                        }
                        short = length;
                    }
                    _ => long = length,
                }
                length = if long.is_finite() { 0.5 * (short + long) } else { 2.0 * length };
            }
            let Some(there) = accepted else { break };
            let (step, change) = (direction * length, &there.1 - &gradient);
            let (hessian, moved) = (step.dot(&change), &inverse * &change);
            inverse.ger((1.0 + change.dot(&moved) / hessian) / hessian, &step, &step, 1.0);
            inverse.ger(-1.0 / hessian, &moved, &step, 1.0);
            inverse.ger(-1.0 / hessian, &step, &moved, 1.0);
            (place, value, gradient) = (place + step, there.0, there.1);
        }
        Some((value, place))
    }

    /// Gradients around the point, each less its smooth part, whose hull holds 0. Otherwise a way down.
    fn surround(&self, hessian: &Matrix) -> Result<Vec<Vector>, Option<Vector>> {
        let size = self.free.len();
        let towards = |direction: Vector| {
            let place = direction.normalize() * RADIUS;
            self.at(&place).map(|(_, gradient)| gradient - hessian * place).ok_or(None)
        };
        let axis = |k: usize| Vector::from_fn(size, |i, _| f64::from(i == k / 2) * [1.0, -1.0][k % 2]);
        let mut gradients = (0..2 * size).map(|k| towards(axis(k))).collect::<Result<Vec<_>, _>>()?;
        for _ in 0..50 + 20 * size {
            let steepest = nearest_to_origin(&gradients);
            if steepest.norm() <= MIN_SLOPE {
                return Ok(gradients);
            }
            let gradient = towards(-&steepest)?;
            if gradient.dot(&steepest) > 0.5 * steepest.norm_squared() {
                return Err(Some(-steepest.normalize()));
            }
            gradients.push(gradient);
        }
        Err(None)
    }

    /// How far the objective stays level in a direction, if it then rises from a corner.
    fn level_length(&self, direction: &Vector) -> Option<f64> {
        let is_level = |length: f64| self.at(&(direction * length)).is_some_and(|there| there.0 <= 10.0 * self.noise());
        let (mut level, mut higher) = (0.0, [1e-3, 0.1, 1.0, 10.0].into_iter().find(|&length| !is_level(length))?);
        for _ in 0..50 {
            let middle = 0.5 * (level + higher);
            *(if is_level(middle) { &mut level } else { &mut higher }) = middle;
        }
        let (rise, gradient) = self.at(&(direction * (level + RADIUS)))?;
        let slope = gradient.dot(direction);
        (slope > MIN_SLOPE && rise < 10.0 * (RADIUS * slope + self.noise())).then_some(level)
    }

    /// A lower point, or the minimum with the point that stands for it.
    fn judge(&self) -> Option<Result<(Minimum, Vector), Vector>> {
        let size = self.free.len();
        let exact = self.search.inspect(&self.search.point, Order::Hessian);
        if !exact.value.is_finite() {
            return None;
        }
        let hessian = self.root.transpose() * restricted(&exact.hessian, &self.free) * &self.root / self.unit;
        let gradients = match self.surround(&hessian) {
            Ok(gradients) => gradients,
            Err(down) => {
                let lower = self.descend(down? * RADIUS).filter(|lower| lower.0 < -self.noise())?;
                return Some(Err(self.point(&lower.1)));
            }
        };
        let jumps = Matrix::from_columns(&gradients.iter().map(|other| other - &gradients[0]).collect::<Vec<_>>());
        let spread = Spectrum::plain(&(&jumps * jumps.transpose()));
        let least = MIN_JUMP.powi(2).max(1e-10 * spread.largest());
        let (across, along): (Vec<usize>, Vec<usize>) = (0..size).partition(|&k| spread.values[k] > least);
        let (across, along) = (spread.directions.select_columns(&across), spread.directions.select_columns(&along));
        // A jump is the same from further off, which a sharp but smooth bend is not.
        let jump = |radius: f64| {
            let place = across.column(across.ncols() - 1) * radius;
            Some((self.at(&place)?.1 - self.at(&-&place)?.1 - &hessian * place * 2.0).norm())
        };
        let aside = self.point(&Vector::from_fn(size, |i, _| 1e-3 * ((2 + i) as f64).sin()));
        let noise = measured_noise(self.search.objective, &aside) / self.unit;
        if noise > 1e-11 || (across.ncols() > 0 && jump(4.0 * RADIUS)? > 3.0 * jump(RADIUS)?) {
            return None;
        }
        // Along the corner the objective is smooth, and must curve upward or have a level floor with walls.
        let smooth = Spectrum::plain(&(along.transpose() * &hessian * &along));
        let (mut middle, mut level) = (Vector::zeros(size), Vec::new());
        for k in (0..along.ncols()).filter(|&k| smooth.values[k] < 1e-7) {
            let direction = &along * smooth.directions.column(k);
            let (ahead, behind) = (self.level_length(&direction)?, self.level_length(&-&direction)?);
            if ahead + behind > 1e3 * RADIUS && level.is_empty() {
                middle = &direction * (0.5 * (ahead - behind));
            }
            level.push(direction);
        }
        // The variables whose slope jumps, or that move along a level floor, each in its own units.
        let inverse = self.root.clone().try_inverse()?;
        let jumping = inverse.transpose() * &across;
        let moves = |i: usize, direction: &Vector| self.root.row(i).tr_dot(direction).abs() / self.root.row(i).norm();
        let is_on_corner = |&i: &usize| {
            !self.is_whitened && self.search.objective.unit(exact.value).is_some()
                || jumping.row(i).norm() > 1e-4 * inverse.column(i).norm()
                || level.iter().any(|direction| moves(i, direction) > 1e-4)
        };
        let corner = (0..size).filter(is_on_corner).map(|i| self.free[i]).collect();
        let is_unique = middle.iter().all(|&entry| entry == 0.0) && level.is_empty();
        let inverse_root = Skyline::from(&(&self.root / self.unit.sqrt()));
        let minimum = Minimum { corner, is_unique, free: self.free.clone(), inverse_root };
        (across.ncols() + level.len() > 0).then(|| Ok((minimum, self.point(&middle))))
    }
}

/// A corner at or below the search's point, or a lower point to go on from; `None` if there is neither.
pub(super) fn seek(search: &mut Search) -> Option<Verdict> {
    let before = search.here.value - search.noise();
    for round in 0..6 {
        let Some(around) = Neighbourhood::new(search) else { break };
        // From a little way off, since exactly on a corner the gradient may point uphill.
        let start = Vector::from_fn(around.free.len(), |i, _| 1e-5 * ((1 + i + 7 * round) as f64).sin());
        let lower = around.descend(start).filter(|lower| lower.0 < 0.0).map(|lower| around.point(&lower.1));
        lower.into_iter().for_each(|point| search.jump_to(point));
        match Neighbourhood::new(search).and_then(|around| around.judge()) {
            Some(Ok((minimum, point))) => {
                if point != search.point {
                    search.jump_to(point);
                }
                return Some(Verdict::Final(Finding::Minimum(minimum)));
            }
            Some(Err(lower)) => search.jump_to(lower),
            None => break,
        }
    }
    (search.here.value < before).then(|| Verdict::LowerAt(search.point.clone()))
}
