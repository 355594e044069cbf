//! The objective among the points at which a quantity has one value.
//!
//! One variable, the pivot, is solved for from the others. With Z the way that all variables move with
//! those others, and λ the ratio of the slopes in the pivot, the gradient is Zᵀg and the Hessian Zᵀ(H − λ H_q)Z.

use std::cell::Cell;

use super::Quantity;
use crate::estimation::search::Working;
use crate::numeric::jet::Jet;
use crate::numeric::{Evaluation, Order, Vector};
use crate::optimize::{Bounds, Objective};

/// A quantity on its unconstrained scale, as a function of the working variables.
#[derive(Clone, Copy)]
pub(super) struct Gauge<'a> {
    pub working: Working<'a>,
    pub quantity: &'a Quantity<'a>,
}

impl Gauge<'_> {
    pub fn evaluate(&self, point: &Vector, order: Order) -> Evaluation {
        let at = self.working.parameters_at(point);
        let inner = self.working.pulled_back(&at, self.quantity.evaluate(&at, order), order);
        let outer = self.quantity.domain.unconstrain(Jet::<1>::variables(&[inner.value])[0]);
        let mut hessian = inner.hessian * outer.gradient[0];
        if !hessian.is_empty() {
            hessian.ger(outer.hessian[0][0], &inner.gradient, &inner.gradient, 1.0);
        }
        Evaluation { value: outer.value, gradient: inner.gradient * outer.gradient[0], hessian }
    }
}

pub(super) struct Section<'a> {
    gauge: Gauge<'a>,
    target: f64,
    /// How near the target counts as on it.
    tolerance: f64,
    pivot: usize,
    /// The pivot's latest value, from which the next is sought.
    guess: Cell<f64>,
    bounds: Option<Bounds>,
    /// Whether a search met parameters at which the likelihood is unbounded, which are left out.
    pub met_edge: Cell<bool>,
}

impl<'a> Section<'a> {
    pub fn new(gauge: Gauge<'a>, target: f64, tolerance: f64, pivot: usize, from: &Vector) -> Self {
        let bounds = gauge.working.bounds().map(|bounds| Bounds {
            lower: bounds.lower.clone().remove_row(pivot),
            upper: bounds.upper.clone().remove_row(pivot),
        });
        Self { gauge, target, tolerance, pivot, guess: Cell::new(from[pivot]), bounds, met_edge: Cell::new(false) }
    }

    /// All the variables, by a damped Newton's method in the pivot.
    pub fn completed(&self, others: &Vector) -> Option<Vector> {
        let (pivot, working) = (self.pivot, &self.gauge.working);
        let (least, most) =
            working.bounds().map_or((f64::MIN, f64::MAX), |bounds| (bounds.lower[pivot], bounds.upper[pivot]));
        let mut point = others.clone().insert_row(pivot, self.guess.get());
        let measure = |point: &Vector| {
            let there = self.gauge.evaluate(point, Order::Gradient);
            (there.value - self.target, there.gradient.get(pivot).copied().unwrap_or(f64::NAN))
        };
        let ((mut gap, mut slope), mut share) = (measure(&point), 1.0);
        for _ in 0..60 {
            let (from, step) = (point[pivot], -gap / slope);
            point[pivot] = (from + share * step).clamp(least, most);
            if !step.is_finite() || point[pivot] == from {
                point[pivot] = from;
                break;
            }
            let next = measure(&point);
            if next.0.abs() < gap.abs() {
                ((gap, slope), share) = (next, (2.0 * share).min(1.0));
            } else {
                (point[pivot], share) = (from, 0.25 * share);
                if gap.abs() <= self.tolerance {
                    break;
                }
            }
        }
        (gap.abs() <= self.tolerance).then_some(point)
    }
}

impl Objective for Section<'_> {
    fn evaluate(&self, others: &Vector, order: Order) -> Evaluation {
        let (pivot, working) = (self.pivot, &self.gauge.working);
        let Some(point) = self.completed(others) else { return Evaluation::of_value(f64::NAN) };
        if working.is_hopeless(&point) {
            self.met_edge.set(true);
            return Evaluation::of_value(f64::NAN);
        }
        let Evaluation { value, gradient, mut hessian } = working.evaluate(&point, order);
        if !value.is_finite() || gradient.is_empty() || !order.has_gradient() {
            return Evaluation::of_value(value);
        }
        self.guess.set(point[pivot]);
        let gauge = self.gauge.evaluate(&point, if order == Order::Hessian { order } else { Order::Gradient });
        let follows = &gauge.gradient / -gauge.gradient[pivot];
        if order == Order::Hessian {
            hessian -= gauge.hessian * (gradient[pivot] / gauge.gradient[pivot]);
        }
        if !hessian.is_empty() {
            let across = hessian.column(pivot) + &follows * (0.5 * hessian[(pivot, pivot)]);
            hessian.ger(1.0, &across, &follows, 1.0);
            hessian.ger(1.0, &follows, &across, 1.0);
            hessian = hessian.remove_row(pivot).remove_column(pivot);
        }
        Evaluation { value, gradient: (&gradient + follows * gradient[pivot]).remove_row(pivot), hessian }
    }

    fn unit(&self, value: f64) -> Option<f64> {
        self.gauge.working.unit(value)
    }

    fn bounds(&self) -> Option<&Bounds> {
        self.bounds.as_ref()
    }

    fn resolution(&self, others: &Vector, variable: usize) -> f64 {
        let point = others.clone().insert_row(self.pivot, self.guess.get());
        self.gauge.working.resolution(&point, variable + usize::from(variable >= self.pivot))
    }

    fn cautious_step(&self, direction: &Vector) -> f64 {
        self.gauge.working.cautious_step(&direction.clone().insert_row(self.pivot, 0.0))
    }

    fn has_jumps(&self) -> bool {
        self.gauge.working.has_jumps()
    }

    fn has_corners(&self) -> bool {
        self.gauge.working.has_corners()
    }
}
