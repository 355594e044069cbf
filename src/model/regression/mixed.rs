//! A regression given its random effects.

use std::f64::consts::PI;
use std::sync::Arc;

use super::Conditional;
use super::blocks::random::{Conditioned, Fixed, Integration, Joint, MixedModel, RandomEffects, Term};
use super::blocks::random::{HeldGroups, RandomPlan};
use super::causes::separation;
use super::job::RegressionJob;
use super::loss::responses::Responses;
use super::rows::{RegressionPlan, RegressionRows, SentPlan};
use super::summary::{overdispersion, term_tests};
use crate::estimation::objective::{Diagnosis, Model};
use crate::estimation::search;
use crate::estimation::search::Constraints;
use crate::family::{Family, Limit, Link, Linked};
use crate::formula::{Coding, Formula};
use crate::inference::Residuals;
use crate::inference::job::Finished;
use crate::inference::simulation::Scheme;
use crate::message::Result;
use crate::message::printable;
use crate::numeric::random::Generator;
use crate::optimize::Settings;
use crate::options::Options;
use crate::report::result::{Fit, SavedModel};
use crate::table::{Remarks, Table};
use serde::{Deserialize, Serialize};

struct Given {
    job: RegressionJob,
    table: Table,
    /// Why the model without random effects has no optimum, if that is separation.
    separation: Option<String>,
}

/// What an executor needs beside the regression's own plan.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct MixedPlan {
    random: RandomPlan,
    units: Vec<f64>,
    origin: Vec<f64>,
}

impl MixedPlan {
    /// For a table of whole groups.
    pub fn bind(&self, plan: &RegressionPlan, table: &Table) -> Result<HeldGroups> {
        let (effects, table) = self.random.read(table)?;
        let rows = plan.read(table, None)?;
        Ok(HeldGroups::new(
            rows.joint(rows.responses.clone(), self.units.clone()),
            Arc::new(effects),
            self.origin.clone(),
        ))
    }
}

impl RegressionRows {
    /// Whether it is normal with the identity link, one sd and exact responses.
    pub fn is_linear_given_effects(&self) -> bool {
        *self.conditional() == Conditional::Family(Linked { form: Family::Normal.into(), link: Link::Identity })
            && self.inputs[1].columns.coding.is_none()
            && self.responses.observations.is_complete()
    }

    /// Whether a random effect for each row would be the same as the family's own variation.
    fn is_noisy(&self) -> bool {
        let (responses, conditional) = (&self.responses, self.conditional());
        let is_normal = |linked: &Linked| {
            matches!(linked.form.family, Family::Normal | Family::Lognormal) && linked.link == Link::Identity
        };
        let is_binary = conditional.takes_trials() && (0..self.len()).all(|row| responses.size(row) == 1.0);
        let is_plain_normal = conditional.linked().is_some_and(is_normal) && responses.precisions.is_none();
        conditional.has_classes() || is_binary || is_plain_normal
    }

    fn joint(&self, responses: Responses, units: Vec<f64>) -> Joint {
        Joint {
            predictors: self.predictors.clone(),
            weights: responses.weights.clone(),
            units,
            constant: self.conditional().glm().map_or(0.0, |_| -responses.totals().saturated),
            normal_values: self.is_linear_given_effects().then(|| responses.observations.values.clone()),
            noisy_values: self.is_noisy().then(|| responses.observations.values.clone()),
            likelihood: Arc::new(responses),
        }
    }
}

impl RegressionJob {
    /// `table` is the one that its rows were read from.
    pub fn with_random_terms(
        self,
        formulas: &[Formula],
        table: Table,
        integration: Integration,
        remarks: &mut Remarks,
        options: &Options,
    ) -> Result<MixedModel> {
        let (model, mut terms) = (&self.model, Vec::new());

        for (index, formula) in formulas.iter().enumerate() {
            let target = if index == 0 { Some("") } else { formula.target() };
            for (input, role) in
                model.rows.conditional().roles().into_iter().enumerate().filter(|role| role.1.target == target)
            {
                for term in formula.random() {
                    let coding = Coding::learnt(&term.columns, &table, remarks)?;
                    let (grouping, prefix) = (term.grouping.clone(), role.prefix.clone());
                    terms.push(Term::of_coding(grouping, coding, input, term.is_correlated, prefix, &table)?);
                }
            }
        }
        let effects = RandomEffects::new(terms, &table)?;
        let settings = Settings { is_tentative: true, ..Settings::default() };
        // Least squares has already given a linear model its optimum.
        let is_linear = model.rows.is_linear_given_effects() && !model.rows.has_smooths();
        let mut separation = (!is_linear).then(|| separation::of_one_level(model)).flatten();
        let plain = (separation.is_none() && !is_linear)
            .then(|| search::solve(model, &Constraints::none(model.parameters().len()), &settings));
        let start = plain.filter(|plain| plain.status.is_optimum()).map(|plain| plain.at);
        separation = separation.or_else(|| (start.is_none() && !is_linear).then(|| separation::explain(model))?);
        let start = start.unwrap_or_else(|| model.starts[0].clone());
        let fixed = Fixed {
            parameters: model.parameters().into(),
            variables: (*model.variables).clone(),
            start,
            total: model.total(),
        };
        let smooths = model.smooth_terms();
        let unit = |span: std::ops::Range<usize>| if span.is_empty() { 1.0 } else { model.variables.units[span.start] };
        let (units, origin) = (Vec::from_iter(model.rows.predictors.spans().into_iter().map(unit)), fixed.origin());
        let mixed =
            RandomPlan::of(&effects).map(|random| MixedPlan { random, units: units.clone(), origin: origin.clone() });
        let mut held =
            HeldGroups::new(model.rows.joint(model.rows.responses.clone(), units), Arc::new(effects), origin);
        held.plan = Some(Arc::new(SentPlan { plan: model.rows.regression_plan(), means_at: None, mixed }));
        let (source, given) = (model.source.clone(), Arc::new(Given { job: self, table, separation }));
        MixedModel::new(given, held, source, fixed, integration, options.observer.clone())?.smoothed(smooths, options)
    }
}

impl Conditioned for Given {
    fn title(&self, how: &str) -> String {
        let (formula, conditional) = (printable(&self.job.formula), self.job.model.rows.conditional());
        let wrappers = conditional.linked().map_or(String::new(), |linked| linked.form.wrappers.description());
        match self.has_sigma() {
            true => format!("Linear mixed model {formula} ({how})"),
            false => {
                format!("Mixed model {formula} ({}, {} link{wrappers}; {how})", self.job.family, conditional.link())
            }
        }
    }

    fn table(&self) -> &Table {
        &self.table
    }

    fn obstacle(&self, constraints: &Constraints) -> Option<String> {
        self.separation.clone().filter(|_| !constraints.restricts())
    }

    fn limit(&self, at: &[f64]) -> Option<Limit> {
        self.job.model.limit(at)
    }

    fn latent_variance(&self) -> Option<f64> {
        let conditional = self.job.model.rows.conditional();
        match (conditional.has_cuts() || conditional.glm().is_some(), conditional.link()) {
            (true, Link::Logit) => Some(PI * PI / 3.0),
            (true, Link::Probit) => Some(1.0),
            (true, Link::Cloglog) => Some(PI * PI / 6.0),
            _ => None,
        }
    }

    fn has_sigma(&self) -> bool {
        self.job.model.rows.is_linear_given_effects()
    }

    fn terms(&self) -> Vec<(String, Vec<usize>)> {
        let model = &self.job.model;
        let placed = |(prefix, input, (term, _)): term_tests::Droppable| {
            (format!("{prefix}{term}"), term_tests::places_of(model, &input.columns, &term))
        };
        term_tests::droppable(model).into_iter().map(placed).collect()
    }

    fn can_simulate(&self) -> bool {
        let responses = &self.job.model.rows.responses;
        responses.observations.counts.is_none()
            && responses.conditional.glm().is_none_or(|glm| {
                glm.is_binomial() && glm.can_draw(responses.weights()) || responses.weights().is_none()
            })
            && (responses.conditional.glm().is_some() || responses.weights().is_none())
    }

    fn simulated(&self, joint: &Joint, inputs: &[Vec<f64>], generator: &mut Generator) -> Option<Joint> {
        let responses = &self.job.model.rows.responses;
        let draw = |row: usize, window, generator: &mut Generator| self.job.draw(inputs, 1.0, row, window, generator);
        let simulated = responses.with_observations(Scheme::new(&responses.observations)?.simulate(draw, generator));
        Some(self.job.model.rows.joint(simulated, joint.units.clone()))
    }

    fn residuals(&self, inputs: &[Vec<f64>]) -> Option<Residuals> {
        if !self.has_sigma() {
            return Some(self.job.residuals_of(inputs));
        }
        let residuals =
            self.job.model.rows.responses.values().iter().zip(&inputs[0]).map(|(y, fitted)| y - fitted).collect();
        Some(Residuals { fitted: inputs[0].clone(), residuals })
    }

    fn overdispersion(&self, inputs: &dyn Fn() -> Option<Vec<Vec<f64>>>) -> Option<String> {
        let model = &self.job.model;
        let glm = overdispersion::fixed_variance(&model.rows.responses)?;
        let predictors = inputs()?.swap_remove(0);
        let used = model.parameters().len() as f64;
        overdispersion::is_evident(&model.rows.responses, glm, &predictors, used).then_some(())?;
        let squares = model.rows.responses.weighted_sum(|row, y| glm.pearson(y, predictors[row]));
        overdispersion::message(glm, squares / (model.total() - used), "a random intercept for each row")
    }

    fn describe(&self, finished: &Finished, fit: &mut Fit) {
        self.job.finish(finished, &self.job.model.totals(), fit);
        // Its sd is reported as a linear model's sigma, and is saved as one.
        if let Some(SavedModel::Regression(saved)) = fit.model.as_mut().filter(|_| self.has_sigma()) {
            (saved.family, saved.full_likelihood) = ("gaussian".into(), false);
            saved.further_codings.clear();
        }
    }
}
