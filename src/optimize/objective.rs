//! What the methods need of the function that they minimise.

use crate::numeric::{Evaluation, Order, Vector};

#[derive(Clone, Debug)]
pub(crate) struct Bounds {
    pub lower: Vector,
    pub upper: Vector,
}

impl Bounds {
    /// `bounds`, with one variable held where it is in `point`.
    pub fn pinning(bounds: Option<&Self>, point: &Vector, variable: usize) -> Self {
        let [lower, upper] = [f64::NEG_INFINITY, f64::INFINITY].map(|end| Vector::repeat(point.len(), end));
        let mut bounds = bounds.cloned().unwrap_or(Self { lower, upper });
        (bounds.lower[variable], bounds.upper[variable]) = (point[variable], point[variable]);
        bounds
    }
}

/// What an objective offers so that Newton's method can do with fewer Hessians.
pub(crate) trait Shortcuts {
    /// How many gradients take as long as one Hessian.
    fn hessian_cost(&self) -> f64;

    /// H⁻¹ × `vector`, for an H that is roughly the Hessian anywhere.
    fn solve_roughly(&self, _vector: &Vector) -> Option<Vector> {
        None
    }

    /// An estimate of what the gradient gains over `step` beyond the Hessian times the step.
    fn third_order_term(&self, _point: &Vector, _step: &Vector) -> Option<Vector> {
        None
    }

    /// Whether it can be shown, without a Hessian, that the curvature hardly changes over `step`.
    fn is_steady_over(&self, _step: &Vector) -> bool {
        false
    }
}

pub(crate) trait Objective {
    fn evaluate(&self, point: &Vector, order: Order) -> Evaluation;

    /// The change in the objective that counts as large, where its value is `value`. Without one,
    /// convergence is judged by the size of the Newton step instead of the Newton decrement.
    fn unit(&self, _value: f64) -> Option<f64> {
        None
    }

    fn bounds(&self) -> Option<&Bounds> {
        None
    }

    /// The smallest change in a variable that the objective can notice.
    fn resolution(&self, point: &Vector, variable: usize) -> f64 {
        f64::EPSILON * point[variable].abs()
    }

    /// The largest multiple of `direction` that it is wise to try first.
    fn cautious_step(&self, _direction: &Vector) -> f64 {
        f64::INFINITY
    }

    fn shortcuts(&self) -> Option<&dyn Shortcuts> {
        None
    }

    /// Whether its slope may jump.
    fn has_corners(&self) -> bool {
        false
    }

    /// Whether its value may jump.
    fn has_jumps(&self) -> bool {
        false
    }

    /// Whether it is known to fall without bound from here, so that no search need go on.
    fn is_hopeless(&self, _point: &Vector) -> bool {
        false
    }
}

/// An objective within other bounds than its own.
pub(super) struct Pinned<'a> {
    objective: &'a dyn Objective,
    bounds: Bounds,
}

impl<'a> Pinned<'a> {
    pub fn new(objective: &'a dyn Objective, bounds: Bounds) -> Self {
        Self { objective, bounds }
    }
}

impl Objective for Pinned<'_> {
    fn evaluate(&self, point: &Vector, order: Order) -> Evaluation {
        self.objective.evaluate(point, order)
    }

    fn unit(&self, value: f64) -> Option<f64> {
        self.objective.unit(value)
    }

    fn bounds(&self) -> Option<&Bounds> {
        Some(&self.bounds)
    }

    fn resolution(&self, point: &Vector, variable: usize) -> f64 {
        self.objective.resolution(point, variable)
    }

    fn cautious_step(&self, direction: &Vector) -> f64 {
        self.objective.cautious_step(direction)
    }

    fn has_jumps(&self) -> bool {
        self.objective.has_jumps()
    }
}
