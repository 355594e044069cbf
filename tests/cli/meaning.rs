//! Requests are honoured as they were meant, or refused.

use crate::support::*;

const ROWS: &str = "tests/reference/rows.csv";

#[test]
fn the_kind_of_weights_follows_from_the_family_alone() {
    for (model, kind) in [
        ("regress y~x", "precision"),
        ("regress \"y ~ x; sd ~ 1\"", "precision"),
        ("regress \"y ~ x + (1 | firm)\"", "precision"),
        ("regress visits~x --family poisson --zero inflated", "precision"),
        ("mle \"y ~ a + b*x\"", "precision"),
        ("regress size~x --family weibull", "counts"),
        ("regress \"Surv(time, status) ~ x\" --family cox", "counts"),
        ("survival \"Surv(time, status) ~ g\"", "counts"),
        ("fit gamma --column size", "counts"),
    ] {
        assert_eq!(json(&format!("{model} {ROWS} --weights w"))["weight_kind"], kind, "{model}");
        assert!(run(&format!("{model} {ROWS} --weights w")).stdout.contains(kind), "{model}");
        let nearly_whole = run(&format!("{model} {ROWS} --weights w+1e-6"));
        if kind == "counts" {
            nearly_whole.ends(1, &["sampling"])
        } else {
            nearly_whole.ends(0, &[])
        };
    }
    run(&format!("regress \"Surv(time, status) ~ x\" {ROWS} --family gaussian --weights w"))
        .ends(2, &["--weight-kind"]);
    run(&format!("regress size~x {ROWS} --family lomax --weights w --weight-kind precision")).ends(2, &["counts"]);
    run(&format!("regress event~x {ROWS} --family logit --weights exposure")).ends(1, &["trials", "sampling"]);
}

#[test]
fn counts_that_are_not_whole_need_errors_that_do_not_rest_on_a_likelihood() {
    run(&format!("regress size~x {ROWS} --family poisson")).ends(1, &["quasipoisson", "--se hc1"]);
    run(&format!("regress share~x {ROWS} --family logit")).ends(1, &["quasibinomial"]);
    assert!(json(&format!("regress size~x {ROWS} --family poisson --se hc1"))["aic"].is_null());
}

#[test]
fn nothing_depends_on_the_scale_of_sampling_weights() {
    let estimates = "parameters/*/estimate parameters/*/std_error parameters/*/lower n log_likelihood";
    for (model, paths) in [
        (
            "regress \"event ~ x + g\" --family logit --drop1 --folds 4",
            "term_tests/*/p_value deviance cross_validation/log_likelihood",
        ),
        ("regress \"y ~ s(x); sd ~ z\"", "smooths/*/p_value"),
        ("regress y~x --se hc3", "sigma"),
        ("regress y~x --ci bca --resamples 99", "r_squared"),
        ("regress \"count ~ x + absorb(firm)\" --family poisson", "deviance"),
        ("regress \"Surv(time, status) ~ x + g\" --family cox", "proportional_hazards/*/p_value overall_test/p_value"),
        ("fit gamma --column size --quantiles 0.9", "quantiles/*/upper"),
        ("mle \"y ~ a*exp(k*x)\"", "sigma"),
    ] {
        let [small, large] = ["exposure/77", "exposure*1e4"]
            .map(|weights| json(&format!("{model} {ROWS} --weights {weights} --weight-kind sampling")));
        let paths = format!("{estimates} {paths}");
        assert_near(&large, &paths, &paths.split(' ').flat_map(|path| numbers(&small, path)).collect::<Vec<_>>(), 1e-5);
        assert!(large["aic"].is_null() && large["n"] == json(&format!("fit normal {ROWS} --column y"))["n"], "{model}");
    }
    for refused in [
        "rank --column size",
        "regress \"y ~ x + (1 | firm)\"",
        "fit gamma --column size --gof",
        "regress y~x --ci profile",
    ] {
        run(&format!("{refused} {ROWS} --weights w --weight-kind sampling")).ends(2, &["sampling"]);
    }
}

#[test]
fn sampling_weights_give_the_same_fit_on_disk() {
    let rows = csv(
        "x,y,w",
        (0..30_000)
            .map(|row| format!("{},{},{}", scattered(row, 0), 0.1 + scattered(row, 1), 500.0 * scattered(row, 2))),
    );
    for model in ["regress y~x", "regress y~x --family weibull", "fit gamma --column y"] {
        let [held, spilled] = ["", "--memory 64K"]
            .map(|cap| json_with(&format!("{model} - --weights w --weight-kind sampling {cap}"), &rows));
        assert_near(
            &spilled,
            "parameters/*/std_error n",
            &[numbers(&held, "parameters/*/std_error"), vec![30_000.0]].concat(),
            1e-6,
        );
    }
}

#[test]
fn what_nobody_means_is_refused() {
    for (request, code, said) in [
        ("regress g~x --family ordinal", 1, "levels = c('a', 'b', 'c')"),
        ("regress factor(g)~x --family ordinal", 1, "levels"),
        ("regress g~x --family binomial", 1, "g == 'c'"),
        ("regress \"y ~ x + log(z + 9)^2\"", 2, "I(log(z + 9)^2)"),
        ("regress \"y ~ x + y\"", 2, "both sides"),
        ("regress \"Surv(time, status) ~ x:log(time)\" --family cox", 2, "both sides"),
        ("regress \"y ~ x | g\"", 2, "(x | g)"),
        ("regress y~x --resamples 99", 2, "--resamples"),
        ("regress y~x --phi 0.2", 2, "--phi"),
        ("regress y~x --method nelder-mead --line-search wolfe", 2, "--line-search"),
        ("regress y~x+z --drop1 --fix z=1", 2, "--drop1"),
        ("regress y~x --weight-kind counts", 2, "--weights"),
    ] {
        run(&format!("{request} {ROWS}")).ends(code, &[said]);
    }
    run("regress y~dose tests/workbooks/visits-118.dta --skip 1").ends(2, &["--skip"]);
    run(&format!("regress \"Surv(time - entry, status) ~ entry\" {ROWS} --family cox")).ends(0, &[]);
    run(&format!("regress \"y ~ (x + z)^2\" {ROWS}")).ends(0, &[]);
}

#[test]
fn nothing_that_was_asked_is_dropped() {
    let rows = std::fs::read_to_string(ROWS).unwrap();
    let renamed = rows.replacen("z,g,firm", "sd,g,firm id", 1);
    for (plain, odd, paths) in [
        ("y ~ x; sd ~ z", "y ~ x; sd ~ sd", "parameters/*/estimate"),
        ("y ~ x + (1 | firm)", "y ~ x + (1 | `firm id`)", "variance_components/*/estimate"),
    ] {
        let want = numbers(&json_with(&format!("regress \"{plain}\" -"), &rows), paths);
        assert_near(&json_with(&format!("regress \"{odd}\" -"), &renamed), paths, &want, 1e-12);
    }
    for format in ["text", "csv", "markdown"] {
        let shown =
            run(&format!("regress event~x {ROWS} --family logit --by g --exponentiate --drop1 --format {format}"))
                .stdout;
        assert_eq!(
            ["exp(x)", "drop1(x)"].map(|line| shown.replace('\\', "").matches(line).count()),
            [3, 3],
            "{format}"
        );
    }
}

#[test]
fn the_negative_binomial_takes_theta_for_size_and_size_for_theta() {
    for request in [
        "regress spread~x --family negative_binomial --fix NAME=2",
        "regress \"spread ~ x; NAME ~ z\" --family negative_binomial",
        "regress \"spread ~ x + (1 | firm)\" --family negative_binomial --fix NAME=2",
        "fit negative_binomial --column spread --start NAME=3 --bounds NAME=0.1:9 --derive k=1/NAME",
        "rank --column spread --families poisson,negative_binomial --fix NAME=2",
        "mle \"spread ~ negative_binomial(mu = m, NAME = k)\"",
    ] {
        let [theta, size] = ["theta", "size"].map(|name| json(&format!("{} {ROWS}", request.replace("NAME", name))));
        let likelihood = |result: &serde_json::Value| {
            result["log_likelihood"].as_f64().or(result["fits"][0]["log_likelihood"].as_f64()).unwrap()
        };
        assert_eq!(likelihood(&theta), likelihood(&size), "{request}");
    }
}
