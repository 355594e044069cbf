//! Nothing of the user's is lost or given away.

use std::fs;

use crate::support::*;

const VALUES: &str = "y\n1\n2\n4\n7\n";

#[test]
fn a_report_replaces_only_its_own_plots() {
    let folder = tempfile::tempdir().unwrap();
    let read = |name: &str| fs::read_to_string(folder.path().join(name)).unwrap();
    fs::write(folder.path().join("notes-density.svg"), "<svg>my own</svg>").unwrap();
    let files_after_report = || {
        run_in(folder.path(), "fit gamma - --report notes.md", VALUES).ends(0, &[]);
        fs::read_dir(&folder).unwrap().count()
    };
    assert_eq!(files_after_report(), files_after_report());
    assert_eq!(read("notes-density.svg"), "<svg>my own</svg>");
    assert!(read("notes.md").contains("notes-density-2.svg") && read("notes-density-2.svg").contains("<path"));
}

#[test]
fn a_failed_fit_leaves_a_good_report_alone() {
    let folder = tempfile::tempdir().unwrap();
    run_in(folder.path(), "fit gamma - --report fit.html", VALUES).ends(0, &[]);
    let good = fs::read(folder.path().join("fit.html")).unwrap();
    for command in ["fit gamma - --column y", "fit gamma - --column y --by g"] {
        run_in(folder.path(), &format!("{command} --report fit.html"), "y,g\n3,a\n3,a\n3,a\n")
            .ends(3, &["left as it is"]);
        assert_eq!(fs::read(folder.path().join("fit.html")).unwrap(), good);
    }
}

#[test]
fn no_result_or_report_has_an_absolute_path() {
    let folder = tempfile::Builder::new().prefix("private").tempdir().unwrap();
    let [first, second, report] =
        ["a.csv", "b.csv", "fit.html"].map(|name| folder.path().join(name).display().to_string());
    [&first, &second].into_iter().for_each(|file| fs::write(file, "y;g\n1,5;a\n;a\n2,5;b\n4;b\n").unwrap());
    let saved = run(&format!("fit gamma \"{first}\" \"{second}\" --format json \"--report={report}\""))
        .ends(0, &["a.csv"])
        .stdout;
    assert!(!saved.contains("private") && !fs::read_to_string(report).unwrap().contains("private"));
}

#[test]
fn the_patients_cannot_be_read_from_a_saved_cox_fit() {
    const PATIENTS: usize = 300;
    let age = |row: usize| 40.0 + 40.0 * scattered(row, 0);
    let fit = json_with(
        "regress \"Surv(t) ~ age\" - --family cox",
        csv("t,age", (0..PATIENTS).map(|row| format!("{},{}", row + 1, age(row)))),
    );
    let hazards: Vec<f64> =
        numbers(&fit, "model/hazards/baselines/0/log_hazards/*").into_iter().map(f64::exp).collect();
    let means = numbers(&fit, "model/hazards/baselines/0/means/0/*");
    // With exact means, these are the sums of risk and of risk times age in a risk set, and two in a row differ by one patient.
    let sums = |step: usize| {
        let rise = hazards[step] - hazards[step - 1];
        [1.0 / rise, (means[step] * hazards[step] - means[step - 1] * hazards[step - 1]) / rise / rise]
    };
    let is_found =
        |&row: &usize| ((sums(row)[1] - sums(row + 1)[1]) / (sums(row)[0] - sums(row + 1)[0]) - age(row)).abs() < 0.5;
    assert!((1..PATIENTS - 1).filter(is_found).count() < PATIENTS / 15);
}

#[test]
fn a_saved_smooth_of_two_variables_has_none_of_its_places() {
    let place = |row: usize| [13.0 + scattered(row, 0), 52.0 + 0.6 * scattered(row, 1)];
    let line =
        |row: usize| format!("{},{},{}", place(row)[0], place(row)[1], (6.0 * place(row)[0]).sin() + scattered(row, 2));
    let fit = json_with("regress \"y ~ s(lon, lat)\" -", csv("lon,lat,y", (0..400).map(line)));
    let saved = numbers(&fit, "model/coding/smooths/0/margins/0/points/*/*");
    assert!(saved.len() > 100 && (0..400).all(|row| !saved.chunks(2).any(|point| point == place(row))));
}

#[test]
fn a_saved_fit_without_its_grouping_factor_is_damaged() {
    let mut fit: serde_json::Value =
        serde_json::from_slice(&fs::read("tests/saved/schema-2-mixed.json").unwrap()).unwrap();
    fit["mixed"]["terms"][0]["factors"] = serde_json::json!([]);
    run_with("predict - tests/reference/rows.csv", fit.to_string()).ends(1, &["damaged"]);
}

#[test]
fn no_output_has_a_control_character_of_a_label() {
    let rows = csv(
        "t,s,\"g\x1b[1m\",k",
        (0..40).map(|row| {
            format!("{},1,{},{}", 1.0 + scattered(row, 0), ["a", "b\x1b[31m\x07"][row % 2], ["c\x1b[0m", "d"][row / 20])
        }),
    );
    for request in [
        "regress t~.",
        "fit gamma --column t --by k",
        "rank --column t --by k",
        "survival \"Surv(t, s) ~ k\"",
        "regress \"t ~ (1 | k)\"",
        "regress k~t --family multinomial",
    ] {
        for format in ["text", "csv", "markdown", "latex"] {
            let ran = run_with(&format!("{request} - --format {format}"), &rows).ends(0, &[]);
            assert!(!(ran.stdout + &ran.stderr).contains(['\x1b', '\x07']), "{request} {format}");
        }
    }
}

#[test]
#[cfg(target_os = "linux")]
fn the_default_cap_on_memory_keeps_under_ulimit() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let block = csv("", (0..1000).map(|row| format!("{},{}", row % 9 + 1, row % 7)));
    fs::write(&file, format!("y,x\n{}", block[1..].repeat(4000))).unwrap();
    let script =
        format!("ulimit -v 400000; exec \"$0\" regress y~x '{}' --family poisson --threads 2", file.path().display());
    let ran = std::process::Command::new("sh").args(["-c", &script, BINARY]).output().unwrap();
    assert!(ran.status.success() && String::from_utf8_lossy(&ran.stderr).contains("temporary file"), "{ran:?}");
}
