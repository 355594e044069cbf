//! Whether a smooth's basis is too small for the data.

use super::{SmoothBlock, SmoothedTerm};
use crate::formula::evaluate_numbers;
use crate::inference::reference::chi_square_p;
use crate::numeric::parallel::spread_sample;
use crate::table::Table;

/// Every term of every fit is checked, so the evidence must be strong.
const LEVEL: f64 = 1e-3;
/// The bins are this many times finer than the basis, unless that leaves them fewer rows than the second number.
const BINS_PER_FUNCTION: usize = 3;
const MIN_BIN_ROWS: usize = 5;
/// The edges of the bins are quantiles of so many rows.
const ROWS_FOR_EDGES: usize = 20_000;
/// Without residuals, a term is suspect if it uses this share of its basis.
const MAX_USED_SHARE: f64 = 0.9;

impl SmoothBlock {
    /// The rows in its level, and the values on each of its axes in all the rows.
    pub(super) fn rows_in(&self, table: &Table) -> Option<(Vec<usize>, Vec<crate::table::Numbers>)> {
        let smooth = self.smooth();
        let variables = &self.coding.variables;
        let mut rows: Vec<usize> = (0..table.rows()).collect();
        if let Some((level, by)) = self.level.zip(smooth.by) {
            let (codes, places) = variables[by].codes(table).ok()?;
            rows.retain(|&row| places[codes[row] as usize] as usize == level);
        }
        let values =
            smooth.axes().map(|axis| Some(evaluate_numbers(&variables[axis.0].source, table, false).ok()?.high));
        Some((rows, values.collect::<Option<_>>()?))
    }
}

/// The p-value of a score test for a further step in each of many narrow bins.
fn lack_of_fit(SmoothedTerm { term, edf, .. }: &SmoothedTerm, table: &Table, slopes: &[[f64; 2]]) -> Option<f64> {
    let (rows, values) = term.rows_in(table)?;
    let smooth = term.smooth();
    let number = smooth.by.map(|by| &term.coding.variables[by]).filter(|by| by.levels().is_none());
    let factors = number.map(|by| evaluate_numbers(&by.source, table, false)).transpose().ok()?;
    let wanted = (BINS_PER_FUNCTION * term.places.len()).min(rows.len() / MIN_BIN_ROWS);
    let each = (wanted as f64).powf(1.0 / values.len() as f64).round().max(1.0) as usize;
    let mut bins = vec![0; rows.len()];
    for axis in &values {
        let mut sample: Vec<f64> = spread_sample(rows.len(), ROWS_FOR_EDGES).map(|place| axis[rows[place]]).collect();
        sample.sort_unstable_by(f64::total_cmp);
        let edges: Vec<f64> = (1..each).map(|edge| sample[edge * sample.len() / each]).collect();
        bins.iter_mut()
            .zip(&rows)
            .for_each(|(bin, &row)| *bin = *bin * each + edges.partition_point(|&edge| edge <= axis[row]));
    }
    let mut sums = vec![[0.0; 3]; each.pow(values.len() as u32)];
    for (&bin, &row) in bins.iter().zip(&rows) {
        let [first, second] = slopes[row];
        let factor = factors.as_ref().map_or(1.0, |multipliers| multipliers.high[row]);
        sums[bin] = [
            sums[bin][0] + factor * first,
            sums[bin][1] + (factor * first).powi(2),
            sums[bin][2] + factor * factor * second,
        ];
    }
    sums.retain(|bin| bin[1] > 0.0);
    let dispersion = sums.iter().map(|bin| bin[1]).sum::<f64>() / sums.iter().map(|bin| bin[2]).sum::<f64>();
    // The larger of the two variances is safe both from rare events and from a spread that changes.
    let statistic =
        sums.iter().map(|[score, squares, information]| score * score / squares.max(dispersion * information)).sum();
    let df = sums.len() as f64 - edf - 1.0;
    (df >= 1.0).then(|| chi_square_p(statistic, df))?
}

/// `slopes` are the first two derivatives of each row's loss in the term's input.
pub(super) fn is_too_coarse(smoothed: &SmoothedTerm, table: &Table, slopes: Option<&[[f64; 2]]>) -> bool {
    match slopes {
        Some(slopes) => lack_of_fit(smoothed, table, slopes).is_some_and(|p_value| p_value < LEVEL),
        None => smoothed.edf > MAX_USED_SHARE * smoothed.term.places.len() as f64,
    }
}
