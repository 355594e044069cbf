//! The Hessian of the standardised effects, H = P + Λᵀ A Λ, where P is their priors' precisions and A is a sum of small matrices, one for each cell.
//!
//! In a component H = [D B; Bᵀ C], with D block-diagonal. It is solved through D⁻¹, G = D⁻¹B and the Schur complement
//! C − BᵀG, of which only the lower triangle is kept.

use super::layout::{Chunk, Component};
use super::ties::Ties;
use super::{band, dense};

/// Binds the effects in a cell and in a level of the first factor, as constants in the usual cases so that loops unroll.
macro_rules! unrolled {
    ($sizes:expr, $names:pat => $body:expr) => {
        unrolled!($sizes, $names => $body, 1 1, 2 1, 2 2, 3 3)
    };
    ($sizes:expr, $names:pat => $body:expr, $($width:literal $first:literal),+) => {
        match $sizes {
            $(($width, $first) => {
                let $names: (usize, usize) = ($width, $first);
                $body
            })+
            $names => $body,
        }
    };
}
pub(super) use unrolled;

/// The product of small square matrices that are stored by rows.
#[inline(always)]
pub(super) fn multiply(
    size: usize,
    left: impl Fn(usize, usize) -> f64,
    right: impl Fn(usize, usize) -> f64,
    product: &mut [f64],
) {
    for i in 0..size {
        for j in 0..size {
            product[i * size + j] = (0..size).map(|k| left(i, k) * right(k, j)).sum();
        }
    }
}

pub(super) fn by_rows(matrix: &[f64], size: usize) -> impl Fn(usize, usize) -> f64 + Copy {
    move |i, j| matrix[i * size + j]
}

pub(super) fn transposed(matrix: &[f64], size: usize) -> impl Fn(usize, usize) -> f64 + Copy {
    move |i, j| matrix[j * size + i]
}

/// Of the vectors of length `size` that have these numbers in two lists.
#[inline(always)]
fn dot(size: usize, (a, i): (&[f64], usize), (b, j): (&[f64], usize)) -> f64 {
    a[i * size..][..size].iter().zip(&b[j * size..][..size]).map(|(a, b)| a * b).sum()
}

/// D⁻¹, G and the factored Schur complement of each component, in the places of D, B and C.
pub(super) struct Factored<'a> {
    chunk: &'a Chunk,
    ties: Ties<'a>,
    entries: Vec<f64>,
    scratch: Vec<f64>,
}

impl<'a> Factored<'a> {
    /// No component is factored yet.
    pub fn new(chunk: &'a Chunk, ties: Ties<'a>) -> Self {
        Self { chunk, ties, entries: vec![0.0; chunk.matrix_size()], scratch: vec![0.0; chunk.width.pow(2)] }
    }

    #[inline(always)]
    fn assemble(&mut self, (width, first): (usize, usize), component: &Component, lambda: &[f64], curvatures: &[f64]) {
        let square = width * width;
        let entries = &mut self.entries;
        let lambda = &lambda[..square];
        let half = &mut self.scratch[..square];
        let end = if width == first { component.entries.start + square } else { component.entries.end };
        entries[component.entries.start..end].fill(0.0);
        for cell in component.cells.clone() {
            let pairs = &self.chunk.pairs[cell * square..][..square];
            multiply(width, by_rows(&curvatures[cell * square..][..square], width), by_rows(lambda, width), half);
            for a in 0..width {
                // Only a level's own block has two places for a pair.
                for b in if a < first { 0 } else { a }..width {
                    let entry: f64 = (a..width).map(|k| lambda[k * width + a] * half[k * width + b]).sum();
                    entries[pairs[a * width + b] as usize] += entry;
                }
            }
        }
    }

    /// Factors one component, with `ridge` added to its diagonal, and gives its log determinant over the prior's. `curvatures` has each cell's A.
    pub fn factor(&mut self, component: &Component, lambda: &[f64], curvatures: &[f64], ridge: f64) -> Option<f64> {
        unrolled!(self.chunk.widths(), widths => {
            self.assemble(widths, component, lambda, curvatures);
            self.eliminate(widths, component, ridge)
        })
    }

    #[inline(always)]
    fn eliminate(&mut self, (width, first): (usize, usize), component: &Component, ridge: f64) -> Option<f64> {
        let size = component.dense;
        let mut log_determinant = 0.0;
        let precisions = &self.chunk.precisions[component.effects.clone()];
        let (sparse, schur) = self.entries[..component.entries.end].split_at_mut(component.block().start);
        for (level, precisions) in
            self.chunk.levels[component.levels.clone()].iter().zip(precisions.chunks_exact(first))
        {
            let diagonal = &mut sparse[level.block..][..first * first];
            (0..first).for_each(|k| diagonal[k * first + k] += precisions[k] + ridge);
            log_determinant += dense::invert_small(diagonal, first)?;
        }
        if width == first {
            return Some(log_determinant);
        }
        // A column of B is last needed for its own column of the complement, and then gives way to that of G.
        for link in &self.chunk.links[component.links.clone()] {
            let (block, slot, linked) = self.chunk.link(*link);
            let solved = &mut self.scratch[..first];
            let (diagonal, cross) = sparse[block..].split_at_mut(first * first);
            let cross = &mut cross[slot * first..][..linked.len() * first];
            let column = &mut schur[linked[0] * size..][..size];
            (0..first).for_each(|i| solved[i] = dot(first, (diagonal, i), (cross, 0)));
            for (&b, cross) in linked.iter().zip(cross.chunks_exact(first)) {
                column[b] -= dot(first, (solved, 0), (cross, 0));
            }
            cross[..first].copy_from_slice(solved);
        }
        (0..size).for_each(|k| schur[k * component.reach + k] += precisions[precisions.len() - size + k] + ridge);
        log_determinant += self.ties.add_precisions(component, schur);
        let of_block =
            if component.is_banded() { band::factor(schur, size, component.reach) } else { dense::factor(schur, size) };
        Some(log_determinant + of_block?)
    }

    /// Replaces a component's part of `vector` by H⁻¹ times it.
    pub fn solve(&mut self, component: &Component, vector: &mut [f64]) {
        unrolled!(self.chunk.widths(), widths => self.substitute(widths, component, vector))
    }

    #[inline(always)]
    fn substitute(&mut self, (width, first): (usize, usize), component: &Component, vector: &mut [f64]) {
        let Self { chunk, entries, scratch, .. } = self;
        let (leading, others) = vector[component.effects.clone()].split_at_mut(component.levels.len() * first);
        let levels = &chunk.levels[component.levels.clone()];
        let linked =
            |level: &super::layout::Level| if width > first { &chunk.linked[level.linked.clone()] } else { &[] };
        if width > first {
            for (index, level) in levels.iter().enumerate() {
                for (slot, &place) in linked(level).iter().enumerate() {
                    others[place] -= dot(first, (&entries[level.block..], first + slot), (leading, index));
                }
            }
            match component.is_banded() {
                true => band::solve(&entries[component.block()], others, component.reach),
                false => dense::solve(&entries[component.block()], others),
            }
        }
        for (level, level_part) in levels.iter().zip(leading.chunks_exact_mut(first)) {
            let block = &entries[level.block..];
            let solved = &mut scratch[..first];
            (0..first).for_each(|i| solved[i] = dot(first, (block, i), (level_part, 0)));
            for (slot, &place) in linked(level).iter().enumerate() {
                (0..first).for_each(|i| solved[i] -= block[(first + slot) * first + i] * others[place]);
            }
            level_part.copy_from_slice(solved);
        }
    }

    pub fn solve_all(&mut self, vector: &mut [f64]) {
        self.chunk.components.iter().for_each(|component| self.solve(component, vector));
    }

    /// Writes H⁻¹ in a component's dense block into zeros, in the layout of that block.
    pub fn invert_block(&self, component: &Component, inverse: &mut [f64]) {
        let factored = &self.entries[component.block()];
        match component.is_banded() {
            true => band::invert(factored, inverse, component.dense, component.reach),
            false => dense::invert(factored, inverse, component.dense),
        }
    }

    /// For each cell, the entries of H⁻¹ among its effects.
    pub fn inverse_in_cells(&self) -> Vec<f64> {
        let chunk = self.chunk;
        // With one factor, each cell is a level, and its block is all there is.
        if chunk.width == chunk.first_width {
            return self.entries.clone();
        }
        let mut inverse = vec![0.0; self.entries.len()];
        for component in &chunk.components {
            let (sparse, schur) = inverse[..component.entries.end].split_at_mut(component.block().start);
            self.invert_block(component, schur);
            match chunk.first_width {
                1 => self.invert_levels(1, component, schur, sparse),
                first => self.invert_levels(first, component, schur, sparse),
            }
        }
        chunk.pairs.iter().map(|&place| inverse[place as usize]).collect()
    }

    /// With S⁻¹ the inverse of the Schur complement, a level has −G S⁻¹ with its linked effects, and D⁻¹ + G S⁻¹ Gᵀ as its own.
    #[inline(always)]
    fn invert_levels(&self, first: usize, component: &Component, schur: &[f64], inverse: &mut [f64]) {
        for diagonal in
            self.chunk.levels[component.levels.clone()].iter().map(|level| level.block..level.block + first * first)
        {
            inverse[diagonal.clone()].copy_from_slice(&self.entries[diagonal]);
        }
        for link in &self.chunk.links[component.links.clone()] {
            let (block, slot, linked) = self.chunk.link(*link);
            let solved = &self.entries[block + (first + slot) * first..][..linked.len() * first];
            let (diagonal, cross) = inverse[block..].split_at_mut(first * first);
            let cross = &mut cross[slot * first..][..solved.len()];
            let column = &schur[linked[0] * component.dense..][..component.dense];
            for i in 0..first {
                let mut sum = column[linked[0]] * solved[i];
                for (other, &b) in linked.iter().enumerate().skip(1) {
                    sum += column[b] * solved[other * first + i];
                    cross[other * first + i] -= column[b] * solved[i];
                }
                cross[i] -= sum;
                (0..first).for_each(|j| diagonal[i * first + j] -= cross[i] * solved[j]);
            }
        }
    }
}
