//! TODO

pub(crate) mod absorbed;
pub(crate) mod predictors;
pub(crate) mod random;
pub(crate) mod smooth;
pub(crate) mod sparse;
