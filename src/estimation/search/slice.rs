//! A model's own variables, among the points at which the fixed parameters have their values.
//!
//! The variables of the fixed parameters are solved for, and the others stay. So with a slope fixed, a search is as well
//! conditioned as with nothing fixed, however far a covariate lies from 0.

use super::Constraints;
use crate::estimation::objective::{LinearMap, Map, Model, unconstrained};
use crate::numeric::skyline::Skyline;
use crate::numeric::{Evaluation, Matrix, Vector};

#[derive(Clone, Debug)]
pub(crate) struct Slice {
    /// The parameter that each variable stands for.
    pub free: Vec<usize>,
    /// The parameters where the variables are 0.
    pub held: Vec<f64>,
    /// From the variables to all the parameters.
    pub map: LinearMap,
    /// A point v is at `base` + `basis` × v in the model's own variables.
    base: Vector,
    pub basis: Skyline,
}

/// The model's linear map, the places of the fixed parameters, and the map's rows for those.
fn fixed_rows<'a>(model: &'a dyn Model, constraints: &Constraints) -> Option<(&'a LinearMap, Vec<usize>, Matrix)> {
    let Map::Linear(linear) = model.reparameterised()?.map() else { return None };
    let fixed: Vec<usize> = (0..constraints.fixed.len()).filter(|&index| constraints.fixed[index]).collect();
    let rows: Vec<_> = fixed.iter().map(|&index| linear.matrix.row(index).transpose()).collect();
    (!fixed.is_empty()).then(|| (linear, fixed, Matrix::from_rows(&rows)))
}

/// `start` with the fixed values in it, and with the others moved to make up for them, as an intercept does for a slope.
pub(super) fn moved_onto(model: &dyn Model, constraints: &Constraints, start: &[f64]) -> Option<Vec<f64>> {
    let (linear, fixed, rows) = fixed_rows(model, constraints)?;
    let [from, to] =
        [start, &constraints.applied_to(start.into())].map(|at| Vector::from(unconstrained(model.parameters(), at)));
    let moves = rows.select_columns(&fixed).lu().solve(&(to - &from).select_rows(&fixed))?;
    let mut step = Vector::zeros(start.len());
    fixed.iter().zip(&moves).for_each(|(&variable, &by)| step[variable] = by);
    let moved = from + &linear.matrix * &step;
    Some(model.parameters().iter().zip(&moved).map(|(parameter, &free)| parameter.domain.constrain(free)).collect())
}

impl Slice {
    /// `None` if the model has no linear map, or a parameter has bounds, which are simple only along its own axis.
    pub fn through(model: &dyn Model, constraints: &Constraints, start: &[f64]) -> Option<Self> {
        let free: Vec<usize> = constraints.free().collect();
        let (linear, fixed, rows) =
            if constraints.has_bounds() || free.is_empty() { return None } else { fixed_rows(model, constraints)? };
        let follows = -rows.select_columns(&fixed).lu().solve(&rows.select_columns(&free))?;
        let mut basis = Skyline::new(start.len());
        let mut lengths = Vec::new();
        for (&variable, follows) in free.iter().zip(follows.column_iter()) {
            let mut column = Vector::zeros(start.len());
            column[variable] = 1.0;
            fixed.iter().zip(&follows).for_each(|(&other, &by)| column[other] = by);
            lengths.push(Some(column.normalize_mut()).filter(|length| length.is_finite())?);
            basis.push(0, column.as_slice());
        }
        let origin = unconstrained(model.parameters(), start);
        let base = linear.point_of(&origin);
        let map = LinearMap {
            origin: origin.into(),
            matrix: (&linear.matrix * &basis).scaled_rows(|index| f64::from(!constraints.fixed[index])),
            inverse: Skyline::from(&linear.inverse.dense().select_rows(&free))
                .scaled_rows(|variable| lengths[variable]),
        };
        Some(Self { free, held: start.into(), map, base, basis })
    }

    /// An objective at `point`, from the same in the model's own variables.
    pub fn evaluate(&self, point: &Vector, whole: impl FnOnce(&Vector) -> Evaluation) -> Evaluation {
        let mut there = whole(&(&self.base + &self.basis * point));
        if !there.gradient.is_empty() {
            there.gradient = self.basis.tr_mul(there.gradient.as_slice());
        }
        if !there.hessian.is_empty() {
            there.hessian = self.basis.congruent(&there.hessian);
        }
        there
    }
}
