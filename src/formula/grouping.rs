//! The grouping factors of random effects.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::Variable;
use crate::message::Result;
use crate::table::{Table, are_rising_numbers, sort_levels};

/// One factor, or the combinations of several.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct Grouping {
    /// As lme4 prints it.
    pub name: String,
    pub factors: Vec<Variable>,
    /// Whether its effects are correlated by a structure.
    pub is_structured: bool,
}

/// The levels that some rows have, in order, and each row's.
#[derive(Clone)]
pub(crate) struct Groups {
    pub levels: Arc<Vec<String>>,
    pub codes: Arc<Vec<u32>>,
}

impl Grouping {
    pub fn new(name: String, factors: Vec<Variable>) -> Self {
        Self { name, factors, is_structured: false }
    }

    /// For a table without missing values. With no factor, all the rows are one group.
    pub fn groups(&self, table: &Table) -> Result<Groups> {
        let Some(first) = self.factors.first() else {
            return Ok(Groups { levels: Arc::new(vec![String::new()]), codes: Arc::new(vec![0; table.rows()]) });
        };
        let first = first.labels(table)?.without_unused_levels();
        if self.factors.len() == 1 && are_rising_numbers(first.levels.iter().map(String::as_str)) {
            return Ok(Groups { levels: first.levels, codes: first.codes });
        }
        let (mut levels, mut codes) = (Arc::unwrap_or_clone(first.levels), Arc::unwrap_or_clone(first.codes));
        for factor in &self.factors[1..] {
            let (labels, mut known, mut joined) = (factor.labels(table)?, FxHashMap::default(), Vec::new());
            for (code, &own) in codes.iter_mut().zip(labels.codes.iter()) {
                *code = *known.entry((*code, own)).or_insert_with(|| {
                    joined.push([&levels[*code as usize], ":", &labels.levels[own as usize]].concat());
                    joined.len() as u32 - 1
                });
            }
            levels = joined;
        }
        let mut order: Vec<(String, usize)> = levels.into_iter().zip(0..).collect();
        sort_levels(&mut order, |level| &level.0);
        let mut places = vec![0; order.len()];
        order.iter().zip(0..).for_each(|(level, place)| places[level.1] = place);
        let codes = Arc::new(codes.into_iter().map(|code| places[code as usize]).collect());
        Ok(Groups { levels: Arc::new(order.into_iter().map(|level| level.0).collect()), codes })
    }
}
