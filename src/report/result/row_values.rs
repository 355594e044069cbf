//! What a fit gives a front end by row and by level. Fitted values and residuals are worked out when they are first wanted.

use std::panic::AssertUnwindSafe;
use std::sync::{Arc, LazyLock};

use super::{Fit, SavedModel};

/// The rows' lines, fitted values and residuals.
type Columns = [Vec<f64>; 3];
type Later = LazyLock<Columns, Box<dyn FnOnce() -> Columns + Send>>;

#[derive(Clone)]
pub(crate) struct RowValues(Arc<AssertUnwindSafe<Later>>);

impl RowValues {
    pub fn new(work: impl FnOnce() -> Columns + Send + 'static) -> Self {
        Self(Arc::new(AssertUnwindSafe(LazyLock::new(Box::new(work)))))
    }
}

impl std::fmt::Debug for RowValues {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("RowValues")
    }
}

impl Fit {
    /// How many of the parameters are the coefficients of a regression's first linear predictor.
    #[doc(hidden)]
    pub fn first_width(&self) -> usize {
        let Some(SavedModel::Regression(saved)) = &self.model else { return 0 };
        crate::formula::Coding::from(&saved.coding).fixed_width()
    }

    /// The group, the term and the level of each of the [`random_effects`](Self::random_effects).
    #[doc(hidden)]
    pub fn random_effect_labels(&self) -> Vec<[&str; 3]> {
        let terms = self.mixed.iter().flat_map(|mixed| &mixed.terms);
        let places = terms.flat_map(|term| {
            term.levels.iter().flat_map(|level| std::iter::repeat_n((&term.group, level), term.inputs.len()))
        });
        let labelled = places.zip(self.random_effects.iter()).map(|((group, level), effect)| {
            let term = effect.name.strip_suffix(&format!("|{group}[{level}]")).unwrap_or(&effect.name);
            [group, term, level]
        });
        labelled.collect()
    }

    /// The lines, fitted values and residuals of the rows, in any order, if the fit has kept them in either way.
    #[doc(hidden)]
    pub fn row_values(&self) -> Option<Columns> {
        if let Some(RowValues(later)) = &self.row_values {
            return Some(LazyLock::force(&later.0).clone());
        }
        let rows = self.residuals.iter().map(|row| [Some(row.line as f64), row.fitted, row.residual]);
        let column = |place: usize| rows.clone().map(|row| row[place].unwrap_or(f64::NAN)).collect();
        (!self.residuals.is_empty()).then(|| std::array::from_fn(column))
    }
}
