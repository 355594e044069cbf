//! The negative binomial's size or Tweedie's power, found in turns with the coefficients, as `MASS::glm.nb`
//! does. They are orthogonal to the coefficients, so few turns are needed.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::dispersed_counts::Saturated;
use super::glm::{Glm, Variance};
use super::tweedie_dispersion::DispersionLikelihood;
use crate::estimation::objective::{Diagnosis, Model, Parameter, Properties, Scaling, StartRequest};
use crate::estimation::partition::{Answer, Partition, Plan, Query, RowSource, Size};
use crate::estimation::search::{self, Constraints, search};
use crate::family::likelihood::{Constants, Lane, RowLikelihood, Runs, Terms, Weighted};
use crate::family::{Domain, Family, tweedie};
use crate::inference::Uncertainty;
use crate::message::{Cause, Error, Reason, Result};
use crate::model::regression::objective::RegressionModel;
use crate::model::regression::rows::{RegressionRows, SentPlan};
use crate::model::regression::starts::edge::or_on_edge;
use crate::model::regression::starts::head_start::MIN_LONG_ROWS;
use crate::numeric::jet::Jet;
use crate::numeric::parallel::{BLOCK_ROWS, fill};
use crate::numeric::real::Real;
use crate::numeric::{Evaluation, Order, finite};
use crate::optimize::Settings;
use crate::options::Options;
use crate::report::result::Status;

const MAX_TURNS: usize = 100;
/// Theta has settled when a turn changes it by less than this share.
const SETTLED_SHARE: f64 = 1e-10;
/// Beyond this multiple of the mean, the size adds too little variance to be told from Poisson's.
const MAX_SIZE_RATIO: f64 = 1e4;
/// A search for Tweedie's power that ends outside these has run to 1 or 2.
pub(super) const USUAL_POWERS: Range<f64> = 1.05..1.999;

pub(crate) enum Theta {
    /// The family has none, it was given, or the coefficients' own search will say why there is no fit.
    Absent,
    Estimated {
        std_error: f64,
    },
    /// Tweedie's, with the likelihood at the best dispersion.
    Power {
        std_error: Option<f64>,
        log_likelihood: f64,
    },
    Failed(Cause),
}

/// Some rows with their means held. Its sums are in the size; or in the dispersion, and the power less 1 unless that is given.
pub(crate) struct GivenMeans {
    rows: RegressionRows,
    glm: Glm,
    coefficients: Vec<f64>,
    means: Vec<f64>,
    /// Only the negative binomial has them.
    counts: Option<Saturated>,
    /// A faster way to Tweedie's sums for a given power, where there is one.
    interpolated: OnceLock<Option<DispersionLikelihood>>,
}

impl GivenMeans {
    pub fn new(rows: RegressionRows, glm: Glm, coefficients: Vec<f64>) -> Self {
        let predictors = rows.input_columns(&coefficients).swap_remove(0);
        let mut means = vec![0.0; rows.len()];
        fill(&mut means, |row| glm.link.mean(predictors[row]).max(f64::MIN_POSITIVE));
        let counts = (glm.variance == Variance::NegativeBinomial).then(|| Saturated::of(&rows.responses));
        Self { rows, glm, coefficients, means, counts, interpolated: OnceLock::new() }
    }

    fn interpolated(&self) -> Option<&DispersionLikelihood> {
        let half_deviance = || self.rows.joint_sum(&self.coefficients, Order::Value).value;
        // The deviance is summed by several threads, which must not wait here on one another.
        if self.interpolated.get().is_none() {
            _ = self.interpolated.set(DispersionLikelihood::new(&self.rows.responses, self.glm.theta, half_deviance));
        }
        self.interpolated.get()?.as_ref()
    }
}

impl Partition for GivenMeans {
    fn answer(&self, query: &Query) -> Result<Answer> {
        let (Query::Sum { coefficients: at, order }, responses) = (query, &self.rows.responses) else {
            return self.rows.answer(query);
        };
        let tweedie = Weighted { likelihood: self, weights: responses.observations.weights() };
        Ok(Answer::of_sum(match &self.counts {
            Some(counts) => counts.sum(responses, &self.means, at, *order),
            None if let [dispersion] = at[..]
                && let Some(likelihood) = self.interpolated() =>
            {
                likelihood.loss(dispersion)
            }
            None => tweedie.sum(&Constants(Runs { rows: self.means.len(), size: BLOCK_ROWS / 4 }), at, *order),
        }))
    }

    fn plan(&self) -> Option<Arc<dyn Plan>> {
        Some(Arc::new(SentPlan { means_at: Some(self.coefficients.clone()), ..self.rows.sent_plan() }))
    }
}

/// Tweedie's, in which a precision divides the dispersion.
impl RowLikelihood for GivenMeans {
    fn terms(&self, tile: Range<usize>, inputs: &[Lane], order: Order, terms: &mut Terms) {
        let responses = &self.rows.responses;
        let excess = inputs.get(1).map_or(self.glm.theta - 1.0, |input| input[0]);
        let [dispersion, excess] = Jet::<2>::variables(&[inputs[0][0], excess]);
        for (place, row) in tile.enumerate() {
            let y = responses.values()[row];
            let row_dispersion = dispersion / responses.precision(row);
            let row_parameters = [Jet::constant(self.means[row]), row_dispersion, excess.recip() - 1.0];
            let density = tweedie::log_density(Jet::constant(y), row_parameters);
            terms.set(place, &density, order);
        }
    }
}

/// The likelihood of theta in all the rows.
struct ThetaModel<'a> {
    given: GivenMeans,
    source: &'a RowSource,
    parameters: Vec<Parameter>,
    properties: Properties,
}

impl Model for ThetaModel<'_> {
    fn parameters(&self) -> &[Parameter] {
        &self.parameters
    }

    fn evaluate(&self, at: &[f64], order: Order) -> Evaluation {
        self.source.sum(&self.given, at, order).times(self.properties.total.map_or(1.0, f64::recip))
    }

    /// By the method of moments at first, and then from the last turn.
    fn starts(&self, _: StartRequest) -> Vec<Vec<f64>> {
        let GivenMeans { rows: RegressionRows { responses, .. }, glm, means, counts, .. } = &self.given;
        if counts.is_none() {
            let pearson = responses.weighted_sum(|row, y| (y - means[row]).powi(2) / glm.variance_at(means[row]));
            return vec![[pearson / responses.observations.total(), glm.theta - 1.0][..self.parameters.len()].to_vec()];
        }
        if glm.theta.is_finite() {
            return vec![vec![glm.theta]];
        }
        let squares = responses.weighted_sum(|row, _| means[row] * means[row]);
        let excess = responses.weighted_sum(|row, y| (y - means[row]).powi(2) - means[row]);
        // Counts without any extra variance start at a size of 1000.
        vec![vec![squares / excess.max(1e-3 * squares)]]
    }

    fn properties(&self) -> &Properties {
        &self.properties
    }

    fn scalings(&self, start: &[f64]) -> Vec<Scaling> {
        Scaling::by_size(self, start)
    }
}

impl Diagnosis for ThetaModel<'_> {
    fn limit(&self, at: &[f64]) -> Option<Cause> {
        let message = match *at {
            [_, excess] if 1.0 + excess > USUAL_POWERS.end => {
                "Tweedie's power runs to 2; use ⟦family=gamma⟧, or give ⟦power⟧"
            }
            [_, excess] if 1.0 + excess < USUAL_POWERS.start => {
                "Tweedie's power runs to 1, as it does for whole numbers; use ⟦family=quasipoisson⟧, or give ⟦power⟧"
            }
            [size]
                if self.given.counts.is_some() && size > MAX_SIZE_RATIO * self.given.rows.responses.mean().max(1.0) =>
            {
                "the counts vary no more than Poisson counts would, so theta runs to infinity; use ⟦family=poisson⟧"
            }
            _ => return None,
        };
        Some(Reason::FamilyLimit.told_as(message))
    }
}

fn coefficients(model: &RegressionModel, constraints: &Constraints, start: Option<&[f64]>) -> Option<Vec<f64>> {
    let solution = match start {
        Some(start) => search(model, constraints, start, &Settings::default()),
        None => search::solve(model, constraints, &Settings::default()),
    };
    Some(or_on_edge(model, constraints, solution))
        .filter(|solution| solution.status().is_optimum())
        .map(|solution| solution.at)
}

/// Leaves `model` at its best theta, and `at` at the coefficients there. `is_given` holds Tweedie's power.
fn alternate(
    model: &mut RegressionModel,
    mut glm: Glm,
    is_given: bool,
    constraints: &Constraints,
    at: &mut Vec<f64>,
) -> Theta {
    let is_tweedie = glm.variance == Variance::Tweedie;
    let positive = |name| Parameter::new(name, Domain::Positive);
    let mut parameters = vec![positive(if is_tweedie { "dispersion" } else { "theta" })];
    parameters.extend((is_tweedie && !is_given).then(|| Parameter::new("power", Domain::Probability)));
    let last = parameters.len() - 1;
    let held = Size::new(model.rows.len(), model.rows.responses.total_weight());
    let total = if is_tweedie { model.total() } else { model.source.size(held).weight };
    for _ in 0..MAX_TURNS {
        let given = GivenMeans::new(model.rows.clone(), glm, model.coefficients(at));
        let properties = Properties::of_likelihood(total);
        let theta_model = ThetaModel { given, source: &model.source, parameters: parameters.clone(), properties };
        let solution = search::solve(&theta_model, &Constraints::none(last + 1), &Settings::default());
        let Some(uncertainty) = Uncertainty::new(&theta_model, &solution, total) else {
            return if is_given { Theta::Absent } else { Theta::Failed(solution.cause.unwrap_or_else(unsettled)) };
        };
        let theta = solution.at[last] + last as f64;
        let std_error = uncertainty.root.row_length(last);
        if is_given || (theta / glm.theta - 1.0).abs() < SETTLED_SHARE {
            let log_likelihood = -total * solution.value;
            let own_error = (!is_given).then_some(std_error);
            let power = Theta::Power { std_error: own_error, log_likelihood };
            return if is_tweedie { power } else { Theta::Estimated { std_error } };
        }
        glm.theta = theta;
        *model = model.with_glm(glm);
        let Some(next) = coefficients(model, constraints, Some(at)) else { return Theta::Absent };
        *at = next;
    }
    Theta::Failed(unsettled())
}

fn unsettled() -> Cause {
    Reason::Stalled.told_as("theta and the coefficients did not settle; try ⟦family=quasipoisson⟧")
}

impl RegressionModel {
    /// Where Tweedie's whole distribution is fitted, holds its shape at the value that gives this power.
    pub fn hold_power(&mut self, power: f64) -> Result<()> {
        if self.rows.conditional().linked().is_some_and(|linked| linked.form.family == Family::Tweedie) {
            let place = self
                .parameters()
                .iter()
                .rposition(|parameter| parameter.name == "shape" && parameter.domain == Domain::Positive);
            let place = place
                .ok_or_else(|| Error::usage("⟦power⟧ gives the shape its value, so the shape takes no formula"))?;
            self.properties.given = Some((place, tweedie::shape_of_power(power)));
        }
        Ok(())
    }
}

/// Gives a negative binomial any theta that the options fix, and says whether they do.
pub(crate) fn hold_if_fixed(model: &mut RegressionModel, options: &Options) -> Result<bool> {
    let Some(glm) = model.rows.conditional().glm().filter(|glm| glm.variance == Variance::NegativeBinomial) else {
        return Ok(false);
    };
    let is_spread = |name: &&str| model.parameters().iter().all(|parameter| parameter.name != *name);
    let named = |fixed: &(String, f64)| {
        Some((["theta", "size"].into_iter().filter(is_spread).find(|&name| name == fixed.0)?, fixed.1))
    };
    match options.fixed.iter().filter_map(named).collect::<Vec<_>>()[..] {
        [] => Ok(false),
        [(name, theta)] if Domain::Positive.contains(theta) => {
            *model = model.with_glm(Glm { theta, ..glm });
            model.properties.held = Some(name);
            Ok(true)
        }
        _ => Err(Error::usage("⟦fix⟧: 'theta' must be positive, and be given once")),
    }
}

/// Gives `model` its theta. Tweedie's likelihood is known only for a power between 1 and 2.
pub(crate) fn settle(model: &mut RegressionModel, has_power: bool, options: &Options) -> Result<Theta> {
    let Some(glm) = model.rows.conditional().glm() else { return Ok(Theta::Absent) };
    let is_size = glm.variance == Variance::NegativeBinomial;
    if !(is_size || (glm.variance == Variance::Tweedie && glm.theta > 1.0 && glm.theta < 2.0)) {
        return Ok(Theta::Absent);
    }
    if hold_if_fixed(model, options)? {
        return Ok(Theta::Absent);
    }
    let constraints = Constraints::new(model, options)?.without_start();
    let first = if is_size { model.with_glm(Glm::new(Variance::Poisson, glm.link)) } else { model.clone() };
    let Some(mut at) = coefficients(&first, &constraints, None) else {
        // The coefficients' own search will say why, and needs some theta to do so.
        *model = model.with_glm(Glm { theta: finite(glm.theta).unwrap_or(1.0), ..glm });
        return Ok(Theta::Absent);
    };
    let theta = alternate(model, glm, has_power, &constraints, &mut at);
    // With few rows, the steps in a trace are worth more than the passes that a warm start saves.
    if (model.rows.len() >= MIN_LONG_ROWS || model.properties.is_costly) && !options.is_comparison {
        model.starts = vec![at];
    }
    Ok(theta)
}

/// A resample's coefficients, with its own theta. One without extra variation gets Poisson's.
pub(crate) fn refit(mut model: RegressionModel, constraints: &Constraints, start: &[f64]) -> Option<Vec<f64>> {
    let glm = model.rows.conditional().glm()?;
    let mut at = coefficients(&model, constraints, Some(start))?;
    match alternate(&mut model, glm, false, constraints, &mut at) {
        Theta::Estimated { .. } => Some(at),
        Theta::Failed(cause) if Status::of(Some(&cause)) == Status::NoOptimum => {
            coefficients(&model.with_glm(Glm::new(Variance::Poisson, glm.link)), constraints, Some(&at))
        }
        _ => None,
    }
}
