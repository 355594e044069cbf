//! How likely an ordinary column is to hold a telling value by chance.
//!
//! A refusal costs the user more than a warning would, so a value counts as a sum or a code only if chance would seldom
//! have put it there. benches/suspect_cells.rs measures how often ordinary tables are refused.

/// A coincidence that is less likely than this is taken for no coincidence.
pub(crate) const MAX_CHANCE: f64 = 2e-5;
/// The tail beyond the other values is never taken to fall faster than it does for this many of them.
pub(crate) const MAX_TAIL_POWER: usize = 6;

/// The place of a number's last digit that is not 0, such as 0.1 for 802.7 and 100 for 800. It is infinite for 0.
pub(crate) fn last_place(value: f64) -> f64 {
    let written = format!("{value:.13e}");
    let Some((digits, exponent)) = written.split_once('e').filter(|_| value != 0.0) else { return f64::INFINITY };
    let decimals = digits.trim_end_matches('0').split_once('.').map_or(0, |parts| parts.1.len());
    10f64.powi(exponent.parse::<i32>().unwrap_or(0) - decimals as i32)
}

/// The chance that one more value, beside `count` others within `range`, comes within half a `step` of `value`.
///
/// Beyond the range, the values are taken to have a Pareto tail whose index is judged from the width of that range.
pub(crate) fn chance_of(value: f64, step: f64, count: usize, range: (f64, f64)) -> f64 {
    let (value, (least, greatest)) = if value < 0.0 { (-value, (-range.1, -range.0)) } else { (value, range) };
    let (floor, ceiling) = (least.max(step) - 0.5 * step, greatest.max(step) + 0.5 * step);
    if value <= ceiling {
        return (step / (greatest - least)).min(1.0);
    }
    let power = count.saturating_sub(1).min(MAX_TAIL_POWER) as i32;
    let tail = (1.0 + (value / ceiling).ln() / (ceiling / floor).ln()).powi(-power);
    tail * step / (value * (count + 1) as f64)
}

/// The chance that some of so many `columns` would agree, where those that do have these `chances`.
pub(crate) fn joint_chance(chances: impl IntoIterator<Item = f64>, columns: usize) -> f64 {
    chances.into_iter().map(|chance| (chance * columns as f64).min(1.0)).product()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_place_is_that_of_the_written_number() {
        assert_eq!([802.7, 800.0, -15.425, 0.1 + 0.2, 7.0].map(last_place), [0.1, 100.0, 0.001, 0.1, 1.0]);
    }
}
