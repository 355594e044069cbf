//! How often each kind of 95% interval covers the truth, and how often a true model is doubted, by seeded simulation. It prints
//! two tables of docs/uncertainty.md.

use mlefit::{Data, Distribution, Estimate, Family, Fit, Interval, Options};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rayon::prelude::*;

const SAMPLES: u64 = 1000;
const RESAMPLES: usize = 399;

/// A quantile, its probability, and the truth of the parameter that is checked beside it.
struct Scenario {
    title: &'static str,
    family: Family,
    rows: usize,
    draw: fn(&mut Xoshiro256PlusPlus) -> f64,
    censored_at: f64,
    parameter: (&'static str, f64),
    quantile: (f64, f64),
}

fn exponential(generator: &mut Xoshiro256PlusPlus) -> f64 {
    generator.sample(rand_distr::Exp1)
}

fn fit(scenario: &Scenario, options: Options, seed: u64) -> Option<Fit> {
    let mut generator = Xoshiro256PlusPlus::seed_from_u64(seed);
    let values: Vec<f64> = (0..scenario.rows).map(|_| (scenario.draw)(&mut generator)).collect();
    let (seen, events): (Vec<f64>, Vec<f64>) =
        values.iter().map(|&x| (x.min(scenario.censored_at), f64::from(x < scenario.censored_at))).unzip();
    let problem =
        Distribution::new(scenario.family).on(Data::new().numbers("x", seen).numbers("event", events).event("event"));
    problem.fit(&options.resamples(RESAMPLES).seed(seed).quantiles([scenario.quantile.0])).ok()
}

/// Whether the quantile drew a warning, and whether the Anderson-Darling test rejected at 5%.
fn doubts(scenario: &Scenario, seed: u64) -> [bool; 2] {
    fit(scenario, Options::new().goodness_of_fit(true), seed).map_or([false; 2], |fit| {
        let p_value = fit.goodness_of_fit().and_then(|test| test.ad_p_value());
        [fit.warnings().iter().any(|warning| warning.contains("contradict")), p_value.is_some_and(|p| p <= 0.05)]
    })
}

fn share(outcomes: &[[bool; 2]], place: usize) -> String {
    format!("{:.1}%", 100.0 * outcomes.iter().filter(|outcome| outcome[place]).count() as f64 / outcomes.len() as f64)
}

/// For the parameter and the quantile, whether the interval has the truth. A fit that fails has not.
fn covers(scenario: &Scenario, interval: Interval, seed: u64) -> [bool; 2] {
    let Some(fit) = fit(scenario, Options::new().interval(interval), seed) else { return [false; 2] };
    let holds = |estimate: &Estimate, truth: f64| {
        estimate.lower().is_none_or(|lower| lower <= truth) && estimate.upper().is_none_or(|upper| truth <= upper)
    };
    [
        fit.parameter(scenario.parameter.0).is_some_and(|estimate| holds(estimate, scenario.parameter.1)),
        holds(&fit.quantiles()[0], scenario.quantile.1),
    ]
}

fn main() {
    // The 99% point of a Gamma(2, 1) solves (1 + x) exp(−x) = 0.01.
    let gamma = |title, rows| Scenario {
        title,
        family: Family::Gamma,
        rows,
        draw: |g| exponential(g) + exponential(g),
        censored_at: f64::INFINITY,
        parameter: ("shape", 2.0),
        quantile: (0.99, 6.638_352_068),
    };
    let scenarios = [
        gamma("Gamma, 20 rows", 20),
        gamma("Gamma, 200 rows", 200),
        Scenario {
            title: "Weibull, 100 rows, 37% censored",
            family: Family::Weibull,
            rows: 100,
            draw: |g| exponential(g).sqrt(),
            censored_at: 1.0,
            parameter: ("shape", 2.0),
            quantile: (0.1, (-0.9f64.ln()).sqrt()),
        },
        Scenario {
            title: "GEV, 100 rows",
            family: Family::Gev,
            rows: 100,
            draw: |g| (exponential(g).powf(-0.1) - 1.0) / 0.1,
            censored_at: f64::INFINITY,
            parameter: ("shape", 0.1),
            quantile: (0.99, ((-0.99f64.ln()).powf(-0.1) - 1.0) / 0.1),
        },
    ];
    println!(
        "| sample | quantity | Wald | profile | bootstrap | BCa | parametric |\n| --- | --- | ---: | ---: | ---: | ---: | ---: |"
    );
    for scenario in &scenarios {
        let outcomes: Vec<Vec<[bool; 2]>> = Interval::ALL
            .iter()
            .map(|&interval| (0..SAMPLES).into_par_iter().map(|seed| covers(scenario, interval, seed)).collect())
            .collect();
        for (place, quantity) in
            [scenario.parameter.0.to_owned(), format!("{} quantile", scenario.quantile.0)].iter().enumerate()
        {
            println!(
                "| {} | {quantity} | {} |",
                scenario.title,
                outcomes.iter().map(|outcomes| share(outcomes, place)).collect::<Vec<_>>().join(" | ")
            );
        }
    }
    println!("\n| sample | quantile warning | Anderson-Darling at 5% |\n| --- | ---: | ---: |");
    for scenario in &scenarios {
        let outcomes: Vec<[bool; 2]> = (0..SAMPLES).into_par_iter().map(|seed| doubts(scenario, seed)).collect();
        println!("| {} | {} | {} |", scenario.title, share(&outcomes, 0), share(&outcomes, 1));
    }
}
