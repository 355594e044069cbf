//! The quadratic model at a point: Newton's step, and how far it says the optimum is.

use super::objective::Objective;
use crate::numeric::cholesky::Cholesky;
use crate::numeric::linalg::Spectrum;
use crate::numeric::{Evaluation, Matrix, Vector};

pub(super) struct Local {
    /// The variables that no bound holds.
    pub free: Vec<usize>,
    /// Of the curvature in the free variables, if that is positive definite.
    pub factor: Option<Cholesky>,
    pub step: Vector,
    /// gᵀH⁻¹g: twice the fall that the step should bring.
    pub decrement: f64,
    /// The distance to the optimum, free of units.
    pub distance: f64,
    /// The part of the decrement that the spacing of doubles alone accounts for.
    floor: f64,
}

/// Whether `variable` is on a bound and a move of sign `push` would cross it.
pub(super) fn is_held(objective: &dyn Objective, point: &Vector, variable: usize, push: f64) -> bool {
    let at = point[variable];
    objective.bounds().is_some_and(|bounds| {
        (at <= bounds.lower[variable] && push <= 0.0) || (at >= bounds.upper[variable] && push >= 0.0)
    })
}

pub(super) fn free_variables(objective: &dyn Objective, point: &Vector, gradient: &Vector) -> Vec<usize> {
    let mut free: Vec<usize> = (0..point.len()).collect();
    if objective.bounds().is_some() {
        free.retain(|&variable| !is_held(objective, point, variable, -gradient[variable]));
    }
    free
}

pub(super) fn restricted(matrix: &Matrix, free: &[usize]) -> Matrix {
    Matrix::from_fn(free.len(), free.len(), |i, j| matrix[(free[i], free[j])])
}

/// A vector over the `free` variables, with zeros for the others.
pub(super) fn widened(part: Vector, free: &[usize], size: usize) -> Vector {
    if free.len() == size {
        return part;
    }
    let mut whole = Vector::zeros(size);
    free.iter().zip(&part).for_each(|(&variable, &entry)| whole[variable] = entry);
    whole
}

/// The largest entry of `step`, each relative to its variable or to 1.
pub(super) fn relative_size(step: &Vector, point: &Vector) -> f64 {
    step.iter().zip(point).fold(0.0, |largest, (step, at)| (step.abs() / at.abs().max(1.0)).max(largest))
}

impl Local {
    pub fn at(objective: &dyn Objective, point: &Vector, here: &Evaluation) -> Self {
        Self::over(free_variables(objective, point, &here.gradient), objective, point, here)
    }

    pub fn over(free: Vec<usize>, objective: &dyn Objective, point: &Vector, here: &Evaluation) -> Self {
        let hessian = || restricted(&here.hessian, &free);
        let factor = if free.len() == point.len() { Cholesky::new(&here.hessian) } else { Cholesky::new(&hessian()) };
        let downhill = Vector::from_iterator(free.len(), free.iter().map(|&variable| -here.gradient[variable]));
        let step = match &factor {
            Some(factor) => factor.solve(downhill),
            // With each eigenvalue made positive, the step goes downhill along negative curvature too.
            None => Spectrum::equilibrated(&hessian()).solve_with(&downhill, |value| value.abs().max(1e-10)),
        };
        let spacing =
            |&variable: &usize| here.hessian[(variable, variable)].abs().sqrt() * objective.resolution(point, variable);
        let floor = free.iter().map(spacing).sum::<f64>().powi(2);
        let step = widened(step, &free, point.len());
        let mut local = Self { decrement: -step.dot(&here.gradient), step, free, factor, distance: 0.0, floor };
        local.distance = local.measure(objective, point, here.value, &local.step, local.decrement);
        local
    }

    fn measure(&self, objective: &dyn Objective, point: &Vector, value: f64, step: &Vector, decrement: f64) -> f64 {
        match objective.unit(value) {
            _ if !decrement.is_finite() => f64::INFINITY,
            Some(unit) => ((decrement - self.floor).max(0.0) / unit).sqrt(),
            None => relative_size(step, point),
        }
    }

    /// The distance from another point, by this point's curvature.
    pub fn distance_from(&self, objective: &dyn Objective, point: &Vector, there: &Evaluation) -> Option<f64> {
        let downhill =
            Vector::from_iterator(self.free.len(), self.free.iter().map(|&variable| -there.gradient[variable]));
        let step = widened(self.factor.as_ref()?.solve(downhill), &self.free, point.len());
        Some(self.measure(objective, point, there.value, &step, -step.dot(&there.gradient)))
    }

    /// Whether the curvature is much the same at `other`. Near a true minimum it is; it keeps
    /// shrinking on the way to an inflection, along a ridge, and out to infinity.
    pub fn has_hessian_of(&self, other: &Self) -> bool {
        let (Some(mine), Some(theirs)) = (&self.factor, &other.factor) else { return false };
        self.free == other.free
            && mine.pivots().zip(theirs.pivots()).all(|(mine, theirs)| (0.8..1.25).contains(&(mine / theirs)))
    }
}
