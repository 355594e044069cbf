//! The numbers behind each plot. However many rows there are, a figure holds a few thousand points.

mod distribution;
mod estimates;
mod expression;
mod field;
mod likelihood;
mod search;
mod stepping;
mod survival;

pub(crate) use distribution::distribution;
pub(crate) use estimates::{
    adjusted_curves, coefficients, effect_curves, group_curves, groups, hazard_ratios, interaction, level_effects,
    level_means,
};
pub(crate) use expression::{expression, expression_residuals};
pub(crate) use field::{Context, paper_height, weibull_paper};
pub(crate) use likelihood::likelihood;
pub(crate) use search::{Path, gaps, paths, start_map};
pub(crate) use survival::{Arm, incidence, round_times, schoenfeld, survival};

use super::{Quantity, Uncertainty};
use crate::numeric::parallel::spread_sample;
use crate::numeric::special::normal_quantile;
use crate::report::plot::{Axis, Figure, Ink, Layer, Mark, Point};
use crate::report::result::Estimate;

const MAX_DOTS: usize = 2000;
pub(crate) const CURVE_POINTS: usize = 200;
/// A band of return levels has so few points, because each may take a profile.
pub(crate) const PROFILED_POINTS: usize = 25;

/// Parameters whose prediction is to be drawn over the data.
#[derive(Clone, Copy)]
pub(crate) struct Curve<'a> {
    pub name: &'a str,
    pub ink: Ink,
    pub at: &'a [f64],
    /// For a band of this many standard errors.
    pub uncertainty: Option<(&'a Uncertainty<'a>, f64)>,
    /// For a band of return levels, whose likelihood is too skewed for standard errors.
    pub intervals: Option<&'a Intervals<'a>>,
}

/// What gives quantities their estimates and intervals.
type Intervals<'a> = dyn Fn(&[Quantity]) -> Vec<Estimate> + Sync + 'a;

impl<'a> Curve<'a> {
    pub fn new(name: &'a str, series: usize, at: &'a [f64]) -> Self {
        Self { name, ink: Ink::Series(series), at, uncertainty: None, intervals: None }
    }

    pub(crate) fn line(&self, points: impl IntoIterator<Item = Point>) -> Layer {
        Layer::new(Mark::Line, self.ink, points).labelled(self.name)
    }

    /// How far the band reaches for a function with these slopes in the parameters.
    pub(crate) fn reach(&self, slopes: impl Iterator<Item = (usize, f64)>) -> Option<f64> {
        let (uncertainty, critical) = self.uncertainty?;
        let moves = slopes.fold(crate::numeric::Vector::zeros(uncertainty.root.ncols()), |sum, (index, slope)| {
            sum + uncertainty.root.row(index) * slope
        });
        Some(critical * moves.norm())
    }
}

/// The area between the lower and upper end at each x.
pub(crate) fn band(ink: Ink, ends: &[(f64, [f64; 2])]) -> Layer {
    let sound = || ends.iter().filter(|(_, ends)| ends.iter().all(|end| end.is_finite()));
    let outline = sound().map(|&(x, ends)| [x, ends[0]]).chain(sound().rev().map(|&(x, ends)| [x, ends[1]]));
    Layer::new(Mark::Area, ink, outline)
}

/// The band through the intervals of an estimate at each x.
pub(crate) fn band_of<'a>(ink: Ink, estimates: impl Iterator<Item = (f64, &'a Estimate)>) -> Layer {
    band(ink, &Vec::from_iter(estimates.filter_map(|(x, estimate)| Some((x, [estimate.lower?, estimate.upper?])))))
}

/// The `axis` cut short where a band rises so far that it would flatten the other layers.
pub(crate) fn clipping_bands(axis: Axis, layers: &[Layer]) -> Axis {
    /// The room above the other layers, as a multiple of their height.
    const HEADROOM: f64 = 1.5;
    let heights = |is_band: bool| {
        let of_kind = layers.iter().filter(|layer| (layer.mark == Mark::Area) == is_band);
        crate::numeric::extent(of_kind.flat_map(|layer| &layer.points).map(|point| point[1]))
    };
    let (low, high) = heights(false);
    let (foot, top) = heights(true);
    let ceiling = high + HEADROOM * (high - low);
    if top > ceiling { axis.within((low.min(foot), ceiling)) } else { axis }
}

/// A mark for each value, below some layers.
pub(crate) fn rug(layers: &[Layer], values: &[f64]) -> Layer {
    /// The height of a mark, as a share of the plot's.
    const SHARE: f64 = 0.03;
    let (low, high) = crate::numeric::extent(layers.iter().flat_map(|layer| &layer.points).map(|point| point[1]));
    let tick = SHARE * (high - low);
    Layer::segments(Ink::Grey, values.iter().map(|&x| [[x, low - 2.0 * tick], [x, low - tick]]))
}

/// An even sample of the rows, and those with the largest `size`, which a sample would miss.
pub(crate) fn shown_rows(rows: usize, size: impl Fn(usize) -> f64) -> Vec<usize> {
    const EXTREMES: usize = 100;
    let mut shown: Vec<usize> = spread_sample(rows, MAX_DOTS).collect();
    if rows > MAX_DOTS {
        let largest = |stretch: std::ops::Range<usize>| stretch.max_by(|&a, &b| size(a).total_cmp(&size(b)));
        shown.extend(crate::numeric::parallel::pieces(0..rows, rows / EXTREMES).filter_map(largest));
    }
    shown
}

pub(crate) fn sampling_remark(rows: usize) -> &'static str {
    if rows > MAX_DOTS { " Only a sample of the rows is drawn, with the most extreme." } else { "" }
}

/// At most `most` of `0..count` in order, with all those near the two ends.
fn thinned_ranks(count: usize, most: usize) -> Vec<usize> {
    let tail = most / 8;
    if count <= most {
        (0..count).collect()
    } else {
        let before_last_tail =
            (0..tail).chain(spread_sample(count - 2 * tail, most - 2 * tail).map(|rank| rank + tail));
        before_last_tail.chain(count - tail..count).collect()
    }
}

/// The line y = x across some points.
fn diagonal(points: &[Point]) -> Layer {
    let (low, high) = crate::numeric::extent(points.iter().map(|point| point[0]));
    Layer::new(Mark::Dashed, Ink::Grey, [[low, low], [high, high]])
}

pub(crate) fn normal_plot(mut residuals: Vec<f64>, label: &str) -> Figure {
    residuals.retain(|residual| residual.is_finite());
    residuals.sort_unstable_by(f64::total_cmp);
    let points: Vec<Point> = thinned_ranks(residuals.len(), MAX_DOTS)
        .into_iter()
        .map(|rank| [normal_quantile((rank as f64 + 0.5) / residuals.len() as f64), residuals[rank]])
        .collect();
    let layers = [diagonal(&points), Layer::new(Mark::Dots, Ink::Series(0), points)];
    Figure::new("qq", "Normal Q-Q plot", Axis::new("normal quantile"), Axis::new(label), layers)
        .captioned("The points follow the dashed line if the residuals are normal.")
}

pub(crate) fn residual_plot(points: Vec<Point>, label: &str, rows: usize) -> Figure {
    let (low, high) = crate::numeric::extent(points.iter().map(|point| point[0]));
    let zero_line = Layer::new(Mark::Dashed, Ink::Grey, [[low, 0.0], [high, 0.0]]);
    let layers = [zero_line, Layer::new(Mark::Dots, Ink::Series(0), points)];
    Figure::new("residuals", "Residuals against fitted values", Axis::new("fitted value"), Axis::new(label), layers)
        .captioned(format!("A curve or a funnel means that the model misses something.{}", sampling_remark(rows)))
}

/// For a model with several predictors, which has no one curve to draw.
pub(crate) fn observed_against_fitted(
    outcome: &str,
    observed: &[f64],
    curves: &[Curve],
    fitted: impl Fn(&Curve) -> Vec<f64>,
) -> Figure {
    let rows: Vec<usize> = spread_sample(observed.len(), MAX_DOTS / curves.len().max(1)).collect();
    let dots = |curve: &Curve| {
        let fitted = fitted(curve);
        Layer::new(Mark::Dots, curve.ink, rows.iter().map(|&row| [fitted[row], observed[row]])).labelled(curve.name)
    };
    let layers: Vec<Layer> = curves.iter().map(dots).collect();
    let line = layers.first().map(|layer| diagonal(&layer.points));
    let layers = line.into_iter().chain(layers);
    Figure::new("fit", "Observed against fitted values", Axis::new("fitted value"), Axis::new(outcome), layers)
}

/// Residuals that should be standard normal: against the fitted values, and against the normal's quantiles.
pub(crate) fn residuals(rows: &crate::inference::Residuals, label: &str) -> Vec<Figure> {
    let shown = shown_rows(rows.residuals.len(), |row| rows.residuals[row].abs());
    let points = shown.into_iter().map(|row| [rows.fitted[row], rows.residuals[row]]).collect();
    vec![residual_plot(points, label, rows.residuals.len()), normal_plot(rows.residuals.clone(), label)]
}
