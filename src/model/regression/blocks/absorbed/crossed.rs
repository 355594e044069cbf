//! The solver for absorbed levels that share rows: those of several factors, or any under a loss that couples its rows.
//!
//! Each step solves the system of `levels.rs` by conjugate gradients, so time and memory are linear in the rows and levels.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use super::levels::{Equations, Levels};
use crate::family::likelihood::{Terms, pair};
use crate::formula::design::Design;
use crate::model::regression::blocks::newton::{BlockSolver, PartSearch, find_modes, limit_step, longest};
use crate::model::regression::blocks::predictors::LinearPredictor;
use crate::model::regression::loss::{Expansion, Loss};
use crate::numeric::kernels::{TILE, add_multiple, dot, sum_pairs};
use crate::numeric::parallel::{BLOCK_ROWS, each_chunk, fill, map, pieces};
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

/// The effects at some coefficients, and how they move with each.
#[derive(Default)]
struct Guess {
    at: Vec<f64>,
    effects: Vec<f64>,
    slopes: Vec<Vec<f64>>,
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
    /// As [`Equations::solve`].
    fn solve(&self, right: &[f64], share: f64, floor: f64, start: Option<&Vec<f64>>) -> (Vec<f64>, Vec<f64>) {
        let Some(coupling) = &self.expansion.coupling else { return self.normal.solve(right, share, floor, start) };
        let mut precondition = |residual: &[f64]| self.normal.solve(residual, INFORMATION_SHARE, 0.0, None).0;
        let mut times = |effects: &[f64]| {
            let image = coupling.times(&self.levels.added(effects, vec![0.0; self.levels.rows()]));
            self.levels.sums(|row| image[row])
        };
        let mut solution = vec![0.0; right.len()];
        let mut residual = right.to_vec();
        let aim = floor.max(share * share * dot(right, &precondition(right)));
        conjugate_gradients::solve(&mut solution, &mut residual, aim, &mut times, &mut precondition);
        (solution, Vec::new())
    }

    /// Minus the gradient in the effects, and Newton's step.
    fn step(&self, share: f64) -> (Vec<f64>, Vec<f64>) {
        let slopes = &self.expansion.first[0][..];
        let downhill = self.levels.sums(|row| -slopes[row]);
        let step = self.solve(&downhill, share, NEGLIGIBLE_GAIN * self.unit, None).0;
        (downhill, step)
    }

    /// How the best effects move with each coefficient, and the information that they take. Each solve has any of `starts`.
    fn follow(&self, columns: &DesignColumns, share: f64, starts: &[Vec<f64>]) -> (Vec<Vec<f64>>, Matrix) {
        let solved = |index: usize| {
            let (input, column) = columns.get(index);
            let weights = &self.expansion.second[input][..];
            let mut cross = match self.expansion.coupling.as_ref().map(|coupling| coupling.times(&column)) {
                Some(image) => self.levels.sums(|row| -image[row]),
                None => self.levels.sums(|row| -weights[row] * column[row]),
            };
            // A column that has been centred leaves little to solve for, and is judged by its own information.
            let information = if input == 0 { sum_pairs(weights, &column, |weight, x| weight * x * x) } else { 0.0 };
            let (slopes, residual) = self.solve(&cross, share, share * share * information, starts.get(index));
            // With what is left of the right side counted twice, the error of the information is of second order.
            add_multiple(&mut cross[self.levels.sizes[0]..][..residual.len()], 1.0, &residual);
            (slopes, cross)
        };
        let (slopes, mirrored): (Vec<Vec<f64>>, Vec<Vec<f64>>) = map(columns.count(), solved).into_iter().unzip();
        let entry = |i: usize, j: usize| 0.5 * (dot(&slopes[i], &mirrored[j]) + dot(&slopes[j], &mirrored[i]));
        let explained = Matrix::from_fn(slopes.len(), slopes.len(), entry);
        (slopes, explained)
    }
}

/// All the effects are one part.
struct CrossedSolver<'a> {
    crossed: &'a Crossed,
    loss: &'a dyn Loss,
    /// The inputs without the effects.
    inputs: &'a [Vec<f64>],
    /// The columns of the only input, if their coefficients follow the effects among the unknowns. Newton's method then moves
    /// both together, which takes far fewer passes than settling the effects for each step of the coefficients.
    joined: &'a [Vec<f64>],
    expansion: Expansion<'a>,
    /// How the effects move with each of those coefficients.
    slopes: Vec<Vec<f64>>,
}

impl<'a> CrossedSolver<'a> {
    fn new(crossed: &'a Crossed, loss: &'a dyn Loss, inputs: &'a [Vec<f64>], joined: &'a [Vec<f64>]) -> Self {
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
        let mut inputs = Cow::from(self.inputs);
        let terms = self.joined.iter().zip(coefficients);
        terms.for_each(|(column, &by)| add_multiple(&mut inputs.to_mut()[0], by, column));
        self.expansion = self.crossed.expand(self.loss, &inputs, effects, None);
    }

    fn loss(&self, _: usize) -> f64 {
        self.expansion.value()
    }

    fn step(&mut self, _: usize, _: &[f64], steps: &mut [f64]) -> Option<f64> {
        /// Moving the coefficients too only gives the search its start, for which these shares of the rest are enough.
        const JOINED_SHARE: f64 = 10.0;
        let system = self.crossed.system(&self.expansion);
        let share = if self.joined.is_empty() { ROUGH_SHARE } else { JOINED_SHARE * ROUGH_SHARE };
        let (downhill, mut step) = system.step(share);
        let mut gain = dot(&step, &downhill);
        limit_step(&mut step, MAX_MOVE * self.crossed.unit);
        if !self.joined.is_empty() {
            let Expansion { first, second, .. } = &self.expansion;
            let (slopes, explained) = system.follow(&DesignColumns::Dense(self.joined), share, &self.slopes);
            let mut information = -explained;
            let mut weighted = vec![0.0; first[0].len()];
            for (i, column) in self.joined.iter().enumerate() {
                fill(&mut weighted, |row| second[0][row] * column[row]);
                self.joined.iter().enumerate().for_each(|(j, other)| information[(i, j)] += dot(&weighted, other));
            }
            let gradient =
                Vector::from_fn(slopes.len(), |i, _| dot(&first[0], &self.joined[i]) - dot(&downhill, &slopes[i]));
            let change = -information.cholesky()?.solve(&gradient);
            slopes.iter().zip(&change).for_each(|(slopes, &by)| add_multiple(&mut step, by, slopes));
            step.extend(&change);
            gain = (gain - change.dot(&gradient)) / JOINED_SHARE.powi(2);
            self.slopes = slopes;
        }
        steps.copy_from_slice(&step);
        Some(if gain > 0.0 { gain / system.unit } else { gain.abs() })
    }
}

impl Crossed {
    /// The rows are in the order of the first factor's levels, and every level has some.
    pub fn new(codes: &[Arc<Vec<u32>>]) -> Self {
        let levels = Levels::new(codes);
        Self { guess: Arc::new(Guess { effects: vec![0.0; levels.count()], ..Guess::default() }), levels, unit: 1.0 }
    }

    /// Starts the effects where they fit `rough`, to a small share of their `unit`.
    pub fn starting_near(self, rough: &[f64], weights: Option<&[f64]>, unit: f64) -> Self {
        let effects = self.levels.fitted(rough, weights, 0.1 * (unit / longest(rough)).min(1.0));
        Self { guess: Arc::new(Guess { effects, ..Guess::default() }), unit, ..self }
    }

    /// The loss with these effects added to the first of its `inputs`. Only that input has derivatives, and for an
    /// `information` they are of that kind and with every input in turn. Without one they are for a step of the effects.
    fn expand<'a>(
        &self,
        loss: &'a dyn Loss,
        inputs: &[Vec<f64>],
        effects: &[f64],
        information: Option<Order>,
    ) -> Expansion<'a> {
        let count = self.levels.rows();
        let Some(likelihood) = loss.row_likelihood() else {
            return loss.expand(0..count, &[self.levels.added(effects, inputs[0].clone())], Order::Hessian);
        };
        let (order, crossed) = information.map_or((Order::Hessian, 1), |order| (order, inputs.len()));
        let mut columns: Vec<Vec<f64>> = (0..=crossed).map(|_| vec![0.0; count]).collect();
        let mut blocks: Vec<_> = pieces(0..count, BLOCK_ROWS).map(|rows| (rows, Vec::new(), 0.0)).collect();
        for column in &mut columns {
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
                self.levels.add_to(effects, tile.start, &mut lanes[0][..tile.len()]);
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
        let values = blocks.into_iter().map(|(.., value)| value).collect();
        Expansion { values, first: vec![columns.remove(0)], second: columns, coupling: None }
    }

    fn system<'a>(&'a self, expansion: &'a Expansion) -> System<'a> {
        let weights = &expansion.second[0];
        let unit = crate::numeric::kernels::sum(weights) * self.unit * self.unit;
        System { levels: &self.levels, expansion, normal: self.levels.normal(weights), unit }
    }

    /// The guess of the effects for the coefficients `at`.
    fn guessed(&self, at: &[f64]) -> Vec<f64> {
        let mut effects = self.guess.effects.clone();
        for ((slopes, now), then) in self.guess.slopes.iter().zip(at).zip(&self.guess.at) {
            add_multiple(&mut effects, now - then, slopes);
        }
        effects
    }

    /// The best effects for the coefficients `at`, which give these `inputs`. `None` if they do not settle.
    pub fn effects(&self, at: &[f64], inputs: &[Vec<f64>], loss: &dyn Loss) -> Option<Vec<f64>> {
        let modes = find_modes(&mut CrossedSolver::new(self, loss, inputs, &[]), self.guessed(at));
        modes.are_settled.then(|| modes.after_last_steps())
    }

    /// How the best `effects` move with the coefficient of each column, and the information that they take from those.
    pub fn explained(
        &self,
        inputs: &[Vec<f64>],
        effects: &[f64],
        loss: &dyn Loss,
        order: Order,
        columns: &DesignColumns,
    ) -> (Vec<Vec<f64>>, Matrix) {
        let expansion = self.expand(loss, inputs, effects, Some(order));
        self.system(&expansion).follow(columns, INFORMATION_SHARE, &self.guess.slopes)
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
        let mut solver = CrossedSolver::new(self, loss, &offset, &columns);
        let modes = find_modes(&mut solver, [&self.guessed(start), start].concat());
        let mut effects = modes.are_settled.then(|| modes.after_last_steps())?;
        let at = effects.split_off(self.levels.count());
        Some((Self { guess: Arc::new(Guess { at: at.clone(), effects, slopes: solver.slopes }), ..self.clone() }, at))
    }
}

/// The rows that a search for the effects alone would send ever further: after many steps they are far out, and still move.
pub(crate) fn running_rows(codes: &[Arc<Vec<u32>>], loss: &dyn Loss) -> Vec<bool> {
    /// Each step takes such a row's log odds about 1 further.
    const STEPS: usize = 16;
    const FAR: f64 = 10.0;
    const MIN_MOVE: f64 = 0.3;
    let crossed = Crossed::new(codes);
    let levels = &crossed.levels;
    let inputs = [vec![0.0; levels.rows()]];
    let mut effects = vec![0.0; levels.count()];
    let mut are_moving = Vec::new();
    for _ in 0..STEPS {
        let (_, mut step) = crossed.system(&crossed.expand(loss, &inputs, &effects, None)).step(INFORMATION_SHARE);
        limit_step(&mut step, MAX_MOVE);
        add_multiple(&mut effects, 1.0, &step);
        are_moving = Vec::from_iter((0..levels.rows()).map(|row| levels.in_row(&step, row).abs() > MIN_MOVE));
        if !are_moving.contains(&true) {
            break;
        }
    }
    are_moving.into_iter().enumerate().map(|(row, moves)| moves && levels.in_row(&effects, row).abs() > FAR).collect()
}

/// The standardised columns of some designs.
pub(crate) enum DesignColumns<'a> {
    /// Each with its input and its place in its design. They are made one at a time.
    Listed(Vec<(usize, &'a Design, usize)>),
    /// Those of the only input.
    Dense(&'a [Vec<f64>]),
}

impl DesignColumns<'_> {
    fn count(&self) -> usize {
        match self {
            Self::Listed(columns) => columns.len(),
            Self::Dense(columns) => columns.len(),
        }
    }

    fn get(&self, index: usize) -> (usize, Cow<'_, [f64]>) {
        match self {
            Self::Listed(columns) => (columns[index].0, columns[index].1.standardised_column(columns[index].2).into()),
            Self::Dense(columns) => (0, (&columns[index]).into()),
        }
    }
}
