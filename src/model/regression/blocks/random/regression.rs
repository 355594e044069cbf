//! A regression's random terms, and its loss given their effects.

use std::borrow::Cow;
use std::f64::consts::PI;
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::groups::{HeldGroups, Joint};
use super::layout::order_of_rows;
use super::model::{Integration, MixedModel, PlainModel};
use super::plan::RandomPlan;
use super::terms::{RandomBlock, RandomEffects};
use super::ties::Tying;
use crate::estimation::objective::Model;
use crate::estimation::search::{self, Constraints};
use crate::family::{Family, Link, Linked};
use crate::formula::{Coding, Formula, Grouping, TermCovariance, Variable};
use crate::message::{Cause, Error, Result, refuse_if};
use crate::model::regression::Conditional;
use crate::model::regression::blocks::Prior;
use crate::model::regression::causes::separation;
use crate::model::regression::loss::responses::Responses;
use crate::model::regression::objective::RegressionModel;
use crate::model::regression::rows::{RegressionPlan, RegressionRows, SentPlan};
use crate::numeric::kernels::add_multiple;
use crate::optimize::Settings;
use crate::options::Options;
use crate::table::{Remarks, Table};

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
        let joint = rows.joint(rows.responses.clone(), self.units.clone());
        Ok(HeldGroups::new(joint, Arc::new(effects), self.origin.clone()))
    }
}

impl RegressionRows {
    /// Whether the model is normal with the identity link, one sd and exact responses.
    pub fn is_linear_given_effects(&self) -> bool {
        *self.conditional() == Conditional::Family(Linked { form: Family::Normal.into(), link: Link::Identity })
            && self.inputs[1].columns.coding.is_none()
            && self.responses.observations.is_complete()
    }

    /// Whether a random effect for each row would be the same as the family's own variation.
    fn is_noisy(&self) -> bool {
        let conditional = self.conditional();
        let is_normal = |linked: &Linked| {
            matches!(linked.form.family, Family::Normal | Family::Lognormal) && linked.link == Link::Identity
        };
        let is_binary = conditional.takes_trials() && (0..self.len()).all(|row| self.responses.size(row) == 1.0);
        let is_plain_normal = conditional.linked().is_some_and(is_normal) && self.responses.precisions.is_none();
        conditional.has_classes() || is_binary || is_plain_normal
    }

    /// The variance of the latent variable behind a response of classes.
    fn latent_variance(&self) -> Option<f64> {
        match (self.conditional().has_cuts() || self.conditional().glm().is_some(), self.conditional().link()) {
            (true, Link::Logit) => Some(PI * PI / 3.0),
            (true, Link::Probit) => Some(1.0),
            (true, Link::Cloglog) => Some(PI * PI / 6.0),
            _ => None,
        }
    }

    pub fn joint(&self, responses: Responses, units: Vec<f64>) -> Joint {
        Joint {
            predictors: self.predictors.clone(),
            units,
            constant: self.conditional().glm().map_or(0.0, |_| -responses.totals().saturated),
            normal_values: self.is_linear_given_effects().then(|| responses.observations.values.clone()),
            noisy_values: self.is_noisy().then(|| responses.observations.values.clone()),
            loss: Arc::new(responses),
        }
    }
}

impl RegressionModel {
    /// The optimum without random effects, or else a start and any separation that stands in the way of every optimum.
    fn start_without_effects(&self) -> (Vec<f64>, Option<Cause>) {
        // Least squares has already given a linear model its optimum.
        if self.rows.is_linear_given_effects() && !self.rows.has_smooths() {
            return (self.starts[0].clone(), None);
        } else if let Some(separation) = separation::of_one_level(self) {
            return (self.starts[0].clone(), Some(separation));
        }
        let settings = Settings { is_tentative: true, ..Settings::default() };
        let plain = search::solve(self, &Constraints::none(self.parameters().len()), &settings);
        let divergence = || self.rows.responses.coupled.as_ref()?.divergence(self, &plain.at);
        match plain.status().is_optimum() {
            true => (plain.at, None),
            false => (self.starts[0].clone(), separation::explain(self).or_else(divergence)),
        }
    }

    fn random_blocks(&self, formulas: &[Formula], table: &Table, remarks: &mut Remarks) -> Result<Vec<RandomBlock>> {
        let mut blocks = Vec::new();
        for (index, formula) in formulas.iter().enumerate() {
            let target = if index == 0 { Some("") } else { formula.target() };
            for (input, role) in
                self.rows.conditional().roles().into_iter().enumerate().filter(|(_, role)| role.target == target)
            {
                for term in formula.random() {
                    let coding = Coding::learnt(&term.columns, table, remarks)?;
                    let is_correlated = matches!(term.covariance, TermCovariance::Free);
                    let prefix = role.prefix.clone();
                    let mut block =
                        RandomBlock::of_coding(term.grouping.clone(), coding, input, is_correlated, prefix, table)?;
                    match &term.covariance {
                        TermCovariance::Structured(series) => block.tying = Some(Tying::new(series, &block, table)?),
                        TermCovariance::Absent => block.prior = Prior::Series,
                        _ => {}
                    }
                    blocks.push(block);
                }
            }
        }
        Ok(blocks)
    }

    /// The model with the random terms of `formulas` integrated out, and any absorbed levels with them.
    pub fn with_random_terms(
        &self,
        formulas: &[Formula],
        integration: Integration,
        remarks: &mut Remarks,
        options: &Options,
    ) -> Result<MixedModel> {
        let (start, obstacle) = self.start_without_effects();
        let mut rows = Cow::Borrowed(&self.rows);
        let mut table = self.rows.table.clone().ok_or_else(|| Error::usage("random terms need a table"))?;
        let grouping = |factor: &Variable| Grouping::new(format!("absorb({})", factor.name), vec![factor.clone()]);
        let absorbed = Vec::from_iter(formulas[0].absorbed().map(grouping));
        let mut order = None;
        if !absorbed.is_empty() {
            // The rows are in the order of the absorbed levels. The plain model's intercepts become an offset, from which the
            // levels' effects have little way to go.
            let mut offset = self.input_columns(&start).swap_remove(0);
            let by_coefficients = self.rows.predictors.inputs_in(0..table.rows(), &self.coefficients(&start));
            add_multiple(&mut offset, -1.0, &by_coefficients[0]);
            offset.iter_mut().enumerate().for_each(|(row, offset)| *offset += self.rows.inputs[0].offset_at(row));
            rows.to_mut().inputs[0].set_offset(offset);
            let random = formulas.iter().flat_map(Formula::random).map(|term| &term.grouping);
            let places = order.insert(order_of_rows(&table, random.chain(&absorbed))?.unwrap_or_default());
            rows = Cow::Owned(rows.gather(places));
            table = table.gather(places.clone());
        }
        let mut blocks = self.random_blocks(formulas, &table, remarks)?;
        blocks.extend(absorbed.into_iter().map(|grouping| RandomBlock::absorbing(grouping, table.rows())));
        let effects = RandomEffects::new(blocks, &table, &rows.responses)?;
        let dependent = "beside a random term, no absorbed factor may be explained by the others; leave one out, or write it as factor(g)";
        refuse_if(effects.flat_effects() != self.properties.absorbed, dependent)?;
        let plain = PlainModel {
            model: Arc::new(self.clone()),
            parameters: self.parameters().into(),
            variables: (*self.variables).clone(),
            start,
            table,
            counts: rows.responses.observations.counts.clone(),
            order,
            obstacle,
            latent_variance: rows.latent_variance(),
            has_sigma: rows.is_linear_given_effects(),
        };
        let unit =
            |span: Range<usize>| if span.is_empty() { self.first_unit } else { self.variables.units[span.start] };
        let units = Vec::from_iter(rows.predictors.spans().into_iter().map(unit));
        let origin = plain.origin();
        let mixed =
            RandomPlan::of(&effects).map(|random| MixedPlan { random, units: units.clone(), origin: origin.clone() });
        let mut held = HeldGroups::new(rows.joint(rows.responses.clone(), units), Arc::new(effects), origin);
        if let Some(errors) = formulas[0].errors() {
            held = held.with_errors(errors, &plain.table, remarks)?;
        }
        held.plan = Some(Arc::new(SentPlan { mixed, ..rows.sent_plan() }));
        MixedModel::new(plain, held, self.source.clone(), integration, options.observer.clone())?
            .smoothed(self.smooth_terms(), options)
    }
}
