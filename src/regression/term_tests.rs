//! The test for dropping each term that no other term contains, as R's `drop1`.

use super::glm::Glm;
use super::job::{Kind, RegressionJob, least_deviance};
use super::linear::Linear;
use super::old_rows::Rows;
use crate::formula::Coding;
use crate::formula::Part;
use crate::inference::reference::{chi_square_p, f_p};
use crate::job::{Finished, Job};
use crate::numeric::{Vector, finite};
use crate::result::{RegressionSummary, TermTest};
use crate::rows::Elsewhere;

/// In a linear model, dropping coefficients b adds b'V⁻¹b to the residual sum of squares, where V is their block of
/// (X'WX)⁻¹. `None` for a term that has a part in any aliasing.
fn by_wald_identity(job: &RegressionJob, term: usize) -> Option<(Option<f64>, usize)> {
    let Kind::Linear { model: Linear { factor, .. }, .. } = &job.kind else { return None };
    let dropped = &job.columns.layout.terms[term].1;
    let is_involved = |(aliased, relation): &(usize, Vec<f64>)| {
        dropped.contains(aliased)
            || dropped.clone().any(|column| relation.get(column).is_some_and(|&weight| weight != 0.0))
    };
    if factor.relations.iter().any(is_involved) {
        return None;
    }
    let first = factor.kept[..dropped.start].iter().filter(|&&kept| kept).count();
    let root = factor.inverse_root.dense().rows(first, dropped.len()).transpose().qr().r();
    let scaled =
        root.tr_solve_upper_triangular(&Vector::from_column_slice(&factor.coefficients[first..first + dropped.len()]))?;
    Some((Some(factor.residual_squares + scaled.norm_squared()), factor.coefficients.len() - dropped.len()))
}

/// The deviance and the rank without a term. A column that was aliased with it may come back.
fn without(job: &RegressionJob, rows: &Rows, term: usize) -> Option<(Option<f64>, usize)> {
    let (table, columns) = (job.table.as_ref()?, &job.columns);
    let keep: Vec<bool> =
        (0..columns.kept.len()).map(|column| !columns.layout.terms[term].1.contains(&column)).collect();
    let rest = |extended: bool| columns.coding.design(table, extended).map(|design| design.keeping(&keep));
    let (design, absorbed) = (rest(false).ok()?, job.levels.as_ref().map(|levels| &levels.absorbed));
    let design = absorbed.map_or(design.clone(), |absorbed| absorbed.design_within(&design, rows.weight_slice()));
    let mut rows = Rows { design: design.standardised(), ..rows.clone() };
    let factor = super::factorised(&rows, job.response(), absorbed, || rest(true)).ok()??;
    let rank = factor.coefficients.len();
    let mut elsewhere = job.model().elsewhere().cloned();
    let Kind::General { model, .. } = &job.kind else {
        return Some((elsewhere.is_none().then_some(factor.residual_squares), rank));
    };
    for Elsewhere { plan, .. } in elsewhere.iter_mut() {
        plan.predictors[0].kept.clone_from(&keep);
        plan.predictors[0].narrow(&factor.kept);
    }
    rows.design = rows.design.keeping(&factor.kept);
    Some((
        least_deviance(
            &Glm::new(rows, model.response, &vec![String::new(); rank], &factor)
                .absorbing(absorbed.cloned())
                .over(elsewhere),
            &vec![true; rank],
        ),
        rank,
    ))
}

pub(super) const NO_TESTS: &str =
    "there are no tests for dropping terms, which need an optimum without ⟦fix⟧, ⟦bounds⟧ or ⟦firth⟧";

pub(super) fn droppable(coding: &Coding) -> Vec<usize> {
    let contains = |outer: &[Part], inner: &[Part]| {
        outer.len() > inner.len() && inner.iter().all(|part| outer.iter().any(|other| other.variable == part.variable))
    };
    (0..coding.terms.len())
        .filter(|&term| !coding.terms.iter().any(|other| contains(other, &coding.terms[term])))
        .collect()
}

/// By F if the residuals have degrees of freedom to `spare`, and otherwise by the likelihood ratio.
pub(super) fn test(name: String, df: usize, deviance: Option<f64>, whole: f64, spare: Option<f64>) -> TermTest {
    let rise = deviance.filter(|_| df > 0).map(|deviance| (deviance - whole).max(0.0));
    let statistic = rise.and_then(|rise| finite(spare.map_or(rise, |spare| rise / df as f64 / (whole / spare))));
    let p_value = statistic.and_then(|statistic| {
        spare.map_or_else(|| chi_square_p(statistic, df as f64), |spare| f_p(statistic, df as f64, spare))
    });
    TermTest { name, test: if spare.is_some() { "F" } else { "LR" }.into(), df, deviance, statistic, p_value }
}

pub(super) fn drop_each(
    job: &RegressionJob,
    finished: &Finished,
    summary: &RegressionSummary,
    warnings: &mut Vec<String>,
) -> Vec<TermTest> {
    let Some(rows) = job
        .rows()
        .filter(|_| !finished.constraints.restricts() && !job.request.firth && finished.solution.status.is_optimum())
    else {
        warnings.push(NO_TESTS.into());
        return Vec::new();
    };
    let droppable = droppable(&job.columns.coding);
    let spare = job.request.family.has_dispersion().then_some(summary.df_residual);
    let test = |index: usize| {
        let (deviance, rank) = by_wald_identity(job, droppable[index])
            .or_else(|| without(job, rows, droppable[index]))
            .unwrap_or((None, rows.design.width));
        test(
            job.columns.layout.terms[droppable[index]].0.clone(),
            rows.design.width.saturating_sub(rank),
            deviance,
            summary.deviance,
            spare,
        )
    };
    finished.options.observer.map("dropping terms", droppable.len(), test)
}
