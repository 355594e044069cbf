//! What a coefficient's exponential is a ratio of.

use super::conditional::Conditional;
use super::glm::Variance;
use crate::family::{Domain, Family, Link, Support};

fn of_probability(link: Link) -> Option<&'static str> {
    match link {
        Link::Logit => Some("odds ratio"),
        Link::Log => Some("risk ratio"),
        Link::Cloglog => Some("hazard ratio"),
        _ => None,
    }
}

impl Conditional {
    /// For the coefficients of input `k`; `None` if its link makes their exponentials no ratio. `is_lifetime` says
    /// that the response is censored or enters late.
    pub(super) fn ratio_name(&self, k: usize, is_lifetime: bool) -> Option<String> {
        let (link, linked) = match self {
            Self::Deviance(glm) if glm.is_binomial() => return of_probability(glm.link).map(String::from),
            Self::Deviance(glm) => {
                let is_count = matches!(glm.variance, Variance::Poisson | Variance::NegativeBinomial);
                return (glm.link == Link::Log).then(|| if is_count { "rate ratio" } else { "ratio of means" }.into());
            }
            Self::Multinomial { classes } => return Some(format!("odds ratio against {}", classes[0])),
            Self::Ordinal { link, .. } => return (*link == Link::Logit).then(|| "odds ratio of a higher class".into()),
            Self::Family(linked) => (linked.link, linked),
        };
        let (inputs, family) = (linked.inputs(), linked.form.family);
        let (name, domain) = (inputs[k].name, inputs[k].domain);
        if name != inputs[0].name {
            return match domain {
                Domain::Positive => Some(format!("ratio of {name}")),
                Domain::Probability => Some(format!("odds ratio of {name}")),
                Domain::Real => None,
            };
        }
        // A change in a scale, or in the location of a logarithm, multiplies every quantile alike.
        let is_logged = domain == Domain::Real && family.law().support() == Support::Positive;
        let ratio = match (family, link) {
            _ if domain == Domain::Probability => of_probability(link)?,
            (Family::Gompertz, Link::Log) => "hazard ratio",
            (_, Link::Log) if linked.form.is_count() => "rate ratio",
            (Family::Weibull | Family::Loglogistic, Link::Log) => "time ratio",
            (_, Link::Identity) if is_logged => {
                if is_lifetime {
                    "time ratio"
                } else {
                    "ratio of medians"
                }
            }
            (Family::Exponential | Family::Gamma, Link::Log) if is_lifetime => "time ratio",
            (_, Link::Log) if name == "scale" && is_lifetime => "time ratio",
            (_, Link::Log) => return Some(format!("ratio of {name}s")),
            _ => return None,
        };
        Some(ratio.into())
    }
}
