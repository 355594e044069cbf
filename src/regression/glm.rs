//! The generalised linear model, whose objective is deviance/(2n).

use std::sync::Arc;

use super::RegressionFamily;
use super::deviance::{Deviance, Response};
use super::old_rows::Rows;
use crate::design::{Absorbed, Cholesky, Design, LevelRow, LinearPredictor, LinearPredictors, Rotation};
use crate::engine::{RowScore, Weighted};
use crate::family::{Domain, Support};
use crate::model::{Basis, Frame, Likelihood, Model, Parameter, StartRequest};
use crate::numeric::kernels::{range, sum, sum_pairs};
use crate::numeric::skyline::Skyline;
use crate::numeric::{Evaluation, Order, Vector};
use crate::optimize::Shortcuts;
use crate::rows::{Ask, Elsewhere, Totals};
use crate::table::Numbers;

/// Above this variance inflation the search runs on orthogonal columns, if they fit in this many doubles.
const MOST_INFLATION: f64 = 1e7;
const MOST_DENSE_ENTRIES: usize = 50_000_000;

#[derive(Clone)]
pub(crate) struct Glm {
    pub rows: Rows,
    pub response: Response,
    pub firth: bool,
    /// The columns that the search runs on; a point u has `predictor_unit` × u as their coefficients.
    pub(crate) working: Design,
    rotation: Option<Arc<Rotation>>,
    pub absorbed: Option<Absorbed>,
    pub elsewhere: Option<Elsewhere>,
    predictor_unit: f64,
    parameters: Arc<[Parameter]>,
    basis: Arc<Basis>,
    start: Vec<f64>,
    least_unit: f64,
    is_plain: bool,
    /// R with R Rᵀ the inverse of the information in the coefficients, were every fitted mean the mean response.
    level_root: Option<Arc<Skyline>>,
    /// The same model on a small share of its rows.
    miniature: Option<Arc<Self>>,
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
        Arc::new(predictors.into())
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
    pub fn new(rows: Rows, response: Response, names: &[String], factor: &Cholesky) -> Self {
        let (design, mean) = (&rows.design, Self::inner_mean(&rows, response));
        let predictor_unit = match response.link.is_power() {
            _ if response.is_linear() => (factor.response_squares / rows.total_weight()).sqrt(),
            true => response.link.predictor(mean).abs(),
            false => 1.0,
        };
        let predictor_unit = if predictor_unit.is_normal() { predictor_unit } else { 1.0 };
        let scale = rows.total_weight().sqrt();
        let rotation = (factor.inflation > MOST_INFLATION && design.rows * design.width <= MOST_DENSE_ENTRIES)
            .then(|| factor.rotation(scale));
        let (working, (matrix, inverse)) = match &rotation {
            Some(rotation) => (design.rotated(rotation), factor.roots(scale)),
            None => (design.clone(), design.unstandardiser()),
        };
        let basis = Basis {
            origin: Vector::zeros(design.width),
            matrix: matrix.scaled(predictor_unit),
            inverse: inverse.scaled(predictor_unit.recip()),
        };
        let mean_weight = rows.total_weight() / design.rows as f64;
        let least_unit = if response.family.has_dispersion() {
            1e-16 * mean_weight * mean * mean / response.variance(mean)
        } else {
            mean_weight.min(1.0)
        };
        let parameters = names.iter().map(|name| Parameter::new(name, Domain::Real)).collect();
        let start = factor.coefficients.clone();
        Self {
            rotation,
            predictor_unit,
            parameters,
            basis: Arc::new(basis),
            start,
            least_unit,
            ..Self::of_partition(rows, working, response)
        }
    }

    /// `factor` is the one that made it, and is of all its rows.
    pub fn with_level_information(self, factor: &Cholesky) -> Self {
        let information = self.response.information(Self::level_of(&self.rows, self.response));
        let root = || Arc::new(factor.inverse_root.scaled((self.rows.design.rows as f64 / information).sqrt()));
        Self { level_root: information.is_normal().then(root), ..self }
    }

    /// `sample` is some of its rows.
    pub fn with_miniature(self, sample: Rows) -> Self {
        let is_alike = self.rotation.is_none() && sample.design.width == self.working.width;
        let miniature = Self { working: sample.design.clone(), ..self.with(self.response, |rows| *rows = sample) };
        Self { miniature: is_alike.then(|| Arc::new(miniature)), ..self }
    }

    pub fn starting_at(self, start: Vec<f64>) -> Self {
        Self { start, ..self }
    }

    /// It has no parameters, and gives only sums and scores.
    pub fn of_partition(rows: Rows, working: Design, response: Response) -> Self {
        Self {
            response,
            firth: false,
            absorbed: None,
            elsewhere: None,
            working,
            rotation: None,
            predictor_unit: 1.0,
            parameters: Arc::default(),
            basis: Arc::default(),
            start: Vec::new(),
            least_unit: 1.0,
            is_plain: false,
            level_root: None,
            miniature: None,
            rows,
        }
        .with(response, |_| {})
    }

    /// With its own rows as only a sample of those that are elsewhere.
    pub fn over(self, mut elsewhere: Option<Elsewhere>) -> Self {
        if let Some(Elsewhere { plan, .. }) = &mut elsewhere {
            (plan.predictors[0].standards, plan.predictors[0].rotation) =
                (self.rows.design.standards(), self.rotation.clone());
        }
        Self { elsewhere, ..self }
    }

    /// On the rows that it has itself.
    pub fn on_sample(&self) -> Self {
        Self { elsewhere: None, ..self.clone() }
    }

    /// Those that the family's likelihood needs.
    pub fn totals(&self, trials: Option<&Numbers>) -> Totals {
        if let Some(elsewhere) = &self.elsewhere {
            return elsewhere.totals();
        }
        let (rows, response) = (&self.rows, self.response);
        let mut totals = Totals { weight: rows.total_weight(), ..Totals::default() };
        totals.response = rows.mean_response() * totals.weight;
        match response.family {
            RegressionFamily::Gaussian if rows.weights.is_some() => {
                totals.log_weights = rows.sum(|row| rows.weight(row).ln())
            }
            RegressionFamily::Gamma | RegressionFamily::InverseGaussian => {
                totals.log_response = rows.sum(|row| rows.weight(row) * rows.response[row].ln());
            }
            family if family.has_dispersion() || (response.is_binomial() && self.is_plain) => {}
            _ => {
                let small: Vec<f64> = (0..if response.is_binomial() { 2 } else { 256 })
                    .map(|count| response.saturated(f64::from(count), 1.0))
                    .collect();
                let saturated = |row: usize, y: f64| match small.get(usize::from(y as u8)) {
                    Some(&known) if y == f64::from(y as u8) => known,
                    _ => response.saturated(
                        if response.is_binomial() { y } else { y.round() },
                        trials.map_or(rows.weight(row), |trials| trials[row]),
                    ),
                };
                totals.saturated = rows.sum(|row| rows.weight(row) * saturated(row, rows.response[row]));
            }
        }
        totals
    }

    /// Pearson's statistic, in the coefficients of the working columns.
    pub fn pearson_at(&self, coefficients: &[f64]) -> f64 {
        if let Some(elsewhere) = &self.elsewhere {
            return elsewhere.evaluate(Ask::Pearson { coefficients: coefficients.into() }).value;
        }
        let (rows, predictors) = (&self.rows, self.predictors_at(coefficients));
        rows.sum(|row| rows.weight(row) * self.response.pearson(rows.response[row], predictors[row]))
    }

    /// With an intercept for each level of a factor, within whose levels the design is centred.
    pub fn absorbing(self, absorbed: Option<Absorbed>) -> Self {
        let start = |absorbed: Absorbed| {
            absorbed.starting_near(
                &Self::rough_predictors(&self.rows, self.response),
                self.rows.weight_slice(),
                self.predictor_unit,
            )
        };
        Self { absorbed: absorbed.map(start), ..self }
    }

    /// The same design with another family or other data.
    pub fn with(&self, response: Response, change: impl FnOnce(&mut Rows)) -> Self {
        let mut other = Self { response, miniature: None, ..self.clone() };
        change(&mut other.rows);
        other.elsewhere = self.elsewhere.as_ref().map(|elsewhere| match elsewhere.plan.likelihood {
            crate::rows::Likelihood::Deviance { level, .. } => {
                elsewhere.with_likelihood(crate::rows::Likelihood::Deviance { response, level })
            }
            _ => elsewhere.clone(),
        });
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
        let mut elsewhere = self.with(response, |_| {}).elsewhere;
        elsewhere.iter_mut().for_each(|elsewhere| elsewhere.plan.predictors[0].narrow(keep));
        Some(Self::new(rows, response, &names, &factor).absorbing(self.absorbed.clone()).over(elsewhere))
    }

    pub(crate) fn linear_predictors(&self) -> LinearPredictors {
        let part = LinearPredictor { design: self.working.clone(), offset: self.rows.offset.clone() };
        LinearPredictors { parts: vec![part], absorbed: self.absorbed.clone() }
    }

    fn with_rows<T>(&self, work: impl FnOnce(&LinearPredictors, Weighted) -> T) -> T {
        let likelihood = Deviance { response: self.response, values: &self.rows.response, is_plain: self.is_plain };
        work(&self.linear_predictors(), Weighted { likelihood: &likelihood, weights: self.rows.weight_slice() })
    }

    /// Half the deviance, in the coefficients of the working columns.
    pub fn half_deviance(&self, coefficients: &[f64], order: Order) -> Evaluation {
        match &self.elsewhere {
            Some(elsewhere) => elsewhere.sum(coefficients, order),
            None => self.with_rows(|predictors, rows| rows.sum(predictors, coefficients, order)),
        }
    }

    fn working_coefficients(&self, point: &Vector) -> Vec<f64> {
        point.iter().map(|u| u * self.predictor_unit).collect()
    }

    pub fn deviance(&self, at: &[f64]) -> f64 {
        2.0 * self.half_deviance(&self.coefficients(at), Order::Value).value
    }

    /// The deviance where every row has the same predictor, beyond any offset. It reads no column.
    pub fn level_deviance(&self, predictor: f64) -> f64 {
        if self.response.is_binomial() && self.is_plain && self.rows.offset.is_none() {
            let (share, [failure, success]) =
                (self.rows.mean_response(), [0.0, 1.0].map(|y| self.response.half_deviance(y, predictor)));
            // So rare an outcome would lose digits in 1 − share.
            if (failure + success).is_finite() && share < 0.99 {
                return 2.0 * self.rows.total_weight() * ((1.0 - share) * failure + share * success);
            }
        }
        let constant = Self { working: Design::constant(self.working.rows), absorbed: None, ..self.on_sample() };
        2.0 * constant.half_deviance(&[predictor], Order::Value).value
    }

    /// The deviance with one intercept in place of the absorbed ones, and no columns.
    pub fn null_deviance(&self) -> f64 {
        let one_level = Absorbed::new(Arc::new(vec![0; self.working.rows]));
        let working = Design::of_columns(self.working.rows, std::iter::empty());
        2.0 * Self { working, ..self.clone() }.absorbing(Some(one_level)).half_deviance(&[], Order::Value).value
    }

    /// The predictor in each of its own rows.
    pub fn predictors(&self, at: &[f64]) -> Vec<f64> {
        self.predictors_at(&self.coefficients(at))
    }

    pub fn predictors_at(&self, coefficients: &[f64]) -> Vec<f64> {
        self.with_rows(|predictors, rows| predictors.inputs(coefficients, rows).swap_remove(0))
    }

    /// Each absorbed level's intercept.
    pub fn intercepts(&self, at: &[f64]) -> Vec<f64> {
        let coefficients = self.coefficients(at);
        self.with_rows(|predictors, rows| predictors.intercepts(&coefficients, rows))
    }

    /// The predictor of the mean response.
    pub fn level_of(rows: &Rows, response: Response) -> f64 {
        response.link.predictor(Self::inner_mean(rows, response))
    }

    /// The coefficients whose predictor is as nearly as can be that of the mean response.
    pub fn level_start(&self) -> Vec<f64> {
        let (level, rows) = (Self::level_of(&self.rows, self.response), &self.rows);
        if self.absorbed.is_some() {
            return vec![0.0; rows.design.width];
        }
        let constant = |shift: f64| {
            if rows.design.has_intercept() {
                return (0..rows.design.width).map(|column| if column == 0 { level - shift } else { 0.0 }).collect();
            }
            let flat =
                Rows { response: Arc::new(vec![level - shift; rows.design.rows].into()), offset: None, ..rows.clone() };
            super::Linear::refactored(&flat, &rows.design, None)
                .map_or(self.start.clone(), |factor| factor.coefficients)
        };
        let Some(offset) = &rows.offset else { return constant(0.0) };
        let shifts = [sum(offset) / offset.len() as f64, range(offset).1, range(offset).0];
        shifts
            .into_iter()
            .map(constant)
            .find(|start| self.on_sample().deviance(start).is_finite())
            .unwrap_or_else(|| constant(0.0))
    }
}

impl Shortcuts for Glm {
    fn hessian_cost(&self) -> f64 {
        self.linear_predictors().information_cost()
    }

    fn solve_roughly(&self, vector: &Vector) -> Option<Vector> {
        let (root, inverse) = (&**self.level_root.as_ref()?, &self.basis.inverse);
        Some(inverse * &(root * &root.tr_mul(inverse.tr_mul(vector.as_slice()).as_slice())))
    }

    fn bend(&self, point: &Vector, step: &Vector) -> Option<Vector> {
        let miniature = self.miniature.as_ref()?;
        let here = Some(miniature.evaluate_in_basis(point, Order::Hessian)).filter(Evaluation::is_finite)?;
        let there =
            Some(miniature.evaluate_in_basis(&(point + step), Order::Gradient)).filter(Evaluation::is_finite)?;
        Some(there.gradient - here.gradient - here.curvature * step)
    }

    /// With these links, a row's weight changes by no more than the factor exp(change of its predictor).
    fn is_steady_over(&self, step: &Vector) -> bool {
        self.response.is_canonical_count() && self.working.reach(&self.working_coefficients(step)) < 1e-3
    }
}

impl Model for Glm {
    fn shortcuts(&self) -> Option<&dyn Shortcuts> {
        (!self.firth && self.absorbed.is_none() && self.elsewhere.is_none()).then_some(self)
    }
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
        Some(self.elsewhere.as_ref().map_or(self.working.rows, |elsewhere| elsewhere.size().rows) as f64)
    }

    fn elsewhere(&self) -> Option<&Elsewhere> {
        self.elsewhere.as_ref()
    }

    fn coefficients(&self, at: &[f64]) -> Vec<f64> {
        self.working_coefficients(&self.basis.point_of(at))
    }

    fn thinned(&self) -> Option<Box<dyn Model>> {
        self.elsewhere.as_ref().map(|_| Box::new(self.on_sample()) as _)
    }

    fn starts(&self, _: StartRequest) -> Vec<Vec<f64>> {
        if self.response.is_canonical_count() {
            return vec![self.start.clone()];
        }
        let level = self.level_start();
        let (sample, spare) = (self.on_sample(), self.elsewhere.as_ref().map(|_| level.clone()));
        let best = if sample.deviance(&self.start) < sample.deviance(&level) { self.start.clone() } else { level };
        [best].into_iter().chain(spare).collect()
    }

    fn unit(&self, value: f64) -> Option<f64> {
        Some(2.0 * value.abs() + self.least_unit)
    }

    fn frames(&self, _: &[f64]) -> Vec<Frame> {
        Frame::by_curvature(&self.on_sample(), &self.level_start())
    }

    fn basis(&self) -> Option<&Basis> {
        Some(&self.basis)
    }

    fn evaluate_in_basis(&self, point: &Vector, order: Order) -> Evaluation {
        let coefficients = self.working_coefficients(point);
        let mut total =
            if self.firth { self.penalised(&coefficients, order) } else { self.half_deviance(&coefficients, order) };
        let rows = self.total().unwrap_or(f64::NAN);
        total.value /= rows;
        total.gradient *= self.predictor_unit / rows;
        total.curvature *= self.predictor_unit * self.predictor_unit / rows;
        total
    }

    /// With a canonical link the two kinds are equal, and the search has already found the observed.
    fn information(&self) -> Order {
        if self.response.is_canonical_count() && !self.firth { Order::Hessian } else { Order::Expected }
    }

    fn rows(&self) -> (usize, Option<&[f64]>) {
        (self.working.rows, None)
    }

    fn recounted(&self, counts: Vec<f64>) -> Option<Box<dyn Model>> {
        Some(Box::new(
            self.with(self.response, |rows| rows.weights = Some(Arc::new(rows.weights_times(counts).into()))),
        ))
    }

    fn scores(&self, at: &[f64], visit: &mut dyn FnMut(RowScore)) {
        let terms = |row: usize, predictor: f64| {
            let jet = self
                .response
                .half_deviance(self.rows.response[row], crate::numeric::jet::Jet::<1>::variables(&[predictor])[0]);
            (-self.rows.weight(row) * jet.gradient[0], self.rows.weight(row) * self.response.information(predictor))
        };
        let Some(absorbed) = &self.absorbed else { return self.rows.visit_scores(at, visit, terms) };
        let predictors = self.predictors(at);
        let level_row = |row: usize| {
            let ((residual, weight), entries) = (terms(row, predictors[row]), || self.rows.design.entries(row));
            LevelRow {
                score: RowScore { residual, weight: Some(weight), ..RowScore::of(row, &[]) },
                slopes: entries().collect(),
                own_slope: 1.0,
                cross: entries().map(|(column, value)| (column, weight * value)).collect(),
                own: weight,
            }
        };
        absorbed.visit_scores(at.len(), level_row, visit);
    }

    fn absorbed(&self) -> usize {
        self.absorbed.as_ref().map_or(0, Absorbed::levels)
    }
}
