//! The pieces of a fit's result.

use serde::{Deserialize, Serialize, Serializer};

use crate::numeric::finite;

pub(super) fn whole_if_possible<S: Serializer>(value: &Option<f64>, serializer: S) -> Result<S::Ok, S::Error> {
    match *value {
        Some(value) if value == value as u64 as f64 => serializer.serialize_some(&(value as u64)),
        other => other.serialize(serializer),
    }
}

/// The values of the parameters, in their order.
pub(crate) type Point = Vec<f64>;

/// An estimate with its uncertainty.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Estimate {
    pub(crate) name: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) probability: Option<f64>,
    /// Of a return level, in years.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) period: Option<f64>,
    /// The one that is exceeded.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) value: Option<f64>,
    /// What an exponentiated coefficient is.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) ratio: Option<Box<str>>,
    pub(crate) estimate: Option<f64>,
    pub(crate) std_error: Option<f64>,
    pub(crate) lower: Option<f64>,
    pub(crate) upper: Option<f64>,
    /// Satterthwaite's degrees of freedom.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) df: Option<f64>,
    /// The outer `None` leaves the key out, and the inner one is a test that does not exist.
    #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "present")]
    pub(crate) statistic: Option<Option<f64>>,
    #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "present")]
    pub(crate) p_value: Option<Option<f64>>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) fixed: bool,
}

fn present<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Option<Option<f64>>, D::Error> {
    Option::deserialize(deserializer).map(Some)
}

impl Estimate {
    getters! {
        /// The estimate; `None` for an aliased term or a failed fit.
        estimate: Option<f64>,
        /// The standard error; `None` for a parameter that is fixed or on a bound.
        std_error: Option<f64>,
        /// The lower end of the interval; `None` also where the data sets no such limit.
        lower: Option<f64>,
        /// The upper end of the interval; `None` also where the data sets no such limit.
        upper: Option<f64>,
        /// Satterthwaite's degrees of freedom, in a linear mixed model.
        df: Option<f64>,
        ;
        /// The name.
        name: &str,
    }

    /// A coefficient's t or z statistic against 0.
    pub fn statistic(&self) -> Option<f64> {
        self.statistic.flatten()
    }

    /// The two-sided p-value of [`statistic`](Self::statistic).
    pub fn p_value(&self) -> Option<f64> {
        self.p_value.flatten()
    }

    /// What an exponentiated coefficient is, such as `odds ratio` or `time ratio`.
    pub fn ratio(&self) -> Option<&str> {
        self.ratio.as_deref()
    }

    /// Whether the value was given rather than estimated.
    pub fn is_fixed(&self) -> bool {
        self.fixed
    }

    /// An odds ratio or a rate ratio, from a coefficient.
    pub(crate) fn exponentiated(&self) -> Self {
        let [estimate, lower, upper] = [self.estimate, self.lower, self.upper].map(|value| finite(value?.exp()));
        let std_error = estimate.zip(self.std_error).and_then(|(estimate, error)| finite(estimate * error));
        Self { estimate, lower, upper, std_error, ..Self::named(&self.name) }
    }

    pub(crate) fn named(name: impl Into<String>) -> Self {
        Self { name: name.into(), ..Self::default() }
    }
}

/// What R's `summary` adds for a regression.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RegressionSummary {
    pub(crate) deviance: f64,
    pub(crate) df_residual: f64,
    pub(crate) null_deviance: Option<f64>,
    pub(crate) df_null: Option<f64>,
    pub(crate) dispersion: Option<f64>,
    pub(crate) sigma: Option<f64>,
    pub(crate) r_squared: Option<f64>,
    pub(crate) adjusted_r_squared: Option<f64>,
    pub(crate) f_statistic: Option<f64>,
    pub(crate) f_p_value: Option<f64>,
    pub(crate) theta: Option<f64>,
    pub(crate) theta_std_error: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) power: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) power_std_error: Option<f64>,
}

impl RegressionSummary {
    getters! {
        /// The residual deviance; for least squares, the residual sum of squares.
        deviance: f64,
        /// The residual degrees of freedom.
        df_residual: f64,
        /// The deviance with no term but any intercept and offset.
        null_deviance: Option<f64>,
        /// The degrees of freedom of the null deviance.
        df_null: Option<f64>,
        /// The dispersion: 1 where the family fixes it, and otherwise Pearson's estimate.
        dispersion: Option<f64>,
        /// The residual standard deviation of a least-squares fit.
        sigma: Option<f64>,
        /// R², for a linear model.
        r_squared: Option<f64>,
        /// R² adjusted for the number of terms.
        adjusted_r_squared: Option<f64>,
        /// The F statistic of a linear model against the null model.
        f_statistic: Option<f64>,
        /// The p-value of the F statistic.
        f_p_value: Option<f64>,
        /// The negative binomial's size.
        theta: Option<f64>,
        /// The standard error of theta.
        theta_std_error: Option<f64>,
        /// Tweedie's power.
        power: Option<f64>,
        /// The standard error of the power, if it was estimated.
        power_std_error: Option<f64>,
    }
}

/// A test of one term of a regression, such as that for dropping it, or of several groups.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TermTest {
    pub(crate) name: String,
    pub(crate) test: String,
    pub(crate) df: usize,
    /// Satterthwaite's second degrees of freedom of F.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) df_residual: Option<f64>,
    pub(crate) deviance: Option<f64>,
    pub(crate) statistic: Option<f64>,
    pub(crate) p_value: Option<f64>,
}

impl TermTest {
    getters! {
        /// The degrees of freedom, such as the number of coefficients dropped.
        df: usize,
        /// The deviance without the term.
        deviance: Option<f64>,
        /// F where the dispersion is estimated, and otherwise a chi-square. With sandwich errors it is Wald's.
        statistic: Option<f64>,
        /// The p-value.
        p_value: Option<f64>,
        ;
        /// The term.
        name: &str,
    }
}

/// Distances between the data and a fitted distribution, with p-values by parametric bootstrap.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct GoodnessOfFit {
    pub(crate) ks: Option<f64>,
    pub(crate) ks_p_value: Option<f64>,
    pub(crate) cvm: Option<f64>,
    pub(crate) cvm_p_value: Option<f64>,
    pub(crate) ad: Option<f64>,
    pub(crate) ad_p_value: Option<f64>,
    pub(crate) chi_square: Option<f64>,
    pub(crate) chi_square_p_value: Option<f64>,
    pub(crate) resamples: usize,
}

impl GoodnessOfFit {
    /// The one test that a report speaks of, with its p-value.
    pub(crate) fn adequacy(&self) -> Option<Adequacy> {
        let by_distances = self.ad_p_value.map(|p| Adequacy::Test("Anderson-Darling test", p));
        by_distances.or(self.chi_square_p_value.map(|p| Adequacy::Test("chi-square test", p)))
    }

    getters! {
        /// The Kolmogorov-Smirnov statistic.
        ks: Option<f64>,
        /// Its p-value.
        ks_p_value: Option<f64>,
        /// The Cramér-von Mises statistic.
        cvm: Option<f64>,
        /// Its p-value.
        cvm_p_value: Option<f64>,
        /// The Anderson-Darling statistic.
        ad: Option<f64>,
        /// Its p-value.
        ad_p_value: Option<f64>,
        /// Pearson's statistic, which counts have instead of the other three.
        chi_square: Option<f64>,
        /// Its p-value.
        chi_square_p_value: Option<f64>,
        /// The simulated samples behind the p-values.
        resamples: usize,
    }
}

/// What a report can say of whether the model suits the data.
#[derive(Clone, Debug)]
pub(crate) enum Adequacy {
    /// One test of a whole distribution, with its p-value.
    Test(&'static str, f64),
    /// With the line and Cook's distance of the row that has most influence, where that was looked for.
    Checks { checks: Vec<Check>, influence: Option<(u64, f64)> },
}

/// A test of the residuals for one kind of fault.
#[derive(Clone, Debug)]
pub(crate) struct Check {
    pub subject: &'static str,
    /// What is wrong, if the p-value is small.
    pub finding: String,
    pub p_value: f64,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Bootstrap {
    pub resamples: usize,
    pub failed: usize,
}

/// A point on a method's path.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Iteration {
    pub(crate) iteration: usize,
    pub(crate) objective: Option<f64>,
    pub(crate) parameters: Point,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) gradient: Vec<f64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) hessian: Vec<Vec<f64>>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) step: Vec<f64>,
}

impl Iteration {
    getters! {
        /// The objective there.
        objective: Option<f64>,
        ;
        /// The values of the parameters, in their order.
        parameters: &[f64],
        /// The gradient of the minimised function in the parameters as named; empty where it is not finite.
        gradient: &[f64],
        /// The rows of its Hessian, or in Fisher scoring of the expected information; empty above 20 parameters.
        hessian: &[Vec<f64>],
        /// The change in each parameter to the next iteration; empty at the last.
        step: &[f64],
    }
}

/// One of the optima that several starts found.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LocalOptimum {
    pub(crate) objective: f64,
    pub(crate) starts: usize,
    pub(crate) parameters: Point,
}

impl LocalOptimum {
    getters! {
        /// The objective there.
        objective: f64,
        /// How many starts led to it.
        starts: usize,
        ;
        /// The values of the parameters, in their order.
        parameters: &[f64],
    }
}

/// What a fit makes of one row.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Residual {
    pub(crate) line: u64,
    pub(crate) fitted: Option<f64>,
    pub(crate) residual: Option<f64>,
}

impl Residual {
    getters! {
        /// The line of the file, or the row of data in memory. Both count from 1.
        line: u64,
        /// The mean, or the median where there is none; for classes, the probability of the one observed; in Cox's
        /// model, the hazard relative to the average row's.
        fitted: Option<f64>,
        /// In least squares, observed less fitted; in a generalised linear model, the deviance residual;
        /// in Cox's, the martingale residual; otherwise the quantile residual.
        residual: Option<f64>,
    }
}
