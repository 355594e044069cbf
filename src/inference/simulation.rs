//! New samples from a fitted model, which are censored and truncated as the data were.

use crate::family::Window;
use std::sync::Arc;

use crate::family::{Censoring, Observation, Observations};
use crate::numeric::random::{Generator, uniform};

/// No more values than this are simulated in one sample.
pub(crate) const MAX_VALUES: f64 = 2e7;

/// The distribution of the limits at which values are censored on one side, by the reverse Kaplan-Meier estimate:
/// each limit in order, with the chance that a row's limit lies beyond it.
struct Limits(Vec<(f64, f64)>);

impl Limits {
    /// From each value, whether it is a limit, and its count.
    fn new(mut rows: Vec<(f64, bool, f64)>) -> Self {
        rows.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        let (mut at_risk, mut beyond) = (rows.iter().map(|row| row.2).sum::<f64>(), 1.0);
        let step = |(value, is_limit, count): (f64, bool, f64)| {
            beyond *= if is_limit { (1.0 - count / at_risk).max(0.0) } else { 1.0 };
            at_risk -= count;
            is_limit.then_some((value, beyond))
        };
        Self(rows.into_iter().filter_map(step).collect())
    }

    /// The limit of a row that was seen to reach `value`.
    fn draw(&self, value: f64, generator: &mut Generator) -> f64 {
        if self.0.is_empty() {
            return f64::INFINITY;
        }
        let first = self.0.partition_point(|limit| limit.0 < value);
        let level = uniform(generator) * first.checked_sub(1).map_or(1.0, |before| self.0[before].1);
        self.0
            .get(first + self.0[first..].partition_point(|limit| limit.1 > level))
            .map_or(f64::INFINITY, |limit| limit.0)
    }
}

/// How rows are observed. A censored row keeps its own limit, and an exact one draws a limit that it did not reach.
pub(crate) struct Scheme<'a> {
    observations: &'a Observations,
    above: Limits,
    /// Mirrored.
    below: Limits,
    /// The ends of the intervals in order, if there are any between two limits.
    ends: Vec<f64>,
    /// Whether those are bins that all rows share, rather than each row's own inspections.
    are_bins: bool,
    has_exact: bool,
    longest: f64,
}

impl<'a> Scheme<'a> {
    /// `None` unless the rows stand for whole numbers of observations, and not too many.
    pub fn new(observations: &'a Observations) -> Option<Self> {
        let rows = || observations.each().filter(|_| observations.is_censored());
        let is_between = |row: &Observation| !row.is_exact() && row.lower > row.after && row.upper < row.until;
        let side = |limit: &dyn Fn(Observation) -> (f64, bool)| {
            let each = rows().map(|(row, count)| (limit(row).0, limit(row).1 && !row.is_exact(), count));
            Limits::new(each.filter(|row| row.0.is_finite()).collect())
        };
        let has_intervals = rows().any(|row| is_between(&row.0));
        let intervals = rows().map(|row| row.0).filter(|row| has_intervals && !row.is_exact());
        let mut ends: Vec<f64> =
            intervals.flat_map(|row| [row.lower, row.upper]).filter(|end| end.is_finite()).collect();
        ends.sort_unstable_by(f64::total_cmp);
        let holds_an_end = |row: &Observation| {
            ends.get(ends.partition_point(|&end| end <= row.lower)).is_some_and(|&end| end < row.upper)
        };
        (observations.total() <= MAX_VALUES && observations.each().all(|row| row.1.fract() == 0.0)).then(|| Self {
            observations,
            above: side(&|row| (row.lower, row.upper >= row.until)),
            below: side(&|row| (-row.upper, row.lower <= row.after)),
            are_bins: !rows().any(|row| is_between(&row.0) && holds_an_end(&row.0)),
            has_exact: rows().any(|row| row.0.is_exact()),
            longest: crate::numeric::extent(rows().map(|row| row.0.lower)).1,
            ends: ends.clone(),
        })
    }

    /// The interval in which `x` would be recorded in place of `row`.
    fn recorded(&self, row: Observation, x: f64, generator: &mut Generator) -> (f64, f64) {
        let (is_above, is_below) =
            (!row.is_exact() && row.upper >= row.until, !row.is_exact() && row.lower <= row.after);
        let most = if is_above { row.lower } else { self.above.draw(row.upper, generator) };
        let least = if is_below { row.upper } else { -self.below.draw(-row.lower, generator) };
        if x > most || x == f64::INFINITY {
            // A row that is cured is watched no longer than the longest of the data.
            return (if most.is_finite() { most } else { self.longest }, f64::NAN);
        } else if x <= least {
            return (f64::NAN, least);
        } else if self.ends.is_empty() || row.is_exact() || (self.has_exact && (is_above || is_below)) {
            return (x, x);
        }
        let mut own = vec![row.lower, row.upper, least, most];
        if self.are_bins {
            let place = self.ends.partition_point(|&end| end < x);
            own.extend(&self.ends[place.saturating_sub(1)..self.ends.len().min(place + 1)]);
        } else if is_above || is_below {
            own.extend((0..4).map(|_| self.ends[(uniform(generator) * self.ends.len() as f64) as usize]));
        } else {
            // Inspections are taken to go on at the row's own spacing.
            let width = row.upper - row.lower;
            let start = row.lower + (((x - row.lower) / width).ceil() - 1.0) * width;
            own.extend([start, start + width]);
        }
        own.retain(|end| end.is_finite());
        let nearest = |is_below: bool, pick: fn(f64, f64) -> f64| {
            own.iter().filter(|&&end| (end < x) == is_below).copied().fold(f64::NAN, pick)
        };
        (nearest(true, f64::max), nearest(false, f64::min))
    }

    /// `draw` gives a row's value within its truncation. A row with a count becomes that many.
    pub fn simulate(
        &self,
        draw: impl Fn(usize, Window, &mut Generator) -> f64,
        generator: &mut Generator,
    ) -> Observations {
        let rows = self.observations;
        let origins = || (0..rows.rows()).flat_map(|row| std::iter::repeat_n(row, rows.count(row) as usize));
        let mut one = |place: usize| {
            let row = rows.get(place);
            let x = draw(place, (row.after, row.until), generator);
            if rows.is_censored() { self.recorded(row, x, generator) } else { (x, x) }
        };
        let (lowers, uppers): (Vec<f64>, Vec<f64>) = origins().map(&mut one).unzip();
        let censoring = match rows.censoring {
            Censoring::None => Censoring::None,
            Censoring::Right(_) => {
                Censoring::Right(Arc::new(uppers.iter().map(|upper| f64::from(!upper.is_nan())).collect()))
            }
            Censoring::Interval(_) => Censoring::Interval(Arc::new(uppers.into())),
        };
        let entry = rows.entry.as_ref().map(|entry| Arc::new(origins().map(|row| entry[row]).collect()));
        Observations { values: Arc::new(lowers.into()), censoring, entry, window: rows.window, counts: None }
    }
}
