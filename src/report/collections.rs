//! What the reports of rankings and comparisons say.

use super::Shown;
use super::document::{Block, Cell, Document, Grid, RowSink, send};
use super::fit::{ESTIMATE_COLUMNS, estimate_cells};
use super::plot::Figure;
use super::result::{Comparison, Fit, GoodnessOfFit, Ranked, Ranking, Run};
use crate::message::{list, number};

/// "shape = 2, rate = 0.1", or nothing for a fit without a result.
fn in_a_line(fit: &Fit) -> Cell {
    // A regression's coefficients are on other scales in each family, so only the family's own parameters are listed.
    let untested = fit.parameters.iter().filter(|own| own.statistic().is_none());
    let pairs = untested.filter_map(|own| Some(format!("{} = {}", own.name, number(own.estimate?))));
    Cell::Text(pairs.collect::<Vec<_>>().join(", "))
}

pub(super) fn fit_statistics(fit: &Fit) -> [Cell; 8] {
    let statistics = fit.goodness_of_fit().cloned().unwrap_or_default();
    let GoodnessOfFit { ks, ks_p_value, cvm, cvm_p_value, ad, ad_p_value, chi_square, chi_square_p_value, .. } =
        statistics;
    [ks, ks_p_value, cvm, cvm_p_value, ad, ad_p_value, chi_square, chi_square_p_value]
        .map(|value| Cell::Number(value.to_owned(), 3))
}

pub(super) const FIT_STATISTICS: [&str; 8] =
    ["ks", "ks_p_value", "cvm", "cvm_p_value", "ad", "ad_p_value", "chi_square", "chi_square_p_value"];

fn ranked_names(fit: &Fit) -> Vec<Cell> {
    vec![Cell::text(fit.group().unwrap_or_default()), Cell::text(fit.form_name())]
}

fn ranked_cells(ranked: &Ranked) -> Vec<Cell> {
    let (fit, difference) =
        (&ranked.fit, |value: Option<f64>| Cell::Number(value, value.map_or(0.0, f64::log10) as usize + 3));
    let numbers = [
        Cell::criterion(fit.log_likelihood),
        Cell::criterion(fit.aic),
        difference(ranked.delta_aic),
        Cell::Number(ranked.akaike_weight, 3),
        Cell::criterion(fit.bic),
        difference(ranked.delta_bic),
    ];
    ranked_names(fit).into_iter().chain(numbers).collect()
}

impl Shown for Ranking {
    fn has_result(&self) -> bool {
        self.fits().any(|fit| fit.status.has_result())
    }

    fn conclusion(&self) -> Vec<String> {
        self.summary()
    }

    fn document(&self) -> Document {
        let mut document = Document::new(&self.title, &self.warnings, &self.notes);
        let fitted = || self.fits.iter().filter(|ranked| ranked.fit.status.has_result());
        let rows = fitted().map(|ranked| {
            let held_out = Cell::criterion(ranked.fit.cross_validation().and_then(|score| score.log_likelihood));
            ranked_cells(ranked).into_iter().chain([held_out, in_a_line(&ranked.fit)]).collect()
        });
        let header = [
            "group",
            "family",
            "log-likelihood",
            "AIC",
            "ΔAIC",
            "weight",
            "BIC",
            "ΔBIC",
            "held-out log-likelihood",
            "parameters",
        ];
        document.blocks.push(Block::Table(Grid::new(header, rows).without_blanks()));
        let tested = fitted()
            .filter(|ranked| ranked.fit.goodness_of_fit.is_some())
            .map(|ranked| ranked_names(&ranked.fit).into_iter().chain(fit_statistics(&ranked.fit)).collect());
        document.section("Goodness of fit", Grid::new(["group", "family"].into_iter().chain(FIT_STATISTICS), tested));
        let quantiles = fitted().flat_map(|ranked| {
            ranked.fit.answers().map(|quantile| [ranked_names(&ranked.fit), estimate_cells(quantile)].concat())
        });
        let averages = self.averages.iter().flat_map(|average| {
            let group = average.group.as_deref().unwrap_or_default();
            average.answers().map(move |answer| [vec![Cell::text(group)], estimate_cells(answer)].concat())
        });
        let averaged = Grid::new(["group"].into_iter().chain(ESTIMATE_COLUMNS), averages);
        document.section("Averaged over the fits by their weights", averaged);
        let is_plain = self.fits().all(|fit| fit.return_levels.is_empty() && fit.exceedances.is_empty());
        let by_fit = Grid::new(["group", "family"].into_iter().chain(ESTIMATE_COLUMNS), quantiles);
        document.section(if is_plain { "Quantiles" } else { "By each fit" }, by_fit);

        let failed = self.fits().filter_map(|fit| {
            Some((list(ranked_names(fit).iter().map(Cell::shown).filter(|name| !name.is_empty())), fit.message()?))
        });
        let mut reasons: Vec<&str> = self.left_out().map(|pair| pair.1).collect();
        reasons.sort_unstable();
        reasons.dedup();
        let unsuited = reasons
            .into_iter()
            .map(|reason| (list(self.left_out().filter(|pair| pair.1 == reason).map(|pair| pair.0.name())), reason));
        let lines: Vec<Block> = failed
            .chain(unsuited)
            .map(|(names, reason)| Block::Paragraph(format!("Left out {names}: {reason}.")))
            .collect();
        document.blocks.extend(lines);
        document
    }

    fn records(&self, sink: RowSink) -> std::io::Result<()> {
        let skipped = usize::from(self.fits().all(|fit| fit.group.is_none()));
        let header = "group,family,log_likelihood,aic,delta_aic,akaike_weight,bic,delta_bic,status,parameters";
        let header: Vec<&str> = header.split(',').collect();
        let last = |ranked: &Ranked| [Cell::text(ranked.fit.status), in_a_line(&ranked.fit)];
        let row = move |ranked: &Ranked| ranked_cells(ranked).into_iter().chain(last(ranked)).skip(skipped).collect();
        send(header.into_iter().skip(skipped), self.fits.iter().map(row), sink)
    }

    fn figures(&self) -> &[Figure] {
        &self.figures
    }
}

impl Comparison {
    /// Times are in seconds over `unit`, and success in shares over it too.
    fn run_cells(run: &Run, time_unit: f64, share_unit: f64) -> Vec<Cell> {
        let (time, rate) = (Some(run.seconds / time_unit), run.success_rate.map(|rate| rate / share_unit));
        let numbers = [(time, 3), (run.fit.objective, 10), (run.gap, 2), (run.distance, 2), (run.order, 3), (rate, 3)];
        let [iterations, evaluations] = [run.fit.iterations, run.fit.evaluations].map(Cell::count);
        let counts = [Cell::text(&run.name), Cell::text(run.fit.status), iterations, evaluations];
        counts.into_iter().chain(numbers.map(|(value, digits)| Cell::Number(value, digits))).collect()
    }
}

fn run_header(time: &'static str, success: &'static str) -> [&'static str; 10] {
    ["method", "status", "iterations", "evaluations", time, "objective", "gap", "distance", "order", success]
}

impl Shown for Comparison {
    fn has_result(&self) -> bool {
        self.runs.iter().any(|run| run.fit.status.has_result())
    }

    fn conclusion(&self) -> Vec<String> {
        self.findings.clone()
    }

    fn first_heading(&self) -> &'static str {
        "The runs"
    }

    fn document(&self) -> Document {
        let mut document = Document::new(&self.title, &self.warnings, &self.notes);
        let header = run_header("time (ms)", "success (%)");
        document.blocks.push(Block::Table(
            Grid::new(header, self.runs.iter().map(|run| Self::run_cells(run, 1e-3, 1e-2))).without_blanks(),
        ));
        let target =
            if self.optimum.is_empty() { "best run, since no optimum was verified" } else { "verified optimum" };
        document.blocks.push(Block::Paragraph(format!(
            "The gap in the objective and the distance in the parameters are measured from the {target}."
        )));
        document.blocks.extend(self.findings.iter().cloned().map(Block::Paragraph));
        let ends = self.runs.iter().filter(|run| run.fit.status.has_result()).map(|run| {
            let estimates = run.fit.parameters.iter().take(8).map(|parameter| Cell::Number(parameter.estimate, 9));
            [Cell::text(&run.name)].into_iter().chain(estimates).collect()
        });
        let parameters = self.runs.iter().take(1).flat_map(|run| run.fit.parameters.iter().take(8));
        let names = parameters.map(|parameter| parameter.name.as_str());
        document.section("Where each method ended", Grid::new(["method"].into_iter().chain(names), ends));
        document.blocks.push(Block::Heading("How the methods were run".into()));
        document.blocks.extend(self.setting.iter().cloned().map(Block::Paragraph));
        for run in &self.runs {
            document.section(format!("Trace of {}", run.name), run.fit.trace_table());
            document.section(format!("Gradient, Hessian and step of {}", run.name), run.fit.derivatives_table());
        }
        document
    }

    fn records(&self, sink: RowSink) -> std::io::Result<()> {
        let header = run_header("seconds", "success_rate");
        send(header, self.runs.iter().map(|run| Self::run_cells(run, 1.0, 1.0)), sink)
    }

    fn figures(&self) -> &[Figure] {
        &self.figures
    }
}
