//! What the report of nested fits, or of one fit's terms, says.

use super::Shown;
use super::document::{Block, Cell, Document, Grid, RowSink, send};
use super::result::{Anova, AnovaRow, AnovaTerm};

fn cells(row: &AnovaRow) -> Vec<Cell> {
    vec![
        Cell::text(&row.title),
        Cell::number(Some(row.parameters)),
        Cell::criterion(row.log_likelihood),
        Cell::criterion(row.aic),
        Cell::number(row.deviance),
        Cell::number(row.df),
        Cell::Number(row.statistic, 5),
        Cell::Number(row.p_value, 3),
    ]
}

fn term_cells(term: &AnovaTerm) -> Vec<Cell> {
    let numbers =
        [(term.sum_of_squares, 6), (Some(term.df), 4), (term.df_error, 4), (term.statistic, 5), (term.p_value, 3)];
    [Cell::text(&term.name)].into_iter().chain(numbers.map(|(value, digits)| Cell::Number(value, digits))).collect()
}

impl Anova {
    /// The heading and the table of one fit's terms.
    pub(super) fn term_table(&self) -> Option<(String, Grid)> {
        let header = ["", "sum of squares", "df", "error df", &self.test, "p"];
        let shown = |term: &AnovaTerm| AnovaTerm {
            df_error: if self.residual.is_none() { term.df_error } else { None },
            ..term.clone()
        };
        let grid = Grid::new(header, self.terms.iter().chain(&self.residual).map(|term| term_cells(&shown(term))));
        let method = if self.residual.is_some() { "Analysis of variance" } else { "Wald tests of the terms" };
        Some((format!("{method}, of type {}", self.kind?), grid.without_blanks()))
    }
}

impl Shown for Anova {
    fn document(&self) -> Document {
        if let Some((title, grid)) = self.term_table() {
            return Document { blocks: vec![Block::Table(grid)], ..Document::new(&title, &self.warnings, &[]) };
        }
        let mut document = Document::new("Each fit against the one before", &self.warnings, &[]);
        let header = ["", "parameters", "log-likelihood", "AIC", "deviance", "df", &self.test, "p"];
        document.blocks.push(Block::Table(Grid::new(header, self.fits.iter().map(cells)).without_blanks()));
        document
    }

    fn records(&self, sink: RowSink) -> std::io::Result<()> {
        if self.kind.is_some() {
            let header = ["name", "sum_of_squares", "df", "df_error", "statistic", "p_value"];
            return send(header, self.terms.iter().chain(&self.residual).map(term_cells), sink);
        }
        let header = ["title", "parameters", "log_likelihood", "aic", "deviance", "df", "statistic", "p_value"];
        send(header, self.fits.iter().map(cells), sink)
    }
}
