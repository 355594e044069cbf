//! The simplex method of Nelder and Mead (1965), through argmin, begun afresh whenever the simplex
//! collapses short of the optimum.

use std::cell::Cell;

use argmin::core::{CostFunction, Error, IterState, Problem, Solver, State};
use argmin::solver::neldermead::NelderMead;

use super::objective::Objective;
use super::search::{Halt, Search, checked};
use crate::numeric::{Evaluation, Order, Vector};

pub(super) type PlainState = IterState<Vec<f64>, (), (), (), (), f64>;

/// The objective as argmin wants it. A point beyond a bound has the value on the bound, plus a
/// slope that leads back, so that the bound is reached exactly.
pub(super) struct Probe<'a> {
    objective: &'a dyn Objective,
    penalty: f64,
    pub evaluations: Cell<usize>,
}

impl<'a> Probe<'a> {
    pub fn new(search: &Search<'a>) -> Self {
        Self { objective: search.objective, penalty: 1e-3 * search.large_change(), evaluations: Cell::new(0) }
    }

    pub fn at(&self, point: &[f64]) -> f64 {
        self.evaluations.set(self.evaluations.get() + 1);
        let point = Vector::from_column_slice(point);
        let inside =
            self.objective.bounds().map_or_else(|| point.clone(), |bounds| point.sup(&bounds.lower).inf(&bounds.upper));
        let value =
            checked(self.objective, &inside, Order::Value).value + self.penalty * (point - &inside).norm_squared();
        if value.is_nan() { f64::INFINITY } else { value }
    }

    /// Records argmin's best point as the next step.
    pub fn step_to(&self, search: &mut Search, best: &[f64], value: f64) {
        let raw = Vector::from_column_slice(best);
        let mut point = search.clamped(raw.clone());
        if let Some(bounds) = self.objective.bounds() {
            // The simplex only ever straddles a bound, so a point this near is on it.
            for (at, (&lower, &upper)) in point.iter_mut().zip(bounds.lower.iter().zip(&bounds.upper)) {
                *at = [lower, upper]
                    .into_iter()
                    .find(|&bound| (*at - bound).abs() <= 1e-11 * at.abs().max(1.0))
                    .unwrap_or(*at);
            }
        }
        let there = if point == raw { Evaluation::of_value(value) } else { search.inspect(&point, Order::Value) };
        search.step_to(point, there);
        search.count_evaluations(self.evaluations.take());
    }
}

impl CostFunction for &Probe<'_> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, point: &Vec<f64>) -> Result<f64, Error> {
        Ok(self.at(point))
    }
}

pub(super) fn run(search: &mut Search) -> Halt {
    let mut size = 0.1;
    loop {
        let (before, noise) = (search.here.value, search.noise());
        if let Some(halt) = shrink_simplex(search, size, 0.05 * noise, Search::should_halt) {
            return halt;
        }
        if search.here.value >= before - search.noise() && size < 0.1 {
            return Halt::Stalled;
        }
        size = 1e-3;
    }
}

/// Runs one simplex until its values spread by less than `spread`, or `should_halt` says why not.
pub(super) fn shrink_simplex<'a>(
    search: &mut Search<'a>,
    size: f64,
    spread: f64,
    should_halt: impl Fn(&mut Search<'a>) -> Option<Halt>,
) -> Option<Halt> {
    let values = Probe::new(search);
    let origin = search.point.as_slice().to_vec();
    let corner = |variable: usize| {
        let mut corner = origin.clone();
        let room_above = search.objective.bounds().is_none_or(|bounds| {
            bounds.upper[variable] - origin[variable] >= origin[variable] - bounds.lower[variable]
        });
        corner[variable] += size
            * origin[variable].abs().clamp(1.0, 10.0).max(1e-6 * origin[variable].abs())
            * if room_above { 1.0 } else { -1.0 };
        corner
    };
    let simplex = [origin.clone()].into_iter().chain((0..origin.len()).map(corner)).collect();
    let mut solver = NelderMead::new(simplex).with_sd_tolerance(spread).ok()?;
    let mut problem = Problem::new(&values);
    let (mut state, _) = solver.init(&mut problem, PlainState::new()).ok()?;
    loop {
        if let Some(halt) = should_halt(search) {
            return Some(halt);
        }
        (state, _) = solver.next_iter(&mut problem, state).ok()?;
        values.step_to(search, state.get_param()?, state.get_cost());
        if Solver::<&Probe, PlainState>::terminate(&mut solver, &state).terminated() {
            return None;
        }
    }
}
