//! A function's value at a point, with its gradient and Hessian.

use super::kernels::are_finite;
use super::{Matrix, Vector};

/// How much to compute at a point.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(crate) enum Order {
    Value,
    Gradient,
    Hessian,
    /// The gradient, with a positive semi-definite stand-in for the Hessian.
    Expected,
}

impl Order {
    pub fn has_gradient(self) -> bool {
        self != Self::Value
    }

    pub fn has_hessian(self) -> bool {
        matches!(self, Self::Hessian | Self::Expected)
    }
}

/// What was not asked for may be empty. Outside the domain the value is NaN or +∞.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct Evaluation {
    pub value: f64,
    pub gradient: Vector,
    pub hessian: Matrix,
}

impl Evaluation {
    pub fn of_value(value: f64) -> Self {
        Self::zeros(0, Order::Value).with_value(value)
    }

    /// Plain sums that are to be merged as a gradient is.
    pub fn of_sums(sums: Vec<f64>) -> Self {
        Self { gradient: sums.into(), ..Self::of_value(0.0) }
    }

    pub fn zeros(size: usize, order: Order) -> Self {
        let (first, second) = (size * usize::from(order.has_gradient()), size * usize::from(order.has_hessian()));
        Self { value: 0.0, gradient: Vector::zeros(first), hessian: Matrix::zeros(second, second) }
    }

    pub fn with_value(self, value: f64) -> Self {
        Self { value, ..self }
    }

    pub fn plus(mut self, other: Self) -> Self {
        if self.gradient.len() != other.gradient.len() {
            // One part met a point outside the domain, and went no further.
            return Self::of_value(f64::NAN);
        }
        self.value += other.value;
        self.gradient += other.gradient;
        self.hessian += other.hessian;
        self
    }

    /// As a function of `size` variables, among which its own have these places.
    pub fn spread(self, places: &[usize], size: usize, order: Order) -> Self {
        let mut whole = Self::zeros(size, order).with_value(self.value);
        places.iter().zip(&self.gradient).for_each(|(&place, &slope)| whole.gradient[place] = slope);
        for (entry, &second) in self.hessian.iter().enumerate() {
            whole.hessian[(places[entry % places.len()], places[entry / places.len()])] = second;
        }
        whole
    }

    pub fn times(mut self, factor: f64) -> Self {
        self.value *= factor;
        self.gradient *= factor;
        self.hessian *= factor;
        self
    }

    pub fn is_finite(&self) -> bool {
        self.value.is_finite() && are_finite(self.gradient.as_slice()) && are_finite(self.hessian.as_slice())
    }
}
