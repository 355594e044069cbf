//! A regression's fitted curve, and R's diagnostic plots.

use std::sync::Arc;

use super::checks::influences;
use crate::formula::expr::Syntax;
use crate::formula::{Coding, Variable};
use crate::inference::Uncertainty;
use crate::inference::diagnostics::{
    CURVE_POINTS, Curve, band, normal_plot, residual_plot, sampling_remark, shown_rows,
};
use crate::inference::scores::{Paired, calibration};
use crate::message::significant;
use crate::model::regression::loss::glm::Glm;
use crate::model::regression::objective::RegressionModel;
use crate::model::regression::rows::RegressionRows;
use crate::numeric::{evenly_spaced, extent};
use crate::report::plot::{Axis, Figure, Ink, Layer, Mark};
use crate::report::result::CalibrationBin;
use crate::table::{Column, Labels, Table};

const MAX_LINES: usize = 6;

/// The one numeric column that the terms use, and any one small factor beside it.
fn plotted_columns<'a>(coding: &'a Coding, table: &Table) -> Option<(String, Option<&'a Variable>)> {
    let mut names: Vec<String> = Vec::new();
    for variable in coding.variables.iter().filter(|variable| variable.levels().is_none()) {
        let syntax = Syntax::parse(&variable.source).ok()?;
        names.extend(
            syntax.names(syntax.root()).into_iter().filter(|name| table.find(name).is_some()).map(String::from),
        );
    }
    names.dedup();
    let factors: Vec<&Variable> = coding.factors().collect();
    let is_simple = |factor: &&Variable| {
        factor.column().is_some_and(|column| !names.contains(&column))
            && factor.levels().is_some_and(|levels| levels.len() <= MAX_LINES)
    };
    (names.len() == 1 && factors.len() <= 1 && factors.iter().all(is_simple) && coding.offsets.is_empty())
        .then(|| (names[0].clone(), factors.first().copied()))
}

/// The data with each fitted mean, for a generalised linear model in one numeric column.
pub(crate) fn fitted_curves(rows: &RegressionRows, outcome: &str, curves: &[Curve]) -> Option<Figure> {
    let (Some(glm), None) = (rows.conditional().glm(), rows.absorbed()) else { return None };
    let table = rows.table.as_ref()?;
    let columns = &rows.inputs[0].columns;
    let coding = columns.coding.as_deref()?;
    let (name, factor) = plotted_columns(coding, table)?;
    let x = table.numbers(&name).ok()?;
    let y = rows.responses.values();
    let codes = factor.map(|factor| factor.codes(table)).transpose().ok()?;
    let level_of = |row: usize| codes.as_ref().map_or(0, |(codes, places)| places[codes[row] as usize] as usize);
    let shown = shown_rows(x.len(), |row| y[row].abs());
    let mut layers = Vec::new();
    let levels: Vec<Option<&String>> =
        factor.and_then(Variable::levels).map_or(vec![None], |levels| levels.iter().map(Some).collect());
    for (place, level) in levels.into_iter().enumerate() {
        let own_ink = (level.is_some() && curves.len() == 1).then_some(Ink::Series(place));
        let (low, high) = extent((0..x.len()).filter(|&row| level_of(row) == place).map(|row| x[row]));
        let places: Vec<f64> = evenly_spaced(low, high, CURVE_POINTS).collect();
        let labels = factor
            .and_then(Variable::column)
            .map(|column| (column, Column::Text(Labels::of_text(vec![level; CURVE_POINTS]))));
        let grid_columns = [(name.clone(), Column::Numbers(Arc::new(places.clone().into())))].into_iter().chain(labels);
        let grid = Table::of(table.origin.clone(), grid_columns.collect());
        let design = coding.design(&grid, false).ok()?.keeping(&columns.kept);
        let points = shown.iter().filter(|&&row| level_of(row) == place).map(|&row| [x[row], y[row]]);
        layers.push(Layer::new(Mark::Dots, own_ink.unwrap_or(Ink::Grey), points));
        for curve in curves {
            let name = own_ink.and(level).map_or(curve.name, String::as_str);
            let curve = Curve { ink: own_ink.unwrap_or(curve.ink), name, ..*curve };
            let mean = |row: usize, shift: f64| glm.link.mean(design.row_times(row, curve.at) + shift);
            let reaches = (0..CURVE_POINTS).filter_map(|row| Some((row, curve.reach(design.entries(row))?)));
            let ends: Vec<_> =
                reaches.map(|(row, reach)| (places[row], [mean(row, -reach), mean(row, reach)])).collect();
            let centre_line = curve.line((0..CURVE_POINTS).map(|row| [places[row], mean(row, 0.0)]));
            layers.extend([band(curve.ink, &ends), centre_line]);
        }
    }
    let has_band = curves.iter().any(|curve| curve.uncertainty.is_some());
    let remark = if has_band { "The band is the confidence interval of the mean." } else { "" };
    let figure = Figure::new("fit", "The data and the fit", Axis::new(&name), Axis::new(outcome), layers);
    Some(figure.captioned(format!("{remark}{}", sampling_remark(x.len()))))
}

/// For responses of 0 and 1, whose own residuals lie on two curves whether or not the model is right.
fn binned_plots(mut pairs: Vec<Paired>) -> [Figure; 2] {
    /// More bins would crowd the plot.
    const MAX_BINS: usize = 40;
    const CALIBRATION_BINS: usize = 10;
    pairs.sort_by(|a, b| a.predicted.total_cmp(&b.predicted));
    let reach = |bin: &CalibrationBin| 2.0 * (bin.predicted * (1.0 - bin.predicted) / bin.n).sqrt();
    let bins = calibration(&pairs, pairs.len().isqrt().min(MAX_BINS));
    let ends: Vec<_> = bins.iter().map(|bin| (bin.predicted, [-reach(bin), reach(bin)])).collect();
    let dots = Layer::new(Mark::Dots, Ink::Dark, bins.iter().map(|bin| [bin.predicted, bin.observed - bin.predicted]));
    let across = Axis::new("fitted probability");
    let up = Axis::new("mean residual");
    let residuals = Figure::new("residuals", "Binned residuals", across.clone(), up, [band(Ink::Series(0), &ends), dots])
        .captioned("Each point is the mean of rows with like probabilities. If the model is right, about 19 in 20 lie in the band, with no pattern.");
    let bins = calibration(&pairs, CALIBRATION_BINS);
    let (low, high) = extent(bins.iter().flat_map(|bin| [bin.predicted, bin.observed]));
    let ranges = bins
        .iter()
        .map(|bin| [-1.0, 1.0].map(|side| [bin.predicted, (bin.predicted + side * reach(bin)).clamp(0.0, 1.0)]));
    let layers = [
        Layer::new(Mark::Dashed, Ink::Grey, [[low, low], [high, high]]),
        Layer::segments(Ink::Series(0), ranges),
        Layer::new(Mark::Dots, Ink::Dark, bins.iter().map(|bin| [bin.predicted, bin.observed])),
    ];
    let calibrated = Figure::new("calibration", "Calibration", across, Axis::new("observed share"), layers)
        .captioned("Each point is a tenth of the rows, and its bar is where the model expects it.");
    [residuals, calibrated]
}

pub(crate) fn glm_diagnostics(model: &RegressionModel, glm: Glm, uncertainty: &Uncertainty) -> Vec<Figure> {
    let at = &uncertainty.solution.at;
    let responses = &model.rows.responses;
    let count = model.rows.len();
    let y = responses.values();
    let predictors = model.input_columns(at).swap_remove(0);
    let (leverages, distances): (Vec<f64>, Vec<f64>) =
        influences(model, uncertainty).into_iter().map(<(f64, f64)>::from).unzip();
    let dispersion = model.total() / uncertainty.precision;
    let rank = model.properties.df(uncertainty.root.ncols());
    let mean = |row: usize| glm.link.mean(predictors[row]);
    let standard = |row: usize, residual: f64| residual / (dispersion * (1.0 - leverages[row])).sqrt();
    let residuals: Vec<f64> =
        (0..count).map(|row| glm.deviance_residual(y[row], predictors[row], responses.precision(row))).collect();
    let pearson = |row: usize| {
        standard(row, (responses.precision(row) * glm.pearson(y[row], predictors[row])).sqrt().copysign(residuals[row]))
    };
    let cook = |row: usize| distances[row];
    let shown = shown_rows(count, |row| residuals[row].abs());
    let influential = shown_rows(count, cook);
    let label = if glm.is_linear() { "residual" } else { "deviance residual" };

    let sizes = shown.iter().map(|&row| [mean(row), standard(row, residuals[row]).abs().sqrt()]);
    let spread = Layer::new(Mark::Dots, Ink::Series(0), sizes);
    let dots = Layer::new(Mark::Dots, Ink::Series(0), influential.iter().map(|&row| [leverages[row], pearson(row)]));
    let widest = 1.05 * extent(dots.points.iter().map(|point| point[0])).1;
    let tallest = 1.2 * extent(dots.points.iter().map(|point| point[1].abs())).1;
    let contour = |distance: f64, series: usize| {
        let side = move |side: f64| {
            evenly_spaced(0.0, widest, 80)
                .map(move |leverage| [leverage, side * (distance * rank * (1.0 - leverage) / leverage).sqrt()])
        };
        Layer::new(Mark::Line, Ink::Series(series), side(1.0).chain(side(-1.0)))
            .labelled(format!("Cook's distance {}", crate::message::significant(distance, 2)))
    };
    let largest = extent(influential.iter().map(|&row| cook(row))).1;
    let leverage_layers = [dots, contour(0.5, 1), contour(if largest < 0.25 { largest } else { 1.0 }, 2)];
    let location = Axis::new("fitted value");
    let size = Axis::new("√|standardised residual|");
    let across = Axis::new("leverage").within((0.0, widest));
    let up = Axis::new("standardised Pearson residual").within((-tallest, tallest));
    let largest = significant(largest, 2);
    let leverage = Figure::new("leverage", "Residuals against leverage", across, up, leverage_layers).captioned(
        format!("A row beyond a Cook's distance of 0.5 moves the fit markedly; the largest here is {largest}."),
    );
    if glm.is_binomial() && responses.is_plain {
        let pairs = (0..count).map(|row| Paired::new(mean(row), y[row], responses.weight(row))).collect();
        return binned_plots(pairs).into_iter().chain([leverage]).collect();
    }
    vec![
        residual_plot(shown.iter().map(|&row| [mean(row), residuals[row]]).collect(), label, count),
        normal_plot((0..count).map(|row| standard(row, residuals[row])).collect(), &format!("standardised {label}")),
        Figure::new("scale-location", "Scale against location", location, size, [spread])
            .captioned("A trend means that the variance is not what the model assumes."),
        leverage,
    ]
}
