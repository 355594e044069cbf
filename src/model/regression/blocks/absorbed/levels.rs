//! The levels of the absorbed factors in each row.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use crate::numeric::kernels::plus;
use crate::numeric::parallel::{BLOCK_ROWS, each_chunk, map};

/// The rows are cut into so many parts, whatever the threads. Each has sums of its own for the later factors' levels.
const MAX_PARTS: usize = 4;

/// For a run of the first factor's levels, gives some numbers of each, and adds to the sums of the later levels.
pub(super) type PartSums<'a> = &'a (dyn Fn(Range<usize>, &mut [f64]) -> Vec<f64> + Sync);

/// A vector of effects has the first factor's levels, and then those of the later factors.
#[derive(Clone)]
pub(crate) struct Levels {
    /// Where the rows of each of the first factor's levels begin, and the number of rows.
    pub(super) starts: Arc<Vec<usize>>,
    first: Arc<Vec<u32>>,
    /// Row by row, its place in each later factor, among the levels of them all.
    pub(super) places: Arc<Vec<u32>>,
    /// How many levels each factor has.
    pub sizes: Vec<usize>,
    /// Runs of the first factor's levels.
    parts: Vec<Range<usize>>,
    ones: Arc<OnceLock<Vec<f64>>>,
}

impl Levels {
    /// The rows are in the order of the first factor's levels, and every level has some.
    pub fn new(codes: &[Arc<Vec<u32>>]) -> Self {
        let sizes = Vec::from_iter(codes.iter().map(|codes| super::connections::level_count(codes)));
        let starts: Vec<usize> = [0].into_iter().chain(super::spans(&codes[0]).map(|rows| rows.end)).collect();
        let rows = codes[0].len();
        let later = codes.len() - 1;
        let mut places = vec![0; rows * later];
        for (factor, factor_codes) in codes[1..].iter().enumerate() {
            let before = sizes[1..=factor].iter().sum::<usize>() as u32;
            places.chunks_exact_mut(later).zip(factor_codes.iter()).for_each(|(row, code)| row[factor] = before + code);
        }
        let count = rows.div_ceil(BLOCK_ROWS).clamp(1, MAX_PARTS);
        let edge = |part: usize| starts.partition_point(|&start| start < part * rows / count);
        Self {
            parts: (0..count).map(|part| edge(part)..edge(part + 1)).collect(),
            places: Arc::new(places),
            first: codes[0].clone(),
            starts: Arc::new(starts),
            sizes,
            ones: Arc::default(),
        }
    }

    pub fn rows(&self) -> usize {
        self.first.len()
    }

    /// Of all the factors together.
    pub fn count(&self) -> usize {
        self.sizes.iter().sum()
    }

    pub(super) fn later_factors(&self) -> usize {
        self.sizes.len() - 1
    }

    /// A weight of 1 for each row.
    pub fn ones(&self) -> &[f64] {
        self.ones.get_or_init(|| vec![1.0; self.rows()])
    }

    /// The rows of each of the first factor's levels.
    pub fn spans(&self) -> impl Iterator<Item = Range<usize>> {
        self.starts.array_windows().map(|&[start, end]| start..end)
    }

    /// Adds their effects to the rows from `first_row` on.
    pub fn add_to(&self, effects: &[f64], first_row: usize, sums: &mut [f64]) {
        let (first, later) = effects.split_at(self.sizes[0]);
        sums.iter_mut().zip(&self.first[first_row..]).for_each(|(sum, &level)| *sum += first[level as usize]);
        for factor in 0..self.later_factors() {
            let rows = self.places[first_row * self.later_factors()..].chunks_exact(self.later_factors());
            sums.iter_mut().zip(rows).for_each(|(sum, places)| *sum += later[places[factor] as usize]);
        }
    }

    /// A value for each row, with its effects added.
    pub fn added(&self, effects: &[f64], mut values: Vec<f64>) -> Vec<f64> {
        each_chunk(&mut values, BLOCK_ROWS, |block, sums| self.add_to(effects, block * BLOCK_ROWS, sums));
        values
    }

    /// One pass over the rows, which gives the numbers of the first factor's levels, and `width` sums for each later level.
    pub(super) fn pass(&self, width: usize, of_part: PartSums) -> (Vec<f64>, Vec<f64>) {
        let with_sums = |part: usize| {
            let mut sums = vec![0.0; width * (self.count() - self.sizes[0])];
            (of_part(self.parts[part].clone(), &mut sums), sums)
        };
        let (results, sums): (Vec<_>, Vec<_>) = map(self.parts.len(), with_sums).into_iter().unzip();
        (results.concat(), sums.into_iter().reduce(plus).unwrap_or_default())
    }

    /// Dᵀ times a value for each row, where D has the levels' indicator columns.
    pub fn sums(&self, values: &[f64]) -> Vec<f64> {
        let mut sums = Vec::from_iter(self.spans().map(|rows| values[rows].iter().sum::<f64>()));
        sums.resize(self.count(), 0.0);
        for (places, value) in self.places.chunks(self.later_factors().max(1)).zip(values) {
            places.iter().for_each(|&place| sums[self.sizes[0] + place as usize] += value);
        }
        sums
    }
}
