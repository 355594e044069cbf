//! Fits side by side.

use serde::{Deserialize, Serialize};

use super::{Fit, SCHEMA};
use crate::message::{Error, Result, count, refuse_if};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct NamedFit {
    pub name: String,
    #[serde(flatten)]
    pub fit: Fit,
}

record! {
    /// Fits side by side, as a paper prints them. A fit with exponentiated coefficients shows those.
    ///
    /// ```
    /// use mlefit::{Data, FitTable, Regression};
    ///
    /// let iris = Data::file("data/iris.csv");
    /// let small = Regression::new("Petal.Length ~ Sepal.Length").fit(&iris)?;
    /// let large = Regression::new("Petal.Length ~ Sepal.Length + Species").fit(&iris)?;
    /// assert!(FitTable::of([&small, &large])?.report().latex().contains("Speciesvirginica"));
    /// # Ok::<(), mlefit::Error>(())
    /// ```
    #[derive(Clone, Debug, Serialize, Deserialize)]
    #[must_use]
    pub struct FitTable {
        schema: u32;
        fits: Vec<NamedFit>;
        intervals: bool;
        stars: bool;
        /// Those of the fits.
        warnings: Vec<String> => &[String];
    }
}

impl FitTable {
    /// With the columns named (1), (2) and so on, standard errors in brackets, and stars.
    ///
    /// # Errors
    /// If there is no fit, or one has no estimates.
    pub fn of<'a>(fits: impl IntoIterator<Item = &'a Fit>) -> Result<Self> {
        let (mut named, mut warnings) = (Vec::new(), Vec::new());
        for (number, fit) in (1..).zip(fits) {
            if !fit.status.has_result() {
                return Err(Error::data(format!("fit {number} has no estimates; its status is {}", fit.status)));
            }
            warnings.extend(fit.warnings.iter().map(|warning| format!("fit {number}: {warning}")));
            named.push(NamedFit { name: format!("({number})"), fit: fit.clone() });
        }
        refuse_if(named.is_empty(), "a table needs a fit")?;
        Ok(Self { schema: SCHEMA, fits: named, intervals: false, stars: true, warnings })
    }

    /// Names the columns.
    ///
    /// # Errors
    /// If there is not one name for each fit.
    pub fn names<S: Into<String>>(mut self, names: impl IntoIterator<Item = S>) -> Result<Self> {
        let names: Vec<String> = names.into_iter().map(Into::into).collect();
        if names.len() != self.fits.len() {
            let (names, fits) = (count(names.len(), "name"), count(self.fits.len(), "fit"));
            return Err(Error::usage(format!("⟦names⟧ has {names} for {fits}")));
        }
        self.fits.iter_mut().zip(names).for_each(|(named, name)| named.name = name);
        Ok(self)
    }

    /// Shows each estimate's interval in place of its standard error.
    pub fn intervals(self, intervals: bool) -> Self {
        Self { intervals, ..self }
    }

    /// Whether small p-values are marked with stars.
    pub fn stars(self, stars: bool) -> Self {
        Self { stars, ..self }
    }
}
