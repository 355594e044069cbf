//! Which labelled rows are totals or other statistics of the rest, as the numbers in any column bear out.

use std::collections::BTreeMap;

use super::summary_labels::{Certainty, Statistic, SummaryLabel};
use crate::message::{Result, quoted};
use crate::table::Origin;
use crate::table::coincidence::{MAX_CHANCE, chance_of, joint_chance, last_place};

/// A column keeps so many values for its median. A longer one has none.
const MAX_KEPT_VALUES: usize = 20_000;
/// With more labelled rows than this, their labels are categories.
const MAX_LABELLED_ROWS: usize = 20_000;
/// A total that is within this share of the sum, and yet is not the sum, was worked out for other rows.
const STALE_SHARE: f64 = 0.05;

/// The numbers of one column in some rows.
#[derive(Clone, Default)]
struct Pool {
    count: usize,
    sum: f64,
    /// About the mean.
    squares: f64,
    range: Option<(f64, f64)>,
    values: Vec<f64>,
}

impl Pool {
    fn of(value: f64) -> Self {
        if value.is_nan() {
            return Self::default();
        }
        Self { count: 1, sum: value, squares: 0.0, range: Some((value, value)), values: vec![value] }
    }

    fn add(&mut self, other: &Self) {
        let Some((least, greatest)) = other.range else { return };
        let (before, more) = (self.count as f64, other.count as f64);
        let gap = if self.count == 0 { 0.0 } else { self.sum / before - other.sum / more };
        self.squares += other.squares + gap * gap * before * more / (before + more);
        self.count += other.count;
        self.sum += other.sum;
        self.range = Some(self.range.map_or((least, greatest), |range| (range.0.min(least), range.1.max(greatest))));
        if self.count <= MAX_KEPT_VALUES {
            self.values.extend(&other.values);
        }
    }

    /// The values that a statistic may have: a spread has either divisor.
    fn readings(&self, statistic: Statistic) -> Vec<f64> {
        let (count, (least, greatest)) = (self.count as f64, self.range.unwrap_or_default());
        let variances = [self.squares / (count - 1.0), self.squares / count];
        match statistic {
            Statistic::Sum => vec![self.sum],
            Statistic::Mean => vec![self.sum / count],
            Statistic::Median if self.values.len() < self.count => Vec::new(),
            Statistic::Median => {
                let mut sorted = self.values.clone();
                sorted.sort_by(f64::total_cmp);
                vec![0.5 * (sorted[(self.count - 1) / 2] + sorted[self.count / 2])]
            }
            Statistic::StandardDeviation => variances.map(f64::sqrt).into(),
            Statistic::Variance => variances.into(),
            Statistic::StandardError => vec![(variances[0] / count).sqrt()],
            Statistic::Least => vec![least],
            Statistic::Greatest => vec![greatest],
            Statistic::Count => vec![count],
        }
    }

    /// If `value` is the statistic as far as its digits go, the chance that an observation would be.
    fn bears_out(&self, statistic: Statistic, value: f64) -> Option<f64> {
        let range = self.range.filter(|_| self.count > 1 && value.is_finite())?;
        let finest = [value, range.0, range.1].map(last_place).into_iter().fold(f64::INFINITY, f64::min);
        let step = if statistic == Statistic::Sum { finest } else { last_place(value).min(finest.max(1.0)) };
        // A spreadsheet adds the digits that it hides, so the rounding of each fraction adds up in a total.
        let hidden = if statistic == Statistic::Sum && step < 1.0 { (self.count as f64).sqrt() } else { 0.0 };
        let reach = (0.5 + hidden) * step + 1e-12 * value.abs();
        let gap = self.readings(statistic).into_iter().map(|reading| (reading - value).abs()).reduce(f64::min)?;
        let chance = match statistic {
            Statistic::Least | Statistic::Greatest | Statistic::Median | Statistic::Count => 1.0,
            _ => chance_of(value, step.max(2.0 * gap), self.count, range),
        };
        (gap <= reach && step.is_finite()).then_some(chance)
    }

    fn is_stale_sum(&self, value: f64) -> bool {
        let is_above_all = self.range.is_some_and(|range| value > 2.0 * range.1 && range.0 >= 0.0);
        is_above_all && (value - self.sum).abs() < STALE_SHARE * value
    }
}

/// A pool for each column.
#[derive(Clone, Default)]
struct Pools(Vec<Pool>);

impl Pools {
    fn of_row(values: &[f64]) -> Self {
        Self(values.iter().copied().map(Pool::of).collect())
    }

    fn add(&mut self, other: &Self) {
        self.0.resize(self.0.len().max(other.0.len()), Pool::default());
        self.0.iter_mut().zip(&other.0).for_each(|(pool, more)| pool.add(more));
    }

    fn is_empty(&self) -> bool {
        self.0.iter().all(|pool| pool.count == 0)
    }

    /// As [`Pool::bears_out`], for any of the columns.
    fn bear_out(&self, row: &LabelledRow) -> Option<f64> {
        let columns = self.0.iter().zip(&row.values);
        let chances: Vec<f64> =
            columns.filter_map(|(pool, &value)| pool.bears_out(row.label.statistic, value)).collect();
        let filled = row.values.iter().filter(|value| !value.is_nan()).count();
        (!chances.is_empty()).then(|| joint_chance(chances, filled))
    }
}

struct LabelledRow {
    line: u64,
    label: SummaryLabel,
    values: Vec<f64>,
    /// The place of the run of plain rows that follows it.
    next_run: usize,
}

/// A table as runs of plain rows, with the labelled rows between them.
#[derive(Default)]
pub(super) struct SummaryRows {
    runs: Vec<Pools>,
    labelled: Vec<LabelledRow>,
}

impl SummaryRows {
    /// `values` has NaN for a cell that is no number.
    pub fn push(&mut self, line: u64, label: Option<SummaryLabel>, values: Vec<f64>) {
        if let Some(label) = label.filter(|_| self.labelled.len() < MAX_LABELLED_ROWS) {
            return self.labelled.push(LabelledRow { line, label, values, next_run: self.runs.len() });
        }
        if self.runs.is_empty() || self.labelled.last().is_some_and(|row| row.next_run == self.runs.len()) {
            self.runs.push(Pools::default());
        }
        self.runs.last_mut().into_iter().for_each(|run| run.add(&Pools::of_row(&values)));
    }

    fn is_at_edge(&self, row: &LabelledRow) -> bool {
        row.next_run == 0 || row.next_run == self.runs.len()
    }

    /// Whether the rows with one label are all statistics, of the runs beside them or of the `whole` table.
    fn are_statistics(&self, rows: &[&LabelledRow], whole: &Pools) -> bool {
        let chance = |row: &&LabelledRow| {
            let beside = [row.next_run.checked_sub(1), Some(row.next_run)];
            let pools = beside.into_iter().filter_map(|place| self.runs.get(place?)).chain([whole]);
            pools.filter_map(|pools| pools.bear_out(row)).reduce(f64::min)
        };
        let Some(chance) = rows.iter().map(chance).product::<Option<f64>>() else { return false };
        let label = &rows[0].label;
        let is_alone_at_edge = rows.len() == 1 && self.is_at_edge(rows[0]);
        match label.certainty {
            Certainty::Certain => true,
            Certainty::Likely if is_alone_at_edge || label.statistic == Statistic::Sum => true,
            _ => chance < MAX_CHANCE,
        }
    }

    /// The lines and labels of the rows that are no observations, in order.
    ///
    /// # Errors
    /// If a row is surely meant as a statistic, and the rest do not bear it out.
    pub fn found(&self, origin: &Origin) -> Result<Vec<(u64, String)>> {
        let mut by_label: BTreeMap<&str, Vec<&LabelledRow>> = BTreeMap::new();
        self.labelled.iter().for_each(|row| by_label.entry(&row.label.text).or_default().push(row));
        let mut plain = Pools::default();
        self.runs.iter().for_each(|run| plain.add(run));
        if plain.is_empty() {
            return Ok(Vec::new());
        }
        let (found, open): (Vec<_>, Vec<_>) =
            by_label.into_values().partition(|rows| self.are_statistics(rows, &plain));
        // A total of the whole table has the rows in it whose names only look like statistics.
        let is_data = |rows: &Vec<&LabelledRow>| {
            rows[0].label.certainty == Certainty::Doubtful || rows.iter().any(|row| !self.is_at_edge(row))
        };
        let mut whole = plain;
        open.iter().filter(|rows| is_data(rows)).flatten().for_each(|row| whole.add(&Pools::of_row(&row.values)));
        let (more, open): (Vec<_>, Vec<_>) =
            open.into_iter().partition(|rows| !is_data(rows) && self.are_statistics(rows, &whole));
        let mut found: Vec<&LabelledRow> = found.into_iter().chain(more).flatten().collect();

        let mut beside_found = Vec::new();
        for rows in open {
            let [row] = rows[..] else { continue };
            let neighbours = || found.iter().filter(|other| other.next_run == row.next_run);
            let follows_foot = row.next_run == self.runs.len() && neighbours().any(|other| other.line < row.line);
            let is_of_block =
                self.runs.len() == 1 && neighbours().next().is_some() && self.runs[0].bear_out(row).is_some();
            let is_stale = row.label.statistic == Statistic::Sum
                && row.label.certainty == Certainty::Likely
                && whole.0.iter().zip(&row.values).any(|(pool, &value)| pool.is_stale_sum(value));
            if follows_foot || is_of_block {
                beside_found.push(row);
            } else if self.is_at_edge(row) && (is_stale || row.label.certainty == Certainty::Certain) {
                return Err(unconfirmed(origin, row.line, &row.label, "the other rows do not bear that out"));
            }
        }
        found.extend(beside_found);
        found.sort_by_key(|row| row.line);
        Ok(found.into_iter().map(|row| (row.line, row.label.text.clone())).collect())
    }
}

pub(super) fn unconfirmed(origin: &Origin, line: u64, label: &SummaryLabel, reason: &str) -> crate::Error {
    let cause = format!("the row {} is labelled as a statistic, but {reason}", quoted(&label.text));
    origin
        .error_on(line, cause)
        .advising("delete it, leave it out by its label with ⟦where⟧, or give ⟦as_is⟧ if it is data")
}
