//! Rows' gradient in the variables whose summed information is the identity, a batch of rows at a time.
//!
//! A level of a large factor has a variable that only its own rows move. Those are kept apart from the dense ones, so
//! that a row costs no more for thousands of levels.

use serde::{Deserialize, Serialize};

use crate::numeric::Matrix;
use crate::numeric::kernels::{add_multiple, dot};
use crate::numeric::skyline::Skyline;

const BATCH: usize = 256;

/// One row's part of the score: `residual × gradient`, on the scale of the summed objective.
pub(crate) struct RowScore<'a> {
    pub row: usize,
    /// Entries with the same place add up.
    pub gradient: &'a [(usize, f64)],
    pub residual: f64,
    /// The row adds `weight × gradient × gradientᵀ` to the information, where its leverage is defined.
    pub weight: Option<f64>,
    /// How many equal observations the row stands for; the rest is for one of them.
    pub count: f64,
    /// What an absorbed intercept adds to its leverage.
    pub absorbed_leverage: f64,
}

impl<'a> RowScore<'a> {
    /// One observation whose score is `gradient`.
    pub fn of(row: usize, gradient: &'a [(usize, f64)]) -> Self {
        Self { row, gradient, residual: 1.0, weight: None, count: 1.0, absorbed_leverage: 0.0 }
    }
}

pub(crate) type Scores<'a> = &'a mut dyn FnMut(RowScore);

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Whitener {
    /// From the gradient to the dense variables, which come first.
    dense: Matrix,
    /// For each parameter, any variable of its own, with the factor.
    own: Vec<Option<(usize, f64)>>,
    /// Each variable's column in the root.
    pub columns: Vec<usize>,
}

#[derive(Default)]
pub(crate) struct Batch {
    /// Without their gradient.
    pub scores: Vec<RowScore<'static>>,
    /// A column for each row.
    pub dense: Matrix,
    /// Every row's other variables with their values, and where those of each row end.
    own: Vec<(usize, f64)>,
    ends: Vec<usize>,
}

impl Batch {
    pub fn row(&self, place: usize) -> (&[f64], &[(usize, f64)]) {
        let (height, start) = (self.dense.nrows(), place.checked_sub(1).map_or(0, |before| self.ends[before]));
        (&self.dense.as_slice()[place * height..][..height], &self.own[start..self.ends[place]])
    }

    /// Adds a multiple of a row's whitened gradient.
    pub fn add_gradient(&self, place: usize, factor: f64, sums: &mut [f64]) {
        let (dense, sparse) = self.row(place);
        add_multiple(sums, factor, dense);
        sparse.iter().for_each(|&(variable, value)| sums[variable] += factor * value);
    }

    /// Adds a multiple of that gradient's outer product.
    pub fn add_outer(&self, place: usize, factor: f64, sums: &mut Matrix) {
        let (dense, sparse) = self.row(place);
        let size = sums.nrows();
        for (variable, value) in dense.iter().copied().enumerate().chain(sparse.iter().copied()) {
            self.add_gradient(place, factor * value, &mut sums.as_mut_slice()[variable * size..][..size]);
        }
    }

    /// The squared length of a row's whitened gradient.
    pub fn squares(&self, place: usize) -> f64 {
        let (dense, own) = self.row(place);
        dot(dense, dense) + own.iter().map(|(_, value)| value * value).sum::<f64>()
    }

    /// NaN where the model defines none.
    pub fn leverage(&self, place: usize) -> f64 {
        let score = &self.scores[place];
        score.weight.unwrap_or(f64::NAN) * self.squares(place) + score.absorbed_leverage
    }
}

impl Whitener {
    pub fn new(root: &Skyline, scale: f64) -> Self {
        let (mut own, mut singles, mut columns) = (vec![None; root.nrows()], Vec::new(), Vec::new());
        for column in 0..root.ncols() {
            match root.get(column) {
                // The first is the intercept's, which every row moves.
                (row, &[value]) if column > 0 && own[row].is_none() => {
                    own[row] = Some((singles.len(), value * scale));
                    singles.push(column);
                }
                _ => columns.push(column),
            }
        }
        let entry = |k: usize, row: usize| {
            let (first, values) = root.get(columns[k]);
            values.get(row.wrapping_sub(first)).map_or(0.0, |value| value * scale)
        };
        let dense = Matrix::from_fn(columns.len(), root.nrows(), entry);
        own.iter_mut().flatten().for_each(|(variable, _)| *variable += columns.len());
        columns.extend(singles);
        Self { dense, own, columns }
    }

    /// From a gradient to all the variables.
    pub fn matrix(&self) -> Matrix {
        let mut matrix = self.dense.clone().resize_vertically(self.columns.len(), 0.0);
        for (parameter, (variable, factor)) in
            self.own.iter().enumerate().filter_map(|(place, own)| Some((place, (*own)?)))
        {
            matrix[(variable, parameter)] = factor;
        }
        matrix
    }

    pub fn visit(&self, scores: &dyn Fn(Scores), mut visit: impl FnMut(&Batch)) {
        let (height, parameters) = self.dense.shape();
        // Where most parameters are dense, so are the rows, and one product whitens a whole batch.
        let mut gradient = (2 * height > parameters).then(|| Matrix::zeros(parameters, BATCH));
        let mut batch = Batch { dense: Matrix::zeros(height, BATCH), ..Batch::default() };
        let mut finish = |batch: &mut Batch, gradient: &mut Option<Matrix>| {
            crate::supervision::checkpoint();
            if let Some(gradient) = gradient {
                let rows = batch.scores.len();
                batch.dense.columns_mut(0, rows).gemm(1.0, &self.dense, &gradient.columns(0, rows), 0.0);
                gradient.as_mut_slice().fill(0.0);
            }
            visit(batch);
            batch.dense.as_mut_slice().fill(0.0);
            (batch.scores.clear(), batch.own.clear(), batch.ends.clear())
        };
        scores(&mut |score| {
            let (place, start) = (batch.scores.len(), batch.own.len());
            for &(index, slope) in score.gradient {
                match &mut gradient {
                    Some(gradient) => gradient[(index, place)] += slope,
                    None => {
                        let own = &self.dense.as_slice()[index * height..][..height];
                        add_multiple(&mut batch.dense.as_mut_slice()[place * height..][..height], slope, own);
                    }
                }
                let Some((variable, factor)) = self.own[index] else { continue };
                match batch.own[start..].iter_mut().find(|known| known.0 == variable) {
                    Some(known) => known.1 += slope * factor,
                    None => batch.own.push((variable, slope * factor)),
                }
            }
            batch.ends.push(batch.own.len());
            batch.scores.push(RowScore { gradient: &[], ..score });
            if batch.scores.len() == BATCH {
                finish(&mut batch, &mut gradient);
            }
        });
        finish(&mut batch, &mut gradient);
    }
}
