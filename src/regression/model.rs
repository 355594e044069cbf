//! A regression by full maximum likelihood, with a linear predictor for each of a distribution's inputs.

use std::sync::Arc;

use super::conditional::{Conditional, Responses};
use super::starts::Starts;
use crate::design::{Absorbed, Design, LevelRow, LinearPredictor, LinearPredictors, Rotation, gathered};
use crate::engine::{Lane, RowLikelihood, RowScore, Terms, Weighted, pair};
use crate::family::{COLLAPSE, Censoring, Domain, Fitted, InputName, Limit, LimitKind, Link, Linked, Observations};
use crate::model::{Basis, Frame, Model, Parameter, StartRequest, THINNED_ROWS};
use crate::numeric::kernels::{TILE, range};
use crate::numeric::parallel::{pieces, spread_sample};
use crate::numeric::skyline::Skyline;
use crate::numeric::{Evaluation, Order, Vector};
use crate::optimize::Shortcuts;
use crate::result::Checksums;
use crate::rows::{Elsewhere, Totals};
use crate::table::Numbers;

/// Above this variance inflation the search runs on orthogonal columns.
const MOST_INFLATION: f64 = 1e7;

/// One input's columns, of which none is aliased, and the parameters that are their coefficients.
#[derive(Clone)]
pub(crate) struct Input {
    /// Standardised.
    pub design: Design,
    pub offset: Option<Numbers>,
    /// One that is not real is the input itself, on its own scale.
    pub parameters: Vec<Parameter>,
}

#[derive(Clone)]
pub(crate) struct Distributional {
    pub responses: Responses,
    pub inputs: Vec<Input>,
    pub predictors: LinearPredictors,
    parameters: Vec<Parameter>,
    basis: Arc<Basis>,
    /// A point u has `centre` + `units` × u as the coefficients of the predictors' columns.
    centre: Vector,
    units: Vector,
    starts: Vec<Vec<f64>>,
    total: f64,
    rotations: Vec<Option<Arc<Rotation>>>,
    elsewhere: Option<Elsewhere>,
}

impl Distributional {
    /// `None` if the sums of the columns overflow.
    pub fn new(responses: Responses, inputs: Vec<Input>, absorbed: Option<Absorbed>) -> Option<Self> {
        let counts = responses.observations.counts.as_ref().map(|counts| counts.as_slice());
        let Starts { candidates, units: input_units, factors, rough } =
            Starts::new(&responses, &inputs, absorbed.as_ref())?;
        let parameters: Vec<Parameter> = inputs.iter().flat_map(|input| input.parameters.clone()).collect();
        let total = responses.observations.total();
        let (mut matrix, mut inverse, mut units, mut parts) =
            (Skyline::default(), Skyline::default(), Vec::new(), Vec::new());
        let rotations: Vec<_> = factors
            .iter()
            .map(|factor| (factor.inflation > MOST_INFLATION).then(|| factor.rotation(total.sqrt())))
            .collect();
        for (((input, factor), &unit), rotation) in inputs.iter().zip(&factors).zip(&input_units).zip(&rotations) {
            let (design, (own, own_inverse)) = match rotation {
                Some(rotation) => (input.design.rotated(rotation), factor.roots(total.sqrt())),
                None => (input.design.clone(), input.design.unstandardiser()),
            };
            matrix.extend_diagonally(&own.scaled(unit));
            inverse.extend_diagonally(&own_inverse.scaled(unit.recip()));
            units.resize(units.len() + design.width, unit);
            parts.push(LinearPredictor { design, offset: input.offset.clone() });
        }
        let (origin, units) = (Vector::from_column_slice(&candidates[0]), Vector::from_vec(units));
        let natural = |start: &Vec<f64>| {
            parameters.iter().zip(start).map(|(parameter, &free)| parameter.domain.constrain(free)).collect()
        };
        let mut model = Self {
            predictors: LinearPredictors {
                parts,
                absorbed: absorbed.map(|absorbed| absorbed.starting_near(&rough, counts, input_units[0])),
            },
            centre: (&inverse * &origin).component_mul(&units),
            basis: Arc::new(Basis { origin, matrix, inverse }),
            starts: candidates.iter().map(natural).collect(),
            responses,
            inputs,
            parameters,
            units,
            total,
            rotations,
            elsewhere: None,
        };
        model.choose_starts();
        Some(model)
    }

    /// From each input and its working columns. It gives only sums and scores.
    pub fn of_partition(responses: Responses, inputs: Vec<(Input, Design)>) -> Self {
        let part = |(input, design): (Input, Design)| (LinearPredictor { design, offset: input.offset.clone() }, input);
        let (parts, inputs): (_, Vec<Input>) = inputs.into_iter().map(part).unzip();
        Self {
            total: responses.observations.total(),
            responses,
            parameters: inputs.iter().flat_map(|input| input.parameters.clone()).collect(),
            inputs,
            predictors: LinearPredictors { parts, absorbed: None },
            basis: Arc::default(),
            centre: Vector::default(),
            units: Vector::default(),
            starts: Vec::new(),
            rotations: Vec::new(),
            elsewhere: None,
        }
    }

    /// With its own rows as only a sample of those that are elsewhere.
    pub fn over(self, elsewhere: Option<Elsewhere>) -> Self {
        let Some(mut elsewhere) = elsewhere else { return self };
        for ((predictor, input), rotation) in
            elsewhere.plan.predictors.iter_mut().zip(&self.inputs).zip(&self.rotations)
        {
            (predictor.standards, predictor.rotation) = (input.design.standards(), rotation.clone());
        }
        Self { total: elsewhere.size().weight, elsewhere: Some(elsewhere), ..self }
    }

    pub fn totals(&self) -> Totals {
        let observations = &self.responses.observations;
        let own = || Totals {
            checksum: Checksums::of_response(&observations.values, self.rows().1),
            censored: observations.censored(),
            ..Totals::default()
        };
        self.elsewhere.as_ref().map_or_else(own, Elsewhere::totals)
    }

    pub fn sum(&self, coefficients: &[f64], order: Order) -> Evaluation {
        match &self.elsewhere {
            Some(elsewhere) => elsewhere.sum(coefficients, order),
            None => self.weighted().sum(&self.predictors, coefficients, order),
        }
    }

    /// Keeps the best start, or a few if there may be several peaks.
    fn choose_starts(&mut self) {
        let thinned = self.at_most(THINNED_ROWS);
        let judged =
            |start: &Vec<f64>| (thinned.as_ref().unwrap_or(self).evaluate(start, Order::Value).value, start.clone());
        let mut judged: Vec<(f64, Vec<f64>)> =
            self.starts.iter().map(judged).filter(|start| start.0.is_finite()).collect();
        judged.sort_by(|a, b| a.0.total_cmp(&b.0));
        judged.dedup();
        let has_many_peaks =
            self.linked().is_some_and(|linked| linked.form.wrappers.components > 1 || linked.form.wrappers.shift);
        judged.truncate(if has_many_peaks {
            24
        } else if self.has_several_peaks() {
            4
        } else {
            1
        });
        if !judged.is_empty() {
            // The last has no slopes, and so covers every row where the others may cover only the sample.
            let spare = self.starts.pop().filter(|_| thinned.is_some() && self.has_several_peaks());
            self.starts = judged.into_iter().map(|start| start.1).chain(spare).collect();
        }
    }

    fn weighted(&self) -> Weighted<'_> {
        Weighted { likelihood: &self.responses, weights: self.rows().1 }
    }

    /// The parameters without their ends.
    pub fn unconstrained(&self, at: &[f64]) -> Vec<f64> {
        self.parameters.iter().zip(at).map(|(parameter, &value)| parameter.domain.unconstrain(value)).collect()
    }

    fn coefficients_at(&self, point: &Vector) -> Vector {
        &self.centre + point.component_mul(&self.units)
    }

    /// How far each parameter is from its start, in its input's units for a typical value of its column.
    pub fn travel(&self, at: &[f64]) -> Vector {
        self.basis.point_of(&self.unconstrained(at))
    }

    /// Every input in every row.
    pub fn input_columns(&self, at: &[f64]) -> Vec<Vec<f64>> {
        self.predictors.inputs(&self.coefficients(at), self.weighted())
    }

    pub fn first_row(&self, linked: &Linked, at: &[f64]) -> Box<dyn Fitted> {
        let mut tiles = self.predictors.tiles(&self.coefficients(at));
        tiles.load(0..1);
        self.responses.row_law(linked, 0, &tiles.inputs)
    }

    fn linked(&self) -> Option<&Linked> {
        if let Conditional::Family(linked) = &self.responses.conditional { Some(linked) } else { None }
    }

    /// A censored row's likelihood stays finite where a power link ends, so nothing holds a search back from there.
    fn edge_of_link(&self, linked: &Linked, at: &[f64]) -> Option<Limit> {
        let InputName { name, domain, .. } = linked.inputs()[0];
        let main = (linked.link.is_power() && domain != Domain::Real).then(|| self.input_columns(at).swap_remove(0))?;
        let (link, (least, greatest)) = (linked.link, range(&main));
        let end = if link.mean(0.0) == 0.0 { "0" } else { "infinity" };
        (least < 1e-8 * greatest).then(|| Limit::unbounded(&format!("the likelihood keeps rising to the edge of what the {link} link allows, where the {name} of some row runs to {end}; use ⟦link={}⟧", Link::of(domain))))
    }

    /// A mixture at the mean of each input.
    fn central_mixture(&self, at: &[f64]) -> Option<(&Linked, Box<dyn Fitted>)> {
        let linked = self.linked().filter(|linked| linked.form.wrappers.components > 1)?;
        let mean = |column: &Vec<f64>| [crate::numeric::kernels::sum(column) / column.len() as f64];
        Some((linked, self.responses.row_law(linked, 0, &self.input_columns(at).iter().map(mean).collect::<Vec<_>>())))
    }

    pub fn intercepts(&self, at: &[f64]) -> Vec<f64> {
        self.predictors.intercepts(&self.coefficients(at), self.weighted())
    }

    pub fn with_observations(&self, observations: Observations) -> Self {
        let mut other = self.clone();
        (other.total, other.responses.observations) = (observations.total(), observations);
        other
    }

    /// The model on a sample of its rows, if it has many more.
    fn at_most(&self, most: usize) -> Option<Self> {
        let count = self.predictors.rows();
        if count <= 4 * most || self.predictors.absorbed.is_some() {
            return None;
        }
        let rows: Vec<usize> = spread_sample(count, most).collect();
        let pick = |column: &Option<Numbers>| column.as_ref().map(|column| gathered(column, &rows));
        let part =
            |part: &LinearPredictor| LinearPredictor { design: part.design.gather(&rows), offset: pick(&part.offset) };
        let observations = self.responses.observations.gather(rows.iter().copied());
        Some(Self {
            total: observations.total(),
            responses: Responses {
                conditional: self.responses.conditional.clone(),
                observations,
                trials: pick(&self.responses.trials),
            },
            predictors: LinearPredictors { parts: self.predictors.parts.iter().map(part).collect(), absorbed: None },
            // They serve only the scores, which a sample is never asked for.
            inputs: Vec::new(),
            elsewhere: None,
            ..self.clone()
        })
    }

    /// Calls `visit` with each row and its place in the terms, which are not weighted.
    fn visit_terms(&self, coefficients: &[f64], order: Order, mut visit: impl FnMut(usize, usize, &Terms)) {
        let columns = self.predictors.inputs(coefficients, self.weighted());
        let (mut terms, mut inputs): (_, Vec<Lane>) =
            (Terms::new(columns.len(), order), vec![[0.0; TILE]; columns.len()]);
        for tile in pieces(0..self.predictors.rows(), TILE) {
            inputs
                .iter_mut()
                .zip(&columns)
                .for_each(|(input, column)| input[..tile.len()].copy_from_slice(&column[tile.clone()]));
            self.responses.terms(tile.clone(), &inputs, order, &mut terms);
            tile.enumerate().for_each(|(place, row)| visit(row, place, &terms));
        }
    }

    pub fn scores_with(&self, at: &[f64], coefficients: &[f64], visit: &mut dyn FnMut(RowScore)) {
        let score = |row: usize| RowScore { count: self.responses.observations.count(row), ..RowScore::of(row, &[]) };
        let Some(absorbed) = &self.predictors.absorbed else {
            return self.visit_terms(coefficients, Order::Gradient, |row, place, terms| {
                visit(RowScore { slopes: &self.slopes(at, row, |k| -terms.first[k][place]), ..score(row) });
            });
        };
        let (size, mut derivatives) = (self.inputs.len(), Vec::new());
        self.visit_terms(coefficients, Order::Hessian, |_, place, terms| {
            derivatives.extend((0..size).map(|k| [-terms.first[k][place], terms.second[pair(k, 0)][place]]));
        });
        let level_row = |row: usize| {
            let [slopes, cross] = [0, 1].map(|which| self.slopes(at, row, |k| derivatives[row * size + k][which]));
            LevelRow {
                score: score(row),
                slopes,
                cross,
                own_slope: derivatives[row * size][0],
                own: derivatives[row * size][1],
            }
        };
        absorbed.visit_scores(at.len(), level_row, visit);
    }

    /// The gradient in the parameters of a function of one row's inputs.
    fn slopes(&self, at: &[f64], row: usize, by_input: impl Fn(usize) -> f64) -> Vec<(usize, f64)> {
        let mut slopes = Vec::new();
        for (k, (input, span)) in self.inputs.iter().zip(self.predictors.spans()).enumerate() {
            let entries = input.design.entries(row).map(|(column, value)| (span.start + column, value));
            slopes.extend(entries.map(|(index, value)| {
                (index, by_input(k) * value / self.parameters[index].domain.slopes(at[index]).0)
            }));
        }
        slopes
    }
}

impl Shortcuts for Distributional {
    fn hessian_cost(&self) -> f64 {
        self.predictors.information_cost()
    }
}

impl Model for Distributional {
    fn shortcuts(&self) -> Option<&dyn Shortcuts> {
        (!self.has_several_peaks() && self.predictors.absorbed.is_none() && self.elsewhere.is_none()).then_some(self)
    }
    fn parameters(&self) -> &[Parameter] {
        &self.parameters
    }

    fn evaluate(&self, at: &[f64], order: Order) -> Evaluation {
        let mut total = self.basis.in_parameters(&self.unconstrained(at), |point| self.evaluate_in_basis(point, order));
        for (index, parameter) in self
            .parameters
            .iter()
            .enumerate()
            .take(total.gradient.len())
            .filter(|(_, parameter)| parameter.domain != Domain::Real)
        {
            let (first, second) = parameter.domain.slopes(at[index]);
            total.gradient[index] /= first;
            if order.has_curvature() {
                total.curvature[(index, index)] -=
                    if order == Order::Hessian { total.gradient[index] * second } else { 0.0 };
                total.curvature.row_mut(index).unscale_mut(first);
                total.curvature.column_mut(index).unscale_mut(first);
            }
        }
        total
    }

    fn total(&self) -> Option<f64> {
        Some(self.total)
    }

    fn starts(&self, _: StartRequest) -> Vec<Vec<f64>> {
        self.starts.clone()
    }

    fn has_several_peaks(&self) -> bool {
        let Conditional::Family(linked) = &self.responses.conditional else { return false };
        linked.form.law().has_several_peaks() || !linked.form.is_plain() || self.responses.observations.is_truncated()
    }

    /// An end of the distribution may sit on the edge of an interval.
    fn has_corners(&self) -> bool {
        matches!(&self.responses.conditional, Conditional::Family(linked) if linked.form.law().has_moving_end() || linked.form.wrappers.shift)
            && matches!(self.responses.observations.censoring, Censoring::Interval(_))
            || self.linked().is_some_and(|linked| linked.form.capped().is_some())
                && !self.responses.observations.is_complete()
    }

    fn is_convex(&self) -> bool {
        !matches!(self.responses.conditional, Conditional::Family(_))
    }

    fn frames(&self, start: &[f64]) -> Vec<Frame> {
        let frame =
            |(index, origin): (usize, f64)| Frame { origin, scale: 1.0 / self.basis.inverse.column_length(index) };
        self.unconstrained(start).into_iter().enumerate().map(frame).collect()
    }

    fn basis(&self) -> Option<&Basis> {
        Some(&self.basis)
    }

    fn evaluate_in_basis(&self, point: &Vector, order: Order) -> Evaluation {
        let mut total = self.sum(self.coefficients_at(point).as_slice(), order);
        total.value /= self.total;
        total.gradient.iter_mut().zip(&self.units).for_each(|(slope, unit)| *slope *= unit / self.total);
        for (column, own) in total.curvature.as_mut_slice().chunks_mut(point.len().max(1)).zip(&self.units) {
            let own = own / self.total;
            column.iter_mut().zip(self.units.as_slice()).for_each(|(entry, unit)| *entry *= unit * own);
        }
        total
    }

    /// The link's; or the family's own, if only its main parameter varies.
    fn limit(&self, at: &[f64]) -> Option<Limit> {
        let Conditional::Family(linked) = &self.responses.conditional else { return None };
        let (law, spans) = (linked.form.law(), self.predictors.spans());
        if let Some(edge) = self.edge_of_link(linked, at) {
            return Some(edge);
        }
        if spans[1..law.estimated()].iter().any(|span| span.len() > 1) {
            return None;
        }
        let (first, observations) = (self.first_row(linked, at), &self.responses.observations);
        let has_one_shift = linked.form.wrappers.shift && spans[linked.form.shift_place()].len() == 1;
        first.limit(has_one_shift.then(|| linked.form.least_values(observations).0 - first.shift())).filter(|limit| {
            // Each row has its own end, which can close on its value if that is exact.
            limit.kind == LimitKind::Family || (0..observations.rows()).any(|row| observations.get(row).is_exact())
        })
    }

    fn ceiling(&self) -> Option<(usize, f64)> {
        let linked = self.linked()?;
        let input = linked.form.capped()?;
        let span = Some(self.predictors.spans()[input].clone()).filter(|span| span.len() == 1)?;
        let is_plain = self.parameters[span.start].name == linked.inputs()[input].name;
        // The way through the basis rounds the parameter, which must not take it past the least value.
        let least = linked.form.least_values(&self.responses.observations).0;
        Some((span.start, least - 1e-13 * least.abs())).filter(|cap| is_plain && cap.1.is_finite())
    }

    fn relabelled(&self, at: &[f64]) -> Option<Vec<f64>> {
        let (linked, mixture) = self.central_mixture(at)?;
        let (order, spans, weights) = (mixture.reordering()?, self.predictors.spans(), mixture.components());
        let first_weight = spans[linked.own_inputs()].clone();
        let (size, mut sorted) = (first_weight.start / order.len(), at.to_vec());
        for (new, &old) in order.iter().enumerate() {
            sorted[new * size..][..size].copy_from_slice(&at[old * size..][..size]);
        }
        if self.parameters[first_weight.start].domain == Domain::Real {
            // Two components, with a formula for the log odds of the first.
            first_weight.for_each(|place| sorted[place] = -at[place]);
        } else {
            sorted[first_weight.start..]
                .iter_mut()
                .zip(&order[..order.len() - 1])
                .for_each(|(weight, &old)| *weight = weights[old].0);
        }
        Some(sorted)
    }

    fn flaw(&self, at: &[f64]) -> Option<String> {
        let (linked, mixture) = self.central_mixture(at)?;
        let size = self.predictors.spans()[linked.form.law().estimated() - 1].end;
        mixture.is_collapsed(self.total, size, None).then(|| COLLAPSE.into())
    }

    fn rows(&self) -> (usize, Option<&[f64]>) {
        (self.predictors.rows(), self.responses.observations.counts.as_ref().map(|counts| counts.as_slice()))
    }

    fn absorbed(&self) -> usize {
        self.predictors.absorbed.as_ref().map_or(0, Absorbed::levels)
    }

    fn recounted(&self, counts: Vec<f64>) -> Option<Box<dyn Model>> {
        Some(Box::new(self.with_observations(Observations {
            counts: Some(Arc::new(counts.into())),
            ..self.responses.observations.clone()
        })))
    }

    /// A sample may miss a level of a factor, or most of the failures, and then it is no guide.
    fn thinned(&self) -> Option<Box<dyn Model>> {
        if self.elsewhere.is_some() {
            return Some(Box::new(Self {
                total: self.responses.observations.total(),
                elsewhere: None,
                ..self.clone()
            }));
        }
        let model = self.at_most(THINNED_ROWS).filter(|_| self.parameters.len() <= 32)?;
        let observations = &model.responses.observations;
        let observed = (0..observations.rows()).filter(|&row| observations.get(row).upper.is_finite()).count();
        (observed > 20 * self.parameters.len()).then(|| Box::new(model) as Box<dyn Model>)
    }

    fn elsewhere(&self) -> Option<&Elsewhere> {
        self.elsewhere.as_ref()
    }

    fn coefficients(&self, at: &[f64]) -> Vec<f64> {
        self.coefficients_at(&self.travel(at)).data.into()
    }

    fn scores(&self, at: &[f64], visit: &mut dyn FnMut(RowScore)) {
        self.scores_with(at, &self.coefficients(at), visit);
    }
}
