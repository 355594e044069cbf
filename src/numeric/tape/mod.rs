//! Formulas in vector lanes.
//!
//! A formula written over [`Real`](super::real::Real) is run once on [`Symbol`]s, which record it on a tape. The tape
//! is differentiated, and compiled to a [`Program`] whose every instruction is one short loop over rows.
//!
//! A program need not serve every row. Where it gives a result that is not finite, its caller works the row out
//! again with dual numbers. So a rare case needs no vector form, and nor does a formula that asks for a plain value.

mod derivative;
mod machine;
mod program;
mod series;
pub(crate) mod special;
mod symbol;
#[cfg(test)]
mod tests;

use std::cell::RefCell;

use rustc_hash::FxHashMap;

pub(crate) use machine::{Operand, Places};
pub(crate) use program::{Program, Programs};
pub use symbol::Symbol;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Operation {
    Add,
    Subtract,
    Multiply,
    Divide,
    /// a b + c, rounded twice.
    MultiplyAdd,
    /// c − a b.
    MultiplySubtract,
    Exp,
    Ln,
    Sqrt,
    Floor,
    /// Of a and b: c if a < b, d if a ≥ b, and otherwise NaN.
    Select,
    /// With one of the tape's tables as its coefficients, from the constant up.
    Polynomial(usize),
    /// One of [`series`]. Its sums are the `Part`s that follow it.
    Series {
        is_beta: bool,
    },
    Part(usize),
    Constant(u64),
    Input(usize),
    /// a, as if it did not depend on the variables.
    Held,
    /// a less its value: 0, with a's derivatives.
    Change,
    /// A function of a whose value is b, and whose first two derivatives are c and d.
    Chain,
}

/// Operands that an operation does not have are [`Symbol::ZERO`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Node {
    operation: Operation,
    operands: [Symbol; 4],
}

#[derive(Default)]
struct Tape {
    nodes: Vec<Node>,
    known: FxHashMap<Node, Symbol>,
    tables: Vec<Vec<f64>>,
    /// 0 in the rows that the formula so far serves, and NaN in the others.
    guard: Symbol,
}

thread_local! {
    static TAPE: RefCell<Tape> = RefCell::default();
}

impl Tape {
    /// Runs `trace` on an empty tape.
    fn recording<T>(trace: impl FnOnce() -> T) -> (T, Self) {
        TAPE.take();
        // The first constant is `Symbol::ZERO`.
        Symbol::number(0.0);
        let result = trace();
        (result, TAPE.take())
    }

    /// A node that is already there is not recorded again.
    fn record(operation: Operation, operands: &[Symbol]) -> Symbol {
        let node = Node { operation, operands: std::array::from_fn(|k| operands.get(k).copied().unwrap_or_default()) };
        TAPE.with_borrow_mut(|tape| {
            *tape.known.entry(node).or_insert_with(|| {
                tape.nodes.push(node);
                Symbol(tape.nodes.len() - 1)
            })
        })
    }

    fn node(symbol: Symbol) -> Node {
        TAPE.with_borrow(|tape| tape.nodes[symbol.0])
    }

    fn table(coefficients: Vec<f64>) -> usize {
        TAPE.with_borrow_mut(|tape| {
            tape.tables.iter().position(|table| *table == coefficients).unwrap_or_else(|| {
                tape.tables.push(coefficients);
                tape.tables.len() - 1
            })
        })
    }

    fn replace_guard(guard: Symbol) -> Symbol {
        TAPE.with_borrow_mut(|tape| std::mem::replace(&mut tape.guard, guard))
    }
}
