//! How well a fit predicts rows that it has not seen.

use serde::{Deserialize, Serialize};

/// Rows with like predictions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct CalibrationBin {
    pub(crate) n: f64,
    pub(crate) predicted: f64,
    pub(crate) observed: f64,
}

impl CalibrationBin {
    getters! {
        /// Their number, or their total weight or trials.
        n: f64,
        /// Their mean prediction. For lifetimes, it is the events that each is expected to have while it is watched.
        predicted: f64,
        /// Their mean response, or for lifetimes their share of events.
        observed: f64,
    }
}

/// The result of [`Fit::score`](crate::Fit::score), or of a cross-validation. What does not suit the model is `None`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Score {
    pub(crate) schema: u32,
    pub(crate) title: String,
    #[serde(serialize_with = "super::parts::whole_if_possible")]
    pub(crate) n: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) folds: Option<usize>,
    pub(crate) log_likelihood: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) deviance: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) rmse: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) mae: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) auc: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) brier: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) accuracy: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) concordance: Option<f64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) calibration: Vec<CalibrationBin>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) weight_kind: Option<crate::WeightKind>,
    pub(crate) warnings: Vec<String>,
    pub(crate) notes: Vec<String>,
}

impl Score {
    getters! {
        /// The number of observations: rows, or their total weight where weights are counts.
        n: Option<f64>,
        /// The log-likelihood of the rows at the fit's estimates.
        log_likelihood: Option<f64>,
        /// The deviance of a generalised linear model, or the sum of squares.
        deviance: Option<f64>,
        /// The root of the mean squared error of the predicted mean.
        rmse: Option<f64>,
        /// The mean absolute error of the predicted mean.
        mae: Option<f64>,
        /// The chance that a success has a higher prediction than a failure.
        auc: Option<f64>,
        /// The mean squared error of the predicted probability, in each trial.
        brier: Option<f64>,
        /// The share of rows whose class is the likeliest.
        accuracy: Option<f64>,
        /// Harrell's: the chance that the longer of two lifetimes has the longer predicted median.
        concordance: Option<f64>,
        ;
        /// Up to ten bins, from the lowest predictions to the highest.
        calibration: &[CalibrationBin],
        /// What may make the score misleading.
        warnings: &[String],
        /// How the data was read, and what was left out.
        notes: &[String],
    }
}
