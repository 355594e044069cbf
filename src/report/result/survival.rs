//! Kaplan-Meier curves, and the test that they are alike.

use serde::{Deserialize, Serialize};

use super::{Estimate, TermTest};
use crate::report::plot::Figure;

/// A survival curve at one time.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct SurvivalStep {
    pub(crate) time: f64,
    pub(crate) at_risk: f64,
    pub(crate) events: f64,
    pub(crate) survival: Option<f64>,
    pub(crate) std_error: Option<f64>,
    pub(crate) lower: Option<f64>,
    pub(crate) upper: Option<f64>,
}

impl SurvivalStep {
    getters! {
        /// The time.
        time: f64,
        /// The rows at risk, or their total weight.
        at_risk: f64,
        /// The events after the time before it in its list, up to and at this one.
        events: f64,
        /// The chance of surviving past it; `None` after the end of the follow-up.
        survival: Option<f64>,
        /// Its standard error, which is Greenwood's unless some weights are not whole.
        std_error: Option<f64>,
        /// The lower end of its interval, which is symmetric in the logarithm.
        lower: Option<f64>,
        /// The upper end.
        upper: Option<f64>,
    }
}

/// The Kaplan-Meier curve of one group.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SurvivalCurve {
    pub(crate) name: String,
    pub(crate) n: f64,
    pub(crate) events: f64,
    pub(crate) expected: Option<f64>,
    pub(crate) median: Estimate,
    pub(crate) restricted_mean: Estimate,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) quantiles: Vec<Estimate>,
    pub(crate) times: Vec<SurvivalStep>,
    pub(crate) steps: Vec<SurvivalStep>,
}

impl SurvivalCurve {
    getters! {
        /// Its rows, or their total weight.
        n: f64,
        /// Its events.
        events: f64,
        /// The events that it would have if all the groups were alike.
        expected: Option<f64>,
        ;
        /// The group, or `all`.
        name: &str,
        /// When the curve falls to a half. Its interval is when the ends of the curve's own do.
        median: &Estimate,
        /// The mean time survived up to [`SurvivalCurves::restricted_to`].
        restricted_mean: &Estimate,
        /// The quantiles that were asked for.
        quantiles: &[Estimate],
        /// The curve at the times that were asked for, or else at some round ones.
        times: &[SurvivalStep],
        /// The curve at each time of an event.
        steps: &[SurvivalStep],
    }
}

/// The result of [`Survival::curves`](crate::Survival::curves).
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SurvivalCurves {
    pub(crate) schema: u32,
    pub(crate) title: String,
    pub(crate) dropped: usize,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) weight_kind: Option<crate::WeightKind>,
    pub(crate) level: f64,
    pub(crate) restricted_to: f64,
    pub(crate) log_rank: Option<TermTest>,
    pub(crate) curves: Vec<SurvivalCurve>,
    pub(crate) warnings: Vec<String>,
    pub(crate) notes: Vec<String>,
    #[serde(skip)]
    pub(crate) figures: Vec<Figure>,
}

impl SurvivalCurves {
    getters! {
        /// The rows left out for a missing value.
        dropped: usize,
        /// The time up to which the restricted means are taken.
        restricted_to: f64,
        ;
        /// One for each group.
        curves: &[SurvivalCurve],
        /// What may make the result misleading.
        warnings: &[String],
        /// How the data was read, and what was left out.
        notes: &[String],
    }

    /// The log-rank test, if there are groups to compare.
    pub fn log_rank(&self) -> Option<&TermTest> {
        self.log_rank.as_ref()
    }
}
