//! Putting the rows in the order of an absorbed factor, without the levels that can have no intercept.

use std::sync::Arc;

use super::model::RegressionModel;
use super::responses::{Pull, Responses};
use super::rows::Columns;
use crate::design::Absorbed;
use crate::error::Result;
use crate::fitter;
use crate::fitter::{Constraints, Solution, search};
use crate::formula::{Coding, Encoding, Part, Variable};
use crate::model::Model;
use crate::optimize::Settings;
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

/// In a family with several peaks or a moving end, each intercept is a hard search of its own in every evaluation. Where
/// the levels are few, one search with them as a factor is far quicker. It proposes the start, or says why there is no fit.
pub(super) fn solve_as_factor(
    model: &RegressionModel,
    factor: &Variable,
    constraints: &Constraints,
) -> Option<Solution> {
    /// With more levels, the factor's own matrices would take longer.
    const MAX_LEVELS: usize = 300;
    let absorbed =
        model.rows.absorbed().filter(|absorbed| absorbed.is_irregular() && absorbed.levels() <= MAX_LEVELS)?;
    let mut inputs: Vec<Columns> =
        model.rows.inputs.iter().map(|input| Columns::of(input.columns.coding.clone())).collect();
    let mut coding = Coding { intercept: true, ..(**inputs[0].coding.as_ref()?).clone() };
    if absorbed.levels() > 1 {
        coding.terms.insert(0, vec![Part { variable: coding.variables.len(), all_levels: false }]);
        coding.variables.push(factor.clone());
    }
    inputs[0] = Columns::of(Some(Arc::new(coding)));
    let joint = model.with_columns(inputs, None)?;
    let unconstrained = Constraints::none(joint.parameters().len()).under(joint.properties.ceiling);
    let mut found = fitter::solve(&joint, &unconstrained, &Settings::default());
    let is_comparable = found.at.len() == absorbed.levels() + model.parameters().len();
    found.at = is_comparable.then(|| found.at.split_off(absorbed.levels()))?;
    if !found.status.is_optimum() {
        return Some(found);
    }
    let own = search(model, constraints, &found.at, &Settings::default());
    (own.status.is_optimum() && !found.is_lower_than(&own, model))
        .then(|| Solution { warnings: found.warnings.clone(), ..own.after(found) })
}
