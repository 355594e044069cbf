//! What Cox's model adds to its fit: hazard ratios, tests, the concordance, and the baseline for predictions.

use std::ops::Range;
use std::sync::Arc;

use super::moments::Moments;
use super::{CoxModel, proportional};
use crate::estimation::objective::{Model, RowModel};
use crate::estimation::search::{Constraints, Solution, is_cut_short};
use crate::family::likelihood::Clusters;
use crate::formula::{Coding, Layout, Response, Variable};
use crate::inference::Residuals;
use crate::inference::job::term_tests::{self, Test};
use crate::inference::job::{Finished, Job, SampleSize, add_tests, restore_aliased, set_likelihood, solve};
use crate::inference::wald::Wald;
use crate::message::{list, printable};
use crate::numeric::kernels::{dot, sum};
use crate::numeric::linalg::Spectrum;
use crate::numeric::parallel::join_if;
use crate::numeric::{Matrix, Order, Vector};
use crate::report::plot::Figure;
use crate::report::result::{Estimate, Fit, SavedCox, SavedModel, SavedResponse, Status, TermTest};
use crate::{Options, Ties};

/// Along a direction in which the likelihood rises for ever, a search leaves less than this share of the first information,
/// and goes further than the second number, in log hazard ratios for a column's spread.
const MAX_RUNNING_INFORMATION: f64 = 1e-6;
const MIN_RUN: f64 = 3.0;
/// A coefficient runs too if it moves by this share of the one that moves most.
const RUNNING_SHARE: f64 = 0.01;

pub(crate) struct CoxJob {
    /// As the user wrote it.
    pub formula: String,
    pub model: CoxModel,
    /// It has no intercept, and its factors have contrasts even so.
    pub coding: Coding,
    /// Which of its columns are parameters of the model.
    pub kept: Vec<bool>,
    pub strata: Option<Variable>,
    pub response: Response,
}

impl CoxJob {
    /// Each term, with its places among the model's parameters.
    fn terms(&self) -> Vec<(String, Range<usize>)> {
        let place = |column: usize| self.kept[..column].iter().filter(|&&is_kept| is_kept).count();
        self.coding.layout().terms.into_iter().map(|(name, own)| (name, place(own.start)..place(own.end))).collect()
    }

    /// Why a search failed at `at`, if it is that some coefficients ran to infinity.
    fn divergence(&self, at: &[f64]) -> Option<String> {
        let (model, map) = (&self.model, &self.model.columns.map);
        let point = (at.len() == model.parameters().len() && !at.is_empty()).then(|| map.point_of(at))?;
        let first = model.sum(&Vector::zeros(at.len()), Order::Hessian)?.0.hessian.diagonal().max();
        let spectrum = Spectrum::plain(&model.sum(&point, Order::Hessian)?.0.hessian);
        let run =
            spectrum.solve_with(&point, |own| if own < MAX_RUNNING_INFORMATION * first { 1.0 } else { f64::INFINITY });
        let moves = (run.amax() > MIN_RUN).then(|| &map.matrix * &run)?;
        let sizes = Vector::from_fn(at.len(), |place, _| moves[place].abs() * model.columns.spread(place));
        let runs = |place: &usize| sizes[*place] > RUNNING_SHARE * sizes.max();
        let terms = self.terms().into_iter().filter(|term| term.1.clone().any(|place| runs(&place))).map(|term| term.0);
        let way = |place: usize| {
            let end = if moves[place] > 0.0 { "infinity" } else { "minus infinity" };
            format!("{} runs to {end}", model.parameters()[place].name)
        };
        Some(printable(&format!(
            "the partial likelihood has no maximum: by {}, every row that fails has the highest risk of those at risk, as when a level has no events, so {}; for finite estimates add ⟦firth⟧, or else merge levels or drop the term",
            list(terms),
            list((0..at.len()).filter(runs).map(way))
        )))
    }

    /// Adds all that needs no estimates.
    pub(super) fn identify(&self, fit: &mut Fit) {
        let (partial, observations) = (&self.model.partial, &self.model.observations);
        fit.response = Some(SavedResponse::new(&self.response, self.model.table()));
        let weights = partial.sets.unsorted(&partial.weights);
        fit.data.response = Some(crate::estimation::partition::checksum_of(&observations.values, Some(&weights)));
        fit.censored = Some(partial.total() - sum(&partial.events)).filter(|_| observations.is_censored());
    }

    /// Adds the saved form. The average row has the columns `centre` and the predictor `origin`, and `origins`
    /// has its working predictor in each stratum.
    pub(super) fn save(&self, moments: &Moments, centre: Vec<f64>, origin: f64, origins: &[f64], fit: &mut Fit) {
        let kept = if moments.columns.is_empty() { &[][..] } else { &self.kept };
        let size = moments.columns.len();
        let covariance = Matrix::from_fn(size, size, |first, second| fit.covariance(first, second).unwrap_or(0.0));
        let mut baselines = self.model.baselines(moments, origins, kept);
        baselines.iter_mut().for_each(|baseline| super::pooling::pool_means(baseline, &covariance));
        fit.model = Some(SavedModel::Cox(Arc::new(SavedCox {
            formula: self.formula.clone(),
            ties: self.model.partial.ties,
            coding: (&self.coding).into(),
            strata: self.strata.as_ref().map(Into::into),
            origin,
            centre,
            baselines,
            is_thinned: self.model.has_thinned_baseline(),
        })));
    }

    pub(super) fn add_hazard_ratios(&self, options: &Options, fit: &mut Fit) {
        fit.hazard_ratios = fit.parameters.iter().map(Estimate::exponentiated).collect();
        let named = |own: &Estimate| Estimate { ratio: Some("hazard ratio".into()), ..own.clone() };
        fit.exponentiated = fit.hazard_ratios.iter().filter(|_| options.exponentiate).map(named).collect();
    }

    /// The mean of each kept column over all the rows, the predictor there, and the same as each stratum's working predictor.
    fn average_row(&self, at: &[f64]) -> (Vec<f64>, f64, Vec<f64>) {
        let (partial, columns) = (&self.model.partial, &self.model.columns);
        let totals: Vec<f64> = partial.sets.strata.iter().map(|own| sum(&partial.weights[own.rows.clone()])).collect();
        let within = columns.map.inverse.tr_mul(columns.pulled_back(&partial.weights).as_slice());
        let mean = |(means, within): (&Vec<f64>, &f64)| (dot(means, &totals) + within) / sum(&totals);
        let centre: Vec<f64> = columns.means.iter().zip(&within).map(mean).collect();
        let offset = columns.offset.as_ref().map_or(0.0, |offset| dot(offset, &partial.weights) / sum(&totals));
        let in_stratum = |stratum: usize| {
            offset + (0..at.len()).map(|place| at[place] * (centre[place] - columns.means[place][stratum])).sum::<f64>()
        };
        let origins = (0..totals.len()).map(in_stratum).collect();
        let origin = dot(&centre, at) + offset;
        (centre, origin, origins)
    }

    /// The test that every coefficient is 0: by the likelihood ratio, or with sandwich errors by Wald's.
    fn overall_test(&self, finished: &Finished, fit: &Fit) -> Option<TermTest> {
        let (model, df) = (&self.model, self.model.parameters().len());
        let uncertainty = finished.uncertainty.filter(|_| df > 0)?;
        if fit.standard_errors.is_none() {
            let rise = model.evaluate(&vec![0.0; df], Order::Value).value - finished.solution.value;
            return Some(TermTest::by_chi_square("all", "LR", Some((2.0 * model.partial.total() * rise).max(0.0)), df));
        }
        let Wald { statistic, p_value, df_residual } =
            uncertainty.test_parameters(&Vec::from_iter(0..df), fit.denominator(0..df))?;
        let test = if df_residual.is_some() { "F" } else { "Wald" };
        Some(TermTest { df_residual, p_value, ..TermTest::by_chi_square("all", test, Some(statistic), df) })
    }

    /// Adds the tests and plots of proportional hazards.
    fn check(&self, moments: &Moments, finished: &Finished, fit: &mut Fit) {
        let (model, at) = (&self.model, &finished.solution.at);
        let known = finished.solution.minimum.as_ref().filter(|_| !model.firth).and_then(|minimum| {
            let root = minimum.inverse_root.dense().solve_upper_triangular(&Matrix::identity(at.len(), at.len()))?;
            Some(root.tr_mul(&root) * model.partial.total())
        });
        let information = known.unwrap_or_else(|| moments.information(&moments.risks.shared(|_| 1.0)));
        let clusters =
            fit.standard_errors.as_ref().and_then(|_| match (&finished.reading.cluster[..], model.table()) {
                ([first, ..], Some(table)) => Clusters::of(table, std::slice::from_ref(first)).ok(),
                _ => Some(Clusters::of_single_rows(model.observations.rows())),
            });
        let tests = model.proportionality(moments, &information, &self.terms(), clusters.as_ref());
        fit.proportional_hazards = tests.unwrap_or_default();
        fit.warnings.extend(proportional::warning(&fit.proportional_hazards));

        if finished.options.plots {
            fit.figures.extend(model.schoenfeld_figures(moments, &information, at));
        }
    }

    fn add_term_tests(&self, finished: &Finished, fit: &mut Fit) {
        let terms = self.terms();
        let outermost =
            self.coding.outermost_terms().map(|term| (terms[term].0.clone(), terms[term].1.clone().collect()));
        let test = if fit.standard_errors.is_some() { Test::Wald } else { Test::LikelihoodRatio };
        term_tests::add(&self.model, finished, &outermost.collect::<Vec<_>>(), test, fit);
    }
}

impl Job for CoxJob {
    fn model(&self) -> &dyn Model {
        &self.model
    }

    fn title(&self) -> String {
        let ties = if self.model.partial.ties == Ties::Efron { "Efron's" } else { "Breslow's" };
        let firth = if self.model.firth { ", Firth's penalty" } else { "" };
        format!("Cox model {} ({ties} ties{firth})", printable(&self.formula))
    }

    fn solve(&self, constraints: &Constraints, options: &Options) -> Solution {
        let solution = solve(&self.model, constraints, options);
        let is_plain = !(constraints.restricts() || self.model.firth || options.settings.textbook);
        let is_lost = !solution.status.is_optimum() && !is_cut_short(&solution, &options.settings);
        match (is_plain && is_lost).then(|| self.divergence(&solution.at)).flatten() {
            Some(message) => Solution { status: Status::NoOptimum, message: Some(message), ..solution },
            None => solution,
        }
    }

    fn sample_size(&self) -> Option<SampleSize> {
        None
    }

    fn describe(&self, finished: &Finished, fit: &mut Fit) {
        let (model, at, is_free) = (&self.model, &finished.solution.at, !finished.constraints.restricts());
        self.identify(fit);
        let predictors = fit.status.has_result().then(|| model.predictors(at));
        if let Some((risks, predictors)) = predictors.as_ref().and_then(|own| Some((model.partial.at(own)?, own))) {
            let (size, events) = (finished.constraints.free().count() as f64, sum(&model.partial.events));
            // The events are what a partial likelihood's criteria count, as in R.
            let rows = fit.n.replace(events);
            set_likelihood(fit, Some(-risks.loss), size);
            fit.n = rows;
            let describe_rest = || {
                let moments = Moments::new(risks, &model.columns.values);
                let (centre, origin, origins) = self.average_row(at);
                let mut centre = centre.into_iter();
                let centre = self.kept.iter().map(|&is_kept| is_kept.then(|| centre.next()).flatten().unwrap_or(0.0));
                self.save(&moments, centre.collect(), origin, &origins, fit);
                if is_free && fit.status.is_optimum() && !at.is_empty() {
                    fit.overall_test = self.overall_test(finished, fit).map(Box::new);
                    self.check(&moments, finished, fit);
                }
            };
            let is_long = super::columns::is_long(predictors.len());
            let pairs = join_if(is_long, describe_rest, || model.partial.pairs(predictors)).1;
            fit.concordance = pairs.concordance();
            if finished.options.term_tests {
                self.add_term_tests(finished, fit);
            }
        }
        let Layout { names, .. } = self.coding.layout();
        restore_aliased(&names.iter().map(String::as_str).zip(self.kept.iter().copied()).collect::<Vec<_>>(), fit);
        add_tests(fit);
        self.add_hazard_ratios(finished.options, fit);
        if finished.options.plots {
            fit.figures.splice(0..0, crate::inference::diagnostics::hazard_ratios(&fit.hazard_ratios));
        }
    }

    /// The hazard relative to the average row's, and the martingale residual.
    fn residuals(&self, at: &[f64]) -> Option<Residuals> {
        self.model.residuals(self.model.predictors(at), &self.average_row(at).2)
    }

    fn figures(&self, _: &crate::inference::Uncertainty, _: &Fit) -> Vec<Figure> {
        Vec::new()
    }

    fn far_start(&self) -> Option<Vec<f64>> {
        Some(vec![0.0; self.model.parameters().len()])
    }
}

impl CoxModel {
    /// From the working predictors, and that of the average row in each stratum.
    pub(super) fn residuals(&self, mut predictors: Vec<f64>, origins: &[f64]) -> Option<Residuals> {
        let partial = &self.partial;
        let expected = partial.at(&predictors)?.shared(|_| 1.0).into_iter().enumerate();
        let residuals: Vec<f64> =
            expected.map(|(row, own)| (partial.events[row] - own) / partial.weights[row]).collect();
        for (stratum, origin) in partial.sets.strata.iter().zip(origins) {
            predictors[stratum.rows.clone()].iter_mut().for_each(|own| *own = (*own - origin).exp());
        }
        Some(Residuals { fitted: partial.sets.unsorted(&predictors), residuals: partial.sets.unsorted(&residuals) })
    }
}
