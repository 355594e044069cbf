//! The same work for each group of rows, in parallel.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::conclude::blank_fit;
use super::partitioned::{self, Loaded};
use super::selection::{Account, Reading, Selection};
use super::source::Source;
use crate::options::Options;
use crate::partition::Size;
use crate::progress::Observer;
use crate::result::{Fit, Groups, SCHEMA, Status};
use crate::table::{Labels, MISSING_CODE, Remarks, Table, sort_levels};
use crate::words::count;
use crate::{Error, ErrorKind, Result};

/// Each group's name, with its result or why its data cannot be used.
pub(super) type Outcomes<T> = Vec<(String, Result<T>)>;

/// The rows of each level of a column.
struct Members {
    /// Each level's places in `order`, or its very rows if there is no `order`.
    spans: Vec<Range<usize>>,
    order: Option<Vec<u32>>,
}

impl Members {
    fn new(labels: &Labels) -> Self {
        Self::adjacent(labels).unwrap_or_else(|| Self::sorted(labels))
    }

    /// `None` unless each level's rows stand together, as they do in most files.
    fn adjacent(labels: &Labels) -> Option<Self> {
        let (mut spans, mut start) = (vec![0..0; labels.levels.len()], 0);
        for run in labels.codes.chunk_by(u32::eq) {
            if let Some(span) = spans.get_mut(run[0] as usize) {
                if span.end > 0 {
                    return None;
                }
                *span = start..start + run.len();
            }
            start += run.len();
        }
        Some(Self { spans, order: None })
    }

    /// A counting sort: each span starts empty at its place, and grows as its rows are met.
    fn sorted(labels: &Labels) -> Self {
        let rows = || (0..).zip(labels.codes.iter()).filter(|&(_, &code)| code != MISSING_CODE);
        let (mut spans, mut total) = (vec![0..0; labels.levels.len()], 0);
        rows().for_each(|(_, &code)| spans[code as usize].end += 1);
        for span in &mut spans {
            (*span, total) = (total..total, total + span.end);
        }
        let mut order = vec![0; total];
        for (row, &code) in rows() {
            let span = &mut spans[code as usize];
            order[span.end] = row;
            span.end += 1;
        }
        Self { spans, order: Some(order) }
    }

    fn rows(&self, code: usize) -> Vec<usize> {
        let span = self.spans[code].clone();
        match &self.order {
            Some(order) => order[span].iter().map(|&row| row as usize).collect(),
            None => span.collect(),
        }
    }
}

/// What is done with one group's rows.
pub(super) type Work<'a, T> = &'a (dyn Fn(Table, &Selection, Reading, &Options) -> Result<T> + Sync);

pub(super) fn each<T: Send>(
    mut source: Source,
    by: &str,
    options: &Options,
    work: Work<T>,
) -> Result<(Outcomes<T>, Remarks)> {
    let (worker, quiet) = (source.worker.clone(), options.clone().plots(false));
    let filter = |table: &mut Table| {
        let account = worker.selection.filter(table)?.of_groups(table, by)?;
        Ok((account, Size { rows: table.rows(), ..Size::default() }))
    };
    let (loaded, remarks) = source.load(&filter, None)?;
    match loaded {
        Loaded::Memory(table) => {
            let mut table = source.reader.settled(table, &worker.selection.needs)?;
            let account = filter(&mut table)?.0;
            concluded(&source, account, each_in(table, &worker.selection, by, &quiet, work)?, remarks)
        }
        Loaded::Spilled(rows) => {
            let limits = (&worker, &source.room, worker.obstacle(&source.reader, options));
            let outcomes = partitioned::each_group((&rows, &rows.groups(by)?), limits, by, &quiet, work)?;
            concluded(&source, rows.account, outcomes, remarks)
        }
    }
}

/// For rows that are filtered already.
pub(super) fn each_in<T: Send>(
    mut table: Table,
    selection: &Selection,
    by: &str,
    options: &Options,
    work: Work<T>,
) -> Result<Outcomes<T>> {
    let labels = table.column(by)?.labels();
    if u32::try_from(table.rows()).is_err() {
        return Err(table.origin.error("⟦by⟧ takes at most four billion rows at once; lower ⟦memory⟧"));
    }
    let members = Members::new(&labels);
    let (levels, keeps_order) = (labels.levels, labels.keeps_order);
    drop(labels.codes);
    if selection.needs.iter().filter(|need| need.name == by).count() == 1 {
        table.remove(by);
    }
    let mut codes: Vec<(usize, &String)> =
        levels.iter().enumerate().filter(|&(code, _)| !members.spans[code].is_empty()).collect();
    if !keeps_order {
        sort_levels(&mut codes, |(_, level)| level);
    }
    let quiet = Options { observer: Observer::default(), plots: false, ..options.clone() };
    let group = |index: usize| {
        let (code, level) = codes[index];
        let mut rows = table.gather(members.rows(code));
        let reading = selection
            .complete(&mut rows, Account::default())
            .and_then(|account| Reading::new(account, &table.origin, Remarks::default()));
        (level.clone(), reading.and_then(|reading| work(rows, selection, reading, &quiet)))
    };
    Ok(options.observer.map("groups", codes.len(), group))
}

pub(super) fn concluded<T>(
    source: &Source,
    account: Account,
    outcomes: Outcomes<T>,
    mut remarks: Remarks,
) -> Result<(Outcomes<T>, Remarks)> {
    account.tell(&source.reader.origin, &mut remarks)?;
    remarks.extend(source.worker.recipe.remarks());
    // An option that suits no group is the user's slip; one that fails for some names a level that they lack.
    if outcomes.iter().all(|outcome| outcome.1.is_err())
        && let Some(error) = outcomes
            .iter()
            .filter_map(|outcome| outcome.1.as_ref().err())
            .min_by_key(|error| error.kind() != ErrorKind::Usage)
    {
        return Err(error.clone());
    }
    Ok((outcomes, remarks))
}

pub(super) fn unusable(error: &Error, options: &Options) -> Fit {
    Fit { status: Status::Unusable, message: Some(error.clone().into_message()), ..blank_fit(String::new(), options) }
}

/// Says once what the groups' own fits say, however many they are.
pub(super) fn summarise<'a>(fits: impl Iterator<Item = &'a Fit> + Clone, noun: &str, remarks: &mut Remarks) {
    const SHOWN: usize = 5;
    let dropped: FxHashMap<Option<&str>, usize> =
        fits.clone().filter(|fit| fit.dropped > 0).map(|fit| (fit.group(), fit.dropped)).collect();
    if !dropped.is_empty() {
        remarks.notes.push(format!(
            "dropped {} for a missing value, in {}",
            count(dropped.values().sum(), "row"),
            count(dropped.len(), "group")
        ));
    }
    let mut troubles = fits.flat_map(|fit| fit.message.iter().chain(&fit.warnings).map(move |trouble| (fit, trouble)));
    let name = |fit: &Fit| {
        crate::words::printable(
            &fit.group()
                .into_iter()
                .chain(fit.family.filter(|_| noun != "group").map(|family| family.name()))
                .collect::<Vec<_>>()
                .join(", "),
        )
    };
    remarks.warnings.extend(troubles.by_ref().take(SHOWN).map(|(fit, trouble)| format!("{}: {trouble}", name(fit))));
    remarks.warnings.extend(
        Some(troubles.count())
            .filter(|&more| more > 0)
            .map(|more| format!("and {more} more; each {noun} has its own in the JSON output")),
    );
}

pub(super) fn gathered(by: String, outcomes: Outcomes<Fit>, mut remarks: Remarks, options: &Options) -> Groups {
    let fit = |(group, outcome): (String, Result<Fit>)| Fit {
        group: Some(group),
        ..outcome.unwrap_or_else(|error| unusable(&error, options))
    };
    let groups: Vec<Fit> = outcomes.into_iter().map(fit).collect();
    summarise(groups.iter(), "group", &mut remarks);
    let figures = if options.plots { crate::figures::groups(&by, &groups) } else { Vec::new() };
    Groups { schema: SCHEMA, by, groups, warnings: remarks.warnings, notes: remarks.notes, figures }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn levels_get_their_rows_whether_or_not_these_stand_together() {
        let rows = |text: &str| {
            let labels = Labels::of_text(text.split(' ').map(|cell| (cell != "NA").then_some(cell)));
            let members = Members::new(&labels);
            (0..labels.levels.len()).map(|code| members.rows(code)).collect::<Vec<_>>()
        };
        assert_eq!(rows("a a NA b NA c c"), [vec![0, 1], vec![3], vec![5, 6]]);
        assert_eq!(rows("a b NA a c b b"), [vec![0, 3], vec![1, 5, 6], vec![4]]);
    }
}
