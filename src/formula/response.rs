//! The response of a model: where its values, censoring and weights are in a table.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::expr::{Argument, Id, Node, Syntax};
use super::needs_of;
use super::observed::{Observed, check_options};
use super::terms::Formula;
use super::values::evaluate_numbers;
use super::variable::Variable;
use crate::family::{Censoring, Observations};
use crate::message::{Error, Result, number};
use crate::table::{Data, Incomplete, Kind, Need, Numbers, Reader, Role, Table, WeightKind};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Outcome {
    /// A column, which may have been computed under its expression's text.
    Column(String),
    Variable(Variable),
    /// `cbind(successes, failures)`.
    Trials([String; 2]),
    /// A log density or least squares, where no side of the model need be a response.
    Absent,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Response {
    pub outcome: Outcome,
    pub censoring: Incomplete,
    pub weights: Option<String>,
    pub weight_kind: Option<WeightKind>,
    /// What each weight is multiplied by. Sampling weights are given a mean of 1.
    pub weight_scale: f64,
    /// The column of known standard deviations.
    pub sigma: Option<String>,
    /// Only the excesses over it are fitted.
    pub threshold: Option<f64>,
}

/// The time and the censoring of `Surv(...)`, on top of any that was given by options.
fn parse_surv(syntax: &Syntax, call: Id, arguments: &[Argument], given: &Incomplete) -> Result<(Id, Incomplete)> {
    let matched = syntax.match_arguments(call, arguments, &["time", "time2", "event", "type"], 1)?;
    let column = |id| Some(syntax.as_name(id).unwrap_or(syntax.text(id)).to_owned());
    let kind = match matched[3].map(|kind| syntax.node(kind)) {
        Some(Node::Text(kind)) => kind.as_str(),
        Some(_) => "?",
        None => "right",
    };
    let first = matched[0].unwrap_or(call);
    let (time, status, entry, interval) = match (kind, matched[1], matched[2]) {
        ("right" | "left", status, None) | ("right" | "left", None, status) => (first, status, None, None),
        ("right" | "counting", Some(stop), Some(status)) => (stop, Some(status), column(first), None),
        ("interval2", Some(upper), None) => (first, None, None, column(first).zip(column(upper))),
        _ => {
            let forms = "write Surv(time, status), Surv(entry, time, status), Surv(y, seen, type = 'left') or Surv(left, right, type = 'interval2')";
            return Err(syntax.error(call, forms));
        }
    };
    if given.event.is_some() || given.interval.is_some() || (given.entry.is_some() && entry.is_some()) {
        return Err(
            syntax.error(call, "the censoring is given twice; leave out Surv(), or ⟦event⟧, ⟦interval⟧ and ⟦entry⟧")
        );
    }
    let (event, entry) = (status.map(|status| syntax.text(status).into()), entry.or(given.entry.clone()));
    let (is_status, is_left) = (status.is_some(), status.is_some() && kind == "left");
    let censoring = Incomplete { event, is_status, is_left, entry, interval, ..given.clone() };
    Ok((time, censoring))
}

fn counts_in(sources: &[String; 2], table: &Table) -> Result<[Numbers; 2]> {
    let side = |source: &String| {
        let values = evaluate_numbers(source, table, false)?.high;
        let Some(row) = values.iter().position(|&value| value < 0.0) else { return Ok(values) };
        let count = number(values[row]);
        let problem = format!("the count {count} is negative; cbind takes the successes and the failures");
        Err(table.error_in(row, source, problem))
    };
    Ok([side(&sources[0])?, side(&sources[1])?])
}

impl Response {
    pub fn new(outcome: Outcome, data: &Data) -> Result<Self> {
        let Data { incomplete, weights, weight_kind, sigma, .. } = data;
        let (censoring, weights, sigma) = (incomplete.clone(), weights.clone(), sigma.clone());
        check_options(&censoring)?;
        Ok(Self { outcome, censoring, weights, weight_kind: *weight_kind, weight_scale: 1.0, sigma, threshold: None })
    }

    /// The left side of a formula: a variable, `cbind` or `Surv`.
    pub fn of_formula(Formula { syntax, response, .. }: &Formula, data: &Data) -> Result<Self> {
        let (left, censoring) = match syntax.node(*response) {
            Node::Call(name, arguments) if name == "Surv" => {
                parse_surv(syntax, *response, arguments, &data.incomplete)?
            }
            _ => (*response, data.incomplete.clone()),
        };
        let outcome = match syntax.node(left) {
            Node::Call(name, arguments) if name == "cbind" => match arguments.as_slice() {
                [successes, failures] => {
                    Outcome::Trials([successes, failures].map(|side| syntax.text(side.value).into()))
                }
                _ => return Err(syntax.error(left, "cbind takes the successes and the failures")),
            },
            _ => match Variable::parse(syntax, left)? {
                variable if variable.width() > 1 => return Err(syntax.error(left, "the response must be one column")),
                variable => Outcome::Variable(variable),
            },
        };
        check_options(&censoring)?;
        Ok(Self { censoring, ..Self::new(outcome, data)? })
    }

    /// The column or expression of the values, for messages.
    pub fn name(&self) -> &str {
        match (&self.censoring.interval, &self.outcome) {
            (Some((name, _)), _) | (_, Outcome::Column(name) | Outcome::Trials([name, _])) => name,
            (_, Outcome::Variable(variable)) => &variable.source,
            (_, Outcome::Absent) => "",
        }
    }

    pub fn variable(&self) -> Option<&Variable> {
        if let Outcome::Variable(variable) = &self.outcome { Some(variable) } else { None }
    }

    /// The columns that it reads. Classes are labels, and the outcomes of trials may be.
    pub fn needs(&self, reader: &Reader, are_classes: bool, are_trials: bool) -> Result<Vec<Need>> {
        let sources = match &self.outcome {
            _ if self.censoring.interval.is_some() => &[],
            Outcome::Trials(sources) => &sources[..],
            _ => self.variable().map_or(&[][..], |variable| std::slice::from_ref(&variable.source)),
        };
        let mut needs = Vec::new();
        for source in sources {
            let syntax = Syntax::parse(source)?;
            match syntax.as_name(syntax.root()) {
                Some(name) if are_classes || self.censoring.is_marked => needs.push(Need::new(name, Role::Label)),
                Some(name) if !are_trials && reader.kind_of(name) != Some(Kind::Text) => {
                    needs.push(Need::new(name, Role::Number))
                }
                _ => needs.extend(needs_of(&syntax, syntax.root(), reader)),
            }
        }
        Ok(needs)
    }

    /// The rows as lifetimes for a method without a family, which `method` names. They are exact or right-censored, and
    /// some are events.
    pub fn lifetimes(&self, table: &Table, method: &str) -> Result<Observations> {
        let observations = self.observe(table)?.observations;
        if matches!(observations.censoring, Censoring::Interval(_)) {
            let cause =
                format!("{method} takes only right-censored times, and some of these are left- or interval-censored");
            return Err(table.origin.error(cause).advising("fit a family such as weibull"));
        }
        let is_empty = |row: &usize| observations.get(*row).lower <= observations.get(*row).after;
        if let Some(row) = observations.entry.as_ref().and_then(|_| (0..table.rows()).find(is_empty)) {
            let problem = "this time is the same as its start, so the row is never at risk; correct it, or leave it out with ⟦where⟧";
            return Err(table.error_in(row, self.name(), problem));
        }
        if !(0..table.rows()).any(|row| observations.get(row).is_exact()) {
            let no_events = table.origin.error("there are no events, since every row is censored");
            return Err(no_events.advising("check the status"));
        }
        Ok(observations)
    }

    /// Refuses the censoring and truncation that only a family can model.
    pub fn check_right_censored(&self, method: &str) -> Result<()> {
        let Incomplete { is_left, interval, window, .. } = &self.censoring;
        let causes = [
            (*is_left, "left censoring"),
            (interval.is_some(), "interval censoring"),
            (window.is_some(), "⟦truncate⟧, though it takes late entries"),
            (self.variable().is_none_or(|variable| variable.levels().is_some()), "a response that is no time"),
        ];
        let refusal = |cause: (bool, &str)| {
            Error::usage(format!("{method} cannot take {}; fit a family such as weibull", cause.1))
        };
        causes.into_iter().find(|cause| cause.0).map(refusal).map_or(Ok(()), Err)
    }

    pub fn weights_in(&self, table: &Table) -> Result<Option<Numbers>> {
        let scaled = |weights: Numbers| match self.weight_scale {
            1.0 => weights,
            scale => Arc::new(weights.iter().map(|weight| weight * scale).collect()),
        };
        self.weights.as_ref().map(|name| table.numbers(name).map(scaled)).transpose()
    }

    pub fn has_sampling_weights(&self) -> bool {
        self.weight_kind == Some(WeightKind::Sampling)
    }

    pub fn trials_in(&self, table: &Table) -> Result<Option<Numbers>> {
        let Outcome::Trials(sources) = &self.outcome else { return Ok(None) };
        let [successes, failures] = counts_in(sources, table)?;
        Ok(Some(Arc::new(successes.iter().zip(failures.iter()).map(|(a, b)| a + b).collect())))
    }

    /// For `cbind` the successes, and for a factor each row's place among its levels.
    fn values_in(&self, table: &Table) -> Result<Numbers> {
        Ok(match &self.outcome {
            Outcome::Column(name) => table.numbers(name)?,
            Outcome::Trials(sources) => counts_in(sources, table)?[0].clone(),
            Outcome::Variable(variable) if variable.levels().is_some() => {
                let (codes, places) = variable.codes(table)?;
                Arc::new(codes.iter().map(|&code| f64::from(places[code as usize])).collect())
            }
            Outcome::Variable(variable) => variable.numbers(table, false)?.swap_remove(0).high,
            Outcome::Absent => Arc::new(vec![0.0; table.rows()].into()),
        })
    }

    fn observe_whole<'a>(&'a self, table: &'a Table) -> Result<Observed<'a>> {
        Observed::new(table, self.name(), || self.values_in(table), &self.censoring, self.weights_in(table)?)
    }

    /// The rows as observations, with any weights as their counts.
    pub fn observe<'a>(&'a self, table: &'a Table) -> Result<Observed<'a>> {
        let observed = self.observe_whole(table)?;
        let observations = self.within_periods(table, observed.observations.less(self.threshold.unwrap_or(0.0)));
        Ok(Observed { observations, ..observed })
    }

    /// Drops the rows that the model itself leaves out: those under the threshold, or without any trials.
    pub fn trim(&self, table: &mut Table) -> Result<()> {
        if let Some(threshold) = self.threshold {
            table.retain(self.observe_whole(table)?.exceeding(threshold)?);
        } else if let Some(trials) = self.trials_in(table)? {
            table.retain(trials.iter().map(|&trials| trials > 0.0).collect());
        }
        Ok(())
    }
}
