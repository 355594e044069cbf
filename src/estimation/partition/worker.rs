//! What a job requires of its rows, and the preparing of a partition for it in any process.

use std::borrow::Cow;
use std::sync::Arc;

use super::Size;
use super::selection::{Account, Reading, Selection};
use crate::formula::expr::Syntax;
use crate::formula::{Formula, RandomTerm, Response, Variable};
use crate::message::Result;
use crate::numeric::kernels::sum;
use crate::options::Options;
use crate::table::{Need, Reader, Remarks, Table};

/// What a job requires of its rows, once its names have been matched to a table's columns.
#[derive(Clone)]
pub(crate) struct Requirements {
    pub needs: Vec<Need>,
    pub response: Response,
    /// The designs, whose levels and ranks a sample must show.
    pub formulas: Vec<Formula>,
    /// A model that is written out, with the names in it that are parameters.
    pub written: Option<(Syntax, Vec<String>)>,
    /// About how many doubles a row takes in memory, beyond its columns.
    pub working_columns: usize,
    /// What in the job cannot be done a partition at a time.
    pub needs_all_rows: Option<&'static str>,
    /// Whether a pass or two give all that the fit needs, so that a file need not be kept.
    pub streams: bool,
    /// What is to be said once, however many groups there are.
    pub remarks: Remarks,
}

impl Requirements {
    pub fn new(needs: Vec<Need>, response: Response, working_columns: usize) -> Self {
        let (formulas, written, needs_all_rows, streams, remarks) = Default::default();
        Self { needs, response, formulas, written, working_columns, needs_all_rows, streams, remarks }
    }

    /// The columns of which the one with fewest values has whole groups of every grouping factor, if those are nested.
    pub fn group_columns(&self) -> Vec<String> {
        let columns = |term: &RandomTerm| {
            Vec::from_iter(term.grouping.factors.iter().flat_map(Variable::parts).filter_map(|own| own.column()))
        };
        let each: Vec<Vec<String>> = self.formulas.iter().flat_map(Formula::random).map(columns).collect();
        let common = each.iter().flatten().find(|name| each.iter().all(|columns| columns.contains(name)));
        common.map_or_else(|| each.concat(), |name| vec![name.clone()])
    }

    pub fn has_random_terms(&self) -> bool {
        self.formulas.iter().flat_map(Formula::random).next().is_some()
    }

    /// With any sampling weights scaled to a mean of 1 over all the rows, of which `table` has some or all.
    pub fn with_unit_weights(&self, table: &Table, reading: &Reading) -> Result<Cow<'_, Self>> {
        if !self.response.has_sampling_weights() {
            return Ok(Cow::Borrowed(self));
        }
        let size =
            reading.store.as_ref().map_or_else(|| self.trim(&mut table.clone()), |store| Ok(store.size_as_read()))?;
        let response = Response { weight_scale: size.rows as f64 / size.weight, ..self.response.clone() };
        Ok(Cow::Owned(Self { response, ..self.clone() }))
    }

    /// Drops the rows that the model itself leaves out, and counts what remains.
    pub fn trim(&self, table: &mut Table) -> Result<Size> {
        let before = table.rows();
        self.response.trim(table)?;
        let weight = self.response.weights_in(table)?.map_or(table.rows() as f64, |weights| sum(&weights));
        Ok(Size { rows: table.rows(), trimmed: before - table.rows(), weight })
    }
}

#[derive(Clone)]
pub(crate) struct Worker {
    pub requirements: Arc<Requirements>,
    pub selection: Selection,
}

impl Worker {
    /// What keeps the rows from being taken a partition at a time, if anything does.
    pub fn obstacle(&self, reader: &Reader, options: &Options) -> Option<&'static str> {
        let causes = [
            (options.interval.is_some_and(crate::Interval::resamples), "a bootstrap"),
            (options.goodness_of_fit, "⟦gof⟧"),
            (options.residuals, "a list of every residual"),
            (options.folds.is_some(), "⟦folds⟧"),
            (options.is_comparison, "a comparison of methods"),
        ];
        self.reading_obstacle(reader)
            .or(causes.into_iter().find(|cause| cause.0).map(|cause| cause.1))
            .or(self.requirements.needs_all_rows)
    }

    /// As [`Self::obstacle`], in a file, whose rows are not in the order of their groups.
    pub fn obstacle_on_disk(&self, reader: &Reader, options: &Options) -> Option<&'static str> {
        self.obstacle(reader, options).or(self.requirements.has_random_terms().then_some("a random term"))
    }

    /// As [`Self::obstacle`], for only reading and filtering them.
    pub fn reading_obstacle(&self, reader: &Reader) -> Option<&'static str> {
        let dates = "finding the order of the dates, which ⟦dates⟧ can give,";
        let causes = [
            (!self.selection.is_by_row(), "a summary such as mean() in ⟦where⟧ or a column's expression"),
            (reader.has_doubtful_dates(&self.selection.needs), dates),
        ];
        causes.into_iter().find(|cause| cause.0).map(|cause| cause.1)
    }

    /// Leaves in a filtered block only the rows that the model uses.
    pub fn complete(&self, block: &mut Table, account: Account) -> Result<(Account, Size)> {
        let account = self.selection.complete(block, account)?;
        Ok((account, self.requirements.trim(block)?))
    }

    pub fn prepare(&self, block: &mut Table) -> Result<(Account, Size)> {
        let account = self.selection.filter(block)?;
        self.complete(block, account)
    }
}
