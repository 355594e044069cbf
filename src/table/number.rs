//! Numbers as people write them.

use super::DecimalMark;

/// Missing in any column.
const MISSING: [&str; 9] = ["", "na", "n/a", "#n/a", "nan", "null", "<na>", "\\n", "#null!"];
/// Missing among numbers, but possibly a real category among text.
const MISSING_NUMBER: [&str; 17] = [
    ".", "..", "-", "--", "---", "\u{2013}", "\u{2014}", "?", "none", "nil", "missing", "n.a.", "n.a", "-nan", "#na",
    "#nv", "k.a.",
];
const CURRENCY_SIGNS: &str = "$€£¥₹₩₽₺₪₫฿¢";
const CURRENCY_CODES: [&str; 14] =
    ["USD", "EUR", "GBP", "CHF", "JPY", "CAD", "AUD", "INR", "SEK", "NOK", "DKK", "US$", "R$", "kr"];
const GROUP_SEPARATORS: &str = " \u{a0}\u{202f}\u{2009}'\u{2019}";
/// The unit of a clock time or a duration.
pub(super) const TIME: &str = "h:mm:ss";
const MINUS_SIGNS: [char; 4] = ['-', '\u{2212}', '\u{2013}', '\u{2010}'];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Cell<'a> {
    Missing,
    Number(Number<'a>),
    Text,
}

/// What a cell is worth under each decimal mark; at least one reading exists.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Number<'a> {
    with_point: Option<f64>,
    with_comma: Option<f64>,
    /// "%", a currency, [`TIME`], or "".
    pub unit: &'a str,
    pub grouped: bool,
}

impl<'a> Number<'a> {
    /// One that is the same under either mark.
    pub fn plain(value: f64, unit: &'a str) -> Self {
        Self { with_point: Some(value), with_comma: Some(value), unit, grouped: false }
    }

    pub fn with(&self, mark: DecimalMark) -> Option<f64> {
        if mark == DecimalMark::Point { self.with_point } else { self.with_comma }
    }

    /// The mark, if only one can be meant.
    pub fn evidence(&self) -> Option<DecimalMark> {
        match (self.with_point, self.with_comma) {
            (Some(_), None) => Some(DecimalMark::Point),
            (None, Some(_)) => Some(DecimalMark::Comma),
            _ => None,
        }
    }

    pub fn is_ambiguous(&self) -> bool {
        self.evidence().is_none() && self.with_point != self.with_comma
    }
}

/// Also drops no-break spaces, and the invisible marks that come along with pasted text.
pub(super) fn trim(cell: &str) -> &str {
    if let [b'!'..=b'~', .., b'!'..=b'~'] = cell.as_bytes() {
        return cell;
    }
    cell.trim_matches(|c: char| {
        c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{1a}')
    })
}

pub(crate) fn is_missing_text(trimmed: &str) -> bool {
    // "Na" is sodium and "Nan" is a name.
    !matches!(trimmed, "Na" | "Nan") && MISSING.iter().any(|spelling| spelling.eq_ignore_ascii_case(trimmed))
}

/// The infinity that a cell spells, as R, Python and Java write it.
pub(super) fn infinity(cell: &str) -> Option<f64> {
    let cell = trim(cell).replace('∞', "inf").replace(MINUS_SIGNS, "-");
    cell.parse().ok().filter(|value: &f64| value.is_infinite() && !cell.contains(|c: char| c.is_ascii_digit()))
}

pub(super) fn is_number(cell: &str) -> bool {
    matches!(read(cell), Cell::Number(_))
}

/// A limit such as `<0.5` or `100+`: whether the value is below it, and its text.
pub(super) fn censored(cell: &str) -> Option<(bool, &str)> {
    let marked = cell.strip_prefix(['<', '>', '≤', '≥']).map(|rest| rest.trim_start_matches('='));
    let limit = marked.or(cell.strip_suffix('+')).map(trim).filter(|limit| is_number(limit))?;
    Some((cell.starts_with(['<', '≤']), limit))
}

/// Digits with at most a minus and a point that cannot be a thousands separator.
fn read_plain(cell: &str) -> Option<Number<'_>> {
    let digits = cell.strip_prefix('-').unwrap_or(cell).as_bytes();
    let (whole, rest) = digits.split_at(digits.iter().take_while(|byte| byte.is_ascii_digit()).count());
    let has_point =
        matches!(rest, [b'.', fraction @ ..] if fraction.len() != 3 && fraction.iter().all(u8::is_ascii_digit));
    if whole.is_empty() || !(has_point || rest.is_empty()) {
        return None;
    }
    let value = fast_float2::parse(cell).ok().filter(|value: &f64| value.is_finite())?;
    Some(Number { with_comma: (!has_point).then_some(value), ..Number::plain(value, "") })
}

pub(super) fn read(cell: &str) -> Cell<'_> {
    read_plain(cell).map_or_else(|| read_any(cell), Cell::Number)
}

fn read_any(cell: &str) -> Cell<'_> {
    let cell = trim(cell);
    if !cell.bytes().any(|byte| byte.is_ascii_digit()) {
        let missing = MISSING.iter().chain(&MISSING_NUMBER).any(|spelling| spelling.eq_ignore_ascii_case(cell));
        // Accounts write no money as "$ -".
        let zero = split_unit(cell).filter(|&(unit, rest)| unit != "%" && rest.trim() == "-");
        return zero.map_or(if missing { Cell::Missing } else { Cell::Text }, |(unit, _)| {
            Cell::Number(Number::plain(0.0, unit))
        });
    }
    // Labels such as a12 are common, and no unit is a single letter.
    if matches!(cell.as_bytes(), [first, b'0'..=b'9', ..] if first.is_ascii_alphabetic()) {
        return Cell::Text;
    }
    let Some((negative, unit, digits)) = undress(cell) else { return Cell::Text };
    let read_with = |decimal: char, group: char| {
        let value = magnitude(digits, decimal, group, unit == "%")?;
        Some(if negative { -value } else { value })
    };
    let with_point = read_with('.', ',');
    let with_comma = if digits.contains(['.', ',']) { read_with(',', '.') } else { with_point };
    if with_point.is_none() && with_comma.is_none() {
        return Cell::Text;
    }
    let separators = digits.chars().filter(|&c| c == '.' || c == ',' || GROUP_SEPARATORS.contains(c)).count();
    let grouped = separators > 1 || digits.contains(|c| GROUP_SEPARATORS.contains(c));
    Cell::Number(Number { with_point, with_comma, unit, grouped })
}

/// Takes off the sign, accountants' brackets and the unit, in whichever order they come.
fn undress(cell: &str) -> Option<(bool, &str, &str)> {
    // Spreadsheets protect numbers stored as text with ' or ="...".
    let cell =
        cell.strip_prefix("=\"").and_then(|rest| rest.strip_suffix('"')).or(cell.strip_prefix('\'')).unwrap_or(cell);
    let (mut rest, mut signs, mut negative, mut unit) = (cell, 0, false, "");
    loop {
        let bracketed = rest.strip_prefix('(').and_then(|inner| inner.strip_suffix(')'));
        if let Some(inner) = bracketed.or(rest.strip_prefix(MINUS_SIGNS)).or(rest.strip_suffix('-')) {
            (rest, signs, negative) = (inner, signs + 1, true);
        } else if let Some(inner) = rest.strip_prefix('+') {
            (rest, signs) = (inner, signs + 1);
        } else if let Some((found, inner)) = split_unit(rest).filter(|_| unit.is_empty()) {
            (unit, rest) = (found, inner.trim());
        } else {
            return (signs <= 1).then_some((negative, unit, rest));
        }
    }
}

fn split_unit(text: &str) -> Option<(&str, &str)> {
    if text.starts_with(|c: char| c.is_ascii_digit()) && text.ends_with(|c: char| c.is_ascii_digit()) {
        return None;
    }
    let signs = CURRENCY_SIGNS.split_inclusive(|_| true);
    let mut units = CURRENCY_CODES.into_iter().chain(signs).chain(["%"]);
    units.find_map(|unit| Some((unit, text.strip_suffix(unit).or(text.strip_prefix(unit))?)))
}

fn magnitude(text: &str, decimal: char, group: char, percent: bool) -> Option<f64> {
    let (mantissa, exponent) = match text.split_once(['e', 'E', 'D']) {
        // Fortran's D always has a sign; without one, 1D2 is more likely a label.
        Some((_, exponent)) if text.contains('D') && !exponent.starts_with(['+', '-']) => return None,
        Some((mantissa, exponent)) => (mantissa, Some(exponent.replace(MINUS_SIGNS, "-").parse::<i32>().ok()?)),
        None => (text, None),
    };
    let (whole, fraction) = mantissa.split_once(decimal).unwrap_or((mantissa, ""));
    let is_digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
    if !is_digits(fraction) || (whole.is_empty() && fraction.is_empty()) {
        return None;
    }
    if let Some(separator) = whole.chars().find(|c| !c.is_ascii_digit()) {
        let groups: Vec<&str> = whole.split(separator).collect();
        let (first, middle, last) = (groups[0], &groups[1..groups.len() - 1], groups[groups.len() - 1]);
        // Groups of two before the last are the Indian style: 12,34,567.
        let regular = [3, 2]
            .into_iter()
            .any(|size| (1..=size).contains(&first.len()) && middle.iter().all(|part| part.len() == size));
        let known = separator == group || GROUP_SEPARATORS.contains(separator);
        if !(known
            && regular
            && last.len() == 3
            && exponent.is_none()
            && !first.starts_with('0')
            && groups.iter().all(|part| is_digits(part)))
        {
            return None;
        }
    }
    let mut plain = String::with_capacity(text.len() + 8);
    plain.extend(whole.chars().filter(char::is_ascii_digit).chain(['.']).chain(fraction.chars()));
    if percent || exponent.is_some() {
        // Shifting the exponent keeps 12.3% the double nearest to 0.123.
        plain += &format!("e{}", exponent.unwrap_or(0).saturating_sub(2 * i32::from(percent)));
    }
    fast_float2::parse(plain).ok().filter(|value: &f64| value.is_finite())
}

#[cfg(test)]
mod tests {
    use DecimalMark::{Comma, Point};

    use super::*;

    fn number(cell: &str) -> Number<'_> {
        match read(cell) {
            Cell::Number(number) => number,
            other => panic!("{cell} was read as {other:?}"),
        }
    }

    proptest::proptest! {
        #![proptest_config(crate::seeded_cases(2000))]

        #[test]
        fn the_shortcut_changes_no_reading(cell in "-?[0-9]{0,4}[..,]?[0-9]{0,5}[.e]?[0-9]{0,3}") {
            proptest::prop_assert_eq!(read(&cell), read_any(&cell));
        }
    }

    #[test]
    fn reads_the_usual_spellings() {
        for (cell, mark, want) in [
            ("1,234.5", Point, 1234.5),
            ("1.234,5", Comma, 1234.5),
            ("1\u{202f}234,5", Comma, 1234.5),
            ("1'234.5", Point, 1234.5),
            ("12,34,567", Point, 1_234_567.0),
            ("\u{2212}1,5e\u{2212}3", Comma, -0.0015),
            ("1.0D+03", Point, 1000.0),
            ("-$1,234.50", Point, -1234.5),
            ("($12.50)", Point, -12.5),
            ("12,5 €", Comma, 12.5),
            ("12.3%", Point, 0.123),
            (".5", Point, 0.5),
        ] {
            assert_eq!((number(cell).with(mark), number(cell).evidence()), (Some(want), Some(mark)), "{cell}");
        }
    }

    #[test]
    fn only_one_group_of_three_is_ambiguous() {
        assert!(number("1,234").is_ambiguous() && number("12.345").is_ambiguous());
        assert!(["0,234", "1234,567", "1,23", "1234"].iter().all(|cell| !number(cell).is_ambiguous()));
    }

    #[test]
    fn near_misses_are_text() {
        for cell in [
            "3o",
            "<0.5",
            "inf",
            "1e999",
            "1,2,3",
            "1.2.3",
            "2020-01-02",
            "01.02.2020",
            "--5",
            "12 34",
            "1D2",
            "5 kg",
            "e5",
        ] {
            assert_eq!(read(cell), Cell::Text, "{cell}");
        }
    }
}
