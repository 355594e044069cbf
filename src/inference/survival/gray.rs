//! Gray's (1988) test that several groups have the same cumulative incidence of one cause.
//!
//! The test is a log-rank test of the subdistribution hazards. Each group's risk set is its rows at risk times (1 − F)/S, which stands for them
//! and for those whom another cause has taken. The covariance sums each event's effect on that time's score and on all the later ones.

use super::{LogRank, RiskSets};
use crate::family::Observations;
use crate::numeric::{Matrix, Vector};

/// The groups at one time of an event.
struct Moment {
    at_risk: Vector,
    /// The events of the cause, and those of the others.
    events: Vector,
    others: Vector,
    /// S before the time and after it, and the rows at risk over the first of those.
    before: Vector,
    after: Vector,
    sizes: Vector,
    /// Each group's events if all had the same incidence, and the rise of that common incidence with 1 − F after it.
    expected: Vector,
    rise: f64,
    spared: f64,
}

impl Moment {
    /// How each group's score moves with each group's rise.
    fn slopes(&self) -> Matrix {
        Matrix::from_diagonal(&self.sizes) - &self.sizes * self.sizes.transpose() / self.sizes.sum()
    }

    /// How the scores move with the groups' incidences before this time.
    fn lagged_slopes(&self) -> Matrix {
        self.slopes() * if self.rise > 0.0 { self.rise / (self.spared + self.rise) } else { 0.0 }
    }
}

/// A hypergeometric sample of several tied events varies less than a binomial one, by this factor.
fn for_ties(events: f64, rows: f64) -> f64 {
    if events > 1.0 { 1.0 - (events - 1.0) / (rows - 1.0) } else { 1.0 }
}

impl LogRank {
    /// As [`Self::new`], for observations without late entries whose events are of any cause. `counts` has each one's events of the cause.
    pub fn by_gray(
        observations: &Observations,
        counts: &[f64],
        groups: &[u32],
        count: usize,
        strata: Option<&[u32]>,
    ) -> Self {
        let sets = RiskSets::new(observations, strata);
        let by_group = |is_over_events: bool, weight: &dyn Fn(usize) -> f64| {
            let of_group = |group: usize| {
                let value = |row: usize| weight(sets.order[row]) * f64::from(groups[sets.order[row]] as usize == group);
                if is_over_events { sets.over_events(value) } else { sets.over_risk_sets(value) }
            };
            Matrix::from_iterator(sets.times(), count, (0..count).flat_map(of_group)).transpose()
        };
        let at_risk = by_group(false, &|row| observations.count(row));
        let events = by_group(true, &|row| counts[row]);
        let others = by_group(true, &|row| observations.count(row) - counts[row]);
        let moments = |times: std::ops::Range<usize>| {
            let [mut free, mut each_spared] = [(); 2].map(|()| Vector::repeat(count, 1.0));
            let mut spared = 1.0;
            let columns = |time: usize| [&at_risk, &events, &others].map(|all| all.column(time).into_owned());
            times.map(columns).map(move |[at_risk, events, others]| {
                let share = |part: &Vector, whole: &Vector| {
                    part.zip_map(whole, |part, whole| if part > 0.0 { part / whole } else { 0.0 })
                };
                let before = free.clone();
                let sizes = share(&at_risk, &before);
                let risk_sets = sizes.component_mul(&each_spared);
                let rise = events.sum() / sizes.sum();
                free -= share(&(&events + &others), &at_risk).component_mul(&before);
                each_spared -= share(&events, &sizes);
                spared -= rise;
                let expected = &risk_sets * (events.sum() / risk_sets.sum());
                Moment { at_risk, events, others, before, after: free.clone(), sizes, expected, rise, spared }
            })
        };
        let mut expected = Vector::zeros(count);
        let mut covariance = Matrix::zeros(count, count);
        for times in sets.strata.iter().map(|stratum| stratum.times.clone()) {
            let mut later =
                moments(times.clone()).fold(Matrix::zeros(count, count), |sum, moment| sum + moment.lagged_slopes());
            for moment in moments(times) {
                let Moment { at_risk, events, others, before, after, sizes, rise, spared, .. } = &moment;
                let slopes = moment.slopes();
                expected += &moment.expected;
                later -= moment.lagged_slopes();
                for group in (0..count).filter(|&group| at_risk[group] > 0.0) {
                    let ratio = if after[group] > 0.0 { spared / after[group] } else { 0.0 };
                    let of_event = slopes.column(group) + later.column(group) * (1.0 - ratio);
                    let variance = for_ties(events.sum(), sizes.sum() * before[group]) * rise / sizes[group];
                    covariance.ger(variance, &of_event, &of_event, 1.0);
                    let variance = for_ties(others[group], at_risk[group]) * others[group] / sizes[group].powi(2);
                    covariance.ger(variance * ratio * ratio, &later.column(group), &later.column(group), 1.0);
                }
            }
        }
        Self::of_scores(&events.column_sum(), expected, &covariance)
    }
}
