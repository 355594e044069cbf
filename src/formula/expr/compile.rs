//! From a parsed expression to operations, with its names resolved and its text checked.

use rustc_hash::FxHashMap;

use super::graph::{Graph, Input, Operation, Value};
use super::operation::{Binary, Unary};
use super::syntax::{Id, Node, Symbol, Syntax};
use crate::message::{Result, quoted, suggestion};
use crate::table::{Column, Labels, Numbers, Table, dates};

const CONSTANTS: [(&str, f64); 5] =
    [("pi", std::f64::consts::PI), ("TRUE", 1.0), ("FALSE", 0.0), ("Inf", f64::INFINITY), ("NA", f64::NAN)];

/// Whether a name has a value of its own, unless a column takes it.
pub(crate) fn is_constant(name: &str) -> bool {
    CONSTANTS.iter().any(|(known, _)| *known == name)
}

/// What a node stands for. Text and lists exist only to be compared.
#[derive(Clone)]
pub(super) enum Meaning {
    Number(Value),
    /// Days since 1970.
    Date(Value),
    Text(String),
    Labels(Labelled),
    List(Vec<Id>),
    /// The name of a parameter for each level.
    Indexed,
}

#[derive(Clone)]
pub(super) struct Labelled {
    pub name: String,
    pub labels: Labels,
    /// Whether it comes from `factor` or `cut`, so that its levels have an order and its text is no number.
    pub is_factor: bool,
}

pub(crate) struct Compiler<'a> {
    pub graph: Graph,
    /// Each column and quoted text that it is compared with and never equals.
    pub unmatched: Vec<(String, String)>,
    /// Where the result knowingly differs from R's.
    pub notes: Vec<String>,
    pub(super) syntax: &'a Syntax,
    pub(super) table: Option<&'a Table>,
    /// Each call that learnt a constant, in order, with its text once that is written in.
    pub(super) rewrites: Vec<(Id, String)>,
    parameters: &'a [String],
    indexed: Vec<(&'a str, Id)>,
    meanings: FxHashMap<Id, Meaning>,
    /// The columns met so far, or the arguments of a definition.
    named: FxHashMap<String, Value>,
    is_definition: bool,
    /// A column to which one more parameter is added, so that derivatives can be taken in it.
    varied: Option<&'a str>,
    /// What is added to some parameters in each row, by their places.
    pub parameter_shifts: Vec<(usize, Numbers)>,
}

impl<'a> Compiler<'a> {
    pub fn new(syntax: &'a Syntax, table: Option<&'a Table>, parameters: &'a [String]) -> Self {
        let (graph, unmatched, meanings, named, notes, rewrites, is_definition, varied, parameter_shifts) =
            Default::default();
        let indexed = syntax.indexed();
        Self {
            graph,
            unmatched,
            syntax,
            table,
            parameters,
            indexed,
            meanings,
            named,
            notes,
            rewrites,
            is_definition,
            varied,
            parameter_shifts,
        }
    }

    /// The derivative of the subtree at `root` in a column of numbers or dates. It is to be run with a 0 after the
    /// parameters.
    pub fn slope(&mut self, root: Id, column: &'a str) -> Result<Value> {
        self.varied = Some(column);
        let value = self.compile(root)?;
        Ok(self.graph.derivative(value, self.parameters.len()))
    }

    /// A column's value, with the parameter that varies it, if it is the one.
    pub(super) fn varying(&mut self, column: &str, value: Value) -> Value {
        if self.varied != Some(column) {
            return value;
        }
        let change = self.graph.push(Operation::Parameter(self.parameters.len()));
        self.graph.binary(Binary::Add, value, change)
    }

    /// Compiles the subtree at `root`, which must give a number.
    pub fn compile(&mut self, root: Id) -> Result<Value> {
        self.interpret(root)?;
        self.number(root)
    }

    /// The labels that the subtree at `root` gives, if it is a call of `factor` or `cut`.
    pub fn factor_at(&mut self, root: Id) -> Result<Option<Labels>> {
        self.interpret(root)?;
        Ok(if let Meaning::Labels(labelled) = self.meaning_of(root) { Some(labelled.labels) } else { None })
    }

    pub(super) fn interpret(&mut self, root: Id) -> Result<()> {
        for id in self.syntax.subtree(root) {
            let meaning = self.meaning(id)?;
            if let (Meaning::Number(value), false) = (&meaning, self.is_definition) {
                self.graph.sources.entry(*value).or_insert(id);
            }
            self.meanings.insert(id, meaning);
        }
        Ok(())
    }

    /// Compiles the body of a function that is defined in the language.
    pub fn expand<'n>(&mut self, body: &str, arguments: impl IntoIterator<Item = (&'n str, Value)>) -> Result<Value> {
        let syntax = Syntax::parse(body)?;
        let graph = std::mem::take(&mut self.graph);
        let named = arguments.into_iter().map(|(name, value)| (name.into(), value)).collect();
        let mut inner = Compiler { graph, named, is_definition: true, ..Compiler::new(&syntax, self.table, &[]) };
        let value = inner.compile(syntax.root());
        self.graph = inner.graph;
        value
    }

    pub(super) fn is_definition(&self) -> bool {
        self.is_definition
    }

    pub(super) fn has_rows(&self) -> bool {
        self.table.is_some()
    }

    pub(super) fn meaning_of(&self, id: Id) -> Meaning {
        self.meanings[&id].clone()
    }

    /// The labels that a subtree gives, whether text, a factor or numbers.
    pub fn labels_at(&mut self, root: Id) -> Result<Labels> {
        match self.factor_at(root)? {
            Some(labels) => Ok(labels),
            None => Ok(Labels::of_numbers(&self.column(root)?)),
        }
    }

    /// In each row, the parameter named `stem[level]`; undefined for a level that has none.
    pub(super) fn by_level(&mut self, stem: Id, factor: Id) -> Result<Value> {
        let labels = match self.meaning_of(factor) {
            Meaning::Labels(labelled) => labelled.labels,
            _ => Labels::of_numbers(&self.column(factor)?),
        };
        let stem = self.syntax.as_name(stem).unwrap_or_default();
        let place = |level: &String| self.parameters.iter().position(|name| *name == format!("{stem}[{level}]"));
        let places: Vec<Option<usize>> = labels.levels.iter().map(place).collect();
        let by_code = places.iter().map(|place| place.map_or(f64::NAN, |place| place as f64)).collect();
        let known = self.graph.input(Input::Coded(labels.codes.clone(), by_code));
        let mut value = self.graph.with_constant(Binary::Multiply, known, 0.0);
        for &index in places.iter().flatten() {
            let is_here = self.graph.with_constant(Binary::Equal, known, index as f64);
            let parameter = self.graph.push(Operation::Parameter(index));
            value = self.graph.select(is_here, parameter, value);
        }
        Ok(value)
    }

    /// Each row's level, counted from 1.
    pub(super) fn level_places(&mut self, labels: &Labels) -> Value {
        self.graph
            .input(Input::Coded(labels.codes.clone(), (1..=labels.levels.len()).map(|place| place as f64).collect()))
    }

    fn meaning(&mut self, id: Id) -> Result<Meaning> {
        Ok(Meaning::Number(match self.syntax.node(id) {
            Node::Number(value) => self.graph.constant(*value),
            Node::Text(text) => return Ok(Meaning::Text(text.clone())),
            Node::Name(name) => return self.resolve(id, name),
            Node::Brackets(inner) => return Ok(self.meanings[inner].clone()),
            Node::Call(name, arguments) if name == "c" => {
                return Ok(Meaning::List(arguments.iter().map(|argument| argument.value).collect()));
            }
            Node::Call(name, arguments) => return self.call(id, name, arguments),
            &Node::Prefix(symbol, operand) => {
                let operand = self.number(operand)?;
                match symbol {
                    Symbol::Minus => self.graph.unary(Unary::Negate, operand),
                    Symbol::Not => self.graph.unary(Unary::Not, operand),
                    _ => operand,
                }
            }
            &Node::Infix(symbol @ (Symbol::Plus | Symbol::Minus), left, right)
                if self.is_date(left) || self.is_date(right) =>
            {
                let operation = if symbol == Symbol::Plus { Binary::Add } else { Binary::Subtract };
                return self.date_arithmetic(operation, left, right);
            }
            &Node::Infix(symbol, left, right) => self.infix(id, symbol, left, right)?,
        }))
    }

    fn resolve(&mut self, id: Id, name: &str) -> Result<Meaning> {
        if self.is_definition
            && let Some(&argument) = self.named.get(name)
        {
            return Ok(Meaning::Number(argument));
        }
        if self.indexed.iter().any(|indexed| indexed.0 == name) {
            return match self.table.is_some() && !self.parameters.is_empty() {
                true => Ok(Meaning::Indexed),
                false => Err(self.syntax.error(id, "a[factor] is a parameter for each level, and is for mle")),
            };
        }
        if let Some(index) = self.parameters.iter().position(|parameter| parameter == name) {
            let mut value = self.graph.push(Operation::Parameter(index));
            for (_, shifts) in self.parameter_shifts.iter().filter(|shift| shift.0 == index) {
                let shifts = self.graph.input(Input::Numbers(shifts.clone()));
                value = self.graph.binary(Binary::Add, value, shifts);
            }
            return Ok(Meaning::Number(value));
        }
        Ok(match (self.table.and_then(|table| table.find(name)), CONSTANTS.iter().find(|(known, _)| *known == name)) {
            (Some(Column::Text(labels)), _) => {
                Meaning::Labels(Labelled { name: name.into(), labels: labels.clone(), is_factor: labels.keeps_order() })
            }
            (Some(Column::Numbers(values)), _) => {
                let input = || self.graph.input(Input::Numbers(values.clone()));
                let value = *self.named.entry(name.into()).or_insert_with(input);
                Meaning::Number(self.varying(name, value))
            }
            (Some(Column::Matrix(_)), _) => return Err(self.syntax.error(id, "a matrix can only be a term as it is")),
            (None, Some(&(_, value))) => Meaning::Number(self.graph.constant(value)),
            (None, None) => {
                let advice = suggestion(name, self.parameters.iter().map(String::as_str));
                return Err(self.syntax.error(id, format!("{} is not a parameter; {advice}", quoted(name))));
            }
        })
    }

    pub(super) fn number(&mut self, id: Id) -> Result<Value> {
        match self.meanings[&id].clone() {
            Meaning::Number(value) => Ok(value),
            Meaning::Labels(labelled) if !self.is_date(id) => self.labels_as_numbers(id, labelled),
            Meaning::Date(_) | Meaning::Labels(_) => Err(self.syntax.error(id, "this is a date, and a number is needed; subtract another date from it, or use year(), month(), yday() or as.numeric()")),
            Meaning::Text(text) if let Some(days) = dates::duration(&text) => Ok(self.graph.constant(days)),
            Meaning::Text(text) => match text.trim().parse::<f64>() {
                Ok(value) if value.is_finite() => Ok(self.graph.constant(value)),
                _ => Err(self.syntax.error(
                    id,
                    "this is text, and a number is needed; a column's name goes in `backticks`, not in quotes",
                )),
            },
            Meaning::Indexed => Err(self
                .syntax
                .error(id, "this name has a parameter for each level elsewhere; give it its [factor] here too")),
            Meaning::List(_) => {
                Err(self.syntax.error(id, "c() is allowed only after %in%, or for breaks, labels and levels"))
            }
        }
    }

    fn labels_as_numbers(&mut self, id: Id, Labelled { name, labels, is_factor }: Labelled) -> Result<Value> {
        if is_factor {
            return Err(self
                .syntax
                .error(id, "this is a factor, and a number is needed; as.numeric() gives the place of each level"));
        }
        let values = labels.level_numbers().map_err(|level| {
            let example = quoted(&labels.levels[level]);
            self.syntax.error(id, format!("this column holds text such as {example}, and a number is needed; a comparison like ({name} == {example}) gives 1 or 0"))
        })?;
        let input = || self.graph.input(Input::Coded(labels.codes.clone(), values));
        let value = *self.named.entry(name.clone()).or_insert_with(input);
        Ok(self.varying(&name, value))
    }

    fn infix(&mut self, id: Id, symbol: Symbol, left: Id, right: Id) -> Result<Value> {
        let operator = match symbol {
            Symbol::Plus => Binary::Add,
            Symbol::Minus => Binary::Subtract,
            Symbol::Times => Binary::Multiply,
            Symbol::Divide => Binary::Divide,
            Symbol::Power => Binary::Power,
            Symbol::Modulo | Symbol::Remainder => Binary::Modulo,
            Symbol::Quotient | Symbol::FloorDivide => {
                let operands = [("a", self.number(left)?), ("b", self.number(right)?)];
                return self.expand("round((a - a %% b)/b)", operands);
            }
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
        if let Some([a, b]) = self.compared_times(operator, left, right)? {
            return Ok(self.graph.binary(operator, a, b));
        }
        let side = |(id, other): (Id, Id)| match (self.syntax.as_label(id), self.meaning_of(other)) {
            (Some(text), Meaning::Labels(_)) if operator == Binary::Equal => Meaning::Text(text.into()),
            _ => self.meaning_of(id),
        };
        let mut sides = [(left, right), (right, left)].map(side);
        // Beside a factor, a number is the level that it spells.
        for (side, other) in [(0, 1), (1, 0)] {
            if let (Meaning::Number(value), Meaning::Labels(Labelled { is_factor: true, .. })) =
                (&sides[side], &sides[other])
                && let Some(level) = self.graph.as_constant(*value).filter(|_| operator == Binary::Equal)
            {
                sides[side] = Meaning::Text(crate::message::as_r_prints(level));
            }
        }
        fn texts(side: &Meaning) -> Option<Vec<&str>> {
            match side {
                Meaning::Text(text) => Some(vec![text]),
                Meaning::Labels(labelled) => Some(labelled.labels.levels.iter().map(String::as_str).collect()),
                _ => None,
            }
        }
        let is_factor = |side: &Meaning| matches!(side, Meaning::Labels(Labelled { is_factor: true, .. }));
        if operator != Binary::Equal && sides.iter().any(is_factor) {
            return Err(self
                .syntax
                .error(left, "a factor's levels can only be equal or not; compare as.numeric() of it"));
        }
        let numeric = |side: &Meaning| matches!(side, Meaning::Labels(Labelled { labels, is_factor: false, .. }) if labels.plain_numbers().is_ok());
        let (Some(left_texts), Some(right_texts), false) =
            (texts(&sides[0]), texts(&sides[1]), sides.iter().all(numeric))
        else {
            let (a, b) = (self.number(left)?, self.number(right)?);
            return Ok(self.graph.binary(operator, a, b));
        };
        if let [Meaning::Labels(Labelled { name, labels, .. }), Meaning::Text(text)]
        | [Meaning::Text(text), Meaning::Labels(Labelled { name, labels, .. })] = &sides
            && operator == Binary::Equal
            && !labels.levels.iter().any(|level| level == text)
        {
            self.unmatched.push((name.clone(), text.clone()));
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
            Meaning::Labels(Labelled { labels, .. }) => {
                self.graph.input(Input::Coded(labels.codes.clone(), texts.iter().map(rank).collect()))
            }
            _ => self.graph.constant(rank(&texts[0])),
        });
        Ok(self.graph.binary(operator, a, b))
    }
}
