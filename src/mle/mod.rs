//! Fitting a model that is written out in the expression language.

mod job;

use std::sync::Arc;

use self::job::{MleJob, totals};
use super::job::{Job, Recipe, too_few_rows};
use crate::api::{Problem, Subject, order_parameters};
use crate::expr::{Compiler, Id, MOST_PARAMETERS, Node, Syntax, is_constant, is_function};
use crate::family::{Domain, Family, Observations};
use crate::formula::{Observed, check_options, evaluate_numbers};
use crate::model::{ExpressionModel, Likelihood, Model, Outer, Precisions};
use crate::options::Options;
use crate::result::Fit;
use crate::rows::{Answer, Ask, Bound, Elsewhere, Marks, Plan, Selection, factors_in, needs_of, never_equal};
use crate::table::{Data, Incomplete, Need, Numbers, Reader, Remarks, Role, Table, WeightKind, sort_levels};
use crate::words::{list, nearest, number, printable, quoted};
use crate::{Error, Result};
pub(crate) use job::add_tests;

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
        Self { model: model.into() }
    }

    /// Joins it to data, for a fit with options or a comparison.
    pub fn on(self, data: Data) -> Problem {
        Problem { subject: Subject::Mle(self), data }
    }

    /// Fits it with the default options, from a start that it finds itself.
    ///
    /// # Errors
    /// As [`Problem::fit`].
    pub fn fit(&self, data: &Data) -> Result<Fit> {
        self.clone().on(data.clone()).fit(&Options::new())
    }

    pub(crate) fn is_least_squares(&self) -> Result<bool> {
        self.parse().map(|written| written.family.is_none() && written.response.is_some())
    }

    pub(crate) fn parse(&self) -> Result<Written> {
        let syntax = Syntax::parse(&self.model)?;
        let Some((left, right)) = syntax.sides() else {
            return Written { parts: vec![syntax.root()], syntax, family: None, response: None }.checked();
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
            return Written { parts: vec![left, right], syntax, family: None, response: Some(left) }.checked();
        };
        let mut names: Vec<&str> = family.law().parameters().iter().map(|parameter| parameter.0).collect();
        let has_scale =
            family == Family::Gamma && arguments.iter().any(|argument| argument.name.as_deref() == Some("scale"));
        names.iter_mut().skip(1).filter(|_| has_scale).for_each(|name| *name = "scale");
        let matched = syntax.match_arguments(right, arguments, &names, 0)?;
        if family.takes_trials() && matched[family.law().estimated()].is_none() {
            return Err(syntax.error(
                right,
                "the binomial needs its size, a column or a number, as in binomial(prob = p, size = trials)",
            ));
        }
        if let Some(parts) = matched.iter().copied().collect::<Option<Vec<Id>>>().filter(|_| !has_scale) {
            return Written { parts, syntax, family: Some(family), response: Some(left) }.checked();
        }
        // An argument that is left out becomes a parameter of its own name.
        let argument =
            |(name, given): (&&str, Option<Id>)| match (*name, given.map_or(*name, |given| syntax.text(given))) {
                ("scale", scale) if has_scale => format!("rate = 1/({scale})"),
                (name, value) => format!("{name} = {value}"),
            };
        Self::new(format!(
            "{} ~ {family}({})",
            syntax.text(left),
            names.iter().zip(matched).map(argument).collect::<Vec<_>>().join(", ")
        ))
        .parse()
    }
}

impl Written {
    fn checked(self) -> Result<Self> {
        self.parts.iter().chain(&self.response).try_for_each(|&part| self.syntax.check_calls(part))?;
        Ok(self)
    }

    /// The columns that some parts need, where every name but the parameters is one.
    pub fn needs(&self, parts: &[Id], parameters: &[String], reader: &Reader) -> Vec<Need> {
        let needs = parts.iter().flat_map(|&part| needs_of(&self.syntax, part, reader));
        let is_indexed = |name: &str| self.syntax.indexed().iter().any(|indexed| indexed.0 == name);
        needs.filter(|need| !parameters.contains(&need.name) && !is_indexed(&need.name)).collect()
    }

    pub fn recipe(self, data: &Data, reader: &Reader, options: &Options) -> Result<MleRecipe> {
        check_options(&data.incomplete)?;
        if self.family.is_none() && data.incomplete != Incomplete::default() {
            return Err(Error::usage(
                "censoring and truncation need a family; write the model as y ~ family(...), or put them in the log density",
            ));
        }
        let (syntax, mut remarks) = (&self.syntax, Remarks::default());
        let response = self.response.filter(|_| data.incomplete.interval.is_none());
        let on_left = response.map_or(Vec::new(), |response| syntax.names(response));
        let (written, mut parameters) = (syntax.names(syntax.root()), Vec::<String>::new());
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
            let is_numbered_alike = |column: &str| {
                written.contains(&column)
                    && name.len() > 1
                    && column.get(1..) == name.get(1..)
                    && name.bytes().skip(1).all(|byte| byte.is_ascii_digit())
            };
            let is_telling = |column: &&str| {
                (name.chars().count() > 2 && !is_numbered_alike(column)) || column.eq_ignore_ascii_case(name)
            };
            let close = nearest(name, reader.names().filter(is_telling)).filter(|column| {
                strsim::osa_distance(&column.to_lowercase(), &name.to_lowercase()) <= 1 + name.len() / 6
            });
            remarks.warnings.extend(close.map(|column| {
                format!(
                    "{} is taken for a parameter, but is close to the column {}; check the spelling",
                    quoted(name),
                    quoted(column)
                )
            }));
        }
        let mut needs = self.needs(&self.parts, &parameters, reader);
        needs.extend(self.needs(response.as_slice(), &parameters, reader));
        needs
            .iter_mut()
            .filter(|need| {
                self.family.is_some()
                    && response.and_then(|response| syntax.as_name(response)) == Some(&need.name)
                    && !self.family.is_some_and(Family::takes_trials)
            })
            .for_each(|need| need.role = if data.incomplete.is_marked { Role::Label } else { Role::Number });
        if needs.is_empty() && data.incomplete.interval.is_none() {
            return Err(syntax.error(
                syntax.root(),
                format!("this model uses no column; the columns are {}", list(reader.names().map(quoted))),
            ));
        }
        if !(1..=MOST_PARAMETERS).contains(&parameters.len()) {
            return Err(syntax.error(syntax.root(), format!("a model needs from 1 to {MOST_PARAMETERS} parameters, which are the names that are not columns; this has {}", parameters.len())));
        }
        if let Some(&size) = self.parts.last().filter(|&&size| {
            self.family.is_some_and(Family::takes_trials)
                && syntax.names(size).iter().any(|name| parameters.iter().any(|known| known == name))
        }) {
            return Err(syntax.error(size, "the binomial's size must be a column or a number"));
        }
        remarks.notes.push(format!("the parameters are {}", printable(&list(&parameters))));
        Ok(MleRecipe {
            written: self,
            parameters,
            needs,
            incomplete: data.incomplete.clone(),
            weight_kind: data.weight_kind,
            sigma: data.sigma.clone(),
            remarks,
        })
    }
}

pub(crate) struct MleRecipe {
    written: Written,
    parameters: Vec<String>,
    weight_kind: Option<WeightKind>,
    sigma: Option<String>,
    needs: Vec<Need>,
    incomplete: Incomplete,
    remarks: Remarks,
}

impl MleRecipe {
    /// The parameters, with one for each level wherever the model has `a[site]`.
    fn parameters_in(&self, table: &Table) -> Result<Vec<String>> {
        let (syntax, mut parameters) = (&self.written.syntax, Vec::new());
        for name in &self.parameters {
            let mut factors = syntax.indexed().into_iter().filter(|indexed| indexed.0 == name).peekable();
            if factors.peek().is_none() {
                parameters.push(name.clone());
            }
            let mut levels = Vec::new();
            for (_, factor) in factors {
                levels.extend(Compiler::new(syntax, Some(table), &[]).labels_at(factor)?.used_levels());
            }
            sort_levels(&mut levels, |level| level);
            levels.dedup();
            parameters.extend(levels.iter().map(|level| format!("{name}[{level}]")));
        }
        if parameters.len() > MOST_PARAMETERS {
            let problem = format!(
                "the levels give {} parameters, and the limit is {MOST_PARAMETERS}; use ⟦by⟧, or absorb() in regress",
                parameters.len()
            );
            return Err(table.origin.error(problem));
        }
        Ok(parameters)
    }

    /// `source` has its constants written in.
    fn model(
        &self,
        source: &str,
        parameters: &[String],
        weight_kind: Option<WeightKind>,
        table: Table,
        selection: &Selection,
        remarks: &mut Remarks,
    ) -> Result<ExpressionModel> {
        let Written { syntax, family, response, parts } = Mle::new(source).parse()?;
        let (mut counts, numbers) =
            (selection.weights_in(&table)?, |id: Id| Ok(evaluate_numbers(syntax.text(id), &table, false)?.high));
        let outer = match (family, response) {
            (Some(family), Some(response)) => {
                let name = self.incomplete.interval.as_ref().map_or(syntax.text(response), |ends| &ends.0);
                let observed = Observed::new(&table, name, || numbers(response), &self.incomplete, counts.clone())?;
                let sizes = family.takes_trials().then(|| numbers(parts[parts.len() - 1])).transpose()?;
                if let Some((row, size)) = sizes
                    .iter()
                    .flat_map(|sizes| sizes.iter().enumerate())
                    .find(|(_, size)| **size < 1.0 || size.fract() != 0.0)
                {
                    return Err(table.error_on(
                        row,
                        format!("the binomial's size is {}, and must be a whole number from 1 up", number(*size)),
                    ));
                }
                observed.check_support(family.into(), |row| sizes.as_ref().map(|sizes| sizes[row]))?;
                Outer::Family(family, observed.observations)
            }
            (_, Some(response)) => {
                if !syntax.names(response).iter().any(|name| self.parameters.iter().any(|known| known == name)) {
                    numbers(response)?;
                }
                let precisions;
                (counts, precisions) = self.weigh(&table, counts, weight_kind, remarks)?;
                Outer::Squares(precisions)
            }
            (_, None) => Outer::Density,
        };
        ExpressionModel::new(Arc::new(syntax), parts, outer, parameters, table, counts)
    }

    /// What the weights of least squares are: counts, or precisions.
    fn weigh(
        &self,
        table: &Table,
        weights: Option<Numbers>,
        kind: Option<WeightKind>,
        remarks: &mut Remarks,
    ) -> Result<(Option<Numbers>, Precisions)> {
        if let Some(name) = &self.sigma {
            let sigmas = table.numbers(name)?;
            if let Some(row) = sigmas.iter().position(|sigma| *sigma <= 0.0 || !sigma.powi(-2).is_normal()) {
                return Err(table.error_in(
                    row,
                    name,
                    format!("{} is no standard deviation; it must be positive", number(sigmas[row])),
                ));
            }
            let values = Some(Arc::new(sigmas.iter().map(|sigma| sigma.powi(-2)).collect()));
            return Ok((None, Precisions { values, are_known: true }));
        }
        let Some(weights) = weights else { return Ok((None, Precisions::default())) };
        let are_whole = weights.iter().all(|weight| weight.fract() == 0.0);
        remarks.notes.extend(kind.is_none().then(|| match are_whole {
            true => "the weights are whole, and were taken for counts of equal rows; for inverse variances, give ⟦weight_kind=precision⟧".into(),
            false => "the weights were taken for precisions, as in nls; for counts of equal rows, give ⟦weight_kind=counts⟧".into(),
        }));
        Ok(match kind.map_or(are_whole, |kind| kind == WeightKind::Counts) {
            true => (Some(weights), Precisions::default()),
            false => (None, Precisions { values: Some(weights), are_known: false }),
        })
    }
}

/// Assumes each range that nothing in the options speaks against, and says so.
fn assume_ranges(model: &mut ExpressionModel, options: &Options, remarks: &mut Remarks) {
    model.assume_ranges(|name, range| {
        let is_named = |given: &str| given == name || crate::fitter::stands_for(given, name);
        let given = options.start.iter().filter(|given| is_named(&given.0)).map(|given| given.1);
        let is_within = given.chain(options.start_in_order.iter().copied()).all(|value| range.contains(value));
        let is_restricted = options.bounds.iter().any(|bound| is_named(&bound.0))
            || options.fixed.iter().any(|fixed| is_named(&fixed.0));
        is_within && !is_restricted
    });
    let group = |(domain, words): (Domain, &str)| {
        let assumed = model.parameters().iter().filter(|parameter| parameter.is_assumed && parameter.domain == domain);
        let names: Vec<&String> = assumed.map(|parameter| &parameter.name).collect();
        (!names.is_empty()).then(|| format!("{} {words}", list(names)))
    };
    let groups: Vec<String> = [(Domain::Positive, "positive"), (Domain::Probability, "between 0 and 1")]
        .into_iter()
        .filter_map(group)
        .collect();
    if !groups.is_empty() {
        remarks
            .notes
            .push(printable(&format!("assumed from their use: {}; ⟦bounds⟧ sets another range", groups.join("; "))));
    }
}

impl Recipe for MleRecipe {
    fn needs(&self) -> Vec<Need> {
        self.needs.clone()
    }

    fn remarks(&self) -> Remarks {
        self.remarks.clone()
    }

    fn job(
        &self,
        table: Table,
        selection: &Selection,
        options: &Options,
        remarks: &mut Remarks,
    ) -> Result<Arc<dyn Job>> {
        let own_parts: Vec<Id> = self
            .written
            .parts
            .iter()
            .copied()
            .chain(
                self.written.response.filter(|_| self.written.family.is_some() && self.incomplete.interval.is_none()),
            )
            .collect();
        let parameters = self.parameters_in(&table)?;
        let (source, notes) = self.written.syntax.with_constants(&own_parts, &table, &parameters)?;
        remarks.notes.extend(notes);
        let model = self.model(&source, &parameters, self.weight_kind, table, selection, remarks)?;
        let plan = || crate::rows::Likelihood::Expression {
            source,
            parameters: parameters.clone(),
            weights_are_counts: model.rows().1.is_some(),
        };
        let elsewhere = Elsewhere::of(&model.table, || plan().into());
        let mut model = model.over(elsewhere);
        let (free, rows) = (parameters.len().saturating_sub(options.fixed.len()), model.total().unwrap_or(0.0));
        let needed = free + usize::from(model.estimates_variance());
        if rows < needed as f64 && (model.is_least_squares() || model.table.rows() < needed) {
            return Err(too_few_rows(&model.table.origin, rows, free, needed));
        }
        remarks.warnings.extend(model.compiled.unmatched.iter().map(|(column, text)| never_equal(column, text)));
        assume_ranges(&mut model, options, remarks);
        Ok(Arc::new(MleJob(model, self.written.syntax.source.clone())))
    }

    fn working_columns(&self) -> usize {
        3
    }

    fn marks(&self, partition: &Table, selection: &Selection) -> Result<Marks> {
        let (Written { syntax, family, response, .. }, weights) = (&self.written, selection.weights_in(partition)?);
        let observations = match response.filter(|_| family.is_some()) {
            Some(response) => {
                let name = self.incomplete.interval.as_ref().map_or(syntax.text(response), |ends| &ends.0);
                let values = || Ok(evaluate_numbers(name, partition, false)?.high);
                Observed::new(partition, name, values, &self.incomplete, weights)?.observations
            }
            None => Observations::exact(Arc::new(vec![0.0; partition.rows()].into()), weights),
        };
        let mut marks = Marks::of_observations(&observations, None).with_extremes_of(partition);
        marks.factors = factors_in(syntax, partition);
        Ok(marks)
    }

    fn answer(&self, plan: &Plan, ask: &Ask, partition: Table, selection: &Selection) -> Result<Answer> {
        let crate::rows::Likelihood::Expression { source, parameters, weights_are_counts } = &plan.likelihood else {
            return Ok(Answer::default());
        };
        let kind = if *weights_are_counts { WeightKind::Counts } else { WeightKind::Precision };
        let model = self.model(source, parameters, Some(kind), partition, selection, &mut Remarks::default())?;
        if let Ask::Fault { at } = ask {
            return Ok(Answer { fault: model.fault(at), ..Answer::default() });
        }
        Bound {
            table: &model.table,
            selection,
            sum: &|at, order| model.sum(at, order),
            totals: &|| totals(&model),
            scores: &|at, _, visit| model.scores(at, visit),
        }
        .answer(ask)
    }
}
