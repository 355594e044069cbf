//! What is said of factorials and of repeated measures. Their numbers are held against R's in `tests/reference/cases/`.

use crate::support::*;

const VISITS: &str = "tests/reference/visits.csv";

/// Runs a `command` on the fit that `regress` makes of some `rows`. The fit is `fit.json` there, and the rows are `rows.csv`.
fn after(regress: &str, rows: &str, command: &str) -> Ran {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("rows.csv"), rows).unwrap();
    let fit = run_in(folder.path(), &format!("regress {regress} rows.csv --format json"), "").ends(0, &[]);
    std::fs::write(folder.path().join("fit.json"), fit.stdout).unwrap();
    run_in(folder.path(), command, "")
}

fn barley() -> String {
    std::fs::read_to_string("data/barley.csv").unwrap()
}

fn report_of(line: &str, rows: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    run_in(folder.path(), &format!("regress {line} - --report report.md"), rows).ends(0, &[]);
    std::fs::read_to_string(folder.path().join("report.md")).unwrap()
}

#[test]
fn type_3_does_not_depend_on_the_reference_levels() {
    let table =
        |rows: &str| after("\"yield ~ fertiliser * variety\"", rows, "anova fit.json --type 3 --format json").json();
    let statistics = numbers(&table(&barley()), "terms/*/statistic");
    assert_near(&table(&barley().replace("none", "a").replace("late", "a")), "terms/*/statistic", &statistics, 1e-9);
}

#[test]
fn an_empty_cell_leaves_the_tests_and_means_that_can_be_had() {
    let rows =
        String::from_iter(barley().lines().filter(|line| !line.contains("high,late")).map(|line| format!("{line}\n")));
    let ask = |command| after("\"yield ~ fertiliser * variety\"", &rows, command);
    let table = ask("anova fit.json --type 3 --format json")
        .ends(0, &["no test of variety", "only 1 of the 2 contrasts"])
        .json();
    assert_eq!(numbers(&table, "terms/*/df"), [1.0, 0.0, 1.0]);
    let means = ask("means fit.json rows.csv --of fertiliser --balanced --format json")
        .ends(0, &["do not determine high"])
        .json();
    assert!(means["means"][0]["estimate"].is_null() && means["means"][1]["estimate"].is_f64());
}

#[test]
fn options_of_means_and_anova_that_would_do_nothing_are_refused() {
    for (command, cause) in [
        ("means fit.json rows.csv --of variety --adjust tukey", "add --pairwise or --versus"),
        ("means fit.json rows.csv --of variety --pairwise --adjust dunnett", "needs a control"),
        ("means fit.json rows.csv --of variety --versus lat", "no mean of 'lat'"),
        ("anova fit.json fit.json --type 3", "the terms of one fit"),
    ] {
        after("\"yield ~ variety\"", &barley(), command).ends(2, &[cause]);
    }
}

#[test]
fn what_cannot_be_a_series_is_refused_with_its_cause() {
    let twice = "y,t,id\n1,1,a\n3,2,a\n2,1,b\n5,2,b\n4,2,a\n";
    run_with("regress \"y ~ 1\" - --correlation \"ar1(t | id)\"", twice).ends(1, &["lines 3 and 6", "id 'a'"]);
    run(&format!("regress \"count ~ base\" {VISITS} --family poisson --correlation \"ar1(week | id)\""))
        .ends(2, &["in the formula"]);
    run(&format!("regress \"y ~ base\" {VISITS} --df kenward-roger")).ends(2, &["random effects or --correlation"]);
    let binary = "I(score > 15) ~ baseline + arm * week + ar1(week | patient)";
    run(&format!("regress \"{binary}\" data/depression.csv --family logit"))
        .ends(3, &["Laplace's approximation fails"]);
    for term in ["0 + factor(week)", "factor(week)"] {
        run(&format!("regress \"y ~ base + ({term} | id)\" {VISITS}")).ends(3, &["unstructured(visit | id)"]);
    }
}

#[test]
fn effects_that_do_not_change_in_time_are_a_random_intercept() {
    let count = |row: usize| (2.0 + 2.0 * scattered(row / 4, 0)).exp().round() + (row % 2) as f64;
    let rows = csv("id,t,y", (0..80).map(|row| format!("{},{},{}", row / 4, row % 4, count(row))));
    let fit = |term: &str| {
        run_with(&format!("regress \"y ~ {term}\" - --family poisson --quadrature 1 --format json"), &rows)
    };
    let series = fit("ar1(t | id)").ends(0, &["rho|id is 1"]).json();
    let paths = "log_likelihood parameters/0/std_error";
    assert_near(
        &series,
        paths,
        &[
            numbers(&fit("(1 | id)").json(), "log_likelihood"),
            numbers(&fit("(1 | id)").json(), "parameters/0/std_error"),
        ]
        .concat(),
        1e-3,
    );
}

#[test]
fn a_series_of_effects_may_be_longer_than_a_dense_block() {
    let mut level = 0.0;
    let row = |time| {
        level = 0.8 * level + scattered(time, 1) - 0.5;
        format!("{time},{}", (4.0 + level).exp().round())
    };
    let fit = json_with("regress \"y ~ ar1(t | 1)\" - --family poisson", csv("t,y", (0..6000).map(row)));
    assert_eq!(fit["random_effects"].as_array().unwrap().len(), 6000);
}

#[test]
fn a_report_names_the_cure_for_autocorrelation_and_shows_a_factorials_table() {
    let series = std::fs::read_to_string("tests/reference/series.csv").unwrap();
    assert!(report_of("\"level ~ year + x\"", &series).contains("needs the correlation ar1(year)"));
    let factorial = report_of("\"yield ~ fertiliser * variety\"", &barley());
    assert!(factorial.contains("## Analysis of variance") && factorial.contains("## The interaction of"));
    let chicks = std::fs::read_to_string("data/chicks.csv").unwrap();
    assert!(report_of("\"grams ~ day + (1 | chick)\"", &chicks).contains("The data contradict this model"));
}
