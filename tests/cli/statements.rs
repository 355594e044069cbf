//! What is said beside the estimates: warnings, the names of ratios, reasons, and a report's checks.

use super::support::{csv, json, json_with, run, run_with, scattered};

const ROWS: &str = "tests/reference/rows.csv";

fn report_of(formula: &str, flags: &str, input: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("report.md");
    run_with(&format!("regress \"{formula}\" - {flags} --report \"{}\"", path.display()), input).ends(0, &[]);
    std::fs::read_to_string(path).unwrap()
}

#[test]
fn a_report_tells_anscombes_four_sets_apart() {
    // Anscombe (1973).
    let x = [10.0, 8.0, 13.0, 9.0, 11.0, 14.0, 6.0, 4.0, 12.0, 7.0, 5.0];
    let mut lone = [8.0; 11];
    lone[7] = 19.0;
    let sets = [
        (x, [8.04, 6.95, 7.58, 8.81, 8.33, 9.96, 7.24, 4.26, 10.84, 4.82, 5.68], "find no fault"),
        (x, [9.14, 8.14, 8.74, 8.77, 9.26, 8.1, 6.13, 3.1, 9.13, 7.26, 4.74], "the residuals curve against x"),
        (x, [7.46, 6.77, 12.74, 7.11, 7.81, 8.84, 6.08, 5.39, 8.15, 6.42, 5.73], "line 4 is an outlier"),
        (lone, [6.58, 5.76, 7.71, 8.84, 8.47, 7.04, 5.25, 12.5, 5.56, 7.91, 6.89], "line 9 alone decides"),
    ];
    for (x, y, words) in sets {
        let report = report_of("y ~ x", "", &csv("x,y", x.iter().zip(y).map(|(x, y)| format!("{x},{y}"))));
        assert!(report.contains(words), "{report}");
    }
}

#[test]
fn the_checks_of_censored_rows_do_not_depend_on_their_order() {
    let text = std::fs::read_to_string(ROWS).unwrap();
    let mut lines: Vec<&str> = text.lines().collect();
    let checks = |lines: &[&str]| {
        let report = report_of("Surv(time, status) ~ x", "--family lognormal", &lines.join("\n"));
        let is_check =
            |line: &&str| ["| curvature", "| skewness", "| tails"].iter().any(|start| line.starts_with(start));
        report.lines().filter(is_check).map(String::from).collect::<Vec<_>>()
    };
    let before = checks(&lines);
    lines[1..].sort_unstable();
    assert!(before.len() == 3 && before == checks(&lines), "{before:?}");
}

#[test]
fn overdispersion_is_named_with_its_cure() {
    run(&format!("regress \"spread ~ x\" {ROWS} --family poisson")).ends(0, &["overdispersed", "negative_binomial"]);
    run(&format!("regress \"cbind(successes, trials - successes) ~ x\" {ROWS} --family logit"))
        .ends(0, &["beta_binomial"]);
    for quiet in ["\"spread ~ x\" --family poisson --se hc0", "\"event ~ x\" --family logit --weights w"] {
        assert_eq!(json(&format!("regress {quiet} {ROWS}"))["warnings"], serde_json::json!([]));
    }
}

#[test]
fn a_request_that_was_probably_not_meant_is_refused() {
    run(&format!("regress \"event ~ x\" {ROWS} --family logistic")).ends(1, &["--family logit"]);
    run(&format!("regress \"Surv(time, status) ~ x\" {ROWS}")).ends(2, &["cox", "weibull"]);
    assert_eq!(run(&format!("regress \"Surv(time, status) ~ x\" {ROWS} --family gaussian")).stderr, "");
    run(&format!("regress \"event ~ x\" {ROWS} --family logit --link probit")).ends(2, &["its own link"]);
}

#[test]
fn each_exponentiated_coefficient_says_what_it_is_a_ratio_of() {
    for (model, ratio) in [
        ("\"Surv(time, status) ~ x\" --family weibull", "time ratio"),
        ("\"Surv(time, status) ~ x\" --family gompertz", "hazard ratio"),
        ("\"event ~ x\" --family logit", "odds ratio"),
        ("\"count ~ x\" --family poisson", "rate ratio"),
    ] {
        assert_eq!(json(&format!("regress {model} {ROWS} --exponentiate"))["exponentiated"][1]["ratio"], ratio);
    }
    run(&format!("regress \"event ~ x\" {ROWS} --family probit --exponentiate")).ends(0, &["is no ratio"]);
}

#[test]
fn a_reason_speaks_of_what_was_written() {
    run(&format!("regress \"visits ~ x | z\" {ROWS} --family poisson")).ends(2, &["zero ~ z"]);
    run(&format!("regress \"Surv(time, w - 1) ~ x\" {ROWS} --family weibull")).ends(1, &["w - 1 > 0"]);
    run_with("regress \"y ~ x + z\" -", "y,x,z\n1,,2\n2,,\n4,2,3\n3,5,1\n7,3,3\n2,1,8\n")
        .ends(0, &["'x' (2) and 'z' (1)"]);
    run_with("regress \"y ~ x + absorb(id)\" -", "y,x,id\n1,2,a\n2,1,b\n4,2,c\n")
        .ends(1, &["every absorbed level has one row"]);
    run_with("regress \"log(y) ~ 1\" - --censored", "y\n<1\n2\n3\n").ends(1, &["--family lognormal"]);
    let open = "x,l,r\n1,0,\n2,,3\n3,2,\n4,,5\n5,4,\n";
    run_with("regress \"Surv(l, r, type = 'interval2') ~ x\" - --family normal", open)
        .ends(3, &["every row's interval"]);
}

#[test]
fn a_step_that_cuts_off_a_few_zeros_is_warned_of_and_the_regular_peak_reported() {
    // The four rows with the greatest x are 0, and elsewhere there are a few more zeros than a Poisson has.
    let poisson = mlefit::Family::Poisson.at(&[2.0]).unwrap();
    let count = |row: usize| if row >= 56 || row % 7 == 3 { 0.0 } else { poisson.quantile(scattered(row, 0)).unwrap() };
    let likelihoods = [1.0, -1e3].map(|unit| {
        let rows = csv("x,y", (0..60).map(|row| format!("{},{}", unit * row as f64, count(row))));
        let fit = json_with("regress \"y ~ 1; zero ~ x\" - --family poisson --zero inflated", rows);
        assert!(fit["warnings"].to_string().contains("a step that cuts off"), "{fit}");
        fit["log_likelihood"].as_f64().unwrap()
    });
    assert!((likelihoods[0] - likelihoods[1]).abs() < 1e-6);
}

#[test]
fn one_far_row_that_no_subsample_has_spoils_no_start() {
    let poisson = |mean: f64, row| mlefit::Family::Poisson.at(&[mean]).unwrap().quantile(scattered(row, 1)).unwrap();
    let x = |row: usize| if row == 100_003 { 9999.0 } else { scattered(row, 0) };
    let line = |row: usize| {
        format!(
            "{},{},{}",
            x(row),
            poisson(scattered(row, 0).exp(), row),
            scattered(row, 0).exp() * -scattered(row, 2).ln()
        )
    };
    let rows = csv("x,count,time", (0..200_100).map(line));
    for model in
        ["\"count ~ x\" --family poisson", "\"time ~ x\" --family weibull", "\"time ~ x\" --family gamma --link log"]
    {
        let fit = json_with(&format!("regress {model} - --as-is"), &rows);
        assert!(fit["status"] == "converged" && fit["parameters"][1]["std_error"].is_f64(), "{fit}");
    }
}
