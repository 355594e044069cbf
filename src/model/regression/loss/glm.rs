//! The families of generalised linear models: each one's variance, deviance and likelihood, as in R.

use crate::family::tweedie;
use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

use crate::family::likelihood::{Lane, RowLikelihood, Terms};
use crate::family::tweedie::shape_of_power;
use crate::family::{Family, Fitted, Link, Linked, Support};
use crate::numeric::Order;
use crate::numeric::branch::{falls_to, if_below};
use crate::numeric::jet::Jet;
use crate::numeric::kernels::{self, TILE, vectorised};
use crate::numeric::random::Generator;
use crate::numeric::real::Real;
use crate::numeric::special::log_gap_between;
use crate::numeric::tape::{Operand, Places, Programs, Symbol};

/// A variance function V(μ), named for the family that has it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Variance {
    Gaussian,
    Binomial,
    Poisson,
    Gamma,
    InverseGaussian,
    NegativeBinomial,
    Tweedie,
}

/// A response whose variance is dispersion × V(μ)/weight.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Glm {
    pub variance: Variance,
    pub link: Link,
    /// The negative binomial's size, or Tweedie's power.
    pub theta: f64,
    /// Whether the dispersion is estimated. Otherwise it is 1.
    pub has_dispersion: bool,
}

/// Half the deviance of responses, as a function of their predictor.
pub(crate) struct Deviance<'a> {
    pub glm: Glm,
    pub values: &'a [f64],
    /// Whether the values are all 0 and 1, or small counts, or Tweedie's amounts with some zeros, for which there is vector code.
    pub is_plain: bool,
}

impl RowLikelihood for Deviance<'_> {
    fn terms(&self, rows: std::ops::Range<usize>, inputs: &[Lane], order: Order, terms: &mut Terms) {
        // Until a negative binomial has its size, it is its limit, the Poisson.
        let is_limit = self.glm.variance == Variance::NegativeBinomial && self.glm.theta.is_infinite();
        let glm = if is_limit { Glm::new(Variance::Poisson, self.glm.link) } else { self.glm };
        let y = &self.values[rows];
        static PROGRAMS: Programs<(Variance, Link, u8, [bool; 2])> = Programs::new();
        if glm.is_linear() || (self.is_plain && glm.is_canonical_count()) {
            let kernel = match glm.variance {
                Variance::Gaussian => linear_terms,
                Variance::Binomial => logistic_terms,
                _ => poisson_terms,
            };
            return kernel(y, &inputs[0], &mut terms.values, &mut terms.first[0], &mut terms.second[0]);
        }
        if self.is_plain && glm.variance == Variance::Tweedie {
            return tweedie_terms(y, &inputs[0], glm.theta, order == Order::Expected, terms);
        }
        let operands = [Operand::of(&inputs[0][..y.len()]), Operand::Each(y), Operand::Same(glm.theta)];
        let key = (glm.variance, glm.link, order as u8, [1.0, 2.0].map(|power| glm.theta == power));
        match PROGRAMS.get(key, &operands, |symbols| glm.traced([symbols[0], symbols[1], symbols[2]], order)) {
            Some(program) => program.run(&operands, Places::First(y.len()), &mut terms.lanes(order), false),
            None => terms.leave(Places::First(y.len())),
        }
        terms.redo(0..y.len(), order, |row, _, Terms { values, first, second }| {
            let y = y[row];
            let predictor = inputs[0][row];
            if order == Order::Value {
                return values[row] = glm.half_deviance(y, predictor);
            }
            let jet = glm.half_deviance(y, Jet::<1>::variables(&[predictor])[0]);
            let hessian = if order == Order::Expected { glm.information(predictor) } else { jet.hessian[0][0] };
            (values[row], first[0][row], second[0][row]) = (jet.value, jet.gradient[0], hessian);
        });
    }
}

/// The logarithms of small counts, with 0 for a count of 0.
static SMALL_LOGS: LazyLock<[f64; 256]> =
    LazyLock::new(|| std::array::from_fn(|count| kernels::ln(count.max(1) as f64)));

impl Glm {
    /// With a dispersion of 1.
    pub fn new(variance: Variance, link: Link) -> Self {
        Self { variance, link, theta: f64::INFINITY, has_dispersion: false }
    }

    /// Its distribution, if that has a likelihood in closed form. A quasi-family has none.
    pub fn family(&self) -> Option<Family> {
        match self.variance {
            Variance::Gaussian => Some(Family::Normal),
            Variance::Gamma => Some(Family::Gamma),
            Variance::InverseGaussian => Some(Family::InverseGaussian),
            Variance::NegativeBinomial => Some(Family::NegativeBinomial),
            Variance::Binomial => (!self.has_dispersion).then_some(Family::Binomial),
            Variance::Poisson => (!self.has_dispersion).then_some(Family::Poisson),
            Variance::Tweedie => None,
        }
    }

    /// As [`Self::family`], and for Tweedie's the distribution that its power gives, if any.
    pub fn distribution(&self) -> Option<Family> {
        match (self.variance, self.theta) {
            (Variance::Tweedie, 2.0) => Some(Family::Gamma),
            (Variance::Tweedie, 3.0) => Some(Family::InverseGaussian),
            (Variance::Tweedie, power) if power > 1.0 && power < 2.0 => Some(Family::Tweedie),
            _ => self.family(),
        }
    }

    /// The other parameter of [`Self::family`] in a regression: a normal's sd, a shape, or the size.
    fn spread(&self, dispersion: f64) -> f64 {
        match self.variance {
            Variance::Gaussian => dispersion.sqrt(),
            Variance::NegativeBinomial => self.theta,
            _ => dispersion.recip(),
        }
    }

    /// A row's whole distribution, with derivatives of this `order` in its predictor. `trials` is a binomial's.
    pub fn at(&self, predictor: f64, dispersion: f64, trials: f64, order: Order) -> Option<Box<dyn Fitted>> {
        let linked = Linked { form: self.distribution()?.into(), link: self.link };
        let inputs = match linked.form.family {
            Family::Tweedie => [predictor, dispersion.ln(), shape_of_power(self.theta).ln()],
            _ => [predictor, self.spread(dispersion).ln(), f64::NAN],
        };
        Some(linked.at(&inputs[..linked.form.size()], trials, order))
    }

    pub fn support(&self) -> Support {
        match self.variance {
            Variance::Gaussian => Support::Real,
            Variance::Gamma | Variance::InverseGaussian => Support::Positive,
            Variance::Tweedie if self.theta >= 2.0 => Support::Positive,
            _ => Support::NonNegative,
        }
    }

    pub fn is_binomial(&self) -> bool {
        self.variance == Variance::Binomial
    }

    pub fn is_linear(&self) -> bool {
        (self.variance, self.link) == (Variance::Gaussian, Link::Identity)
    }

    /// Whether half the deviance is convex in the predictor for every response, so that there is one peak.
    pub fn is_convex(&self) -> bool {
        match (self.variance, self.link) {
            (Variance::Binomial, link) => link != Link::Cauchit,
            (Variance::Poisson, _) | (Variance::Gaussian, Link::Identity) | (Variance::NegativeBinomial, Link::Log) => {
                true
            }
            (Variance::Gamma, Link::Inverse | Link::Log)
            | (Variance::InverseGaussian, Link::InverseSquare | Link::Inverse) => true,
            (Variance::Tweedie, Link::Log) => self.theta <= 2.0,
            _ => false,
        }
    }

    /// Whether it is the logit of a probability or the log of a Poisson mean.
    pub fn is_canonical_count(&self) -> bool {
        matches!((self.variance, self.link), (Variance::Binomial, Link::Logit) | (Variance::Poisson, Link::Log))
    }

    pub fn variance_at(&self, mean: f64) -> f64 {
        self.variance_with(mean, self.theta)
    }

    fn variance_with<T: Real>(&self, mean: T, theta: T) -> T {
        match self.variance {
            Variance::Gaussian => T::constant(1.0),
            Variance::Binomial => mean * (-mean + 1.0),
            Variance::Gamma => mean * mean,
            Variance::InverseGaussian => mean * mean * mean,
            Variance::Tweedie => (mean.ln() * theta).exp(),
            Variance::NegativeBinomial => mean + mean * mean / theta,
            _ => mean,
        }
    }

    /// Half the deviance of a row of weight 1; NaN where the mean is impossible.
    pub fn half_deviance<T: Real>(&self, y: f64, predictor: T) -> T {
        self.half_deviance_with(T::constant(y), predictor, T::constant(self.theta))
    }

    fn half_deviance_with<T: Real>(&self, y: T, predictor: T, theta: T) -> T {
        let unless_zero =
            |y: T, at_zero: T, otherwise: &dyn Fn() -> T| if_below(y, 0f64.next_up(), || at_zero, otherwise);
        if self.is_binomial() {
            let tails = self.link.tails(predictor);
            // A tail that is NaN makes the mean impossible, even where it has no share.
            let none = |tail: T| if_below(tail, 1.0, || T::constant(0.0), || T::constant(f64::NAN));
            let part = |share: T, tail: T| unless_zero(share, none(tail), &|| (share.ln() - tail) * share);
            return part(y, tails.lower) + part(-y + 1.0, tails.upper);
        }
        let mean = self.link.mean(predictor);
        let gap = |ratio: T, y: T| unless_zero(y, ratio, &|| log_gap_between(ratio, y) * y);
        match self.variance {
            Variance::Gaussian => (mean - y) * (mean - y) * 0.5,
            _ if falls_to(mean, 0f64.next_down()) => T::constant(f64::NAN),
            Variance::Tweedie => crate::family::tweedie::half_deviance(y, mean, theta, self.theta),
            Variance::Gamma => log_gap_between(y, mean),
            Variance::InverseGaussian => ((mean - y) / mean).powi(2) / (y * 2.0),
            Variance::NegativeBinomial => {
                let shared = (y + theta) / (mean + theta);
                gap(mean * shared, y) + log_gap_between(shared * theta, theta) * theta
            }
            _ => gap(mean, y),
        }
    }

    /// The outputs of a program for a row's terms.
    fn traced(&self, [predictor, y, theta]: [Symbol; 3], order: Order) -> Vec<Symbol> {
        let mut outputs = Terms::traced(self.half_deviance_with(y, predictor, theta), &[predictor], order);
        if order == Order::Expected {
            let slope = |of: Symbol| of.expanded(&[predictor])[1];
            let mean = self.link.mean(predictor);
            outputs[2] = match self.is_binomial().then(|| self.link.tails(predictor)) {
                Some(tails) => -slope(tails.lower) * slope(tails.upper),
                None => (slope(mean) / self.variance_with(mean, theta).sqrt()).powi(2).expanded(&[])[0],
            };
        }
        outputs
    }

    /// The expected information of a row of weight 1, (dμ/dη)²/V(μ).
    pub fn information(&self, predictor: f64) -> f64 {
        let [predictor] = Jet::<1>::variables(&[predictor]);
        if self.is_binomial() {
            let tails = self.link.tails(predictor);
            return Some(-tails.lower.gradient[0] * tails.upper.gradient[0])
                .filter(|product| !product.is_nan())
                .unwrap_or(0.0);
        }
        let mean = self.link.mean(predictor);
        if mean.gradient[0] == 0.0 { 0.0 } else { (mean.gradient[0] / self.variance_at(mean.value).sqrt()).powi(2) }
    }

    /// (y − μ)²/V(μ).
    pub fn pearson(&self, y: f64, predictor: f64) -> f64 {
        let mean = self.link.mean(predictor);
        match self.variance {
            _ if mean == y => 0.0,
            // In this form a mean may be as large as it likes.
            Variance::Gamma => (y / mean - 1.0).powi(2),
            _ => (y - mean).powi(2) / self.variance_at(mean),
        }
    }

    pub fn deviance_residual(&self, y: f64, predictor: f64, precision: f64) -> f64 {
        (2.0 * precision * self.half_deviance(y, predictor).max(0.0)).sqrt().copysign(y - self.link.mean(predictor))
    }

    /// Whether rows with these precisions have a distribution to [`draw`](Self::draw) from.
    pub fn can_draw(&self, precisions: Option<&[f64]>) -> bool {
        match self.variance {
            Variance::Binomial => precisions.unwrap_or_default().iter().all(|trials| trials.fract() == 0.0),
            Variance::NegativeBinomial => precisions.is_none(),
            _ => true,
        }
    }

    /// A new response. For counts, the precision is the number of trials or the exposure that they are divided by.
    pub fn draw(&self, predictor: f64, dispersion: f64, precision: f64, generator: &mut Generator) -> f64 {
        let mean = self.link.mean(predictor);
        let spread = self.spread(dispersion / precision);
        let Some(family) = self.distribution() else { return f64::NAN };
        let mut draw = |parameters: &[f64]| family.law().draw(parameters, generator);
        match family {
            Family::Binomial => draw(&[mean, precision]) / precision,
            Family::Poisson => draw(&[mean * precision]) / precision,
            Family::Gamma => draw(&[spread, spread / mean]),
            Family::NegativeBinomial => draw(&[spread, mean]),
            Family::Tweedie => draw(&[mean, spread.recip(), tweedie::shape_of_power(self.theta)]),
            _ => draw(&[mean, spread]),
        }
    }

    /// The log-likelihood of a row whose mean is its own value, before its weight. `trials` is a
    /// binomial's; only the families without a dispersion have one.
    pub fn saturated(&self, y: f64, trials: f64) -> f64 {
        match self.variance {
            _ if y == 0.0 => 0.0,
            Variance::Binomial if y == 1.0 => 0.0,
            Variance::Binomial => {
                Family::Binomial.law().log_density((y * trials).round(), &[y, trials.round()]) / trials
            }
            Variance::NegativeBinomial => Family::NegativeBinomial.law().log_density(y, &[self.theta, y]),
            _ => Family::Poisson.law().log_density(y, &[y]),
        }
    }
}

vectorised! {
    fn linear_terms(y: &[f64], predictors: &[f64], values: &mut Lane, first: &mut Lane, second: &mut Lane) {
        for (((y, predictor), value), first) in y.iter().zip(predictors).zip(values).zip(first) {
            *first = predictor - y;
            *value = 0.5 * *first * *first;
        }
        second.fill(1.0);
    }

    fn logistic_terms(y: &[f64], predictors: &[f64], values: &mut Lane, first: &mut Lane, second: &mut Lane) {
        let rows = y.len().min(predictors.len()).min(TILE);
        for (small, predictor) in second.iter_mut().zip(&predictors[..rows]) {
            *small = kernels::exp(-predictor.abs());
        }
        for row in 0..rows {
            // The log odds against what was observed.
            let sign = 1.0 - 2.0 * y[row];
            let small = second[row];
            let against = sign * predictors[row];
            let sum = 1.0 + small;
            let share = 1.0 / sum;
            values[row] = if against > 0.0 { against } else { 0.0 } + kernels::ln(sum) + (small - (sum - 1.0)) * share;
            first[row] = sign * share * if against > 0.0 { 1.0 } else { small };
            second[row] = small * share * share;
        }
    }

    fn poisson_terms(y: &[f64], predictors: &[f64], values: &mut Lane, first: &mut Lane, second: &mut Lane) {
        let rows = y.len().min(predictors.len()).min(TILE);
        let logs = &*SMALL_LOGS;
        let mut are_small = true;
        for (ln_y, &y) in values.iter_mut().zip(y) {
            // Adding 2⁵² leaves a whole number in the low bits.
            let count = (y + 4_503_599_627_370_496.0).to_bits() as u8;
            (*ln_y, are_small) = (logs[usize::from(count)], are_small & (f64::from(count) == y));
        }
        if !are_small {
            for (ln_y, &y) in values.iter_mut().zip(y) {
                *ln_y = kernels::ln(if y > 0.0 { y } else { 1.0 });
            }
        }
        for row in 0..rows {
            let mean = kernels::exp(predictors[row]);
            values[row] = y[row] * (values[row] - predictors[row]) + (mean - y[row]);
            first[row] = mean - y[row];
            second[row] = mean;
        }
    }

    fn tweedie_terms(y: &[f64], predictors: &[f64], power: f64, is_expected: bool, terms: &mut Terms) {
        let rows = y.len().min(predictors.len()).min(TILE);
        let Terms { values, first, second } = terms;
        let [first, second] = [&mut first[0], &mut second[0]];
        let [above_one, below_two] = [power - 1.0, 2.0 - power];
        let share = if is_expected { 0.0 } else { above_one };
        for (raised, &y) in values.iter_mut().zip(y) {
            *raised = kernels::exp(below_two * kernels::ln(if y > 0.0 { y } else { 1.0 })) * f64::from(y > 0.0);
        }
        // With a = μ^(2 − p) and b = y μ^(1 − p), half the deviance is (a − y^(2 − p))/(2 − p) + (b − y^(2 − p))/(p − 1).
        for row in 0..rows {
            let a = kernels::exp(below_two * predictors[row]);
            let b = if y[row] > 0.0 { y[row] * kernels::exp(-above_one * predictors[row]) } else { 0.0 };
            values[row] = (a - values[row]) * below_two.recip() + (b - values[row]) * above_one.recip();
            first[row] = a - b;
            second[row] = (1.0 - share) * a + share * b;
        }
    }
}
