//! Starts for a model about which nothing is known but its data.
//!
//! Seeded candidates are drawn from numbers of the data's own sizes. The best are improved one
//! parameter at a time, and any parameters in which the model is linear are solved for exactly.

use std::sync::Mutex;

use rand::Rng;
use rustc_hash::FxHashMap;

use super::{Model, StartRequest};
use crate::family::Domain;
use crate::numeric::linalg::Spectrum;
use crate::numeric::parallel::{locked, map_if};
use crate::numeric::random::{Generator, stream, uniform};
use crate::numeric::{Order, finite};

const PLAIN_VALUES: [f64; 8] = [0.0, 1.0, 0.5, 2.0, 0.1, -1.0, -0.1, 5.0];
const AMPLE_VALUES: usize = 32;
const CANDIDATES_FOR_EACH_START: usize = 60;

pub(super) struct StartSearch<'a> {
    model: &'a dyn Model,
    request: StartRequest<'a>,
    linear: Vec<usize>,
    values: Vec<f64>,
    preferred: Vec<Option<f64>>,
    domains: Vec<Domain>,
    /// The points that have been scored, by their bits. With few parameters to draw, most come up again.
    known: Mutex<FxHashMap<Vec<u64>, Candidate>>,
}

type Candidate = (f64, Vec<f64>);

impl<'a> StartSearch<'a> {
    pub fn new(model: &'a dyn Model, request: StartRequest<'a>) -> Self {
        let domains = model.parameters().iter().map(|parameter| parameter.domain).collect();
        let (values, preferred) = (PLAIN_VALUES.to_vec(), request.given.to_vec());
        Self { model, request, linear: Vec::new(), values, preferred, domains, known: Mutex::default() }
    }

    /// Draws within these ranges too, though the search itself may leave them.
    pub fn within(mut self, ranges: &[Domain]) -> Self {
        let unbounded = self.domains.iter_mut().zip(ranges).filter(|(domain, _)| **domain == Domain::Real);
        unbounded.for_each(|(domain, &range)| *domain = range);
        self
    }

    pub fn with_linear(mut self, linear: Vec<usize>) -> Self {
        self.linear = linear.into_iter().filter(|&index| self.request.given[index].is_none()).collect();
        self
    }

    pub fn learn_value(&mut self, value: f64) {
        if value.is_finite() && !self.values.contains(&value) {
            self.values.push(value);
        }
    }

    /// A parameter is likely to be a place in a column, a width, or a rate along it.
    pub fn learn_column(&mut self, column: &[f64]) {
        let mut sorted = column.to_vec();
        sorted.sort_by(f64::total_cmp);
        let [low, middle, high, top] =
            [0.2, 0.5, 0.8, 1.0].map(|share| sorted[((sorted.len() - 1) as f64 * share) as usize]);
        let width = 0.5 * (high - low);
        let places = [low, middle, high, top].map(|place| (place, 0.3 * width));
        let logs = [middle.ln(), width.ln()].map(|log| (log, 0.3));
        let sizes =
            [width, 0.3 * width, 1.0 / width, -1.0 / width, 1.0 / top, -1.0 / top].map(|size| (size, 0.3 * size.abs()));
        let in_order =
            places.into_iter().chain([logs[0], sizes[0], sizes[1], logs[1]]).chain(sizes[2..].iter().copied());
        // Every value is tried for every parameter, so a further column adds only what is new.
        let is_crowded = self.values.len() > AMPLE_VALUES;
        for (value, nearness) in in_order {
            if !(is_crowded && self.values.iter().any(|known| (known - value).abs() < nearness)) {
                self.learn_value(value);
            }
        }
    }

    pub fn prefer(&mut self, index: usize, value: f64) {
        self.preferred[index].get_or_insert(value);
    }

    fn domain(&self, index: usize) -> Domain {
        self.domains[index]
    }

    fn scored(&self, mut point: Vec<f64>) -> Candidate {
        self.linear.iter().for_each(|&index| point[index] = 0.0);
        let bits = Vec::from_iter(point.iter().map(|value| value.to_bits()));
        if let Some(candidate) = locked(&self.known).get(&bits) {
            return candidate.clone();
        }
        if !self.linear.is_empty() {
            let there = self.model.evaluate(&point, Order::Expected);
            let block = there.hessian.select_rows(&self.linear).select_columns(&self.linear);
            let step = Spectrum::equilibrated(&block).solve_shortest(&there.gradient.select_rows(&self.linear));
            let steps = self.linear.iter().zip(&step);
            steps.for_each(|(&index, step)| point[index] = if step.is_normal() { -step } else { 1.0 });
        }
        let candidate = (finite(self.model.evaluate(&point, Order::Value).value).unwrap_or(f64::INFINITY), point);
        locked(&self.known).insert(bits, candidate.clone());
        candidate
    }

    /// Every parameter at `plain`, unless something better is known of it.
    fn plain(&self, plain: f64) -> Vec<f64> {
        let value =
            |index: usize| if self.domain(index).contains(plain) { plain } else { self.domain(index).constrain(0.0) };
        self.preferred.iter().enumerate().map(|(index, preferred)| preferred.unwrap_or_else(|| value(index))).collect()
    }

    fn random(&self, generator: &mut Generator) -> Vec<f64> {
        let zeros = if generator.random_bool(0.3) { 0.6 } else { 0.0 };
        let mut draw = |index: usize| {
            let value = self.values[generator.random_range(0..self.values.len())];
            match (self.domain(index), self.preferred[index]) {
                (_, Some(preferred)) if self.request.given[index].is_some() || generator.random_bool(0.7) => preferred,
                (Domain::Probability, _) => uniform(generator),
                (Domain::Real, _) if generator.random_bool(zeros) => 0.0,
                (domain, _) => {
                    let spread = [0.0, 0.7, 4.0][generator.random_range(0..3)];
                    let value = value * (spread * (2.0 * uniform(generator) - 1.0)).exp();
                    if domain.contains(value) { value } else { -value + f64::from(value == 0.0) }
                }
            }
        };
        (0..self.preferred.len()).map(&mut draw).collect()
    }

    fn improved(&self, mut best: Candidate) -> Candidate {
        for index in
            (0..best.1.len()).filter(|index| self.request.given[*index].is_none() && !self.linear.contains(index))
        {
            let nearby = [0.1, 0.5, 2.0, 10.0].map(|factor| factor * best.1[index]);
            for &value in self.values.iter().chain(&nearby).filter(|&&value| self.domain(index).contains(value)) {
                let mut point = best.1.clone();
                point[index] = value;
                best = Some(self.scored(point)).filter(|next| next.0 < best.0).unwrap_or(best);
            }
        }
        best
    }

    /// The starts, best first. If the objective is finite at none, one is returned all the same.
    pub fn run(self) -> Vec<Vec<f64>> {
        let start = |index: usize| {
            let mut generator = stream(self.request.seed, index);
            let best_of = |generator: &mut Generator, count: usize| {
                (0..count).map(|_| self.scored(self.random(generator))).min_by(|a, b| a.0.total_cmp(&b.0))
            };
            match index {
                0 | 1 => Some(self.improved(self.scored(self.plain(index as f64)))),
                // Improving every one would herd them all to the same few places.
                _ if index.is_multiple_of(2) => {
                    best_of(&mut generator, CANDIDATES_FOR_EACH_START).map(|best| self.improved(best))
                }
                _ => best_of(&mut generator, CANDIDATES_FOR_EACH_START),
            }
        };
        let found = map_if(self.model.is_worth_threads(), self.request.count, start).into_iter().flatten();
        let mut found: Vec<Candidate> = found.filter(|candidate| candidate.0.is_finite()).collect();
        found.sort_by(|a, b| a.0.total_cmp(&b.0));
        found.dedup();
        if found.is_empty() { vec![self.plain(1.0)] } else { found.into_iter().map(|candidate| candidate.1).collect() }
    }
}
