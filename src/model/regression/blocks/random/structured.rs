//! The parameters that follow those of Λ: the structures of correlated effects and errors, and any formula for the errors' sd.

use std::ops::Range;

use super::structure::{Reported, Structure};
use super::ties::Tying;
use super::{HeldGroups, MixedModel};
use crate::estimation::objective::Model;
use crate::estimation::search::{self, Constraints, Solution};
use crate::family::Domain;
use crate::formula::expr::backticked;
use crate::inference::List;
use crate::message::{Cause, Reason, printable};
use crate::optimize::Settings;

/// A structure in a model.
pub(super) struct Structured<'a> {
    pub structure: &'a dyn Structure,
    /// Its parameters' places, counted from the first entry of Λ.
    pub places: Range<usize>,
    /// What comes before and after the names of its results.
    affixes: [String; 2],
}

/// A result, with its formula in the parameters.
pub(super) type Defined = (String, String, Domain, List);

impl HeldGroups {
    pub(super) fn structures(&self) -> Vec<Structured<'_>> {
        let of_effects = self.effects.terms.iter().filter_map(|placed| {
            let tying = placed.term.tying.as_ref()?;
            let affixes = [placed.term.prefix.clone(), format!("|{}", tying.subject)];
            Some(Structured { structure: &*tying.structure, places: placed.parameters.clone(), affixes })
        });
        let first = self.effects.parameters();
        let of_errors = self.errors.iter().map(|errors| Structured {
            structure: &*errors.structure,
            places: first..first + errors.structure.size(),
            affixes: Default::default(),
        });
        of_effects.chain(of_errors).collect()
    }

    /// Some starts for all these parameters, or none if there are no such parameters.
    pub(super) fn further_starts(&self) -> Vec<Vec<f64>> {
        let of_effects =
            self.effects.terms.iter().filter_map(|placed| Some(placed.term.tying.as_ref()?.structure.starts()));
        let each = Vec::from_iter(of_effects.chain(self.errors.iter().map(|errors| errors.starts())));
        let joined =
            |number: usize| each.iter().flat_map(|starts| starts[number.min(starts.len() - 1)].clone()).collect();
        (0..each.iter().map(Vec::len).max().unwrap_or(0)).map(joined).collect()
    }

    pub(super) fn further_names(&self) -> Vec<String> {
        let first = self.effects.entries.len();
        let name = |Structured { places, affixes: [before, after], .. }: Structured| {
            places.map(move |place| format!("{before}correlation{}{after}", place + 1 - first))
        };
        let spread = self
            .errors
            .iter()
            .flat_map(|errors| &errors.spread)
            .map(|column| format!("standardised sd.{}", column.name));
        self.structures().into_iter().flat_map(name).chain(spread).collect()
    }
}

impl MixedModel {
    /// The correlations of the structures, and the errors' sds where those are uneven. A correlation r stands as (1 + r)/2.
    pub(super) fn structured_results(&self, sigma: &str) -> Vec<Defined> {
        let names = Vec::from_iter(self.parameters()[self.fixed..].iter().map(|parameter| backticked(&parameter.name)));
        let spread = self.held.errors.as_ref().map_or(&[][..], |errors| &errors.spread);
        let slopes = Vec::from_iter(
            spread
                .iter()
                .zip(&names[names.len() - spread.len()..])
                .map(|(column, name)| (column, format!("{name}/{:e}", column.unit))),
        );
        let shift = String::from_iter(slopes.iter().map(|(column, slope)| format!(" - {:e}*{slope}", column.centre)));
        let intercept = format!("log({sigma}){shift}");
        let mut results = Vec::new();
        for Structured { structure, places, affixes: [before, after] } in self.held.structures() {
            let Reported { ratios, correlations } = structure.reported(&names[places]);
            let named = |name: String| format!("{before}{name}{after}");
            results.extend(ratios.into_iter().map(|(name, ratio)| {
                (named(name), format!("exp({intercept})*{ratio}"), Domain::Positive, List::Variances)
            }));
            results.extend(
                correlations
                    .into_iter()
                    .map(|(name, r)| (named(name), format!("0.5 + 0.5*({r})"), Domain::Probability, List::Variances)),
            );
        }
        let coefficients = (!slopes.is_empty()).then_some(("(Intercept)", intercept)).into_iter();
        let coefficients = coefficients.chain(slopes.into_iter().map(|(column, slope)| (column.name.as_str(), slope)));
        results.extend(coefficients.map(|(name, formula)| (format!("sd.{name}"), formula, Domain::Real, List::Others)));
        results
    }

    /// Where a search has `failed` because some effects' correlation ran to its limit, the fit with it held there. Effects, unlike
    /// errors, may have a singular covariance.
    pub(super) fn with_correlation_at_limit(&self, failed: &Solution) -> Option<Solution> {
        let mut start = Some(failed.at.clone()).filter(|at| at.len() == self.parameters().len())?;
        let mut constraints = Constraints::none(start.len());
        let mut findings = Vec::new();
        for placed in &self.effects.terms {
            let place = self.fixed + placed.parameters.start;
            let is_at_limit = |tying: &Tying, value: f64| tying.structure.limit(&[value]).is_some();
            let Some(tying) = placed.term.tying.as_ref().filter(|tying| is_at_limit(tying, start[place])) else {
                continue;
            };
            let mut inside = 0.0;
            for _ in 0..f64::MANTISSA_DIGITS {
                let middle = 0.5 * (inside + start[place]);
                *if is_at_limit(tying, middle) { &mut start[place] } else { &mut inside } = middle;
            }
            start[place] = inside;
            (constraints.fixed[place], constraints.given[place]) = (true, Some(inside));
            findings.push(match inside > 0.0 {
                true => {
                    format!("rho|{0} is 1, so this is a model with one effect for each level of {0}", tying.subject)
                }
                false => format!("rho|{} is the least that it can be", tying.subject),
            });
        }
        let held = constraints.restricts().then(|| search::search(self, &constraints, &start, &Settings::default()))?;
        held.status().is_optimum().then(|| held.with_cause(Reason::OnBound.told_as(printable(&findings.join("; ")))))
    }

    /// The limit that some structure is running to, if any.
    pub(super) fn structured_limit(&self, at: &[f64]) -> Option<Cause> {
        let limit = |Structured { structure, places, .. }: Structured| structure.limit(&at[self.fixed..][places]);
        Some(Reason::Runaway.told_as(self.held.structures().into_iter().find_map(limit)?))
    }
}
