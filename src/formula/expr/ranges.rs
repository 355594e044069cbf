//! What an expression shows about its parameters by the way that it uses them.
//!
//! A logarithm, a root, ln Γ and a family's positive parameter each demand a positive argument. The demand
//! passes to the factors of a product, and to the terms of a mixture: a sum with the weights p and 1 − p.

use super::graph::{Graph, Input, Operation, Value};
use super::operation::{Binary, Unary};
use crate::family::Domain;
use crate::numeric::kernels::range;

pub(crate) struct Ranges {
    pub domains: Vec<Domain>,
    /// Last weights such as 1 − p − q, which the domains of p and q alone do not keep from being negative.
    pub remainders: Vec<Value>,
}

struct Reader<'a> {
    graph: &'a Graph,
    is_nonnegative: Vec<bool>,
    is_positive: Vec<bool>,
    is_below_one: Vec<bool>,
    remainders: Vec<Value>,
}

impl Graph {
    fn operation(&self, value: Value) -> Operation {
        self.entries[value.0].operation
    }

    /// The operands of a chain of `operators`. A square stays whole.
    fn flattened(&self, value: Value, operators: &[Binary]) -> Vec<Value> {
        let (mut pending, mut leaves) = (vec![value], Vec::new());
        while let Some(value) = pending.pop() {
            match self.operation(value) {
                Operation::Binary(operator, a, b) if operators.contains(&operator) && a != b => pending.extend([a, b]),
                _ => leaves.push(value),
            }
        }
        leaves
    }

    fn factors(&self, value: Value) -> Vec<Value> {
        self.flattened(value, &[Binary::Multiply, Binary::Divide])
    }

    /// The parameters p, q, ... of 1 − p − q − ...
    fn complemented(&self, mut value: Value) -> Option<Vec<usize>> {
        let mut parameters = Vec::new();
        while let Operation::Binary(Binary::Subtract, rest, taken) = self.operation(value) {
            for term in self.flattened(taken, &[Binary::Add]) {
                parameters.push(self.as_parameter(term)?);
            }
            value = rest;
        }
        (self.as_constant(value) == Some(1.0) && !parameters.is_empty()).then_some(parameters)
    }

    /// Which values cannot be negative, whatever the parameters.
    fn nonnegative(&self) -> Vec<bool> {
        use Binary::{Add, And, AtMost, Divide, Equal, Less, Multiply, Or, Power};
        let mut known: Vec<bool> = Vec::with_capacity(self.entries.len());
        for entry in &self.entries {
            known.push(match entry.operation {
                Operation::Constant(bits) => f64::from_bits(bits) >= 0.0,
                Operation::Input(index) => match &self.inputs[index] {
                    Input::Numbers(values) => range(values).0 >= 0.0,
                    Input::Coded(_, values) => range(values).0 >= 0.0,
                },
                Operation::Unary(function, _) => {
                    use Unary::{Abs, Exp, Gamma, Not, Plogis, Pnorm, Sqrt};
                    matches!(function, Exp | Sqrt | Abs | Pnorm | Plogis | Not | Gamma)
                }
                Operation::Binary(Equal | Less | AtMost | And | Or | Power, ..) => true,
                Operation::Binary(Multiply, a, b) if a == b => true,
                Operation::Binary(Add | Multiply | Divide, a, b) | Operation::Select(_, a, b) => {
                    known[a.0] && known[b.0]
                }
                _ => false,
            });
        }
        known
    }

    /// To be asked before any derivatives are added. `outer` are the demands of whatever uses the graph's outputs.
    pub fn ranges(&self, parameters: usize, outer: &[(Value, Domain)]) -> Ranges {
        let none = vec![false; parameters];
        let (is_nonnegative, is_positive) = (self.nonnegative(), none.clone());
        let mut reader =
            Reader { graph: self, is_nonnegative, is_positive, is_below_one: none, remainders: Vec::new() };
        let mut demands = [outer, &self.demands].concat();
        for entry in self.entries.iter().filter(|entry| entry.parameters != 0) {
            match entry.operation {
                Operation::Unary(
                    Unary::Ln | Unary::Log2 | Unary::Log10 | Unary::Sqrt | Unary::Lgamma | Unary::LgammaOfPositive,
                    x,
                ) => {
                    demands.push((x, Domain::Positive));
                }
                Operation::Unary(Unary::Ln1p, x) if let Operation::Unary(Unary::Negate, p) = self.operation(x) => {
                    self.as_parameter(p).into_iter().for_each(|index| reader.is_below_one[index] = true);
                }
                _ => {}
            }
        }
        for (value, domain) in demands.into_iter().filter(|demand| demand.1 != Domain::Real) {
            reader.demand_positive(value, 0);
            if let (Some(index), Domain::Probability) = (self.as_parameter(value), domain) {
                reader.is_below_one[index] = true;
            }
        }
        let domain = |index: usize| match (reader.is_positive[index], reader.is_below_one[index]) {
            (true, true) => Domain::Probability,
            (true, false) => Domain::Positive,
            (false, _) => Domain::Real,
        };
        Ranges { domains: (0..parameters).map(domain).collect(), remainders: reader.remainders }
    }

    /// The parameters, as a mask, at which a slope may jump.
    fn branching(&self) -> u128 {
        let branches = self.entries.iter().filter(|entry| match entry.operation {
            Operation::Unary(function, _) => matches!(function, Unary::Abs | Unary::Sign),
            operation => matches!(operation, Operation::Binary(Binary::Less | Binary::AtMost, ..)),
        });
        branches.fold(0, |mask, entry| mask | entry.parameters)
    }

    pub fn has_corners(&self) -> bool {
        self.branching() != 0
    }

    pub fn decides_a_branch(&self, parameter: usize) -> bool {
        self.branching() >> parameter & 1 == 1
    }

    /// `value` where none of `weights` is negative, and otherwise undefined.
    pub fn guarded(&mut self, value: Value, weights: &[Value]) -> Value {
        weights.iter().fold(value, |value, &weight| {
            let zero = self.constant(0.0);
            let holds = self.binary(Binary::AtMost, zero, weight);
            let guard = self.unary(Unary::Guard, holds);
            self.binary(Binary::Add, value, guard)
        })
    }
}

impl Reader<'_> {
    fn demand_positive(&mut self, value: Value, depth: usize) {
        let graph = self.graph;
        if depth > 50 || !graph.has_parameters(value) {
            return;
        }
        let inner = match graph.operation(value) {
            Operation::Parameter(index) => return self.is_positive[index] = true,
            Operation::Select(_, yes, no) => vec![yes, no],
            Operation::Binary(Binary::Subtract, ..) => {
                let complemented = graph.complemented(value).into_iter().flatten();
                return complemented.for_each(|index| self.is_below_one[index] = true);
            }
            Operation::Binary(Binary::Multiply | Binary::Divide, a, b) if a != b => {
                let mut open = graph.factors(value);
                open.retain(|factor| !self.is_nonnegative[factor.0]);
                let is_simple =
                    |&factor: &Value| graph.as_parameter(factor).is_some() || graph.complemented(factor).is_some();
                if open.len() == 1 || open.iter().all(is_simple) { open } else { Vec::new() }
            }
            Operation::Binary(Binary::Add, a, b) if a != b => self.mixture(graph.flattened(value, &[Binary::Add])),
            _ => Vec::new(),
        };
        inner.into_iter().for_each(|part| self.demand_positive(part, depth + 1));
    }

    /// The terms of a sum if it is a mixture, whose weights are then probabilities.
    fn mixture(&mut self, terms: Vec<Value>) -> Vec<Value> {
        let graph = self.graph;
        let factors: Vec<Value> = terms.iter().flat_map(|&term| graph.factors(term)).collect();
        let is_a_factor = |&index: &usize| factors.iter().any(|&factor| graph.as_parameter(factor) == Some(index));
        let last = |&factor: &Value| {
            Some((factor, graph.complemented(factor).filter(|weights| weights.iter().all(is_a_factor))?))
        };
        let Some((remainder, weights)) = factors.iter().find_map(last) else { return Vec::new() };
        self.remainders.extend((weights.len() > 1).then_some(remainder));
        weights.into_iter().for_each(|index| (self.is_positive[index], self.is_below_one[index]) = (true, true));
        terms
    }
}

#[cfg(test)]
mod tests {
    use super::super::{Compiler, Syntax};
    use crate::family::Domain::{self, Positive, Probability, Real};

    fn domains(source: &str) -> Vec<Domain> {
        let (syntax, names) = (Syntax::parse(source).unwrap(), ["a", "b", "c"].map(String::from));
        let mut compiler = Compiler::new(&syntax, None, &names);
        compiler.compile(syntax.root()).unwrap();
        compiler.graph.ranges(3, &[]).domains
    }

    #[test]
    fn a_range_is_assumed_only_where_the_use_shows_it() {
        assert_eq!(domains("log(a*dnorm(2, b, c) + (1 - a)*dexp(2))"), [Probability, Real, Positive]);
        assert_eq!(domains("lbeta(a*b, (1 - a)*b) + c"), [Probability, Positive, Real]);
        assert_eq!(domains("log(a*b*exp(-b) + (1 - a)*c*exp(-c))"), [Probability, Positive, Positive]);
        assert_eq!(domains("log(a + 2*b) + log(1 - c) + log(a^2)"), [Real; 3]);
        assert_eq!(domains("a*exp(b) + (1 - a)*exp(c)"), [Real; 3]);
    }
}
