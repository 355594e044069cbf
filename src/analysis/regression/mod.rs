//! Regression: from a formula and a table to a linear or generalised linear model.

mod edge;
mod head_start;
mod job;
mod negative_binomial;
mod outcome;
mod separation;
mod streamed;
mod term_tests;

use std::sync::Arc;

use self::job::{Kind, RegressionJob};
use self::outcome::Outcome;
use super::job::{Job, Prepared, Recipe, too_few_rows};
use super::problem::{Problem, Subject};
use super::selection::{Selection, needs_of};
use crate::expr::Syntax;
use crate::model::regression::{
    Coding, Design, Factor, Formula, Glm, Layout, Linear, Link, RegressionFamily, Response, Rows, Variable,
};
use crate::options::Options;
use crate::result::Fit;
use crate::table::{Data, Need, Origin, Reader, Remarks, Role, Table};
use crate::words::{list, printable, quoted, significant};
use crate::{Error, Result};

/// A linear or generalised linear model, given by one of R's formulas.
///
/// ```
/// use mlefit::{Data, Regression};
///
/// let data = Data::new().numbers("x", [1.0, 2.0, 3.0, 4.0]).numbers("y", [1.0, 3.0, 2.0, 4.0]);
/// let fit = Regression::new("y ~ x").fit(&data)?;
/// assert!((fit.estimate("x").unwrap() - 0.8).abs() < 1e-14);
/// # Ok::<(), mlefit::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Regression {
    formula: String,
    family: RegressionFamily,
    link: Option<Link>,
    firth: bool,
}

impl Regression {
    /// A linear model, until another family or link is chosen.
    pub fn new(formula: impl Into<String>) -> Self {
        Self { formula: formula.into(), family: RegressionFamily::Gaussian, link: None, firth: false }
    }

    /// The distribution of the response.
    pub fn family(self, family: RegressionFamily) -> Self {
        Self { family, ..self }
    }

    /// A link other than the family's default.
    pub fn link(self, link: Link) -> Self {
        Self { link: Some(link), ..self }
    }

    /// Firth's penalised fit, which is finite under separation. It is for logistic and Poisson models.
    pub fn firth(self, firth: bool) -> Self {
        Self { firth, ..self }
    }

    /// Joins it to data, for a fit with options or a comparison.
    pub fn on(self, data: Data) -> Problem {
        Problem { subject: Subject::Regression(self), data }
    }

    /// Fits it with the default options.
    ///
    /// # Errors
    /// As [`Problem::fit`].
    pub fn fit(&self, data: &Data) -> Result<Fit> {
        self.clone().on(data.clone()).fit(&Options::new())
    }

    fn response(&self) -> Response {
        Response::new(self.family, self.link.unwrap_or(self.family.links()[0]))
    }

    pub(super) fn may_stream(&self, options: &Options) -> bool {
        self.response().is_linear() && !options.needs_rows()
    }

    /// Finds whatever is wrong with the request itself, before any data is read.
    pub(super) fn parse(&self) -> Result<Syntax> {
        let (response, links) = (self.response(), self.family.links());
        if !links.contains(&response.link) {
            return Err(Error::usage(format!(
                "the {} family has no {} link; its links are {}",
                self.family,
                response.link,
                list(links.iter().map(|link| link.name()))
            )));
        }
        if self.firth && (!response.is_canonical_count() || self.family.has_dispersion()) {
            return Err(Error::usage(
                "--firth is for --family binomial with the logit link, or poisson with the log link",
            ));
        }
        let formula = Formula::new(Syntax::parse(&self.formula)?, &["."])?;
        Outcome::parse(&formula, response)?;
        Ok(formula.syntax)
    }

    /// `others` are the columns that options use, which a dot leaves out.
    pub(super) fn recipe(&self, syntax: Syntax, reader: &Reader, others: &[&str]) -> Result<RegressionRecipe> {
        let on_left = syntax.sides().map_or(Vec::new(), |(left, _)| syntax.names(left));
        let taken: Vec<usize> =
            on_left.iter().chain(others).filter_map(|name| reader.find(name).ok().flatten()).collect();
        let headings = reader
            .headings
            .iter()
            .enumerate()
            .filter(|(index, heading)| !taken.contains(index) && !heading.name.is_empty());
        let formula =
            Formula::new(syntax.clone(), &headings.map(|(_, heading)| heading.name.as_str()).collect::<Vec<_>>())?;
        let outcome = Outcome::parse(&formula, self.response())?;
        let mut needs = outcome.needs(self.response(), reader)?;
        needs.extend(needs_of_terms(&formula.variables, &formula.offsets, reader)?);
        Ok(RegressionRecipe { request: self.clone(), formula, outcome, needs })
    }
}

pub(super) fn needs_of_terms(variables: &[Variable], offsets: &[String], reader: &Reader) -> Result<Vec<Need>> {
    let mut needs = Vec::new();
    for (source, is_factor) in variables
        .iter()
        .map(|variable| (&variable.source, variable.levels().is_some()))
        .chain(offsets.iter().map(|offset| (offset, false)))
    {
        let syntax = Syntax::parse(source)?;
        match syntax.as_name(syntax.root()) {
            Some(name) => needs.push(Need::new(name, if is_factor { Role::Label } else { Role::Any })),
            None => needs.extend(needs_of(&syntax, syntax.root(), reader)),
        }
    }
    Ok(needs)
}

pub(super) struct RegressionRecipe {
    request: Regression,
    formula: Formula,
    outcome: Outcome,
    needs: Vec<Need>,
}

/// The columns of a design, and which of them can be estimated.
struct Columns {
    coding: Coding,
    layout: Layout,
    kept: Vec<bool>,
    /// Whether a prediction's variance would lose digits if it were worked out from the covariance.
    is_delicate: bool,
}

impl Columns {
    fn kept_names(&self) -> Vec<String> {
        self.layout.names.iter().zip(&self.kept).filter(|(_, kept)| **kept).map(|(name, _)| name.clone()).collect()
    }

    /// Which of the kept columns are outside these terms.
    fn outside(&self, terms: &[usize]) -> Vec<bool> {
        (0..self.kept.len())
            .filter(|&column| self.kept[column])
            .map(|column| !terms.iter().any(|&term| self.layout.terms[term].1.contains(&column)))
            .collect()
    }
}

/// The least-squares fit of the response, or of a rough predictor. `exact` gives the design with the
/// errors of its arithmetic. `None` if the sums overflow.
fn factorised(rows: &Rows, response: Response, exact: impl FnOnce() -> Result<Design>) -> Result<Option<Factor>> {
    let target = if response.is_linear() { rows.response_less_offset() } else { Glm::rough_predictors(rows, response) };
    let with_target = |design: &Design| design.with_column(target.clone().into());
    Factor::of(&with_target(&rows.design).standardised(), rows.weight_slice(), response.is_linear(), || {
        exact().map(|design| with_target(&design))
    })
}

fn overflow(origin: &Origin) -> Error {
    origin.error("the values are so large or so small that their squares cannot be computed; rescale the columns")
}

impl RegressionRecipe {
    /// Judges the factorised design, and says what is aliased.
    fn columns(
        &self,
        coding: Coding,
        factor: &Factor,
        rows: usize,
        origin: &Origin,
        remarks: &mut Remarks,
    ) -> Result<Columns> {
        let (layout, rank) = (coding.layout(), factor.coefficients.len());
        let spare = usize::from(self.request.family.has_dispersion());
        if rows <= rank && rows < layout.names.len() + spare {
            return Err(too_few_rows(origin, rows as f64, layout.names.len(), layout.names.len() + spare));
        }
        let alias = |(column, relation): &(usize, Vec<f64>)| {
            let others: Vec<&String> =
                layout.names.iter().zip(relation).filter(|(_, weight)| **weight != 0.0).map(|(name, _)| name).collect();
            let cause = if others.is_empty() {
                "is 0 in every row".into()
            } else {
                format!("is aliased with {}", list(others))
            };
            printable(&format!("{} {cause}, so it has no estimate of its own", layout.names[*column]))
        };
        remarks.warnings.extend(factor.relations.iter().take(3).map(alias));
        if let Some(more) = factor.relations.get(3..).filter(|more| !more.is_empty()) {
            remarks.warnings.push(printable(&format!(
                "also aliased, and without an estimate: {}",
                list(more.iter().map(|relation| &layout.names[relation.0]))
            )));
        }
        for (name, [first, second]) in
            coding.factors().filter_map(|factor| Some((&factor.source, factor.twin_levels()?)))
        {
            remarks.warnings.push(format!(
                "{} has both {} and {} as levels; check the spelling",
                printable(name),
                quoted(first),
                quoted(second)
            ));
        }
        if factor.inflation > 1e10 && coding.intercept {
            let inflation = significant(factor.inflation, 2);
            remarks.warnings.push(format!("the terms are nearly collinear (variance inflation up to {inflation}), so the estimates are sensitive to the last digits of the data"));
        }
        let is_delicate =
            (0..rank).any(|column| factor.inverse_root.row(column).norm() * factor.root.column(column).norm() > 1e3);
        Ok(Columns { coding, layout, kept: factor.kept.clone(), is_delicate })
    }

    fn job_of(&self, kind: Kind, columns: Columns, table: Option<Table>) -> Arc<dyn Job> {
        Arc::new(RegressionJob {
            request: self.request.clone(),
            outcome: self.formula.syntax.text(self.formula.response).into(),
            kind,
            columns,
            table,
        })
    }
}

impl Recipe for RegressionRecipe {
    fn needs(&self) -> Vec<Need> {
        self.needs.clone()
    }

    fn remarks(&self) -> Remarks {
        let warning = self.formula.idle_power().map(|term| {
            format!("in a formula, {term} means interactions and adds no power; for the power, write I({term})")
        });
        Remarks { warnings: warning.into_iter().collect(), notes: self.formula.notes() }
    }

    fn streamed(&self, reader: &mut Reader, selection: &Selection, options: &Options) -> Result<Option<Prepared>> {
        let syntax = &self.formula.syntax;
        // What learns a constant or has a note is worked out on all the rows at once.
        let is_by_row = !syntax.learns(self.formula.response) && !syntax.source.contains("as.numeric");
        if self.request.may_stream(options) && is_by_row { self.stream(reader, selection) } else { Ok(None) }
    }

    fn job(
        &self,
        mut table: Table,
        selection: &Selection,
        options: &Options,
        remarks: &mut Remarks,
    ) -> Result<Arc<dyn Job>> {
        let response = self.request.response();
        self.outcome.drop_empty_trials(&mut table, remarks)?;
        let mut coding = Coding::new(&self.formula, &table);
        coding.learn_constants(&table, &mut remarks.notes)?;
        coding.learn(coding.levels_in(&table)?, &table)?;
        let observed = self.outcome.observe(&table, response, selection.weights_in(&table)?, remarks)?;
        let mut rows = Rows {
            design: coding.design(&table, false)?.standardised(),
            response: observed.values,
            weights: observed.weights,
            offset: coding.offset(&table)?,
        };
        let factor = match head_start::factor(&rows, response) {
            Some(factor) => factor,
            None => {
                factorised(&rows, response, || coding.design(&table, true))?.ok_or_else(|| overflow(&table.origin))?
            }
        };
        let columns = self.columns(coding, &factor, table.rows(), &table.origin, remarks)?;
        rows.design = rows.design.keeping(&columns.kept);
        let kind = if response.is_linear() {
            let log_weights = rows.weights.as_ref().map_or(0.0, |weights| rows.sum(|row| weights[row].ln()));
            Kind::Linear { model: Linear::new(factor, &columns.kept_names(), table.rows(), Some(rows)), log_weights }
        } else {
            let mut model = Glm::new(rows, response, &columns.kept_names(), &factor);
            model.firth = self.request.firth;
            let (model, theta) = negative_binomial::with_theta(model, options)?;
            Kind::General { model, theta, trials: observed.trials, has_likelihood: observed.is_whole }
        };
        Ok(self.job_of(kind, columns, Some(table)))
    }
}
