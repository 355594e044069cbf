//! The families, the kinds of data, and each sample's likelihood, written apart from the library's.

use mlefit::{Data, Distribution, Family, Link, Problem, Regression, Zero};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::wrapped::{Law, TRIALS, Wrapper, takes_trials};

/// What a parameter is, with the range from which true values are drawn.
#[derive(Clone, Copy, PartialEq)]
pub enum Parameter {
    /// In the units of the data.
    Location,
    Positive(f64, f64),
    Probability,
    /// An extreme-value shape. Below −1 the likelihood is unbounded, if the largest value is exact.
    TailIndex,
    /// Any number, in no units.
    Signed(f64, f64),
    /// Any number, in the units of the next parameter.
    Growth,
    /// The lower end of the distribution.
    Shift,
    /// The effect of a covariate on the main parameter of a regression.
    Slope,
}

/// A family joins the sweep by a line here.
fn parameters(family: Family) -> &'static [Parameter] {
    use Parameter::{Growth, Location, Positive, Probability, Signed, TailIndex};
    const SCALE: Parameter = Positive(0.01, 1000.0);
    const SHAPE: Parameter = Positive(0.5, 8.0);
    match family {
        Family::Gamma | Family::Weibull | Family::Loglogistic | Family::Lomax => &[SHAPE, SCALE],
        Family::Normal | Family::Logistic | Family::Cauchy | Family::Gumbel => &[Location, SCALE],
        Family::Lognormal => &[Location, Positive(0.2, 2.0)],
        Family::Exponential => &[SCALE],
        Family::Beta | Family::InverseGaussian => &[SHAPE, SHAPE],
        Family::StudentT => &[Location, SCALE, Positive(1.0, 100.0)],
        Family::Gev => &[Location, SCALE, TailIndex],
        Family::Gpd => &[SCALE, TailIndex],
        Family::Poisson => &[Positive(0.3, 50.0)],
        Family::NegativeBinomial1 => &[Positive(0.5, 50.0), Positive(0.05, 20.0)],
        Family::NegativeBinomial => &[Positive(0.3, 300.0), Positive(0.5, 50.0)],
        Family::Geometric | Family::Binomial => &[Probability],
        Family::Pearson3 => &[Location, SCALE, Signed(-1.3, 1.3)],
        Family::SkewNormal => &[Location, SCALE, Signed(-6.0, 6.0)],
        Family::GeneralizedGamma => &[Location, Positive(0.2, 1.5), Signed(-1.5, 2.0)],
        Family::Burr => &[SHAPE, SHAPE, SCALE],
        Family::InverseGamma | Family::Pareto => &[SHAPE, SCALE],
        Family::Gompertz => &[Growth, Positive(0.001, 10.0)],
        Family::BetaBinomial => &[SHAPE, SHAPE],
        Family::Tweedie => &[Positive(5.0, 50.0), Positive(0.1, 0.5), Positive(0.5, 3.0)],
        _ => panic!("{family} is not listed in the sweep"),
    }
}

/// The parameters where a regression's predictor is greater by `effect`.
fn shifted(family: Family, at: &[f64], effect: f64) -> Vec<f64> {
    let (mut at, factor) = (at.to_vec(), effect.exp());
    match family {
        _ if parameters(family)[0] == Parameter::Location => at[0] += effect,
        Family::Weibull
        | Family::Loglogistic
        | Family::Lomax
        | Family::NegativeBinomial
        | Family::InverseGamma
        | Family::Gompertz => at[1] *= factor,
        Family::Burr => at[2] *= factor,
        Family::Gamma | Family::Exponential => *at.last_mut().unwrap() /= factor,
        Family::Geometric => at[0] = 1.0 / (1.0 + (1.0 / at[0] - 1.0) * factor),
        Family::Beta => {
            let (total, odds) = (at[0] + at[1], at[0] / at[1] * factor);
            at = vec![total * odds / (1.0 + odds), total / (1.0 + odds)];
        }
        _ => at[0] *= factor,
    }
    at
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Plain,
    Rounded,
    Weighted,
    RightCensored,
    LeftCensored,
    Binned,
    FewFailures,
    LateEntry,
    TruncatedBelow,
    TruncatedAbove,
    TruncatedBoth,
}

const KINDS: [Kind; 11] = {
    use Kind::*;
    [
        Plain,
        Rounded,
        Weighted,
        RightCensored,
        LeftCensored,
        Binned,
        FewFailures,
        LateEntry,
        TruncatedBelow,
        TruncatedAbove,
        TruncatedBoth,
    ]
};

/// A value in (`lower`, `upper`], or exactly both, seen because it is above `entry`.
#[derive(Clone, Copy)]
pub struct Row {
    pub lower: f64,
    pub upper: f64,
    entry: f64,
    pub weight: f64,
    covariate: f64,
}

pub struct Sample {
    pub family: Family,
    pub wrapper: Wrapper,
    pub kind: Kind,
    /// The family's, and then a regression's slope.
    pub parameters: Vec<Parameter>,
    pub truth: Vec<f64>,
    pub rows: Vec<Row>,
    window: (f64, f64),
}

/// A wrapper that suits the family, with its own parameters after the family's.
fn wrap(family: Family, truth: &mut Vec<f64>, parameters: &mut Vec<Parameter>, generator: &mut impl Rng) -> Wrapper {
    let law = Law::new(family, Wrapper::None, truth).unwrap();
    let (is_count, has_end) =
        (law.quantile(0.3).fract() == 0.0, law.log_cdf(0.0).is_infinite() && law.log_survival(1e300) < -30.0);
    let can_shift = has_end
        && !is_count
        && !matches!(
            family,
            Family::Beta | Family::Pareto | Family::Gev | Family::Pearson3 | Family::Gpd | Family::Exponential
        );
    match generator.random_range(0..3) {
        0 if can_shift => {
            truth.push(law.quantile(0.5) * generator.random_range(-2.0..5.0));
            parameters.push(Parameter::Shift);
            Wrapper::Shift
        }
        1 if matches!(
            family,
            Family::Normal
                | Family::Lognormal
                | Family::Gamma
                | Family::Weibull
                | Family::Poisson
                | Family::Exponential
        ) =>
        {
            let gap = generator.random_range(1.0..3.0)
                * if parameters[0] == Parameter::Location { 2.0 * truth[1] } else { 1.0 };
            *truth = [vec![generator.random_range(0.2..0.8)], truth.clone(), shifted(family, truth, gap)].concat();
            *parameters = [&[Parameter::Probability], &parameters[..], &parameters[..]].concat();
            Wrapper::Mixture
        }
        kind => {
            truth.push(generator.random_range(0.1..0.6));
            parameters.push(Parameter::Probability);
            Wrapper::Zero(if kind == 0 { Zero::Hurdle } else { Zero::Inflated })
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Model {
    Plain,
    Wrapped,
    Regression,
}

/// A regression's covariate has no effect in truth, so that all its rows come from one distribution.
pub fn draw(number: u64, model: Model) -> Sample {
    draw_among(Family::ALL, number, model)
}

/// A sample's number means the same only among the same `families`.
pub fn draw_among(families: &[Family], number: u64, model: Model) -> Sample {
    let generator = &mut Xoshiro256PlusPlus::seed_from_u64(number);
    let family = families[number as usize % families.len()];
    let kind = KINDS[(number as usize + number as usize / (families.len() * KINDS.len())) % KINDS.len()];
    let mut log_uniform = |low: f64, high: f64| low * (high / low).powf(generator.random());
    let is_regression = model == Model::Regression && !takes_trials(family);
    let size = log_uniform(if model != Model::Plain { 8.0 } else { 3.0 }, 201.0) as usize;
    let mut truth: Vec<f64> = parameters(family)
        .iter()
        .map(|parameter| match *parameter {
            Parameter::Location => log_uniform(1.0, 20.0) - 4.0,
            Parameter::Positive(low, high) => log_uniform(low, high),
            Parameter::Probability => log_uniform(0.05, 0.9),
            Parameter::TailIndex => log_uniform(0.6, 1.8) - 1.0,
            Parameter::Signed(low, high) => log_uniform(low.exp(), high.exp()).ln(),
            Parameter::Growth => log_uniform(0.1, 300.0),
            Parameter::Slope | Parameter::Shift => 0.0,
        })
        .collect();
    if family == Family::Gompertz {
        truth[0] *= truth[1];
    }
    let mut parameters = parameters(family).to_vec();
    let wrapper =
        if model == Model::Wrapped { wrap(family, &mut truth, &mut parameters, generator) } else { Wrapper::None };
    // Extra zeros are in data that are complete, or else censored above.
    let kind = if matches!(wrapper, Wrapper::Zero(_)) { KINDS[number as usize % 4] } else { kind };
    let law = Law::new(family, wrapper, &truth).unwrap();
    let quantile = |probability: f64| law.quantile(probability.clamp(1e-12, 1.0 - 1e-12));
    let is_count = law.is_count;
    let (low, high) = (quantile(generator.random_range(0.1..0.45)), quantile(generator.random_range(0.55..0.9)));
    let step = (quantile(0.75) - quantile(0.25)) * generator.random_range(0.1..1.0);
    let step = if is_count { step.ceil().max(1.0) } else { step };
    let window = match kind {
        Kind::TruncatedBelow => (if generator.random() { low } else { high }, f64::INFINITY),
        Kind::TruncatedAbove => (f64::NEG_INFINITY, high),
        Kind::TruncatedBoth => (low, high + if is_count { 3.0 } else { 0.0 }),
        _ => (f64::NEG_INFINITY, f64::INFINITY),
    };
    let mut rows = Vec::new();
    for _ in 0..if kind == Kind::FewFailures { 3 + size % 8 } else { size } {
        let other = quantile(generator.random_range(0.0..if kind == Kind::LateEntry { 0.7 } else { 1.0 }));
        let entry = if kind == Kind::LateEntry { other } else { window.0 };
        let (from, to) =
            (law.log_cdf(entry).exp(), if kind == Kind::FewFailures { 0.01 } else { law.log_cdf(window.1).exp() });
        let x = quantile(from + (to - from) * generator.random::<f64>());
        let rounded = (x / step).round() * step;
        let (lower, upper) = match kind {
            Kind::Rounded if law.log_density(rounded).is_finite() && rounded != 0.0 && x != 0.0 => (rounded, rounded),
            Kind::RightCensored if x > other => (other, f64::INFINITY),
            Kind::LateEntry if x > high && high > entry => (high, f64::INFINITY),
            Kind::LeftCensored if x <= low => (f64::NEG_INFINITY, low),
            Kind::Binned => (((x / step).ceil() - 1.0) * step, (x / step).ceil() * step),
            _ => (x, x),
        };
        let weight = if kind == Kind::Weighted { f64::from(generator.random_range(1..6)) } else { 1.0 };
        rows.push(Row { lower, upper, entry, weight, covariate: (rows.len() % 5) as f64 / 2.0 - 1.0 });
    }
    if kind == Kind::FewFailures {
        let survivors =
            Row { lower: quantile(0.01), upper: f64::INFINITY, weight: 50.0 * rows.len() as f64, ..rows[0] };
        rows.extend([-1.0, 1.0].map(|covariate| Row { covariate, ..survivors }));
    }
    if is_regression {
        parameters.push(Parameter::Slope);
        truth.push(0.0);
    }
    Sample { family, wrapper, kind, parameters, truth, rows, window }
}

/// ln P(lower < X ≤ upper), with the size of the numbers that cancel in it.
fn ln_between(law: &Law, lower: f64, upper: f64) -> (f64, f64) {
    let (below, above) = (law.log_cdf(upper), law.log_survival(lower));
    let (outer, inner) = if below < above { (below, law.log_cdf(lower)) } else { (above, law.log_survival(upper)) };
    let share = -(inner - outer).exp_m1();
    (outer + share.ln(), (outer.abs() + 1.0) / share)
}

impl Sample {
    pub fn is_regression(&self) -> bool {
        self.parameters.contains(&Parameter::Slope)
    }

    pub fn law(&self, at: &[f64], row: &Row) -> Option<Law> {
        match at {
            [own @ .., slope] if self.is_regression() => {
                Law::new(self.family, self.wrapper, &shifted(self.family, own, slope * row.covariate))
            }
            _ => Law::new(self.family, self.wrapper, at),
        }
    }

    /// A fit's estimates, or where it has none its last point, as [`Self::parameters`].
    pub fn estimates(&self, fit: &mlefit::Fit) -> Vec<f64> {
        let value = |index: usize| {
            fit.parameters()[index].estimate().or(fit.last_point().get(index).copied()).unwrap_or(f64::NAN)
        };
        let named = |name: &str| fit.parameters().iter().position(|parameter| parameter.name() == name).map(value);
        let Some((intercept, slope)) = named("(Intercept)").zip(named("x")) else {
            return (0..fit.parameters().len()).map(value).collect();
        };
        let at_zero = match self.family {
            Family::Gamma => vec![named("shape").unwrap(); 2],
            Family::Beta => vec![0.5 * named("precision").unwrap(); 2],
            Family::Geometric => vec![0.5],
            _ => {
                let each = self.family.parameters().into_iter().zip(&self.parameters);
                each.map(|(name, parameter)| named(name).unwrap_or(f64::from(*parameter != Parameter::Location)))
                    .collect()
            }
        };
        [shifted(self.family, &at_zero, intercept), vec![slope]].concat()
    }

    /// −∞ also where rounding leaves fewer than eight decimals.
    pub fn log_likelihood(&self, at: &[f64]) -> f64 {
        let Some(mut law) = self.law(at, &self.rows[0]) else { return f64::NEG_INFINITY };
        let (mut sum, mut size, mut window) = (0.0, 0.0, (f64::NAN, (0.0, 0.0)));
        for row in &self.rows {
            if self.is_regression() {
                let Some(own) = self.law(at, row) else { return f64::NEG_INFINITY };
                law = own;
            }
            if row.entry != window.0 || self.is_regression() {
                window = (row.entry, ln_between(&law, row.entry, self.window.1));
            }
            let own = if row.lower == row.upper {
                (law.log_density(row.lower), 0.0)
            } else {
                ln_between(&law, row.lower, row.upper)
            };
            sum += row.weight * (own.0 - window.1.0);
            size += row.weight * (own.1 + window.1.1);
        }
        if sum.is_finite() && size < 1e7 { sum } else { f64::NEG_INFINITY }
    }

    pub fn problem(&self) -> Problem {
        let column = |part: fn(&Row) -> f64| self.rows.iter().map(part).collect::<Vec<f64>>();
        let (mut data, mut model) =
            (Data::new().numbers("lower", column(|row| row.lower)), Distribution::new(self.family));
        match self.kind {
            Kind::LeftCensored | Kind::Binned => {
                data = data.numbers("upper", column(|row| row.upper)).interval("lower", "upper")
            }
            Kind::RightCensored | Kind::FewFailures | Kind::LateEntry => {
                data = data.numbers("event", column(|row| f64::from(row.upper.is_finite()))).event("event");
            }
            Kind::TruncatedBelow | Kind::TruncatedAbove | Kind::TruncatedBoth => {
                data = data.truncate(self.window.0, self.window.1)
            }
            _ => {}
        }
        if self.kind == Kind::LateEntry {
            data = data.numbers("entry", column(|row| row.entry)).entry("entry");
        }
        if matches!(self.kind, Kind::Weighted | Kind::FewFailures) {
            data = data.numbers("weight", column(|row| row.weight)).weights("weight");
        }
        if self.is_regression() {
            // Stating a truncation, even none, asks for the full likelihood.
            let data = data.numbers("x", column(|row| row.covariate)).truncate(self.window.0, self.window.1);
            let regression = Regression::new("lower ~ x").distribution(self.family);
            let is_inverse = matches!(self.family, Family::Gamma | Family::InverseGaussian);
            return if is_inverse { regression.link(Link::Log) } else { regression }.on(data);
        }
        if takes_trials(self.family) {
            model = model.trials(TRIALS);
        }
        match self.wrapper {
            Wrapper::None => model,
            Wrapper::Shift => model.shift(true),
            Wrapper::Zero(zero) => model.zero(zero),
            Wrapper::Mixture => model.components(2),
        }
        .on(data)
    }

    pub fn as_csv(&self) -> String {
        let rows = self
            .rows
            .iter()
            .map(|row| format!("{},{},{},{},{}\n", row.lower, row.upper, row.entry, row.weight, row.covariate));
        format!(
            "# truth {:?}, window {:?}\nlower,upper,entry,weight,x\n{}",
            self.truth,
            self.window,
            rows.collect::<String>()
        )
    }
}
