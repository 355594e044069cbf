//! How often 95% intervals cover the truth, and how often a true model is doubted, by seeded simulation. It prints the tables of
//! docs/uncertainty.md.

use mlefit::{Data, Distribution, Estimate, Family, Fit, Interval, Options, Regression};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rayon::prelude::*;

const SAMPLES: u64 = 1000;
/// Smooths and profiles with random effects are far slower.
const GROUPED_SAMPLES: u64 = 400;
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

/// For the slope of a covariate that is the same within each group, and for the groups' sd. Both are 1, and a group has 8 rows.
fn covers_with_groups(family: &str, groups: usize, interval: Interval, seed: u64) -> [bool; 2] {
    let (mut generator, mut columns) = (Xoshiro256PlusPlus::seed_from_u64(seed), [vec![], vec![], vec![]]);
    for group in 0..groups {
        let [x, effect] = [(); 2].map(|()| generator.sample::<f64, _>(rand_distr::StandardNormal));
        for _ in 0..8 {
            let y = match family {
                "gaussian" => x + effect + generator.sample::<f64, _>(rand_distr::StandardNormal),
                _ => generator.sample(rand_distr::Poisson::new((x + effect).exp()).unwrap()),
            };
            columns.iter_mut().zip([y, x, group as f64]).for_each(|(column, value)| column.push(value));
        }
    }
    let data = ["y", "x", "g"].into_iter().zip(columns).fold(Data::new(), |data, (name, own)| data.numbers(name, own));
    let problem = Regression::new("y ~ x + (1 | g)").family_named(family).unwrap().on(data);
    let Ok(fit) = problem.fit(&Options::new().interval(interval)) else {
        return [false; 2];
    };
    [&fit.parameters()[1], &fit.variance_components()[0]]
        .map(|own| own.lower().is_some_and(|lower| lower <= 1.0) && own.upper().is_some_and(|upper| upper >= 1.0))
}

fn print_random_effects() {
    println!("| model | quantity | Wald | profile |\n| --- | --- | ---: | ---: |");
    for (family, groups) in [("gaussian", 10), ("gaussian", 100), ("poisson", 10), ("poisson", 100)] {
        let outcomes = [Interval::Wald, Interval::Profile].map(|interval| {
            (0..GROUPED_SAMPLES)
                .into_par_iter()
                .map(|seed| covers_with_groups(family, groups, interval, seed))
                .collect::<Vec<_>>()
        });
        for (place, quantity) in ["slope", "sd"].iter().enumerate() {
            let shares = outcomes.each_ref().map(|outcomes| share(outcomes, place));
            println!("| {family}, {groups} groups | {quantity} | {} |", shares.join(" | "));
        }
    }
    println!();
}

/// The share of 50 places at which the band of a smooth holds a sine wave, and whether the test finds a term that has no effect.
fn covers_with_smooth(family: &str, rows: usize, seed: u64) -> [f64; 2] {
    let (mut generator, truth) = (Xoshiro256PlusPlus::seed_from_u64(seed), |x: f64| 0.5 + (6.0 * x).sin());
    let [x, idle] = [(); 2].map(|()| Vec::from_iter((0..rows).map(|_| generator.random::<f64>())));
    let mean = |x: f64| match family {
        "gaussian" => truth(x),
        "poisson" => truth(x).exp(),
        _ => 1.0 / (1.0 + (-truth(x)).exp()),
    };
    let draw = |&x: &f64| match family {
        "gaussian" => mean(x) + generator.sample::<f64, _>(rand_distr::StandardNormal),
        "poisson" => generator.sample(rand_distr::Poisson::new(mean(x)).unwrap()),
        _ => f64::from(generator.random_bool(mean(x))),
    };
    let data = Data::new().numbers("y", Vec::from_iter(x.iter().map(draw))).numbers("x", x).numbers("idle", idle);
    let Ok(fit) = Regression::new("y ~ s(x) + s(idle)").family_named(family).unwrap().fit(&data) else {
        return [0.0; 2];
    };
    let places = Vec::from_iter((0..50).map(|place| 0.01 + 0.02 * f64::from(place)));
    let bands =
        fit.predict(&Data::new().numbers("x", places.clone()).numbers("idle", [0.5; 50]), &Options::new()).unwrap();
    let holds =
        |&(band, &x): &(&mlefit::Prediction, &f64)| band.lower() <= Some(mean(x)) && Some(mean(x)) <= band.upper();
    let held = bands.rows().iter().zip(&places).filter(holds).count();
    [held as f64 / 50.0, f64::from(fit.smooths()[1].p_value().is_some_and(|p| p < 0.05))]
}

fn print_smooths() {
    println!("| model | band | false alarms at 5% |\n| --- | ---: | ---: |");
    for (family, rows) in ["gaussian", "poisson", "binomial"].into_iter().flat_map(|own| [(own, 100), (own, 1000)]) {
        let outcomes: Vec<_> =
            (0..GROUPED_SAMPLES).into_par_iter().map(|seed| covers_with_smooth(family, rows, seed)).collect();
        let [band, alarms] =
            [0, 1].map(|place| 100.0 * outcomes.iter().map(|own| own[place]).sum::<f64>() / outcomes.len() as f64);
        println!("| {family}, {rows} rows | {band:.1}% | {alarms:.1}% |");
    }
    println!();
}

fn main() {
    print_smooths();
    print_random_effects();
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
