//! What a regression learns of its response from the rows: its classes, its constants, or its strata.

use super::cox::Hazards;
use crate::formula::expr::Syntax;
use crate::formula::{Encoding, Levels, Outcome, Response, Variable, evaluate_numbers};
use crate::message::{Result, list, printable, quoted};
use crate::model::regression::Conditional;
use crate::table::{Remarks, Table};

/// Each class has its own coefficients, and each pair of classes a block of the information.
const MAX_CLASSES: usize = 100;

/// The response as classes. A level that is listed and has no rows is no class.
fn learn_classes(variable: &mut Variable, table: &Table) -> Result<Vec<String>> {
    let present = Levels::of(&variable.labels(table)?).sorted();
    variable.encoding = Encoding::Factor { levels: variable.levels().unwrap_or_default().to_vec() };
    variable.learn_constants(table, &mut Vec::new())?;
    if let Encoding::Factor { levels } = &mut variable.encoding
        && present.iter().all(|level| levels.contains(level))
    {
        levels.retain(|level| present.contains(level));
    }
    variable.learn_levels(Levels::of(&variable.labels(table)?), table)?;
    let classes = variable.levels().unwrap_or_default().to_vec();
    if classes.len() > MAX_CLASSES {
        let cause = format!("the response has {} classes, and the limit is {MAX_CLASSES}", classes.len());
        return Err(table.origin.error(cause).advising("merge some, or choose a family for numbers"));
    }
    Ok(classes)
}

/// The response as a number. As in R, the first of a binomial's two labels is failure.
fn learn_number(variable: &mut Variable, is_binomial: bool, table: &Table, remarks: &mut Remarks) -> Result<()> {
    let is_asked = variable.levels().is_some() && variable.column().is_some();
    variable.settle_kind(table);
    if is_binomial
        && variable.levels().is_some()
        && (is_asked || evaluate_numbers(&variable.source, table, false).is_err())
    {
        variable.learn_constants(table, &mut Vec::new())?;
        variable.learn_levels(Levels::of(&variable.labels(table)?), table)?;
        let name = &variable.source;
        match variable.levels().unwrap_or_default() {
            [_, success] => {
                remarks.notes.push(format!("the model is for the probability that {name} is {}", quoted(success)))
            }
            levels => {
                let labels = list(levels.iter().map(|level| quoted(level)));
                let cause = format!("a binomial response has two labels, and {name} has {}: {labels}", levels.len());
                let success = quoted(&levels[levels.len() - 1]);
                return Err(table.origin.error(cause).advising(format!(
        "correct any slips, say which is a success, as in {name} == {success}, or use ⟦family=multinomial⟧ or ordinal"
    )));
            }
        }
        return Ok(());
    }
    if variable.levels().is_some() {
        variable.encoding = Encoding::Number;
    }
    if Syntax::parse(&variable.source).is_ok_and(|syntax| syntax.learns(syntax.root())) {
        variable.learn_constants(table, &mut Vec::new())?;
    }
    variable.learn_polynomial(table)
}

/// Gives the response its constants or levels, and `conditional` any classes or strata.
pub(crate) fn learn_response(
    response: &mut Response,
    conditional: &mut Conditional,
    table: &Table,
    remarks: &mut Remarks,
) -> Result<()> {
    let (Outcome::Variable(variable), None) = (&mut response.outcome, &response.censoring.interval) else {
        return Ok(());
    };
    match conditional {
        Conditional::Multinomial { classes } => {
            *classes = learn_classes(variable, table)?;
            remarks.notes.push(printable(&format!("the log odds are against the class {}", classes[0])));
        }
        Conditional::Ordinal { classes, .. } => {
            let is_ranked = |name: String| table.find(&name).is_some_and(|column| column.labels().has_order());
            let listed = variable.levels().map_or(0, <[_]>::len);
            let has_order = variable.column().is_none_or(is_ranked);
            *classes = learn_classes(variable, table)?;
            if !has_order && listed + 1 < classes.len() {
                let levels = classes.iter().map(|class| quoted(class)).collect::<Vec<_>>().join(", ");
                let cause = format!("the classes of {} have no order but the alphabet's", variable.source);
                return Err(table.origin.error(cause).advising(format!(
                    "list them from the lowest to the highest, as in factor({}, levels = c({levels}))",
                    variable.source
                )));
            }
        }
        _ => learn_number(variable, conditional.takes_trials(), table, remarks)?,
    }
    if let Conditional::Hazards(Hazards { strata: Some(strata), .. }) = conditional {
        strata.learn_groups(table, &mut remarks.notes)?;
    }
    Ok(())
}
