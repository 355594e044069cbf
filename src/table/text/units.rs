//! Units of measure, by which a row under the header is told from a row of data.

use crate::table::number::{self, Cell};

const UNITS: [&str; 46] = [
    "mm", "cm", "m", "km", "in", "ft", "ha", "l", "L", "ml", "mL", "s", "ms", "sec", "min", "h", "days", "yr", "years",
    "mo", "dy", "hr", "g", "kg", "mg", "µg", "t", "%", "ppm", "ppb", "cfs", "Pa", "hPa", "kPa", "MPa", "mV", "W", "kW",
    "kWh", "MWh", "Hz", "mol", "degC", "degF", "degT", "Deg",
];

/// A multiplier such as `1000`, `10^3`, `x10^6` or `1e3`.
fn is_power_of_ten(word: &str) -> bool {
    let word = word.trim_start_matches(['x', '×']);
    let is_exponent = |rest: &str| rest.trim_start_matches(['^', '*', '-', '⁻']).chars().all(char::is_numeric);
    matches!(word, "1000" | "1,000" | "1000000" | "million" | "thousand")
        || word.strip_prefix("1e").is_some_and(is_exponent)
        || word
            .strip_prefix("10")
            .is_some_and(|rest| rest.starts_with(|c: char| !c.is_ascii_digit()) && is_exponent(rest))
}

/// One unit with any exponent, as `m3` or `s^-1`, or a ratio of any two, as `mg/dl` or `1/s`.
fn is_one_unit(word: &str) -> bool {
    let is_ratio = word.split_once('/').is_some_and(|(above, below)| {
        (above == "1" || above.starts_with(char::is_alphabetic)) && below.starts_with(char::is_alphabetic)
    });
    let stem =
        word.strip_suffix(['1', '2', '3', '¹', '²', '³']).map_or(word, |stem| stem.trim_end_matches(['^', '-', '⁻']));
    is_ratio || word.starts_with('°') || UNITS.contains(&stem)
}

/// Whether a cell starts with a unit, after any multiplier. `12 kg` is a value, and `1000 kg` a unit.
pub(super) fn is_known_unit(cell: &str) -> bool {
    let mut words = cell.split_whitespace().skip_while(|word| is_power_of_ten(word));
    number::read(cell) == Cell::Text
        && words.next().is_some_and(is_one_unit)
        && words.all(|word| !number::is_number(word))
}

#[cfg(test)]
mod tests {
    use super::is_known_unit;

    #[test]
    fn units_are_told_from_values_with_a_slip() {
        for unit in ["m3/s", "1/s", "10^3 m3", "1000 t", "x10^6 m³", "kg m-2", "Deg C", "°C", "km2", "1e3 ha"] {
            assert!(is_known_unit(unit), "{unit}");
        }
        for value in ["12 kg", "10 kg", "100 m", "3o", "tbd", "1/2", "1000", "m 12", "<0.5"] {
            assert!(!is_known_unit(value), "{value}");
        }
    }
}
