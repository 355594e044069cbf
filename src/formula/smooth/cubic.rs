//! Cubic splines in one variable, as the functions of a smooth: regression splines, cyclic ones and thin-plate ones.

use serde::{Deserialize, Serialize};

use super::thin_plate::truncated_kernel;
use crate::numeric::linalg::completed;
use crate::numeric::{Matrix, Vector};

/// The first function is constant. In a spline that is not cyclic, the second is a line.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Cubics {
    pub knots: Vec<f64>,
    /// Otherwise the functions are straight beyond the outer knots.
    pub is_cyclic: bool,
    /// Each one's value and slope at the first knot, and then its second derivative at every knot. Derivatives are in
    /// the share of the way from the first knot to the last.
    pub functions: Vec<Vec<f64>>,
}

fn shares_of(knots: &[f64]) -> Vec<f64> {
    knots.iter().map(|knot| (knot - knots[0]) / (knots[knots.len() - 1] - knots[0])).collect()
}

impl Cubics {
    /// The splines whose values at the knots are orthonormal and make the penalty ∫f″² diagonal, with that diagonal.
    pub fn through(knots: Vec<f64>, is_cyclic: bool) -> Option<(Self, Vec<f64>)> {
        let (shares, size) = (shares_of(&knots), knots.len() - usize::from(is_cyclic));
        // A spline's values v and second derivatives γ at its knots are tied by `overlaps` × γ = `differences` × v.
        let (mut differences, mut overlaps) = (Matrix::zeros(size, size), Matrix::zeros(size, size));
        for (left, ends) in shares.windows(2).enumerate() {
            let (right, width) = ((left + 1) % size, ends[1] - ends[0]);
            for (own, other) in [(left, right), (right, left)] {
                differences[(own, own)] -= 1.0 / width;
                differences[(own, other)] += 1.0 / width;
                overlaps[(own, own)] += width / 3.0;
                overlaps[(own, other)] += width / 6.0;
            }
        }
        let (skipped, free) = if is_cyclic { (0, 1) } else { (1, 2) };
        let bent = size - 2 * skipped;
        let differences = differences.rows(skipped, bent).into_owned();
        let overlaps = overlaps.view((skipped, skipped), (bent, bent)).into_owned().cholesky()?;
        let mut values = completed(&Matrix::from_fn(size, free, |knot, power| shares[knot].powi(power as i32)));
        // Singular values keep the digits of the small penalties, which eigenvalues lose where knots are uneven.
        let root = overlaps.l().solve_lower_triangular(&(&differences * values.columns_range(free..)))?;
        let parts = root.try_svd(false, true, f64::EPSILON, 0)?;
        let wiggly = values.columns_range(free..) * parts.v_t?.transpose();
        values.columns_range_mut(free..).copy_from(&wiggly);
        let function = |index: usize| {
            let (own, mut bends) = (values.column(index), vec![0.0; knots.len()]);
            if index >= free {
                bends[skipped..][..bent].copy_from_slice(overlaps.solve(&(&differences * own)).as_slice());
                bends[knots.len() - 1] = bends[0];
            }
            let slope = (own[1] - own[0]) / shares[1] - shares[1] * (2.0 * bends[0] + bends[1]) / 6.0;
            [own[0], if index == 0 { 0.0 } else { slope }].into_iter().chain(bends).collect()
        };
        let penalties = std::iter::repeat_n(0.0, free).chain(parts.singular_values.iter().map(|value| value * value));
        Some((Self { functions: (0..size).map(function).collect(), knots, is_cyclic }, penalties.collect()))
    }

    /// Wood's (2003) thin-plate regression spline of `size` functions, with its penalties. In one variable the kernel is
    /// |distance|³, so each function is a natural cubic spline.
    pub fn thin_plate(knots: Vec<f64>, size: usize) -> Option<(Self, Vec<f64>)> {
        let (shares, count) = (shares_of(&knots), knots.len());
        let kernel = Matrix::from_fn(count, count, |i, j| (shares[i] - shares[j]).abs().powi(3));
        let lines = Matrix::from_fn(count, 2, |knot, power| shares[knot].powi(power as i32));
        let straight = |value: f64, slope: f64| [vec![value, slope], vec![0.0; count]].concat();
        let (mut functions, mut penalties) = (vec![straight(1.0, 0.0), straight(0.0, 1.0)], vec![0.0; 2]);
        for wiggle in truncated_kernel(&kernel, &lines, size)? {
            let at_first = |power: i32| wiggle.weights.dot(&Vector::from_fn(count, |knot, _| shares[knot].powi(power)));
            // Σ weight × 6|distance| is twice the sum over the knots behind, since the weights are orthogonal to lines.
            let (mut behind, mut bends) = (0.0, vec![0.0]);
            for (knot, ends) in shares.windows(2).enumerate() {
                behind += wiggle.weights[knot];
                bends.push(bends[knot] + 12.0 * behind * (ends[1] - ends[0]));
            }
            let first = [at_first(3) + wiggle.line[0], -3.0 * at_first(2) + wiggle.line[1]];
            functions.push(first.into_iter().chain(bends).collect());
            penalties.push(wiggle.penalty);
        }
        Some((Self { knots, is_cyclic: false, functions }, penalties))
    }

    pub fn range(&self) -> (f64, f64) {
        (self.knots[0], self.knots[self.knots.len() - 1])
    }

    pub fn is_sound(&self) -> bool {
        self.knots.len() > 1
            && self.knots.is_sorted_by(|a, b| a < b)
            && self.functions.iter().all(|function| function.len() == self.knots.len() + 2)
    }

    /// In a form that is quick to evaluate: the functions themselves, or their slopes.
    pub(super) fn pieces(&self, are_slopes: bool) -> Pieces {
        let (shares, (low, high)) = (shares_of(&self.knots), self.range());
        let polynomials = |function: &Vec<f64>| {
            let (mut value, mut slope, bends) = (function[0], function[1], &function[2..]);
            let mut all = vec![[value, slope, 0.0, 0.0]];
            for (knot, ends) in shares.windows(2).enumerate() {
                let (width, square) = (ends[1] - ends[0], 0.5 * bends[knot]);
                let cube = (bends[knot + 1] - bends[knot]) / (6.0 * width);
                all.push([value, slope, square, cube]);
                value += width * (slope + width * (square + width * cube));
                slope += width * (2.0 * square + 3.0 * width * cube);
            }
            all.push([value, slope, 0.0, 0.0]);
            let derivative = |[_, a, b, c]: [f64; 4]| [a, 2.0 * b, 3.0 * c, 0.0].map(|term| term / (high - low));
            if are_slopes { all.into_iter().map(derivative).collect() } else { all }
        };
        let cell_start = |cell: usize| shares.partition_point(|&knot| knot < cell as f64 / CELLS as f64) as u32;
        Pieces {
            polynomials: self.functions.iter().map(polynomials).collect(),
            cell_starts: (0..=CELLS).map(cell_start).collect(),
            range: (low, high),
            is_cyclic: self.is_cyclic,
            shares,
        }
    }
}

/// The range is cut into so many equal cells, which leave a search for a value's piece only a knot or two.
const CELLS: usize = 4096;

/// A cubic polynomial for each function between each two knots, and a line beyond each end.
pub(super) struct Pieces {
    shares: Vec<f64>,
    range: (f64, f64),
    is_cyclic: bool,
    /// How many knots lie below each cell.
    cell_starts: Vec<u32>,
    polynomials: Vec<Vec<[f64; 4]>>,
}

impl Pieces {
    /// A value's piece, and its distance from that piece's knot.
    fn locate(&self, x: f64) -> (usize, f64) {
        let share = (x - self.range.0) / (self.range.1 - self.range.0);
        let share = if self.is_cyclic { share.rem_euclid(1.0) } else { share };
        let mut piece =
            if share < 0.0 { 0 } else { self.cell_starts[((share * CELLS as f64) as usize).min(CELLS)] as usize };
        while self.shares.get(piece).is_some_and(|&knot| knot <= share) {
            piece += 1;
        }
        (piece, share - self.shares[piece.saturating_sub(1)])
    }

    /// A column for each function.
    pub fn at(&self, values: &[f64]) -> Vec<Vec<f64>> {
        let places: Vec<(usize, f64)> = values.iter().map(|&x| self.locate(x)).collect();
        let column = |polynomials: &Vec<[f64; 4]>| {
            let value = |&(piece, t): &(usize, f64)| {
                let [a, b, c, d] = polynomials[piece];
                a + t * (b + t * (c + t * d))
            };
            places.iter().map(value).collect()
        };
        self.polynomials.iter().map(column).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::{assert_close, evenly_spaced};

    const KNOTS: [f64; 7] = [2.0, 2.5, 4.0, 4.1, 7.0, 9.0, 12.0];

    /// ∫f″g″ over the shares, exactly, since second derivatives are straight between knots.
    fn roughness(cubics: &Cubics, first: usize, second: usize) -> f64 {
        let (f, g) = (&cubics.functions[first][2..], &cubics.functions[second][2..]);
        let piece = |(k, ends): (usize, &[f64])| {
            (ends[1] - ends[0]) * (2.0 * f[k] * g[k] + f[k] * g[k + 1] + f[k + 1] * g[k] + 2.0 * f[k + 1] * g[k + 1])
                / 6.0
        };
        shares_of(&cubics.knots).windows(2).enumerate().map(piece).sum()
    }

    #[test]
    fn the_penalties_are_the_integrated_squared_second_derivatives() {
        let bases = [
            Cubics::through(KNOTS.into(), false),
            Cubics::through(KNOTS.into(), true),
            Cubics::thin_plate(KNOTS.into(), 5),
        ];
        for ((cubics, penalties), factor) in bases.into_iter().flatten().zip([1.0, 1.0, 12.0]) {
            for (first, penalty) in penalties.iter().enumerate() {
                assert_close(roughness(&cubics, first, first), factor * penalty, 1e-9);
                assert!((0..first).all(|second| roughness(&cubics, first, second).abs() <= 1e-9 * penalty));
            }
        }
    }

    #[test]
    fn slopes_match_differences_and_a_cyclic_spline_repeats() {
        let (cubics, _) = Cubics::through(KNOTS.into(), true).unwrap();
        let at = |shift: f64, are_slopes| {
            cubics.pieces(are_slopes).at(&Vec::from_iter(evenly_spaced(2.0 + shift, 12.0 + shift, 41))).concat()
        };
        for (((slope, below), above), (own, later)) in at(0.0, true)
            .iter()
            .zip(at(-1e-6, false))
            .zip(at(1e-6, false))
            .zip(at(0.0, false).iter().zip(at(30.0, false)))
        {
            assert!((slope - (above - below) / 2e-6).abs() < 1e-6 && (own - later).abs() < 1e-10);
        }
    }
}
