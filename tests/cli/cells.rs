//! Cells that are not what they seem: totals, codes, labels that look like numbers, dates, and other programs' files.

use crate::support::*;

/// Their mean is 12.5.
const ROWS: &str = "a,10\nb,11\nc,12\nd,13\ne,14\nf,15\n";

#[track_caller]
fn assert_rows_and_mean(flags: &str, table: &str, want: [f64; 2], said: &[&str]) {
    let fit = run_with(&format!("fit normal - --column y --format json {flags}"), table).ends(0, said).json();
    assert_near(&fit, "n parameters/0/estimate", &want, 1e-12);
}

#[test]
fn a_labelled_statistic_that_the_rows_bear_out_is_left_out() {
    for (table, label) in [
        (format!("s,y\n{ROWS}Total,75\n"), "'Total' on line 8"),
        (format!("s,y\nTotal of all sites,75\n{ROWS}"), "line 2"),
        (format!("s,y\n{ROWS}\nMean,12.5\nSD,1.87\nMin,10\nMax,15\nn,6\n"), "5 rows"),
        (format!("s,y\n{ROWS}Average,12.5\n"), "'Average'"),
        (format!("s,y\n{ROWS}Median,12.5\n"), "'Median'"),
        ("s,y\na,10\nb,11\nc,12\nSubtotal,33\nd,13\ne,14\nf,15\nSubtotal,42\nGrand total,75\n".into(), "3 rows"),
        // Another column bears it out, and the label stands among numbers.
        ("year,k,y\n1,3,10\n2,4,11\n3,5,12\n4,6,13\n5,7,14\n6,8,15\nTotal,33,13.03\n".into(), "'Total'"),
    ] {
        assert_rows_and_mean("", &table, [6.0, 12.5], &["left out", label]);
    }
    assert_rows_and_mean("--as-is", &format!("s,y\n{ROWS}Total,75\n"), [7.0, 150.0 / 7.0], &[]);
    let tidy = "sex,y\nf,1\nm,2\nTotal,3\nf,2\nm,3\nTotal,5\n";
    assert_rows_and_mean("--where \"sex == 'Total'\"", tidy, [2.0, 4.0], &[]);
}

#[test]
fn a_total_is_found_at_the_foot_of_a_large_file_wherever_its_rows_are_kept() {
    let table = csv("s,y", (0..60_000).map(|row| format!("site {row},{}", row % 7)).chain(["Total,179994".into()]));
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, &table).unwrap();
    for flags in ["", "--memory 64K"] {
        let fit = json(&format!("fit normal \"{}\" {flags}", file.path().display()));
        assert_near(&fit, "n parameters/0/estimate", &[60_000.0, 179_994.0 / 60_000.0], 1e-12);
    }
    run_with("fit normal -", table).ends(1, &["line 60002", "piped"]);
}

#[test]
fn a_name_that_only_looks_like_a_statistic_is_data() {
    for name in ["Total Energies", "Total", "SD", "Average", "Max"] {
        assert_rows_and_mean("", &format!("s,y\n{ROWS}{name},19.5\n"), [7.0, 13.5], &[]);
    }
    assert_rows_and_mean("", "y\n1\n0\n2\n0\n3\n", [5.0, 1.2], &[]);
    assert_rows_and_mean("", &format!("s,y\nTotal Energies,19.5\n{ROWS}Total,94.5\n"), [7.0, 13.5], &["line 9"]);
}

#[test]
fn a_suspect_value_is_refused_until_a_flag_settles_it() {
    let refused = |flags: &str, table: &str, said: &[&str]| {
        run_with(&format!("fit normal - --column y {flags}"), table).ends(1, said);
        run_with(&format!("fit normal - --column y {flags} --as-is"), table).ends(0, &[]);
    };
    refused("", "y\n10\n11\n12\n13\n14\n15\n75\n", &["line 8", "sum", "--as-is"]);
    refused("", &format!("s,y\n{ROWS}Total,76\n"), &["line 8", "--as-is"]);
    refused("", &format!("s,y\n{ROWS}Mean,13.4\n"), &["line 8", "--as-is"]);
    for code in ["-999", "9999", "999.9"] {
        refused("", &format!("s,y\ng,{code}\n{ROWS}"), &[&format!("--na {code}"), "--as-is"]);
        assert_rows_and_mean(&format!("--na {code}"), &format!("s,y\ng,{code}\n{ROWS}"), [6.0, 12.5], &[]);
    }
    for label in [".", "#DIV/0!"] {
        refused("--cluster s", &format!("s,y\n{ROWS}{label},12\n"), &[label, "--na", "line 8"]);
    }
    let species = "s,y\nsetosa,1\nsetosa,2\nvirginica,4\n";
    for text in ["Setosa", "setossa"] {
        refused(&format!("--where \"s != '{text}'\""), species, &["did you mean 'setosa'"]);
    }
    assert_rows_and_mean("--where \"s != 'site 9'\"", "s,y\nsite 1,1\nsite 2,2\n", [2.0, 1.5], &["never equals"]);
}

#[test]
fn labels_stay_as_they_were_written() {
    let rows = "t,g\n1,1.1\n2,1.10\n3,1.2\n5,1.1\n8,1.10\n9,1.2\n";
    assert_near(&json_with("survival \"Surv(t) ~ g\" -", rows), "log_rank/df curves/*/n", &[2.0; 4], 0.0);
    for model in ["regress \"t ~ 0 + factor(g)\"", "mle \"t ~ a[g]\""] {
        assert_near(&json_with(&format!("{model} -"), rows), "parameters/*/estimate", &[3.0, 5.0, 6.0], 1e-9);
    }
    // R quotes its labels, so a bare NA among them is missing.
    let from_r = "\"g\",\"y\"\n\"DE\",1\nNA,2\n\"ZA\",3\n\"DE\",4\n";
    assert_near(&json_with("regress y~g -", from_r), "n", &[3.0], 0.0);
    run_with("regress y~g -", from_r.replace('"', "")).ends(1, &["--keep-na"]);
}

#[test]
fn a_date_is_in_the_century_and_the_zone_that_were_meant() {
    let births = "born,seen\n03/15/55,06/28/20\n07/21/62,06/28/20\n";
    let ages = "fit normal - --column \"year(seen) - year(born)\"";
    run_with(ages, births).ends(1, &["'03/15/55'", "--last-year"]);
    assert_near(&json_with(&format!("{ages} --last-year 2020"), births), "parameters/0/estimate", &[61.5], 1e-14);

    let times = "a,b\n2020-01-01T00:00+01:00,2020-01-01T12:00Z\n2020-07-01T00:00+02:00,2020-07-01T09:00Z\n";
    let mean = |flags: &str| numbers(&json_with(&format!("fit normal - {flags}"), times), "parameters/0/estimate")[0];
    assert_eq!(mean("--column month(a) --where \"a >= '2020-01-01'\""), 4.0);
    assert!((mean("--column \"24*(b - a)\"") - 12.0).abs() < 1e-9);
}

#[test]
fn times_that_differ_by_rounding_alone_are_tied() {
    let rows = "a,b,g\n1990.1,1990.4,x\n2003.3,2003.6,y\n17.2,17.5,x\n1991.7,1992.4,y\n2010.2,2010.9,x\n1,2,y\n";
    let [rounded, exact] = ["b - a", "round(b - a, 1)"].map(|time| {
        let curves = json_with(&format!("survival \"Surv({time}) ~ g\" - --times 0.3"), rows);
        [numbers(&curves, "log_rank/statistic"), numbers(&curves, "curves/*/times/0/survival")]
    });
    assert_eq!(rounded, exact);
}

#[test]
fn bytes_that_are_not_utf8_need_their_encoding() {
    let late =
        [csv("g,y", (0..40_000).map(|row| format!("a,{row}"))).as_bytes(), b"\xcc\xee\xf1\xea\xe2\xe0,7\n"].concat();
    run_with("fit normal -", &late).ends(1, &["line 40002", "--encoding windows-1252"]);
    assert_eq!(json_with("regress y~g - --encoding windows-1251", &late)["parameters"][1]["name"], "gМосква");
}

#[test]
fn stata_files_are_read_with_their_value_labels() {
    for file in ["visits-118.dta", "visits-114.dta --encoding latin1"] {
        let fit = |model: &str, flags: &str| json(&format!("{model} tests/workbooks/{file} {flags}"));
        let by_dose = fit("regress y~dose", "");
        assert_eq!([1, 2].map(|place| by_dose["parameters"][place]["name"].clone()), ["dosemid", "dosehigh"]);
        assert_near(&by_dose, "parameters/*/estimate dropped", &[2.25, 5.75, 1.5, 1.0], 1e-12);
        assert_near(&fit("fit exponential", "--column y --event died"), "parameters/0/estimate", &[0.15], 1e-9);
        assert_near(&fit("survival \"Surv(y, died) ~ 1\"", ""), "curves/0/events", &[3.0], 0.0);
        for condition in ["town == 'Bonn'", "code == '02'", "month(seen) == 2"] {
            assert_near(
                &fit("fit normal", &format!("--column age --where \"{condition}\"")),
                "parameters/0/estimate",
                &[63.0],
                1e-12,
            );
        }
    }
    run("regress y~town tests/workbooks/visits-114.dta").ends(1, &["--encoding"]);
    let whole = std::fs::read("tests/workbooks/visits-118.dta").unwrap();
    (20..whole.len())
        .step_by(397)
        .for_each(|end| drop(run_with("regress y~dose -", &whole[..end]).ends(1, &["Stata"])));
}

#[test]
fn the_files_of_other_programs_are_named() {
    let sas = [&[0; 12][..], b"\xc2\xea\x81\x60"].concat();
    for (head, said) in [
        (&b"$FL2@(#) SPSS DATA FILE"[..], "SPSS"),
        (&sas, "PROC EXPORT"),
        (b"X\n\0\0\0\x03", "readRDS"),
        (b"RDX3\nX\n", "write.csv"),
    ] {
        assert!(!run_with("fit normal -", head).ends(1, &[said]).stderr.contains("--encoding"));
    }
}
