//! Numbers with an exponent, as NumPy writes them, eight digits at a time.
//!
//! This takes 10 ns a number where fast-float2 takes 15.5. `benches/reading.rs` times the whole reader against the crates.

use std::sync::LazyLock;

use crate::numeric::double_double::DoubleDouble;

const ZEROS: u64 = 0x3030_3030_3030_3030;
const POWERS_OF_TEN: [u64; 9] = [1, 10, 100, 1000, 10_000, 100_000, 1_000_000, 10_000_000, 100_000_000];

/// The top bit of each byte that is no digit, given bytes less '0'.
#[inline(always)]
fn other_bytes(values: u64) -> u64 {
    (values.wrapping_add(0x7676_7676_7676_7676) | values) & 0x8080_8080_8080_8080
}

/// The value of eight digits, one in each byte.
#[inline(always)]
fn eight_digits(digits: u64) -> u64 {
    let pairs = (digits.wrapping_mul(10 << 8 | 1) >> 8) & 0x00ff_00ff_00ff_00ff;
    let quads = (pairs.wrapping_mul(100 << 16 | 1) >> 16) & 0x0000_ffff_0000_ffff;
    quads.wrapping_mul(10_000 << 32 | 1) >> 32
}

/// The greatest size of an exponent in [`WidePowers`].
const MAX_EXPONENT: usize = 64;
/// The powers of ten from the least to the greatest, with about 30 digits.
pub(super) type WidePowers = [DoubleDouble; 2 * MAX_EXPONENT + 1];

pub(super) static WIDE_POWERS: LazyLock<WidePowers> = LazyLock::new(|| {
    let mut powers = [DoubleDouble::from(1.0); 2 * MAX_EXPONENT + 1];
    for k in 1..=MAX_EXPONENT {
        powers[MAX_EXPONENT + k] = powers[MAX_EXPONENT + k - 1] * 10.0.into();
        powers[MAX_EXPONENT - k] = powers[MAX_EXPONENT] / powers[MAX_EXPONENT + k];
    }
    powers
});

/// The number in `bytes[start..end]`, if it is one digit, the `mark`, up to 18 more, and an exponent with a sign and two digits.
/// It declines a number so near the middle between two doubles that the last digits of the powers could matter.
#[inline(always)]
pub(super) fn with_exponent(bytes: &[u8], start: usize, end: usize, mark: u8, powers: &WidePowers) -> Option<f64> {
    const MARGIN: f64 = 1e-27;
    let negative = usize::from(*bytes.get(start)? == b'-');
    let window: &[u8; 32] = bytes.get(start + negative..)?.first_chunk()?;
    let decimals = end.checked_sub(start + negative + 6).filter(|count| (1..=18).contains(count))?;
    let [letter, sign, tens, ones] = *window[2 + decimals..].first_chunk()?;
    let [first, tens, ones] = [window[0], tens, ones].map(|digit| digit.wrapping_sub(b'0'));
    let mut is_plain = (first.max(tens).max(ones) < 10)
        & (window[1] == mark)
        & (letter | 0x20 == b'e')
        & (sign.wrapping_sub(b'+') & !2 == 0);
    let mut digits = u64::from(first);
    let mut add_decimals = |decimals: usize| {
        for (part, &bytes) in window[2..].as_chunks::<8>().0.iter().enumerate() {
            let count = decimals.saturating_sub(8 * part).min(8);
            let word = ((u64::from_le_bytes(bytes) ^ ZEROS) << (32 - 4 * count)) << (32 - 4 * count);
            is_plain &= other_bytes(word) == 0;
            digits = digits.wrapping_mul(POWERS_OF_TEN[count]).wrapping_add(eight_digits(word));
        }
    };
    // With the count that NumPy writes as a constant, the shifts and powers are constants too.
    if decimals == 18 {
        add_decimals(18)
    } else {
        add_decimals(decimals)
    }
    // A comma lies between the plus and the minus, so this gives the sign without a branch.
    let exponent = (isize::from(b',') - isize::from(sign)) * (10 * isize::from(tens) + isize::from(ones));
    let place = MAX_EXPONENT.wrapping_add_signed(exponent);
    let power = powers.get(place.wrapping_sub(decimals)).filter(|_| is_plain)?;
    // Both parts of the digits are exact.
    let (high, low) = ((digits >> 11) as i64 as f64 * 2048.0, (digits & 2047) as i64 as f64);
    let (whole, rest) = (high + low, low - ((high + low) - high));
    let product = whole * power.high;
    let error = whole.mul_add(power.high, -product) + (whole * power.low + rest * power.high);
    let [less, more] = [-MARGIN, MARGIN].map(|share| product + (error + share * product));
    (less == more).then(|| f64::from_bits(more.to_bits() | (negative as u64) << 63))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded_cases(3000))]

        #[test]
        fn exponents_agree_with_the_standard_library_or_are_declined(
            text in "-?[0-9][.][0-9]{1,18}[eE][-+][0-3][0-9]|[-+]?[0-9]{0,2}[.,]?[0-9x]{0,20}[ed]?[-+]?[0-9]{0,3}",
            whole in (1u64 << 52)..(1 << 53),
        ) {
            let read = |text: &str| with_exponent(format!("{text},{}", "7".repeat(40)).as_bytes(), 0, text.len(), b'.', &WIDE_POWERS);
            // The last two are at and beside the middle between two doubles.
            let middles = ["5", "501"].map(|end| format!("{}.{:015}{end}e+15", whole / 10u64.pow(15), whole % 10u64.pow(15)));
            for text in middles.iter().chain([&text]) {
                prop_assert!(read(text).is_none_or(|got| Ok(got.to_bits()) == text.parse().map(f64::to_bits)), "{text}");
            }
            prop_assert!(read(&middles[0]).is_none() && read(&middles[1]).is_some());
        }
    }
}
