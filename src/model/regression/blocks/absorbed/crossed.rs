//! The solver for absorbed levels that share rows: those of several factors, or any under a loss that couples its rows.
//!
//! Each step solves the system of `equations.rs` by conjugate gradients, so time and memory are linear in the rows and levels.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use super::equations::{Equations, RightSide, STACKED_SIDES, Solved};
use super::levels::Levels;
use crate::family::likelihood::{Terms, pair};
use crate::formula::design::Design;
use crate::model::regression::blocks::newton::{BlockSolver, PartSearch, find_modes, limit_step, longest};
use crate::model::regression::blocks::predictors::LinearPredictor;
use crate::model::regression::loss::responses::Responses;
use crate::model::regression::loss::{Expansion, Loss};
use crate::numeric::kernels::{TILE, add_multiple, dot};
use crate::numeric::parallel::{BLOCK_ROWS, each_chunk, locked, map, pieces, reduce};
use crate::numeric::{Matrix, Order, Vector, conjugate_gradients};

/// A step need not find a smaller gain than this share of the loss's unit.
const NEGLIGIBLE_GAIN: f64 = 1e-24;
/// The share of a right side that may be left: in a step that others will follow, and in the information, whose error is
/// the square of this.
const ROUGH_SHARE: f64 = 1e-3;
const INFORMATION_SHARE: f64 = 1e-7;
/// The longest move of an effect in one step, in the effects' unit.
const MAX_MOVE: f64 = 5.0;

#[derive(Clone)]
pub(crate) struct Crossed {
    pub levels: Levels,
    /// Where the search for the effects starts.
    guess: Arc<Guess>,
    /// A change in an effect that is large.
    unit: f64,
}

/// The effects at some coefficients, and how they fall with each.
#[derive(Default)]
struct Guess {
    at: Vec<f64>,
    effects: Vec<f64>,
    slopes: Vec<Vec<f64>>,
    /// The last search from here. A fit asks for the effects at its estimates several times.
    last: Mutex<Option<Arc<Search>>>,
}

/// The best effects for some responses and inputs.
struct Search {
    responses: Responses,
    inputs: Vec<Vec<f64>>,
    effects: Vec<f64>,
}

/// The system DᵀHD x = b, for the levels' indicator columns D and the Hessian H of an expansion.
struct System<'a> {
    levels: &'a Levels,
    expansion: &'a Expansion<'a>,
    /// The same system with the diagonal of H, or its bound from above.
    normal: Equations<'a>,
    /// A gain in the loss that is large.
    unit: f64,
}

impl System<'_> {
    /// The right side whose solution is minus Newton's step.
    fn gradient(&self) -> RightSide<'_> {
        let factors = [&self.expansion.first[0], self.levels.ones()];
        RightSide { factors, negligible: (NEGLIGIBLE_GAIN * self.unit).sqrt(), start: None }
    }

    /// Solves for any `gradient`, and then for some columns with their inputs. A column's solution is minus the move of the
    /// best effects with its coefficient, and is sought from any of `starts`.
    fn solve(
        &self,
        gradient: Option<RightSide>,
        columns: &[(usize, &[f64])],
        starts: &[Vec<f64>],
        share: f64,
    ) -> Vec<Solved> {
        let side = |(index, &(input, column)): (usize, &(usize, _))| {
            let side =
                RightSide::of_column(column, &self.expansion.second[input], if input == 0 { share } else { 0.0 });
            RightSide { start: starts.get(index).map(Vec::as_slice), ..side }
        };
        let sides = Vec::from_iter(gradient.into_iter().chain(columns.iter().enumerate().map(side)));
        let Some(coupling) = &self.expansion.coupling else { return self.normal.solve(&sides, share) };
        let first_column = sides.len() - columns.len();
        map(sides.len(), |index| {
            let right = match index.checked_sub(first_column) {
                Some(column) => self.levels.sums(&coupling.times(columns[column].1)),
                None => self.levels.sums(&self.expansion.first[0]),
            };
            let mut precondition = |residual: &[f64]| self.normal.solve_sums(residual, INFORMATION_SHARE);
            let mut times = |effects: &[f64]| {
                self.levels.sums(&coupling.times(&self.levels.added(effects, vec![0.0; self.levels.rows()])))
            };
            let mut effects = vec![0.0; right.len()];
            let aim = sides[index].negligible.powi(2).max(share * share * dot(&right, &precondition(&right)));
            conjugate_gradients::solve(&mut effects, &mut right.clone(), aim, &mut times, &mut precondition);
            Solved::new(effects, right)
        })
    }
}

/// The information that the effects take from the coefficients of some columns.
fn explained_of(columns: &[Solved]) -> Matrix {
    let mut explained = Matrix::from_fn(columns.len(), columns.len(), |i, j| match i >= j {
        true => columns[i].product(&columns[j]),
        false => 0.0,
    });
    explained.fill_upper_triangle_with_lower_triangle();
    explained
}

/// XᵀWX for some columns, with Xᵀ times the `slopes` as a further column.
fn cross_products(columns: &[&[f64]], weights: &[f64], slopes: &[f64]) -> Matrix {
    /// So many rows of the columns stay in the cache.
    const RUN: usize = 8 * TILE;
    let of_run = |rows: Range<usize>| {
        let mut products = Matrix::zeros(columns.len(), columns.len() + 1);
        for (i, column) in columns.iter().map(|column| &column[rows.clone()]).enumerate() {
            let weighted = Vec::from_iter(column.iter().zip(&weights[rows.clone()]).map(|(x, weight)| x * weight));
            for (j, other) in columns[..=i].iter().enumerate() {
                products[(i, j)] = dot(&weighted, &other[rows.clone()]);
                products[(j, i)] = products[(i, j)];
            }
            products[(i, columns.len())] = dot(column, &slopes[rows.clone()]);
        }
        products
    };
    reduce(0..weights.len(), RUN, &of_run, &|a, b| a + b)
}

/// All the effects are one part.
struct CrossedSolver<'a> {
    crossed: &'a Crossed,
    loss: &'a dyn Loss,
    /// The inputs without the effects.
    inputs: &'a [Vec<f64>],
    /// The columns of the only input, if their coefficients follow the effects among the unknowns. Newton's method then moves
    /// both together, which takes far fewer passes than settling the effects for each step of the coefficients.
    joined: &'a [&'a [f64]],
    expansion: Expansion<'a>,
    /// How the effects fall with each of those coefficients.
    slopes: Vec<Vec<f64>>,
}

impl<'a> CrossedSolver<'a> {
    fn new(crossed: &'a Crossed, loss: &'a dyn Loss, inputs: &'a [Vec<f64>], joined: &'a [&'a [f64]]) -> Self {
        Self { crossed, loss, inputs, joined, expansion: Expansion::default(), slopes: Vec::new() }
    }
}

impl BlockSolver for CrossedSolver<'_> {
    /// The error after a step is at most the rough share of the error before it, which leaves a gain of under 1e-19.
    const SETTLED_STEP: f64 = 1e-13;
    const MAX_STEPS: usize = 100;

    fn parts(&self) -> usize {
        1
    }

    fn span(&self, _: usize) -> Range<usize> {
        0..self.crossed.levels.count() + self.joined.len()
    }

    fn expand(&mut self, unknowns: &[f64], _: &[PartSearch]) {
        let (effects, coefficients) = unknowns.split_at(self.crossed.levels.count());
        let add_unknowns = |first_row: usize, input: &mut [f64]| {
            self.crossed.levels.add_to(effects, first_row, input);
            self.joined
                .iter()
                .zip(coefficients)
                .for_each(|(column, &by)| add_multiple(input, by, &column[first_row..]));
        };
        expand(self.loss, self.inputs, &add_unknowns, None, &mut self.expansion);
    }

    fn loss(&self, _: usize) -> f64 {
        self.expansion.value()
    }

    fn step(&mut self, _: usize, _: &[f64], steps: &mut [f64]) -> Option<f64> {
        /// Moving the coefficients too only gives the search its start, for which these shares of the rest are enough.
        const JOINED_SHARE: f64 = 10.0;
        let system = self.crossed.system(&self.expansion);
        let share = if self.joined.is_empty() { ROUGH_SHARE } else { JOINED_SHARE * ROUGH_SHARE };
        let columns = Vec::from_iter(self.joined.iter().map(|&column| (0, column)));
        let mut solved = system.solve(Some(system.gradient()), &columns, &self.slopes, share);
        let uphill = solved.remove(0);
        let mut gain = uphill.product(&uphill);
        let mut step = Vec::from_iter(uphill.effects.iter().map(|effect| -effect));
        limit_step(&mut step, MAX_MOVE * self.crossed.unit);
        if let count @ 1.. = self.joined.len() {
            let products = cross_products(self.joined, &self.expansion.second[0], &self.expansion.first[0]);
            let information = products.columns(0, count) - explained_of(&solved);
            let gradient = Vector::from_fn(count, |i, _| products[(i, count)] - uphill.product(&solved[i]));
            let change = -information.cholesky()?.solve(&gradient);
            self.slopes = solved.into_iter().map(|column| column.effects).collect();
            self.slopes.iter().zip(&change).for_each(|(slopes, &by)| add_multiple(&mut step, -by, slopes));
            step.extend(&change);
            gain = (gain - change.dot(&gradient)) / JOINED_SHARE.powi(2);
        }
        steps.copy_from_slice(&step);
        Some(if gain > 0.0 { gain / system.unit } else { gain.abs() })
    }
}

/// Sets an `expansion` of the loss, where `add` moves the first of its `inputs` from some row on. Only that input has
/// derivatives, and for an `information` they are of that kind and with every input in turn. Without one they are for a step
/// of the effects.
fn expand<'a>(
    loss: &'a dyn Loss,
    inputs: &[Vec<f64>],
    add: &(dyn Fn(usize, &mut [f64]) + Sync),
    information: Option<Order>,
    expansion: &mut Expansion<'a>,
) {
    let count = inputs[0].len();
    let Some(likelihood) = loss.row_likelihood() else {
        let mut input = inputs[0].clone();
        add(0, &mut input);
        return *expansion = loss.expand(0..count, &[input], Order::Hessian);
    };
    let (order, crossed) = information.map_or((Order::Hessian, 1), |order| (order, inputs.len()));
    expansion.first.resize_with(1, || vec![0.0; count]);
    expansion.second.resize_with(crossed, || vec![0.0; count]);
    let mut blocks: Vec<_> = pieces(0..count, BLOCK_ROWS).map(|rows| (rows, Vec::new(), 0.0)).collect();
    for column in expansion.first.iter_mut().chain(&mut expansion.second) {
        blocks.iter_mut().zip(column.chunks_mut(BLOCK_ROWS)).for_each(|((_, targets, _), part)| targets.push(part));
    }
    each_chunk(&mut blocks, 1, |_, blocks| {
        let mut terms = Terms::new(inputs.len(), order);
        let mut lanes = vec![[0.0; TILE]; inputs.len()];
        let (block, targets, value) = &mut blocks[0];
        for tile in pieces(block.clone(), TILE) {
            for (lane, input) in lanes.iter_mut().zip(inputs) {
                lane[..tile.len()].copy_from_slice(&input[tile.clone()]);
            }
            add(tile.start, &mut lanes[0][..tile.len()]);
            *value += likelihood.terms(tile.clone(), &lanes, order, &mut terms);
            if information.is_none() {
                // Where a row's loss bends downwards, its curvature would lead uphill.
                terms.second[0].iter_mut().for_each(|weight| *weight = weight.abs());
            }
            let sources = [&terms.first[0]].into_iter().chain((0..crossed).map(|k| &terms.second[pair(k, 0)]));
            for (target, source) in targets.iter_mut().zip(sources) {
                target[tile.start - block.start..][..tile.len()].copy_from_slice(&source[..tile.len()]);
            }
        }
    });
    expansion.values = blocks.into_iter().map(|(.., value)| value).collect();
}

impl Crossed {
    pub fn new(levels: Levels) -> Self {
        Self { guess: Arc::new(Guess { effects: vec![0.0; levels.count()], ..Guess::default() }), levels, unit: 1.0 }
    }

    /// Starts the effects where they fit `rough`, to a small share of their `unit`.
    pub fn starting_near(self, rough: &[f64], weights: Option<&[f64]>, unit: f64) -> Self {
        let equations = Equations::new(&self.levels, weights.unwrap_or_else(|| self.levels.ones()));
        let effects = equations.fitted(&[rough], 0.1 * (unit / longest(rough)).min(1.0)).swap_remove(0).effects;
        Self { guess: Arc::new(Guess { effects, ..Guess::default() }), unit, ..self }
    }

    /// As [`expand`], with these effects added to the first input.
    fn expand<'a>(
        &self,
        loss: &'a dyn Loss,
        inputs: &[Vec<f64>],
        effects: &[f64],
        information: Option<Order>,
    ) -> Expansion<'a> {
        let mut expansion = Expansion::default();
        expand(loss, inputs, &|row, input| self.levels.add_to(effects, row, input), information, &mut expansion);
        expansion
    }

    fn system<'a>(&'a self, expansion: &'a Expansion) -> System<'a> {
        let weights = &expansion.second[0];
        let unit = crate::numeric::kernels::sum(weights) * self.unit * self.unit;
        System { levels: &self.levels, expansion, normal: Equations::new(&self.levels, weights), unit }
    }

    /// The guess of the effects for the coefficients `at`.
    fn guessed(&self, at: &[f64]) -> Vec<f64> {
        let mut effects = self.guess.effects.clone();
        for ((slopes, now), then) in self.guess.slopes.iter().zip(at).zip(&self.guess.at) {
            add_multiple(&mut effects, then - now, slopes);
        }
        effects
    }

    /// The best effects for the coefficients `at`, which give these `inputs`. `None` if they do not settle.
    pub fn effects(&self, at: &[f64], inputs: &[Vec<f64>], responses: &Responses) -> Option<Vec<f64>> {
        let last = locked(&self.guess.last).clone();
        if let Some(last) = last.filter(|last| last.responses.is_same(responses) && last.inputs == inputs) {
            return Some(last.effects.clone());
        }
        let modes = find_modes(&mut CrossedSolver::new(self, responses, inputs, &[]), self.guessed(at));
        let effects = modes.are_settled.then(|| modes.after_last_steps())?;
        let search = Search { responses: responses.clone(), inputs: inputs.into(), effects: effects.clone() };
        *locked(&self.guess.last) = Some(Arc::new(search));
        Some(effects)
    }

    /// How the best `effects` fall with the coefficient of each standardised column of the inputs' `designs`, and the information
    /// that they take from those.
    pub fn explained(
        &self,
        inputs: &[Vec<f64>],
        effects: &[f64],
        loss: &dyn Loss,
        order: Order,
        designs: &[&Design],
    ) -> (Vec<Vec<f64>>, Matrix) {
        let expansion = self.expand(loss, inputs, effects, Some(order));
        let system = self.system(&expansion);
        let places = designs.iter().enumerate().flat_map(|(k, design)| (0..design.width).map(move |place| (k, place)));
        let places = Vec::from_iter(places);
        // A design may hold its columns in less memory than they take in full, so only a few are made at a time.
        let of_stack = |stack: usize| {
            let places = places.iter().skip(stack * STACKED_SIDES).take(STACKED_SIDES);
            let made = Vec::from_iter(places.map(|&(k, place)| (k, designs[k].standardised_column(place))));
            let columns = Vec::from_iter(made.iter().map(|(k, column)| (*k, &column[..])));
            let starts = self.guess.slopes.get(stack * STACKED_SIDES..).unwrap_or_default();
            system.solve(None, &columns, starts, INFORMATION_SHARE)
        };
        let solved = Vec::from_iter(map(places.len().div_ceil(STACKED_SIDES), of_stack).into_iter().flatten());
        let explained = explained_of(&solved);
        (solved.into_iter().map(|column| column.effects).collect(), explained)
    }

    /// With its guess at the optimum of a convex loss of one input, and the coefficients there.
    pub fn near_optimum(
        &self,
        start: &[f64],
        predictor: &LinearPredictor,
        loss: &dyn Loss,
    ) -> Option<(Self, Vec<f64>)> {
        let columns = Vec::from_iter((0..start.len()).map(|column| predictor.design.standardised_column(column)));
        let offset =
            [predictor.offset.as_ref().map_or_else(|| vec![0.0; self.levels.rows()], |offset| offset.to_vec())];
        let columns = Vec::from_iter(columns.iter().map(Vec::as_slice));
        let mut solver = CrossedSolver::new(self, loss, &offset, &columns);
        let modes = find_modes(&mut solver, [&self.guessed(start), start].concat());
        let mut effects = modes.are_settled.then(|| modes.after_last_steps())?;
        let at = effects.split_off(self.levels.count());
        let guess = Guess { at: at.clone(), effects, slopes: solver.slopes, last: Mutex::default() };
        Some((Self { guess: Arc::new(guess), ..self.clone() }, at))
    }
}

/// The rows that a search for the effects alone would send ever further: after many steps they are far out, and still move.
pub(crate) fn running_rows(codes: &[Arc<Vec<u32>>], loss: &dyn Loss) -> Vec<bool> {
    /// Each step takes such a row's log odds about 1 further.
    const STEPS: usize = 16;
    const FAR: f64 = 10.0;
    const MIN_MOVE: f64 = 0.3;
    let crossed = Crossed::new(Levels::new(codes));
    let levels = &crossed.levels;
    let inputs = [vec![0.0; levels.rows()]];
    let mut effects = vec![0.0; levels.count()];
    let in_rows = |effects: &[f64]| levels.added(effects, vec![0.0; levels.rows()]);
    let mut moves = Vec::new();
    for _ in 0..STEPS {
        let expansion = crossed.expand(loss, &inputs, &effects, None);
        let system = crossed.system(&expansion);
        let mut uphill = system.solve(Some(system.gradient()), &[], &[], INFORMATION_SHARE).swap_remove(0).effects;
        limit_step(&mut uphill, MAX_MOVE);
        add_multiple(&mut effects, -1.0, &uphill);
        moves = in_rows(&uphill);
        if longest(&moves) <= MIN_MOVE {
            break;
        }
    }
    moves
        .into_iter()
        .zip(in_rows(&effects))
        .map(|(moved, effect)| moved.abs() > MIN_MOVE && effect.abs() > FAR)
        .collect()
}
