//! Predictions from Cox's model.
//!
//! A row's inputs are its predictor less the average row's, its stratum, and for each time that is asked about the
//! logarithm of the baseline hazard. That has an error of its own, which is independent of the coefficients', and so is
//! treated as one more parameter.

use std::sync::Arc;

use super::covariance::SavedCovariance;
use super::inputs::{Formulas, Inputs};
use super::targets::{Predicted, Target};
use crate::family::Link;
use crate::formula::design::{ColumnBlock, Design, Placement};
use crate::formula::{Coding, Response, Variable};
use crate::inference::scores::{Paired, Tally};
use crate::inference::survival::{RiskSets, first_time_below, just_after};
use crate::model::regression::loss::cox::{Partial, Weighting};
use crate::report::result::{Prediction, SavedBaseline, SavedCox};
use crate::table::{Numbers, Table};
use crate::{Result, WeightKind};

const PREDICTOR: usize = 0;
const STRATUM: usize = 1;
const FIRST_HAZARD: usize = 2;

pub(super) struct Cox {
    pub formulas: Formulas,
    pub strata: Option<Variable>,
    saved: Arc<SavedCox>,
}

impl SavedBaseline {
    /// The last step up to a time.
    fn step_at(&self, time: f64) -> Option<usize> {
        self.times.partition_point(|&own| own <= just_after(time)).checked_sub(1)
    }

    fn log_hazard_at(&self, time: f64) -> f64 {
        self.step_at(time).map_or(f64::NEG_INFINITY, |step| self.log_hazards[step])
    }

    /// The curve of a row with this predictor, from one of the steps on.
    fn curve(&self, predictor: f64, first: usize) -> impl Iterator<Item = (f64, f64)> {
        (first..self.times.len())
            .map(move |step| (self.times[step], (-(self.log_hazards[step] + predictor).exp()).exp()))
    }

    /// The last step before that curve comes near to `level`.
    fn step_above(&self, predictor: f64, level: f64) -> usize {
        self.log_hazards.partition_point(|own| own + predictor < (-level.ln()).ln()).saturating_sub(1)
    }
}

impl Cox {
    /// `None` if the saved form does not hold together, or does not have `size` columns.
    pub fn new(saved: &Arc<SavedCox>, size: usize) -> Option<Self> {
        let (coding, strata) = (Coding::from(&saved.coding), saved.strata.as_ref().map(Variable::from));
        let is_whole = |own: &SavedBaseline| {
            [&own.log_hazards, &own.log_variances].iter().all(|column| column.len() == own.times.len())
                && own.means.len() == saved.centre.len()
                && own.means.iter().all(|column| column.is_empty() || column.len() == own.times.len())
        };
        let count = strata.as_ref().map_or(Some(1), |factor| factor.levels().map(<[_]>::len))?;
        let is_sound = coding.is_sound() && coding.width() == size && [0, size].contains(&saved.centre.len());
        (is_sound && saved.baselines.len() == count && saved.baselines.iter().all(is_whole)).then(|| Self {
            formulas: Formulas { codings: vec![Some(coding)], absorbed: Vec::new(), aliases: Vec::new() },
            strata,
            saved: saved.clone(),
        })
    }

    fn times(targets: &[Target]) -> impl Iterator<Item = f64> {
        targets.iter().filter_map(|target| if let Target::Exceeding(time) = target { Some(*time) } else { None })
    }

    /// The variances of the further parameters: for each time in turn, those of the strata.
    pub fn variances(&self, targets: &[Target]) -> Vec<f64> {
        let at = |time: f64| {
            self.saved.baselines.iter().map(move |own| own.step_at(time).map_or(0.0, |step| own.log_variances[step]))
        };
        Self::times(targets).flat_map(at).collect()
    }

    fn strata_in(&self, table: &Table) -> Result<Vec<u32>> {
        let Some(factor) = &self.strata else { return Ok(vec![0; table.rows()]) };
        let (codes, places) = factor.codes(table)?;
        Ok(codes.iter().map(|&code| places[code as usize]).collect())
    }

    /// With `varied`, their slopes in that column.
    pub fn inputs(&self, estimates: &[f64], targets: &[Target], table: &Table, varied: Option<&str>) -> Result<Inputs> {
        let (SavedCox { origin, centre, baselines, .. }, rows) = (&*self.saved, table.rows());
        let (mut inputs, nothing) = (Inputs::default(), || Design::new(rows, 0, Vec::new()));
        for coding in self.formulas.codings.iter().flatten() {
            let (mut values, mut design) = Inputs::predictor(coding, estimates, table, varied)?;
            if varied.is_none() {
                values.iter_mut().for_each(|value| *value -= origin);
                design = design.less(centre);
            }
            inputs.push(values, design, 0, 1.0);
        }
        if varied.is_some() {
            (0..=Self::times(targets).count()).for_each(|_| inputs.push(vec![0.0; rows], nothing(), 0, 1.0));
            return Ok(inputs);
        }
        let strata = Arc::new(self.strata_in(table)?);
        let by_stratum = |value: &dyn Fn(&SavedBaseline) -> f64| {
            let values: Vec<f64> = baselines.iter().map(value).collect();
            strata.iter().map(|&stratum| values[stratum as usize]).collect::<Vec<f64>>()
        };
        inputs.push(strata.iter().map(|&stratum| f64::from(stratum)).collect(), nothing(), 0, 1.0);
        for (index, time) in Self::times(targets).enumerate() {
            // A higher coefficient raises the risks that the baseline was divided by.
            let slope = |(column, centre): (usize, &f64)| {
                let mean = |own: &SavedBaseline| own.means[column].get(own.step_at(time)?).copied();
                let slopes = by_stratum(&|own| mean(own).map_or(0.0, |mean| centre - mean));
                ColumnBlock::new(Some(Numbers::new(slopes.into()).into()), Placement::Column(column))
            };
            let own = estimates.len() + index * baselines.len()..estimates.len() + (index + 1) * baselines.len();
            let place =
                Placement::Coded { codes: strata.clone(), columns: own.clone().map(|own| own as u32).collect() };
            let blocks = centre.iter().enumerate().map(slope).chain([ColumnBlock::new(None, place)]).collect();
            let hazards = by_stratum(&|own| if time <= own.end { own.log_hazard_at(time) } else { f64::NAN });
            inputs.push(hazards, Design::new(rows, own.end, blocks), 0, 1.0);
        }
        Ok(inputs)
    }

    pub fn predict_row(&self, targets: &[Target], inputs: &[f64], visit: &mut dyn FnMut(Predicted)) {
        let (predictor, baseline) = (inputs[PREDICTOR], &self.saved.baselines[inputs[STRATUM] as usize]);
        for (index, target) in targets.iter().enumerate() {
            visit(match *target {
                Target::Exceeding(_) => {
                    let (own, mut gradient) = (FIRST_HAZARD + index, vec![0.0; inputs.len()]);
                    let log_survival = -(predictor + inputs[own]).exp();
                    (gradient[PREDICTOR], gradient[own]) = (log_survival, log_survival);
                    Predicted::on_scale(Link::Log, log_survival, &gradient)
                }
                Target::Quantile(probability) => {
                    let curve = baseline.curve(predictor, baseline.step_above(predictor, 1.0 - probability));
                    Predicted::stepped(first_time_below(curve, 1.0 - probability).unwrap_or(f64::NAN))
                }
                _ => Predicted::on_scale(Link::Log, predictor, &[1.0]),
            });
        }
    }

    /// Keeps a chance's interval under 1, and gives a quantile its own: the times at which the curve's band falls to its level.
    pub fn finish(
        &self,
        prediction: &mut Prediction,
        target: Target,
        (inputs, row): (&Inputs, usize),
        covariance: &SavedCovariance,
    ) {
        let level = match target {
            Target::Exceeding(_) => return prediction.upper = prediction.upper.map(|upper| upper.min(1.0)),
            Target::Quantile(probability) if covariance.has_errors => 1.0 - probability,
            _ => return,
        };
        let (predictor, baseline) =
            (inputs.values[PREDICTOR][row], &self.saved.baselines[inputs.values[STRATUM][row] as usize]);
        let mut entries = Vec::new();
        inputs.jacobian(row, &[1.0], &mut entries);
        let mut columns = self.saved.centre.clone();
        entries
            .into_iter()
            .filter(|entry| entry.0 < self.saved.centre.len())
            .for_each(|(column, value)| columns[column] += value);
        let band = |side: f64, step: usize| {
            let slope = |(column, means): (usize, &Vec<f64>)| Some((column, columns[column] - means.get(step)?));
            let jacobian: Vec<(usize, f64)> = baseline.means.iter().enumerate().filter_map(slope).collect();
            let error = (covariance.std_error(&jacobian).powi(2) + baseline.log_variances[step]).sqrt();
            let hazard = (baseline.log_hazards[step] + predictor).exp();
            (baseline.times[step], (-hazard * (1.0 - side * covariance.critical * error)).exp())
        };
        let middle = baseline.step_above(predictor, level);
        let first =
            (0..=middle).rev().find(|&step| step < baseline.times.len() && band(-1.0, step).1 > level).unwrap_or(0);
        [prediction.lower, prediction.upper] = [(-1.0, first), (1.0, middle)]
            .map(|(side, first)| first_time_below((first..baseline.times.len()).map(|step| band(side, step)), level));
    }

    pub fn notes(&self, target: Target) -> Vec<String> {
        let within = if self.strata.is_some() { " in the same stratum" } else { "" };
        let relative = format!(
            "Cox's model has no mean, so this is the hazard relative to that of a row with average columns{within}; ⟦exceed⟧ gives the chance of surviving past a time, and ⟦quantile=0.5⟧ the median"
        );
        let thinned =
            "the baseline was saved at fewer times than had events, and may lag by a tenth of its standard error";
        match target {
            Target::Mean => vec![relative],
            Target::Exceeding(_) | Target::Quantile(_) if self.saved.is_thinned => vec![thinned.into()],
            _ => Vec::new(),
        }
    }

    /// The partial likelihood and the concordance among all the rows of `table`, and the events that each is expected to have.
    pub fn tally(&self, response: &Response, table: &Table, inputs: &Inputs) -> Result<Tally> {
        response.check_right_censored("Cox's model")?;
        let (observations, strata) = (response.observe(table)?.observations, self.strata_in(table)?);
        let sets = Arc::new(RiskSets::new(&observations, Some(&strata)));
        let weights = observations.weights().map(|weights| sets.sorted(weights).into());
        let weighting = match response.weight_kind {
            Some(WeightKind::Counts) => Weighting { cases: None, counts: weights },
            _ => Weighting { cases: weights, counts: None },
        };
        let predictors = sets.sorted(&inputs.values[PREDICTOR]);
        let (partial, mut tally) = (Partial::new(sets, self.saved.ties, weighting), Tally::default());
        tally.add(0.0, partial.at(&predictors).map_or(f64::NAN, |risks| -risks.loss), None);
        tally.ordered = Some(partial.pairs(&predictors));
        for ((seen, count), (&predictor, &stratum)) in
            observations.each().zip(inputs.values[PREDICTOR].iter().zip(&strata))
        {
            let hazard = |time: f64| (self.saved.baselines[stratum as usize].log_hazard_at(time) + predictor).exp();
            let event = Some((seen.is_exact(), hazard(seen.lower) - hazard(seen.after)));
            tally.add(count, 0.0, Some(Paired { event, ..Paired::new(-predictor, seen.lower, count) }));
        }
        Ok(tally)
    }
}
