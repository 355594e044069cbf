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

record! {
    /// An estimate with its uncertainty.
    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
    pub struct Estimate {
        /// The name.
        name: String => &str;
        probability: Option<f64>, unless "Option::is_none";
        /// Of a return level, in years.
        period: Option<f64>, unless "Option::is_none";
        /// The one that is exceeded.
        value: Option<f64>, unless "Option::is_none";
        /// What an exponentiated coefficient is, such as `odds ratio` or `time ratio`.
        ratio: Option<Box<str>> => Option<&str>, unless "Option::is_none";
        /// The estimate; `None` for an aliased term or a failed fit.
        estimate: Option<f64> => Option<f64>;
        /// The standard error; `None` for a parameter that is fixed or on a bound.
        std_error: Option<f64> => Option<f64>;
        /// The lower end of the interval; `None` also where the data sets no such limit.
        lower: Option<f64> => Option<f64>;
        /// The upper end of the interval; `None` also where the data sets no such limit.
        upper: Option<f64> => Option<f64>;
        /// Satterthwaite's degrees of freedom, in a linear mixed model.
        df: Option<f64> => Option<f64>, unless "Option::is_none";
        /// The outer `None` leaves the key out, and the inner one is a test that does not exist.
        #[serde(deserialize_with = "present")]
        statistic: Option<Option<f64>>, unless "Option::is_none";
        #[serde(deserialize_with = "present")]
        p_value: Option<Option<f64>>, unless "Option::is_none";
        fixed: bool, unless "std::ops::Not::not";
    }
}

fn present<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Option<Option<f64>>, D::Error> {
    Option::deserialize(deserializer).map(Some)
}

impl Estimate {
    /// A coefficient's t or z statistic against 0.
    pub fn statistic(&self) -> Option<f64> {
        self.statistic.flatten()
    }

    /// The two-sided p-value of [`statistic`](Self::statistic).
    pub fn p_value(&self) -> Option<f64> {
        self.p_value.flatten()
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

record! {
    /// What R's `summary` adds for a regression.
    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
    pub struct RegressionSummary {
        /// The residual deviance; for least squares, the residual sum of squares.
        deviance: f64 => f64;
        /// The residual degrees of freedom.
        df_residual: f64 => f64;
        /// The deviance with no term but any intercept and offset.
        null_deviance: Option<f64> => Option<f64>;
        /// The degrees of freedom of the null deviance.
        df_null: Option<f64> => Option<f64>;
        /// The dispersion: 1 where the family fixes it, and otherwise Pearson's estimate.
        dispersion: Option<f64> => Option<f64>;
        /// The residual standard deviation of a least-squares fit.
        sigma: Option<f64> => Option<f64>;
        /// R², for a linear model.
        r_squared: Option<f64> => Option<f64>;
        /// R² adjusted for the number of terms.
        adjusted_r_squared: Option<f64> => Option<f64>;
        /// With absorbed factors, the share of the variance within their levels that the other terms explain.
        within_r_squared: Option<f64> => Option<f64>, unless "Option::is_none";
        /// The F statistic of a linear model against the null model.
        f_statistic: Option<f64> => Option<f64>;
        /// The p-value of the F statistic.
        f_p_value: Option<f64> => Option<f64>;
        /// The negative binomial's size.
        theta: Option<f64> => Option<f64>;
        /// The standard error of theta.
        theta_std_error: Option<f64> => Option<f64>;
        /// Tweedie's power.
        power: Option<f64> => Option<f64>, unless "Option::is_none";
        /// The standard error of the power, if it was estimated.
        power_std_error: Option<f64> => Option<f64>, unless "Option::is_none";
    }
}

record! {
    /// A test of one term of a regression, such as that for dropping it, or of several groups.
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    pub struct TermTest {
        /// The term.
        name: String => &str;
        test: String;
        /// The degrees of freedom, such as the number of coefficients dropped.
        df: usize => usize;
        /// Satterthwaite's second degrees of freedom of F.
        df_residual: Option<f64>, unless "Option::is_none";
        /// The deviance without the term.
        deviance: Option<f64> => Option<f64>;
        /// F where the dispersion is estimated, and otherwise a chi-square. With sandwich errors it is Wald's.
        statistic: Option<f64> => Option<f64>;
        /// The p-value.
        p_value: Option<f64> => Option<f64>;
    }
}

record! {
    /// Distances between the data and a fitted distribution, with p-values by parametric bootstrap.
    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
    pub struct GoodnessOfFit {
        /// The Kolmogorov-Smirnov statistic.
        ks: Option<f64> => Option<f64>;
        /// Its p-value.
        ks_p_value: Option<f64> => Option<f64>;
        /// The Cramér-von Mises statistic.
        cvm: Option<f64> => Option<f64>;
        /// Its p-value.
        cvm_p_value: Option<f64> => Option<f64>;
        /// The Anderson-Darling statistic.
        ad: Option<f64> => Option<f64>;
        /// Its p-value.
        ad_p_value: Option<f64> => Option<f64>;
        /// Pearson's statistic, which counts have instead of the other three.
        chi_square: Option<f64> => Option<f64>;
        /// Its p-value.
        chi_square_p_value: Option<f64> => Option<f64>;
        /// The simulated samples behind the p-values.
        resamples: usize => usize;
    }
}

impl GoodnessOfFit {
    /// The one test that a report speaks of, with its p-value.
    pub(crate) fn adequacy(&self) -> Option<Adequacy> {
        let by_distances = self.ad_p_value.map(|p| Adequacy::Test("Anderson-Darling test", p));
        by_distances.or(self.chi_square_p_value.map(|p| Adequacy::Test("chi-square test", p)))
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

impl Check {
    /// The check's p-value among so many. By Bonferroni's rule, all the checks together then raise a false alarm no more often than one would.
    pub fn among(&self, checks: usize) -> f64 {
        (self.p_value * checks as f64).min(1.0)
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Bootstrap {
    pub resamples: usize,
    pub failed: usize,
}

record! {
    /// A point on a method's path.
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    pub struct Iteration {
        iteration: usize;
        /// The objective there.
        objective: Option<f64> => Option<f64>;
        /// The values of the parameters, in their order.
        parameters: Point => &[f64];
        /// The gradient of the minimised function in the parameters as named; empty where it is not finite.
        gradient: Vec<f64> => &[f64], unless "Vec::is_empty";
        /// The rows of its Hessian, or in Fisher scoring of the expected information; empty above 20 parameters.
        hessian: Vec<Vec<f64>> => &[Vec<f64>], unless "Vec::is_empty";
        /// The change in each parameter to the next iteration; empty at the last.
        step: Vec<f64> => &[f64], unless "Vec::is_empty";
    }
}

record! {
    /// One of the optima that several starts found.
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    pub struct LocalOptimum {
        /// The objective there.
        objective: f64 => f64;
        /// How many starts led to it.
        starts: usize => usize;
        /// The values of the parameters, in their order.
        parameters: Point => &[f64];
    }
}

record! {
    /// What a fit makes of one row.
    #[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
    pub struct Residual {
        /// The line of the file, or the row of data in memory. Both count from 1.
        line: u64 => u64;
        /// The mean, or the median where there is none; for classes, the probability of the one observed; in Cox's
        /// model, the hazard relative to the average row's.
        fitted: Option<f64> => Option<f64>;
        /// In least squares, observed less fitted; in a generalised linear model, the deviance residual;
        /// in Cox's, the martingale residual; otherwise the quantile residual.
        residual: Option<f64> => Option<f64>;
    }
}
