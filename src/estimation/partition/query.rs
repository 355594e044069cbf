//! What a partition is asked, and its answers in forms that merge.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::key_rows::KeyRows;
use crate::family::likelihood::{Meat, Scatter};
use crate::family::{Family, Summary, Tally};
use crate::formula::design::CrossProducts;
use crate::formula::{Coding, SmoothAnswer, SmoothQuery, Variable};
use crate::numeric::{Evaluation, Order, checksum};
use crate::table::{Bins, Moments, Table};

/// So many sampled values are ample to check a quantile by, and take little memory.
const MAX_VALUES: usize = 200_000;

/// An aliased column, with its coefficients on all the columns.
pub(crate) type Relation = (usize, Vec<f64>);

/// Coefficients are those of the columns that the search runs on.
#[derive(Serialize, Deserialize)]
pub(crate) enum Query {
    /// The loss, with its derivatives.
    Sum {
        coefficients: Vec<f64>,
        order: Order,
    },
    Totals,
    /// Another query, and the totals in the same pass.
    WithTotals(Box<Query>),
    /// The scatter of the scores at the parameters `at`.
    Meat {
        at: Vec<f64>,
        coefficients: Vec<f64>,
        scatter: Scatter,
    },
    /// The first row in which the loss is not finite.
    Fault {
        at: Vec<f64>,
    },
    /// A distribution's loss in its anchored variables.
    Anchored {
        anchor: f64,
        point: Vec<f64>,
        order: Order,
    },
    /// How many of a distribution's values lie beyond each place, and how many should.
    TailCounts {
        at: Vec<f64>,
        places: Vec<f64>,
    },
    /// Sufficient statistics or a tally of counts, with up to so many of each partition's values.
    Summary {
        values: usize,
    },
    /// X'WX, with the response as the last column. Each column has its centre and shrink.
    CrossProducts {
        standards: Vec<(f64, f64)>,
        extended: bool,
    },
    /// The [`remainders`](crate::formula::design::remainders) of combinations of those columns.
    Remainders {
        standards: Vec<(f64, f64)>,
        combinations: Vec<Option<Vec<f64>>>,
    },
    Pearson {
        coefficients: Vec<f64>,
    },
    /// The number of rows whose fitted mean is below or above these.
    MeansBeyond {
        coefficients: Vec<f64>,
        lower: f64,
        upper: Option<f64>,
    },
    /// The part of a Gamma regression's log-likelihood that has its shape and no mean, with its slope in the shape's logarithm.
    GammaShape {
        shape: f64,
    },
    Groups(GroupQuery),
    /// It is about the rows themselves, and is asked before there is a model.
    Survey(Survey),
}

/// About a model with random effects, whose partitions hold whole groups. A point has the working coefficients, and then the
/// entries of the factor Λ of the effects' covariance.
#[derive(Serialize, Deserialize)]
pub(crate) enum GroupQuery {
    /// Each factor's levels, and whether the response may vary within some level.
    Levels,
    /// A linear model's cross-products.
    Products,
    /// What each of some Λ makes of those.
    Reductions { factors: Vec<Vec<f64>>, has_slopes: bool },
    /// Any other model's loss, by Laplace's approximation or by quadrature with so many `nodes`.
    Integrals { points: Vec<Vec<f64>>, order: Order, nodes: Option<usize>, moves_anchor: bool },
    /// Each level's effects.
    Effects { point: Vec<f64> },
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct LevelEffects {
    /// For each grouping factor.
    pub names: Vec<Arc<Vec<String>>>,
    /// For each term, each level in turn has the conditional modes of its effects, and then their covariance.
    pub effects: Vec<Vec<f64>>,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Survey {
    /// This share of the rows, and a key row of each kind.
    Draw {
        share: f64,
    },
    /// A row of each level of these factors.
    Levels(Vec<Variable>),
    /// A row of each kind in each level of these designs' factors, and rows that break the relations among their columns.
    Ranks(Vec<(Coding, Vec<Relation>)>),
    /// As [`Statistics::moments`](crate::table::Statistics::moments).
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
    Smooth {
        query: SmoothQuery,
        counts: Option<String>,
    },
}

impl Query {
    /// The side of the largest matrix in an answer.
    pub fn width(&self) -> usize {
        match self {
            Self::Sum { coefficients, .. } | Self::Meat { coefficients, .. } => coefficients.len(),
            Self::CrossProducts { standards, .. } => standards.len(),
            Self::WithTotals(query) => query.width(),
            _ => 0,
        }
    }
}

/// What either has, or both together.
fn merged<T>(first: Option<T>, second: Option<T>, merge: impl FnOnce(T, T) -> T) -> Option<T> {
    match (first, second) {
        (Some(first), Some(second)) => Some(merge(first, second)),
        (first, second) => first.or(second),
    }
}

/// It has only the parts that were asked for.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Answer {
    pub rows: usize,
    pub sample: Vec<Table>,
    pub key_rows: Option<KeyRows>,
    pub moments: Option<Moments>,
    pub bins: Option<Bins>,
    pub smooth: Option<SmoothAnswer>,
    pub sum: Option<Evaluation>,
    pub totals: Option<Totals>,
    pub summary: Option<(Family, Summary)>,
    pub tally: Option<Tally>,
    pub products: Option<CrossProducts>,
    pub values: Vec<f64>,
    pub meat: Option<Meat>,
    pub fault: Option<String>,
    /// Those of each partition.
    pub levels: Vec<LevelEffects>,
}

impl Answer {
    pub fn of_sum(sum: Evaluation) -> Self {
        Self { sum: Some(sum), ..Self::default() }
    }

    pub fn of_totals(totals: Totals) -> Self {
        Self { totals: Some(totals), ..Self::default() }
    }

    pub fn of_meat(meat: Meat) -> Self {
        Self { meat: Some(meat), ..Self::default() }
    }

    pub fn plus(mut self, later: Self) -> Self {
        let summaries = |(family, first): (Family, Summary), (_, second)| {
            (family, family.law().sufficient().map_or(first, |sufficient| sufficient.merge(first, second)))
        };
        self.sample.extend(later.sample);
        self.levels.extend(later.levels);
        self.values.extend(later.values.into_iter().take(MAX_VALUES.saturating_sub(self.values.len())));
        Self {
            rows: self.rows + later.rows,
            sample: self.sample,
            key_rows: merged(self.key_rows, later.key_rows, KeyRows::plus),
            moments: merged(self.moments, later.moments, Moments::plus),
            bins: merged(self.bins, later.bins, Bins::plus),
            smooth: merged(self.smooth, later.smooth, SmoothAnswer::plus),
            sum: merged(self.sum, later.sum, Evaluation::plus),
            totals: merged(self.totals, later.totals, Totals::plus),
            summary: merged(self.summary, later.summary, summaries),
            tally: merged(self.tally, later.tally, Tally::plus),
            products: merged(self.products, later.products, CrossProducts::plus),
            values: self.values,
            meat: merged(self.meat, later.meat, Meat::plus),
            fault: self.fault.or(later.fault),
            levels: self.levels,
        }
    }
}

/// Sums over the rows that a result needs, and that do not depend on the estimates. A model fills those that it uses.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Totals {
    /// Of the response and the weights.
    pub checksum: u32,
    pub censored: f64,
    pub weight: f64,
    /// The two sums of logarithms count each observation once, whatever its precision.
    pub log_weights: f64,
    pub log_response: f64,
    /// The rest are weighted.
    pub response: f64,
    /// The log-likelihood where each mean is its own response.
    pub saturated: f64,
    /// The deviance where every row has the plan's level as its predictor.
    pub level_deviance: f64,
    /// Why counts have no likelihood.
    pub fraction: Option<String>,
}

impl Totals {
    fn plus(self, later: Self) -> Self {
        Self {
            checksum: self.checksum.wrapping_add(later.checksum),
            censored: self.censored + later.censored,
            weight: self.weight + later.weight,
            log_weights: self.log_weights + later.log_weights,
            response: self.response + later.response,
            log_response: self.log_response + later.log_response,
            saturated: self.saturated + later.saturated,
            level_deviance: self.level_deviance + later.level_deviance,
            fraction: self.fraction.or(later.fraction),
        }
    }
}

/// Of a response and its weights.
pub(crate) fn checksum_of(values: &[f64], weights: Option<&[f64]>) -> u32 {
    checksum(values.iter().chain(weights.unwrap_or_default()).copied())
}
