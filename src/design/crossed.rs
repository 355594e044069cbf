//! Several absorbed factors, whose effects are found together by Newton's method.
//!
//! With D their indicator columns, each step solves DᵀWD x = b. The first factor's block is diagonal and is eliminated,
//! and conjugate gradients solve for the others. So time and memory are linear in the rows and the levels.

use std::ops::Range;
use std::sync::Arc;

use crate::engine::{Terms, Weighted, pair};
use crate::numeric::kernels::{TILE, add_multiple, dot, sum_pairs};
use crate::numeric::parallel::{BLOCK_ROWS, fill, map, pieces};
use crate::numeric::{Matrix, Order, Vector};

/// The rows are cut into so many parts, whatever the threads. Each has sums of its own for the later factors' levels.
const MAX_PARTS: usize = 4;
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
/// Conjugate gradients end in as many rounds as there are levels, but for rounding.
const SPARE_ROUNDS: usize = 1000;

/// A vector of effects has the first factor's levels, and then those of the others.
#[derive(Clone)]
pub(crate) struct Crossed {
    /// Where the rows of each of the first factor's levels begin, and the number of rows.
    starts: Arc<Vec<usize>>,
    first: Arc<Vec<u32>>,
    /// For each other factor, each row's place among the levels of them all.
    others: Arc<Vec<Vec<u32>>>,
    /// How many levels each factor has.
    pub sizes: Vec<usize>,
    /// Runs of the first factor's levels.
    parts: Vec<Range<usize>>,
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

/// DᵀWD for some weights.
pub(crate) struct Normal<'a> {
    crossed: &'a Crossed,
    weights: &'a [f64],
    /// The reciprocals of the diagonal: its own for the first factor, and what that leaves of it for the others.
    inverse: Vec<f64>,
}

fn plus(mut sums: Vec<f64>, more: Vec<f64>) -> Vec<f64> {
    add_multiple(&mut sums, 1.0, &more);
    sums
}

impl Crossed {
    /// The rows are in the order of the first factor's levels, and every level has some.
    pub fn new(codes: &[Arc<Vec<u32>>]) -> Self {
        let sizes: Vec<usize> = codes.iter().map(|own| own.iter().max().map_or(0, |&last| last as usize + 1)).collect();
        let starts: Vec<usize> =
            [0].into_iter().chain(super::absorbed::spans(&codes[0]).map(|rows| rows.end)).collect();
        let placed = |factor: usize| {
            let before = sizes[1..factor].iter().sum::<usize>() as u32;
            codes[factor].iter().map(|code| before + code).collect()
        };
        let (rows, count) = (codes[0].len(), codes[0].len().div_ceil(BLOCK_ROWS).clamp(1, MAX_PARTS));
        let edge = |part: usize| starts.partition_point(|&start| start < part * rows / count);
        Self {
            parts: (0..count).map(|part| edge(part)..edge(part + 1)).collect(),
            others: Arc::new((1..codes.len()).map(placed).collect()),
            guess: Arc::new(Guess { effects: vec![0.0; sizes.iter().sum()], ..Guess::default() }),
            first: codes[0].clone(),
            starts: Arc::new(starts),
            sizes,
            unit: 1.0,
        }
    }

    /// The effects that fit some values best by least squares, to a `share` of their size.
    pub fn fitted(&self, values: &[f64], weights: Option<&[f64]>, share: f64) -> Vec<f64> {
        let ones = if weights.is_some() { Vec::new() } else { vec![1.0; values.len()] };
        let weights = weights.unwrap_or(&ones);
        self.normal(weights).solve(&self.sums(|row| weights[row] * values[row]), share, 0.0, None)
    }

    /// Starts the effects where they fit `rough`, to a small share of their `unit`.
    pub fn starting_near(self, rough: &[f64], weights: Option<&[f64]>, unit: f64) -> Self {
        let (least, greatest) = crate::numeric::kernels::range(rough);
        let effects = self.fitted(rough, weights, 0.1 * (unit / least.abs().max(greatest.abs())).min(1.0));
        Self { guess: Arc::new(Guess { effects, ..Guess::default() }), unit, ..self }
    }

    pub fn levels(&self) -> usize {
        self.sizes.iter().sum()
    }

    fn rows_of(&self, level: usize) -> Range<usize> {
        self.starts[level]..self.starts[level + 1]
    }

    /// The sum of a row's effects.
    pub fn in_row(&self, effects: &[f64], row: usize) -> f64 {
        self.others
            .iter()
            .fold(effects[self.first[row] as usize], |sum, places| sum + effects[self.sizes[0] + places[row] as usize])
    }

    /// Dᵀ times a value for each row.
    pub fn sums(&self, value: impl Fn(usize) -> f64 + Sync) -> Vec<f64> {
        let of_part = |part: usize| {
            let mut later = vec![0.0; self.levels() - self.sizes[0]];
            let mut add = |row: usize| {
                let value = value(row);
                self.others.iter().for_each(|places| later[places[row] as usize] += value);
                value
            };
            (self.parts[part].clone().map(|level| self.rows_of(level).map(&mut add).sum()).collect::<Vec<f64>>(), later)
        };
        let (firsts, later): (Vec<_>, Vec<_>) = map(self.parts.len(), of_part).into_iter().unzip();
        firsts.into_iter().chain(later.into_iter().reduce(plus)).flatten().collect()
    }

    pub fn normal<'a>(&'a self, weights: &'a [f64]) -> Normal<'a> {
        let mut inverse = self.sums(|row| weights[row]);
        // This is what the first factor leaves, were no two rows in the same pair of levels.
        let left = self
            .sums(|row| weights[row] * (1.0 - weights[row] / inverse[self.first[row] as usize].max(f64::MIN_POSITIVE)));
        for (place, own) in inverse.iter_mut().enumerate() {
            let diagonal = if place < self.sizes[0] { *own } else { left[place].max(1e-3 * *own) };
            *own = if diagonal > f64::MIN_POSITIVE { diagonal.recip() } else { 0.0 };
        }
        Normal { crossed: self, weights, inverse }
    }

    /// `inputs` are without the effects. The derivatives are with the first `crossed` inputs.
    fn slopes(&self, inputs: &[Vec<f64>], effects: &[f64], rows: Weighted, order: Order, crossed: usize) -> Slopes {
        let count = self.first.len();
        let mut columns: Vec<Vec<f64>> = (0..=crossed).map(|_| vec![0.0; count]).collect();
        let mut blocks: Vec<_> = pieces(0..count, BLOCK_ROWS).map(|rows| (rows, Vec::new(), 0.0)).collect();
        for column in &mut columns {
            blocks.iter_mut().zip(column.chunks_mut(BLOCK_ROWS)).for_each(|(block, part)| block.1.push(part));
        }
        crate::numeric::parallel::each_chunk(&mut blocks, 1, |_, blocks| {
            let (mut terms, mut lanes) = (Terms::new(inputs.len(), order), vec![[0.0; TILE]; inputs.len()]);
            let (block, targets, loss) = &mut blocks[0];
            for tile in pieces(block.clone(), TILE) {
                lanes
                    .iter_mut()
                    .zip(inputs)
                    .for_each(|(lane, input)| lane[..tile.len()].copy_from_slice(&input[tile.clone()]));
                lanes[0].iter_mut().zip(tile.clone()).for_each(|(input, row)| *input += self.in_row(effects, row));
                *loss += rows.terms(tile.clone(), &lanes, order, &mut terms);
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

    /// Newton's step for the effects, cut down to a safe length, with twice the gain that it promises and the loss's unit.
    fn step(&self, here: &mut Slopes, share: f64) -> (Vec<f64>, f64, f64) {
        /// The longest move of any row, in units.
        const MAX_MOVE: f64 = 5.0;
        // Where a row's loss bends downwards, its curvature would lead uphill.
        here.second[0].iter_mut().for_each(|weight| *weight = weight.abs());
        let (normal, gradient) = (self.normal(&here.second[0]), self.sums(|row| -here.first[row]));
        let unit = crate::numeric::kernels::sum(&here.second[0]) * self.unit * self.unit;
        let mut step = normal.solve(&gradient, share, NEGLIGIBLE_GAIN * unit, None);
        let (decrement, longest) =
            (dot(&step, &gradient), step.iter().fold(0.0, |longest: f64, own| longest.max(own.abs())));
        if longest > MAX_MOVE * self.unit {
            step.iter_mut().for_each(|own| *own *= MAX_MOVE * self.unit / longest);
        }
        (step, decrement, unit)
    }

    /// The best effects for the coefficients `at`, which give these `inputs`. `None` if they do not settle.
    pub fn effects(&self, at: &[f64], inputs: &[Vec<f64>], rows: Weighted) -> Option<Vec<f64>> {
        /// A rise of the loss by less than this share of it may be only rounding.
        const NOISE_SHARE: f64 = 1e-12;
        let (mut effects, mut before) = (self.guessed(at), f64::INFINITY);
        let mut here = self.slopes(inputs, &effects, rows, Order::Hessian, 1);
        for _ in 0..MAX_STEPS {
            crate::supervision::checkpoint();
            here.loss.is_finite().then_some(())?;
            let (mut step, decrement, unit) = self.step(&mut here, ROUGH_SHARE);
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
                let there = self.slopes(inputs, &moved, rows, Order::Hessian, 1);
                step.iter_mut().for_each(|own| *own *= 0.5);
                (there.loss <= here.loss + noise).then_some((moved, there))
            })?;
        }
        None
    }

    /// Each row's effects, added to any `input`.
    pub fn added(&self, effects: &[f64], input: Option<&[f64]>) -> Vec<f64> {
        let mut sums = vec![0.0; self.first.len()];
        fill(&mut sums, |row| input.map_or(0.0, |input| input[row]) + self.in_row(effects, row));
        sums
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
        self.follow(&self.slopes(inputs, effects, rows, order, inputs.len()), columns, INFORMATION_SHARE).1
    }

    /// How the best effects move with each coefficient, and the information that they take.
    fn follow(&self, here: &Slopes, columns: &DesignColumns, share: f64) -> (Vec<Vec<f64>>, Matrix) {
        let normal = self.normal(&here.second[0]);
        let solved = |index: usize| {
            let (input, column) = columns.get(index);
            let cross = self.sums(|row| -here.second[input][row] * column[row]);
            // A column that has been centred leaves little to solve for, and is judged by its own information.
            let own = if input == 0 { sum_pairs(&here.second[0], &column, |weight, x| weight * x * x) } else { 0.0 };
            let slopes = normal.solve(&cross, share, share * share * own, self.guess.slopes.get(index));
            // With this in place of the right side, the error of the information is of second order.
            let mirrored: Vec<f64> =
                normal.times(&slopes).iter().zip(&cross).map(|(made, own)| 2.0 * own - made).collect();
            (slopes, mirrored)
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
        let dense: Vec<_> = (0..size).map(|index| columns.get(index).1).collect();
        let slopes_at = |at: &[f64], effects: &[f64]| {
            let mut input = offset.map_or_else(|| vec![0.0; self.first.len()], Vec::from);
            dense.iter().zip(at).for_each(|(column, &own)| add_multiple(&mut input, own, column));
            self.slopes(&[input], effects, rows, Order::Hessian, 1)
        };
        let (mut at, mut effects) = (Vector::from_column_slice(start), self.guessed(start));
        let mut here = slopes_at(start, &effects);
        for _ in 0..MAX_JOINT_STEPS {
            crate::supervision::checkpoint();
            here.loss.is_finite().then_some(())?;
            let (mut step, decrement, unit) = this.step(&mut here, 10.0 * ROUGH_SHARE);
            let (slopes, explained) = this.follow(&here, columns, 10.0 * ROUGH_SHARE);
            let mut weighted = vec![0.0; self.first.len()];
            let mut information = -explained;
            for i in 0..size {
                fill(&mut weighted, |row| here.second[0][row] * dense[i][row]);
                (0..size).for_each(|j| information[(i, j)] += dot(&weighted, &dense[j]));
            }
            let by_effects = self.sums(|row| here.first[row]);
            let gradient = Vector::from_fn(size, |i, _| dot(&here.first, &dense[i]) + dot(&by_effects, &slopes[i]));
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
    let (inputs, mut effects) = ([vec![0.0; crossed.first.len()]], vec![0.0; crossed.levels()]);
    let moves = |step: &[f64], row: usize| crossed.in_row(step, row).abs() > MIN_MOVE;
    for round in 1.. {
        let step = crossed.step(&mut crossed.slopes(&inputs, &effects, rows, Order::Hessian, 1), INFORMATION_SHARE).0;
        add_multiple(&mut effects, 1.0, &step);
        if round == STEPS || !(0..crossed.first.len()).any(|row| moves(&step, row)) {
            return (0..crossed.first.len())
                .map(|row| moves(&step, row) && crossed.in_row(&effects, row).abs() > FAR)
                .collect();
        }
    }
    Vec::new()
}

/// The columns of some designs, each with its input, made one at a time.
pub(crate) struct DesignColumns<'a>(pub Vec<(usize, &'a super::Design, usize)>);

impl DesignColumns<'_> {
    fn count(&self) -> usize {
        self.0.len()
    }

    fn get(&self, index: usize) -> (usize, Vec<f64>) {
        let (input, design, column) = self.0[index];
        (input, design.standardised_column(column))
    }
}

impl Normal<'_> {
    fn times(&self, effects: &[f64]) -> Vec<f64> {
        self.crossed.sums(|row| self.weights[row] * self.crossed.in_row(effects, row))
    }

    /// With the first factor eliminated, the product with the effects of the others.
    fn reduced_times(&self, later: &[f64]) -> Vec<f64> {
        let Crossed { others, parts, .. } = self.crossed;
        let of_part = |part: usize| {
            let mut sums = vec![0.0; later.len()];
            let effect = |row: usize| others.iter().map(|places| later[places[row] as usize]).sum::<f64>();
            for (rows, inverse) in parts[part].clone().map(|level| (self.crossed.rows_of(level), self.inverse[level])) {
                if let [places] = &others[..] {
                    let pairs =
                        || places[rows.clone()].iter().map(|&place| place as usize).zip(&self.weights[rows.clone()]);
                    let mean = inverse * pairs().map(|(place, weight)| weight * later[place]).sum::<f64>();
                    pairs().for_each(|(place, weight)| sums[place] += weight * (later[place] - mean));
                    continue;
                }
                let mean = inverse * rows.clone().map(|row| self.weights[row] * effect(row)).sum::<f64>();
                for row in rows {
                    let left = self.weights[row] * (effect(row) - mean);
                    others.iter().for_each(|places| sums[places[row] as usize] += left);
                }
            }
            sums
        };
        map(parts.len(), of_part).into_iter().reduce(plus).unwrap_or_default()
    }

    /// One of the solutions, from any `start`. What is left of the right side is `share` of it, or has a square under `floor`.
    pub fn solve(&self, right: &[f64], share: f64, floor: f64, start: Option<&Vec<f64>>) -> Vec<f64> {
        let (crossed, first) = (self.crossed, self.crossed.sizes[0]);
        let scaled = |values: &[f64], from: usize| {
            values.iter().zip(&self.inverse[from..]).map(|(a, b)| a * b).collect::<Vec<f64>>()
        };
        let whole = scaled(right, 0);
        let taken = crossed.sums(|row| self.weights[row] * whole[crossed.first[row] as usize]);
        let mut left: Vec<f64> = right[first..].iter().zip(&taken[first..]).map(|(own, taken)| own - taken).collect();
        let mut later = start.map_or_else(|| vec![0.0; left.len()], |start| start[first..].to_vec());
        if start.is_some() {
            add_multiple(&mut left, -1.0, &self.reduced_times(&later));
        }
        let (mut direction, aim) = (scaled(&left, first), floor.max(share * share * dot(right, &whole)));
        let mut size = dot(&left, &direction);
        for _ in 0..later.len() + SPARE_ROUNDS {
            if size <= aim || size.is_nan() {
                break;
            }
            crate::supervision::checkpoint();
            let image = self.reduced_times(&direction);
            let curvature = dot(&direction, &image);
            // Along a direction without curvature, such as that between two factors' constants, only rounding is left.
            if curvature
                <= 1e-14
                    * direction
                        .iter()
                        .zip(&self.inverse[first..])
                        .filter(|own| *own.1 > 0.0)
                        .map(|(a, b)| a * a / b)
                        .sum::<f64>()
            {
                break;
            }
            add_multiple(&mut later, size / curvature, &direction);
            add_multiple(&mut left, -size / curvature, &image);
            let (steepest, before) = (scaled(&left, first), size);
            size = dot(&left, &steepest);
            direction.iter_mut().zip(steepest).for_each(|(own, steepest)| *own = steepest + size / before * *own);
        }
        let mut effects = [vec![0.0; first], later].concat();
        let taken = crossed.sums(|row| self.weights[row] * crossed.in_row(&effects, row));
        (0..first).for_each(|level| effects[level] = (right[level] - taken[level]) * self.inverse[level]);
        effects
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_effects_of_a_sum_of_effects_give_it_back() {
        let codes = [7, 5, 3].map(|size: u32| {
            Arc::new((0..60u32).map(|row| if size == 7 { row / 9 } else { row * row / 3 % size }).collect())
        });
        let (crossed, weights) = (Crossed::new(&codes), Vec::from_iter((0..60).map(|row| 1.0 + f64::from(row % 4))));
        let truth: Vec<f64> = (0..crossed.levels()).map(|level| (level as f64).sin()).collect();
        let normal = crossed.normal(&weights);
        let found = normal.solve(&normal.times(&truth), 1e-13, 0.0, None);
        assert!((0..60).all(|row| (crossed.in_row(&found, row) - crossed.in_row(&truth, row)).abs() < 1e-11));
    }
}
