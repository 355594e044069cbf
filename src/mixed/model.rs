//! The marginal likelihood as an objective, in the parameters of the model without random effects and then those of Λ.

use std::sync::Arc;

use super::gaussian::{CrossProducts, Reduced};
use super::job::Conditioned;
use super::laplace::Inner;
use super::quadrature::Rule;
use super::terms::RandomEffects;
use crate::Options;
use crate::design::LinearPredictors;
use crate::engine::RowLikelihood;
use crate::error::{Error, Result};
use crate::family::{Domain, Limit};
use crate::fitter::Constraints;
use crate::model::{
    Diagnosis, LinearMap, Map, Model, Parameter, Properties, Reparameterised, Ridge, RowModel, Scaling, StartRequest,
    Variables, unconstrained,
};
use crate::numeric::linalg::Spectrum;
use crate::numeric::parallel::{map, map_if};
use crate::numeric::skyline::Skyline;
use crate::numeric::{Evaluation, Matrix, Order, Vector};
use crate::optimize::Shortcuts;
use crate::progress::Observer;
use crate::smoothing::{self, Dispersion, Penalisable, Smoothing};
use crate::table::Numbers;

/// The Hessian is a central difference of gradients over this share of each variable's scale, and has about 8 digits.
const STEP_SHARE: f64 = 1e-4;
/// So an eigenvalue below this, on a unit diagonal, is only its error.
const MIN_EIGENVALUE: f64 = 2e-7;
/// Nor does the log-likelihood depend on an entry of Λ that bends it by less than this over its whole scale.
const MIN_BEND: f64 = 1e-5;
/// Each node takes two passes over the rows.
const MAX_NODES: usize = 10_000;
/// The sizes that are tried for the diagonal of Λ at the start.
const START_SIZES: [f64; 6] = [0.05, 0.2, 0.6, 2.0, 8.0, 50.0];
/// With few levels the likelihood can have a second peak, and with few rows it costs little to look for it.
const MAX_ROWS_FOR_MORE_STARTS: usize = 3000;
/// With fewer rows, a gradient takes about as long as waking a thread.
const MIN_ROWS_FOR_THREADS: usize = 300;

/// The likelihood of the rows given their random effects.
#[derive(Clone)]
pub(crate) struct Joint {
    pub predictors: LinearPredictors,
    pub likelihood: Arc<dyn RowLikelihood + Send>,
    pub weights: Option<Numbers>,
    /// For each input, a change that is large.
    pub units: Vec<f64>,
    /// What the loss lacks of minus the log-likelihood.
    pub constant: f64,
    /// The responses, if they are normal with the inputs as their mean and ln sd, and the sd has no formula.
    pub normal_values: Option<Numbers>,
}

/// The parameters of the model without random effects.
pub(crate) struct Fixed {
    pub parameters: Vec<Parameter>,
    pub variables: Variables,
    pub start: Vec<f64>,
    pub total: f64,
}

/// How the random effects are integrated out.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Integration {
    /// In a linear model, which REML also integrates over its coefficients.
    Exact {
        is_restricted: bool,
    },
    Laplace,
    Quadrature(usize),
}

#[derive(Clone)]
enum Marginal {
    Gaussian(Arc<CrossProducts>),
    Approximate(Option<Arc<Rule>>),
}

/// What an evaluation leaves for others near it.
enum Nearby {
    Reduced(Box<Reduced>),
    Modes(Vec<Vec<f64>>),
}

#[derive(Clone)]
pub(crate) struct MixedModel {
    pub(super) conditioned: Arc<dyn Conditioned>,
    pub(super) joint: Joint,
    pub(super) effects: Arc<RandomEffects>,
    pub(super) integration: Integration,
    /// The number of parameters before those of Λ.
    pub(super) fixed: usize,
    marginal: Marginal,
    parameters: Arc<[Parameter]>,
    variables: Arc<Variables>,
    properties: Properties,
    start: Vec<f64>,
    /// The optimum, where the choice of a smoothness has found it.
    known_optimum: Option<Vec<f64>>,
    /// The penalty of any smooths. A linear model has it in its cross-products.
    ridge: Option<Arc<Ridge>>,
    pub(super) smoothing: Option<Arc<Smoothing>>,
    observer: Observer,
}

impl MixedModel {
    pub fn new(
        conditioned: Arc<dyn Conditioned>,
        joint: Joint,
        effects: RandomEffects,
        fixed: Fixed,
        integration: Integration,
        observer: Observer,
    ) -> Result<Self> {
        if let Integration::Quadrature(points) = integration {
            if effects.factors.len() > 1 {
                return Err(Error::usage(
                    "⟦quadrature⟧ is for one grouping factor; with more, leave it out for Laplace's approximation",
                ));
            }
            if (points as f64).powi(effects.width() as i32) > MAX_NODES as f64 {
                return Err(Error::usage(format!(
                    "⟦quadrature⟧ has its points for each of a level's {} effects, and may have {MAX_NODES} in all; give fewer",
                    effects.width()
                )));
            }
        }
        let Fixed { mut parameters, mut variables, start, total } = fixed;
        let (fixed, size) = (parameters.len(), parameters.len() + effects.entries.len());
        let name = |(number, &(effect, _)): (usize, &(usize, usize))| {
            format!("lambda{}|{}", number + 1, effects.factor_of(effect).0)
        };
        parameters.extend(
            effects
                .entries
                .iter()
                .enumerate()
                .map(|entry| Parameter { is_internal: true, ..Parameter::new(name(entry), Domain::Real) }),
        );
        let identity = Skyline::from(&Matrix::identity(size - fixed, size - fixed));
        [&mut variables.map.matrix, &mut variables.map.inverse]
            .into_iter()
            .for_each(|matrix| matrix.extend_diagonally(&identity));
        for (vector, value) in
            [(&mut variables.map.origin, 0.0), (&mut variables.centre, 0.0), (&mut variables.units, 1.0)]
        {
            vector.resize_vertically_mut(size, value);
        }
        let uses_expected_information = matches!(integration, Integration::Exact { .. });
        let properties = Properties { uses_expected_information, ..Properties::of_likelihood(total) };
        let (effects, parameters, variables, marginal) =
            (Arc::new(effects), parameters.into(), Arc::new(variables), Marginal::Approximate(None));
        let model = Self {
            conditioned,
            joint: joint.clone(),
            effects,
            integration,
            fixed,
            marginal,
            parameters,
            variables,
            properties,
            start,
            known_optimum: None,
            ridge: None,
            smoothing: None,
            observer,
        };
        Ok(model.with(joint, integration))
    }

    /// With other responses, or another way to integrate.
    pub(super) fn with(&self, joint: Joint, integration: Integration) -> Self {
        let marginal = match (integration, &joint.normal_values) {
            (Integration::Exact { is_restricted }, Some(values)) => {
                let origin = self.coefficients(&self.start);
                let log_scale = is_restricted
                    .then(|| self.coefficient_map().lu().u().diagonal().iter().map(|pivot| pivot.abs().ln()).sum());
                let products = CrossProducts::new(&joint, values, &self.effects, &origin[..self.fixed], log_scale);
                Marginal::Gaussian(Arc::new(match &self.ridge {
                    Some(ridge) => {
                        let places: Vec<usize> = (0..self.fixed).filter(|&place| ridge.weights[place] > 0.0).collect();
                        let roots = Vector::from_iterator(
                            places.len(),
                            places.iter().map(|&place| ridge.weights[place].sqrt()),
                        );
                        products
                            .penalised(&(Matrix::from_diagonal(&roots) * self.coefficient_map().select_rows(&places)))
                    }
                    None => products,
                }))
            }
            (Integration::Quadrature(points), _) => {
                Marginal::Approximate(Some(Arc::new(Rule::new(points, self.effects.width()))))
            }
            _ => Marginal::Approximate(None),
        };
        Self { joint, integration, marginal, ..self.clone() }
    }

    /// At the best smoothness for its smooth `terms`, if it has any.
    pub fn smoothed(self, terms: Vec<smoothing::Term>, options: &Options) -> Result<Self> {
        if terms.is_empty() {
            return Ok(self);
        }
        let (mut model, found) =
            smoothing::select(&self, terms, &Constraints::new(&self, options)?.without_start(), &options.observer);
        if let Some((at, smoothing)) = found {
            model.properties.shrunk = smoothing.shrunk;
            (model.known_optimum, model.smoothing) = (Some(at), Some(Arc::new(smoothing)));
        }
        Ok(model)
    }

    pub(super) fn has_smooths(&self) -> bool {
        self.ridge.is_some()
    }

    /// That of a model with smooths, which has no penalty and is not restricted, so that AIC can compare it.
    pub(super) fn plain_log_likelihood(&self, at: &[f64]) -> Option<f64> {
        let penalty = self.ridge.as_ref()?.sum(at);
        Some(match self.marginal {
            Marginal::Gaussian(_) => {
                let unrestricted = self.with(self.joint.clone(), Integration::Exact { is_restricted: false });
                penalty / at[self.fixed - 1].powi(2) - self.total() * unrestricted.evaluate(at, Order::Value).value
            }
            Marginal::Approximate(_) => penalty - self.total() * self.evaluate(at, Order::Value).value,
        })
    }

    /// In a linear model, the matrix that takes the working coefficients to the user's.
    fn coefficient_map(&self) -> Matrix {
        let matrix = self.variables.map.matrix.dense();
        Matrix::from_fn(self.fixed - 1, self.fixed - 1, |i, j| matrix[(i, j)] / self.variables.units[j])
    }

    /// The working coefficients and then the parameters of Λ, which are 0 if `at` lacks them.
    fn coefficients(&self, at: &[f64]) -> Vec<f64> {
        let mut free = unconstrained(&self.parameters, at);
        free.resize(self.parameters.len(), 0.0);
        self.variables.coefficients(&self.variables.map.point_of(&free))
    }

    pub(super) fn total(&self) -> f64 {
        self.properties.total.unwrap_or(f64::NAN)
    }

    /// Does `work` with each chunk's rows, at the parameters `at`.
    pub(super) fn each_chunk<T: Send>(&self, at: &[f64], work: impl Fn(usize, Inner) -> T + Sync) -> Vec<T> {
        let coefficients = self.coefficients(at);
        let is_relative = matches!(self.marginal, Marginal::Gaussian(_));
        let lambda = self
            .effects
            .lambda(&at[self.fixed..], |input| if is_relative { at[self.fixed - 1] } else { self.joint.units[input] });
        let chunks = &self.effects.chunks;
        map(chunks.len(), |index| {
            work(index, Inner::new(&self.joint, &self.effects, &chunks[index], &coefficients[..self.fixed], &lambda))
        })
    }

    /// The summed loss in the working coefficients, with no Hessian. Nothing is kept between evaluations but what a Hessian
    /// passes on as `nearby`, so a result does not depend on what was evaluated before it, or on which thread.
    fn sum(&self, coefficients: &[f64], order: Order, nearby: Option<&Nearby>) -> Option<(Evaluation, Option<Nearby>)> {
        let ((coefficients, factor), effects) = (coefficients.split_at(self.fixed), &*self.effects);
        let rule = match (&self.marginal, nearby) {
            (Marginal::Gaussian(products), Some(Nearby::Reduced(known))) if known.factor == factor => {
                return Some((products.loss(known, coefficients), None));
            }
            (Marginal::Gaussian(products), _) => {
                let reduced = products.reduced(effects, factor, order.has_gradient())?;
                return Some((products.loss(&reduced, coefficients), Some(Nearby::Reduced(Box::new(reduced)))));
            }
            (Marginal::Approximate(rule), _) => rule.as_deref(),
        };
        let lambda = effects.lambda(factor, |input| self.joint.units[input]);
        let of_chunk = |index: usize| {
            let inner = Inner::new(&self.joint, effects, &effects.chunks[index], coefficients, &lambda);
            let start = if let Some(Nearby::Modes(modes)) = nearby {
                modes[index].clone()
            } else {
                vec![0.0; inner.chunk.size()]
            };
            let mut mode = inner.mode(start)?;
            Some((inner.marginal(&mut mode, rule, order), mode.effects))
        };
        let (sums, modes): (Vec<_>, Vec<_>) = map(effects.chunks.len(), of_chunk).into_iter().collect::<Option<_>>()?;
        let mut sum = sums.into_iter().reduce(Evaluation::plus)?;
        for (slope, &(effect, _)) in sum.gradient.iter_mut().skip(self.fixed).zip(&effects.entries) {
            *slope *= self.joint.units[effects.input_of(effect)];
        }
        sum.value += self.joint.constant;
        Some((sum, Some(Nearby::Modes(modes))))
    }

    /// The change in an entry of Λ over which the likelihood bends: the size of its row, or else the error of a level's mean.
    pub(super) fn scale_of(&self, entry: usize, factor: &[f64]) -> f64 {
        let effect = self.effects.entries[entry].0;
        let squares = self.effects.entries.iter().zip(factor).filter(|own| own.0.0 == effect).map(|own| own.1 * own.1);
        (squares.sum::<f64>() + self.effects.factor_of(effect).1.levels.len() as f64 / self.total()).sqrt()
    }

    fn hessian(&self, point: &Vector, nearby: &Nearby) -> Option<Matrix> {
        let (size, factor) = (point.len(), &point.as_slice()[self.fixed..]);
        let scale =
            |variable: usize| variable.checked_sub(self.fixed).map_or(1.0, |entry| self.scale_of(entry, factor));
        let gradient = |index: usize| {
            let mut moved = point.clone();
            moved[index / 2] += [-STEP_SHARE, STEP_SHARE][index % 2] * scale(index / 2);
            let (sum, _) = self.sum(&self.variables.coefficients(&moved), Order::Gradient, Some(nearby))?;
            Some(self.variables.mean_of(sum, self.total()).gradient)
        };
        let gradients: Vec<Vector> = map_if(self.joint.predictors.rows() >= MIN_ROWS_FOR_THREADS, 2 * size, gradient)
            .into_iter()
            .collect::<Option<_>>()?;
        let slope =
            |i: usize, j: usize| (gradients[2 * j + 1][i] - gradients[2 * j][i]) / (2.0 * STEP_SHARE * scale(j));
        let is_idle = |i: usize| i >= self.fixed && slope(i, i).abs() * scale(i).powi(2) * self.total() < MIN_BEND;
        let mut hessian =
            Matrix::from_fn(
                size,
                size,
                |i, j| if is_idle(i) || is_idle(j) { 0.0 } else { 0.5 * (slope(i, j) + slope(j, i)) },
            );
        // A curvature that is within the error of the differences is made 0, so that the verdict sees a level ridge.
        let (spectrum, diagonal) = (Spectrum::equilibrated(&hessian), hessian.diagonal().abs());
        for (k, value) in spectrum.values.iter().enumerate().filter(|(_, value)| value.abs() < MIN_EIGENVALUE) {
            let direction = spectrum.directions.column(k).component_mul(&diagonal);
            hessian.ger(-value, &direction, &direction, 1.0);
        }
        Some(hessian)
    }

    /// The Hessian with the coefficients independent of the variances, as they are in expectation. The variances have the
    /// curvature of the likelihood in which the coefficients are profiled out.
    fn as_expected(&self, hessian: Matrix) -> Option<Matrix> {
        let (own, rest) = (self.fixed - 1, hessian.nrows() + 1 - self.fixed);
        let (cross, mut expected) = (hessian.view((0, own), (own, rest)), hessian.clone());
        let explained = cross.transpose() * hessian.view((0, 0), (own, own)).into_owned().cholesky()?.solve(&cross);
        expected.view_mut((own, own), (rest, rest)).copy_from(&(hessian.view((own, own), (rest, rest)) - explained));
        expected.view_mut((0, own), (own, rest)).fill(0.0);
        expected.view_mut((own, 0), (rest, own)).fill(0.0);
        Some(expected)
    }

    /// In a linear model, the derivatives of the coefficients' covariance in σ and in each entry of Λ.
    pub(super) fn covariance_slopes(&self, at: &[f64]) -> Option<Vec<Matrix>> {
        let Marginal::Gaussian(products) = &self.marginal else { return None };
        let (reduced, size, sigma) =
            (products.reduced(&self.effects, &at[self.fixed..], true)?, self.fixed - 1, at[self.fixed - 1]);
        let (map, moved) = (self.coefficient_map(), self.coefficient_map() * &reduced.inverse);
        let by_entry = |form: &Matrix| &moved * form.view((0, 0), (size, size)) * moved.transpose() * -sigma.powi(2);
        Some(
            [&moved * map.transpose() * (2.0 * sigma)]
                .into_iter()
                .chain(reduced.form_slopes.iter().map(by_entry))
                .collect(),
        )
    }

    /// A start with this diagonal of Λ, and its loss.
    fn start_with(&self, sizes: &[f64]) -> Option<(f64, Vec<f64>)> {
        let factor: Vec<f64> = self.effects.entries.iter().map(|&(i, j)| if i == j { sizes[i] } else { 0.0 }).collect();
        let (value, coefficients) = match &self.marginal {
            Marginal::Gaussian(products) => {
                let reduced = products.reduced(&self.effects, &factor, false)?;
                let coefficients = products.profiled(&reduced);
                (products.loss(&reduced, &coefficients).value, [coefficients, factor].concat())
            }
            Marginal::Approximate(_) => {
                let coefficients = [&self.coefficients(&self.start)[..self.fixed], &factor].concat();
                (self.sum(&coefficients, Order::Value, None)?.0.value, coefficients)
            }
        };
        value.is_finite().then(|| (value, self.variables.parameters_at(&self.parameters, &coefficients)))
    }
}

impl Reparameterised for MixedModel {
    fn map(&self) -> Map<'_> {
        Map::Linear(&self.variables.map)
    }

    fn evaluate_at(&self, point: &Vector, order: Order) -> Evaluation {
        self.observer.tell("integrating random effects", 0, None);
        let evaluate = || {
            let (sum, nearby) = self.sum(
                &self.variables.coefficients(point),
                if order.has_gradient() { Order::Gradient } else { order },
                None,
            )?;
            let mut mean = self.variables.mean_of(sum, self.total());
            if order.has_hessian() {
                mean.hessian = self.hessian(point, &nearby?)?;
            }
            if order == Order::Expected && self.properties.uses_expected_information {
                mean.hessian = self.as_expected(mean.hessian)?;
            }
            Some(match (&self.ridge, &self.marginal) {
                (Some(ridge), Marginal::Approximate(_)) => ridge.added_to(mean, &self.variables.map, point),
                _ => mean,
            })
        };
        evaluate().unwrap_or_else(|| Evaluation::zeros(point.len(), order).with_value(f64::NAN))
    }

    fn shortcuts(&self) -> Option<&dyn Shortcuts> {
        Some(self)
    }
}

impl Penalisable for MixedModel {
    fn penalised(&self, weights: &[f64]) -> Self {
        let other =
            Self { ridge: Some(Arc::new(Ridge::new(weights, &self.variables.map, self.total()))), ..self.clone() };
        other.with(self.joint.clone(), self.integration)
    }

    fn linear_map(&self) -> &LinearMap {
        &self.variables.map
    }

    fn unpenalised(&self, point: &Vector, order: Order) -> Evaluation {
        let Marginal::Gaussian(products) = &self.marginal else {
            return Self { ridge: None, ..self.clone() }.evaluate_at(point, order).times(self.total());
        };
        let coefficients = self.variables.coefficients(point);
        let squares = products
            .reduced(&self.effects, &coefficients[self.fixed..], false)
            .map(|own| products.squares(&own, &coefficients));
        squares.map_or(Evaluation::of_value(f64::NAN), |squares| self.variables.mean_of(squares, 1.0))
    }

    fn dispersion(&self, at: &[f64]) -> Dispersion {
        Dispersion::Known(if matches!(self.marginal, Marginal::Gaussian(_)) { at[self.fixed - 1].powi(2) } else { 1.0 })
    }

    /// It is so in a linear model. In any other, a Hessian is itself a difference, and cannot be differenced again.
    fn has_steady_information(&self) -> bool {
        true
    }

    fn integrated(&self) -> usize {
        self.fixed - usize::from(matches!(self.marginal, Marginal::Gaussian(_)))
    }
}

impl Shortcuts for MixedModel {
    fn hessian_cost(&self) -> f64 {
        let differenced =
            if self.properties.uses_expected_information { self.effects.entries.len() } else { self.parameters.len() };
        1.0 + 2.0 * differenced as f64
    }
}

impl Diagnosis for MixedModel {
    fn limit(&self, at: &[f64]) -> Option<Limit> {
        self.conditioned.limit(&at[..self.fixed])
    }
}

impl Model for MixedModel {
    fn parameters(&self) -> &[Parameter] {
        &self.parameters
    }

    fn evaluate(&self, at: &[f64], order: Order) -> Evaluation {
        self.variables.map.as_named(&self.parameters, at, order, |point| self.evaluate_at(point, order))
    }

    /// The best size for all the effects at once, and then for each in turn.
    fn starts(&self, _: StartRequest) -> Vec<Vec<f64>> {
        if let Some(known) = &self.known_optimum {
            return vec![known.clone()];
        }
        let (width, mut best) =
            (self.effects.width(), (f64::INFINITY, Vec::new(), vec![START_SIZES[1]; self.effects.width()]));
        for changed in
            std::iter::once(0..width).chain((0..width).filter(|_| width > 1).map(|effect| effect..effect + 1))
        {
            let (mut sizes, mut last) = (best.2.clone(), f64::INFINITY);
            for size in START_SIZES {
                sizes[changed.clone()].fill(size);
                let Some((value, start)) = self.start_with(&sizes).filter(|found| found.0 < last) else { break };
                last = value;
                if value < best.0 {
                    best = (value, start, sizes.clone());
                }
            }
        }
        let is_small = self.joint.predictors.rows() <= MAX_ROWS_FOR_MORE_STARTS;
        let others =
            [START_SIZES[0], START_SIZES[3]].into_iter().filter(|&size| is_small && best.2 != vec![size; width]);
        let others: Vec<Vec<f64>> = others.filter_map(|size| Some(self.start_with(&vec![size; width])?.1)).collect();
        [best.1].into_iter().filter(|start| !start.is_empty()).chain(others).collect()
    }

    fn properties(&self) -> &Properties {
        &self.properties
    }

    fn scalings(&self, start: &[f64]) -> Vec<Scaling> {
        self.variables.map.scalings(&self.parameters, start)
    }

    fn reparameterised(&self) -> Option<&dyn Reparameterised> {
        Some(self)
    }

    fn diagnosis(&self) -> &dyn Diagnosis {
        self
    }

    fn subsample(&self) -> Option<Box<dyn Model>> {
        None
    }

    fn rows(&self) -> Option<&dyn RowModel> {
        None
    }
}
