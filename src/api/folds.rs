//! Cross-validation: each fold's rows are scored by a fit of the others.

use super::Problem;
use crate::estimation::partition::Reading;
use crate::inference::job::Brief;
use crate::inference::scores::Tally;
use crate::message::{Error, ErrorKind, Result};
use crate::model::prediction::Scorer;
use crate::options::{Folds, Interval};
use crate::report::result::Score;
use crate::table::Table;

impl Problem {
    pub(super) fn cross_validate(&self, brief: Brief, table: &Table, reading: &Reading, rule: &Folds) -> Result<Score> {
        let Brief { requirements, options } = brief;
        let (names, folds) = crate::estimation::partition::deal(rule, table, &reading.cluster, options.settings.seed)?;
        let search = options.of_search_alone().interval(Interval::Wald);
        let weight_scale = requirements.with_unit_weights(table, reading)?.response.weight_scale;
        let fold = |fold: usize| {
            let rows = |is_held_out: bool| {
                table.gather((0..table.rows()).filter(|&row| (folds[row] == fold) == is_held_out).collect())
            };
            let mut others = rows(false);
            others.lacks_a_fold = true;
            let fit = self.fit_of_table(Brief { options: &search, ..brief }, others.clone(), Reading::default())?;
            if let Some(message) = fit.message() {
                return Err(Error::new(ErrorKind::NoResult, message.into()));
            }
            let fit = fit.with_basis();
            let mut scorer = Scorer::new(&fit, false)?;
            scorer.response.weight_scale = weight_scale;
            Ok((scorer.tally_held_out(rows(true), &others)?, scorer.kind()))
        };
        let (mut tally, mut kinds) = (Tally::default(), Vec::new());
        for (name, outcome) in names.iter().zip(options.observer.map("folds", names.len(), fold)) {
            let (more, kind) = outcome.map_err(|error: Error| {
                Error::new(error.kind(), format!("⟦folds⟧: with the fold {name} held out, {}", error.into_message()))
            })?;
            tally.merge(more);
            kinds.push(kind);
        }
        let score = tally.into_score(kinds[0], format!("Cross-validation in {} folds", names.len()));
        Ok(Score { folds: Some(names.len()), ..score })
    }
}
