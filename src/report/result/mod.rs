//! What a fit found. These types hold numbers and compute no statistics.

#[macro_use]
mod record;

mod anova;
mod collections;
mod covariance;
mod effects;
mod fit_table;
mod hypothesis;
mod messages;
mod parts;
mod penalty;
mod row_values;
mod saved;
mod saved_fit;
mod score;
mod smooths;
mod spooled;
mod survival;
pub(crate) use anova::Checksums;
pub use anova::{Anova, AnovaRow, AnovaTerm};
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
    LevelTreatment, SavedAlias, SavedBaseline, SavedCoding, SavedHazards, SavedLevelError, SavedLevels, SavedMixed,
    SavedModel, SavedRandomTerm, SavedRegression, SavedResponse,
};
pub use score::{CalibrationBin, GroupTotals, Score};

use super::plot::Figure;
use crate::family::{Family, Form, theta_as_size};
use crate::message::{Cause, Reason, named_enum};
use crate::optimize::Method;
use crate::options::{Estimator, Interval};
use crate::table::WeightKind;

pub(crate) use effects::Varied;
pub(crate) use row_values::RowValues;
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

record! {
    /// A fitted model. A number that does not exist is `None`, and `null` in JSON.
    ///
    /// It serialises to the JSON that the command line prints; [`Fit::from_json`] reads that back, and
    /// printing it gives the table.
    #[derive(Clone, Debug, Default)]
    pub struct Fit {
        schema: Schema;
        /// The group, in a fit by groups.
        group: Option<String> => Option<&str>;
        /// The family, in a fit of one distribution or in a ranking.
        family: Option<Family> => Option<Family>;
        components: Option<usize>;
        /// How a distribution was estimated.
        estimator: Estimator => Estimator;
        /// What was fitted, in words.
        title: String => &str;
        /// How the search ended.
        status: Status => Status;
        /// The kind of cause, where there is no result. [`message`](Self::message) has it in words.
        reason: Option<Reason> => Option<Reason>;
        /// Why there is no result.
        message: Option<String> => Option<&str>;
        /// The method that searched.
        method: Method => Method;
        textbook: bool;
        /// The steps taken.
        iterations: usize => usize;
        /// How often the method evaluated the objective.
        evaluations: usize => usize;
        /// The number of observations: rows, or their total weight where weights are counts.
        n: Option<f64> => Option<f64>;
        /// The rows left out for a missing value.
        dropped: usize => usize;
        /// What the weights meant, if there were any.
        weight_kind: Option<WeightKind> => Option<WeightKind>;
        /// The number of censored observations, if there are any.
        censored: Option<f64> => Option<f64>;
        /// What was minimised: deviance/(2n) in a regression, otherwise the mean negative
        /// log-likelihood or the function's value.
        objective: Option<f64> => Option<f64>;
        /// The maximised log-likelihood.
        log_likelihood: Option<f64> => Option<f64>;
        /// Akaike's information criterion.
        aic: Option<f64> => Option<f64>;
        /// AIC corrected for a small sample.
        aicc: Option<f64> => Option<f64>;
        /// The Bayesian information criterion.
        bic: Option<f64> => Option<f64>;
        /// The deviance, sigma, R² and the like, in a regression or a least-squares fit.
        regression: Option<Box<RegressionSummary>> => Option<&RegressionSummary>;
        interval: Interval;
        /// The confidence level of the intervals.
        level: f64 => f64;
        /// The kind of sandwich, if the standard errors are not the model's own.
        standard_errors: Option<String>;
        /// The columns that the errors are clustered by, each with its number of clusters.
        clusters: Vec<(String, usize)>;
        /// Of the t distribution behind tests and Wald intervals, where it is not the normal.
        t_df: Option<f64>;
        /// Every parameter, the fixed and aliased ones too.
        parameters: Vec<Estimate> => &[Estimate];
        covariance: Covariance;
        /// Functions of the parameters, such as a Gamma's scale.
        derived: Vec<Estimate> => &[Estimate];
        /// The smooth terms, whose basis coefficients are not among the parameters.
        smooths: Vec<SmoothSummary> => &[SmoothSummary];
        /// The standard deviations and correlations of random effects, and any residual `sigma`.
        variance_components: Vec<Estimate> => &[Estimate];
        /// Each level's conditional mode, with its conditional sd as the standard error.
        random_effects: std::sync::Arc<Vec<Estimate>> => &[Estimate];
        /// The quantiles that were asked for.
        quantiles: Vec<Estimate> => &[Estimate];
        /// The return levels that were asked for.
        return_levels: Vec<Estimate> => &[Estimate];
        /// The chances of exceeding that were asked for.
        exceedances: Vec<Estimate> => &[Estimate];
        /// The exponentiated coefficients, if they were asked for.
        exponentiated: Vec<Estimate> => &[Estimate];
        /// The tests for dropping each term, if they were asked for.
        term_tests: Vec<TermTest> => &[TermTest];
        /// The hazard ratios of Cox's model, or of a Weibull or exponential regression of lifetimes.
        hazard_ratios: Vec<Estimate> => &[Estimate];
        /// Harrell's concordance, in Cox's model.
        concordance: Option<f64> => Option<f64>;
        /// In Cox's model, the test that every coefficient is 0.
        overall_test: Option<Box<TermTest>> => Option<&TermTest>;
        /// In Cox's model, each term's test that its hazard ratios are constant, and then that of them all, named `GLOBAL`.
        proportional_hazards: Vec<TermTest> => &[TermTest];
        /// With instruments, the F test that they move each endogenous column.
        first_stage: Vec<TermTest> => &[TermTest];
        /// With more instruments than endogenous columns, Sargan's or Hansen's test that they agree.
        overidentification: Option<Box<TermTest>> => Option<&TermTest>;
        /// The fit statistics, if they were asked for.
        goodness_of_fit: Option<Box<GoodnessOfFit>> => Option<&GoodnessOfFit>;
        bootstrap: Option<Bootstrap>;
        /// The score of each row by a fit without its fold, if [`Options::folds`](crate::Options::folds) asked for it.
        cross_validation: Option<Box<Score>> => Option<&Score>;
        /// The lasso, ridge or elastic net, if there is one.
        penalty: Option<Box<PenaltySummary>> => Option<&PenaltySummary>;
        /// The sizes of a penalty that were cross-validated, from the greatest down.
        path: Vec<PathPoint> => &[PathPoint];
        /// The distinct optima that several starts found, best first.
        optima: Vec<LocalOptimum> => &[LocalOptimum];
        /// Where a search that has no result ended, in the order of the parameters.
        last_point: Point => &[f64];
        /// The start and every iteration, if they were asked for.
        trace: Vec<Iteration> => &[Iteration];
        /// What may make the result misleading.
        warnings: Vec<String> => &[String];
        /// How the data was read, and what was left out.
        notes: Vec<String> => &[String];
        model: Option<SavedModel>;
        basis: Option<Box<SavedBasis>>;
        mixed: Option<Box<SavedMixed>>;
        response: Option<std::sync::Arc<SavedResponse>>;
        data: Checksums;
        /// Each row's fitted value and residual, if they were asked for.
        residuals: Vec<Residual> => &[Residual];
        row_values: Option<RowValues>;
        /// For each point of the [`path`](Self::path), the places and estimates of the parameters that are not 0. A saved fit lacks these.
        path_estimates: Vec<Vec<(usize, f64)>> => &[Vec<(usize, f64)>];
        figures: Vec<Figure>;
        /// For a report.
        adequacy: Option<Adequacy>;
        /// For a regression's report.
        effects: Option<Box<Effects>>;
        /// For the report of a factorial.
        anova: Option<Box<Anova>>;
    }
}

impl Fit {
    /// Why a model of lifetimes gives no chance of surviving past a time, if it gives none.
    pub(crate) fn lack_of_chances(&self) -> Option<&'static str> {
        let censoring = &self.response.as_ref()?.censoring;
        if !censoring.cuts.is_empty() {
            return Some(
                "a fit with ⟦split⟧ has a hazard for each period, and predicts no lifetime across them; ⟦link_scale⟧ gives the predictor in a period",
            );
        }
        (censoring.cause.is_some() && !self.is_of_incidence()).then_some("one cause's hazard gives no chance of an event, since that depends on the other causes too; ⟦family=fine_gray⟧ predicts the cumulative incidence")
    }

    /// Whether it is Fine and Gray's model.
    pub(crate) fn is_of_incidence(&self) -> bool {
        self.hazards().is_some_and(|hazards| hazards.competing.is_some())
    }

    pub(crate) fn has_uneven_errors(&self) -> bool {
        self.mixed.as_ref().is_some_and(|mixed| mixed.has_uneven_errors)
    }

    /// A model whose errors alone are correlated has none.
    pub(crate) fn has_random_effects(&self) -> bool {
        self.mixed.as_ref().is_some_and(|mixed| !mixed.terms.is_empty())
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

    /// How many bootstrap resamples had no optimum, if there was a bootstrap.
    pub fn failed_resamples(&self) -> Option<usize> {
        self.bootstrap.map(|bootstrap| bootstrap.failed)
    }
}
