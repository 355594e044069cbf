//! What can be predicted of a distribution, with its derivatives.

use crate::error::{Error, Result};
use crate::family::{Domain, Fitted, Link, Observation};
use crate::numeric::jet::Jet;
use crate::numeric::roots::solve_increasing;
use crate::numeric::special::ln_complement;
use crate::numeric::{Evaluation, Order};
use crate::options::Options;
use crate::regression::{Conditional, Glm, tweedie};
use crate::words::significant;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Target {
    Mean,
    Quantile(f64),
    Exceeding(f64),
    /// Each component's chance, given the response.
    Membership,
}

/// A prediction, on the scale on which its interval is symmetric. Its value is `link.mean(centre) + shift`.
#[derive(Clone)]
pub(crate) struct Predicted {
    pub centre: f64,
    /// The derivatives of `centre` by the places of the parameters. There are none for a count's quantile.
    pub jacobian: Option<Vec<(usize, f64)>>,
    pub link: Link,
    pub shift: f64,
}

/// Takes derivatives in a distribution's own variables to those in the parameters.
pub(super) type Chain<'a> = &'a dyn Fn(&[f64]) -> Vec<(usize, f64)>;

impl Predicted {
    /// A value that does not move smoothly with the parameters, or NaN where there is none.
    fn stepped(value: f64) -> Self {
        Self { centre: value, jacobian: None, link: Link::Identity, shift: 0.0 }
    }

    /// From the centre and its gradient.
    pub(super) fn on_scale(link: Link, centre: f64, gradient: &[f64], chain: Chain) -> Self {
        Self { centre, jacobian: Some(chain(gradient)), link, shift: 0.0 }
    }

    /// From a value that lies within `domain`, and its gradient.
    fn within(domain: Domain, value: f64, gradient: &[f64], chain: Chain) -> Self {
        let gradient: Vec<f64> = gradient.iter().map(|slope| slope / domain.derivatives(value).0).collect();
        Self::on_scale(Link::of(domain), domain.unconstrain(value), &gradient, chain)
    }

    /// A class's probability.
    pub(super) fn of_class(conditional: &Conditional, class: usize, inputs: &[f64], chain: Chain) -> Self {
        let (ln_chance, mut gradient) = conditional.ln_probability(class, inputs);
        gradient.iter_mut().for_each(|slope| *slope /= -ln_chance.exp_m1());
        Self::on_scale(Link::Logit, ln_chance - ln_complement(ln_chance), &gradient, chain)
    }
}

/// A row's distribution, and how its variables depend on the parameters.
pub(super) struct Row<'a> {
    pub distribution: &'a dyn Fitted,
    /// Of its mean and its quantiles.
    pub domain: Domain,
    /// A threshold, which is added to them.
    pub origin: f64,
    /// The observed value, which only a membership needs.
    pub response: f64,
    pub chain: Chain<'a>,
}

impl Target {
    pub fn all_in(options: &Options) -> Result<Vec<Self>> {
        let (quantiles, values) = (options.quantiles.iter().copied(), options.exceed.iter().copied());
        match (quantiles.len(), values.len(), options.membership) {
            (0, 0, false) => Ok(vec![Self::Mean]),
            (0, 0, true) => Ok(vec![Self::Membership]),
            (_, _, true) => Err(Error::usage("⟦membership⟧ takes the place of a quantile or a value to exceed")),
            (_, 0, _) => Ok(quantiles.map(Self::Quantile).collect()),
            (0, ..) => Ok(values.map(Self::Exceeding).collect()),
            _ => Err(Error::usage("a prediction takes either quantiles or values to exceed")),
        }
    }

    /// As a result's own lists name it.
    pub fn label(self) -> String {
        match self {
            Self::Quantile(probability) => format!("{}%", significant(100.0 * probability, 12)),
            Self::Exceeding(x) => format!("P(X > {})", significant(x, 12)),
            Self::Mean | Self::Membership => String::new(),
        }
    }

    pub(super) fn of(self, row: &Row, visit: &mut dyn FnMut(Predicted)) {
        let (&Row { distribution, domain, origin, response, chain }, order) = (row, Order::Gradient);
        let value = |own: Evaluation| Predicted {
            shift: origin,
            ..Predicted::within(domain, own.value, own.gradient.as_slice(), chain)
        };
        let chance = |odds: Evaluation| Predicted::on_scale(Link::Logit, odds.value, odds.gradient.as_slice(), chain);
        match self {
            Self::Membership => {
                let odds = distribution.membership_odds(Observation::exact(response - origin), order);
                odds.into_iter().map(chance).for_each(visit);
            }
            _ if !distribution.is_possible() => visit(Predicted::stepped(f64::NAN)),
            Self::Exceeding(x) => visit(chance(distribution.odds_above(x - origin, order))),
            Self::Mean => visit(distribution.mean(order).map_or(Predicted::stepped(f64::NAN), value)),
            Self::Quantile(probability) => {
                let stepped = || Predicted::stepped(origin + distribution.quantile(probability));
                visit(distribution.smooth_quantile(probability, order).map_or_else(stepped, value));
            }
        }
    }

    /// Of a Tweedie response whose power is between 1 and 2. Its only variable is the predictor.
    pub(super) fn of_tweedie(self, glm: Glm, dispersion: f64, predictor: f64, chain: Chain) -> Predicted {
        let (mean, power) = (glm.link.mean(Jet::<1>::variables(&[predictor])[0]), glm.theta);
        let odds_above = |x: f64| tweedie::odds_above(x, mean, dispersion, power);
        match self {
            _ if !Domain::Positive.contains(mean.value) => Predicted::stepped(f64::NAN),
            Self::Exceeding(x) if x < 0.0 => Predicted::on_scale(Link::Logit, f64::INFINITY, &[0.0], chain),
            Self::Exceeding(x) => Predicted::on_scale(Link::Logit, odds_above(x).value, &odds_above(x).gradient, chain),
            Self::Quantile(probability) => {
                let gap = |x: f64| {
                    -tweedie::odds_above(x, mean.value, dispersion, power) - Link::Logit.predictor(probability)
                };
                if gap(0.0) >= 0.0 {
                    return Predicted::stepped(0.0);
                }
                let x = solve_increasing(|ln_x| gap(ln_x.exp()), mean.value.ln(), 1.0).exp();
                // The quantile moves with the chance above it, divided by the density there.
                let density = tweedie::log_density(x, mean.value, dispersion, power).exp();
                let slope = odds_above(x).gradient[0] * probability * (1.0 - probability) / density;
                Predicted::within(Domain::Positive, x, &[slope], chain)
            }
            Self::Mean | Self::Membership => Predicted::on_scale(glm.link, predictor, &[1.0], chain),
        }
    }
}
