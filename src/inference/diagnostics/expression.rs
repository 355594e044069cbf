//! The fit and the residuals of a model that is written out.

use std::sync::Arc;

use super::{CURVE_POINTS, Curve, band, observed_against_fitted, sampling_remark, shown_rows};
use crate::estimation::objective::{Compiled, ExpressionModel, Outer, RowModel};
use crate::family::{Observations, Support};
use crate::inference::{Residuals, Uncertainty};
use crate::numeric::{evenly_spaced, extent};
use crate::report::plot::{Axis, Figure, Ink, Layer, Mark};
use crate::table::{Column, Table};

/// Models are drawn from at most this many of their rows.
const MAX_ROWS: usize = 20_000;

/// The expressions that predict: a family's parameters, or the last part of any other model.
fn predicting_parts(model: &ExpressionModel) -> &[usize] {
    if matches!(model.outer, Outer::Family(..)) { &model.parts } else { &model.parts[model.parts.len() - 1..] }
}

/// In each row: the centre of the response (a family's median, or the mean of counts), and the band's reach.
fn centres(model: &ExpressionModel, table: &Table, curve: &Curve) -> Vec<(f64, Option<f64>)> {
    let (mut centres, mut slopes) = (Vec::new(), Vec::new());
    let Ok(compiled) = Compiled::new(&model.syntax, predicting_parts(model), None, table, &model.names()) else {
        return vec![(f64::NAN, None); table.rows()];
    };
    compiled.run(curve.at, 1, 0..table.rows(), |tile, machine| {
        centres.extend((0..tile.len()).map(|place| {
            let inner = compiled.values(machine, place);
            let jet = match &model.outer {
                Outer::Family(family, _) if !family.law().accepts(&inner) => None,
                Outer::Family(family, _) if family.law().support() == Support::Count => family.law().mean(&inner),
                Outer::Family(family, _) => Some(family.law().quantile_jet(0.5, &inner)),
                _ => Some(crate::family::RowJet::variables(&inner)[0]),
            };
            jet.map_or((f64::NAN, None), |jet| {
                compiled.gradient(machine, place, jet.gradient, &mut slopes);
                (jet.value, curve.reach(slopes.iter().copied()))
            })
        }));
    });
    centres
}

/// The one column that the predicting expressions use, with a table of values across its range.
fn only_predictor(model: &ExpressionModel) -> Option<(&str, Table)> {
    let mut names: Vec<&str> = predicting_parts(model).iter().flat_map(|&part| model.syntax.names(part)).collect();
    names.retain(|name| model.table.find(name).is_some());
    names.dedup();
    let &[name] = names.as_slice() else { return None };
    let Column::Numbers(values) = model.table.find(name)? else { return None };
    let (low, high) = extent(values.iter().copied());
    let places = Column::Numbers(Arc::new(evenly_spaced(low, high, CURVE_POINTS).collect()));
    Some((name, Table::of(model.table.origin.clone(), vec![(name.into(), places)])))
}

/// A written-out density of one column, over that column's histogram.
fn density(model: &ExpressionModel, curves: &[Curve]) -> Option<Figure> {
    let (name, grid) = only_predictor(model)?;
    let counts = model.counts().1.map(|counts| Arc::new(counts.to_vec().into()));
    let observations = Observations::exact(model.table.numbers(name).ok()?, counts);
    let is_count = observations.values.iter().all(|&value| Support::Count.contains(value));
    let places: Vec<f64> = grid.numbers(name).ok()?.iter().map(|&x| if is_count { x.round() } else { x }).collect();
    let grid = Table::of(grid.origin.clone(), vec![(name.into(), Column::Numbers(Arc::new(places.clone().into())))]);
    let line = |curve: &Curve| {
        curve.line(places.iter().zip(centres(model, &grid, curve)).map(|(&x, centre)| [x, centre.0.exp()]))
    };
    let bars = super::distribution::bars(&observations, extent(places.iter().copied()), None, is_count);
    let layers = [bars].into_iter().chain(curves.iter().map(line));
    Some(Figure::new("density", "The data and the fitted density", Axis::new(name), Axis::new("density"), layers))
}

pub(crate) fn expression(model: &ExpressionModel, curves: &[Curve]) -> Vec<Figure> {
    let Some((model, first)) = model.at_most(MAX_ROWS).zip(curves.first()) else { return Vec::new() };
    let (y, is_exact): (Vec<f64>, Vec<bool>) = match &model.outer {
        Outer::Density => return density(&model, curves).into_iter().collect(),
        Outer::Squares(_) => model.column(0, first.at).into_iter().map(|y| (y, true)).unzip(),
        Outer::Family(_, observations) => (0..observations.rows())
            .map(|row| (observations.get(row).typical(), observations.get(row).is_exact()))
            .unzip(),
    };
    let outcome = model.syntax.sides().map_or("", |(left, _)| model.syntax.text(left));
    let Some((name, x, places, grid)) = only_predictor(&model)
        .and_then(|(name, grid)| Some((name, model.table.numbers(name).ok()?, grid.numbers(name).ok()?, grid)))
    else {
        return vec![observed_against_fitted(outcome, &y, curves, |curve| {
            centres(&model, &model.table, curve).into_iter().map(|centre| centre.0).collect()
        })];
    };
    let shown = shown_rows(y.len(), |row| y[row].abs());
    let marks = |mark: Mark, exact: bool| {
        Layer::new(mark, Ink::Grey, shown.iter().filter(|&&row| is_exact[row] == exact).map(|&row| [x[row], y[row]]))
    };
    let mut layers = vec![marks(Mark::Dots, true)];
    layers.extend(is_exact.contains(&false).then(|| marks(Mark::Crosses, false).labelled("censored")));
    for curve in curves {
        let centres = centres(&model, &grid, curve);
        let each = places.iter().zip(&centres);
        let ends: Vec<_> = each.filter_map(|(&x, &(at, reach))| Some((x, [at - reach?, at + reach?]))).collect();
        let centre_line = curve.line(places.iter().zip(&centres).map(|(&x, centre)| [x, centre.0]));
        layers.extend([band(curve.ink, &ends), centre_line]);
    }
    let is_continuous = matches!(&model.outer, Outer::Family(family, _) if family.law().support() != Support::Count);
    let centre = if is_continuous { "median" } else { "mean" };
    let remark = if first.uncertainty.is_some() { ", with its confidence band" } else { "" };
    let figure = Figure::new("fit", "The data and the fit", Axis::new(name), Axis::new(outcome), layers);
    vec![figure.captioned(format!("The curve is the {centre}{remark}.{}", sampling_remark(y.len())))]
}

pub(crate) fn expression_residuals(model: &ExpressionModel, uncertainty: &Uncertainty) -> Vec<Figure> {
    let (at, spread) = (&uncertainty.solution.at, (model.total() / uncertainty.precision).sqrt());
    let Some((mut rows, model)) =
        model.at_most(MAX_ROWS).and_then(|model| Some((Residuals::of_expression(&model, at)?, model)))
    else {
        return Vec::new();
    };
    let Outer::Squares(precisions) = &model.outer else { return super::residuals(&rows, "quantile residual") };
    rows.residuals.iter_mut().enumerate().for_each(|(row, residual)| *residual *= precisions.at(row).sqrt() / spread);
    super::residuals(&rows, "residual / sigma")
}
