//! Files as agencies, loggers and spreadsheets write them. Each holds the values 1.5, 2.5 and 8, whose mean is 4.

use std::io::Write;

use crate::support::*;

#[track_caller]
fn assert_reads(flags: &str, table: impl AsRef<[u8]>, said: &[&str]) {
    let fit = run_with(&format!("fit normal - --format json {flags}"), table).ends(0, said).json();
    assert_near(&fit, "parameters/0/estimate n", &[4.0, 3.0], 1e-12);
}

#[track_caller]
fn assert_asks(table: &str, flags: &str) {
    run_with("fit normal - --column y", table).ends(1, &[flags.split(' ').next().unwrap()]);
    assert_reads(&format!("--column y {flags}"), table, &[]);
}

#[test]
fn a_layout_that_the_file_does_not_bear_out_is_refused_with_its_flag() {
    assert_asks("id,y\n1,1.5,1\n2,2.5,2\n3,8,3\n", "--no-row-names");
    assert_asks("y\ta\nr\t1.5\t1\nr\t2.5\t2\ns\t8\t3\n", "--row-names");
    assert_asks("site,y\nNorth,1.5\n\",2.5\n\",8\n", "--no-quotes");
    assert_asks("y,z\n1.5,1.1\n2.5\n8,3.1\n", "--fill");
    assert_asks("y,note\n1.5,a\n2.5,b\n8\n", "--fill");
    run_with("fit normal - --column y", "y,z\n1,1\n2,2\n3\n4\n5\n6\n7\n").ends(1, &["--delimiter", "--decimal"]);
    run_with("fit normal - --column y", "site,y\nA,1,5\nB,2,5\nC,8,0\n").ends(1, &["decimal comma"]);
    run_with("fit normal - --column y", "s,y\na,1.5\nthe gauge read 2.5 here\nb,2.5\nc,8\n").ends(1, &["line 3"]);
}

#[test]
fn what_surrounds_the_data_is_set_aside() {
    for (table, said) in [
        ("\"x\" \"y\"\n\"1\" 0 1.5\n\"2\" 0 2.5\n\"3\" 1 8\n", "row names"),
        ("id,y\n1,1.5,\n2,2.5,late\n3,8,\n", "no name"),
        ("s,y\na,1.5\nb,2.5\nc,8\nSource: Water Board, 2020\n", "Source"),
        ("s,y\na,1.5\nb,2.5\nc,8\n1) provisional\nValues over 7.5 are estimates\n", "footnote"),
        ("y,note\n1.5\n2.5,moved\n8\n", "short rows"),
        ("# peaks\nsite\ty\n15s\t8n\nA\t1.5\nA\t2.5\nA\t8\n", "15s"),
        ("\"TOA5\",\"S\",\"CR\"\n\"T\",\"y\"\n\"TS\",\"m/s\"\n\"\",\"Avg\"\n\"a\",1.5\n\"b\",2.5\n\"c\",8\n", "Avg"),
        ("#YY y\n#yr m/s\n2020 1.5\n2020 2.5\n2020 8\n", "spaces"),
    ] {
        assert_reads("--column y", table, &[said]);
    }
}

#[test]
fn codes_for_missing_values_can_be_declared() {
    assert_eq!(run_with("fit normal -", "y\n12\n99\n150\n-99\n-40\n").ends(0, &[]).stderr, "");
    assert_reads("--column y --na -99,9", "s;y\na;1,5\nb;-99,9\nc;2,5\nd;8\n", &[]);
    assert_reads("--na -99,9", "y\n1.5\n-99\n9\n2.5\n8\n", &[]);
    for flagged in ["12.3 p", "15+"] {
        assert!(
            !run_with("fit normal -", format!("y\n1\n2\n{flagged}\n4\n")).ends(1, &["line 4"]).stderr.contains("--na")
        );
    }
}

#[test]
fn dates_compare_and_subtract_as_dates() {
    let table = "d,e,y\n28/01/2020,2020-01-29 12:00,1.5\n03/02/2020,2020-02-05 12:00,2.5\n01/03/2020,2020-03-09,8\n15/12/2019,,40\n";
    for filter in [
        "d >= '2020-01-01'",
        "d > '15/12/2019'",
        "year(d) == 2020",
        "month(d) < 4",
        "yday(d) <= 61",
        "e > d",
        "as.numeric(d) > 18262",
        "d + 20 > '2020-01-05'",
    ] {
        assert_reads(&format!("--column y --where \"{filter}\""), table, &[]);
    }
    assert_reads("--column \"e - d\"", table, &[]);
    run_with("fit normal - --column y --where \"d >= 2020-01-01\"", table).ends(2, &["in quotes"]);
    let unsettled = "d,y\n01/02/2020,1.5\n01/03/2020,2.5\n01/04/2020,8\n05/01/2020,40\n";
    run_with("fit normal - --where \"month(d) > 1\"", unsettled).ends(1, &["--dates"]);
    assert_reads("--where \"month(d) > 1\" --dates dmy", unsettled, &[]);
    assert_reads("--column t", "t\n36:00\n60:00:00\n192:00\n", &["days"]);
    assert_reads("--where \"t < '10:00'\"", "t,y\n9:30,1.5\n08:00,2.5\n1:00 AM,8\n1:00 PM,40\n", &[]);
    run_with("regress y~d -", "d,y\n2020-01-01,1\n2020-01-01,2\n2020-02-01,4\n").ends(0, &["as.numeric(d)"]);
}

#[test]
fn a_label_matches_itself_and_nothing_else() {
    assert_reads("--where \"g == 'é'\"", "g,y\né,1.5\ne\u{301},2.5\né,8\ne,40\n", &[]);
    let regions = "g,y\nNA,1.5\nNA,2.5\nNA,8\nEU,40\nEU,41\n";
    assert_reads("--where \"g == 'NA'\"", regions, &[]);
    run_with("fit normal - --by g", regions).ends(1, &["--keep-na", "--na NA"]);
    assert_near(&json_with("fit normal - --by g --keep-na", regions), "groups/*/n", &[2.0, 3.0], 0.0);
    let ids = regions.replace("NA", "90071992547409931").replace("EU", "90071992547409932");
    assert_reads("--column y --where g==90071992547409931", ids, &[]);
    run_with("regress y~x -", "x,y\n<0.5,1\n<0.5,2\n<0.5,4\n2,7\n").ends(1, &["censored"]);
    run_with("regress y~g - --encoding utf-8", b"g,y\n\xe4,1\n\xf6,2\na,4\na,7\n").ends(1, &["--encoding"]);
}

fn zipped(files: &[(&str, &str)]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, content) in files {
        zip.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(content.as_bytes()).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

#[test]
fn compressed_tables_are_unpacked() {
    let table = "y\n1.5\n2.5\n8\n";
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(table.as_bytes()).unwrap();
    assert_reads("", [gzip.finish().unwrap(), vec![0; 512]].concat(), &[]);
    let frame =
        |text: &str| ruzstd::encoding::compress_to_vec(text.as_bytes(), ruzstd::encoding::CompressionLevel::Fastest);
    assert_reads("", [frame(&table[..6]), frame(&table[6..])].concat(), &[]);
    run_with("fit normal -", &frame(table)[..12]).ends(1, &["damaged"]);
    assert_reads("", zipped(&[("README.txt", "Flows"), ("flows.csv", table)]), &["flows.csv"]);
    run_with("fit normal -", zipped(&[("a.csv", table), ("b.csv", table)])).ends(1, &["'a.csv' and 'b.csv'"]);
}

/// The workbooks are written by `tests/workbooks/make.py`.
#[test]
fn workbooks_give_their_cells_as_they_were_stored() {
    let workbook = |name: &str| std::fs::read(format!("tests/workbooks/{name}")).unwrap();
    for name in ["plain.xls", "plain.ods"] {
        assert_reads("--column y --where \"d > '2020-01-01'\"", workbook(name), &[]);
    }
    let mut field = workbook("field.xlsx");
    assert_reads("--column y --where \"site == 'A'\"", &field, &["sheet 'Data'", "merged"]);
    assert_reads("--column elapsed --where \"day < '2020-01-04' & clock >= '06:00'\"", &field, &["days"]);
    assert_eq!(json_with("fit exponential - --column y --by dose", &field)["groups"][0]["group"], "0.125");
    run_with("fit normal - --column twice", &field).ends(1, &["row 2", "never calculated"]);
    // The first entry's own time stamp.
    field[10] ^= 1;
    assert_reads("--column y --where \"site == 'A'\"", &field, &[]);
}

#[test]
fn a_long_table_is_predicted_row_for_row_in_every_format() {
    let folder = tempfile::tempdir().unwrap();
    let saved = folder.path().join("line.json");
    let fit = run_with("regress y~x - --format json", "x,y\n0,1\n1,3.5\n2,4\n3,7.5\n").stdout;
    std::fs::write(
        &saved,
        "\u{feff}".encode_utf16().chain(fit.encode_utf16()).flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
    )
    .unwrap();
    let rows = 40_000;
    let table = csv("unit,x", (0..rows).map(|row| format!("{},{}", if row == 9 { "# 9" } else { "unit" }, row)));
    for (format, above) in [("text", 3), ("markdown", 6), ("csv", 1)] {
        let ran = run_with(&format!("predict {} - --format {format}", saved.display()), &table).ends(0, &[]);
        assert_eq!(ran.stdout.lines().count(), above + rows);
    }
    // The least-squares line is 1 + 2x.
    let want: Vec<f64> = (0..rows).map(|row| 1.0 + 2.0 * row as f64).collect();
    assert_near(&json_with(&format!("predict {} -", saved.display()), &table), "predictions/*/estimate", &want, 1e-12);
}

#[cfg(unix)]
#[test]
fn a_report_spares_its_input_and_keeps_modes_and_links() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let folder = tempfile::tempdir().unwrap();
    let [table, link] = ["table.md", "link.md"].map(|name| folder.path().join(name));
    std::fs::write(&table, "y\n1\n2\n4\n").unwrap();
    std::fs::set_permissions(&table, PermissionsExt::from_mode(0o600)).unwrap();
    symlink("table.md", &link).unwrap();
    run(&format!("fit normal {} --report {}", table.display(), link.display())).ends(2, &["overwrite"]);
    run(&format!("fit gamma data/rivers.csv --report {}", link.display())).ends(0, &[]);
    assert!(link.is_symlink() && std::fs::read_to_string(&table).unwrap().starts_with("# Fit"));
    assert_eq!(table.metadata().unwrap().permissions().mode() & 0o777, 0o600);
}

#[cfg(feature = "polars")]
#[test]
fn parquet_input_of_any_type_is_read_or_refused_by_name() {
    let table = std::fs::read("tests/workbooks/types.parquet").unwrap();
    for column in ["money", "half", "elapsed", "code --na -999", "\"stamp - day\""] {
        assert_reads(&format!("--column {column} --where \"day < '2020-01-04'\""), &table, &[]);
    }
    assert_reads("--column money --where id==90071992547409931", &table, &[]);
    assert_reads("--column code --na -999", &table, &[]);
    for nested in ["pair", "list"] {
        run_with(&format!("fit normal - --column {nested}"), &table).ends(1, &[nested, "one value a row"]);
    }
}

#[cfg(feature = "polars")]
#[test]
fn typed_input_keeps_its_order_of_levels_and_its_decimals() {
    for file in ["tests/workbooks/graded.parquet", "tests/workbooks/graded.arrow"] {
        for factor in ["grade", "stage"] {
            let fit = json(&format!("regress y~{factor} {file}"));
            assert_near(&fit, "parameters/*/estimate", &[40.0, 5.25 - 40.0, 1.5 - 40.0], 1e-12);
        }
        for (condition, rows) in [("single==0.1", 2.0), ("price<=0.35", 3.0)] {
            assert_near(&json(&format!("fit exponential {file} --column y --where {condition}")), "n", &[rows], 0.0);
        }
        assert_near(&json(&format!("fit exponential {file} --column y --by serial")), "groups/*/n", &[2.0, 2.0], 0.0);
    }
}

#[test]
fn a_workbooks_times_keep_their_fractions_of_a_second() {
    let fit = json("fit exponential tests/workbooks/laps.xlsx --column 86400*(end-start)");
    assert_near(&fit, "parameters/0/estimate", &[0.5], 1e-6);
}
