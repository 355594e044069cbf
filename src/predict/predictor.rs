//! A saved model, checked and ready to give any target in each row of a table, with its Jacobian.

use std::sync::Arc;

use super::targets::{Chain, Predicted, Row, Target};
use crate::design::Design;
use crate::error::{Error, Result};
use crate::expr::{Syntax, backticked};
use crate::family::{Domain, Family, Fitted, Form, Link, Linked, Wrappers};
use crate::formula::{Coding, Variable, evaluate_numbers, needs_of_terms, split_formulas};
use crate::mle::{Mle, Written};
use crate::model::Compiled;
use crate::numeric::Order;
use crate::regression::{Conditional, Glm, Variance};
use crate::result::{Fit, SavedModel, SavedRegression};
use crate::table::{Need, Numbers, Reader, Remarks, Table};
use crate::words::significant;

fn damaged(detail: &str) -> Error {
    Error::data(format!("the saved fit is damaged ({detail}); save it again with ⟦format=json⟧"))
}

enum Kind {
    Regression {
        conditional: Conditional,
        /// For each input; `None` for one that is a single parameter.
        codings: Vec<Option<Coding>>,
        absorbed: Option<(Variable, Vec<f64>)>,
        dispersion: f64,
    },
    Distribution {
        distribution: Box<dyn Fitted>,
        threshold: f64,
    },
    /// With the parts that a prediction needs.
    Expression(Written),
}

pub(crate) struct Predictor<'a> {
    fit: &'a Fit,
    /// With 0 for one that is aliased.
    estimates: Vec<f64>,
    kind: Kind,
    targets: Vec<Target>,
    /// For a membership, the response's expression and the number of components.
    mixture: Option<(String, usize)>,
}

/// A binomial of one trial has a probability as its mean.
fn domain_of(distribution: &dyn Fitted) -> Domain {
    let form = distribution.form();
    let is_share = form.family.takes_trials() && distribution.components()[0].1[form.law().estimated()] == 1.0;
    if is_share { Domain::Probability } else { form.domain() }
}

/// The family that a generalised linear model has at its dispersion; `None` for a Tweedie that is no other.
fn family_of(glm: Glm) -> Option<Family> {
    match (glm.variance, glm.theta) {
        (Variance::Tweedie, 2.0) => Some(Family::Gamma),
        (Variance::Tweedie, 3.0) => Some(Family::InverseGaussian),
        _ => glm.family(),
    }
}

impl Kind {
    fn of_regression(saved: &SavedRegression, fit: &Fit) -> Result<Self> {
        let mut conditional = Conditional::of_saved(saved).ok_or_else(|| damaged("its family is not known"))?;
        let mut codings = vec![Some(Coding::from(&saved.coding))];
        codings.extend(saved.further_codings.iter().map(|own| own.as_ref().map(Coding::from)));
        let width = |coding: &Option<Coding>| coding.as_ref().map_or(1, Coding::width);
        if !codings.iter().flatten().all(Coding::is_sound)
            || codings.len() != conditional.roles().len()
            || codings.iter().map(width).sum::<usize>() != fit.parameters.len()
        {
            return Err(damaged("its terms do not match its parameters"));
        }
        let absorbed =
            saved.absorbed.as_ref().map(|levels| (Variable::from(&levels.variable), levels.intercepts.clone()));
        if absorbed
            .as_ref()
            .is_some_and(|(factor, intercepts)| factor.levels().is_none_or(|levels| levels.len() != intercepts.len()))
        {
            return Err(damaged("its absorbed levels do not match their intercepts"));
        }
        let summary = fit.regression().cloned().unwrap_or_default();
        if let Conditional::Deviance(glm) = &mut conditional {
            glm.theta = summary.theta.or(summary.power).unwrap_or(f64::NAN);
        }
        Ok(Self::Regression { conditional, codings, absorbed, dispersion: summary.dispersion.unwrap_or(f64::NAN) })
    }

    /// Whether it gives a whole distribution of numbers, and so quantiles and chances.
    fn has_distribution(&self) -> bool {
        match self {
            Self::Regression { conditional: Conditional::Deviance(glm), .. } => {
                family_of(*glm).is_some() || (glm.variance == Variance::Tweedie && glm.theta > 1.0 && glm.theta < 2.0)
            }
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
    pub fn new(fit: &'a Fit, targets: Vec<Target>) -> Result<Self> {
        if !fit.status.has_result() {
            return Err(Error::data(format!("this fit has no estimates; its status is {}", fit.status)));
        }
        let model =
            fit.model.as_ref().ok_or_else(|| Error::data("this result has no model of a table to predict from"))?;
        let estimates: Vec<f64> = fit.parameters.iter().map(|parameter| parameter.estimate.unwrap_or(0.0)).collect();
        if !fit.covariance.is_empty() && fit.covariance.len() != estimates.len() {
            return Err(damaged("its covariance does not match its parameters"));
        }
        let kind = match model {
            SavedModel::Regression(saved) => Kind::of_regression(saved, fit)?,
            _ if fit.parameters.iter().any(|parameter| parameter.estimate.is_none()) => {
                return Err(damaged("a parameter has no estimate"));
            }
            SavedModel::Distribution { trials, threshold, .. } => {
                let form = fit.form().filter(|form| form.check().is_ok() && form.size() == estimates.len());
                let form = form.ok_or_else(|| damaged("its family does not match its parameters"))?;
                Kind::Distribution {
                    distribution: form.at(&estimates, trials.unwrap_or(f64::NAN)),
                    threshold: threshold.unwrap_or(0.0),
                }
            }
            SavedModel::Mle { formula } => {
                let written = Mle::new(formula).parse().ok().filter(|_| estimates.len() <= crate::expr::MAX_PARAMETERS);
                let mut written = written.ok_or_else(|| damaged("its formula does not parse"))?;
                if written.family.is_none() {
                    written.parts.drain(..written.parts.len() - 1);
                }
                Kind::Expression(written)
            }
        };
        let mixture = match targets[0] {
            Target::Membership => {
                Some(mixture_of(model).ok_or_else(|| Error::usage("⟦membership⟧ is for a fit with ⟦components⟧"))?)
            }
            Target::Quantile(_) | Target::Exceeding(_) if !kind.has_distribution() => {
                return Err(Error::usage(
                    "a quantile or a chance of exceeding needs a whole distribution of numbers; classes, quasi-families, least squares by mle and a Tweedie power of 1 or above 2 give none",
                ));
            }
            _ => None,
        };
        Ok(Self { fit, estimates, kind, targets, mixture })
    }

    pub fn is_of_mean(&self) -> bool {
        self.targets[0] == Target::Mean
    }

    fn conditional(&self) -> Option<&Conditional> {
        if let Kind::Regression { conditional, .. } = &self.kind { Some(conditional) } else { None }
    }

    /// Where a row has several predictions, what tells them apart.
    pub fn labels(&self) -> Vec<String> {
        match (&self.mixture, &self.targets[..]) {
            (Some((_, components)), _) => (1..=*components).map(|k| k.to_string()).collect(),
            (None, [_]) => self.conditional().map_or(Vec::new(), |conditional| conditional.classes().into()),
            (None, targets) => targets.iter().map(|target| target.label()).collect(),
        }
    }

    /// What is predicted, for a title.
    pub fn subject(&self) -> String {
        match (&self.kind, &self.targets[..]) {
            (Kind::Expression(Written { response: None, .. }), _) => "the log density".into(),
            _ if self.conditional().is_some_and(Conditional::has_classes) => "each class's probability".into(),
            (_, [Target::Membership]) => "each component's probability".into(),
            (_, [target @ Target::Quantile(_)]) => format!("the {} quantile", target.label()),
            (_, [Target::Exceeding(x)]) => format!("the chance of exceeding {}", significant(*x, 12)),
            (_, [Target::Quantile(_), ..]) => "quantiles".into(),
            (_, [Target::Exceeding(_), ..]) => "chances of exceeding".into(),
            _ => "the mean".into(),
        }
    }

    pub fn remarks(&self) -> Remarks {
        let mut remarks = Remarks::default();
        let Kind::Regression { conditional, absorbed, .. } = &self.kind else { return remarks };
        if self.fit.parameters.iter().any(|parameter| parameter.estimate.is_none()) {
            remarks.warnings.push(
                "the fit has aliased terms, so a prediction holds only for a row with the same relation among them"
                    .into(),
            );
        }
        let has_spread =
            conditional.glm().is_some_and(|glm| glm.has_dispersion || glm.variance == Variance::NegativeBinomial);
        let given =
            "the prediction is for a row of weight 1, and its interval takes the fit's dispersion or theta as known";
        let lacking = "absorbed intercepts have no saved errors, so there are no intervals; factor(g) gives them";
        let notes = [
            (absorbed.is_some(), lacking),
            (!self.is_of_mean() && conditional.takes_trials(), "the prediction is for a single trial"),
            (!self.is_of_mean() && has_spread, given),
        ];
        remarks.notes.extend(notes.into_iter().filter(|note| note.0).map(|note| note.1.into()));
        remarks
    }

    /// The variables and the other expressions that it reads, unless it is written out.
    fn sources(&self) -> (Vec<&Variable>, Vec<&String>) {
        let (mut variables, mut others) = (Vec::new(), Vec::from_iter(self.mixture.iter().map(|mixture| &mixture.0)));
        if let Kind::Regression { codings, absorbed, .. } = &self.kind {
            variables.extend(codings.iter().flatten().flat_map(|coding| &coding.variables));
            variables.extend(absorbed.iter().map(|levels| &levels.0));
            others.extend(codings.iter().flatten().flat_map(|coding| &coding.offsets));
        }
        (variables, others)
    }

    fn parameter_names(&self) -> Vec<String> {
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
        match &self.kind {
            Kind::Expression(written) => Ok(written.needs(&written.parts, &self.parameter_names(), reader)),
            _ => needs_of_terms(variables.into_iter(), others.into_iter(), reader),
        }
    }

    /// Visits the predictions of each row in turn, for a table without missing values.
    pub fn predict(&self, table: &Table, visit: &mut dyn FnMut(Predicted)) -> Result<()> {
        let responses = self.mixture.as_ref().map(|mixture| evaluate_numbers(&mixture.0, table, false)).transpose()?;
        let each_target =
            |row: usize, distribution: &dyn Fitted, domain, origin, chain: Chain, visit: &mut dyn FnMut(Predicted)| {
                let response = responses.as_ref().map_or(f64::NAN, |responses| responses.high[row]);
                self.targets
                    .iter()
                    .for_each(|target| target.of(&Row { distribution, domain, origin, response, chain }, visit));
            };
        match &self.kind {
            Kind::Distribution { distribution, threshold } => {
                let (chain, mut made) = (|gradient: &[f64]| gradient.iter().copied().enumerate().collect(), Vec::new());
                for row in 0..table.rows() {
                    // Only a membership differs from row to row.
                    if row == 0 || responses.is_some() {
                        made.clear();
                        let (own, keep) = (&**distribution, &mut |predicted| made.push(predicted));
                        each_target(row, own, domain_of(own), *threshold, &chain, keep);
                    }
                    made.iter().cloned().for_each(&mut *visit);
                }
            }
            Kind::Expression(Written { syntax, family, parts, .. }) => {
                let compiled = Compiled::new(syntax, parts, *family, table, &self.parameter_names())?;
                compiled.run(&self.estimates, 1, 0..table.rows(), |tile, machine| {
                    for (place, row) in tile.enumerate() {
                        let inner = compiled.values(machine, place);
                        let chain = |gradient: &[f64]| {
                            let mut jacobian = Vec::new();
                            let outer = std::array::from_fn(|k| gradient.get(k).copied().unwrap_or(0.0));
                            compiled.gradient(machine, place, outer, &mut jacobian);
                            jacobian
                        };
                        match family.map(Form::from) {
                            Some(form) => {
                                let own = form.at(&inner[..form.size()], inner[parts.len() - 1]);
                                each_target(row, &*own, form.domain(), 0.0, &chain, visit);
                            }
                            None => visit(Predicted::on_scale(Link::Identity, inner[0], &[1.0], &chain)),
                        }
                    }
                });
            }
            Kind::Regression { conditional, codings, absorbed, dispersion } => {
                let inputs = Inputs::new(conditional, codings, absorbed.as_ref(), &self.estimates, table)?;
                let mut own = Vec::new();
                for row in 0..table.rows() {
                    inputs.values(row, &mut own);
                    let chain = |gradient: &[f64]| inputs.jacobian(row, gradient);
                    let linked = match *conditional {
                        Conditional::Family(linked) => linked,
                        Conditional::Deviance(glm) if self.is_of_mean() => {
                            visit(Predicted::on_scale(glm.link, own[0], &[1.0], &chain));
                            continue;
                        }
                        Conditional::Deviance(glm) if let Some(family) = family_of(glm) => {
                            own.push(glm.spread(*dispersion).ln());
                            Linked { form: family.into(), link: glm.link }
                        }
                        Conditional::Deviance(glm) => {
                            self.targets
                                .iter()
                                .for_each(|target| visit(target.of_tweedie(glm, *dispersion, own[0], &chain)));
                            continue;
                        }
                        _ => {
                            (0..conditional.classes().len())
                                .for_each(|class| visit(Predicted::of_class(conditional, class, &own, &chain)));
                            continue;
                        }
                    };
                    let distribution = linked.at(&own[..linked.form.size()], 1.0, Order::Gradient);
                    each_target(row, &*distribution, domain_of(&*distribution), 0.0, &chain, visit);
                }
            }
        }
        Ok(())
    }
}

/// One input of a regression in the rows of a table.
struct Input<'a> {
    /// The place of its first parameter, and the estimates from there on.
    start: usize,
    estimates: &'a [f64],
    design: Design,
    offset: Option<Numbers>,
    /// A single parameter is on its own scale, and not on its link's.
    domain: Domain,
}

struct Inputs<'a>(Vec<Input<'a>>);

impl<'a> Inputs<'a> {
    fn new(
        conditional: &Conditional,
        codings: &[Option<Coding>],
        absorbed: Option<&(Variable, Vec<f64>)>,
        estimates: &'a [f64],
        table: &Table,
    ) -> Result<Self> {
        let (mut inputs, mut start) = (Vec::new(), 0);
        for (coding, role) in codings.iter().zip(conditional.roles()) {
            let (design, offset, domain) = match coding {
                Some(coding) => (coding.design(table, false)?, coding.offset(table)?, Domain::Real),
                None => (Design::constant(table.rows()), None, role.domain),
            };
            let width = design.width;
            inputs.push(Input { start, estimates: &estimates[start..], design, offset, domain });
            start += width;
        }
        if let (Some((factor, intercepts)), Input { offset, .. }) = (absorbed, &mut inputs[0]) {
            let (codes, places) = factor.codes(table)?;
            let own = |(row, &code): (usize, &u32)| {
                intercepts[places[code as usize] as usize] + offset.as_ref().map_or(0.0, |offset| offset[row])
            };
            *offset = Some(Arc::new(codes.iter().enumerate().map(own).collect()));
        }
        Ok(Self(inputs))
    }

    fn values(&self, row: usize, values: &mut Vec<f64>) {
        values.clear();
        values.extend(self.0.iter().map(|Input { estimates, design, offset, domain, .. }| {
            domain.unconstrain(design.row_times(row, estimates)) + offset.as_ref().map_or(0.0, |offset| offset[row])
        }));
    }

    /// From a gradient in the inputs.
    fn jacobian(&self, row: usize, gradient: &[f64]) -> Vec<(usize, f64)> {
        let mut jacobian =
            Vec::with_capacity(self.0.iter().map(|input| input.design.entries(row).size_hint().1.unwrap_or(0)).sum());
        for (Input { start, estimates, design, domain, .. }, slope) in self.0.iter().zip(gradient) {
            let slope = slope / estimates.first().map_or(1.0, |&estimate| domain.derivatives(estimate).0);
            jacobian.extend(design.entries(row).map(|(column, value)| (start + column, slope * value)));
        }
        jacobian
    }
}
