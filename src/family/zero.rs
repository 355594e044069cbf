//! A family with a chance of 0 that is its own parameter.

use super::Observation;
use crate::message::named_enum;
use crate::numeric::real::Real;

named_enum! {
    /// How zeros are added to a family. For a continuous family the two are the same.
    pub enum Zero("kind of zero") {
        /// `zero` is the probability of an extra zero, beside any that the family gives.
        Inflated = "inflated",
        /// `zero` is the probability of any zero, and the family gives only the other values.
        Hurdle = "hurdle",
    }
}

pub(super) fn ln_sum<T: Real>(a: T, b: T) -> T {
    let (large, small) = if a.value() < b.value() { (b, a) } else { (a, b) };
    if small.value() == f64::NEG_INFINITY { large } else { large + (small - large).softplus() }
}

impl Zero {
    /// `odds` are the log odds of `zero`, and `family` is the family's log-likelihood without truncation.
    pub(crate) fn log_likelihood<T: Real>(
        self,
        seen: Observation,
        odds: T,
        is_count: bool,
        family: impl Fn(Observation) -> T,
    ) -> T {
        let is_hurdle = is_count && self == Self::Hurdle;
        let ln_mass = |lower: f64, upper: f64| {
            let has_zero = if lower == upper { lower == 0.0 } else { lower < 0.0 && upper >= 0.0 };
            let has_others = if lower == upper { lower != 0.0 } else { !is_hurdle || upper >= 1.0 };
            let rest = match is_hurdle {
                true if has_others => {
                    family(Observation::between(lower.max(0.0), upper))
                        - family(Observation::between(0.0, f64::INFINITY))
                }
                false if has_others || is_count => family(Observation::between(lower, upper)),
                _ => T::constant(f64::NEG_INFINITY),
            };
            if has_zero { ln_sum(odds, rest) } else { rest }
        };
        let whole = if seen.is_truncated() { ln_mass(seen.after, seen.until) } else { odds.softplus() };
        ln_mass(seen.lower, seen.upper) - whole
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::family::Family;
    use crate::numeric::{Order, assert_close};

    #[test]
    fn the_zeros_and_the_family_share_the_probability() {
        let chance = |zero: Zero, seen| {
            zero.log_likelihood(seen, (0.2f64 / 0.8).ln(), true, |part| {
                Family::Poisson.law().row(part, &[2.0], Order::Value).value
            })
            .exp()
        };
        let own = (-2f64).exp();
        assert_close(chance(Zero::Inflated, Observation::exact(0.0)), 0.2 + 0.8 * own, 1e-14);
        assert_close(chance(Zero::Hurdle, Observation::exact(0.0)), 0.2, 1e-14);
        assert_close(chance(Zero::Hurdle, Observation::between(-1.0, 1.0)), 0.2 + 0.8 * 2.0 * own / (1.0 - own), 1e-14);
    }
}
