//! One random combination of features, with rows that may have heavy tails or outliers. A feature joins the sweep here.

use mlefit::{
    Data, Family, InstrumentEstimator, Interval, Link, Options, Penalty, Problem, Regression, Sandwich, WeightKind,
    Zero,
};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_distr::{Distribution, StandardNormal, StudentT};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::rows::Rows;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Values {
    Real,
    Positive,
    Shares,
    Counts,
    Binary,
    Classes,
    /// Sums of a random number of amounts, which may be none.
    Totals,
}

/// Each with its link, its values and any parameter that may have a formula.
const FAMILIES: [(&str, Option<Link>, Values, Option<&str>); 22] = {
    use Values::*;
    [
        ("gaussian", None, Real, Some("sd")),
        ("logistic", None, Real, Some("scale")),
        ("gumbel", None, Real, Some("scale")),
        ("cauchy", None, Real, Some("scale")),
        ("student_t", None, Real, Some("scale")),
        ("gev", None, Real, Some("scale")),
        ("gaussian", Some(Link::Log), Positive, None),
        ("lognormal", None, Positive, Some("sdlog")),
        ("weibull", None, Positive, Some("shape")),
        ("loglogistic", None, Positive, Some("shape")),
        ("exponential", None, Positive, None),
        ("gamma", Some(Link::Log), Positive, Some("shape")),
        ("inverse_gaussian", Some(Link::Log), Positive, None),
        ("generalized_gamma", None, Positive, None),
        ("beta", None, Shares, Some("precision")),
        ("poisson", None, Counts, None),
        ("negative_binomial", None, Counts, Some("size")),
        ("geometric", None, Counts, None),
        ("logit", None, Binary, None),
        ("probit", None, Binary, None),
        ("ordinal", None, Classes, None),
        ("multinomial", None, Classes, None),
    ]
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Errors {
    Own,
    Sandwich,
    Clustered,
    TwoWay,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Noise {
    Normal,
    HeavyTails,
    OutlyingRows,
}

/// At most one of these joins a combination, where the other features allow it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Addition {
    Nothing,
    Smooth,
    /// The judge absorbs both.
    SecondFactor,
    Penalty,
    Cox,
    Cure,
    Bootstrap,
    Series,
    FineGray,
    Split,
    Instruments(InstrumentEstimator),
}

#[derive(Clone)]
pub struct Combination {
    pub family: &'static str,
    pub link: Option<Link>,
    pub values: Values,
    /// The terms of the first formula.
    pub terms: String,
    pub second: Option<&'static str>,
    pub zero: Option<Zero>,
    pub is_mixture: bool,
    pub is_shifted: bool,
    pub is_censored: bool,
    pub is_weighted: bool,
    pub has_random_terms: bool,
    pub correlation: Option<&'static str>,
    pub addition: Addition,
    pub errors: Errors,
    pub drops_terms: bool,
    /// Otherwise it asks for Wald's.
    pub has_default_interval: bool,
    pub lambda: f64,
    pub noise: Noise,
    pub rows: Rows,
}

impl Combination {
    /// The large sizes lie just past where a subsample, a sample of rows and a head start begin.
    pub fn draw(number: u64, may_be_large: bool) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(number);
        let &(family, link, values, spread) = FAMILIES.choose(&mut random).unwrap();
        let (is_continuous, has_two) = (matches!(values, Values::Real | Values::Positive), spread.is_some());
        let is_regular = !["cauchy", "student_t", "gev", "generalized_gamma"].contains(&family);
        let mut chance = |is_possible: bool, chance: f64| random.random_bool(chance) && is_possible;
        let has_zeros = chance(matches!(values, Values::Positive | Values::Counts) && family != "gaussian", 0.2);
        let is_mixture =
            chance(is_regular && !has_zeros && (is_continuous || family == "poisson") && link.is_none(), 0.15);
        let zero = has_zeros.then_some(if chance(true, 0.6) { Zero::Inflated } else { Zero::Hurdle });
        let second = if chance(has_zeros, 0.5) { Some("zero") } else { spread.filter(|_| chance(!is_mixture, 0.25)) };
        let is_shifted = chance(values == Values::Positive && has_two && !is_mixture && !has_zeros, 0.08);
        let (is_censored, is_weighted) = (chance(is_continuous, 0.3), chance(true, 0.25));
        let (drops_terms, has_factor) = (chance(true, 0.2), chance(true, 0.6));
        let mut terms = String::from(if has_factor { "x + z + factor(g)" } else { "x + z" });
        let errors = *[Errors::Own, Errors::Own, Errors::Sandwich, Errors::Clustered, Errors::TwoWay]
            .choose(&mut random)
            .unwrap();
        let noise = *[Noise::Normal, Noise::HeavyTails, Noise::OutlyingRows].choose(&mut random).unwrap();
        let size = match random.random_range(0..500) {
            0 if may_be_large && !is_mixture && is_regular => 201_000,
            1..8 if may_be_large => 21_000,
            _ if may_be_large => *[60, 150, 400, 1200].choose(&mut random).unwrap(),
            _ => 150,
        };
        // These have a stream of their own, so that a sample's number keeps its other features.
        let mut own = Xoshiro256PlusPlus::seed_from_u64(!number);
        let has_random_terms = own.random_bool(0.4)
            && errors == Errors::Own
            && is_regular
            && !(is_mixture || is_shifted || family == "multinomial" || size > 2000);
        if has_random_terms {
            terms += [" + (1 | firm)", " + (1 | firm)", " + (1 | firm) + (1 | year)"].choose(&mut own).unwrap();
        }
        let is_simple = is_regular && !(is_mixture || is_shifted || has_random_terms || size > 200_000);
        let is_lifetime = values == Values::Positive && family != "gaussian" && !has_zeros;
        let additions = [
            (Addition::Smooth, family != "multinomial"),
            (Addition::SecondFactor, has_factor && size > 100),
            (Addition::Penalty, second.is_none() && errors == Errors::Own && !drops_terms && family != "multinomial"),
            (Addition::Cox, is_lifetime && second.is_none()),
            (Addition::Cure, is_lifetime && is_censored),
        ];
        let addition = additions
            .into_iter()
            .rfind(|(_, is_possible)| own.random_bool(0.2) && is_simple && *is_possible)
            .map_or(Addition::Nothing, |found| found.0);
        match addition {
            Addition::Smooth => terms = terms.replace("x + ", "s(x, k = 6) + "),
            Addition::SecondFactor => terms += " + factor(year)",
            _ => {}
        }
        let (family, link) = if addition == Addition::Cox { ("cox", None) } else { (family, link) };
        let rows = Rows::default();
        let mut this = Self {
            family,
            link,
            values,
            terms,
            second,
            zero,
            is_mixture,
            is_shifted,
            is_censored,
            is_weighted,
            has_random_terms,
            correlation: None,
            addition,
            errors,
            drops_terms,
            has_default_interval: number.is_multiple_of(4),
            lambda: 0.02,
            noise,
            rows,
        };
        if number % 5 == 1 && size < 2000 {
            this.compose(number / 5);
        } else if number % 10 == 7 && size < 2000 {
            this.repeat_measures(number / 10);
        } else if number % 10 == 3 && size < 2000 {
            this.study(number / 10);
        }
        (0..size).for_each(|row| this.add_row(row, &mut random));
        if number % 10 == 3 && size < 2000 {
            this.add_causes_and_instruments(&mut own);
        }
        if this.has_random_terms && this.values == Values::Real && !this.is_censored && own.random_bool(0.5) {
            this.oppose_slopes();
        }
        this
    }

    /// Makes it one of the pairs of a loss and a block that have no code of their own.
    fn compose(&mut self, kind: u64) {
        let [cox, tweedie] = [("cox", Values::Positive), ("tweedie", Values::Totals)];
        let usual = [("gaussian", Values::Real), ("poisson", Values::Counts), ("weibull", Values::Positive)]
            [(kind / 10 % 3) as usize];
        let ((family, values), terms) = match kind % 10 {
            0 => (cox, "x + z + (1 | firm)"),
            1 => (cox, "s(x, k = 6) + z"),
            2 => (cox, "x + z + factor(g)"),
            3 => (tweedie, "x + z + (1 | firm)"),
            4 | 5 => (tweedie, "x + z + factor(g)"),
            6 => (("multinomial", Values::Classes), "x + z"),
            7 => (usual, "x + z + absorb(g) + (1 | firm)"),
            _ => (usual, "x + z + (1 | firm)"),
        };
        let addition = match kind % 10 {
            1 => Addition::Smooth,
            6 => Addition::Penalty,
            9 => Addition::Bootstrap,
            _ => Addition::Nothing,
        };
        *self = Self {
            family,
            link: None,
            values,
            terms: terms.into(),
            second: (kind % 10 == 5).then_some("dispersion"),
            zero: None,
            is_mixture: false,
            is_shifted: false,
            is_censored: kind % 10 == 4 || (family == "cox" && self.is_censored),
            has_random_terms: terms.contains('|'),
            addition,
            errors: if kind % 10 == 8 { Errors::Clustered } else { Errors::Own },
            drops_terms: self.drops_terms && addition != Addition::Penalty,
            ..self.clone()
        };
    }

    /// Gives it correlated errors or structured effects, in subjects `id` with four visits `v`.
    fn repeat_measures(&mut self, kind: u64) {
        let [linear, counts] = [("gaussian", Values::Real), ("poisson", Values::Counts)];
        let ((family, values), terms, correlation) = match kind % 9 {
            0 => (linear, "", Some("ar1(v | id)")),
            1 => (linear, "", Some("cs(1 | id)")),
            2 => (linear, "", Some("unstructured(v | id)")),
            3 => (linear, " + (1 | id)", Some("ar1(v | id)")),
            4 => (linear, "", Some("ar1(I(4 * id + v))")),
            5 => (counts, " + ar1(v | id)", None),
            6 => (counts, " + diag(0 + factor(v) | id)", None),
            7 => (("weibull", Values::Positive), " + ar1(0 + factor(v) | firm)", None),
            _ => (("negative_binomial_1", Values::Counts), " + (1 | firm)", None),
        };
        *self = Self {
            family,
            link: None,
            values,
            terms: format!("x + z + factor(g){terms}"),
            second: self.second.and(correlation).map(|_| "sd"),
            zero: None,
            is_mixture: false,
            is_shifted: false,
            is_censored: self.is_censored && family == "weibull",
            is_weighted: self.is_weighted && correlation.is_none(),
            has_random_terms: true,
            correlation,
            addition: Addition::Series,
            errors: Errors::Own,
            ..self.clone()
        };
    }

    /// Gives it competing risks, a split follow-up or instruments.
    fn study(&mut self, kind: u64) {
        let (family, values, addition) = match kind % 5 {
            0 => ("fine_gray", Values::Positive, Addition::FineGray),
            1 => ("cox", Values::Positive, Addition::Split),
            2 => ("exponential", Values::Positive, Addition::Split),
            3 => ("gaussian", Values::Real, Addition::Instruments(InstrumentEstimator::TwoStage)),
            _ => ("gaussian", Values::Real, Addition::Instruments(InstrumentEstimator::Liml)),
        };
        let is_split = addition == Addition::Split;
        *self = Self {
            family,
            link: None,
            values,
            terms: format!("x{} + z + factor(g)", if is_split { " * period" } else { "" }),
            second: None,
            zero: None,
            is_mixture: false,
            is_shifted: false,
            is_censored: values == Values::Positive,
            is_weighted: self.is_weighted && !(is_split && self.errors == Errors::Sandwich),
            has_random_terms: false,
            addition,
            ..self.clone()
        };
    }

    /// The instruments `u` and `t` may be weak or strong, and a third of the events are from a second `cause`.
    fn add_causes_and_instruments(&mut self, random: &mut Xoshiro256PlusPlus) {
        let strength = random.random_range(0.2..2.0);
        for row in 0..self.rows.len() {
            let [x, seen] = ["x", "seen"].map(|name| self.rows.0[name][row]);
            let [u, t] = [(); 2].map(|()| strength * x + random.random_range(-3.0..3.0));
            self.rows.push(&[("u", u), ("t", t), ("cause", seen * (1.0 + f64::from(random.random_bool(0.3))))]);
        }
    }

    /// Absorbed levels beside random effects are integrated out, and so have no joint maximum.
    fn is_by_ml(&self) -> bool {
        self.has_random_terms != self.terms.contains("absorb") && !matches!(self.addition, Addition::Instruments(_))
    }

    /// Moves each firm down in x and up in y, against the slope within it.
    fn oppose_slopes(&mut self) {
        let effects: Vec<f64> = self.rows.0["firm"].iter().map(|firm| firm % 7.0 - 3.0).collect();
        for (name, factor) in [("x", -6.0), ("y", 3.0)] {
            let column = self.rows.0.get_mut(name).unwrap();
            column.iter_mut().zip(&effects).for_each(|(value, effect)| *value += factor * effect);
        }
    }

    fn add_row(&mut self, row: usize, random: &mut Xoshiro256PlusPlus) {
        let (mut x, z, g): (f64, f64, usize) = (StandardNormal.sample(random), random.random_range(-1.0..1.0), row % 4);
        let mut centre = 0.5 + 0.6 * x - 0.4 * z + [0.0, 0.5, -0.3, 0.2][g];
        if self.is_mixture && random.random_bool(0.4) {
            centre += 3.0 - 0.5 * x;
        }
        if self.addition == Addition::Series {
            centre += 0.6 * (0.7 * row as f64 + (row / 4) as f64).sin();
        }
        if self.noise == Noise::OutlyingRows && random.random_bool(0.06) {
            x += 6.0;
        }
        let noise: f64 = match self.noise {
            Noise::HeavyTails => StudentT::new(3.0f64).unwrap().sample(random).clamp(-12.0, 12.0),
            _ => StandardNormal.sample(random),
        };
        let (latent, u): (f64, f64) = (centre + 0.5 * noise, random.random_range(1e-9..1.0));
        let mut y = match self.values {
            Values::Real => latent,
            Values::Positive => latent.exp() + f64::from(self.is_shifted),
            Values::Shares => 1.0 / (1.0 + (-latent).exp()),
            Values::Counts => Family::Poisson.at(&[latent.exp()]).unwrap().quantile(u).unwrap(),
            Values::Totals => Family::Tweedie.at(&[latent.exp().min(50.0), 1.5, 1.2]).unwrap().quantile(u).unwrap(),
            Values::Binary => f64::from(latent > (u / (1.0 - u)).ln()),
            Values::Classes => (0.5 * (latent + (u / (1.0 - u)).ln()) + 1.0).round().clamp(0.0, 2.0),
        };
        let limit = random.random_range(0.5..3.0) + if self.is_mixture { 3.0 } else { 0.0 };
        let limit = if self.values == Values::Positive { f64::exp(limit) + 1.0 } else { limit };
        if self.zero.is_some() && random.random_bool(0.25 + 0.15 * z) {
            y = 0.0;
        }
        if self.addition == Addition::Cure && random.random_bool(0.3) {
            y = f64::INFINITY;
        }
        let seen = !self.is_censored || y <= limit;
        let weight = if self.is_weighted { random.random_range(1..4) } else { 1 };
        let [firm, year] = [25, 20].map(|count| f64::from(random.random_range(0..count)));
        // A firm that goes with the noise has an effect of its own.
        let firm = if self.has_random_terms && noise > 0.5 { firm % 10.0 } else { firm };
        let response = [("y", if seen { y } else { limit }), ("seen", f64::from(seen)), ("w", f64::from(weight))];
        let visit = [("id", (row / 4) as f64), ("v", g as f64)];
        self.rows.push(
            &[&response[..], &visit, &[("x", x), ("z", z), ("g", g as f64), ("firm", firm), ("year", year)]].concat(),
        );
    }

    pub fn formula(&self) -> String {
        let response = match self.family {
            "fine_gray" => "Surv(y, cause)",
            family if self.is_censored || family == "cox" => "Surv(y, seen)",
            _ => "y",
        };
        format!("{response} ~ {}{}", self.terms, self.second.map_or(String::new(), |name| format!("; {name} ~ z")))
    }

    pub fn problem(&self, mut data: Data) -> Problem {
        let mut model = Regression::new(self.formula()).family_named(self.family).unwrap().shift(self.is_shifted);
        model = match self.addition {
            Addition::Penalty => model.penalty(Penalty::ElasticNet).lambda(self.lambda),
            Addition::Cure => model.cure(true),
            Addition::FineGray => model.cause("1"),
            Addition::Split => {
                model.ml(self.is_by_ml()).split([0.1 * self.rows.0["y"].iter().copied().fold(0.0, f64::max)])
            }
            Addition::Instruments(estimator) => model.instruments("x ~ u + t").estimator(estimator),
            _ => model.ml(self.is_by_ml()),
        };
        model = self.link.into_iter().fold(model, Regression::link);
        model = self.correlation.into_iter().fold(model, Regression::correlation);
        model = self.zero.into_iter().fold(model, Regression::zero);
        if self.is_weighted {
            data = data.weights("w").weight_kind(WeightKind::Counts);
        }
        model.components(1 + usize::from(self.is_mixture)).on(match self.errors {
            Errors::Clustered => data.cluster("firm"),
            Errors::TwoWay => data.cluster("firm,year"),
            _ => data,
        })
    }

    pub fn options(&self) -> Options {
        let options = Options::new().term_tests(self.drops_terms);
        let options = if self.has_default_interval { options } else { options.interval(Interval::Wald) };
        if self.addition == Addition::Bootstrap {
            return options.interval(Interval::Bootstrap).resamples(5);
        }
        if self.errors == Errors::Sandwich { options.sandwich(Sandwich::Hc0) } else { options }
    }
}

impl std::fmt::Display for Combination {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "'{}' --family {}", self.formula(), self.family)?;
        self.link.iter().try_for_each(|link| write!(formatter, " --link {link}"))?;
        self.zero.iter().try_for_each(|zero| write!(formatter, " --zero {zero}"))?;
        self.correlation.iter().try_for_each(|term| write!(formatter, " --correlation '{term}'"))?;
        let flags = [
            (self.is_mixture, " --components 2"),
            (self.is_shifted, " --shift"),
            (self.is_by_ml(), " --ml"),
            (self.addition == Addition::Cure, " --cure"),
            (self.addition == Addition::Penalty, " --penalty elastic-net --lambda 0.02"),
            (self.is_weighted, " --weights w --weight-kind counts"),
            (self.drops_terms, " --drop1"),
        ];
        flags.iter().filter(|flag| flag.0).try_for_each(|flag| formatter.write_str(flag.1))?;
        write!(formatter, " ({:?}, {:?}, {:?}, {} rows)", self.addition, self.errors, self.noise, self.rows.len())
    }
}
