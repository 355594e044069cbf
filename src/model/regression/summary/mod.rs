//! What is reported of a regression beside its estimates: deviances, ratios, checks, plots and the saved form.

pub(crate) mod checks;
pub(crate) mod deviance;
pub(crate) mod diagnostics;
pub(crate) mod level_figures;
pub(crate) mod overdispersion;
pub(crate) mod ratios;
pub(crate) mod saved;
pub(crate) mod term_tests;
mod time_order;
