//! From a request and a table to Cox's model.

use std::sync::Arc;

use super::Regression;
use super::blocks::sparse::MAX_CELLS;
use super::build::{learn_number, tell_of_columns};
use super::loss::cox::{Columns, CoxJob, CoxModel, Partial, Weighting};
use crate::estimation::objective::Parameter;
use crate::estimation::partition::{Reading, Requirements};
use crate::family::{Domain, Observations};
use crate::formula::{Coding, Outcome};
use crate::inference::survival::RiskSets;
use crate::message::refuse_if;
use crate::numeric::parallel::{BLOCK_ROWS, join_if};
use crate::table::Table;
use crate::{Interval, Options, Result, Ties, WeightKind};

/// Efron's method has a term for each event that a count stands for, and these take about 2 GB.
const MAX_COUNTED_EVENTS: f64 = 2e7;

impl Regression {
    /// Takes any weights that are no counts out of the observations.
    fn weighting(
        &self,
        observations: &mut Observations,
        are_counts: bool,
        sets: &RiskSets,
        table: &Table,
    ) -> Result<Weighting> {
        let weights = observations.weights().map(|weights| sets.sorted(weights).into());
        if !are_counts {
            observations.counts = None;
            return Ok(Weighting { cases: weights, counts: None });
        }
        let events = observations.total() - observations.censored();
        if self.ties != Some(Ties::Breslow) && events > MAX_COUNTED_EVENTS {
            let cause = format!("Efron's method takes counts of up to {MAX_COUNTED_EVENTS} events");
            return Err(table.origin.error(cause).advising("use ⟦ties=breslow⟧"));
        }
        Ok(Weighting { cases: None, counts: weights })
    }

    /// With whether each of its columns is free of any penalty.
    pub(crate) fn cox_job(
        &self,
        requirements: &Requirements,
        table: Table,
        reading: &mut Reading,
        options: &Options,
    ) -> Result<(CoxJob, Vec<bool>)> {
        refuse_if(
            options.interval == Some(Interval::Parametric),
            "Cox's model has no distribution for ⟦ci=parametric⟧ to draw from; use ⟦ci=bca⟧",
        )?;
        let (formula, mut response) = (&requirements.formulas[0], requirements.response.clone());
        if let Outcome::Variable(variable) = &mut response.outcome {
            learn_number(variable, false, &table, &mut reading.remarks)?;
        }
        let mut strata = formula.strata().cloned();
        let codes = strata.as_mut().map(|own| own.learn_groups(&table, &mut reading.remarks.notes)).transpose()?;
        let mut observations = response.lifetimes(&table, "Cox's model")?;
        let sets = Arc::new(RiskSets::new(&observations, codes.as_deref()));
        let weighting =
            self.weighting(&mut observations, response.weight_kind == Some(WeightKind::Counts), &sets, &table)?;
        reading.has_plain_sandwich = response.has_sampling_weights() || formula.cluster().is_some();

        let coding = reading.coding(formula, &table)?;
        let listed = match self.is_penalised() {
            true => self.penalisation.free_columns(&coding, &table)?,
            false => vec![true; coding.width()],
        };
        let wanted: Vec<usize> = (1..coding.width()).filter(|&column| listed[column]).collect();
        if table.rows().saturating_mul(2 * wanted.len()) > MAX_CELLS {
            let cause =
                format!("Cox's model holds its columns in full, and may have {} rows times columns", MAX_CELLS / 2);
            return Err(table.origin.error(cause).advising("put a factor with many levels in strata()"));
        }
        let (offset, design, ties) =
            (coding.offset(&table)?, coding.design(&table, false)?, self.ties.unwrap_or_default());
        let (partial, sorted) = join_if(
            table.rows() > BLOCK_ROWS,
            || Partial::new(sets.clone(), ties, weighting),
            || Columns::sorted(&design, &wanted, &sets),
        );
        let (columns, fit) = Columns::new(sorted, offset.as_ref().map(|own| &own[..]), &partial)
            .ok_or_else(|| table.origin.error("the columns are too large for their sums to be taken; rescale them"))?;
        let constant =
            if strata.is_some() { "does not vary within the strata" } else { "does not vary among the rows at risk" };
        tell_of_columns((&coding, &listed), &fit, constant, &mut reading.remarks.warnings);

        let coding = Coding { intercept: false, ..coding };
        let mut kept = vec![false; coding.width()];
        wanted.iter().zip(&fit.kept[1..]).for_each(|(column, &is_kept)| kept[column - 1] = is_kept);
        let names = coding.layout().names.into_iter().zip(&kept).filter(|own| *own.1);
        let parameters = names.map(|own| Parameter::new(own.0, Domain::Real)).collect();
        let model = CoxModel::new(partial, columns, observations, parameters, self.firth, table);
        Ok((CoxJob { formula: self.formula.clone(), model, coding, kept, strata, response }, listed[1..].into()))
    }
}
