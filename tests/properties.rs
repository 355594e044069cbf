//! What must hold of every fit, on seeded random data, through the public interface.

use mlefit::{
    Data, Derivatives, Distribution, Domain, ErrorKind, Family, Fit, Interval, Likelihood, Method, Mle, Options,
    Problem, Regression, RegressionFamily, Status,
};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

fn gamma_sample(seed: u64, shape: f64, size: usize) -> Vec<f64> {
    Xoshiro256PlusPlus::seed_from_u64(seed)
        .sample_iter(rand_distr::Gamma::new(shape, 1.0).unwrap())
        .filter(|&x| x > 1e-250)
        .take(size)
        .collect()
}

/// The root of ln a − ψ(a) = ln(mean) − mean(ln x) by bisection, with series where those cancel.
fn gamma_shape(values: &[f64]) -> f64 {
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    let gap = |x: f64| {
        Some((x - mean) / mean)
            .filter(|d| d.abs() < 0.1)
            .map_or(x / mean - 1.0 - (x / mean).ln(), |d| (2..20).map(|k| (-d).powi(k) / f64::from(k)).sum())
    };
    let spread = values.iter().map(|&x| gap(x)).sum::<f64>() / values.len() as f64;
    let left =
        |a: f64| if a > 1e3 { 0.5 / a + 1.0 / (12.0 * a * a) } else { a.ln() - statrs::function::gamma::digamma(a) };
    let halve = |(low, high): (f64, f64), _| {
        if left((low * high).sqrt()) > spread { ((low * high).sqrt(), high) } else { (low, (low * high).sqrt()) }
    };
    (0..80).fold((1e-5, 1e15), halve).0
}

/// Fits of a skewed `y`, its whole part `k`, and a predictor `x`.
fn fits(y: &[f64], x: &[f64], weights: &[f64]) -> Vec<Fit> {
    let counts: Vec<f64> = y.iter().map(|y| y.floor()).collect();
    let seen: Vec<f64> = counts.iter().map(|count| f64::from(count % 3.0 != 0.0)).collect();
    let data = Data::new()
        .numbers("y", y)
        .numbers("x", x)
        .numbers("k", counts)
        .numbers("seen", seen)
        .numbers("w", weights)
        .weights("w");
    let fits = [
        Distribution::new(Family::Gamma).column("y").fit(&data),
        Distribution::new(Family::Weibull).column("y").fit(&data.clone().event("seen")),
        Distribution::new(Family::Poisson).column("k").fit(&data),
        Regression::new("k ~ x").family(RegressionFamily::Poisson).fit(&data),
        Mle::new("y ~ gamma(a, exp(b + c * x))").fit(&data),
    ];
    fits.into_iter().map(Result::unwrap).collect()
}

fn assert_same(first: &Fit, second: &Fit, factors: &[f64]) {
    for ((a, b), factor) in first.parameters().iter().zip(second.parameters()).zip(factors) {
        let error = a.std_error().unwrap();
        assert!(
            (a.estimate().unwrap() - b.estimate().unwrap() / factor).abs() < 1e-7 * error
                && (error - b.std_error().unwrap() / factor).abs() < 1e-7 * error,
            "{first}{second}"
        );
    }
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn the_gamma_is_right_from_anywhere(seed: u64, shape in -1.7..10.0f64, unit in -12.0..13.0f64, off in [-5.0..5.0f64, -5.0..5.0f64]) {
        let [shape, unit, shape_off, rate_off] = [shape, unit, off[0], off[1]].map(|power| 10f64.powf(power));
        let values: Vec<f64> = gamma_sample(seed, shape, 100).into_iter().map(|x| x * unit).collect();
        let problem = Distribution::new(Family::Gamma).on(Data::new().numbers("x", values.as_slice()));
        let fit = problem.fit(&Options::new().start_values([shape * shape_off, rate_off / unit])).unwrap();
        let (want, mean) = (gamma_shape(&values), values.iter().sum::<f64>() / 100.0);
        // A note would mean that the given start failed, and the fitter's own took over.
        prop_assert!(fit.status() == Status::Converged && fit.notes().is_empty());
        prop_assert!((fit.estimate("shape").unwrap() / want - 1.0).abs() < 1e-8);
        prop_assert!((fit.estimate("rate").unwrap() * mean / want - 1.0).abs() < 1e-8);
    }
}

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn the_order_of_rows_does_not_matter(seed: u64, order in Just((0..60).collect::<Vec<usize>>()).prop_shuffle()) {
        let (y, x) = (gamma_sample(seed, 4.0, 60), gamma_sample(!seed, 2.0, 60));
        let shuffled = |values: &[f64]| order.iter().map(|&row| values[row]).collect::<Vec<_>>();
        fits(&y, &x, &[1.0; 60]).iter().zip(fits(&shuffled(&y), &shuffled(&x), &[1.0; 60])).for_each(|(first, second)| assert_same(first, &second, &[1.0; 3]));
    }

    #[test]
    fn weights_are_repeated_rows(seed: u64, counts in prop::collection::vec(0..4usize, 60)) {
        let (y, x) = (gamma_sample(seed, 4.0, 60), gamma_sample(!seed, 2.0, 60));
        let repeated = |values: &[f64]| values.iter().zip(&counts).flat_map(|(&value, &count)| vec![value; count]).collect::<Vec<_>>();
        let weighted = fits(&y, &x, &counts.iter().map(|&count| count as f64).collect::<Vec<_>>());
        for (first, second) in weighted.iter().zip(fits(&repeated(&y), &repeated(&x), &repeated(&[1.0; 60]))) {
            assert_same(first, &second, &[1.0; 3]);
            prop_assert!((first.log_likelihood().unwrap() - second.log_likelihood().unwrap()).abs() < 1e-9);
        }
    }

    #[test]
    fn a_regression_follows_its_units(seed: u64, powers in [-12.0..13.0f64, -12.0..13.0f64]) {
        let [y_unit, x_unit] = powers.map(|power| 10f64.powf(power));
        let column = |seed: u64, unit: f64| gamma_sample(seed, 9.0, 60).into_iter().map(|value| value * unit).collect::<Vec<_>>();
        let data = |y_unit: f64, x_unit: f64| Data::new().numbers("y", column(seed, y_unit)).numbers("x", column(!seed, x_unit));
        for (family, power) in [(RegressionFamily::Gaussian, 1), (RegressionFamily::Gamma, -1), (RegressionFamily::InverseGaussian, -2)] {
            let fit = |data: Data| Regression::new("y ~ x").family(family).fit(&data).unwrap();
            assert_same(&fit(data(1.0, 1.0)), &fit(data(y_unit, x_unit)), &[y_unit.powi(power), y_unit.powi(power) / x_unit]);
        }
        let curve = |data: Data| Mle::new("y ~ a * exp(k * x)").fit(&data).unwrap();
        assert_same(&curve(data(1.0, 1.0)), &curve(data(y_unit, x_unit)), &[y_unit, 1.0 / x_unit]);
    }
}

struct Exponential(Vec<f64>);

impl Likelihood<1> for Exponential {
    const PARAMETERS: [(&'static str, Domain); 1] = [("rate", Domain::Positive)];

    fn rows(&self) -> usize {
        self.0.len()
    }

    fn derivatives(&self, row: usize, [rate]: [f64; 1]) -> Derivatives<1> {
        Derivatives::new(rate.ln() - rate * self.0[row], [1.0 / rate - self.0[row]], [[rate.powi(-2)]])
    }
}

#[test]
fn a_model_written_by_hand_has_every_method_interval_and_report() {
    let problem = Problem::from_likelihood(Exponential(vec![1.0, 2.0, 3.0, 10.0]));
    for (&method, &interval) in
        Method::ALL.iter().zip([Interval::Wald, Interval::Profile, Interval::Bootstrap, Interval::Bca].iter().cycle())
    {
        let options = Options::new().method(method).interval(interval).plots(true);
        let is_resampled = matches!(interval, Interval::Bootstrap | Interval::Bca);
        let fit = problem.fit(&if is_resampled { options.resamples(99) } else { options }).unwrap();
        let rate = &fit.parameters()[0];
        assert!(
            (rate.estimate().unwrap() - 0.25).abs() < 1e-6 && (rate.std_error().unwrap() - 0.125).abs() < 1e-6,
            "{fit}"
        );
        assert!(
            rate.lower().is_some()
                && rate.lower() < rate.estimate()
                && rate.estimate() < rate.upper()
                && fit.report().html().contains("Profile of rate")
        );
    }
}

#[test]
fn errors_are_typed() {
    let error = |values: &[f64]| mlefit::fit(Family::Gamma, values).unwrap_err();
    assert_eq!((error(&[1.0, -1.0]).kind(), error(&[1.0, -1.0]).line()), (ErrorKind::Data, Some(2)));
    assert_eq!((error(&[]).kind(), error(&[1.0, f64::INFINITY]).kind()), (ErrorKind::Data, ErrorKind::Data));
    assert_eq!(error(&[2.0, 2.0]).fit().map(Fit::status), Some(Status::NoOptimum));
}

#[test]
fn a_long_regression_has_the_sandwich_of_the_closed_form() {
    let (x, noise) = (gamma_sample(1, 2.0, 20_000), gamma_sample(2, 3.0, 20_000));
    let y: Vec<f64> = x.iter().zip(noise).map(|(x, noise)| x * noise).collect();
    let data = Data::new().numbers("x", Vec::from_iter(x.iter().map(|x| x + 1e3))).numbers("y", y.clone());
    let fit = Regression::new("y ~ x").on(data).fit(&Options::new().sandwich(mlefit::Sandwich::Hc0)).unwrap();
    let centred = |values: &[f64]| {
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        Vec::from_iter(values.iter().map(|value| value - mean))
    };
    let (x, y) = (centred(&x), centred(&y));
    let sum = |term: &dyn Fn(f64, f64) -> f64| x.iter().zip(&y).map(|(&x, &y)| term(x, y)).sum::<f64>();
    let slope = sum(&|x, y| x * y) / sum(&|x, _| x * x);
    let error = sum(&|x, y| (x * (y - slope * x)).powi(2)).sqrt() / sum(&|x, _| x * x);
    assert!((fit.parameter("x").unwrap().std_error().unwrap() / error - 1.0).abs() < 1e-9);
}

#[test]
fn a_slope_that_is_fixed_is_an_offset_however_far_its_column_is_from_zero() {
    let [x, z, y] = [1, 2, 3].map(|seed| gamma_sample(seed, 2.0, 200));
    let data = Data::new().numbers("x", Vec::from_iter(x.iter().map(|x| x + 1e6))).numbers("z", z).numbers("y", y);
    let fit = |formula: &str, options: Options| {
        Regression::new(formula).distribution(Family::Weibull).on(data.clone()).fit(&options).unwrap()
    };
    let (held, offset) = (fit("y ~ x + z", Options::new().fix("x", 0.1)), fit("y ~ z + offset(0.1*x)", Options::new()));
    assert_eq!(held.estimate("x"), Some(0.1));
    for name in ["z", "shape"] {
        let [held, offset] = [&held, &offset].map(|fit| fit.parameter(name).unwrap());
        assert!((held.estimate().unwrap() - offset.estimate().unwrap()).abs() < 1e-7);
        assert!((held.std_error().unwrap() / offset.std_error().unwrap() - 1.0).abs() < 1e-6);
    }
}
