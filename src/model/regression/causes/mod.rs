//! Why a regression has no optimum: separation, and the limits of its family.

pub(crate) mod limits;
pub(crate) mod separation;
