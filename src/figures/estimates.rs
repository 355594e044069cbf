//! Estimates with their intervals, side by side.

use crate::plot::{Axis, Figure, Ink, Layer, Mark};
use crate::result::{Estimate, Fit};

const MAX_NAMED: usize = 40;

/// The first at the top.
fn intervals(slug: &'static str, title: String, label: &str, rows: &[(&str, &Estimate)]) -> Figure {
    let placed = || {
        rows.iter().rev().enumerate().map(|(place, row)| {
            (place as f64, [row.1.estimate, row.1.lower, row.1.upper].map(|value| value.unwrap_or(f64::NAN)))
        })
    };
    let layers = [
        Layer::segments(Ink::Series(0), placed().map(|(y, [_, lower, upper])| [[lower, y], [upper, y]])),
        Layer::new(Mark::Dots, Ink::Dark, placed().map(|(y, [estimate, ..])| [estimate, y])),
    ];
    Figure::new(
        slug,
        title,
        Axis::new(label),
        Axis { categories: rows.iter().rev().map(|row| row.0.into()).collect(), ..Axis::default() },
        layers,
    )
}

pub(crate) fn coefficients(fit: &Fit) -> Option<Figure> {
    let all: Vec<(&str, &Estimate)> = fit
        .parameters
        .iter()
        .filter(|parameter| parameter.name != "(Intercept)")
        .map(|parameter| (parameter.name.as_str(), parameter))
        .collect();
    let shown = Some(&all[..all.len().min(MAX_NAMED)]).filter(|shown| !shown.is_empty())?;
    let mut figure = intervals("coefficients", "Coefficients with their intervals".into(), "coefficient", shown);
    figure.layers.insert(0, Layer::new(Mark::Dashed, Ink::Grey, [[0.0, -1.0], [0.0, shown.len() as f64]]));
    Some(figure.captioned(if shown.len() < all.len() {
        format!("The first {MAX_NAMED} of {}.", all.len())
    } else {
        String::new()
    }))
}

/// Each parameter across the groups.
pub(crate) fn groups(by: &str, fits: &[Fit]) -> Vec<Figure> {
    let figure = |parameter: &Estimate| {
        let mut rows: Vec<(&str, &Estimate)> = fits
            .iter()
            .filter_map(|fit| {
                Some((fit.group()?, fit.parameter(&parameter.name).filter(|found| found.estimate.is_some())?))
            })
            .collect();
        let title = format!("{} by {by}", parameter.name);
        if rows.len() <= MAX_NAMED {
            return intervals("groups", title, &parameter.name, &rows);
        }
        rows.sort_by(|a, b| a.1.estimate.unwrap_or(0.0).total_cmp(&b.1.estimate.unwrap_or(0.0)));
        let shown: Vec<_> = crate::numeric::evenly_spaced(0.0, rows.len() as f64 - 1.0, rows.len().min(150))
            .map(|rank| rows[rank.round() as usize])
            .collect();
        Figure {
            y: Axis::new("groups, in order of their estimates"),
            ..intervals("groups", title, &parameter.name, &shown)
        }
        .captioned(format!("{} of {} groups, evenly spread.", shown.len(), rows.len()))
    };
    fits.iter()
        .find(|fit| fit.status.has_result())
        .into_iter()
        .flat_map(|fit| fit.parameters.iter().take(6).map(figure))
        .collect()
}
