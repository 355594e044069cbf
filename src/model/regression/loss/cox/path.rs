//! Cox's model with a lasso, ridge or elastic net. The job has only the terms that are free, and the path starts from its fit.

use super::moments::Moments;
use super::{CoxJob, Partial};
use crate::estimation::objective::{Model, RowModel};
use crate::estimation::partition::Reading;
use crate::estimation::search::Constraints;
use crate::inference::job::{Job, listed};
use crate::model::regression::blocks::sparse::{Chosen, LossSlopes, PathLoss, PathProblem, Penalisation};
use crate::numeric::kernels::dot;
use crate::numeric::{Matrix, Order, Vector, finite};
use crate::report::result::{Estimate, Fit};
use crate::{Error, Options, Result};

impl CoxJob {
    /// In the order of the risk sets, from predictors in the order of the table.
    fn with_offset(&self, predictors: &[f64]) -> Vec<f64> {
        let mut sorted = self.model.partial.sets.sorted(predictors);
        sorted.iter_mut().zip(self.model.columns.offset.iter().flatten()).for_each(|(own, offset)| *own += offset);
        sorted
    }

    /// The fit, whatever its status. `is_free` says which of the coding's columns have no penalty.
    pub fn penalised_fit(
        &self,
        penalisation: &Penalisation,
        is_free: &[bool],
        reading: &Reading,
        options: &Options,
    ) -> Result<Fit> {
        let (model, names) = (&self.model, self.coding.layout().names);
        let table = model.table().ok_or_else(|| Error::usage("⟦penalty⟧ needs a table"))?;
        let solution = self.solve(&Constraints::none(model.parameters().len()), &Options::new());
        let mut fit =
            penalisation.outline(self, reading, &solution, names.iter().map(Estimate::named).collect(), options);
        self.identify(&mut fit);
        if !solution.status.has_result() {
            return Ok(fit);
        }
        let (design, partial) = (self.coding.design(table, false)?, &model.partial);
        let weights = partial.sets.unsorted(&partial.weights);
        let problem = PathProblem {
            penalisation,
            loss: self,
            design: &design,
            names: &names,
            free: (0..design.width).filter(|&column| self.kept[column]).zip(solution.at).collect(),
            penalised: (0..design.width).filter(|&column| !is_free[column]).collect(),
            extras: Vec::new(),
            has_intercept: false,
            may_centre: true,
            has_cuts: false,
            responses: None,
            weights: Some(&weights),
            folds: penalisation.folds(table, reading, options)?,
        };
        let Some(Chosen { coefficients, .. }) = problem.solve(options, &mut fit) else { return Ok(fit) };
        for (column, parameter) in fit.parameters.iter_mut().enumerate() {
            parameter.estimate = finite(coefficients[column]).filter(|_| self.kept[column] || !is_free[column]);
        }
        self.add_hazard_ratios(options, &mut fit);
        let predictors = self.with_offset(&design.times(&coefficients));
        let risks = partial.at(&predictors).ok_or_else(|| Error::data("the fit's predictors are not finite"))?;
        let origin = dot(&predictors, &partial.weights) / partial.total();
        let origins = vec![origin; partial.sets.strata.len()];
        (fit.log_likelihood, fit.concordance) = (finite(-risks.loss), partial.pairs(&predictors).concordance());
        self.save(&Moments::new(risks, &[]), Vec::new(), origin, &origins, &mut fit);
        let residuals = options.residuals.then(|| model.residuals(predictors, &origins)).flatten();
        fit.residuals = residuals.map_or(Vec::new(), |residuals| listed(table, &residuals));
        Ok(fit)
    }
}

impl PathLoss for CoxJob {
    fn slopes(&self, predictor: &[f64], _: &[f64], included: Option<&[f64]>, order: Order) -> LossSlopes {
        let (whole, sets) = (&*self.model.partial, &self.model.partial.sets);
        let without = |included: &[f64]| {
            whole
                .recounted((0..sets.rows()).map(|row| included[sets.order[row]] * whole.weighting.count(row)).collect())
        };
        let part: Option<Partial> = included.map(without);
        let partial = part.as_ref().unwrap_or(whole);
        let risks = partial.at(&self.with_offset(predictor));
        let mut slopes = LossSlopes {
            value: risks.as_ref().map_or(f64::NAN, |risks| risks.loss),
            first: Vec::new(),
            extra_gradient: Vector::zeros(0),
            second: Vec::new(),
            cross: Vec::new(),
            extra_hessian: Matrix::zeros(0, 0),
        };
        if order.has_gradient() {
            let expected = risks.map_or_else(|| vec![f64::NAN; sets.rows()], |risks| risks.shared(|_| 1.0));
            slopes.first = sets.unsorted(&expected.iter().zip(&partial.events).map(|(a, b)| a - b).collect::<Vec<_>>());
            // The Hessian in the predictors is this diagonal, less a positive semi-definite part.
            slopes.second = if order.has_hessian() { sets.unsorted(&expected) } else { Vec::new() };
        }
        slopes
    }
}
