//! The scatter of the rows' scores, which is the meat of a sandwich.

use std::collections::BTreeMap;
use std::hash::BuildHasher;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::whitening::{RowScore, Scores, Whitener};
use crate::message::{Error, Result, quoted};
use crate::numeric::kernels::add_multiple;
use crate::numeric::parallel::pieces;
use crate::numeric::{Matrix, Vector};
use crate::table::{MISSING_CODE, Scope, Table};

/// A leverage that is nearer to 1 than this is 1 but for rounding.
const MIN_SPARE_LEVERAGE: f64 = 1e-9;
/// The most doubles held for the clusters' sums; more clusters take more passes.
const MAX_SUMS: usize = 2_000_000;

/// Up to so many clusters are few, and each is looked at in full.
pub(crate) const MAX_FEW_CLUSTERS: usize = 49;
/// A cluster whose rows' leverages sum to less than this has no information, and under the second it decides nothing alone.
const MIN_LEVERAGE: f64 = 1e-12;
const MIN_DECISIVE_LEVERAGE: f64 = 0.25;

/// Each row's cluster, numbered from 0 in the order of the rows.
pub(crate) struct Clusters {
    pub of_row: Vec<u32>,
    pub count: usize,
}

impl Clusters {
    pub fn of_single_rows(count: usize) -> Self {
        Self { of_row: (0..count as u32).collect(), count }
    }

    /// Rows are in one cluster if they agree in all of `columns`.
    pub fn of(table: &Table, columns: &[String]) -> Result<Self> {
        let mut clusters = Self { of_row: vec![0; table.rows()], count: 1 };
        for name in columns {
            let labels = table.column(name)?.labels();
            let (mut by_level, mut by_pair) = (vec![MISSING_CODE; labels.levels.len()], FxHashMap::default());
            let mut count = 0;
            for (cluster, &code) in clusters.of_row.iter_mut().zip(labels.codes.iter()) {
                let number = match *cluster {
                    0 => &mut by_level[code as usize],
                    earlier => by_pair.entry((earlier, code)).or_insert(MISSING_CODE),
                };
                if *number == MISSING_CODE {
                    *number = count;
                    count += 1;
                }
                *cluster = *number;
            }
            clusters.count = count as usize;
        }
        Ok(clusters)
    }

    /// What tells each of the `wanted` clusters from those of other partitions.
    fn hashes(&self, table: &Table, columns: &[String], wanted: &[usize]) -> Result<Vec<u64>> {
        if wanted.is_empty() {
            return Ok(Vec::new());
        }
        let (mut first_rows, mut hashes) = (vec![0; self.count], vec![0u64; wanted.len()]);
        self.of_row.iter().enumerate().rev().for_each(|(row, &cluster)| first_rows[cluster as usize] = row);
        for name in columns {
            let labels = table.column(name)?.labels();
            for (hash, &cluster) in hashes.iter_mut().zip(wanted) {
                *hash =
                    hash.rotate_left(23) ^ hash_of_label(&labels.levels[labels.codes[first_rows[cluster]] as usize]);
            }
        }
        Ok(hashes)
    }

    pub fn check_count(count: usize, name: &str) -> Result<()> {
        if count < 2 {
            let name = quoted(name);
            return Err(Error::data(format!(
                "the column {name} gives only one cluster, and clustered errors need many"
            )));
        }
        Ok(())
    }
}

/// How the scores' scatter is summed.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Scatter {
    pub whitener: Whitener,
    /// Of 1 − leverage, by which each squared residual is divided.
    pub power: i32,
    /// Whether a row's count is a sampling weight, so that the row is one observation whose score is multiplied by it.
    pub has_sampling_weights: bool,
    /// The columns whose combinations are the clusters; none if rows are independent.
    pub cluster: Vec<String>,
    /// Clusters with a lower hash were summed in an earlier pass.
    pub first_cluster: u64,
    /// If there are any, only the [`ClusterSums`] of the clusters with these hashes are wanted.
    pub detailed: Vec<u64>,
}

/// One cluster's whitened score and information.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct ClusterSums {
    pub score: Vector,
    pub information: Matrix,
}

/// The scatter in a form that merges.
#[derive(Clone, Serialize, Deserialize, Default)]
pub(crate) struct Meat {
    /// Of the whitened scores of rows, or of whole clusters. Only the upper triangle counts.
    pub products: Matrix,
    /// The number of clusters in `products`.
    pub clusters: usize,
    /// The information of the rows that the fit passes through whatever their values, if there are any. Their scores are 0.
    pub unseen: Option<Matrix>,
    pub details: BTreeMap<u64, ClusterSums>,
    /// Whether the information in `details` is the outer products of the rows' scores.
    pub lacks_information: bool,
    /// The number of clusters that have any information.
    informative: usize,
    /// The leverages and hashes of the most influential clusters, in falling order.
    heaviest: Vec<(f64, u64)>,
    /// The summed scores, and then leverages, of clusters that may have more rows in other partitions. It has only those
    /// with the lowest hashes.
    open: BTreeMap<u64, Vec<f64>>,
}

/// As many as are held at once.
fn most_clusters(size: usize) -> usize {
    MAX_SUMS / (size + 8)
}

/// That of a cluster which is worth a closer look, among so many.
fn least_leverage(informative: usize) -> f64 {
    if informative <= MAX_FEW_CLUSTERS { MIN_LEVERAGE } else { MIN_DECISIVE_LEVERAGE }
}

impl Meat {
    pub fn empty(size: usize) -> Self {
        Self::of_products(Matrix::zeros(size, size))
    }

    pub fn of_products(products: Matrix) -> Self {
        Self { products, ..Self::default() }
    }

    pub fn has_few_clusters(&self) -> bool {
        self.informative <= MAX_FEW_CLUSTERS
    }

    /// The hashes of all the clusters if they are few, and otherwise of those that may decide some estimate alone.
    pub fn influential_clusters(&self) -> Vec<u64> {
        let least = least_leverage(self.informative);
        self.heaviest.iter().filter(|(leverage, _)| *leverage > least).map(|&(_, hash)| hash).collect()
    }

    fn add_heavy(&mut self, more: impl IntoIterator<Item = (f64, u64)>) {
        self.heaviest.extend(more);
        self.heaviest.sort_by(|a, b| b.0.total_cmp(&a.0));
        self.heaviest.truncate(MAX_FEW_CLUSTERS);
    }

    pub fn plus(mut self, other: Self) -> Self {
        for (cluster, more) in other.open {
            self.open.entry(cluster).and_modify(|sum| add_multiple(sum, 1.0, &more)).or_insert(more);
        }
        while self.open.len() > most_clusters(self.products.nrows()) {
            self.open.pop_last();
        }
        for (cluster, more) in other.details {
            let add = |sums: &mut ClusterSums| {
                sums.score += &more.score;
                sums.information += &more.information;
            };
            self.details.entry(cluster).and_modify(add).or_insert(more);
        }
        self.add_heavy(other.heaviest);
        self.lacks_information |= other.lacks_information;
        self.informative += other.informative;
        self.products += other.products;
        self.clusters += other.clusters;
        self.unseen = self.unseen.into_iter().chain(other.unseen).reduce(|first, second| first + second);
        self
    }

    /// `sums` has a column for each cluster, with its leverage last. This gives the columns that are worth a closer look.
    fn add_clusters(&mut self, sums: &Matrix) -> Vec<usize> {
        let size = self.products.nrows();
        self.products += sums.rows(0, size) * sums.rows(0, size).transpose();
        self.clusters += sums.ncols();
        self.informative += sums.row(size).iter().filter(|&&leverage| leverage > MIN_LEVERAGE).count();
        (0..sums.ncols()).filter(|&column| sums[(size, column)] > least_leverage(self.informative)).collect()
    }

    /// Once every partition has been added, its open clusters are whole. This gives the hash from which another pass
    /// must go on, if there were too many to hold.
    pub fn close(&mut self) -> Option<u64> {
        let (size, open) = (self.products.nrows(), std::mem::take(&mut self.open));
        let sums = Matrix::from_iterator(size + 1, open.len(), open.values().flatten().copied());
        let (heavy, hashes) = (self.add_clusters(&sums), Vec::from_iter(open.keys().copied()));
        self.add_heavy(heavy.into_iter().map(|column| (sums[(size, column)], hashes[column])));
        (open.len() == most_clusters(size)).then(|| open.keys().next_back()?.checked_add(1))?
    }
}

impl Scatter {
    fn of_rows(&self, scores: &dyn Fn(Scores), table: Option<&Table>) -> Result<Meat> {
        let size = self.whitener.columns.len();
        let (mut products, mut saturated) = (Matrix::zeros(size, size), None);
        let mut unseen: Option<Matrix> = None;
        self.whitener.visit(scores, |batch| {
            let (height, rows) = (batch.dense.nrows(), batch.scores.len());
            let mut scaled = batch.dense.columns(0, rows).transpose();
            for (place, score) in batch.scores.iter().enumerate() {
                let share = if self.has_sampling_weights { score.count } else { 1.0 };
                // A row that is alone in its absorbed level has no part in any estimate.
                if share * score.absorbed_leverage > 1.0 - MIN_SPARE_LEVERAGE {
                    scaled.row_mut(place).fill(0.0);
                    continue;
                }
                let spare =
                    1.0 - share * if score.weight.is_some() { batch.leverage(place) } else { score.absorbed_leverage };
                if spare < MIN_SPARE_LEVERAGE {
                    saturated = saturated.or(Some(score.row));
                    let total_unseen = unseen.get_or_insert_with(|| Matrix::zeros(size, size));
                    batch.add_outer(place, self.information_weight(score), total_unseen);
                }
                let (square, (dense, own)) =
                    (share * score.count * score.residual * score.residual / spare.powi(self.power), batch.row(place));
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
            _ => Ok(Meat { products, unseen, ..Meat::empty(0) }),
        }
    }

    /// What multiplies the outer product of a row's gradient in the information, or else in the scatter of the rows' scores.
    fn information_weight(&self, score: &RowScore) -> f64 {
        let share = if self.has_sampling_weights { score.count } else { 1.0 };
        score.count * score.weight.unwrap_or(share * score.residual * score.residual)
    }

    fn details(&self, scores: &dyn Fn(Scores), table: &Table, clusters: &Clusters) -> Result<Meat> {
        let size = self.whitener.columns.len();
        let hashes = clusters.hashes(table, &self.cluster, &Vec::from_iter(0..clusters.count))?;
        let places: Vec<Option<usize>> =
            hashes.iter().map(|hash| self.detailed.iter().position(|wanted| wanted == hash)).collect();
        let blank = ClusterSums { score: Vector::zeros(size), information: Matrix::zeros(size, size) };
        let mut all = vec![blank; self.detailed.len()];

        let mut lacks_information = false;
        self.whitener.visit(scores, |batch| {
            for (place, score) in batch.scores.iter().enumerate() {
                let Some(cluster) = places[clusters.of_row[score.row] as usize] else { continue };
                batch.add_gradient(place, score.count * score.residual, all[cluster].score.as_mut_slice());
                batch.add_outer(place, self.information_weight(score), &mut all[cluster].information);
                lacks_information |= score.weight.is_none();
            }
        });
        Ok(Meat { details: self.detailed.iter().copied().zip(all).collect(), lacks_information, ..Meat::empty(size) })
    }

    /// A column for each of `clusters`, with its score and then its leverage.
    fn cluster_sums(&self, scores: &dyn Fn(Scores), of_row: &[u32], clusters: std::ops::Range<usize>) -> Matrix {
        let size = self.whitener.columns.len();
        let mut sums = Matrix::zeros(size + 1, clusters.len());
        self.whitener.visit(scores, |batch| {
            for (place, score) in batch.scores.iter().enumerate() {
                let cluster = of_row[score.row] as usize;
                if clusters.contains(&cluster) {
                    let sum = &mut sums.as_mut_slice()[(cluster - clusters.start) * (size + 1)..];
                    batch.add_gradient(place, score.count * score.residual, sum);
                    sum[size] += self.information_weight(score) * batch.squares(place);
                }
            }
        });
        sums
    }

    /// For the scores of the rows of `table`, in order.
    pub fn meat(&self, scores: &dyn Fn(Scores), table: Option<&Table>) -> Result<Meat> {
        let Some(table) = table.filter(|_| !self.cluster.is_empty()) else { return self.of_rows(scores, table) };
        let size = self.whitener.columns.len();
        let mut meat = Meat::empty(size);
        let clusters = Clusters::of(table, &self.cluster)?;
        if !self.detailed.is_empty() {
            return self.details(scores, table, &clusters);
        }
        if matches!(table.scope, Scope::Whole) {
            for batch in pieces(0..clusters.count, most_clusters(size)) {
                let sums = self.cluster_sums(scores, &clusters.of_row, batch.clone());
                let heavy = meat.add_clusters(&sums);
                let heavy_rows = Vec::from_iter(heavy.iter().map(|column| batch.start + column));
                let hashes = clusters.hashes(table, &self.cluster, &heavy_rows)?;
                meat.add_heavy(heavy.into_iter().map(|column| sums[(size, column)]).zip(hashes));
            }
            return Ok(meat);
        }
        let sums = self.cluster_sums(scores, &clusters.of_row, 0..clusters.count);
        let sums = sums.column_iter().map(|sum| sum.iter().copied().collect());
        let open = clusters.hashes(table, &self.cluster, &Vec::from_iter(0..clusters.count))?.into_iter().zip(sums);
        Ok(meat
            .plus(Meat { open: open.filter(|cluster| cluster.0 >= self.first_cluster).collect(), ..Meat::empty(size) }))
    }
}

pub(crate) fn hash_of_label(label: &str) -> u64 {
    // The standard hasher is the same in every process of one build, and its collisions are as rare as 64 bits allow.
    std::hash::BuildHasherDefault::<std::hash::DefaultHasher>::default().hash_one(label)
}
