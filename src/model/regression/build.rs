//! From a request and a table to a job: what is learnt from the rows, and what the user is told of them.

use std::sync::Arc;

use super::blocks::absorbed::sorting::{self, AbsorbedFactor};
use super::blocks::absorbed::{Absorbed, incidental};
use super::blocks::random::{Integration, RandomFit, order_of_rows};
use super::blocks::smooth::{self, Smoothing};
use super::blocks::sparse::MAX_CELLS;
use super::blocks::{Blocks, Prior};
use super::instruments::Instrumented;
use super::job::RegressionJob;
use super::least_squares::Factorised;
use super::loss::conditional::{Conditional, InputRole};
use super::loss::learning::learn_response;
use super::loss::responses::Responses;
use super::loss::theta::{self, Theta};
use super::objective::RegressionModel;
use super::request::Regression;
use super::rows::{Input, InputColumns, RegressionPlan, RegressionRows};
use super::scenarios::Scenario;
use crate::estimation::partition::{Reading, Size};
use crate::family::Family;
use crate::formula::{Formula, InstrumentFormula, MAX_COLUMNS, Outcome, Response, SUBJECT};
use crate::inference::job::{Brief, Job, too_few_rows};
use crate::message::{Error, Result, count, list, printable, quoted, refuse_if, significant};
use crate::options::{DegreesOfFreedom, Interval, Options};
use crate::table::{Origin, Remarks, Table};

/// Above this variance inflation, the estimates depend on digits that data seldom has.
const MAX_QUIET_INFLATION: f64 = 1e10;
/// So many aliased columns are explained one by one, and any others only listed.
const EXPLAINED_ALIASES: usize = 3;

/// Says which columns of input `k` are aliased, nearly so, or perhaps misspelt. `is_fitted` says which of its formula's were tried.
fn tell_of_columns(rows: &RegressionRows, k: usize, is_fitted: &[bool], warnings: &mut Vec<String>) {
    let Input { columns: InputColumns { coding: Some(coding), .. }, fit, .. } = &rows.inputs[k] else { return };
    let empty = match (if k == 0 { rows.absorbed() } else { None }, rows.conditional().hazards()) {
        (Some(absorbed), _) if absorbed.is_crossed() => "is explained by the absorbed factors",
        (Some(_), _) => "does not vary within the absorbed levels",
        (None, Some(hazards)) if hazards.strata.is_some() => "does not vary within the strata",
        (None, Some(_)) => "does not vary among the rows at risk",
        (None, None) if rows.skipped(k) > 0 => "is the same in every row",
        (None, None) => "is 0 in every row",
    };
    let names = if fit.relations.is_empty() { Vec::new() } else { coding.layout().names };
    let names: Vec<String> =
        names.into_iter().zip(is_fitted).filter(|paired| *paired.1).map(|paired| paired.0).collect();
    // A smooth loses nothing with a column that another term has too.
    let relations = &fit.relations[..fit.relations.partition_point(|relation| relation.0 < coding.fixed_width())];
    let (explained, listed) = relations.split_at(relations.len().min(EXPLAINED_ALIASES));
    for (column, relation) in explained {
        let related = names.iter().zip(relation).skip(rows.skipped(k)).filter(|(_, weight)| **weight != 0.0);
        let others: Vec<&String> = related.map(|(name, _)| name).collect();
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
    let rows = &factorised.rows;
    let total = factorised.total();
    let levels = rows.absorbed().map_or(0, Absorbed::rank);
    let rank = rows.inputs.iter().map(|input| input.design.width).sum::<usize>() - rows.skipped(0);
    if rank > 2 * MAX_COLUMNS {
        return Err(origin.error(format!(
            "this model has {}, which is too many; drop terms or merge levels",
            count(rank, "parameter")
        )));
    }
    let penalised =
        |input: &super::rows::Input| input.design.penalised().into_iter().filter(|&is_penalised| is_penalised).count();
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
        let free = (rank + levels).saturating_sub(options.fixed.len());
        let total = total.max(rows.len() as f64);
        return if total < free as f64 { Err(too_few_rows(origin, total, free, free)) } else { Ok(()) };
    };
    let spare = total - levels as f64;
    let columns = rows.inputs[0].fit.kept.len() - penalised(&rows.inputs[0]);
    let needed = columns + usize::from(glm.has_dispersion);
    if spare <= rank as f64 && spare < needed as f64 {
        Err(too_few_rows(origin, spare, columns, needed))
    } else {
        Ok(())
    }
}

impl Regression {
    /// The rows in the order that their blocks or their loss are quickest in, with any absorbed levels.
    fn arrange(
        &self,
        parsed: (&Conditional, &Response, &[Formula]),
        table: &mut Table,
        remarks: &mut Remarks,
    ) -> Result<(Option<Absorbed>, Vec<AbsorbedFactor>)> {
        let (conditional, response, formulas) = parsed;
        let mut groupings = formulas.iter().flat_map(Formula::random).map(|term| &term.grouping).peekable();
        if formulas[0].absorbs() {
            let responses = Responses::read(conditional, response, table)?;
            let (absorbed, factors) = sorting::sorted_by(formulas[0].absorbed(), table, &responses, remarks)?;
            return Ok((Some(absorbed), factors));
        } else if groupings.peek().is_some() {
            if let Some(errors) = formulas[0].errors() {
                errors.series.order_in_time(table)?.into_iter().for_each(|order| *table = table.gather(order));
            }
            order_of_rows(table, groupings)?.into_iter().for_each(|order| *table = table.gather(order));
        } else if let Some(hazards) = conditional.hazards()
            && !self.is_penalised()
        {
            *table = hazards.sorted(response, table)?;
        }
        Ok((None, Vec::new()))
    }

    /// The loss of the rows in their ordinary coefficients, with any absorbed factors.
    fn model(
        &self,
        brief: Brief,
        mut table: Table,
        reading: &mut Reading,
    ) -> Result<(RegressionModel, Vec<AbsorbedFactor>)> {
        let Brief { requirements, options } = brief;
        let formulas = &requirements.formulas;
        let source = reading.source();
        let origin = table.origin.clone();
        let mut response = requirements.response.clone();
        let mut conditional = self.conditional(formulas, &response)?;
        if let Outcome::Trials(_) = response.outcome {
            let Size { rows, trimmed, .. } = source.size(requirements.trim(&mut table)?);
            let trimming = (trimmed > 0).then(|| format!("dropped {} with no trials", count(trimmed, "row")));
            reading.remarks.notes.extend(trimming);
            if rows == 0 {
                return Err(origin.error("no row has any trials"));
            }
        }
        if response.periods().is_some() {
            let rows = table.rows();
            table = response.split(table)?;
            reading.remarks.notes.push(format!(
                "the follow-up of {} is split into {}",
                count(rows, "row"),
                count(table.rows(), "piece")
            ));
            // The pieces of one row are not independent, if the model is not trusted.
            if reading.cluster.is_empty()
                && (reading.has_sandwich(options) || options.interval.is_some_and(Interval::resamples))
            {
                refuse_if(
                    reading.counts.is_some(),
                    "with counts as weights, ⟦split⟧ has a sandwich or a bootstrap only by ⟦cluster⟧",
                )?;
                reading.cluster = vec![SUBJECT.into()];
            }
        }
        learn_response(&mut response, &mut conditional, &table, &mut reading.remarks)?;
        let (absorbed, factors) =
            self.arrange((&conditional, &response, formulas), &mut table, &mut reading.remarks)?;
        let mut codings = Vec::new();
        for (index, formula) in formulas.iter().enumerate() {
            let target = if index == 0 { Some("") } else { formula.target() };
            codings.push((target, Arc::new(reading.coding(formula, &table)?)));
        }
        let free = self.is_penalised().then(|| self.penalisation.free_columns(&codings[0].1)).transpose()?;
        let columns = |role: InputRole| {
            let mut columns = InputColumns::of(
                codings.iter().find(|(target, _)| *target == role.target).map(|(_, coding)| coding.clone()),
            );
            if let (Some(free), Some("")) = (&free, role.target) {
                columns.kept.clone_from(free);
            }
            columns
        };
        let inputs: Vec<InputColumns> = conditional.roles().into_iter().map(columns).collect();
        let listed: Vec<Vec<bool>> = inputs.iter().map(|input| input.kept.clone()).collect();
        if absorbed.is_some() && inputs.len() > 1 && self.ml {
            reading
                .remarks
                .notes
                .push("with few rows in each absorbed level, maximum likelihood understates the spread".into());
        }
        if conditional.hazards().is_some()
            && table.rows().saturating_mul(2 * listed[0].iter().filter(|&&is_listed| is_listed).count()) > MAX_CELLS
        {
            let cause = format!(
                "a partial likelihood holds its columns in full, and may have {} rows times columns",
                MAX_CELLS / 2
            );
            return Err(origin.error(cause).advising("put a factor with many levels in strata() or absorb()"));
        }
        let plan = RegressionPlan { conditional, response: Arc::new(response), inputs, level: None };
        let has_random_terms = requirements.has_random_terms();
        let factorised = Factorised::new(RegressionRows { has_random_terms, ..plan.read(table, absorbed)? }, source)?;
        check_size(&factorised, &origin, options)?;
        let rows = &factorised.rows;
        if self.family_name() == Family::Logistic.name()
            && rows.responses.values().iter().all(|&y| y == 0.0 || y == 1.0)
        {
            let cause = "the response is only 0 and 1, and the family logistic is a distribution of measurements";
            return Err(origin.error(cause).advising("for logistic regression, use ⟦family=logit⟧"));
        }
        for (k, ..) in rows.formulas() {
            tell_of_columns(rows, k, &listed[k], &mut reading.remarks.warnings);
        }
        let is_fine_gray = rows.conditional().hazards().is_some_and(|hazards| hazards.competing.is_some());
        reading.has_plain_sandwich = formulas[0].cluster().is_some()
            || is_fine_gray
            || (rows.responses.coupled.is_some() && reading.has_sampling_weights());
        let mut model = RegressionModel::new(factorised)?;
        // Sandwich errors and a penalised fit rest on the mean alone, so they need no likelihood.
        let needs_likelihood = has_random_terms || !(reading.has_sandwich(options) || self.is_penalised());
        if needs_likelihood && let Some(fraction) = model.fraction() {
            return Err(Error::data(fraction));
        }
        let only_one = "this likelihood may have several peaks or a moving end, and so can absorb only one factor; write the others as factor(g)";
        refuse_if(factors.len() > 1 && model.rows.absorbed().is_some_and(Absorbed::is_irregular), only_one)?;
        if let Some(power) = self.power {
            model.hold_power(power)?;
        }
        if self.firth {
            model.firth = true;
            model.properties.uses_expected_information = true;
        }
        Ok((model, factors))
    }

    /// How the random effects of a model are integrated out.
    fn integration(&self, model: &RegressionModel, options: &Options) -> Result<Integration> {
        if !model.rows.is_linear_given_effects() {
            return Integration::with_points(self.quadrature);
        }
        refuse_if(self.quadrature.is_some(), "a linear mixed model's likelihood is exact; leave out ⟦quadrature⟧")?;
        // REML's likelihood cannot be compared with that of another family.
        Ok(Integration::Exact { is_restricted: !self.ml && (!options.is_ranking || model.rows.has_smooths()) })
    }

    /// The job with the bases that the smooths have now.
    fn job_with_bases(&self, brief: Brief, table: Table, reading: &mut Reading) -> Result<RegressionJob> {
        let Brief { requirements, options } = brief;
        let formulas = &requirements.formulas;
        let (mut model, flat) = self.model(brief, table, reading)?;
        let form = self
            .instruments
            .as_deref()
            .map(|text| InstrumentFormula::parse(text)?.reduced_form(&formulas[0]))
            .transpose()?;
        let estimator = self.estimator.unwrap_or_default();
        let instruments = form.map(|form| Instrumented::new(&mut model, &form, estimator, reading)).transpose()?;
        let scenarios = Scenario::asked(&model, options)?;
        let has_random_terms = model.rows.has_random_terms;
        let has_levels = formulas.iter().flat_map(Formula::random).next().is_some() && formulas[0].errors().is_none();
        refuse_if(
            options.level_errors && !has_levels,
            "⟦level_errors⟧ is for a regression with random effects and independent errors",
        )?;
        // The options name the parameters of a mixed model, for which this one is only a start.
        let plain_options = if has_random_terms { &Options::new() } else { options };
        let (mut theta, smooth) = match model.rows.has_smooths() {
            true => smooth::regression::settle(&mut model, self.power.is_some(), plain_options)?,
            false => (theta::settle(&mut model, self.power.is_some(), plain_options)?, None),
        };
        if !(self.ml || options.is_ranking) {
            incidental::adjust(&mut model, reading.has_sampling_weights(), options)?;
        }
        if !(options.guides_search() || has_random_terms || model.rows.has_smooths())
            && let Some(cause) = model.start_from_factor(&flat)
        {
            theta = Theta::Failed(cause);
        }
        let sparse = self.is_penalised().then(|| self.penalisation.clone());
        let mut blocks = Blocks { flat, random: None, smooth: smooth.map(Arc::new), sparse };
        if has_random_terms {
            let mixed =
                model.with_random_terms(formulas, self.integration(&model, options)?, &mut reading.remarks, options)?;
            blocks.smooth = mixed.smoothing.clone();
            let is_kenward_roger = self.df == Some(DegreesOfFreedom::KenwardRoger);
            blocks.random =
                Some(RandomFit::new(mixed, self.quadrature.is_some(), options)?.by_kenward_roger(is_kenward_roger));
        }
        let outcome = formulas[0].syntax.text(formulas[0].response).into();
        Ok(RegressionJob {
            formula: self.formula.clone(),
            family: self.family_name(),
            outcome,
            model,
            blocks,
            theta,
            instruments,
            scenarios,
        })
    }

    /// The job, with each smooth's basis grown until it is large enough.
    pub(crate) fn job(&self, brief: Brief, table: Table, reading: &mut Reading) -> Result<Arc<dyn Job>> {
        let Brief { requirements, options } = brief;
        // Sorted rows would otherwise be held twice.
        if !Prior::all_in(&requirements.formulas, false).contains(&Prior::Smooth) {
            return Ok(Arc::new(self.job_with_bases(brief, table, reading)?));
        }
        let mut requirements = requirements.clone();
        let remarks = reading.remarks.clone();
        loop {
            let job = self.job_with_bases(Brief { requirements: &requirements, options }, table.clone(), reading)?;
            let coarse = job.blocks.smooth.as_deref().map_or(Vec::new(), Smoothing::coarse);
            let mut has_grown = false;
            requirements.formulas.iter_mut().for_each(|formula| has_grown |= formula.grow_smooths(&coarse));
            if !has_grown {
                return Ok(Arc::new(job));
            }
            reading.remarks = remarks.clone();
        }
    }
}
