//! The likelihood of errors that are a chain, from sums over the steps that have the same length.
//!
//! With b the row before a step, d the change over it and φ their correlation, the innovation is d + (1 − φ) b, and its variance is
//! 1 − φ². Changes keep their digits where φ is near 1.

use std::collections::BTreeMap;

use super::errors::Errors;
use super::structure::Structure;
use crate::numeric::Matrix;

/// With more lengths of step than this, the times are uneven and the sums would save little.
const MAX_LENGTHS: usize = 200;

pub(super) struct StepSums {
    /// The cross-products of the first row of each series.
    firsts: Matrix,
    /// Each length, with the number of its steps and the cross-products of their [b d].
    steps: Vec<(f64, f64, Matrix)>,
}

impl StepSums {
    /// `None` if the lengths are too many.
    pub fn new(errors: &Errors) -> Option<Self> {
        let width = errors.columns[0].ncols();
        let mut firsts = Vec::new();
        let mut steps = BTreeMap::<u64, Vec<f64>>::new();
        for (patterns, columns) in errors.patterns.iter().zip(&errors.columns) {
            let row = |row: usize| (0..width).map(move |column| columns[(row, column)]);
            for (times, rows) in patterns.iter().flat_map(|pattern| pattern.series().map(|rows| (&pattern.times, rows)))
            {
                firsts.extend(row(rows[0]));
                for (times, rows) in times.windows(2).zip(rows.windows(2)) {
                    let changes = row(rows[1]).zip(row(rows[0])).map(|(after, before)| after - before);
                    steps.entry((times[1] - times[0]).to_bits()).or_default().extend(row(rows[0]).chain(changes));
                    (steps.len() <= MAX_LENGTHS).then_some(())?;
                }
            }
        }
        let products = |size: usize, entries: Vec<f64>| {
            let rows = Matrix::from_vec(size, entries.len() / size, entries);
            &rows * rows.transpose()
        };
        let summed = |(length, entries): (u64, Vec<f64>)| {
            (f64::from_bits(length), (entries.len() / (2 * width)) as f64, products(2 * width, entries))
        };
        Some(Self { firsts: products(width, firsts), steps: steps.into_iter().map(summed).collect() })
    }

    /// ½ ln det R, and then [X y]ᵀR⁻¹[X y].
    pub fn reduction(&self, structure: &dyn Structure, at: &[f64]) -> Vec<f64> {
        let width = self.firsts.nrows();
        let mut half_log_determinant = 0.0;
        let mut form = self.firsts.clone();
        for (length, count, products) in &self.steps {
            let correlation = structure.matrix(at, &[0.0, *length])[(0, 1)];
            let variance = (1.0 - correlation) * (1.0 + correlation);
            let innovation = Matrix::from_fn(2 * width, width, |i, j| {
                f64::from(i == j) * (1.0 - correlation) + f64::from(i == j + width)
            });
            half_log_determinant += 0.5 * count * variance.ln();
            form += innovation.tr_mul(&(products * &innovation)) / variance;
        }
        [&[half_log_determinant], form.as_slice()].concat()
    }
}
