//! Which rows are at risk at each time of an event, and the two sums that everything else is made from.
//!
//! A row is at risk over a run of consecutive event times. Without late entries each sum is one running total. With them it
//! goes through a segment tree, since subtracting the rows that leave a running total would cancel its digits.

use std::borrow::Cow;
use std::ops::{AddAssign, Mul, Range};

use super::lingering::Lingering;
use crate::family::{Censoring, Observations};
use crate::numeric::kernels::add_multiple;
use crate::numeric::parallel::{rising_bits, sort};

/// A time's key has room for all but so many of its last bits.
const ROUNDED_BITS: u32 = 12;
/// Times are tied if they differ by less than this share of their size and of their range, as a difference of dates
/// does by rounding alone. It is the square root of a double's precision, as in R's survival.
const TIE_SHARE: f64 = 1.5e-8;
/// The keys of tied times are no further apart than this.
const TIE_KEYS: u128 = 1 << 16;
/// A time that is asked about reaches this share beyond itself.
const ASKED_SHARE: f64 = 1e-10;

/// The latest time that is `time` but for rounding.
pub(crate) fn just_after(time: f64) -> f64 {
    time + ASKED_SHARE * time.abs().min(f64::MAX)
}

/// Gives tied times the key of the first of them, and sorts those again. `reach` is how far a time's ties go.
fn tie(keys: &mut [u128], times: &[f64], reach: impl Fn(f64) -> f64) {
    let time = |key: &u128| times[*key as u32 as usize];
    let is_tied = |a: &u128, b: &u128| {
        (b >> 33) - (a >> 33) <= TIE_KEYS && (a >> 33 == b >> 33 || time(b) - time(a) <= reach(time(b)))
    };
    for run in keys.chunk_by_mut(is_tied).filter(|run| run[0] >> 33 != run[run.len() - 1] >> 33) {
        let first = run[0] >> 33 << 33;
        run.iter_mut().for_each(|key| *key = first | *key & ((1 << 33) - 1));
        run.sort_unstable();
    }
}
/// A run has about so many rows, so that the work on a dozen columns of it stays in the cache.
const RUN_ROWS: usize = if cfg!(test) { 7 } else { 4096 };

/// Rows that are compared only with each other.
#[derive(Clone)]
pub(crate) struct Stratum {
    pub rows: Range<usize>,
    pub times: Range<usize>,
}

/// Consecutive rows with their event times. Given one total of the other runs, its sums need no row outside it.
pub(crate) struct Run {
    pub rows: Range<usize>,
    pub times: Range<usize>,
    strata: Range<usize>,
}

/// Rows are in the order of their strata and then of their times, with events before the censored at the same time.
pub(crate) struct RiskSets {
    /// Each row's place among the observations.
    pub order: Vec<usize>,
    /// Whether the observations were in that order already.
    pub is_in_order: bool,
    pub strata: Vec<Stratum>,
    /// With late entries or lingering rows there is only one.
    pub runs: Vec<Run>,
    /// For each event time, the rows that fail at it.
    events: Vec<Range<u32>>,
    /// For each row, the first event time after it has left, and with late entries the first after it has entered.
    ends: Vec<u32>,
    starts: Option<Vec<u32>>,
    pub lingering: Option<Lingering>,
}

fn rounded(time: f64) -> u64 {
    rising_bits(time).saturating_add(1 << (ROUNDED_BITS - 1)) >> ROUNDED_BITS
}

/// The nodes of a segment tree with `size` leaves that together cover `leaves`.
fn covering(size: usize, leaves: Range<usize>, mut visit: impl FnMut(usize)) {
    let (mut left, mut right) = (leaves.start + size, leaves.end + size);
    while left < right {
        if left % 2 == 1 {
            visit(left);
        }
        if right % 2 == 1 {
            visit(right - 1);
        }
        (left, right) = (left.div_ceil(2), right / 2);
    }
}

/// How far the ties of a time reach among some observations.
fn tie_reach(observations: &Observations) -> impl Fn(f64) -> f64 + Copy {
    let (first, last) = observations.values.survey().range;
    move |time| TIE_SHARE * time.abs().min(last - first)
}

/// For each row, in rising order: its stratum, its time, whether it is censored, and its place.
fn sorted_keys(observations: &Observations, strata: Option<&[u32]>) -> Vec<u128> {
    let events = if let Censoring::Right(events) = &observations.censoring { Some(&events[..]) } else { None };
    let key = |(row, &time): (usize, &f64)| {
        let moment = 2 * rounded(time) + u64::from(events.is_some_and(|events| events[row] == 0.0));
        u128::from(strata.map_or(0, |codes| codes[row])) << 96 | u128::from(moment) << 32 | row as u128
    };
    let mut keys: Vec<u128> = observations.values.iter().enumerate().map(key).collect();
    if !keys.is_sorted() {
        sort(&mut keys);
    }
    keys
}

impl RiskSets {
    /// The order that spares [`Self::new`] its sort.
    pub fn order_of(observations: &Observations, strata: Option<&[u32]>) -> Vec<usize> {
        sorted_keys(observations, strata).into_iter().map(|key| key as u32 as usize).collect()
    }

    /// For observations that are exact or right-censored. `strata` has a code for each.
    pub fn new(observations: &Observations, strata: Option<&[u32]>) -> Self {
        Self::with_competing(observations, strata, None)
    }

    /// The observations that are marked as `competing` failed from another cause, and linger in the later risk sets.
    pub fn with_competing(observations: &Observations, strata: Option<&[u32]>, competing: Option<&[bool]>) -> Self {
        let mut keys = sorted_keys(observations, strata);
        let reach = tie_reach(observations);
        tie(&mut keys, &observations.values, reach);
        let order: Vec<usize> = keys.iter().map(|&key| key as u32 as usize).collect();
        let mut sets = Self {
            is_in_order: order.is_sorted(),
            order,
            strata: Vec::new(),
            runs: Vec::new(),
            events: Vec::with_capacity(keys.len()),
            ends: Vec::with_capacity(keys.len()),
            starts: None,
            lingering: None,
        };
        for stratum in keys.chunk_by(|a, b| a >> 96 == b >> 96) {
            let (first_row, first_time) = (sets.ends.len(), sets.events.len());
            for tied in stratum.chunk_by(|a, b| a >> 32 == b >> 32) {
                let row = sets.ends.len();
                if tied[0] >> 32 & 1 == 0 {
                    sets.events.push(row as u32..(row + tied.len()) as u32);
                }
                sets.ends.resize(row + tied.len(), sets.events.len() as u32);
            }

            sets.strata.push(Stratum { rows: first_row..sets.ends.len(), times: first_time..sets.events.len() });
        }
        if let Some(entries) = &observations.entry {
            let times: Vec<u64> = sets.events.iter().map(|rows| (keys[rows.start as usize] >> 32) as u64 / 2).collect();
            let mut starts = Vec::with_capacity(keys.len());
            for stratum in &sets.strata {
                starts.extend(stratum.rows.clone().map(|row| {
                    let entry = entries[sets.order[row]];
                    let entry = rounded(entry + reach(entry));
                    let missed = times[stratum.times.clone()].partition_point(|&time| time <= entry);
                    // A row is at risk of its own event, however soon that comes.
                    ((stratum.times.start + missed) as u32).min(sets.ends[row] - u32::from(sets.is_event(row)))
                }));
            }
            let is_late = |own: &Stratum| own.rows.clone().any(|row| starts[row] as usize > own.times.start);
            sets.starts = sets.strata.iter().any(is_late).then_some(starts);
        }
        if let Some(competing) = competing {
            let moments = Vec::from_iter(keys.iter().map(|key| (key >> 32) as u64 / 2));
            let competes = Vec::from_iter(sets.order.iter().map(|&row| competing[row]));
            let weights = Vec::from_iter(sets.order.iter().map(|&row| observations.count(row)));
            sets.lingering = Some(Lingering::new(&sets, &moments, &competes, &weights));
        }
        sets.runs = sets.cut_into_runs();
        sets
    }

    /// Each but the first begins with an event.
    fn cut_into_runs(&self) -> Vec<Run> {
        let mut cuts = vec![(0, 0)];
        let events = if self.starts.is_none() && self.lingering.is_none() { &self.events[..] } else { &[] };
        for (time, rows) in events.iter().enumerate() {
            cuts.extend(
                (rows.start as usize >= cuts[cuts.len() - 1].0 + RUN_ROWS).then_some((rows.start as usize, time)),
            );
        }
        cuts.push((self.rows(), self.times()));
        let run = |&[(first_row, first_time), (end_row, end_time)]: &[(usize, usize); 2]| {
            let first = self.strata.partition_point(|stratum| stratum.rows.end <= first_row);
            let end = self.strata.partition_point(|stratum| stratum.rows.start < end_row);
            Run { rows: first_row..end_row, times: first_time..end_time, strata: first..end }
        };
        cuts.array_windows().map(run).collect()
    }

    /// What a run has of the stratum with this number.
    fn part(&self, run: &Run, stratum: usize) -> Stratum {
        let common = |a: &Range<usize>, b: &Range<usize>| a.start.max(b.start)..a.end.min(b.end);
        let times = common(&self.strata[stratum].times, &run.times);
        Stratum { rows: common(&self.strata[stratum].rows, &run.rows), times }
    }

    /// For each run, the sum of the rows after it in its last stratum. `sum_of` gives that of some rows.
    pub fn beyond(&self, sum_of: impl Fn(Range<usize>) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0; self.runs.len()];
        for (index, [run, next]) in self.runs.array_windows().enumerate().rev() {
            if next.strata.start < run.strata.end {
                let further = if next.strata.len() == 1 { sums[index + 1] } else { 0.0 };
                sums[index] = sum_of(self.part(next, next.strata.start).rows) + further;
            }
        }
        sums
    }

    /// For each run, the sum of the event times before it in its first stratum. `sum_of` gives that of some times.
    pub fn before(&self, sum_of: impl Fn(Range<usize>) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0; self.runs.len()];
        for (index, [run, next]) in self.runs.array_windows().enumerate() {
            if next.strata.start < run.strata.end {
                let earlier = if run.strata.len() == 1 { sums[index] } else { 0.0 };
                sums[index + 1] = sum_of(self.part(run, next.strata.start).times) + earlier;
            }
        }
        sums
    }

    pub fn rows(&self) -> usize {
        self.order.len()
    }

    /// The number of event times, in all the strata together.
    pub fn times(&self) -> usize {
        self.events.len()
    }

    pub fn events_at(&self, time: usize) -> Range<usize> {
        self.events[time].start as usize..self.events[time].end as usize
    }

    pub fn is_event(&self, row: usize) -> bool {
        self.ends[row].checked_sub(1).is_some_and(|time| self.events[time as usize].contains(&(row as u32)))
    }

    /// The event times at which a row of `stratum` is at risk.
    pub fn span(&self, stratum: &Stratum, row: usize) -> Range<usize> {
        self.starts.as_ref().map_or(stratum.times.start, |starts| starts[row] as usize)..self.ends[row] as usize
    }

    /// A column of the observations, in the order of the rows here.
    pub fn sorted<'a>(&self, column: &'a [f64]) -> Cow<'a, [f64]> {
        if self.is_in_order { column.into() } else { self.order.iter().map(|&row| column[row]).collect() }
    }

    /// The reverse of [`Self::sorted`].
    pub fn unsorted(&self, column: Vec<f64>) -> Vec<f64> {
        if self.is_in_order {
            return column;
        }
        let mut values = vec![0.0; column.len()];
        self.order.iter().zip(column).for_each(|(&row, value)| values[row] = value);
        values
    }

    /// The place among the strata of each observation.
    pub fn stratum_of_each(&self) -> Vec<u32> {
        let mut codes = vec![0; self.rows()];
        for (stratum, code) in self.strata.iter().zip(0..) {
            self.order[stratum.rows.clone()].iter().for_each(|&row| codes[row] = code);
        }
        codes
    }

    /// For each event time, the sum of `value` over the rows that fail at it.
    pub fn over_events(&self, value: impl Fn(usize) -> f64) -> Vec<f64> {
        (0..self.times()).map(|time| self.events_at(time).map(&value).sum()).collect()
    }

    /// For each event time, the sum of `value` over the rows that are at risk.
    pub fn over_risk_sets(&self, value: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0; self.times()];
        for (run, beyond) in self.runs.iter().zip(self.beyond(|rows| rows.map(&value).sum())) {
            self.each_risk_set(run, beyond, &value, |time, sum| sums[time] = sum);
        }
        sums
    }

    /// Calls `set` with each of those sums in a run. `beyond` is from [`Self::beyond`].
    #[inline(always)]
    pub fn each_risk_set<T>(&self, run: &Run, beyond: T, value: impl Fn(usize) -> T, mut set: impl FnMut(usize, T))
    where
        T: Copy + Default + AddAssign + Mul<f64, Output = T>,
    {
        let Some(starts) = &self.starts else {
            // The values are read forwards, as a processor foresees, and then summed backwards in the cache.
            let first = run.rows.start;
            let mut sums = vec![T::default(); run.rows.len()];
            for (sum, row) in sums.iter_mut().zip(run.rows.clone()) {
                *sum = value(row);
            }
            for stratum in run.strata.clone() {
                let rows = self.part(run, stratum).rows;
                let mut sum = if stratum + 1 == run.strata.end { beyond } else { T::default() };
                for own in sums[rows.start - first..rows.end - first].iter_mut().rev() {
                    sum += *own;
                    *own = sum;
                }
            }
            if let Some(lingering) = &self.lingering {
                let more = lingering.over_rows(self, &value).into_iter();
                more.zip(&self.events).for_each(|(more, rows)| sums[rows.start as usize] += more);
            }
            let events_by_time = run.times.clone().zip(&self.events[run.times.clone()]);
            events_by_time.for_each(|(time, rows)| set(time, sums[rows.start as usize - first]));
            return;
        };
        let (size, mut tree) = (self.times(), vec![T::default(); 2 * self.times()]);
        for (row, (&start, &end)) in starts.iter().zip(&self.ends).enumerate() {
            let own = value(row);
            covering(size, start as usize..end as usize, |node| tree[node] += own);
        }
        for node in 2..2 * size {
            let parent = tree[node / 2];
            tree[node] += parent;
        }
        tree[size..].iter().enumerate().for_each(|(time, &sum)| set(time, sum));
    }

    /// For each row, the sum of `amounts` over the event times at which it is at risk.
    pub fn while_at_risk(&self, mut amounts: Vec<f64>) -> Vec<f64> {
        let mut sums = vec![0.0; self.rows()];
        for (run, before) in self.runs.iter().zip(self.before(|times| amounts[times].iter().sum())) {
            self.write_while_at_risk(run, before, &mut amounts[run.times.clone()], &mut sums[run.rows.clone()]);
        }
        sums
    }

    /// The same in one run, whose `amounts` are used up. `before` is from [`Self::before`].
    pub fn write_while_at_risk(&self, run: &Run, before: f64, amounts: &mut [f64], sums: &mut [f64]) {
        let Some(starts) = &self.starts else {
            let later = self.lingering.as_ref().map(|lingering| lingering.over_times(self, amounts));
            for stratum in run.strata.clone() {
                let Stratum { rows, times } = self.part(run, stratum);
                let amounts = &mut amounts[times.start - run.times.start..][..times.len()];
                let mut sum = if stratum == run.strata.start { before } else { 0.0 };
                for amount in &mut *amounts {
                    sum += *amount;
                    *amount = sum;
                }
                for (sum, &end) in sums[rows.start - run.rows.start..].iter_mut().zip(&self.ends[rows]) {
                    *sum = amounts.get((end as usize).wrapping_sub(times.start + 1)).copied().unwrap_or(0.0);
                }
            }
            later.iter().for_each(|later| add_multiple(sums, 1.0, later));
            return;
        };
        let (size, mut tree) = (self.times(), amounts.repeat(2));
        (1..size).rev().for_each(|node| tree[node] = tree[2 * node] + tree[2 * node + 1]);
        for (sum, (&start, &end)) in sums.iter_mut().zip(starts.iter().zip(&self.ends)) {
            *sum = 0.0;
            covering(size, start as usize..end as usize, |node| *sum += tree[node]);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::numeric::assert_close;
    use crate::numeric::random::{stream, uniform};

    #[test]
    fn sums_agree_with_their_definitions() {
        for (seed, has_entries) in (0..20).zip([false, true].repeat(10)) {
            let mut generator = stream(seed, 0);
            let mut column = |most: f64| Vec::from_iter((0..60).map(|_| (most * uniform(&mut generator)).floor()));
            let [times, events, lengths, strata] = [20.0, 2.0, 9.0, 3.0].map(&mut column);
            let entries: Vec<f64> = times.iter().zip(lengths).map(|(time, length)| time - length - 1.0).collect();
            let observations = Observations {
                censoring: Censoring::Right(Arc::new(events.into())),
                entry: has_entries.then(|| Arc::new(entries.clone().into())),
                ..Observations::exact(Arc::new(times.clone().into()), None)
            };
            let sets = RiskSets::new(&observations, Some(&strata.iter().map(|&own| own as u32).collect::<Vec<_>>()));
            let is_at_risk = |row: usize, time: usize| {
                let (own, failed) = (sets.order[row], sets.order[sets.events_at(time).start]);
                strata[own] == strata[failed]
                    && times[own] >= times[failed]
                    && (!has_entries || entries[own] < times[failed])
            };
            // These span so many digits that any subtraction would show.
            let size = |index: usize| 10f64.powi(index as i32 * 7 % 60);
            for (time, sum) in sets.over_risk_sets(size).into_iter().enumerate() {
                assert_close(sum, (0..60).filter(|&row| is_at_risk(row, time)).map(size).sum(), 1e-14);
            }
            for (row, sum) in sets.while_at_risk((0..sets.times()).map(size).collect()).into_iter().enumerate() {
                assert_close(sum, (0..sets.times()).filter(|&time| is_at_risk(row, time)).map(size).sum(), 1e-14);
            }
        }
    }

    #[test]
    fn times_that_differ_by_rounding_are_tied() {
        let times = Arc::new(vec![0.1 + 0.2, 0.3, 0.3000001].into());
        assert_eq!(RiskSets::new(&Observations::exact(times, None), None).times(), 2);
    }
}
