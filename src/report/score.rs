//! What the report of a score says.

use std::io;

use super::Shown;
use super::document::{Block, Cell, Document, Grid, RowSink, send};
use super::result::{CalibrationBin, GroupTotals, Score};

impl Score {
    /// Those that it has, each with its key in JSON and its label.
    fn measures(&self) -> impl Iterator<Item = (&'static str, &'static str, Cell)> {
        let measures = [
            ("n", "observations", Cell::Number(self.n, 15)),
            ("log_likelihood", "log-likelihood", Cell::criterion(self.log_likelihood)),
            ("deviance", "deviance", Cell::criterion(self.deviance)),
            ("rmse", "root mean squared error", Cell::number(self.rmse)),
            ("mae", "mean absolute error", Cell::number(self.mae)),
            ("auc", "AUC", Cell::Number(self.auc, 4)),
            ("brier", "Brier score", Cell::Number(self.brier, 4)),
            ("accuracy", "accuracy", Cell::Number(self.accuracy, 4)),
            ("gini", "Gini index", Cell::Number(self.gini, 4)),
            ("concordance", "concordance", Cell::Number(self.concordance, 4)),
        ];
        measures.into_iter().filter(|measure| !measure.2.is_blank())
    }

    pub(super) fn add_to(&self, document: &mut Document) {
        document.blocks.push(Block::Facts(self.measures().map(|(_, label, cell)| (label, cell.shown())).collect()));
        let row = |bin: &CalibrationBin| {
            [Some(bin.n), Some(bin.predicted), Some(bin.observed), bin.lift].map(|value| Cell::Number(value, 4)).into()
        };
        document.section(
            "Calibration, from the lowest predictions to the highest",
            Grid::new(["n", "predicted", "observed", "lift"], self.calibration.iter().map(row)),
        );
        document.section("Actual against expected", self.group_grid());
    }

    fn group_grid(&self) -> Grid {
        let row = |group: &GroupTotals| {
            let totals = [group.n, group.actual, group.expected].map(|total| Cell::number(Some(total)));
            [&[Cell::text(&group.name)][..], &totals, &[Cell::Number(group.ratio, 4)]].concat()
        };
        Grid::new(["group", "n", "actual", "expected", "ratio"], self.groups.iter().map(row))
    }
}

impl Shown for Score {
    fn document(&self) -> Document {
        let mut document = Document::new(&self.title, &self.warnings, &self.notes);
        self.add_to(&mut document);
        document
    }

    fn records(&self, sink: RowSink) -> io::Result<()> {
        if !self.groups.is_empty() {
            let Grid { header, rows } = self.group_grid();
            return send(header, rows, sink);
        }
        send(self.measures().map(|measure| measure.0), [self.measures().map(|measure| measure.2).collect()], sink)
    }
}
