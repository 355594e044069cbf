//! The saved form of a fit, which is also its JSON output, and the migrations from each earlier schema.
//!
//! [`SavedFit`] alone says which keys there are, in which order, and when each is left out. `Fit` knows nothing of that.

use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::{Value, json};

use super::*;
use crate::family::Link;
use crate::message::{Error, Reason, Result};

/// The version of the JSON form of a result.
pub(crate) const SCHEMA: u32 = 3;

/// It is written as the present version. Any version is read as it, since a fit is migrated as it is read.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(from = "u32", into = "u32")]
pub(crate) struct Schema;

impl From<u32> for Schema {
    fn from(_: u32) -> Self {
        Self
    }
}

impl From<Schema> for u32 {
    fn from(_: Schema) -> Self {
        SCHEMA
    }
}

/// A key with `unless` is left out where that function holds of it, and need not be there to be read.
macro_rules! saved_fit {
    ($($(#[$attribute:meta])* $key:ident: $kind:ty $(, unless $is_absent:literal)?;)+) => {
        #[derive(Serialize, Deserialize)]
        #[serde(remote = "Fit")]
        struct SavedFit {
            $($(#[$attribute])* $(#[serde(default, skip_serializing_if = $is_absent)])? $key: $kind,)+
        }
    };
}

saved_fit! {
    schema: Schema;
    group: Option<String>, unless "Option::is_none";
    family: Option<Family>, unless "Option::is_none";
    components: Option<usize>, unless "Option::is_none";
    #[serde(default, skip_serializing_if = "Estimator::is_mle")] estimator: Estimator;
    title: String;
    status: Status;
    reason: Option<Reason>, unless "Option::is_none";
    message: Option<String>, unless "Option::is_none";
    method: Method;
    #[serde(default, skip_serializing_if = "std::ops::Not::not")] textbook: bool;
    iterations: usize;
    evaluations: usize;
    #[serde(serialize_with = "super::parts::whole_if_possible")] n: Option<f64>;
    dropped: usize;
    weight_kind: Option<WeightKind>, unless "Option::is_none";
    #[serde(default, skip_serializing_if = "Option::is_none", serialize_with = "super::parts::whole_if_possible")] censored: Option<f64>;
    objective: Option<f64>;
    log_likelihood: Option<f64>;
    aic: Option<f64>;
    #[serde(default)] aicc: Option<f64>;
    bic: Option<f64>;
    #[serde(flatten)] regression: Option<Box<RegressionSummary>>;
    interval: Interval;
    level: f64;
    standard_errors: Option<String>, unless "Option::is_none";
    clusters: Vec<(String, usize)>, unless "Vec::is_empty";
    t_df: Option<f64>, unless "Option::is_none";
    parameters: Vec<Estimate>;
    covariance: Covariance;
    derived: Vec<Estimate>, unless "Vec::is_empty";
    smooths: Vec<SmoothSummary>, unless "Vec::is_empty";
    variance_components: Vec<Estimate>, unless "Vec::is_empty";
    random_effects: Arc<Vec<Estimate>>, unless "Vec::is_empty";
    quantiles: Vec<Estimate>, unless "Vec::is_empty";
    return_levels: Vec<Estimate>, unless "Vec::is_empty";
    exceedances: Vec<Estimate>, unless "Vec::is_empty";
    exponentiated: Vec<Estimate>, unless "Vec::is_empty";
    term_tests: Vec<TermTest>, unless "Vec::is_empty";
    hazard_ratios: Vec<Estimate>, unless "Vec::is_empty";
    concordance: Option<f64>, unless "Option::is_none";
    overall_test: Option<Box<TermTest>>, unless "Option::is_none";
    proportional_hazards: Vec<TermTest>, unless "Vec::is_empty";
    first_stage: Vec<TermTest>, unless "Vec::is_empty";
    overidentification: Option<Box<TermTest>>, unless "Option::is_none";
    goodness_of_fit: Option<Box<GoodnessOfFit>>, unless "Option::is_none";
    bootstrap: Option<Bootstrap>, unless "Option::is_none";
    cross_validation: Option<Box<Score>>, unless "Option::is_none";
    penalty: Option<Box<PenaltySummary>>, unless "Option::is_none";
    path: Vec<PathPoint>, unless "Vec::is_empty";
    optima: Vec<LocalOptimum>, unless "Vec::is_empty";
    last_point: Point, unless "Vec::is_empty";
    trace: Vec<Iteration>, unless "Vec::is_empty";
    warnings: Vec<String>;
    notes: Vec<String>, unless "Vec::is_empty";
    #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "migrated")] model: Option<SavedModel>;
    basis: Option<Box<SavedBasis>>, unless "Option::is_none";
    mixed: Option<Box<SavedMixed>>, unless "Option::is_none";
    response: Option<Arc<SavedResponse>>, unless "Option::is_none";
    #[serde(default, skip_serializing_if = "Checksums::is_unknown", rename = "checksums")] data: Checksums;
    residuals: Vec<Residual>, unless "Vec::is_empty";
    #[serde(skip)] row_values: Option<super::RowValues>;
    #[serde(skip)] path_estimates: Vec<Vec<(usize, f64)>>;
    #[serde(skip)] figures: Vec<Figure>;
    #[serde(skip)] adequacy: Option<Adequacy>;
    #[serde(skip)] effects: Option<Box<Effects>>;
    #[serde(skip)] anova: Option<Box<Anova>>;
}

impl Serialize for Fit {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        SavedFit::serialize(self, serializer)
    }
}

impl<'de> Deserialize<'de> for Fit {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        SavedFit::deserialize(deserializer).map(Self::with_weight_kind)
    }
}

/// Schema 1 kept a regression by full likelihood as a kind of its own, with its family inside a `conditional`.
fn from_schema_1(mut model: Value) -> Value {
    if model.get("kind").is_none_or(|kind| kind != "distributional") {
        return model;
    }
    let (conditional, codings) = (model["conditional"].take(), model["codings"].take());
    let (first, further) = codings.as_array().and_then(|codings| codings.split_first()).unwrap_or((&Value::Null, &[]));
    let is_family = conditional["kind"] == "family";
    json!({
        "kind": "regression",
        "formula": model["formula"],
        "family": conditional[if is_family { "family" } else { "kind" }],
        "link": conditional.get("link").unwrap_or(&json!(Link::Logit)),
        "full_likelihood": true,
        "wrappers": conditional,
        "classes": conditional.get("classes").unwrap_or(&json!([])),
        "coding": first,
        "further_codings": further,
        "absorbed": model["absorbed"],
    })
}

/// Schema 2 kept a regression by partial likelihood as a kind of its own, with the name of its family.
fn from_schema_2(model: Value) -> Value {
    if model.get("baselines").is_none() {
        return model;
    }
    json!({
        "kind": "regression",
        "formula": model["formula"],
        "family": model["kind"],
        "link": Link::Log,
        "full_likelihood": true,
        "coding": model["coding"],
        "hazards": model,
    })
}

/// Reads a model of any schema so far.
fn migrated<'de, D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Option<SavedModel>, D::Error> {
    serde_json::from_value(from_schema_2(from_schema_1(Value::deserialize(deserializer)?)))
        .map_err(serde::de::Error::custom)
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

    /// Before schema 3, a fit saved the kind of its weights only if its user had named one. They were precisions in a
    /// generalised linear model, and counts in any other model but Cox's, whose case weights have no kind.
    fn with_weight_kind(mut self) -> Self {
        let unnamed = match &self.model {
            Some(SavedModel::Regression(saved)) if !saved.full_likelihood => Some(WeightKind::Precision),
            _ if self.hazards().is_some() => None,
            _ => Some(WeightKind::Counts),
        };
        let weighted = self.response.as_deref().filter(|response| response.weights.is_some());
        self.weight_kind = self.weight_kind.or(weighted.and_then(|response| response.weight_kind.or(unnamed)));
        self
    }
}
