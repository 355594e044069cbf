//! A prediction's standard error and intervals, by the delta method from a fit's saved covariance.

use super::targets::Predicted;
use crate::family::Link;
use crate::inference::reference::critical_value;
use crate::numeric::finite;
use crate::numeric::jet::Jet;
use crate::numeric::linalg::length;
use crate::result::{Estimate, Fit, Prediction, SavedModel, Status};

pub(super) struct Intervals<'a> {
    fit: &'a Fit,
    critical: f64,
    /// The rows of a square root of the covariance, if one was saved; an aliased parameter has none.
    root: Vec<&'a [f64]>,
    /// Whether everything that predictions rest on has a saved error.
    has_errors: bool,
}

impl<'a> Intervals<'a> {
    pub fn new(fit: &'a Fit, level: f64) -> Self {
        let is_irregular = |own: &Estimate| own.std_error.is_none() && own.estimate.is_some() && !own.fixed;
        let mut has_errors =
            !fit.covariance.is_empty() && (fit.status == Status::Boundary || !fit.parameters.iter().any(is_irregular));
        let mut root = Vec::new();
        if let Some(SavedModel::Regression(saved)) = &fit.model {
            has_errors &= saved.absorbed.is_none();
            let mut rows = saved.covariance_root.iter();
            let row = |own: &Estimate| own.estimate.and_then(|_| rows.next()).map_or(&[][..], Vec::as_slice);
            root = if saved.covariance_root.is_empty() { root } else { fit.parameters.iter().map(row).collect() };
        }
        Self { fit, critical: critical_value(level, fit.t_df), root, has_errors }
    }

    /// Of a function with these derivatives in the parameters.
    fn std_error(&self, jacobian: &[(usize, f64)]) -> f64 {
        if let Some(width) = self.root.iter().map(|row| row.len()).max() {
            let moved =
                |k: usize| jacobian.iter().map(|&(i, slope)| slope * self.root[i].get(k).unwrap_or(&0.0)).sum::<f64>();
            return length((0..width).map(moved));
        }
        let with =
            |i: usize| jacobian.iter().map(|&(j, slope)| slope * self.fit.covariance(i, j).unwrap_or(0.0)).sum::<f64>();
        jacobian.iter().map(|&(i, slope)| slope * with(i)).sum::<f64>().max(0.0).sqrt()
    }

    /// `is_mean` adds the interval for a new value, where the fit is by least squares.
    pub fn around(&self, &Predicted { centre, ref jacobian, link, shift }: &Predicted, is_mean: bool) -> Prediction {
        let Some(estimate) = finite(link.mean(centre) + shift) else { return Prediction::default() };
        let (error, slope) = match jacobian {
            Some(_) if self.has_errors && centre.is_infinite() && link == Link::Logit => (0.0, 1.0),
            Some(jacobian) if self.has_errors && centre.is_finite() => {
                (self.std_error(jacobian), link.mean(Jet::<1>::variables(&[centre])[0]).gradient[0])
            }
            _ => (f64::NAN, f64::NAN),
        };
        // An end on the wrong side of the estimate has crossed a pole of the link.
        let end = |side: f64, error: f64| {
            finite(link.mean(centre + side * slope.signum() * self.critical * error) + shift)
                .filter(|end| side * (end - estimate) >= 0.0)
        };
        let sigma = self.fit.regression().and_then(|summary| summary.sigma).filter(|_| is_mean);
        let [lower, upper] = [-1.0, 1.0].map(|side| end(side, error));
        let [prediction_lower, prediction_upper] = [-1.0, 1.0].map(|side| end(side, error.hypot(sigma?)));
        let std_error = finite(error * slope.abs());
        Prediction { estimate: Some(estimate), std_error, lower, upper, prediction_lower, prediction_upper }
    }
}
