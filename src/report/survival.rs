//! What the report of Kaplan-Meier curves says.

use std::io;

use super::MAX_OPENING_SENTENCES;
use super::Shown;
use super::document::{Block, Cell, Document, Grid, RowSink, send};
use super::fit::{Layout, test_in_words};
use super::plot::Figure;
use super::result::{Estimate, SurvivalCurve, SurvivalCurves, SurvivalStep, TermTest};
use super::summary::p_in_words;
use crate::message::{list, number, significant};

/// The opening sentences give the medians of so many groups.
const MAX_NAMED: usize = 6;

fn step_cells(curve: &SurvivalCurve, step: &SurvivalStep) -> Vec<Cell> {
    let counts = [step.time, step.at_risk, step.events].map(|count| Cell::Number(Some(count), 7));
    let chances = [step.survival.or(step.incidence), step.std_error, step.lower, step.upper]
        .map(|chance| Cell::Number(chance, 4));
    [Cell::text(&curve.name)].into_iter().chain(counts).chain(chances).collect()
}

impl SurvivalCurves {
    /// What the height of a curve is.
    fn height(&self) -> &'static str {
        if self.cause.is_some() { "incidence" } else { "survival" }
    }

    fn tests(&self) -> impl Iterator<Item = &TermTest> {
        self.log_rank.iter().chain(&self.gray)
    }

    /// A sentence on a curve's incidence at the last of its times that the follow-up reaches.
    fn last_incidence(&self, curve: &SurvivalCurve, place: &str) -> Option<String> {
        let step = curve.times.iter().rfind(|step| step.incidence.is_some())?;
        let [incidence, lower, upper] =
            [step.incidence?, step.lower?, step.upper?].map(|share| significant(100.0 * share, 3));
        Some(format!(
            "By the time {}, the chance of failing from this cause{place} is {incidence}% ({}% interval {lower}% to {upper}%).",
            number(step.time),
            significant(100.0 * self.level, 6)
        ))
    }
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
        let label = |test: &TermTest| match (self.cause.is_some(), test.test.starts_with("stratified")) {
            (false, false) => "log-rank test",
            (false, true) => "stratified log-rank test",
            (true, false) => "Gray's test",
            (true, true) => "stratified Gray's test",
        };
        document.blocks.extend(self.tests().map(|test| Block::Facts(vec![(label(test), test_in_words(test))])));
        let means: Vec<Estimate> =
            self.curves.iter().map(|own| Estimate { name: own.name.clone(), ..own.restricted_mean.clone() }).collect();
        let mean = if self.cause.is_some() { "Mean time lost to the cause" } else { "Restricted mean survival" };
        document.section(format!("{mean}, up to {}", number(self.restricted_to)), layout.grid(&means));
        document.section(
            "Differences of those means, with p-values adjusted by Holm's method",
            layout.grid(&self.contrasts),
        );
        let pair =
            |test: &TermTest| vec![Cell::text(&test.name), Cell::number(test.statistic), Cell::Number(test.p_value, 3)];
        let pairs = Grid::new(["", "chi-square", "p"], self.pairwise_tests.iter().map(pair));
        document.section("The test of each pair, adjusted by Holm's method", pairs);
        let quantiles =
            self.curves.iter().flat_map(|curve| curve.quantiles.iter().map(|own| (vec![Cell::text(&curve.name)], own)));
        document.section("Quantiles", layout.labelled(&[""], quantiles));
        let times = self.curves.iter().flat_map(|curve| curve.times.iter().map(|step| step_cells(curve, step)));
        let header = ["", "time", "at risk", "events", self.height(), "std. error", &lower, &upper];
        document
            .section(if self.cause.is_some() { "Cumulative incidence" } else { "Survival" }, Grid::new(header, times));
        document
    }

    fn conclusion(&self) -> Vec<String> {
        let median = |curve: &SurvivalCurve| {
            let shown = |end: Option<f64>| end.map_or("beyond the follow-up".into(), number);
            let place = if self.curves.len() > 1 { format!(" in {}", curve.name) } else { String::new() };
            match curve.median {
                _ if self.cause.is_some() => self.last_incidence(curve, &place).unwrap_or_default(),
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
        let tests = self.tests().filter_map(|test| {
            Some(format!("The {} test that the groups are alike gives {}.", test.test, p_in_words(test.p_value?)))
        });
        let each = self.curves.iter().take(MAX_NAMED).map(median).filter(|sentence| !sentence.is_empty());
        if self.curves.len() < MAX_OPENING_SENTENCES {
            return each.chain(tests).collect();
        }
        let briefly = |curve: &SurvivalCurve| {
            format!("{} in {}", curve.median.estimate.map_or("not reached".into(), number), curve.name)
        };
        let medians = (self.cause.is_none() && self.curves.len() <= MAX_NAMED)
            .then(|| format!("The median survival is {}.", list(self.curves.iter().map(briefly))));
        match medians {
            Some(medians) => [medians].into_iter().chain(tests).collect(),
            None => tests.chain(each).collect(),
        }
    }

    fn records(&self, sink: RowSink) -> io::Result<()> {
        let step_rows = self.curves.iter().flat_map(|curve| curve.steps.iter().map(|step| step_cells(curve, step)));
        send(["group", "time", "at_risk", "events", self.height(), "std_error", "lower", "upper"], step_rows, sink)
    }

    fn figures(&self) -> &[Figure] {
        &self.figures
    }
}
