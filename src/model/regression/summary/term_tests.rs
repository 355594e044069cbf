//! The test for dropping each term that no other term contains, as R's `drop1`.

use std::ops::Range;

use super::deviance::{least_deviance, likelihood_deviance};
use crate::estimation::objective::Model;
use crate::formula::design::LeastSquares;
use crate::inference::job::Finished;
use crate::inference::reference::{chi_square_p, f_p};
use crate::message::{list, printable};
use crate::model::regression::job::RegressionJob;
use crate::model::regression::objective::RegressionModel;
use crate::model::regression::rows::{Columns, Input, NamedColumn};
use crate::numeric::{Vector, finite};
use crate::report::result::{Fit, TermTest};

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
fn by_refitting(job: &RegressionJob, at: &[f64], owner: &Columns, dropped: &Range<usize>) -> Option<Dropped> {
    let (model, factor) = (&job.model, job.absorbed_factors.first().map(|factor| &factor.variable));
    let narrowed = |Input { columns, .. }: &Input| {
        let mut all = Columns::of(columns.coding.clone());
        if columns.shares_formula(owner) {
            all.kept[dropped.clone()].fill(false);
        }
        all
    };
    let mut smaller =
        model.with_columns(model.rows.inputs.iter().map(narrowed).collect(), model.rows.absorbed().cloned())?;
    if model.properties.has_several_peaks {
        let near = smaller.nearest_to(&model.input_columns(at));
        smaller.starts.splice(0..0, near);
    }
    Some((least_deviance(&smaller, factor), model.parameters().len().saturating_sub(smaller.parameters().len())))
}

/// A term's prefix, the first input that has it, and its name and columns.
pub(crate) type Droppable<'a> = (String, &'a Input, (String, Range<usize>));

pub(crate) fn droppable(model: &RegressionModel) -> Vec<Droppable<'_>> {
    let (roles, mut terms) = (model.rows.conditional().roles(), Vec::new());
    for (k, input, coding) in model.rows.formulas() {
        let (prefix, layout) = (if k == 0 { "" } else { &roles[k].prefix }, coding.layout());
        terms.extend(coding.outermost_terms().map(|term| (prefix.into(), input, layout.terms[term].clone())));
    }
    terms
}

/// By F where a dispersion is estimated, and otherwise by the likelihood ratio. Both trust the model's variance, so with
/// sandwich errors the test is Wald's. So it is with smooths, which would change to make up for the term.
pub(crate) fn add(job: &RegressionJob, finished: &Finished, fit: &mut Fit) {
    let model = &job.model;
    if !fit.status.is_optimum() {
        return fit.warnings.push(crate::inference::job::term_tests::NO_OPTIMUM.into());
    }
    let terms = droppable(model);
    let whole = likelihood_deviance(model, finished.solution);
    let spare = fit.t_df;
    let is_by_wald = fit.standard_errors.is_some() || model.ridge.is_some() || model.rows.is_adjusted();
    let sandwich = finished.uncertainty.filter(|_| is_by_wald);
    let kind = match (spare, sandwich) {
        (Some(_), _) => "F",
        (None, Some(_)) => "Wald",
        (None, None) => "LR",
    };
    let test = |index: usize| {
        let (prefix, input, (term, dropped)) = &terms[index];
        let known = match model.ridge {
            Some(_) => Some((None, places_of(model, &input.columns, term).len())),
            None if model.rows.is_adjusted() => Some((None, places_of(model, &input.columns, term).len())),
            None => model.rows.is_quadratic().then(|| by_wald_identity(&input.fit, dropped)).flatten(),
        };
        let refitted = || by_refitting(job, &finished.solution.at, &input.columns, dropped);
        let (deviance, df) = known.or_else(refitted).unwrap_or((None, 0));
        let mut df_residual = None;
        let test = match sandwich {
            Some(uncertainty) => {
                // Where aliased columns would take the term's place, its own coefficients are not what is tested.
                let places = places_of(model, &input.columns, term);
                let denominator = fit.denominator(places.iter().copied());
                let wald = if places.len() == df { uncertainty.test_parameters(&places, denominator) } else { None };
                df_residual = wald.and_then(|wald| wald.df_residual).filter(|&df| Some(df) != spare);
                wald.map(|wald| (wald.statistic, wald.p_value))
            }
            None => deviance.and_then(|deviance| by_deviances(deviance, whole, df as f64, spare)),
        };
        let (statistic, p_value) = (test.map(|test| test.0), test.and_then(|test| test.1));
        TermTest { name: format!("{prefix}{term}"), test: kind.into(), df, df_residual, deviance, statistic, p_value }
    };
    let tests = finished.options.observer.map("dropping terms", terms.len(), test);
    fit.term_tests = tests;
    let untested: Vec<&String> =
        fit.term_tests.iter().filter(|test| test.df > 0 && test.statistic.is_none()).map(|test| &test.name).collect();
    if !untested.is_empty() {
        let cause = match sandwich {
            Some(_) => "its sandwich covariance is singular, as with too few clusters, or it is partly aliased",
            None => "the model without it has no optimum, or a higher one than this fit",
        };
        fit.warnings.push(printable(&format!("there is no test for dropping {}: {cause}", list(untested))));
    }
}

/// The places among the parameters of a term's coefficients, in every input that has its formula.
pub(crate) fn places_of(model: &RegressionModel, owner: &Columns, term: &String) -> Vec<usize> {
    let kept = model.rows.named_columns().into_iter().filter(|column| column.is_kept).enumerate();
    let is_its = |column: &NamedColumn| {
        column.term.as_ref() == Some(term) && model.rows.inputs[column.input].columns.shares_formula(owner)
    };
    kept.filter(|(_, column)| is_its(column)).map(|(place, _)| place).collect()
}

/// The statistic and its p-value. There is none if the smaller model fits better, which shows a local peak.
fn by_deviances(smaller: f64, whole: f64, df: f64, spare: Option<f64>) -> Option<(f64, Option<f64>)> {
    /// The searches' own errors are far below this share of a deviance.
    const ERROR_SHARE: f64 = 1e-6;
    if df == 0.0 || smaller < whole - ERROR_SHARE * (1.0 + whole.abs()) {
        return None;
    }
    let rise = (smaller - whole).max(0.0);
    let statistic = finite(spare.map_or(rise, |spare| rise / df / (whole / spare)))?;
    Some((statistic, spare.map_or_else(|| chi_square_p(statistic, df), |spare| f_p(statistic, df, spare))))
}
