//! Least squares on the levels of the absorbed factors.
//!
//! With D their indicator columns, the system is DᵀWD x = b. The first factor's block is diagonal and is eliminated, and
//! conjugate gradients solve for the later factors. Several right sides are stacked as one system, since a pass over the
//! rows waits on their scattered levels, and serves a few sides in the time of one.

use std::array::from_fn;
use std::ops::Range;

use super::levels::Levels;
use crate::numeric::conjugate_gradients;
use crate::numeric::kernels::{add_multiple, dot, range, sum_pairs, vectorised};
use crate::numeric::parallel::map;

/// So many right sides fill a vector register.
pub(crate) const STACKED_SIDES: usize = 4;
/// The first factor can leave nothing of a later level's diagonal, so the preconditioner keeps this share of it.
const MIN_DIAGONAL_SHARE: f64 = 1e-3;
/// Rounding can end the iterations a little short of their aim. The square of what is left may be so many times that.
const MAX_SHORTFALL: f64 = 1e4;

/// DᵀWD for some weights.
pub(crate) struct Equations<'a> {
    levels: &'a Levels,
    weights: &'a [f64],
    /// The reciprocals of the diagonal: its own for the first factor, and what that leaves of it for the later ones.
    pub inverse: Vec<f64>,
}

/// The right side Dᵀv.
#[derive(Clone, Copy)]
pub(crate) struct RightSide<'a> {
    /// The product of these two columns is v.
    pub factors: [&'a [f64]; 2],
    /// A solution may leave so much of the side, in the preconditioner's norm.
    pub negligible: f64,
    /// Effects that are near the solution.
    pub start: Option<&'a [f64]>,
}

impl<'a> RightSide<'a> {
    /// That of the weighted regression of a column on the levels. A column that has been centred leaves only rounding to solve
    /// for, so a `share` of the column's own length is negligible.
    pub fn of_column(column: &'a [f64], weights: &'a [f64], share: f64) -> Self {
        let size = largest(column);
        let squares = sum_pairs(weights, column, |weight, value| weight * (value * size.recip()).powi(2));
        Self { factors: [weights, column], negligible: share * size * squares.abs().sqrt(), start: None }
    }
}

/// The greatest size among some values, or 1 if they are all 0. Squares are taken after a division by it, and do not overflow.
fn largest(values: &[f64]) -> f64 {
    let (least, greatest) = range(values);
    Some(greatest.max(-least)).filter(|size| size.is_normal()).unwrap_or(1.0)
}

/// One of the solutions x for a right side b.
pub(crate) struct Solved {
    pub effects: Vec<f64>,
    /// Whether the iterations reached their aim.
    pub is_settled: bool,
    /// These two are x and b in coordinates that have the same products.
    left: Vec<f64>,
    right: Vec<f64>,
}

impl Solved {
    pub fn new(effects: Vec<f64>, right: Vec<f64>) -> Self {
        Self { left: effects.clone(), effects, right, is_settled: true }
    }

    /// bᵀ(DᵀWD)⁻¹b for two right sides. What the solutions left of those counts twice, so the error is of second order.
    pub fn product(&self, other: &Self) -> f64 {
        0.5 * (dot(&self.left, &other.right) + dot(&other.left, &self.right))
    }
}

#[inline(always)]
fn plus<const N: usize>(sum: [f64; N], factor: f64, term: [f64; N]) -> [f64; N] {
    from_fn(|side| sum[side] + factor * term[side])
}

/// For some levels of the first factor, the totals of a `value`, which has a row's number, weight and places. What the first
/// factor leaves of each value is added to any `sums` of the row's later levels.
#[inline(always)]
fn totals_with<const N: usize>(
    equations: &Equations,
    later_factors: usize,
    levels: Range<usize>,
    value: &impl Fn(usize, f64, &[u32]) -> [f64; N],
    sums: &mut [[f64; N]],
) -> Vec<f64> {
    let Levels { starts, places, .. } = equations.levels;
    let places_of = |row: usize| &places[row * later_factors..][..later_factors];
    let mut totals = Vec::with_capacity(levels.len());
    let mut values = Vec::new();
    for (&[start, end], inverse) in starts[levels.start..].array_windows().zip(&equations.inverse[levels]) {
        let weights = &equations.weights[start..end];
        values.resize(values.len().max(weights.len()), [0.0; N]);
        let mut total = [0.0; N];
        for ((kept, &weight), row) in values.iter_mut().zip(weights).zip(start..) {
            *kept = value(row, weight, places_of(row));
            total = plus(total, 1.0, *kept);
        }
        totals.push(total);
        if !sums.is_empty() {
            let mean = total.map(|total| total * inverse);
            for ((&kept, weight), row) in values.iter().zip(weights).zip(start..) {
                let left = plus(kept, -weight, mean);
                places_of(row).iter().for_each(|&place| sums[place as usize] = plus(sums[place as usize], 1.0, left));
            }
        }
    }
    totals.into_flattened()
}

vectorised! {
    /// As [`totals_with`]. A count of factors that is known to the compiler lets it unroll the loops over them.
    fn totals<const N: usize, V: Fn(usize, f64, &[u32]) -> [f64; N]>(
        equations: &Equations,
        levels: Range<usize>,
        value: &V,
        sums: &mut [[f64; N]],
    ) -> Vec<f64> {
        match equations.levels.later_factors() {
            1 => totals_with(equations, 1, levels, value, sums),
            2 => totals_with(equations, 2, levels, value, sums),
            count => totals_with(equations, count, levels, value, sums),
        }
    }
}

impl<'a> Equations<'a> {
    pub fn new(levels: &'a Levels, weights: &'a [f64]) -> Self {
        let later_factors = levels.later_factors();
        let of_part = |part: Range<usize>, later: &mut [f64]| {
            let later = later.as_chunks_mut::<2>().0;
            let of_level = |&[start, end]: &[usize; 2]| {
                let total: f64 = weights[start..end].iter().sum();
                let share = total.max(f64::MIN_POSITIVE).recip();
                for factor in 0..later_factors {
                    for (&weight, row) in weights[start..end].iter().zip(start..) {
                        // The second is what the first factor leaves, were no two rows in the same pair of levels.
                        let sums = &mut later[levels.places[row * later_factors + factor] as usize];
                        *sums = plus(*sums, weight, [1.0, 1.0 - weight * share]);
                    }
                }
                total
            };
            levels.starts[part.start..=part.end].array_windows().map(of_level).collect()
        };
        let (firsts, later) = levels.pass(2, &of_part);
        let left = later.as_chunks().0.iter().map(|[whole, left]| left.max(MIN_DIAGONAL_SHARE * whole));
        let reciprocal = |entry: f64| if entry > f64::MIN_POSITIVE { entry.recip() } else { 0.0 };
        Self { levels, weights, inverse: firsts.into_iter().chain(left).map(reciprocal).collect() }
    }

    /// The first factor's part of Dᵀv, and with a `width` of `N` what eliminating that leaves of the later factors' part.
    fn eliminated<const N: usize>(
        &self,
        width: usize,
        value: impl Fn(usize, f64, &[u32]) -> [f64; N] + Sync,
    ) -> (Vec<f64>, Vec<f64>) {
        self.levels.pass(width, &|levels, sums| totals(self, levels, &value, sums.as_chunks_mut().0))
    }

    /// As [`Self::eliminated`], where v is the weighted sum of each row's `later` effects.
    fn image<const N: usize>(&self, width: usize, later: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let later = later.as_chunks::<N>().0;
        self.eliminated(width, |_, weight, places| {
            places.iter().fold([-0.0; N], |sum, &place| plus(sum, 1.0, later[place as usize])).map(|sum| weight * sum)
        })
    }

    /// A solution for each side, which leaves at most a `share` of it, or else a negligible part.
    pub fn solve(&self, sides: &[RightSide], share: f64) -> Vec<Solved> {
        let stacks = Vec::from_iter(sides.chunks(STACKED_SIDES));
        let of_stack = |stack: usize| match stacks[stack] {
            [_] => self.solve_sides::<1>(stacks[stack], share),
            _ => self.solve_sides::<STACKED_SIDES>(stacks[stack], share),
        };
        map(stacks.len(), of_stack).into_iter().flatten().collect()
    }

    fn solve_sides<const N: usize>(&self, sides: &[RightSide], share: f64) -> Vec<Solved> {
        let stack: [RightSide; N] = from_fn(|side| sides[side.min(sides.len() - 1)]);
        let rows = self.levels.rows();
        let factors = stack.map(|side| side.factors.map(|column| &column[..rows]));
        let reduced =
            self.eliminated::<N>(N, |row, _, _| from_fn(|side| factors[side][0][row] * factors[side][1][row]));
        self.solve_reduced::<N>(reduced, sides, share)
    }

    /// As [`Self::solve`], for a right side that is given by its entries.
    pub fn solve_sums(&self, sums: &[f64], share: f64) -> Vec<f64> {
        let (first, later) = sums.split_at(self.levels.sizes[0]);
        let mut means = vec![0.0; self.levels.count()];
        means.iter_mut().zip(first).zip(&self.inverse).for_each(|((mean, sum), inverse)| *mean = sum * inverse);
        let mut reduced = later.to_vec();
        if !later.is_empty() {
            let mut taken = self.levels.added(&means, vec![0.0; self.levels.rows()]);
            taken.iter_mut().zip(self.weights).for_each(|(mean, weight)| *mean *= weight);
            add_multiple(&mut reduced, -1.0, &self.levels.sums(&taken)[first.len()..]);
        }
        let side = RightSide { factors: [&[]; 2], negligible: 0.0, start: None };
        self.solve_reduced::<1>((first.into(), reduced), &[side], share).swap_remove(0).effects
    }

    /// From the two parts of [`Self::eliminated`]. Any entries beyond those of the `sides` are spare.
    fn solve_reduced<const N: usize>(
        &self,
        (firsts, reduced): (Vec<f64>, Vec<f64>),
        sides: &[RightSide],
        share: f64,
    ) -> Vec<Solved> {
        let first = self.levels.sizes[0];
        let entries =
            |stacked: &[f64], side: usize| Vec::from_iter(stacked.as_chunks::<N>().0.iter().map(|all| all[side]));
        let rights =
            Vec::from_iter((0..sides.len()).map(|side| [&firsts, &reduced].map(|part| entries(part, side)).concat()));
        // Each side is measured in what it may leave, so that one aim serves them all.
        let unit = |(right, side): (&Vec<f64>, &RightSide)| {
            let size = largest(right);
            let squares = sum_pairs(right, &self.inverse, |entry, inverse| inverse * (entry * size.recip()).powi(2));
            Some(side.negligible.max(share * size * squares.sqrt())).filter(|unit| unit.is_normal()).unwrap_or(1.0)
        };
        let units = Vec::from_iter(rights.iter().zip(sides).map(unit));
        let stacked = |each: Vec<Option<&[f64]>>| {
            let mut all = vec![[0.0; N]; self.levels.count() - first];
            for (side, (entries, unit)) in each.into_iter().zip(&units).enumerate() {
                let later = entries.map_or(&[][..], |entries| &entries[first..]);
                all.iter_mut().zip(later).for_each(|(all, entry)| all[side] = entry / unit);
            }
            all.into_flattened()
        };
        let mut residual = stacked(rights.iter().map(|right| Some(&right[..])).collect());
        let mut later = stacked(sides.iter().map(|side| side.start).collect());
        let is_zero = |effects: &[f64]| effects.iter().all(|&effect| effect == 0.0);
        if !is_zero(&later) {
            add_multiple(&mut residual, -1.0, &self.image::<N>(N, &later).1);
        }
        let mut precondition = |residual: &[f64]| {
            let levels = residual.as_chunks::<N>().0.iter().zip(&self.inverse[first..]);
            Vec::from_iter(levels.map(|(entries, inverse)| entries.map(|entry| entry * inverse))).into_flattened()
        };
        let mut times = |direction: &[f64]| self.image::<N>(N, direction).1;
        conjugate_gradients::solve(&mut later, &mut residual, 1.0, &mut times, &mut precondition);
        let is_settled = dot(&residual, &precondition(&residual)) <= MAX_SHORTFALL;
        let taken = if is_zero(&later) { vec![0.0; firsts.len()] } else { self.image::<N>(0, &later).0 };
        let solved = |(side, (mut right, unit)): (usize, (Vec<f64>, f64))| {
            let means = right[..first].iter().zip(&self.inverse).map(|(sum, inverse)| sum * inverse);
            let left = Vec::from_iter(means.chain(entries(&later, side).into_iter().map(|effect| effect * unit)));
            let mut effects = left.clone();
            for ((effect, taken), inverse) in effects.iter_mut().zip(taken.as_chunks::<N>().0).zip(&self.inverse) {
                *effect -= taken[side] * inverse * unit;
            }
            add_multiple(&mut right[first..], unit, &entries(&residual, side));
            Solved { effects, is_settled, left, right }
        };
        rights.into_iter().zip(units.iter().copied()).enumerate().map(solved).collect()
    }

    /// The effects that fit each of some columns best, to a `share` of their size.
    pub fn fitted(&self, columns: &[&[f64]], share: f64) -> Vec<Solved> {
        /// Under this share of a column's length, the levels' part of it is lost in the rounding of their sums.
        const ROUNDING_SHARE: f64 = 1e-13;
        let side = |column| RightSide::of_column(column, self.weights, ROUNDING_SHARE);
        self.solve(&Vec::from_iter(columns.iter().copied().map(side)), share)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    #[test]
    fn the_effects_of_sums_of_effects_give_them_back_in_any_units() {
        let codes = [7, 5, 3, 2].map(|size: u32| {
            Arc::new((0..60u32).map(|row| if size == 7 { row / 9 } else { row * row / 3 % size }).collect())
        });
        let weights = Vec::from_iter((0..60).map(|row| 1.0 + f64::from(row % 4)));
        for levels in (1..=4).map(|count| Levels::new(&codes[..count])) {
            let units = [1.0, 1e200, 0.0, 1e-200, 3.0];
            let columns = units.map(|unit: f64| {
                let truth = Vec::from_iter((0..levels.count()).map(|level| unit * (level as f64 + unit).sin()));
                levels.added(&truth, vec![0.0; 60])
            });
            let found = Equations::new(&levels, &weights).fitted(&columns.each_ref().map(Vec::as_slice), 1e-13);
            for ((solved, column), unit) in found.iter().zip(&columns).zip(units) {
                let sums = levels.added(&solved.effects, vec![0.0; 60]);
                assert!(solved.is_settled && sums.iter().zip(column).all(|(a, b)| (a - b).abs() <= 1e-11 * unit));
            }
            let explained: f64 = (0..60).map(|row| weights[row] * columns[0][row] * columns[4][row]).sum();
            crate::numeric::assert_close(found[0].product(&found[4]), explained, 1e-11);
        }
    }
}
