//! What users are told: errors, the causes of a fit that has no answer, and the phrases that both are made of.

mod cause;
mod error;
pub(crate) mod phrases;
mod setting;

pub(crate) use cause::Cause;
pub use cause::Reason;
pub(crate) use error::{Attachment, refuse_if};
pub use error::{Error, ErrorKind, Result};
pub(crate) use phrases::*;
pub use setting::Setting;
pub(crate) use setting::Wording;
