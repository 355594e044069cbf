//! Rows on a cluster's executors. The cluster moves bytes and retries; all that the bytes mean is here.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::disk::Room;
use super::query::{Answer, Query};
use super::sample::draw;
use super::selection::{Account, Reading};
use super::source::Source;
use super::store::Store;
use super::{Location, Partition, Plan, Rows, Size};
use crate::message::{Error, ErrorKind, Result};
use crate::options::Options;
use crate::table::{Executors, Remarks, Table, decoded, encoded};

/// Whether it is one of usage, and its message.
pub(crate) type Failure = (bool, String);

pub(crate) fn sent(error: Error) -> Failure {
    (error.kind() == ErrorKind::Usage, error.into_message())
}

pub(crate) fn raised((is_usage, message): Failure) -> Error {
    if is_usage { Error::usage(message) } else { Error::data(message) }
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Reply {
    pub account: Account,
    pub size: Size,
    pub answer: Answer,
    /// Each fit is in JSON.
    pub groups: Vec<(String, std::result::Result<String, Failure>)>,
}

impl Reply {
    pub fn bytes(reply: Result<Self>) -> Vec<u8> {
        encoded(&reply.map_err(sent))
    }

    pub fn read(bytes: &[u8]) -> Result<Self> {
        decoded::<std::result::Result<Self, Failure>>(bytes)?.map_err(raised)
    }

    pub fn received(bytes: std::result::Result<Vec<u8>, String>) -> Result<Self> {
        Self::read(&bytes.map_err(Error::data)?)
    }

    pub fn plus(mut self, later: Self) -> Self {
        self.account.merge(later.account);
        self.groups.extend(later.groups);
        Self { size: self.size.plus(later.size), answer: self.answer.plus(later.answer), ..self }
    }
}

struct OnCluster {
    executors: Arc<dyn Executors>,
    size: Size,
}

impl Rows for OnCluster {
    fn fold(&self, model: &dyn Partition, query: &Query) -> Result<Answer> {
        // The plan follows the query as it is, since only the job's own kind knows how to read it.
        let (query, plan) = (encoded(query), <dyn Plan>::of(model)?.encoded());
        let request = [&(query.len() as u64).to_le_bytes(), &query[..], &plan].concat();
        Ok(Reply::received(self.executors.answer(&request))?.answer)
    }

    fn size(&self, _: Size) -> Size {
        self.size
    }

    fn place(&self) -> Location {
        Location::Cluster
    }
}

/// The query and the encoded plan of a request.
pub(crate) fn read_request(request: &[u8]) -> Result<(Query, &[u8])> {
    let parts = request
        .split_first_chunk()
        .and_then(|(length, rest)| rest.split_at_checked(u64::from_le_bytes(*length) as usize));
    let (query, plan) = parts.unwrap_or_default();
    Ok((decoded(query)?, plan))
}

pub(crate) fn columns(Source { reader, worker, .. }: &Source, obstacle: Option<&str>) -> Result<Vec<usize>> {
    if let Some(obstacle) = obstacle {
        return Err(Error::usage(format!("{obstacle} needs all the rows at once, and is not supported on a cluster")));
    }
    let columns = worker.selection.needs.iter().map(|need| reader.require(&need.name));
    Ok(columns.collect::<Result<std::collections::BTreeSet<_>>>()?.into_iter().collect())
}

/// Stores the rows on the executors, and gives the sample.
pub(super) fn store(source: &Source, executors: &Arc<dyn Executors>, options: &Options) -> Result<(Table, Reading)> {
    let Source { reader, worker, .. } = source;
    let groups =
        worker.requirements.group_columns().iter().map(|name| reader.require(name)).collect::<Result<Vec<_>>>()?;
    let is_computed = worker.requirements.has_random_terms() && groups.is_empty();
    let obstacle = worker.obstacle(reader, options).or(is_computed.then_some("a grouping factor that is no column"));
    let Reply { account, size, .. } = Reply::received(executors.store(&columns(source, obstacle)?, &groups))?;
    let reading = Reading::new(account, &worker.selection, &reader.origin, Remarks::default())?;
    let all = Store::new(OnCluster { executors: executors.clone(), size }, worker);
    let (table, store) = draw(worker, all, &reader.origin, Room::new(Some(u64::MAX), worker).sample_rows())?;
    Ok((table, Reading { store, ..reading }))
}
