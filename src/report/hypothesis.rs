//! What the report of a test of equations says.

use std::io;

use super::Shown;
use super::document::{Block, Cell, Document, RowSink, send};
use super::fit::{Layout, p_value};
use super::result::Hypothesis;
use crate::message::{number, significant};

impl Shown for Hypothesis {
    fn document(&self) -> Document {
        let mut document = Document::new("Wald test", &self.warnings, &[]);
        let df = self.df_residual.map_or(self.df.to_string(), |second| {
            format!("{} and {}", self.df, significant(second, if second.fract() == 0.0 { 15 } else { 4 }))
        });
        let label = if self.df_residual.is_some() { "F" } else { "chi-square" };
        let facts = [(label, number(self.statistic)), ("degrees of freedom", df)];
        document.blocks.push(Block::Facts(facts.into_iter().chain(self.p_value.map(|p| ("p", p_value(p)))).collect()));
        let layout = Layout { level: self.level, has_t: self.df_residual.is_some(), is_rounded: false };
        document.section("Each left side less its right", layout.grid(&self.equations));
        document
    }

    fn records(&self, sink: RowSink) -> io::Result<()> {
        let numbers = [Some(self.statistic), Some(self.df as f64), self.df_residual, self.p_value].map(Cell::number);
        let header = ["test", "statistic", "df", "df_residual", "p_value"];
        send(header, [[&[Cell::text(&self.test)], &numbers[..]].concat()], sink)
    }
}
