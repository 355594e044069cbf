//! What a request for a regression means: its distribution, what is refused, and what it requires of a table.

use super::RegressionFamily;
use super::blocks::Prior;
use super::loss::conditional::Conditional;
use super::request::Regression;
use crate::estimation::capability::Feature;
use crate::estimation::partition::Requirements;
use crate::family::{Domain, Link, Linked};
use crate::formula::expr::{Node, Syntax};
use crate::formula::{Encoding, Formula, InstrumentFormula, Outcome, PERIOD, Response, Variable, split_formulas};
use crate::message::{Error, Result, list, quoted, refuse_if};
use crate::options::DegreesOfFreedom;
use crate::table::{Data, Need, Reader, Remarks};

/// A request that has been checked, before any data is read.
pub(crate) struct Parsed {
    conditional: Conditional,
    /// The main one first. A dot in them stands for no columns yet.
    formulas: Vec<Formula>,
    pub response: Response,
    pub features: Vec<Feature>,
    firth: bool,
    is_penalised: bool,
    is_kenward_roger: bool,
    instruments: Option<InstrumentFormula>,
}

impl Regression {
    /// The parameter that has a value of its own in each stratum, as the scale has in `survreg`.
    fn stratified(&self, formulas: &[Formula]) -> Result<&'static str> {
        let family = self.distribution.or(self.named_family().distribution());
        let spread =
            family.and_then(|family| Some(Linked { form: family.into(), link: Link::Identity }.inputs().get(1)?.name));
        let Some(spread) = spread else {
            let cause = format!("the {} family has no shape or spread for strata() to vary", self.family_name());
            return Err(Error::usage(cause).advising("write factor(g), or use ⟦family=weibull⟧ or cox"));
        };
        let has_formula = formulas[1..].iter().any(|further| further.target() == Some(spread));
        refuse_if(has_formula, &format!("strata() gives {spread} its formula; leave out one of the two"))?;
        Ok(spread)
    }

    /// Whether strata are matched sets, as they are in a logit.
    fn has_matched_sets(&self) -> bool {
        self.named() == Some(RegressionFamily::Binomial)
            && self.link.or(self.implied_link).is_none_or(|link| link == Link::Logit)
    }

    /// Refuses an option that has nothing to act on, or a value that it cannot have.
    fn check_options(&self, conditional: &Conditional, priors: &[Prior]) -> Result<()> {
        self.penalisation.check()?;
        refuse_if(self.ties.is_some() && conditional.hazards().is_none(), "⟦ties⟧ is for ⟦family=cox⟧ or fine_gray")?;
        refuse_if(
            self.causes.cause.is_some() && conditional.hazards().is_none(),
            "⟦cause⟧ is for ⟦family=cox⟧ or fine_gray",
        )?;
        refuse_if(
            self.estimator.is_some() && self.instruments.is_none(),
            "⟦estimator⟧ is for a regression with ⟦instruments⟧",
        )?;
        let is_of_lifetimes = conditional.hazards().is_some()
            || conditional.linked().is_some_and(|linked| {
                linked.form.domain() == Domain::Positive && linked.form.is_plain() && !linked.form.is_count()
            });
        refuse_if(
            !self.split.is_empty() && !is_of_lifetimes,
            "⟦split⟧ is for ⟦family=cox⟧, or a plain family of lifetimes such as exponential",
        )?;
        if let Some(power) = self.power {
            refuse_if(self.named() != Some(RegressionFamily::Tweedie), "⟦power⟧ is for ⟦family=tweedie⟧")?;
            refuse_if(!(1.0..=10.0).contains(&power), "⟦power⟧ must be from 1 to 10")?;
        }
        let needs_random_term = "⟦quadrature⟧ is for a formula with a random term, such as (1 | g)";
        refuse_if(self.quadrature.is_some() && !priors.contains(&Prior::Random), needs_random_term)?;
        let has_variances = priors.contains(&Prior::Random) || priors.contains(&Prior::Series);
        refuse_if(
            self.df.is_some() && !has_variances,
            "⟦df⟧ is for a linear model with random effects or ⟦correlation⟧",
        )?;
        let is_unrestricted = self.ml || priors.contains(&Prior::Smooth) || priors.contains(&Prior::Flat);
        let needs_reml =
            "Kenward and Roger's method is for plain REML, and does not go with ⟦ml⟧, a smooth or absorb()";
        refuse_if(self.df == Some(DegreesOfFreedom::KenwardRoger) && is_unrestricted, needs_reml)?;
        let is_stray_ml = self.ml && priors.contains(&Prior::Smooth) && !priors.contains(&Prior::Flat);
        refuse_if(is_stray_ml, "⟦ml⟧ has no part in the choice of a smoothness, which is always by REML")
    }

    /// Finds whatever is wrong with the request itself.
    pub(crate) fn parse(&self, data: &Data) -> Result<Parsed> {
        let parse = |text: &str| Formula::new(Syntax::parse(text)?, &["."]);
        let mut formulas = split_formulas(&self.formula).into_iter().map(parse).collect::<Result<Vec<_>>>()?;
        self.correlation.iter().try_for_each(|text| Formula::correlate_errors(&mut formulas, text))?;
        let mut response = Response::of_formula(&formulas[0], data)?;
        check_sides(&formulas[0], &response)?;
        self.causes.censor_the_others(&mut response)?;
        response.cut_at(&self.split)?;
        let is_misplaced =
            |formula: &Formula| formula.strata().is_some() || formula.cluster().is_some() || formula.absorbs();
        let first_only = "absorb(), strata() and cluster() are for the first formula";
        refuse_if(formulas[1..].iter().any(is_misplaced), first_only)?;
        let is_clustered_twice = formulas[0].cluster().is_some_and(|named| Some(named) != data.cluster.as_ref());
        refuse_if(is_clustered_twice, "the clusters are given twice; leave out cluster() or ⟦cluster⟧")?;
        if self.has_matched_sets() {
            formulas[0].absorb_strata();
        }
        if let Some(strata) = formulas[0].strata()
            && self.conditional(&formulas, &response)?.hazards().is_none()
        {
            formulas.push(parse(&format!("{} ~ 0 + factor({})", self.stratified(&formulas)?, strata.source))?);
        }
        let main = &formulas[0];
        let conditional = self.conditional(&formulas, &response)?;
        self.check_options(&conditional, &Prior::all_in(&formulas, self.is_penalised()))?;
        let features = self.features(&conditional, &formulas, &response)?;
        Feature::check_all(&features)?;
        if matches!(response.outcome, Outcome::Trials(_)) && !conditional.takes_trials() {
            return Err(main.syntax.error(main.response, "cbind(successes, failures) needs ⟦family=binomial⟧"));
        }
        if response.censoring.is_marked && response.variable().is_some_and(|variable| variable.column().is_none()) {
            let advice = "fit the column itself, with ⟦family=lognormal⟧ for its logarithm, or put its limits in two columns for ⟦interval⟧";
            return Err(Error::data(format!(
                "⟦censored⟧ reads a column's own marks, and this is an expression; {advice}"
            )));
        }

        if let Some(linked) = conditional.linked() {
            linked.form.check()?;
            linked.form.wrappers.check_censoring(&response.censoring)?;
            check_targets(linked, &formulas[1..])?;
        }
        let is_lifetime = matches!(main.syntax.node(main.response), Node::Call(name, _) if name == "Surv")
            && !response.censoring.is_left;
        let is_unmeant = is_lifetime && self.family.is_none() && self.distribution.is_none();
        let needs_family = "Surv needs a ⟦family⟧: cox or weibull for lifetimes, or gaussian for a censored normal, as in a tobit model";
        refuse_if(is_unmeant, needs_family)?;
        Ok(Parsed {
            conditional,
            features,
            formulas,
            response,
            firth: self.firth,
            instruments: self.instruments.as_deref().map(InstrumentFormula::parse).transpose()?,
            is_penalised: self.is_penalised(),
            is_kenward_roger: self.df == Some(DegreesOfFreedom::KenwardRoger),
        })
    }
}

impl Parsed {
    /// The columns that the header probably has.
    pub fn names(&self) -> Vec<String> {
        let instruments = self.instruments.iter().map(|given| &given.instruments);
        self.formulas
            .iter()
            .chain(instruments)
            .flat_map(|Formula { syntax, .. }| syntax.names(syntax.root()))
            .map(String::from)
            .collect()
    }

    /// Whether cross-products are all that it needs, and each block of a file can give its own.
    pub fn streams(&self) -> bool {
        let main = &self.formulas[0];
        let is_plain = |variable: &Variable| variable.encoding == Encoding::Number;
        // The place of a level among all the levels is not known within a block.
        let is_by_row = !main.syntax.learns(main.response) && !main.syntax.calls("as.numeric");
        let is_plain_linear = self.conditional.glm().is_some_and(|glm| glm.is_linear())
            && !main.absorbs()
            && main.smooths().next().is_none();
        is_plain_linear
            && !self.is_penalised
            && self.instruments.is_none()
            && is_by_row
            && self.response.variable().is_some_and(is_plain)
    }

    /// `others` are the columns that options use, which a dot leaves out.
    pub fn requirements(&self, reader: &Reader, others: &[&str]) -> Result<Requirements> {
        let main = &self.formulas[0];
        let conditional = &self.conditional;
        let mut needs = conditional.response_needs(&self.response, reader)?;
        let groups = self.formulas.iter().flat_map(Formula::random).flat_map(|term| &term.grouping.factors);
        let subjects = main.errors().into_iter().flat_map(|errors| &errors.series.subject.factors);
        let factor_parts = groups.chain(subjects).chain(main.absorbed()).chain(main.strata()).flat_map(Variable::parts);
        let factors: Vec<String> = factor_parts.filter_map(|part| part.column()).collect();
        let named = main.syntax.names(main.response).into_iter().chain(others.iter().copied());
        let instruments = self.instruments.iter().map(|given| &given.instruments.syntax);
        let instruments =
            instruments.flat_map(|syntax| syntax.sides().into_iter().flat_map(|(_, right)| syntax.names(right)));
        let taken = named.chain(factors.iter().map(String::as_str)).chain(instruments);
        let taken: Vec<usize> = taken.filter_map(|name| reader.find(name).ok().flatten()).collect();
        let numbered_headings = reader.headings.iter().enumerate();
        let headings = numbered_headings.filter(|numbered| !taken.contains(&numbered.0) && !numbered.1.name.is_empty());
        let dot: Vec<&str> = headings.map(|(_, heading)| heading.name.as_str()).collect();
        let written = self.formulas.iter().chain(main.errors().and_then(|errors| errors.spread.as_ref()));
        let mut formulas =
            written.map(|formula| Formula::new(formula.syntax.clone(), &dot)).collect::<Result<Vec<_>>>()?;
        main.errors().iter().try_for_each(|errors| Formula::correlate_errors(&mut formulas, &errors.text))?;
        // Cuts, or a baseline hazard, take the place of an intercept whatever the formula says.
        formulas[0].intercept |= conditional.replaces_intercept();
        formulas[0].is_penalised = self.is_penalised;
        if main.strata().is_none() {
            formulas[0].absorb_strata();
        }
        for formula in &formulas {
            needs.extend(formula.needs(reader)?);
        }
        if let Some(given) = &self.instruments {
            needs.extend(given.reduced_form(&formulas[0])?.formula.needs(reader)?);
        }
        let is_split = self.response.periods().is_some();
        if is_split {
            refuse_if(
                reader.has(PERIOD),
                "⟦split⟧ adds the factor period, and the table has a column of that name; rename it",
            )?;
            needs.retain(|need| need.name != PERIOD);
            if conditional.hazards().is_some() {
                formulas[0].stratify_by(PERIOD);
            }
        }
        let remarks = Remarks { warnings: Vec::new(), notes: formulas.iter().flat_map(Formula::notes).collect() };
        let working_columns = match conditional {
            Conditional::Deviance(_) => 3,
            _ if conditional.hazards().is_some() => 16 + 2 * formulas[0].fixed().count(),
            _ => 8,
        } + formulas.iter().map(Formula::computed_columns).sum::<usize>();
        let by_model = main.absorbs().then_some("absorb()").or(conditional.hazards().map(|_| "a partial likelihood"));
        let has_series = Prior::all_in(&formulas, false).contains(&Prior::Series);
        let by_model = by_model
            .or(is_split.then_some("⟦split⟧"))
            .or(self.instruments.as_ref().map(|_| "⟦instruments⟧"))
            .or(has_series.then_some("a correlated series"))
            .or(self.is_kenward_roger.then_some("⟦df=kenward-roger⟧"));
        let needs_all_rows = by_model.or(self.firth.then_some("⟦firth⟧")).or(self.is_penalised.then_some("⟦penalty⟧"));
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
        Syntax::parse(source).is_ok_and(|parsed| {
            let names = parsed.names(parsed.root());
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
                "for an effect that changes with time, use ⟦split⟧ and a term such as x:period"
            } else {
                "leave it out of the terms"
            };
            let cause = format!("{name} is part of the response, and so is on both sides of the formula; {advice}");
            Err(syntax.error(right, cause))
        }
    }
}

/// Each further formula must be for another of the family's parameters.
fn check_targets(linked: &Linked, formulas: &[Formula]) -> Result<()> {
    let first = linked.inputs().into_iter().filter(|input| input.component.unwrap_or(0) == 0);
    let inputs: Vec<&str> = first.map(|input| input.name).collect();
    let main = inputs[0];
    let mut open = inputs[1..].to_vec();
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
                let family = linked.form.family;
                let others = list(&inputs[1..]);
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
