//! Bell and McCaffrey's correction of a clustered sandwich (CR2), with Satterthwaite's degrees of freedom.
//!
//! In variables whose summed information is I, a cluster with the information J has pulled the fit towards itself, so that
//! its score has the variance J(I − J) and not J. The correction multiplies that score by (I − J)^(−1/2). Where J has an
//! eigenvalue of 1, the cluster alone decides that direction, and its score shows nothing of the variance there.

use crate::family::likelihood::ClusterSums;
use crate::numeric::linalg::Spectrum;
use crate::numeric::{Matrix, Vector, finite};

/// An eigenvalue of I − J below this is 0 but for rounding.
const MIN_SPARE: f64 = 1e-8;
/// The leverage of absorbed levels is known only as a mean over the clusters, so with those it is 0 below this share.
const MIN_SPARE_SHARE: f64 = 0.1;
/// An estimate has no clustered error if more than this share of its variance is in directions that no score shows.
pub(super) const MAX_UNSEEN_SHARE: f64 = 0.1;

struct Influence {
    /// The corrected score.
    score: Vector,
    /// The cluster's J, without the directions that it alone decides.
    seen: Matrix,
    /// J(I − J)^(−1/2).
    pull: Matrix,
    /// A column for each of the other directions.
    unseen: Matrix,
}

/// What each of some clusters does to the estimates.
pub(super) struct Influences {
    clusters: Vec<Influence>,
    /// The root of the summed information, which is I where the rows have an information of their own.
    root: Matrix,
}

fn applied(spectrum: &Spectrum, function: impl Fn(f64) -> f64) -> Matrix {
    let values = Vector::from_iterator(spectrum.values.len(), spectrum.values.iter().copied().map(function));
    &spectrum.directions * Matrix::from_diagonal(&values) * spectrum.directions.transpose()
}

impl Influences {
    /// `total` is the sum of the information over all the clusters. Absorbed levels that cross the clusters take the share
    /// `absorbed_leverage` from every direction, which in a balanced panel is exact.
    pub fn new(sums: Vec<ClusterSums>, total: &Matrix, absorbed_leverage: f64) -> Option<Self> {
        let whole = Spectrum::plain(total);
        whole.condition().filter(|&condition| condition < MIN_SPARE.recip())?;
        let whitening = applied(&whole, |value| value.sqrt().recip());
        let room = 1.0 - absorbed_leverage;
        let greatest = room - if absorbed_leverage > 0.0 { MIN_SPARE_SHARE * room } else { MIN_SPARE };
        let influence = |ClusterSums { score, information }: ClusterSums| {
            crate::supervision::checkpoint();
            let spectrum = Spectrum::plain(&(&whitening * information * &whitening));
            let correction = |value: f64| if value < greatest { (room - value.max(0.0)).sqrt().recip() } else { 0.0 };
            let first_unseen = spectrum.values.partition_point(|&value| value < greatest);
            Influence {
                score: applied(&spectrum, correction) * (&whitening * score),
                seen: applied(&spectrum, |value| if value < greatest { value.max(0.0) } else { 0.0 }),
                pull: applied(&spectrum, |value| value.max(0.0) * correction(value)),
                unseen: spectrum.directions.columns_range(first_unseen..).into_owned(),
            }
        };
        Some(Self { clusters: sums.into_iter().map(influence).collect(), root: applied(&whole, f64::sqrt) })
    }

    /// The scatter of the corrected scores.
    pub fn meat(&self) -> Matrix {
        let mut products = Matrix::zeros(self.root.nrows(), self.root.nrows());
        self.clusters.iter().for_each(|cluster| products.ger(1.0, &cluster.score, &cluster.score, 1.0));
        &self.root * products * &self.root
    }

    /// Whether the scores show the variance of an estimate that has these `moves` with the whitened variables.
    pub fn show(&self, moves: &Vector) -> bool {
        let moves = &self.root * moves;
        let unseen: f64 = self.clusters.iter().map(|cluster| cluster.unseen.tr_mul(&moves).norm_squared()).sum();
        unseen <= MAX_UNSEEN_SHARE * moves.norm_squared()
    }

    /// The estimated variance is a sum of squares whose terms have the covariance P, so it has (tr P)²/tr P² degrees of freedom.
    pub fn df(&self, moves: &Vector) -> Option<f64> {
        let moves = (&self.root * moves).normalize();
        let pulls = Matrix::from_columns(&Vec::from_iter(self.clusters.iter().map(|cluster| &cluster.pull * &moves)));
        let mut covariance = pulls.tr_mul(&pulls);
        for (index, cluster) in self.clusters.iter().enumerate() {
            covariance[(index, index)] = moves.dot(&(&cluster.seen * &moves));
        }
        finite(covariance.trace().powi(2) / covariance.norm_squared())
    }
}
