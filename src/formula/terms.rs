//! R's model formulas: from the operators to an ordered list of terms.

use rustc_hash::{FxHashMap, FxHashSet};

use super::expr::{Argument, Id, Node, Symbol, Syntax, backticked};
use super::instruments::HOW_TO_WRITE;
use super::random_terms::TermCovariance;
use super::values::needs_of_terms;
use super::variable::{Encoding, Variable};
use super::{CoarseBasis, CorrelatedErrors, RandomTerm, SmoothTerm};
use crate::message::Result;
use crate::table::{Need, Reader};

/// Operators that multiply terms stop at so many. A sum may be longer.
const MAX_TERMS: usize = 5000;

/// The variables that a term multiplies, by their places and in rising order.
type Product = Vec<usize>;

#[derive(Clone)]
pub(crate) enum Term {
    /// Columns of the design.
    Fixed(Product),
    /// An expression whose coefficient is 1.
    Offset(String),
    /// A factor whose intercepts are fitted inside each evaluation.
    Absorbed(Variable),
    Random(Box<RandomTerm>),
    Smooth(SmoothTerm),
    Errors(Box<CorrelatedErrors>),
    /// A factor whose levels each have a baseline or a spread of their own.
    Strata(Variable),
    /// The column whose rows are not independent.
    Cluster(String),
}

#[derive(Clone)]
pub(crate) struct Formula {
    pub syntax: Syntax,
    pub response: Id,
    pub intercept: bool,
    /// All that the fixed terms mention, also those that were then removed.
    pub variables: Vec<Variable>,
    /// Among the fixed terms, main effects come first, then pairs, and so on.
    pub terms: Vec<Term>,
    /// Whether a penalty lets it have more columns than an information matrix could.
    pub is_penalised: bool,
    /// The place of a variable whose own effect the baseline hazards have.
    pub stratum: Option<usize>,
}

/// The parts of `text` between semicolons that are outside quotes.
pub(crate) fn split_formulas(text: &str) -> Vec<&str> {
    let (mut quote, mut is_escaped) = (None, false);
    let is_end = |character: char| {
        match (quote, character) {
            _ if std::mem::take(&mut is_escaped) => {}
            (Some(_), '\\') => is_escaped = true,
            (Some(open), _) if open == character => quote = None,
            (None, '\'' | '"' | '`') => quote = Some(character),
            _ => {}
        }
        quote.is_none() && character == ';'
    };
    let mut parts: Vec<&str> = text.split(is_end).collect();
    if parts.len() > 1 {
        parts = parts.into_iter().map(str::trim).filter(|part| !part.is_empty()).collect();
    }
    if parts.is_empty() { vec![text] } else { parts }
}

/// Splits at the commas outside brackets and backticks, since a term such as `poly(x, 2)1` has its own.
pub(crate) fn split_at_commas(text: &str) -> impl Iterator<Item = &str> {
    let mut depth = 0;
    let mut is_quoted = false;
    let is_break = move |character: char| {
        is_quoted ^= character == '`';
        depth += if is_quoted { 0 } else { i32::from(character == '(') - i32::from(character == ')') };
        character == ',' && depth <= 0 && !is_quoted
    };
    text.split(is_break).map(str::trim)
}

fn union(mut terms: Vec<Product>, more: impl IntoIterator<Item = Product>) -> Vec<Product> {
    let mut known: FxHashSet<Product> = terms.iter().cloned().collect();
    terms.extend(more.into_iter().filter(|term| known.insert(term.clone())));
    terms
}

fn joined<'a>(terms: impl IntoIterator<Item = &'a Product>) -> Product {
    let mut all: Product = terms.into_iter().flatten().copied().collect();
    all.sort_unstable();
    all.dedup();
    all
}

fn interactions(left: &[Product], right: &[Product]) -> Vec<Product> {
    let (mut known, all) = (FxHashSet::default(), left.iter().flat_map(|a| right.iter().map(move |b| joined([a, b]))));
    all.filter(|term| known.insert(term.clone())).take(MAX_TERMS + 1).collect()
}

impl Formula {
    /// `others` are the columns that a dot stands for.
    pub fn new(syntax: Syntax, others: &[&str]) -> Result<Self> {
        let Some((response, right)) = syntax.sides() else {
            return Err(syntax.error(syntax.root(), "a formula needs a response and terms, as in y ~ x"));
        };
        Self::check_one_tilde(&syntax)?;
        let mut formula = Self {
            syntax,
            response,
            intercept: true,
            variables: Vec::new(),
            terms: Vec::new(),
            is_penalised: false,
            stratum: None,
        };
        let mut terms = formula.expand(right, true, others)?;

        // A stratum has no coefficients of its own, though other terms may have some in each.
        let is_stratum = |variable: &Variable| variable.name.starts_with("strata(");
        let strata = joined(&terms).into_iter().map(|place| &formula.variables[place]).filter(|own| is_stratum(own));
        formula.terms.extend(Variable::crossing(strata).map(Term::Strata));
        terms.retain(|term| term.len() > 1 || !is_stratum(&formula.variables[term[0]]));
        terms.sort_by_key(Vec::len);
        formula.terms.extend(terms.into_iter().map(Term::Fixed));
        Ok(formula)
    }

    /// The parameter that a further formula is for. A negative binomial's size may be called theta.
    pub fn target(&self) -> Option<&str> {
        self.syntax.as_name(self.response).map(|name| if name == "theta" { "size" } else { name })
    }

    pub fn fixed(&self) -> impl Iterator<Item = &Product> + Clone {
        self.terms.iter().filter_map(|term| if let Term::Fixed(product) = term { Some(product) } else { None })
    }

    pub fn offsets(&self) -> impl Iterator<Item = &String> {
        self.terms.iter().filter_map(|term| if let Term::Offset(source) = term { Some(source) } else { None })
    }

    pub fn absorbed(&self) -> impl Iterator<Item = &Variable> + Clone {
        self.terms.iter().filter_map(|term| if let Term::Absorbed(factor) = term { Some(factor) } else { None })
    }

    pub fn strata(&self) -> Option<&Variable> {
        self.terms.iter().find_map(|term| if let Term::Strata(factor) = term { Some(factor) } else { None })
    }

    /// Leaves the effect of a factor to the baseline hazards, so that a term such as `arm:period` has contrasts within its levels.
    pub fn stratify_by(&mut self, factor: &str) {
        self.stratum = self.variables.iter().position(|variable| variable.source == factor);
        self.terms.retain(|term| !matches!(term, Term::Fixed(product) if product == self.stratum.as_slice()));
    }

    /// Makes any strata the levels of an absorbed factor.
    pub fn absorb_strata(&mut self) {
        for term in &mut self.terms {
            if let Term::Strata(factor) = term {
                *term = Term::Absorbed(factor.clone());
            }
        }
    }

    /// Doubles the basis of the smooths among these whose k was not given, and says if any grew.
    pub fn grow_smooths(&mut self, coarse: &[CoarseBasis]) -> bool {
        let mut has_grown = false;
        for term in &mut self.terms {
            if let Term::Smooth(term) = term {
                // A basis that is far smaller than was asked for has met the number of distinct values.
                let is_limiting =
                    |CoarseBasis { name, size }: &CoarseBasis| *name == term.name && 2 * size > term.size();
                has_grown |= coarse.iter().any(is_limiting) && term.grow();
            }
        }
        has_grown
    }

    pub fn cluster(&self) -> Option<&String> {
        self.terms.iter().find_map(|term| if let Term::Cluster(column) = term { Some(column) } else { None })
    }

    pub fn absorbs(&self) -> bool {
        self.absorbed().next().is_some()
    }

    /// The columns that the right side reads.
    pub fn needs(&self, reader: &Reader) -> Result<Vec<Need>> {
        let random = self.random().flat_map(|term| term.columns.variables.iter().chain(&term.grouping.factors));
        let of_errors = self.errors().into_iter().flat_map(|CorrelatedErrors { series, spread, .. }| {
            series.time.iter().chain(&series.subject.factors).chain(spread.iter().flat_map(|spread| &spread.variables))
        });
        let times = self.random().filter_map(|term| match &term.covariance {
            TermCovariance::Structured(series) => series.time.as_ref(),
            _ => None,
        });
        needs_of_terms(
            self.variables.iter().chain(self.absorbed()).chain(random).chain(times).chain(of_errors),
            self.offsets(),
            reader,
        )
    }

    pub fn random(&self) -> impl Iterator<Item = &RandomTerm> + Clone {
        self.terms.iter().filter_map(|term| if let Term::Random(term) = term { Some(&**term) } else { None })
    }

    pub fn smooths(&self) -> impl Iterator<Item = &SmoothTerm> + Clone {
        self.terms.iter().filter_map(|term| if let Term::Smooth(term) = term { Some(term) } else { None })
    }

    fn add_smooth(&mut self, id: Id, call: (&str, &[Argument]), adds: bool) -> Result<()> {
        let term = SmoothTerm::parse(&self.syntax.clone(), id, call, |variable| self.place_of(variable))?;
        if !adds || self.smooths().any(|known| known.repeats(&term)) {
            return Err(self.syntax.error(id, "a smooth is added to a formula, and only once"));
        }
        self.terms.push(Term::Smooth(term));
        Ok(())
    }

    /// About how many columns its design adds to those of the table.
    pub fn computed_columns(&self) -> usize {
        let is_plain = |variable: &Variable| variable.name == variable.source && variable.column().is_some();
        let width = |product: &Product| match product[..] {
            [only] if is_plain(&self.variables[only]) => 0,
            _ => product.iter().map(|&part| self.variables[part].width().max(1)).product(),
        };
        self.fixed().map(width).sum::<usize>()
            + self.offsets().count()
            + self.smooths().map(SmoothTerm::size).sum::<usize>()
    }

    /// The terms of a subtree. `adds` is false on the right of a minus.
    pub(super) fn expand(&mut self, id: Id, adds: bool, others: &[&str]) -> Result<Vec<Product>> {
        // A long sum leans left, and is followed without recursion.
        let (mut chain, mut first) = (Vec::new(), id);
        while let &Node::Infix(
            symbol @ (Symbol::Plus | Symbol::Minus | Symbol::Times | Symbol::Colon | Symbol::Divide | Symbol::In),
            left,
            right,
        ) = self.syntax.node(first)
        {
            chain.push((symbol, right));
            first = left;
        }
        let mut terms = self.operand(first, adds, others)?;
        for (symbol, right) in chain.into_iter().rev() {
            let more = self.expand(right, adds != (symbol == Symbol::Minus), others)?;
            if !matches!(symbol, Symbol::Plus | Symbol::Minus) && (terms.is_empty() || more.is_empty()) {
                let cause = "this combines terms with a number, an offset, an absorbed factor, a smooth or a random term; for arithmetic write I(...), and for a curve in each level s(x, by = g)";
                return Err(self.syntax.error(id, cause));
            }
            terms = match symbol {
                Symbol::Plus if more.len() == 1 && !terms.contains(&more[0]) => {
                    terms.extend(more);
                    terms
                }
                Symbol::Plus => union(terms, more),
                Symbol::Minus => terms.into_iter().filter(|term| !more.contains(term)).collect(),
                Symbol::Colon => interactions(&terms, &more),
                Symbol::In => interactions(&terms, &[joined(&more)]),
                Symbol::Divide => union(terms.clone(), interactions(&[joined(&terms)], &more)),
                _ => union(union(terms.clone(), more.clone()), interactions(&terms, &more)),
            };
            if !matches!(symbol, Symbol::Plus | Symbol::Minus) {
                self.check_count(id, &terms)?;
            }
        }
        Ok(terms)
    }

    fn check_count(&self, id: Id, terms: &[Product]) -> Result<()> {
        match terms.len() > MAX_TERMS {
            true => Err(self.syntax.error(id, format!("this gives more than the limit of {MAX_TERMS} terms"))),
            false => Ok(()),
        }
    }

    fn operand(&mut self, id: Id, adds: bool, others: &[&str]) -> Result<Vec<Product>> {
        let variable = match self.syntax.node(id).clone() {
            Node::Brackets(inner) | Node::Prefix(Symbol::Plus, inner) => return self.expand(inner, adds, others),
            Node::Prefix(Symbol::Minus, inner) => return self.expand(inner, !adds, others).map(|_| Vec::new()),
            Node::Number(value) if value == 0.0 || value == 1.0 => {
                self.intercept = adds == (value == 1.0);
                return Ok(Vec::new());
            }
            Node::Number(_) => {
                return Err(self.syntax.error(id, "a number is no term; for arithmetic write I(...), as in I(2*x)"));
            }
            Node::Text(_) => return Err(self.syntax.error(id, "a column's name goes in `backticks`, not in quotes")),
            Node::Infix(Symbol::Power, base, exponent) => {
                let terms = self.power(base, exponent, adds, others)?;
                return self.check_count(id, &terms).map(|()| terms);
            }
            Node::Infix(Symbol::Or, ..) if self.syntax.sides().is_some_and(|sides| sides.1 == id) => {
                let groups = self.syntax.text(id);
                let advice = "give each part a formula of its own, as in y ~ x; zero ~ z with ⟦zero=inflated⟧, or y ~ x; precision ~ z";
                return Err(self.syntax.error(id, format!("a | needs brackets for a random effect, as in ({groups}), and does not part a formula here; {advice}; {HOW_TO_WRITE}")));
            }
            Node::Infix(Symbol::Or, left, right) => {
                return self.add_random(id, [left, right], !self.syntax.is_double_bar(id), adds).map(|()| Vec::new());
            }
            Node::Name(name) if name == "." => {
                // A table may have very many columns, which a search of the list for each would square.
                let mut places: FxHashMap<String, usize> =
                    self.variables.iter().map(|own| own.name.clone()).zip(0..).collect();
                let mut place = |name: String| {
                    *places.entry(name.clone()).or_insert_with(|| {
                        self.variables.push(Variable::plain(name));
                        self.variables.len() - 1
                    })
                };
                return Ok(others.iter().map(|name| vec![place(backticked(name))]).collect());
            }
            Node::Call(name, arguments) if name == "s" || name == "te" => {
                return self.add_smooth(id, (&name, &arguments), adds).map(|()| Vec::new());
            }
            Node::Call(name, arguments) if ["ar1", "cs", "diag", "us"].contains(&name.as_str()) => {
                return self.add_structured(id, (&name, &arguments), adds).map(|()| Vec::new());
            }
            Node::Call(name, _) if name == "ti" || name == "t2" => {
                return Err(self
                    .syntax
                    .error(id, "a tensor product is written te(x, z), which has the main effects in it"));
            }
            Node::Call(name, arguments) if name == "offset" => {
                let inner = self.syntax.match_arguments(id, &arguments, &["object"], 1)?[0].unwrap_or(id);
                self.syntax.check_calls(inner)?;
                self.terms.push(Term::Offset(self.syntax.text(inner).into()));
                return Ok(Vec::new());
            }
            Node::Call(name, arguments) if name == "strata" => {
                let factors = arguments.iter().map(|argument| match argument.name {
                    Some(_) => Err(self.syntax.error(id, "strata() takes only columns or expressions")),
                    None => Variable::parse(&self.syntax, argument.value),
                });
                let factor = Variable::crossing(&factors.collect::<Result<Vec<_>>>()?);
                let factor = factor.ok_or_else(|| self.syntax.error(id, "strata() needs a column"))?;
                Variable { name: self.syntax.as_r_prints(id), ..factor }
            }
            Node::Call(name, arguments) if name == "cluster" => {
                let inner = self.syntax.match_arguments(id, &arguments, &["x"], 1)?[0].unwrap_or(id);
                let column = self.syntax.as_name(inner).filter(|_| adds && self.cluster().is_none());
                let problem = "cluster() takes the name of a column, and is added to a formula only once";
                self.terms.push(Term::Cluster(column.ok_or_else(|| self.syntax.error(id, problem))?.into()));
                return Ok(Vec::new());
            }
            Node::Call(name, arguments) if name == "absorb" => {
                let inner = self.syntax.match_arguments(id, &arguments, &["x"], 1)?[0].unwrap_or(id);
                let encoding = Encoding::Factor { levels: Vec::new() };
                let factor = Variable { encoding, ..Variable::parse(&self.syntax, inner)? };
                if !adds || self.absorbed().any(|known| known.name == factor.name) {
                    return Err(self.syntax.error(id, "an absorbed factor is added to a formula, and only once"));
                }
                if matches!(self.syntax.node(inner), Node::Infix(Symbol::Plus | Symbol::Times | Symbol::Divide, ..)) {
                    return Err(self.syntax.error(
                        id,
                        "for two factors write absorb(a) + absorb(b), and for their pairs of levels absorb(a:b)",
                    ));
                }
                self.terms.push(Term::Absorbed(factor));
                return Ok(Vec::new());
            }
            _ => Variable::parse(&self.syntax, id)?,
        };
        Ok(vec![vec![self.place_of(variable)]])
    }

    /// All interactions up to an order.
    fn power(&mut self, base: Id, exponent: Id, adds: bool, others: &[&str]) -> Result<Vec<Product>> {
        let terms = self.expand(base, adds, others)?;
        let order = match *self.syntax.node(self.syntax.without_brackets(exponent)) {
            Node::Number(order) if order >= 1.0 && order.fract() == 0.0 => order as usize,
            _ => {
                let cause = "^ takes a whole number here, the order of the interactions; for a power write I(x^p)";
                return Err(self.syntax.error(exponent, cause));
            }
        };
        if terms.len() == 1
            && order > 1
            && self.syntax.as_name(self.syntax.without_brackets(base)) != Some(".")
            && !self.syntax.names(base).contains(&".")
        {
            let power = format!("{}^{order}", self.syntax.text(base));
            return Err(self.syntax.error(
                base,
                format!("in a formula, ^ gives interactions, and one term has none; for the power, write I({power})"),
            ));
        }
        let more = |all: Vec<Product>, _| if all.len() > MAX_TERMS { all } else { interactions(&terms, &all) };
        Ok((1..order.min(terms.len())).fold(terms.clone(), more))
    }

    pub(super) fn place_of(&mut self, variable: Variable) -> usize {
        self.variables.iter().position(|known| known.name == variable.name).unwrap_or_else(|| {
            self.variables.push(variable);
            self.variables.len() - 1
        })
    }

    /// Where a level is chosen otherwise than R would choose it.
    pub fn notes(&self) -> Vec<String> {
        let note = |id: Id| match self.syntax.node(id) {
            Node::Call(name, arguments) if name == "relevel" => {
                let reference = self.syntax.match_arguments(id, arguments, &["x", "ref"], 2).ok()?[1]?;
                let number = self.syntax.text(reference);
                matches!(self.syntax.node(reference), Node::Number(_)).then(|| {
                    format!("ref = {number} is the level named {number}; R would take the level in that place")
                })
            }
            _ => None,
        };
        self.syntax.subtree(self.syntax.root()).filter_map(note).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The expected lists are `attr(terms(...), "term.labels")` in R.
    #[test]
    fn terms_expand_and_sort_as_in_r() {
        for (source, want, intercept) in [
            ("y ~ a*b*c", "a b c a:b a:c b:c a:b:c", true),
            ("y ~ (a + b + c)^2 - a:b", "a b c a:c b:c", true),
            ("y ~ b:a + a - 1", "a b:a", false),
            ("y ~ 0 + a/b + log(c)", "a log(c) a:b", false),
            ("y ~ -1 + . - q", "p", false),
            ("y ~ a + b %in% a + offset(w)", "a a:b", true),
        ] {
            let formula = Formula::new(Syntax::parse(source).unwrap(), &["p", "q"]).unwrap();
            let label = |term: &Product| {
                term.iter().map(|&index| formula.variables[index].name.as_str()).collect::<Vec<_>>().join(":")
            };
            assert_eq!(
                (formula.fixed().map(label).collect::<Vec<_>>().join(" ").as_str(), formula.intercept),
                (want, intercept),
                "{source}"
            );
        }
    }
}
