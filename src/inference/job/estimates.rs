//! From a solution to a [`Fit`], the same way for every kind of model.

use super::resampling::Resampled;
use super::trace::add_trace;
use super::{Finished, Job, LaterResiduals};
use crate::estimation::partition::Reading;
use crate::estimation::search::{Constraints, Solution};
use crate::inference::diagnostics::Curve;
use crate::inference::reference::critical_value;
use crate::inference::{List, Quantity, Residuals, Uncertainty};
use crate::message::{Cause, Error, Reason, Result, refuse_if};
use crate::numeric::{Matrix, finite};
use crate::options::{Estimator, Interval, Options};
use crate::report::result::{Checksums, Covariance, Estimate, Fit, Residual, RowValues};
use crate::table::Table;

pub(crate) fn blank_fit(title: String, options: &Options) -> Fit {
    let method = options.settings.method;
    let textbook = options.settings.textbook;
    let interval = options.interval.unwrap_or_default();
    Fit { title, method, textbook, interval, level: options.level.0, ..Fit::default() }
}

/// In the order of the table's lines.
pub(crate) fn listed(table: &Table, Residuals { fitted, residuals }: &Residuals) -> Vec<Residual> {
    let row = |row| Residual { line: table.line(row), fitted: finite(fitted[row]), residual: finite(residuals[row]) };
    let mut rows: Vec<Residual> = (0..table.rows()).map(row).collect();
    rows.sort_by_key(|row| row.line);
    rows
}

/// The same, for a caller who may never ask for them.
pub(crate) fn row_values(table: &Table, later: LaterResiduals) -> RowValues {
    let table = table.without_columns();
    RowValues::new(move || {
        let Residuals { fitted, residuals } = later();
        [table.lines().map(|line| line as f64).collect(), fitted, residuals]
    })
}

impl Finished<'_> {
    /// The values of some quantities, as yet without their uncertainty.
    pub(super) fn estimates(&self, quantities: &[Quantity]) -> Vec<Estimate> {
        let Self { solution, constraints, .. } = self;
        let estimate = |quantity: &Quantity| Estimate {
            estimate: solution.status().has_result().then(|| finite(quantity.value(&solution.at))).flatten(),
            fixed: quantity.parameter.is_some_and(|index| constraints.fixed[index]),
            ..quantity.blank_estimate()
        };
        quantities.iter().map(estimate).collect()
    }
}

impl dyn Job + '_ {
    /// The fit, whatever its status.
    pub fn fit(&self, reading: &Reading, options: &Options) -> Result<Fit> {
        if let Some(fit) = self.fit_by_path(reading, options) {
            return fit;
        }
        let constraints = Constraints::new(self.model(), options)?;
        self.summarise(Finished::new(reading, &self.solve(&constraints, options), &constraints, options))
    }

    /// The result of a search that is over, with its uncertainty and whatever else the options ask for.
    pub fn summarise(&self, finished: Finished) -> Result<Fit> {
        let Finished { reading, solution, constraints, options, .. } = finished;
        let model = self.model();
        refuse_if(options.term_tests && constraints.restricts(), "⟦drop1⟧ needs an optimum without ⟦fix⟧ or ⟦bounds⟧")?;
        let mut fit = self.outline(reading, solution, options);
        if options.settings.trace {
            add_trace(model, &solution.trace, &mut fit);
        }
        let at: &[f64] = if solution.status().has_result() { &solution.at } else { &[] };
        let mut quantities: Vec<Quantity> = (0..model.parameters().len())
            .map(|index| Quantity::of_parameter(model, index))
            .chain(self.quantities(at, options))
            .collect();
        for (name, source) in &options.derived {
            let parameters = model.parameters().iter().map(|parameter| parameter.name.as_str());
            quantities.push(Quantity::of_formula(name, source, parameters, "⟦derive⟧")?);
        }
        let mut estimates = finished.estimates(&quantities);

        let mut scale = solution.status().is_optimum().then(|| self.scale(solution, constraints.free().count()));
        if let Some(scale) = scale.as_mut()
            && reading.has_sampling_weights()
        {
            scale.wald_df = fit.n.map(|rows| rows - model.properties().df(constraints.free().count()));
        }
        let has_sandwich = reading.has_sandwich(options);
        let default_profile = scale.as_mut().and_then(|scale| self.default_profile(&finished, &estimates, scale));
        let mut uncertainty =
            model.total().and(scale).and_then(|scale| Uncertainty::new(model, solution, scale.precision));
        if let Some((uncertainty, scale)) = uncertainty.as_mut().zip(scale.as_mut()) {
            self.adjust(constraints, uncertainty)?;
            let plain = (options.plots && has_sandwich).then(|| uncertainty.clone());
            if has_sandwich {
                self.use_sandwich(reading, options, uncertainty, scale, &mut fit)?;
            }
            let finished = Finished { uncertainty: Some(uncertainty), scale: Some(*scale), ..finished };
            if options.plots {
                let band = (&*uncertainty, critical_value(options.level.0, scale.wald_df));
                let intervals = |quantities: &[Quantity]| self.with_intervals(&finished, quantities);
                let curve = Curve { uncertainty: Some(band), intervals: Some(&intervals), ..Curve::new("fit", 0, at) };
                fit.figures = self.data_figures(&[curve]);
            }
            self.add_intervals(&finished, default_profile, &quantities, &mut estimates, &mut fit)?;
            fit.covariance = Covariance::new(uncertainty.covariance(), |index| uncertainty.has_error[index]);
            fit.t_df = scale.wald_df;
            if options.plots {
                let shown = estimates.iter().zip(model.parameters()).filter(|paired| !paired.1.is_internal);
                let parameters = shown.map(|paired| paired.0.clone()).collect();
                let figures = self.figures(
                    plain.as_ref().unwrap_or(uncertainty),
                    &Fit { parameters, ..blank_fit(String::new(), options) },
                );
                fit.figures.extend(figures);
            }
        } else if scale.is_some() && !self.estimator().is_mle() {
            self.add_resampled_errors(&finished, &quantities, &mut estimates, &mut fit)?;
        } else if scale.is_some() && model.total().is_some() {
            fit.warnings.push("there are no standard errors, because the information cannot be inverted here".into());
        }
        for (estimate, quantity) in
            estimates.drain(model.parameters().len()..).zip(&quantities[model.parameters().len()..])
        {
            let list = match quantity.list {
                List::Others => &mut fit.derived,
                List::Quantiles => &mut fit.quantiles,
                List::Variances => &mut fit.variance_components,
                List::HazardRatios => &mut fit.hazard_ratios,
                List::ReturnLevels(_) => &mut fit.return_levels,
                List::Exceedances(_) => &mut fit.exceedances,
            };
            list.push(estimate);
        }
        fit.parameters = estimates;
        // There may be a fit for each of very many groups.
        [&mut fit.parameters, &mut fit.derived, &mut fit.quantiles].into_iter().for_each(Vec::shrink_to_fit);
        if options.residuals && solution.status().has_result() {
            let missing = || Error::usage("residuals are for regression, and for mle with a response");
            let (table, residuals) = self.table().zip(self.residuals(at)).ok_or_else(missing)?;
            fit.residuals = listed(table, &residuals);
        } else if options.keeps_row_values && solution.status().has_result() && reading.store.is_none() {
            fit.row_values = self.table().zip(self.later_residuals(at)).map(|(table, later)| row_values(table, later));
        }
        self.describe(&Finished { uncertainty: uncertainty.as_ref(), scale, ..finished }, &mut fit);
        if reading.has_sampling_weights() {
            (fit.aic, fit.aicc, fit.bic) = (None, None, None);
        }
        // The points of a trace have every coefficient.
        fit.set_basis_aside(options.settings.trace || options.is_comparison);
        fit.notes.extend(reading.store.iter().flat_map(|store| store.notes(options.plots)));
        Ok(fit)
    }

    /// What the search and the reading alone give.
    pub fn outline(&self, reading: &Reading, solution: &Solution, options: &Options) -> Fit {
        let model = self.model();
        let remarks = &reading.remarks;
        let has_result = solution.status().has_result();
        let (failure, irregularity) =
            if has_result { (None, solution.cause.as_ref()) } else { (solution.cause.as_ref(), None) };
        let caution = irregularity.map(|Cause { reason, text }| match (reason, model.total()) {
            (Reason::OnBound, Some(_)) => {
                format!("{text}; standard errors and intervals take that as given, and may mislead")
            }
            (Reason::AtKink, Some(_)) => {
                format!("{text}; there a profile interval takes the place of a standard error")
            }
            _ => text.clone(),
        });
        Fit {
            status: solution.status(),
            reason: failure.map(|cause| cause.reason),
            message: failure.map(|cause| cause.text.clone()),
            iterations: solution.iterations,
            evaluations: solution.evaluations,
            n: model.total().map(|total| if reading.has_sampling_weights() { total.round() } else { total }),
            weight_kind: reading.weight_kind,
            dropped: reading.dropped,
            data: Checksums { left_out: model.total().map(|_| reading.left_out), response: None },
            objective: if has_result { finite(model.reported(solution.value)) } else { None },
            optima: solution.optima.clone(),
            last_point: if has_result || !solution.at.iter().all(|value| value.is_finite()) {
                Vec::new()
            } else {
                solution.at.clone()
            },
            warnings: remarks.warnings.iter().chain(&solution.warnings).cloned().chain(caution).collect(),
            notes: remarks.notes.iter().chain(&solution.notes).cloned().collect(),
            ..blank_fit(self.title(), options)
        }
    }

    /// An estimator that has no information matrix has its errors from the resamples too.
    fn add_resampled_errors(
        &self,
        finished: &Finished,
        quantities: &[Quantity],
        estimates: &mut [Estimate],
        fit: &mut Fit,
    ) -> Result<()> {
        if !fit.interval.resamples() {
            // Resampled rows are tied, and spacings are not made for ties.
            fit.interval =
                if self.estimator() == Estimator::Spacing { Interval::Parametric } else { Interval::Bootstrap };
        }
        let resampled = Resampled::new(self, finished, quantities, fit)?;
        let at = &finished.solution.at;
        let ends = resampled.ends(self, finished, quantities, fit.interval);
        for (index, (estimate, [lower, upper])) in
            estimates.iter_mut().zip(ends).enumerate().filter(|(_, pair)| !pair.0.fixed)
        {
            (estimate.std_error, estimate.lower, estimate.upper) =
                (resampled.covariance(index, index).map(f64::sqrt), lower, upper);
        }
        let entry = |i: usize, j: usize| resampled.covariance(j, i).unwrap_or(f64::NAN);
        fit.covariance = Covariance::new(Matrix::from_fn(at.len(), at.len(), entry), |_| true);
        if finished.options.plots {
            fit.figures = self.data_figures(&[Curve::new("fit", 0, at)]);
        }
        Ok(())
    }
}

/// Puts the aliased columns back in their places, with nothing known of them. Each of `columns` is a name, and whether it is kept.
pub(crate) fn restore_aliased(columns: &[(&str, bool)], fit: &mut Fit) {
    for visit in fit.trace.iter_mut().filter(|visit| !visit.hessian.is_empty()) {
        let size = visit.hessian.len();
        let aliased = columns.iter().enumerate().filter(|(_, column)| !column.1);
        aliased.for_each(|(column, _)| visit.hessian.insert(column, vec![0.0; size]));
    }
    let visits = fit.trace.iter_mut().flat_map(|visit| {
        [&mut visit.parameters, &mut visit.gradient, &mut visit.step].into_iter().chain(&mut visit.hessian)
    });
    let points = visits.chain(fit.optima.iter_mut().map(|optimum| &mut optimum.parameters));
    let mut points: Vec<&mut Vec<f64>> =
        points.chain([&mut fit.last_point]).filter(|point| !point.is_empty()).collect();
    for (column, &(name, _)) in columns.iter().enumerate().filter(|(_, column)| !column.1) {
        fit.parameters.insert(column, Estimate::named(name));
        points.iter_mut().for_each(|point| point.insert(column, 0.0));
    }
    let kept = (0..fit.parameters.len()).map(|place| columns.get(place).is_none_or(|column| column.1));
    fit.covariance = fit.covariance.spread(&kept.collect::<Vec<_>>());
}
