//! Rows that are not in this process's memory: in a temporary file, or on a cluster's executors.
//!
//! A model of such rows is built on a sample of them, which gives its starts. Whatever must hold for all the rows is a
//! [`Query`]; each partition gives an [`Answer`], and answers merge in a fixed order.

mod answer;
mod disk;
pub(crate) mod groups;
mod key_rows;
mod query;
pub(crate) mod sample;
mod selection;
mod source;
mod spilled_groups;
mod suspect_values;
mod worker;

use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, OnceLock, PoisonError};

use serde::{Deserialize, Serialize};

pub(crate) use self::answer::{Answer, Totals};
use crate::formula::Coding;
use crate::{Error, Result};
pub(crate) use disk::Room;
pub(crate) use groups::{Outcomes, Sink, collected, each_in};
pub(crate) use key_rows::hash_of_label;
pub(crate) use query::{Ask, Elsewhere, Plan, Predictor};
pub(crate) use sample::{Marks, factors_in};
pub(crate) use selection::{Account, Reading, Selection, needs_of, never_equal};
pub(crate) use source::Source;
pub(crate) use worker::{Bound, Worker};

pub(crate) use self::query::Likelihood;

/// An aliased column, with its coefficients on all the columns.
pub(crate) type Relation = (usize, Vec<f64>);

#[derive(Serialize, Deserialize)]
pub(crate) enum Query {
    /// This share of the rows, and a witness of each kind of row.
    Survey {
        share: f64,
    },
    /// A witness of each level of these designs' factors, and rows that break the relations among their columns.
    Witnesses(Vec<(Coding, Vec<Relation>)>),
    /// As [`Variate::moments`](crate::table::Variate::moments).
    Moments {
        source: String,
        centres: Vec<f64>,
        norms: Vec<f64>,
    },
    /// A histogram of an expression within each bracket.
    Bins {
        source: String,
        brackets: Vec<(f64, f64)>,
    },
    Model(Box<Plan>, Ask),
}

impl Query {
    /// The side of the largest matrix in an answer.
    pub fn width(&self) -> usize {
        let Self::Model(plan, _) = self else { return 0 };
        plan.predictors.iter().map(|predictor| predictor.standards.len()).sum()
    }
}

/// A place for rows.
pub(crate) trait Partitions: Send + Sync {
    /// The merged answers of every partition.
    fn pass(&self, query: &Query) -> Result<Answer>;

    /// Such as "in a temporary file".
    fn place(&self) -> String;
}

/// How many rows were stored.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Size {
    pub rows: usize,
    /// Those that the model itself left out.
    pub trimmed: usize,
    pub weight: f64,
}

impl Size {
    pub fn plus(self, other: Self) -> Self {
        Self { rows: self.rows + other.rows, trimmed: self.trimmed + other.trimmed, weight: self.weight + other.weight }
    }
}

/// All the rows that a table is a sample of.
pub(crate) struct Partitioned {
    partitions: Box<dyn Partitions>,
    pub size: Size,
    /// The table starts with so many rows that were drawn at random. Witnesses follow them.
    pub drawn: AtomicUsize,
    passes: AtomicUsize,
    failure: OnceLock<Error>,
    remembered: Mutex<HashMap<Vec<u8>, Answer>>,
}

impl std::fmt::Debug for Partitioned {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.size.fmt(formatter)
    }
}

impl Partitioned {
    pub fn new(partitions: Box<dyn Partitions>, size: Size) -> Self {
        Self {
            partitions,
            size,
            drawn: 0.into(),
            passes: 0.into(),
            failure: OnceLock::new(),
            remembered: Mutex::default(),
        }
    }

    /// After one pass has failed, all do at once.
    pub fn pass(&self, query: &Query) -> Result<Answer> {
        self.check()?;
        self.passes.fetch_add(1, Ordering::Relaxed);
        let is_complete = |answer: Answer| match answer.rows == self.size.rows {
            true => Ok(answer),
            false => {
                Err(Error::data("the rows changed between two passes over them; save them first, and fit the copy"))
            }
        };
        self.partitions.pass(query).and_then(is_complete).map_err(|error| self.failure.get_or_init(|| error).clone())
    }

    /// For a small answer that is wanted more than once.
    pub fn remembered_pass(&self, query: &Query) -> Result<Answer> {
        let (key, known) = (encoded(query), || self.remembered.lock().unwrap_or_else(PoisonError::into_inner));
        if let Some(answer) = known().get(&key) {
            return Ok(answer.clone());
        }
        self.pass(query).inspect(|answer| _ = known().insert(key, answer.clone()))
    }

    /// The optimiser takes a failed sum for NaN, so every result must pass this check.
    pub fn check(&self) -> Result<()> {
        self.failure.get().cloned().map_or(Ok(()), Err)
    }

    pub fn drawn(&self) -> usize {
        self.drawn.load(Ordering::Relaxed)
    }

    pub fn note(&self) -> String {
        format!(
            "the rows were kept {}; passes over them: {}",
            self.partitions.place(),
            self.passes.load(Ordering::Relaxed)
        )
    }
}

/// MessagePack, which keeps every bit of a double.
pub(crate) fn encoded(value: &impl Serialize) -> Vec<u8> {
    rmp_serde::to_vec_named(value).unwrap_or_default()
}

pub(crate) fn decoded<T: serde::de::DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    rmp_serde::from_slice(bytes).map_err(|error| {
        Error::data(format!("stored rows or their sums cannot be read ({error}); every process needs the same version"))
    })
}

/// What either has, or both together.
pub(crate) fn merged<T>(first: Option<T>, second: Option<T>, merge: impl FnOnce(T, T) -> T) -> Option<T> {
    match (first, second) {
        (Some(first), Some(second)) => Some(merge(first, second)),
        (first, second) => first.or(second),
    }
}
