//! Anything that gets an estimate and an interval: a parameter, a quantile, or a formula of parameters.

use crate::family::{Domain, Observation, Support};
use crate::model::{Model, Sample, evaluation_of};
use crate::optimize::{Evaluation, Order};
use crate::result::Estimate;
use crate::words::significant;

type Smooth<'a> = Box<dyn Fn(&[f64], Order) -> Evaluation + Send + Sync + 'a>;

pub(crate) struct Quantity<'a> {
    pub name: String,
    pub probability: Option<f64>,
    /// Which parameter it is, if it is one.
    pub parameter: Option<usize>,
    /// Of the smooth value.
    pub domain: Domain,
    /// Added to every value: the threshold over which excesses were fitted.
    pub shift: f64,
    smooth: Smooth<'a>,
    /// For the quantile of a count. The smooth value is then the log odds of exceeding its estimate.
    pub(super) steps: Option<Steps<'a>>,
}

#[derive(Clone, Copy)]
pub(super) struct Steps<'a> {
    sample: &'a Sample,
    probability: f64,
}

impl<'a> Steps<'a> {
    pub fn quantile(&self, at: &[f64]) -> f64 {
        self.sample.law().quantile(self.probability, &self.sample.completed(at))
    }

    /// The log odds of exceeding a count.
    pub fn odds_above(&self, count: f64) -> Quantity<'a> {
        let sample = self.sample;
        Quantity::new("", Domain::Real, move |at: &[f64], order| {
            let [upper, lower] = [(count, f64::INFINITY), (f64::NEG_INFINITY, count)]
                .map(|(from, to)| sample.law().row(Observation::between(from, to), &sample.completed(at), order));
            evaluation_of(&(upper - lower), 1.0, at.len(), order)
        })
    }
}

impl<'a> Quantity<'a> {
    pub fn new(
        name: impl Into<String>,
        domain: Domain,
        smooth: impl Fn(&[f64], Order) -> Evaluation + Send + Sync + 'a,
    ) -> Self {
        Self {
            name: name.into(),
            probability: None,
            parameter: None,
            domain,
            shift: 0.0,
            smooth: Box::new(smooth),
            steps: None,
        }
    }

    pub fn of_parameter(model: &dyn Model, index: usize) -> Self {
        let smooth = move |at: &[f64], order| {
            let mut evaluation = Evaluation::zeros(at.len(), order).with_value(at[index]);
            evaluation.gradient.iter_mut().skip(index).take(1).for_each(|slope| *slope = 1.0);
            evaluation
        };
        Self {
            parameter: Some(index),
            ..Self::new(&model.parameters()[index].name, model.parameters()[index].domain, smooth)
        }
    }

    pub fn quantile(sample: &'a Sample, probability: f64, estimates: &[f64], shift: f64) -> Self {
        let (law, name) = (sample.law(), format!("{}%", significant(100.0 * probability, 12)));
        let plain = move |at: &[f64]| law.quantile(probability, &sample.completed(at));
        let quantity = if law.support() == Support::Count {
            let above = Some(estimates)
                .filter(|at| !at.is_empty())
                .map_or(0.0, plain)
                .min(sample.trials.map_or(f64::INFINITY, |trials| trials - 1.0));
            let steps = Steps { sample, probability };
            Self { name, steps: Some(steps), ..steps.odds_above(above) }
        } else {
            Self::new(name, law.support().domain(), move |at, order| match order {
                Order::Value => Evaluation::of_value(plain(at)),
                _ => evaluation_of(&law.quantile_jet(probability, &sample.completed(at)), 1.0, at.len(), order),
            })
        };
        Self { probability: Some(probability), shift, ..quantity }
    }

    pub fn is_stepped(&self) -> bool {
        self.steps.is_some()
    }

    pub fn evaluate(&self, at: &[f64], order: Order) -> Evaluation {
        (self.smooth)(at, order)
    }

    pub fn smooth_value(&self, at: &[f64]) -> f64 {
        self.parameter.map_or_else(|| self.evaluate(at, Order::Value).value, |index| at[index])
    }

    pub fn value(&self, at: &[f64]) -> f64 {
        self.shift + self.steps.as_ref().map_or_else(|| self.smooth_value(at), |steps| steps.quantile(at))
    }

    pub fn blank_estimate(&self) -> Estimate {
        Estimate { probability: self.probability, ..Estimate::named(&self.name) }
    }
}
