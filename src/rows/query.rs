//! A model without its rows, and what can be asked of it on any partition.

use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use super::{Answer, Partitioned, Query, Size, Totals};
use crate::Result;
use crate::design::{Design, Rotation};
use crate::family::Form;
use crate::formula::{Coding, Variable};
use crate::inference::Scatter;
use crate::numeric::{Evaluation, Order};
use crate::regression::{Conditional, Response};
use crate::table::Table;

/// All that a model has learnt from the rows.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Plan {
    pub likelihood: Likelihood,
    /// A regression's response, unless it is a pair of counts.
    pub outcome: Option<Variable>,
    pub predictors: Vec<Predictor>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Likelihood {
    Distribution(Form),
    /// `level` is a predictor near that of the null model.
    Deviance {
        response: Response,
        level: f64,
    },
    Conditional(Conditional),
    Expression {
        source: String,
        parameters: Vec<String>,
        weights_are_counts: bool,
    },
}

/// The way from a table to one design.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Predictor {
    /// `None` is a constant.
    pub coding: Option<Coding>,
    pub kept: Vec<bool>,
    /// Each kept column's centre and shrink.
    pub standards: Vec<(f64, f64)>,
    pub rotation: Option<Arc<Rotation>>,
}

impl Predictor {
    pub fn new(coding: &Coding, kept: &[bool]) -> Self {
        Self { coding: Some(coding.clone()), kept: kept.into(), ..Self::default() }
    }

    /// `keep` marks some of the columns that are kept so far.
    pub fn narrow(&mut self, keep: &[bool]) {
        self.kept.iter_mut().filter(|kept| **kept).zip(keep).for_each(|(kept, &keep)| *kept = keep);
    }

    /// The standardised columns, and those that the search runs on.
    pub fn designs(&self, table: &Table) -> Result<[Design; 2]> {
        let design = match &self.coding {
            Some(coding) => coding.design(table, false)?.keeping(&self.kept).with_standards(&self.standards),
            None => Design::constant(table.rows()),
        };
        let working = self.rotation.as_ref().map_or_else(|| design.clone(), |rotation| design.rotated(rotation));
        Ok([design, working])
    }
}

/// Coefficients are those of the columns that the search runs on.
#[derive(Serialize, Deserialize)]
pub(crate) enum Ask {
    Sum {
        coefficients: Vec<f64>,
        order: Order,
        with_totals: bool,
    },
    Totals,
    /// The sum in the variables of a distribution's chart.
    Anchored {
        anchor: f64,
        point: Vec<f64>,
        order: Order,
    },
    /// How many of a distribution's values lie beyond each place, and how many should.
    Beyond {
        at: Vec<f64>,
        places: Vec<f64>,
    },
    /// Sufficient statistics, or a tally of counts.
    Summary,
    /// X'WX, with the response as the last column.
    Gram {
        extended: bool,
    },
    /// The likelihood of theta, with the means held.
    GivenMeans {
        coefficients: Vec<f64>,
        at: Vec<f64>,
        order: Order,
    },
    Pearson {
        coefficients: Vec<f64>,
    },
    Scores {
        at: Vec<f64>,
        coefficients: Vec<f64>,
        scatter: Scatter,
    },
    Fault {
        at: Vec<f64>,
    },
}

/// What a model on a sample needs, to sum over all the rows.
#[derive(Clone)]
pub(crate) struct Elsewhere {
    rows: Arc<Partitioned>,
    pub plan: Plan,
    totals: Arc<OnceLock<Totals>>,
}

impl Elsewhere {
    /// `None` if the table has all the rows itself.
    pub fn of(table: &Table, plan: impl FnOnce() -> Plan) -> Option<Self> {
        table.partitioned().map(|rows| Self { rows: rows.clone(), plan: plan(), totals: Arc::default() })
    }

    pub fn with_likelihood(&self, likelihood: Likelihood) -> Self {
        Self { rows: self.rows.clone(), plan: Plan { likelihood, ..self.plan.clone() }, totals: Arc::default() }
    }

    pub fn size(&self) -> Size {
        self.rows.size
    }

    pub fn ask(&self, ask: Ask) -> Result<Answer> {
        let answer = self.rows.pass(&Query::Model(Box::new(self.plan.clone()), ask))?;
        answer.totals.iter().for_each(|totals| _ = self.totals.set(totals.clone()));
        Ok(answer)
    }

    /// NaN if the pass fails.
    pub fn evaluate(&self, ask: Ask) -> Evaluation {
        self.ask(ask).unwrap_or_default().sum.unwrap_or(Evaluation::of_value(f64::NAN))
    }

    /// The first of these brings the totals along, which saves them a pass.
    pub fn sum(&self, coefficients: &[f64], order: Order) -> Evaluation {
        self.evaluate(Ask::Sum { coefficients: coefficients.into(), order, with_totals: self.totals.get().is_none() })
    }

    pub fn totals(&self) -> Totals {
        if self.totals.get().is_none() {
            self.evaluate(Ask::Totals);
        }
        self.totals.get().cloned().unwrap_or_default()
    }
}

impl From<Likelihood> for Plan {
    fn from(likelihood: Likelihood) -> Self {
        Self { likelihood, outcome: None, predictors: Vec::new() }
    }
}
