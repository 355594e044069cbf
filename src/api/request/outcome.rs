//! A result of any kind, as a front end shows it.

use crate::report::Report;
use crate::report::result::{
    Anova, Comparison, Effects, Fit, FitTable, Groups, Hypothesis, Ranking, Score, SpooledPredictions, SurvivalCurves,
};

macro_rules! outcomes {
    (with notes: $($noted:ident),+; without: $($plain:ident),+) => {
        outcomes!($($noted,)+ $($plain),+);

        impl Outcome {
            /// What was done to the input on the way.
            pub fn notes(&self) -> &[String] {
                match self {
                    $(Self::$noted(result) => result.notes(),)+
                    _ => &[],
                }
            }
        }
    };
    ($($kind:ident),+) => {
        /// The result of a command.
        #[derive(Debug)]
        pub enum Outcome {
            $(#[doc = concat!("See [`", stringify!($kind), "`].")] $kind(Box<$kind>),)+
        }

        $(impl From<$kind> for Outcome {
            fn from(result: $kind) -> Self {
                Self::$kind(Box::new(result))
            }
        })+

        impl Outcome {
            /// The result in every format.
            pub fn report(&self) -> Report<'_> {
                match self {
                    $(Self::$kind(result) => result.report(),)+
                }
            }

            /// What a reader of the result should know.
            pub fn warnings(&self) -> &[String] {
                match self {
                    $(Self::$kind(result) => result.warnings(),)+
                }
            }
        }
    };
}

outcomes! {
    with notes: Fit, Groups, Ranking, Comparison, Effects, Score, SurvivalCurves, SpooledPredictions;
    without: Anova, Hypothesis, FitTable
}

impl Outcome {
    /// If it has no result at all, the first fit that failed, with the reason.
    pub fn failure(&self) -> Option<(&Fit, String)> {
        let (noun, fits): (_, Vec<&Fit>) = match self {
            Self::Fit(fit) => return Some((fit, fit.message()?.into())),
            Self::Groups(groups) => ("group", groups.fits().iter().collect()),
            Self::Ranking(ranking) => ("family", ranking.fits().collect()),
            Self::Comparison(comparison) => ("method", comparison.runs().iter().map(|run| run.fit()).collect()),
            _ => return None,
        };
        let first = *fits.first()?;
        fits.iter()
            .all(|fit| !fit.status().has_result())
            .then_some((first, Self::none_has_a_result(noun, first.message()?)))
    }

    /// The message for several fits that all failed, given that of the `first`.
    pub fn none_has_a_result(noun: &str, first: &str) -> String {
        format!("no {noun} has a result; for the first, {first}")
    }
}
