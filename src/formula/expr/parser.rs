//! From tokens to a tree, with R's precedence.

use std::ops::Range;

use super::lexer::{Token, tokens};
use super::syntax::{Argument, INDEX, Id, Node, Symbol, Syntax, error_at};
use crate::message::{Error, Result};

const MAX_DEPTH: usize = 200;
const COMPARISON: u8 = 5;
const SIGN: u8 = 10;
/// Arguments that are true or false.
const SWITCHES: [&str; 7] = ["log", "log.p", "lower.tail", "na.rm", "center", "right", "include.lowest"];

/// R's name for a function that statsmodels' formulas take from NumPy or patsy.
fn as_in_r(name: String) -> String {
    const ALIKE: [&str; 21] = [
        "log", "log2", "log10", "log1p", "exp", "expm1", "sqrt", "abs", "sign", "floor", "round", "sin", "cos", "tan",
        "sinh", "cosh", "tanh", "mean", "median", "square", "clip",
    ];
    match name.strip_prefix("np.").or(name.strip_prefix("numpy.")) {
        Some(own) if ALIKE.contains(&own) => own,
        Some("absolute") => "abs",
        Some("ceil") => "ceiling",
        Some("arcsin") => "asin",
        Some("arccos") => "acos",
        Some("arctan") => "atan",
        Some("minimum") => "pmin",
        Some("maximum") => "pmax",
        Some("power") => "power",
        Some("where") => "ifelse",
        Some("isnan") => "is.na",
        None if name == "standardise" => "standardize",
        None if name == "C" => "factor",
        _ => return name,
    }
    .into()
}

fn precedence(symbol: Symbol) -> u8 {
    match symbol {
        Symbol::Tilde => 1,
        Symbol::Or => 2,
        Symbol::And => 3,
        Symbol::Not => 4,
        Symbol::Equal | Symbol::Unequal | Symbol::Less | Symbol::AtMost | Symbol::Greater | Symbol::AtLeast => {
            COMPARISON
        }
        Symbol::Plus | Symbol::Minus => 6,
        Symbol::Times | Symbol::Divide | Symbol::Remainder | Symbol::FloorDivide => 7,
        Symbol::In | Symbol::Modulo | Symbol::Quotient => 8,
        Symbol::Colon => 9,
        Symbol::Power => SIGN + 1,
    }
}

pub(super) fn parse(source: &str) -> Result<Syntax> {
    let syntax = Syntax { source: source.into(), nodes: Vec::new(), spans: Vec::new(), firsts: Vec::new() };
    let mut parser = Parser { tokens: tokens(source)?, next: 0, depth: 0, syntax };
    parser.expression(0)?;
    match parser.peek() {
        Token::End => Ok(parser.syntax),
        Token::Close => Err(parser.error("this bracket closes nothing")),
        _ => Err(parser.missing_operator()),
    }
}

struct Parser {
    tokens: Vec<(Token, Range<usize>)>,
    next: usize,
    depth: usize,
    syntax: Syntax,
}

impl Parser {
    fn peek(&self) -> &Token {
        &self.tokens[self.next].0
    }

    fn error(&self, problem: &str) -> Error {
        error_at(&self.syntax.source, self.tokens[self.next].1.clone(), problem)
    }

    fn missing_operator(&self) -> Error {
        self.error("expected an operator here; write * to multiply, and put a name with spaces in `backticks`")
    }

    /// Adds a node that began at token `start`, when `first` nodes existed.
    fn push(&mut self, node: Node, start: usize, first: Id) -> Id {
        self.syntax.nodes.push(node);
        self.syntax.spans.push(self.tokens[start].1.start..self.tokens[self.next - 1].1.end);
        self.syntax.firsts.push(first);
        self.syntax.root()
    }

    /// An expression whose operators all bind more tightly than `floor`.
    fn expression(&mut self, floor: u8) -> Result<Id> {
        if self.depth > MAX_DEPTH {
            return Err(self.error("the expression is nested more deeply than the limit of 200 levels"));
        }
        self.depth += 1;
        let (start, first) = (self.next, self.syntax.nodes.len());
        let (mut left, mut previous) = (self.operand()?, 0);
        loop {
            let symbol = match *self.peek() {
                Token::Symbol(symbol) if symbol != Symbol::Not => symbol,
                Token::Assign => Symbol::Equal,
                _ => break,
            };
            let strength = precedence(symbol);
            if strength <= floor {
                break;
            }
            if strength == COMPARISON && previous == COMPARISON {
                return Err(self.error("comparisons do not chain; write a < x & x < b"));
            }
            self.next += 1;
            let right = self.expression(if symbol == Symbol::Power { SIGN } else { strength })?;
            (left, previous) = (self.push(Node::Infix(symbol, left, right), start, first), strength);
        }
        self.depth -= 1;
        Ok(left)
    }

    fn operand(&mut self) -> Result<Id> {
        let (start, first, token) = (self.next, self.syntax.nodes.len(), self.peek().clone());
        if token == Token::End {
            return Err(self.error("the expression ends where a number, a name or a bracket is expected"));
        }
        self.next += 1;
        let node = match token {
            // This is patsy's way to write a name that has spaces.
            Token::Name(name)
                if let ("Q", [(Token::Open, _), (Token::Text(column), _), (Token::Close, _), ..]) =
                    (name.as_str(), &self.tokens[self.next..]) =>
            {
                let column = column.clone();
                self.next += 3;
                Node::Name(column)
            }
            Token::Number(value) => Node::Number(value),
            Token::Text(text) => Node::Text(text),
            Token::Name(name) if *self.peek() == Token::Open => Node::Call(as_in_r(name), self.arguments()?),
            Token::Name(name) if *self.peek() == Token::OpenIndex => {
                let parameter = self.push(Node::Name(name), start, first);
                self.next += 1;
                let level = self.expression(0)?;
                if *self.peek() != Token::CloseIndex {
                    return Err(self.error("expected ] here, as in a[site]"));
                }
                self.next += 1;
                Node::Call(INDEX.into(), [parameter, level].map(|value| Argument { name: None, value }).into())
            }
            Token::Name(name) => Node::Name(if name == "np.pi" { "pi".into() } else { name }),
            Token::Symbol(symbol @ (Symbol::Plus | Symbol::Minus)) => Node::Prefix(symbol, self.expression(SIGN)?),
            Token::Symbol(Symbol::Not) => Node::Prefix(Symbol::Not, self.expression(precedence(Symbol::Not))?),
            // Before an operand, a tilde is NumPy's negation of a condition.
            Token::Symbol(Symbol::Tilde) => Node::Prefix(Symbol::Not, self.expression(SIGN)?),
            Token::Open => {
                let inner = self.expression(0)?;
                self.close(start)?;
                Node::Brackets(inner)
            }
            _ => {
                self.next = start;
                return Err(self.error("expected a number, a name or a bracket here"));
            }
        };
        Ok(self.push(node, start, first))
    }

    fn arguments(&mut self) -> Result<Vec<Argument>> {
        let (open, mut arguments) = (self.next, Vec::new());
        self.next += 1;
        while *self.peek() != Token::Close {
            let name = match &self.tokens[self.next..] {
                [(Token::Name(name), _), (Token::Assign, _), ..] => Some(name.clone()),
                _ => None,
            };
            self.next += if name.is_some() { 2 } else { 0 };
            let value = self.expression(0)?;
            // Elsewhere T and F may be columns or parameters.
            if let (Some(name), Node::Name(short)) = (&name, &mut self.syntax.nodes[value])
                && SWITCHES.contains(&name.as_str())
                && matches!(short.as_str(), "T" | "F")
            {
                *short = if short == "T" { "TRUE" } else { "FALSE" }.into();
            }
            arguments.push(Argument { name, value });
            if *self.peek() != Token::Comma {
                break;
            }
            self.next += 1;
        }
        self.close(open)?;
        Ok(arguments)
    }

    fn close(&mut self, open: usize) -> Result<()> {
        match self.peek() {
            Token::Close => self.next += 1,
            Token::End => {
                return Err(error_at(&self.syntax.source, self.tokens[open].1.clone(), "this bracket is never closed"));
            }
            _ => return Err(self.missing_operator()),
        }
        Ok(())
    }
}
