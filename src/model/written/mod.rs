//! Fitting a model that is written out in the expression language.

mod job;

use super::regression::blocks::Prior;
use crate::estimation::capability::{Capability, Feature};
use crate::estimation::partition::Requirements;
use crate::family::Family;
use crate::formula::expr::{Id, MAX_PARAMETERS, Node, Syntax, is_constant, is_function};
use crate::formula::{Outcome, Response, Variable, needs_of, needs_of_terms};
use crate::message::{Error, Result, list, nearest, printable, quoted, refuse_if};
use crate::options::Options;
use crate::table::{Data, Incomplete, Need, Reader, Remarks, Role};

mod mixed;
mod plan;
pub(crate) use plan::read_plan;

/// A model written as text, in which any name that is not a column is a parameter.
///
/// | model | meaning |
/// | --- | --- |
/// | `y ~ family(parameter = EXPR, ...)` | a [`Family`] whose parameters are expressions |
/// | `EXPR ~ EXPR` | nonlinear least squares |
/// | `EXPR` | one row's log density |
///
/// ```
/// use mlefit::{Data, Mle};
///
/// let decay = Data::new().numbers("t", [0.0, 1.0, 2.0, 3.0, 4.0]).numbers("y", [8.1, 3.9, 2.0, 1.1, 0.5]);
/// let fit = Mle::new("y ~ a * exp(-k * t)").fit(&decay)?;
/// assert!((fit.estimate("k").unwrap() - 2f64.ln()).abs() < 0.02);
/// # Ok::<(), mlefit::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Mle {
    model: String,
    random: Vec<String>,
    quadrature: Option<usize>,
}

/// A model as parsed, with a family's arguments all present and in order.
pub(crate) struct Written {
    pub syntax: Syntax,
    pub family: Option<Family>,
    pub response: Option<Id>,
    /// A family's parameters, the two sides of least squares, or the log density.
    pub parts: Vec<Id>,
}

impl Mle {
    /// The model, in one of the three forms.
    pub fn new(model: impl Into<String>) -> Self {
        Self { model: model.into(), random: Vec::new(), quadrature: None }
    }

    /// Lets parameters vary between groups, normally about their own values: `a | g`, `a + b | g`, or `a + b || g` for no
    /// correlation. A further call adds another term.
    pub fn random(mut self, term: impl Into<String>) -> Self {
        self.random.push(term.into());
        self
    }

    /// Integrates the random effects of one grouping factor by adaptive Gauss-Hermite quadrature, with this many points.
    pub fn quadrature(self, points: usize) -> Self {
        Self { quadrature: Some(points), ..self }
    }

    /// Those of its model, with the columns of any groups.
    pub(crate) fn requirements(&self, data: &Data, reader: &Reader, options: &Options) -> Result<Requirements> {
        refuse_if(self.random.is_empty() && self.quadrature.is_some(), "⟦quadrature⟧ needs ⟦random⟧")?;
        let mut requirements = self.parse()?.requirements(data, reader, options)?;
        for term in &self.random {
            let formula = mixed::parse_random(term)?;
            let group_factors = formula.random().flat_map(|term| &term.grouping.factors);
            requirements.needs.extend(needs_of_terms(group_factors, [].iter(), reader)?);
            requirements.needs_all_rows = Some("⟦random⟧");
        }
        Ok(requirements)
    }

    pub(crate) fn features(&self) -> Result<Vec<Feature>> {
        let lacks: &[_] = if self.is_least_squares()? { &[] } else { &[Capability::Leverages, Capability::Precisions] };
        let random = self.random.first().map(|_| Prior::Random.feature());
        Ok([Feature::new("a written likelihood").lacking(lacks)].into_iter().chain(random).collect())
    }

    pub(crate) fn is_least_squares(&self) -> Result<bool> {
        self.parse().map(|written| written.family.is_none() && written.response.is_some())
    }

    pub(crate) fn parse(&self) -> Result<Written> {
        Written::new(Syntax::parse(&self.model)?)
    }
}

impl Written {
    fn new(syntax: Syntax) -> Result<Self> {
        let Some((left, right)) = syntax.sides() else {
            return Self { parts: vec![syntax.root()], syntax, family: None, response: None }.checked();
        };
        let call = match syntax.node(right) {
            Node::Call(name, arguments) if name == "gamma" && arguments.len() == 1 && arguments[0].name.is_none() => {
                None
            }
            Node::Call(name, arguments) => match name.parse::<Family>() {
                Err(error) if !is_function(name) && arguments.iter().any(|argument| argument.name.is_some()) => {
                    return Err(syntax.error(right, error));
                }
                family => family.ok().map(|family| (family, arguments)),
            },
            _ => None,
        };
        let Some((family, arguments)) = call else {
            return Self { parts: vec![left, right], syntax, family: None, response: Some(left) }.checked();
        };
        let mut names: Vec<&str> = family.law().parameters().iter().map(|parameter| parameter.0).collect();
        let has_scale =
            family == Family::Gamma && arguments.iter().any(|argument| argument.name.as_deref() == Some("scale"));
        if has_scale {
            names[1] = "scale";
        }
        let has_theta = arguments.iter().any(|argument| argument.name.as_deref() == Some("theta"));
        if family == Family::NegativeBinomial && has_theta {
            names[0] = "theta";
        }
        let matched = syntax.match_arguments(right, arguments, &names, 0)?;
        if family.takes_trials() && matched[family.law().estimated()].is_none() {
            return Err(syntax.error(
                right,
                "the binomial needs its size, a column or a number, as in binomial(prob = p, size = trials)",
            ));
        }
        if let Some(parts) = matched.iter().copied().collect::<Option<Vec<Id>>>()
            && !has_scale
        {
            return Self { parts, syntax, family: Some(family), response: Some(left) }.checked();
        }
        // An argument that is left out becomes a parameter of its own name.
        let argument =
            |(name, given): (&&str, Option<Id>)| match (*name, given.map_or(*name, |given| syntax.text(given))) {
                ("scale", scale) if has_scale => format!("rate = 1/({scale})"),
                (name, value) => format!("{name} = {value}"),
            };
        let arguments = names.iter().zip(matched).map(argument).collect::<Vec<_>>().join(", ");
        Mle::new(format!("{} ~ {family}({arguments})", syntax.text(left))).parse()
    }
    fn checked(self) -> Result<Self> {
        self.parts.iter().chain(&self.response).try_for_each(|&part| self.syntax.check_calls(part))?;
        Ok(self)
    }

    /// The columns that some parts need, where every name but the parameters is one.
    pub fn needs(&self, parts: &[Id], parameters: &[String], reader: &Reader) -> Vec<Need> {
        let needs = parts.iter().flat_map(|&part| needs_of(&self.syntax, part, reader));
        let is_indexed = |name: &str| self.syntax.indexed().iter().any(|indexed| indexed.0 == name);
        let is_index =
            |name: &str| self.syntax.indexed().iter().any(|indexed| self.syntax.as_name(indexed.1) == Some(name));
        let as_written = |need: Need| {
            if is_index(&need.name) && need.role == Role::Any { Need { role: Role::Label, ..need } } else { need }
        };
        needs.filter(|need| !parameters.contains(&need.name) && !is_indexed(&need.name)).map(as_written).collect()
    }

    /// A family's parameters, the right side of least squares, or the log density.
    pub fn predicting_parts(&self) -> &[Id] {
        if self.family.is_some() { &self.parts } else { &self.parts[self.parts.len() - 1..] }
    }

    /// Under a family the response is a variable. Least squares may have parameters on both sides.
    pub fn outcome(&self) -> Outcome {
        match self.family.and(self.response) {
            Some(left) => Outcome::Variable(Variable::plain(self.syntax.text(left).into())),
            None => Outcome::Absent,
        }
    }

    pub fn requirements(self, data: &Data, reader: &Reader, options: &Options) -> Result<Requirements> {
        if self.family.is_none() && data.incomplete != Incomplete::default() {
            return Err(Error::usage(
                "censoring and truncation need a family; write the model as y ~ family(...), or put them in the log density",
            ));
        }
        let syntax = &self.syntax;
        let mut remarks = Remarks::default();
        let response = if data.incomplete.interval.is_none() { self.response } else { None };
        let on_left = response.map_or(Vec::new(), |response| syntax.names(response));
        let written = syntax.names(syntax.root());
        let mut parameters = Vec::<String>::new();
        for name in self.parts.iter().flat_map(|&part| syntax.names(part)) {
            // A name that differs from a column's only in case is that column, unless it looks meant as a parameter.
            let loose = reader.find(name).ok().flatten().map(|index| reader.headings[index].name.as_str());
            let is_meant = name.chars().count() < 3
                || options.named_parameters().any(|named| named == name)
                || loose.is_some_and(|column| written.contains(&column));
            let is_column = reader.names().any(|column| column == name)
                || (loose.is_some() && !is_meant)
                || (on_left.contains(&name) && (on_left.len() == 1 || self.family.is_some()));
            let is_indexed = syntax.indexed().iter().any(|indexed| indexed.0 == name);
            if (is_indexed || !is_column) && !is_constant(name) && !parameters.iter().any(|known| known == name) {
                parameters.push(name.into());
            }
        }
        order_parameters(&mut parameters, options, false);
        for name in parameters.iter().filter(|name| !options.named_parameters().any(|named| named == *name)) {
            // In `b10*x10`, the first is no slip for the second.
            let is_numbered = name.len() > 1 && name.bytes().skip(1).all(|byte| byte.is_ascii_digit());
            let is_numbered_alike =
                |column: &str| is_numbered && written.contains(&column) && column.get(1..) == name.get(1..);
            let is_telling = |column: &&str| {
                (name.chars().count() > 2 && !is_numbered_alike(column)) || column.eq_ignore_ascii_case(name)
            };
            let close = nearest(name, reader.names().filter(is_telling)).filter(|column| {
                strsim::osa_distance(&column.to_lowercase(), &name.to_lowercase()) <= 1 + name.len() / 6
            });
            remarks.warnings.extend(close.map(|column| [name.as_str(), column].map(quoted)).map(|[name, column]| {
                format!("{name} is taken for a parameter, but is close to the column {column}; check the spelling")
            }));
        }
        let mut needs = self.needs(&self.parts, &parameters, reader);
        needs.extend(self.needs(response.as_slice(), &parameters, reader));
        if self.family.is_some_and(|family| !family.takes_trials()) {
            let column = response.and_then(|response| syntax.as_name(response));
            let role = if data.incomplete.is_marked { Role::Label } else { Role::Number };
            needs.iter_mut().filter(|need| column == Some(&need.name)).for_each(|need| need.role = role);
        }
        if needs.is_empty() && data.incomplete.interval.is_none() {
            let cause = format!("this model uses no column; the columns are {}", list(reader.names().map(quoted)));
            return Err(syntax.error(syntax.root(), cause));
        }
        if !(1..=MAX_PARAMETERS).contains(&parameters.len()) {
            return Err(syntax.error(syntax.root(), format!("a model needs from 1 to {MAX_PARAMETERS} parameters, which are the names that are not columns; this has {}", parameters.len())));
        }
        if let Some(&size) = self.parts.last().filter(|&&size| {
            self.family.is_some_and(Family::takes_trials)
                && syntax.names(size).iter().any(|name| parameters.iter().any(|known| known == name))
        }) {
            return Err(syntax.error(size, "the binomial's size must be a column or a number"));
        }
        remarks.notes.push(format!("the parameters are {}", printable(&list(&parameters))));
        let response = Response::new(self.outcome(), data)?;
        Ok(Requirements { written: Some((self.syntax, parameters)), remarks, ..Requirements::new(needs, response, 3) })
    }
}

/// A name as its stem and its number, so that x2 comes before x10.
fn stem_and_number(name: &str) -> (&str, u64) {
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    (stem, name[stem.len()..].parse().unwrap_or(0))
}

/// Puts parameters in the order of a named start; names like b1, b2, or any if `sorts`, go by name.
pub(crate) fn order_parameters(names: &mut [String], options: &Options, sorts: bool) {
    if sorts || names.windows(2).all(|pair| stem_and_number(&pair[0]).0 == stem_and_number(&pair[1]).0) {
        names.sort_by(|a, b| stem_and_number(a).cmp(&stem_and_number(b)));
    }
    if options.start.len() == names.len() {
        names.sort_by_key(|name| options.start.iter().position(|start| start.0 == *name));
    }
}
