//! The formula `x ~ z1 + z2` of a regression's instruments, and the reduced form that it gives.

use std::collections::BTreeSet;

use super::expr::{Node, Symbol, Syntax};
use super::terms::{Formula, Term};
use crate::message::{Error, Result, printable};

pub(super) const HOW_TO_WRITE: &str = "for instruments, write y ~ x + w with ⟦instruments='x ~ z1 + z2'⟧";

#[derive(Clone)]
pub(crate) struct InstrumentFormula {
    /// The left side of the instruments, as the terms of a separate formula.
    endogenous: Formula,
    pub instruments: Formula,
}

pub(crate) struct ReducedForm {
    /// This formula has the exogenous terms, and then the instruments.
    pub formula: Formula,
    /// For each fixed term of the regression.
    pub is_endogenous: Vec<bool>,
}

impl Formula {
    /// For each fixed term, the names of its variables and of the columns that those read.
    fn term_names(&self) -> Vec<[BTreeSet<String>; 2]> {
        let names = |term: &Vec<usize>| {
            let variables = || term.iter().map(|&place| &self.variables[place]);
            let syntaxes = variables().filter_map(|variable| Syntax::parse(&variable.source).ok());
            let columns =
                syntaxes.flat_map(|syntax| Vec::from_iter(syntax.names(syntax.root()).into_iter().map(String::from)));
            [variables().map(|variable| variable.name.clone()).collect(), columns.collect()]
        };
        self.fixed().map(names).collect()
    }

    /// Refuses the second ~ with which fixest and linearmodels write instruments.
    pub(super) fn check_one_tilde(syntax: &Syntax) -> Result<()> {
        let is_inner_tilde =
            |id: &_| *id != syntax.root() && matches!(syntax.node(*id), Node::Infix(Symbol::Tilde, ..));
        match syntax.subtree(syntax.root()).find(is_inner_tilde) {
            Some(id) => {
                Err(syntax.error(id, format!("a formula has one ~; {HOW_TO_WRITE}, and absorb(g) for fixed effects")))
            }
            None => Ok(()),
        }
    }
}

fn label(names: &BTreeSet<String>) -> String {
    printable(&Vec::from_iter(names.iter().map(String::as_str)).join(":"))
}

impl InstrumentFormula {
    pub fn parse(text: &str) -> Result<Self> {
        let syntax = Syntax::parse(text)?;
        let form = "⟦instruments⟧ has the endogenous terms, a ~ and their instruments, as in 'x ~ z1 + z2'";
        let left = syntax.text(syntax.sides().ok_or_else(|| Error::usage(form))?.0);
        let endogenous = Formula::new(Syntax::parse(&format!("y ~ {left}"))?, &[])?;
        let instruments = Formula::new(syntax, &[])?;
        let is_plain =
            |side: &Formula| side.intercept && side.fixed().count() == side.terms.len() && !side.terms.is_empty();
        if !(is_plain(&endogenous) && is_plain(&instruments)) {
            return Err(Error::usage(form)
                .advising("each side takes only plain terms, and the formula's other terms are used too"));
        }
        Ok(Self { endogenous, instruments })
    }

    /// A term is endogenous if it reads all the columns of one that is listed, as `x:w` and `I(x^2)` do those of `x`.
    pub fn reduced_form(&self, regression: &Formula) -> Result<ReducedForm> {
        let listed = self.endogenous.term_names();
        let terms = regression.term_names();
        let is_endogenous =
            |[_, columns]: &[BTreeSet<String>; 2]| listed.iter().any(|[_, read]| read.is_subset(columns));
        if let Some([absent, _]) = listed.iter().find(|[names, _]| terms.iter().all(|term| term[0] != *names)) {
            return Err(Error::usage(format!(
                "⟦instruments⟧ has {} on its left, and that is no term of the formula",
                label(absent)
            )));
        }
        let instruments = self.instruments.term_names();
        if let Some([names, _]) = instruments.iter().find(|term| is_endogenous(term)) {
            return Err(Error::usage(format!("{} is endogenous, and so cannot be an instrument", label(names))));
        }
        let mut formula = regression.clone();
        formula.terms.retain(|term| !matches!(term, Term::Fixed(_) | Term::Offset(_)));
        let exogenous = regression.fixed().zip(&terms).filter(|(_, term)| !is_endogenous(term));
        formula.terms.extend(exogenous.map(|(product, _)| Term::Fixed(product.clone())));
        for (product, _) in self.instruments.fixed().zip(&instruments).filter(|(_, term)| !terms.contains(term)) {
            let mut places = Vec::from_iter(
                product.iter().map(|&place| formula.place_of(self.instruments.variables[place].clone())),
            );
            places.sort_unstable();
            formula.terms.push(Term::Fixed(places));
        }
        Ok(ReducedForm { formula, is_endogenous: terms.iter().map(is_endogenous).collect() })
    }
}
