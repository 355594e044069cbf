//! Random effects, round any likelihood of rows.
//!
//! A level's effects are b = Λu, with u standard normal and Λ a triangular factor of their covariance. The entries of Λ join
//! the other parameters, without bounds: the likelihood is even in each column of Λ, so a variance of 0 is an ordinary
//! minimum. `terms` and `layout` say where each effect is, and `blocks` solves with their Hessian. `gaussian` integrates
//! them out exactly, and `laplace` and `quadrature` nearly. `model` makes that an objective, and `job` a result.

mod blocks;
mod gaussian;
mod job;
mod laplace;
mod layout;
mod model;
mod quadrature;
mod terms;
mod variances;

pub(crate) use job::{Conditioned, MixedJob, check_options};
pub(crate) use layout::sort_rows;
pub(crate) use model::{Fixed, Integration, Joint, MixedModel};
pub(crate) use terms::{RandomColumn, RandomEffects, Term};
