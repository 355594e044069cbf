//! The families of a regression's response: each one's variance, deviance and likelihood, as in R.

use std::sync::LazyLock;

use super::link::Link;
use crate::family::{Family, Support};
use crate::model::engine::{Lane, RowLikelihood, Terms};
use crate::numeric::jet::Jet;
use crate::numeric::kernels::{self, TILE, vectorised};
use crate::numeric::real::Real;
use crate::numeric::special::log_gap_between;
use crate::optimize::Order;
use crate::words::named_enum;

named_enum! {
    /// The distribution of a regression's response.
    #[derive(Default)]
    pub enum RegressionFamily("family") {
        /// Normal errors; with the identity link, the linear model.
        #[default]
        Gaussian = "gaussian",
        /// Yes or no, or successes out of trials. The default link is the logit.
        Binomial = "binomial",
        /// Counts. The default link is the log.
        Poisson = "poisson",
        /// Positive amounts with a constant coefficient of variation. The default link is the inverse.
        Gamma = "gamma",
        /// Positive amounts whose variance grows with the cube of the mean. The default link is 1/μ².
        InverseGaussian = "inverse_gaussian",
        /// Counts that vary more than Poisson's. The default link is the log.
        NegativeBinomial = "negative_binomial",
        /// Poisson's estimates, with an estimated dispersion.
        QuasiPoisson = "quasipoisson",
        /// The binomial's estimates, with an estimated dispersion.
        QuasiBinomial = "quasibinomial",
        /// Amounts that may be 0, whose variance is a power of the mean. The default link is the log.
        Tweedie = "tweedie",
        /// Classes without an order, each with its log odds against the first.
        Multinomial = "multinomial",
        /// Classes in order, as `MASS::polr`. The default link is the logit.
        Ordinal = "ordinal",
    }
}

impl RegressionFamily {
    /// The default first.
    pub(crate) fn links(self) -> &'static [Link] {
        use Link::{Cauchit, Cloglog, Identity, Inverse, InverseSquare, Log, Logit, Probit, Sqrt};
        match self.base() {
            Self::Gaussian => &[Identity, Log, Inverse, Sqrt],
            Self::Binomial => &[Logit, Probit, Cloglog, Cauchit, Log, Identity],
            Self::Gamma => &[Inverse, Log, Identity, Sqrt],
            Self::InverseGaussian => &[InverseSquare, Inverse, Log, Identity],
            Self::Multinomial => &[Logit],
            Self::Ordinal => &[Logit, Probit, Cloglog, Cauchit],
            _ => &[Log, Identity, Sqrt],
        }
    }

    /// The family with the same variance and deviance that is no quasi-family.
    pub(crate) fn base(self) -> Self {
        match self {
            Self::QuasiPoisson => Self::Poisson,
            Self::QuasiBinomial => Self::Binomial,
            other => other,
        }
    }

    pub(crate) fn has_dispersion(self) -> bool {
        !matches!(self, Self::Binomial | Self::Poisson | Self::NegativeBinomial)
    }

    pub(crate) fn support(self) -> Support {
        match self {
            Self::Gaussian => Support::Real,
            Self::Gamma | Self::InverseGaussian => Support::Positive,
            _ => Support::NonNegative,
        }
    }
}

#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct Response {
    pub family: RegressionFamily,
    pub link: Link,
    /// The negative binomial's size, or Tweedie's power.
    pub theta: f64,
}

/// Half the deviance of responses, as a function of their predictor.
pub(super) struct Deviance<'a> {
    pub response: Response,
    pub values: &'a [f64],
    /// Whether the values are all 0 and 1, or small counts, for which there is vector code.
    pub is_plain: bool,
}

impl RowLikelihood for Deviance<'_> {
    fn terms(&self, rows: std::ops::Range<usize>, inputs: &[Lane], order: Order, terms: &mut Terms) {
        let (response, y) = (&self.response, &self.values[rows]);
        let Terms { values, first, second } = terms;
        match self.is_plain && response.is_canonical_count() {
            true if response.is_binomial() => logistic_terms(y, &inputs[0], values, &mut first[0], &mut second[0]),
            true => poisson_terms(y, &inputs[0], values, &mut first[0], &mut second[0]),
            false => {
                for (row, (&y, &predictor)) in y.iter().zip(&inputs[0]).enumerate() {
                    if order == Order::Value {
                        values[row] = response.half_deviance(y, predictor);
                        continue;
                    }
                    let jet = response.half_deviance(y, Jet::<1>::variables(&[predictor])[0]);
                    let curvature =
                        if order == Order::Expected { response.information(predictor) } else { jet.hessian[0][0] };
                    (values[row], first[0][row], second[0][row]) = (jet.value, jet.gradient[0], curvature);
                }
            }
        }
    }
}

/// The logarithms of small counts, with 0 for a count of 0.
static SMALL_LOGS: LazyLock<[f64; 256]> =
    LazyLock::new(|| std::array::from_fn(|count| kernels::ln(count.max(1) as f64)));

/// y ln y, which is 0 at 0.
fn entropy_term(y: f64) -> f64 {
    if y == 0.0 { 0.0 } else { y * y.ln() }
}

impl Response {
    pub fn new(family: RegressionFamily, link: Link) -> Self {
        Self { family, link, theta: f64::INFINITY }
    }

    pub fn is_binomial(&self) -> bool {
        self.family.base() == RegressionFamily::Binomial
    }

    pub fn is_linear(&self) -> bool {
        (self.family, self.link) == (RegressionFamily::Gaussian, Link::Identity)
    }

    /// Whether it is the logit of a probability or the log of a Poisson mean.
    pub fn is_canonical_count(&self) -> bool {
        matches!(
            (self.family.base(), self.link),
            (RegressionFamily::Binomial, Link::Logit) | (RegressionFamily::Poisson, Link::Log)
        )
    }

    pub fn variance(&self, mean: f64) -> f64 {
        match self.family.base() {
            RegressionFamily::Gaussian => 1.0,
            RegressionFamily::Binomial => mean * (1.0 - mean),
            RegressionFamily::Gamma => mean * mean,
            RegressionFamily::InverseGaussian => mean.powi(3),
            RegressionFamily::Tweedie => mean.powf(self.theta),
            _ => mean + mean * mean / self.theta,
        }
    }

    /// Half the deviance of a row of weight 1; NaN where the mean is impossible.
    pub fn half_deviance<T: Real>(&self, y: f64, predictor: T) -> T {
        if self.is_binomial() {
            let tails = self.link.tails(predictor);
            let part = |share: f64, tail: T| {
                if share == 0.0 && !tail.value().is_nan() {
                    T::constant(0.0)
                } else {
                    -tail * share + entropy_term(share)
                }
            };
            return part(y, tails.lower) + part(1.0 - y, tails.upper);
        }
        let mean = self.link.mean(predictor);
        let gap = |ratio: T, y: f64| if y == 0.0 { ratio } else { log_gap_between(ratio, T::constant(y)) * y };
        match self.family.base() {
            RegressionFamily::Gaussian => (mean - y) * (mean - y) * 0.5,
            _ if mean.value() < 0.0 || mean.value().is_nan() => T::constant(f64::NAN),
            RegressionFamily::Tweedie => super::tweedie::half_deviance(y, mean, self.theta),
            RegressionFamily::Gamma => log_gap_between(T::constant(y), mean),
            RegressionFamily::InverseGaussian => ((mean - y) / mean).powi(2) * (0.5 / y),
            RegressionFamily::NegativeBinomial => {
                let shared = T::constant(y + self.theta) / (mean + self.theta);
                gap(mean * shared, y) + gap(shared * self.theta, self.theta)
            }
            _ => gap(mean, y),
        }
    }

    /// The expected information of a row of weight 1, (dμ/dη)²/V(μ).
    pub fn information(&self, predictor: f64) -> f64 {
        let [predictor] = Jet::<1>::variables(&[predictor]);
        if self.is_binomial() {
            let tails = self.link.tails(predictor);
            return Some(-tails.lower.gradient[0] * tails.upper.gradient[0])
                .filter(|product| !product.is_nan())
                .unwrap_or(0.0);
        }
        let mean = self.link.mean(predictor);
        if mean.gradient[0] == 0.0 { 0.0 } else { (mean.gradient[0] / self.variance(mean.value).sqrt()).powi(2) }
    }

    /// (y − μ)²/V(μ).
    pub fn pearson(&self, y: f64, predictor: f64) -> f64 {
        let mean = self.link.mean(predictor);
        if mean == y { 0.0 } else { (y - mean).powi(2) / self.variance(mean) }
    }

    /// The log-likelihood of a row whose mean is its own value, before its weight. `trials` is a
    /// binomial's; only the families without a dispersion have one.
    pub fn saturated(&self, y: f64, trials: f64) -> f64 {
        match self.family {
            _ if y == 0.0 => 0.0,
            RegressionFamily::Binomial if y == 1.0 => 0.0,
            RegressionFamily::Binomial => {
                Family::Binomial.law().log_density((y * trials).round(), &[y, trials.round()]) / trials
            }
            RegressionFamily::NegativeBinomial => Family::NegativeBinomial.law().log_density(y, &[self.theta, y]),
            _ => Family::Poisson.law().log_density(y, &[y]),
        }
    }
}

vectorised! {
    fn logistic_terms(y: &[f64], predictors: &[f64], values: &mut Lane, first: &mut Lane, second: &mut Lane) {
        let rows = y.len().min(predictors.len()).min(TILE);
        for (small, predictor) in second.iter_mut().zip(&predictors[..rows]) {
            *small = kernels::exp(-predictor.abs());
        }
        for row in 0..rows {
            // The log odds against what was observed.
            let (sign, small) = (1.0 - 2.0 * y[row], second[row]);
            let (against, sum) = (sign * predictors[row], 1.0 + small);
            let share = 1.0 / sum;
            values[row] = if against > 0.0 { against } else { 0.0 } + kernels::ln(sum) + (small - (sum - 1.0)) * share;
            first[row] = sign * share * if against > 0.0 { 1.0 } else { small };
            second[row] = small * share * share;
        }
    }

    fn poisson_terms(y: &[f64], predictors: &[f64], values: &mut Lane, first: &mut Lane, second: &mut Lane) {
        let (rows, logs, mut are_small) = (y.len().min(predictors.len()).min(TILE), &*SMALL_LOGS, true);
        for (ln_y, &y) in values.iter_mut().zip(y) {
            // Adding 2⁵² leaves a whole number in the low bits.
            let count = (y + 4_503_599_627_370_496.0).to_bits() as u8;
            (*ln_y, are_small) = (logs[usize::from(count)], are_small & (f64::from(count) == y));
        }
        if !are_small {
            for (ln_y, &y) in values.iter_mut().zip(y) {
                *ln_y = kernels::ln(if y > 0.0 { y } else { 1.0 });
            }
        }
        for row in 0..rows {
            let mean = kernels::exp(predictors[row]);
            values[row] = y[row] * (values[row] - predictors[row]) + (mean - y[row]);
            first[row] = mean - y[row];
            second[row] = mean;
        }
    }
}
