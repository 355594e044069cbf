//! Tests between nested fits, and what tells whether two fits are of the same rows.

use serde::{Deserialize, Serialize};

record! {
    /// Nested fits from the smallest up, each tested against the one before; or the terms of one fit.
    #[derive(Clone, Debug, Default, Serialize, Deserialize)]
    pub struct Anova {
        schema: u32;
        /// `F`, `LR` for the likelihood ratio, or `chi-square` for Wald's test.
        test: String => &str;
        fits: Vec<AnovaRow>, unless "Vec::is_empty";
        #[serde(rename = "type")]
        kind: Option<crate::options::AnovaType>, unless "Option::is_none";
        /// The test of each term of one fit.
        terms: Vec<AnovaTerm> => &[AnovaTerm], unless "Vec::is_empty";
        /// In a linear model, the residuals' sum of squares and degrees of freedom.
        residual: Option<AnovaTerm> => Option<&AnovaTerm>, unless "Option::is_none";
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

record! {
    /// One term in an [`Anova`].
    #[derive(Clone, Debug, Default, Serialize, Deserialize)]
    pub struct AnovaTerm {
        /// The term, as in the formula.
        name: String => &str;
        /// The number of its contrasts that are tested, or a smooth's effective degrees of freedom.
        df: f64 => f64;
        /// The denominator's degrees of freedom, where the test is by F.
        df_error: Option<f64> => Option<f64>, unless "Option::is_none";
        /// In a linear model, by how much the term lowers the residual sum of squares.
        sum_of_squares: Option<f64> => Option<f64>, unless "Option::is_none";
        /// F, or Wald's chi-square.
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
