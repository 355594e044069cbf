//! Dealing rows into folds, with the rows of a cluster kept together.

use rand::seq::SliceRandom;

use crate::message::{Result, count, quoted, refuse_if};
use crate::numeric::random::stream;
use crate::options::Folds;
use crate::table::{Table, sort_levels};

/// The levels of a column in order, and the place among them of each row's.
fn places_in(table: &Table, column: &str) -> Result<(Vec<String>, Vec<usize>)> {
    let labels = table.column(column)?.labels();
    let mut used: Vec<(usize, &String)> =
        labels.levels.iter().enumerate().zip(labels.used()).filter(|own| own.1).map(|own| own.0).collect();
    sort_levels(&mut used, |own| own.1);
    let mut places = vec![0; labels.levels.len()];
    used.iter().enumerate().for_each(|(place, own)| places[own.0] = place);
    let row_folds = labels.codes.iter().map(|&code| places[code as usize]).collect();
    Ok((used.into_iter().map(|own| own.1.clone()).collect(), row_folds))
}

/// The names of the folds, and each row's fold.
pub(crate) fn deal(folds: &Folds, table: &Table, clusters: &[String], seed: u64) -> Result<(Vec<String>, Vec<usize>)> {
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
            let row_folds = (0..table.rows()).map(|row| dealt[unit_of(row)]).collect();
            Ok(((1..=folds).map(|fold| fold.to_string()).collect(), row_folds))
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
