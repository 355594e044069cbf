//! What a smooth learns from all the rows, in forms that merge over partitions and depend on no order.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Smooth;
use crate::formula::{Variable, evaluate_numbers};
use crate::message::Result;
use crate::numeric::kernels::sum;
use crate::table::Table;

/// As in mgcv, a basis is built on up to so many distinct points.
pub(super) const MAX_POINTS: usize = 2000;
/// The quantiles of more values are read from a histogram with so many equal cells.
const CELLS: usize = 1 << 14;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum SmoothQuery {
    /// The distinct values of one expression, or the distinct pairs of two.
    Distinct(Vec<String>),
    Histogram {
        source: String,
        range: (f64, f64),
    },
    /// The sum of each function.
    Sums(Smooth, Vec<Variable>),
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct SmoothAnswer {
    /// Those with the least hashes, which are a fair sample if there are more than [`MAX_POINTS`].
    distinct: BTreeMap<u64, [f64; 2]>,
    /// Each cell's count, least value and greatest.
    cells: Vec<(usize, f64, f64)>,
    pub(super) rows: f64,
    pub(super) sums: Vec<f64>,
}

fn hash_of([x, y]: [f64; 2]) -> u64 {
    let mixed = |bits: u64| (bits ^ (bits >> 32)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    mixed(mixed(mixed(x.to_bits())) ^ y.to_bits())
}

impl SmoothQuery {
    /// The column `counts` says how many equal rows each row stands for.
    pub fn answer(&self, table: &Table, counts: Option<&str>) -> Result<SmoothAnswer> {
        let counts = counts.map(|name| table.numbers(name)).transpose()?;
        let counts = counts.as_ref().map(|counts| &counts[..]);
        let mut answer = SmoothAnswer { rows: counts.map_or(table.rows() as f64, sum), ..SmoothAnswer::default() };
        let values = |source: &String| Ok(evaluate_numbers(source, table, false)?.high);
        match self {
            Self::Distinct(sources) => {
                let (columns, mut greatest) = (sources.iter().map(values).collect::<Result<Vec<_>>>()?, u64::MAX);
                for row in 0..table.rows() {
                    let point = [0, 1].map(|axis| columns.get(axis).map_or(0.0, |column| column[row] + 0.0));
                    if hash_of(point) <= greatest
                        && answer.distinct.insert(hash_of(point), point).is_none()
                        && answer.has_many()
                    {
                        // For one variable it is enough to know that there are many.
                        if columns.len() == 1 {
                            break;
                        }
                        answer.trim();
                        greatest = answer.distinct.last_key_value().map_or(greatest, |last| *last.0);
                    }
                }
            }
            Self::Histogram { source, range: (low, high) } => {
                answer.cells = vec![(0, f64::INFINITY, f64::NEG_INFINITY); CELLS];
                for (row, &value) in values(source)?.iter().enumerate() {
                    let count = counts.map_or(1, |counts| counts[row].ceil() as u32);
                    let cell =
                        &mut answer.cells[(((value - low) / (high - low) * CELLS as f64) as usize).min(CELLS - 1)];
                    *cell = (cell.0 + count as usize, cell.1.min(value), cell.2.max(value));
                }
            }
            Self::Sums(smooth, variables) => answer.sums = smooth.sums(variables, table, counts)?,
        }
        Ok(answer)
    }
}

impl SmoothAnswer {
    pub fn plus(mut self, other: Self) -> Self {
        self.distinct.extend(other.distinct);
        self.trim();
        for (cell, more) in self.cells.iter_mut().zip(other.cells) {
            *cell = (cell.0 + more.0, cell.1.min(more.1), cell.2.max(more.2));
        }
        self.sums.iter_mut().zip(other.sums).for_each(|(sum, more)| *sum += more);
        self.rows += other.rows;
        self
    }

    fn trim(&mut self) {
        while self.distinct.len() > MAX_POINTS + 1 {
            self.distinct.pop_last();
        }
    }

    /// Whether there are more distinct points than it holds.
    pub(super) fn has_many(&self) -> bool {
        self.distinct.len() > MAX_POINTS
    }

    /// In order.
    pub(super) fn points(&self) -> Vec<[f64; 2]> {
        let mut points: Vec<[f64; 2]> = self.distinct.values().copied().collect();
        points.sort_by(|a, b| a[0].total_cmp(&b[0]).then(a[1].total_cmp(&b[1])));
        points
    }

    /// `count` evenly spaced quantiles. No cell counts for more than a few of them, so that ties do not use them up.
    pub(super) fn quantiles(&self, count: usize) -> Vec<f64> {
        let cells = || self.cells.iter().filter(|cell| cell.0 > 0);
        let typical = cells().map(|cell| cell.0).sum::<usize>().div_ceil(count);
        let size =
            |&(rows, least, greatest): &(usize, f64, f64)| if least == greatest { 1 } else { rows.min(16 * typical) };
        let (mut behind, mut known) = (0, Vec::new());
        for cell in cells() {
            known.extend([(behind as f64, cell.1), ((behind + size(cell) - 1) as f64, cell.2)]);
            behind += size(cell);
        }
        let at_rank = |rank: f64| {
            let next = known.partition_point(|own| own.0 < rank).min(known.len() - 1);
            let (from, to) = (known[next.saturating_sub(1)], known[next]);
            if rank >= to.0 { to.1 } else { from.1 + (rank - from.0) / (to.0 - from.0) * (to.1 - from.1) }
        };
        let mut quantiles: Vec<f64> =
            crate::numeric::evenly_spaced(0.0, behind as f64 - 1.0, count).map(at_rank).collect();
        quantiles.dedup();
        quantiles
    }
}
