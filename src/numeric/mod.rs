//! Arithmetic that the rest builds on. Nothing here knows about data or models.

pub(crate) mod branch;
pub(crate) mod cholesky;
pub(crate) mod conjugate_gradients;
pub(crate) mod double_double;
mod evaluation;
pub(crate) mod hull;
pub(crate) mod incomplete;
pub(crate) mod jet;
pub(crate) mod kernels;
pub(crate) mod linalg;
pub(crate) mod near_normal;
pub(crate) mod parallel;
pub(crate) mod products;
pub(crate) mod random;
pub(crate) mod real;
pub(crate) mod roots;
pub(crate) mod skyline;
pub(crate) mod special;
pub(crate) mod tape;

pub(crate) use evaluation::{Evaluation, Order};

pub(crate) type Vector = nalgebra::DVector<f64>;
pub(crate) type Matrix = nalgebra::DMatrix<f64>;

/// `Some` for a number that can be shown as a result.
pub(crate) fn finite(value: f64) -> Option<f64> {
    value.is_finite().then_some(value)
}

/// `points` evenly spaced values from `from` to `to`, both included.
pub(crate) fn evenly_spaced(from: f64, to: f64, points: usize) -> impl Iterator<Item = f64> + Clone {
    (0..points).map(move |index| from + (to - from) * index as f64 / (points - 1).max(1) as f64)
}

/// The least and greatest finite values; (∞, −∞) if there are none.
pub(crate) fn extent(values: impl IntoIterator<Item = f64>) -> (f64, f64) {
    let finite = values.into_iter().filter(|value| value.is_finite());
    finite.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| (low.min(value), high.max(value)))
}

/// It does not depend on the order of the values. The checksums of parts add up, with wrapping, to that of the whole.
pub(crate) fn checksum(values: impl IntoIterator<Item = f64>) -> u32 {
    let mixed = |value: f64| {
        let bits = (value + 0.0).to_bits();
        ((bits ^ (bits >> 32)).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32
    };
    values.into_iter().fold(0, |sum, value| sum.wrapping_add(mixed(value)))
}

#[cfg(test)]
#[track_caller]
pub(crate) fn assert_close(got: f64, want: f64, relative: f64) {
    assert!(got == want || (got - want).abs() <= relative * want.abs(), "got {got:e}, want {want:e}");
}
