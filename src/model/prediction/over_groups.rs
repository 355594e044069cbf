//! Predictions of a mixed model that are averaged over the groups, by Gauss-Hermite quadrature.
//!
//! In each row, the random effects add a normal variable to some inputs. Its variance is one more input, so that the errors
//! of the sds and correlations reach the prediction as those of the coefficients do.

use std::borrow::Cow;

use super::predictor::Predictor;
use super::targets::{Predicted, Target};
use crate::family::{Domain, Link};
use crate::model::regression::blocks::random::Rule;
use crate::numeric::roots::solve_increasing;

/// The points of the rules for one, two and more inputs. The first serves an sd under the first limit, and so on.
const POINTS: [[usize; 3]; 3] = [[9, 25, 81], [7, 15, 25], [5, 5, 7]];
const SD_LIMITS: [f64; 2] = [0.5, 1.5];
/// With more inputs, the nodes would be tens of thousands for each row.
const MAX_INPUTS: usize = 4;
/// A node with less weight may lie outside the family's range, and is then left out.
const NEGLIGIBLE_WEIGHT: f64 = 1e-6;
/// A density is a difference over this share of the distance to the quantile with half the tail.
const STEP_SHARE: f64 = 1e-4;

pub(super) struct OverGroups {
    /// Those that have random effects.
    pub inputs: Vec<usize>,
    rules: [Rule; 3],
    /// Whether the first input has the response's units, so that its sd says nothing of the rule that it needs.
    has_units: bool,
}

impl OverGroups {
    /// `None` where there is no average: an inverse link has a pole among the groups.
    pub fn new(mut inputs: Vec<usize>, link: Link) -> Option<Self> {
        inputs.sort_unstable();
        inputs.dedup();
        let exists = (1..=MAX_INPUTS).contains(&inputs.len()) && !matches!(link, Link::Inverse | Link::InverseSquare);
        let rules =
            exists.then(|| POINTS[inputs.len().min(POINTS.len()) - 1].map(|points| Rule::new(points, inputs.len())))?;
        Some(Self { inputs, rules, has_units: link.is_power() })
    }

    /// Each prediction of one target. `inputs` has the variances last.
    fn average(&self, predictor: &Predictor, target: Target, inputs: &[f64]) -> Vec<Predicted> {
        let (plain, variances) = inputs.split_at(inputs.len() - self.inputs.len());
        let sds: Vec<f64> = variances.iter().map(|variance| variance.max(0.0).sqrt()).collect();
        let greatest = if self.has_units { f64::INFINITY } else { sds.iter().copied().fold(0.0, f64::max) };
        // Until the end, each has its value in the place of its centre.
        let mut sums = Vec::<Predicted>::new();
        let mut moved = Vec::new();
        for (node, weight) in &self.rules[SD_LIMITS.partition_point(|&limit| limit < greatest)].nodes {
            let weight = (weight - 0.5 * node.iter().map(|x| x * x).sum::<f64>()).exp();
            moved.clear();
            moved.extend(plain);
            self.inputs.iter().zip(node.iter().zip(&sds)).for_each(|(&input, (x, sd))| moved[input] += x * sd);
            let mut label = 0;
            predictor.predict_row(&[target], &moved, f64::NAN, &mut |predicted| {
                if label == sums.len() {
                    sums.push(Predicted { centre: 0.0, gradient: Some(vec![0.0; inputs.len()].into()), ..predicted });
                }
                let sum = &mut sums[label];
                let value = predicted.link.mean(predicted.centre);
                label += 1;
                if !value.is_finite() && weight < NEGLIGIBLE_WEIGHT {
                    return;
                }
                (sum.centre, sum.link) = (sum.centre + weight * value, predicted.link);
                let Some((slopes, total)) = predicted.gradient.as_deref().zip(sum.gradient.as_mut().map(Cow::to_mut))
                else {
                    return sum.gradient = None;
                };
                let factor = if predicted.centre.is_finite() { weight * predicted.link_slope() } else { return };
                total[..plain.len()].iter_mut().zip(slopes).for_each(|(total, slope)| *total += factor * slope);
                for (place, &input) in self.inputs.iter().enumerate().filter(|&(place, _)| sds[place] > 0.0) {
                    total[plain.len() + place] +=
                        factor * slopes.get(input).unwrap_or(&0.0) * node[place] / (2.0 * sds[place]);
                }
            });
        }
        for sum in &mut sums {
            sum.centre = sum.link.predictor(sum.centre);
            let slope = sum.link_slope();
            sum.gradient.iter_mut().flat_map(Cow::to_mut).for_each(|entry| *entry /= slope);
        }
        sums
    }

    /// That of the mixture of all the groups' distributions, which is wider than any one group's.
    fn quantile(&self, predictor: &Predictor, probability: f64, inputs: &[f64]) -> Option<Predicted> {
        let beyond = |x: f64| self.average(predictor, Target::Exceeding(x), inputs).pop();
        let chance = |x: f64| beyond(x).map_or(f64::NAN, |tail| tail.link.mean(tail.centre));
        let tail = 1.0 - probability;
        let Some(form) = predictor.form() else {
            let baselines = predictor.kind.baselines()?;
            return Some(Predicted::stepped(baselines.first_time(inputs, tail, |inputs| {
                let averaged = self.average(predictor, Target::Exceeding(f64::NAN), inputs);
                averaged[0].link.mean(averaged[0].centre)
            })));
        };
        let domain = if form.is_count() { Domain::Positive } else { form.domain() };
        if domain != Domain::Real && chance(0.0) <= tail {
            return Some(Predicted::stepped(0.0));
        }
        if form.is_count() {
            let mut below = 0.0;
            let mut above =
                std::iter::successors(Some(1f64), |x| crate::numeric::finite(2.0 * x)).find(|&x| chance(x) <= tail)?;
            while let Some(middle) =
                Some((0.5 * (below + above)).floor()).filter(|&middle| below < middle && middle < above)
            {
                *(if chance(middle) <= tail { &mut above } else { &mut below }) = middle;
            }
            return Some(Predicted::stepped(above));
        }
        let unit = if domain == Domain::Real { inputs[inputs.len() - self.inputs.len()].sqrt() } else { 1.0 };
        let place_of = |tail: f64| {
            let guess = if domain == Domain::Real { inputs[0] } else { 0.0 };
            solve_increasing(|place| tail - chance(domain.constrain(place)), guess, unit)
        };
        let place = place_of(tail);
        let step = STEP_SHARE * (place_of(0.5 * tail) - place);
        let density = (chance(domain.constrain(place - step)) - chance(domain.constrain(place + step))) / (2.0 * step);
        let there = beyond(domain.constrain(place))?;
        let gradient = Vec::from_iter(
            there.gradient.as_deref().into_iter().flatten().map(|slope| slope * there.link_slope() / density),
        );
        Some(Predicted::on_scale(Link::of(domain), place, &gradient))
    }

    /// Visits one row's predictions. `inputs` has the variances last.
    pub fn predict_row(&self, predictor: &Predictor, inputs: &mut Vec<f64>, visit: &mut dyn FnMut(Predicted)) {
        let size = inputs.len() - self.inputs.len();
        if inputs[size..].iter().all(|&variance| variance == 0.0) {
            inputs.truncate(size);
            return predictor.predict_row(&predictor.targets, inputs, f64::NAN, &mut |mut predicted| {
                predicted.gradient.iter_mut().for_each(|gradient| gradient.to_mut().truncate(size));
                visit(predicted);
            });
        }
        for &target in &predictor.targets {
            match target {
                Target::Quantile(probability) => {
                    visit(self.quantile(predictor, probability, inputs).unwrap_or(Predicted::stepped(f64::NAN)))
                }
                _ => self.average(predictor, target, inputs).into_iter().for_each(&mut *visit),
            }
        }
    }
}
