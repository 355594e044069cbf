//! What right-censored lifetimes show without a model: their risk sets, Kaplan and Meier's curve, and the log-rank test.

mod kaplan_meier;
mod log_rank;
mod risk_sets;

pub(crate) use kaplan_meier::{KaplanMeier, Step, first_time_below, numbers_at_risk};
pub(crate) use log_rank::LogRank;
pub(crate) use risk_sets::{RiskSets, Run, Stratum};

/// Weights that are not all whole are no counts of equal rows, so errors must come from the rows' own scatter.
pub(crate) fn are_fractional(weights: Option<&[f64]>) -> bool {
    weights.is_some_and(|weights| weights.iter().any(|weight| weight.fract() != 0.0))
}
