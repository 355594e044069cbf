//! The lasso, ridge and elastic net: a path of penalised fits, and the choice among them by cross-validation.
//!
//! `descent` takes the fit of all the rows and that of each fold down the path side by side, so that one pass over the
//! columns serves them all. Each step minimises a quadratic model, which is in `quadratic` and `dual`. `result` reports the fit.

mod columns;
mod condensed;
mod descent;
mod dual;
mod fit;
mod narrow;
mod quadratic;
mod result;
mod storage;
mod terms;

pub(crate) use columns::MAX_CELLS;

use crate::message::{Result, refuse_if};
use crate::report::result::Penalty;

/// Without `folds`, a path is cross-validated in so many.
pub(crate) const USUAL_FOLDS: usize = 10;

/// Which penalty of a path is wanted.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Lambda {
    /// That with the least cross-validated loss.
    Best,
    /// The greatest within one standard error of that.
    Simplest,
    Given(f64),
    /// The best of these by cross-validation, which are in falling order.
    Among(Vec<f64>),
}

impl Lambda {
    pub fn among(mut sizes: Vec<f64>) -> Self {
        sizes.sort_by(|a, b| b.total_cmp(a));
        sizes.dedup();
        if let [only] = sizes[..] { Self::Given(only) } else { Self::Among(sizes) }
    }

    /// The sizes that the user gave, if any.
    fn sizes(&self) -> Option<&[f64]> {
        match self {
            Self::Best | Self::Simplest => None,
            Self::Given(size) => Some(std::slice::from_ref(size)),
            Self::Among(sizes) => Some(sizes),
        }
    }
}

/// A penalty as it is asked for.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Penalisation {
    pub kind: Option<Penalty>,
    pub l1_ratio: Option<f64>,
    pub lambda: Option<Lambda>,
    /// The terms that have none.
    pub free: Vec<String>,
}

impl Penalisation {
    /// The lasso's share.
    fn ratio(&self) -> f64 {
        match self.kind {
            Some(Penalty::Lasso) => 1.0,
            Some(Penalty::Ridge) => 0.0,
            _ => self.l1_ratio.unwrap_or(0.5),
        }
    }

    fn sizes(&self) -> Option<&[f64]> {
        self.lambda.as_ref()?.sizes()
    }

    pub fn cross_validates(&self) -> bool {
        self.kind.is_some() && !matches!(self.lambda, Some(Lambda::Given(_)))
    }

    pub fn check(&self) -> Result<()> {
        refuse_if(self.kind.is_none() && *self != Self::default(), "⟦lambda⟧, ⟦l1_ratio⟧ and ⟦free⟧ need ⟦penalty⟧")?;
        let is_stray_ratio = self.l1_ratio.is_some() && self.kind != Some(Penalty::ElasticNet);
        refuse_if(is_stray_ratio, "⟦l1_ratio⟧ is for ⟦penalty=elastic-net⟧")?;
        refuse_if(!(0.0..=1.0).contains(&self.ratio()), "⟦l1_ratio⟧ must be from 0 to 1")?;
        let is_unusable = self
            .sizes()
            .is_some_and(|sizes| sizes.is_empty() || !sizes.iter().all(|size| *size > 0.0 && size.is_finite()));
        refuse_if(is_unusable, "⟦lambda⟧ must be positive; for no penalty, leave out ⟦penalty⟧")
    }
}
