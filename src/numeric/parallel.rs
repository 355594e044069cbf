//! Sums over rows whose result does not depend on the number of threads.

use std::ops::Range;

use rayon::prelude::*;

use crate::supervision::{checkpoint, is_alone};

/// Rows in a block, for work of a few operations a row.
pub(crate) const BLOCK_ROWS: usize = 16_384;

/// Maps blocks of `block_rows` rows and merges neighbours in a fixed tree. A single block runs on
/// the calling thread, so small fits never start the pool.
pub(crate) fn reduce<T: Send>(
    rows: Range<usize>,
    block_rows: usize,
    map: &(impl Fn(Range<usize>) -> T + Sync),
    merge: &(impl Fn(T, T) -> T + Sync),
) -> T {
    let blocks = rows.len().div_ceil(block_rows);
    if blocks <= 1 {
        checkpoint();
        return map(rows);
    }
    let middle = rows.start + blocks / 2 * block_rows;
    let (left, right) =
        (|| reduce(rows.start..middle, block_rows, map, merge), || reduce(middle..rows.end, block_rows, map, merge));
    let (left, right) = if is_alone() { (left(), right()) } else { rayon::join(left, right) };
    merge(left, right)
}

/// Numbered pieces of work, with their results in order.
pub(crate) fn map<T: Send>(count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let piece = |index: usize| {
        checkpoint();
        work(index)
    };
    if is_alone() || count <= 1 {
        (0..count).map(piece).collect()
    } else {
        (0..count).into_par_iter().panic_fuse().map(piece).collect()
    }
}

/// As [`map`], but on the calling thread unless the work `is_long`.
pub(crate) fn map_if<T: Send>(is_long: bool, count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    if is_long { map(count, work) } else { (0..count).map(work).collect() }
}

/// As [`map`], with each result handed to `take` in order on the calling thread, while the next batch, of
/// `per_thread` for each thread, is worked out.
pub(crate) fn overlapped<T: Send, E>(
    count: usize,
    per_thread: usize,
    work: impl Fn(usize) -> T + Sync,
    mut take: impl FnMut(T) -> Result<(), E>,
) -> Result<(), E> {
    if count <= 1 || threads() == 1 {
        return (0..count).try_for_each(|index| take(work(index)));
    }
    let mut ready = Vec::new();
    for batch in pieces(0..count, per_thread * threads()) {
        let mut next = Vec::new();
        rayon::in_place_scope(|scope| {
            scope.spawn(|_| next = map(batch.len(), |index| work(batch.start + index)));
            ready.into_iter().try_for_each(&mut take)
        })?;
        ready = next;
    }
    ready.into_iter().try_for_each(take)
}

pub(crate) fn threads() -> usize {
    if is_alone() { 1 } else { rayon::current_num_threads() }
}

/// `rows` in consecutive pieces of at most `size`.
pub(crate) fn pieces(rows: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> {
    rows.clone().step_by(size).map(move |start| start..rows.end.min(start + size))
}

/// At most `most` of `0..rows`, in order and spread evenly. The place within each stretch varies,
/// so that data which repeats with a period is still sampled fairly.
pub(crate) fn spread_sample(rows: usize, most: usize) -> impl Iterator<Item = usize> + Clone {
    const GOLDEN: f64 = 0.618_033_988_749_895;
    let taken = rows.min(most);
    (0..taken).map(move |index| {
        let (from, to) = (index * rows / taken, (index + 1) * rows / taken);
        from + ((index as f64 * GOLDEN).fract() * (to - from) as f64) as usize
    })
}

/// Sets each entry from its index.
pub(crate) fn fill<T: Send>(values: &mut [T], value: impl Fn(usize) -> T + Sync) {
    let block = |(block, values): (usize, &mut [T])| {
        values.iter_mut().enumerate().for_each(|(place, entry)| *entry = value(block * BLOCK_ROWS + place))
    };
    if values.len() <= BLOCK_ROWS || is_alone() {
        block((0, values))
    } else {
        values.par_chunks_mut(BLOCK_ROWS).enumerate().for_each(block)
    }
}
