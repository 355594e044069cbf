//! What the report of Kaplan-Meier curves says.

use std::io;

use super::Shown;
use super::document::{Block, Cell, Document, Grid, RowSink, send};
use super::fit::{Layout, test_in_words};
use super::plot::Figure;
use super::result::{Estimate, SurvivalCurve, SurvivalCurves, SurvivalStep};
use crate::message::{number, significant};

const STEP_COLUMNS: [&str; 8] = ["group", "time", "at_risk", "events", "survival", "std_error", "lower", "upper"];
/// The opening sentences give the medians of so many groups.
const MAX_NAMED: usize = 6;

fn step_cells(curve: &SurvivalCurve, step: &SurvivalStep) -> Vec<Cell> {
    let counts = [step.time, step.at_risk, step.events].map(|own| Cell::Number(Some(own), 7));
    let chances = [step.survival, step.std_error, step.lower, step.upper].map(|own| Cell::Number(own, 4));
    [Cell::text(&curve.name)].into_iter().chain(counts).chain(chances).collect()
}

impl Shown for SurvivalCurves {
    fn document(&self) -> Document {
        let mut document = Document::new(&self.title, &self.warnings, &self.notes);
        let layout = Layout { level: self.level, has_t: false, is_rounded: false };
        let [lower, upper] = layout.ends();
        let summary = |curve: &SurvivalCurve| {
            let Estimate { estimate, lower, upper, .. } = curve.median;
            let numbers = [Some(curve.n), Some(curve.events), curve.expected, estimate, lower, upper].map(Cell::number);
            [Cell::text(&curve.name)].into_iter().chain(numbers).collect()
        };
        let mut grid =
            Grid::new(["", "n", "events", "expected", "median", &lower, &upper], self.curves.iter().map(summary));
        if self.curves.len() == 1 {
            grid.header.remove(3);
            grid.rows[0].remove(3);
        }
        document.blocks.push(Block::Table(grid));
        let label = |test: &str| if test == "log-rank" { "log-rank test" } else { "stratified log-rank test" };
        document
            .blocks
            .extend(self.log_rank.iter().map(|own| Block::Facts(vec![(label(&own.test), test_in_words(own))])));
        let means: Vec<Estimate> =
            self.curves.iter().map(|own| Estimate { name: own.name.clone(), ..own.restricted_mean.clone() }).collect();
        document
            .section(format!("Restricted mean survival, up to {}", number(self.restricted_to)), layout.grid(&means));
        let quantiles =
            self.curves.iter().flat_map(|curve| curve.quantiles.iter().map(|own| (vec![Cell::text(&curve.name)], own)));
        document.section("Quantiles", layout.labelled(&[""], quantiles));
        let times = self.curves.iter().flat_map(|curve| curve.times.iter().map(|step| step_cells(curve, step)));
        let header = ["", "time", "at risk", "events", "survival", "std. error", &lower, &upper];
        document.section("Survival", Grid::new(header, times));
        document
    }

    fn conclusion(&self) -> Vec<String> {
        let median = |curve: &SurvivalCurve| {
            let shown = |end: Option<f64>| end.map_or("beyond the follow-up".into(), number);
            let place = if self.curves.len() > 1 { format!(" in {}", curve.name) } else { String::new() };
            match curve.median {
                Estimate { estimate: Some(median), lower, upper, .. } => format!(
                    "The median survival{place} is {} ({}% interval {} to {}).",
                    number(median),
                    significant(100.0 * self.level, 6),
                    shown(lower),
                    shown(upper)
                ),
                _ => format!("More than half{place} outlive the follow-up, so there is no median."),
            }
        };
        let test = self
            .log_rank
            .iter()
            .map(|own| format!("The {} test that the groups are alike gives {}.", own.test, test_in_words(own)));
        self.curves.iter().take(MAX_NAMED).map(median).chain(test).collect()
    }

    fn records(&self, sink: RowSink) -> io::Result<()> {
        let step_rows = self.curves.iter().flat_map(|curve| curve.steps.iter().map(|step| step_cells(curve, step)));
        send(STEP_COLUMNS, step_rows, sink)
    }

    fn figures(&self) -> &[Figure] {
        &self.figures
    }
}
