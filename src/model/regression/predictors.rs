//! Linear predictors: a design for each input, with their coefficients in one vector.

use std::ops::Range;

use super::absorbed::Absorbed;
use super::design::Design;
use super::tile::{Products, Tile, block_rows};
use crate::model::engine::{Blocks, Lane, Predictors, Terms, Weighted, pair};
use crate::numeric::Matrix;
use crate::numeric::kernels::TILE;
use crate::numeric::parallel::pieces;
use crate::optimize::{Evaluation, Order};
use crate::table::Numbers;

#[derive(Clone)]
pub(crate) struct LinearPredictor {
    pub design: Design,
    pub offset: Option<Numbers>,
}

/// Coefficients are those of the designs' standardised columns.
#[derive(Clone)]
pub(crate) struct LinearPredictors {
    pub parts: Vec<LinearPredictor>,
    /// A factor whose intercepts are added to the first predictor, each at its best for the coefficients.
    pub absorbed: Option<Absorbed>,
}

/// The tiles of every design for a few rows, and the inputs that they give.
pub(super) struct Tiles<'a> {
    parts: &'a [LinearPredictor],
    pub tiles: Vec<Tile<'a>>,
    /// Each part's coefficients, with a spare 0.
    coefficients: Vec<Vec<f64>>,
    pub inputs: Vec<Lane>,
}

impl Tiles<'_> {
    pub fn load(&mut self, rows: Range<usize>) {
        for (k, part) in self.parts.iter().enumerate() {
            let input = &mut self.inputs[k][..rows.len()];
            match &part.offset {
                Some(offset) => input.copy_from_slice(&offset[rows.clone()]),
                None => input.fill(0.0),
            }
            self.tiles[k].load(rows.clone());
            self.tiles[k].add_prediction(&self.coefficients[k], input);
        }
    }
}

/// Xₖ'WXₗ for one pair of inputs.
enum Crossed {
    /// The two have the same design.
    Symmetric(Products),
    /// With a spare row and column.
    Other(Matrix),
}

impl LinearPredictors {
    pub fn rows(&self) -> usize {
        self.parts[0].design.rows
    }

    /// Where each part's coefficients are.
    pub fn spans(&self) -> Vec<Range<usize>> {
        let mut end = 0;
        let span = |part: &LinearPredictor| {
            end += part.design.width;
            end - part.design.width..end
        };
        self.parts.iter().map(span).collect()
    }

    fn even_blocks(&self) -> Blocks {
        Blocks { rows: self.rows(), size: self.parts.iter().map(|part| block_rows(&part.design)).max().unwrap_or(TILE) }
    }

    pub(super) fn tiles(&self, at: &[f64]) -> Tiles<'_> {
        Tiles {
            parts: &self.parts,
            tiles: self.parts.iter().map(|part| Tile::new(&part.design)).collect(),
            coefficients: self
                .spans()
                .into_iter()
                .map(|span| at[span].iter().copied().chain([0.0]).collect())
                .collect(),
            inputs: vec![[0.0; TILE]; self.parts.len()],
        }
    }

    /// Each absorbed level's intercept.
    pub fn intercepts(&self, at: &[f64], rows: Weighted) -> Vec<f64> {
        let Some(absorbed) = &self.absorbed else { return Vec::new() };
        (0..self.blocks()).flat_map(|block| absorbed.intercepts(block, &mut self.tiles(at), rows)).collect()
    }

    /// Every input in every row.
    pub fn inputs(&self, at: &[f64], rows: Weighted) -> Vec<Vec<f64>> {
        let (mut tiles, mut columns) = (self.tiles(at), vec![Vec::with_capacity(self.rows()); self.parts.len()]);
        for tile in pieces(0..self.rows(), TILE) {
            tiles.load(tile.clone());
            columns
                .iter_mut()
                .zip(&tiles.inputs)
                .for_each(|(column, input)| column.extend_from_slice(&input[..tile.len()]));
        }
        if let Some(absorbed) = &self.absorbed {
            let intercepts = self.intercepts(at, rows);
            columns[0]
                .iter_mut()
                .zip(absorbed.codes.iter())
                .for_each(|(input, &level)| *input += intercepts[level as usize]);
        }
        columns
    }
}

impl Predictors for LinearPredictors {
    fn blocks(&self) -> usize {
        self.absorbed.as_ref().map_or_else(|| self.even_blocks().count(), Absorbed::blocks)
    }

    fn block(&self, index: usize) -> Range<usize> {
        self.absorbed.as_ref().map_or_else(|| self.even_blocks().get(index), |absorbed| absorbed.block(index))
    }

    fn sum_block(&self, index: usize, at: &[f64], order: Order, rows: Weighted) -> Evaluation {
        let (spans, mut tiles, mut terms) = (self.spans(), self.tiles(at), Terms::new(self.parts.len(), order));
        let mut levels = self.absorbed.as_ref().map(|absorbed| absorbed.settled(index, &mut tiles, rows, &spans));
        let mut scores: Vec<Vec<f64>> = spans.iter().map(|span| vec![0.0; span.len() + 1]).collect();
        let pairs = (0..spans.len()).flat_map(|k| (0..=k).map(move |l| (k, l))).filter(|_| order.has_curvature());
        let empty = |(k, l): (usize, usize)| match self.parts[k].design.is_same(&self.parts[l].design) {
            true => (k, l, Crossed::Symmetric(tiles.tiles[k].no_products())),
            false => (k, l, Crossed::Other(Matrix::zeros(spans[l].len() + 1, spans[k].len() + 1))),
        };
        let (mut sums, mut value) = (pairs.map(empty).collect::<Vec<_>>(), 0.0);
        for tile in pieces(self.block(index), TILE) {
            tiles.load(tile.clone());
            levels.iter().for_each(|levels| levels.add_intercepts(tile.clone(), &mut tiles.inputs[0]));
            value += rows.terms(tile.clone(), &tiles.inputs, order, &mut terms);
            if order.has_gradient() {
                (0..spans.len()).for_each(|k| tiles.tiles[k].add_scores(&terms.first[k][..tile.len()], &mut scores[k]));
            }
            for (k, l, crossed) in &mut sums {
                let weights = &terms.second[pair(*k, *l)][..tile.len()];
                match crossed {
                    Crossed::Symmetric(products) => tiles.tiles[*k].add_products(Some(weights), products),
                    Crossed::Other(sums) => tiles.tiles[*k].add_products_with(&tiles.tiles[*l], weights, sums),
                }
            }
            if let Some(levels) = levels.as_mut().filter(|_| order.has_curvature()) {
                levels.add_information(tile, &tiles.tiles, &terms);
            }
        }
        let mut total = Evaluation::zeros(
            at.len(),
            if spans.len() == 1 && order.has_curvature() { Order::Gradient } else { order },
        );
        let slopes = scores.iter().flat_map(|scores| &scores[..scores.len() - 1]);
        total.gradient.iter_mut().zip(slopes).for_each(|(entry, slope)| *entry = *slope);
        for (k, l, crossed) in sums {
            let part = match crossed {
                Crossed::Symmetric(products) => tiles.tiles[k].matrix(&products),
                Crossed::Other(sums) => sums.resize(spans[l].len(), spans[k].len(), 0.0),
            };
            if spans.len() == 1 {
                total.curvature = part;
            } else {
                total.curvature.view_range_mut(spans[l].clone(), spans[k].clone()).copy_from(&part);
                total.curvature.view_range_mut(spans[k].clone(), spans[l].clone()).tr_copy_from(&part);
            }
        }
        if let Some(levels) = levels.filter(|_| order.has_curvature()) {
            total.curvature -= levels.explained();
        }
        total.with_value(value)
    }
}
