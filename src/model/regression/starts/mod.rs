//! Starts for a regression.
//!
//! Least squares on a rough predictor gives the main slopes. In a family with further parameters, what those leave of
//! the response is a sample with one distribution, from which the family's own starts give the rest.

mod as_factor;
pub(crate) mod edge;
pub(crate) mod head_start;
pub(crate) mod neighbours;
pub(crate) mod subsets;

use std::sync::Arc;

use super::loss::conditional::Conditional;
use super::loss::glm::Glm;
use super::loss::responses::Responses;
use super::objective::RegressionModel;
use super::rows::{Input, RegressionRows};
use crate::estimation::objective::{Model, Properties};
use crate::family::{Censoring, Domain, Link, Linked, Observation, Observations, Sketch, Support, Wrappers};
use crate::formula::design::{Design, LeastSquares};
use crate::numeric::kernels::{range, sum};
use crate::numeric::parallel::{fill, spread_sample};
use crate::numeric::random::{stream, uniform};
use crate::numeric::{Order, Vector, finite};
use crate::table::Numbers;
use subsets::Subsets;

/// How many starts are searched from: in a mixture or a shifted family, and in any other that may have several peaks.
const STARTS_FOR_MANY_PEAKS: usize = 24;
const STARTS_FOR_SEVERAL_PEAKS: usize = 4;
const MAX_DISTINCT_SLOPES: usize = 8;
/// The weight that a row keeps where it should hardly count, so that no column is left without rows.
const SLIGHT_WEIGHT: f64 = 1e-3;
/// So many rows are enough for a family's own starts.
const SKETCH_ROWS: usize = 2048;
/// For each component of a mixture, so many starts take their slopes from a few random rows.
const SCATTERED_STARTS: usize = 12;

pub(super) struct Starts {
    /// Unconstrained parameters. The last has no slopes.
    pub candidates: Vec<Vec<f64>>,
    /// For each input, a change that is large.
    pub units: Vec<f64>,
    /// The first input in each row, less its offset, as the response suggests it. It may be empty if nothing is absorbed.
    pub rough: Vec<f64>,
}

pub(super) fn least_squares(input: &Input, target: Vec<f64>, weights: Option<&[f64]>) -> Option<Vec<f64>> {
    let fit = LeastSquares::rough(&input.design, Some(Arc::new(target.into())), weights)?;
    fit.relations.is_empty().then_some(fit.coefficients)
}

/// For each input, the coefficients that make it as nearly as can be 1.
struct Ones(Vec<Vec<f64>>);

impl Ones {
    fn of(rows: &RegressionRows) -> Option<Self> {
        let one = |(k, input): (usize, &Input)| match input.design.has_intercept() {
            true => Some((rows.skipped(k)..input.design.width).map(|column| f64::from(column == 0)).collect()),
            false if k == 0 && rows.absorbed().is_some() => Some(vec![0.0; input.design.width]),
            false => least_squares(input, vec![1.0; rows.len()], rows.responses.weights()),
        };
        rows.inputs.iter().enumerate().map(one).collect::<Option<_>>().map(Self)
    }

    /// The coefficients that hold each input at its level.
    fn times(&self, levels: &[f64]) -> Vec<f64> {
        self.0.iter().zip(levels).flat_map(|(ones, level)| ones.iter().map(move |one| one * level + 0.0)).collect()
    }
}

/// Whether some row's predictor may be so large that its loss overflows. A start from a share of the rows has not seen
/// the others.
fn reaches_far(design: &Design, coefficients: &[f64]) -> bool {
    const FAR: f64 = 30.0;
    design.reach((&design.unstandardiser().1 * &Vector::from_column_slice(coefficients)).as_slice()) > FAR
}

/// The mean response, moved off any end of its range.
pub(super) fn inner_mean(responses: &Responses, glm: Glm) -> f64 {
    let mean = responses.mean();
    let edge = 0.1 / responses.values().len() as f64;
    match mean {
        1.0 if glm.is_binomial() => 1.0 - edge,
        _ if glm.link.predictor(mean).is_finite() && (mean != 0.0 || glm.support() == Support::Real) => mean,
        _ => edge.max(0.1 * range(responses.values()).1),
    }
}

/// In each row of a generalised linear model, the link of a value near its response, less any offset.
pub(super) fn rough_predictors(rows: &RegressionRows, glm: Glm) -> Numbers {
    let responses = &rows.responses;
    let mean = inner_mean(&rows.responses, glm);
    let values = responses.values();
    let mut predictors = vec![0.0; rows.len()];
    fill(&mut predictors, |row| {
        let near = match glm.support() {
            _ if glm.is_binomial() => {
                (responses.weight(row) * values[row] + 0.5 * mean) / (responses.weight(row) + 0.5)
            }
            Support::NonNegative => values[row] + 0.5 * mean.min(1.0),
            _ => 0.9 * values[row] + 0.1 * mean,
        };
        finite(glm.link.predictor(near)).unwrap_or_else(|| glm.link.predictor(mean)) - rows.inputs[0].offset_at(row)
    });
    Arc::new(predictors.into())
}

/// The coefficients that give each row about the mean response. Offsets may leave only a lower or a higher level possible.
pub(super) fn level_start(rows: &RegressionRows, glm: Glm) -> Option<Vec<f64>> {
    let level = glm.link.predictor(inner_mean(&rows.responses, glm));
    let offset = &rows.inputs[0].offset;
    let shifts = offset.iter().flat_map(|offset| [sum(offset) / offset.len() as f64, range(offset).1, range(offset).0]);
    let is_possible = |&level: &f64| rows.responses.level_deviance(glm, level, offset.clone()).is_finite();
    Some(Ones::of(rows)?.times(&[shifts.map(|shift| level - shift).find(is_possible).unwrap_or(level)]))
}

/// Of a model's candidates, the best, or a few if there may be several peaks.
pub(super) fn best_starts(model: &RegressionModel) -> Vec<Vec<f64>> {
    if model.starts.len() == 1 {
        return model.starts.clone();
    }
    let judge = model.on_few_rows().unwrap_or_else(|| model.held());
    let judged = model.starts.iter().map(|start| (judge.evaluate(start, Order::Value).value, start));
    let mut judged: Vec<(f64, &Vec<f64>)> = judged.filter(|start| start.0.is_finite()).collect();
    judged.sort_by(|a, b| a.0.total_cmp(&b.0));
    judged.dedup();
    let Properties { has_several_peaks, is_costly, .. } = model.properties;
    let wrappers = model.rows.conditional().linked().map_or(Wrappers::default(), |linked| linked.form.wrappers);
    let wanted = match has_several_peaks {
        _ if wrappers.components > 1 || wrappers.shift => STARTS_FOR_MANY_PEAKS,
        true => STARTS_FOR_SEVERAL_PEAKS,
        false => 1,
    };
    // Starts with other slopes may lead to other peaks, however poor they look, so the best of each is kept too.
    let slopes = 1..model.rows.predictors.parts[0].design.width.max(1);
    let mut seen = Vec::new();
    let mut rank = 0;
    // Truncated rows leave a third parameter so open that a start's first value says little of where it leads.
    let is_open = model.rows.responses.observations.is_truncated()
        && model.rows.conditional().linked().is_some_and(|linked| linked.form.law().estimated() > 2);
    judged.retain(|(_, start)| {
        let is_new = has_several_peaks && wrappers.components == 1 && !seen.contains(&&start[slopes.clone()]);
        seen.extend(is_new.then(|| &start[slopes.clone()]));
        rank += 1;
        rank <= wanted
            || (is_open && start[slopes.clone()] == model.starts[0][slopes.clone()])
            || (is_new && !wrappers.shift && seen.len() <= MAX_DISTINCT_SLOPES)
    });
    // The last has no slopes, and so covers every row where the others may cover only those that judged them.
    let needs_spare = is_costly || judge.rows.len() < model.rows.len();
    match judged.is_empty() {
        true => model.starts.clone(),
        false => judged
            .iter()
            .map(|start| start.1)
            .chain(if needs_spare { model.starts.last() } else { None })
            .cloned()
            .collect(),
    }
}

impl Starts {
    /// `None` if the sums of the columns overflow.
    pub fn new(rows: &RegressionRows) -> Option<Self> {
        let mut starts = Self { candidates: Vec::new(), units: vec![1.0; rows.inputs.len()], rough: Vec::new() };
        let observations = &rows.responses.observations;
        let classes = rows.conditional().classes().len();
        let mut totals = vec![0.0; classes];
        if classes > 0 {
            observations.each().for_each(|(class, count)| totals[class.lower as usize] += count);
        }
        let levels: Vec<f64> = match *rows.conditional() {
            Conditional::Deviance(glm) => return starts.add_for_deviance(rows, glm).map(|()| starts),
            Conditional::Family(linked) => {
                let ones = Ones::of(rows)?;
                let shifts = linked.form.shift_starts(observations);
                starts.rough = vec![0.0; rows.len()];
                shifts.into_iter().rev().try_for_each(|shift| starts.add_for_family(&linked, rows, &ones, shift))?;
                if !starts.candidates.is_empty() {
                    return Some(starts);
                }
                vec![1.0; rows.inputs.len()]
            }
            Conditional::Hazards(_) => {
                starts.rough = vec![0.0; rows.absorbed().map_or(0, |_| rows.len())];
                vec![0.0]
            }
            Conditional::Multinomial { .. } => totals[1..].iter().map(|total| (total / totals[0]).ln()).collect(),
            Conditional::Ordinal { link, .. } => {
                // The cuts follow any offset, as they follow the covariates.
                let offset = rows.inputs[0].offset.as_ref().map_or(0.0, |offset| sum(offset) / rows.len() as f64);
                let cut =
                    |class: usize| offset + link.predictor(totals[..class].iter().sum::<f64>() / observations.total());
                [0.0].into_iter().chain((1..classes).map(cut)).collect()
            }
        };
        starts.candidates.push(Ones::of(rows)?.times(&levels));
        Some(starts)
    }

    fn add_for_deviance(&mut self, rows: &RegressionRows, glm: Glm) -> Option<()> {
        let fit = &rows.inputs[0].fit;
        if rows.is_quadratic() {
            // From 0, a trace shows the one step that Newton's method needs.
            self.candidates.push(vec![0.0; fit.coefficients.len()]);
            return Some(());
        }
        self.candidates.push(fit.coefficients.clone());

        if !glm.is_convex() && rows.absorbed().is_none() {
            let rough = rough_predictors(rows, glm);
            let values = rows.responses.values();
            let linked_response = |row: usize| {
                finite(glm.link.predictor(values[row]) - rows.inputs[0].offset_at(row)).unwrap_or(rough[row])
            };
            let linked_responses = (0..rows.len()).map(linked_response).collect::<Vec<_>>();
            let subsets = Subsets::new(&rows.inputs[0].design, &linked_responses, rows.responses.weights());
            self.candidates
                .extend(subsets.iter().flat_map(|subsets| [subsets.resistant(), subsets.at_ends()].concat()));
        }
        let may_overflow = !glm.is_canonical_count() || reaches_far(&rows.inputs[0].design, &fit.coefficients);
        if may_overflow && !glm.is_linear() {
            self.candidates.push(level_start(rows, glm)?);
        }
        let unit = match glm.link.is_power() {
            _ if glm.is_linear() => (fit.response_squares / rows.responses.total_weight()).sqrt(),
            true => glm.link.predictor(inner_mean(&rows.responses, glm)).abs(),
            false => 1.0,
        };
        self.units[0] = if unit.is_normal() { unit } else { 1.0 };
        self.rough = rows.absorbed().map_or(Vec::new(), |_| rough_predictors(rows, glm).to_vec());
        Some(())
    }

    fn add_for_family(&mut self, linked: &Linked, rows: &RegressionRows, ones: &Ones, shift: f64) -> Option<()> {
        let responses = &rows.responses;
        let inputs = &rows.inputs;
        let absorbed = rows.absorbed();
        let law = linked.form.law();
        let observations = &responses.observations.less(shift);
        let main = &inputs[0];
        let count = observations.rows();
        let support = law.support();
        let has_atom = linked.form.wrappers.atom().is_some();
        let may_be_atom = |row: usize| has_atom && linked.form.wrappers.may_be_atom(responses.observations.get(row));
        let weights: Vec<f64> = (0..count)
            .map(|row| observations.count(row) * if may_be_atom(row) { SLIGHT_WEIGHT } else { 1.0 })
            .collect();
        let trials = |row: usize| responses.trials.as_ref().map_or(1.0, |trials| trials[row]);
        let middle = Sketch::new(observations, support, f64::NAN).mean();
        let offset = |row: usize| main.offset_at(row);
        let is_logged = law.regressed()[law.main()].1 == Domain::Real && support == Support::Positive;
        let rough = |value: f64, row: usize| match support {
            _ if responses.trials.is_some() => linked.link.predictor((value + 0.5) / (trials(row) + 1.0)),
            Support::Count => linked.link.predictor(value + 0.5),
            _ if is_logged => linked.link.predictor(value.ln()),
            _ => linked.link.predictor(value),
        };
        let fallbacks = |row: usize| [observations.get(row).typical(), 0.1 * middle, 1.0];
        let finite_rough = |row: usize| fallbacks(row).into_iter().find_map(|value| finite(rough(value, row)));
        fill(&mut self.rough, |row| finite_rough(row).unwrap_or(0.0) - offset(row));
        let within = absorbed.map(|absorbed| absorbed.within(&self.rough, Some(&weights)));
        let level_mean = |row: usize| within.as_ref().map_or(0.0, |within| self.rough[row] - within[row]);
        let sloped =
            least_squares(main, (0..count).map(|row| self.rough[row] - level_mean(row)).collect(), Some(&weights))?;
        let atoms = (0..count).filter(|&row| may_be_atom(row)).map(|row| observations.count(row)).sum::<f64>()
            / observations.total();
        let sample: Vec<usize> = spread_sample(count, SKETCH_ROWS).filter(|&row| !may_be_atom(row)).collect();
        let mut spreads = Vec::new();
        // The components of a mixture may have slopes that the whole does not show, and a few rows do.
        let mut generator = stream(1, 3);
        let mut few_rows = || {
            let chance = (main.design.width + 2) as f64 / count as f64;
            let few: Vec<f64> = weights
                .iter()
                .map(|weight| weight * if uniform(&mut generator) < chance { 1.0 } else { SLIGHT_WEIGHT * chance })
                .collect();
            least_squares(main, self.rough.clone(), Some(&few))
        };
        let mixed = linked.form.wrappers.components;
        let scattered: Vec<Vec<f64>> =
            (0..if mixed > 1 { SCATTERED_STARTS * mixed } else { 0 }).filter_map(|_| few_rows()).collect();
        let mut all_slopes = vec![sloped];
        if mixed == 1 && law.has_several_peaks() {
            let within: Vec<f64> = (0..count).map(|row| self.rough[row] - level_mean(row)).collect();
            all_slopes.extend(Subsets::new(&main.design, &within, Some(&weights)).iter().flat_map(Subsets::resistant));
        }
        all_slopes.push(vec![0.0; main.design.width]);
        for slopes in all_slopes {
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
                let ends = sample.iter().map(|&row| moved(row, end(observations.get(row))));
                Arc::new(ends.map(|end| finite(end).unwrap_or(f64::NAN)).collect())
            };
            let counts = Arc::new(sample.iter().map(|&row| weights[row]).collect());
            let mut left = Observations {
                entry: observations.entry.as_ref().map(|entry| crate::formula::design::gathered(entry, &sample)),
                window: observations.window,
                ..Observations::exact(ends(|row| row.lower), Some(counts))
            };
            if observations.is_censored() {
                left.censoring = Censoring::Interval(ends(|row| row.upper));
            }
            let given = sample.iter().map(|&row| trials(row)).sum::<f64>() / sample.len().max(1) as f64;
            let sketch = Sketch::new(&left, support, given);
            spreads.push(if is_logged { 1.0 } else { sketch.half_spread() });
            for (index, components) in linked.form.starts_around(&sketch, &left, 1).into_iter().enumerate() {
                let mut levels = Vec::new();
                for (_, start) in &components {
                    let start: Vec<f64> = start.iter().copied().chain([given; 2]).take(3).collect();
                    let regressed = law.regressed_values(&start);
                    let first = levels.len();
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
                    *level -= input.offset.as_ref().map_or(0.0, |offset| sum(offset) / count as f64);
                }
                for atom in linked.form.atom_starts(atoms) {
                    let mut candidate = ones.times(
                        &levels.iter().copied().chain(atom.map(|atom| Link::Logit.predictor(atom))).collect::<Vec<_>>(),
                    );
                    let stride: usize = inputs[..law.estimated()].iter().map(|input| input.design.width).sum();
                    for k in 0..mixed {
                        let component_slopes = candidate[k * stride..].iter_mut().zip(&slopes);
                        component_slopes.for_each(|(coefficient, slope)| *coefficient += slope);
                    }
                    let others = if index == 0 { &scattered[..] } else { &[] }.chunks_exact(mixed).map(|slopes| {
                        let mut other = candidate.clone();
                        let components = slopes.iter().enumerate();
                        components.for_each(|(k, slopes)| other[k * stride..][..slopes.len()].copy_from_slice(slopes));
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
