//! How well a fit predicts rows that it has not seen.

use serde::{Deserialize, Serialize};

record! {
    /// Rows with like predictions.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
    pub struct CalibrationBin {
        /// Their number, or their total weight or trials.
        n: f64 => f64;
        /// Their mean prediction. For lifetimes, it is the events that each is expected to have while it is watched.
        predicted: f64 => f64;
        /// Their mean response, or for lifetimes their share of events.
        observed: f64 => f64;
        /// For counts and amounts, their mean response over that of all the rows.
        lift: Option<f64> => Option<f64>, unless "Option::is_none";
    }
}

record! {
    /// The actual total of one group of rows, against what the fit expects.
    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
    pub struct GroupTotals {
        /// The group.
        name: String => &str;
        /// The group's number of rows, or their total weight or trials.
        n: f64 => f64;
        /// The sum of its responses, or for lifetimes its events.
        actual: f64 => f64;
        /// The sum of its predictions.
        expected: f64 => f64;
        /// The actual over the expected.
        ratio: Option<f64> => Option<f64>;
    }
}

record! {
    /// The result of [`Fit::score`](crate::Fit::score), or of a cross-validation. What does not suit the model is `None`.
    #[derive(Clone, Debug, Default, Serialize, Deserialize)]
    pub struct Score {
        schema: u32;
        title: String;
        /// The number of observations: rows, or their total weight where weights are counts.
        #[serde(serialize_with = "super::parts::whole_if_possible")]
        n: Option<f64> => Option<f64>;
        folds: Option<usize>, unless "Option::is_none";
        /// The log-likelihood of the rows at the fit's estimates.
        log_likelihood: Option<f64> => Option<f64>;
        /// The deviance of a generalised linear model, or the sum of squares.
        deviance: Option<f64> => Option<f64>, unless "Option::is_none";
        /// The root of the mean squared error of the predicted mean.
        rmse: Option<f64> => Option<f64>, unless "Option::is_none";
        /// The mean absolute error of the predicted mean.
        mae: Option<f64> => Option<f64>, unless "Option::is_none";
        /// The chance that a success has a higher prediction than a failure.
        auc: Option<f64> => Option<f64>, unless "Option::is_none";
        /// The mean squared error of the predicted probability, in each trial.
        brier: Option<f64> => Option<f64>, unless "Option::is_none";
        /// The share of rows whose class is the likeliest.
        accuracy: Option<f64> => Option<f64>, unless "Option::is_none";
        /// Harrell's: the chance that the longer of two lifetimes has the longer predicted median.
        concordance: Option<f64> => Option<f64>, unless "Option::is_none";
        /// For counts and amounts, twice the area between the diagonal and the share of the responses against that of the exposure,
        /// in the order of the predicted rates.
        gini: Option<f64> => Option<f64>, unless "Option::is_none";
        /// The totals of each group that the score was taken [`within`](crate::Options::within).
        groups: Vec<GroupTotals> => &[GroupTotals], unless "Vec::is_empty";
        /// Up to ten bins, from the lowest predictions to the highest.
        calibration: Vec<CalibrationBin> => &[CalibrationBin], unless "Vec::is_empty";
        weight_kind: Option<crate::WeightKind>, unless "Option::is_none";
        /// What may make the score misleading.
        warnings: Vec<String> => &[String];
        /// How the data was read, and what was left out.
        notes: Vec<String> => &[String];
    }
}
