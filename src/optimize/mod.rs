//! Minimisation of a well-scaled objective. Nothing here knows any statistics.
//!
//! A method only moves a shared [`Search`]; the stopping rule, the trace and the verdict on the
//! final point are the same for all.

mod annealing;
mod broyden;
mod corner;
mod descent;
mod hessian_reuse;
mod lbfgs;
mod line_search;
mod local;
mod nelder_mead;
mod newton;
mod objective;
pub(crate) mod ridge;
mod search;
#[cfg(test)]
mod tests;
mod textbook;
mod trust_region;
mod verdict;

use crate::message::named_enum;
use crate::numeric::{Order, Vector};
pub(crate) use objective::{Bounds, Objective, Shortcuts};
pub(crate) use ridge::{beyond_hills, measured_noise};
use search::{Halt, Search, Visit};
pub(crate) use textbook::{Instability, Stationary, Stop, StoppingRule, largest_stable_step};
use verdict::Verdict;
pub(crate) use verdict::{Finding, Minimum};

named_enum! {
    /// An optimisation method. Each is described in the manual's page on methods.
    #[derive(Default)]
    pub enum Method("method") {
        /// Newton-Raphson, with the observed information.
        #[default]
        Newton = "newton" | "newton-raphson",
        /// Fisher scoring: Newton's step with the expected information.
        Fisher = "fisher" | "fisher-scoring",
        /// The quasi-Newton update of Broyden, Fletcher, Goldfarb and Shanno.
        Bfgs = "bfgs",
        /// The quasi-Newton update of Davidon, Fletcher and Powell.
        Dfp = "dfp",
        /// A mixture of the BFGS and DFP updates; see [`Options::phi`](crate::Options::phi).
        Broyden = "broyden",
        /// BFGS with a memory of the last ten steps.
        Lbfgs = "lbfgs",
        /// Steepest descent.
        GradientDescent = "gd" | "gradient-descent" | "steepest-descent",
        /// The simplex method, which uses no derivatives.
        NelderMead = "nelder-mead",
        /// Seeded simulated annealing, finished by Nelder-Mead.
        Annealing = "annealing",
    }
}

named_enum! {
    /// How the length of a step is chosen.
    pub enum LineSearch("line search") {
        /// Shorten the step until the objective falls enough (Armijo's rule).
        Backtracking = "backtracking",
        /// Moré and Thuente's search for a point that meets the strong Wolfe conditions.
        StrongWolfe = "wolfe",
    }
}

/// How Newton's method crosses the distance to the neighbourhood of the optimum.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Approach {
    #[default]
    LineSearch,
    /// A trust region, with each variable measured by the largest curvature seen in it.
    TrustCurvature,
    /// A trust region, with each variable measured by its own size.
    TrustMagnitude,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Settings {
    pub method: Method,
    pub approach: Approach,
    pub line_search: Option<LineSearch>,
    pub tolerance: Option<f64>,
    pub max_iterations: Option<usize>,
    /// The limit on iterations where the user sets none, if not the method's own.
    pub usual_limit: Option<usize>,
    /// Whether it only looks for a minimum near at hand. It then follows no ridge, which is slow, to learn why there is none.
    pub is_tentative: bool,
    pub phi: f64,
    pub seed: u64,
    pub trace: bool,
    pub textbook: bool,
    pub step: Option<f64>,
    pub ridge: f64,
    pub pseudo_inverse: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            method: Method::Newton,
            approach: Approach::LineSearch,
            line_search: None,
            tolerance: None,
            max_iterations: None,
            usual_limit: None,
            is_tentative: false,
            phi: 0.5,
            seed: 1,
            trace: false,
            textbook: false,
            step: None,
            ridge: 0.0,
            pseudo_inverse: false,
        }
    }
}

impl Settings {
    pub fn iteration_limit(&self) -> usize {
        self.max_iterations.or(self.usual_limit).unwrap_or(match self.method {
            Method::GradientDescent | Method::NelderMead | Method::Annealing => 100_000,
            _ => 5000,
        })
    }

    /// The distance from the optimum at which a safeguarded method stops.
    pub fn aim(&self) -> f64 {
        self.tolerance.unwrap_or(1e-10)
    }

    /// The distance within which a point counts as the optimum, if rounding keeps a method from its aim.
    pub fn acceptance(&self) -> f64 {
        self.tolerance.unwrap_or(if self.textbook { textbook::TOLERANCE } else { 0.0 }).max(1e-6)
    }

    /// What a textbook's stopping rules compare with.
    pub fn textbook_tolerance(&self) -> f64 {
        self.tolerance.unwrap_or(textbook::TOLERANCE)
    }

    /// The weight of DFP in a quasi-Newton update.
    fn dfp_weight(&self) -> f64 {
        match self.method {
            Method::Dfp => 1.0,
            Method::Broyden => self.phi,
            _ => 0.0,
        }
    }
}

pub(crate) struct SearchEnd {
    pub point: Vector,
    pub value: f64,
    pub finding: Finding,
    pub iterations: usize,
    /// Those that the method asked for; the shared stopping rule and verdict are not counted.
    pub evaluations: usize,
    pub trace: Vec<Visit>,
}

pub(crate) fn minimize(objective: &dyn Objective, start: Vector, settings: &Settings) -> SearchEnd {
    /// How often a method is sent on from a saddle or a plateau on which it stopped.
    const MAX_ESCAPES: usize = 20;
    let mut search =
        hessian_reuse::begun(objective, &start, settings).unwrap_or_else(|| Search::new(objective, start, settings));
    if !search.here.value.is_finite() {
        return search.finish(Finding::NotFiniteAtStart);
    }
    if settings.textbook {
        let finding = textbook::run(&mut search);
        return search.finish(finding);
    }
    for escapes in 0..MAX_ESCAPES {
        let halt = match settings.method {
            _ if search.point.is_empty() => Halt::Reached,
            _ if escapes > 0 && search.has_diverged() => Halt::Diverged,
            Method::Newton | Method::Fisher if settings.approach != Approach::LineSearch && escapes == 0 => {
                trust_region::run(&mut search)
            }
            Method::Newton | Method::Fisher => newton::run(&mut search),
            Method::Bfgs | Method::Dfp | Method::Broyden => {
                descent::run(&mut search, broyden::InverseHessian::new(settings))
            }
            Method::Lbfgs => descent::run(&mut search, lbfgs::History::new(true)),
            Method::GradientDescent => descent::run(&mut search, descent::Steepest),
            Method::Annealing if escapes == 0 => annealing::run(&mut search),
            Method::NelderMead | Method::Annealing => nelder_mead::run(&mut search),
        };
        match verdict::judge(&mut search, halt) {
            Verdict::Final(finding) => return search.finish(finding),
            Verdict::LowerAt(point) if point == search.point && search.order == Order::Hessian => {}
            Verdict::LowerAt(point) => search.jump_to(point),
        }
    }
    let finding = if search.has_gone_far() { verdict::divergence(&search) } else { Finding::Stalled };
    search.finish(finding)
}
