//! Putting the rows in the order of an absorbed factor, without the levels that can have no intercept.

use std::sync::Arc;

use super::model::RegressionModel;
use super::responses::{Pull, Responses};
use super::rows::Columns;
use crate::design::Absorbed;
use crate::error::Result;
use crate::formula::{Encoding, Variable};
use crate::table::{Remarks, Table};
use crate::words::{count, printable};

/// Sorts `table`, and gives the factor with its levels in that order. `responses` are those of the table as it was.
pub(super) fn sorted_by(
    factor: &Variable,
    table: &mut Table,
    responses: &Responses,
    remarks: &mut Remarks,
) -> Result<(Absorbed, Variable)> {
    let labels = factor.labels(table)?;
    let mut order: Vec<usize> = (0..table.rows()).collect();
    order.sort_by_key(|&row| labels.codes[row]);
    let (mut rows, mut codes, mut levels, mut lost) = (Vec::with_capacity(order.len()), Vec::new(), Vec::new(), 0);
    for members in order.chunk_by(|&a, &b| labels.codes[a] == labels.codes[b]) {
        if members.iter().fold(Pull::Either, |pull, &row| pull.and(responses.pull(row))) == Pull::Neither {
            rows.extend_from_slice(members);
            codes.resize(rows.len(), levels.len() as u32);
            levels.push(labels.levels[labels.codes[members[0]] as usize].clone());
        } else {
            lost += 1;
        }
    }
    let cause = match responses.conditional.glm() {
        Some(glm) if glm.is_binomial() => "only failures or only successes",
        Some(_) => "only zeros",
        None => "only censored values or least counts",
    };
    let name = printable(&factor.name);
    if rows.is_empty() {
        return Err(table
            .origin
            .error(format!("every level of {name} has {cause}, so none can have a finite intercept")));
    }
    if lost > 0 {
        let (levels, rows) = (count(lost, "level"), count(table.rows() - rows.len(), "row"));
        remarks.notes.push(format!("left out {levels} of {name} ({rows}) with {cause}, where no intercept is finite"));
    }
    *table = table.gather(rows);
    Ok((Absorbed::new(Arc::new(codes)), Variable { encoding: Encoding::Factor { levels }, ..factor.clone() }))
}

/// Each level's intercept, to go with the columns as given. The search has them centred within the levels.
pub(super) fn intercepts(model: &RegressionModel, at: &[f64]) -> Option<Vec<f64>> {
    let (rows, Columns { coding, kept, .. }) = (&model.rows, &model.rows.inputs[0].columns);
    let design = coding.as_ref()?.design(rows.table.as_ref()?, false).ok()?.keeping(kept);
    let means = rows.absorbed()?.means(|row| design.row_times(row, at), rows.responses.weights());
    let centred = rows.predictors.intercepts(&model.coefficients(at), rows.responses.weighted());
    Some(centred.into_iter().zip(means).map(|(intercept, mean)| intercept - mean).collect())
}
