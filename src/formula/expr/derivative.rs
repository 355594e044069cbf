//! Exact derivatives, added to the graph by the chain rule.

use std::f64::consts::{LN_2, LN_10};

use super::graph::{Graph, Operation, Value};
use super::operation::Binary::{self, Add, Chain, Divide, Multiply, Power, Subtract};
use super::operation::Unary;
use crate::numeric::special::HALF_LN_TAU;

/// A value with its first and second derivatives; those that are always zero are left out.
#[derive(Clone, Debug)]
pub(crate) struct Derivatives {
    pub value: Value,
    pub first: Vec<(usize, Value)>,
    /// The lower triangle.
    pub second: Vec<(usize, usize, Value)>,
}

impl Derivatives {
    /// The values needed for derivatives up to `order`.
    pub fn outputs(&self, order: usize) -> impl Iterator<Item = Value> {
        let first = self.first.iter().map(|entry| entry.1).filter(move |_| order >= 1);
        [self.value].into_iter().chain(first).chain(self.second.iter().map(|entry| entry.2).filter(move |_| order >= 2))
    }
}

impl Graph {
    pub fn differentiate(&mut self, value: Value, parameters: usize) -> Derivatives {
        let zero = self.constant(0.0);
        let first: Vec<_> =
            (0..parameters).map(|i| (i, self.derivative(value, i))).filter(|entry| entry.1 != zero).collect();
        let pairs = first.iter().flat_map(|&(i, slope)| (0..=i).map(move |j| (i, j, slope)));
        let second =
            pairs.map(|(i, j, slope)| (i, j, self.derivative(slope, j))).filter(|entry| entry.2 != zero).collect();
        Derivatives { value, first, second }
    }

    pub(super) fn derivative(&mut self, value: Value, parameter: usize) -> Value {
        let zero = self.constant(0.0);
        let known = |graph: &Self, value: Value| match graph.depends_on(value, parameter) {
            true => graph.derivatives.get(&(value, parameter)).copied(),
            false => Some(zero),
        };
        let mut stack = vec![value];
        while let Some(&top) = stack.last() {
            let operation = self.entries[top.0].operation;
            if known(self, top).is_some() {
                stack.pop();
            } else if let Some(operand) = operation.operands().find(|&operand| known(self, operand).is_none()) {
                stack.push(operand);
            } else {
                let slopes: Vec<Value> = operation.operands().filter_map(|operand| known(self, operand)).collect();
                let slope = match operation {
                    Operation::Constant(_) | Operation::Input(_) => zero,
                    Operation::Parameter(_) => self.constant(1.0),
                    Operation::Unary(function, x) => {
                        let outer = self.unary_slope(function, x, top);
                        self.binary(Chain, outer, slopes[0])
                    }
                    Operation::Binary(operator, a, b) => {
                        self.binary_slope(operator, [a, b], [slopes[0], slopes[1]], top)
                    }
                    Operation::Select(condition, ..) => self.select(condition, slopes[1], slopes[2]),
                    Operation::DynFamily(call, by) => slopes.iter().enumerate().fold(zero, |sum, (operand, &slope)| {
                        let outer = self.push(Operation::DynFamily(call, by.and(operand)));
                        let through = self.binary(Chain, outer, slope);
                        self.binary(Add, sum, through)
                    }),
                };
                let slope_or_zero = if slope != zero && self.as_constant(slope) == Some(0.0) { zero } else { slope };
                self.derivatives.insert((top, parameter), slope_or_zero);
            }
        }
        known(self, value).unwrap_or(zero)
    }

    fn reciprocal(&mut self, numerator: f64, x: Value) -> Value {
        let numerator = self.constant(numerator);
        self.binary(Divide, numerator, x)
    }

    /// constant + factor × x².
    fn quadratic(&mut self, constant: f64, factor: f64, x: Value) -> Value {
        let square = self.binary(Multiply, x, x);
        let scaled = self.with_constant(Multiply, square, factor);
        self.with_constant(Add, scaled, constant)
    }

    /// The logarithm of the standard normal density.
    fn ln_dnorm(&mut self, z: Value) -> Value {
        self.quadratic(-HALF_LN_TAU, -0.5, z)
    }

    /// f′(x), where `result` is f(x).
    fn unary_slope(&mut self, function: Unary, x: Value, result: Value) -> Value {
        match function {
            Unary::Not
            | Unary::Guard
            | Unary::IsMissing
            | Unary::Sign
            | Unary::Floor
            | Unary::Ceiling
            | Unary::Round => self.constant(0.0),
            Unary::Negate => self.constant(-1.0),
            Unary::Exp => result,
            Unary::ExpM1 => self.unary(Unary::Exp, x),
            Unary::Ln => self.reciprocal(1.0, x),
            Unary::Log2 => self.reciprocal(1.0 / LN_2, x),
            Unary::Log10 => self.reciprocal(1.0 / LN_10, x),
            Unary::Ln1p => {
                let shifted = self.with_constant(Add, x, 1.0);
                self.reciprocal(1.0, shifted)
            }
            Unary::Sqrt => self.reciprocal(0.5, result),
            Unary::Abs => self.unary(Unary::Sign, x),
            Unary::Sin => self.unary(Unary::Cos, x),
            Unary::Cos => {
                let sine = self.unary(Unary::Sin, x);
                self.unary(Unary::Negate, sine)
            }
            Unary::Tan => self.quadratic(1.0, 1.0, result),
            Unary::Asin | Unary::Acos => {
                let square = self.quadratic(1.0, -1.0, x);
                let root = self.unary(Unary::Sqrt, square);
                self.reciprocal(if function == Unary::Asin { 1.0 } else { -1.0 }, root)
            }
            Unary::Atan => {
                let denominator = self.quadratic(1.0, 1.0, x);
                self.reciprocal(1.0, denominator)
            }
            Unary::Sinh => self.unary(Unary::Cosh, x),
            Unary::Cosh => self.unary(Unary::Sinh, x),
            Unary::Tanh => self.quadratic(1.0, -1.0, result),
            Unary::Lgamma | Unary::LgammaOfPositive => self.unary(Unary::Digamma, x),
            Unary::Gamma => {
                let digamma = self.unary(Unary::Digamma, x);
                self.binary(Multiply, result, digamma)
            }
            Unary::Digamma => self.unary(Unary::Trigamma, x),
            // It arises only in second derivatives, and no third is ever taken.
            Unary::Trigamma => self.constant(f64::NAN),
            Unary::Pnorm | Unary::LnPnorm => {
                let density = self.ln_dnorm(x);
                let exponent = if function == Unary::Pnorm { density } else { self.binary(Subtract, density, result) };
                self.unary(Unary::Exp, exponent)
            }
            Unary::Plogis => {
                let mirrored = self.unary(Unary::Negate, x);
                let complement = self.unary(Unary::Plogis, mirrored);
                self.binary(Multiply, result, complement)
            }
        }
    }

    fn binary_slope(&mut self, operator: Binary, [a, b]: [Value; 2], [da, db]: [Value; 2], result: Value) -> Value {
        let (by_a, by_b) = match operator {
            Add | Subtract => return self.binary(operator, da, db),
            Binary::Equal | Binary::Less | Binary::AtMost | Binary::And | Binary::Or => return self.constant(0.0),
            Multiply | Chain => (b, a),
            Divide => {
                let (inverse, negated) = (self.reciprocal(1.0, b), self.unary(Unary::Negate, result));
                (inverse, self.binary(Chain, negated, inverse))
            }
            Power => {
                let (lowered, log) = (self.with_constant(Subtract, b, 1.0), self.unary(Unary::Ln, a));
                let power = self.binary(Power, a, lowered);
                (self.binary(Chain, b, power), self.binary(Chain, result, log))
            }
            Binary::Modulo => {
                let quotient = self.binary(Divide, a, b);
                let whole = self.unary(Unary::Floor, quotient);
                (self.constant(1.0), self.unary(Unary::Negate, whole))
            }
            Binary::Atan2 => {
                let (a_squared, b_squared) = (self.binary(Multiply, a, a), self.binary(Multiply, b, b));
                let (radius_squared, negated) = (self.binary(Add, a_squared, b_squared), self.unary(Unary::Negate, a));
                (self.binary(Divide, b, radius_squared), self.binary(Divide, negated, radius_squared))
            }
        };
        let (through_a, through_b) = (self.binary(Chain, by_a, da), self.binary(Chain, by_b, db));
        self.binary(Add, through_a, through_b)
    }
}
