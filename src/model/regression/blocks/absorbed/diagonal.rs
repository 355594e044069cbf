//! The solver for one absorbed factor. Its levels share no rows, so each intercept is a problem in one variable.

use std::ops::Range;

use super::Absorbed;
use crate::family::likelihood::{Lane, Terms, Weighted};
use crate::model::regression::blocks::newton::{BlockSolver, PartSearch};
use crate::numeric::Order;

/// Where an intercept may have several peaks, its search starts from the best of so many quantiles of its residuals.
const TRIED_QUANTILES: usize = 9;

/// The levels of one block of rows.
pub(super) struct DiagonalSolver<'a> {
    pub absorbed: &'a Absorbed,
    pub likelihood: Weighted<'a>,
    pub first_level: usize,
    /// Each tile's rows, with their inputs before the intercepts are added.
    pub tiles: Vec<(Range<usize>, Vec<Lane>)>,
    /// Each level's loss, slope and curvature.
    pub sums: Vec<[f64; 3]>,
}

impl DiagonalSolver<'_> {
    fn levels_in(&self, rows: &Range<usize>) -> impl Iterator<Item = usize> {
        self.absorbed.codes[rows.clone()].iter().map(|&code| code as usize - self.first_level)
    }

    /// A tile that has no level which `is_wanted` is passed over.
    fn sums_at(&self, intercepts: &[f64], order: Order, is_wanted: impl Fn(usize) -> bool) -> Vec<[f64; 3]> {
        let mut sums = vec![[0.0; 3]; intercepts.len()];
        let mut inputs = Vec::new();
        let mut terms = Terms::new(self.tiles[0].1.len(), Order::Hessian);
        for (rows, base) in self.tiles.iter().filter(|(rows, _)| self.levels_in(rows).any(&is_wanted)) {
            inputs.clone_from(base);
            inputs[0].iter_mut().zip(self.levels_in(rows)).for_each(|(input, level)| *input += intercepts[level]);
            self.likelihood.terms(rows.clone(), &inputs, order, &mut terms);
            for (place, level) in self.levels_in(rows).enumerate() {
                let row = [terms.values[place], terms.first[0][place], terms.second[0][place]];
                sums[level] = std::array::from_fn(|k| sums[level][k] + row[k]);
            }
        }
        sums
    }

    /// Replaces each start by the quantile of its level's residuals that has the least loss. `targets` has, for each row, the
    /// first input that would suit it alone.
    pub fn improve_starts(&self, starts: &mut [f64], targets: &[f64]) {
        let mut residuals = vec![Vec::new(); starts.len()];
        for (rows, base) in &self.tiles {
            for ((row, level), input) in rows.clone().zip(self.levels_in(rows)).zip(base[0]) {
                residuals[level].push(targets[row] - input);
            }
        }
        residuals.iter_mut().for_each(|level| level.sort_unstable_by(f64::total_cmp));
        let mut least = vec![f64::INFINITY; starts.len()];
        for step in 0..TRIED_QUANTILES {
            let tried =
                Vec::from_iter(residuals.iter().map(|level| level[(level.len() - 1) * step / (TRIED_QUANTILES - 1)]));
            for (level, [loss, ..]) in self.sums_at(&tried, Order::Value, |_| true).into_iter().enumerate() {
                if loss.is_finite() && loss < least[level] {
                    starts[level] = tried[level];
                    least[level] = loss;
                }
            }
        }
    }
}

impl BlockSolver for DiagonalSolver<'_> {
    /// The step is then a hundred-millionth of the intercepts' unit, and the next would be about its square.
    const SETTLED_STEP: f64 = 1e-16;
    const MAX_STEPS: usize = 100;

    fn parts(&self) -> usize {
        self.sums.len()
    }

    fn span(&self, level: usize) -> Range<usize> {
        level..level + 1
    }

    fn expand(&mut self, intercepts: &[f64], searches: &[PartSearch]) {
        self.sums = self.sums_at(intercepts, Order::Hessian, |level| searches[level].is_open);
    }

    fn loss(&self, level: usize) -> f64 {
        let [loss, slope, _] = self.sums[level];
        if slope.is_finite() { loss } else { f64::NAN }
    }

    fn step(&mut self, level: usize, intercepts: &[f64], steps: &mut [f64]) -> Option<f64> {
        let [_, slope, curvature] = self.sums[level];
        let reach = (4.0 * steps[level].abs()).max(2.0 * self.absorbed.unit);
        let newton = if curvature > 0.0 { -slope / curvature } else { -slope.signum() * reach };
        steps[level] = if slope == 0.0 { 0.0 } else { newton.clamp(-reach, reach) };
        let rounding = 4.0 * f64::EPSILON * intercepts[level].abs();
        Some(((steps[level].abs() - rounding).max(0.0) / self.absorbed.unit).powi(2))
    }
}
