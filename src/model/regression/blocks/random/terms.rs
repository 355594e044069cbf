//! A model's random terms on its rows: their columns, and the factor Λ of their covariance.

use std::ops::Range;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::cholesky::{by_rows, multiply, unrolled};
use super::layout::{CHUNK_ROWS, Chunk, Factor, most_levels_first};
use super::ties::{TiedEffects, Tying};
use crate::family::likelihood::pair;
use crate::formula::{Coding, Grouping, Groups};
use crate::message::{Result, printable};
use crate::model::regression::blocks::Prior;
use crate::model::regression::blocks::absorbed::connections::Network;
use crate::model::regression::loss::Loss;
use crate::numeric::Matrix;
use crate::numeric::kernels::dot;
use crate::table::{Origin, Table};

/// A row's matrices grow with the square of this, and the parameters of one term too.
const MAX_WIDTH: usize = 24;
/// A column with less than this share of its size left by the earlier ones is a combination of them.
const MIN_OWN_SHARE: f64 = 1e-11;

#[derive(Clone)]
pub(crate) struct RandomColumn {
    pub name: String,
    /// The input that its effect is added to.
    pub input: usize,
    pub values: Vec<f64>,
}

/// One `(x | g)`, or an `absorb(g)` beside those.
#[derive(Clone)]
pub(crate) struct RandomBlock {
    pub grouping: Grouping,
    /// With [`Prior::Series`] it has no effects, and only keeps the rows of each series together.
    pub prior: Prior,
    /// `None` if its columns are all ones, as those of a written model's parameters are.
    pub coding: Option<Coding>,
    pub columns: Vec<RandomColumn>,
    pub is_correlated: bool,
    pub tying: Option<Arc<Tying>>,
    /// What the names of its results begin with.
    pub prefix: String,
}

/// A term with its place among a cell's effects.
pub(super) struct Placed {
    /// Its columns are orthogonal, with a mean square of 1.
    pub term: RandomBlock,
    pub factor: usize,
    pub effects: Range<usize>,
    /// Takes the effects of those columns to the effects of the columns as given.
    pub unstandardiser: Matrix,
    /// The places of its structure's parameters, counted from the first entry of Λ.
    pub parameters: Range<usize>,
}

pub(crate) struct RandomEffects {
    pub(super) factors: Vec<Factor>,
    /// In the order of their factors.
    pub(super) terms: Vec<Placed>,
    /// The row and column in Λ of each of its parameters.
    pub(super) entries: Vec<(usize, usize)>,
    /// The entries of Λ for effects with a flat prior, which are no parameters.
    flat_entries: Vec<(usize, usize)>,
    chunk_rows: usize,
    pub(super) chunks: Vec<Chunk>,
    /// For each of a cell's effects: its factor, its place among that factor's, and its input.
    roles: Vec<(usize, usize, usize)>,
}

/// Gram and Schmidt's method. Correlated effects fit the same on any basis, so a slope's origin and units do not matter.
fn standardise(term: &mut RandomBlock, table: &Table) -> Result<Matrix> {
    let mut unstandardiser = Matrix::identity(term.columns.len(), term.columns.len());
    let columns = &mut term.columns;
    let mean_product = |a: &[f64], b: &[f64]| dot(a, b) / a.len() as f64;
    for j in 0..columns.len() {
        let (earlier, [column, ..]) = columns.split_at_mut(j) else { continue };
        let before = mean_product(&column.values, &column.values).sqrt();
        for (i, earlier) in
            earlier.iter().enumerate().filter(|(_, earlier)| term.is_correlated && earlier.input == column.input)
        {
            let share = mean_product(&column.values, &earlier.values);
            column.values.iter_mut().zip(&earlier.values).for_each(|(value, earlier)| *value -= share * earlier);
            let moved = unstandardiser.column(j) - unstandardiser.column(i) * share;
            unstandardiser.set_column(j, &moved);
        }
        let size = mean_product(&column.values, &column.values).sqrt();
        if !size.is_normal() || size <= MIN_OWN_SHARE * before {
            let cause = format!(
                "the random effect of {} in {} is 0 in every row, or a combination of the others",
                column.name, term.grouping.name
            );
            return Err(table.origin.error(printable(&cause)).advising("leave it out"));
        }
        column.values.iter_mut().for_each(|value| *value /= size);
        unstandardiser.column_mut(j).unscale_mut(size);
    }
    Ok(unstandardiser)
}

impl RandomBlock {
    /// With the columns of a coding, whose effects are added to one input.
    pub fn of_coding(
        grouping: Grouping,
        coding: Coding,
        input: usize,
        is_correlated: bool,
        prefix: String,
        table: &Table,
    ) -> Result<Self> {
        let columns = coding.layout().names.into_iter().zip(coding.design(table, false)?.dense());
        let columns = columns.map(|(name, values)| RandomColumn { name, input, values }).collect();
        Ok(Self { grouping, prior: Prior::Random, coding: Some(coding), columns, is_correlated, tying: None, prefix })
    }

    /// The intercepts of an absorbed factor's levels, in so many rows.
    pub fn absorbing(grouping: Grouping, rows: usize) -> Self {
        let columns = vec![RandomColumn { name: "(Intercept)".into(), input: 0, values: vec![1.0; rows] }];
        Self {
            grouping,
            prior: Prior::Flat,
            coding: None,
            columns,
            is_correlated: false,
            tying: None,
            prefix: String::new(),
        }
    }
}

impl RandomEffects {
    /// For a table in the order of [`order_of_rows`](super::order_of_rows). A loss that couples its rows takes them all at once.
    pub fn new(mut terms: Vec<RandomBlock>, table: &Table, loss: &dyn Loss) -> Result<Self> {
        let mut factors = Self::factors_of(terms.iter(), table)?;
        if factors.iter().map(|factor| factor.width).sum::<usize>() > MAX_WIDTH {
            return Err(table
                .origin
                .error(format!("a row may have up to {MAX_WIDTH} random effects; for a factor f, try (1 | g:f)")));
        }
        most_levels_first(&mut factors);
        terms.sort_by_key(|term| factors.iter().position(|factor| factor.is(&term.grouping)));
        let standardised =
            |mut term: RandomBlock| standardise(&mut term, table).map(|unstandardiser| (term, unstandardiser));
        let chunk_rows = if loss.row_likelihood().is_some() { CHUNK_ROWS } else { usize::MAX };
        Self::placed(terms.into_iter().map(standardised).collect::<Result<_>>()?, factors, &table.origin, chunk_rows)
    }

    /// In the order in which the terms name them.
    pub(super) fn factors_of<'a>(terms: impl Iterator<Item = &'a RandomBlock>, table: &Table) -> Result<Vec<Factor>> {
        let mut factors: Vec<Factor> = Vec::new();
        for RandomBlock { grouping, columns, .. } in terms {
            match factors.iter_mut().find(|factor| factor.is(grouping)) {
                Some(factor) => factor.width += columns.len(),
                None => factors.push(Factor::new(grouping, columns.len(), table)?),
            }
        }
        Ok(factors)
    }

    /// For standardised terms in the order of their `factors`, each with its [`Placed::unstandardiser`].
    pub(super) fn placed(
        terms: Vec<(RandomBlock, Matrix)>,
        mut factors: Vec<Factor>,
        origin: &Origin,
        chunk_rows: usize,
    ) -> Result<Self> {
        let (mut placed, mut entries, mut flat_entries): (Vec<_>, Vec<_>, Vec<_>) = Default::default();
        let mut roles = Vec::<(usize, usize, usize)>::new();
        for (term, unstandardiser) in terms {
            let entries = match term.prior {
                Prior::Flat => &mut flat_entries,
                Prior::Random => &mut entries,
                _ => &mut Vec::new(),
            };
            let factor = factors.iter().position(|factor| factor.is(&term.grouping)).unwrap_or(0);
            let effects = roles.len()..roles.len() + term.columns.len();
            for (i, column) in effects.clone().zip(&term.columns) {
                roles.push((factor, roles.iter().filter(|role| role.0 == factor).count(), column.input));
                entries.extend((if term.is_correlated { effects.start } else { i }..=i).map(|j| (i, j)));
            }
            placed.push(Placed { term, factor, effects, unstandardiser, parameters: 0..0 });
        }
        let mut next = entries.len();
        for placed in &mut placed {
            placed.parameters = next..next + placed.term.tying.as_ref().map_or(0, |tying| tying.structure.size());
            next = placed.parameters.end;
        }
        if let [subjects, series] = &placed[..]
            && subjects.term.prior == Prior::Series
        {
            factors[series.factor].earlier = series.term.tying.as_ref().and_then(|tying| tying.earlier_levels());
        }
        let mut chunks = Chunk::all(origin, &factors, chunk_rows)?;
        let flat = Vec::from_iter(flat_entries.iter().map(|&(effect, _)| roles[effect].0));
        chunks.iter_mut().for_each(|chunk| chunk.precisions = vec![1.0; chunk.size()]);
        for &factor in &flat {
            // A later factor's levels could rise together while the first's fall. A proper prior on one level of each connected set
            // stops that, and changes nothing else.
            let sets = (factor != flat[0])
                .then(|| Network::new(&factors[flat[0]].groups.codes, &factors[factor].groups.codes).sets().0);
            let mut pinned = FxHashSet::default();
            for chunk in &mut chunks {
                for &(level, place) in &chunk.starts[factor] {
                    chunk.precisions[place] =
                        f64::from(sets.as_ref().is_some_and(|[_, sets]| pinned.insert(sets[level as usize])));
                }
            }
        }
        let mut effects = Self { chunks, factors, terms: placed, entries, flat_entries, chunk_rows, roles };
        (0..effects.chunks.len())
            .for_each(|index| effects.chunks[index].tied = TiedEffects::of(&effects, &effects.chunks[index]));
        Ok(effects)
    }

    /// The number of the entries of Λ and of the structures' parameters.
    pub(super) fn parameters(&self) -> usize {
        self.terms.last().map_or(0, |last| last.parameters.end)
    }

    /// There are none where only the errors are correlated.
    pub(super) fn has_effects(&self) -> bool {
        !(self.entries.is_empty() && self.flat_entries.is_empty())
    }

    /// The terms whose effects have a variance.
    pub(super) fn random_terms(&self) -> impl Iterator<Item = &Placed> {
        self.terms.iter().filter(|placed| placed.term.prior == Prior::Random)
    }

    /// The number of effects that have a flat prior.
    pub fn flat_effects(&self) -> usize {
        self.chunks.iter().flat_map(|chunk| &chunk.precisions).filter(|&&precision| precision == 0.0).count()
    }

    /// With a chunk for each component.
    pub(super) fn by_component(&self, origin: &Origin) -> Result<Self> {
        let terms = self.terms.iter().map(|placed| (placed.term.clone(), placed.unstandardiser.clone()));
        Self::placed(terms.collect(), self.factors.clone(), origin, 0)
    }

    /// The effects in some components, each given by its rows. A component that is repeated has levels of its own each time.
    pub(super) fn gather(&self, components: &[Range<usize>], table: &Table) -> Result<Self> {
        let rows = || components.iter().cloned().flatten();
        let term = |placed: &Placed| {
            let mut term = placed.term.clone();
            term.columns.iter_mut().for_each(|column| column.values = rows().map(|row| column.values[row]).collect());
            (term, placed.unstandardiser.clone())
        };
        let factor = |factor: &Factor| {
            let mut numbers = FxHashMap::default();
            let mut codes = Vec::new();
            for (copy, row) in
                components.iter().enumerate().flat_map(|(copy, rows)| rows.clone().map(move |row| (copy, row)))
            {
                let next = numbers.len() as u32;
                codes.push(*numbers.entry((copy, factor.groups.codes[row])).or_insert(next));
            }
            let groups = Groups { levels: Arc::new(vec![String::new(); numbers.len()]), codes: codes.into() };
            Factor { groups, ..factor.clone() }
        };
        let factors = self.factors.iter().map(factor).collect();
        Self::placed(self.terms.iter().map(term).collect(), factors, &table.origin, self.chunk_rows)
    }

    /// The effects in a cell.
    pub(super) fn width(&self) -> usize {
        self.roles.len()
    }

    pub(super) fn input_of(&self, effect: usize) -> usize {
        self.roles[effect].2
    }

    /// Its place among the factors.
    pub(super) fn factor_of(&self, effect: usize) -> usize {
        self.roles[effect].0
    }

    /// Λ by rows, with each effect in the unit of its input.
    pub(super) fn lambda(&self, parameters: &[f64], unit: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut lambda = vec![0.0; self.width().pow(2)];
        for (&(i, j), value) in
            self.entries.iter().zip(parameters).chain(self.flat_entries.iter().map(|entry| (entry, &1.0)))
        {
            lambda[i * self.width() + j] = value * unit(self.input_of(i));
        }
        lambda
    }

    /// The places in a vector of one effect, in each level of its factor.
    pub(super) fn places<'a>(&self, chunk: &'a Chunk, effect: usize) -> impl ExactSizeIterator<Item = usize> + use<'a> {
        let (factor, place, _) = self.roles[effect];
        chunk.starts[factor].iter().map(move |start| start.1 + place)
    }

    /// Λ or its transpose, times a vector.
    pub(super) fn scaled(&self, chunk: &Chunk, lambda: &[f64], is_transposed: bool, vector: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; vector.len()];
        for &(i, j) in self.entries.iter().chain(&self.flat_entries) {
            let entry = lambda[i * self.width() + j];
            let (to, from) = if is_transposed { (j, i) } else { (i, j) };
            self.places(chunk, to)
                .zip(self.places(chunk, from))
                .for_each(|(to, from)| product[to] += entry * vector[from]);
        }
        product
    }

    /// Adds the derivative of `left`ᵀ Λ `right` in each entry of Λ, times `factor`.
    pub(super) fn add_outer(&self, chunk: &Chunk, factor: f64, [left, right]: [&[f64]; 2], slopes: &mut [f64]) {
        for (&(i, j), slope) in self.entries.iter().zip(slopes) {
            *slope +=
                factor * self.places(chunk, i).zip(self.places(chunk, j)).map(|(i, j)| left[i] * right[j]).sum::<f64>();
        }
    }

    /// Adds the derivative of ½ tr(P ΛᵀAΛ) in each entry of Λ, from each cell's A and P. With P = H⁻¹ it is that of ½ ln det H.
    pub(super) fn add_trace_slopes(&self, lambda: &[f64], curvatures: &[f64], inverses: &[f64], slopes: &mut [f64]) {
        let mut product = vec![0.0; self.width().pow(2)];
        unrolled!((self.width(), self.factors[0].width), (width, _) => {
                    let square = width * width;
        let lambda = &lambda[..width * width];
                    for (curvature, inverse) in curvatures.chunks_exact(square).zip(inverses.chunks_exact(square)) {
                        multiply(width, by_rows(curvature, width), by_rows(lambda, width), &mut product[..square]);
                        for (&(i, j), slope) in self.entries.iter().zip(&mut *slopes) {
                            *slope += (0..width).map(|k| product[i * width + k] * inverse[k * width + j]).sum::<f64>();
                        }
                    }
                })
    }

    /// Each effect's input, and its column in the chunk's rows.
    pub(super) fn columns(&self, chunk: &Chunk) -> Vec<(usize, &[f64])> {
        let columns = self.terms.iter().flat_map(|placed| &placed.term.columns);
        columns.map(|column| (column.input, &column.values[chunk.rows.clone()])).collect()
    }

    /// Adds Zb to a column for each input.
    pub(super) fn add_to_inputs(&self, chunk: &Chunk, effects: &[f64], inputs: &mut [Vec<f64>]) {
        for (effect, (input, column)) in self.columns(chunk).into_iter().enumerate() {
            let input = &mut inputs[input][..];
            for (rows, places) in chunk.cells.iter().zip(chunk.places.chunks_exact(self.width())) {
                let level_effect = effects[places[effect] as usize];
                let pairs = input[rows.clone()].iter_mut().zip(&column[rows.clone()]);
                pairs.for_each(|(input, z)| *input += level_effect * z);
            }
        }
    }

    /// Zᵀ times a column for each input.
    pub(super) fn scores(&self, chunk: &Chunk, slopes: &[impl AsRef<[f64]>]) -> Vec<f64> {
        let mut scores = vec![0.0; chunk.size()];
        for (effect, (input, column)) in self.columns(chunk).into_iter().enumerate() {
            let slopes = slopes[input].as_ref();
            for (rows, places) in chunk.cells.iter().zip(chunk.places.chunks_exact(self.width())) {
                scores[places[effect] as usize] +=
                    column[rows.clone()].iter().zip(&slopes[rows.clone()]).map(|(z, slope)| z * slope).sum::<f64>();
            }
        }
        scores
    }

    /// ZᵀWZ in each cell, from a column of W for each pair of inputs.
    pub(super) fn curvatures(&self, chunk: &Chunk, second: &[Vec<f64>]) -> Vec<f64> {
        let width = self.width();
        let columns = self.columns(chunk);
        let mut curvatures = vec![0.0; chunk.cells.len() * width * width];
        for (a, b) in (0..width).flat_map(|a| (0..=a).map(move |b| (a, b))) {
            let weights = &second[pair(columns[a].0, columns[b].0)];
            let first = columns[a].1;
            let other = columns[b].1;
            for (rows, curvature) in chunk.cells.iter().zip(curvatures.chunks_exact_mut(width * width)) {
                let products = first[rows.clone()].iter().zip(&other[rows.clone()]).zip(&weights[rows.clone()]);
                let sum = products.map(|((a, b), weight)| a * b * weight).sum();
                (curvature[a * width + b], curvature[b * width + a]) = (sum, sum);
            }
        }
        curvatures
    }
}
