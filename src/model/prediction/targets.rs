//! What can be predicted of a distribution, with its derivatives.

use std::borrow::Cow;

use crate::family::{Domain, Fitted, Link, Observation};
use crate::message::{Error, Result, refuse_if, significant};
use crate::model::regression::Conditional;
use crate::numeric::jet::Jet;
use crate::numeric::kernels::{exp, vectorised};
use crate::numeric::special::ln_complement;
use crate::numeric::{Evaluation, Order};
use crate::options::Options;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Target {
    Mean,
    Quantile(f64),
    Exceeding(f64),
    /// Each component's chance, given the response.
    Membership,
    /// The input in this place, through a link.
    Predictor(usize, Link),
    /// The input in this place, which lies within a domain.
    Parameter(usize, Domain),
}

/// A prediction, on the scale on which its interval is symmetric. Its value is `link.mean(centre) + shift`.
#[derive(Clone)]
pub(crate) struct Predicted {
    pub centre: f64,
    /// The derivatives of `centre` in the row's inputs. There are none for a count's quantile.
    pub gradient: Option<Cow<'static, [f64]>>,
    pub link: Link,
    pub shift: f64,
}

impl Predicted {
    /// A value that does not move smoothly with the parameters, or NaN where there is none.
    pub(super) fn stepped(value: f64) -> Self {
        Self { centre: value, gradient: None, link: Link::Identity, shift: 0.0 }
    }

    /// From the centre and its gradient.
    pub(super) fn on_scale(link: Link, centre: f64, gradient: &[f64]) -> Self {
        Self { centre, gradient: Some(gradient.to_vec().into()), link, shift: 0.0 }
    }

    /// Where the centre is the first input itself.
    pub(super) fn of_first_input(link: Link, inputs: &[f64]) -> Self {
        Self { centre: inputs[0], gradient: Some(Cow::Borrowed(&[1.0])), link, shift: 0.0 }
    }

    /// From a value that lies within `domain`, and its gradient.
    fn within(domain: Domain, value: f64, gradient: &[f64]) -> Self {
        let gradient: Vec<f64> = gradient.iter().map(|slope| slope / domain.derivatives(value).0).collect();
        Self::on_scale(Link::of(domain), domain.unconstrain(value), &gradient)
    }

    /// The derivative of its value in its centre.
    pub fn link_slope(&self) -> f64 {
        self.link.mean(Jet::<1>::variables(&[self.centre])[0]).gradient[0]
    }

    /// One less a chance.
    pub(super) fn complement(self) -> Self {
        let ln_chance = self.link.mean(self.centre).ln();
        let (centre, slope) = match self.link {
            Link::Logit => (-self.centre, -1.0),
            Link::Log => (ln_complement(self.centre) - self.centre, self.centre.exp_m1().recip()),
            _ => (ln_complement(ln_chance) - ln_chance, self.link_slope() / (ln_chance.exp() * ln_chance.exp_m1())),
        };
        let gradient = self.gradient.map(|gradient| gradient.iter().map(|entry| slope * entry).collect());
        Self { centre, gradient, link: Link::Logit, shift: 0.0 }
    }

    /// A class's probability.
    pub(super) fn of_class(conditional: &Conditional, class: usize, inputs: &[f64]) -> Self {
        let (ln_chance, mut gradient) = conditional.ln_probability(class, inputs);
        gradient.iter_mut().for_each(|slope| *slope /= -ln_chance.exp_m1());
        Self::on_scale(Link::Logit, ln_chance - ln_complement(ln_chance), &gradient)
    }
}

vectorised! {
    /// The mean at each of some linear predictors, in their place.
    pub(super) fn means(link: Link, values: Vec<f64>) -> Vec<f64> {
        let mut values = values;
        match link {
            Link::Logit => values.iter_mut().for_each(|value| *value = 1.0 / (1.0 + exp(-*value))),
            Link::Log => values.iter_mut().for_each(|value| *value = exp(*value)),
            _ => values.iter_mut().for_each(|value| *value = link.mean(*value)),
        }
        values
    }

    /// Each row's chance of each class in turn, from a column of log odds for each class but the first.
    pub(super) fn class_chances(odds: &[Vec<f64>]) -> Vec<f64> {
        let classes = odds.len() + 1;
        let mut chances = vec![0.0; classes * odds[0].len()];
        for (row, chances) in chances.chunks_mut(classes).enumerate() {
            let largest = odds.iter().fold(0.0, |largest: f64, odds| largest.max(odds[row]));
            chances[0] = -largest;
            chances[1..].iter_mut().zip(odds).for_each(|(chance, odds)| *chance = odds[row] - largest);
        }
        chances.iter_mut().for_each(|chance| *chance = exp(*chance));
        for chances in chances.chunks_mut(classes) {
            let share = chances.iter().sum::<f64>().recip();
            chances.iter_mut().for_each(|chance| *chance *= share);
        }
        chances
    }
}

/// A row's distribution, whose variables are the row's inputs.
pub(super) struct Row<'a> {
    pub distribution: &'a dyn Fitted,
    /// Of its mean and its quantiles.
    pub domain: Domain,
    /// A threshold, which is added to them.
    pub origin: f64,
    /// The observed value for a membership, or a time that is known to have been survived; otherwise NaN.
    pub response: f64,
}

impl Target {
    /// An input that the options ask for is left to the predictor, and stands here as the mean.
    pub fn all_in(options: &Options) -> Result<Vec<Self>> {
        let is_input = options.parameter.is_some() || options.link_scale;
        refuse_if(!options.exceed.is_empty() && !options.incidence.is_empty(), "give either ⟦exceed⟧ or ⟦incidence⟧")?;
        let values = if options.exceed.is_empty() { &options.incidence } else { &options.exceed };
        match (&options.quantiles[..], &values[..], options.membership, is_input) {
            ([], [], false, _) => Ok(vec![Self::Mean]),
            ([], [], true, false) => Ok(vec![Self::Membership]),
            (.., true) => Err(Error::usage(
                "⟦parameter⟧ and ⟦link_scale⟧ take the place of ⟦quantile⟧, ⟦exceed⟧ and ⟦membership⟧",
            )),
            (_, _, true, _) => Err(Error::usage("⟦membership⟧ takes the place of a quantile or a value to exceed")),
            (quantiles, [], ..) => Ok(quantiles.iter().copied().map(Self::Quantile).collect()),
            ([], values, ..) => Ok(values.iter().copied().map(Self::Exceeding).collect()),
            _ => Err(Error::usage("a prediction takes either quantiles or values to exceed")),
        }
    }

    /// `None` for a target that needs the row's distribution.
    pub(super) fn of_inputs(self, inputs: &[f64]) -> Option<Predicted> {
        let unit = |place: usize| (0..=place).map(|input| f64::from(input == place)).collect::<Vec<_>>();
        match self {
            Self::Predictor(place, link) => Some(Predicted::on_scale(link, inputs[place], &unit(place))),
            Self::Parameter(place, domain) => Some(Predicted::within(domain, inputs[place], &unit(place))),
            _ => None,
        }
    }

    /// As a result's own lists name it.
    pub fn label(self) -> String {
        match self {
            Self::Quantile(probability) => format!("{}%", significant(100.0 * probability, 12)),
            Self::Exceeding(x) => format!("P(X > {})", significant(x, 12)),
            _ => String::new(),
        }
    }

    pub(super) fn of(self, row: &Row, order: Order, visit: &mut dyn FnMut(Predicted)) {
        let &Row { distribution, domain, origin, response } = row;
        let value = |answer: Evaluation| Predicted {
            shift: origin,
            ..Predicted::within(domain, answer.value, answer.gradient.as_slice())
        };
        let chance = |odds: Evaluation| Predicted::on_scale(Link::Logit, odds.value, odds.gradient.as_slice());
        match self {
            Self::Membership => {
                let odds = distribution.membership_odds(Observation::exact(response - origin), order);
                odds.into_iter().map(chance).for_each(visit);
            }
            _ if !distribution.is_possible() => visit(Predicted::stepped(f64::NAN)),
            Self::Exceeding(x) if response.is_nan() => visit(chance(distribution.odds_above(x - origin, order))),
            Self::Exceeding(x) if x <= response => visit(Predicted::on_scale(Link::Logit, f64::INFINITY, &[])),
            Self::Exceeding(x) => {
                // The odds of passing x, among those who pass the given time, are those of being beyond x against being between.
                let between = |from: f64, to: f64| {
                    distribution.log_likelihood(Observation::between(from - origin, to - origin), order)
                };
                visit(chance(between(x, f64::INFINITY).plus(between(response, x).times(-1.0))))
            }
            Self::Quantile(probability) => {
                let stepped = || Predicted::stepped(origin + distribution.quantile(probability));
                visit(distribution.smooth_quantile(probability, order).map_or_else(stepped, value));
            }
            _ => visit(distribution.mean(order).map_or(Predicted::stepped(f64::NAN), value)),
        }
    }
}
