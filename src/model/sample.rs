//! One distribution, with the same parameters for every observation.

use super::engine::{Blocks, Constants, Lane, RowLikelihood, Terms, Weighted};
use super::{Basis, Chart, Frame, Model, Parameter, RowScore, StartRequest, THINNED_ROWS, evaluation_of};
use crate::family::{
    Censoring, Domain, Family, Law, Limit, LimitKind, Observation, Observations, RowJet, Sketch, Summary, Support,
};
use crate::numeric::kernels::range;
use crate::numeric::parallel::{BLOCK_ROWS, reduce};
use crate::numeric::real::Real;
use crate::numeric::{Matrix, Vector, extent};
use crate::optimize::{Evaluation, Order};
use crate::words::number;

/// A family as the likelihood of observations, with its own parameters as the inputs.
pub(super) struct FamilyRows<'a> {
    pub law: &'static dyn Law,
    pub observations: &'a Observations,
    /// A last parameter that is no input.
    pub given: Option<f64>,
}

impl FamilyRows<'_> {
    fn parameters(&self, input: impl Fn(usize) -> Option<f64>) -> [f64; 3] {
        std::array::from_fn(|k| input(k).or(self.given).unwrap_or(f64::NAN))
    }
}

impl RowLikelihood for FamilyRows<'_> {
    fn terms(&self, rows: std::ops::Range<usize>, inputs: &[Lane], order: Order, terms: &mut Terms) {
        for (place, row) in rows.enumerate() {
            let parameters = self.parameters(|k| inputs.get(k).map(|input| input[place]));
            terms.set(place, &self.law.row(self.observations.get(row), &parameters, order), order);
        }
    }

    fn sum_at_constants(&self, rows: std::ops::Range<usize>, inputs: &[f64], order: Order) -> Option<Evaluation> {
        let sum = self.law.sum(self.observations, rows, &self.parameters(|k| inputs.get(k).copied()), order);
        Some(evaluation_of(&sum, -1.0, inputs.len(), order))
    }
}

pub(crate) struct Sample {
    pub family: Family,
    /// The binomial's size.
    pub trials: Option<f64>,
    /// Absent if the rows were only streamed into the summary.
    pub observations: Option<Observations>,
    pub summary: Option<Summary>,
    total: f64,
    parameters: Vec<Parameter>,
    basis: Option<Basis>,
    /// A value amid those observed, where censoring or truncation hides the rest of the distribution.
    anchor: Option<f64>,
    /// Whether a row that is not exact lies beyond every exact one, so that no upper end can close on a value.
    is_open_above: bool,
}

impl Sample {
    pub fn new(family: Family, trials: Option<f64>, observations: Observations) -> Self {
        Self::of(family, trials, Self::summarise(family, &observations), Some(observations))
    }

    pub fn of_summary(family: Family, summary: Summary) -> Self {
        Self::of(family, None, Some(summary), None)
    }

    /// The sufficient statistics, where the family and the observations have them.
    pub fn summarise(family: Family, observations: &Observations) -> Option<Summary> {
        let sufficient = family.law().sufficient().filter(|_| observations.is_complete() && observations.rows() > 0)?;
        let part = |rows: std::ops::Range<usize>| {
            sufficient
                .summarise(&observations.values[rows.clone()], observations.counts.as_ref().map(|counts| &counts[rows]))
        };
        Some(reduce(0..observations.rows(), BLOCK_ROWS, &part, &|first, second| sufficient.merge(first, second)))
    }

    fn of(family: Family, trials: Option<f64>, summary: Option<Summary>, observations: Option<Observations>) -> Self {
        let law = family.law();
        let parameters =
            law.parameters()[..law.estimated()].iter().map(|&(name, domain)| Parameter::new(name, domain)).collect();
        let basis = summary.zip(law.sufficient()).and_then(|(summary, sufficient)| sufficient.basis(&summary)).map(
            |(origin, [[a, b], [c, d]])| Basis {
                origin: Vector::from_column_slice(&origin),
                matrix: Matrix::from_row_slice(2, 2, &[a, b, c, d]),
                inverse: Matrix::from_row_slice(2, 2, &[d, -b, -c, a].map(|entry| entry / (a * d - b * c))),
            },
        );
        let total =
            summary.map(|summary| summary.total).or(observations.as_ref().map(Observations::total)).unwrap_or(0.0);
        let incomplete = observations.as_ref().filter(|rows| !rows.is_complete() && law.has_moving_end());
        let is_open_above = incomplete.is_some_and(|rows| {
            let highest = |exact: bool| {
                extent(
                    (0..rows.rows())
                        .map(|row| rows.get(row))
                        .filter(|row| row.is_exact() == exact)
                        .map(|row| row.lower),
                )
                .1
            };
            highest(false) >= highest(true)
        });
        let anchor = incomplete.and_then(Observations::middle);
        Self { family, trials, observations, summary, total, parameters, basis, anchor, is_open_above }
    }

    pub fn law(&self) -> &'static dyn Law {
        self.family.law()
    }

    /// The estimated parameters followed by the given one, as a [`Law`] takes them.
    pub fn completed(&self, at: &[f64]) -> [f64; 3] {
        std::array::from_fn(|index| at.get(index).copied().or(self.trials).unwrap_or(f64::NAN))
    }

    pub fn with_observations(&self, observations: Observations) -> Self {
        Self::new(self.family, self.trials, observations)
    }

    /// The one value that all the observations have, if they are exact and equal.
    fn common_value(&self) -> Option<f64> {
        let exact = self.observations.as_ref().filter(|rows| {
            self.summary.is_none() && (!rows.is_censored() || (0..rows.rows()).all(|row| rows.get(row).is_exact()))
        });
        let (least, greatest) = self.summary.map(|summary| summary.range).or(exact.map(|rows| range(&rows.values)))?;
        (least == greatest).then_some(least)
    }

    /// The side on which every observation is open, if there is one.
    fn open_side(&self) -> Option<&'static str> {
        let rows = self.observations.as_ref().filter(|rows| !matches!(rows.censoring, Censoring::None))?;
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

impl Chart for Sample {
    fn parameters_at(&self, point: &[f64]) -> Vec<RowJet> {
        self.law().unanchored(self.anchor.unwrap_or(f64::NAN), point)
    }

    fn point_of(&self, at: &[f64]) -> Option<Vec<f64>> {
        self.law().anchored(self.anchor?, at)
    }

    fn objective(&self, point: &[f64], order: Order) -> Evaluation {
        let Some((observations, anchor)) = self.observations.as_ref().zip(self.anchor) else {
            return Evaluation::of_value(f64::NAN);
        };
        let part = |rows| self.law().anchored_sum(observations, rows, anchor, point, order);
        evaluation_of(
            &reduce(0..observations.rows(), BLOCK_ROWS / 8, &part, &|a, b| a + b),
            -1.0 / self.total,
            point.len(),
            order,
        )
    }
}

impl Model for Sample {
    fn chart(&self) -> Option<&dyn Chart> {
        self.anchor.map(|_| self as &dyn Chart)
    }

    /// An end of the distribution may sit on the edge of an interval.
    fn has_corners(&self) -> bool {
        self.anchor.is_some()
            && self.observations.as_ref().is_some_and(|rows| matches!(rows.censoring, Censoring::Interval(_)))
    }

    fn parameters(&self) -> &[Parameter] {
        &self.parameters
    }

    fn evaluate(&self, at: &[f64], order: Order) -> Evaluation {
        let (law, all) = (self.law(), self.completed(at));
        if !law.accepts(&all) {
            return Evaluation::of_value(f64::NAN);
        }
        let mean = match (self.summary.zip(law.sufficient()), &self.observations) {
            (Some((summary, sufficient)), _) => {
                let mut jet: RowJet = sufficient.mean_log_density(&summary, &all).resized();
                if order == Order::Expected {
                    jet.hessian = law.row(Observation::exact(summary.range.0), &all, order).hessian;
                }
                jet
            }
            (None, Some(observations)) => {
                // A censored row can cost a hundred times an exact one.
                let block = if observations.is_complete() { BLOCK_ROWS } else { BLOCK_ROWS / 8 };
                let likelihood = FamilyRows { law, observations, given: self.trials };
                let rows = Weighted { likelihood: &likelihood, weights: self.rows().1 };
                let mean = rows
                    .sum(&Constants(Blocks { rows: observations.rows(), size: block }), at, order)
                    .times(1.0 / self.total);
                // No density is infinite; that is a truncation's probability lost to underflow.
                return if mean.value == f64::NEG_INFINITY { Evaluation::of_value(f64::NAN) } else { mean };
            }
            (None, None) => RowJet::constant(f64::NAN),
        };
        evaluation_of(&mean, -1.0, at.len(), order)
    }

    fn total(&self) -> Option<f64> {
        Some(self.total)
    }

    fn starts(&self, _: StartRequest) -> Vec<Vec<f64>> {
        let law = self.law();
        match (self.summary.zip(law.sufficient()), &self.observations) {
            (Some((summary, sufficient)), _) => vec![sufficient.start(&summary)[..law.estimated()].to_vec()],
            (None, Some(observations)) => {
                let sketch = Sketch::new(observations, law.support(), self.trials.unwrap_or(f64::NAN));
                let mut starts = law.starts(&sketch);
                // What truncation hides may be the bulk of the distribution.
                let hidden = [
                    (observations.entry.is_some() || observations.window.0.is_finite(), -1.0),
                    (observations.window.1.is_finite(), 1.0),
                ];
                for (_, side) in hidden.into_iter().filter(|side| side.0 && law.estimated() > 1) {
                    starts.extend(law.starts(&sketch.moved(side, law.support())));
                }
                starts
            }
            (None, None) => Vec::new(),
        }
    }

    fn has_several_peaks(&self) -> bool {
        let is_truncated =
            self.parameters.len() > 1 && self.observations.as_ref().is_some_and(Observations::is_truncated);
        self.law().has_several_peaks() || is_truncated
    }

    /// A location is measured by the scale that follows it.
    fn frames(&self, start: &[f64]) -> Vec<Frame> {
        let frame = |(index, parameter): (usize, &Parameter)| match parameter.domain {
            Domain::Real if index == 0 => Frame { origin: start[0], scale: start[1] },
            Domain::Real => Frame::PLAIN,
            domain => Frame { origin: domain.unconstrain(start[index]), scale: 1.0 },
        };
        self.parameters.iter().enumerate().map(frame).collect()
    }

    fn basis(&self) -> Option<&Basis> {
        self.basis.as_ref()
    }

    fn evaluate_in_basis(&self, point: &Vector, order: Order) -> Evaluation {
        let jet = self
            .summary
            .zip(self.law().sufficient())
            .and_then(|(summary, sufficient)| sufficient.in_basis(&summary, point.as_slice(), order));
        jet.map_or(Evaluation::of_value(f64::NAN), |jet| evaluation_of(&jet.resized(), -1.0, 2, order))
    }

    fn obstacle(&self, fixed: &[bool]) -> Option<String> {
        let free = fixed.iter().filter(|&&fixed| !fixed).count();
        if let Some(side) = self.open_side().filter(|_| free == fixed.len()) {
            return Some(format!(
                "every value is {side}-censored, so the likelihood keeps rising as the distribution moves {side}; at least one value must be observed"
            ));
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

    fn limit(&self, at: &[f64]) -> Option<Limit> {
        self.law().limit(&self.completed(at)).filter(|limit| limit.kind != LimitKind::Unbounded || !self.is_open_above)
    }

    fn rows(&self) -> (usize, Option<&[f64]>) {
        self.observations
            .as_ref()
            .map_or((0, None), |rows| (rows.rows(), rows.counts.as_ref().map(|counts| counts.as_slice())))
    }

    fn recounted(&self, counts: Vec<f64>) -> Option<Box<dyn Model>> {
        Some(Box::new(self.with_observations(self.observations.as_ref()?.recounted(counts))))
    }

    fn thinned(&self) -> Option<Box<dyn Model>> {
        let observations = self.observations.as_ref().filter(|_| self.summary.is_none())?;
        Some(Box::new(self.with_observations(observations.thinned(THINNED_ROWS)?)))
    }

    fn scores(&self, at: &[f64], visit: &mut dyn FnMut(RowScore)) {
        let Some(observations) = &self.observations else { return };
        for row in 0..observations.rows() {
            let gradient = self.law().row(observations.get(row), &self.completed(at), Order::Gradient).gradient;
            let slopes = [0, 1, 2].map(|index| (index, gradient[index]));
            visit(RowScore { count: observations.count(row), ..RowScore::of(row, &slopes[..at.len()]) });
        }
    }
}
