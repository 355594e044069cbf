//! The messages of a result as its user reads them, and the failed fit that an error carries.

use std::sync::Arc;

use super::{Comparison, Effects, Fit, Groups, Predictions, Ranking, Score};
use crate::message::{Attachment, Error, ErrorKind, Result, Wording};

/// A result with text for its user.
pub(crate) trait Worded {
    fn word(&mut self, wording: &Wording);
}

impl Wording {
    /// A result as it leaves the library.
    pub fn of<T: Worded>(&self, outcome: Result<T>) -> Result<T> {
        let mut result = outcome.map_err(|error| {
            let Some(mut fit) = error.fit().cloned() else { return error };
            fit.word(self);
            error.with_fit(fit)
        })?;
        result.word(self);
        Ok(result)
    }
}

impl Attachment for Fit {}

impl Error {
    /// For [`ErrorKind::NoResult`], the failed fit: its status, trace and last point.
    pub fn fit(&self) -> Option<&Fit> {
        (self.attachment.as_deref()? as &dyn std::any::Any).downcast_ref()
    }

    fn with_fit(mut self, fit: Fit) -> Self {
        self.attachment = Some(Arc::new(fit));
        self
    }

    pub(crate) fn no_result(fit: Fit) -> Self {
        Self::new(ErrorKind::NoResult, fit.message.clone().unwrap_or_default()).with_fit(fit)
    }
}

impl Worded for Fit {
    fn word(&mut self, wording: &Wording) {
        wording.apply(self.message.iter_mut().chain(&mut self.warnings).chain(&mut self.notes));
    }
}

impl Worded for Groups {
    fn word(&mut self, wording: &Wording) {
        wording.apply(self.warnings.iter_mut().chain(&mut self.notes));
        self.groups.iter_mut().for_each(|fit| fit.word(wording));
    }
}

impl Worded for Ranking {
    fn word(&mut self, wording: &Wording) {
        let reasons = self.left_out.iter_mut().map(|left_out| &mut left_out.reason);
        wording.apply(self.warnings.iter_mut().chain(&mut self.notes).chain(reasons));
        self.fits.iter_mut().for_each(|ranked| ranked.fit.word(wording));
    }
}

impl Worded for Comparison {
    fn word(&mut self, wording: &Wording) {
        wording
            .apply([&mut self.warnings, &mut self.notes, &mut self.setting, &mut self.findings].into_iter().flatten());
        self.runs.iter_mut().for_each(|run| run.fit.word(wording));
    }
}

macro_rules! with_plain_remarks {
    ($($result:ty),+) => {$(
        impl Worded for $result {
            fn word(&mut self, wording: &Wording) {
                wording.apply(self.warnings.iter_mut().chain(&mut self.notes));
            }
        }
    )+};
}

with_plain_remarks!(Predictions, Effects, Score, super::SurvivalCurves);
