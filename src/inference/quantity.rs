//! Anything that gets an estimate and an interval: a parameter, a quantile, or a formula of parameters.

use crate::family::{Domain, Observation, Support};
use crate::model::{Model, Sample, evaluation_of};
use crate::optimize::{Evaluation, Order};
use crate::result::Estimate;
use crate::words::significant;

type Smooth<'a> = Box<dyn Fn(&[f64], Order) -> Evaluation + Send + Sync + 'a>;
type Plain<'a> = Box<dyn Fn(&[f64]) -> f64 + Send + Sync + 'a>;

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
    /// The quantile of a count. The smooth value is then a tail probability that rises with it.
    stepped: Option<Plain<'a>>,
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
            stepped: None,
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
            let tail = move |at: &[f64], order| {
                evaluation_of(
                    &law.row(Observation::between(above, f64::INFINITY), &sample.completed(at), order),
                    1.0,
                    at.len(),
                    order,
                )
            };
            Self { stepped: Some(Box::new(plain)), ..Self::new(name, Domain::Real, tail) }
        } else {
            Self::new(name, law.support().domain(), move |at, order| match order {
                Order::Value => Evaluation::of_value(plain(at)),
                _ => evaluation_of(&law.quantile_jet(probability, &sample.completed(at)), 1.0, at.len(), order),
            })
        };
        Self { probability: Some(probability), shift, ..quantity }
    }

    pub fn is_stepped(&self) -> bool {
        self.stepped.is_some()
    }

    pub fn evaluate(&self, at: &[f64], order: Order) -> Evaluation {
        (self.smooth)(at, order)
    }

    pub fn smooth_value(&self, at: &[f64]) -> f64 {
        self.parameter.map_or_else(|| self.evaluate(at, Order::Value).value, |index| at[index])
    }

    pub fn value(&self, at: &[f64]) -> f64 {
        self.shift + self.stepped.as_ref().map_or_else(|| self.smooth_value(at), |stepped| stepped(at))
    }

    pub fn blank_estimate(&self) -> Estimate {
        Estimate { probability: self.probability, ..Estimate::named(&self.name) }
    }
}
