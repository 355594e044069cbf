//! From an objective on rows to its optimum: `objective` says what is minimised, `partition` sums it wherever the rows
//! are, and `search` finds its highest peak.

pub(crate) mod capability;
pub(crate) mod objective;
pub(crate) mod partition;
pub(crate) mod search;
