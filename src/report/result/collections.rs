//! Results that hold several fits, or a number for each row.

use serde::{Deserialize, Serialize};

use super::{Estimate, Fit, Point};
use crate::family::Family;
use crate::report::plot::Figure;

record! {
    /// One fit for each group of rows.
    #[derive(Clone, Debug, Serialize, Deserialize)]
    pub struct Groups {
        schema: u32;
        by: String;
        groups: Vec<Fit>;
        /// What may make the results misleading, beyond each fit's own warnings.
        warnings: Vec<String> => &[String];
        /// How the data was read, and what was left out.
        notes: Vec<String> => &[String];
        #[serde(skip)]
        figures: Vec<Figure>;
    }
}

impl Groups {
    /// The fits in the order of their groups' names. Each has its own [`Fit::status`].
    pub fn fits(&self) -> &[Fit] {
        &self.groups
    }

    pub(crate) fn empty(by: &str, warnings: Vec<String>, notes: Vec<String>) -> Self {
        Self { schema: super::SCHEMA, by: by.into(), groups: Vec::new(), warnings, notes, figures: Vec::new() }
    }
}

record! {
    /// What is left to say of groups whose fits have been written.
    #[derive(Clone, Debug)]
    pub struct WrittenGroups {
        /// As [`Groups::warnings`].
        warnings: Vec<String> => &[String];
        /// As [`Groups::notes`].
        notes: Vec<String> => &[String];
        /// Why the first group has no result, if none of them has one.
        failure: Option<String> => Option<&str>;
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

record! {
    /// Distributions fitted to the same data.
    #[derive(Clone, Debug, Serialize, Deserialize)]
    pub struct Ranking {
        schema: u32;
        title: String;
        fits: Vec<Ranked>;
        averages: Vec<Average>, unless "Vec::is_empty";
        left_out: Vec<LeftOut>;
        /// What may make the ranking misleading, beyond each fit's own warnings.
        warnings: Vec<String> => &[String];
        /// How the data was read, and what was left out.
        notes: Vec<String> => &[String];
        #[serde(skip)]
        figures: Vec<Figure>;
    }
}

impl Ranking {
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

record! {
    /// One method's part in a [`Comparison`].
    #[derive(Clone, Debug, Serialize, Deserialize)]
    pub struct Run {
        /// The method, with its form and step where they are not the default.
        name: String => &str;
        /// What it found.
        #[serde(flatten)]
        fit: Fit => &Fit;
        /// The time that the search took, with the checks of the shared stopping rule.
        seconds: f64 => f64;
        /// Its final objective less that of the verified optimum, or where none exists of the best run.
        gap: Option<f64> => Option<f64>;
        /// The distance from its final point to that same point, in the parameters as named.
        distance: Option<f64> => Option<f64>;
        /// The observed order of convergence: 1 is linear and 2 quadratic.
        order: Option<f64> => Option<f64>;
        /// The share of the random starts from which it reached the best optimum.
        success_rate: Option<f64> => Option<f64>;
    }
}

record! {
    /// Methods run on one problem from one start.
    #[derive(Clone, Debug, Serialize, Deserialize)]
    pub struct Comparison {
        schema: u32;
        title: String;
        /// The common start, in the order of the parameters.
        start: Point => &[f64];
        starts: Option<usize>;
        /// Of the Hessian at the optimum, in the variables that the safeguarded methods see.
        condition_number: Option<f64> => Option<f64>;
        /// The verified optimum from which the runs are measured.
        optimum: Point, unless "Vec::is_empty";
        setting: Vec<String>;
        findings: Vec<String>;
        /// The runs, in the order asked for.
        runs: Vec<Run> => &[Run];
        /// What may make the comparison misleading, beyond each run's own warnings.
        warnings: Vec<String> => &[String];
        /// How the data was read, and what was left out.
        notes: Vec<String> => &[String];
        #[serde(skip)]
        figures: Vec<Figure>;
    }
}

record! {
    /// The prediction for one row. A row with a missing value has none.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
    pub struct Prediction {
        /// The fitted mean, or the quantile that was asked for.
        estimate: Option<f64> => Option<f64>;
        /// Its standard error.
        std_error: Option<f64> => Option<f64>;
        /// The lower end of its confidence interval.
        lower: Option<f64> => Option<f64>;
        /// The upper end of its confidence interval.
        upper: Option<f64> => Option<f64>;
        /// For least squares, the lower end of the interval for a new observation of weight 1.
        prediction_lower: Option<f64> => Option<f64>;
        /// For least squares, the upper end of the interval for a new observation of weight 1.
        prediction_upper: Option<f64> => Option<f64>;
    }
}

impl Prediction {
    pub(crate) fn of_numbers(
        [estimate, std_error, lower, upper, prediction_lower, prediction_upper]: [Option<f64>; 6],
    ) -> Self {
        Self { estimate, std_error, lower, upper, prediction_lower, prediction_upper }
    }

    pub(crate) fn numbers(&self) -> [Option<f64>; 6] {
        [self.estimate, self.std_error, self.lower, self.upper, self.prediction_lower, self.prediction_upper]
    }
}

record! {
    /// A prediction for each row of a table.
    #[derive(Clone, Debug, Serialize, Deserialize)]
    pub struct Predictions {
        schema: u32;
        title: String;
        level: f64;
        /// A saved fit has no rows to profile or resample, so this is Wald's.
        #[serde(default)]
        interval: crate::Interval;
        /// In a model of classes, those of each row's predictions, in order.
        classes: Vec<String> => &[String], unless "Vec::is_empty";
        /// The columns that were [kept](crate::Options::keep), and for each prediction in turn its cells in them.
        keep: Vec<String> => &[String], unless "Vec::is_empty";
        #[serde(skip)]
        kept: Vec<String>;
        #[serde(skip)]
        lacks_intervals: bool;
        predictions: Vec<Prediction>;
        /// What may make the predictions misleading.
        warnings: Vec<String> => &[String];
        /// How the data was read, and which rows have no prediction.
        notes: Vec<String> => &[String];
    }
}

impl Predictions {
    /// One prediction for each row, in the table's order; or for each row, one for each of the [`classes`](Self::classes).
    pub fn rows(&self) -> &[Prediction] {
        &self.predictions
    }

    /// The cells of the [`keep`](Self::keep) columns for one of the [`rows`](Self::rows). A missing value is empty.
    pub fn kept(&self, index: usize) -> &[String] {
        self.kept.get(index * self.keep.len()..(index + 1) * self.keep.len()).unwrap_or_default()
    }
}
