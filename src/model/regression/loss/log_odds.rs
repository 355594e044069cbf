//! Vector code for losses that are sums of softplus(x) = ln(1 + eˣ) and softplus(−x), in some log odds x.
//!
//! In a negative binomial with the size r and the log link, x is ln mean − ln r. A count y then has the loss
//! y softplus(−x) + r softplus(x) − ln C(y + r − 1, y), whose last part is looked up.

use crate::family::likelihood::{Lane, Terms};
use crate::numeric::Order;
use crate::numeric::kernels::{TILE, exp, ln, range, vectorised};

/// A longer table would cost more than the gamma functions of each row.
const MAX_COUNT: f64 = 500.0;
/// Beyond this size or its inverse, as logarithms, the derivatives in the size would lose digits.
const MAX_LOG_SIZE: f64 = 8.0;

vectorised! {
    /// The slope of ln(p(1 − p)) in each of some log odds, which is 1 − 2p.
    pub(crate) fn curvature_slopes(log_odds: Vec<f64>) -> Vec<f64> {
        let mut slopes = log_odds;
        for slope in &mut slopes {
            *slope = 2.0 / (1.0 + exp(*slope)) - 1.0;
        }
        slopes
    }

    /// The terms without the table's part: the loss, its two first derivatives and its three second.
    fn softplus_terms(counts: &[f64], log_means: &Lane, log_size: f64, terms: &mut [Lane; 6]) {
        let rows = counts.len().min(TILE);
        let size = exp(log_size);
        for row in 0..rows {
            terms[0][row] = exp(-(log_means[row] - log_size).abs());
        }
        for row in 0..rows {
            let x = log_means[row] - log_size;
            let small = terms[0][row];
            let y = counts[row];
            let sum = 1.0 + small;
            let share = 1.0 / (1.0 + small);
            let logarithm = ln(sum) + (small - (sum - 1.0)) * share;
            let (p, q) = if x > 0.0 { (share, small * share) } else { (small * share, share) };
            let (rising, falling) = if x > 0.0 { (logarithm + x, logarithm) } else { (logarithm, logarithm - x) };
            let slope = size * p - y * q;
            let curvature = (y + size) * p * q;
            terms[0][row] = y * falling + size * rising;
            terms[1][row] = slope;
            terms[2][row] = size * rising - slope;
            terms[3][row] = curvature;
            terms[4][row] = size * p - curvature;
            terms[5][row] = size * (rising - 2.0 * p) + curvature;
        }
    }

    /// For each count below the length of `table`, minus the logarithm of the binomial coefficient, with its derivatives in ln r.
    fn fill_table(size: f64, table: &mut [[f64; 3]]) {
        for (k, step) in table[1..].iter_mut().enumerate() {
            let k = k as i32 as f64;
            let share = size / (size + k);
            *step = [-ln((size + k) / (k + 1.0)), -share, -share * k / (size + k)];
        }
        for count in 1..table.len() {
            table[count] = std::array::from_fn(|order| table[count][order] + table[count - 1][order]);
        }
    }
}

/// Fills in the terms of a negative binomial, if the counts are small and share an ordinary size. It says whether it did.
pub(crate) fn count_terms(counts: &[f64], inputs: &[Lane], order: Order, terms: &mut Terms) -> bool {
    let (log_size, greatest) = range(&inputs[1][..counts.len()]);
    let most = range(counts).1;
    if !(log_size == greatest && log_size.abs() < MAX_LOG_SIZE && most <= MAX_COUNT) {
        return false;
    }
    let mut table = vec![[0.0; 3]; (most + 1.5) as usize];
    let mut sums = [[0.0; TILE]; 6];
    fill_table(exp(log_size), &mut table);
    softplus_terms(counts, &inputs[0], log_size, &mut sums);
    for (row, count) in counts.iter().enumerate().take(TILE) {
        let [value, first, second] = table[(count + 0.5) as u32 as usize];
        sums[0][row] += value;
        sums[2][row] += first;
        sums[5][row] += second;
    }
    terms.lanes(order).into_iter().zip(&sums).for_each(|(lane, sum)| *lane = *sum);
    true
}

/// As [`RowLikelihood::curvature_slopes`](crate::family::likelihood::RowLikelihood::curvature_slopes), where the curvature is
/// (y + r) p (1 − p).
pub(crate) fn count_curvature_slopes(counts: &[f64], inputs: &[Vec<f64>]) -> Vec<Vec<f64>> {
    let by_mean = curvature_slopes(inputs[0].iter().zip(&inputs[1]).map(|(mean, size)| mean - size).collect());
    let mut by_size = Vec::with_capacity(counts.len());
    for run in inputs[1].chunk_by(|a, b| a == b) {
        let size = run[0].exp();
        let rows = by_size.len()..by_size.len() + run.len();
        by_size.extend(counts[rows.clone()].iter().zip(&by_mean[rows]).map(|(y, slope)| size / (y + size) - slope));
    }
    vec![by_mean, by_size]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::family::Family;

    #[test]
    fn the_terms_of_counts_are_those_of_the_density_and_its_differences() {
        let counts = [0.0, 1.0, 7.0, 300.0];
        let at = |inputs: [f64; 2]| {
            let mut terms = Terms::new(2, Order::Hessian);
            assert!(count_terms(&counts, &inputs.map(|input| [input; TILE]), Order::Hessian, &mut terms));
            terms
        };
        for inputs in [[1.0, 0.5], [-2.0, 6.0], [5.0, -3.0]] {
            let here = at(inputs);
            let slopes = count_curvature_slopes(&counts, &inputs.map(|input| vec![input; 4]));
            for (row, k) in (0..8).map(|both| (both / 2, both % 2)) {
                let density =
                    Family::NegativeBinomial.law().log_density(counts[row], &[inputs[1].exp(), inputs[0].exp()]);
                crate::numeric::assert_close(here.values[row], -density, 1e-11);
                let [low, high] =
                    [-1e-5, 1e-5].map(|step| at(std::array::from_fn(|j| inputs[j] + step * f64::from(j == k))));
                let differences = [
                    (high.values[row] - low.values[row], here.first[k][row]),
                    (high.first[0][row] - low.first[0][row], here.second[k][row]),
                    (high.first[1][row] - low.first[1][row], here.second[k + 1][row]),
                    ((high.second[0][row] / low.second[0][row]).ln(), slopes[k][row]),
                ];
                assert!(differences.iter().all(|(rise, slope)| (rise / 2e-5 - slope).abs() < 1e-6), "{inputs:?} {row}");
            }
        }
    }
}
