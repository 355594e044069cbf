//! Standard errors from the scores' own scatter, which hold when the model's variance does not.

use std::sync::Arc;

use super::Uncertainty;
use crate::model::RowScore;
use crate::numeric::Matrix;
use crate::numeric::kernels::{add_multiple, dot};
use crate::numeric::linalg::length;
use crate::options::Sandwich;

/// The most doubles held for the clusters' sums; more clusters take more passes.
const MOST_SUMS: usize = 4_000_000;

/// Each row's cluster, numbered from 0.
#[derive(Clone, Debug)]
pub(crate) struct Clusters {
    pub of_row: Arc<Vec<u32>>,
    pub count: usize,
}

/// Visits every row with its slopes in the variables whose summed information is the identity.
fn visit_whitened(uncertainty: &Uncertainty, mut visit: impl FnMut(RowScore, &[f64])) {
    let model = uncertainty.working.model;
    let whitener = uncertainty.root.transpose() * (uncertainty.precision / model.total().unwrap_or(1.0)).sqrt();
    let (size, mut whitened) = (whitener.nrows(), vec![0.0; whitener.nrows()]);
    model.scores(&uncertainty.solution.at, &mut |score| {
        whitened.fill(0.0);
        score.slopes.iter().for_each(|&(index, slope)| {
            add_multiple(&mut whitened, slope, &whitener.as_slice()[index * size..][..size])
        });
        visit(score, &whitened);
    });
}

/// Each row's leverage, in a least-squares or generalised linear model.
pub(crate) fn leverages(uncertainty: &Uncertainty) -> Vec<f64> {
    let mut leverages = Vec::new();
    visit_whitened(uncertainty, |score, whitened| {
        leverages.push(score.weight.unwrap_or(f64::NAN) * dot(whitened, whitened) + score.absorbed_leverage)
    });
    leverages
}

impl Uncertainty<'_> {
    /// Replaces the covariance by a sandwich, and says whether a row has leverage 1. For HC2 and HC3,
    /// such a row is the error.
    pub fn sandwiched(&mut self, kind: Option<Sandwich>, clusters: Option<&Clusters>) -> Result<bool, usize> {
        let (total, size) = (self.working.model.total().unwrap_or(1.0), self.root.ncols());
        if size == 0 || self.precision.is_infinite() {
            return Ok(false);
        }
        let (mut saturated, spare_rows) = (None, total - (size + self.working.model.absorbed()) as f64);
        let meat = match clusters {
            Some(clusters) => {
                let groups = clusters.count as f64;
                self.clustered_meat(clusters)
                    * (groups / (groups - 1.0)
                        * if kind == Some(Sandwich::Hc0) { 1.0 } else { (total - 1.0) / spare_rows })
            }
            None => {
                self.row_meat(kind, &mut saturated) * if kind == Some(Sandwich::Hc1) { total / spare_rows } else { 1.0 }
            }
        };
        if let Some(row) = saturated.filter(|_| matches!(kind, Some(Sandwich::Hc2 | Sandwich::Hc3))) {
            return Err(row);
        }
        let spectrum = crate::numeric::linalg::Spectrum::plain(&(&meat + meat.transpose()));
        let mut change = spectrum.directions;
        change
            .column_iter_mut()
            .zip(spectrum.values)
            .for_each(|(mut column, value)| column *= (0.5 * value.max(0.0) * self.precision / total).sqrt());
        let root = &self.root * &change;
        for (index, has_error) in self.has_error.iter_mut().enumerate() {
            let [sandwich, own] = [&root, &self.root].map(|root| length(root.row(index).iter().copied()));
            *has_error &= sandwich > 1e-6 * own;
        }
        self.root = root;
        self.working_root *= &change;
        Ok(saturated.is_some())
    }

    /// Summed as whitened × plain slopes, so that a row costs its entries times the columns.
    fn row_meat(&self, kind: Option<Sandwich>, saturated: &mut Option<usize>) -> Matrix {
        let size = self.root.ncols();
        let mut half = Matrix::zeros(size, self.root.nrows());
        visit_whitened(self, |score, whitened| {
            let spare = 1.0 - score.absorbed_leverage - score.weight.unwrap_or(0.0) * dot(whitened, whitened);
            let power = [Sandwich::Hc2, Sandwich::Hc3]
                .iter()
                .position(|&other| kind == Some(other))
                .map_or(0, |place| place as i32 + 1);
            *saturated = saturated.or((spare < 1e-9).then_some(score.row));
            let square = score.count * score.residual * score.residual / spare.powi(power);
            score.slopes.iter().for_each(|&(index, slope)| {
                add_multiple(&mut half.as_mut_slice()[index * size..][..size], square * slope, whitened)
            });
        });
        half * &self.root * (self.precision / self.working.model.total().unwrap_or(1.0)).sqrt()
    }

    fn clustered_meat(&self, clusters: &Clusters) -> Matrix {
        let size = self.root.ncols();
        let batch = |batch: std::ops::Range<usize>| {
            let mut sums = Matrix::zeros(size, batch.len());
            visit_whitened(self, |score, whitened| {
                let cluster = clusters.of_row[score.row] as usize;
                if batch.contains(&cluster) {
                    add_multiple(
                        &mut sums.as_mut_slice()[(cluster - batch.start) * size..][..size],
                        score.count * score.residual,
                        whitened,
                    );
                }
            });
            &sums * sums.transpose()
        };
        crate::numeric::parallel::pieces(0..clusters.count, MOST_SUMS / size)
            .map(batch)
            .fold(Matrix::zeros(size, size), |meat, part| meat + part)
    }
}
