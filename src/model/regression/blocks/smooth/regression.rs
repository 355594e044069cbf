//! A regression's smooth terms, and the choice of their smoothness in turns with any theta.

use std::sync::Arc;

use super::{Dispersion, Penalisable, SmoothBlock, Smoothing};
use crate::estimation::objective::LinearMap;
use crate::estimation::objective::ridge::Ridge;
use crate::estimation::search::Constraints;
use crate::family::likelihood::pair;
use crate::message::Result;
use crate::model::regression::blocks::smooth;
use crate::model::regression::loss::glm::Variance;
use crate::model::regression::loss::theta::{self, Theta};
use crate::model::regression::loss::{Expansion, Loss};
use crate::model::regression::objective::RegressionModel;
use crate::numeric::{Evaluation, Order, Vector};
use crate::options::Options;

/// Theta hardly moves with the smoothness, so a few turns settle it to this share.
const MAX_TURNS: usize = 30;
const SETTLED_SHARE: f64 = 1e-6;

impl Penalisable for RegressionModel {
    fn penalised(&self, weights: &[f64]) -> Self {
        let mut other = self.clone();
        other.ridge = Some(Arc::new(Ridge::new(weights, &self.variables.map, self.total())));
        other
    }

    fn linear_map(&self) -> &LinearMap {
        &self.variables.map
    }

    fn unpenalised(&self, point: &Vector, order: Order) -> Evaluation {
        self.variables.mean_of(self.source.sum(&self.rows, &self.variables.coefficients(point), order), 1.0)
    }

    fn dispersion(&self, _: &[f64]) -> Dispersion {
        let Some(glm) = self.rows.conditional().glm().filter(|glm| glm.has_dispersion) else {
            return Dispersion::Known(1.0);
        };
        let gamma_precision = (glm.variance == Variance::Gamma).then(|| self.totals().weight / self.total());
        Dispersion::Estimated { spare: self.total() - self.properties.absorbed as f64, gamma_precision }
    }

    fn has_steady_information(&self) -> bool {
        self.rows.conditional().glm().is_some_and(|glm| glm.is_linear())
    }
}

impl RegressionModel {
    pub fn smooth_terms(&self) -> Vec<SmoothBlock> {
        let roles = self.rows.conditional().roles();
        let spans = self.rows.predictors.spans();
        let mut terms = Vec::new();
        for (k, (input, role)) in self.rows.inputs.iter().zip(&roles).enumerate() {
            let kept = &input.columns.kept[self.rows.skipped(k)..];
            let place_of = |column: usize| {
                let column = column - self.rows.skipped(k);
                kept[column].then(|| spans[k].start + kept[..column].iter().filter(|&&kept| kept).count())
            };
            let name = |name: &str| format!("{}{name}{}", role.prefix, role.suffix);
            terms.extend(input.columns.coding.iter().flat_map(|coding| SmoothBlock::all_in(coding, k, name, place_of)));
        }
        terms
    }

    /// For each input, the first two derivatives of the loss of every row that it holds.
    pub fn row_slopes(&self, at: &[f64]) -> Vec<Vec<[f64; 2]>> {
        let Expansion { first, second, .. } =
            self.rows.responses.expand(0..self.rows.len(), &self.input_columns(at), Order::Hessian);
        let of_input =
            |(k, first): (usize, &Vec<f64>)| first.iter().zip(&second[pair(k, k)]).map(|(&a, &b)| [a, b]).collect();
        first.iter().enumerate().map(of_input).collect()
    }
}

/// Gives `model` the penalty of its smooths, and its theta. There is no smoothing if no optimum was found.
pub(crate) fn settle(
    model: &mut RegressionModel,
    has_power: bool,
    options: &Options,
) -> Result<(Theta, Option<Smoothing>)> {
    let theta_of = |model: &RegressionModel| model.rows.conditional().glm().map_or(f64::NAN, |glm| glm.theta);
    theta::hold_if_fixed(model, options)?;
    let constraints = Constraints::new(model, options)?.without_start();
    let own_starts = model.starts.clone();
    let mut found = (Theta::Absent, None);
    for _ in 0..MAX_TURNS {
        let before = theta_of(model);
        let selected = smooth::select(&*model, model.smooth_terms(), &constraints, &options.observer);
        *model = selected.0;
        let Some((at, smoothing)) = selected.1 else { return Ok((Theta::Absent, None)) };
        (model.starts, model.properties.shrunk) = (vec![at], smoothing.shrunk);
        found = (theta::settle(model, has_power, options)?, Some(smoothing));
        if matches!(found.0, Theta::Absent | Theta::Failed(..))
            || (theta_of(model) / before - 1.0).abs() < SETTLED_SHARE
        {
            break;
        }
    }
    if let Some((smoothing, table)) = found.1.as_mut().zip(model.rows.table.as_ref()) {
        smoothing.check_bases(table, Some(&model.row_slopes(&model.starts[0])));
    }
    // From the optimum itself, a trace or a comparison of methods would have nothing to show.
    if (options.settings.trace || options.is_comparison) && model.properties.is_convex {
        model.starts = own_starts;
    }
    Ok(found)
}
