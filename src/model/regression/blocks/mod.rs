//! Blocks of coefficients, each with a prior.
//!
//! The search moves the ordinary coefficients. For each of its points, the one Newton loop in `newton` finds the modes of
//! the absorbed and random blocks, which are far too many for the search itself. A smooth or sparse block stays among the
//! coefficients, and its prior is a penalty whose size is chosen outside the search.

pub(crate) mod absorbed;
pub(crate) mod newton;
pub(crate) mod predictors;
pub(crate) mod random;
pub(crate) mod smooth;
pub(crate) mod sparse;

use std::sync::Arc;

use crate::estimation::capability::Capability::*;
use crate::estimation::capability::Feature;
use crate::formula::{Formula, TermCovariance};
use absorbed::sorting::AbsorbedFactor;
use random::RandomFit;
use smooth::Smoothing;
use sparse::Penalisation;

/// What is assumed of a block's coefficients before the rows are seen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Prior {
    /// Nothing is assumed of the levels in `absorb(g)`.
    Flat,
    /// The effects in `(x | g)` are normal, with a covariance that is estimated.
    Random,
    /// The effects in `ar1(time | id)`, or the errors, are correlated within each series.
    Series,
    /// A curve `s(x)` is penalised for its roughness.
    Smooth,
    /// The lasso, ridge or elastic net draws coefficients towards 0.
    Sparse,
}

/// The blocks of a regression beside its ordinary coefficients, by their priors.
#[derive(Default)]
pub(crate) struct Blocks {
    pub flat: Vec<AbsorbedFactor>,
    pub random: Option<RandomFit>,
    /// `None` also where no best smoothness was found.
    pub smooth: Option<Arc<Smoothing>>,
    pub sparse: Option<Penalisation>,
}

impl Prior {
    /// Those of the blocks that some formulas have, with or without a penalty.
    pub fn all_in(formulas: &[Formula], is_penalised: bool) -> Vec<Self> {
        let random = || formulas.iter().flat_map(Formula::random);
        let is_present = |prior: &Self| match prior {
            Self::Flat => formulas[0].absorbs(),
            Self::Random => random().any(|term| !matches!(term.covariance, TermCovariance::Absent)),
            Self::Series => formulas[0].errors().is_some() || random().any(|term| term.grouping.is_structured),
            Self::Smooth => formulas.iter().any(|formula| formula.smooths().next().is_some()),
            Self::Sparse => is_penalised,
        };
        [Self::Flat, Self::Series, Self::Random, Self::Smooth, Self::Sparse].into_iter().filter(is_present).collect()
    }

    /// What a block with this prior needs of the rest of the model, and what it takes from it.
    pub fn feature(self) -> Feature {
        match self {
            Self::Flat => Feature::new("absorb()")
                .needing(&[OneIntercept, Hessian])
                .lacking(&[CanonicalInformation, KnownIntercept])
                .instead("write factor(g)"),
            Self::Random => Feature::new("a random term")
                .needing(&[Likelihood, OneComponent, Hessian])
                .lacking(&[CanonicalInformation, IndependentRows, Leverages, LeastSquares, KnownIntercept])
                .instead("write factor(g), or use ⟦cluster⟧"),
            Self::Series => Feature::new("a correlated series")
                .needing(&[Likelihood, OneComponent, Hessian])
                .lacking(&[CanonicalInformation, IndependentRows, Leverages, Resampling, LeastSquares, KnownIntercept])
                .instead("use ⟦cluster⟧"),
            Self::Smooth => Feature::new("a smooth")
                .needing(&[Hessian])
                .lacking(&[CanonicalInformation, LeastSquares])
                .instead("write ns(x, 4) for a curve of fixed smoothness"),
            Self::Sparse => Feature::new("⟦penalty⟧").needing(&[OneComponent]).lacking(&[Hessian, LeastSquares]),
        }
    }
}
