//! The generalised linear model, whose objective is deviance/(2n).

use std::ops::Range;
use std::sync::Arc;

use super::design::{Design, gathered};
use super::factor::Factor;
use super::response::{Response, TileTerms};
use super::tile::{Tile, block_rows};
use crate::family::{Domain, Support};
use crate::model::{Basis, Frame, Model, Parameter, RowScore, StartRequest};
use crate::numeric::Vector;
use crate::numeric::kernels::{TILE, dot, range, sum, sum_pairs};
use crate::numeric::parallel::{BLOCK_ROWS, pieces, reduce};
use crate::optimize::{Evaluation, Order};
use crate::table::Numbers;

/// Above this variance inflation the search runs on orthogonal columns, if they fit in this many doubles.
const MOST_INFLATION: f64 = 1e7;
const MOST_DENSE_ENTRIES: usize = 50_000_000;

/// A regression's data.
#[derive(Clone, Debug)]
pub(crate) struct Rows {
    pub design: Design,
    /// For the binomial, the share of successes.
    pub response: Numbers,
    /// For the binomial, times the trials.
    pub weights: Option<Numbers>,
    pub offset: Option<Numbers>,
}

impl Rows {
    pub fn weight(&self, row: usize) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights[row])
    }

    pub fn weight_slice(&self) -> Option<&[f64]> {
        self.weights.as_ref().map(|weights| weights.as_slice())
    }

    pub fn total_weight(&self) -> f64 {
        self.weight_slice().map_or(self.design.rows as f64, sum)
    }

    pub fn mean_response(&self) -> f64 {
        self.weight_slice().map_or_else(|| sum(&self.response), |weights| dot(weights, &self.response))
            / self.total_weight()
    }

    pub fn offset_at(&self, row: usize) -> f64 {
        self.offset.as_ref().map_or(0.0, |offset| offset[row])
    }

    pub fn weights_times(&self, mut counts: Vec<f64>) -> Vec<f64> {
        counts.iter_mut().enumerate().for_each(|(row, count)| *count *= self.weight(row));
        counts
    }

    pub fn response_less_offset(&self) -> Numbers {
        self.offset.as_ref().map_or(self.response.clone(), |offset| {
            Arc::new(self.response.iter().zip(offset.iter()).map(|(y, offset)| y - offset).collect())
        })
    }

    pub fn predictor(&self, row: usize, coefficients: &[f64]) -> f64 {
        self.design.row_times(row, coefficients) + self.offset_at(row)
    }

    pub fn gather(&self, rows: &[usize]) -> Self {
        let [weights, offset] =
            [&self.weights, &self.offset].map(|column| column.as_ref().map(|column| gathered(column, rows)));
        Self { design: self.design.gather(rows), response: gathered(&self.response, rows), weights, offset }
    }

    /// Σ `term(row)`.
    pub fn sum(&self, term: impl Fn(usize) -> f64 + Sync) -> f64 {
        reduce(
            0..self.design.rows,
            BLOCK_ROWS,
            &|rows| pieces(rows, TILE).map(|tile| tile.map(&term).sum::<f64>()).sum(),
            &|a, b| a + b,
        )
    }

    /// `terms` gives a row's residual and weight from its predictor.
    pub(super) fn visit_scores(
        &self,
        at: &[f64],
        visit: &mut dyn FnMut(RowScore),
        terms: impl Fn(usize, f64) -> (f64, f64),
    ) {
        let mut slopes = Vec::new();
        for row in 0..self.design.rows {
            slopes.clear();
            slopes.extend(self.design.entries(row));
            let (residual, weight) = terms(row, self.predictor(row, at));
            visit(RowScore { row, slopes: &slopes, residual, weight: Some(weight), count: 1.0 });
        }
    }
}

#[derive(Clone)]
pub(crate) struct Glm {
    pub rows: Rows,
    pub response: Response,
    pub firth: bool,
    /// The columns that the search runs on; a point u has `stretch` × u as their coefficients.
    pub(super) working: Design,
    stretch: f64,
    parameters: Arc<[Parameter]>,
    basis: Arc<Basis>,
    start: Vec<f64>,
    least_unit: f64,
    is_plain: bool,
}

impl Glm {
    /// A response that the link can take and that lies near the fitted mean, less any offset. Its
    /// least-squares fit is the start.
    pub fn rough_predictors(rows: &Rows, response: Response) -> Numbers {
        let mean = Self::inner_mean(rows, response);
        let rough = |row: usize| {
            let (y, weight) = (rows.response[row], rows.weight(row));
            let near = match response.family.support() {
                _ if response.is_binomial() => (weight * y + 0.5 * mean) / (weight + 0.5),
                Support::NonNegative => y + 0.5 * mean.min(1.0),
                _ => 0.9 * y + 0.1 * mean,
            };
            Some(response.link.predictor(near))
                .filter(|predictor| predictor.is_finite())
                .unwrap_or_else(|| response.link.predictor(mean))
                - rows.offset_at(row)
        };
        let mut predictors = vec![0.0; rows.design.rows];
        crate::numeric::parallel::fill(&mut predictors, rough);
        Arc::new(predictors)
    }

    /// The mean response, moved off any end of its range.
    fn inner_mean(rows: &Rows, response: Response) -> f64 {
        let (mean, edge) = (rows.mean_response(), 0.1 / rows.design.rows as f64);
        match mean {
            1.0 if response.is_binomial() => 1.0 - edge,
            _ if response.link.predictor(mean).is_finite()
                && (mean != 0.0 || response.family.support() == Support::Real) =>
            {
                mean
            }
            _ => edge.max(0.1 * range(&rows.response).1),
        }
    }

    /// `factor` is the least-squares fit of [`Self::rough_predictors`]; the design of `rows` is
    /// standardised, and has only the columns that it kept.
    pub fn new(rows: Rows, response: Response, names: &[String], factor: &Factor) -> Self {
        let (design, mean) = (&rows.design, Self::inner_mean(&rows, response));
        let stretch = if response.link.is_power() { response.link.predictor(mean).abs() } else { 1.0 };
        let (working, matrix, inverse) =
            if factor.inflation > MOST_INFLATION && design.rows * design.width <= MOST_DENSE_ENTRIES {
                let scale = rows.total_weight().sqrt();
                (factor.orthogonalised(design, scale), &factor.inverse_root * scale, &factor.root / scale)
            } else {
                let (matrix, inverse) = design.unstandardiser();
                (design.clone(), matrix, inverse)
            };
        let basis = Basis { origin: Vector::zeros(design.width), matrix: matrix * stretch, inverse: inverse / stretch };
        let mean_weight = rows.total_weight() / design.rows as f64;
        let least_unit = if response.family.has_dispersion() {
            1e-16 * mean_weight * mean * mean / response.variance(mean)
        } else {
            mean_weight.min(1.0)
        };
        let parameters = names.iter().map(|name| Parameter::new(name, Domain::Real)).collect();
        let start = factor.coefficients.clone();
        Self {
            response,
            firth: false,
            working,
            stretch,
            parameters,
            basis: Arc::new(basis),
            start,
            least_unit,
            is_plain: false,
            rows,
        }
        .with(response, |_| {})
    }

    /// The same design with another family or other data.
    pub fn with(&self, response: Response, change: impl FnOnce(&mut Rows)) -> Self {
        let mut other = Self { response, ..self.clone() };
        change(&mut other.rows);
        let y = &other.rows.response;
        other.is_plain =
            if response.is_binomial() { sum_pairs(y, y, |y, _| y * (1.0 - y)) == 0.0 } else { range(y).1 < 1e4 };
        other
    }

    /// The model on some of its columns; `None` if the sums overflow.
    pub fn on_columns(&self, keep: &[bool], response: Response) -> Option<Self> {
        let rows = Rows { design: self.rows.design.keeping(keep), ..self.rows.clone() };
        let factor = super::Linear::refactored(
            &Rows { response: Self::rough_predictors(&rows, response), offset: None, ..rows.clone() },
            &rows.design,
            rows.weight_slice(),
        )?;
        let names: Vec<String> = self
            .parameters
            .iter()
            .zip(keep)
            .filter(|(_, keep)| **keep)
            .map(|(parameter, _)| parameter.name.clone())
            .collect();
        Some(Self::new(rows, response, &names, &factor))
    }

    /// Calls `visit` with each tile of a block and its predictors. `coefficients` end in a spare 0.
    pub(super) fn visit_tiles(
        &self,
        tile: &mut Tile,
        coefficients: &[f64],
        block: Range<usize>,
        mut visit: impl FnMut(&mut Tile, Range<usize>, &[f64]),
    ) {
        let mut predictors = [0.0; TILE];
        for rows in pieces(block, TILE) {
            let predictors = &mut predictors[..rows.len()];
            match &self.rows.offset {
                Some(offset) => predictors.copy_from_slice(&offset[rows.clone()]),
                None => predictors.fill(0.0),
            }
            tile.load(rows.clone());
            tile.add_prediction(coefficients, predictors);
            visit(tile, rows, predictors);
        }
    }

    /// Half the deviance, in the coefficients of the working columns: value, score and information in one pass.
    pub(super) fn half_deviance(&self, coefficients: &[f64], order: Order) -> Evaluation {
        let block = |block: Range<usize>| {
            let mut tile = Tile::new(&self.working);
            let (mut value, mut scores, mut products) =
                (0.0, vec![0.0; coefficients.len()], order.has_curvature().then(|| tile.no_products()));
            let mut terms = TileTerms { values: [0.0; TILE], slopes: [0.0; TILE], bends: [0.0; TILE] };
            self.visit_tiles(&mut tile, coefficients, block, |tile, rows, predictors| {
                self.response.terms(
                    &self.rows.response[rows.clone()],
                    predictors,
                    self.is_plain,
                    order.has_gradient().then_some(order == Order::Expected),
                    &mut terms,
                );
                for terms in [&mut terms.values, &mut terms.slopes, &mut terms.bends]
                    .into_iter()
                    .filter(|_| self.rows.weights.is_some())
                {
                    terms
                        .iter_mut()
                        .zip(&self.rows.weight_slice().unwrap_or_default()[rows.clone()])
                        .for_each(|(term, &weight)| *term = if weight == 0.0 { 0.0 } else { *term * weight });
                }
                value += sum(&terms.values[..rows.len()]);
                if order.has_gradient() {
                    tile.add_scores(&terms.slopes[..rows.len()], &mut scores);
                }
                products.iter_mut().for_each(|products| tile.add_products(Some(&terms.bends), products));
            });
            scores.truncate(if order.has_gradient() { self.working.width } else { 0 });
            Evaluation {
                value,
                gradient: scores.into(),
                curvature: products.map_or_else(Default::default, |products| tile.matrix(&products)),
            }
        };
        reduce(0..self.working.rows, block_rows(&self.working), &block, &Evaluation::plus)
    }

    fn working_coefficients(&self, point: &Vector) -> Vec<f64> {
        point.iter().map(|u| u * self.stretch).chain([0.0]).collect()
    }

    pub fn deviance(&self, at: &[f64]) -> f64 {
        2.0 * self.half_deviance(&self.working_coefficients(&self.basis.point_of(at)), Order::Value).value
    }

    /// The deviance where every row has the same predictor, beyond any offset. It reads no column.
    pub fn level_deviance(&self, predictor: f64) -> f64 {
        let is_intercept = |column: usize| column == 0 && self.rows.design.has_intercept();
        let working = self.rows.design.keeping(&(0..self.rows.design.width).map(is_intercept).collect::<Vec<_>>());
        2.0 * Self { working, ..self.clone() }.half_deviance(&[predictor, 0.0], Order::Value).value
    }

    /// Every row's predictor.
    pub fn predictors(&self, at: &[f64]) -> Vec<f64> {
        let mut all = Vec::with_capacity(self.working.rows);
        self.visit_tiles(
            &mut Tile::new(&self.working),
            &self.working_coefficients(&self.basis.point_of(at)),
            0..self.working.rows,
            |_, _, predictors| all.extend_from_slice(predictors),
        );
        all
    }

    /// The coefficients whose predictor is as nearly as can be that of the mean response.
    pub fn level_start(&self) -> Vec<f64> {
        let (level, rows) = (self.response.link.predictor(Self::inner_mean(&self.rows, self.response)), &self.rows);
        let constant = |shift: f64| {
            if rows.design.has_intercept() {
                return (0..rows.design.width).map(|column| if column == 0 { level - shift } else { 0.0 }).collect();
            }
            let flat = Rows { response: Arc::new(vec![level - shift; rows.design.rows]), offset: None, ..rows.clone() };
            super::Linear::refactored(&flat, &rows.design, None)
                .map_or(self.start.clone(), |factor| factor.coefficients)
        };
        let Some(offset) = &rows.offset else { return constant(0.0) };
        let shifts = [sum(offset) / offset.len() as f64, range(offset).1, range(offset).0];
        shifts.into_iter().map(constant).find(|start| self.deviance(start).is_finite()).unwrap_or_else(|| constant(0.0))
    }
}

impl Model for Glm {
    fn is_convex(&self) -> bool {
        true
    }

    fn parameters(&self) -> &[Parameter] {
        &self.parameters
    }

    fn evaluate(&self, at: &[f64], order: Order) -> Evaluation {
        self.basis.in_parameters(at, |point| self.evaluate_in_basis(point, order))
    }

    fn total(&self) -> Option<f64> {
        Some(self.working.rows as f64)
    }

    fn starts(&self, _: StartRequest) -> Vec<Vec<f64>> {
        if self.response.is_canonical_count() {
            return vec![self.start.clone()];
        }
        let level = self.level_start();
        vec![if self.deviance(&self.start) < self.deviance(&level) { self.start.clone() } else { level }]
    }

    fn unit(&self, value: f64) -> Option<f64> {
        Some(2.0 * value.abs() + self.least_unit)
    }

    fn frames(&self, _: &[f64]) -> Vec<Frame> {
        Frame::by_curvature(self, &self.level_start())
    }

    fn basis(&self) -> Option<&Basis> {
        Some(&self.basis)
    }

    fn evaluate_in_basis(&self, point: &Vector, order: Order) -> Evaluation {
        let coefficients = self.working_coefficients(point);
        let mut total =
            if self.firth { self.penalised(&coefficients, order) } else { self.half_deviance(&coefficients, order) };
        total.gradient *= self.stretch;
        total.curvature *= self.stretch * self.stretch;
        total.times(1.0 / self.working.rows as f64)
    }

    /// With a canonical link the two kinds are equal, and the search has already found the observed.
    fn information(&self) -> Order {
        if self.response.is_canonical_count() && !self.firth { Order::Hessian } else { Order::Expected }
    }

    fn rows(&self) -> (usize, Option<&[f64]>) {
        (self.working.rows, None)
    }

    fn recounted(&self, counts: Vec<f64>) -> Option<Box<dyn Model>> {
        Some(Box::new(self.with(self.response, |rows| rows.weights = Some(Arc::new(rows.weights_times(counts))))))
    }

    fn scores(&self, at: &[f64], visit: &mut dyn FnMut(RowScore)) {
        self.rows.visit_scores(at, visit, |row, predictor| {
            let slope = self
                .response
                .half_deviance(self.rows.response[row], crate::numeric::jet::Jet::<1>::variables(&[predictor])[0])
                .gradient[0];
            (-self.rows.weight(row) * slope, self.rows.weight(row) * self.response.information(predictor))
        });
    }
}
