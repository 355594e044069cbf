//! Estimators of a distribution other than maximum likelihood.

mod matching;
mod moments;
mod spacing;

use crate::estimation::objective::{Diagnosis, Model, Sample};
use crate::estimation::search::{self, Constraints, Solution};
use crate::family::{Censoring, Form, Observations};
use crate::message::{Error, Result};
use crate::numeric::Order;
use crate::optimize::Settings;
use crate::options::Estimator;

impl Estimator {
    pub(crate) fn check(self, form: Form, rows: &Observations) -> Result<()> {
        let has_fractions = rows.counts.iter().flat_map(|counts| counts.iter()).any(|count| count.fract() != 0.0);
        let lack = match self {
            Self::Mle => return Ok(()),
            _ if form.wrappers.zero.is_some() => "no ⟦zero⟧",
            _ if form.wrappers.cure => "no ⟦cure⟧",
            Self::Moments | Self::LMoments if form.wrappers.components > 1 => "no ⟦components⟧",
            Self::Moments | Self::LMoments if !rows.is_complete() => "no censoring or truncation",
            Self::LMoments | Self::Spacing if form.is_count() => "no family for counts",
            Self::LMoments | Self::Spacing if has_fractions => "only whole weights",
            Self::Spacing if rows.entry.is_some() || matches!(rows.censoring, Censoring::Interval(_)) => {
                "no late entry or intervals"
            }
            _ => return Ok(()),
        };
        Err(Error::usage(format!("estimation by {} takes {lack}; leave out ⟦estimator⟧", self.description())))
    }

    /// For all but maximum likelihood. The solution has no information matrix, and its value is the likelihood's.
    pub(crate) fn solve(self, sample: &Sample, constraints: &Constraints, settings: &Settings) -> Solution {
        if let Some(cause) = sample.obstacle(&constraints.fixed) {
            return Solution::failure(cause);
        }
        let constraints = &constraints.under(None);
        let solution = match self {
            Self::Spacing => spacing::solve(sample, constraints, settings),
            _ => matching::solve(self, sample, constraints, &search::own_starts(sample, constraints, 1, settings.seed)),
        };
        let value = solution.status().has_result().then(|| sample.evaluate(&solution.at, Order::Value).value);
        Solution { value: value.unwrap_or(f64::NAN), minimum: None, ..solution }
    }

    /// The estimates for data much like that which gave `start`.
    pub(crate) fn refit(self, sample: &Sample, constraints: &Constraints, start: &[f64]) -> Option<Vec<f64>> {
        match self {
            Self::Mle => search::refit(sample, constraints, start),
            Self::Spacing => search::refit(&spacing::model(sample)?, &constraints.under(None), start),
            _ => Some(matching::solve(self, sample, &constraints.under(None), &[start.to_vec()]))
                .filter(|found| found.status().has_result())
                .map(|found| found.at),
        }
    }
}
