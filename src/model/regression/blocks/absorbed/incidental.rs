//! Freeing the other estimates of the bias that absorbed intercepts give them, when each rests on few rows.
//!
//! A logit conditions on each level's total. Other models have Severini's modified profile likelihood, whose loss adds
//! ln I − ½ ln j for each level. Here j is the intercept's information, and I the covariance of its scores at the joint maximum
//! and at the present estimates. Where the intercept is a location, I is j, which is Cox and Reid's adjustment and in a normal
//! model is REML. The errors come from the information without the adjustment, which differs by a share of 1/rows.

use std::sync::Arc;

use super::{Absorbed, matched};
use crate::estimation::search::{self, Constraints};
use crate::family::Link;
use crate::family::likelihood::pair;
use crate::message::{Error, Result, refuse_if, significant};
use crate::model::regression::loss::Loss;
use crate::model::regression::loss::glm::{Glm, Variance};
use crate::model::regression::objective::RegressionModel;
use crate::model::regression::rows::RegressionRows;
use crate::model::regression::summary::deviance::{dispersion, residual_df};
use crate::numeric::jet::Jet;
use crate::numeric::kernels::{add_multiple, sum};
use crate::numeric::{Evaluation, Order};
use crate::optimize::Settings;
use crate::options::{Interval, Options};
use crate::report::result::LevelTreatment;

/// The exact conditional likelihood may take so many steps for each row, and the second number in any case. Beyond that the
/// levels are large, and the adjustment is its saddlepoint approximation.
const MAX_STEPS_EACH: f64 = 100.0;
const FREE_STEPS: f64 = 5e6;
/// With n rows and T in a level, the bias of the joint maximum is about √n/T standard errors, and what an approximate
/// adjustment leaves about √n/T². Beyond these values a 95% interval covers less than about 90%.
const MAX_FIRST_ORDER: f64 = 0.7;
const MAX_SECOND_ORDER: f64 = 2.0;
/// Third derivatives are central differences over this share of the predictor's scale.
const STEP_SHARE: f64 = 1e-4;

#[derive(Clone)]
pub(crate) enum Adjustment {
    Conditional,
    /// Cox and Reid's, for a family whose intercept is a location on its link's scale.
    Location,
    /// Severini's, from each row's dμ/dη at the joint maximum. The loss is `dispersion` times the log-likelihood's.
    Mean {
        glm: Glm,
        mean_slopes: Arc<Vec<f64>>,
        dispersion: f64,
    },
}

fn mean_slope(link: Link, predictor: f64) -> f64 {
    link.mean(Jet::<1>::variables(&[predictor])[0]).gradient[0]
}

/// For each absorbed factor, the sum of the logarithms of its levels' totals. `slopes` are those of `values` in each input,
/// and the slopes of that sum, times `factor`, are added to `all`.
fn log_totals(absorbed: &Absorbed, values: &[f64], slopes: &[Vec<f64>], factor: f64, all: &mut [Vec<f64>]) -> f64 {
    let of_factor = |codes: &Arc<Vec<u32>>| {
        let mut totals = vec![0.0; codes.iter().max().map_or(0, |&last| last as usize + 1)];
        codes.iter().zip(values).for_each(|(&code, value)| totals[code as usize] += value);
        for (all, slopes) in all.iter_mut().zip(slopes) {
            for ((sum, slope), &code) in all.iter_mut().zip(slopes).zip(codes.iter()) {
                *sum += factor * slope / totals[code as usize];
            }
        }
        totals.iter().map(|total| total.ln()).sum::<f64>()
    };
    factor * absorbed.factors.iter().map(of_factor).sum::<f64>()
}

impl RegressionRows {
    pub fn level_treatment(&self) -> Option<LevelTreatment> {
        self.adjustment.as_ref().map(|adjustment| match adjustment {
            Adjustment::Conditional => LevelTreatment::Conditional,
            Adjustment::Location | Adjustment::Mean { .. } => LevelTreatment::Adjusted,
        })
    }

    /// For each input, every row's weighted second derivative in it and in the first input, which is moved by `shift`.
    fn curvatures(&self, columns: &[Vec<f64>], shift: f64) -> Vec<Vec<f64>> {
        let mut moved = columns.to_vec();
        moved[0].iter_mut().for_each(|input| *input += shift);
        let mut second = self.responses.expand(0..self.len(), &moved, Order::Hessian).second;
        (0..columns.len()).map(|k| std::mem::take(&mut second[pair(k, 0)])).collect()
    }

    /// What the adjustment adds to the loss, with its slopes in each row's inputs. Those include how the intercepts follow.
    fn bias_terms(&self, adjustment: &Adjustment, absorbed: &Absorbed, columns: &[Vec<f64>]) -> (f64, Vec<Vec<f64>>) {
        let curvatures = self.curvatures(columns, 0.0);
        let (factor, dispersion) = match adjustment {
            &Adjustment::Mean { dispersion, .. } => (-0.5 * dispersion, dispersion),
            _ => (0.5, 1.0),
        };
        let step = STEP_SHARE * (dispersion * self.responses.total_weight() / sum(&curvatures[0]).abs()).sqrt();
        let mut thirds = self.curvatures(columns, step);
        for (thirds, below) in thirds.iter_mut().zip(self.curvatures(columns, -step)) {
            thirds.iter_mut().zip(below).for_each(|(third, below)| *third = (*third - below) / (2.0 * step));
        }
        let mut slopes = vec![vec![0.0; self.len()]; columns.len()];
        let mut value = log_totals(absorbed, &curvatures[0], &thirds, factor, &mut slopes);
        if let Adjustment::Mean { glm, mean_slopes, .. } = adjustment {
            let covariance = |row: usize, shift: f64| {
                let predictor = columns[0][row] + shift;
                let ratio = glm.information(predictor) / mean_slope(glm.link, predictor);
                // Far in a tail both are 0, and the row has no part.
                if ratio.is_finite() { self.responses.weight(row) * mean_slopes[row] * ratio } else { 0.0 }
            };
            let values = Vec::from_iter((0..self.len()).map(|row| covariance(row, 0.0)));
            let rises = (0..self.len()).map(|row| (covariance(row, step) - covariance(row, -step)) / (2.0 * step));
            value += log_totals(absorbed, &values, &[rises.collect()], dispersion, &mut slopes);
        }
        let moves = absorbed.moves(&slopes[0], &curvatures[0]);
        for (slopes, curvatures) in slopes.iter_mut().zip(&curvatures) {
            slopes.iter_mut().zip(curvatures.iter().zip(&moves)).for_each(|(slope, (a, b))| *slope -= a * b);
        }
        (value, slopes)
    }

    /// The summed loss, in the coefficients of the working columns.
    pub fn sum(&self, coefficients: &[f64], order: Order) -> Evaluation {
        let Some((adjustment, absorbed)) = self.adjustment.as_ref().zip(self.absorbed()) else {
            return self.joint_sum(coefficients, order);
        };
        let columns = self.input_columns(coefficients);
        let (mut total, slopes) = if let Adjustment::Conditional = adjustment {
            let (total, slopes) = matched::sum(self, &columns[0], order);
            (total, vec![slopes])
        } else {
            let (value, slopes) = self.bias_terms(adjustment, absorbed, &columns);
            let joint = self.joint_sum(coefficients, order);
            (Evaluation { value: joint.value + value, ..joint }, slopes)
        };
        if order.has_gradient() {
            let gradient = self.predictors.pulled_back(0..self.len(), coefficients, &slopes);
            add_multiple(total.gradient.as_mut_slice(), 1.0, &gradient);
        }
        total
    }

    /// For each input, what any adjustment adds to the slope of each row's weighted loss.
    pub fn added_slopes(&self, coefficients: &[f64]) -> Option<Vec<Vec<f64>>> {
        let (adjustment, absorbed) = self.adjustment.as_ref().zip(self.absorbed())?;
        let columns = self.input_columns(coefficients);
        let Adjustment::Conditional = adjustment else {
            return Some(self.bias_terms(adjustment, absorbed, &columns).1);
        };
        let mut slopes = matched::sum(self, &columns[0], Order::Gradient).1;
        for (row, (slope, y)) in slopes.iter_mut().zip(self.responses.values()).enumerate() {
            *slope -= self.responses.weight(row) * (Link::Logit.mean(columns[0][row]) - y);
        }
        Some(vec![slopes])
    }
}

/// Whether the intercepts leave the other estimates without a bias.
fn is_unbiased(glm: Glm) -> bool {
    glm.is_linear() || (glm.link == Link::Log && matches!(glm.variance, Variance::Poisson | Variance::Gamma))
}

fn can_condition(rows: &RegressionRows, absorbed: &Absorbed) -> bool {
    let is_logit = rows
        .conditional()
        .glm()
        .is_some_and(|glm| glm.is_binomial() && glm.is_canonical_count() && !glm.has_dispersion);
    let is_whole = rows.responses.fraction.is_none()
        && rows.responses.weights().unwrap_or_default().iter().all(|weight| weight.fract() == 0.0);
    let steps = || absorbed.spans().map(|level| matched::steps(rows, level)).sum::<f64>();
    is_logit && is_whole && !absorbed.is_crossed() && steps() <= FREE_STEPS + MAX_STEPS_EACH * rows.len() as f64
}

fn refusal(rows_each: f64, why: &str) -> Error {
    let cause = format!(
        "with {} rows for each absorbed level, the joint maximum of this model is biased, and {why}",
        significant(rows_each, 2)
    );
    Error::data(cause).advising("write (1 | g) or strata(g), or for a binary response use the logit with one absorbed factor and the others as factor(t); ⟦ml⟧ gives the biased estimates")
}

/// Gives a model with absorbed levels the adjustment that suits it, or refuses where none does and the bias would matter.
pub(crate) fn adjust(model: &mut RegressionModel, has_sampling_weights: bool, options: &Options) -> Result<()> {
    let rows = &model.rows;
    let conditional = model.rows.conditional();
    let Some(absorbed) = rows.absorbed() else { return Ok(()) };
    if conditional.glm().is_some_and(is_unbiased) {
        return Ok(());
    }
    let is_binomial = conditional.glm().is_some_and(|glm| glm.is_binomial());
    let total = match rows.responses.coupled {
        Some(_) => rows.responses.observations.failures(),
        None if is_binomial => rows.responses.total_weight(),
        None => model.total(),
    };
    let rows_each = total / absorbed.rank() as f64;
    let first_order = total.sqrt() / rows_each;
    let has_no_location = conditional.linked().is_some_and(|linked| linked.form.family.takes_trials());
    // Beside random effects the levels are integrated out, which is Cox and Reid's adjustment and suits only a location.
    let is_integrated = rows.has_random_terms && !(is_binomial || has_no_location || rows.responses.coupled.is_some());
    if is_integrated {
        return Ok(());
    } else if has_sampling_weights
        || absorbed.is_irregular()
        || has_no_location
        || rows.has_random_terms
        || rows.responses.coupled.is_some()
    {
        let why = "no adjustment is known for this family, these weights or these terms";
        return if first_order > MAX_FIRST_ORDER { Err(refusal(rows_each, why)) } else { Ok(()) };
    }
    refuse_if(
        options.interval.is_some_and(Interval::resamples),
        "a bootstrap cannot keep absorbed levels free of their bias; leave out ⟦ci⟧, or give ⟦ml⟧ for the joint maximum",
    )?;
    let is_approximate = is_binomial || rows.responses.observations.is_censored();
    let adjustment = match conditional.glm() {
        _ if can_condition(rows, absorbed) => Adjustment::Conditional,
        _ if is_approximate && first_order / rows_each > MAX_SECOND_ORDER => {
            return Err(refusal(rows_each, "an adjustment would leave too much of that bias"));
        }
        None => Adjustment::Location,
        Some(glm) => {
            let constraints = Constraints::new(model, options)?.without_start();
            let joint = search::solve(model, &constraints, &Settings::default());
            // The search of the fit itself fails alike, and says why.
            if !joint.status().is_optimum() {
                return Ok(());
            }
            let dispersion = dispersion(model, &joint, residual_df(model, constraints.free().count()));
            let predictors = model.input_columns(&joint.at).swap_remove(0);
            let mean_slopes =
                Arc::new(predictors.into_iter().map(|predictor| mean_slope(glm.link, predictor)).collect());
            model.starts = vec![joint.at];
            Adjustment::Mean { glm, mean_slopes, dispersion }
        }
    };
    model.rows.adjustment = Some(adjustment);
    Ok(())
}
