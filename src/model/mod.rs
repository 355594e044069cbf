//! The three kinds of model that are fitted to a table, and what a fitted one predicts.

pub(crate) mod distribution;
pub(crate) mod prediction;
pub(crate) mod regression;
pub(crate) mod written;
