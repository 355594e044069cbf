//! How far to go along a direction (Nocedal and Wright, *Numerical Optimization*, chapter 3).

use std::cell::RefCell;

use argmin::core::{CostFunction, Error, Executor, Gradient, LineSearch as _};
use argmin::solver::linesearch::MoreThuenteLineSearch;

use super::LineSearch;
use super::search::Search;
use crate::numeric::{Evaluation, Order, Vector};

/// The share of the fall promised by the slope that a step must bring.
const ARMIJO: f64 = 1e-4;

/// A point on the line, evaluated as fully as the method needs.
pub(super) struct Trial {
    pub length: f64,
    pub point: Vector,
    pub there: Evaluation,
}

/// The ray from the search's current point.
pub(super) struct Line<'a> {
    direction: &'a Vector,
    pub slope: f64,
    /// The length at which the first bound is met.
    longest: f64,
}

impl<'a> Line<'a> {
    pub fn new(search: &Search, direction: &'a Vector) -> Self {
        let room = |bounds: &super::Bounds| {
            let limit = |i: usize| if direction[i] < 0.0 { bounds.lower[i] } else { bounds.upper[i] };
            let lengths = (0..direction.len())
                .filter(|&i| direction[i] != 0.0)
                .map(|i| (limit(i) - search.point[i]) / direction[i]);
            // A hair beyond, so that clamping lands on the bound exactly.
            lengths.fold(f64::INFINITY, f64::min) * (1.0 + 1e-12)
        };
        let longest = search.objective.bounds().map_or(f64::INFINITY, room);
        Self { direction, slope: direction.dot(&search.here.gradient), longest }
    }

    pub fn try_at(&self, search: &mut Search, length: f64, order: Order) -> Trial {
        let length = length.min(self.longest);
        let point = search.clamped(search.point.zip_map(self.direction, |at, step| at + length * step));
        Trial { length, there: search.evaluate(&point, order), point }
    }

    pub fn ends_on_bound(&self, trial: &Trial) -> bool {
        trial.length == self.longest
    }

    pub fn is_sufficient(&self, search: &Search, trial: &Trial) -> bool {
        let value = trial.there.value;
        // A step onto a bound may be too short to show in the value, and still changes what is free.
        let onto_bound =
            self.ends_on_bound(trial) && trial.point != search.point && value <= search.here.value + search.noise();
        onto_bound || (value < search.here.value && value <= search.here.value + ARMIJO * trial.length * self.slope)
    }

    /// Searches from a first length, by the rule asked for or else by `usual`. `flatness` is how
    /// much of the slope a strong Wolfe step may leave.
    pub fn search(&self, search: &mut Search, first: f64, usual: LineSearch, flatness: f64) -> Option<Trial> {
        let first = first.min(self.longest);
        if !(self.slope < 0.0 && first > 0.0) {
            return None;
        }
        let by_value = if -self.slope * first < 100.0 * search.noise() && first < self.longest {
            None
        } else if search.settings.line_search.unwrap_or(usual) == LineSearch::StrongWolfe {
            self.strong_wolfe(search, first, flatness)
        } else {
            let trial = self.try_at(search, first, search.order);
            self.backtrack(search, trial)
        };
        by_value.or_else(|| self.by_slope(search, first, flatness))
    }

    /// Shortens `trial` until it is sufficient, to the least of an interpolating parabola.
    pub fn backtrack(&self, search: &mut Search, mut trial: Trial) -> Option<Trial> {
        for _ in 0..400 {
            if self.is_sufficient(search, &trial) {
                if trial.there.gradient.is_empty() && trial.there.value.is_finite() {
                    trial = self.try_at(search, trial.length, search.order);
                }
                if trial.there.value < f64::INFINITY {
                    return Some(trial);
                }
            }
            let fall = -self.slope * trial.length;
            if fall < 0.1 * search.noise() || trial.point == search.point {
                break;
            }
            let rise = trial.there.value - search.here.value;
            let shrink = if trial.there.value.is_finite() { 0.5 * fall / (rise + fall) } else { 0.25 };
            trial = self.try_at(search, trial.length * shrink.clamp(0.1, 0.5), Order::Value);
        }
        None
    }

    /// Doubles a sufficient step for as long as the objective keeps falling.
    pub fn extend(&self, search: &mut Search, trial: Trial) -> Trial {
        let (mut length, mut value) = (trial.length, trial.there.value);
        for _ in 0..40 {
            if length >= self.longest || value == f64::NEG_INFINITY {
                break;
            }
            let further = self.try_at(search, 2.0 * length, Order::Value);
            if further.there.value >= value - search.noise() {
                break;
            }
            (length, value) = (further.length, further.there.value);
        }
        let further = (length > trial.length).then(|| self.try_at(search, length, search.order));
        further.filter(|further| further.there.value < trial.there.value).unwrap_or(trial)
    }

    fn strong_wolfe(&self, search: &mut Search, first: f64, flatness: f64) -> Option<Trial> {
        let section = Section { line: self, trials: RefCell::new(Vec::new()), search: RefCell::new(search) };
        let run = || -> Result<(), Error> {
            let longest = (self.longest / first).min(1e12);
            let mut solver = MoreThuenteLineSearch::new().with_c(ARMIJO, flatness)?.with_bounds(0.0, longest)?;
            solver.search_direction(first);
            let value = section.search.borrow().here.value;
            Executor::new(&section, solver)
                .configure(|state| state.param(0.0).cost(value).gradient(self.slope).max_iters(25))
                .run()?;
            Ok(())
        };
        // It fails at a point outside the domain. Its trials are judged here either way.
        let _ = run();
        let (mut trials, search) = (section.trials.into_inner(), section.search.into_inner());
        let sufficient = (0..trials.len()).filter(|&index| self.is_sufficient(search, &trials[index]));
        match sufficient.min_by(|&a, &b| trials[a].there.value.total_cmp(&trials[b].there.value)) {
            Some(best) => Some(trials.swap_remove(best)),
            None => self.backtrack(search, trials.pop()?),
        }
    }

    /// Close to the optimum the fall is lost in rounding, but the slope is not: go to where it is 0.
    fn by_slope(&self, search: &mut Search, first: f64, flatness: f64) -> Option<Trial> {
        let ceiling = search.here.value + search.noise().max(1e-11 * search.large_change());
        let mut length = first;
        for attempt in 0..4 {
            let trial = self.try_at(search, length, search.order);
            if !trial.there.value.is_finite() || trial.point == search.point {
                break;
            }
            let left = self.direction.dot(&trial.there.gradient) / self.slope;
            if trial.there.value <= ceiling && left.abs() <= if attempt == 0 { flatness } else { 0.9 } {
                return Some(trial);
            }
            length = trial.length / (1.0 - left).max(0.01);
        }
        None
    }
}

/// The objective along a line, as argmin wants it.
struct Section<'s, 'o> {
    line: &'s Line<'s>,
    search: RefCell<&'s mut Search<'o>>,
    trials: RefCell<Vec<Trial>>,
}

impl CostFunction for &Section<'_, '_> {
    type Param = f64;
    type Output = f64;

    fn cost(&self, length: &f64) -> Result<f64, Error> {
        let search = &mut **self.search.borrow_mut();
        let trial = self.line.try_at(search, *length, search.order);
        let value = trial.there.value;
        self.trials.borrow_mut().push(trial);
        if value.is_finite() { Ok(value) } else { Err(Error::msg("outside the domain")) }
    }
}

impl Gradient for &Section<'_, '_> {
    type Param = f64;
    type Gradient = f64;

    /// argmin asks for the slope right after the value at the same length.
    fn gradient(&self, _: &f64) -> Result<f64, Error> {
        Ok(self.trials.borrow().last().map_or(self.line.slope, |trial| self.line.direction.dot(&trial.there.gradient)))
    }
}
