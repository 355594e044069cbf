//! A start for a model whose absorbed intercepts may have several peaks or a moving end.
//!
//! Each intercept is then a hard search of its own in every evaluation. Where the levels are few, one search with them as a
//! factor is far quicker, and finds the peak or why there is none.

use std::sync::Arc;

use crate::estimation::objective::Model;
use crate::estimation::search::{self, Constraints, Solution};
use crate::formula::{Coding, Part, Variable};
use crate::message::Cause;
use crate::model::regression::blocks::absorbed::sorting::AbsorbedFactor;
use crate::model::regression::objective::RegressionModel;
use crate::model::regression::rows::{Input, InputColumns};
use crate::numeric::Order;
use crate::optimize::Settings;

/// With more levels, the factor's own matrices would take longer.
const MAX_LEVELS: usize = 300;

impl RegressionModel {
    /// The optimum with the absorbed factor as ordinary columns, without their coefficients.
    fn solve_as_factor(&self, factor: &Variable) -> Option<Solution> {
        let absorbed =
            self.rows.absorbed().filter(|absorbed| absorbed.is_irregular() && absorbed.rank() <= MAX_LEVELS)?;
        let kept = |input: &Input| InputColumns {
            kept: input.columns.kept.clone(),
            ..InputColumns::of(input.columns.coding.clone())
        };
        let mut inputs: Vec<InputColumns> = self.rows.inputs.iter().map(kept).collect();
        let mut coding = Coding { intercept: true, ..(**inputs[0].coding.as_ref()?).clone() };
        if absorbed.rank() > 1 {
            coding.terms.insert(0, vec![Part { variable: coding.variables.len(), all_levels: false }]);
            coding.variables.push(factor.clone());
        }
        // The columns of the levels come first.
        let others = std::mem::replace(&mut inputs[0], InputColumns::of(Some(Arc::new(coding)))).kept;
        let from_the_end = inputs[0].kept.iter_mut().rev().zip(others.into_iter().rev());
        from_the_end.for_each(|(is_kept, was_kept)| *is_kept = was_kept);
        let joint = self.with_columns(inputs, None)?;
        let unconstrained = Constraints::none(joint.parameters().len()).under(joint.properties.ceiling);
        let mut found = search::solve(&joint, &unconstrained, &Settings::default());
        found.at = (found.at.len() == absorbed.rank() + self.parameters().len())
            .then(|| found.at.split_off(absorbed.rank()))?;
        Some(found)
    }

    /// Proposes that optimum, as the only start if the intercepts' own searches reach it too. Without an optimum, gives the
    /// cause.
    pub fn start_from_factor(&mut self, absorbed: &[AbsorbedFactor]) -> Option<Cause> {
        let found = self.solve_as_factor(&absorbed.first()?.variable)?;
        if !found.status().is_optimum() {
            return found.cause;
        }
        let here = Solution { value: self.evaluate(&found.at, Order::Value).value, ..Solution::default() };
        if !found.is_lower_than(&here, self) {
            self.starts.clear();
            self.properties.has_several_peaks = false;
        }
        self.starts.insert(0, found.at);
        None
    }
}
