//! From formulas and a table to a regression by full maximum likelihood, and what its fit adds.

use std::sync::Arc;

use super::absorb::{Levels, Pull};
use super::conditional::Responses;
use super::model::{Distributional, Input};
use super::outcome::{Observed, Outcome};
use super::request::ModelKind;
use super::{Columns, Conditional, RegressionRecipe, causes, job, overflow, restore_aliased, term_tests};
use crate::design::{Cholesky, Design};
use crate::family::{Domain, InputName, Linked, Observations, Support};
use crate::figures::Curve;
use crate::fitter::{Constraints, Solution};
use crate::formula::{Coding, Formula, MOST_COLUMNS};
use crate::inference::simulation::Scheme;
use crate::inference::{Residuals, Uncertainty};
use crate::job::{Finished, Job, Simulator, cannot_simulate, set_likelihood, too_few_rows};
use crate::mle::add_tests;
use crate::model::{Likelihood, Model, Parameter};
use crate::numeric::Order;
use crate::numeric::random::{Generator, uniform};
use crate::optimize::Settings;
use crate::options::Options;
use crate::plot::Figure;
use crate::result::{Fit, SavedModel, TermTest};
use crate::rows::{Elsewhere, Plan, Predictor};
use crate::table::{Numbers, Remarks, Table};
use crate::words::{count, printable};
use crate::{Result, figures, fitter};

/// Each class has its own coefficients, and each pair of classes a block of the information.
const MOST_CLASSES: usize = 100;

/// An input's formula as columns, and what its coefficients' names start with.
#[derive(Clone)]
pub(super) struct Part {
    pub prefix: String,
    /// In a mixture, the component.
    pub suffix: String,
    pub columns: Columns,
}

pub(super) struct DistributionalJob {
    title: String,
    formula: String,
    outcome: String,
    pub model: Distributional,
    /// `None` for an input that is one parameter.
    pub parts: Vec<Option<Part>>,
    pub table: Table,
    levels: Option<Levels>,
}

/// How a row pulls on the main predictor.
pub(super) fn pull(responses: &Responses, linked: &Linked, row: usize) -> Pull {
    let (seen, support) = (responses.observations.get(row), linked.form.law().support());
    let is_hurdle = linked.form.wrappers.zero == Some(crate::family::Zero::Hurdle);
    let least = if support == Support::Count { f64::from(is_hurdle).max((seen.after + 1.0).floor()) } else { f64::NAN };
    let most = responses.trials.as_ref().map_or(seen.until, |trials| trials[row]);
    match seen.is_exact() {
        true if seen.lower == 0.0 && linked.form.wrappers.zero.is_some() && least != 0.0 => Pull::Either,
        _ if seen.upper == least => Pull::Down,
        _ if seen.upper >= most && (!seen.is_exact() || support == Support::Count) => Pull::Up,
        false
            if !linked.form.wrappers.shift
                && seen.lower
                    <= seen.after.max(if support == Support::Count { -1.0 } else { support.domain().ends().0 }) =>
        {
            Pull::Down
        }
        _ => Pull::Neither,
    }
}

impl RegressionRecipe {
    fn classes(&self, outcome: &Outcome, table: &Table, counts: Option<Numbers>) -> Result<Responses> {
        let classes = outcome.variable().and_then(|variable| variable.levels());
        let classes = classes.ok_or_else(|| table.origin.error("the response must be one column of classes"))?.to_vec();
        let values = outcome.numbers(table)?;
        if classes.len() > MOST_CLASSES {
            let problem = format!(
                "the response has {} classes, and the limit is {MOST_CLASSES}; merge some, or choose a family for numbers",
                classes.len()
            );
            return Err(table.origin.error(problem));
        }
        let conditional = match self.kind {
            ModelKind::Ordinal(link) => Conditional::Ordinal { classes, link },
            _ => Conditional::Multinomial { classes },
        };
        Ok(Responses { conditional, observations: Observations::exact(values, counts), trials: None })
    }

    /// `outcome` is learnt.
    pub(crate) fn responses(&self, outcome: &Outcome, table: &Table, counts: Option<Numbers>) -> Result<Responses> {
        let ModelKind::Family(linked) = self.kind else { return self.classes(outcome, table, counts) };
        let (name, trials) = match outcome {
            Outcome::Single(variable) => {
                (&variable.source, linked.form.family.takes_trials().then(|| Arc::new(vec![1.0; table.rows()].into())))
            }
            Outcome::Counts([successes, _]) => (successes, outcome.trials(table)?),
        };
        let name = self.incomplete.interval.as_ref().map_or(name, |ends| &ends.0);
        let observed = crate::formula::Observed::new(table, name, || outcome.numbers(table), &self.incomplete, counts)?;
        observed.check_support(linked.form, |row| trials.as_ref().map(|trials| trials[row]))?;
        Ok(Responses { conditional: Conditional::Family(linked), observations: observed.observations, trials })
    }

    /// A formula's columns, less those that are aliased.
    fn input(
        &self,
        formula: &Formula,
        prefix: &str,
        table: &Table,
        levels: Option<&Levels>,
        counts: Option<&[f64]>,
        remarks: &mut Remarks,
    ) -> Result<(Input, Part)> {
        // An ordinal model's cuts are its intercept.
        let has_cuts = matches!(self.kind, ModelKind::Ordinal(_));
        let coding =
            self.coding(Coding::with_intercept(formula, table, formula.intercept || has_cuts), table, remarks)?;
        let (design, offset) = (coding.design(table, false)?, coding.offset(table)?);
        let design =
            levels.map_or(design.clone(), |levels| levels.absorbed.design_within(&design, counts)).standardised();
        let padded = design.with_column(Numbers::new(vec![0.0; design.rows].into()).into());
        let factor = Cholesky::of(&padded, counts, false, || Ok::<_, crate::Error>(padded.clone()))?
            .ok_or_else(|| overflow(&table.origin))?;
        let mut columns = self.columns(coding, &factor, None, &table.origin, remarks)?;
        let mut keep = columns.kept.clone();
        if has_cuts {
            (keep[0], columns.coding.intercept) = (false, false);
            columns.kept.remove(0);
            columns.layout = columns.coding.layout();
        }
        let part = Part { prefix: prefix.into(), suffix: String::new(), columns };
        Ok((Input { design: design.keeping(&keep), offset, parameters: part.parameters() }, part))
    }

    pub(crate) fn distributional(
        &self,
        mut table: Table,
        weights: impl Fn(&Table) -> Result<Option<Numbers>>,
        options: &Options,
        remarks: &mut Remarks,
    ) -> Result<Arc<dyn Job>> {
        let outcome = if self.incomplete.interval.is_some() {
            self.outcome.clone()
        } else {
            self.outcome.learnt(&table, self.kind, remarks)?
        };
        let mut responses = self.responses(&outcome, &table, weights(&table)?)?;
        let mut levels = None;
        if let (Some(factor), ModelKind::Family(linked)) = (&self.formulas[0].absorbed, &self.kind) {
            let pulls: Vec<Pull> = (0..table.rows()).map(|row| pull(&responses, linked, row)).collect();
            levels = Some(Levels::new(factor, &mut table, &pulls, "only censored values or least counts", remarks)?);
            responses = self.responses(&outcome, &table, weights(&table)?)?;
        }
        let counts = responses.observations.counts.as_ref().map(|counts| counts.as_slice());
        let (main, main_part) = self.input(&self.formulas[0], "", &table, levels.as_ref(), counts, remarks)?;
        let plain = |name: String, domain| {
            (
                Input {
                    design: Design::constant(table.rows()),
                    offset: None,
                    parameters: vec![Parameter::new(name, domain)],
                },
                None,
            )
        };
        let mut inputs = vec![(main.clone(), Some(main_part.clone()))];
        match &responses.conditional {
            Conditional::Multinomial { classes } => {
                let of_class = |class: &String| {
                    let part = Part { prefix: format!("{class}."), ..main_part.clone() };
                    (Input { parameters: part.parameters(), ..main.clone() }, Some(part))
                };
                inputs = classes[1..].iter().map(of_class).collect();
                remarks.notes.push(printable(&format!("the log odds are against the class {}", classes[0])));
            }
            Conditional::Ordinal { classes, .. } => {
                inputs.extend(classes.windows(2).map(|pair| plain(pair.join("|"), Domain::Real)));
                if !self.outcome.has_order(&table) {
                    let order = printable(&classes.join(" < "));
                    remarks.warnings.push(format!(
                        "the classes are taken in the order {order}; for another, write factor(y, levels = c(...))"
                    ));
                }
            }
            Conditional::Family(linked) => {
                let mut built = vec![(linked.inputs()[0].name, (main, main_part))];
                for formula in &self.formulas[1..] {
                    let name = formula.syntax.as_name(formula.response).unwrap_or_default();
                    built.push((name, self.input(formula, &format!("{name}."), &table, None, counts, remarks)?));
                }
                let input = |InputName { name, domain, component }| {
                    let suffix = component.map_or(String::new(), |k| linked.form.wrappers.numbered("", k));
                    let Some((_, (input, part))) = built.iter().find(|built| built.0 == name) else {
                        return plain(format!("{name}{suffix}"), domain);
                    };
                    let part = Part { suffix, ..part.clone() };
                    (Input { parameters: part.parameters(), ..input.clone() }, Some(part))
                };
                inputs = linked.inputs().into_iter().map(input).collect();
                if levels.is_some() && inputs.len() > 1 {
                    remarks
                        .notes
                        .push("with few rows in each absorbed level, maximum likelihood understates the spread".into());
                }
            }
        }
        let (inputs, parts): (Vec<Input>, Vec<Option<Part>>) = inputs.into_iter().unzip();
        let absorbed = levels.as_ref().map(|levels| levels.absorbed.clone());
        let listed: usize = inputs.iter().map(|input| input.parameters.len()).sum();
        let free =
            (listed + absorbed.as_ref().map_or(0, |absorbed| absorbed.levels())).saturating_sub(options.fixed.len());
        let rows = responses.observations.total().max(table.rows() as f64);
        if rows < free as f64 {
            return Err(too_few_rows(&table.origin, rows, free, free));
        }
        if listed > 2 * MOST_COLUMNS {
            return Err(table.origin.error(format!(
                "this model has {}, which is too many; drop terms or merge levels",
                count(listed, "parameter")
            )));
        }
        let details = match self.kind {
            ModelKind::Family(Linked { link, form }) => format!(", {link} link{}", form.wrappers.description()),
            ModelKind::Ordinal(link) => format!(", {link} link"),
            _ => String::new(),
        };
        let predictor = |part: &Option<Part>| {
            part.as_ref().map_or(Predictor::default(), |part| Predictor::new(&part.columns.coding, &part.columns.kept))
        };
        let elsewhere = Elsewhere::of(&table, || Plan {
            likelihood: crate::rows::Likelihood::Conditional(responses.conditional.clone()),
            outcome: outcome.variable().cloned(),
            predictors: parts.iter().map(predictor).collect(),
        });
        Ok(Arc::new(DistributionalJob {
            title: format!("Regression {} ({}{details})", printable(&self.request.written), self.request.family_name()),
            formula: self.request.written.clone(),
            outcome: self.formulas[0].syntax.text(self.formulas[0].response).into(),
            model: Distributional::new(responses, inputs, absorbed)
                .ok_or_else(|| overflow(&table.origin))?
                .over(elsewhere),
            parts,
            table,
            levels,
        }))
    }
}

impl Part {
    fn parameters(&self) -> Vec<Parameter> {
        self.columns
            .kept_names()
            .iter()
            .map(|name| Parameter::new(format!("{}{name}{}", self.prefix, self.suffix), Domain::Real))
            .collect()
    }
}

impl DistributionalJob {
    /// The likelihood-ratio test of dropping each term. A multinomial term leaves every class at once.
    fn drop_each(&self, finished: &Finished, log_likelihood: f64) -> Vec<TermTest> {
        let is_shared = matches!(self.model.responses.conditional, Conditional::Multinomial { .. });
        let parts = self
            .parts
            .iter()
            .enumerate()
            .filter_map(|(k, part)| Some((k, part.as_ref()?)))
            .take(if is_shared { 1 } else { usize::MAX });
        let terms: Vec<(usize, &Part, usize)> = parts
            .flat_map(|(k, part)| {
                term_tests::droppable(&part.columns.coding).into_iter().map(move |term| (k, part, term))
            })
            .collect();
        let test = |index: usize| {
            let ((owner, part, term), mut inputs) = (terms[index], self.model.inputs.clone());
            let keep = part.columns.outside(&[term]);
            let mut elsewhere = self.model.elsewhere().cloned();
            for (k, input) in inputs.iter_mut().enumerate().filter(|(k, _)| is_shared || *k == owner) {
                elsewhere.iter_mut().for_each(|elsewhere| elsewhere.plan.predictors[k].narrow(&keep));
                input.design = input.design.keeping(&keep);
                input.parameters =
                    input.parameters.iter().zip(&keep).filter(|pair| *pair.1).map(|pair| pair.0.clone()).collect();
            }
            let size: usize = inputs.iter().map(|input| input.parameters.len()).sum();
            let smaller =
                Distributional::new(self.model.responses.clone(), inputs, self.model.predictors.absorbed.clone());
            let solution = smaller
                .map(|smaller| fitter::solve(&smaller.over(elsewhere), &Constraints::none(size), &Settings::default()));
            let total = self.model.total().unwrap_or(f64::NAN);
            let deviance = solution
                .filter(|solution| solution.status.is_optimum() || solution.is_limit)
                .map(|solution| 2.0 * total * solution.value);
            let name = format!(
                "{}{}{}",
                if is_shared { "" } else { &part.prefix },
                part.columns.layout.terms[term].0,
                part.suffix
            );
            term_tests::test(name, self.model.parameters().len() - size, deviance, -2.0 * log_likelihood, None)
        };
        finished.options.observer.map("dropping terms", terms.len(), test)
    }

    /// A family's mean, or its median if it has none; for classes, the probability of the one observed.
    fn fitted(&self, columns: &[Vec<f64>]) -> Vec<f64> {
        let responses = &self.model.responses;
        let row = |row: usize| match &responses.conditional {
            Conditional::Family(linked) => {
                let law = responses.row_law(linked, row, columns);
                law.mean(Order::Value).map_or_else(|| law.quantile(0.5), |mean| mean.value)
            }
            classes => {
                let inputs: Vec<f64> = columns.iter().map(|column| column[row]).collect();
                classes.ln_probability(responses.observations.values[row] as usize, &inputs).0.exp()
            }
        };
        (0..self.table.rows()).map(row).collect()
    }
}

impl Job for DistributionalJob {
    fn model(&self) -> &dyn Model {
        &self.model
    }

    fn title(&self) -> String {
        self.title.clone()
    }

    fn table(&self) -> Option<&Table> {
        Some(&self.table)
    }

    fn solve(&self, constraints: &Constraints, options: &Options) -> Solution {
        if let Some(message) = causes::without_search(self).filter(|_| !constraints.restricts()) {
            return Solution::failure(crate::result::Status::NoOptimum, message);
        }
        causes::explained(self, crate::job::solve(&self.model, constraints, options), options)
    }

    fn simulator<'a>(&'a self, finished: &'a Finished) -> Result<Simulator<'a>> {
        let (responses, at) = (&self.model.responses, &finished.solution.at);
        let scheme = Scheme::new(&responses.observations).filter(|_| responses.observations.counts.is_none());
        let (scheme, columns) = (scheme.ok_or_else(|| cannot_simulate("weighted rows"))?, self.model.input_columns(at));
        let draw = move |row: usize, window, generator: &mut Generator| match &responses.conditional {
            Conditional::Family(linked) => responses.row_law(linked, row, &columns).draw_within(window, generator),
            classes => {
                let (inputs, mut left) =
                    (columns.iter().map(|column| column[row]).collect::<Vec<_>>(), uniform(generator));
                let is_drawn = |&class: &usize| {
                    left -= classes.ln_probability(class, &inputs).0.exp();
                    left < 0.0
                };
                (1..classes.classes().len()).find(is_drawn).unwrap_or(0) as f64
            }
        };
        Ok(Box::new(move |generator| {
            fitter::refit(&self.model.with_observations(scheme.simulate(&draw, generator)), finished.constraints, at)
        }))
    }

    fn describe(&self, finished: &Finished, fit: &mut Fit) {
        let at = &finished.solution.at;
        set_likelihood(
            fit,
            fit.objective.zip(fit.n).map(|(objective, n)| -n * objective),
            finished.constraints.free().count() + self.model.absorbed(),
        );
        if let (true, Some(log_likelihood)) = (finished.options.term_tests, fit.log_likelihood) {
            if finished.constraints.restricts() || !fit.status.is_optimum() {
                fit.warnings.push(term_tests::NO_TESTS.into());
            } else {
                fit.term_tests = self.drop_each(finished, log_likelihood);
            }
        }
        let (mut columns, mut is_coefficient) = (Vec::new(), Vec::new());
        for (part, input) in self.parts.iter().zip(&self.model.inputs) {
            match part {
                Some(Part { prefix, suffix, columns: own }) => columns.extend(
                    own.layout.names.iter().map(|name| format!("{prefix}{name}{suffix}")).zip(own.kept.iter().copied()),
                ),
                None => columns.push((input.parameters[0].name.clone(), true)),
            }
            is_coefficient.resize(columns.len(), part.is_some());
        }
        restore_aliased(&columns, fit);
        add_tests(fit);
        for (parameter, _) in
            fit.parameters.iter_mut().zip(&is_coefficient).filter(|pair| !pair.1 && pair.0.estimate.is_some())
        {
            (parameter.statistic, parameter.p_value) = (Some(None), Some(None));
        }
        if finished.options.exponentiate {
            fit.exponentiated = fit
                .parameters
                .iter()
                .zip(is_coefficient)
                .filter(|pair| pair.1)
                .map(|pair| pair.0.exponentiated())
                .collect();
        }
        let levels = self.levels.as_ref().zip(self.parts[0].as_ref()).filter(|_| fit.status.has_result());
        fit.model = Some(SavedModel::Distributional {
            formula: self.formula.clone(),
            conditional: self.model.responses.conditional.clone(),
            codings: self.parts.iter().map(|part| part.as_ref().map(|part| part.columns.coding.clone())).collect(),
            absorbed: levels.and_then(|(levels, main)| {
                levels.saved(self.model.intercepts(at), &main.columns, at, &self.table, self.model.rows().1)
            }),
        });
        let totals = self.model.totals();
        fit.data.response = Some(totals.checksum);
        fit.censored = Some(totals.censored).filter(|&count| count > 0.0);
        if let (Conditional::Family(linked), true) = (&self.model.responses.conditional, fit.status.is_optimum()) {
            fit.warnings.extend(
                linked.form.law().caution(&self.model.first_row(linked, at).components()[0].1).map(String::from),
            );
        }
    }

    fn residuals(&self, at: &[f64]) -> Option<Residuals> {
        let (responses, columns) = (&self.model.responses, self.model.input_columns(at));
        let between = |row: usize, lower: f64, upper: f64| match &responses.conditional {
            Conditional::Family(linked) => {
                let law = responses.row_law(linked, row, &columns);
                law.ln_between(lower, upper)
            }
            classes => {
                let inputs: Vec<f64> = columns.iter().map(|column| column[row]).collect();
                let within =
                    (0..classes.classes().len()).filter(|&class| class as f64 > lower && class as f64 <= upper);
                within.map(|class| classes.ln_probability(class, &inputs).0.exp()).sum::<f64>().ln()
            }
        };
        Some(Residuals::quantile(self.fitted(&columns), &responses.observations, between))
    }

    fn data_figures(&self, curves: &[Curve]) -> Vec<Figure> {
        let observations = &self.model.responses.observations;
        if curves.is_empty()
            || !matches!(self.model.responses.conditional, Conditional::Family(_))
            || observations.is_censored()
        {
            return Vec::new();
        }
        vec![figures::observed_against_fitted(&self.outcome, &observations.values, curves, |curve| {
            self.fitted(&self.model.input_columns(curve.at))
        })]
    }

    fn figures(&self, uncertainty: &Uncertainty, fit: &Fit) -> Vec<Figure> {
        let residuals = self
            .residuals(&uncertainty.solution.at)
            .map(|residuals| figures::residuals(&residuals, "quantile residual"));
        figures::coefficients(fit).into_iter().chain(residuals.into_iter().flatten()).collect()
    }
}
