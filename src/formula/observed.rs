//! From a table's columns to observations, with every row checked.

use std::sync::Arc;

use crate::family::{Censoring, Form, Observations, Support};
use crate::message::{Error, Result, number, printable};
use crate::numeric::kernels::range;
use crate::table::{Incomplete, Numbers, Table};

pub(crate) fn check_options(incomplete: &Incomplete) -> Result<()> {
    if incomplete.event.is_some() && incomplete.interval.is_some() {
        return Err(Error::usage(
            "give either ⟦event⟧ or ⟦interval⟧; in an interval, an empty right end is right censoring",
        ));
    }
    if incomplete.is_marked && (incomplete.event.is_some() || incomplete.interval.is_some()) {
        return Err(Error::usage("⟦censored⟧ takes the place of ⟦event⟧ and ⟦interval⟧; give only one"));
    }
    match incomplete.window {
        Some((lower, upper)) if lower.partial_cmp(&upper) != Some(std::cmp::Ordering::Less) => {
            Err(Error::usage("⟦truncate⟧ needs its lower end below its upper end"))
        }
        _ => Ok(()),
    }
}

/// One end of each interval, with NaN where it is open.
fn ends(table: &Table, name: &str) -> Result<Numbers> {
    let mut ends = table.numbers(name)?;
    if ends.iter().any(|end| end.is_infinite()) {
        ends = Arc::new(ends.iter().map(|&end| if end.is_infinite() { f64::NAN } else { end }).collect());
    }
    Ok(ends)
}

/// The rows of a table as observations of one variable.
pub(crate) struct Observed<'a> {
    pub table: &'a Table,
    /// The column of the values, for messages.
    pub name: &'a str,
    pub observations: Observations,
}

impl<'a> Observed<'a> {
    /// With an interval, `values` are not used.
    pub fn new(
        table: &'a Table,
        name: &'a str,
        values: impl FnOnce() -> Result<Numbers>,
        incomplete: &Incomplete,
        counts: Option<Numbers>,
    ) -> Result<Self> {
        let (values, censoring) = match (&incomplete.interval, &incomplete.event) {
            (Some((left, right)), _) => (ends(table, left)?, Censoring::Interval(ends(table, right)?)),
            (None, Some(event)) => {
                let events = table.numbers(&incomplete.event_column().unwrap_or_default())?;
                if let Some(row) = events.iter().position(|&event| event * (1.0 - event) != 0.0) {
                    let code = number(events[row]);
                    let third = events
                        .iter()
                        .find(|&&other| other != events[row])
                        .and_then(|&second| events.iter().find(|&&other| other != events[row] && other != second));
                    let status = printable(event);
                    let advice = match third {
                        Some(_) => format!(
                            "if the codes are causes that compete, name one with ⟦cause⟧, in survival or with ⟦family=cox⟧ or fine_gray; to count them all as events, write {status} > 0"
                        ),
                        None => format!(
                            "write 1 for an observed value and 0 for a censored one, or give a condition such as {status} == {code}"
                        ),
                    };
                    return Err(table.error_in(row, event, format!("{code} is no event code; {advice}")));
                }
                let values = values()?;
                match (events.contains(&0.0), incomplete.is_left) {
                    (false, _) => (values, Censoring::None),
                    (true, false) => (values, Censoring::Right(events)),
                    (true, true) => {
                        let lower = |(&value, &event): (&f64, &f64)| if event == 0.0 { f64::NAN } else { value };
                        (Arc::new(values.iter().zip(events.iter()).map(lower).collect()), Censoring::Interval(values))
                    }
                }
            }
            (None, None) if incomplete.is_marked => match table.limits(name.trim_matches('`'))? {
                [lowers, uppers] if lowers[..] == uppers[..] => (lowers, Censoring::None),
                [lowers, uppers] if lowers.iter().all(|lower| !lower.is_nan()) => (
                    lowers,
                    Censoring::Right(Arc::new(uppers.iter().map(|upper| f64::from(!upper.is_nan())).collect())),
                ),
                [lowers, uppers] => (lowers, Censoring::Interval(uppers)),
            },
            (None, None) => (values()?, Censoring::None),
        };
        let entry = incomplete.entry.as_ref().map(|entry| table.numbers(entry)).transpose()?;
        let window = incomplete.window.unwrap_or((f64::NEG_INFINITY, f64::INFINITY));
        let observed = Self { table, name, observations: Observations { values, censoring, entry, window, counts } };
        observed.check_order()?;
        Ok(observed)
    }

    fn fail_where(&self, problem: impl Fn(usize) -> Option<String>) -> Result<()> {
        (0..self.observations.rows())
            .find_map(|row| Some(self.table.error_in(row, self.name, problem(row)?)))
            .map_or(Ok(()), Err)
    }

    fn check_order(&self) -> Result<()> {
        let rows = &self.observations;
        if let Censoring::Interval(uppers) = &rows.censoring {
            let swapped =
                |[left, right]: [String; 2]| format!("the left end {left} is above the right end {right}; swap them");
            self.fail_where(|row| {
                (rows.values[row] > uppers[row]).then(|| swapped([rows.values[row], uppers[row]].map(number)))
            })?;
        }
        if !rows.is_truncated() {
            return Ok(());
        }
        self.fail_where(|row| {
            let seen = rows.get(row);
            let is_censored = matches!(&rows.censoring, Censoring::Right(events) if events[row] == 0.0) || matches!(&rows.censoring, Censoring::Interval(uppers) if uppers[row] != rows.values[row]);
            let is_possible = seen.lower >= seen.after && seen.upper <= seen.until && (seen.lower < seen.upper || !is_censored) && seen.after < seen.until;
            let (value, after, until) = (number(seen.typical()), number(seen.after), number(seen.until));
if !is_possible && seen.lower < seen.after && seen.after > rows.window.0 {
return Some(format!("{value} is before this row's start at {after}, so it could not have been recorded; correct it, or leave it out with ⟦where⟧"));
}
            (!is_possible).then(|| format!("{value} could not have been recorded, because ⟦entry⟧ or ⟦truncate⟧ allows only {after} to {until}; correct it, or leave it out with ⟦where⟧"))
        })
    }

    /// Checks that `form` could have given every row. `trials` is a binomial's size in each.
    pub fn check_support(&self, form: Form, trials: impl Fn(usize) -> Option<f64>) -> Result<()> {
        let (family, has_zeros) = (form.family, form.wrappers.zero.is_some());
        let (rows, support) =
            (&self.observations, if form.wrappers.shift { Support::Real } else { form.law().support() });
        let (least, greatest) = range(&rows.values);
        if support != Support::Count
            && !matches!(rows.censoring, Censoring::Interval(_))
            && support.contains(least)
            && support.contains(greatest)
        {
            return Ok(());
        }
        let (low, high) = support.domain().ends();
        for row in 0..rows.rows() {
            let (seen, most) = (rows.get(row), trials(row).unwrap_or(high));
            let is_possible = match (seen.is_exact(), support) {
                (true, _) => support.contains(seen.lower) || (has_zeros && seen.lower == 0.0),
                (false, Support::Count) => {
                    seen.upper >= 0.0 && seen.upper.floor() > seen.lower.floor() && seen.lower < most
                }
                (false, _) if matches!(rows.censoring, Censoring::Right(_)) && seen.lower < low => false,
                (false, _) => seen.upper > low && seen.lower < high,
            };
            let fault =
                |problem: String| self.table.error_in(row, self.name, format!("{} {problem}", number(seen.typical())));
            if !is_possible {
                let is_zero = seen.is_exact() && seen.lower == 0.0;
                let zeros = if is_zero { "give zeros a chance of their own with ⟦zero=hurdle⟧, " } else { "" };
                let cause = format!("is outside the support of {family}, which needs {}", support.description());
                return Err(fault(cause)
                    .advising(format!("{zeros}correct it, leave it out with ⟦where⟧, or choose another family")));
            } else if seen.is_exact() && seen.lower > most {
                return Err(fault(format!("is more than the {} trials", number(most))));
            } else if support == Support::Count && seen.is_exact() && seen.lower == seen.after {
                return Err(fault(
                    "could not have been recorded, because counts must be above the lower truncation".into(),
                ));
            }
        }
        Ok(())
    }

    /// Which rows exceed a threshold.
    pub fn exceeding(&self, threshold: f64) -> Result<Vec<bool>> {
        let rows = &self.observations;
        let straddles = |row: usize| !(rows.get(row).lower >= threshold || rows.get(row).upper <= threshold);
        let cause = format!("this censored value may lie on either side of the threshold {}", number(threshold));
        self.fail_where(|row| straddles(row).then(|| format!("{cause}; leave such rows out with ⟦where⟧")))?;
        Ok((0..rows.rows()).map(|row| rows.get(row).upper > threshold).collect())
    }
}
