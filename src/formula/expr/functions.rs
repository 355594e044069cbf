//! The functions of the language. Most are written in the language itself.

use super::compile::{Compiler, Meaning};
use super::graph::Value;
use super::operation::{Binary, Unary};
use super::syntax::{Argument, INDEX, Id, Node, Syntax};
use super::{dates, distributions, learnt};
use crate::family::Domain;
use crate::message::{Result, count, quoted, suggestion};

const OF_ONE_NUMBER: [(&str, Unary); 22] = [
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
];

/// What only a definition can call.
const INNER: [(&str, Unary); 3] = [(".round", Unary::Round), (".pnorm", Unary::Pnorm), (".plogis", Unary::Plogis)];

/// A name, its arguments and its body. Of several with one name, the first that takes the call's arguments serves.
const DEFINED: [(&str, &[&str], &str); 22] = [
    ("log", &["x"], "ln(x)"),
    ("log", &["x", "base"], "ln(x)/ln(base)"),
    ("round", &["x"], ".round(x)"),
    ("round", &["x", "digits"], ".round(x*10^digits)/10^digits"),
    ("qlogis", &["p"], "ln(p) - log1p(-p)"),
    ("min", &["a", "b"], "ifelse(a < b, a, b)"),
    ("max", &["a", "b"], "ifelse(a < b, b, a)"),
    ("pmin", &["a", "b"], "ifelse(a < b, a, b)"),
    ("pmax", &["a", "b"], "ifelse(a < b, b, a)"),
    ("lfactorial", &["x"], "lgamma(x + 1)"),
    ("lbeta", &["a", "b"], "lgamma(a) + lgamma(b) - lgamma(a + b)"),
    ("lchoose", &["n", "k"], "lgamma(n + 1) - (lgamma(k + 1) + lgamma(n - k + 1))"),
    ("I", &["x"], "x"),
    ("clip", &["x", "a_min", "a_max"], "ifelse(x < a_min, a_min, ifelse(x > a_max, a_max, x))"),
    ("square", &["x"], "x^2"),
    ("power", &["x", "p"], "x^p"),
    ("SSlogis", &["input", "Asym", "xmid", "scal"], "Asym*.plogis((input - xmid)/scal)"),
    ("SSmicmen", &["input", "Vm", "K"], "Vm*input/(K + input)"),
    ("SSasymp", &["input", "Asym", "R0", "lrc"], "Asym + (R0 - Asym)*exp(-exp(lrc)*input)"),
    ("SSgompertz", &["x", "Asym", "b2", "b3"], "Asym*exp(-b2*.positive(b3)^x)"),
    // These two would fit as well with their halves swapped; R reports a positive scal, and the faster rate first.
    ("SSfpl", &["input", "A", "B", "xmid", "scal"], "A + (B - A)*.plogis((input - xmid)/.positive(scal))"),
    (
        "SSbiexp",
        &["input", "A1", "lrc1", "A2", "lrc2"],
        "A1*exp(-exp(lrc1)*input) + A2*exp(-exp(lrc2)*input) + .guard(lrc1 > lrc2)",
    ),
];

const SPECIAL: [&str; 4] = ["ifelse", "atan2", "is.na", "as.numeric"];

fn function_names() -> Vec<String> {
    let defined = DEFINED.iter().map(|entry| entry.0).chain(OF_ONE_NUMBER.iter().map(|entry| entry.0));
    let mut names: Vec<String> =
        SPECIAL.into_iter().chain(defined).chain(learnt::NAMES).chain(dates::FUNCTIONS).map(String::from).collect();
    names.dedup();
    names.extend(distributions::names());
    names
}

pub(crate) fn is_function(name: &str) -> bool {
    function_names().iter().any(|known| known == name)
}

impl Compiler<'_> {
    pub(super) fn call(&mut self, id: Id, name: &str, arguments: &[Argument]) -> Result<Meaning> {
        if learnt::is_learnt(name, arguments) {
            return self.learn(id, name, arguments);
        }
        let inner = INNER.iter().filter(|_| self.is_definition());
        if let Some(&(_, function)) = OF_ONE_NUMBER.iter().chain(inner).find(|(known, _)| *known == name) {
            let [x] = self.numbers(id, arguments, ["x"])?;
            // Below 0, ln |Γ| has poles, at which a likelihood would be infinite.
            let is_of_likelihood = function == Unary::Lgamma && self.has_rows() && self.graph.has_parameters(x);
            return Ok(Meaning::Number(
                self.graph.unary(if is_of_likelihood { Unary::LgammaOfPositive } else { function }, x),
            ));
        }
        Ok(Meaning::Number(match name {
            "ifelse" => {
                let [test, yes, no] = self.numbers(id, arguments, ["test", "yes", "no"])?;
                self.graph.select(test, yes, no)
            }
            INDEX => self.by_level(arguments[0].value, arguments[1].value)?,
            "atan2" => {
                let [y, x] = self.numbers(id, arguments, ["y", "x"])?;
                self.graph.binary(Binary::Atan2, y, x)
            }
            "is.na" | "as.numeric" => {
                let x = self.syntax.match_arguments(id, arguments, &["x"], 1)?[0].unwrap_or(id);
                let x = match self.meaning_of(x) {
                    Meaning::Labels(labelled) if name == "is.na" || labelled.is_factor => {
                        self.level_places(&labelled.labels)
                    }
                    _ if self.is_date(x) => self.days(x, x)?,
                    Meaning::Labels(labelled)
                        if labelled.labels.plain_numbers().is_err() && labelled.labels.durations().is_none() =>
                    {
                        self.notes.push(format!(
                            "{} counts no as 0 and yes as 1; R gives NA for text, and 1 and 2 for a factor",
                            self.syntax.text(id)
                        ));
                        self.number(x)?
                    }
                    _ => self.number(x)?,
                };
                if name == "is.na" { self.graph.unary(Unary::IsMissing, x) } else { x }
            }
            _ if dates::FUNCTIONS.contains(&name) => {
                let x = self.syntax.match_arguments(id, arguments, &["x"], 1)?[0].unwrap_or(id);
                return self.date_function(name, x);
            }
            ".positive" if self.is_definition() => {
                let [x] = self.numbers(id, arguments, ["x"])?;
                self.graph.demands.push((x, Domain::Positive));
                x
            }
            ".guard" if self.is_definition() => {
                let [holds] = self.numbers(id, arguments, ["x"])?;
                self.graph.unary(Unary::Guard, holds)
            }
            _ => match self.distribution(id, name, arguments)? {
                Some(value) => value,
                None => self.defined(id, name, arguments)?,
            },
        }))
    }

    fn numbers<const N: usize>(&mut self, call: Id, arguments: &[Argument], names: [&str; N]) -> Result<[Value; N]> {
        let matched = self.syntax.match_arguments(call, arguments, &names, N)?;
        let values = matched.into_iter().flatten().map(|id| self.number(id)).collect::<Result<Vec<_>>>()?;
        Ok(std::array::from_fn(|index| values[index]))
    }

    fn defined(&mut self, id: Id, name: &str, arguments: &[Argument]) -> Result<Value> {
        let mut error = None;
        for &(_, names, body) in DEFINED.iter().filter(|entry| entry.0 == name) {
            match self.syntax.match_arguments(id, arguments, names, names.len()) {
                Ok(matched) => {
                    let values = matched.into_iter().flatten().map(|id| self.number(id)).collect::<Result<Vec<_>>>()?;
                    return self.expand(body, names.iter().copied().zip(values));
                }
                Err(mismatch) => error = Some(mismatch),
            }
        }
        Err(error.unwrap_or_else(|| self.syntax.unknown_function(id, name)))
    }
}

impl Syntax {
    fn unknown_function(&self, id: Id, name: &str) -> crate::Error {
        let advice = suggestion(name, function_names().iter().map(String::as_str));
        self.error(id, format!("there is no function {}; {advice}", quoted(name)))
    }

    /// Finds an unknown function in a subtree, before any data is read.
    pub fn check_calls(&self, root: Id) -> Result<()> {
        self.subtree(root).try_for_each(|id| match self.node(id) {
            Node::Call(name, _) if name != "c" && name != INDEX && !is_function(name) => {
                Err(self.unknown_function(id, name))
            }
            _ => Ok(()),
        })
    }

    /// An argument that must be written out as true or false.
    pub fn flag(&self, argument: Option<Id>, usual: bool) -> Result<bool> {
        let Some(id) = argument else { return Ok(usual) };
        match self.node(self.without_brackets(id)) {
            Node::Name(name) if matches!(name.as_str(), "TRUE" | "T" | "FALSE" | "F") => Ok(name.starts_with('T')),
            Node::Number(value) => Ok(*value != 0.0),
            _ => Err(self.error(id, "expected TRUE or FALSE here")),
        }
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
                let advice = suggestion(name, names.iter().copied());
                return Err(self.error(call, format!("there is no argument {}; {}", quoted(name), advice)));
            };
            if matched[place].replace(value).is_some() {
                return Err(self.error(value, format!("the argument {} is given twice", quoted(name))));
            }
        }
        for argument in arguments.iter().filter(|argument| argument.name.is_none()) {
            let free = matched.iter_mut().find(|slot| slot.is_none());
            let problem = || format!("this is one too many; the function takes {}", count(names.len(), "argument"));
            *free.ok_or_else(|| self.error(argument.value, problem()))? = Some(argument.value);
        }
        match matched[..required].iter().position(Option::is_none) {
            Some(place) => Err(self.error(call, format!("the argument {} is missing", quoted(names[place])))),
            None => Ok(matched),
        }
    }
}
