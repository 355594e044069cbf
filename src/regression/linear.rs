//! The linear model. Its objective RSS/(2n) is exactly a quadratic, known from X'WX and X'Wy alone.

use std::convert::Infallible;

use super::old_rows::Rows;
use crate::design::{Cholesky, Design};
use crate::engine::RowScore;
use crate::family::Domain;
use crate::model::{Basis, Frame, Model, Parameter, StartRequest};
use crate::numeric::{Evaluation, Order, Vector};
use crate::rows::Elsewhere;

pub(crate) struct Linear {
    pub factor: Cholesky,
    /// Absent if they were only streamed.
    pub rows: Option<Rows>,
    pub elsewhere: Option<Elsewhere>,
    total: f64,
    parameters: Vec<Parameter>,
    basis: Basis,
    /// A residual's size. It is a power of two, so that Newton's step is exact.
    spread: f64,
}

impl Linear {
    /// `names` and the design of `rows` are those of the kept columns.
    pub fn new(factor: Cholesky, names: &[String], total: usize, rows: Option<Rows>) -> Self {
        let total = total as f64;
        let spread = ((factor.residual_squares + 1e-16 * factor.response_squares) / total).sqrt().log2().round().exp2();
        let spread = if spread.is_normal() { spread } else { 1.0 };
        let scale = spread * total.sqrt();
        let basis = Basis {
            origin: Vector::from_column_slice(&factor.coefficients),
            matrix: factor.inverse_root.scaled(scale),
            inverse: factor.root.scaled(scale.recip()),
        };
        Self {
            factor,
            rows,
            elsewhere: None,
            total,
            parameters: names.iter().map(|name| Parameter::new(name, Domain::Real)).collect(),
            basis,
            spread,
        }
    }

    /// The least-squares fit on some of the columns, with other weights; `None` if one becomes aliased.
    pub fn refactored(rows: &Rows, design: &Design, weights: Option<&[f64]>) -> Option<Cholesky> {
        let design = design.with_column(rows.response_less_offset().into()).standardised();
        let Ok(factor) = Cholesky::of(&design, weights, false, || Ok::<_, Infallible>(design.clone()));
        factor.filter(|factor| factor.relations.is_empty())
    }
}

impl Model for Linear {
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
        Some(self.total)
    }

    fn starts(&self, _: StartRequest) -> Vec<Vec<f64>> {
        vec![vec![0.0; self.parameters.len()]]
    }

    fn unit(&self, value: f64) -> Option<f64> {
        Some(2.0 * value + self.spread * self.spread)
    }

    fn elsewhere(&self) -> Option<&Elsewhere> {
        self.elsewhere.as_ref()
    }

    fn frames(&self, _: &[f64]) -> Vec<Frame> {
        Frame::by_curvature(self, &self.factor.coefficients)
    }

    fn basis(&self) -> Option<&Basis> {
        Some(&self.basis)
    }

    /// The observed and the expected information are the same, and here a multiple of the identity.
    fn evaluate_in_basis(&self, point: &Vector, order: Order) -> Evaluation {
        let (mut evaluation, variance) = (Evaluation::zeros(point.len(), order), self.spread * self.spread);
        evaluation.gradient.iter_mut().zip(point).for_each(|(slope, u)| *slope = variance * u);
        evaluation.curvature.fill_diagonal(variance);
        evaluation.with_value(0.5 * (self.factor.residual_squares / self.total + variance * point.norm_squared()))
    }

    fn rows(&self) -> (usize, Option<&[f64]>) {
        (self.rows.as_ref().map_or(0, |rows| rows.design.rows), None)
    }

    fn recounted(&self, counts: Vec<f64>) -> Option<Box<dyn Model>> {
        let rows = self.rows.as_ref()?;
        let factor = Self::refactored(rows, &rows.design, Some(&rows.weights_times(counts)))?;
        Some(Box::new(Self::new(
            factor,
            &self.parameters.iter().map(|parameter| parameter.name.clone()).collect::<Vec<_>>(),
            rows.design.rows,
            None,
        )))
    }

    fn scores(&self, at: &[f64], visit: &mut dyn FnMut(RowScore)) {
        if let Some(rows) = &self.rows {
            rows.visit_scores(at, visit, |row, prediction| {
                (rows.weight(row) * (rows.response[row] - prediction), rows.weight(row))
            });
        }
    }
}
