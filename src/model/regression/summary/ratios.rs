//! What a coefficient's exponential is a ratio of.

use crate::family::{Domain, Family, Link, Linked, Support, Wrappers};
use crate::inference::{List, Quantity};
use crate::model::regression::loss::conditional::Conditional;
use crate::model::regression::loss::glm::Variance;
use crate::model::regression::rows::{NamedColumn, RegressionRows};
use crate::numeric::Order;
use crate::numeric::jet::Jet;
use crate::numeric::real::Real;
use crate::options::Options;
use crate::report::result::{Estimate, Fit};
use crate::table::Incomplete;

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
    pub(crate) fn ratio_name(&self, k: usize, is_lifetime: bool) -> Option<String> {
        let (link, linked) = match self {
            Self::Deviance(glm) if glm.is_binomial() => return of_probability(glm.link).map(String::from),
            Self::Deviance(glm) => {
                let is_count = matches!(glm.variance, Variance::Poisson | Variance::NegativeBinomial);
                return (glm.link == Link::Log).then(|| if is_count { "rate ratio" } else { "ratio of means" }.into());
            }
            Self::Multinomial { classes } => return Some(format!("odds ratio against {}", classes[0])),
            Self::Ordinal { link, .. } => return (*link == Link::Logit).then(|| "odds ratio of a higher class".into()),
            Self::Hazards(_) => return Some("hazard ratio".into()),
            Self::Family(linked) => (linked.link, linked),
        };
        let inputs = linked.inputs();
        let family = linked.form.family;
        let name = inputs[k].name;
        let domain = inputs[k].domain;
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

/// Each hazard ratio takes a product with the covariance, so a wider model gives them only when ratios are asked for.
const MAX_UNASKED_PARAMETERS: usize = 200;

impl RegressionRows {
    /// A test against 0 and a ratio mean nothing for a cut, a family's own parameter, or one function of a smooth.
    pub fn is_coefficient(&self, column: &NamedColumn) -> bool {
        self.inputs[column.input].columns.coding.is_some() && !column.parameter.is_internal
    }

    /// Adds the exponentiated coefficients, if they are asked for.
    pub fn add_ratios(&self, columns: &[NamedColumn], options: &Options, fit: &mut Fit) {
        for (parameter, column) in
            fit.parameters.iter().zip(columns).filter(|(_, column)| options.exponentiate && self.is_coefficient(column))
        {
            let ratio = self.conditional().ratio_name(column.input, self.response.censoring != Incomplete::default());
            let ratio = ratio.map(|ratio| if column.term.is_some() { ratio.into() } else { "baseline".into() });
            fit.exponentiated.push(Estimate { ratio, ..parameter.exponentiated() });
        }
        if fit.exponentiated.iter().any(|estimate| estimate.ratio.is_none()) {
            let link = self.conditional().link();
            fit.notes.push(format!(
                "with the {link} link, an exponentiated coefficient is no ratio, unless the response is a logarithm"
            ));
        }
    }

    /// Those of a Weibull with one shape, or of an exponential: exp(−shape × coefficient). They are for lifetimes, or
    /// wherever ratios `are_asked` for.
    pub(crate) fn hazard_ratios(&self, are_asked: bool) -> Vec<Quantity<'static>> {
        let is_proportional = |linked: &&Linked| {
            matches!(linked.form.family, Family::Weibull | Family::Exponential)
                && linked.link == Link::Log
                && Wrappers { shift: false, ..linked.form.wrappers }.is_none()
                && self.inputs[1..].iter().all(|input| input.columns.coding.is_none() && input.offset.is_none())
        };
        let Some(linked) = self.conditional().linked().filter(is_proportional) else { return Vec::new() };
        let columns: Vec<NamedColumn> = self.kept_columns();
        let is_lifetime = self.response.censoring != Incomplete::default() && columns.len() <= MAX_UNASKED_PARAMETERS;
        let shape = columns.iter().position(|column| column.input == 1 && linked.form.family == Family::Weibull);
        let ratio = |(place, column): (usize, &NamedColumn)| {
            let places: Vec<usize> = [place].into_iter().chain(shape).collect();
            let smooth = move |at: &[f64], order: Order| {
                let [coefficient, shape] = Jet::<2>::variables(&[at[place], shape.map_or(1.0, |shape| at[shape])]);
                (-(coefficient * shape)).exp().evaluation(1.0, places.len(), order).spread(&places, at.len(), order)
            };
            Quantity::new("", Domain::Positive, smooth).listed(column.parameter.name.clone(), List::HazardRatios)
        };
        let is_slope = |(_, column): &(usize, &NamedColumn)| column.term.is_some() && !column.parameter.is_internal;
        if is_lifetime || are_asked {
            columns.iter().enumerate().filter(is_slope).map(ratio).collect()
        } else {
            Vec::new()
        }
    }
}
