//! A family of lifetimes in which some never fail: the mixture cure model, or limited failure population.

use super::zero::ln_sum;
use super::{Family, Fitted, Observation};
use crate::message::{number, significant};
use crate::numeric::real::Real;

/// The curve has not levelled off if the fit has more than this share of those who outlive the follow-up still to fail.
const MAX_UNCURED_SHARE: f64 = 0.1;

/// `odds` are the log odds of a cure, and `family` is the family's log-likelihood without truncation.
pub(super) fn log_likelihood<T: Real>(seen: Observation, odds: T, family: impl Fn(Observation) -> T) -> T {
    let ln_mass = |lower: f64, upper: f64| {
        let own = family(Observation::between(lower, upper));
        if upper == f64::INFINITY { ln_sum(odds, own) } else { own }
    };
    ln_mass(seen.lower, seen.upper)
        - if seen.is_truncated() { ln_mass(seen.after, seen.until) } else { odds.softplus() }
}

/// Why there is no estimate, where the chance of a cure runs to 0.
pub(crate) fn no_cure(family: Family) -> String {
    format!(
        "cure runs to 0: the {family} family's own tail accounts for all who survive, so either none are cured, or the follow-up is too short to tell a cure from a long tail; leave out ⟦cure⟧"
    )
}

/// A warning if the follow-up, which ends at `end`, is too short for the cure in some rows' distributions.
pub(crate) fn short_follow_up(rows: impl Iterator<Item = Box<dyn Fitted>>, end: f64) -> Option<String> {
    let uncured = |own: Box<dyn Fitted>| 1.0 - own.cure() / own.ln_between(end, f64::INFINITY).exp();
    let shares: Vec<f64> = rows.map(uncured).filter(|share| share.is_finite()).collect();
    let share = shares.iter().sum::<f64>() / shares.len() as f64;
    (share > MAX_UNCURED_SHARE).then(|| {
        format!(
            "the follow-up is too short to tell a cure from a long tail: of those who survive to its end at {}, the fit has {}% still to fail, so cure rests on the family's tail; compare other families",
            number(end),
            significant(100.0 * share, 2)
        )
    })
}
