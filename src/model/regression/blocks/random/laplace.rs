//! Laplace's approximation: the joint loss J at the effects' conditional mode, plus ½ ln det of its Hessian H there.

use super::cholesky::{Factored, by_rows, multiply, transposed, unrolled};
use super::groups::Joint;
use super::layout::Chunk;
use super::quadrature::Rule;
use super::terms::RandomEffects;
use crate::family::likelihood::{Terms, Weighted, pair};
use crate::numeric::kernels::{TILE, add_multiple};
use crate::numeric::parallel::pieces;
use crate::numeric::{Evaluation, Order};

/// Newton's method needs a handful of steps, and more only from a start that is far out.
const MAX_STEPS: usize = 200;
/// The determinant changes with the first power of a mode's error, so that must be about the root of this.
const SETTLED_DECREMENT: f64 = 1e-20;
/// Below this, values differ by little more than rounding. A step is taken on trust, and one that gains nothing is the last.
const SMALL_DECREMENT: f64 = 1e-9;
/// A rise of the loss by less than this share of it may be only rounding.
const NOISE_SHARE: f64 = 1e-12;
/// A step moves no standardised effect by more than this, or than twice the greatest of them.
const MAX_MOVE: f64 = 3.0;
/// The ridges that are tried in turn where a Hessian is not positive definite are powers of 4, up to this one.
const MAX_RIDGE_POWER: i32 = 25;
/// Third derivatives are central differences of second ones over this share of an input's scale, and have 8 digits.
const STEP_SHARE: f64 = 1e-4;

/// Each row's weighted loss, with a column for each derivative in its inputs.
pub(super) struct RowTerms {
    pub values: Vec<f64>,
    pub first: Vec<Vec<f64>>,
    pub second: Vec<Vec<f64>>,
}

/// A chunk's rows at given coefficients and a given Λ.
pub(super) struct Inner<'a> {
    pub joint: &'a Joint,
    pub effects: &'a RandomEffects,
    pub chunk: &'a Chunk,
    pub lambda: &'a [f64],
    coefficients: &'a [f64],
    /// The inputs without the random effects.
    fixed: Vec<Vec<f64>>,
}

/// The conditional mode of the standardised effects, and all that is known there.
pub(super) struct Mode<'a> {
    pub effects: Vec<f64>,
    pub inputs: Vec<Vec<f64>>,
    pub factored: Factored<'a>,
    /// J in each component.
    pub losses: Vec<f64>,
    pub log_determinant: f64,
    terms: RowTerms,
    curvatures: Vec<f64>,
}

/// An approximation's value, and its derivatives while the mode and H are held.
pub(super) struct Integral {
    pub value: f64,
    /// In each row's inputs.
    pub by_inputs: Vec<Vec<f64>>,
    pub by_lambda: Vec<f64>,
    pub by_mode: Vec<f64>,
    /// For each cell, twice the derivative in H.
    pub by_hessian: Vec<f64>,
}

/// One component's search.
#[derive(Clone, Copy)]
struct Search {
    loss: f64,
    decrement: f64,
}

impl<'a> Inner<'a> {
    pub fn new(
        joint: &'a Joint,
        effects: &'a RandomEffects,
        chunk: &'a Chunk,
        coefficients: &'a [f64],
        lambda: &'a [f64],
    ) -> Self {
        Self {
            joint,
            effects,
            chunk,
            lambda,
            coefficients,
            fixed: joint.predictors.inputs_in(chunk.rows.clone(), coefficients),
        }
    }

    pub fn inputs(&self, standardised: &[f64]) -> Vec<Vec<f64>> {
        let mut inputs = self.fixed.clone();
        self.effects.add_to_inputs(
            self.chunk,
            &self.effects.scaled(self.chunk, self.lambda, false, standardised),
            &mut inputs,
        );
        inputs
    }

    pub fn terms(&self, inputs: &[Vec<f64>], order: Order) -> RowTerms {
        let (rows, mut terms, mut lanes) =
            (&self.chunk.rows, Terms::new(inputs.len(), order), vec![[0.0; TILE]; inputs.len()]);
        let weighted = Weighted {
            likelihood: &*self.joint.likelihood,
            weights: self.joint.weights.as_deref().map(|weights| &weights[..]),
        };
        let mut columns: Vec<Vec<f64>> = terms.lanes(order).iter().map(|_| Vec::with_capacity(rows.len())).collect();
        for tile in pieces(rows.clone(), TILE) {
            let own = tile.start - rows.start..tile.end - rows.start;
            lanes
                .iter_mut()
                .zip(inputs)
                .for_each(|(lane, input)| lane[..own.len()].copy_from_slice(&input[own.clone()]));
            weighted.terms(tile, &lanes, order, &mut terms);
            columns
                .iter_mut()
                .zip(terms.lanes(order))
                .for_each(|(column, lane)| column.extend_from_slice(&lane[..own.len()]));
        }
        let second = columns.split_off(columns.len().min(1 + inputs.len()));
        RowTerms { first: columns.split_off(1), values: columns.swap_remove(0), second }
    }

    /// J in each component.
    pub fn losses(&self, terms: &RowTerms, standardised: &[f64]) -> Vec<f64> {
        let loss = |component: &super::layout::Component| {
            let rows = self.chunk.cells[component.cells.start].start..self.chunk.cells[component.cells.end - 1].end;
            terms.values[rows].iter().sum::<f64>()
                + 0.5 * standardised[component.effects.clone()].iter().map(|u| u * u).sum::<f64>()
        };
        self.chunk.components.iter().map(loss).collect()
    }

    /// The gradient of J in the standardised effects, from `scores`, which is Zᵀ times that in the inputs.
    pub fn gradient(&self, scores: &[f64], standardised: &[f64]) -> Vec<f64> {
        let mut gradient = self.effects.scaled(self.chunk, self.lambda, true, scores);
        gradient.iter_mut().zip(standardised).for_each(|(slope, u)| *slope += u);
        gradient
    }

    /// Newton's method with halved steps, in all the components at once. `None` if some has no mode that it can find.
    pub fn mode(&self, mut effects: Vec<f64>) -> Option<Mode<'a>> {
        let mut searches = vec![Search { loss: f64::INFINITY, decrement: f64::INFINITY }; self.chunk.components.len()];
        let (mut factored, mut steps) = (Factored::new(self.chunk), vec![0.0; effects.len()]);
        for _ in 0..MAX_STEPS {
            crate::supervision::checkpoint();
            let inputs = self.inputs(&effects);
            let terms = self.terms(&inputs, Order::Hessian);
            let (losses, curvatures) =
                (self.losses(&terms, &effects), self.effects.curvatures(self.chunk, &terms.second));
            let gradient = self.gradient(&self.effects.scores(self.chunk, &terms.first), &effects);
            let (mut log_determinant, mut are_settled) = (0.0, true);
            for ((component, search), &loss) in self.chunk.components.iter().zip(&mut searches).zip(&losses) {
                let own = component.effects.clone();
                let is_lower =
                    loss <= search.loss + NOISE_SHARE * search.loss.abs() || search.decrement < SMALL_DECREMENT;
                if !(is_lower && loss.is_finite() && gradient[own.clone()].iter().all(|slope| slope.is_finite())) {
                    search.loss.is_finite().then_some(())?;
                    for place in own {
                        steps[place] *= 0.5;
                        effects[place] -= steps[place];
                    }
                    are_settled = false;
                    continue;
                }
                let mut ridges = [0.0].into_iter().chain((0..=MAX_RIDGE_POWER).map(|power| 4f64.powi(power)));
                let (ridge, more) = ridges
                    .find_map(|ridge| Some((ridge, factored.factor(component, self.lambda, &curvatures, ridge)?)))?;
                log_determinant += more;
                own.clone().for_each(|place| steps[place] = -gradient[place]);
                factored.solve(component, &mut steps);
                let decrement = -own.clone().map(|place| steps[place] * gradient[place]).sum::<f64>();
                let is_settled = decrement < SETTLED_DECREMENT
                    || (decrement < SMALL_DECREMENT && decrement > 0.25 * search.decrement);
                *search = Search { loss, decrement };
                if !is_settled || ridge > 0.0 {
                    let greatest =
                        |values: &[f64]| values[own.clone()].iter().fold(0.0, |most: f64, value| most.max(value.abs()));
                    let share = (MAX_MOVE.max(2.0 * greatest(&effects)) / greatest(&steps)).min(1.0);
                    for place in own {
                        steps[place] *= share;
                        effects[place] += steps[place];
                    }
                    are_settled = false;
                }
            }
            if are_settled {
                return Some(Mode { effects, inputs, factored, losses, log_determinant, terms, curvatures });
            }
        }
        None
    }

    fn by_laplace(&self, mode: &Mode) -> Integral {
        let (scores, mut by_lambda) =
            (self.effects.scores(self.chunk, &mode.terms.first), vec![0.0; self.effects.entries.len()]);
        self.effects.add_outer(self.chunk, 1.0, [&scores, &mode.effects], &mut by_lambda);
        Integral {
            value: mode.laplace(),
            by_inputs: mode.terms.first.clone(),
            by_lambda,
            by_mode: self.gradient(&scores, &mode.effects),
            by_hessian: mode.factored.inverse_in_cells(),
        }
    }

    /// The covariance in each row of the random parts of the inputs `k` and `l`, from each cell's ΛPΛᵀ.
    fn between(&self, covariances: &[f64], k: usize, l: usize) -> Vec<f64> {
        let (width, columns, mut between) =
            (self.effects.width(), self.effects.columns(self.chunk), vec![0.0; self.chunk.rows.len()]);
        let pairs = (0..width).flat_map(|a| (0..width).map(move |b| (a, b)));
        for (a, b) in pairs.filter(|&(a, b)| (columns[a].0, columns[b].0) == (k, l)) {
            for (cell, own) in self.chunk.cells.iter().zip(covariances.chunks_exact(width * width)) {
                let (own, rows) =
                    (own[a * width + b], columns[a].1[cell.clone()].iter().zip(&columns[b].1[cell.clone()]));
                between[cell.clone()].iter_mut().zip(rows).for_each(|(sum, (a, b))| *sum += a * own * b);
            }
        }
        between
    }

    /// The derivatives of ½ tr(PH) in each row's inputs, through that row's second derivatives.
    fn through_curvature(&self, mode: &Mode, by_hessian: &[f64]) -> Vec<Vec<f64>> {
        let (mut covariances, mut half) = (by_hessian.to_vec(), vec![0.0; self.lambda.len()]);
        unrolled!(self.chunk.widths(), (width, _) => {
            for own in covariances.chunks_exact_mut(width * width) {
                multiply(width, by_rows(self.lambda, width), by_rows(own, width), &mut half);
                multiply(width, by_rows(&half, width), transposed(self.lambda, width), own);
            }
        });
        let (rows, size, second) = (&self.chunk.rows, mode.inputs.len(), &mode.terms.second);
        let random: Vec<usize> =
            (0..size).filter(|&k| (0..self.effects.width()).any(|effect| self.effects.input_of(effect) == k)).collect();
        if random == [0]
            && let Some(mut slopes) = self.joint.likelihood.curvature_slopes(rows.clone(), &mode.inputs)
        {
            let between = self.between(&covariances, 0, 0);
            for slopes in &mut slopes {
                slopes.iter_mut().zip(between.iter().zip(&second[0])).for_each(|(own, (a, b))| *own *= 0.5 * a * b);
            }
            return slopes;
        }
        let mut slopes = vec![vec![0.0; rows.len()]; size];
        for &l in &random {
            let (mut steps, least) = (second[pair(l, l)].clone(), self.joint.units[l].powi(-2));
            if let Some(weights) = &self.joint.weights {
                steps.iter_mut().zip(&weights[rows.clone()]).for_each(|(curvature, weight)| *curvature /= weight);
            }
            steps.iter_mut().for_each(|own| *own = STEP_SHARE / (own.abs() + least).sqrt());
            let [(low, below), (high, above)] = [-1.0, 1.0].map(|side| {
                let mut moved = mode.inputs.clone();
                add_multiple(&mut moved[l], side, &steps);
                (self.terms(&moved, Order::Hessian).second, moved.swap_remove(l))
            });
            for &k in &random {
                let mut factors = self.between(&covariances, k, l);
                factors.iter_mut().zip(above.iter().zip(&below)).for_each(|(own, (a, b))| *own *= 0.5 / (a - b));
                for (m, slopes) in slopes.iter_mut().enumerate() {
                    let rises = high[pair(k, m)].iter().zip(&low[pair(k, m)]).zip(&factors);
                    slopes
                        .iter_mut()
                        .zip(rises)
                        .for_each(|(slope, ((high, low), factor))| *slope += factor * (high - low));
                }
            }
        }
        slopes
    }

    /// The chunk's marginal loss, with its gradient in the coefficients and then in the entries of Λ. The mode moves with
    /// both, as the implicit function theorem says, and one solve with H gives the whole of that effect.
    pub fn marginal(&self, mode: &mut Mode, rule: Option<&Rule>, order: Order) -> Evaluation {
        let Integral { value, mut by_inputs, mut by_lambda, by_mode, by_hessian } = match rule {
            Some(rule) => rule.integrate(self, mode, order),
            None if order.has_gradient() => self.by_laplace(mode),
            None => return Evaluation::of_value(mode.laplace()),
        };
        if !order.has_gradient() {
            return Evaluation::of_value(value);
        }
        let (effects, chunk, mut indirect) = (self.effects, self.chunk, self.through_curvature(mode, &by_hessian));
        let mut adjoint = self.gradient(&effects.scores(chunk, &indirect), &by_mode);
        mode.factored.solve_all(&mut adjoint);
        let mut moves = vec![vec![0.0; chunk.rows.len()]; indirect.len()];
        effects.add_to_inputs(chunk, &effects.scaled(chunk, self.lambda, false, &adjoint), &mut moves);
        for (m, (indirect, total)) in indirect.iter_mut().zip(&mut by_inputs).enumerate() {
            for (l, moves) in moves.iter().enumerate() {
                indirect
                    .iter_mut()
                    .zip(moves.iter().zip(&mode.terms.second[pair(l, m)]))
                    .for_each(|(slope, (moved, second))| *slope -= second * moved);
            }
            total.iter_mut().zip(&*indirect).for_each(|(total, more)| *total += more);
        }
        effects.add_outer(chunk, 1.0, [&effects.scores(chunk, &indirect), &mode.effects], &mut by_lambda);
        effects.add_outer(chunk, -1.0, [&effects.scores(chunk, &mode.terms.first), &adjoint], &mut by_lambda);
        effects.add_trace_slopes(self.lambda, &mode.curvatures, &by_hessian, &mut by_lambda);
        let by_coefficients = self.joint.predictors.pulled_back(chunk.rows.clone(), self.coefficients, &by_inputs);
        Evaluation::of_sums([by_coefficients, by_lambda].concat()).with_value(value)
    }
}

impl Mode<'_> {
    fn laplace(&self) -> f64 {
        self.losses.iter().sum::<f64>() + 0.5 * self.log_determinant
    }
}
