//! Groups of spilled rows: as many at a time as fit in memory, and a group that does not fit as partitions of its own.

use rustc_hash::FxHashMap;

use super::disk::{Loaded, Room, Spilled, load};
use super::groups::{Sink, Work, each_in};
use super::selection::{Account, Reading};
use super::worker::Worker;
use crate::message::Result;
use crate::options::Options;
use crate::supervision::attempt;
use crate::table::{Gathering, Remarks, Scope, Table, sort_levels};

const PARTITION_BYTES: u64 = 1 << 20;

impl Spilled {
    /// Visits the rows of the groups that are wanted, in order.
    fn visit(&self, by: &str, wants: impl Fn(&str) -> bool, mut visit: impl FnMut(Table) -> Result<()>) -> Result<()> {
        for blocks in self.partitions(PARTITION_BYTES) {
            crate::supervision::checkpoint();
            let Some(table) = self.file.read(blocks)? else { continue };
            let labels = table.column(by)?.labels();
            let wanted: Vec<bool> = labels.levels.iter().map(|level| wants(level)).collect();
            visit(table.extract(
                (0..table.rows()).filter(|&row| wanted.get(labels.codes[row] as usize) == Some(&true)).collect(),
            ))?;
        }
        Ok(())
    }

    /// Each group's name and number of rows, in order.
    pub fn groups(&self, by: &str) -> Result<Vec<(String, usize)>> {
        let mut sizes = FxHashMap::<String, usize>::default();
        self.visit(
            by,
            |_| true,
            |table| {
                let labels = table.column(by)?.labels();
                let mut counts = vec![0; labels.levels.len()];
                labels.codes.iter().for_each(|&code| counts[code as usize] += 1);
                for (level, count) in labels.levels.iter().zip(counts) {
                    *sizes.entry(level.clone()).or_default() += count;
                }
                Ok(())
            },
        )?;
        let mut groups: Vec<_> = sizes.into_iter().collect();
        sort_levels(&mut groups, |group| &group.0);
        Ok(groups)
    }
}

pub(crate) fn each_group<T, P: Send>(
    (rows, groups): (&Spilled, &[(String, usize)]),
    (worker, room, obstacle): (&Worker, &Room, Option<&str>),
    by: &str,
    options: &Options,
    work: Work<T>,
    sink: &mut Sink<T, P>,
) -> Result<()> {
    if let Some(obstacle) = obstacle.filter(|_| groups.iter().any(|group| !room.holds(group.1))) {
        return Err(room.refusal(obstacle));
    }
    let mut left = groups;
    while let Some((name, _)) = left.first() {
        let sums = left.iter().scan(0, |sum, group| Some(std::mem::replace(sum, *sum + group.1) + group.1));
        let count = sums.take_while(|&rows| room.holds(rows)).count();
        let batch = left.split_off(..count.max(1)).unwrap_or_default();
        if count == 0 {
            let table = large_group(rows, worker, room, by, name);
            sink.put(name.clone(), table.and_then(|(table, reading)| attempt(|| work(table, reading, options))))?;
            continue;
        }
        let places: FxHashMap<&str, usize> = batch.iter().map(|group| group.0.as_str()).zip(0..).collect();
        let mut held = Gathering::default();
        rows.visit(
            by,
            |level| places.contains_key(level),
            |table| {
                held.push(table);
                Ok(())
            },
        )?;
        if let Some(mut table) = held.finish() {
            table.scope = Scope::Whole;
            each_in(table, &worker.selection, (by, Some(&places)), options, work, sink)?;
        }
    }
    Ok(())
}

fn large_group(rows: &Spilled, worker: &Worker, room: &Room, by: &str, name: &str) -> Result<(Table, Reading)> {
    let origin = &rows.file.origin;
    let prepare = |block: &mut Table| worker.complete(block, Account::default());
    let loaded = load(origin, room, usize::MAX >> 24, &prepare, &|_| Ok(()), &mut |map, merge| {
        rows.visit(by, |level| level == name, |table| map(table).map(&mut *merge))
    })?;
    let Loaded::Spilled(spilled) = loaded else { return Err(origin.error("there are no data rows")) };
    spilled.into_table(worker, room, Remarks::default())
}
