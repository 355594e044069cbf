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
    pub fn parameters_at(&self, parameters: &[Parameter], point: &Vector) -> Vec<f64> {
        let unconstrained = &self.origin + &self.matrix * point;
        parameters.iter().zip(&unconstrained).map(|(parameter, &free)| parameter.domain.constrain(free)).collect()
    }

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

    /// Variables of ordinary size are left alone; the others are scaled exactly, by a power of two.
    pub fn of_extremes(start: &[f64]) -> Vec<Self> {
        let scale =
            |size: f64| if size == 0.0 || (1e-3..1e3).contains(&size) { 1.0 } else { size.log2().round().exp2() };
        start.iter().map(|value| Self { origin: 0.0, scale: scale(value.abs()) }).collect()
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

pub(crate) fn unconstrained(parameters: &[Parameter], at: &[f64]) -> Vec<f64> {
    parameters.iter().zip(at).map(|(parameter, &value)| parameter.domain.unconstrain(value)).collect()
}

impl LinearMap {
    /// An objective in the parameters as named, from the same in the variables.
    pub fn as_named(
        &self,
        parameters: &[Parameter],
        at: &[f64],
        order: Order,
        evaluate: impl FnOnce(&Vector) -> Evaluation,
    ) -> Evaluation {
        let mut mean = evaluate(&self.point_of(&unconstrained(parameters, at)));
        if !mean.gradient.is_empty() {
            mean.gradient = self.inverse.tr_mul(mean.gradient.as_slice());
        }
        if !mean.hessian.is_empty() {
            mean.hessian = self.inverse.congruent(&mean.hessian);
        }
        // The chain rule, from each parameter's unconstrained scale back to its own.
        for index in (0..mean.gradient.len()).filter(|&index| parameters[index].domain != Domain::Real) {
            let (first, second) = parameters[index].domain.derivatives(at[index]);
            mean.gradient[index] /= first;
            if order.has_hessian() {
                mean.hessian[(index, index)] -=
                    if order == Order::Hessian { mean.gradient[index] * second } else { 0.0 };
                mean.hessian.row_mut(index).unscale_mut(first);
                mean.hessian.column_mut(index).unscale_mut(first);
            }
        }
        mean
    }

    pub fn scalings(&self, parameters: &[Parameter], start: &[f64]) -> Vec<Scaling> {
        let scaling =
            |(index, origin): (usize, f64)| Scaling { origin, scale: self.inverse.column_length(index).recip() };
        unconstrained(parameters, start).into_iter().enumerate().map(scaling).collect()
    }
}

/// Variables from which both the parameters and the coefficients of working columns follow linearly.
#[derive(Clone)]
pub(crate) struct Variables {
    pub map: LinearMap,
    /// A point u has `centre` + `units` × u as the coefficients of the working columns.
    pub centre: Vector,
    pub units: Vector,
}

impl Variables {
    pub fn coefficients(&self, point: &Vector) -> Vec<f64> {
        (&self.centre + self.step(point)).data.into()
    }

    /// The values of some `parameters` that these working coefficients give.
    pub fn parameters_at(&self, parameters: &[Parameter], coefficients: &[f64]) -> Vec<f64> {
        let point = (Vector::from_column_slice(coefficients) - &self.centre).component_div(&self.units);
        self.map.parameters_at(parameters, &point)
    }

    /// How the working coefficients change over a step of the variables.
    pub fn step(&self, step: &Vector) -> Vector {
        step.component_mul(&self.units)
    }

    /// A sum in the working coefficients as a mean over `total` observations, in the variables.
    pub fn mean_of(&self, mut sum: Evaluation, total: f64) -> Evaluation {
        sum.value /= total;
        sum.gradient.iter_mut().zip(&self.units).for_each(|(slope, unit)| *slope *= unit / total);
        for (column, own) in sum.hessian.as_mut_slice().chunks_mut(self.units.len().max(1)).zip(&self.units) {
            let own = own / total;
            column.iter_mut().zip(self.units.as_slice()).for_each(|(entry, unit)| *entry *= unit * own);
        }

        sum
    }
}
