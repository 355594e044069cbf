//! The test for dropping each term that no other term contains, as R's `drop1`.

use std::ops::Range;

use super::model::RegressionModel;
use super::rows::{Columns, Input};
use super::summary::{deviance, least_deviance};
use crate::design::LeastSquares;
use crate::inference::reference::{chi_square_p, f_p};
use crate::job::Finished;
use crate::model::Model;
use crate::numeric::{Vector, finite};
use crate::result::{Fit, TermTest};

/// The deviance without some columns, if it has a least value, and how many coefficients are lost with them.
type Dropped = (Option<f64>, usize);

/// In a linear model, dropping coefficients b adds b'V⁻¹b to the residual sum of squares, where V is their block of
/// (X'WX)⁻¹. `None` for columns that have a part in any aliasing.
fn by_wald_identity(fit: &LeastSquares, dropped: &Range<usize>) -> Option<Dropped> {
    let is_involved = |(aliased, relation): &(usize, Vec<f64>)| {
        dropped.contains(aliased)
            || dropped.clone().any(|column| relation.get(column).is_some_and(|&weight| weight != 0.0))
    };
    if fit.relations.iter().any(is_involved) {
        return None;
    }
    let first = fit.kept[..dropped.start].iter().filter(|&&kept| kept).count();
    let root = fit.inverse_root.dense().rows(first, dropped.len()).transpose().qr().r();
    let scaled =
        root.tr_solve_upper_triangular(&Vector::from_column_slice(&fit.coefficients[first..first + dropped.len()]))?;
    Some((Some(fit.residual_squares + scaled.norm_squared()), dropped.len()))
}

/// The columns leave every input that has their formula: each class, or each component. Any that was aliased with them
/// comes back.
fn by_refitting(model: &RegressionModel, owner: &Columns, dropped: &Range<usize>) -> Option<Dropped> {
    let narrowed = |Input { columns, .. }: &Input| {
        let mut all = Columns::of(columns.coding.clone());
        if columns.shares_formula(owner) {
            all.kept[dropped.clone()].fill(false);
        }
        all
    };
    let smaller =
        model.with_columns(model.rows.inputs.iter().map(narrowed).collect(), model.rows.absorbed().cloned())?;
    Some((least_deviance(&smaller), model.parameters().len().saturating_sub(smaller.parameters().len())))
}

/// By F where a dispersion is estimated, and otherwise by the likelihood ratio.
pub(super) fn add(model: &RegressionModel, finished: &Finished, fit: &mut Fit) {
    if finished.constraints.restricts() || model.firth || !fit.status.is_optimum() {
        return fit.warnings.push(
            "there are no tests for dropping terms, which need an optimum without ⟦fix⟧, ⟦bounds⟧ or ⟦firth⟧".into(),
        );
    }
    let (roles, mut terms) = (model.rows.conditional().roles(), Vec::new());
    for (k, input, coding) in model.rows.formulas() {
        let (layout, prefix) = (coding.layout(), if k == 0 { "" } else { &roles[k].prefix });
        terms.extend(
            coding
                .outermost_terms()
                .map(|term| (format!("{prefix}{}", layout.terms[term].0), input, layout.terms[term].1.clone())),
        );
    }
    let (whole, spare) = (deviance(model, finished.solution), fit.t_df);
    let test = |index: usize| {
        let (name, input, dropped) = &terms[index];
        let known = model.rows.is_quadratic().then(|| by_wald_identity(&input.fit, dropped)).flatten();
        let (deviance, df) = known.or_else(|| by_refitting(model, &input.columns, dropped)).unwrap_or((None, 0));
        let rise = deviance.filter(|_| df > 0).map(|deviance| (deviance - whole).max(0.0));
        let statistic = rise.and_then(|rise| finite(spare.map_or(rise, |spare| rise / df as f64 / (whole / spare))));
        let p_value = statistic.and_then(|statistic| {
            spare.map_or_else(|| chi_square_p(statistic, df as f64), |spare| f_p(statistic, df as f64, spare))
        });
        TermTest {
            name: name.clone(),
            test: if spare.is_some() { "F" } else { "LR" }.into(),
            df,
            deviance,
            statistic,
            p_value,
        }
    };
    fit.term_tests = finished.options.observer.map("dropping terms", terms.len(), test);
}
