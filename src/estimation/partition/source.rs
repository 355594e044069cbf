//! Where a fit's rows come from: an open table, and which of its rows and columns are used.

use std::sync::{Arc, Mutex};

use super::disk::{Loaded, Room, load};
use super::selection::{Account, Reading, Selection};
use super::stream::{self, Census};
use super::worker::{Requirements, Worker};
use super::{Size, cluster};
use crate::formula::expr::Syntax;
use crate::formula::split_at_commas;
use crate::message::Result;
use crate::options::Options;
use crate::table::{Data, Executors, Incomplete, Need, Reader, Remarks, Role, Table};

pub(crate) struct Source {
    pub reader: Reader,
    pub worker: Worker,
    pub room: Room,
    pub executors: Option<Arc<dyn Executors>>,
}

impl Source {
    /// `names` are those that the header probably has. `require` is given the columns that options use.
    pub fn open(
        data: &Data,
        names: Vec<String>,
        rereadable: bool,
        by: Option<&str>,
        require: impl FnOnce(&Reader, &[&str]) -> Result<Requirements>,
    ) -> Result<Self> {
        let filter = Selection::parse_filter(data)?;
        let Incomplete { event, interval, entry, .. } = &data.incomplete;
        let named = [&data.weights, &data.sigma, &data.folds, event, entry].into_iter().flatten();
        let by_parts = Vec::from_iter(by.into_iter().flat_map(split_at_commas).map(|part| part.trim_matches('`')));
        let mut others: Vec<&str> = named.map(String::as_str).chain(by).collect();
        others.extend(interval.iter().flat_map(|(left, right)| [left.as_str(), right.as_str()]));
        let expressions: Vec<Syntax> = others.iter().filter_map(|other| Syntax::parse(other).ok()).collect();
        let mut within: Vec<&str> = expressions.iter().flat_map(|syntax| syntax.names(syntax.root())).collect();
        within.retain(|name| !others.contains(name));
        let mut expected: Vec<&str> =
            names.iter().map(String::as_str).chain(others.iter().chain(&within).copied()).collect();
        let cluster_names = [true, false].map(|is_column| data.cluster_columns(|_| is_column)).concat();
        expected.extend(&by_parts);
        expected.extend(cluster_names.iter().map(String::as_str));
        expected.extend(filter.iter().flat_map(|filter| filter.names(filter.root())));
        let reader = Reader::open(data, &expected, rereadable)?;
        if others.iter().any(|other| !reader.has(other)) {
            others.extend(within);
        }
        let crossed = by.filter(|by| by_parts.len() > 1 && !reader.has(by));
        others.extend(crossed.iter().flat_map(|_| &by_parts));
        let cluster = data.cluster_columns(|name| reader.has(name));
        others.extend(cluster.iter().map(String::as_str));
        let requirements = Arc::new(require(&reader, &others)?);
        let mut selection = Selection::new(data, &reader, requirements.needs.clone())?;
        let groupings = if crossed.is_some() { by_parts } else { Vec::from_iter(by) };
        selection.needs.extend(groupings.iter().map(|&name| Need::new(name, Role::Label)));
        selection.crossed = crossed.map(|name| (name.into(), groupings.into_iter().map(String::from).collect()));
        let worker = Worker { requirements, selection };
        Ok(Self { reader, room: Room::new(data.memory, &worker), worker, executors: data.executors.clone() })
    }

    /// What `build` makes of the rows. A large file is streamed if that is enough, and any other is loaded.
    pub fn build<T>(
        mut self,
        options: &Options,
        build: impl Fn(Table, &mut Reading) -> Result<T>,
    ) -> Result<(T, Reading)> {
        let (Worker { requirements, selection }, origin) = (&self.worker.clone(), self.reader.origin.clone());
        let needs_only_sums = requirements.streams && !options.needs_rows() && selection.cluster.is_empty();
        let may_stream = needs_only_sums && !requirements.response.has_sampling_weights();
        if may_stream && selection.is_by_row() && self.reader.streams(&selection.needs) {
            let (reader, census) = (Arc::new(Mutex::new(self.reader)), Census::default());
            if let Some((table, store)) = stream::open(&reader, &self.worker, &census)? {
                let mut reading = Reading {
                    store: Some(store),
                    weight_kind: requirements.response.weight_kind,
                    ..Reading::default()
                };
                let built = build(table, &mut reading)?;
                let (account, _, mut remarks) = census.get().cloned().unwrap_or_default();
                remarks.extend(reading.remarks);
                return Ok((
                    built,
                    Reading { dropped: account.dropped, left_out: account.left_out, remarks, ..reading },
                ));
            }
            let reader = Arc::into_inner(reader).and_then(|reader| reader.into_inner().ok());
            self.reader = reader.ok_or_else(|| origin.error("the file could not be read again"))?;
        }
        let (table, mut reading) = self.table(options)?;
        Ok((build(table, &mut reading)?, reading))
    }

    /// The rows in use, or a sample of them if they are not in memory.
    pub fn table(&mut self, options: &Options) -> Result<(Table, Reading)> {
        let worker = self.worker.clone();
        let (mut table, reading) = match &self.executors {
            Some(executors) => cluster::store(self, executors, options)?,
            None => match self.load(&|block| worker.prepare(block), worker.obstacle_on_disk(&self.reader, options))? {
                (Loaded::Memory(table), remarks) => {
                    let mut table = self.reader.settled(table, &worker.selection.needs)?;
                    let account = worker.selection.apply(&mut table)?;
                    return Ok((table, Reading::new(account, &worker.selection, &self.reader.origin, remarks)?));
                }
                (Loaded::Spilled(rows), remarks) => rows.into_table(&worker, &self.room, remarks)?,
            },
        };
        table.has_lost_rows = reading.left_out != 0;
        Ok((table, reading))
    }

    /// An `obstacle` is named as soon as the prepared rows are seen to be too many.
    pub fn load(
        &mut self,
        prepare: &(dyn Fn(&mut Table) -> Result<(Account, Size)> + Sync),
        obstacle: Option<&str>,
    ) -> Result<(Loaded, Remarks)> {
        let (Self { reader, worker, room, .. }, mut remarks) = (self, Remarks::default());
        let (needs, origin, reading_obstacle) =
            (&worker.selection.needs, reader.origin.clone(), worker.reading_obstacle(reader));
        if reader.is_in_memory() {
            return reader.load(needs).map(|(table, remarks)| (Loaded::Memory(Some(table)), remarks));
        }
        let obstacle_to = |rows: usize| reading_obstacle.or(obstacle.filter(|_| !room.holds(rows)));
        let check = |rows: usize| obstacle_to(rows).map_or(Ok(()), |obstacle| Err(room.refusal(obstacle)));
        let expected = if reading_obstacle.is_some() { 0 } else { reader.expected_rows() };
        let loaded = load(&origin, room, expected, prepare, &check, &mut |map, merge| {
            reader.fold(needs, map, merge).map(|more| remarks = more)
        })?;
        Ok((loaded, remarks))
    }
}
