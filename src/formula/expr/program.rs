//! Runs part of a graph on tiles of rows. Whatever is the same in every row is computed once.

use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::graph::{Graph, Input, Operation, Value};
use super::operation::{Ternary, apply_binary, apply_ternary, apply_unary};
use crate::numeric::kernels::TILE;
use crate::numeric::parallel::pieces;

#[derive(Clone, Debug)]
pub(crate) struct Program {
    graph: Arc<Graph>,
    once: Vec<Value>,
    by_row: Vec<Value>,
    /// Where each value that rows need is kept.
    registers: FxHashMap<Value, usize>,
    register_count: usize,
}

impl Program {
    pub fn new(graph: &Arc<Graph>, outputs: impl IntoIterator<Item = Value>) -> Self {
        const TO_THE_END: usize = usize::MAX;
        let entries = &graph.entries;
        let mut last_use: Vec<Option<usize>> = vec![None; entries.len()];
        let mut in_register = vec![false; entries.len()];
        outputs.into_iter().for_each(|output| (last_use[output.0], in_register[output.0]) = (Some(TO_THE_END), true));
        for index in (0..entries.len()).rev() {
            for operand in entries[index].operation.operands().filter(|_| last_use[index].is_some()).collect::<Vec<_>>()
            {
                last_use[operand.0].get_or_insert(index);
                in_register[operand.0] |= entries[index].varies_by_row;
            }
        }
        let needed = (0..entries.len()).filter(|&index| last_use[index].is_some()).map(Value);
        let (by_row, once): (Vec<Value>, Vec<Value>) = needed.partition(|value| entries[value.0].varies_by_row);
        let mut registers: FxHashMap<Value, usize> =
            once.iter().copied().filter(|value| in_register[value.0]).zip(0..).collect();
        let (mut register_count, mut spare) = (registers.len(), Vec::new());
        for &value in &by_row {
            let register = spare.pop().unwrap_or(register_count);
            register_count = register_count.max(register + 1);
            registers.insert(value, register);
            for operand in entries[value.0].operation.operands().filter(|operand| entries[operand.0].varies_by_row) {
                if last_use[operand.0].take_if(|last| *last == value.0).is_some() {
                    spare.push(registers[&operand]);
                }
            }
        }
        Self { graph: graph.clone(), once, by_row, registers, register_count }
    }

    /// A machine for tiles of at most `rows` rows, and never more than [`TILE`].
    pub fn start(&self, parameters: &[f64], rows: usize) -> Machine<'_> {
        let mut registers = vec![vec![0.0; rows.min(TILE)]; self.register_count];
        let mut scalars = vec![f64::NAN; self.once.last().map_or(0, |last| last.0 + 1)];
        for &value in &self.once {
            scalars[value.0] = match self.graph.entries[value.0].operation {
                Operation::Parameter(index) => parameters[index],
                operation => operation.apply(|operand| scalars[operand.0]),
            };
            if let Some(&register) = self.registers.get(&value) {
                registers[register].fill(scalars[value.0]);
            }
        }
        Machine { program: self, registers, rows: rows.min(TILE) }
    }

    /// One output for every row.
    pub fn column(graph: &Arc<Graph>, output: Value, parameters: &[f64], rows: usize) -> Vec<f64> {
        let program = Self::new(graph, [output]);
        let (mut machine, mut values) = (program.start(parameters, rows), Vec::with_capacity(rows));
        for tile in pieces(0..rows, TILE) {
            machine.run(tile);
            values.extend_from_slice(machine.get(output));
        }
        values
    }
}

pub(crate) struct Machine<'a> {
    program: &'a Program,
    registers: Vec<Vec<f64>>,
    rows: usize,
}

impl Machine<'_> {
    pub fn run(&mut self, rows: Range<usize>) {
        let program = self.program;
        self.rows = rows.len();
        // One call gives a family's value and all its derivatives.
        let mut jets = FxHashMap::default();
        for value in &program.by_row {
            let register = program.registers[value];
            let mut taken = std::mem::take(&mut self.registers[register]);
            let results = &mut taken[..rows.len()];
            match program.graph.entries[value.0].operation {
                Operation::Input(index) => match &program.graph.inputs[index] {
                    Input::Numbers(values) => results.copy_from_slice(&values[rows.clone()]),
                    coded => results.iter_mut().zip(rows.clone()).for_each(|(result, row)| *result = coded.at(row)),
                },
                Operation::Unary(operation, x) => apply_unary(operation, results, self.get(x)),
                Operation::Binary(operation, a, b) => apply_binary(operation, results, self.get(a), self.get(b)),
                Operation::Select(condition, yes, no) => {
                    apply_ternary(Ternary::Select, results, self.get(condition), self.get(yes), self.get(no))
                }
                Operation::DynFamily(call, partial) => {
                    let jets = jets.entry(call).or_insert_with(|| {
                        (0..rows.len()).map(|place| call.jet(|operand| self.get(operand)[place])).collect::<Vec<_>>()
                    });
                    results.iter_mut().zip(jets).for_each(|(result, jet)| *result = partial.of(jet));
                }
                Operation::Constant(_) | Operation::Parameter(_) => {}
            }
            self.registers[register] = taken;
        }
    }

    /// An output of the program, for the rows last run.
    pub fn get(&self, value: Value) -> &[f64] {
        &self.registers[self.program.registers[&value]][..self.rows]
    }
}
