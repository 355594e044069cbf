//! Tests between nested fits, and what tells whether two fits are of the same rows.

use serde::{Deserialize, Serialize};

record! {
    /// Nested fits from the smallest up, each tested against the one before.
    #[derive(Clone, Debug, Serialize, Deserialize)]
    pub struct Anova {
        schema: u32;
        /// `F`, or `LR` for the likelihood ratio.
        test: String => &str;
        fits: Vec<AnovaRow>;
        /// What may make the tests misleading.
        warnings: Vec<String> => &[String];
    }
}

impl Anova {
    /// One for each fit.
    pub fn rows(&self) -> &[AnovaRow] {
        &self.fits
    }
}

record! {
    /// One fit in an [`Anova`]. The first has no test.
    #[derive(Clone, Debug, Default, Serialize, Deserialize)]
    pub struct AnovaRow {
        /// What was fitted.
        title: String => &str;
        parameters: f64;
        log_likelihood: Option<f64>;
        aic: Option<f64>;
        deviance: Option<f64>;
        /// How many more parameters it has than the fit before.
        df: Option<f64> => Option<f64>;
        /// F, or the likelihood-ratio chi-square.
        statistic: Option<f64> => Option<f64>;
        /// The p-value.
        p_value: Option<f64> => Option<f64>;
    }
}

/// Checksums of a fit's data, which do not depend on the order of the rows. Each may be unknown.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Checksums {
    /// Of the numbers of the lines that were left out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub left_out: Option<u32>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub response: Option<u32>,
}

impl Checksums {
    pub fn is_unknown(&self) -> bool {
        *self == Self::default()
    }

    pub fn differs_from(&self, other: &Self) -> bool {
        let mut known = [self.left_out.zip(other.left_out), self.response.zip(other.response)].into_iter().flatten();
        known.any(|(own, theirs)| own != theirs)
    }
}
