//! From values to places along an axis, and the ticks that label it.

use super::Axis;
use crate::message::significant;
use crate::numeric::extent;

pub(super) struct Scale {
    is_log: bool,
    low: f64,
    high: f64,
    pub ticks: Vec<(f64, String)>,
}

pub(crate) fn round_ticks(low: f64, high: f64) -> Vec<(f64, String)> {
    let rough = (high - low) / 6.0;
    let power = 10f64.powf(rough.log10().floor());
    let step =
        [1.0, 2.0, 5.0, 10.0].into_iter().map(|factor| factor * power).find(|&step| step >= rough).unwrap_or(rough);
    let digits = ((low.abs().max(high.abs()) / step).log10().ceil() as usize + 1).min(16);
    let ticks = (0..8).map(|index| ((low / step).ceil() + f64::from(index)) * step).filter(|&tick| tick <= high);
    // Long labels would run into each other.
    ticks.step_by(if digits > 7 { 2 } else { 1 }).map(|tick| (tick, significant(tick, digits))).collect()
}

impl Scale {
    pub fn new(axis: &Axis, values: impl Iterator<Item = f64>) -> Self {
        let along = |value: f64| if axis.is_log { value.log10() } else { value };
        let (low, high, margin) = match (axis.range, axis.categories.len()) {
            (_, count @ 1..) => (-0.6, count as f64 - 0.4, 0.0),
            (Some((low, high)), _) => (along(low), along(high), 0.0),
            (None, _) => Some(extent(values.map(along))).map_or((0.0, 1.0, 0.0), |(low, high)| (low, high, 0.04)),
        };
        let (low, high) = match high - low {
            width if width.is_finite() && width > 1e-14 * high.abs() => (low - margin * width, high + margin * width),
            width if width.is_finite() => {
                (low - 0.1 * low.abs().max(f64::from(low == 0.0)), high + 0.1 * high.abs().max(f64::from(low == 0.0)))
            }
            _ => (0.0, 1.0),
        };
        let ticks = match high - low {
            _ if !axis.categories.is_empty() => {
                axis.categories.iter().enumerate().map(|(index, name)| (index as f64, name.clone())).collect()
            }
            _ if !axis.ticks.is_empty() => {
                axis.ticks.iter().filter(|tick| (low..=high).contains(&tick.0)).cloned().collect()
            }
            decades if axis.is_log && decades > 0.9 => {
                let (factors, stride): (&[f64], _) =
                    if decades < 2.6 { (&[1.0, 2.0, 5.0], 1) } else { (&[1.0], (decades / 7.0).ceil() as i32) };
                let powers = (low.floor() as i32..=high.ceil() as i32).filter(|power| power % stride == 0);
                let ticks = powers.flat_map(|power| factors.iter().map(move |factor| factor * 10f64.powi(power)));
                let within = ticks.filter(|&tick| (low..=high).contains(&along(tick)));
                within.map(|tick| (tick, significant(tick, 1))).collect()
            }
            _ if axis.is_log => round_ticks(10f64.powf(low), 10f64.powf(high)),
            _ => round_ticks(low, high),
        };
        Self { is_log: axis.is_log, low, high, ticks }
    }

    /// The values at its two ends.
    pub fn limits(&self) -> [f64; 2] {
        [self.low, self.high].map(|end| if self.is_log { 10f64.powf(end) } else { end })
    }

    /// From 0 at the low end to 1 at the high end.
    pub fn share(&self, value: f64) -> f64 {
        (if self.is_log { value.log10() } else { value } - self.low) / (self.high - self.low)
    }
}
