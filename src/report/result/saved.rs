//! The saved form of a model.
//!
//! These structs are the format. No other type is written into it but the public enums, so all others are free to change.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::smooths::SavedSmooth;
use crate::family::{Link, Wrappers, Zero};
use crate::formula::{Coding, Encoding, Grouping, Outcome, Part, Response, Spline, Variable, evaluate_any};
use crate::numeric::finite;
use crate::options::Ties;
use crate::table::{Incomplete, Table, WeightKind};

/// What `predict` needs beside the estimates.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub(crate) enum SavedModel {
    Distribution {
        #[serde(default, skip_serializing_if = "Option::is_none")]
        trials: Option<f64>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        threshold: Option<f64>,
        #[serde(default, skip_serializing_if = "is_default")]
        wrappers: SavedWrappers,
        /// What a mixture was fitted to.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        column: Option<String>,
    },
    Regression(Box<SavedRegression>),

    Mle {
        formula: String,
    },
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct SavedRegression {
    pub formula: String,
    pub family: String,
    pub link: Link,
    /// Otherwise it is a generalised linear model, whose dispersion and theta are in the fit's summary.
    #[serde(default, skip_serializing_if = "is_default")]
    pub full_likelihood: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub wrappers: SavedWrappers,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub classes: Vec<String>,
    /// Of the first input, and then of each other; `None` for one that is a single parameter.
    pub coding: SavedCoding,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub further_codings: Vec<Option<SavedCoding>>,
    /// R with R Rᵀ the covariance, kept where the covariance itself would cancel in a prediction.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub covariance_root: Vec<Vec<f64>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub absorbed: Option<SavedLevels>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub further_absorbed: Vec<SavedLevels>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub level_treatment: Option<LevelTreatment>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub aliases: Vec<SavedAlias>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub hazards: Option<Arc<SavedHazards>>,
}

/// How the estimates were freed of the bias that absorbed intercepts give them.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum LevelTreatment {
    Conditional,
    Adjusted,
}

/// A combination of one input's columns that was 0 in every row, once any absorbed levels' constants were taken from it. The
/// data do not determine a prediction that moves with it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct SavedAlias {
    pub input: usize,
    /// The columns that have a part in it, with their weights.
    pub columns: Vec<(usize, f64)>,
    /// The weight of the intercept, where cuts or a baseline hazard have taken its place among the columns.
    #[serde(default, skip_serializing_if = "is_default")]
    pub intercept: f64,
    /// For each absorbed factor, or for the strata, the constant of each level.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub constants: Vec<Vec<f64>>,
}

/// The baseline hazards of a partial likelihood.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct SavedHazards {
    pub ties: Ties,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub strata: Option<SavedVariable>,
    /// The linear predictor of the average row, and its columns. A fit without errors has no columns here or in a baseline.
    pub origin: f64,
    pub centre: Vec<f64>,
    /// For each stratum.
    pub baselines: Vec<SavedBaseline>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub is_thinned: bool,
}

/// The cumulative hazard of the average row, at each time at which it rises.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct SavedBaseline {
    /// The end of the follow-up.
    pub end: f64,
    pub times: Vec<f64>,
    pub log_hazards: Vec<f64>,
    /// Of that logarithm, were the coefficients known.
    pub log_variances: Vec<f64>,
    /// For each column that has an estimate, its mean in the risk sets so far, weighted by their hazards.
    pub means: Vec<Vec<f64>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct SavedWrappers {
    shift: bool,
    zero: Option<Zero>,
    components: usize,
    #[serde(skip_serializing_if = "is_default")]
    cure: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct SavedCoding {
    pub intercept: bool,
    variables: Vec<SavedVariable>,
    terms: Vec<Vec<SavedPart>>,
    offsets: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    smooths: Vec<SavedSmooth>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct SavedPart {
    variable: usize,
    all_levels: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct SavedVariable {
    name: String,
    source: String,
    #[serde(flatten)]
    encoding: SavedEncoding,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
enum SavedEncoding {
    Number,
    Factor { levels: Vec<String> },
    Polynomial { centres: Vec<f64>, norms: Vec<f64> },
    Powers { degree: usize },
    Spline { degree: usize, is_natural: bool, has_intercept: bool, knots: Vec<f64>, boundary: [f64; 2] },
}

/// Where a fit's responses were in its table, so that other rows can be scored.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct SavedResponse {
    #[serde(skip_serializing_if = "Option::is_none")]
    column: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    variable: Option<SavedVariable>,
    #[serde(skip_serializing_if = "Option::is_none")]
    trials: Option<[String; 2]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub weights: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub weight_kind: Option<WeightKind>,

    #[serde(skip_serializing_if = "Option::is_none")]
    sigma: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    event: Option<String>,
    /// Present for the status of `Surv`.
    #[serde(skip_serializing_if = "Option::is_none")]
    is_one_and_two: Option<bool>,
    #[serde(skip_serializing_if = "is_default")]
    is_left: bool,
    #[serde(skip_serializing_if = "is_default")]
    is_marked: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    interval: Option<(String, String)>,
    #[serde(skip_serializing_if = "Option::is_none")]
    entry: Option<String>,
    /// With `None` for an open end.
    #[serde(skip_serializing_if = "Option::is_none")]
    window: Option<[Option<f64>; 2]>,
}

impl SavedResponse {
    /// `table` shows how a status is coded.
    pub fn new(response: &Response, table: Option<&Table>) -> Arc<Self> {
        let Response { outcome, censoring, weights, weight_kind, sigma, .. } = response.clone();
        let Incomplete { event, is_status, is_left, interval, entry, window, is_marked, .. } = censoring;
        let has_two = || evaluate_any(event.as_ref()?, table?).ok().map(|statuses| statuses.contains(&2.0));
        let is_one_and_two = is_status.then(|| has_two() == Some(true));
        let window = window.map(|(lower, upper)| [lower, upper].map(finite));
        let (column, variable, trials) = match outcome {
            Outcome::Column(name) => (Some(name), None, None),
            Outcome::Variable(variable) => (None, Some((&variable).into()), None),
            Outcome::Trials(sources) => (None, None, Some(sources)),
            Outcome::Absent => (None, None, None),
        };
        Arc::new(Self {
            column,
            variable,
            trials,
            weights,
            weight_kind,
            sigma,
            event,
            is_one_and_two,
            is_left,
            is_marked,
            interval,
            entry,
            window,
        })
    }
}

impl From<&SavedResponse> for Response {
    fn from(saved: &SavedResponse) -> Self {
        let SavedResponse {
            column,
            variable,
            trials,
            weights,
            weight_kind,
            sigma,
            event,
            is_one_and_two,
            is_left,
            is_marked,
            interval,
            entry,
            window,
        } = saved.clone();
        let variable = variable.map(|variable| Outcome::Variable((&variable).into()));
        let outcome =
            column.map(Outcome::Column).or(variable).or(trials.map(Outcome::Trials)).unwrap_or(Outcome::Absent);
        let window = window.map(|[lower, upper]| (lower.unwrap_or(f64::NEG_INFINITY), upper.unwrap_or(f64::INFINITY)));
        let is_status = is_one_and_two.is_some();
        let censoring = Incomplete { event, is_status, is_one_and_two, is_left, interval, entry, window, is_marked };
        Self { outcome, censoring, weights, weight_kind, weight_scale: 1.0, sigma, threshold: None }
    }
}

/// What a fit with random effects has beside its model.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct SavedMixed {
    /// How the random effects were integrated out, in words.
    pub method: String,
    #[serde(rename = "reml")]
    pub is_restricted: bool,
    /// The fit's `random_effects` are in the order of these, of their levels, and of their columns.
    pub terms: Vec<SavedRandomTerm>,
    /// For Satterthwaite's degrees of freedom: square matrices in the coefficients that have estimates.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub covariance_changes: Vec<Vec<f64>>,
    /// For each sd and correlation of the random effects, its covariance with each estimated parameter and then with each of them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub variance_covariances: Vec<Vec<f64>>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct SavedRandomTerm {
    pub group: String,
    factors: Vec<SavedVariable>,
    /// Without one, each column is all ones.
    pub coding: Option<SavedCoding>,
    /// For each column, the input of a regression or the parameter of a written model that it adds to.
    pub inputs: Vec<usize>,
    pub levels: Vec<String>,
}

impl SavedRandomTerm {
    pub fn new(grouping: &Grouping, coding: Option<&Coding>, inputs: Vec<usize>, levels: Vec<String>) -> Self {
        let factors = grouping.factors.iter().map(Into::into).collect();
        Self { group: grouping.name.clone(), factors, coding: coding.map(Into::into), inputs, levels }
    }

    pub fn grouping(&self) -> Grouping {
        Grouping { name: self.group.clone(), factors: self.factors.iter().map(Into::into).collect() }
    }
}

/// An absorbed factor, with the intercept of each of its levels.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct SavedLevels {
    pub variable: SavedVariable,
    pub intercepts: Vec<f64>,
    /// Each level's connected set, if there are several. Two intercepts from different sets have no meaning together.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub sets: Vec<u32>,
    /// The levels that had no finite intercept.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub left_out: Vec<String>,
}

impl Default for SavedWrappers {
    fn default() -> Self {
        Wrappers::default().into()
    }
}

impl From<Wrappers> for SavedWrappers {
    fn from(Wrappers { shift, zero, components, cure }: Wrappers) -> Self {
        Self { shift, zero, components, cure }
    }
}

impl From<SavedWrappers> for Wrappers {
    fn from(SavedWrappers { shift, zero, components, cure }: SavedWrappers) -> Self {
        Self { shift, zero, components, cure }
    }
}

impl From<&Variable> for SavedVariable {
    fn from(variable: &Variable) -> Self {
        let Variable { name, source, encoding } = variable.clone();
        let encoding = match encoding {
            Encoding::Number => SavedEncoding::Number,
            Encoding::Factor { levels } => SavedEncoding::Factor { levels },
            Encoding::Polynomial { centres, norms } => SavedEncoding::Polynomial { centres, norms },
            Encoding::Powers { degree } => SavedEncoding::Powers { degree },
            Encoding::Spline(Spline { degree, is_natural, has_intercept, knots, boundary }) => {
                SavedEncoding::Spline { degree, is_natural, has_intercept, knots, boundary }
            }
        };
        Self { name, source, encoding }
    }
}

impl From<&SavedVariable> for Variable {
    fn from(saved: &SavedVariable) -> Self {
        let SavedVariable { name, source, encoding } = saved.clone();
        let encoding = match encoding {
            SavedEncoding::Number => Encoding::Number,
            SavedEncoding::Factor { levels } => Encoding::Factor { levels },
            SavedEncoding::Polynomial { centres, norms } => Encoding::Polynomial { centres, norms },
            SavedEncoding::Powers { degree } => Encoding::Powers { degree },
            SavedEncoding::Spline { degree, is_natural, has_intercept, knots, boundary } => {
                Encoding::Spline(Spline { degree, is_natural, has_intercept, knots, boundary })
            }
        };
        Self { name, source, encoding }
    }
}

impl From<&Coding> for SavedCoding {
    fn from(Coding { intercept, variables, terms, offsets, smooths }: &Coding) -> Self {
        let term = |parts: &Vec<Part>| {
            parts.iter().map(|&Part { variable, all_levels }| SavedPart { variable, all_levels }).collect()
        };
        let (variables, terms) = (variables.iter().map(Into::into).collect(), terms.iter().map(term).collect());
        let smooths = smooths.iter().map(Into::into).collect();
        Self { intercept: *intercept, variables, terms, offsets: offsets.clone(), smooths }
    }
}

impl From<&SavedCoding> for Coding {
    fn from(SavedCoding { intercept, variables, terms, offsets, smooths }: &SavedCoding) -> Self {
        let term = |parts: &Vec<SavedPart>| {
            parts.iter().map(|&SavedPart { variable, all_levels }| Part { variable, all_levels }).collect()
        };
        let (variables, terms) = (variables.iter().map(Into::into).collect(), terms.iter().map(term).collect());
        let smooths = smooths.iter().map(Into::into).collect();
        Self { intercept: *intercept, variables, terms, offsets: offsets.clone(), smooths }
    }
}
