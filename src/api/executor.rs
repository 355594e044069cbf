//! One executor's part in a fit on a cluster.

use std::sync::Arc;

use super::Problem;
use crate::estimation::partition::cluster::{Reply, columns, raised, read_request, sent};
use crate::estimation::partition::groups::{Outcomes, collected, each_in};
use crate::estimation::partition::{Account, Answer, Query, Source, Surveyor, Worker};
use crate::inference::job::Brief;
use crate::message::{Error, Result};
use crate::options::Options;
use crate::report::result::Fit;
use crate::table::{Executors, Frame, Origin, Reader, Scope, Table, sort_levels};

/// One process's part in a fit. A failure is a reply like any other, so that it reaches the driver in its own words.
pub struct Executor {
    problem: Problem,
    worker: Worker,
    options: Options,
    by: Option<String>,
    origin: Arc<Origin>,
}

impl std::fmt::Debug for Executor {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("Executor")
    }
}

impl Executor {
    /// For the driver's own request. The problem's frame needs only its headings, and to name rows.
    pub fn new(problem: &Problem, options: &Options, by: Option<&str>, is_ranking: bool) -> Result<Self> {
        let Source { reader, worker, .. } = problem.open(options, by, is_ranking)?;
        let (problem, options) = (problem.clone(), options.clone());
        Ok(Self { problem, worker, options, by: by.map(String::from), origin: reader.origin })
    }

    fn read(&self, frame: impl Frame, first_row: u64) -> Result<Table> {
        let mut reader = Reader::open(&self.problem.data.with_frame(frame), &[], false)?;
        let mut table = reader.load(&self.worker.selection.needs)?.0;
        table.renumber(first_row, &self.origin);
        table.scope = Scope::Partition;
        Ok(table)
    }

    /// The blocks to keep of a frame that has rows, and the reply. No two scalings may share the numbers of their rows.
    pub fn store(&self, frame: impl Frame, first_row: u64) -> (Vec<Vec<u8>>, Vec<u8>) {
        let mut blocks = Vec::new();
        let reply = self.read(frame, first_row).and_then(|mut table| {
            let (account, size) = self.worker.prepare(&mut table)?;
            // A group must not be cut in two.
            let least = if self.worker.requirements.has_random_terms() { table.rows() } else { 0 };
            blocks.extend(table.pieces_of_at_least(least).map(|piece| piece.packed()));
            Ok(Reply { account, size, ..Reply::default() })
        });
        (blocks, Reply::bytes(reply))
    }

    /// The reply for some stored blocks.
    pub fn answer<B: AsRef<[u8]>>(&self, query: &[u8], blocks: impl Iterator<Item = B>) -> Vec<u8> {
        let answer = read_request(query).and_then(|(query, plan)| {
            let plan = match query {
                Query::Survey(_) => Box::new(Surveyor { worker: self.worker.clone(), table: None }),
                _ => self.problem.read_plan(plan)?,
            };
            let (mut total, mut held) = (Answer::default(), crate::table::Gathering::default());
            let mut blocks = blocks.peekable();
            while let Some(block) = blocks.next() {
                held.push(Table::unpacked(block.as_ref(), &self.origin)?);
                // A partition's own matrix of sums should not cost more than its rows.
                if blocks.peek().is_none() || 16 * held.rows() >= query.width().pow(2) {
                    let table = std::mem::take(&mut held).finish();
                    total = total.plus(table.map_or(Ok(Answer::default()), |table| plan.answer(table, &query))?);
                }
            }
            Ok(total)
        });
        Reply::bytes(answer.map(|answer| Reply { answer, ..Reply::default() }))
    }

    /// The reply for a frame of whole groups.
    pub fn fit_groups(&self, frame: impl Frame, first_row: u64) -> Vec<u8> {
        let (Worker { requirements, selection }, by) = (&self.worker, self.by.as_deref().unwrap_or_default());
        Reply::bytes(self.read(frame, first_row).and_then(|mut table| {
            let account = selection.filter(&mut table)?.of_groups(&table, by)?;
            table.scope = Scope::Whole;
            let work = |table, reading, options: &_| {
                let fit = self.problem.fit_of_table(Brief { requirements, options }, table, reading)?;
                Ok(serde_json::to_string(&fit).unwrap_or_default())
            };
            let (outcomes, ()) = collected(|sink| each_in(table, selection, (by, None), &self.options, &work, sink))?;
            let groups = outcomes.into_iter().map(|(name, fit)| (name, fit.map_err(sent))).collect();
            Ok(Reply { account, groups, ..Reply::default() })
        }))
    }

    /// Replies in order, as one.
    pub fn merge<B: AsRef<[u8]>>(replies: impl IntoIterator<Item = B>) -> Vec<u8> {
        Reply::bytes(
            replies.into_iter().try_fold(Reply::default(), |total, reply| Ok(total.plus(Reply::read(reply.as_ref())?))),
        )
    }
}

pub(crate) fn fit_groups(source: &Source, executors: &dyn Executors, by: &str) -> Result<(Account, Outcomes<Fit>)> {
    let columns = columns(source, source.worker.reading_obstacle(&source.reader))?;
    let Reply { account, mut groups, .. } =
        Reply::received(executors.fit_groups(&columns, source.reader.require(by)?))?;
    sort_levels(&mut groups, |group| &group.0);
    if let Some(pair) = groups.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        let group = crate::message::quoted(&pair[0].0);
        return Err(Error::data(format!("the group {group} is spelt in more than one way; make them the same")));
    }
    let fit = |json: String| serde_json::from_str(&json).map_err(|error| Error::data(error.to_string()));
    Ok((account, groups.into_iter().map(|(name, outcome)| (name, outcome.map_err(raised).and_then(fit))).collect()))
}
