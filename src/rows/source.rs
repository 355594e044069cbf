//! Where a fit's rows come from: an open table, and which of its rows and columns are used.

use std::sync::Arc;

use super::disk::{Loaded, load};
use super::selection::{Account, Reading, Selection};
use super::{Room, Size, Worker};
use crate::Result;
use crate::api::{Executors, on_executors};
use crate::expr::Syntax;
use crate::job::{Job, Recipe, job_of_table};
use crate::options::Options;
use crate::table::{Data, Incomplete, Need, Reader, Remarks, Role, Table};

pub(crate) struct Source {
    pub reader: Reader,
    pub worker: Worker,
    pub room: Room,
    pub executors: Option<Arc<dyn Executors>>,
}

impl Source {
    /// `names` are those that the header probably has. `recipe` is given the columns that options use.
    pub fn open<R: Recipe + 'static>(
        data: &Data,
        names: Vec<String>,
        rereadable: bool,
        by: Option<&str>,
        recipe: impl FnOnce(&Reader, &[&str]) -> Result<R>,
    ) -> Result<(Self, Arc<R>)> {
        let filter = Selection::parse_filter(data)?;
        let Incomplete { event, interval, entry, .. } = &data.incomplete;
        let mut others: Vec<&str> = [&data.weights, &data.sigma, &data.cluster, event, entry]
            .into_iter()
            .flatten()
            .map(String::as_str)
            .chain(by)
            .collect();
        others.extend(interval.iter().flat_map(|(left, right)| [left.as_str(), right.as_str()]));
        let expressions: Vec<Syntax> = others.iter().filter_map(|other| Syntax::parse(other).ok()).collect();
        let within: Vec<&str> = expressions
            .iter()
            .flat_map(|syntax| syntax.names(syntax.root()))
            .filter(|name| !others.contains(name))
            .collect();
        let expected: Vec<&str> = names
            .iter()
            .map(String::as_str)
            .chain(others.iter().chain(&within).copied())
            .chain(filter.iter().flat_map(|filter| filter.names(filter.root())))
            .collect();
        let reader = Reader::open(data, &expected, rereadable)?;
        if others.iter().any(|other| !matches!(reader.find(other), Ok(Some(_)))) {
            others.extend(within);
        }
        let recipe = Arc::new(recipe(&reader, &others)?);
        let mut selection = Selection::new(data, &reader, recipe.as_ref().needs())?;
        selection.needs.extend(by.map(|by| Need::new(by, Role::Label)));
        let worker = Worker { recipe: recipe.clone(), selection };
        Ok((Self { reader, room: Room::new(data.memory, &worker), worker, executors: data.executors.clone() }, recipe))
    }

    /// The job for all the rows: from sums over the blocks of a large file if that is enough, or else from a table.
    pub fn job(mut self, options: &Options) -> Result<(Arc<dyn Job>, Reading)> {
        let Worker { recipe, selection } = self.worker.clone();
        let may_stream = !options.needs_rows()
            && selection.cluster.is_none()
            && selection.is_by_row()
            && self.reader.streams(&selection.needs);
        let (job, mut reading) =
            match if may_stream { recipe.streamed(&mut self.reader, &selection, options)? } else { None } {
                Some(streamed) => streamed,
                None => {
                    let (table, mut reading) = self.table(options)?;
                    (job_of_table(&*recipe, table, &selection, options, &mut reading)?, reading)
                }
            };
        reading.remarks.extend(recipe.remarks());
        Ok((job, reading))
    }

    /// The rows in use, or a sample of them if they are not in memory.
    pub fn table(&mut self, options: &Options) -> Result<(Table, Reading)> {
        let (worker, origin) = (self.worker.clone(), self.reader.origin.clone());
        let (mut table, reading) = match &self.executors {
            Some(executors) => on_executors(self, executors, options)?,
            None => match self.load(&|block| worker.prepare(block), worker.obstacle(&self.reader, options))? {
                (Loaded::Memory(table), remarks) => {
                    let mut table = self.reader.settled(table, &worker.selection.needs)?;
                    let reading = Reading::new(worker.selection.apply(&mut table)?, &origin, remarks)?;
                    return Ok((table, reading));
                }
                (Loaded::Spilled(rows), remarks) => {
                    let reading = Reading::new(rows.account.clone(), &origin, remarks)?;
                    (rows.into_table(&worker, &self.room)?, reading)
                }
            },
        };
        table.has_lost_rows = reading.left_out != 0;
        let reading = reading.of(&table);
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
        let check = |rows: usize| {
            reading_obstacle
                .or(obstacle.filter(|_| !room.holds(rows)))
                .map_or(Ok(()), |obstacle| Err(room.refusal(obstacle)))
        };
        let expected = if reading_obstacle.is_some() { 0 } else { reader.expected_rows() };
        let loaded = load(&origin, room, expected, prepare, &check, &mut |map, merge| {
            reader.fold(needs, map, merge).map(|more| remarks = more)
        })?;
        Ok((loaded, remarks))
    }
}
