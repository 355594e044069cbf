//! A tape as instructions on registers. What is the same in every row is computed once.

use std::hash::Hash;
use std::sync::{Arc, PoisonError, RwLock};

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::{Node, Operand, Operation, Symbol, Tape, series};

#[derive(Clone, Copy)]
pub(super) struct Instruction {
    pub operation: Operation,
    pub result: usize,
    pub operands: [usize; 4],
}

pub(crate) struct Program {
    pub(super) once: Vec<Instruction>,
    pub(super) by_row: Vec<Instruction>,
    pub(super) outputs: Vec<usize>,
    pub(super) tables: Vec<Vec<f64>>,
    pub(super) registers: usize,
}

/// The programs of a family of formulas, each compiled when it is first wanted. Beside a formula's key stands a bit
/// for each operand that varies by row.
pub(crate) struct Programs<K>(RwLock<FxHashMap<(K, u64), Compiled>>);

type Compiled = Option<Arc<Program>>;

impl<K: Hash + Eq> Programs<K> {
    pub const fn new() -> Self {
        Self(RwLock::new(FxHashMap::with_hasher(FxBuildHasher)))
    }

    /// `trace` gives the outputs from a symbol for each operand. `None` if the formula serves no row.
    pub fn get(
        &self,
        key: K,
        operands: &[Operand],
        trace: impl FnOnce(&[Symbol]) -> Vec<Symbol>,
    ) -> Option<Arc<Program>> {
        let varying = operands.iter().rev().fold(0, |bits, operand| 2 * bits + u64::from(operand.varies()));
        let key = (key, varying);
        if let Some(known) = self.0.read().unwrap_or_else(PoisonError::into_inner).get(&key) {
            return known.clone();
        }
        let program = Program::traced(operands.len(), varying, trace).map(Arc::new);
        self.0.write().unwrap_or_else(PoisonError::into_inner).entry(key).or_insert(program).clone()
    }
}

impl Program {
    fn traced(operands: usize, varying: u64, trace: impl FnOnce(&[Symbol]) -> Vec<Symbol>) -> Option<Self> {
        let (outputs, tape) = Tape::recording(|| {
            let mut outputs = trace(&(0..operands).map(|k| Tape::record(Operation::Input(k), &[])).collect::<Vec<_>>());
            let guard = Tape::replace_guard(Symbol::ZERO);
            // Expanding leaves only what a machine can do.
            outputs[0] = outputs[0] + guard.expanded(&[])[0];
            (!outputs[0].as_number().is_some_and(f64::is_nan)).then_some(outputs)
        });
        Some(Self::compiled(tape, &outputs?, varying))
    }

    fn compiled(Tape { mut nodes, tables, .. }: Tape, outputs: &[Symbol], varying: u64) -> Self {
        let mut varies = vec![false; nodes.len()];
        for (index, node) in nodes.iter().enumerate() {
            varies[index] = match node.operation {
                Operation::Input(k) => (varying >> k) & 1 == 1,
                _ => node.operands.iter().any(|operand| varies[operand.0]),
            };
        }
        let before = uses(&nodes, outputs);
        fuse(&mut nodes, |product| before[product.0] == 1 && varies[product.0]);
        let mut left = uses(&nodes, outputs);

        let mut program = Self { once: Vec::new(), by_row: Vec::new(), outputs: Vec::new(), tables, registers: 0 };
        let (mut homes, mut spare) = (vec![0; nodes.len()], Vec::new());
        let needed: Vec<usize> = (0..nodes.len()).filter(|&index| left[index] > 0).collect();
        for index in needed {
            let Node { operation, operands } = nodes[index];
            let mut fresh = |count: usize| {
                program.registers += count;
                program.registers - count
            };
            homes[index] = match operation {
                Operation::Series { .. } => fresh(series::SUMS),
                Operation::Part(k) => homes[operands[0].0] + k,
                _ if varies[index] => spare.pop().unwrap_or_else(|| fresh(1)),
                _ => fresh(1),
            };
            if matches!(operation, Operation::Part(_)) {
                continue;
            }
            let instruction = Instruction { operation, result: homes[index], operands: operands.map(|k| homes[k.0]) };
            if varies[index] { &mut program.by_row } else { &mut program.once }.push(instruction);
            for Symbol(operand) in operands {
                left[operand] -= 1;
                spare.extend((left[operand] == 0 && varies[operand]).then_some(homes[operand]));
            }
        }
        Self { outputs: outputs.iter().map(|output| homes[output.0]).collect(), ..program }
    }
}

/// How often each node is an output, or an operand on the way to one.
fn uses(nodes: &[Node], outputs: &[Symbol]) -> Vec<usize> {
    let mut uses = vec![0; nodes.len()];
    outputs.iter().for_each(|output| uses[output.0] += 1);
    for index in (0..nodes.len()).rev() {
        if uses[index] > 0 {
            nodes[index].operands.iter().for_each(|operand| uses[operand.0] += 1);
        }
    }
    uses
}

/// Makes one instruction of a product and the sum that it goes into.
fn fuse(nodes: &mut [Node], may_go: impl Fn(Symbol) -> bool) {
    for index in 0..nodes.len() {
        let Node { operation, operands: [a, b, ..] } = nodes[index];
        let is_product = |symbol: Symbol| nodes[symbol.0].operation == Operation::Multiply && may_go(symbol);
        let (operation, product, other) = match operation {
            Operation::Add if is_product(b) => (Operation::MultiplyAdd, b, a),
            Operation::Add if is_product(a) => (Operation::MultiplyAdd, a, b),
            Operation::Subtract if is_product(b) => (Operation::MultiplySubtract, b, a),
            _ => continue,
        };
        let [first, second, ..] = nodes[product.0].operands;
        nodes[index] = Node { operation, operands: [first, second, other, Symbol::ZERO] };
    }
}
