//! The search for a mixed model's optimum, and why it fails where the random effects are the cause.

use super::levels::has_one_row_a_visit;
use super::model::{Integration, MixedModel};
use super::terms::{Placed, RandomBlock};
use crate::estimation::search::{self, Constraints, Solution};
use crate::inference::job::solve;
use crate::message::{Cause, Reason, printable};
use crate::optimize::Settings;
use crate::options::Options;
use crate::report::result::Status;

/// Effects with more than so many times the latent variance decide their rows' classes, and their posterior is far from normal.
const MAX_LATENT_RATIO: f64 = 10.0;
const EFFECT_FOR_EACH_ROW: &str = "the residual sd cannot be told from the random effects, since each of a level's rows has an effect of its own; leave out a random effect, or for one row at each visit use ⟦correlation='unstructured(visit | id)'⟧";

/// With several factors, the squares that the effects explain are taken from the whole, and beyond this size of an effect,
/// relative to σ, too little is left for a Hessian.
const MAX_CROSSED_RATIO: f64 = 1e3;
/// A residual sd of this share of the sd without random effects changes no estimate from its value at 0 in eight digits. The
/// second share is for the test of whether the likelihood depends on it at all.
const ZERO_SHARE: f64 = 1e-4;
const SMALL_SHARE: f64 = 1e-2;
/// Between those, a log-likelihood that changes by less than this is level, and by more than the second number unbounded.
const MAX_LEVEL_CHANGE: f64 = 1e-7;
const MAX_BOUNDED_CHANGE: f64 = 1.0;

/// A model with random effects, at the rule of integration that suits it.
pub(crate) struct RandomFit {
    pub model: MixedModel,
    /// Where the choice of a rule has verified one, the optimum by that rule with the settings of its search.
    pub(super) settled: Option<(Settings, Solution)>,
    pub(super) is_kenward_roger: bool,
}

impl RandomFit {
    pub(super) fn of(model: MixedModel) -> Self {
        Self { model, settled: None, is_kenward_roger: false }
    }

    pub fn by_kenward_roger(self, is_kenward_roger: bool) -> Self {
        Self { is_kenward_roger, ..self }
    }

    /// A factor whose variance cannot be told from the family's own, or which leaves the family none.
    fn degenerate_factor(&self) -> Option<Cause> {
        let effects = self.model.held.joint.noisy_values.as_ref().map(|_| &self.model.effects)?;
        let has_effect_for_each_row = |placed: &Placed| {
            let RandomBlock { columns, is_correlated, .. } = &placed.term;
            *is_correlated && columns.len() > 1 && has_one_row_a_visit(columns, &effects.factors[placed.factor].groups)
        };
        let holds_linear_rows = self.model.exact.is_some() && !self.model.properties.is_costly;
        if holds_linear_rows && effects.random_terms().any(has_effect_for_each_row) {
            return Some(Reason::Unidentified.told_as(EFFECT_FOR_EACH_ROW));
        }
        let is_intercept = |column: &super::RandomColumn| column.input == 0 && column.name == "(Intercept)";
        effects.random_terms().filter(|placed| placed.term.tying.is_none() && placed.term.columns.iter().any(is_intercept)).find_map(|placed| {
            let name = &effects.factors[placed.factor].name;
            if self.model.levels[placed.factor].len() as f64 >= self.model.total() {
                let cause = format!(
                    "every level of {name} has one row, so its variance cannot be told from that of the rows themselves; leave its term out"
                );
                return Some(Reason::Unidentified.told_as(printable(&cause)));
            }
            (!self.model.varies_within[placed.factor]).then(|| {
                let cause = format!(
                    "there is no maximum: the response is the same in all the rows of each level of {name}, so the levels explain it wholly; fit one row for each level, without that term"
                );
                Reason::NoVariation.told_as(printable(&cause))
            })
        })
    }

    /// `None` if there is no head start, or it leads to no optimum.
    fn solve_from_head_start(&self, constraints: &Constraints, options: &Options) -> Option<Solution> {
        let is_plain = !(options.guides_search() || options.is_comparison || constraints.restricts());
        let quick = is_plain.then(|| self.model.with_head_start())??;
        self.model.held.trying(|| Some(solve(&quick, constraints, options)).filter(|found| found.status().is_optimum()))
    }

    /// A term of correlated effects that has fewer than two rows for each.
    fn series_with_an_effect_a_row(&self) -> Option<&Placed> {
        let model = &self.model;
        let effects = |placed: &Placed| (model.levels[placed.factor].len() * placed.effects.len()) as f64;
        model.effects.random_terms().find(|placed| placed.term.tying.is_some() && 2.0 * effects(placed) > model.total())
    }

    /// Whether an optimum is one that Laplace's approximation makes up, where each class has a vast effect of its own.
    fn is_false_peak(&self, at: &[f64]) -> bool {
        let model = &self.model;
        let latent_variance = model.held.joint.noisy_values.as_ref().and(model.plain.latent_variance);
        latent_variance.zip(self.series_with_an_effect_a_row()).is_some_and(|(latent, placed)| {
            let mut entries = model.effects.entries.iter().zip(&at[model.fixed..]);
            entries.any(|((effect, _), entry)| {
                placed.effects.contains(effect) && entry * entry > MAX_LATENT_RATIO * latent
            })
        })
    }

    /// Says why a search failed in the user's terms, where the random effects are the cause.
    fn explained(&self, solution: &Solution, settings: &Settings) -> Option<Cause> {
        let model = &self.model;
        let Cause { reason, text } = solution.cause.clone()?;
        // REML is level in a variance whose levels have fixed effects too, and rounding can make a level likelihood seem to rise.
        let is_level =
            reason == Reason::Unidentified || model.integration == Integration::Exact { is_restricted: true };
        if is_level && let Some(factor) = model.between().saturated {
            let name = printable(&model.effects.factors[factor].name);
            return Some(Reason::Unidentified.told_as(format!(
            "the variance of {name} cannot be identified, since its levels have fixed effects too; leave one of its two terms out"
        )));
        }
        let is_vast = solution
            .at
            .iter()
            .skip(model.fixed)
            .take(model.effects.entries.len())
            .any(|entry| entry.abs() > MAX_CROSSED_RATIO);
        if model.exact.is_some() && is_vast && self.series_with_an_effect_a_row().is_some() {
            return Some(Reason::Runaway.told_as("the residual sd runs to 0, so the series of effects is the errors themselves; leave its term out, and give ⟦correlation='ar1(time | id)'⟧"));
        }
        if model.exact.is_some() && model.effects.factors.len() > 1 && is_vast {
            return Some(Reason::Stalled.told_as("the random effects are thousands of times the residual sd, which with several grouping factors leaves the likelihood too few digits; average the repeats in each level, and leave out that factor"));
        }
        let advice = match solution.status() {
            Status::Singular if !solution.at.is_empty() => {
                "; the rows cannot tell these apart, so leave out a random term or a correlation"
            }
            Status::NotConverged if model.properties.has_jumps && !search::is_cut_short(solution, settings) => {
                "; outlying rows can give a level's effects two modes, between which Laplace's approximation jumps, so a family with longer tails may serve better"
            }
            _ => "",
        };
        Some(reason.told_as(printable(&model.in_users_terms(text)) + advice))
    }

    pub fn solve(&self, constraints: &Constraints, options: &Options) -> Solution {
        let model = &self.model;
        if let Some((_, solution)) =
            self.settled.as_ref().filter(|(settings, _)| *settings == options.settings && !options.is_comparison)
        {
            return solution.clone();
        }
        if !constraints.restricts()
            && let Some(cause) = model.plain.obstacle.clone().or_else(|| self.degenerate_factor())
        {
            return Solution::failure(cause);
        }
        let mut solution =
            self.solve_from_head_start(constraints, options).unwrap_or_else(|| solve(model, constraints, options));
        let is_free = !(constraints.restricts()
            || options.settings.textbook
            || search::is_cut_short(&solution, &options.settings));
        if is_free && !solution.status().is_optimum() {
            let on_boundary = model.with_correlation_at_limit(&solution).or_else(|| model.without_residuals(&solution));
            solution = on_boundary.unwrap_or(solution);
        }
        if is_free && solution.status().has_result() && self.is_false_peak(&solution.at) {
            return Solution::failure(Reason::Stalled.told_as("Laplace's approximation fails for effects as large as these with one class in each, and correlated effects have no quadrature; write (1 | id), or use ⟦cluster⟧"));
        }
        if !solution.status().has_result() {
            solution.cause = self.explained(&solution, &options.settings);
        } else if solution.status().is_optimum()
            && let Some(finding) = model.settle_boundary(&mut solution.at)
        {
            solution.point = solution.working(model).point_of(&solution.at);
            let earlier = solution.cause.map_or(String::new(), |cause| cause.text + "; ");
            solution.cause = Some(Reason::OnBound.told_as(printable(&(earlier + &finding))));
        }
        solution
    }
}

impl MixedModel {
    /// The residual sd that stands for 0.
    pub(super) fn least_sigma(&self) -> Option<f64> {
        (self.exact.is_some() && !self.effects.entries.is_empty()).then_some(())?;
        Some(ZERO_SHARE * self.start_with(self.diagonal(&vec![0.0; self.effects.width()]))?.1[self.fixed - 1])
    }

    /// Where a search has `failed`, the fit with a residual variance of 0, or the finding that the likelihood is level in it.
    pub(super) fn without_residuals(&self, failed: &Solution) -> Option<Solution> {
        let place = self.fixed - 1;
        let least = self.least_sigma()?;
        let held_at = |sigma: f64, near: &[f64]| {
            let mut constraints = Constraints::none(near.len());
            (constraints.fixed[place], constraints.given[place]) = (true, Some(sigma));
            let mut start = near.to_vec();
            start[self.fixed..][..self.effects.entries.len()]
                .iter_mut()
                .for_each(|entry| *entry *= near[place] / sigma);
            start[place] = sigma;
            Some(search::search(self, &constraints, &start, &Settings::default()))
                .filter(|found| found.status().is_optimum())
        };
        let near = Some(&failed.at).filter(|at| at.len() > place)?;
        let small = held_at(least * (SMALL_SHARE / ZERO_SHARE), near)?;
        let zero = held_at(least, &small.at)?;
        let gain = (small.value - zero.value) * self.total();
        if gain.abs() < MAX_LEVEL_CHANGE {
            return Some(Solution::failure(Reason::Unidentified.told_as(EFFECT_FOR_EACH_ROW)));
        }
        let message =
            "the residual variance is 0, so this is the model in which each level's effects fit its rows exactly";
        (0.0..MAX_BOUNDED_CHANGE).contains(&gain).then(|| zero.with_cause(Reason::OnBound.told_as(message)))
    }
}
