//! A regression on one partition of its rows.

use super::conditional::Responses;
use super::deviance::Response;
use super::glm::Glm;
use super::model::{Distributional, Input};
use super::old_rows::Rows;
use super::outcome::{Observed, Outcome};
use super::request::ModelKind;
use super::{Conditional, RegressionRecipe, theta};
use crate::Result;
use crate::design::Cholesky;
use crate::expr::Syntax;
use crate::family::{Domain, Observations};
use crate::formula::{Coding, evaluate_numbers};
use crate::model::{Likelihood, Model, Parameter};
use crate::numeric::Evaluation;
use crate::numeric::double_double::DoubleDouble;
use crate::rows::{Answer, Ask, Bound, Elsewhere, Marks, Plan, Selection, Totals, factors_in};
use crate::table::{Column, Remarks, Table};

impl RegressionRecipe {
    pub(crate) fn marks_in(&self, table: &Table, selection: &Selection) -> Result<Marks> {
        let weights = selection.weights_in(table)?;
        let mut marks = match &self.outcome {
            Outcome::Counts(_) => Marks::of_observations(
                &Observations::exact(self.outcome.numbers(table)?, weights),
                self.outcome.trials(table)?.as_ref(),
            ),
            Outcome::Single(variable) => {
                let is_text = matches!(variable.column().and_then(|name| table.find(&name)), Some(Column::Text(_)));
                if self.kind.has_classes() || (is_text && self.kind.is_binomial()) {
                    Marks::of_classes(&variable.labels(table)?)
                } else {
                    let name = self.incomplete.interval.as_ref().map_or(&variable.source, |ends| &ends.0);
                    let values = || Ok(evaluate_numbers(&variable.source, table, false)?.high);
                    Marks::of_observations(
                        &crate::formula::Observed::new(table, name, values, &self.incomplete, weights)?.observations,
                        None,
                    )
                }
            }
        };
        for variable in self.formulas.iter().flat_map(|formula| &formula.variables) {
            let syntax = Syntax::parse(&variable.source)?;
            match variable.levels() {
                Some(_) if !syntax.learns(syntax.root()) => marks.factors.push(variable.labels(table)?),
                _ => marks.factors.extend(factors_in(&syntax, table)),
            }
        }
        Ok(marks)
    }

    pub(crate) fn codings_of(&self, sample: &Table) -> Result<Vec<Coding>> {
        let has_cuts = matches!(self.kind, ModelKind::Ordinal(_));
        let codings =
            self.formulas.iter().map(|formula| Coding::with_intercept(formula, sample, formula.intercept || has_cuts));
        codings.map(|coding| self.coding(coding, sample, &mut Remarks::default())).collect()
    }

    pub(crate) fn answer_for(&self, plan: &Plan, ask: &Ask, table: &Table, selection: &Selection) -> Result<Answer> {
        let outcome = plan.outcome.clone().map_or_else(|| self.outcome.clone(), Outcome::Single);
        match &plan.likelihood {
            crate::rows::Likelihood::Deviance { response, level } => {
                generalised(&outcome, (*response, *level), plan, ask, table, selection)
            }
            _ => {
                conditional(self.responses(&outcome, table, selection.weights_in(table)?)?, plan, ask, table, selection)
            }
        }
    }
}

/// The linear model of all the rows, in one pass unless the condition calls for more digits. `None` if the sums overflow.
pub(super) fn least_squares(sample: &Rows, elsewhere: &mut Elsewhere) -> Result<Option<Cholesky>> {
    let template = sample.design.with_column(sample.response_less_offset().into()).standardised();
    elsewhere.plan.predictors[0].standards = template.standards();
    let (rows, gram) =
        (elsewhere.size().rows, |extended| elsewhere.ask(Ask::Gram { extended }).map(|answer| answer.gram));
    match gram(false)?.and_then(|gram| Cholesky::new(&gram.rounded(), &template, rows)) {
        None => Ok(gram(true)?.and_then(|gram| Cholesky::new(&gram, &template, rows))),
        factor => Ok(factor),
    }
}

fn generalised(
    outcome: &Outcome,
    (response, level): (Response, f64),
    plan: &Plan,
    ask: &Ask,
    table: &Table,
    selection: &Selection,
) -> Result<Answer> {
    let (predictor, mut remarks) = (&plan.predictors[0], Remarks::default());
    let observed = outcome.observe(table, response, selection.weights_in(table)?, &mut remarks)?;
    let [design, working] = predictor.designs(table)?;
    let offset = predictor.coding.as_ref().map(|coding| coding.offset(table)).transpose()?.flatten();
    let rows = Rows { design, response: observed.values.clone(), weights: observed.weights.clone(), offset };
    let model = Glm::of_partition(rows, working, response);
    let totals = || Totals {
        checksum: observed.checksum(response),
        level_deviance: model.level_deviance(level),
        fraction: remarks.warnings.first().cloned(),
        ..model.totals(observed.trials.as_ref())
    };
    match (ask, &predictor.coding) {
        (Ask::Gram { extended }, Some(coding)) => {
            let design = coding.design(table, *extended)?.with_column(model.rows.response_less_offset().into());
            let (design, weights) = (design.with_standards(&predictor.standards), model.rows.weight_slice());
            let gram = if *extended {
                crate::design::gram::gram::<DoubleDouble>(&design, weights)
            } else {
                crate::design::gram::gram::<f64>(&design, weights).widened()
            };
            Ok(Answer { gram: Some(gram), totals: Some(totals()), ..Answer::default() })
        }
        (Ask::GivenMeans { coefficients, at, order }, _) => {
            Ok(Answer::of_sum(theta::partial_sum(&model, coefficients, at, *order)))
        }
        (Ask::Pearson { coefficients }, _) => Ok(Answer::of_sum(Evaluation::of_value(model.pearson_at(coefficients)))),
        _ => Bound {
            table,
            selection,
            sum: &|coefficients, order| model.half_deviance(coefficients, order),
            totals: &totals,
            scores: &|at, _, visit| model.scores(at, visit),
        }
        .answer(ask),
    }
}

fn conditional(responses: Responses, plan: &Plan, ask: &Ask, table: &Table, selection: &Selection) -> Result<Answer> {
    let named = if let Conditional::Family(linked) = &responses.conditional { linked.inputs() } else { Vec::new() };
    let mut inputs: Vec<(Input, _)> = Vec::new();
    for (k, predictor) in plan.predictors.iter().enumerate() {
        // Inputs that share a design are summed faster.
        if let Some(same) =
            plan.predictors[..k].iter().position(|earlier| earlier.coding.is_some() && earlier == predictor)
        {
            inputs.push(inputs[same].clone());
            continue;
        }
        let [design, working] = predictor.designs(table)?;
        let domain = named.get(k).filter(|_| predictor.coding.is_none()).map_or(Domain::Real, |input| input.domain);
        let offset = predictor.coding.as_ref().map(|coding| coding.offset(table)).transpose()?.flatten();
        inputs.push((Input { parameters: vec![Parameter::new("", domain); design.width], design, offset }, working));
    }
    let model = Distributional::of_partition(responses, inputs);
    let totals = || model.totals();
    Bound {
        table,
        selection,
        sum: &|coefficients, order| model.sum(coefficients, order),
        totals: &totals,
        scores: &|at, coefficients, visit| model.scores_with(at, coefficients, visit),
    }
    .answer(ask)
}
