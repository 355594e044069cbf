//! The distributions. Each is one file that implements [`Density`], and is listed below.

mod density;
mod frozen;
mod law;
mod observation;
mod sketch;
mod summary;
#[cfg(test)]
mod tests;
mod zero;

mod beta;
mod binomial;
mod cauchy;
mod exponential;
mod gamma;
mod geometric;
mod gev;
mod gpd;
mod gumbel;
mod inverse_gaussian;
mod logistic;
mod loglogistic;
mod lognormal;
mod lomax;
mod negative_binomial;
mod normal;
mod poisson;
mod student_t;
mod weibull;

pub use density::Domain;
pub(crate) use density::{Limit, LimitKind, Support};
pub use frozen::FrozenDistribution;
pub(crate) use law::{Law, LogFunction, RowJet};
pub(crate) use observation::{Censoring, Observation, Observations, Tally};
pub(crate) use sketch::Sketch;
pub(crate) use summary::{Sufficient, Summary};
pub use zero::Zero;

/// What a family's file needs.
mod prelude {
    pub(super) use super::density::{Density, Domain, Limit, Support};
    pub(super) use super::sketch::Sketch;
    pub(super) use super::summary::{Sufficient, Summary};
    pub(super) use crate::numeric::incomplete::Tails;
    pub(super) use crate::numeric::jet::Jet;
    pub(super) use crate::numeric::random::{Generator, draw};
    pub(super) use crate::numeric::real::Real;
}

macro_rules! families {
    ($($(#[$meta:meta])* $variant:ident in $module:ident = $name:literal,)+) => {
        crate::words::named_enum! {
            /// A distribution. The manual's page on distributions gives each one's density.
            pub enum Family("family") {
                $($(#[$meta])* $variant = $name,)+
            }
        }

        impl Family {
            pub(crate) fn law(self) -> &'static dyn Law {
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
}

impl Family {
    /// The names of the parameters that a fit estimates, in order.
    pub fn parameters(self) -> Vec<&'static str> {
        self.law().parameters()[..self.law().estimated()].iter().map(|parameter| parameter.0).collect()
    }
}
