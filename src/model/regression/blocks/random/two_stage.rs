//! Quadrature over the one effect of the largest factor, inside Laplace's approximation over the effects of the others.
//!
//! Given the others, the largest factor's levels are independent, and each is a line integral. The others have many rows in
//! each level, so what is left is nearly normal in them. Its gradient is the posterior mean of the scores, and its Hessian the
//! mean of the curvatures less the covariance of the scores.

use super::cholesky::{by_rows, multiply, transposed};
use super::laplace::Inner;
use super::quadrature::Rule;
use crate::numeric::kernels::{add_multiple, dot};
use crate::numeric::{Matrix, Order, Vector};

/// The second bounds the steps of the other factors, each of which is a whole quadrature.
const MAX_STEPS: usize = 200;
const MAX_OUTER_STEPS: usize = 40;
/// The determinants change with the first power of a mode's error, and gradients are differences of values.
const SETTLED_STEP: f64 = 1e-11;
/// Below this, a step that is not half of the last is only rounding, as of a response that is far from 0.
const SMALL_STEP: f64 = 1e-6;
/// Where a level's loss bends downwards, its step takes it to have this curvature.
const MIN_CURVATURE: f64 = 0.1;

/// Each cell's loss, with its gradient and Hessian in the cell's standardised effects.
struct Cells {
    losses: Vec<f64>,
    scores: Vec<f64>,
    curvatures: Vec<f64>,
}

/// The joint loss of a level of the first factor, with two derivatives in its effect.
type LevelSums = [f64; 3];

fn has_settled(step: f64, last_step: f64) -> bool {
    step < SETTLED_STEP || (step < SMALL_STEP && step > 0.5 * last_step)
}

impl Inner<'_> {
    fn cells(&self, effects: &[f64]) -> Cells {
        let (width, columns) = (self.effects.width(), self.effects.columns(self.chunk));
        let terms = self.terms(&self.inputs(effects), Order::Hessian);
        let mut scores = vec![0.0; self.chunk.cells.len() * width];
        let mut curvatures = self.effects.curvatures(self.chunk, &terms.second);
        let mut half = vec![0.0; width * width];
        let each = scores.chunks_mut(width).zip(curvatures.chunks_mut(width * width));
        for (rows, (scores, curvature)) in self.chunk.cells.iter().zip(each) {
            for (&(input, column), lambda) in columns.iter().zip(self.lambda.chunks(width)) {
                add_multiple(scores, dot(&column[rows.clone()], &terms.first[input][rows.clone()]), lambda);
            }
            multiply(width, transposed(self.lambda, width), by_rows(curvature, width), &mut half);
            multiply(width, by_rows(&half, width), by_rows(self.lambda, width), curvature);
        }
        let losses = self.chunk.cells.iter().map(|rows| terms.values[rows.clone()].iter().sum()).collect();
        Cells { losses, scores, curvatures }
    }

    /// The place in a vector of the first factor's effect in a cell.
    fn first_place(&self, cell: usize) -> usize {
        self.chunk.places[cell * self.effects.width()] as usize
    }

    /// By the places of the effects.
    fn level_sums(&self, cells: &Cells, effects: &[f64]) -> Vec<LevelSums> {
        let width = self.effects.width();
        let mut sums: Vec<LevelSums> = effects.iter().map(|&effect| [0.5 * effect * effect, effect, 1.0]).collect();
        for (cell, &loss) in cells.losses.iter().enumerate() {
            let more = [loss, cells.scores[cell * width], cells.curvatures[cell * width * width]];
            add_multiple(&mut sums[self.first_place(cell)], 1.0, &more);
        }
        sums
    }

    /// A step of an effect that moves its input by no more than its unit, where Newton's method cannot overshoot.
    fn reach(&self, effect: usize) -> f64 {
        let size = self.lambda[effect * self.effects.width() + effect].abs();
        (self.joint.units[self.effects.input_of(effect)] / size).min(1.0)
    }

    /// Moves the first factor's effects to their modes given the others.
    fn first_modes(&self, effects: &mut [f64]) -> Option<Vec<LevelSums>> {
        let mut last = f64::INFINITY;
        for _ in 0..MAX_STEPS {
            let sums = self.level_sums(&self.cells(effects), effects);
            let mut greatest = 0f64;
            for place in self.effects.places(self.chunk, 0) {
                let step = crate::numeric::finite(sums[place][1] / sums[place][2].max(MIN_CURVATURE))?;
                effects[place] -= step.clamp(-self.reach(0), self.reach(0));
                greatest = greatest.max(step.abs());
            }
            if has_settled(greatest, last) {
                return Some(sums);
            }
            last = greatest;
        }
        None
    }

    /// The loss at the present effects of the other factors, which then take a step of Newton's method. It gives the loss and
    /// the length of the step.
    fn outer_step(&self, rule: &Rule, effects: &mut [f64]) -> Option<(f64, f64)> {
        let (width, modes) = (self.effects.width(), self.first_modes(effects)?);
        let mut totals = vec![0.0; effects.len()];
        let mut curvatures = vec![0.0; self.chunk.cells.len() * width * width];
        // For each node, its part in each level's integral and each cell's scores.
        let mut nodes: Vec<(Vec<f64>, Vec<f64>)> = Vec::new();
        for (node, weight) in &rule.nodes {
            crate::supervision::checkpoint();
            let mut moved = effects.to_vec();
            self.effects.places(self.chunk, 0).for_each(|place| moved[place] += node[0] / modes[place][2].sqrt());
            let mut cells = self.cells(&moved);
            let part = |(sums, mode): (LevelSums, &LevelSums)| (weight + mode[0] - sums[0]).exp().max(0.0);
            let parts: Vec<f64> = self.level_sums(&cells, &moved).into_iter().zip(&modes).map(part).collect();
            add_multiple(&mut totals, 1.0, &parts);
            let each = curvatures.chunks_mut(width * width).zip(cells.curvatures.chunks(width * width));
            for (cell, (sum, curvature)) in each.enumerate() {
                // A node that is outside the family's range has no part, and no derivatives.
                match parts[self.first_place(cell)] {
                    part if part > f64::EPSILON.powi(2) => add_multiple(sum, part, curvature),
                    _ => cells.scores[cell * width..][..width].fill(0.0),
                }
            }
            nodes.push((parts, cells.scores));
        }
        let of_level = |place: usize| modes[place][0] + 0.5 * modes[place][2].ln() - totals[place].ln();
        let (mut value, mut length) = (self.effects.places(self.chunk, 0).map(of_level).sum::<f64>(), 0f64);
        for component in &self.chunk.components {
            let first = component.effects.end - component.dense;
            let others = &mut effects[first..component.effects.end];
            let (mut gradient, mut hessian) =
                (Vector::from_column_slice(others), Matrix::identity(component.dense, component.dense));
            let place_of = |entry: usize| self.chunk.places[entry] as usize - first;
            let cells = Vec::from_iter(component.cells.clone());
            for cells in cells.chunk_by(|&a, &b| self.first_place(a) == self.first_place(b)) {
                let level = self.first_place(cells[0]);
                let entries: Vec<usize> = cells.iter().flat_map(|cell| cell * width + 1..(cell + 1) * width).collect();
                let mean = |of: &dyn Fn(&[f64]) -> f64| {
                    nodes.iter().map(|(parts, scores)| parts[level] * of(scores)).sum::<f64>() / totals[level]
                };
                let means: Vec<f64> = entries.iter().map(|&entry| mean(&|scores| scores[entry])).collect();
                for (&a, &mean_a) in entries.iter().zip(&means) {
                    gradient[place_of(a)] += mean_a;
                    for (&b, &mean_b) in entries.iter().zip(&means) {
                        let curvature = if a / width == b / width { curvatures[a * width + b % width] } else { 0.0 };
                        hessian[(place_of(a), place_of(b))] +=
                            curvature / totals[level] - mean(&|scores| (scores[a] - mean_a) * (scores[b] - mean_b));
                    }
                }
            }
            let factor = hessian.cholesky()?;
            value += 0.5 * (dot(others, others) + factor.ln_determinant());
            let step = factor.solve(&gradient);
            let reach = (1..width).map(|effect| self.reach(effect)).fold(1.0, f64::min);
            add_multiple(others, -(reach / step.amax()).min(1.0), step.as_slice());
            length = length.max(step.amax());
        }
        Some((value, length))
    }

    /// The chunk's marginal loss. `effects` are where the search for the modes starts, and are left where it ends.
    pub fn two_stage(&self, rule: &Rule, effects: &mut [f64]) -> Option<f64> {
        let mut last = f64::INFINITY;
        for _ in 0..MAX_OUTER_STEPS {
            let (value, length) = self.outer_step(rule, effects)?;
            if has_settled(length, last) {
                return Some(value);
            }
            last = length;
        }
        None
    }
}
