//! A written model given the random effects on its parameters. Its inputs are those parameters, and then any ln σ.

use std::ops::Range;
use std::sync::Arc;

use super::job::MleJob;
use crate::estimation::objective::{
    ExpressionModel, LinearMap, Model, Outer, Parameter, RowModel, Scaling, Variables, unconstrained,
};
use crate::estimation::partition::RowSource;
use crate::estimation::search::{self, Constraints};
use crate::family::likelihood::{Lane, RowLikelihood, Terms, pair};
use crate::family::{Domain, Family, Form, Limit};
use crate::formula::Formula;
use crate::formula::design::Design;
use crate::formula::expr::{Node, Symbol, Syntax};
use crate::inference::Residuals;
use crate::inference::job::{Finished, add_tests};
use crate::inference::simulation::Scheme;
use crate::message::{Error, Result, printable, quoted, suggestion};
use crate::model::regression::blocks::predictors::{LinearPredictor, LinearPredictors};
use crate::model::regression::blocks::random::{
    Conditioned, Fixed, HeldGroups, Integration, Joint, MixedJob, MixedModel, RandomColumn, RandomEffects, Term,
};
use crate::numeric::kernels::TILE;
use crate::numeric::random::Generator;
use crate::numeric::skyline::Skyline;
use crate::numeric::special::HALF_LN_TAU;
use crate::numeric::{Matrix, Order, Vector};
use crate::options::Options;
use crate::report::result::Fit;
use crate::table::{Column, Table};

/// `a + b | g` as the formula of a regression's random term, whose variables are the parameters.
pub(super) fn parse_random(text: &str) -> Result<Formula> {
    let syntax = Syntax::parse(text)?;
    if !matches!(syntax.node(syntax.without_brackets(syntax.root())), Node::Infix(Symbol::Or, ..)) {
        return Err(syntax.error(syntax.root(), "⟦random⟧ takes parameters, a bar and the groups, as in 'a + b | g'"));
    }
    Formula::new(Syntax::parse(&format!("random ~ ({text})"))?, &[])
}

#[derive(Clone)]
struct Rows {
    model: ExpressionModel,
    /// Each input is its parameter on the scale on which this has no ends.
    domains: Vec<Domain>,
}

impl Rows {
    fn natural(&self, input: impl Fn(usize) -> f64) -> Vec<f64> {
        self.domains.iter().enumerate().map(|(k, domain)| domain.constrain(input(k))).collect()
    }

    /// Each inner expression in every row.
    fn parts(&self, inputs: &[Vec<f64>]) -> Vec<Vec<f64>> {
        let (compiled, mut parts) = (&self.model.compiled, vec![Vec::new(); self.model.parts.len()]);
        for (row, _) in inputs[0].iter().enumerate() {
            compiled.run(&self.natural(|k| inputs[k][row]), 0, row..row + 1, |_, machine| {
                parts.iter_mut().zip(compiled.values(machine, 0)).for_each(|(part, value)| part.push(value));
            });
        }
        parts
    }

    /// The terms of rows whose parameters are all `at`. They begin at `offset` in the tile.
    fn add_run(&self, rows: Range<usize>, offset: usize, at: &[f64], order: Order, terms: &mut Terms) {
        let (compiled, size, count) = (&self.model.compiled, self.model.parts.len(), rows.len());
        let (mut outer, mut inner) = (Terms::new(size, order), vec![[0.0; TILE]; size]);
        compiled.run(
            at,
            usize::from(order.has_gradient()) + usize::from(order.has_hessian()),
            rows,
            |tile, machine| {
                compiled.load(machine, &mut inner);
                self.model.outer.terms(tile, &inner, order, &mut outer);
                terms.values[offset..][..count].copy_from_slice(&outer.values[..count]);
                let add = |lane: &mut Lane, term: &dyn Fn(usize) -> f64| {
                    (0..count).for_each(|row| lane[offset + row] += term(row))
                };
                for (k, part) in compiled.inner.iter().enumerate().filter(|_| order.has_gradient()) {
                    for &(i, slope) in &part.first {
                        add(&mut terms.first[i], &|row| outer.first[k][row] * machine.get(slope)[row]);
                        for (l, other) in compiled.inner.iter().enumerate().filter(|_| order.has_hessian()) {
                            for &(j, across) in other.first.iter().filter(|entry| entry.0 <= i) {
                                add(&mut terms.second[pair(i, j)], &|row| {
                                    outer.second[pair(k, l)][row] * machine.get(slope)[row] * machine.get(across)[row]
                                });
                            }
                        }
                    }
                    for &(i, j, second) in part.second.iter().filter(|_| order.has_hessian()) {
                        add(&mut terms.second[pair(i, j)], &|row| outer.first[k][row] * machine.get(second)[row]);
                    }
                }
            },
        );
        // The chain rule, to each parameter's unconstrained scale.
        for (i, domain) in self.domains.iter().enumerate().filter(|own| *own.1 != Domain::Real && order.has_gradient())
        {
            let (first, second) = domain.derivatives(at[i]);
            for row in offset..offset + count {
                if order.has_hessian() {
                    (0..at.len()).for_each(|j| terms.second[pair(i, j)][row] *= first);
                    terms.second[pair(i, i)][row] =
                        terms.second[pair(i, i)][row] * first + terms.first[i][row] * second;
                }
                terms.first[i][row] *= first;
            }
        }
    }

    /// From half of each row's weighted square to its normal loss, whose last input is ln σ.
    fn add_sigma(&self, count: usize, ln_sigma: &Lane, order: Order, terms: &mut Terms) {
        let last = self.domains.len();
        for (row, ln_sigma) in ln_sigma.iter().enumerate().take(count) {
            let precision = (-2.0 * ln_sigma).exp();
            terms.first.iter_mut().chain(&mut terms.second).for_each(|lane| lane[row] *= precision);
            let half_square = precision * terms.values[row];
            (terms.values[row], terms.first[last][row]) = (half_square + ln_sigma, 1.0 - 2.0 * half_square);
            if order.has_hessian() {
                (0..last).for_each(|k| terms.second[pair(last, k)][row] = -2.0 * terms.first[k][row]);
                terms.second[pair(last, last)][row] = 4.0 * half_square;
            }
        }
    }
}

impl RowLikelihood for Rows {
    fn terms(&self, rows: Range<usize>, inputs: &[Lane], order: Order, terms: &mut Terms) {
        terms.first.iter_mut().chain(&mut terms.second).for_each(|lane| lane.fill(0.0));
        let mut start = 0;
        for end in
            (1..=rows.len()).filter(|&end| end == rows.len() || inputs.iter().any(|input| input[end] != input[end - 1]))
        {
            self.add_run(
                rows.start + start..rows.start + end,
                start,
                &self.natural(|k| inputs[k][start]),
                order,
                terms,
            );
            start = end;
        }
        if self.model.estimates_variance() {
            self.add_sigma(rows.len(), &inputs[self.domains.len()], order, terms);
        }
    }
}

struct Given {
    job: MleJob,
    rows: Rows,
}

impl MleJob {
    fn random_terms(&self, formulas: &[Formula]) -> Result<Vec<Term>> {
        let (names, rows) = (self.0.names(), self.0.table.rows());
        let column = |name: &String| match names.iter().position(|known| known == name.trim_matches('`')) {
            Some(input) => Ok(RandomColumn { name: names[input].clone(), input, values: vec![1.0; rows] }),
            None => Err(Error::usage(format!("⟦random⟧: there is no parameter {}", quoted(name)))
                .advising(suggestion(name, names.iter().map(String::as_str)))),
        };
        let term = |term: &crate::formula::RandomTerm| {
            let columns =
                term.columns.variables.iter().map(|variable| column(&variable.name)).collect::<Result<Vec<_>>>()?;
            crate::message::refuse_if(
                columns.is_empty() || term.columns.fixed().any(|product| product.len() > 1),
                "⟦random⟧ takes a sum of parameters before its bar",
            )?;
            Ok(Term {
                grouping: term.grouping.clone(),
                coding: None,
                columns,
                is_correlated: term.is_correlated,
                prefix: String::new(),
            })
        };
        formulas.iter().flat_map(Formula::random).map(term).collect()
    }

    pub(super) fn with_random_terms(
        self,
        formulas: &[Formula],
        quadrature: Option<usize>,
        options: &Options,
    ) -> Result<MixedJob> {
        let (model, terms) = (&self.0, self.random_terms(formulas)?);
        let mut parameters = model.parameters().to_vec();
        // A random effect is added to its parameter as it stands.
        terms.iter().flat_map(|term| &term.columns).for_each(|column| parameters[column.input].domain = Domain::Real);
        let own_options =
            options.naming_only(&model.names().iter().map(String::as_str).collect::<Vec<_>>()).start_values([]);
        let plain = search::solve(model, &Constraints::new(model, &own_options)?, &Default::default());
        if !plain.value.is_finite() {
            return Err(model
                .table
                .origin
                .error("the model has no finite likelihood even without its random effects; give ⟦start⟧"));
        }
        let (mut start, variance) = (plain.at, if model.estimates_variance() { 2.0 * plain.value } else { 1.0 });
        // Each parameter's unit is the change that moves a row's prediction by about its own spread.
        let scalings = Scaling::by_curvature(model, &start)
            .into_iter()
            .zip(model.parameters().iter().zip(&parameters))
            .zip(&start);
        let known_unit = (variance / (model as &dyn Model).unit(plain.value).unwrap_or(1.0)).sqrt();
        let unit = |((scaling, (was, is)), &at): ((Scaling, (&Parameter, &Parameter)), &f64)| {
            known_unit * scaling.scale * if was.domain == is.domain { 1.0 } else { was.domain.derivatives(at).0 }
        };
        let mut units: Vec<f64> = scalings.map(unit).collect();
        let rows =
            Rows { model: model.clone(), domains: parameters.iter().map(|parameter| parameter.domain).collect() };
        if model.estimates_variance() {
            parameters.push(Parameter::new("sigma", Domain::Positive));
            start.push(variance.sqrt());
            units.push(1.0);
        }
        let (origin, diagonal) =
            (Vector::from_vec(unconstrained(&parameters, &start)), Vector::from_column_slice(&units));
        let [matrix, inverse] = [diagonal.clone(), diagonal.map(f64::recip)]
            .map(|diagonal| Skyline::from(&Matrix::from_diagonal(&diagonal)));
        let variables =
            Variables { map: LinearMap { origin: origin.clone(), matrix, inverse }, centre: origin, units: diagonal };
        let constant = LinearPredictor { design: Design::constant(model.table.rows()), offset: None };
        let joint = Joint {
            predictors: LinearPredictors { parts: vec![constant; parameters.len()], absorbed: None },
            likelihood: Arc::new(rows.clone()),
            weights: model.counts().1.map(|counts| Arc::new(counts.to_vec().into())),
            units,
            constant: if model.is_least_squares() {
                model.total() * HALF_LN_TAU - 0.5 * model.totals().log_weights
            } else {
                0.0
            },
            normal_values: None,
            noisy_values: None,
        };
        let (effects, fixed) =
            (RandomEffects::new(terms, &model.table)?, Fixed { parameters, variables, start, total: model.total() });
        let integration = Integration::with_points(quadrature);
        let held = HeldGroups::new(joint, Arc::new(effects), fixed.origin());
        MixedModel::new(
            Arc::new(Given { job: self, rows }),
            held,
            RowSource::default(),
            fixed,
            integration,
            options.observer.clone(),
        )
        .and_then(|model| MixedJob::new(model, quadrature.is_some(), options))
    }
}

impl Given {
    /// The response of least squares, if it is a column that only the left side has.
    fn response_column(&self) -> Option<&str> {
        let ExpressionModel { syntax, parts, .. } = &self.job.0;
        syntax.as_name(parts[0]).filter(|name| self.job.0.is_least_squares() && !syntax.names(parts[1]).contains(name))
    }
}

impl Conditioned for Given {
    fn title(&self, how: &str) -> String {
        format!("Mixed model {} ({how})", printable(&self.job.1))
    }

    fn table(&self) -> &Table {
        &self.job.0.table
    }

    fn obstacle(&self, _: &Constraints) -> Option<String> {
        None
    }

    fn limit(&self, at: &[f64]) -> Option<Limit> {
        self.job.0.diagnosis().limit(&at[..self.rows.domains.len()])
    }

    fn latent_variance(&self) -> Option<f64> {
        None
    }

    fn has_sigma(&self) -> bool {
        self.job.0.estimates_variance()
    }

    fn terms(&self) -> Vec<(String, Vec<usize>)> {
        Vec::new()
    }

    fn can_simulate(&self) -> bool {
        self.job.0.counts().1.is_none()
            && (matches!(self.job.0.outer, Outer::Family(..)) || self.response_column().is_some())
    }

    fn simulated(&self, joint: &Joint, inputs: &[Vec<f64>], generator: &mut Generator) -> Option<Joint> {
        let (model, parts) = (&self.job.0, self.rows.parts(inputs));
        let (mut outer, mut table) = (model.outer.clone(), model.table.clone());
        match &model.outer {
            Outer::Family(family, observations) => {
                let draw = |row: usize, window, generator: &mut Generator| {
                    let own: Vec<f64> = parts.iter().map(|part| part[row]).collect();
                    Form::from(*family).at(&own, own[own.len() - 1]).draw_within(window, generator)
                };
                outer = Outer::Family(*family, Scheme::new(observations)?.simulate(draw, generator));
            }
            Outer::Squares(precisions) => {
                let sd = |row: usize| {
                    inputs.get(self.rows.domains.len()).map_or(1.0, |ln_sigma| ln_sigma[row].exp())
                        / precisions.at(row).sqrt()
                };
                let values = parts[1]
                    .iter()
                    .enumerate()
                    .map(|(row, &mean)| Family::Normal.law().draw(&[mean, sd(row)], generator))
                    .collect();
                table.remove(self.response_column()?);
                table.add(self.response_column()?, Column::Numbers(Arc::new(values)));
            }
            Outer::Density => return None,
        }
        Some(Joint {
            likelihood: Arc::new(Rows { model: model.with_data(outer, table)?, domains: self.rows.domains.clone() }),
            ..joint.clone()
        })
    }

    fn residuals(&self, inputs: &[Vec<f64>]) -> Option<Residuals> {
        Residuals::of_parts(&self.job.0.outer, self.rows.parts(inputs))
    }

    fn describe(&self, _: &Finished, fit: &mut Fit) {
        self.job.save(fit);
        if self.job.0.is_least_squares() {
            add_tests(fit);
        }
    }
}
