//! A fit under a small cap on memory, or from several files, is the fit in memory.

use std::fmt::Write;
use std::path::PathBuf;
use std::sync::LazyLock;

use mlefit::{
    Data, Distribution, Error, Family, Interval, Link, Mle, Options, Problem, Regression, RegressionFamily, Sandwich,
    Zero,
};
use rand::{Rng, SeedableRng};
use rand_distr::{Distribution as _, Gamma, Poisson, StandardNormal};
use serde_json::Value;

const ROWS: usize = 9000;
const CAP: u64 = 200_000;

/// The whole file, and a folder of its thirds. The rare level and the rare indicator are in the last few rows alone.
static FILES: LazyLock<[PathBuf; 2]> = LazyLock::new(|| {
    let folder = PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join("partitions");
    std::fs::create_dir_all(folder.join("thirds")).unwrap();
    let mut generator = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
    let (header, mut thirds) =
        ("x,z,g,rare,twice,y,amount,count,yes,class,time,event,w,id,year\n", [(); 3].map(|()| String::new()));
    for row in 0..ROWS {
        let [x, noise]: [f64; 2] = [(); 2].map(|()| StandardNormal.sample(&mut generator));
        let [z, u, v, watch]: [f64; 4] = generator.random();
        let g = if row >= ROWS - 4 { "rare" } else { ["a", "b", "c"][row % 3] };
        let rare = u8::from((ROWS - 12..ROWS - 8).contains(&row));
        let amount = Gamma::new(3.0, (0.3 * x).exp()).unwrap().sample(&mut generator);
        let count = if row % 5 == 0 {
            0.0
        } else {
            Poisson::new(amount).unwrap().sample(&mut generator) + f64::from(row >= ROWS - 12)
        };
        let is_yes = if row >= ROWS - 12 { row % 2 == 0 } else { u < 1.0 / (1.0 + (-x).exp()) };
        let (class, life) = ((x + noise).clamp(-1.0, 1.0).round(), (-v.ln()).sqrt() * (0.4 * x).exp());
        let (time, event) = if row >= ROWS - 12 { (life, true) } else { (life.min(3.0 * watch), life <= 3.0 * watch) };
        let (y, yes) = (1.0 + 2.0 * x + z * z + noise, if is_yes { "yes" } else { "no" });
        let z = if row % 97 == 0 { "NA".into() } else { z.to_string() };
        let (w, id, year) = (1 + row % 4, row % 701, 1990 + row % 31);
        writeln!(
            thirds[3 * row / ROWS],
            "{x},{z},{g},{rare},{},{y},{amount},{count},{yes},{class},{time},{event},{w},{id},{year}",
            2.0 * x
        )
        .unwrap();
    }
    for (index, third) in thirds.iter().enumerate() {
        std::fs::write(folder.join(format!("thirds/{index}.csv")), format!("{header}{third}")).unwrap();
    }
    std::fs::write(folder.join("thirds/_SUCCESS"), "").unwrap();
    std::fs::write(folder.join("whole.csv"), header.to_owned() + &thirds.concat()).unwrap();
    [folder.join("whole.csv"), folder.join("thirds")]
});

fn assert_near(expected: &Value, found: &Value, path: &str) {
    match (expected, found) {
        (Value::Object(expected), Value::Object(found)) => {
            let is_of_the_result =
                |key: &str| !["iterations", "evaluations", "notes", "left_out", "covariance_root"].contains(&key);
            let keys =
                [expected, found].map(|object| object.keys().filter(|key| is_of_the_result(key)).collect::<Vec<_>>());
            assert_eq!(keys[0], keys[1], "{path}");
            for (key, value) in expected.iter().filter(|entry| is_of_the_result(entry.0)) {
                assert_near(value, &found[key], &format!("{path}.{key}"));
            }
        }
        (Value::Array(expected), Value::Array(found)) => {
            assert_eq!(expected.len(), found.len(), "{path}: {expected:?} and {found:?}");
            expected.iter().zip(found).for_each(|(expected, found)| assert_near(expected, found, path));
        }
        (Value::Number(expected), Value::Number(found)) => {
            let [expected, found] = [expected, found].map(|number| number.as_f64().unwrap());
            let tolerance = if path.ends_with("p_value") { 1e-5 } else { 1e-7 };
            assert!((expected - found).abs() <= tolerance * expected.abs() + 1e-9, "{path}: {expected} and {found}");
        }
        // A constant that was learnt is written out in full.
        _ if path.ends_with("source") || path.ends_with("formula") => {}
        _ => assert_eq!(expected, found, "{path}"),
    }
}

fn assert_alike<T: serde::Serialize>(name: &str, run: impl Fn(Data) -> Result<T, Error>) {
    let json = |data: Data| serde_json::to_value(run(data).unwrap_or_else(|error| panic!("{name}: {error}"))).unwrap();
    let expected = json(Data::file(&FILES[0]));
    assert_near(&expected, &json(Data::file(&FILES[1])), name);
    for file in &*FILES {
        let capped = json(Data::file(file).memory(CAP));
        assert!(capped.to_string().contains("temporary file") || name == "small groups", "{name} was not partitioned");
        assert_near(&expected, &capped, name);
    }
}

fn assert_fits_alike(name: &str, options: &Options, problem: impl Fn(Data) -> Problem) {
    assert_alike(name, |data| problem(data).fit(options));
}

#[test]
fn distributions() {
    let (plain, robust) = (Options::new().quantiles([0.5]), Options::new().sandwich(Sandwich::Hc1));
    let of = |family, column: &str| Distribution::new(family).column(column);
    assert_fits_alike("gamma", &robust, |data| of(Family::Gamma, "amount").on(data.weights("w")));
    assert_fits_alike("censored", &plain, |data| of(Family::Weibull, "time").on(data.event("event")));
    assert_fits_alike("profile", &Options::new().interval(Interval::Profile), |data| {
        of(Family::Logistic, "y").on(data)
    });
    assert_fits_alike("clusters", &robust, |data| of(Family::Gev, "log(amount)").on(data.cluster("id")));
    assert_fits_alike("threshold", &plain, |data| {
        of(Family::Gpd, "amount").threshold(1.0).on(data.filter("event | amount > 1").event("event"))
    });
    assert_fits_alike("least value", &Options::new(), |data| of(Family::Pareto, "amount").on(data));
    assert_fits_alike("counts", &robust, |data| of(Family::NegativeBinomial, "count").zero(Zero::Inflated).on(data));
    assert_fits_alike("shift", &plain, |data| of(Family::Lognormal, "amount").shift(true).on(data));
    assert_fits_alike("mixture", &Options::new(), |data| of(Family::Normal, "x + 5*(g == 'a')").components(2).on(data));
    let families = Distribution::among([Family::Gamma, Family::Weibull]).column("amount");
    assert_alike("ranking", |data| families.clone().on(data).rank(&Options::new()));
}

#[test]
fn generalised_linear_models() {
    let (plain, tested) = (Options::new(), Options::new().term_tests(true).sandwich(Sandwich::Hc3));
    let of = |formula: &str, family| Regression::new(formula).family(family);
    let learnt = "scale(y) ~ ns(z, df = 4) + poly(x, 2) + cut(amount, 2) + I(time > median(time))";
    assert_fits_alike("learnt", &tested, |data| Regression::new(learnt).on(data.weights("w").filter("y > -3")));
    assert_fits_alike("rare and aliased", &plain, |data| {
        Regression::new("y ~ x * g + rare + twice").on(data.cluster("id"))
    });
    assert_fits_alike("logistic", &tested, |data| of("yes ~ x + g + rare", RegressionFamily::Binomial).on(data));
    assert_fits_alike("trials", &plain, |data| {
        of("cbind(count, w - 1) ~ x", RegressionFamily::Binomial).link(Link::Probit).on(data)
    });
    assert_fits_alike("offset", &plain, |data| of("count ~ g + offset(log(w))", RegressionFamily::Poisson).on(data));
    assert_fits_alike("no intercept", &plain, |data| of("count ~ 0 + g + x", RegressionFamily::QuasiPoisson).on(data));
    assert_fits_alike("gamma", &plain, |data| {
        of("amount ~ x + z", RegressionFamily::Gamma).link(Link::Log).on(data.weights("w"))
    });
    assert_fits_alike("theta", &plain, |data| of("count ~ x", RegressionFamily::NegativeBinomial).on(data));
    assert_fits_alike("power", &plain, |data| of("amount * (count > 0) ~ x", RegressionFamily::Tweedie).on(data));
    assert_fits_alike("collinear", &plain, |data| of("count ~ I(x + 1e-4*z) + x", RegressionFamily::Poisson).on(data));
}

#[test]
fn regressions_with_any_family() {
    let tested = Options::new().term_tests(true).sandwich(Sandwich::Hc0);
    let weibull = Regression::new("Surv(time, event) ~ x + g; shape ~ z").distribution(Family::Weibull);
    assert_fits_alike("survival", &tested, |data| weibull.clone().on(data.weights("w")));
    for family in [RegressionFamily::Multinomial, RegressionFamily::Ordinal] {
        assert_fits_alike(family.name(), &tested, |data| Regression::new("class ~ x + z").family(family).on(data));
    }
    let hurdle = Regression::new("count ~ x; zero ~ z").family(RegressionFamily::Poisson).zero(Zero::Hurdle);
    assert_fits_alike("hurdle", &Options::new(), |data| hurdle.clone().on(data.cluster("year")));
}

#[test]
fn written_models() {
    let robust = Options::new().sandwich(Sandwich::Hc1);
    assert_fits_alike("curve", &robust, |data| {
        Mle::new("amount ~ a[g] * exp(b*(x - mean(x)))").on(data.weights("w/2"))
    });
    let weibull = Mle::new("time ~ weibull(shape = k, scale = exp(a + b*x))");
    assert_fits_alike("family", &robust, |data| weibull.clone().on(data.event("event").weights("w")));
    assert_fits_alike("density", &Options::new(), |data| Mle::new("dnorm(y, m, s, log = TRUE)").on(data));
}

#[test]
fn groups() {
    let by = |column: &'static str| {
        move |data: Data| Regression::new("y ~ x + z").on(data.filter("g != 'rare'")).fit_by(column, &Options::new())
    };
    assert_alike("small groups", by("year"));
    assert_alike("large groups", by("g"));
}

fn refusal(problem: &Problem, options: &Options) -> String {
    problem.fit(options).map(drop).unwrap_err().to_string()
}

#[test]
fn what_needs_all_rows_says_so_and_a_report_says_that_it_shows_a_sample() {
    let capped = || Data::file(&FILES[0]).memory(CAP);
    let gamma = |data| Distribution::new(Family::Gamma).column("amount").on(data);
    let bootstrap = Options::new().interval(Interval::Bootstrap).resamples(50);
    assert!(refusal(&gamma(capped()), &bootstrap).starts_with("a bootstrap needs all the rows at once"));
    assert!(refusal(&gamma(capped().filter("x > mean(x)")), &Options::new()).contains("needs all the rows at once"));
    assert!(
        refusal(&Regression::new("y ~ x + absorb(id)").on(capped()), &Options::new()).starts_with("absorb() needs")
    );
    assert!(gamma(capped().filter("year == 2000")).fit(&bootstrap).is_ok());
    for problem in [gamma(capped()), Regression::new("y ~ x").on(capped()), Mle::new("y ~ a + b*x").on(capped())] {
        let page = problem.fit(&Options::new().plots(true)).unwrap().report().html();
        assert!(page.contains("<svg") && page.contains("a seeded sample of"));
    }
}

#[test]
fn a_bad_row_and_a_separation_are_named_in_their_own_file() {
    let thirds = || Data::file(&FILES[1]).memory(CAP);
    let bad = Regression::new("y ~ x + log(1 - rare)").on(thirds());
    assert!(refusal(&bad, &Options::new()).contains("2.csv, line 299"));
    let separated = Regression::new("I(x > 0) ~ x").family(RegressionFamily::Binomial).on(thirds());
    assert!(refusal(&separated, &Options::new()).contains("separation by x"));
    let others = Data::concat([Data::file(&FILES[0]), Data::file("data/rivers.csv")]);
    let message = refusal(&Regression::new("y ~ x").on(others), &Options::new());
    assert!(
        message.starts_with("data/rivers.csv: its columns differ") && message.contains("also has 'length'"),
        "{message}"
    );
}
