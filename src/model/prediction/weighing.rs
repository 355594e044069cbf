//! Which rows an average is over, and how much each counts: as in the fit, unless the data name other weights.

use super::kind::Kind;
use super::predictor::Predictor;
use crate::formula::expr::Syntax;
use crate::formula::{Outcome, Response};
use crate::message::{Result, printable, refuse_if};
use crate::model::regression::Conditional;
use crate::table::{Data, Need, Reader, Role, Table, WeightKind};

#[derive(Clone, Default)]
pub(super) struct Weighing {
    column: Option<String>,
    pub kind: Option<WeightKind>,
    /// A response of successes and failures, whose sum weighs a row too.
    trials: Option<Response>,
    /// What the fit was weighted by, if the table lacks it.
    lacking: Option<String>,
}

/// The columns that the response reads, if the table has them all. A row without them was not fitted.
fn response_columns(predictor: &Predictor, response: &Response, reader: &Reader) -> Option<Vec<String>> {
    let mut sources: Vec<&str> = match (&predictor.kind, &response.outcome) {
        (Kind::Expression(written), _) => vec![written.syntax.text(written.response?)],
        (_, Outcome::Trials(sources)) => sources.iter().map(String::as_str).collect(),
        (_, Outcome::Variable(variable)) if response.censoring.interval.is_none() => vec![&variable.source],
        _ => return None,
    };
    sources.extend(response.censoring.event.iter().chain(&response.censoring.entry).map(String::as_str));
    let syntaxes: Vec<Syntax> = sources.into_iter().filter_map(|source| Syntax::parse(source).ok()).collect();
    let names: Vec<String> = syntaxes.iter().flat_map(|syntax| syntax.names(syntax.root())).map(String::from).collect();
    names.iter().all(|name| reader.has(name)).then_some(names)
}

impl Weighing {
    /// For the rows that were fitted. A precision says how well a row was measured, and not how many it stands for, unless it
    /// is a binomial's trials.
    pub fn of_fit(predictor: &Predictor) -> Self {
        let Some(response) = predictor.fit.response.as_deref().map(Response::from) else { return Self::default() };
        let are_trials = predictor.conditional().is_some_and(Conditional::takes_trials);
        let kind = match response.weight_kind {
            Some(WeightKind::Precision) => are_trials.then_some(WeightKind::Counts),
            kind => kind.or(Some(WeightKind::Counts)),
        };
        let column = kind.and(response.weights.clone());
        let kind = column.as_ref().and(kind);
        Self { column, kind, trials: matches!(response.outcome, Outcome::Trials(_)).then_some(response), lacking: None }
    }

    /// For a new table, with the columns that it must have for that.
    pub fn new(predictor: &Predictor, data: &Data, reader: &Reader) -> Result<(Self, Vec<Need>)> {
        refuse_if(data.weight_kind.is_some() && data.weights.is_none(), "⟦weight_kind⟧ needs ⟦weights⟧")?;
        let no_precisions =
            "an average is weighted by how many each row stands for; give ⟦weight_kind=counts⟧ or sampling";
        refuse_if(data.weight_kind == Some(WeightKind::Precision), no_precisions)?;
        let mut this = Self::of_fit(predictor);
        let response = predictor.fit.response.as_deref().map(Response::from);
        let columns = response.and_then(|response| response_columns(predictor, &response, reader));
        let mut needs = Vec::from_iter(columns.iter().flatten().map(|name| Need::new(name, Role::Any)));
        if columns.is_none() && this.trials.take().is_some() {
            this.lacking = Some("its trials".into());
        }
        if let Some(column) = &data.weights {
            let as_fitted = if this.column == data.weights { this.kind } else { None };
            let kind = data.weight_kind.or(as_fitted).unwrap_or(WeightKind::Sampling);
            let trials = as_fitted.and(this.trials);
            return Ok((Self { column: Some(column.clone()), kind: Some(kind), trials, lacking: None }, needs));
        }
        if let Some(column) = this.column.take_if(|column| !reader.has(column)) {
            (this.kind, this.lacking) = (None, Some(column));
        }
        needs.extend(this.column.iter().map(|column| Need::new(column, Role::Number)));
        Ok((this, needs))
    }

    pub fn in_rows(&self, table: &Table) -> Result<Vec<f64>> {
        let mut weights = vec![1.0; table.rows()];
        if let Some(column) = &self.column {
            weights.copy_from_slice(&table.numbers(column)?);
            if let Some(row) = weights.iter().position(|&weight| weight < 0.0) {
                return Err(table.error_in(row, column, "a weight cannot be negative"));
            }
        }
        if let Some(trials) = self.trials.as_ref().map(|response| response.trials_in(table)).transpose()?.flatten() {
            weights.iter_mut().zip(trials.iter()).for_each(|(weight, trials)| *weight *= trials);
        }
        Ok(weights)
    }

    pub fn warning(&self) -> Option<String> {
        let lacking = self.lacking.as_ref()?;
        Some(printable(&format!(
            "the fit was weighted by {lacking}, which this table lacks, so here each row counts once"
        )))
    }
}
