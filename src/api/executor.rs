//! Rows on a cluster's executors. The cluster moves bytes and retries; all that the bytes mean is here.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Problem;
use crate::job::fit_of_table;
use crate::options::Options;
use crate::result::Fit;
use crate::rows::{
    Account, Answer, Outcomes, Partitioned, Partitions, Query, Reading, Room, Size, Source, Worker, collected, decoded,
    each_in, encoded,
};
use crate::table::{Data, Frame, Origin, Reader, Remarks, Scope, Table, sort_levels};
use crate::{Error, ErrorKind, Result};

/// A cluster, as its driver sees it. Each method has an [`Executor`] do the same on every partition, and gives the
/// replies merged in order by [`Executor::merge`], or the reason why the cluster failed.
pub trait Executors: Send + Sync + 'static {
    /// Also keeps the stored blocks. Only these columns are needed.
    fn store(&self, columns: &[usize]) -> std::result::Result<Vec<u8>, String>;

    /// On the stored blocks.
    fn answer(&self, query: &[u8]) -> std::result::Result<Vec<u8>, String>;

    /// On frames that each hold whole groups by the column `by`.
    fn fit_groups(&self, columns: &[usize], by: usize) -> std::result::Result<Vec<u8>, String>;
}

impl std::fmt::Debug for dyn Executors {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("Executors")
    }
}

/// Whether it is one of usage, and its message.
type Failure = (bool, String);

fn sent(error: Error) -> Failure {
    (error.kind() == ErrorKind::Usage, error.into_message())
}

fn raised((is_usage, message): Failure) -> Error {
    if is_usage { Error::usage(message) } else { Error::data(message) }
}

#[derive(Default, Serialize, Deserialize)]
struct Reply {
    account: Account,
    size: Size,
    answer: Answer,
    /// Each fit is in JSON.
    groups: Vec<(String, std::result::Result<String, Failure>)>,
}

impl Reply {
    fn bytes(reply: Result<Self>) -> Vec<u8> {
        encoded(&reply.map_err(sent))
    }

    fn read(bytes: &[u8]) -> Result<Self> {
        decoded::<std::result::Result<Self, Failure>>(bytes)?.map_err(raised)
    }

    fn received(bytes: std::result::Result<Vec<u8>, String>) -> Result<Self> {
        Self::read(&bytes.map_err(Error::data)?)
    }

    fn plus(mut self, later: Self) -> Self {
        self.account.merge(later.account);
        self.groups.extend(later.groups);
        Self { size: self.size.plus(later.size), answer: self.answer.plus(later.answer), ..self }
    }
}

/// One process's part in a fit. A failure is a reply like any other, so that it reaches the driver in its own words.
pub struct Executor {
    worker: Worker,
    data: Data,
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
        let Source { reader, worker, .. } =
            if is_ranking { problem.open_distribution(options, by)?.0 } else { problem.open(options, by)? };
        Ok(Self {
            worker,
            data: problem.data.clone(),
            options: options.clone(),
            by: by.map(String::from),
            origin: reader.origin,
        })
    }

    fn read(&self, frame: impl Frame, first_row: u64) -> Result<Table> {
        let mut reader = Reader::open(&self.data.with_frame(frame), &[], false)?;
        let mut table = reader.load(&self.worker.selection.needs)?.0;
        table.renumber(first_row, &self.origin);
        table.scope = Scope::Partition;
        Ok(table)
    }

    /// The blocks to keep of a frame that has rows, and the reply. No two frames may share the numbers of their rows.
    pub fn store(&self, frame: impl Frame, first_row: u64) -> (Vec<Vec<u8>>, Vec<u8>) {
        let mut blocks = Vec::new();
        let reply = self.read(frame, first_row).and_then(|mut table| {
            let (account, size) = self.worker.prepare(&mut table)?;
            blocks.extend(table.pieces().map(|piece| piece.packed()));
            Ok(Reply { account, size, ..Reply::default() })
        });
        (blocks, Reply::bytes(reply))
    }

    /// The reply for some stored blocks.
    pub fn answer<B: AsRef<[u8]>>(&self, query: &[u8], blocks: impl Iterator<Item = B>) -> Vec<u8> {
        let answer = decoded::<Query>(query).and_then(|query| {
            let (mut total, mut held) = (Answer::default(), crate::table::Gathering::default());
            let mut blocks = blocks.peekable();
            while let Some(block) = blocks.next() {
                held.push(Table::unpacked(block.as_ref(), &self.origin)?);
                // A partition's own matrix of sums should not cost more than its rows.
                if blocks.peek().is_none() || 16 * held.rows() >= query.width().pow(2) {
                    let table = std::mem::take(&mut held).finish();
                    total = total.plus(table.map_or(Ok(Answer::default()), |table| self.worker.answer(&query, table))?);
                }
            }
            Ok(total)
        });
        Reply::bytes(answer.map(|answer| Reply { answer, ..Reply::default() }))
    }

    /// The reply for a frame of whole groups.
    pub fn fit_groups(&self, frame: impl Frame, first_row: u64) -> Vec<u8> {
        let (Worker { recipe, selection }, by) = (&self.worker, self.by.as_deref().unwrap_or_default());
        Reply::bytes(self.read(frame, first_row).and_then(|mut table| {
            let account = selection.filter(&mut table)?.of_groups(&table, by)?;
            table.scope = Scope::Whole;
            let work = |table, selection: &_, reading, options: &_| {
                fit_of_table(&**recipe, table, selection, reading, options)
                    .map(|fit| serde_json::to_string(&fit).unwrap_or_default())
            };
            let (outcomes, ()) = collected(|sink| each_in(table, selection, (by, None), &self.options, &work, sink))?;
            Ok(Reply {
                account,
                groups: outcomes.into_iter().map(|(name, fit)| (name, fit.map_err(sent))).collect(),
                ..Reply::default()
            })
        }))
    }

    /// Replies in order, as one.
    pub fn merge<B: AsRef<[u8]>>(replies: impl IntoIterator<Item = B>) -> Vec<u8> {
        Reply::bytes(
            replies.into_iter().try_fold(Reply::default(), |total, reply| Ok(total.plus(Reply::read(reply.as_ref())?))),
        )
    }
}

impl Partitions for Arc<dyn Executors> {
    fn pass(&self, query: &Query) -> Result<Answer> {
        Ok(Reply::received(self.answer(&encoded(query)))?.answer)
    }

    fn place(&self) -> String {
        "on the executors".into()
    }
}

fn columns(Source { reader, worker, .. }: &Source, obstacle: Option<&str>) -> Result<Vec<usize>> {
    if let Some(obstacle) = obstacle {
        return Err(Error::usage(format!("{obstacle} needs all the rows at once, and is not supported on a cluster")));
    }
    let columns = worker.selection.needs.iter().map(|need| reader.require(&need.name));
    Ok(columns.collect::<Result<std::collections::BTreeSet<_>>>()?.into_iter().collect())
}

/// Stores the rows on the executors, and gives the sample.
pub(crate) fn on_executors(
    source: &Source,
    executors: &Arc<dyn Executors>,
    options: &Options,
) -> Result<(Table, Reading)> {
    let Source { reader, worker, .. } = source;
    let Reply { account, size, .. } =
        Reply::received(executors.store(&columns(source, worker.obstacle(reader, options))?))?;
    let reading = Reading::new(account, &reader.origin, Remarks::default())?;
    let all = Partitioned::new(Box::new(executors.clone()), size);
    Ok((
        crate::rows::sample::sample(worker, all, &reader.origin, Room::new(Some(u64::MAX), worker).sample_rows())?,
        reading,
    ))
}

pub(crate) fn fit_groups(
    source: &Source,
    executors: &Arc<dyn Executors>,
    by: &str,
) -> Result<(Account, Outcomes<Fit>)> {
    let columns = columns(source, source.worker.reading_obstacle(&source.reader))?;
    let Reply { account, mut groups, .. } =
        Reply::received(executors.fit_groups(&columns, source.reader.require(by)?))?;
    sort_levels(&mut groups, |group| &group.0);
    if let Some(pair) = groups.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        return Err(Error::data(format!(
            "the group {} is spelt in more than one way; make them the same",
            crate::words::quoted(&pair[0].0)
        )));
    }
    let fit = |json: String| serde_json::from_str(&json).map_err(|error| Error::data(error.to_string()));
    Ok((account, groups.into_iter().map(|(name, outcome)| (name, outcome.map_err(raised).and_then(fit))).collect()))
}
