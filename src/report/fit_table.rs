//! Fits side by side, as a paper prints them.

use std::io;

use super::Shown;
use super::document::{Block, Cell, Document, Grid, RowSink, send};
use super::fit::{ESTIMATE_COLUMNS, estimate_cells};
use super::result::{Estimate, Fit, FitTable, LevelTreatment, SavedModel};
use crate::message::{as_error_supports, significant};

/// A p-value under each of these earns a star.
const STARS: [f64; 3] = [0.05, 0.01, 0.001];

impl Fit {
    /// The estimates that it shows in a table: any ratios in place of their coefficients, and a negative binomial's theta.
    pub(crate) fn shown_in_table(&self) -> Vec<Estimate> {
        let or_ratio = |parameter: &Estimate| match self.exponentiated.iter().find(|ratio| ratio.name == parameter.name)
        {
            Some(ratio) => Estimate { statistic: parameter.statistic, p_value: parameter.p_value, ..ratio.clone() },
            None => parameter.clone(),
        };
        let theta = self.regression().filter(|summary| summary.theta.is_some());
        let theta = theta.map(|summary| Estimate {
            estimate: summary.theta,
            std_error: summary.theta_std_error,
            ..Estimate::named("theta")
        });
        self.parameters.iter().map(or_ratio).chain(theta).chain(self.variance_components.iter().cloned()).collect()
    }
}

/// What stands under the estimates.
fn footer(fit: &Fit, label: &dyn Fn(&str) -> String) -> Vec<(&'static str, Option<String>)> {
    // Restricted and conditional likelihoods are of only a part of the data, so each has its own line and no criterion beside the others.
    let is_restricted = fit.mixed.as_ref().is_some_and(|mixed| mixed.is_restricted);
    let is_conditional = fit.level_treatment() == Some(LevelTreatment::Conditional);
    let whole = |value: Option<f64>| value.filter(|_| !is_restricted && !is_conditional);
    let decimals = |value: Option<f64>, places: usize| value.map(|value| format!("{value:.places$}"));
    let family = match &fit.model {
        Some(SavedModel::Regression(saved)) if fit.is_partial() => {
            Some(format!("{}, partial likelihood", saved.family))
        }
        Some(SavedModel::Regression(saved)) => Some(format!("{}, {}", saved.family, saved.link)),
        _ => fit.form().map(|_| fit.form_name()),
    };
    let joined = |parts: Vec<String>| (!parts.is_empty()).then(|| parts.join(", "));
    let clusters = fit.clusters.iter().map(|(column, count)| format!("{} ({count})", label(column)));
    let errors = fit
        .standard_errors
        .as_deref()
        .map(|kind| if fit.clusters.is_empty() { kind } else { kind.split(',').next().unwrap_or(kind) });
    let first_stages = fit.first_stage.iter().filter_map(|test| Some(significant(test.statistic?, 3)));
    let is_of_averages = fit.model.is_none() && fit.effects.is_some();
    let ratio = fit.exponentiated.iter().filter_map(Estimate::ratio).find(|ratio| *ratio != "baseline");
    let smooths =
        Vec::from_iter(fit.smooths.iter().map(|term| format!("{} with {} df", term.name, significant(term.edf, 3))));
    vec![
        ("response", fit.response_name().as_deref().map(label)),
        ("family", family),
        (
            "estimates",
            (is_of_averages || !fit.exponentiated.is_empty())
                .then(|| ratio.unwrap_or(if is_of_averages { "average" } else { "exponentiated" }).into()),
        ),
        ("absorbed", joined(fit.absorbed_names().iter().map(|name| label(name)).collect())),
        ("instrumented", joined(fit.first_stage.iter().map(|test| label(&test.name)).collect())),
        ("first-stage F", joined(first_stages.collect())),
        ("over-identification p", fit.overidentification().and_then(|test| Some(significant(test.p_value?, 2)))),
        ("smooths", joined(smooths)),
        ("penalty", fit.penalty.as_ref().map(|own| format!("{} {}", own.kind, significant(own.lambda, 3)))),
        ("standard errors", errors.map(String::from)),
        ("clusters", joined(clusters.collect())),
        ("observations", fit.n.map(|n| significant(n, 15))),
        ("R²", decimals(fit.r_squared(), 3)),
        ("adjusted R²", decimals(fit.regression().and_then(|summary| summary.adjusted_r_squared), 3)),
        ("within R²", decimals(fit.regression().and_then(|summary| summary.within_r_squared), 3)),
        ("log-likelihood", decimals(whole(fit.log_likelihood), 1)),
        ("REML log-likelihood", decimals(is_restricted.then_some(fit.log_likelihood).flatten(), 1)),
        ("conditional log-likelihood", decimals(is_conditional.then_some(fit.log_likelihood).flatten(), 1)),
        ("AIC", decimals(whole(fit.aic), 1)),
        ("BIC", decimals(whole(fit.bic), 1)),
    ]
}

impl FitTable {
    fn label(&self, name: &str) -> String {
        self.labels.iter().rfind(|(known, _)| known == name).map_or(name, |(_, label)| label).into()
    }

    /// The estimates of one fit that are shown, in their order.
    fn estimates_of(&self, fit: &Fit) -> Vec<Estimate> {
        let mut all = fit.shown_in_table();
        if let Some(shown) = &self.shown {
            all.retain(|estimate| shown.contains(&estimate.name));
            all.sort_by_key(|estimate| shown.iter().position(|name| *name == estimate.name));
        }
        all
    }

    /// The estimate with its stars, and what stands under it.
    fn cells(&self, estimate: Option<&Estimate>, fit: &Fit) -> [String; 2] {
        // With weak instruments, a standard error says nothing of the interval.
        let is_weak = !fit.first_stage.is_empty() && fit.covariance.is_empty();
        let Some((own, value)) = estimate.and_then(|own| Some((own, own.estimate?))) else {
            return [estimate.map_or("", |_| "aliased").into(), String::new()];
        };
        let rounded = |value: f64| as_error_supports(value, own.std_error);
        let stars = STARS.iter().filter(|&&level| self.stars && own.p_value().is_some_and(|p| p < level)).count();
        let under = match (own.std_error, [own.lower, own.upper]) {
            _ if own.fixed => "(fixed)".into(),
            (Some(error), _) if !(self.intervals || is_weak) => format!("({})", rounded(error)),
            (_, [None, None]) if !is_weak => String::new(),
            (_, ends) => format!("[{}]", ends.map(|end| end.map_or("none".into(), rounded)).join(", ")),
        };
        [rounded(value) + &"*".repeat(stars), under]
    }

    fn legend(&self) -> String {
        let mut levels: Vec<String> =
            self.fits.iter().map(|named| format!("{}%", significant(100.0 * named.fit.level, 6))).collect();
        if levels.iter().all(|level| *level == levels[0]) {
            levels.truncate(1);
        }
        let under = if self.intervals { format!("{} intervals", levels.join(", ")) } else { "Standard errors".into() };
        let stars = STARS.iter().zip(1..).map(|(level, count)| format!("{} p < {level}", "*".repeat(count)));
        let stars = if self.stars { format!(" {}.", stars.collect::<Vec<_>>().join(", ")) } else { String::new() };
        format!("{under} are in brackets.{stars}")
    }
}

impl Shown for FitTable {
    fn document(&self) -> Document {
        let estimates: Vec<Vec<Estimate>> = self.fits.iter().map(|named| self.estimates_of(&named.fit)).collect();
        let mut seen = rustc_hash::FxHashSet::default();
        let row = |label: &str, cells: Vec<String>| {
            [Cell::text(label)].into_iter().chain(cells.into_iter().map(Cell::Written)).collect::<Vec<_>>()
        };
        let mut rows = Vec::new();
        let names = self.shown.iter().flatten().chain(estimates.iter().flatten().map(|estimate| &estimate.name));
        for name in names.filter(|&name| seen.insert(name)) {
            let (values, under) = estimates
                .iter()
                .zip(&self.fits)
                .map(|(all, named)| self.cells(all.iter().find(|estimate| estimate.name == *name), &named.fit).into())
                .unzip();
            rows.extend([row(&self.label(name), values), row("", under)]);
        }
        rows.push(vec![Cell::text(""); self.fits.len() + 1]);
        let footers: Vec<_> = self.fits.iter().map(|named| footer(&named.fit, &|name| self.label(name))).collect();
        for line in (0..footers[0].len()).filter(|&line| footers.iter().any(|footer| footer[line].1.is_some())) {
            // The first lines are users' text, which must not be taken for numbers.
            let cell = |text: String| if text.parse::<f64>().is_ok() { Cell::Written(text) } else { Cell::Text(text) };
            let cells = footers.iter().map(|footer| cell(footer[line].1.clone().unwrap_or_default()));
            rows.push([Cell::text(footers[0][line].0)].into_iter().chain(cells).collect());
        }
        let header = [""].into_iter().chain(self.fits.iter().map(|named| named.name.as_str()));
        let mut document = Document::new("Fits side by side", &self.warnings, &[]);
        document.blocks.extend([Block::Table(Grid::new(header, rows)), Block::Paragraph(self.legend())]);
        document
    }

    fn records(&self, sink: RowSink) -> io::Result<()> {
        let rows = self.fits.iter().flat_map(|named| {
            let labelled = self
                .estimates_of(&named.fit)
                .into_iter()
                .map(|estimate| Estimate { name: self.label(&estimate.name), ..estimate });
            labelled.map(|estimate| [vec![Cell::text(&named.name)], estimate_cells(&estimate)].concat())
        });
        send(["fit"].into_iter().chain(ESTIMATE_COLUMNS), rows, sink)
    }
}
