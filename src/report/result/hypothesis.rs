//! The test of some equations in a fit's parameters.

use serde::{Deserialize, Serialize};

use super::Estimate;

record! {
    /// The result of [`Fit::test`](crate::Fit::test).
    #[derive(Clone, Debug, Serialize, Deserialize)]
    pub struct Hypothesis {
        schema: u32;
        test: String;
        /// F where the fit estimates a dispersion, and otherwise Wald's chi-square.
        statistic: f64 => f64;
        /// The number of equations.
        df: usize => usize;
        /// The second degrees of freedom of F.
        df_residual: Option<f64> => Option<f64>, unless "Option::is_none";
        /// The p-value of all the equations together.
        p_value: Option<f64> => Option<f64>;
        level: f64;
        /// Each equation's left side less its right, with a test of its own.
        equations: Vec<Estimate> => &[Estimate];
        /// What may make the test misleading.
        warnings: Vec<String> => &[String];
    }
}
