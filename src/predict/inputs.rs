//! The few numbers that decide each row's distribution, with their derivatives in the parameters.
//!
//! They are a regression's linear predictors, a written model's expressions, or a distribution's own parameters. Their
//! slopes in a column of the table have the same form.

use std::sync::Arc;

use crate::design::{ColumnBlock, Design, Placement};
use crate::error::Result;
use crate::expr::{Compiler, Id, Program};
use crate::formula::{Coding, Variable};
use crate::regression::Conditional;
use crate::result::SavedLevels;
use crate::table::{Numbers, Table};

/// One input's derivatives: `factor` times a design, whose first column is for the parameter at `start`.
struct Jacobian {
    design: Design,
    start: usize,
    factor: f64,
}

#[derive(Default)]
pub(super) struct Inputs {
    /// A column for each.
    pub values: Vec<Vec<f64>>,
    jacobians: Vec<Jacobian>,
}

/// A regression's formulas, as they were saved.
pub(super) struct Formulas {
    /// For each input; `None` for one that is a single parameter.
    pub codings: Vec<Option<Coding>>,
    pub absorbed: Vec<(Variable, SavedLevels)>,
}

fn add(values: &mut [f64], more: impl Iterator<Item = f64>) {
    values.iter_mut().zip(more).for_each(|(value, more)| *value += more);
}

impl Inputs {
    pub fn push(&mut self, values: Vec<f64>, design: Design, start: usize, factor: f64) {
        self.values.push(values);
        self.jacobians.push(Jacobian { design, start, factor });
    }

    /// A linear predictor with its design, or with `varied` their slopes in that column.
    pub fn predictor(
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

    /// With `varied`, their slopes in that column.
    pub fn of_regression(
        conditional: &Conditional,
        formulas: &Formulas,
        estimates: &[f64],
        table: &Table,
        varied: Option<&str>,
    ) -> Result<Self> {
        let (mut inputs, mut start, rows) = (Self::default(), 0, table.rows());
        for (coding, role) in formulas.codings.iter().zip(conditional.roles()) {
            match (coding, varied) {
                (Some(coding), _) => {
                    let (values, design) = Self::predictor(coding, &estimates[start..], table, varied)?;
                    inputs.push(values, design, start, 1.0);
                }
                // A single parameter is saved on its own scale, and not on its link's.
                (None, None) => {
                    let (value, slope) =
                        (role.domain.unconstrain(estimates[start]), role.domain.derivatives(estimates[start]).0);
                    inputs.push(vec![value; rows], Design::constant(rows), start, slope.recip());
                }
                (None, Some(_)) => inputs.push(vec![0.0; rows], Design::new(rows, 1, Vec::new()), start, 1.0),
            }
            start += coding.as_ref().map_or(1, Coding::width);
        }
        let mut sets = vec![None; rows];
        for (factor, saved) in formulas.absorbed.iter().filter(|_| varied.is_none()) {
            let (codes, places) = factor.codes(table)?;
            let intercept = |(&code, set): (&u32, &mut Option<u32>)| {
                let place = places[code as usize] as usize;
                let is_connected = saved.sets.get(place).is_none_or(|own| set.get_or_insert(*own) == own);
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
        let (graph, at, mut inputs) = (Arc::new(compiler.graph), [estimates, &[0.0]].concat(), Self::default());
        let column = |value| Program::column(&graph, value, &at, rows);
        for part in derivatives {
            let block = |&(place, slope): &(usize, _)| {
                ColumnBlock::new(Some(Numbers::new(column(slope).into()).into()), Placement::Column(place))
            };
            inputs.push(
                column(part.value),
                Design::new(rows, estimates.len(), part.first.iter().map(block).collect()),
                0,
                1.0,
            );
        }
        Ok(inputs)
    }

    /// A row's derivatives in the parameters, by their places, from its `gradient` in the inputs.
    pub fn jacobian(&self, row: usize, gradient: &[f64], jacobian: &mut Vec<(usize, f64)>) {
        jacobian.clear();
        for (Jacobian { design, start, factor }, slope) in
            self.jacobians.iter().zip(gradient).filter(|pair| *pair.1 != 0.0)
        {
            jacobian.extend(design.entries(row).map(|(column, value)| (start + column, slope * factor * value)));
        }
        // Entries for one parameter may nearly cancel, which they must do before they are squared.
        if !jacobian.is_sorted_by(|a, b| a.0 < b.0) {
            jacobian.sort_by_key(|entry| entry.0);
            jacobian.dedup_by(|next, kept| (next.0 == kept.0).then(|| kept.1 += next.1).is_some());
        }
    }

    /// Adds each row's derivatives in the parameters to `totals`, from the row's own place on. `slopes` has each row's
    /// derivative in the input `k`.
    pub fn add_jacobians(&self, k: usize, mut slopes: Vec<f64>, places: &[usize], totals: &mut [f64]) {
        let (Jacobian { design, start, factor }, mut first) = (&self.jacobians[k], 0);
        slopes.iter_mut().for_each(|slope| *slope *= factor);
        for run in places.chunk_by(usize::eq) {
            design.add_rows(first..first + run.len(), &slopes, &mut totals[run[0] + start..]);
            first += run.len();
        }
    }
}
