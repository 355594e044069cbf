//! Plain decimal numbers, eight digits at a time.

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

/// The value and the count of the digits, at most eight, with which `word` starts.
#[inline(always)]
fn leading_digits(word: u64) -> (u64, usize) {
    let values = word ^ ZEROS;
    let count = other_bytes(values).trailing_zeros() / 8;
    // Two shifts, because no digits at all would be a shift by 64.
    (eight_digits((values << (32 - 4 * count)) << (32 - 4 * count)), count as usize)
}

/// The number in `bytes[start..end]`, if it is digits with at most a minus and the decimal `mark`,
/// and short enough for one division to round it correctly. `bytes` goes on well past `end`.
#[inline(always)]
pub(super) fn short_decimal(bytes: &[u8], start: usize, end: usize, mark: u8) -> Option<f64> {
    let window: &[u8; 32] = bytes.get(start..)?.first_chunk()?;
    let word = |at: usize| window[at & 15..].first_chunk().map_or(0, |word| u64::from_le_bytes(*word));
    let negative = usize::from(window[0] == b'-');
    let (whole, whole_digits) = leading_digits(word(negative));
    let (length, point) = (end - start, negative + whole_digits);
    let magnitude = if point == length && whole_digits > 0 {
        whole as i64 as f64
    } else {
        let (fraction, fraction_digits) = leading_digits(word(point + 1));
        if (window[point & 15] != mark)
            | (point + 1 + fraction_digits != length)
            | (fraction_digits == 0)
            | (whole_digits + fraction_digits > 15)
        {
            return None;
        }
        let scale = POWERS_OF_TEN[fraction_digits.min(8)];
        (whole * scale + fraction) as i64 as f64 / scale as i64 as f64
    };
    Some(f64::from_bits(magnitude.to_bits() | (negative as u64) << 63))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded_cases(3000))]

        #[test]
        fn agrees_with_the_standard_library_or_declines(text in "-?[0-9]{0,9}[.e/:]?[0-9]{0,9}") {
            let padded = format!("{text},{}", "7".repeat(40));
            let got = short_decimal(padded.as_bytes(), 0, text.len(), b'.');
            prop_assert!(got.is_none() || got.map(f64::to_bits) == text.parse::<f64>().ok().map(f64::to_bits));
            let is_short_and_plain = text.len() <= 8 && !text.contains(['e', '/', ':']) && text.ends_with(|c: char| c.is_ascii_digit());
            prop_assert!(got.is_some() || !is_short_and_plain);
        }
    }
}
