//! What the report of a fit by groups says.

use super::Json;
use std::io::{self, Write};

use super::Shown;
use super::collections::{FIT_STATISTICS, fit_statistics};
use super::document::{Block, Cell, Document, Grid, RowSink, send};
use super::fit::{ESTIMATE_COLUMNS, estimate_cells};
use super::plot::Figure;
use super::result::{Estimate, Fit, Groups};

pub(super) const TESTS_HEADING: &str = "Goodness of fit";

/// The tables that have rows for each group.
#[derive(Clone, Copy)]
pub(super) enum Listing {
    Estimates,
    Tests,
    Records,
}

impl Listing {
    pub fn header(self, by: &str) -> Vec<&str> {
        match self {
            Self::Estimates => [&[by, "n", "status"], &ESTIMATE_COLUMNS[..]].concat(),
            Self::Tests => [&[by], &FIT_STATISTICS[..]].concat(),
            Self::Records => [&["group", "status", "n", "log_likelihood", "aic"], &ESTIMATE_COLUMNS[..]].concat(),
        }
    }

    pub fn rows(self, fit: &Fit) -> Vec<Vec<Cell>> {
        let (group, status) = (Cell::text(fit.group().unwrap_or_default()), Cell::text(fit.status));
        let leading = match self {
            Self::Estimates => vec![group, Cell::Number(fit.n, 15), status],
            Self::Records => {
                [group, status].into_iter().chain([fit.n, fit.log_likelihood, fit.aic].map(Cell::number)).collect()
            }
            Self::Tests if fit.goodness_of_fit.is_none() => return Vec::new(),
            Self::Tests => return vec![[group].into_iter().chain(fit_statistics(fit)).collect()],
        };
        let blank = fit.parameters.is_empty().then(|| estimate_cells(&Estimate::default()));
        let row = |cells| leading.iter().cloned().chain(cells).collect();
        let cells = fit.all_estimates().chain(fit.term_test_records()).map(|estimate| estimate_cells(&estimate));
        cells.chain(blank).map(row).collect()
    }
}

/// Only a regression's records have a test statistic and a p-value.
pub(super) fn record_width(is_regression: bool) -> usize {
    Listing::Records.header("").len() - if is_regression { 0 } else { 2 }
}

impl Fit {
    /// A table of groups has no list of facts, so its title says what the weights mean.
    pub(super) fn title_among_groups(&self) -> Option<String> {
        let weights = crate::WeightKind::in_title(self.weight_kind);
        (!self.title.is_empty()).then(|| format!("{}{weights}", self.title))
    }
}

impl Groups {
    /// The document without its tables. `title` is from [`Fit::title_among_groups`].
    pub(super) fn heading(&self, title: Option<&str>) -> Document {
        Document::new(&format!("{}, by {}", title.unwrap_or("Fits"), self.by), &self.warnings, &self.notes)
    }
}

impl Json for Groups {
    fn write_json(&self, writer: &mut dyn Write) -> io::Result<()> {
        let empty = Self::empty(&self.by, self.warnings.clone(), self.notes.clone());
        let item = |index: usize, text: &mut Vec<u8>| Ok(serde_json::to_writer(text, &self.groups[index])?);
        super::write_spliced(&empty, "groups", writer, |writer| super::write_items(self.groups.len(), 64, item, writer))
    }
}

impl Shown for Groups {
    fn has_result(&self) -> bool {
        self.groups.iter().any(|fit| fit.status.has_result())
    }

    fn conclusion(&self) -> Vec<String> {
        self.summary()
    }

    fn document(&self) -> Document {
        let mut document = self.heading(self.groups.iter().find_map(Fit::title_among_groups).as_deref());
        let grid = |listing: Listing| {
            Grid::new(listing.header(&self.by), self.groups.iter().flat_map(|fit| listing.rows(fit)))
        };
        document.blocks.push(Block::Table(grid(Listing::Estimates).without_blanks()));
        document.section(TESTS_HEADING, grid(Listing::Tests));
        document
    }

    fn records(&self, sink: RowSink) -> io::Result<()> {
        let width = record_width(self.groups.iter().any(|fit| fit.has_tests()));
        let rows = self.groups.iter().flat_map(|fit| Listing::Records.rows(fit));
        let rows = rows.map(|cells| cells.into_iter().take(width).collect());
        send(&Listing::Records.header(&self.by)[..width], rows, sink)
    }

    fn figures(&self) -> &[Figure] {
        &self.figures
    }
}
