//! Predictions and their slopes, summed over rows with their gradients in the parameters.

use std::collections::HashMap;

use super::columns::Change;
use super::covariance::SavedCovariance;
use super::extrapolation::Extrapolation;
use super::inputs::Inputs;
use super::predictor::Predictor;
use super::weighing::Weighing;
use crate::family::Link;
use crate::message::Result;
use crate::model::regression::Conditional;
use crate::table::Table;

/// Second derivatives are differences over this share of an input's standard error, which has the input's own units.
const STEP_SHARE: f64 = 1e-3;
/// A smaller share of the input itself would be lost in rounding.
const MIN_RELATIVE_STEP: f64 = 1e-10;
/// The step is from the greatest error in so many rows, since a row may have none.
const ROWS_FOR_STEP: usize = 16;

/// What is averaged.
#[derive(Clone)]
pub(super) enum Measure {
    /// The prediction, with some columns set in every row.
    Mean(Vec<Change>),
    /// The prediction's derivative in a column.
    Slope(String),
}

/// The predictions in some rows, by label and then by row.
struct Averaged {
    values: Vec<Vec<f64>>,
    /// By label, input and row.
    gradients: Vec<Vec<Vec<f64>>>,
}

impl Averaged {
    /// Also gives the link on whose scale a prediction has no ends.
    fn new(predictor: &Predictor, inputs: &[Vec<f64>], labels: usize) -> (Self, Link) {
        let column = vec![0.0; inputs[0].len()];
        let mut values = vec![column.clone(); labels];
        let mut gradients = vec![vec![column; inputs.len()]; labels];
        let mut label = 0;
        let mut link = Link::Identity;
        predictor.predict(inputs, None, &mut |row, predicted| {
            values[label][row] = predicted.link.mean(predicted.centre) + predicted.shift;
            // A prediction at an end of its range does not move.
            if let Some(gradient) = predicted.gradient.as_ref()
                && predicted.centre.is_finite()
            {
                let slope = predicted.link_slope();
                gradients[label]
                    .iter_mut()
                    .zip(gradient.iter())
                    .for_each(|(column, by_input)| column[row] = slope * by_input);
                link = predicted.link;
            }
            label = (label + 1) % labels;
        });
        (Self { values, gradients }, link)
    }
}

/// The sums over one group's rows.
#[derive(Clone)]
pub(super) struct Sums {
    pub weight: f64,
    pub rows: usize,
    /// For each scenario, measure and label in turn, the value and then its gradient. Most of a gradient is 0 where the groups
    /// are a factor's levels, so only the other entries are kept, with their places.
    totals: Vec<Vec<(usize, f64)>>,
    pub link: Link,
}

/// By the group's name, which is empty if there are no groups.
pub(super) type GroupSums = HashMap<String, Sums>;

pub(super) fn merge(all: &mut GroupSums, more: GroupSums) {
    for (group, more) in more {
        let Some(sums) = all.get_mut(&group) else {
            all.insert(group, more);
            continue;
        };
        sums.weight += more.weight;
        sums.rows += more.rows;
        for (total, more) in sums.totals.iter_mut().zip(more.totals) {
            total.extend(more);
            total.sort_by_key(|&(place, _)| place);
            total.dedup_by(|later, kept| (later.0 == kept.0).then(|| kept.1 += later.1).is_some());
        }
    }
}

pub(super) struct Averaging<'a> {
    pub predictor: &'a Predictor<'a>,
    pub covariance: &'a SavedCovariance<'a>,
    /// Each is some settings, under which every measure is taken.
    pub scenarios: Vec<Vec<Change>>,
    pub measures: Vec<Measure>,
    pub weights: &'a Weighing,
    pub within: Option<&'a str>,
    /// Whether the rows' linear predictors are averaged, and not their predictions.
    pub is_balanced: bool,
}

/// A table's rows as they add to the totals of one measure.
struct Adder {
    weights: Vec<f64>,
    /// Where the totals of each row's group begin.
    places: Vec<usize>,
    totals: Vec<f64>,
}

impl Adder {
    /// Moves the totals of each label to the end of its group's sums.
    fn hand_over(&mut self, sums: &mut [Sums], width: usize) {
        let labels = self.totals.len() / width / sums.len();
        for (index, totals) in self.totals.chunks_mut(width).enumerate() {
            let entries = totals.iter_mut().map(std::mem::take).enumerate().filter(|&(_, total)| total != 0.0);
            sums[index / labels].totals.push(entries.collect());
        }
    }

    fn add_values(&mut self, start: usize, values: &[f64]) {
        (0..values.len()).for_each(|row| self.totals[start + self.places[row]] += self.weights[row] * values[row]);
    }

    /// From each row's gradient in the inputs.
    fn add_gradients(&mut self, start: usize, inputs: &Inputs, gradients: &[Vec<f64>]) {
        for (k, slopes) in gradients.iter().enumerate().filter(|(_, slopes)| slopes.iter().any(|&slope| slope != 0.0)) {
            let weighted: Vec<f64> = slopes.iter().zip(&self.weights).map(|(slope, weight)| slope * weight).collect();
            inputs.add_jacobians(k, &weighted, &self.places, &mut self.totals[start + 1..]);
        }
    }
}

fn add_products(sums: &mut [f64], first: &[f64], second: &[f64]) {
    sums.iter_mut().zip(first.iter().zip(second)).for_each(|(sum, (a, b))| *sum += a * b);
}

/// The predictions as the rows are, and their second derivatives in each input that some slope has needed.
struct Baseline {
    inputs: Inputs,
    outcomes: Averaged,
    /// By input, and then as [`Averaged::gradients`].
    hessians: Vec<Option<Vec<Vec<Vec<f64>>>>>,
}

impl<'a> Averaging<'a> {
    /// Over all the rows as they are.
    pub fn new(
        predictor: &'a Predictor,
        covariance: &'a SavedCovariance,
        measures: Vec<Measure>,
        weights: &'a Weighing,
    ) -> Self {
        Self { predictor, covariance, scenarios: vec![Vec::new()], measures, weights, within: None, is_balanced: false }
    }

    pub fn labels(&self) -> usize {
        self.predictor.labels().len().max(1)
    }

    fn width(&self) -> usize {
        1 + self.predictor.aliases().end + self.covariance.further.len()
    }

    /// The average, followed by its gradient.
    pub fn average(&self, sums: &Sums, scenario: usize, measure: usize, label: usize) -> Vec<f64> {
        let mut average = vec![0.0 / sums.weight; self.width()];
        let totals = &sums.totals[(scenario * self.measures.len() + measure) * self.labels() + label];
        totals.iter().for_each(|&(place, total)| average[place] = total / sums.weight);
        average
    }

    /// The derivatives of the gradients in the input `k`, by central differences.
    fn hessian(&self, inputs: &Inputs, k: usize) -> Vec<Vec<Vec<f64>>> {
        let unit = (0..=k).map(|input| f64::from(input == k)).collect::<Vec<_>>();
        let mut jacobian = Vec::new();
        let error = |row: usize| {
            inputs.jacobian(row, &unit, &mut jacobian);
            self.covariance.std_error(&jacobian)
        };
        let rows = crate::numeric::parallel::spread_sample(inputs.values[k].len(), ROWS_FOR_STEP);
        // An ordinal model's predictor has no origin of its own, so its error can be far beyond the unit of its link.
        let unit = if self.predictor.conditional().is_some_and(Conditional::has_classes) { 1.0 } else { f64::INFINITY };
        let step = STEP_SHARE * rows.map(error).fold(0.0, f64::max).min(unit);
        let [(below, low), (above, mut high)] = [-1.0, 1.0].map(|side| {
            let mut moved = inputs.values.clone();
            moved[k].iter_mut().for_each(|value| *value += side * step.max(MIN_RELATIVE_STEP * value.abs()));
            let gradients = Averaged::new(self.predictor, &moved, self.labels()).0.gradients;
            (moved.swap_remove(k), gradients)
        });
        for (high, low) in high.iter_mut().flatten().zip(low.iter().flatten()) {
            for (row, high) in high.iter_mut().enumerate() {
                *high = if above[row] > below[row] { (*high - low[row]) / (above[row] - below[row]) } else { 0.0 };
            }
        }
        high
    }

    /// With inputs u and their slopes v in the column, the prediction f has the slope f'(u)·v. Its gradient in the
    /// parameters has a part through u, by f''(u) v, and a part through v.
    fn add_slope(&self, adder: &mut Adder, baseline: &mut Baseline, table: &Table, column: &str) -> Result<()> {
        let slopes = self.predictor.varied_inputs(table, Some(column))?;
        let Baseline { inputs, outcomes, hessians } = baseline;
        let moving: Vec<usize> =
            (0..slopes.values.len()).filter(|&k| slopes.values[k].iter().any(|&slope| slope != 0.0)).collect();
        let is_curved = self.covariance.has_errors && !self.predictor.is_linear();
        for (label, gradients) in outcomes.gradients.iter().enumerate() {
            let start = label * self.width();
            let mut values = vec![0.0; table.rows()];
            let mut through_inputs = vec![vec![0.0; table.rows()]; gradients.len()];
            for &k in &moving {
                add_products(&mut values, &gradients[k], &slopes.values[k]);
                if is_curved {
                    let hessian = &hessians[k].get_or_insert_with(|| self.hessian(inputs, k))[label];
                    let paired = through_inputs.iter_mut().zip(hessian);
                    paired.for_each(|(sums, second)| add_products(sums, second, &slopes.values[k]));
                }
            }
            if let Some(row) = values.iter().position(|value| !value.is_finite()) {
                let cause = format!("the prediction has no finite slope in {column} here");
                return Err(table.error_on(row, cause).advising("leave out such rows with ⟦where⟧"));
            }
            adder.add_values(start, &values);
            adder.add_gradients(start, inputs, &through_inputs);
            adder.add_gradients(start, &slopes, gradients);
        }
        Ok(())
    }

    fn predicted(&self, table: &Table, outside: Option<&Extrapolation>, link: &mut Link) -> Result<Baseline> {
        outside.map_or(Ok(()), |outside| outside.count(table))?;
        let mut inputs = self.predictor.inputs(table)?;
        let averaged = match self.predictor.conditional() {
            Some(conditional) if self.is_balanced => conditional.roles().len(),
            _ => 0,
        };
        for input in &mut inputs.values[..averaged] {
            let mean = input.iter().sum::<f64>() / input.len() as f64;
            input.fill(mean);
        }
        let outcomes;
        (outcomes, *link) = Averaged::new(self.predictor, &inputs.values, self.labels());
        if let Some(row) = outcomes.values.iter().find_map(|values| values.iter().position(|value| !value.is_finite()))
        {
            let cause = format!("the model has no finite value for {} in this row", self.predictor.subject());
            return Err(match self.predictor.cause_of_no_value() {
                Some(reason) if self.predictor.lacks_mean() => table
                    .error_on(row, format!("{cause}, since {reason}"))
                    .advising("use ⟦exceed⟧ with an earlier time"),
                Some(reason) => table.error_on(row, format!("{cause}, since {reason}")),
                None => table.error_on(row, cause).advising("if its tail is too heavy for a mean, use ⟦quantile=0.5⟧"),
            });
        }
        Ok(Baseline { hessians: vec![None; inputs.values.len()], inputs, outcomes })
    }

    /// For a table without missing values.
    pub fn sums(&self, table: &Table, outside: Option<&Extrapolation>) -> Result<GroupSums> {
        let size = self.labels() * self.width();
        let table = &self.predictor.fitted_rows(table.clone())?;
        if table.rows() == 0 {
            return Ok(GroupSums::new());
        }
        let mut names = vec![String::new()];
        let mut places = vec![0; table.rows()];
        if let Some(column) = self.within {
            let labels = table.column(column)?.labels();
            let used = labels
                .used()
                .into_iter()
                .scan(0, |count, is_used| Some(std::mem::replace(count, *count + usize::from(is_used))));
            let groups: Vec<usize> = used.collect();
            (names, places) =
                (labels.used_levels(), labels.codes.iter().map(|&code| groups[code as usize] * size).collect());
        }
        let weights = self.weights.in_rows(table)?;
        let mut adder = Adder { weights, places, totals: vec![0.0; names.len() * size] };
        let mut link = Link::Identity;
        let mut sums = vec![Sums { weight: 0.0, rows: 0, totals: Vec::new(), link }; names.len()];
        for settings in &self.scenarios {
            let mut table = table.clone();
            let mut baseline = None;
            settings.iter().for_each(|setting| setting.apply(&mut table));
            for measure in &self.measures {
                crate::supervision::checkpoint();
                match measure {
                    Measure::Slope(column) => {
                        let known = baseline.take().map_or_else(|| self.predicted(&table, outside, &mut link), Ok)?;
                        self.add_slope(&mut adder, baseline.insert(known), &table, column)?;
                    }
                    Measure::Mean(changes) => {
                        let mut table = table.clone();
                        changes.iter().for_each(|change| change.apply(&mut table));
                        let Baseline { inputs, outcomes, .. } = self.predicted(&table, outside, &mut link)?;
                        for (label, (values, gradients)) in outcomes.values.iter().zip(&outcomes.gradients).enumerate()
                        {
                            adder.add_values(label * self.width(), values);
                            adder.add_gradients(label * self.width(), &inputs, gradients);
                        }
                    }
                }
                adder.hand_over(&mut sums, self.width());
            }
        }
        sums.iter_mut().for_each(|sums| sums.link = link);
        for (place, &weight) in adder.places.iter().zip(&adder.weights) {
            sums[place / size].weight += weight;
            sums[place / size].rows += usize::from(weight > 0.0);
        }
        Ok(names.into_iter().zip(sums).collect())
    }
}
