//! How often the default 95% intervals hold the truth in small and awkward designs, by seeded simulation.
//!
//! `cargo run --release --example default_coverage` prints the table in docs/uncertainty.md. An argument keeps only the designs
//! whose names have it.

use mlefit::{Data, Distribution, Estimate, Family, Fit, Options, Regression};
use rand::{Rng, SeedableRng};
use rand_distr::{Exp1, Gamma, Poisson, StandardNormal};
use rand_xoshiro::Xoshiro256PlusPlus as Generator;
use rayon::prelude::*;

const SAMPLES: u64 = 1000;

/// The share of one sample's intervals that hold the truth, or `None` if it has no fit.
type Trial = fn(&mut Generator) -> Option<f64>;
/// A response from its linear predictor.
type Draw = fn(f64, &mut Generator) -> f64;

fn normal(generator: &mut Generator) -> f64 {
    generator.sample(StandardNormal)
}

fn exponential(generator: &mut Generator) -> f64 {
    generator.sample(Exp1)
}

fn gamma(shape: f64, generator: &mut Generator) -> f64 {
    Gamma::new(shape, 1.0).map_or(f64::NAN, |gamma| generator.sample(gamma))
}

fn chance(predictor: f64) -> f64 {
    1.0 / (1.0 + (-predictor).exp())
}

const GAUSSIAN: Draw = |predictor, generator| predictor + normal(generator);
const LOGIT: Draw = |predictor, generator| f64::from(generator.random_bool(chance(predictor)));
const PROBIT: Draw = |predictor, generator| f64::from(GAUSSIAN(predictor, generator) > 0.0);
const POISSON: Draw =
    |predictor, generator| Poisson::new((1.0 + predictor).exp()).map_or(0.0, |poisson| generator.sample(poisson));
/// With a size of 2.
const NEGATIVE_BINOMIAL: Draw =
    |predictor, generator| POISSON(predictor + (0.5 * gamma(2.0, generator)).ln(), generator);
/// With a shape of 2.
const WEIBULL: Draw = |predictor, generator| predictor.exp() * exponential(generator).sqrt();

/// An open end is infinite, and an interval without ends holds nothing.
fn holds(estimate: &Estimate, truth: f64) -> f64 {
    let (lower, upper) = (estimate.lower(), estimate.upper());
    f64::from(lower.or(upper).is_some() && lower.is_none_or(|end| end <= truth) && upper.is_none_or(|end| truth <= end))
}

fn covers(fit: Option<Fit>, name: &str, truth: f64) -> Option<f64> {
    let fit = fit?;
    Some(holds(fit.parameter(name).or(fit.quantiles().first())?, truth))
}

/// With the quantile at `probability`. Values beyond `end` are censored there.
fn sample(family: Family, rows: usize, probability: f64, end: f64, mut draw: impl FnMut() -> f64) -> Option<Fit> {
    let values: Vec<f64> = (0..rows).map(|_| draw()).collect();
    let events = Vec::from_iter(values.iter().map(|&value| f64::from(value < end)));
    let data =
        Data::new().numbers("y", Vec::from_iter(values.iter().map(|value| value.min(end)))).numbers("seen", events);
    Distribution::new(family).on(data.event("seen")).fit(&Options::new().quantiles([probability])).ok()
}

/// Rows in groups `g`, with their places `t` in those. The slope of `x` is 1, and the treatment `a` of half the groups does nothing.
struct Groups {
    sizes: Vec<usize>,
    intercept: f64,
    /// Of the groups' intercepts, and of those of a second factor `site` with ten levels.
    sd: f64,
    site_sd: f64,
    /// How much of a group's intercept is in its `x`.
    confounding: f64,
}

fn groups(count: usize, size: usize) -> Groups {
    Groups { sizes: vec![size; count], intercept: 0.0, sd: 0.7, site_sd: 0.0, confounding: 0.0 }
}

fn panel(count: usize, size: usize) -> Groups {
    Groups { confounding: 0.5, ..groups(count, size) }
}

fn rows(count: usize) -> Groups {
    Groups { sd: 0.0, ..groups(1, count) }
}

impl Groups {
    fn data(&self, draw: Draw, generator: &mut Generator) -> Data {
        let sites = [(); 10].map(|()| self.site_sd * normal(generator));
        let mut columns = [(); 6].map(|()| Vec::new());
        for (group, &size) in self.sizes.iter().enumerate() {
            let effect = self.sd * normal(generator);
            for place in 0..size {
                let x = self.confounding * effect + normal(generator);
                let y = draw(self.intercept + x + effect + sites[group % 10], generator);
                let row = [y, x, group as f64, (group % 2) as f64, place as f64, (group % 10) as f64];
                columns.iter_mut().zip(row).for_each(|(column, value)| column.push(value));
            }
        }
        let named = ["y", "x", "g", "a", "t", "site"].into_iter().zip(columns);
        named.fold(Data::new(), |data, (name, column)| data.numbers(name, column))
    }
}

fn regress(formula: &str, family: &str, data: Data) -> Option<Fit> {
    Regression::new(formula).family_named(family).ok()?.fit(&data).ok()
}

fn clustered(groups: Groups, draw: Draw, family: &str, generator: &mut Generator) -> Option<f64> {
    covers(regress("y ~ a + x", family, groups.data(draw, generator).cluster("g")), "a", 0.0)
}

fn mixed(groups: Groups, draw: Draw, family: &str, generator: &mut Generator) -> Option<Fit> {
    regress("y ~ a + x + (1 | g)", family, groups.data(draw, generator))
}

fn absorbed(groups: Groups, draw: Draw, family: &str, generator: &mut Generator) -> Option<Fit> {
    regress("y ~ x + absorb(g)", family, groups.data(draw, generator))
}

/// Subjects `g` at times `t`, with errors whose correlation is 0.6 from one time to the next, and whose sd grows by `growth` at each.
/// A subject with a high response may drop out. The treatment `a` does nothing.
fn visits([subjects, times]: [usize; 2], growth: f64, draw: Draw, generator: &mut Generator) -> Data {
    let mut columns = [(); 4].map(|()| Vec::new());
    for subject in 0..subjects {
        let mut error = normal(generator);
        for time in 0..times {
            let y = draw(error * (1.0 + growth * time as f64), generator);
            let row = [y, subject as f64, (subject % 2) as f64, time as f64];
            columns.iter_mut().zip(row).for_each(|(column, value)| column.push(value));
            error = 0.6 * error + 0.8 * normal(generator);
            if subjects > 1 && y > 0.0 && generator.random_bool(0.2) {
                break;
            }
        }
    }
    ["y", "g", "a", "t"].into_iter().zip(columns).fold(Data::new(), |data, (name, column)| data.numbers(name, column))
}

fn correlated(
    formula: &str,
    correlation: &str,
    shape: [usize; 2],
    growth: f64,
    generator: &mut Generator,
) -> Option<Fit> {
    Regression::new(formula).correlation(correlation).fit(&visits(shape, growth, |error, _| error, generator)).ok()
}

/// The share of 50 places at which the band of a smooth holds one wave of a sine.
fn band(count: usize, draw: Draw, family: &str, generator: &mut Generator) -> Option<f64> {
    let truth = |x: f64| 0.5 + (6.0 * x).sin();
    let x = Vec::from_iter((0..count).map(|_| generator.random::<f64>()));
    let y = Vec::from_iter(x.iter().map(|&x| draw(truth(x), generator)));
    let fit = regress("y ~ s(x)", family, Data::new().numbers("y", y).numbers("x", x))?;
    let places = Vec::from_iter((0..50).map(|place| 0.01 + 0.02 * f64::from(place)));
    let bands = fit.predict(&Data::new().numbers("x", places.clone()), &Options::new().link_scale(true)).ok()?;
    let held = bands
        .rows()
        .iter()
        .zip(&places)
        .filter(|(band, x)| band.lower() <= Some(truth(**x)) && Some(truth(**x)) <= band.upper());
    Some(held.count() as f64 / places.len() as f64)
}

/// The quantile of a GEV with a shape of 0.1, at which the cumulative hazard of not exceeding is `hazard`.
fn flood(hazard: f64) -> f64 {
    (hazard.powf(-0.1) - 1.0) / 0.1
}

/// The endogenous `x` has the slope 1, and so has the exogenous `w`. Three instruments each move `x` by `strength`, and share a
/// part within each of 30 groups, as the errors do.
fn instrumented(rows: usize, strength: f64, shared: f64, generator: &mut Generator) -> Data {
    let groups = [(); 30].map(|()| [(); 2].map(|()| shared * normal(generator)));
    let mut columns = [(); 7].map(|()| Vec::new());
    for row in 0..rows {
        let [of_instruments, of_errors] = groups[row % 30];
        let [a, b, c] = [(); 3].map(|()| of_instruments + normal(generator));
        let w = normal(generator);
        let error = of_errors + normal(generator);
        let x = strength * (a + b + c) + 0.5 * w + 0.8 * error + 0.6 * normal(generator);
        let cells = [x + w + error, x, w, a, b, c, (row % 30) as f64];
        columns.iter_mut().zip(cells).for_each(|(column, value)| column.push(value));
    }
    let data = ["y", "x", "w", "a", "b", "c", "g"]
        .into_iter()
        .zip(columns)
        .fold(Data::new(), |data, (name, column)| data.numbers(name, column));
    if shared > 0.0 { data.cluster("g") } else { data }
}

/// An interval that is open at both ends holds the truth, unless the data reject that too.
fn by_instruments(data: Data, name: &str) -> Option<f64> {
    let fit = Regression::new("y ~ x + w").instruments("x ~ a + b + c").fit(&data).ok()?;
    let is_open = fit.warnings().iter().any(|warning| warning.contains("every interval is open"));
    Some(if is_open { 1.0 } else { holds(fit.parameter(name)?, 1.0) })
}

/// Fine and Gray's own design: the incidence of the first cause is 1 − (1 − 0.4(1 − exp(−t)))^exp(x/2).
fn competing(rows: usize, generator: &mut Generator) -> Option<Fit> {
    let mut columns = [(); 3].map(|()| Vec::new());
    for _ in 0..rows {
        let x = normal(generator);
        let share = (1.0 - generator.random::<f64>().powf((-0.5 * x).exp())) / 0.4;
        let (time, cause) = if share < 1.0 { (-(-share).ln_1p(), 1.0) } else { (exponential(generator), 2.0) };
        let watch = 4.0 * generator.random::<f64>();
        let cells = [time.min(watch), if time <= watch { cause } else { 0.0 }, x];
        columns.iter_mut().zip(cells).for_each(|(column, value)| column.push(value));
    }
    let data = ["t", "cause", "x"]
        .into_iter()
        .zip(columns)
        .fold(Data::new(), |data, (name, column)| data.numbers(name, column));
    Regression::new("Surv(t, cause) ~ x").family_named("fine_gray").ok()?.cause("1").fit(&data).ok()
}

fn incidence(rows: usize, generator: &mut Generator) -> Option<f64> {
    let predictions =
        competing(rows, generator)?.predict(&Data::new().numbers("x", [1.0]), &Options::new().incidence([1.5])).ok()?;
    let truth = Some(1.0 - (1.0 + 0.4 * (-1.5f64).exp_m1()).powf(0.5f64.exp()));
    Some(f64::from(predictions.rows()[0].lower() <= truth && truth <= predictions.rows()[0].upper()))
}

/// Whether the default interval of a quantile at an `x` of 2 holds the `truth`.
fn quantile_at(family: &str, data: Data, probability: f64, truth: f64) -> Option<f64> {
    let options = Options::new().quantiles([probability]).at("x", [2]);
    covers(Regression::new("y ~ x").family_named(family).ok()?.on(data).fit(&options).ok(), "", truth)
}

const NO_END: f64 = f64::INFINITY;

const DESIGNS: &[(&str, Trial)] = &[
    ("Gamma, 10 rows: shape", |g| covers(sample(Family::Gamma, 10, 0.5, NO_END, || gamma(3.0, g)), "shape", 3.0)),
    ("Gamma, 15 rows: 0.99 quantile", |g| {
        covers(sample(Family::Gamma, 15, 0.99, NO_END, || exponential(g)), "", 100f64.ln())
    }),
    ("GEV, 30 rows: 100-year flood", |g| {
        covers(sample(Family::Gev, 30, 0.99, NO_END, || flood(exponential(g))), "", flood(-0.99f64.ln()))
    }),
    ("GEV, 200 rows: 1,000-year flood", |g| {
        covers(sample(Family::Gev, 200, 0.999, NO_END, || flood(exponential(g))), "", flood(-0.999f64.ln()))
    }),
    ("lognormal, 6 rows: sdlog", |g| {
        covers(sample(Family::Lognormal, 6, 0.5, NO_END, || normal(g).exp()), "sdlog", 1.0)
    }),
    ("Weibull, 40 rows, 8 failures: B10 life", |g| {
        covers(sample(Family::Weibull, 40, 0.1, 0.47, || WEIBULL(0.0, g)), "", (-0.9f64.ln()).sqrt())
    }),
    ("Weibull regression, 12 rows: slope", |g| {
        covers(regress("y ~ x", "weibull", rows(12).data(WEIBULL, g)), "x", 1.0)
    }),
    ("logit, 40 rows: slope", |g| covers(regress("y ~ x", "logit", rows(40).data(LOGIT, g)), "x", 1.0)),
    ("negative binomial, 20 rows: slope", |g| {
        covers(regress("y ~ x", "negative_binomial", rows(20).data(NEGATIVE_BINOMIAL, g)), "x", 1.0)
    }),
    ("6 clusters, linear: treatment", |g| clustered(groups(6, 20), GAUSSIAN, "gaussian", g)),
    ("10 clusters of 3 to 57 rows, Poisson: treatment", |g| {
        clustered(
            Groups { sizes: (0..10).map(|k| 3 + 6 * k).collect(), sd: 0.4, ..groups(0, 0) },
            POISSON,
            "poisson",
            g,
        )
    }),
    ("8 clusters, Weibull: treatment", |g| clustered(groups(8, 15), WEIBULL, "weibull", g)),
    ("10 clusters, two absorbed factors: slope", |g| {
        covers(
            regress("y ~ x + absorb(g) + absorb(t)", "gaussian", panel(10, 6).data(GAUSSIAN, g).cluster("g")),
            "x",
            1.0,
        )
    }),
    ("100 clusters of 2, absorbed: slope", |g| {
        covers(regress("y ~ x + absorb(g)", "gaussian", panel(100, 2).data(GAUSSIAN, g).cluster("g")), "x", 1.0)
    }),
    ("mixed, 6 groups, linear: treatment", |g| covers(mixed(groups(6, 8), GAUSSIAN, "gaussian", g), "a", 0.0)),
    ("mixed, 8 groups, linear: sd", |g| covers(mixed(groups(8, 20), GAUSSIAN, "gaussian", g), "sd_(Intercept)|g", 0.7)),
    ("mixed, 6 groups, Poisson: treatment", |g| covers(mixed(groups(6, 8), POISSON, "poisson", g), "a", 0.0)),
    ("mixed, 10 groups, Weibull: treatment", |g| covers(mixed(groups(10, 6), WEIBULL, "weibull", g), "a", 0.0)),
    ("mixed, 200 rare binary pairs: intercept", |g| {
        covers(mixed(Groups { intercept: -3.0, sd: 2.0, ..groups(200, 2) }, LOGIT, "logit", g), "(Intercept)", -3.0)
    }),
    ("absorbed, 300 levels of 2, logit: slope", |g| covers(absorbed(panel(300, 2), LOGIT, "logit", g), "x", 1.0)),
    ("absorbed, 80 levels of 6, probit: slope", |g| covers(absorbed(panel(80, 6), PROBIT, "probit", g), "x", 1.0)),
    ("absorbed, 50 by 12 levels, logit: slope", |g| {
        covers(regress("y ~ x + absorb(g) + absorb(t)", "logit", panel(50, 12).data(LOGIT, g)), "x", 1.0)
    }),
    ("absorbed, 150 levels of 3, negative binomial: size", |g| {
        covers(absorbed(panel(150, 3), NEGATIVE_BINOMIAL, "negative_binomial", g), "size", 2.0)
    }),
    ("absorbed, 100 levels of 3, Weibull: shape", |g| {
        covers(absorbed(panel(100, 3), WEIBULL, "weibull", g), "shape", 2.0)
    }),
    ("AR(1) errors, one series of 40: trend", |g| covers(correlated("y ~ t", "ar1(t)", [1, 40], 0.0, g), "t", 0.0)),
    ("AR(1) errors, 12 subjects with dropout: treatment", |g| {
        covers(correlated("y ~ a + t", "ar1(t | g)", [12, 5], 0.0, g), "a", 0.0)
    }),
    ("unstructured, 30 subjects with dropout: treatment by time", |g| {
        covers(correlated("y ~ a * t", "unstructured(t | g)", [30, 4], 0.3, g), "a:t", 0.0)
    }),
    ("AR(1) effects, 20 subjects, Poisson: treatment", |g| {
        covers(regress("y ~ a + ar1(t | g)", "poisson", visits([20, 6], 0.0, POISSON, g)), "a", 0.0)
    }),
    ("Fine-Gray, 150 rows: slope", |g| covers(competing(150, g), "x", 0.5)),
    ("Fine-Gray, 150 rows: incidence", |g| incidence(150, g)),
    ("Cox, 100 rows split in two: later slope", |g| {
        let model = Regression::new("Surv(y) ~ x:period").family_named("cox").ok()?.split([0.8]);
        covers(model.fit(&rows(100).data(WEIBULL, g)).ok(), "x:period2", -2.0)
    }),
    ("instruments with an F near 3: slope", |g| by_instruments(instrumented(200, 0.1, 0.0, g), "x")),
    ("instruments with an F near 3: exogenous slope", |g| by_instruments(instrumented(200, 0.1, 0.0, g), "w")),
    ("instruments with an F near 23: slope", |g| by_instruments(instrumented(200, 0.33, 0.0, g), "x")),
    ("instruments with an F near 100: slope", |g| by_instruments(instrumented(200, 0.7, 0.0, g), "x")),
    ("weak instruments, 30 clusters: slope", |g| by_instruments(instrumented(300, 0.15, 0.7, g), "x")),
    ("GEV with a trend, 50 rows: 100-year flood", |g| {
        quantile_at(
            "gev",
            rows(50).data(|predictor, g| predictor + flood(exponential(g)), g),
            0.99,
            2.0 + flood(-0.99f64.ln()),
        )
    }),
    ("Weibull regression, 20 rows: B10 life", |g| {
        quantile_at("weibull", rows(20).data(WEIBULL, g), 0.1, 2f64.exp() * (-0.9f64.ln()).sqrt())
    }),
    ("smooth, 100 rows, linear: band", |g| band(100, GAUSSIAN, "gaussian", g)),
    ("smooth, 100 rows, binary: band", |g| band(100, LOGIT, "logit", g)),
    ("smooth, 1,000 rows, binary: band", |g| band(1000, LOGIT, "logit", g)),
];

fn main() {
    let wanted = std::env::args().nth(1).unwrap_or_default();
    println!("| design and quantity | covers | has no fit |\n| --- | ---: | ---: |");
    for (name, trial) in DESIGNS.iter().filter(|(name, _)| name.contains(&wanted)) {
        let shares: Vec<f64> =
            (0..SAMPLES).into_par_iter().filter_map(|seed| trial(&mut Generator::seed_from_u64(seed))).collect();
        let covered = 100.0 * shares.iter().sum::<f64>() / shares.len() as f64;
        println!("| {name} | {covered:.1}% | {:.1}% |", 100.0 * (1.0 - shares.len() as f64 / SAMPLES as f64));
    }
}
