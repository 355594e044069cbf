//! Laplace's approximation: the joint loss J at the effects' conditional mode, plus ½ ln det of its Hessian H there.

use super::cholesky::{by_rows, multiply, transposed, unrolled};
use super::layout::Component;
use super::modes::{Inner, Mode};
use super::quadrature::Rule;
use crate::family::likelihood::pair;
use crate::model::regression::loss::Coupling;
use crate::numeric::kernels::{add_multiple, plus};
use crate::numeric::{Evaluation, Matrix, Order};

/// Third derivatives are central differences of second ones over this share of an input's scale, and have 8 digits.
const STEP_SHARE: f64 = 1e-4;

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

impl Inner<'_> {
    fn by_laplace(&self, mode: &Mode) -> Integral {
        let scores = self.effects.scores(self.chunk, &mode.expansion.first);
        let mut by_lambda = vec![0.0; self.effects.entries.len()];
        self.effects.add_outer(self.chunk, 1.0, [&scores, &mode.effects], &mut by_lambda);
        Integral {
            value: mode.laplace(),
            by_inputs: mode.expansion.first.clone(),
            by_lambda,
            by_mode: self.gradient(&scores, &mode.effects),
            by_hessian: mode.factored.inverse_in_cells(),
        }
    }

    /// The covariance in each row of the random parts of the inputs `k` and `l`, from each cell's ΛPΛᵀ.
    fn between(&self, covariances: &[f64], k: usize, l: usize) -> Vec<f64> {
        let width = self.effects.width();
        let columns = self.effects.columns(self.chunk);
        let mut between = vec![0.0; self.chunk.rows.len()];
        let pairs = (0..width).flat_map(|a| (0..width).map(move |b| (a, b)));
        for (a, b) in pairs.filter(|&(a, b)| (columns[a].0, columns[b].0) == (k, l)) {
            for (cell, covariance) in self.chunk.cells.iter().zip(covariances.chunks_exact(width * width)) {
                let covariance = covariance[a * width + b];
                let rows = columns[a].1[cell.clone()].iter().zip(&columns[b].1[cell.clone()]);
                between[cell.clone()].iter_mut().zip(rows).for_each(|(sum, (a, b))| *sum += a * covariance * b);
            }
        }
        between
    }

    /// The derivatives of ½ tr(PH) in each row's inputs, through that row's second derivatives.
    fn through_curvature(&self, mode: &Mode, by_hessian: &[f64]) -> Vec<Vec<f64>> {
        let mut covariances = by_hessian.to_vec();
        let mut half = vec![0.0; self.lambda.len()];
        unrolled!(self.chunk.widths(), (width, _) => {
            for covariance in covariances.chunks_exact_mut(width * width) {
                multiply(width, by_rows(self.lambda, width), by_rows(covariance, width), &mut half);
                multiply(width, by_rows(&half, width), transposed(self.lambda, width), covariance);
            }
        });
        let Some(likelihood) = self.joint.loss.row_likelihood() else {
            // The diagonal of a coupled Hessian is the gradient but for a constant, so its own slopes are the Hessian.
            let halves = [self.between(&covariances, 0, 0).into_iter().map(|between| 0.5 * between).collect()];
            return mode.expansion.times(&halves);
        };
        let rows = &self.chunk.rows;
        let size = mode.inputs.len();
        let second = &mode.expansion.second;
        let random: Vec<usize> =
            (0..size).filter(|&k| (0..self.effects.width()).any(|effect| self.effects.input_of(effect) == k)).collect();
        if random == [0]
            && let Some(mut slopes) = likelihood.likelihood.curvature_slopes(rows.clone(), &mode.inputs)
        {
            let between = self.between(&covariances, 0, 0);
            for slopes in &mut slopes {
                slopes.iter_mut().zip(between.iter().zip(&second[0])).for_each(|(slope, (a, b))| *slope *= 0.5 * a * b);
            }
            return slopes;
        }
        let mut slopes = vec![vec![0.0; rows.len()]; size];
        for &l in &random {
            let mut steps = second[pair(l, l)].clone();
            let least = self.joint.units[l].powi(-2);
            if let Some(weights) = likelihood.weights {
                steps.iter_mut().zip(&weights[rows.clone()]).for_each(|(curvature, weight)| *curvature /= weight);
            }
            steps.iter_mut().for_each(|step| *step = STEP_SHARE / (step.abs() + least).sqrt());
            let [(low, below), (high, above)] = [-1.0, 1.0].map(|side| {
                let mut moved = mode.inputs.clone();
                add_multiple(&mut moved[l], side, &steps);
                (self.expand(&moved, Order::Hessian).second, moved.swap_remove(l))
            });
            for &k in &random {
                let mut factors = self.between(&covariances, k, l);
                factors.iter_mut().zip(above.iter().zip(&below)).for_each(|(factor, (a, b))| *factor *= 0.5 / (a - b));
                for (m, slopes) in slopes.iter_mut().enumerate() {
                    let rises = high[pair(k, m)].iter().zip(&low[pair(k, m)]).zip(&factors);
                    let pairs = slopes.iter_mut().zip(rises);
                    pairs.for_each(|(slope, ((high, low), factor))| *slope += factor * (high - low));
                }
            }
        }
        slopes
    }

    /// The derivatives of ½ ln det H in each row's input, for the whole of a coupled H with this inverse root. Those in Λ are added
    /// to `by_lambda`.
    fn through_coupling(&self, coupling: &dyn Coupling, root: &Matrix, by_lambda: &mut [f64]) -> Vec<f64> {
        let mut whitened = root.column_iter().map(|column| {
            let moves = self.moves(column.as_slice()).swap_remove(0);
            let scores = self.effects.scores(self.chunk, &[coupling.times(&moves)]);
            self.effects.add_outer(self.chunk, 1.0, [&scores, column.as_slice()], by_lambda);
            moves
        });
        coupling.determinant_slopes(&mut whitened).into_iter().map(|slope| 0.5 * slope).collect()
    }

    /// The chunk's marginal loss, with its gradient in the coefficients and then in the entries of Λ and any structures. The mode moves with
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
        let Self { effects, chunk, .. } = self;
        let mut indirect = match mode.expansion.coupling.as_deref().zip(mode.inverse_root.as_ref()) {
            Some((coupling, root)) => vec![self.through_coupling(coupling, root, &mut by_lambda)],
            None => {
                effects.add_trace_slopes(self.lambda, &mode.curvatures, &by_hessian, &mut by_lambda);
                self.through_curvature(mode, &by_hessian)
            }
        };
        let mut adjoint = plus(effects.scaled(chunk, self.lambda, true, &effects.scores(chunk, &indirect)), by_mode);
        self.solve(mode, &mut adjoint);
        for ((indirect, taken), total) in
            indirect.iter_mut().zip(mode.expansion.times(&self.moves(&adjoint))).zip(&mut by_inputs)
        {
            add_multiple(indirect, -1.0, &taken);
            add_multiple(total, 1.0, indirect);
        }
        effects.add_outer(chunk, 1.0, [&effects.scores(chunk, &indirect), &mode.effects], &mut by_lambda);
        effects.add_outer(chunk, -1.0, [&effects.scores(chunk, &mode.expansion.first), &adjoint], &mut by_lambda);
        let by_coefficients = self.joint.predictors.pulled_back(chunk.rows.clone(), self.coefficients, &by_inputs);
        let invert = |component: &Component, inverse: &mut [f64]| {
            let Some(root) = &mode.inverse_root else { return mode.factored.invert_block(component, inverse) };
            let end = component.effects.end;
            for j in end - component.dense..end {
                let rows = j..end.min(j + component.reach + 1);
                rows.for_each(|i| inverse[component.place_in_block(i, j)] = root.row(i).dot(&root.row(j)));
            }
        };
        let by_structures = self.ties.slopes(&mode.effects, &adjoint, invert);
        Evaluation::of_sums([by_coefficients, by_lambda, by_structures].concat()).with_value(value)
    }
}

impl Mode<'_> {
    fn laplace(&self) -> f64 {
        self.losses.iter().sum::<f64>() + 0.5 * self.log_determinant()
    }
}
