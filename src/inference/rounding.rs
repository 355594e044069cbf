//! How a sample's values were rounded when they were recorded.

use crate::message::{count, number};

/// Rounding that is finer than this share of the typical gap between values changes no statistic.
const NEGLIGIBLE: f64 = 0.02;

/// To a grid, and to a number of significant digits where that is coarser.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Rounding {
    step: f64,
    origin: f64,
    digits: Option<i32>,
}

fn is_multiple(value: f64, step: f64) -> bool {
    let steps = value / step;
    (steps - steps.round()).abs() < 1e-4
}

fn last_place(value: f64, digits: i32) -> f64 {
    10f64.powi(value.abs().max(f64::MIN_POSITIVE).log10().floor() as i32 + 1 - digits)
}

impl Rounding {
    /// From the distinct values in rising order, which stand for `total` observations.
    pub fn of(values: &[f64], total: f64) -> Option<Self> {
        let (origin, has_ties) = (*values.first()?, total > values.len() as f64);
        let least_gap = values.windows(2).map(|pair| pair[1] - pair[0]).reduce(f64::min)?;
        let typical_gap = (values[values.len() * 3 / 4] - values[values.len() / 4]) / total;
        // Without ties, any grid but a decimal one is likely to be chance.
        let decimal = (0..6).map(|places| last_place(least_gap * (1.0 + 1e-6), 1 + places));
        let mut steps = (1..=10).filter(|_| has_ties).map(|parts| least_gap / f64::from(parts)).chain(decimal);
        let step = steps.find(|&step| values.iter().all(|value| is_multiple(value - origin, step))).unwrap_or(0.0);
        let largest = values.iter().fold(0.0, |largest: f64, value| largest.max(value.abs()));
        let has_digits =
            |&digits: &i32| values.iter().all(|&value| value == 0.0 || is_multiple(value, last_place(value, digits)));
        let coarse = |digits: i32| values.iter().filter(|&&value| last_place(value, digits) > 1.5 * step).count();
        let digits = (1..=4).find(has_digits).filter(|&digits| coarse(digits) >= 4);
        let rounding = Self { step, origin, digits };
        (rounding.width(largest) > NEGLIGIBLE * typical_gap).then_some(rounding)
    }

    /// Of the stretch of values that are recorded as `value`.
    pub fn width(&self, value: f64) -> f64 {
        self.digits.map_or(self.step, |digits| last_place(value, digits).max(self.step))
    }

    pub fn apply(&self, value: f64) -> f64 {
        let width = self.width(value);
        let origin = if width > self.step { 0.0 } else { self.origin };
        let rounded = origin + ((value - origin) / width).round() * width;
        if rounded.abs() < 1e-6 * width { 0.0 } else { rounded }
    }

    pub fn description(&self) -> String {
        let in_steps = || format!("steps of {}", number(self.step));
        self.digits.map_or_else(in_steps, |digits| count(digits as usize, "significant digit"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn grids_and_significant_digits_are_found() {
        let found = |values: &[f64], total| Rounding::of(values, total).map(|rounding| rounding.description());
        assert_eq!(found(&[1.0, 2.0, 4.0, 7.0], 9.0).unwrap(), "steps of 1");
        assert_eq!(found(&[2.54, 7.62, 15.24, 20.32], 9.0).unwrap(), "steps of 2.54");
        assert_eq!(found(&[1.3, 27.0, 33.0, 450.0, 460.0, 1200.0], 8.0).unwrap(), "2 significant digits");
        assert_eq!(found(&[0.412_309_877, 1.618_033_988, 2.236_067_977], 3.0), None);
    }
}
