//! The one error type of the library.

use std::any::Any;
use std::fmt;
use std::panic::RefUnwindSafe;
use std::sync::Arc;

use super::setting::{self, Setting};

/// The result of anything in this crate that can fail.
pub type Result<T> = std::result::Result<T, Error>;

/// What kind of thing went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A file or its data cannot be used.
    Data,
    /// An option, a formula or an expression is wrong.
    Usage,
    /// The fit ran and has no answer; [`Error::fit`] has its status.
    NoResult,
}

/// A result that an error carries with it. Results are built on everything else, so their type is not named here.
pub(crate) trait Attachment: Any + fmt::Debug + Send + Sync + RefUnwindSafe {}

/// An error whose message gives the cause, the place and what to do.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    /// The cause without the advice, where the two were given apart.
    cause: Option<String>,
    line: Option<u64>,
    pub(crate) attachment: Option<Arc<dyn Attachment>>,
}

impl Error {
    /// What kind of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The line of the file, or the row of data in memory, at fault. Both count from 1.
    pub fn line(&self) -> Option<u64> {
        self.line
    }

    /// The settings that the message speaks of.
    pub fn settings(&self) -> impl Iterator<Item = Setting<'_>> {
        setting::parts(&self.message).into_iter().filter_map(|part| part.1)
    }

    /// The message, with each setting as `name` gives it.
    pub fn worded(&self, name: impl Fn(Setting) -> String) -> String {
        setting::worded(&self.message, &name)
    }

    /// The message with its settings still marked, to become part of another.
    pub(crate) fn into_message(self) -> String {
        self.message
    }

    pub(crate) fn new(kind: ErrorKind, message: String) -> Self {
        Self { kind, message, cause: None, line: None, attachment: None }
    }

    pub(crate) fn data(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Data, message.into())
    }

    pub(crate) fn usage(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Usage, message.into())
    }

    /// Adds what to do about it.
    pub(crate) fn advising(self, advice: impl fmt::Display) -> Self {
        Self { message: format!("{}; {advice}", self.message), cause: Some(self.message), ..self }
    }

    /// The message without its advice.
    pub(crate) fn into_cause(self) -> String {
        self.cause.unwrap_or(self.message)
    }

    pub(crate) fn on_line(self, line: u64) -> Self {
        Self { line: Some(line), ..self }
    }

    pub(crate) fn with_remark(self, remark: &str) -> Self {
        Self { message: format!("{}\n{remark}", self.message), ..self }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.worded(|setting| setting.to_string()))
    }
}

impl std::error::Error for Error {}

/// For options that do not go together.
pub(crate) fn refuse_if(is_refused: bool, reason: &str) -> Result<()> {
    if is_refused { Err(Error::usage(reason)) } else { Ok(()) }
}
