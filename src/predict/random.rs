//! What the saved random effects add in the rows of a new table.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use rustc_hash::FxHashMap;

use crate::error::Result;
use crate::formula::{Coding, Grouping, Variable};
use crate::result::{Estimate, Fit};
use crate::table::{Numbers, Table};
use crate::words::{as_r_prints, count, list, printable};

struct Term<'a> {
    grouping: Grouping,
    coding: Option<Coding>,
    inputs: &'a [usize],
    /// Each level's effects.
    levels: FxHashMap<&'a str, &'a [Estimate]>,
    /// The rows so far whose level the fit never saw.
    new_rows: AtomicUsize,
}

#[derive(Default)]
pub(super) struct RandomTerms<'a>(Vec<Term<'a>>);

impl<'a> RandomTerms<'a> {
    /// `None` if what was saved does not fit together, or names other inputs than the first `inputs`.
    pub fn of(fit: &'a Fit, inputs: usize) -> Option<Self> {
        let (mut terms, mut effects) = (Vec::new(), &fit.random_effects[..]);
        for saved in fit.mixed.iter().flat_map(|mixed| &mixed.terms) {
            let (coding, width, own) = (
                saved.coding.as_ref().map(Coding::from),
                saved.inputs.len(),
                effects.split_off(..saved.levels.len() * saved.inputs.len())?,
            );
            let is_sound = coding.as_ref().is_none_or(|coding| coding.is_sound() && coding.width() == width);
            let has_groups = !saved.grouping().factors.is_empty();
            (is_sound && has_groups && width > 0 && saved.inputs.iter().all(|&input| input < inputs)).then_some(())?;
            let levels = saved.levels.iter().map(String::as_str).zip(own.chunks(width)).collect();
            terms.push(Term {
                grouping: saved.grouping(),
                coding,
                inputs: &saved.inputs,
                levels,
                new_rows: AtomicUsize::new(0),
            });
        }
        Some(Self(terms))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn variables(&self) -> impl Iterator<Item = &Variable> {
        self.0
            .iter()
            .flat_map(|term| term.coding.iter().flat_map(|coding| &coding.variables).chain(&term.grouping.factors))
    }

    /// For each effect its input, and what it adds in each row.
    pub fn shifts(&self, table: &Table) -> Result<Vec<(usize, Numbers)>> {
        let mut shifts = Vec::new();
        for Term { grouping, coding, inputs, levels, new_rows } in &self.0 {
            let groups = grouping.groups(table)?;
            let known = |level: &String| {
                levels.get(level.as_str()).or_else(|| levels.get(as_r_prints(level.parse().ok()?).as_str()))
            };
            let effects: Vec<Option<&&[Estimate]>> = groups.levels.iter().map(known).collect();
            new_rows.fetch_add(
                groups.codes.iter().filter(|&&code| effects[code as usize].is_none()).count(),
                Ordering::Relaxed,
            );
            let columns =
                coding.as_ref().map(|coding| coding.design(table, false)).transpose()?.map(|design| design.dense());
            for (k, &input) in inputs.iter().enumerate() {
                let effect = |code: u32| effects[code as usize].and_then(|own| own[k].estimate).unwrap_or(0.0);
                let shift = |(row, &code): (usize, &u32)| {
                    effect(code) * columns.as_ref().map_or(1.0, |columns| columns[k][row])
                };
                shifts.push((input, Arc::new(groups.codes.iter().enumerate().map(shift).collect())));
            }
        }
        Ok(shifts)
    }

    /// Once the rows have been predicted.
    pub fn warning_of_new_levels(&self) -> Option<String> {
        let rows = |term: &Term| Some(term.new_rows.load(Ordering::Relaxed)).filter(|&rows| rows > 0);
        let mut new: Vec<String> = self
            .0
            .iter()
            .filter_map(|term| Some(format!("{} in {}", term.grouping.name, count(rows(term)?, "row"))))
            .collect();
        new.dedup();
        (!new.is_empty()).then(|| {
            printable(&format!("a level that the fit never saw has a random effect of 0: that of {}", list(new)))
        })
    }
}
