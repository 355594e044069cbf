//! Where a fit's rows come from: an open table, and which of its rows and columns are used.

use std::sync::Arc;

use super::job::{Job, Recipe, job_of_table};
use super::selection::{Reading, Selection};
use crate::Result;
use crate::expr::Syntax;
use crate::options::Options;
use crate::table::{Data, Incomplete, Need, Reader, Role};

pub(super) struct Source {
    pub reader: Reader,
    pub selection: Selection,
}

impl Source {
    /// `names` are those that the header probably has. `recipe` is given the columns that options use.
    pub fn open<R: Recipe + ?Sized>(
        data: &Data,
        names: Vec<String>,
        rereadable: bool,
        by: Option<&str>,
        recipe: impl FnOnce(&Reader, &[&str]) -> Result<Box<R>>,
    ) -> Result<(Self, Box<R>)> {
        let filter = Selection::parse_filter(data)?;
        let Incomplete { event, interval, entry, .. } = &data.incomplete;
        let mut others: Vec<&str> = [&data.weights, &data.sigma, &data.cluster, event, entry]
            .into_iter()
            .flatten()
            .map(String::as_str)
            .chain(by)
            .collect();
        others.extend(interval.iter().flat_map(|(left, right)| [left.as_str(), right.as_str()]));
        let expressions: Vec<Syntax> = others.iter().filter_map(|other| Syntax::parse(other).ok()).collect();
        let within: Vec<&str> = expressions
            .iter()
            .flat_map(|syntax| syntax.names(syntax.root()))
            .filter(|name| !others.contains(name))
            .collect();
        let expected: Vec<&str> = names
            .iter()
            .map(String::as_str)
            .chain(others.iter().chain(&within).copied())
            .chain(filter.iter().flat_map(|filter| filter.names(filter.root())))
            .collect();
        let reader = Reader::open(data, &expected, rereadable)?;
        if others.iter().any(|other| !matches!(reader.find(other), Ok(Some(_)))) {
            others.extend(within);
        }
        let recipe = recipe(&reader, &others)?;
        let mut selection = Selection::new(data, &reader, recipe.as_ref().needs())?;
        selection.needs.extend(by.map(|by| Need::new(by, Role::Label)));
        Ok((Self { reader, selection }, recipe))
    }

    /// The job for all the rows: from sums over the blocks of a large file if that is enough, or else in memory.
    pub fn job(mut self, recipe: &dyn Recipe, options: &Options) -> Result<(Arc<dyn Job>, Reading)> {
        let Self { reader, selection } = &mut self;
        let may_stream = !options.needs_rows()
            && selection.cluster.is_none()
            && selection.is_by_row()
            && reader.streams(&selection.needs);
        let (job, mut reading) = match if may_stream { recipe.streamed(reader, selection, options)? } else { None } {
            Some(streamed) => streamed,
            None => {
                let (table, mut reading) = selection.load(reader)?;
                (job_of_table(recipe, table, selection, options, &mut reading)?, reading)
            }
        };
        reading.remarks.extend(recipe.remarks());
        Ok((job, reading))
    }
}
