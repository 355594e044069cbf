//! A saved model, checked and ready to give any target in each row of a table, with its Jacobian.

use super::baselines::Baselines;
use super::covariance::SavedCovariance;
use super::inputs::Inputs;
use super::kind::{Kind, damaged, lacks_sd};
use super::over_groups::OverGroups;
use super::random::RandomTerms;
use super::targets::{Predicted, Row, Target, class_chances, means};
use crate::family::{Domain, Fitted, Form, Link, Wrappers};
use crate::formula::expr::{Compiler, Id, MAX_PARAMETERS, Syntax, backticked};
use crate::formula::{Coding, Variable, evaluate_numbers, needs_of_terms, split_formulas};
use crate::message::{Error, Result, refuse_if};
use crate::model::regression::Conditional;
use crate::model::written::{Mle, Written};
use crate::numeric::Order;
use crate::options::Options;
use crate::report::result::{Fit, SavedModel};
use crate::table::{Doubles, Need, Numbers, Reader, Table};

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
    pub input_name: Option<String>,
    /// For a membership, the response's expression and the number of components.
    pub mixture: Option<(String, usize)>,
    /// The expression of the time that each row is known to have survived.
    pub given: Option<String>,
    /// Without a gradient, the inputs and the predictions have no derivatives.
    pub order: Order,
}

/// A binomial of one trial has a probability as its mean.
fn domain_of(distribution: &dyn Fitted) -> Domain {
    let form = distribution.form();
    let is_share = form.family.takes_trials() && distribution.components()[0].1[form.law().estimated()] == 1.0;
    if is_share { Domain::Probability } else { form.domain() }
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
    pub fn is_typical(&self) -> bool {
        self.fit.has_random_effects() && !self.random.uses_levels && self.over_groups.is_none() && !self.is_linear()
    }

    pub fn has_cure(&self) -> bool {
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
            Kind::Expression(_) => return visit(Predicted::of_first_input(Link::Identity, inputs)),
        };
        let distribution = match *conditional {
            Conditional::Family(linked) => Some(linked.at(&inputs[..linked.form.size()], 1.0, self.order)),
            Conditional::Deviance(glm) if self.is_of_mean() => {
                return visit(Predicted::of_first_input(glm.link, inputs));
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
