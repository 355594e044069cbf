//! The highest peak of a mixed model, and the limit at which a linear one's residual variance is 0.
//!
//! Where the slopes within and between the levels are opposed, there is a peak near each. A search starts from the fit without
//! random effects, and so tends to that between them. In a linear model the coefficients and σ are profiled out of the
//! cross-products, so the likelihood along a line of Λ costs little. Any other takes a search from large effects.

use std::ops::Range;

use super::head_start::ROUGH_TOLERANCE;
use super::model::{Integration, MixedModel};
use crate::estimation::search;
use crate::estimation::search::{Constraints, Solution};
use crate::inference::Uncertainty;
use crate::numeric::random::{stream, uniform};
use crate::optimize::Settings;
use crate::report::result::Status;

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
/// A scout has found another peak if it ends further than so many of its standard errors from the present one.
const MIN_DISTANCE: f64 = 5.0;
/// Correlated effects can have peaks on no such line. With up to so many levels, where one level can make a peak, a search
/// starts from the best of so many scattered factors of each of these sizes.
const MAX_SCATTERED_LEVELS: usize = 300;
const SCATTERED_FACTORS: usize = 16;
const SCATTERED_SIZES: [f64; 3] = [1.0, 10.0, 100.0];
/// A residual sd of this share of the sd without random effects changes no estimate from its value at 0 in eight digits. The
/// second share is for the test of whether the likelihood depends on it at all.
const ZERO_SHARE: f64 = 1e-4;
const SMALL_SHARE: f64 = 1e-2;
/// Between those, a log-likelihood that changes by less than this is level, and by more than the second number unbounded.
const MAX_LEVEL_CHANGE: f64 = 1e-7;
const MAX_BOUNDED_CHANGE: f64 = 1.0;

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
        entries().map(entry).collect()
    }

    /// The root mean square of the lengths of some effects' rows of `factor`.
    fn size_of(&self, factor: &[f64], effects: &Range<usize>) -> f64 {
        let entries = self.effects.entries.iter().zip(factor).filter(|(entry, _)| effects.contains(&entry.0));
        (entries.map(|(_, value)| value * value).sum::<f64>() / effects.len() as f64).sqrt().max(LEAST_SIZE)
    }

    /// The starts at which the likelihood has a peak along the size of some effects, but for that of `best` itself.
    fn peaks_along(&self, best: &Solution, effects: Range<usize>) -> Vec<Vec<f64>> {
        let factor = &best.at[self.fixed..];
        let present = self.size_of(factor, &effects);
        let (mut line, first, step, end) = match self.is_costly_to_factorise() {
            true => (
                vec![(present, best.value * self.total(), best.at.clone())],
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

    fn scattered_starts(&self, seed: u64) -> Vec<Vec<f64>> {
        let entries = &self.effects.entries;
        if entries.len() == self.effects.width() || self.levels[0].len() > MAX_SCATTERED_LEVELS {
            return Vec::new();
        }
        let mut generator = stream(seed, 0);
        let mut best_of_size = |size: f64| {
            let mut factor = |_| entries.iter().map(|_| size * (2.0 * uniform(&mut generator) - 1.0)).collect();
            let starts = (0..SCATTERED_FACTORS).map(&mut factor).filter_map(|factor| self.start_with(factor));
            starts.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, start)| start)
        };
        SCATTERED_SIZES.into_iter().filter_map(&mut best_of_size).collect()
    }

    /// In a model that is not linear, a start with large effects, unless a rough search from it on a part of the rows leads
    /// back to `best`.
    fn far_start(&self, best: &Solution) -> Option<Vec<f64>> {
        let is_two_stage = self.effects.factors.len() > 1 && matches!(self.integration, Integration::Quadrature(_));
        (self.coarser_optimum.is_none() && !self.has_smooths() && !is_two_stage).then_some(())?;
        let width = self.effects.width();
        let size = (COSTLY_STEP * self.size_of(&best.at[self.fixed..], &(0..width))).max(MIN_FAR_SIZE);
        let start = [&best.at[..self.fixed], &self.diagonal(&vec![size; width])].concat();
        let Some(scout) = self.on_chunks(1).map(|few| few.following_modes()) else { return Some(start) };
        let settings = Settings { tolerance: Some(ROUGH_TOLERANCE), is_tentative: true, ..Settings::default() };
        let found = search::search(&scout, &Constraints::none(start.len()), &start, &settings);
        let errors = Uncertainty::new(&scout, &found, scout.total())?.root;
        let is_apart =
            |place: usize| (found.at[place] - best.at[place]).abs() > MIN_DISTANCE * errors.row_length(place);
        (0..self.fixed).any(is_apart).then_some(start)
    }

    /// `best`, or a higher peak.
    pub(super) fn highest_peak(&self, constraints: &Constraints, mut best: Solution, settings: &Settings) -> Solution {
        let width = self.effects.width();
        let together = (width > 1 && !self.is_costly_to_factorise()).then_some(0..width);
        let lines = (0..width).map(|effect| effect..effect + 1).chain(together);
        let starts: Vec<Vec<f64>> = match self.exact {
            Some(_) => lines
                .flat_map(|effects| self.peaks_along(&best, effects))
                .chain(self.scattered_starts(settings.seed))
                .collect(),
            None => self.far_start(&best).into_iter().collect(),
        };
        for start in starts {
            let search = || {
                let other = search::search(
                    &self.following_modes(),
                    constraints,
                    &start,
                    &Settings { is_tentative: true, ..*settings },
                );
                (other.status.is_optimum() && other.is_lower_than(&best, self)).then_some(other)
            };
            if let Some(other) = self.held.trying(search) {
                let other_optima = [best.other_optima, vec![best.at]].concat();
                best = Solution { other_optima, ..other };
            }
        }
        best
    }

    /// The residual sd that stands for 0.
    pub(super) fn least_sigma(&self) -> Option<f64> {
        self.exact.as_ref()?;
        Some(ZERO_SHARE * self.start_with(vec![0.0; self.effects.entries.len()])?.1[self.fixed - 1])
    }

    /// Where a search has `failed`, the fit with a residual variance of 0, or the finding that the likelihood is level in it.
    pub(super) fn without_residuals(&self, failed: &Solution) -> Option<Solution> {
        let (place, least) = (self.fixed - 1, self.least_sigma()?);
        let held_at = |sigma: f64, near: &[f64]| {
            let mut constraints = Constraints::none(near.len());
            (constraints.fixed[place], constraints.given[place]) = (true, Some(sigma));
            let mut start = near.to_vec();
            start[self.fixed..].iter_mut().for_each(|entry| *entry *= near[place] / sigma);
            start[place] = sigma;
            Some(search::search(self, &constraints, &start, &Settings::default()))
                .filter(|found| found.status.is_optimum())
        };
        let near = Some(&failed.at).filter(|at| at.len() > place)?;
        let small = held_at(least * (SMALL_SHARE / ZERO_SHARE), near)?;
        let zero = held_at(least, &small.at)?;
        let gain = (small.value - zero.value) * self.total();
        if gain.abs() < MAX_LEVEL_CHANGE {
            let message = "the residual sd cannot be told from the random effects, since each of a level's rows has an effect of its own; leave out a random effect";
            return Some(Solution::failure(Status::Singular, message.into()));
        }
        let message =
            "the residual variance is 0, so this is the model in which each level's effects fit its rows exactly";
        (0.0..MAX_BOUNDED_CHANGE).contains(&gain).then(|| Solution {
            status: Status::Boundary,
            message: Some(message.into()),
            ..zero
        })
    }
}
