//! Values that are valid and yet seldom meant as data: a code for a missing value, or the sum of the other rows.

use crate::numeric::extent;
use crate::table::{Column, Doubles, Labels, Origin, Remarks, Survey, Table};
use crate::words::{number, quoted};

/// What statistical packages write for a missing label.
const MISSING_MARKS: [&str; 3] = [".", "..", "?"];

/// Such as -99, -999.9, 9999 or the end of a 16-bit range.
fn is_missing_code(value: f64) -> bool {
    let is_nines = |digits: f64| (2..16).any(|length| (digits - (10f64.powi(length) - 1.0)).abs() < 1e-6);
    let size = value.abs();
    size >= 99.0
        && ([1.0, 10.0, 100.0].iter().any(|shift| is_nines(size * shift)) || value == -32_768.0 || size == 32_767.0)
}

/// What a column's numbers were, in a form that merges.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
struct Profile {
    count: usize,
    total: f64,
    /// The first and the last value, with their lines.
    ends: [(f64, u64); 2],
    /// The range without the `codes`.
    rest: (f64, f64),
    codes: Vec<f64>,
}

impl Profile {
    fn of(values: &Doubles, table: &Table) -> Option<Self> {
        let is_known = |row: &usize| !values.at(*row).is_nan();
        let rows = [(0..values.len()).find(is_known)?, (0..values.len()).rfind(is_known)?];
        let (Survey { count, total, range: mut rest }, mut codes) = (values.survey(), Vec::new());
        while let Some(code) = [rest.0, rest.1].into_iter().find(|&end| is_missing_code(end)) {
            codes.push(code);
            rest = extent((0..values.len()).map(|row| values.at(row)).filter(|value| !codes.contains(value)));
        }
        Some(Self { count, total, ends: rows.map(|row| (values.at(row), table.line(row))), rest, codes })
    }

    fn merge(&mut self, later: Self) {
        (self.count, self.total, self.ends[1]) = (self.count + later.count, self.total + later.total, later.ends[1]);
        self.rest = (self.rest.0.min(later.rest.0), self.rest.1.max(later.rest.1));
        let new: Vec<f64> = later.codes.into_iter().filter(|code| !self.codes.contains(code)).collect();
        self.codes.extend(new);
    }

    /// A code that lies apart from the rest: by three times their range, or below values that are never negative.
    fn far_code(&self) -> Option<f64> {
        let (low, high) = self.rest;
        let is_far = |&&code: &&f64| (low - code).max(code - high) > 3.0 * (high - low) || (code < 0.0 && low >= 0.0);
        self.codes.iter().find(is_far).copied().filter(|_| low < high)
    }

    /// The first or last value, if it is the sum of four or more others that vary.
    fn sum_row(&self) -> Option<(f64, u64)> {
        let is_sum = |&(value, _): &(f64, u64)| (self.total - 2.0 * value).abs() < 1e-9 * value.abs();
        // Small whole numbers add up to one of them by chance.
        let is_telling = |&(value, _): &(f64, u64)| value.fract() != 0.0 || value.abs() > 3.0 * self.count as f64;
        self.ends.into_iter().rev().filter(is_telling).find(is_sum).filter(|_| self.count > 4)
    }
}

#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
struct Findings {
    numbers: Option<Profile>,
    mark: Option<String>,
}

fn missing_mark(labels: &Labels) -> Option<&'static str> {
    let is_used = |mark: &&str| {
        labels.levels.iter().position(|level| level == mark).is_some_and(|code| labels.codes.contains(&(code as u32)))
    };
    MISSING_MARKS.into_iter().find(is_used)
}

#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub(crate) struct SuspectValues(Vec<(String, Findings)>);

impl SuspectValues {
    pub fn of(table: &Table) -> Self {
        let findings = |column: &Column| match column {
            Column::Numbers(values) => Findings { numbers: Profile::of(values, table), mark: None },
            Column::Text(labels) => Findings { numbers: None, mark: missing_mark(labels).map(String::from) },
        };
        Self(table.columns().map(|(name, column)| (name.to_owned(), findings(column))).collect())
    }

    pub fn merge(&mut self, later: Self) {
        if self.0.is_empty() {
            return *self = later;
        }
        for ((_, mine), (_, later)) in self.0.iter_mut().zip(later.0) {
            mine.mark = mine.mark.take().or(later.mark);
            match (&mut mine.numbers, later.numbers) {
                (Some(mine), Some(later)) => mine.merge(later),
                (mine, later) => *mine = mine.take().or(later),
            }
        }
    }

    pub fn tell(&self, origin: &Origin, remarks: &mut Remarks) {
        for (name, Findings { numbers, mark }) in &self.0 {
            let column = || quoted(name);
            if let Some(mark) = &mark {
                let cause = format!("{} has the label '{mark}', which counts as a level", column());
                remarks.warnings.push(format!("{cause}; if it means missing, give ⟦na={mark}⟧"));
            }
            let Some(profile) = numbers else { continue };
            remarks.warnings.extend(profile.far_code().map(|code| {
                let (low, high) = (number(profile.rest.0), number(profile.rest.1));
                format!(
                    "{} has the value {code}, far from the rest ({low} to {high}); if it means missing, give ⟦na={code}⟧",
                    column()
                )
            }));
            if let Some((value, line)) = profile.sum_row() {
                let cause = format!("{} is the sum of the rest of {}, and was read as data", number(value), column());
                let advice = "if it is a total, delete it or leave it out with ⟦where⟧";
                remarks.warnings.push(format!("{}: {cause}; {advice}", origin.full_place(line)));
            }
        }
    }
}
