use crate::support::*;

const RIVERS: [f64; 2] = [2.57872703107, 4.36196733785e-3];

#[test]
fn gamma_on_rivers_matches_r_by_every_method() {
    for method in ["newton", "fisher", "bfgs", "dfp", "broyden", "lbfgs", "gd", "nelder-mead", "annealing"] {
        let fit = json(&format!("fit gamma data/rivers.csv --method {method} --start 20,0.4"));
        assert_near(&fit, "parameters/*/estimate", &RIVERS, 2e-6);
        assert_near(
            &fit,
            "parameters/*/std_error log_likelihood",
            &[0.289464009523, 5.4043523913e-4, -1013.11173306],
            1e-5,
        );
    }
}

#[test]
fn profiles_quantiles_and_fit_statistics_match_r() {
    let fit = json("fit gamma data/rivers.csv --ci profile --quantiles 0.99 --gof --resamples 99");
    assert_near(&fit, "parameters/0/lower parameters/0/upper", &[2.05428561867, 3.19073013887], 1e-8);
    assert_near(
        &fit,
        "quantiles/0/estimate quantiles/0/lower quantiles/0/upper",
        &[1761.00102996, 1548.36538922, 2039.47808364],
        1e-8,
    );
    // No simulated sample fits as badly as the rivers do.
    assert_near(&fit, "goodness_of_fit/ks goodness_of_fit/ks_p_value", &[0.130960978564, 0.01], 1e-9);
}

#[test]
fn incomplete_exponential_data_has_its_closed_form() {
    // The rate is the events over the time at risk.
    let rows = "t,e,from,w\n5,1,1,2\n3,0,0,1\n9,1,4,3\n";
    assert_near(
        &json_with("fit exponential - --event e --entry from --weights w", rows),
        "parameters/0/estimate n",
        &[5.0 / 26.0, 6.0],
        1e-10,
    );
    assert_near(
        &json_with("fit exponential - --column t --truncate 2,", rows),
        "parameters/0/estimate",
        &[3.0 / 11.0],
        1e-10,
    );
    assert_near(
        &json_with("fit exponential - --column t --threshold 4 --quantiles 0.5", rows),
        "quantiles/0/estimate",
        &[4.0 + 3.0 * 2f64.ln()],
        1e-10,
    );
    // One of four is below 1, so exp(-rate) is 3/4.
    assert_near(
        &json_with("fit exponential - --interval l,r", "l,r\n,1\n1,\n1,\n1,\n"),
        "parameters/0/estimate",
        &[-0.75f64.ln()],
        1e-10,
    );
}

#[test]
fn fixed_and_bounded_parameters_have_closed_forms() {
    let fixed = json_with("fit gamma - --fix shape=2", "x\n1\n2\n6\n");
    assert_near(
        &fixed,
        "parameters/*/estimate aic",
        &[2.0, 2.0 / 3.0, 2.0 - 2.0 * numbers(&fixed, "log_likelihood")[0]],
        1e-10,
    );
    let bounded = json_with("fit gamma - --bounds shape=5:", "x\n1\n2\n6\n");
    assert_near(&bounded, "parameters/*/estimate", &[5.0, 5.0 / 3.0], 1e-10);
    assert!(bounded["status"] == "boundary" && bounded["parameters"][0]["std_error"].is_null());
}

#[test]
fn a_limit_is_named_and_no_number_is_given() {
    let even = csv("x", (0..60).map(|index| (4 + index % 3).to_string()));
    for (family, limit) in [("negative_binomial", "poisson"), ("student_t", "normal"), ("lomax", "exponential")] {
        let fit = run_with(&format!("fit {family} - --format json"), &even).ends(3, &[limit]).json();
        assert!(fit["status"] == "no_optimum" && fit["parameters"][0]["estimate"].is_null());
    }
    run_with("fit weibull - --event e", "t,e\n1,0\n2,0\n3,0\n").ends(3, &["censored"]);
    run_with("fit weibull - --event e", "t,e\n1,0\n2,0\n3,1\n").ends(3, &["shape runs to infinity"]);
    run_with("fit poisson -", "x\n0\n0\n").ends(3, &["equal"]);
}

#[test]
fn bad_input_gets_its_code_its_line_and_advice() {
    run("fit gamma absent.csv").ends(1, &["absent.csv"]);
    run("fit gamma data/iris.csv --column Petal.Lenght").ends(1, &["did you mean 'Petal.Length'"]);
    run_with("fit gamma -", "x\n1\n2\nabc\n4\n5\n").ends(1, &["line 4", "'abc'", "--na"]);
    run_with("fit gamma -", "x\n1\n-2\n4\n").ends(1, &["line 3", "positive", "--where"]);
    run_with("fit gamma -", "x\n1\n").ends(1, &["too few rows"]);
    run_with("fit gamma -", "x\n2\n2\n2\n").ends(3, &["equal"]);
    run_with("fit normal -", "x\n1e-300\n2e-300\n").ends(1, &["rescale"]);
    run("fit gama data/rivers.csv").ends(2, &["did you mean 'gamma'"]);
    run("fit gamma data/rivers.csv --start shape=-1").ends(2, &["positive"]);
    run("fit gamma data/rivers.csv --level 95").ends(2, &["0.95"]);
}

#[test]
fn rank_orders_by_aic_and_keeps_masses_apart_from_densities() {
    let ranking = json("rank data/rivers.csv");
    let criteria: Vec<f64> = numbers(&ranking, "fits/*/aic").into_iter().filter(|aic| !aic.is_nan()).collect();
    assert!(criteria.len() > 10 && criteria.is_sorted());
    assert!(
        (numbers(&ranking, "fits/*/akaike_weight").into_iter().filter(|weight| !weight.is_nan()).sum::<f64>() - 1.0)
            .abs()
            < 1e-12
    );
    assert!(ranking["left_out"].as_array().unwrap().iter().any(|entry| entry["family"] == "poisson"));
    run("rank data/rivers.csv --families gamma,poisson").ends(2, &["probability mass"]);
}

#[test]
fn one_bad_group_does_not_stop_the_others() {
    let rows = "g,x\nb,1\nb,3\nsame,2\nsame,2\none,1\nb,NA\n,4\n";
    let result =
        run_with("fit normal - --by g --format json", rows).ends(0, &["same: all values are equal", "missing"]).json();
    let statuses: Vec<_> =
        result["groups"].as_array().unwrap().iter().map(|fit| fit["status"].as_str().unwrap()).collect();
    assert_eq!(statuses, ["converged", "unusable", "no_optimum"]);
    assert_near(&result, "groups/0/parameters/*/estimate groups/0/dropped", &[2.0, 1.0, 1.0], 1e-12);
    let many = csv("g,x", (0..6000).map(|row| format!("{},{}", row / 3, row / 3 + row % 3)));
    assert_near(
        &json_with("fit normal - --by g", many),
        "groups/*/parameters/0/estimate",
        &(1..=2000).map(f64::from).collect::<Vec<_>>(),
        1e-12,
    );
}

#[test]
fn results_are_the_same_for_any_number_of_threads() {
    let row = |row| {
        format!(
            "{:.6},{},{:.6},f{}",
            -scattered(row, 0).ln() + 1e-3,
            u8::from(scattered(row, 1) < 0.7),
            scattered(row, 2),
            row % 7
        )
    };
    let (large, small) = (csv("t,e,x,f", (0..70_000).map(row)), csv("t,e,x,f", (0..300).map(row)));
    let commands = [
        ("fit gamma - --column t", &large),
        ("fit weibull - --column t --event e", &large),
        ("regress t~x*f -", &large),
        ("regress e~x+f - --family binomial --se hc1", &large),
        ("fit gamma - --column t --ci bootstrap --resamples 200 --gof", &small),
        ("mle t~exponential(exp(a+b*x)) - --by f --ci bootstrap --resamples 20", &small),
    ];
    for (command, rows) in commands {
        assert_eq!(
            json_with(&format!("{command} --threads 1"), rows),
            json_with(&format!("{command} --threads 5"), rows),
            "{command}"
        );
    }
}

#[test]
fn the_bootstrap_of_a_mean_is_near_the_normal_interval_and_counts_failures() {
    let (wald, bootstrap) =
        (json("fit normal data/precip.csv"), json("fit normal data/precip.csv --ci bootstrap --resamples 20000"));
    assert_near(
        &bootstrap,
        "parameters/0/lower parameters/0/upper",
        &[numbers(&wald, "parameters/0/lower")[0], numbers(&wald, "parameters/0/upper")[0]],
        5e-3,
    );
    // One resample of three rows in nine has a single value.
    let few = run_with("fit normal - --ci bootstrap --resamples 9000 --format json", "x\n1\n2\n4\n")
        .ends(0, &["had no optimum", "only 3 rows"])
        .json();
    assert_near(&few, "bootstrap/failed", &[1000.0], 0.1);
}
