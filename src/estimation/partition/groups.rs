//! The same work for each group of rows, in parallel.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use rustc_hash::FxHashMap;

use super::Size;
use super::disk::Loaded;
use super::selection::{Account, Reading, Selection};
use super::source::Source;
use super::spilled_groups::each_group;
use crate::message::{Error, ErrorKind, Result};
use crate::numeric::parallel::{BLOCK_ROWS, overlapped, threads};
use crate::options::Options;
use crate::progress::Observer;
use crate::table::{Labels, MISSING_CODE, Remarks, Table, sort_levels};

/// Each group's name, with its result or why its data cannot be used.
pub(crate) type Outcomes<T> = Vec<(String, Result<T>)>;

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

    /// A counting sort. The places are kept small, so that those of many levels stay in the cache.
    fn sorted(labels: &Labels) -> Self {
        let rows = || (0..).zip(labels.codes.iter()).filter(|&(_, &code)| code != MISSING_CODE);
        let (mut places, mut total) = (vec![0u32; labels.levels.len()], 0);
        rows().for_each(|(_, &code)| places[code as usize] += 1);
        let span = |place: &mut u32| {
            let start = total;
            total += std::mem::replace(place, start);
            start as usize..total as usize
        };
        let spans = places.iter_mut().map(span).collect();
        let mut order = vec![0; total as usize];
        for (row, &code) in rows() {
            let place = &mut places[code as usize];
            order[*place as usize] = row;
            *place += 1;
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
pub(crate) type Work<'a, T> = &'a (dyn Fn(Table, Reading, &Options) -> Result<T> + Sync);

/// Makes of a group's name and outcome what is to be kept, on the thread that worked it out.
pub(crate) type Pack<'a, T, P> = &'a (dyn Fn(String, Result<T>) -> P + Sync);

/// Where the groups' outcomes go, in order.
pub(crate) struct Sink<'a, T, P> {
    pack: Pack<'a, T, P>,
    take: &'a mut dyn FnMut(P) -> Result<()>,
    has_usable: bool,
    error: Option<Error>,
}

impl<'a, T, P> Sink<'a, T, P> {
    pub fn new(pack: Pack<'a, T, P>, take: &'a mut dyn FnMut(P) -> Result<()>) -> Self {
        Self { pack, take, has_usable: false, error: None }
    }

    pub fn put(&mut self, name: String, outcome: Result<T>) -> Result<()> {
        self.put_packed(outcome.as_ref().err().cloned(), (self.pack)(name, outcome))
    }

    fn put_packed(&mut self, error: Option<Error>, packed: P) -> Result<()> {
        self.has_usable |= error.is_none();
        // An option that suits no group is the user's slip; one that fails for some names a level that they lack.
        self.error = self.error.take().into_iter().chain(error).min_by_key(|error| error.kind() != ErrorKind::Usage);
        (self.take)(packed)
    }

    /// It is an error if no group's data could be used.
    pub fn close(&mut self, source: &Source, account: Account, mut remarks: Remarks) -> Result<Remarks> {
        account.tell(&source.reader.origin, &mut remarks)?;
        remarks.extend(source.worker.requirements.remarks.clone());
        self.error.take().filter(|_| !self.has_usable).map_or(Ok(remarks), Err)
    }
}

/// Everything that `run` puts in a sink.
pub(crate) fn collected<T, R>(
    run: impl FnOnce(&mut Sink<T, (String, Result<T>)>) -> Result<R>,
) -> Result<(Outcomes<T>, R)> {
    let mut outcomes = Vec::new();
    let rest = run(&mut Sink::new(&|name, outcome| (name, outcome), &mut |outcome| {
        outcomes.push(outcome);
        Ok(())
    }))?;
    Ok((outcomes, rest))
}

pub(crate) fn each<T, P: Send>(
    mut source: Source,
    by: &str,
    options: &Options,
    work: Work<T>,
    sink: &mut Sink<T, P>,
) -> Result<Remarks> {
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
            each_in(table, &worker.selection, (by, None), &quiet, work, sink)?;
            sink.close(&source, account, remarks)
        }
        Loaded::Spilled(rows) => {
            let limits = (&worker, &source.room, worker.obstacle_on_disk(&source.reader, options));
            each_group((&rows, &rows.groups(by)?), limits, by, &quiet, work, sink)?;
            sink.close(&source, rows.account, remarks)
        }
    }
}

/// For rows that are filtered already. `places` gives the groups' order, if they are some of many.
pub(crate) fn each_in<T, P: Send>(
    mut table: Table,
    selection: &Selection,
    (by, places): (&str, Option<&FxHashMap<&str, usize>>),
    options: &Options,
    work: Work<T>,
    sink: &mut Sink<T, P>,
) -> Result<()> {
    const LONGEST_RUN: usize = 32;
    const RUNS_PER_THREAD: usize = 24;
    let labels = table.column(by)?.labels();
    if u32::try_from(table.rows()).is_err() {
        return Err(table.origin.error("⟦by⟧ takes at most four billion rows at once; lower ⟦memory⟧"));
    }
    let members = Members::new(&labels);
    let keeps_order = labels.keeps_order();
    let levels = labels.levels;
    drop(labels.codes);
    if selection.needs.iter().filter(|need| need.name == by).count() == 1 {
        table.remove(by);
    }
    let mut codes: Vec<(usize, &String)> =
        levels.iter().enumerate().filter(|&(code, _)| !members.spans[code].is_empty()).collect();
    if let Some(places) = places {
        codes.sort_by_key(|(_, level)| places.get(level.as_str()));
    } else if !keeps_order {
        sort_levels(&mut codes, |(_, level)| level);
    }
    let quiet = Options { observer: Observer::default(), plots: false, ..options.clone() };
    let pack = sink.pack;
    let group = |&(code, level): &(usize, &String)| {
        crate::supervision::checkpoint();
        let mut rows = table.gather(members.rows(code));
        let reading = selection
            .complete(&mut rows, Account::default())
            .and_then(|account| Reading::new(account, selection, &table.origin, Remarks::default()));
        // Handing a small group's work to other threads, which have groups of their own, takes longer than doing it.
        let is_small = rows.rows() < BLOCK_ROWS && codes.len() >= RUNS_PER_THREAD * threads();
        let worked = || reading.and_then(|reading| work(rows, reading, &quiet));
        let outcome = if is_small { crate::supervision::alone(worked) } else { worked() };
        (outcome.as_ref().err().cloned(), pack(level.clone(), outcome))
    };
    let runs: Vec<_> = codes.chunks((codes.len() / (RUNS_PER_THREAD * threads())).clamp(1, LONGEST_RUN)).collect();
    let done = AtomicU64::new(0);
    let run = |index: usize| {
        let (packed, count): (Vec<_>, _) = (runs[index].iter().map(group).collect(), runs[index].len() as u64);
        options.observer.tell("groups", done.fetch_add(count, Ordering::Relaxed) + count, Some(codes.len() as u64));
        packed
    };
    overlapped(runs.len(), RUNS_PER_THREAD, run, |packed| {
        packed.into_iter().try_for_each(|(error, packed)| sink.put_packed(error, packed))
    })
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
