//! Several files, a cap on memory, and work that is arranged otherwise when there is much of it.

use crate::support::*;

fn values(rows: std::ops::Range<usize>) -> String {
    csv("x", rows.map(|row| row.to_string()))
}

#[test]
fn several_files_and_a_cap_give_the_mean_and_sd_of_the_whole_numbers() {
    let folder = tempfile::tempdir().unwrap();
    let [first, second] = ["a.csv", "b.csv"].map(|name| folder.path().join(name).display().to_string());
    std::fs::write(&first, values(0..30_000)).unwrap();
    std::fs::write(&second, values(30_000..50_000)).unwrap();
    let sd = ((50_000f64.powi(2) - 1.0) / 12.0).sqrt();
    for files in [format!("\"{first}\" \"{second}\""), format!("\"{}\"", folder.path().display())] {
        let fit = run(&format!("fit normal {files} --se hc0 --memory 100K --format json"));
        let fit = fit.ends(0, &["temporary file"]).json();
        assert_near(&fit, "parameters/0/estimate parameters/1/estimate n", &[24_999.5, sd, 50_000.0], 1e-12);
    }
    run(&format!("fit normal \"{first}\" data/iris.csv")).ends(1, &["iris.csv", "columns differ"]);
    run(&format!("fit normal \"{first}\" --memory 100K --ci bca")).ends(2, &["all the rows at once", "--memory"]);
}

#[cfg(unix)]
#[test]
fn a_temporary_file_that_cannot_be_written_is_an_error() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("x.csv"), values(0..50_000)).unwrap();
    let mut command = std::process::Command::new(BINARY);
    command.args(["fit", "logistic", "x.csv", "--memory", "100K"]).current_dir(&folder);
    let output = command.env("TMPDIR", folder.path().join("absent")).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(output.stdout.is_empty() && String::from_utf8_lossy(&output.stderr).contains("TMPDIR"));
}

#[test]
fn groups_written_as_they_are_done_are_those_that_a_report_keeps() {
    let table = csv("g,x", (0..9000).map(|row| format!("{},{}", row % 3001, 1.0 + scattered(row, 1))));
    let folder = tempfile::tempdir().unwrap();
    for format in ["text", "json", "csv", "markdown"] {
        let line = format!("fit gamma - --column x --by g --format {format}");
        let kept = run_with(&format!("{line} --report \"{}\"", folder.path().join("groups.md").display()), &table);
        assert!(run_with(&line, &table).ends(0, &[]).stdout == kept.ends(0, &[]).stdout, "{format}");
    }
}

#[test]
fn a_wide_model_that_reuses_its_hessian_ends_where_plain_newton_does() {
    let row = |row: usize| {
        format!("{},{},{}", row % 150, scattered(row, 1), (1.0 + 9.0 * scattered(row, 1) * scattered(row, 2)).floor())
    };
    let table = csv("g,x,y", (0..900).map(row));
    let fit = |flags| json_with(&format!("regress y~x+factor(g) - --family poisson {flags}"), &table);
    let (thrifty, plain) = (fit(""), fit("--max-iter 100"));
    assert!(thrifty["iterations"].as_u64() < plain["iterations"].as_u64());
    for path in ["parameters/*/estimate", "parameters/*/std_error"] {
        let pairs = numbers(&thrifty, path).into_iter().zip(numbers(&plain, path));
        assert!(pairs.map(|(a, b)| (a - b).abs()).fold(0.0, f64::max) < 1e-9, "{path}");
    }
}

#[test]
fn a_long_model_that_starts_from_a_sample_gives_the_log_odds_of_each_group() {
    let rows: Vec<(usize, bool)> =
        (0..210_000).map(|row| (row % 2, scattered(row * row % 100_003, 1) < [0.2, 0.7][row % 2])).collect();
    let log_odds = |group: usize| {
        let successes = rows.iter().filter(|&&row| row == (group, true)).count() as f64;
        (successes / (105_000.0 - successes)).ln()
    };
    let table = csv("x,y", rows.iter().map(|&(x, y)| format!("{x},{}", u8::from(y))));
    let fit = json_with("regress y~x - --family binomial", table);
    assert_near(&fit, "parameters/*/estimate", &[log_odds(0), log_odds(1) - log_odds(0)], 1e-9);
}

#[test]
fn a_wide_model_that_starts_from_a_quarter_of_its_rows_gives_the_log_odds_of_each_group() {
    const GROUPS: usize = 160;
    let successes = |group: usize| 15 + group % 40;
    let row = |row: usize| {
        let (group, turn) = (row % GROUPS, row / GROUPS);
        let dummies: String = (1..GROUPS).map(|column| if column == group { ",1" } else { ",0" }).collect();
        format!("{}{dummies}", u8::from(turn * 11 % 70 < successes(group)))
    };
    let header: String = (1..GROUPS).map(|column| format!(",x{column}")).collect();
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, csv(&format!("y{header}"), (0..70 * GROUPS).map(row))).unwrap();
    let fit = json(&format!("regress y~. {} --family binomial", file.path().display()));
    let log_odds = |group: usize| (successes(group) as f64 / (70 - successes(group)) as f64).ln();
    let want = [log_odds(0), log_odds(39) - log_odds(0), log_odds(159) - log_odds(0)];
    assert_near(&fit, "parameters/0/estimate parameters/39/estimate parameters/159/estimate", &want, 1e-8);
}

#[test]
fn counts_by_many_levels_give_the_log_rate_of_each() {
    let (count, exposure) = (|row: usize| row % 120 % 3 + row * row % 7 % 3, |row: usize| 1 + row / 120 % 2);
    let table = csv("level,y,time", (0..2400).map(|row| format!("a{:03},{},{}", row % 120, count(row), exposure(row))));
    let fit = json_with("regress y~level+offset(log(time)) - --family poisson", table);
    let total = |level: usize| (level..2400).step_by(120).map(count).sum::<usize>() as f64;
    let want = [(total(0) / 30.0).ln(), (total(119) / total(0)).ln(), (1.0 / total(0) + 1.0 / total(119)).sqrt()];
    assert_near(&fit, "parameters/0/estimate parameters/119/estimate parameters/119/std_error", &want, 1e-8);
}
