//! Plain decimal numbers, many cells at a time: the ends of the cells are copied side by side, and
//! then read by arithmetic without a branch, which the compiler turns into vector instructions.

use super::digits::{ZEROS, other_bytes};

pub(super) const BATCH: usize = 128;
const MOST_CHARACTERS: u64 = 15;
const MOST_DECIMALS: usize = 7;

/// The last sixteen bytes of some cells.
pub(super) struct Batch {
    earlier: [u64; BATCH],
    last: [u64; BATCH],
    /// The length, and below it the first byte. Testing that here for a minus would cost a branch.
    shapes: [u64; BATCH],
}

/// Whether a cell is short enough to be read in a batch.
pub(super) fn fits(cell: &[u8], mark: u8) -> bool {
    let decimals = cell.iter().rev().position(|&byte| byte == mark).unwrap_or(0);
    cell.len() as u64 <= MOST_CHARACTERS && decimals <= MOST_DECIMALS
}

impl Batch {
    pub fn new() -> Self {
        Self { earlier: [0; BATCH], last: [0; BATCH], shapes: [0; BATCH] }
    }

    /// Takes each cell's start and end. One that ends in the first sixteen bytes counts as empty.
    #[inline(always)]
    pub fn load(&mut self, bytes: &[u8], cells: usize, span: impl Fn(usize) -> (usize, usize)) {
        for lane in 0..cells.min(BATCH) {
            let (start, end) = span(lane);
            let window = bytes.get(..end).and_then(<[u8]>::last_chunk::<16>);
            let (Some(window), Some(&first)) = (window, bytes.get(start)) else {
                self.shapes[lane] = 0;
                continue;
            };
            let both = u128::from_le_bytes(*window);
            (self.earlier[lane], self.last[lane]) = (both as u64, (both >> 64) as u64);
            self.shapes[lane] = ((end - start) as u64) << 8 | u64::from(first);
        }
    }

    /// NaN for a cell that is not digits with at most a minus and the decimal `mark`, or is too long.
    #[inline(always)]
    pub fn read(&self, mark: u8, values: &mut [f64]) {
        for (value, ((&earlier, &last), &shape)) in
            values.iter_mut().zip(self.earlier.iter().zip(&self.last).zip(&self.shapes))
        {
            *value = number(earlier, last, shape, mark);
        }
    }
}

/// The value of eight digits, one in each byte, by products of 32 bits, which every vector unit has.
#[inline(always)]
fn eight_digits(digits: u64) -> f64 {
    const TWO_TO_52: f64 = (1u64 << 52) as f64;
    let pairs = (digits & 0x00ff_00ff_00ff_00ff) * 10 + (digits >> 8 & 0x00ff_00ff_00ff_00ff);
    let quads = (pairs & 0x0000_ffff_0000_ffff) * 100 + (pairs >> 16 & 0x0000_ffff_0000_ffff);
    f64::from_bits(TWO_TO_52.to_bits() | ((quads & 0xffff_ffff) * 10_000 + (quads >> 32))) - TWO_TO_52
}

/// At most fifteen digits and a power of ten are exact, so their quotient is correctly rounded.
#[inline(always)]
fn number(earlier: u64, last: u64, shape: u64, mark: u8) -> f64 {
    let minus = u64::from(shape & 0xff == u64::from(b'-'));
    let length = (shape >> 8).wrapping_sub(minus);
    // Whatever comes before the number becomes leading zeros.
    let outside = u64::MAX >> (8 * (length & 7));
    let (earlier, last) = (earlier ^ ZEROS, last ^ ZEROS);
    let (earlier, last) = if length < 8 { (0, last & !outside) } else { (earlier & !outside, last) };
    let others = other_bytes(last);
    let at_mark = (others << 1).wrapping_sub(others >> 7);
    let is_sound = (length.wrapping_sub(1) < MOST_CHARACTERS)
        & ((other_bytes(earlier) | others & (others.wrapping_sub(1) | 1 << 63)) == 0)
        & ((last ^ (u64::from(mark) * 0x0101_0101_0101_0101) ^ ZEROS) & at_mark == 0);
    // The digits before the mark move up over it.
    let before = (others >> 7).wrapping_sub(1);
    let closed = (earlier << 8, last & !(before | at_mark) | (last & before) << 8 | earlier >> 56);
    let (earlier, last) = if others == 0 { (earlier, last) } else { closed };
    let power = |places: u64, power: f64| if others & places == 0 { 1.0 } else { power };
    let divisor = power(0x0080_0080_0080_0080, 1e1) * power(0x0000_8080_0000_8080, 1e2) * power(0x8080_8080, 1e4);
    let size = (eight_digits(earlier) * 1e8 + eight_digits(last)) / divisor;
    f64::from_bits(size.to_bits() | minus << 63 | if is_sound { 0 } else { f64::NAN.to_bits() })
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded_cases(300))]

        #[test]
        fn agrees_with_the_standard_library_or_declines(
            cells in prop::collection::vec("-?[0-9]{0,12}[..e/:é-]?[0-9]{0,9}[.]?|-?[0-9]{0,9}[.]?[0-9]{0,8}", 1..BATCH),
        ) {
            let (mut text, mut spans) = ("7".repeat(16), Vec::new());
            for cell in &cells {
                spans.push((text.len(), text.len() + cell.len()));
                text += &format!("{cell},");
            }
            let (mut batch, mut values) = (Batch::new(), vec![0.0; cells.len()]);
            batch.load(text.as_bytes(), spans.len(), |lane| spans[lane]);
            batch.read(b'.', &mut values);
            for (cell, value) in cells.iter().zip(values) {
                let want = cell.parse::<f64>().ok();
                let is_plain = want.is_some() && !cell.contains('e') && !cell.ends_with('.');
                prop_assert!(value.is_nan() || Some(value.to_bits()) == want.map(f64::to_bits), "{cell}");
                prop_assert!(!value.is_nan() || !is_plain || !fits(cell.as_bytes(), b'.'), "{cell}");
            }
        }
    }
}
