//! Profile likelihood, for a parameter or any smooth function of the parameters.
//!
//! A minimum of the objective plus a spring that pulls the quantity towards a target is also the
//! best fit among all with that value of the quantity. So moving the target traces the profile
//! exactly, with no need to solve the constraint for one parameter.

use super::{Quantity, Uncertainty};
use crate::numeric::Vector;
use crate::numeric::jet::Jet;
use crate::optimize::{Bounds, Evaluation, Finding, Objective, Order, Settings, minimize};

/// The spring is this many times as stiff as the likelihood is at its peak.
const STIFFNESS: f64 = 30.0;
/// Steps that find no optimum, after which one side of the profile is given up.
const MOST_FAILURES: usize = 6;

pub(crate) struct Profile<'a> {
    uncertainty: &'a Uncertainty<'a>,
    quantity: &'a Quantity<'a>,
    /// The estimate and its standard error, on the quantity's scale without ends.
    centre: f64,
    error: f64,
}

/// A point of the profile.
#[derive(Clone)]
struct Knot {
    /// In standard errors from the estimate.
    target: f64,
    point: Vector,
    /// The square root of twice the fall in the log-likelihood.
    root: f64,
    is_on_bound: bool,
}

struct Sprung<'a> {
    profile: &'a Profile<'a>,
    target: f64,
}

impl Objective for Sprung<'_> {
    fn evaluate(&self, point: &Vector, order: Order) -> Evaluation {
        let Profile { uncertainty: Uncertainty { working, precision, .. }, quantity, centre, error } = *self.profile;
        let at = working.parameters_at(point);
        let inner = working.pulled_back(&at, quantity.evaluate(&at, order), order);
        let stretch =
            (quantity.domain.unconstrain(Jet::<1>::variables(&[inner.value])[0]) - centre) / error - self.target;
        let spring = stretch * stretch * (0.5 * STIFFNESS / precision);
        let (first, second) = (spring.gradient[0], spring.hessian[0][0]);
        let mut curvature = inner.curvature * first;
        if order.has_curvature() {
            curvature.ger(second, &inner.gradient, &inner.gradient, 1.0);
        }
        working.evaluate(point, order).plus(Evaluation {
            value: spring.value,
            gradient: inner.gradient * first,
            curvature,
        })
    }

    fn unit(&self, value: f64) -> Option<f64> {
        self.profile.uncertainty.working.unit(value)
    }

    fn bounds(&self) -> Option<&Bounds> {
        self.profile.uncertainty.working.bounds()
    }

    fn resolution(&self, point: &Vector, variable: usize) -> f64 {
        self.profile.uncertainty.working.resolution(point, variable)
    }

    fn cautious_step(&self, direction: &Vector) -> f64 {
        self.profile.uncertainty.working.cautious_step(direction)
    }
}

impl<'a> Profile<'a> {
    pub fn new(uncertainty: &'a Uncertainty<'a>, quantity: &'a Quantity<'a>) -> Option<Self> {
        let value = quantity.smooth_value(&uncertainty.solution.at);
        let (centre, error) =
            (quantity.domain.unconstrain(value), uncertainty.std_error(quantity) / quantity.domain.slopes(value).0);
        (centre.is_finite() && error.is_normal()).then_some(Self { uncertainty, quantity, centre, error })
    }

    fn peak(&self) -> Knot {
        Knot { target: 0.0, point: self.uncertainty.solution.point.clone(), root: 0.0, is_on_bound: false }
    }

    fn value(&self, knot: &Knot) -> f64 {
        self.quantity.value(&self.uncertainty.working.parameters_at(&knot.point))
    }

    fn knot(&self, target: f64, from: &Knot) -> Option<Knot> {
        let Uncertainty { working, solution, precision, .. } = self.uncertainty;
        let outcome = minimize(
            &Sprung { profile: self, target },
            from.point.clone(),
            &Settings { max_iterations: Some(50), ..Settings::default() },
        );
        // Another parameter may run to a limit, and the likelihood there still counts.
        let free = match &outcome.finding {
            Finding::Minimum(minimum) => minimum.free.len(),
            Finding::Runaway { is_unbounded: false, .. } | Finding::Flat { .. } => outcome.point.len(),
            _ => return None,
        };
        let fall = 2.0 * precision * (working.evaluate(&outcome.point, Order::Value).value - solution.value);
        let knot =
            Knot { target, is_on_bound: free < outcome.point.len(), point: outcome.point, root: fall.max(0.0).sqrt() };
        (fall > -1e-3).then_some(knot)
    }

    /// The value, on the side with the sign of `side`, at which the root reaches `critical`.
    pub fn limit(&self, side: f64, critical: f64) -> Option<f64> {
        let (mut inside, mut step) = (self.peak(), side * critical);
        let (mut outside, mut failures) = (None, 0);
        for _ in 0..40 {
            match self.knot(inside.target + step, &inside) {
                Some(knot) if knot.root >= critical => {
                    outside = Some(knot);
                    break;
                }
                Some(knot) if knot.is_on_bound && self.value(&knot) == self.value(&inside) => {
                    return Some(self.value(&knot));
                }
                Some(knot)
                    if knot.target.abs() > 1e4
                        || (knot.target * self.error).abs() > 200.0
                            && self.quantity.domain != crate::family::Domain::Real =>
                {
                    return None;
                }
                Some(knot) => {
                    let needed = 1.1 * (critical - knot.root) / (knot.root - inside.root).max(0.0) * step.abs();
                    (step, inside) = (side * needed.clamp(0.02, 3.0 * step.abs().max(0.02)), knot);
                }
                None if failures == MOST_FAILURES => return None,
                None => (step, failures) = (0.25 * step, failures + 1),
            }
        }
        let (outside, mut latest) = (outside?, Some(inside.clone()));
        let mut rounds = 0..40;
        // A gap of 0 ends the search, and the check below then finds that it failed.
        let gap = |target: f64| {
            latest = rounds.next().and_then(|_| self.knot(target, latest.as_ref()?));
            latest.as_ref().map_or(0.0, |knot| knot.root - critical)
        };
        crate::numeric::roots::refine(
            gap,
            (inside.target, inside.root - critical),
            (outside.target, outside.root - critical),
            1e-8,
        );
        latest.filter(|knot| (knot.root - critical).abs() < 1e-3).map(|knot| self.value(&knot))
    }

    /// Values of the quantity, each with twice the fall in the log-likelihood, out to a root of `reach`.
    pub fn curve(&self, reach: f64) -> Vec<[f64; 2]> {
        let side = |side: f64| {
            let next = |knot: &Knot| {
                (knot.root < reach)
                    .then(|| self.knot(knot.target + side * 0.3 * (1.0 + 0.1 * knot.target.abs()), knot))?
            };
            std::iter::successors(Some(self.peak()), next)
                .take(25)
                .map(|knot| [self.value(&knot), knot.root * knot.root])
                .collect::<Vec<_>>()
        };
        side(-1.0).into_iter().rev().chain(side(1.0)).collect()
    }
}
