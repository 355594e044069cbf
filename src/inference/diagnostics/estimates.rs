//! Estimates with their intervals, side by side.

use crate::message::phrases::{printable, significant};
use crate::report::plot::{Axis, Figure, Ink, Layer, Mark};
use crate::report::result::{Effect, Estimate, Fit};

const MAX_NAMED: usize = 40;

/// The first at the top.
fn intervals(slug: &'static str, title: String, label: &str, rows: &[(&str, &Estimate)]) -> Figure {
    let numbers = |own: &Estimate| [own.estimate, own.lower, own.upper].map(|value| value.unwrap_or(f64::NAN));
    let placed = || rows.iter().rev().enumerate().map(|(place, row)| (place as f64, numbers(row.1)));
    let intervals = Layer::segments(Ink::Series(0), placed().map(|(y, [_, lower, upper])| [[lower, y], [upper, y]]));
    let layers = [intervals, Layer::new(Mark::Dots, Ink::Dark, placed().map(|(y, [estimate, ..])| [estimate, y]))];
    let names = Axis { categories: rows.iter().rev().map(|row| row.0.into()).collect(), ..Axis::default() };
    Figure::new(slug, title, Axis::new(label), names, layers)
}

/// The first of some estimates, with a dashed line at the value that means no effect.
fn forest(slug: &'static str, title: &str, label: &str, estimates: &[Estimate], neutral: f64) -> Option<Figure> {
    let named = estimates.iter().map(|parameter| (parameter.name.as_str(), parameter));
    let all: Vec<(&str, &Estimate)> = named.filter(|own| own.0 != "(Intercept)").collect();
    let shown = Some(&all[..all.len().min(MAX_NAMED)]).filter(|shown| !shown.is_empty())?;
    let mut figure = intervals(slug, title.into(), label, shown);
    figure.layers.insert(0, Layer::new(Mark::Dashed, Ink::Grey, [[neutral, -1.0], [neutral, shown.len() as f64]]));
    let caption = (shown.len() < all.len()).then(|| format!("The first {MAX_NAMED} of {}.", all.len()));
    Some(figure.captioned(caption.unwrap_or_default()))
}

pub(crate) fn coefficients(fit: &Fit) -> Option<Figure> {
    forest("coefficients", "Coefficients with their intervals", "coefficient", &fit.parameters, 0.0)
}

pub(crate) fn hazard_ratios(ratios: &[Estimate]) -> Option<Figure> {
    let figure = forest("hazard-ratios", "Hazard ratios with their intervals", "hazard ratio", ratios, 1.0)?;
    Some(Figure { x: figure.x.clone().log(true), ..figure })
}

/// Named if they are few, and otherwise an even sample in the order of their estimates.
fn ranked(slug: &'static str, title: String, label: &str, mut rows: Vec<(&str, &Estimate)>) -> Figure {
    const MAX_SHOWN: usize = 150;
    if rows.len() <= MAX_NAMED {
        return intervals(slug, title, label, &rows);
    }
    rows.sort_by(|a, b| a.1.estimate.unwrap_or(0.0).total_cmp(&b.1.estimate.unwrap_or(0.0)));
    let ranks = crate::numeric::evenly_spaced(0.0, rows.len() as f64 - 1.0, rows.len().min(MAX_SHOWN));
    let shown: Vec<_> = ranks.map(|rank| rows[rank.round() as usize]).collect();
    let figure =
        Figure { y: Axis::new("groups, in order of their estimates"), ..intervals(slug, title, label, &shown) };
    if shown.len() == rows.len() {
        return figure;
    }
    figure.captioned(format!("{} of {} groups, evenly spread.", shown.len(), rows.len()))
}

/// One random effect in each level, and their Q-Q plot; none if its variance is 0.
pub(crate) fn level_effects(name: &str, mut levels: Vec<(&str, &Estimate)>) -> Vec<Figure> {
    let modes: Vec<f64> = levels.iter().filter_map(|level| level.1.estimate).collect();
    let spread = (modes.iter().map(|mode| mode * mode).sum::<f64>() / modes.len() as f64).sqrt();
    if !spread.is_normal() {
        return Vec::new();
    }
    levels.sort_by(|a, b| b.1.estimate.unwrap_or(0.0).total_cmp(&a.1.estimate.unwrap_or(0.0)));
    let normal = super::normal_plot(modes.iter().map(|mode| mode / spread).collect(), "standardised effect");
    let normal = Figure { slug: "levels-qq", title: format!("Normal Q-Q plot of {name}"), ..normal };
    let normal_plot = normal.captioned("The points follow the dashed line if the effects are normal.");
    vec![ranked("levels", format!("The effects {name}"), "conditional mode", levels), normal_plot]
}

/// The prediction along a column in each of some groups, which `means` has in turn.
pub(crate) fn group_curves(column: &str, subject: &str, group: &str, places: &[f64], means: &[Effect]) -> Figure {
    let line = |curve: &[Effect]| {
        let centres = places.iter().zip(curve).map(|(&x, mean)| [x, mean.estimate().unwrap_or(f64::NAN)]);
        Layer::new(Mark::Line, Ink::Grey, centres)
    };
    let lines = means.chunks(places.len()).map(line);
    Figure::new("group-curves", format!("Curves by {group}"), Axis::new(column), Axis::new(subject), lines)
        .captioned(format!("Each line is one of {} levels, with its own random effects.", means.len() / places.len()))
}

/// A forest plot of each parameter across the groups, with any ratio in place of its coefficient.
pub(crate) fn groups(by: &str, fits: &[Fit]) -> Vec<Figure> {
    const MAX_FIGURES: usize = 6;
    let names = Vec::from_iter(
        fits.iter()
            .map(|fit| format!("{} (n = {})", fit.group().unwrap_or_default(), significant(fit.n.unwrap_or(0.0), 15))),
    );
    let Some(first) = fits.iter().find(|fit| fit.status.has_result()) else { return Vec::new() };
    let figure = |parameter: &Estimate| {
        let ratio_in = |fit| Fit::ratios(fit).find(|ratio| ratio.name == parameter.name);
        let ratio = ratio_in(first);
        let estimate_in = |fit| if ratio.is_some() { ratio_in(fit) } else { Fit::parameter(fit, &parameter.name) };
        let found = names.iter().zip(fits).filter_map(|(name, fit)| Some((name.as_str(), estimate_in(fit)?)));
        let estimated = Vec::from_iter(found.filter(|(_, estimate)| estimate.estimate.is_some()));
        let rows = estimated.len() as f64;
        let label = match ratio {
            Some(ratio) => format!("{} of {}", ratio.ratio().unwrap_or("hazard ratio"), parameter.name),
            None => parameter.name.clone(),
        };
        let mut figure = ranked("groups", format!("{label} by {by}"), &label, estimated);
        if parameter.p_value().is_some() && parameter.name != "(Intercept)" {
            let neutral = f64::from(ratio.is_some());
            figure.layers.insert(0, Layer::new(Mark::Dashed, Ink::Grey, [[neutral, -1.0], [neutral, rows]]));
        }
        figure.x.is_log = ratio.is_some();
        figure
    };
    // An intercept is seldom what the groups are compared by.
    let (intercepts, others): (Vec<_>, Vec<_>) =
        first.parameters.iter().partition(|parameter| parameter.name == "(Intercept)");
    others.into_iter().chain(intercepts).take(MAX_FIGURES).map(figure).collect()
}

impl Fit {
    fn ratios(&self) -> impl Iterator<Item = &Estimate> {
        self.exponentiated.iter().chain(self.hazards().map_or(&[][..], |_| &self.hazard_ratios))
    }
}

/// The average chance against time, with a factor at each of its levels. `means` has the levels at each time in turn.
pub(crate) fn adjusted_curves(factor: &str, is_incidence: bool, times: &[f64], means: &[Effect]) -> Figure {
    let levels = means.len() / times.len();
    let curve = |level: usize| {
        means
            .iter()
            .skip(level)
            .step_by(levels)
            .map(|mean| Effect { class: Some(printable(&mean.name)), ..mean.clone() })
    };
    let subject = if is_incidence { "Cumulative incidence" } else { "Survival" };
    let figure =
        effect_curves("time", &subject.to_lowercase(), times, &Vec::from_iter((0..levels).flat_map(curve)), &[]);
    Figure { slug: "adjusted", title: format!("{subject} by {factor}, adjusted for the other terms"), ..figure }
}

/// The average prediction at each level of a factor.
pub(crate) fn level_means(column: &str, subject: &str, means: &[Effect]) -> Figure {
    let name = |mean: &Effect| mean.class().map_or(mean.name.clone(), |class| format!("{}: {class}", mean.name));
    let names: Vec<String> = means.iter().take(MAX_NAMED).map(name).collect();
    let rows: Vec<(&str, &Estimate)> = names.iter().zip(means).map(|(name, mean)| (name.as_str(), &**mean)).collect();
    intervals("effect", format!("The effect of {column}"), subject, &rows)
}

/// The `means` of the cells of two factors, each with its name and levels. The first changes fastest, and is along the axis.
pub(crate) fn interaction(
    [(along, levels), (other, series)]: [(&str, &[String]); 2],
    subject: &str,
    means: &[Effect],
) -> Figure {
    /// The lines are moved apart by up to this share of a level's width, so that their intervals do not overlap.
    const DODGE: f64 = 0.2;
    let mut layers = Vec::new();
    for (number, (name, means)) in series.iter().zip(means.chunks(levels.len())).enumerate() {
        let shift = DODGE * (number as f64 / (series.len() - 1) as f64 - 0.5);
        let placed = || means.iter().enumerate().map(move |(level, mean)| (level as f64 + shift, mean));
        let centres = || placed().map(|(x, mean)| [x, mean.estimate().unwrap_or(f64::NAN)]);
        let ink = Ink::Series(number);
        layers.push(Layer::segments(ink, placed().filter_map(|(x, mean)| Some([[x, mean.lower?], [x, mean.upper?]]))));
        layers.push(Layer::new(Mark::Line, ink, centres()).labelled(printable(&format!("{other} = {name}"))));
        layers.push(Layer::new(Mark::Dots, ink, centres()));
    }
    let ticks = levels.iter().enumerate().map(|(level, name)| (level as f64, printable(name))).collect();
    let across = Axis { ticks, ..Axis::new(printable(along)).within((-0.5, levels.len() as f64 - 0.5)) };
    Figure::new("interaction", printable(&format!("The interaction of {along} and {other}")), across, Axis::new(subject), layers)
        .captioned("Each point is the average prediction in a cell, with its confidence interval. Lines that are not parallel show that one factor's effect depends on the other.")
}

/// The average prediction at `places` of a numeric column, for each class in turn, over a rug of the column's values.
pub(crate) fn effect_curves(column: &str, subject: &str, places: &[f64], means: &[Effect], rug: &[f64]) -> Figure {
    let mut layers = Vec::new();
    for (series, curve) in means.chunks(places.len()).enumerate() {
        let points = || places.iter().copied().zip(curve);
        let ends: Vec<_> = points().filter_map(|(x, mean)| Some((x, [mean.lower?, mean.upper?]))).collect();
        let centres = points().map(|(x, mean)| [x, mean.estimate().unwrap_or(f64::NAN)]);
        let line = Layer::new(Mark::Line, Ink::Series(series), centres);
        layers.extend([super::band(Ink::Series(series), &ends), Layer { label: curve[0].class.clone(), ..line }]);
    }
    layers.push(super::rug(&layers, rug));
    Figure::new("effect", format!("The effect of {column}"), Axis::new(column), Axis::new(subject), layers)
}
