//! Standard errors from the scores' own scatter, which hold when the model's variance does not.

use std::sync::Arc;

use super::few_clusters::{Influences, MAX_UNSEEN_SHARE};
use super::nesting::Nesting;
use super::{Quantity, Uncertainty};
use crate::estimation::objective::{Model, RowModel};
use crate::family::likelihood::{Clusters, Meat, Scatter, Whitener};
use crate::message::Result;
use crate::numeric::cholesky::semidefinite_root;
use crate::numeric::linalg::Spectrum;
use crate::numeric::skyline::Skyline;
use crate::numeric::{Matrix, Order, Vector};
use crate::options::Sandwich;

/// A sandwich error below this share of the model's own is rounding: the model is saturated there.
const MIN_ERROR_SHARE: f64 = 1e-6;

/// An eigenvalue of a two-way covariance below minus this share of the largest is no rounding error.
const NEGATIVE_SHARE: f64 = 1e-9;

/// CR2 takes the eigenvalues of a matrix of this size for each cluster, which is about a second's work.
const MAX_CORRECTED_PARAMETERS: usize = 250;

pub(crate) struct SandwichRequest<'a> {
    /// `None` leaves the kind to the number of clusters.
    pub kind: Option<Sandwich>,
    pub cluster: &'a [String],
    /// Whether many clusters or rows go without a factor for a small sample, as in R's coxph.
    pub is_plain: bool,
    pub has_sampling_weights: bool,
}

/// What a sandwich showed on the way.
#[derive(Default)]
pub(crate) struct Sandwiched {
    /// In each column of clusters.
    pub clusters: Vec<usize>,
    /// Whether the errors are by CR2.
    pub is_corrected: bool,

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

/// A model's scores at its estimates, with the counts behind each factor for a small sample.
struct Scores<'a> {
    rows: &'a dyn RowModel,
    at: &'a [f64],
    whitener: &'a Whitener,
    request: &'a SandwichRequest<'a>,
    nesting: Nesting,
    /// The observations, and the degrees of freedom that the fit takes from them. Neither has the levels of one row.
    total: f64,
    used: f64,
    /// The part of `used` that is of absorbed levels which cross the clusters.
    crossing_levels: f64,
}

impl<'a> Scores<'a> {
    fn new(
        model: &dyn Model,
        rows: &'a dyn RowModel,
        at: &'a [f64],
        whitener: &'a Whitener,
        request: &'a SandwichRequest<'a>,
    ) -> Result<Self> {
        let nesting = match rows.table().zip(rows.absorbed_codes()) {
            Some((table, factors)) => {
                let clusters = request.cluster.chunks(1).map(|column| Clusters::of(table, column));
                Nesting::new(factors, &clusters.collect::<Result<Vec<_>>>()?)
            }
            None => Nesting::default(),
        };
        let properties = model.properties();
        let single_total: f64 =
            nesting.single_rows().map(|row| rows.counts().1.map_or(1.0, |counts| counts[row])).sum();
        let crossing_levels =
            properties.absorbed.saturating_sub(nesting.single_rows().count() + nesting.nested_levels) as f64;
        // Nested levels stand in for one intercept.
        let levels = crossing_levels + f64::from(nesting.nested_levels > 0);
        let used = properties.df(whitener.columns.len()) - properties.absorbed as f64 + levels;
        let total = model.total().unwrap_or(1.0) - single_total;
        Ok(Self { rows, at, whitener, request, nesting, total, used, crossing_levels })
    }

    fn scatter(&self, cluster: &[String]) -> Scatter {
        let power = match self.request.kind {
            Some(Sandwich::Hc2) => 1,
            Some(Sandwich::Hc3) => 2,
            _ => 0,
        };
        Scatter {
            whitener: self.whitener.clone(),
            power,
            has_sampling_weights: self.request.has_sampling_weights,
            cluster: cluster.into(),
            first_cluster: 0,
            detailed: Vec::new(),
        }
    }

    /// The scatter within the combinations of some columns, with its factor for a small sample.
    fn meat(&self, cluster: &[String]) -> Result<Meat> {
        let (mut meat, mut next) = (Meat::empty(self.whitener.columns.len()), Some(0));
        while let Some(first_cluster) = next {
            meat = meat.plus(self.rows.meat(self.at, Scatter { first_cluster, ..self.scatter(cluster) })?);
            next = meat.close();
        }
        if let Some(table) = self.rows.table().filter(|_| !cluster.is_empty() && self.nesting.single_rows().count() > 0)
        {
            meat.clusters = self.nesting.count_of(&Clusters::of(table, cluster)?);
        }
        cluster.iter().try_for_each(|name| Clusters::check_count(meat.clusters, name))?;
        let (clusters, total) = (meat.clusters as f64, self.total);
        meat.products *= match (cluster, self.request.kind) {
            _ if self.request.is_plain => 1.0,
            ([], Some(Sandwich::Hc1)) => total / (total - self.used),
            ([], None) => total / (total - 1.0),
            ([], _) => 1.0,
            (_, Some(Sandwich::Hc0)) => clusters / (clusters - 1.0),
            _ => clusters / (clusters - 1.0) * ((total - 1.0) / (total - self.used)),
        };
        meat.products.fill_lower_triangle_with_upper_triangle();
        Ok(meat)
    }

    /// Those of all the clusters if they are few, and otherwise of any that may decide an estimate alone.
    fn influences(&self, cluster: &[String], meat: &Meat) -> Result<Option<Influences>> {
        let (size, detailed) = (self.whitener.columns.len(), meat.influential_clusters());
        if detailed.is_empty() || size > MAX_CORRECTED_PARAMETERS {
            return Ok(None);
        }
        let details = self.rows.meat(self.at, Scatter { detailed, ..self.scatter(cluster) })?;
        // Rows without an information of their own have the outer products of their scores in its place.
        let mut total = match details.lacks_information {
            true => self.rows.meat(self.at, self.scatter(&[]))?.products,
            false => Matrix::identity(size, size),
        };
        total.fill_lower_triangle_with_upper_triangle();
        let absorbed_leverage = self.crossing_levels / (self.total - self.nesting.nested_levels as f64);
        Ok(Influences::new(details.details.into_values().collect(), &total, absorbed_leverage))
    }
}

/// What gives each estimate its degrees of freedom under CR2.
pub(super) struct FewClusters {
    influences: Influences,
    /// The root of the model's own covariance, and the column of it for each whitened variable.
    model_root: Skyline,
    columns: Vec<usize>,
    most_df: f64,
}

impl Uncertainty<'_> {
    /// Satterthwaite's degrees of freedom, where the errors are by CR2.
    pub fn clustered_df(&self, quantity: &Quantity) -> Option<f64> {
        let FewClusters { influences, model_root, columns, most_df } = self.few_clusters.as_deref()?;
        let gradient = quantity.evaluate(&self.solution.at, Order::Gradient).gradient;
        Some(influences.df(&model_root.tr_mul(gradient.as_slice()).select_rows(columns))?.clamp(1.0, *most_df))
    }

    /// The way from a row's gradient to variables whose summed information is the identity.
    pub fn whitener(&self) -> Whitener {
        Whitener::new(&self.root, (self.precision / self.working.model.total().unwrap_or(1.0)).sqrt())
    }

    /// Replaces the covariance by a sandwich. A row of leverage 1 is an error for HC2 and HC3. With two columns of
    /// clusters, the meat is the sum of each one's less that of their combinations (Cameron, Gelbach and Miller, 2011).
    pub fn sandwiched(&mut self, request: &SandwichRequest) -> Result<Sandwiched> {
        let (model, size) = (self.working.model, self.root.ncols());
        let Some(rows) = model.rows().filter(|_| size > 0 && self.precision.is_finite()) else {
            return Ok(Sandwiched::default());
        };
        let (whitener, total) = (self.whitener(), model.total().unwrap_or(1.0));
        let scores = Scores::new(model, rows, &self.solution.at, &whitener, request)?;
        let meat = scores.meat(request.cluster)?;
        let mut found = Sandwiched::default();
        let moves = |index: usize| self.root.row(index).select_rows(&whitener.columns);
        let mut products = meat.products.clone();
        let mut influences = Vec::new();
        if let [_, _] = request.cluster {
            products.neg_mut();
            for column in request.cluster.chunks(1) {
                let meat = scores.meat(column)?;
                influences.extend(scores.influences(column, &meat)?);
                products += meat.products;
                found.clusters.push(meat.clusters);
            }
            let mended = without_negative_part(&products);
            found.was_indefinite = mended.is_some();
            products = mended.unwrap_or(products);
        } else if !request.cluster.is_empty() {
            influences.extend(scores.influences(request.cluster, &meat)?);
            found.clusters.push(meat.clusters);
            found.is_corrected = request.kind.is_none() && meat.has_few_clusters() && !influences.is_empty();
        }
        for (index, has_error) in self.has_error.iter_mut().enumerate() {
            let is_shown = |unseen: &Matrix| {
                let moves = moves(index);
                moves.dot(&(unseen * &moves)) <= MAX_UNSEEN_SHARE * moves.norm_squared()
            };
            *has_error &= meat.unseen.as_ref().is_none_or(is_shown)
                && influences.iter().all(|influences| influences.show(&moves(index)));
        }
        if let Some(influences) = influences.pop().filter(|_| found.is_corrected) {
            products = influences.meat();
            let (model_root, columns) = (self.root.clone(), whitener.columns.clone());
            let most_df = meat.clusters as f64 - 1.0;
            self.few_clusters = Some(Arc::new(FewClusters { influences, model_root, columns, most_df }));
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
