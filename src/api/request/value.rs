//! The values of options as a front end hands them over, and the kinds that they are read as.

use std::marker::PhantomData;
use std::ops::RangeInclusive;
use std::path::PathBuf;

use crate::api::compare::Contender;
use crate::family::{Family, Link, Zero};
use crate::formula::split_at_commas;
use crate::message::Error;
use crate::model::regression::Regression;
use crate::model::regression::blocks::sparse::Lambda;
use crate::optimize::{LineSearch, Method};
use crate::options::{
    AnovaType, DegreesOfFreedom, Estimator, Folds, InstrumentEstimator, Interval, Multiplicity, Sandwich, Ties,
};
use crate::report::result::Penalty;
use crate::table::{DateOrder, DecimalMark, WeightKind};

/// An option's value, in the types that a front end has.
#[derive(Clone, Debug)]
pub enum Value {
    /// Text from a command line, which stands for whatever kind is wanted.
    Typed(String),
    /// True or false.
    Switch(bool),
    /// A whole number.
    Whole(i128),
    /// Any other number.
    Number(f64),
    /// A string.
    Text(String),
    /// The name of a file.
    Path(PathBuf),
    /// A list, or the values of a flag that may be repeated.
    List(Vec<Self>),
    /// Values by their names.
    Named(Vec<(String, Self)>),
    /// The open end of a range.
    Open,
    /// Anything else, as it prints.
    Other(String),
}

/// Why a value was not taken.
#[derive(Debug)]
pub enum Misfit {
    /// It is not of the kind that these words describe.
    Wanted(&'static str),
    /// The library refused it.
    Refused(Error),
}

/// How a front end takes an option.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arity {
    /// It is off unless it is given.
    Switch,
    /// It is a switch for which off also has a meaning.
    Either,
    /// It is a switch that only a result in memory has use for.
    KeptInResult,
    /// It has one value.
    Single,
    /// It may be given several times.
    Repeated,
}

type Read<T> = Result<T, Misfit>;

/// A kind of value. The option's method is called once for each item.
pub(super) trait Kind {
    type Item;
    const ARITY: Arity = Arity::Single;
    /// Whether a value may begin with a minus sign.
    const IS_SIGNED: bool = false;

    fn items(value: &Value) -> Read<Vec<Self::Item>>;

    fn python_type() -> String;

    fn choices() -> Vec<&'static str> {
        Vec::new()
    }
}

impl From<Error> for Misfit {
    fn from(error: Error) -> Self {
        Self::Refused(error)
    }
}

impl Value {
    fn text(&self) -> Option<&str> {
        if let Self::Typed(text) | Self::Text(text) = self { Some(text) } else { None }
    }

    /// A truth value prints as R's level does.
    fn printed(&self) -> Option<String> {
        match self {
            Self::Typed(text) | Self::Text(text) | Self::Other(text) => Some(text.clone()),
            Self::Switch(is_on) => Some(is_on.to_string().to_uppercase()),
            Self::Whole(number) => Some(number.to_string()),
            Self::Number(number) => Some(number.to_string()),
            _ => None,
        }
    }

    fn number(&self) -> Option<f64> {
        match *self {
            Self::Typed(ref text) => text.trim().parse().ok().filter(|number: &f64| !number.is_nan()),
            Self::Whole(number) => Some(number as f64),
            Self::Number(number) => Some(number),
            _ => None,
        }
    }

    fn whole<T: TryFrom<i128>>(&self) -> Option<T> {
        match self {
            Self::Typed(text) => text.trim().parse::<i128>().ok()?.try_into().ok(),
            &Self::Whole(number) => number.try_into().ok(),
            _ => None,
        }
    }

    fn switch(&self) -> Option<bool> {
        if let Self::Switch(is_on) = self { Some(*is_on) } else { None }
    }

    /// The items of a list, or else the value alone.
    fn each(&self) -> &[Self] {
        if let Self::List(items) = self { items } else { std::slice::from_ref(self) }
    }

    /// As [`Self::each`], with any text split at its commas.
    fn listed(&self) -> Vec<Self> {
        let split = |item: &Self| match (item, self) {
            (Self::Typed(text), _) => split_at_commas(text).map(|part| Self::Typed(part.into())).collect(),
            (_, Self::Text(text)) => split_at_commas(text).map(|part| Self::Text(part.into())).collect(),
            _ => vec![item.clone()],
        };
        self.each().iter().flat_map(split).collect()
    }

    /// Each item, with any name that it has.
    fn named(&self) -> Vec<(Option<String>, Self)> {
        let with_name = |item: Self| match &item {
            Self::Typed(text) if let Some((name, value)) = text.rsplit_once('=') => {
                (Some(name.trim().into()), Self::Typed(value.into()))
            }
            _ => (None, item),
        };
        match self {
            Self::Named(items) => items.iter().map(|(name, value)| (Some(name.clone()), value.clone())).collect(),
            _ => self.listed().into_iter().map(with_name).collect(),
        }
    }

    /// Either end may be open.
    fn ends(&self) -> Option<[f64; 2]> {
        let end = |end: &Self, open: f64| match end {
            Self::Open => Some(open),
            Self::Typed(text) if text.trim().is_empty() => Some(open),
            _ => end.number(),
        };
        let [lower, upper] = match self {
            Self::Typed(text) => <[&str; 2]>::from(text.split_once([':', ','])?).map(|end| Self::Typed(end.into())),
            _ => self.each().to_vec().try_into().ok()?,
        };
        Some([end(&lower, f64::NEG_INFINITY)?, end(&upper, f64::INFINITY)?])
    }

    fn two_names(&self) -> Option<[String; 2]> {
        let name = |name: &Self| Some(name.text()?.trim_matches('`').to_owned()).filter(|name| !name.is_empty());
        self.listed().iter().map(name).collect::<Option<Vec<_>>>()?.try_into().ok()
    }

    /// `2`, `1:4`, or a list from the first count to the last.
    fn span(&self) -> Option<RangeInclusive<usize>> {
        let ends = match self {
            Self::Typed(text) => text.splitn(2, ':').map(|end| Self::Typed(end.into())).collect(),
            _ => self.each().to_vec(),
        };
        Some(ends.first()?.whole()?..=ends.last()?.whole()?)
    }

    fn character(&self) -> Option<char> {
        match self.text()? {
            "tab" | "\\t" => Some('\t'),
            "space" | "whitespace" => Some(' '),
            "comma" => Some(','),
            "semicolon" => Some(';'),
            "pipe" => Some('|'),
            "point" | "dot" => Some('.'),
            text => text.parse().ok(),
        }
    }
}

/// Kinds that have one item. Each has its type in Python, its description, and how it is read.
macro_rules! single_kinds {
    ($($kind:ty => $item:ty, $python:literal, $wanted:literal $(, $constant:ident: $constant_type:ty = $setting:expr)?; $read:expr;)+) => {$(
        impl Kind for $kind {
            type Item = $item;
            $(const $constant: $constant_type = $setting;)?

            fn items(value: &Value) -> Read<Vec<$item>> {
                let read: fn(&Value) -> Option<$item> = $read;
                Ok(vec![read(value).ok_or(Misfit::Wanted($wanted))?])
            }

            fn python_type() -> String {
                $python.into()
            }
        }
    )+};
}

/// The name of a column. Python also takes the column itself.
pub(super) struct Column;
pub(super) struct TwoColumns;
/// Text, or a number that stands for its digits.
pub(super) struct Printed;
/// A spelling of a missing value, and whether it may be a list of them. The reader knows whether a comma is a decimal mark.
pub(super) struct Spelling;
/// A time, or an expression of columns that gives each row's.
pub(super) struct Moment;
pub(super) struct Either;
pub(super) struct KeptInResult;
pub(super) struct Ends;
pub(super) struct Span;
pub(super) struct Year;
pub(super) struct Threads;

single_kinds! {
    bool => bool, "bool", "True or False", ARITY: Arity = Arity::Switch; Value::switch;
    Either => bool, "bool", "True or False", ARITY: Arity = Arity::Either; Value::switch;
    KeptInResult => bool, "bool", "True or False", ARITY: Arity = Arity::KeptInResult; Value::switch;
    f64 => f64, "float", "a number", IS_SIGNED: bool = true; Value::number;
    usize => usize, "int", "a whole number, 0 or more"; Value::whole;
    u64 => u64, "int", "a whole number, 0 or more"; Value::whole;
    Year => i32, "int", "a year from 100 to 9999"; |value| value.whole().filter(|year| (100..=9999).contains(year));
    Threads => usize, "int", "a whole number from 1 to 1024"; |value| value.whole().filter(|count| (1..=1024).contains(count));
    Span => RangeInclusive<usize>, "int | Sequence[int]", "a whole number, or a range such as 1:4"; Value::span;
    Ends => [f64; 2], "Range", "a pair of numbers, either of which may be left open", IS_SIGNED: bool = true; Value::ends;
    String => String, "str", "a string", IS_SIGNED: bool = true; |value| value.text().map(String::from);
    Column => String, "Column", "the name of a column"; |value| value.text().map(String::from);
    TwoColumns => [String; 2], "tuple[Column, Column]", "a pair of columns"; Value::two_names;
    Moment => String, "float | Column", "a number or a column"; |value| value.number().map(|time| format!("{time:?}")).or_else(|| value.text().map(String::from));
    Printed => String, "str | int", "a string or a number"; Value::printed;
    Spelling => (String, bool), "str | float", "a string or a number", IS_SIGNED: bool = true;
        |value| Some((value.printed()?, matches!(value, Value::Typed(_))));
    AnovaType => AnovaType, "Literal[1, 2, 3]", "1, 2 or 3"; |value| value.printed()?.parse().ok();
    char => char, "str", "one character, or tab or space"; Value::character;
    DecimalMark => DecimalMark, "str", "'.' or ','"; |value| match value.character()? {
        '.' => Some(DecimalMark::Point),
        ',' => Some(DecimalMark::Comma),
        _ => None,
    };
    PathBuf => PathBuf, "FilePath", "a path"; |value| if let Value::Path(path) = value { Some(path.clone()) } else { value.text().map(PathBuf::from) };
    Folds => Folds, "int | Column", "a number of folds, or a column";
        |value| value.whole().map(Folds::Random).or_else(|| Some(Folds::Column(value.text()?.into())));
    Lambda => Lambda, "float | Iterable[float] | Literal[\"min\", \"1se\"]", "a number, a list of them, min or 1se", IS_SIGNED: bool = true; |value| match value.text() {
        Some("min") => Some(Lambda::Best),
        Some("1se") => Some(Lambda::Simplest),
        text => value.number().or_else(|| text?.parse().ok()).map(|lambda| vec![lambda]).or_else(|| List::<f64>::items(value).ok()?.pop()).map(Lambda::among),
    };
}

/// Kinds that are chosen by name. Python's type lists a few choices, and is `str` where they are many.
macro_rules! named_kinds {
    ($($kind:ty => $item:ty: $choices:expr;)+) => {$(
        impl Kind for $kind {
            type Item = $item;

            fn items(value: &Value) -> Read<Vec<$item>> {
                Ok(vec![value.text().ok_or(Misfit::Wanted("a string"))?.parse().map_err(Error::from)?])
            }

            fn python_type() -> String {
                python_choices(&Self::choices())
            }

            fn choices() -> Vec<&'static str> {
                $choices.into_iter().collect()
            }
        }
    )+};
    ($($kind:ty),+) => { named_kinds!($($kind => $kind: <$kind>::ALL.iter().map(|choice| choice.name());)+); };
}

fn python_choices(choices: &[&str]) -> String {
    const MAX_LISTED: usize = 5;
    if (1..=MAX_LISTED).contains(&choices.len()) { format!("Literal{choices:?}") } else { "str".into() }
}

impl From<std::convert::Infallible> for Error {
    fn from(never: std::convert::Infallible) -> Self {
        match never {}
    }
}

pub(super) struct FamilyName;

named_kinds!(
    Family,
    Link,
    Zero,
    Ties,
    Estimator,
    InstrumentEstimator,
    Penalty,
    WeightKind,
    Interval,
    Sandwich,
    Method,
    LineSearch,
    DateOrder,
    Multiplicity,
    DegreesOfFreedom
);
named_kinds! {
    FamilyName => String: Regression::family_names();
    Contender => Contender: [];
}

/// Kinds that may be repeated. Each has its type in Python, with `{}` for that of its items, and how it is read.
macro_rules! repeated_kinds {
    ($($kind:ident $(<$inner:ident>)? => $item:ty, $python:literal; $read:expr;)+) => {$(
        pub(super) struct $kind $(<$inner>(PhantomData<$inner>))?;

        impl $(<$inner: Kind>)? Kind for $kind $(<$inner>)? {
            type Item = $item;
            const ARITY: Arity = Arity::Repeated;
            const IS_SIGNED: bool = true;

            fn items(value: &Value) -> Read<Vec<$item>> {
                let read: fn(&Value) -> Read<Vec<$item>> = $read;
                read(value)
            }

            fn python_type() -> String {
                $python.to_owned()$(.replace("{}", &$inner::python_type()))?
            }

            $(fn choices() -> Vec<&'static str> {
                $inner::choices()
            })?
        }
    )+};
}

fn all_items<K: Kind>(values: &[Value]) -> Read<Vec<K::Item>> {
    values.iter().try_fold(Vec::new(), |mut items, value| {
        items.extend(K::items(value)?);
        Ok(items)
    })
}

fn named_items<K: Kind>(value: &Value) -> Read<Vec<(Option<String>, K::Item)>> {
    let (names, values): (Vec<_>, Vec<_>) = value.named().into_iter().unzip();
    Ok(names.into_iter().zip(all_items::<K>(&values)?).collect())
}

/// `name = expression`, or an expression that is its own name.
fn definitions(value: &Value) -> Option<Vec<[String; 2]>> {
    let typed = |item: &Value| {
        let Value::Typed(text) = item else { return None };
        let split =
            text.split_once('=').filter(|(name, rest)| !name.contains(['(', '<', '>', '!']) && !rest.starts_with('='));
        Some(split.map_or([text.as_str(); 2], <[&str; 2]>::from).map(|part| part.trim().into()))
    };
    match value {
        Value::Named(items) => {
            items.iter().map(|(name, expression)| Some([name.clone(), expression.text()?.into()])).collect()
        }
        _ => value.each().iter().map(typed).collect(),
    }
}

/// In `age=30,50,sex=F`, a value without a column is one more for the column before it.
fn column_values(value: &Value) -> Option<Vec<(String, Vec<String>)>> {
    if let Value::Named(columns) = value {
        let printed = |values: &Value| values.each().iter().map(Value::printed).collect::<Option<_>>();
        return columns.iter().map(|(column, values)| Some((column.clone(), printed(values)?))).collect();
    }
    let unquoted = |text: &str| text.trim().trim_matches(['`', '\'', '"']).to_owned();
    let mut columns: Vec<(String, Vec<String>)> = Vec::new();
    for item in value.listed() {
        let Value::Typed(item) = item else { return None };
        match item.split_once('=') {
            Some((column, value)) if !item.starts_with(['<', '>']) => {
                columns.push((unquoted(column), vec![unquoted(value)]))
            }
            _ => columns.last_mut()?.1.push(unquoted(&item)),
        }
    }
    Some(columns)
}

repeated_kinds! {
    Each<K> => K::Item, "{} | Sequence[{}]"; |value| all_items::<K>(value.each());
    List<K> => Vec<K::Item>, "{} | Iterable[{}]"; |value| Ok(vec![all_items::<K>(&value.listed())?]);
    ByName<K> => (String, K::Item), "Mapping[str, {}]"; |value| {
        let named = named_items::<K>(value)?.into_iter().map(|(name, item)| Some((name?, item)));
        named.collect::<Option<_>>().ok_or(Misfit::Wanted("values with their names, as in a=1"))
    };
    Start => (Option<String>, f64), "Mapping[str, float] | Iterable[float]"; named_items::<f64>;
    Definitions => [String; 2], "Mapping[str, str]"; |value| definitions(value).ok_or(Misfit::Wanted("expressions with their names"));
    ColumnValues => (String, Vec<String>), "Mapping[str, Any]";
        |value| column_values(value).ok_or(Misfit::Wanted("a column and its values, as in age=30,50"));
}
