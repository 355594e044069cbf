//! Slopes that follow only some of the rows, as further starts where there may be several peaks.
//!
//! Those that outlying rows cannot move are local minima of least trimmed squares, found as by Rousseeuw and Van Driessen (2006):
//! from a fit to a few rows, refit to the rows that it suits best.

use std::sync::Arc;

use crate::formula::design::{Design, LeastSquares};
use crate::numeric::parallel::spread_sample;
use crate::numeric::random::{stream, uniform};
use crate::table::Numbers;

/// So many rows show any pattern that a tenth of them follow.
const ROWS: usize = 600;
/// With more columns each fit is slow, and a few random rows are seldom all clean.
const MAX_COLUMNS: usize = 60;
const MAX_COLUMNS_FOR_RANDOM: usize = 12;
const RANDOM_SUBSETS: usize = 16;
const REFITS: usize = 2;
const KEPT: usize = 3;
/// The weight that a row keeps where it should hardly count, so that no column is left without rows.
const SLIGHT_WEIGHT: f64 = 1e-6;

/// A sample of the rows of a least-squares problem.
pub(crate) struct Subsets {
    design: Design,
    target: Numbers,
    weights: Vec<f64>,
}

impl Subsets {
    /// `None` if there are no slopes, or too many.
    pub fn new(design: &Design, target: &[f64], weights: Option<&[f64]>) -> Option<Self> {
        if design.width > MAX_COLUMNS || design.width <= usize::from(design.has_intercept()) {
            return None;
        }
        let rows: Vec<usize> = spread_sample(design.rows, ROWS).collect();
        let weights = rows.iter().map(|&row| weights.map_or(1.0, |weights| weights[row])).collect();
        let target = Arc::new(rows.iter().map(|&row| target[row]).collect());
        Some(Self { design: design.gather(&rows), target, weights })
    }

    fn fit_to(&self, is_used: impl Fn(usize) -> bool) -> Option<Vec<f64>> {
        let weight = |(row, weight): (usize, &f64)| weight * if is_used(row) { 1.0 } else { SLIGHT_WEIGHT };
        let weights: Vec<f64> = self.weights.iter().enumerate().map(weight).collect();
        let fit = LeastSquares::rough(&self.design, Some(self.target.clone()), Some(&weights))?;
        fit.relations.is_empty().then_some(fit.coefficients)
    }

    /// Fits to the few rows at each end of each column. Where a row's loss is bounded on one side, a steep curve through
    /// those alone can be the best.
    pub fn at_ends(&self) -> Vec<Vec<f64>> {
        let count = self.design.rows;
        let width = self.design.width;
        let mut fits = Vec::new();
        for column in self.design.dense().into_iter().take(MAX_COLUMNS_FOR_RANDOM) {
            let mut sorted = column.clone();
            sorted.sort_unstable_by(f64::total_cmp);
            for size in [width + 1, width + 3, count / 4].into_iter().filter(|size| (1..count).contains(size)) {
                let low = sorted[size - 1];
                let high = sorted[count - size];
                fits.extend((low < sorted[size]).then(|| self.fit_to(|row| column[row] <= low)).flatten());
                fits.extend(
                    (high > sorted[count - size - 1]).then(|| self.fit_to(|row| column[row] >= high)).flatten(),
                );
            }
        }
        fits
    }

    /// A few fits that outlying rows cannot move, the best first.
    pub fn resistant(&self) -> Vec<Vec<f64>> {
        let Self { design, target, .. } = self;
        let count = self.design.rows;
        let half = (count + design.width).div_ceil(2).min(count);
        let cut_of = |sizes: &[f64]| *sizes.to_vec().select_nth_unstable_by(half - 1, f64::total_cmp).1;
        let squares = |slopes: &[f64]| -> Vec<f64> {
            (0..count).map(|row| (target[row] - design.row_times(row, slopes)).powi(2)).collect()
        };
        let fit_to_least = |sizes: &[f64]| {
            let cut = cut_of(sizes);
            self.fit_to(|row| sizes[row] <= cut)
        };
        let remoteness: Vec<f64> =
            (0..count).map(|row| design.exact_entries(row).map(|entry| entry.1.high.powi(2)).sum()).collect();
        let mut firsts = vec![fit_to_least(&remoteness), self.fit_to(|_| true)];
        for index in 0..if design.width <= MAX_COLUMNS_FOR_RANDOM { RANDOM_SUBSETS } else { 0 } {
            let mut generator = stream(1, index);
            let chosen: Vec<usize> =
                (0..=design.width).map(|_| (uniform(&mut generator) * count as f64) as usize).collect();
            firsts.push(self.fit_to(|row| chosen.contains(&row)));
        }
        let refined = |first: Vec<f64>| {
            let slopes = (0..REFITS).try_fold(first, |slopes, _| fit_to_least(&squares(&slopes)))?;
            Some((cut_of(&squares(&slopes)), slopes))
        };
        let mut found: Vec<(f64, Vec<f64>)> = firsts.into_iter().flatten().filter_map(refined).collect();
        found.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut kept: Vec<Vec<f64>> = Vec::new();
        for (cut, slopes) in found {
            // Two fits that are as close to each other as to their rows lead to one peak.
            let gap = |known: &Vec<f64>| {
                (0..count)
                    .map(|row| (design.row_times(row, known) - design.row_times(row, &slopes)).powi(2))
                    .sum::<f64>()
            };
            if kept.len() < KEPT && kept.iter().all(|known| gap(known) > cut * count as f64) {
                kept.push(slopes);
            }
        }
        kept
    }
}
