//! The distribution of the greatest of several correlated t statistics, which gives Tukey's and Dunnett's tests.
//!
//! The statistics are R z/s, with z standard normal. The length of z has an exact distribution, so only its direction is drawn,
//! and one seeded set of directions serves every p-value and critical value (Deák, 1980).

use rand::Rng;
use rand_distr::StandardNormal;

use super::reference::{chi_square_p, critical_value, f_p, two_sided_p};
use crate::numeric::Matrix;
use crate::numeric::kernels::plus;
use crate::numeric::parallel::reduce;
use crate::numeric::random::stream;
use crate::numeric::roots::solve_increasing;

/// So many directions leave a p-value an error of about 0.0002. Many statistics vary less with the direction, and take the second
/// number where the first would take more than so many multiplications.
const DIRECTIONS: usize = 1 << 19;
const MIN_DIRECTIONS: usize = 1 << 16;
const MAX_WORK: usize = 1 << 30;
const BATCH: usize = 1 << 10;
/// The directions are kept only as the mean of their greatest statistic, in so many bins.
const BINS: usize = 512;

pub(crate) struct GreatestStatistic {
    statistics: usize,
    dimensions: f64,
    /// Each bin's share of the directions, and the greatest statistic for a z of length 1 there.
    bins: Vec<[f64; 2]>,
}

impl GreatestStatistic {
    /// `root` has a row for each statistic, and their covariance is in proportion to root × rootᵀ.
    pub fn new(mut root: Matrix, seed: u64) -> Self {
        root.row_iter_mut().for_each(|mut row| _ = row.normalize_mut());
        let directions = (MAX_WORK / root.len().max(1)).clamp(MIN_DIRECTIONS, DIRECTIONS);
        let of_batch = |batches: std::ops::Range<usize>| {
            let mut generator = stream(seed, batches.start);
            let drawn = Matrix::from_fn(root.ncols(), BATCH, |_, _| generator.sample(StandardNormal));
            let mut sums = vec![0.0; 2 * BINS];
            for (statistics, z) in (&root * &drawn).column_iter().zip(drawn.column_iter()) {
                let greatest = statistics.amax() / z.norm();
                let bin = ((greatest * BINS as f64) as usize).min(BINS - 1);
                sums[2 * bin] += 1.0;
                sums[2 * bin + 1] += greatest;
            }
            sums
        };
        let batches = directions / BATCH;
        let sums = reduce(0..batches, 1, &of_batch, &plus);
        let filled = sums.as_chunks().0.iter().filter(|[count, _]| *count > 0.0);
        let bins = filled.map(|[count, sum]| [count / (batches * BATCH) as f64, sum / count]).collect();
        Self { statistics: root.nrows(), dimensions: root.ncols() as f64, bins }
    }

    /// The chance that some statistic is as far from 0. It lies between that of one statistic and Bonferroni's bound.
    pub fn p_value(&self, statistic: f64, df: Option<f64>) -> Option<f64> {
        let alone = two_sided_p(statistic, df)?;
        let in_bin = |[share, greatest]: &[f64; 2]| {
            let square = (statistic / greatest).powi(2);
            let beyond = df.map_or_else(
                || chi_square_p(square, self.dimensions),
                |df| f_p(square / self.dimensions, self.dimensions, df),
            );
            share * beyond.unwrap_or(0.0)
        };
        Some(self.bins.iter().map(in_bin).sum::<f64>().clamp(alone, alone * self.statistics as f64).min(1.0))
    }

    /// The half-width, in standard errors, of intervals that all hold together at this `level`.
    pub fn critical_value(&self, level: f64, df: Option<f64>) -> f64 {
        let gap = |ln_critical: f64| 1.0 - level - self.p_value(ln_critical.exp(), df).unwrap_or(f64::NAN);
        solve_increasing(gap, critical_value(level, df).ln(), 0.2).exp()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn independent_statistics_follow_sidaks_formula() {
        let greatest = GreatestStatistic::new(Matrix::identity(4, 4), 1);
        for statistic in [1.0, 2.5, 4.0] {
            let wanted = 1.0 - (1.0 - two_sided_p(statistic, None).unwrap()).powi(4);
            assert!((greatest.p_value(statistic, None).unwrap() / wanted - 1.0).abs() < 0.01 * statistic / 4.0);
        }
    }

    /// R's `qtukey(0.95, 3, 10)` is 3.877676.
    #[test]
    fn the_pairs_of_three_means_follow_the_studentised_range() {
        let pairs = Matrix::from_row_slice(3, 3, &[1.0, -1.0, 0.0, 1.0, 0.0, -1.0, 0.0, 1.0, -1.0]);
        let critical = GreatestStatistic::new(pairs, 1).critical_value(0.95, Some(10.0));
        assert!((critical - 3.877676 / 2f64.sqrt()).abs() < 2e-3);
    }
}
