//! What a model with random effects adds to its fit.

use rand::Rng;
use rand_distr::StandardNormal;

use super::groups::{HeldGroups, Joint};
use super::layout::Chunk;
use super::model::Integration;
use super::solve::RandomFit;
use super::variances::IncludedEffects;
use crate::estimation::objective::Model;
use crate::estimation::search::{self, Constraints};
use crate::family::Domain;
use crate::formula::Grouping;
use crate::inference::job::{Finished, Simulator, log_likelihood, set_likelihood};
use crate::inference::reference::critical_value;
use crate::inference::satterthwaite::Satterthwaite;
use crate::inference::{List, Quantity, Residuals, Uncertainty, diagnostics};
use crate::message::{Error, Result, printable, refuse_if};
use crate::numeric::random::Generator;
use crate::numeric::{Matrix, Order, finite};
use crate::options::Interval;
use crate::report::plot::Figure;
use crate::report::result::{Estimate, Fit, RegressionSummary, SavedMixed, SavedRandomTerm, Status};

/// With more coefficients, what Satterthwaite's method needs is too large to save with a fit.
const MAX_SAVED_COEFFICIENTS: usize = 200;

impl RandomFit {
    pub fn how(&self) -> String {
        match self.model.integration {
            Integration::Exact { is_restricted: true } => "REML".into(),
            Integration::Exact { .. } => "maximum likelihood".into(),
            Integration::Laplace => "Laplace's approximation".into(),
            Integration::Quadrature(points) => format!("quadrature with {points} points"),
        }
    }

    pub fn has_effects(&self) -> bool {
        !self.model.effects.entries.is_empty()
    }

    /// That of the random term with the most levels.
    pub fn finest_grouping(&self) -> Option<&Grouping> {
        self.model.effects.random_terms().next().map(|placed| &placed.term.grouping)
    }

    /// Gives the coefficients Kenward and Roger's covariance, if that was asked for.
    pub fn adjust(&self, constraints: &Constraints, uncertainty: &mut Uncertainty) -> Result<()> {
        if !self.is_kenward_roger {
            return Ok(());
        }
        refuse_if(constraints.restricts(), "Kenward and Roger's method needs an optimum without ⟦fix⟧ or ⟦bounds⟧")?;
        let failure = || {
            Error::data("Kenward and Roger's covariance cannot be worked out at this optimum")
                .advising("leave out ⟦df⟧")
        };
        self.model.adjust_by_kenward_roger(uncertainty).ok_or_else(failure)
    }

    fn satterthwaite(&self, finished: &Finished) -> Option<Satterthwaite> {
        let uncertainty = if finished.constraints.restricts() { return None } else { finished.uncertainty? };
        if uncertainty.satterthwaite.is_some() {
            return uncertainty.satterthwaite.clone();
        }
        let size = self.model.fixed.checked_sub(1)?;
        let slopes = self.model.covariance_slopes(&finished.solution.at)?;
        let root = uncertainty.root.dense();
        let moves = (0..root.ncols())
            .map(|k| root.column(k).rows_range(size..).into_owned())
            .filter(|moves| moves.amax() > 0.0);
        let changes = moves.map(|moves| {
            slopes.iter().zip(&moves).fold(Matrix::zeros(size, size), |sum, (slope, &by)| sum + slope * by)
        });
        Some(Satterthwaite { changes: changes.collect(), unadjusted: None })
    }

    /// Gives t's degrees of freedom to the coefficients, and to what is derived from them: Satterthwaite's in a linear model, and
    /// otherwise the least of those between or within the groups.
    fn use_t(&self, satterthwaite: Option<&Satterthwaite>, finished: &Finished, fit: &mut Fit) {
        let Finished { options, uncertainty: Some(uncertainty), .. } = finished else { return };
        let model = &self.model;
        let at = &uncertainty.solution.at;
        let is_linear = model.exact.is_some();
        let between = (!is_linear).then(|| model.between());
        let size = model.fixed - usize::from(is_linear);
        let apply = |quantity: Quantity, estimate: &mut Estimate| {
            let gradient = quantity.evaluate(at, Order::Gradient).gradient;
            let (slopes, of_variances) = gradient.as_slice().split_at(size);
            let df = |error: f64| match (satterthwaite, &between) {
                _ if of_variances.iter().any(|&slope| slope != 0.0) => None,
                (Some(known), _) => {
                    known.denominator(&Matrix::from_row_slice(1, size, slopes), &Matrix::repeat(1, 1, error))?.df
                }
                (None, Some(between)) => {
                    let moved = between.parameter_df.iter().zip(slopes).filter(|(_, slope)| **slope != 0.0);
                    moved.map(|(&df, _)| df).reduce(f64::min)
                }
                _ => None,
            };
            estimate.df = estimate.std_error.and_then(df);
            if options.interval.unwrap_or_default() == Interval::Wald && estimate.df.is_some() {
                uncertainty.wald(&quantity, critical_value(options.level.0, estimate.df), estimate);
            }
        };
        (0..size)
            .zip(&mut fit.parameters)
            .for_each(|(index, estimate)| apply(Quantity::of_parameter(model, index), estimate));
        for ((name, source), estimate) in options.derived.iter().rev().zip(fit.derived.iter_mut().rev()) {
            let names = model.parameters().iter().map(|parameter| parameter.name.as_str());
            Quantity::of_formula(name, source, names, "").into_iter().for_each(|quantity| apply(quantity, estimate));
        }
    }

    /// Takes each correlation back from (1 + r)/2, and gives what is on its boundary no Wald interval.
    fn finish_variances(fit: &mut Fit, are_correlations: impl Iterator<Item = bool>) {
        /// A correlation this near to 1 is 1 but for rounding.
        const EDGE: f64 = 1e-12;
        for (component, is_correlation) in fit.variance_components.iter_mut().zip(are_correlations) {
            let is_on_edge = component
                .estimate
                .is_none_or(|value| value == 0.0 || (is_correlation && !(EDGE..1.0 - EDGE).contains(&value)))
                || component.std_error == Some(0.0);
            component.std_error = if is_on_edge {
                None
            } else {
                component.std_error.map(|error| error * (1.0 + f64::from(is_correlation)))
            };
            // A profile is on the logit scale, on which a correlation of 1 is infinitely far from every other.
            let has_no_ends = fit.interval == Interval::Wald || (is_correlation && fit.interval == Interval::Profile);
            if is_on_edge && (has_no_ends || component.upper == component.lower) {
                (component.lower, component.upper) = (None, None);
            }
            for value in [&mut component.estimate, &mut component.lower, &mut component.upper].into_iter().flatten() {
                *value = if is_correlation { (2.0 * *value - 1.0).clamp(-1.0, 1.0) } else { value.max(0.0) };
            }
        }
        fit.derived.extend(fit.variance_components.pop_if(|last| last.name == "icc"));
    }

    fn has_uneven_errors(&self) -> bool {
        self.model.held.errors.as_ref().is_some_and(|errors| errors.is_uneven)
    }

    /// Leaves among the parameters only the user's own. A trace keeps them all, since its points have them.
    fn hide_factor(&self, fit: &mut Fit, keeps_all: bool) {
        let shown = fit.parameters.len()
            - (self.model.parameters().len() - self.model.fixed)
            - usize::from(self.model.plain.has_sigma);
        if let Some(sigma) = fit.parameters.get(shown)
            && self.model.plain.has_sigma
        {
            let mut sigma =
                Estimate { name: "sigma".into(), statistic: None, p_value: None, df: None, ..sigma.clone() };
            if fit.status == Status::Boundary && sigma.std_error.is_none() && sigma.estimate == self.model.least_sigma()
            {
                sigma.estimate = Some(0.0);
            }
            let size = fit.aic.zip(fit.log_likelihood).map_or(0.0, |(aic, value)| (0.5 * aic + value).round());
            let deviance = -2.0 * fit.log_likelihood.unwrap_or(0.0);
            let df_residual = self.model.total() - size;
            let dispersion = sigma.estimate.map(|sigma| sigma * sigma);
            let summary =
                RegressionSummary { deviance, df_residual, sigma: sigma.estimate, dispersion, ..Default::default() };
            fit.regression = Some(Box::new(summary));
            fit.variance_components.extend((!self.has_uneven_errors()).then_some(sigma));
        }
        if !keeps_all {
            fit.parameters.truncate(shown);
            fit.covariance = fit.covariance.among(&Vec::from_iter(0..shown));
            fit.optima.iter_mut().for_each(|optimum| optimum.parameters.truncate(shown));
        }
    }

    /// As [`SavedMixed::variance_covariances`].
    fn variance_covariances(&self, uncertainty: &Uncertainty) -> Vec<Vec<f64>> {
        let model = &self.model;
        let at = &uncertainty.solution.at;
        let moves = |quantity: &Quantity| {
            let factor = if quantity.domain == Domain::Probability { 2.0 } else { 1.0 };
            let gradient = quantity.evaluate(at, Order::Gradient).gradient;
            uncertainty.root.tr_mul(gradient.as_slice()).map(|slope| finite(factor * slope).unwrap_or(0.0))
        };
        let variances: Vec<_> =
            model.variance_quantities(at).iter().take(model.effects.entries.len()).map(moves).collect();
        let parameters: Vec<_> =
            (0..model.fixed - usize::from(model.plain.has_sigma)).map(|index| uncertainty.root.row(index)).collect();
        let each_variance = variances.iter();
        each_variance.map(|moves| parameters.iter().chain(&variances).map(|other| moves.dot(other)).collect()).collect()
    }

    fn saved(&self, satterthwaite: Option<Satterthwaite>, uncertainty: Option<&Uncertainty>) -> SavedMixed {
        let term = |placed: &super::terms::Placed| {
            let term = &placed.term;
            let levels = &self.model.levels[placed.factor];
            let inputs = term.columns.iter().map(|column| column.input).collect();
            SavedRandomTerm::new(&term.grouping, term.coding.as_ref(), inputs, levels.to_vec())
        };
        let known = if self.model.fixed <= MAX_SAVED_COEFFICIENTS { satterthwaite.as_ref() } else { None };
        let entries = |matrix: &Matrix| matrix.as_slice().to_vec();
        SavedMixed {
            method: self.how(),
            errors: self.model.held.errors.as_ref().map(|errors| errors.text.clone()),
            has_uneven_errors: self.has_uneven_errors(),
            is_restricted: self.model.integration == Integration::Exact { is_restricted: true }
                && !self.model.has_smooths(),
            terms: self.model.effects.random_terms().map(term).collect(),
            variance_covariances: uncertainty.map_or(Vec::new(), |uncertainty| self.variance_covariances(uncertainty)),
            covariance_changes: known.iter().flat_map(|known| &known.changes).map(entries).collect(),
            unadjusted_covariance: known.and_then(|known| known.unadjusted.as_ref()).map(entries),
        }
    }

    /// The estimates from samples in which the effects are drawn anew. `simulated` gives the loss of responses that it draws
    /// for a column of each input.
    pub fn simulator<'a>(
        &'a self,
        finished: &'a Finished,
        simulated: impl Fn(&[Vec<f64>], &mut Generator) -> Option<Joint> + Sync + 'a,
    ) -> Simulator<'a> {
        let model = &self.model;
        let at = &finished.solution.at;
        Box::new(move |generator| {
            let mut draw = |chunk: &Chunk| (0..chunk.size()).map(|_| generator.sample(StandardNormal)).collect();
            let drawn: Vec<Vec<f64>> = model.effects.chunks.iter().map(&mut draw).collect();
            let joint = simulated(&model.inputs(at, IncludedEffects::Given(&drawn))?, generator)?;
            let held = HeldGroups::new(joint, model.effects.clone(), model.held.origin.clone());
            self.refit(&model.with(held, model.integration), finished.constraints, at)
        })
    }

    /// The estimates of the model on `other` rows.
    pub fn refit(&self, other: &dyn Model, constraints: &Constraints, start: &[f64]) -> Option<Vec<f64>> {
        let mut at = search::refit(other, constraints, start)?;
        self.model.settle_boundary(&mut at);
        Some(at)
    }

    /// Adds the likelihood and the degrees of freedom of the coefficients, and gives what their joint tests need.
    pub fn add_inference(&self, finished: &Finished, fit: &mut Fit) -> Option<Satterthwaite> {
        let model = &self.model;
        let solution = finished.solution;
        let uncertain = model.smoothing.as_ref().map_or(0.0, |smoothing| smoothing.uncertain);
        let likelihood =
            log_likelihood(fit).map(|marginal| model.plain_log_likelihood(&solution.at).unwrap_or(marginal));
        set_likelihood(fit, likelihood, model.properties().df(finished.constraints.free().count()) + uncertain);
        if solution.status().is_optimum() && self.settled.is_none() {
            fit.warnings.extend(model.check_integration(solution));
        }
        // Sandwich errors have the degrees of freedom of their clusters.
        fit.standard_errors.is_none().then_some(())?;
        let satterthwaite = self.satterthwaite(finished);
        self.use_t(satterthwaite.as_ref(), finished, fit);
        satterthwaite
    }

    /// Puts the variances and the levels' effects in the place of the entries of Λ, once the rest of the fit is described.
    pub fn add_effects(&self, satterthwaite: Option<Satterthwaite>, finished: &Finished, fit: &mut Fit) {
        let model = &self.model;
        let Finished { solution, options, .. } = finished;
        let is_correlation = |quantity: Quantity| quantity.domain == Domain::Probability && quantity.name != "icc";
        Self::finish_variances(
            fit,
            model
                .variance_quantities(&[])
                .into_iter()
                .filter(|quantity| quantity.list == List::Variances)
                .map(is_correlation),
        );
        let mut saved = self.saved(satterthwaite, finished.uncertainty);
        if let (true, Some(uncertainty)) = (options.level_errors, finished.uncertainty) {
            let errors = model.level_errors(uncertainty).into_iter().flatten();
            saved.terms.iter_mut().zip(errors).for_each(|(term, errors)| term.level_errors = errors);
        }
        fit.mixed = Some(Box::new(saved));
        let critical = critical_value(options.level.0, None);
        let Some(modes) = fit.status.has_result().then(|| model.conditional_modes(&solution.at, critical)).flatten()
        else {
            return;
        };
        fit.random_effects = modes.into();
        self.hide_factor(fit, options.settings.trace || options.is_comparison);
        let mut first = 0;
        for placed in if options.plots { model.effects.random_terms().collect() } else { Vec::new() } {
            let levels = &model.levels[placed.factor];
            for (k, column) in placed.term.columns.iter().enumerate() {
                let effects = fit.random_effects[first + k..].iter().step_by(placed.effects.len());
                let effects = levels.iter().map(String::as_str).zip(effects).collect();
                fit.figures.extend(diagnostics::level_effects(&printable(&placed.name(&column.name)), effects));
            }
            first += levels.len() * placed.effects.len();
        }
    }

    /// The plots of the residuals at the levels' modes.
    pub fn residual_figures(&self, at: &[f64], mut rows: Residuals) -> Vec<Figure> {
        if !self.model.plain.has_sigma || self.has_uneven_errors() {
            return diagnostics::residuals(&rows, if self.has_effects() { "conditional residual" } else { "residual" });
        }
        rows.residuals.iter_mut().for_each(|residual| *residual /= at[self.model.fixed - 1]);
        diagnostics::residuals(&rows, "residual / sigma")
    }
}
