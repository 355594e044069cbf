//! The rows of a large text file, which are read again for each pass and never kept.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::query::{Answer, Query, Survey};
use super::sample::add;
use super::selection::Account;
use super::store::Store;
use super::worker::Worker;
use super::{Location, Partition, Plan, Rows, Size};
use crate::formula::Coding;
use crate::message::Result;
use crate::table::{Reader, Remarks, Scope, Table};

/// In a wider design, each block's own matrix of sums would cost more than its rows.
const MAX_COLUMNS: usize = 400;

/// What the first pass finds of the rows.
pub(super) type Census = Arc<OnceLock<(Account, Size, Remarks)>>;

struct Stream {
    reader: Arc<Mutex<Reader>>,
    worker: Worker,
    census: Census,
}

impl Rows for Stream {
    fn fold(&self, model: &dyn Partition, query: &Query) -> Result<Answer> {
        let (plan, mut reader) = (<dyn Plan>::of(model)?, self.reader.lock().unwrap_or_else(PoisonError::into_inner));
        let block = |mut table: Table| {
            let (account, size) = self.worker.prepare(&mut table)?;
            Ok((account, size, if size.rows > 0 { plan.answer(table, query)? } else { Answer::default() }))
        };
        let (mut account, mut size, mut total) = (Account::default(), Size::default(), Answer::default());
        let mut remarks = reader.fold(&self.worker.selection.needs, block, |(more, part, answer)| {
            account.merge(more);
            size = size.plus(part);
            total = std::mem::take(&mut total).plus(answer);
        })?;
        account.tell(&reader.origin, &mut remarks)?;
        self.census.get_or_init(|| (account, size, remarks));
        Ok(total)
    }

    /// It is known from the first pass, which a model that streams makes as it is built.
    fn size(&self, held: Size) -> Size {
        self.census.get().map_or(held, |census| census.1)
    }

    fn place(&self) -> Location {
        Location::Stream
    }
}

/// The first rows of the file, with a row of each level of any factor. `None` if the model cannot be streamed after all.
pub(super) fn open(
    reader: &Arc<Mutex<Reader>>,
    worker: &Worker,
    census: &Census,
) -> Result<Option<(Table, Arc<Store>)>> {
    let mut sample = reader.lock().unwrap_or_else(PoisonError::into_inner).preview(&worker.selection.needs)?;
    worker.prepare(&mut sample)?;
    let store = Store::new(Stream { reader: reader.clone(), worker: worker.clone(), census: census.clone() }, worker);
    for formula in &worker.requirements.formulas {
        let coding = Coding::new(formula, &sample);
        if coding.needs_all_rows() {
            return Ok(None);
        }
        if coding.factors().next().is_some() {
            add(&mut sample, store.survey(Survey::Levels(coding.factors().cloned().collect()))?.key_rows);
        }
        if Coding::learnt(formula, &sample, &mut Remarks::default())?.width() > MAX_COLUMNS {
            return Ok(None);
        }
    }
    sample.scope = Scope::Sample(store.clone());
    Ok(Some((sample, store)))
}
