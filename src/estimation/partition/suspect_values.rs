//! Values that are valid and yet seldom meant as data: a code for a missing value, or the sum of the other rows.

use serde::{Deserialize, Serialize};

use crate::message::{Result, number, quoted};
use crate::numeric::extent;
use crate::table::coincidence::{MAX_CHANCE, MAX_TAIL_POWER, chance_of, joint_chance, last_place};
use crate::table::{Column, Doubles, Format, Labels, Origin, Survey, Table, is_spreadsheet_error};

/// What statistical packages write for a missing label.
const MISSING_MARKS: [&str; 3] = [".", "..", "?"];
/// A code stands apart from the other values by so many times their range.
const MIN_CODE_DISTANCE: f64 = 3.0;
/// Few columns have a code as their greatest value, so this chance gives fewer false alarms than [`MAX_CHANCE`] does for sums.
const MAX_CODE_CHANCE: f64 = 1e-5;
/// Fewer still have one that is negative. Among so many values that are never negative, it is a code however near.
const MAX_NEGATIVE_CODE_CHANCE: f64 = 5e-5;
const MIN_NEVER_NEGATIVE: usize = 30;
/// A code of three nines or more that is so many times the greatest other value is one whatever the chance.
const LEAST_PLAIN_CODE: f64 = 999.0;
const MIN_PLAIN_CODE_RATIO: f64 = 10.0;
/// A sum has at least so many other rows.
const MIN_SUMMED_ROWS: usize = 3;

/// Such as -99, -999.9, 9999, 9998, -888 or the end of a 16-bit range.
fn is_missing_code(value: f64) -> bool {
    let size = value.abs();
    let is_code = |digits: f64| {
        (2..16).any(|length| {
            let nines = 10f64.powi(length) - 1.0;
            (digits - nines).abs() < 1e-6
                || (length > 2 && digits == size && [nines - 1.0, nines / 9.0 * 8.0].contains(&size))
        })
    };
    size >= 99.0
        && ([1.0, 10.0, 100.0].iter().any(|shift| is_code(size * shift)) || value == -32_768.0 || size == 32_767.0)
}

/// What a column's numbers were, in a form that merges.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Outline {
    count: usize,
    total: f64,
    /// The first and the last value, with their lines.
    ends: [(f64, u64); 2],
    /// The range without the `codes`.
    rest: (f64, f64),
    /// Each with the number of its rows.
    codes: Vec<(f64, usize)>,
    /// The two least and the two greatest values, in rising order. Only a column that may hold its own sum needs the inner two.
    extremes: [f64; 4],
}

impl Outline {
    fn of(values: &Doubles, table: &Table) -> Option<Self> {
        let is_known = |row: &usize| !values.at(*row).is_nan();
        let rows = [(0..values.len()).find(is_known)?, (0..values.len()).rfind(is_known)?];
        let all = || (0..values.len()).map(|row| values.at(row));
        let Survey { count, total, range } = values.survey();
        let mut rest = range;
        let mut codes = Vec::<(f64, usize)>::new();
        while let Some(code) = [rest.0, rest.1].into_iter().find(|&end| is_missing_code(end)) {
            codes.push((code, all().filter(|&value| value == code).count()));
            rest = extent(all().filter(|value| codes.iter().all(|code| code.0 != *value)));
        }
        let ends = rows.map(|row| (values.at(row), table.line(row)));
        // A sum is at an end, and far from the rest, so that only such a value need be left out of the range.
        let inner = |extreme: f64, side: usize| match rows.into_iter().find(|&row| values.at(row) == extreme) {
            Some(end) if 4.0 * extreme.abs() > total.abs() && range.0 < range.1 && (extreme < 0.0) == (side == 0) => {
                let others = extent(all().enumerate().filter(|&(row, _)| row != end).map(|(_, value)| value));
                [others.0, others.1][side]
            }
            _ if count == 1 => [f64::INFINITY, f64::NEG_INFINITY][side],
            _ => extreme,
        };
        let extremes = [range.0, inner(range.0, 0), inner(range.1, 1), range.1];
        Some(Self { count, total, ends, rest, codes, extremes })
    }

    fn merge(&mut self, later: Self) {
        self.count += later.count;
        self.total += later.total;
        self.ends[1] = later.ends[1];
        self.rest = (self.rest.0.min(later.rest.0), self.rest.1.max(later.rest.1));
        for (code, rows) in later.codes {
            match self.codes.iter_mut().find(|known| known.0 == code) {
                Some(known) => known.1 += rows,
                None => self.codes.push((code, rows)),
            }
        }
        let ([a, b, c, d], [e, f, g, h]) = (self.extremes, later.extremes);
        self.extremes = [a.min(e), a.max(e).min(b).min(f), d.min(h).max(c).max(g), d.max(h)];
    }

    /// The chance of a `value` that is over one range below the rest. Their tail is a power, as Student's is.
    fn chance_below(&self, value: f64, step: f64) -> f64 {
        let range = self.rest.1 - self.rest.0;
        let (distance, power) = ((self.rest.0 - value) / range, self.count.saturating_sub(1).min(MAX_TAIL_POWER));
        if distance > 1.0 { (1.0 + distance).powi(-(power as i32)) * step / (range * self.count as f64) } else { 1.0 }
    }

    /// A code that lies far from the rest, or below values that are never negative. Any of so many `columns` might have it by chance.
    fn far_code(&self, columns: f64) -> Option<f64> {
        let (least, greatest) = self.rest;
        let is_far = |&&(code, rows): &&(f64, usize)| {
            let is_apart = (least - code).max(code - greatest) > MIN_CODE_DISTANCE * (greatest - least);
            // Prices such as 4.99 and 99.99 end alike.
            let is_price = code.fract() > 0.0 && (greatest.fract() - code.fract()).abs() < 1e-6;
            let step = last_place(code).min(last_place(greatest));
            match code < 0.0 {
                true => {
                    let is_plain = rows > 1 || -code >= LEAST_PLAIN_CODE || self.count > MIN_NEVER_NEGATIVE;
                    (is_apart || least >= 0.0)
                        && (is_plain || columns * self.chance_below(code, step) < MAX_NEGATIVE_CODE_CHANCE)
                }
                false if is_price || !is_apart => false,
                false => {
                    rows > 1
                        || code >= LEAST_PLAIN_CODE && code > MIN_PLAIN_CODE_RATIO * greatest
                        || columns * chance_of(code, step, self.count - 1, self.rest) < MAX_CODE_CHANCE
                }
            }
        };
        self.codes.iter().find(is_far).map(|code| code.0).filter(|_| least < greatest)
    }

    /// If the value at this end is the sum of the others, the chance that it would be by coincidence.
    fn chance_of_sum(&self, end: usize) -> Option<f64> {
        let (value, [least, second, last_but_one, greatest]) = (self.ends[end].0, self.extremes);
        let is_sum = self.count > MIN_SUMMED_ROWS && (self.total - 2.0 * value).abs() < 1e-9 * value.abs();
        let others =
            (if value == least { second } else { least }, if value == greatest { last_but_one } else { greatest });
        is_sum.then(|| {
            let last_places = [value, others.0, others.1, self.ends[1 - end].0].map(last_place).into_iter();
            let step = last_places.fold(f64::INFINITY, f64::min);
            chance_of(value, step.max(2e-9 * value.abs()), self.count - 1, others)
        })
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Findings {
    numbers: Option<Outline>,
    /// A label that stands for no value, with its first line.
    mark: Option<(String, u64)>,
}

fn missing_mark(labels: &Labels, table: &Table, format: &Format) -> Option<(String, u64)> {
    let is_mark = |level: &String| {
        (MISSING_MARKS.contains(&level.as_str()) || is_spreadsheet_error(level)) && !format.filter_texts.contains(level)
    };
    let first_line = |(level, code): (&String, u32)| {
        labels.codes.iter().position(|&other| other == code).map(|row| (level.clone(), table.line(row)))
    };
    labels.levels.iter().zip(0..).filter(|(level, _)| is_mark(level)).find_map(first_line)
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct SuspectValues {
    columns: Vec<(String, Findings)>,
    /// A table in which every row gets an answer of its own is not harmed by a total.
    allows_sum: bool,
}

impl SuspectValues {
    pub fn of(table: &Table, format: &Format) -> Self {
        let findings = |column: &Column| match column {
            Column::Numbers(values) => Findings { numbers: Outline::of(values, table), mark: None },
            Column::Matrix(_) => Findings::default(),
            Column::Text(labels) => Findings { numbers: None, mark: missing_mark(labels, table, format) },
        };
        if format.as_is {
            return Self::default();
        }
        let columns = table.columns().map(|(name, column)| (name.to_owned(), findings(column))).collect();
        Self { columns, allows_sum: format.keep_every_row }
    }

    pub fn merge(&mut self, later: Self) {
        if self.columns.is_empty() {
            return *self = later;
        }
        for ((_, earlier), (_, later)) in self.columns.iter_mut().zip(later.columns) {
            earlier.mark = earlier.mark.take().or(later.mark);
            match (&mut earlier.numbers, later.numbers) {
                (Some(earlier), Some(later)) => earlier.merge(later),
                (earlier, later) => *earlier = earlier.take().or(later),
            }
        }
    }

    fn profiles(&self) -> impl Iterator<Item = (&String, &Outline)> {
        self.columns.iter().filter_map(|(name, findings)| Some((name, findings.numbers.as_ref()?)))
    }

    /// Refuses the first suspect value.
    pub fn check(&self, origin: &Origin) -> Result<()> {
        for (name, findings) in &self.columns {
            let Some((mark, line)) = &findings.mark else { continue };
            let meaning = if is_spreadsheet_error(mark) { "is a spreadsheet's error" } else { "often means missing" };
            let error = origin.error_in(*line, name, format!("the label {} {meaning}", quoted(mark)));
            return Err(error
                .advising(format!("give ⟦na={}⟧ to leave out its rows, or ⟦as_is⟧ if it is a level", quoted(mark))));
        }
        let columns = self.profiles().count() as f64;
        for (name, profile) in self.profiles() {
            let Some(code) = profile.far_code(columns) else { continue };
            let [least, greatest] = [profile.rest.0, profile.rest.1].map(number);
            let cause = format!("{} has the value {code}, far from the rest ({least} to {greatest})", quoted(name));
            return Err(origin
                .error(cause)
                .advising(format!("give ⟦na={code}⟧ if it means missing, or ⟦as_is⟧ if it is data")));
        }
        for end in [1, 0].into_iter().filter(|_| !self.allows_sum) {
            let sums: Vec<_> =
                self.profiles().filter_map(|column| Some((column, column.1.chance_of_sum(end)?))).collect();
            if let Some(&((name, profile), _)) = sums.first()
                && joint_chance(sums.iter().map(|sum| sum.1), self.profiles().count()) < MAX_CHANCE
            {
                let (value, line) = profile.ends[end];
                let error = origin.error_in(line, name, format!("{} is the sum of the other rows", number(value)));
                return Err(error.advising(
                    "delete the row or leave it out with ⟦where⟧ if it is a total, or give ⟦as_is⟧ if it is data",
                ));
            }
        }
        Ok(())
    }
}
