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

record! {
    #[derive(Clone, Debug, Serialize, Deserialize)]
    pub(crate) struct SavedRegression {
        formula: String;
        family: String;
        link: Link;
        /// Otherwise it is a generalised linear model, whose dispersion and theta are in the fit's summary.
        full_likelihood: bool, unless "is_default";
        wrappers: SavedWrappers, unless "is_default";
        classes: Vec<String>, unless "Vec::is_empty";
        /// Of the first input, and then of each other; `None` for one that is a single parameter.
        coding: SavedCoding;
        further_codings: Vec<Option<SavedCoding>>, unless "Vec::is_empty";
        /// R with R Rᵀ the covariance, kept where the covariance itself would cancel in a prediction.
        covariance_root: Vec<Vec<f64>>, unless "Vec::is_empty";
        absorbed: Option<SavedLevels>, unless "Option::is_none";
        further_absorbed: Vec<SavedLevels>, unless "Vec::is_empty";
        level_treatment: Option<LevelTreatment>, unless "Option::is_none";
        aliases: Vec<SavedAlias>, unless "Vec::is_empty";
        hazards: Option<Arc<SavedHazards>>, unless "Option::is_none";
    }
}

/// How the estimates were freed of the bias that absorbed intercepts give them.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum LevelTreatment {
    Conditional,
    Adjusted,
}

record! {
    /// A combination of one input's columns that was 0 in every row, once any absorbed levels' constants were taken from it. The
    /// data do not determine a prediction that moves with it.
    #[derive(Clone, Debug, Serialize, Deserialize)]
    pub(crate) struct SavedAlias {
        input: usize;
        /// The columns that have a part in it, with their weights.
        columns: Vec<(usize, f64)>;
        /// The weight of the intercept, where cuts or a baseline hazard have taken its place among the columns.
        intercept: f64, unless "is_default";
        /// For each absorbed factor, or for the strata, the constant of each level.
        constants: Vec<Vec<f64>>, unless "Vec::is_empty";
    }
}

record! {
    /// The baseline hazards of a partial likelihood.
    #[derive(Debug, Serialize, Deserialize)]
    pub(crate) struct SavedHazards {
        ties: Ties;
        strata: Option<SavedVariable>, unless "Option::is_none";
        /// In Fine and Gray's model, the condition that a row fails from a competing cause.
        competing: Option<String>, unless "Option::is_none";
        /// The linear predictor of the average row, and its columns. A fit without errors has no columns here or in a baseline.
        origin: f64;
        centre: Vec<f64>;
        /// For each stratum.
        baselines: Vec<SavedBaseline>;
        is_thinned: bool, unless "is_default";
    }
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

record! {
    #[derive(Clone, Debug, Default, Serialize, Deserialize)]
    pub(crate) struct SavedCoding {
        intercept: bool;
        variables: Vec<SavedVariable>;
        terms: Vec<Vec<SavedPart>>;
        offsets: Vec<String>;
        smooths: Vec<SavedSmooth>, unless "Vec::is_empty";
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct SavedPart {
    variable: usize,
    all_levels: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct SavedVariable {
    name: String,
    source: String,
    #[serde(flatten)]
    encoding: SavedEncoding,
    #[serde(default, skip_serializing_if = "is_default")]
    sums_to_zero: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
enum SavedEncoding {
    Number,
    Factor { levels: Vec<String> },
    Polynomial { centres: Vec<f64>, norms: Vec<f64> },
    Powers { degree: usize },
    Matrix { width: usize },
    Spline { degree: usize, is_natural: bool, has_intercept: bool, knots: Vec<f64>, boundary: [f64; 2] },
}

record! {
    /// Where a fit's responses were in its table, so that other rows can be scored.
    #[derive(Clone, Debug, Default, Serialize, Deserialize)]
    pub(crate) struct SavedResponse {
        column: Option<String>, unless "Option::is_none";
        variable: Option<SavedVariable>, unless "Option::is_none";
        trials: Option<[String; 2]>, unless "Option::is_none";
        weights: Option<String>, unless "Option::is_none";
        weight_kind: Option<WeightKind>, unless "Option::is_none";
        sigma: Option<String>, unless "Option::is_none";
        #[serde(flatten)]
        censoring: SavedCensoring;
    }
}

record! {
    #[derive(Clone, Debug, Default, Serialize, Deserialize)]
    pub(crate) struct SavedCensoring {
        event: Option<String>, unless "Option::is_none";
        /// This is present for the status of `Surv`.
        is_one_and_two: Option<bool>, unless "Option::is_none";
        is_left: bool, unless "is_default";
        is_marked: bool, unless "is_default";
        interval: Option<(String, String)>, unless "Option::is_none";
        entry: Option<String>, unless "Option::is_none";
        /// An open end is `None`.
        window: Option<[Option<f64>; 2]>, unless "Option::is_none";
        cause: Option<String>, unless "Option::is_none";
        cuts: Vec<f64>, unless "Vec::is_empty";
    }
}

impl SavedResponse {
    /// `table` shows how a status is coded.
    pub fn new(response: &Response, table: Option<&Table>) -> Arc<Self> {
        let Response { outcome, censoring, weights, weight_kind, sigma, .. } = response.clone();
        let Incomplete { event, is_status, is_left, interval, entry, window, is_marked, cause, cuts, .. } = censoring;
        let has_two = || evaluate_any(event.as_ref()?, table?).ok().map(|statuses| statuses.contains(&2.0));
        let is_one_and_two = is_status.then(|| has_two() == Some(true));
        let window = window.map(|(lower, upper)| [lower, upper].map(finite));
        let censoring =
            SavedCensoring { event, is_one_and_two, is_left, is_marked, interval, entry, window, cause, cuts };
        let saved = Self { weights, weight_kind, sigma, censoring, ..Self::default() };
        Arc::new(match outcome {
            Outcome::Column(name) => Self { column: Some(name), ..saved },
            Outcome::Variable(variable) => Self { variable: Some((&variable).into()), ..saved },
            Outcome::Trials(sources) => Self { trials: Some(sources), ..saved },
            Outcome::Absent => saved,
        })
    }
}

impl From<&SavedResponse> for Response {
    fn from(saved: &SavedResponse) -> Self {
        let SavedResponse { column, variable, trials, weights, weight_kind, sigma, censoring } = saved.clone();
        let SavedCensoring { event, is_one_and_two, is_left, is_marked, interval, entry, window, cause, cuts } =
            censoring;
        let variable = variable.map(|variable| Outcome::Variable((&variable).into()));
        let outcome =
            column.map(Outcome::Column).or(variable).or(trials.map(Outcome::Trials)).unwrap_or(Outcome::Absent);
        let window = window.map(|[lower, upper]| (lower.unwrap_or(f64::NEG_INFINITY), upper.unwrap_or(f64::INFINITY)));
        let is_status = is_one_and_two.is_some();
        let censoring =
            Incomplete { event, is_status, is_one_and_two, is_left, interval, entry, window, is_marked, cause, cuts };
        Self { outcome, censoring, weights, weight_kind, weight_scale: 1.0, sigma, threshold: None }
    }
}

record! {
    /// What a fit with random effects has beside its model.
    #[derive(Clone, Debug, Serialize, Deserialize)]
    pub(crate) struct SavedMixed {
        /// How the random effects were integrated out, in words.
        method: String;
        #[serde(rename = "reml")]
        is_restricted: bool;
        /// The fit's `random_effects` are in the order of these, of their levels, and of their columns.
        terms: Vec<SavedRandomTerm>;
        /// The term of any correlated errors, and whether their sd differs from row to row.
        errors: Option<String>, unless "Option::is_none";
        has_uneven_errors: bool, unless "is_default";
        /// For Satterthwaite's degrees of freedom: square matrices in the coefficients that have estimates.
        covariance_changes: Vec<Vec<f64>>, unless "Vec::is_empty";
        /// The coefficients' covariance before Kenward and Roger's adjustment, if they have it.
        unadjusted_covariance: Option<Vec<f64>>, unless "Option::is_none";
        /// For each sd and correlation of the random effects, its covariance with each estimated parameter and then with each of them.
        variance_covariances: Vec<Vec<f64>>, unless "Vec::is_empty";
    }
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
    /// For each level, what the error of a prediction for it needs, if that was asked for.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub level_errors: Vec<SavedLevelError>,
}

/// The uncertainty of one level's estimated effects.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct SavedLevelError {
    /// For each effect, its slope in each estimated parameter.
    pub slopes: Vec<Vec<f64>>,
    /// The effects' covariance given those parameters, row by row.
    pub covariance: Vec<f64>,
}

impl SavedRandomTerm {
    pub fn new(grouping: &Grouping, coding: Option<&Coding>, inputs: Vec<usize>, levels: Vec<String>) -> Self {
        let factors = grouping.factors.iter().map(Into::into).collect();
        Self {
            group: grouping.name.clone(),
            factors,
            coding: coding.map(Into::into),
            inputs,
            levels,
            level_errors: Vec::new(),
        }
    }

    pub fn grouping(&self) -> Grouping {
        Grouping::new(self.group.clone(), self.factors.iter().map(Into::into).collect())
    }
}

record! {
    /// An absorbed factor, with the intercept of each of its levels.
    #[derive(Clone, Debug, Serialize, Deserialize)]
    pub(crate) struct SavedLevels {
        variable: SavedVariable;
        intercepts: Vec<f64>;
        /// Each level's connected set, if there are several. Two intercepts from different sets have no meaning together.
        sets: Vec<u32>, unless "Vec::is_empty";
        /// The levels that had no finite intercept.
        left_out: Vec<String>, unless "Vec::is_empty";
    }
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
        let Variable { name, source, encoding, sums_to_zero } = variable.clone();
        let encoding = match encoding {
            Encoding::Number => SavedEncoding::Number,
            Encoding::Matrix { width } => SavedEncoding::Matrix { width },
            Encoding::Factor { levels } => SavedEncoding::Factor { levels },
            Encoding::Polynomial { centres, norms } => SavedEncoding::Polynomial { centres, norms },
            Encoding::Powers { degree } => SavedEncoding::Powers { degree },
            Encoding::Spline(Spline { degree, is_natural, has_intercept, knots, boundary }) => {
                SavedEncoding::Spline { degree, is_natural, has_intercept, knots, boundary }
            }
        };
        Self { name, source, encoding, sums_to_zero }
    }
}

impl From<&SavedVariable> for Variable {
    fn from(saved: &SavedVariable) -> Self {
        let SavedVariable { name, source, encoding, sums_to_zero } = saved.clone();
        let encoding = match encoding {
            SavedEncoding::Number => Encoding::Number,
            SavedEncoding::Matrix { width } => Encoding::Matrix { width },
            SavedEncoding::Factor { levels } => Encoding::Factor { levels },
            SavedEncoding::Polynomial { centres, norms } => Encoding::Polynomial { centres, norms },
            SavedEncoding::Powers { degree } => Encoding::Powers { degree },
            SavedEncoding::Spline { degree, is_natural, has_intercept, knots, boundary } => {
                Encoding::Spline(Spline { degree, is_natural, has_intercept, knots, boundary })
            }
        };
        Self { name, source, encoding, sums_to_zero }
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
