//! Values as they were observed: exactly, or only within limits, and perhaps only on a condition.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::numeric::parallel::spread_sample;
use crate::table::Numbers;

/// The ends between which a value could be seen.
pub(crate) type Window = (f64, f64);

/// A value in (`lower`, `upper`], exact if they are equal, which could be seen only because it is in
/// (`after`, `until`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Observation {
    pub lower: f64,
    pub upper: f64,
    pub after: f64,
    pub until: f64,
}

impl Observation {
    pub fn exact(x: f64) -> Self {
        Self::between(x, x)
    }

    pub fn between(lower: f64, upper: f64) -> Self {
        Self { lower, upper, after: f64::NEG_INFINITY, until: f64::INFINITY }
    }

    pub fn is_exact(&self) -> bool {
        self.lower == self.upper
    }

    pub fn is_truncated(&self) -> bool {
        self.after.is_finite() || self.until.is_finite()
    }

    /// One value to stand for it in a rough calculation.
    pub fn typical(&self) -> f64 {
        match (self.lower.is_finite(), self.upper.is_finite()) {
            (true, true) => self.lower + 0.5 * (self.upper - self.lower),
            (true, false) => self.lower,
            (false, _) => self.upper,
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Censoring {
    None,
    /// 1 where the value is exact, and 0 where it is a lower limit.
    Right(Numbers),
    /// The values are lower limits and these are the upper; NaN is an open end.
    Interval(Numbers),
}

#[derive(Clone, Debug)]
pub(crate) struct Observations {
    pub values: Numbers,
    pub censoring: Censoring,
    pub entry: Option<Numbers>,
    /// The truncation of all rows.
    pub window: Window,
    /// How many observations each row stands for.
    pub counts: Option<Numbers>,
}

/// How often each value occurs.
#[derive(Default, Clone, serde::Serialize, serde::Deserialize)]
pub(crate) struct Tally(FxHashMap<u64, f64>);

impl Tally {
    pub fn of(observations: &Observations) -> Self {
        let mut tally = Self::default();
        // The low bits of a whole number's double are all 0, which would make a poor key.
        let key = |value: f64| (value + 0.0).to_bits().swap_bytes();
        let each = observations.values.iter().enumerate();
        each.for_each(|(row, &value)| *tally.0.entry(key(value)).or_default() += observations.count(row));
        tally
    }

    pub fn plus(mut self, other: Self) -> Self {
        other.0.into_iter().for_each(|(key, count)| *self.0.entry(key).or_default() += count);
        self
    }

    pub fn into_observations(self, window: Window) -> Observations {
        let mut pairs: Vec<(f64, f64)> =
            self.0.into_iter().map(|(key, count)| (f64::from_bits(key.swap_bytes()), count)).collect();
        pairs.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let (values, counts) = pairs.into_iter().unzip();
        Observations { window, ..Observations::exact(Arc::new(values), Some(Arc::new(counts))) }
    }
}

impl Observations {
    pub fn exact(values: Numbers, counts: Option<Numbers>) -> Self {
        Self { values, censoring: Censoring::None, entry: None, window: (f64::NEG_INFINITY, f64::INFINITY), counts }
    }

    pub fn rows(&self) -> usize {
        self.values.len()
    }

    #[inline]
    pub fn count(&self, row: usize) -> f64 {
        self.counts.as_ref().map_or(1.0, |counts| counts[row])
    }

    pub fn weights(&self) -> Option<&[f64]> {
        self.counts.as_ref().map(|counts| counts.as_slice())
    }

    pub fn total(&self) -> f64 {
        self.counts.as_ref().map_or(self.rows() as f64, |counts| crate::numeric::kernels::sum(counts))
    }

    pub fn is_censored(&self) -> bool {
        !matches!(self.censoring, Censoring::None)
    }

    pub fn is_truncated(&self) -> bool {
        self.entry.is_some() || self.window.0.is_finite() || self.window.1.is_finite()
    }

    pub fn is_complete(&self) -> bool {
        !self.is_censored() && !self.is_truncated()
    }

    #[inline]
    pub fn get(&self, row: usize) -> Observation {
        let value = self.values[row];
        let (after, until) =
            (self.entry.as_ref().map_or(self.window.0, |entry| entry[row].max(self.window.0)), self.window.1);
        // `max` and `min` pass over the NaN of an open end.
        let (lower, upper) = match &self.censoring {
            Censoring::Right(events) if events[row] == 0.0 => (value, until),
            Censoring::Interval(uppers) if uppers[row] != value => (value.max(after), uppers[row].min(until)),
            _ => (value, value),
        };
        Observation { lower, upper, after, until }
    }

    pub fn gather(&self, rows: impl Iterator<Item = usize> + Clone) -> Self {
        let pick = |column: &Numbers| Arc::new(rows.clone().map(|row| column[row]).collect());
        let censoring = match &self.censoring {
            Censoring::None => Censoring::None,
            Censoring::Right(events) => Censoring::Right(pick(events)),
            Censoring::Interval(uppers) => Censoring::Interval(pick(uppers)),
        };
        let [entry, counts] = [&self.entry, &self.counts].map(|column| column.as_ref().map(pick));
        Self { values: pick(&self.values), censoring, entry, window: self.window, counts }
    }

    /// With equal rows as one row and its count, if they are right-censored without entries and that leaves far fewer.
    pub fn collapsed(&self) -> Option<Self> {
        /// With more distinct rows than this, their table would leave the cache, and a sort is as quick.
        const MAX_DISTINCT: usize = 1 << 15;
        let events = match (&self.censoring, &self.entry) {
            (Censoring::Right(events), None) if self.rows() > 4 * MAX_DISTINCT => events,
            _ => return None,
        };
        let mut counts = FxHashMap::<u64, [f64; 2]>::default();
        for (row, (value, &event)) in self.values.iter().zip(events.iter()).enumerate() {
            // The low bits of a round time are all 0, and a hash table looks at those.
            counts.entry(value.to_bits().swap_bytes()).or_default()[usize::from(event != 0.0)] += self.count(row);
            (counts.len() <= MAX_DISTINCT).then_some(())?;
        }
        let rows = counts.iter().flat_map(|(bits, counts)| {
            [0, 1].map(|event| [f64::from_bits(bits.swap_bytes()), event as f64, counts[event]])
        });
        let rows = Vec::from_iter(rows.filter(|row| row[2] > 0.0));
        let [values, events, counts] = [0, 1, 2].map(|place| Numbers::new(rows.iter().map(|row| row[place]).collect()));
        Some(Self {
            values,
            censoring: Censoring::Right(events),
            entry: None,
            window: self.window,
            counts: Some(counts),
        })
    }

    /// The rows without their truncation, and the window that they all share as one observation. `None` if they share
    /// none, or it cuts off some row's interval.
    pub fn apart_from_window(&self) -> Option<(Self, Self)> {
        let (after, until) = self.window;
        let is_apart = match self.censoring {
            Censoring::None => true,
            Censoring::Right(_) => until.is_infinite(),
            Censoring::Interval(_) => false,
        };
        let end = |end: f64| Arc::new(vec![if end.is_finite() { end } else { f64::NAN }].into());
        (is_apart && self.is_truncated() && self.entry.is_none()).then(|| {
            let window = Self { censoring: Censoring::Interval(end(until)), ..Self::exact(end(after), None) };
            (Self { window: (f64::NEG_INFINITY, f64::INFINITY), ..self.clone() }, window)
        })
    }

    /// With everything measured from `origin`.
    pub fn less(&self, origin: f64) -> Self {
        if origin == 0.0 {
            return self.clone();
        }
        let less = |column: &Numbers| Arc::new(column.iter().map(|value| value - origin).collect());
        Self {
            values: less(&self.values),
            censoring: match &self.censoring {
                Censoring::Interval(uppers) => Censoring::Interval(less(uppers)),
                other => other.clone(),
            },
            entry: self.entry.as_ref().map(less),
            window: (self.window.0 - origin, self.window.1 - origin),
            counts: self.counts.clone(),
        }
    }

    pub fn each(&self) -> impl Iterator<Item = (Observation, f64)> + Clone {
        (0..self.rows()).map(|row| (self.get(row), self.count(row)))
    }

    /// The values in rising order, each with its count.
    pub fn sorted_counts(&self) -> Vec<(f64, f64)> {
        let mut pairs: Vec<(f64, f64)> =
            self.values.iter().enumerate().map(|(row, &value)| (value, self.count(row))).collect();
        pairs.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        pairs.dedup_by(|next, kept| (next.0 == kept.0).then(|| kept.1 += next.1).is_some());
        pairs
    }

    /// The number of values that are not exact.
    pub fn censored(&self) -> f64 {
        match (&self.censoring, &self.counts) {
            (Censoring::None, _) => 0.0,
            (Censoring::Right(events), None) => events.iter().filter(|&&event| event == 0.0).count() as f64,
            _ => self.each().filter(|row| !row.0.is_exact()).map(|row| row.1).sum(),
        }
    }

    /// The number of values that are not censored on the right.
    pub fn failures(&self) -> f64 {
        if self.is_censored() {
            self.each().filter(|row| row.0.upper.is_finite()).map(|row| row.1).sum()
        } else {
            self.total()
        }
    }

    /// As many failures as `total` observations like these have.
    pub fn failures_among(&self, total: f64) -> f64 {
        self.failures() * (total / self.total())
    }

    /// Each distinct row once, with its count.
    pub fn tallied(self) -> Self {
        if self.is_censored() || self.entry.is_some() {
            return self.merged(|row| [row.lower, row.upper, row.after].map(|end| end.to_bits().swap_bytes()));
        }
        Tally::of(&self).into_observations(self.window)
    }

    /// The first row of each key, standing for all that share it.
    fn merged(&self, key: impl Fn(Observation) -> [u64; 3]) -> Self {
        let (mut places, mut firsts, mut counts) = (FxHashMap::default(), Vec::new(), Vec::new());
        for row in 0..self.rows() {
            let place = *places.entry(key(self.get(row))).or_insert(firsts.len());
            if place == firsts.len() {
                firsts.push(row);
                counts.push(0.0);
            }
            counts[place] += self.count(row);
        }
        Self { counts: Some(Arc::new(counts.into())), ..self.gather(firsts.into_iter()) }
    }

    /// The median of the exact values, or failing those of the intervals' ends.
    pub fn middle(&self) -> Option<f64> {
        let rows = || (0..self.rows()).map(|row| self.get(row));
        let mut values: Vec<f64> = rows().filter(Observation::is_exact).map(|row| row.lower).collect();
        if values.is_empty() {
            values = rows().map(|row| row.typical()).collect();
        }
        let middle = values.len().checked_sub(1)? / 2;
        Some(*values.select_nth_unstable_by(middle, f64::total_cmp).1)
    }

    /// Whether most rows repeat another, judging by a sample.
    pub fn is_repetitive(&self) -> bool {
        let sample = self.gather(spread_sample(self.rows(), 256));
        self.rows() > 16 && sample.rows() > 2 * sample.tallied().rows()
    }

    /// About `most` rows with nearly the same likelihood, if that is far fewer. The right-censored rows
    /// and the others are sampled apart, so that a few failures among many survivors are all kept.
    pub fn subsample(&self, most: usize) -> Option<Self> {
        const ROUGH_SURVIVORS: usize = 40;
        let survives = |row: usize| Some(self.get(row)).is_some_and(|row| !row.is_exact() && row.upper >= row.until);
        let has_many_failures = || {
            self.rows() > 4 * most && 10 * spread_sample(self.rows(), most).filter(|&row| !survives(row)).count() > most
        };
        if !self.is_censored() || has_many_failures() {
            return (self.rows() > 4 * most).then(|| self.gather(spread_sample(self.rows(), most)));
        }
        let failures = (0..self.rows()).filter(|&row| !survives(row)).count();
        let quotas = [failures.min(most), (self.rows() - failures).min(failures.clamp(ROUGH_SURVIVORS, most))];
        if self.rows() <= 4 * (quotas[0] + quotas[1]) {
            return None;
        }
        let (mut rows, mut counts) = (Vec::new(), Vec::new());
        for (survived, quota) in [false, true].into_iter().zip(quotas) {
            let mut stratum: Vec<usize> = (0..self.rows()).filter(|&row| survives(row) == survived).collect();
            if quota < most && survived {
                stratum.sort_unstable_by(|&a, &b| self.values[a].total_cmp(&self.values[b]));
            }
            // Each row that is kept stands for its neighbours.
            for (index, place) in spread_sample(stratum.len(), quota).enumerate() {
                let neighbours = &stratum[index * stratum.len() / quota..(index + 1) * stratum.len() / quota];
                rows.push(stratum[place]);
                counts.push(neighbours.iter().map(|&row| self.count(row)).sum());
            }
        }
        Some(Self { counts: Some(Arc::new(counts.into())), ..self.gather(rows.into_iter()) })
    }

    /// The same rows with other counts.
    pub fn with_counts(&self, counts: Vec<f64>) -> Self {
        Self { counts: Some(Arc::new(counts.into())), ..self.clone() }
    }

    /// As [`Self::with_counts`], less the rows whose count is 0.
    pub fn recounted(&self, counts: Vec<f64>) -> Self {
        let all = self.with_counts(counts);
        all.gather((0..self.rows()).filter(|&row| all.count(row) > 0.0))
    }
}
