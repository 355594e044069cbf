//! The loop of the methods that use only gradients, and the simplest of them: steepest descent.

use super::LineSearch;
use super::line_search::Line;
use super::local::{free_variables, is_held, relative_size, widened};
use super::search::{Halt, Search};
use crate::numeric::Vector;

/// A way to turn a gradient into a direction, which may learn from the steps taken.
pub(super) trait Directions {
    /// Unless the user asks for another. The Wolfe conditions keep a quasi-Newton update definite.
    fn line_search(&self) -> LineSearch {
        LineSearch::StrongWolfe
    }

    /// How much of the slope a line search may leave.
    fn flatness(&self) -> f64;

    /// Whether a step of length 1 is the natural one.
    fn knows_scale(&self) -> bool;

    fn direction(&self, gradient: &Vector) -> Vector;

    /// `step` changed the gradient by `change`.
    fn learn(&mut self, step: Vector, change: Vector);

    fn forget(&mut self);
}

/// d = −g.
pub(super) struct Steepest;

impl Directions for Steepest {
    fn line_search(&self) -> LineSearch {
        LineSearch::Backtracking
    }

    fn flatness(&self) -> f64 {
        0.4
    }

    fn knows_scale(&self) -> bool {
        false
    }

    fn direction(&self, gradient: &Vector) -> Vector {
        -gradient
    }

    fn learn(&mut self, _: Vector, _: Vector) {}

    fn forget(&mut self) {}
}

pub(super) fn run(search: &mut Search, mut directions: impl Directions) -> Halt {
    let (mut last_length, mut last_free) = (None, Vec::new());
    loop {
        if let Some(halt) = search.should_halt() {
            return halt;
        }
        let free = free_variables(search.objective, &search.point, &search.here.gradient);
        if free != last_free {
            directions.forget();
        }
        let only_free = |vector: &Vector| widened(vector.select_rows(&free), &free, vector.len());
        let mut direction = only_free(&directions.direction(&only_free(&search.here.gradient)));
        for (variable, entry) in direction.iter_mut().enumerate() {
            if is_held(search.objective, &search.point, variable, *entry) {
                *entry = 0.0;
            }
        }
        let guessed =
            || last_length.map_or_else(|| 1.0 / relative_size(&direction, &search.point), |length: f64| 2.0 * length);
        let first =
            if directions.knows_scale() { 1.0 } else { guessed() }.min(search.objective.cautious_step(&direction));
        let Some(trial) =
            Line::new(search, &direction).search(search, first, directions.line_search(), directions.flatness())
        else {
            if !directions.knows_scale() && last_length.is_none() {
                return Halt::Stalled;
            }
            directions.forget();
            last_length = None;
            continue;
        };
        last_length = (!directions.knows_scale()).then_some(trial.length);
        if trial.there.value.is_finite() {
            let (step, change) =
                (&trial.point - &search.point, only_free(&(&trial.there.gradient - &search.here.gradient)));
            // Without positive curvature along the step, an update would lose definiteness.
            if step.dot(&change) > 1e-14 * step.norm() * change.norm() {
                directions.learn(step, change);
            }
        }
        search.step_to(trial.point, trial.there);
        last_free = free;
    }
}
