//! Sums over rows whose result does not depend on the number of threads.

use std::collections::BTreeMap;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, PoisonError, mpsc};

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
    let (left, right) = join_if(true, left, right);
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
        let results: Vec<Mutex<Option<T>>> = (0..count).map(|_| Mutex::new(None)).collect();
        in_pool(count, &|index| {
            let result = piece(index);
            *locked(&results[index]) = Some(result);
        });
        results.into_iter().filter_map(|result| result.into_inner().ok().flatten()).collect()
    }
}

// These two take trait objects, so that rayon's code is compiled once and not for each use.
#[inline(never)]
fn in_pool(count: usize, work: &(dyn Fn(usize) + Sync)) {
    (0..count).into_par_iter().panic_fuse().for_each(work);
}

#[inline(never)]
fn side_by_side(a: &mut (dyn FnMut() + Send), b: &mut (dyn FnMut() + Send)) {
    rayon::join(a, b);
}

/// A panic in another thread ends the whole fit, so a poisoned lock need not be heeded.
pub(crate) fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// As [`map`], but on the calling thread unless the work `is_long`.
pub(crate) fn map_if<T: Send>(is_long: bool, count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    if is_long { map(count, work) } else { (0..count).map(work).collect() }
}

/// As [`map`], with each result handed to `take` in order on the calling thread, which works too while it waits. At
/// most `per_thread` results for each thread are ahead of their turn.
pub(crate) fn overlapped<T: Send, E>(
    count: usize,
    per_thread: usize,
    work: impl Fn(usize) -> T + Sync,
    mut take: impl FnMut(T) -> Result<(), E>,
) -> Result<(), E> {
    let piece = |index: usize| {
        checkpoint();
        work(index)
    };
    if count <= 1 || threads() == 1 {
        return (0..count).try_for_each(|index| take(piece(index)));
    }
    let [next, limit, helpers] = [0; 3].map(AtomicUsize::new);
    let claim = || next.try_update(Relaxed, Relaxed, |index| (index < limit.load(Relaxed)).then_some(index + 1)).ok();
    let (sender, receiver) = mpsc::channel();
    let attempt = |index: usize| (index, catch_unwind(AssertUnwindSafe(|| piece(index))));
    // It leaves when it is far ahead, and never waits: the piece that is awaited may lie under it on the same stack.
    let help = || {
        std::iter::from_fn(claim).for_each(|index| _ = sender.send(attempt(index)));
        helpers.fetch_sub(1, Relaxed);
    };
    let mut ready = BTreeMap::new();
    rayon::in_place_scope(|scope| {
        let outcome = (0..count).try_for_each(|wanted| {
            limit.store(count.min(wanted + per_thread * threads()), Relaxed);
            if next.load(Relaxed) < limit.load(Relaxed) {
                for _ in helpers.load(Relaxed) + 1..threads().min(count - wanted) {
                    helpers.fetch_add(1, Relaxed);
                    scope.spawn(|_| help());
                }
            }
            loop {
                ready.extend(receiver.try_iter());
                match ready.remove(&wanted) {
                    Some(Ok(result)) => return take(result),
                    Some(Err(panic)) => {
                        limit.store(0, Relaxed);
                        resume_unwind(panic)
                    }
                    None => ready.extend(claim().map(attempt).or_else(|| receiver.recv().ok())),
                }
            }
        });
        limit.store(0, Relaxed);
        outcome
    })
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
        if taken == rows {
            return index;
        }
        let [from, to] = [index, index + 1].map(|stretch| stretch * rows / taken);
        from + ((index as f64 * GOLDEN).fract() * (to - from) as f64) as usize
    })
}

/// Calls `work` with each chunk of `size` entries, and its number.
pub(crate) fn each_chunk<T: Send>(values: &mut [T], size: usize, work: impl Fn(usize, &mut [T]) + Sync) {
    if values.len() <= size || is_alone() {
        return values.chunks_mut(size).enumerate().for_each(|(index, values)| work(index, values));
    }
    let chunks: Vec<Mutex<&mut [T]>> = values.chunks_mut(size).map(Mutex::new).collect();
    in_pool(chunks.len(), &|index| work(index, &mut locked(&chunks[index])));
}

/// Calls `work` with consecutive parts of `values` that have these `lengths`, and with the number of each.
pub(crate) fn each_part<T: Send>(
    mut values: &mut [T],
    lengths: impl Iterator<Item = usize>,
    work: impl Fn(usize, &mut [T]) + Sync,
) {
    let mut parts: Vec<&mut [T]> = lengths.map(|length| values.split_off_mut(..length).unwrap_or_default()).collect();
    each_chunk(&mut parts, 1, |index, part| work(index, part[0]));
}

/// Sets each entry from its index.
pub(crate) fn fill<T: Send>(values: &mut [T], value: impl Fn(usize) -> T + Sync) {
    each_chunk(values, BLOCK_ROWS, |block, values| {
        values.iter_mut().enumerate().for_each(|(place, entry)| *entry = value(block * BLOCK_ROWS + place))
    });
}

/// Both results, made side by side if the work `is_long`.
pub(crate) fn join_if<A: Send, B: Send>(
    is_long: bool,
    a: impl FnOnce() -> A + Send,
    b: impl FnOnce() -> B + Send,
) -> (A, B) {
    let (mut a, mut b, mut first, mut second) = (Some(a), Some(b), None, None);
    let (mut run_a, mut run_b) = (|| first = a.take().map(|a| a()), || second = b.take().map(|b| b()));
    if is_long && !is_alone() {
        side_by_side(&mut run_a, &mut run_b);
    } else {
        run_a();
        run_b();
    }
    first.zip(second).expect("both have run")
}

/// Bits that are in the same order as the numbers.
pub(crate) fn rising_bits(value: f64) -> u64 {
    let bits = (value + 0.0).to_bits();
    if value < 0.0 { !bits } else { bits | 1 << 63 }
}

/// Keys that are equal may end in any order.
pub(crate) fn sort<T: Ord + Send>(keys: &mut [T]) {
    fn shared<T: Ord + Send>(keys: &mut [T], threads: usize) {
        if threads == 1 || keys.is_sorted() {
            return keys.sort_unstable();
        }
        let (low, _, high) = keys.select_nth_unstable(keys.len() / 2);
        join_if(true, || shared(low, threads / 2), || shared(high, threads.div_ceil(2)));
    }
    shared(keys, if keys.len() > BLOCK_ROWS { threads() } else { 1 })
}

/// The rows in the order of their codes, which are under `levels`.
pub(crate) fn counting_sort(codes: &[u32], levels: usize) -> Vec<usize> {
    let (mut next, mut order) = (vec![0; levels + 1], vec![0; codes.len()]);
    codes.iter().for_each(|&code| next[code as usize + 1] += 1);
    (1..levels).for_each(|level| next[level] += next[level - 1]);
    for (row, &code) in codes.iter().enumerate() {
        order[next[code as usize]] = row;
        next[code as usize] += 1;
    }
    order
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn overlapped_work_is_taken_in_order_though_it_is_parallel_itself() {
        for threads in [2, 7] {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            let work = |index: usize| reduce(0..index, 8, &|rows| rows.sum::<usize>(), &|a, b| a + b);
            let mut taken = Vec::new();
            let take = |sum| (taken.len() < 900).then(|| taken.push(sum)).ok_or("full");
            assert_eq!(pool.install(|| overlapped(1000, 2, work, take)), Err("full"));
            assert!(taken.into_iter().eq((0..900).map(|index: usize| index * index.saturating_sub(1) / 2)));
        }
    }

    #[test]
    #[should_panic(expected = "piece 40")]
    fn a_panic_in_overlapped_work_reaches_the_caller() {
        let _ = overlapped::<_, ()>(100, 2, |index| assert!(index != 40, "piece 40"), Ok);
    }
}
