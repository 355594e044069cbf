//! Starts for a regression with any distribution.
//!
//! Least squares on a rough predictor gives the main slopes. What they leave of the response is a sample with
//! one distribution, from which the family's own starts give the rest.

use std::sync::Arc;

use super::conditional::{Conditional, Responses};
use super::linear::Linear;
use super::model::Input;
use super::old_rows::Rows;
use crate::design::{Absorbed, Cholesky};
use crate::family::{Censoring, Domain, Link, Linked, Observation, Observations, Sketch, Support};
use crate::numeric::parallel::{fill, spread_sample};
use crate::numeric::random::{stream, uniform};

pub(super) struct Starts {
    /// Parameters without their ends. The last has no slopes.
    pub candidates: Vec<Vec<f64>>,
    /// For each input, a change that is large.
    pub units: Vec<f64>,
    /// For each input, the least-squares fit of a constant 1.
    pub factors: Vec<Cholesky>,
    /// The first input in each row, less its offset, as the response suggests it.
    pub rough: Vec<f64>,
}

fn least_squares(input: &Input, target: Vec<f64>, weights: Option<&[f64]>) -> Option<Cholesky> {
    let rows = Rows { design: input.design.clone(), response: Arc::new(target.into()), weights: None, offset: None };
    Linear::refactored(&rows, &input.design, weights)
}

impl Starts {
    pub fn new(responses: &Responses, inputs: &[Input], absorbed: Option<&Absorbed>) -> Option<Self> {
        let (observations, mut factors) = (&responses.observations, Vec::<Cholesky>::new());
        let weights = observations.counts.as_ref().map(|counts| counts.as_slice());
        for (k, input) in inputs.iter().enumerate() {
            let same = k.checked_sub(1).filter(|&before| inputs[before].design.is_same(&input.design));
            factors.push(
                same.map(|before| factors[before].clone())
                    .or_else(|| least_squares(input, vec![1.0; observations.rows()], weights))?,
            );
        }
        let mut starts = Self {
            candidates: Vec::new(),
            units: vec![1.0; inputs.len()],
            factors,
            rough: vec![0.0; observations.rows()],
        };
        let mut totals = vec![0.0; responses.conditional.classes().len()];
        if !totals.is_empty() {
            observations
                .values
                .iter()
                .enumerate()
                .for_each(|(row, &class)| totals[class as usize] += observations.count(row));
        }
        let levels: Vec<f64> = match &responses.conditional {
            Conditional::Family(linked) => {
                for shift in linked.form.shift_starts(observations).into_iter().rev() {
                    starts.add_for_family(linked, responses, shift, inputs, absorbed)?;
                }
                if starts.candidates.is_empty() {
                    starts.candidates.push(starts.constant(&vec![1.0; inputs.len()]));
                }
                return Some(starts);
            }
            Conditional::Multinomial { .. } => totals[1..].iter().map(|total| (total / totals[0]).ln()).collect(),
            Conditional::Ordinal { link, .. } => {
                let cut = |class: usize| link.predictor(totals[..class].iter().sum::<f64>() / observations.total());
                [0.0].into_iter().chain((1..totals.len()).map(cut)).collect()
            }
        };
        starts.candidates.push(starts.constant(&levels));
        Some(starts)
    }

    /// The coefficients that make each input as nearly as can be a constant.
    fn constant(&self, levels: &[f64]) -> Vec<f64> {
        let each = self.factors.iter().zip(levels);
        each.flat_map(|(factor, level)| factor.coefficients.iter().map(move |one| one * level)).collect()
    }

    fn add_for_family(
        &mut self,
        linked: &Linked,
        responses: &Responses,
        shift: f64,
        inputs: &[Input],
        absorbed: Option<&Absorbed>,
    ) -> Option<()> {
        let (law, observations, main) = (linked.form.law(), &responses.observations.less(shift), &inputs[0]);
        let (count, support) = (observations.rows(), law.support());
        let is_zero =
            |row: usize| linked.form.wrappers.zero.is_some() && responses.observations.get(row).typical() == 0.0;
        let weights: Vec<f64> =
            (0..count).map(|row| observations.count(row) * if is_zero(row) { 1e-3 } else { 1.0 }).collect();
        let trials = |row: usize| responses.trials.as_ref().map_or(1.0, |trials| trials[row]);
        let middle = Sketch::new(observations, support, f64::NAN).mean();
        let offset = |row: usize| main.offset.as_ref().map_or(0.0, |offset| offset[row]);
        let is_logged = law.regressed()[law.main()].1 == Domain::Real && support == Support::Positive;
        let rough = |value: f64, row: usize| match support {
            _ if responses.trials.is_some() => linked.link.predictor((value + 0.5) / (trials(row) + 1.0)),
            Support::Count => linked.link.predictor(value + 0.5),
            _ if is_logged => linked.link.predictor(value.ln()),
            _ => linked.link.predictor(value),
        };
        let finite_rough = |row: usize| {
            [observations.get(row).typical(), 0.1 * middle, 1.0]
                .into_iter()
                .map(|value| rough(value, row))
                .find(|rough| rough.is_finite())
        };
        fill(&mut self.rough, |row| finite_rough(row).unwrap_or(0.0) - offset(row));
        let level_means = absorbed.map(|absorbed| (absorbed, absorbed.means(|row| self.rough[row], Some(&weights))));
        let level_mean =
            |row: usize| level_means.as_ref().map_or(0.0, |(absorbed, means)| means[absorbed.codes[row] as usize]);
        let sloped =
            least_squares(main, (0..count).map(|row| self.rough[row] - level_mean(row)).collect(), Some(&weights))?
                .coefficients;
        let zeros = (0..count).filter(|&row| is_zero(row)).map(|row| observations.count(row)).sum::<f64>()
            / observations.total();
        let sample: Vec<usize> = spread_sample(count, 2048).filter(|&row| !is_zero(row)).collect();
        let mut spreads = Vec::new();
        // The components of a mixture may have slopes that the whole does not show, and a few rows do.
        let mut generator = stream(1, 3);
        let mut few_rows = || {
            let chance = (main.design.width + 2) as f64 / count as f64;
            let few: Vec<f64> = weights
                .iter()
                .map(|weight| weight * if uniform(&mut generator) < chance { 1.0 } else { 1e-3 * chance })
                .collect();
            Some(least_squares(main, self.rough.clone(), Some(&few))?.coefficients)
        };
        let mixed = linked.form.wrappers.components;
        let scattered: Vec<Vec<f64>> = (0..if mixed > 1 { 12 * mixed } else { 0 }).filter_map(|_| few_rows()).collect();
        for slopes in [sloped, vec![0.0; main.design.width]] {
            let predictor = |row: usize| main.design.row_times(row, &slopes) + offset(row) + level_mean(row);
            let centre = sample.iter().map(|&row| predictor(row)).sum::<f64>() / sample.len().max(1) as f64;
            // Each value is moved to where it would be at the central predictor, if the link allows that.
            let moved = |row: usize, value: f64| match (linked.link, support) {
                (Link::Identity, Support::Real) => value - predictor(row) + centre,
                (Link::Identity, _) if is_logged => value * (centre - predictor(row)).exp(),
                (Link::Log, Support::Positive | Support::NonNegative) => value * (centre - predictor(row)).exp(),
                _ => value,
            };
            let ends = |end: fn(Observation) -> f64| {
                Arc::new(
                    sample
                        .iter()
                        .map(|&row| moved(row, end(observations.get(row))))
                        .map(|end| if end.is_finite() { end } else { f64::NAN })
                        .collect(),
                )
            };
            let left = Observations {
                censoring: if observations.is_censored() {
                    Censoring::Interval(ends(|row| row.upper))
                } else {
                    Censoring::None
                },
                ..Observations::exact(
                    ends(|row| row.lower),
                    Some(Arc::new(sample.iter().map(|&row| weights[row]).collect())),
                )
            };
            let given = sample.iter().map(|&row| trials(row)).sum::<f64>() / sample.len().max(1) as f64;
            let sketch = Sketch::new(&left, support, given);
            spreads.push(if is_logged { 1.0 } else { sketch.half_spread() });
            for (index, components) in linked.form.component_starts(&sketch, 1).into_iter().enumerate() {
                let mut levels = Vec::new();
                for (_, start) in &components {
                    let start: Vec<f64> = start.iter().copied().chain([given; 2]).take(3).collect();
                    let (regressed, first) = (law.regressed_values(&start), levels.len());
                    levels.extend(linked.places().map(|place| linked.link_of(place).predictor(regressed[place])));
                    levels[first] -= centre;
                    for (k, place) in
                        linked.places().enumerate().skip(1).filter(|input| law.regressed()[input.1].1 == Domain::Real)
                    {
                        self.units[first + k] = law.unit(place, &start);
                    }
                }
                levels.extend(components[..mixed - 1].iter().map(|component| Link::Logit.predictor(component.0)));
                levels.extend(linked.form.wrappers.shift.then_some(shift));
                for (_, (level, input)) in levels
                    .iter_mut()
                    .zip(inputs)
                    .enumerate()
                    .filter(|input| input.0 % law.estimated() > 0 || input.0 >= linked.own_inputs())
                {
                    *level -=
                        input.offset.as_ref().map_or(0.0, |offset| crate::numeric::kernels::sum(offset) / count as f64);
                }
                for zero in linked.form.zero_starts(zeros) {
                    let mut candidate = self.constant(
                        &levels.iter().copied().chain(zero.map(|zero| Link::Logit.predictor(zero))).collect::<Vec<_>>(),
                    );
                    let stride: usize = inputs[..law.estimated()].iter().map(|input| input.design.width).sum();
                    for k in 0..mixed {
                        candidate[k * stride..]
                            .iter_mut()
                            .zip(&slopes)
                            .for_each(|(coefficient, slope)| *coefficient += slope);
                    }
                    let others = scattered.chunks_exact(mixed).filter(|_| index == 0).map(|slopes| {
                        let mut other = candidate.clone();
                        slopes
                            .iter()
                            .enumerate()
                            .for_each(|(k, slopes)| other[k * stride..][..slopes.len()].copy_from_slice(slopes));
                        other
                    });
                    self.candidates.extend(
                        others.chain([candidate.clone()]).filter(|start| start.iter().all(|value| value.is_finite())),
                    );
                }
            }
        }
        if linked.form.wrappers.shift {
            self.units[linked.form.shift_place()] = middle;
        }
        if linked.link.is_power() {
            let is_location = linked.link == Link::Identity && law.regressed()[law.main()].1 == Domain::Real;
            let unit = if is_location { spreads[0] } else { rough(middle, 0).abs() };
            (0..mixed).for_each(|k| self.units[k * law.estimated()] = if unit.is_normal() { unit } else { 1.0 });
        }
        Some(())
    }
}
