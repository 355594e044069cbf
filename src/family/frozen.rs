//! A family at given parameters, for users of the library.

use super::Family;
use crate::message::{Error, Result, count, list, number};
use crate::numeric::random::stream;

/// A family with values for all its parameters.
///
/// ```
/// let lifetime = mlefit::Family::Weibull.at(&[2.0, 10.0])?;
/// assert!((lifetime.survival(10.0) - (-1f64).exp()).abs() < 1e-15);
/// assert_eq!(lifetime.sample(5, 1), lifetime.sample(5, 1));
/// # Ok::<(), mlefit::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct FrozenDistribution {
    family: Family,
    parameters: Vec<f64>,
}

impl Family {
    /// The distribution with these [`parameters`](Self::parameters), followed by the binomial's number of trials.
    ///
    /// # Errors
    /// If there are too many or too few, or one is outside its domain.
    pub fn at(self, parameters: &[f64]) -> Result<FrozenDistribution> {
        let known = self.law().parameters();
        if parameters.len() != known.len() {
            let (names, given) = (list(known.iter().map(|known| known.0)), count(parameters.len(), "value"));
            return Err(Error::usage(format!("{self} takes {names}, and was given {given}")));
        }
        match known.iter().zip(parameters).find(|((_, domain), value)| !domain.contains(**value)) {
            Some(((name, domain), &value)) => {
                Err(Error::usage(format!("{name} must be {}, and {} is not", domain.description(), number(value))))
            }
            None => Ok(FrozenDistribution { family: self, parameters: parameters.to_vec() }),
        }
    }
}

impl FrozenDistribution {
    /// The density, or for counts the probability, at `x`.
    pub fn density(&self, x: f64) -> f64 {
        self.log_density(x).exp()
    }

    /// The logarithm of [`density`](Self::density).
    pub fn log_density(&self, x: f64) -> f64 {
        match x {
            _ if x.is_nan() => x,
            _ if x.is_infinite() => f64::NEG_INFINITY,
            _ => self.family.law().log_density(x, &self.parameters),
        }
    }

    /// P(X ≤ x).
    pub fn cdf(&self, x: f64) -> f64 {
        self.log_cdf(x).exp()
    }

    /// ln P(X ≤ x), accurate in both tails.
    pub fn log_cdf(&self, x: f64) -> f64 {
        if x.is_nan() { x } else { self.family.law().tails(x, &self.parameters).lower }
    }

    /// P(X > x).
    pub fn survival(&self, x: f64) -> f64 {
        self.log_survival(x).exp()
    }

    /// ln P(X > x), accurate in both tails.
    pub fn log_survival(&self, x: f64) -> f64 {
        if x.is_nan() { x } else { self.family.law().tails(x, &self.parameters).upper }
    }

    /// The least x with P(X ≤ x) of at least `probability`; `None` unless that is strictly between 0 and 1.
    pub fn quantile(&self, probability: f64) -> Option<f64> {
        (probability > 0.0 && probability < 1.0).then(|| self.family.law().quantile(probability, &self.parameters))
    }

    /// The mean, if it exists.
    pub fn mean(&self) -> Option<f64> {
        self.family.law().mean(&self.parameters).map(|mean| mean.value)
    }

    /// `size` independent draws, which are the same for the same seed.
    pub fn sample(&self, size: usize, seed: u64) -> Vec<f64> {
        let mut generator = stream(seed, 0);
        (0..size).map(|_| self.family.law().draw(&self.parameters, &mut generator)).collect()
    }
}
