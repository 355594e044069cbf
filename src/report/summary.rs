//! A result's findings, a sentence at a time: its answers first, and then whether the model fits.

use super::result::{Adequacy, Check, Effect, Estimate, Fit, Groups, Ranking, SavedModel, TermTest};
use super::{MAX_OPENING_CHARACTERS, MAX_OPENING_SENTENCES};
use crate::message::{as_error_supports, count, list, number, significant};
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

pub(super) fn p_in_words(p_value: f64) -> String {
    if p_value < 1e-300 { "p < 1e-300".into() } else { format!("p = {}", significant(p_value, 2)) }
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

    /// The verdict of a distribution's `test`, with any other test on the page that has another.
    fn goodness_in_words(&self, test: &str, p_value: f64) -> String {
        let others = self.goodness_of_fit().into_iter().flat_map(|tests| {
            [
                ("Kolmogorov-Smirnov", tests.ks_p_value),
                ("Cramér-von Mises", tests.cvm_p_value),
                ("chi-square", tests.chi_square_p_value),
            ]
        });
        let against = others
            .filter_map(|(name, p)| p.filter(|&p| doubt(p).is_some()).map(|p| format!("{name} ({})", p_in_words(p))));
        let against = Vec::from_iter(against);
        let stated = p_in_words(p_value);
        match doubt(p_value) {
            Some(verdict) => format!("{verdict} ({test}, {stated})."),
            None if against.is_empty() => format!("The data are consistent with this model ({test}, {stated})."),
            None => {
                format!("The tests of this model disagree: it fails {}, and passes {test} ({stated}).", list(against))
            }
        }
    }

    fn adequacy_in_words(&self) -> Vec<String> {
        let (checks, influence) = match &self.adequacy {
            None => return Vec::new(),
            Some(Adequacy::Test(test, p)) => return vec![self.goodness_in_words(test, *p)],
            Some(Adequacy::Checks { checks, influence }) => (checks, influence),
        };
        let adjusted = |check: &Check| check.among(checks.len());
        let mut failed: Vec<&Check> = checks.iter().filter(|check| doubt(adjusted(check)).is_some()).collect();
        failed.sort_by(|a, b| a.p_value.total_cmp(&b.p_value));
        let mut sentences = Vec::new();
        if let Some(verdict) = failed.first().and_then(|worst| doubt(adjusted(worst))) {
            let findings = failed.iter().map(|check| format!("{} ({})", check.finding, p_in_words(adjusted(check))));
            sentences.push(format!("{verdict}: {}.", list(findings)));
        } else if !checks.is_empty() {
            sentences.push("Checks of the residuals find no fault in this model.".into());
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

    /// Each hazard ratio that is the effect of one change, with any values of other columns at which it holds.
    fn ratios_in_words(&self) -> Vec<String> {
        let kind = if self.is_of_incidence() { "subdistribution hazard" } else { "hazard" };
        let columns = self.descriptions();
        let sentence = |ratio: &Estimate| {
            let change = columns.get(&ratio.name)?.change.as_ref()?;
            Some(format!("The {kind} ratio is {} {change}.", with_interval(ratio, self.level)))
        };
        self.hazard_ratios
            .iter()
            .filter(|ratio| ratio.std_error.is_some())
            .filter_map(sentence)
            .take(MAX_NAMED)
            .collect()
    }

    fn smooths_in_words(&self) -> impl Iterator<Item = String> {
        /// A curve with fewer degrees of freedom cannot be told from a line by eye.
        const MAX_STRAIGHT_DF: f64 = 1.01;
        self.smooths.iter().take(MAX_NAMED).filter_map(|smooth| {
            let shape = match (smooth.edf - 1.0).abs() < MAX_STRAIGHT_DF - 1.0 {
                true => "is a straight line".into(),
                false => format!("has {} degrees of freedom, where a straight line has 1", significant(smooth.edf, 2)),
            };
            Some(format!("The smooth {} {shape} ({} against no effect).", smooth.name, p_in_words(smooth.p_value?)))
        })
    }

    fn penalty_in_words(&self) -> Option<String> {
        let penalty = self.penalty.as_ref()?;
        let kept = self.parameters.iter().filter(|parameter| parameter.estimate != Some(0.0)).count();
        let all = count(self.parameters.len(), "parameter");
        let how =
            penalty.folds.map_or("as given".into(), |folds| format!("chosen by cross-validation in {folds} folds"));
        Some(format!(
            "With the {} penalty at lambda {}, {how}, {kept} of the {all} are not 0.",
            penalty.kind,
            significant(penalty.lambda, 3)
        ))
    }

    /// One sentence on the parameters of a model that has no effects to tell of.
    fn parameters_in_words(&self) -> Option<String> {
        /// More estimates than this with their intervals would not read as a sentence.
        const MAX_WITH_INTERVALS: usize = 3;
        let free =
            Vec::from_iter(self.parameters.iter().filter(|parameter| !parameter.fixed && parameter.estimate.is_some()));
        let stated = |parameter: &&Estimate| {
            let bare = Estimate { lower: None, upper: None, ..(*parameter).clone() };
            format!(
                "{} is {}",
                parameter.name,
                with_interval(if free.len() > MAX_WITH_INTERVALS { &bare } else { parameter }, self.level)
            )
        };
        let estimates = (1..=MAX_NAMED).contains(&free.len()).then(|| list(free.iter().map(stated)))?;
        let is_plain_function = self.log_likelihood.is_none() && self.n.is_none();
        Some(match self.objective {
            Some(least) if is_plain_function && self.status.is_optimum() => {
                format!("The function has a minimum of {}, where {estimates}.", number(least))
            }
            Some(last) if is_plain_function => {
                format!("The search stopped at a value of {}, where {estimates}.", number(last))
            }
            _ => format!("In the fitted model, {estimates}."),
        })
    }

    /// What most readers want of this kind of fit.
    fn answers_in_words(&self) -> Vec<String> {
        let derived = if self.family.is_none() && self.mixed.is_none() { &self.derived[..] } else { &[] };
        let mut sentences = answers(self.answers().chain(derived), self.level);
        sentences.extend(self.penalty_in_words().into_iter().chain(self.smooths_in_words()));
        let effects = self.effects_in_words().into_iter();
        let ratios = if self.is_partial() { self.ratios_in_words() } else { Vec::new() };
        // Where terms interact, a ratio holds for only some of the rows, and an average effect for all.
        let has_chances = self.lack_of_chances().is_none();
        if self.is_partial()
            && (ratios.is_empty() || has_chances && self.descriptions().values().any(|column| column.is_conditional))
        {
            sentences.extend(effects.chain(ratios));
        } else if self.is_partial() {
            sentences.extend(ratios);
        } else {
            sentences.extend(effects);
        }
        if self.effects.is_none() && self.penalty.is_none() && !self.is_partial() {
            sentences.extend(self.parameters_in_words());
        }
        sentences
    }

    /// Whether the model can be trusted, with the gravest doubt first.
    fn verdicts_in_words(&self) -> Vec<String> {
        let weakest = self.first_stage.iter().filter_map(|test| test.statistic).reduce(f64::min);
        let strength = weakest.map(|least| {
            let agreement = self.overidentification().and_then(TermTest::p_value);
            let agreement =
                agreement.map_or(String::new(), |p| format!(", and the test that they agree gives {}", p_in_words(p)));
            format!("The instruments have a first-stage F of {}{agreement}.", significant(least, 3))
        });
        let proportional = self.proportional_hazards.last().and_then(TermTest::p_value).map(|p| {
            let verdict = if doubt(p).is_some() { "casts doubt on that" } else { "does not reject that" };
            format!(
                "The model takes the hazards to be proportional, and the test of all its terms {verdict} ({}).",
                p_in_words(p)
            )
        });
        strength.into_iter().chain(proportional).chain(self.adequacy_in_words()).collect()
    }

    pub(super) fn conclusion_in_words(&self) -> Vec<String> {
        if !self.status.has_result() {
            return Vec::from_iter(self.message.as_ref().map(|message| format!("No result: {message}.")));
        }
        let mut sentences = self.answers_in_words();
        let mut verdicts = self.verdicts_in_words().into_iter();
        // The verdict ends the opening, unless the answers before it would leave it no room.
        let room = |count: usize, verdict: &String| {
            sentences.iter().take(count).chain([verdict]).map(String::len).sum::<usize>() <= MAX_OPENING_CHARACTERS
        };
        if let Some(verdict) = verdicts.next() {
            let place = if room(MAX_OPENING_SENTENCES - 1, &verdict) { MAX_OPENING_SENTENCES - 1 } else { 1 };
            sentences.insert(place.min(sentences.len()), verdict);
        }
        sentences.extend(verdicts);
        let explained = self.regression().and_then(|summary| match summary.r_squared {
            Some(share) => Some((share, "variance")),
            None => Some((1.0 - summary.deviance / summary.null_deviance?, "deviance")),
        });
        let explained = explained.filter(|(share, _)| *share > 0.0).map_or(String::new(), |(share, of)| {
            format!(", and explains {}% of the {of}", significant(100.0 * share, 3))
        });
        sentences.extend(self.n.map(|_| format!("The fit is{}{explained}.", &self.rows_in_words()[1..])));
        let words = self.plain_words().coefficients;
        for component in
            self.variance_components.iter().filter(|component| component.estimate.is_some()).take(MAX_NAMED)
        {
            let residual = (component.name == "sigma").then_some("residual sd");
            let name = words.get(&component.name).map(String::as_str).or(residual);
            sentences.extend(name.map(|name| format!("The {name} is {}.", with_interval(component, self.level))));
        }
        sentences
    }

    /// One average effect for each name, whether or not it can be told from 0. A formula's interaction shows what its study is
    /// about, so the columns in one come first. Among ordered classes each effect is that on the highest, and among others that on the one that moves most.
    pub(super) fn chief_effects(&self) -> Vec<&Effect> {
        let all = self.effects.as_ref().map_or(&[][..], |effects| &effects.effects);
        let are_ordered = matches!(&self.model, Some(SavedModel::Regression(saved)) if saved.family == "ordinal");
        let size = |effect: &Effect| effect.estimate.estimate.map_or(0.0, f64::abs);
        let mut chief: Vec<&Effect> = Vec::new();
        for effect in all.iter().filter(|effect| effect.estimate.estimate.is_some()) {
            match chief.iter_mut().find(|known| known.name == effect.name) {
                Some(known) if are_ordered || size(effect) > size(known) => *known = effect,
                Some(_) => {}
                None => chief.push(effect),
            }
        }
        let columns = self.descriptions();
        chief.sort_by_key(|effect| !columns.get(&effect.name).is_some_and(|column| column.is_conditional));
        chief
    }

    fn effects_in_words(&self) -> Vec<String> {
        let Some(effects) = &self.effects else { return Vec::new() };
        let sentence = |effect: &Effect| {
            let class = effect.class.as_ref().map(|class| format!("the chance of the class {class}"));
            let subject = class.as_ref().unwrap_or(&effects.subject);
            format!("{}, {subject} changes on average by {}.", effect.opening(), with_interval(effect, effects.level))
        };
        self.chief_effects().into_iter().take(MAX_OPENING_SENTENCES).map(sentence).collect()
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
        let averaged = self.averages.iter().flat_map(|average| answers(average.answers(), best.fit.level));
        let mut averaged = averaged.map(|answer| format!("Averaged over the fits by their weights, t{}", &answer[1..]));
        sentences.extend(averaged.next());
        let close = fitted().skip(1).filter(|ranked| ranked.delta_aic < Some(CLOSE_AIC));
        let close: Vec<String> = close.map(|ranked| ranked.fit.form_name()).collect();
        sentences.extend((!close.is_empty()).then(|| format!("The data can hardly tell {name} from {}.", list(close))));
        sentences.extend(
            best.fit
                .adequacy_in_words()
                .into_iter()
                .map(|verdict| verdict.replace("this model", &name))
                .chain(averaged),
        );
        sentences
    }
}
