//! The small syntaxes of option values.

use std::ffi::OsStr;

use clap::builder::{PossibleValue, TypedValueParser};
use mlefit::{DecimalMark, Regression};

type Parsed<T> = Result<T, String>;

/// The items of one comma-separated value.
#[derive(Clone)]
pub struct List<T>(pub Vec<T>);

/// Parses one of the library's named choices, and lists them in help and completions.
#[derive(Clone)]
pub struct Named<T>(Vec<T>, fn(T) -> &'static str);

pub fn named<T: Copy>(choices: &[T], name: fn(T) -> &'static str) -> Named<T> {
    Named(choices.into(), name)
}

/// Checks the name of a regression's family, and lists them all in help and completions.
#[derive(Clone)]
pub struct ResponseFamily;

impl TypedValueParser for ResponseFamily {
    type Value = String;

    fn parse_ref(
        &self,
        command: &clap::Command,
        argument: Option<&clap::Arg>,
        value: &OsStr,
    ) -> Result<String, clap::Error> {
        (|name: &str| Regression::new("").family_named(name).map(|_| name.to_owned()))
            .parse_ref(command, argument, value)
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue> + '_>> {
        Some(Box::new(Regression::family_names().map(PossibleValue::new)))
    }
}

impl<T: 'static + Copy + Send + Sync + std::str::FromStr<Err = mlefit::Error>> TypedValueParser for Named<T> {
    type Value = T;

    fn parse_ref(
        &self,
        command: &clap::Command,
        argument: Option<&clap::Arg>,
        value: &OsStr,
    ) -> Result<T, clap::Error> {
        (|text: &str| text.parse::<T>()).parse_ref(command, argument, value)
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue> + '_>> {
        Some(Box::new(self.0.iter().map(|&choice| PossibleValue::new(self.1(choice)))))
    }
}

/// Splits at the commas outside brackets and backticks, since a term such as `poly(x, 2)1` has its own.
fn items(text: &str) -> impl Iterator<Item = &str> {
    let (mut depth, mut is_quoted) = (0, false);
    let is_break = move |character: char| {
        is_quoted ^= character == '`';
        depth += if is_quoted { 0 } else { i32::from(character == '(') - i32::from(character == ')') };
        character == ',' && depth <= 0 && !is_quoted
    };
    text.split(is_break).map(str::trim)
}

fn number(text: &str) -> Parsed<f64> {
    text.trim().parse().ok().filter(|value: &f64| !value.is_nan()).ok_or_else(|| format!("'{text}' is not a number"))
}

fn ends(text: &str, between: char) -> Parsed<(f64, f64)> {
    let (lower, upper) =
        text.split_once(between).ok_or_else(|| format!("write the two ends as LO{between}HI; either may be empty"))?;
    let end = |text: &str, open: f64| if text.trim().is_empty() { Ok(open) } else { number(text) };
    Ok((end(lower, f64::NEG_INFINITY)?, end(upper, f64::INFINITY)?))
}

fn name_and_value(item: &str) -> Parsed<(String, &str)> {
    item.rsplit_once('=')
        .map(|(name, value)| (name.trim().into(), value))
        .ok_or_else(|| format!("'{item}' needs a parameter's name and an equals sign before it"))
}

pub fn start(text: &str) -> Parsed<List<(Option<String>, f64)>> {
    let item = |item| {
        name_and_value(item)
            .map_or_else(|_| Ok((None, number(item)?)), |(name, value)| Ok((Some(name), number(value)?)))
    };
    items(text).map(item).collect::<Parsed<_>>().map(List)
}

pub fn assignments(text: &str) -> Parsed<List<(String, f64)>> {
    items(text)
        .map(|item| name_and_value(item).and_then(|(name, value)| Ok((name, number(value)?))))
        .collect::<Parsed<_>>()
        .map(List)
}

pub fn ranges(text: &str) -> Parsed<List<(String, f64, f64)>> {
    let range = |(name, range)| ends(range, ':').map(|(lower, upper)| (name, lower, upper));
    items(text).map(|item| name_and_value(item).and_then(range)).collect::<Parsed<_>>().map(List)
}

/// `age=30,50,sex=F`: a value without a column is one more for the column before it.
pub fn settings(text: &str) -> Parsed<List<(String, Vec<String>)>> {
    let mut settings: Vec<(String, Vec<String>)> = Vec::new();
    let unquoted = |text: &str| text.trim().trim_matches(['`', '\'', '"']).to_owned();
    for item in items(text) {
        match (item.split_once('=').filter(|_| !item.starts_with(['<', '>'])), settings.last_mut()) {
            (Some((column, value)), _) => settings.push((unquoted(column), vec![unquoted(value)])),
            (None, Some(last)) => last.1.push(unquoted(item)),
            (None, None) => return Err("write a column and its values, as in age=30,50".into()),
        }
    }
    Ok(List(settings))
}

pub fn window(text: &str) -> Parsed<(f64, f64)> {
    ends(text, ',')
}

pub fn two_names(text: &str) -> Parsed<(String, String)> {
    match *items(text).map(|name| name.trim_matches('`')).collect::<Vec<_>>() {
        [left, right] if !left.is_empty() && !right.is_empty() => Ok((left.into(), right.into())),
        _ => Err("name two columns, as LEFT,RIGHT".into()),
    }
}

/// `name = expression`, or an expression that is its own name.
pub fn definition(text: &str) -> Parsed<(String, String)> {
    let split =
        text.split_once('=').filter(|(name, rest)| !name.contains(['(', '<', '>', '!']) && !rest.starts_with('='));
    Ok(split
        .map_or((text.trim().into(), text.into()), |(name, expression)| (name.trim().into(), expression.trim().into())))
}

pub fn delimiter(text: &str) -> Parsed<char> {
    match text {
        "tab" | "\\t" => Ok('\t'),
        "space" | "whitespace" => Ok(' '),
        "comma" => Ok(','),
        "semicolon" => Ok(';'),
        "pipe" => Ok('|'),
        _ => text.parse().map_err(|_| "give one character, or tab or space".into()),
    }
}

pub fn decimal_mark(text: &str) -> Parsed<DecimalMark> {
    match text {
        "." | "point" | "dot" => Ok(DecimalMark::Point),
        "," | "comma" => Ok(DecimalMark::Comma),
        _ => Err("give . or ,".into()),
    }
}

/// `2`, or `1:4`.
pub fn counts(text: &str) -> Result<(usize, usize), String> {
    let (fewest, most) = text.split_once(':').unwrap_or((text, text));
    let both = fewest.trim().parse().ok().zip(most.trim().parse().ok());
    both.ok_or_else(|| "expected a whole number, or a range such as 1:4".into())
}

/// Terms between commas that are outside brackets.
pub fn terms(list: &str) -> Vec<&str> {
    let mut depth = 0;
    let is_end = |character: char| {
        depth += i32::from(character == '(') - i32::from(character == ')');
        depth == 0 && character == ','
    };
    list.split(is_end).map(str::trim).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_term_keeps_its_own_commas_colons_and_equals_signs() {
        let parsed = ranges("poly(x, 2, raw = TRUE)1=0:, a:b=:-1").unwrap().0;
        assert_eq!(
            parsed,
            [("poly(x, 2, raw = TRUE)1".into(), 0.0, f64::INFINITY), ("a:b".into(), f64::NEG_INFINITY, -1.0)]
        );
    }
}
