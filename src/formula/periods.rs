//! Follow-up that is cut into periods, so that an effect can change from one to the next.
//!
//! A split table has a copy of each row for every period in which it is watched, with its times as they were. Its observations
//! are cut down to their periods as they are read.

use std::sync::Arc;

use super::{Encoding, Response, Variable};
use crate::family::{Censoring, Observations};
use crate::message::{Result, refuse_if};
use crate::table::{Column, Incomplete, Labels, Table, Typing};

/// The factor that a split adds, and the column that says which row each piece is of.
pub(crate) const PERIOD: &str = "period";
pub(crate) const SUBJECT: &str = "(row)";
/// So many pieces take several gigabytes.
const MAX_PIECES: usize = 20_000_000;

impl Response {
    pub fn cut_at(&mut self, times: &[f64]) -> Result<()> {
        let Incomplete { is_left, interval, window, is_marked, .. } = &self.censoring;
        let is_right_censored = !(*is_left || *is_marked || interval.is_some() || window.is_some());
        refuse_if(
            !times.is_empty() && !is_right_censored,
            "⟦split⟧ is for lifetimes that are exact or right-censored",
        )?;
        let are_rising = times.iter().all(|time| time.is_finite()) && times.is_sorted_by(|a, b| a < b);
        refuse_if(!are_rising, "⟦split⟧ takes times in rising order, as in ⟦split=24,96⟧")?;
        self.censoring.cuts = times.into();
        Ok(())
    }

    /// The factor of the periods, if the follow-up is split.
    pub fn periods(&self) -> Option<Variable> {
        let encoding = Encoding::Factor { levels: Vec::new() };
        (!self.censoring.cuts.is_empty()).then(|| Variable { encoding, ..Variable::plain(PERIOD.into()) })
    }

    /// The table with a row for each period of each of its rows.
    pub fn split(&self, table: Table) -> Result<Table> {
        let cuts = &self.censoring.cuts;
        if cuts.is_empty() {
            return Ok(table);
        }
        let observations = self.observe(&table)?.observations;
        let periods = |row: usize| {
            let seen = observations.get(row);
            let last = cuts.partition_point(|&cut| cut < seen.lower);
            cuts.partition_point(|&cut| cut <= seen.after).min(last)..last + 1
        };
        if (0..table.rows()).map(|row| periods(row).len()).sum::<usize>() > MAX_PIECES {
            return Err(table.origin.error(format!("⟦split⟧ may give up to {MAX_PIECES} rows; cut at fewer times")));
        }
        let (rows, codes): (Vec<usize>, Vec<u32>) =
            (0..table.rows()).flat_map(|row| periods(row).map(move |period| (row, period as u32))).unzip();
        let subjects = Column::Numbers(Arc::new(rows.iter().map(|&row| row as f64).collect()));
        let levels = (1..=cuts.len() + 1).map(|period| period.to_string()).collect();
        let mut pieces = table.gather(rows);
        pieces.add(
            PERIOD,
            Column::Text(Labels { typing: Typing::Categories, ..Labels::of_codes(Arc::new(codes), levels) }),
        );
        pieces.add(SUBJECT, subjects);
        Ok(pieces)
    }

    /// The `observations` of a split table's rows, each cut down to its period. Those of any other table stay as they are.
    pub(super) fn within_periods(&self, table: &Table, observations: Observations) -> Observations {
        let (Some(Column::Text(periods)), Some(_)) = (table.find(PERIOD), table.find(SUBJECT)) else {
            return observations;
        };
        let edges = [&[f64::NEG_INFINITY], &self.censoring.cuts[..], &[f64::INFINITY]].concat();
        let column = |value: &dyn Fn(usize, &[f64]) -> f64| {
            Arc::new(
                periods.codes.iter().enumerate().map(|(row, &period)| value(row, &edges[period as usize..])).collect(),
            )
        };
        let is_event = |row: usize, end: f64| observations.get(row).is_exact() && observations.values[row] <= end;
        Observations {
            values: column(&|row, edges| observations.values[row].min(edges[1])),
            censoring: Censoring::Right(column(&|row, edges| f64::from(is_event(row, edges[1])))),
            entry: Some(column(&|row, edges| observations.get(row).after.max(edges[0]))),
            ..observations.clone()
        }
    }
}
