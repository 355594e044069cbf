//! Several absorbed factors, whose effects are found together by Newton's method.
//!
//! Each step solves the system of `levels.rs`, so time and memory are linear in the rows and the levels.

use std::borrow::Cow;
use std::sync::Arc;

use super::levels::{Levels, Normal};
use crate::family::likelihood::{Terms, Weighted, pair};
use crate::numeric::kernels::{TILE, add_multiple, dot, plus, sum_pairs};
use crate::numeric::parallel::{BLOCK_ROWS, each_chunk, fill, map, pieces};
use crate::numeric::{Matrix, Order, Vector};

/// Newton's method needs a handful of steps; more are taken only where effects run away.
const MAX_STEPS: usize = 60;
/// The effects have settled when a step gains less than this share of the loss's unit, in each row.
const SETTLED_GAIN: f64 = 1e-19;
/// A step need not find a smaller gain than this.
const NEGLIGIBLE_GAIN: f64 = 1e-24;
/// The share of a right side that may be left: in a step that others will follow, and in the information, whose error is
/// the square of this.
const ROUGH_SHARE: f64 = 1e-3;
const INFORMATION_SHARE: f64 = 1e-7;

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

/// The loss, with each row's derivatives in the first input.
struct Slopes {
    loss: f64,
    first: Vec<f64>,
    /// With each input in turn.
    second: Vec<Vec<f64>>,
}

/// Newton's step for the effects, cut down to a safe length.
struct Step<'a> {
    effects: Vec<f64>,
    /// Twice the gain that it promises, and the loss's unit.
    decrement: f64,
    unit: f64,
    /// The system that it solves.
    normal: Normal<'a>,
    downhill: Vec<f64>,
}

impl Crossed {
    /// The rows are in the order of the first factor's levels, and every level has some.
    pub fn new(codes: &[Arc<Vec<u32>>]) -> Self {
        let levels = Levels::new(codes);
        Self { guess: Arc::new(Guess { effects: vec![0.0; levels.count()], ..Guess::default() }), levels, unit: 1.0 }
    }

    /// Starts the effects where they fit `rough`, to a small share of their `unit`.
    pub fn starting_near(self, rough: &[f64], weights: Option<&[f64]>, unit: f64) -> Self {
        let (least, greatest) = crate::numeric::kernels::range(rough);
        let effects = self.levels.fitted(rough, weights, 0.1 * (unit / least.abs().max(greatest.abs())).min(1.0));
        Self { guess: Arc::new(Guess { effects, ..Guess::default() }), unit, ..self }
    }

    /// `inputs` are without the effects. With an `information`, the second derivatives are of that kind, and with every input.
    /// Without one they are for a step of the effects.
    fn slopes(&self, inputs: &[Vec<f64>], effects: &[f64], rows: Weighted, information: Option<Order>) -> Slopes {
        let (order, crossed) = information.map_or((Order::Hessian, 1), |order| (order, inputs.len()));
        let count = self.levels.rows();
        let mut columns: Vec<Vec<f64>> = (0..=crossed).map(|_| vec![0.0; count]).collect();
        let mut blocks: Vec<_> = pieces(0..count, BLOCK_ROWS).map(|rows| (rows, Vec::new(), 0.0)).collect();
        for column in &mut columns {
            blocks.iter_mut().zip(column.chunks_mut(BLOCK_ROWS)).for_each(|(block, part)| block.1.push(part));
        }
        each_chunk(&mut blocks, 1, |_, blocks| {
            let (mut terms, mut lanes) = (Terms::new(inputs.len(), order), vec![[0.0; TILE]; inputs.len()]);
            let (block, targets, loss) = &mut blocks[0];
            for tile in pieces(block.clone(), TILE) {
                lanes
                    .iter_mut()
                    .zip(inputs)
                    .for_each(|(lane, input)| lane[..tile.len()].copy_from_slice(&input[tile.clone()]));
                self.levels.add_to(effects, tile.start, &mut lanes[0][..tile.len()]);
                *loss += rows.terms(tile.clone(), &lanes, order, &mut terms);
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
        let loss = blocks.into_iter().map(|block| block.2).sum();
        Slopes { loss, first: columns.remove(0), second: columns }
    }

    /// The guess for the coefficients `at`.
    fn guessed(&self, at: &[f64]) -> Vec<f64> {
        let mut effects = self.guess.effects.clone();
        for ((slopes, now), then) in self.guess.slopes.iter().zip(at).zip(&self.guess.at) {
            add_multiple(&mut effects, now - then, slopes);
        }
        effects
    }

    fn step<'a>(&'a self, here: &'a Slopes, share: f64) -> Step<'a> {
        /// The longest move of any row, in units.
        const MAX_MOVE: f64 = 5.0;
        let slopes = &here.first[..];
        let (normal, downhill) = (self.levels.normal(&here.second[0]), self.levels.sums(|row| -slopes[row]));
        let unit = crate::numeric::kernels::sum(&here.second[0]) * self.unit * self.unit;
        let mut effects = normal.solve(&downhill, share, NEGLIGIBLE_GAIN * unit, None).0;
        let (decrement, longest) =
            (dot(&effects, &downhill), effects.iter().fold(0.0, |longest: f64, own| longest.max(own.abs())));
        if longest > MAX_MOVE * self.unit {
            effects.iter_mut().for_each(|own| *own *= MAX_MOVE * self.unit / longest);
        }
        Step { effects, decrement, unit, normal, downhill }
    }

    /// The best effects for the coefficients `at`, which give these `inputs`. `None` if they do not settle.
    pub fn effects(&self, at: &[f64], inputs: &[Vec<f64>], rows: Weighted) -> Option<Vec<f64>> {
        /// A rise of the loss by less than this share of it may be only rounding.
        const NOISE_SHARE: f64 = 1e-12;
        let (mut effects, mut before) = (self.guessed(at), f64::INFINITY);
        let mut here = self.slopes(inputs, &effects, rows, None);
        for _ in 0..MAX_STEPS {
            crate::supervision::checkpoint();
            here.loss.is_finite().then_some(())?;
            let Step { effects: mut step, decrement, unit, .. } = self.step(&here, ROUGH_SHARE);
            let noise = NOISE_SHARE * here.loss.abs();
            // The error after this step is at most the rough share of the error before it.
            if decrement * ROUGH_SHARE * ROUGH_SHARE <= SETTLED_GAIN * unit
                || (decrement < noise && decrement > 0.5 * before)
            {
                return Some(plus(effects, step));
            }
            before = decrement;
            (effects, here) = (0..MAX_STEPS).find_map(|_| {
                let moved = plus(effects.clone(), step.clone());
                let there = self.slopes(inputs, &moved, rows, None);
                step.iter_mut().for_each(|own| *own *= 0.5);
                (there.loss <= here.loss + noise).then_some((moved, there))
            })?;
        }
        None
    }

    /// The information that the best `effects` take from the coefficients.
    pub fn explained(
        &self,
        inputs: &[Vec<f64>],
        effects: &[f64],
        rows: Weighted,
        order: Order,
        columns: &DesignColumns,
    ) -> Matrix {
        let here = self.slopes(inputs, effects, rows, Some(order));
        self.follow(&here, &self.levels.normal(&here.second[0]), columns, INFORMATION_SHARE).1
    }

    /// How the best effects move with each coefficient, and the information that they take.
    fn follow(&self, here: &Slopes, normal: &Normal, columns: &DesignColumns, share: f64) -> (Vec<Vec<f64>>, Matrix) {
        let solved = |index: usize| {
            let (input, column) = columns.get(index);
            let (weights, column) = (&here.second[input][..], &column[..]);
            let mut cross = self.levels.sums(|row| -weights[row] * column[row]);
            // A column that has been centred leaves little to solve for, and is judged by its own information.
            let own = if input == 0 { sum_pairs(weights, column, |weight, x| weight * x * x) } else { 0.0 };
            let (slopes, left) = normal.solve(&cross, share, share * share * own, self.guess.slopes.get(index));
            // With what is left of the right side counted twice, the error of the information is of second order.
            add_multiple(&mut cross[self.levels.sizes[0]..], 1.0, &left);
            (slopes, cross)
        };
        let (slopes, mirrored): (Vec<Vec<f64>>, Vec<Vec<f64>>) = map(columns.count(), solved).into_iter().unzip();
        let entry = |i: usize, j: usize| 0.5 * (dot(&slopes[i], &mirrored[j]) + dot(&slopes[j], &mirrored[i]));
        let explained = Matrix::from_fn(slopes.len(), slopes.len(), entry);
        (slopes, explained)
    }

    /// With its guess at the optimum of a convex loss of one input, and the coefficients there. Newton's method moves them
    /// and the effects together, which takes far fewer passes than settling the effects for each step.
    pub fn near_optimum(
        &self,
        start: &[f64],
        offset: Option<&[f64]>,
        rows: Weighted,
        columns: &DesignColumns,
    ) -> Option<(Self, Vec<f64>)> {
        /// A start is close enough once a step gains less than this share of the loss's unit.
        const CLOSE_GAIN: f64 = 1e-11;
        const MAX_JOINT_STEPS: usize = 25;
        let (size, mut this) = (start.len(), self.clone());
        let dense: Vec<Vec<f64>> = (0..size).map(|index| columns.get(index).1.into_owned()).collect();
        let (columns, mut weighted) = (&DesignColumns::Dense(&dense), vec![0.0; self.levels.rows()]);
        let slopes_at = |at: &[f64], effects: &[f64]| {
            let mut input = offset.map_or_else(|| vec![0.0; self.levels.rows()], Vec::from);
            dense.iter().zip(at).for_each(|(column, &own)| add_multiple(&mut input, own, column));
            self.slopes(&[input], effects, rows, None)
        };
        let (mut at, mut effects) = (Vector::from_column_slice(start), self.guessed(start));
        let mut here = slopes_at(start, &effects);
        for _ in 0..MAX_JOINT_STEPS {
            crate::supervision::checkpoint();
            here.loss.is_finite().then_some(())?;
            let Step { effects: mut step, decrement, unit, normal, downhill } = self.step(&here, 10.0 * ROUGH_SHARE);
            let (slopes, explained) = this.follow(&here, &normal, columns, 10.0 * ROUGH_SHARE);
            let mut information = -explained;
            for i in 0..size {
                fill(&mut weighted, |row| here.second[0][row] * dense[i][row]);
                (0..size).for_each(|j| information[(i, j)] += dot(&weighted, &dense[j]));
            }

            let gradient = Vector::from_fn(size, |i, _| dot(&here.first, &dense[i]) - dot(&downhill, &slopes[i]));
            let mut change = -information.cholesky()?.solve(&gradient);
            slopes.iter().zip(&change).for_each(|(slopes, &own)| add_multiple(&mut step, own, slopes));
            if decrement - change.dot(&gradient) <= CLOSE_GAIN * unit {
                let at = Vec::from((at + change).data);
                this.guess = Arc::new(Guess { at: at.clone(), effects: plus(effects, step), slopes });
                return Some((this, at));
            }
            (at, effects, here) = (0..MAX_STEPS).find_map(|_| {
                let (at, effects) = (&at + &change, plus(effects.clone(), step.clone()));
                let there = slopes_at(at.as_slice(), &effects);
                step.iter_mut().chain(&mut change).for_each(|own| *own *= 0.5);
                (there.loss <= here.loss).then_some((at, effects, there))
            })?;
            this.guess = Arc::new(Guess { slopes, ..Guess::default() });
        }
        None
    }
}

/// The rows that a search for the effects alone would send ever further: after many steps they are far out, and still move.
pub(crate) fn running_rows(codes: &[Arc<Vec<u32>>], rows: Weighted) -> Vec<bool> {
    /// Each step takes such a row's log odds about 1 further.
    const STEPS: usize = 16;
    const FAR: f64 = 10.0;
    const MIN_MOVE: f64 = 0.3;
    let crossed = Crossed::new(codes);
    let (levels, all) = (&crossed.levels, 0..crossed.levels.rows());
    let (inputs, mut effects) = ([vec![0.0; all.len()]], vec![0.0; levels.count()]);
    let moves = |step: &[f64], row: usize| levels.in_row(step, row).abs() > MIN_MOVE;
    for round in 1.. {
        let step = crossed.step(&crossed.slopes(&inputs, &effects, rows, None), INFORMATION_SHARE).effects;
        add_multiple(&mut effects, 1.0, &step);
        if round == STEPS || !all.clone().any(|row| moves(&step, row)) {
            return all.map(|row| moves(&step, row) && levels.in_row(&effects, row).abs() > FAR).collect();
        }
    }
    Vec::new()
}

/// The standardised columns of some designs.
pub(crate) enum DesignColumns<'a> {
    /// Each with its input and its place in its design. They are made one at a time.
    Listed(Vec<(usize, &'a crate::formula::design::Design, usize)>),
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
