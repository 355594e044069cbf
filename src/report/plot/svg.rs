//! A figure as SVG.

use super::scale::Scale;
use super::{Figure, Footer, Ink, Layer, Mark, Point, SVG_OPENING};
use crate::message::printable;

const WIDTH: f64 = 560.0;
const TOP: f64 = 14.0;
const RIGHT: f64 = 20.0;
/// The width of a character, near enough to lay out labels.
const CHARACTER: f64 = 7.8;
/// The height of a row in a table under a plot, and the characters in its label.
const LINE: f64 = 18.0;
const MAX_FOOTER_LABEL: usize = 14;
/// A longer label would leave the plot under half of the width.
const MAX_TICK_LABEL: usize = 30;
/// Okabe and Ito's colours, which stay apart for colour-blind readers. Dashes and markers differ too.
const COLOURS: [&str; 7] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"];
const DASHES: [&str; 6] = ["none", "9 5", "2 4", "11 4 2 4", "5 5", "14 4"];

/// Text for HTML or SVG, in an element or an attribute.
pub(crate) fn escape(text: &str) -> String {
    let text = printable(text).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    text.replace('"', "&quot;").replace('\'', "&#39;").replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}")
}

fn shortened(text: &str, most: usize) -> String {
    if text.chars().count() <= most {
        text.into()
    } else {
        let end = text.chars().skip(text.chars().count() - (most - 1) / 2);
        text.chars().take(most / 2).chain(['…']).chain(end).collect()
    }
}

fn text(x: f64, y: f64, anchor: &str, content: &str) -> String {
    format!(r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}">{}</text>"#, escape(content))
}

/// Path data through `points`, with a break at each that is not finite.
fn joined(points: &[Point]) -> String {
    let mut data = String::new();
    for run in points.split(|point| !point.iter().all(|value| value.is_finite())) {
        let mut last = String::new();
        for [x, y] in run {
            let place = format!("{x:.1} {y:.1}");
            if place != last {
                data.push(if last.is_empty() { 'M' } else { 'L' });
                data.push_str(&place);
                last = place;
            }
        }
    }
    data
}

fn markers(points: &[Point], shape: &str) -> String {
    let near = points.iter().filter(|point| point.iter().all(|value| value.abs() < 1e3));
    let mut places: Vec<String> = near.map(|[x, y]| format!("M{x:.1} {y:.1}{shape}")).collect();
    places.dedup();
    places.concat()
}

pub(super) struct Pen {
    pub colour: &'static str,
    pub series: usize,
    pub width: f64,
    pub dashes: &'static str,
}

pub(super) fn pen(mark: Mark, ink: Ink) -> Pen {
    let (colour, series, width) = match ink {
        Ink::Series(index) => (COLOURS[index % COLOURS.len()], index, 2.0),
        Ink::Dark => ("#222222", 0, 1.5),
        Ink::Grey => ("#999999", 0, 1.0),
    };
    let dashes = match mark {
        Mark::Line | Mark::Path => DASHES[series % DASHES.len()],
        Mark::Dashed => "6 4",
        _ => "none",
    };
    Pen { colour, series, width, dashes }
}

/// A layer whose points are already in pixels.
fn drawn(mark: Mark, ink: Ink, points: &[Point]) -> String {
    const SHAPES: [&str; 4] =
        ["m-3 0a3 3 0 1 0 6 0a3 3 0 1 0-6 0", "m-2.7-2.7h5.4v5.4h-5.4z", "m0-4l3.6 6.4h-7.2z", "m0-4l4 4l-4 4l-4-4z"];
    let Pen { colour, series, width, dashes } = pen(mark, ink);
    let pen = format!(r#"fill="none" stroke="{colour}" stroke-width="{width}""#);
    let stroke = |data: String, dashes: &str| format!(r#"<path d="{data}" {pen} stroke-dasharray="{dashes}"/>"#);
    let fill = |data: String, opacity: f64| format!(r#"<path d="{data}" fill="{colour}" fill-opacity="{opacity}"/>"#);
    match mark {
        Mark::Line | Mark::Solid | Mark::Dashed => stroke(joined(points), dashes),
        Mark::Path => {
            drawn(Mark::Line, ink, points)
                + &fill(markers(if points.len() > 60 { &[] } else { points }, SHAPES[series % SHAPES.len()]), 1.0)
        }
        Mark::Dots => fill(
            markers(points, if points.len() > 600 { "m-1.3-1.3h2.6v2.6h-2.6z" } else { SHAPES[series % SHAPES.len()] }),
            0.7,
        ),
        Mark::Crosses => stroke(markers(points, "m-3-3l6 6m0-6l-6 6"), "none"),
        Mark::Rings => stroke(markers(points, "m-6 0a6 6 0 1 0 12 0a6 6 0 1 0-12 0"), "none"),
        Mark::Area => fill(joined(points), if ink == Ink::Grey { 0.45 } else { 0.2 }),
    }
}

struct Canvas {
    x: Scale,
    y: Scale,
    left: f64,
    width: f64,
    height: f64,
}

impl Canvas {
    fn layers(&self, layers: &[Layer]) -> String {
        // A far point is drawn nearer along the same line, because renderers drop huge coordinates.
        let pixel = |&[x, y]: &Point| {
            let (across, up) = (self.x.share(x) - 0.5, self.y.share(y) - 0.5);
            let shrink = (across.abs().max(up.abs()) / 100.0).max(1.0);
            [(0.5 + across / shrink) * self.width, (0.5 - up / shrink) * self.height]
        };
        let draw = |layer: &Layer| drawn(layer.mark, layer.ink, &layer.points.iter().map(pixel).collect::<Vec<_>>());
        layers.iter().filter(|layer| !layer.points.is_empty()).map(draw).collect()
    }

    /// Any table under the axis, and where it ends.
    fn footer(&self, figure: &Figure) -> (String, f64) {
        let mut y = TOP + self.height + 42.0;
        let Some(Footer { heading, rows }) = &figure.footer else { return (String::new(), y) };
        y += LINE;
        let mut drawing = text(8.0, y, "start", heading);
        for (label, cells) in rows {
            y += LINE;
            drawing += &text(8.0, y, "start", &shortened(label, MAX_FOOTER_LABEL));
            for ((tick, _), cell) in figure.x.ticks.iter().zip(cells).filter(|own| self.x.ticks.contains(own.0)) {
                drawing += &text(self.left + self.x.share(*tick) * self.width, y, "middle", cell);
            }
        }
        (drawing, y + 0.5 * LINE)
    }

    fn axes(&self, figure: &Figure) -> String {
        let (left, bottom, mut labels, mut grid) = (self.left, TOP + self.height, String::new(), String::new());
        for (tick, label) in &self.x.ticks {
            let x = left + self.x.share(*tick) * self.width;
            grid += &format!("M{x:.1} {TOP}V{bottom}");
            labels += &text(x.min(WIDTH - 0.5 * CHARACTER * label.len() as f64), bottom + 18.0, "middle", label);
        }
        for (tick, label) in &self.y.ticks {
            let y = bottom - self.y.share(*tick) * self.height;
            grid += &format!("M{left:.1} {y:.1}h{:.1}", self.width);
            labels += &text(left - 6.0, y + 4.5, "end", &shortened(label, MAX_TICK_LABEL));
        }
        let y_label = text(-(TOP + 0.5 * self.height), 16.0, "middle", &shortened(&figure.y.label, 42));
        let frame = format!(
            r##"<rect x="{left:.1}" y="{TOP}" width="{:.1}" height="{}" fill="none" stroke="#666"/>"##,
            self.width, self.height
        );
        let x_label = text(left + 0.5 * self.width, bottom + 39.0, "middle", &shortened(&figure.x.label, 56));
        format!(
            r##"<path d="{grid}" stroke="#ebebeb"/>{frame}{labels}{x_label}<g transform="rotate(-90)">{y_label}</g>"##
        )
    }
}

/// The legend in rows below `top`, and where it ends.
fn legend<'a>(layers: impl Iterator<Item = &'a Layer>, top: f64) -> (String, f64) {
    let (mut drawing, mut seen, mut x, mut y) = (String::new(), Vec::new(), WIDTH, top);
    for (layer, label) in layers.filter_map(|layer| Some((layer, shortened(layer.label.as_deref()?, 56)))) {
        let width = 58.0 + CHARACTER * label.chars().count() as f64;
        if seen.contains(&label) {
            continue;
        }
        if x + width > WIDTH {
            (x, y) = (24.0, y + 20.0);
        }
        let sample: &[Point] = match layer.mark {
            Mark::Line | Mark::Solid | Mark::Dashed | Mark::Path => &[[x, y - 5.0], [x + 28.0, y - 5.0]],
            Mark::Area => &[[x, y], [x, y - 10.0], [x + 28.0, y - 10.0], [x + 28.0, y]],
            Mark::Dots | Mark::Crosses | Mark::Rings => &[[x + 20.0, y - 5.0]],
        };
        drawing += &(drawn(layer.mark, layer.ink, sample) + &text(x + 35.0, y, "start", &label));
        x += width;
        seen.push(label);
    }
    (drawing, y + 10.0)
}

impl Figure {
    pub(super) fn scales(&self) -> [Scale; 2] {
        let points = || self.layers.iter().flat_map(|layer| &layer.points);
        let values =
            |k: usize| points().filter(|point| point.iter().all(|value| value.is_finite())).map(move |point| point[k]);
        [Scale::new(&self.x, values(0)), Scale::new(&self.y, values(1))]
    }

    /// With `has_slider`, every step is in a group that a script can show.
    pub fn svg(&self, has_slider: bool) -> String {
        let [x, y] = self.scales();
        let left = 34.0
            + CHARACTER
                * y.ticks.iter().map(|tick| tick.1.chars().count().min(MAX_TICK_LABEL)).max().unwrap_or(0) as f64;
        let room = |(label, cells): &(String, Vec<String>)| {
            label.chars().count().min(MAX_FOOTER_LABEL) + cells.first().map_or(0, String::len) / 2
        };
        let left = left
            .max(14.0 + CHARACTER * self.footer.iter().flat_map(|own| &own.rows).map(room).max().unwrap_or(0) as f64);
        let height = if self.y.categories.is_empty() { 310.0 } else { 20.0 * self.y.categories.len() as f64 + 40.0 };
        let canvas = Canvas { x, y, left, width: WIDTH - left - RIGHT, height };
        let mut marks = canvas.layers(&self.layers);
        for (index, step) in self.steps.iter().enumerate() {
            marks += &format!(r#"<g data-from="{index}">{}</g>"#, canvas.layers(&step.lasting));
        }
        for (index, step) in self.steps.iter().enumerate().filter(|(index, _)| has_slider || *index == 0) {
            let hidden = if index == 0 { "" } else { r#" display="none""# };
            let (caption, passing) = (escape(&step.caption), canvas.layers(&step.passing));
            marks += &format!(r#"<g data-at="{index}" data-caption="{caption}"{hidden}>{passing}</g>"#);
        }
        let (footer, top) = canvas.footer(self);
        let stepped = self.steps.iter().flat_map(|step| step.lasting.iter().chain(&step.passing));
        let (legend, bottom) = legend(self.layers.iter().chain(stepped), top);
        format!(
            concat!(
                r##"{SVG_OPENING} viewBox="0 0 {WIDTH} {bottom}" width="{WIDTH}" height="{bottom}" role="img" font-family="sans-serif" font-size="14" fill="#222" stroke-linejoin="round">"##,
                r##"<title>{title}</title><rect width="100%" height="100%" fill="#fff"/>{axes}"##,
                r#"<svg x="{left:.1}" y="{TOP}" width="{width:.1}" height="{height}" overflow="hidden">{marks}</svg>{footer}{legend}</svg>"#,
            ),
            SVG_OPENING = SVG_OPENING,
            WIDTH = WIDTH,
            TOP = TOP,
            bottom = bottom,
            title = escape(&self.title),
            axes = canvas.axes(self),
            left = left,
            width = canvas.width,
            height = height,
            marks = marks,
            footer = footer,
            legend = legend,
        )
    }
}
