//! What the optimiser found, as a status and in the model's own terms.

use super::Working;
use crate::estimation::objective::Parameter;
use crate::family::Domain;
use crate::message::{Cause, Reason, assignments, count, list, number, significant};
use crate::numeric::skyline::Skyline;
use crate::numeric::{Matrix, Vector};
use crate::optimize::{Finding, Instability, Method, SearchEnd, Settings, Stationary, Stop, StoppingRule};

/// A parameter is said to diverge if it moves by this share of the one that moves most.
const DIVERGING_SHARE: f64 = 0.05;
/// A parameter that has moved this far on its unconstrained scale has changed by a factor of 500 million.
const FAR_MOVE: f64 = 20.0;

pub(super) struct Explainer<'a> {
    pub working: Working<'a>,
    pub outcome: &'a SearchEnd,
    pub start: &'a [f64],
    pub at: &'a [f64],
    pub settings: &'a Settings,
}

impl Explainer<'_> {
    /// A plain optimum has no cause.
    pub fn cause(&self) -> Option<Cause> {
        let limit = || if self.settings.textbook { None } else { self.working.model.limit(self.at) };
        let subject = self.subject();
        let (reason, text) = match &self.outcome.finding {
            Finding::Minimum(minimum) if !minimum.corner.is_empty() => {
                let names = self.names(minimum.corner.iter().copied());
                let floor =
                    if minimum.is_unique { "" } else { ", and is not unique: this is the middle of a level stretch" };
                (Reason::AtKink, format!("the optimum is at a kink of the {subject} in {names}{floor}"))
            }
            Finding::Minimum(minimum) if minimum.free.len() == self.outcome.point.len() => {
                return None;
            }
            Finding::Minimum(minimum) => {
                let held =
                    self.names((0..self.outcome.point.len()).filter(|variable| !minimum.free.contains(variable)));
                (Reason::OnBound, format!("the optimum is on the bound of {held}"))
            }
            Finding::NotFiniteAtStart => {
                let fault = self.working.model.fault(self.at).map_or(String::new(), |fault| format!(": {fault}"));
                let place = self.place(self.at);
                let cause = format!("the {subject} or a derivative is not finite at the start ({place}){fault}");
                (Reason::NoStart, format!("{cause}; give another with ⟦start⟧"))
            }
            Finding::OutOfIterations if self.settings.max_iterations.is_some() || limit().is_none() => {
                let is_default = self.settings.method == Method::Newton && !self.settings.textbook;
                let other = if is_default { "another ⟦start⟧" } else { "safeguarded Newton" };
                let steps = count(self.outcome.iterations, "iteration");
                let text = format!("no optimum was reached in {steps}; raise ⟦max_iter⟧, or try {other}");
                (Reason::OutOfIterations, text)
            }
            finding
                if let Some(limit) = limit()
                    && (!limit.is_family_limit() || !matches!(finding, Finding::Flat { .. })) =>
            {
                return Some(limit);
            }
            Finding::Divergent { direction, is_unbounded, .. } => {
                (Reason::Runaway, self.divergence(direction, *is_unbounded))
            }
            Finding::Stalled | Finding::OutOfIterations | Finding::Flat { .. } if self.has_run_to_an_end() => {
                (Reason::Runaway, self.divergence(&(&self.outcome.point - self.working.point_of(self.start)), false))
            }
            Finding::Flat { variables } if self.working.model.total().is_none() => {
                let place = self.place(self.at);
                let names = self.names(variables.iter().copied());
                let doubt = "so a single minimum cannot be identified: it may be a ridge, a kink, or a flat bottom like that of x^4";
                let cause =
                    format!("nothing lower was found near {place}, but the Hessian there is singular in {names}");
                (Reason::Unidentified, format!("{cause}, {doubt}; on a ridge, hold a variable with ⟦fix⟧"))
            }
            Finding::Flat { variables } => {
                let names = self.names(variables.iter().copied());
                let (cause, remedy) = if variables.len() == 1 {
                    ("does not change with it", "it")
                } else {
                    ("stays the same as they change together", "one of them")
                };
                let cause =
                    format!("{names} cannot be identified: near {}, the {subject} {cause}", self.place(self.at));
                (Reason::Unidentified, format!("{cause}; hold {remedy} with ⟦fix⟧, or simplify the model"))
            }
            Finding::Stalled | Finding::OutOfIterations => {
                let doubt = format!("the {subject} may have a kink or an edge there, or level off for ever");
                let cause = format!("no step improves on {}, which is no smooth optimum: {doubt}", self.place(self.at));
                (Reason::Stalled, format!("{cause}; try ⟦bounds⟧ or another ⟦start⟧"))
            }
            Finding::LeftDomain(point) => {
                let step = self.outcome.iterations + 1;
                let place = self.place(&self.working.parameters_at(point));
                let cause =
                    format!("step {step} left the domain: it went to {place}, where the {subject} is not finite");
                (Reason::Unstable, format!("{cause}; the safeguarded form avoids this"))
            }
            Finding::Unstable(instability) => (Reason::Unstable, self.instability(instability)),
            Finding::SingularStep => {
                let cause = format!("the Hessian is singular at {}, so there is no Newton step", self.place(self.at));
                (Reason::Unidentified, format!("{cause}; try ⟦ridge⟧ or ⟦pseudo_inverse⟧"))
            }
            Finding::Stopped(stop) => (Reason::StoppingRule, self.stop(stop)),
        };
        Some(reason.told_as(text))
    }

    /// Whether a positive parameter or a probability has gone so far that rounding stopped the search.
    fn has_run_to_an_end(&self) -> bool {
        let mut moves = self.working.model.parameters().iter().zip(self.start.iter().zip(self.at));
        moves.any(|(Parameter { domain, .. }, (&from, &to))| {
            *domain != Domain::Real && (domain.unconstrain(to) - domain.unconstrain(from)).abs() > FAR_MOVE
        })
    }

    fn subject(&self) -> &'static str {
        if self.working.model.total().is_some() { "likelihood" } else { "function" }
    }

    fn names(&self, variables: impl Iterator<Item = usize>) -> String {
        list(variables.map(|variable| &self.working.model.parameters()[self.working.parameter_of(variable)].name))
    }

    fn place(&self, at: &[f64]) -> String {
        assignments(self.working.model.parameters().iter().map(|parameter| &parameter.name), at)
    }

    fn divergence(&self, direction: &Vector, is_unbounded: bool) -> String {
        let runs = |(variable, &step): (usize, &f64)| {
            let index = self.working.parameter_of(variable);
            let parameter = &self.working.model.parameters()[index];
            let along = Skyline::from(&Matrix::from_column_slice(direction.len(), 1, direction.as_slice()));
            let moves = self.working.parameter_moves(self.at, &along).dense()[index];
            let end = match (parameter.domain, if moves.is_normal() { moves > 0.0 } else { step > 0.0 }) {
                (Domain::Probability, true) => "1",
                (_, true) => "infinity",
                (Domain::Real, false) => "minus infinity",
                (_, false) => "0",
            };
            (step.abs() >= DIVERGING_SHARE * direction.amax()).then(|| format!("{} runs to {end}", parameter.name))
        };
        let way = list(direction.iter().enumerate().filter_map(runs));
        let trend = match (self.working.model.total().is_some(), is_unbounded) {
            // Where a model is only known by its formula, a peak may lie where no search went.
            (true, _) if self.working.model.properties().start_chooses_peak => {
                "the search found no maximum: the likelihood keeps rising"
            }
            (true, true) => "there is no maximum: the likelihood grows without bound",
            (true, false) => "there is no maximum: the likelihood keeps rising",
            (false, true) => "there is no minimum this way: the function falls without bound",
            (false, false) => "there is no minimum this way: the function keeps falling",
        };
        format!("{trend} as {way}; limit that with ⟦bounds⟧ or ⟦fix⟧, or simplify the model")
    }

    fn instability(&self, instability: &Instability) -> String {
        let course = if instability.is_growing {
            "the iteration diverged, with each step further from the minimum"
        } else {
            "the iteration oscillates, and will not settle"
        };
        match instability.stable_step {
            Some(limit) => format!(
                "{course}: its step length {} is too large, since the curvature at its lowest point allows at most {}; lower ⟦step⟧",
                number(self.settings.step.unwrap_or(1.0)),
                significant(limit, 3)
            ),
            None => format!("{course}; lower ⟦step⟧, start nearer, or use the safeguarded form"),
        }
    }

    fn stop(&self, stop: &Stop) -> String {
        let under = |what: &str| {
            let tolerance = number(self.settings.textbook_tolerance());
            (format!("the stopping rule fired ({what} was under {tolerance})"), "; lower ⟦tol⟧ to go on")
        };
        let (ended, cure) = match stop.rule {
            StoppingRule::Gradient => under("the gradient's norm"),
            StoppingRule::ObjectiveChange => under("the change in the objective"),
            StoppingRule::Oscillation => {
                (under("the change in the objective").0, "; the iteration oscillates, so lower ⟦step⟧")
            }
            StoppingRule::StepLength => under("the step's length"),
            StoppingRule::SimplexSpread => under("the spread of the simplex"),
            StoppingRule::Schedule => ("the cooling ended".into(), ""),
        };
        let Some((kind, point, value)) = &stop.nearest else {
            return format!("{ended} at a point that is not yet stationary{cure}");
        };
        let is_minimum = *kind == Stationary::Minimum;
        let kind = match kind {
            Stationary::Minimum => "a minimum",
            Stationary::Maximum => "a maximum of the objective",
            Stationary::Saddle => "a saddle point",
            Stationary::Degenerate { falls: true } => "a degenerate stationary point, with lower points close by",
            Stationary::Degenerate { falls: false } => "a degenerate stationary point, where the Hessian is singular",
        };
        let tidied = |value: f64| if value.abs() < 1e-7 * point.amax().max(1.0) { 0.0 } else { value };
        let there: Vec<f64> = self.working.parameters_at(point).into_iter().map(tidied).collect();
        let place = self.place(&there);
        let value = number(self.working.model.reported(*value));
        if stop.is_close {
            format!("{ended} near {kind} ({place}){}", if is_minimum { cure } else { "" })
        } else {
            format!("{ended} at a point that is not yet stationary; {kind} is at {place}, with objective {value}{cure}")
        }
    }
}
