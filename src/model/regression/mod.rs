//! Regression: from a formula to a design matrix, and the linear and generalised linear models on it.

mod absorbed;
mod cholesky;
mod classes;
mod coding;
mod conditional;
mod design;
mod distributional;
mod firth;
mod formula;
mod glm;
mod gram;
mod linear;
mod link;
mod linked;
mod predictors;
mod response;
mod spline;
mod starts;
mod tile;
pub(crate) mod tweedie;
mod variable;

pub(crate) use absorbed::Absorbed;
pub(crate) use cholesky::Cholesky;
pub(crate) use coding::{Coding, Layout, MOST_COLUMNS, Part};
pub(crate) use conditional::{Conditional, Responses};
pub(crate) use design::{Design, Rotation};
pub(crate) use distributional::{Distributional, Input};
pub(crate) use formula::Formula;
pub(crate) use glm::{Glm, Rows};
pub(crate) use gram::{Gram, Summed, gram};
pub(crate) use linear::Linear;
pub use link::Link;
pub(crate) use linked::{InputName, Linked};
pub use response::RegressionFamily;
pub(crate) use response::Response;
pub(crate) use variable::{Encoding, Levels, Variable, evaluate_any, evaluate_numbers};
