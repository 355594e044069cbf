//! What the defaults do where there is no plain answer. Their numbers are held to R's in `reference`.

use crate::support::*;

const ROWS: &str = "tests/reference/rows.csv";

fn number(value: &serde_json::Value, path: &str) -> f64 {
    numbers(value, path)[0]
}

#[test]
fn the_result_says_which_interval_it_has() {
    for (flags, kind) in [
        ("", "wald"),
        ("--quantiles 0.5", "wald"),
        ("--quantiles 0.999", "profile"),
        ("--where z<0.65", "profile"),
        ("--where z<0.65 --ci wald", "wald"),
    ] {
        assert_eq!(json(&format!("fit gamma {ROWS} --column size {flags}"))["interval"], kind, "{flags}");
    }
}

#[test]
fn a_p_value_agrees_with_its_interval() {
    let command = format!("regress \"Surv(time, status) ~ x + z\" {ROWS} --family weibull --where z<0.7");
    let p_value = number(&json(&command), "parameters/2/p_value");
    let fit = json(&format!("{command} --level {}", 1.0 - p_value));
    let nearest = number(&fit, "parameters/2/lower").abs().min(number(&fit, "parameters/2/upper").abs());
    assert!(fit["interval"] == "profile" && nearest < 1e-5, "{fit}");
}

#[test]
fn a_term_of_one_cluster_has_no_test() {
    for clusters in [8, 60] {
        let row = |row: usize| {
            let (cluster, period) = (row / 6, row % 6);
            format!(
                "{cluster},{period},{},{},{}",
                u8::from(cluster == 0 && period > 2),
                scattered(row, 1),
                scattered(row, 2)
            )
        };
        let rows = csv("g,t,policy,x,y", (0..6 * clusters).map(row));
        for formula in ["y ~ policy + x", "y ~ policy + x + absorb(g) + absorb(t)"] {
            let fit = run_with(&format!("regress \"{formula}\" - --cluster g --format json"), &rows)
                .ends(0, &["policy", "one cluster"])
                .json();
            let tested = |name: &str| {
                fit["parameters"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .any(|own| own["name"] == name && own["p_value"].is_number())
            };
            assert!(tested("x") && !tested("policy"), "{clusters} {formula}");
        }
    }
}

#[test]
fn levels_of_one_row_change_no_clustered_error() {
    let row =
        |row: usize| format!("{},{},{}", if row < 240 { row / 4 } else { row }, scattered(row, 1), scattered(row, 2));
    let [without, with] =
        [240, 700].map(|rows| json_with("regress y~x+absorb(g) - --cluster g", csv("g,x,y", (0..rows).map(row))));
    assert_near(&with, "parameters/0/std_error", &numbers(&without, "parameters/0/std_error"), 1e-9);
    assert_eq!(with["t_df"], 59.0);
}

#[test]
fn a_bias_that_no_adjustment_removes_is_refused() {
    let rows = csv(
        "g,x,y",
        (0..1200).map(|row| {
            format!("{},{},{}", row / 2, scattered(row, 1), u8::from(scattered(row, 2) > scattered(row, 1)))
        }),
    );
    run_with("regress y~x+absorb(g) - --family probit", &rows).ends(1, &["biased", "--ml"]);
    run_with("regress y~x+absorb(g) - --family probit --ml", &rows).ends(0, &[]);
    // With two rows in each level, the joint maximum of a logit is exactly twice the conditional one.
    let joint = number(&json_with("regress y~x+absorb(g) - --family logit --ml", &rows), "parameters/0/estimate");
    assert_near(
        &json_with("regress y~x+absorb(g) - --family logit", &rows),
        "parameters/0/estimate",
        &[0.5 * joint],
        1e-7,
    );
}

#[test]
fn opposed_slopes_end_on_the_higher_peak() {
    for levels in [12, 3000] {
        let row = |row: usize| {
            let (level, within) = (scattered(row / 6, 3), 0.2 * scattered(row, 1));
            format!("{},{},{}", row / 6, level + within, -10.0 * level + 2.0 * within + 0.02 * scattered(row, 2))
        };
        for model in ["y~x+(1|g)", "exp(y)~x+(1|g) --family weibull"] {
            let fit = json_with(&format!("regress {model} -"), csv("g,x,y", (0..6 * levels).map(row)));
            assert_near(&fit, "parameters/1/estimate", &[2.0], 0.05);
        }
    }
}

#[test]
fn a_tiny_or_no_residual_variance_is_an_answer() {
    let repeats = |row: usize| format!("{},{}", row / 2, 100.0 * (row / 2) as f64 + 1e-4 * (row % 2) as f64);
    let fit = json_with("regress y~1+(1|g) -", csv("g,y", (0..20).map(repeats)));
    assert_near(&fit, "sigma", &[1e-4 * 0.5f64.sqrt()], 1e-5);
    let once = csv(
        "g,visit,y",
        (0..60).map(|row| format!("{},v{},{}", row / 2, row % 2, scattered(row, 1) + scattered(row / 2, 2))),
    );
    let level = run_with("regress y~visit+(0+visit|g) - --format json", once).ends(3, &[]);
    assert!(level.json()["status"] == "singular" && !level.stderr.contains("lambda"), "{}", level.stderr);
}

#[test]
fn rare_pairs_are_integrated_properly_beside_a_second_factor() {
    let row = |row: usize| {
        let noise = scattered(row, 1) + 3.0 * scattered(row / 2, 2);
        format!("{},{},{}", row / 2, row / 2 % 6, u8::from(noise > 2.9))
    };
    let rows = csv("g,site,y", (0..300).map(row));
    let exact = json_with("regress y~1+(1|g) - --family logit --quadrature 100", &rows);
    let laplace =
        run_with("regress y~1+(1|g) - --family logit --quadrature 1 --format json", &rows).ends(0, &["poor"]).json();
    let distance = |fit: &serde_json::Value| {
        (number(fit, "parameters/0/estimate") - number(&exact, "parameters/0/estimate")).abs()
    };
    for formula in ["y~1+(1|g)", "y~1+(1|g)+(1|site)"] {
        let fit = json_with(&format!("regress {formula} - --family logit"), &rows);
        assert!(
            fit["title"].as_str().unwrap().contains("quadrature") && distance(&fit) < 0.1 * distance(&laplace),
            "{fit}"
        );
    }
}

#[test]
fn what_the_data_do_not_determine_is_null() {
    let folder = tempfile::tempdir().unwrap();
    let save = |name: &str, text: String| std::fs::write(folder.path().join(name), text).unwrap();
    let rows = csv("a,b,y", ["p,u,1", "p,u,3", "p,v,5", "p,v,7", "q,u,10", "q,u,12"].map(String::from));
    save("fit.json", json_with("regress y~a*b -", &rows).to_string());
    let means =
        run_in(folder.path(), "means fit.json - --of a --format json", &rows).ends(0, &["do not determine q"]).json();
    assert_near(&means, "means/0/estimate", &[(4.0 * 2.0 + 2.0 * 6.0) / 6.0], 1e-12);
    assert!(means["means"][1]["estimate"].is_null());
    let predicted =
        run_in(folder.path(), "predict fit.json - --format json", "a,b\nq,u\nq,v\n").ends(0, &["aliased"]).json();
    assert!(predicted["predictions"][0]["estimate"].is_number() && predicted["predictions"][1]["estimate"].is_null());
}

#[test]
fn a_model_without_predictors_sorts_no_risks() {
    let folder = tempfile::tempdir().unwrap();
    let fit = json(&format!("regress count~offset(log(exposure)) {ROWS} --family poisson"));
    std::fs::write(folder.path().join("fit.json"), fit.to_string()).unwrap();
    let score = json(&format!("score {} {ROWS}", folder.path().join("fit.json").display()));
    assert_eq!(score["calibration"].as_array().unwrap().len(), 1);
    assert_near(&score, "calibration/0/observed", &[number(&fit, "parameters/0/estimate").exp()], 1e-9);
}

#[test]
fn a_basis_grows_unless_its_size_is_given() {
    let row = |row: usize| format!("{row},{}", (row as f64 / 10.0).sin() + 0.1 * scattered(row, 1));
    let rows = csv("x,y", (0..600).map(row));
    assert!(number(&json_with("regress y~s(x) -", &rows), "sigma") < 0.15);
    run_with("regress y~s(x,k=10) -", &rows).ends(0, &["k may be too small"]);
}
