//! A job is a model on its rows, with what its kind of fit adds to the result.

mod estimates;
mod intervals;
mod resampling;
mod sandwich;
mod trace;

pub(crate) use estimates::{blank_fit, listed, restore_aliased, row_values};
pub(crate) use intervals::{SampleSize, Spread};
pub(crate) use resampling::{Simulator, cannot_simulate};

use super::diagnostics::Curve;
use super::reference::two_sided_p;
use super::{Quantity, Residuals, Uncertainty};
use crate::estimation::objective::{Model, Sample};
use crate::estimation::partition::{Reading, Requirements};
use crate::estimation::search::{self, Constraints, Solution};
use crate::message::{Error, Result, count, number};
use crate::numeric::finite;
use crate::options::{Estimator, Options};
use crate::report::plot::Figure;
use crate::report::result::Fit;
use crate::table::{Origin, Table};

/// What a job is made to: what its model requires of the rows, and the user's options.
#[derive(Clone, Copy)]
pub(crate) struct Brief<'a> {
    pub requirements: &'a Requirements,
    pub options: &'a Options,
}

/// How the objective's curvature turns into uncertainty.
#[derive(Clone, Copy)]
pub(crate) struct Scale {
    /// As [`Uncertainty::precision`].
    pub precision: f64,
    /// Of the t distribution for tests and Wald intervals, where a variance was estimated.
    pub wald_df: Option<f64>,
    pub profile_df: Option<f64>,
}

/// A search that is over, with what it was asked to do.
#[derive(Clone, Copy)]
pub(crate) struct Finished<'a> {
    pub reading: &'a Reading,
    pub solution: &'a Solution,
    pub constraints: &'a Constraints,
    pub options: &'a Options,
    pub uncertainty: Option<&'a Uncertainty<'a>>,
    pub scale: Option<Scale>,
}

impl<'a> Finished<'a> {
    pub fn new(reading: &'a Reading, solution: &'a Solution, limits: &'a Constraints, options: &'a Options) -> Self {
        Self { reading, solution, constraints: limits, options, uncertainty: None, scale: None }
    }

    /// The model's own uncertainty, if a report is to check its residuals. That needs rows that are independent, single
    /// and all in memory.
    pub fn uncertainty_for_checks(&self, model: &'a dyn Model) -> Option<Uncertainty<'a>> {
        let are_plain =
            self.reading.store.is_none() && self.reading.cluster.is_empty() && model.rows()?.counts().1.is_none();
        (self.options.plots && are_plain)
            .then(|| Uncertainty::new(model, self.solution, self.uncertainty?.precision))?
    }
}

/// What gives a fit's residuals, and holds no more of its rows than that needs.
pub(crate) type LaterResiduals = Box<dyn FnOnce() -> Residuals + Send>;

pub(crate) trait Job: Send + Sync {
    fn model(&self) -> &dyn Model;

    fn title(&self) -> String;

    /// The rows that it holds, if they are those of a table.
    fn table(&self) -> Option<&Table> {
        self.model().rows()?.table()
    }

    /// The fit of a model that a path of penalties leads to, in place of one search.
    fn fit_by_path(&self, _reading: &Reading, _options: &Options) -> Option<Result<Fit>> {
        None
    }

    fn solve(&self, constraints: &Constraints, options: &Options) -> Solution {
        solve(self.model(), constraints, options)
    }

    fn scale(&self, _solution: &Solution, _free: usize) -> Scale {
        Scale { precision: self.model().total().unwrap_or(f64::NAN), wald_df: None, profile_df: None }
    }

    /// `None` where Wald's interval, with its own degrees of freedom, holds its level in a small sample too.
    fn sample_size(&self) -> Option<SampleSize> {
        Some(SampleSize { rows: self.model().total()?, spread: Spread::Profiled })
    }

    /// Corrects the covariance for a small sample, where the model has a way of its own to do so.
    fn adjust(&self, _constraints: &Constraints, _uncertainty: &mut Uncertainty) -> Result<()> {
        Ok(())
    }

    /// Whether its parameters are tested against 0.
    fn has_tests(&self) -> bool {
        false
    }

    /// Derived quantities and quantiles.
    fn quantities(&self, _at: &[f64], _options: &Options) -> Vec<Quantity<'_>> {
        Vec::new()
    }

    /// The estimates with each row taken `counts` times.
    fn refit(&self, counts: Vec<f64>, constraints: &Constraints, start: &[f64]) -> Option<Vec<f64>> {
        search::refit(&*self.model().rows()?.recounted(counts)?, constraints, start)
    }

    /// For the parametric bootstrap.
    fn simulator<'a>(&'a self, _finished: &'a Finished) -> Result<Simulator<'a>> {
        Err(cannot_simulate("a model that is only a log density"))
    }

    /// In a fit of one distribution, its model and its estimator.
    fn sample(&self) -> Option<(&Sample, Estimator)> {
        None
    }

    /// Adds the likelihood and whatever else is particular to this kind of fit, also to a failed one.
    fn describe(&self, finished: &Finished, fit: &mut Fit) {
        set_likelihood(fit, log_likelihood(fit), finished.constraints.free().count() as f64);
    }

    fn residuals(&self, _at: &[f64]) -> Option<Residuals> {
        None
    }

    fn later_residuals(&self, at: &[f64]) -> Option<LaterResiduals> {
        self.residuals(at).map(|residuals| Box::new(|| residuals) as LaterResiduals)
    }

    /// The data, with what each curve's parameters predict.
    fn data_figures(&self, _curves: &[Curve]) -> Vec<Figure> {
        Vec::new()
    }

    /// The plots that follow those of the data.
    fn figures(&self, uncertainty: &Uncertainty, fit: &Fit) -> Vec<Figure> {
        crate::inference::diagnostics::likelihood(uncertainty, fit.level)
    }

    /// A conventional place to start a comparison, if there is one.
    fn far_start(&self) -> Option<Vec<f64>> {
        None
    }
}

impl dyn Job + '_ {
    pub fn estimator(&self) -> Estimator {
        self.sample().map_or(Estimator::Mle, |sample| sample.1)
    }
}

/// Where the objective is the mean negative log-likelihood.
pub(crate) fn log_likelihood(fit: &Fit) -> Option<f64> {
    Some(-fit.n? * fit.objective?)
}

pub(crate) fn solve(model: &dyn Model, constraints: &Constraints, options: &Options) -> Solution {
    match options.starts {
        Some(count) => search::best_of_many(model, constraints, count, options),
        None => search::solve(model, constraints, &options.settings),
    }
}

pub(crate) fn set_likelihood(fit: &mut Fit, log_likelihood: Option<f64>, parameters: f64) {
    fit.log_likelihood = log_likelihood.and_then(finite);
    fit.aic = fit.log_likelihood.map(|value| 2.0 * (parameters - value));
    let k = parameters;
    let spare = fit.n.map(|n| n - parameters - 1.0).filter(|&spare| spare > 0.0);
    fit.aicc = fit.aic.zip(spare).map(|(aic, spare)| aic + 2.0 * k * (k + 1.0) / spare);
    fit.bic = fit.log_likelihood.zip(fit.n).map(|(value, n)| parameters * n.ln() - 2.0 * value);
}

/// Adds Wald's test against 0 to each parameter that has no test from its profile.
pub(crate) fn add_tests(fit: &mut Fit) {
    for parameter in fit.parameters.iter_mut().filter(|parameter| parameter.p_value.is_none()) {
        let statistic =
            parameter.estimate.zip(parameter.std_error).and_then(|(estimate, error)| finite(estimate / error));
        (parameter.statistic, parameter.p_value) =
            (Some(statistic), Some(statistic.and_then(|statistic| two_sided_p(statistic, parameter.df.or(fit.t_df)))));
    }
}

pub(crate) fn too_few_rows(origin: &Origin, rows: f64, parameters: usize, needed: usize) -> Error {
    let rows = number(rows);
    let parameters = count(parameters, "parameter");
    origin
        .error(format!("too few rows: {rows} for {parameters}, which need at least {needed}"))
        .advising("add data, or fit a simpler model")
}
