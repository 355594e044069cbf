//! The conditional mode of the standardised effects, by the solver that factorises their Hessian.

use rand::Rng;
use rand_distr::StandardNormal;
use std::ops::Range;

use super::cholesky::Factored;
use super::groups::Joint;
use super::layout::{Chunk, Component};
use super::terms::RandomEffects;
use super::ties::Ties;
use crate::model::regression::blocks::newton::{BlockSolver, PartSearch, SMALL_STEP, find_modes, limit_step, longest};
use crate::model::regression::loss::Expansion;
use crate::numeric::cholesky::Cholesky;
use crate::numeric::kernels::{dot, plus};
use crate::numeric::random::Generator;
use crate::numeric::{Matrix, Order, Vector, conjugate_gradients};

/// A step moves no standardised effect by more than this, or than twice the greatest of them.
const MAX_MOVE: f64 = 3.0;
/// The ridges that are tried in turn where a Hessian is not positive definite are powers of 4, up to this one.
const MAX_RIDGE_POWER: i32 = 25;
/// Where the loss couples its rows, conjugate gradients leave this share of a right side, or the second in a step that others follow.
const SOLVED_SHARE: f64 = 1e-10;
const STEP_SHARE: f64 = 1e-4;
/// The whole Hessian of so many coupled effects is formed. With more, its determinant is taken without the coupling, which
/// moves a variance by about one part in the number of effects.
const MAX_COUPLED_EFFECTS: usize = 200;

/// A chunk's rows at given coefficients and a given Λ.
pub(super) struct Inner<'a> {
    pub joint: &'a Joint,
    pub effects: &'a RandomEffects,
    pub chunk: &'a Chunk,
    pub lambda: &'a [f64],
    pub ties: Ties<'a>,
    pub coefficients: &'a [f64],
    /// The inputs without the random effects.
    pub fixed: Vec<Vec<f64>>,
}

/// Some standardised effects with all that is known there, which in the end is the mode.
pub(super) struct Mode<'a> {
    pub effects: Vec<f64>,
    pub inputs: Vec<Vec<f64>>,
    pub expansion: Expansion<'a>,
    /// The joint loss J in each component, and its gradient.
    pub losses: Vec<f64>,
    gradient: Vec<f64>,
    /// ZᵀWZ in each cell, and the factored Hessian H that it gives. Both are without any coupling of the rows.
    pub curvatures: Vec<f64>,
    pub factored: Factored<'a>,
    log_determinants: Vec<f64>,
    /// Where the whole of a coupled H was formed, R with R Rᵀ its inverse.
    pub inverse_root: Option<Matrix>,
}

/// Each component is a part, unless the loss couples them all.
struct CholeskySolver<'a, 'b> {
    inner: &'b Inner<'a>,
    mode: Mode<'a>,
    is_coupled: bool,
}

impl CholeskySolver<'_, '_> {
    fn components(&self, part: usize) -> Range<usize> {
        if self.is_coupled { 0..self.inner.chunk.components.len() } else { part..part + 1 }
    }
}

impl BlockSolver for CholeskySolver<'_, '_> {
    /// The size is Newton's decrement. The determinant changes with the first power of a mode's error, which is its root.
    const SETTLED_STEP: f64 = 1e-20;
    const MAX_STEPS: usize = 200;

    fn parts(&self) -> usize {
        if self.is_coupled { 1 } else { self.inner.chunk.components.len() }
    }

    fn span(&self, part: usize) -> Range<usize> {
        if self.is_coupled { 0..self.inner.chunk.size() } else { self.inner.chunk.components[part].effects.clone() }
    }

    fn expand(&mut self, effects: &[f64], _: &[PartSearch]) {
        let Self { inner, mode, .. } = self;
        mode.inputs = inner.inputs(effects);
        mode.expansion = inner.expand(&mode.inputs, Order::Hessian);
        mode.losses = inner.losses(&mode.expansion, effects);
        mode.curvatures = inner.effects.curvatures(inner.chunk, &mode.expansion.second);
        mode.gradient = inner.gradient(&inner.effects.scores(inner.chunk, &mode.expansion.first), effects);
    }

    fn loss(&self, part: usize) -> f64 {
        let has_slopes = self.mode.gradient[self.span(part)].iter().all(|slope| slope.is_finite());
        if has_slopes { self.mode.losses[self.components(part)].iter().sum() } else { f64::NAN }
    }

    fn step(&mut self, part: usize, effects: &[f64], steps: &mut [f64]) -> Option<f64> {
        let span = self.span(part);
        let components = self.components(part);
        let Self { inner, mode, is_coupled } = self;
        let mut least_size = 0.0;
        span.clone().for_each(|place| steps[place] = -mode.gradient[place]);
        for index in components {
            let component = &inner.chunk.components[index];
            let mut ridges = [0.0].into_iter().chain((0..=MAX_RIDGE_POWER).map(|power| 4f64.powi(power)));
            let factor = |ridge| Some((ridge, mode.factored.factor(component, inner.lambda, &mode.curvatures, ridge)?));
            let (ridge, log_determinant) = ridges.find_map(factor)?;
            mode.log_determinants[index] = log_determinant;
            // A point at which the Hessian needs a ridge is no mode.
            least_size = if ridge > 0.0 { SMALL_STEP } else { least_size };
            if !*is_coupled {
                mode.factored.solve(component, steps);
            }
        }
        if *is_coupled {
            inner.solve_to(STEP_SHARE, mode, steps);
        }
        let decrement = -span.clone().map(|place| steps[place] * mode.gradient[place]).sum::<f64>();
        limit_step(&mut steps[span.clone()], MAX_MOVE.max(2.0 * longest(&effects[span])));
        Some(decrement.max(least_size))
    }
}

impl<'a> Inner<'a> {
    /// Adds ZΛ times some standardised effects to a column for each input.
    fn add_effects(&self, standardised: &[f64], mut inputs: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
        let scaled = self.effects.scaled(self.chunk, self.lambda, false, standardised);
        self.effects.add_to_inputs(self.chunk, &scaled, &mut inputs);
        inputs
    }

    pub fn inputs(&self, standardised: &[f64]) -> Vec<Vec<f64>> {
        self.add_effects(standardised, self.fixed.clone())
    }

    /// How the inputs move over a step of the standardised effects.
    pub fn moves(&self, step: &[f64]) -> Vec<Vec<f64>> {
        self.add_effects(step, vec![vec![0.0; self.chunk.rows.len()]; self.fixed.len()])
    }

    pub fn expand(&self, inputs: &[Vec<f64>], order: Order) -> Expansion<'a> {
        self.joint.loss.expand(self.chunk.rows.clone(), inputs, order)
    }

    /// J in each component.
    pub fn losses(&self, expansion: &Expansion, standardised: &[f64]) -> Vec<f64> {
        let loss = |component: &Component| {
            let prior =
                component.effects.clone().map(|place| self.chunk.precisions[place] * standardised[place].powi(2));
            expansion.values[self.chunk.rows_of(component)].iter().sum::<f64>()
                + 0.5 * (prior.sum::<f64>() + self.ties.squares(component, standardised))
        };
        self.chunk.components.iter().map(loss).collect()
    }

    /// The gradient of J in the standardised effects, from `scores`, which is Zᵀ times that in the inputs.
    pub fn gradient(&self, scores: &[f64], standardised: &[f64]) -> Vec<f64> {
        let mut gradient = self.effects.scaled(self.chunk, self.lambda, true, scores);
        let priors = self.chunk.precisions.iter().zip(standardised);
        gradient.iter_mut().zip(priors).for_each(|(slope, (precision, effect))| *slope += precision * effect);
        self.ties.add_gradient(standardised, &mut gradient);
        gradient
    }

    /// The whole of H times a vector.
    fn hessian_times(&self, expansion: &Expansion, vector: &[f64]) -> Vec<f64> {
        self.gradient(&self.effects.scores(self.chunk, &expansion.times(&self.moves(vector))), vector)
    }

    /// Replaces `vector` by the inverse of the whole of H times it.
    pub fn solve(&self, mode: &mut Mode, vector: &mut [f64]) {
        self.solve_to(SOLVED_SHARE, mode, vector)
    }

    fn solve_to(&self, share: f64, mode: &mut Mode, vector: &mut [f64]) {
        if mode.expansion.coupling.is_none() {
            return mode.factored.solve_all(vector);
        }
        let mut precondition = |residual: &[f64]| {
            let mut solved = residual.to_vec();
            mode.factored.solve_all(&mut solved);
            solved
        };
        let mut residual = vector.to_vec();
        let aim = share * share * dot(vector, &precondition(vector));
        vector.fill(0.0);
        conjugate_gradients::solve(
            vector,
            &mut residual,
            aim,
            &mut |step| self.hessian_times(&mode.expansion, step),
            &mut precondition,
        );
    }

    /// One draw of the standardised effects given the rows, by the normal distribution at their `mode`. It solves with H for a
    /// score whose covariance is H. The effects must be of the first input, and independent in their prior.
    pub fn drawn(&self, mut mode: Mode, generator: &mut Generator) -> Vec<f64> {
        let mut noise = |variance: &f64| variance.max(0.0).sqrt() * generator.sample::<f64, _>(StandardNormal);
        let of_rows = [Vec::from_iter(mode.expansion.second[0].iter().map(&mut noise))];
        let of_effects = self.effects.scaled(self.chunk, self.lambda, true, &self.effects.scores(self.chunk, &of_rows));
        let mut score = plus(of_effects, self.chunk.precisions.iter().map(noise).collect());
        self.solve(&mut mode, &mut score);
        plus(mode.effects, score)
    }

    /// The mode that is nearest to `start`. `None` if some component has none that can be found.
    pub fn mode(&self, start: Vec<f64>) -> Option<Mode<'a>> {
        let (effects, inputs, expansion, losses, gradient, curvatures, inverse_root) = Default::default();
        let log_determinants = vec![0.0; self.chunk.components.len()];
        let factored = Factored::new(self.chunk, self.ties.clone());
        let mode =
            Mode { effects, inputs, expansion, losses, gradient, curvatures, factored, log_determinants, inverse_root };
        let mut solver = CholeskySolver { inner: self, mode, is_coupled: self.joint.loss.row_likelihood().is_none() };
        let modes = find_modes(&mut solver, start);
        let mut mode = modes.are_settled.then_some(Mode { effects: modes.effects, ..solver.mode })?;
        let size = self.chunk.size();
        if solver.is_coupled && size <= MAX_COUPLED_EFFECTS {
            let column = |place: usize| {
                self.hessian_times(&mode.expansion, Vector::from_fn(size, |row, _| f64::from(row == place)).as_slice())
            };
            let factor = Cholesky::new(&Matrix::from_iterator(size, size, (0..size).flat_map(column)))?;
            mode.log_determinants = factor.pivots().map(f64::ln).chain([self.ties.log_determinant(0..size)]).collect();
            mode.inverse_root = Some(factor.inverse_root().dense());
        }
        Some(mode)
    }
}

impl Mode<'_> {
    pub fn log_determinant(&self) -> f64 {
        self.log_determinants.iter().sum()
    }
}
