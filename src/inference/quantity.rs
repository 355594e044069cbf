//! Anything that gets an estimate and an interval: a parameter, a quantile, or a formula of parameters.

use crate::estimation::objective::{Function, Model, Sample};
use crate::family::{Domain, Fitted, Form, Observation, RowJet};
use crate::formula::expr::{Syntax, is_constant};
use crate::message::{Error, Result, quoted, significant, suggestion};
use crate::numeric::{Evaluation, Order};
use crate::options::Options;
use crate::report::result::Estimate;

type Smooth<'a> = Box<dyn Fn(&[f64], Order) -> Evaluation + Send + Sync + 'a>;

/// Which of a fit's lists a quantity belongs in.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum List {
    Others,
    HazardRatios,
    Quantiles,
    /// Of random effects. Each can reach the ends of its range.
    Variances,
    /// With its period.
    ReturnLevels(f64),
    /// With the value exceeded.
    Exceedances(f64),
}

pub(crate) struct Quantity<'a> {
    pub name: String,
    pub list: List,
    probability: Option<f64>,
    /// Which parameter it is, if it is one.
    pub parameter: Option<usize>,
    /// The parameter of which it is a monotone function, if there is one.
    pub follows: Option<usize>,
    /// Of the smooth value.
    pub domain: Domain,
    /// Added to every value: the threshold over which excesses were fitted.
    pub shift: f64,
    smooth: Smooth<'a>,
    /// For the quantile of a count. The smooth value is then the log odds of exceeding its estimate.
    pub(super) steps: Option<Steps<'a>>,
}

/// A distribution that a model's parameters determine: that of a sample, or of a regression at given columns.
pub(crate) trait Determined: Sync {
    fn form(&self) -> Form;

    fn trials(&self) -> Option<f64>;

    fn law(&self, at: &[f64]) -> Box<dyn Fitted>;

    /// A function of the distribution, with its derivatives in the model's parameters.
    fn function(&self, at: &[f64], _order: Order, function: &dyn Fn(&dyn Fitted) -> Evaluation) -> Evaluation {
        function(&*self.law(at))
    }
}

impl Determined for Sample {
    fn form(&self) -> Form {
        self.form
    }

    fn trials(&self) -> Option<f64> {
        self.trials
    }

    fn law(&self, at: &[f64]) -> Box<dyn Fitted> {
        self.at(at)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Steps<'a> {
    sample: &'a dyn Determined,
    probability: f64,
}

impl<'a> Steps<'a> {
    pub fn quantile(&self, at: &[f64]) -> f64 {
        self.sample.law(at).quantile(self.probability)
    }

    /// The log odds of exceeding a count.
    pub fn odds_above(&self, count: f64) -> Quantity<'a> {
        let sample = self.sample;
        Quantity::new("", Domain::Real, move |at: &[f64], order| {
            sample.function(at, order, &|law| law.odds_above(count, order))
        })
    }
}

impl<'a> Quantity<'a> {
    pub fn new(
        name: impl Into<String>,
        domain: Domain,
        smooth: impl Fn(&[f64], Order) -> Evaluation + Send + Sync + 'a,
    ) -> Self {
        let (probability, parameter, follows, steps) = Default::default();
        let name = name.into();
        let smooth = Box::new(smooth);
        Self { name, list: List::Others, probability, parameter, follows, domain, shift: 0.0, smooth, steps }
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

    /// A formula of the parameters, which `setting` gave. It is differentiated only in those that it names.
    pub fn of_formula<'n>(
        name: &str,
        source: &str,
        parameters: impl Iterator<Item = &'n str> + Clone,
        setting: &str,
    ) -> Result<Self> {
        let (syntax, known) = (Syntax::parse(source)?, parameters);
        let place_of = |used: &str| known.clone().position(|known| known == used || known.trim_matches('`') == used);
        let (mut names, mut places) = (Vec::new(), Vec::new());
        for used in syntax.names(syntax.root()) {
            match place_of(used).or_else(|| place_of(&crate::family::theta_as_size(used)?)) {
                None if is_constant(used) => {}
                None => {
                    let cause = format!("{setting}: there is no parameter {}", quoted(used));
                    return Err(Error::usage(cause).advising(suggestion(used, known)));
                }
                Some(place) => {
                    names.push(used.to_owned());
                    places.push(place);
                }
            }
        }
        let function = Function::new(syntax, &names)?;
        Ok(Self::new(name, Domain::Real, move |at: &[f64], order: Order| {
            let part = function.evaluate(&places.iter().map(|&place| at[place]).collect::<Vec<_>>(), order);
            part.spread(&places, at.len(), order)
        }))
    }

    /// A monotone function of one parameter.
    pub fn of_one(name: String, domain: Domain, index: usize, function: fn(f64) -> RowJet) -> Self {
        let quantity = Self::new(name, domain, move |at: &[f64], order| {
            let jet = function(at[index]);
            let mut evaluation = Evaluation::zeros(at.len(), order).with_value(jet.value);
            evaluation.gradient.get_mut(index).into_iter().for_each(|slope| *slope = jet.gradient[0]);
            evaluation.hessian.get_mut((index, index)).into_iter().for_each(|second| *second = jet.hessian[0][0]);
            evaluation
        });
        Self { follows: Some(index), ..quantity }
    }

    /// What the probabilities in these places leave of 1.
    pub fn remainder(name: String, places: Vec<usize>) -> Self {
        Self::new(name, Domain::Probability, move |at: &[f64], order| {
            let mut evaluation =
                Evaluation::zeros(at.len(), order).with_value(1.0 - places.iter().map(|&place| at[place]).sum::<f64>());
            places.iter().filter(|_| order.has_gradient()).for_each(|&place| evaluation.gradient[place] = -1.0);
            evaluation
        })
    }

    fn exceedance(sample: &'a dyn Determined, value: f64) -> Self {
        Self::new("", Domain::Probability, move |at: &[f64], order| {
            let mut tail = sample
                .function(at, order, &|law| law.log_likelihood(Observation::between(value, f64::INFINITY), order));
            if order.has_hessian() {
                tail.hessian += &tail.gradient * tail.gradient.transpose();
            }
            let chance = tail.value.exp();
            tail.times(if chance > 0.0 && chance < 1.0 { chance } else { f64::NAN }).with_value(chance)
        })
    }

    /// The quantiles, return levels and chances that the options ask of a distribution. It is of the excesses over `origin`, and
    /// has `rate` values in a year.
    pub fn answers(sample: &'a dyn Determined, at: &[f64], (origin, rate): (f64, f64), options: &Options) -> Vec<Self> {
        let quantile = |probability: f64| Self::quantile(sample, probability, at, origin);
        let levels = options.return_periods.iter().map(|&period| {
            quantile(1.0 - 1.0 / (rate * period))
                .listed(format!("{} years", significant(period, 12)), List::ReturnLevels(period))
        });
        let chances = options.exceed.iter().map(|&value| {
            Self::exceedance(sample, value - origin)
                .listed(format!("P(X > {})", significant(value, 12)), List::Exceedances(value))
        });
        options.quantiles.iter().copied().map(quantile).chain(levels).chain(chances).collect()
    }

    pub fn listed(self, name: String, list: List) -> Self {
        Self { name, list, ..self }
    }

    pub fn quantile(sample: &'a dyn Determined, probability: f64, estimates: &[f64], shift: f64) -> Self {
        let name = format!("{}%", significant(100.0 * probability, 12));
        let plain = move |at: &[f64]| sample.law(at).quantile(probability);
        let quantity = if sample.form().is_count() {
            let at_estimates = Some(estimates).filter(|at| !at.is_empty()).map_or(0.0, plain);
            let above = at_estimates.min(sample.trials().map_or(f64::INFINITY, |trials| trials - 1.0));
            let steps = Steps { sample, probability };
            Self { name, steps: Some(steps), ..steps.odds_above(above) }
        } else {
            // One that is an extra zero, or among the cured, has no slopes, and so no standard error.
            Self::new(name, sample.form().domain(), move |at: &[f64], order| {
                let at_atom = || Evaluation::zeros(at.len(), order).times(f64::NAN).with_value(plain(at));
                sample.function(at, order, &|law| law.smooth_quantile(probability, order).unwrap_or_else(at_atom))
            })
        };
        Self { probability: Some(probability), list: List::Quantiles, shift, ..quantity }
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
        let (period, value) = match self.list {
            List::ReturnLevels(period) => (Some(period), None),
            List::Exceedances(value) => (None, Some(value)),
            _ => (None, None),
        };
        Estimate { probability: self.probability, period, value, ..Estimate::named(&self.name) }
    }
}
