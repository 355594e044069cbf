//! A few hundred standardised rows of a design at a time, and the sums X'r and X'WX over them.

use std::ops::Range;

use wide::f64x4;

use super::matrix::{ColumnBlock, Design, Placement};
use crate::numeric::Matrix;
use crate::numeric::kernels::{TILE, add_multiple, prefetch, vectorised};
use crate::numeric::products::{Columns, add_cross_products};
use crate::table::LentNumbers;

vectorised! {
    /// Adds each row's three `weighted` values and its `own`, times the column block's value, to its column's sums.
    fn scatter_fours(block: &Scattered, weighted: &[[f64; TILE]; 3], own: &[f64], sums: &mut [[f64; 4]]) {
        for row in 0..own.len().min(TILE) {
            let sums = &mut sums[block.columns[row] as usize];
            let amounts = [weighted[0][row], weighted[1][row], weighted[2][row], own[row]];
            *sums = std::array::from_fn(|lane| sums[lane] + amounts[lane] * block.values[row]);
        }
    }

    fn standardise(target: &mut [f64], column: Dense<'_>) {
        column.update(target, |_, value| value);
    }

    fn add_standardised(target: &mut [f64], factor: f64, column: Dense<'_>) {
        column.update(target, |sum, value| sum + factor * value);
    }

    fn dot_standardised(factors: &[f64], Dense { values, centre, shrink, .. }: Dense<'_>) -> f64 {
        let ((factors, last_factors), (values, last)) =
            (factors.as_chunks::<16>(), values[..factors.len()].as_chunks::<16>());
        let mut sums = [0.0; 16];
        for (factors, values) in factors.iter().zip(values) {
            for lane in 0..16 {
                sums[lane] += factors[lane] * ((values[lane] - centre) * shrink);
            }
        }
        let [a, b, c, d]: [f64x4; 4] = bytemuck::cast(sums);
        let rest = last_factors.iter().zip(last).map(|(factor, value)| factor * ((value - centre) * shrink));
        ((a + b) + (c + d)).reduce_add() + rest.sum::<f64>()
    }

    fn weigh_standardised(
        target: &mut [f64; TILE],
        weights: &[f64; TILE],
        Dense { values, centre, shrink, .. }: Dense<'_>,
    ) {
        for ((target, weight), value) in target.iter_mut().zip(weights).zip(values) {
            *target = (value - centre) * shrink * weight;
        }
        target[values.len()..].fill(0.0);
    }

    /// `None` if some weight is negative.
    fn roots_of(weights: &[f64]) -> Option<[f64; TILE]> {
        let mut roots = [0.0; TILE];
        roots.iter_mut().zip(weights).for_each(|(root, weight)| *root = weight.sqrt());
        (!weights.iter().fold(false, |is_negative, &weight| is_negative | (weight < 0.0))).then_some(roots)
    }

    fn weigh(targets: &mut [[f64; TILE]], columns: &[[f64; TILE]], weights: &[f64]) {
        for (target, column) in targets.iter_mut().zip(columns) {
            for ((target, value), weight) in target.iter_mut().zip(column).zip(weights) {
                *target = value * weight;
            }
            target[weights.len()..].fill(0.0);
        }
    }
}

/// A column's values as given. They are standardised as they are used, which saves a copy.
#[derive(Clone, Copy)]
struct Dense<'a> {
    values: &'a [f64],
    centre: f64,
    shrink: f64,
    /// Values that are needed soon. So many short runs are more than a processor foresees.
    ahead: &'a [f64],
}

impl<'a> Dense<'a> {
    fn of(values: &'a [f64], block: &ColumnBlock) -> Self {
        Self { values, centre: block.centre, shrink: block.shrink, ahead: values }
    }

    /// Sets each of `targets` from itself and its standardised value.
    #[inline(always)]
    fn update(self, targets: &mut [f64], new: impl Fn(f64, f64) -> f64) {
        let rows = targets.len().min(self.values.len());
        let ((targets, last_targets), (values, last)) =
            (targets[..rows].as_chunks_mut::<8>(), self.values[..rows].as_chunks::<8>());
        for (line, (targets, values)) in targets.iter_mut().zip(values).enumerate() {
            prefetch(self.ahead.as_ptr().wrapping_add(8 * line));
            let mut updated = *targets;
            for lane in 0..8 {
                updated[lane] = new(updated[lane], (values[lane] - self.centre) * self.shrink);
            }
            *targets = updated;
        }
        let rest = last_targets.iter_mut().zip(last);
        rest.for_each(|(target, value)| *target = new(*target, (value - self.centre) * self.shrink));
    }
}

const ONES: [f64; TILE] = [1.0; TILE];

/// Where a dense column's values are.
enum Storage<'a> {
    Ones,
    Whole(&'a [f64]),
    /// They do not lie side by side, so each tile is copied.
    Copied(&'a dyn LentNumbers, Box<[f64; TILE]>),
}

/// The column and value that a coded column block has in each row.
struct Scattered {
    columns: [u32; TILE],
    values: [f64; TILE],
    span: Range<usize>,
}

impl Scattered {
    /// The place of a row's column in the span, or one past its end for the spare column.
    fn place(&self, row: usize) -> usize {
        (self.columns[row] as usize - self.span.start).min(self.span.len())
    }
}

impl Design {
    /// The column of each column block that has only one.
    fn dense_columns(&self) -> Vec<usize> {
        self.blocks
            .iter()
            .filter_map(|block| if let Placement::Column(column) = block.place { Some(column) } else { None })
            .collect()
    }

    /// The columns of each coded column block.
    fn coded_columns(&self) -> impl Iterator<Item = Vec<usize>> {
        let coded = self.blocks.iter().filter(|block| matches!(block.place, Placement::Coded { .. }));
        coded.map(|block| block.columns().into_iter().filter(|&column| column < self.width).collect())
    }

    /// From each coded column block's first column to its last.
    fn coded_spans(&self) -> Vec<Range<usize>> {
        let span = |columns: Vec<usize>| {
            columns.iter().min().zip(columns.iter().max()).map_or(0..0, |(&low, high)| low..high + 1)
        };
        self.coded_columns().map(span).collect()
    }
}

/// Each column block's place with that of each before it.
fn earlier_pairs(count: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..count).flat_map(|block| (0..block).map(move |earlier| (block, earlier)))
}

pub(crate) struct Tile<'a> {
    design: &'a Design,
    rows: Range<usize>,
    dense_columns: Vec<usize>,
    sources: Vec<(Storage<'a>, &'a ColumnBlock)>,
    /// For products: the dense columns, standardised and then weighted, with zeros to make a multiple of 3.
    copies: Option<[Columns; 2]>,
    is_copied: bool,
    scattered: Vec<Scattered>,
}

/// X'WX in parts. A spare column, the design's width, takes the rows that a column block leaves empty.
pub(crate) struct Products {
    dense: Vec<f64>,
    /// For each three dense columns, the coded columns with those and with themselves: one store for four sums.
    mixed: Vec<[f64; 4]>,
    /// For each two coded column blocks, the columns of one's span with those of the other's.
    crossed: Vec<Vec<f64>>,
}

impl Products {
    pub fn plus(mut self, other: Self) -> Self {
        add_multiple(&mut self.dense, 1.0, &other.dense);
        add_multiple(self.mixed.as_flattened_mut(), 1.0, other.mixed.as_flattened());
        self.crossed.iter_mut().zip(&other.crossed).for_each(|(sums, more)| add_multiple(sums, 1.0, more));
        self
    }

    pub fn matrix(&self, design: &Design) -> Matrix {
        let (width, spans, dense_columns) = (design.width, design.coded_spans(), design.dense_columns());
        let mut matrix = Matrix::from_vec(width, width, vec![0.0; width * width]);
        let mut add = |i: usize, j: usize, sum: f64| {
            matrix[(i, j)] += sum;
            matrix[(j, i)] = matrix[(i, j)];
        };
        for ((block, earlier), sums) in earlier_pairs(spans.len()).zip(&self.crossed) {
            for (i, sums) in spans[block].clone().zip(sums.chunks(spans[earlier].len() + 1)) {
                spans[earlier].clone().zip(sums).filter(|pair| *pair.1 != 0.0).for_each(|(j, &sum)| add(i, j, sum));
            }
        }
        let mut set = |i: usize, j: usize, sum: f64| (matrix[(i, j)], matrix[(j, i)]) = (sum, sum);
        for column in design.coded_columns().flatten() {
            set(column, column, self.mixed[column][3]);
            for (place, &dense) in dense_columns.iter().enumerate() {
                set(column, dense, self.mixed[place / 3 * (width + 1) + column][place % 3]);
            }
        }
        for (place, sums) in self.dense.chunks(self.dense.len().isqrt()).enumerate().take(dense_columns.len()) {
            let first = dense_columns[place];
            dense_columns[..=place].iter().zip(sums).for_each(|(&second, &sum)| set(first, second, sum));
        }
        matrix
    }
}

impl<'a> Tile<'a> {
    pub fn new(design: &'a Design) -> Self {
        let source = |block: &'a ColumnBlock| match block.values.as_ref().map(|values| &*values.high) {
            None => (Storage::Ones, block),
            Some(values) => match values.scattered() {
                Some(lent) => (Storage::Copied(lent, Box::new([0.0; TILE])), block),
                None => (Storage::Whole(values), block),
            },
        };
        let empty = |span| Scattered { columns: [0; TILE], values: ONES, span };
        Self {
            design,
            rows: 0..0,
            dense_columns: design.dense_columns(),
            sources: design
                .blocks
                .iter()
                .filter(|block| matches!(block.place, Placement::Column(_)))
                .map(source)
                .collect(),
            copies: None,
            is_copied: false,
            scattered: design.coded_spans().into_iter().map(empty).collect(),
        }
    }

    pub fn load(&mut self, rows: Range<usize>) {
        (self.rows, self.is_copied) = (rows.clone(), false);
        for (source, _) in &mut self.sources {
            if let Storage::Copied(values, copy) = source {
                values.copy_to(rows.start, &mut copy[..rows.len()]);
            }
        }
        let coded = self.design.blocks.iter().filter_map(|block| match &block.place {
            Placement::Coded { codes, columns } => Some((block, &codes[rows.clone()], columns)),
            Placement::Column(_) => None,
        });
        for (target, (block, codes, columns)) in self.scattered.iter_mut().zip(coded) {
            target.columns.iter_mut().zip(codes).for_each(|(column, &code)| *column = columns[code as usize]);
            if let Some(values) = &block.values {
                values.high.with_tile(rows.clone(), |values| standardise(&mut target.values, Dense::of(values, block)));
            }
        }
    }

    fn dense(&self, index: usize) -> Dense<'_> {
        let (source, block) = &self.sources[index];
        let values = match source {
            Storage::Ones => &ONES[..self.rows.len()],
            Storage::Whole(values) => &values[self.rows.clone()],
            Storage::Copied(_, copy) => &copy[..self.rows.len()],
        };
        Dense::of(values, block)
    }

    /// As [`Self::dense`], for the first use of each in turn. It sends for a later column, or one of the next tile.
    fn fetched(&self, index: usize) -> Dense<'_> {
        let (next, count, dense) = (index + 2, self.sources.len(), self.dense(index));
        let (next, first) = if next < count { (next, self.rows.start) } else { (next % count, self.rows.end) };
        match self.sources[next].0 {
            Storage::Whole(values) => Dense { ahead: &values[first..], ..dense },
            _ => dense,
        }
    }

    /// Adds X × `coefficients`, which end in a spare 0.
    pub fn add_prediction(&self, coefficients: &[f64], prediction: &mut [f64]) {
        for (index, &column) in self.dense_columns.iter().enumerate() {
            add_standardised(prediction, coefficients[column], self.fetched(index));
        }
        for Scattered { columns, values, .. } in &self.scattered {
            let terms = columns.iter().zip(values).map(|(&column, value)| value * coefficients[column as usize]);
            prediction.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
        }
    }

    /// Adds X' × `residuals` to `sums`, which end in a spare entry.
    pub fn add_scores(&self, residuals: &[f64], sums: &mut [f64]) {
        // The last are the likeliest to be in the cache still.
        for (index, &column) in self.dense_columns.iter().enumerate().rev() {
            sums[column] += dot_standardised(residuals, self.dense(index));
        }
        for Scattered { columns, values, .. } in &self.scattered {
            for ((residual, &column), value) in residuals.iter().zip(columns).zip(values) {
                sums[column as usize] += residual * value;
            }
        }
    }

    /// The entries of one of the tile's rows; the spare column may be among them.
    pub fn entries(&self, place: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        let dense = self.dense_columns.iter().enumerate().map(move |(index, &column)| {
            let Dense { values, centre, shrink, .. } = self.dense(index);
            (column, (values[place] - centre) * shrink)
        });
        dense.chain(self.scattered.iter().map(move |block| (block.columns[place] as usize, block.values[place])))
    }

    fn padded_width(&self) -> usize {
        self.sources.len().max(1).next_multiple_of(3)
    }

    pub fn no_products(&self) -> Products {
        let (slots, blocks) = (self.design.width + 1, self.scattered.len());
        let places = |block: usize| self.scattered[block].span.len() + 1;
        Products {
            dense: vec![0.0; self.padded_width().pow(2)],
            mixed: vec![[0.0; 4]; if blocks > 0 { slots * self.padded_width() / 3 } else { 0 }],
            crossed: earlier_pairs(blocks).map(|(block, earlier)| vec![0.0; places(block) * places(earlier)]).collect(),
        }
    }

    /// As [`Self::add_products`], for columns that have just been used. With the roots of the weights, one copy of dense columns
    /// serves as both sides, and stays in the fastest cache.
    pub fn add_information(&mut self, weights: &[f64], products: &mut Products) {
        let Some(roots) = self.scattered.is_empty().then(|| roots_of(weights)).flatten() else {
            return self.add_products(Some(weights), products);
        };
        let mut copies = self.take_copies();
        let weighted = &mut copies[1];
        (0..self.sources.len()).for_each(|index| weigh_standardised(&mut weighted[index], &roots, self.dense(index)));
        add_cross_products(weighted, weighted, self.rows.len().next_multiple_of(8), &mut products.dense);
        self.copies = Some(copies);
    }

    fn take_copies(&mut self) -> [Columns; 2] {
        self.copies.take().unwrap_or_else(|| [(); 2].map(|()| Columns::zeros(self.padded_width())))
    }

    pub fn add_products(&mut self, weights: Option<&[f64]>, products: &mut Products) {
        let mut copies = self.take_copies();
        let ([dense, weighted], rows) = (&mut copies, self.rows.len());
        if !std::mem::replace(&mut self.is_copied, true) {
            (0..self.sources.len()).for_each(|index| standardise(&mut dense[index], self.fetched(index)));
        }
        let is_plain = weights.is_none() && rows == TILE;
        let weights = &weights.unwrap_or(&ONES)[..rows];
        if !is_plain {
            weigh(weighted, dense, weights);
        }
        let weighted = if is_plain { &*dense } else { &*weighted };
        add_cross_products(weighted, dense, rows.next_multiple_of(8), &mut products.dense);
        let (slots, mut crossed) = (self.design.width + 1, products.crossed.iter_mut());
        for (index, block) in self.scattered.iter().enumerate() {
            let mut scaled = [0.0; TILE];
            let scaled = &mut scaled[..rows];
            scaled.iter_mut().zip(weights).zip(&block.values).for_each(|((scaled, w), value)| *scaled = w * value);
            for (weighted, sums) in weighted.as_chunks().0.iter().zip(products.mixed.chunks_mut(slots)) {
                scatter_fours(block, weighted, scaled, sums);
            }
            for (earlier, sums) in self.scattered[..index].iter().zip(&mut crossed) {
                for (row, scaled) in scaled.iter().enumerate() {
                    sums[block.place(row) * (earlier.span.len() + 1) + earlier.place(row)] +=
                        scaled * earlier.values[row];
                }
            }
        }
        self.copies = Some(copies);
    }

    /// Adds Z'WX to `sums`, where Z is another design's tile of the same rows. `sums` has a spare row and column.
    pub fn add_products_with(&self, other: &Tile, weights: &[f64], sums: &mut Matrix) {
        let (height, mut scaled) = (sums.nrows(), [0.0; TILE]);
        for (index, &column) in self.dense_columns.iter().enumerate() {
            standardise(&mut scaled, self.dense(index));
            scaled.iter_mut().zip(weights).for_each(|(scaled, weight)| *scaled *= weight);
            other.add_scores(&scaled[..weights.len()], &mut sums.as_mut_slice()[column * height..][..height]);
        }
        for Scattered { columns, values, .. } in &self.scattered {
            for (place, weight) in weights.iter().enumerate() {
                other
                    .entries(place)
                    .for_each(|(row, value)| sums[(row, columns[place] as usize)] += weight * values[place] * value);
            }
        }
    }
}

/// Rows in a block: enough that its own matrix of sums costs little beside them, but few enough for two threads.
pub(crate) fn block_rows(design: &Design) -> usize {
    let (spans, dense) = (design.coded_spans(), design.dense_columns().len() + 1);
    let crossed: usize =
        earlier_pairs(spans.len()).map(|(block, earlier)| spans[block].len() * spans[earlier].len()).sum();
    let ample = (8 * (crossed + dense * design.width) / design.blocks.len().max(1)).min(1 << 20);
    // An even number of equal blocks, unless one is quickly done.
    let count = if design.rows <= 8192 { 1 } else { design.rows.div_ceil(ample.max(8192)).next_multiple_of(2) };
    design.rows.div_ceil(count).max(ample / 8).max(1).next_multiple_of(TILE)
}
