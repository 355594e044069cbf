//! What a fit found. These types hold numbers and compute no statistics.

/// Methods that return a copy of a field, or a list that it holds.
macro_rules! getters {
    ($($(#[$meta:meta])* $field:ident: $kind:ty,)* $(; $($(#[$list_meta:meta])* $list:ident: &$item:ty,)+)?) => {
        $($(#[$meta])* pub fn $field(&self) -> $kind { self.$field })*
        $($($(#[$list_meta])* pub fn $list(&self) -> &$item { &self.$list })+)?
    };
}

mod anova;
mod collections;
mod covariance;
mod effects;
mod fit_table;
mod hypothesis;
mod messages;
mod parts;
mod penalty;
mod saved;
mod saved_fit;
mod score;
mod smooths;
mod spooled;
mod survival;
pub(crate) use anova::Checksums;
pub use anova::{Anova, AnovaRow};
pub(crate) use collections::{Average, LeftOut, Ranked};
pub use collections::{Comparison, Groups, Prediction, Predictions, Ranking, Run, WrittenGroups};
pub use effects::{Effect, Effects};
pub use fit_table::FitTable;
pub use hypothesis::Hypothesis;
pub(crate) use messages::Worded;
pub(crate) use parts::{Adequacy, Bootstrap, Check, Point};
pub use parts::{Estimate, GoodnessOfFit, Iteration, LocalOptimum, RegressionSummary, Residual, TermTest};
pub use penalty::{PathPoint, Penalty, PenaltySummary};
pub(crate) use saved::{
    LevelTreatment, SavedAlias, SavedBaseline, SavedCoding, SavedHazards, SavedLevels, SavedMixed, SavedModel,
    SavedRandomTerm, SavedRegression, SavedResponse,
};
pub use score::{CalibrationBin, Score};

use super::plot::Figure;
use crate::family::{Family, Form, theta_as_size};
use crate::message::{Cause, Reason, named_enum};
use crate::optimize::Method;
use crate::options::{Estimator, Interval};
use crate::table::WeightKind;

pub(crate) use smooths::SavedBasis;
pub use smooths::SmoothSummary;
pub(crate) use spooled::Spool;
pub use spooled::SpooledPredictions;
pub use survival::{SurvivalCurve, SurvivalCurves, SurvivalStep};

pub(crate) use covariance::Covariance;

pub(crate) use saved_fit::{SCHEMA, Schema};

named_enum! {
    /// How a search ended.
    #[derive(Default)]
    pub enum Status("status") {
        /// At an optimum, verified at the point itself.
        Converged = "converged",
        /// At an optimum on a bound.
        Boundary = "boundary",
        /// A textbook's stopping rule fired at a point that is no verified optimum.
        Stopped = "stopped",
        /// No optimum exists.
        NoOptimum = "no_optimum",
        /// The parameters cannot be identified, or a textbook Newton step met a singular Hessian.
        Singular = "singular",
        /// The search gave out before it reached an optimum.
        #[default]
        NotConverged = "not_converged",
        /// One group's data cannot be used.
        Unusable = "unusable",
        /// At an optimum where the objective has a corner, verified by one-sided slopes.
        Kink = "kink",
    }
}

impl Status {
    /// That of a search which ended for this `cause`.
    pub(crate) fn of(cause: Option<&Cause>) -> Self {
        use crate::message::Reason::*;
        cause.map_or(Self::Converged, |cause| match cause.reason {
            Separation | FamilyLimit | Step | Unbounded | Degenerate | NoVariation | NoMatch | Runaway => {
                Self::NoOptimum
            }
            Unidentified => Self::Singular,
            NoStart | OutOfIterations | Stalled | Unstable => Self::NotConverged,
            OnBound => Self::Boundary,
            AtKink => Self::Kink,
            StoppingRule => Self::Stopped,
        })
    }

    /// Whether the fit has estimates.
    pub fn has_result(self) -> bool {
        self.is_optimum() || self == Self::Stopped
    }

    pub(crate) fn is_optimum(self) -> bool {
        matches!(self, Self::Converged | Self::Boundary | Self::Kink)
    }
}

/// A fitted model. A number that does not exist is `None`, and `null` in JSON.
///
/// It serialises to the JSON that the command line prints; [`Fit::from_json`] reads that back, and
/// printing it gives the table.
#[derive(Clone, Debug, Default)]
pub struct Fit {
    pub(crate) schema: Schema,
    pub(crate) group: Option<String>,
    pub(crate) family: Option<Family>,
    pub(crate) components: Option<usize>,
    pub(crate) estimator: Estimator,
    pub(crate) title: String,
    pub(crate) status: Status,
    pub(crate) reason: Option<Reason>,
    pub(crate) message: Option<String>,
    pub(crate) method: Method,
    pub(crate) textbook: bool,
    pub(crate) iterations: usize,
    pub(crate) evaluations: usize,
    pub(crate) n: Option<f64>,
    pub(crate) dropped: usize,
    pub(crate) weight_kind: Option<WeightKind>,
    pub(crate) censored: Option<f64>,
    pub(crate) objective: Option<f64>,
    pub(crate) log_likelihood: Option<f64>,
    pub(crate) aic: Option<f64>,
    pub(crate) aicc: Option<f64>,
    pub(crate) bic: Option<f64>,
    pub(crate) regression: Option<Box<RegressionSummary>>,
    pub(crate) interval: Interval,
    pub(crate) level: f64,
    /// The kind of sandwich, if the standard errors are not the model's own.
    pub(crate) standard_errors: Option<String>,
    /// Of the t distribution behind tests and Wald intervals, where it is not the normal.
    pub(crate) t_df: Option<f64>,
    pub(crate) parameters: Vec<Estimate>,
    pub(crate) covariance: Covariance,
    pub(crate) derived: Vec<Estimate>,
    pub(crate) smooths: Vec<SmoothSummary>,
    pub(crate) variance_components: Vec<Estimate>,
    pub(crate) random_effects: std::sync::Arc<Vec<Estimate>>,
    pub(crate) quantiles: Vec<Estimate>,
    pub(crate) return_levels: Vec<Estimate>,
    pub(crate) exceedances: Vec<Estimate>,
    pub(crate) exponentiated: Vec<Estimate>,
    pub(crate) term_tests: Vec<TermTest>,
    pub(crate) hazard_ratios: Vec<Estimate>,
    pub(crate) concordance: Option<f64>,
    pub(crate) overall_test: Option<Box<TermTest>>,
    pub(crate) proportional_hazards: Vec<TermTest>,
    pub(crate) goodness_of_fit: Option<Box<GoodnessOfFit>>,
    pub(crate) bootstrap: Option<Bootstrap>,
    pub(crate) cross_validation: Option<Box<Score>>,
    pub(crate) penalty: Option<Box<PenaltySummary>>,
    pub(crate) path: Vec<PathPoint>,
    pub(crate) optima: Vec<LocalOptimum>,
    pub(crate) last_point: Point,
    pub(crate) trace: Vec<Iteration>,
    pub(crate) warnings: Vec<String>,
    pub(crate) notes: Vec<String>,
    pub(crate) model: Option<SavedModel>,
    pub(crate) basis: Option<Box<SavedBasis>>,
    pub(crate) mixed: Option<Box<SavedMixed>>,
    pub(crate) response: Option<std::sync::Arc<SavedResponse>>,
    pub(crate) data: Checksums,
    pub(crate) residuals: Vec<Residual>,
    pub(crate) figures: Vec<Figure>,
    /// For a report.
    pub(crate) adequacy: Option<Adequacy>,
    /// For a regression's report.
    pub(crate) effects: Option<Box<Effects>>,
}

impl Fit {
    getters! {
                  /// How the search ended.
                  status: Status,
                  /// The kind of cause, where there is no result. [`message`](Self::message) has it in words.
        reason: Option<Reason>,
        /// The method that searched.
                  method: Method,
                  /// The family, in a fit of one distribution or in a ranking.
                  family: Option<Family>,
                  /// The steps taken.
                  iterations: usize,
                  /// How often the method evaluated the objective.
                  evaluations: usize,
                  /// The number of observations: rows, or their total weight where weights are counts.
                  n: Option<f64>,
                  /// The rows left out for a missing value.
                  dropped: usize,
                  /// What the weights meant, if there were any.
    weight_kind: Option<WeightKind>,
    /// What was minimised: deviance/(2n) in a regression, otherwise the mean negative
                  /// log-likelihood or the function's value.
                  objective: Option<f64>,
                  /// The maximised log-likelihood.
                  log_likelihood: Option<f64>,
                  /// Akaike's information criterion.
                  aic: Option<f64>,
                  /// AIC corrected for a small sample.
                  aicc: Option<f64>,
                  /// The number of censored observations, if there are any.
                  censored: Option<f64>,
                  /// How a distribution was estimated.
                  estimator: Estimator,
                  /// The Bayesian information criterion.
                  bic: Option<f64>,
                  /// Harrell's concordance, in Cox's model.
            concordance: Option<f64>,
            /// The confidence level of the intervals.
                  level: f64,
                  ;
                  /// Every parameter, the fixed and aliased ones too.
                  parameters: &[Estimate],
                  /// Functions of the parameters, such as a Gamma's scale.
                  derived: &[Estimate],
                  /// The smooth terms, whose basis coefficients are not among the parameters.
           smooths: &[SmoothSummary],
           /// The standard deviations and correlations of random effects, and any residual `sigma`.
                  variance_components: &[Estimate],
                  /// Each level's conditional mode, with its conditional sd as the standard error.
                  random_effects: &[Estimate],
                  /// The quantiles that were asked for.
                  quantiles: &[Estimate],
                  /// The return levels that were asked for.
                  return_levels: &[Estimate],
                  /// The chances of exceeding that were asked for.
                  exceedances: &[Estimate],
                  /// The exponentiated coefficients, if they were asked for.
                  exponentiated: &[Estimate],
                  /// The tests for dropping each term, if they were asked for.
                  term_tests: &[TermTest],
            /// The hazard ratios of Cox's model, or of a Weibull or exponential regression of lifetimes.
            hazard_ratios: &[Estimate],
            /// In Cox's model, each term's test that its hazard ratios are constant, and then that of them all, named `GLOBAL`.
            proportional_hazards: &[TermTest],
                  /// The sizes of a penalty that were cross-validated, from the greatest down.
        path: &[PathPoint],
        /// The distinct optima that several starts found, best first.
                  optima: &[LocalOptimum],
                  /// The start and every iteration, if they were asked for.
                  trace: &[Iteration],
                  /// Where a search that has no result ended, in the order of the parameters.
                  last_point: &[f64],
                  /// Each row's fitted value and residual, if they were asked for.
                  residuals: &[Residual],
                  /// What may make the result misleading.
                  warnings: &[String],
                  /// How the data was read, and what was left out.
                  notes: &[String],
              }

    pub(crate) fn answers(&self) -> impl Iterator<Item = &Estimate> {
        self.quantiles.iter().chain(&self.return_levels).chain(&self.exceedances)
    }

    /// The family with its wrappers, in a fit of one distribution or in a ranking.
    pub(crate) fn form(&self) -> Option<Form> {
        let wrappers = match self.model {
            Some(SavedModel::Distribution { wrappers, .. }) => wrappers.into(),
            Some(SavedModel::Regression(ref saved)) => saved.wrappers.into(),
            _ => Default::default(),
        };
        Some(Form { family: self.family?, wrappers })
    }

    /// The baseline hazards, in a fit by partial likelihood.
    pub(crate) fn hazards(&self) -> Option<&SavedHazards> {
        if let Some(SavedModel::Regression(saved)) = &self.model { saved.hazards.as_deref() } else { None }
    }

    pub(crate) fn level_treatment(&self) -> Option<LevelTreatment> {
        if let Some(SavedModel::Regression(saved)) = &self.model { saved.level_treatment } else { None }
    }

    pub(crate) fn form_name(&self) -> String {
        self.form().map_or(String::new(), |form| format!("{}{}", form.family, form.wrappers.description()))
    }

    /// A parameter, a derived quantity or a variance component, by name.
    pub fn parameter(&self, name: &str) -> Option<&Estimate> {
        let all = || self.parameters.iter().chain(&self.derived).chain(&self.variance_components);
        let find = |name: &str| all().find(|estimate| estimate.name == name);
        find(name).or_else(|| find(&theta_as_size(name)?))
    }

    /// The estimate of a parameter or a derived quantity, by name.
    pub fn estimate(&self, name: &str) -> Option<f64> {
        self.parameter(name)?.estimate
    }

    /// The covariance of two of [`parameters`](Self::parameters), by their places.
    pub fn covariance(&self, first: usize, second: usize) -> Option<f64> {
        self.covariance.get(first, second)
    }

    /// Why there is no result.
    pub fn message(&self) -> Option<&str> {
        self.message.as_deref()
    }

    /// The group, in a fit by groups.
    pub fn group(&self) -> Option<&str> {
        self.group.as_deref()
    }

    /// The deviance, sigma, R² and the like, in a regression or a least-squares fit.
    pub fn regression(&self) -> Option<&RegressionSummary> {
        self.regression.as_deref()
    }

    /// The residual deviance of a generalised linear model, or the residual sum of squares.
    pub fn deviance(&self) -> Option<f64> {
        self.regression().map(RegressionSummary::deviance)
    }

    /// R², for a linear model.
    pub fn r_squared(&self) -> Option<f64> {
        self.regression()?.r_squared
    }

    /// The dispersion of a generalised linear model.
    pub fn dispersion(&self) -> Option<f64> {
        self.regression()?.dispersion
    }

    /// The score of each row by a fit without its fold, if [`Options::folds`](crate::Options::folds) asked for it.
    pub fn cross_validation(&self) -> Option<&Score> {
        self.cross_validation.as_deref()
    }

    /// In Cox's model, the test that every coefficient is 0.
    pub fn overall_test(&self) -> Option<&TermTest> {
        self.overall_test.as_deref()
    }

    /// The lasso, ridge or elastic net, if there is one.
    pub fn penalty(&self) -> Option<&PenaltySummary> {
        self.penalty.as_deref()
    }

    /// The fit statistics, if they were asked for.
    pub fn goodness_of_fit(&self) -> Option<&GoodnessOfFit> {
        self.goodness_of_fit.as_deref()
    }

    /// How many bootstrap resamples had no optimum, if there was a bootstrap.
    pub fn failed_resamples(&self) -> Option<usize> {
        self.bootstrap.map(|bootstrap| bootstrap.failed)
    }
}
