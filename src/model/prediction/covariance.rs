//! Standard errors and intervals, by the delta method from a fit's saved covariance.

use super::inputs::Inputs;
use super::targets::Predicted;
use crate::family::{Domain, Link};
use crate::inference::reference::{critical_value, two_sided_p};
use crate::inference::satterthwaite::Satterthwaite;
use crate::inference::wald::Denominator;
use crate::numeric::cholesky::correlation_root;
use crate::numeric::linalg::length;
use crate::numeric::{Matrix, finite};
use crate::report::result::{Estimate, Fit, Prediction, SavedModel, Status};

#[derive(Clone, Copy)]
pub(super) struct Margin {
    pub std_error: f64,
    /// Its own degrees of freedom, where they are not the fit's.
    pub df: Option<f64>,
    pub critical: f64,
}

pub(super) struct SavedCovariance<'a> {
    fit: &'a Fit,
    level: f64,
    /// The half-width of an interval, in standard errors, unless it has degrees of freedom of its own.
    pub critical: f64,
    /// The variances of further parameters, after the fit's own, which are independent of all others.
    pub further: Vec<f64>,
    /// For each sd and correlation of random effects that come after the parameters, its covariance with those and with each
    /// other.
    components: Vec<Vec<f64>>,
    /// Each parameter's degrees of freedom, with the critical value for those.
    criticals: Vec<(f64, f64)>,
    /// Whether each parameter has an estimate and yet no error.
    are_unknown: Vec<bool>,
    satterthwaite: Option<Satterthwaite>,
    /// The rows of a square root of the covariance, if one was saved; an aliased parameter has none.
    root: Vec<&'a [f64]>,
    /// Whether everything that predictions rest on has a saved error.
    pub has_errors: bool,
    /// Absorbed intercepts have no errors, so only what does not depend on them has one.
    pub has_absorbed: bool,
}

impl<'a> SavedCovariance<'a> {
    pub fn new(fit: &'a Fit, level: f64) -> Self {
        let is_irregular =
            |parameter: &Estimate| parameter.std_error.is_none() && parameter.estimate.is_some() && !parameter.fixed;
        let are_unknown =
            fit.parameters.iter().map(|parameter| fit.status != Status::Boundary && is_irregular(parameter)).collect();
        let has_errors = !fit.covariance.is_empty() || fit.parameters.is_empty();
        let mut root = Vec::new();
        let mut has_absorbed = false;
        if let Some(SavedModel::Regression(saved)) = &fit.model {
            has_absorbed = saved.absorbed.is_some();
            let mut rows = saved.covariance_root.iter();
            let row =
                |parameter: &Estimate| parameter.estimate.and_then(|_| rows.next()).map_or(&[][..], Vec::as_slice);
            root = if saved.covariance_root.is_empty() { root } else { fit.parameters.iter().map(row).collect() };
        }
        let square = |entries: &Vec<f64>| {
            let size = entries.len().isqrt();
            Matrix::from_row_slice(size, size, &entries[..size * size])
        };
        let satterthwaite = fit.mixed.as_ref().and_then(|mixed| {
            let changes = Vec::from_iter(mixed.covariance_changes.iter().map(square));
            let unadjusted = mixed.unadjusted_covariance.as_ref().map(square);
            let shape = changes.first()?.shape();
            changes
                .iter()
                .chain(&unadjusted)
                .all(|matrix| matrix.shape() == shape)
                .then_some(Satterthwaite { changes, unadjusted })
        });
        Self {
            fit,
            level,
            satterthwaite,
            critical: critical_value(level, fit.t_df),
            further: Vec::new(),
            components: Vec::new(),
            criticals: fit
                .parameters
                .iter()
                .filter_map(|parameter| Some((parameter.df?, critical_value(level, Some(parameter.df?)))))
                .collect(),
            are_unknown,
            root,
            has_errors,
            has_absorbed,
        }
    }

    /// Takes in so many of a mixed model's sds and correlations. A fit of schema 2 has only their errors.
    pub fn add_components(&mut self, count: usize) {
        let parameters = &self.fit.parameters;
        let saved = self.fit.mixed.iter().flat_map(|mixed| &mixed.variance_covariances);
        let mut saved = saved.filter(|row| row.len() >= count);
        for (index, component) in self.fit.variance_components.iter().take(count).enumerate() {
            let mut row = vec![0.0; parameters.len() + count];
            row[parameters.len() + index] = component.std_error.unwrap_or(0.0).powi(2);
            if let Some((with_parameters, among)) = saved.next().map(|row| row.split_at(row.len() - count)) {
                let estimated = (0..parameters.len()).filter(|&place| parameters[place].estimate.is_some());
                estimated.zip(with_parameters).for_each(|(place, &entry)| row[place] = entry);
                row[parameters.len()..].copy_from_slice(among);
            }
            self.components.push(row);
        }
    }

    /// Of a function with these derivatives: in the parameters, and then in any others.
    pub fn std_error(&self, jacobian: &[(usize, f64)]) -> f64 {
        let size = self.fit.parameters.len();
        let (of_parameters, others) = jacobian.split_at(jacobian.partition_point(|&(place, _)| place < size));
        if of_parameters.iter().any(|&(place, slope)| slope != 0.0 && self.are_unknown[place]) {
            return f64::NAN;
        }
        let error = self.error_in_parameters(of_parameters);
        let part = |&(place, slope): &(usize, f64)| {
            let Some(row) = self.components.get(place - size) else {
                return slope * slope * self.further.get(place - size).unwrap_or(&0.0);
            };
            let with = |&(other, by): &(usize, f64)| if other < size { 2.0 } else { 1.0 } * by * row.get(other).unwrap_or(&0.0);
            slope * jacobian.iter().map(with).sum::<f64>()
        };
        if others.is_empty() { error } else { (error * error + others.iter().map(part).sum::<f64>()).max(0.0).sqrt() }
    }

    fn error_in_parameters(&self, jacobian: &[(usize, f64)]) -> f64 {
        if let Some(width) = self.root.iter().map(|row| row.len()).max() {
            let moved =
                |k: usize| jacobian.iter().map(|&(i, slope)| slope * self.root[i].get(k).unwrap_or(&0.0)).sum::<f64>();
            return length((0..width).map(moved));
        }
        let with =
            |i: usize| jacobian.iter().map(|&(j, slope)| slope * self.fit.covariance(i, j).unwrap_or(0.0)).sum::<f64>();
        jacobian.iter().map(|&(i, slope)| slope * with(i)).sum::<f64>().max(0.0).sqrt()
    }

    pub fn is_unknown(&self, parameter: usize) -> bool {
        self.are_unknown[parameter]
    }

    /// R with R Rᵀ the covariance of all the parameters.
    pub fn whole_root(&self) -> Matrix {
        let size = self.fit.parameters.len();
        if let Some(width) = self.root.iter().map(|row| row.len()).max() {
            return Matrix::from_fn(size, width, |i, k| self.root[i].get(k).copied().unwrap_or(0.0));
        }
        correlation_root(&Matrix::from_fn(size, size, |i, j| self.fit.covariance(i, j).unwrap_or(0.0)))
    }

    /// The degrees of freedom of a test of functions with these rows of `gradients`, whose covariance has this `root`.
    pub fn denominator(&self, gradients: &Matrix, root: &Matrix) -> Denominator {
        let Some(known) = &self.satterthwaite else {
            return self.fit.denominator((0..gradients.ncols()).filter(|&place| gradients.column(place).amax() > 0.0));
        };
        let estimated = (0..self.fit.parameters.len()).filter(|&place| self.fit.parameters[place].estimate.is_some());
        let places: Vec<usize> = estimated.take(known.changes[0].nrows()).collect();
        let by_satterthwaite = || known.denominator(&gradients.select_columns(&places), root);
        (places.len() == known.changes[0].nrows()).then(by_satterthwaite).flatten().unwrap_or_default()
    }

    /// The standard error of a function with these derivatives.
    pub fn error(&self, jacobian: &[(usize, f64)]) -> Margin {
        let std_error = self.std_error(jacobian);
        let gradient = || {
            let mut gradient = Matrix::zeros(1, self.fit.parameters.len());
            let size = gradient.len();
            jacobian.iter().filter(|&&(place, _)| place < size).for_each(|&(place, slope)| gradient[place] += slope);
            gradient
        };
        let df = match self.satterthwaite {
            Some(_) => self.denominator(&gradient(), &Matrix::repeat(1, 1, std_error)).df,
            None => {
                let moved = jacobian.iter().filter(|(_, slope)| *slope != 0.0).map(|&(place, _)| place);
                self.fit.denominator(moved).df.filter(|&df| Some(df) != self.fit.t_df)
            }
        };
        Margin { std_error, df, critical: df.map_or(self.critical, |df| self.critical_at(df)) }
    }

    /// Where the degrees of freedom are a parameter's own, most rows share them, and each quantile of t is worked out once.
    fn critical_at(&self, df: f64) -> f64 {
        let known = self.criticals.iter().find(|(known, _)| *known == df);
        known.map_or_else(|| critical_value(self.level, Some(df)), |&(_, critical)| critical)
    }

    /// An estimate with its symmetric interval, and its test against 0.
    pub fn tested(&self, name: String, value: f64, spread: Option<Margin>) -> Estimate {
        let std_error = spread.and_then(|known| finite(known.std_error));
        let df = spread.and_then(|known| known.df);
        let [lower, upper] = [-1.0, 1.0].map(|side| finite(value + side * spread?.critical * std_error?));
        let statistic = std_error.and_then(|error| finite(value / error));
        let p_value = statistic.and_then(|statistic| two_sided_p(statistic, df.or(self.fit.t_df)));
        let statistic = Some(statistic);
        let p_value = Some(p_value);
        Estimate { estimate: finite(value), std_error, lower, upper, df, statistic, p_value, ..Estimate::named(name) }
    }

    /// An estimate whose interval is symmetric on the scale on which `domain` has no ends.
    pub fn within(&self, domain: Domain, name: String, value: f64, spread: Option<Margin>) -> Estimate {
        let mut estimate = Estimate { statistic: None, p_value: None, ..self.tested(name, value, spread) };
        if let Some(Margin { std_error, critical, .. }) = spread
            && domain.contains(value)
        {
            let reach = critical * std_error / domain.derivatives(value).0;
            [estimate.lower, estimate.upper] =
                [-reach, reach].map(|reach| finite(domain.constrain(domain.unconstrain(value) + reach)));
        }
        estimate
    }

    /// What gives the margin of a function of each row's `inputs`, from the row and the function's gradient in those.
    pub fn margins(&self, inputs: &Inputs) -> impl FnMut(usize, &[f64]) -> Margin {
        let is_plain = self.root.is_empty()
            && self.satterthwaite.is_none()
            && self.criticals.is_empty()
            && self.components.is_empty()
            && self.further.is_empty()
            && !self.are_unknown.contains(&true);
        let entry = |i: usize, j: usize| self.fit.covariance(i, j).unwrap_or(0.0);
        let errors = is_plain.then(|| inputs.errors_of_only_input(entry)).flatten();
        let mut jacobian = Vec::new();
        move |row, gradient| match (&errors, gradient) {
            (Some(errors), [slope, ..]) => {
                Margin { std_error: slope.abs() * errors[row], df: None, critical: self.critical }
            }
            _ => {
                inputs.jacobian(row, gradient, &mut jacobian);
                self.error(&jacobian)
            }
        }
    }

    /// `margin` takes the gradient of the centre. `is_mean` adds the interval for a new value, where the fit is by least squares.
    pub fn around(&self, predicted: &Predicted, margin: impl FnOnce(&[f64]) -> Margin, is_mean: bool) -> Prediction {
        let &Predicted { centre, ref gradient, link, shift } = predicted;
        let Some(estimate) = finite(link.mean(centre) + shift) else { return Prediction::default() };
        let exact = |std_error: f64| Margin { std_error, df: None, critical: self.critical };
        let (Margin { std_error: error, critical, .. }, slope) =
            match gradient.is_some() && self.has_errors && !self.has_absorbed {
                true if centre.is_infinite() && link == Link::Logit => (exact(0.0), 1.0),
                true if centre.is_finite() => (margin(gradient.as_deref().unwrap_or_default()), predicted.link_slope()),
                _ => (exact(f64::NAN), f64::NAN),
            };
        // An end on the wrong side of the estimate has crossed a pole of the link.
        let end = |side: f64, error: f64| {
            finite(link.mean(centre + side * slope.signum() * critical * error) + shift)
                .filter(|end| side * (end - estimate) >= 0.0)
        };
        let sigma = if is_mean && self.fit.mixed.is_none() {
            self.fit.regression().and_then(|summary| summary.sigma)
        } else {
            None
        };
        let [lower, upper] = [-1.0, 1.0].map(|side| end(side, error));
        // The ratio has no units, so its square is in range where those of the two are not.
        let of_new_value =
            sigma.map(|sigma| if sigma > 0.0 { sigma * ((error / sigma).powi(2) + 1.0).sqrt() } else { error });
        let [prediction_lower, prediction_upper] = [-1.0, 1.0].map(|side| end(side, of_new_value?));
        let std_error = finite(error * slope.abs());
        Prediction { estimate: Some(estimate), std_error, lower, upper, prediction_lower, prediction_upper }
    }
}
