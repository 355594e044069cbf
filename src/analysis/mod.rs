//! From a request to its result: read the rows, build the model, fit it, and work out the rest.

mod anova;
mod compare;
mod conclude;
mod distribution;
mod distribution_job;
mod group_fits;
mod groups;
mod job;
mod minimize;
mod mle;
mod mle_job;
mod observed;
mod partitioned;
mod predict;
mod predictor;
mod problem;
mod rank;
mod regression;
mod resampling;
mod review;
mod selection;
mod source;
#[cfg(test)]
mod tests;
mod trace;

pub use compare::Contender;
pub use distribution::Distribution;
pub use mle::Mle;
pub use partitioned::{Executor, Executors};
pub use problem::Problem;
pub use regression::Regression;
