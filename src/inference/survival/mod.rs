//! What right-censored lifetimes show without a model: their risk sets, Kaplan and Meier's curve and the log-rank test, and
//! their forms for competing risks.

mod gray;
mod group_curve;
mod incidence;
mod kaplan_meier;
mod lingering;
mod log_rank;
pub(crate) mod risk_sets;

pub(crate) use group_curve::GroupCurve;
pub(crate) use incidence::Incidence;
pub(crate) use kaplan_meier::{KaplanMeier, Step, first_time_below, numbers_at_risk};
pub(crate) use log_rank::LogRank;
pub(crate) use risk_sets::{RiskSets, Run, Stratum, just_after};
