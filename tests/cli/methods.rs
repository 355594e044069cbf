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
