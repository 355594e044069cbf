//! A regression with a lasso, ridge or elastic net. Its model has only the terms that are free, and the path starts from that.

use std::sync::Arc;

use super::blocks::sparse::{Chosen, LossSlopes, PathLoss, PathProblem, Penalisation};
use super::job::RegressionJob;
use super::loss::conditional::Conditional;
use super::rows::{NamedColumn, RegressionRows};
use super::summary::deviance::null_deviance;
use crate::estimation::objective::{Model, unconstrained};
use crate::estimation::partition::Reading;
use crate::estimation::search::Constraints;
use crate::family::likelihood::{Terms, Weighted, pair};
use crate::family::{Family, Link};
use crate::inference::job::{Finished, Job};
use crate::message::{Error, Result};
use crate::numeric::kernels::{TILE, sum};
use crate::numeric::parallel::pieces;
use crate::numeric::{Matrix, Order, Vector, finite};
use crate::options::Options;
use crate::report::result::{Estimate, Fit, RegressionSummary};

impl PathLoss for RegressionRows {
    fn slopes(&self, predictor: &[f64], extras: &[f64], included: Option<&[f64]>, order: Order) -> LossSlopes {
        let (size, rows) = (self.inputs.len(), if order.has_gradient() { self.len() } else { 0 });
        let mut slopes = LossSlopes {
            value: 0.0,
            first: Vec::with_capacity(rows),
            extra_gradient: Vector::zeros(size - 1),
            second: Vec::new(),
            cross: vec![Vec::new(); size - 1],
            extra_hessian: Matrix::zeros(size - 1, size - 1),
        };
        let both = included
            .zip(self.responses.weights())
            .map(|(a, b)| a.iter().zip(b).map(|(a, b)| a * b).collect::<Vec<f64>>());
        let weighted = Weighted {
            likelihood: &self.responses,
            weights: both.as_deref().or(included).or(self.responses.weights()),
        };
        let (mut terms, mut lanes) = (Terms::new(size, order), vec![[0.0; TILE]; size]);
        for tile in pieces(0..self.len(), TILE) {
            let count = tile.len();
            lanes[0][..count].copy_from_slice(&predictor[tile.clone()]);
            lanes[1..].iter_mut().zip(extras).for_each(|(lane, &extra)| lane.fill(extra));
            for (lane, offset) in
                lanes.iter_mut().zip(&self.inputs).filter_map(|(lane, input)| Some((lane, input.offset.as_ref()?)))
            {
                lane.iter_mut().zip(&offset[tile.clone()]).for_each(|(input, offset)| *input += offset);
            }
            slopes.value += weighted.terms(tile, &lanes, order, &mut terms);
            if order.has_gradient() {
                slopes.first.extend_from_slice(&terms.first[0][..count]);
                slopes
                    .extra_gradient
                    .iter_mut()
                    .zip(&terms.first[1..])
                    .for_each(|(slope, own)| *slope += sum(&own[..count]));
            }
            if order.has_hessian() {
                slopes.second.extend_from_slice(&terms.second[0][..count]);
                for k in 1..size {
                    slopes.cross[k - 1].extend_from_slice(&terms.second[pair(k, 0)][..count]);
                    (1..size)
                        .for_each(|l| slopes.extra_hessian[(k - 1, l - 1)] += sum(&terms.second[pair(k, l)][..count]));
                }
            }
        }
        slopes
    }
}

impl RegressionJob {
    /// The fit, whatever its status.
    pub fn penalised_fit(&self, penalisation: &Penalisation, reading: &Reading, options: &Options) -> Result<Fit> {
        let (model, rows, constraints) =
            (&self.model, &self.model.rows, Constraints::none(self.model.parameters().len()));
        let (Some(table), Some(coding)) = (&rows.table, &rows.inputs[0].columns.coding) else {
            return Err(Error::usage("⟦penalty⟧ needs a table"));
        };
        let (solution, columns, skipped) =
            (self.solve(&constraints, &Options::new()), rows.named_columns(), rows.skipped(0));
        let parameters = columns.iter().map(|column| Estimate::named(&column.parameter.name)).collect();
        let mut fit = penalisation.outline(self, reading, &solution, parameters, options);
        self.identify(
            &Finished { reading, solution: &solution, constraints: &constraints, options, uncertainty: None },
            &model.totals(),
            &mut fit,
        );
        if !solution.status.has_result() {
            return Ok(fit);
        }
        let (design, is_free) = (coding.design(table, false)?, penalisation.free_columns(coding, table)?);
        let kept = (skipped..design.width).filter(|&column| rows.inputs[0].columns.kept[column]);
        let mut start = unconstrained(model.parameters(), &solution.at);
        let has_intercept = coding.intercept && skipped == 0;
        // A response far from 0 would leave its residuals few digits, so the path of a linear model is that of the centred one.
        let is_linear = rows.conditional().glm().is_some_and(|glm| glm.is_linear());
        let origin = if is_linear && has_intercept { rows.responses.mean() } else { 0.0 };
        start.iter_mut().take(1).for_each(|intercept| *intercept -= origin);
        let mut centred = rows.clone();
        if origin != 0.0 {
            let mut observations = rows.responses.observations.clone();
            observations.values = Arc::new(rows.responses.values().iter().map(|value| value - origin).collect());
            centred.responses = rows.responses.with_observations(observations);
        }
        let is_of_logarithm = rows.conditional().linked().is_some_and(|linked| linked.form.family == Family::Lognormal);
        let less_offset =
            |(row, value): (usize, &f64)| if value.is_finite() { value - rows.inputs[0].offset_at(row) } else { 0.0 };
        let has_units = rows.conditional().link() == Link::Identity && !is_of_logarithm;
        let problem = PathProblem {
            penalisation,
            loss: &centred,
            responses: has_units.then(|| centred.responses.values().iter().enumerate().map(less_offset).collect()),
            design: &design,
            names: &coding.layout().names,
            free: kept.zip(start.iter().copied()).collect(),
            penalised: (0..design.width).filter(|&column| !is_free[column]).collect(),
            extras: start[start.len() + 1 - rows.inputs.len()..].into(),
            has_intercept,
            may_centre: coding.intercept,
            has_cuts: rows.conditional().has_cuts(),
            weights: rows.responses.weights(),
            folds: penalisation.folds(table, reading, options)?,
        };
        let Some(Chosen { mut coefficients, extras, df }) = problem.solve(options, &mut fit) else { return Ok(fit) };
        coefficients[0] += origin;
        let values = coefficients[skipped..].iter().chain(&extras);
        for (place, (NamedColumn { parameter, is_kept, .. }, &value)) in columns.iter().zip(values).enumerate() {
            let is_aliased = !is_kept && is_free[place + skipped];
            fit.parameters[place].estimate = finite(parameter.domain.constrain(value)).filter(|_| !is_aliased);
        }
        self.add_ratios(&columns, options, &mut fit);
        let mut inputs: Vec<Vec<f64>> = [design.times(&coefficients)]
            .into_iter()
            .chain(extras.iter().map(|&extra| vec![extra; rows.len()]))
            .collect();
        for (column, input) in inputs.iter_mut().zip(&rows.inputs) {
            column.iter_mut().enumerate().for_each(|(row, value)| *value += input.offset_at(row));
        }
        let loss = rows.slopes(&design.times(&coefficients), &extras, None, Order::Value).value;
        self.add_penalised_summary(&inputs[0], loss, df + problem.free.len() as f64, &mut fit);
        if options.residuals {
            fit.residuals = crate::inference::job::listed(table, &self.residuals_of(&inputs));
        }
        Ok(fit)
    }

    /// From each row's predictor, their summed loss, and the degrees of freedom. A penalised fit has no AIC.
    fn add_penalised_summary(&self, predictors: &[f64], loss: f64, df: f64, fit: &mut Fit) {
        let (model, rows) = (&self.model, &self.model.rows);
        let &Conditional::Deviance(glm) = rows.conditional() else { return fit.log_likelihood = finite(-loss) };
        let (totals, has_intercept, deviance, df_residual) =
            (model.totals(), rows.inputs[0].columns.has_intercept(), 2.0 * loss, model.total() - df);
        let pearson = || rows.responses.weighted_sum(|row, y| glm.pearson(y, predictors[row])) / df_residual;
        let (dispersion, null_deviance) = (
            if glm.has_dispersion { finite(pearson()).filter(|&own| own > 0.0) } else { Some(1.0) },
            null_deviance(model, glm, &totals, has_intercept),
        );
        fit.log_likelihood = super::summary::deviance::log_likelihood(model, glm, &totals, deviance).and_then(finite);
        fit.regression = Some(Box::new(RegressionSummary {
            deviance,
            df_residual,
            null_deviance,
            df_null: Some(model.total() - f64::from(has_intercept)),
            dispersion,
            sigma: dispersion.filter(|_| glm.is_linear()).map(f64::sqrt),
            r_squared: null_deviance.filter(|_| glm.is_linear()).and_then(|total| finite(1.0 - deviance / total)),
            power: (glm.variance == super::Variance::Tweedie).then_some(glm.theta),
            ..RegressionSummary::default()
        }));
    }
}
