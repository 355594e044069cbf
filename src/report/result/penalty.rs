//! What a fit says of its lasso, ridge or elastic net.

use serde::{Deserialize, Serialize};

use crate::message::named_enum;

named_enum! {
    /// A penalty on the coefficients of a regression, whose columns are first scaled to a standard deviation of 1.
    pub enum Penalty("penalty") {
        /// The sum of their sizes, which sets some to exactly 0.
        Lasso = "lasso",
        /// Half the sum of their squares.
        Ridge = "ridge",
        /// A mixture of the two; see [`Regression::l1_ratio`](crate::Regression::l1_ratio).
        ElasticNet = "elastic-net" | "elastic_net",
    }
}

record! {
    /// The penalty of a fit.
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    pub struct PenaltySummary {
        /// Which penalty it is.
        kind: Penalty => Penalty;
        /// The lasso's share of it.
        l1_ratio: f64 => f64;
        /// Its size in this fit.
        lambda: f64 => f64;
        /// The size with the least cross-validated deviance, if there was a path.
        lambda_min: Option<f64> => Option<f64>;
        /// The greatest size within one standard error of that.
        lambda_1se: Option<f64> => Option<f64>;
        folds: Option<usize>;
        /// The effective degrees of freedom of the penalised coefficients; for the lasso, how many are not 0.
        df: f64 => f64;
        /// The worst miss of a condition for an optimum.
        violation: f64;
    }
}

record! {
    /// One size of the penalty along a path.
    #[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
    pub struct PathPoint {
        /// The size of the penalty.
        lambda: f64 => f64;
        /// How many penalised coefficients are not 0.
        nonzero: usize => usize;
        /// Twice the mean loss of the rows that were fitted; for the Gaussian, their mean squared error.
        mean_deviance: f64 => f64;
        /// The same for each row by a fit without its fold.
        cv_deviance: Option<f64> => Option<f64>;
        /// Its standard error, from the spread between folds.
        cv_std_error: Option<f64> => Option<f64>;
    }
}
