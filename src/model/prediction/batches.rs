//! The rows of a new table, some at a time and in order, in memory that does not grow with a text file.

use std::ops::Range;

use crate::estimation::partition::{Account, Selection};
use crate::message::{Error, Result};
use crate::numeric::parallel::{overlapped, pieces};
use crate::table::{Data, Need, Reader, Remarks, Role, Table};

/// Columns that are in memory are taken in pieces of this many rows, several at once.
const PIECE_ROWS: usize = 1 << 14;

pub(super) struct Batches {
    pub reader: Reader,
    selection: Selection,
    /// Otherwise rows with a missing value are dropped.
    keeps_every_row: bool,
    loaded: Option<(Table, Account, Remarks)>,
    /// Whether all the rows are to be taken at once.
    pub is_one_piece: bool,
}

fn select(selection: &Selection, keeps_every_row: bool, table: &mut Table) -> Result<Account> {
    if !keeps_every_row {
        return selection.apply(table);
    }
    let mut account = selection.filter(table)?;
    account.kept = table.rows();
    Ok(account)
}

/// Does the same work on each piece of a table, and merges the results in order.
pub(super) fn in_pieces<T: Send>(
    table: &Table,
    work: impl Fn(Table) -> Result<T> + Sync,
    mut merge: impl FnMut(T),
) -> Result<()> {
    let pieces: Vec<Range<usize>> = pieces(0..table.rows(), PIECE_ROWS).collect();
    let piece = |index: usize| work(table.part(pieces[index].clone()));
    overlapped(pieces.len(), 2, piece, |made| made.map(&mut merge))
}

impl Batches {
    /// `expected` are the columns that the header probably has.
    pub fn open(data: &Data, expected: &[String], needs: impl FnOnce(&Reader) -> Result<Vec<Need>>) -> Result<Self> {
        let reader = Reader::open(data, &expected.iter().map(String::as_str).collect::<Vec<_>>(), false)?;
        let mut selection = Selection::new(data, &reader, needs(&reader)?)?;
        if selection.needs.is_empty() {
            selection.needs.extend(reader.names().next().map(|name| Need::new(name, Role::Label)));
        }
        Ok(Self { reader, selection, keeps_every_row: data.format.keep_every_row, loaded: None, is_one_piece: false })
    }

    /// Also reads these columns, as they are written. A row needs no value in them.
    pub fn keep(&mut self, columns: &[String]) -> Result<()> {
        for name in columns {
            self.reader.require(name)?;
            if self.selection.needs.iter().all(|need| need.name != *name) {
                self.selection.needs.push(Need::new(name, Role::Verbatim));
            }
        }
        Ok(())
    }

    fn load(&mut self) -> Result<(Table, Account, Remarks)> {
        if let Some(loaded) = self.loaded.take() {
            return Ok(loaded);
        }
        let (mut table, remarks) = self.reader.load(&self.selection.needs)?;
        let account = select(&self.selection, self.keeps_every_row, &mut table)?;
        account.tell(&self.reader.origin, &mut Remarks::default())?;
        Ok((table, account, remarks))
    }

    /// All the rows at once.
    pub fn whole(&mut self) -> Result<&Table> {
        let loaded = self.load()?;
        Ok(&self.loaded.insert(loaded).0)
    }

    pub fn each<T: Send>(
        mut self,
        work: impl Fn(Table, &Selection) -> Result<T> + Sync,
        mut merge: impl FnMut(T) + Send,
    ) -> Result<Remarks> {
        let is_by_row = self.loaded.is_none() && !self.is_one_piece && self.selection.is_by_row();
        let streams = is_by_row && self.reader.streams(&self.selection.needs);
        let (account, mut remarks) = if streams {
            let Self { reader, selection, keeps_every_row, .. } = &mut self;
            let mut total = Account::default();
            let block = |mut table: Table| {
                let account = select(selection, *keeps_every_row, &mut table)?;
                Ok::<_, Error>((account, (table.rows() > 0).then(|| work(table, selection)).transpose()?))
            };
            let remarks = reader.fold(&selection.needs, block, |(account, made)| {
                total.merge(account);
                made.map(&mut merge);
            })?;
            (total, remarks)
        } else {
            let (table, account, remarks) = self.load()?;
            let selection = &self.selection;
            match self.is_one_piece {
                true => merge(work(table, selection)?),
                false => in_pieces(&table, |piece| work(piece, selection), merge)?,
            }
            (account, remarks)
        };
        account.tell(&self.reader.origin, &mut remarks)?;
        Ok(remarks)
    }
}
