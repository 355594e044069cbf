//! What is asked of a saved fit: effects, means, tests, scores and tables. Their numbers are held to R's in `reference`.

use serde_json::Value;
use tempfile::TempDir;

use super::support::{csv, json, run, run_with, scattered};

const ROWS: &str = "tests/reference/rows.csv";

struct Saved(TempDir);

impl Saved {
    fn of(command: &str, input: &str) -> Self {
        let (folder, ran) = (tempfile::tempdir().unwrap(), run_with(&format!("{command} --format json"), input));
        assert_eq!(ran.code, Some(0), "{}", ran.stderr);
        std::fs::write(folder.path().join("fit.json"), ran.stdout).unwrap();
        Self(folder)
    }

    fn regress(model: &str) -> Self {
        Self::of(&format!("regress {model} {ROWS}"), "")
    }
}

impl std::fmt::Display for Saved {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "\"{}\"", self.0.path().join("fit.json").display())
    }
}

fn is_close(a: &Value, b: &Value, tolerance: f64) -> bool {
    (a.as_f64().unwrap() - b.as_f64().unwrap()).abs() <= tolerance * b.as_f64().unwrap().abs()
}

#[test]
fn the_rows_that_were_fitted_score_the_fits_own_likelihood() {
    for command in [
        "regress \"y ~ x\" --weights w",
        "regress \"y ~ x; sd ~ z\" --weights w --weight-kind precision",
        "regress \"size ~ x\" --family gamma",
        "regress \"size ~ x\" --family inverse_gaussian --link log --weights w --weight-kind counts",
        "regress \"spread ~ x + absorb(g)\" --family negative_binomial --weights w --ml",
        "regress \"cbind(successes, trials - successes) ~ x\" --family binomial",
        "regress \"cbind(successes, trials - successes) ~ x\" --family beta_binomial",
        "regress \"successes/trials ~ x\" --family binomial --weights trials",
        "regress \"factor(g == 'a') ~ x\" --family binomial",
        "regress \"visits ~ x; zero ~ z\" --family poisson --zero inflated",
        "regress \"Surv(entry, time, status + 1) ~ x\" --family weibull",
        "regress \"time ~ x\" --family lognormal --interval left,right",
        "regress \"grade ~ x\" --family multinomial --weights w",
        "regress \"two ~ x\" --components 2",
        "regress \"scale(y) ~ x\"",
        "mle \"time ~ weibull(shape = k, scale = exp(a + b*x))\" --event status",
        "mle \"curve ~ a[g]*z/(b + z)\" --sigma z",
        "mle \"dnorm(y, a + b*x, s, log = TRUE)\" --weights w",
        "fit gpd --column size --threshold 3",
        "fit gamma --column time --event status --truncate 0.01,",
    ] {
        let command = format!("{command} {ROWS}");
        let (fit, saved) = (json(&command), Saved::of(&command, ""));
        let score = json(&format!("score {saved} {ROWS}"));
        assert!(is_close(&score["log_likelihood"], &fit["log_likelihood"], 1e-9), "{command}: {score}");
        assert_eq!(score["n"], fit["n"], "{command}");
    }
}

#[test]
fn a_status_keeps_its_coding_where_the_rows_held_out_do_not_show_it() {
    let scores = ["status", "status + 1"].map(|status| {
        let fit = Saved::regress(&format!("\"Surv(time, {status}) ~ x\" --family weibull"));
        json(&format!("score {fit} {ROWS} --where \"status == 0\""))["log_likelihood"].clone()
    });
    assert_eq!(scores[0], scores[1]);
}

#[test]
fn effects_follow_a_change_of_units_and_not_the_way_rows_are_read() {
    // The file is large enough to be streamed, and sorted so that a block lacks some levels.
    const COUNT: usize = 300_000;
    let rows = |count: usize, unit: f64| {
        let x = |row: usize| scattered(row, 0);
        let line = |row| {
            format!(
                "{},{},{}",
                f64::from(scattered(row, 1) < x(row)),
                1e3 * unit + unit * x(row),
                ["a", "b", "c"][3 * row / count]
            )
        };
        csv("y,x,g", (0..count).map(line))
    };
    let effects = [1.0, 1e-9].map(|unit| {
        let fit = Saved::of("regress \"y ~ ns(x, df = 3) * g\" - --family logit", &rows(600, unit));
        let file = fit.0.path().join("rows.csv");
        std::fs::write(&file, rows(COUNT, unit)).unwrap();
        // A summary in the filter needs all the rows at once.
        let filter = if unit == 1.0 { "" } else { "--where \"x > min(x) - 1\"" };
        json(&format!("effects {fit} \"{}\" --by g {filter}", file.display()))["effects"].clone()
    });
    assert_eq!(effects[0].as_array().unwrap().len(), 9);
    for (own, other) in effects[0].as_array().unwrap().iter().zip(effects[1].as_array().unwrap()) {
        let unit = if own["name"] == "x" { 1e-9 } else { 1.0 };
        for key in ["estimate", "std_error"] {
            assert!(is_close(&(unit * other[key].as_f64().unwrap()).into(), &own[key], 1e-5), "{own} {other}");
        }
    }
}

#[test]
fn what_cannot_be_given_is_refused_with_its_reason() {
    let fit = Saved::regress("\"count ~ x + I(2*x) + g + ifelse(z > 1, z, 0)\" --family poisson");
    run_with(&format!("effects {fit} -"), "x,z\n1,2\n").ends(1, &["'g'"]);
    run_with(&format!("score {fit} -"), "x,z,g\n1,2,a\n").ends(1, &["'count'"]);
    run_with(&format!("effects {fit} -"), "x,z,g\n1,2,d\n").ends(1, &["never saw the level 'd'"]);
    run(&format!("effects {fit} {ROWS}")).ends(0, &["leaves out any jump"]);
    for (flags, code, words) in [
        ("effects --at g=d", 1, "never saw the level 'd'"),
        ("effects --at year=1", 2, "uses no column 'year'"),
        ("effects --at x=1 --at x=2", 2, "twice"),
        ("effects --quantile 0.5", 2, "moves in steps"),
        ("effects --parameter sd", 2, "no parameter 'sd'"),
        ("means --of x", 2, "too many to be levels"),
        ("predict --link-scale --exceed 1", 2, "take the place of"),
    ] {
        run(&format!("{flags} {fit} {ROWS}")).ends(code, &[words]);
    }
    for (equations, words) in [
        ("\"x > 0\"", "only equations"),
        ("\"I(2*x) = 0\"", "aliased"),
        ("\"1 = 1\"", "does not move"),
        ("\"gd = 0\"", "no parameter 'gd'"),
        ("\"gb = 0\" \"gc = 0\" \"gb = gc\"", "follows from the others"),
    ] {
        run(&format!("test {fit} {equations}")).ends(2, &[words]);
    }
    let cauchy = Saved::regress("\"heavy ~ x\" --family cauchy");
    run(&format!("effects {cauchy} {ROWS}")).ends(1, &["--quantile 0.5"]);
    let tobit = Saved::regress("\"Surv(pmax(y, 2), y > 2, type = 'left') ~ x\"");
    run(&format!("predict {tobit} {ROWS}")).ends(0, &["latent"]);
    run(&format!("rank \"y ~ x\" {ROWS} --threshold 1")).ends(2, &["without a formula"]);
    run(&format!("compare regress \"y ~ x\" {ROWS} --folds 5")).ends(2, &["--folds"]);
}

#[test]
fn folds_keep_a_clusters_rows_together() {
    let score =
        |flags: &str| json(&format!("regress \"y ~ x\" {ROWS} {flags}"))["cross_validation"]["deviance"].clone();
    assert!(is_close(&score("--folds 24 --cluster firm"), &score("--folds firm"), 1e-12));
    assert_ne!(score("--folds 5"), score("--folds 5 --seed 2"));
    run(&format!("regress \"y ~ x\" {ROWS} --folds year --cluster firm")).ends(1, &["in two folds"]);
    run(&format!("regress \"y ~ firm\" {ROWS} --folds firm")).ends(0, &["in 240 rows", "commonest level"]);
}

#[test]
fn a_table_rounds_to_its_errors_and_keeps_users_text_as_text() {
    let level = |row: usize| ["a", "z<b>&_%$|\\x"][row % 2];
    let fit = Saved::of(
        "regress \"y ~ g\" -",
        &csv("y,g", [1, 11, 2, 12, 3, 13].iter().enumerate().map(|(row, y)| format!("{y},{}", level(row)))),
    );
    let table = |format: &str| run(&format!("table {fit} {fit} --names A,B --format {format}")).stdout;
    // The difference of 10 has the error sqrt(2/3).
    assert!(table("text").contains("10.00***") && table("text").contains("(0.82)"));
    assert!(table("latex").contains(r"gz$<$b$>$\&\_\%\$$|$\textbackslash{}x & 10.00$^{***}$"), "{}", table("latex"));
    assert!(table("html").contains("gz&lt;b&gt;&amp;") && table("markdown").contains(r"&lt;b&gt;&amp;\_%\$\|\\x"));
    run(&format!("table {fit} --names A,B")).ends(2, &["2 names for 1 fit"]);
}

#[test]
fn a_regressions_report_leads_with_every_effect_and_bins_a_binary_response() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("report.html");
    run(&format!("regress \"event ~ ns(x, df = 3) + g\" {ROWS} --family logit --report \"{}\"", path.display()))
        .ends(0, &[]);
    let page = std::fs::read_to_string(path).unwrap();
    let opening = page.split("class=\"conclusion\">").nth(1).unwrap().split("</p>").next().unwrap();
    assert!(
        opening.contains("For each unit of x")
            && opening.contains("Where g is b instead of a")
            && page.contains("g: c vs a")
            && !opening.contains("ns("),
        "{opening}"
    );
    for title in ["The effect of x", "The effect of g", "Binned residuals", "Calibration"] {
        assert!(page.contains(&format!("<h2>{title}</h2>")), "{title}");
    }
    assert!(!page.contains("Residuals against fitted"));
}
