//! What the report of nested fits says.

use super::Shown;
use super::document::{Block, Cell, Document, Grid, RowSink, send};
use super::result::{Anova, AnovaRow};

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

impl Shown for Anova {
    fn document(&self) -> Document {
        let mut document = Document::new("Each fit against the one before", &self.warnings, &[]);
        let header = ["", "parameters", "log-likelihood", "AIC", "deviance", "df", &self.test, "p"];
        document.blocks.push(Block::Table(Grid::new(header, self.fits.iter().map(cells)).without_blanks()));
        document
    }

    fn records(&self, sink: RowSink) -> std::io::Result<()> {
        let header = ["title", "parameters", "log_likelihood", "aic", "deviance", "df", "statistic", "p_value"];
        send(header, self.fits.iter().map(cells), sink)
    }
}
