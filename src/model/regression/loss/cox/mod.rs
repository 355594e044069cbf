//! Cox's model of proportional hazards, and Fine and Gray's of a cumulative incidence, as a loss.
//!
//! `partial` is the likelihood as a function of each row's linear predictor, and `moments` has its Hessian. `summary` adds
//! what is reported, with the `baseline` hazard and the tests in `proportional`.

mod baseline;
mod moments;
mod partial;
mod pooling;
mod proportional;
mod summary;

pub(crate) use partial::Partial;

/// Efron's method has a term for each event that a count stands for, and these take about 2 GB.
const MAX_COUNTED_EVENTS: f64 = 2e7;

/// How the rows of a table form risk sets.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Hazards {
    pub ties: Ties,
    pub strata: Option<Variable>,
    /// For Fine and Gray's model, the condition that a row fails from a competing cause.
    pub competing: Option<String>,
}

impl Hazards {
    pub fn name(&self) -> &'static str {
        if self.competing.is_some() { "Fine and Gray's model" } else { "Cox's model" }
    }

    /// What the model lacks, for these responses. `has_random_terms` matters because the groups share their risk sets.
    pub fn feature(&self, response: &Response, has_random_terms: bool) -> Result<Feature> {
        response.check_right_censored(self.name())?;
        let enters_late = response.censoring.entry.is_some() || !response.censoring.cuts.is_empty();
        let from_start = "Fine and Gray's model follows each row from the start, and takes no late entries or ⟦split⟧; use ⟦family=cox⟧ for the hazard of the cause";
        refuse_if(self.competing.is_some() && enters_late, from_start)?;
        let mut lacks = vec![Distribution, Simulation, Precisions, Leverages, LeastSquares];
        lacks.extend(self.strata.is_some().then_some(OneIntercept));
        lacks.extend(has_random_terms.then_some(IndependentGroups));
        // The weights of the lingering rows are estimated, so only a sandwich gives the errors.
        let needs: &[_] = if self.competing.is_some() { &[IndependentRows] } else { &[] };
        lacks.extend(self.competing.as_ref().map(|_| ModelVariance));
        let strata = match &self.strata {
            Some(_) if response.periods().is_some() => " in periods",
            Some(_) => " with strata",
            None => "",
        };
        Ok(Feature::new(format!("{}{strata}", self.name())).needing(needs).lacking(&lacks))
    }

    pub fn title(&self, formula: &str, details: &str) -> String {
        let ties_name = if self.ties == Ties::Efron { "Efron's" } else { "Breslow's" };
        let name = if self.competing.is_some() { "Fine-Gray" } else { "Cox" };
        format!("{name} model {formula} ({ties_name} ties{details})")
    }

    /// Each row's place among the strata, if there are any.
    pub fn strata_in(&self, table: &Table) -> Result<Option<Vec<u32>>> {
        let Some(factor) = &self.strata else { return Ok(None) };
        let (codes, places) = factor.codes(table)?;
        Ok(Some(codes.iter().map(|&code| places[code as usize]).collect()))
    }

    /// The rows in the order of the risk sets, in which their sums are quickest.
    pub fn sorted(&self, response: &Response, table: &Table) -> Result<Table> {
        Ok(table.gather(RiskSets::order_of(&response.observe(table)?.observations, self.strata_in(table)?.as_deref())))
    }

    /// The partial likelihood of some `observations` of the rows of `table`.
    pub fn partial(&self, response: &Response, observations: &Observations, table: &Table) -> Result<Partial> {
        let truths = self.competing.as_ref().map(|condition| evaluate_any(condition, table)).transpose()?;
        let competing = truths.map(|truths| Vec::from_iter(truths.iter().map(|&truth| truth == 1.0)));
        let sets = RiskSets::with_competing(observations, self.strata_in(table)?.as_deref(), competing.as_deref());
        let are_counts = response.weight_kind == Some(WeightKind::Counts);
        let mut partial = Partial::new(Arc::new(sets), self.ties, observations, are_counts);
        partial.competing = competing;
        Ok(partial)
    }

    pub fn read(&self, response: &Response, table: &Table) -> Result<(Observations, Arc<dyn CoupledLoss>)> {
        let observations = response.lifetimes(table, self.name())?;
        let are_counts = response.weight_kind == Some(WeightKind::Counts);
        if are_counts && self.ties == Ties::Efron && observations.failures() > MAX_COUNTED_EVENTS {
            let cause = format!("Efron's method takes counts of up to {MAX_COUNTED_EVENTS} events");
            return Err(table.origin.error(cause).advising("use ⟦ties=breslow⟧"));
        }
        let partial = self.partial(response, &observations, table)?;
        Ok((observations, Arc::new(partial)))
    }
}

impl Loss for Partial {
    fn row_likelihood(&self) -> Option<Weighted<'_>> {
        None
    }

    fn expand(&self, rows: Range<usize>, inputs: &[Vec<f64>], order: Order) -> Expansion<'_> {
        let mut expansion = Expansion { values: vec![0.0; rows.len()], ..Expansion::default() };
        let risks = self.at(&self.sets.sorted(&inputs[0]));
        expansion.values[0] = risks.as_ref().map_or(f64::NAN, |risks| risks.loss);
        if order.has_gradient() {
            let expected = risks.as_ref().map_or_else(|| vec![f64::NAN; rows.len()], |risks| risks.shared(|_| 1.0));
            expansion.first.push(self.sets.unsorted(expected.iter().zip(&self.events).map(|(a, b)| a - b).collect()));
            expansion.second.extend(order.has_hessian().then(|| self.sets.unsorted(expected.clone())));
            expansion.coupling = risks.map(|risks| Box::new(RiskHessian { risks, expected }) as _);
        }
        expansion
    }

    /// Only the responses know the rows' times, and they gather the loss with those.
    fn gathered(&self, _: &[usize]) -> Option<Arc<dyn Loss>> {
        None
    }
}

impl CoupledLoss for Partial {
    fn with_observations(&self, observations: &Observations, rows: Option<&[usize]>) -> Arc<dyn CoupledLoss> {
        fn picked<T: Copy>(all: &[T], rows: Option<&[usize]>) -> Vec<T> {
            rows.map_or_else(|| all.to_vec(), |rows| rows.iter().map(|&row| all[row]).collect())
        }
        let competing = self.competing.as_deref().map(|competing| picked(competing, rows));
        // The weights of lingering rows change with the counts.
        let sets = if rows.is_none() && competing.is_none() {
            self.sets.clone()
        } else {
            let strata = picked(&self.sets.stratum_of_each(), rows);
            Arc::new(RiskSets::with_competing(observations, Some(&strata), competing.as_deref()))
        };
        let mut partial = Self::new(sets, self.ties, observations, self.are_counts);
        partial.competing = competing;
        Arc::new(partial)
    }

    /// The columns are centred within each stratum, which shows those that the strata alias.
    fn prepared(&self, design: &Design) -> Design {
        let mut columns = design.shared_columns().split_off(usize::from(design.has_intercept()));
        for column in if self.sets.strata.len() > 1 { &mut columns[..] } else { &mut [] } {
            let mut values = self.sets.sorted(column).into_owned();
            for stratum in &self.sets.strata {
                // Taking one row's value first leaves exact zeros where a column is constant among the rows at risk.
                let first = stratum.rows.clone().find(|&row| self.sets.is_event(row)).map_or(0.0, |row| values[row]);
                values[stratum.rows.clone()].iter_mut().for_each(|value| *value -= first);
            }
            *column = Arc::new(self.sets.unsorted(values).into());
        }
        let dense = Design::of_numbers(design.rows, columns.into_iter());
        if design.has_intercept() { dense.with_intercept() } else { dense }
    }

    fn divergence(&self, model: &RegressionModel, at: &[f64]) -> Option<Cause> {
        summary::divergence(model, at).map(|text| Reason::Separation.told_as(text))
    }

    /// The hazard relative to the average row's, and the martingale residual.
    fn residuals(&self, model: &RegressionModel, estimated: &Estimated) -> Option<Residuals> {
        let mut predictors = self.sets.sorted(&estimated.inputs[0]).into_owned();
        let expected = self.at(&predictors)?.shared(|_| 1.0).into_iter().enumerate();
        let residuals = expected.map(|(row, expected)| (self.events[row] - expected) / self.weights[row]).collect();
        for (stratum, origin) in self.sets.strata.iter().zip(AverageRow::new(self, model, estimated)?.origins) {
            predictors[stratum.rows.clone()].iter_mut().for_each(|predictor| *predictor = (*predictor - origin).exp());
        }
        Some(Residuals { fitted: self.sets.unsorted(predictors), residuals: self.sets.unsorted(residuals) })
    }

    fn describe(&self, job: &RegressionJob, estimated: &Estimated, finished: &Finished, fit: &mut Fit) {
        summary::describe(self, job, estimated, finished, fit);
    }
}

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{CoupledLoss, Expansion, Loss};
use crate::estimation::capability::Capability::*;
use crate::estimation::capability::Feature;
use crate::family::Observations;
use crate::family::likelihood::Weighted;
use crate::formula::design::Design;
use crate::formula::{Response, Variable, evaluate_any};
use crate::inference::Residuals;
use crate::inference::job::Finished;
use crate::inference::survival::RiskSets;
use crate::message::{Cause, Reason, Result, refuse_if};
use crate::model::regression::job::{Estimated, RegressionJob};
use crate::model::regression::objective::RegressionModel;
use crate::numeric::Order;
use crate::options::Ties;
use crate::report::result::Fit;
use crate::table::{Table, WeightKind};
use baseline::AverageRow;
use moments::RiskHessian;
