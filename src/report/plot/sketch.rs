//! A figure as plain data, for a front end that draws it with a library of its own.

use serde_json::{Value, json};

use super::scale::Scale;
use super::svg::pen;
use super::{Axis, Figure, Layer};

fn of_axis(axis: &Axis, scale: &Scale) -> Value {
    let has_own_ticks = !(axis.categories.is_empty() && axis.ticks.is_empty());
    json!({ "label": axis.label, "is_log": axis.is_log, "limits": scale.limits(), "ticks": has_own_ticks.then_some(&scale.ticks) })
}

fn of_layer(layer: &Layer) -> Value {
    let pen = pen(layer.mark, layer.ink);
    let dashes = Vec::from_iter(pen.dashes.split(' ').filter_map(|length| length.parse::<f64>().ok()));
    json!({
        "mark": layer.mark,
        "points": layer.points,
        "label": layer.label,
        "colour": pen.colour,
        "width": pen.width,
        "dashes": dashes,
        "series": pen.series,
    })
}

impl Figure {
    /// The layers are those that a page without a slider shows. A coordinate that is not finite is null.
    pub fn sketch(&self) -> Value {
        let [x, y] = self.scales();
        let lasting = self.steps.iter().flat_map(|step| &step.lasting);
        let layers = self.layers.iter().chain(lasting).chain(self.steps.iter().take(1).flat_map(|step| &step.passing));
        json!({
            "name": self.slug,
            "title": self.title,
            "caption": self.caption,
            "x": of_axis(&self.x, &x),
            "y": of_axis(&self.y, &y),
            "layers": Vec::from_iter(layers.map(of_layer)),
            "footer": self.footer,
            "svg": self.svg(false),
        })
    }
}
