//! The Hessian of the standardised effects, H = I + Λᵀ A Λ, where A is a sum of small matrices, one for each cell.
//!
//! In a component H = [D B; Bᵀ C], with D block-diagonal. It is solved through D⁻¹, G = D⁻¹B and the inverse of C − BᵀG.

use faer::linalg::solvers::DenseSolveCore;
use faer::{MatRef, Side};

use super::layout::{Chunk, Component};

/// Up to this size, setting up a blocked factorisation costs more than it saves.
const MAX_SMALL: usize = 12;

/// The product of small square matrices that are stored by rows.
pub(super) fn multiply(
    size: usize,
    left: impl Fn(usize, usize) -> f64,
    right: impl Fn(usize, usize) -> f64,
    product: &mut [f64],
) {
    for (i, row) in product.chunks_exact_mut(size).enumerate() {
        row.iter_mut().enumerate().for_each(|(j, entry)| *entry = (0..size).map(|k| left(i, k) * right(k, j)).sum());
    }
}

pub(super) fn by_rows(matrix: &[f64], size: usize) -> impl Fn(usize, usize) -> f64 + Copy {
    move |i, j| matrix[i * size + j]
}

pub(super) fn transposed(matrix: &[f64], size: usize) -> impl Fn(usize, usize) -> f64 + Copy {
    move |i, j| matrix[j * size + i]
}

/// Inverts a symmetric matrix in place, and gives its log determinant; `None` unless it is positive definite.
fn invert(matrix: &mut [f64], size: usize) -> Option<f64> {
    if size > MAX_SMALL {
        crate::supervision::checkpoint();
        let factor = MatRef::from_column_major_slice(matrix, size, size).llt(Side::Lower).ok()?;
        let inverse = factor.inverse();
        matrix.chunks_mut(size).enumerate().for_each(|(j, column)| column.copy_from_slice(inverse.col_as_slice(j)));
        return Some((0..size).map(|k| 2.0 * factor.L()[(k, k)].ln()).sum());
    }
    let mut log_determinant = 0.0;
    for k in 0..size {
        let pivot = Some(std::mem::replace(&mut matrix[k * size + k], 1.0))
            .filter(|pivot| *pivot > 0.0 && pivot.is_finite())?;
        log_determinant += pivot.ln();
        matrix[k * size..][..size].iter_mut().for_each(|entry| *entry /= pivot);
        for i in (0..size).filter(|&i| i != k) {
            let share = std::mem::take(&mut matrix[i * size + k]);
            (0..size).for_each(|j| matrix[i * size + j] -= share * matrix[k * size + j]);
        }
    }
    Some(log_determinant)
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// D⁻¹, G and the dense inverse of each component, in the places of D, B and C.
pub(super) struct Factored<'a> {
    chunk: &'a Chunk,
    entries: Vec<f64>,
    scratch: Vec<f64>,
}

impl<'a> Factored<'a> {
    /// No component is factored yet.
    pub fn new(chunk: &'a Chunk) -> Self {
        Self { chunk, entries: vec![0.0; chunk.matrix_size()], scratch: Vec::new() }
    }

    fn assemble(&mut self, component: &Component, lambda: &[f64], curvatures: &[f64], diagonal: f64) {
        let Chunk { width, first_width: first, ref pairs, ref levels, .. } = *self.chunk;
        self.entries[component.entries.clone()].fill(0.0);
        self.scratch.resize(width * width, 0.0);
        for cell in component.cells.clone() {
            let own = cell * width * width;
            multiply(width, by_rows(&curvatures[own..], width), by_rows(lambda, width), &mut self.scratch);
            // A pair of a level's effect and a dense one has a single place.
            for (a, b) in (0..width).flat_map(|a| (if a < first { 0 } else { first }..width).map(move |b| (a, b))) {
                let entry: f64 = (a..width).map(|k| lambda[k * width + a] * self.scratch[k * width + b]).sum();
                self.entries[pairs[own + a * width + b] as usize] += entry;
            }
        }
        let blocks = levels[component.levels.clone()].iter().map(|level| (level.block, first));
        for (start, size) in blocks.chain([(component.entries.end - component.dense.pow(2), component.dense)]) {
            (0..size).for_each(|k| self.entries[start + k * size + k] += diagonal);
        }
    }

    /// Factors one component, with `ridge` added to its diagonal, and gives its log determinant. `curvatures` has each cell's A.
    pub fn factor(&mut self, component: &Component, lambda: &[f64], curvatures: &[f64], ridge: f64) -> Option<f64> {
        self.assemble(component, lambda, curvatures, 1.0 + ridge);
        let (first, size, mut log_determinant) = (self.chunk.first_width, component.dense, 0.0);
        let (sparse, dense) = self.entries[..component.entries.end].split_at_mut(component.entries.end - size * size);
        for level in &self.chunk.levels[component.levels.clone()] {
            let linked = &self.chunk.linked[level.linked.clone()];
            let (own, cross) = sparse[level.block..][..first * (first + linked.len())].split_at_mut(first * first);
            log_determinant += invert(own, first)?;
            self.scratch.clear();
            self.scratch.extend(
                cross.chunks_exact(first).flat_map(|column| own.chunks_exact(first).map(|row| dot(row, column))),
            );
            for (&a, column) in linked.iter().zip(cross.chunks_exact(first)) {
                let row = &mut dense[a * size..][..size];
                linked
                    .iter()
                    .zip(self.scratch.chunks_exact(first))
                    .for_each(|(&b, solved)| row[b] -= dot(column, solved));
            }
            cross.copy_from_slice(&self.scratch);
        }
        Some(log_determinant + invert(dense, size)?)
    }

    /// Replaces a component's part of `vector` by H⁻¹ times it.
    pub fn solve(&mut self, component: &Component, vector: &mut [f64]) {
        let Self { chunk, entries, scratch } = self;
        let (first, size) = (chunk.first_width, component.dense);
        let (own, dense) = vector[component.effects.clone()].split_at_mut(component.levels.len() * first);
        let levels = || chunk.levels[component.levels.clone()].iter();
        let cross = |level: &super::layout::Level| {
            chunk.linked[level.linked.clone()].iter().zip(entries[level.block + first * first..].chunks_exact(first))
        };
        let mut times = |start: usize, part: &mut [f64]| {
            scratch.clear();
            scratch.extend((0..part.len()).map(|row| dot(&entries[start + row * part.len()..][..part.len()], part)));
            part.copy_from_slice(scratch);
        };
        for (level, own) in levels().zip(own.chunks_exact(first)) {
            cross(level).for_each(|(&place, column)| dense[place] -= dot(column, own));
        }
        times(component.entries.end - size * size, dense);
        for (level, own) in levels().zip(own.chunks_exact_mut(first)) {
            times(level.block, own);
            for (&place, column) in cross(level) {
                own.iter_mut().zip(column).for_each(|(own, entry)| *own -= entry * dense[place]);
            }
        }
    }

    pub fn solve_all(&mut self, vector: &mut [f64]) {
        self.chunk.components.iter().for_each(|component| self.solve(component, vector));
    }

    /// For each cell, the entries of H⁻¹ among its effects.
    pub fn inverse_in_cells(&self) -> Vec<f64> {
        let (chunk, first, mut inverse) = (self.chunk, self.chunk.first_width, self.entries.clone());
        for component in &chunk.components {
            let (size, dense) = (component.dense, &self.entries[component.entries.end - component.dense.pow(2)..]);
            for level in &chunk.levels[component.levels.clone()] {
                let (linked, solved) =
                    (&chunk.linked[level.linked.clone()], &self.entries[level.block + first * first..]);
                let (own, cross) = inverse[level.block..].split_at_mut(first * first);
                for ((&a, column), solved_a) in
                    linked.iter().zip(cross.chunks_exact_mut(first)).zip(solved.chunks_exact(first))
                {
                    for (i, entry) in column.iter_mut().enumerate() {
                        *entry = -linked
                            .iter()
                            .enumerate()
                            .map(|(slot, &b)| solved[slot * first + i] * dense[a * size + b])
                            .sum::<f64>();
                        own[i * first..][..first]
                            .iter_mut()
                            .zip(solved_a)
                            .for_each(|(own, solved)| *own -= *entry * solved);
                    }
                }
            }
        }
        chunk.pairs.iter().map(|&place| inverse[place as usize]).collect()
    }
}
