//! The inner loop: Newton's method with halved steps, which finds the modes of a block's effects for given coefficients.
//!
//! The effects fall into parts that share no rows, and each part has a search of its own. The searches go side by side, so
//! that one pass over the rows serves them all.

use std::ops::Range;

use crate::numeric::kernels::plus;
use crate::supervision::checkpoint;

/// A rise of the loss by less than this share of it may be only rounding.
const NOISE_SHARE: f64 = 1e-12;
/// Below this size of a step, losses differ by little more than rounding. Such a step is taken on trust, and one that is
/// hardly shorter than the step before is the last.
pub(crate) const SMALL_STEP: f64 = 1e-9;

/// One way to solve with the Hessian of some effects. A step's size is its squared length, in a unit of the solver's choice.
pub(crate) trait BlockSolver {
    /// A part has settled once its step has a smaller size.
    const SETTLED_STEP: f64;
    /// Newton's method needs a handful of steps, and more only from a far start or for effects that run away.
    const MAX_STEPS: usize;

    fn parts(&self) -> usize;

    /// The places of a part's effects.
    fn span(&self, part: usize) -> Range<usize>;

    /// Works out the loss and its derivatives at these effects, at least in the parts whose search is open.
    fn expand(&mut self, effects: &[f64], searches: &[PartSearch]);

    /// A part's loss with any prior, which is not finite if a derivative is not.
    fn loss(&self, part: usize) -> f64;

    /// Replaces a part's last step in `steps` by its next, cut down to a safe length, and gives the size of that.
    fn step(&mut self, part: usize, effects: &[f64], steps: &mut [f64]) -> Option<f64>;
}

#[derive(Clone, Copy)]
pub(crate) struct PartSearch {
    pub is_open: bool,
    /// The loss where the last step began, the size of that step, and what halving has left of the size.
    loss: f64,
    size: f64,
    halved_size: f64,
}

pub(crate) struct Modes {
    /// Where the solver was last expanded.
    pub effects: Vec<f64>,
    /// The tiny steps that would follow.
    last_steps: Vec<f64>,
    pub are_settled: bool,
}

impl Modes {
    pub fn after_last_steps(self) -> Vec<f64> {
        plus(self.effects, self.last_steps)
    }
}

/// The modes that are nearest to `effects`. A part that finds none is left where its loss was least.
pub(crate) fn find_modes<S: BlockSolver>(solver: &mut S, mut effects: Vec<f64>) -> Modes {
    let fresh = PartSearch { is_open: true, loss: f64::INFINITY, size: f64::INFINITY, halved_size: 0.0 };
    let mut searches = vec![fresh; solver.parts()];
    let mut steps = vec![0.0; effects.len()];
    let mut are_settled = true;
    for round in 1..=S::MAX_STEPS {
        checkpoint();
        solver.expand(&effects, &searches);
        for (part, search) in searches.iter_mut().enumerate().filter(|(_, search)| search.is_open) {
            let span = solver.span(part);
            let loss = solver.loss(part);
            let is_lower = loss <= search.loss + NOISE_SHARE * search.loss.abs() || search.size < SMALL_STEP;
            if !(is_lower && loss.is_finite()) {
                search.halved_size *= 0.25;
                search.is_open = search.halved_size >= S::SETTLED_STEP && round < S::MAX_STEPS;
                are_settled &= search.is_open;
                let kept_share = if search.is_open { 0.5 } else { 0.0 };
                for place in span {
                    effects[place] -= (1.0 - kept_share) * steps[place];
                    steps[place] *= kept_share;
                }
                continue;
            }
            let size = solver.step(part, &effects, &mut steps).unwrap_or(f64::NAN);
            let is_settled = size < S::SETTLED_STEP || (size < SMALL_STEP && size > 0.25 * search.size);
            let is_lost = !is_settled && (size.is_nan() || round == S::MAX_STEPS);
            *search = PartSearch { is_open: !(is_settled || is_lost), loss, size, halved_size: size };
            if search.is_open {
                span.for_each(|place| effects[place] += steps[place]);
            } else if is_lost {
                steps[span].fill(0.0);
                are_settled = false;
            }
        }
        if searches.iter().all(|search| !search.is_open) {
            break;
        }
    }
    Modes { effects, last_steps: steps, are_settled }
}

/// Shortens a step so that none of its entries is above `reach` in size.
pub(crate) fn limit_step(step: &mut [f64], reach: f64) {
    let longest = longest(step);
    if longest > reach {
        step.iter_mut().for_each(|entry| *entry *= reach / longest);
    }
}

pub(crate) fn longest(entries: &[f64]) -> f64 {
    entries.iter().fold(0.0, |longest, entry| longest.max(entry.abs()))
}
