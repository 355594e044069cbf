//! Least squares on the levels of several factors.
//!
//! With D their indicator columns, the system is DᵀWD x = b. The first factor's block is diagonal and is eliminated,
//! and conjugate gradients solve for the others.

use std::ops::Range;
use std::sync::Arc;

use crate::numeric::conjugate_gradients;
use crate::numeric::kernels::{add_multiple, dot, plus};
use crate::numeric::parallel::{BLOCK_ROWS, each_chunk, map};

/// The rows are cut into so many parts, whatever the threads. Each has sums of its own for the later factors' levels.
const MAX_PARTS: usize = 4;

/// The first factor can leave nothing of a later level's diagonal, so the preconditioner keeps this share of it.
const MIN_DIAGONAL_SHARE: f64 = 1e-3;

/// A vector of effects has the first factor's levels, and then those of the others.
#[derive(Clone)]
pub(crate) struct Levels {
    /// Where the rows of each of the first factor's levels begin, and the number of rows.
    starts: Arc<Vec<usize>>,
    first: Arc<Vec<u32>>,
    /// For each other factor, each row's place among the levels of them all.
    others: Arc<Vec<Vec<u32>>>,
    /// How many levels each factor has.
    pub sizes: Vec<usize>,
    /// Runs of the first factor's levels.
    parts: Vec<Range<usize>>,
}

/// DᵀWD for some weights.
pub(crate) struct Equations<'a> {
    levels: &'a Levels,
    weights: &'a [f64],
    /// The reciprocals of the diagonal: its own for the first factor, and what that leaves of it for the others.
    inverse: Vec<f64>,
}

impl Levels {
    /// The rows are in the order of the first factor's levels, and every level has some.
    pub fn new(codes: &[Arc<Vec<u32>>]) -> Self {
        let sizes: Vec<usize> =
            codes.iter().map(|factor_codes| factor_codes.iter().max().map_or(0, |&last| last as usize + 1)).collect();
        let starts: Vec<usize> = [0].into_iter().chain(super::spans(&codes[0]).map(|rows| rows.end)).collect();
        let placed = |factor: usize| {
            let before = sizes[1..factor].iter().sum::<usize>() as u32;
            codes[factor].iter().map(|code| before + code).collect()
        };
        let rows = codes[0].len();
        let count = codes[0].len().div_ceil(BLOCK_ROWS).clamp(1, MAX_PARTS);
        let edge = |part: usize| starts.partition_point(|&start| start < part * rows / count);
        Self {
            parts: (0..count).map(|part| edge(part)..edge(part + 1)).collect(),
            others: Arc::new((1..codes.len()).map(placed).collect()),
            first: codes[0].clone(),
            starts: Arc::new(starts),
            sizes,
        }
    }

    pub fn rows(&self) -> usize {
        self.first.len()
    }

    /// Of all the factors together.
    pub fn count(&self) -> usize {
        self.sizes.iter().sum()
    }

    /// The sum of a row's effects.
    pub fn in_row(&self, effects: &[f64], row: usize) -> f64 {
        let mut sum = [0.0];
        self.add_to(effects, row, &mut sum);
        sum[0]
    }

    /// Adds their effects to the rows from `first_row` on.
    pub fn add_to(&self, effects: &[f64], first_row: usize, sums: &mut [f64]) {
        let later = self.others.iter().map(|places| (places, &effects[self.sizes[0]..]));
        for (places, effects) in [(&*self.first, effects)].into_iter().chain(later) {
            sums.iter_mut().zip(&places[first_row..]).for_each(|(sum, &place)| *sum += effects[place as usize]);
        }
    }

    /// A value for each row, with its effects added.
    pub fn added(&self, effects: &[f64], mut values: Vec<f64>) -> Vec<f64> {
        each_chunk(&mut values, BLOCK_ROWS, |block, sums| self.add_to(effects, block * BLOCK_ROWS, sums));
        values
    }

    /// One pass over the rows. `of_level` has a level of the first factor and its rows, and adds to `width` sums. The
    /// numbers that it gives come first, and those sums second.
    fn pass<T: Send + Clone>(
        &self,
        width: usize,
        of_level: impl Fn(usize, Range<usize>, &mut [f64]) -> T + Sync,
    ) -> (Vec<T>, Vec<f64>) {
        let of_part = |part: usize| {
            let mut results = Vec::with_capacity(self.parts[part].len());
            let mut sums = vec![0.0; width];
            for level in self.parts[part].clone() {
                results.push(of_level(level, self.starts[level]..self.starts[level + 1], &mut sums));
            }
            (results, sums)
        };
        let (results, sums): (Vec<_>, Vec<_>) = map(self.parts.len(), of_part).into_iter().unzip();
        (results.concat(), sums.into_iter().reduce(plus).unwrap_or_default())
    }

    /// Calls `visit` with each of some rows and each of its places among the later factors' levels.
    #[inline(always)]
    fn each_place(&self, rows: Range<usize>, mut visit: impl FnMut(usize, usize)) {
        for places in self.others.iter() {
            for (row, &place) in rows.clone().zip(&places[rows.clone()]) {
                visit(row, place as usize);
            }
        }
    }

    /// Dᵀ times a value for each row.
    pub fn sums(&self, value: impl Fn(usize) -> f64 + Sync) -> Vec<f64> {
        let (firsts, later) = self.pass(self.count() - self.sizes[0], |_, rows, later| {
            self.each_place(rows.clone(), |row, place| later[place] += value(row));
            rows.map(&value).sum()
        });
        [firsts, later].concat()
    }

    pub fn normal<'a>(&'a self, weights: &'a [f64]) -> Equations<'a> {
        let (firsts, later) = self.pass(2 * (self.count() - self.sizes[0]), |_, rows, later| {
            let (total, later): (f64, _) = (weights[rows.clone()].iter().sum(), later.as_chunks_mut::<2>().0);
            let share = total.max(f64::MIN_POSITIVE).recip();
            // The second is what the first factor leaves, were no two rows in the same pair of levels.
            self.each_place(rows, |row, place| {
                let [diagonal_sum, left] = later[place];
                let weight = weights[row];
                later[place] = [diagonal_sum + weight, left + weight * (1.0 - weight * share)];
            });
            total
        });
        let diagonal = firsts
            .into_iter()
            .chain(later.as_chunks().0.iter().map(|[whole, left]| left.max(MIN_DIAGONAL_SHARE * whole)));
        let inverse = diagonal.map(|entry| if entry > f64::MIN_POSITIVE { entry.recip() } else { 0.0 }).collect();
        Equations { levels: self, weights, inverse }
    }

    /// The effects that fit some values best by least squares, to a `share` of their size.
    pub fn fitted(&self, values: &[f64], weights: Option<&[f64]>, share: f64) -> Vec<f64> {
        let ones = if weights.is_some() { Vec::new() } else { vec![1.0; values.len()] };
        let weights = weights.unwrap_or(&ones);
        self.normal(weights).solve(&self.sums(|row| weights[row] * values[row]), share, 0.0, None).0
    }
}

impl Equations<'_> {
    /// The weighted sum of the `later` factors' effects in some rows.
    #[inline(always)]
    fn weighted(&self, rows: Range<usize>, later: &[f64]) -> f64 {
        let mut sum = 0.0;
        self.levels.each_place(rows, |row, place| sum += self.weights[row] * later[place]);
        sum
    }

    /// With the first factor eliminated, the product with the effects of the others.
    fn reduced_times(&self, later: &[f64]) -> Vec<f64> {
        // A count of factors that is known to the compiler lets it unroll the loops over them.
        match &self.levels.others[..] {
            [only] => self.reduced_times_at([&only[..]], later),
            [first, second] => self.reduced_times_at([&first[..], second], later),
            others => self.reduced_times_at(Vec::from_iter(others.iter().map(Vec::as_slice)), later),
        }
    }

    fn reduced_times_at<'p>(&self, places: impl AsRef<[&'p [u32]]> + Sync, later: &[f64]) -> Vec<f64> {
        let of_level = |level: usize, rows: Range<usize>, sums: &mut [f64]| {
            let places = places.as_ref();
            let in_row = |row: usize| places.iter().fold(-0.0, |sum, places| sum + later[places[row] as usize]);
            let weighted = || rows.clone().zip(&self.weights[rows.clone()]);
            let mean = self.inverse[level] * weighted().map(|(row, weight)| weight * in_row(row)).sum::<f64>();
            for (row, weight) in weighted() {
                let left = weight * (in_row(row) - mean);
                places.iter().for_each(|places| sums[places[row] as usize] += left);
            }
        };
        self.levels.pass(later.len(), of_level).1
    }

    /// One of the solutions, from any `start`, and what it leaves of the right side in the later factors. That is `share` of
    /// the right side, or has a square under `floor`.
    pub fn solve(&self, right: &[f64], share: f64, floor: f64, start: Option<&Vec<f64>>) -> (Vec<f64>, Vec<f64>) {
        let levels = self.levels;
        let first = self.levels.sizes[0];
        let scaled = |values: &[f64], from: usize| {
            values.iter().zip(&self.inverse[from..]).map(|(a, b)| a * b).collect::<Vec<f64>>()
        };
        let whole = scaled(right, 0);
        let weights = self.weights;
        let taken = |level: usize, rows: Range<usize>, sums: &mut [f64]| {
            levels.each_place(rows, |row, place| sums[place] -= weights[row] * whole[level])
        };
        let mut left = plus(levels.pass(right.len() - first, taken).1, right[first..].into());
        let mut later = start.map_or_else(|| vec![0.0; left.len()], |start| start[first..].to_vec());
        if start.is_some() {
            add_multiple(&mut left, -1.0, &self.reduced_times(&later));
        }
        let aim = floor.max(share * share * dot(right, &whole));
        let times = &mut |direction: &[f64]| self.reduced_times(direction);
        conjugate_gradients::solve(&mut later, &mut left, aim, times, &mut |left| scaled(left, first));
        let (firsts, _) =
            levels.pass(0, |level, rows, _| (right[level] - self.weighted(rows, &later)) * self.inverse[level]);
        ([firsts, later].concat(), left)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_effects_of_a_sum_of_effects_give_it_back() {
        let codes = [7, 5, 3].map(|size: u32| {
            Arc::new((0..60u32).map(|row| if size == 7 { row / 9 } else { row * row / 3 % size }).collect())
        });
        for levels in [Levels::new(&codes), Levels::new(&codes[..2])] {
            let weights = Vec::from_iter((0..60).map(|row| 1.0 + f64::from(row % 4)));
            let truth: Vec<f64> = (0..levels.count()).map(|level| (level as f64).sin()).collect();
            let found = levels.fitted(&levels.added(&truth, vec![0.0; 60]), Some(&weights), 1e-13);
            assert!((0..60).all(|row| (levels.in_row(&found, row) - levels.in_row(&truth, row)).abs() < 1e-11));
        }
    }
}
