//! From a parsed expression to operations, with its names resolved and its text checked.

use rustc_hash::FxHashMap;

use super::graph::{Graph, Input, Operation, Value};
use super::operation::{Binary, Unary};
use super::syntax::{Argument, Id, Node, Symbol, Syntax};
use crate::Result;
use crate::table::{Column, Labels, Table};
use crate::words::{count, quoted, suggestion};

const CONSTANTS: [(&str, f64); 3] = [("pi", std::f64::consts::PI), ("TRUE", 1.0), ("FALSE", 0.0)];

const OF_ONE_NUMBER: [(&str, Unary); 24] = [
    ("exp", Unary::Exp),
    ("expm1", Unary::ExpM1),
    ("ln", Unary::Ln),
    ("log1p", Unary::Ln1p),
    ("log2", Unary::Log2),
    ("log10", Unary::Log10),
    ("sqrt", Unary::Sqrt),
    ("abs", Unary::Abs),
    ("sign", Unary::Sign),
    ("floor", Unary::Floor),
    ("ceiling", Unary::Ceiling),
    ("round", Unary::Round),
    ("sin", Unary::Sin),
    ("cos", Unary::Cos),
    ("tan", Unary::Tan),
    ("asin", Unary::Asin),
    ("acos", Unary::Acos),
    ("atan", Unary::Atan),
    ("sinh", Unary::Sinh),
    ("cosh", Unary::Cosh),
    ("tanh", Unary::Tanh),
    ("lgamma", Unary::Lgamma),
    ("gamma", Unary::Gamma),
    ("plogis", Unary::Plogis),
];

/// The other functions, with the names of their arguments and how many must be given.
const OTHERS: [(&str, &[&str], usize); 16] = [
    ("log", &["x", "base"], 1),
    ("ifelse", &["test", "yes", "no"], 3),
    ("pnorm", &["q", "mean", "sd"], 1),
    ("dnorm", &["x", "mean", "sd", "log"], 1),
    ("qlogis", &["p"], 1),
    ("atan2", &["y", "x"], 2),
    ("min", &["a", "b"], 2),
    ("max", &["a", "b"], 2),
    ("pmin", &["a", "b"], 2),
    ("pmax", &["a", "b"], 2),
    ("lfactorial", &["x"], 1),
    ("lbeta", &["a", "b"], 2),
    ("lchoose", &["n", "k"], 2),
    ("is.na", &["x"], 1),
    ("I", &["x"], 1),
    ("as.numeric", &["x"], 1),
];

/// Whether a name has a value of its own, unless a column takes it.
pub(crate) fn is_constant(name: &str) -> bool {
    CONSTANTS.iter().any(|(known, _)| *known == name)
}

/// What a node stands for. Text and lists exist only to be compared.
#[derive(Clone)]
enum Meaning<'a> {
    Number(Value),
    Text(&'a str),
    Labels(&'a str, &'a Labels),
    List(Vec<Id>),
}

pub(crate) struct Compiler<'a> {
    pub graph: Graph,
    /// Each column and quoted text that it is compared with and never equals.
    pub unmatched: Vec<(String, String)>,
    syntax: &'a Syntax,
    table: Option<&'a Table>,
    parameters: &'a [String],
    meanings: FxHashMap<Id, Meaning<'a>>,
    columns: FxHashMap<&'a str, Value>,
}

impl<'a> Compiler<'a> {
    pub fn new(syntax: &'a Syntax, table: Option<&'a Table>, parameters: &'a [String]) -> Self {
        Self {
            graph: Graph::default(),
            unmatched: Vec::new(),
            syntax,
            table,
            parameters,
            meanings: FxHashMap::default(),
            columns: FxHashMap::default(),
        }
    }

    /// Compiles the subtree at `root`, which must give a number.
    pub fn compile(&mut self, root: Id) -> Result<Value> {
        for id in self.syntax.subtree(root) {
            let meaning = self.meaning(id)?;
            if let Meaning::Number(value) = meaning {
                self.graph.sources.entry(value).or_insert(id);
            }
            self.meanings.insert(id, meaning);
        }
        self.number(root)
    }

    fn meaning(&mut self, id: Id) -> Result<Meaning<'a>> {
        Ok(Meaning::Number(match self.syntax.node(id) {
            Node::Number(value) => self.graph.constant(*value),
            Node::Text(text) => return Ok(Meaning::Text(text)),
            Node::Name(name) => return self.resolve(id, name),
            Node::Brackets(inner) => return Ok(self.meanings[inner].clone()),
            Node::Call(name, arguments) if name == "c" => {
                return Ok(Meaning::List(arguments.iter().map(|argument| argument.value).collect()));
            }
            Node::Call(name, arguments) => self.call(id, name, arguments)?,
            &Node::Prefix(symbol, operand) => {
                let operand = self.number(operand)?;
                match symbol {
                    Symbol::Minus => self.graph.unary(Unary::Negate, operand),
                    Symbol::Not => self.graph.unary(Unary::Not, operand),
                    _ => operand,
                }
            }
            &Node::Infix(symbol, left, right) => self.infix(id, symbol, left, right)?,
        }))
    }

    fn resolve(&mut self, id: Id, name: &'a str) -> Result<Meaning<'a>> {
        if let Some(index) = self.parameters.iter().position(|parameter| parameter == name) {
            return Ok(Meaning::Number(self.graph.push(Operation::Parameter(index))));
        }
        Ok(match (self.table.and_then(|table| table.find(name)), CONSTANTS.iter().find(|(known, _)| *known == name)) {
            (Some(Column::Text(labels)), _) => Meaning::Labels(name, labels),
            (Some(Column::Numbers(values)), _) => Meaning::Number(
                *self.columns.entry(name).or_insert_with(|| self.graph.input(Input::Numbers(values.clone()))),
            ),
            (None, Some(&(_, value))) => Meaning::Number(self.graph.constant(value)),
            (None, None) => {
                let advice = suggestion(name, self.parameters.iter().map(String::as_str));
                return Err(self.syntax.error(id, format!("{} is not a parameter; {advice}", quoted(name))));
            }
        })
    }

    fn number(&mut self, id: Id) -> Result<Value> {
        match self.meanings[&id].clone() {
            Meaning::Number(value) => Ok(value),
            Meaning::Labels(name, labels) => match labels.level_numbers() {
                Ok(values) => Ok(*self
                    .columns
                    .entry(name)
                    .or_insert_with(|| self.graph.input(Input::Coded(labels.codes.clone(), values)))),
                Err(level) => {
                    let example = quoted(&labels.levels[level]);
                    Err(self.syntax.error(id, format!("this column holds text such as {example}, and a number is needed; a comparison like ({name} == {example}) gives 1 or 0")))
                }
            },
            Meaning::Text(text) => match text.trim().parse::<f64>() {
                Ok(value) if value.is_finite() => Ok(self.graph.constant(value)),
                _ => Err(self.syntax.error(
                    id,
                    "this is text, and a number is needed; a column's name goes in `backticks`, not in quotes",
                )),
            },
            Meaning::List(_) => Err(self.syntax.error(id, "c() is allowed only after %in%")),
        }
    }

    fn infix(&mut self, id: Id, symbol: Symbol, left: Id, right: Id) -> Result<Value> {
        let operator = match symbol {
            Symbol::Plus => Binary::Add,
            Symbol::Minus => Binary::Subtract,
            Symbol::Times => Binary::Multiply,
            Symbol::Divide => Binary::Divide,
            Symbol::Power => Binary::Power,
            Symbol::Modulo => Binary::Modulo,
            Symbol::And => Binary::And,
            Symbol::Or => Binary::Or,
            Symbol::Equal => return self.compare(Binary::Equal, left, right),
            Symbol::Less => return self.compare(Binary::Less, left, right),
            Symbol::AtMost => return self.compare(Binary::AtMost, left, right),
            Symbol::Greater => return self.compare(Binary::Less, right, left),
            Symbol::AtLeast => return self.compare(Binary::AtMost, right, left),
            Symbol::Unequal => {
                return self.compare(Binary::Equal, left, right).map(|equal| self.graph.unary(Unary::Not, equal));
            }
            Symbol::In => {
                let choices =
                    if let Meaning::List(items) = &self.meanings[&right] { items.clone() } else { vec![right] };
                return choices.into_iter().try_fold(self.graph.constant(0.0), |any, choice| {
                    self.compare(Binary::Equal, left, choice).map(|equal| self.graph.binary(Binary::Or, any, equal))
                });
            }
            Symbol::Tilde => return Err(self.syntax.error(id, "~ has no place here")),
            Symbol::Colon | Symbol::Not => {
                return Err(self.syntax.error(id, ": is for the terms of a formula; write * to multiply"));
            }
        };
        let (a, b) = (self.number(left)?, self.number(right)?);
        Ok(self.graph.binary(operator, a, b))
    }

    /// Text is compared through its rank among all the text on either side.
    fn compare(&mut self, operator: Binary, left: Id, right: Id) -> Result<Value> {
        let sides = [&left, &right].map(|id| self.meanings[id].clone());
        let texts = |side: &Meaning<'a>| match *side {
            Meaning::Text(text) => Some(vec![text]),
            Meaning::Labels(_, labels) => Some(labels.levels.iter().map(String::as_str).collect()),
            _ => None,
        };
        let numeric = |side: &Meaning| matches!(side, Meaning::Labels(_, labels) if labels.plain_numbers().is_ok());
        let (Some(left_texts), Some(right_texts), false) =
            (texts(&sides[0]), texts(&sides[1]), sides.iter().all(numeric))
        else {
            let (a, b) = (self.number(left)?, self.number(right)?);
            return Ok(self.graph.binary(operator, a, b));
        };
        if let [Meaning::Labels(name, labels), Meaning::Text(text)]
        | [Meaning::Text(text), Meaning::Labels(name, labels)] = &sides
            && operator == Binary::Equal
            && !labels.levels.iter().any(|level| level == text)
        {
            self.unmatched.push(((*name).into(), (*text).into()));
        }
        if sides.iter().all(|side| matches!(side, Meaning::Text(_))) {
            return Err(self
                .syntax
                .error(left, "this compares two pieces of text; a column's name goes in `backticks`, not in quotes"));
        }
        let mut all = [left_texts.as_slice(), &right_texts].concat();
        all.sort_unstable();
        let rank = |text: &&str| all.partition_point(|other| other < text) as f64;
        let [a, b] = [(&sides[0], left_texts), (&sides[1], right_texts)].map(|(side, texts)| match side {
            Meaning::Labels(_, labels) => {
                self.graph.input(Input::Coded(labels.codes.clone(), texts.iter().map(rank).collect()))
            }
            _ => self.graph.constant(rank(&texts[0])),
        });
        Ok(self.graph.binary(operator, a, b))
    }

    fn call(&mut self, id: Id, name: &str, arguments: &[Argument]) -> Result<Value> {
        if let Some(&(_, function)) = OF_ONE_NUMBER.iter().find(|(known, _)| *known == name) {
            let x = self.syntax.match_arguments(id, arguments, &["x"], 1)?[0].unwrap_or(id);
            return self.number(x).map(|x| self.graph.unary(function, x));
        }
        let Some(&(_, names, required)) = OTHERS.iter().find(|(known, ..)| *known == name) else {
            return Err(self.syntax.unknown_function(id, name));
        };
        let matched = self.syntax.match_arguments(id, arguments, names, required)?;
        if let ("is.na", Some(Meaning::Labels(_, labels))) = (name, matched[0].and_then(|x| self.meanings.get(&x))) {
            let present = self.graph.input(Input::Coded(labels.codes.clone(), vec![0.0; labels.levels.len()]));
            return Ok(self.graph.unary(Unary::IsMissing, present));
        }
        let given = matched
            .into_iter()
            .map(|argument| argument.map(|argument| self.number(argument)).transpose())
            .collect::<Result<Vec<_>>>()?;
        Ok(build(&mut self.graph, name, &given))
    }
}

/// A function of [`OTHERS`] in terms of the basic operations.
fn build(graph: &mut Graph, name: &str, given: &[Option<Value>]) -> Value {
    let mut argument =
        |index: usize, default: f64| given.get(index).copied().flatten().unwrap_or_else(|| graph.constant(default));
    let (x, second, third, fourth) = (argument(0, 0.0), argument(1, 0.0), argument(2, 1.0), argument(3, 0.0));
    let ln_factorial = |graph: &mut Graph, x: Value| {
        let shifted = graph.with_constant(Binary::Add, x, 1.0);
        graph.unary(Unary::Lgamma, shifted)
    };
    match name {
        "log" if given[1].is_none() => graph.unary(Unary::Ln, x),
        "log" => {
            let (log, base) = (graph.unary(Unary::Ln, x), graph.unary(Unary::Ln, second));
            graph.binary(Binary::Divide, log, base)
        }
        "ifelse" => graph.select(x, second, third),
        "pnorm" | "dnorm" => {
            let centred = graph.binary(Binary::Subtract, x, second);
            let z = graph.binary(Binary::Divide, centred, third);
            if name == "pnorm" {
                return graph.unary(Unary::Pnorm, z);
            }
            let (standard, ln_sd) = (graph.ln_dnorm(z), graph.unary(Unary::Ln, third));
            let log = graph.binary(Binary::Subtract, standard, ln_sd);
            if graph.as_constant(fourth) == Some(0.0) { graph.unary(Unary::Exp, log) } else { log }
        }
        "qlogis" => {
            let negated = graph.unary(Unary::Negate, x);
            let (log, complement) = (graph.unary(Unary::Ln, x), graph.unary(Unary::Ln1p, negated));
            graph.binary(Binary::Subtract, log, complement)
        }
        "atan2" => graph.binary(Binary::Atan2, x, second),
        "min" | "pmin" | "max" | "pmax" => {
            let less = graph.binary(Binary::Less, x, second);
            if name.ends_with("min") { graph.select(less, x, second) } else { graph.select(less, second, x) }
        }
        "lfactorial" => ln_factorial(graph, x),
        "lbeta" => {
            let sum = graph.binary(Binary::Add, x, second);
            let [a, b, whole] = [x, second, sum].map(|value| graph.unary(Unary::Lgamma, value));
            let parts = graph.binary(Binary::Add, a, b);
            graph.binary(Binary::Subtract, parts, whole)
        }
        "lchoose" => {
            let rest = graph.binary(Binary::Subtract, x, second);
            let [whole, a, b] = [x, second, rest].map(|value| ln_factorial(graph, value));
            let parts = graph.binary(Binary::Add, a, b);
            graph.binary(Binary::Subtract, whole, parts)
        }
        "is.na" => graph.unary(Unary::IsMissing, x),
        _ => x,
    }
}

fn function_names() -> impl Iterator<Item = &'static str> + Clone {
    OTHERS.iter().map(|entry| entry.0).chain(OF_ONE_NUMBER.iter().map(|entry| entry.0))
}

impl Syntax {
    fn unknown_function(&self, id: Id, name: &str) -> crate::Error {
        self.error(id, format!("there is no function {}; {}", quoted(name), suggestion(name, function_names())))
    }

    /// Finds an unknown function in a subtree, before any data is read.
    pub fn check_calls(&self, root: Id) -> Result<()> {
        self.subtree(root).try_for_each(|id| match self.node(id) {
            Node::Call(name, _) if name != "c" && !function_names().any(|known| known == name) => {
                Err(self.unknown_function(id, name))
            }
            _ => Ok(()),
        })
    }

    /// The argument for each of `names`, matched as in R: by name, and then by position.
    pub fn match_arguments(
        &self,
        call: Id,
        arguments: &[Argument],
        names: &[&str],
        required: usize,
    ) -> Result<Vec<Option<Id>>> {
        let mut matched = vec![None; names.len()];
        for (name, value) in arguments.iter().filter_map(|argument| Some((argument.name.as_deref()?, argument.value))) {
            let Some(place) = names.iter().position(|known| *known == name) else {
                return Err(self.error(
                    call,
                    format!("there is no argument {}; {}", quoted(name), suggestion(name, names.iter().copied())),
                ));
            };
            if matched[place].replace(value).is_some() {
                return Err(self.error(value, format!("the argument {} is given twice", quoted(name))));
            }
        }
        for argument in arguments.iter().filter(|argument| argument.name.is_none()) {
            let free = matched.iter_mut().find(|slot| slot.is_none());
            *free.ok_or_else(|| {
                self.error(
                    argument.value,
                    format!("this is one too many; the function takes {}", count(names.len(), "argument")),
                )
            })? = Some(argument.value);
        }
        match matched[..required].iter().position(Option::is_none) {
            Some(place) => Err(self.error(call, format!("the argument {} is missing", quoted(names[place])))),
            None => Ok(matched),
        }
    }
}
