//! Where each random effect is, in vectors and in their sparse Hessian.
//!
//! Rows that no level links are independent, so they fall into components: one for each level of a single factor, or of the
//! coarsest of nested ones. In a component, the first factor's levels share no rows, and each has a small block. The effects
//! of all other factors have one dense block, which for a lone series is a band. Rows with the same level of every factor are a cell.

use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::ties::TiedEffects;
use crate::formula::{Grouping, Groups};
use crate::message::{Result, list};
use crate::numeric::parallel::{counting_sort, map};
use crate::table::{Origin, Table};

/// A chunk ends with the first component that takes it past so many rows.
pub(super) const CHUNK_ROWS: usize = 4096;
/// The time of a dense factorisation grows with the cube of this, and is seconds here.
const MAX_DENSE: usize = 5000;

/// A level of the first factor.
pub(super) struct Level {
    /// The places in [`Chunk::linked`] of the dense effects that share rows with it.
    pub linked: Range<usize>,
    /// Where its own block is in a matrix. Its block with each linked effect follows.
    pub block: usize,
}

pub(super) struct Component {
    pub levels: Range<usize>,
    pub cells: Range<usize>,
    pub links: Range<usize>,
    /// In a vector: the levels' effects, and then the dense ones.
    pub effects: Range<usize>,
    pub dense: usize,
    /// The diagonals below the main one that the dense block holds. It is `dense` unless the block is a band.
    pub reach: usize,
    /// In a matrix, with the dense block last.
    pub entries: Range<usize>,
}

impl Component {
    pub fn is_banded(&self) -> bool {
        self.reach < self.dense
    }

    /// Where the dense block is in a matrix.
    pub fn block(&self) -> Range<usize> {
        self.entries.end - block_size(self.dense, self.reach)..self.entries.end
    }

    /// Where in the dense block the entry for two places of a vector is.
    pub fn place_in_block(&self, i: usize, j: usize) -> usize {
        let first = self.effects.end - self.dense;
        (i.min(j) - first) * self.reach + i.max(j) - first
    }
}

fn block_size(dense: usize, reach: usize) -> usize {
    dense * dense.min(reach + 1)
}

/// Whole components, which are worked out together.
#[derive(Default)]
pub(super) struct Chunk {
    pub rows: Range<usize>,
    pub components: Vec<Component>,
    pub levels: Vec<Level>,
    /// Places within a component's dense block, which rise for each level.
    pub linked: Vec<usize>,
    /// Each place in `linked` with its level. Those of a component are in the order of their dense effects, so that work on
    /// its dense block stays in one column at a time.
    pub links: Vec<[u32; 2]>,
    /// Each cell's rows, counted from the chunk's first.
    pub cells: Vec<Range<usize>>,
    /// For each cell, the place in a vector of each effect, and the place in a matrix of each pair of them.
    pub places: Vec<u32>,
    pub pairs: Vec<u32>,
    /// For each factor, the code of each level and the place of its first effect.
    pub starts: Vec<Vec<(u32, usize)>>,
    /// For each place in a vector, the precision of that standardised effect's prior: 1, or 0 where it is flat.
    pub precisions: Vec<f64>,
    pub tied: TiedEffects,
    /// The effects in a level of the first factor, and in a cell.
    pub first_width: usize,
    pub width: usize,
}

/// The factor with most levels comes first, since its effects are the cheapest. Structured effects must be in the dense block.
pub(super) fn most_levels_first(factors: &mut [Factor]) {
    factors.sort_by_key(|factor| (factor.is_structured, std::cmp::Reverse(factor.groups.levels.len())));
}

/// The rows in the order of their components, and within those of their cells. `None` if they are so already.
pub(crate) fn order_of_rows<'a>(
    table: &Table,
    groupings: impl Iterator<Item = &'a Grouping>,
) -> Result<Option<Vec<usize>>> {
    let mut factors = groupings.map(|grouping| Factor::new(grouping, 0, table)).collect::<Result<Vec<_>>>()?;
    most_levels_first(&mut factors);
    Ok(order_by_groups(&Vec::from_iter(factors.into_iter().map(|factor| factor.groups))))
}

/// As [`order_of_rows`], with the factors in this order.
pub(super) fn order_by_groups(factors: &[Groups]) -> Option<Vec<usize>> {
    if factors.len() == 1 && factors[0].codes.is_sorted() {
        return None;
    }
    // The first factor's levels are joined in a union-find forest, whose roots name the components.
    let mut parents: Vec<u32> = (0..factors[0].levels.len() as u32).collect();
    let root = |parents: &mut [u32], mut level: u32| {
        while parents[level as usize] != level {
            parents[level as usize] = parents[parents[level as usize] as usize];
            level = parents[level as usize];
        }
        level
    };
    for other in &factors[1..] {
        let mut partners = vec![None; other.levels.len()];
        for (&first_code, &code) in factors[0].codes.iter().zip(other.codes.iter()) {
            let [a, b] =
                [first_code, *partners[code as usize].get_or_insert(first_code)].map(|level| root(&mut parents, level));
            parents[a.max(b) as usize] = a.min(b);
        }
    }
    let components = Groups {
        codes: factors[0].codes.iter().map(|&level| root(&mut parents, level)).collect::<Vec<_>>().into(),
        levels: factors[0].levels.clone(),
    };

    // Each sort is stable, so the last key counts most.
    let mut order: Vec<usize> = (0..components.codes.len()).collect();
    for Groups { codes, levels } in factors.iter().rev().chain((factors.len() > 1).then_some(&components)) {
        let keys: Vec<u32> = order.iter().map(|&row| codes[row]).collect();
        order = counting_sort(&keys, levels.len()).into_iter().map(|place| order[place]).collect();
    }
    Some(order)
}

/// Runs of rows within which `is_same` holds of each row and the one before.
fn runs(rows: Range<usize>, is_same: impl Fn(usize) -> bool) -> impl Iterator<Item = Range<usize>> {
    let mut start = rows.start;
    (rows.start + 1..=rows.end)
        .filter(move |&row| row == rows.end || !is_same(row))
        .map(move |end| std::mem::replace(&mut start, end)..end)
}

/// A grouping factor.
#[derive(Clone)]
pub(super) struct Factor {
    pub name: String,
    pub groups: Groups,
    /// The effects in each level.
    pub width: usize,
    pub is_structured: bool,
    /// Where these are the only effects, and each is tied only to its neighbours in a series: the level before each, or itself.
    pub earlier: Option<Arc<[u32]>>,
}

impl Factor {
    pub fn new(grouping: &Grouping, width: usize, table: &Table) -> Result<Self> {
        Ok(Self {
            name: grouping.name.clone(),
            groups: grouping.groups(table)?,
            width,
            is_structured: grouping.is_structured,
            earlier: None,
        })
    }

    pub fn is(&self, grouping: &Grouping) -> bool {
        self.name == grouping.name && self.is_structured == grouping.is_structured
    }
}

/// For each row, the last row of any level of these factors that has begun by then. It is empty if there are no factors.
fn reach_of(factors: &[Factor]) -> Vec<u32> {
    let mut reach = Vec::new();
    for Factor { groups: Groups { codes, levels }, .. } in factors {
        let mut last = vec![0; levels.len()];
        codes.iter().zip(0..).for_each(|(&code, row)| last[code as usize] = row);
        reach.resize(codes.len(), 0);
        reach.iter_mut().zip(codes.iter()).for_each(|(reach, &code)| *reach = last[code as usize].max(*reach));
    }
    (1..reach.len()).for_each(|row| reach[row] = reach[row].max(reach[row - 1]));
    reach
}

impl Chunk {
    pub fn size(&self) -> usize {
        self.components.last().map_or(0, |last| last.effects.end)
    }

    /// A component's rows, counted from the chunk's first.
    pub fn rows_of(&self, component: &Component) -> Range<usize> {
        self.cells[component.cells.start].start..self.cells[component.cells.end - 1].end
    }

    pub fn matrix_size(&self) -> usize {
        self.components.last().map_or(0, |last| last.entries.end)
    }

    /// For one of `links`: where its level's block is, its place among that level's links, and their dense effects from it on.
    #[inline(always)]
    pub fn link(&self, [link, level]: [u32; 2]) -> (usize, usize, &[usize]) {
        let Level { linked, block } = &self.levels[level as usize];
        (*block, link as usize - linked.start, &self.linked[link as usize..linked.end])
    }

    /// The effects in a cell, and in a level of the first factor.
    pub fn widths(&self) -> (usize, usize) {
        (self.width, self.first_width)
    }

    /// Fails with the number of its dense effects, if their block is too large.
    fn add_component(&mut self, rows: Range<usize>, factors: &[Factor]) -> std::result::Result<(), usize> {
        let first = self.first_width;
        let code = |factor: usize, row: usize| factors[factor].groups.codes[row];
        let levels: Vec<Range<usize>> = runs(rows.clone(), |row| code(0, row) == code(0, row - 1)).collect();
        let effects = self.size();
        let entries = self.matrix_size();
        let first_level = self.levels.len();
        let first_cell = self.cells.len();
        let dense_start = effects + levels.len() * first;
        let mut dense = 0;
        let mut in_dense = FxHashMap::default();
        for (factor, row) in (1..factors.len()).flat_map(|factor| rows.clone().map(move |row| (factor, row))) {
            in_dense.entry((factor, code(factor, row))).or_insert_with(|| {
                self.starts[factor].push((code(factor, row), dense_start + dense));
                dense += factors[factor].width;
                dense - factors[factor].width
            });
        }
        let earlier = factors.get(1).and_then(|factor| factor.earlier.as_ref());
        let gap = |(&(_, level), &place): (&(usize, u32), &usize)| {
            Some(place.abs_diff(in_dense[&(1, earlier?[level as usize])]))
        };
        let reach = in_dense.iter().map_while(gap).max().unwrap_or(dense);
        if block_size(dense, reach) > MAX_DENSE * MAX_DENSE {
            return Err(dense);
        }
        // Each cell's level, and the places in the dense block of its other effects.
        let mut block = entries;
        let mut cells = Vec::new();
        let mut others = Vec::new();
        for (level, level_rows) in levels.iter().enumerate() {
            self.starts[0].push((code(0, level_rows.start), effects + level * first));
            let before = others.len();
            for cell in runs(level_rows.clone(), |row| {
                (1..factors.len()).all(|factor| code(factor, row) == code(factor, row - 1))
            }) {
                for (factor, Factor { width, .. }) in factors.iter().enumerate().skip(1) {
                    let place = in_dense[&(factor, code(factor, cell.start))];
                    others.extend(place..place + width);
                }
                self.cells.push(cell.start - self.rows.start..cell.end - self.rows.start);
                cells.push(level);
            }
            let mut linked = others[before..].to_vec();
            linked.sort_unstable();
            linked.dedup();
            self.levels.push(Level { linked: self.linked.len()..self.linked.len() + linked.len(), block });
            block += first * (first + linked.len());
            self.linked.extend(linked);
        }
        for (cell, &level) in cells.iter().enumerate() {
            let stored = &self.levels[first_level + level];
            let other = |effect: usize| others[cell * (self.width - first) + effect - first];
            let slot =
                |effect: usize| self.linked[stored.linked.clone()].partition_point(|&place| place < other(effect));
            let place = |effect: usize| {
                if effect < first { effects + level * first + effect } else { dense_start + other(effect) }
            };
            let pair = |a: usize, b: usize| match (a < first, b < first) {
                (true, true) => stored.block + a * first + b,
                (false, false) => block + other(a).min(other(b)) * reach + other(a).max(other(b)),
                _ => stored.block + (first + slot(a.max(b))) * first + a.min(b),
            };
            self.places.extend((0..self.width).map(|effect| place(effect) as u32));
            (0..self.width).for_each(|a| self.pairs.extend((0..self.width).map(|b| pair(a, b) as u32)));
        }
        let levels = first_level..self.levels.len();
        let cells = first_cell..self.cells.len();
        // The first factor of a band has no effects, so nothing is eliminated through its links.
        let first_link = self.links.len();
        for level in if earlier.is_none() { levels.clone() } else { 0..0 } {
            self.links.extend(self.levels[level].linked.clone().map(|link| [link as u32, level as u32]));
        }
        let links = first_link..self.links.len();
        self.links[links.clone()].sort_by_key(|link| self.linked[link[0] as usize]);
        let entries = entries..block + block_size(dense, reach);
        self.components.push(Component {
            levels,
            cells,
            links,
            effects: effects..dense_start + dense,
            dense,
            reach,
            entries,
        });
        Ok(())
    }

    /// For rows in the order of [`order_of_rows`]. A chunk ends with the first component that takes it to `least_rows`.
    pub fn all(origin: &Origin, factors: &[Factor], least_rows: usize) -> Result<Vec<Self>> {
        // A component goes on while its first factor's level does, or some level of another has rows still to come.
        let first = &factors[0].groups.codes[..];
        let reach = reach_of(&factors[1..]);
        let mut pieces: Vec<Vec<Range<usize>>> = Vec::new();
        let goes_on = |row: usize| {
            first[row] == first[row - 1] || reach.get(row - 1).is_some_and(|&furthest| furthest as usize >= row)
        };
        for rows in runs(0..first.len(), goes_on) {
            match pieces.last_mut().filter(|last| rows.start - last[0].start < least_rows) {
                Some(last) => last.push(rows),
                None => pieces.push(vec![rows]),
            }
        }
        let of_piece = |index: usize| {
            let starts = vec![Vec::new(); factors.len()];
            let width = factors.iter().map(|factor| factor.width).sum();
            let rows = pieces[index][0].start..pieces[index][pieces[index].len() - 1].end;
            let mut chunk = Self { rows, starts, first_width: factors[0].width, width, ..Self::default() };
            let added = pieces[index].iter().try_for_each(|rows| chunk.add_component(rows.clone(), factors));
            let Err(dense) = added else { return Ok(chunk) };
            let others = list(factors[1..].iter().map(|factor| &factor.name));
            let first = &factors[0].name;
            let cause =
                format!("{dense} random effects of {others} are linked through {first}, and the limit is {MAX_DENSE}");
            Err(origin.error(cause).advising("drop a term, or merge levels"))
        };
        map(pieces.len(), of_piece).into_iter().collect()
    }
}
