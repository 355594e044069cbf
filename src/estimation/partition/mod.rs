//! The rows of a fit, wherever they are: in memory, in a file that is read again, on disk, or on a cluster.
//!
//! A model holds some rows, which are all of them or a sample, and takes its starts from those. Whatever must be true of
//! all the rows is a [`Query`]. Each partition gives an [`Answer`], and the answers merge in a fixed order.

mod absent_labels;
pub(crate) mod cluster;
mod disk;
mod folds;
pub(crate) mod groups;
mod key_rows;
mod query;
mod sample;
mod selection;
mod source;
mod spilled_groups;
mod store;
mod stream;
mod suspect_values;
mod worker;
use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use crate::family::likelihood::{Meat, Scatter};
use crate::message::{Cause, Error, Result};
use crate::numeric::{Evaluation, Order};
use crate::supervision::abandon;
use crate::table::Table;

pub(crate) use absent_labels::AbsentLabels;
pub(crate) use folds::deal;
pub(crate) use query::{Answer, GroupQuery, LevelEffects, Query, Totals, checksum_of};
pub(crate) use sample::Surveyor;
pub(crate) use selection::{Account, Reading, Selection};

pub(crate) use source::Source;
pub(crate) use worker::{Requirements, Worker};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Location {
    Memory,
    Stream,
    Disk,
    Cluster,
}

/// How many rows there are.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Size {
    pub rows: usize,
    /// Those that the model itself left out.
    pub trimmed: usize,
    pub weight: f64,
}

impl Size {
    pub fn new(rows: usize, weight: f64) -> Self {
        Self { rows, trimmed: 0, weight }
    }

    pub fn plus(self, other: Self) -> Self {
        Self { rows: self.rows + other.rows, trimmed: self.trimmed + other.trimmed, weight: self.weight + other.weight }
    }
}

/// A place for rows.
pub(crate) trait Rows: Send + Sync {
    /// The merged answers of `model` on every partition.
    fn fold(&self, model: &dyn Partition, query: &Query) -> Result<Answer>;

    /// Of all the rows, for a model that holds `held`.
    fn size(&self, held: Size) -> Size;

    fn place(&self) -> Location;
}

/// A model on the rows that it holds.
pub(crate) trait Partition: Sync {
    fn answer(&self, query: &Query) -> Result<Answer>;

    /// How to build it on other rows; `None` if its own did not come from a table.
    fn plan(&self) -> Option<Arc<dyn Plan>>;
}

/// A model without rows: all that it has learnt from them.
pub(crate) trait Plan: Send + Sync {
    fn bind(&self, table: Table) -> Result<Box<dyn Partition>>;

    /// For another process.
    fn encoded(&self) -> Vec<u8>;
}

impl dyn Plan + '_ {
    pub fn of(model: &dyn Partition) -> Result<Arc<dyn Plan>> {
        model.plan().ok_or_else(|| Error::usage("this model needs all its rows in memory"))
    }

    pub fn answer(&self, table: Table, query: &Query) -> Result<Answer> {
        let (rows, partition) = (table.rows(), self.bind(table)?);
        let answer = match query {
            Query::WithTotals(query) => partition.answer(query)?.plus(partition.answer(&Query::Totals)?),
            _ => partition.answer(query)?,
        };
        Ok(Answer { rows, ..answer })
    }
}

/// Memory is one partition: the one that the model holds.
struct InMemory;

impl Rows for InMemory {
    fn fold(&self, model: &dyn Partition, query: &Query) -> Result<Answer> {
        model.answer(query)
    }

    fn size(&self, held: Size) -> Size {
        held
    }

    fn place(&self) -> Location {
        Location::Memory
    }
}

/// One model's way to all its rows. The default is to those that it holds.
#[derive(Clone, Default)]
pub(crate) struct RowSource {
    stored: Option<Arc<Stored>>,
}

/// Rows that are not in memory, with their totals once a pass has brought them.
struct Stored(Arc<dyn Rows>, OnceLock<Totals>);

impl RowSource {
    pub fn new(rows: Arc<dyn Rows>) -> Self {
        Self { stored: Some(Arc::new(Stored(rows, OnceLock::new()))) }
    }

    fn rows(&self) -> &dyn Rows {
        self.stored.as_ref().map_or(&InMemory, |stored| &*stored.0)
    }

    /// For a model with another likelihood, and so other totals.
    pub fn anew(&self) -> Self {
        self.stored.as_ref().map_or_else(Self::default, |stored| Self::new(stored.0.clone()))
    }

    pub fn size(&self, held: Size) -> Size {
        self.rows().size(held)
    }

    /// Whether the model holds only a sample of the rows, so that a sum over them all takes a pass.
    pub fn has_costly_passes(&self) -> bool {
        self.rows().place() != Location::Memory
    }

    /// A `cause` that the held rows show, as one of all the rows. Where those are more, others may stand in the way of the cause,
    /// so it counts only if a search of them all `has_run_away` too.
    pub fn by_held_rows(&self, held: usize, has_run_away: bool, cause: Cause) -> Option<Cause> {
        let has_more = self.size(Size::new(held, 0.0)).rows > held;
        if has_more {
            has_run_away.then(|| cause.reason.told_as(format!("in a sample of the rows, {}", cause.text)))
        } else {
            Some(cause)
        }
    }

    /// Whether a pass parses a file again, which takes as long as the whole fit did.
    pub fn rereads(&self) -> bool {
        self.rows().place() == Location::Stream
    }

    /// The first pass brings the totals along, which saves them one of their own.
    pub fn fold(&self, model: &dyn Partition, query: Query) -> Result<Answer> {
        let wanted = self.stored.as_ref().map(|stored| &stored.1).filter(|totals| totals.get().is_none());
        let adds_totals = wanted.is_some() && !matches!(query, Query::Totals);
        let answer = self.rows().fold(model, &if adds_totals { Query::WithTotals(Box::new(query)) } else { query })?;
        if let Some((place, totals)) = wanted.zip(answer.totals.as_ref()) {
            place.get_or_init(|| totals.clone());
        }
        Ok(answer)
    }

    /// For an objective, which can return no error. If the pass fails, the whole fit ends with its error.
    pub fn evaluate(&self, model: &dyn Partition, query: Query) -> Evaluation {
        let sum = self.fold(model, query).and_then(|answer| answer.sum.ok_or_else(|| Error::data("no row gave a sum")));
        sum.unwrap_or_else(|error| abandon(error))
    }

    pub fn sum(&self, model: &dyn Partition, coefficients: &[f64], order: Order) -> Evaluation {
        self.evaluate(model, Query::Sum { coefficients: coefficients.into(), order })
    }

    pub fn meat(&self, model: &dyn Partition, at: &[f64], coefficients: Vec<f64>, scatter: Scatter) -> Result<Meat> {
        let answer = self.fold(model, Query::Meat { at: at.into(), coefficients, scatter })?;
        answer.meat.ok_or_else(|| Error::data("no row gave a score"))
    }

    pub fn totals(&self, model: &dyn Partition) -> Totals {
        let ask = || self.fold(model, Query::Totals).unwrap_or_else(|error| abandon(error)).totals.unwrap_or_default();
        self.stored.as_ref().and_then(|stored| stored.1.get().cloned()).unwrap_or_else(ask)
    }
}
