//! Maximum-likelihood fits of distributions, regressions and models of your own: the right answer
//! with honest uncertainty, from any start and in any units, or a plain statement of why there is none.
//!
//! ```
//! use mlefit::{Data, Family, Regression};
//!
//! let gamma = mlefit::fit(Family::Gamma, &[2.1, 3.4, 1.9, 5.6, 4.2])?;
//! println!("{gamma}");
//!
//! let data = Data::new().numbers("x", [1.0, 2.0, 3.0, 4.0]).numbers("y", [1.0, 3.0, 2.0, 4.0]);
//! let line = Regression::new("y ~ x").fit(&data)?;
//! assert!((line.estimate("x").unwrap() - 0.8).abs() < 1e-14);
//! # Ok::<(), mlefit::Error>(())
//! ```
//!
//! | to fit | start from |
//! | --- | --- |
//! | a distribution, or a ranking of several | [`Distribution`] |
//! | a linear, generalised linear, mixed or additive model, or Cox's | [`Regression`] |
//! | Kaplan-Meier curves and the log-rank test | [`Survival`] |
//! | a model written as text | [`Mle`] |
//! | a model written in Rust | [`LogDensity`] or [`Likelihood`] |
//! | the minimum of a function | [`Problem::minimize`] |
//!
//! Each joins [`Data`] to make a [`Problem`], which is fitted with [`Options`] and gives a [`Fit`].
//! A fit that has no answer is an [`Error`] of kind [`ErrorKind::NoResult`]. Nothing here prints.
//! Messages name settings as they are in Rust; a front end has its own names put in by [`Options::wording`]
//! and [`Error::worded`].
//!
//! Work runs on the current [rayon](https://docs.rs/rayon) pool, and results are the same for any
//! number of threads.
//!
//! # Features
//! - `cli` (default) builds the `mlefit` binary. Turn it off to build no command-line code.
//! - `polars` adds Parquet and Arrow IPC input, and `Data::from_dataframe`.

#![deny(unsafe_code)]
#![warn(missing_docs, missing_debug_implementations)]

// The command line uses only the public interface, under the crate's own name.
extern crate self as mlefit;

/// Builder methods that each set one field.
macro_rules! setters {
    ($($(#[$meta:meta])* $name:ident($($argument:ident: $kind:ty),+) { $($field:ident).+ = $value:expr })+) => {$(
        $(#[$meta])*
        pub fn $name(mut self, $($argument: $kind),+) -> Self {
            self.$($field).+ = $value;
            self
        }
    )+};
}

mod api;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
mod estimation;
mod family;
mod formula;
mod inference;
mod keywords;
mod message;
mod model;
mod numeric;
mod optimize;
mod options;
mod progress;
mod report;
mod supervision;
mod table;

#[doc(hidden)]
pub use api::Executor;
pub use api::compare::Contender;
#[doc(hidden)]
pub use api::request;
pub use api::{Problem, Survival};
pub use estimation::objective::{Derivatives, DynamicLikelihood, Likelihood, LogDensity};
pub use family::{Domain, Family, FrozenDistribution, Link, Zero};
pub use message::{Error, ErrorKind, Reason, Result, Setting};
pub use model::distribution::Distribution;
pub use model::regression::{Regression, RegressionFamily};
pub use model::written::Mle;
pub use numeric::real::Real;
pub use optimize::{LineSearch, Method};
pub use options::{
    AnovaType, DegreesOfFreedom, Estimator, InstrumentEstimator, Interval, Multiplicity, Options, Sandwich, Ties,
};
pub use progress::Progress;
pub use report::result::{
    Anova, AnovaRow, AnovaTerm, CalibrationBin, Comparison, Effect, Effects, Estimate, Fit, FitTable, GoodnessOfFit,
    GroupTotals, Groups, Hypothesis, Iteration, LocalOptimum, PathPoint, Penalty, PenaltySummary, Prediction,
    Predictions, Ranking, RegressionSummary, Residual, Run, Score, SmoothSummary, SpooledPredictions, Status,
    SurvivalCurve, SurvivalCurves, SurvivalStep, TermTest, WrittenGroups,
};
pub use report::{Captions, Format, Report};
#[doc(hidden)]
pub use supervision::supervised;
pub use table::{Data, DateOrder, DecimalMark, WeightKind};
#[doc(hidden)]
pub use table::{Executors, Frame, FrameColumn, LentNumbers, Typing};

/// Fits a distribution to some values, with the default options. NaN is a missing value.
///
/// ```
/// let fit = mlefit::fit(mlefit::Family::Exponential, &[1.0, 2.0, 3.0])?;
/// assert!((fit.estimate("rate").unwrap() - 0.5).abs() < 1e-12);
/// # Ok::<(), mlefit::Error>(())
/// ```
///
/// # Errors
/// As [`Problem::fit`].
pub fn fit(family: Family, values: &[f64]) -> Result<Fit> {
    Distribution::new(family).fit(&Data::new().numbers("x", values))
}

#[cfg(test)]
fn seeded_cases(cases: u32) -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
