//! What is said of survival. The numbers are held against R's in `tests/reference/cases/survival.R`.

use crate::support::*;

const TRIAL: &str = "data/relapse.csv";
const LIFETIME: &str = "Surv(months, relapsed)";

fn cox(terms: &str, flags: &str) -> Ran {
    run(&format!("regress \"{LIFETIME} ~ {terms}\" {TRIAL} --family cox {flags}"))
}

#[test]
fn a_curve_is_the_product_of_the_shares_that_survive() {
    let curves = json_with("survival \"Surv(t, s) ~ 1\" - --times 3", "t,s\n1,1\n2,0\n3,1\n4,1\n5,0\n");
    assert_near(&curves, "curves/0/times/0/survival curves/0/median/estimate", &[0.8 * 2.0 / 3.0, 4.0], 1e-14);
    assert_near(&curves, "curves/0/restricted_mean/estimate", &[1.0 + 1.6 + 0.8], 1e-14);
}

#[test]
fn three_rows_have_the_closed_form_at_any_size_of_the_predictor() {
    // With r the hazard ratio, the partial likelihood is r/(2r + 1) × 1/(r + 1), whose peak is at r² = 1/2.
    for [high, low] in [["1", "0"], ["1000001", "1000000"]] {
        let rows = format!("t,s,x\n1,1,{high}\n2,1,{low}\n3,0,{high}\n");
        let fit = json_with("regress \"Surv(t, s) ~ x\" - --family cox", rows);
        assert_near(&fit, "hazard_ratios/0/estimate", &[0.5f64.sqrt()], 1e-9);
    }
}

#[test]
fn a_term_that_runs_to_infinity_is_named_and_firth_keeps_it_finite() {
    let (command, rows) = ("regress \"Surv(t, s) ~ x\" - --family cox", "t,s,x\n1,1,1\n2,1,1\n3,1,0\n4,0,0\n5,1,0\n");
    run_with(command, rows).ends(3, &["x runs to infinity", "--firth"]);
    assert!((1.0..5.0).contains(&numbers(&json_with(&format!("{command} --firth"), rows), "parameters/0/estimate")[0]));
}

#[test]
fn bad_rows_are_named() {
    let fit = |formula: &str, rows: &str| run_with(&format!("regress \"{formula}\" - --family cox"), rows);
    fit("Surv(a, b, s) ~ x", "a,b,s,x\n1,2,1,1\n3,2,1,0\n0,4,0,1\n").ends(1, &["line 3", "before this row's start"]);
    fit("Surv(t, s) ~ x", "t,s,x\n1,0,1\n2,0,2\n3,0,0\n").ends(1, &["no events"]);
    run_with("survival \"Surv(t, s) ~ 1\" -", "t,s\n1,0\n2,1\n3,2\n").ends(1, &["line 4", "--cause"]);
}

#[test]
fn what_coxs_model_cannot_do_is_refused_by_name() {
    for (terms, flags, name) in [
        ("arm + (1 | site)", "--quadrature 5", "risk set"),
        ("arm + (1 | site)", "--cluster site", "groups with likelihoods of their own"),
        ("arm", "--cure", "--cure"),
        ("arm", "--ci parametric", "parametric"),
    ] {
        cox(terms, flags).ends(2, &[name]);
    }
    run(&format!("regress \"Surv(months, months + 1, type = 'interval2') ~ arm\" {TRIAL} --family cox"))
        .ends(2, &["interval censoring"]);
    run(&format!("regress \"{LIFETIME} ~ arm\" {TRIAL} --family weibull --ties breslow")).ends(2, &["--family cox"]);
}

#[test]
fn every_method_and_a_group_of_its_own_give_the_same_fit() {
    let estimates =
        |flags: &str, path: &str| numbers(&cox("arm + age", &format!("{flags} --format json")).json(), path);
    let east = estimates("--where \"site == 'east'\"", "parameters/*/estimate");
    assert_eq!(estimates("--by site", "groups/0/parameters/*/estimate"), east);
    for method in ["fisher", "bfgs", "lbfgs", "gd", "nelder-mead"] {
        let fit = cox("arm + age", &format!("--where \"site == 'east'\" --method {method} --format json")).json();
        assert_near(&fit, "parameters/*/estimate", &east, 1e-4);
    }
}

#[test]
fn hazards_that_cross_draw_a_warning() {
    let row = |row: usize| format!("{},{}", (-scattered(row, 0).ln()).powf([0.4, 2.0][row % 2]), row % 2);
    run_with("regress \"t ~ arm\" - --family cox", csv("t,arm", (0..200).map(row)))
        .ends(0, &["not proportional in arm"]);
    assert!(!cox("arm + stage", "").ends(0, &[]).stderr.contains("proportional"));
}

#[test]
fn a_short_follow_up_is_said_to_hide_the_cure() {
    let until = |months: u32| {
        let lifetime = format!("Surv(pmin(months, {months}), relapsed == 1 & months <= {months})");
        run(&format!("regress \"{lifetime} ~ 1\" {TRIAL} --family weibull --cure"))
    };
    until(12).ends(0, &["the follow-up is too short"]);
    assert!(until(80).ends(0, &[]).stderr.is_empty());
}

#[test]
fn each_report_has_the_curves_by_arm_with_the_numbers_at_risk() {
    let folder = tempfile::tempdir().unwrap();
    let report = folder.path().join("report.html");
    for (command, flags) in [("survival", ""), ("regress", "--family weibull --cure"), ("regress", "--family cox")] {
        run(&format!("{command} \"{LIFETIME} ~ arm\" {TRIAL} {flags} --report \"{}\"", report.display())).ends(0, &[]);
        let page = std::fs::read_to_string(&report).unwrap();
        assert!(["number at risk", ">treated<", ">123<"].iter().all(|part| page.contains(part)), "{flags}");
        assert_eq!(page.contains("Schoenfeld residuals of armtreated"), flags.contains("cox"));
    }
}

#[test]
fn without_censoring_an_incidence_is_the_share_of_the_rows() {
    let ran =
        run_with("survival \"Surv(t, s) ~ 1\" - --cause 2 --times 4 --format json", "t,s\n1,1\n2,2\n3,1\n4,2\n5,2\n");
    let result = ran.ends(0, &["none is censored"]).json();
    assert_near(
        &result,
        "curves/0/times/0/incidence curves/0/times/0/std_error",
        &[0.4, (0.4f64 * 0.6 / 5.0).sqrt()],
        1e-12,
    );
}

#[test]
fn competing_risks_never_lead_to_one_less_kaplan_meier() {
    run_with("survival \"Surv(t, s) ~ 1\" -", "t,s\n1,0\n2,2\n3,1\n").ends(1, &["causes that compete", "--cause"]);
    let curves = "survival \"Surv(months, outcome) ~ arm\" data/transplant.csv --cause relapse";
    run(curves).ends(2, &["--censor-code"]);
    run(&format!("{curves} --censor-code alve")).ends(1, &["no row has the status alve"]);
    let printed = run(&format!("{curves} --censor-code alive")).ends(0, &[]).stdout;
    assert!(printed.contains("Gray's test") && printed.contains("Cumulative incidence"));
    run("predict tests/saved/schema-3-cause.json tests/reference/new.csv --exceed 3")
        .ends(2, &["cumulative incidence"]);
    run("regress \"Surv(months, outcome) ~ arm\" data/transplant.csv --family weibull --cause relapse")
        .ends(2, &["--family cox"]);
}
