//! The partial likelihood as an objective in the coefficients.

use std::sync::Arc;

use super::columns::is_long;
use super::moments::Moments;
use super::{Columns, Partial, Weighting, firth};
use crate::Result;
use crate::estimation::objective::{
    Diagnosis, Map, Model, Parameter, Properties, Reparameterised, RowModel, SUBSAMPLE_ROWS, Scaling, StartRequest,
};
use crate::family::Observations;
use crate::family::likelihood::{Meat, RowScore, Scatter};
use crate::inference::survival::RiskSets;
use crate::numeric::kernels::range;
use crate::numeric::parallel::{map_if, spread_sample};
use crate::numeric::{Evaluation, Order, Vector};
use crate::optimize::Shortcuts;
use crate::table::{Numbers, Table};

#[derive(Clone)]
pub(crate) struct CoxModel {
    pub(super) partial: Arc<Partial>,
    pub(super) columns: Arc<Columns>,
    /// In the order of the table. Their counts are those of [`Weighting`].
    pub(super) observations: Observations,
    pub(super) firth: bool,
    parameters: Arc<[Parameter]>,
    properties: Properties,
    table: Option<Table>,
}

impl CoxModel {
    pub fn new(
        partial: Partial,
        columns: Columns,
        observations: Observations,
        parameters: Vec<Parameter>,
        firth: bool,
        table: Table,
    ) -> Self {
        let properties = Properties {
            is_convex: !firth,
            uses_expected_information: firth,
            ..Properties::of_likelihood(partial.total())
        };
        let (partial, columns, parameters) = (Arc::new(partial), Arc::new(columns), parameters.into());
        Self { partial, columns, observations, firth, parameters, properties, table: Some(table) }
    }

    pub(super) fn predictors(&self, at: &[f64]) -> Vec<f64> {
        self.columns.predictors(self.columns.map.point_of(at).as_slice())
    }

    /// The summed loss without any penalty. With a Hessian, it also gives what that was made from.
    pub(super) fn sum(&self, point: &Vector, order: Order) -> Option<(Evaluation, Option<Moments<'_>>)> {
        let risks = self.partial.at(&self.columns.predictors(point.as_slice()))?;
        let mut sum = Evaluation::of_value(risks.loss);
        if !order.has_gradient() {
            return Some((sum, None));
        }
        let mut expected = risks.shared(|_| 1.0);
        let moments = order.has_hessian().then(|| Moments::new(risks, &self.columns.values));
        moments.iter().for_each(|own| sum.hessian = own.information(&expected));
        expected.iter_mut().zip(&self.partial.events).for_each(|(own, event)| *own -= event);
        sum.gradient = self.columns.pulled_back(&expected);
        Some((sum, moments))
    }

    fn with(&self, partial: Partial) -> Self {
        let properties = Properties { total: Some(partial.total()), ..self.properties };
        Self { partial: Arc::new(partial), properties, ..self.clone() }
    }
}

impl Reparameterised for CoxModel {
    fn map(&self) -> Map<'_> {
        Map::Linear(&self.columns.map)
    }

    fn evaluate_at(&self, point: &Vector, order: Order) -> Evaluation {
        let sum =
            if self.firth { firth::penalised(self, point, order) } else { self.sum(point, order).map(|own| own.0) };
        let total = self.properties.total.unwrap_or(f64::NAN);
        sum.map_or_else(|| Evaluation::zeros(point.len(), order).with_value(f64::NAN), |sum| sum.times(total.recip()))
    }

    fn shortcuts(&self) -> Option<&dyn Shortcuts> {
        (!self.firth && is_long(self.partial.sets.rows())).then_some(self)
    }
}

impl Shortcuts for CoxModel {
    /// Each column takes a pass for its means, and each pair of columns two products.
    fn hessian_cost(&self) -> f64 {
        let width = self.parameters.len() as f64;
        1.0 + width * (4.0 + 0.1 * width) / (width + 10.0)
    }

    /// A row's share of a risk set changes by no more than the factor exp(twice the greatest change of a predictor).
    fn is_steady_over(&self, step: &Vector) -> bool {
        /// The shares then change by a thousandth at most, which no verdict would notice.
        const MAX_CHANGE: f64 = 5e-4;
        let reach = |(column, step): (&Numbers, &f64)| {
            let (least, greatest) = column.survey().range;
            step.abs() * greatest.max(-least)
        };
        self.columns.values.iter().zip(step).map(reach).sum::<f64>() < MAX_CHANGE
    }
}

impl Diagnosis for CoxModel {}

impl Model for CoxModel {
    fn parameters(&self) -> &[Parameter] {
        &self.parameters
    }

    fn evaluate(&self, at: &[f64], order: Order) -> Evaluation {
        self.columns.map.as_named(&self.parameters, at, order, |point| self.evaluate_at(point, order))
    }

    fn starts(&self, _: StartRequest) -> Vec<Vec<f64>> {
        vec![vec![0.0; self.parameters.len()]]
    }

    fn properties(&self) -> &Properties {
        &self.properties
    }

    fn scalings(&self, start: &[f64]) -> Vec<Scaling> {
        self.columns.map.scalings(&self.parameters, start)
    }

    fn reparameterised(&self) -> Option<&dyn Reparameterised> {
        Some(self)
    }

    fn diagnosis(&self) -> &dyn Diagnosis {
        self
    }

    fn subsample(&self) -> Option<Box<dyn Model>> {
        /// A subsample has one in so many rows, and is a guide only with so many events for each parameter and stratum.
        const STRIDE: usize = 16;
        const MIN_EVENTS_EACH: usize = 50;
        let (sets, weighting) = (&self.partial.sets, &self.partial.weighting);
        let size = (sets.rows() > 4 * SUBSAMPLE_ROWS && self.table.is_some()).then(|| sets.rows() / STRIDE)?;
        let rows: Vec<usize> = spread_sample(sets.rows(), size).collect();
        let events = rows.iter().filter(|&&row| self.partial.events[row] > 0.0).count();
        (events > MIN_EVENTS_EACH * (self.parameters.len() + sets.strata.len())).then_some(())?;
        let stratum = |&row: &usize| sets.strata.partition_point(|stratum| stratum.rows.end <= row) as u32;
        let observations = self.observations.gather(rows.iter().map(|&row| sets.order[row]));
        let own = RiskSets::new(&observations, Some(&rows.iter().map(stratum).collect::<Vec<_>>()));
        let rows: Vec<usize> = own.order.iter().map(|&place| rows[place]).collect();
        let [cases, counts] = [&weighting.cases, &weighting.counts]
            .map(|column| column.as_ref().map(|column| rows.iter().map(|&row| column[row]).collect()));
        let model = self.with(Partial::new(Arc::new(own), self.partial.ties, Weighting { cases, counts }));
        let columns = Arc::new(self.columns.gather(&rows));
        // A column that the subsample leaves constant would stop its search.
        let varies = |column: &Numbers| range(column).0 < range(column).1;
        columns.values.iter().all(varies).then(|| Box::new(Self { columns, observations, table: None, ..model }) as _)
    }

    fn rows(&self) -> Option<&dyn RowModel> {
        Some(self)
    }
}

impl RowModel for CoxModel {
    fn table(&self) -> Option<&Table> {
        self.table.as_ref()
    }

    fn counts(&self) -> (usize, Option<&[f64]>) {
        (self.observations.rows(), self.observations.weights())
    }

    fn recounted(&self, counts: Vec<f64>) -> Option<Box<dyn Model>> {
        let model = self.with(self.partial.recounted(self.partial.sets.sorted(&counts)));
        Some(Box::new(Self { observations: self.observations.with_counts(counts), ..model }))
    }

    fn meat(&self, at: &[f64], scatter: Scatter) -> Result<Meat> {
        let risks = self.partial.at(&self.predictors(at)).ok_or_else(|| crate::Error::data("no row gave a score"))?;
        let (sets, expected) = (&self.partial.sets, risks.shared(|_| 1.0));
        let (moments, size) = (Moments::new(risks, &self.columns.values), at.len());
        let working = map_if(is_long(sets.rows()), size, |column| moments.score_residuals(column, &expected, |_| 1.0));
        let visit_all = |visit: crate::family::likelihood::Scores| {
            let mut gradient = Vec::new();
            for (row, &place) in sets.order.iter().enumerate() {
                let own = |column: usize| {
                    let (first, factors) = self.columns.map.inverse.get(column);
                    (column, factors.iter().zip(&working[first..]).map(|(factor, own)| factor * own[row]).sum())
                };
                gradient.clear();
                gradient.extend((0..size).map(own));
                let count = self.partial.weighting.count(row);
                visit(RowScore { residual: count.recip(), count, ..RowScore::of(place, &gradient) });
            }
        };
        scatter.meat(&visit_all, self.table.as_ref())
    }
}

#[cfg(test)]
mod tests {
    use crate::numeric::Order;
    use crate::numeric::random::{stream, uniform};
    use crate::{Data, Options, Regression, RegressionFamily, Ties};

    fn rows(seed: u64, scale: f64) -> Data {
        let mut generator = stream(seed, 0);
        let mut column = |most: f64| Vec::from_iter((0..40).map(|_| 1.0 + (most * uniform(&mut generator)).floor()));
        let [stop, status, x, z, g, w] = [12.0, 2.0, 100.0, 5.0, 2.0, 3.0].map(&mut column);
        let start: Vec<f64> = stop.iter().zip(column(8.0)).map(|(stop, length)| stop - length).collect();
        let x: Vec<f64> = x.iter().map(|x| x * scale).collect();
        let columns = [("start", start), ("stop", stop), ("status", status), ("x", x), ("z", z), ("g", g), ("w", w)];
        columns.into_iter().fold(Data::new(), |data, (name, column)| data.numbers(name, column)).weights("w")
    }

    #[test]
    fn derivatives_agree_with_differences_even_where_risks_overflow() {
        let formulas = ["Surv(stop, status) ~ x + z", "Surv(start, stop, status) ~ x + z + strata(g)"];
        for (seed, formula) in (0..16).zip(formulas.repeat(8)) {
            let (firth, is_far) = (seed % 8 >= 6, (2..4).contains(&(seed % 8)));
            let ties = if seed < 8 { Ties::Efron } else { Ties::Breslow };
            let regression = Regression::new(formula).family(RegressionFamily::Cox).ties(ties).firth(firth);
            let (job, _) = regression.on(rows(seed, if is_far { 1.0 } else { 0.01 })).prepare(&Options::new()).unwrap();
            let at = [if is_far { 30.0 } else { 0.7 }, -0.2];
            let there = job.model().evaluate(&at, Order::Hessian);
            for (k, step) in [(0, 1e-5), (1, 1e-5)] {
                let [low, high] = [-step, step].map(|step| {
                    let mut moved = at;
                    moved[k] += step;
                    job.model().evaluate(&moved, Order::Gradient)
                });
                assert!(((high.value - low.value) / (2.0 * step) - there.gradient[k]).abs() < 1e-6, "{seed}");
                assert!(
                    ((high.gradient - low.gradient) / (2.0 * step) - there.hessian.column(k)).amax() < 1e-6,
                    "{seed}"
                );
            }
        }
    }
}
