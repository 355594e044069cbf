//! Each level's own effects, and the levels of all the partitions in one order.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::layout::Factor;
use super::terms::{RandomColumn, RandomEffects};
use crate::estimation::partition::LevelEffects;
use crate::formula::Groups;
use crate::message::{Error, Result, printable, quoted};
use crate::numeric::Matrix;
use crate::table::sort_levels;

/// Whether some level has two different `values`.
pub(super) fn varies_within(values: &[f64], groups: &Groups) -> bool {
    let mut firsts = vec![None; groups.levels.len()];
    groups.codes.iter().zip(values).any(|(&code, value)| *firsts[code as usize].get_or_insert(value) != value)
}

/// Whether a term has an effect for each visit, and no level has two rows at one visit. A visit is a distinct row of its `columns`.
pub(super) fn has_one_row_a_visit(columns: &[RandomColumn], groups: &Groups) -> bool {
    let mut visits = Vec::new();
    let mut seen = FxHashSet::default();
    groups.codes.iter().enumerate().all(|(row, &level)| {
        let is_alike = |&other: &usize| columns.iter().all(|column| column.values[row] == column.values[other]);
        let visit = visits.iter().position(is_alike).unwrap_or(visits.len());
        visits.extend((visit == visits.len()).then_some(row));
        visits.len() <= columns.len() && seen.insert((level, visit))
    })
}

/// As [`LevelEffects::effects`]. `found` has each chunk's standardised effects, and
/// their covariance in each cell.
pub(super) fn effects_by_term(effects: &RandomEffects, lambda: &[f64], found: &[[Vec<f64>; 2]]) -> Vec<Vec<f64>> {
    let width = effects.width();
    let mut all = Vec::new();
    for placed in &effects.terms {
        let groups = &effects.factors[placed.factor].groups;
        let first = placed.effects.start;
        let size = placed.effects.len();
        let factor =
            &placed.unstandardiser * Matrix::from_fn(size, size, |i, j| lambda[(first + i) * width + first + j]);
        let mut term_effects = vec![0.0; groups.levels.len() * (size + size * size)];
        for (chunk, [modes, covariances]) in effects.chunks.iter().zip(found) {
            for (cell, rows) in chunk.cells.iter().enumerate() {
                let level = groups.codes[chunk.rows.start + rows.start] as usize;
                let first = cell * width + first;
                let (means, spread) = term_effects[level * (size + size * size)..].split_at_mut(size);
                for (k, mean) in means.iter_mut().enumerate() {
                    *mean = (0..size).map(|i| factor[(k, i)] * modes[chunk.places[first + i] as usize]).sum();
                    for l in 0..size {
                        let with = |i: usize| {
                            let row = &covariances[(first + i) * width + placed.effects.start..];
                            factor[(k, i)] * (0..size).map(|j| row[j] * factor[(l, j)]).sum::<f64>()
                        };
                        spread[k * size + l] = (0..size).map(with).sum();
                    }
                }
            }
        }
        all.push(term_effects);
    }
    all
}

/// Those of several partitions as one. A level that is in two shows that the factors are crossed.
pub(super) fn merged(mut parts: Vec<LevelEffects>, effects: &RandomEffects) -> Result<LevelEffects> {
    if parts.len() == 1 {
        return Ok(parts.swap_remove(0));
    }
    let mut all = LevelEffects::default();
    let has_effects = parts.iter().all(|part| !part.effects.is_empty());
    for (factor, Factor { name, .. }) in effects.factors.iter().enumerate() {
        let levels =
            |part: usize| parts[part].names[factor].iter().enumerate().map(move |(place, name)| (name, part, place));
        let mut order: Vec<(&String, usize, usize)> = (0..parts.len()).flat_map(levels).collect();
        sort_levels(&mut order, |level| level.0);
        if let Some(pair) = order.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            return Err(Error::data(format!(
                "on a cluster the grouping factors must be nested, so that each group is on one executor, and the level {} of {} is on several; for crossed factors, bring the rows into memory",
                quoted(pair[0].0),
                printable(name)
            )));
        }
        all.names.push(Arc::new(order.iter().map(|level| level.0.clone()).collect()));
        for (term, placed) in
            effects.terms.iter().enumerate().filter(|numbered| has_effects && numbered.1.factor == factor)
        {
            let size = placed.effects.len() * (1 + placed.effects.len());
            let of_level =
                |&(_, part, place): &(&String, usize, usize)| &parts[part].effects[term][place * size..][..size];
            all.effects.push(order.iter().flat_map(of_level).copied().collect());
        }
    }
    Ok(all)
}
