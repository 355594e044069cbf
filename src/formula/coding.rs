//! How a formula's terms become columns, with R's treatment contrasts and names.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::design::{ColumnBlock, Design, Entries, Placement};
use super::expr::{Syntax, is_plain_name};
use super::terms::Formula;
use super::values::{evaluate_numbers, evaluate_slope, with_constants};
use super::variable::{Encoding, Levels, Variable};
use super::{AllRows, Smooth, SmoothCurve, SmoothTerm};
use crate::message::{Error, Result, count, printable};
use crate::numeric::double_double::DoubleDouble;
use crate::table::{Doubles, MISSING_CODE, Numbers, Origin, Remarks, Table};

/// The information matrix grows with the square of this, and its factorisation with the cube.
pub(crate) const MAX_COLUMNS: usize = 2000;
/// A penalised fit has no such matrix. This only keeps its names and its result within memory.
const MAX_PENALISED_COLUMNS: usize = 200_000;

/// As [`Variable::codes`] gives them.
type Codes = (Arc<Vec<u32>>, Vec<u32>);

/// A variable within a term.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Part {
    pub variable: usize,
    /// Whether a factor has a column for its reference level too.
    pub all_levels: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Coding {
    pub intercept: bool,
    pub variables: Vec<Variable>,
    pub terms: Vec<Vec<Part>>,
    pub offsets: Vec<String>,
    /// Their columns follow those of the terms.
    pub smooths: Vec<Smooth>,
}

/// The names of the columns, and which of them each term has.
#[derive(Clone, Debug)]
pub(crate) struct Layout {
    pub names: Vec<String>,
    pub terms: Vec<(String, Range<usize>)>,
}

/// The places of those that the terms and smooths have, in order.
fn used_variables(formula: &Formula) -> Vec<usize> {
    let used = formula.fixed().flatten().copied().chain(formula.smooths().flat_map(SmoothTerm::variables));
    used.collect::<BTreeSet<usize>>().into_iter().collect()
}

impl Coding {
    /// An intercept alone.
    pub fn constant() -> Self {
        Self { intercept: true, variables: Vec::new(), terms: Vec::new(), offsets: Vec::new(), smooths: Vec::new() }
    }

    /// `table` need only show which columns hold text. The levels are still to be learnt.
    pub fn new(formula: &Formula, table: &Table) -> Self {
        let products: Vec<&Vec<usize>> = formula.fixed().collect();
        let used = used_variables(formula);
        let mut variables: Vec<Variable> = used.iter().map(|&index| formula.variables[index].clone()).collect();
        variables.iter_mut().for_each(|variable| variable.settle_kind(table));
        let mut lacks_intercept = !formula.intercept && !formula.absorbs();
        let mut code = |place: usize, index: usize| {
            let (term, variable) = (products[place], used.partition_point(|&known| known < index));
            // A contrast is enough where an earlier term already spans this one without the factor.
            let spans_rest =
                |earlier: &&Vec<usize>| term.iter().all(|other| *other == index || earlier.contains(other));
            let is_within_strata = term.iter().all(|&other| other == index || Some(other) == formula.stratum);
            let is_spanned = is_within_strata || products[..place].iter().any(spans_rest);
            let is_factor = variables[variable].levels().is_some();
            Part { variable, all_levels: is_factor && (std::mem::take(&mut lacks_intercept) || !is_spanned) }
        };
        let parts = |(place, term): (usize, &&Vec<usize>)| term.iter().map(|&index| code(place, index)).collect();
        let terms = products.iter().enumerate().map(parts).collect();
        let intercept = formula.intercept && !formula.absorbs();
        Self { intercept, variables, terms, offsets: formula.offsets().cloned().collect(), smooths: Vec::new() }
    }

    /// With the levels, knots and constants that `table` gives it, but still without any smooths.
    pub fn learnt(formula: &Formula, table: &Table, remarks: &mut Remarks) -> Result<Self> {
        let (mut coding, mut notes) = (Self::new(formula, table), Vec::new());
        coding.learn_constants(table, &mut notes)?;
        notes.retain(|note| !remarks.notes.contains(note));
        remarks.notes.extend(notes);
        coding.learn_levels(table, if formula.is_penalised { MAX_PENALISED_COLUMNS } else { MAX_COLUMNS }, remarks)?;
        Ok(coding)
    }

    /// With the smooths of the `formula` that it was learnt from.
    pub fn smoothed(mut self, formula: &Formula, table: &Table, all: AllRows, remarks: &mut Remarks) -> Result<Self> {
        let used = used_variables(formula);
        for term in formula.smooths() {
            if term.size() > MAX_COLUMNS {
                return Err(too_wide(&table.origin, &term.name, term.size(), MAX_COLUMNS));
            }
            let place_of = |index: usize| used.partition_point(|&known| known < index);
            let smooth = Smooth::learnt(term, place_of, &self.variables, table, all, &mut remarks.notes)?;
            let width = smooth.width(&self.variables);
            if self.width() + width > MAX_COLUMNS {
                return Err(too_wide(&table.origin, &term.name, width, MAX_COLUMNS));
            }
            self.smooths.push(smooth);
        }
        Ok(self)
    }

    /// Each smooth, after the place of its first column.
    pub fn placed_smooths(&self) -> impl Iterator<Item = (usize, &Smooth)> {
        self.smooths.iter().scan(self.fixed_width(), |start, smooth| {
            Some((std::mem::replace(start, *start + smooth.width(&self.variables)), smooth))
        })
    }

    /// For each column, whether a smooth's penalty holds it back.
    pub fn penalised(&self) -> Vec<bool> {
        let mut penalised = vec![false; self.width()];
        for (start, smooth) in self.placed_smooths() {
            let penalties = smooth.penalties();
            for (function, column) in
                smooth.curves(&self.variables).iter().flat_map(|curve| curve.columns.iter().enumerate())
            {
                penalised[start + column] = penalties.iter().any(|diagonal| diagonal[function] > 0.0);
            }
        }
        penalised
    }

    /// Drops each term whose `coefficients` are all 0, and gives those that remain. It is for a coding without smooths.
    pub fn drop_idle_terms(&mut self, mut coefficients: &[f64]) -> Vec<f64> {
        let mut kept = coefficients.split_off(..usize::from(self.intercept)).unwrap_or_default().to_vec();
        let mut terms = std::mem::take(&mut self.terms);
        terms.retain(|term| {
            let of_term = coefficients.split_off(..self.term_width(term)).unwrap_or_default();
            let is_used = of_term.iter().any(|&coefficient| coefficient != 0.0);
            kept.extend(if is_used { of_term } else { &[] });
            is_used
        });
        let used = Vec::from_iter(BTreeSet::from_iter(terms.iter().flatten().map(|part| part.variable)));
        terms
            .iter_mut()
            .flatten()
            .for_each(|part| part.variable = used.partition_point(|&known| known < part.variable));
        self.variables = used.iter().map(|&variable| self.variables[variable].clone()).collect();
        self.terms = terms;
        kept
    }

    pub fn factors(&self) -> impl Iterator<Item = &Variable> {
        self.variables.iter().filter(|variable| variable.levels().is_some())
    }

    /// Whether some transform depends on all the rows at once.
    pub fn needs_all_rows(&self) -> bool {
        let sources = self.variables.iter().map(|variable| &variable.source).chain(&self.offsets);
        sources
            .filter(|source| !is_plain_name(source))
            .filter_map(|source| Syntax::parse(source).ok())
            .any(|syntax| syntax.learns(syntax.root()))
            || self
                .variables
                .iter()
                .any(|variable| matches!(variable.encoding, Encoding::Polynomial { .. } | Encoding::Spline(_)))
    }

    pub fn has_computed_factor(&self) -> bool {
        self.factors().any(|factor| factor.column().is_none())
    }

    /// Fixes the constants that transforms take from all the rows, and says where they differ from R's.
    fn learn_constants(&mut self, table: &Table, notes: &mut Vec<String>) -> Result<()> {
        if self.needs_all_rows() && table.has_lost_rows {
            notes.push("transforms such as poly, scale and mean take their constants from the rows used; R takes them from all rows".into());
        }
        for offset in &mut self.offsets {
            *offset = with_constants(offset, table, notes)?;
        }
        self.variables.iter_mut().try_for_each(|variable| variable.learn_constants(table, notes))
    }

    fn learn_levels(&mut self, table: &Table, most: usize, remarks: &mut Remarks) -> Result<()> {
        for factor in self.variables.iter_mut().filter(|variable| variable.levels().is_some()) {
            let labels = factor.labels(table)?;
            let levels = Levels::of(&labels);
            if levels.len() > most {
                return Err(too_wide(&table.origin, &factor.name, levels.len() - 1, most));
            }
            let name = printable(&factor.name);

            if factor.name == factor.source && labels.holds_dates() {
                remarks.notes.push(format!(
                    "{name} holds dates, and each is a level of a factor; for a trend, write as.numeric({name})"
                ));
            }
            if table.lacks_a_fold {
                // The estimates of a fold are never shown, so any level can be the reference, and one without rows is aliased.
                let mut levels = levels.sorted();
                levels.extend((levels.len() < 2).then(|| "(held out)".into()));
                let asked = factor.levels().unwrap_or_default();
                levels.sort_by_key(|level| asked.iter().position(|first| first == level).unwrap_or(asked.len()));
                factor.encoding = Encoding::Factor { levels };
            } else {
                factor.learn_levels(levels, table)?;
            }
        }
        self.variables.iter_mut().try_for_each(|variable| variable.learn_polynomial(table))?;
        match self.terms.iter().max_by_key(|term| self.term_width(term)) {
            Some(widest) if self.width() > most => {
                Err(too_wide(&table.origin, &self.label(widest), self.term_width(widest), most))
            }
            _ => Ok(()),
        }
    }

    /// Whether a coding read from a file can be used without going out of range.
    pub fn is_sound(&self) -> bool {
        let is_whole = |variable: &Variable| match &variable.encoding {
            Encoding::Polynomial { centres, norms } => !centres.is_empty() && norms.len() == centres.len() + 1,
            Encoding::Factor { levels } => levels.len() > 1,
            Encoding::Powers { degree } => (1..=MAX_COLUMNS).contains(degree),
            Encoding::Spline(spline) => spline.is_sound(),
            Encoding::Matrix { width } => *width > 0,
            Encoding::Number => true,
        };
        self.variables.iter().all(is_whole)
            && self.terms.iter().flatten().all(|part| part.variable < self.variables.len())
            && self.smooths.iter().all(|smooth| smooth.is_sound(&self.variables))
            && self.width() <= MAX_PENALISED_COLUMNS
    }

    pub(super) fn part_width(&self, part: Part) -> usize {
        let variable = &self.variables[part.variable];
        variable.levels().map_or(variable.width(), |levels| levels.len() - usize::from(!part.all_levels))
    }

    pub(super) fn term_width(&self, term: &[Part]) -> usize {
        term.iter().fold(1, |width, &part| width.saturating_mul(self.part_width(part)))
    }

    pub fn width(&self) -> usize {
        self.smooths
            .iter()
            .fold(self.fixed_width(), |width, smooth| width.saturating_add(smooth.width(&self.variables)))
    }

    /// Without the smooths.
    pub fn fixed_width(&self) -> usize {
        self.terms.iter().fold(usize::from(self.intercept), |width, term| width.saturating_add(self.term_width(term)))
    }

    fn label(&self, term: &[Part]) -> String {
        term.iter().map(|part| self.variables[part.variable].name.as_str()).collect::<Vec<_>>().join(":")
    }

    /// Whether the term `outer` has all the variables of the term `inner`, and more.
    pub fn contains(&self, outer: usize, inner: usize) -> bool {
        let [outer, inner] = [outer, inner].map(|term| &self.terms[term]);
        outer.len() > inner.len() && inner.iter().all(|part| outer.iter().any(|known| known.variable == part.variable))
    }

    /// The terms that no other contains.
    pub fn outermost_terms(&self) -> impl Iterator<Item = usize> {
        (0..self.terms.len()).filter(|&term| !(0..self.terms.len()).any(|other| self.contains(other, term)))
    }

    /// Within a term, the first variable changes fastest.
    pub fn layout(&self) -> Layout {
        let mut layout =
            Layout { names: self.intercept.then(|| "(Intercept)".to_owned()).into_iter().collect(), terms: Vec::new() };
        for term in &self.terms {
            let start = layout.names.len();
            for mut column in 0..self.term_width(term) {
                let mut name = |&part: &Part| {
                    let (variable, width) = (&self.variables[part.variable], self.part_width(part));
                    let place = column % width;
                    column /= width;
                    match variable.levels() {
                        Some(levels) if variable.sums_to_zero => format!("{}{}", variable.name, levels[place]),
                        Some(levels) => format!("{}{}", variable.name, levels[levels.len() - width + place]),
                        None if width > 1 => format!("{}{}", variable.name, place + 1),
                        None => variable.name.clone(),
                    }
                };
                layout.names.extend(term.iter().map(&mut name).reduce(|joined, next| joined + ":" + &next));
            }
            layout.terms.push((self.label(term), start..layout.names.len()));
        }
        layout.names.resize(self.width(), String::new());
        for (start, smooth) in self.placed_smooths() {
            for SmoothCurve { name, columns, .. } in smooth.curves(&self.variables) {
                let numbered = columns.iter().zip(1..);
                numbered.for_each(|(column, number)| layout.names[start + column] = format!("{name}.{number}"));
            }
            layout.terms.push((smooth.name.clone(), start..start + smooth.width(&self.variables)));
        }
        layout
    }

    /// The design from the `blocks` of the terms, with those of the smooths or of their slopes in a column.
    fn completed(&self, mut blocks: Vec<ColumnBlock>, table: &Table, varied: Option<&str>) -> Result<Design> {
        for (start, smooth) in self.placed_smooths() {
            blocks.extend(smooth.blocks(&self.variables, table, start, varied)?);
        }
        Ok(Design::new(table.rows(), self.width(), blocks))
    }

    /// The design for a table without missing values. `extended` keeps the rounding errors of arithmetic.
    pub fn design(&self, table: &Table, extended: bool) -> Result<Design> {
        let numbers = self.variables.iter().map(|variable| variable.numbers(table, extended));
        let (numbers, codes) = (numbers.collect::<Result<Vec<_>>>()?, self.codes(table)?);
        let mut blocks: Vec<ColumnBlock> =
            self.intercept.then(|| ColumnBlock::new(None, Placement::Column(0))).into_iter().collect();
        let mut start = blocks.len();
        for term in &self.terms {
            blocks.extend(self.blocks(term, start, |variable| &numbers[variable], &codes, extended));
            start += self.term_width(term);
        }
        self.completed(blocks, table, None)
    }

    /// The derivative of the design in a column of the table. By the product rule, a term has blocks for each of its
    /// variables that reads that column.
    pub fn slopes(&self, table: &Table, column: &str) -> Result<Design> {
        let (codes, mut blocks, mut start) = (self.codes(table)?, Vec::new(), usize::from(self.intercept));
        let is_numeric = |part: &&Part| self.variables[part.variable].width() > 0;
        for term in &self.terms {
            for varied in term.iter().filter(is_numeric).filter(|part| self.variables[part.variable].reads(column)) {
                let mut numbers = FxHashMap::default();
                for part in term {
                    let variable = &self.variables[part.variable];
                    let columns =
                        if part == varied { variable.slopes(table, column) } else { variable.numbers(table, false) };
                    numbers.insert(part.variable, columns?);
                }
                blocks.extend(self.blocks(term, start, |variable| &numbers[&variable], &codes, false));
            }
            start += self.term_width(term);
        }
        self.completed(blocks, table, Some(column))
    }

    fn codes(&self, table: &Table) -> Result<Vec<Option<Codes>>> {
        self.variables.iter().map(|variable| variable.levels().map(|_| variable.codes(table)).transpose()).collect()
    }

    /// The blocks of a term whose first column is at `start`.
    fn blocks<'a>(
        &self,
        term: &[Part],
        start: usize,
        numbers: impl Fn(usize) -> &'a [Entries],
        codes: &[Option<Codes>],
        extended: bool,
    ) -> Vec<ColumnBlock> {
        // Each combination of numeric columns is one column block, and the factors choose the column within it.
        let (mut products, mut cells, mut stride) = (vec![(None::<Entries>, start)], None::<Cells>, 1);
        for &part in term {
            match &codes[part.variable] {
                Some((codes, places)) if part.all_levels || !self.variables[part.variable].sums_to_zero => {
                    let shift = |&place: &u32| match place.checked_sub(u32::from(!part.all_levels)) {
                        Some(column) if place != MISSING_CODE => column * stride as u32,
                        _ => MISSING_CODE,
                    };
                    let more = Cells { codes: codes.clone(), shifts: places.iter().map(shift).collect() };
                    cells =
                        Some(cells.map_or(more.clone(), |cells| cells.crossed(&more, stride * self.part_width(part))));
                }
                _ => {
                    let columns = numbers(part.variable).iter().enumerate();
                    let pairs = columns.flat_map(|own| products.iter().map(move |earlier| (own, earlier)));
                    let each = pairs.map(|((place, own), (so_far, column))| {
                        (Some(product(so_far.as_ref(), own, extended)), column + place * stride)
                    });
                    products = each.collect();
                }
            }
            stride *= self.part_width(part);
        }
        let blocks = products.into_iter().map(|(values, column)| {
            ColumnBlock::new(values, cells.as_ref().map_or(Placement::Column(column), |cells| cells.placed(column)))
        });
        blocks.collect()
    }

    /// The derivative of each offset in a column of the table.
    pub fn offset_slopes(&self, table: &Table, column: &str) -> Result<Vec<Vec<f64>>> {
        self.offsets.iter().map(|offset| evaluate_slope(offset, column, table)).collect()
    }

    pub fn offset(&self, table: &Table) -> Result<Option<Numbers>> {
        let sum = self.offsets.iter().map(|offset| format!("({offset})")).collect::<Vec<_>>().join(" + ");
        let source = if let [only] = self.offsets.as_slice() { only } else { &sum };
        (!self.offsets.is_empty()).then(|| Ok(evaluate_numbers(source, table, false)?.high)).transpose()
    }
}

fn too_wide(origin: &Origin, term: &str, columns: usize, most: usize) -> Error {
    origin.error(format!(
        "the term {term} needs {} or more, which takes the design past the limit of {most}; for an intercept in each of many levels, write absorb(g); if it identifies rows, leave it out; to choose among many columns, use ⟦penalty=lasso⟧",
        count(columns, "column")
    ))
}

/// Each row's code, and how far each code moves along a term's columns; [`MISSING_CODE`] for none.
#[derive(Clone)]
struct Cells {
    codes: Arc<Vec<u32>>,
    shifts: Vec<u32>,
}

impl Cells {
    fn crossed(&self, other: &Self, width: usize) -> Self {
        let cell =
            |(&a, &b): (&u32, &u32)| self.shifts[a as usize].saturating_add(other.shifts[b as usize]).min(width as u32);
        let codes = Arc::new(self.codes.iter().zip(other.codes.iter()).map(cell).collect());
        Self { codes, shifts: (0..width as u32).chain([MISSING_CODE]).collect() }
    }

    fn placed(&self, first: usize) -> Placement {
        let columns = self.shifts.iter().map(|shift| shift.saturating_add(first as u32)).collect();
        Placement::Coded { codes: self.codes.clone(), columns }
    }
}

fn product(first: Option<&Entries>, second: &Entries, extended: bool) -> Entries {
    let Some(first) = first else { return second.clone() };
    for (sparse, other) in [(first, second), (second, first)] {
        if let (Some(nonzeros), false) = (sparse.high.nonzeros(), extended) {
            let products = nonzeros.iter().map(|(row, value)| (row, value * other.high.at(row))).collect();
            return Arc::new(Doubles::sparse(sparse.high.len(), products)).into();
        }
    }
    if !extended {
        let high = Arc::new(first.high.iter().zip(second.high.iter()).map(|(a, b)| a * b).collect());
        return Entries { high, low: None };
    }
    let products = (0..first.high.len()).map(|row| first.at(row) * second.at(row));
    let (high, low) = products.map(|DoubleDouble { high, low }| (high, low)).unzip();
    Entries { high: Arc::new(high), low: Some(Arc::new(low)) }
}
