//! A likelihood written with expressions.
//!
//! Each row's log-likelihood is an outer function of at most three inner expressions, and the chain
//! rule joins their derivatives.

use std::sync::Arc;

use super::compiled::{Compiled, Outer, Precisions};
use super::function::describe_part;
use super::reparameterisation::Scaling;
use super::start_search::StartSearch;
use super::{
    Diagnosis, Model, ObjectiveKind, Parameter, Properties, ROUNDING_SHARE, RowModel, SUBSAMPLE_ROWS, StartRequest,
};
use crate::estimation::partition::{Answer, Partition, Plan, Query, RowSource, Size, Totals, checksum_of};
use crate::family::likelihood::{Meat, RowLikelihood, RowScore, Scatter, Scores, Terms, Weighted};
use crate::family::{Domain, Sketch};
use crate::formula::expr::{Id, Machine, Program, Syntax};
use crate::message::{Cause, Result, assignments, number};
use crate::numeric::kernels::{TILE, sum};
use crate::numeric::parallel::spread_sample;
use crate::numeric::{Evaluation, Order};
use crate::optimize::Approach::{LineSearch, TrustCurvature, TrustMagnitude};
use crate::supervision::abandon;
use crate::table::{Numbers, Table};

/// The search for starts tries thousands of points, on no more rows than this.
const START_SEARCH_ROWS: usize = 400;
/// It stands in for the mean square of a response that is 0, or has parameters in it.
const UNKNOWN_SQUARE: f64 = 1e-14;

#[derive(Clone)]
pub(crate) struct ExpressionModel {
    pub syntax: Arc<Syntax>,
    pub parts: Vec<Id>,
    pub table: Table,
    pub outer: Outer,
    pub compiled: Arc<Compiled>,
    counts: Option<Numbers>,
    parameters: Vec<Parameter>,
    pub properties: Properties,
    source: RowSource,
    plan: Option<Arc<dyn Plan>>,
}

impl ExpressionModel {
    pub fn new(
        syntax: Arc<Syntax>,
        parts: Vec<Id>,
        outer: Outer,
        names: &[String],
        table: Table,
        counts: Option<Numbers>,
    ) -> Result<Self> {
        let family = if let Outer::Family(family, _) = &outer { Some(*family) } else { None };
        let compiled = Arc::new(Compiled::new(&syntax, &parts, family, &table, names)?);
        let mut parameters: Vec<Parameter> = names.iter().map(|name| Parameter::new(name, Domain::Real)).collect();
        if let Outer::Family(family, _) = &outer {
            for (part, &(_, domain)) in compiled
                .inner
                .iter()
                .zip(family.law().parameters())
                .filter(|(_, parameter)| parameter.1 != Domain::Real)
            {
                for index in compiled.graph.as_parameters(part.value) {
                    parameters[index].domain = domain;
                }
            }
        }
        let total = counts.as_ref().map_or(table.rows() as f64, |counts| sum(counts));
        let mut properties = Properties {
            has_several_peaks: true,
            has_corners: compiled.has_corners,
            start_chooses_peak: true,
            approaches: &[LineSearch, TrustCurvature],
            ..Properties::of_likelihood(total)
        };
        if let Outer::Squares(precisions) = &outer {
            let mut square = 0.0;
            compiled.run(&vec![1.0; names.len()], 0, 0..table.rows(), |tile, machine| {
                let squares = tile.zip(machine.get(compiled.inner[0].value)).map(|(row, y)| precisions.at(row) * y * y);
                square += squares.sum::<f64>() / table.rows() as f64;
            });
            let floor = ROUNDING_SHARE * if square.is_normal() { square } else { UNKNOWN_SQUARE };
            properties.kind =
                ObjectiveKind::Squares { floor, has_known_variance: precisions.are_known, mean_log_precision: 0.0 };
            properties.approaches = &[TrustCurvature, TrustMagnitude, LineSearch];
            properties.uses_expected_information = true;
        }
        let source = RowSource::default();
        Ok(Self { syntax, parts, table, outer, compiled, counts, parameters, properties, source, plan: None })
    }

    /// As the model of all the rows of `source`.
    pub fn of_source(self, source: RowSource, plan: Arc<dyn Plan>) -> Self {
        let size = source.size(Size::new(self.table.rows(), self.total()));
        let total = if self.counts.is_some() { size.weight } else { size.rows as f64 };
        let properties = Properties { total: Some(total), is_costly: source.has_costly_passes(), ..self.properties };
        let mut model = Self { properties, source, plan: Some(plan), ..self };
        let has_precisions = matches!(model.outer, Outer::Squares(Precisions { values: Some(_), .. }));
        let log_weights = if has_precisions { model.totals().log_weights } else { 0.0 };
        if let ObjectiveKind::Squares { mean_log_precision, .. } = &mut model.properties.kind {
            *mean_log_precision = log_weights / total;
        }
        model
    }

    pub fn total(&self) -> f64 {
        self.properties.total.unwrap_or(f64::NAN)
    }

    pub fn totals(&self) -> Totals {
        self.source.totals(self)
    }

    pub fn has_response(&self) -> bool {
        match self.outer {
            Outer::Family(..) => true,
            Outer::Squares(_) => !self.compiled.graph.has_parameters(self.compiled.inner[0].value),
            Outer::Density => false,
        }
    }

    fn own_totals(&self) -> Totals {
        let (mut totals, counts) = (Totals::default(), self.counts().1);
        match &self.outer {
            Outer::Family(_, observations) => {
                totals.checksum = checksum_of(&observations.values, counts);
                totals.censored = observations.censored();
            }
            Outer::Squares(Precisions { values, .. }) => {
                let precisions = values.as_ref().map(|values| values.as_slice());
                totals.checksum =
                    checksum_of(&self.column(0, &vec![0.0; self.parameters.len()]), precisions.or(counts));
                totals.log_weights = precisions.unwrap_or_default().iter().map(|value| value.ln()).sum();
            }
            Outer::Density => {}
        }
        totals
    }

    pub fn names(&self) -> Vec<String> {
        self.parameters.iter().map(|parameter| parameter.name.clone()).collect()
    }

    pub fn is_least_squares(&self) -> bool {
        matches!(self.outer, Outer::Squares(_))
    }

    /// Whether it is least squares with a variance still to be estimated.
    pub fn estimates_variance(&self) -> bool {
        matches!(&self.outer, Outer::Squares(precisions) if !precisions.are_known)
    }

    /// Keeps each parameter within the range that its use suggests, where `may` allows.
    pub fn assume_ranges(&mut self, may: impl Fn(&str, Domain) -> bool) {
        for (parameter, &range) in self.parameters.iter_mut().zip(&self.compiled.ranges) {
            if parameter.domain == Domain::Real && range != Domain::Real && may(&parameter.name, range) {
                (parameter.domain, parameter.is_assumed) = (range, true);
            }
        }
    }

    fn count(&self, row: usize) -> f64 {
        self.counts.as_ref().map_or(1.0, |counts| counts[row])
    }

    /// Calls `visit` with each row, its place in the machine, and its terms.
    fn visit_terms(&self, at: &[f64], order: Order, mut visit: impl FnMut(usize, usize, &Machine, &Terms)) {
        let (mut terms, mut inputs) = (Terms::new(self.parts.len(), order), vec![[0.0; TILE]; self.parts.len()]);
        self.compiled.run(at, usize::from(order.has_gradient()), 0..self.table.rows(), |tile, machine| {
            self.compiled.load(machine, &mut inputs);
            self.outer.terms(tile.clone(), &inputs, order, &mut terms);
            tile.enumerate().for_each(|(place, row)| visit(row, place, machine, &terms));
        });
    }

    /// The model on some of its rows, each taken `counts` times.
    pub fn gathered(&self, rows: Vec<usize>, counts: Option<&[f64]>) -> Option<Self> {
        let outer = match &self.outer {
            Outer::Family(family, observations) => Outer::Family(*family, observations.gather(rows.iter().copied())),
            Outer::Squares(Precisions { values, are_known }) => Outer::Squares(Precisions {
                values: values.as_ref().map(|values| Arc::new(rows.iter().map(|&row| values[row]).collect())),
                are_known: *are_known,
            }),
            Outer::Density => Outer::Density,
        };
        let counts = counts.map(|counts| Arc::new(rows.iter().map(|&row| counts[row]).collect()));
        let model =
            Self::new(self.syntax.clone(), self.parts.clone(), outer, &self.names(), self.table.gather(rows), counts);
        Some(Self { parameters: self.parameters.clone(), ..model.ok()? })
    }

    /// The same model of other rows.
    pub fn with_data(&self, outer: Outer, table: Table) -> Option<Self> {
        let model = Self::new(self.syntax.clone(), self.parts.clone(), outer, &self.names(), table, None);
        Some(Self { parameters: self.parameters.clone(), ..model.ok()? })
    }

    pub fn at_most(&self, rows: usize) -> Option<Self> {
        self.gathered(spread_sample(self.table.rows(), rows).collect(), self.counts().1)
    }

    /// One inner expression in every row.
    pub fn column(&self, part: usize, at: &[f64]) -> Vec<f64> {
        Program::column(&self.compiled.graph, self.compiled.inner[part].value, at, self.table.rows())
    }

    /// Parameters in which a least-squares model is jointly linear.
    fn linear_parameters(&self) -> Vec<usize> {
        let mut linear: Vec<usize> = Vec::new();
        for index in (0..self.parameters.len())
            .filter(|&index| self.is_least_squares() && self.parameters[index].domain == Domain::Real)
        {
            // A corner's place has no second derivative either.
            if self.compiled.graph.decides_a_branch(index) {
                continue;
            }
            let is_in = |other: usize| other == index || linear.contains(&other);
            if !self.compiled.inner.iter().flat_map(|part| &part.second).any(|&(i, j, _)| is_in(i) && is_in(j)) {
                linear.push(index);
            }
        }
        linear
    }

    fn scores(&self, at: &[f64], visit: Scores) {
        let mut gradient = Vec::new();
        self.visit_terms(at, Order::Gradient, |row, place, machine, terms| {
            let (outer, residual, weight) = match &self.outer {
                Outer::Squares(precisions) => ([-1.0, 1.0, 0.0], terms.first[0][place], Some(precisions.at(row))),
                _ => (std::array::from_fn(|k| terms.first.get(k).map_or(0.0, |first| -first[place])), 1.0, None),
            };
            self.compiled.gradient(machine, place, outer, &mut gradient);
            visit(RowScore { residual, weight, count: self.count(row), ..RowScore::of(row, &gradient) });
        });
    }

    fn first_fault(&self, at: &[f64]) -> Option<String> {
        let mut first = None;
        self.visit_terms(at, Order::Value, |row, place, machine, terms| {
            if first.is_none() && !terms.values[place].is_finite() {
                first = Some((row, self.compiled.values(machine, place)));
            }
        });
        first.map(|(row, inner)| self.table.error_on(row, self.row_fault(at, row, inner)).to_string())
    }

    fn row_fault(&self, at: &[f64], row: usize, inner: [f64; 3]) -> String {
        let graph = &self.compiled.graph;
        if let Some((part, value)) =
            self.compiled.inner.iter().find_map(|part| graph.first_not_finite(part.value, at, row))
        {
            return describe_part(&self.syntax, part, value);
        }
        let Outer::Family(family, observations) = &self.outer else { return "the residual overflows".into() };
        let parameters = family.law().parameters();
        match parameters.iter().zip(inner).find(|((_, domain), value)| !domain.contains(*value)) {
            Some(((name, domain), value)) => {
                format!("{name} is {} and must be {}", number(value), domain.description())
            }
            None => {
                let own = assignments(parameters.iter().map(|parameter| parameter.0), &inner);
                format!("{} is impossible with {own}", number(observations.get(row).typical()))
            }
        }
    }
}

impl Model for ExpressionModel {
    fn parameters(&self) -> &[Parameter] {
        &self.parameters
    }

    fn evaluate(&self, at: &[f64], order: Order) -> Evaluation {
        self.source.sum(self, at, order).times(1.0 / self.total())
    }

    fn starts(&self, request: StartRequest) -> Vec<Vec<f64>> {
        let small = self.at_most(START_SEARCH_ROWS);
        let small = small.as_ref().unwrap_or(self);
        let mut search =
            StartSearch::new(small, request).with_linear(self.linear_parameters()).within(&self.compiled.ranges);
        for column in
            self.syntax.names(self.syntax.root()).into_iter().filter_map(|name| small.table.numbers(name).ok())
        {
            search.learn_column(&column);
        }
        if let Outer::Family(family, observations) = &self.outer {
            let (law, given) = (family.law(), small.column(self.parts.len() - 1, &vec![1.0; self.parameters.len()])[0]);
            for start in law.starts(&Sketch::new(observations, law.support(), given)) {
                for ((part, &(_, domain)), value) in self.compiled.inner.iter().zip(law.parameters()).zip(start) {
                    search.learn_value(domain.unconstrain(value));
                    search.learn_value(value);
                    for index in self.compiled.graph.as_parameters(part.value) {
                        search.prefer(index, value);
                    }
                }
            }
        }
        search.run()
    }

    fn subsample(&self) -> Option<Box<dyn Model>> {
        let rows = match self.table.rows() {
            held if self.properties.is_costly => held,
            all => (all > 4 * SUBSAMPLE_ROWS).then_some(SUBSAMPLE_ROWS)?,
        };
        Some(Box::new(self.at_most(rows)?))
    }

    fn properties(&self) -> &Properties {
        &self.properties
    }

    fn scalings(&self, start: &[f64]) -> Vec<Scaling> {
        Scaling::by_size(self, start)
    }

    fn rows(&self) -> Option<&dyn RowModel> {
        Some(self)
    }
}

impl Diagnosis for ExpressionModel {
    fn limit(&self, at: &[f64]) -> Option<Cause> {
        let Outer::Family(family, _) = &self.outer else { return None };
        let mut limit = None;
        self.compiled.run(at, 0, 0..1, |_, machine| limit = family.law().limit(&self.compiled.values(machine, 0)));
        limit
    }

    fn fault(&self, at: &[f64]) -> Option<String> {
        self.source.fold(self, Query::Fault { at: at.into() }).unwrap_or_else(|error| abandon(error)).fault
    }
}

impl RowModel for ExpressionModel {
    fn table(&self) -> Option<&Table> {
        Some(&self.table)
    }

    fn counts(&self) -> (usize, Option<&[f64]>) {
        (self.table.rows(), self.counts.as_ref().map(|counts| counts.as_slice()))
    }

    fn recounted(&self, counts: Vec<f64>) -> Option<Box<dyn Model>> {
        Some(Box::new(self.gathered((0..counts.len()).filter(|&row| counts[row] > 0.0).collect(), Some(&counts))?))
    }

    fn meat(&self, at: &[f64], scatter: Scatter) -> Result<Meat> {
        self.source.meat(self, at, at.into(), scatter)
    }
}

impl Partition for ExpressionModel {
    fn answer(&self, query: &Query) -> Result<Answer> {
        Ok(match query {
            Query::Sum { coefficients, order } => {
                let rows = Weighted { likelihood: &self.outer, weights: self.counts().1 };
                Answer::of_sum(rows.sum(&*self.compiled, coefficients, *order))
            }
            Query::Meat { at, scatter, .. } => {
                Answer::of_meat(scatter.meat(&|visit| self.scores(at, visit), self.table())?)
            }
            Query::Fault { at } => Answer { fault: self.first_fault(at), ..Answer::default() },
            Query::Totals => Answer::of_totals(self.own_totals()),
            _ => Answer::default(),
        })
    }

    fn plan(&self) -> Option<Arc<dyn Plan>> {
        self.plan.clone()
    }
}
