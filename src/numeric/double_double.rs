//! Numbers of about 32 digits, as the unevaluated sum of two doubles.

use std::ops::{Add, Div, Mul, Neg, Sub};

#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct DoubleDouble {
    pub high: f64,
    pub low: f64,
}

impl DoubleDouble {
    /// The exact sum of two doubles (Knuth).
    #[inline(always)]
    pub fn sum(a: f64, b: f64) -> Self {
        let high = a + b;
        let part = high - a;
        Self { high, low: (a - (high - part)) + (b - part) }
    }

    #[inline(always)]
    fn normalised(high: f64, low: f64) -> Self {
        let sum = high + low;
        Self { high: sum, low: low - (sum - high) }
    }
}

impl From<f64> for DoubleDouble {
    #[inline(always)]
    fn from(high: f64) -> Self {
        Self { high, low: 0.0 }
    }
}

impl Add for DoubleDouble {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        let (highs, lows) = (Self::sum(self.high, other.high), Self::sum(self.low, other.low));
        let partial = Self::normalised(highs.high, highs.low + lows.high);
        Self::normalised(partial.high, partial.low + lows.low)
    }
}

impl Neg for DoubleDouble {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        Self { high: -self.high, low: -self.low }
    }
}

impl Sub for DoubleDouble {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

impl Mul for DoubleDouble {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        let high = self.high * other.high;
        let rounding = self.high.mul_add(other.high, -high);
        Self::normalised(high, rounding + (self.high * other.low + self.low * other.high))
    }
}

impl Div for DoubleDouble {
    type Output = Self;

    fn div(self, other: Self) -> Self {
        let first = self.high / other.high;
        let remainder = self - other * first.into();
        Self::normalised(first, remainder.high / other.high)
    }
}

/// What a computation needs to be written once for both precisions.
pub(crate) trait Precision:
    Copy
    + Default
    + Send
    + Sync
    + From<f64>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
{
    fn rounded(self) -> f64;
    fn square_root(self) -> Self;
    fn dot(a: &[Self], b: &[Self]) -> Self;
}

impl Precision for f64 {
    fn rounded(self) -> f64 {
        self
    }

    fn square_root(self) -> Self {
        self.sqrt()
    }

    fn dot(a: &[Self], b: &[Self]) -> Self {
        super::kernels::dot(a, b)
    }
}

impl Precision for DoubleDouble {
    fn rounded(self) -> f64 {
        self.high
    }

    fn square_root(self) -> Self {
        let root = Self::from(self.high.sqrt());
        if root.high == 0.0 { root } else { root + ((self - root * root).high / (2.0 * root.high)).into() }
    }

    fn dot(a: &[Self], b: &[Self]) -> Self {
        super::kernels::extended_dot(a, b)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thirty_digits_survive_a_round_trip() {
        let two = DoubleDouble::from(2.0);
        assert!((two.square_root() * two.square_root() - two).high.abs() < 1e-30);
        assert!((two / 3.0.into() * 3.0.into() - two).high.abs() < 1e-30);
        assert_eq!((DoubleDouble::sum(1.0, 1e-25) - 1.0.into()).high, 1e-25);
    }
}
