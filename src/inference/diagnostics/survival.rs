//! Survival curves with their numbers at risk, and the Schoenfeld residuals of Cox's model.

use super::{CURVE_POINTS, MAX_DOTS, band, thinned_ranks};
use crate::family::Observations;
use crate::inference::survival::numbers_at_risk;
use crate::message::{printable, significant};
use crate::numeric::parallel::spread_sample;
use crate::numeric::{evenly_spaced, extent};
use crate::report::plot::{Axis, Figure, Footer, Ink, Layer, Mark, Point, round_ticks};
use crate::report::result::SurvivalStep;

/// With more curves, their bands would hide each other, and with more than the second number the plot is of the first.
const MAX_BANDS: usize = 3;
const MAX_CURVES: usize = 12;
/// With more censored rows in an arm, their marks would only thicken its line.
const MAX_MARKS: usize = 250;

/// One group of lifetimes.
pub(crate) struct Arm {
    pub name: String,
    pub observations: Observations,
    /// Of its Kaplan-Meier curve.
    pub steps: Vec<SurvivalStep>,
    /// Any model's curve.
    pub fitted: Vec<Point>,
}

pub(crate) fn round_times(first: f64, last: f64) -> Vec<f64> {
    round_ticks(first, if last > first { last } else { first + 1.0 }).into_iter().map(|tick| tick.0 + 0.0).collect()
}

impl Arm {
    /// The corners of a curve that starts at 1 and has this height after each step.
    fn stairs(&self, start: f64, height: fn(&SurvivalStep) -> Option<f64>) -> Vec<Point> {
        let (mut corners, mut before) = (vec![[start, 1.0]], 1.0);
        for step in thinned_ranks(self.steps.len(), MAX_DOTS / 2).into_iter().map(|rank| &self.steps[rank]) {
            let after = height(step).unwrap_or(f64::NAN);
            corners.extend([[step.time, before], [step.time, after]]);
            before = after;
        }
        corners.push([extent(self.observations.values.iter().copied()).1, before]);
        corners
    }

    /// A short upright line where each row is censored. Rows that enter late often only continue another, and have none.
    fn marks(&self, ink: Ink) -> Option<Layer> {
        /// Half the height of a mark.
        const REACH: f64 = 0.012;
        let censored = || self.observations.each().filter(|row| !row.0.is_exact()).map(|row| row.0.lower);
        let mark = |time: f64| {
            let passed = &self.steps[..self.steps.partition_point(|step| step.time <= time)];
            let height = passed.last().and_then(|step| step.survival).unwrap_or(1.0);
            [[time, height - REACH], [time, height + REACH]]
        };
        (censored().count() <= MAX_MARKS && self.observations.entry.is_none())
            .then(|| Layer { mark: Mark::Solid, ..Layer::segments(ink, censored().map(mark)) })
    }
}

/// The figure with each group's numbers at risk under the ticks of its time axis.
pub(super) fn with_numbers_at_risk(mut figure: Figure, groups: &[(&str, &Observations)]) -> Figure {
    let (first, last) = extent(figure.layers.iter().flat_map(|layer| &layer.points).map(|point| point[0]));
    let times = round_times(if first < 0.01 * last { first.min(0.0) } else { first }, last);
    let row = |(name, observations): &(&str, &Observations)| {
        let shown = |count: f64| significant(if count < 10.0 { count } else { count.round() }, 2);
        ((*name).into(), numbers_at_risk(observations, &times).into_iter().map(shown).collect())
    };
    figure.x.ticks = times.iter().map(|&time| (time, significant(time, 12))).collect();
    figure.footer = Some(Footer { heading: "number at risk", rows: groups.iter().map(row).collect() });
    figure
}

pub(crate) fn survival(label: &str, all: &[Arm]) -> Figure {
    let (arms, mut layers) = (&all[..all.len().min(MAX_CURVES)], Vec::new());
    let start =
        extent(arms.iter().flat_map(|arm| arm.observations.each().map(|row| row.0.after.max(row.0.lower.min(0.0))))).0;
    for (series, arm) in arms.iter().enumerate() {
        let ink = Ink::Series(series);
        let ends = arm.stairs(start, SurvivalStep::lower).into_iter().zip(arm.stairs(start, SurvivalStep::upper));
        let ends: Vec<_> = ends.map(|(lower, upper)| (lower[0], [lower[1], upper[1]])).collect();
        layers.extend((arms.len() <= MAX_BANDS && arm.fitted.is_empty()).then(|| band(ink, &ends)));
        layers.push(Layer::new(Mark::Solid, ink, arm.stairs(start, SurvivalStep::survival)).labelled(&arm.name));
        layers.extend(arm.marks(ink));
        layers.push(Layer::new(Mark::Dashed, ink, arm.fitted.iter().copied()));
    }
    let least = extent(layers.iter().flat_map(|layer| &layer.points).map(|point| point[1])).0.min(0.99);
    let y = Axis::new("share surviving").within((if least < 0.5 { 0.0 } else { least - 0.05 * (1.0 - least) }, 1.02));
    let caption = match (arms.iter().any(|arm| !arm.fitted.is_empty()), arms.len() <= MAX_BANDS) {
        (true, _) => {
            "The solid steps are Kaplan-Meier's. Each dashed curve is what the model expects of the same rows."
        }
        (false, true) => "Each band is a pointwise confidence interval.",
        (false, false) => "",
    };
    let rest = if arms.len() < all.len() {
        format!(" These are the first {MAX_CURVES} of {} groups.", all.len())
    } else {
        String::new()
    };
    let figure = Figure::new("survival", "Survival", Axis::new(printable(label)), y, layers)
        .captioned(format!("{caption}{rest}"));
    with_numbers_at_risk(figure, &arms.iter().map(|arm| (arm.name.as_str(), &arm.observations)).collect::<Vec<_>>())
}

/// For arms whose steps have one less the incidence of a `cause` as their survival.
pub(crate) fn incidence(label: &str, cause: &str, all: &[Arm]) -> Figure {
    let mut figure = survival(label, all);
    figure.layers.iter_mut().flat_map(|layer| &mut layer.points).for_each(|point| point[1] = 1.0 - point[1]);
    let most = extent(figure.layers.iter().flat_map(|layer| &layer.points).map(|point| point[1])).1;
    let y = Axis::new(printable(&format!("share failed from the cause {cause}"))).within((0.0, 1.05 * most));
    Figure { slug: "incidence", title: "Cumulative incidence".into(), y, ..figure }
}

/// Each of `events` is its place across, its estimate of the coefficient, its weight and its time. They are in order.
pub(crate) fn schoenfeld(name: &str, estimate: f64, events: &[[f64; 4]]) -> Figure {
    /// The smooth is a mean under a normal kernel, whose spread is this share of the axis.
    const BANDWIDTH: f64 = 0.12;
    const TICKS: usize = 5;
    let (low, high) = extent(events.iter().map(|event| event[0]));
    let total: f64 = events.iter().map(|event| event[2]).sum();
    let variance = events.iter().map(|event| event[2] * (event[1] - estimate).powi(2)).sum::<f64>() / total;
    let smooth = |x: f64| {
        let weight = |event: &[f64; 4]| event[2] * (-0.5 * ((event[0] - x) / (BANDWIDTH * (high - low))).powi(2)).exp();
        let sum = |term: &dyn Fn(&[f64; 4]) -> f64| events.iter().map(|event| weight(event) * term(event)).sum::<f64>();
        let (mean, reach) =
            (sum(&|event| event[1]) / sum(&|_| 1.0), 2.0 * (variance * sum(&weight)).sqrt() / sum(&|_| 1.0));
        (x, [mean - reach, mean + reach])
    };
    let ends: Vec<_> = evenly_spaced(low, high, CURVE_POINTS / 4).map(smooth).collect();
    let dots = spread_sample(events.len(), MAX_DOTS).map(|place| [events[place][0], events[place][1]]);
    let layers = [
        Layer::new(Mark::Dots, Ink::Grey, dots),
        band(Ink::Series(0), &ends),
        Layer::new(Mark::Line, Ink::Series(0), ends.iter().map(|&(x, [lower, upper])| [x, 0.5 * (lower + upper)])),
        Layer::new(Mark::Dashed, Ink::Dark, [[low, estimate], [high, estimate]]),
    ];
    let tick =
        |x: f64| events.get(events.partition_point(|event| event[0] < x)).map(|own| (own[0], significant(own[3], 2)));
    let ticks = evenly_spaced(low, low + 0.96 * (high - low), TICKS).filter_map(tick).collect();
    let across = Axis { ticks, ..Axis::new("time") };
    Figure::new("schoenfeld", format!("Schoenfeld residuals of {name}"), across, Axis::new("log hazard ratio"), layers)
        .captioned("The line is the coefficient as time goes on. If the hazards are proportional, it stays near the dashed estimate.")
}
