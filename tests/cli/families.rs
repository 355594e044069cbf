//! Wrappers, other estimators, and the answers that are asked of a distribution. Numbers that are not closed forms are
//! from R's `optim` on the likelihood written out.

use crate::support::*;

const ESTIMATES: &str = "parameters/*/estimate";
const WITH_LIKELIHOOD: &str = "parameters/*/estimate log_likelihood";

#[test]
fn a_shift_is_the_interior_peak_or_else_points_to_spacing() {
    assert_near(
        &json("fit lognormal data/rivers.csv --shift"),
        WITH_LIKELIHOOD,
        &[5.8400623, 0.7807625, 112.30827, -988.6238415],
        1e-6,
    );
    let regression = json("regress \"Surv(time, status) ~ age\" data/trial.csv --family lognormal --shift");
    assert_near(&regression, WITH_LIKELIHOOD, &[5.0474977, -0.02669935, 0.5989840, -5.4954304, -681.1257285], 1e-6);
    let few = "x\n1.2\n2.9\n3.4\n5.5\n9.1\n14\n";
    run_with("fit weibull - --shift", few).ends(3, &["--estimator spacing"]);
    let spaced = json_with("fit weibull - --shift --estimator spacing --resamples 20", few);
    assert_near(&spaced, ESTIMATES, &[0.9584362, 6.7877628, 0.2330352], 1e-5);
    run("fit normal data/rivers.csv --shift").ends(2, &["positive values"]);
}

#[test]
fn a_least_value_sits_on_the_smallest_one() {
    let values = "x\n2\n4\n8\n32\n";
    let pareto = json_with("fit pareto -", values);
    assert_near(&pareto, ESTIMATES, &[4.0 / (7.0 * 2f64.ln()), 2.0], 1e-9);
    assert_eq!(pareto["status"], "boundary");
    assert_near(&json_with("fit exponential - --shift", values), ESTIMATES, &[4.0 / 38.0, 2.0], 1e-9);
}

#[test]
fn a_mixture_is_in_order_and_gives_each_rows_chances() {
    let folder = tempfile::tempdir().unwrap();
    let (saved, [weight, first, first_sd, second, second_sd]) =
        (folder.path().join("mixture.json"), [0.3608861, 54.614856, 5.871219, 80.091069, 5.867735]);
    for start in ["", "--start 0.6,80,6,55,6"] {
        let fit = json(&format!("fit normal data/faithful.csv --column waiting --components 2 {start}"));
        assert_near(
            &fit,
            "parameters/*/estimate derived/0/estimate",
            &[weight, first, first_sd, second, second_sd, 1.0 - weight],
            1e-6,
        );
        std::fs::write(&saved, fit.to_string()).unwrap();
    }
    let density = |mean: f64, sd: f64| (-0.5 * ((67.0 - mean) / sd).powi(2)).exp() / sd;
    let [a, b] = [weight * density(first, first_sd), (1.0 - weight) * density(second, second_sd)];
    let predict = |flags: &str| json_with(&format!("predict {} - {flags}", saved.display()), "waiting\n67\n");
    assert_near(&predict("--membership"), "predictions/*/estimate", &[a / (a + b), b / (a + b)], 1e-5);
    assert_near(&predict(""), "predictions/0/estimate", &[weight * first + (1.0 - weight) * second], 1e-6);
    let regression = json("regress waiting~1 data/faithful.csv --components 2");
    assert_near(&regression, ESTIMATES, &[first, first_sd, second, second_sd, weight], 1e-6);
    let ranking = json("rank data/faithful.csv --column waiting --families normal --components 1:3");
    assert_eq!(ranking["fits"][0]["components"], 2);
}

#[test]
fn no_component_rests_on_ties() {
    run_with("fit normal - --components 2", format!("x\n{}{}", "5\n".repeat(20), "1\n2\n3\n4\n6\n7\n8\n9\n"))
        .ends(3, &["fewer --components"]);
}

#[test]
fn zeros_have_their_own_chance() {
    let rain = "mm\n0\n0\n0\n1\n2\n3\n6\n8\n";
    run_with("fit gamma -", rain).ends(1, &["--zero hurdle"]);
    let fit = json_with("fit exponential - --zero hurdle --quantiles 0.2,0.9 --exceed 4", rain);
    let want = [0.25, 0.375, 0.0, 4.0 * 6.25f64.ln(), 0.625 * (-1f64).exp()];
    assert_near(&fit, "parameters/*/estimate quantiles/*/estimate exceedances/0/estimate", &want, 1e-9);
    // The quantile is ln((1 − zero)/0.1)/rate, and the two estimates are independent.
    let error = (want[3].powi(2) / 5.0 + 16.0 * 0.375 / (0.625 * 8.0)).sqrt();
    assert_near(&fit, "quantiles/1/std_error", &[error], 1e-8);
    run("fit gamma data/rivers.csv --zero hurdle").ends(3, &["no zeros"]);
}

#[test]
fn moments_and_l_moments_match_their_closed_forms() {
    let gumbel = json("fit gumbel data/flood.csv --column peak --estimator lmoments --resamples 50");
    assert_near(&gumbel, ESTIMATES, &[404.5212774, 153.8717494], 1e-9);
    assert!(
        gumbel["interval"] == "bootstrap"
            && gumbel["aic"].is_null()
            && gumbel["parameters"][0]["upper"].as_f64() > Some(410.0)
    );
    let (mean, variance) = (591.1843972, 242_178.561_7);
    assert_near(
        &json("fit gamma data/rivers.csv --estimator moments --resamples 2"),
        ESTIMATES,
        &[mean * mean / variance, mean / variance],
        1e-8,
    );
    run("fit cauchy data/rivers.csv --estimator moments").ends(3, &["no cauchy distribution"]);
}

#[test]
fn a_return_level_over_a_threshold_allows_for_the_rate() {
    let fit = json_with("fit exponential - --threshold 10 --years 2 --return-periods 50", "x\n3\n11\n12\n14\n15\n");
    // Four excesses with mean 3, and so 100 in 50 years.
    let want = [10.0 + 3.0 * 100f64.ln(), 1.5 * 100f64.ln().hypot(1.0), 4.0 * 3f64.ln() * 2.0 + 10.0 + 2.0];
    assert_near(&fit, "return_levels/0/estimate return_levels/0/std_error aicc", &want, 1e-9);
    run("fit gpd data/rivers.csv --threshold 500 --return-periods 50").ends(2, &["--years"]);
}

#[test]
fn limits_in_one_column_are_censoring() {
    let by_interval = json_with("fit weibull - --interval a,b", "a,b\n,0.5\n1.5,1.5\n2,2\n3.5,3.5\n4.5,\n9,\n");
    for command in ["fit weibull -", "mle x~weibull() -"] {
        let marked = json_with(&format!("{command} --censored"), "x\n<0.5\n1.5\n2\n3.5\n>4.5\n9+\n");
        assert_near(&marked, "log_likelihood censored", &[numbers(&by_interval, "log_likelihood")[0], 3.0], 1e-10);
    }
    // "2+" has the count 2: the likelihood is p × p (1 − p) × (1 − p)².
    assert_near(&json_with("fit geometric - --censored", "x\n0\n1\n2+\n"), ESTIMATES, &[0.4], 1e-9);
}

#[test]
fn a_wrong_model_is_said_to_be_wrong() {
    run("fit gamma data/rivers.csv --quantiles 0.5,0.99").ends(0, &["6 of 141", "rank"]);
    assert_eq!(run("fit gev data/rivers.csv --quantiles 0.5,0.99").ends(0, &[]).stderr, "");
    let p_value = |family: &str| {
        let fit = json(&format!("fit {family} data/trial.csv --column time --event status --gof --resamples 199"));
        numbers(&fit, "goodness_of_fit/ad_p_value")[0]
    };
    assert!(p_value("weibull") > 0.05 && p_value("exponential") < 0.02);
}

#[test]
fn rank_averages_its_answers_by_the_weights() {
    let ranking = json("rank data/flood.csv --column peak --families gev,gumbel,lognormal --return-periods 100");
    let levels = numbers(&ranking, "fits/*/return_levels/0/estimate");
    let mean =
        numbers(&ranking, "fits/*/akaike_weight").iter().zip(&levels).map(|(weight, level)| weight * level).sum();
    assert_near(&ranking, "averages/0/return_levels/0/estimate", &[mean], 1e-12);
    let [lower, upper] =
        ["lower", "upper"].map(|end| numbers(&ranking, &format!("averages/0/return_levels/0/{end}"))[0]);
    assert!(levels.iter().all(|level| (lower..upper).contains(level)));
}

#[test]
fn every_kind_of_model_has_bca_and_parametric_intervals() {
    for model in [
        "fit weibull data/trial.csv --column time --event status",
        "regress time~age data/trial.csv",
        "regress status~age data/trial.csv --family binomial",
        "regress Surv(time,status)~age data/trial.csv --family weibull",
        "mle eruptions~a*waiting^b data/faithful.csv",
    ] {
        // With 200 rows, all kinds of interval are much alike. The reference cases tell them apart on a skewed sample.
        let ends = |kind: &str| {
            let fit = json(&format!("{model} --ci {kind} {}", if kind == "wald" { "" } else { "--resamples 299" }));
            ["lower", "upper"].map(|end| numbers(&fit, &format!("parameters/1/{end}"))[0])
        };
        let [lower, upper] = ends("wald");
        for [low, high] in ["bca", "parametric"].map(ends) {
            assert!(low != lower && high != upper, "{model}: these are Wald's ends");
            assert!((low - lower).abs().max((high - upper).abs()) < 0.25 * (upper - lower), "{model}: {low} to {high}");
        }
    }
}

#[test]
fn a_report_opens_with_its_conclusion_and_ends_with_its_source() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("report.html");
    for (command, parts) in [
        (
            "fit gev data/flood.csv --column peak --return-periods 100",
            &["consistent with", "100-year level is", "Return levels", "flood.csv"][..],
        ),
        ("fit gamma data/rivers.csv", &["The data contradict this model", "mlefit fit gamma data/rivers.csv"]),
        (
            "fit weibull data/trial.csv --column time --event status",
            &["45 are censored", "probability paper", "Survival", "Hazard"],
        ),
        ("fit gpd data/rivers.csv --threshold 500", &["Mean excess"]),
        ("fit poisson data/faithful.csv --column waiting --components 2", &["rootogram", "component 2"]),
        ("fit gumbel data/flood.csv --column peak --estimator moments --resamples 9", &["maximum likelihood"]),
        ("compare fit gamma data/rivers.csv --methods fisher,fisher,bfgs", &["fisher = fisher"]),
    ] {
        run(&format!("{command} --report {}", path.display())).ends(0, &[]);
        let page = std::fs::read_to_string(&path).unwrap();
        parts
            .iter()
            .chain(&[env!("CARGO_PKG_VERSION")])
            .for_each(|part| assert!(page.contains(part), "{command}: no {part:?}"));
    }
}

#[test]
fn a_burr_peak_that_is_below_its_pareto_limit_is_refused() {
    let values = [50.4, 6.87, 0.878, 25.0, 1.57, 1.31, 0.908, 0.673, 14.0, 2.25, 3.31, 1.43, 8.82, 1.4, 1.43f64];
    let table = csv("x", values.map(|value| value.to_string()));
    run_with("fit burr -", &table).ends(3, &["pareto"]);
    // The Pareto's maximum has a closed form, and the peak that a bound leaves is under it.
    let shape = 15.0 / values.iter().map(|value| (value / 0.673).ln()).sum::<f64>();
    let limit = 15.0 * ((shape / 0.673).ln() - 1.0 - 1.0 / shape);
    assert!(numbers(&json_with("fit burr - --bounds shape2=0:20", &table), "log_likelihood")[0] < limit - 0.3);
}

#[test]
fn a_profile_follows_a_branch_that_is_far_from_the_peak() {
    let failures = "-0.198,-0.528 -0.510,-0.517 -0.373,-0.596 -0.360,-0.524 -0.413,-0.446 -0.166,-0.516 -0.450,-0.620 \
                    -0.248,-0.293 -0.326,-0.510 -0.264,-0.458 -0.301,-0.380";
    let others = [0.158, 0.444, 0.552, 0.525, 0.167, 0.263, 0.222, 0.119, 0.576, 0.606, 0.247, 0.252];
    let rows =
        failures.split(' ').map(|row| format!("{row},1")).chain(others.map(|entry| format!("-0.078,-{entry},0")));
    let (table, command) =
        (csv("x,entry,event", rows), "fit inverse_gaussian - --column x --entry entry --event event --shift");
    let (fit, held) = (
        json_with(&format!("{command} --ci profile"), &table),
        json_with(&format!("{command} --fix mean=0.001"), &table),
    );
    // However small the mean, the likelihood stays within the cut-off of 1.92, so the interval must have no lower end.
    assert!(numbers(&fit, "log_likelihood")[0] - numbers(&held, "log_likelihood")[0] < 1.5);
    assert!(fit["parameters"][0]["lower"].is_null() && fit["warnings"].to_string().contains("no lower limit for mean"));
    // The shift's upper end exists, and the likelihood there is at the cut-off as the mean grows.
    let at_end =
        json_with(&format!("{command} --bounds mean=0:1e7 --fix shift={}", fit["parameters"][2]["upper"]), &table);
    assert_near(&at_end, "log_likelihood", &[numbers(&fit, "log_likelihood")[0] - 1.920_729], 1e-4);
}

#[test]
fn a_peak_says_so_if_a_search_that_did_not_settle_got_higher() {
    let command = "regress y~x tests/cli/truncated_above.csv --family gev --truncate=-inf,1.474751015805463";
    let peak = run(&format!("{command} --format json")).ends(0, &["only a local peak"]).json();
    assert!(numbers(&json(&format!("{command} --fix shape=2")), "log_likelihood") > numbers(&peak, "log_likelihood"));
}

#[test]
fn a_ridge_that_passes_the_peak_is_followed_to_its_end() {
    let command = "fit pearson3 tests/cli/windowed.csv --truncate 10.104376914272258,10.979426635051315";
    run(command).ends(3, &["keeps rising as mean runs to minus infinity"]);
}

#[test]
fn a_skew_normal_peak_that_is_below_the_half_normal_is_refused() {
    let table = "x,n\n-2,21\n-1,46\n0.01,14\n1,2\n";
    let squares: f64 = (46.0 + 14.0 * 2.01 * 2.01 + 2.0 * 9.0) / 83.0;
    let limit = 83.0 * (0.5 * (2.0 / (std::f64::consts::PI * squares)).ln() - 0.5);
    let peak = json_with("fit skew_normal - --column x --weights n --bounds shape=0:3", table);
    assert!(peak["status"] == "converged" && numbers(&peak, "log_likelihood")[0] < limit - 1.0);
    run_with("fit skew_normal - --column x --weights n", table).ends(3, &["half-normal"]);
}
