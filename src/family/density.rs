//! What a distribution must say about itself.

use super::sketch::Sketch;
use super::summary::Sufficient;
use crate::message::Cause;
use crate::numeric::incomplete::Tails;
use crate::numeric::jet::Jet;
use crate::numeric::random::Generator;
use crate::numeric::real::Real;
use crate::numeric::tape::Symbol;

/// The values that a parameter may take. The fitter and Wald intervals work on a scale without
/// ends: the logarithm of a positive parameter, and the logit of a probability.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Domain {
    /// Any number.
    Real,
    /// Above 0.
    Positive,
    /// Strictly between 0 and 1.
    Probability,
}

impl Domain {
    pub(crate) fn ends(self) -> (f64, f64) {
        match self {
            Self::Real => (f64::NEG_INFINITY, f64::INFINITY),
            Self::Positive => (0.0, f64::INFINITY),
            Self::Probability => (0.0, 1.0),
        }
    }

    pub(crate) fn contains(self, value: f64) -> bool {
        value > self.ends().0 && value < self.ends().1
    }

    /// Records that a formula serves only the rows in which `value` is inside. An infinite one shows in the result.
    pub(super) fn require(self, value: Symbol) {
        let (low, high) = self.ends();
        let finite_ends = [(value, low), (-value, -high)].into_iter().filter(|end| end.1.is_finite());
        finite_ends.for_each(|end| end.0.require_above(end.1));
    }

    pub(crate) fn description(self) -> &'static str {
        match self {
            Self::Real => "finite",
            Self::Positive => "positive",
            Self::Probability => "strictly between 0 and 1",
        }
    }

    pub(crate) fn unconstrain<T: Real>(self, value: T) -> T {
        match self {
            Self::Real => value,
            Self::Positive => value.ln(),
            Self::Probability => value.ln() - (-value).ln_1p(),
        }
    }

    pub(crate) fn constrain(self, free: f64) -> f64 {
        match self {
            Self::Real => free,
            Self::Positive => free.exp(),
            Self::Probability => 1.0 / (1.0 + (-free).exp()),
        }
    }

    /// The first and second derivatives of [`Self::constrain`], where it gives `value`.
    pub(crate) fn derivatives(self, value: f64) -> (f64, f64) {
        match self {
            Self::Real => (1.0, 0.0),
            Self::Positive => (value, value),
            Self::Probability => (value * (1.0 - value), value * (1.0 - value) * (1.0 - 2.0 * value)),
        }
    }
}

/// The values that data may take, whatever the parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Support {
    Real,
    Positive,
    NonNegative,
    Unit,
    Count,
}

impl Support {
    pub fn contains(self, x: f64) -> bool {
        match self {
            Self::NonNegative => x >= 0.0,
            Self::Count => x >= 0.0 && x.fract() == 0.0,
            _ => self.domain().contains(x),
        }
    }

    /// The scale on which a quantile is unconstrained.
    pub fn domain(self) -> Domain {
        match self {
            Self::Real => Domain::Real,
            Self::Unit => Domain::Probability,
            Self::Positive | Self::NonNegative | Self::Count => Domain::Positive,
        }
    }

    pub fn description(self) -> &'static str {
        match self {
            Self::Real => "finite values",
            Self::Positive => "positive values",
            Self::NonNegative => "values that are positive or 0",
            Self::Unit => "values strictly between 0 and 1",
            Self::Count => "whole numbers from 0 up",
        }
    }
}

/// A distribution with `N` parameters. Formulas are written once over [`Real`], which gives their
/// exact derivatives.
pub(super) trait Density<const N: usize>: Sync + 'static {
    const PARAMETERS: [(&'static str, Domain); N];
    /// The parameters after these are given, and never estimated.
    const ESTIMATED: usize = N;
    const SUPPORT: Support;
    /// Whether a continuous family has a probability of being exactly 0. Its density there is that probability.
    const HAS_MASS_AT_ZERO: bool = false;
    /// Whether the parameters move an end of the distribution.
    const HAS_MOVING_END: bool = false;
    /// The place of a parameter that is the least value possible.
    const LEAST_VALUE: Option<usize> = None;
    /// Whether the likelihood may have several peaks even without censoring or truncation.
    const HAS_SEVERAL_PEAKS: bool = false;
    /// The parameters in which a regression is written, and the place of the one that its first formula is for.
    const REGRESSED: [(&'static str, Domain); N] = Self::PARAMETERS;
    const MAIN: usize = 0;
    const SUFFICIENT: Option<&'static dyn Sufficient> = None;

    fn to_regressed(parameters: [f64; N]) -> [f64; N] {
        parameters
    }

    fn from_regressed<T: Real>(regressed: [T; N]) -> [T; N] {
        regressed
    }

    /// The part of the log density that is the same for every value.
    fn normaliser<T: Real>(_parameters: [T; N]) -> T {
        T::constant(0.0)
    }

    /// The rest of the log density, at an `x` within [`Self::SUPPORT`].
    fn kernel<T: Real>(x: T, parameters: [T; N]) -> T;

    /// At an `x` strictly within the ends of [`Self::SUPPORT`], or at one that has a probability.
    fn tails<T: Real>(x: T, parameters: [T; N]) -> Tails<T>;

    fn mean<T: Real>(parameters: [T; N]) -> Option<T>;

    /// Places to search from.
    /// A family with sufficient statistics starts from those instead.
    fn starts(_sketch: &Sketch) -> Vec<[f64; N]> {
        Vec::new()
    }

    /// Points close to a limit that no search from inside leads to. Only the first parameter is still to be
    /// fitted. `data` gives a sketch, and the least value that the distribution must reach down to.
    fn boundary_starts(_data: &dyn Fn() -> (Sketch, f64)) -> Vec<[f64; N]> {
        Vec::new()
    }

    /// A large change in a parameter that can be any number. By default the first is a location, and the next its scale.
    fn unit(place: usize, parameters: [f64; N]) -> f64 {
        if place == 0 { parameters[1.min(N - 1)] } else { 1.0 }
    }

    /// The expected information of one exact value, where it has a closed form.
    fn information(_parameters: [f64; N]) -> Option<[[f64; N]; N]> {
        None
    }

    /// Where it has a closed form; otherwise the tails are inverted.
    fn quantile(_probability: f64, _parameters: [f64; N]) -> Option<f64> {
        None
    }

    /// Where there is something faster than a quantile of a uniform number.
    fn draw(_parameters: [f64; N], _generator: &mut Generator) -> Option<f64> {
        None
    }

    fn limit(_parameters: [f64; N]) -> Option<Cause> {
        None
    }

    /// Variables that describe the distribution around one value of the data, for a family whose own
    /// parameters lie on a sharply bent ridge when the data show only one tail.
    fn anchored(_anchor: f64, _parameters: [f64; N]) -> Option<[f64; N]> {
        None
    }

    /// The inverse of [`Self::anchored`].
    fn unanchored<T: Real>(_anchor: T, variables: [T; N]) -> [T; N] {
        variables
    }

    /// A warning about the inference at an optimum.
    fn caution(_parameters: [f64; N]) -> Option<&'static str> {
        None
    }

    /// A vectorised log-likelihood of a tile of exact and right-censored values, all above 0.
    fn sum_tile(_values: &[f64], _events: &[f64], _weights: &[f64], _parameters: [f64; N]) -> Option<Jet<N>> {
        None
    }
}
