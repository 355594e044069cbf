//! One distribution, with the same parameters for every observation.

use super::{Basis, Chart, Frame, Model, Parameter, StartRequest, THINNED_ROWS};
use crate::engine::RowScore;
use crate::engine::family_rows::anchored_sum;
use crate::engine::family_rows::sum;
use crate::family::{
    COLLAPSE, Censoring, Domain, Fitted, Form, Law, Limit, LimitKind, Observation, Observations, RowJet, Sketch,
    Summary, Support,
};
use crate::numeric::kernels::range;
use crate::numeric::parallel::{BLOCK_ROWS, reduce};
use crate::numeric::real::Real;
use crate::numeric::skyline::Skyline;
use crate::numeric::{Evaluation, Matrix, Order, Vector, extent};
use crate::rows::{Ask, Elsewhere};
use crate::words::number;

pub(crate) struct Sample {
    pub form: Form,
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
    /// Whether an end of the distribution may sit on the edge of an interval.
    has_corners: bool,
    elsewhere: Option<Elsewhere>,
}

impl Sample {
    pub fn new(form: Form, trials: Option<f64>, observations: Observations) -> Self {
        Self::of(form, trials, Self::summarise(form, &observations), Some(observations))
    }

    pub fn of_summary(form: Form, summary: Summary) -> Self {
        Self::of(form, None, Some(summary), None)
    }

    /// The sufficient statistics, where the family and the observations have them.
    pub fn summarise(form: Form, observations: &Observations) -> Option<Summary> {
        let sufficient = form
            .law()
            .sufficient()
            .filter(|_| form.is_plain() && observations.is_complete() && observations.rows() > 0)?;
        let part = |rows: std::ops::Range<usize>| {
            sufficient
                .summarise(&observations.values[rows.clone()], observations.counts.as_ref().map(|counts| &counts[rows]))
        };
        Some(reduce(0..observations.rows(), BLOCK_ROWS, &part, &|first, second| sufficient.merge(first, second)))
    }

    fn of(form: Form, trials: Option<f64>, summary: Option<Summary>, observations: Option<Observations>) -> Self {
        let law = form.law();
        let parameters = form.parameters().into_iter().map(|(name, domain)| Parameter::new(name, domain)).collect();
        let basis = summary.zip(law.sufficient()).and_then(|(summary, sufficient)| sufficient.basis(&summary)).map(
            |(origin, [[a, b], [c, d]])| Basis {
                origin: Vector::from_column_slice(&origin),
                matrix: Skyline::from(&Matrix::from_row_slice(2, 2, &[a, b, c, d])),
                inverse: Skyline::from(&Matrix::from_row_slice(
                    2,
                    2,
                    &[d, -b, -c, a].map(|entry| entry / (a * d - b * c)),
                )),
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
        let has_corners = observations.as_ref().is_some_and(|rows| match form.capped() {
            Some(_) => !rows.is_complete(),
            None => (anchor.is_some() || form.wrappers.shift) && matches!(rows.censoring, Censoring::Interval(_)),
        });
        Self {
            form,
            trials,
            observations,
            summary,
            total,
            parameters,
            basis,
            anchor,
            is_open_above,
            has_corners,
            elsewhere: None,
        }
    }

    /// With `observations` as only a sample of those that are elsewhere, and any `summary` as that of all.
    pub fn over(
        form: Form,
        trials: Option<f64>,
        summary: Option<Summary>,
        observations: Observations,
        elsewhere: Elsewhere,
    ) -> Self {
        Self {
            total: elsewhere.size().weight,
            elsewhere: Some(elsewhere),
            ..Self::of(form, trials, summary, Some(observations))
        }
    }

    /// For intervals that all must have some probability, as spacings must.
    pub fn without_corners(self) -> Self {
        Self { has_corners: false, ..self }
    }

    pub fn law(&self) -> &'static dyn Law {
        self.form.law()
    }

    pub fn at(&self, at: &[f64]) -> Box<dyn Fitted> {
        self.form.at(at, self.trials.unwrap_or(f64::NAN))
    }

    /// The estimated parameters followed by the given one, as a [`Law`] takes them.
    pub fn completed(&self, at: &[f64]) -> [f64; 3] {
        std::array::from_fn(|index| at.get(index).copied().or(self.trials).unwrap_or(f64::NAN))
    }

    pub fn with_observations(&self, observations: Observations) -> Self {
        Self::new(self.form, self.trials, observations)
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
        match &self.elsewhere {
            Some(elsewhere) => elsewhere.evaluate(Ask::Anchored { anchor, point: point.into(), order }),
            None => anchored_sum(self.form, observations, anchor, point, order),
        }
        .times(1.0 / self.total)
    }
}

impl Model for Sample {
    fn chart(&self) -> Option<&dyn Chart> {
        self.anchor.filter(|_| self.form.is_plain()).map(|_| self as &dyn Chart)
    }

    fn has_corners(&self) -> bool {
        self.has_corners
    }

    fn parameters(&self) -> &[Parameter] {
        &self.parameters
    }

    fn evaluate(&self, at: &[f64], order: Order) -> Evaluation {
        let (law, all) = (self.law(), self.completed(at));
        if !self.parameters.iter().zip(at).all(|(parameter, &value)| parameter.domain.contains(value)) {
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
                let mean = match &self.elsewhere {
                    Some(elsewhere) => elsewhere.sum(at, order),
                    None => sum(self.form, self.trials, observations, at, order),
                }
                .times(1.0 / self.total);
                // No density is infinite; that is a truncation's probability lost to underflow.
                return if mean.value == f64::NEG_INFINITY { Evaluation::of_value(f64::NAN) } else { mean };
            }
            (None, None) => RowJet::constant(f64::NAN),
        };
        mean.evaluation(-1.0, at.len(), order)
    }

    fn total(&self) -> Option<f64> {
        Some(self.total)
    }

    fn starts(&self, request: StartRequest) -> Vec<Vec<f64>> {
        let law = self.law();
        match (self.summary.zip(law.sufficient()), &self.observations) {
            (Some((summary, sufficient)), _) => vec![sufficient.start(&summary)[..law.estimated()].to_vec()],
            (None, Some(observations)) => self.form.starts(observations, self.trials.unwrap_or(f64::NAN), request.seed),
            (None, None) => Vec::new(),
        }
    }

    fn knows_limits(&self) -> bool {
        self.form.wrappers.components == 1 && !self.form.wrappers.shift
    }

    fn brinks(&self) -> Vec<Vec<f64>> {
        let Some(rows) = self.observations.as_ref().filter(|_| self.form.is_plain()) else { return Vec::new() };
        let sketch = || Sketch::new(rows, self.law().support(), self.trials.unwrap_or(f64::NAN));
        self.law().brinks(&|| (sketch(), self.form.least_values(rows).1))
    }

    fn has_several_peaks(&self) -> bool {
        let is_truncated =
            self.parameters.len() > 1 && self.observations.as_ref().is_some_and(Observations::is_truncated);
        self.law().has_several_peaks() || is_truncated || !self.form.is_plain()
    }

    fn frames(&self, start: &[f64]) -> Vec<Frame> {
        let frame =
            |(parameter, &value): (&Parameter, &f64)| Frame { origin: parameter.domain.unconstrain(value), scale: 1.0 };
        let (mut frames, fitted): (Vec<Frame>, _) =
            (self.parameters.iter().zip(start).map(frame).collect(), self.at(start));
        for (component, (_, values)) in fitted.components().iter().enumerate() {
            for (own, place) in
                self.form.own(component).enumerate().filter(|place| self.parameters[place.1].domain == Domain::Real)
            {
                frames[place] =
                    Frame { origin: if own == 0 { start[place] } else { 0.0 }, scale: self.law().unit(own, values) };
            }
        }
        if self.form.wrappers.shift {
            let spread =
                fitted.components().iter().map(|part| self.law().quantile(0.5, &part.1)).fold(f64::INFINITY, f64::min);
            frames[self.form.shift_place()].scale = if spread.is_normal() { spread } else { 1.0 };
        }
        frames
    }

    fn ceiling(&self) -> Option<(usize, f64)> {
        Some((self.form.capped()?, self.form.least_values(self.observations.as_ref()?).0))
            .filter(|cap| cap.1.is_finite())
    }

    fn relabelled(&self, at: &[f64]) -> Option<Vec<f64>> {
        let fitted = (self.form.wrappers.components > 1).then(|| self.at(at))?;
        let (components, size) = (fitted.components(), self.law().estimated());
        let sorted: Vec<_> =
            fitted.reordering()?.into_iter().map(|k| (components[k].0, components[k].1[..size].to_vec())).collect();
        Some(self.form.joined(&sorted, &at[self.form.shift_place()..]))
    }

    fn flaw(&self, at: &[f64]) -> Option<String> {
        let is_collapsed = || self.at(at).is_collapsed(self.total, self.law().estimated(), self.observations.as_ref());
        (self.form.wrappers.components > 1 && is_collapsed()).then(|| COLLAPSE.into())
    }

    fn basis(&self) -> Option<&Basis> {
        self.basis.as_ref()
    }

    fn evaluate_in_basis(&self, point: &Vector, order: Order) -> Evaluation {
        let jet = self
            .summary
            .zip(self.law().sufficient())
            .and_then(|(summary, sufficient)| sufficient.in_basis(&summary, point.as_slice(), order));
        jet.map_or(Evaluation::of_value(f64::NAN), |jet| jet.evaluation(-1.0, 2, order))
    }

    fn obstacle(&self, fixed: &[bool]) -> Option<String> {
        let free = fixed.iter().filter(|&&fixed| !fixed).count();
        if let Some(side) = self.open_side().filter(|_| free == fixed.len()) {
            return Some(format!(
                "every value is {side}-censored, so the likelihood keeps rising as the distribution moves {side}; at least one value must be observed"
            ));
        }
        let may_be_zero = |row: (Observation, f64)| row.0.upper >= 0.0 && (row.0.lower < 0.0 || row.0.upper == 0.0);
        if self.form.wrappers.zero.is_some()
            && !fixed[fixed.len() - 1]
            && self.observations.as_ref().is_some_and(|rows| !rows.each().any(may_be_zero))
        {
            return Some("the data have no zeros, so the probability zero runs to 0; leave out ⟦zero⟧".into());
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
        if self.form.wrappers.zero.is_some() && at[at.len() - 1] < 1e-6 {
            return Some(Limit::edge(format!(
                "there are no extra zeros: the {} family gives as many as the data have, so zero runs to 0; leave out ⟦zero⟧",
                self.form.family
            )));
        }
        let rows = self.observations.as_ref().filter(|_| self.form.wrappers.shift);
        let gap = rows.map(|rows| self.form.least_values(rows).0 - at[self.form.shift_place()]);
        let limit = if self.form.is_plain() { self.law().limit(&self.completed(at)) } else { self.at(at).limit(gap) };
        limit.filter(|limit| limit.kind != LimitKind::Unbounded || !self.is_open_above)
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
        let rows = if self.elsewhere.is_some() { observations.clone() } else { observations.thinned(THINNED_ROWS)? };
        Some(Box::new(self.with_observations(rows)))
    }

    fn elsewhere(&self) -> Option<&Elsewhere> {
        self.elsewhere.as_ref()
    }

    fn scores(&self, at: &[f64], visit: &mut dyn FnMut(RowScore)) {
        let Some(observations) = &self.observations else { return };
        let (fitted, mut slopes) = (self.at(at), Vec::new());
        for (row, (seen, count)) in observations.each().enumerate() {
            slopes.clear();
            slopes.extend(fitted.log_likelihood(seen, Order::Gradient).gradient.iter().copied().enumerate());
            visit(RowScore { count, ..RowScore::of(row, &slopes) });
        }
    }
}
