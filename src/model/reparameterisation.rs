//! Well-conditioned variables for a search, and the ways from them to a model's parameters.

use super::{Model, Parameter};
use crate::family::{Domain, DynFamily};
use crate::numeric::skyline::Skyline;
use crate::numeric::{Evaluation, Order, Vector};
use crate::optimize::Shortcuts;

/// A model's objective in variables of its own choosing.
pub(crate) trait Reparameterised {
    fn map(&self) -> Map<'_>;

    fn evaluate_at(&self, point: &Vector, order: Order) -> Evaluation;

    fn shortcuts(&self) -> Option<&dyn Shortcuts>;
}

#[derive(Clone, Copy)]
pub(crate) enum Map<'a> {
    Linear(&'a LinearMap),
    /// A family's own variables, measured from a value amid the data; see `Density::anchored`.
    Anchored(&'static dyn DynFamily, f64),
}

/// For variables u, the unconstrained parameters are `origin + matrix × u`.
#[derive(Clone, Debug, Default)]
pub(crate) struct LinearMap {
    pub origin: Vector,
    pub matrix: Skyline,
    pub inverse: Skyline,
}

impl LinearMap {
    pub fn point_of(&self, unconstrained: &[f64]) -> Vector {
        &self.inverse * &(Vector::from_column_slice(unconstrained) - &self.origin)
    }
}

/// Where a parameter's working variable is 0, and its unit, both on the unconstrained scale.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Scaling {
    pub origin: f64,
    pub scale: f64,
}

impl Scaling {
    pub const PLAIN: Self = Self { origin: 0.0, scale: 1.0 };

    /// Each parameter measured by the change that moves the objective by its unit.
    pub fn by_curvature(model: &dyn Model, at: &[f64]) -> Vec<Self> {
        let there = model.evaluate(at, Order::Expected);
        let unit = model.unit(there.value).unwrap_or(1.0);
        let scaling = |(index, Parameter { domain, .. }): (usize, &Parameter)| {
            let hessian =
                there.hessian.get((index, index)).map_or(f64::NAN, |own| own * domain.derivatives(at[index]).0.powi(2));
            let origin = if *domain == Domain::Real { 0.0 } else { domain.unconstrain(at[index]) };
            let scale = (unit / hessian).sqrt();
            Self { origin, scale: if scale.is_normal() { scale } else { 1.0 } }
        };
        model.parameters().iter().enumerate().map(scaling).collect()
    }

    /// Each parameter measured by its own size, or by the curvature if it starts at 0.
    pub fn by_size(model: &dyn Model, start: &[f64]) -> Vec<Self> {
        let by_curvature = start.contains(&0.0).then(|| Self::by_curvature(model, start));
        let scaling = |(index, parameter): (usize, &Parameter)| match (parameter.domain, &by_curvature) {
            (Domain::Real, Some(scalings)) if start[index] == 0.0 => scalings[index],
            (Domain::Real, _) => Self { origin: 0.0, scale: start[index].abs() },
            (domain, _) => Self { origin: domain.unconstrain(start[index]), scale: 1.0 },
        };
        model.parameters().iter().enumerate().map(scaling).collect()
    }
}
