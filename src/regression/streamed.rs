//! A linear model from a large file, in memory that does not grow with the rows.

use crate::formula::Levels;
use std::sync::Arc;

use super::deviance::Response;
use super::job::Kind;
use super::linear::Linear;
use super::old_rows::Rows;
use super::{RegressionFamily, RegressionRecipe, overflow};
use crate::Result;
use crate::design::{Cholesky, Design, Gram, Summed, Suspects};
use crate::family::Link;
use crate::formula::Coding;
use crate::job::Job;
use crate::numeric::double_double::DoubleDouble;
use crate::numeric::kernels::add_multiple;
use crate::result::Checksums;
use crate::rows::{Reading, Selection};
use crate::table::{Reader, Remarks, Table};

/// Wider than this, each block's own matrix of sums would cost more than its rows.
const MOST_STREAMED_COLUMNS: usize = 400;

struct Pass {
    factor: Option<Cholesky>,
    log_weights: f64,
    checksum: u32,
    reading: Reading,
}

impl RegressionRecipe {
    /// A block's design, with the response as its last column.
    fn block(&self, coding: &Coding, table: &Table, selection: &Selection, extended: bool) -> Result<(Design, Rows)> {
        let observed = self.outcome.learnt(table, self.kind, &mut Remarks::default())?.observe(
            table,
            Response::new(RegressionFamily::Gaussian, Link::Identity),
            selection.weights_in(table)?,
            &mut Remarks::default(),
        )?;
        let rows = Rows {
            design: coding.design(table, extended)?,
            response: observed.values,
            weights: observed.weights,
            offset: coding.offset(table)?,
        };
        Ok((rows.design.with_column(rows.response_less_offset().into()), rows))
    }

    fn pass<T: Summed>(
        &self,
        reader: &mut Reader,
        selection: &Selection,
        coding: &Coding,
        template: &Design,
        extended: bool,
    ) -> Result<Pass> {
        let block = |table: Table| {
            let (design, rows) = self.block(coding, &table, selection, extended)?;
            Ok((
                crate::design::gram::gram::<T>(&design.standardised_like(template), rows.weight_slice()),
                rows.weight_slice().unwrap_or_default().iter().map(|weight| weight.ln()).sum::<f64>(),
                Checksums::of_response(&rows.response, rows.weight_slice()),
            ))
        };
        // The blocks' sums are added in extended precision, so that a long file loses no digits.
        let (mut total, mut log_weights) = (None::<Gram<DoubleDouble>>, 0.0);
        let mut checksum = 0u32;
        let reading = selection.fold(reader, block, |(part, logs, more)| {
            checksum = checksum.wrapping_add(more);
            total = total.take().into_iter().chain([part.widened()]).reduce(Gram::plus);
            log_weights += logs;
        })?;
        let remainders = |suspects: &Suspects| {
            let block = |table: Table| {
                let (design, rows) = self.block(coding, &table, selection, false)?;
                Ok(suspects.remainders(&design.standardised_like(template), rows.weight_slice()))
            };
            let mut sums = Vec::new();
            selection.fold(reader, block, |more| {
                sums.resize(more.len(), 0.0);
                add_multiple(&mut sums, 1.0, &more);
            })?;
            Ok::<_, crate::Error>(sums)
        };
        let factor = match total {
            Some(total) if extended => Cholesky::new(&total, template, reading.kept),
            Some(total) => Cholesky::in_doubles(&total.rounded(), template, reading.kept, remainders)?,
            None => None,
        };
        Ok(Pass { factor, log_weights, checksum, reading })
    }

    /// One pass as a rule; one more to find any factor's levels, and more if aliases or the condition call for them.
    pub(crate) fn stream(&self, reader: &mut Reader, selection: &Selection) -> Result<Option<(Arc<dyn Job>, Reading)>> {
        let mut preview = reader.preview(&selection.needs)?;
        selection.apply(&mut preview)?;
        let mut coding = Coding::new(&self.formulas[0], &preview);
        if coding.needs_all_rows() || !self.outcome.is_rowwise() {
            return Ok(None);
        }
        let mut levels: Vec<Levels> = coding.factors().map(|_| Levels::default()).collect();
        if !levels.is_empty() {
            let origin = reader.origin.clone();
            let in_block = |table: Table| {
                coding.levels_in(&table).and_then(|levels| coding.check_levels(&levels, &origin).map(|()| levels))
            };
            selection.fold(reader, in_block, |more| {
                levels.iter_mut().zip(more).for_each(|(levels, more)| levels.merge(more))
            })?;
        }
        let mut remarks = Remarks::default();
        coding.learn(levels, &preview, &mut remarks)?;
        if coding.width() > MOST_STREAMED_COLUMNS {
            return Ok(None);
        }
        let template = self.block(&coding, &preview, selection, false)?.0.standardised();
        let mut pass = self.pass::<f64>(reader, selection, &coding, &template, false)?;
        if pass.factor.is_none() {
            pass = self.pass::<DoubleDouble>(reader, selection, &coding, &template, true)?;
        }
        let Pass { factor, log_weights, checksum, mut reading } = pass;
        reading.remarks.extend(remarks);
        let factor = factor.ok_or_else(|| overflow(&reader.origin))?;
        let columns = self.columns(coding, &factor, Some(reading.kept), &reader.origin, &mut reading.remarks)?;
        let model = Linear::new(factor, &columns.kept_names(), reading.kept, None);
        Ok(Some((self.job_of(Kind::Linear { model, log_weights }, columns, None, None, checksum), reading)))
    }
}
