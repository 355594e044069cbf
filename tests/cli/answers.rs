//! Limits, kinks, ranges, weights and R's functions. Expected numbers are from R 4.2 or a closed form.

use mlefit::{Family, Status};

use crate::support::{assert_near, csv, json, json_with, numbers, run, run_with};

fn column(values: &[f64]) -> String {
    csv("x", values.iter().map(f64::to_string))
}

#[test]
fn the_negative_binomial_has_an_optimum_exactly_when_the_variance_is_over_the_mean() {
    for seed in 0..600 {
        let counts = Family::Poisson.at(&[[0.7, 4.0, 30.0][seed % 3]]).unwrap().sample(5 + seed % 97, seed as u64);
        let (n, sum) = (counts.len() as f64, counts.iter().sum::<f64>());
        let is_overdispersed = n * counts.iter().map(|x| x * x).sum::<f64>() - sum * sum > n * sum;
        let status = mlefit::fit(Family::NegativeBinomial, &counts)
            .map_or_else(|error| error.fit().unwrap().status(), |fit| fit.status());
        assert_eq!(status, if is_overdispersed { Status::Converged } else { Status::NoOptimum }, "seed {seed}");
    }
}

#[test]
fn a_test_of_fit_holds_its_level_on_rounded_values() {
    let rejected = (0..120).filter(|&seed| {
        let values: Vec<f64> =
            Family::Normal.at(&[50.0, 3.0]).unwrap().sample(100, seed).iter().map(|x| x.round()).collect();
        let options = mlefit::Options::new().goodness_of_fit(true).resamples(39).seed(seed);
        let fit = mlefit::Distribution::new(Family::Normal)
            .on(mlefit::Data::new().numbers("x", values))
            .fit(&options)
            .unwrap();
        assert!(fit.notes()[0].contains("rounded to steps of 1"));
        fit.goodness_of_fit().unwrap().ks_p_value().unwrap() <= 0.05
    });
    // Six are expected, with a standard deviation of 2.4.
    assert!((1..=13).contains(&rejected.count()));
}

#[test]
fn a_hopeless_fit_to_few_cells_is_rejected() {
    let counts = [vec![0.0; 38], vec![9.0, 11.0]].concat();
    let fit = run_with("fit poisson - --gof --format json", column(&counts)).ends(0, &[]).json();
    assert!(numbers(&fit, "goodness_of_fit/chi_square_p_value")[0] < 0.01);
}

#[test]
fn least_absolute_deviations_give_the_median_with_a_profile_interval() {
    let model = "mle \"-abs(x - m)/s - log(2*s)\" -";
    let fit = json_with(&format!("{model} --ci wald"), column(&[1.0, 2.0, 4.0, 8.0, 16.0]));
    assert_near(&fit, "parameters/*/estimate", &[4.0, 4.2], 1e-7);
    assert!(fit["status"] == "kink" && fit["parameters"][0]["std_error"].is_null());
    // Beyond 8, Σ|x − m| is 3m + 1, and the log-likelihood falls by 5 ln of its ratio to 21.
    assert_near(&fit, "parameters/0/upper", &[(21.0 * (1.920_729_410_347f64 / 5.0).exp() - 1.0) / 3.0], 1e-6);
    let even =
        run_with(&format!("{model} --format json"), column(&[1.0, 2.0, 4.0, 8.0])).ends(0, &["not unique"]).json();
    assert_near(&even, "parameters/0/estimate", &[3.0], 1e-6);
    let corner = json("minimize \"abs(x - 1) + abs(y - x) + (z - 2)^2\" --start 5,3,1");
    assert_near(&corner, "parameters/*/estimate", &[1.0, 1.0, 2.0], 1e-6);
}

#[test]
fn weights_in_least_squares_are_precisions() {
    let rows = "x,y,w,s\n1,2.5,0.25,2\n2,3.5,1,1\n3,6.5,4,0.5\n";
    // The slope is Σwxy/Σwx², and its variance σ²/Σwx².
    let (slope, squares) = (85.625 / 40.25, 182.8125 - 85.625f64.powi(2) / 40.25);
    let fit = json_with("mle \"y ~ b*x\" - --weights w", rows);
    assert_near(
        &fit,
        "parameters/0/estimate parameters/0/std_error t_df",
        &[slope, (squares / 2.0 / 40.25).sqrt(), 2.0],
        1e-9,
    );
    let known = json_with("mle \"y ~ b*x\" - --sigma s", rows);
    let log_likelihood = -0.5 * squares - 1.5 * std::f64::consts::TAU.ln();
    assert_near(&known, "parameters/0/std_error log_likelihood", &[40.25f64.powf(-0.5), log_likelihood], 1e-9);
    assert_near(&json_with("mle \"y ~ b*x\" - --weights 4*w --weight-kind counts", rows), "n", &[21.0], 0.0);
    run_with("mle \"y ~ b*x\" - --weights w --weight-kind counts", rows).ends(1, &["line 2", "--weight-kind sampling"]);
}

#[test]
fn densities_and_tails_take_the_arguments_of_r() {
    let calls = [
        ("dgamma(2, 3, scale = 2, log = T)", -2.386_294_361_12),
        ("pnbinom(3, 2, 0.4, lower.tail = FALSE)", 0.33696),
        ("dt(1.5, 4L)", 0.12288),
        ("pweibull(2, 1.5, log.p = TRUE)", -0.060_924_522_504_2),
        ("dbinom(2, 5, 0.3)", 0.3087),
        ("pchisq(3, 2)", 0.776_869_839_852),
        ("dnbinom(3, size = 2, mu = 4)", 0.131_687_242_798),
    ];
    for (call, value) in calls {
        assert_near(&json(&format!("minimize \"(x - {call})^2\" --start 1")), "parameters/0/estimate", &[value], 1e-10);
    }
}

#[test]
fn predictions_keep_the_constants_that_were_learnt() {
    let formula = "Petal.Length ~ I(Sepal.Length - mean(Sepal.Length)) + I(scale(Petal.Width)^2) + cut(Sepal.Width, 3)";
    let fit = mlefit::Regression::new(formula).fit(&mlefit::Data::file("data/iris.csv")).unwrap();
    assert!((fit.estimate("cut(Sepal.Width, 3)(3.6,4.4]").unwrap() + 1.840_169_259_665_9).abs() < 1e-11);
    let first =
        mlefit::Data::new().numbers("Sepal.Length", [5.1]).numbers("Sepal.Width", [3.5]).numbers("Petal.Width", [0.2]);
    let saved = mlefit::Fit::from_json(&serde_json::to_string(&fit).unwrap()).unwrap();
    let predicted = saved.predict(&first, &mlefit::Options::new()).unwrap().rows()[0].estimate().unwrap();
    assert!((predicted - 2.265_042_524_69).abs() < 1e-10);
}

#[test]
fn a_term_can_fill_in_a_missing_value_and_an_argument_is_never_ignored() {
    let fit = json_with("regress \"y ~ 0 + ifelse(is.na(x), 2, x)\" -", "x,y\n1,1\n,4\n3,3\n");
    assert_near(&fit, "parameters/0/estimate n", &[18.0 / 14.0, 3.0], 1e-12);
    run("regress \"Petal.Length ~ poly(Sepal.Length, Sepal.Width, degree = 2)\" data/iris.csv")
        .ends(2, &["one variable"]);
}

#[test]
fn a_saturated_model_has_no_sandwich_errors() {
    let ran =
        run_with("regress \"cbind(s, f) ~ g\" - --family binomial --se hc0 --format json", "g,s,f\na,3,7\nb,6,4\n");
    assert!(ran.ends(0, &["saturated"]).json()["parameters"][1]["std_error"].is_null());
}
