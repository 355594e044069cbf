//! Linear predictors: a design for each input, with their coefficients in one vector.

use std::ops::Range;

use super::absorbed::crossed::Crossed;
use super::absorbed::{Absorbed, Intercepts};
use crate::family::likelihood::{Lane, Terms, Weighted, pair};
use crate::formula::design::tile::{Products, Tile};
use crate::formula::design::{Design, block_rows, gathered};
use crate::model::regression::loss::Loss;
use crate::model::regression::loss::responses::Responses;
use crate::numeric::kernels::{TILE, add_multiple, plus};
use crate::numeric::parallel::{BLOCK_ROWS, each_chunk, map, pieces, reduce};
use crate::numeric::{Evaluation, Matrix, Order};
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
pub(crate) struct Tiles<'a> {
    parts: &'a [LinearPredictor],
    pub tiles: Vec<Tile<'a>>,
    /// Each part's place among the tiles; those of one design share a tile.
    sources: Vec<usize>,
    /// Each part's coefficients, with a spare 0.
    coefficients: Vec<Vec<f64>>,
    pub inputs: Vec<Lane>,
}

impl Tiles<'_> {
    pub fn of(&self, part: usize) -> &Tile<'_> {
        &self.tiles[self.sources[part]]
    }

    pub fn load(&mut self, rows: Range<usize>) {
        self.tiles.iter_mut().for_each(|tile| tile.load(rows.clone()));
        for (k, part) in self.parts.iter().enumerate() {
            let input = &mut self.inputs[k][..rows.len()];
            match &part.offset {
                Some(offset) => input.copy_from_slice(&offset[rows.clone()]),
                None => input.fill(0.0),
            }
            self.tiles[self.sources[k]].add_prediction(&self.coefficients[k], input);
        }
    }
}

/// Xₖ'WXₗ for one pair of inputs.
enum Pair {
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

    pub(crate) fn tiles(&self, at: &[f64]) -> Tiles<'_> {
        let mut designs: Vec<&Design> = Vec::new();
        let mut sources = Vec::new();
        for LinearPredictor { design, .. } in &self.parts {
            sources.push(designs.iter().position(|known| known.is_same(design)).unwrap_or_else(|| {
                designs.push(design);
                designs.len() - 1
            }));
        }
        Tiles {
            parts: &self.parts,
            tiles: designs.into_iter().map(Tile::new).collect(),
            sources,
            coefficients: self.spans().into_iter().map(|span| [&at[span], &[0.0]].concat()).collect(),
            inputs: vec![[0.0; TILE]; self.parts.len()],
        }
    }

    /// How many gradients take as long as one information. The weights were measured, in reads of one number.
    pub fn information_cost(&self) -> f64 {
        let total = |size: fn(&Design) -> usize| self.parts.iter().map(|part| size(&part.design)).sum::<usize>() as f64;
        let blocks = total(|design| design.blocks.len());
        let width = total(|design| design.width);
        let gradient = blocks + 25.0 * self.parts.len() as f64;
        1.0 + (blocks * blocks / 50.0 + 40.0 * width * width / self.rows() as f64) / gradient
    }

    /// A column for each input, in some rows and without any absorbed factor.
    pub fn inputs_in(&self, rows: Range<usize>, at: &[f64]) -> Vec<Vec<f64>> {
        let mut tiles = self.tiles(at);
        let mut columns = vec![Vec::new(); self.parts.len()];
        for tile in pieces(rows, TILE) {
            tiles.load(tile.clone());
            let pairs = columns.iter_mut().zip(&tiles.inputs);
            pairs.for_each(|(column, input)| column.extend_from_slice(&input[..tile.len()]));
        }
        columns
    }

    /// The gradient in the coefficients, from a column for each input of the derivatives in some rows.
    pub fn pulled_back(&self, rows: Range<usize>, at: &[f64], slopes: &[Vec<f64>]) -> Vec<f64> {
        let of_block = |block: Range<usize>| {
            let mut tiles = self.tiles(at);
            let mut scores: Vec<Vec<f64>> = self.parts.iter().map(|part| vec![0.0; part.design.width + 1]).collect();
            for tile in pieces(block, TILE) {
                tiles.tiles.iter_mut().for_each(|columns| columns.load(tile.clone()));
                for (k, scores) in scores.iter_mut().enumerate() {
                    tiles.of(k).add_scores(&slopes[k][tile.start - rows.start..][..tile.len()], scores);
                }
            }
            scores.iter().flat_map(|scores| &scores[..scores.len() - 1]).copied().collect()
        };
        reduce(rows.clone(), BLOCK_ROWS, &of_block, &plus)
    }

    /// The predictors of some of the rows, which may be repeated, without any absorbed factor.
    pub fn gather(&self, rows: &[usize]) -> Self {
        let part = |LinearPredictor { design, offset }: &LinearPredictor| LinearPredictor {
            design: design.gather(rows),
            offset: offset.as_ref().map(|offset| gathered(offset, rows)),
        };
        Self { parts: self.parts.iter().map(part).collect(), absorbed: None }
    }

    /// The solver for absorbed levels that share rows.
    fn crossed(&self) -> Option<&Crossed> {
        self.absorbed.as_ref()?.crossed.as_ref()
    }

    /// Where several factors are absorbed in a convex loss of one input, moves the guess of their effects close to its optimum,
    /// and gives the coefficients there.
    pub fn approach_optimum(&mut self, start: &[f64], loss: &dyn Loss) -> Option<Vec<f64>> {
        let (crossed, at) = self.crossed()?.near_optimum(start, &self.parts[0], loss)?;
        self.absorbed.as_mut()?.crossed = Some(crossed);
        Some(at)
    }

    /// The summed loss, with its derivatives in the coefficients. Any absorbed levels are at their best.
    pub fn sum(&self, loss: &Responses, at: &[f64], order: Order) -> Evaluation {
        let sum = match (self.crossed(), loss.row_likelihood()) {
            (Some(crossed), _) => self.sum_with(crossed, loss, at, order),
            (None, Some(likelihood)) => Some(self.sum_by_tiles(likelihood, at, order)),
            (None, None) => self.sum_of_coupled_rows(loss, at, order),
        };
        sum.unwrap_or_else(|| Evaluation::zeros(at.len(), order).with_value(f64::NAN))
    }

    fn sum_of_coupled_rows(&self, loss: &dyn Loss, at: &[f64], order: Order) -> Option<Evaluation> {
        let expansion = loss.expand(0..self.rows(), &self.unabsorbed_inputs(at), order);
        let mut sum = Evaluation::of_value(expansion.value());
        if order.has_gradient() {
            sum.gradient = self.pulled_back(0..self.rows(), at, &expansion.first).into();
        }
        if order.has_hessian() {
            sum.hessian = expansion.coupling?.information(&self.parts[0].design);
        }
        Some(sum)
    }

    /// With the best effects as an offset, the sum is that of a model without them.
    fn sum_with(&self, crossed: &Crossed, loss: &Responses, at: &[f64], order: Order) -> Option<Evaluation> {
        let inputs = self.unabsorbed_inputs(at);
        let effects = crossed.effects(at, &inputs, loss)?;
        let mut plain = Self { parts: self.parts.clone(), absorbed: None };
        let offset = self.parts[0].offset.as_ref().map_or_else(|| vec![0.0; self.rows()], |offset| offset.to_vec());
        plain.parts[0].offset = Some(Numbers::new(crossed.levels.added(&effects, offset).into()));
        let mut sum = plain.sum(loss, at, order);
        if order.has_hessian() {
            let designs = Vec::from_iter(self.parts.iter().map(|part| &part.design));
            sum.hessian -= crossed.explained(&inputs, &effects, loss, order, &designs).1;
        }
        Some(sum)
    }

    /// The standardised columns of a design of the only input, each less what absorbed levels that share rows would take up
    /// if its coefficient moved. `inputs` have the best effects in them.
    pub fn beyond_levels(&self, design: Design, inputs: &[Vec<f64>], loss: &dyn Loss) -> Design {
        let Some(crossed) = self.crossed() else { return design };
        let no_effects = vec![0.0; crossed.levels.count()];
        let (falls, _) = crossed.explained(inputs, &no_effects, loss, Order::Hessian, &[&design]);
        let beyond = falls.into_iter().enumerate().map(|(column, mut moves)| {
            moves.iter_mut().for_each(|fall| *fall = -*fall);
            crossed.levels.added(&moves, design.standardised_column(column))
        });
        Design::of_columns(design.rows, beyond)
    }

    fn unabsorbed_inputs(&self, at: &[f64]) -> Vec<Vec<f64>> {
        let input = |part: &LinearPredictor, span: Range<usize>| {
            let alone = Self { parts: vec![part.clone()], absorbed: None };
            let mut column = vec![0.0; self.rows()];
            each_chunk(&mut column, BLOCK_ROWS, |block, values| {
                let mut tiles = alone.tiles(&at[span.clone()]);
                for (first, values) in (block * BLOCK_ROWS..).step_by(TILE).zip(values.chunks_mut(TILE)) {
                    tiles.load(first..first + values.len());
                    values.copy_from_slice(&tiles.inputs[0][..values.len()]);
                }
            });
            column
        };
        self.parts.iter().zip(self.spans()).map(|(part, span)| input(part, span)).collect()
    }

    /// Every input in every row.
    pub fn inputs(&self, at: &[f64], loss: &Responses) -> Vec<Vec<f64>> {
        let mut columns = self.unabsorbed_inputs(at);
        if let Some(crossed) = self.crossed() {
            let effects = crossed.effects(at, &columns, loss).unwrap_or_else(|| vec![f64::NAN; crossed.levels.count()]);
            columns[0] = crossed.levels.added(&effects, std::mem::take(&mut columns[0]));
        } else if let Some((absorbed, rows)) = self.absorbed.as_ref().zip(loss.row_likelihood()) {
            let intercepts =
                map(absorbed.blocks(), |block| absorbed.intercepts(block, &mut self.tiles(at), rows)).concat();
            let with_levels = columns[0].iter_mut().zip(absorbed.codes.iter());
            with_levels.for_each(|(input, &level)| *input += intercepts[level as usize]);
        }
        columns
    }
}

/// The sums over a block of rows. An information is laid out only once all are merged.
struct Subtotal {
    value: f64,
    /// For each part, with a spare entry.
    scores: Vec<Vec<f64>>,
    /// For each pair of parts.
    products: Vec<Pair>,
    /// What absorbed intercepts take from the information.
    explained: Option<Matrix>,
}

impl Subtotal {
    fn plus(mut self, other: Self) -> Self {
        self.scores.iter_mut().zip(&other.scores).for_each(|(sums, more)| add_multiple(sums, 1.0, more));
        let both = |pair| match pair {
            (Pair::Symmetric(first), Pair::Symmetric(second)) => Pair::Symmetric(first.plus(second)),
            (Pair::Other(first), Pair::Other(second)) => Pair::Other(first + second),
            (first, _) => first,
        };
        let products = self.products.into_iter().zip(other.products).map(both).collect();
        let explained = self.explained.zip(other.explained).map(|(first, second)| first + second);
        Self { value: self.value + other.value, scores: self.scores, products, explained }
    }
}

/// The pairs of parts that `order` needs the products of.
fn pairs(parts: usize, order: Order) -> impl Iterator<Item = (usize, usize)> {
    (0..if order.has_hessian() { parts } else { 0 }).flat_map(|k| (0..=k).map(move |l| (k, l)))
}

impl LinearPredictors {
    fn sum_block(
        &self,
        block: Range<usize>,
        mut tiles: Tiles,
        mut levels: Option<Intercepts>,
        order: Order,
        rows: Weighted,
    ) -> Subtotal {
        let parts = self.parts.len();
        let width = |k: usize| self.parts[k].design.width + 1;
        let mut terms = Terms::new(parts, order);
        let mut value = 0.0;
        let mut scores: Vec<Vec<f64>> = (0..parts).map(|k| vec![0.0; width(k)]).collect();
        let empty = |(k, l): (usize, usize)| match tiles.sources[k] == tiles.sources[l] {
            true => Pair::Symmetric(tiles.of(k).no_products()),
            false => Pair::Other(Matrix::zeros(width(l), width(k))),
        };
        let mut products: Vec<Pair> = pairs(parts, order).map(empty).collect();
        for tile in pieces(block, TILE) {
            tiles.load(tile.clone());
            levels.iter().for_each(|levels| levels.add_intercepts(tile.clone(), &mut tiles.inputs[0]));
            value += rows.terms(tile.clone(), &tiles.inputs, order, &mut terms);
            if order.has_gradient() {
                (0..parts).for_each(|k| tiles.of(k).add_scores(&terms.first[k][..tile.len()], &mut scores[k]));
            }
            for ((k, l), crossed) in pairs(parts, order).zip(&mut products) {
                let weights = &terms.second[pair(k, l)][..tile.len()];
                match crossed {
                    Pair::Symmetric(products) => tiles.tiles[tiles.sources[k]].add_information(weights, products),
                    Pair::Other(sums) => tiles.of(k).add_products_with(tiles.of(l), weights, sums),
                }
            }
            if let Some(levels) = levels.as_mut()
                && order.has_hessian()
            {
                levels.add_information(tile, &tiles, &terms);
            }
        }
        let explained = order.has_hessian().then_some(levels).flatten().map(Intercepts::explained);
        Subtotal { value, scores, products, explained }
    }

    /// As [`Self::sum`], for independent rows and at most one absorbed factor.
    pub fn sum_by_tiles(&self, rows: Weighted, at: &[f64], order: Order) -> Evaluation {
        let spans = self.spans();
        let Subtotal { value, scores, products, explained } = match &self.absorbed {
            Some(absorbed) => {
                let block = |indices: Range<usize>| {
                    let mut tiles = self.tiles(at);
                    let levels = absorbed.settled(indices.start, &mut tiles, rows, &spans);
                    self.sum_block(absorbed.block(indices.start), tiles, Some(levels), order, rows)
                };
                reduce(0..absorbed.blocks(), 1, &block, &Subtotal::plus)
            }
            None => {
                let size = self.parts.iter().map(|part| block_rows(&part.design)).max().unwrap_or(TILE);
                let block = |block| self.sum_block(block, self.tiles(at), None, order, rows);
                reduce(0..self.rows(), size, &block, &Subtotal::plus)
            }
        };
        let mut total =
            Evaluation::zeros(at.len(), if spans.len() == 1 && order.has_hessian() { Order::Gradient } else { order });
        let slopes = scores.iter().flat_map(|scores| &scores[..scores.len() - 1]);
        total.gradient.iter_mut().zip(slopes).for_each(|(entry, slope)| *entry = *slope);
        for ((k, l), crossed) in pairs(spans.len(), order).zip(products) {
            let part = match crossed {
                Pair::Symmetric(products) => products.matrix(&self.parts[k].design),
                Pair::Other(sums) => sums.resize(spans[l].len(), spans[k].len(), 0.0),
            };
            if spans.len() == 1 {
                total.hessian = part;
            } else {
                total.hessian.view_range_mut(spans[l].clone(), spans[k].clone()).copy_from(&part);
                if k != l {
                    total.hessian.view_range_mut(spans[k].clone(), spans[l].clone()).tr_copy_from(&part);
                }
            }
        }
        explained.into_iter().for_each(|explained| total.hessian -= explained);
        total.with_value(value)
    }
}
