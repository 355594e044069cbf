//! Regression: from a formula and a table to a linear or generalised linear model.

mod absorb;
mod causes;
mod classes;
mod conditional;
mod deviance;
mod dispersed_counts;
mod distributional;
mod edge;
mod figures;
mod firth;
mod glm;
mod head_start;
mod job;
mod linear;
mod model;
mod old_rows;
mod outcome;
mod partitioned;
mod request;
mod separation;
mod simulation;
mod starts;
mod streamed;
mod term_tests;
mod theta;
mod tweedie;

use std::sync::Arc;

use self::absorb::{Levels, Pull};
pub use self::deviance::RegressionFamily;
use self::glm::Glm;
use self::job::{Kind, RegressionJob};
use self::linear::Linear;
use self::old_rows::Rows;
use self::outcome::Outcome;
use self::request::ModelKind;
pub use self::request::Regression;
use super::job::{Job, Recipe, too_few_rows};
use crate::design::{Absorbed, Cholesky, Design};
use crate::expr::Syntax;
use crate::family::Support;
use crate::formula::{Coding, Formula, Layout, Variable, check_options};
use crate::model::Likelihood;
use crate::options::Options;
use crate::result::{Estimate, Fit};
use crate::rows::{Answer, Ask, Elsewhere, Marks, Plan, Predictor, Reading, Selection, needs_of};
use crate::table::{Data, Incomplete, Need, Origin, Reader, Remarks, Role, Table};
use crate::words::{count, list, printable, quoted, significant};
use crate::{Error, Result};
pub(crate) use conditional::Conditional;
pub(crate) use deviance::Response;

impl Regression {
    pub(crate) fn is_generalised(&self, data: &Data) -> Result<bool> {
        Ok(matches!(self.parse(&data.incomplete)?.0, ModelKind::Generalised(_)))
    }

    /// The names in its formulas, and whether it may be fitted block by block.
    pub(crate) fn names(&self, data: &Data, options: &Options) -> Result<(Vec<String>, bool)> {
        check_options(&data.incomplete)?;
        let (kind, syntaxes) = self.parse(&data.incomplete)?;
        Outcome::parse(&Formula::new(syntaxes[0].clone(), &["."])?, kind)?;
        let names = syntaxes.iter().flat_map(|syntax| syntax.names(syntax.root())).map(String::from).collect();
        Ok((names, matches!(kind, ModelKind::Generalised(response) if response.is_linear()) && !options.needs_rows()))
    }

    /// `others` are the columns that options use, which a dot leaves out.
    pub(crate) fn recipe(&self, data: &Data, reader: &Reader, others: &[&str]) -> Result<RegressionRecipe> {
        let (kind, syntaxes) = self.parse(&data.incomplete)?;
        let absorbed = Formula::new(syntaxes[0].clone(), &["."])?.absorbed.and_then(|factor| factor.column());
        let on_left = syntaxes[0].sides().map_or(Vec::new(), |(left, _)| syntaxes[0].names(left));
        let taken = on_left.iter().chain(others).copied().chain(absorbed.as_deref());
        let taken: Vec<usize> = taken.filter_map(|name| reader.find(name).ok().flatten()).collect();
        let headings = reader
            .headings
            .iter()
            .enumerate()
            .filter(|(index, heading)| !taken.contains(index) && !heading.name.is_empty());
        let dot: Vec<&str> = headings.map(|(_, heading)| heading.name.as_str()).collect();
        let formulas = syntaxes.iter().map(|syntax| Formula::new(syntax.clone(), &dot)).collect::<Result<Vec<_>>>()?;
        let outcome = Outcome::parse(&formulas[0], kind)?;
        let mut needs = if data.incomplete.interval.is_some() { Vec::new() } else { outcome.needs(kind, reader)? };
        needs.iter_mut().filter(|_| data.incomplete.is_marked).for_each(|need| need.role = Role::Label);
        for formula in &formulas {
            needs.extend(needs_of_terms(&formula.variables, &formula.offsets, reader)?);
            needs.extend(needs_of_terms(formula.absorbed.as_slice(), &[], reader)?);
        }
        Ok(RegressionRecipe {
            request: self.clone(),
            kind,
            formulas,
            outcome,
            incomplete: data.incomplete.clone(),
            needs,
        })
    }
}

/// Puts the aliased columns back in their places, with nothing known of them. Each column has its name and whether it was kept.
fn restore_aliased(columns: &[(String, bool)], fit: &mut Fit) {
    for visit in fit.trace.iter_mut().filter(|visit| !visit.hessian.is_empty()) {
        let size = visit.hessian.len();
        let aliased = columns.iter().enumerate().filter(|(_, column)| !column.1);
        aliased.for_each(|(column, _)| visit.hessian.insert(column, vec![0.0; size]));
    }
    let points = fit
        .trace
        .iter_mut()
        .flat_map(|visit| {
            [&mut visit.parameters, &mut visit.gradient, &mut visit.step].into_iter().chain(&mut visit.hessian)
        })
        .chain(fit.optima.iter_mut().map(|optimum| &mut optimum.parameters));
    let mut points: Vec<&mut Vec<f64>> =
        points.chain([&mut fit.last_point]).filter(|point| !point.is_empty()).collect();
    for (column, (name, _)) in columns.iter().enumerate().filter(|(_, column)| !column.1) {
        fit.parameters.insert(column, Estimate::named(name));
        points.iter_mut().for_each(|point| point.insert(column, 0.0));
    }
    fit.covariance = fit.covariance.spread(&columns.iter().map(|column| column.1).collect::<Vec<_>>());
}

pub(crate) fn needs_of_terms(variables: &[Variable], offsets: &[String], reader: &Reader) -> Result<Vec<Need>> {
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

pub(crate) struct RegressionRecipe {
    request: Regression,
    kind: ModelKind,
    /// The main one first.
    formulas: Vec<Formula>,
    outcome: Outcome,
    incomplete: Incomplete,
    needs: Vec<Need>,
}

/// The columns of a design, and which of them can be estimated.
#[derive(Clone)]
struct Columns {
    coding: Coding,
    layout: Layout,
    kept: Vec<bool>,
    /// Whether a prediction's variance would lose digits if it were worked out from the covariance.
    is_ill_conditioned: bool,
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
fn factorised(
    rows: &Rows,
    response: Response,
    absorbed: Option<&Absorbed>,
    exact: impl FnOnce() -> Result<Design>,
) -> Result<Option<Cholesky>> {
    let target = if response.is_linear() { rows.response_less_offset() } else { Glm::rough_predictors(rows, response) };
    let target =
        absorbed.map_or(target.clone(), |absorbed| Arc::new(absorbed.within(&target, rows.weight_slice()).into()));
    let with_target = |design: &Design| design.with_column(target.clone().into());
    Cholesky::of(
        &with_target(&rows.design).standardised(),
        rows.weight_slice(),
        response.is_linear() && absorbed.is_none(),
        || {
            if absorbed.is_some() { Ok(with_target(&rows.design)) } else { exact().map(|design| with_target(&design)) }
        },
    )
}

fn overflow(origin: &Origin) -> Error {
    origin.error("the values are so large or so small that their squares cannot be computed; rescale the columns")
}

impl RegressionRecipe {
    fn coding(&self, mut coding: Coding, table: &Table, remarks: &mut Remarks) -> Result<Coding> {
        let mut notes = Vec::new();
        coding.learn_constants(table, &mut notes)?;
        notes.retain(|note| !remarks.notes.contains(note));
        remarks.notes.extend(notes);
        coding.learn(coding.levels_in(table)?, table, remarks)?;
        Ok(coding)
    }

    /// Judges the factorised design, and says what is aliased. `rows` are those of a generalised linear model.
    fn columns(
        &self,
        coding: Coding,
        factor: &Cholesky,
        rows: Option<usize>,
        origin: &Origin,
        remarks: &mut Remarks,
    ) -> Result<Columns> {
        let (layout, rank) = (coding.layout(), factor.coefficients.len());
        let spare = usize::from(self.request.family.has_dispersion());
        if let Some(rows) = rows.filter(|&rows| rows <= rank && rows < layout.names.len() + spare) {
            return Err(too_few_rows(origin, rows as f64, layout.names.len(), layout.names.len() + spare));
        }
        let alias = |(column, relation): &(usize, Vec<f64>)| {
            let others: Vec<&String> =
                layout.names.iter().zip(relation).filter(|(_, weight)| **weight != 0.0).map(|(name, _)| name).collect();
            let cause = if others.is_empty() && self.formulas[0].absorbed.is_some() {
                "does not vary within the absorbed levels".into()
            } else if others.is_empty() {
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
        let squares = factor.inverse_root.row_squares();
        let is_ill_conditioned =
            (0..rank).any(|column| squares[column].sqrt() * factor.root.column_length(column) > 1e3);
        Ok(Columns { coding, layout, kept: factor.kept.clone(), is_ill_conditioned })
    }

    fn job_of(
        &self,
        kind: Kind,
        columns: Columns,
        table: Option<Table>,
        levels: Option<Levels>,
        checksum: u32,
    ) -> Arc<dyn Job> {
        let outcome = self.formulas[0].syntax.text(self.formulas[0].response).into();
        Arc::new(RegressionJob { request: self.request.clone(), outcome, kind, columns, table, levels, checksum })
    }

    fn generalised(
        &self,
        response: Response,
        mut table: Table,
        selection: &Selection,
        options: &Options,
        remarks: &mut Remarks,
    ) -> Result<Arc<dyn Job>> {
        let (outcome, mut levels) = (self.outcome.learnt(&table, self.kind, remarks)?, None);
        if let Some(factor) = &self.formulas[0].absorbed {
            let values = outcome.observe(&table, response, None, &mut Remarks::default())?.values;
            let pull = |&value: &f64| match value {
                0.0 if response.family.support() == Support::NonNegative => Pull::Down,
                1.0 if response.is_binomial() => Pull::Up,
                _ => Pull::Neither,
            };
            let cause = if response.is_binomial() { "only failures or only successes" } else { "only zeros" };
            levels =
                Some(Levels::new(factor, &mut table, &values.iter().map(pull).collect::<Vec<_>>(), cause, remarks)?);
        }
        let absorbed = levels.as_ref().map(|levels| &levels.absorbed);
        let coding = self.coding(Coding::new(&self.formulas[0], &table), &table, remarks)?;
        let observed = outcome.observe(&table, response, selection.weights_in(&table)?, remarks)?;
        let (design, weights) =
            (coding.design(&table, false)?, observed.weights.as_ref().map(|weights| weights.as_slice()));
        let checksum = observed.checksum(response);
        let mut rows = Rows {
            design: absorbed.map_or(design.clone(), |absorbed| absorbed.design_within(&design, weights)).standardised(),
            response: observed.values,
            weights: observed.weights,
            offset: coding.offset(&table)?,
        };
        // Until its power is estimated, Tweedie's model starts from a usual one.
        let response = if response.family == RegressionFamily::Tweedie {
            Response { theta: self.request.power.unwrap_or(1.5), ..response }
        } else {
            response
        };
        let mut elsewhere = Elsewhere::of(&table, || Plan {
            likelihood: crate::rows::Likelihood::Deviance {
                response,
                level: if coding.intercept { Glm::level_of(&rows, response) } else { 0.0 },
            },
            outcome: outcome.variable().cloned(),
            predictors: vec![Predictor::new(&coding, &vec![true; rows.design.width])],
        });
        let (known, sample) = match &mut elsewhere {
            Some(elsewhere) if response.is_linear() => {
                (Some(partitioned::least_squares(&rows, elsewhere)?.ok_or_else(|| overflow(&table.origin))?), None)
            }
            _ => absorbed.is_none().then(|| head_start::factor(&rows, response)).flatten().unzip(),
        };
        let factor = match known {
            Some(factor) => factor,
            None => factorised(&rows, response, absorbed, || coding.design(&table, true))?
                .ok_or_else(|| overflow(&table.origin))?,
        };
        let spare_rows = table.all_rows().0 - absorbed.map_or(0, Absorbed::levels);
        let columns = self.columns(coding, &factor, Some(spare_rows), &table.origin, remarks)?;
        rows.design = rows.design.keeping(&columns.kept);
        for Elsewhere { plan, .. } in elsewhere.iter_mut() {
            plan.predictors[0] =
                Predictor { standards: rows.design.standards(), ..Predictor::new(&columns.coding, &columns.kept) };
        }
        let kind = if response.is_linear() && absorbed.is_none() {
            let own = || rows.weights.as_ref().map_or(0.0, |weights| rows.sum(|row| weights[row].ln()));
            let log_weights = elsewhere.as_ref().map_or_else(own, |elsewhere| elsewhere.totals().log_weights);
            let mut model = Linear::new(factor, &columns.kept_names(), table.all_rows().0, Some(rows));
            model.elsewhere = elsewhere;
            Kind::Linear { model, log_weights }
        } else {
            let mut model = Glm::new(rows, response, &columns.kept_names(), &factor).absorbing(absorbed.cloned());
            model.firth = self.request.firth;
            let model = match sample.flatten() {
                Some(sample) => model.with_miniature(sample),
                None => model.with_level_information(&factor),
            };
            let (model, theta) = theta::with_theta(model.over(elsewhere), self.request.power.is_some(), options)?;
            Kind::General { model, theta, trials: observed.trials, has_likelihood: observed.is_whole }
        };
        Ok(self.job_of(kind, columns, Some(table), levels, checksum))
    }
}

impl Recipe for RegressionRecipe {
    fn needs(&self) -> Vec<Need> {
        self.needs.clone()
    }

    fn remarks(&self) -> Remarks {
        let warnings = self.formulas.iter().filter_map(Formula::idle_power).map(|term| {
            format!("in a formula, {term} means interactions and adds no power; for the power, write I({term})")
        });
        Remarks { warnings: warnings.collect(), notes: self.formulas.iter().flat_map(Formula::notes).collect() }
    }

    fn streamed(
        &self,
        reader: &mut Reader,
        selection: &Selection,
        _: &Options,
    ) -> Result<Option<(Arc<dyn Job>, Reading)>> {
        let Formula { syntax, response, absorbed, .. } = &self.formulas[0];
        // What learns a constant or has a note is worked out on all the rows at once.
        let is_by_row = absorbed.is_none() && !syntax.learns(*response) && !syntax.source.contains("as.numeric");
        let is_linear = matches!(self.kind, ModelKind::Generalised(response) if response.is_linear());
        if is_linear && is_by_row { self.stream(reader, selection) } else { Ok(None) }
    }

    fn job(
        &self,
        mut table: Table,
        selection: &Selection,
        options: &Options,
        remarks: &mut Remarks,
    ) -> Result<Arc<dyn Job>> {
        let (kept, trimmed) = table.all_rows();
        self.outcome.drop_empty_trials(&mut table)?;
        let empty = kept + trimmed - table.all_rows().0;
        remarks.notes.extend((empty > 0).then(|| format!("dropped {} with no trials", count(empty, "row"))));
        if table.rows() == 0 {
            return Err(table.origin.error("no row has any trials"));
        }
        match self.kind {
            ModelKind::Generalised(response) => self.generalised(response, table, selection, options, remarks),
            _ => self.distributional(table, |table| selection.weights_in(table), options, remarks),
        }
    }

    fn working_columns(&self) -> usize {
        let computed = |formula: &Formula| {
            let width = |term: &Vec<usize>| match &term[..] {
                [only]
                    if formula.variables[*only].name == formula.variables[*only].source
                        && formula.variables[*only].column().is_some() =>
                {
                    0
                }
                parts => parts.iter().map(|&part| formula.variables[part].width().max(1)).product(),
            };
            formula.terms.iter().map(width).sum::<usize>() + formula.offsets.len()
        };
        let own = if matches!(self.kind, ModelKind::Generalised(_)) { 3 } else { 8 };
        own + self.formulas.iter().map(computed).sum::<usize>()
    }

    fn needs_all_rows(&self) -> Option<&'static str> {
        self.formulas[0].absorbed.as_ref().map(|_| "absorb()").or(self.request.firth.then_some("⟦firth⟧"))
    }

    fn trim(&self, table: &mut Table, _: &Selection) -> Result<()> {
        self.outcome.drop_empty_trials(table)
    }

    fn marks(&self, partition: &Table, selection: &Selection) -> Result<Marks> {
        self.marks_in(partition, selection)
    }

    fn codings(&self, sample: &Table) -> Result<Vec<Coding>> {
        self.codings_of(sample)
    }

    fn answer(&self, plan: &Plan, ask: &Ask, partition: Table, selection: &Selection) -> Result<Answer> {
        self.answer_for(plan, ask, &partition, selection)
    }
}
