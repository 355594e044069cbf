//! The uncertainty of each level's estimated effects, for the interval of a prediction in a known group.
//!
//! As in Booth and Hobert (1998), the error of a level's mode is its conditional variance, and what the errors of the parameters
//! add through its slopes in them. The coefficients' part is kept as those slopes, since it partly cancels the coefficients' own
//! error in a prediction. The variances' part is added to the conditional covariance.

use super::model::MixedModel;
use crate::inference::Uncertainty;
use crate::model::regression::blocks::Prior;
use crate::numeric::Matrix;
use crate::report::result::SavedLevelError;

/// A parameter is moved by this share of its standard error, each way.
const STEP_SHARE: f64 = 1e-2;

impl MixedModel {
    /// For each random term, and each of its levels.
    pub(super) fn level_errors(&self, uncertainty: &Uncertainty) -> Option<Vec<Vec<SavedLevelError>>> {
        let at = &uncertainty.solution.at;
        let covariance = uncertainty.covariance();
        let shown = self.fixed - usize::from(self.plain.has_sigma);
        let step = |index: usize| STEP_SHARE * covariance[(index, index)].sqrt();
        let has_error = |index: usize| uncertainty.has_error[index] && step(index).is_normal();
        let around = |index: usize| {
            let moved = |side: f64| {
                let mut there = at.clone();
                there[index] += side * step(index);
                self.level_effects(&there)
            };
            has_error(index).then(|| moved(-1.0).zip(moved(1.0))).flatten()
        };
        let arounds = Vec::from_iter((0..at.len()).map(around));
        let variances = Vec::from_iter((shown..at.len()).filter(|&index| arounds[index].is_some()));
        let of_variances = covariance.select_rows(&variances).select_columns(&variances);
        let here = self.level_effects(at)?;
        let terms = self.effects.terms.iter().enumerate().filter(|(_, placed)| placed.term.prior == Prior::Random);
        let of_term = |term: usize, size: usize| {
            let of_level = |(level, effects): (usize, &[f64])| {
                let slopes = Matrix::from_fn(size, at.len(), |effect, index| {
                    let place = level * effects.len() + effect;
                    let sides = arounds[index].as_ref();
                    sides.map_or(0.0, |(below, above)| {
                        (above.effects[term][place] - below.effects[term][place]) / (2.0 * step(index))
                    })
                });
                let in_variances = slopes.select_columns(&variances);
                let covariance = Matrix::from_row_slice(size, size, &effects[size..])
                    + &in_variances * &of_variances * in_variances.transpose();
                SavedLevelError {
                    slopes: slopes.row_iter().map(|row| row.iter().take(shown).copied().collect()).collect(),
                    covariance: covariance.as_slice().into(),
                }
            };
            here.effects[term].chunks(size + size * size).enumerate().map(of_level).collect()
        };
        Some(terms.map(|(term, placed)| of_term(term, placed.effects.len())).collect())
    }
}
