//! A regression's responses with their weights, checked against the family, and their loss in each row.

use std::ops::Range;
use std::sync::Arc;

use super::classes::{multinomial_terms, ordinal_terms};
use super::conditional::Conditional;
use super::far_rows::continue_far_rows;
use super::glm::{Deviance, Glm, Variance};
use super::theta::USUAL_POWERS;
use super::{CoupledLoss, Expansion, Loss, log_odds};
use crate::estimation::partition::{Totals, checksum_of};
use crate::family::likelihood::{FamilyLanes, Given, Lane, RowLikelihood, Terms, Weighted};
use crate::family::{Family, Fitted, Link, Linked, Observations, Support, Zero, by_size};
use crate::formula::design::{Design, gathered};
use crate::formula::{Response, Variable};
use crate::message::{Error, Result, number};
use crate::model::regression::blocks::predictors::{LinearPredictor, LinearPredictors};
use crate::numeric::Order;
use crate::numeric::kernels::take_logs;
use crate::numeric::kernels::{TILE, dot, sum, sum_pairs};
use crate::numeric::parallel::{BLOCK_ROWS, pieces, reduce};
use crate::numeric::tape::{Operand, Places};
use crate::table::{Numbers, Table, WeightKind};

/// Adding this and taking it away rounds a count, far faster than `round` does.
const TWO_TO_52: f64 = 4_503_599_627_370_496.0;
/// As in R, a count that is nearer than this to a whole number is whole.
const MAX_COUNT_ERROR: f64 = 1e-3;
/// Above this, the vector code for Poisson's deviance would lose digits.
const MAX_PLAIN_COUNT: f64 = 1e4;

/// Which way a row would have a predictor run, if it would have it run for ever.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Pull {
    /// It says nothing of the predictor.
    Either = 0,
    Down = 1,
    Up = 2,
    /// It has its best fit at a finite value.
    Neither = 3,
}

impl Pull {
    /// The pull of two rows together. Each way is a bit, so that this takes no branch.
    pub fn and(self, other: Self) -> Self {
        [Self::Either, Self::Down, Self::Up, Self::Neither][self as usize | other as usize]
    }

    /// Gives the pull of a response in a generalised linear model.
    fn in_deviance(glm: Glm) -> impl Fn(f64) -> Self {
        let at_zero = if glm.support() == Support::NonNegative { Self::Down } else { Self::Neither };
        let at_one = if glm.is_binomial() { Self::Up } else { Self::Neither };
        move |value| [Self::Neither, at_zero, at_one][usize::from(value == 0.0) + 2 * usize::from(value == 1.0)]
    }
}

#[derive(Clone)]
pub(crate) struct Responses {
    pub conditional: Conditional,
    /// A class is its place among the classes. In a binomial deviance, a value is the share of successes.
    pub observations: Observations,
    pub trials: Option<Numbers>,
    /// Each row's precision, R's prior weight. In a binomial deviance it includes the trials.
    pub precisions: Option<Numbers>,
    /// What each row's loss is multiplied by: its count, and its [`Self::loss_precision`].
    pub weights: Option<Numbers>,
    /// As [`Deviance::is_plain`].
    pub is_plain: bool,
    /// Whether the values are Poisson counts over their precisions, which are then exposures.
    pub are_rates: bool,
    /// Why counts have no likelihood, if they have none.
    pub fraction: Option<String>,
    /// The loss, where it is no sum over the rows.
    pub coupled: Option<Arc<dyn CoupledLoss>>,
}

fn is_fraction(count: f64) -> bool {
    count != (count + TWO_TO_52) - TWO_TO_52 && (count - count.round_ties_even()).abs() > MAX_COUNT_ERROR
}

fn product(first: Option<&Numbers>, second: Option<&Numbers>) -> Option<Numbers> {
    match (first, second) {
        (Some(first), Some(second)) => Some(Arc::new(first.iter().zip(second.iter()).map(|(a, b)| a * b).collect())),
        _ => first.or(second).cloned(),
    }
}

impl Responses {
    pub fn new(
        conditional: Conditional,
        observations: Observations,
        trials: Option<Numbers>,
        precisions: Option<Numbers>,
    ) -> Self {
        let glm = conditional.glm();
        let y = &observations.values;
        let is_plain = glm.is_some_and(|glm| match glm.variance {
            Variance::Binomial => sum_pairs(y, y, |y, _| y * (1.0 - y)) == 0.0,
            // With zeros among them, the amounts are too far from their means for the deviance to lose digits.
            Variance::Tweedie => {
                glm.link == Link::Log && USUAL_POWERS.contains(&glm.theta) && y.survey().range.0 == 0.0
            }
            _ => glm.is_canonical_count() && y.survey().range.1 < MAX_PLAIN_COUNT,
        });
        let loss_precisions = if conditional.has_weighted_loss() { precisions.as_ref() } else { None };
        let weights = product(observations.counts.as_ref(), loss_precisions);
        let is_poisson = glm.is_some_and(|glm| glm.variance == Variance::Poisson && !glm.has_dispersion);
        let are_rates = is_poisson && precisions.is_some() && y.iter().any(|&value| is_fraction(value));
        Self {
            conditional,
            observations,
            trials,
            precisions,
            weights,
            is_plain,
            are_rates,
            fraction: None,
            coupled: None,
        }
    }

    /// Whether the two are copies of one generalised linear model's responses.
    pub fn is_same(&self, other: &Self) -> bool {
        let columns = |responses: &Self| {
            [Some(&responses.observations.values), responses.weights.as_ref()].map(|column| column.map(Arc::as_ptr))
        };
        self.conditional.glm().is_some() && self.conditional == other.conditional && columns(self) == columns(other)
    }

    /// Shares of successes with the logit link, each with its weight.
    pub fn logistic(shares: Vec<f64>, weights: Vec<f64>) -> Self {
        let logistic = Conditional::Deviance(Glm::new(Variance::Binomial, Link::Logit));
        Self::new(logistic, Observations::exact(Arc::new(shares.into()), None), None, Some(Arc::new(weights.into())))
    }

    /// For a `response` whose levels and constants have been learnt.
    pub fn read(conditional: &Conditional, response: &Response, table: &Table) -> Result<Self> {
        if let Conditional::Hazards(hazards) = conditional {
            let (observations, loss) = hazards.read(response, table)?;
            return Ok(Self { coupled: Some(loss), ..Self::new(conditional.clone(), observations, None, None) });
        }
        let mut observed = response.observe(table)?;
        let mut trials = response.trials_in(table)?;
        let Observations { values, counts, .. } = &mut observed.observations;
        let are_precisions =
            response.weight_kind.map_or(conditional.glm().is_some(), |kind| kind == WeightKind::Precision);
        let mut precisions = counts.take_if(|_| are_precisions);
        let has_trials = conditional.takes_trials() && conditional.glm().is_none_or(|glm| !glm.has_dispersion);
        if let Some((name, trials)) = response.weights.as_ref().zip(precisions.as_ref())
            && has_trials
            && let Some(row) = trials.iter().position(|&trials| trials.round() == 0.0 || is_fraction(trials))
        {
            let cause = format!("a binomial's weights are its trials, and {} is not whole", number(trials[row]));
            return Err(table
                .error_in(row, name, cause)
                .advising("for a survey's weights, give ⟦weight_kind=sampling⟧"));
        }
        if conditional.takes_trials()
            && response.variable().and_then(Variable::levels).is_some_and(|levels| levels.len() > 2)
        {
            *values = Arc::new(values.iter().map(|place| place.min(1.0)).collect());
        }
        if let Some(linked) = conditional.linked() {
            trials = trials.or_else(|| conditional.takes_trials().then(|| Arc::new(vec![1.0; table.rows()].into())));
            observed.check_support(linked.form, |row| trials.as_ref().map(|trials| trials[row]))?;
        } else if let Some(trials) = &trials {
            *values =
                Arc::new(values.iter().zip(trials.iter()).map(|(successes, trials)| successes / trials).collect());
            precisions = product(precisions.as_ref(), Some(trials));
        }
        let responses = Self::new(conditional.clone(), observed.observations, trials, precisions);
        let fault = |row: usize, problem: String| table.error_in(row, response.name(), problem);
        let fraction = conditional.glm().map(|glm| responses.check_for_deviance(glm, fault)).transpose()?.flatten();
        Ok(Self { fraction, ..responses })
    }

    /// A value outside the support is an error. For a count that is not whole, it gives the reason why there is no likelihood.
    fn check_for_deviance(&self, glm: Glm, fault: impl Fn(usize, String) -> Error) -> Result<Option<String>> {
        let values = &self.observations.values;
        let support = glm.support();
        let is_possible = |value: f64| support.contains(value) && (!glm.is_binomial() || value <= 1.0);
        let (least, greatest) = values.survey().range;
        if !(is_possible(least) && is_possible(greatest))
            && let Some(row) = values.iter().position(|&value| !is_possible(value))
        {
            let wanted = match glm.is_binomial() {
                true => "0 or 1, a share with its trials as ⟦weights⟧, or cbind(successes, failures)",
                false => support.description(),
            };
            let family = self.conditional.family_name();
            let value = number(values[row]);
            let cause = format!("the {family} family needs {wanted}, and this is {value}");
            return Err(fault(row, cause).advising("correct it, leave it out with ⟦where⟧, or choose another family"));
        }
        let fraction = match glm.variance {
            _ if glm.has_dispersion => None,
            Variance::Binomial if self.is_plain && self.trials.is_none() => None,
            Variance::Binomial => {
                (0..values.len()).find(|&row| is_fraction(self.size(row)) || is_fraction(values[row] * self.size(row)))
            }
            _ if self.are_rates => (0..values.len()).find(|&row| is_fraction(values[row] * self.precision(row))),
            _ => values.iter().position(|&value| is_fraction(value)),
        };
        let Some(row) = fraction else { return Ok(None) };
        let problem = "this count is no whole number";
        let other = if glm.is_binomial() { "quasibinomial" } else { "quasipoisson" };
        if glm.variance == Variance::NegativeBinomial {
            return Err(fault(row, format!("{problem}; for such data use ⟦family={other}⟧")));
        }
        let advice = format!(
            "for such data use ⟦family={other}⟧, or sandwich errors by ⟦se=hc1⟧ or, in a survey, ⟦weight_kind=sampling⟧"
        );
        Ok(Some(fault(row, format!("{problem}, so there is no likelihood")).advising(advice).into_message()))
    }

    pub fn with_observations(&self, observations: Observations) -> Self {
        let coupled = self.coupled.as_ref().map(|loss| loss.with_observations(&observations, None));
        Self {
            coupled,
            ..Self::new(self.conditional.clone(), observations, self.trials.clone(), self.precisions.clone())
        }
    }

    pub fn with_glm(&self, glm: Glm) -> Self {
        Self::new(Conditional::Deviance(glm), self.observations.clone(), self.trials.clone(), self.precisions.clone())
    }

    pub fn gather(&self, rows: &[usize]) -> Self {
        let [trials, precisions] =
            [&self.trials, &self.precisions].map(|column| Some(gathered(column.as_ref()?, rows)));
        let observations = self.observations.gather(rows.iter().copied());
        let coupled = self.coupled.as_ref().map(|loss| loss.with_observations(&observations, Some(rows)));
        Self { coupled, ..Self::new(self.conditional.clone(), observations, trials, precisions) }
    }

    pub fn values(&self) -> &[f64] {
        &self.observations.values
    }

    pub fn weights(&self) -> Option<&[f64]> {
        self.weights.as_ref().map(|weights| weights.as_slice())
    }

    pub fn weight(&self, row: usize) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights[row])
    }

    pub fn precision(&self, row: usize) -> f64 {
        self.precisions.as_ref().map_or(1.0, |precisions| precisions[row])
    }

    /// The row's precision where that multiplies its loss, and otherwise 1.
    pub fn loss_precision(&self, row: usize) -> f64 {
        if self.conditional.has_weighted_loss() { self.precision(row) } else { 1.0 }
    }

    /// As [`Glm::saturated`], for one of the rows.
    pub fn saturated(&self, glm: Glm, row: usize) -> f64 {
        match self.values()[row] {
            rate if self.are_rates => glm.saturated((rate * self.precision(row)).round(), 1.0) / self.precision(row),
            value => glm.saturated(value, self.size(row)),
        }
    }

    /// A binomial's trials, which its precisions may stand for.
    pub fn size(&self, row: usize) -> f64 {
        self.trials.as_ref().map_or_else(|| self.precision(row), |trials| trials[row])
    }

    pub fn total_weight(&self) -> f64 {
        self.weights().map_or(self.values().len() as f64, sum)
    }

    pub fn mean(&self) -> f64 {
        self.weights().map_or_else(|| sum(self.values()), |weights| dot(weights, self.values())) / self.total_weight()
    }

    /// Σ weight × `term(row, value)`.
    pub fn weighted_sum(&self, term: impl Fn(usize, f64) -> f64 + Sync) -> f64 {
        let values = self.values();
        let weights = self.weights();
        let weighted = |row: usize| weights.map_or(1.0, |weights| weights[row]) * term(row, values[row]);
        let block = |rows| pieces(rows, TILE).map(|tile| tile.map(weighted).sum::<f64>()).sum();
        reduce(0..values.len(), BLOCK_ROWS, &block, &|a, b| a + b)
    }

    /// Σ weight × (y − μ)²/V(μ), which is each row's squared score over its expected information.
    pub fn pearson(&self, glm: Glm, predictors: &[f64]) -> f64 {
        let deviance = Deviance { glm, values: self.values(), is_plain: self.is_plain };
        let unweighted = Weighted { likelihood: &deviance, weights: None };
        let of_block = |rows: Range<usize>| {
            let Expansion { first, second, .. } =
                unweighted.expand(rows.clone(), &[predictors[rows.clone()].into()], Order::Expected);
            let term = |(row, (score, information)): (usize, (&f64, &f64))| {
                let square = score * score;
                let is_in_range = square.is_normal() && information.is_normal();
                self.weight(row)
                    * if is_in_range { square / information } else { glm.pearson(self.values()[row], predictors[row]) }
            };
            rows.zip(first[0].iter().zip(&second[0])).map(term).sum()
        };
        reduce(0..predictors.len(), BLOCK_ROWS, &of_block, &|a: f64, b| a + b)
    }

    pub fn weighted(&self) -> Weighted<'_> {
        Weighted { likelihood: self, weights: self.weights() }
    }

    /// The sums that do not depend on the estimates, but for the deviance at a level.
    pub fn totals(&self) -> Totals {
        let glm = self.conditional.glm();
        // Trials are part of the response, so that fits of cbind() by two families can be compared.
        let are_trials = self.trials.is_some() && glm.is_some_and(|glm| !glm.has_dispersion);
        let weights = if are_trials { None } else { self.weights.as_ref().or(self.precisions.as_ref()) };
        let checksum = checksum_of(self.values(), weights.map(|weights| weights.as_slice()));
        let censored = self.observations.censored();
        let mut totals = Totals { checksum, censored, fraction: self.fraction.clone(), ..Totals::default() };
        let Some(glm) = glm else { return totals };
        totals.weight = self.total_weight();
        totals.response = self.mean() * totals.weight;
        let counted_logs = |values: &[f64]| {
            let mut logarithms = values.to_vec();
            take_logs(&mut logarithms);
            self.observations.weights().map_or_else(|| sum(&logarithms), |counts| dot(counts, &logarithms))
        };
        if glm.has_dispersion {
            totals.log_weights = self.precisions.as_ref().map_or(0.0, |precisions| counted_logs(precisions));
        }
        match glm.variance {
            Variance::Gamma | Variance::InverseGaussian => totals.log_response = counted_logs(self.values()),
            _ if glm.has_dispersion || (glm.is_binomial() && self.is_plain) => {}
            _ if glm.is_binomial() || self.are_rates => {
                totals.saturated = self.weighted_sum(|row, _| self.saturated(glm, row))
            }
            _ => {
                // Most counts are small, and each of those is worked out once.
                let small: Vec<f64> =
                    (0..=u8::MAX).take(self.values().len()).map(|count| glm.saturated(f64::from(count), 1.0)).collect();
                let known = |y: f64| if y == f64::from(y as u8) { small.get(y as usize).copied() } else { None };
                totals.saturated = self.weighted_sum(|_, y| known(y).unwrap_or_else(|| glm.saturated(y.round(), 1.0)));
            }
        }
        totals
    }

    /// The deviance where every row has the same `predictor`, beyond any offset.
    pub fn level_deviance(&self, glm: Glm, predictor: f64, offset: Option<Numbers>) -> f64 {
        /// A greater share of successes would lose digits in 1 − share.
        const MAX_SHARE: f64 = 0.99;
        if glm.is_binomial() && self.is_plain && offset.is_none() {
            let share = self.mean();
            let [failure, success] = [0.0, 1.0].map(|y| glm.half_deviance(y, predictor));
            if (failure + success).is_finite() && share < MAX_SHARE {
                return 2.0 * self.total_weight() * ((1.0 - share) * failure + share * success);
            }
        }
        let parts = vec![LinearPredictor { design: Design::constant(self.values().len()), offset }];
        2.0 * LinearPredictors { parts, absorbed: None }.sum(self, &[predictor], Order::Value).value
    }

    /// How a row pulls on the first input.
    pub fn pull(&self, row: usize) -> Pull {
        let seen = self.observations.get(row);
        let form = match &self.conditional {
            Conditional::Family(linked) => linked.form,
            &Conditional::Deviance(glm) => return Pull::in_deviance(glm)(seen.lower),
            Conditional::Hazards(_) if !seen.is_exact() => return Pull::Down,
            _ => return Pull::Neither,
        };
        let is_hurdle = form.wrappers.zero == Some(Zero::Hurdle);
        let least = if form.is_count() { f64::from(is_hurdle).max((seen.after + 1.0).floor()) } else { f64::NAN };
        let most = self.trials.as_ref().map_or(seen.until, |trials| trials[row]);
        let lower_end = if form.is_count() { -1.0 } else { form.law().support().domain().ends().0 };
        match seen.is_exact() {
            true if seen.lower == 0.0 && form.wrappers.zero.is_some() && least != 0.0 => Pull::Either,
            _ if seen.upper == least => Pull::Down,
            _ if seen.upper >= most && (!seen.is_exact() || form.is_count()) => Pull::Up,
            false if !form.wrappers.shift && seen.lower <= seen.after.max(lower_end) => Pull::Down,
            _ => Pull::Neither,
        }
    }

    /// That of every row.
    pub fn pulls(&self) -> Vec<Pull> {
        match self.conditional.glm() {
            Some(glm) => self.values().iter().copied().map(Pull::in_deviance(glm)).collect(),
            None => (0..self.values().len()).map(|row| self.pull(row)).collect(),
        }
    }

    fn given(&self, row: usize) -> f64 {
        self.trials.as_ref().map_or(f64::NAN, |trials| trials[row])
    }

    /// A row's distribution, without derivatives.
    pub fn distribution(&self, linked: &Linked, row: usize, inputs: &[f64]) -> Box<dyn Fitted> {
        linked.at(inputs, self.given(row), Order::Value)
    }

    fn family_terms<const N: usize>(
        &self,
        linked: &Linked,
        rows: Range<usize>,
        inputs: &[Lane],
        order: Order,
        terms: &mut Terms,
    ) {
        let lanes = FamilyLanes { inputs: Given::Linked(*linked), observations: &self.observations };
        let given = self.trials.as_ref().map_or(Operand::Same(f64::NAN), |trials| Operand::of(&trials[rows.clone()]));
        let mut values = [0.0; N];
        lanes.terms(rows, (inputs, given), order, terms, |place, row, terms| {
            values.iter_mut().zip(inputs).for_each(|(value, input)| *value = input[place]);
            let law = linked.composed::<N>(&values, self.given(row), order);
            terms.set(place, &law.row(self.observations.get(row), order), order);
        });
    }
}

impl Loss for Responses {
    fn row_likelihood(&self) -> Option<Weighted<'_>> {
        self.coupled.is_none().then(|| self.weighted())
    }

    fn expand(&self, rows: Range<usize>, inputs: &[Vec<f64>], order: Order) -> Expansion<'_> {
        match &self.coupled {
            Some(loss) => loss.expand(rows, inputs, order),
            None => self.weighted().expand(rows, inputs, order),
        }
    }

    fn gathered(&self, rows: &[usize]) -> Option<Arc<dyn Loss>> {
        Some(Arc::new(self.gather(rows)))
    }
}

impl RowLikelihood for Responses {
    fn terms(&self, rows: Range<usize>, inputs: &[Lane], order: Order, terms: &mut Terms) {
        self.direct_terms(rows.clone(), inputs, order, terms);
        if self.conditional.link() == Link::Log && !self.is_plain {
            continue_far_rows(rows.len(), inputs, order, terms, &|inputs, terms| {
                self.direct_terms(rows.clone(), inputs, order, terms)
            });
        }
    }

    fn curvature_slopes(&self, rows: Range<usize>, inputs: &[Vec<f64>]) -> Option<Vec<Vec<f64>>> {
        match self.conditional.glm().filter(Glm::is_canonical_count) {
            Some(glm) if glm.is_binomial() => Some(vec![log_odds::curvature_slopes(inputs[0].clone())]),
            Some(_) => Some(vec![vec![1.0; rows.len()]]),
            None => self
                .is_plain_negative_binomial()
                .then(|| log_odds::count_curvature_slopes(&self.values()[rows], inputs)),
        }
    }
}

impl Responses {
    fn is_plain_negative_binomial(&self) -> bool {
        self.conditional == Conditional::Family(Linked { form: Family::NegativeBinomial.into(), link: Link::Log })
            && self.observations.is_complete()
    }

    fn direct_terms(&self, rows: Range<usize>, inputs: &[Lane], order: Order, terms: &mut Terms) {
        let values = self.values();
        match &self.conditional {
            &Conditional::Deviance(glm) => {
                Deviance { glm, values, is_plain: self.is_plain }.terms(rows, inputs, order, terms)
            }
            Conditional::Hazards(_) => terms.leave(Places::First(rows.len())),
            Conditional::Multinomial { .. } => multinomial_terms(&values[rows], inputs, order, terms),
            Conditional::Ordinal { link, .. } => ordinal_terms(*link, &values[rows], inputs, order, terms),
            Conditional::Family(_)
                if order != Order::Expected
                    && self.is_plain_negative_binomial()
                    && log_odds::count_terms(&values[rows.clone()], inputs, order, terms) => {}
            Conditional::Family(linked) => {
                by_size!(inputs.len(), N => self.family_terms::<N>(linked, rows, inputs, order, terms))
            }
        }
    }
}
