//! The state that every method moves: the current point, the counts, the trace and the stopping rule.

use super::local::{Local, free_variables, relative_size};
use super::objective::Objective;
use super::verdict::Finding;
use super::{Approach, Method, SearchEnd, Settings};
use crate::numeric::{Evaluation, Order, Vector};

/// A point on a method's path.
#[derive(Clone, Debug)]
pub(crate) struct Visit {
    pub point: Vector,
    pub value: f64,
}

/// Why a method gave back control. What the point is, the verdict decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Halt {
    Reached,
    Stalled,
    OutOfIterations,
    Diverged,
    /// Newton's method has taken so many steps that it is probably in a bent valley.
    Crawling,
    /// Its steps keep ending at a jump in the objective.
    Blocked,
}

pub(super) struct Search<'a> {
    pub objective: &'a dyn Objective,
    pub settings: &'a Settings,
    /// What the method needs at each point that it accepts.
    pub order: Order,
    pub start: Vector,
    pub start_value: f64,
    pub point: Vector,
    pub here: Evaluation,
    pub iterations: usize,
    /// The quadratic model from the exact Hessian at this very point, if it has been worked out.
    pub exact: Option<Local>,
    /// Whether the curvature held steady over a whole Newton step to this point.
    pub is_steady: bool,
    /// The iterations after which Newton's method is taken to be crawling.
    pub patience: usize,
    /// The value when its patience last ran out, and the time before.
    pub crawled: [f64; 2],
    evaluations: usize,
    trace: Vec<Visit>,
    watch: Watch,
}

/// Lets the stopping rule get by with an old Hessian until the end is near.
#[derive(Default)]
struct Watch {
    model: Option<Local>,
    renew_at_iteration: usize,
    least_distance: f64,
    least_value: f64,
    idle: usize,
}

impl<'a> Search<'a> {
    pub fn new(objective: &'a dyn Objective, start: Vector, settings: &'a Settings) -> Self {
        let order = match settings.method {
            Method::Newton if settings.textbook || settings.approach == Approach::LineSearch => Order::Hessian,
            Method::Newton | Method::Fisher => Order::Expected,
            Method::NelderMead | Method::Annealing => Order::Value,
            _ => Order::Gradient,
        };
        let watch = Watch { least_distance: f64::INFINITY, least_value: f64::INFINITY, ..Watch::default() };
        let here = checked(objective, &start, order);
        let trace = if settings.trace { vec![Visit { point: start.clone(), value: here.value }] } else { Vec::new() };
        Self {
            objective,
            settings,
            order,
            point: start.clone(),
            start,
            start_value: here.value,
            here,
            iterations: 0,
            exact: None,
            is_steady: false,
            patience: 40,
            crawled: [f64::INFINITY; 2],
            evaluations: 1,
            trace,
            watch,
        }
    }

    /// Anything not finite, other than a value of −∞, comes back as a value of +∞.
    pub fn evaluate(&mut self, point: &Vector, order: Order) -> Evaluation {
        self.evaluations += 1;
        self.inspect(point, order)
    }

    /// As [`Self::evaluate`], but not on the method's account.
    pub fn inspect(&self, point: &Vector, order: Order) -> Evaluation {
        checked(self.objective, point, order)
    }

    pub fn count_evaluations(&mut self, evaluations: usize) {
        self.evaluations += evaluations;
    }

    pub fn step_to(&mut self, point: Vector, there: Evaluation) {
        if self.settings.trace {
            self.trace.push(Visit { point: point.clone(), value: there.value });
        }
        (self.point, self.here, self.exact, self.is_steady) = (point, there, None, false);
        self.iterations += 1;
    }

    /// A step that the verdict chose.
    pub fn jump_to(&mut self, point: Vector) {
        let there = self.evaluate(&point, self.order);
        self.step_to(point, there);
    }

    pub fn clamped(&self, point: Vector) -> Vector {
        match self.objective.bounds() {
            Some(bounds) => point.sup(&bounds.lower).inf(&bounds.upper),
            None => point,
        }
    }

    /// The rounding error to expect in the objective.
    pub fn noise(&self) -> f64 {
        16.0 * f64::EPSILON * (self.here.value.abs() + self.objective.unit(self.here.value).unwrap_or(0.0))
    }

    /// A change in the objective that is large: its unit, or failing that how far it has fallen.
    pub fn large_change(&self) -> f64 {
        self.objective
            .unit(self.here.value)
            .unwrap_or(self.here.value.abs() + (self.start_value - self.here.value).abs())
    }

    pub fn has_diverged(&self) -> bool {
        self.here.value == f64::NEG_INFINITY
            || (self.here.value < -1e150 && self.start_value > -1e100)
            || self.point.amax() > 1e100
    }

    pub fn has_gone_far(&self) -> bool {
        relative_size(&self.point, &self.start) > 1e6
    }

    /// Whether it is further from its start than any peak that data determine, in variables that have natural units.
    pub fn is_far_out(&self) -> bool {
        const FAR: f64 = 100.0;
        self.objective.unit(self.here.value).is_some() && (&self.point - &self.start).amax() > FAR
    }

    pub fn is_out_of_iterations(&self) -> bool {
        self.iterations >= self.settings.iteration_limit()
    }

    /// The stopping rule, for methods that have no Hessian of their own.
    pub fn should_halt(&mut self) -> Option<Halt> {
        /// Steps without a lower value or a shorter distance, after which only rounding is left.
        const PATIENCE: usize = 200;
        if self.has_diverged() {
            return Some(Halt::Diverged);
        }
        let distance = self.watched_distance();
        let improved = distance < self.watch.least_distance || self.here.value < self.watch.least_value - self.noise();
        self.watch.idle = if improved { 0 } else { self.watch.idle + 1 };
        self.watch.least_distance = self.watch.least_distance.min(distance);
        self.watch.least_value = self.watch.least_value.min(self.here.value);
        if distance <= self.settings.aim() {
            Some(Halt::Reached)
        } else if self.is_out_of_iterations() {
            Some(Halt::OutOfIterations)
        } else {
            (self.watch.idle > PATIENCE).then_some(Halt::Stalled)
        }
    }

    fn watched_distance(&mut self) -> f64 {
        let fetched = self.here.gradient.is_empty().then(|| self.inspect(&self.point, Order::Gradient));
        let here = fetched.as_ref().unwrap_or(&self.here);
        if !here.value.is_finite() {
            return f64::INFINITY;
        }
        if let Some(model) = &self.watch.model
            && self.iterations < self.watch.renew_at_iteration
            && model.free == free_variables(self.objective, &self.point, &here.gradient)
        {
            let estimate = model.distance_from(self.objective, &self.point, here).unwrap_or(f64::INFINITY);
            if estimate > self.settings.aim().max(1e-3 * model.distance) {
                return estimate;
            }
        }
        let exact = self.inspect(&self.point, Order::Hessian);
        self.watch.model = exact.value.is_finite().then(|| Local::at(self.objective, &self.point, &exact));
        self.watch.renew_at_iteration = self.iterations + self.iterations / 2 + 2;
        self.watch.model.as_ref().map_or(f64::INFINITY, |model| model.distance)
    }

    pub fn finish(self, finding: Finding) -> SearchEnd {
        let Self { point, iterations, evaluations, trace, .. } = self;
        SearchEnd { point, value: self.here.value, finding, iterations, evaluations, trace }
    }
}

pub(super) fn checked(objective: &dyn Objective, point: &Vector, order: Order) -> Evaluation {
    let evaluation = point.iter().all(|entry| entry.is_finite()).then(|| objective.evaluate(point, order));
    match evaluation {
        Some(evaluation) if evaluation.is_finite() => evaluation,
        Some(Evaluation { value: f64::NEG_INFINITY, .. }) => Evaluation::of_value(f64::NEG_INFINITY),
        _ => Evaluation::of_value(f64::INFINITY),
    }
}
