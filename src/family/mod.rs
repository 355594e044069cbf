//! The distributions. Each is one file that implements [`Density`], and is listed below.

mod composed;
pub(crate) mod cure;
mod density;
mod fitted;
mod form;
mod frozen;
mod law;
pub(crate) mod likelihood;
mod link;
mod linked;
mod observation;
mod sketch;
mod starts;
mod summary;
#[cfg(test)]
pub(crate) mod tests;
mod traced;
mod zero;

mod beta;
mod beta_binomial;
mod binomial;
mod burr;
mod cauchy;
mod exponential;
mod gamma;
mod generalized_gamma;
mod geometric;
mod gev;
mod gompertz;
mod gpd;
mod gumbel;
mod inverse_gamma;
mod inverse_gaussian;
mod logistic;
mod loglogistic;
mod lognormal;
mod lomax;
mod negative_binomial;
mod negative_binomial_1;
mod normal;
mod pareto;
mod pearson3;
mod poisson;
mod skew_normal;
mod student_t;
pub(crate) mod tweedie;
mod weibull;
pub(crate) use composed::{Composed, by_size, variable};
pub use density::Domain;
pub(crate) use density::Support;
pub(crate) use fitted::{COLLAPSE, Fitted, tail_counts};
pub(crate) use form::{Form, Wrappers};
pub use frozen::FrozenDistribution;
pub(crate) use law::{DynFamily, LogFunction, MIN_LN_WINDOW, RowJet};
pub use link::Link;
pub(crate) use linked::{InputName, Linked};
pub(crate) use negative_binomial::theta_as_size;
pub(crate) use observation::{Censoring, Observation, Observations, Tally, Window};
pub(crate) use sketch::Sketch;
pub(crate) use summary::{Sufficient, Summary};
pub(crate) use traced::{Event, Traced};
pub use zero::Zero;

/// What a family's file needs.
mod prelude {
    pub(super) use super::density::{Density, Domain, Support};
    pub(super) use super::sketch::Sketch;
    pub(super) use super::summary::{Sufficient, Summary};
    pub(super) use crate::message::{Cause, Reason};
    pub(super) use crate::numeric::branch::{falls_to, held, if_below};
    pub(super) use crate::numeric::incomplete::Tails;
    pub(super) use crate::numeric::jet::Jet;
    pub(super) use crate::numeric::random::{Generator, draw};
    pub(super) use crate::numeric::real::Real;
}

macro_rules! families {
    ($($(#[$meta:meta])* $variant:ident in $module:ident = $name:literal,)+) => {
        crate::message::named_enum! {
            /// A distribution. The manual's page on distributions gives each one's density.
            pub enum Family("family") {
                $($(#[$meta])* $variant = $name,)+
            }
        }

        impl Family {
            pub(crate) fn law(self) -> &'static dyn DynFamily {
                match self {
                    $(Self::$variant => &law::Adapter($module::$variant),)+
                }
            }
        }
    };
}

families! {
    /// `shape`, `rate`.
    Gamma in gamma = "gamma",
    /// `mean`, `sd`.
    Normal in normal = "normal",
    /// `meanlog`, `sdlog`.
    Lognormal in lognormal = "lognormal",
    /// `rate`.
    Exponential in exponential = "exponential",
    /// `shape`, `scale`.
    Weibull in weibull = "weibull",
    /// `shape`, `scale`.
    Loglogistic in loglogistic = "loglogistic",
    /// `shape`, `scale`: Pareto's second kind.
    Lomax in lomax = "lomax",
    /// `location`, `scale`.
    Logistic in logistic = "logistic",
    /// `location`, `scale`.
    Cauchy in cauchy = "cauchy",
    /// `location`, `scale`: the extreme value distribution for maxima.
    Gumbel in gumbel = "gumbel",
    /// `shape1`, `shape2`.
    Beta in beta = "beta",
    /// `location`, `scale`, `df`.
    StudentT in student_t = "student_t",
    /// `location`, `scale`, `shape`: generalised extreme value, heavy-tailed for a positive shape.
    Gev in gev = "gev",
    /// `scale`, `shape`: generalised Pareto.
    Gpd in gpd = "gpd",
    /// `mean`, `shape`.
    InverseGaussian in inverse_gaussian = "inverse_gaussian",
    /// `lambda`.
    Poisson in poisson = "poisson",
    /// `size`, `mu`.
    NegativeBinomial in negative_binomial = "negative_binomial",
    /// `prob`: the failures before a success.
    Geometric in geometric = "geometric",
    /// `prob`, for a given number of trials.
    Binomial in binomial = "binomial",
    /// `mean`, `sd`, `skew`: Pearson's type III.
    Pearson3 in pearson3 = "pearson3",
    /// `mu`, `sigma`, `q`, in Prentice's form.
    GeneralizedGamma in generalized_gamma = "generalized_gamma",
    /// `shape1`, `shape2`, `scale`: Burr's type XII.
    Burr in burr = "burr",
    /// `shape`, `scale`.
    InverseGamma in inverse_gamma = "inverse_gamma",
    /// `shape`, `rate`: the hazard is rate × exp(shape x).
    Gompertz in gompertz = "gompertz",
    /// `location`, `scale`, `shape`.
    SkewNormal in skew_normal = "skew_normal",
    /// `shape`, and `scale`, which is the least value.
    Pareto in pareto = "pareto",
    /// `shape1`, `shape2`, for a given number of trials.
    BetaBinomial in beta_binomial = "beta_binomial",
    /// `mean`, `dispersion`, `shape`: a Poisson number of Gamma amounts, whose power is (shape + 2)/(shape + 1).
    Tweedie in tweedie = "tweedie",
    /// `mu`, `dispersion`: counts whose variance is mu (1 + dispersion).
    NegativeBinomial1 in negative_binomial_1 = "negative_binomial_1",
}

impl Family {
    /// Whether its last parameter is a number of trials, which is given.
    pub(crate) fn takes_trials(self) -> bool {
        self.law().estimated() < self.law().parameters().len()
    }

    /// The names of the parameters that a fit estimates, in order.
    pub fn parameters(self) -> Vec<&'static str> {
        self.law().parameters()[..self.law().estimated()].iter().map(|parameter| parameter.0).collect()
    }
}
