//! The test for dropping each term that no other term contains, as R's `drop1`.

use super::job::{Kind, RegressionJob, least_deviance};
use crate::analysis::job::Finished;
use crate::inference::reference::{chi_square_p, f_p};
use crate::model::regression::{Glm, Part, Rows};
use crate::numeric::finite;
use crate::result::{RegressionSummary, TermTest};

/// The deviance and the rank without a term. A column that was aliased with it may come back.
fn without(job: &RegressionJob, rows: &Rows, term: usize) -> Option<(Option<f64>, usize)> {
    let (table, columns) = (job.table.as_ref()?, &job.columns);
    let keep: Vec<bool> =
        (0..columns.kept.len()).map(|column| !columns.layout.terms[term].1.contains(&column)).collect();
    let rest = |extended: bool| columns.coding.design(table, extended).map(|design| design.keeping(&keep));
    let mut rows = Rows { design: rest(false).ok()?.standardised(), ..rows.clone() };
    let factor = super::factorised(&rows, job.response(), || rest(true)).ok()??;
    let rank = factor.coefficients.len();
    let Kind::General { model, .. } = &job.kind else { return Some((Some(factor.residual_squares), rank)) };
    rows.design = rows.design.keeping(&factor.kept);
    Some((
        least_deviance(&Glm::new(rows, model.response, &vec![String::new(); rank], &factor), &vec![true; rank]),
        rank,
    ))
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
        warnings.push(
            "there are no tests for dropping terms, which need an optimum without --fix, --bounds or --firth".into(),
        );
        return Vec::new();
    };
    let terms = &job.columns.coding.terms;
    let contains = |outer: &[Part], inner: &[Part]| {
        outer.len() > inner.len() && inner.iter().all(|part| outer.iter().any(|other| other.variable == part.variable))
    };
    let droppable: Vec<usize> =
        (0..terms.len()).filter(|&term| !terms.iter().any(|other| contains(other, &terms[term]))).collect();
    let is_f = job.request.family.has_dispersion();
    let test = |index: usize| {
        let (deviance, rank) = without(job, rows, droppable[index]).unwrap_or((None, rows.design.width));
        let df = rows.design.width.saturating_sub(rank);
        let rise = deviance.filter(|_| df > 0).map(|deviance| (deviance - summary.deviance).max(0.0));
        let statistic = rise.and_then(|rise| {
            finite(if is_f { rise / df as f64 / (summary.deviance / summary.df_residual) } else { rise })
        });
        let p_value = statistic.and_then(|statistic| {
            if is_f { f_p(statistic, df as f64, summary.df_residual) } else { chi_square_p(statistic, df as f64) }
        });
        TermTest {
            name: job.columns.layout.terms[droppable[index]].0.clone(),
            test: if is_f { "F" } else { "LR" }.into(),
            df,
            deviance,
            statistic,
            p_value,
        }
    };
    finished.options.observer.map("dropping terms", droppable.len(), test)
}
