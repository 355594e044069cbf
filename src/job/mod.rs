//! What each kind of fit adds to its model, and how it is built from a table.

mod estimates;
mod resampling;
mod trace;

use std::sync::Arc;

use crate::estimator::Estimator;
use crate::figures::Curve;
use crate::fitter::{Constraints, Solution};
use crate::formula::Coding;
use crate::inference::{Clusters, Quantity, Residuals, Uncertainty};
use crate::model::Model;
use crate::numeric::finite;
use crate::options::Options;
use crate::plot::Figure;
use crate::result::Fit;
use crate::rows::{Answer, Ask, Marks, Plan, Reading, Selection};
use crate::table::{MISSING_CODE, Need, Origin, Reader, Remarks, Table};
use crate::words::{count, number, quoted};
use crate::{Error, Result, fitter};
pub(crate) use estimates::blank_fit;
pub(crate) use resampling::{Simulator, cannot_simulate};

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
pub(crate) struct Finished<'a> {
    pub reading: &'a Reading,
    pub solution: &'a Solution,
    pub constraints: &'a Constraints,
    pub options: &'a Options,
    pub uncertainty: Option<&'a Uncertainty<'a>>,
}

pub(crate) trait Job: Send + Sync {
    fn model(&self) -> &dyn Model;

    fn title(&self) -> String;

    /// The rows used, for messages.
    fn table(&self) -> Option<&Table> {
        None
    }

    fn solve(&self, constraints: &Constraints, options: &Options) -> Solution {
        solve(self.model(), constraints, options)
    }

    fn scale(&self, _solution: &Solution, _free: usize) -> Scale {
        Scale { precision: self.model().total().unwrap_or(f64::NAN), wald_df: None, profile_df: None }
    }

    /// Derived quantities and quantiles.
    fn quantities(&self, _at: &[f64], _options: &Options) -> Vec<Quantity<'_>> {
        Vec::new()
    }

    /// The estimates with each row taken `counts` times.
    fn refit(&self, counts: Vec<f64>, constraints: &Constraints, start: &[f64]) -> Option<Vec<f64>> {
        fitter::refit(&*self.model().recounted(counts)?, constraints, start)
    }

    /// For the parametric bootstrap.
    fn simulator<'a>(&'a self, _finished: &'a Finished) -> Result<Simulator<'a>> {
        Err(cannot_simulate("a model that is only a log density"))
    }

    fn estimator(&self) -> Estimator {
        Estimator::Mle
    }

    /// Whether [`Self::residuals`] are normal if the model is right.
    fn has_normal_residuals(&self) -> bool {
        self.model().rows().1.is_none()
    }

    fn sample(&self) -> Option<&crate::model::Sample> {
        None
    }

    /// Adds the likelihood and whatever else is particular to this kind of fit, also to a failed one.
    fn describe(&self, finished: &Finished, fit: &mut Fit) {
        set_likelihood(
            fit,
            fit.objective.zip(fit.n).map(|(objective, n)| -n * objective),
            finished.constraints.free().count(),
        );
    }

    fn residuals(&self, _at: &[f64]) -> Option<Residuals> {
        None
    }

    /// The data, with what each curve's parameters predict.
    fn data_figures(&self, _curves: &[Curve]) -> Vec<Figure> {
        Vec::new()
    }

    /// The plots that follow those of the data.
    fn figures(&self, uncertainty: &Uncertainty, fit: &Fit) -> Vec<Figure> {
        crate::figures::likelihood(uncertainty, fit.level)
    }

    /// A conventional place to start a comparison, if there is one.
    fn far_start(&self) -> Option<Vec<f64>> {
        None
    }
}

pub(crate) fn solve(model: &dyn Model, constraints: &Constraints, options: &Options) -> Solution {
    match options.starts {
        Some(count) => fitter::solve_from_many(model, constraints, count, options),
        None => fitter::solve(model, constraints, &options.settings),
    }
}

pub(crate) fn set_likelihood(fit: &mut Fit, log_likelihood: Option<f64>, parameters: usize) {
    fit.log_likelihood = log_likelihood.and_then(finite);
    fit.aic = fit.log_likelihood.map(|value| 2.0 * (parameters as f64 - value));
    let (k, spare) = (parameters as f64, fit.n.map(|n| n - parameters as f64 - 1.0).filter(|&spare| spare > 0.0));
    fit.aicc = fit.aic.zip(spare).map(|(aic, spare)| aic + 2.0 * k * (k + 1.0) / spare);
    fit.bic = fit.log_likelihood.zip(fit.n).map(|(value, n)| parameters as f64 * n.ln() - 2.0 * value);
}

pub(crate) fn too_few_rows(origin: &Origin, rows: f64, parameters: usize, needed: usize) -> Error {
    origin.error(format!(
        "too few rows: {} for {}, which need at least {needed}; add data, or fit a simpler model",
        number(rows),
        count(parameters, "parameter")
    ))
}

/// A request whose names have been matched to a table's columns.
pub(crate) trait Recipe: Send + Sync {
    fn needs(&self) -> Vec<Need>;

    /// A job from sums over the blocks of a large file, if that is enough.
    fn streamed(
        &self,
        _reader: &mut Reader,
        _selection: &Selection,
        _options: &Options,
    ) -> Result<Option<(Arc<dyn Job>, Reading)>> {
        Ok(None)
    }

    /// From rows that have no missing values.
    fn job(
        &self,
        table: Table,
        selection: &Selection,
        options: &Options,
        remarks: &mut Remarks,
    ) -> Result<Arc<dyn Job>>;

    /// What is to be said once, however many groups there are.
    fn remarks(&self) -> Remarks {
        Remarks::default()
    }

    /// About how many doubles a row needs in memory, beyond its columns.
    fn working_columns(&self) -> usize;

    /// What in it cannot be done a partition at a time.
    fn needs_all_rows(&self) -> Option<&'static str> {
        None
    }

    /// Drops the rows of a partition that the model itself leaves out.
    fn trim(&self, _table: &mut Table, _selection: &Selection) -> Result<()> {
        Ok(())
    }

    fn marks(&self, partition: &Table, selection: &Selection) -> Result<Marks>;

    /// Its formulas' columns.
    fn codings(&self, _sample: &Table) -> Result<Vec<Coding>> {
        Ok(Vec::new())
    }

    fn answer(&self, plan: &Plan, ask: &Ask, partition: Table, selection: &Selection) -> Result<Answer>;
}

pub(crate) fn fit_of_table(
    recipe: &dyn Recipe,
    table: Table,
    selection: &Selection,
    mut reading: Reading,
    options: &Options,
) -> Result<Fit> {
    job_of_table(recipe, table, selection, options, &mut reading)?.fit(&reading, options)
}

/// Also finds the rows' clusters.
pub(crate) fn job_of_table(
    recipe: &dyn Recipe,
    table: Table,
    selection: &Selection,
    options: &Options,
    reading: &mut Reading,
) -> Result<Arc<dyn Job>> {
    let whole = selection.cluster.is_some().then(|| table.clone());
    let job = recipe.job(table, selection, options, &mut reading.remarks)?;
    if reading.partitioned.is_some() {
        reading.clusters = whole.map(|_| Clusters::default());
        return Ok(job);
    }
    // A model may leave out rows, or put them in another order.
    let used = selection.cluster.as_ref().zip(job.table().or(whole.as_ref()));
    let clusters = used.map(|(name, table)| clusters_in(table, name)).transpose()?;
    if clusters.as_ref().is_some_and(|clusters| clusters.of_row.len() != job.model().rows().0) {
        return Err(Error::usage(
            "⟦cluster⟧ cannot be used where the model itself leaves out rows; leave them out with ⟦where⟧",
        ));
    }
    reading.clusters = clusters;
    Ok(job)
}

fn clusters_in(table: &Table, name: &str) -> Result<Clusters> {
    let labels = table.column(name)?.labels();
    let (mut numbers, mut count) = (vec![MISSING_CODE; labels.levels.len()], 0);
    let mut number = |&code: &u32| {
        if numbers[code as usize] == MISSING_CODE {
            (numbers[code as usize], count) = (count, count + 1);
        }
        numbers[code as usize]
    };
    let of_row = Arc::new(labels.codes.iter().map(&mut number).collect());
    if count < 2 {
        return Err(table
            .origin
            .error(format!("the column {} gives only one cluster, and clustered errors need many", quoted(name))));
    }
    Ok(Clusters { of_row, count: count as usize })
}
