//! Profile likelihood, for a parameter or any smooth function of the parameters.
//!
//! Any point within the cut-off proves its value to be inside the interval. That a value is outside
//! rests on a search, so an end is reported only after searches from other starts find nothing better there.

use super::section::{Gauge, Section};
use super::{List, Quantity, Uncertainty, direct_end};
use crate::estimation::objective::StartRequest;
use crate::family::Domain;
use crate::numeric::random::{stream, uniform};
use crate::numeric::{Order, Vector};
use crate::optimize::{Finding, Objective, Settings, measured_noise, minimize};

/// Steps that find no optimum, after which one side of the profile is given up.
const MAX_FAILURES: usize = 16;
/// With more observations than this, a profile that is nearly a parabola has no second branch.
const MANY_ROWS: f64 = 500.0;
/// Further starts, where a profile is far from a parabola and may have another branch.
const SCATTERED_STARTS: usize = 4;
/// Doubles hold no greater counts exactly.
const MAX_COUNT: f64 = 1e15;
/// An sd that has shrunk by this on the log scale, or a correlation that has gone so far on the logit scale, is at its end.
const VARIANCE_REACH: f64 = 10.0;
/// A profile that has reached a limit of its family is level if its root changes by less than this while the distance from
/// the estimate doubles. Any fall further out would come from rounding.
const MAX_LEVEL_CHANGE: f64 = 1e-3;

pub(crate) struct Profile<'a> {
    uncertainty: &'a Uncertainty<'a>,
    gauge: Gauge<'a>,
    /// The estimate and its standard error, on the quantity's unconstrained scale.
    centre: f64,
    error: f64,
    /// How far each variable moves for a like change in the objective, with the others held.
    widths: Vector,
    /// Whether it keeps to the peaks that the fit found, and makes no search for another branch at each end.
    is_quick: bool,
}

/// How an interval ends on one side.
#[derive(Clone, Copy)]
pub(crate) enum Limit {
    At(f64),
    /// The data set no limit.
    Open,
    /// The search failed while it was still within the cut-off, so the end is not known.
    Lost,
}

impl Limit {
    pub fn value(self) -> Option<f64> {
        if let Self::At(value) = self { Some(value) } else { None }
    }
}

/// A point of the profile.
#[derive(Clone)]
struct Knot {
    /// In standard errors from the estimate.
    target: f64,
    point: Vector,
    /// How the point moved with the target on the way here.
    tangent: Vector,
    /// The square root of twice the fall in the log-likelihood.
    root: f64,
    /// Whether the search ended where nothing nearby is better.
    is_settled: bool,
}

/// The furthest point found within the cut-off, and whether the interval ends there.
struct End {
    point: Vector,
    is_closed: bool,
    is_lost: bool,
}

impl End {
    fn limit(&self, value: f64) -> Limit {
        match (self.is_closed, self.is_lost) {
            (true, _) => Limit::At(value),
            (_, true) => Limit::Lost,
            _ => Limit::Open,
        }
    }
}

impl<'a> Profile<'a> {
    pub fn new(uncertainty: &'a Uncertainty<'a>, quantity: &'a Quantity<'a>) -> Option<Self> {
        let Uncertainty { working, solution, .. } = uncertainty;
        let value = quantity.smooth_value(&solution.at);
        let centre = quantity.domain.unconstrain(value);
        let error = uncertainty.std_error(quantity) / quantity.domain.derivatives(value).0;
        let widths = Vector::from_vec(uncertainty.working_root.row_squares()).map(f64::sqrt);
        let gauge = Gauge { working: *working, quantity };
        let profile = Self { uncertainty, gauge, centre, error, widths, is_quick: false };
        (centre.is_finite() && error.is_normal()).then_some(profile)
    }

    pub fn quick(self, is_quick: bool) -> Self {
        Self { is_quick, ..self }
    }

    fn peak(&self) -> Knot {
        let tangent = self.uncertainty.direction(self.gauge.quantity);
        Knot { target: 0.0, point: self.uncertainty.solution.point.clone(), tangent, root: 0.0, is_settled: true }
    }

    fn value(&self, point: &Vector) -> f64 {
        self.gauge.quantity.value(&self.gauge.working.parameters_at(point))
    }

    fn target_at(&self, point: &Vector) -> f64 {
        (self.gauge.evaluate(point, Order::Value).value - self.centre) / self.error
    }

    /// Twice the fall in the log-likelihood, where the objective is `value`.
    fn fall(&self, value: f64) -> f64 {
        2.0 * self.uncertainty.precision * (value - self.uncertainty.solution.value)
    }

    /// The variables that can be solved for at `point`, the most telling first.
    fn pivots(&self, point: &Vector) -> Vec<usize> {
        let slopes = self.gauge.evaluate(point, Order::Gradient).gradient;
        let effect = |variable: usize| (slopes[variable] * self.widths[variable]).abs();
        let mut pivots: Vec<usize> = (0..slopes.len()).filter(|&variable| effect(variable) > 0.0).collect();
        pivots.sort_by(|&a, &b| effect(b).total_cmp(&effect(a)));
        pivots.truncate(3);
        pivots
    }

    fn clamped(&self, point: Vector) -> Vector {
        match self.gauge.working.bounds() {
            Some(bounds) => point.sup(&bounds.lower).inf(&bounds.upper),
            None => point,
        }
    }

    fn search(&self, target: f64, start: &Vector, pivot: usize, is_tentative: bool) -> Option<Knot> {
        let level = self.centre + target * self.error;
        let section = Section::new(self.gauge, level, 1e-8 * self.error + 1e-14 * level.abs(), pivot, start);
        let settings = Settings { usual_limit: Some(200), tolerance: Some(1e-8), is_tentative, ..Settings::default() };
        let outcome = minimize(&section, start.clone().remove_row(pivot), &settings);
        // Another parameter may run to a limit, and the likelihood there still counts; a spike does not.
        let is_settled = match outcome.finding {
            Finding::NotFiniteAtStart => return None,
            Finding::Divergent { slope, .. }
                if slope * self.uncertainty.working.model.total()? >= 0.01 && !section.met_edge.get() =>
            {
                return None;
            }
            Finding::Stalled | Finding::OutOfIterations => section.met_edge.get(),
            _ => true,
        };
        let (fall, point) = (self.fall(outcome.value), section.completed(&outcome.point)?);
        let tangent = Vector::zeros(point.len());
        let root = fall.max(0.0).sqrt();
        (fall > -1e-3 || section.met_edge.get()).then_some(Knot { target, point, tangent, root, is_settled })
    }

    /// The profile at `target`, continued from a knot.
    fn knot(&self, target: f64, from: &Knot) -> Option<Knot> {
        let (step, pivots) = (target - from.target, self.pivots(&from.point));
        let mut best: Option<Knot> = None;
        'starts: for start in [self.clamped(&from.point + &from.tangent * step), from.point.clone()] {
            for knot in pivots.iter().filter_map(|&pivot| self.search(target, &start, pivot, false)) {
                let is_settled = knot.is_settled;
                best = best.filter(|best| best.root < knot.root - 1e-6).or(Some(knot));
                if is_settled {
                    break 'starts;
                }
            }
        }
        best.map(|knot| Knot { tangent: (&knot.point - &from.point) / step, ..knot })
    }

    /// The ends of other searches for the optimum, as working variables.
    fn other_optima(&self) -> impl Iterator<Item = Vector> {
        self.uncertainty.solution.other_optima.iter().map(|at| self.gauge.working.point_of(at))
    }

    /// A point at the same target as `end` with a higher likelihood, from starts all around.
    fn better_than(&self, end: &Knot, critical: f64) -> Option<Knot> {
        let Uncertainty { working, solution, working_root, .. } = self.uncertainty;
        let is_parabola = (end.target.abs() / critical - 1.0).abs() < 0.2;
        if solution.point.len() == 1
            || working.model.properties().is_convex
            || self.is_quick
            || (is_parabola && working.model.total()? > MANY_ROWS)
        {
            return None;
        }
        let own = working.model.starts(StartRequest { given: &vec![None; solution.at.len()], count: 4, seed: 1 });
        let mut starts = vec![solution.point.clone()];
        for column in working_root.dense().column_iter().take(4) {
            starts.extend([3.0, -3.0].map(|reach| &end.point + column * reach));
        }
        starts.extend(own.iter().map(|at| working.point_of(at)).chain(self.other_optima().take(4)));
        if !is_parabola && working.model.properties().has_several_peaks {
            let mut generator = stream(1, 4);
            let mut scattered = |_| solution.point.map(|at| at + 3.0 * (2.0 * uniform(&mut generator) - 1.0));
            starts.extend((0..SCATTERED_STARTS).map(&mut scattered));
        }
        let starts = starts.into_iter().map(|start| self.clamped(start));
        // Each Hessian of a model with random effects is many integrals, so it gets one short search from each start.
        let is_brief = working.model.parameters().iter().any(|parameter| parameter.is_internal);
        let pivots = |start: &Vector| self.pivots(start).into_iter().take(if is_brief { 1 } else { usize::MAX });
        let mut searches = starts.flat_map(|start| pivots(&start).map(move |pivot| (start.clone(), pivot)));
        searches.find_map(|(start, pivot)| {
            self.search(end.target, &start, pivot, is_brief).filter(|knot| knot.root < end.root - 1e-3)
        })
    }

    fn is_at_limit(&self, point: &Vector) -> bool {
        let working = &self.gauge.working;
        working.model.limit(&working.parameters_at(point)).is_some_and(|limit| limit.is_family_limit())
    }

    /// The target at which a parameter meets its bound on this side.
    fn bound(&self, side: f64) -> Option<f64> {
        let (bounds, parameter) = self.gauge.working.bounds().zip(self.gauge.quantity.parameter)?;
        let variable =
            (0..self.widths.len()).find(|&variable| self.gauge.working.parameter_of(variable) == parameter)?;
        let mut point = self.uncertainty.solution.point.clone();
        point[variable] = if side < 0.0 { bounds.lower[variable] } else { bounds.upper[variable] };
        Some(self.target_at(&point)).filter(|target| target.is_finite())
    }

    /// Steps outward from `inside` to a knot beyond the cut-off, or finds that the interval ends without one.
    fn bracket(&self, mut inside: Knot, side: f64, critical: f64) -> Result<[Knot; 2], End> {
        let (mut step, mut failures, bound) =
            ((critical - inside.root).max(0.1 * inside.target.abs()), 0, self.bound(side));
        let furthest = if self.gauge.quantity.domain == Domain::Real { 1e12 } else { 200.0 / self.error };
        // A standard error can be wider than all the range of doubles.
        step = step.min(0.02 * furthest);
        if self.gauge.quantity.list == List::Variances {
            // Near a variance of 0 the likelihood is flat, so a standard error reaches far past the interval's end.
            step = step.min(if self.gauge.quantity.domain == Domain::Real { 0.1 } else { 1.0 / self.error });
        }
        let furthest = match (self.gauge.quantity.list, self.gauge.quantity.domain) {
            (List::Variances, Domain::Positive) if side < 0.0 => VARIANCE_REACH / self.error,
            (List::Variances, Domain::Probability) => (VARIANCE_REACH - (side * self.centre).min(0.0)) / self.error,
            _ => furthest,
        };
        let mut level_from = (inside.target, inside.root);
        for _ in 0..100 {
            if (inside.root - level_from.1).abs() > MAX_LEVEL_CHANGE {
                level_from = (inside.target, inside.root);
            }
            let is_level = bound.is_none()
                && inside.target.abs() > 2.0 * level_from.0.abs().max(1.0)
                && self.is_at_limit(&inside.point);
            if bound == Some(inside.target) || failures > MAX_FAILURES || inside.target.abs() > furthest || is_level {
                break;
            }
            let target =
                bound.filter(|bound| side * (bound - inside.target) < step).unwrap_or(inside.target + side * step);
            match self.knot(target, &inside) {
                Some(knot) if knot.root < critical => {
                    let needed = 1.1 * (critical - knot.root) / (knot.root - inside.root).max(0.0) * step;
                    (step, inside) = (needed.clamp(0.2 * step, 3.0 * step), knot);
                }
                Some(knot) if knot.is_settled => return Ok([inside, knot]),
                _ => (step, failures) = (0.25 * step, failures + 1),
            }
        }
        let is_near_bound = self.gauge.working.bounds().is_some_and(|bounds| {
            (&inside.point - &bounds.lower).inf(&(&bounds.upper - &inside.point)).min() < 1e-6
                && failures > MAX_FAILURES
        });
        let is_lost = failures > MAX_FAILURES && !self.is_at_limit(&inside.point);
        Err(End { is_closed: bound == Some(inside.target) || is_near_bound, is_lost, point: inside.point })
    }

    /// Narrows a bracket to the cut-off. The error is a knot inside from which to step out again.
    fn narrow(&self, [mut inside, mut outside]: [Knot; 2], critical: f64) -> Result<Knot, Knot> {
        let (mut gaps, mut last_was_inside) = ([inside.root - critical, outside.root - critical], None);
        for _ in 0..60 {
            // False position with the Illinois rule.
            let share = (gaps[0] / (gaps[0] - gaps[1])).clamp(1e-6, 1.0 - 1e-6);
            let target = inside.target + share * (outside.target - inside.target);
            let Some(knot) = self.knot(target, &inside).or_else(|| self.knot(target, &outside)) else { break };
            let (gap, is_inside) = (knot.root - critical, knot.root < critical);
            if gap.abs() < 1e-8 {
                return Ok(knot);
            }
            let (moved, kept) = if is_inside { (0, 1) } else { (1, 0) };
            gaps[moved] = gap;
            if last_was_inside.replace(is_inside) == Some(is_inside) {
                gaps[kept] *= 0.5;
            }
            *(if is_inside { &mut inside } else { &mut outside }) = knot;
            if (outside.target - inside.target).abs() < 1e-10 * inside.target.abs() {
                break;
            }
        }
        if critical - inside.root < 1e-4 { Ok(inside) } else { Err(inside) }
    }

    fn end(&self, side: f64, critical: f64) -> End {
        let directly =
            || direct_end::end(self.uncertainty, self.gauge, &(self.peak().tangent * side), &self.widths, critical);
        if let Some(point) = self.is_quick.then(directly).flatten() {
            return End { point, is_closed: true, is_lost: false };
        }
        let other_optima = self.other_optima().map(|point| {
            let root = self.fall(self.gauge.working.evaluate(&point, Order::Value).value).abs().sqrt();
            Knot { target: self.target_at(&point), tangent: Vector::zeros(point.len()), point, root, is_settled: true }
        });
        let mut other_optima: Vec<Knot> =
            other_optima.filter(|other| other.root < critical && other.target.is_finite()).collect();
        other_optima.sort_by(|a, b| (side * a.target).total_cmp(&(side * b.target)));
        let mut inside = self.peak();
        for _ in 0..8 {
            inside = match self.bracket(inside, side, critical).map(|bracket| self.narrow(bracket, critical)) {
                Err(end) => return end,
                Ok(Err(inside)) => inside,
                Ok(Ok(end)) => {
                    let beyond = other_optima.pop().filter(|other| side * (other.target - end.target) > 0.0);
                    match beyond.or_else(|| self.better_than(&end, critical)) {
                        Some(better) => better,
                        None => {
                            // Far out on a ridge, rounding alone can carry a profile across the cut-off.
                            let noise = measured_noise(&self.gauge.working, &end.point) * self.uncertainty.precision;
                            let is_closed = end.is_settled && (noise < 1e-7 || end.target.abs() < 10.0);
                            return End { is_closed, is_lost: !end.is_settled, point: end.point };
                        }
                    }
                }
            };
        }
        End { point: inside.point, is_closed: false, is_lost: true }
    }

    /// The value, on the side with the sign of `side`, at which the root reaches `critical`.
    pub fn limit(&self, side: f64, critical: f64) -> Limit {
        let Some(steps) = &self.gauge.quantity.steps else {
            let end = self.end(side, critical);
            return end.limit(self.value(&end.point));
        };
        // A count's quantile can pass m exactly if the odds of exceeding m can pass those of its level.
        let mut count = steps.quantile(&self.uncertainty.solution.at);
        for _ in 0..50 {
            let odds = steps.odds_above(if side > 0.0 { count } else { count - 1.0 });
            let Some(profile) = Profile::new(self.uncertainty, &odds) else {
                return Limit::At(self.gauge.quantity.shift + count);
            };
            let end = profile.quick(self.is_quick).end(side, critical);
            let reached = steps.quantile(&self.gauge.working.parameters_at(&end.point));
            if side * (reached - count) <= 0.0 {
                return end.limit(self.gauge.quantity.shift + count);
            }
            if reached.is_nan() || reached >= MAX_COUNT {
                break;
            }
            count = reached;
        }
        Limit::Open
    }

    /// The root at a `value` of the quantity, with the sign of the estimate less that value. Where the profile is lost on the
    /// way but already beyond `critical`, it is the root reached, so that a p-value errs only upwards.
    pub fn signed_root(&self, value: f64, critical: f64) -> Option<f64> {
        let goal = (self.gauge.quantity.domain.unconstrain(value) - self.centre) / self.error;
        let (mut here, mut step, mut failures) = (self.peak(), critical.copysign(goal), 0);
        while here.target != goal && failures <= MAX_FAILURES {
            let target = if step.abs() < (goal - here.target).abs() { here.target + step } else { goal };
            match self.knot(target, &here).filter(|knot| knot.is_settled) {
                Some(knot) => (here, step) = (knot, 3.0 * step),
                None => (step, failures) = (0.25 * (target - here.target), failures + 1),
            }
        }
        (here.target == goal || here.root > critical).then(|| here.root.copysign(-goal))
    }

    /// Values of the quantity, each with twice the fall in the log-likelihood, out to a root of `reach`.
    pub fn curve(&self, reach: f64) -> Vec<[f64; 2]> {
        let side = |side: f64| {
            let next = |knot: &Knot| {
                (knot.root < reach)
                    .then(|| self.knot(knot.target + side * 0.3 * (1.0 + 0.1 * knot.target.abs()), knot))?
            };
            let knots = std::iter::successors(Some(self.peak()), next).take(25);
            knots.map(|knot| [self.value(&knot.point), knot.root * knot.root]).collect::<Vec<_>>()
        };
        side(-1.0).into_iter().rev().chain(side(1.0)).collect()
    }
}
