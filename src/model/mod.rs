//! Models: an objective with its score and information, in parameters that have names.

mod compiled;
mod custom;
mod expression;
mod function;
mod sample;
mod start_search;

use crate::engine::RowScore;
use crate::family::{Domain, Limit, RowJet};
use crate::numeric::skyline::Skyline;
use crate::numeric::{Evaluation, Order, Vector};
use crate::optimize::{Approach, Shortcuts};
use crate::rows::Elsewhere;
pub(crate) use compiled::{Compiled, Outer, Precisions};
pub(crate) use custom::{Custom, Differentiated, Fixed};
pub use custom::{Derivatives, DynamicLikelihood, Likelihood, LogDensity};
pub(crate) use expression::ExpressionModel;
pub(crate) use function::Function;
pub(crate) use sample::Sample;

#[derive(Clone, Debug)]
pub(crate) struct Parameter {
    pub name: String,
    pub domain: Domain,
    /// Whether the domain was only worked out from how the parameter is used.
    pub is_assumed: bool,
}

impl Parameter {
    pub fn new(name: impl Into<String>, domain: Domain) -> Self {
        Self { name: name.into(), domain, is_assumed: false }
    }
}

/// Well-conditioned variables u. Without their ends, the parameters are `origin + matrix × u`.
#[derive(Clone, Debug, Default)]
pub(crate) struct Basis {
    pub origin: Vector,
    pub matrix: Skyline,
    pub inverse: Skyline,
}

impl Basis {
    pub fn point_of(&self, unconstrained: &[f64]) -> Vector {
        &self.inverse * &(Vector::from_column_slice(unconstrained) - &self.origin)
    }

    /// An objective in u as one in the parameters, where those have no ends.
    pub fn in_parameters(&self, at: &[f64], objective: impl FnOnce(&Vector) -> Evaluation) -> Evaluation {
        let Evaluation { value, gradient, curvature } = objective(&self.point_of(at));
        Evaluation {
            value,
            gradient: if gradient.is_empty() { gradient } else { self.inverse.tr_mul(gradient.as_slice()) },
            curvature: if curvature.is_empty() { curvature } else { self.inverse.congruent(&curvature) },
        }
    }
}

/// Well-conditioned variables, on which the parameters depend by more than a linear map.
pub(crate) trait Chart {
    /// Each parameter, with its derivatives in the variables.
    fn parameters_at(&self, point: &[f64]) -> Vec<RowJet>;

    /// `None` for parameters that the chart does not reach.
    fn point_of(&self, at: &[f64]) -> Option<Vec<f64>>;

    fn objective(&self, point: &[f64], order: Order) -> Evaluation;
}

/// Where a parameter's working variable is 0, and its unit, both on the scale without ends.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Frame {
    pub origin: f64,
    pub scale: f64,
}

impl Frame {
    pub const PLAIN: Self = Self { origin: 0.0, scale: 1.0 };

    /// Each parameter measured by the change that moves the objective by its unit.
    pub fn by_curvature(model: &(impl Model + ?Sized), at: &[f64]) -> Vec<Self> {
        let there = model.evaluate(at, Order::Expected);
        let unit = model.unit(there.value).unwrap_or(1.0);
        let frame = |(index, parameter): (usize, &Parameter)| {
            let curvature = there
                .curvature
                .get((index, index))
                .map_or(f64::NAN, |entry| entry * parameter.domain.slopes(at[index]).0.powi(2));
            let origin = if parameter.domain == Domain::Real { 0.0 } else { parameter.domain.unconstrain(at[index]) };
            Self { origin, scale: Some((unit / curvature).sqrt()).filter(|scale| scale.is_normal()).unwrap_or(1.0) }
        };
        model.parameters().iter().enumerate().map(frame).collect()
    }
}

/// What is asked of a model's own starts.
#[derive(Clone, Copy)]
pub(crate) struct StartRequest<'a> {
    /// Values that every start must have.
    pub given: &'a [Option<f64>],
    /// How many are wanted from a model that searches for them.
    pub count: usize,
    pub seed: u64,
}

pub(crate) trait Model: Send + Sync {
    fn parameters(&self) -> &[Parameter];

    /// The objective, in the parameters as named.
    fn evaluate(&self, at: &[f64], order: Order) -> Evaluation;

    /// The objective is a mean over this many observations.
    fn total(&self) -> Option<f64>;

    /// Places to search from, best first. The fitter puts in the given values.
    fn starts(&self, request: StartRequest) -> Vec<Vec<f64>>;

    /// Whether an optimum may be only a local one.
    fn has_several_peaks(&self) -> bool {
        false
    }

    /// Whether the objective has one minimum however its parameters are constrained.
    fn is_convex(&self) -> bool {
        false
    }

    /// Whether the objective's slope may jump.
    fn has_corners(&self) -> bool {
        false
    }

    /// Whether a start is a choice among peaks, to be respected though another peak is higher.
    fn start_chooses_peak(&self) -> bool {
        false
    }

    /// As [`Objective::unit`](crate::optimize::Objective::unit).
    fn unit(&self, _value: f64) -> Option<f64> {
        Some(1.0)
    }

    /// The objective as users are told it, which rises and falls with the one minimised.
    fn reported(&self, value: f64) -> f64 {
        value
    }

    fn frames(&self, start: &[f64]) -> Vec<Frame> {
        frames_by_size(self, start)
    }

    fn basis(&self) -> Option<&Basis> {
        None
    }

    fn chart(&self) -> Option<&dyn Chart> {
        None
    }

    /// The objective in the variables of [`Self::basis`].
    fn evaluate_in_basis(&self, _point: &Vector, _order: Order) -> Evaluation {
        Evaluation::of_value(f64::NAN)
    }

    /// For [`Self::evaluate_in_basis`].
    fn shortcuts(&self) -> Option<&dyn Shortcuts> {
        None
    }

    /// The ways for Newton's method to come near the optimum, in the order to try them.
    fn approaches(&self) -> &'static [Approach] {
        &[Approach::LineSearch]
    }

    /// Why no optimum can exist with these parameters fixed, if that is plain without a search.
    fn obstacle(&self, _fixed: &[bool]) -> Option<String> {
        None
    }

    /// Why a search that failed near `at` could not have succeeded.
    fn limit(&self, _at: &[f64]) -> Option<Limit> {
        None
    }

    /// A parameter that the data themselves hold at or below a value, with that value.
    fn ceiling(&self) -> Option<(usize, f64)> {
        None
    }

    /// The same point with its components in their usual order, if they are not so already.
    fn relabelled(&self, _at: &[f64]) -> Option<Vec<f64>> {
        None
    }

    /// Why an optimum is no answer, if it is none.
    fn flaw(&self, _at: &[f64]) -> Option<String> {
        None
    }

    /// Where the objective is not finite at `at`, in words.
    fn fault(&self, _at: &[f64]) -> Option<String> {
        None
    }

    /// Which information gives the standard errors.
    fn information(&self) -> Order {
        Order::Hessian
    }

    /// The number of rows that can be resampled, and how many observations each stands for.
    fn rows(&self) -> (usize, Option<&[f64]>) {
        (0, None)
    }

    /// The number of intercepts that are fitted and are not among the parameters.
    fn absorbed(&self) -> usize {
        0
    }

    /// The model with each row taken `counts` times.
    fn recounted(&self, _counts: Vec<f64>) -> Option<Box<dyn Model>> {
        None
    }

    /// Where its rows are, if it has only a sample of them. Its objective and total are still those of all.
    fn elsewhere(&self) -> Option<&Elsewhere> {
        None
    }

    /// What the engine's predictors take.
    fn coefficients(&self, at: &[f64]) -> Vec<f64> {
        at.into()
    }

    /// Whether a finite limit that [`Self::limit`] names can hide no spike in other parameters.
    fn knows_limits(&self) -> bool {
        false
    }

    /// Points on the brink of a limit that no search from inside leads to. Only the first parameter is still to be fitted.
    fn brinks(&self) -> Vec<Vec<f64>> {
        Vec::new()
    }

    /// The model on a few thousand of its rows, if it has many more.
    fn thinned(&self) -> Option<Box<dyn Model>> {
        None
    }

    /// Visits the score of each of its own rows, in order.
    fn scores(&self, _at: &[f64], _visit: &mut dyn FnMut(RowScore)) {}
}

/// Each parameter measured by its own size, or by the curvature if it starts at 0.
fn frames_by_size(model: &(impl Model + ?Sized), start: &[f64]) -> Vec<Frame> {
    let by_curvature = start.contains(&0.0).then(|| Frame::by_curvature(model, start));
    let frame = |(index, parameter): (usize, &Parameter)| match (parameter.domain, &by_curvature) {
        (Domain::Real, Some(frames)) if start[index] == 0.0 => frames[index],
        (Domain::Real, _) => Frame { origin: 0.0, scale: start[index].abs() },
        (domain, _) => Frame { origin: domain.unconstrain(start[index]), scale: 1.0 },
    };
    model.parameters().iter().enumerate().map(frame).collect()
}

/// Rows in a thinned model. One with under four times as many is not thinned.
pub(crate) const THINNED_ROWS: usize = 5000;

impl dyn Model + '_ {
    /// Whether searches from several starts take much longer than starting threads for them.
    pub fn is_worth_threads(&self) -> bool {
        self.elsewhere().is_none() && self.rows().0 * self.parameters().len() >= 1000
    }
}
