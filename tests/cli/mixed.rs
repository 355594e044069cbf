//! What is said of random effects. Their numbers are held against R's in `tests/reference/cases/mixed.R`.

use crate::support::*;

const ROWS: &str = "tests/reference/rows.csv";

fn regress(formula: &str, flags: &str) -> Ran {
    run(&format!("regress \"{formula}\" {ROWS} {flags}"))
}

#[test]
fn a_balanced_design_has_the_estimates_of_the_analysis_of_variance() {
    // The groups' means are 2, 6 and 13, so the mean squares are 62 between them and 2 within them.
    let fit = json_with("regress \"y ~ (1 | g)\" -", "y,g\n1,a\n3,a\n5,b\n7,b\n12,c\n14,c\n");
    assert_near(&fit, "variance_components/*/estimate", &[30f64.sqrt(), 2f64.sqrt()], 1e-6);
    assert_near(&fit, "parameters/0/std_error parameters/0/df", &[(62.0f64 / 6.0).sqrt(), 2.0], 1e-5);
    assert_near(&fit, "random_effects/*/estimate", &[-5.0, -1.0, 6.0].map(|own| own * 60.0 / 62.0), 1e-6);
}

#[test]
fn a_derived_quantity_has_its_coefficients_interval() {
    let fit = regress("y ~ x + (1 | firm)", "--derive twice=2*x --format json").ends(0, &[]).json();
    assert_near(&fit, "derived/0/lower", &[2.0 * numbers(&fit, "parameters/1/lower")[0]], 1e-9);
}

#[test]
fn a_variance_of_zero_is_an_answer_that_names_the_simpler_model() {
    let ran = run_with("regress \"y ~ (1 | g)\" - --format json", "y,g\n1,a\n5,a\n2,b\n4,b\n0,c\n6.5,c\n");
    let fit = ran.ends(0, &["the variance of (Intercept)|g is 0"]).json();
    assert_eq!(fit["status"], "boundary");
    assert_eq!(numbers(&fit, "variance_components/0/estimate"), [0.0]);
}

#[test]
fn a_correlation_of_one_is_not_given_an_interval_of_one_point() {
    let fit = regress("y ~ x + (x | firm)", "--ci profile --format json").ends(0, &["a correlation of 1 or -1"]).json();
    assert_near(&fit, "variance_components/2/estimate", &[-1.0], 1e-9);
    assert!(fit["variance_components"][2]["upper"].is_null());
    assert_eq!(numbers(&fit, "variance_components/1/lower"), [0.0]);
}

#[test]
fn a_model_without_an_answer_names_its_factor() {
    regress("y ~ (1 | curve)", "--where \"firm == 'f01'\"").ends(3, &["every level of curve has one row"]);
    regress("year > 2004 ~ x + (1 | year)", "--family logit").ends(3, &["each level of year"]);
    regress("y ~ firm + (1 | firm)", "").ends(3, &["firm cannot be identified"]);
    let separated = regress("x > 0 ~ x + (1 | firm)", "--family logit").ends(3, &["separation by x"]);
    assert!(!separated.stderr.contains("firth"));
}

#[test]
fn laplace_is_checked_against_quadrature() {
    let row = |row: usize| format!("{},{}", u8::from(scattered(row / 2, 0) + 0.5 * scattered(row, 1) > 0.75), row / 2);
    let pairs = csv("y,g", (0..600).map(row));
    let fit = |flags: &str| run_with(&format!("regress \"y ~ (1 | g)\" - --family logit {flags}"), &pairs);
    fit("--quadrature 1").ends(0, &["Laplace's approximation is poor", "--quadrature"]);
    assert!(fit("").ends(0, &[]).stdout.contains("quadrature with"));
    assert_eq!(fit("--quadrature 25").ends(0, &[]).stderr, "");
    assert!(
        regress("count ~ x + (1 | firm)", "--family poisson").ends(0, &["overdispersed"]).stdout.contains("Laplace")
    );
}

/// Laplace's approximation has a peak here at sds over 100, which is no peak of the likelihood.
#[test]
fn an_optimum_that_quadrature_cannot_bear_out_is_no_answer() {
    let line = "regress \"y ~ x + z + factor(g) + (1 | firm) + (1 | year)\" tests/cli/decided_by_effects.csv --family logit --weights w --weight-kind counts";
    run(line).ends(3, &["Laplace's approximation is poor", "--quadrature 1"]);
    run(&format!("{line} --quadrature 1")).ends(0, &["Laplace's approximation is poor"]);
}

#[test]
fn quadrature_beside_a_second_factor_is_free_of_the_origin() {
    let slope = |origin: f64| {
        let row = |row: usize| {
            let (a, b, x) = (row / 4, row % 5, scattered(row, 0));
            let y = origin + x + 2.0 * scattered(a, 1) + scattered(b, 2) + scattered(row * row, 3);
            format!("{y},{x},{a},{b}")
        };
        let line = "regress \"y ~ x + (1 | a) + (1 | b)\" - --family logistic --quadrature 9";
        numbers(&json_with(line, csv("y,x,a,b", (0..60).map(row))), "parameters/1/estimate")[0]
    };
    assert!((slope(1e5) / slope(0.0) - 1.0).abs() < 1e-4);
}

#[test]
fn what_does_not_combine_is_refused_by_name() {
    for (flags, name) in [
        ("--se hc3", "leverage"),
        ("--family negative_binomial --weights w --weight-kind counts --ci parametric", "use --ci bca"),
        ("--components 2", "--components"),
        ("--family poisson --firth", "--firth"),
        ("--family quasipoisson", "quasipoisson"),
        ("--quadrature 5", "exact"),
    ] {
        regress("count ~ x + (1 | firm)", flags).ends(2, &[name]);
    }
    regress("count ~ x + (1 | firm)", "--cluster year").ends(1, &["a cluster must hold whole groups"]);
    regress("count ~ x + (1 | firm) + (1 | year)", "--ci bootstrap").ends(1, &["no independent groups"]);
    regress("count ~ (x | firm) + (1 | year)", "--family poisson --quadrature 5")
        .ends(2, &["one effect in the largest"]);
    regress("count ~ x", "--family poisson --quadrature 5").ends(2, &["random term"]);
}

#[test]
fn too_many_crossed_levels_are_refused() {
    let rows = csv("y,a,b", (0..12_000).map(|row| format!("{},{},{}", scattered(row, 0), row / 2, row.div_ceil(2))));
    run_with("regress \"y ~ (1 | a) + (1 | b)\" -", rows).ends(1, &["the limit is 5000"]);
}

#[test]
fn results_do_not_depend_on_the_threads() {
    let count = |row: usize| (4.0 * scattered(row % 500, 0) * scattered(row, 1)).round();
    let rows = csv("y,g", (0..10_000).map(|row| format!("{},{}", count(row), row % 500)));
    let fit =
        |threads: u8| json_with(&format!("regress \"y ~ (1 | g)\" - --family poisson --threads {threads}"), &rows);
    assert_eq!(fit(1), fit(3));
}

#[test]
fn many_crossed_levels_have_the_estimates_of_the_analysis_of_variance() {
    const SIZES: [usize; 2] = [210, 205];
    let levels = |row: usize| [row / SIZES[1], row % SIZES[1]];
    let value =
        |row: usize| scattered(levels(row)[0], 0) + 0.5 * scattered(levels(row)[1], 1) + scattered(row * row, 2);
    let values: Vec<f64> = (0..SIZES[0] * SIZES[1]).map(value).collect();
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    let squares = [0, 1].map(|factor| {
        let mut sums = vec![0.0; SIZES[factor]];
        values.iter().enumerate().for_each(|(row, value)| sums[levels(row)[factor]] += value - mean);
        sums.iter().map(|sum| sum * sum).sum::<f64>() / SIZES[1 - factor] as f64
    });
    let left = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() - squares[0] - squares[1];
    let residual = left / ((SIZES[0] - 1) * (SIZES[1] - 1)) as f64;
    let [a, b] = [0, 1].map(|k| (squares[k] / (SIZES[k] - 1) as f64 - residual) / SIZES[1 - k] as f64);
    let row = |(row, value): (usize, &f64)| format!("{value},{},{}", levels(row)[0], levels(row)[1]);
    let fit = json_with("regress \"y ~ (1 | a) + (1 | b)\" -", csv("y,a,b", values.iter().enumerate().map(row)));
    assert_near(&fit, "variance_components/*/estimate", &[a, b, residual].map(f64::sqrt), 1e-7);
}

#[test]
fn a_head_start_changes_no_result_and_nor_do_the_threads() {
    let row = |row: usize| {
        let (x, effect) = (scattered(row, 0), 2.0 * scattered(row / 8, 1));
        format!("{},{x},{}", (-scattered(row * row, 2).ln() * (x + effect).exp()).floor(), row / 8)
    };
    let rows = csv("y,x,g", (0..36_000).map(row));
    for family in ["gaussian", "negative_binomial"] {
        let fit = |flags: &str| json_with(&format!("regress \"y ~ x + (1 | g)\" - --family {family} {flags}"), &rows);
        // With an option for the search, it starts as a small model's does.
        let (quick, plain) = (fit("--threads 1"), fit("--max-iter 100"));
        assert_eq!(quick, fit("--threads 3"));
        for path in ["parameters/*/estimate", "parameters/*/std_error", "random_effects/7/estimate", "log_likelihood"] {
            assert_near(&quick, path, &numbers(&plain, path), 1e-6);
        }
    }
}

#[test]
fn thousands_of_effects_are_written_in_the_order_of_their_levels() {
    let rows: String = (0..6000).map(|row| format!("{},{}\n", row / 2 % 7 * 3 + row % 2, row / 2)).collect();
    let fit = json_with("regress \"y ~ (1 | g)\" -", format!("y,g\n{rows}"));
    let names =
        fit["random_effects"].as_array().unwrap().iter().map(|effect| effect["name"].as_str().unwrap().to_owned());
    assert!(names.eq((0..3000).map(|level| format!("(Intercept)|g[{level}]"))));
}
