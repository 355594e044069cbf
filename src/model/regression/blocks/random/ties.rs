//! Random effects that are correlated within a subject, as in `ar1(0 + factor(time) | id)`.
//!
//! Their standardised effects u have the prior precision C⁻¹ in place of I. The effects of one subject are in the dense block of one
//! component, so the difference C⁻¹ − I is simply added to that block.

use std::ops::Range;
use std::sync::Arc;

use super::layout::{Chunk, Component};
use super::structure::{Ar1, Member, Pattern, Structure, Symmetry, slope};
use super::terms::{RandomBlock, RandomEffects};
use crate::formula::Series;
use crate::message::{Result, printable};
use crate::numeric::Matrix;
use crate::table::Table;

/// A larger entry of C⁻¹ would leave the rows' own curvature too few digits, so the likelihood is not worked out there.
const MAX_PRECISION: f64 = 1e10;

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
        let times = series.ordered_time().map(|time| Series::times(time, table)).transpose()?;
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

    /// In a chain, the level before each in its series, or the level itself where it is the first.
    pub(super) fn earlier_levels(&self) -> Option<Arc<[u32]>> {
        self.structure.is_chain().then_some(())?;
        let member = |(place, &(subject, time)): (usize, &(u32, f64))| Member { subject, time, place };
        let mut members = Vec::from_iter(self.levels.iter().enumerate().map(member));
        Member::sort(&mut members);
        let mut earlier = Vec::from_iter(0..members.len() as u32);
        let pairs = Member::series(&members).flat_map(|series| series.windows(2));
        pairs.for_each(|pair| earlier[pair[1].place] = pair[0].place as u32);
        Some(earlier.into())
    }
}

/// The series of a chunk's effects.
#[derive(Default)]
pub(super) struct TiedEffects {
    /// Each with the number of its term, and that term's tying.
    patterns: Vec<(usize, Arc<Tying>, Pattern)>,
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
            patterns.extend(Pattern::all_of(members).into_iter().map(|pattern| (term, tying.clone(), pattern)));
        }
        let mut series = Vec::new();
        for (index, (.., pattern)) in patterns.iter().enumerate() {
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
            let Pattern { times, members } = &self.patterns[index].2;
            (index, &members[number * times.len()..][..times.len()])
        })
    }
}

/// The entries of C⁻¹ − I in its lower triangle, and ln det C.
struct TiedPrior {
    entries: Vec<([usize; 2], f64)>,
    log_determinant: f64,
}

/// A chunk's ties at some values of the parameters.
#[derive(Clone)]
pub(super) struct Ties<'a> {
    effects: &'a RandomEffects,
    chunk: &'a Chunk,
    /// The entries of Λ, and then the structures' parameters.
    factor: &'a [f64],
    /// For each pattern.
    priors: Arc<[TiedPrior]>,
}

impl<'a> Ties<'a> {
    pub fn new(effects: &'a RandomEffects, chunk: &'a Chunk, factor: &'a [f64]) -> Self {
        let blank = Self { effects, chunk, factor, priors: Arc::default() };
        Self { priors: (0..chunk.tied.patterns.len()).map(|index| blank.prior(index, factor)).collect(), ..blank }
    }

    /// One pattern's structure, with the places of its parameters, its times and each member's sign. An entry of Λ may have either
    /// sign, and its effect takes the same sign, so that only the entry's size matters.
    fn pattern(&self, index: usize) -> (&dyn Structure, Range<usize>, &[f64], Vec<f64>) {
        let (term, tying, Pattern { times, .. }) = &self.chunk.tied.patterns[index];
        let placed = &self.effects.terms[*term];
        let entries =
            self.effects.entries.iter().zip(self.factor).filter(|((effect, _), _)| placed.effects.contains(effect));
        let signs = entries.map(|(_, entry)| entry.signum()).cycle().take(times.len()).collect();
        (&*tying.structure, placed.parameters.clone(), times, signs)
    }

    fn prior(&self, index: usize, factor: &[f64]) -> TiedPrior {
        let (structure, parameters, times, signs) = self.pattern(index);
        let (mut entries, log_determinant) = structure.precision(&factor[parameters], times);
        for ([i, j], entry) in &mut entries {
            let sign = if entry.abs() < MAX_PRECISION { signs[*i] * signs[*j] } else { f64::NAN };
            *entry = sign * *entry - f64::from(i == j);
        }
        TiedPrior { entries, log_determinant }
    }

    /// The entries of C⁻¹ − I in its lower triangle, for the effects among some `places`.
    fn entries(&self, places: Range<usize>) -> impl Iterator<Item = (usize, usize, f64)> {
        self.chunk.tied.among(places).flat_map(|(index, places)| {
            self.priors[index].entries.iter().map(|&([i, j], entry)| (places[i], places[j], entry))
        })
    }

    /// The sum of ln det C over the series among some `places`.
    pub fn log_determinant(&self, places: Range<usize>) -> f64 {
        self.chunk.tied.among(places).map(|(index, _)| self.priors[index].log_determinant).sum()
    }

    /// Adds C⁻¹ − I to a component's dense block, and gives the sum of ln det C.
    pub fn add_precisions(&self, component: &Component, block: &mut [f64]) -> f64 {
        self.entries(component.effects.clone())
            .for_each(|(i, j, entry)| block[component.place_in_block(i, j)] += entry);
        self.log_determinant(component.effects.clone())
    }

    /// uᵀ(C⁻¹ − I)u in a component.
    pub fn squares(&self, component: &Component, effects: &[f64]) -> f64 {
        let entries = self.entries(component.effects.clone());
        entries.map(|(i, j, entry)| entry * effects[i] * effects[j] * (1.0 + f64::from(i != j))).sum()
    }

    /// Adds (C⁻¹ − I)u to a `gradient`.
    pub fn add_gradient(&self, effects: &[f64], gradient: &mut [f64]) {
        for (i, j, entry) in self.entries(0..effects.len()) {
            gradient[i] += entry * effects[j];
            gradient[j] += if i == j { 0.0 } else { entry * effects[i] };
        }
    }

    /// Replaces a `vector` of standardised effects by their prior covariance times it.
    pub fn multiply_by_covariance(&self, vector: &mut [f64]) {
        for (index, (.., pattern)) in self.chunk.tied.patterns.iter().enumerate() {
            let (structure, parameters, times, signs) = self.pattern(index);
            let signed = || pattern.members.iter().zip(signs.iter().cycle());
            let entries = signed().map(|(&place, sign)| sign * vector[place]);
            let mut columns = Matrix::from_iterator(times.len(), pattern.series().len(), entries);
            structure.multiply(&self.factor[parameters], times, &mut columns);
            signed().zip(&columns).for_each(|((&place, sign), entry)| vector[place] = sign * entry);
        }
    }

    /// The slopes of Laplace's approximation in the structures' parameters. With P = C⁻¹, each is ½ (ln det C)′ plus the sum of the
    /// entries of P′ times those of ½ H⁻¹ + (½ u − a) uᵀ, where the `adjoint` a carries the move of the modes u. `invert` writes H⁻¹ in
    /// a component's dense block.
    pub fn slopes(&self, modes: &[f64], adjoint: &[f64], invert: impl Fn(&Component, &mut [f64])) -> Vec<f64> {
        let mut sums = Vec::from_iter(self.priors.iter().map(|prior| vec![0.0; prior.entries.len()]));
        for component in if self.priors.is_empty() { &[] } else { &self.chunk.components[..] } {
            let mut inverse = vec![0.0; component.block().len()];
            invert(component, &mut inverse);
            let weight = |i: usize, j: usize| {
                0.5 * inverse[component.place_in_block(i, j)] + (0.5 * modes[i] - adjoint[i]) * modes[j]
            };
            for (index, places) in self.chunk.tied.among(component.effects.clone()) {
                for (sum, &([i, j], _)) in sums[index].iter_mut().zip(&self.priors[index].entries) {
                    *sum += weight(places[i], places[j]) + if i == j { 0.0 } else { weight(places[j], places[i]) };
                }
            }
        }
        let mut slopes = vec![0.0; self.factor.len()];
        for (index, ((term, _, pattern), sums)) in self.chunk.tied.patterns.iter().zip(sums).enumerate() {
            let part = |factor: &[f64]| {
                let TiedPrior { entries, log_determinant } = self.prior(index, factor);
                let products = entries.iter().zip(&sums).map(|((_, entry), sum)| entry * sum);
                products.sum::<f64>() + 0.5 * pattern.series().len() as f64 * log_determinant
            };
            self.effects.terms[*term]
                .parameters
                .clone()
                .for_each(|place| slopes[place] += slope(self.factor, place, part));
        }
        slopes.split_off(self.effects.entries.len())
    }
}
