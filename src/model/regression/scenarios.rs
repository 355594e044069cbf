//! A regression's distribution at given values of its columns, of which quantiles, return levels and chances are asked.

use std::sync::Arc;

use super::objective::RegressionModel;
use crate::estimation::objective::{LinearMap, Model, Parameter, unconstrained};
use crate::family::{Fitted, Form, Linked};
use crate::formula::expr::Syntax;
use crate::inference::{Determined, Quantity};
use crate::message::{Error, Result, list, printable, quoted, refuse_if, suggestion};
use crate::numeric::skyline::Skyline;
use crate::numeric::{Evaluation, Matrix, Order, Vector};
use crate::options::Options;
use crate::table::{Column, Labels, Table};

/// Each answer may take a profile of its own.
const MAX_SCENARIOS: usize = 1000;

pub(crate) struct Scenario {
    /// Such as `year = 2020`.
    pub name: String,
    linked: Linked,
    parameters: Arc<[Parameter]>,
    /// From the unconstrained parameters to the inputs, which then have these offsets added.
    map: LinearMap,
    offsets: Vec<f64>,
}

impl RegressionModel {
    /// The columns of its table that its formulas read.
    pub fn columns_read(&self) -> Vec<String> {
        let mut columns: Vec<String> = Vec::new();
        for (.., coding) in self.rows.formulas() {
            let sources = coding.variables.iter().map(|variable| &variable.source).chain(&coding.offsets);
            for syntax in sources.filter_map(|source| Syntax::parse(source).ok()) {
                let names = syntax.names(syntax.root()).into_iter();
                let in_table =
                    names.filter(|name| self.rows.table.as_ref().is_some_and(|table| table.find(name).is_some()));
                in_table
                    .for_each(|name| columns.extend((!columns.iter().any(|known| known == name)).then(|| name.into())));
            }
        }
        columns
    }
}

/// A row for each combination of the values, with the words for each. The columns have the types of those in `fitted`.
pub(super) fn grid(fitted: &Table, at: &[(String, Vec<String>)]) -> Result<(Table, Vec<String>)> {
    let rows = at.iter().fold(1usize, |rows, (_, values)| rows.saturating_mul(values.len()));
    refuse_if(!(1..=MAX_SCENARIOS).contains(&rows), &format!("⟦at⟧ must give from 1 to {MAX_SCENARIOS} combinations"))?;
    let mut table = fitted.gather(vec![0; rows]);
    let mut words = vec![Vec::new(); rows];
    let mut stride = rows;
    for (name, values) in at {
        stride /= values.len();
        let cells = || (0..rows).map(|row| &values[row / stride % values.len()]);
        let number = |cell: &String| {
            let number = cell.trim().parse::<f64>().ok().filter(|number| number.is_finite());
            number.ok_or_else(|| {
                Error::usage(printable(&format!("⟦at⟧: {name} holds numbers, and {} is none", quoted(cell))))
            })
        };
        let column = match fitted.column(name)? {
            Column::Matrix(_) => return Err(fitted.origin.misused_matrix(name)),
            Column::Numbers(_) => Column::Numbers(Arc::new(cells().map(number).collect::<Result<Vec<_>>>()?.into())),
            Column::Text(_) => Column::Text(Labels::of_text(cells().map(Some))),
        };
        table.remove(name);
        table.add(name, column);
        words.iter_mut().zip(cells()).for_each(|(words, cell)| words.push(format!("{name} = {cell}")));
    }
    Ok((table, words.into_iter().map(|words| words.join(", ")).collect()))
}

impl Scenario {
    /// Those at which the options ask their questions.
    pub fn asked(model: &RegressionModel, options: &Options) -> Result<Vec<Self>> {
        if !options.has_questions() {
            return Ok(Vec::new());
        }
        let Some(fitted) = &model.rows.table else { return Ok(Vec::new()) };
        refuse_if(options.return_periods.iter().any(|&years| years <= 1.0), "each of ⟦return_periods⟧ must be over 1")?;
        let mut open = model.columns_read();
        for (name, _) in &options.at {
            let place = open.iter().position(|column| column == name).ok_or_else(|| {
                let cause = format!("⟦at⟧ names {}, which it has named before or the model does not use", quoted(name));
                Error::usage(cause).advising(suggestion(name, open.iter().map(String::as_str)))
            })?;
            open.remove(place);
        }
        if !open.is_empty() {
            let cause = format!(
                "a regression's quantiles and chances depend on its columns; give ⟦at⟧ a value of {}",
                list(&open)
            );
            return Err(Error::usage(printable(&cause)));
        }
        let has_aliases =
            model.rows.named_columns().iter().any(|column| !column.is_kept && !column.parameter.is_internal);
        refuse_if(
            has_aliases,
            "the data need not determine a quantile of a model with aliased terms; leave those out",
        )?;
        let (table, names) = grid(fitted, &options.at)?;
        Self::in_rows(model, &table, names)
    }

    /// One for each row of `table`, with its name. There are none unless the model has a whole distribution.
    pub fn in_rows(model: &RegressionModel, table: &Table, names: Vec<String>) -> Result<Vec<Self>> {
        let Some(&linked) = model.rows.conditional().linked() else { return Ok(Vec::new()) };
        let parameters: Arc<[Parameter]> = model.parameters().into();
        let mut jacobians = vec![Matrix::zeros(model.rows.inputs.len(), parameters.len()); table.rows()];
        let mut offsets = vec![vec![0.0; model.rows.inputs.len()]; table.rows()];
        for (k, (input, span)) in model.rows.inputs.iter().zip(model.rows.predictors.spans()).enumerate() {
            let Some(coding) = &input.columns.coding else {
                jacobians.iter_mut().for_each(|jacobian| jacobian[(k, span.start)] = 1.0);
                continue;
            };
            let design = coding.design(table, false)?.keeping(&input.columns.kept);
            let offset = coding.offset(table)?;
            for row in 0..table.rows() {
                design.entries(row).for_each(|(column, value)| jacobians[row][(k, span.start + column)] += value);
                offsets[row][k] = offset.as_ref().map_or(0.0, |offset| offset[row]);
            }
        }
        let scenario = |((jacobian, offsets), name)| {
            let map = LinearMap {
                origin: Vector::zeros(parameters.len()),
                inverse: Skyline::from(&jacobian),
                ..LinearMap::default()
            };
            Self { name, linked, parameters: parameters.clone(), map, offsets }
        };
        Ok(jacobians.into_iter().zip(offsets).zip(names).map(scenario).collect())
    }

    pub fn quantities(&self, at: &[f64], options: &Options) -> Vec<Quantity<'_>> {
        let mut answers = Quantity::answers(self, at, (0.0, 1.0), options);
        if !self.name.is_empty() {
            answers.iter_mut().for_each(|answer| answer.name = format!("{} at {}", answer.name, self.name));
        }
        answers
    }

    fn law_of(&self, predictors: &Vector) -> Box<dyn Fitted> {
        let inputs = Vec::from_iter(predictors.iter().zip(&self.offsets).map(|(predictor, offset)| predictor + offset));
        self.linked.at(&inputs, 1.0, Order::Hessian)
    }
}

impl Determined for Scenario {
    fn form(&self) -> Form {
        self.linked.form
    }

    fn trials(&self) -> Option<f64> {
        self.linked.form.family.takes_trials().then_some(1.0)
    }

    fn law(&self, at: &[f64]) -> Box<dyn Fitted> {
        self.law_of(&self.map.point_of(&unconstrained(&self.parameters, at)))
    }

    fn function(&self, at: &[f64], order: Order, function: &dyn Fn(&dyn Fitted) -> Evaluation) -> Evaluation {
        self.map.as_named(&self.parameters, at, order, |predictors| {
            let Evaluation { value, gradient, hessian } = function(&*self.law_of(predictors));
            let size = |is_wanted: bool| if is_wanted { predictors.len() } else { 0 };
            let gradient = gradient.resize_vertically(size(order.has_gradient()), f64::NAN);
            Evaluation {
                value,
                gradient,
                hessian: hessian.resize(size(order.has_hessian()), size(order.has_hessian()), f64::NAN),
            }
        })
    }
}
