//! Compiled expressions: a list of operations in which equal subexpressions are shared.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::operation::{Binary, Ternary, Unary};
use crate::family::{Domain, Family, LogFunction, Support};
use crate::numeric::double_double::DoubleDouble;
use crate::numeric::jet::Jet;
use crate::table::Numbers;

/// One bit each in a mask.
pub(crate) const MAX_PARAMETERS: usize = 128;

/// The result of one operation of a [`Graph`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Value(pub(super) usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Operation {
    /// The bits of a double.
    Constant(u64),
    Parameter(usize),
    Input(usize),
    Unary(Unary, Value),
    Binary(Binary, Value, Value),
    Select(Value, Value, Value),
    DynFamily(LawCall, Partial),
}

/// A family's log density or log tail, at a value and parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct LawCall {
    family: Family,
    function: LogFunction,
    operands: [Option<Value>; 4],
}

impl LawCall {
    pub fn jet(self, value: impl Fn(Value) -> f64) -> Jet<4> {
        let (law, [x, mut parameters @ ..]) =
            (self.family.law(), self.operands.map(|operand| operand.map_or(f64::NAN, &value)));
        if law.support() == Support::Count {
            // A count may be certain, as with a mean of 0.
            for (parameter, (_, domain)) in parameters.iter_mut().zip(law.parameters()) {
                if *parameter == domain.ends().0 {
                    *parameter = 1e-150;
                } else if *parameter == 1.0 && *domain == Domain::Probability {
                    *parameter = 1f64.next_down();
                }
            }
        }
        law.function(self.function, x, &parameters)
    }
}

/// Which derivative, by the places of its operands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Partial {
    Value,
    First(usize),
    Second(usize, usize),
    /// No third derivative is ever used.
    Third,
}

impl Partial {
    pub fn and(self, operand: usize) -> Self {
        match self {
            Self::Value => Self::First(operand),
            Self::First(first) => Self::Second(first.max(operand), first.min(operand)),
            _ => Self::Third,
        }
    }

    pub fn of(self, jet: &Jet<4>) -> f64 {
        match self {
            Self::Value => jet.value,
            Self::First(i) => jet.gradient[i],
            Self::Second(i, j) => jet.hessian[i][j],
            Self::Third => f64::NAN,
        }
    }
}

impl Operation {
    pub fn operands(self) -> impl Iterator<Item = Value> {
        let operands = match self {
            Self::Constant(_) | Self::Parameter(_) | Self::Input(_) => [None; 4],
            Self::Unary(_, x) => [Some(x), None, None, None],
            Self::Binary(_, a, b) => [Some(a), Some(b), None, None],
            Self::Select(condition, yes, no) => [Some(condition), Some(yes), Some(no), None],
            Self::DynFamily(call, _) => call.operands,
        };
        operands.into_iter().flatten()
    }

    /// The result, given the operands' values; NaN for a parameter or an input.
    pub fn apply(self, value: impl Fn(Value) -> f64) -> f64 {
        match self {
            Self::Constant(bits) => f64::from_bits(bits),
            Self::Parameter(_) | Self::Input(_) => f64::NAN,
            Self::Unary(operation, x) => operation.apply(value(x)),
            Self::Binary(operation, a, b) => operation.apply(value(a), value(b)),
            Self::Select(condition, yes, no) => Ternary::Select.apply(value(condition), value(yes), value(no)),
            Self::DynFamily(call, partial) => partial.of(&call.jet(value)),
        }
    }
}

/// A column as an expression sees it.
#[derive(Clone, Debug)]
pub(super) enum Input {
    Numbers(Numbers),
    /// Codes, and the number that each stands for.
    Coded(Arc<Vec<u32>>, Vec<f64>),
}

impl Input {
    #[inline]
    pub fn at(&self, row: usize) -> f64 {
        match self {
            Self::Numbers(values) => values[row],
            Self::Coded(codes, by_code) => by_code.get(codes[row] as usize).copied().unwrap_or(f64::NAN),
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Entry {
    pub operation: Operation,
    /// The parameters that it depends on.
    pub parameters: u128,
    pub varies_by_row: bool,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Graph {
    pub(super) entries: Vec<Entry>,
    pub(super) inputs: Vec<Input>,
    known: FxHashMap<Operation, Value>,
    pub(super) derivatives: FxHashMap<(Value, usize), Value>,
    /// The node of the user's expression that each value first came from.
    pub(super) sources: FxHashMap<Value, super::Id>,
    /// Values that a function needs within a domain, where the operations do not show it.
    pub(super) demands: Vec<(Value, Domain)>,
}

impl Graph {
    pub(super) fn push(&mut self, operation: Operation) -> Value {
        let is_leaf = operation.operands().next().is_none();
        if !is_leaf && operation.operands().all(|operand| self.as_constant(operand).is_some()) {
            return self.constant(operation.apply(|operand| self.as_constant(operand).unwrap_or(f64::NAN)));
        }
        if let Some(&value) = self.known.get(&operation) {
            return value;
        }
        let own = if let Operation::Parameter(index) = operation { 1 << index } else { 0 };
        let parameters = operation.operands().fold(own, |mask, operand| mask | self.entries[operand.0].parameters);
        let varies_by_row = matches!(operation, Operation::Input(_))
            || operation.operands().any(|operand| self.entries[operand.0].varies_by_row);
        let value = Value(self.entries.len());
        self.entries.push(Entry { operation, parameters, varies_by_row });
        self.known.insert(operation, value);
        value
    }

    pub fn constant(&mut self, value: f64) -> Value {
        self.push(Operation::Constant(value.to_bits()))
    }

    pub fn as_constant(&self, value: Value) -> Option<f64> {
        if let Operation::Constant(bits) = self.entries[value.0].operation { Some(f64::from_bits(bits)) } else { None }
    }

    pub fn as_parameter(&self, value: Value) -> Option<usize> {
        if let Operation::Parameter(index) = self.entries[value.0].operation { Some(index) } else { None }
    }

    /// The parameter that a value is, or those of which it is one in each row.
    pub fn as_parameters(&self, mut value: Value) -> Vec<usize> {
        let mut parameters = Vec::new();
        while let Operation::Select(_, yes, no) = self.entries[value.0].operation
            && let Some(index) = self.as_parameter(yes)
        {
            parameters.push(index);
            value = no;
        }
        parameters.extend(self.as_parameter(value));
        let is_whole = self.as_parameter(value).is_some() || !self.has_parameters(value);
        if is_whole { parameters } else { Vec::new() }
    }

    pub fn depends_on(&self, value: Value, parameter: usize) -> bool {
        self.entries[value.0].parameters >> parameter & 1 == 1
    }

    pub fn has_parameters(&self, value: Value) -> bool {
        self.entries[value.0].parameters != 0
    }

    /// `operands` are the value and then the family's parameters.
    pub(super) fn law(&mut self, family: Family, function: LogFunction, operands: &[Value]) -> Value {
        self.demands.extend(
            operands[1..].iter().zip(family.law().parameters()).map(|(&value, parameter)| (value, parameter.1)),
        );
        let operands = std::array::from_fn(|place| operands.get(place).copied());
        self.push(Operation::DynFamily(LawCall { family, function, operands }, Partial::Value))
    }

    pub(super) fn input(&mut self, input: Input) -> Value {
        self.inputs.push(input);
        self.push(Operation::Input(self.inputs.len() - 1))
    }

    pub(super) fn unary(&mut self, operation: Unary, x: Value) -> Value {
        match (operation, self.entries[x.0].operation) {
            // Fused, so that a far tail does not underflow on its way to the logarithm.
            (Unary::Ln, Operation::Unary(Unary::Pnorm, z)) => self.unary(Unary::LnPnorm, z),
            (Unary::Ln, Operation::Unary(Unary::Gamma, z)) => self.unary(Unary::Lgamma, z),
            (Unary::Ln, Operation::Unary(Unary::Exp, z)) | (Unary::Negate, Operation::Unary(Unary::Negate, z)) => z,
            _ => self.push(Operation::Unary(operation, x)),
        }
    }

    pub(super) fn binary(&mut self, operation: Binary, a: Value, b: Value) -> Value {
        use Binary::{Add, Chain, Divide, Multiply, Power, Subtract};
        match (operation, self.as_constant(a), self.as_constant(b)) {
            (Chain, Some(0.0), _) | (Chain, _, Some(0.0)) => self.constant(0.0),
            (Add, Some(0.0), _) | (Multiply | Chain, Some(1.0), _) => b,
            (Add | Subtract, _, Some(0.0)) | (Multiply | Chain | Divide | Power, _, Some(1.0)) => a,
            (Subtract, Some(0.0), _) => self.unary(Unary::Negate, b),
            (Power, None, Some(exponent)) if exponent.fract() == 0.0 && (2.0..=32.0).contains(&exponent) => {
                let half = self.constant((exponent / 2.0).floor());
                let root = self.binary(Power, a, half);
                let square = self.binary(Multiply, root, root);
                if exponent % 2.0 == 0.0 { square } else { self.binary(Multiply, square, a) }
            }
            (Add | Multiply | Chain, ..) => self.push(Operation::Binary(operation, a.min(b), a.max(b))),
            _ => self.push(Operation::Binary(operation, a, b)),
        }
    }

    /// `operation` with a constant on its right.
    pub(super) fn with_constant(&mut self, operation: Binary, a: Value, constant: f64) -> Value {
        let b = self.constant(constant);
        self.binary(operation, a, b)
    }

    pub(super) fn select(&mut self, condition: Value, yes: Value, no: Value) -> Value {
        if yes == no && self.as_constant(yes) == Some(0.0) {
            yes
        } else {
            self.push(Operation::Select(condition, yes, no))
        }
    }

    fn values_at(&self, last: Value, parameters: &[f64], row: usize) -> Vec<f64> {
        let mut values: Vec<f64> = Vec::with_capacity(last.0 + 1);
        for entry in &self.entries[..=last.0] {
            values.push(match entry.operation {
                Operation::Parameter(index) => parameters[index],
                Operation::Input(index) => self.inputs[index].at(row),
                operation => operation.apply(|operand| values[operand.0]),
            });
        }
        values
    }

    /// The innermost part of the user's expression that makes `output` not finite, and its value.
    pub fn first_not_finite(&self, output: Value, parameters: &[f64], row: usize) -> Option<(super::Id, f64)> {
        let values = self.values_at(output, parameters, row);
        let (mut culprit, mut current) = (None, Some(output).filter(|value| !values[value.0].is_finite()));
        while let Some(value) = current {
            culprit = self.sources.get(&value).map(|&source| (source, values[value.0])).or(culprit);
            let operation = self.entries[value.0].operation;
            let unused = match operation {
                Operation::Select(condition, yes, no) => Some(if values[condition.0] == 0.0 { yes } else { no }),
                _ => None,
            };
            current = operation.operands().find(|&operand| Some(operand) != unused && !values[operand.0].is_finite());
        }
        culprit
    }

    /// Whether the arithmetic is all of the kind that [`Self::extended`] does to 32 digits.
    pub fn is_rational(&self) -> bool {
        use Binary::{Add, Divide, Multiply, Subtract};
        self.entries.iter().all(|entry| match entry.operation {
            Operation::Constant(_) | Operation::Input(_) | Operation::Unary(Unary::Negate, _) => true,
            operation => matches!(operation, Operation::Binary(Add | Subtract | Multiply | Divide, ..)),
        })
    }

    /// An expression without parameters, with its arithmetic done in extended precision.
    pub fn extended(&self, output: Value, row: usize, values: &mut Vec<DoubleDouble>) -> DoubleDouble {
        values.clear();
        for entry in &self.entries[..=output.0] {
            values.push(match entry.operation {
                Operation::Input(index) => self.inputs[index].at(row).into(),
                Operation::Unary(Unary::Negate, x) => -values[x.0],
                Operation::Binary(Binary::Add, a, b) => values[a.0] + values[b.0],
                Operation::Binary(Binary::Subtract, a, b) => values[a.0] - values[b.0],
                Operation::Binary(Binary::Multiply, a, b) => values[a.0] * values[b.0],
                Operation::Binary(Binary::Divide, a, b) => values[a.0] / values[b.0],
                operation => operation.apply(|operand| values[operand.0].high).into(),
            });
        }
        values[output.0]
    }
}
