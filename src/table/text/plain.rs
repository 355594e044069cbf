//! The tight loops over a block's column, for cells that are plain numbers or repeated labels.

use super::digits::short_decimal;
use super::grid::Grid;
use super::lanes::{self, BATCH, Batch};
use crate::numeric::kernels::{sum_pairs, vectorised};

fn short_decimal_in(grid: &Grid, row: usize, column: usize, mark: u8) -> Option<f64> {
    let (start, end) = grid.span_of(row, column);
    short_decimal(grid.bytes, start, end, mark)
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
        read_cells(grid, column, values, |start, end| (digit(start) < 10 && end == start + 1).then(|| digit(start).into()))
    }

    #[inline(never)]
    fn read_in_batches(grid: &Grid<'_>, column: usize, mark: u8, values: &mut [f64]) -> bool {
        let mut batch = Batch::new();
        for (index, values) in values.chunks_mut(BATCH).enumerate() {
            let (starts, width) = (&grid.starts[index * BATCH * grid.width + column..], grid.width);
            let (start, next) = (|lane: usize| starts[lane * width], |lane: usize| starts[lane * width + 1]);
            if grid.untidy {
                batch.load(grid.bytes, values.len(), #[inline(always)] |lane| grid.span(start(lane), next(lane)));
            } else {
                batch.load(grid.bytes, values.len(), |lane| (start(lane) as usize, next(lane) as usize - 1));
            }
            batch.read(mark, values);
        }
        // A batch declines the cells at the very start of a block.
        for (row, value) in values.iter_mut().enumerate().take_while(|(_, value)| value.is_nan()) {
            *value = short_decimal_in(grid, row, column, mark).unwrap_or(f64::NAN);
        }
        sum_pairs(values, values, |value, _| value).is_nan()
    }

    #[inline(never)]
    fn read_short_decimals(grid: &Grid<'_>, column: usize, mark: u8, values: &mut [f64]) -> bool {
        let bytes = grid.bytes;
        read_cells(grid, column, values, #[inline(always)] |start, end| short_decimal(bytes, start, end, mark))
    }
}

/// Fills in the plain numbers of a column, and returns the rows that hold something else. The first
/// cells show which shortcut is likely to serve.
pub(super) fn read_plain_numbers(grid: &Grid, column: usize, mark: u8, values: &mut [f64]) -> Vec<u32> {
    let mut first = (0..values.len().min(12)).map(|row| grid.cell(row, column));
    let has_declined = if first.clone().all(|cell| cell.len() == 1) {
        read_digits(grid, column, values)
    } else if first.all(|cell| lanes::fits(cell, mark)) {
        read_in_batches(grid, column, mark, values)
    } else {
        read_short_decimals(grid, column, mark, values)
    };
    let mut others = Vec::new();
    for (row, value) in values.iter_mut().enumerate().take_while(|_| has_declined).filter(|(_, value)| value.is_nan()) {
        match short_decimal_in(grid, row, column, mark) {
            Some(number) => *value = number,
            None => others.push(row as u32),
        }
    }
    others
}

/// Each cell's code. Up to seven bytes and their count fit in one word, so that a cache in front of
/// `look_up` finds nearly every short label with one comparison.
#[inline(never)]
pub(super) fn codes_of_cells<'a>(grid: &Grid<'a>, column: usize, look_up: &mut dyn FnMut(&'a [u8]) -> u32) -> Vec<u32> {
    let (mut codes, mut recent) = (vec![0; grid.rows], [(u64::MAX, 0); 1 << 12]);
    let cells = grid.starts.get(column..).unwrap_or_default().windows(2).step_by(grid.width);
    for (code, cell) in codes.iter_mut().zip(cells) {
        let (start, end) = grid.span(cell[0], cell[1]);
        let length = end - start;
        *code = match grid.bytes[start..].first_chunk().filter(|_| length < 8) {
            Some(word) => {
                let key = u64::from_le_bytes(*word) & ((1 << (8 * length)) - 1) | (length as u64) << 56;
                let slot = &mut recent[(key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 52) as usize];
                if slot.0 != key {
                    *slot = (key, look_up(&grid.bytes[start..end]));
                }
                slot.1
            }
            None => look_up(&grid.bytes[start..end]),
        };
    }
    codes
}
