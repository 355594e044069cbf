//! Starts for a regression with any distribution.
//!
//! Least squares on a rough predictor gives the main slopes. What they leave of the response is a sample with
//! one distribution, from which the family's own starts give the rest.

use std::sync::Arc;

use super::absorbed::Absorbed;
use super::conditional::{Conditional, Linked, Responses};
use super::distributional::Input;
use super::{Cholesky, Linear, Link, Rows};
use crate::family::{Censoring, Domain, Observation, Observations, Sketch, Support, Zero};
use crate::numeric::parallel::spread_sample;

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
    let rows = Rows { design: input.design.clone(), response: Arc::new(target), weights: None, offset: None };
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
            Conditional::Family(linked) => return starts.of_family(linked, responses, inputs, absorbed),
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

    fn of_family(
        mut self,
        linked: &Linked,
        responses: &Responses,
        inputs: &[Input],
        absorbed: Option<&Absorbed>,
    ) -> Option<Self> {
        let (law, observations, main) = (linked.family.law(), &responses.observations, &inputs[0]);
        let (count, support) = (observations.rows(), law.support());
        let is_zero = |row: usize| linked.zero.is_some() && observations.get(row).typical() == 0.0;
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
                .map(|value| rough(value, row))
                .into_iter()
                .find(|rough| rough.is_finite())
        };
        self.rough = (0..count).map(|row| finite_rough(row).unwrap_or(0.0) - offset(row)).collect();
        let level_means = absorbed.map(|absorbed| (absorbed, absorbed.means(|row| self.rough[row], Some(&weights))));
        let level_mean =
            |row: usize| level_means.as_ref().map_or(0.0, |(absorbed, means)| means[absorbed.codes[row] as usize]);
        let sloped =
            least_squares(main, (0..count).map(|row| self.rough[row] - level_mean(row)).collect(), Some(&weights))?
                .coefficients;
        let zeros = (0..count).filter(|&row| is_zero(row)).map(|row| observations.count(row)).sum::<f64>()
            / observations.total();
        let zero_shares: &[f64] = match linked.zero {
            Some(Zero::Inflated) if support == Support::Count => &[0.5, 0.1],
            _ => &[1.0],
        };
        let sample: Vec<usize> = spread_sample(count, 2048).filter(|&row| !is_zero(row)).collect();
        let mut spreads = Vec::new();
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
            for mut start in law.starts(&sketch) {
                start.resize(3, given);
                let regressed = law.regressed_values(&start);
                let mut levels: Vec<f64> =
                    linked.places().map(|place| linked.link_of(place).predictor(regressed[place])).collect();
                levels[0] -= centre;
                for (level, input) in levels.iter_mut().zip(inputs).skip(1) {
                    *level -=
                        input.offset.as_ref().map_or(0.0, |offset| crate::numeric::kernels::sum(offset) / count as f64);
                }
                for share in zero_shares {
                    let odds = linked.zero.map(|_| Link::Logit.predictor((share * zeros).clamp(0.01, 0.99)));
                    let mut candidate = self.constant(&levels.iter().copied().chain(odds).collect::<Vec<_>>());
                    candidate.iter_mut().zip(&slopes).for_each(|(coefficient, slope)| *coefficient += slope);
                    self.candidates.extend(candidate.iter().all(|value| value.is_finite()).then_some(candidate));
                }
            }
        }
        if linked.link.is_power() {
            let is_location = linked.link == Link::Identity && law.regressed()[law.main()].1 == Domain::Real;
            let unit = if is_location { spreads[0] } else { rough(middle, 0).abs() };
            self.units[0] = if unit.is_normal() { unit } else { 1.0 };
        }
        if self.candidates.is_empty() {
            self.candidates.push(self.constant(&vec![1.0; inputs.len()]));
        }
        Some(self)
    }
}
