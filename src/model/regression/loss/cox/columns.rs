//! A design as Cox's model uses it: in the order of the risk sets, centred within each stratum, and without aliased columns.

use std::sync::Mutex;

use super::Partial;
use crate::estimation::objective::LinearMap;
use crate::formula::design::{Design, LeastSquares};
use crate::inference::survival::RiskSets;
use crate::numeric::kernels::{add_multiple, dot, range, sum, sum_pairs};
use crate::numeric::parallel::{BLOCK_ROWS, each_chunk, locked, map_if};
use crate::numeric::skyline::Skyline;
use crate::numeric::{Matrix, Vector};
use crate::table::Numbers;

/// Above this variance inflation the columns are made orthogonal, so that the information keeps its digits.
const MAX_PLAIN_INFLATION: f64 = 1e3;

pub(crate) struct Columns {
    /// The working columns. Each has a mean square of about 1, and a variable of the search is its coefficient.
    pub(super) values: Vec<Numbers>,
    pub(super) offset: Option<Vec<f64>>,
    rows: usize,
    pub(super) map: LinearMap,
    /// For each column that is kept, its mean in each stratum, as it was given.
    pub(super) means: Vec<Vec<f64>>,
}

/// Fewer rows are summed in less time than it takes to wake a thread.
pub(super) fn is_long(rows: usize) -> bool {
    rows > BLOCK_ROWS
}

impl Columns {
    /// The columns `wanted` of a design, in the order of the risk sets.
    pub fn sorted(design: &Design, wanted: &[usize], sets: &RiskSets) -> Vec<Vec<f64>> {
        let blocks = design.blocks_by_column();
        map_if(is_long(sets.rows()), wanted.len(), |place| {
            design.gathered_column(wanted[place], &blocks[wanted[place]], &sets.order)
        })
    }

    /// From columns that are [`Self::sorted`]. The least squares show which are aliased, with an intercept in the first place.
    /// `None` if the sums overflow.
    pub fn new(sorted: Vec<Vec<f64>>, offset: Option<&[f64]>, partial: &Partial) -> Option<(Self, LeastSquares)> {
        let (sets, sorted) = (&partial.sets, Vec::from_iter(sorted.into_iter().map(Mutex::new)));
        // A row that is in no risk set says nothing, whatever its values.
        let weights = partial.at(&vec![0.0; sets.rows()])?.shared(|_| 1.0);
        let totals: Vec<f64> = sets.strata.iter().map(|stratum| sum(&weights[stratum.rows.clone()])).collect();
        let centred = |place: usize| {
            let (mut column, mut means) = (std::mem::take(&mut *locked(&sorted[place])), Vec::new());
            for (rows, total) in sets.strata.iter().map(|stratum| stratum.rows.clone()).zip(&totals) {
                // Taking one row's value first leaves exact zeros where a column is constant.
                let (column, weights) = (&mut column[rows.clone()], &weights[rows]);
                let first = weights.iter().position(|&weight| weight > 0.0).map_or(0.0, |row| column[row]);
                let moved = sum_pairs(column, weights, |value, weight| (value - first) * weight);
                let rest = if *total > 0.0 { moved / total } else { 0.0 };
                column.iter_mut().for_each(|value| *value = *value - first - rest);
                means.push(first + rest);
            }
            let (least, greatest) = range(&column);
            let size = Some(greatest.max(-least)).filter(|size| size.is_normal()).unwrap_or(1.0);
            let shrink = size.recip();
            let square = sum_pairs(&column, &weights, |own, weight| weight * (own * shrink).powi(2));
            let spread = Some(size * (square / sum(&totals)).sqrt()).filter(|own| own.is_normal()).unwrap_or(1.0);
            let shrink = spread.recip();
            column.iter_mut().for_each(|value| *value *= shrink);
            (Numbers::new(column.into()), means, spread)
        };
        let columns = map_if(is_long(sets.rows()), sorted.len(), centred);
        let working = Design::of_numbers(sets.rows(), columns.iter().map(|own| own.0.clone())).with_intercept();
        let fit = LeastSquares::rough(&working, None, Some(&weights))?;
        let kept = columns.into_iter().zip(&fit.kept[1..]).filter(|own| *own.1).map(|own| own.0);
        let (mut values, mut means, mut spreads) = (Vec::new(), Vec::new(), Vec::new());
        for (own, mean, spread) in kept {
            values.push(own);
            means.push(mean);
            spreads.push(spread);
        }
        let size = values.len();
        let (mut matrix, mut inverse) = (Matrix::identity(size, size), Matrix::identity(size, size));
        let mut this = Self { values, offset: None, rows: sets.rows(), map: LinearMap::default(), means };
        if fit.inflation > MAX_PLAIN_INFLATION {
            let (forward, back) = fit.roots(sum(&totals).sqrt());
            [matrix, inverse] = [forward, back].map(|root| root.dense().view_range(1.., 1..).into_owned());
            let rotated = |own: usize| Numbers::new(this.predictors(matrix.column(own).as_slice()).into());
            this.values = (0..size).map(rotated).collect();
        }
        matrix.row_iter_mut().zip(&spreads).for_each(|(mut row, spread)| row /= *spread);
        inverse.column_iter_mut().zip(&spreads).for_each(|(mut column, spread)| column *= *spread);
        this.map =
            LinearMap { origin: Vector::zeros(size), matrix: Skyline::from(&matrix), inverse: Skyline::from(&inverse) };
        this.offset = offset.map(|offset| sets.sorted(offset));
        Some((this, fit))
    }

    /// Each row's linear predictor, but for a constant in each stratum.
    pub(super) fn predictors(&self, point: &[f64]) -> Vec<f64> {
        let mut sums = self.offset.clone().unwrap_or_else(|| vec![0.0; self.rows]);
        each_chunk(&mut sums, BLOCK_ROWS, |block, sums| {
            for (column, &coefficient) in self.values.iter().zip(point).filter(|own| *own.1 != 0.0) {
                add_multiple(sums, coefficient, &column[block * BLOCK_ROWS..][..sums.len()]);
            }
        });
        sums
    }

    /// Each column's product with `slopes`.
    pub(super) fn pulled_back(&self, slopes: &[f64]) -> Vector {
        map_if(is_long(slopes.len()), self.values.len(), |column| dot(&self.values[column], slopes)).into()
    }

    /// Some of the rows.
    pub(super) fn gather(&self, rows: &[usize]) -> Self {
        let values = self.values.iter().map(|column| crate::formula::design::gathered(column, rows)).collect();
        let offset = self.offset.as_ref().map(|offset| rows.iter().map(|&row| offset[row]).collect());
        Self { values, offset, rows: rows.len(), map: self.map.clone(), means: Vec::new() }
    }

    /// The spread of a column as it was given.
    pub(super) fn spread(&self, column: usize) -> f64 {
        self.map.inverse.column_length(column)
    }
}
