//! The baseline hazard of each stratum, with what the errors of a survival curve need (Tsiatis, 1981).

use super::CoxModel;
use super::moments::Moments;
use crate::numeric::kernels::dot;
use crate::report::result::SavedBaseline;

/// With more event times than this, a step is saved only once the hazard has risen by the second share of its standard error.
const MAX_EXACT_STEPS: usize = 10_000;
const RESOLUTION: f64 = 0.1;

impl CoxModel {
    pub(super) fn has_thinned_baseline(&self) -> bool {
        self.partial.sets.times() > MAX_EXACT_STEPS
    }

    /// That of each stratum, for a row whose working predictor is the stratum's entry of `origins`. `kept` says which of the
    /// fit's parameters have columns in `moments`.
    pub(super) fn baselines(&self, moments: &Moments, origins: &[f64], kept: &[bool]) -> Vec<SavedBaseline> {
        let (partial, sets) = (&*self.partial, &*self.partial.sets);
        let time_of = |row: usize| self.observations.values[sets.order[row]];
        let resolution = if self.has_thinned_baseline() { RESOLUTION } else { 0.0 };
        let (mut run, mut run_means) = (0, moments.means_in(0));
        let baseline = |(place, stratum): (usize, &crate::inference::survival::Stratum)| {
            let mut saved = SavedBaseline { end: time_of(stratum.rows.end - 1), ..SavedBaseline::default() };
            let mut means = vec![Vec::new(); moments.columns.len()];
            // These sums are all to be divided by exp(scale), or the variance by its square.
            let (mut scale, mut hazard, mut variance, mut last_saved) = (f64::INFINITY, 0.0, 0.0, 0.0);
            let mut weighted = vec![0.0; means.len()];
            for time in stratum.times.clone() {
                while time >= sets.runs[run].times.end {
                    (run, run_means) = (run + 1, moments.means_in(run + 1));
                }
                // A sampled event varies as its own weight does, and not as that many events would.
                let cases = partial.weighting.cases.as_ref().map(|cases| &cases[sets.events_at(time)]);
                let typical_weight = cases.map_or(1.0, |cases| dot(cases, cases) / cases.iter().sum::<f64>());
                let first_term = partial.terms_in(&sets.runs[run].times).start;
                for term in partial.terms_at(time) {
                    let (top, mut inverse) = moments.risks.scale_of(place, term);
                    if top < scale {
                        let shrink = (top - scale).exp();
                        weighted.iter_mut().chain([&mut hazard, &mut last_saved]).for_each(|sum| *sum *= shrink);
                        (scale, variance) = (top, variance * shrink * shrink);
                    } else if top > scale {
                        inverse *= (scale - top).exp();
                    }
                    let step = partial.term_weights[term] * inverse;
                    hazard += step;
                    variance += step * inverse * typical_weight;
                    weighted
                        .iter_mut()
                        .zip(&run_means)
                        .for_each(|(sum, means)| *sum += step * means[term - first_term]);
                }
                let rise = hazard - last_saved;
                if rise * rise > resolution * resolution * variance || time + 1 == stratum.times.end {
                    last_saved = hazard;
                    saved.times.push(time_of(sets.events_at(time).start));
                    saved.log_hazards.push(hazard.ln() - scale + origins[place]);
                    saved.log_variances.push(variance / hazard / hazard);
                    for (column, means) in means.iter_mut().enumerate() {
                        let (first, factors) = self.columns.map.inverse.get(column);
                        means.push(self.columns.means[column][place] + dot(factors, &weighted[first..]) / hazard);
                    }
                }
            }
            let mut means = means.into_iter();
            saved.means =
                kept.iter().map(|&is_kept| is_kept.then(|| means.next()).flatten().unwrap_or_default()).collect();
            saved
        };
        sets.strata.iter().enumerate().map(baseline).collect()
    }
}
