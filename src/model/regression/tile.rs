//! A few hundred standardised rows of a design at a time, and the sums X'r and X'WX over them.

use std::ops::Range;

use super::design::{Design, Place};
use crate::numeric::Matrix;
use crate::numeric::kernels::{TILE, add_cross_products, add_multiple, dot, vectorised};

vectorised! {
    fn standardise(target: &mut [f64], values: &[f64], centre: f64, shrink: f64) {
        for (target, value) in target.iter_mut().zip(values) {
            *target = (value - centre) * shrink;
        }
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

/// The column and value that a coded strip has in each row.
struct Scattered {
    columns: [u32; TILE],
    values: [f64; TILE],
}

pub(super) struct Tile<'a> {
    design: &'a Design,
    rows: usize,
    /// The column of each strip that has only one.
    dense_columns: Vec<usize>,
    /// Their values, with columns of zeros to make a multiple of 3.
    dense: Vec<[f64; TILE]>,
    weighted: Vec<[f64; TILE]>,
    scattered: Vec<Scattered>,
}

/// X'WX in parts. A spare column, the design's width, takes the rows that a strip leaves empty.
pub(super) struct Products {
    dense: Vec<f64>,
    /// For each column: with itself, and then with each dense column.
    mixed: Vec<f64>,
    /// Between the columns of different coded strips.
    crossed: Vec<f64>,
}

impl<'a> Tile<'a> {
    pub fn new(design: &'a Design) -> Self {
        let dense_columns: Vec<usize> = design.strips.iter().filter_map(|strip| if let Place::Column(column) = strip.place { Some(column) } else { None }).collect();
        let dense = vec![[0.0; TILE]; dense_columns.len().next_multiple_of(3)];
        let scattered = (dense_columns.len()..design.strips.len()).map(|_| Scattered { columns: [0; TILE], values: [1.0; TILE] }).collect();
        Self { design, rows: 0, dense_columns, weighted: dense.clone(), dense, scattered }
    }

    pub fn load(&mut self, rows: Range<usize>) {
        self.rows = rows.len();
        let (mut dense, mut scattered) = (self.dense.iter_mut(), self.scattered.iter_mut());
        for strip in &self.design.strips {
            let target = match &strip.place {
                Place::Column(_) => dense.next(),
                Place::Coded { codes, columns } => scattered.next().map(|target| {
                    target.columns.iter_mut().zip(&codes[rows.clone()]).for_each(|(column, &code)| *column = columns[code as usize]);
                    &mut target.values
                }),
            };
            match (target, &strip.values) {
                (Some(target), Some(values)) => standardise(target, &values.high[rows.clone()], strip.centre, strip.shrink),
                (Some(target), None) if target[0] != 1.0 => target.fill(1.0),
                _ => {}
            }
        }
    }

    /// Adds X × `coefficients`, which end in a spare 0.
    pub fn add_prediction(&self, coefficients: &[f64], prediction: &mut [f64]) {
        for (values, &column) in self.dense.iter().zip(&self.dense_columns) {
            add_multiple(prediction, coefficients[column], values);
        }
        for Scattered { columns, values } in &self.scattered {
            prediction.iter_mut().zip(columns).zip(values).for_each(|((sum, &column), value)| *sum += value * coefficients[column as usize]);
        }
    }

    /// Adds X' × `residuals` to `sums`, which end in a spare entry.
    pub fn add_scores(&self, residuals: &[f64], sums: &mut [f64]) {
        for (values, &column) in self.dense.iter().zip(&self.dense_columns) {
            sums[column] += dot(residuals, values);
        }
        for Scattered { columns, values } in &self.scattered {
            residuals.iter().zip(columns).zip(values).for_each(|((residual, &column), value)| sums[column as usize] += residual * value);
        }
    }

    /// The entries of one of the tile's rows; the spare column may be among them.
    pub fn entries(&self, place: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        let dense = self.dense_columns.iter().zip(&self.dense).map(move |(&column, values)| (column, values[place]));
        dense.chain(self.scattered.iter().map(move |strip| (strip.columns[place] as usize, strip.values[place])))
    }

    pub fn no_products(&self) -> Products {
        let (slots, strips) = (self.design.width + 1, self.scattered.len());
        Products {
            dense: vec![0.0; self.dense.len().pow(2)],
            mixed: vec![0.0; if strips > 0 { slots * (self.dense_columns.len() + 1) } else { 0 }],
            crossed: vec![0.0; if strips > 1 { slots * slots } else { 0 }],
        }
    }

    pub fn add_products(&mut self, weights: Option<&[f64]>, products: &mut Products) {
        const ONES: [f64; TILE] = [1.0; TILE];
        let is_plain = weights.is_none() && self.rows == TILE;
        let weights = &weights.unwrap_or(&ONES)[..self.rows];
        if !is_plain {
            weigh(&mut self.weighted, &self.dense, weights);
        }
        let weighted = if is_plain { &self.dense } else { &self.weighted };
        add_cross_products(weighted, &self.dense, self.rows.next_multiple_of(4), &mut products.dense);
        let (stride, slots) = (self.dense_columns.len() + 1, self.design.width + 1);
        for (index, Scattered { columns, values }) in self.scattered.iter().enumerate() {
            let rows = || columns.iter().zip(values).zip(weights).map(|((&column, &value), weight)| (column as usize, value, value * weight));
            for (place, (column, value, weighted_value)) in rows().enumerate() {
                let sums = &mut products.mixed[column * stride..][..stride];
                sums[0] += weighted_value * value;
                sums[1..].iter_mut().zip(&self.dense).for_each(|(sum, dense)| *sum += weighted_value * dense[place]);
            }
            for earlier in &self.scattered[..index] {
                for ((column, _, weighted_value), (&other, value)) in rows().zip(earlier.columns.iter().zip(&earlier.values)) {
                    products.crossed[column * slots + other as usize] += weighted_value * value;
                }
            }
        }
    }

    pub fn matrix(&self, products: &Products) -> Matrix {
        let (width, stride) = (self.design.width, self.dense_columns.len() + 1);
        let crossed = |i: usize, j: usize| products.crossed.get(i * (width + 1) + j).copied().unwrap_or(0.0);
        let mut matrix = Matrix::from_fn(width, width, |i, j| crossed(i, j) + crossed(j, i));
        for (column, sums) in products.mixed.chunks(stride).enumerate().take(width) {
            matrix[(column, column)] += sums[0];
            for (&dense, sum) in self.dense_columns.iter().zip(&sums[1..]) {
                matrix[(column, dense)] += sum;
                matrix[(dense, column)] += sum;
            }
        }
        for (i, &first) in self.dense_columns.iter().enumerate() {
            for (j, &second) in self.dense_columns[..=i].iter().enumerate() {
                let sum = products.dense[i * self.dense.len() + j];
                (matrix[(first, second)], matrix[(second, first)]) = (sum, sum);
            }
        }
        matrix
    }
}

/// Rows in a block: enough that its own matrix of sums costs little beside them.
pub(super) fn block_rows(design: &Design) -> usize {
    (2 * design.width * design.width / design.strips.len().max(1)).clamp(8192, 1 << 20).next_multiple_of(TILE)
}
