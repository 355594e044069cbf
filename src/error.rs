//! The one error type of the library.

use std::fmt;

use crate::result::Fit;
use crate::wording::{self, Setting};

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

/// An error whose message gives the cause, the place and what to do.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    line: Option<u64>,
    fit: Option<Box<Fit>>,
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

    /// For [`ErrorKind::NoResult`], the failed fit: its status, trace and last point.
    pub fn fit(&self) -> Option<&Fit> {
        self.fit.as_deref()
    }

    /// The settings that the message speaks of.
    pub fn settings(&self) -> impl Iterator<Item = Setting<'_>> {
        wording::parts(&self.message).into_iter().filter_map(|part| part.1)
    }

    /// The message, with each setting as `name` gives it.
    pub fn worded(&self, name: impl Fn(Setting) -> String) -> String {
        wording::worded(&self.message, &name)
    }

    /// The message with its settings still marked, to become part of another.
    pub(crate) fn into_message(self) -> String {
        self.message
    }

    pub(crate) fn fit_mut(&mut self) -> Option<&mut Fit> {
        self.fit.as_deref_mut()
    }

    fn new(kind: ErrorKind, message: String) -> Self {
        Self { kind, message, line: None, fit: None }
    }

    pub(crate) fn data(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Data, message.into())
    }

    pub(crate) fn usage(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Usage, message.into())
    }

    pub(crate) fn no_result(fit: Fit) -> Self {
        let error = Self::new(ErrorKind::NoResult, fit.message.clone().unwrap_or_default());
        Self { fit: Some(Box::new(fit)), ..error }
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
