//! A small matrix for each level of a single factor, stored so that each operation is a vector loop over the levels.
//!
//! It is a faster way to the reductions of `products.rs`.

use crate::numeric::kernels::{add_multiple, are_finite, dot, range, sum_of_logs, vectorised};

#[derive(Clone)]
pub(super) struct Stack {
    columns: usize,
    /// For each entry, by rows, its value in each level.
    entries: Vec<Vec<f64>>,
}

vectorised! {
    fn add_product(target: &mut [f64], sign: f64, a: &[f64], b: &[f64]) {
        for ((target, a), b) in target.iter_mut().zip(a).zip(b) {
            *target += sign * a * b;
        }
    }

    fn divide(target: &mut [f64], divisors: &[f64]) {
        for (target, divisor) in target.iter_mut().zip(divisors) {
            *target /= divisor;
        }
    }
}

impl Stack {
    pub fn from_fn(rows: usize, columns: usize, levels: usize, value: impl Fn(usize, usize, usize) -> f64) -> Self {
        let entry = |both: usize| (0..levels).map(|level| value(both / columns, both % columns, level)).collect();
        Self { columns, entries: (0..rows * columns).map(entry).collect() }
    }

    fn rows(&self) -> usize {
        self.entries.len() / self.columns
    }

    fn at(&self, i: usize, j: usize) -> &[f64] {
        &self.entries[i * self.columns + j]
    }

    /// Calls `update` with the row and column of each entry.
    fn updated(mut self, update: impl Fn(usize, usize, &mut [f64])) -> Self {
        let columns = self.columns;
        self.entries.iter_mut().enumerate().for_each(|(both, entry)| update(both / columns, both % columns, entry));
        self
    }

    fn zeroed(&self) -> Self {
        Self { columns: self.columns, entries: vec![vec![0.0; self.entries[0].len()]; self.entries.len()] }
    }

    /// Λᵀ times the matrix whose entries are given by `entry`, which has this one's shape.
    fn scaled<'a>(&self, lambda: &[f64], entry: impl Fn(usize, usize) -> &'a [f64]) -> Self {
        let width = self.rows();
        self.zeroed()
            .updated(|i, j, sum| (i..width).for_each(|k| add_multiple(sum, lambda[k * width + i], entry(k, j))))
    }

    /// The product of a square matrix with one of this shape, each given by its entries.
    fn product<'a>(&self, left: impl Fn(usize, usize) -> &'a [f64], right: impl Fn(usize, usize) -> &'a [f64]) -> Self {
        let width = self.rows();
        self.zeroed().updated(|i, j, sum| (0..width).for_each(|k| add_product(sum, 1.0, left(i, k), right(k, j))))
    }

    /// Inverts I + each matrix, as `dense::invert_small` does, and gives the sum of their log determinants.
    fn invert_with_identity(&mut self) -> f64 {
        let size = self.columns;
        let levels = self.entries[0].len();
        let mut log_determinant = 0.0;
        for k in 0..size {
            let mut pivots = std::mem::replace(&mut self.entries[k * size + k], vec![1.0; levels]);
            pivots.iter_mut().for_each(|pivot| *pivot += 1.0);
            let is_definite = are_finite(&pivots) && range(&pivots).0 > f64::MIN_POSITIVE;
            log_determinant += if is_definite { sum_of_logs(&pivots, 1.0) } else { f64::NAN };
            self.entries[k * size..][..size].iter_mut().for_each(|entry| divide(entry, &pivots));
            for i in (0..size).filter(|&i| i != k) {
                let shares = std::mem::replace(&mut self.entries[i * size + k], vec![0.0; levels]);
                for j in 0..size {
                    let mut entry = std::mem::take(&mut self.entries[i * size + j]);
                    add_product(&mut entry, -1.0, &shares, self.at(k, j));
                    self.entries[i * size + j] = entry;
                }
            }
        }
        log_determinant
    }
}

/// As [`Products::reduction`](super::products::Products::reduction), with slopes in these `entries` of Λ, but from each level's
/// L and d, where LLᵀ = ZᵀWZ and Ld = ZᵀW[X y]. Its form is dᵀ(I + LᵀΛΛᵀL)⁻¹d, which is to be added to the products within the
/// levels. Nothing is taken away, so it keeps its digits however large Λ is.
pub(super) fn reduction([roots, between]: &[Stack; 2], lambda: &[f64], entries: &[(usize, usize)]) -> Vec<f64> {
    let width = roots.columns;
    let size = between.columns;
    let half = roots.scaled(lambda, |i, j| roots.at(i, j));
    let mut inverse = roots.product(|i, k| half.at(k, i), |k, j| half.at(k, j));
    let mut sums = vec![0.5 * inverse.invert_with_identity()];
    let shrunk = between.product(|i, k| inverse.at(i, k), |k, j| between.at(k, j));
    let pairs = || (0..size).flat_map(|a| (0..size).map(move |b| (a, b)));
    for (a, b) in pairs() {
        let entry = || (0..width).map(|k| dot(between.at(k, a), shrunk.at(k, b))).sum::<f64>();
        sums.push(if b < a { sums[1 + b * size + a] } else { entry() });
    }
    if entries.is_empty() {
        return sums;
    }
    let left = between.product(|i, k| roots.at(i, k), |k, j| shrunk.at(k, j));
    let modes = between.product(|i, k| half.at(i, k), |k, j| shrunk.at(k, j));
    let traces = roots.product(|i, k| roots.at(i, k), |k, j| inverse.at(k, j));
    for &(i, j) in entries {
        sums.push((0..width).map(|k| dot(traces.at(i, k), half.at(j, k))).sum());
        sums.extend(pairs().map(|(a, b)| -2.0 * dot(left.at(i, a), modes.at(j, b))));
    }
    sums
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::Matrix;

    #[test]
    fn a_reduction_agrees_with_matrix_algebra_and_its_slopes_with_differences() {
        let some = |seed: usize| Matrix::from_fn(3, 3, |i, j| ((9 * seed + 3 * i + j) as f64).powi(2).sin());
        let curvature = |level: usize| some(level) * some(level).transpose();
        let batches = [
            Stack::from_fn(3, 3, 11, |i, j, level| some(level)[(i, j)]),
            Stack::from_fn(3, 3, 11, |i, j, level| some(level + 20)[(i, j)]),
        ];
        let plainly = |lambda: &Matrix| {
            let of_level = |level: usize| {
                let hessian =
                    (lambda.transpose() * curvature(level) * lambda + Matrix::identity(3, 3)).cholesky().unwrap();
                let scaled = lambda.transpose() * some(level) * some(level + 20);
                (
                    0.5 * hessian.ln_determinant(),
                    some(level + 20).tr_mul(&some(level + 20)) - scaled.tr_mul(&hessian.solve(&scaled)),
                )
            };
            (0..11).map(of_level).reduce(|a, b| (a.0 + b.0, a.1 + b.1)).unwrap()
        };
        let lambda = some(50).lower_triangle();
        let sums = reduction(&batches, lambda.transpose().as_slice(), &[(2, 1)]);
        let [below, here, above] = [-1e-5, 0.0, 1e-5]
            .map(|step| plainly(&(&lambda + Matrix::from_fn(3, 3, |i, j| step * f64::from((i, j) == (2, 1))))));
        let [form, slope] = [1, 11].map(|first| Matrix::from_column_slice(3, 3, &sums[first..][..9]).symmetric_part());
        assert!((sums[0] - here.0).abs() < 1e-12 && (form - here.1).amax() < 1e-12);
        assert!(
            (sums[10] - (above.0 - below.0) / 2e-5).abs() < 1e-7 && (slope - (above.1 - below.1) / 2e-5).amax() < 1e-7
        );
    }
}
