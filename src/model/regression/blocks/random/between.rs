//! Which coefficients only the differences between groups can tell, and the degrees of freedom that those have.
//!
//! A combination of the columns is between the groups of a factor if each level's random effects could take its place. Every
//! such combination uses up one group. So does the variance itself, since maximum likelihood understates it.

use super::model::MixedModel;
use crate::numeric::linalg::Spectrum;
use crate::numeric::parallel::spread_sample;
use crate::numeric::{Matrix, Vector};

/// The columns are looked at in up to so many runs of so many rows.
const MAX_RUNS: usize = 256;
const RUN_ROWS: usize = 128;
/// A combination is between the groups if it has less than this share of its squares within them, and wholly so under the second.
const MAX_WITHIN_SHARE: f64 = 0.1;
const ROUNDING_SHARE: f64 = 1e-9;
/// A coefficient is between the groups if such combinations give more than this share of its variance without random effects.
const MIN_BETWEEN_SHARE: f64 = 0.01;

pub(super) struct Between {
    /// For each parameter before those of Λ.
    pub parameter_df: Vec<f64>,

    /// A factor whose levels have, in effect, fixed effects too.
    pub saturated: Option<usize>,
}

impl MixedModel {
    /// The combinations of one input's columns that have a unit sum of squares, and the share of that which a factor's effects
    /// leave, in rising order. With them comes the number of those effects in a level.
    fn within_shares(&self, factor: usize, input: usize) -> Option<(Matrix, Vec<f64>, usize)> {
        let terms = self.effects.random_terms().filter(|placed| placed.factor == factor);
        let of_input = terms.flat_map(|placed| &placed.term.columns).filter(|column| column.input == input);
        let random: Vec<&[f64]> = of_input.map(|column| &column.values[..]).collect();
        let design = &self.held.joint.predictors.parts[input].design;
        let codes = &self.effects.factors[factor].groups.codes;
        (!random.is_empty() && design.width > 0).then_some(())?;
        let mut total = Matrix::zeros(design.width, design.width);
        let mut levels = std::collections::BTreeMap::<u32, (Matrix, Matrix)>::new();
        for run in spread_sample(design.rows.div_ceil(RUN_ROWS), MAX_RUNS) {
            let rows = run * RUN_ROWS..design.rows.min((run + 1) * RUN_ROWS);
            let columns = design.standardised_rows(rows.clone()).transpose();
            total += &columns * columns.transpose();
            for (row, column) in rows.zip(columns.column_iter()) {
                let effects = Vector::from_iterator(random.len(), random.iter().map(|values| values[row]));
                let blank = || (Matrix::zeros(random.len(), random.len()), Matrix::zeros(random.len(), design.width));
                let (squares, cross) = levels.entry(codes[row]).or_insert_with(blank);
                squares.ger(1.0, &effects, &effects, 1.0);
                cross.ger(1.0, &effects, &column, 1.0);
            }
        }
        let mut within = total.clone();
        for (squares, cross) in levels.values() {
            let explained = whitening(squares).tr_mul(cross);
            within.gemm_tr(-1.0, &explained, &explained, 1.0);
        }
        let basis = whitening(&total);
        let spectrum = Spectrum::plain(&(basis.transpose() * within * &basis));
        Some((basis * spectrum.directions, spectrum.values, random.len()))
    }

    pub(super) fn between(&self) -> Between {
        let spans = self.held.joint.predictors.spans();
        let parameter_df = vec![(self.total() - self.properties.df(self.fixed)).max(1.0); self.fixed];
        let mut found = Between { parameter_df, saturated: None };
        for (factor, levels) in self.levels.iter().enumerate() {
            for (input, span) in spans.iter().enumerate() {
                let Some((combinations, shares, effects)) = self.within_shares(factor, input) else { continue };
                let count = shares.partition_point(|&share| share < MAX_WITHIN_SHARE);
                if shares.partition_point(|&share| share < ROUNDING_SHARE) >= levels.len() * effects {
                    found.saturated = Some(factor);
                }
                let left = (levels.len() as f64 - count.div_ceil(effects) as f64 - 1.0).max(1.0);
                for (parameter, df) in found.parameter_df.iter_mut().enumerate() {
                    let moves = combinations.tr_mul(&self.variables.map.matrix.row(parameter).rows_range(span.clone()));
                    if moves.rows(0, count).norm_squared() > MIN_BETWEEN_SHARE * moves.norm_squared() {
                        *df = df.min(left);
                    }
                }
            }
        }
        found
    }
}

/// Columns B with Bᵀ `squares` B = I, as many as it has rank.
fn whitening(squares: &Matrix) -> Matrix {
    let spectrum = Spectrum::equilibrated(squares);
    let first = spectrum.values.partition_point(|&value| value <= ROUNDING_SHARE * spectrum.largest());
    Matrix::from_fn(squares.nrows(), squares.nrows() - first, |i, k| {
        spectrum.directions[(i, first + k)] / spectrum.values[first + k].sqrt()
    })
}
