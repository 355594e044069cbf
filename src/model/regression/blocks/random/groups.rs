//! The groups that one process holds, and every sum over them. In memory those are all the groups.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use super::differences::STEP_SHARE;
use super::errors::Errors;
use super::levels;
use super::modes::{Inner, Mode};
use super::products::{Posterior, Products, columns_of, independent_weights};
use super::quadrature::Rule;
use super::terms::RandomEffects;
use super::ties::Ties;
use crate::estimation::partition::{Answer, GroupQuery, LevelEffects, Partition, Plan, Query};
use crate::formula::design::gathered;
use crate::message::Result;
use crate::model::regression::blocks::predictors::LinearPredictors;
use crate::model::regression::loss::Loss;
use crate::numeric::kernels::{add_multiple, plus};
use crate::numeric::parallel::{locked, map, map_if, reduce};
use crate::numeric::{Evaluation, Order};
use crate::table::{Numbers, Origin};

/// With fewer rows, a gradient takes about as long as waking a thread.
const MIN_ROWS_FOR_THREADS: usize = 300;

/// The likelihood of the rows given their random effects.
#[derive(Clone)]
pub(crate) struct Joint {
    pub predictors: LinearPredictors,
    pub loss: Arc<dyn Loss>,
    /// For each input, a change that is large.
    pub units: Vec<f64>,
    /// The constant that turns the loss into the negative log-likelihood.
    pub constant: f64,
    /// The responses, if they are normal with the inputs as their mean and ln sd, and the sd has no formula.
    pub normal_values: Option<Numbers>,
    /// The responses, if a random effect for each row would be the same as the family's own variation.
    pub noisy_values: Option<Numbers>,
}

impl Joint {
    /// The same for some of the rows, but for its constant.
    pub(super) fn gather(&self, rows: &[usize]) -> Option<Self> {
        let [normal_values, noisy_values] =
            [&self.normal_values, &self.noisy_values].map(|values| Some(gathered(values.as_ref()?, rows)));
        let predictors = self.predictors.gather(rows);
        Some(Self { predictors, loss: self.loss.gathered(rows)?, normal_values, noisy_values, ..self.clone() })
    }
}

/// The posterior in each chunk, at some entries of Λ.
pub(super) type Remembered = (Vec<f64>, Arc<Vec<Posterior>>);

#[derive(Clone)]
pub(crate) struct HeldGroups {
    pub joint: Joint,
    pub(super) effects: Arc<RandomEffects>,
    /// The working coefficients of the fit without random effects.
    pub(super) origin: Vec<f64>,
    pub(crate) errors: Option<Arc<Errors>>,
    pub(crate) plan: Option<Arc<dyn Plan>>,
    /// The chunks that count, which are all but in a subsample.
    pub(super) chunks: Vec<usize>,
    /// In a linear model, each chunk's cross-products with its sums.
    pub(super) products: Arc<[(Products, Vec<f64>)]>,
    /// A cache of the last posterior. Results are the same without it.
    pub(super) remembered: Arc<Mutex<Option<Remembered>>>,
    /// Each chunk's modes, from which every search for modes starts. Only one search of the parameters, a step at a time,
    /// may move them, so that no result depends on the threads.
    pub(super) anchor: Arc<Mutex<Arc<Vec<Vec<f64>>>>>,
}

impl HeldGroups {
    pub fn new(joint: Joint, effects: Arc<RandomEffects>, origin: Vec<f64>) -> Self {
        let count = effects.chunks.len();
        let of_values = |values: &Numbers| {
            map(count, |index| {
                let chunk = &effects.chunks[index];
                Products::new(
                    columns_of(&joint, values, chunk, &origin),
                    &independent_weights(&joint, chunk.rows.clone()),
                    &effects,
                    chunk,
                )
            })
        };
        let products = joint.normal_values.as_ref().map(of_values).unwrap_or_default().into();
        let chunks = (0..count).collect();
        Self {
            joint,
            effects,
            origin,
            errors: None,
            plan: None,
            chunks,
            products,
            remembered: Arc::default(),
            anchor: Arc::default(),
        }
    }

    pub(super) fn among(&self, chunks: Vec<usize>) -> Self {
        Self { chunks, remembered: Arc::default(), anchor: Arc::default(), ..self.clone() }
    }

    /// With a chunk for each component, which is integrated as in a model that is not linear.
    pub(super) fn by_component(&self, origin: &Origin) -> Result<Self> {
        let effects = Arc::new(self.effects.by_component(origin)?);
        Ok(Self {
            products: Arc::default(),
            ..Self { effects: effects.clone(), ..self.clone() }.among((0..effects.chunks.len()).collect())
        })
    }

    /// Runs a `search` that moves the modes from which every other starts. If it finds nothing, they are put back.
    pub(super) fn trying<T>(&self, search: impl FnOnce() -> Option<T>) -> Option<T> {
        let before = locked(&self.anchor).clone();
        let found = search();
        if found.is_none() {
            *locked(&self.anchor) = before;
        }
        found
    }

    pub(super) fn is_worth_threads(&self) -> bool {
        self.joint.predictors.rows() >= MIN_ROWS_FOR_THREADS
    }

    pub(super) fn summed(&self, of_chunk: impl Fn(usize) -> Vec<f64> + Sync) -> Vec<f64> {
        reduce(0..self.chunks.len(), 1, &|places: Range<usize>| of_chunk(places.start), &plus)
    }

    /// Does `work` with the chunk that has this place among those that count. A `point` has the working coefficients, and
    /// then the entries of Λ.
    pub(super) fn with_inner<T>(&self, place: usize, point: &[f64], work: impl FnOnce(&Inner) -> T) -> T {
        let (coefficients, factor) = point.split_at(self.origin.len());
        let sigma = self.joint.normal_values.as_ref().map(|_| coefficients[coefficients.len() - 1].exp());
        let lambda = self.effects.lambda(factor, |input| sigma.unwrap_or(self.joint.units[input]));
        let chunk = &self.effects.chunks[self.chunks[place]];
        let fixed = self.joint.predictors.inputs_in(chunk.rows.clone(), coefficients);
        let ties = Ties::new(&self.effects, chunk, &factor[..self.effects.parameters()]);
        work(&Inner { joint: &self.joint, effects: &self.effects, chunk, lambda: &lambda, ties, coefficients, fixed })
    }

    pub(super) fn mode<'a>(&self, place: usize, inner: &Inner<'a>) -> Option<Mode<'a>> {
        let near = locked(&self.anchor).get(place).cloned();
        near.and_then(|near| inner.mode(near)).or_else(|| inner.mode(vec![0.0; inner.chunk.size()]))
    }

    /// By quadrature beside other factors, the loss of one chunk followed by any gradient, which is a difference of values.
    fn two_stage(&self, place: usize, point: &[f64], order: Order, rule: &Rule) -> Option<Vec<f64>> {
        let mut effects = self.with_inner(place, point, |inner| Some(self.mode(place, inner)?.effects))?;
        let mut sums = vec![self.with_inner(place, point, |inner| inner.two_stage(rule, &mut effects))?];
        let spans = self.joint.predictors.spans();
        for index in 0..if order.has_gradient() { point.len() } else { 0 } {
            let input = spans.iter().position(|span| span.contains(&index));
            let step = STEP_SHARE * input.map_or(1.0, |input| self.joint.units[input]);
            let moved = |step: f64, effects: &mut [f64]| {
                let mut moved = point.to_vec();
                moved[index] += step;
                self.with_inner(place, &moved, |inner| inner.two_stage(rule, effects))
            };
            let mut near = effects.clone();
            let below = moved(-step, &mut near)?;
            // The modes above are as far from the middle as those below, but for the square of the step.
            near.iter_mut().zip(&effects).for_each(|(near, middle)| *near = 2.0 * middle - *near);
            sums.push((moved(step, &mut near)? - below) / (2.0 * step));
        }
        Some(sums)
    }

    /// One chunk's loss at each of `points`, each followed by any gradient, and then its modes at the first. The later points are
    /// near the first.
    pub(super) fn chunk_integrals(
        &self,
        place: usize,
        points: &[Vec<f64>],
        order: Order,
        rule: Option<&Rule>,
    ) -> Option<(Vec<f64>, Vec<Vec<f64>>)> {
        if let Some(rule) = rule
            && self.effects.factors.len() > 1
        {
            let each = map(points.len(), |index| self.two_stage(place, &points[index], order, rule));
            return Some((each.into_iter().collect::<Option<Vec<_>>>()?.concat(), Vec::new()));
        }
        let integral = |point: &[f64], start: Option<&Vec<f64>>| {
            self.with_inner(place, point, |inner| {
                let mut mode = start.map_or_else(|| self.mode(place, inner), |start| inner.mode(start.clone()))?;
                let Evaluation { value, mut gradient, .. } = inner.marginal(&mut mode, rule, order);
                let size = self.origin.len();
                for (place, &(effect, _)) in (size..gradient.len()).zip(&self.effects.entries) {
                    // In a linear model Λ is relative to σ, whose logarithm is the last coefficient.
                    let is_linear = self.joint.normal_values.is_some();
                    gradient[place] *=
                        if is_linear { point[size - 1].exp() } else { self.joint.units[self.effects.input_of(effect)] };
                    gradient[size.saturating_sub(1)] += if is_linear { gradient[place] * point[place] } else { 0.0 };
                }
                Some(([&[value], gradient.as_slice()].concat(), mode.effects))
            })
        };
        let (mut sums, modes) = integral(&points[0], None)?;
        for more in
            map_if(self.is_worth_threads(), points.len() - 1, |index| integral(&points[index + 1], Some(&modes)))
        {
            sums.extend(more?.0);
        }
        Some((sums, vec![modes]))
    }

    /// The sums of [`Self::chunk_integrals`] over the chunks.
    fn integrals(&self, points: &[Vec<f64>], order: Order, rule: Option<&Rule>, moves_anchor: bool) -> Vec<f64> {
        let length = 1 + if order.has_gradient() { points[0].len() } else { 0 };
        let of_chunk = |places: Range<usize>| self.chunk_integrals(places.start, points, order, rule);
        let merge = |first: Option<(Vec<f64>, Vec<Vec<f64>>)>, second: Option<(Vec<f64>, Vec<Vec<f64>>)>| {
            let ((sums, mut modes), (more, later)) = first.zip(second)?;
            modes.extend(later);
            Some((plus(sums, more), modes))
        };
        let Some((mut sums, modes)) = reduce(0..self.chunks.len(), 1, &of_chunk, &merge) else {
            return vec![f64::NAN; length * points.len()];
        };
        if moves_anchor {
            *locked(&self.anchor) = Arc::new(modes);
        }
        sums.iter_mut().step_by(length).for_each(|value| *value += self.joint.constant);
        sums
    }

    /// Each chunk's standardised effects, and in each cell their covariance.
    pub(super) fn conditional(&self, point: &[f64]) -> Option<Vec<[Vec<f64>; 2]>> {
        if self.products.is_empty() {
            let of_chunk = |place: usize| {
                self.with_inner(place, point, |inner| {
                    self.mode(place, inner).map(|mode| [mode.effects, mode.factored.inverse_in_cells()])
                })
            };
            return map(self.chunks.len(), of_chunk).into_iter().collect();
        }
        let size = self.origin.len() - 1;
        let of_chunk = |Posterior { modes, inverses, .. }: &Posterior| {
            let mut mode = modes[size].clone();
            (0..size).for_each(|k| add_multiple(&mut mode, self.origin[k] - point[k], &modes[k]));
            mode.iter_mut().for_each(|effect| *effect *= (-point[size]).exp());
            [mode, inverses.clone()]
        };
        Some(self.posteriors(&point[size + 1..], true, false).iter().map(of_chunk).collect())
    }

    fn level_effects(&self, point: &[f64]) -> Option<Vec<Vec<f64>>> {
        let size = self.origin.len();
        let found = self.conditional(point)?;
        let unit =
            |input: usize| if self.products.is_empty() { self.joint.units[input] } else { point[size - 1].exp() };
        Some(levels::effects_by_term(&self.effects, &self.effects.lambda(&point[size..], unit), &found))
    }
}

impl Partition for HeldGroups {
    fn answer(&self, query: &Query) -> Result<Answer> {
        let Query::Groups(query) = query else { return Ok(Answer::default()) };
        let of_levels = |effects: Vec<Vec<f64>>| Answer {
            levels: vec![LevelEffects {
                names: self.effects.factors.iter().map(|factor| factor.groups.levels.clone()).collect(),
                effects,
            }],
            ..Answer::default()
        };
        let of_sums = |sums: Vec<f64>| Answer::of_sum(Evaluation::of_sums(sums));
        Ok(match query {
            GroupQuery::Levels => {
                let varies = |factor| {
                    f64::from(
                        self.joint.noisy_values.as_ref().is_none_or(|values| levels::varies_within(values, factor)),
                    )
                };
                of_sums(self.effects.factors.iter().map(|factor| varies(&factor.groups)).collect())
                    .plus(of_levels(Vec::new()))
            }
            GroupQuery::Products => of_sums(self.plain_sums()),
            GroupQuery::Reductions { factors, has_slopes } => {
                let one = |index: usize| self.reduction(&factors[index], *has_slopes, index == 0);
                of_sums(map_if(self.is_worth_threads(), factors.len(), one).concat())
            }
            GroupQuery::Integrals { points, order, nodes, moves_anchor } => {
                let rule = nodes.map(|nodes| Rule::new(nodes, self.effects.factors[0].width));
                of_sums(self.integrals(points, *order, rule.as_ref(), *moves_anchor))
            }
            GroupQuery::Effects { point } => of_levels(self.level_effects(point).unwrap_or_default()),
        })
    }

    fn plan(&self) -> Option<Arc<dyn Plan>> {
        self.plan.clone()
    }
}
