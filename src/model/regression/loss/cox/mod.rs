//! Cox's model of proportional hazards.
//!
//! `partial` is the likelihood as a function of each row's linear predictor, and `columns` the design that gives those.
//! `model` joins the two into an objective, `firth` penalises it, and `path` hands it to the lasso. `job` makes the result,
//! with the `baseline` hazard and the tests in `proportional`.

mod baseline;
mod columns;
mod firth;
mod job;
mod model;
mod moments;
mod partial;
mod path;
mod pooling;
mod proportional;

pub(crate) use columns::Columns;
pub(crate) use job::CoxJob;
pub(crate) use model::CoxModel;
pub(crate) use partial::{Partial, Weighting};
