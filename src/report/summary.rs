//! The sentences with which a report opens: what was fitted to what, whether it fits, and the answers.

use super::result::{Adequacy, Check, Effect, Effects, Estimate, Fit, Groups, Ranking, TermTest};
use crate::message::{as_error_supports, count, list, significant};
use crate::numeric::finite;

/// A fit within this of the best AIC is as well supported.
const CLOSE_AIC: f64 = 2.0;
const MAX_NAMED: usize = 6;
/// Leaving out a row with a greater Cook's distance moves the estimates past the middle of their confidence region.
const MAX_QUIET_INFLUENCE: f64 = 1.0;

fn doubt(p_value: f64) -> Option<&'static str> {
    match p_value {
        ..=0.01 => Some("The data contradict this model"),
        ..=0.05 => Some("The data cast doubt on this model"),
        _ => None,
    }
}

fn with_interval(estimate: &Estimate, level: f64) -> String {
    let shown =
        |value: Option<f64>| value.map_or("unknown".into(), |value| as_error_supports(value, estimate.std_error));
    match (estimate.lower, estimate.upper) {
        (None, None) => shown(estimate.estimate),
        (lower, upper) => {
            let [value, lower, upper] = [estimate.estimate, lower, upper].map(shown);
            format!("{value} ({}% interval {lower} to {upper})", significant(100.0 * level, 6))
        }
    }
}

fn answers<'a>(estimates: impl Iterator<Item = &'a Estimate>, level: f64) -> Vec<String> {
    let sentence = |estimate: &Estimate| {
        let subject = match (estimate.period, estimate.value, estimate.probability) {
            (Some(period), ..) => format!("The {}-year level", significant(period, 12)),
            (_, Some(value), _) => format!("The chance of exceeding {}", significant(value, 12)),
            (.., Some(_)) => format!("The {}", estimate.name.replacen('%', "% quantile", 1)),
            _ => format!("The estimate of {}", estimate.name),
        };
        let place = estimate.name.split_once(" at ").map_or(String::new(), |(_, place)| format!(" at {place}"));
        let place = if estimate.period.or(estimate.value).is_some() { place } else { String::new() };
        format!("{subject}{place} is {}.", with_interval(estimate, level))
    };
    estimates.take(MAX_NAMED).map(sentence).collect()
}

impl Fit {
    fn rows_in_words(&self) -> String {
        let censored = self
            .censored
            .map_or(String::new(), |censored| format!(", of which {} are censored", significant(censored, 15)));
        self.n.map_or(String::new(), |n| format!(", on {} observations{censored}", significant(n, 15)))
    }

    fn adequacy_in_words(&self) -> Vec<String> {
        let shown = |p: f64| if p < 1e-300 { "p < 1e-300".into() } else { format!("p = {}", significant(p, 2)) };
        let (checks, influence) = match &self.adequacy {
            None => return Vec::new(),
            Some(Adequacy::Test(test, p)) => {
                let verdict = doubt(*p).unwrap_or("The data are consistent with this model");
                return vec![format!("{verdict} ({test}, {}).", shown(*p))];
            }
            Some(Adequacy::Checks { checks, influence }) => (checks, influence),
        };
        // By Bonferroni's rule, all the checks together raise a false alarm no more often than one would.
        let adjusted = |check: &Check| check.p_value * checks.len() as f64;
        let mut failed: Vec<&Check> = checks.iter().filter(|check| doubt(adjusted(check)).is_some()).collect();
        failed.sort_by(|a, b| a.p_value.total_cmp(&b.p_value));
        let mut sentences = Vec::new();
        if let Some(verdict) = failed.first().and_then(|worst| doubt(adjusted(worst))) {
            let findings = failed.iter().map(|check| format!("{} ({})", check.finding, shown(adjusted(check))));
            sentences.push(format!("{verdict}: {}.", list(findings)));
        } else if !checks.is_empty() {
            let subjects = list(checks.iter().map(|check| check.subject));
            sentences.push(format!("Checks of the residuals for {subjects} find no fault."));
        }
        sentences.extend(influence.filter(|row| row.1 > MAX_QUIET_INFLUENCE).map(|(line, distance)| {
            match finite(distance) {
                Some(distance) => format!(
                    "The row on line {line} has great influence (Cook's distance {}), so check it.",
                    significant(distance, 2)
                ),
                None => format!(
                    "The row on line {line} alone decides a coefficient, which nothing else in the data can confirm."
                ),
            }
        }));
        sentences
    }

    pub(super) fn conclusion_in_words(&self) -> Vec<String> {
        if !self.status.has_result() {
            return Vec::new();
        }
        let kind = if self.is_of_incidence() { "subdistribution hazard" } else { "hazard" };
        let ratio =
            |ratio: &Estimate| format!("The {kind} ratio of {} is {}.", ratio.name, with_interval(ratio, self.level));
        let ratios = self.hazard_ratios.iter().filter(|own| self.is_partial() && own.std_error.is_some());
        let mut sentences: Vec<String> = ratios.take(MAX_NAMED).map(ratio).collect();
        sentences.extend(self.effects.iter().filter(|_| !self.is_partial()).flat_map(|effects| effects.in_words()));
        sentences.extend(self.n.map(|_| format!("The fit is{}.", &self.rows_in_words()[1..])));
        sentences.extend(self.adequacy_in_words());
        sentences.extend(self.proportional_hazards.last().and_then(TermTest::p_value).map(|p| {
            let p_value = if p < 1e-300 { "< 1e-300".into() } else { format!("= {}", significant(p, 2)) };
            format!("The test that all the hazards are proportional gives p {p_value}.")
        }));
        sentences.extend(self.penalty.as_ref().map(|penalty| {
            let kept = self.parameters.iter().filter(|own| own.estimate != Some(0.0)).count();
            let all = count(self.parameters.len(), "parameter");
            let how =
                penalty.folds.map_or("given".into(), |folds| format!("chosen by cross-validation in {folds} folds"));
            let lambda = significant(penalty.lambda, 3);
            format!("With the {} penalty at lambda {}, {how}, {kept} of its {all} are not 0.", penalty.kind, lambda)
        }));
        let explained = self.regression().and_then(|summary| match summary.r_squared {
            Some(share) => Some((share, "variance")),
            None => Some((1.0 - summary.deviance / summary.null_deviance?, "deviance")),
        });
        let percent = explained.filter(|share| share.0 > 0.0).map(|(share, of)| (significant(100.0 * share, 3), of));
        sentences.extend(percent.map(|(percent, of)| format!("It explains {percent}% of the {of}.")));
        sentences.extend(self.smooths.iter().take(MAX_NAMED).filter_map(|own| {
            /// A curve with fewer degrees of freedom cannot be told from a line by eye.
            const MAX_STRAIGHT_DF: f64 = 1.01;
            let (name, edf) = (crate::message::printable(&own.name), significant(own.edf, 2));
            let p = own
                .p_value
                .map(|p| if p < 1e-300 { "p < 1e-300".into() } else { format!("p = {}", significant(p, 2)) })?;
            Some(match (own.edf - 1.0).abs() < MAX_STRAIGHT_DF - 1.0 {
                true => format!(
                    "The smooth {name} has 1 degree of freedom, as a straight line has ({p} against no effect)."
                ),
                false => format!("The smooth {name} has {edf} degrees of freedom ({p} against no effect)."),
            })
        }));
        let mut shown: Vec<&Estimate> =
            self.answers().chain(self.variance_components.iter().filter(|own| own.estimate.is_some())).collect();
        if shown.is_empty() && self.effects.is_none() && !self.is_partial() {
            shown = self.parameters.iter().filter(|own| !own.fixed && self.penalty.is_none()).collect();
        }
        sentences.extend(answers(shown.into_iter(), self.level));
        sentences
    }
}

impl Effects {
    /// The first effects, whether or not they can be told from 0. Those on classes are left to the table.
    fn in_words(&self) -> Vec<String> {
        let plain = || self.effects.iter().filter(|effect| effect.class.is_none());
        let sentence = |(place, effect): (usize, &Effect)| {
            let subject = if place == 0 { format!("{} changes on average", self.subject) } else { "it changes".into() };
            format!("{}, {subject} by {}.", effect.change, with_interval(effect, self.level))
        };
        let named = plain().take(MAX_NAMED).enumerate().map(sentence);
        named.chain((plain().count() > MAX_NAMED).then(|| "The table has the other effects.".into())).collect()
    }
}

impl Groups {
    pub(super) fn summary(&self) -> Vec<String> {
        let fitted: Vec<&Fit> = self.groups.iter().filter(|fit| fit.status.has_result()).collect();
        let mut sentences =
            vec![format!("{} of {} by {} have a result.", fitted.len(), count(self.groups.len(), "group"), self.by)];
        for first in fitted.first().into_iter().flat_map(|fit| fit.all_estimates()).take(MAX_NAMED) {
            let own = |fit: &&Fit| {
                Some((fit.all_estimates().find(|own| own.name == first.name)?.estimate?, fit.group()?.to_owned()))
            };
            let (values, order) =
                (fitted.iter().filter_map(own), |a: &(f64, String), b: &(f64, String)| a.0.total_cmp(&b.0));
            if let Some((low, high)) = values.clone().min_by(order).zip(values.max_by(order)) {
                let [low, high] = [low, high].map(|end| format!("{} in {}", significant(end.0, 4), end.1));
                sentences.push(format!("The estimate of {} runs from {low} to {high}.", first.name));
            }
        }
        sentences
    }
}

impl Ranking {
    pub(super) fn summary(&self) -> Vec<String> {
        let Some(best) = self.fits.first().filter(|best| best.fit.aic.is_some() && best.fit.group.is_none()) else {
            return Vec::new();
        };
        let fitted = || self.fits.iter().filter(|ranked| ranked.fit.aic.is_some());
        let (fits, rows, name) = (count(fitted().count(), "fit"), best.fit.rows_in_words(), best.fit.form_name());
        let weight = significant(100.0 * best.akaike_weight.unwrap_or(1.0), 2);
        let mut sentences =
            vec![format!("Of {fits}{}, the best by AIC is {name}, with {weight}% of the weight.", &rows[1..])];
        sentences.extend(best.fit.adequacy_in_words());
        let close = fitted().skip(1).filter(|ranked| ranked.delta_aic < Some(CLOSE_AIC));
        let close: Vec<String> = close.map(|ranked| ranked.fit.form_name()).collect();
        sentences.extend((!close.is_empty()).then(|| format!("The data can hardly tell it from {}.", list(close))));
        for average in &self.averages {
            sentences.push("The answers are averaged over the fits by their weights.".into());
            sentences.extend(answers(average.answers(), best.fit.level));
        }
        sentences
    }
}
