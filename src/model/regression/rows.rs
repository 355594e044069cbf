//! A regression on the rows of one table: its plan, its designs, and every sum over those rows.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::blocks::absorbed::Absorbed;
use super::blocks::absorbed::incidental::Adjustment;
use super::blocks::predictors::{LinearPredictor, LinearPredictors};
use super::blocks::random::regression::MixedPlan;
use super::loss::conditional::Conditional;
use super::loss::responses::Responses;
use super::loss::theta::GivenMeans;
use super::starts::edge::Barrier;
use crate::estimation::objective::Parameter;
use crate::estimation::partition::{Answer, Partition, Plan, Query, Totals};
use crate::family::Domain;
use crate::formula::design::{CrossProducts, Design, LeastSquares, Rotation, gathered, remainders};
use crate::formula::{Coding, Layout, Response};
use crate::message::Result;
use crate::numeric::parallel::{BLOCK_ROWS, reduce};
use crate::numeric::{Evaluation, Order};
use crate::table::{Numbers, Table, decoded, encoded};

/// All that a regression has learnt from its rows.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct RegressionPlan {
    pub conditional: Conditional,
    pub response: Arc<Response>,
    pub inputs: Vec<InputColumns>,
    /// The predictor at which [`Totals::level_deviance`] is taken, if it is wanted.
    pub level: Option<f64>,
}

/// How an input's design is made.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct InputColumns {
    /// `None` for an input that is a single parameter. Inputs with one formula share it.
    pub coding: Option<Arc<Coding>>,
    /// Which of the coding's columns have coefficients.
    pub kept: Vec<bool>,
    /// Each kept column's centre and shrink. If there are none, the rows give them.
    pub standards: Vec<(f64, f64)>,
    pub rotation: Option<Arc<Rotation>>,
}

#[derive(Clone)]
pub(crate) struct Input {
    pub columns: InputColumns,
    /// The kept columns, standardised, and centred within the levels of any absorbed factor.
    pub design: Design,
    pub offset: Option<Numbers>,
    /// What least squares showed of the columns, once they have been factorised.
    pub fit: Arc<LeastSquares>,
    projection: Option<Projection>,
}

/// In a linear model, the absorbed effects do not move with the coefficients of a design that is centred within their
/// levels (Frisch, Waugh and Lovell). They are the levels' fit to the response, and so act as an offset.
#[derive(Clone)]
pub(crate) struct Projection {
    /// The projection holds only for these.
    responses: Responses,
    /// The responses less any offset and the effects.
    pub within: Numbers,
    /// The sum of those two.
    offset: Numbers,
}

#[derive(Clone)]
pub(crate) struct RegressionRows {
    pub response: Arc<Response>,
    pub responses: Responses,
    pub inputs: Vec<Input>,
    /// The columns that the search runs on.
    pub predictors: LinearPredictors,
    /// `None` for rows that were derived from others.
    pub table: Option<Table>,
    pub level: Option<f64>,
    pub has_random_terms: bool,
    /// Whether some columns are first stages, which the formula does not give.
    pub is_projected: bool,
    /// What frees the loss of the bias that absorbed intercepts give.
    pub adjustment: Option<Adjustment>,
    pub barrier: Option<Barrier>,
}

impl InputColumns {
    /// All of them.
    pub fn of(coding: Option<Arc<Coding>>) -> Self {
        let kept = vec![true; coding.as_ref().map_or(1, |coding| coding.width())];
        Self { coding, kept, standards: Vec::new(), rotation: None }
    }

    pub fn has_intercept(&self) -> bool {
        self.coding.as_ref().is_none_or(|coding| coding.intercept)
    }

    pub fn shares_formula(&self, other: &Self) -> bool {
        self.coding.as_ref().zip(other.coding.as_ref()).is_some_and(|(ours, theirs)| Arc::ptr_eq(ours, theirs))
    }
}

impl Input {
    pub fn new(columns: InputColumns, design: Design, offset: Option<Numbers>) -> Self {
        let design = match columns.coding.as_ref().filter(|coding| !coding.smooths.is_empty()) {
            Some(coding) => {
                let kept = coding.penalised().into_iter().zip(&columns.kept).filter(|paired| *paired.1);
                design.with_penalised(&kept.map(|paired| paired.0).collect::<Vec<_>>())
            }
            None => design,
        };
        let is_new = columns.standards.is_empty();
        let design = if is_new { design.standardised() } else { design.with_standards(&columns.standards) };
        Self { columns, design, offset, fit: Arc::default(), projection: None }
    }

    /// Leaves only some of the design's columns.
    pub fn keep(&mut self, keep: &[bool]) {
        self.columns.kept.iter_mut().filter(|kept| **kept).zip(keep).for_each(|(kept, &keep)| *kept = keep);
        self.design = self.design.keeping(keep);
    }

    pub fn set_offset(&mut self, offset: Vec<f64>) {
        self.offset = Some(Arc::new(offset.into()));
        self.projection = None;
    }

    pub fn offset_at(&self, row: usize) -> f64 {
        self.offset.as_ref().map_or(0.0, |offset| offset[row])
    }
}

fn less_offset(values: &Numbers, offset: Option<&Numbers>) -> Numbers {
    offset.map_or_else(
        || values.clone(),
        |offset| Arc::new(values.iter().zip(offset.iter()).map(|(y, by)| y - by).collect()),
    )
}

impl Projection {
    /// The design within the absorbed levels, with the projection if the model is linear.
    fn with_design(
        absorbed: &Absorbed,
        design: &Design,
        responses: &Responses,
        offset: Option<&Numbers>,
    ) -> (Design, Option<Self>) {
        let values = &responses.observations.values;
        let target =
            responses.conditional.glm().is_some_and(|glm| glm.is_linear()).then(|| less_offset(values, offset));
        let (design, within) =
            absorbed.design_within(design, target.as_deref().map(|target| &target[..]), responses.weights());
        let projection = within.map(|within| {
            let within = Numbers::new(within.into());
            Self { responses: responses.clone(), offset: less_offset(values, Some(&within)), within }
        });
        (design, projection)
    }
}

impl RegressionPlan {
    /// With `absorbed`, the table is in the order of its levels.
    pub fn read(&self, table: Table, absorbed: Option<Absorbed>) -> Result<RegressionRows> {
        self.with_responses(Responses::read(&self.conditional, &self.response, &table)?, table, absorbed)
    }

    /// As [`Self::read`], where the table's responses are known.
    pub fn with_responses(
        &self,
        responses: Responses,
        table: Table,
        absorbed: Option<Absorbed>,
    ) -> Result<RegressionRows> {
        let mut inputs = Vec::<Input>::new();
        for (k, columns) in self.inputs.iter().enumerate() {
            // Inputs that share a design are summed faster. An absorbed factor changes the first.
            let same = (usize::from(absorbed.is_some())..k).find(|&earlier| self.inputs[earlier] == *columns);
            let input = match (same, &columns.coding) {
                (Some(same), _) => Input { columns: columns.clone(), ..inputs[same].clone() },
                (None, None) => Input::new(columns.clone(), Design::constant(table.rows()), None),
                (None, Some(coding)) => {
                    let mut design = coding.design(&table, false)?.keeping(&columns.kept);
                    let offset = coding.offset(&table)?;
                    let mut projection = None;
                    if let (0, Some(absorbed)) = (k, &absorbed) {
                        (design, projection) = Projection::with_design(absorbed, &design, &responses, offset.as_ref());
                    }
                    design = responses.coupled.as_ref().map(|loss| loss.prepared(&design)).unwrap_or(design);
                    Input { projection, ..Input::new(columns.clone(), design, offset) }
                }
            };
            inputs.push(input);
        }
        for (k, input) in inputs.iter_mut().enumerate() {
            if let Some((precisions, power)) = responses.precisions.as_ref().zip(self.conditional.precision_power(k)) {
                let offset = |(row, precision): (usize, &f64)| input.offset_at(row) + power * precision.ln();
                input.set_offset(precisions.iter().enumerate().map(offset).collect());
            }
        }
        let rows = RegressionRows::new(self.response.clone(), responses, inputs, absorbed);
        Ok(RegressionRows { table: Some(table), level: self.level, ..rows })
    }
}

/// A plan as it travels. With `means_at`, it is for the likelihood of theta at those coefficients.
#[derive(Serialize, Deserialize)]
pub(crate) struct SentPlan {
    pub plan: RegressionPlan,
    pub means_at: Option<Vec<f64>>,
    /// With this, it is for the likelihood with the random effects integrated out.
    pub mixed: Option<MixedPlan>,
    /// With this, each response is moved by a share of the way to a mean; see `starts::edge`.
    pub barrier: Option<Barrier>,
}

pub(crate) fn read_plan(bytes: &[u8]) -> Result<Box<dyn Plan>> {
    Ok(Box::new(decoded::<SentPlan>(bytes)?))
}

impl Plan for SentPlan {
    fn bind(&self, table: Table) -> Result<Box<dyn Partition>> {
        if let Some(mixed) = &self.mixed {
            return Ok(Box::new(mixed.bind(&self.plan, &table)?));
        }
        let mut rows = self.plan.read(table, None)?;
        if let Some(barrier) = self.barrier {
            rows = rows.behind(barrier);
        }
        Ok(match (&self.means_at, self.plan.conditional.glm()) {
            (Some(coefficients), Some(glm)) => Box::new(GivenMeans::new(rows, glm, coefficients.clone())),
            _ => Box::new(rows),
        })
    }

    fn encoded(&self) -> Vec<u8> {
        encoded(self)
    }
}

impl RegressionRows {
    pub fn new(response: Arc<Response>, responses: Responses, inputs: Vec<Input>, absorbed: Option<Absorbed>) -> Self {
        let predictors = LinearPredictors { parts: Vec::new(), absorbed };
        let mut rows = Self {
            response,
            responses,
            inputs,
            predictors,
            table: None,
            level: None,
            has_random_terms: false,
            is_projected: false,
            adjustment: None,
            barrier: None,
        };
        rows.update_predictors();
        rows
    }

    /// After a change to the inputs.
    pub fn update_predictors(&mut self) {
        let mut parts: Vec<LinearPredictor> = Vec::new();
        for (k, Input { columns, design, offset, .. }) in self.inputs.iter().enumerate() {
            let mut design = match (&columns.rotation, self.same_design(k)) {
                (None, _) => design.clone(),
                (Some(_), Some(same)) => parts[same].design.clone(),
                (Some(rotation), None) => design.rotated(rotation),
            };
            if self.skipped(k) > 0 {
                design = design.without_intercept();
            }
            parts.push(LinearPredictor { design, offset: offset.clone() });
        }
        self.predictors.parts = parts;
    }

    /// An earlier input with the same design as input `k`.
    pub fn same_design(&self, k: usize) -> Option<usize> {
        self.inputs[..k].iter().position(|earlier| earlier.design.is_same(&self.inputs[k].design))
    }

    /// How many of an input's first columns have no coefficient. Where the loss replaces an intercept, the design
    /// still has it, so that the other columns can be centred.
    pub fn skipped(&self, k: usize) -> usize {
        usize::from(k == 0 && self.conditional().replaces_intercept() && self.inputs[0].columns.has_intercept())
    }

    /// The columns of input `k` that have coefficients, as its formula gives them.
    pub fn design_as_given(&self, k: usize) -> Option<Design> {
        let InputColumns { coding, kept, .. } = &self.inputs[k].columns;
        let design = coding.as_ref()?.design(self.table.as_ref()?, false).ok()?.keeping(kept);
        Some(if self.skipped(k) > 0 { design.without_intercept() } else { design })
    }

    /// Each formula's first input, with its place and coding.
    pub fn formulas(&self) -> impl Iterator<Item = (usize, &Input, &Coding)> {
        let is_first =
            |k: usize| !self.inputs[..k].iter().any(|earlier| earlier.columns.shares_formula(&self.inputs[k].columns));
        let firsts = self.inputs.iter().enumerate().filter(move |&(k, _)| is_first(k));
        firsts.filter_map(|(k, input)| Some((k, input, input.columns.coding.as_deref()?)))
    }

    pub fn conditional(&self) -> &Conditional {
        &self.responses.conditional
    }

    pub fn len(&self) -> usize {
        self.responses.values().len()
    }

    pub fn absorbed(&self) -> Option<&Absorbed> {
        self.predictors.absorbed.as_ref()
    }

    /// Whether it is the linear model, whose loss is a quadratic that is known from X'WX and X'Wy.
    pub fn is_quadratic(&self) -> bool {
        self.conditional().glm().is_some_and(|glm| glm.is_linear()) && self.absorbed().is_none() && !self.has_smooths()
    }

    pub fn has_smooths(&self) -> bool {
        self.inputs.iter().flat_map(|input| &input.columns.coding).any(|coding| !coding.smooths.is_empty())
    }

    pub fn regression_plan(&self) -> RegressionPlan {
        let columns = |input: &Input| InputColumns { standards: input.design.standards(), ..input.columns.clone() };
        let conditional = self.conditional().clone();
        let response = self.response.clone();
        RegressionPlan { conditional, response, inputs: self.inputs.iter().map(columns).collect(), level: self.level }
    }

    pub fn sent_plan(&self) -> SentPlan {
        SentPlan { plan: self.regression_plan(), means_at: None, mixed: None, barrier: self.barrier }
    }

    /// A copy of some rows, without any absorbed factor.
    pub fn gather(&self, rows: &[usize]) -> Self {
        let mut inputs: Vec<Input> = Vec::new();
        for (k, input) in self.inputs.iter().enumerate() {
            let design =
                self.same_design(k).map_or_else(|| input.design.gather(rows), |same| inputs[same].design.clone());
            let offset = input.offset.as_ref().map(|offset| gathered(offset, rows));
            inputs.push(Input { design, offset, ..input.clone() });
        }
        Self::new(self.response.clone(), self.responses.gather(rows), inputs, None)
    }

    /// Each coefficient's column, and each single parameter, with those that are aliased.
    pub fn named_columns(&self) -> Vec<NamedColumn> {
        self.columns_among(|_| true)
    }

    /// The columns that are parameters of the model, in their order.
    pub fn kept_columns(&self) -> Vec<NamedColumn> {
        self.columns_among(|is_kept| is_kept)
    }

    fn columns_among(&self, is_wanted: fn(bool) -> bool) -> Vec<NamedColumn> {
        let mut all = Vec::new();
        for (input, (role, Input { columns, .. })) in
            self.conditional().roles().into_iter().zip(&self.inputs).enumerate()
        {
            let Some(Layout { names, terms }) = columns.coding.as_deref().map(Coding::layout) else {
                let parameter = Parameter::new(role.name, role.domain);
                let column = |&is_kept: &bool| NamedColumn {
                    parameter: parameter.clone(),
                    is_kept,
                    input,
                    place: 0,
                    term: None,
                };
                all.extend(columns.kept.iter().filter(|&&is_kept| is_wanted(is_kept)).map(column));
                continue;
            };
            let fixed_width = columns.coding.as_deref().map_or(0, Coding::fixed_width);
            let named = names.into_iter().enumerate().skip(self.skipped(input));
            for (column, mut name) in named.filter(|&(column, _)| is_wanted(columns.kept[column])) {
                name.insert_str(0, &role.prefix);
                name.push_str(&role.suffix);
                let parameter = Parameter { is_internal: column >= fixed_width, ..Parameter::new(name, Domain::Real) };
                let term = terms
                    .get(terms.partition_point(|term| term.1.end <= column))
                    .filter(|term| term.1.contains(&column));
                let term = term.map(|term| term.0.clone());
                all.push(NamedColumn { parameter, is_kept: columns.kept[column], input, place: column, term });
            }
        }
        all
    }

    pub fn projection(&self) -> Option<&Projection> {
        self.absorbed()?;
        self.inputs[0].projection.as_ref().filter(|projection| projection.responses.is_same(&self.responses))
    }

    /// The predictors, with any absorbed effects that are known as an offset.
    fn settled_predictors(&self) -> Cow<'_, LinearPredictors> {
        let Some(Projection { offset, .. }) = self.projection() else { return Cow::Borrowed(&self.predictors) };
        let part = LinearPredictor { design: self.predictors.parts[0].design.clone(), offset: Some(offset.clone()) };
        Cow::Owned(LinearPredictors { parts: vec![part], absorbed: None })
    }

    /// As [`Self::sum`], without any adjustment for absorbed intercepts.
    pub fn joint_sum(&self, coefficients: &[f64], order: Order) -> Evaluation {
        self.settled_predictors().sum(&self.responses, coefficients, order)
    }

    /// Every input in every row.
    pub fn input_columns(&self, coefficients: &[f64]) -> Vec<Vec<f64>> {
        self.settled_predictors().inputs(coefficients, &self.responses)
    }

    /// The entries of input `k` in a row, as given, by the places of their coefficients among its own.
    pub fn entries(&self, k: usize, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let skipped = self.skipped(k);
        let entries = self.inputs[k].design.entries(row);
        entries.filter_map(move |(column, value)| Some((column.checked_sub(skipped)?, value)))
    }

    /// The design of a linear model with the response, less any offset, as its last column. `extended` keeps the
    /// rounding errors of the formula's arithmetic.
    pub fn augmented(&self, extended: bool) -> Result<Design> {
        let Input { columns, design, offset, .. } = &self.inputs[0];
        let target = less_offset(&self.responses.observations.values, offset.as_ref());
        Ok(match columns.coding.as_ref().zip(self.table.as_ref()) {
            Some((coding, table)) if extended && !self.is_projected => {
                coding.design(table, true)?.keeping(&columns.kept).with_column(target.into())
            }
            _ => design.with_column(target.into()),
        })
    }
}

pub(crate) struct NamedColumn {
    pub parameter: Parameter,
    pub is_kept: bool,
    pub input: usize,
    /// Its place among the columns of its input's formula.
    pub place: usize,
    /// `None` for an intercept or a single parameter.
    pub term: Option<String>,
}

/// The distinct terms that some columns belong to.
pub(crate) fn terms_of<'a>(columns: impl IntoIterator<Item = &'a NamedColumn>) -> Vec<&'a String> {
    let mut terms = Vec::new();
    for term in columns.into_iter().filter_map(|column| column.term.as_ref()) {
        terms.extend((!terms.contains(&term)).then_some(term));
    }
    terms
}

impl Partition for RegressionRows {
    fn answer(&self, query: &Query) -> Result<Answer> {
        let responses = &self.responses;
        let weights = self.responses.weights();
        Ok(match (query, self.conditional().glm()) {
            (Query::Sum { coefficients, order }, _) => Answer::of_sum(self.sum(coefficients, *order)),
            (Query::Meat { coefficients, scatter, .. }, _)
                if let Some(meat) = self.plain_meat(coefficients, scatter) =>
            {
                Answer::of_meat(meat)
            }
            (Query::Meat { at, coefficients, scatter }, _) => {
                // Rows are summed in blocks unless a cluster, an absorbed level or the loss ties them together.
                let are_apart = scatter.cluster.is_empty() && self.absorbed().is_none() && responses.coupled.is_none();
                let size = if are_apart { (4 * BLOCK_ROWS).max(at.len().pow(2)) } else { self.len() };
                let of_block = |rows: Range<usize>| {
                    scatter.meat(&|visit| self.scores(rows.clone(), at, coefficients, visit), self.table.as_ref())
                };
                Answer::of_meat(reduce(0..self.len(), size.max(1), &of_block, &|a, b| Ok(a?.plus(b?)))?)
            }
            (Query::Totals, glm) => {
                let at_level = |(glm, level)| responses.level_deviance(glm, level, self.inputs[0].offset.clone());
                let level_deviance = glm.zip(self.level).map_or(0.0, at_level);
                Answer::of_totals(Totals { level_deviance, ..responses.totals() })
            }
            (Query::CrossProducts { standards, extended }, _) => {
                let design = self.augmented(*extended)?.with_standards(standards);
                Answer { products: Some(CrossProducts::of(&design, weights, *extended)), ..Answer::default() }
            }
            (Query::Remainders { standards, combinations }, _) => {
                let design = self.augmented(false)?.with_standards(standards);
                Answer::of_sum(Evaluation::of_sums(remainders(&design, weights, combinations)))
            }
            (&Query::GammaShape { shape }, _) => {
                Answer::of_sum(Evaluation::of_sums(responses.shape_terms(shape).into()))
            }
            (Query::Pearson { coefficients }, Some(glm)) => {
                let predictors = self.input_columns(coefficients).swap_remove(0);
                Answer::of_sum(Evaluation::of_value(responses.pearson(glm, &predictors)))
            }
            (Query::MeansBeyond { coefficients, lower, upper }, Some(glm)) => {
                let predictors = self.input_columns(coefficients).swap_remove(0).into_iter();
                let means = predictors.map(|predictor| glm.link.mean(predictor));
                let beyond = means.filter(|mean| mean < lower || upper.is_some_and(|upper| *mean > upper));
                Answer::of_sum(Evaluation::of_value(beyond.count() as f64))
            }
            _ => Answer::default(),
        })
    }

    fn plan(&self) -> Option<Arc<dyn Plan>> {
        Some(Arc::new(self.sent_plan()))
    }
}
