//! The one sum behind every fit: over rows, a likelihood at the inputs that predictors give.
//!
//! A [`RowLikelihood`] knows nothing of coefficients, and [`Predictors`] nothing of distributions. Blocks of rows
//! give partial sums, which merge in a fixed order.

use std::ops::Range;

use crate::numeric::jet::Jet;
use crate::numeric::kernels::{TILE, sum};
use crate::numeric::parallel::{pieces, reduce};
use crate::optimize::{Evaluation, Order};

/// A number for each row of a tile.
pub(crate) type Lane = [f64; TILE];

/// Each row's loss, which is minus its log-likelihood but for a constant, with its derivatives in the inputs.
pub(crate) struct Terms {
    pub values: Lane,
    pub first: Vec<Lane>,
    /// The lower triangle, row by row. For [`Order::Expected`] it is the information.
    pub second: Vec<Lane>,
}

/// The place of a pair of inputs in [`Terms::second`].
pub(crate) fn pair(k: usize, l: usize) -> usize {
    k.max(l) * (k.max(l) + 1) / 2 + k.min(l)
}

impl Terms {
    pub fn new(inputs: usize, order: Order) -> Self {
        let pairs = if order.has_curvature() { pair(inputs, 0) } else { 1 };
        Self { values: [0.0; TILE], first: vec![[0.0; TILE]; inputs], second: vec![[0.0; TILE]; pairs] }
    }

    /// Sets one row from its log-likelihood.
    #[inline]
    pub fn set<const N: usize>(&mut self, place: usize, log_likelihood: &Jet<N>, order: Order) {
        self.values[place] = -log_likelihood.value;
        if order.has_gradient() {
            for (k, first) in self.first.iter_mut().enumerate().take(N) {
                first[place] = -log_likelihood.gradient[k];
                if order.has_curvature() {
                    (0..=k).for_each(|l| self.second[pair(k, l)][place] = -log_likelihood.hessian[k][l]);
                }
            }
        }
    }

    /// A row of weight 0 adds nothing, even where its loss is infinite.
    fn weigh(&mut self, weights: &[f64], order: Order) {
        let first = self.first.iter_mut().filter(|_| order.has_gradient());
        for lane in first.chain(self.second.iter_mut().filter(|_| order.has_curvature())).chain([&mut self.values]) {
            lane.iter_mut()
                .zip(weights)
                .for_each(|(term, &weight)| *term = if weight == 0.0 { 0.0 } else { *term * weight });
        }
    }
}

/// The responses, and their likelihood as a function of a few inputs in each row.
pub(crate) trait RowLikelihood: Sync {
    /// `inputs` has one lane for each input, for these `rows`.
    fn terms(&self, rows: Range<usize>, inputs: &[Lane], order: Order, terms: &mut Terms);

    /// The weighted sum for inputs that are the same in every row, where there is a faster way to it.
    fn sum_at_constants(&self, _rows: Range<usize>, _inputs: &[f64], _order: Order) -> Option<Evaluation> {
        None
    }
}

/// The way from coefficients to each row's inputs, and the chain rule back.
pub(crate) trait Predictors: Sync {
    /// The number of blocks that the rows are summed in.
    fn blocks(&self) -> usize;

    fn block(&self, index: usize) -> Range<usize>;

    /// The partial sum of one block.
    fn sum_block(&self, index: usize, at: &[f64], order: Order, rows: Weighted) -> Evaluation;
}

/// A likelihood, with how much each row counts.
#[derive(Clone, Copy)]
pub(crate) struct Weighted<'a> {
    pub likelihood: &'a dyn RowLikelihood,
    pub weights: Option<&'a [f64]>,
}

impl Weighted<'_> {
    /// Fills `terms` for one tile, and gives its loss.
    pub fn terms(&self, rows: Range<usize>, inputs: &[Lane], order: Order, terms: &mut Terms) -> f64 {
        self.likelihood.terms(rows.clone(), inputs, order, terms);
        if let Some(weights) = self.weights {
            terms.weigh(&weights[rows.clone()], order);
        }
        sum(&terms.values[..rows.len()])
    }

    /// The loss of all the rows, with its score and information in the coefficients.
    pub fn sum(self, predictors: &dyn Predictors, at: &[f64], order: Order) -> Evaluation {
        reduce(
            0..predictors.blocks(),
            1,
            &|block| predictors.sum_block(block.start, at, order, self),
            &Evaluation::plus,
        )
    }
}

/// Rows in blocks of one size.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Blocks {
    pub rows: usize,
    pub size: usize,
}

impl Blocks {
    pub fn count(self) -> usize {
        self.rows.div_ceil(self.size).max(1)
    }

    pub fn get(self, index: usize) -> Range<usize> {
        index * self.size..self.rows.min((index + 1) * self.size)
    }
}

/// Each input is a coefficient of its own, the same in every row.
pub(crate) struct Constants(pub Blocks);

impl Predictors for Constants {
    fn blocks(&self) -> usize {
        self.0.count()
    }

    fn block(&self, index: usize) -> Range<usize> {
        self.0.get(index)
    }

    fn sum_block(&self, index: usize, at: &[f64], order: Order, rows: Weighted) -> Evaluation {
        if let Some(total) = rows.likelihood.sum_at_constants(self.block(index), at, order) {
            return total;
        }
        let inputs: Vec<Lane> = at.iter().map(|&value| [value; TILE]).collect();
        let (mut total, mut terms) = (Evaluation::zeros(at.len(), order), Terms::new(at.len(), order));
        for tile in pieces(self.block(index), TILE) {
            total.value += rows.terms(tile.clone(), &inputs, order, &mut terms);
            total.gradient.iter_mut().zip(&terms.first).for_each(|(slope, first)| *slope += sum(&first[..tile.len()]));
            for (entry, curvature) in total.curvature.iter_mut().enumerate() {
                *curvature += sum(&terms.second[pair(entry % at.len(), entry / at.len())][..tile.len()]);
            }
        }
        total
    }
}
