//! Results that hold several fits, or a number for each row.

use serde::{Deserialize, Serialize};

use super::{Estimate, Fit, Point};
use crate::family::Family;
use crate::report::plot::Figure;

/// One fit for each group of rows.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Groups {
    pub(crate) schema: u32,
    pub(crate) by: String,
    pub(crate) groups: Vec<Fit>,
    pub(crate) warnings: Vec<String>,
    pub(crate) notes: Vec<String>,
    #[serde(skip)]
    pub(crate) figures: Vec<Figure>,
}

impl Groups {
    getters! {
        ;
        /// What may make the results misleading, beyond each fit's own warnings.
        warnings: &[String],
        /// How the data was read, and what was left out.
        notes: &[String],
    }

    /// The fits in the order of their groups' names. Each has its own [`Fit::status`].
    pub fn fits(&self) -> &[Fit] {
        &self.groups
    }

    pub(crate) fn empty(by: &str, warnings: Vec<String>, notes: Vec<String>) -> Self {
        Self { schema: super::SCHEMA, by: by.into(), groups: Vec::new(), warnings, notes, figures: Vec::new() }
    }
}

/// What is left to say of groups whose fits have been written.
#[derive(Clone, Debug)]
pub struct WrittenGroups {
    pub(crate) warnings: Vec<String>,
    pub(crate) notes: Vec<String>,
    pub(crate) failure: Option<String>,
}

impl WrittenGroups {
    getters! {
        ;
        /// As [`Groups::warnings`].
        warnings: &[String],
        /// As [`Groups::notes`].
        notes: &[String],
    }

    /// Why the first group has no result, if none of them has one.
    pub fn failure(&self) -> Option<&str> {
        self.failure.as_deref()
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Ranked {
    #[serde(flatten)]
    pub fit: Fit,
    pub delta_aic: Option<f64>,
    pub delta_bic: Option<f64>,
    pub akaike_weight: Option<f64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct LeftOut {
    pub family: Family,
    pub reason: String,
}

/// The answers, averaged over the fits of one group by their Akaike weights.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Average {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub group: Option<String>,
    pub quantiles: Vec<Estimate>,
    pub return_levels: Vec<Estimate>,
    pub exceedances: Vec<Estimate>,
}

impl Average {
    pub fn answers(&self) -> impl Iterator<Item = &Estimate> {
        self.quantiles.iter().chain(&self.return_levels).chain(&self.exceedances)
    }
}

/// Distributions fitted to the same data.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Ranking {
    pub(crate) schema: u32,
    pub(crate) title: String,
    pub(crate) fits: Vec<Ranked>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) averages: Vec<Average>,
    pub(crate) left_out: Vec<LeftOut>,
    pub(crate) warnings: Vec<String>,
    pub(crate) notes: Vec<String>,
    #[serde(skip)]
    pub(crate) figures: Vec<Figure>,
}

impl Ranking {
    getters! {
        ;
        /// What may make the ranking misleading, beyond each fit's own warnings.
        warnings: &[String],
        /// How the data was read, and what was left out.
        notes: &[String],
    }

    /// The fits, best AIC first; those without a result come last.
    pub fn fits(&self) -> impl Iterator<Item = &Fit> {
        self.fits.iter().map(|ranked| &ranked.fit)
    }

    /// The quantiles, return levels and chances of exceeding, each averaged over the fits by their weights; in a ranking
    /// by groups, group after group.
    pub fn averages(&self) -> impl Iterator<Item = &Estimate> {
        self.averages.iter().flat_map(Average::answers)
    }

    /// A family's share of the evidence, from 0 to 1.
    pub fn akaike_weight(&self, family: Family) -> Option<f64> {
        let group = &self.fits.iter().find(|ranked| ranked.fit.family == Some(family))?.fit.group;
        let own = self.fits.iter().filter(|ranked| ranked.fit.family == Some(family) && ranked.fit.group == *group);
        own.filter_map(|ranked| ranked.akaike_weight).reduce(|a, b| a + b)
    }

    /// The families that do not suit the data, each with the reason.
    pub fn left_out(&self) -> impl Iterator<Item = (Family, &str)> {
        self.left_out.iter().map(|left_out| (left_out.family, left_out.reason.as_str()))
    }
}

/// One method's part in a [`Comparison`].
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Run {
    pub(crate) name: String,
    #[serde(flatten)]
    pub(crate) fit: Fit,
    pub(crate) seconds: f64,
    pub(crate) gap: Option<f64>,
    pub(crate) distance: Option<f64>,
    pub(crate) order: Option<f64>,
    pub(crate) success_rate: Option<f64>,
}

impl Run {
    getters! {
        /// The time that the search took, with the checks of the shared stopping rule.
        seconds: f64,
        /// Its final objective less that of the verified optimum, or where none exists of the best run.
        gap: Option<f64>,
        /// The distance from its final point to that same point, in the parameters as named.
        distance: Option<f64>,
        /// The observed order of convergence: 1 is linear and 2 quadratic.
        order: Option<f64>,
        /// The share of the random starts from which it reached the best optimum.
        success_rate: Option<f64>,
        ;
        /// The method, with its form and step where they are not the default.
        name: &str,
        /// What it found.
        fit: &Fit,
    }
}

/// Methods run on one problem from one start.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Comparison {
    pub(crate) schema: u32,
    pub(crate) title: String,
    pub(crate) start: Point,
    pub(crate) starts: Option<usize>,
    pub(crate) condition_number: Option<f64>,
    /// The verified optimum from which the runs are measured.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) optimum: Point,
    pub(crate) setting: Vec<String>,
    pub(crate) findings: Vec<String>,
    pub(crate) runs: Vec<Run>,
    pub(crate) warnings: Vec<String>,
    pub(crate) notes: Vec<String>,
    #[serde(skip)]
    pub(crate) figures: Vec<Figure>,
}

impl Comparison {
    getters! {
        /// Of the Hessian at the optimum, in the variables that the safeguarded methods see.
        condition_number: Option<f64>,
        ;
        /// The runs, in the order asked for.
        runs: &[Run],
        /// The common start, in the order of the parameters.
        start: &[f64],
        /// What may make the comparison misleading, beyond each run's own warnings.
        warnings: &[String],
        /// How the data was read, and what was left out.
        notes: &[String],
    }
}

/// The prediction for one row. A row with a missing value has none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Prediction {
    pub(crate) estimate: Option<f64>,
    pub(crate) std_error: Option<f64>,
    pub(crate) lower: Option<f64>,
    pub(crate) upper: Option<f64>,
    pub(crate) prediction_lower: Option<f64>,
    pub(crate) prediction_upper: Option<f64>,
}

impl Prediction {
    pub(crate) fn numbers(&self) -> [Option<f64>; 6] {
        [self.estimate, self.std_error, self.lower, self.upper, self.prediction_lower, self.prediction_upper]
    }

    getters! {
        /// The fitted mean, or the quantile that was asked for.
        estimate: Option<f64>,
        /// Its standard error.
        std_error: Option<f64>,
        /// The lower end of its confidence interval.
        lower: Option<f64>,
        /// The upper end of its confidence interval.
        upper: Option<f64>,
        /// For least squares, the lower end of the interval for a new observation of weight 1.
        prediction_lower: Option<f64>,
        /// For least squares, the upper end of the interval for a new observation of weight 1.
        prediction_upper: Option<f64>,
    }
}

/// A prediction for each row of a table.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Predictions {
    pub(crate) schema: u32,
    pub(crate) title: String,
    pub(crate) level: f64,
    /// A saved fit has no rows to profile or resample, so this is Wald's.
    #[serde(default)]
    pub(crate) interval: crate::Interval,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) classes: Vec<String>,
    pub(crate) predictions: Vec<Prediction>,
    pub(crate) warnings: Vec<String>,
    pub(crate) notes: Vec<String>,
}

impl Predictions {
    getters! {
        ;
        /// In a model of classes, those of each row's predictions, in order.
        classes: &[String],
        /// What may make the predictions misleading.
        warnings: &[String],
        /// How the data was read, and which rows have no prediction.
        notes: &[String],
    }

    /// One prediction for each row, in the table's order; or for each row, one for each of the [`classes`](Self::classes).
    pub fn rows(&self) -> &[Prediction] {
        &self.predictions
    }
}
