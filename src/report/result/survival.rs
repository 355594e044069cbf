//! Kaplan-Meier curves, and the test that they are alike.

use serde::{Deserialize, Serialize};

use super::{Estimate, TermTest};
use crate::report::plot::Figure;

record! {
    /// A survival curve at one time.
    #[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
    pub struct SurvivalStep {
        /// The time.
        time: f64 => f64;
        /// The rows at risk, or their total weight.
        at_risk: f64 => f64;
        /// The events after the time before it in its list, up to and at this one.
        events: f64 => f64;
        /// The chance of surviving past it; `None` after the end of the follow-up, and among competing risks.
        survival: Option<f64> => Option<f64>;
        /// Among competing risks, the chance of having failed from the cause by then.
        incidence: Option<f64> => Option<f64>, unless "Option::is_none";
        /// The standard error of that chance. A survival's is Greenwood's, unless the weights are a survey's.
        std_error: Option<f64> => Option<f64>;
        /// The lower end of its interval, which is symmetric in ln S for a survival S, and in ln(−ln F) for an incidence F.
        lower: Option<f64> => Option<f64>;
        /// The upper end.
        upper: Option<f64> => Option<f64>;
    }
}

record! {
    /// The Kaplan-Meier curve of one group.
    #[derive(Clone, Debug, Serialize, Deserialize)]
    pub struct SurvivalCurve {
        /// The group, or `all`.
        name: String => &str;
        /// Its rows, or their total weight.
        n: f64 => f64;
        /// Its events.
        events: f64 => f64;
        /// The events that it would have if all the groups were alike.
        expected: Option<f64> => Option<f64>;
        /// When the curve falls to a half. Its interval is when the ends of the curve's own do.
        median: Estimate => &Estimate;
        /// The mean time survived up to [`SurvivalCurves::restricted_to`], or among competing risks the mean time lost to the cause.
        restricted_mean: Estimate => &Estimate;
        /// The quantiles that were asked for.
        quantiles: Vec<Estimate> => &[Estimate], unless "Vec::is_empty";
        /// The curve at the times that were asked for, or else at some round ones.
        times: Vec<SurvivalStep> => &[SurvivalStep];
        /// The curve at each time of an event.
        steps: Vec<SurvivalStep> => &[SurvivalStep];
    }
}

record! {
    /// The result of [`Survival::curves`](crate::Survival::curves).
    #[derive(Clone, Debug, Serialize, Deserialize)]
    pub struct SurvivalCurves {
        schema: u32;
        title: String;
        /// The rows left out for a missing value.
        dropped: usize => usize;
        weight_kind: Option<crate::WeightKind>, unless "Option::is_none";
        level: f64;
        /// The time up to which the restricted means are taken.
        restricted_to: f64 => f64;
        /// The log-rank test, if there are groups to compare.
        log_rank: Option<TermTest> => Option<&TermTest>;
        /// Among competing risks, the cause whose cumulative incidence the curves are.
        cause: Option<String> => Option<&str>, unless "Option::is_none";
        /// Gray's test, which then takes the place of the log-rank test.
        gray: Option<TermTest> => Option<&TermTest>, unless "Option::is_none";
        /// With [`Options::pairwise`](crate::Options::pairwise), each later group's restricted mean less each earlier one's. Holm's method
        /// adjusts the p-values.
        contrasts: Vec<Estimate> => &[Estimate], unless "Vec::is_empty";
        /// The test of each of those pairs alone, adjusted likewise.
        pairwise_tests: Vec<TermTest> => &[TermTest], unless "Vec::is_empty";
        /// One for each group.
        curves: Vec<SurvivalCurve> => &[SurvivalCurve];
        /// What may make the result misleading.
        warnings: Vec<String> => &[String];
        /// How the data was read, and what was left out.
        notes: Vec<String> => &[String];
        #[serde(skip)]
        figures: Vec<Figure>;
    }
}
