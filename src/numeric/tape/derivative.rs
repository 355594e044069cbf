//! A recorded formula's first and second derivatives, recorded in their turn. The rules are arranged as those of
//! [`Jet`](crate::numeric::jet::Jet) are, so that they hold in extreme units.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::{Node, Operation, Symbol, TAPE, Tape};
use crate::numeric::real::Real;

/// A value, its gradient, and the lower triangle of its Hessian, row by row.
type Expansion = Rc<[Symbol]>;

struct Expander {
    size: usize,
    pairs: Vec<(usize, usize)>,
    known: FxHashMap<Symbol, Expansion>,
}

impl Symbol {
    /// Its value, its gradient in `variables`, and the lower triangle of its Hessian, row by row.
    pub(crate) fn expanded(self, variables: &[Self]) -> Vec<Self> {
        let size = variables.len();
        let pairs = (1..=size).flat_map(|i| (1..=i).map(move |j| (i, j))).collect();
        let mut expander = Expander { size, pairs, known: FxHashMap::default() };
        for (place, &variable) in variables.iter().enumerate() {
            let own = expander.build(variable, |i| Self::number(f64::from(i == place + 1)), |_, _, _| Self::ZERO);
            expander.known.insert(variable, own);
        }
        expander.expand(self).to_vec()
    }

    /// A long function of one number is differentiated in that number alone, and then takes one step of the chain rule.
    pub(super) fn through(self, function: impl FnOnce(Self) -> Self) -> Self {
        if self.as_number().is_some() {
            return function(self);
        }
        let own = function(self.held()).expanded(&[self.held()]);
        self.chained([own[0], own[1], own[2]])
    }
}

impl Expander {
    /// `first` is given a place in an expansion; `second` is given one too, and those of its two variables.
    fn build(
        &self,
        value: Symbol,
        first: impl Fn(usize) -> Symbol,
        second: impl Fn(usize, usize, usize) -> Symbol,
    ) -> Expansion {
        let seconds = self.pairs.iter().enumerate().map(|(place, &(i, j))| second(1 + self.size + place, i, j));
        [value].into_iter().chain((1..=self.size).map(first)).chain(seconds).collect()
    }

    fn linear(&self, entry: impl Fn(usize) -> Symbol) -> Expansion {
        self.build(entry(0), &entry, |k, _, _| entry(k))
    }

    fn chained(&self, x: &[Symbol], [value, first, second]: [Symbol; 3]) -> Expansion {
        self.build(value, |i| first * x[i], |k, i, j| first * x[k] + second * x[i] * x[j])
    }

    fn expand(&mut self, symbol: Symbol) -> Expansion {
        if let Some(known) = self.known.get(&symbol) {
            return known.clone();
        }
        let Node { operation, operands } = Tape::node(symbol);
        let expansion = match operation {
            Operation::Constant(_) | Operation::Input(_) => self.linear(|k| if k == 0 { symbol } else { Symbol::ZERO }),
            _ => {
                let operands = operands.map(|operand| self.expand(operand));
                self.rule(operation, &operands)
            }
        };
        self.known.insert(symbol, expansion.clone());
        expansion
    }

    fn rule(&self, operation: Operation, [a, b, c, d]: &[Expansion; 4]) -> Expansion {
        let own = || Tape::record(operation, &[a[0], b[0], c[0], d[0]]);
        let alone = |value: Symbol| self.linear(|k| if k == 0 { value } else { Symbol::ZERO });
        let cross = |a: &[Symbol], b: &[Symbol], i: usize, j: usize| a[i] * b[j] + a[j] * b[i];
        match operation {
            Operation::Add | Operation::Subtract => self.linear(|k| Symbol::binary(operation, a[k], b[k])),
            Operation::Select => self.linear(|k| a[0].select(b[0], c[k], d[k])),
            Operation::Multiply => self.build(
                a[0] * b[0],
                |i| a[i] * b[0] + a[0] * b[i],
                |k, i, j| a[k] * b[0] + a[0] * b[k] + cross(a, b, i, j),
            ),
            Operation::Divide => {
                let (value, inverse) = (a[0] / b[0], b[0].recip());
                let slopes: Vec<Symbol> = (0..=self.size).map(|i| (a[i] - value * b[i]) * inverse).collect();
                self.build(value, |i| slopes[i], |k, i, j| (a[k] - value * b[k] - cross(&slopes, b, i, j)) * inverse)
            }
            Operation::Ln => {
                let relative = |k: usize| a[k] * a[0].recip();
                self.build(own(), relative, |k, i, j| relative(k) - relative(i) * relative(j))
            }
            Operation::Exp => self.chained(a, [own(); 3]),
            Operation::Sqrt => {
                let half = |k: usize| a[k] * (own().recip() * 0.5);
                self.build(own(), half, |k, i, j| half(k) - half(i) * half(j) * own().recip())
            }
            Operation::Polynomial(table) => {
                let slope = |table: &[f64]| (1..table.len()).map(|k| k as f64 * table[k]).collect::<Vec<_>>();
                let first = TAPE.with_borrow(|tape| slope(&tape.tables[table]));
                self.chained(a, [own(), a[0].polynomial(&first), a[0].polynomial(&slope(&first))])
            }
            Operation::Chain => self.chained(a, [b[0], c[0], d[0]]),
            Operation::Change => self.linear(|k| if k == 0 { Symbol::ZERO } else { a[k] }),
            Operation::Held => alone(a[0]),
            _ => alone(own()),
        }
    }
}
