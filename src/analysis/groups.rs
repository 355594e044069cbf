//! The same work for each group of rows, in parallel.

use rustc_hash::FxHashMap;

use super::conclude::blank_fit;
use super::job::Recipe;
use super::problem::Opened;
use super::selection::{Account, Reading, Selection};
use crate::options::Options;
use crate::progress::Observer;
use crate::result::{Fit, Groups, SCHEMA, Status};
use crate::table::{MISSING_CODE, Remarks, Table, sort_levels};
use crate::words::count;
use crate::{Error, ErrorKind, Result};

/// Each group's name, with its result or why its data cannot be used.
pub(super) type Outcomes<T> = Vec<(String, Result<T>)>;

pub(super) fn each<R: Recipe + ?Sized, T: Send>(
    opened: Opened<R>,
    by: &str,
    options: &Options,
    work: impl Fn(&R, Table, &Selection, Reading, &Options) -> Result<T> + Sync,
) -> Result<(String, Outcomes<T>, Remarks)> {
    let Opened { mut reader, selection, recipe } = opened;
    let (mut table, mut remarks) = reader.load(&selection.needs)?;
    let mut account = selection.filter(&mut table)?;
    let labels = table.column(by)?.labels();
    // A counting sort: `ends` goes from each group's start to its end as its rows are placed.
    let mut ends = vec![0; labels.levels.len() + 1];
    let runs = || labels.codes.chunk_by(u32::eq).map(|run| (run[0], run.len()));
    runs().filter(|run| run.0 != MISSING_CODE).for_each(|(code, rows)| ends[code as usize + 1] += rows);
    (1..ends.len()).for_each(|code| ends[code] += ends[code - 1]);
    let (starts, mut sorted) = (ends.clone(), vec![0u32; ends[labels.levels.len()]]);
    let mut rows =
        0..u32::try_from(table.rows()).map_err(|_| table.origin.error("--by takes at most four billion rows"))?;
    for (code, length) in runs() {
        if let Some(end) = ends.get_mut(code as usize) {
            sorted[*end..][..length].iter_mut().zip(rows.clone()).for_each(|(place, row)| *place = row);
            *end += length;
        }
        rows.start += length as u32;
    }
    (account.kept, account.dropped) = (sorted.len(), account.dropped + table.rows() - sorted.len());
    account.tell(&table.origin, &mut remarks)?;
    remarks.extend(recipe.remarks());

    let mut codes: Vec<(usize, &String)> =
        labels.levels.iter().enumerate().filter(|&(code, _)| ends[code] > starts[code]).collect();
    sort_levels(&mut codes, |(_, level)| level);
    let quiet = Options { observer: Observer::default(), plots: false, ..options.clone() };
    let group = |index: usize| {
        let (code, level) = codes[index];
        let mut rows = table.gather(sorted[starts[code]..ends[code]].iter().map(|&row| row as usize).collect());
        let reading = selection
            .complete(&mut rows, Account::default())
            .and_then(|account| Reading::new(account, &table.origin, Remarks::default()));
        (level.clone(), reading.and_then(|reading| work(&recipe, rows, &selection, reading, &quiet)))
    };
    let outcomes = options.observer.map("groups", codes.len(), group);
    // An option that suits no group is the user's slip; one that fails for some names a level that they lack.
    if outcomes.iter().all(|outcome| outcome.1.is_err())
        && let Some(error) = outcomes
            .iter()
            .filter_map(|outcome| outcome.1.as_ref().err())
            .min_by_key(|error| error.kind() != ErrorKind::Usage)
    {
        return Err(error.clone());
    }
    Ok((by.into(), outcomes, remarks))
}

pub(super) fn unusable(error: &Error, options: &Options) -> Fit {
    Fit { status: Status::Unusable, message: Some(error.to_string()), ..blank_fit(String::new(), options) }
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
