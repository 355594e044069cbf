//! Separation: a direction in the coefficients that improves the fit of some rows and changes no other's.
//!
//! A search that runs away only suggests it. The direction is then built exactly, from the null
//! space of the other rows, and checked on every row; so a strong but finite effect never passes.

use std::convert::Infallible;

use super::deviance::Response;
use super::glm::Glm;
use super::{Columns, RegressionFamily};
use crate::design::Cholesky;
use crate::family::{Link, Support};
use crate::fitter::{Constraints, View, own_starts, search_in};
use crate::model::Model;
use crate::optimize::Settings;
use crate::words::{count, list, printable};

/// Rows whose predictor has gone this far their own way are the suspects.
const FAR: f64 = 10.0;
/// Looking for the fewest terms takes a search for each; this bounds rows × terms.
const MOST_WORK: usize = 3_000_000;

/// The rows that `model`, with a canonical link, can predict perfectly, and the direction that does it.
fn separated(model: &Glm) -> Option<(usize, Vec<f64>)> {
    let (rows, size) = (&model.rows, model.parameters().len());
    let start = own_starts(model, &Constraints::none(size), 1, 0).pop()?;
    let at = search_in(
        model,
        View::Basis,
        &start,
        &Settings { max_iterations: Some(80), tolerance: Some(1e-6), ..Settings::default() },
    )
    .at;
    let way = |row: usize| {
        f64::from(model.response.is_binomial() && rows.response[row] == 1.0) - f64::from(rows.response[row] == 0.0)
    };
    let mut is_suspect: Vec<bool> =
        (0..rows.design.rows).map(|row| way(row) * rows.predictor(row, &at) > FAR).collect();
    let design =
        rows.design.with_column(crate::table::Numbers::new(vec![0.0; rows.design.rows].into()).into()).standardised();
    for _ in 0..50 {
        let others: Vec<f64> = is_suspect.iter().map(|&suspect| f64::from(!suspect)).collect();
        let Ok(factor) = Cholesky::of(&design, Some(&others), false, || Ok::<_, Infallible>(design.clone()));
        let mut direction = vec![0.0; size];
        for (column, relation) in factor?.relations {
            direction[column] += at[column];
            direction.iter_mut().zip(relation).for_each(|(entry, weight)| *entry -= at[column] * weight);
        }
        let gain = |row: usize| {
            let rounding =
                1e-9 * rows.design.entries(row).map(|(column, value)| (value * direction[column]).abs()).sum::<f64>();
            Some(way(row) * rows.design.row_times(row, &direction)).filter(|gain| gain.abs() > rounding).unwrap_or(0.0)
        };
        let (mut gains, mut losses) = (0, 0);
        for (row, suspect) in is_suspect.iter_mut().enumerate().filter(|(_, suspect)| **suspect) {
            *suspect = gain(row) >= 0.0;
            (gains, losses) = (gains + usize::from(gain(row) > 0.0), losses + usize::from(!*suspect));
        }
        if losses == 0 {
            return (gains > 0).then_some((gains, direction));
        }
    }
    None
}

/// Why there is no optimum, if the reason is separation.
pub(super) fn explain(model: &Glm, columns: &Columns) -> Option<String> {
    // Whether rows can be separated depends only on which ends the link can reach.
    let canonical = match model.response.link {
        _ if model.response.family.support() != Support::NonNegative => return None,
        Link::Identity | Link::Sqrt => return None,
        Link::Log => Response::new(RegressionFamily::Poisson, Link::Log),
        _ => Response::new(RegressionFamily::Binomial, Link::Logit),
    };
    let without = |terms: &[usize]| separated(&model.on_columns(&columns.outside(terms), canonical)?);
    let (rows, mut direction) = without(&[])?;
    let (terms, mut idle) = (&columns.layout.terms, Vec::new());
    for term in (0..terms.len()).rev().filter(|_| terms.len() * model.rows.design.rows <= MOST_WORK) {
        idle.push(term);
        match without(&idle).filter(|found| found.0 >= rows) {
            Some(found) => direction = found.1,
            None => drop(idle.pop()),
        }
    }
    let used = (0..columns.kept.len())
        .filter(|&column| columns.kept[column])
        .zip(columns.outside(&idle))
        .filter(|pair| pair.1);
    let running: Vec<usize> = used.zip(direction).filter(|(_, entry)| *entry != 0.0).map(|(pair, _)| pair.0).collect();
    let causes: Vec<&String> =
        terms.iter().filter(|term| running.iter().any(|column| term.1.contains(column))).map(|term| &term.0).collect();
    let remedy = if model.response.is_canonical_count() {
        "add ⟦firth⟧"
    } else {
        "use ⟦firth⟧ with ⟦family=binomial⟧ or poisson and the default link"
    };
    if causes.is_empty() {
        return Some(format!(
            "complete separation: the response is the same in every row, so the intercept runs to infinity; check the column, or {remedy}"
        ));
    }
    let (total, coefficients) =
        (model.rows.design.rows, list(running.iter().map(|&column| &columns.layout.names[column])));
    let kind = match (canonical.is_binomial(), rows == total) {
        (true, true) => format!("complete separation by {}: all {total} rows can be predicted perfectly", list(causes)),
        (true, false) => format!(
            "quasi-complete separation by {}: {rows} of {} can be predicted perfectly",
            list(causes),
            count(total, "row")
        ),
        (false, _) => {
            format!("separation by {}, which picks out {} with only zero counts", list(causes), count(rows, "row"))
        }
    };
    Some(printable(&format!(
        "{kind}, so the estimates of {coefficients} run to infinity; for finite estimates {remedy}, or else merge levels or drop the term"
    )))
}
