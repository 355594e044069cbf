//! The job of a likelihood or a function that the caller works out.

use std::sync::Arc;

use super::minimize::check_starts;
use crate::estimation::objective::{Callback, Called, Model};
use crate::estimation::partition::Reading;
use crate::inference::job::{Finished, Job, SampleSize, Spread, log_likelihood, set_likelihood};
use crate::message::{Error, Result, count, printable, refuse_if};
use crate::options::{Interval, Options};
use crate::report::result::Fit;
use crate::table::{Data, Need, Reader, Role, Table};

/// A function of the caller's, with what it stands for.
#[derive(Clone, Debug)]
pub(crate) struct Calling {
    pub callback: Arc<dyn Callback>,
    pub name: String,
    /// Otherwise it is to be minimised.
    pub is_likelihood: bool,
}

struct CalledJob {
    model: Called,
    title: String,
}

impl Job for CalledJob {
    fn model(&self) -> &dyn Model {
        &self.model
    }

    fn title(&self) -> String {
        self.title.clone()
    }

    /// A likelihood that is one number may be of few rows, so its intervals are from the profile.
    fn sample_size(&self) -> Option<SampleSize> {
        let spread = if self.model.has_rows() { Spread::Profiled } else { Spread::Known };
        Some(SampleSize { rows: self.model().total()?, spread })
    }

    fn describe(&self, finished: &Finished, fit: &mut Fit) {
        let likelihood = log_likelihood(fit);
        if !self.model.has_rows() {
            fit.n = None;
        }
        set_likelihood(fit, likelihood, finished.constraints.free().count() as f64);
    }
}

/// The columns of the clusters, which must have a label for each of the function's `rows`.
fn clusters(data: &Data, rows: usize) -> Result<(Vec<String>, Table)> {
    let mut reader = Reader::open(data, &[], false)?;
    let names = data.cluster_columns(|name| reader.has(name));
    let (table, _) = reader.load(&Vec::from_iter(names.iter().map(|name| Need::new(name, Role::Label))))?;
    if table.rows() != rows {
        return Err(Error::data(format!(
            "⟦cluster⟧ has {}, and the function gives {rows}",
            count(table.rows(), "row")
        )));
    }
    for (name, column) in table.columns() {
        if let Some(row) = (0..rows).find(|&row| column.is_missing(row)) {
            return Err(table.error_in(row, name, "this row has no cluster"));
        }
    }
    Ok((names, table))
}

impl Calling {
    pub fn job(&self, data: &Data, options: &Options) -> Result<(Arc<dyn Job>, Reading)> {
        let mut model = Called::new(self.callback.clone(), self.is_likelihood, options)?;
        refuse_if(model.parameters().is_empty(), "the function has no parameter; name them in ⟦start⟧")?;
        if !self.is_likelihood {
            check_starts(&model, options)?;
        }
        let is_by_rows = options.sandwich.is_some() || options.interval.is_some_and(Interval::resamples);
        refuse_if(
            !model.has_rows() && (is_by_rows || data.cluster.is_some()),
            "⟦se⟧, ⟦cluster⟧ and a bootstrap need each row's log-likelihood; have the function return them, and not their sum",
        )?;
        let mut reading = Reading::default();
        if data.cluster.is_some() {
            let (names, table) = clusters(data, model.len())?;
            reading.cluster = names;
            model.table = Some(table);
        }
        let subject = if self.is_likelihood { "Maximum-likelihood fit of" } else { "Minimum of" };
        Ok((Arc::new(CalledJob { model, title: format!("{subject} {}", printable(&self.name)) }), reading))
    }
}
