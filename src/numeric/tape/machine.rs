//! Runs a program on a few dozen rows at a time, so that its registers stay in the fastest cache.

use std::cell::RefCell;

use super::program::Instruction;
use super::{Operation, Program, series};
use crate::numeric::kernels::{self, TILE, vectorised};

pub(super) const ROWS: usize = 64;
pub(super) type Row = [f64; ROWS];

/// Each starts a cache line.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub(super) struct Register(pub Row);

thread_local! {
    static REGISTERS: RefCell<Vec<Register>> = RefCell::default();
}

#[derive(Clone, Copy)]
pub(crate) enum Operand<'a> {
    Same(f64),
    /// A number for each row of a tile.
    Each(&'a [f64]),
}

impl<'a> Operand<'a> {
    /// As one number if it can be.
    pub fn of(values: &'a [f64]) -> Self {
        match values {
            [first, .., last] if first == last && are_all(values, *first) => Self::Same(*first),
            _ => Self::Each(values),
        }
    }

    pub fn at(&self, place: usize) -> f64 {
        match self {
            Self::Same(value) => *value,
            Self::Each(values) => values[place],
        }
    }

    pub(super) fn varies(&self) -> bool {
        matches!(self, Self::Each(_))
    }
}

/// The rows of a tile that a program is run on.
#[derive(Clone, Copy)]
pub(crate) enum Places<'a> {
    First(usize),
    Listed(&'a [u8]),
}

impl Program {
    /// Sets those places of each output, or adds to them. Outputs beyond the program's are left alone.
    pub fn run(&self, operands: &[Operand], places: Places, outputs: &mut [&mut [f64; TILE]], adds: bool) {
        REGISTERS.with_borrow_mut(|registers| {
            if registers.len() < self.registers {
                registers.resize(self.registers, Register([0.0; ROWS]));
            }
            run(self, registers, operands, places, outputs, adds);
        });
    }
}

/// The spare lanes repeat a row, so that none holds up a series.
#[inline(always)]
fn load(target: &mut Row, operand: Operand, places: Places, rows: std::ops::Range<usize>) {
    match (operand, places) {
        (Operand::Same(value), _) => return target.fill(value),
        (Operand::Each(values), Places::First(_)) => match values[rows.clone()].try_into() {
            Ok(&whole) => *target = whole,
            Err(_) => target[..rows.len()].copy_from_slice(&values[rows.clone()]),
        },
        (Operand::Each(values), Places::Listed(places)) => {
            target.iter_mut().zip(&places[rows.clone()]).for_each(|(lane, &place)| *lane = values[usize::from(place)]);
        }
    }
    let first = target[0];
    target[rows.len()..].fill(first);
}

#[inline(always)]
fn store(output: &mut [f64; TILE], values: &Row, places: Places, rows: std::ops::Range<usize>, adds: bool) {
    match places {
        Places::First(_) if adds => output[rows].iter_mut().zip(values).for_each(|(sum, value)| *sum += value),
        Places::First(_) => output[rows.start..rows.start + ROWS].copy_from_slice(values),
        Places::Listed(places) if adds => {
            places[rows].iter().zip(values).for_each(|(&place, value)| output[usize::from(place)] += value);
        }
        Places::Listed(places) => {
            places[rows].iter().zip(values).for_each(|(&place, &value)| output[usize::from(place)] = value);
        }
    }
}

#[inline(always)]
fn apply(operation: Operation, tables: &[Vec<f64>], result: &mut Row, a: &Row, b: &Row, c: &Row, d: &Row) {
    macro_rules! each {
        ($lane:ident => $formula:expr) => {
            for $lane in 0..ROWS {
                result[$lane] = $formula;
            }
        };
    }
    match operation {
        Operation::Add => each!(k => a[k] + b[k]),
        Operation::Subtract => each!(k => a[k] - b[k]),
        Operation::Multiply => each!(k => a[k] * b[k]),
        Operation::Divide => each!(k => a[k] / b[k]),
        Operation::MultiplyAdd => each!(k => a[k] * b[k] + c[k]),
        Operation::MultiplySubtract => each!(k => c[k] - a[k] * b[k]),
        Operation::Exp => each!(k => kernels::exp(a[k])),
        Operation::Ln => each!(k => kernels::ln(a[k])),
        Operation::Sqrt => each!(k => a[k].sqrt()),
        Operation::Floor => each!(k => a[k].floor()),
        Operation::Select => each!(k => {
            let (below, otherwise) = (c[k], d[k]);
            let rest = if a[k] >= b[k] { otherwise } else { f64::NAN };
            if a[k] < b[k] { below } else { rest }
        }),
        Operation::Polynomial(table) => {
            let mut sums = [0.0; ROWS];
            for coefficient in tables[table].iter().rev() {
                for k in 0..ROWS {
                    sums[k] = sums[k] * a[k] + coefficient;
                }
            }
            *result = sums;
        }
        _ => result.fill(f64::NAN),
    }
}

vectorised! {
    fn are_all(values: &[f64], first: f64) -> bool {
        values.iter().fold(true, |all, &value| all & (value == first))
    }

    fn run(
        program: &Program,
        registers: &mut [Register],
        operands: &[Operand],
        places: Places,
        outputs: &mut [&mut [f64; TILE]],
        adds: bool,
    ) {
        let count = match places {
            Places::First(count) => count,
            Places::Listed(places) => places.len(),
        };
        for start in (0..count).step_by(ROWS) {
            let rows = start..count.min(start + ROWS);
            for instructions in &[&program.once, &program.by_row][usize::from(start > 0)..] {
                for &Instruction { operation, result, operands: [a, b, c, d] } in instructions.iter() {
                    if let Operation::Series { is_beta } = operation {
                        let sums = series::sums(is_beta, &registers[a].0, &registers[b].0, &registers[c].0);
                        registers[result..result + series::SUMS].copy_from_slice(&sums.map(Register));
                        continue;
                    }
                    if let Operation::Constant(bits) = operation {
                        registers[result].0.fill(f64::from_bits(bits));
                        continue;
                    }
                    let (before, rest) = registers.split_at_mut(result);
                    let Some((Register(target), after)) = rest.split_first_mut() else { continue };
                    let get =
                        |index: usize| if index < result { &before[index].0 } else { &after[index - result - 1].0 };
                    match operation {
                        Operation::Input(k) => load(target, operands[k], places, rows.clone()),
                        _ => apply(operation, &program.tables, target, get(a), get(b), get(c), get(d)),
                    }
                }
            }
            for (output, &register) in outputs.iter_mut().zip(&program.outputs) {
                store(output, &registers[register].0, places, rows.clone(), adds);
            }
        }
    }
}
