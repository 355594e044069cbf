//! Regression: a conditional distribution, with a linear predictor for each of its inputs.
//!
//! A request (`request`) is checked (`parsed`) and becomes a plan (`build`), which reads any table as rows (`rows`). The
//! model (`model`) is the mean loss of those rows, and the job (`job`) adds what is reported. For a generalised linear
//! model that is R's table (`summary`).

pub(crate) mod blocks;
mod build;
pub(crate) mod causes;
mod features;
mod job;
mod least_squares;
pub(crate) mod loss;
pub(crate) mod objective;
mod parsed;
mod request;
mod rows;
mod scatter;
mod starts;
pub(crate) mod summary;
mod variables;
pub(crate) use loss::conditional::Conditional;
pub use loss::family_names::RegressionFamily;
pub(crate) use loss::gamma_shape::shape_of;
pub(crate) use loss::glm::{Glm, Variance};
pub use request::Regression;
pub(crate) use rows::read_plan;
