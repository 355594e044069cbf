//! A written model given the random effects on its parameters. Its inputs are those parameters, and then any ln σ.

use std::ops::Range;
use std::sync::Arc;

use super::job::MleJob;
use crate::estimation::objective::{
    ExpressionModel, LinearMap, Model, Parameter, RowModel, Scaling, Variables, unconstrained,
};
use crate::estimation::partition::RowSource;
use crate::estimation::search::{self, Constraints};
use crate::family::Domain;
use crate::family::likelihood::{Lane, RowLikelihood, Terms, Weighted, pair};
use crate::formula::design::Design;
use crate::formula::expr::{Node, Symbol, Syntax};
use crate::formula::{Formula, TermCovariance};
use crate::message::{Error, Result, quoted, suggestion};
use crate::model::regression::blocks::Prior;
use crate::model::regression::blocks::predictors::{LinearPredictor, LinearPredictors};
use crate::model::regression::blocks::random::terms::RandomBlock;
use crate::model::regression::blocks::random::{
    HeldGroups, Integration, Joint, MixedModel, PlainModel, RandomColumn, RandomEffects, RandomFit,
};
use crate::model::regression::loss::{Expansion, Loss};
use crate::numeric::kernels::TILE;
use crate::numeric::skyline::Skyline;
use crate::numeric::special::HALF_LN_TAU;
use crate::numeric::{Matrix, Order, Vector};
use crate::options::Options;

/// `a + b | g` as the formula of a regression's random term, whose variables are the parameters.
pub(super) fn parse_random(text: &str) -> Result<Formula> {
    let syntax = Syntax::parse(text)?;
    if !matches!(syntax.node(syntax.without_brackets(syntax.root())), Node::Infix(Symbol::Or, ..)) {
        return Err(syntax.error(syntax.root(), "⟦random⟧ takes parameters, a bar and the groups, as in 'a + b | g'"));
    }
    Formula::new(Syntax::parse(&format!("random ~ ({text})"))?, &[])
}

#[derive(Clone)]
pub(super) struct WrittenLoss {
    model: ExpressionModel,
    /// Each input is its parameter on the scale on which this has no ends.
    domains: Vec<Domain>,
}

impl WrittenLoss {
    /// The same loss on the rows of another model.
    pub fn of_model(&self, model: ExpressionModel) -> Self {
        Self { model, domains: self.domains.clone() }
    }

    fn weighted(&self) -> Weighted<'_> {
        Weighted { likelihood: self, weights: self.model.counts().1 }
    }

    fn natural(&self, input: impl Fn(usize) -> f64) -> Vec<f64> {
        self.domains.iter().enumerate().map(|(k, domain)| domain.constrain(input(k))).collect()
    }

    /// Each inner expression in every row.
    pub fn parts(&self, inputs: &[Vec<f64>]) -> Vec<Vec<f64>> {
        let compiled = &self.model.compiled;
        let mut parts = vec![Vec::new(); self.model.parts.len()];
        for (row, _) in inputs[0].iter().enumerate() {
            compiled.run(&self.natural(|k| inputs[k][row]), 0, row..row + 1, |_, machine| {
                parts.iter_mut().zip(compiled.values(machine, 0)).for_each(|(part, value)| part.push(value));
            });
        }
        parts
    }

    /// The terms of rows whose parameters are all `at`. They begin at `offset` in the tile.
    fn add_run(&self, rows: Range<usize>, offset: usize, at: &[f64], order: Order, terms: &mut Terms) {
        let compiled = &self.model.compiled;
        let size = self.model.parts.len();
        let count = rows.len();
        let mut outer = Terms::new(size, order);
        let mut inner = vec![[0.0; TILE]; size];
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
                if !order.has_gradient() {
                    return;
                }
                for (k, part) in compiled.inner.iter().enumerate() {
                    for &(i, slope) in &part.first {
                        add(&mut terms.first[i], &|row| outer.first[k][row] * machine.get(slope)[row]);
                    }
                    if !order.has_hessian() {
                        continue;
                    }
                    for (&(i, slope), (l, other)) in part
                        .first
                        .iter()
                        .flat_map(|first| compiled.inner.iter().enumerate().map(move |other| (first, other)))
                    {
                        for &(j, across) in other.first.iter().filter(|&&(j, _)| j <= i) {
                            add(&mut terms.second[pair(i, j)], &|row| {
                                outer.second[pair(k, l)][row] * machine.get(slope)[row] * machine.get(across)[row]
                            });
                        }
                    }
                    for &(i, j, second) in &part.second {
                        add(&mut terms.second[pair(i, j)], &|row| outer.first[k][row] * machine.get(second)[row]);
                    }
                }
            },
        );
        // The chain rule, to each parameter's unconstrained scale.
        for (i, domain) in
            self.domains.iter().enumerate().filter(|(_, domain)| **domain != Domain::Real && order.has_gradient())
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

impl Loss for WrittenLoss {
    fn row_likelihood(&self) -> Option<Weighted<'_>> {
        Some(self.weighted())
    }

    fn expand(&self, rows: Range<usize>, inputs: &[Vec<f64>], order: Order) -> Expansion<'_> {
        self.weighted().expand(rows, inputs, order)
    }

    fn gathered(&self, rows: &[usize]) -> Option<Arc<dyn Loss>> {
        Some(Arc::new(self.of_model(self.model.gathered(rows.into(), self.model.counts().1)?)))
    }
}

impl RowLikelihood for WrittenLoss {
    fn terms(&self, rows: Range<usize>, inputs: &[Lane], order: Order, terms: &mut Terms) {
        terms.first.iter_mut().chain(&mut terms.second).for_each(|lane| lane.fill(0.0));
        let mut start = 0;
        for end in
            (1..=rows.len()).filter(|&end| end == rows.len() || inputs.iter().any(|input| input[end] != input[end - 1]))
        {
            let run = rows.start + start..rows.start + end;
            self.add_run(run, start, &self.natural(|k| inputs[k][start]), order, terms);
            start = end;
        }
        if self.model.estimates_variance() {
            self.add_sigma(rows.len(), &inputs[self.domains.len()], order, terms);
        }
    }
}

impl MleJob {
    fn random_terms(&self, formulas: &[Formula]) -> Result<Vec<RandomBlock>> {
        let names = self.model.names();
        let rows = self.model.table.rows();
        let column = |name: &String| match names.iter().position(|known| known == name.trim_matches('`')) {
            Some(input) => Ok(RandomColumn { name: names[input].clone(), input, values: vec![1.0; rows] }),
            None => Err(Error::usage(format!("⟦random⟧: there is no parameter {}", quoted(name)))
                .advising(suggestion(name, names.iter().map(String::as_str)))),
        };
        let term = |term: &crate::formula::RandomTerm| {
            let columns =
                term.columns.variables.iter().map(|variable| column(&variable.name)).collect::<Result<Vec<_>>>()?;
            let is_malformed = columns.is_empty() || term.columns.fixed().any(|product| product.len() > 1);
            let is_plain = matches!(term.covariance, TermCovariance::Free | TermCovariance::Diagonal);
            crate::message::refuse_if(is_malformed || !is_plain, "⟦random⟧ takes a sum of parameters before its bar")?;
            Ok(RandomBlock {
                prior: Prior::Random,
                grouping: term.grouping.clone(),
                coding: None,
                columns,
                is_correlated: matches!(term.covariance, TermCovariance::Free),
                tying: None,
                prefix: String::new(),
            })
        };
        formulas.iter().flat_map(Formula::random).map(term).collect()
    }

    pub fn with_random_terms(self, formulas: &[Formula], quadrature: Option<usize>, options: &Options) -> Result<Self> {
        let model = &self.model;
        let terms = self.random_terms(formulas)?;
        let mut parameters = model.parameters().to_vec();
        // A random effect is added to its parameter as it stands.
        terms.iter().flat_map(|term| &term.columns).for_each(|column| parameters[column.input].domain = Domain::Real);
        let plain_options =
            options.naming_only(&model.names().iter().map(String::as_str).collect::<Vec<_>>()).start_values([]);
        let plain = search::solve(model, &Constraints::new(model, &plain_options)?, &Default::default());
        if !plain.value.is_finite() {
            let cause = "the model has no finite likelihood even without its random effects; give ⟦start⟧";
            return Err(model.table.origin.error(cause));
        }
        let mut start = plain.at;
        let variance = if model.estimates_variance() { 2.0 * plain.value } else { 1.0 };
        // Each parameter's unit is the change that moves a row's prediction by about its own spread.
        let by_curvature = Scaling::by_curvature(model, &start).into_iter();
        let scalings = by_curvature.zip(model.parameters().iter().zip(&parameters)).zip(&start);
        let known_unit = (variance / (model as &dyn Model).unit(plain.value).unwrap_or(1.0)).sqrt();
        let unit = |((scaling, (was, is)), &at): ((Scaling, (&Parameter, &Parameter)), &f64)| {
            known_unit * scaling.scale * if was.domain == is.domain { 1.0 } else { was.domain.derivatives(at).0 }
        };
        let mut units: Vec<f64> = scalings.map(unit).collect();
        let domains = parameters.iter().map(|parameter| parameter.domain).collect();
        let loss = WrittenLoss { model: model.clone(), domains };
        if model.estimates_variance() {
            parameters.push(Parameter::new("sigma", Domain::Positive));
            start.push(variance.sqrt());
            units.push(1.0);
        }
        let origin = Vector::from_vec(unconstrained(&parameters, &start));
        let diagonal = Vector::from_column_slice(&units);
        let [matrix, inverse] = [diagonal.clone(), diagonal.map(f64::recip)]
            .map(|diagonal| Skyline::from(&Matrix::from_diagonal(&diagonal)));
        let variables =
            Variables { map: LinearMap { origin: origin.clone(), matrix, inverse }, centre: origin, units: diagonal };
        let constant = LinearPredictor { design: Design::constant(model.table.rows()), offset: None };
        let joint = Joint {
            predictors: LinearPredictors { parts: vec![constant; parameters.len()], absorbed: None },
            loss: Arc::new(loss.clone()),
            units,
            constant: if model.is_least_squares() {
                model.total() * HALF_LN_TAU - 0.5 * model.totals().log_weights
            } else {
                0.0
            },
            normal_values: None,
            noisy_values: None,
        };
        let effects = RandomEffects::new(terms, &model.table, &loss)?;
        let plain = PlainModel {
            model: Arc::new(model.clone()),
            parameters,
            variables,
            start,
            table: model.table.clone(),
            counts: model.counts().1.map(|counts| Arc::new(counts.to_vec().into())),
            order: None,
            obstacle: None,
            latent_variance: None,
            has_sigma: model.estimates_variance(),
        };
        let held = HeldGroups::new(joint, Arc::new(effects), plain.origin());
        let integration = Integration::with_points(quadrature)?;
        let mixed = MixedModel::new(plain, held, RowSource::default(), integration, options.observer.clone())?;
        Ok(Self { random: Some((RandomFit::new(mixed, quadrature.is_some(), options)?, loss)), ..self })
    }
}
