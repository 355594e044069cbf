//! How often a regression's report doubts a model that is true, and how often one that is wrong.
//!
//! `cargo run --release --example false_alarms` prints the table in docs/uncertainty.md.

use mlefit::{Data, Family, Link, Options, Regression};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rayon::prelude::*;

const SAMPLES: u64 = 1000;
const SIZES: [usize; 3] = [20, 100, 1000];

/// A model, with the quantile function of the truth at a covariate that is uniform from −1 to 1.
struct Case {
    name: &'static str,
    family: &'static str,
    link: Option<Link>,
    truth: fn(f64, f64) -> f64,
    /// Values above it are censored.
    limit: f64,
    /// The sd of the random intercepts of groups of five rows.
    group_sd: f64,
}

fn quantile(family: Family, parameters: &[f64], probability: f64) -> f64 {
    family.at(parameters).ok().and_then(|distribution| distribution.quantile(probability)).unwrap_or(f64::NAN)
}

fn cases() -> Vec<Case> {
    let case = |name, family, truth| Case { name, family, link: None, truth, limit: f64::INFINITY, group_sd: 0.0 };
    let gamma = case("Gamma", "gamma", |x, u| quantile(Family::Gamma, &[3.0, (-x).exp()], u));
    let weibull = case("Weibull, a third censored", "weibull", |x, u| quantile(Family::Weibull, &[1.5, x.exp()], u));
    vec![
        case("linear", "gaussian", |x, u| quantile(Family::Normal, &[x, 1.0], u)),
        case("logistic", "binomial", |x, u| f64::from((u / (1.0 - u)).ln() < x)),
        case("Poisson", "poisson", |x, u| quantile(Family::Poisson, &[(0.5 + x).exp()], u)),
        case("negative binomial", "negative_binomial", |x, u| {
            quantile(Family::NegativeBinomial, &[1.5, (1.5 + x).exp()], u)
        }),
        Case { link: Some(Link::Log), ..gamma },
        Case { limit: 1.1, ..weibull },
        Case { group_sd: 0.7, ..case("mixed, linear", "gaussian", |x, u| quantile(Family::Normal, &[x, 1.0], u)) },
        Case {
            group_sd: 0.7,
            ..case("mixed, Poisson", "poisson", |x, u| quantile(Family::Poisson, &[(0.5 + x).exp()], u))
        },
        case("wrong: a line through a parabola", "gaussian", |x, u| {
            quantile(Family::Normal, &[x + 2.0 * x * x, 1.0], u)
        }),
        case("wrong: a spread that grows", "gaussian", |x, u| quantile(Family::Normal, &[x, x.exp()], u)),
        case("wrong: Poisson for a negative binomial", "poisson", |x, u| {
            quantile(Family::NegativeBinomial, &[3.0, (1.0 + x).exp()], u)
        }),
    ]
}

/// Whether the report doubts the model, and whether overdispersion is warned of; `None` if there is no fit.
fn alarms(case: &Case, rows: usize, seed: u64) -> Option<[bool; 2]> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let x: Vec<f64> = (0..rows).map(|_| random.random_range(-1.0..1.0)).collect();
    let mut effects = Xoshiro256PlusPlus::seed_from_u64(!seed);
    let effects =
        Vec::from_iter((0..rows / 5).map(|_| case.group_sd * effects.sample::<f64, _>(rand_distr::StandardNormal)));
    let y =
        Vec::from_iter((0..rows).map(|row| (case.truth)(x[row] + effects[row / 5], random.random_range(1e-12..1.0))));
    let (seen, values): (Vec<f64>, Vec<f64>) =
        y.iter().map(|&y| (f64::from(y <= case.limit), y.min(case.limit))).unzip();
    let formula = if case.limit.is_finite() { "Surv(y, seen) ~ x" } else { "y ~ x" };
    let formula = if case.group_sd > 0.0 { "y ~ x + (1 | g)" } else { formula };
    let groups = Vec::from_iter((0..rows).map(|row| (row / 5) as f64));
    let model = case.link.into_iter().fold(Regression::new(formula).family_named(case.family).ok()?, Regression::link);
    let data = Data::new().numbers("x", x).numbers("y", values).numbers("seen", seen).numbers("g", groups);
    let fit = model.on(data).fit(&Options::new().plots(true)).ok()?;
    let page = fit.report().html();
    let is_doubted = page.contains("data cast doubt") || page.contains("data contradict");
    Some([is_doubted, fit.warnings().iter().any(|warning| warning.contains("overdispersed"))])
}

fn main() {
    println!("| model | 20 rows | 100 rows | 1,000 rows |\n| --- | ---: | ---: | ---: |");
    for case in cases() {
        let outcomes = SIZES
            .map(|rows| (0..SAMPLES).into_par_iter().filter_map(|seed| alarms(&case, rows, seed)).collect::<Vec<_>>());
        let shares = |kind: usize| {
            let share = |all: &Vec<[bool; 2]>| {
                100.0 * all.iter().filter(|alarms| alarms[kind]).count() as f64 / all.len() as f64
            };
            outcomes.iter().map(|all| format!("{:.1}%", share(all))).collect::<Vec<_>>().join(" | ")
        };
        println!("| {} | {} |", case.name, shares(0));
        if case.family == "poisson" {
            println!("| the same: the warning of overdispersion | {} |", shares(1));
        }
    }
}
