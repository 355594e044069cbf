//! Competing risks, split follow-up, instruments, prices and return levels: what is refused, and what the outputs hold.

use crate::support::*;

const ROWS: &str = "tests/reference/rows.csv";

fn saved(folder: &tempfile::TempDir, name: &str, command: &str) -> String {
    let path = folder.path().join(name);
    std::fs::write(&path, json(command).to_string()).unwrap();
    format!("\"{}\"", path.display())
}

#[test]
fn instruments_that_cannot_work_are_refused_with_the_cause() {
    for (formula, flags, code, words) in [
        ("y ~ curve * x", "--instruments \"curve ~ z\"", 1, "too few instruments"),
        ("y ~ curve + x", "--instruments \"curve ~ x\"", 1, "too few instruments"),
        ("y ~ curve + x", "--instruments \"curve ~ I(2 * x)\"", 1, "adds nothing"),
        ("y ~ curve", "--instruments \"size ~ z\"", 2, "no term of the formula"),
        ("y ~ curve", "--instruments \"curve ~ log(curve)\"", 2, "cannot be an instrument"),
        ("y ~ curve", "--instruments z", 2, "x ~ z1 + z2"),
        ("event ~ curve", "--instruments \"curve ~ z\" --family logit", 2, "least squares"),
        ("y ~ curve", "--estimator liml", 2, "--instruments"),
        ("y ~ curve", "--ci anderson-rubin", 2, "--instruments"),
        ("y ~ curve + x | z + x", "", 2, "--instruments 'x ~ z1 + z2'"),
        ("y ~ x | firm | curve ~ z", "", 2, "--instruments 'x ~ z1 + z2'"),
    ] {
        run(&format!("regress \"{formula}\" {ROWS} {flags}")).ends(code, &[words]);
    }
}

#[test]
fn an_instrument_that_does_nothing_leaves_the_intervals_open() {
    let command = format!("regress \"y ~ curve + x\" {ROWS} --instruments \"curve ~ trials\" --format json");
    let fit = run(&command).ends(0, &["weak", "open"]).json();
    assert_eq!(fit["interval"], "anderson-rubin");
    assert!(
        numbers(&fit, "parameters/*/lower").iter().chain(&numbers(&fit, "parameters/*/upper")).all(|end| end.is_nan())
    );
    let by_wald = run(&format!("{command} --ci wald")).ends(0, &["do not hold"]).json();
    assert!(numbers(&by_wald, "parameters/*/lower").iter().all(|end| end.is_finite()));
}

#[test]
fn a_bootstrap_of_instruments_agrees_with_the_sandwich() {
    let command = format!("regress \"y ~ curve + x\" {ROWS} --instruments \"curve ~ z + exposure\" --se hc0");
    let widths = |fit| {
        Vec::from_iter(
            numbers(&fit, "parameters/*/upper").iter().zip(numbers(&fit, "parameters/*/lower")).map(|(a, b)| a - b),
        )
    };
    for (resampled, wald) in widths(json(&format!("{command} --ci bootstrap"))).iter().zip(widths(json(&command))) {
        assert!((resampled / wald - 1.0).abs() < 0.15, "{resampled} against {wald}");
    }
}

#[test]
fn a_table_has_labels_chosen_terms_and_marginal_effects() {
    let folder = tempfile::tempdir().unwrap();
    let panel = saved(&folder, "panel", &format!("regress \"y ~ x + g + absorb(year)\" {ROWS} --cluster firm"));
    let logit = saved(&folder, "logit", &format!("regress \"event ~ x + g\" {ROWS} --family logit"));
    let effects = saved(&folder, "effects", &format!("effects {logit} {ROWS}"));
    let table = run(&format!("table {panel} {effects} --terms g,x --labels \"x = Dose, in mg\"")).ends(0, &[]).stdout;
    let line = |start: &str| {
        table.lines().position(|line| line.starts_with(start)).unwrap_or_else(|| panic!("{start} in {table}"))
    };
    assert!(line("gb") < line("gc") && line("gc") < line("Dose, in mg") && line("absorbed") < line("within R²"));
    assert!(table.contains("firm (24)") && table.contains("average") && !table.contains("(Intercept)"), "{table}");
    run(&format!("table {panel} --terms dose")).ends(2, &["no fit has 'dose'"]);
}

#[test]
fn kept_columns_stay_as_they_are_written() {
    let folder = tempfile::tempdir().unwrap();
    let fit = saved(&folder, "fit", &format!("regress \"grade ~ x\" {ROWS} --family multinomial"));
    let rows = "id,x,note\n007,1,NA\n010,,\"a, b\"\n,2,é\n";
    let predictions = json_with(&format!("predict {fit} - --keep note,id"), rows);
    let cells = |row: usize| ["id", "note"].map(|name| predictions["predictions"][4 * row + 3][name].as_str());
    assert_eq!([0, 1, 2].map(cells), [[Some("007"), Some("NA")], [Some("010"), Some("a, b")], [None, Some("é")]]);
    let csv = run_with(&format!("predict {fit} - --keep id --format csv"), rows).ends(0, &[]).stdout;
    assert!(csv.starts_with("row,id,class,estimate") && csv.contains("\n2,010,g1,,"), "{csv}");
    run_with(&format!("predict {fit} - --keep id,id"), rows).ends(2, &["two columns"]);
}

#[test]
fn a_level_that_one_fold_has_is_scored_at_the_commonest() {
    // With the fold 1 held out, the others' mean of a is 4. With the fold 2 held out, that of a is 1.
    let rows = "y,g,fold\n0,a,1\n2,a,1\n9,b,1\n3,a,2\n5,a,2\n4,a,2\n";
    for formula in ["y ~ g", "y ~ relevel(g, 'b')"] {
        let fit = run_with(&format!("regress \"{formula}\" - --folds fold --format json"), rows)
            .ends(0, &["commonest"])
            .json();
        assert_near(&fit, "cross_validation/deviance", &[16.0 + 4.0 + 25.0 + 4.0 + 16.0 + 9.0], 1e-9);
    }
}

#[test]
fn a_split_or_a_cause_predicts_no_chance_that_it_does_not_have() {
    run("predict tests/saved/schema-3-split.json tests/reference/new.csv --exceed 3").ends(2, &["each period"]);
    let lifetimes = format!("regress \"Surv(time, status) ~ x\" {ROWS}");
    run(&format!("{lifetimes} --family cox --split 8,3")).ends(2, &["rising order"]);
    run(&format!("{lifetimes} --family fine_gray")).ends(2, &["--cause"]);
    run(&format!("{lifetimes} --family fine_gray --cause 1 --entry entry")).ends(2, &["late entries"]);
    run(&format!("{lifetimes} --family weibull --quantiles 0.1")).ends(2, &["a value of x"]);
    run(&format!("{lifetimes} --family weibull --at x=1")).ends(2, &["--quantiles"]);
}

#[test]
fn reports_have_the_plots_of_their_studies() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("report.html");
    for (command, title) in [
        (
            "\"peak ~ year\" data/flood.csv --family gev --return-periods 100 --at year=2030",
            "Return levels against year",
        ),
        ("\"Surv(hours, failed) ~ celsius\" data/ovens.csv --family weibull", "Weibull probability paper"),
        ("\"Surv(months, relapsed) ~ arm + age\" data/relapse.csv --family cox", "Survival by arm, adjusted"),
        (
            "\"Surv(months, relapsed) ~ arm\" data/relapse.csv --family cox --by site",
            "hazard ratio of armtreated by site",
        ),
        (
            "\"Surv(months, outcome) ~ arm + age\" data/transplant.csv --family fine_gray --cause relapse --censor-code alive",
            "Cumulative incidence by arm, adjusted",
        ),
    ] {
        run(&format!("regress {command} --report \"{}\"", path.display())).ends(0, &[]);
        assert!(std::fs::read_to_string(&path).unwrap().contains(title), "{command}");
    }
}
