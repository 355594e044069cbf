//! The distribution of a response given its predictors.

use serde::{Deserialize, Serialize};

use super::classes::ordinal_row;
use super::cox::Hazards;
use super::glm::Glm;
use crate::family::{Domain, Family, InputName, Link, Linked};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]

pub(crate) enum Conditional {
    /// A generalised linear model, whose loss is half its deviance. Its dispersion is no part of the search.
    Deviance(Glm),
    Family(Linked),
    /// The inputs are each later class's log odds against the first.
    Multinomial {
        classes: Vec<String>,
    },
    /// The inputs are the predictor and then the cuts: P(y ≤ class) = F(cut − predictor).
    Ordinal {
        classes: Vec<String>,
        link: Link,
    },
    /// The input is the logarithm of a relative hazard, and the baseline hazard is left open.
    Hazards(Hazards),
}

/// What one input of a conditional distribution is, and how its parameters are named.
pub(crate) struct InputRole {
    /// Its name and range, where it is a single parameter.
    pub name: String,
    pub domain: Domain,
    /// The left side of a further formula for it. It is empty for the main formula, and `None` for a cut.
    pub target: Option<&'static str>,
    /// What comes before and after a column's name in that of its coefficient.
    pub prefix: String,
    pub suffix: String,
}

/// Each class's probability, and the logarithm of the sum of their odds against the first.
fn softmax(odds: impl Iterator<Item = f64>, probabilities: &mut Vec<f64>) -> f64 {
    probabilities.clear();
    probabilities.extend([0.0].into_iter().chain(odds));
    let largest = probabilities.iter().copied().fold(0.0, f64::max);
    probabilities.iter_mut().for_each(|odds| *odds = (*odds - largest).exp());
    let total: f64 = probabilities.iter().sum();
    probabilities.iter_mut().for_each(|odds| *odds /= total);
    largest + total.ln()
}

impl Conditional {
    pub fn classes(&self) -> &[String] {
        match self {
            Self::Deviance(_) | Self::Family(_) | Self::Hazards(_) => &[],
            Self::Multinomial { classes } | Self::Ordinal { classes, .. } => classes,
        }
    }

    pub fn glm(&self) -> Option<Glm> {
        if let Self::Deviance(glm) = self { Some(*glm) } else { None }
    }

    pub fn linked(&self) -> Option<&Linked> {
        if let Self::Family(linked) = self { Some(linked) } else { None }
    }

    pub fn has_classes(&self) -> bool {
        matches!(self, Self::Multinomial { .. } | Self::Ordinal { .. })
    }

    /// An ordinal model's cuts take the place of its intercept.
    pub fn has_cuts(&self) -> bool {
        matches!(self, Self::Ordinal { .. })
    }

    /// Whether cuts or a baseline hazard take the place of the first input's intercept.
    pub fn replaces_intercept(&self) -> bool {
        matches!(self, Self::Ordinal { .. } | Self::Hazards(_))
    }

    pub fn hazards(&self) -> Option<&Hazards> {
        if let Self::Hazards(hazards) = self { Some(hazards) } else { None }
    }

    pub fn takes_trials(&self) -> bool {
        self.glm().is_some_and(|glm| glm.is_binomial())
            || self.linked().is_some_and(|linked| linked.form.family.takes_trials())
    }

    /// Of the first input.
    pub fn link(&self) -> Link {
        match *self {
            Self::Deviance(Glm { link, .. }) | Self::Family(Linked { link, .. }) | Self::Ordinal { link, .. } => link,
            Self::Multinomial { .. } => Link::Logit,
            Self::Hazards(_) => Link::Log,
        }
    }

    pub fn roles(&self) -> Vec<InputRole> {
        let domain = Domain::Real;
        let target = Some("");
        let main = |prefix| InputRole { name: String::new(), domain, target, prefix, suffix: String::new() };
        match self {
            Self::Deviance(_) | Self::Hazards(_) => vec![main(String::new())],
            Self::Multinomial { classes } => classes.iter().skip(1).map(|class| main(format!("{class}."))).collect(),
            Self::Ordinal { classes, .. } => {
                let cut = |pair: &[String]| InputRole { name: pair.join("|"), target: None, ..main(String::new()) };
                [main(String::new())].into_iter().chain(classes.windows(2).map(cut)).collect()
            }
            Self::Family(linked) => {
                let inputs = linked.inputs();
                let role = |&InputName { name, domain, component }: &InputName| {
                    let suffix = component.map_or(String::new(), |k| linked.form.wrappers.numbered("", k));
                    let (target, prefix) =
                        if name == inputs[0].name { ("", String::new()) } else { (name, format!("{name}.")) };
                    InputRole { name: format!("{name}{suffix}"), domain, target: Some(target), prefix, suffix }
                };
                inputs.iter().map(role).collect()
            }
        }
    }

    /// Whether its weights can be precisions.
    pub fn takes_precisions(&self) -> bool {
        self.has_weighted_loss() || self.precision_power(1).is_some()
    }

    /// Whether a row's precision multiplies its loss, as in `glm`. A family of counts has no spread for it to divide.
    pub fn has_weighted_loss(&self) -> bool {
        let is_of_counts = |linked: &Linked| {
            matches!(linked.form.family, Family::Poisson | Family::Binomial | Family::NegativeBinomial)
        };
        self.glm().is_some() || self.linked().is_some_and(is_of_counts)
    }

    /// The power of a row's precision that multiplies the parameter of input `k`, so that its variance is divided by that
    /// precision. For a lifetime it is the variance of the logarithm.
    pub fn precision_power(&self, k: usize) -> Option<f64> {
        let linked = self
            .linked()
            .filter(|linked| k < linked.own_inputs() && !k.is_multiple_of(linked.form.law().estimated()))?;
        match (linked.form.family, linked.inputs()[k].name) {
            (_, "sd" | "sdlog" | "sigma" | "scale") => Some(-0.5),
            (Family::Gamma | Family::InverseGaussian, "shape") => Some(1.0),
            (Family::Weibull | Family::Loglogistic, "shape") => Some(0.5),
            (Family::Tweedie, "dispersion") => Some(-1.0),
            _ => None,
        }
    }

    /// ln of a class's probability, with its gradient in the inputs. NaN for a response that is a number.
    pub fn ln_probability(&self, class: usize, inputs: &[f64]) -> (f64, Vec<f64>) {
        let mut gradient = vec![0.0; inputs.len()];
        match self {
            Self::Deviance(_) | Self::Family(_) | Self::Hazards(_) => (f64::NAN, gradient),
            Self::Multinomial { .. } => {
                let ln_total = softmax(inputs.iter().copied(), &mut gradient);
                let odds = class.checked_sub(1).map_or(0.0, |input| inputs[input]);
                (odds - ln_total, (1..=inputs.len()).map(|other| f64::from(other == class) - gradient[other]).collect())
            }
            Self::Ordinal { link, .. } => {
                let (cuts, jet) = ordinal_row(*link, class, inputs.len(), |input| inputs[input]);
                gradient[0] = -jet.gradient[0] - jet.gradient[1];
                (0..2).for_each(|end| cuts[end].into_iter().for_each(|cut| gradient[cut] = jet.gradient[end]));
                (jet.value, gradient)
            }
        }
    }
}
