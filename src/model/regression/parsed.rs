//! What a request for a regression means: its distribution, what is refused, and what it requires of a table.

use super::RegressionFamily;
use super::loss::conditional::Conditional;
use super::loss::glm::{Glm, Variance};
use super::request::Regression;
use crate::estimation::partition::Requirements;
use crate::family::{Domain, Family, Form, Link, Linked, Support};
use crate::formula::expr::{Node, Syntax};
use crate::formula::{Encoding, Formula, Outcome, Response, Variable, split_formulas};
use crate::message::refuse_if;
use crate::message::{list, quoted};
use crate::table::{Data, Incomplete, Need, Reader, Remarks, WeightKind};
use crate::{Error, Result};

/// Until Tweedie's power is estimated, it has this usual one.
const FIRST_POWER: f64 = 1.5;

/// A request that has been checked, before any data is read.
pub(crate) struct Parsed {
    /// `None` in Cox's model, which has no distribution.
    conditional: Option<Conditional>,
    /// The main one first. A dot in them stands for no columns yet.
    formulas: Vec<Formula>,
    pub response: Response,
    firth: bool,
    is_penalised: bool,
}

impl Regression {
    fn check_penalty(&self, formulas: &[Formula]) -> Result<()> {
        self.penalisation.check()?;
        let main = &formulas[0];
        let obstacles = [
            (formulas.len() > 1, "a second formula"),
            (main.random().next().is_some(), "random effects"),
            (main.smooths().next().is_some(), "smooths"),
            (main.absorbs(), "absorb(); write factor(g), and name it in ⟦free⟧"),
            (self.firth, "⟦firth⟧"),
            (self.wrappers.components > 1, "⟦components⟧"),
            (
                self.named() == Some(RegressionFamily::Multinomial),
                "a multinomial model, which has a predictor for each class",
            ),
            (
                self.family == Some(RegressionFamily::Tweedie) && self.power.is_none(),
                "a Tweedie power that is still to be estimated; give ⟦power⟧",
            ),
        ];
        let obstacle = obstacles.into_iter().find(|own| own.0 && self.is_penalised());
        obstacle.map_or(Ok(()), |own| Err(Error::usage(format!("⟦penalty⟧ does not go with {}", own.1))))
    }

    /// Whether it is one of R's families, with nothing that only a full likelihood can have but random effects.
    pub(crate) fn is_plain(&self, formulas: &[Formula], response: &Response) -> bool {
        formulas.len() == 1
            && self.wrappers.is_none()
            && response.censoring == Incomplete::default()
            && self.distribution.is_none()
    }

    pub(crate) fn family_name(&self) -> &'static str {
        self.distribution.map_or(self.named_family().name(), Family::name)
    }

    pub(crate) fn links(&self) -> Vec<Link> {
        use Link::{Cauchit, Cloglog, Identity, Inverse, Log, Logit, Probit, Sqrt};
        let Some(law) = self.distribution.map(Family::law) else { return self.named_family().links().into() };
        match law.regressed()[law.main()].1 {
            Domain::Real if law.support() == Support::Real => vec![Identity, Log],
            Domain::Real => vec![Identity],
            Domain::Positive => vec![Log, Identity, Inverse, Sqrt],
            Domain::Probability => vec![Logit, Probit, Cloglog, Cauchit],
        }
    }

    /// Its classes, if it has any, are still to be learnt.
    pub(crate) fn conditional(&self, formulas: &[Formula], response: &Response) -> Result<Conditional> {
        let (name, links) = (self.family_name(), self.links());
        let link = self.link.or(self.implied_link).unwrap_or(links[0]);
        if let Some(implied) = self.implied_link.filter(|&implied| implied != link) {
            return Err(Error::usage(format!(
                "the family {implied} has its own link; for another, use ⟦family=binomial⟧"
            )));
        }
        if !links.contains(&link) {
            let links = list(links.iter().map(|link| link.name()));
            return Err(Error::usage(format!("the {name} family has no {link} link; its links are {links}")));
        }
        // With random effects, a dispersion or a theta is a parameter of the likelihood like any other.
        let has_spread = self
            .named_family()
            .glm(link)
            .is_some_and(|glm| glm.has_dispersion || glm.variance == Variance::NegativeBinomial);
        let is_adjusted = formulas[0].absorbs() && !self.ml;
        let has_own_size =
            (self.is_penalised() || is_adjusted) && self.family == Some(RegressionFamily::NegativeBinomial);
        if self.is_plain(formulas, response) && !(has_own_size || has_spread && formulas[0].random().next().is_some()) {
            return Ok(match self.named_family().glm(link) {
                Some(glm) if glm.variance == Variance::Tweedie => {
                    Conditional::Deviance(Glm { theta: self.power.unwrap_or(FIRST_POWER), ..glm })
                }
                Some(glm) => Conditional::Deviance(glm),
                None if self.family == Some(RegressionFamily::Ordinal) => {
                    Conditional::Ordinal { classes: Vec::new(), link }
                }
                None => Conditional::Multinomial { classes: Vec::new() },
            });
        }
        let lacks = match has_spread && self.is_plain(formulas, response) {
            true => {
                "no random effects, which need a family with a likelihood such as negative_binomial, beta_binomial or gamma"
            }
            false => "one formula, and no censoring, truncation, ⟦zero⟧, ⟦cure⟧, ⟦shift⟧ or ⟦components⟧",
        };
        let family = self.distribution.or(self.named_family().distribution());
        let family = family.ok_or_else(|| Error::usage(format!("the {name} family takes {lacks}")))?;
        Ok(Conditional::Family(Linked { form: Form { family, wrappers: self.wrappers }, link }))
    }

    /// Whether each row has a leverage.
    pub(crate) fn has_one_predictor(&self, data: &Data) -> Result<bool> {
        self.parse(data).map(|parsed| {
            parsed.conditional.is_some_and(|own| !own.has_classes() && own.roles().len() == 1)
                && parsed.formulas[0].absorbed().count() < 2
        })
    }

    /// The parameter that has a value of its own in each stratum, as the scale has in `survreg`.
    fn stratified(&self, formulas: &[Formula]) -> Result<&'static str> {
        let family = self.distribution.or(self.named_family().distribution());
        let spread =
            family.and_then(|family| Some(Linked { form: family.into(), link: Link::Identity }.inputs().get(1)?.name));
        let Some(spread) = spread else {
            let cause = format!("the {} family has no shape or spread for strata() to vary", self.family_name());
            return Err(Error::usage(cause).advising("write factor(g), or use ⟦family=weibull⟧ or cox"));
        };
        let has_formula = formulas[1..].iter().any(|own| own.target() == Some(spread));
        refuse_if(has_formula, &format!("strata() gives {spread} its formula; leave out one of the two"))?;
        Ok(spread)
    }

    /// Whether strata are matched sets, as they are in a logit.
    fn has_matched_sets(&self) -> bool {
        self.named() == Some(RegressionFamily::Binomial)
            && self.link.or(self.implied_link).is_none_or(|link| link == Link::Logit)
    }

    /// Refuses what Cox's model cannot do.
    fn check_cox(&self, formulas: &[Formula], response: &Response) -> Result<()> {
        response.check_right_censored("Cox's model")?;
        let main = &formulas[0];
        let obstacles = [
            (formulas.len() > 1, "a second formula"),
            (
                main.random().next().is_some() || self.quadrature.is_some(),
                "random effects; use cluster(g) or strata(g), or ⟦family=weibull⟧",
            ),
            (main.smooths().next().is_some(), "smooths; write ns(x, 4) for a curve of fixed smoothness"),
            (main.absorbs(), "absorb(); strata(g) gives each level a baseline of its own"),
            (self.link.is_some_and(|link| link != Link::Log), "another ⟦link⟧ than the log"),
            (self.wrappers.cure, "⟦cure⟧, which needs a family such as weibull"),
            (!self.wrappers.is_none(), "⟦zero⟧, ⟦shift⟧ or ⟦components⟧"),
            (self.power.is_some(), "⟦power⟧"),
            (response.weight_kind == Some(WeightKind::Precision), "⟦weight_kind=precision⟧"),
        ];
        let obstacle = obstacles.into_iter().find(|own| own.0);
        obstacle.map_or(Ok(()), |own| Err(Error::usage(format!("Cox's model cannot take {}", own.1))))
    }

    /// Finds whatever is wrong with the request itself.
    pub(crate) fn parse(&self, data: &Data) -> Result<Parsed> {
        let parse = |text: &str| Formula::new(Syntax::parse(text)?, &["."]);
        let mut formulas = split_formulas(&self.formula).into_iter().map(parse).collect::<Result<Vec<_>>>()?;
        let response = Response::of_formula(&formulas[0], data)?;
        check_sides(&formulas[0], &response)?;
        let is_misplaced = |formula: &Formula| formula.strata().is_some() || formula.cluster().is_some();
        refuse_if(formulas[1..].iter().any(is_misplaced), "strata() and cluster() are for the first formula")?;
        let is_clustered_twice = formulas[0].cluster().is_some_and(|own| Some(own) != data.cluster.as_ref());
        refuse_if(is_clustered_twice, "the clusters are given twice; leave out cluster() or ⟦cluster⟧")?;
        self.check_penalty(&formulas)?;
        if self.is_cox() {
            self.check_cox(&formulas, &response)?;
            return Ok(Parsed {
                conditional: None,
                formulas,
                response,
                firth: self.firth,
                is_penalised: self.is_penalised(),
            });
        }
        refuse_if(self.ties.is_some(), "⟦ties⟧ is for ⟦family=cox⟧")?;
        if self.has_matched_sets() {
            formulas[0].absorb_strata();
        }
        if let Some(strata) = formulas[0].strata() {
            refuse_if(self.is_penalised(), "⟦penalty⟧ goes with strata() only in ⟦family=cox⟧")?;
            formulas.push(parse(&format!("{} ~ 0 + factor({})", self.stratified(&formulas)?, strata.source))?);
        }
        let (main, name) = (&formulas[0], self.family_name());
        let conditional = self.conditional(&formulas, &response)?;
        if matches!(response.outcome, Outcome::Trials(_)) && !conditional.takes_trials() {
            return Err(main.syntax.error(main.response, "cbind(successes, failures) needs ⟦family=binomial⟧"));
        }
        if response.censoring.is_marked && response.variable().is_some_and(|variable| variable.column().is_none()) {
            let advice = "fit the column itself, with ⟦family=lognormal⟧ for its logarithm, or put its limits in two columns for ⟦interval⟧";
            return Err(Error::data(format!(
                "⟦censored⟧ reads a column's own marks, and this is an expression; {advice}"
            )));
        }
        let has_firth = conditional.glm().is_some_and(|glm| glm.is_canonical_count() && !glm.has_dispersion);
        let takes_precisions = conditional.takes_precisions();
        refuse_if(
            data.weight_kind == Some(WeightKind::Precision) && !takes_precisions,
            "⟦weight_kind=precision⟧ needs a generalised linear model, or a family whose variance it can divide; here weights are counts, or ⟦weight_kind=sampling⟧",
        )?;
        refuse_if(
            self.firth && !has_firth,
            "⟦firth⟧ is for ⟦family=binomial⟧ with the logit link, or poisson with the log link",
        )?;
        if let Some(power) = self.power {
            refuse_if(name != "tweedie", "⟦power⟧ is for ⟦family=tweedie⟧")?;
            refuse_if(!(1.0..=10.0).contains(&power), "⟦power⟧ must be from 1 to 10")?;
        }
        if formulas.iter().any(|formula| formula.random().next().is_some()) {
            refuse_if(self.firth, "⟦firth⟧ does not go with random effects")?;
            refuse_if(self.wrappers.components > 1, "⟦components⟧ does not go with random effects")?;
            refuse_if(main.absorbs(), "absorb() does not go with random effects; write factor(g), or (1 | g)")?;
        } else {
            refuse_if(self.quadrature.is_some(), "⟦quadrature⟧ is for a formula with a random term, such as (1 | g)")?;
        }
        if formulas.iter().any(|formula| formula.smooths().next().is_some()) {
            refuse_if(self.firth, "⟦firth⟧ does not go with smooths; write ns(x, 4) for a curve of fixed smoothness")?;
            refuse_if(
                self.ml && !main.absorbs(),
                "⟦ml⟧ does not go with smooths, whose smoothness is always chosen by REML",
            )?;
        }
        if main.absorbs() {
            refuse_if(self.firth, "⟦firth⟧ cannot penalise absorbed intercepts; write factor(g)")?;
            refuse_if(self.wrappers.components > 1, "a mixture cannot absorb a factor; write factor(g)")?;
            refuse_if(conditional.has_classes(), "a model of classes cannot absorb a factor; write factor(g)")?;
        }
        refuse_if(formulas[1..].iter().any(|own| own.absorbs()), "absorb() is for the first formula")?;
        let is_offset = matches!(conditional, Conditional::Multinomial { .. }) && main.offsets().next().is_some();
        refuse_if(is_offset, "a multinomial model has a predictor for each class, and takes no offset")?;
        if let Some(linked) = conditional.linked() {
            linked.form.check()?;
            linked.form.wrappers.check_censoring(&response.censoring)?;
            check_targets(linked, &formulas[1..])?;
        }
        let is_lifetime = matches!(main.syntax.node(main.response), Node::Call(name, _) if name == "Surv")
            && !response.censoring.is_left;
        let is_unmeant = is_lifetime && self.family.is_none() && self.distribution.is_none();
        refuse_if(
            is_unmeant,
            "Surv needs a ⟦family⟧: cox or weibull for lifetimes, or gaussian for a censored normal, as in a tobit model",
        )?;
        Ok(Parsed {
            conditional: Some(conditional),
            formulas,
            response,
            firth: self.firth,
            is_penalised: self.is_penalised(),
        })
    }
}

impl Parsed {
    /// The columns that the header probably has.
    pub fn names(&self) -> Vec<String> {
        self.formulas.iter().flat_map(|Formula { syntax, .. }| syntax.names(syntax.root())).map(String::from).collect()
    }

    /// Whether cross-products are all that it needs, and each block of a file can give its own.
    pub fn streams(&self) -> bool {
        let main = &self.formulas[0];
        let is_plain = |variable: &Variable| variable.encoding == Encoding::Number;
        // The place of a level among all the levels is not known within a block.
        let is_by_row = !main.syntax.learns(main.response) && !main.syntax.calls("as.numeric");
        self.conditional.as_ref().and_then(Conditional::glm).is_some_and(|glm| glm.is_linear())
            && !main.absorbs()
            && main.smooths().next().is_none()
            && !self.is_penalised
            && is_by_row
            && self.response.variable().is_some_and(is_plain)
    }

    /// `others` are the columns that options use, which a dot leaves out.
    pub fn requirements(&self, reader: &Reader, others: &[&str]) -> Result<Requirements> {
        let (main, conditional) = (&self.formulas[0], self.conditional.as_ref());
        let mut needs = match conditional {
            Some(conditional) => conditional.response_needs(&self.response, reader)?,
            None => self.response.needs(reader, false, false)?,
        };
        let groups = self.formulas.iter().flat_map(Formula::random).flat_map(|term| &term.grouping.factors);
        let factors: Vec<String> = groups
            .clone()
            .chain(main.absorbed())
            .chain(main.strata())
            .flat_map(Variable::parts)
            .filter_map(|own| own.column())
            .collect();
        let taken = main
            .syntax
            .names(main.response)
            .into_iter()
            .chain(others.iter().copied())
            .chain(factors.iter().map(String::as_str));
        let taken: Vec<usize> = taken.filter_map(|name| reader.find(name).ok().flatten()).collect();
        let headings =
            reader.headings.iter().enumerate().filter(|own| !taken.contains(&own.0) && !own.1.name.is_empty());
        let dot: Vec<&str> = headings.map(|(_, heading)| heading.name.as_str()).collect();
        let formulas = self.formulas.iter().map(|formula| Formula::new(formula.syntax.clone(), &dot));
        let mut formulas = formulas.collect::<Result<Vec<_>>>()?;
        // Cuts, or a baseline hazard, take the place of an intercept whatever the formula says.
        formulas[0].intercept |= conditional.is_none_or(Conditional::has_cuts);
        formulas[0].is_penalised = self.is_penalised;
        if main.strata().is_none() {
            formulas[0].absorb_strata();
        }
        for formula in &formulas {
            needs.extend(formula.needs(reader)?);
        }
        let remarks = Remarks { warnings: Vec::new(), notes: formulas.iter().flat_map(Formula::notes).collect() };
        let working_columns = match conditional {
            Some(Conditional::Deviance(_)) => 3,
            Some(_) => 8,
            None => 16 + 2 * formulas[0].fixed().count(),
        } + formulas.iter().map(Formula::computed_columns).sum::<usize>();
        let needs_all_rows = main
            .absorbs()
            .then_some("absorb()")
            .or(conditional.is_none().then_some("Cox's model"))
            .or(self.firth.then_some("⟦firth⟧"))
            .or(self.is_penalised.then_some("⟦penalty⟧"));
        let plain = Requirements::new(needs, self.response.clone(), working_columns);
        Ok(Requirements { needs_all_rows, streams: self.streams(), formulas, remarks, ..plain })
    }
}

/// The response cannot explain itself. A lifetime may not be in any term, which would have to know the future.
fn check_sides(formula: &Formula, response: &Response) -> Result<()> {
    let (syntax, Some((left, right))) = (&formula.syntax, formula.syntax.sides()) else { return Ok(()) };
    let used: Vec<&Variable> = formula.fixed().flatten().map(|&place| &formula.variables[place]).collect();
    let whole = syntax.as_r_prints(left);
    let is_read = |source: &&String| {
        let is_in_term = |name: &&str| used.iter().any(|variable| variable.reads(name));
        Syntax::parse(source).is_ok_and(|own| {
            let names = own.names(own.root());
            !names.is_empty() && names.iter().all(is_in_term)
        })
    };
    let lifetime = response.variable().map(|variable| &variable.source);
    let is_lifetime =
        matches!(syntax.node(left), Node::Call(name, _) if name == "Surv") || response.censoring.event.is_some();
    let repeated = lifetime.filter(|source| is_lifetime && is_read(source));
    match repeated.or(used.iter().map(|variable| &variable.name).find(|name| **name == whole)) {
        None => Ok(()),
        Some(name) => {
            let advice = if is_lifetime {
                "for an effect that changes with time, split the follow-up with Surv(start, stop, event)"
            } else {
                "leave it out of the terms"
            };
            Err(syntax.error(
                right,
                format!("{name} is part of the response, and so is on both sides of the formula; {advice}"),
            ))
        }
    }
}

/// Each further formula must be for another of the family's parameters.
fn check_targets(linked: &Linked, formulas: &[Formula]) -> Result<()> {
    let first = linked.inputs().into_iter().filter(|input| input.component.unwrap_or(0) == 0);
    let inputs: Vec<&str> = first.map(|input| input.name).collect();
    let (main, mut open) = (inputs[0], inputs[1..].to_vec());
    for formula @ Formula { syntax, response, .. } in formulas {
        let name = formula.target().unwrap_or(syntax.text(*response));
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
            None if name == "cure" && !linked.form.wrappers.cure => "a formula for cure needs ⟦cure⟧".into(),
            None if inputs.contains(&name) => format!("{name} has a formula already"),
            None if inputs.len() == 1 => format!("{} has no parameter but its {main}", linked.form.family),
            None => {
                let (family, others) = (linked.form.family, list(&inputs[1..]));
                format!("{family} has no parameter {}; beside its {main} it has {others}", quoted(name))
            }
        };
        return Err(syntax.error(*response, problem));
    }
    Ok(())
}

impl Conditional {
    /// The columns that its response reads.
    pub fn response_needs(&self, response: &Response, reader: &Reader) -> Result<Vec<Need>> {
        response.needs(reader, self.has_classes(), self.takes_trials())
    }
}
