//! What a partition answers, in forms that merge.

use serde::{Deserialize, Serialize};

use super::key_rows::Witnesses;
use super::merged;
use crate::design::Gram;
use crate::family::{Family, Summary, Tally};
use crate::inference::Meat;
use crate::numeric::Evaluation;
use crate::numeric::double_double::DoubleDouble;
use crate::table::{Bins, Moments, Table};

/// It has only the parts that were asked for.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Answer {
    pub rows: usize,
    pub sample: Vec<Table>,
    pub witnesses: Option<Witnesses>,
    pub moments: Option<Moments>,
    pub bins: Option<Bins>,
    pub sum: Option<Evaluation>,
    pub totals: Option<Totals>,
    pub summary: Option<(Family, Summary)>,
    pub tally: Option<Tally>,
    pub gram: Option<Gram<DoubleDouble>>,
    pub meat: Option<Meat>,
    pub fault: Option<String>,
}

impl Answer {
    pub fn of_sum(sum: Evaluation) -> Self {
        Self { sum: Some(sum), ..Self::default() }
    }

    pub fn plus(mut self, later: Self) -> Self {
        let summaries = |(family, first): (Family, Summary), (_, second)| {
            (family, family.law().sufficient().map_or(first, |sufficient| sufficient.merge(first, second)))
        };
        self.sample.extend(later.sample);
        Self {
            rows: self.rows + later.rows,
            sample: self.sample,
            witnesses: merged(self.witnesses, later.witnesses, Witnesses::plus),
            moments: merged(self.moments, later.moments, Moments::plus),
            bins: merged(self.bins, later.bins, Bins::plus),
            sum: merged(self.sum, later.sum, Evaluation::plus),
            totals: merged(self.totals, later.totals, Totals::plus),
            summary: merged(self.summary, later.summary, summaries),
            tally: merged(self.tally, later.tally, Tally::plus),
            gram: merged(self.gram, later.gram, Gram::plus),
            meat: merged(self.meat, later.meat, Meat::plus),
            fault: self.fault.or(later.fault),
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
    pub log_weights: f64,
    /// The rest are weighted.
    pub response: f64,
    pub log_response: f64,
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
