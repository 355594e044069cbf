//! The tests of the instruments: that they are strong, and that they agree. Each has the kind of covariance that the fit has.

use super::Instrumented;
use super::anderson_rubin::AndersonRubin;
use super::stages::{ReducedFit, Stages};
use crate::estimation::search::{Constraints, Solution};
use crate::inference::job::{Finished, Job, set_likelihood};
use crate::inference::wald::{Denominator, Wald};
use crate::message::{list, printable, significant};
use crate::model::regression::job::RegressionJob;
use crate::model::regression::summary::deviance;
use crate::numeric::cholesky::Cholesky;
use crate::numeric::kernels::add_multiple;
use crate::numeric::{Matrix, Vector, finite};
use crate::options::{Interval, Options};
use crate::report::result::{Covariance, Fit, TermTest};

/// Wald's interval holds if F is above the first number, with the second more for each instrument. That is just above Stock and
/// Yogo's (2005) bounds for two-stage least squares, under which a test at 5% rejects at most 10% of the time.
const MIN_STRONG_F: f64 = 15.0;
const MORE_FOR_EACH: f64 = 2.5;
/// Residual squares below this share of the explained ones are rounding, and the first stage is exact.
const EXACT_SHARE: f64 = 1e-20;

/// The coefficients of a reduced form, with their covariance.
pub(super) struct Spread {
    pub coefficients: Vector,
    pub covariance: Matrix,
    /// For a test of the instruments.
    pub denominator: Denominator,
}

impl Spread {
    /// Some columns in the instruments' places, in the variables that this covariance makes independent.
    pub fn whitened(covariance: &Matrix, excluded: &[usize], columns: &Matrix) -> Option<Matrix> {
        let among = covariance.select_rows(excluded).select_columns(excluded);
        if !among.iter().all(|entry| entry.is_finite()) {
            return None;
        }
        let root = Cholesky::new(&among)?.inverse_root();
        Some(root.dense().tr_mul(&columns.select_rows(excluded)))
    }

    fn chi_square(&self, excluded: &[usize]) -> Option<f64> {
        let column = Matrix::from_columns(std::slice::from_ref(&self.coefficients));
        finite(Self::whitened(&self.covariance, excluded, &column)?.norm_squared())
    }
}

/// The coefficients of the last column on the others, and the squares that they leave.
fn last_on_others(columns: &Matrix) -> Option<(Vector, f64)> {
    let size = columns.ncols() - 1;
    let others = columns.columns(0, size);
    let slopes = Cholesky::new(&others.tr_mul(&others))?.solve(others.tr_mul(&columns.column(size)));
    let left = (columns.column(size) - others * &slopes).norm_squared();
    Some((slopes, left))
}

impl Instrumented {
    /// With `is_at_null`, a sandwich has the column's own values as its residuals, as a score test does.
    fn spread(&self, fit: &ReducedFit, is_at_null: bool, finished: &Finished) -> Option<Spread> {
        let size = fit.solution.at.len();
        let at = if is_at_null { vec![0.0; size] } else { fit.solution.at.clone() };
        let solution = Solution { at, ..fit.solution.clone() };
        let options = Options { sandwich: finished.options.sandwich, ..Options::new() }.interval(Interval::Wald);
        let job: &dyn Job = &RegressionJob::of(fit.model.clone());
        let result =
            job.summarise(Finished::new(finished.reading, &solution, &Constraints::none(size), &options)).ok()?;
        let kept =
            Vec::from_iter((0..result.parameters.len()).filter(|&place| result.parameters[place].estimate.is_some()));
        Some(Spread {
            coefficients: fit.solution.at.clone().into(),
            covariance: Matrix::from_fn(size, size, |i, j| result.covariance(kept[i], kept[j]).unwrap_or(f64::NAN)),
            denominator: result.denominator(self.stages.excluded.iter().map(|&place| kept[place])),
        })
    }

    fn spread_of(&self, values: Vec<f64>, finished: &Finished) -> Option<Spread> {
        self.spread(&ReducedFit::of(&self.reduced, values)?, false, finished)
    }

    fn test(&self, spread: &Spread) -> Option<Wald> {
        Wald::of_chi_square(spread.chi_square(&self.stages.excluded)?, self.stages.excluded.len(), spread.denominator)
    }

    /// Sanderson and Windmeijer's (2016) F for one of several endogenous columns: of what the others' first stages leave of its own.
    fn conditional_f(&self, index: usize, finished: &Finished) -> Option<f64> {
        let Stages { fits, explained, excluded, .. } = &self.stages;
        let order = Vec::from_iter((0..self.names.len()).filter(|&other| other != index).chain([index]));
        let (slopes, _) = last_on_others(&explained.select_columns(&order))?;
        let mut values = fits[index].values().to_vec();
        slopes.iter().zip(&order).for_each(|(slope, &other)| add_multiple(&mut values, -slope, fits[other].values()));
        let statistic = self.test(&self.spread_of(values, finished)?)?.statistic;
        Some(statistic * excluded.len() as f64 / (excluded.len() - slopes.len()) as f64)
    }

    /// Sargan's test, or with a sandwich Hansen's. `errors` are the residuals of the regression.
    fn overidentification(&self, errors: &[f64], finished: &Finished, fit: &Fit) -> Option<TermTest> {
        let Stages { fits, explained, residual_products, slopes, excluded, .. } = &self.stages;
        let df = Some(excluded.len() - slopes.len()).filter(|&df| df > 0)?;
        if fit.standard_errors.is_none() {
            let combination = (-slopes).push(1.0);
            let squares = (explained * &combination).norm_squared();
            let share = squares / (squares + combination.dot(&(residual_products * &combination)));
            let rows = fits[0].model.total() - fits[0].model.properties.absorbed as f64;
            return Some(TermTest::by_chi_square("instruments", "Sargan", finite(rows * share), df));
        }
        let statistic = || {
            let spread = self.spread(&ReducedFit::of(&self.reduced, errors.into())?, true, finished)?;
            let first_stages = fits[..slopes.len()].iter().map(|fit| Vector::from(fit.solution.at.clone()));
            let columns = Matrix::from_columns(&Vec::from_iter(first_stages.chain([spread.coefficients])));
            finite(last_on_others(&Spread::whitened(&spread.covariance, excluded, &columns)?)?.1)
        };
        Some(TermTest::by_chi_square("instruments", "Hansen", statistic(), df))
    }

    /// For one endogenous column, whose first stage has this spread.
    fn anderson_rubin(&self, first_stage: Spread, errors: Vec<f64>, finished: &Finished) -> Option<AndersonRubin<'_>> {
        let column = &self.stages.fits[0];
        let squares = column.model.rows.responses.weighted_sum(|row, _| errors[row] * errors[row]);
        let unit = (squares / self.stages.residual_products[(0, 0)]).sqrt();
        let mut moved = errors.clone();
        add_multiple(&mut moved, -unit, column.values());
        let [at_estimate, further] = [errors, moved].map(|values| self.spread_of(values, finished));
        Some(AndersonRubin::new(&self.stages, first_stage, at_estimate?, (&further?, unit)))
    }

    /// The regression's own sums of squares, in place of those of the second stage. It has no likelihood.
    fn mend_summary(&self, job: &RegressionJob, errors: &[f64], finished: &Finished, fit: &mut Fit) {
        set_likelihood(fit, None, 0.0);
        let model = &job.model;
        let at = &finished.solution.at;
        let slopes = Vec::from_iter(usize::from(model.rows.inputs[0].columns.has_intercept())..at.len());
        let test = finished
            .uncertainty
            .filter(|_| model.properties.absorbed == 0)
            .and_then(|uncertainty| uncertainty.test_parameters(&slopes, fit.denominator(slopes.iter().copied())));
        let Some(summary) = fit.regression.as_deref_mut() else { return };
        let Stages { fits, kappa, slopes, .. } = &self.stages;
        let response = &fits[slopes.len()].model;
        let has_intercept = summary.df_null != Some(model.total());
        let total = response
            .rows
            .conditional()
            .glm()
            .and_then(|glm| deviance::null_deviance(response, glm, &response.totals(), has_intercept));
        summary.null_deviance = total;
        summary.r_squared = total.and_then(|total| finite(1.0 - summary.deviance / total));
        summary.adjusted_r_squared =
            total.and_then(|total| finite(1.0 - summary.dispersion? * summary.df_null? / total));
        summary.f_statistic = test.map(|test| test.statistic);
        summary.f_p_value = test.and_then(|test| test.p_value);
        if summary.within_r_squared.is_some() {
            let mut within = model.rows.inputs[0].design.times(at);
            add_multiple(&mut within, 1.0, errors);
            slopes.iter().zip(fits).for_each(|(slope, fit)| add_multiple(&mut within, kappa * slope, &fit.residuals));
            summary.within_r_squared =
                finite(1.0 - summary.deviance / model.rows.responses.weighted_sum(|row, _| within[row].powi(2)));
        }
    }

    /// Adds the tests of the instruments, and with weak ones the intervals that hold.
    pub fn describe(&self, job: &RegressionJob, finished: &Finished, fit: &mut Fit) {
        let Stages { fits, excluded, explained, residual_products, .. } = &self.stages;
        let mut errors = job.model.input_columns(&finished.solution.at).swap_remove(0);
        errors.iter_mut().zip(job.model.rows.responses.values()).for_each(|(fitted, value)| *fitted = value - *fitted);
        self.mend_summary(job, &errors, finished, fit);
        fit.overidentification = self.overidentification(&errors, finished, fit).map(Box::new);
        let least = MIN_STRONG_F + MORE_FOR_EACH * excluded.len() as f64;
        let mut weak = Vec::new();
        let mut first_stage = None;
        for (index, name) in self.names.iter().enumerate() {
            let is_exact = residual_products[(index, index)] <= EXACT_SHARE * explained.column(index).norm_squared();
            first_stage = if is_exact { None } else { self.spread(&fits[index], false, finished) };
            let test = first_stage.as_ref().and_then(|spread| self.test(spread));
            let statistic = test.map(|test| test.statistic);
            fit.first_stage.push(TermTest {
                df_residual: test.and_then(|test| test.df_residual),
                p_value: test.and_then(|test| test.p_value),
                ..TermTest::by_chi_square(name, "F", statistic, excluded.len())
            });
            let strength =
                if self.names.len() > 1 && !is_exact { self.conditional_f(index, finished) } else { statistic };
            if !is_exact && strength.is_none_or(|strength| strength < least) {
                weak.push(format!(
                    "{name} (F {})",
                    strength.map_or("unknown".into(), |strength| significant(strength, 3))
                ));
            }
        }
        let asked = finished.options.interval;
        let mut outcome =
            format!("the {} intervals and the tests do not hold their level; leave out ⟦ci⟧", fit.interval);
        if asked == Some(Interval::AndersonRubin) || (asked.is_none() && !weak.is_empty()) {
            let region = first_stage
                .filter(|_| self.names.len() == 1)
                .and_then(|spread| self.anderson_rubin(spread, errors, finished));
            for estimate in
                fit.parameters.iter_mut().chain(&mut fit.derived).filter(|estimate| estimate.estimate.is_some())
            {
                (estimate.lower, estimate.upper) = (None, None);
                estimate.statistic = estimate.statistic.and(Some(None));
                estimate.p_value = estimate.statistic;
            }
            fit.term_tests.iter_mut().for_each(|test| (test.statistic, test.p_value) = (None, None));
            fit.regression.iter_mut().for_each(|summary| (summary.f_statistic, summary.f_p_value) = (None, None));
            fit.covariance = Covariance::default();
            outcome = match region.and_then(|region| region.set_intervals(&self.names[0], fit)) {
                Some(()) => "the intervals and p-values are Anderson and Rubin's, which hold at any strength, and nothing else has one",
                None => "there are no intervals or tests, since Wald's would not hold; ⟦ci=wald⟧ shows those",
            }.into();
            fit.notes.extend(weak.is_empty().then(|| outcome.clone()));
        }
        if !weak.is_empty() {
            let given = if self.names.len() > 1 { ", given the other endogenous terms," } else { "" };
            let cause = format!(
                "the instruments are weak for {}{given} where Wald's interval needs an F of {least}",
                list(weak)
            );
            fit.warnings.insert(0, printable(&format!("{cause}; {outcome}")));
        }
    }
}
