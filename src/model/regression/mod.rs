//! Regression: from a formula to a design matrix, and the linear and generalised linear models on it.

mod coding;
mod design;
mod factor;
mod firth;
mod formula;
mod glm;
mod linear;
mod link;
mod response;
mod tile;
mod variable;

pub(crate) use coding::{Coding, Layout, Part};
pub(crate) use design::Design;
pub(crate) use factor::{Factor, Gram, Summed, gram};
pub(crate) use formula::Formula;
pub(crate) use glm::{Glm, Rows};
pub(crate) use linear::Linear;
pub use link::Link;
pub use response::RegressionFamily;
pub(crate) use response::Response;
pub(crate) use variable::{Encoding, Levels, Variable, evaluate_numbers};
