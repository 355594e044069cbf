//! The terms of a formula that have a bar: random effects, plain or with a structure, and correlated errors.

use super::expr::{Argument, Id, Node, Symbol, Syntax};
use super::series::{CorrelatedErrors, Correlation, Series};
use super::terms::Term;
use super::{Encoding, Formula, Grouping, Variable};
use crate::message::{Error, Result, refuse_if};

/// `(x | g)`: coefficients that are drawn anew in each group.
#[derive(Clone)]
pub(crate) struct RandomTerm {
    /// What is on the left of the bar.
    pub columns: Formula,
    pub grouping: Grouping,
    pub covariance: TermCovariance,
}

#[derive(Clone)]
pub(crate) enum TermCovariance {
    /// The effects of a level may have any correlations.
    Free,
    /// They are independent, as with a double bar.
    Diagonal,
    /// The effects of a subject are correlated by a structure.
    Structured(Box<Series>),
    /// The term has no effects, and only keeps the rows of each series together.
    Absent,
}

impl Formula {
    /// The groupings on the right of a bar, where `a/b` is both `b:a` and `a`.
    fn groupings(&self, id: Id) -> Result<Vec<Grouping>> {
        let id = self.syntax.without_brackets(id);
        let joined = |name, parts: [&Grouping; 2]| Grouping::new(name, parts.map(|part| &part.factors[..]).concat());
        let &Node::Infix(symbol, left, right) = self.syntax.node(id) else {
            let factor =
                Variable { encoding: Encoding::Factor { levels: Vec::new() }, ..Variable::parse(&self.syntax, id)? };
            return Ok(vec![Grouping::new(factor.name.clone(), vec![factor])]);
        };
        let mut outer = self.groupings(left)?;
        let inner = self.groupings(right)?;
        match (symbol, &outer[..], &inner[..]) {
            (Symbol::Colon, [first], [second]) => {
                Ok(vec![joined(format!("{}:{}", first.name, second.name), [first, second])])
            }
            (Symbol::Divide, [finest, ..], [inner]) => {
                let within = if finest.factors.len() > 1 { format!("({})", finest.name) } else { finest.name.clone() };
                outer.insert(0, joined(format!("{}:{within}", inner.name), [inner, finest]));
                Ok(outer)
            }
            _ => Err(self
                .syntax
                .error(id, "groups are written g, a:b or a/b; for crossed factors write (1 | a) + (1 | b)")),
        }
    }

    /// A formula with the same syntax, and an intercept alone.
    fn blank(&self) -> Self {
        let Self { syntax, response, .. } = self;
        Self {
            syntax: syntax.clone(),
            response: *response,
            intercept: true,
            variables: Vec::new(),
            terms: Vec::new(),
            is_penalised: false,
            stratum: None,
        }
    }

    /// The terms on the `left` of the bar of the term `id`.
    fn columns_before_bar(&self, id: Id, left: Id, adds: bool) -> Result<Self> {
        let mut columns = self.blank();
        let mut products = columns.expand(left, true, &[])?;
        if !adds || !columns.terms.is_empty() || (products.is_empty() && !columns.intercept) {
            let cause = "a random term is added, and has an intercept or plain terms before its bar, as in (1 + x | g)";
            return Err(self.syntax.error(id, cause));
        }
        products.sort_by_key(Vec::len);
        columns.terms.extend(products.into_iter().map(Term::Fixed));
        Ok(columns)
    }

    fn push_random(&mut self, columns: Self, grouping: Grouping, covariance: TermCovariance) {
        self.terms.push(Term::Random(Box::new(RandomTerm { columns, grouping, covariance })));
    }

    pub(super) fn add_random(&mut self, id: Id, [left, right]: [Id; 2], is_correlated: bool, adds: bool) -> Result<()> {
        let columns = self.columns_before_bar(id, left, adds)?;
        let covariance = if is_correlated { TermCovariance::Free } else { TermCovariance::Diagonal };
        for grouping in self.groupings(right)? {
            self.push_random(columns.clone(), grouping, covariance.clone());
        }
        Ok(())
    }

    /// The two sides of the bar in the one argument of a call.
    fn sides_of_bar(&self, arguments: &[Argument]) -> Option<[Id; 2]> {
        let [Argument { name: None, value }] = arguments else { return None };
        let &Node::Infix(Symbol::Or, left, right) = self.syntax.node(self.syntax.without_brackets(*value)) else {
            return None;
        };
        Some([left, right])
    }

    /// The series of the call `id`, with the terms before its bar. Nested groups give the finest as the subject, and `| 1` one series.
    fn series(&self, id: Id, correlation: Correlation, left: Id, right: Option<Id>) -> Result<(Series, Self)> {
        let columns = self.columns_before_bar(id, left, true)?;
        let time = match (&columns.variables[..], correlation) {
            ([], Correlation::Symmetry) => None,
            ([time], _) if time.levels().is_some() || time.encoding == Encoding::Number => Some(time.clone()),
            _ => {
                return Err(self.syntax.error(
                    id,
                    format!("{correlation}() has one time before its bar, as in {correlation}(visit | id)"),
                ));
            }
        };
        let subject = match right.filter(|&right| !matches!(self.syntax.node(right), Node::Number(_))) {
            Some(right) => self.groupings(right)?.swap_remove(0),
            None => Grouping::new("series".into(), Vec::new()),
        };
        Ok((Series { correlation, time, subject }, columns))
    }

    /// Adds the call `id` of `ar1`, `cs`, `diag` or `us`, as glmmTMB writes them.
    pub(super) fn add_structured(&mut self, id: Id, (name, arguments): (&str, &[Argument]), adds: bool) -> Result<()> {
        let (Some([left, right]), true) = (self.sides_of_bar(arguments), adds) else {
            return Err(self.syntax.error(
                id,
                format!("{name}() is added to a formula with a bar in it, as in {name}(0 + factor(time) | id)"),
            ));
        };
        let Ok(correlation @ (Correlation::Ar1 | Correlation::Symmetry)) = name.parse() else {
            return self.add_random(id, [left, right], name != "diag", adds);
        };
        let (series, columns) = self.series(id, correlation, left, Some(right))?;
        let subject = series.subject.clone();
        let (columns, grouping) = match (&series.time, correlation) {
            // A subject has an effect at each of its own times.
            (Some(time), Correlation::Ar1) => {
                let as_factor = Variable { encoding: Encoding::Factor { levels: Vec::new() }, ..time.clone() };
                let name = Vec::from_iter(
                    subject
                        .factors
                        .iter()
                        .map(|factor| factor.name.clone())
                        .chain([time.column().unwrap_or(time.name.clone())]),
                )
                .join(":");
                (self.blank(), Grouping::new(name, [&subject.factors[..], &[as_factor]].concat()))
            }
            (Some(_), _) if !columns.intercept => (columns, subject.clone()),
            _ => {
                let cause = "cs() in a formula has a factor and no intercept, as in cs(0 + factor(time) | id); for the errors, give ⟦correlation='cs(1 | id)'⟧";
                return Err(self.syntax.error(id, cause));
            }
        };
        self.push_random(self.blank(), subject, TermCovariance::Absent);
        self.push_random(
            columns,
            Grouping { is_structured: true, ..grouping },
            TermCovariance::Structured(Box::new(series)),
        );
        Ok(())
    }

    /// Gives the first of some `formulas` the correlated errors that `text` describes. They take over any formula for the sd.
    pub fn correlate_errors(formulas: &mut Vec<Self>, text: &str) -> Result<()> {
        let term = Self { syntax: Syntax::parse(text)?, ..formulas[0].blank() };
        let root = term.syntax.root();
        let unknown = || {
            Error::usage(
                "⟦correlation⟧ is 'ar1(time | id)', 'cs(1 | id)' or 'unstructured(visit | id)', with | id left out for one series",
            )
        };
        let Node::Call(name, arguments) = term.syntax.node(root) else { return Err(unknown()) };
        let correlation =
            name.parse().ok().or((name == "us").then_some(Correlation::Unstructured)).ok_or_else(unknown)?;
        let (series, _) = match (term.sides_of_bar(arguments), &arguments[..]) {
            (Some([left, right]), _) => term.series(root, correlation, left, Some(right))?,
            (None, [Argument { name: None, value }]) if correlation == Correlation::Ar1 => {
                term.series(root, correlation, *value, None)?
            }
            (None, [_]) => {
                return Err(Error::usage(format!(
                    "{correlation}() needs several subjects, as in {correlation}(visit | id)"
                )));
            }
            _ => return Err(unknown()),
        };
        let spread = (1..formulas.len())
            .find(|&place| formulas[place].target() == Some("sd"))
            .map(|place| formulas.remove(place));
        let is_plain = |spread: &Self| spread.intercept && spread.terms.len() == spread.fixed().count();
        refuse_if(
            !spread.iter().all(is_plain),
            "with ⟦correlation⟧, the formula for sd has an intercept and plain terms",
        )?;
        let main = &mut formulas[0];
        if main.random().next().is_none() {
            main.push_random(main.blank(), series.subject.clone(), TermCovariance::Absent);
        }
        main.terms.push(Term::Errors(Box::new(CorrelatedErrors { text: text.trim().into(), series, spread })));
        Ok(())
    }

    pub fn errors(&self) -> Option<&CorrelatedErrors> {
        self.terms.iter().find_map(|term| if let Term::Errors(errors) = term { Some(&**errors) } else { None })
    }
}
