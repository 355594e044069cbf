//! A saved model, checked and ready to give any target in each row of a table, with its Jacobian.

use super::baselines::Baselines;
use super::covariance::SavedCovariance;
use super::inputs::{Formulas, Inputs};
use super::over_groups::OverGroups;
use super::random::RandomTerms;
use super::targets::{Predicted, Row, Target, class_chances, means};
use crate::family::{Domain, Fitted, Form, Link, Wrappers, theta_as_size};
use crate::formula::expr::{Compiler, Id, MAX_PARAMETERS, Syntax, backticked};
use crate::formula::{Coding, Encoding, Response, Variable, evaluate_numbers, needs_of_terms, split_formulas};
use crate::message::{Error, Result, printable, quoted, refuse_if, significant, suggestion};
use crate::model::regression::{Conditional, Variance};
use crate::model::written::{Mle, Written};
use crate::numeric::Order;
use crate::options::Options;
use crate::report::result::{Fit, SavedAlias, SavedModel, SavedRegression};
use crate::table::{Doubles, Need, Numbers, Reader, Remarks, Table};

fn damaged(detail: &str) -> Error {
    Error::data(format!("the saved fit is damaged ({detail}); save it again with ⟦format=json⟧"))
}

pub(super) fn lacks_sd() -> Error {
    Error::usage(
        "a quantile, a chance of exceeding or a score needs each row's sd, and a fit whose correlated errors have uneven sds predicts only means",
    )
}

pub(super) enum Kind {
    /// A regression by partial likelihood has `baselines` in place of a distribution.
    Regression {
        conditional: Conditional,
        formulas: Formulas,
        dispersion: f64,
        baselines: Option<Box<Baselines>>,
    },
    Distribution {
        distribution: Box<dyn Fitted>,
        threshold: f64,
    },
    Expression(Written),
}

pub(super) struct Predictor<'a> {
    pub fit: &'a Fit,
    /// With 0 for one that is aliased.
    estimates: Vec<f64>,
    pub kind: Kind,
    pub targets: Vec<Target>,
    /// Whether each chance of exceeding is turned into that of failing by then.
    pub is_of_incidence: bool,
    /// Empty for a typical group.
    pub random: RandomTerms<'a>,
    /// Where unknown random effects change the average of what is predicted.
    pub over_groups: Option<OverGroups>,
    /// What is predicted, if it is a parameter or a linear predictor.
    input_name: Option<String>,
    /// For a membership, the response's expression and the number of components.
    mixture: Option<(String, usize)>,
    /// The expression of the time that each row is known to have survived.
    given: Option<String>,
    /// Without a gradient, the inputs and the predictions have no derivatives.
    pub order: Order,
}

/// A binomial of one trial has a probability as its mean.
fn domain_of(distribution: &dyn Fitted) -> Domain {
    let form = distribution.form();
    let is_share = form.family.takes_trials() && distribution.components()[0].1[form.law().estimated()] == 1.0;
    if is_share { Domain::Probability } else { form.domain() }
}

impl Kind {
    fn formulas(&self) -> Option<&Formulas> {
        match self {
            Self::Regression { formulas, .. } => Some(formulas),
            Self::Distribution { .. } | Self::Expression(_) => None,
        }
    }

    pub fn baselines(&self) -> Option<&Baselines> {
        if let Self::Regression { baselines, .. } = self { baselines.as_deref() } else { None }
    }

    /// Those of a regression's formulas.
    pub fn codings(&self) -> impl Iterator<Item = &Coding> {
        self.formulas().into_iter().flat_map(|formulas| formulas.codings.iter().flatten())
    }

    /// The factors that are absorbed, or that make strata.
    pub fn grouping_factors(&self) -> Vec<&Variable> {
        self.formulas().into_iter().flat_map(Formulas::grouping_factors).collect()
    }

    fn of_regression(saved: &SavedRegression, fit: &Fit) -> Result<Self> {
        let mut conditional = Conditional::of_saved(saved).ok_or_else(|| damaged("its family is not known"))?;
        let mut codings = vec![Some(Coding::from(&saved.coding))];
        codings.extend(saved.further_codings.iter().map(|further| further.as_ref().map(Coding::from)));
        let width = |coding: &Option<Coding>| coding.as_ref().map_or(1, Coding::width);
        // With a trace, a mixed model also lists the parameters behind its variances.
        let matches_parameters =
            |size: usize| size == fit.parameters.len() || (fit.mixed.is_some() && size < fit.parameters.len());
        if !codings.iter().flatten().all(Coding::is_sound)
            || codings.len() != conditional.roles().len()
            || !matches_parameters(codings.iter().map(width).sum())
        {
            return Err(damaged("its terms do not match its parameters"));
        }
        let saved_levels = saved.absorbed.iter().chain(&saved.further_absorbed);
        let mut absorbed: Vec<_> = saved_levels
            .map(|absorbed_levels| (Variable::from(&absorbed_levels.variable), absorbed_levels.clone()))
            .collect();
        if absorbed.iter().any(|(factor, absorbed_levels)| {
            factor.levels().is_none_or(|levels| levels.len() != absorbed_levels.intercepts.len())
        }) {
            return Err(damaged("its absorbed levels do not match their intercepts"));
        }
        for (factor, saved) in &mut absorbed {
            factor.encoding =
                Encoding::Factor { levels: [factor.levels().unwrap_or_default(), &saved.left_out].concat() };
            saved.intercepts.extend(saved.left_out.iter().map(|_| f64::NAN));
        }
        let is_sound = |alias: &SavedAlias| {
            codings
                .get(alias.input)
                .is_some_and(|coding| alias.columns.iter().all(|&(column, _)| column < width(coding)))
        };
        if !saved.aliases.iter().all(is_sound) {
            return Err(damaged("its aliases do not match its terms"));
        }
        let summary = fit.regression().cloned().unwrap_or_default();
        if let Conditional::Deviance(glm) = &mut conditional {
            glm.theta = summary.theta.or(summary.power).unwrap_or(f64::NAN);
        }
        let strata = conditional.hazards().and_then(|hazards| hazards.strata.clone());
        let baselines = saved.hazards.as_ref().zip(conditional.hazards()).map(|(saved, hazards)| {
            Baselines::new(saved, hazards, width(&codings[0]))
                .ok_or_else(|| damaged("its baseline does not match its terms"))
        });
        let formulas = Formulas { codings, absorbed, strata, aliases: saved.aliases.clone() };
        let dispersion = summary.dispersion.unwrap_or(f64::NAN);
        Ok(Self::Regression { baselines: baselines.transpose()?.map(Box::new), conditional, formulas, dispersion })
    }

    /// Each input's name, and the target that gives it on its own scale.
    fn parameters(&self, fit: &Fit) -> Vec<(String, Target)> {
        let by_domain = |(place, (name, domain)): (usize, (String, Domain))| (name, Target::Parameter(place, domain));
        match self {
            Self::Regression { conditional: Conditional::Deviance(glm), .. } => {
                vec![("mean".into(), Target::Predictor(0, glm.link))]
            }
            Self::Regression { conditional: conditional @ Conditional::Family(linked), .. } => {
                let links = linked.places().collect::<Vec<_>>().into_iter().cycle().map(|place| linked.link_of(place));
                let roles = conditional.roles().into_iter().zip(links).enumerate();
                let link = |place: usize, first_link: Link, domain| {
                    if place < linked.own_inputs() { first_link } else { Link::of(domain) }
                };
                roles
                    .map(|(place, (role, first_link))| {
                        (role.name, Target::Predictor(place, link(place, first_link, role.domain)))
                    })
                    .collect()
            }
            Self::Regression { .. } | Self::Expression(Written { family: None, .. }) => Vec::new(),
            Self::Expression(Written { family: Some(family), .. }) => {
                Form::from(*family).parameters().into_iter().enumerate().map(by_domain).collect()
            }
            Self::Distribution { .. } => {
                fit.form().iter().flat_map(Form::parameters).enumerate().map(by_domain).collect()
            }
        }
    }

    /// The parameter or the linear predictors that the options ask for, with their name.
    fn input_targets(&self, fit: &Fit, options: &Options) -> Result<(Vec<Target>, String)> {
        refuse_if(options.link_scale && self.formulas().is_none(), "⟦link_scale⟧ is for a fit by regress")?;
        let on_link_scale = |place: usize| Target::Predictor(place, Link::Identity);
        let Some(name) = &options.parameter else {
            let count = match self {
                Self::Regression { conditional: Conditional::Multinomial { classes }, .. } => classes.len() - 1,
                _ => 1,
            };
            return Ok(((0..count).map(on_link_scale).collect(), "the linear predictor".into()));
        };
        let parameters = self.parameters(fit);
        refuse_if(parameters.is_empty(), "⟦parameter⟧ is for a model with a family of numbers")?;
        match parameters.iter().position(|known| known.0 == *name || theta_as_size(name).as_ref() == Some(&known.0)) {
            Some(place) if options.link_scale => {
                Ok((vec![on_link_scale(place)], format!("the linear predictor of {name}")))
            }
            Some(place) => Ok((vec![parameters[place].1], format!("the parameter {name}"))),
            None => {
                let advice = suggestion(name, parameters.iter().map(|known| known.0.as_str()));
                Err(Error::usage(format!("⟦parameter⟧: the family has no parameter {}", quoted(name))).advising(advice))
            }
        }
    }

    /// Whether it gives a whole distribution of numbers, and so quantiles and chances.
    fn has_distribution(&self) -> bool {
        match self {
            Self::Regression { conditional: Conditional::Deviance(glm), .. } => glm.distribution().is_some(),
            Self::Regression { conditional, .. } => !conditional.has_classes(),
            Self::Distribution { .. } => true,
            Self::Expression(written) => written.family.is_some(),
        }
    }
}

/// A mixture's response, and its number of components.
fn mixture_of(model: &SavedModel) -> Option<(String, usize)> {
    let (response, wrappers) = match model {
        SavedModel::Distribution { wrappers, column: Some(column), .. } => {
            let is_expression = Syntax::parse(column).is_ok_and(|syntax| syntax.check_calls(syntax.root()).is_ok());
            (if is_expression { column.clone() } else { backticked(column) }, wrappers)
        }
        SavedModel::Regression(saved) => {
            let syntax = Syntax::parse(split_formulas(&saved.formula)[0]).ok()?;
            (syntax.text(syntax.sides()?.0).into(), &saved.wrappers)
        }
        _ => return None,
    };
    Some((response, Wrappers::from(*wrappers).components)).filter(|mixture| mixture.1 > 1)
}

impl<'a> Predictor<'a> {
    pub fn new(fit: &'a Fit, options: &Options) -> Result<Self> {
        let mut targets = Target::all_in(options)?;
        if !fit.status.has_result() {
            return Err(Error::data(format!("this fit has no estimates; its status is {}", fit.status)));
        }
        let model =
            fit.model.as_ref().ok_or_else(|| Error::data("this result has no model of a table to predict from"))?;
        let estimates: Vec<f64> = fit.parameters.iter().map(|parameter| parameter.estimate.unwrap_or(0.0)).collect();
        if !fit.covariance.is_empty() && fit.covariance.len() != estimates.len() {
            return Err(damaged("its covariance does not match its parameters"));
        }
        let mut kind = match model {
            SavedModel::Regression(saved) => Kind::of_regression(saved, fit)?,

            _ if fit.parameters.iter().any(|parameter| parameter.estimate.is_none()) => {
                return Err(damaged("a parameter has no estimate"));
            }
            SavedModel::Distribution { trials, threshold, .. } => {
                let form = fit.form().filter(|form| form.check().is_ok() && form.size() == estimates.len());
                let form = form.ok_or_else(|| damaged("its family does not match its parameters"))?;
                let distribution = form.at(&estimates, trials.unwrap_or(f64::NAN));
                Kind::Distribution { distribution, threshold: threshold.unwrap_or(0.0) }
            }
            SavedModel::Mle { formula } => {
                let written = if estimates.len() <= MAX_PARAMETERS { Mle::new(formula).parse().ok() } else { None };
                let written = written.ok_or_else(|| damaged("its formula does not parse"))?;
                Kind::Expression(written)
            }
        };
        let mixture = match targets[0] {
            Target::Membership => {
                Some(mixture_of(model).ok_or_else(|| Error::usage("⟦membership⟧ is for a fit with ⟦components⟧"))?)
            }
            Target::Quantile(_) | Target::Exceeding(_) if fit.has_uneven_errors() => return Err(lacks_sd()),
            Target::Quantile(_) | Target::Exceeding(_) if let Some(cause) = fit.lack_of_chances() => {
                return Err(Error::usage(cause));
            }
            Target::Quantile(_) | Target::Exceeding(_) if !kind.has_distribution() => {
                return Err(Error::usage(
                    "a quantile or a chance of exceeding needs a whole distribution of numbers; classes, quasi-families, least squares by mle and a Tweedie power of 1 or above 2 give none",
                ));
            }
            _ => None,
        };
        let mut input_name = None;
        if options.parameter.is_some() || options.link_scale {
            let (inputs, name) = kind.input_targets(fit, options)?;
            (targets, input_name) = (inputs, Some(name));
        }
        if let Kind::Regression { baselines: Some(baselines), .. } = &mut kind {
            baselines.times = targets
                .iter()
                .filter_map(|target| if let Target::Exceeding(time) = target { Some(*time) } else { None })
                .collect();
        }
        let inputs =
            if let Kind::Regression { formulas, .. } = &kind { formulas.codings.len() } else { estimates.len() };
        let is_of_levels = !(options.population || options.typical);
        let needs_effects = "⟦population⟧ and ⟦typical⟧ are for a fit with random effects";
        refuse_if(!is_of_levels && !fit.has_random_effects(), needs_effects)?;
        refuse_if(options.population && options.typical, "give either ⟦population⟧ or ⟦typical⟧")?;
        let random = RandomTerms::of(fit, inputs, is_of_levels)
            .ok_or_else(|| damaged("its random effects do not match their terms"))?;
        let is_of_incidence = !options.incidence.is_empty();
        let given = options.given.clone();
        if given.is_some() {
            refuse_if(
                !matches!(targets[0], Target::Exceeding(_)),
                "⟦given⟧ needs the times of ⟦exceed⟧ or ⟦incidence⟧",
            )?;
            refuse_if(
                fit.is_of_incidence(),
                "Fine and Gray's model does not say who is free of every event, so it takes no ⟦given⟧",
            )?;
            refuse_if(fit.has_random_effects() && !options.typical, "with random effects, ⟦given⟧ needs ⟦typical⟧")?;
        }
        let order = if options.lacks_intervals { Order::Value } else { Order::Gradient };
        let mut this = Self {
            fit,
            estimates,
            kind,
            targets,
            is_of_incidence,
            random,
            over_groups: None,
            input_name,
            mixture,
            given,
            order,
        };
        if !(options.typical || this.is_linear()) {
            this.over_groups =
                this.conditional().and_then(|conditional| OverGroups::new(this.random.inputs(), conditional.link()));
        }
        if !is_of_levels && this.over_groups.is_none() {
            this.random = RandomTerms::default();
        }
        Ok(this)
    }

    /// Without the terms that a penalty has left at 0, whose columns then need not be read. It has no derivatives.
    pub fn without_idle_terms(mut self) -> Self {
        let Kind::Regression { formulas, .. } = &mut self.kind else { return self };
        if self.fit.penalty.is_none() || !formulas.aliases.is_empty() {
            return self;
        }
        let mut left = &self.estimates[..];
        let mut kept = Vec::new();
        for coding in &mut formulas.codings {
            let coefficients = left.split_off(..coding.as_ref().map_or(1, Coding::width)).unwrap_or_default();
            kept.extend(
                coding.as_mut().map_or_else(|| coefficients.into(), |coding| coding.drop_idle_terms(coefficients)),
            );
        }
        Self { estimates: kept, order: Order::Value, ..self }
    }

    /// For averages over rows, which are over the groups too where there are random effects.
    pub fn of_population(fit: &'a Fit, options: &Options) -> Result<Self> {
        Self::new(
            fit,
            &options.clone().population(options.population || (fit.has_random_effects() && !options.typical)),
        )
    }

    pub fn covariance(&self, level: f64) -> SavedCovariance<'a> {
        let mut covariance = SavedCovariance::new(self.fit, level);
        let of_baselines = self.kind.baselines().map_or(Vec::new(), Baselines::variances);
        let of_levels = vec![1.0; self.random.terms_with_errors()];
        covariance.has_errors &= !self.random.uses_levels || !of_levels.is_empty();
        covariance.further = [vec![0.0; self.aliases().end - self.estimates.len()], of_levels, of_baselines].concat();
        covariance.add_components(self.random.components());
        covariance
    }

    /// The places of the aliases in a regression's gradients, which come after its parameters and its random effects' sds and
    /// correlations.
    pub fn aliases(&self) -> std::ops::Range<usize> {
        let first = self.estimates.len() + self.random.components();
        first..first + self.kind.formulas().map_or(0, |formulas| formulas.aliases.len())
    }

    /// The rows of `table` that are not in an absorbed level which the fit left out.
    pub fn fitted_rows(&self, table: Table) -> Result<Table> {
        match self.kind.formulas() {
            Some(formulas) => formulas.fitted_rows(table),
            None => Ok(table),
        }
    }

    pub fn has_left_out_levels(&self) -> bool {
        self.kind
            .formulas()
            .is_some_and(|formulas| formulas.absorbed.iter().any(|(_, saved)| !saved.left_out.is_empty()))
    }

    /// Whether it takes the random effects as 0, where the average over the groups would differ.
    fn is_typical(&self) -> bool {
        self.fit.has_random_effects() && !self.random.uses_levels && self.over_groups.is_none() && !self.is_linear()
    }

    fn has_cure(&self) -> bool {
        self.form().is_some_and(|form| form.wrappers.cure)
    }

    /// Whether it is a model of lifetimes that never has a mean.
    pub fn lacks_mean(&self) -> bool {
        self.has_cure() || self.kind.baselines().is_some()
    }

    /// Refuses a target that no row has.
    pub fn check_target(&self) -> Result<()> {
        let no_mean = "a lifetime that may never end has no mean; ask for ⟦exceed⟧, ⟦quantile⟧ or ⟦parameter=cure⟧";
        refuse_if(self.has_cure() && self.is_of_mean(), no_mean)?;
        match self.fit.lack_of_chances() {
            Some(cause) if self.is_of_mean() && self.kind.baselines().is_none() => Err(Error::usage(cause)),
            _ => Ok(()),
        }
    }

    /// Why some rows may have no prediction, where that is known.
    pub fn cause_of_no_value(&self) -> Option<&'static str> {
        match (self.kind.baselines(), self.targets[0]) {
            (Some(_), Target::Exceeding(_) | Target::Quantile(_)) if self.aliases().is_empty() => {
                Some("Cox's model says nothing of times after its follow-up")
            }
            (_, Target::Quantile(_)) if self.has_cure() => Some("fewer than that share ever fail"),
            _ if !self.aliases().is_empty() => Some("the data do not determine it: it moves with an aliased term"),
            _ if self.has_left_out_levels() => Some("the fit has no finite intercept for its level"),
            _ => None,
        }
    }

    pub fn is_of_mean(&self) -> bool {
        self.targets[0] == Target::Mean
    }

    /// Whether its predictions are linear in the first predictor, so that their differences do not depend on an intercept.
    pub fn is_linear(&self) -> bool {
        let is_identity = self.conditional().and_then(Conditional::glm).is_some_and(|glm| glm.link == Link::Identity);
        matches!(self.targets[0], Target::Predictor(_, Link::Identity)) || (is_identity && self.is_of_mean())
    }

    /// The distribution's family and wrappers, if it has any.
    pub fn form(&self) -> Option<Form> {
        match &self.kind {
            Kind::Regression { conditional: Conditional::Deviance(glm), .. } => glm.distribution().map(Form::from),
            Kind::Regression { conditional, .. } => conditional.linked().map(|linked| linked.form),
            Kind::Distribution { distribution, .. } => Some(distribution.form()),
            Kind::Expression(written) => written.family.map(Form::from),
        }
    }

    /// Whether it predicts a quantile that moves in steps.
    pub fn is_stepped(&self) -> bool {
        matches!(self.targets[0], Target::Quantile(_))
            && (self.kind.baselines().is_some() || self.form().is_some_and(|form| form.is_count()))
    }

    pub fn conditional(&self) -> Option<&Conditional> {
        if let Kind::Regression { conditional, .. } = &self.kind { Some(conditional) } else { None }
    }

    /// Where a row has several predictions, what tells them apart.
    pub fn labels(&self) -> Vec<String> {
        match (&self.mixture, &self.targets[..]) {
            (Some((_, components)), _) => (1..=*components).map(|k| k.to_string()).collect(),
            (None, [_]) if self.input_name.is_some() => Vec::new(),
            (None, [Target::Predictor(..), ..]) => {
                self.conditional().map_or(Vec::new(), |conditional| conditional.classes()[1..].into())
            }
            (None, [_]) => self.conditional().map_or(Vec::new(), |conditional| conditional.classes().into()),
            (None, targets) if self.is_of_incidence => {
                targets.iter().map(|target| target.label().replace('>', "<=")).collect()
            }
            (None, targets) => targets.iter().map(|target| target.label()).collect(),
        }
    }

    /// What is predicted, for a title.
    pub fn subject(&self) -> String {
        match (&self.kind, &self.targets[..]) {
            _ if let Some(name) = &self.input_name => name.clone(),
            (Kind::Expression(Written { response: None, .. }), _) => "the log density".into(),
            (kind, [Target::Mean]) if kind.baselines().is_some() => "the relative hazard".into(),
            (_, [Target::Exceeding(time)]) if self.is_of_incidence => {
                format!("the cumulative incidence at {}", significant(*time, 12))
            }
            _ if self.is_of_incidence => "the cumulative incidence".into(),
            (_, [Target::Exceeding(time)]) if self.fit.is_of_incidence() => {
                format!("the chance of no event of the cause by {}", significant(*time, 12))
            }
            (_, [Target::Exceeding(time)]) if self.lacks_mean() => {
                format!("the chance of surviving past {}", significant(*time, 12))
            }
            _ if self.conditional().is_some_and(Conditional::has_classes) => "each class's probability".into(),
            (_, [Target::Membership]) => "each component's probability".into(),
            (_, [target @ Target::Quantile(_)]) => format!("the {} quantile", target.label()),
            (_, [Target::Exceeding(x)]) => format!("the chance of exceeding {}", significant(*x, 12)),
            (_, [Target::Quantile(_), ..]) => "quantiles".into(),
            (_, [Target::Exceeding(_), ..]) => "chances of exceeding".into(),
            _ => "the mean".into(),
        }
    }

    /// What is predicted, with the response's name.
    pub fn subject_with_response(&self) -> String {
        self.named_subject() + if self.is_typical() { " in a typical group" } else { "" }
    }

    fn named_subject(&self) -> String {
        let subject = self.subject();
        let response = self.fit.response.as_deref().map(Response::from);
        let Some(response) = response.filter(|response| !response.name().is_empty()) else { return subject };
        let levels = response.variable().and_then(|variable| variable.levels()).unwrap_or_default();
        printable(&match (self.conditional().is_some_and(Conditional::takes_trials), levels, response.name()) {
            (true, [_, success], name) if self.is_of_mean() => format!("the chance that {name} is {success}"),
            (true, _, name) if self.is_of_mean() => format!("the chance of {name}"),
            (.., name) if subject == "the mean" && self.is_latent() => format!("the latent mean of {name}"),
            (.., name) if subject == "the 50% quantile" => {
                format!("the {}median of {name}", if self.is_latent() { "latent " } else { "" })
            }
            (.., name) if subject == "the mean" && self.labels().is_empty() => format!("the mean of {name}"),
            _ => subject,
        })
    }

    /// Whether the fit is a tobit model or the like, whose censoring is part of how values are recorded.
    fn is_latent(&self) -> bool {
        let is_left = self.fit.response.as_deref().is_some_and(|saved| Response::from(saved).censoring.is_left);
        let is_real = self.form().is_some_and(|form| form.domain() == Domain::Real && !form.wrappers.shift);
        self.fit.censored.is_some() && (is_left || is_real) && self.input_name.is_none()
    }

    /// `are_differences` says that the results are slopes or contrasts of the predictions.
    pub fn remarks(&self, are_differences: bool) -> Remarks {
        let mut remarks = Remarks::default();
        let latent =
            "the prediction is of the latent value, before any censoring, and not of the value that is recorded";
        remarks.notes.extend(self.is_latent().then(|| latent.into()));
        let penalty = self.fit.penalty.as_ref();
        remarks
            .notes
            .extend(penalty.map(|_| "a penalised fit has no standard errors, so there are no intervals".into()));
        remarks.warnings.extend(self.random.warning_of_new_levels());
        let of_levels = match self.random.terms_with_errors() {
            0 if self.order.has_gradient() && self.kind.formulas().is_some() => {
                "the predictions use each level's estimated effects, and have intervals only from a fit with ⟦level_errors⟧; ⟦population⟧ gives the averages over groups"
            }
            0 | 1 => "the predictions use each level's estimated effects; ⟦population⟧ gives the averages over groups",
            _ => {
                "the predictions use each level's estimated effects; the terms' errors are taken as independent, so the intervals are on the wide side"
            }
        };
        let of_groups = match self.random.uses_levels {
            true => of_levels,
            false if self.is_typical() => {
                "this is for a typical group, whose random effects are 0, and is no average over groups"
            }
            false => "this is the average over groups",
        };
        remarks.notes.extend(self.fit.has_random_effects().then(|| of_groups.into()));
        if self.aliases().is_empty()
            && self.fit.parameters.iter().any(|parameter| parameter.estimate.is_none() && !parameter.fixed)
        {
            remarks.warnings.push(
                "the fit has aliased terms, so a prediction holds only for a row with the same relation among them"
                    .into(),
            );
        }
        remarks.notes.extend(
            self.kind
                .baselines()
                .and_then(|baselines| baselines.note(self.targets[0], self.fit.lack_of_chances().is_none())),
        );
        let Kind::Regression { conditional, formulas, .. } = &self.kind else { return remarks };
        let has_spread =
            conditional.glm().is_some_and(|glm| glm.has_dispersion || glm.variance == Variance::NegativeBinomial);
        let given =
            "the prediction is for a row of weight 1, and its interval takes the fit's dispersion or theta as known";
        let lacking = "absorbed intercepts have no saved errors, so there are no intervals; factor(g) gives them";
        let is_of_distribution = matches!(self.targets[0], Target::Quantile(_) | Target::Exceeding(_));
        let notes = [
            (!(formulas.absorbed.is_empty() || are_differences && self.is_linear()), lacking),
            (
                formulas.absorbed.iter().any(|absorbed| !absorbed.1.sets.is_empty()),
                "there is no prediction for two absorbed levels from unconnected sets",
            ),
            (is_of_distribution && conditional.takes_trials(), "the prediction is for a single trial"),
            (is_of_distribution && has_spread, given),
        ];
        remarks.notes.extend(notes.into_iter().filter(|note| note.0).map(|note| note.1.into()));
        remarks
    }

    /// The variables and the other expressions that it reads, unless it is written out.
    fn sources(&self) -> (Vec<&Variable>, Vec<&String>) {
        let mut variables = Vec::new();
        let mut others = Vec::from_iter(self.mixture.iter().map(|mixture| &mixture.0).chain(&self.given));
        variables.extend(self.kind.codings().flat_map(|coding| &coding.variables));
        variables.extend(self.kind.grouping_factors());
        others.extend(self.kind.codings().flat_map(|coding| &coding.offsets));
        variables.extend(self.random.variables());
        (variables, others)
    }

    pub fn parameter_names(&self) -> Vec<String> {
        self.fit.parameters.iter().map(|parameter| parameter.name.clone()).collect()
    }

    /// The columns that the header probably has.
    pub fn names(&self) -> Vec<String> {
        let (variables, others) = self.sources();
        let sources = variables.into_iter().map(|variable| &variable.source).chain(others);
        let mut syntaxes: Vec<Syntax> = sources.filter_map(|source| Syntax::parse(source).ok()).collect();
        if let Kind::Expression(written) = &self.kind {
            syntaxes.push(written.syntax.clone());
        }
        syntaxes.iter().flat_map(|syntax| syntax.names(syntax.root())).map(String::from).collect()
    }

    pub fn needs(&self, reader: &Reader) -> Result<Vec<Need>> {
        let (variables, others) = self.sources();
        let mut needs = needs_of_terms(variables.into_iter(), others.into_iter(), reader)?;
        if let Kind::Expression(written) = &self.kind {
            needs.extend(written.needs(written.predicting_parts(), &self.parameter_names(), reader));
        }
        Ok(needs)
    }

    /// For a table without missing values.
    pub fn inputs(&self, table: &Table) -> Result<Inputs> {
        self.varied_inputs(table, None)
    }

    /// With `varied`, the slopes of the inputs in that column.
    pub fn varied_inputs(&self, table: &Table, varied: Option<&str>) -> Result<Inputs> {
        match &self.kind {
            Kind::Distribution { .. } => Ok(Inputs::of_parameters(&self.estimates, table.rows())),
            Kind::Regression { conditional, formulas, baselines, .. } => {
                let mut inputs =
                    Inputs::of_regression(conditional, formulas, &self.estimates, self.aliases().start, table, varied)?;
                if let Some(baselines) = baselines {
                    let first_error =
                        self.order.has_gradient().then(|| self.aliases().end + self.random.terms_with_errors());
                    baselines.add_inputs(&mut inputs, first_error, table, self.responses(table)?, varied.is_some())?;
                }
                if varied.is_none() && self.order.has_gradient() && self.random.terms_with_errors() > 0 {
                    let estimated = Vec::from_iter(
                        (0..self.estimates.len()).filter(|&place| self.fit.parameters[place].estimate.is_some()),
                    );
                    let designs = self.random.error_designs(table, &estimated, self.aliases().end)?;
                    designs.into_iter().for_each(|(input, design)| inputs.add_derivatives(input, design));
                }
                for (input, shifts) in self.random.shifts(table, varied)? {
                    inputs.values[input].iter_mut().zip(shifts.iter()).for_each(|(value, shift)| *value += shift);
                }
                for &input in self.over_groups.iter().flat_map(|over_groups| &over_groups.inputs) {
                    let (variances, design) = self.random.variance(input, table, varied)?;
                    inputs.push(variances, design, self.estimates.len(), 1.0);
                }
                Ok(inputs)
            }
            Kind::Expression(written) => self.expressions(written, written.predicting_parts(), table, varied),
        }
    }

    pub fn expressions(&self, written: &Written, parts: &[Id], table: &Table, varied: Option<&str>) -> Result<Inputs> {
        let names = self.parameter_names();
        let mut compiler = Compiler::new(&written.syntax, Some(table), &names);
        compiler.parameter_shifts = self.random.shifts(table, None)?;
        Inputs::of_expressions(compiler, parts, &self.estimates, table.rows(), varied)
    }

    /// What is known of each row's value: the value itself for a membership, or a time that it has survived.
    pub fn responses(&self, table: &Table) -> Result<Option<Numbers>> {
        let source = self.mixture.as_ref().map(|mixture| &mixture.0).or(self.given.as_ref());
        source.map(|source| Ok(evaluate_numbers(source, table, false)?.high)).transpose()
    }

    /// The values of [`Self::predict`] alone. The commonest targets are worked out a column at a time.
    pub fn estimates(&self, inputs: &[Vec<f64>], responses: Option<&Doubles>) -> Vec<f64> {
        let is_plain = self.over_groups.is_none() && self.input_name.is_none();
        match (is_plain.then(|| self.conditional()).flatten(), self.targets[0]) {
            (Some(Conditional::Deviance(glm)), Target::Mean) => means(glm.link, inputs[0].clone()),
            (Some(Conditional::Multinomial { .. }), Target::Mean) => class_chances(inputs),
            (Some(_), Target::Exceeding(_)) if let Some(baselines) = self.kind.baselines() => {
                baselines.chances(inputs, self.is_of_incidence)
            }
            _ => {
                let mut values = Vec::new();
                self.predict(inputs, responses, &mut |_, predicted| {
                    values.push(predicted.link.mean(predicted.centre) + predicted.shift)
                });
                values
            }
        }
    }

    /// Visits the predictions of each row in turn, from a column for each input.
    pub fn predict(&self, inputs: &[Vec<f64>], responses: Option<&Doubles>, visit: &mut dyn FnMut(usize, &Predicted)) {
        let mut row_inputs = Vec::new();
        let mut made = Vec::new();
        for row in 0..inputs[0].len() {
            // Rows often repeat, and a distribution's all do.
            if row == 0 || responses.is_some() || inputs.iter().any(|input| input[row] != input[row - 1]) {
                row_inputs.clear();
                row_inputs.extend(inputs.iter().map(|input| input[row]));
                made.clear();
                let response = responses.map_or(f64::NAN, |values| values[row]);
                let keep = &mut |predicted: Predicted| {
                    made.push(if self.is_of_incidence { predicted.complement() } else { predicted })
                };
                match &self.over_groups {
                    Some(over_groups) => over_groups.predict_row(self, &mut row_inputs, keep),
                    None => self.predict_row(&self.targets, &row_inputs, response, keep),
                }
            }
            made.iter().for_each(|predicted| visit(row, predicted));
        }
    }

    pub fn predict_row(&self, targets: &[Target], inputs: &[f64], response: f64, visit: &mut dyn FnMut(Predicted)) {
        if self.input_name.is_some() {
            return targets.iter().filter_map(|target| target.of_inputs(inputs)).for_each(visit);
        }
        let mut each_target = |distribution: &dyn Fitted, domain: Domain, origin: f64| {
            targets
                .iter()
                .for_each(|target| target.of(&Row { distribution, domain, origin, response }, self.order, visit));
        };
        let (conditional, dispersion) = match &self.kind {
            Kind::Regression { baselines: Some(baselines), .. } => {
                return baselines.predict_row(targets, inputs, visit);
            }
            Kind::Regression { conditional, dispersion, .. } => (conditional, *dispersion),
            Kind::Distribution { distribution, threshold } => {
                return each_target(&**distribution, domain_of(&**distribution), *threshold);
            }
            Kind::Expression(Written { family: Some(family), .. }) => {
                let form = Form::from(*family);
                return each_target(&*form.at(&inputs[..form.size()], inputs[inputs.len() - 1]), form.domain(), 0.0);
            }
            Kind::Expression(_) => return visit(Predicted::on_scale(Link::Identity, inputs[0], &[1.0])),
        };
        let distribution = match *conditional {
            Conditional::Family(linked) => Some(linked.at(&inputs[..linked.form.size()], 1.0, self.order)),
            Conditional::Deviance(glm) if self.is_of_mean() => {
                return visit(Predicted::on_scale(glm.link, inputs[0], &[1.0]));
            }
            Conditional::Deviance(glm) => glm.at(inputs[0], dispersion, 1.0, self.order),
            _ => {
                return (0..conditional.classes().len())
                    .for_each(|class| visit(Predicted::of_class(conditional, class, inputs)));
            }
        };
        distribution.iter().for_each(|distribution| each_target(&**distribution, domain_of(&**distribution), 0.0));
    }
}
