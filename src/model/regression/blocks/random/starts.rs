//! The starts that a mixed model proposes, for a peak that may be higher than one which has been found.
//!
//! Where the slopes within and between the levels are opposed, there is a peak near each. A search starts from the fit without
//! random effects, and so tends to that between them. In a linear model the coefficients and σ are profiled out of the
//! cross-products, so the likelihood along a line of Λ costs little. Any other takes a search from large effects.

use std::ops::Range;

use super::model::{Integration, MixedModel};
use crate::estimation::objective::Model;
use crate::numeric::Order;
use crate::numeric::cholesky::Cholesky;
use crate::numeric::random::{stream, uniform};

/// A line starts at this size of an effect, relative to σ, and has these steps. It goes on past the usual end for as long as
/// the likelihood rises.
const LEAST_SIZE: f64 = 0.03;
const SIZE_STEP: f64 = 2.5;
const USUAL_END: f64 = 300.0;
const GREATEST_SIZE: f64 = 1e9;
/// Where each point is a large factorisation or a whole search, only sizes above the present one are tried, in these steps.
const COSTLY_STEP: f64 = 6.0;
/// Effects of this size, in their input's unit, leave each level nearly its own intercept.
const MIN_FAR_SIZE: f64 = 4.0;

/// Correlated effects can have peaks on no such line. With up to so many levels, where one level can make a peak, a search
/// starts from the best of so many scattered factors of each of these sizes.
const MAX_SCATTERED_LEVELS: usize = 300;
const SCATTERED_FACTORS: usize = 16;
const SCATTERED_SIZES: [f64; 3] = [1.0, 10.0, 100.0];

impl MixedModel {
    /// `factor` with the rows of some effects scaled to this length.
    fn resized(&self, factor: &[f64], effects: &Range<usize>, size: f64) -> Vec<f64> {
        let entries = || self.effects.entries.iter().zip(factor);
        let entry = |(&(row, column), &value): (&(usize, usize), &f64)| {
            let length =
                entries().filter(|(entry, _)| entry.0 == row).map(|(_, value)| value * value).sum::<f64>().sqrt();
            match effects.contains(&row) {
                false => value,
                true if length > LEAST_SIZE * LEAST_SIZE => size * value / length,
                true => size * f64::from(row == column),
            }
        };
        entries().map(entry).chain(factor[self.effects.entries.len()..].iter().copied()).collect()
    }

    /// The root mean square of the lengths of some effects' rows of `factor`.
    fn size_of(&self, factor: &[f64], effects: &Range<usize>) -> f64 {
        let entries = self.effects.entries.iter().zip(factor).filter(|(entry, _)| effects.contains(&entry.0));
        (entries.map(|(_, value)| value * value).sum::<f64>() / effects.len() as f64).sqrt().max(LEAST_SIZE)
    }

    /// The starts at which the likelihood has a peak along the size of some effects, but for the peak `at`.
    fn peaks_along(&self, at: &[f64], effects: Range<usize>) -> Vec<Vec<f64>> {
        let factor = &at[self.fixed..];
        let present = self.size_of(factor, &effects);
        let (mut line, first, step, end) = match self.is_costly_to_factorise() {
            true => (
                Vec::from_iter(self.start_with(factor.into()).map(|(loss, start)| (present, loss, start))),
                COSTLY_STEP * present,
                COSTLY_STEP,
                COSTLY_STEP.powf(2.5) * present,
            ),
            false => (Vec::new(), LEAST_SIZE, SIZE_STEP, USUAL_END),
        };
        for size in std::iter::successors(Some(first), |size| Some(size * step)) {
            let is_rising = matches!(&line[..], [.., before, last] if last.1 < before.1);
            if size > if is_rising { GREATEST_SIZE } else { end } {
                break;
            }
            let Some((loss, start)) = self.start_with(self.resized(factor, &effects, size)) else { break };
            line.push((size, loss, start));
        }
        let is_other_peak = |index: &usize| {
            let (size, loss, _) = line[*index];
            let beside = [index.wrapping_sub(1), index + 1].map(|place| line.get(place));
            beside.into_iter().flatten().all(|other| loss < other.1) && (size / present).ln().abs() > SIZE_STEP.ln()
        };
        (0..line.len()).filter(is_other_peak).map(|index| line[index].2.clone()).collect()
    }

    fn scattered_starts(&self, at: &[f64]) -> Vec<Vec<f64>> {
        let entries = &self.effects.entries;
        if entries.iter().all(|(row, column)| row == column) || self.levels[0].len() > MAX_SCATTERED_LEVELS {
            return Vec::new();
        }
        let mut generator = stream(1, 0);
        let mut best_of_size = |size: f64| {
            let further = || at[self.fixed + entries.len()..].iter().copied();
            let mut factor =
                |_| entries.iter().map(|_| size * (2.0 * uniform(&mut generator) - 1.0)).chain(further()).collect();
            let starts = (0..SCATTERED_FACTORS).map(&mut factor).filter_map(|factor| self.start_with(factor));
            starts.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, start)| start)
        };
        SCATTERED_SIZES.into_iter().filter_map(&mut best_of_size).collect()
    }

    /// A start with large effects, unless a coarser rule or the choice of a smoothness has chosen the peak already. Correlated effects
    /// get none, since Laplace's approximation has false peaks there, and they have no quadrature to check it by.
    fn far_start(&self, at: &[f64]) -> Option<Vec<f64>> {
        let is_two_stage = self.effects.factors.len() > 1 && matches!(self.integration, Integration::Quadrature(_));
        let width = self.effects.width();
        let size = (COSTLY_STEP * self.size_of(&at[self.fixed..], &(0..width))).max(MIN_FAR_SIZE);
        (self.coarser_optimum.is_none() && !self.has_smooths() && !is_two_stage && self.further_starts.is_empty())
            .then(|| [&at[..self.fixed], &self.diagonal(&vec![size; width])].concat())
            .filter(|far| self.is_all_lower_up_to(at, far, size) != Some(true))
    }

    /// Whether the likelihood of a large model stays so far below its peak `at`, up to the effects of this size in `far`, that no other
    /// coefficients could make up for it. Those gain most where the effects are largest. This costs a tenth of a search from there.
    fn is_all_lower_up_to(&self, at: &[f64], far: &[f64], far_size: f64) -> Option<bool> {
        /// The gain is that of a quadratic model, and so is counted twice.
        const GAIN_FACTOR: f64 = 2.0;
        self.is_large_and_regular().then_some(())?;
        // The modes at the peak are no start for effects of another size.
        let afresh = self.with(self.held.among(self.held.chunks.clone()), self.integration);
        let there = afresh.rough_mean(&self.point_of(far), self.fixed)?;
        let gain = 0.5 * there.gradient.dot(&Cholesky::new(&there.hessian)?.solve(there.gradient.clone()));
        let (coefficients, factor) = at.split_at(self.fixed);
        let effects = 0..self.effects.width();
        let loss_at = |size: f64| {
            afresh.evaluate(&[coefficients, &self.resized(factor, &effects, size)].concat(), Order::Value).value
        };
        let sizes =
            std::iter::successors(Some(SIZE_STEP * self.size_of(factor, &effects)), |size| Some(size * SIZE_STEP));
        let least = self.evaluate(at, Order::Value).value + GAIN_FACTOR * gain;
        Some(there.value > least && sizes.take_while(|&size| size < far_size).all(|size| loss_at(size) > least))
    }

    /// A structure and a variance can stand in for each other, so each start of the structures is tried with these entries of Λ.
    fn structured_starts(&self, at: &[f64]) -> Vec<Vec<f64>> {
        let entries = &at[self.fixed..][..self.effects.entries.len()];
        let starts = if self.is_small() && self.further_starts.len() > 1 { &self.further_starts[..] } else { &[] };
        starts.iter().filter_map(|further| Some(self.start_with([entries, further].concat())?.1)).collect()
    }

    pub(super) fn proposals(&self, at: &[f64]) -> Vec<Vec<f64>> {
        if self.exact.is_none() {
            return self.far_start(at).into_iter().chain(self.structured_starts(at)).collect();
        }
        let random = Vec::from_iter(self.effects.random_terms().flat_map(|placed| placed.effects.clone()));
        let together = (random.len() > 1 && !self.is_costly_to_factorise()).then_some(0..self.effects.width());
        let lines = random.into_iter().map(|effect| effect..effect + 1).chain(together);
        lines
            .flat_map(|effects| self.peaks_along(at, effects))
            .chain(self.scattered_starts(at))
            .chain(self.structured_starts(at))
            .collect()
    }
}
