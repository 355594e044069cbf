//! Regression with any family. Expected numbers are from R 4.2 (survival, MASS, splines) or a closed form.

use mlefit::{Anova, Data, Family, Fit, Method, Options, Regression, RegressionFamily, Sandwich, Zero};

use crate::support::{assert_near, csv, json, json_with, numbers, run, run_with, scattered};

const SURVIVAL: &str = "regress \"Surv(time, status) ~ age\" data/trial.csv --family weibull";

fn predicted(fit: &Fit, data: Data, options: &Options) -> Vec<[Option<f64>; 3]> {
    let saved = Fit::from_json(&serde_json::to_string(fit).unwrap()).unwrap();
    saved.predict(&data, options).unwrap().rows().iter().map(|row| [row.estimate(), row.lower(), row.upper()]).collect()
}

#[track_caller]
fn assert_close(got: Option<f64>, want: f64, relative: f64) {
    assert!((got.unwrap() - want).abs() <= relative * want.abs(), "got {got:?}, want {want}");
}

#[test]
fn a_weibull_regression_is_that_of_survreg_by_every_method() {
    let want = [5.516_342_147_4, -0.033_110_109_415, 1.599_285_388, 0.004_300_189_090_5, -675.952_117_87];
    for method in Method::ALL {
        let fit = json(&format!("{SURVIVAL} --method {method}"));
        assert_near(&fit, "parameters/*/estimate parameters/1/std_error log_likelihood", &want, 1e-6);
    }
    assert_near(&json(&format!("{SURVIVAL} --drop1")), "term_tests/0/statistic", &[54.096_939_471], 1e-8);
    let fit = Regression::new("Surv(time, status + 1) ~ age")
        .distribution(Family::Weibull)
        .fit(&Data::file("data/trial.csv"))
        .unwrap();
    let at_fifty = || Data::new().numbers("age", [50.0]);
    let quantile = predicted(&fit, at_fifty(), &Options::new().quantiles([0.1]))[0];
    quantile
        .into_iter()
        .zip([11.631_636_112, 9.370_161_748, 14.438_913_892])
        .for_each(|(got, want)| assert_close(got, want, 1e-8));
    assert_close(predicted(&fit, at_fifty(), &Options::new().exceed([11.631_636_112]))[0][0], 0.9, 1e-9);
}

#[test]
fn formulas_by_group_for_every_parameter_give_each_group_its_own_fit() {
    let each = json("fit gev data/iris.csv --column Sepal.Width --by Species");
    let joint = json("regress \"Sepal.Width ~ Species; scale ~ Species; shape ~ Species\" data/iris.csv --family gev");
    assert_near(&joint, "log_likelihood", &[numbers(&each, "groups/*/log_likelihood").iter().sum()], 1e-10);
    assert_near(&joint, "parameters/0/std_error", &numbers(&each, "groups/0/parameters/0/std_error"), 1e-6);
}

#[test]
fn classes_have_their_shares_and_the_cuts_of_polr() {
    let rows = Data::new().text("y", ["a", "b", "b", "c", "c", "c"]);
    let fit = Regression::new("y ~ 1").family(RegressionFamily::Multinomial).fit(&rows).unwrap();
    assert_close(fit.estimate("c.(Intercept)"), 3f64.ln(), 1e-10);
    assert_close(fit.parameters()[1].std_error(), (1.0f64 + 1.0 / 3.0).sqrt(), 1e-9);
    assert_close(predicted(&fit, rows, &Options::new())[1][0], 2.0 / 6.0, 1e-10);
    let ordinal = json("regress \"cut(Sepal.Width, c(0, 2.8, 3.2, 9)) ~ Petal.Length\" data/iris.csv --family ordinal");
    let want = [-0.527_175_008_78, -2.945_610_386_3, -0.905_741_485_86, -146.894_302_08];
    assert_near(&ordinal, "parameters/*/estimate log_likelihood", &want, 1e-6);
    run("regress \"Species ~ Petal.Length\" data/iris.csv --family multinomial")
        .ends(3, &["separation by Petal.Length"]);
}

#[test]
fn a_hurdle_has_the_share_of_zeros_and_keeps_the_mean() {
    let rows = Data::new().numbers("y", [0.0, 0.0, 0.0, 0.0, 1.0, 2.0, 3.0, 6.0]);
    for (family, zero) in
        [(Family::Poisson, Zero::Hurdle), (Family::Poisson, Zero::Inflated), (Family::Gamma, Zero::Hurdle)]
    {
        let fit = Regression::new("y ~ 1").distribution(family).zero(zero).fit(&rows).unwrap();
        assert_close(predicted(&fit, rows.clone(), &Options::new())[0][0], 1.5, 1e-9);
        assert_close(predicted(&fit, rows.clone(), &Options::new().exceed([0.0]))[0][0], 0.5, 1e-9);
        assert_eq!(predicted(&fit, rows.clone(), &Options::new().quantiles([0.4]))[0][0], Some(0.0));
    }
    run_with("regress \"y ~ 1\" - --family poisson --zero inflated", "y\n0\n1\n1\n1\n2\n1\n")
        .ends(3, &["no extra zeros"]);
}

#[test]
fn a_level_with_no_failures_is_named() {
    let rows = "t,s,g\n1,1,a\n3,1,a\n2,0,a\n4,0,b\n5,0,b\n";
    run_with("regress \"Surv(t, s) ~ g\" - --family weibull", rows).ends(3, &["'b' of g", "no failures"]);
}

#[test]
fn splines_have_the_columns_of_r_and_extend_as_its_do() {
    let fit = Regression::new("Petal.Length ~ ns(Sepal.Length, 3) + bs(Sepal.Width, df = 4)")
        .fit(&Data::file("data/iris.csv"))
        .unwrap();
    for (column, want) in [(1, 3.784_383_447_8), (3, 4.821_796_329_5), (7, -2.645_167_415)] {
        assert_close(fit.parameters()[column].estimate(), want, 1e-9);
    }
    let beyond = Data::new().numbers("Sepal.Length", [9.0]).numbers("Sepal.Width", [5.0]);
    assert_close(predicted(&fit, beyond, &Options::new())[0][0], 4.676_429_687_9, 1e-9);
}

#[test]
fn an_absorbed_factor_gives_what_its_columns_would() {
    let column = |value: &dyn Fn(usize) -> f64| (0..300).map(value).collect::<Vec<_>>();
    let response =
        |row: usize| (1.0 + 6.0 * scattered(row, 0) * (1.0 + scattered(row, 1) + scattered(row % 23, 2))).round();
    let rows = Data::new()
        .numbers("g", column(&|row| (row % 23) as f64))
        .numbers("x", column(&|row| scattered(row, 1)))
        .numbers("y", column(&response));
    for family in
        [Family::Normal, Family::Poisson, Family::Gamma, Family::NegativeBinomial, Family::Weibull, Family::Logistic]
    {
        for options in [Options::new(), Options::new().sandwich(Sandwich::Hc1)] {
            let [absorbed, listed] = ["y ~ x + absorb(g)", "y ~ x + factor(g)"].map(|formula| {
                Regression::new(formula)
                    .distribution(family)
                    .ml(true)
                    .on(rows.clone())
                    .fit(&options.clone().interval(mlefit::Interval::Wald))
                    .unwrap()
            });
            let [ours, theirs] = [&absorbed, &listed].map(|fit| {
                let mean = predicted(fit, rows.clone(), &Options::new())[7][0];
                [fit.estimate("x"), fit.parameter("x").unwrap().std_error(), fit.aic(), mean]
            });
            ours.into_iter().zip(theirs).for_each(|(got, want)| assert_close(got, want.unwrap(), 1e-7));
        }
    }
}

#[test]
fn tweedie_at_powers_one_and_two_is_quasipoisson_and_gamma() {
    for (power, family) in [(1, "quasipoisson"), (2, "gamma --link log")] {
        let fit = |family: &str| json(&format!("regress \"time ~ age\" data/trial.csv --family {family}"));
        let (tweedie, other) = (fit(&format!("tweedie --power {power}")), fit(family));
        for path in ["parameters/*/estimate", "parameters/*/std_error", "deviance"] {
            assert_near(&tweedie, path, &numbers(&other, path), 1e-8);
        }
    }
}

#[test]
fn anova_tests_nested_fits_and_refuses_other_rows() {
    let fit = |terms: &str, filter: &str| {
        Regression::new(format!("Petal.Length ~ {terms}"))
            .fit(&Data::file("data/iris.csv").filter("Sepal.Width > 0").filter(filter))
            .unwrap()
    };
    let tested =
        Anova::of([&fit("Sepal.Length + Species", "Sepal.Width < 9"), &fit("Sepal.Length", "Sepal.Width < 9")])
            .unwrap();
    assert_close(tested.rows()[1].statistic(), 624.985_430_89, 1e-9);
    let refused = Anova::of([&fit("1", "Species != 'setosa'"), &fit("Sepal.Length", "Species != 'virginica'")]);
    assert!(refused.unwrap_err().to_string().contains("different rows"));
}

#[test]
fn a_parameter_for_each_level_is_each_level_s_mean() {
    let rows = csv("g,y", ["a,1", "b,5", "a,2", "b,9", "a,6"].map(String::from));
    let fit = json_with("mle \"y ~ m[g]\" - --start m=1", rows);
    assert_near(&fit, "parameters/*/estimate", &[3.0, 7.0], 1e-10);
    assert_eq!(fit["parameters"][1]["name"], "m[b]");
}

#[test]
fn residuals_keep_their_lines_and_a_failed_fit_its_last_point() {
    let rows = Data::new().numbers("y", [1.0, f64::NAN, 3.0, 8.0]);
    let fit = Regression::new("y ~ 1").on(rows).fit(&Options::new().residuals(true)).unwrap();
    assert_eq!(fit.residuals()[1].line(), 3);
    assert_close(fit.residuals()[1].residual(), -1.0, 1e-12);
    let failed = mlefit::fit(Family::NegativeBinomial, &[2.0, 3.0, 2.0, 3.0]).unwrap_err();
    assert_close(failed.fit().unwrap().last_point().get(1).copied(), 2.5, 1e-6);
}

#[test]
fn censored_rows_that_press_on_the_edge_of_a_link_are_named() {
    // The failures' means are 1/(1 − x), and the rows at x = 2 are censored.
    let failure = |row: usize| {
        let x = (row % 4) as f64 / 5.0;
        format!("{x},{},1", (0.5 + scattered(row, 1)) / (1.0 - x))
    };
    let table = csv("x,y,event", (0..80).map(failure).chain(["2,3,0".into()]));
    run_with("regress y~x - --family gamma --event event", &table).ends(3, &["edge", "inverse link", "--link log"]);
    run_with("regress y~x - --family gamma --event event --link log", &table).ends(0, &[]);
}

#[test]
fn absorbed_intercepts_give_what_a_factor_does_in_families_with_a_moving_end_or_several_peaks() {
    for (family, levels) in
        [("pearson3", 10), ("gev", 10), ("student_t", 10), ("skew_normal", 10), ("burr", 10), ("gev", 320)]
    {
        let row = |row: usize| {
            let (x, level, share) = (scattered(row, 0), row % levels, scattered(row * row, 1).clamp(0.001, 0.999));
            let noise = -(-share.ln()).ln() + 2.0 * scattered(row * row, 3);
            format!("{},{x},{level}", 9.0 + x + 2.0 * scattered(level, 2) + noise)
        };
        let table = csv("y,x,h", (0..16 * levels).map(row));
        let [absorbed, factor] = ["absorb", "factor"].map(|term| {
            json_with(&format!("regress \"y ~ x + {term}(h)\" - --family {family} --ml --ci wald"), &table)
        });
        let want = [numbers(&factor, "log_likelihood")[0], numbers(&factor, "parameters/1/std_error")[0]];
        assert_near(&absorbed, "log_likelihood parameters/0/std_error", &want, 1e-6);
    }
}
