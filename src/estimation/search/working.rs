//! A model as the optimiser sees it: in rescaled variables that are unconstrained.

use super::Constraints;
use super::slice::Slice;
use crate::estimation::objective::{LinearMap, Map, Model, Reparameterised, Scaling};
use crate::family::{Domain, DynFamily};
use crate::message::Reason;
use crate::numeric::skyline::Skyline;
use crate::numeric::{Evaluation, Matrix, Order, Vector};
use crate::optimize::{Bounds, Objective, Shortcuts};

/// One free parameter, which is `domain.constrain(origin + scale × u)`.
#[derive(Clone, Debug)]
pub(crate) struct Axis {
    index: usize,
    domain: Domain,
    scaling: Scaling,
    bounds: (f64, f64),
}

impl Axis {
    fn variable(&self, value: f64) -> f64 {
        let (least, greatest) = self.domain.ends();
        if value <= least || value >= greatest {
            return if value <= least { f64::NEG_INFINITY } else { f64::INFINITY };
        }
        (self.domain.unconstrain(value) - self.scaling.origin) / self.scaling.scale
    }
}

/// The way from working variables to parameters.
#[derive(Clone, Debug, Default)]
pub(crate) enum Reparameterisation {
    /// The model's own [`Reparameterised`].
    #[default]
    Own,
    /// The same, with some parameters fixed.
    Slice(Box<Slice>),
    /// One variable for each free parameter; `held` has the values of the others.
    Axes { axes: Vec<Axis>, held: Vec<f64>, bounds: Option<Bounds> },
}

impl Reparameterisation {
    /// The best-conditioned variables for a search from `start`.
    pub fn best(model: &dyn Model, constraints: &Constraints, start: &[f64]) -> Self {
        let reaches_start = |better: &dyn Reparameterised| match better.map() {
            Map::Linear(_) => true,
            Map::Anchored(law, anchor) => law.anchored(anchor, start).is_some(),
        };
        if !constraints.restricts() && model.reparameterised().is_some_and(reaches_start) {
            Self::Own
        } else if let Some(slice) = Slice::through(model, constraints, start) {
            Self::Slice(Box::new(slice))
        } else {
            Self::scaled(model, constraints, start, &model.scalings(start))
        }
    }

    pub fn scaled(model: &dyn Model, constraints: &Constraints, start: &[f64], scalings: &[Scaling]) -> Self {
        Self::of_axes(constraints, start, |index| (model.parameters()[index].domain, scalings[index]))
    }

    /// The parameters as they are named.
    pub fn plain(constraints: &Constraints, start: &[f64]) -> Self {
        Self::of_axes(constraints, start, |_| (Domain::Real, Scaling::PLAIN))
    }

    fn of_axes(constraints: &Constraints, start: &[f64], shape: impl Fn(usize) -> (Domain, Scaling)) -> Self {
        let axis =
            |index| Axis { index, domain: shape(index).0, scaling: shape(index).1, bounds: constraints.bounds(index) };
        let axes: Vec<Axis> = constraints.free().map(axis).collect();
        let ends =
            |end: fn(&Axis) -> f64| Vector::from_iterator(axes.len(), axes.iter().map(|axis| axis.variable(end(axis))));
        let bounds = constraints
            .has_bounds()
            .then(|| Bounds { lower: ends(|axis| axis.bounds.0), upper: ends(|axis| axis.bounds.1) });
        Self::Axes { axes, held: start.to_vec(), bounds }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Working<'a> {
    pub model: &'a dyn Model,
    pub variables: &'a Reparameterisation,
}

enum Way<'a> {
    Linear(&'a LinearMap),
    Anchored(&'static dyn DynFamily, f64),
    Axes(&'a [Axis], &'a [f64]),
}

impl Working<'_> {
    fn better_variables(&self) -> Option<&dyn Reparameterised> {
        matches!(self.variables, Reparameterisation::Own).then(|| self.model.reparameterised())?
    }

    fn slice(&self) -> Option<&Slice> {
        if let Reparameterisation::Slice(slice) = self.variables { Some(slice) } else { None }
    }

    /// Those of the model, in its own variables.
    fn own_shortcuts(&self) -> Option<&dyn Shortcuts> {
        self.model.reparameterised()?.shortcuts()
    }

    fn way(&self) -> Way<'_> {
        match (self.variables, self.better_variables().map(Reparameterised::map)) {
            (Reparameterisation::Axes { axes, held, .. }, _) => Way::Axes(axes, held),
            (Reparameterisation::Slice(slice), _) => Way::Linear(&slice.map),
            (_, Some(Map::Linear(map))) => Way::Linear(map),
            (_, Some(Map::Anchored(law, anchor))) => Way::Anchored(law, anchor),
            (_, None) => Way::Axes(&[], &[]),
        }
    }

    fn domain(&self, index: usize) -> Domain {
        self.model.parameters()[index].domain
    }

    pub fn parameters_at(&self, point: &Vector) -> Vec<f64> {
        match self.way() {
            Way::Anchored(law, anchor) => {
                law.unanchored(anchor, point.as_slice()).iter().map(|jet| jet.value).collect()
            }
            Way::Linear(map) => {
                let mut free = map.origin.clone();
                map.matrix.add_product(free.as_mut_slice(), 0, point.as_slice());
                free.iter_mut().enumerate().for_each(|(index, value)| *value = self.domain(index).constrain(*value));
                let Some(slice) = self.slice() else { return free.data.into() };
                // The way through a logarithm would round a fixed value.
                let mut at = slice.held.clone();
                slice.free.iter().for_each(|&index| at[index] = free[index]);
                at
            }
            Way::Axes(axes, held) => {
                let mut at = held.to_vec();
                for (variable, (axis, &u)) in axes.iter().zip(point).enumerate() {
                    at[axis.index] = match self.bounds() {
                        Some(bounds) if u <= bounds.lower[variable] => axis.bounds.0,
                        Some(bounds) if u >= bounds.upper[variable] => axis.bounds.1,
                        _ => axis.domain.constrain(axis.scaling.origin + axis.scaling.scale * u),
                    };
                }
                at
            }
        }
    }

    pub fn point_of(&self, at: &[f64]) -> Vector {
        match self.way() {
            Way::Anchored(law, anchor) => law.anchored(anchor, at).unwrap_or_else(|| vec![f64::NAN; at.len()]).into(),
            Way::Linear(map) => map.point_of(
                &at.iter().enumerate().map(|(index, &value)| self.domain(index).unconstrain(value)).collect::<Vec<_>>(),
            ),
            Way::Axes(axes, _) => {
                Vector::from_iterator(axes.len(), axes.iter().map(|axis| axis.variable(at[axis.index])))
            }
        }
    }

    /// How each parameter moves as the variables move by each column of `moves`.
    pub fn parameter_moves(&self, at: &[f64], moves: &Skyline) -> Skyline {
        match self.way() {
            Way::Anchored(law, anchor) => &self.jacobian(law, anchor, at) * moves,
            Way::Linear(map) => {
                let slopes: Vec<f64> = (0..at.len()).map(|index| self.domain(index).derivatives(at[index]).0).collect();
                (&map.matrix * moves).scaled_rows(|index| slopes[index])
            }
            Way::Axes(axes, _) => {
                let slope = |axis: &Axis| axis.scaling.scale * axis.domain.derivatives(at[axis.index]).0;
                let places: Vec<usize> = axes.iter().map(|axis| axis.index).collect();
                moves.clone().scaled_rows(|variable| slope(&axes[variable])).spread(&places, at.len())
            }
        }
    }

    fn jacobian(&self, law: &dyn DynFamily, anchor: f64, at: &[f64]) -> Skyline {
        let jets = law.unanchored(anchor, self.point_of(at).as_slice());
        Skyline::from(&Matrix::from_fn(at.len(), at.len(), |i, j| jets[i].gradient[j]))
    }

    /// The parameter that a variable stands for, or moves most.
    pub fn parameter_of(&self, variable: usize) -> usize {
        match self.variables {
            Reparameterisation::Own => variable,
            Reparameterisation::Slice(slice) => slice.free[variable],
            Reparameterisation::Axes { axes, .. } => axes[variable].index,
        }
    }

    /// A function of the parameters as one of the working variables. Only an exact Hessian gains a
    /// term from the second derivative of the transformation.
    pub fn pulled_back(&self, at: &[f64], natural: Evaluation, order: Order) -> Evaluation {
        if natural.gradient.is_empty() {
            return natural;
        }
        let Evaluation { value, gradient, hessian } = natural;
        let axes: Vec<(usize, f64, (f64, f64))> = match self.way() {
            Way::Anchored(law, anchor) => {
                let size = at.len();
                let jacobian = self.jacobian(law, anchor, at);
                let mut hessian = if hessian.is_empty() { hessian } else { jacobian.congruent(&hessian) };
                if order == Order::Hessian {
                    for (jet, slope) in law.unanchored(anchor, self.point_of(at).as_slice()).iter().zip(&gradient) {
                        hessian += Matrix::from_fn(size, size, |i, j| slope * jet.hessian[i][j]);
                    }
                }
                return Evaluation { value, gradient: jacobian.tr_mul(gradient.as_slice()), hessian };
            }
            Way::Linear(_) => {
                (0..at.len()).map(|index| (index, 1.0, self.domain(index).derivatives(at[index]))).collect()
            }
            Way::Axes(axes, _) => axes
                .iter()
                .map(|axis| (axis.index, axis.scaling.scale, axis.domain.derivatives(at[axis.index])))
                .collect(),
        };
        let size = if hessian.is_empty() { 0 } else { axes.len() };
        let hessian = Matrix::from_fn(size, size, |row, column| {
            let (i, scale_i, slopes_i) = axes[row];
            let (j, scale_j, slopes_j) = axes[column];
            let is_bent = row == column && order == Order::Hessian;
            let second_order = if is_bent { gradient[i] * slopes_i.1 * scale_i * scale_i } else { 0.0 };
            hessian[(i, j)] * (scale_i * slopes_i.0) * (scale_j * slopes_j.0) + second_order
        });
        let slopes_by_axis = axes.iter().map(|&(index, scale, slopes)| gradient[index] * slopes.0 * scale);
        let gradient = Vector::from_iterator(axes.len(), slopes_by_axis);
        match self.way() {
            Way::Linear(LinearMap { matrix, .. }) if hessian.iter().any(|&entry| entry != 0.0) => {
                Evaluation { value, gradient: matrix.tr_mul(gradient.as_slice()), hessian: matrix.congruent(&hessian) }
            }
            Way::Linear(map) => {
                let size = size.min(map.matrix.ncols());
                let gradient = map.matrix.tr_mul(gradient.as_slice());
                Evaluation { value, gradient, hessian: Matrix::zeros(size, size) }
            }
            _ => Evaluation { value, gradient, hessian },
        }
    }
}

impl Objective for Working<'_> {
    fn evaluate(&self, point: &Vector, order: Order) -> Evaluation {
        crate::supervision::checkpoint();
        if let Some(better) = self.better_variables() {
            return better.evaluate_at(point, order);
        }
        if let Some((slice, better)) = self.slice().zip(self.model.reparameterised()) {
            return slice.evaluate(point, |point| better.evaluate_at(point, order));
        }
        let at = self.parameters_at(point);
        self.pulled_back(&at, self.model.evaluate(&at, order), order)
    }

    fn unit(&self, value: f64) -> Option<f64> {
        self.model.unit(value)
    }

    fn bounds(&self) -> Option<&Bounds> {
        if let Reparameterisation::Axes { bounds, .. } = self.variables { bounds.as_ref() } else { None }
    }

    fn resolution(&self, point: &Vector, variable: usize) -> f64 {
        let Way::Axes(axes, _) = self.way() else { return f64::EPSILON * point[variable].abs() };
        let Axis { domain, scaling, .. } = axes[variable];
        f64::EPSILON
            * ((scaling.origin.abs() + f64::from(domain != Domain::Real)) / scaling.scale + point[variable].abs())
    }

    /// A first step changes no positive parameter by more than a factor of about 20.
    fn cautious_step(&self, direction: &Vector) -> f64 {
        let largest = match self.way() {
            Way::Anchored(..) => direction.amax(),
            Way::Linear(map) => (0..map.matrix.nrows())
                .filter(|&index| self.domain(index) != Domain::Real)
                .map(|index| map.matrix.row_times(index, direction).abs())
                .fold(0.0, f64::max),
            Way::Axes(axes, _) => {
                let bounded = axes.iter().zip(direction).filter(|(axis, _)| axis.domain != Domain::Real);
                bounded.map(|(axis, step)| (axis.scaling.scale * step).abs()).fold(0.0, f64::max)
            }
        };
        3.0 / largest
    }

    fn shortcuts(&self) -> Option<&dyn Shortcuts> {
        match self.slice() {
            Some(_) => self.own_shortcuts().and(Some(self)),
            None => self.better_variables()?.shortcuts(),
        }
    }

    fn has_corners(&self) -> bool {
        self.model.properties().has_corners
    }

    fn has_jumps(&self) -> bool {
        self.model.properties().has_jumps
    }

    fn is_hopeless(&self, point: &Vector) -> bool {
        self.model.limit(&self.parameters_at(point)).is_some_and(|limit| limit.reason == Reason::Unbounded)
    }
}

/// Those that hold in a slice too.
impl Shortcuts for Working<'_> {
    fn hessian_cost(&self) -> f64 {
        self.own_shortcuts().map_or(1.0, Shortcuts::hessian_cost)
    }

    fn is_steady_over(&self, step: &Vector) -> bool {
        self.own_shortcuts()
            .zip(self.slice())
            .is_some_and(|(shortcuts, slice)| shortcuts.is_steady_over(&(&slice.basis * step)))
    }
}
