//! Random terms without their rows, which is how they travel to a cluster's executors.

use serde::{Deserialize, Serialize};

use super::layout::{CHUNK_ROWS, order_by_groups};
use super::terms::{RandomBlock, RandomEffects};
use crate::formula::{Coding, Grouping};
use crate::message::Result;
use crate::numeric::Matrix;
use crate::table::Table;

#[derive(Clone, Serialize, Deserialize)]
struct PlannedTerm {
    grouping: Grouping,
    coding: Coding,
    input: usize,
    is_correlated: bool,
    unstandardiser: Matrix,
}

/// Every partition has the terms in this order and on this scale, so that the entries of Λ mean the same in all.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct RandomPlan(Vec<PlannedTerm>);

impl RandomPlan {
    /// `None` if a term has no coding.
    pub fn of(effects: &RandomEffects) -> Option<Self> {
        let planned = |placed: &super::terms::Placed| {
            let RandomBlock { grouping, coding, columns, is_correlated, .. } = &placed.term;
            Some(PlannedTerm {
                grouping: grouping.clone(),
                coding: coding.clone()?,
                input: columns.first()?.input,
                is_correlated: *is_correlated,
                unstandardiser: placed.unstandardiser.clone(),
            })
        };
        effects.terms.iter().map(planned).collect::<Option<_>>().map(Self)
    }

    /// The effects in some rows, and those rows in their order.
    pub fn read(&self, table: &Table) -> Result<(RandomEffects, Table)> {
        let factors = self.0.iter().map(|term| term.grouping.groups(table)).collect::<Result<Vec<_>>>()?;
        let table = order_by_groups(&factors).map_or_else(|| table.clone(), |order| table.gather(order));
        let standardised = |planned: &PlannedTerm| {
            let PlannedTerm { grouping, coding, input, is_correlated, unstandardiser } = planned.clone();
            let mut term = RandomBlock::of_coding(grouping, coding, input, is_correlated, String::new(), &table)?;
            let given = Matrix::from_fn(table.rows(), term.columns.len(), |row, k| term.columns[k].values[row]);
            for (column, moves) in term.columns.iter_mut().zip(unstandardiser.column_iter()) {
                column.values = (&given * moves).data.into();
            }
            Ok((term, unstandardiser))
        };
        let terms = self.0.iter().map(standardised).collect::<Result<Vec<_>>>()?;
        let factors = RandomEffects::factors_of(terms.iter().map(|term| &term.0), &table)?;
        Ok((RandomEffects::placed(terms, factors, &table.origin, CHUNK_ROWS)?, table))
    }
}
