//! Putting the rows in the order of an absorbed factor, without the levels that can have no intercept.

use std::sync::Arc;

use super::Columns;
use crate::Result;
use crate::design::Absorbed;
use crate::formula::{Encoding, Variable};
use crate::result::SavedLevels;
use crate::table::{Remarks, Table};
use crate::words::{count, printable};

/// Which way a row would have its predictor run, if it would have it run for ever.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Pull {
    Down,
    Up,
    Neither,
    /// It says nothing of the predictor.
    Either,
}

/// The pull of several rows together.
pub(super) fn combined(pulls: impl Iterator<Item = Pull>) -> Pull {
    pulls.fold(Pull::Either, |all, pull| match (all, pull) {
        (Pull::Either, only) | (only, Pull::Either) => only,
        _ if all == pull => all,
        _ => Pull::Neither,
    })
}

pub(super) struct Levels {
    pub absorbed: Absorbed,
    /// With the levels in the order of their codes.
    variable: Variable,
}

impl Levels {
    /// `cause` says what the rows of a level that is left out have in common.
    pub fn new(
        factor: &Variable,
        table: &mut Table,
        pulls: &[Pull],
        cause: &str,
        remarks: &mut Remarks,
    ) -> Result<Self> {
        let labels = factor.labels(table)?;
        let mut order: Vec<usize> = (0..table.rows()).collect();
        order.sort_by_key(|&row| labels.codes[row]);
        let (mut rows, mut codes, mut levels, mut lost) = (Vec::with_capacity(order.len()), Vec::new(), Vec::new(), 0);
        for members in order.chunk_by(|&a, &b| labels.codes[a] == labels.codes[b]) {
            if combined(members.iter().map(|&row| pulls[row])) == Pull::Neither {
                rows.extend_from_slice(members);
                codes.resize(rows.len(), levels.len() as u32);
                levels.push(labels.levels[labels.codes[members[0]] as usize].clone());
            } else {
                lost += 1;
            }
        }
        let name = printable(&factor.name);
        if rows.is_empty() {
            return Err(table
                .origin
                .error(format!("every level of {name} has {cause}, so none can have a finite intercept")));
        }
        if lost > 0 {
            let (levels, rows) = (count(lost, "level"), count(table.rows() - rows.len(), "row"));
            remarks
                .notes
                .push(format!("left out {levels} of {name} ({rows}) with {cause}, where no intercept is finite"));
        }
        *table = table.gather(rows);
        Ok(Self {
            absorbed: Absorbed::new(Arc::new(codes)),
            variable: Variable { encoding: Encoding::Factor { levels }, ..factor.clone() },
        })
    }

    /// `intercepts` go with the columns centred within levels, and those saved go with the columns as given.
    pub fn saved(
        &self,
        intercepts: Vec<f64>,
        columns: &Columns,
        at: &[f64],
        table: &Table,
        weights: Option<&[f64]>,
    ) -> Option<Box<SavedLevels>> {
        let design = columns.coding.design(table, false).ok()?.keeping(&columns.kept);
        let means = self.absorbed.means(|row| design.row_times(row, at), weights);
        let intercepts = intercepts.into_iter().zip(means).map(|(intercept, mean)| intercept - mean).collect();
        Some(Box::new(SavedLevels { variable: self.variable.clone(), intercepts }))
    }
}
