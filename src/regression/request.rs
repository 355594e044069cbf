//! A regression as it is asked for, and which kind of model that is.

use super::RegressionFamily;
use super::deviance::Response;
use crate::api::{Problem, Subject};
use crate::expr::{Node, Syntax};
use crate::family::{Domain, Family, Form, Link, Linked, Support, Wrappers, Zero};
use crate::formula::Formula;
use crate::options::Options;
use crate::result::Fit;
use crate::table::{Data, Incomplete};
use crate::words::{list, quoted};
use crate::{Error, Result};

/// A regression, given by one of R's formulas: a linear or generalised linear model, or any distribution
/// with a formula for any of its parameters.
///
/// ```
/// use mlefit::{Data, Family, Regression};
///
/// let data = Data::new().numbers("x", [1.0, 2.0, 3.0, 4.0]).numbers("y", [1.0, 3.0, 2.0, 4.0]);
/// let fit = Regression::new("y ~ x").fit(&data)?;
/// assert!((fit.estimate("x").unwrap() - 0.8).abs() < 1e-14);
///
/// let survival = Regression::new("Surv(time, status) ~ age; shape ~ age").distribution(Family::Weibull);
/// assert!(survival.fit(&Data::file("data/trial.csv"))?.estimate("shape.age").is_some());
/// # Ok::<(), mlefit::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Regression {
    /// As the user wrote it.
    pub(crate) written: String,
    /// Without `Surv`.
    formula: String,
    pub(crate) family: RegressionFamily,
    /// One that is no generalised linear model.
    distribution: Option<Family>,
    link: Option<Link>,
    pub(crate) firth: bool,
    wrappers: Wrappers,
    pub(crate) power: Option<f64>,
}

/// The families that are both.
const GENERALISED: [(Family, RegressionFamily); 6] = [
    (Family::Normal, RegressionFamily::Gaussian),
    (Family::Binomial, RegressionFamily::Binomial),
    (Family::Poisson, RegressionFamily::Poisson),
    (Family::Gamma, RegressionFamily::Gamma),
    (Family::InverseGaussian, RegressionFamily::InverseGaussian),
    (Family::NegativeBinomial, RegressionFamily::NegativeBinomial),
];

#[derive(Clone, Copy)]
pub(super) enum ModelKind {
    /// With R's table: Pearson's dispersion and the expected information.
    Generalised(Response),
    Family(Linked),
    Multinomial,
    Ordinal(Link),
}

impl ModelKind {
    pub fn has_classes(self) -> bool {
        matches!(self, Self::Multinomial | Self::Ordinal(_))
    }

    pub fn is_binomial(self) -> bool {
        matches!(self, Self::Generalised(response) if response.is_binomial())
            || matches!(self, Self::Family(linked) if linked.form.family.takes_trials())
    }
}

/// The parts of `text` between semicolons that are outside quotes.
fn split_formulas(text: &str) -> Vec<&str> {
    let (mut quote, mut is_escaped) = (None, false);
    let is_end = |character: char| {
        match (quote, character) {
            _ if std::mem::take(&mut is_escaped) => {}
            (Some(_), '\\') => is_escaped = true,
            (Some(open), _) if open == character => quote = None,
            (None, '\'' | '"' | '`') => quote = Some(character),
            _ => {}
        }
        quote.is_none() && character == ';'
    };
    let mut parts: Vec<&str> = text.split(is_end).collect();
    if parts.len() > 1 {
        parts = parts.into_iter().map(str::trim).filter(|part| !part.is_empty()).collect();
    }
    if parts.is_empty() { vec![text] } else { parts }
}

impl Regression {
    /// A linear model, until another family or link is chosen. Each further formula, after a `;`, is for the
    /// parameter that it names.
    pub fn new(formula: impl Into<String>) -> Self {
        let (formula, family) = (formula.into(), RegressionFamily::Gaussian);
        Self {
            written: formula.clone(),
            formula,
            family,
            distribution: None,
            link: None,
            firth: false,
            wrappers: Wrappers::default(),
            power: None,
        }
    }

    /// The distribution of the response.
    pub fn family(self, family: RegressionFamily) -> Self {
        Self { family, distribution: None, ..self }
    }

    /// Any [`Family`] as the distribution of the response.
    pub fn distribution(self, family: Family) -> Self {
        match GENERALISED.iter().find(|both| both.0 == family) {
            Some(both) => self.family(both.1),
            None => Self { distribution: Some(family), ..self },
        }
    }

    /// A link other than the family's default.
    pub fn link(self, link: Link) -> Self {
        Self { link: Some(link), ..self }
    }

    /// Firth's penalised fit, which is finite under separation. It is for logistic and Poisson models.
    pub fn firth(self, firth: bool) -> Self {
        Self { firth, ..self }
    }

    /// Adds the parameter `zero`, for a zero-inflated or hurdle model.
    pub fn zero(self, zero: Zero) -> Self {
        Self { wrappers: Wrappers { zero: Some(zero), ..self.wrappers }, ..self }
    }

    /// Adds the parameter `shift`, the lower end of a family of positive values.
    pub fn shift(self, shift: bool) -> Self {
        Self { wrappers: Wrappers { shift, ..self.wrappers }, ..self }
    }

    /// A mixture of this many regressions, each with its own coefficients.
    pub fn components(self, components: usize) -> Self {
        Self { wrappers: Wrappers { components, ..self.wrappers }, ..self }
    }

    /// Tweedie's power, which is otherwise estimated between 1 and 2.
    pub fn power(self, power: f64) -> Self {
        Self { power: Some(power), ..self }
    }

    /// Joins it to data, for a fit with options or a comparison.
    pub fn on(self, data: Data) -> Problem {
        Problem { subject: Subject::Regression(self), data }
    }

    /// Fits it with the default options.
    ///
    /// # Errors
    /// As [`Problem::fit`].
    pub fn fit(&self, data: &Data) -> Result<Fit> {
        self.clone().on(data.clone()).fit(&Options::new())
    }

    pub(crate) fn family_name(&self) -> &'static str {
        self.distribution.map_or(self.family.name(), Family::name)
    }

    /// The same problem with the arguments of any `Surv` as the data's censoring.
    pub(crate) fn without_surv(&self, data: &Data) -> Result<Option<Problem>> {
        let mut formulas = split_formulas(&self.formula);
        let syntax = Syntax::parse(formulas[0])?;
        let Some((left, right)) = syntax.sides() else { return Ok(None) };
        let Node::Call(name, arguments) = syntax.node(left) else { return Ok(None) };
        if name != "Surv" {
            return Ok(None);
        }
        let given = syntax.match_arguments(left, arguments, &["time", "time2", "event", "type"], 1)?;
        let text = |id| syntax.as_name(id).unwrap_or(syntax.text(id)).to_owned();
        // R reads a status of 1 and 2 as 0 and 1.
        let event = |id| format!("({0}) - (max({0}) == 2)", syntax.text(id));
        let kind = match given[3].map(|kind| syntax.node(kind)) {
            Some(Node::Text(kind)) => kind.as_str(),
            Some(_) => "?",
            None => "right",
        };
        let (mut incomplete, time) = (
            Incomplete {
                window: data.incomplete.window,
                is_marked: data.incomplete.is_marked,
                ..Incomplete::default()
            },
            given[0].unwrap_or(left),
        );
        let mut response = time;
        match (kind, given[1], given[2]) {
            ("right", None, None) => {}
            ("right", Some(status), None) | ("right", None, Some(status)) => incomplete.event = Some(event(status)),
            ("right" | "counting", Some(stop), Some(status)) => {
                (incomplete.entry, incomplete.event, response) = (Some(text(time)), Some(event(status)), stop);
            }
            ("interval2", Some(upper), None) => incomplete.interval = Some((text(time), text(upper))),
            _ => {
                let forms =
                    "write Surv(time, status), Surv(entry, time, status) or Surv(left, right, type = 'interval2')";
                return Err(syntax.error(left, forms));
            }
        }
        incomplete.status =
            incomplete.event.as_ref().and(given[2].or(given[1])).map(|status| syntax.text(status).into());
        let Incomplete { event, interval, entry, .. } = &data.incomplete;
        if event.is_some() || interval.is_some() || (entry.is_some() && incomplete.entry.is_some()) {
            return Err(syntax
                .error(left, "the censoring is given twice; leave out Surv(), or ⟦event⟧, ⟦interval⟧ and ⟦entry⟧"));
        }
        incomplete.entry = incomplete.entry.or(entry.clone());
        let first = format!("{} ~ {}", syntax.text(response), syntax.text(right));
        formulas[0] = &first;
        let mut data = data.clone();
        data.incomplete = incomplete;
        Ok(Some(Self { formula: formulas.join("; "), ..self.clone() }.on(data)))
    }

    fn links(&self) -> Vec<Link> {
        use Link::{Cauchit, Cloglog, Identity, Inverse, Log, Logit, Probit, Sqrt};
        let Some(law) = self.distribution.map(Family::law) else { return self.family.links().into() };
        match law.regressed()[law.main()].1 {
            Domain::Real if law.support() == Support::Real => vec![Identity, Log],
            Domain::Real => vec![Identity],
            Domain::Positive => vec![Log, Identity, Inverse, Sqrt],
            Domain::Probability => vec![Logit, Probit, Cloglog, Cauchit],
        }
    }

    /// Finds whatever is wrong with the request itself, before any data is read.
    pub(crate) fn parse(&self, incomplete: &Incomplete) -> Result<(ModelKind, Vec<Syntax>)> {
        let (name, links) = (self.family_name(), self.links());
        let link = self.link.unwrap_or(links[0]);
        if !links.contains(&link) {
            let links = list(links.iter().map(|link| link.name()));
            return Err(Error::usage(format!("the {name} family has no {link} link; its links are {links}")));
        }
        let parse = |text: &str| Formula::new(Syntax::parse(text)?, &["."]);
        let formulas = split_formulas(&self.formula).into_iter().map(parse).collect::<Result<Vec<_>>>()?;
        let is_plain = formulas.len() == 1 && self.wrappers.is_none() && *incomplete == Incomplete::default();
        let both = GENERALISED.iter().find(|both| both.1 == self.family).map(|both| both.0);
        let kind = match (self.distribution, self.family) {
            (None, RegressionFamily::Multinomial) if is_plain => ModelKind::Multinomial,
            (None, RegressionFamily::Ordinal) if is_plain => ModelKind::Ordinal(link),
            (None, family) if is_plain => ModelKind::Generalised(Response {
                theta: self.power.unwrap_or(f64::INFINITY),
                ..Response::new(family, link)
            }),
            _ => match self.distribution.or(both) {
                Some(family) => ModelKind::Family(Linked { form: Form { family, wrappers: self.wrappers }, link }),
                None => {
                    return Err(Error::usage(format!(
                        "the {name} family takes one formula, and no censoring, truncation, ⟦zero⟧, ⟦shift⟧ or ⟦components⟧"
                    )));
                }
            },
        };
        let has_firth = matches!(kind, ModelKind::Generalised(response) if response.is_canonical_count() && !self.family.has_dispersion());
        let problems = [
            (
                self.firth && !has_firth,
                "⟦firth⟧ is for ⟦family=binomial⟧ with the logit link, or poisson with the log link",
            ),
            (
                self.firth && formulas[0].absorbed.is_some(),
                "⟦firth⟧ cannot penalise absorbed intercepts; write factor(g)",
            ),
            (self.power.is_some() && name != "tweedie", "⟦power⟧ is for ⟦family=tweedie⟧"),
            (self.power.is_some_and(|power| !(1.0..=10.0).contains(&power)), "⟦power⟧ must be from 1 to 10"),
            (
                self.wrappers.components > 1 && formulas[0].absorbed.is_some(),
                "a mixture cannot absorb a factor; write factor(g)",
            ),
            (formulas[1..].iter().any(|formula| formula.absorbed.is_some()), "absorb() is for the first formula"),
            (
                matches!(kind, ModelKind::Multinomial | ModelKind::Ordinal(_)) && formulas[0].absorbed.is_some(),
                "a model of classes cannot absorb a factor; write factor(g)",
            ),
            (
                matches!(kind, ModelKind::Multinomial) && !formulas[0].offsets.is_empty(),
                "a multinomial model has a predictor for each class, and takes no offset",
            ),
        ];
        if let Some(problem) = problems.into_iter().find(|problem| problem.0) {
            return Err(Error::usage(problem.1));
        }
        if let ModelKind::Family(linked) = kind {
            linked.form.check()?;
            check_targets(&linked, &formulas[1..])?;
        }
        Ok((kind, formulas.into_iter().map(|formula| formula.syntax).collect()))
    }
}

/// Each further formula must be for another of the family's parameters.
fn check_targets(linked: &Linked, formulas: &[Formula]) -> Result<()> {
    let first = linked.inputs().into_iter().filter(|input| input.component.unwrap_or(0) == 0);
    let inputs: Vec<&str> = first.map(|input| input.name).collect();
    let (main, mut open) = (inputs[0], inputs[1..].to_vec());
    for Formula { syntax, response, .. } in formulas {
        let name = syntax.as_name(*response).unwrap_or(syntax.text(*response));
        let problem = match open.iter().position(|known| *known == name) {
            Some(_) if name == "weight" && linked.form.wrappers.components > 2 => {
                "a formula for the weight needs exactly two components".into()
            }
            Some(place) => {
                open.remove(place);
                continue;
            }
            None if name == "zero" && linked.form.wrappers.zero.is_none() => {
                "a formula for zero needs ⟦zero=inflated⟧ or ⟦zero=hurdle⟧".into()
            }
            None if inputs.contains(&name) => format!("{name} has a formula already"),
            None if inputs.len() == 1 => format!("{} has no parameter but its {main}", linked.form.family),
            None => format!(
                "{} has no parameter {}; beside its {main} it has {}",
                linked.form.family,
                quoted(name),
                list(&inputs[1..])
            ),
        };
        return Err(syntax.error(*response, problem));
    }
    Ok(())
}
