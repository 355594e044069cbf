//! Standard errors from the scores' own scatter, which hold when the model's variance does not.

use super::Uncertainty;
use crate::engine::{Clusters, Meat, Scatter, Whitener};
use crate::error::Result;
use crate::model::RowModel;
use crate::numeric::cholesky::semidefinite_root;
use crate::numeric::linalg::Spectrum;
use crate::numeric::skyline::Skyline;
use crate::numeric::{Matrix, Vector};
use crate::options::Sandwich;

/// A sandwich error below this share of the model's own is rounding: the model is saturated there.
const MIN_ERROR_SHARE: f64 = 1e-6;

/// An eigenvalue of a two-way covariance below minus this share of the largest is no rounding error.
const NEGATIVE_SHARE: f64 = 1e-9;

/// What a sandwich showed on the way.
#[derive(Default)]
pub(crate) struct Sandwiched {
    /// In each column of clusters.
    pub clusters: Vec<usize>,
    pub has_saturated_row: bool,
    /// Whether two-way clusters gave some combination of the parameters a negative variance, which was taken for 0.
    pub was_indefinite: bool,
}

/// The nearest matrix without a negative eigenvalue, if it has any. In whitened variables that depends on no units.
fn without_negative_part(matrix: &Matrix) -> Option<Matrix> {
    let spectrum = Spectrum::plain(matrix);
    let values = Vector::from_iterator(spectrum.values.len(), spectrum.values.iter().map(|value| value.max(0.0)));
    (*spectrum.values.first()? < -NEGATIVE_SHARE * spectrum.largest())
        .then(|| &spectrum.directions * Matrix::from_diagonal(&values) * spectrum.directions.transpose())
}

impl Uncertainty<'_> {
    /// The way from a row's gradient to variables whose summed information is the identity.
    pub fn whitener(&self) -> Whitener {
        Whitener::new(&self.root, (self.precision / self.working.model.total().unwrap_or(1.0)).sqrt())
    }

    /// The scatter of the scores within the combinations of some columns, with its factor for a small sample.
    fn meat(
        &self,
        rows: &dyn RowModel,
        whitener: &Whitener,
        kind: Option<Sandwich>,
        cluster: &[String],
        is_plain: bool,
        has_sampling_weights: bool,
    ) -> Result<Meat> {
        let (model, size) = (self.working.model, self.root.ncols());
        let power = match kind {
            Some(Sandwich::Hc2) => 1,
            Some(Sandwich::Hc3) => 2,
            _ => 0,
        };
        let (mut meat, mut next) = (Meat::empty(size), Some(0));
        while let Some(first_cluster) = next {
            let scatter = Scatter {
                whitener: whitener.clone(),
                power,
                has_sampling_weights,
                cluster: cluster.into(),
                first_cluster,
            };
            meat = meat.plus(rows.meat(&self.solution.at, scatter)?);
            next = meat.close();
        }
        cluster.iter().try_for_each(|name| Clusters::check_count(meat.clusters, name))?;
        let (clusters, total) = (meat.clusters as f64, model.total().unwrap_or(1.0));
        let spare_rows = total - model.properties().df(size);
        meat.products *= match (cluster, kind) {
            _ if is_plain => 1.0,
            ([], Some(Sandwich::Hc1)) => total / spare_rows,
            ([], None) => total / (total - 1.0),
            ([], _) => 1.0,
            (_, Some(Sandwich::Hc0)) => clusters / (clusters - 1.0),
            _ => clusters / (clusters - 1.0) * ((total - 1.0) / spare_rows),
        };
        meat.products.fill_lower_triangle_with_upper_triangle();
        Ok(meat)
    }

    /// Replaces the covariance by a sandwich. A row of leverage 1 is an error for HC2 and HC3. With two columns of
    /// clusters, the meat is the sum of each one's less that of their combinations (Cameron, Gelbach and Miller, 2011).
    /// One that `is_plain` has no factor for a small sample.
    pub fn sandwiched(
        &mut self,
        kind: Option<Sandwich>,
        cluster: &[String],
        is_plain: bool,
        has_sampling_weights: bool,
    ) -> Result<Sandwiched> {
        let (model, size) = (self.working.model, self.root.ncols());
        let Some(rows) = model.rows().filter(|_| size > 0 && self.precision.is_finite()) else {
            return Ok(Sandwiched::default());
        };
        let (whitener, total) = (self.whitener(), model.total().unwrap_or(1.0));
        let Meat { mut products, clusters, has_saturated_row, .. } =
            self.meat(rows, &whitener, kind, cluster, is_plain, has_sampling_weights)?;
        let mut found =
            Sandwiched { clusters: vec![clusters; cluster.len()], has_saturated_row, was_indefinite: false };
        if cluster.len() == 2 {
            products.neg_mut();
            for (column, count) in cluster.chunks(1).zip(&mut found.clusters) {
                let own = self.meat(rows, &whitener, kind, column, is_plain, has_sampling_weights)?;
                products += own.products;
                *count = own.clusters;
            }
            let mended = without_negative_part(&products);
            found.was_indefinite = mended.is_some();
            products = mended.unwrap_or(products);
        }
        if let Some(ridge) = rows.ridge() {
            // A penalty's bias is a variance too, as it is in the model's own covariance.
            let penalty = self.root.congruent(&Matrix::from_diagonal(&Vector::from_column_slice(&ridge.weights)));
            products += penalty.select_rows(&whitener.columns).select_columns(&whitener.columns);
        }
        let (own, mut change) = (semidefinite_root(&products), Matrix::zeros(size, size));
        for (mut column, own) in change.column_iter_mut().zip(own.column_iter()) {
            for (&place, entry) in whitener.columns.iter().zip(&own) {
                column[place] = entry * (self.precision / total).sqrt();
            }
        }
        let change = Skyline::from(&change);
        let root = &self.root * &change;
        for (index, has_error) in self.has_error.iter_mut().enumerate() {
            *has_error &= root.row_length(index) > MIN_ERROR_SHARE * self.root.row_length(index);
        }
        self.root = root;
        self.working_root = &self.working_root * &change;
        Ok(found)
    }
}
