//! Regression: a conditional distribution, with a linear predictor for each of its inputs.
//!
//! A request (`request`) is checked (`parsed`) and becomes a plan (`build`), which reads any table as rows (`rows`). The
//! model (`model`) is the mean loss of those rows, and the job (`job`) adds what is reported. For a generalised linear
//! model that is R's table (`summary`).

mod absorb;
mod aliases;
mod build;
mod checks;
mod classes;
mod conditional;
mod cox;
mod dispersed_counts;
mod edge;
mod family_names;
mod far_rows;
mod figures;
mod firth;
mod gamma_shape;
mod glm;
mod head_start;
mod held_out;
mod incidental;
mod job;
mod least_squares;
mod limits;
mod log_odds;
mod matched;
mod mixed;
mod model;
mod neighbours;
mod overdispersion;
mod parsed;
mod penalised;
mod ratios;
mod request;
mod responses;
mod rows;
mod scatter;
mod separation;
mod smooths;
mod starts;
mod subsets;
mod summary;
mod term_tests;
mod theta;
pub(crate) mod tweedie;
mod variables;
pub(crate) use conditional::Conditional;
pub use family_names::RegressionFamily;
pub(crate) use gamma_shape::shape_of;
pub(crate) use glm::{Glm, Variance};
pub use request::Regression;
pub(crate) use rows::read_plan;
