use crate::support::*;

const IRIS: &str = r#"regress Petal.Length~Sepal.Length data/iris.csv --where "Species != 'setosa'""#;

#[test]
fn textbook_runs_match_the_published_ones_and_say_where_they_stop() {
    let runs: [(&str, usize, &[f64], &str); 4] = [
        ("(x1-x2)^3+(x1+3*x2)^2 --start 1,2", 7, &[-0.00585938, 0.00195313], "degenerate"),
        ("(4-x2)^3+(x1+4*x2)^2 --start 2,1", 9, &[-15.9765625, 3.99414062], "degenerate"),
        ("(4-x2)^3+(x1+4*x2)^2 --start 2,1 --method dfp", 15, &[-15.9630806, 3.9907569], "degenerate"),
        ("(w^4+w^2+10*w)/50+0.5 --start 2.5 --ridge 1e-7", 6, &[-1.23477], ""),
    ];
    for (problem, iterations, end, kind) in runs {
        let fit = run(&format!("minimize {problem} --textbook --format json")).ends(0, &[kind]).json();
        assert_near(&fit, "parameters/*/estimate", end, 5e-6);
        assert_eq!(fit["iterations"], iterations);
    }
    let descent = run(&format!("{IRIS} --textbook --start 0,0 --method gd --step 0.001 --format json"))
        .ends(0, &["not yet stationary"])
        .json();
    assert_near(&descent, "objective iterations", &[0.1213, 140.0], 1e-4);
    run("minimize sin(3*w)+0.1*w^2+1.5 --start 0.4 --textbook").ends(0, &["maximum"]);
    run("minimize x^2-y^2 --start 1,1 --textbook").ends(0, &["saddle"]);
    run("minimize (a+b)^2 --start 1,2 --textbook").ends(3, &["singular", "--pseudo-inverse"]);
}

#[test]
fn a_function_without_a_minimum_or_a_start_is_refused() {
    run("minimize y^2-x --start 1,1").ends(3, &["without bound", "x runs to infinity"]);
    run("minimize (x-1)^4 --start 3").ends(3, &["near x = 1,", "flat bottom"]);
    run("minimize log(x) --start -1").ends(3, &["'log(x)' is undefined"]);
    run("minimize x^2+y^2 --start x=1").ends(2, &["a start for y"]);
    run("minimize x^2+*y --start 1,1").ends(2, &["at character 5"]);
    run("minimize x^2 --start 1 --step 0.1").ends(2, &["--textbook"]);
}

#[test]
fn compare_shows_newton_ahead_of_gradient_descent() {
    let comparison = json(&format!("compare {IRIS}"));
    assert_near(&comparison, "runs/*/parameters/1/estimate", &[1.03189288112; 6], 1e-7);
    let iterations = numbers(&comparison, "runs/*/iterations");
    assert!(iterations[0] == 1.0 && iterations[5] > 100.0);
    let orders = numbers(&json("compare fit gamma data/gamma_10.csv --methods newton,gd"), "runs/*/order");
    assert!((orders[0] - 2.0).abs() < 0.3 && (orders[1] - 1.0).abs() < 0.05, "{orders:?}");
    // The eigenvalues of this quadratic are 1 and 0.04.
    assert_near(&json("compare minimize 0.26*(a^2+b^2)-0.48*a*b --start 10,3"), "condition_number", &[25.0], 1e-12);
}

#[test]
fn textbook_newton_seldom_finds_the_gamma_and_ours_always_does() {
    let comparison = json(
        "compare fit gamma data/gamma_10.csv --methods newton:textbook,newton --starts 2000 --box shape=1:20,rate=0:0.5",
    );
    let rates = numbers(&comparison, "runs/*/success_rate");
    assert!((0.07..0.12).contains(&rates[0]) && rates[1] == 1.0, "{rates:?}");
}

#[test]
fn several_starts_find_both_wells() {
    let fit = json("minimize (x^2-1)^2 --start 3 --starts 30 --box x=-2:2");
    let mut wells = numbers(&fit, "optima/*/parameters/0");
    wells.sort_by(f64::total_cmp);
    assert!(wells.len() == 2 && (wells[0] + 1.0).abs() < 1e-9 && (wells[1] - 1.0).abs() < 1e-9, "{wells:?}");
}

const GAMMA_LESSON: &str = "compare fit gamma data/iris.csv --column Sepal.Width --textbook";
/// The maximum, from the likelihood equation solved by R's `uniroot`.
const SHAPE: f64 = 49.651_897_882;

fn findings(comparison: &serde_json::Value) -> String {
    comparison["findings"].as_array().unwrap().iter().map(|finding| finding.as_str().unwrap()).collect()
}

#[test]
fn textbook_newton_converges_from_the_default_start() {
    let comparison = json(&format!("{GAMMA_LESSON} --methods newton-raphson,gradient-descent"));
    assert_near(&comparison, "runs/0/parameters/0/estimate", &[SHAPE], 1e-4);
    assert!(findings(&comparison).contains("2 of 2 methods came close"), "{}", findings(&comparison));
    for problem in [
        "fit gamma data/rivers.csv",
        "fit weibull data/trial.csv --column time --event status",
        "fit normal data/precip.csv",
        "fit gev data/flood.csv --column peak",
        "regress waiting~eruptions data/faithful.csv --family poisson",
        "regress Surv(time,status)~age data/trial.csv --family weibull",
    ] {
        let comparison = json(&format!("compare {problem} --methods newton:textbook"));
        let [gap, iterations] = ["gap", "iterations"].map(|key| numbers(&comparison, &format!("runs/0/{key}"))[0]);
        assert!(gap < 1e-5 && (1.0..=25.0).contains(&iterations), "{problem}: {gap} after {iterations}");
    }
}

#[test]
fn a_run_that_stops_early_is_measured_from_the_optimum() {
    let comparison = json(&format!("{GAMMA_LESSON} --methods gd:1e-9 --start 24.8,8.12"));
    // The Gamma's mean is the sample's at the optimum, so the rate there is the shape over 3.057333.
    assert_near(&comparison, "runs/0/distance", &[(SHAPE - 24.8).hypot(SHAPE / 3.057_333_333 - 8.12)], 1e-6);
    assert!(numbers(&comparison, "runs/0/gap")[0] > 0.05 && findings(&comparison).contains("No method reached"));
}

#[test]
fn the_lesson_on_learning_rates_names_each_outcome() {
    let comparison = json(&format!("compare {IRIS} --methods newton:textbook,gd:0.001,gd:0.05"));
    // R's eigen gives 40.6369 for the larger eigenvalue of X'X/n.
    for words in ["the change in the objective was under 1e-5", "lower --tol", "diverged", "descent is 0.0492,"] {
        assert!(findings(&comparison).contains(words), "no {words:?} in {}", findings(&comparison));
    }
    run("minimize x^2 --start 1 --textbook --method gd --step 1.1").ends(3, &["diverged", "at most 1;"]);
    run("minimize sqrt(1+x^2) --start 1 --textbook --method gd --step 3 --max-iter 200")
        .ends(0, &["oscillates", "lower --step"]);
}

#[test]
fn a_trace_gives_what_is_needed_to_check_a_step_by_hand() {
    let fit = json("minimize x^4+x*y+y^2 --start 1,2 --textbook --trace");
    assert_near(&fit, "trace/0/gradient/* trace/0/hessian/*/*", &[6.0, 5.0, 12.0, 1.0, 1.0, 2.0], 1e-14);
    assert_near(&fit, "trace/0/step/*", &[-7.0 / 23.0, -54.0 / 23.0], 1e-14);
    let table = run("minimize x^4+x*y+y^2 --start 1,2 --textbook --trace --format csv").stdout;
    assert!(table.starts_with("iteration,objective,x,y,gradient[x],gradient[y],\"hessian[x,x]\""), "{table}");
}
