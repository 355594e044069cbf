//! Standard errors from the scores' own scatter, which hold when the model's variance does not.

use std::sync::Arc;

use super::Uncertainty;
use crate::model::RowScore;
use crate::numeric::Matrix;
use crate::numeric::kernels::{add_multiple, dot};
use crate::options::Sandwich;

/// The most doubles held for the clusters' sums; more clusters take more passes.
const MOST_SUMS: usize = 4_000_000;

/// Each row's cluster, numbered from 0.
#[derive(Clone)]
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
        leverages.push(score.weight.unwrap_or(f64::NAN) * dot(whitened, whitened))
    });
    leverages
}

impl Uncertainty<'_> {
    /// Replaces the covariance by a sandwich. The error is a row whose leverage is 1.
    pub fn sandwiched(&mut self, kind: Option<Sandwich>, clusters: Option<&Clusters>) -> Result<(), usize> {
        let (total, size) = (self.working.model.total().unwrap_or(1.0), self.root.ncols());
        if size == 0 || self.precision.is_infinite() {
            return Ok(());
        }
        let meat = match clusters {
            Some(clusters) => {
                let groups = clusters.count as f64;
                self.clustered_meat(clusters)
                    * (groups / (groups - 1.0)
                        * if kind == Some(Sandwich::Hc0) { 1.0 } else { (total - 1.0) / (total - size as f64) })
            }
            None => {
                self.row_meat(kind)? * if kind == Some(Sandwich::Hc1) { total / (total - size as f64) } else { 1.0 }
            }
        };
        let spectrum = crate::numeric::linalg::Spectrum::plain(&(&meat + meat.transpose()));
        let mut change = spectrum.directions;
        change
            .column_iter_mut()
            .zip(spectrum.values)
            .for_each(|(mut column, value)| column *= (0.5 * value.max(0.0) * self.precision / total).sqrt());
        self.root *= &change;
        self.working_root *= &change;
        Ok(())
    }

    /// Summed as whitened × plain slopes, so that a row costs its entries times the columns.
    fn row_meat(&self, kind: Option<Sandwich>) -> Result<Matrix, usize> {
        let (size, mut saturated) = (self.root.ncols(), None);
        let mut half = Matrix::zeros(size, self.root.nrows());
        visit_whitened(self, |score, whitened| {
            let spare = 1.0 - score.weight.unwrap_or(0.0) * dot(whitened, whitened);
            let power = [Sandwich::Hc2, Sandwich::Hc3]
                .iter()
                .position(|&other| kind == Some(other))
                .map_or(0, |place| place as i32 + 1);
            saturated = saturated.or((power > 0 && spare < 1e-9).then_some(score.row));
            let square = score.count * score.residual * score.residual / spare.powi(power);
            score.slopes.iter().for_each(|&(index, slope)| {
                add_multiple(&mut half.as_mut_slice()[index * size..][..size], square * slope, whitened)
            });
        });
        saturated.map_or_else(
            || Ok(half * &self.root * (self.precision / self.working.model.total().unwrap_or(1.0)).sqrt()),
            Err,
        )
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
