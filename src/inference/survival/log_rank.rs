//! The log-rank test that several groups have the same hazard.

use super::RiskSets;
use crate::family::Observations;
use crate::numeric::linalg::Spectrum;
use crate::numeric::{Matrix, Vector};

/// An eigenvalue of the covariance below this share of the largest is rounding, as one always is.
const MIN_EIGENVALUE_SHARE: f64 = 1e-10;

pub(crate) struct LogRank {
    /// The events that each group would have if all were alike.
    pub expected: Vec<f64>,
    pub statistic: f64,
    pub df: usize,
}

impl LogRank {
    /// `groups` has each observation's place among `count` groups. Those are compared within any `strata`.
    pub fn new(
        observations: &Observations,
        groups: &[u32],
        count: usize,
        strata: Option<&[u32]>,
        has_sampling_weights: bool,
    ) -> Self {
        let sets = RiskSets::new(observations, strata);
        let weight = |row: usize| observations.count(sets.order[row]);
        let is_in = |row: usize, group: usize| f64::from(groups[sets.order[row]] as usize == group);
        let (at_risk, events) = (sets.over_risk_sets(weight), sets.over_events(weight));
        let mut shares = Matrix::zeros(sets.times(), count);
        let mut observed = Vector::zeros(count);
        for group in 0..count {
            let own = |row: usize| weight(row) * is_in(row, group);
            let sums = sets.over_risk_sets(own).into_iter().zip(&at_risk);
            shares.column_mut(group).iter_mut().zip(sums).for_each(|(share, (own, all))| *share = own / all);
            observed[group] = sets.over_events(own).iter().sum();
        }
        let expected = shares.tr_mul(&Vector::from_column_slice(&events));
        let covariance = if has_sampling_weights {
            // This is the scatter of the rows' own parts in the excess, as in a robust score test.
            let hazards: Vec<f64> = events.iter().zip(&at_risk).map(|(events, all)| events / all).collect();
            let exposures = sets.while_at_risk(hazards.clone());
            let mut parts = Matrix::zeros(sets.rows(), count);
            for (group, (mut part, shares)) in parts.column_iter_mut().zip(shares.column_iter()).enumerate() {
                let shared = sets.while_at_risk(hazards.iter().zip(&shares).map(|(a, b)| a * b).collect());
                (0..sets.rows()).for_each(|row| part[row] = shared[row] - is_in(row, group) * exposures[row]);
                for (time, share) in shares.iter().enumerate() {
                    sets.events_at(time).for_each(|row| part[row] += is_in(row, group) - share);
                }
                (0..sets.rows()).for_each(|row| part[row] *= weight(row));
            }
            parts.tr_mul(&parts)
        } else {
            // The events at one time are a hypergeometric sample of the rows at risk.
            let factor =
                |(events, all): (&f64, &f64)| if *all > 1.0 { events * (all - events) / (all - 1.0) } else { 0.0 };
            let factors = Vector::from_iterator(events.len(), events.iter().zip(&at_risk).map(factor));
            let scaled = Matrix::from_fn(sets.times(), count, |time, group| factors[time] * shares[(time, group)]);
            Matrix::from_diagonal(&shares.tr_mul(&factors)) - shares.transpose() * scaled
        };
        Self::of_scores(&observed, expected, &covariance)
    }

    /// From each group's events, with the covariance of their excess over those expected.
    pub(super) fn of_scores(observed: &Vector, expected: Vector, covariance: &Matrix) -> Self {
        let excess = observed - &expected;
        let spectrum = Spectrum::plain(covariance);
        let floor = MIN_EIGENVALUE_SHARE * spectrum.largest();
        let statistic = excess.dot(&spectrum.solve_with(&excess, |own| if own > floor { own } else { f64::INFINITY }));
        let df = spectrum.values.iter().filter(|&&value| value > floor).count();
        Self { expected: expected.data.into(), statistic, df }
    }
}
