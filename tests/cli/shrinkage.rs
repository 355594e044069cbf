//! What is said of smooths, several absorbed factors and penalties. `tests/reference/cases/` holds their numbers against R's.

use crate::support::*;

fn regress(formula: &str, flags: &str) -> Ran {
    run(&format!("regress \"{formula}\" tests/reference/rows.csv {flags}"))
}

fn wave(turns: f64) -> String {
    let row = |row: usize| format!("{},{}", scattered(row, 0), (turns * scattered(row, 0)).sin() + scattered(row, 1));
    csv("x,y", (0..600).map(row))
}

#[test]
fn a_basis_that_is_too_small_draws_a_warning() {
    run_with("regress \"y ~ s(x, k = 5)\" -", wave(40.0)).ends(0, &["warning", "s(x)"]);
    assert_eq!(run_with("regress \"y ~ s(x, k = 40)\" -", wave(40.0)).ends(0, &[]).stderr, "");
}

#[test]
fn a_prediction_outside_the_data_draws_a_warning() {
    let folder = tempfile::tempdir().unwrap();
    let saved = folder.path().join("fit.json");
    std::fs::write(&saved, json_with("regress \"y ~ s(x)\" -", wave(5.0)).to_string()).unwrap();
    let predict = |rows: &str| run_with(&format!("predict \"{}\" -", saved.display()), rows);
    predict("x\n1.5\n").ends(0, &["outside"]);
    assert_eq!(predict("x\n0.5\n").ends(0, &[]).stderr, "");
}

#[test]
fn an_sd_that_could_collapse_on_one_far_row_keeps_a_regular_fit_and_says_so() {
    regress("y ~ s(heavy); sd ~ s(heavy)", "").ends(0, &["did not settle"]);
}

#[test]
fn unconnected_sets_are_counted_in_the_degrees_of_freedom() {
    let row = |row: usize| {
        let (set, x) = (row / 12, scattered(row, 0));
        format!("{},{x},w{set}{},f{set}{}", x + scattered(row, 1), row % 3, row % 2)
    };
    let rows = csv("y,x,worker,firm", (0..24).map(row));
    let ran = run_with("regress \"y ~ x + absorb(worker) + absorb(firm)\" - --format json", &rows);
    let (fit, plain) =
        (ran.ends(0, &["2 unconnected sets"]).json(), json_with("regress \"y ~ x + worker + firm\" -", &rows));
    // There are six workers and four firms, less one for each set, and x.
    assert_near(&fit, "df_residual", &[15.0], 0.0);
    assert_near(&fit, "parameters/0/std_error", &numbers(&plain, "parameters/1/std_error"), 1e-9);
}

#[test]
fn a_lasso_of_one_column_shrinks_its_slope_by_the_penalty() {
    // The column has the sd 1, and least squares gives it the slope 2.
    let fit = |lambda: f64| {
        let command = format!("regress \"y ~ x\" - --penalty lasso --lambda {lambda} --format json");
        run_with(&command, "x,y\n-1,0\n-1,2\n1,4\n1,6\n").ends(0, &["no standard errors"]).json()
    };
    assert_near(&fit(0.5), "parameters/*/estimate", &[3.0, 1.5], 1e-10);
    assert_near(&fit(2.5), "parameters/*/estimate", &[3.0, 0.0], 1e-10);
    assert!(fit(0.5)["parameters"][1]["std_error"].is_null());
}

#[test]
fn a_penalised_fit_refuses_what_it_would_ignore() {
    for flags in ["--se hc1", "--ci profile", "--drop1", "--method bfgs", "--l1-ratio 0.3", "--lambda 0"] {
        regress("y ~ x + z", &format!("--penalty lasso {flags}")).ends(2, &[]);
    }
    regress("y ~ x + z", "--lambda 0.1").ends(2, &["--penalty"]);
}

#[test]
fn a_path_does_not_depend_on_the_threads() {
    let path = |threads: u32| {
        regress(
            "event ~ x + z + g + firm",
            &format!("--family logit --penalty lasso --threads {threads} --format json"),
        )
    };
    assert_eq!(path(1).ends(0, &[]).stdout, path(3).stdout);
}
