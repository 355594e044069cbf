//! Quadrature over the one effect of the largest factor, inside Laplace's approximation over the effects of the others.
//!
//! Given the others, the largest factor's levels are independent, and each is a line integral. The others have many rows in
//! each level, so what is left is nearly normal in them. Its gradient is the posterior mean of the scores, and its Hessian the
//! mean of the curvatures less the covariance of the scores.

use std::ops::Range;

use super::cholesky::{by_rows, multiply, transposed};
use super::modes::Inner;
use super::quadrature::Rule;
use crate::model::regression::blocks::newton::{BlockSolver, PartSearch, find_modes};
use crate::numeric::kernels::{add_multiple, dot};
use crate::numeric::{Matrix, Order, Vector, finite};

/// The determinants change with the first power of a mode's error, and gradients are differences of values. So a step of
/// the standardised effects must have a smaller square than this.
const SETTLED_STEP: f64 = 1e-22;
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

/// The solver for the first factor's effects, given the others. Each of its levels is a part.
struct LevelSolver<'a, 'b> {
    inner: &'b Inner<'a>,
    places: Vec<usize>,
    sums: Vec<LevelSums>,
}

impl BlockSolver for LevelSolver<'_, '_> {
    const SETTLED_STEP: f64 = SETTLED_STEP;
    const MAX_STEPS: usize = 200;

    fn parts(&self) -> usize {
        self.places.len()
    }

    fn span(&self, level: usize) -> Range<usize> {
        self.places[level]..self.places[level] + 1
    }

    fn expand(&mut self, effects: &[f64], _: &[PartSearch]) {
        self.sums = self.inner.level_sums(&self.inner.cells(effects), effects);
    }

    fn loss(&self, level: usize) -> f64 {
        self.sums[self.places[level]][0]
    }

    fn step(&mut self, level: usize, _: &[f64], steps: &mut [f64]) -> Option<f64> {
        let [_, slope, curvature] = self.sums[self.places[level]];
        let step = finite(-slope / curvature.max(MIN_CURVATURE))?;
        steps[self.places[level]] = step.clamp(-self.inner.reach(0), self.inner.reach(0));
        Some(step * step)
    }
}

/// The solver for the other factors' effects, which are one part. Each expansion is a whole quadrature over the first's.
struct QuadratureSolver<'a, 'b> {
    inner: &'b Inner<'a>,
    rule: &'b Rule,
    found: Option<OuterStep>,
}

struct OuterStep {
    /// The marginal loss, were the other factors at their modes.
    value: f64,
    /// Where the first factor's modes and a step of the others lead, and the length of that step before it was cut down.
    effects: Vec<f64>,
    length: f64,
}

impl BlockSolver for QuadratureSolver<'_, '_> {
    const SETTLED_STEP: f64 = SETTLED_STEP;
    const MAX_STEPS: usize = 40;

    fn parts(&self) -> usize {
        1
    }

    fn span(&self, _: usize) -> Range<usize> {
        0..self.inner.chunk.size()
    }

    fn expand(&mut self, effects: &[f64], _: &[PartSearch]) {
        self.found = self.inner.outer_step(self.rule, effects.into());
    }

    /// The gradient is a quadrature too, and not quite that of the value. So a step is kept short, and is not judged by a loss.
    fn loss(&self, _: usize) -> f64 {
        if self.found.is_some() { 0.0 } else { f64::NAN }
    }

    fn step(&mut self, _: usize, effects: &[f64], steps: &mut [f64]) -> Option<f64> {
        let found = self.found.as_ref()?;
        steps.iter_mut().zip(found.effects.iter().zip(effects)).for_each(|(step, (to, from))| *step = to - from);
        Some(found.length * found.length)
    }
}

impl Inner<'_> {
    fn cells(&self, effects: &[f64]) -> Cells {
        let width = self.effects.width();
        let columns = self.effects.columns(self.chunk);
        let terms = self.expand(&self.inputs(effects), Order::Hessian);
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

    fn outer_step(&self, rule: &Rule, effects: Vec<f64>) -> Option<OuterStep> {
        let mut solver =
            LevelSolver { inner: self, places: self.effects.places(self.chunk, 0).collect(), sums: Vec::new() };
        let found = find_modes(&mut solver, effects);
        let mut effects = found.are_settled.then(|| found.after_last_steps())?;
        let modes = solver.sums;
        let width = self.effects.width();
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
        let mut value = self.effects.places(self.chunk, 0).map(of_level).sum::<f64>();
        let mut length = 0f64;
        for component in &self.chunk.components {
            let first = component.effects.end - component.dense;
            let others = &mut effects[first..component.effects.end];
            let precisions = Vector::from_column_slice(&self.chunk.precisions[first..component.effects.end]);
            let mut gradient = Vector::from_column_slice(others).component_mul(&precisions);
            let mut hessian = Matrix::from_diagonal(&precisions);
            value += 0.5 * dot(others, gradient.as_slice());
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
            value += 0.5 * factor.ln_determinant();
            let step = factor.solve(&gradient);
            let reach = (1..width).map(|effect| self.reach(effect)).fold(1.0, f64::min);
            add_multiple(others, -(reach / step.amax()).min(1.0), step.as_slice());
            length = length.max(step.amax());
        }
        Some(OuterStep { value, effects, length })
    }

    /// The chunk's marginal loss. `effects` are where the search for the modes starts, and are left where it ends.
    pub fn two_stage(&self, rule: &Rule, effects: &mut [f64]) -> Option<f64> {
        let mut solver = QuadratureSolver { inner: self, rule, found: None };
        find_modes(&mut solver, effects.into()).are_settled.then_some(())?;
        let found = solver.found?;
        effects.copy_from_slice(&found.effects);
        Some(found.value)
    }
}
