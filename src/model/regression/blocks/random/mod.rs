//! Random effects, round any loss.
//!
//! A level's effects are b = Λu, with u standard normal and Λ a triangular factor of their covariance. The entries of Λ join
//! the other parameters, without bounds: the likelihood is even in each column of Λ, so a variance of 0 is an ordinary
//! minimum. Absorbed levels beside them are effects with a flat prior. `terms` and `layout` say where each effect is, and
//! `cholesky` solves with their Hessian. `products` and `gaussian` integrate them out exactly, and `laplace`, `quadrature` and
//! `two_stage` nearly, as `integration` chooses. `groups` sums that over the groups of one process, `model` makes the sum
//! over all of them an objective, and `summary` reports it.
//!
//! A `structure` correlates a series. Its members are effects in `ties`, and the errors of a linear model in `errors`.

mod band;
mod batch;
mod between;
mod cholesky;
pub(crate) mod dense;
mod differences;
mod errors;
mod gaussian;
pub(crate) mod groups;
mod head_start;
mod integration;
mod kenward_roger;
mod laplace;
mod layout;
mod level_errors;
mod levels;
mod linear;
mod linked_rows;
pub(crate) mod model;
mod modes;
mod plan;
mod products;
mod quadrature;
pub(crate) mod regression;
mod solve;
mod starts;
mod steps;
mod structure;
mod structured;
mod summary;
pub(crate) mod terms;
pub(crate) mod ties;
mod two_stage;
pub(crate) mod variances;
mod visits;

pub(crate) use groups::{HeldGroups, Joint};
pub(crate) use layout::order_of_rows;
pub(crate) use model::{Integration, MixedModel, PlainModel};
pub(crate) use quadrature::Rule;
pub(crate) use solve::RandomFit;
pub(crate) use terms::{RandomColumn, RandomEffects};
