//! The marginal likelihood as an objective, in the parameters of the model without random effects and then those of Λ.

use std::sync::{Arc, Mutex};

use super::differences::STEP_SHARE;
use super::gaussian::{Reduced, Totals};
use super::groups::HeldGroups;
use super::levels;
use super::terms::RandomEffects;
use crate::estimation::objective::ridge::Ridge;
use crate::estimation::objective::{
    Diagnosis, LinearMap, Map, Model, Parameter, Properties, Reparameterised, RowModel, Scaling, StartRequest,
    Variables, unconstrained,
};
use crate::estimation::partition::{Answer, GroupQuery, LevelEffects, Query, RowSource};
use crate::estimation::search::Constraints;
use crate::family::Domain;
use crate::message::{Cause, Result, printable, refuse_if};
use crate::model::regression::blocks::smooth::{self, Dispersion, Penalisable, Smoothing};
use crate::numeric::parallel::map_if;
use crate::numeric::skyline::Skyline;
use crate::numeric::{Evaluation, Matrix, Order, Vector};
use crate::optimize::Shortcuts;
use crate::options::Options;
use crate::progress::Observer;
use crate::table::{Numbers, Table};

/// The sizes that are tried for the diagonal of Λ at the start.
const START_SIZES: [f64; 13] = [0.05, 0.2, 0.6, 2.0, 8.0, 50.0, 300.0, 2e3, 1e4, 6e4, 4e5, 2e6, 1e7];
/// With few levels the likelihood can have a second peak at a variance of 0. A model that is not linear has only a whole search
/// to find it by, which costs little with so few rows.
const MAX_ROWS_FOR_MORE_STARTS: usize = 3000;
/// With no more coefficients, the losses at one Λ take less time than waking a thread.
const MAX_FEW_COEFFICIENTS: usize = 30;
/// The most numbers in the reductions that are asked for together.
const MAX_ANSWER: usize = 1 << 20;

/// The model without its random effects.
pub(crate) struct PlainModel {
    /// This knows the limits of its family. It has the first of the parameters, and may lack a residual sd.
    pub model: Arc<dyn Model>,
    pub parameters: Vec<Parameter>,
    pub variables: Variables,
    pub start: Vec<f64>,
    /// The rows in the order of their groups, with their counts.
    pub table: Table,
    pub counts: Option<Numbers>,
    /// Each of those rows' place in the plain model, if that has them in another order.
    pub order: Option<Vec<usize>>,
    /// Why no optimum exists whatever the variances are, if that is known.
    pub obstacle: Option<Cause>,
    /// The variance of the latent variable behind a response of classes.
    pub latent_variance: Option<f64>,
    /// Whether the last parameter is a residual sd, which is reported as `sigma`.
    pub has_sigma: bool,
}

impl PlainModel {
    /// The working coefficients at the start.
    pub fn origin(&self) -> Vec<f64> {
        self.variables.coefficients(&self.variables.map.point_of(&unconstrained(&self.parameters, &self.start)))
    }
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

impl Integration {
    /// Of a model that is not linear. One point is Laplace's approximation, which is also where the choice of a rule starts.
    pub fn with_points(points: Option<usize>) -> Result<Self> {
        refuse_if(points.is_some_and(|points| !(1..=100).contains(&points)), "⟦quadrature⟧ must be from 1 to 100")?;
        Ok(points.filter(|&points| points > 1).map_or(Self::Laplace, Self::Quadrature))
    }

    pub(super) fn nodes(self) -> Option<usize> {
        if let Self::Quadrature(nodes) = self { Some(nodes) } else { None }
    }
}

#[derive(Clone)]
pub(crate) struct MixedModel {
    pub plain: Arc<PlainModel>,
    /// All the groups, or on a cluster those of a sample of the rows.
    pub held: Arc<HeldGroups>,
    pub(super) source: RowSource,
    pub(super) effects: Arc<RandomEffects>,
    /// For each factor, its levels in all the rows, and whether the response may vary within some level.
    pub(super) levels: Vec<Arc<Vec<String>>>,
    pub(super) varies_within: Vec<bool>,
    pub(super) integration: Integration,
    /// The number of parameters before those of Λ.
    pub(super) fixed: usize,
    /// Starts for the parameters after those of Λ, if there are any.
    pub(super) further_starts: Arc<[Vec<f64>]>,
    /// Only a linear model has them.
    pub(super) exact: Option<Arc<Totals>>,
    parameters: Arc<[Parameter]>,
    pub(super) variables: Arc<Variables>,
    pub(super) properties: Properties,
    /// From a head start, or from the choice of a smoothness.
    pub(super) known_start: Option<Vec<f64>>,
    /// With a head start, R such that R Rᵀ is roughly the inverse of the Hessian.
    pub(super) rough: Option<Arc<Skyline>>,
    follows_modes: bool,
    /// Whether it has only some of the chunks, as a guide to the model of them all.
    pub(super) is_subsample: bool,
    /// The optimum by a coarser rule of integration, with such a root there.
    pub(super) coarser_optimum: Option<Arc<(Vec<f64>, Skyline)>>,
    /// In a linear model, the last point whose Hessian was wanted, with its mean loss. The errors need the same again.
    pub(super) last: Arc<Mutex<Option<(Vector, Evaluation)>>>,
    /// The penalty of any smooths. A linear model has it in its cross-products.
    ridge: Option<Arc<Ridge>>,
    pub smoothing: Option<Arc<Smoothing>>,
    observer: Observer,
}

impl MixedModel {
    pub fn new(
        plain: PlainModel,
        held: HeldGroups,
        source: RowSource,
        integration: Integration,
        observer: Observer,
    ) -> Result<Self> {
        let effects = held.effects.clone();
        let Answer { levels, sum, .. } = source.fold(&held, Query::Groups(GroupQuery::Levels))?;
        let levels = levels::merged(levels, &effects)?.names;
        if let Some(placed) = effects.random_terms().find(|placed| levels[placed.factor].len() < 2) {
            let name = &placed.term.grouping.name;
            return Err(plain.table.origin.error(printable(&format!(
                "{name} has one level in the rows used, which shows no variance; leave its term out"
            ))));
        }
        let mut parameters = plain.parameters.clone();
        let mut variables = plain.variables.clone();
        let fixed = parameters.len();
        let name = |(number, &(effect, _)): (usize, &(usize, usize))| {
            format!("lambda{}|{}", number + 1, effects.factors[effects.factor_of(effect)].name)
        };
        let internal = |name: String| Parameter { is_internal: true, ..Parameter::new(name, Domain::Real) };
        parameters.extend(effects.entries.iter().enumerate().map(name).chain(held.further_names()).map(internal));
        let size = parameters.len();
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
        let properties = Properties {
            total: plain.model.total(),
            uses_expected_information,
            has_jumps: !uses_expected_information,
            has_close_start: true,
            given: plain.model.properties().given,
            is_costly: source.has_costly_passes(),
            absorbed: effects.flat_effects(),
            ..Properties::default()
        };
        let model = Self {
            plain: Arc::new(plain),
            further_starts: held.further_starts().into(),
            held: Arc::new(held),
            source,
            effects,
            levels,
            varies_within: sum.iter().flat_map(|sum| &sum.gradient).map(|&count| count > 0.0).collect(),
            integration,
            fixed,
            exact: None,
            parameters: parameters.into(),
            variables: Arc::new(variables),
            properties,
            known_start: None,
            rough: None,
            follows_modes: false,
            is_subsample: false,
            coarser_optimum: None,
            last: Arc::default(),
            ridge: None,
            smoothing: None,
            observer,
        };
        if let Integration::Quadrature(points) = integration {
            model.check_quadrature(points)?;
        }
        Ok(model.integrated_by(integration))
    }

    fn ask(&self, query: GroupQuery) -> Vec<f64> {
        self.source.evaluate(&*self.held, Query::Groups(query)).gradient.data.into()
    }

    /// On other groups or responses.
    pub(super) fn with(&self, held: HeldGroups, integration: Integration) -> Self {
        Self { held: Arc::new(held), follows_modes: false, ..self.clone() }.integrated_by(integration)
    }

    pub(super) fn integrated_by(&self, integration: Integration) -> Self {
        let Integration::Exact { is_restricted } = integration else { return Self { integration, ..self.clone() } };
        let log_scale = is_restricted
            .then(|| self.coefficient_map().lu().u().diagonal().iter().map(|pivot| pivot.abs().ln()).sum());
        let mut products =
            Totals::new(&self.ask(GroupQuery::Products), &self.held.origin, log_scale, self.properties.absorbed);
        if let Some(ridge) = &self.ridge {
            let places: Vec<usize> = (0..self.fixed).filter(|&place| ridge.weights[place] > 0.0).collect();
            let roots = Vector::from_iterator(places.len(), places.iter().map(|&place| ridge.weights[place].sqrt()));
            products =
                products.penalised(&(Matrix::from_diagonal(&roots) * self.coefficient_map().select_rows(&places)));
        }
        Self { integration, exact: Some(Arc::new(products)), last: Arc::default(), ..self.clone() }
    }

    /// At the best smoothness for its smooth `terms`, if it has any.
    pub fn smoothed(self, terms: Vec<smooth::SmoothBlock>, options: &Options) -> Result<Self> {
        if terms.is_empty() {
            return Ok(self);
        }
        let (mut model, found) =
            smooth::select(&self, terms, &Constraints::new(&self, options)?.without_start(), &options.observer);
        if let Some((at, mut smoothing)) = found {
            smoothing.check_bases(&self.plain.table, None);
            model.properties.shrunk = smoothing.shrunk;
            (model.known_start, model.smoothing) = (Some(at), Some(Arc::new(smoothing)));
        }
        Ok(model)
    }

    pub(super) fn has_smooths(&self) -> bool {
        self.ridge.is_some()
    }

    pub(super) fn named_ridge(&self) -> Option<&Ridge> {
        self.ridge.as_deref()
    }

    /// That of a model with smooths, which has no penalty and is not restricted, so that AIC can compare it.
    pub(super) fn plain_log_likelihood(&self, at: &[f64]) -> Option<f64> {
        let penalty = self.ridge.as_ref()?.sum(at);
        Some(match self.exact {
            Some(_) => {
                let unrestricted = self.integrated_by(Integration::Exact { is_restricted: false });
                penalty / at[self.fixed - 1].powi(2) - self.total() * unrestricted.evaluate(at, Order::Value).value
            }
            None => penalty - self.total() * self.evaluate(at, Order::Value).value,
        })
    }

    /// In a linear model, the matrix that takes the working coefficients to the user's.
    pub(super) fn coefficient_map(&self) -> Matrix {
        let matrix = self.variables.map.matrix.dense();
        Matrix::from_fn(self.fixed - 1, self.fixed - 1, |i, j| matrix[(i, j)] / self.variables.units[j])
    }

    /// The working coefficients, and then the entries of Λ.
    pub(super) fn coefficients(&self, at: &[f64]) -> Vec<f64> {
        self.variables.coefficients(&self.point_of(at))
    }

    pub(super) fn point_of(&self, at: &[f64]) -> Vector {
        self.variables.map.point_of(&unconstrained(&self.parameters, at))
    }

    pub(super) fn total(&self) -> f64 {
        self.properties.total.unwrap_or(f64::NAN)
    }

    /// Each level's conditional modes with their sds; `None` if some mode cannot be found.
    pub(super) fn level_effects(&self, at: &[f64]) -> Option<LevelEffects> {
        let answer = self.source.fold(&*self.held, Query::Groups(GroupQuery::Effects { point: self.coefficients(at) }));
        let found = answer.and_then(|answer| levels::merged(answer.levels, &self.effects));
        Some(found.unwrap_or_else(|error| crate::supervision::abandon(error)))
            .filter(|merged| !merged.effects.is_empty())
    }

    /// In a linear model, for each of some `factors`.
    fn all_reduced(&self, factors: Vec<Vec<f64>>, has_slopes: bool) -> Option<Vec<Reduced>> {
        let exact = self.exact.as_ref()?;
        let count = factors.len();
        let sums = self.ask(GroupQuery::Reductions { factors, has_slopes });
        sums.chunks(sums.len() / count).map(|reduction| exact.reduced(reduction)).collect()
    }

    pub(super) fn reduced(&self, factor: &[f64], has_slopes: bool) -> Option<Reduced> {
        self.all_reduced(vec![factor.into()], has_slopes)?.pop()
    }

    /// The summed loss at some `points` in the working coefficients, with no Hessian. The later points are near the first. On
    /// a cluster they share one pass.
    pub(super) fn sums(&self, points: Vec<Vec<f64>>, order: Order) -> Option<Vec<Evaluation>> {
        let Some(exact) = &self.exact else {
            let nodes = self.integration.nodes();
            let count = points.len();
            let sums = self.ask(GroupQuery::Integrals { points, order, nodes, moves_anchor: self.follows_modes });
            let evaluation = |of_point: &[f64]| Evaluation::of_sums(of_point[1..].into()).with_value(of_point[0]);
            return Some(sums.chunks(sums.len() / count).map(evaluation).collect());
        };
        let factor = |index: usize| &points[index][self.fixed..];
        let distinct: Vec<usize> =
            (0..points.len()).filter(|&index| index == 0 || factor(index) != factor(0)).collect();
        let mut sums = Vec::new();
        for batch in distinct.chunks((MAX_ANSWER / (self.fixed.pow(2) * (1 + factor(0).len()))).max(1)) {
            let factors = batch.iter().map(|&index| factor(index).into()).collect();
            for (&index, reduced) in batch.iter().zip(self.all_reduced(factors, order.has_gradient())?) {
                let loss = |index: usize| exact.loss(&reduced, &points[index][..self.fixed]);
                match index {
                    0 => sums = map_if(self.fixed > MAX_FEW_COEFFICIENTS, points.len(), loss),
                    _ => sums[index] = loss(index),
                }
            }
        }
        Some(sums)
    }

    /// In a linear model, the derivatives of the coefficients' covariance in σ and in each entry of Λ.
    pub(super) fn covariance_slopes(&self, at: &[f64]) -> Option<Vec<Matrix>> {
        let reduced = self.reduced(&at[self.fixed..], true)?;
        let size = self.fixed - 1;
        let sigma = at[self.fixed - 1];
        let map = self.coefficient_map();
        let moved = self.coefficient_map() * &reduced.inverse;
        let by_entry = |form: &Matrix| &moved * form.view((0, 0), (size, size)) * moved.transpose() * -sigma.powi(2);
        let by_sigma = [&moved * map.transpose() * (2.0 * sigma)].into_iter();
        Some(by_sigma.chain(reduced.form_slopes.iter().map(by_entry)).collect())
    }

    /// The same likelihood for one search alone, in which each step's modes start from those of the last. That reaches peaks at
    /// which effects of 0 would be too unlikely to start from.
    pub(super) fn following_modes(&self) -> Self {
        Self { follows_modes: true, ..self.clone() }
    }

    pub(super) fn is_small(&self) -> bool {
        self.held.joint.predictors.rows() <= MAX_ROWS_FOR_MORE_STARTS
    }

    /// The entries of a diagonal Λ, followed by the first start of any further parameters.
    pub(super) fn diagonal(&self, sizes: &[f64]) -> Vec<f64> {
        let entries = self.effects.entries.iter().map(|&(i, j)| if i == j { sizes[i] } else { 0.0 });
        entries.chain(self.further_starts.iter().take(1).flatten().copied()).collect()
    }

    /// A start with these entries of Λ, and its loss.
    pub(super) fn start_with(&self, factor: Vec<f64>) -> Option<(f64, Vec<f64>)> {
        let (value, coefficients) = match &self.exact {
            Some(products) => {
                let reduced = self.reduced(&factor, false)?;
                let coefficients = products.profiled(&reduced);
                (products.loss(&reduced, &coefficients).value, [coefficients, factor].concat())
            }
            None => {
                let coefficients = [&self.held.origin[..], &factor].concat();
                (self.sums(vec![coefficients.clone()], Order::Value)?[0].value, coefficients)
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
            let mut mean = self.mean(point, order)?;
            if order == Order::Expected && self.properties.uses_expected_information {
                mean.hessian = self.as_expected(mean.hessian)?;
            }
            Some(match (&self.ridge, &self.exact) {
                (Some(ridge), None) => ridge.added_to(mean, &self.variables.map, point),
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
        other.integrated_by(self.integration)
    }

    fn linear_map(&self) -> &LinearMap {
        &self.variables.map
    }

    fn unpenalised(&self, point: &Vector, order: Order) -> Evaluation {
        let Some(products) = &self.exact else {
            return Self { ridge: None, ..self.clone() }.evaluate_at(point, order).times(self.total());
        };
        let coefficients = self.variables.coefficients(point);
        let squares =
            self.reduced(&coefficients[self.fixed..], false).map(|reduced| products.squares(&reduced, &coefficients));
        squares.map_or(Evaluation::of_value(f64::NAN), |squares| self.variables.mean_of(squares, 1.0))
    }

    fn dispersion(&self, at: &[f64]) -> Dispersion {
        Dispersion::Known(if self.exact.is_some() { at[self.fixed - 1].powi(2) } else { 1.0 })
    }

    /// It is so in a linear model. In any other, a Hessian is itself a difference, and cannot be differenced again.
    fn has_steady_information(&self) -> bool {
        true
    }

    fn integrated(&self) -> usize {
        self.fixed - usize::from(self.exact.is_some())
    }
}

impl Shortcuts for MixedModel {
    fn hessian_cost(&self) -> f64 {
        let differenced = if self.properties.uses_expected_information {
            self.parameters.len() - self.fixed
        } else {
            self.parameters.len()
        };
        // On a cluster it is the passes that cost, and a Hessian takes one.
        if self.properties.is_costly { 1.0 } else { 1.0 + 2.0 * differenced as f64 }
    }

    fn solve_roughly(&self, vector: &Vector) -> Option<Vector> {
        self.rough.as_ref().map(|root| &**root * &root.tr_mul(vector.as_slice()))
    }

    /// The Hessian is a difference over a span, and a step of a tiny share of that leaves it as it is.
    fn is_steady_over(&self, step: &Vector) -> bool {
        step.amax() < STEP_SHARE * STEP_SHARE
    }
}

impl Diagnosis for MixedModel {
    fn limit(&self, at: &[f64]) -> Option<Cause> {
        self.structured_limit(at).or_else(|| self.plain.model.limit(&at[..self.plain.model.parameters().len()]))
    }

    fn neighbours(&self, at: &[f64]) -> Vec<Vec<f64>> {
        self.proposals(at)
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
        if let Some(known) = &self.known_start {
            return vec![known.clone()];
        }
        let width = self.effects.width();
        let mut best = (f64::INFINITY, Vec::new(), vec![START_SIZES[1]; self.effects.width()]);
        for changed in
            std::iter::once(0..width).chain((0..if width > 1 { width } else { 0 }).map(|effect| effect..effect + 1))
        {
            let mut sizes = best.2.clone();
            let mut last = f64::INFINITY;
            for size in START_SIZES {
                sizes[changed.clone()].fill(size);
                let Some((value, start)) = self.start_with(self.diagonal(&sizes)).filter(|found| found.0 < last) else {
                    break;
                };
                last = value;
                if value < best.0 {
                    best = (value, start, sizes.clone());
                }
            }
        }
        let entries = &self.diagonal(&best.2)[..self.effects.entries.len()];
        for (value, start) in
            self.further_starts.iter().skip(1).filter_map(|further| self.start_with([entries, further].concat()))
        {
            if value < best.0 {
                (best.0, best.1) = (value, start);
            }
        }
        let is_wanted = self.exact.is_none() && self.is_small() && best.2 != vec![START_SIZES[0]; width];
        let least = is_wanted.then(|| self.start_with(self.diagonal(&vec![START_SIZES[0]; width]))).flatten();
        [best.1].into_iter().filter(|start| !start.is_empty()).chain(least.map(|(_, start)| start)).collect()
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

    /// A linear model needs none, since its likelihood comes from cross-products.
    fn subsample(&self) -> Option<Box<dyn Model>> {
        Some(Box::new((self.exact.is_none() && !self.is_subsample).then(|| self.on_chunks(1))??))
    }

    fn rows(&self) -> Option<&dyn RowModel> {
        Some(self)
    }

    fn following(&self, search: &mut dyn FnMut(&dyn Model) -> bool) {
        self.held.trying(|| search(&Self { rough: None, ..self.following_modes() }).then_some(()));
    }
}
