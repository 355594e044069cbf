//! Standard errors from the scores' own scatter, which hold when the model's variance does not.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Uncertainty;
use crate::engine::{Scores, Whitener};
use crate::numeric::Matrix;
use crate::numeric::definite::semidefinite_root;
use crate::numeric::kernels::add_multiple;
use crate::numeric::skyline::Skyline;
use crate::options::Sandwich;
use crate::rows::{Ask, hash_of_label};
use crate::table::{Column, Table};
use crate::{Error, Result};

/// The most doubles held for the clusters' sums; more clusters take more passes.
const MOST_SUMS: usize = 2_000_000;

/// Each row's cluster, numbered from 0. For partitioned rows there are none here.
#[derive(Clone, Debug, Default)]
pub(crate) struct Clusters {
    pub of_row: Arc<Vec<u32>>,
    pub count: usize,
}

/// How the scores' scatter is summed.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Scatter {
    whitener: Whitener,
    /// Of 1 − leverage, by which each squared residual is divided.
    power: i32,
    /// Clusters with a lower hash were summed in an earlier pass.
    first_cluster: u64,
}

/// The scatter in a form that merges.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Meat {
    /// Of the whitened scores. Only the upper triangle counts.
    products: Matrix,
    has_saturated_row: bool,
    /// The summed scores of the clusters with the lowest hashes.
    clusters: BTreeMap<u64, Vec<f64>>,
}

/// As many as are held at once.
fn most_clusters(size: usize) -> usize {
    MOST_SUMS / (size + 8)
}

impl Meat {
    pub fn plus(mut self, other: Self) -> Self {
        let size = other.clusters.values().next().map_or(0, Vec::len);
        for (cluster, more) in other.clusters {
            self.clusters.entry(cluster).and_modify(|sum| add_multiple(sum, 1.0, &more)).or_insert(more);
        }
        while self.clusters.len() > most_clusters(size) {
            self.clusters.pop_last();
        }
        Self {
            products: self.products + other.products,
            has_saturated_row: self.has_saturated_row || other.has_saturated_row,
            ..self
        }
    }
}

impl Scatter {
    fn new(uncertainty: &Uncertainty, kind: Option<Sandwich>) -> Self {
        let scale = (uncertainty.precision / uncertainty.working.model.total().unwrap_or(1.0)).sqrt();
        let power = [Sandwich::Hc2, Sandwich::Hc3]
            .iter()
            .position(|&other| kind == Some(other))
            .map_or(0, |place| place as i32 + 1);
        Self { whitener: Whitener::new(&uncertainty.root, scale), power, first_cluster: 0 }
    }

    fn of_rows(&self, scores: &dyn Fn(Scores), table: Option<&Table>) -> Result<Meat> {
        let size = self.whitener.columns.len();
        let (mut products, mut saturated) = (Matrix::zeros(size, size), None);
        self.whitener.visit(scores, |batch| {
            let (height, rows) = (batch.dense.nrows(), batch.scores.len());
            let mut scaled = batch.dense.columns(0, rows).transpose();
            for (place, score) in batch.scores.iter().enumerate() {
                let spare = 1.0 - if score.weight.is_some() { batch.leverage(place) } else { score.absorbed_leverage };
                saturated = saturated.or((spare < 1e-9).then_some(score.row));
                let (square, (dense, own)) =
                    (score.count * score.residual * score.residual / spare.powi(self.power), batch.row(place));
                scaled.row_mut(place).scale_mut(square);
                for &(variable, value) in own {
                    let column = &mut products.as_mut_slice()[variable * size..][..size];
                    add_multiple(column, square * value, dense);
                    own.iter().for_each(|&(other, its)| column[other] += square * value * its);
                }
            }
            products.view_range_mut(..height, ..height).gemm(1.0, &batch.dense.columns(0, rows), &scaled, 1.0);
        });
        let problem = "the fit passes through this row whatever its value (leverage 1), so HC2 and HC3 do not exist; use ⟦se=hc1⟧";
        match saturated {
            Some(row) if self.power > 0 => {
                Err(table.map_or(Error::data(problem), |table| table.error_on(row, problem)))
            }
            _ => Ok(Meat { products, has_saturated_row: saturated.is_some(), ..Meat::default() }),
        }
    }

    /// A column for each of `clusters`.
    fn cluster_sums(&self, scores: &dyn Fn(Scores), of_row: &[u32], clusters: std::ops::Range<usize>) -> Matrix {
        let size = self.whitener.columns.len();
        let mut sums = Matrix::zeros(size, clusters.len());
        self.whitener.visit(scores, |batch| {
            for (place, score) in batch.scores.iter().enumerate() {
                let (cluster, (dense, own)) = (of_row[score.row] as usize, batch.row(place));
                if clusters.contains(&cluster) {
                    let (sum, factor) =
                        (&mut sums.as_mut_slice()[(cluster - clusters.start) * size..], score.count * score.residual);
                    add_multiple(sum, factor, dense);
                    own.iter().for_each(|&(variable, value)| sum[variable] += factor * value);
                }
            }
        });
        sums
    }

    pub fn in_partition(&self, scores: &dyn Fn(Scores), clusters: Option<&Column>, table: &Table) -> Result<Meat> {
        let Some(labels) = clusters.map(Column::labels) else { return self.of_rows(scores, Some(table)) };
        let sums = self.cluster_sums(scores, &labels.codes, 0..labels.levels.len());
        let used = labels.levels.iter().zip(sums.column_iter()).zip(labels.used()).filter(|level| level.1);
        let clusters = used.map(|((level, sum), _)| (hash_of_label(level), sum.iter().copied().collect()));
        let clusters = clusters.filter(|cluster| cluster.0 >= self.first_cluster).collect();
        Ok(Meat::default().plus(Meat { clusters, ..Meat::default() }))
    }
}

/// Each row's leverage, in a least-squares or generalised linear model.
pub(crate) fn leverages(uncertainty: &Uncertainty) -> Vec<f64> {
    let mut leverages = Vec::new();
    Scatter::new(uncertainty, None).whitener.visit(&|visit| uncertainty.scores(visit), |batch| {
        leverages.extend((0..batch.scores.len()).map(|place| batch.leverage(place)));
    });
    leverages
}

impl Uncertainty<'_> {
    fn scores(&self, visit: Scores) {
        self.working.model.scores(&self.solution.at, visit);
    }

    /// `None` if the rows are here.
    fn meat_from_elsewhere(&self, scatter: &Scatter) -> Option<Result<Meat>> {
        let (model, at) = (self.working.model, self.solution.at.clone());
        let answer =
            model.elsewhere()?.ask(Ask::Scores { coefficients: model.coefficients(&at), at, scatter: scatter.clone() });
        Some(answer.map(|answer| answer.meat.unwrap_or_default()))
    }

    /// With the number of clusters.
    fn clustered_meat(&self, mut scatter: Scatter, clusters: &Clusters) -> Result<(Matrix, usize)> {
        let size = self.root.ncols();
        let (mut meat, mut count) = (Matrix::zeros(size, size), clusters.count);
        for batch in crate::numeric::parallel::pieces(0..clusters.count, most_clusters(size)) {
            let sums = scatter.cluster_sums(&|visit| self.scores(visit), &clusters.of_row, batch);
            meat += &sums * sums.transpose();
        }
        while let Some(Meat { clusters, .. }) = self.meat_from_elsewhere(&scatter).transpose()? {
            let sums = Matrix::from_iterator(size, clusters.len(), clusters.values().flatten().copied());
            (meat, count) = (meat + &sums * sums.transpose(), count + clusters.len());
            match clusters.keys().next_back().and_then(|last| last.checked_add(1)) {
                Some(next) if clusters.len() == most_clusters(size) => scatter.first_cluster = next,
                _ => break,
            }
        }
        Ok((meat, count))
    }

    /// Replaces the covariance by a sandwich. It gives whether a row has leverage 1, which for HC2 and HC3 is an
    /// error, and the number of clusters.
    pub fn sandwiched(
        &mut self,
        kind: Option<Sandwich>,
        clusters: Option<&Clusters>,
        table: Option<&Table>,
    ) -> Result<(bool, usize)> {
        let (total, size) = (self.working.model.total().unwrap_or(1.0), self.root.ncols());
        if size == 0 || self.precision.is_infinite() {
            return Ok((false, clusters.map_or(0, |clusters| clusters.count)));
        }
        let (scatter, spare_rows) = (Scatter::new(self, kind), total - (size + self.working.model.absorbed()) as f64);
        let columns = scatter.whitener.columns.clone();
        let (mut meat, found) = match clusters {
            Some(clusters) => {
                let (meat, count) = self.clustered_meat(scatter, clusters)?;
                if count < 2 {
                    return Err(Error::data("⟦cluster⟧ gives only one cluster, and clustered errors need many"));
                }
                let groups = count as f64;
                (
                    meat * (groups / (groups - 1.0)
                        * if kind == Some(Sandwich::Hc0) { 1.0 } else { (total - 1.0) / spare_rows }),
                    (false, count),
                )
            }
            None => {
                let meat = self
                    .meat_from_elsewhere(&scatter)
                    .unwrap_or_else(|| scatter.of_rows(&|visit| self.scores(visit), table))?;
                let factor = if kind == Some(Sandwich::Hc1) { total / spare_rows } else { 1.0 };
                (meat.products * factor, (meat.has_saturated_row, 0))
            }
        };
        meat.fill_lower_triangle_with_upper_triangle();
        let (own, mut change) = (semidefinite_root(&meat), Matrix::zeros(size, size));
        for (mut column, own) in change.column_iter_mut().zip(own.column_iter()) {
            columns
                .iter()
                .zip(&own)
                .for_each(|(&place, entry)| column[place] = entry * (self.precision / total).sqrt());
        }
        let change = Skyline::from(&change);
        let changed = |root: &Skyline| root * &change;
        let root = changed(&self.root);
        for (index, has_error) in self.has_error.iter_mut().enumerate() {
            let [sandwich, own] = [&root, &self.root].map(|root| root.row_length(index));
            *has_error &= sandwich > 1e-6 * own;
        }
        self.root = root;
        self.working_root = changed(&self.working_root);
        Ok(found)
    }
}
