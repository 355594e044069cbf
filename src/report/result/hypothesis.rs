//! The test of some equations in a fit's parameters.

use serde::{Deserialize, Serialize};

use super::Estimate;

/// The result of [`Fit::test`](crate::Fit::test).
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Hypothesis {
    pub(crate) schema: u32,
    pub(crate) test: String,
    pub(crate) statistic: f64,
    pub(crate) df: usize,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) df_residual: Option<f64>,
    pub(crate) p_value: Option<f64>,
    pub(crate) level: f64,
    pub(crate) equations: Vec<Estimate>,
    pub(crate) warnings: Vec<String>,
}

impl Hypothesis {
    getters! {
        /// F where the fit estimates a dispersion, and otherwise Wald's chi-square.
        statistic: f64,
        /// The number of equations.
        df: usize,
        /// The second degrees of freedom of F.
        df_residual: Option<f64>,
        /// The p-value of all the equations together.
        p_value: Option<f64>,
        ;
        /// Each equation's left side less its right, with a test of its own.
        equations: &[Estimate],
        /// What may make the test misleading.
        warnings: &[String],
    }
}
