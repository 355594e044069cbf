//! A parsed expression, and the way back from it to text.

use std::ops::{Range, RangeInclusive};

use super::lexer::is_name_character;
use crate::message::{Error, Result, as_r_prints};

/// The place of a node in its [`Syntax`].
pub(crate) type Id = usize;

/// `a[site]` is a call of this on `a` and `site`.
pub(super) const INDEX: &str = "[";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Symbol {
    Tilde,
    Or,
    And,
    Not,
    Equal,
    Unequal,
    Less,
    AtMost,
    Greater,
    AtLeast,
    Plus,
    Minus,
    Times,
    Divide,
    In,
    Modulo,
    Quotient,
    /// Python's `%` and `//`, which bind as a product does.
    Remainder,
    FloorDivide,
    Colon,
    Power,
}

impl Symbol {
    /// As R prints it between two operands.
    fn spelling(self) -> &'static str {
        match self {
            Self::Tilde => " ~ ",
            Self::Or => " | ",
            Self::And => " & ",
            Self::Not => "!",
            Self::Equal => " == ",
            Self::Unequal => " != ",
            Self::Less => " < ",
            Self::AtMost => " <= ",
            Self::Greater => " > ",
            Self::AtLeast => " >= ",
            Self::Plus => " + ",
            Self::Minus => " - ",
            Self::Times => " * ",
            Self::Divide => "/",
            Self::In => " %in% ",
            Self::Modulo => "%%",
            Self::Quotient => "%/%",
            Self::Remainder => " % ",
            Self::FloorDivide => " // ",
            Self::Colon => ":",
            Self::Power => "^",
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Argument {
    pub name: Option<String>,
    pub value: Id,
}

#[derive(Clone, Debug)]
pub(crate) enum Node {
    Number(f64),
    Text(String),
    Name(String),
    Brackets(Id),
    Prefix(Symbol, Id),
    Infix(Symbol, Id, Id),
    Call(String, Vec<Argument>),
}

/// Nodes with every operand before its operator, so that each subtree is one stretch of them.
#[derive(Clone, Debug)]
pub(crate) struct Syntax {
    pub source: String,
    pub(super) nodes: Vec<Node>,
    pub(super) spans: Vec<Range<usize>>,
    /// The first node of each node's subtree.
    pub(super) firsts: Vec<Id>,
}

/// A usage error that shows the source with the fault underlined.
pub(super) fn error_at(source: &str, span: Range<usize>, problem: impl std::fmt::Display) -> Error {
    const CONTEXT: usize = 50;
    let flat = |text: &str| text.chars().map(|c| if c.is_control() { ' ' } else { c }).collect::<Vec<char>>();
    let (before, rest) = (flat(&source[..span.start]), flat(&source[span.start..]));
    let width = source[span].chars().count().clamp(1, CONTEXT);
    let cut = before.len().saturating_sub(CONTEXT);
    let shown: String = before[cut..].iter().chain(rest.iter().take(width + CONTEXT)).collect();
    let (indent, marks) = (" ".repeat(before.len() - cut), "^".repeat(width));
    Error::usage(format!("{problem} (at character {})\n  {shown}\n  {indent}{marks}", before.len() + 1))
}

/// A name as it must be written in an expression.
pub(crate) fn backticked(name: &str) -> String {
    let starts_well = !name.strip_prefix('.').unwrap_or(name).starts_with(|c: char| c.is_ascii_digit());
    if starts_well && name.chars().all(is_name_character) && !matches!(name, "" | "and" | "or" | "not") {
        return name.into();
    }
    format!("`{}`", name.replace('\\', "\\\\").replace('`', "\\`"))
}

impl Syntax {
    pub fn parse(source: &str) -> Result<Self> {
        super::parser::parse(source)
    }

    pub fn root(&self) -> Id {
        self.nodes.len() - 1
    }

    pub fn node(&self, id: Id) -> &Node {
        &self.nodes[id]
    }

    pub fn subtree(&self, id: Id) -> RangeInclusive<Id> {
        self.firsts[id]..=id
    }

    pub fn without_brackets(&self, mut id: Id) -> Id {
        while let Node::Brackets(inner) = self.nodes[id] {
            id = inner;
        }
        id
    }

    /// The two sides of a `~` at the top.
    pub fn sides(&self) -> Option<(Id, Id)> {
        if let Node::Infix(Symbol::Tilde, left, right) = self.nodes[self.root()] { Some((left, right)) } else { None }
    }

    pub fn as_name(&self, id: Id) -> Option<&str> {
        if let Node::Name(name) = &self.nodes[self.without_brackets(id)] { Some(name) } else { None }
    }

    /// Each name in a subtree once, in order of appearance.
    pub fn names(&self, id: Id) -> Vec<&str> {
        let mut seen = rustc_hash::FxHashSet::default();
        let names = self
            .subtree(id)
            .filter_map(|id| if let Node::Name(name) = &self.nodes[id] { Some(name.as_str()) } else { None });
        names.filter(|&name| seen.insert(name)).collect()
    }

    /// Each `a[site]`: the name, and the subtree whose levels choose its parameter.
    pub fn indexed(&self) -> Vec<(&str, Id)> {
        let indexed = |node: &Node| match node {
            Node::Call(name, arguments) if name == INDEX => {
                Some((self.as_name(arguments[0].value)?, arguments[1].value))
            }
            _ => None,
        };
        self.nodes.iter().filter_map(indexed).collect()
    }

    /// The names in a subtree of which it asks whether they are missing.
    pub fn names_tested_for_missing(&self, id: Id) -> Vec<&str> {
        let tests = self.subtree(id).filter(|&id| matches!(&self.nodes[id], Node::Call(name, _) if name == "is.na"));
        tests.flat_map(|test| self.names(test)).collect()
    }

    /// The names in a subtree that are compared with quoted text, and so are labels.
    pub fn names_compared_with_text(&self, id: Id) -> Vec<(&str, &str)> {
        let texts = |id: Id| -> Vec<&str> {
            match &self.nodes[self.without_brackets(id)] {
                Node::Call(name, items) if name == "c" => {
                    items.iter().filter_map(|item| self.as_label(item.value)).collect()
                }
                _ => self.as_label(id).into_iter().collect(),
            }
        };
        let pairs =
            |name: Id, other: Id| texts(other).into_iter().filter_map(move |text| Some((self.as_name(name)?, text)));
        let compared = |id: Id| match self.nodes[id] {
            Node::Infix(Symbol::Equal | Symbol::Unequal | Symbol::In, left, right) => {
                pairs(left, right).chain(pairs(right, left)).collect()
            }
            Node::Call(ref name, ref arguments) if name == INDEX => {
                self.as_name(arguments[1].value).map(|name| (name, "")).into_iter().collect()
            }
            _ => Vec::new(),
        };
        self.subtree(id).flat_map(compared).collect()
    }

    /// Whether a subtree compares numbers, or makes levels of them.
    pub fn compares(&self, id: Id) -> bool {
        use Symbol::{AtLeast, AtMost, Equal, Greater, In, Less, Unequal};
        self.subtree(id).any(|id| match &self.nodes[id] {
            Node::Infix(symbol, ..) => matches!(symbol, Equal | Unequal | In | Less | AtMost | Greater | AtLeast),
            Node::Call(name, _) => name.ends_with("factor") || name == "cut",
            _ => false,
        })
    }

    /// Text in quotes, or a whole number with more digits than a double holds.
    pub fn as_label(&self, id: Id) -> Option<&str> {
        let id = self.without_brackets(id);
        match &self.nodes[id] {
            Node::Text(text) => Some(text),
            Node::Number(_) => Some(self.text(id))
                .filter(|digits| digits.len() > 15 && digits.bytes().all(|byte| byte.is_ascii_digit())),
            _ => None,
        }
    }

    /// The names in a subtree whose values are taken for levels, by `factor` or in `a[site]`.
    pub fn names_used_as_levels(&self, id: Id) -> Vec<&str> {
        let used = |id: Id| match &self.nodes[id] {
            Node::Call(name, arguments) if name == INDEX => self.as_name(arguments[1].value),
            Node::Call(name, arguments) if name.ends_with("factor") => self.as_name(arguments.first()?.value),
            _ => None,
        };
        self.subtree(id).filter_map(used).collect()
    }

    /// The source, with backticks around each largest part that R prints as one of some names.
    pub fn with_backticks(&self, is_name: impl Fn(&str) -> bool) -> String {
        let (mut source, mut end) = (self.source.clone(), self.nodes.len());
        while let Some(id) = end.checked_sub(1) {
            let printed = self.as_r_prints(id);
            end = id;
            if self.firsts[id] < id && is_name(&printed) {
                source.replace_range(self.spans[id].clone(), &backticked(&printed));
                end = self.firsts[id];
            }
        }
        source
    }

    /// Whether an `|` was written `||`.
    pub fn is_double_bar(&self, id: Id) -> bool {
        matches!(self.nodes[id], Node::Infix(_, left, right) if self.source[self.spans[left].end..self.spans[right].start].contains("||"))
    }

    /// The subtree as the user wrote it.
    pub fn text(&self, id: Id) -> &str {
        &self.source[self.spans[id].clone()]
    }

    pub fn error(&self, id: Id, problem: impl std::fmt::Display) -> Error {
        error_at(&self.source, self.spans[id].clone(), problem)
    }

    /// The subtree as R prints it, which is how R names a term.
    pub fn as_r_prints(&self, id: Id) -> String {
        let mut stack: Vec<String> = Vec::new();
        for (place, node) in self.subtree(id).zip(&self.nodes[self.subtree(id)]) {
            let mut operand = || stack.pop().unwrap_or_default();
            let text = match node {
                Node::Number(value) => as_r_prints(*value),
                Node::Text(text) => format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"")),
                Node::Name(name) => backticked(name),
                Node::Brackets(_) => format!("({})", operand()),
                Node::Prefix(symbol, _) => format!("{}{}", symbol.spelling().trim(), operand()),
                Node::Infix(symbol, ..) => {
                    let right = operand();
                    operand() + symbol.spelling() + &right
                }
                Node::Call(function, arguments) => {
                    let label =
                        |argument: &Argument| argument.name.as_ref().map_or(String::new(), |name| format!("{name} = "));
                    let mut printed: Vec<String> =
                        arguments.iter().rev().map(|argument| label(argument) + &operand()).collect();
                    printed.reverse();
                    // A function keeps the name that it was written with, such as np.log.
                    let written = self.text(place).split_once('(').filter(|_| function != INDEX);
                    format!("{}({})", written.map_or(function.as_str(), |call| call.0.trim()), printed.join(", "))
                }
            };
            stack.push(text);
        }
        stack.pop().unwrap_or_default()
    }
}
