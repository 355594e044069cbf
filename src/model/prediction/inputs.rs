//! The few numbers that decide each row's distribution, with their derivatives in the parameters.
//!
//! They are a regression's linear predictors, a written model's expressions, or a distribution's own parameters. Their
//! slopes in a column of the table have the same form.

use std::sync::Arc;

use crate::formula::design::{ColumnBlock, Design, Placement};
use crate::formula::expr::{Compiler, Id, Program};
use crate::formula::{Coding, Variable};
use crate::message::Result;
use crate::model::regression::Conditional;
use crate::report::result::{SavedAlias, SavedLevels};
use crate::table::{Numbers, Table};

/// An alias's number, and how far each row is from its relation.
type Deviation = (usize, Vec<f64>);

/// One input's derivatives: `factor` times a design, whose first column is for the parameter at `start`.
struct Jacobian {
    input: usize,
    design: Design,
    start: usize,
    factor: f64,
}

#[derive(Default)]
pub(super) struct Inputs {
    /// A column for each.
    pub values: Vec<Vec<f64>>,
    jacobians: Vec<Jacobian>,
    /// The rows whose inputs move with an aliased term, in order.
    pub undetermined: Vec<usize>,
}

/// A regression's formulas, as they were saved.
pub(super) struct Formulas {
    /// For each input; `None` for one that is a single parameter.
    pub codings: Vec<Option<Coding>>,
    /// Each factor has the levels that were left out too, with NaN as their intercepts.
    pub absorbed: Vec<(Variable, SavedLevels)>,
    pub strata: Option<Variable>,
    pub aliases: Vec<SavedAlias>,
}

/// A combination of columns is 0 but for rounding below this share of its terms.
const ALIAS_SHARE: f64 = 1e-7;

impl Formulas {
    /// The factors that are absorbed, or that make strata.
    pub fn grouping_factors(&self) -> impl Iterator<Item = &Variable> {
        self.absorbed.iter().map(|(factor, _)| factor).chain(&self.strata)
    }

    /// The rows whose absorbed levels have intercepts.
    pub fn fitted_rows(&self, mut table: Table) -> Result<Table> {
        for (factor, saved) in self.absorbed.iter().filter(|(_, saved)| !saved.left_out.is_empty()) {
            let (codes, places) = factor.codes(&table)?;
            table.retain(
                codes.iter().map(|&code| saved.intercepts[places[code as usize] as usize].is_finite()).collect(),
            );
        }
        Ok(table)
    }

    /// A column for each alias, with how far each row of one input's `design` is from the relation that the fitted rows had.
    /// `are_slopes` leaves out the levels' constants.
    fn deviations(&self, input: usize, design: &Design, table: &Table, are_slopes: bool) -> Result<Vec<Deviation>> {
        let aliases: Vec<_> = self.aliases.iter().enumerate().filter(|(_, alias)| alias.input == input).collect();
        if aliases.is_empty() {
            return Ok(Vec::new());
        }
        let mut by_column = vec![Vec::new(); design.width];
        for (place, (_, alias)) in aliases.iter().enumerate() {
            alias.columns.iter().for_each(|&(column, weight)| by_column[column].push((place, weight)));
        }
        // Each has its sum, and the sum of the sizes of its terms.
        let mut sums = vec![vec![[0.0; 2]; table.rows()]; aliases.len()];
        let mut add = |place: usize, row: usize, term: f64| {
            sums[place][row] = [sums[place][row][0] + term, sums[place][row][1] + term.abs()]
        };
        for row in 0..table.rows() {
            for (column, value) in design.entries(row) {
                by_column[column].iter().for_each(|&(place, weight)| add(place, row, weight * value));
            }
        }
        for (place, (_, alias)) in aliases[..if are_slopes { 0 } else { aliases.len() }].iter().enumerate() {
            (0..table.rows()).for_each(|row| add(place, row, alias.intercept));
            for (factor, constants) in self.grouping_factors().zip(&alias.constants) {
                let (codes, places) = factor.codes(table)?;
                let constant = |code: &u32| constants.get(places[*code as usize] as usize).unwrap_or(&0.0);
                codes.iter().enumerate().for_each(|(row, code)| add(place, row, -constant(code)));
            }
        }
        let rounded = |[sum, size]: [f64; 2]| if sum.abs() > ALIAS_SHARE * size { sum } else { 0.0 };
        let summed = aliases.iter().zip(sums);
        Ok(summed.map(|((index, _), sums)| (*index, sums.into_iter().map(rounded).collect())).collect())
    }
}

fn add(values: &mut [f64], more: impl Iterator<Item = f64>) {
    values.iter_mut().zip(more).for_each(|(value, more)| *value += more);
}

impl Inputs {
    pub fn push(&mut self, values: Vec<f64>, design: Design, start: usize, factor: f64) {
        self.jacobians.push(Jacobian { input: self.values.len(), design, start, factor });
        self.values.push(values);
    }

    /// Takes constants from the first input's derivatives in the first parameters.
    pub fn centre(&mut self, centre: &[f64]) {
        self.add_derivatives(0, Design::new(self.values[0].len(), centre.len(), Vec::new()).less(centre));
    }

    /// Adds to an input's derivatives a design that has a column for each parameter.
    pub fn add_derivatives(&mut self, input: usize, design: Design) {
        self.jacobians.push(Jacobian { input, design, start: 0, factor: 1.0 });
    }

    pub fn is_undetermined(&self, row: usize) -> bool {
        self.undetermined.binary_search(&row).is_ok()
    }

    /// A linear predictor with its design, or with `varied` their slopes in that column.
    fn predictor(
        coding: &Coding,
        coefficients: &[f64],
        table: &Table,
        varied: Option<&str>,
    ) -> Result<(Vec<f64>, Design)> {
        let design = varied.map_or_else(|| coding.design(table, false), |column| coding.slopes(table, column))?;
        let mut values = design.times(coefficients);
        match varied {
            Some(column) => {
                coding.offset_slopes(table, column)?.into_iter().for_each(|offset| add(&mut values, offset.into_iter()))
            }
            None => coding.offset(table)?.iter().for_each(|offset| add(&mut values, offset.iter().copied())),
        }
        Ok((values, design))
    }

    pub fn of_parameters(estimates: &[f64], rows: usize) -> Self {
        let mut inputs = Self::default();
        for (place, &estimate) in estimates.iter().enumerate() {
            inputs.push(vec![estimate; rows], Design::constant(rows), place, 1.0);
        }
        inputs
    }

    /// With `varied`, their slopes in that column. Each alias is a further parameter, from `first_alias` on, in which a row
    /// that breaks its relation has a derivative.
    pub fn of_regression(
        conditional: &Conditional,
        formulas: &Formulas,
        estimates: &[f64],
        first_alias: usize,
        table: &Table,
        varied: Option<&str>,
    ) -> Result<Self> {
        let mut inputs = Self::default();
        let mut start = 0;
        let rows = table.rows();
        for (coding, role) in formulas.codings.iter().zip(conditional.roles()) {
            match (coding, varied) {
                (Some(coding), _) => {
                    let (values, design) = Self::predictor(coding, &estimates[start..], table, varied)?;
                    let input = inputs.values.len();
                    for (alias, deviations) in formulas.deviations(input, &design, table, varied.is_some())? {
                        inputs.undetermined.extend((0..rows).filter(|&row| deviations[row] != 0.0));
                        let design = Design::of_columns(rows, std::iter::once(deviations));
                        inputs.jacobians.push(Jacobian { input, design, start: first_alias + alias, factor: 1.0 });
                    }
                    inputs.push(values, design, start, 1.0);
                }
                // A single parameter is saved on its own scale, and not on its link's.
                (None, None) => {
                    let value = role.domain.unconstrain(estimates[start]);
                    let slope = role.domain.derivatives(estimates[start]).0;
                    inputs.push(vec![value; rows], Design::constant(rows), start, slope.recip());
                }
                (None, Some(_)) => inputs.push(vec![0.0; rows], Design::new(rows, 1, Vec::new()), start, 1.0),
            }
            start += coding.as_ref().map_or(1, Coding::width);
        }
        inputs.undetermined.sort_unstable();
        let mut sets = vec![None; rows];
        for (factor, saved) in if varied.is_none() { &formulas.absorbed[..] } else { &[] } {
            let (codes, places) = factor.codes(table)?;
            let intercept = |(&code, set): (&u32, &mut Option<u32>)| {
                let place = places[code as usize] as usize;
                let is_connected =
                    saved.sets.get(place).is_none_or(|level_set| set.get_or_insert(*level_set) == level_set);
                if is_connected { saved.intercepts[place] } else { f64::NAN }
            };
            add(&mut inputs.values[0], codes.iter().zip(&mut sets).map(intercept));
        }
        Ok(inputs)
    }

    /// With `varied`, their slopes in that column.
    pub fn of_expressions<'a>(
        mut compiler: Compiler<'a>,
        parts: &[Id],
        estimates: &[f64],
        rows: usize,
        varied: Option<&'a str>,
    ) -> Result<Self> {
        let mut derivatives = Vec::new();
        for &part in parts {
            let value = match varied {
                Some(column) => compiler.slope(part, column)?,
                None => compiler.compile(part)?,
            };
            derivatives.push(compiler.graph.differentiate(value, estimates.len()));
        }
        let graph = Arc::new(compiler.graph);
        let at = [estimates, &[0.0]].concat();
        let mut inputs = Self::default();
        let column = |value| Program::column(&graph, value, &at, rows);
        for part in derivatives {
            let block = |&(place, slope): &(usize, _)| {
                ColumnBlock::new(Some(Numbers::new(column(slope).into()).into()), Placement::Column(place))
            };
            let slopes_design = Design::new(rows, estimates.len(), part.first.iter().map(block).collect());
            inputs.push(column(part.value), slopes_design, 0, 1.0);
        }
        Ok(inputs)
    }

    /// A row's derivatives in the parameters, by their places, from its `gradient` in the inputs.
    pub fn jacobian(&self, row: usize, gradient: &[f64], jacobian: &mut Vec<(usize, f64)>) {
        jacobian.clear();
        for Jacobian { input, design, start, factor } in &self.jacobians {
            let Some(slope) = gradient.get(*input).filter(|&&slope| slope != 0.0) else { continue };
            jacobian.extend(design.entries(row).map(|(column, value)| (start + column, slope * factor * value)));
        }
        // Entries for one parameter may nearly cancel, which they must do before they are squared.
        if !jacobian.is_sorted_by(|a, b| a.0 < b.0) {
            jacobian.sort_by_key(|entry| entry.0);
            jacobian.dedup_by(|next, kept| (next.0 == kept.0).then(|| kept.1 += next.1).is_some());
        }
    }

    /// Each row's standard error of the first input, if only that moves with the parameters, whose `covariance` has these entries.
    pub fn errors_of_only_input(&self, covariance: impl Fn(usize, usize) -> f64) -> Option<Vec<f64>> {
        let [Jacobian { input: 0, design, start, factor }] = &self.jacobians[..] else { return None };
        // Entries for one parameter must be added before they are squared.
        design.blocks_by_column()[..design.width].iter().all(|blocks| blocks.len() <= 1).then_some(())?;
        let variances = design.quadratic_forms(|i, j| covariance(start + i, start + j));
        Some(variances.into_iter().map(|variance| factor.abs() * variance.max(0.0).sqrt()).collect())
    }

    /// Adds each row's derivatives in the parameters to `totals`, from the row's own place on. `slopes` has each row's
    /// derivative in the input `k`.
    pub fn add_jacobians(&self, k: usize, slopes: &[f64], places: &[usize], totals: &mut [f64]) {
        for Jacobian { design, start, factor, .. } in self.jacobians.iter().filter(|jacobian| jacobian.input == k) {
            let slopes = Vec::from_iter(slopes.iter().map(|slope| slope * factor));
            let mut first = 0;
            for run in places.chunk_by(usize::eq) {
                design.add_rows(first..first + run.len(), &slopes, &mut totals[run[0] + start..]);
                first += run.len();
            }
        }
    }
}
