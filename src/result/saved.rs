//! What a saved fit must hold to predict, and reading one back.

use serde::{Deserialize, Serialize};

use super::{Fit, SCHEMA};
use crate::family::{Link, Wrappers};
use crate::formula::{Coding, Variable};
use crate::regression::{Conditional, RegressionFamily};
use crate::{Error, Result};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub(crate) enum SavedModel {
    Distribution {
        #[serde(default, skip_serializing_if = "Option::is_none")]
        trials: Option<f64>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        threshold: Option<f64>,
        #[serde(default, skip_serializing_if = "Wrappers::is_none")]
        wrappers: Wrappers,
        /// What a mixture was fitted to.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        column: Option<String>,
    },
    Regression {
        formula: String,
        family: RegressionFamily,
        link: Link,
        coding: Box<Coding>,
        /// R with R Rᵀ the covariance, kept where the covariance itself would cancel in a prediction.
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        covariance_root: Vec<Vec<f64>>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        absorbed: Option<Box<SavedLevels>>,
    },
    Distributional {
        formula: String,
        conditional: Conditional,
        /// For each input; `None` for one that is a single parameter.
        codings: Vec<Option<Coding>>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        absorbed: Option<Box<SavedLevels>>,
    },
    Mle {
        formula: String,
    },
}

/// An absorbed factor, with the intercept of each of its levels.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct SavedLevels {
    pub variable: Variable,
    pub intercepts: Vec<f64>,
}

impl Fit {
    /// Reads a fit from its JSON form, as written by this or any earlier version.
    ///
    /// # Errors
    /// If the text is damaged, is not one fit, or comes from a newer version.
    pub fn from_json(json: &str) -> Result<Self> {
        #[derive(Deserialize)]
        struct Header {
            schema: Option<u64>,
            status: Option<serde::de::IgnoredAny>,
        }
        let json = json.trim_start_matches('\u{feff}');
        let damaged = |error: serde_json::Error| {
            Error::data(format!("the saved fit is damaged ({error}); save it again with ⟦format=json⟧"))
        };
        match serde_json::from_str(json).map_err(damaged)? {
            Header { schema: Some(schema), .. } if schema > u64::from(SCHEMA) => Err(Error::data(format!(
                "the saved fit has schema {schema}, which is newer than the {SCHEMA} that this version reads; upgrade mlefit"
            ))),
            Header { schema: None | Some(0), .. } => {
                Err(Error::data("this is not a saved fit: it has no schema version; save one with ⟦format=json⟧"))
            }
            Header { status: None, .. } => {
                Err(Error::data("this holds several fits or none; save a single fit, without compare, rank or ⟦by⟧"))
            }
            Header { .. } => serde_json::from_str(json).map_err(damaged),
        }
    }
}
