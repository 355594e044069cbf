//! The table of options as data, from which each front end makes its own.

use std::ops::RangeInclusive;
use std::path::PathBuf;

use super::Command::{self, *};
use super::value::*;
use super::{Asked, Extras, Request};
use crate::api::Survival;
use crate::api::compare::Contender;
use crate::family::{Family, Link, Zero};
use crate::message::{Result, refuse_if};
use crate::model::distribution::Distribution;
use crate::model::regression::Regression;
use crate::model::regression::blocks::sparse::Lambda;
use crate::model::written::Mle;
use crate::optimize::{LineSearch, Method};
use crate::options::{
    AnovaType, DegreesOfFreedom, Estimator, Folds, InstrumentEstimator, Interval, Multiplicity, Options, Sandwich, Ties,
};
use crate::report::result::Penalty;
use crate::table::{Data, DateOrder, DecimalMark, WeightKind};

const DISTRIBUTIONS: &[Command] = &[Fit, Rank];
const ONE_FAMILY: &[Command] = &[Fit, Regress];
const FAMILIES: &[Command] = &[Fit, Rank, Regress];
const FORMULAS: &[Command] = &[Regress, Written];
const FITS: &[Command] = &[Fit, Rank, Regress, Written];
const SEARCHES: &[Command] = &[Fit, Rank, Regress, Written, Minimize];
const REPORTS: &[Command] = &[Fit, Rank, Regress, Written, Minimize, Curves];
const OBSERVING: &[Command] = &[Fit, Rank, Regress, Written, Curves, Score];
const WEIGHING: &[Command] = &[Fit, Rank, Regress, Written, Curves, Score, Effects, Means, Plot];
const READERS: &[Command] = &[Fit, Rank, Regress, Written, Curves, Score, Effects, Means, Plot, Predict];
const TARGETS: &[Command] = &[Predict, Effects, Means, Plot];
const AVERAGES: &[Command] = &[Effects, Means];
const EVERY: &[Command] = Command::ALL;
const RANK: &[Command] = &[Rank];
const REGRESSIONS: &[Command] = &[Rank, Regress];
const REGRESS: &[Command] = &[Regress];
const MLE: &[Command] = &[Written];
const SURVIVAL: &[Command] = &[Curves];
const COMPARE: &[Command] = &[Compare];
const PREDICT: &[Command] = &[Predict];
const MEANS: &[Command] = &[Means];
const SCORE: &[Command] = &[Score];
const ANOVA: &[Command] = &[Command::Anova];
const TABLE: &[Command] = &[Table];

/// One option of some commands.
#[derive(Debug)]
pub struct Keyword {
    /// Its name, with underscores.
    pub name: &'static str,
    /// Any other name.
    pub aliases: &'static [&'static str],
    /// The heading of its section in the help.
    pub heading: &'static str,
    /// Its line in the help, which names other options as flags.
    pub help: &'static str,
    /// What stands for its value in the help, if not its name.
    pub placeholder: &'static [&'static str],
    /// The commands that take it.
    pub commands: &'static [Command],
    /// The name of that set of commands.
    pub group: &'static str,
    /// How it is given.
    pub arity: Arity,
    /// Whether its value may begin with a minus sign.
    pub is_signed: bool,
    /// Its values, if it is a choice by name.
    pub choices: fn() -> Vec<&'static str>,
    /// Its annotation in Python.
    pub python_type: fn() -> String,
    /// Gives it to the request, and says whether the request has a builder that takes it.
    pub(super) apply: fn(&mut Request, &Value) -> std::result::Result<bool, Misfit>,
}

/// A part of a request that options change.
trait Builder: Clone {
    fn of(request: &mut Request) -> Option<&mut Self>;
}

macro_rules! builders {
    ($($builder:ty: $field:ident $(in $variant:path)?;)+) => {$(
        impl Builder for $builder {
            fn of(request: &mut Request) -> Option<&mut Self> {
                let builder = &mut request.$field;
                $(let $variant(builder) = builder else { return None };)?
                Some(builder)
            }
        }

        impl From<$builder> for Changed<$builder> {
            fn from(builder: $builder) -> Self {
                Self(Ok(builder))
            }
        }
    )+};
}

builders! {
    Data: data;
    Options: options;
    Extras: extras;
    Distribution: model in Asked::Distribution;
    Regression: model in Asked::Regression;
    Mle: model in Asked::Written;
    Survival: model in Asked::Curves;
}

/// What a builder's method gives, which is the builder or else an error.
struct Changed<B>(Result<B>);

impl<B> From<Result<B>> for Changed<B> {
    fn from(result: Result<B>) -> Self {
        Self(result)
    }
}

/// Calls a method of the request's builder of type `B`, if it has one, with each item of the value.
fn call<K: Kind, B: Builder, R: Into<Changed<B>>>(
    request: &mut Request,
    value: &Value,
    method: fn(B, K::Item) -> R,
) -> std::result::Result<bool, Misfit> {
    let items = K::items(value)?;
    let Some(builder) = B::of(request) else { return Ok(false) };
    for item in items {
        *builder = method(builder.clone(), item).into().0?;
    }
    Ok(true)
}

fn only_count(counts: RangeInclusive<usize>) -> Result<usize> {
    refuse_if(counts.start() != counts.end(), "a range of ⟦components⟧ is for ranking without a formula")?;
    Ok(*counts.start())
}

macro_rules! keywords {
    (@call $given:tt $kind:ty, $owner:ident::$method:ident) => { keywords!(@call $given $kind, $owner::$method as $owner::$method) };
    (@call ($request:ident, $value:ident) $kind:ty, $owner:ident::$method:ident as $call:expr) => {
        call::<$kind, $owner, _>($request, $value, $call)?
    };
    (@call $given:tt $kind:ty, $owner:ident::$method:ident on $builder:ident as $call:expr) => {
        keywords!(@call $given $kind, $builder::$method as $call)
    };
    ($($heading:literal for $group:ident { $(
        #[doc = $help:literal]
        $name:ident $(| $alias:ident)?: $kind:ty $([$placeholder:literal])?
            => $($owner:ident::$method:ident $(on $builder:ident)? $(as $call:expr)?),+;
    )+ })+) => {
        static KEYWORDS: &[Keyword] = &[$($(Keyword {
            name: stringify!($name),
            aliases: &[$(stringify!($alias))?],
            heading: $heading,
            help: $help.trim_ascii(),
            placeholder: &[$($placeholder)?],
            commands: $group,
            group: stringify!($group),
            arity: <$kind>::ARITY,
            is_signed: <$kind>::IS_SIGNED,
            choices: <$kind>::choices,
            python_type: <$kind>::python_type,
            apply: |request, value| Ok($(keywords!(@call (request, value) $kind, $owner::$method $(on $builder)? $(as $call)?))||+),
        },)+)+];
    };
}

crate::keywords::with_keywords!(keywords);

impl Keyword {
    /// Those of a command, in the order of its help.
    pub fn all_of(command: Command) -> impl Iterator<Item = &'static Self> {
        KEYWORDS.iter().filter(move |keyword| keyword.commands.contains(&command))
    }
}
