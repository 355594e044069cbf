//! Loops over columns, written so that the compiler turns them into vector instructions.
//!
//! Each is compiled for several instruction sets and chosen at run time. Sums here have a fixed number
//! of lanes and no fused multiply-add, so every instruction set gives the same bits; those of `products.rs` do not.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

use super::double_double::DoubleDouble;

/// Compiles a function for AVX-512, AVX2 and the baseline, with dispatch at run time.
macro_rules! vectorised {
    ($($function:item)+) => {$(
        #[multiversion::multiversion(targets("x86_64+avx2+fma+avx512f+avx512dq+avx512vl+bmi1+bmi2", "x86_64+avx2+fma+bmi1+bmi2"))]
        $function
    )+};
}
pub(crate) use vectorised;

/// Rows handled at a time, so that a few dozen columns of them stay in the fastest caches.
pub(crate) const TILE: usize = 256;
const LANES: usize = 8;

/// Adding this rounds a small double to a whole number and leaves that number in the low bits.
const ROUNDER: f64 = 6_755_399_441_055_744.0;
/// ln 2 in two parts; the first has few enough bits to be multiplied by an exponent exactly.
const LN_2_HIGH: f64 = f64::from_bits(LN_2.to_bits() & !0xffff_ffff);
const LN_2_LOW: f64 = (LN_2 - LN_2_HIGH) + 2.319_046_813_846_299_6e-17;
const MANTISSA: u64 = (1 << 52) - 1;

/// eˣ to about one unit in the last place, without a branch.
#[inline(always)]
pub(crate) fn exp(x: f64) -> f64 {
    let x = x.clamp(-750.0, 710.0);
    let twos = (x * LOG2_E + ROUNDER) - ROUNDER;
    let r = (x - twos * LN_2_HIGH) - twos * LN_2_LOW;
    let (r2, pair) = (r * r, |a: f64, b: f64| 1.0 / a + r * (1.0 / b));
    let r4 = r2 * r2;
    let low = pair(2.0, 6.0) + r2 * pair(24.0, 120.0);
    let middle = pair(720.0, 5040.0) + r2 * pair(40_320.0, 362_880.0);
    let high = pair(3_628_800.0, 39_916_800.0) + r2 * pair(479_001_600.0, 6_227_020_800.0);
    let series = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)));
    // Two factors, so that results which are subnormal or infinite come out right.
    let half = (0.5 * twos + ROUNDER) - ROUNDER;
    let power_of_two = |exponent: f64| f64::from_bits((exponent + (ROUNDER + 1023.0)).to_bits() << 52);
    series * power_of_two(half) * power_of_two(twos - half)
}

/// ln x to about one unit in the last place, without a branch.
#[inline(always)]
pub(crate) fn ln(x: f64) -> f64 {
    const TWO_TO_54: f64 = (1u64 << 54) as f64;
    let subnormal = x < f64::MIN_POSITIVE;
    let normal = if subnormal { x * TWO_TO_54 } else { x };
    let bits = normal.to_bits().wrapping_add(1f64.to_bits() - FRAC_1_SQRT_2.to_bits());
    let twos =
        f64::from_bits(ROUNDER.to_bits() | (bits >> 52)) - (ROUNDER + 1023.0) - if subnormal { 54.0 } else { 0.0 };
    let d = f64::from_bits((bits & MANTISSA) + FRAC_1_SQRT_2.to_bits()) - 1.0;
    let s = d / (2.0 + d);
    let z = s * s;
    let (z2, pair) = (z * z, |a: f64| 2.0 / a + z * (2.0 / (a + 2.0)));
    let z4 = z2 * z2;
    let series = pair(3.0) + z2 * pair(7.0) + z4 * (pair(11.0) + z2 * pair(15.0) + z4 * pair(19.0));
    let result = twos * LN_2_HIGH + (d - (s * (d - z * series) - twos * LN_2_LOW));
    let special = if x == 0.0 {
        f64::NEG_INFINITY
    } else if x > 0.0 {
        x
    } else {
        f64::NAN
    };
    if (x > 0.0) & (x < f64::INFINITY) { result } else { special }
}

/// Σ term(a[i], b[i]) in independent lanes.
#[inline(always)]
pub(crate) fn sum_pairs(a: &[f64], b: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    let length = a.len().min(b.len());
    let ((a_chunks, a_rest), (b_chunks, b_rest)) = (a[..length].as_chunks::<LANES>(), b[..length].as_chunks::<LANES>());
    let mut lanes = [0.0; LANES];
    for (a, b) in a_chunks.iter().zip(b_chunks) {
        for lane in 0..LANES {
            lanes[lane] += term(a[lane], b[lane]);
        }
    }
    let rest: f64 = a_rest.iter().zip(b_rest).map(|(&a, &b)| term(a, b)).sum();
    lanes.iter().sum::<f64>() + rest
}

/// Asks for a cache line to be brought near. It takes a third off a pass over the columns of a large design.
#[inline(always)]
pub(crate) fn prefetch(_line: *const f64) {
    #[cfg(target_arch = "x86_64")]
    #[expect(unsafe_code)]
    // SAFETY: every x86-64 has this hint, and it reads nothing, whatever the address.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(_line.cast());
    }
}

/// The vectors of a small model are too short to repay the choice of an instruction set.
const SHORT: usize = 4;

#[inline]
pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    if a.len() < SHORT { a.iter().zip(b).fold(0.0, |sum, (a, b)| sum + a * b) } else { long_dot(a, b) }
}

/// target += factor × source.
#[inline]
pub(crate) fn add_multiple(target: &mut [f64], factor: f64, source: &[f64]) {
    match source.len() {
        ..SHORT => target.iter_mut().zip(source).for_each(|(target, source)| *target += factor * source),
        _ => add_long_multiple(target, factor, source),
    }
}

/// The least and greatest of the values that are not NaN.
pub(crate) fn range(values: &[f64]) -> (f64, f64) {
    sum_and_range(values).1
}

/// The sum of two vectors, in the place of the first.
pub(crate) fn plus(mut sums: Vec<f64>, more: Vec<f64>) -> Vec<f64> {
    add_multiple(&mut sums, 1.0, &more);
    sums
}

vectorised! {
    pub(crate) fn sum(values: &[f64]) -> f64 {
        sum_pairs(values, values, |value, _| value)
    }

    pub(crate) fn take_logs(values: &mut [f64]) {
        values.iter_mut().for_each(|value| *value = ln(*value));
    }

    fn long_dot(a: &[f64], b: &[f64]) -> f64 {
        sum_pairs(a, b, |a, b| a * b)
    }

    pub(crate) fn extended_dot(a: &[DoubleDouble], b: &[DoubleDouble]) -> DoubleDouble {
        let mut lanes = [DoubleDouble::default(); 4];
        for (a, b) in a.chunks(4).zip(b.chunks(4)) {
            for (lane, (&a, &b)) in lanes.iter_mut().zip(a.iter().zip(b)) {
                *lane = *lane + a * b;
            }
        }
        (lanes[0] + lanes[1]) + (lanes[2] + lanes[3])
    }

    fn add_long_multiple(target: &mut [f64], factor: f64, source: &[f64]) {
        for (target, source) in target.iter_mut().zip(source) {
            *target += factor * source;
        }
    }

    /// The [`sum`] and the [`range`], in one pass.
    pub(crate) fn sum_and_range(values: &[f64]) -> (f64, (f64, f64)) {
        let [mut sums, mut lows, mut highs] = [0.0, f64::INFINITY, f64::NEG_INFINITY].map(|start| [start; LANES]);
        let least = |a: f64, b: f64| if b < a { b } else { a };
        let greatest = |a: f64, b: f64| if b > a { b } else { a };
        let (chunks, rest) = values.as_chunks::<LANES>();
        for chunk in chunks {
            sums = std::array::from_fn(|lane| sums[lane] + chunk[lane]);
            lows = std::array::from_fn(|lane| least(lows[lane], chunk[lane]));
            highs = std::array::from_fn(|lane| greatest(highs[lane], chunk[lane]));
        }
        // Where it sees what follows, the compiler leaves the loop scalar and ten times as slow.
        let [sums, lows, highs] = std::hint::black_box([sums, lows, highs]);
        let low = lows.iter().chain(rest).copied().fold(f64::INFINITY, least);
        let high = highs.iter().chain(rest).copied().fold(f64::NEG_INFINITY, greatest);
        (sums.iter().sum::<f64>() + rest.iter().sum::<f64>(), (low, high))
    }

    /// Σ ln(value × factor) for products that are normal and positive, with one logarithm for
    /// thousands of values: mantissas are multiplied and exponents added.
    pub(crate) fn sum_of_logs(values: &[f64], factor: f64) -> f64 {
        let mut total = 0.0;
        // A product of 1000 mantissas, each within a factor √2 of 1, stays in range.
        for part in values.chunks(1000 * LANES) {
            let (mut products, mut exponents) = ([1.0; LANES], [0u64; LANES]);
            let (chunks, rest) = part.as_chunks::<LANES>();
            for chunk in chunks {
                for lane in 0..LANES {
                    let bits = (chunk[lane] * factor).to_bits().wrapping_add(1f64.to_bits() - FRAC_1_SQRT_2.to_bits());
                    products[lane] *= f64::from_bits((bits & MANTISSA) + FRAC_1_SQRT_2.to_bits());
                    exponents[lane] += bits >> 52;
                }
            }
            let twos = exponents.iter().sum::<u64>() as f64 - (1023 * LANES * chunks.len()) as f64;
            total += twos * LN_2
                + products.map(ln).iter().sum::<f64>()
                + rest.iter().map(|value| ln(value * factor)).sum::<f64>();
        }
        total
    }

    pub(crate) fn are_finite(values: &[f64]) -> bool {
        sum_pairs(values, values, |value, _| value * 0.0) == 0.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::{assert_close, evenly_spaced};

    #[test]
    fn exp_and_ln_agree_with_the_standard_library() {
        for x in evenly_spaced(-700.0, 700.0, 20_001).chain(evenly_spaced(-0.9, 0.9, 2001)) {
            assert_close(exp(x), x.exp(), 4e-16);
            assert_close(ln(x.exp()), x.exp().ln(), 4e-16);
        }
    }

    #[test]
    fn exp_and_ln_handle_the_ends_of_their_range() {
        assert_eq!([exp(f64::NEG_INFINITY), exp(1000.0), exp(-745.0)], [0.0, f64::INFINITY, 5e-324]);
        assert_eq!([ln(0.0), ln(f64::INFINITY)], [f64::NEG_INFINITY, f64::INFINITY]);
        assert_close(ln(5e-324), 5e-324f64.ln(), 4e-16);
        assert!(exp(f64::NAN).is_nan() && ln(f64::NAN).is_nan() && ln(-1.0).is_nan());
    }

    #[test]
    fn the_sum_of_logs_of_whole_numbers_is_a_log_factorial() {
        let values: Vec<f64> = (1..=20_003).map(f64::from).collect();
        assert_close(sum_of_logs(&values, 0.5), libm::lgamma(20_004.0) - 20_003.0 * LN_2, 1e-14);
    }
}
