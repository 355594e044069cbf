//! Plain decimal numbers, four cells at a time in the 64-bit lanes of AVX2. Other processors use fast-float2.
//!
//! A cell's first 16 or 24 bytes are taken as words. A minus and whatever follows the cell become zeros, and the digits
//! before the decimal mark move up over it. That leaves a whole number, to be divided by a power of ten.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::grid::Grid;

/// Reads a column into `values`, with NaN for the cells that [`numbers`] declines, and says whether there were any.
/// `None` if the processor cannot. No compiler finds these byte products, which halve the time of a cell.
pub(super) fn read(grid: &Grid, column: usize, mark: u8, longest: usize, values: &mut [f64]) -> Option<bool> {
    let read = match (longest <= 16, grid.is_untidy_in(column)) {
        (true, false) => read_as::<2, false> as unsafe fn(&Grid, usize, u8, &mut [f64]) -> bool,
        (true, true) => read_as::<2, true>,
        (false, false) => read_as::<3, false>,
        (false, true) => read_as::<3, true>,
    };
    #[expect(unsafe_code)]
    // SAFETY: the function is safe but for the instructions that it needs.
    (is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma"))
        .then(|| unsafe { read(grid, column, mark, values) })
}

#[target_feature(enable = "avx2,fma")]
fn read_as<const WORDS: usize, const IS_UNTIDY: bool>(
    grid: &Grid,
    column: usize,
    mark: u8,
    values: &mut [f64],
) -> bool {
    let (bytes, width, mut declined) = (grid.bytes, grid.width as u32 as usize, _mm256_setzero_pd());
    let Some(last) = bytes.len().checked_sub(32) else { return true };
    let (fours, rest) = values.as_chunks_mut::<4>();
    for (index, four) in fours.iter_mut().enumerate() {
        let starts = &grid.starts[4 * index * width + column..][..3 * width + 2];
        let (mut cells, mut spans) = ([&[0; 32]; 4], [[0; 2]; 4]);
        for lane in 0..4 {
            spans[lane] = [starts[lane * width], starts[lane * width + 1]];
            if IS_UNTIDY {
                let (start, end) = grid.span(spans[lane][0], spans[lane][1]);
                spans[lane] = [start as u32, end as u32 + 1];
            }
            cells[lane] = bytes[(spans[lane][0] as usize).min(last)..].first_chunk().expect("a grid is padded");
        }
        let steps = _mm256_srli_epi64::<32>(_mm256_sub_epi64(cast(spans), _mm256_slli_epi64::<32>(cast(spans))));
        *four = numbers::<WORDS>(cells, _mm256_sub_epi64(steps, _mm256_set1_epi64x(1)), mark);
        declined = _mm256_or_pd(declined, _mm256_cmp_pd::<_CMP_UNORD_Q>(cast(*four), cast(*four)));
    }
    for (value, row) in rest.iter_mut().zip(4 * fours.len()..) {
        let (start, end) = grid.span_of(row, column);
        let cell = bytes[start..].first_chunk().expect("a grid is padded");
        *value = numbers::<WORDS>([cell; 4], _mm256_set1_epi64x((end - start) as i64), mark)[0];
    }
    _mm256_movemask_pd(declined) != 0 || rest.iter().any(|value| value.is_nan())
}

/// Each cell's number. It is NaN for one that is not digits with at most a minus and the decimal `mark`, is too long
/// for `WORDS` words, or lies too near the middle between two doubles.
#[inline]
#[target_feature(enable = "avx2,fma")]
fn numbers<const WORDS: usize>(cells: [&[u8; 32]; 4], length: __m256i, mark: u8) -> [f64; 4] {
    let (lane, byte) = (|value: i64| _mm256_set1_epi64x(value), |value: u8| _mm256_set1_epi8(value as i8));
    let (and, or, unless) =
        (|a, b| _mm256_and_si256(a, b), |a, b| _mm256_or_si256(a, b), |a, b| _mm256_andnot_si256(a, b));
    // The bytes of word k from `place` on.
    let from = |place, k: usize| {
        _mm256_sllv_epi64(lane(-1), _mm256_subs_epu16(_mm256_slli_epi64::<3>(place), lane(64 * k as i64)))
    };
    let mut words = [lane(0); WORDS];
    for (k, word) in words.iter_mut().enumerate() {
        let [a, b, c, d] = cells;
        let half = |cell: &[u8; 32]| cast::<[u8; 16], __m128i>(cell.as_chunks().0[k / 2]);
        let (even, odd) = (_mm256_set_m128i(half(c), half(a)), _mm256_set_m128i(half(d), half(b)));
        *word = if k % 2 == 0 { _mm256_unpacklo_epi64(even, odd) } else { _mm256_unpackhi_epi64(even, odd) };
    }
    let minus = and(_mm256_cmpeq_epi8(words[0], byte(b'-')), lane(0xff));
    let (mut others, mut marks) = (lane(0), lane(0));
    for (k, word) in words.iter_mut().enumerate() {
        let outside = if k == 0 { or(from(length, k), minus) } else { from(length, k) };
        let is_mark = unless(outside, _mm256_cmpeq_epi8(*word, byte(mark)));
        *word = unless(or(outside, is_mark), _mm256_xor_si256(*word, byte(b'0')));
        others = _mm256_max_epu8(others, *word);
        // A mark counts 64 and its place.
        marks = _mm256_adds_epu8(marks, and(is_mark, lane(0x4746_4544_4342_4140 + 0x0808_0808_0808_0808 * k as i64)));
    }
    let marks = _mm256_sad_epu8(marks, lane(0));
    let is_whole = _mm256_cmpeq_epi64(marks, lane(0));
    let place = _mm256_blendv_epi8(_mm256_sub_epi64(marks, lane(64)), length, is_whole);
    let (mut eights, mut carried) = ([_mm256_setzero_pd(); WORDS], lane(0));
    for (k, (word, eight)) in words.into_iter().zip(&mut eights).enumerate() {
        let (before, after) = (unless(from(place, k), word), and(from(place, k), word));
        *eight = eight_digits(or(or(after, carried), _mm256_slli_epi64::<8>(before)));
        carried = _mm256_srli_epi64::<56>(before);
    }
    let decimals = _mm256_sub_epi64(lane(8 * WORDS as i64 - 1), place);
    // Each of these is negative where the cell is not plain.
    let faults = [
        _mm256_sub_epi64(lane(8 * WORDS as i64), length),
        _mm256_sub_epi64(length, _mm256_add_epi64(and(minus, lane(1)), lane(1))),
        unless(is_whole, _mm256_sub_epi64(length, _mm256_add_epi64(place, lane(2)))),
        decimals,
        if WORDS > 2 { _mm256_sub_epi64(lane(22), decimals) } else { decimals },
        _mm256_xor_si256(_mm256_cmpeq_epi64(_mm256_subs_epu8(others, byte(9)), lane(0)), lane(-1)),
    ];
    let fault = or(or(or(faults[0], faults[1]), or(faults[2], faults[3])), or(faults[4], faults[5]));
    let (high, divisor) = (_mm256_fmadd_pd(eights[0], _mm256_set1_pd(1e8), eights[1]), power_of_ten::<WORDS>(decimals));
    // Fifteen digits and the power are exact, so their quotient is correctly rounded.
    let size = if WORDS > 2 { long_quotient(high, eights[WORDS - 1], divisor) } else { _mm256_div_pd(high, divisor) };
    cast(_mm256_blendv_pd(
        _mm256_or_pd(size, cast(_mm256_slli_epi64::<63>(minus))),
        _mm256_set1_pd(f64::NAN),
        cast(fault),
    ))
}

/// The value of eight digits, one in each byte.
#[inline]
#[target_feature(enable = "avx2,fma")]
fn eight_digits(digits: __m256i) -> __m256d {
    let two_to_52 = _mm256_set1_pd((1u64 << 52) as f64);
    let pairs = _mm256_maddubs_epi16(digits, _mm256_set1_epi16(1 << 8 | 10));
    let fours = _mm256_madd_epi16(pairs, _mm256_set1_epi32(1 << 16 | 100));
    let eight = _mm256_add_epi64(_mm256_mul_epu32(fours, _mm256_set1_epi64x(10_000)), _mm256_srli_epi64::<32>(fours));
    _mm256_sub_pd(_mm256_or_pd(cast(eight), two_to_52), two_to_52)
}

#[inline]
#[target_feature(enable = "avx2,fma")]
fn power_of_ten<const WORDS: usize>(exponent: __m256i) -> __m256d {
    // The low half of each of these doubles is 0.
    let small: __m256i =
        cast([1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7].map(|power: f64| (power.to_bits() >> 32) as u32));
    let power = cast(_mm256_slli_epi64::<32>(_mm256_permutevar8x32_epi32(small, exponent)));
    let large = _mm256_blendv_pd(_mm256_set1_pd(1.0), _mm256_set1_pd(1e8), cast(_mm256_slli_epi64::<60>(exponent)));
    let larger = || _mm256_blendv_pd(large, _mm256_set1_pd(1e16), cast(_mm256_slli_epi64::<59>(exponent)));
    _mm256_mul_pd(power, if WORDS > 2 { larger() } else { large })
}

/// (high × 10⁸ + low) / divisor, from a rough quotient and its exact remainder. It is correctly rounded if a little more
/// and a little less than the correction give the same double, and NaN otherwise.
#[inline]
#[target_feature(enable = "avx2,fma")]
fn long_quotient(high: __m256d, low: __m256d, divisor: __m256d) -> __m256d {
    let shift = _mm256_set1_pd(1e8);
    let product = _mm256_mul_pd(high, shift);
    let sum = _mm256_add_pd(product, low);
    let lost = _mm256_add_pd(_mm256_fmsub_pd(high, shift, product), _mm256_sub_pd(low, _mm256_sub_pd(sum, product)));
    let rough = _mm256_div_pd(sum, divisor);
    let correction = _mm256_div_pd(_mm256_add_pd(_mm256_fnmadd_pd(rough, divisor, sum), lost), divisor);
    let corrected = |share: f64| _mm256_fmadd_pd(correction, _mm256_set1_pd(share), rough);
    let (more, less) = (corrected(1.0 + 1e-12), corrected(1.0 - 1e-12));
    _mm256_blendv_pd(_mm256_set1_pd(f64::NAN), more, _mm256_cmp_pd::<_CMP_EQ_OQ>(more, less))
}
