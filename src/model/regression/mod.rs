//! Regression: a `loss` in each row's linear predictors, with `blocks` of coefficients that each have a prior.
//!
//! A `request` is `parsed`, and refused if its `features` do not go together. `build` learns a plan that reads any table as
//! `rows`. The `objective` is the mean loss of those rows, and the `job` searches from the `starts` and adds the `summary`.

pub(crate) mod blocks;
mod build;
pub(crate) mod causes;
mod features;
mod instruments;
mod job;
mod least_squares;
pub(crate) mod loss;
pub(crate) mod objective;
mod parsed;
mod request;
mod rows;
mod scatter;
mod scenarios;
mod scores;
mod starts;
pub(crate) mod summary;
mod variables;
pub(crate) use loss::conditional::Conditional;
pub use loss::family_names::RegressionFamily;
pub(crate) use loss::gamma_shape::shape_of;
pub(crate) use loss::glm::{Glm, Variance};
pub use request::Regression;
pub(crate) use rows::read_plan;
