//! From a request and a table to a job: what is learnt from the rows, and what the user is told of them.

use std::borrow::Cow;
use std::sync::Arc;

use super::blocks::absorbed::{Absorbed, incidental, sorting};
use super::blocks::random::{self, Integration, MixedJob};
use super::blocks::smooth::Smoothing;
use super::job::RegressionJob;
use super::least_squares::Factorised;
use super::loss::conditional::{Conditional, InputRole};
use super::loss::responses::Responses;
use super::loss::theta;
use super::objective::RegressionModel;
use super::request::Regression;
use super::rows::{Columns, RegressionPlan, RegressionRows};
use super::smooths;
use crate::Fit;
use crate::estimation::partition::{Reading, Requirements, Size};
use crate::family::Family;
use crate::formula::design::LeastSquares;
use crate::formula::expr::Syntax;
use crate::formula::{
    CoarseBasis, Coding, Encoding, Formula, Levels, MAX_COLUMNS, Outcome, Response, Variable, evaluate_numbers,
};
use crate::inference::job::{Job, too_few_rows};
use crate::message::{Error, Result, count, list, printable, quoted, refuse_if, significant};
use crate::options::Options;
use crate::table::{Origin, Remarks, Table};

/// Each class has its own coefficients, and each pair of classes a block of the information.
const MAX_CLASSES: usize = 100;
/// Above this variance inflation, the estimates depend on digits that data seldom has.
const MAX_QUIET_INFLATION: f64 = 1e10;
/// So many aliased columns are explained one by one, and any others only listed.
const EXPLAINED_ALIASES: usize = 3;

/// The response as classes. A level that is listed and has no rows is no class.
fn learn_classes(variable: &mut Variable, table: &Table) -> Result<Vec<String>> {
    let present = Levels::of(&variable.labels(table)?).sorted();
    variable.encoding = Encoding::Factor { levels: variable.levels().unwrap_or_default().to_vec() };
    variable.learn_constants(table, &mut Vec::new())?;
    if let Encoding::Factor { levels } = &mut variable.encoding
        && present.iter().all(|level| levels.contains(level))
    {
        levels.retain(|level| present.contains(level));
    }
    variable.learn_levels(Levels::of(&variable.labels(table)?), table)?;
    let classes = variable.levels().unwrap_or_default().to_vec();
    if classes.len() > MAX_CLASSES {
        let cause = format!("the response has {} classes, and the limit is {MAX_CLASSES}", classes.len());
        return Err(table.origin.error(cause).advising("merge some, or choose a family for numbers"));
    }
    Ok(classes)
}

/// The response as a number. As in R, the first of a binomial's two labels is failure.
pub(crate) fn learn_number(
    variable: &mut Variable,
    is_binomial: bool,
    table: &Table,
    remarks: &mut Remarks,
) -> Result<()> {
    let is_asked = variable.levels().is_some() && variable.column().is_some();
    variable.settle_kind(table);
    if is_binomial
        && variable.levels().is_some()
        && (is_asked || evaluate_numbers(&variable.source, table, false).is_err())
    {
        variable.learn_constants(table, &mut Vec::new())?;
        variable.learn_levels(Levels::of(&variable.labels(table)?), table)?;
        let name = &variable.source;
        match variable.levels().unwrap_or_default() {
            [_, success] => {
                remarks.notes.push(format!("the model is for the probability that {name} is {}", quoted(success)))
            }
            levels => {
                let labels = list(levels.iter().map(|level| quoted(level)));
                let cause = format!("a binomial response has two labels, and {name} has {}: {labels}", levels.len());
                let success = quoted(&levels[levels.len() - 1]);
                return Err(table.origin.error(cause).advising(format!(
        "correct any slips, say which is a success, as in {name} == {success}, or use ⟦family=multinomial⟧ or ordinal"
    )));
            }
        }
        return Ok(());
    }
    if variable.levels().is_some() {
        variable.encoding = Encoding::Number;
    }
    if Syntax::parse(&variable.source).is_ok_and(|syntax| syntax.learns(syntax.root())) {
        variable.learn_constants(table, &mut Vec::new())?;
    }
    variable.learn_polynomial(table)
}

/// Gives the response its constants or levels, and `conditional` any classes.
fn learn_response(
    response: &mut Response,
    conditional: &mut Conditional,
    table: &Table,
    remarks: &mut Remarks,
) -> Result<()> {
    let (Outcome::Variable(variable), None) = (&mut response.outcome, &response.censoring.interval) else {
        return Ok(());
    };
    match conditional {
        Conditional::Multinomial { classes } => {
            *classes = learn_classes(variable, table)?;
            remarks.notes.push(printable(&format!("the log odds are against the class {}", classes[0])));
        }
        Conditional::Ordinal { classes, .. } => {
            let is_ranked = |name: String| table.find(&name).is_some_and(|column| column.labels().has_order());
            let (listed, has_order) =
                (variable.levels().map_or(0, <[_]>::len), variable.column().is_none_or(is_ranked));
            *classes = learn_classes(variable, table)?;
            if !has_order && listed + 1 < classes.len() {
                let levels = classes.iter().map(|class| quoted(class)).collect::<Vec<_>>().join(", ");
                let cause = format!("the classes of {} have no order but the alphabet's", variable.source);
                return Err(table.origin.error(cause).advising(format!(
                    "list them from the lowest to the highest, as in factor({}, levels = c({levels}))",
                    variable.source
                )));
            }
        }
        _ => learn_number(variable, conditional.takes_trials(), table, remarks)?,
    }
    Ok(())
}

/// Says which of a formula's columns are aliased, nearly so, or perhaps misspelt. `empty` is said of one of which nothing is left.
pub(crate) fn tell_of_columns(
    (coding, is_fitted): (&Coding, &[bool]),
    fit: &LeastSquares,
    empty: &str,
    warnings: &mut Vec<String>,
) {
    let names = if fit.relations.is_empty() { Vec::new() } else { coding.layout().names };
    let names: Vec<String> = names.into_iter().zip(is_fitted).filter(|own| *own.1).map(|own| own.0).collect();
    // A smooth loses nothing with a column that another term has too.
    let relations = &fit.relations[..fit.relations.partition_point(|relation| relation.0 < coding.fixed_width())];
    let (explained, listed) = relations.split_at(relations.len().min(EXPLAINED_ALIASES));
    for (column, relation) in explained {
        let others: Vec<&String> =
            names.iter().zip(relation).filter(|(_, weight)| **weight != 0.0).map(|(name, _)| name).collect();
        let cause = match others[..] {
            [] => empty.into(),
            _ => format!("is aliased with {}", list(others)),
        };
        warnings.push(printable(&format!("{} {cause}, so it has no estimate of its own", names[*column])));
    }
    if !listed.is_empty() {
        let listed = list(listed.iter().map(|relation| &names[relation.0]));
        warnings.push(printable(&format!("also aliased, and without an estimate: {listed}")));
    }
    for (name, twins) in coding.factors().filter_map(|factor| Some((printable(&factor.source), factor.twin_levels()?)))
    {
        let [first, second] = twins.map(quoted);
        warnings.push(format!("{name} has both {first} and {second} as levels; check the spelling"));
    }
    if fit.inflation > MAX_QUIET_INFLATION && coding.intercept {
        let inflation = significant(fit.inflation, 2);
        warnings.push(format!("the terms are nearly collinear (variance inflation up to {inflation}), so the estimates are sensitive to the last digits of the data"));
    }
}

/// There must be enough rows for the parameters, and not too many parameters.
fn check_size(factorised: &Factorised, origin: &Origin, options: &Options) -> Result<()> {
    let (rows, total) = (&factorised.rows, factorised.total());
    let levels = rows.absorbed().map_or(0, Absorbed::rank);
    let rank = rows.inputs.iter().map(|input| input.design.width).sum::<usize>() - rows.skipped(0);
    if rank > 2 * MAX_COLUMNS {
        return Err(origin.error(format!(
            "this model has {}, which is too many; drop terms or merge levels",
            count(rank, "parameter")
        )));
    }
    let penalised = |input: &super::rows::Input| input.design.penalised().into_iter().filter(|&own| own).count();
    let rank = rank - rows.inputs.iter().map(penalised).sum::<usize>();
    if levels == rows.len() && total <= levels as f64 {
        let cause = match rows.absorbed().is_some_and(Absorbed::is_crossed) {
            true => "the absorbed factors fit every row exactly, so nothing is left for the other terms",
            false => {
                "every absorbed level has one row, which its intercept fits exactly, so nothing is left for the other terms"
            }
        };
        return Err(origin.error(cause).advising("absorb a factor whose levels have several rows"));
    }
    let Some(glm) = rows.conditional().glm() else {
        let (free, total) = ((rank + levels).saturating_sub(options.fixed.len()), total.max(rows.len() as f64));
        return if total < free as f64 { Err(too_few_rows(origin, total, free, free)) } else { Ok(()) };
    };
    let (spare, columns) = (total - levels as f64, rows.inputs[0].fit.kept.len() - penalised(&rows.inputs[0]));
    let needed = columns + usize::from(glm.has_dispersion);
    if spare <= rank as f64 && spare < needed as f64 {
        Err(too_few_rows(origin, spare, columns, needed))
    } else {
        Ok(())
    }
}

impl Regression {
    /// With the table, sorted by its groups, if there are random terms.
    fn plain_job(
        &self,
        requirements: &Requirements,
        mut table: Table,
        reading: &mut Reading,
        options: &Options,
    ) -> Result<(RegressionJob, Option<Table>)> {
        reading.has_plain_sandwich = requirements.formulas[0].cluster().is_some();
        let (formulas, source, origin) = (&requirements.formulas, reading.source(), table.origin.clone());
        let (mut response, remarks) = (requirements.response.clone(), &mut reading.remarks);
        let mut conditional = self.conditional(formulas, &response)?;
        refuse_if(
            self.firth && options.term_tests,
            "⟦drop1⟧ does not go with ⟦firth⟧, whose penalty changes with the terms",
        )?;
        if let Outcome::Trials(_) = response.outcome {
            let Size { rows, trimmed, .. } = source.size(requirements.trim(&mut table)?);
            remarks.notes.extend((trimmed > 0).then(|| format!("dropped {} with no trials", count(trimmed, "row"))));
            if rows == 0 {
                return Err(origin.error("no row has any trials"));
            }
        }
        learn_response(&mut response, &mut conditional, &table, remarks)?;
        let (mut absorbed, mut absorbed_factors) = (None, Vec::new());
        if formulas[0].absorbs() {
            let responses = Responses::read(&conditional, &response, &table)?;
            let sorted = sorting::sorted_by(formulas[0].absorbed(), &mut table, &responses, remarks)?;
            (absorbed, absorbed_factors) = (Some(sorted.0), sorted.1);
        }

        let groupings = || formulas.iter().flat_map(Formula::random).map(|term| &term.grouping);
        let has_random_terms = groupings().next().is_some();
        if has_random_terms {
            table = random::sort_rows(&table, groupings())?;
        }
        let mut codings = Vec::new();
        for (index, formula) in formulas.iter().enumerate() {
            let target = if index == 0 { Some("") } else { formula.target() };
            codings.push((target, Arc::new(reading.coding(formula, &table)?)));
        }
        let remarks = &mut reading.remarks;
        let columns =
            |role: InputRole| Columns::of(codings.iter().find(|own| own.0 == role.target).map(|own| own.1.clone()));
        let mut inputs: Vec<Columns> = conditional.roles().into_iter().map(columns).collect();
        if self.is_penalised() {
            inputs[0].kept = self.penalisation.free_columns(&codings[0].1, &table)?;
        }
        let listed: Vec<Vec<bool>> = inputs.iter().map(|input| input.kept.clone()).collect();
        if absorbed.is_some() && inputs.len() > 1 && self.ml {
            remarks
                .notes
                .push("with few rows in each absorbed level, maximum likelihood understates the spread".into());
        }
        let plan = RegressionPlan { conditional, response: Arc::new(response), inputs, level: None };
        let sorted = has_random_terms.then(|| table.clone());
        let factorised = Factorised::new(RegressionRows { has_random_terms, ..plan.read(table, absorbed)? }, source)?;
        check_size(&factorised, &origin, options)?;
        let is_binary = || factorised.rows.responses.values().iter().all(|&y| y == 0.0 || y == 1.0);
        if self.family_name() == Family::Logistic.name() && is_binary() {
            let cause = "the response is only 0 and 1, and the family logistic is a distribution of measurements";
            return Err(origin.error(cause).advising("for logistic regression, use ⟦family=logit⟧"));
        }
        for (k, input, coding) in factorised.rows.formulas() {
            let empty = match if k == 0 { absorbed_factors.len() } else { 0 } {
                0 => "is 0 in every row",
                1 => "does not vary within the absorbed levels",
                _ => "is explained by the absorbed factors",
            };
            tell_of_columns((coding, &listed[k]), &input.fit, empty, &mut remarks.warnings);
        }

        let (mut model, plain) = (RegressionModel::new(factorised)?, Options::new());
        // Sandwich errors and a penalised fit rest on the mean alone, so they need no likelihood.
        if let Some(fraction) =
            model.fraction().filter(|_| has_random_terms || !(reading.has_sandwich(options) || self.is_penalised()))
        {
            return Err(Error::data(fraction));
        }
        refuse_if(
            absorbed_factors.len() > 1 && model.rows.absorbed().is_some_and(Absorbed::is_irregular),
            "this likelihood may have several peaks or a moving end, and so can absorb only one factor; write the others as factor(g)",
        )?;
        if self.firth {
            model.firth = true;
            model.properties.uses_expected_information = true;
        }
        let (theta, smoothing) = match model.rows.has_smooths() {
            // The options name the parameters of a mixed model, for which this one is only a start.
            true => smooths::settle(&mut model, self.power.is_some(), if has_random_terms { &plain } else { options })?,
            false => (theta::settle(&mut model, self.power.is_some(), options)?, None),
        };
        if !(self.ml || options.is_ranking) {
            incidental::adjust(&mut model, reading.has_sampling_weights(), options)?;
        }
        let outcome = formulas[0].syntax.text(formulas[0].response).into();
        let (formula, family) = (self.formula.clone(), self.family_name());
        let job = RegressionJob { formula, family, outcome, model, theta, smoothing, absorbed_factors };
        Ok((job, sorted))
    }

    /// The fit with a lasso, ridge or elastic net, whatever its status.
    pub(crate) fn penalised_fit(
        &self,
        requirements: &Requirements,
        table: Table,
        reading: &mut Reading,
        options: &Options,
    ) -> Result<Fit> {
        if self.is_cox() {
            let (job, is_free) = self.cox_job(requirements, table, reading, options)?;
            return job.penalised_fit(&self.penalisation, &is_free, reading, options);
        }
        self.plain_job(requirements, table, reading, options)?.0.penalised_fit(&self.penalisation, reading, options)
    }

    pub(crate) fn job(
        &self,
        requirements: &Requirements,
        table: Table,
        reading: &mut Reading,
        options: &Options,
    ) -> Result<Arc<dyn Job>> {
        refuse_if(self.is_penalised(), "⟦penalty⟧ is for a fit, and not for a comparison of methods")?;
        if self.is_cox() {
            return Ok(Arc::new(self.cox_job(requirements, table, reading, options)?.0));
        }
        // Sorted rows would otherwise be held twice.
        if requirements.formulas.iter().all(|formula| formula.smooths().next().is_none()) {
            return Ok(self.job_with_bases(requirements, table, reading, options)?.0);
        }
        let (mut requirements, remarks) = (Cow::Borrowed(requirements), reading.remarks.clone());
        loop {
            let (job, coarse) = self.job_with_bases(&requirements, table.clone(), reading, options)?;
            let mut has_grown = false;
            if !coarse.is_empty() {
                requirements
                    .to_mut()
                    .formulas
                    .iter_mut()
                    .for_each(|formula| has_grown |= formula.grow_smooths(&coarse));
            }
            if !has_grown {
                return Ok(job);
            }
            reading.remarks = remarks.clone();
        }
    }

    /// With the bases that the formulas have now, and the smooths for which those are too small.
    fn job_with_bases(
        &self,
        requirements: &Requirements,
        table: Table,
        reading: &mut Reading,
        options: &Options,
    ) -> Result<(Arc<dyn Job>, Vec<CoarseBasis>)> {
        let (job, sorted) = self.plain_job(requirements, table, reading, options)?;
        let Some(table) = sorted else {
            let coarse = job.smoothing.as_ref().map_or(Vec::new(), Smoothing::coarse);
            return Ok((Arc::new(job), coarse));
        };
        random::check_options(reading, options, self.quadrature)?;
        let integration = match (job.model.rows.is_linear_given_effects(), self.quadrature) {
            (true, Some(_)) => {
                return Err(Error::usage("a linear mixed model's likelihood is exact; leave out ⟦quadrature⟧"));
            }
            // REML's likelihood cannot be compared with that of another family.
            (true, None) => {
                Integration::Exact { is_restricted: !self.ml && (!options.is_ranking || job.model.rows.has_smooths()) }
            }
            (false, points) => Integration::with_points(points),
        };
        let model = job.with_random_terms(&requirements.formulas, table, integration, &mut reading.remarks, options)?;
        let coarse = model.smoothing.as_deref().map_or(Vec::new(), Smoothing::coarse);
        Ok((Arc::new(MixedJob::new(model, self.quadrature.is_some(), options)?), coarse))
    }
}
