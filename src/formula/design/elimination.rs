//! The steps of a Cholesky factorisation that takes a design's columns in their own order, and may pass over some.

use crate::numeric::double_double::Precision;

/// A relation among columns that holds to this share of their sizes holds but for the rounding of
/// numbers written to 15 digits.
const ROUNDING: f64 = 2e-14;

pub(super) struct Elimination<'a, T> {
    /// The rows of the lower factor, for the kept columns.
    pub lower: Vec<Vec<T>>,
    pub columns: Vec<usize>,
    pub standards: &'a [(f64, f64)],
}

impl<T: Precision> Elimination<'_, T> {
    pub fn forward(&self, products: &[T]) -> Vec<T> {
        let mut row: Vec<T> = Vec::with_capacity(self.lower.len() + 1);
        for (k, (lower, &column)) in self.lower.iter().zip(&self.columns).enumerate() {
            row.push((products[column] - T::dot(&lower[..k], &row)) / lower[k]);
        }
        row
    }

    pub fn backward(&self, mut row: Vec<T>) -> Vec<T> {
        for k in (0..row.len()).rev() {
            let solved = row[k] / self.lower[k][k];
            row[..k].iter_mut().zip(&self.lower[k]).for_each(|(entry, &lower)| *entry = *entry - solved * lower);
            row[k] = solved;
        }
        row
    }

    /// Coefficients of the standardised columns, for a target with its own standard, as those of the given ones.
    pub fn as_given(&self, standardised: Vec<T>, (centre, shrink): (f64, f64)) -> Vec<f64> {
        let unshrunk = |(&value, &column): (&T, &usize)| value * (self.standards[column].1 / shrink).into();
        let mut given: Vec<T> = standardised.iter().zip(&self.columns).map(unshrunk).collect();
        let shift = given
            .iter()
            .zip(&self.columns)
            .fold(T::from(centre), |shift, (&value, &column)| shift - value * self.standards[column].0.into());
        given.iter_mut().take(1).for_each(|intercept| *intercept = *intercept + shift);
        given.into_iter().map(T::rounded).collect()
    }

    /// Whether what is left of a column after `weights` of the kept ones is only rounding. `lengths` are before centring.
    pub fn is_rounding(&self, pivot: f64, column: usize, weights: &[T], lengths: &[f64]) -> bool {
        let terms = weights.iter().zip(&self.columns).map(|(weight, &other)| weight.rounded().abs() * lengths[other]);
        pivot <= (ROUNDING * (terms.sum::<f64>() + lengths[column])).powi(2)
    }

    /// An aliased column's coefficients on all the columns as given, of which the last is the response.
    pub fn relation(&self, column: usize, weights: Vec<T>, lengths: &[f64]) -> Vec<f64> {
        let (standards, mut relation) = (self.standards, vec![0.0; lengths.len() - 1]);
        let matters = |&(&other, value): &(&usize, f64)| {
            (value / standards[other].1).abs() * lengths[other] > 1e-9 * lengths[column] / standards[column].1
        };
        let given = self.as_given(weights, standards[column]);
        self.columns.iter().zip(given).filter(matters).for_each(|(&other, value)| relation[other] = value);
        relation
    }
}
