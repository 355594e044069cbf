//! The one sum behind every fit: over rows, a likelihood at the inputs that predictors give.
//!
//! A [`RowLikelihood`] knows nothing of coefficients, and [`Predictors`] nothing of distributions. Blocks of rows
//! give partial sums, which merge in a fixed order.

pub(crate) mod family_rows;
mod lanes;
mod scatter;
mod whitening;
use std::ops::Range;

use crate::numeric::jet::Jet;
use crate::numeric::kernels::{TILE, add_multiple, sum, vectorised};
use crate::numeric::parallel::{pieces, reduce};
use crate::numeric::tape::{Places, Symbol};
use crate::numeric::{Evaluation, Order};

pub(crate) use lanes::{FamilyLanes, Given};
pub(crate) use scatter::{ClusterSums, Clusters, MAX_FEW_CLUSTERS, Meat, Scatter, hash_of_label};
pub(crate) use whitening::{RowScore, Scores, Whitener};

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
        let pairs = if order.has_hessian() { pair(inputs, 0) } else { 1 };
        Self { values: [0.0; TILE], first: vec![[0.0; TILE]; inputs], second: vec![[0.0; TILE]; pairs] }
    }

    /// Sets one row from its log-likelihood.
    #[inline]
    pub fn set<const N: usize>(&mut self, place: usize, log_likelihood: &Jet<N>, order: Order) {
        self.values[place] = -log_likelihood.value;
        if order.has_gradient() {
            for (k, first) in self.first.iter_mut().enumerate().take(N) {
                first[place] = -log_likelihood.gradient[k];
                if order.has_hessian() {
                    (0..=k).for_each(|l| self.second[pair(k, l)][place] = -log_likelihood.hessian[k][l]);
                }
            }
        }
    }

    /// Those that `order` asks for, in the order of [`Self::traced`].
    pub fn lanes(&mut self, order: Order) -> Vec<&mut Lane> {
        let first = if order.has_gradient() { &mut self.first[..] } else { &mut [] };
        let second = if order.has_hessian() { &mut self.second[..] } else { &mut [] };
        [&mut self.values].into_iter().chain(first).chain(second).collect()
    }

    /// The outputs of a program for a row's loss.
    pub fn traced(loss: Symbol, inputs: &[Symbol], order: Order) -> Vec<Symbol> {
        let mut outputs = loss.expanded(if order.has_gradient() { inputs } else { &[] });
        outputs.truncate(if order.has_hessian() { usize::MAX } else { 1 + inputs.len() });
        outputs
    }

    /// Marks rows for [`Self::redo`].
    pub fn leave(&mut self, places: Places) {
        match places {
            Places::First(count) => self.values[..count].fill(f64::NAN),
            Places::Listed(places) => places.iter().for_each(|&place| self.values[usize::from(place)] = f64::NAN),
        }
    }

    /// Calls `redo` with the place and the row of each that has a term which is not finite.
    pub fn redo(&mut self, rows: Range<usize>, order: Order, mut redo: impl FnMut(usize, usize, &mut Self)) {
        let mut marks = [0.0; TILE];
        self.lanes(order).iter().for_each(|lane| add_multiple(&mut marks[..rows.len()], 0.0, &lane[..]));
        if sum(&marks[..rows.len()]).is_nan() {
            rows.enumerate()
                .filter(|&(place, _)| marks[place].is_nan())
                .for_each(|(place, row)| redo(place, row, self));
        }
    }
}

vectorised! {
    /// A row of weight 0 adds nothing, even where its loss is infinite.
    fn weigh(lane: &mut Lane, weights: &[f64]) {
        lane.iter_mut()
            .zip(weights)
            .for_each(|(term, &weight)| *term = if weight == 0.0 { 0.0 } else { *term * weight });
    }
}

/// The responses, and their likelihood as a function of a few inputs in each row.
pub(crate) trait RowLikelihood: Sync {
    /// `inputs` has one lane for each input, for these `rows`.
    fn terms(&self, rows: Range<usize>, inputs: &[Lane], order: Order, terms: &mut Terms);

    /// For each of these columns of inputs, the slope in it of the logarithm of each row's second derivative in the first
    /// input, where that has a closed form.
    fn curvature_slopes(&self, _rows: Range<usize>, _inputs: &[Vec<f64>]) -> Option<Vec<Vec<f64>>> {
        None
    }

    /// The weighted sum for inputs that are the same in every row, where there is a faster way to it.
    fn sum_at_constants(&self, _rows: Range<usize>, _inputs: &[f64], _order: Order) -> Option<Evaluation> {
        None
    }
}

/// The way from coefficients to each row's inputs, and the chain rule back.
pub(crate) trait Predictors: Sync {
    /// The loss of all the rows, with its score and information in the coefficients.
    fn sum(&self, at: &[f64], order: Order, rows: Weighted) -> Evaluation;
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
            terms.lanes(order).into_iter().for_each(|lane| weigh(lane, &weights[rows.clone()]));
        }
        sum(&terms.values[..rows.len()])
    }

    pub fn sum(self, predictors: &dyn Predictors, at: &[f64], order: Order) -> Evaluation {
        predictors.sum(at, order, self)
    }
}

/// Rows in blocks of one size.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Runs {
    pub rows: usize,
    pub size: usize,
}

impl Runs {
    pub fn sum(self, block: impl Fn(Range<usize>) -> Evaluation + Sync) -> Evaluation {
        reduce(0..self.rows, self.size, &block, &Evaluation::plus)
    }
}

/// Each input is a coefficient of its own, the same in every row.
pub(crate) struct Constants(pub Runs);

impl Predictors for Constants {
    fn sum(&self, at: &[f64], order: Order, rows: Weighted) -> Evaluation {
        self.0.sum(|block| Self::sum_block(block, at, order, rows))
    }
}

impl Constants {
    fn sum_block(block: Range<usize>, at: &[f64], order: Order, rows: Weighted) -> Evaluation {
        if let Some(total) = rows.likelihood.sum_at_constants(block.clone(), at, order) {
            return total;
        }
        let inputs: Vec<Lane> = at.iter().map(|&value| [value; TILE]).collect();
        let (mut total, mut terms) = (Evaluation::zeros(at.len(), order), Terms::new(at.len(), order));
        for tile in pieces(block, TILE) {
            total.value += rows.terms(tile.clone(), &inputs, order, &mut terms);
            total.gradient.iter_mut().zip(&terms.first).for_each(|(slope, first)| *slope += sum(&first[..tile.len()]));
            for (k, l) in (0..total.hessian.nrows()).flat_map(|k| (0..=k).map(move |l| (k, l))) {
                total.hessian[(k, l)] += sum(&terms.second[pair(k, l)][..tile.len()]);
            }
        }
        total.hessian.fill_upper_triangle_with_lower_triangle();
        total
    }
}
