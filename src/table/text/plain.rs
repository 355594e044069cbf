//! The tight loops over a block's column, for cells that are plain numbers or repeated labels.

use crate::numeric::finite;
use std::hash::Hash;

use rustc_hash::FxHashMap;

use super::digits::{WIDE_POWERS, with_exponent};
use super::grid::Grid;
use crate::numeric::kernels::{sum_pairs, vectorised};

/// The number in a cell of digits with at most a minus and the decimal `mark`.
fn plain_decimal(cell: &[u8], mark: u8) -> Option<f64> {
    let is_plain = |byte: &u8| byte.is_ascii_digit() || *byte == b'-' || (*byte == b'.' && mark == b'.');
    (cell.last()?.is_ascii_digit() && cell.iter().all(is_plain)).then(|| finite(fast_float2::parse(cell).ok()?))?
}

/// Reads every cell, with NaN for those that `read` declines, and says whether there were any. The
/// loop does nothing else, because it runs at half the speed once its values leave the registers.
#[inline(always)]
fn read_cells(grid: &Grid, column: usize, values: &mut [f64], read: impl Fn(usize, usize) -> Option<f64>) -> bool {
    let cells = values
        .iter_mut()
        .zip(grid.starts[column..].chunks(grid.width).zip(grid.starts[column + 1..].chunks(grid.width)));
    if grid.untidy {
        for (value, (start, next)) in cells {
            let (start, end) = grid.span(start[0], next[0]);
            *value = read(start, end).unwrap_or(f64::NAN);
        }
    } else {
        for (value, (start, next)) in cells {
            *value = read(start[0] as usize, next[0] as usize - 1).unwrap_or(f64::NAN);
        }
    }
    sum_pairs(values, values, |value, _| value).is_nan()
}

vectorised! {
    #[inline(never)]
    fn read_digits(grid: &Grid<'_>, column: usize, values: &mut [f64]) -> bool {
        let digit = |start: usize| grid.bytes[start].wrapping_sub(b'0');
        read_cells(grid, column, values, |start, end| {
            (digit(start) < 10 && end == start + 1).then(|| digit(start).into())
        })
    }

    #[inline(never)]
    fn read_exponents(grid: &Grid<'_>, column: usize, mark: u8, values: &mut [f64]) -> bool {
        let (bytes, powers) = (grid.bytes, &*WIDE_POWERS);
        read_cells(
            grid,
            column,
            values,
            #[inline(always)]
            |start, end| with_exponent(bytes, start, end, mark, powers),
        )
    }
}

/// `_longest` is the length of a cell to expect.
fn read_decimals(grid: &Grid, column: usize, mark: u8, _longest: usize, values: &mut [f64]) -> bool {
    #[cfg(target_arch = "x86_64")]
    if let Some(has_declined) = super::lanes::read(grid, column, mark, _longest, values) {
        return has_declined;
    }
    read_cells(grid, column, values, |start, end| plain_decimal(&grid.bytes[start..end], mark))
}

/// Fills in the plain numbers of a column, and returns the rows that hold something else. The first
/// cells show which shortcut is likely to serve.
pub(super) fn read_plain_numbers(grid: &Grid, column: usize, mark: u8, values: &mut [f64]) -> Vec<u32> {
    let first = (0..values.len().min(12)).map(|row| grid.cell(row, column));
    let have_exponents = first.clone().all(|cell| cell.contains(&b'e') || cell.contains(&b'E'));
    let longest = first.map(<[u8]>::len).max().unwrap_or(0);
    let has_declined = if have_exponents {
        read_exponents(grid, column, mark, values)
    } else if longest == 1 {
        read_digits(grid, column, values)
    } else {
        read_decimals(grid, column, mark, longest, values)
    };
    let mut others = Vec::new();
    for (row, value) in values.iter_mut().enumerate().take_while(|_| has_declined).filter(|(_, value)| value.is_nan()) {
        match plain_decimal(grid.cell(row, column), mark) {
            Some(number) => *value = number,
            None => others.push(row as u32),
        }
    }
    others
}

/// Each cell's code; `code_of` is asked once for each distinct cell.
#[inline(never)]
pub(super) fn codes_of_cells(grid: &Grid, column: usize, code_of: &mut dyn FnMut(&[u8]) -> u32) -> Vec<u32> {
    let (mut codes, mut previous) = (vec![0; grid.rows], (u64::MAX, 0));
    let (mut short, mut long) = (FxHashMap::default(), FxHashMap::default());
    let cells = grid.starts.get(column..).unwrap_or_default().windows(2).step_by(grid.width);
    for (code, cell) in codes.iter_mut().zip(cells) {
        let (start, end) = grid.span(cell[0], cell[1]);
        let (bytes, length) = (&grid.bytes[start..end], end - start);
        *code = match grid.bytes[start..].first_chunk().filter(|_| length < 8) {
            // Up to seven bytes and their count fit in one word.
            Some(word) => {
                let key = u64::from_le_bytes(*word) & ((1 << (8 * length)) - 1) | (length as u64) << 56;
                if key != previous.0 {
                    previous = (key, known_or_new(&mut short, key, || code_of(bytes)));
                }
                previous.1
            }
            None => known_or_new(&mut long, bytes, || code_of(bytes)),
        };
    }
    codes
}

#[inline(always)]
fn known_or_new<K: Eq + Hash>(known: &mut FxHashMap<K, u32>, key: K, new: impl FnOnce() -> u32) -> u32 {
    known.get(&key).copied().unwrap_or_else(|| {
        // So many distinct cells show that many more may come.
        if known.len() == 400 {
            known.reserve(10_000);
        }
        *known.entry(key).or_insert(new())
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn read(cells: &[String], longest: usize, ending: &str) -> Vec<f64> {
        let (mut text, mut starts, mut values) = (String::new(), vec![0], vec![0.0; cells.len()]);
        for cell in cells {
            text += &format!("{cell}{ending}");
            starts.push(text.len() as u32);
        }
        text += &"7".repeat(super::super::blocks::PADDING);
        let (bytes, rows, untidy) = (text.as_bytes(), cells.len(), ending.len() > 1);
        let grid = Grid { bytes, starts: &starts, width: 1, rows, untidy, runs: Vec::new() };
        let has_declined = read_decimals(&grid, 0, b'.', longest, &mut values);
        assert_eq!(has_declined, values.iter().any(|value| value.is_nan()));
        values
    }

    proptest! {
        #![proptest_config(crate::seeded_cases(300))]

        #[test]
        fn agrees_with_the_standard_library_or_declines(
            cells in prop::collection::vec("[-+]?[0-9]{0,14}[..e/:é -]?[0-9]{0,12}[.]?|-?[0-9]{0,4}[.]?[0-9]{0,23}|[-.0-9]{0,4}", 1..60),
            longest in 16..18usize,
            ending in "\r?\n",
        ) {
            for (cell, value) in cells.iter().zip(read(&cells, longest, &ending)) {
                prop_assert!(value.is_nan() || Ok(value.to_bits()) == cell.parse().map(f64::to_bits), "{cell}");
            }
        }

        #[test]
        fn reads_every_short_decimal(cells in prop::collection::vec("-?[0-9]{1,7}([.][0-9]{1,7})?", 1..60), longest in 16..18usize) {
            let want: Vec<f64> = cells.iter().map(|cell| cell.parse().unwrap()).collect();
            prop_assert_eq!(read(&cells, longest, "\n"), want);
        }

        /// These are the middles between doubles, and their neighbours in the last digit.
        #[test]
        fn rounds_the_hardest_cases_correctly(whole in (1u64 << 52)..(1 << 53), shift in 0..6usize) {
            let middle = u128::from(2 * whole + 1) * 5u128.pow(shift as u32 + 1);
            let written = |digits: String| format!("{}.{}", &digits[..digits.len() - shift - 1], &digits[digits.len() - shift - 1..]);
            let cells = [middle - 1, middle, middle + 1].map(|number| written(number.to_string()));
            for (cell, value) in cells.iter().zip(read(&cells, 24, "\n")) {
                prop_assert!(value.is_nan() || Ok(value) == cell.parse(), "{cell}");
            }
        }
    }
}
