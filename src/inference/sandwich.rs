//! Standard errors from the scores' own scatter, which hold when the model's variance does not.

use super::Uncertainty;
use crate::engine::{Clusters, Meat, Scatter, Whitener};
use crate::error::Result;
use crate::numeric::Matrix;
use crate::numeric::cholesky::semidefinite_root;
use crate::numeric::skyline::Skyline;
use crate::options::Sandwich;

/// A sandwich error below this share of the model's own is rounding: the model is saturated there.
const MIN_ERROR_SHARE: f64 = 1e-6;

impl Uncertainty<'_> {
    /// The way from a row's gradient to variables whose summed information is the identity.
    pub fn whitener(&self) -> Whitener {
        Whitener::new(&self.root, (self.precision / self.working.model.total().unwrap_or(1.0)).sqrt())
    }

    /// Replaces the covariance by a sandwich, and gives its meat. A row of leverage 1 is an error for HC2 and HC3.
    pub fn sandwiched(&mut self, kind: Option<Sandwich>, cluster: Option<&str>) -> Result<Meat> {
        let (model, size) = (self.working.model, self.root.ncols());
        let (mut meat, total) = (Meat::empty(size), model.total().unwrap_or(1.0));
        let Some(rows) = model.rows().filter(|_| size > 0 && self.precision.is_finite()) else { return Ok(meat) };
        let power = match kind {
            Some(Sandwich::Hc2) => 1,
            Some(Sandwich::Hc3) => 2,
            _ => 0,
        };
        let (whitener, mut next) = (self.whitener(), Some(0));
        while let Some(first_cluster) = next {
            let scatter =
                Scatter { whitener: whitener.clone(), power, cluster: cluster.map(String::from), first_cluster };
            meat = meat.plus(rows.meat(&self.solution.at, scatter)?);
            next = meat.close();
        }
        cluster.iter().try_for_each(|name| Clusters::check_count(meat.clusters, name))?;
        let (clusters, spare_rows) = (meat.clusters as f64, total - (size + model.properties().absorbed) as f64);
        let factor = match (cluster, kind) {
            (Some(_), Some(Sandwich::Hc0)) => clusters / (clusters - 1.0),
            (Some(_), _) => clusters / (clusters - 1.0) * ((total - 1.0) / spare_rows),
            (None, Some(Sandwich::Hc1)) => total / spare_rows,
            (None, _) => 1.0,
        };
        meat.products *= factor;
        meat.products.fill_lower_triangle_with_upper_triangle();
        let (own, mut change) = (semidefinite_root(&meat.products), Matrix::zeros(size, size));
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
        Ok(meat)
    }
}
