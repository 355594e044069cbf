//! Products of many columns with a few, which read each of the many from memory once and where it lies.

use multiversion::target::target_cfg_f;

use crate::numeric::Matrix;
use crate::numeric::kernels::{dot, prefetch, vectorised};
use crate::numeric::parallel::pieces;
use crate::numeric::products::{nine_products, plus_product};

/// So many rows of a few columns stay in the fastest cache.
const RUN: usize = 512;

/// The entries that fill a vector register.
type Stretch = [f64; 8];

vectorised! {
    #[inline(never)]
    fn add_four(target: &mut [f64], columns: [&[f64]; 4], factors: [f64; 4]) {
        let [a, b, c, d] = columns;
        let fuses = cfg!(target_arch = "aarch64") || target_cfg_f!(target_feature = "fma");
        for ((((target, a), b), c), d) in target.iter_mut().zip(a).zip(b).zip(c).zip(d) {
            let sum = plus_product(plus_product(*target, *a, factors[0], fuses), *b, factors[1], fuses);
            *target = plus_product(plus_product(sum, *c, factors[2], fuses), *d, factors[3], fuses);
        }
    }

    /// As [`add_four`], and gives the product of each column with `other`. All have the same number of stretches.
    fn add_and_dot_four(
        target: &mut [Stretch],
        columns: [&[Stretch]; 4],
        factors: [f64; 4],
        other: &[Stretch],
    ) -> [f64; 4] {
        let fuses = cfg!(target_arch = "aarch64") || target_cfg_f!(target_feature = "fma");
        let columns = columns.map(|column| &column[..target.len()]);
        let mut dots = [Stretch::default(); 4];
        for (place, (target, other)) in target.iter_mut().zip(other).enumerate() {
            let mut sums = *target;
            for k in 0..4 {
                let entries = columns[k][place];
                sums = std::array::from_fn(|lane| plus_product(sums[lane], entries[lane], factors[k], fuses));
                dots[k] = std::array::from_fn(|lane| plus_product(dots[k][lane], entries[lane], other[lane], fuses));
            }
            *target = sums;
        }
        std::hint::black_box(dots).map(|lanes| lanes.iter().sum())
    }

    fn nine_dots(left: [&[f64]; 3], right: [&[f64]; 3]) -> [f64; 9] {
        nine_products(left, right, target_cfg_f!(target_feature = "avx512f"))
    }
}

/// Sends for one of `shares` of the `rows` of some columns that are needed next.
fn fetch(columns: &[&[f64]], rows: &std::ops::Range<usize>, share: usize, shares: usize) {
    for column in columns {
        let stretch = column[rows.clone()].chunks(rows.len().div_ceil(shares)).nth(share).unwrap_or_default();
        stretch.iter().step_by(8).for_each(|value| prefetch(value));
    }
}

/// The `columns`, which have so many `rows`, times each column of `factors`.
pub(super) fn times(rows: usize, columns: &[&[f64]], factors: &Matrix) -> Matrix {
    let mut product = Matrix::zeros(rows, factors.ncols());
    for (run, group) in
        pieces(0..rows, RUN).flat_map(|run| pieces(0..columns.len(), 4).map(move |group| (run.clone(), group)))
    {
        let four = std::array::from_fn(|k| &columns[(group.start + k).min(group.end - 1)][run.clone()]);
        for (fit, target) in product.as_mut_slice().chunks_mut(rows).enumerate() {
            fetch(&columns[group.end..columns.len().min(group.end + 4)], &run, fit, factors.ncols());
            let factors = std::array::from_fn(|k| if k < group.len() { factors[(group.start + k, fit)] } else { 0.0 });
            if factors != [0.0; 4] {
                add_four(&mut target[run.clone()], four, factors);
            }
        }
    }
    product
}

/// The product of each of `columns` with each column of `others`.
pub(super) fn products(columns: &[&[f64]], others: &Matrix) -> Matrix {
    let rows = others.nrows();
    if others.ncols() == 1 {
        return Matrix::from_iterator(columns.len(), 1, columns.iter().map(|column| dot(column, others.as_slice())));
    }
    let mut products = Matrix::zeros(columns.len(), others.ncols());
    let others: Vec<&[f64]> = others.as_slice().chunks(rows).collect();
    for (run, group) in
        pieces(0..rows, RUN).flat_map(|run| pieces(0..columns.len(), 3).map(move |group| (run.clone(), group)))
    {
        let left: [&[f64]; 3] = std::array::from_fn(|k| &columns[(group.start + k).min(group.end - 1)][run.clone()]);
        for (share, other) in pieces(0..others.len(), 3).enumerate() {
            fetch(&columns[group.end..columns.len().min(group.end + 3)], &run, share, others.len().div_ceil(3));
            let right: [&[f64]; 3] =
                std::array::from_fn(|k| &others[(other.start + k).min(other.end - 1)][run.clone()]);
            let whole = run.len() / 8 * 8;
            let sums = nine_dots(left.map(|column| &column[..whole]), right);
            for (i, j) in (0..group.len()).flat_map(|i| (0..other.len()).map(move |j| (i, j))) {
                let rest: f64 = (whole..run.len()).map(|row| left[i][row] * right[j][row]).sum();
                products[(group.start + i, other.start + j)] += sums[3 * i + j] + rest;
            }
        }
    }
    products
}

/// The product of a symmetric `matrix` with a `vector`. Little more than a triangle is read, which halves the wait for memory.
pub(super) fn symmetric_times(matrix: &Matrix, vector: &[f64]) -> Vec<f64> {
    let size = vector.len();
    let column = |place: usize| &matrix.as_slice()[place * size..][..size];
    let mut product = vec![0.0; size];
    for block in pieces(0..size, size_of::<Stretch>() / size_of::<f64>()) {
        let (above, beside) = product.split_at_mut(block.start);
        for group in pieces(block.clone(), 4) {
            let four = std::array::from_fn(|k| column((group.start + k).min(group.end - 1)).as_chunks().0);
            let factors = std::array::from_fn(|k| if k < group.len() { vector[group.start + k] } else { 0.0 });
            let dots = add_and_dot_four(above.as_chunks_mut().0, four, factors, vector.as_chunks().0);
            for (place, sum) in group.zip(dots) {
                beside[place - block.start] = sum + dot(&column(place)[block.clone()], &vector[block.clone()]);
            }
        }
    }
    product
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn products_of_whole_numbers_are_exact() {
        let some =
            |rows: usize, columns: usize| Matrix::from_fn(rows, columns, |i, j| ((i * i + 5 * j) % 23) as f64 - 11.0);
        let rows = RUN + 7;
        let matrix = some(RUN + 7, 10);
        let columns: Vec<&[f64]> = matrix.as_slice().chunks(rows).collect();
        assert_eq!(times(rows, &columns, &some(10, 5)), &matrix * some(10, 5));
        assert_eq!(products(&columns, &some(rows, 5)), matrix.tr_mul(&some(rows, 5)));
        let square = some(30, 21).tr_mul(&some(30, 21));
        assert_eq!(symmetric_times(&square, some(21, 1).as_slice()), (&square * some(21, 1)).as_slice());
    }
}
