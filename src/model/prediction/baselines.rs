//! Predictions from the baseline hazards of a partial likelihood.
//!
//! A row's inputs are its predictor less the average row's, its stratum, and for each time that is asked about the
//! logarithm of the baseline hazard. That has an error of its own, which is independent of the coefficients', and so is
//! treated as one more parameter.

use std::sync::Arc;

use super::covariance::SavedCovariance;
use super::inputs::Inputs;
use super::targets::{Predicted, Target, means};
use crate::family::Link;
use crate::formula::Response;
use crate::formula::design::{ColumnBlock, Design, Placement};
use crate::inference::scores::{Paired, Tally};
use crate::inference::survival::{first_time_below, just_after};
use crate::message::Result;
use crate::model::regression::loss::cox::Hazards;
use crate::numeric::finite;
use crate::report::result::{Prediction, SavedBaseline, SavedHazards};
use crate::table::{Numbers, Table};

const PREDICTOR: usize = 0;
const STRATUM: usize = 1;
const FIRST_HAZARD: usize = 2;

pub(super) struct Baselines {
    hazards: Hazards,
    saved: Arc<SavedHazards>,
    /// The times that are asked about.
    pub times: Vec<f64>,
}

/// A baseline hazard summed between two times.
struct Stretch<'a> {
    baseline: &'a SavedBaseline,
    /// The last steps up to each of the times.
    steps: [Option<usize>; 2],
    /// The share of the hazard up to the second time that came before the first.
    earlier_share: f64,
    log_hazard: f64,
}

impl Stretch<'_> {
    /// A column's mean among those at risk, over this stretch.
    fn mean(&self, column: usize) -> Option<f64> {
        let [before, until] = self.steps.map(|step| self.baseline.means[column].get(step?).copied());
        finite((until? - self.earlier_share * before.unwrap_or(0.0)) / (1.0 - self.earlier_share))
    }

    /// The error of its logarithm, over that for the whole hazard up to its end. The steps' errors are independent.
    fn error_ratio(&self) -> f64 {
        let [before, until] = self.steps.map(|step| step.map_or(0.0, |step| self.baseline.log_variances[step]));
        finite((1.0 - self.earlier_share.powi(2) * before / until).max(0.0).sqrt() / (1.0 - self.earlier_share))
            .unwrap_or(1.0)
    }
}

impl SavedBaseline {
    fn stretch(&self, from: f64, to: f64) -> Stretch<'_> {
        let steps = [self.step_at(from.min(to)), self.step_at(to)];
        let [before, until] = steps.map(|step| step.map_or(f64::NEG_INFINITY, |step| self.log_hazards[step]));
        let earlier_share = if steps[0].is_some() { (before - until).exp() } else { 0.0 };
        let log_hazard = if to <= self.end || to <= from { until + (-earlier_share).ln_1p() } else { f64::NAN };
        Stretch { baseline: self, steps, earlier_share, log_hazard }
    }

    /// The last step up to a time.
    fn step_at(&self, time: f64) -> Option<usize> {
        self.times.partition_point(|&step_time| step_time <= just_after(time)).checked_sub(1)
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
        self.log_hazards.partition_point(|log_hazard| log_hazard + predictor < (-level.ln()).ln()).saturating_sub(1)
    }
}

impl Baselines {
    /// `None` if the saved form does not hold together, or does not have `size` columns.
    pub fn new(saved: &Arc<SavedHazards>, hazards: &Hazards, size: usize) -> Option<Self> {
        let is_whole = |baseline: &SavedBaseline| {
            [&baseline.log_hazards, &baseline.log_variances].iter().all(|column| column.len() == baseline.times.len())
                && baseline.means.len() == saved.centre.len()
                && baseline.means.iter().all(|column| column.is_empty() || column.len() == baseline.times.len())
        };
        let count = hazards.strata.as_ref().map_or(Some(1), |factor| factor.levels().map(<[_]>::len))?;
        let is_sound = [0, size].contains(&saved.centre.len())
            && saved.baselines.len() == count
            && saved.baselines.iter().all(is_whole);
        is_sound.then(|| Self { hazards: hazards.clone(), saved: saved.clone(), times: Vec::new() })
    }

    /// The variances of the further parameters: for each time in turn, those of the strata.
    pub fn variances(&self) -> Vec<f64> {
        let at = |time: f64| {
            let baselines = self.saved.baselines.iter();
            baselines.map(move |baseline| baseline.step_at(time).map_or(0.0, |step| baseline.log_variances[step]))
        };
        self.times.iter().copied().flat_map(at).collect()
    }

    fn strata_in(&self, table: &Table) -> Result<Vec<u32>> {
        Ok(self.hazards.strata_in(table)?.unwrap_or_else(|| vec![0; table.rows()]))
    }

    /// Measures a regression's one input from the average row's, and adds the others. The baselines' own errors are those of the
    /// parameters from `first_error` on; without that place there are no derivatives. A hazard is summed from each row's `given` time
    /// on, if it has one. `are_slopes` says that the inputs are slopes in a column.
    pub fn add_inputs(
        &self,
        inputs: &mut Inputs,
        first_error: Option<usize>,
        table: &Table,
        given: Option<Numbers>,
        are_slopes: bool,
    ) -> Result<()> {
        let SavedHazards { origin, centre, baselines, .. } = &*self.saved;
        let rows = table.rows();
        let nothing = || Design::new(rows, 0, Vec::new());
        if are_slopes {
            (0..=self.times.len()).for_each(|_| inputs.push(vec![0.0; rows], nothing(), 0, 1.0));
            return Ok(());
        }
        inputs.values[PREDICTOR].iter_mut().for_each(|value| *value -= origin);
        if first_error.is_some() {
            inputs.centre(centre);
        }
        let strata = Arc::new(self.strata_in(table)?);
        inputs.push(strata.iter().map(|&stratum| f64::from(stratum)).collect(), nothing(), 0, 1.0);
        for (index, time) in self.times.iter().copied().enumerate() {
            // Without given times, the rows of a stratum share one stretch.
            let stretches: Vec<Stretch> = match &given {
                Some(given) => strata
                    .iter()
                    .zip(given.iter())
                    .map(|(&stratum, &from)| baselines[stratum as usize].stretch(from, time))
                    .collect(),
                None => baselines.iter().map(|baseline| baseline.stretch(f64::NEG_INFINITY, time)).collect(),
            };
            let by_row = |value: &dyn Fn(&Stretch) -> f64| {
                let values = Vec::from_iter(stretches.iter().map(value));
                if given.is_some() { values } else { strata.iter().map(|&stratum| values[stratum as usize]).collect() }
            };
            let entries = |value: &dyn Fn(&Stretch) -> f64| Some(Numbers::new(by_row(value).into()).into());
            let design = first_error.map_or_else(nothing, |first_error| {
                // A higher coefficient raises the risks that the baseline was divided by.
                let slope = |(column, centre): (usize, &f64)| {
                    ColumnBlock::new(
                        entries(&|stretch| stretch.mean(column).map_or(0.0, |mean| centre - mean)),
                        Placement::Column(column),
                    )
                };
                let error_columns = first_error + index * baselines.len()..first_error + (index + 1) * baselines.len();
                let columns = error_columns.clone().map(|column| column as u32).collect();
                let errors = ColumnBlock::new(
                    entries(&|stretch| stretch.error_ratio()),
                    Placement::Coded { codes: strata.clone(), columns },
                );
                Design::new(rows, error_columns.end, centre.iter().enumerate().map(slope).chain([errors]).collect())
            });
            inputs.push(by_row(&|stretch| stretch.log_hazard), design, 0, 1.0);
        }
        Ok(())
    }

    /// Each row's chance of surviving past each time in turn, or else of having failed by then.
    pub fn chances(&self, inputs: &[Vec<f64>], is_of_failing: bool) -> Vec<f64> {
        let hazards = &inputs[FIRST_HAZARD..][..self.times.len()];
        let mut logs = vec![0.0; hazards.len() * inputs[PREDICTOR].len()];
        for (row, logs) in logs.chunks_mut(hazards.len()).enumerate() {
            logs.iter_mut().zip(hazards).for_each(|(log, hazards)| *log = inputs[PREDICTOR][row] + hazards[row]);
        }
        let mut logs = means(Link::Log, logs);
        logs.iter_mut().for_each(|hazard| *hazard = -*hazard);
        if is_of_failing { logs.into_iter().map(|log| -log.exp_m1()).collect() } else { means(Link::Log, logs) }
    }

    /// The first time at which a `survival` falls to `level`. That is a function of a row's inputs, with one time's hazard among them.
    pub fn first_time(&self, inputs: &[f64], level: f64, survival: impl Fn(&[f64]) -> f64) -> f64 {
        let baseline = &self.saved.baselines[inputs[STRATUM] as usize];
        let is_above =
            |hazard: &f64| survival(&[&inputs[..FIRST_HAZARD], &[*hazard], &inputs[FIRST_HAZARD..]].concat()) > level;
        baseline.times.get(baseline.log_hazards.partition_point(is_above)).copied().unwrap_or(f64::NAN)
    }

    pub fn predict_row(&self, targets: &[Target], inputs: &[f64], visit: &mut dyn FnMut(Predicted)) {
        let predictor = inputs[PREDICTOR];
        let baseline = &self.saved.baselines[inputs[STRATUM] as usize];
        for target in targets {
            visit(match *target {
                Target::Exceeding(time) => {
                    let hazard_input = FIRST_HAZARD + self.times.iter().position(|&asked| asked == time).unwrap_or(0);
                    let mut gradient = vec![0.0; inputs.len()];
                    let log_survival = -(predictor + inputs[hazard_input]).exp();
                    (gradient[PREDICTOR], gradient[hazard_input]) = (log_survival, log_survival);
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
        covariance: Option<&SavedCovariance>,
    ) {
        let (level, covariance) = match (target, covariance) {
            (Target::Exceeding(_), _) => return prediction.upper = prediction.upper.map(|upper| upper.min(1.0)),
            (Target::Quantile(probability), Some(covariance)) => (1.0 - probability, covariance),
            _ => return,
        };
        let predictor = inputs.values[PREDICTOR][row];
        let baseline = &self.saved.baselines[inputs.values[STRATUM][row] as usize];
        let mut entries = Vec::new();
        inputs.jacobian(row, &[1.0], &mut entries);
        let mut columns = self.saved.centre.clone();
        let of_columns = entries.into_iter().filter(|entry| entry.0 < self.saved.centre.len());
        of_columns.for_each(|(column, value)| columns[column] += value);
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

    pub fn note(&self, target: Target, has_chances: bool) -> Option<String> {
        let within = if self.hazards.strata.is_some() { " in the same stratum" } else { "" };
        let chances = if !has_chances {
            ""
        } else if self.hazards.competing.is_some() {
            "; ⟦incidence⟧ gives the cumulative incidence at a time"
        } else {
            "; ⟦exceed⟧ gives the chance of surviving past a time, and ⟦quantile=0.5⟧ the median"
        };
        let relative = format!(
            "{} has no mean, so this is the hazard relative to that of a row with average columns{within}{chances}",
            self.hazards.name()
        );
        let thinned =
            "the baseline was saved at fewer times than had events, and may lag by a tenth of its standard error";
        match target {
            Target::Mean => Some(relative),
            Target::Exceeding(_) | Target::Quantile(_) if self.saved.is_thinned => Some(thinned.into()),
            _ => None,
        }
    }

    /// The partial likelihood and the concordance among all the rows of `table`, and the events that each is expected to have.
    pub fn tally(&self, response: &Response, table: &Table, inputs: &Inputs) -> Result<Tally> {
        response.check_right_censored(self.hazards.name())?;
        let observations = response.observe(table)?.observations;
        let strata = self.strata_in(table)?;
        let partial = self.hazards.partial(response, &observations, table)?;
        let predictors = partial.sets.sorted(&inputs.values[PREDICTOR]);
        let mut tally = Tally::default();
        tally.add(0.0, partial.at(&predictors).map_or(f64::NAN, |risks| -risks.loss), None);
        tally.ordered = Some(partial.pairs(&predictors));
        // A row that fails from a competing cause stays at risk, so its own time does not give its expected events.
        if self.hazards.competing.is_some() {
            tally.add(observations.total(), 0.0, None);
            return Ok(tally);
        }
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
