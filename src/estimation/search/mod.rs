//! From a model to its optimum: the starts, the working variables, and the choice among searches.

mod constraints;
mod explain;
mod many_starts;
mod peaks;
mod scouting;
mod slice;
mod working;

use super::objective::{Model, StartRequest};
use crate::message::{Cause, Reason, assignments, number, significant};
use crate::numeric::{Order, Vector};
use crate::optimize::{self, Finding, Method, Minimum, SearchEnd, Settings};
use crate::report::result::{LocalOptimum, Status};
use peaks::highest_peak;

pub(crate) use constraints::{Constraints, stands_for};
pub(crate) use many_starts::{Region, best_of_many};

pub(crate) use working::{Reparameterisation, Working};

/// Two objectives that differ by less than this share of their unit are equal but for the searches' own errors.
const TIE_SHARE: f64 = 1e-9;
/// A gain in log-likelihood below this changes no test or interval.
const MIN_GAIN: f64 = 1e-4;
/// A likelihood is level where it gains less than this as a parameter grows by a factor of e. Towards a degenerate
/// likelihood it gains about 1, however far the search has gone.
const MAX_LEVEL_GAIN: f64 = 0.01;
/// Far out, a search finds whichever rounding error is in its favour, up to about this multiple of the typical one.
const NOISE_MULTIPLE: f64 = 20.0;
/// Where rounding is above this, it hides the value of a limit, which the first few steps towards it still show.
const MAX_LIMIT_NOISE: f64 = 1e-6;
const EARLY_STEPS: usize = 10;
/// So far towards a family's limit, in working variables, the likelihood is level, and any peak is made by rounding.
const MAX_PEAK_DISTANCE: f64 = 1e7;

/// A resample starts near its optimum, and its estimates need far fewer digits than their own spread.
const REFIT_STEPS: usize = 200;
const REFIT_TOLERANCE: f64 = 1e-7;

#[derive(Clone, Default)]
pub(crate) struct Solution {
    /// A plain optimum has none.
    pub cause: Option<Cause>,
    pub at: Vec<f64>,
    pub value: f64,
    pub variables: Reparameterisation,
    /// `at` in those variables.
    pub point: Vector,
    pub minimum: Option<Minimum>,
    /// Whether there is no optimum because the objective falls to a finite limit, which `value` is.
    pub is_limit: bool,
    /// Where other searches found lower peaks or limits.
    pub other_optima: Vec<Vec<f64>>,
    pub iterations: usize,
    pub evaluations: usize,
    /// The parameters and the objective.
    pub trace: Vec<(Vec<f64>, f64)>,
    pub optima: Vec<LocalOptimum>,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

impl Solution {
    /// A failure that needed no search.
    pub fn failure(cause: Cause) -> Self {
        Self { cause: Some(cause), value: f64::NAN, ..Self::default() }
    }

    pub fn status(&self) -> Status {
        Status::of(self.cause.as_ref())
    }

    pub fn with_cause(self, cause: Cause) -> Self {
        Self { cause: Some(cause), ..self }
    }

    /// With the steps that led to it, which an `earlier` search took.
    pub fn after(self, earlier: Self) -> Self {
        Self { iterations: earlier.iterations, evaluations: earlier.evaluations, trace: earlier.trace, ..self }
    }

    pub fn working<'a>(&'a self, model: &'a dyn Model) -> Working<'a> {
        Working { model, variables: &self.variables }
    }

    /// Whether its objective is below `other`'s by more than a search's own error.
    pub fn is_lower_than(&self, other: &Self, model: &dyn Model) -> bool {
        self.value.is_finite()
            && (!other.value.is_finite()
                || self.value < other.value - TIE_SHARE * model.unit(self.value).unwrap_or(self.value.abs()))
    }

    /// Whether it is a peak or a finite limit. A spike on one value is neither, however high.
    fn is_answer(&self) -> bool {
        self.status().is_optimum() || self.is_limit
    }

    /// A warning if it is a peak, and `other` got higher on a step, or without settling and on no spike.
    fn overtaken_by(&self, other: &Self, model: &dyn Model) -> Option<String> {
        let gain = (self.value - other.value) * model.total()?;
        if !self.status().is_optimum()
            || other.is_answer()
            || gain.is_nan()
            || gain <= MIN_GAIN
            || model.properties().start_chooses_peak
        {
            return None;
        }
        let gain = significant(gain, 2);
        match model.limit(&other.at) {
            Some(Cause { reason: Reason::Step, text }) => {
                Some(format!("this is the highest regular peak; the log-likelihood is higher by {gain} where {text}"))
            }
            Some(limit) if !limit.is_family_limit() => None,
            _ if other.status() != Status::NotConverged || model.flaw(&other.at).is_some() => None,
            _ => {
                let place = assignments(model.parameters().iter().map(|parameter| &parameter.name), &other.at);
                Some(format!(
                    "this is only a local peak: the log-likelihood is higher by {gain} at {place}, where a search did not settle"
                ))
            }
        }
    }

    /// Keeps the peaks and limits among `others` as other optima, and warns of the first other search that got higher.
    fn keep_in_view<'a>(&mut self, model: &dyn Model, others: impl Iterator<Item = &'a Self>) {
        for other in others {
            if other.is_answer() {
                self.other_optima.push(other.at.clone());
            } else if self.warnings.is_empty() {
                self.warnings.extend(self.overtaken_by(other, model));
            }
        }
    }

    fn beats(&self, other: &Self, model: &dyn Model) -> bool {
        match (self.is_answer(), other.is_answer()) {
            (true, true) if self.is_limit != other.is_limit => {
                // A peak may stand very little above its limit.
                let (peak, limit) = if self.is_limit { (other, self) } else { (self, other) };
                self.is_limit == limit.is_lower_than(peak, model)
            }
            // If a written model reaches the same value on a level ridge, the ridge is the better explanation than a limit.
            (true, false)
                if self.is_limit && other.status() == Status::Singular && model.properties().start_chooses_peak =>
            {
                self.is_lower_than(other, model)
            }
            (false, true)
                if other.is_limit && self.status() == Status::Singular && model.properties().start_chooses_peak =>
            {
                !other.is_lower_than(self, model)
            }
            (true, false) => true,
            (false, true) => false,
            (false, false)
                if !other.is_lower_than(self, model)
                    && other.status() == Status::NotConverged
                    && self.value.is_finite() =>
            {
                true
            }
            _ => self.is_lower_than(other, model),
        }
    }
}

/// If a search ran to a finite limit, a value that the objective there is sure to reach.
fn limit_value(working: &Working, outcome: &SearchEnd, status: Status, start: &[f64], at: &[f64]) -> Option<f64> {
    if status != Status::NoOptimum || matches!(outcome.finding, Finding::Minimum(_)) {
        return None;
    }
    let model = working.model;
    let kind = working.model.limit(at).map(|limit| limit.reason);

    let is_level =
        matches!(outcome.finding, Finding::Divergent { slope, .. } if slope * model.total()? < MAX_LEVEL_GAIN);

    let sure = |value: f64, point: &Vector| value + NOISE_MULTIPLE * optimize::measured_noise(working, point);
    let at_end =
        (is_level && kind.is_none_or(|kind| kind == Reason::FamilyLimit)).then(|| sure(outcome.value, &outcome.point));

    let is_hidden = at_end.is_none_or(|sure| sure - outcome.value > MAX_LIMIT_NOISE);
    let is_known =
        |at: &[f64]| model.properties().knows_limits && model.limit(at).is_some_and(|limit| limit.is_family_limit());
    let on_the_way = (is_hidden && is_known(start) && is_known(at)).then(|| {
        let few_steps = Settings { max_iterations: Some(EARLY_STEPS), ..Settings::default() };
        let early = optimize::minimize(working, working.point_of(start), &few_steps);
        sure(early.value, &early.point).max(outcome.value)
    });
    at_end.into_iter().chain(on_the_way).reduce(f64::min)
}

/// One search from `start`, in `variables`.
pub(crate) fn search_in(
    model: &dyn Model,
    variables: Reparameterisation,
    start: &[f64],
    settings: &Settings,
) -> Solution {
    let working = Working { model, variables: &variables };
    let mut outcome = optimize::minimize(&working, working.point_of(start), settings);
    let has_begun = !matches!(outcome.finding, Finding::NotFiniteAtStart);
    let at = if has_begun { working.parameters_at(&outcome.point) } else { start.to_vec() };
    let is_at_limit = || model.limit(&at).is_some_and(|limit| limit.is_family_limit());
    if matches!(outcome.finding, Finding::Minimum(_)) && outcome.point.amax() > MAX_PEAK_DISTANCE && is_at_limit() {
        let direction = &outcome.point - working.point_of(start);
        outcome.finding = Finding::Divergent { direction, is_unbounded: false, slope: 0.0 };
    }
    let mut cause = explain::Explainer { working, outcome: &outcome, start, at: &at, settings }.cause();
    if Status::of(cause.as_ref()).is_optimum() {
        cause = model.flaw(&at).or(cause);
    }
    let status = Status::of(cause.as_ref());
    let mut trace: Vec<_> =
        outcome.trace.iter().map(|visit| (working.parameters_at(&visit.point), visit.value)).collect();
    trace.iter_mut().take(1).for_each(|first| first.0 = start.to_vec());
    let limit_value = limit_value(&working, &outcome, status, start, &at);
    let minimum = match outcome.finding {
        Finding::Minimum(minimum) if status != Status::NoOptimum => Some(minimum),
        _ => None,
    };
    Solution {
        cause,
        at,
        value: limit_value.unwrap_or(outcome.value),
        variables,
        point: outcome.point,
        minimum,
        is_limit: limit_value.is_some(),
        iterations: outcome.iterations,
        evaluations: outcome.evaluations,
        trace,
        ..Solution::default()
    }
}

/// Searches from `start` by each of the model's approaches, until one reaches an optimum.
pub(crate) fn search(model: &dyn Model, constraints: &Constraints, start: &[f64], settings: &Settings) -> Solution {
    if settings.textbook {
        return search_in(model, Reparameterisation::plain(constraints, start), start, settings);
    }
    let variables = || Reparameterisation::best(model, constraints, start);
    let by = |approach| search_in(model, variables(), start, &Settings { approach, ..*settings });
    let mut best = by(model.properties().first_approach());
    let has_approaches = matches!(settings.method, Method::Newton | Method::Fisher);
    for &approach in model.properties().approaches.iter().skip(1) {
        if !has_approaches || best.status().is_optimum() || !best.value.is_finite() || is_cut_short(&best, settings) {
            break;
        }
        best = Some(by(approach)).filter(|next| next.beats(&best, model)).unwrap_or(best);
    }
    match (best.status().is_optimum() && !constraints.restricts()).then(|| model.relabelled(&best.at)).flatten() {
        Some(at) => search_in(model, Reparameterisation::best(model, constraints, &at), &at, settings).after(best),
        None => best,
    }
}

/// Whether the search used up a number of iterations that the user chose.
pub(crate) fn is_cut_short(solution: &Solution, settings: &Settings) -> bool {
    !solution.status().is_optimum() && settings.max_iterations.is_some_and(|most| solution.iterations >= most)
}

/// The model's own starts, with the given values in them, each moved to where the objective exists.
pub(crate) fn own_starts(model: &dyn Model, constraints: &Constraints, count: usize, seed: u64) -> Vec<Vec<f64>> {
    let starts = model.starts(StartRequest { given: &constraints.given, count, seed }).into_iter();
    let feasible = |start| Region { model, constraints }.made_feasible(start, seed);
    let starts =
        starts.map(|start| constraints.applied_to(slice::moved_onto(model, constraints, &start).unwrap_or(start)));
    if constraints.restricts() { starts.map(feasible).collect() } else { starts.collect() }
}

/// The best of some searches' ends.
fn best_of(model: &dyn Model, solutions: impl Iterator<Item = Solution>) -> Option<Solution> {
    solutions.reduce(|best, next| if next.beats(&best, model) { next } else { best })
}

/// The best optimum that the given start and the model's own starts lead to.
pub(crate) fn solve(model: &dyn Model, constraints: &Constraints, settings: &Settings) -> Solution {
    if !constraints.has_given_bounds()
        && let Some(cause) = model.obstacle(&constraints.fixed)
    {
        return Solution::failure(cause);
    }
    let given = match constraints.whole_start() {
        Some(start) => Some(search(model, constraints, &start, settings)),
        None => highest_peak(model, constraints, settings),
    };
    let Some(mut given) = given else {
        return Solution::failure(Reason::NoStart.told_as("no start was found; give one with ⟦start⟧"));
    };
    let is_settled = given.status().is_optimum() && !model.properties().has_several_peaks;
    if !constraints.has_start() || is_settled || settings.textbook || is_cut_short(&given, settings) {
        return given;
    }
    let Some(mut other) =
        highest_peak(model, &constraints.without_start(), settings).filter(|other| other.beats(&given, model))
    else {
        return given;
    };
    if other.warnings.is_empty() {
        other.warnings.extend(other.overtaken_by(&given, model));
    }
    if given.status().is_optimum() && model.properties().start_chooses_peak {
        if other.status().is_optimum() {
            let place = assignments(model.parameters().iter().map(|parameter| &parameter.name), &other.at);
            let objective = number(model.reported(other.value));
            given.warnings.push(format!("this is the optimum nearest the start, and there is a better one, with objective {objective}, at {place}"));
        }
        return given;
    }
    let cause = match given.status() {
        status if status.is_optimum() => "it led to a lower peak".into(),
        _ if !given.value.is_finite() => {
            let fault = (!given.at.is_empty()).then(|| model.fault(&given.at)).flatten();
            let detail = fault.map_or(String::new(), |fault| format!(": {fault}"));
            format!("the objective or a derivative is not finite{detail}")
        }
        Status::NoOptimum => "the search ran off without an optimum".into(),
        Status::Singular => "the search ended on a level ridge".into(),
        _ => "the search did not settle".into(),
    };
    other.notes.push(format!("the search began again from a start of its own, because with the given one {cause}"));
    other
}

/// The estimates for data much like that which gave `start`.
pub(crate) fn refit(model: &dyn Model, constraints: &Constraints, start: &[f64]) -> Option<Vec<f64>> {
    let settings = Settings {
        max_iterations: Some(REFIT_STEPS),
        tolerance: Some(REFIT_TOLERANCE),
        is_tentative: true,
        ..Settings::default()
    };
    if model.obstacle(&constraints.fixed).is_some() && !constraints.has_given_bounds() {
        return None;
    }
    let constraints = &constraints.under(model.properties().ceiling);
    let start: Vec<f64> =
        start.iter().enumerate().map(|(index, value)| value.min(constraints.bounds(index).1)).collect();
    let near = Some(search(model, constraints, &start, &settings)).filter(|solution| solution.status().is_optimum());
    let afresh = || {
        (!model.properties().start_chooses_peak)
            .then(|| highest_peak(model, &constraints.without_start(), &settings))?
    };
    near.or_else(afresh).filter(|solution| solution.status().is_optimum()).map(|solution| solution.at)
}

pub(crate) fn is_finite_at(model: &dyn Model, at: &[f64]) -> bool {
    model.evaluate(at, Order::Value).value.is_finite()
}
