//! R's model formulas: their terms and responses, and how a table becomes a design and observations.

mod coding;
mod competing;
mod description;
pub(crate) mod design;
pub(crate) mod expr;
mod grouping;
mod instruments;
mod observed;
mod periods;
mod polynomial;
mod random_terms;
mod response;
mod series;
mod smooth;
mod spline;
mod terms;
mod transforms;
mod values;
mod variable;
mod zero_sums;
pub(crate) use coding::{Coding, Layout, MAX_COLUMNS, Part};
pub(crate) use competing::Causes;
pub(crate) use description::Description;
pub(crate) use grouping::{Grouping, Groups};
pub(crate) use instruments::{InstrumentFormula, ReducedForm};
pub(crate) use observed::Observed;
pub(crate) use periods::{PERIOD, SUBJECT};
pub(crate) use random_terms::{RandomTerm, TermCovariance};
pub(crate) use response::{Outcome, Response};
pub(crate) use series::{CorrelatedErrors, Correlation, Series};
pub(crate) use smooth::{
    AllRows, Basis, CoarseBasis, Cubics, Margin, Plates, Smooth, SmoothAnswer, SmoothCurve, SmoothQuery, SmoothTerm,
};
pub(crate) use spline::Spline;
pub(crate) use terms::{Formula, split_at_commas, split_formulas};
pub(crate) use values::{evaluate_any, evaluate_numbers, needs_of, needs_of_terms};
pub(crate) use variable::{Encoding, Levels, Variable};
