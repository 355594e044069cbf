//! Random effects that are correlated within a subject, as in `ar1(0 + factor(time) | id)`.
//!
//! Their standardised effects u have the prior precision C⁻¹ in place of I. The effects of one subject are in the dense block of one
//! component, so the difference C⁻¹ − I is simply added to that block.

use std::ops::Range;
use std::sync::Arc;

use super::layout::{Chunk, Component};
use super::structure::{Ar1, Member, Pattern, Structure, Symmetry, slope};
use super::terms::{RandomBlock, RandomEffects};
use crate::formula::{Correlation, Series};
use crate::message::{Result, printable};
use crate::numeric::{Matrix, Vector};
use crate::table::Table;

/// How the effects of one term are correlated.
pub(crate) struct Tying {
    pub structure: Box<dyn Structure>,
    /// For each level, its subject and its time. A level with several effects has them at the times that follow.
    levels: Vec<(u32, f64)>,
    pub subject: String,
}

impl Tying {
    pub fn new(series: &Series, term: &RandomBlock, table: &Table) -> Result<Arc<Self>> {
        let groups = term.grouping.groups(table)?;
        let subjects = series.subject.groups(table)?.codes;
        let times = series
            .time
            .as_ref()
            .filter(|_| series.correlation == Correlation::Ar1)
            .map(|time| Series::times(time, table));
        let times = times.transpose()?;
        let mut levels = vec![(0, 0.0); groups.levels.len()];
        for (row, &level) in groups.codes.iter().enumerate() {
            levels[level as usize] = (subjects[row], times.as_ref().map_or(0.0, |times| times[row]));
        }
        let mut members = Vec::from_iter(levels.iter().map(|&(subject, time)| Member { subject, time, place: 0 }));
        Member::sort(&mut members);
        let structure: Option<Box<dyn Structure>> = match times {
            Some(_) => Ar1::new(&members).map(|structure| Box::new(structure) as _),
            None => (term.columns.len() > 1).then(|| Box::new(Symmetry { longest: term.columns.len() }) as _),
        };
        let subject = series.subject.name.clone();
        let lone = || {
            table
                .origin
                .error(printable(&format!("no level of {subject} has two effects to correlate; write (1 | {subject})")))
        };
        Ok(Arc::new(Self { structure: structure.ok_or_else(lone)?, levels, subject }))
    }
}

/// The series of a chunk's effects.
#[derive(Default)]
pub(super) struct TiedEffects {
    /// Each with the number of its term.
    patterns: Vec<(usize, Pattern)>,
    /// Each series' first place, its pattern and its number there, in rising order.
    series: Vec<[usize; 3]>,
}

impl TiedEffects {
    pub fn of(effects: &RandomEffects, chunk: &Chunk) -> Self {
        let mut patterns = Vec::new();
        for (term, placed) in effects.terms.iter().enumerate() {
            let Some(tying) = &placed.term.tying else { continue };
            let mut members = Vec::new();
            for (step, effect) in placed.effects.clone().enumerate() {
                let levels = chunk.starts[placed.factor].iter().map(|&(level, _)| tying.levels[level as usize]);
                let member = |((subject, time), place)| Member { subject, time: time + step as f64, place };
                members.extend(levels.zip(effects.places(chunk, effect)).map(member));
            }
            patterns.extend(Pattern::all_of(members).into_iter().map(|pattern| (term, pattern)));
        }
        let mut series = Vec::new();
        for (index, (_, pattern)) in patterns.iter().enumerate() {
            series.extend(pattern.series().enumerate().map(|(number, places)| [places[0], index, number]));
        }
        series.sort_unstable();
        Self { patterns, series }
    }

    /// The pattern and the places of each series whose effects are among `places`.
    fn among(&self, places: Range<usize>) -> impl Iterator<Item = (usize, &[usize])> {
        let [first, end] =
            [places.start, places.end].map(|place| self.series.partition_point(|series| series[0] < place));
        self.series[first..end].iter().map(|&[_, index, number]| {
            let Pattern { times, members } = &self.patterns[index].1;
            (index, &members[number * times.len()..][..times.len()])
        })
    }
}

/// A chunk's ties at some values of the parameters.
#[derive(Clone)]
pub(super) struct Ties<'a> {
    effects: &'a RandomEffects,
    chunk: &'a Chunk,
    /// The entries of Λ, and then the structures' parameters.
    factor: &'a [f64],
    /// For each pattern, C⁻¹ − I and ln det C.
    priors: Arc<[(Matrix, f64)]>,
}

fn gathered(vector: &[f64], places: &[usize]) -> Vector {
    Vector::from_iterator(places.len(), places.iter().map(|&place| vector[place]))
}

impl<'a> Ties<'a> {
    pub fn new(effects: &'a RandomEffects, chunk: &'a Chunk, factor: &'a [f64]) -> Self {
        let blank = Self { effects, chunk, factor, priors: Arc::default() };
        Self { priors: (0..chunk.tied.patterns.len()).map(|index| blank.prior(index, factor)).collect(), ..blank }
    }

    /// Changes the identity by one pattern's `operation`. An entry of Λ may have either sign, and its effect takes the same sign, so
    /// that only the entry's size matters.
    fn signed<T>(
        &self,
        index: usize,
        factor: &[f64],
        operation: impl Fn(&dyn Structure, &[f64], &[f64], &mut Matrix) -> T,
    ) -> (Matrix, Option<T>) {
        let (term, Pattern { times, .. }) = &self.chunk.tied.patterns[index];
        let placed = &self.effects.terms[*term];
        let mut matrix = Matrix::identity(times.len(), times.len());
        let tying = placed.term.tying.as_ref();
        let outcome =
            tying.map(|tying| operation(&*tying.structure, &factor[placed.parameters.clone()], times, &mut matrix));
        let entries =
            self.effects.entries.iter().zip(factor).filter(|((effect, _), _)| placed.effects.contains(effect));
        for (k, _) in entries.enumerate().filter(|(_, (_, entry))| placed.effects.len() > 1 && **entry < 0.0) {
            matrix.row_mut(k).neg_mut();
            matrix.column_mut(k).neg_mut();
        }
        (matrix, outcome)
    }

    fn prior(&self, index: usize, factor: &[f64]) -> (Matrix, f64) {
        let (mut precision, log_determinant) =
            self.signed(index, factor, |structure, at, times, matrix| structure.solve(at, times, matrix));
        precision.set_diagonal(&precision.diagonal().add_scalar(-1.0));
        (precision, log_determinant.unwrap_or(0.0))
    }

    pub fn is_empty(&self) -> bool {
        self.priors.is_empty()
    }

    /// The sum of ln det C over the chunk's series.
    pub fn log_determinant(&self) -> f64 {
        self.chunk.tied.series.iter().map(|&[_, index, _]| self.priors[index].1).sum()
    }

    /// Adds C⁻¹ − I to the lower triangle of a component's dense block, and gives the sum of ln det C.
    pub fn add_precisions(&self, component: &Component, block: &mut [f64]) -> f64 {
        let first = component.effects.end - component.dense;
        let mut log_determinant = 0.0;
        for (index, places) in self.chunk.tied.among(component.effects.clone()) {
            let (precision, of_series) = &self.priors[index];
            log_determinant += of_series;
            for (column, &j) in precision.column_iter().zip(places) {
                let lower = column.iter().zip(places).filter(|&(_, &i)| i >= j);
                lower.for_each(|(entry, &i)| block[(j - first) * component.dense + i - first] += entry);
            }
        }
        log_determinant
    }

    /// uᵀ(C⁻¹ − I)u in a component.
    pub fn squares(&self, component: &Component, effects: &[f64]) -> f64 {
        let of_series = |(index, places): (usize, &[usize])| {
            let effects = gathered(effects, places);
            effects.dot(&(&self.priors[index].0 * &effects))
        };
        self.chunk.tied.among(component.effects.clone()).map(of_series).sum()
    }

    /// Adds (C⁻¹ − I)u to a `gradient`.
    pub fn add_gradient(&self, effects: &[f64], gradient: &mut [f64]) {
        for (index, places) in self.chunk.tied.among(0..effects.len()) {
            let product = &self.priors[index].0 * gathered(effects, places);
            places.iter().zip(&product).for_each(|(&place, entry)| gradient[place] += entry);
        }
    }

    /// Replaces a `vector` of standardised effects by their prior covariance times it.
    pub fn multiply_by_covariance(&self, vector: &mut [f64]) {
        for (index, (_, pattern)) in self.chunk.tied.patterns.iter().enumerate() {
            let (covariance, _) =
                self.signed(index, self.factor, |structure, at, times, matrix| structure.multiply(at, times, matrix));
            for places in pattern.series() {
                places
                    .iter()
                    .zip(&(&covariance * gathered(vector, places)))
                    .for_each(|(&place, &entry)| vector[place] = entry);
            }
        }
    }

    /// The slopes of Laplace's approximation in the structures' parameters. With P = C⁻¹, each is ½ (ln det C)′ plus the sum of the
    /// entries of P′ times those of ½ H⁻¹ + (½ u − a) uᵀ, where the `adjoint` a carries the move of the modes u. `inverse` gives H⁻¹ in
    /// a component's dense block, of which the lower triangle counts.
    pub fn slopes(&self, modes: &[f64], adjoint: &[f64], inverse: impl Fn(&Component) -> Matrix) -> Vec<f64> {
        let mut sums = Vec::from_iter(self.priors.iter().map(|(precision, _)| precision * 0.0));
        for component in if self.is_empty() { &[] } else { &self.chunk.components[..] } {
            let first = component.effects.end - component.dense;
            let inverse = inverse(component);
            for (index, places) in self.chunk.tied.among(component.effects.clone()) {
                let entry = |i: usize, j: usize| {
                    0.5 * inverse[(i.max(j) - first, i.min(j) - first)] + (0.5 * modes[i] - adjoint[i]) * modes[j]
                };
                sums[index] += Matrix::from_fn(places.len(), places.len(), |i, j| entry(places[i], places[j]));
            }
        }
        let mut slopes = vec![0.0; self.factor.len()];
        for (index, ((term, pattern), sum)) in self.chunk.tied.patterns.iter().zip(sums).enumerate() {
            let part = |factor: &[f64]| {
                let (precision, log_determinant) = self.prior(index, factor);
                precision.dot(&sum) + 0.5 * pattern.series().len() as f64 * log_determinant
            };
            self.effects.terms[*term]
                .parameters
                .clone()
                .for_each(|place| slopes[place] += slope(self.factor, place, part));
        }
        slopes.split_off(self.effects.entries.len())
    }
}
