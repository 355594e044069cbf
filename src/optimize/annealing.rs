//! Simulated annealing, through argmin: a seeded random walk that accepts a rise ever more rarely.
//! It finds the valley, and Nelder-Mead then finds the valley's floor.

use std::cell::RefCell;

use argmin::core::{CostFunction, Error, Problem, Solver, State};
use argmin::solver::simulatedannealing::{Anneal, SATempFunc, SimulatedAnnealing};
use rand::Rng;

use super::nelder_mead::{self, PlainState, Probe};
use super::search::{Halt, Search};
use crate::numeric::random::{Generator, stream, uniform};

/// The walk is recorded as this many iterations.
const STAGES: usize = 100;
const MOVES_PER_STAGE_AND_VARIABLE: usize = 40;
/// The last temperature, as a share of the first.
const COOLING: f64 = 1e-5;

struct Walk<'a> {
    values: Probe<'a>,
    generator: RefCell<Generator>,
    first_temperature: f64,
}

impl Walk<'_> {
    /// Moves one variable by a Cauchy step, whose heavy tails cross ridges even when it is cold.
    fn neighbour(&self, point: &[f64], width: f64) -> Vec<f64> {
        let (generator, mut moved) = (&mut *self.generator.borrow_mut(), point.to_vec());
        let variable = generator.random_range(0..point.len());
        moved[variable] += width * (std::f64::consts::PI * (uniform(generator) - 0.5)).tan().clamp(-100.0, 100.0);
        moved
    }
}

impl CostFunction for &Walk<'_> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, point: &Vec<f64>) -> Result<f64, Error> {
        Ok(self.values.at(point))
    }
}

impl Anneal for &Walk<'_> {
    type Param = Vec<f64>;
    type Output = Vec<f64>;
    type Float = f64;

    fn anneal(&self, point: &Vec<f64>, temperature: f64) -> Result<Vec<f64>, Error> {
        Ok(self.neighbour(point, (temperature / self.first_temperature).powf(0.3)))
    }
}

pub(super) fn run(search: &mut Search) -> Halt {
    walk(search);
    if search.has_diverged() { Halt::Diverged } else { nelder_mead::run(search) }
}

/// Leaves the search at the best point visited.
pub(super) fn walk(search: &mut Search) -> Option<()> {
    let (start, start_value, seed) = (search.point.as_slice().to_vec(), search.here.value, search.settings.seed);
    let mut walk =
        Walk { values: Probe::new(search), generator: RefCell::new(stream(seed, 0)), first_temperature: 1.0 };
    // Hot enough to accept a typical first move.
    let tried = (0..21).map(|_| (walk.values.at(&walk.neighbour(&start, 1.0)) - start_value).abs());
    let mut changes: Vec<f64> = tried.filter(|change| change.is_normal()).collect();
    changes.sort_by(f64::total_cmp);
    walk.first_temperature = changes.get(changes.len() / 2).copied().unwrap_or(1.0);

    let moves = MOVES_PER_STAGE_AND_VARIABLE * start.len();
    let cooling = SATempFunc::Exponential(COOLING.powf(1.0 / (STAGES * moves) as f64));
    let mut solver =
        SimulatedAnnealing::new_with_rng(walk.first_temperature, stream(seed, 1)).ok()?.with_temp_func(cooling);
    let mut problem = Problem::new(&walk);
    let (mut state, _) = solver.init(&mut problem, PlainState::new().param(start).cost(start_value)).ok()?;
    state.update();
    for _ in 0..STAGES {
        if search.is_out_of_iterations() || search.has_diverged() {
            break;
        }
        for _ in 0..moves {
            (state, _) = solver.next_iter(&mut problem, state).ok()?;
            state.update();
        }
        walk.values.step_to(search, state.get_best_param()?, state.get_best_cost());
    }
    Some(())
}
