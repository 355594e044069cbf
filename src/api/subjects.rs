//! The way from each kind of request to a problem.

use super::{Problem, Subject};
use crate::message::Result;
use crate::model::distribution::Distribution;
use crate::model::regression::Regression;
use crate::model::written::Mle;
use crate::options::Options;
use crate::report::result::Fit;
use crate::table::Data;

impl Distribution {
    /// Joins it to data, for a fit with options, a ranking or a comparison.
    pub fn on(self, data: Data) -> Problem {
        Problem { subject: Subject::Distribution(self), data }
    }

    /// Fits it with the default options.
    ///
    /// # Errors
    /// As [`Problem::fit`].
    pub fn fit(&self, data: &Data) -> Result<Fit> {
        self.clone().on(data.clone()).fit(&Options::new())
    }
}

impl Regression {
    /// Joins it to data, for a fit with options or a comparison.
    pub fn on(self, mut data: Data) -> Problem {
        data.cluster = data.cluster.or_else(|| self.cluster());
        Problem { subject: Subject::Regression(self), data }
    }

    /// Fits it with the default options.
    ///
    /// # Errors
    /// As [`Problem::fit`].
    pub fn fit(&self, data: &Data) -> Result<Fit> {
        self.clone().on(data.clone()).fit(&Options::new())
    }
}

impl Mle {
    /// Joins it to data, for a fit with options or a comparison.
    pub fn on(self, data: Data) -> Problem {
        Problem { subject: Subject::Mle(self), data }
    }

    /// Fits it with the default options, from a start that it finds itself.
    ///
    /// # Errors
    /// As [`Problem::fit`].
    pub fn fit(&self, data: &Data) -> Result<Fit> {
        self.clone().on(data.clone()).fit(&Options::new())
    }
}
