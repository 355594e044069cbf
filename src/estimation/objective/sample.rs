//! One distribution, with the same parameters for every observation.

use std::sync::Arc;

use super::reparameterisation::{LinearMap, Map, Reparameterised, Scaling};
use super::{Diagnosis, Model, Parameter, Properties, RowModel, SUBSAMPLE_ROWS, StartRequest};
use crate::estimation::partition::{Answer, Partition, Plan, Query, RowSource, Size, Totals};
use crate::family::likelihood::family_rows::{anchored_sum, sum};
use crate::family::likelihood::{Meat, RowScore, Scatter, Scores};
use crate::family::{
    COLLAPSE, Censoring, Domain, DynFamily, Fitted, Form, Observation, Observations, RowJet, Sketch, Summary, Support,
    Tally, tail_counts,
};
use crate::message::{Cause, Reason, Result, number};
use crate::numeric::kernels::range;
use crate::numeric::parallel::{BLOCK_ROWS, reduce, spread_sample};
use crate::numeric::skyline::Skyline;
use crate::numeric::{Evaluation, Matrix, Order, Vector, extent};
use crate::optimize::Shortcuts;
use crate::table::Table;

/// A search that fails with a chance of extra zeros below this has taken it to 0.
const MIN_ZERO_CHANCE: f64 = 1e-6;

pub(crate) struct Sample {
    pub form: Form,
    /// The binomial's size.
    pub trials: Option<f64>,
    pub observations: Observations,
    pub summary: Option<Summary>,
    parameters: Vec<Parameter>,
    pub properties: Properties,
    linear_map: Option<LinearMap>,
    /// A value amid those observed, where censoring or truncation hides the rest of the distribution.
    anchor: Option<f64>,
    /// Whether a row that is not exact lies beyond every exact one, so that no upper end can close on a value.
    is_open_above: bool,
    pub source: RowSource,
    plan: Option<Arc<dyn Plan>>,
    /// The rows of the observations, where their clusters are wanted.
    pub table: Option<Table>,
}

impl Sample {
    pub fn new(form: Form, trials: Option<f64>, observations: Observations) -> Self {
        Self::of(form, trials, Self::summarise(form, &observations), observations)
    }

    /// Whether the rows are known by their sufficient statistics.
    pub fn has_summary(form: Form, observations: &Observations) -> bool {
        form.law().sufficient().is_some() && form.is_plain() && observations.is_complete()
    }

    /// The sufficient statistics, where the family and the observations have them.
    fn summarise(form: Form, observations: &Observations) -> Option<Summary> {
        let sufficient =
            form.law().sufficient().filter(|_| Self::has_summary(form, observations) && observations.rows() > 0)?;
        let part = |rows: std::ops::Range<usize>| {
            sufficient
                .summarise(&observations.values[rows.clone()], observations.counts.as_ref().map(|counts| &counts[rows]))
        };
        Some(reduce(0..observations.rows(), BLOCK_ROWS, &part, &|first, second| sufficient.merge(first, second)))
    }

    /// With a `summary` of more rows than the observations, or with none where only sums will be asked for.
    pub fn of(form: Form, trials: Option<f64>, summary: Option<Summary>, observations: Observations) -> Self {
        let law = form.law();
        let parameters = form.parameters().into_iter().map(|(name, domain)| Parameter::new(name, domain)).collect();
        let square = |entries: [f64; 4]| Skyline::from(&Matrix::from_row_slice(2, 2, &entries));
        let linear_map =
            summary.and_then(|summary| law.sufficient()?.linear_map(&summary)).map(|(origin, [[a, b], [c, d]])| {
                let inverse = square([d, -b, -c, a].map(|entry| entry / (a * d - b * c)));
                LinearMap { origin: Vector::from_column_slice(&origin), matrix: square([a, b, c, d]), inverse }
            });
        let total = summary.map_or_else(|| observations.total(), |summary| summary.total);
        let incomplete = (!observations.is_complete() && law.has_moving_end()).then_some(&observations);
        let is_open_above = incomplete.is_some_and(|rows| {
            let lowers = |exact: bool| rows.each().filter(move |row| row.0.is_exact() == exact).map(|row| row.0.lower);
            let highest = |exact: bool| extent(lowers(exact)).1;
            highest(false) >= highest(true)
        });
        let anchor = incomplete.and_then(Observations::middle);
        let ceiling = form.capped().map(|place| (place, form.least_values(&observations).0));
        let is_truncated = form.size() > 1 && observations.is_truncated();
        let properties = Properties {
            // An end of the distribution may sit on the edge of an interval.
            has_corners: match ceiling {
                Some(_) => !observations.is_complete(),
                None => {
                    (anchor.is_some() || form.wrappers.shift)
                        && matches!(observations.censoring, Censoring::Interval(_))
                }
            },
            has_several_peaks: law.has_several_peaks() || is_truncated || !form.is_plain(),
            knows_limits: form.wrappers.components == 1 && !form.wrappers.shift,
            ceiling: ceiling.filter(|ceiling| ceiling.1.is_finite()),
            ..Properties::of_likelihood(total)
        };
        let (source, plan, table) = Default::default();
        Self {
            form,
            trials,
            observations,
            summary,
            parameters,
            properties,
            linear_map,
            anchor,
            is_open_above,
            source,
            plan,
            table,
        }
    }

    /// As the model of all the rows of `source`.
    pub fn of_source(self, source: RowSource, plan: Arc<dyn Plan>) -> Self {
        let total = source.size(Size::new(self.observations.rows(), self.total())).weight;
        let is_costly = source.has_costly_passes() && self.summary.is_none();
        let properties = Properties { total: Some(total), is_costly, ..self.properties };
        Self { properties, source, plan: Some(plan), ..self }
    }

    /// For intervals that all must have some probability, as spacings must.
    pub fn without_corners(self) -> Self {
        Self { properties: Properties { has_corners: false, ..self.properties }, ..self }
    }

    pub fn total(&self) -> f64 {
        self.properties.total.unwrap_or(f64::NAN)
    }

    pub fn law(&self) -> &'static dyn DynFamily {
        self.form.law()
    }

    pub fn at(&self, at: &[f64]) -> Box<dyn Fitted> {
        self.form.at(at, self.trials.unwrap_or(f64::NAN))
    }

    /// The estimated parameters followed by the given one, as a [`DynFamily`] takes them.
    pub fn completed(&self, at: &[f64]) -> [f64; 3] {
        std::array::from_fn(|index| at.get(index).copied().or(self.trials).unwrap_or(f64::NAN))
    }

    pub fn with_observations(&self, observations: Observations) -> Self {
        Self::new(self.form, self.trials, observations)
    }

    /// The one value that all the observations have, if they are exact and equal.
    fn common_value(&self) -> Option<f64> {
        let rows = &self.observations;
        let is_exact = || !rows.is_censored() || (0..rows.rows()).all(|row| rows.get(row).is_exact());
        let (least, greatest) =
            self.summary.map(|summary| summary.range).or_else(|| is_exact().then(|| range(&rows.values)))?;
        (least == greatest).then_some(least)
    }

    /// The side on which every observation is open, if there is one.
    fn open_side(&self) -> Option<&'static str> {
        let rows = Some(&self.observations).filter(|rows| rows.is_censored())?;
        let lowest = if self.law().support() == Support::Count { -1.0 } else { self.law().support().domain().ends().0 };
        let all = |is_open: &dyn Fn(Observation) -> bool| {
            (0..rows.rows()).map(|row| rows.get(row)).all(|row| !row.is_exact() && is_open(row))
        };
        [("right", all(&|row| row.upper >= row.until)), ("left", all(&|row| row.lower <= row.after.max(lowest)))]
            .into_iter()
            .find(|side| side.1)
            .map(|side| side.0)
    }
}

impl Reparameterised for Sample {
    fn map(&self) -> Map<'_> {
        self.linear_map.as_ref().map_or(Map::Anchored(self.law(), self.anchor.unwrap_or(f64::NAN)), Map::Linear)
    }

    fn evaluate_at(&self, point: &Vector, order: Order) -> Evaluation {
        if let Some(anchor) = self.anchor {
            let query = Query::Anchored { anchor, point: point.as_slice().into(), order };
            return self.source.evaluate(self, query).times(1.0 / self.total());
        }
        let sufficient = self.summary.zip(self.law().sufficient());
        let jet =
            sufficient.and_then(|(summary, sufficient)| sufficient.in_variables(&summary, point.as_slice(), order));
        jet.map_or(Evaluation::of_value(f64::NAN), |jet| jet.evaluation(-1.0, 2, order))
    }

    fn shortcuts(&self) -> Option<&dyn Shortcuts> {
        None
    }
}

impl Model for Sample {
    fn parameters(&self) -> &[Parameter] {
        &self.parameters
    }

    fn evaluate(&self, at: &[f64], order: Order) -> Evaluation {
        let (law, all) = (self.law(), self.completed(at));
        if !self.parameters.iter().zip(at).all(|(parameter, &value)| parameter.domain.contains(value)) {
            return Evaluation::of_value(f64::NAN);
        }
        let Some((summary, sufficient)) = self.summary.zip(law.sufficient()) else {
            let mean = self.source.sum(self, at, order).times(1.0 / self.total());
            // No density is infinite; that is a truncation's probability lost to underflow.
            return if mean.value == f64::NEG_INFINITY { Evaluation::of_value(f64::NAN) } else { mean };
        };
        let mut mean: RowJet = sufficient.mean_log_density(&summary, &all).resized();
        if order == Order::Expected {
            mean.hessian = law.row(Observation::exact(summary.range.0), &all, order).hessian;
        }
        mean.evaluation(-1.0, at.len(), order)
    }

    fn starts(&self, request: StartRequest) -> Vec<Vec<f64>> {
        match self.summary.zip(self.law().sufficient()) {
            Some((summary, sufficient)) => vec![sufficient.start(&summary)[..self.law().estimated()].to_vec()],
            None => self.form.starts(&self.observations, self.trials.unwrap_or(f64::NAN), request.seed),
        }
    }

    fn properties(&self) -> &Properties {
        &self.properties
    }

    fn scalings(&self, start: &[f64]) -> Vec<Scaling> {
        let scaling = |(parameter, &value): (&Parameter, &f64)| Scaling {
            origin: parameter.domain.unconstrain(value),
            scale: 1.0,
        };
        let (mut scalings, fitted): (Vec<Scaling>, _) =
            (self.parameters.iter().zip(start).map(scaling).collect(), self.at(start));
        for (component, (_, values)) in fitted.components().iter().enumerate() {
            for (own, place) in
                self.form.own(component).enumerate().filter(|place| self.parameters[place.1].domain == Domain::Real)
            {
                scalings[place] =
                    Scaling { origin: if own == 0 { start[place] } else { 0.0 }, scale: self.law().unit(own, values) };
            }
        }
        if self.form.wrappers.shift {
            let spread =
                fitted.components().iter().map(|part| self.law().quantile(0.5, &part.1)).fold(f64::INFINITY, f64::min);
            scalings[self.form.shift_place()].scale = if spread.is_normal() { spread } else { 1.0 };
        }
        scalings
    }

    fn reparameterised(&self) -> Option<&dyn Reparameterised> {
        (self.linear_map.is_some() || (self.anchor.is_some() && self.form.is_plain())).then_some(self)
    }

    fn subsample(&self) -> Option<Box<dyn Model>> {
        let held = self.summary.is_none().then_some(&self.observations)?;
        let rows = if self.properties.is_costly { held.clone() } else { held.subsample(SUBSAMPLE_ROWS)? };
        Some(Box::new(self.with_observations(rows)))
    }

    fn rows(&self) -> Option<&dyn RowModel> {
        Some(self)
    }
}

impl Sample {
    /// What the rows lack, if it is plain without a search that no optimum exists with these parameters `fixed`.
    fn lack_of_variety(&self, fixed: &[bool]) -> Option<String> {
        let free = fixed.iter().filter(|&&fixed| !fixed).count();
        if let Some(side) = self.open_side().filter(|_| free == fixed.len()) {
            return Some(format!(
                "every value is {side}-censored, so the likelihood keeps rising as the distribution moves {side}; at least one value must be observed"
            ));
        }
        let may_be_zero = |row: (Observation, f64)| row.0.upper >= 0.0 && (row.0.lower < 0.0 || row.0.upper == 0.0);
        if self.form.wrappers.zero.is_some() && !fixed[fixed.len() - 1] && !self.observations.each().any(may_be_zero) {
            return Some("the data have no zeros, so the probability zero runs to 0; leave out ⟦zero⟧".into());
        }
        if self.form.wrappers.cure
            && !fixed[fixed.len() - 1]
            && !self.observations.each().any(|row| self.form.wrappers.may_be_atom(row.0))
        {
            return Some("no value is right-censored, so the probability cure runs to 0; leave out ⟦cure⟧".into());
        }
        let value = self.common_value().filter(|_| free > 0)?;
        let support = self.law().support();
        if (value == 0.0 && matches!(support, Support::Count | Support::NonNegative)) || Some(value) == self.trials {
            return Some(format!(
                "all values are equal to {}, an end of their range, so the likelihood keeps rising towards a distribution with no spread",
                number(value)
            ));
        }
        (free > 1 && support != Support::Count).then(|| {
            format!("all values are equal ({}), so the likelihood grows without bound as the spread shrinks; check the column, or hold a parameter with ⟦fix⟧", number(value))
        })
    }
}

impl Diagnosis for Sample {
    fn obstacle(&self, fixed: &[bool]) -> Option<Cause> {
        self.lack_of_variety(fixed).map(|text| Reason::NoVariation.told_as(text))
    }

    fn limit(&self, at: &[f64]) -> Option<Cause> {
        if self.form.wrappers.cure && at[at.len() - 1] < MIN_ZERO_CHANCE {
            return Some(Reason::FamilyLimit.told_as(crate::family::cure::no_cure(self.form.family)));
        }
        if self.form.wrappers.zero.is_some() && at[at.len() - 1] < MIN_ZERO_CHANCE {
            return Some(Reason::FamilyLimit.told_as(format!(
                "there are no extra zeros: the {} family gives as many as the data have, so zero runs to 0; leave out ⟦zero⟧",
                self.form.family
            )));
        }
        let rows = self.form.wrappers.shift.then_some(&self.observations);
        let gap = rows.map(|rows| self.form.least_values(rows).0 - at[self.form.shift_place()]);
        let limit = if self.form.is_plain() { self.law().limit(&self.completed(at)) } else { self.at(at).limit(gap) };
        limit.filter(|limit| limit.reason != Reason::Unbounded || !self.is_open_above)
    }

    fn flaw(&self, at: &[f64]) -> Option<Cause> {
        let is_collapsed = || self.at(at).is_collapsed(self.total(), self.law().estimated(), Some(&self.observations));
        (self.form.wrappers.components > 1 && is_collapsed()).then(|| Reason::Degenerate.told_as(COLLAPSE))
    }

    fn relabelled(&self, at: &[f64]) -> Option<Vec<f64>> {
        let fitted = (self.form.wrappers.components > 1).then(|| self.at(at))?;
        let (components, size) = (fitted.components(), self.law().estimated());
        let sorted: Vec<_> =
            fitted.reordering()?.into_iter().map(|k| (components[k].0, components[k].1[..size].to_vec())).collect();
        Some(self.form.joined(&sorted, &at[self.form.shift_place()..]))
    }

    fn boundary_starts(&self) -> Vec<Vec<f64>> {
        let sketch = || Sketch::new(&self.observations, self.law().support(), self.trials.unwrap_or(f64::NAN));
        let data = || (sketch(), self.form.least_values(&self.observations).1);
        if self.form.is_plain() { self.law().boundary_starts(&data) } else { Vec::new() }
    }
}

impl RowModel for Sample {
    fn table(&self) -> Option<&Table> {
        self.table.as_ref()
    }

    fn counts(&self) -> (usize, Option<&[f64]>) {
        (self.observations.rows(), self.observations.weights())
    }

    fn recounted(&self, counts: Vec<f64>) -> Option<Box<dyn Model>> {
        Some(Box::new(self.with_observations(self.observations.recounted(counts))))
    }

    fn meat(&self, at: &[f64], scatter: Scatter) -> Result<Meat> {
        self.source.meat(self, at, at.into(), scatter)
    }
}

impl Partition for Sample {
    fn answer(&self, query: &Query) -> Result<Answer> {
        let (form, rows) = (self.form, &self.observations);
        let scores = |at: &[f64], visit: Scores| {
            let (fitted, mut gradient) = (self.at(at), Vec::new());
            for (row, (seen, count)) in rows.each().enumerate() {
                gradient.clear();
                gradient.extend(fitted.log_likelihood(seen, Order::Gradient).gradient.iter().copied().enumerate());
                visit(RowScore { count, ..RowScore::of(row, &gradient) });
            }
        };
        Ok(match query {
            Query::Sum { coefficients, order } => Answer::of_sum(sum(form, self.trials, rows, coefficients, *order)),
            Query::Anchored { anchor, point, order } => {
                Answer::of_sum(anchored_sum(form, rows, *anchor, point, *order))
            }
            Query::Meat { at, scatter, .. } => Answer::of_meat(scatter.meat(&|visit| scores(at, visit), self.table())?),
            Query::Totals => Answer::of_totals(Totals { censored: rows.censored(), ..Totals::default() }),
            Query::TailCounts { at, places } => {
                Answer::of_sum(Evaluation::of_sums(tail_counts(&*self.at(at), rows, places)))
            }
            Query::Summary { values } => Answer {
                summary: Self::summarise(form, rows).map(|summary| (form.family, summary)),
                tally: form.is_count().then(|| Tally::of(rows)),
                values: spread_sample(rows.rows(), *values).map(|row| rows.values[row]).collect(),
                ..Answer::default()
            },
            _ => Answer::default(),
        })
    }

    fn plan(&self) -> Option<Arc<dyn Plan>> {
        self.plan.clone()
    }
}
