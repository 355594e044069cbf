//! Plots as data, and their drawing as SVG. Nothing here knows what is plotted.
//!
//! The drawing is ours rather than a crate's because a page needs each iteration as a group that a
//! slider can show, and must need no fonts, images or scripts from elsewhere.

pub(crate) mod contour;
mod scale;
mod sketch;
mod svg;

use serde::Serialize;

/// How each picture starts, by which a report knows its own from those of its user.
pub(crate) const SVG_OPENING: &str = r#"<svg class="mlefit-plot" xmlns="http://www.w3.org/2000/svg""#;

pub(crate) use scale::round_ticks;
pub(crate) use svg::escape;

/// A point with a coordinate that is not finite is not drawn, and breaks a line.
pub(crate) type Point = [f64; 2];

#[derive(Clone, Debug, Default)]
pub(crate) struct Axis {
    pub label: String,
    pub is_log: bool,
    /// By default, the extent of the layers.
    pub range: Option<(f64, f64)>,
    /// Names for the values 0, 1, 2 and so on.
    pub categories: Vec<String>,
    /// Places with their labels, instead of round numbers.
    pub ticks: Vec<(f64, String)>,
}

impl Axis {
    pub fn new(label: impl Into<String>) -> Self {
        Self { label: label.into(), ..Self::default() }
    }

    pub fn log(self, is_log: bool) -> Self {
        Self { is_log, ..self }
    }

    pub fn within(self, range: (f64, f64)) -> Self {
        Self { range: Some(range), ..self }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Mark {
    Line,
    /// A line without the dashes of its series.
    Solid,
    Dashed,
    /// A line with a marker at each point.
    Path,
    Dots,
    Crosses,
    /// Large hollow markers.
    Rings,
    Area,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ink {
    /// Each series has its own colour, dashes and marker.
    Series(usize),
    Dark,
    Grey,
}

#[derive(Clone, Debug)]
pub(crate) struct Layer {
    pub mark: Mark,
    pub ink: Ink,
    pub points: Vec<Point>,
    /// Its entry in the legend.
    pub label: Option<String>,
}

impl Layer {
    pub fn new(mark: Mark, ink: Ink, points: impl IntoIterator<Item = Point>) -> Self {
        Self { mark, ink, points: points.into_iter().collect(), label: None }
    }

    pub fn labelled(self, label: impl Into<String>) -> Self {
        Self { label: Some(label.into()), ..self }
    }

    /// Separate straight lines.
    pub fn segments(ink: Ink, segments: impl IntoIterator<Item = [Point; 2]>) -> Self {
        Self::new(Mark::Line, ink, segments.into_iter().flat_map(|[from, to]| [from, to, [f64::NAN; 2]]))
    }
}

/// One position of a slider.
#[derive(Clone, Debug, Default)]
pub(crate) struct Step {
    pub caption: String,
    /// Shown from this position on, and always where there is no slider.
    pub lasting: Vec<Layer>,
    /// Shown at this position only; where there is no slider, the first position's are.
    pub passing: Vec<Layer>,
}

#[derive(Clone, Debug)]
pub(crate) struct Figure {
    /// A word for its file name.
    pub slug: &'static str,
    pub title: String,
    pub caption: String,
    pub x: Axis,
    pub y: Axis,
    pub layers: Vec<Layer>,
    pub steps: Vec<Step>,
    pub footer: Option<Footer>,
}

/// A table under the horizontal axis.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Footer {
    pub heading: &'static str,
    /// Each is a label, and a cell for each of the axis's own ticks.
    pub rows: Vec<(String, Vec<String>)>,
}

impl Figure {
    pub fn new(
        slug: &'static str,
        title: impl Into<String>,
        x: Axis,
        y: Axis,
        layers: impl IntoIterator<Item = Layer>,
    ) -> Self {
        let layers = layers.into_iter().collect();
        Self { slug, title: title.into(), caption: String::new(), x, y, layers, steps: Vec::new(), footer: None }
    }

    pub fn captioned(self, caption: impl Into<String>) -> Self {
        Self { caption: caption.into(), ..self }
    }
}
