//! Which term of a regression by full maximum likelihood has no estimate, and why.

use super::Conditional;
use super::absorb::{Pull, combined};
use super::distributional::{DistributionalJob, Part, pull};
use crate::family::{Domain, Link, Support, Zero};
use crate::fitter::Solution;
use crate::model::Model;
use crate::options::Options;
use crate::result::Status;
use crate::words::{list, printable, quoted};

/// All the rows if there is an intercept, or else a level of a factor that is a term by itself, if its rows all pull one way.
fn one_sided(job: &DistributionalJob, part: &Part, pull: impl Fn(usize) -> Pull) -> Option<(String, Pull)> {
    let (coding, rows) = (&part.columns.coding, job.table.rows());
    let all = combined((0..rows).map(&pull));
    if coding.intercept && all != Pull::Neither {
        return Some(("the data have".into(), all));
    }
    coding.terms.iter().filter(|term| term.len() == 1).find_map(|term| {
        let factor = &coding.variables[term[0].variable];
        let (levels, (codes, places)) = (factor.levels()?, factor.codes(&job.table).ok()?);
        let mut pulls = vec![Pull::Either; levels.len()];
        for (row, &code) in codes.iter().enumerate() {
            let level = &mut pulls[places[code as usize] as usize];
            *level = combined([*level, pull(row)].into_iter());
        }
        let place = pulls.iter().position(|&pull| pull != Pull::Neither)?;
        Some((format!("the level {} of {} has", quoted(&levels[place]), factor.name), pulls[place]))
    })
}

/// A reason that is plain from the rows.
pub(super) fn without_search(job: &DistributionalJob) -> Option<String> {
    let responses = &job.model.responses;
    let Conditional::Family(linked) = &responses.conditional else { return None };
    let is_count = linked.form.law().support() == Support::Count;
    let main = job.parts[0].as_ref().filter(|_| {
        !linked.link.is_power()
            || linked.link == Link::Identity
                && linked.form.law().regressed()[linked.form.law().main()].1 == Domain::Real
    });
    let remedy = |rows: &str| {
        if rows.starts_with("the level") {
            "merge that level with another, or leave it out with ⟦where⟧"
        } else {
            "check the response"
        }
    };
    if let Some((rows, way)) = main.and_then(|main| one_sided(job, main, |row| pull(responses, linked, row))) {
        let cause = match way {
            Pull::Up if responses.trials.is_some() => "only successes",
            Pull::Up => "no failures, only censored values",
            Pull::Down if is_count => "no count above the least possible",
            Pull::Down => "only left-censored values",
            _ => "only zeros",
        };
        return Some(printable(&format!(
            "{rows} {cause}, so there is no finite estimate of the {}; {}",
            linked.inputs()[0].name,
            remedy(&rows)
        )));
    }
    let zero =
        job.parts.last().filter(|_| linked.form.wrappers.zero.is_some() && !responses.observations.is_censored())?;
    let pull = |row: usize| if responses.observations.values[row] == 0.0 { Pull::Up } else { Pull::Down };
    let all = Some(("the data have".to_owned(), combined((0..job.table.rows()).map(pull))))
        .filter(|all| all.1 != Pull::Neither);
    let (rows, way) = all.or_else(|| one_sided(job, zero.as_ref()?, pull))?;
    let (cause, end) = if way == Pull::Up { ("only zeros", 1) } else { ("no zeros", 0) };
    let remedy = if rows.starts_with("the level") {
        "merge that level with another, or drop the term from the formula for zero"
    } else {
        "leave out ⟦zero⟧"
    };
    Some(printable(&format!("{rows} {cause}, so the probability zero runs to {end} there; {remedy}")))
}

/// Puts a search that ran away in the model's own words.
pub(super) fn explained(job: &DistributionalJob, solution: Solution, options: &Options) -> Solution {
    let model = &job.model;
    let was_cut_short =
        options.settings.textbook || options.settings.max_iterations.is_some_and(|most| solution.iterations >= most);
    if solution.status.has_result() || was_cut_short || solution.at.is_empty() || model.limit(&solution.at).is_some() {
        return solution;
    }
    let (travel, spans) = (model.travel(&solution.at), model.predictors.spans());
    let runs = |index: usize| travel[index].abs() > 0.1 * travel.amax();
    let (mut terms, mut inputs) = (Vec::new(), Vec::new());
    for (k, span) in spans.iter().enumerate().filter(|(_, span)| (*span).clone().any(runs)) {
        inputs.push(k);
        let Some(Part { columns, .. }) = &job.parts[k] else { continue };
        for (term, (name, _)) in columns.layout.terms.iter().enumerate() {
            let is_running = span.clone().zip(columns.outside(&[term])).any(|(index, outside)| !outside && runs(index));
            terms.extend((is_running && !terms.contains(&name)).then_some(name));
        }
    }
    if !travel.amax().is_finite() && inputs.is_empty() || travel.amax() < 8.0 {
        return solution;
    }
    let names = list((0..travel.len()).filter(|&index| runs(index)).map(|index| &model.parameters()[index].name));
    let message = match &model.responses.conditional {
        Conditional::Family(linked) if linked.form.wrappers.zero.is_some() && inputs == [spans.len() - 1] => {
            let has_extra = model.input_columns(&solution.at)[spans.len() - 1].iter().any(|&odds| odds > -8.0);
            match (has_extra, linked.form.wrappers.zero) {
                (false, _) => format!(
                    "there are no extra zeros: the {} family gives as many as the data have, so zero runs to 0; leave out ⟦zero⟧",
                    linked.form.family
                ),
                (true, Some(Zero::Inflated)) => format!(
                    "there are no extra zeros in some rows, or only such zeros, which {} picks out, so the estimates of {names} run to infinity; drop the term from the formula for zero",
                    list(terms)
                ),
                (true, _) => format!(
                    "separation of the zeros by {}, so the estimates of {names} run to infinity; drop the term from the formula for zero",
                    list(terms)
                ),
            }
        }
        Conditional::Family(_) => return solution,
        _ => format!(
            "separation by {}: some classes can be told apart perfectly, so the estimates of {names} run to infinity; merge classes or levels, or drop the term",
            list(terms)
        ),
    };
    Solution { status: Status::NoOptimum, message: Some(printable(&message)), ..solution }
}
