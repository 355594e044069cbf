//! A regression's fitted curve, and R's diagnostic plots.

use std::sync::Arc;

use super::deviance::Response;
use super::old_rows::Rows;
use crate::expr::Syntax;
use crate::figures::{
    CURVE_POINTS, Curve, band, normal_plot, observed_against_fitted, residual_plot, sampling_remark, shown_rows,
};
use crate::formula::{Coding, Variable};
use crate::inference::{Uncertainty, leverages};
use crate::numeric::{evenly_spaced, extent};
use crate::plot::{Axis, Figure, Ink, Layer, Mark};
use crate::table::{Column, Labels, Table};

const MOST_LINES: usize = 6;

pub(crate) struct RegressionView<'a> {
    pub rows: &'a Rows,
    pub table: &'a Table,
    pub response: Response,
    pub coding: &'a Coding,
    pub kept: &'a [bool],
    pub outcome: &'a str,
}

impl RegressionView<'_> {
    /// The one numeric column that the terms use, and any one small factor beside it.
    fn predictors(&self) -> Option<(String, Option<&Variable>)> {
        let mut names: Vec<String> = Vec::new();
        for variable in self.coding.variables.iter().filter(|variable| variable.levels().is_none()) {
            let syntax = Syntax::parse(&variable.source).ok()?;
            names.extend(
                syntax
                    .names(syntax.root())
                    .into_iter()
                    .filter(|name| self.table.find(name).is_some())
                    .map(String::from),
            );
        }
        names.dedup();
        let factors: Vec<&Variable> = self.coding.factors().collect();
        let is_simple = |factor: &&Variable| {
            factor.column().is_some_and(|column| !names.contains(&column))
                && factor.levels().is_some_and(|levels| levels.len() <= MOST_LINES)
        };
        (names.len() == 1 && factors.len() <= 1 && factors.iter().all(is_simple) && self.coding.offsets.is_empty())
            .then(|| (names[0].clone(), factors.first().copied()))
    }

    fn curves(&self, name: &str, factor: Option<&Variable>, curves: &[Curve]) -> Option<Figure> {
        let (x, y) = (self.table.numbers(name).ok()?, &self.rows.response);
        let codes = factor.map(|factor| factor.codes(self.table)).transpose().ok()?;
        let level_of = |row: usize| codes.as_ref().map_or(0, |(codes, places)| places[codes[row] as usize] as usize);
        let (shown, mut layers) = (shown_rows(x.len(), |row| y[row].abs()), Vec::new());
        let levels: Vec<Option<&String>> =
            factor.and_then(Variable::levels).map_or(vec![None], |levels| levels.iter().map(Some).collect());
        for (place, level) in levels.into_iter().enumerate() {
            let own_ink = level.filter(|_| curves.len() == 1).map(|_| Ink::Series(place));
            let (low, high) = extent((0..x.len()).filter(|&row| level_of(row) == place).map(|row| x[row]));
            let places: Vec<f64> = evenly_spaced(low, high, CURVE_POINTS).collect();
            let labels = factor
                .and_then(Variable::column)
                .map(|column| (column, Column::Text(Labels::of_text(vec![level; CURVE_POINTS]))));
            let grid = Table::of(
                self.table.origin.clone(),
                [(name.to_owned(), Column::Numbers(Arc::new(places.clone().into())))]
                    .into_iter()
                    .chain(labels)
                    .collect(),
            );
            let design = self.coding.design(&grid, false).ok()?.keeping(self.kept);
            layers.push(Layer::new(
                Mark::Dots,
                own_ink.unwrap_or(Ink::Grey),
                shown.iter().filter(|&&row| level_of(row) == place).map(|&row| [x[row], y[row]]),
            ));
            for curve in curves {
                let curve = Curve {
                    ink: own_ink.unwrap_or(curve.ink),
                    name: own_ink.and(level).map_or(curve.name, String::as_str),
                    ..*curve
                };
                let mean = |row: usize, shift: f64| self.response.link.mean(design.row_times(row, curve.at) + shift);
                let ends: Vec<_> = (0..CURVE_POINTS)
                    .filter_map(|row| {
                        curve
                            .reach(design.entries(row))
                            .map(|reach| (places[row], [mean(row, -reach), mean(row, reach)]))
                    })
                    .collect();
                layers.extend([
                    band(curve.ink, &ends),
                    curve.line((0..CURVE_POINTS).map(|row| [places[row], mean(row, 0.0)])),
                ]);
            }
        }
        let remark = if curves.iter().any(|curve| curve.uncertainty.is_some()) {
            "The band is the confidence interval of the mean."
        } else {
            ""
        };
        Some(
            Figure::new("fit", "The data and the fit", Axis::new(name), Axis::new(self.outcome), layers)
                .captioned(format!("{remark}{}", sampling_remark(x.len()))),
        )
    }

    pub fn fit(&self, curves: &[Curve]) -> Option<Figure> {
        let fitted = |curve: &Curve| {
            (0..self.rows.design.rows).map(|row| self.response.link.mean(self.rows.predictor(row, curve.at))).collect()
        };
        let drawn = self.predictors().and_then(|(name, factor)| self.curves(&name, factor, curves));
        drawn.or_else(|| {
            (!curves.is_empty()).then(|| observed_against_fitted(self.outcome, &self.rows.response, curves, fitted))
        })
    }
}

pub(crate) fn regression_residuals(
    rows: &Rows,
    response: Response,
    predictors: Vec<f64>,
    uncertainty: &Uncertainty,
) -> Vec<Figure> {
    let (count, leverages) = (rows.design.rows, leverages(uncertainty));
    let (dispersion, rank) = (
        count as f64 / uncertainty.precision,
        (uncertainty.root.ncols() + uncertainty.working.model.absorbed()) as f64,
    );

    let mean = |row: usize| response.link.mean(predictors[row]);
    let signed =
        |row: usize, square: f64| (rows.weight(row) * square.max(0.0)).sqrt().copysign(rows.response[row] - mean(row));
    let standard = |row: usize, residual: f64| residual / (dispersion * (1.0 - leverages[row])).sqrt();
    let residuals: Vec<f64> =
        (0..count).map(|row| signed(row, 2.0 * response.half_deviance(rows.response[row], predictors[row]))).collect();
    let pearson = |row: usize| standard(row, signed(row, response.pearson(rows.response[row], predictors[row])));
    let cook = |row: usize| pearson(row).powi(2) * leverages[row] / (rank * (1.0 - leverages[row]));
    let (shown, influential) = (shown_rows(count, |row| residuals[row].abs()), shown_rows(count, cook));
    let label = if response.is_linear() { "residual" } else { "deviance residual" };

    let spread = Layer::new(
        Mark::Dots,
        Ink::Series(0),
        shown.iter().map(|&row| [mean(row), standard(row, residuals[row]).abs().sqrt()]),
    );
    let dots = Layer::new(Mark::Dots, Ink::Series(0), influential.iter().map(|&row| [leverages[row], pearson(row)]));
    let (widest, tallest) = (
        1.05 * extent(dots.points.iter().map(|point| point[0])).1,
        1.2 * extent(dots.points.iter().map(|point| point[1].abs())).1,
    );
    let contour = |distance: f64, series: usize| {
        let side = move |side: f64| {
            evenly_spaced(0.0, widest, 80)
                .map(move |leverage| [leverage, side * (distance * rank * (1.0 - leverage) / leverage).sqrt()])
        };
        Layer::new(Mark::Line, Ink::Series(series), side(1.0).chain(side(-1.0)))
            .labelled(format!("Cook's distance {}", crate::words::significant(distance, 2)))
    };
    let largest = extent(influential.iter().map(|&row| cook(row))).1;
    let leverage_layers = [dots, contour(0.5, 1), contour(if largest < 0.25 { largest } else { 1.0 }, 2)];
    vec![
        residual_plot(shown.iter().map(|&row| [mean(row), residuals[row]]).collect(), label, count),
        normal_plot((0..count).map(|row| standard(row, residuals[row])).collect(), &format!("standardised {label}")),
        Figure::new(
            "scale-location",
            "Scale against location",
            Axis::new("fitted value"),
            Axis::new("√|standardised residual|"),
            [spread],
        )
        .captioned("A trend means that the variance is not what the model assumes."),
        Figure::new(
            "leverage",
            "Residuals against leverage",
            Axis::new("leverage").within((0.0, widest)),
            Axis::new("standardised Pearson residual").within((-tallest, tallest)),
            leverage_layers,
        )
        .captioned(format!(
            "A row beyond a Cook's distance of 0.5 moves the fit markedly; the largest here is {}.",
            crate::words::significant(largest, 2)
        )),
    ]
}
