//! Fits side by side.

use serde::{Deserialize, Serialize};

use super::{Effect, Effects, Estimate, Fit, SCHEMA, SavedModel, Status};
use crate::formula::{Coding, Layout, Response, Variable};
use crate::message::phrases::{quoted, suggestion};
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
        /// The coefficients that are shown, if not all, and the words that stand for some names.
        shown: Option<Vec<String>>, unless "Option::is_none";
        labels: Vec<(String, String)>, unless "Vec::is_empty";
        intervals: bool;
        stars: bool;
        /// Those of the fits.
        warnings: Vec<String> => &[String];
    }
}

impl Effects {
    /// These averages in the form of a fit, for a column of a [`FitTable`].
    pub fn as_column(&self) -> Fit {
        let named = |effect: &Effect| {
            let places =
                [&effect.class, &effect.group, &effect.at].into_iter().flatten().map(|place| format!(", {place}"));
            Estimate { name: effect.name.clone() + &String::from_iter(places), ..effect.estimate.clone() }
        };
        let Self { title, n, level, t_df, weight_kind, warnings, .. } = self.clone();
        let parameters = self.all().map(named).collect();
        let effects = Some(Box::new(self.clone()));
        Fit {
            title,
            n,
            level,
            t_df,
            weight_kind,
            warnings,
            parameters,
            effects,
            status: Status::Converged,
            ..Fit::default()
        }
    }
}

impl Fit {
    /// The names of the coefficients of one term.
    fn columns_of(&self, term: &str) -> Vec<String> {
        let Some(SavedModel::Regression(saved)) = &self.model else { return Vec::new() };
        let coding = Some(Coding::from(&saved.coding)).filter(Coding::is_sound);
        let Some(Layout { names, terms }) = coding.as_ref().map(Coding::layout) else { return Vec::new() };
        terms.into_iter().filter(|(name, _)| name == term).flat_map(|(_, columns)| names[columns].to_vec()).collect()
    }

    pub(crate) fn response_name(&self) -> Option<String> {
        Some(Response::from(self.response.as_deref()?).name().to_owned()).filter(|name| !name.is_empty())
    }

    pub(crate) fn absorbed_names(&self) -> Vec<String> {
        let Some(SavedModel::Regression(saved)) = &self.model else { return Vec::new() };
        saved
            .absorbed
            .iter()
            .chain(&saved.further_absorbed)
            .map(|levels| Variable::from(&levels.variable).name)
            .collect()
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
        Ok(Self {
            schema: SCHEMA,
            fits: named,
            shown: None,
            labels: Vec::new(),
            intervals: false,
            stars: true,
            warnings,
        })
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

    /// Shows only these terms or coefficients, in this order. A factor stands for all its levels.
    ///
    /// # Errors
    /// If no fit has one of them.
    pub fn terms<S: AsRef<str>>(self, terms: impl IntoIterator<Item = S>) -> Result<Self> {
        let mut shown = Vec::new();
        for term in terms {
            let term = term.as_ref();
            let mut names = Vec::from_iter(self.fits.iter().flat_map(|named| named.fit.columns_of(term)));
            if names.is_empty() {
                self.check_name(term, "⟦terms⟧", false)?;
                names.push(term.into());
            }
            shown.append(&mut names);
        }
        Ok(Self { shown: Some(shown), ..self })
    }

    /// Gives the words that stand for some coefficients, responses, absorbed factors or columns of clusters.
    ///
    /// # Errors
    /// If the table has no such name.
    pub fn labels(mut self, labels: impl IntoIterator<Item = (impl Into<String>, impl Into<String>)>) -> Result<Self> {
        for (name, label) in labels {
            let name = name.into();
            self.check_name(&name, "⟦labels⟧", true)?;
            self.labels.push((name, label.into()));
        }
        Ok(self)
    }

    fn check_name(&self, name: &str, setting: &str, may_be_column: bool) -> Result<()> {
        let mut known = Vec::new();
        for NamedFit { fit, .. } in &self.fits {
            known.extend(fit.shown_in_table().into_iter().map(|estimate| estimate.name));
            if may_be_column {
                known.extend(fit.response_name().into_iter().chain(fit.absorbed_names()));
                known.extend(fit.clusters.iter().map(|(column, _)| column.clone()));
            }
        }
        if known.iter().any(|known| known == name) {
            return Ok(());
        }
        Err(Error::usage(format!("{setting}: no fit has {}", quoted(name)))
            .advising(suggestion(name, known.iter().map(String::as_str))))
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
