//! A covariance of the visits that may be any at all. A member's time is the number of its visit.

use super::{Reported, Structure};
use crate::numeric::Matrix;

/// The residuals' correlations are shrunk by this factor until they make a positive definite start.
const SHRINKAGE: f64 = 0.9;
/// A visit that keeps less than this share of its variance, given the earlier ones, is a combination of them.
const MIN_SPARE_SHARE: f64 = 1e-8;

/// C = L Lᵀ. The parameters are the entries of L by rows, without the first, which is 1. Each row is in units of its visit's sd
/// at the start, and its diagonal entry is a logarithm.
pub(crate) struct Unstructured {
    visits: Vec<String>,
    /// Each visit's sd at the start, over the first's.
    units: Vec<f64>,
    start: Vec<f64>,
}

/// The row and column in L of each parameter.
fn entries(visits: usize) -> impl Iterator<Item = (usize, usize)> {
    (1..visits).flat_map(|i| (0..=i).map(move |j| (i, j)))
}

impl Unstructured {
    /// `products` are the mean products of the residuals at each pair of `visits`.
    pub fn new(visits: Vec<String>, products: &Matrix) -> Self {
        let size = visits.len();
        let sds = products.diagonal().map(|square| square.max(MIN_SPARE_SHARE * products.max()).sqrt());
        let shrunk = |power: i32| {
            let correlation = |i: usize, j: usize| {
                if i == j { 1.0 } else { SHRINKAGE.powi(power) * products[(i, j)] / (sds[i] * sds[j]) }
            };
            Some(Matrix::from_fn(size, size, correlation).cholesky()?.l())
        };
        let root = (1..100).find_map(shrunk).unwrap_or_else(|| Matrix::identity(size, size));
        let start = entries(size).map(|(i, j)| if i == j { root[(i, i)].ln() } else { root[(i, j)] }).collect();
        Self { visits, units: sds.iter().map(|sd| sd / sds[0]).collect(), start }
    }

    fn root(&self, at: &[f64]) -> Matrix {
        let mut root = Matrix::identity(self.visits.len(), self.visits.len());
        for ((i, j), &entry) in entries(self.visits.len()).zip(at) {
            root[(i, j)] = self.units[i] * if i == j { entry.exp() } else { entry };
        }
        root
    }
}

impl Structure for Unstructured {
    fn starts(&self) -> Vec<Vec<f64>> {
        vec![self.start.clone()]
    }

    fn matrix(&self, at: &[f64], times: &[f64]) -> Matrix {
        let rows = self.root(at).select_rows(&Vec::from_iter(times.iter().map(|&visit| visit as usize)));
        &rows * rows.transpose()
    }

    fn reported(&self, names: &[String]) -> Reported {
        let size = self.visits.len();
        let mut rows = vec![Vec::new(); size];
        rows[0].push("1".to_owned());
        entries(size)
            .zip(names)
            .for_each(|((i, j), name)| rows[i].push(if i == j { format!("exp({name})") } else { name.clone() }));
        let product = |i: usize, j: usize| {
            Vec::from_iter(rows[i].iter().zip(&rows[j]).map(|(a, b)| format!("{a}*{b}"))).join(" + ")
        };
        let ratio =
            |i: usize| (format!("sd_{}", self.visits[i]), format!("{:e}*sqrt({})", self.units[i], product(i, i)));
        let correlation = |(i, j): (usize, usize)| {
            let formula = format!("({})/sqrt(({})*({}))", product(i, j), product(i, i), product(j, j));
            (format!("cor_{}.{}", self.visits[i], self.visits[j]), formula)
        };
        let pairs = (0..size).flat_map(|j| (j + 1..size).map(move |i| (i, j)));
        Reported { ratios: (0..size).map(ratio).collect(), correlations: pairs.map(correlation).collect() }
    }

    fn limit(&self, at: &[f64]) -> Option<&'static str> {
        let root = self.root(at);
        let is_spent =
            |i: usize| root[(i, i)].powi(2) < MIN_SPARE_SHARE * root.row(i).norm_squared().max(self.units[i].powi(2));
        (0..self.visits.len()).any(is_spent).then_some(
            "the covariance of the visits runs to a singular one, as when few subjects have some visit, or a visit's response is among the terms; use ar1() or cs(), or leave that visit out",
        )
    }
}
