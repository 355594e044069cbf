//! What a fit says of its smooth terms, and their coefficients, which are kept apart from its parameters.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::{Covariance, Estimate, Fit};
use crate::formula::{Basis, Cubics, Margin, Plates, Smooth};

record! {
    /// A smooth term, or its curve in one level of a factor.
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    pub struct SmoothSummary {
        /// As mgcv names it, such as `s(x):gB`.
        name: String => &str;
        /// The effective degrees of freedom, which are 1 for a straight line.
        edf: f64 => f64;
        /// The degrees of freedom of its test.
        reference_df: f64 => f64;
        /// F where a dispersion is estimated, and otherwise a chi-square.
        statistic: Option<f64> => Option<f64>;
        /// The p-value of the test that the term is 0 everywhere.
        p_value: Option<f64> => Option<f64>;
    }
}

/// The coefficients of the smooths' bases.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct SavedBasis {
    /// Each one's place among all the coefficients, in rising order.
    pub places: Vec<usize>,
    estimates: Vec<Option<f64>>,
    /// Of all the coefficients.
    covariance: Covariance,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct SavedSmooth {
    name: String,
    margins: Vec<SavedMargin>,
    by: Option<usize>,
    means: Vec<f64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct SavedMargin {
    variables: Vec<usize>,
    penalties: Vec<f64>,
    functions: Vec<Vec<f64>>,
    #[serde(flatten)]
    knots: SavedKnots,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
enum SavedKnots {
    Cubic { knots: Vec<f64>, is_cyclic: bool },
    Plate { points: Vec<[f64; 2]> },
}

impl From<&Smooth> for SavedSmooth {
    fn from(smooth: &Smooth) -> Self {
        let Smooth { name, margins, by, means } = smooth.clone();
        let margin = |Margin { variables, basis, penalties }| {
            let (functions, knots) = match basis {
                Basis::Cubics(Cubics { knots, is_cyclic, functions }) => {
                    (functions, SavedKnots::Cubic { knots, is_cyclic })
                }
                Basis::Plates(Plates { points, functions }) => (functions, SavedKnots::Plate { points }),
            };
            SavedMargin { variables, penalties, functions, knots }
        };
        Self { name, margins: margins.into_iter().map(margin).collect(), by, means }
    }
}

impl From<&SavedSmooth> for Smooth {
    fn from(saved: &SavedSmooth) -> Self {
        let SavedSmooth { name, margins, by, means } = saved.clone();
        let margin = |SavedMargin { variables, penalties, functions, knots }| {
            let basis = match knots {
                SavedKnots::Cubic { knots, is_cyclic } => Basis::Cubics(Cubics { knots, is_cyclic, functions }),
                SavedKnots::Plate { points } => Basis::Plates(Plates { points, functions }),
            };
            Margin { variables, basis, penalties }
        };
        Self { name, margins: margins.into_iter().map(margin).collect(), by, means }
    }
}

impl SavedBasis {
    /// For coefficients that are still among the parameters.
    pub fn at(places: Vec<usize>) -> Box<Self> {
        Box::new(Self { places, ..Self::default() })
    }
}

impl Fit {
    /// Takes the basis coefficients out of the parameters, unless `keeps_all`.
    pub(crate) fn set_basis_aside(&mut self, keeps_all: bool) {
        let Some(mut basis) = self.basis.take().filter(|_| !keeps_all) else { return };
        let is_shown = |place: &usize| basis.places.binary_search(place).is_err();
        let shown: Vec<usize> = (0..self.parameters.len()).filter(is_shown).collect();
        for point in self.optima.iter_mut().map(|optimum| &mut optimum.parameters).chain([&mut self.last_point]) {
            *point = shown.iter().filter_map(|&place| point.get(place).copied()).collect();
        }
        basis.estimates = basis.places.iter().map(|&place| self.parameters[place].estimate).collect();
        basis.covariance = self.covariance.clone();
        self.covariance = self.covariance.among(&shown);
        self.parameters = shown.iter().map(|&place| self.parameters[place].clone()).collect();
        self.basis = Some(basis);
    }

    /// With every coefficient among the parameters, as predictions need them.
    pub(crate) fn with_basis(&self) -> Cow<'_, Self> {
        let Some(basis) = &self.basis else { return Cow::Borrowed(self) };
        let mut whole = Self { basis: None, covariance: basis.covariance.clone(), ..self.clone() };
        for (&place, &estimate) in basis.places.iter().zip(&basis.estimates) {
            let std_error = basis.covariance.get(place, place).map(f64::sqrt);
            // A column that is aliased within a smooth changes no prediction, and so is as good as fixed at 0.
            let own = Estimate { estimate, std_error, fixed: estimate.is_none(), ..Estimate::default() };
            whole.parameters.insert(place.min(whole.parameters.len()), own);
        }
        Cow::Owned(whole)
    }
}
