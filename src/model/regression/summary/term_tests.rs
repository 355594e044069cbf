//! The test for dropping each term that no other term contains, as R's `drop1`.

use std::ops::Range;

use super::deviance::{least_deviance, likelihood_deviance};
use crate::estimation::objective::Model;
use crate::estimation::search::{self, Constraints};
use crate::inference::job::{Finished, Job};
use crate::inference::reference::{chi_square_p, f_p};
use crate::inference::satterthwaite::Satterthwaite;
use crate::inference::wald::Wald;
use crate::message::{list, printable};
use crate::model::regression::job::RegressionJob;
use crate::model::regression::objective::RegressionModel;
use crate::model::regression::rows::{Input, InputColumns};
use crate::numeric::{Matrix, Vector, finite};
use crate::optimize::Settings;
use crate::report::result::{Fit, LevelTreatment, TermTest};

/// With fewer degrees of freedom, the chi-square of a mixed model's likelihood ratio rejects too often.
const MIN_RATIO_DF: f64 = 20.0;
/// The searches' own errors are far below this share of a deviance.
const ERROR_SHARE: f64 = 1e-6;

struct DroppableTerm<'a> {
    name: String,
    /// The first input that has the term, and the term's columns in it.
    input: &'a Input,
    columns: Range<usize>,
    /// The places among the parameters of its coefficients, in every input that has its formula.
    places: Vec<usize>,
}

/// The deviance without a term, if it has a least value, and how many coefficients are lost with the term.
type Dropped = (Option<f64>, usize);

impl DroppableTerm<'_> {
    fn all_in(model: &RegressionModel) -> Vec<DroppableTerm<'_>> {
        let roles = model.rows.conditional().roles();
        let kept = model.rows.kept_columns();
        let mut terms = Vec::new();
        for (k, input, coding) in model.rows.formulas() {
            let layout = coding.layout();
            for (term, columns) in coding.outermost_terms().map(|term| layout.terms[term].clone()) {
                let is_its = |&place: &usize| {
                    kept[place].term.as_ref() == Some(&term)
                        && model.rows.inputs[kept[place].input].columns.shares_formula(&input.columns)
                };
                let name = format!("{}{term}", if k == 0 { "" } else { &roles[k].prefix });
                terms.push(DroppableTerm { name, input, columns, places: (0..kept.len()).filter(is_its).collect() });
            }
        }
        terms
    }

    /// In a linear model, dropping coefficients b adds b'V⁻¹b to the residual sum of squares, where V is their block of
    /// (X'WX)⁻¹. `None` for columns that have a part in any aliasing.
    fn by_wald_identity(&self) -> Option<Dropped> {
        let Self { input: Input { fit, .. }, columns, .. } = self;
        let is_involved = |(aliased, relation): &(usize, Vec<f64>)| {
            columns.contains(aliased)
                || columns.clone().any(|column| relation.get(column).is_some_and(|&weight| weight != 0.0))
        };
        if fit.relations.iter().any(is_involved) {
            return None;
        }
        let first = fit.kept[..columns.start].iter().filter(|&&kept| kept).count();
        let root = fit.inverse_root.dense().rows(first, columns.len()).transpose().qr().r();
        let scaled =
            root.tr_solve_upper_triangular(&Vector::from_column_slice(&fit.coefficients[first..][..columns.len()]))?;
        Some((Some(fit.residual_squares + scaled.norm_squared()), columns.len()))
    }

    /// The columns leave every input that has their formula: each class, or each component. Any that was aliased with them
    /// comes back.
    fn by_refitting(&self, job: &RegressionJob, at: &[f64]) -> Option<Dropped> {
        let model = &job.model;
        let narrowed = |Input { columns, .. }: &Input| {
            let mut all = InputColumns::of(columns.coding.clone());
            if columns.shares_formula(&self.input.columns) {
                all.kept[self.columns.clone()].fill(false);
            }
            all
        };
        let mut smaller =
            model.with_columns(model.rows.inputs.iter().map(narrowed).collect(), model.rows.absorbed().cloned())?;
        if model.properties.has_several_peaks {
            let near = smaller.nearest_to(&model.input_columns(at));
            smaller.starts.splice(0..0, near);
        }
        smaller.start_from_factor(&job.blocks.flat);
        Some((least_deviance(&smaller), model.parameters().len().saturating_sub(smaller.parameters().len())))
    }

    /// The coefficients are held at 0, and so stay in any prior or penalty that has them all.
    fn by_holding(&self, model: &dyn Model) -> Option<Dropped> {
        let mut held = Constraints::none(model.parameters().len());
        self.places.iter().for_each(|&place| (held.fixed[place], held.given[place]) = (true, Some(0.0)));
        let smaller = search::solve(model, &held, &Settings::default());
        Some((smaller.status().is_optimum().then_some(2.0 * model.total()? * smaller.value), self.places.len()))
    }
}

/// The statistic and its p-value. There is none if the smaller model fits better, which shows a local peak.
fn by_deviances(smaller: f64, whole: f64, df: f64, spare: Option<f64>) -> Option<Wald> {
    if df == 0.0 || smaller < whole - ERROR_SHARE * (1.0 + whole.abs()) {
        return None;
    }
    let rise = (smaller - whole).max(0.0);
    let statistic = finite(spare.map_or(rise, |spare| rise / df / (whole / spare)))?;
    let p_value = spare.map_or_else(|| chi_square_p(statistic, df), |spare| f_p(statistic, df, spare));
    Some(Wald { statistic, p_value, df_residual: None })
}

/// By F where a dispersion is estimated, and otherwise by the likelihood ratio. Both trust the model's variance, so with sandwich
/// errors the test is Wald's. So it is with smooths, which would change to make up for the term, with a likelihood that is
/// restricted or adjusted, and with few groups.
pub(crate) fn add(job: &RegressionJob, finished: &Finished, satterthwaite: Option<&Satterthwaite>, fit: &mut Fit) {
    let RegressionJob { model, blocks, .. } = job;
    let Finished { solution, options, uncertainty, .. } = finished;
    if !fit.status.is_optimum() {
        return fit.warnings.push("there are no tests for dropping terms, which need an optimum".into());
    }
    let terms = DroppableTerm::all_in(model);
    let denominator = |term: &DroppableTerm| fit.denominator(term.places.iter().copied());
    let has_few_df = |term: &DroppableTerm| denominator(term).df.is_some_and(|df| df < MIN_RATIO_DF);
    let has_no_ratio = model.rows.has_smooths()
        || job.instruments.is_some()
        || job.level_treatment() == Some(LevelTreatment::Adjusted)
        || blocks.random.as_ref().is_some_and(|random| {
            random.model.plain.has_sigma || fit.standard_errors.is_some() || terms.iter().any(has_few_df)
        });
    let is_by_wald = has_no_ratio || fit.standard_errors.is_some();
    let is_held = blocks.random.is_some() || model.firth;
    let whole = if is_held { 2.0 * model.total() * solution.value } else { likelihood_deviance(model, solution) };
    let by_wald = |term: &DroppableTerm| {
        let places = &term.places;
        let denominator = satterthwaite.map_or(Some(denominator(term)), |known| {
            let gradients = Matrix::from_fn(places.len(), model.parameters().len() - 1, |row, column| {
                f64::from(places[row] == column)
            });
            known.denominator(&gradients, &(*uncertainty)?.root.dense().select_rows(places))
        });
        (*uncertainty)?.test_parameters(places, denominator?)
    };
    let test = |index: usize| {
        let term = &terms[index];
        let dropped = match model.rows.is_quadratic().then(|| term.by_wald_identity()).flatten() {
            _ if has_no_ratio || (is_by_wald && is_held) => Some((None, term.places.len())),
            _ if is_held => term.by_holding(job.model()),
            known => known.or_else(|| term.by_refitting(job, &solution.at)),
        };
        let (deviance, df) = dropped.unwrap_or((None, 0));
        // Where aliased columns would take the term's place, its own coefficients are not what is tested.
        let found = match is_by_wald {
            true => (term.places.len() == df).then(|| by_wald(term)).flatten(),
            false => deviance.and_then(|deviance| by_deviances(deviance, whole, df as f64, fit.t_df)),
        };
        let kind = match is_by_wald {
            true if satterthwaite.is_none() && denominator(term).df.is_none() => "Wald",
            false if fit.t_df.is_none() => "LR",
            _ => "F",
        };
        TermTest {
            name: term.name.clone(),
            test: kind.into(),
            df,
            df_residual: found.and_then(|found| found.df_residual).filter(|&df| Some(df) != fit.t_df),
            deviance: if is_held { None } else { deviance },
            statistic: found.map(|found| found.statistic),
            p_value: found.and_then(|found| found.p_value),
        }
    };
    fit.term_tests = options.observer.map("dropping terms", terms.len(), test);
    let untested = Vec::from_iter(
        fit.term_tests.iter().filter(|test| test.df > 0 && test.statistic.is_none()).map(|test| &test.name),
    );
    if !untested.is_empty() {
        let cause = match is_by_wald {
            true => "its covariance is singular, as with too few clusters, or it is partly aliased",
            false => "the model without it has no optimum, or a higher one than this fit",
        };
        fit.warnings.push(printable(&format!("there is no test for dropping {}: {cause}", list(untested))));
    }
}
