//! The rows that failed from a competing cause, which Fine and Gray (1999) keep in the later risk sets.
//!
//! Such a row has the weight G(t)/G(T) at a time t after its own time T, where G is the chance of being uncensored just before
//! a time. That weight is a factor of the row times a factor of the time, so every sum is one more running total.

use std::ops::{AddAssign, Mul, Range};

use super::RiskSets;

/// The rows of one stratum that end at one time.
struct Moment {
    rows: Range<usize>,
    /// The first event time that is not before it.
    time: usize,
    /// The weight of the rows that were still watched, and of those that were censored then.
    watched: f64,
    censored: f64,
}

pub(crate) struct Lingering {
    /// For each row, 1/G at its time if it failed from a competing cause, and otherwise 0.
    row_factors: Vec<f64>,
    /// For each event time, G.
    time_factors: Vec<f64>,
    /// For each stratum, its moments in order.
    moments: Vec<Vec<Moment>>,
}

impl Lingering {
    /// All the arguments are of the rows in the order of the risk sets. Rows are tied where their `moments` are equal.
    pub(super) fn new(sets: &RiskSets, moments: &[u64], competes: &[bool], weights: &[f64]) -> Self {
        let mut this = Self { row_factors: vec![0.0; sets.rows()], time_factors: Vec::new(), moments: Vec::new() };
        for stratum in &sets.strata {
            let mut later = weights[stratum.rows.clone()].to_vec();
            (1..later.len()).rev().for_each(|place| later[place - 1] += later[place]);
            let mut uncensored = 1.0;
            let mut first = stratum.rows.start;
            let mut of_stratum = Vec::new();
            for tied in moments[stratum.rows.clone()].chunk_by(u64::eq) {
                let rows = first..first + tied.len();
                let time = this.time_factors.len();
                this.time_factors.extend(sets.is_event(first).then_some(uncensored));
                for row in rows.clone().filter(|&row| competes[row] && uncensored > 0.0) {
                    this.row_factors[row] = f64::recip(uncensored);
                }
                let is_censored = |row: &usize| !competes[*row] && !sets.is_event(*row);
                let censored: f64 = rows.clone().filter(is_censored).map(|row| weights[row]).sum();
                let watched = later[first - stratum.rows.start];
                if censored > 0.0 {
                    uncensored *= (1.0 - censored / watched).max(0.0);
                }
                first = rows.end;
                of_stratum.push(Moment { rows, time, watched, censored });
            }
            this.moments.push(of_stratum);
        }
        this
    }

    /// For each event time, the weighted sum of `value` over the rows that linger in its risk set.
    pub(super) fn over_rows<T>(&self, sets: &RiskSets, value: impl Fn(usize) -> T) -> Vec<T>
    where
        T: Copy + Default + AddAssign + Mul<f64, Output = T>,
    {
        let mut sums = Vec::with_capacity(sets.times());
        for stratum in &sets.strata {
            let mut sum = T::default();
            let mut next = stratum.rows.start;
            for time in stratum.times.clone() {
                let earlier = std::mem::replace(&mut next, sets.events_at(time).start)..sets.events_at(time).start;
                earlier
                    .filter(|&row| self.row_factors[row] > 0.0)
                    .for_each(|row| sum += value(row) * self.row_factors[row]);
                sums.push(sum * self.time_factors[time]);
            }
        }
        sums
    }

    /// For each event time, the sum of the `amounts` times G from then to the end of its stratum.
    fn remaining(&self, sets: &RiskSets, amounts: &[f64]) -> Vec<f64> {
        let mut sums = Vec::from_iter(amounts.iter().zip(&self.time_factors).map(|(amount, factor)| amount * factor));
        for stratum in &sets.strata {
            stratum.times.clone().skip(1).rev().for_each(|time| sums[time - 1] += sums[time]);
        }
        sums
    }

    /// The transpose of [`Self::over_rows`]: for each row, the weighted sum of the `amounts` of the event times after its own.
    pub(super) fn over_times(&self, sets: &RiskSets, amounts: &[f64]) -> Vec<f64> {
        let remaining = self.remaining(sets, amounts);
        let mut sums = self.row_factors.clone();
        for stratum in &sets.strata {
            for row in stratum.rows.clone() {
                sums[row] *= remaining[..stratum.times.end].get(sets.span(stratum, row).end).unwrap_or(&0.0);
            }
        }
        sums
    }

    /// How one observation in each row moves a sum through its part in the estimate of G. The sum is over the lingering rows and
    /// their later event times, of the row's weight there times its entry of `values` times the time's entry of `amounts`.
    pub fn influences(&self, sets: &RiskSets, values: &[f64], amounts: &[f64]) -> Vec<f64> {
        let remaining = self.remaining(sets, amounts);
        let mut influences = vec![0.0; sets.rows()];
        for (stratum, moments) in sets.strata.iter().zip(&self.moments) {
            let mut earlier = 0.0;
            let mut compensator = 0.0;
            for Moment { rows, time, watched, censored } in moments {
                // A censoring now lowers the weight of every row that lingers already, at every time that is left.
                let left = remaining[..stratum.times.end].get(*time).unwrap_or(&0.0);
                let fall = if *censored > 0.0 { earlier * left / watched } else { 0.0 };
                compensator += if *censored > 0.0 { fall * censored / watched } else { 0.0 };
                for row in rows.clone() {
                    let is_censored = self.row_factors[row] == 0.0 && !sets.is_event(row);
                    influences[row] = compensator - if is_censored { fall } else { 0.0 };
                    earlier += values[row] * self.row_factors[row];
                }
            }
        }
        influences
    }
}
