//! Link functions, which turn a mean into a linear predictor.

use super::Domain;
use crate::message::named_enum;
use crate::numeric::branch::falls_to;
use crate::numeric::incomplete::Tails;
use crate::numeric::real::Real;
use crate::numeric::special::normal_quantile;

named_enum! {
    /// The function of the mean μ that a regression's terms add up to.
    pub enum Link("link") {
        /// μ.
        Identity = "identity",
        /// ln μ.
        Log = "log",
        /// 1/μ.
        Inverse = "inverse",
        /// √μ.
        Sqrt = "sqrt",
        /// 1/μ².
        InverseSquare = "1/mu^2",
        /// ln(μ/(1 − μ)).
        Logit = "logit",
        /// The standard normal quantile of μ.
        Probit = "probit",
        /// The standard Cauchy quantile of μ.
        Cauchit = "cauchit",
        /// ln(−ln(1 − μ)).
        Cloglog = "cloglog",
    }
}

impl Link {
    /// The one that takes away a domain's ends.
    pub(crate) fn of(domain: Domain) -> Self {
        match domain {
            Domain::Real => Self::Identity,
            Domain::Positive => Self::Log,
            Domain::Probability => Self::Logit,
        }
    }

    pub(crate) fn predictor(self, mean: f64) -> f64 {
        match self {
            Self::Identity => mean,
            Self::Log => mean.ln(),
            Self::Inverse => mean.recip(),
            Self::Sqrt => mean.sqrt(),
            Self::InverseSquare => mean.powi(-2),
            Self::Logit => mean.ln() - (-mean).ln_1p(),
            Self::Probit => normal_quantile(mean),
            Self::Cauchit => (std::f64::consts::PI * (mean - 0.5)).tan(),
            Self::Cloglog => (-(-mean).ln_1p()).ln(),
        }
    }

    pub(crate) fn mean<T: Real>(self, predictor: T) -> T {
        match self {
            Self::Identity => predictor,
            Self::Log => predictor.exp(),
            Self::Inverse => predictor.recip(),
            Self::Sqrt if falls_to(predictor, 0f64.next_down()) => T::constant(f64::NAN),
            Self::Sqrt => predictor * predictor,
            Self::InverseSquare => predictor.powf(-0.5),
            Self::Logit | Self::Probit | Self::Cauchit | Self::Cloglog => self.tails(predictor).lower.exp(),
        }
    }

    /// ln μ and ln(1 − μ), each accurate however near μ is to the other end.
    pub(crate) fn tails<T: Real>(self, predictor: T) -> Tails<T> {
        match self {
            Self::Logit => Tails::logistic(predictor),
            Self::Probit => Tails::normal(predictor),
            Self::Cauchit => Tails::cauchy(predictor),
            Self::Cloglog => Tails::from_log_hazard(predictor),
            Self::Log if !falls_to(-predictor, 0.0) => Tails::from_lower(predictor),
            _ => Tails { lower: self.mean(predictor).ln(), upper: (-self.mean(predictor)).ln_1p() },
        }
    }

    /// Whether the predictor has the response's units, or a power of them.
    pub(crate) fn is_power(self) -> bool {
        matches!(self, Self::Identity | Self::Inverse | Self::Sqrt | Self::InverseSquare)
    }
}
