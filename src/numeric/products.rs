//! The products of many columns of a tile with one another.

use std::ops::{Deref, DerefMut};

use multiversion::target::target_cfg_f;
use wide::f64x4;

use super::kernels::{TILE, vectorised};

type Column = [f64; TILE];

/// Columns that start on a cache line, so that no vector load spans two.
pub(crate) struct Columns {
    values: Vec<f64>,
    start: usize,
}

impl Columns {
    pub fn zeros(count: usize) -> Self {
        let values = vec![0.0; count * TILE + 8];
        Self { start: values.as_ptr().align_offset(64).min(8), values }
    }
}

impl Deref for Columns {
    type Target = [Column];

    fn deref(&self) -> &[Column] {
        self.values[self.start..].as_chunks().0
    }
}

impl DerefMut for Columns {
    fn deref_mut(&mut self) -> &mut [Column] {
        self.values[self.start..].as_chunks_mut().0
    }
}

/// Nine dot products at once, so that each load is used three times. Each is left in `N` parts.
#[inline(always)]
fn in_parts<const N: usize>(left: [&[f64]; 3], right: [&[f64]; 3], fuses: bool) -> [[f64; N]; 9] {
    let (mut sums, length) = ([[0.0; N]; 9], left[0].len() / N);
    let ([a, b, c], [d, e, f]) = (left, right);
    let left = [&a.as_chunks::<N>().0[..length], &b.as_chunks().0[..length], &c.as_chunks().0[..length]];
    let right = [&d.as_chunks::<N>().0[..length], &e.as_chunks().0[..length], &f.as_chunks().0[..length]];
    for place in 0..length {
        for i in 0..3 {
            for j in 0..3 {
                let (a, b) = (left[i][place], right[j][place]);
                for (lane, sum) in sums[3 * i + j].iter_mut().enumerate() {
                    *sum = plus_product(*sum, a[lane], b[lane], fuses);
                }
            }
        }
    }
    sums
}

#[inline(always)]
pub(crate) fn plus_product(sum: f64, a: f64, b: f64, fuses: bool) -> f64 {
    if fuses { a.mul_add(b, sum) } else { sum + a * b }
}

/// The product of each of three `left` columns with each of three `right` ones. Their length is a multiple of 8.
#[inline(always)]
pub(crate) fn nine_products(left: [&[f64]; 3], right: [&[f64]; 3], has_wide_registers: bool) -> [f64; 9] {
    let sums: [f64x4; 9] = if has_wide_registers {
        let halves: [[f64x4; 2]; 9] = bytemuck::cast(in_eights(left, right));
        std::array::from_fn(|index| halves[index][0] + halves[index][1])
    } else {
        bytemuck::cast(in_fours(left, right))
    };
    std::array::from_fn(|index| sums[index].reduce_add())
}

vectorised! {
    /// Adds left[i] · right[j] to `products[i * width + j]` for every j ≤ i, and for some j > i.
    /// Both sides hold `width` columns, of which the first `rows` values count; `width` is a multiple
    /// of 3 and `rows` of 8.
    pub(crate) fn add_cross_products(left: &[Column], right: &[Column], rows: usize, products: &mut [f64]) {
        /// Threes of left columns that stay in the cache while the right ones go by.
        const KEPT: usize = 8;
        let (width, left, right) = (left.len(), left.as_chunks::<3>().0, right.as_chunks::<3>().0);
        let has_wide_registers = target_cfg_f!(target_feature = "avx512f");
        for first in (0..left.len()).step_by(KEPT) {
            for (j, right) in right.iter().enumerate().take(first + KEPT) {
                for (i, left) in left.iter().enumerate().take(first + KEPT).skip(first.max(j)) {
                    let left = [&left[0][..rows], &left[1][..rows], &left[2][..rows]];
                    let sums = nine_products(left, [&right[0], &right[1], &right[2]], has_wide_registers);
                    for (row, sums) in sums.as_chunks::<3>().0.iter().enumerate() {
                        for (product, sum) in products[(3 * i + row) * width + 3 * j..][..3].iter_mut().zip(sums) {
                            *product += sum;
                        }
                    }
                }
            }
        }
    }

    #[inline(never)]
    fn in_eights(left: [&[f64]; 3], right: [&[f64]; 3]) -> [[f64; 8]; 9] {
        in_parts(left, right, target_cfg_f!(target_feature = "fma"))
    }

    #[inline(never)]
    fn in_fours(left: [&[f64]; 3], right: [&[f64]; 3]) -> [[f64; 4]; 9] {
        in_parts(left, right, cfg!(target_arch = "aarch64") || target_cfg_f!(target_feature = "fma"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn products_of_whole_numbers_are_exact_at_every_register_width() {
        let (mut columns, mut products) = (Columns::zeros(18), vec![0.0; 18 * 18]);
        columns.as_flattened_mut().iter_mut().zip(0..).for_each(|(value, k)| *value = f64::from(k * k % 23) - 11.0);
        let exact = |i: usize, j: usize| (0..200).map(|row| columns[i][row] * columns[j][row]).sum::<f64>();
        add_cross_products(&columns, &columns, 200, &mut products);
        assert!((0..18).all(|i| (0..=i).all(|j| products[18 * i + j] == exact(i, j))));
        let three = [0, 1, 2].map(|column| &columns[column][..200]);
        let sums =
            [&in_fours(three, three)[5][..], &in_eights(three, three)[5], &in_parts::<4>(three, three, false)[5]];
        assert_eq!(sums.map(|parts| parts.iter().sum::<f64>()), [exact(1, 2); 3]);
    }
}
