//! From a table to the model that is written out, on all the rows or on a partition of them.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::job::MleJob;
use super::{Mle, Written};
use crate::estimation::objective::{ExpressionModel, Model, Outer, Precisions};
use crate::estimation::partition::{AbsentLabels, Partition, Plan, Reading};
use crate::estimation::search::stands_for;
use crate::family::Domain;
use crate::formula::expr::{Compiler, Id, MAX_PARAMETERS, Syntax};
use crate::formula::{Formula, Response, evaluate_numbers};
use crate::inference::job::{Brief, Job, too_few_rows};
use crate::message::{Error, Result, list, number, printable};
use crate::model::regression::blocks::random;
use crate::options::Options;
use crate::table::{Remarks, Table, WeightKind, decoded, encoded, sort_levels};

#[derive(Serialize, Deserialize)]
struct ExpressionPlan {
    /// The model's text, with the constants that it learnt written in.
    source: String,
    parameters: Vec<String>,
    response: Response,
}

pub(crate) fn read_plan(bytes: &[u8]) -> Result<Box<dyn Plan>> {
    Ok(Box::new(decoded::<ExpressionPlan>(bytes)?))
}

impl Plan for ExpressionPlan {
    fn bind(&self, table: Table) -> Result<Box<dyn Partition>> {
        Ok(Box::new(self.model(table)?))
    }

    fn encoded(&self) -> Vec<u8> {
        encoded(self)
    }
}

impl ExpressionPlan {
    fn model(&self, table: Table) -> Result<ExpressionModel> {
        let written = Mle::new(&self.source).parse()?;
        let response = Response { outcome: written.outcome(), ..self.response.clone() };
        let Written { syntax, family, response: left, parts } = written;
        let numbers = |id: Id| Ok::<_, Error>(evaluate_numbers(syntax.text(id), &table, false)?.high);
        let mut counts = response.weights_in(&table)?;
        let outer = match (family, left) {
            (Some(family), _) => {
                let observed = response.observe(&table)?;
                let sizes = family.takes_trials().then(|| numbers(parts[parts.len() - 1])).transpose()?;
                let mut each = sizes.iter().flat_map(|sizes| sizes.iter().enumerate());
                if let Some((row, &size)) = each.find(|(_, size)| **size < 1.0 || size.fract() != 0.0) {
                    let problem =
                        format!("the binomial's size is {}, and must be a whole number from 1 up", number(size));
                    return Err(table.error_on(row, problem));
                }
                observed.check_support(family.into(), |row| sizes.as_ref().map(|sizes| sizes[row]))?;
                Outer::Family(family, observed.observations)
            }
            (None, Some(left)) => {
                let is_parameter =
                    |name: &&str| self.parameters.iter().any(|known| known == name || stands_for(name, known));
                // A response that is not finite is a fault of the data, and not of a start.
                if !syntax.names(left).iter().any(is_parameter) {
                    numbers(left)?;
                }
                Outer::Squares(match &response.sigma {
                    Some(name) => known_precisions(&table, name)?,
                    None => Precisions {
                        values: counts.take_if(|_| response.weight_kind == Some(WeightKind::Precision)),
                        are_known: false,
                    },
                })
            }
            (None, None) => Outer::Density,
        };
        ExpressionModel::new(Arc::new(syntax), parts, outer, &self.parameters, table, counts)
    }
}

/// From the column of standard deviations.
fn known_precisions(table: &Table, name: &str) -> Result<Precisions> {
    let sigmas = table.numbers(name)?;
    if let Some(row) = sigmas.iter().position(|sigma| *sigma <= 0.0 || !sigma.powi(-2).is_normal()) {
        let problem = format!("{} is no standard deviation; it must be positive", number(sigmas[row]));
        return Err(table.error_in(row, name, problem));
    }
    Ok(Precisions { values: Some(Arc::new(sigmas.iter().map(|sigma| sigma.powi(-2)).collect())), are_known: true })
}

/// The parameters, with one for each level wherever the model has `a[site]`.
fn parameters_in(syntax: &Syntax, stems: &[String], table: &Table) -> Result<Vec<String>> {
    let mut parameters = Vec::new();
    for name in stems {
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
    if parameters.len() > MAX_PARAMETERS {
        let problem = format!(
            "the levels give {} parameters, and the limit is {MAX_PARAMETERS}; use ⟦by⟧, or absorb() in regress",
            parameters.len()
        );
        return Err(table.origin.error(problem));
    }
    Ok(parameters)
}

/// Assumes each range that nothing in the options speaks against, and says so.
fn assume_ranges(model: &mut ExpressionModel, options: &Options, remarks: &mut Remarks) {
    model.assume_ranges(|name, range| {
        let is_named = |given: &str| given == name || crate::estimation::search::stands_for(given, name);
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
    let ranges = [(Domain::Positive, "positive"), (Domain::Probability, "between 0 and 1")].into_iter();
    let groups: Vec<String> = ranges.filter_map(group).collect();
    if !groups.is_empty() {
        remarks
            .notes
            .push(printable(&format!("assumed from their use: {}; ⟦bounds⟧ sets another range", groups.join("; "))));
    }
}

impl Mle {
    pub(crate) fn job(&self, brief: Brief, mut table: Table, reading: &mut Reading) -> Result<Arc<dyn Job>> {
        let Brief { requirements, options } = brief;
        let random = self.random.iter().map(|term| super::mixed::parse_random(term)).collect::<Result<Vec<_>>>()?;
        if !random.is_empty()
            && let Some(order) =
                random::order_of_rows(&table, random.iter().flat_map(Formula::random).map(|term| &term.grouping))?
        {
            table = table.gather(order);
        }
        let (syntax, stems) = requirements.written.as_ref().ok_or_else(|| Error::usage("no model is written"))?;
        let Written { family, response: left, mut parts, .. } = Written::new(syntax.clone())?;
        let response = requirements.response.clone();
        parts.extend(if family.is_some() && response.censoring.interval.is_none() { left } else { None });
        let parameters = parameters_in(syntax, stems, &table)?;
        let (source, notes) = syntax.with_constants(&parts, &table, &parameters)?;
        reading.remarks.notes.extend(notes);

        let free = parameters.len().saturating_sub(options.fixed.len());
        let plan = Arc::new(ExpressionPlan { source, parameters, response: response.clone() });
        let mut model = plan.model(table)?.of_source(reading.source(), plan);
        let needed = free + usize::from(model.estimates_variance());
        if model.total() < needed as f64 && (model.is_least_squares() || model.table.rows() < needed) {
            return Err(too_few_rows(&model.table.origin, model.total(), free, needed));
        }
        AbsentLabels::new(&model.compiled.unmatched, &model.table).tell(&model.table.origin, &mut reading.remarks)?;
        assume_ranges(&mut model, options, &mut reading.remarks);
        let job = MleJob { model, text: syntax.source.clone(), response, random: None };
        Ok(Arc::new(if random.is_empty() { job } else { job.with_random_terms(&random, self.quadrature, options)? }))
    }
}
