//! TODO

pub(crate) mod classes;
pub(crate) mod conditional;
pub(crate) mod cox;
pub(crate) mod dispersed_counts;
pub(crate) mod family_names;
pub(crate) mod far_rows;
pub(crate) mod firth;
pub(crate) mod gamma_shape;
pub(crate) mod glm;
pub(crate) mod held_out;
pub(crate) mod log_odds;
pub(crate) mod responses;
pub(crate) mod theta;
pub(crate) mod tweedie;
