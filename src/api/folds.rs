//! Cross-validation: each fold's rows are scored by a fit of the others.

use rand::seq::SliceRandom;

use super::Problem;
use crate::error::{Error, ErrorKind, Result, refuse_if};
use crate::inference::scores::Tally;
use crate::numeric::random::stream;
use crate::options::{Folds, Options};
use crate::predict::Scorer;
use crate::result::Score;
use crate::rows::{Reading, Requirements};
use crate::table::{Table, sort_levels};
use crate::words::{count, quoted};

/// The levels of a column in order, and the place among them of each row's.
fn places_in(table: &Table, column: &str) -> Result<(Vec<String>, Vec<usize>)> {
    let labels = table.column(column)?.labels();
    let mut used: Vec<(usize, &String)> =
        labels.levels.iter().enumerate().zip(labels.used()).filter(|own| own.1).map(|own| own.0).collect();
    sort_levels(&mut used, |own| own.1);
    let mut places = vec![0; labels.levels.len()];
    used.iter().enumerate().for_each(|(place, own)| places[own.0] = place);
    Ok((
        used.into_iter().map(|own| own.1.clone()).collect(),
        labels.codes.iter().map(|&code| places[code as usize]).collect(),
    ))
}

/// The names of the folds, and each row's fold.
fn assign(folds: &Folds, table: &Table, clusters: &[String], seed: u64) -> Result<(Vec<String>, Vec<usize>)> {
    refuse_if(clusters.len() > 1, "⟦folds⟧ cannot keep the rows of two kinds of cluster together")?;
    let clusters = clusters.first().map(|column| places_in(table, column)).transpose()?;
    let (units, noun) = clusters.as_ref().map_or((table.rows(), "row"), |clusters| (clusters.0.len(), "cluster"));
    let unit_of = |row: usize| clusters.as_ref().map_or(row, |clusters| clusters.1[row]);
    match *folds {
        Folds::Random(folds) if folds > units => {
            Err(table.origin.error(format!("{folds} folds are more than the {}", count(units, noun))))
        }
        Folds::Random(folds) => {
            let mut dealt: Vec<usize> = (0..units).map(|unit| unit % folds).collect();
            dealt.shuffle(&mut stream(seed, 0));
            Ok((
                (1..=folds).map(|fold| fold.to_string()).collect(),
                (0..table.rows()).map(|row| dealt[unit_of(row)]).collect(),
            ))
        }
        Folds::Column(ref column) => {
            let ((names, folds), mut of_unit) = (places_in(table, column)?, vec![None; units]);
            if names.len() < 2 {
                return Err(table
                    .origin
                    .error(format!("⟦folds⟧ needs two values or more in the column {}", quoted(column))));
            }
            match (0..table.rows()).find(|&row| *of_unit[unit_of(row)].get_or_insert(folds[row]) != folds[row]) {
                Some(row) => {
                    Err(table.error_in(row, column, "this row's cluster is in two folds; give each cluster one"))
                }
                None => Ok((names, folds)),
            }
        }
    }
}

impl Problem {
    pub(super) fn cross_validate(
        &self,
        requirements: &Requirements,
        table: &Table,
        reading: &Reading,
        folds: &Folds,
        options: &Options,
    ) -> Result<Score> {
        let (names, folds) = assign(folds, table, &reading.cluster, options.settings.seed)?;
        let search = options.of_search_alone();
        let fold = |fold: usize| {
            let rows = |is_held_out: bool| {
                table.gather((0..table.rows()).filter(|&row| (folds[row] == fold) == is_held_out).collect())
            };
            let fit = self.fit_of_table(requirements, rows(false), Reading::default(), &search)?;
            if let Some(message) = fit.message() {
                return Err(Error::new(ErrorKind::NoResult, message.into()));
            }
            let fit = fit.with_basis();
            let scorer = Scorer::new(&fit, false)?;
            Ok((scorer.tally(rows(true))?, scorer.kind()))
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
