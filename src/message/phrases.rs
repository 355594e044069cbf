//! Numbers, lists and names as they read in messages and tables.

/// `value` to `digits` significant digits, without trailing zeros.
pub(crate) fn significant(value: f64, digits: usize) -> String {
    if let Some(digits) = ordinary(value, digits, &mut [0; 16]) {
        return digits.iter().map(|&byte| char::from(byte)).collect();
    }
    if !value.is_finite() {
        return value.to_string();
    }
    let scientific = format!("{value:.*e}", digits.max(1) - 1);
    let (mantissa, exponent) = scientific.split_once('e').unwrap_or((&scientific, "0"));
    let exponent: i32 = exponent.parse().unwrap_or(0);
    if exponent < -4 || exponent >= digits.max(7) as i32 {
        return format!("{}e{exponent}", trim_zeros(mantissa));
    }
    let decimals = (digits as i32 - 1 - exponent).max(0) as usize;
    trim_zeros(&format!("{value:.decimals$}")).into()
}

/// A faster way to the bytes of [`significant`], for a count, or a number of ordinary size that is not within rounding of a tie.
pub(crate) fn ordinary(value: f64, digits: usize, buffer: &mut [u8; 16]) -> Option<&[u8]> {
    const POWERS: [f64; 16] = [1e-4, 1e-3, 1e-2, 1e-1, 1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11];
    const TIE_MARGIN: f64 = 1e-6;
    let size = Some(value.abs()).filter(|&size| size < 1e6)?;
    let mut decimals = 0;
    let mut whole = size as u32;
    if f64::from(whole) != size {
        (size >= 1e-4 && (1..=8).contains(&digits)).then_some(())?;
        decimals = (digits + 4).saturating_sub(POWERS.iter().filter(|&&power| power <= size).count());
        let scaled = size * POWERS[4 + decimals] + 0.5;
        whole = scaled as u32;
        (TIE_MARGIN..1.0 - TIE_MARGIN).contains(&(scaled - f64::from(whole))).then_some(())?;
    }
    while decimals > 0 && whole.is_multiple_of(10) {
        (whole, decimals) = (whole / 10, decimals - 1);
    }
    let mut first = buffer.len();
    let mut written = 0;
    let mut prepend = |byte: u8| {
        first -= 1;
        buffer[first] = byte;
    };
    while whole > 0 || written <= decimals {
        if decimals > 0 && written == decimals {
            prepend(b'.');
        }
        prepend(b'0' + (whole % 10) as u8);
        (whole, written) = (whole / 10, written + 1);
    }
    if value < 0.0 {
        prepend(b'-');
    }
    Some(&buffer[first..])
}

pub(crate) fn trim_zeros(number: &str) -> &str {
    if number.contains('.') { number.trim_end_matches('0').trim_end_matches('.') } else { number }
}

/// `value` to the place of the second digit of its standard error, with its trailing zeros.
pub(crate) fn as_error_supports(value: f64, error: Option<f64>) -> String {
    /// With more decimals or more zeros than this, the scientific form is easier to read.
    const MAX_PLACES: i32 = 7;
    let Some(error) = error.filter(|error| error.is_normal() && *error > 1e-12 * value.abs()) else {
        return significant(value, 4);
    };
    let place = error.log10().floor() as i32 - 1;
    // Zeros before the point would save no room.
    let place = if place <= MAX_PLACES { place.min(0) } else { place };
    let rounded = (value / 10f64.powi(place)).round() * 10f64.powi(place) + 0.0;
    match place.abs() <= MAX_PLACES || rounded == 0.0 {
        true => format!("{rounded:.*}", (-place).clamp(0, MAX_PLACES) as usize),
        false => format!("{rounded:.*e}", (rounded.abs().log10().floor() as i32 - place).max(0) as usize),
    }
}

/// A number in a sentence.
pub(crate) fn number(value: f64) -> String {
    significant(value, 6)
}

/// A number as R writes it in a term or a level: the shorter of the fixed and scientific forms.
pub(crate) fn as_r_prints(value: f64) -> String {
    // A whole number that ends in fewer than five zeros is shorter as it is.
    let whole = value as i64;
    if value.abs() < 1e15 && whole as f64 == value && whole % 100_000 != 0 {
        return whole.to_string();
    }
    let rounded: f64 = format!("{value:.14e}").parse().unwrap_or(value) + 0.0;
    let fixed = rounded.to_string();
    let scientific = format!("{rounded:e}");
    let Some((mantissa, exponent)) = scientific.split_once('e') else { return fixed };
    let scientific = format!("{mantissa}e{:+03}", exponent.parse::<i32>().unwrap_or(0));
    if fixed.len() <= scientific.len() { fixed } else { scientific }
}

/// "1 row", "2 rows".
pub(crate) fn count(how_many: usize, noun: &str) -> String {
    format!("{how_many} {noun}{}", if how_many == 1 { "" } else { "s" })
}

/// "a", "a and b", "a, b and c"; a long list is cut short.
pub(crate) fn list<S: AsRef<str>>(items: impl IntoIterator<Item = S>) -> String {
    const SHOWN: usize = 20;
    let mut items: Vec<String> = items.into_iter().map(|item| item.as_ref().to_owned()).collect();
    if items.len() > SHOWN + 1 {
        let hidden = items.split_off(SHOWN).len();
        items.push(format!("{hidden} more"));
    }
    match items.split_last() {
        None => "none".into(),
        Some((last, [])) => last.clone(),
        Some((last, rest)) => format!("{} and {last}", rest.join(", ")),
    }
}

/// A user's text in quotes, cut short and with its control characters made visible.
pub(crate) fn quoted(text: &str) -> String {
    const SHOWN: usize = 60;
    let shown: String = text.chars().take(SHOWN).collect();
    let ellipsis = if shown.len() < text.len() { "..." } else { "" };
    format!("'{}{ellipsis}'", printable(&shown))
}

/// `text` with its control characters escaped, so that it cannot steer a terminal.
pub(crate) fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    shown
}

/// "a = 1, b = 2".
pub(crate) fn assignments<S: AsRef<str>>(names: impl IntoIterator<Item = S>, values: &[f64]) -> String {
    let pairs = names.into_iter().zip(values);
    let pairs = pairs.map(|(name, &value)| format!("{} = {}", name.as_ref(), number(value)));
    pairs.collect::<Vec<_>>().join(", ")
}

/// The candidate that `name` is most likely a slip for.
pub(crate) fn nearest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let name = name.to_lowercase();
    let allowed = name.chars().count().div_ceil(3).min(4);
    candidates
        .into_iter()
        .filter(|candidate| !candidate.is_empty())
        .map(|candidate| (strsim::osa_distance(&name, &candidate.to_lowercase()), candidate))
        .filter(|&(distance, _)| distance <= allowed && distance < name.chars().count())
        .min_by_key(|&(distance, _)| distance)
        .map(|(_, candidate)| candidate)
}

/// "did you mean 'x'?", or else the choices.
pub(crate) fn suggestion<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str> + Clone) -> String {
    match nearest(name, candidates.clone()) {
        Some(close) => format!("did you mean {}?", quoted(close)),
        None => format!("the choices are {}", list(candidates.into_iter().filter(|c| !c.is_empty()).map(quoted))),
    }
}

/// Declares an enum whose variants have fixed names on the command line and in JSON. Names after `|` are accepted too.
macro_rules! named_enum {
    ($(#[$meta:meta])* $visibility:vis enum $name:ident($noun:literal) {
        $($(#[$variant_meta:meta])* $variant:ident = $text:literal $(| $alias:literal)*,)+
    }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
        #[non_exhaustive]
        $visibility enum $name {
            $($(#[$variant_meta])* #[serde(rename = $text)] $variant,)+
        }

        impl $name {
            /// Every variant.
            $visibility const ALL: &'static [Self] = &[$(Self::$variant),+];

            /// The name on the command line and in JSON.
            $visibility fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $text,)+
                }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                formatter.pad(self.name())
            }
        }

        impl std::str::FromStr for $name {
            type Err = $crate::Error;

            fn from_str(text: &str) -> $crate::Result<Self> {
                let plain = |name: &str| name.trim().to_lowercase().replace(['-', '_', '.', ' '], "");
                let spellings = [$(($text, Self::$variant), $(($alias, Self::$variant),)*)+];
                let found = spellings.into_iter().find(|(name, _)| plain(name) == plain(text));
                found.map(|(_, item)| item).ok_or_else(|| {
                    let advice = $crate::message::phrases::suggestion(text, Self::ALL.iter().map(|item| item.name()));
                    $crate::Error::usage(format!("unknown {} {}; {advice}", $noun, $crate::message::phrases::quoted(text)))
                })
            }
        }
    };
}
pub(crate) use named_enum;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn significant_digits_switch_to_exponents_at_the_extremes() {
        assert_eq!(significant(1234.5678, 6), "1234.57");
        assert_eq!(significant(0.000012345, 3), "1.23e-5");
        assert_eq!(significant(9.9999999, 4), "10");
        assert_eq!(significant(2.5e9, 6), "2.5e9");
        for (k, digits) in (1..20_000).zip((1..=8).cycle()) {
            let value = f64::from(k).sin() * 10f64.powi(k % 11 - 4);
            let exponent: i32 = format!("{value:.*e}", digits - 1).split_once('e').unwrap().1.parse().unwrap();
            let plain = format!("{value:.*}", (digits as i32 - 1 - exponent).max(0) as usize);
            assert!(
                ordinary(value, digits, &mut [0; 16])
                    .map(|bytes| String::from_utf8(bytes.into()).unwrap())
                    .is_none_or(|text| text == trim_zeros(&plain)),
                "{value} {digits}"
            );
        }
    }

    #[test]
    fn numbers_print_as_in_r() {
        let printed = [4.0, 0.001, 0.0001, 100000.0, 123456.0, 0.1 + 0.2].map(as_r_prints);
        assert_eq!(printed, ["4", "0.001", "1e-04", "1e+05", "123456", "0.3"]);
    }

    #[test]
    fn only_a_close_name_is_suggested() {
        assert_eq!(nearest("Petal.Lenght", ["Sepal.Length", "Petal.Length"]), Some("Petal.Length"));
        assert_eq!(nearest("weight", ["Sepal.Length", "x"]), None);
    }
}
