//! A design, standardised, with the columns that are in use at the front.

use std::ops::Range;

use faer::linalg::matmul::triangular::BlockStructure::{Rectangular, TriangularLower};
use faer::linalg::matmul::{matmul, triangular};
use faer::{Accum, MatMut, MatRef, Par};

use super::narrow;
use super::storage::{PathColumn, Storage, sparse_gram, sparse_products, sparse_times};
use crate::formula::design::Design;
use crate::numeric::Matrix;
use crate::numeric::kernels::{add_multiple, range, sum_pairs, vectorised};
use crate::numeric::parallel::{each_chunk, map, reduce};
use crate::table::Nonzeros;

/// Rows times columns, which take 4 GB.
pub(crate) const MAX_CELLS: usize = 500_000_000;
/// A piece of work has about so many cells, and no fewer rows than the second number.
const BLOCK_CELLS: usize = 1 << 19;
const MIN_BLOCK_ROWS: usize = 512;
/// A thread standardises so many sparse columns at a time.
const SPARSE_AT_ONCE: usize = 64;
/// With no more columns on one side, packing for a blocked product takes as long as the product.
const MAX_NARROW: usize = 16;
/// A column whose spread is a smaller share of its size is constant but for rounding.
const MIN_SPREAD_SHARE: f64 = 1e-13;

/// An input, and the place of a column in that input's design.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Coefficient {
    pub input: usize,
    pub place: usize,
}

/// What is known of one column.
#[derive(Clone)]
pub(super) struct Standard {
    pub coefficient: Coefficient,
    pub centre: f64,
    pub spread: f64,
    /// For each fit, its spread in that fit's rows over that in all. It is infinite where it is constant, which keeps it out.
    pub factors: Vec<f64>,
}

pub(super) struct PathColumns {
    pub rows: usize,
    storage: Storage,
    pub standards: Vec<Standard>,
    /// The number of inputs, and of the first among them, which have penalised columns.
    pub inputs: usize,
    pub penalised_inputs: usize,
    /// So many columns at the front are of the other inputs. Counted from the front too, so many have no penalty, and so many are in
    /// the working set.
    further: usize,
    pub free: usize,
    pub working: usize,
}

fn view(matrix: &Matrix) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(matrix.as_slice(), matrix.nrows(), matrix.ncols())
}

fn product(left: MatRef<f64>, right: MatRef<f64>) -> Matrix {
    let rows = left.nrows();
    let columns = right.ncols();
    let mut product = Matrix::zeros(rows, columns);
    let target = MatMut::from_column_major_slice_mut(product.as_mut_slice(), rows, columns);
    matmul(target, Accum::Replace, left, right, 1.0, Par::Seq);
    product
}

vectorised! {
    /// The mean and variance of a column times `shrink`, for `weights` that add up to 1.
    fn moments(column: &[f64], shrink: f64, weights: &[f64]) -> [f64; 2] {
        let first = column[0];
        let mean = first * shrink + sum_pairs(weights, column, |weight, value| weight * (value - first) * shrink);
        [mean, sum_pairs(weights, column, |weight, value| weight * (value * shrink - mean).powi(2))]
    }

    fn standardise(column: &mut [f64], centre: f64, spread: f64) {
        column.iter_mut().for_each(|value| *value = (*value - centre) / spread);
    }
}

impl Standard {
    /// Standardises a column in full. Each fit has its `weights`, which add up to 1.
    fn learn(&mut self, column: &mut [f64], may_centre: bool, weights: &[Vec<f64>]) {
        let (least, greatest) = range(column);
        let size = greatest.max(-least);
        // Squares are taken of values that have been brought near 1, so that none overflows.
        let shrink = if size > 0.0 { size.recip() } else { 1.0 };
        let [mean, variance] = moments(column, shrink, &weights[0]);
        let spread = variance.sqrt();
        let is_constant = spread <= MIN_SPREAD_SHARE;
        if !is_constant {
            (self.centre, self.spread) = (if may_centre { mean * size } else { 0.0 }, spread * size);
        }
        standardise(column, self.centre, self.spread);
        let variances = [1.0].into_iter().chain(weights[1..].iter().map(|weights| moments(column, 1.0, weights)[1]));
        self.factors = variances.map(|variance| as_factor(variance, is_constant)).collect();
    }

    /// As [`Self::learn`], for a column that is to stay sparse. Unless it is mostly filled it is not centred, and the intercept,
    /// which each step eliminates, takes its mean.
    fn learn_sparse(&mut self, column: &mut Nonzeros, may_centre: bool, weights: &[Vec<f64>]) {
        let rows = weights[0].len();
        if 2 * column.values.len() > rows {
            let mut values = vec![0.0; rows];
            column.iter().for_each(|(row, value)| values[row] = value);
            self.learn(&mut values, may_centre, weights);
            return *column = values.into_iter().enumerate().collect();
        }
        let size = column.values.iter().fold(0.0, |size: f64, value| size.max(value.abs()));
        let variance = |weights: &Vec<f64>| {
            let entries = || column.iter().map(|(row, value)| (weights[row], value / size));
            let mean: f64 = entries().map(|(weight, value)| weight * value).sum();
            let share_of_zeros = (1.0 - entries().map(|(weight, _)| weight).sum::<f64>()).max(0.0);
            entries().map(|(weight, value)| weight * (value - mean).powi(2)).sum::<f64>() + share_of_zeros * mean * mean
        };
        let variances = Vec::from_iter(weights.iter().map(variance));
        let is_constant = variances[0].is_nan() || variances[0].sqrt() <= MIN_SPREAD_SHARE;
        if !is_constant {
            self.spread = variances[0].sqrt() * size;
        }
        column.values.iter_mut().for_each(|value| *value /= self.spread);
        self.factors = variances.iter().map(|variance| as_factor(variance / variances[0], is_constant)).collect();
    }
}

/// One of a standard's factors, from the variance of its standardised column in that fit's rows.
fn as_factor(variance: f64, is_constant: bool) -> f64 {
    if is_constant || variance < MIN_SPREAD_SHARE { f64::INFINITY } else { variance.sqrt() }
}

impl PathColumns {
    /// `coefficients` are in the order of the columns here. Each fit has its `weights`, which add up to 1.
    pub fn new(
        designs: &[Design],
        penalised_inputs: usize,
        coefficients: &[Coefficient],
        free: usize,
        weights: &[Vec<f64>],
    ) -> Self {
        let rows = designs[0].rows;
        let blank =
            |&coefficient: &Coefficient| Standard { coefficient, centre: 0.0, spread: 1.0, factors: Vec::new() };
        let mut standards: Vec<Standard> = coefficients.iter().map(blank).collect();
        let at_once = BLOCK_CELLS.div_ceil(8 * rows);
        let storage = if designs[0].is_sparse() {
            let mut all = Vec::from_iter(designs.iter().map(Design::nonzeros));
            let taken = |&Coefficient { input, place }: &Coefficient| std::mem::take(&mut all[input][place]);
            let mut columns = Vec::from_iter(coefficients.iter().map(taken));
            each_chunk(&mut Vec::from_iter(columns.iter_mut().zip(&mut standards)), SPARSE_AT_ONCE, |_, pairs| {
                for (column, standard) in pairs {
                    standard.learn_sparse(column, designs[standard.coefficient.input].has_intercept(), weights);
                }
            });
            Storage::Sparse(columns)
        } else {
            let blocks = Vec::from_iter(designs.iter().map(Design::blocks_by_column));
            let mut values = vec![0.0; rows * coefficients.len()];
            each_chunk(&mut Vec::from_iter(values.chunks_mut(rows).zip(&mut standards)), at_once, |_, pairs| {
                for (column, standard) in pairs {
                    let Coefficient { input, place } = standard.coefficient;
                    designs[input].write_column(place, &blocks[input][place], column);
                    standard.learn(column, designs[input].has_intercept(), weights);
                }
            });
            Storage::Dense(values)
        };
        let further = coefficients.iter().take_while(|coefficient| coefficient.input >= penalised_inputs).count();
        Self { rows, storage, standards, inputs: designs.len(), penalised_inputs, further, free, working: free }
    }

    pub fn input_of(&self, column: usize) -> usize {
        self.standards[column].coefficient.input
    }

    /// Some columns in up to two runs, each with the inputs that its columns may have.
    fn runs(&self, columns: Range<usize>) -> impl Iterator<Item = [Range<usize>; 2]> {
        let further = [columns.start..columns.end.min(self.further), self.penalised_inputs..self.inputs];
        [further, [columns.start.max(self.further)..columns.end, 0..self.penalised_inputs]]
            .into_iter()
            .filter(|[columns, _]| !columns.is_empty())
    }

    pub fn count(&self) -> usize {
        self.standards.len()
    }

    pub fn is_sparse(&self) -> bool {
        matches!(self.storage, Storage::Sparse(_))
    }

    /// With more columns than this in the working set, a sweep is quicker over their entries than over their Hessian.
    pub fn widest_matrix(&self) -> usize {
        /// A sparse entry is scattered and gathered in about the time of so many entries of a matrix.
        const SPARSE_COST: usize = 16;
        match &self.storage {
            Storage::Dense(_) => 2 * self.penalised_inputs * self.rows,
            Storage::Sparse(columns) => {
                let entries = columns.iter().map(|column| column.values.len()).sum::<usize>();
                // Each fold may have a matrix of its own, which is not worth its memory unless it can serve to the end of the path.
                Some(SPARSE_COST * entries / columns.len()).filter(|&widest| widest >= columns.len()).unwrap_or(0)
            }
        }
    }

    pub fn get(&self, column: usize) -> PathColumn<'_> {
        match &self.storage {
            Storage::Dense(values) => PathColumn::Dense(&values[column * self.rows..][..self.rows]),
            Storage::Sparse(columns) => PathColumn::of(&columns[column], self.rows),
        }
    }

    /// Takes a column into the working set, by swapping it with the first that is outside.
    pub fn admit(&mut self, column: usize) {
        match &mut self.storage {
            Storage::Dense(values) if column > self.working => {
                let (front, back) = values.split_at_mut(column * self.rows);
                front[self.working * self.rows..][..self.rows].swap_with_slice(&mut back[..self.rows]);
            }
            Storage::Dense(_) => {}
            Storage::Sparse(columns) => columns.swap(self.working, column),
        }
        self.standards.swap(self.working, column);
        self.working += 1;
    }

    fn block<'a>(&self, values: &'a [f64], rows: Range<usize>, columns: Range<usize>) -> MatRef<'a, f64> {
        let whole = MatRef::from_column_major_slice(values, self.rows, self.count());
        whole.submatrix(rows.start, columns.start, rows.len(), columns.len())
    }

    fn parts<'a>(&self, values: &'a [f64], rows: Range<usize>, columns: Range<usize>) -> Vec<&'a [f64]> {
        columns.map(|column| &values[column * self.rows..][rows.clone()]).collect()
    }

    /// AᵀA, where A is some columns that are centred by the `weights` and multiplied by their roots.
    pub fn gram(&self, columns: &[usize], weights: &[f64]) -> Matrix {
        let values = match &self.storage {
            Storage::Dense(values) => values,
            Storage::Sparse(all) => {
                return sparse_gram(&Vec::from_iter(columns.iter().map(|&column| &all[column])), weights);
            }
        };
        let total: f64 = weights.iter().sum();
        let means = Vec::from_iter(columns.iter().map(|&column| self.get(column).dot(weights) / total));
        let roots = Vec::from_iter(weights.iter().map(|weight| weight.sqrt()));
        let entry = |row: usize, place: usize| roots[row] * (values[columns[place] * self.rows + row] - means[place]);
        let whitened = faer::Mat::from_fn(self.rows, columns.len(), entry);
        product(whitened.transpose(), whitened.as_ref())
    }

    /// AAᵀ, where A is some columns, each times its factor.
    pub fn row_products(&self, columns: &[(usize, f64)]) -> Matrix {
        /// So many columns at a time are copied, and stay in the cache for their product.
        const PANEL: usize = 256;
        const PIECES: usize = 8;
        let rows = self.rows;
        let of_piece = |piece: Range<usize>| {
            let mut products = Matrix::zeros(rows, rows);
            let mut panel = Vec::new();
            for some in columns[piece].chunks(PANEL) {
                panel.clear();
                for &(column, factor) in some {
                    match self.get(column) {
                        PathColumn::Dense(values) => panel.extend(values.iter().map(|value| factor * value)),
                        PathColumn::Sparse(entries) => entries.iter().for_each(|(j, by)| {
                            entries
                                .within(j..rows)
                                .for_each(|(i, value)| products[(i, j)] += factor * factor * value * by)
                        }),
                    }
                }
                let dense = MatRef::from_column_major_slice(&panel, rows, panel.len() / rows);
                let target = MatMut::from_column_major_slice_mut(products.as_mut_slice(), rows, rows);
                triangular::matmul(
                    target,
                    TriangularLower,
                    Accum::Add,
                    dense,
                    Rectangular,
                    dense.transpose(),
                    Rectangular,
                    1.0,
                    Par::Seq,
                );
            }
            products
        };
        let mut products = reduce(0..columns.len(), columns.len().div_ceil(PIECES).max(rows), &of_piece, &|a, b| a + b);
        products.fill_upper_triangle_with_lower_triangle();
        products
    }

    fn block_rows(columns: usize) -> usize {
        (BLOCK_CELLS / columns.max(1)).max(MIN_BLOCK_ROWS)
    }

    /// For each of some points of the working set, a column for each input.
    pub fn inputs_at(&self, points: &[&[f64]]) -> Vec<Vec<Vec<f64>>> {
        let mut all = vec![vec![Vec::new(); self.inputs]; points.len()];
        for [columns, inputs] in self.runs(0..self.working) {
            let target = |index: usize| (index / inputs.len(), inputs.start + index % inputs.len());
            let coefficients = Matrix::from_fn(columns.len(), points.len() * inputs.len(), |row, index| {
                let (point, input) = target(index);
                if self.input_of(columns.start + row) == input { points[point][columns.start + row] } else { 0.0 }
            });
            for (index, product) in self.times(columns.clone(), &coefficients).into_iter().enumerate() {
                let (point, input) = target(index);
                all[point][input] = product;
            }
        }
        all.iter_mut().flatten().for_each(|input| input.resize(self.rows, 0.0));
        all
    }

    /// Some columns times each column of `coefficients`.
    pub fn times(&self, columns: Range<usize>, coefficients: &Matrix) -> Vec<Vec<f64>> {
        let values = match &self.storage {
            Storage::Dense(values) => values,
            Storage::Sparse(all) => return sparse_times(self.rows, &all[columns], coefficients),
        };
        let size = Self::block_rows(columns.len());
        let of_block = |block: usize| {
            let rows = block * size..self.rows.min((block + 1) * size);
            match coefficients.ncols() {
                ..=MAX_NARROW => narrow::times(rows.len(), &self.parts(values, rows, columns.clone()), coefficients),
                _ => product(self.block(values, rows, columns.clone()), view(coefficients)),
            }
        };
        let blocks = map(self.rows.div_ceil(size), of_block);
        let whole = |fit: usize| {
            let of_fit = blocks.iter().map(|block| &block.as_slice()[fit * block.nrows()..][..block.nrows()]);
            of_fit.collect::<Vec<_>>().concat()
        };
        (0..coefficients.ncols()).map(whole).collect()
    }

    /// The products of some columns with `count` others, each of which has a part in every input. `write` gives such a part, from
    /// the number of the other column, the input, and a block of rows.
    pub fn products(
        &self,
        columns: Range<usize>,
        count: usize,
        write: impl Fn(usize, usize, Range<usize>, &mut [f64]) + Sync,
    ) -> Matrix {
        let mut products = Matrix::zeros(columns.len(), count);
        for [run, inputs] in self.runs(columns.clone()) {
            let write = |index: usize, rows, target: &mut [f64]| {
                write(index % count, inputs.start + index / count, rows, target)
            };
            let all = self.plain_products(run.clone(), count * inputs.len(), write);
            for (row, column) in run.enumerate() {
                products
                    .row_mut(column - columns.start)
                    .copy_from(&all.view((row, (self.input_of(column) - inputs.start) * count), (1, count)));
            }
        }
        products
    }

    fn plain_products(
        &self,
        columns: Range<usize>,
        count: usize,
        write: impl Fn(usize, Range<usize>, &mut [f64]) + Sync,
    ) -> Matrix {
        let of_block = |rows: Range<usize>| {
            let mut others = Matrix::zeros(rows.len(), count);
            let targets = others.as_mut_slice().chunks_mut(rows.len()).enumerate();
            targets.for_each(|(index, target)| write(index, rows.clone(), target));
            match (&self.storage, count) {
                (Storage::Sparse(all), _) => sparse_products(&all[columns.clone()], &others),
                (Storage::Dense(values), ..=MAX_NARROW) => {
                    narrow::products(&self.parts(values, rows, columns.clone()), &others)
                }
                (Storage::Dense(values), _) => {
                    product(self.block(values, rows, columns.clone()).transpose(), view(&others))
                }
            }
        };
        let plus = |mut sums: Matrix, more: Matrix| {
            add_multiple(sums.as_mut_slice(), 1.0, more.as_slice());
            sums
        };
        let size = if self.is_sparse() { self.rows } else { Self::block_rows(columns.len()).max(2 * count) };
        reduce(0..self.rows, size, &of_block, &plus)
    }
}
