//! Random effects, round any likelihood of rows.
//!
//! A level's effects are b = Λu, with u standard normal and Λ a triangular factor of their covariance. The entries of Λ join
//! the other parameters, without bounds: the likelihood is even in each column of Λ, so a variance of 0 is an ordinary
//! minimum. `terms` and `layout` say where each effect is, and `blocks` solves with their Hessian. `products` and `gaussian`
//! integrate them out exactly, and `laplace`, `quadrature` and `two_stage` nearly, as `integration` chooses.
//! `held` sums that over the groups of one process,
//! `model` makes the sum over all of them an objective, and `job` a result.

mod batch;
mod between;
pub(crate) mod cholesky;
mod dense;
mod differences;
mod gaussian;
pub(crate) mod groups;
mod head_start;
mod integration;
mod laplace;
mod layout;
mod levels;
mod model;
mod peaks;
mod plan;
mod products;
mod quadrature;
pub(crate) mod summary;
mod terms;
mod two_stage;
mod variances;

pub(crate) use groups::{HeldGroups, Joint};
pub(crate) use layout::sort_rows;
pub(crate) use model::{Fixed, Integration, MixedModel};
pub(crate) use plan::RandomPlan;
pub(crate) use quadrature::Rule;
pub(crate) use summary::{Conditioned, MixedJob, check_options};
pub(crate) use terms::{RandomColumn, RandomEffects, Term};
