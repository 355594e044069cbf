use crate::support::*;

#[test]
fn survival_regression_matches_survreg() {
    let weibull = json("mle time~weibull(scale=exp(a+b*age),shape=k) data/trial.csv --event status");
    assert_near(
        &weibull,
        "parameters/*/estimate log_likelihood",
        &[1.59928538803, 5.51634214737, -0.0331101094148, -675.952117871],
        1e-8,
    );
    assert_near(
        &weibull,
        "parameters/*/std_error",
        &[1.59928538803 * 0.063098062303, 0.263287659394, 0.00430018909055],
        1e-7,
    );
    let lognormal = json("mle time~lognormal(a+b*age) data/trial.csv --event status");
    assert_near(&lognormal, "parameters/*/std_error", &[0.325617807172, 0.00540450700719, 0.0482110982114], 1e-7);
}

#[test]
fn a_curve_matches_nls_without_a_start() {
    let fit = json(
        r#"mle response~bottom+(top-bottom)/(1+(ec50/dose)^hill) data/dose.csv --bounds hill=0: --derive "double = 2*ec50""#,
    );
    assert_near(&fit, "parameters/*/estimate", &[4.584263941426, 98.57900775033, 4.543496014789, 1.270966971027], 1e-6);
    assert_near(
        &fit,
        "parameters/*/std_error sigma log_likelihood",
        &[2.018337018144, 2.622142900389, 0.408535190783, 0.134322986694, 4.58757497281, -80.22601298275],
        1e-6,
    );
    assert_near(&fit, "derived/0/estimate derived/0/std_error", &[2.0 * 4.543496014789, 2.0 * 0.408535190783], 1e-6);
}

#[test]
fn a_mixture_matches_the_em_algorithm_without_a_start() {
    let fit = json("mle log(p*dnorm(Petal.Length,m1,s1)+(1-p)*dnorm(Petal.Length,m2,s2)) data/iris.csv");
    assert_near(&fit, "log_likelihood", &[-200.578758970874], 1e-10);
}

/// The two commands reach a family's derivatives by different code.
#[test]
fn every_family_has_the_same_errors_in_mle_as_in_fit() {
    let value = |row: usize| (1.0 - scattered(row, 0)).powf(-0.4) - 0.99;
    let rows = csv(
        "x,share,count,seen",
        (0..150).map(|row| {
            format!("{},{},{},{}", value(row), value(row) / 20.0, (5.0 * value(row)) as u8, u8::from(row % 5 > 0))
        }),
    );
    // These have no interior peak on this sample.
    let others = ["pearson3", "skew_normal", "pareto", "tweedie"];
    for family in mlefit::Family::ALL.iter().map(|family| family.name()).filter(|name| !others.contains(name)) {
        let column = match family {
            "beta" => "share",
            "poisson" | "negative_binomial" | "negative_binomial_1" | "geometric" | "binomial" | "beta_binomial" => {
                "count"
            }
            _ => "x",
        };
        let (trials, size) = if family.ends_with("binomial") && family != "negative_binomial" {
            ("--trials 99", "size=99")
        } else {
            ("", "")
        };
        for censoring in ["", "--event seen"] {
            let fit = json_with(&format!("fit {family} - --column {column} {trials} {censoring}"), &rows);
            let written = json_with(&format!("mle {column}~{family}({size}) - {censoring}"), &rows);
            assert_near(&written, "parameters/*/std_error", &numbers(&fit, "parameters/*/std_error"), 1e-7);
        }
    }
}

#[test]
fn slips_and_faults_are_pointed_out() {
    run("mle time~a+b*agee data/trial.csv")
        .ends(3, &["the parameters are a, b and agee", "close to the column 'age'", "cannot be identified"]);
    run("mle time~a*log(age-90-b^2) data/trial.csv --start a=1,b=1")
        .ends(3, &["line 2", "'log(age-90-b^2)' is undefined"]);
    run("mle tim~a+b*age data/trial.csv").ends(1, &["did you mean 'time'"]);
    run("mle time~weibul(shape=k) data/trial.csv").ends(2, &["did you mean 'weibull'"]);
    run("mle time~a*age data/trial.csv --event status").ends(2, &["need a family"]);
}
