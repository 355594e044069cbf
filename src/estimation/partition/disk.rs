//! Rows in memory while they fit under the cap, and past it in a temporary file.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use sysinfo::{ProcessRefreshKind, ProcessesToUpdate};

use super::query::{Answer, Query};
use super::sample::draw;
use super::selection::{Account, Reading};
use super::store::Store;
use super::worker::Worker;
use super::{Location, Partition, Plan, Rows, Size};
use crate::message::{Error, Result};
use crate::numeric::parallel::{reduce, threads};
use crate::supervision::alone;
use crate::table::{Extent, Gathering, Origin, Remarks, Scope, Spill, Table};

/// A smaller sample would give poor starts, whatever the cap on memory.
const MIN_SAMPLE_ROWS: usize = 2000;
const MEGABYTE: u64 = 1 << 20;
/// The program, its readers' buffers and the sample.
const RESERVE: u64 = 48 * MEGABYTE;
pub(crate) const SAMPLE_ROWS: usize = 65_536;

/// How many rows a fit may hold.
pub(crate) struct Room {
    given: Option<u64>,
    row_bytes: u64,
}

/// What `ulimit -v` and `ulimit -d` leave for rows. They count addresses that are reserved and never used: the program's own,
/// each thread's stack and arena, and the spare half of a growing column.
#[cfg(unix)]
fn address_limit() -> Option<u64> {
    use rustix::process::{Resource, getrlimit};
    const PROGRAM: u64 = 128 * MEGABYTE;
    const THREAD: u64 = 72 * MEGABYTE;
    let limit = [Resource::As, Resource::Data].into_iter().filter_map(|resource| getrlimit(resource).current).min()?;
    Some((limit.saturating_sub(PROGRAM + THREAD * threads() as u64) / 2).max(RESERVE))
}

#[cfg(not(unix))]
fn address_limit() -> Option<u64> {
    None
}

/// Three quarters of what the machine, the container, the batch job or `ulimit` allows.
fn default_cap() -> u64 {
    static CAP: OnceLock<u64> = OnceLock::new();
    *CAP.get_or_init(|| {
        let mut system = sysinfo::System::new();
        system.refresh_memory();
        // A container limits the root of the control groups, and Slurm and systemd the group of this process.
        let own = sysinfo::get_current_pid().ok().and_then(|pid| {
            system.refresh_processes_specifics(ProcessesToUpdate::Some(&[pid]), false, ProcessRefreshKind::nothing());
            system.process(pid)?.cgroup_limits()
        });
        let groups = [system.cgroup_limits(), own].into_iter().flatten().map(|limits| limits.total_memory);
        let least = groups.chain([system.total_memory()]).chain(address_limit()).filter(|&limit| limit > 0).min();
        least.map_or(u64::MAX, |limit| limit / 4 * 3)
    })
}

impl Room {
    pub fn new(given: Option<u64>, worker: &Worker) -> Self {
        let columns: rustc_hash::FxHashSet<&str> =
            worker.selection.needs.iter().map(|need| need.name.as_str()).collect();
        Self { given, row_bytes: 10 * columns.len() as u64 + 8 * worker.requirements.working_columns as u64 }
    }

    fn bytes(&self) -> u64 {
        let cap = self.given.unwrap_or_else(default_cap);
        cap.saturating_sub(RESERVE).max(cap / 4)
    }

    pub fn holds(&self, rows: usize) -> bool {
        let bytes = rows as u64 * self.row_bytes;
        // A small table need not wait for the system to be asked.
        (self.given.is_none() && bytes < 16 * MEGABYTE) || bytes <= self.bytes()
    }

    pub fn refusal(&self, obstacle: &str) -> Error {
        let cap = self.given.unwrap_or_else(default_cap).div_ceil(MEGABYTE);
        Error::usage(format!(
            "{obstacle} needs all the rows at once, and they do not fit in {cap} MB; raise ⟦memory⟧, or do without it"
        ))
    }

    pub(crate) fn sample_rows(&self) -> usize {
        (((self.bytes() / 4 * 3).min(24 * MEGABYTE) / self.row_bytes) as usize).clamp(MIN_SAMPLE_ROWS, SAMPLE_ROWS)
    }
}

pub(crate) enum Loaded {
    /// As they were read; `None` if there are none.
    Memory(Option<Table>),
    Spilled(Spilled),
}

/// Rows that were prepared and stored.
pub(crate) struct Spilled {
    pub(crate) file: Spill,
    pub(crate) blocks: Vec<Extent>,
    pub account: Account,
    pub size: Size,
}

/// Runs a mapping on each block in any thread, and hands its results on in order.
pub(crate) type Fold<'a> =
    &'a mut dyn FnMut(&(dyn Fn(Table) -> Result<Block> + Sync), &mut (dyn FnMut(Block) + Send)) -> Result<()>;

pub(crate) enum Block {
    Read(Table),
    Stored(Account, Size, Option<Extent>),
}

/// `prepare` chooses the rows of each block that is stored, and `check` is told how many are stored so far.
pub(crate) fn load(
    origin: &std::sync::Arc<Origin>,
    room: &Room,
    expected_rows: usize,
    prepare: &(dyn Fn(&mut Table) -> Result<(Account, Size)> + Sync),
    check: &(dyn Fn(usize) -> Result<()> + Sync),
    fold: Fold,
) -> Result<Loaded> {
    let (file, failure) = (OnceLock::new(), OnceLock::new());
    let is_spilling = AtomicBool::new(!room.holds(expected_rows / 2));
    let store = |mut block: Table| {
        check(0)?;
        block.scope = Scope::Partition;
        let (account, size) = prepare(&mut block)?;
        let file = file.get_or_init(|| Spill::new(origin.clone())).as_ref().map_err(Error::clone)?;
        Ok(Block::Stored(account, size, (block.rows() > 0).then(|| file.write(&block)).transpose()?))
    };
    let ample = Some(expected_rows + expected_rows / 16).filter(|&rows| room.holds(rows));
    let (mut held, mut account, mut size, mut blocks) =
        (Gathering::expecting(ample.unwrap_or(0)), Account::default(), Size::default(), Vec::new());
    let mut record = |block: Block| {
        if let Block::Stored(more, part, extent) = block {
            account.merge(more);
            size = size.plus(part);
            blocks.extend(extent);
        }
        check(size.rows)
    };
    let mut take = |block: Block| {
        let Block::Read(block) = block else { return record(block) };
        held.push(block);
        if room.holds(held.rows()) && !is_spilling.load(Ordering::Relaxed) {
            return Ok(());
        }
        is_spilling.store(true, Ordering::Relaxed);
        std::mem::take(&mut held).finish().iter().flat_map(Table::pieces).try_for_each(|piece| record(store(piece)?))
    };
    let map = |block: Table| match failure.get() {
        Some(error) => Err(Error::clone(error)),
        None if is_spilling.load(Ordering::Relaxed) && block.is_one_piece() => store(block),
        None => {
            // While the block is in the cache.
            block.survey();
            Ok(Block::Read(block))
        }
    };
    let read = fold(&map, &mut |block| {
        if let (None, Err(error)) = (failure.get(), take(block)) {
            failure.get_or_init(|| error);
        }
    });
    failure.into_inner().map_or(read, Err)?;
    Ok(match file.into_inner().transpose()? {
        Some(file) => Loaded::Spilled(Spilled { file, blocks, account, size }),
        None => Loaded::Memory(held.finish()),
    })
}

impl Spilled {
    /// The prepared rows, if they fit after all, or else a sample of them.
    pub fn into_table(self, worker: &Worker, room: &Room, remarks: Remarks) -> Result<(Table, Reading)> {
        let origin = self.file.origin.clone();
        let reading = Reading::new(self.account.clone(), &worker.selection, &origin, remarks)?;
        if room.holds(self.size.rows) && self.size.trimmed == 0 {
            let mut table = self.file.read(&self.blocks)?.ok_or_else(|| origin.error("there are no data rows"))?;
            table.scope = Scope::Whole;
            return Ok((table, reading));
        }
        let all = Store::new(OnDisk { rows: self, most_bytes: room.bytes() / 8 / threads() as u64 }, worker);
        let (table, store) = draw(worker, all, &origin, room.sample_rows())?;
        Ok((table, Reading { store, ..reading }))
    }

    /// Runs of blocks, each of about so many bytes.
    pub(crate) fn partitions(&self, bytes: u64) -> Vec<&[Extent]> {
        let (mut left, mut partitions) = (self.blocks.as_slice(), Vec::new());
        while !left.is_empty() {
            let sums = left.iter().scan(0, |sum, block| Some(std::mem::replace(sum, *sum + block.end - block.start)));
            let count = sums.take_while(|&before| before < bytes).count();
            partitions.extend(left.split_off(..count.max(1)));
        }
        partitions
    }
}

struct OnDisk {
    rows: Spilled,
    /// Of one partition of a wide model.
    most_bytes: u64,
}

impl Rows for OnDisk {
    fn fold(&self, model: &dyn Partition, query: &Query) -> Result<Answer> {
        let plan = <dyn Plan>::of(model)?;
        // A partition fits in a core's cache, unless its own matrix of sums would then cost more than its rows.
        let partitions = self.rows.partitions((8 * query.width().pow(2) as u64).min(self.most_bytes).max(MEGABYTE / 2));
        let answer = |some: std::ops::Range<usize>| {
            let table = self.rows.file.read(&partitions[some].concat())?;
            table.map_or(Ok(Answer::default()), |table| alone(|| plan.answer(table, query)))
        };
        reduce(0..partitions.len(), 1, &answer, &|first: Result<Answer>, second| Ok(first?.plus(second?)))
    }

    fn size(&self, _: Size) -> Size {
        self.rows.size
    }

    fn place(&self) -> Location {
        Location::Disk
    }
}
