//! A likelihood written with expressions.
//!
//! Each row's log-likelihood is an outer function of at most three inner expressions, and the chain
//! rule joins their derivatives.

use std::sync::Arc;

use super::compiled::{Compiled, Outer, Precisions};
use super::function::describe_part;
use super::start_search::StartSearch;
use super::{Model, Parameter, StartRequest, THINNED_ROWS};
use crate::Result;
use crate::engine::{RowLikelihood, RowScore, Terms, Weighted};
use crate::expr::{Id, Machine, Program, Syntax};
use crate::family::{Domain, Limit, Sketch};
use crate::numeric::kernels::{TILE, sum};
use crate::numeric::parallel::spread_sample;
use crate::numeric::special::HALF_LN_TAU;
use crate::numeric::{Evaluation, Order};
use crate::optimize::Approach;
use crate::rows::{Ask, Elsewhere};
use crate::table::{Numbers, Table};
use crate::words::{assignments, number};

#[derive(Clone)]
pub(crate) struct ExpressionModel {
    pub syntax: Arc<Syntax>,
    pub parts: Vec<Id>,
    pub table: Table,
    pub outer: Outer,
    pub compiled: Arc<Compiled>,
    counts: Option<Numbers>,
    total: f64,
    parameters: Vec<Parameter>,
    /// The mean square of the response, below a tiny share of which a residual is only rounding.
    response_square: f64,
    pub ln_precisions: f64,
    elsewhere: Option<Elsewhere>,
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
                compiled
                    .graph
                    .as_parameters(part.value)
                    .into_iter()
                    .for_each(|index| parameters[index].domain = domain);
            }
        }
        let total = counts.as_ref().map_or(table.rows() as f64, |counts| sum(counts));
        let mut response_square = 0.0;
        if let Outer::Squares(precisions) = &outer {
            compiled.run(&vec![1.0; names.len()], 0, 0..table.rows(), |tile, machine| {
                let squares = tile.zip(machine.get(compiled.inner[0].value)).map(|(row, y)| precisions.at(row) * y * y);
                response_square += squares.sum::<f64>() / table.rows() as f64;
            });
        }
        let response_square = if response_square.is_normal() { response_square } else { 1e-14 };
        let ln_precisions = match &outer {
            Outer::Squares(Precisions { values: Some(values), .. }) => {
                values.iter().map(|value| value.ln()).sum::<f64>()
            }
            _ => 0.0,
        };
        Ok(Self {
            syntax,
            parts,
            table,
            outer,
            compiled,
            counts,
            total,
            parameters,
            response_square,
            ln_precisions,
            elsewhere: None,
        })
    }

    /// With its own rows as only a sample of those that are elsewhere.
    pub fn over(self, elsewhere: Option<Elsewhere>) -> Self {
        let Some(size) = elsewhere.as_ref().map(Elsewhere::size) else { return self };
        Self { total: if self.counts.is_some() { size.weight } else { size.rows as f64 }, elsewhere, ..self }
    }

    pub fn sum(&self, at: &[f64], order: Order) -> Evaluation {
        match &self.elsewhere {
            Some(elsewhere) => elsewhere.sum(at, order),
            None => Weighted { likelihood: &self.outer, weights: self.rows().1 }.sum(&*self.compiled, at, order),
        }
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
    fn gathered(&self, rows: Vec<usize>, counts: Option<&[f64]>) -> Option<Self> {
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
        self.gathered(spread_sample(self.table.rows(), rows).collect(), self.rows().1)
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
            None => format!(
                "{} is impossible with {}",
                number(observations.get(row).typical()),
                assignments(parameters.iter().map(|parameter| parameter.0), &inner)
            ),
        }
    }
}

impl Model for ExpressionModel {
    fn parameters(&self) -> &[Parameter] {
        &self.parameters
    }

    fn evaluate(&self, at: &[f64], order: Order) -> Evaluation {
        self.sum(at, order).times(1.0 / self.total)
    }

    fn elsewhere(&self) -> Option<&Elsewhere> {
        self.elsewhere.as_ref()
    }

    fn total(&self) -> Option<f64> {
        Some(self.total)
    }

    fn starts(&self, request: StartRequest) -> Vec<Vec<f64>> {
        let small = self.at_most(400);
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
                    self.compiled
                        .graph
                        .as_parameters(part.value)
                        .into_iter()
                        .for_each(|index| search.prefer(index, value));
                }
            }
        }
        search.run()
    }

    fn has_several_peaks(&self) -> bool {
        true
    }

    fn has_corners(&self) -> bool {
        self.compiled.has_corners
    }

    fn start_chooses_peak(&self) -> bool {
        true
    }

    fn unit(&self, value: f64) -> Option<f64> {
        Some(if self.is_least_squares() { 2.0 * value + 1e-16 * self.response_square } else { 1.0 })
    }

    /// Least squares minimises RSS/(2n), and reports the normal likelihood with its variance at RSS/n.
    fn reported(&self, value: f64) -> f64 {
        let Outer::Squares(precisions) = &self.outer else { return value };
        let own = if precisions.are_known { value + HALF_LN_TAU } else { 0.5 * (2.0 * value).ln() + 0.5 + HALF_LN_TAU };
        own - 0.5 * self.elsewhere.as_ref().map_or(self.ln_precisions, |elsewhere| elsewhere.totals().log_weights)
            / self.total
    }

    fn approaches(&self) -> &'static [Approach] {
        use Approach::{LineSearch, TrustCurvature, TrustMagnitude};
        if self.is_least_squares() {
            &[TrustCurvature, TrustMagnitude, LineSearch]
        } else {
            &[LineSearch, TrustCurvature]
        }
    }

    fn limit(&self, at: &[f64]) -> Option<Limit> {
        let Outer::Family(family, _) = &self.outer else { return None };
        let mut limit = None;
        self.compiled.run(at, 0, 0..1, |_, machine| limit = family.law().limit(&self.compiled.values(machine, 0)));
        limit
    }

    fn fault(&self, at: &[f64]) -> Option<String> {
        if let Some(elsewhere) = &self.elsewhere {
            return elsewhere.ask(Ask::Fault { at: at.into() }).ok()?.fault;
        }
        let mut first = None;
        self.visit_terms(at, Order::Value, |row, place, machine, terms| {
            if first.is_none() && !terms.values[place].is_finite() {
                first = Some((row, self.compiled.values(machine, place)));
            }
        });
        first.map(|(row, inner)| self.table.error_on(row, self.row_fault(at, row, inner)).to_string())
    }

    fn information(&self) -> Order {
        if self.is_least_squares() { Order::Expected } else { Order::Hessian }
    }

    fn rows(&self) -> (usize, Option<&[f64]>) {
        (self.table.rows(), self.counts.as_ref().map(|counts| counts.as_slice()))
    }

    fn recounted(&self, counts: Vec<f64>) -> Option<Box<dyn Model>> {
        Some(Box::new(self.gathered((0..counts.len()).filter(|&row| counts[row] > 0.0).collect(), Some(&counts))?))
    }

    fn thinned(&self) -> Option<Box<dyn Model>> {
        let rows = match self.table.rows() {
            all if self.elsewhere.is_some() => all,
            all => (all > 4 * THINNED_ROWS).then_some(THINNED_ROWS)?,
        };
        Some(Box::new(self.at_most(rows)?))
    }

    fn scores(&self, at: &[f64], visit: &mut dyn FnMut(RowScore)) {
        let mut slopes = Vec::new();
        self.visit_terms(at, Order::Gradient, |row, place, machine, terms| {
            let (outer, residual, weight) = match &self.outer {
                Outer::Squares(precisions) => ([-1.0, 1.0, 0.0], terms.first[0][place], Some(precisions.at(row))),
                _ => (std::array::from_fn(|k| terms.first.get(k).map_or(0.0, |first| -first[place])), 1.0, None),
            };
            self.compiled.slopes(machine, place, outer, &mut slopes);
            visit(RowScore { residual, weight, count: self.count(row), ..RowScore::of(row, &slopes) });
        });
    }
}
