//! One chunk's cross-products in a linear mixed model, and what a factor Λ makes of them.
//!
//! A reduction is a list of sums: ½ ln det H, and what the effects take from Q. With slopes, the same two follow for each
//! entry of Λ in turn.

use std::ops::Range;

use super::batch::Stack;
use super::cholesky::{Factored, unrolled};
use super::errors::Weighting;
use super::groups::Joint;
use super::layout::Chunk;
use super::quadrature::factorise;
use super::terms::RandomEffects;
use super::ties::Ties;
use crate::numeric::Matrix;
use crate::numeric::kernels::{add_multiple, dot};

pub(super) struct Products {
    /// ZᵀWZ in each cell.
    pub curvatures: Vec<f64>,
    /// ZᵀW times each column of [X y].
    pub cross: Vec<Vec<f64>>,
    /// With one factor, the two that [`batch::reduction`](super::batch::reduction) takes.
    pub batched: Option<[Stack; 2]>,
}

/// The standardised effects given the rows, for each column of [X y] as the response.
pub(super) struct Posterior {
    pub modes: Vec<Vec<f64>>,
    /// H⁻¹ in each cell. Without it there are no slopes.
    pub inverses: Vec<f64>,
    log_determinant: f64,
}

/// Adds the product of each of `left` with each of `right` to `sums`, times `factor`.
fn push_products(sums: &mut Vec<f64>, left: &[Vec<f64>], right: &[Vec<f64>], factor: f64) {
    sums.extend(left.iter().flat_map(|left| right.iter().map(move |right| factor * dot(left, right))));
}

/// With one factor, takes from `columns` their least-squares fit by each level's effects, and gives each level's L and d.
fn split(
    effects: &RandomEffects,
    chunk: &Chunk,
    curvatures: &[f64],
    cross: &[Vec<f64>],
    columns: &mut Matrix,
) -> [Stack; 2] {
    let width = effects.width();
    let levels = chunk.cells.len();
    let mut roots = curvatures.to_vec();
    roots.chunks_exact_mut(width * width).for_each(|root| factorise(root, width));
    let divided = |value: f64, pivot: f64| if pivot > 0.0 { value / pivot } else { 0.0 };
    let mut between = cross.to_vec();
    for (between, column) in between.iter_mut().zip(columns.as_mut_slice().chunks_mut(chunk.rows.len())) {
        let mut fitted = vec![0.0; between.len()];
        let each = between.chunks_exact_mut(width).zip(fitted.chunks_exact_mut(width));
        for (root, (between, fitted)) in roots.chunks_exact(width * width).zip(each) {
            for i in 0..width {
                let known: f64 = (0..i).map(|k| root[i * width + k] * between[k]).sum();
                between[i] = divided(between[i] - known, root[i * width + i]);
            }
            for i in (0..width).rev() {
                let known: f64 = (i + 1..width).map(|k| root[k * width + i] * fitted[k]).sum();
                fitted[i] = divided(between[i] - known, root[i * width + i]);
            }
        }
        let mut explained = [vec![0.0; column.len()]];
        effects.add_to_inputs(chunk, &fitted, &mut explained);
        add_multiple(column, -1.0, &explained[0]);
    }
    let level_roots = Stack::from_fn(width, width, levels, |i, j, level| roots[(level * width + i) * width + j]);
    [level_roots, Stack::from_fn(width, cross.len(), levels, |i, j, level| between[j][level * width + i])]
}

/// One chunk's [X y], with y less its prediction by `origin`, which has the coefficients and then ln σ.
pub(super) fn columns_of(joint: &Joint, values: &[f64], chunk: &Chunk, origin: &[f64]) -> Matrix {
    let size = origin.len() - 1;
    let rows = chunk.rows.clone();
    let mut columns =
        joint.predictors.parts[0].design.standardised_rows(rows.clone()).resize_horizontally(size + 1, 0.0);
    let fitted = joint.predictors.inputs_in(rows.clone(), origin).swap_remove(0);
    let residuals = values[rows].iter().zip(fitted).map(|(value, fitted)| value - fitted);
    columns.column_mut(size).iter_mut().zip(residuals).for_each(|(entry, residual)| *entry = residual);
    columns
}

/// Each row's count times its precision.
pub(super) fn independent_weights(joint: &Joint, rows: Range<usize>) -> Weighting<'static> {
    let counts = joint.loss.row_likelihood().and_then(|likelihood| likelihood.weights);
    let mut weights = counts.map_or_else(|| vec![1.0; rows.len()], |counts| counts[rows.clone()].to_vec());
    let observations = weights.iter().sum();
    let mut log_scale = 0.0;
    // A row's precision is an offset of ln σ.
    if let Some(offsets) = joint.predictors.parts[1].offset.as_ref().map(|offsets| &offsets[rows]) {
        log_scale = dot(&weights, offsets);
        weights.iter_mut().zip(offsets).for_each(|(weight, offset)| *weight *= (-2.0 * offset).exp());
    }
    Weighting { weights, observations, log_scale, correlated: None }
}

/// ZᵀWZ in each cell, where W is not diagonal but keeps within the cells.
fn correlated_curvatures(weighting: &Weighting, effects: &RandomEffects, chunk: &Chunk) -> Vec<f64> {
    let columns = effects.columns(chunk);
    let (solved, _) = weighting.solved(Matrix::from_fn(chunk.rows.len(), columns.len(), |row, k| columns[k].1[row]));
    let in_cell = |rows: &Range<usize>, pair: usize| {
        dot(
            &columns[pair / columns.len()].1[rows.clone()],
            &solved.column(pair % columns.len()).as_slice()[rows.clone()],
        )
    };
    chunk.cells.iter().flat_map(|rows| (0..columns.len().pow(2)).map(move |pair| in_cell(rows, pair))).collect()
}

impl Products {
    /// From a chunk's `columns` [X y]. With them come its sums: its observations, ½ ln det W⁻¹, and [X y]ᵀW[X y]. With one factor,
    /// that is of what its levels' own fits leave.
    pub fn new(mut columns: Matrix, weighting: &Weighting, effects: &RandomEffects, chunk: &Chunk) -> (Self, Vec<f64>) {
        let size = columns.ncols() - 1;
        let rows = chunk.rows.clone();
        let (mut weighted, half_log_determinant) = weighting.solved(columns.clone());
        let mut sums = vec![weighting.observations, half_log_determinant];
        let cross =
            Vec::from_iter(weighted.as_slice().chunks(rows.len()).map(|column| effects.scores(chunk, &[column])));
        let curvatures = match weighting.correlated {
            Some(_) => correlated_curvatures(weighting, effects, chunk),
            None => effects.curvatures(chunk, std::slice::from_ref(&weighting.weights)),
        };
        let batched = (effects.factors.len() == 1).then(|| split(effects, chunk, &curvatures, &cross, &mut columns));
        if batched.is_some() {
            weighted = weighting.solved(columns.clone()).0;
        }
        let mut cross_products = Matrix::zeros(size + 1, size + 1);
        for (j, column) in columns.as_slice().chunks(rows.len()).enumerate() {
            (j..=size).for_each(|i| cross_products[(i, j)] = dot(weighted.column(i).as_slice(), column));
        }
        cross_products.fill_upper_triangle_with_lower_triangle();
        sums.extend(cross_products.as_slice());
        (Self { curvatures, cross, batched }, sums)
    }

    pub fn posterior(
        &self,
        effects: &RandomEffects,
        chunk: &Chunk,
        lambda: &[f64],
        ties: Ties,
        has_inverses: bool,
    ) -> Posterior {
        let mut factored = Factored::new(chunk, ties);
        let factor = |component| factored.factor(component, lambda, &self.curvatures, 0.0).unwrap_or(f64::NAN);
        let log_determinant = chunk.components.iter().map(factor).sum();
        let mut modes: Vec<_> = self.cross.iter().map(|column| effects.scaled(chunk, lambda, true, column)).collect();
        modes.iter_mut().for_each(|mode| factored.solve_all(mode));
        let inverses = if has_inverses { factored.inverse_in_cells() } else { Vec::new() };
        Posterior { modes, inverses, log_determinant }
    }

    pub fn reduction(&self, effects: &RandomEffects, chunk: &Chunk, lambda: &[f64], posterior: &Posterior) -> Vec<f64> {
        let fitted: Vec<_> = posterior.modes.iter().map(|mode| effects.scaled(chunk, lambda, false, mode)).collect();
        let mut sums = vec![0.5 * posterior.log_determinant];
        push_products(&mut sums, &self.cross, &fitted, -1.0);
        if posterior.inverses.is_empty() {
            return sums;
        }
        let mut traces = vec![0.0; effects.entries.len()];
        effects.add_trace_slopes(lambda, &self.curvatures, &posterior.inverses, &mut traces);
        // ZᵀW times what the random effects leave of each column.
        let mut left = self.cross.clone();
        for (left, fitted) in left.iter_mut().zip(&fitted) {
            unrolled!(chunk.widths(), (width, _) => {
                for (curvature, places) in self.curvatures.chunks_exact(width * width).zip(chunk.places.chunks_exact(width)) {
                    for i in 0..width {
                        left[places[i] as usize] -=
                            (0..width).map(|j| curvature[i * width + j] * fitted[places[j] as usize]).sum::<f64>();
                    }
                }
            })
        }
        let of_effect = |columns: &[Vec<f64>], effect: usize| {
            let of_effect = |column: &Vec<f64>| effects.places(chunk, effect).map(|place| column[place]).collect();
            columns.iter().map(of_effect).collect::<Vec<Vec<f64>>>()
        };
        for (&(i, j), trace) in effects.entries.iter().zip(traces) {
            sums.push(trace);
            push_products(&mut sums, &of_effect(&left, i), &of_effect(&posterior.modes, j), -2.0);
        }
        sums
    }
}
