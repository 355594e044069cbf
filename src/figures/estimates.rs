//! Estimates with their intervals, side by side.

use crate::plot::{Axis, Figure, Ink, Layer, Mark};
use crate::result::{Effect, Estimate, Fit};

const MAX_NAMED: usize = 40;

/// The first at the top.
fn intervals(slug: &'static str, title: String, label: &str, rows: &[(&str, &Estimate)]) -> Figure {
    let numbers = |own: &Estimate| [own.estimate, own.lower, own.upper].map(|value| value.unwrap_or(f64::NAN));
    let placed = || rows.iter().rev().enumerate().map(|(place, row)| (place as f64, numbers(row.1)));
    let layers = [
        Layer::segments(Ink::Series(0), placed().map(|(y, [_, lower, upper])| [[lower, y], [upper, y]])),
        Layer::new(Mark::Dots, Ink::Dark, placed().map(|(y, [estimate, ..])| [estimate, y])),
    ];
    let names = Axis { categories: rows.iter().rev().map(|row| row.0.into()).collect(), ..Axis::default() };
    Figure::new(slug, title, Axis::new(label), names, layers)
}

pub(crate) fn coefficients(fit: &Fit) -> Option<Figure> {
    let named = fit.parameters.iter().map(|parameter| (parameter.name.as_str(), parameter));
    let all: Vec<(&str, &Estimate)> = named.filter(|own| own.0 != "(Intercept)").collect();
    let shown = Some(&all[..all.len().min(MAX_NAMED)]).filter(|shown| !shown.is_empty())?;
    let mut figure = intervals("coefficients", "Coefficients with their intervals".into(), "coefficient", shown);
    figure.layers.insert(0, Layer::new(Mark::Dashed, Ink::Grey, [[0.0, -1.0], [0.0, shown.len() as f64]]));
    let caption = (shown.len() < all.len()).then(|| format!("The first {MAX_NAMED} of {}.", all.len()));
    Some(figure.captioned(caption.unwrap_or_default()))
}

/// Each parameter across the groups.
pub(crate) fn groups(by: &str, fits: &[Fit]) -> Vec<Figure> {
    let figure = |parameter: &Estimate| {
        let found = fits.iter().filter_map(|fit| fit.group().zip(fit.parameter(&parameter.name)));
        let mut rows: Vec<(&str, &Estimate)> = found.filter(|own| own.1.estimate.is_some()).collect();
        let title = format!("{} by {by}", parameter.name);
        if rows.len() <= MAX_NAMED {
            return intervals("groups", title, &parameter.name, &rows);
        }
        rows.sort_by(|a, b| a.1.estimate.unwrap_or(0.0).total_cmp(&b.1.estimate.unwrap_or(0.0)));
        let shown: Vec<_> = crate::numeric::evenly_spaced(0.0, rows.len() as f64 - 1.0, rows.len().min(150))
            .map(|rank| rows[rank.round() as usize])
            .collect();
        let (y, figure) =
            (Axis::new("groups, in order of their estimates"), intervals("groups", title, &parameter.name, &shown));
        Figure { y, ..figure }.captioned(format!("{} of {} groups, evenly spread.", shown.len(), rows.len()))
    };
    let first = fits.iter().find(|fit| fit.status.has_result());
    first.into_iter().flat_map(|fit| fit.parameters.iter().take(6).map(figure)).collect()
}

/// The average prediction at each level of a factor.
pub(crate) fn level_means(column: &str, subject: &str, means: &[Effect]) -> Figure {
    let name = |mean: &Effect| mean.class().map_or(mean.name.clone(), |class| format!("{}: {class}", mean.name));
    let names: Vec<String> = means.iter().take(MAX_NAMED).map(name).collect();
    let rows: Vec<(&str, &Estimate)> = names.iter().zip(means).map(|(name, mean)| (name.as_str(), &**mean)).collect();
    intervals("effect", format!("The effect of {column}"), subject, &rows)
}

/// The average prediction at `places` of a numeric column, for each class in turn, over a rug of the column's values.
pub(crate) fn effect_curves(column: &str, subject: &str, places: &[f64], means: &[Effect], rug: &[f64]) -> Figure {
    /// The height of the rug, as a share of the plot's.
    const RUG_SHARE: f64 = 0.03;
    let mut layers = Vec::new();
    for (series, curve) in means.chunks(places.len()).enumerate() {
        let points = || places.iter().copied().zip(curve);
        let ends: Vec<_> = points().filter_map(|(x, mean)| Some((x, [mean.lower?, mean.upper?]))).collect();
        let line = Layer::new(
            Mark::Line,
            Ink::Series(series),
            points().map(|(x, mean)| [x, mean.estimate().unwrap_or(f64::NAN)]),
        );
        layers.extend([super::band(Ink::Series(series), &ends), Layer { label: curve[0].class.clone(), ..line }]);
    }
    let (low, high) = crate::numeric::extent(layers.iter().flat_map(|layer| &layer.points).map(|point| point[1]));
    let tick = RUG_SHARE * (high - low);
    layers.push(Layer::segments(Ink::Grey, rug.iter().map(|&x| [[x, low - 2.0 * tick], [x, low - tick]])));
    Figure::new("effect", format!("The effect of {column}"), Axis::new(column), Axis::new(subject), layers)
}
