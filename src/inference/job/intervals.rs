//! Each estimate's interval, of the kind that was asked for or else of the kind that holds its level.

use super::estimates::blank_fit;
use super::resampling::{Ends, Resampled};
use super::{Finished, Job, Scale};
use crate::family::{Domain, Form};
use crate::inference::reference::{Cutoff, critical_value};
use crate::inference::{Limit, List, Profile, Quantity};
use crate::message::{Result, list};
use crate::numeric::{Order, finite};
use crate::options::Interval;
use crate::report::result::{Estimate, Fit, Status};

/// From so many rows, with the second number more for each parameter, Wald's 95% intervals cover about 94% or more.
const ROWS_FOR_WALD: f64 = 50.0;
const ROWS_FOR_EACH_PARAMETER: f64 = 10.0;
/// A quantile with fewer values expected beyond it has a skewed likelihood, until the rows are as many as the second number.
const MIN_VALUES_BEYOND: f64 = 20.0;
const ROWS_FOR_FAR_QUANTILES: f64 = 2000.0;
/// The profiles of more parameters would take seconds, since their time grows with the cube of the number.
const MAX_PROFILED: usize = 40;

/// What decides whether Wald's interval holds its level.
#[derive(Clone, Copy)]
pub(crate) struct SampleSize {
    /// The observations that bear on the estimates. Those that are censored on the right say little, and do not count.
    pub rows: f64,
    pub spread: Spread,
}

/// What a profile does with a model's spread or shape. Maximum likelihood understates the spread of few rows.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Spread {
    /// The model has none, or its [`Scale`] allows for it.
    Known,
    Profiled,
    /// The spread stays at its estimate, as a negative binomial's theta does.
    Held,
}

impl SampleSize {
    /// Of a family's likelihood. A mixture has none: its components trade places along a profile, which is then of no one parameter.
    pub fn of(form: Form, rows: f64) -> Option<Self> {
        (form.wrappers.components == 1)
            .then(|| Self { rows, spread: if form.law().estimated() > 1 { Spread::Profiled } else { Spread::Known } })
    }

    fn is_small(self, free: usize) -> bool {
        self.rows < ROWS_FOR_WALD + ROWS_FOR_EACH_PARAMETER * free as f64
    }

    fn cutoff(self, free: usize, scale: Scale) -> Cutoff {
        /// Heavy censoring can leave fewer events than parameters, and the other rows then still say something.
        const MIN_DF: f64 = 1.0;
        if self.spread == Spread::Held {
            return Cutoff::Plain(Some((self.rows - free as f64 - 1.0).max(MIN_DF)));
        } else if self.spread == Spread::Known || free < 2 {
            return Cutoff::Plain(scale.profile_df);
        }
        let coefficients = free as f64 - 1.0;
        let df = (self.rows - coefficients).max(MIN_DF);
        Cutoff::WithSpread { rows: df + coefficients, df }
    }
}

/// The least chance beyond any quantile or value that was asked about.
fn least_tail(estimates: &[Estimate]) -> f64 {
    let chance = |estimate: &Estimate| estimate.probability.or(estimate.value.and(estimate.estimate));
    estimates.iter().filter_map(chance).fold(f64::INFINITY, |least, chance| least.min(chance).min(1.0 - chance))
}

impl dyn Job + '_ {
    /// The cut-off of the profile, where no kind of interval was asked for and Wald's would not hold its level. With too many
    /// parameters to profile, it corrects `scale` as least squares does, for the rows that the coefficients use up.
    pub(super) fn default_profile(&self, finished: &Finished, shown: &[Estimate], scale: &mut Scale) -> Option<Cutoff> {
        let Finished { reading, options, .. } = finished;
        (options.interval.is_none() && !reading.has_sandwich(options) && self.estimator().is_mle()).then_some(())?;
        let free = finished.constraints.free().count();
        let size = self.sample_size()?;
        let is_far = size.rows < ROWS_FOR_FAR_QUANTILES && size.rows * least_tail(shown) < MIN_VALUES_BEYOND;
        let cutoff = (size.is_small(free) || is_far).then(|| size.cutoff(free, *scale))?;
        if let (Cutoff::WithSpread { rows, df }, true) = (cutoff, free > MAX_PROFILED) {
            scale.precision *= df / rows;
            scale.wald_df = Some(df);
        }
        (free <= MAX_PROFILED).then_some(cutoff)
    }

    /// The estimates of further quantities, such as the points of a plot, with the intervals that the fit would give them.
    pub fn with_intervals(&self, finished: &Finished, quantities: &[Quantity]) -> Vec<Estimate> {
        let mut estimates = finished.estimates(quantities);
        let profile = finished.scale.and_then(|mut scale| self.default_profile(finished, &estimates, &mut scale));
        let mut fit = blank_fit(String::new(), finished.options);
        let added = self.add_intervals(finished, profile, quantities, &mut estimates, &mut fit);
        added.map_or_else(|_| finished.estimates(quantities), |()| estimates)
    }

    /// `default_profile` is the answer of [`Self::default_profile`].
    pub(super) fn add_intervals(
        &self,
        finished: &Finished,
        default_profile: Option<Cutoff>,
        quantities: &[Quantity],
        estimates: &mut [Estimate],
        fit: &mut Fit,
    ) -> Result<()> {
        let Finished { options, uncertainty: Some(uncertainty), scale: Some(scale), .. } = finished else {
            return Ok(());
        };
        let critical = critical_value(options.level.0, scale.wald_df);
        for (quantity, estimate) in quantities.iter().zip(&mut *estimates) {
            let df = uncertainty.clustered_df(quantity);
            uncertainty.wald(quantity, df.map_or(critical, |df| critical_value(options.level.0, Some(df))), estimate);
            estimate.df = estimate.lower.or(estimate.upper).and(df);
        }
        if default_profile.is_some() {
            fit.interval = Interval::Profile;
        }
        let is_at_kink = finished.solution.status() == Status::Kink && fit.standard_errors.is_none();
        if (fit.interval == Interval::Wald && !is_at_kink) || fit.interval == Interval::AndersonRubin {
            return Ok(());
        }
        // The parameters of the factor of a covariance are reported only as the variances that they give.
        let is_wanted = |index: usize| {
            let quantity = &quantities[index];
            quantity.parameter.is_none_or(|parameter| !self.model().parameters()[parameter].is_internal)
                && estimates[index].std_error != Some(0.0)
                && !estimates[index].fixed
                && (fit.interval != Interval::Wald || uncertainty.is_irregular(quantity))
        };
        let wanted: Vec<bool> = (0..quantities.len()).map(is_wanted).collect();
        let kind = if fit.interval.resamples() { fit.interval } else { Interval::Profile };
        let found = if kind == Interval::Profile {
            let cutoff = default_profile.unwrap_or(Cutoff::Plain(scale.profile_df));
            let critical = cutoff.critical(options.level.0);
            let profiled = |index: usize| {
                let is_default = default_profile.is_some();
                (wanted[index] && quantities[index].follows.is_none())
                    .then(|| self.profiled(finished, &quantities[index], (cutoff, critical), is_default))?
            };
            let mut found = options.observer.map("profiling", quantities.len(), profiled);
            for (index, quantity) in quantities.iter().enumerate().filter(|&(index, _)| wanted[index]) {
                if let Some(parameter) = quantity.follows {
                    found[index] =
                        found[parameter].as_ref().map(|known| known.mapped(quantity, parameter, &finished.solution.at));
                }
            }
            found
        } else {
            let all_ends = Resampled::new(self, finished, quantities, fit)?.ends(self, finished, quantities, kind);
            let found = |ends: Ends| Found { ends: ends.map(|end| end.map_or(Limit::Open, Limit::At)), test: None };
            all_ends.into_iter().zip(&wanted).map(|(ends, is_wanted)| is_wanted.then(|| found(ends))).collect()
        };
        set_ends(estimates, found, kind, fit);
        Ok(())
    }

    fn profiled(
        &self,
        finished: &Finished,
        quantity: &Quantity,
        (cutoff, critical): (Cutoff, f64),
        is_default: bool,
    ) -> Option<Found> {
        let profile = Profile::new(finished.uncertainty?, quantity)?.quick(is_default);
        let (least, greatest) = quantity.domain.ends();
        let ends = [(-1.0, least), (1.0, greatest)].map(|(side, edge)| match profile.limit(side, critical) {
            Limit::Open if quantity.list == List::Variances => finite(edge).map_or(Limit::Open, Limit::At),
            limit => limit,
        });
        let is_tested =
            is_default && self.has_tests() && quantity.parameter.is_some() && quantity.domain == Domain::Real;
        let test = is_tested.then(|| match ends {
            // An interval that is open towards 0 holds it, and the search for that end has gone as far as any could.
            [Limit::Open, Limit::Open] => None,
            _ => cutoff.test(profile.signed_root(0.0, critical)?),
        });
        Some(Found { ends, test })
    }
}

/// An interval's ends, and the test against 0 that agrees with them if it is not Wald's.
struct Found {
    ends: [Limit; 2],
    test: Option<Option<(f64, f64)>>,
}

impl Found {
    /// From those of a `parameter`, the ends of a quantity that follows it.
    fn mapped(&self, quantity: &Quantity, parameter: usize, at: &[f64]) -> Self {
        let mut moved = at.to_vec();
        let mut ends = self.ends.map(|end| {
            let Limit::At(value) = end else { return end };
            moved[parameter] = value;
            finite(quantity.value(&moved)).map_or(Limit::Open, Limit::At)
        });
        if quantity.evaluate(at, Order::Gradient).gradient[parameter] < 0.0 {
            ends.reverse();
        }
        Self { ends, test: None }
    }
}

fn set_ends(estimates: &mut [Estimate], found: Vec<Option<Found>>, kind: Interval, fit: &mut Fit) {
    let mut open = Vec::new();
    let mut lost = Vec::new();
    for (estimate, found) in estimates.iter_mut().zip(found) {
        let Some(Found { ends, test }) = found else { continue };
        [estimate.lower, estimate.upper] = ends.map(Limit::value);
        if let Some(test) = test {
            estimate.statistic = Some(test.map(|(statistic, _)| statistic));
            estimate.p_value = Some(test.map(|(_, p_value)| p_value));
        }
        for (end, side) in ends.into_iter().zip(["lower", "upper"]) {
            let name = || format!("{side} limit for {}", estimate.name);
            match end {
                Limit::At(_) => {}
                Limit::Open => open.push(name()),
                Limit::Lost => lost.push(name()),
            }
        }
    }
    if !open.is_empty() {
        fit.warnings.push(format!("the {kind} gives no {}", list(open)));
    }
    if !lost.is_empty() {
        fit.warnings.push(format!("the {kind} gives no {}, since its search found no optimum on the way", list(lost)));
    }
}
