//! What the saved random effects add in the rows of a new table.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use rustc_hash::FxHashMap;

use crate::formula::design::{ColumnBlock, Design, Placement};
use crate::formula::{Coding, Grouping, Variable};
use crate::message::{Result, as_r_prints, count, list, printable};
use crate::report::result::{Estimate, Fit, SavedLevelError};
use crate::table::{Numbers, Table};

struct Drawn<'a> {
    grouping: Grouping,
    coding: Option<Coding>,
    inputs: &'a [usize],
    /// Each level's place, and by those their effects and any errors.
    levels: FxHashMap<&'a str, usize>,
    effects: &'a [Estimate],
    errors: &'a [SavedLevelError],
    /// The rows so far whose level the fit never saw.
    new_rows: AtomicUsize,
    /// Its sds and then any correlations, and the place of the first among those of all the terms.
    components: Vec<f64>,
    first_component: usize,
}

#[derive(Default)]
pub(super) struct RandomTerms<'a> {
    terms: Vec<Drawn<'a>>,
    /// Whether a level that the fit saw has its estimated effects. Any other is a group drawn at random.
    pub uses_levels: bool,
}

/// The first of some `components`, which are those of a term with so many effects.
fn components_of(components: &[Estimate], width: usize) -> Option<Vec<f64>> {
    let prefix = components.first()?.name.split("sd_").next()?;
    let is_correlation = |next: &Estimate| next.name.strip_prefix(prefix).is_some_and(|name| name.starts_with("cor_"));
    let count = if components.get(width).is_some_and(is_correlation) { width * (width + 1) / 2 } else { width };
    Some(components.get(..count)?.iter().map(|component| component.estimate.unwrap_or(0.0)).collect())
}

impl Drawn<'_> {
    /// With `varied`, their slopes in that column.
    fn columns(&self, table: &Table, varied: Option<&str>) -> Result<Vec<Vec<f64>>> {
        Ok(match (&self.coding, varied) {
            (Some(coding), None) => coding.design(table, false)?.dense(),
            (Some(coding), Some(column)) => coding.slopes(table, column)?.dense(),
            (None, _) => vec![vec![f64::from(varied.is_none()); table.rows()]; self.inputs.len()],
        })
    }

    /// The place of each row's level, if the fit saw it.
    fn levels_in(&self, table: &Table) -> Result<Vec<Option<usize>>> {
        let groups = self.grouping.groups(table)?;
        let known = |level: &String| {
            let by_number = || self.levels.get(as_r_prints(level.parse().ok()?).as_str());
            self.levels.get(level.as_str()).or_else(by_number).copied()
        };
        let places = Vec::from_iter(groups.levels.iter().map(known));
        Ok(groups.codes.iter().map(|&code| places[code as usize]).collect())
    }
}

impl<'a> RandomTerms<'a> {
    /// `None` if what was saved does not fit together, or names other inputs than the first `inputs`.
    pub fn of(fit: &'a Fit, inputs: usize, uses_levels: bool) -> Option<Self> {
        let mut first_component = 0;
        let mut terms = Vec::new();
        let mut effects = &fit.random_effects[..];
        for saved in fit.mixed.iter().flat_map(|mixed| &mixed.terms) {
            let coding = saved.coding.as_ref().map(Coding::from);
            let width = saved.inputs.len();
            let term_effects = effects.split_off(..saved.levels.len() * saved.inputs.len())?;
            let is_sound = coding.as_ref().is_none_or(|coding| coding.is_sound() && coding.width() == width);
            let has_groups = !saved.grouping().factors.is_empty();
            (is_sound && has_groups && width > 0 && saved.inputs.iter().all(|&input| input < inputs)).then_some(())?;
            let errors = &saved.level_errors;
            let is_whole =
                |error: &SavedLevelError| error.slopes.len() == width && error.covariance.len() == width * width;
            (errors.is_empty() || errors.len() == saved.levels.len() && errors.iter().all(is_whole)).then_some(())?;
            let levels = saved.levels.iter().map(String::as_str).zip(0..).collect();
            let components = components_of(fit.variance_components.get(first_component..)?, width)?;
            first_component += components.len();
            terms.push(Drawn {
                grouping: saved.grouping(),
                coding,
                inputs: &saved.inputs,
                levels,
                effects: term_effects,
                errors,
                new_rows: AtomicUsize::new(0),
                first_component: first_component - components.len(),
                components,
            });
        }
        Some(Self { uses_levels: uses_levels && !terms.is_empty(), terms })
    }

    pub fn inputs(&self) -> Vec<usize> {
        self.terms.iter().flat_map(|term| term.inputs).copied().collect()
    }

    /// The number of sds and correlations.
    pub fn components(&self) -> usize {
        self.terms.iter().map(|term| term.components.len()).sum()
    }

    pub fn variables(&self) -> impl Iterator<Item = &Variable> {
        let factors =
            if self.uses_levels { &self.terms[..] } else { &[] }.iter().flat_map(|term| &term.grouping.factors);
        self.terms.iter().flat_map(|term| &term.coding).flat_map(|coding| &coding.variables).chain(factors)
    }

    /// For each estimated effect its input, and what it adds in each row. With `varied`, the slopes of that in a column.
    pub fn shifts(&self, table: &Table, varied: Option<&str>) -> Result<Vec<(usize, Numbers)>> {
        let mut shifts = Vec::new();
        for term in if self.uses_levels { &self.terms[..] } else { &[] } {
            let levels = term.levels_in(table)?;
            term.new_rows.fetch_add(levels.iter().filter(|level| level.is_none()).count(), Ordering::Relaxed);
            for (k, (&input, column)) in term.inputs.iter().zip(term.columns(table, varied)?).enumerate() {
                let shift = |(level, value): (&Option<usize>, f64)| {
                    value * level.and_then(|level| term.effects[level * term.inputs.len() + k].estimate).unwrap_or(0.0)
                };
                shifts.push((input, Arc::new(levels.iter().zip(column).map(shift).collect())));
            }
        }
        Ok(shifts)
    }

    /// The number of terms whose known levels have errors. It is 0 unless all have.
    pub fn terms_with_errors(&self) -> usize {
        let have_errors = self.uses_levels && self.terms.iter().all(|term| !term.errors.is_empty());
        if have_errors { self.terms.len() } else { 0 }
    }

    /// For each term its input, and the derivatives of what its known levels add: in the parameters in the places `estimated`, and
    /// in an error of the term's own, of variance 1, at its place from `first_error` on.
    pub fn error_designs(
        &self,
        table: &Table,
        estimated: &[usize],
        first_error: usize,
    ) -> Result<Vec<(usize, Design)>> {
        let design = |(index, term): (usize, &Drawn)| {
            let levels = term.levels_in(table)?;
            let columns = term.columns(table, None)?;
            let width = columns.len();
            let block = |place: usize, entry: &dyn Fn(usize, &SavedLevelError) -> f64| {
                let entries = levels
                    .iter()
                    .enumerate()
                    .map(|(row, level)| level.map_or(0.0, |level| entry(row, &term.errors[level])));
                ColumnBlock::new(Some(Numbers::new(entries.collect()).into()), Placement::Column(place))
            };
            let of_parameter = |(index, &place): (usize, &usize)| {
                block(place, &|row, error| {
                    (0..width).map(|k| columns[k][row] * error.slopes[k].get(index).unwrap_or(&0.0)).sum()
                })
            };
            let conditional = block(first_error + index, &|row, error| {
                let entries = error.covariance.iter().enumerate();
                entries
                    .map(|(k, entry)| entry * columns[k / width][row] * columns[k % width][row])
                    .sum::<f64>()
                    .max(0.0)
                    .sqrt()
            });
            let blocks = estimated.iter().enumerate().map(of_parameter).chain([conditional]).collect();
            Ok((term.inputs[0], Design::new(table.rows(), first_error + index + 1, blocks)))
        };
        self.terms[..self.terms_with_errors()].iter().enumerate().map(design).collect()
    }

    /// The variance zᵀΣz that the unknown effects add to an input in each row, with its derivatives in the sds and correlations.
    /// With `varied`, their slopes in that column.
    pub fn variance(&self, input: usize, table: &Table, varied: Option<&str>) -> Result<(Vec<f64>, Design)> {
        let mut variances = vec![0.0; table.rows()];
        let mut slopes = vec![vec![0.0; table.rows()]; self.components()];
        for term in self.terms.iter().filter(|term| term.inputs[0] == input) {
            let width = term.inputs.len();
            let first = term.first_component;
            let components = &term.components;
            let left = term.columns(table, None)?;
            let right = term.columns(table, varied)?;
            let known = self.uses_levels.then(|| term.levels_in(table)).transpose()?;
            let rows = || (0..table.rows()).filter(|&row| known.as_ref().is_none_or(|known| known[row].is_none()));
            let correlated = (0..width).flat_map(|j| (j + 1..width).map(move |i| (i, j)));
            for (place, (i, j)) in (0..width).map(|i| (i, i)).chain(correlated).enumerate().take(components.len()) {
                let correlation = if i == j { 1.0 } else { components[place] };
                let factor = if i == j { 0.5 } else { 1.0 } * if varied.is_some() { 2.0 } else { 1.0 };
                for row in rows() {
                    let product = factor * (left[i][row] * right[j][row] + left[j][row] * right[i][row]);
                    variances[row] += product * correlation * components[i] * components[j];
                    slopes[first + i][row] += product * correlation * components[j];
                    slopes[first + j][row] += product * correlation * components[i];
                    slopes[first + place][row] += if i == j { 0.0 } else { product * components[i] * components[j] };
                }
            }
        }
        Ok((variances, Design::of_columns(table.rows(), slopes.into_iter())))
    }

    /// Once the rows have been predicted.
    pub fn warning_of_new_levels(&self) -> Option<String> {
        let rows = |term: &Drawn| Some(term.new_rows.load(Ordering::Relaxed)).filter(|&rows| rows > 0);
        let mut new: Vec<String> = self
            .terms
            .iter()
            .filter_map(|term| Some(format!("{} in {}", term.grouping.name, count(rows(term)?, "row"))))
            .collect();
        new.dedup();
        (!new.is_empty()).then(|| {
            printable(&format!("a level that the fit never saw has no estimated effect: that of {}", list(new)))
        })
    }
}
