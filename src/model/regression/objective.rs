//! The one regression model: the mean loss of its rows, as a function of the coefficients.

use std::sync::Arc;

use super::blocks::absorbed::Absorbed;
use super::least_squares::{Factorised, overflow};
use super::loss::firth;
use super::loss::glm::Glm;
use super::rows::{InputColumns, RegressionPlan, RegressionRows};
use super::starts::{Starts, best_starts, inner_mean};
use super::variables::{Quadratic, variables_of};
use crate::estimation::objective::ridge::Ridge;
use crate::estimation::objective::{
    LinearMap, Map, Model, ObjectiveKind, Parameter, Properties, ROUNDING_SHARE, Reparameterised, RowModel,
    SUBSAMPLE_ROWS, Scaling, StartRequest, Variables, unconstrained,
};
use crate::estimation::partition::{RowSource, Totals};
use crate::family::likelihood::{Meat, Scatter};
use crate::family::{Censoring, Link, Linked, Observations};
use crate::message::Result;
use crate::numeric::parallel::spread_sample;
use crate::numeric::{Evaluation, Order, Vector};
use crate::optimize::Shortcuts;
use crate::table::Table;

/// A mean squared residual below this share of a response's square is within its last three digits.
const LINEAR_ROUNDING_SHARE: f64 = 1e-26;
/// Under a loss that couples its rows, a subsample has one in so many.
const COUPLED_STRIDE: usize = 16;

#[derive(Clone)]
pub(crate) struct RegressionModel {
    pub rows: RegressionRows,
    pub source: RowSource,
    /// Whether Firth's penalty is added to the loss.
    pub firth: bool,
    /// The penalty of any smooths, once it has been chosen.
    pub ridge: Option<Arc<Ridge>>,
    pub properties: Properties,
    pub starts: Vec<Vec<f64>>,
    parameters: Arc<[Parameter]>,
    pub variables: Arc<Variables>,
    /// A change in the first input that is large.
    pub first_unit: f64,
    quadratic: Option<Arc<Quadratic>>,
    approximation: Option<Arc<Approximation>>,
}

/// What lets Newton's method do with fewer Hessians of a large generalised linear model.
enum Approximation {
    /// The information in each row, were every fitted mean the mean response.
    Level(f64),
    /// A share of the rows, on which third derivatives are cheap.
    Subsample(Box<RegressionRows>),
}

fn properties_of(rows: &RegressionRows, total: f64) -> Properties {
    let observations = &rows.responses.observations;
    let absorbed = rows.absorbed().map_or(0, Absorbed::rank);
    let plain = Properties { absorbed, ..Properties::of_likelihood(total) };
    let Some(Linked { form, .. }) = rows.conditional().linked() else {
        let is_convex =
            rows.conditional().glm().map_or(rows.conditional().link() != Link::Cauchit, |glm| glm.is_convex());
        return Properties { is_convex, has_several_peaks: !is_convex, ..plain };
    };
    // The way through the variables rounds a parameter, which must not take it past the least value.
    let ceiling = form.capped().filter(|&k| rows.inputs[k].columns.coding.is_none()).map(|k| {
        let least = form.least_values(observations).0;
        (rows.predictors.spans()[k].start, least - 1e3 * f64::EPSILON * least.abs())
    });
    // An end of the distribution may sit on the edge of an interval.
    let has_moving_end = form.law().has_moving_end() || form.wrappers.shift;
    let has_several_peaks = form.law().has_several_peaks() || !form.is_plain() || observations.is_truncated();
    let has_corners = (has_moving_end && matches!(observations.censoring, Censoring::Interval(_)))
        || (form.capped().is_some() && !observations.is_complete());
    Properties { has_several_peaks, has_corners, ceiling: ceiling.filter(|ceiling| ceiling.1.is_finite()), ..plain }
}

impl RegressionModel {
    pub fn new(factorised: Factorised) -> Result<Self> {
        let total = factorised.total();
        let Factorised { mut rows, source, subsample } = factorised;
        let Starts { candidates, units, rough } = Starts::new(&rows).ok_or_else(|| overflow(&rows))?;
        let glm = rows.conditional().glm();
        // Other losses are measured from a start, because their inputs may lie far from 0 in their own units.
        let variables = Arc::new(variables_of(&mut rows, &units, glm.is_none().then(|| &candidates[0][..])));
        let mut properties = properties_of(&rows, total);
        if let Some(absorbed) = rows.predictors.absorbed.take() {
            let absorbed = absorbed.starting_near(&rough, rows.responses.weights(), units[0]);
            let targets =
                || rough.iter().enumerate().map(|(row, rough)| rough + rows.inputs[0].offset_at(row)).collect();
            let has_moving_end = rows.conditional().linked().is_some_and(|linked| linked.form.law().has_moving_end());
            let is_irregular = properties.has_several_peaks || has_moving_end;
            rows.predictors.absorbed = Some(if is_irregular { absorbed.searching_among(targets()) } else { absorbed });
        }
        let parameters: Arc<[Parameter]> = rows.kept_columns().into_iter().map(|column| column.parameter).collect();

        let quadratic = rows.is_quadratic().then(|| Arc::new(Quadratic::new(&rows.inputs[0].fit, total)));
        let mut approximation = None;
        if let Some(quadratic) = &quadratic {
            properties.kind = ObjectiveKind::Deviance { floor: quadratic.variance };
        } else if let Some(glm) = glm {
            let mean = inner_mean(&rows.responses, glm);
            let weight = rows.responses.total_weight() / rows.responses.observations.total();
            // The spread of a linear model's response may be far below its size, and only its own last digits are rounding.
            let share = if glm.is_linear() { LINEAR_ROUNDING_SHARE } else { ROUNDING_SHARE };
            let rounding = share * weight * mean * mean / glm.variance_at(mean);
            let floor = if glm.has_dispersion { rounding } else { weight.min(1.0) };
            properties.kind = ObjectiveKind::Deviance { floor };
            // With a canonical link the two kinds of information are equal, and the search has already found the observed.
            properties.uses_expected_information = !glm.is_canonical_count();
            let level = glm.link.predictor(mean);
            let has_intercept = rows.inputs[0].columns.has_intercept() || properties.absorbed > 0;
            rows.level = Some(if has_intercept { level } else { 0.0 });
            approximation = match subsample {
                Some(subsample) => Some(Approximation::Subsample(Box::new(subsample))),
                None => {
                    Some(glm.information(level)).filter(|information| information.is_normal()).map(Approximation::Level)
                }
            };
        }
        properties.is_costly = source.has_costly_passes() && quadratic.is_none();
        let natural = |start: &Vec<f64>| {
            parameters.iter().zip(start).map(|(parameter, &free)| parameter.domain.constrain(free)).collect()
        };
        let starts = candidates.iter().map(natural).collect();
        let approximation = approximation.map(Arc::new);
        let mut model = Self {
            rows,
            source,
            firth: false,
            ridge: None,
            properties,
            starts,
            parameters,
            variables,
            first_unit: units[0],
            quadratic,
            approximation,
        };
        model.starts = best_starts(&model);
        if model.properties.is_convex && !model.rows.has_smooths() && model.rows.projection().is_none() {
            model.approach_with_crossed_factors();
        }
        Ok(model)
    }

    /// Where several factors are absorbed, puts their effects and the start close to the optimum.
    fn approach_with_crossed_factors(&mut self) -> Option<()> {
        self.rows.absorbed().filter(|absorbed| absorbed.is_crossed() && self.rows.responses.coupled.is_none())?;
        let start = self.coefficients(self.starts.first()?);
        let near = self.rows.predictors.approach_optimum(&start, &self.rows.responses)?;
        self.starts = vec![self.variables.parameters_at(&self.parameters, &near)];
        Some(())
    }

    pub fn of(rows: RegressionRows, source: RowSource) -> Result<Self> {
        Self::new(Factorised::new(rows, source)?)
    }

    /// The model of the same rows with other columns.
    pub fn with_columns(&self, inputs: Vec<InputColumns>, absorbed: Option<Absorbed>) -> Option<Self> {
        let plan = RegressionPlan { inputs, ..self.rows.regression_plan() };
        let rows = plan.with_responses(self.rows.responses.clone(), self.rows.table.clone()?, absorbed).ok()?;
        let mut other = Self::of(rows, self.source.clone()).ok()?;
        other.rows.adjustment = self.rows.adjustment.clone();
        Some(other)
    }

    /// With other responses or counts in the rows that it holds; `None` if it then has no unique fit.
    pub fn with_observations(&self, observations: Observations) -> Option<Self> {
        let mut other = self.held();
        other.properties.total = Some(observations.total());
        other.rows.responses = self.rows.responses.with_observations(observations);
        if self.quadratic.is_some() {
            let fit = Factorised::new(other.rows.clone(), RowSource::default()).ok()?.rows.inputs.swap_remove(0).fit;
            other.quadratic = Some(Arc::new(Quadratic::new(fit.relations.is_empty().then_some(&fit)?, other.total())));
        }
        Some(other)
    }

    /// With another variance function or theta.
    pub fn with_glm(&self, glm: Glm) -> Self {
        self.with_rows(RegressionRows { responses: self.rows.responses.with_glm(glm), ..self.rows.clone() })
    }

    /// With another loss of the same rows, wherever they are.
    pub fn with_rows(&self, rows: RegressionRows) -> Self {
        let mut other = Self { rows, source: self.source.anew(), ..self.clone() };
        other.approximation.take_if(|approximation| matches!(**approximation, Approximation::Subsample(_)));
        other
    }

    /// The model of only the rows that it holds.
    pub fn held(&self) -> Self {
        self.on(self.rows.clone())
    }

    fn on(&self, rows: RegressionRows) -> Self {
        let properties =
            Properties { total: Some(rows.responses.observations.total()), is_costly: false, ..self.properties };
        Self { rows, source: RowSource::default(), properties, approximation: None, ..self.clone() }
    }

    /// The model on a few thousand of the rows that it holds, if it holds many more.
    pub fn on_few_rows(&self) -> Option<Self> {
        let count = self.rows.len();
        let is_worth_it = count > 4 * SUBSAMPLE_ROWS
            && self.rows.absorbed().is_none()
            && self.rows.conditional().glm().is_none_or(|glm| !glm.is_convex());
        // A pass of a loss that couples its rows costs so much more that a closer start is worth a larger subsample.
        let size = if self.rows.responses.coupled.is_some() { count / COUPLED_STRIDE } else { 0 }.max(SUBSAMPLE_ROWS);
        is_worth_it.then(|| self.on(self.rows.gather(&Vec::from_iter(spread_sample(count, size)))))
    }

    pub fn total(&self) -> f64 {
        self.properties.total.unwrap_or(f64::NAN)
    }

    /// Why the counts have no likelihood, if they have none.
    pub fn fraction(&self) -> Option<String> {
        let has_counts = self.rows.conditional().glm().is_some_and(|glm| !glm.has_dispersion);
        let in_other_rows = || (has_counts && self.properties.is_costly).then(|| self.totals().fraction)?;
        self.rows.responses.fraction.clone().or_else(in_other_rows)
    }

    pub fn totals(&self) -> Totals {
        self.source.totals(&self.rows)
    }

    /// The variables at these parameters. Each is in its input's unit, for a typical value of its column.
    pub fn point_of(&self, at: &[f64]) -> Vector {
        self.variables.map.point_of(&unconstrained(&self.parameters, at))
    }

    /// Those of the working columns.
    pub fn coefficients(&self, at: &[f64]) -> Vec<f64> {
        self.variables.coefficients(&self.point_of(at))
    }

    /// Every input in every row that it holds.
    pub fn input_columns(&self, at: &[f64]) -> Vec<Vec<f64>> {
        self.rows.input_columns(&self.coefficients(at))
    }

    /// The summed penalty of any smooths.
    pub fn penalty(&self, at: &[f64]) -> f64 {
        self.ridge.as_ref().map_or(0.0, |ridge| ridge.sum(at))
    }

    fn linear_map(&self) -> &LinearMap {
        self.quadratic.as_ref().map_or(&self.variables.map, |quadratic| &quadratic.map)
    }
}

impl Reparameterised for RegressionModel {
    fn map(&self) -> Map<'_> {
        Map::Linear(self.linear_map())
    }

    fn evaluate_at(&self, point: &Vector, order: Order) -> Evaluation {
        if let Some(quadratic) = &self.quadratic {
            return quadratic.evaluate(point, order);
        }
        let coefficients = self.variables.coefficients(point);
        let sum = if self.firth {
            firth::penalised(&self.rows, &coefficients, order)
        } else {
            self.source.sum(&self.rows, &coefficients, order)
        };
        let mean = self.variables.mean_of(sum, self.total());
        match &self.ridge {
            Some(ridge) => ridge.added_to(mean, &self.variables.map, point),
            None => mean,
        }
    }

    fn shortcuts(&self) -> Option<&dyn Shortcuts> {
        let Properties { has_several_peaks, is_costly, .. } = self.properties;
        let is_adjusted = self.rows.adjustment.is_some() || self.firth || self.ridge.is_some();
        (!(has_several_peaks || is_costly || is_adjusted || self.quadratic.is_some())).then_some(self)
    }
}

impl Shortcuts for RegressionModel {
    fn hessian_cost(&self) -> f64 {
        // Where rows are coupled, each column takes a pass for its means, and each pair of columns two products.
        let width = self.parameters.len() as f64;
        match self.rows.responses.coupled {
            // A gradient has a search for the absorbed effects too.
            _ if self.rows.absorbed().is_some() => 1.0,
            Some(_) => 1.0 + width * (4.0 + 0.1 * width) / (width + 10.0),
            None => self.rows.predictors.information_cost(),
        }
    }

    fn solve_roughly(&self, vector: &Vector) -> Option<Vector> {
        let &Approximation::Level(information) = self.approximation.as_deref()? else { return None };
        let root = &self.rows.inputs[0].fit.inverse_root;
        let inverse = &self.variables.map.inverse;
        let whitened = root.tr_mul(inverse.tr_mul(vector.as_slice()).as_slice());
        Some(inverse * &(root * &whitened) * (self.total() / information))
    }

    fn third_order_term(&self, point: &Vector, step: &Vector) -> Option<Vector> {
        let Approximation::Subsample(rows) = self.approximation.as_deref()? else { return None };
        let evaluate = |point: &Vector, order| {
            let sum = rows.sum(&self.variables.coefficients(point), order);
            Some(self.variables.mean_of(sum, rows.responses.observations.total())).filter(Evaluation::is_finite)
        };
        let here = evaluate(point, Order::Hessian)?;
        let there = evaluate(&(point + step), Order::Gradient)?;
        Some(there.gradient - here.gradient - here.hessian * step)
    }

    /// With a canonical link, a row's weight changes by no more than the factor exp(change of its predictor).
    fn is_steady_over(&self, step: &Vector) -> bool {
        /// The weights then change by a thousandth at most, which no verdict would notice.
        const MAX_CHANGE: f64 = 1e-3;
        /// Absorbed effects move by averages of the rows' changes, which add up along chains of crossed levels.
        const ABSORBED_FACTOR: f64 = 1e3;
        let factor = if self.rows.absorbed().is_some() { ABSORBED_FACTOR } else { 1.0 };
        let reach = || factor * self.rows.predictors.parts[0].design.reach(self.variables.step(step).as_slice());
        match self.rows.responses.coupled {
            // A row's share of a risk set moves with the other rows too.
            Some(_) => 2.0 * reach() < MAX_CHANGE,
            None => self.rows.conditional().glm().is_some_and(|glm| glm.is_canonical_count()) && reach() < MAX_CHANGE,
        }
    }
}

impl Model for RegressionModel {
    fn parameters(&self) -> &[Parameter] {
        &self.parameters
    }

    fn evaluate(&self, at: &[f64], order: Order) -> Evaluation {
        self.linear_map().as_named(&self.parameters, at, order, |point| self.evaluate_at(point, order))
    }

    fn starts(&self, _: StartRequest) -> Vec<Vec<f64>> {
        self.starts.clone()
    }

    fn properties(&self) -> &Properties {
        &self.properties
    }

    fn scalings(&self, start: &[f64]) -> Vec<Scaling> {
        self.linear_map().scalings(&self.parameters, start)
    }

    fn reparameterised(&self) -> Option<&dyn Reparameterised> {
        Some(self)
    }

    fn subsample(&self) -> Option<Box<dyn Model>> {
        /// With more parameters, or fewer events for each, a subsample is apt to miss a level and is no guide.
        const MAX_PARAMETERS: usize = 32;
        const MIN_EVENTS_EACH: usize = 20;
        if self.properties.is_costly {
            return Some(Box::new(self.held()));
        }
        let model = (self.parameters.len() <= MAX_PARAMETERS).then(|| self.on_few_rows())??;
        let events = model.rows.responses.observations.each().filter(|row| row.0.upper.is_finite()).count();
        (events > MIN_EVENTS_EACH * self.parameters.len()).then(|| Box::new(model) as _)
    }

    fn rows(&self) -> Option<&dyn RowModel> {
        Some(self)
    }
}

impl RowModel for RegressionModel {
    fn table(&self) -> Option<&Table> {
        self.rows.table.as_ref()
    }

    fn counts(&self) -> (usize, Option<&[f64]>) {
        (self.rows.len(), self.rows.responses.observations.weights())
    }

    fn recounted(&self, counts: Vec<f64>) -> Option<Box<dyn Model>> {
        Some(Box::new(self.with_observations(self.rows.responses.observations.with_counts(counts))?))
    }

    fn meat(&self, at: &[f64], scatter: Scatter) -> Result<Meat> {
        self.source.meat(&self.rows, at, self.coefficients(at), scatter)
    }

    fn absorbed_codes(&self) -> Option<&[Arc<Vec<u32>>]> {
        self.rows.absorbed().map(|absorbed| &absorbed.factors[..])
    }

    fn ridge(&self) -> Option<&Ridge> {
        self.ridge.as_deref()
    }
}
