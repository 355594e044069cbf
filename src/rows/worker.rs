//! Fits whose rows are in partitions: stored once, sampled, and then asked for sums.

use std::sync::Arc;

use super::selection::{Account, Selection};
use super::{Answer, Ask, Query, Size, Totals};
use crate::Result;
use crate::engine::Scores;
use crate::formula::evaluate_any;
use crate::job::Recipe;
use crate::numeric::{Evaluation, Order};
use crate::options::Options;
use crate::table::{Bins, Moments, Reader, Table};

/// What any process needs, to answer for a partition.
#[derive(Clone)]
pub(crate) struct Worker {
    pub recipe: Arc<dyn Recipe>,
    pub selection: Selection,
}

impl Worker {
    /// What keeps the rows from being taken a partition at a time, if anything does.
    pub fn obstacle(&self, reader: &Reader, options: &Options) -> Option<&'static str> {
        let causes = [
            (options.interval.resamples(), "a bootstrap"),
            (options.goodness_of_fit, "⟦gof⟧"),
            (options.residuals, "a list of every residual"),
            (options.is_comparison, "a comparison of methods"),
        ];
        self.reading_obstacle(reader)
            .or(causes.into_iter().find(|cause| cause.0).map(|cause| cause.1))
            .or(self.recipe.needs_all_rows())
    }

    /// As [`Self::obstacle`], for only reading and filtering them.
    pub fn reading_obstacle(&self, reader: &Reader) -> Option<&'static str> {
        let causes = [
            (!self.selection.is_by_row(), "a summary such as mean() in ⟦where⟧ or a column's expression"),
            (
                reader.has_doubtful_dates(&self.selection.needs),
                "finding the order of the dates, which ⟦dates⟧ can give,",
            ),
        ];
        causes.into_iter().find(|cause| cause.0).map(|cause| cause.1)
    }

    /// Leaves in a filtered block only the rows that the model uses.
    pub fn complete(&self, block: &mut Table, account: Account) -> Result<(Account, Size)> {
        let account = self.selection.complete(block, account)?;
        self.recipe.trim(block, &self.selection)?;
        let weight = self
            .selection
            .weights_in(block)?
            .map_or(block.rows() as f64, |weights| crate::numeric::kernels::sum(&weights));
        Ok((account.clone(), Size { rows: block.rows(), trimmed: account.kept - block.rows(), weight }))
    }

    pub fn prepare(&self, block: &mut Table) -> Result<(Account, Size)> {
        let account = self.selection.filter(block)?;
        self.complete(block, account)
    }

    pub fn answer(&self, query: &Query, table: Table) -> Result<Answer> {
        let rows = table.rows();
        let answer = match query {
            Query::Survey { share } => {
                crate::rows::sample::answer(&self.recipe.marks(&table, &self.selection)?, &table, *share)
            }
            Query::Witnesses(designs) => {
                crate::rows::sample::witnesses(self.recipe.marks(&table, &self.selection)?, &table, designs)?
            }
            Query::Moments { source, centres, norms } => Answer {
                moments: Some(Moments::of(&evaluate_any(source, &table)?, centres, norms)),
                ..Answer::default()
            },
            Query::Bins { source, brackets } => {
                Answer { bins: Some(Bins::of(&evaluate_any(source, &table)?, brackets)), ..Answer::default() }
            }
            Query::Model(plan, ask) => self.recipe.answer(plan, ask, table, &self.selection)?,
        };
        Ok(Answer { rows, ..answer })
    }
}

/// From the parameters and the coefficients.
type ScoresAt<'a> = dyn Fn(&[f64], &[f64], Scores) + 'a;

/// A plan's model on one partition.
pub(crate) struct Bound<'a> {
    pub table: &'a Table,
    pub selection: &'a Selection,
    pub sum: &'a dyn Fn(&[f64], Order) -> Evaluation,
    pub totals: &'a dyn Fn() -> Totals,
    pub scores: &'a ScoresAt<'a>,
}

impl Bound<'_> {
    /// What every kind of model is asked.
    pub fn answer(&self, ask: &Ask) -> Result<Answer> {
        Ok(match ask {
            Ask::Sum { coefficients, order, with_totals } => {
                Answer { totals: with_totals.then(self.totals), ..Answer::of_sum((self.sum)(coefficients, *order)) }
            }
            Ask::Scores { at, coefficients, scatter } => {
                let clusters = self.selection.cluster.as_ref().map(|name| self.table.column(name)).transpose()?;
                let meat =
                    scatter.in_partition(&|visit| (self.scores)(at, coefficients, visit), clusters, self.table)?;
                Answer { meat: Some(meat), ..Answer::default() }
            }
            _ => Answer { totals: Some((self.totals)()), ..Answer::default() },
        })
    }
}
