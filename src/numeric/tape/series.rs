//! The series of the incomplete gamma and beta functions, whose terms are all positive (DLMF 8.7.1 and 8.17.8).
//!
//! S = Σ xᵏ/((a + 1)...(a + k)), and for the beta function each term has c (c + 1)...(c + k − 1) as a factor too.

use super::machine::{ROWS, Row};
use crate::numeric::kernels::vectorised;

/// S, and its derivatives in a; a and a; c; c and c; a and c.
pub(super) const SUMS: usize = 6;
const MAX_TERMS: usize = 400;
/// Terms between two looks at the size of the last.
const ROUND: usize = 4;

#[inline(always)]
fn summed<const IS_BETA: bool>(a: &Row, c: &Row, x: &Row) -> [Row; SUMS] {
    let mut terms = [[0.0; ROWS]; SUMS];
    terms[0] = [1.0; ROWS];
    let mut sums = terms;
    for done in (0..MAX_TERMS).step_by(ROUND) {
        let mut is_unfinished = false;
        for lane in 0..ROWS {
            for step in 0..ROUND {
                let k = (done + step) as f64;
                let inverse = 1.0 / (a[lane] + (k + 1.0));
                let (ratio, factor) = (x[lane] * inverse, if IS_BETA { c[lane] + k } else { 1.0 });
                let (term, by_c) = (terms[0][lane], terms[3][lane]);
                let by_a = terms[1][lane] - inverse * term;
                terms[0][lane] = ratio * factor * term;
                terms[1][lane] = ratio * factor * by_a;
                terms[2][lane] = ratio * factor * (terms[2][lane] - 2.0 * inverse * by_a);
                if IS_BETA {
                    terms[3][lane] = ratio * (factor * by_c + term);
                    terms[4][lane] = ratio * (factor * terms[4][lane] + 2.0 * by_c);
                    terms[5][lane] = ratio * (factor * (terms[5][lane] - inverse * by_c) + by_a);
                }
                for which in 0..if IS_BETA { SUMS } else { 3 } {
                    sums[which][lane] += terms[which][lane];
                }
            }
            // A row that is done adds no more, so that its sums do not depend on its neighbours.
            let goes_on = terms[0][lane] > 1e-18 * sums[0][lane];
            for term in &mut terms[..if IS_BETA { SUMS } else { 3 }] {
                term[lane] = if goes_on { term[lane] } else { 0.0 };
            }
            is_unfinished |= goes_on;
        }
        if !is_unfinished {
            return sums;
        }
    }
    sums[0].iter_mut().zip(terms[0]).filter(|pair| pair.1 > 0.0).for_each(|(sum, _)| *sum = f64::NAN);
    sums
}

vectorised! {
    #[inline(never)]
    pub(super) fn sums(is_beta: bool, a: &Row, c: &Row, x: &Row) -> [Row; SUMS] {
        if is_beta { summed::<true>(a, c, x) } else { summed::<false>(a, c, x) }
    }
}
